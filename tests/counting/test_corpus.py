"""Python objects give the sequences that their owner means, or a message."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import skelchain as sc

LOG = {"user": [2, 1, 2, 1, 2, 1], "page": ["home", "home", "cart", "help", "home", "home"]}


def counts(kernel):
    return {context: kernel.counts(context) for context in kernel.contexts}


@pytest.mark.parametrize(
    "data",
    [
        lambda: list("0110100"),
        lambda: tuple("0110100"),
        lambda: iter("0110100"),
        lambda: np.array(list("0110100"))[:, None],
        lambda: pd.DataFrame({"state": list("0110100")}),
        lambda: pl.DataFrame({"state": list("0110100")}),
    ],
)
def test_single_observations_are_one_sequence(data):
    kernel = sc.fit("0110100", 1)
    assert counts(sc.fit(data(), 1)) == counts(kernel)
    assert sc.log_likelihood(kernel, data()) == sc.log_likelihood(kernel, "0110100") < 0


def test_a_long_list_of_characters_is_one_sequence_only_if_all_are():
    assert sc.fit(list("ab" * 2000), 1).counts("a") == {"b": 2000}
    with pytest.warns(sc.SkelchainWarning, match="sequence of characters"):
        assert sc.fit([*"ab" * 2000, "ab"], 1).counts("a") == {"b": 1}


def test_one_step_paths_stay_paths_where_ends_count():
    kernel = sc.fit(list("aab"), 1, ends="restart")
    assert kernel.counts(["<s>"]) == {"a": 2, "b": 1}


@pytest.mark.parametrize("data", [[["a"], ["b"], ["a"]], [[0], [1]], list(np.eye(3, 1, dtype=int))])
def test_data_with_no_transition_is_refused(data):
    with pytest.raises(sc.SkelchainError, match="no transition.*put it in a list"):
        sc.fit(data, 1)
    with pytest.raises(sc.SkelchainError, match="no step to score"):
        sc.log_likelihood(sc.fit([[row[0] for row in data]], 1), data)


def test_a_likelihood_of_nothing_warns():
    with pytest.warns(sc.SkelchainWarning, match="nothing was scored"):
        assert sc.log_likelihood(sc.fit("abbab", 3), "ab") == 0


@pytest.mark.parametrize("container", [list, tuple, iter])
def test_names_of_states_stay_sequences_with_a_warning(container):
    with pytest.warns(sc.SkelchainWarning, match=r"write \[\['sun', 'rain', 'sun', \.\.\.\]\]"):
        kernel = sc.fit(container(["sun", "rain", "sun"]), 1)
    assert kernel.counts("s") == {"u": 2}


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (["ACGT", "GGTA", "TTAC"], {}),
        (["cat", "car", "cat"], {"ends": "restart"}),
        (["cat", "car", "cat"], {"weights": [1, 2, 3]}),
        ([list("cat"), list("car"), list("cat")], {}),
        ("abc.def", {}),
    ],
)
def test_plain_sequences_give_no_warning(data, options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sc.fit(data, 1, **options)


@pytest.mark.parametrize("data", ["song", ["song", "other"], "absent/genome.fa.gz"])
def test_the_name_of_a_file_stays_a_sequence_with_a_warning(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("song").write_text("xyxy")
    with pytest.warns(sc.SkelchainWarning, match="sc.read_sequences"):
        assert "s" in sc.fit(data, 1).alphabet


def test_a_list_of_paths_names_the_reader():
    with pytest.raises(sc.SkelchainError, match="sc.read_sequences"):
        sc.fit([Path("a.fa"), Path("b.fa")], 1)


@pytest.mark.parametrize(
    "data",
    [lambda: io.StringIO("ab\n"), lambda: io.BytesIO(b"ab\nba\n"), lambda: ["ab\n", "ba\n", "b"]],
)
def test_lines_keep_their_ends_with_a_warning(data):
    with pytest.warns(sc.SkelchainWarning, match="line end"):
        assert len(sc.fit(data(), 1).alphabet) == 3


@pytest.mark.parametrize(
    "groups",
    [
        lambda: pd.DataFrame(LOG).groupby("user").page,
        lambda: pd.DataFrame(LOG).groupby("user"),
        lambda: pd.DataFrame(LOG).groupby(["user"])[["page"]],
        lambda: pd.Series(LOG["page"]).groupby(LOG["user"]),
        lambda: pl.DataFrame(LOG).group_by("user"),
        lambda: pl.DataFrame(LOG).group_by(["user"], maintain_order=True),
    ],
)
def test_each_group_is_a_sequence(groups):
    expected = sc.fit([["home", "help", "home"], ["home", "cart", "home"]], 1, ends="restart")
    assert counts(sc.fit(groups(), 1, ends="restart")) == counts(expected)


def test_groups_with_several_columns_are_refused():
    with pytest.raises(sc.SkelchainError, match="page, time"):
        sc.fit(pd.DataFrame({**LOG, "time": range(6)}).groupby("user"), 1)
