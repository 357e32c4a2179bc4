import math

import numpy as np
import pytest
from pytest import approx
from reference import exact_stationary

from skelchain.linalg import elimination
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.linalg.rates import Rates


def logs(numbers):
    return np.log(numbers.mantissa) + numbers.exponent * np.log(2)


def random_rates(size, spread, rng):
    """An irreducible chain with a hub, whose rates range over `spread` powers of ten."""
    states = np.arange(size)
    near = (states + rng.integers(-4, 5, size)) % size
    source = np.concatenate([states, states, states[::2]])
    target = np.concatenate([np.roll(states, 1), near, 0 * states[::2]])
    rate = ExtendedFloats.of(10 ** (-spread * rng.random(len(source))))
    return Rates.of(size, source, target, rate)


@pytest.mark.parametrize("spread", [1, 100, 300])
@pytest.mark.parametrize("leaf", [1, 3, 64])
@pytest.mark.parametrize("size", [2, 9, 18])
def test_fronts_agree_with_exact_fractions(monkeypatch, size, leaf, spread):
    monkeypatch.setattr(elimination, "LEAF", leaf)
    monkeypatch.setattr(elimination, "_HUB", 2)
    rates = random_rates(size, spread, np.random.default_rng([size, leaf, spread]))
    exact = exact_stationary(rates.matrix(rates.rate.floats()).toarray().tolist())
    law = elimination.law_by_elimination(rates, elimination.dissection_plan(rates))
    expected = [math.log(p.numerator) - math.log(p.denominator) for p in exact]
    assert logs(law / law.sum()) == approx(expected, abs=1e-10)


@pytest.mark.parametrize("spread", [1, 30, 250])
@pytest.mark.parametrize("seed", range(4))
def test_sparse_factors_agree_with_one_extended_front(monkeypatch, seed, spread):
    rng = np.random.default_rng(seed)
    closed = random_rates(300, spread, rng)
    rates = closed.among(rng.random(300) < 0.9 if seed % 2 else np.arange(300) != 7)
    monkeypatch.setattr(elimination, "LEAF", 4 + 20 * seed)
    sparse = elimination.Factors(rates, elimination.dissection_plan(rates))
    monkeypatch.setattr(elimination, "SAFE", np.inf)
    dense = elimination.Factors(rates, elimination.dense_plan(rates.size))
    vector = ExtendedFloats.of(10 ** (-spread * rng.random(rates.size)))
    assert logs(sparse.expected(vector)) == approx(logs(dense.expected(vector)), abs=1e-10)
    assert logs(sparse.visits(vector)) == approx(logs(dense.visits(vector)), abs=1e-10)
