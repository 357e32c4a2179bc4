import math
from collections import Counter

import numpy as np
import pytest
from pytest import approx
from random_kernels import COPY, FLIP
from random_mtd import model
from reference import Full

import skelchain as sc


def by_the_full_chain(full, start, step):
    mass = np.array([start.get(x, 0) for x in full.states]) @ np.linalg.matrix_power(full.P, step)
    return np.bincount([x[-1] for x in full.states], mass) / mass.sum()


@pytest.mark.parametrize("absorbing", [False, True])
def test_near_and_far_steps_agree_with_the_full_chain(absorbing):
    steps = [1, 2, 9, 41, 2**20]
    for seed in range(5 if absorbing else 19):
        kernel = model(seed, absorbing)
        full = Full(kernel)
        start = {full.states[seed % len(full.states)]: 0.25}
        start[full.states[-2]] = 0.75
        for step in steps:
            law = sc.forecast(kernel, [step], start)[0]
            found = [law.get(symbol, 0) for symbol in kernel.alphabet]
            assert found == approx(by_the_full_chain(full, start, step), rel=1e-8, abs=1e-200)
        together = sc.forecast(kernel, steps, start)
        assert together[3] == approx(sc.forecast(kernel, 41, start)[-1])
        assert together[-1] == approx(law)


def test_a_far_step_of_long_lags_keeps_its_accuracy_and_its_phase():
    mixing = sc.MTD({1: (0.3, FLIP), 200: (0.6, COPY)}, "01", independent=(0.1, [1, 0]))
    assert sc.forecast(mixing, [10**18], "1" * 200)[0]["1"] == approx(3 / 7, rel=1e-12)
    alternating = sc.MTD({31: (0.5, FLIP), 60: (0.5, COPY)}, "01")
    far = sc.forecast(alternating, [10**15, 10**15 + 1], "01" * 30)
    assert list(far) == [{"1": 1}, {"0": 1}]


def test_the_shares_of_two_classes_do_not_drift():
    voting = sc.MTD({2: (0.3, COPY), 51: (0.7, COPY)}, "01")
    # The last symbol is the ancestor of a far one with the chance 1 / (the mean lag).
    far = sc.forecast(voting, [10**17], "0" * 50 + "1")[0]
    assert far["1"] == approx(1 / (0.3 * 2 + 0.7 * 51), rel=1e-11)


def test_with_an_absorbing_symbol_a_large_model_is_refused_by_name():
    kernel = sc.MTD({1: (0.5, FLIP), 60: (0.5, COPY)}, "01", absorbing="1")
    with pytest.raises(sc.LimitError, match="expanding the MTD model"):
        sc.forecast(kernel, 3, "0" * 60)


def far_lags(independent):
    cycle = np.roll(np.eye(4), 1, axis=1)
    lags = {1: (0.3, np.eye(4)), 50: (0.3, cycle), 500: (0.3, cycle @ cycle)}
    return sc.MTD(lags, "ACGT", independent=(0.1, independent))


def test_far_lags_with_a_full_independent_part():
    result = sc.classify(far_lags([0.25] * 4))
    assert result.is_irreducible and result.recurrent_classes[0].size == 4**500


def test_far_lags_with_a_partial_independent_part():
    kernel = far_lags({"A": 1})
    result = sc.classify(kernel)
    assert result.is_essentially_irreducible and result.is_aperiodic
    assert (
        result.recurrent_classes[0].example == ("A",) * 500
        and "A" * 500 in result.recurrent_classes[0]
    )
    assert sc.skeleton(kernel).order == 500 and sc.skeleton(kernel).size > 4**499
    assert sc.absorption(kernel, "C" * 500).probabilities == (1,)
    with pytest.raises(sc.LimitError, match="expanding the skeleton of the MTD model"):
        _ = result.num_transient_states
    law, path = sc.stationary(kernel)[0], sc.simulate(kernel, 200_000, seed=0)
    assert {a: np.mean(path == a) for a in "ACGT"} == approx(law.symbols, abs=0.02)
    assert sc.log_likelihood(kernel, path) > -math.inf
    with pytest.raises(sc.LimitError, match="expanding the MTD model"):
        _ = law.entropy_rate


def test_unexpanded_stationary_draws_are_exact():
    def model():
        return sc.MTD({1: (0.5, FLIP), 3: (0.4, COPY)}, independent=(0.1, [0.9, 0.1]))

    with sc.limits(cells=15):
        law = sc.stationary(model())[0]
    seen = Counter(map(tuple, law.sample(4000, seed=0).tolist()))
    full = Full(model())
    assert {x: seen[x] / 4000 for x in full.states} == approx(
        full.stationary(full.states), abs=0.03
    )
