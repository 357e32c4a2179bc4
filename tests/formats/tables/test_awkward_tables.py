"""Tables with more in them than their sequences, and columns of unusual types."""

import io
import re
import shlex
import warnings
from datetime import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from command import answer

import skelchain as sc
from skelchain.formats import file

pytestmark = pytest.mark.filterwarnings("error::skelchain.SkelchainWarning")


def advised_columns(message):
    return shlex.split(
        re.search("--columns (.*?)(?:, with| if those|;| --header)", str(message))[1]
    )[0]


@pytest.mark.parametrize("days", ["2020-05-0{}", "0{}/05/2020", "5/1{}/2020", "199{}"])
def test_a_column_beside_times_that_go_back(sequences, saved, days):
    rows = [f"{days.format(day)},1.{day},{sky}" for day, sky in enumerate("xyzxy", 3)]
    assert sequences("\n".join(["date,wind,sky", *rows]), columns=["sky"]) == ["x y z x y"]
    text = "\n".join(["date,wind,sky", *rows[::-1]])
    with pytest.warns(sc.SkelchainWarning, match="'date' goes back on line 3") as caught:
        sequences(text, columns=["sky"])
    flags = "--columns", advised_columns(caught[0].message), "--dates", "mdy"
    law = answer("forecast", saved(text), "--order", 1, "--start", "x", "--steps", 1, *flags)
    assert law["laws"][0]["y"] == 1


@pytest.mark.parametrize("name", ["notes", "Comment", "what we saw", ""])
@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        ("id,t1,t2,t3", ["1,a,b,a", "2,b,b,a", "3,a,a,b"], ["a b a", "b b a", "a a b"]),
        ("t1,t2", ["a,b", "b,b", "a,a"], ["a b", "b b", "a a"]),
        ("state", ["dry", "wet", "dry", "dry"], ["dry wet dry dry"]),
        ("id,state", ["1,dry", "2,wet", "3,dry"], ["dry wet dry"]),
        ("date,sky", ["2020-01-02,dry", "2020-01-01,wet", "2020-01-03,dry"], ["wet dry dry"]),
    ],
)
def test_a_column_of_remarks_is_left_out(sequences, name, header, rows, expected):
    lines = [f"{row},{'ask her again' * (i == 1)}" for i, row in enumerate(rows)]
    assert sequences("\n".join([f"{header},{name}", *lines])) == expected


def test_unnamed_remarks_are_told_from_short_paths(sequences):
    assert sequences("sky,\ndry,\nwet,gauge broke\ndry,\n") == ["dry wet dry"]
    assert sequences("mail\nad,paid search\nad\nad,shop\nad\n")[:2] == ["mail", "ad paid search"]


def test_the_notes_of_a_melody_are_no_remarks(sequences):
    assert sequences("id,note\n1,C\n2,E\n3,C\n") == ["C E C"]


@pytest.mark.parametrize("before", ["sex", "id,sex", "sex,region", "id,sex,region"])
@pytest.mark.parametrize("name", ["{}", "age {}"])
@pytest.mark.parametrize("states", ["ab", "01"])
def test_the_refusal_of_a_covariate_gives_the_steps(sequences, before, name, states):
    steps = np.random.default_rng(0).choice(list(states), (6, 16)).tolist()
    lines = [",".join([before, *map(name.format, range(15, 31))])]
    for i, row in enumerate(steps):
        known = {"id": str(i + 15), "sex": "mf"[i % 2], "region": "NS"[i // 3]}
        lines.append(",".join([*map(known.get, before.split(",")), *row]))
    with pytest.raises(sc.SkelchainError, match="'sex'") as refusal:
        sequences("\n".join(lines))
    columns = advised_columns(refusal.value).split(",")
    assert sequences("\n".join(lines), columns=columns) == list(map(" ".join, steps))


@pytest.mark.parametrize("header", ["t,t-1", "t+1,t"])
def test_pairs_with_the_later_step_first(sequences, header):
    with pytest.warns(sc.SkelchainWarning, match="was taken to be later"):
        sequences(f"{header}\na,b\nb,a\na,a\n")


def test_a_large_file_is_not_cut_inside_a_late_quoted_cell(sequences, monkeypatch):
    monkeypatch.setattr(file, "PART_BYTES", 2**20)
    plain = f"a > b,{'x' * 1000}\n" * 2500
    quoted = 'b > a,"' + "some more\n" * 200_000 + 'end"\n'
    assert sequences(f"path,remark\n{plain}{quoted}a > a,y\n") == ["a b"] * 2500 + ["b a", "a a"]


@pytest.mark.parametrize(
    "frame",
    [
        *(
            pd.DataFrame({"path": [kind(["a", gap, "b"]), kind(["b", "a"])]})
            for kind in (list, tuple, np.array, pd.array)
            for gap in (None, pd.NA)
        ),
        pl.DataFrame({"path": [["a", None, "b"], ["b", "a"]]}),
        pd.DataFrame({"path": [["a", None, "b"], ["b", "a"]]}).astype(
            pd.ArrowDtype(pa.list_(pa.string()))
        ),
        pd.DataFrame({"t1": ["a", "b"], "t2": [pd.NA, "a"], "t3": ["b", pd.NA]}, dtype=object),
    ],
)
def test_frames_with_gaps_in_their_cells(frame):
    with warnings.catch_warnings(action="ignore"):
        assert list(sc.read_sequences(frame)) == [("a", None, "b"), ("b", "a")]


def test_the_longest_integers_of_polars():
    times = pl.Series([2**63 + 1, 2**63, 5], dtype=pl.Int128)
    log = pl.DataFrame({"case": [2**100] * 3, "activity": ["c", "b", "a"], "time": times})
    assert list(sc.read_sequences(log)) == [("a", "b", "c")]


def test_cells_merged_down_a_column_of_an_ods(sequences):
    log = pd.DataFrame({"case": list("xxxyyz"), "time": range(6), "activity": list("abcbac")})
    out = io.BytesIO()
    log.set_index(["case", "time"]).to_excel(out, engine="odf")
    assert sequences(out.getvalue()) == ["a b c", "b a", "c"]


def test_int96_times_keep_their_order(sequences):
    years = pa.array([datetime(year, 1, 1) for year in (9999, 2300, 2020, 1500)])
    for times in (years, pa.array([4, 3, 2, 1], pa.timestamp("ns"))):
        out = io.BytesIO()
        log = pa.table({"case": [1] * 4, "activity": list("dcba"), "time": times})
        pq.write_table(log, out, use_deprecated_int96_timestamps=True)
        assert sequences(out.getvalue()) == ["a b c d"]


@pytest.mark.parametrize("frequency", ["Y", "Q", "M", "W", "W-WED", "D", "h"])
def test_periods_in_parquet_are_their_starts(sequences, saved, frequency):
    periods = pd.period_range("2021-03-05", periods=4, freq=frequency)[[3, 0, 1]]
    log = pd.DataFrame({"firm": 1, "rating": list("CAB"), "when": periods})
    starts = log.assign(when=periods.start_time).to_parquet()
    for options in ({}, {"every": "day"}, {"columns": ["firm", "rating", "when"], "every": "week"}):
        assert sequences(log.to_parquet(), **options) == sequences(starts, **options)
    assert list(sc.read_sequences(log)) == [("A", "B", "C")]
