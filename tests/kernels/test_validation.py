"""What users hand to the kernels, other than plain arrays and mappings."""

from fractions import Fraction

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import random_kernels as rk
import scipy.sparse
from pytest import approx

import skelchain as sc


@pytest.mark.parametrize("data", [list("abcabbca"), [1, 2, 3, 1, 2, 2, 3, 1], list("sabba")])
def test_a_cross_tabulation_is_the_fitted_chain(data):
    series = pd.Series(data)
    table = sc.Table(pd.crosstab(series, series.shift(-1), normalize="index"))
    fitted = sc.fit([data], 1)
    assert table.alphabet == fitted.alphabet
    for symbol in table.alphabet:
        assert table.law([symbol]) == approx(fitted.law([symbol]))


def test_a_state_with_no_row_is_named():
    series = pd.Series(list("ababz"))
    with pytest.raises(sc.SkelchainError, match="z is a column .* not in its rows.*sc.fit"):
        sc.Table(pd.crosstab(series, series.shift(-1), normalize="index"))


def test_a_series_is_a_law():
    shuffled = pd.Series({"b": 0.75, "a": 0.25})
    assert sc.ContextTree({"": shuffled}).law("a") == {"a": 0.25, "b": 0.75}
    for law in shuffled, pd.Series([0.25, 0.75]), pl.Series([0.25, 0.75]):
        assert sc.ContextTree({"": law}, "ab").law("a") == {"a": 0.25, "b": 0.75}
        assert sc.from_function(lambda _, law=law: law, "ab", 1).law("a") == {"a": 0.25, "b": 0.75}
    with pytest.raises(sc.SkelchainError, match="'a' twice"):
        sc.ContextTree({"": pd.Series([0.5, 0.5], index=["a", "a"])})


@pytest.mark.parametrize(
    "value, call",
    [
        ({"a": {"a": 1}}, "sc.ContextTree"),
        (nx.DiGraph([(0, 1), (1, 0)]), "to_scipy_sparse_array"),
        ("matrix.csv", "sc.load"),
    ],
)
def test_what_is_no_table_is_told_the_right_call(value, call):
    with pytest.raises(sc.SkelchainError, match=call):
        sc.Table(value)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sc.Table(np.ones((3, 2)) / 2), r"shape \(3, 2\)"),
        (lambda: sc.Table([1.0]), r"shape \(1,\)"),
        (lambda: sc.Table(np.zeros((0, 0))), r"shape \(0, 0\)"),
        (lambda: sc.Table([[1, 0], [1]]), "differ in length"),
        (lambda: sc.Table([["a", "b"], ["c", "d"]]), "real numbers"),
        (lambda: sc.Table(np.eye(2) * 1j), "real numbers"),
        (lambda: sc.Table(np.eye(2), "abc"), "2 columns, but the alphabet has 3"),
        (lambda: sc.Table(np.eye(2), [1, "1"]), "holds 1 twice"),
        (lambda: sc.Table(np.eye(2), [0.5, 1.5]), "string or an integer"),
        (lambda: sc.Table(np.eye(2), normalize="yes"), "normalize must be"),
        (lambda: sc.Table(np.eye(2), range(10**30)), "alphabet of this size"),
        (lambda: sc.ContextTree({}), "not empty"),
        (lambda: sc.ContextTree({"": {"x": 1}}, "ab"), "'x' is not in the alphabet"),
        (lambda: sc.ContextTree({"": {"a": 1}, "x": {"a": 1}}, "ab"), "'x' is not in the alphabet"),
        (
            lambda: sc.ContextTree({"": [1, 0], "ab": [1, 0], ("a", "b"): [0, 1]}, "ab"),
            "listed twice",
        ),
        (lambda: sc.ContextTree({"": {1: 0.5, "1": 0.5}}, [1]), "lists 1 twice"),
        (lambda: sc.ContextTree({"a": [1, 0], "ab": [1, 0]}, "ab"), "histories that end in bb"),
        (lambda: sc.ContextTree({"": [1, 0], "aaa": [1, 0]}, "ab", 2), "needs at least 3"),
        (lambda: sc.ContextTree({"": [1, 0]}, "ab", 1.5), "whole number"),
        (lambda: sc.ContextTree({"": {"a": "1"}}), "not a number"),
        (
            lambda: sc.ContextTree({"": {"a": 1, "b": Fraction(1, 10**400)}}),
            "too small for a float",
        ),
        (lambda: sc.ForbiddenWords("11"), "list of words"),
        (lambda: sc.ForbiddenWords(["", "1"], "01"), "empty word"),
        (lambda: sc.ForbiddenWords(["12"], "01"), "'2' is not in the alphabet"),
        (lambda: sc.ForbiddenWords(["1111"], "01", 2), "needs at least 3"),
        (lambda: sc.MTD({1: (0.5, rk.FLIP)}), "weights sums to 0.5"),
        (lambda: sc.MTD({0: (1, rk.FLIP)}), "a lag must be"),
        (lambda: sc.MTD({2: (1, [[1, 0], [1, 1]])}), "row of 1 at lag 2 sums to 2"),
        (lambda: sc.MTD({2: (1, rk.FLIP)}, "abc"), "one row for each of the 3"),
        (lambda: sc.from_function(lambda h: {"a": 0.5}, "ab", 2), "after aa sums to 0.5"),
        (lambda: sc.from_function(lambda h: None, "ab", 2), "after aa is None"),
        (lambda: sc.from_function(lambda h: [], "ab", 2, batch_size=3), "one law for each"),
        (lambda: sc.truncate(sc.Table(np.eye(2))), "at least one of"),
        (lambda: sc.truncate(sc.Table(np.eye(2)), top_p=1.5), "from 0 to 1"),
        (lambda: sc.ContextTree({(): {"a": 0.5, "ab": 0.25, "b": 0.25}}).law("ab"), "as a tuple"),
    ],
)
def test_bad_input_gets_a_clear_error(make, message):
    with pytest.raises(sc.SkelchainError, match=message):
        make()


def test_there_is_no_hidden_threshold():
    for form in np.array, scipy.sparse.csr_array:
        assert sc.classify(sc.Table(form(np.array([[1, 5e-324], [1, 0]])))).is_irreducible
    scaled = sc.ContextTree({"": {"a": 1e300, "b": 1e-300}}, normalize=True)
    assert sc.classify(scaled).is_irreducible and scaled.law("a")["b"] > 0
    assert sc.classify(sc.MTD({1: (1, rk.COPY), 2: (1e-200, [[1, 1e-200]] * 2)})).is_irreducible


def test_a_frame_keeps_values_with_their_labels():
    frame = pd.DataFrame([[0.1, 0.9], [1, 0]], index=["a", "z"], columns=["z", "a"])
    for kernel in sc.Table(frame), sc.Table(frame, "az"):
        assert (kernel.law("a"), kernel.law("z")) == ({"z": 0.1, "a": 0.9}, {"z": 1})
