import math
from collections import Counter

import numpy as np
import pytest
from pytest import approx
from random_kernels import KINDS, PAPER, kernels
from reference import Remembering

import skelchain as sc

BOTH_SPELLINGS = pytest.mark.parametrize("engine", ["compiled", "shared edges"], indirect=True)
COIN = sc.Table([[0.5, 0.5], [0.5, 0.5]], "HT")
RUIN = sc.Table([[1, 0, 0], [0.25, 0.5, 0.25], [0, 0, 1]], "LxW")


def random_word(rng, kernel, length):
    return tuple(kernel.alphabet[i] for i in rng.integers(len(kernel.alphabet), size=length))


def plain_for_ever(chain, earned):
    """None where there is no expectation."""
    drifts = [chain.long_run[c] @ earned[c] for c in chain.classes if earned[c].any()]
    signs = {np.sign(round(drift, 12)) for drift in drifts}
    if not signs:
        return (chain.visits * ~chain.is_recurrent) @ chain.P @ earned
    return signs.pop() * math.inf if signs in ({1}, {-1}) else None


@BOTH_SPELLINGS
@pytest.mark.filterwarnings("ignore::skelchain.SkelchainWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_totals_are_those_of_the_full_chain(kind, engine):
    rng = np.random.default_rng(0)
    kinds_of_total = Counter()
    for kernel in kernels(kind, 20, "reward"):
        start = {random_word(rng, kernel, kernel.order + extra): 1 + extra for extra in (0, 1)}
        lengths = rng.integers(1, 4, rng.integers(1, 4))
        rewards = {random_word(rng, kernel, k): int(rng.integers(-9, 10)) for k in lengths}
        chain = Remembering(kernel, start, 3)
        earned = sum(value * chain.ends_in(word) for word, value in rewards.items())
        for discount in 1, 0.9:
            mass, total = chain.start, 0
            for step in range(1, 401):
                mass = discount * mass @ chain.P
                total += mass @ earned
                if step in (1, 5, 400):
                    found = sc.reward(kernel, rewards, start, steps=step, discount=discount)
                    assert found == approx(total, abs=1e-9)
        assert sc.reward(kernel, rewards, start, discount=0.9) == approx(total, abs=1e-9)
        expected = plain_for_ever(chain, earned)
        kinds_of_total[expected is not None and math.isfinite(expected)] += 1
        if expected is None:
            with pytest.raises(sc.SkelchainError, match="no expected total"):
                sc.reward(kernel, rewards, start)
        else:
            assert sc.reward(kernel, rewards, start) == approx(expected, abs=1e-9)
    assert len(kinds_of_total) == 2


def test_a_word_may_begin_in_a_stationary_past():
    kernel = sc.ContextTree(PAPER)
    chance = sc.stationary(kernel)[0].probability("00111")
    assert sc.reward(kernel, {"00111": 2}, steps=3) == approx(6 * chance)
    assert sc.reward(kernel, {"00111": 2}, discount=0.5) == approx(2 * chance)


def test_the_order_costs_nothing():
    low, high = sc.ContextTree(PAPER), sc.ContextTree(PAPER, order=1000)
    for horizon in {"steps": 10**9}, {"discount": 0.99}:
        expected = sc.reward(low, {"11": 1, "0": -1}, "000", **horizon)
        assert sc.reward(high, {"11": 1, "0": -1}, "0" * 1000, **horizon) == approx(expected)


def test_symbols_earn_in_an_mtd_model_that_is_too_large_to_expand():
    kernel = sc.MTD({1: (0.5, [[0, 1], [1, 0]]), 200: (0.5, [[1, 0], [0, 1]])}, "01")
    laws = sc.forecast(kernel, 100, "0" * 200)
    expected = sum(0.5**step * law.get("1", 0) for step, law in enumerate(laws, 1))
    assert sc.reward(kernel, {"1": 1}, "0" * 200, discount=0.5) == approx(expected)


def test_far_steps_and_rare_exits_keep_their_digits():
    assert sc.reward(COIN, {"HH": 4}, "T", steps=10**15) == approx(10**15 - 1, rel=1e-12)
    sticky = sc.Table([[1 - 1e-15, 1e-15], [0, 1]], "ab")
    assert sc.reward(sticky, {"a": -1}, "a") == approx(-1e15, rel=1e-12)
    assert sc.reward(COIN, {"H": 2}, discount=1 - 2**-40) == approx(2**40 - 1, rel=1e-12)


def test_endless_totals_are_infinite_or_refused():
    assert sc.reward(RUIN, {"W": 1, "x": -1e6}, "x") == math.inf
    assert sc.reward(RUIN, {"W": 1, "L": -1}, "L") == -math.inf
    assert sc.reward(COIN, {"H": 1, "T": -1.001}) == -math.inf
    assert sc.reward(sc.Table([[1, 1e-300], [1, 0]], "ab"), {"bab": 1}) == math.inf
    with pytest.raises(sc.SkelchainError, match="may gain for ever, and it may lose"):
        sc.reward(RUIN, {"W": 2, "L": -1}, "x")
    with pytest.raises(sc.SkelchainError, match="cancel"):
        sc.reward(COIN, {"H": 1, "T": -1})


def test_rewards_that_end_together_cancel_as_written():
    assert sc.reward(RUIN, {"W": 10, "WW": -10}, "x") == approx(5)
    assert sc.reward(RUIN, {"W": 0.1, "WW": 0.2, "WWW": -0.3}, "x") == approx(0.2)


def test_nothing_is_earned_in_no_time():
    assert sc.reward(COIN, {"H": 1}, steps=0) == sc.reward(COIN, {"H": 1}, discount=0) == 0


@pytest.mark.parametrize(
    ("rewards", "options", "message"),
    [
        ({}, {}, "at least one word"),
        ([1, 2], {}, "must map"),
        ({"": 1}, {}, "at least one symbol"),
        ({"Z": 1}, {}, "Z"),
        ({"H": math.nan}, {}, "the reward of"),
        ({"H": 1}, {"discount": 1.5}, "discount must be"),
        ({"H": 1}, {"steps": -1}, "steps must be"),
    ],
)
def test_bad_rewards_are_refused(rewards, options, message):
    with pytest.raises(sc.SkelchainError, match=message):
        sc.reward(COIN, rewards, **options)
