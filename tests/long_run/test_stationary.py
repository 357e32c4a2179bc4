import math
from collections import Counter

import numpy as np
import pytest
from pytest import approx
from random_kernels import KINDS, PAPER, kernels
from reference import Full

import skelchain as sc


def run_length(d, k):
    return sc.ForbiddenWords(["1" + "0" * i + "1" for i in range(d)] + ["0" * (k + 1)], "01")


@pytest.mark.parametrize("kind", KINDS)
def test_stationary_laws_are_those_of_the_full_chain(kind, engine):
    rng = np.random.default_rng(0)
    for kernel in kernels(kind, 12, engine):
        full = Full(kernel)
        for law, states in zip(sc.stationary(kernel), full.recurrent, strict=True):
            pi = full.stationary(states)
            assert law.residual < 1e-13
            assert law.recurrent_class.example == states[0]
            assert [law.probability(x) for x in full.states] == approx(
                [pi.get(x, 0) for x in full.states]
            )
            assert law.mean_return_time(states[0]) == approx(1 / pi[states[0]])
            entropy = -sum(pi[x] * p * math.log2(p) for x in states for p in full.law[x].values())
            assert law.entropy_rate == approx(entropy)
            frequencies = Counter()
            for x in states:
                frequencies[x[-1]] += pi[x]
            assert law.symbols == approx(dict(frequencies))
            for length in range(full.m + 3):
                drawn = tuple(sc.simulate(kernel, length, start=law, seed=rng).tolist())
                expected = sum(pi[x] * full.chance(x, drawn) for x in states)
                assert expected > 0
                assert law.probability(drawn) == approx(expected)
                assert law.log_probability(drawn) == approx(math.log(expected), abs=1e-9)
            assert all(tuple(x) in pi for x in law.sample(5, seed=1).tolist())


def test_sampled_histories_follow_the_stationary_law():
    law = sc.stationary(sc.ContextTree(PAPER, order=4))[0]
    seen = Counter(map("".join, law.sample(40_000, seed=0)))
    assert {x: k / 40_000 for x, k in seen.items()} == approx(
        {x: law.probability(x) for x in seen}, abs=0.01
    )
    assert law.sample(seed=0).shape == (4,)


def test_rare_histories_keep_their_logarithm():
    law = sc.stationary(sc.ForbiddenWords([], "ACGT", order=1000))[0]
    assert law.log_probability("A" * 1000) == approx(-1000 * math.log(4))
    with pytest.raises(sc.SkelchainError, match="too large for a float"):
        law.mean_return_time("A" * 1000)
    assert sc.stationary(run_length(1, 3))[0].mean_return_time("110") == math.inf
