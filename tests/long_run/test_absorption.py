import numpy as np
import pytest
from pytest import approx
from random_kernels import KINDS, kernels
from reference import Full

import skelchain as sc


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore:no sequence opens with")
def test_absorption_is_that_of_the_full_chain(kind, engine):
    for kernel in kernels(kind, 15, engine):
        full = Full(kernel)
        chances, steps = full.absorption
        for i in range(0, len(full.states), len(full.states) // 7 + 1):
            found = sc.absorption(kernel, full.states[i])
            assert found.probabilities == approx(chances[i], abs=1e-10)
            assert found.expected_steps == approx(steps[i], abs=1e-9)
            assert found.residual < 1e-13


def test_absorption_starts_from_the_first_histories_of_the_data(engine):
    kernel = sc.fit(["abaaaa", "abaaa", "cbbbb", "ccbbb", "a"], order=2, weights=[1, 2, 3, 2, 9])
    full, found = Full(kernel), sc.absorption(kernel)
    start = np.zeros(9)
    start[[full.index[tuple(x)] for x in ("ab", "cb", "cc")]] = 3 / 8, 3 / 8, 2 / 8
    assert found.probabilities == approx(start @ full.absorption[0])
    assert found.expected_steps == approx(start @ full.absorption[1])


def test_a_start_must_be_given_where_there_is_no_natural_one():
    kernel = sc.Table(np.eye(2))
    with pytest.raises(sc.SkelchainError, match="give a history"):
        sc.absorption(kernel)
    with pytest.raises(sc.SkelchainError, match="2 stationary laws"):
        sc.simulate(kernel, 5)
    assert sc.simulate(kernel, 3, start=sc.stationary(kernel)[1]).tolist() == [1, 1, 1]
