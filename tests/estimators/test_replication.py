"""The break rate, the sequences behind a zero, and copies."""

import warnings

import numpy as np
import pytest
from scipy.stats import binom

import skelchain as sc


def sequences(seed, count=30, length=12):
    rng = np.random.default_rng(seed)
    return ["".join(rng.choice(list("abc"), length, p=[0.6, 0.3, 0.1])) for _ in range(count)]


@pytest.mark.parametrize("options", [{}, {"ends": "absorb"}, {"step": 2}], ids=str)
def test_the_break_rate_follows_its_definition(options):
    data, step = sequences(0), options.get("step", 1)
    broken = 0
    for fold in range(5):
        rest = [sequence for i, sequence in enumerate(data) if i % 5 != fold]
        kernel = sc.fit(rest, 2, **options)
        for sequence in data[fold::5]:
            parts = [sequence[k::step] for k in range(step)]
            broken += sc.log_likelihood(kernel, parts, condition_on=0) == -np.inf
    rate = sc.evidence(sc.fit(data, 2, **options), data=data).break_rate
    assert broken and (rate.share, rate.unit) == (broken / 30, "sequence")
    assert binom.cdf(broken, 30, rate.upper_bound) == pytest.approx(0.05)


def test_one_long_sequence_breaks_in_stretches():
    data = "ab" * 700 + "b" + "ab" * 299 + "a"
    rate = sc.evidence(sc.fit(data, 1), data=data).break_rate
    assert (rate.share, rate.unit, rate.length) == (0.01, "stretch", 20)


def test_a_weight_counts_as_so_many_sequences():
    data, weights = ["abab", "abba"], [19, 1]
    found = sc.evidence(sc.fit(data, 1, weights=weights), data=data, weights=weights)
    assert (found.break_rate.share, found.zero("a", "a").sequences) == (0.05, 20)


@pytest.mark.parametrize("options", [{"order": 4}, {"order": 1, "alpha": 0.05}], ids=str)
def test_the_sequences_that_have_a_context(options):
    data = [sequence.replace("bb", "ba") for sequence in sequences(1)]
    zeros = sc.evidence(sc.fit(data, **options), data=data).zeros
    assert len(zeros)
    for zero in zeros:
        assert zero.sequences == sum("".join(zero.context) in sequence[:-1] for sequence in data)


def test_without_its_data_or_its_recipe():
    kernel = sc.fit("abab", 1)
    assert sc.evidence(kernel).break_rate is None and sc.evidence(kernel).zeros[0].sequences is None
    with pytest.raises(sc.SkelchainError, match="fit the data again"):
        sc.evidence(sc.refit(kernel, smoothing=1), data="abab")


@pytest.mark.filterwarnings("ignore:each of .* sequence of characters")
def test_copies_are_noticed_and_can_count_once():
    lines = sequences(2, count=6, length=40)
    for data, weights in (lines * 4, None), (lines, [4] * 6):
        with pytest.warns(sc.SkelchainWarning, match="18 of the 24 sequences are copies"):
            sc.fit(data, "auto", weights=weights)
        assert sc.fit(data, "auto", weights=weights, distinct=True) == sc.fit(lines, "auto")
        assert sc.sweep(data, [2], weights=weights, distinct=True) == sc.sweep(lines, [2])

    def loss(data, **options):
        return sc.held_out_loss(data, lambda part: sc.fit(part, 6, smoothing=1), **options)

    assert loss(lines * 4) < loss(lines * 4, distinct=True) == loss(lines)


def test_repeats_that_the_chain_explains_are_no_copies():
    sticky = sc.Table(np.where(np.eye(3), 0.98, 0.01))
    with warnings.catch_warnings(action="error"):
        sc.fit(sc.simulate(sticky, 30, paths=300, seed=0), "auto")
        sc.fit(list(map(list, sequences(3, count=2000, length=7))), "auto")
        sc.fit(["abcdefghij"] * 50, "auto")
