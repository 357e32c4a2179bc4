import math

import pytest
from estimators import plain
from pytest import approx

import skelchain as sc


def test_held_out_loss_scores_each_fold_by_the_others():
    sequences = plain.sample(0, "abc", 20, 6)

    def estimate(data):
        return sc.fit(data, 2, smoothing=True, alphabet="abcz")

    total = 0
    for fold in range(3):
        others = [sequence for i, sequence in enumerate(sequences) if i % 3 != fold]
        total += sc.log_likelihood(estimate(others), sequences[fold::3], condition_on=0)
    assert sc.held_out_loss(sequences, estimate, folds=3) == approx(-total / math.log(2) / 121)


def test_one_sequence_is_cut_into_stretches():
    text = plain.sample(0, "abc", 89, 1)[0]

    def estimate(data):
        return sc.fit(data, 2, smoothing=1, alphabet="abcz")

    total = 0
    for low in 0, 30, 60:
        kernel = estimate([text[:low], text[low + 30 :]])
        total += sc.log_likelihood(kernel, text[low : low + 30], condition_on=0).log_loss
    assert sc.held_out_loss(text, estimate, folds=3) == approx(total / 3)


@pytest.mark.filterwarnings("ignore:each of")
def test_a_weight_is_dealt_out_as_so_many_sequences():
    def loss(sequences, weights=None):
        return sc.held_out_loss(sequences, lambda d: sc.fit(d, 1, smoothing=1), weights=weights)

    assert loss(["abb", "ba"], [7, 4]) == approx(loss(["abb"] * 7 + ["ba"] * 4))


def test_only_smoothing_keeps_the_held_out_loss_finite():
    text = "ab" * 50 + "bc"
    assert sc.held_out_loss(text, lambda data: sc.fit(data, 1)) == math.inf
    assert sc.held_out_loss(text, lambda data: sc.fit(data, 1, smoothing=True)) < 1
