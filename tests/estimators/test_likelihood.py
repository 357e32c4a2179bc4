import math

import numpy as np
import pytest
import random_kernels as rk
from pytest import approx

import skelchain as sc


@pytest.mark.parametrize("kind", [kind for kind in rk.KINDS if kind is not rk.fitted])
def test_log_likelihood_follows_its_definition(kind, engine):
    rng = np.random.default_rng(0)
    for kernel in rk.kernels(kind, 8):
        m, start = kernel.order, (kernel.alphabet[0],) * kernel.order
        good = [
            start + tuple(path)
            for path in sc.simulate(kernel, 9, start=start, paths=3, seed=0).tolist()
        ]
        for skip in m, m + 2:
            terms = [math.log(kernel.law(s[:i])[s[i]]) for s in good for i in range(skip, len(s))]
            score = sc.log_likelihood(kernel, good, condition_on=skip)
            assert (score, score.num_symbols, score.first_forbidden) == (
                approx(sum(terms)),
                len(terms),
                None,
            )
        noise = tuple(rk.word(rng, kernel.alphabet, 12, 12))
        score = sc.log_likelihood(kernel, [*good, noise])
        bad = [
            (3, i, noise[i - m : i], noise[i])
            for i in range(m, 12)
            if noise[i] not in kernel.law(noise[:i])
        ]
        assert (score == -math.inf, score.first_forbidden) == (bool(bad), bad[0] if bad else None)


@pytest.mark.parametrize("ends", ["absorb", "restart"])
def test_marked_sequences_are_scored_from_start_to_end(ends):
    kernel = sc.fit(["ab", "ab", "a", "c"], order=2, ends=ends)
    assert sc.log_likelihood(kernel, ["ab", "a"], weights=[1, 3]) == approx(math.log(1 / 2 / 4**3))
    assert sc.log_likelihood(kernel, ["a", "b"]).first_forbidden == (1, 0, ("<s>", "<s>"), "b")


def test_a_table_cannot_score_with_less_than_a_history():
    with pytest.raises(sc.SkelchainError, match="has order 2"):
        sc.log_likelihood(sc.Table(np.full((4, 2), 0.5)), [0, 1, 1], condition_on=1)


def test_a_journey_cannot_end_where_none_did():
    score = sc.log_likelihood(sc.fit(["ab", "ab"], order=1, ends="absorb"), ["ab", "a"])
    assert (score, score.first_forbidden) == (-math.inf, (1, 1, ("a",), "</s>"))


def test_an_unknown_word_is_scored_as_unk():
    kernel = sc.fit([["the", "<unk>", "sat", "the", "cat", "sat"]], 1)
    assert sc.log_likelihood(kernel, [["the", "dog", "sat", "the", "emu"]]) == approx(np.log(0.25))
    with pytest.raises(sc.SkelchainError, match="'c' is not in the alphabet"):
        sc.log_likelihood(sc.fit("abab", 1), "abc")
