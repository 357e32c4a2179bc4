import numpy as np
import pytest
from pytest import approx

from skelchain.linalg import absorbing, costs, iteration, sweeps
from skelchain.linalg.absorbing import TransientSystem
from skelchain.linalg.elimination import dense_plan, law_by_elimination
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.linalg.rates import Rates
from skelchain.linalg.sweeps import law_by_sweeps


def rates_of(weights):
    source, target = np.nonzero(weights)
    return Rates.of(len(weights), source, target, ExtendedFloats.of(weights[source, target]))


def error_of(law, rates):
    exact = law_by_elimination(rates, dense_plan(rates.size))
    return np.abs(((law / law.sum()) / (exact / exact.sum())).floats() - 1).max()


def mixing(size, rng):
    """A ring through all states, and three more edges out of each."""
    weights = np.roll(np.eye(size), 1, axis=1)
    weights[np.arange(size)[:, None], rng.integers(size, size=(size, 3))] += 1
    return weights * rng.uniform(0.5, 1, weights.shape)


@pytest.mark.parametrize("is_compiled", [False, True])
@pytest.mark.parametrize("faint", [0, 1e-5])
@pytest.mark.parametrize("leak", [1, 1e-3, 1e-60])
def test_sticky_cycles_and_faint_edges(request, monkeypatch, is_compiled, faint, leak):
    if not is_compiled:
        request.getfixturevalue("uncompiled")
    monkeypatch.setattr(iteration, "threads", lambda: 3)
    monkeypatch.setattr(iteration, "_THREAD_COST", 3500)
    monkeypatch.setattr(sweeps, "_RIVAL_STEPS", 10**5)
    weights = mixing(40, np.random.default_rng(0)) + faint
    for cycle in [3, 30], [9, 5, 21, 12, 37]:
        weights[cycle] *= leak
        weights[cycle, np.roll(cycle, 1)] = 2
    rates = rates_of(weights)
    assert error_of(law_by_sweeps(rates), rates) < 1e-10


def hard_chain(rng):
    """Parts that are cycles, layers or well mixed, on rare ways between them."""
    parts = []
    for size in rng.integers(2, 25, rng.integers(1, 5)):
        ring = np.roll(np.eye(size), 1, axis=1)
        layers = np.kron(np.roll(np.eye(size), 1, axis=1), rng.uniform(0.1, 1, (2, 2)))
        parts.append([ring, layers, mixing(size, rng)][rng.integers(3)])
    ends = np.cumsum([0, *map(len, parts)])
    weights = np.zeros((ends[-1], ends[-1]))
    for low, high, part in zip(ends, ends[1:], parts, strict=False):
        weights[low:high, low:high] = part
        weights[low, high % len(weights)] += 10 ** -rng.choice([0, 1, 3, 9, 14, 80, 300.0])
    if rng.random() < 0.5:
        weights += 10 ** -rng.uniform(3, 30, (len(weights), 1))
    order = rng.permutation(len(weights))
    return weights[np.ix_(order, order)]


def test_a_law_is_right_or_is_not_given(monkeypatch):
    monkeypatch.setattr(sweeps, "_RIVAL_STEPS", 20_000)
    rng = np.random.default_rng(1)
    chains = [rates_of(hard_chain(rng)) for _ in range(150)]
    laws = [(law_by_sweeps(rates), rates) for rates in chains]
    errors = [error_of(law, rates) for law, rates in laws if law is not None]
    assert 50 < len(errors) < len(chains)
    assert max(errors) < 1e-9


@pytest.mark.parametrize("leak", [0.3, 1e-9])
def test_a_system_is_swept_until_it_has_been_asked_often(monkeypatch, leak):
    rng = np.random.default_rng(2)
    steps = mixing(300, rng)
    steps[:, :5] = 0  # so that some states are not reached
    exit = leak * (np.arange(300) % 3 == 0)
    steps *= ((1 - exit) / steps.sum(axis=1))[:, None]
    edges = 300, *np.nonzero(steps), steps[steps > 0], exit
    vector = np.eye(300)[7] + np.eye(300)[2]
    exact = TransientSystem(*edges)
    visits, totals = exact.visits(vector), exact.expected(vector)

    monkeypatch.setattr(costs, "NEGLIGIBLE", 0)
    monkeypatch.setattr(sweeps, "_RIVAL_STEPS", 10**4)
    monkeypatch.setattr(absorbing, "_MOST_SWEPT_SOLVES", 2)
    system = TransientSystem(*edges)
    with monkeypatch.context() as patch:
        patch.setattr(absorbing, "_ReducedSolver", None)
        assert system.visits(vector) == approx(visits, rel=1e-9, abs=0)
        assert system.expected(vector) == approx(totals, rel=1e-9, abs=0)
    monkeypatch.setattr(sweeps, "_Sweep", None)
    assert system.visits(vector) == approx(visits, rel=1e-9, abs=0)


def test_rounding_does_not_add_up_along_a_long_cycle():
    """Each permutation is a flow that leaves the uniform law as it is."""
    size = 200_000
    rng = np.random.default_rng(0)
    cycles = [np.arange(size), rng.permutation(size), rng.permutation(size)[: size // 2]]
    rate = np.repeat([1, 1e-9, 1e-9], list(map(len, cycles)))
    target = np.concatenate([np.roll(cycle, -1) for cycle in cycles])
    law = law_by_sweeps(Rates.of(size, np.concatenate(cycles), target, ExtendedFloats.of(rate)))
    assert np.abs((law / law.sum()).floats() * size - 1).max() < 1e-10
