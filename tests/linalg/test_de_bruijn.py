import numpy as np
import pytest
from pytest import approx
from scipy.sparse.csgraph import connected_components

from skelchain.linalg import costs, de_bruijn, iteration, stationary
from skelchain.linalg.de_bruijn import growth_of_masks, law_of_table
from skelchain.trees.law_tree import Masks


@pytest.fixture(autouse=True)
def small_tables_are_iterated_on_threads(monkeypatch):
    monkeypatch.setattr(costs, "NEGLIGIBLE", 0)
    monkeypatch.setattr(iteration, "threads", lambda: 3)
    monkeypatch.setattr(iteration, "_THREAD_COST", 3500)


def by_edges(table):
    cells = np.arange(table.size)
    chances = (table / table.sum(axis=1, keepdims=True)).ravel()
    return stationary.solve(len(table), cells // table.shape[1], cells % len(table), chances).law


@pytest.mark.parametrize(("n", "order"), [(2, 1), (2, 2), (2, 9), (3, 5), (4, 1), (4, 4), (7, 3)])
def test_against_the_list_of_edges(n, order):
    table = np.random.default_rng(n).dirichlet(np.full(n, 3), n**order)
    table *= 1 + 1e-6 * np.cos(np.arange(len(table)))[:, None]
    found = law_of_table(table)
    assert found.law == approx(by_edges(table).floats(), rel=1e-9, abs=0)
    assert found.residual < 1e-10


def test_a_sticky_state_does_not_slow_it():
    table = np.random.default_rng(0).dirichlet(np.ones(4), 4**4)
    table[85] = 1e-40, 1, 2e-40, 0
    assert law_of_table(table).law == approx(by_edges(table).floats(), rel=1e-9, abs=0)


@pytest.mark.parametrize("coupling", [1e-7, 1e-30, 1e-250])
def test_a_nearly_reducible_table_is_handed_back(coupling):
    is_low = np.arange(4**5) % 4 < 2
    table = np.where(is_low[:, None], [1, 1, coupling, coupling], [3 * coupling] * 2 + [1, 1]) / 2
    assert law_of_table(table) is None


@pytest.mark.parametrize("small_share", [0, 1])
@pytest.mark.parametrize(("n", "order", "density"), [(2, 6, 0.85), (4, 3, 0.4), (11, 2, 0.2)])
def test_the_growth_rate_of_each_component(monkeypatch, small_share, n, order, density):
    monkeypatch.setattr(de_bruijn, "SMALL_SHARE", small_share)
    size = n**order
    allowed = np.random.default_rng(n).random((size, n)) < density
    cells = np.flatnonzero(allowed)
    matrix = np.zeros((size, size))
    matrix[cells // n, cells % size] = 1
    masks = Masks(n, order, np.packbits(allowed, axis=1, bitorder="little"))
    count, component = connected_components(matrix, connection="strong")
    for support in component == np.arange(count)[:, None]:
        expected = np.abs(np.linalg.eigvals(matrix[support][:, support])).max()
        if expected:
            assert growth_of_masks(masks, support) == approx(expected, rel=1e-11)
