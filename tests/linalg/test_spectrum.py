import numpy as np
import pytest
import scipy.sparse
from pytest import approx

import skelchain as sc
from skelchain.linalg import spectrum as module
from skelchain.linalg.spectrum import spectrum


def spectrum_of(matrix, period=1, count=3):
    edges = scipy.sparse.coo_array(matrix)
    return spectrum(edges.shape[0], edges.row, edges.col, edges.data, period, count)


def de_bruijn(table):
    size, n = table.shape
    columns = np.arange(size * n) % size
    return scipy.sparse.csr_array((table.ravel(), columns, np.arange(size + 1) * n))


def plain_moduli(matrix):
    return np.sort(np.abs(np.linalg.eigvals(matrix)))[::-1]


@pytest.mark.parametrize("dense_up_to", [10, 500])
@pytest.mark.parametrize("period", [1, 2, 5])
def test_against_dense_algebra(monkeypatch, period, dense_up_to):
    monkeypatch.setattr(module, "DENSE_UP_TO", dense_up_to)
    phase = np.arange(30 * period + 3) % period
    matrix = np.random.default_rng(period).random((len(phase),) * 2) ** 8
    matrix *= (phase[:, None] + 1) % period == phase
    matrix /= matrix.sum(axis=1, keepdims=True)
    expected = plain_moduli(matrix)[period::period][:3]
    assert spectrum_of(matrix, period).moduli == approx(expected, rel=1e-8)


def test_a_chain_that_forgets_in_a_fixed_time_has_modulus_zero():
    assert spectrum_of(de_bruijn(np.tile([0.3, 0.7], (2**12, 1)))).moduli.tolist() == [0]
    assert spectrum_of(np.roll(np.eye(7), 1, axis=1), 7).moduli.tolist() == [0]
    assert spectrum_of(np.eye(1)).gaps.tolist() == [1]


def test_a_low_order_chain_in_a_deep_table():
    table = np.tile([[0.5, 0.5], [0.49, 0.51]], (2**13, 1))
    assert spectrum_of(de_bruijn(table)).moduli == approx([0.01])


def test_the_noise_of_a_nilpotent_block_is_refused():
    """Runs of heads, backwards in time. Every eigenvalue but 1 is 0, and no two rows are equal."""
    size = 40
    matrix = np.eye(size, k=-1)
    matrix[0] = np.append(0.5 ** np.arange(1, size), 0.5 ** (size - 1))
    matrix[-1, -2:] = 0.5
    assert plain_moduli(matrix)[1] > 0.1
    with pytest.raises(sc.SkelchainError, match="cannot be trusted"):
        spectrum_of(matrix)


@pytest.mark.parametrize("coupling", [1e-5, 1e-9, 1e-30, 1e-200])
@pytest.mark.parametrize("size", [2, 40])
def test_a_small_gap_keeps_its_digits(size, coupling):
    inner = np.random.default_rng(0).dirichlet(np.ones(size), size)
    switch = [[1 - coupling, coupling], [3 * coupling, 1 - 3 * coupling]]
    found = spectrum_of(np.kron(switch, inner), count=2)
    assert found.gaps == approx([4 * coupling, 1 - plain_moduli(inner)[1]], rel=1e-7, abs=0)


def test_a_nearly_periodic_chain():
    assert spectrum_of([[1e-20, 1], [1, 2e-20]]).gaps == approx([3e-20], rel=1e-9, abs=0)
    with pytest.raises(sc.SkelchainError, match="cannot be trusted"):
        spectrum_of(np.roll(np.eye(3), 1, axis=1) + 1e-20 * np.eye(3))


@pytest.mark.parametrize(("size", "up"), [(300, 0.3), (3000, 0.5)])
def test_a_queue(monkeypatch, size, up):
    monkeypatch.setattr(module, "_MOST_PRODUCTS", 300)
    matrix = scipy.sparse.diags_array([up, 1 - up], offsets=[1, -1], shape=(size, size)).tolil()
    matrix[0, 0] = 1 - up
    matrix[-1, -1] = up
    moduli = 2 * np.sqrt(up * (1 - up)) * np.cos(np.pi * np.array([1, 1, 2]) / size)
    assert spectrum_of(matrix).gaps == approx(1 - moduli, rel=1e-7)


def test_a_random_table():
    matrix = de_bruijn(np.random.default_rng(0).dirichlet(np.ones(3), 3**6))
    assert spectrum_of(matrix).moduli == approx(plain_moduli(matrix.toarray())[1:4], rel=1e-7)


@pytest.mark.parametrize("length", [7, 365, 1400, 5000])
def test_a_cycle_of_any_length_with_a_reset(length):
    states = np.arange(length)
    source, target = np.tile(states, 2), np.append((states + 1) % length, 0 * states)
    found = spectrum(length, source, target, np.repeat([0.95, 0.05], length), period=1)
    assert 1 / found.gaps == pytest.approx([20] * 3, rel=1e-6)


@pytest.mark.parametrize("num_resets", [1, 80])
def test_a_weekly_cycle_of_many_states_with_a_reset(num_resets):
    rng = np.random.default_rng(0)
    states = np.arange(560)
    matrix = np.zeros((560, 560))
    for _ in range(4):
        matrix[states, (states // 80 + 1) % 7 * 80 + np.tile(rng.permutation(80), 7)] += 0.95 / 4
    matrix[states, rng.integers(num_resets, size=560)] += 0.05
    moduli = np.sort(abs(np.linalg.eigvals(matrix)))[-2:-5:-1]
    found = spectrum(560, *matrix.nonzero(), matrix[matrix > 0], period=1)
    assert found.moduli == pytest.approx(moduli)
    assert 1 / found.gaps[0] == pytest.approx(20)
