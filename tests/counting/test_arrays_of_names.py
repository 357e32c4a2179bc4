"""Any 1-d array is one sequence, and a frame that is no table of sequences gets a word."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import skelchain as sc

NAMES = ["up", "down", "up", "flat", "up"]


@pytest.mark.parametrize(
    "array",
    [
        pd.Series(NAMES).values,
        pd.Categorical(NAMES),
        pd.array(NAMES, dtype="string"),
        pd.Index(NAMES),
        np.array(NAMES, "S"),
        np.array([name.encode() for name in NAMES], object),
        pl.Series([name.encode() for name in NAMES]),
    ],
    ids=lambda array: type(array).__name__,
)
def test_an_array_of_names_is_one_sequence(array):
    for given in array, [array]:
        assert sc.fit(given, 1).counts(["up"]) == {"down": 1, "flat": 1}


def test_a_missing_name_is_a_gap():
    with pytest.warns(sc.SkelchainWarning, match="missing"):
        kernel = sc.fit(pd.array([1, 2, None, 1, 1], dtype="Int64"), 1)
    assert kernel.counts([1]) == {1: 1, 2: 1}


def test_bytes_that_are_no_text_are_refused():
    with pytest.raises(sc.SkelchainError, match="not UTF-8"):
        sc.fit(np.array([b"\xff", b"a"]), 1)


@pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])
def test_an_event_log_keeps_its_meaning_with_a_warning(library):
    log = {"user_id": ["u1", "u1", "u2"], "page": ["a", "b", "a"], "day": ["mo", "tu", "mo"]}
    with pytest.warns(sc.SkelchainWarning, match="read_sequences"):
        assert "u1" in sc.fit(library.DataFrame(log), 1).alphabet
    with warnings.catch_warnings(action="error"):
        sc.fit(library.DataFrame({"first_year": ["a", "b"], "second_year": ["b", "a"]}), 1)
