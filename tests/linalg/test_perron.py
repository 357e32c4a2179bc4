from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from pytest import approx
from scipy.optimize import brentq

import skelchain as sc
from skelchain.linalg import costs, perron
from skelchain.linalg import perron as module
from skelchain.linalg.perron import Search


def perron_of(matrix):
    matrix = scipy.sparse.csr_array(matrix)
    graph = SimpleNamespace(ptr=matrix.indptr.astype(np.int64), target=matrix.indices)
    found = module.perron(graph)
    sums = np.add.reduceat(found.edge_weights, graph.ptr[:-1])
    assert sums == approx(found.eigenvalue, rel=1e-12)
    return found.eigenvalue


def grid(side):
    line = scipy.sparse.diags_array([1.0, 1.0], offsets=[1, -1], shape=(side, side))
    return scipy.sparse.kronsum(line, line, format="csr")


@pytest.mark.parametrize("side", [2, 5, 12, 20, 31, 34, 60])
def test_grids(side):
    assert perron_of(grid(side)) == approx(4 * np.cos(np.pi / (side + 1)), rel=1e-12)


@pytest.mark.parametrize(("patience", "basis"), [(0, 12), (0, 1000), (10**6, 12)])
@pytest.mark.parametrize("negligible", [0, costs.NEGLIGIBLE])
def test_power_krylov_and_inverse_steps_agree(monkeypatch, basis, patience, negligible):
    monkeypatch.setattr(perron, "PATIENCE", patience)
    monkeypatch.setattr(perron, "_KRYLOV_BASIS", basis)
    monkeypatch.setattr(costs, "NEGLIGIBLE", negligible)
    matrix = np.roll(np.eye(200), 1, axis=1) + (np.random.default_rng(0).random((200, 200)) < 0.003)
    expected = np.abs(np.linalg.eigvals(matrix > 0)).max()
    assert perron_of(matrix) == approx(expected, rel=1e-11)


@pytest.mark.parametrize("secant_steps", [0, 10**9])
@pytest.mark.parametrize("lengths", [(7,), (1, 2), (3, 3, 6), (2, 5, 4000), (1, 3000)])
def test_cycles_through_one_node(monkeypatch, secant_steps, lengths):
    monkeypatch.setattr(module, "_SECANT_STEPS", secant_steps)
    walk = [0]
    for length in lengths:
        walk += [*range(len(set(walk)), len(set(walk)) + length - 1), 0]
    matrix = scipy.sparse.coo_array((np.ones(len(walk) - 1), (walk[:-1], walk[1:])))
    root = brentq(lambda x: sum(x**-length for length in lengths) - 1, 0.9999, 3, xtol=1e-15)
    assert perron_of(matrix) == approx(root, rel=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_contracting_paths_changes_nothing(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    size = 3000
    source = np.append(np.arange(size), rng.integers(size, size=30))
    jump = np.append(np.ones(size, int), -(size ** rng.random(30)).astype(int))
    matrix = scipy.sparse.coo_array((np.ones(len(source)), (source, (source + jump) % size)))
    contracted = perron_of(matrix)
    monkeypatch.setattr(module, "_SECANT_STEPS", 10**9)
    assert contracted == approx(perron_of(matrix), rel=2e-12)


def test_a_refusal_gives_the_bounds():
    with sc.limits(work=10**4), pytest.raises(sc.LimitError, match="growth rate is between"):
        perron_of(grid(30))


def test_a_dense_part_settles_the_eigenvalue_before_a_long_tail_does():
    """Four states lead to one another, and a long, branching way leads out of them and back."""
    size = 300
    matrix = np.zeros((size, size))
    matrix[:4, :4] = 1
    tail = np.arange(3, size)
    matrix[tail, (tail + 1) % size] = 1
    matrix[tail[1:-2:20], tail[1:-2:20] + 2] = 1
    rows = scipy.sparse.csr_array(matrix)
    graph = SimpleNamespace(ptr=rows.indptr.astype(np.int64), target=rows.indices)
    expected = np.abs(np.linalg.eigvals(matrix)).max()
    for needs_vector in True, False:
        assert module.perron(graph, needs_vector).eigenvalue == approx(expected, rel=1e-11)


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
