"""Chains that mix fast but for a few nearly closed cycles, as a genome with tandem repeats does."""

import numpy as np
import pytest
from pytest import approx

from skelchain.linalg import perron, stationary
from skelchain.linalg.acceleration import lingering_states
from skelchain.linalg.elimination import dense_plan, law_by_elimination
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.linalg.perron import Search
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


@pytest.mark.parametrize("longest", [5, 300])
def test_rough_eigenvalues_lead_to_the_exact_growth_rate(longest):
    """A path of length L weighs x^-L, so at the growth rate the dense eigenvalue is 1."""
    rng = np.random.default_rng(longest)
    size = 60
    source = np.repeat(np.arange(size), 2)
    target = np.column_stack([np.roll(np.arange(size), 1), rng.integers(size, size=size)]).ravel()
    length = np.ceil(longest ** rng.random(2 * size)).astype(int)
    edges = np.arange(2 * size)
    ptr = np.arange(size + 1) * 2
    paths = perron.Paths(np.arange(size), ptr, edges, source, target, length, edges[:0])
    growth = perron._by_paths(paths, 2 * size, Search(paths, lambda _: None)).eigenvalue
    matrix = np.zeros((size, size))
    np.add.at(matrix, (source, target), growth**-length)
    assert np.abs(np.linalg.eigvals(matrix)).max() == approx(1, rel=1e-11)
