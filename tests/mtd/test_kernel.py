import json
import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import random_kernels as rk
import scipy.sparse
from pytest import approx
from random_mtd import model
from reference import words

import skelchain as sc
from skelchain.kernels.absorbing import with_absorbing

TURN = np.array([[0, 1, 0], [0, 0.25, 0.75], [1, 0, 0]])


def saved(kernel, path):
    """The version that `kernel` is written in. It must come back whole."""
    sc.save(kernel, path / "model.json")
    sc.save(kernel, path / "model.npz")
    assert sc.load(path / "model.json") == sc.load(path / "model.npz") == kernel
    return json.loads((path / "model.json").read_text())["version"]


def shift(n):
    return scipy.sparse.csr_array((np.ones(n), (np.arange(n), (np.arange(n) + 1) % n)))


def test_every_form_of_a_matrix_gives_the_same_model():
    frame = pd.DataFrame(TURN, list("abc"), list("abc"))
    expected = sc.MTD({2: (0.5, TURN)}, "abc", independent=(0.5, [0.25, 0, 0.75]))
    law = pd.Series({"c": 0.75, "a": 0.25})
    for matrix in (
        scipy.sparse.csr_array(TURN),
        scipy.sparse.coo_matrix(TURN),
        frame.loc[list("cab"), list("bca")],
        pd.DataFrame(TURN),
        {symbol: frame.loc[symbol] for symbol in "cba"},
    ):
        assert sc.MTD({2: (0.5, matrix)}, "abc", independent=(0.5, law)) == expected
    mixed = sc.MTD({1: (0.5, frame), 2: (0.5, frame.loc[list("cab"), list("bca")])})
    assert mixed.alphabet == tuple("abc") and mixed.lags[2][1].tolist() == TURN.tolist()
    assert pickle.loads(pickle.dumps(mixed)) == mixed


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (scipy.sparse.csr_array(TURN[:2]), r"not the shape \(2, 3\)"),
        (scipy.sparse.csr_array(-TURN), "row of a at lag 1 gives b the value -1"),
        (scipy.sparse.csr_array((3, 3)), "row of a at lag 1 sums to 0"),
        (pd.DataFrame(TURN, list("abd"), list("abd")), "'d' is not in the alphabet"),
        (pd.DataFrame(TURN * np.nan, list("abc"), list("abc")), "the value NaN"),
        ({"a": [1, 0, 0], "b": [0, 0, 1]}, "add one for c, or name it in absorbing="),
    ],
)
def test_a_wrong_matrix_is_named(matrix, message):
    with pytest.raises(sc.SkelchainError, match=message):
        sc.MTD({1: (1, matrix)}, "abc")


def test_a_large_alphabet_stays_sparse(tmp_path):
    n = 12_000
    kernel = sc.MTD({1: (0.5, shift(n)), 7: (0.5, shift(n) @ shift(n) @ shift(n))})
    result = sc.classify(kernel)
    assert (result.num_recurrent_classes, result.period) == (1, 4)
    assert (kernel.lags[1][1] != shift(n)).nnz == 0
    path = sc.simulate(kernel, 500, start=range(7), seed=0)
    assert -500 < sc.log_likelihood(kernel, path) < 0
    assert sc.forecast(kernel, 1, range(7))[0] == {7: 0.5, 3: 0.5}
    assert saved(kernel, tmp_path) == 2


def test_sparse_rows_are_saved_in_version_1_while_its_readers_can_hold_them(tmp_path):
    assert saved(sc.MTD({3: (1, shift(500))}), tmp_path) == 1
    assert (tmp_path / "model.json").stat().st_size < 20_000


def test_a_large_model_of_order_1_is_expanded_sparsely():
    kernel = sc.MTD({1: (0.5, shift(2000))}, independent=(0.5, {0: 1}), absorbing=[1999])
    assert sc.reduced_chain(kernel).matrix.nnz == 2 * 1999 + 1


def test_an_absorbing_symbol_repeats_whatever_the_lags_say(tmp_path):
    for seed in range(19):
        kernel = model(seed)
        stopped = with_absorbing(kernel, [1])
        for x in words(kernel.alphabet, kernel.order):
            assert stopped.law(x) == ({1: 1} if x[-1] == 1 else kernel.law(x))
        start = [0] * kernel.order
        path = [*start, *sc.simulate(stopped, 30, start=start, seed=seed).tolist()]
        assert all(after == 1 for before, after in pairwise(path) if before == 1)
        chances = [stopped.law(path[:t])[path[t]] for t in range(kernel.order, len(path))]
        assert sc.log_likelihood(stopped, np.array(path)) == approx(np.log(chances).sum())
        assert (saved(kernel, tmp_path), saved(stopped, tmp_path)) == (1, 2)


def test_an_absorbing_symbol_needs_no_row():
    rows = {"A": {"A": 0.9, "D": 0.1}}
    frame = pd.DataFrame([[0.9, 0.1]], ["A"], ["A", "D"])
    expected = sc.MTD({500: (1, [[0.9, 0.1], [0, 1]])}, "AD", absorbing="D")
    for matrix in rows, frame:
        assert sc.MTD({500: (1, matrix)}, absorbing="D") == expected
    assert [c.example for c in sc.classify(expected).recurrent_classes] == [("D",) * 500]
    with pytest.raises(sc.SkelchainError, match="absorbing: the symbol 'E' is not in"):
        sc.MTD({1: (1, {"A": {"D": 1}, "D": {"A": 1}})}, absorbing="E")


def test_the_law_is_the_mixture():
    for kernel in rk.kernels(rk.mtd, 30):
        weight, base = kernel.independent
        for x in words(range(len(kernel.alphabet)), kernel.order):
            row = weight * base + sum(
                w * matrix[x[-lag]] for lag, (w, matrix) in kernel.lags.items()
            )
            expected = {a: p for a, p in zip(kernel.alphabet, row, strict=True) if p}
            assert kernel.law([kernel.alphabet[code] for code in x]) == approx(expected)
