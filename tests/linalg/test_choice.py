"""Every method gives the same law, on both sides of each threshold that chooses between them."""

import math
from contextlib import nullcontext

import numpy as np
import pytest
import scipy.sparse
from pytest import approx
from reference import exact_stationary

import skelchain as sc
from skelchain.linalg import costs, elimination, iteration, stationary
from skelchain.linalg.absorbing import TransientSystem
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.linalg.rates import Rates
from skelchain.runtime import progress


def logs(numbers):
    return np.log(numbers.mantissa) + numbers.exponent * np.log(2)


def log_law(matrix):
    edges = scipy.sparse.coo_array(matrix)
    return logs(stationary.solve(edges.shape[0], edges.row, edges.col, edges.data).law)


def queues(side, count, up):
    """Independent queues that take turns at random, and the logarithm of their law."""
    line = scipy.sparse.diags_array([up, 1 - up], offsets=[1, -1], shape=(side, side)).tolil()
    line[0, 0] = 1 - up
    line[-1, -1] = up
    single = np.arange(side) * np.log(up / (1 - up))
    single -= np.logaddexp.reduce(single)
    matrix = line
    law = single
    for _ in range(count - 1):
        matrix = scipy.sparse.kronsum(matrix, line)
        law = np.add.outer(law, single).ravel()
    return matrix / count, law


def majority(order, rare):
    """The majority of the history is repeated, but for a chance of `rare`."""
    states = np.arange(2**order)
    lead = np.sign(2 * np.bitwise_count(states).astype(int) - order)
    chances = np.array([0.5, 1 - rare, rare])
    table = np.column_stack([chances[-lead], chances[lead]])
    columns = np.arange(table.size) % len(table)
    return scipy.sparse.csr_array((table.ravel(), columns, np.arange(len(table) + 1) * 2))


def random_rates(size, spread, rng):
    """An irreducible chain with a hub, whose rates range over `spread` powers of ten."""
    states = np.arange(size)
    near = (states + rng.integers(-4, 5, size)) % size
    source = np.concatenate([states, states, states[::2]])
    target = np.concatenate([np.roll(states, 1), near, 0 * states[::2]])
    rate = ExtendedFloats.of(10 ** (-spread * rng.random(len(source))))
    return Rates.of(size, source, target, rate)


@pytest.fixture
def no_shortcut(monkeypatch):
    monkeypatch.setattr(costs, "NEGLIGIBLE", 0)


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


@pytest.mark.parametrize("up", [0.5, 0.3, 1e-20])
@pytest.mark.parametrize(
    ("side", "count"), [(5, 2), (6, 2), (8, 2), (9, 2), (31, 2), (34, 2), (60, 2), (11, 3), (4, 5)]
)
def test_queues_of_every_size(side, count, up):
    matrix, expected = queues(side, count, up)
    assert log_law(matrix) == approx(expected, abs=1e-9)


@pytest.mark.parametrize("order", [6, 9, 11])
@pytest.mark.parametrize("rare", [0.3, 1e-3, 1e-8])
def test_a_barrier_of_many_likely_steps_without_elimination(monkeypatch, no_shortcut, order, rare):
    matrix = majority(order, rare)
    exact = log_law(matrix) if order < 11 else None
    monkeypatch.setattr(stationary.Planner, "plan", None)
    monkeypatch.setattr(stationary.Planner, "route", None)
    law = log_law(matrix)
    assert law == approx(law[::-1], abs=1e-9)
    assert exact is None or law == approx(exact, abs=1e-9)


@pytest.mark.parametrize(("side", "count", "threads"), [(40, 2, 1), (5, 3, 3)])
def test_slow_mixing_without_elimination(monkeypatch, no_shortcut, side, count, threads):
    monkeypatch.setattr(stationary.Planner, "plan", None)
    monkeypatch.setattr(stationary.Planner, "route", None)
    monkeypatch.setattr(iteration, "threads", lambda: threads)
    monkeypatch.setattr(iteration, "_THREAD_COST", 5000)
    matrix, expected = queues(side, count, 0.45)
    assert log_law(matrix) == approx(expected, abs=1e-8)


@pytest.mark.parametrize("num_chords", [0, 1, 40, 190, 400])
def test_contracting_forced_paths_changes_nothing(monkeypatch, num_chords):
    rng = np.random.default_rng(num_chords)
    weights = np.roll(np.eye(300), 1, axis=1) + np.diag(rng.random(300))
    weights[tuple(rng.integers(300, size=(2, num_chords)))] += 10 ** (-99 * rng.random(num_chords))
    matrix = weights / weights.sum(axis=1, keepdims=True)
    contracted = log_law(matrix)
    monkeypatch.setattr(stationary, "_MOSTLY_FORCED", 0)
    assert contracted == approx(log_law(matrix), abs=1e-12)


def test_removal_shrinks_a_chain_that_has_no_affordable_plan(monkeypatch):
    matrix = majority(10, 0.2)
    exact = log_law(matrix)
    monkeypatch.setattr(stationary, "law_by_iteration", lambda rates, rival: None)
    monkeypatch.setattr(stationary, "dissection_plan", lambda rates: None)
    with sc.limits(cells=10**5):
        assert log_law(matrix) == approx(exact, abs=1e-12)
    with sc.limits(cells=10**3), pytest.raises(sc.LimitError, match="--limit cells=N"):
        log_law(matrix)


@pytest.mark.parametrize("side", [20, 50])
def test_the_wait_to_fill_two_queues(side):
    """By Kac's formula, the mean return time to a state is 1 over its probability."""
    matrix, law = queues(side, 2, 0.3)
    matrix = scipy.sparse.csr_array(matrix)
    inner = matrix[:-1, :-1].tocoo()
    exit = matrix[:-1, [-1]].toarray().ravel()
    system = TransientSystem(len(exit), inner.row, inner.col, inner.data, exit)
    first_step = matrix[[-1], :-1].toarray().ravel()
    assert 1 + first_step @ system.expected(np.ones(len(exit))) == approx(np.exp(-law[-1]))
    assert system.visits(first_step) == approx(np.exp(law[:-1] - law[-1]), rel=1e-10)


def test_running_out_of_memory_is_a_refusal(monkeypatch):
    def fail(*arguments):
        raise MemoryError

    monkeypatch.setattr(elimination, "_triangles_of", fail)
    with pytest.raises(sc.LimitError, match="25 states needs more memory"):
        log_law(queues(5, 2, 0.5)[0])


def test_long_solves_show_progress():
    done = {}

    def reporter(description, total):
        return nullcontext(lambda amount: done.update({description: amount}))

    with progress.reporting(reporter):
        log_law(queues(60, 2, 0.5)[0])
    assert set(done) >= {"Iterating to the long run", "Eliminating states"}
