import numpy as np
import pytest
from pytest import approx
from random_kernels import KINDS, kernels
from reference import Full, words

import skelchain as sc

BOTH_SPELLINGS = pytest.mark.parametrize("engine", ["compiled", "shared edges"], indirect=True)


@pytest.mark.parametrize("kind", KINDS)
@BOTH_SPELLINGS
def test_the_likeliest_continuations_are_those_of_the_full_chain(kind, engine):
    for kernel in kernels(kind, 3, engine):
        full = Full(kernel)
        for start in {full.states[-1]: 1}, dict.fromkeys(full.states[::3], 1):

            def chance(word, start=start, full=full):
                return sum(full.chance(x, word) for x in start) / len(start)

            best = sorted(filter(None, map(chance, words(full.alphabet, 3))), reverse=True)[:4]
            found = sc.continuations(kernel, 3, start, count=4)
            assert [row.probability for row in found] == approx(best)
            assert [chance(row.word) for row in found] == approx(best)
            assert len({row.word for row in found}) == len(best)


def test_ties_do_not_widen_the_search():
    found = sc.continuations(sc.Table(np.full((3, 3), 1 / 3)), 800, count=3)
    assert [row.log_probability for row in found] == approx([-800 * np.log(3)] * 3)


def test_a_continuation_stops_at_an_outcome():
    kernel = sc.fit([["ad", "buy"], ["ad", "buy"], ["ad", "quit"]], 2, ends="absorb")
    assert [row.word for row in sc.continuations(kernel, 9)] == [("ad", "buy"), ("ad", "quit")]
