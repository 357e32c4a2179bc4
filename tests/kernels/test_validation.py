"""What users hand to the kernels, other than plain arrays and mappings."""

import pickle

import networkx as nx
import pandas as pd
import polars as pl
import pytest
import random_kernels as rk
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


@pytest.mark.parametrize("kind", rk.KINDS)
def test_a_kernel_equals_its_pickle_and_no_other_chain(kind):
    kernels = list(rk.kernels(kind, 6))
    for kernel in kernels:
        copy = pickle.loads(pickle.dumps(kernel))
        sc.stationary(kernel)[0]  # what has been computed must not count
        assert copy == kernel and hash(copy) == hash(kernel)
        for other in kernels:
            if other == kernel:
                assert (sc.reduced_chain(other).matrix != sc.reduced_chain(kernel).matrix).nnz == 0
    assert sc.Table([[0.5, 0.5], [1, 0]]) != sc.Table([[0.5, 0.5], [0, 1]])
    assert sc.Table([[1]], "a") != sc.Table([[1]], "b")


def test_an_explored_kernel_equals_its_pickle():
    kernel = sc.from_function(lambda h: {sum(h) % 2: 1}, [0, 1], 5, start=[[0, 0, 0, 0, 1]])
    copy = pickle.loads(pickle.dumps(kernel))
    sc.classify(kernel)
    assert copy == kernel
