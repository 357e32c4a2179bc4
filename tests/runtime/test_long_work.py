"""What can run long obeys the limit on work, and shows its progress."""

from collections import Counter
from contextlib import nullcontext

import numpy as np
import pytest

import skelchain as sc
from skelchain.runtime import progress

COIN = sc.Table([[0.6, 0.4], [0.3, 0.7]], "HT")
TOSSES = "".join(sc.simulate(COIN, 2000, seed=0))


def long_word_by_a_deadline():
    word = "".join(np.random.default_rng(0).choice(list("HT"), 400))
    return sc.reach(COIN, word, start="H", within=500).probability


@pytest.mark.parametrize(
    "question, description, amount",
    [
        (lambda: sc.continuations(COIN, 9, "H", count=3), "Bounding the likeliest words", 8),
        (lambda: sc.continuations(COIN, 9, "H", count=3), "Finding the likeliest words", 3),
        (lambda: sc.reach(COIN, "HTH").distribution(20), "Listing the law of the wait", 20),
        (lambda: sc.log_likelihood(COIN, TOSSES), "Scoring each step", 1999),
        (long_word_by_a_deadline, "Following the chain", 500),
    ],
)
def test_progress_is_shown(question, description, amount):
    done = Counter()

    def reporter(name, total):
        return nullcontext(lambda amount: done.update({name: amount}))

    with progress.reporting(reporter):
        question()
    assert done[description] == amount


def test_too_many_folds_are_refused():
    def loss(folds):
        return sc.held_out_loss(TOSSES, lambda data: sc.fit(data, 1), folds=folds)

    with sc.limits(work=10**6):
        assert 0 < loss(5) < 1
        with pytest.raises(sc.LimitError, match="fewer folds"):
            loss(1000)


def test_too_long_a_sweep_is_refused():
    with sc.limits(work=10**6):
        assert len(sc.sweep(TOSSES, range(1, 4))) == 3
        with pytest.raises(sc.LimitError, match="fewer orders"):
            sc.sweep(TOSSES, range(1, 101))


def test_an_mtd_fit_stops_at_the_limit():
    with sc.limits(work=50), pytest.warns(sc.SkelchainWarning, match="after 3 steps.*work=N"):
        kernel = sc.fit_mtd(TOSSES, lags=[1, 2])  # 8 windows and 2 lags
    assert len(kernel.log_likelihoods) == 4
