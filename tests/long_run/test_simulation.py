import math
from collections import Counter

import pytest
from random_kernels import KINDS, PAPER, kernels
from reference import Full, words

import skelchain as sc

BOTH_SPELLINGS = pytest.mark.parametrize("engine", ["compiled", "shared edges"], indirect=True)


@pytest.mark.parametrize("kind", KINDS)
def test_simulated_paths_follow_the_law(kind, engine):
    for kernel in kernels(kind, 3, engine):
        full = Full(kernel)
        start = full.states[-1]
        paths = sc.simulate(kernel, 3, start=start, paths=4000, seed=0)
        assert (paths == sc.simulate(kernel, 3, start=start, paths=4000, seed=0)).all()
        seen = Counter(map(tuple, paths.tolist()))
        for word in words(full.alphabet, 3):
            p = full.chance(start, word)
            assert abs(seen[word] - 4000 * p) <= 5 * math.sqrt(4000 * p * abs(1 - p)) + 2 * (p > 0)


def test_one_long_path_crosses_chunks():
    path = "".join(sc.simulate(sc.ContextTree(PAPER), 200_000, seed=3))
    assert len(path) == 200_000 and "101" not in path and "1111" not in path and "1110" in path


@pytest.mark.parametrize("ends", ["absorb", "restart"])
@BOTH_SPELLINGS
def test_simulation_can_stop_where_a_sequence_ends(ends, engine):
    assert "".join(sc.simulate(sc.fit(["cat"], 1, ends=ends), 9, until_end=True)) == "cat"
    kernel = sc.fit(["tot", "cats", "at"], 3, ends=ends)
    paths = sc.simulate(kernel, 9, paths=50, seed=0, until_end=True)
    assert set(map("".join, paths)) == {"tot", "cats", "at"}
    with pytest.warns(sc.SkelchainWarning, match="2 paths had not ended"):
        sc.simulate(kernel, 1, paths=2, until_end=True)
    with pytest.raises(sc.SkelchainError, match="never end"):
        sc.simulate(sc.fit("abab", 1), 5, until_end=True)
