import numpy as np
import pytest
import random_kernels as rk
import scipy.sparse
from pytest import approx
from reference import Full

import skelchain as sc
from skelchain.kernels import table as table_module

NAN = float("nan")


def as_law(alphabet, row):
    return {a: p for a, p in zip(alphabet, row, strict=True) if p > 0}


def memory_mapped(p, tmp_path):
    np.save(tmp_path / "p.npy", p)
    return np.load(tmp_path / "p.npy", mmap_mode="r")


@pytest.mark.parametrize(
    ("n", "m", "depth"), [(2, 7, 3), (4, 4, 4), (3, 4, 1), (9, 2, 2), (70, 2, 1)]
)
@pytest.mark.parametrize(
    "form",
    [
        lambda p, _: p,
        lambda p, _: p.tolist(),
        lambda p, _: p.astype(np.float32),
        lambda p, _: p.astype(">f8"),
        lambda p, _: np.asfortranarray(p),
        lambda p, _: p.reshape((p.shape[1],) * round(np.log(p.size) / np.log(p.shape[1]))),
        lambda p, _: scipy.sparse.coo_matrix(p),
        memory_mapped,
    ],
)
def test_every_form_of_table_gives_one_answer(n, m, depth, form, tmp_path, monkeypatch):
    monkeypatch.setattr(table_module, "BLOCK_CELLS", 200)
    p = np.tile(rk.rows(np.random.default_rng(n), n**depth, n, 1.5 / n), (n ** (m - depth), 1))
    kernel = sc.Table(form(p, tmp_path))
    assert (kernel.order, kernel.alphabet, sc.skeleton(kernel).order) == (m, tuple(range(n)), depth)
    assert kernel.law([1] * m) == approx(as_law(range(n), p[(n**m - 1) // (n - 1)]))
    assert [list(c) for c in sc.classify(kernel).recurrent_classes] == Full(kernel).recurrent


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([NAN, 1], "context 10 gives 0 the value NaN"),
        ([-0.5, 1.5], "context 10 gives 0 the value -0.5"),
        ([np.inf, 0], "context 10 gives 0 the value inf"),
        ([0.5, 0.4], "context 10 sums to 0.9,"),
        ([0.5, 0.500002], "context 10 sums to 1.000002"),
        ([0, 0], "context 10 sums to 0,"),
    ],
)
def test_a_bad_row_is_named(form, row, message, engine, monkeypatch):
    monkeypatch.setattr(table_module, "BLOCK_CELLS", 4)
    with pytest.raises(sc.SkelchainError, match=message):
        sc.Table(form(np.array([[1, 0], [0, 1], row, [1, 0]])))
    with pytest.raises(sc.SkelchainError, match=message):
        sc.ContextTree({"": [1, 0], "10": row}, "01")


def test_a_small_table_does_not_change_with_its_source():
    p = np.eye(2)
    kernel = sc.Table(p)
    p[0] = 0, 1
    assert kernel.law([0]) == {0: 1}
