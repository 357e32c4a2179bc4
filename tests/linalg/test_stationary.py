from contextlib import nullcontext
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from pytest import approx
from reference import exact_stationary

import skelchain as sc
from skelchain.linalg import costs, elimination, iteration, stationary
from skelchain.linalg.absorbing import TransientSystem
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


@pytest.fixture
def no_shortcut(monkeypatch):
    monkeypatch.setattr(costs, "NEGLIGIBLE", 0)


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


def law_of(matrix):
    (law,) = sc.stationary(sc.Table(matrix))
    assert law.residual <= 1e-10
    return np.array(list(law.symbols.values()))


def with_loops(rates):
    return rates + np.diag(1 - rates.sum(axis=1))


def reversible(edges, size, rng, scale=1):
    """A random walk with symmetric weights, whose law is in proportion to their sums."""
    weights = scipy.sparse.coo_array(
        (rng.uniform(0.5, 1, len(edges[0])) * scale, edges), (size, size)
    )
    weights = (weights + weights.T).tocsr()
    total = weights.sum(axis=1)
    return scipy.sparse.diags_array(1 / total) @ weights, total / total.sum()


def expander(size, rng):
    return np.tile(np.arange(size), 3), np.append(
        np.roll(np.arange(size), 1), rng.integers(size, size=2 * size)
    )


@pytest.mark.parametrize("coupling", [1e-8, 1e-17, 1e-60, 1e-130])
@pytest.mark.parametrize("size", [2, 4, 12])
def test_nearly_reducible_chains_keep_full_relative_accuracy(coupling, size):
    rng = np.random.default_rng(size)
    rates = (
        np.kron(np.eye(3), np.ones((size, size))) * rng.integers(1, 8, (3 * size, 3 * size)) / 128
    )
    rates[0, size], rates[size + 1, -1], rates[-2, 1] = coupling, 3 * coupling, 2.0**-10
    np.fill_diagonal(rates, 0)
    expected = [float(p) for p in exact_stationary(rates.tolist())]
    assert law_of(with_loops(rates)) == approx(expected, rel=1e-13, abs=0)


@pytest.mark.parametrize("half", [4, 30, 2000])
def test_a_barrier_past_the_range_of_floats(half):
    """Two wells, and steps up of 1e-130: the first well holds exactly three times the second."""
    up = np.array([1e-130] * half + [0.5] * half)
    down = up[::-1].copy()
    down[-1] *= 3
    matrix = scipy.sparse.diags_array([up, down], offsets=[1, -1]).tocsr()
    matrix += scipy.sparse.diags_array(1 - matrix.sum(axis=1))
    assert law_of(matrix)[[0, -1]] == approx([0.75, 0.25], rel=1e-12)


def test_absorption_keeps_relative_accuracy():
    rates = np.diag([0] + [1e-130] * 2, 1) + np.diag([0.5, 0.5, 0], -1)
    found = sc.absorption(sc.Table(with_loops(rates)), [1])
    ratio = Fraction(0.5) / Fraction(1e-130)
    assert found.probabilities == approx([1, float(1 / (1 + ratio + ratio**2))], rel=1e-13, abs=0)


def test_a_large_chain_that_mixes_fast():
    rng = np.random.default_rng(0)
    matrix, expected = reversible(expander(20_000, rng), 20_000, rng)
    assert law_of(matrix) == approx(expected, rel=1e-9)


@pytest.mark.parametrize("size", [700, 6000])
@pytest.mark.parametrize("coupling", [1, 1e-6, 1e-40])
def test_two_large_weakly_linked_parts_get_their_true_masses(size, coupling):
    rng = np.random.default_rng(1)
    parts = np.hstack([expander(size, rng), np.add(expander(size, rng), size), [[0], [size]]])
    scale = np.repeat([1, 5, coupling], [3 * size, 3 * size, 1])
    matrix, expected = reversible(tuple(parts), 2 * size, rng, scale)
    assert law_of(matrix) == approx(expected, rel=1e-8)


def test_a_large_grid_that_mixes_slowly():
    cell = np.arange(200 * 200).reshape(200, 200)
    edges = np.append(cell[:-1], cell[:, :-1]), np.append(cell[1:], cell[:, 1:])
    matrix, expected = reversible(edges, cell.size, np.random.default_rng(2))
    assert law_of(matrix) == approx(expected, rel=1e-8)


def test_a_long_cycle_with_one_chord():
    n = 100_000
    rows, columns = np.append(np.arange(n), 0), np.append(np.roll(np.arange(n), -1), n // 2)
    matrix = scipy.sparse.csr_array((np.where(rows == 0, 0.5, 1), (rows, columns)))
    expected = np.where((np.arange(n) > 0) & (np.arange(n) < n // 2), 0.5, 1)
    assert law_of(matrix) == approx(expected / expected.sum(), rel=1e-12)


def test_a_wide_chain_of_long_period():
    rng, width, period = np.random.default_rng(3), 150, 40
    rows = np.repeat(np.arange(width * period), 4)
    columns = (rows // width + 1) % period * width + (
        rows + np.tile([0, 1, 7, 31], width * period)
    ) % width
    matrix = scipy.sparse.csr_array(
        (np.tile(rng.dirichlet(np.ones(4)), width * period), (rows, columns))
    )
    assert law_of(matrix) == approx(np.full(width * period, 1 / width / period), rel=1e-9)


def test_iteration_agrees_with_elimination(monkeypatch):
    table = np.random.default_rng(4).dirichlet(np.ones(3), 3**6)
    exact = sc.stationary(sc.Table(table))[0]
    monkeypatch.setattr(costs, "NEGLIGIBLE", 0)
    iterated = sc.stationary(sc.Table(table))[0]
    for history in exact.sample(50, seed=0):
        assert iterated.probability(history) == approx(exact.probability(history), rel=1e-9)


def test_a_law_that_has_not_converged_is_an_error():
    rng = np.random.default_rng(5)
    kernel = sc.Table(reversible(expander(20_000, rng), 20_000, rng)[0])
    with sc.limits(work=10**6), pytest.raises(sc.SkelchainError, match="did not converge"):
        sc.stationary(kernel)[0]


def test_a_rare_state_that_leads_to_a_sticky_one_is_not_dropped():
    size, rare = 3**9, 1e-33
    i, half = np.arange(size), np.full(size, 0.5)
    leak = np.append(half[1:], 1e-300)
    values = np.concatenate([half / 2, half / 2, half * rare, half, leak, 1 - leak])
    columns = np.concatenate([*((3 * i + a) % size for a in range(3)), i + size, i, i + size])
    matrix = scipy.sparse.csr_array(
        (values, (np.append(np.tile(i, 4), np.tile(i + size, 2)), columns))
    )
    # Each half has one mass, but for the last twin: its state has rare^9, and it 0.5e300 of that.
    odds = rare**9 * 0.5e300 / 2
    assert law_of(matrix)[-1] == approx(odds / (1 + odds), rel=1e-9)


def test_absorption_that_takes_longer_than_a_float_can_count():
    table = np.tile([1, 1e-30], (2**14, 1))
    table[-1] = 0, 1
    found = sc.absorption(sc.Table(table), [0] * 14)
    assert found.probabilities == (1,)
    with pytest.raises(sc.SkelchainError, match="too large for a float"):
        _ = found.expected_steps


@pytest.mark.parametrize("coupling", [1e-8, 1e-30, 1e-130])
def test_a_large_table_with_two_sticky_pairs_of_symbols(coupling):
    rng, low = np.random.default_rng(0), np.arange(4**7) % 4 < 2
    within = np.tile(rng.dirichlet(np.ones(2), 4**7), 2)
    factors = np.where(low[:, None], [1, 1, coupling, coupling], [3 * coupling] * 2 + [1, 1])
    frequencies = sc.stationary(sc.Table(within * factors, normalize=True))[0].symbols
    assert frequencies[0] + frequencies[1] == approx(0.75, rel=1e-7)
