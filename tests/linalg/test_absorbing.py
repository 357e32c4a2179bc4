import numpy as np
import pytest
from pytest import approx
from scipy.sparse import csr_array

import skelchain as sc
from skelchain.linalg import visiting
from skelchain.linalg.absorbing import TransientSystem
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.linalg.visiting import chances_of_visiting


def heads_in_a_row(count):
    states = np.arange(count)
    source = np.append(states, states[:-1])
    target = np.append(0 * states, states[1:])
    exit = np.where(states == count - 1, 0.5, 0)
    return TransientSystem(count, source, target, np.full(len(source), 0.5), exit)


def random_system(size, leak, seed):
    """A system, and its matrix Q. State 0 and a third of the others have an exit."""
    rng = np.random.default_rng(seed)
    source = np.repeat(np.arange(size), 4)
    target = rng.integers(size, size=4 * size)
    target[::4] = np.maximum(np.arange(size) - 1, 0)
    exit = leak * (np.arange(size) % 3 == 0)
    chance = (rng.dirichlet(np.ones(4), size) * (1 - exit)[:, None]).ravel()
    matrix = np.zeros((size, size))
    np.add.at(matrix, (source, target), chance)
    return TransientSystem(size, source, target, chance, exit), matrix, exit


@pytest.mark.parametrize("count", [1, 2, 40, 1000])
def test_the_wait_for_heads_in_a_row(count):
    system = heads_in_a_row(count)
    waits = [float(2 ** (count + 1) - 2 ** (run + 1)) for run in range(count)]
    assert system.expected(np.ones(count)) == approx(waits, rel=1e-13)
    visits = [2.0 ** (count - run) for run in range(count)]
    assert system.visits(np.eye(1, count)[0]) == approx(visits, rel=1e-13)


def test_a_wait_past_the_range_of_floats():
    system = heads_in_a_row(5000)
    assert system.expected(np.ones(5000))[0] == np.inf
    assert system.extended_expected(ExtendedFloats.ones(5000)).floats(5001)[0] == approx(1)


@pytest.mark.parametrize("size", [1, 5, 60, 1500])
def test_against_dense_algebra(size):
    system, matrix, _ = random_system(size, 0.3, size)
    inverse = np.linalg.inv(np.eye(size) - matrix)
    reward = np.column_stack([np.ones(size), np.eye(1, size)[0], np.zeros(size)])
    assert system.expected(reward) == approx(inverse @ reward, rel=1e-9, abs=0)
    assert system.visits(reward[:, 1]) == approx(inverse[0], rel=1e-9, abs=1e-18)


@pytest.mark.parametrize("size", [60, 1500])
@pytest.mark.parametrize("leak", [1e-9, 1e-200, 1e-300])
def test_a_rare_exit_is_taken_once(size, leak):
    system, _, exit = random_system(size, leak, size)
    assert system.expected(exit) == approx(np.ones(size), rel=1e-9)
    assert system.visits(np.eye(1, size)[0]) @ exit == approx(1, rel=1e-9)


@pytest.mark.parametrize("size", [20, 1200])
def test_a_set_is_visited_by_what_is_lost_if_it_is_fatal(size):
    _, matrix, exit = random_system(size, 0.3, size)
    start = np.random.default_rng(0).dirichlet(np.ones(size))

    def total(fatal):
        kept = np.delete(np.arange(size), fatal)
        steps = matrix[np.ix_(kept, kept)]
        return start[kept] @ np.linalg.solve(np.eye(len(kept)) - steps, exit[kept])

    sets = [np.arange(0), np.arange(3), np.arange(0, size, 7), np.arange(size)]
    losses = [total([]) - total(fatal) for fatal in sets]
    assert chances_of_visiting(csr_array(matrix), exit, start, sets) == approx(
        losses, rel=1e-9, abs=0
    )


def test_bad_systems_are_refused():
    with pytest.raises(sc.SkelchainError, match="state 1 cannot reach an exit"):
        TransientSystem(2, np.array([0, 1]), np.array([1, 1]), np.array([0.5, 1]), np.eye(2)[0] / 2)
    with pytest.raises(sc.SkelchainError, match="not negative: -1"):
        heads_in_a_row(2).expected(np.array([1, -1]))


def test_a_system_of_no_states():
    nothing = np.zeros(0, int)
    assert len(TransientSystem(0, nothing, nothing, nothing, nothing).expected(nothing)) == 0


@pytest.mark.parametrize("leak", [0.3, 1e-3, 1e-12])
def test_shared_steps_agree_with_a_solve_for_each_set(monkeypatch, leak):
    _, matrix, exit = random_system(200, leak, 0)
    start = np.eye(1, 200)[0]
    sets = [np.array([state, state]) for state in range(0, 200, 11)]
    shared = chances_of_visiting(csr_array(matrix), exit, start, sets)
    monkeypatch.setattr(visiting, "MOST_SWEEPS", 0)
    assert shared == approx(
        chances_of_visiting(csr_array(matrix), exit, start, sets), rel=1e-11, abs=0
    )


def test_a_tiny_chance_of_a_visit_keeps_its_digits():
    source = np.array([0, 0, 1, 2])
    chance = np.array([0.5, 1e-40, 1e-250, 0.5])
    exit = np.array([0.5, 1, 0.5, 1])
    steps = csr_array((chance, (source, [0, 1, 2, 2])), shape=(4, 4))
    losses = chances_of_visiting(
        steps, exit, np.eye(4)[0], [np.array([state]) for state in range(4)]
    )
    assert losses == approx([1, 2e-40, 2e-290, 0], rel=1e-12, abs=0)


@pytest.mark.parametrize("seed", range(8))
def test_forced_paths_with_a_start_all_along_them(engine, seed):
    rng = np.random.default_rng(seed)
    size = 60
    matrix = np.eye(size, k=1)
    for state in [*rng.choice(size, 6), size - 1]:
        matrix[state] *= 0.3
        matrix[state, rng.integers(size)] += 0.4
    exit = np.where(matrix.max(axis=1) == 1, 0, 1 - matrix.sum(axis=1))
    start = rng.dirichlet(np.ones(size))
    sets = [rng.choice(size, rng.integers(1, 5)) for _ in range(20)]

    def missed(fatal):
        kept = np.delete(np.arange(size), fatal)
        return start[kept] @ np.linalg.solve(
            np.eye(len(kept)) - matrix[np.ix_(kept, kept)], exit[kept]
        )

    found = chances_of_visiting(csr_array(matrix), exit, start, sets)
    assert found == approx([1 - missed(fatal) for fatal in sets], rel=1e-9)
