import numpy as np
import pytest
from pytest import approx

from skelchain.linalg import stationary
from skelchain.linalg.acceleration import lingering_states
from skelchain.linalg.elimination import dense_plan, law_by_elimination
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.linalg.rates import Rates

SIZE = 750

CYCLES = np.split(np.arange(56), [2, 5, 18])


def with_cycles(leak, seed):
    """Random edges, which the states of each cycle take only at the rate `leak`."""
    rng = np.random.default_rng(seed)
    states = np.arange(SIZE)
    on_cycle = np.concatenate(CYCLES)
    source = np.concatenate([np.tile(states, 4), on_cycle])
    onward = [np.roll(cycle, -1) for cycle in CYCLES]
    target = np.concatenate([np.roll(states, 251), rng.integers(SIZE, size=3 * SIZE), *onward])
    rate = rng.uniform(0.5, 1, len(source))
    rate[: 4 * SIZE][np.isin(source[: 4 * SIZE], on_cycle)] *= leak
    return Rates.of(SIZE, source, target, ExtendedFloats.of(rate))


def test_the_cycles_are_found():
    is_lingering = lingering_states(with_cycles(1e-3, 0))
    assert is_lingering[np.concatenate(CYCLES)].all()
    assert is_lingering.sum() < SIZE / 4


@pytest.mark.parametrize("leak", [1e-3, 1e-14, 1e-250])
def test_the_law_is_that_of_a_dense_solve(leak, monkeypatch):
    monkeypatch.setattr(stationary, "_persevere", lambda *_: False)
    rates = with_cycles(leak, 1)
    found = stationary.law_by_iteration(rates, stationary.Planner(rates))
    exact = law_by_elimination(rates, dense_plan(SIZE))
    ratio = (found / found.sum()) / (exact / exact.sum())
    assert ratio.floats() == approx(1, rel=1e-10)
