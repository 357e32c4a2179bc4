"""Event logs: their times, their sorting, their grids, and the same tables as data frames."""

import io
import random
from datetime import date, datetime, timedelta

import pandas as pd
import polars as pl
import pytest
from formats.samples import SEQUENCES

import skelchain as sc
from skelchain.formats import source

RATINGS = """firm,rating,date
1,A,2020-03-01
2,B,2021-05-05
1,B,2022-02-01
1,C,2022-12-31
2,A,2021-11-30
"""
FIRMS = {"columns": ["firm", "rating", "date"]}


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        ("2024-01-01 00:00:00.000000100", "2024-01-01 00:00:00.000000200"),
        ("1700000000.000000001", "1700000000.000000002"),
        ("23:30:00", "25:00:00"),
        ("0 days 23:00:00", "1 days 01:00:00"),
        ("-1 day, 23:00:00", "0:30:00"),
        ("-1.5", "-1.25"),
        ("9e2", "1000"),
        ("1066-10-14", "9999-12-31"),
        ("20240131T0930", "20240131T1000"),
        ("2023Q4", "2024Q1"),
        ("2020-W53-7", "2021-01-04"),
        ("Dec 2023", "Jan 2024"),
    ],
)
def test_times_keep_their_order(sequences, earlier, later):
    assert sequences(f'case,activity,time\n1,b,"{later}"\n1,a,"{earlier}"\n') == ["a b"]


@pytest.mark.parametrize(
    "style",
    ["%Y-%m-%dT%H:%M:%S.%f", "%m/%d/%Y %I:%M:%S %p", "%d %b %Y %H:%M:%S", "%d/%m/%y %H:%M:%S"],
)
def test_a_log_that_does_not_fit_in_memory_is_sorted_like_any(sequences, monkeypatch, style):
    rng = random.Random(style)
    days = [rng.randrange(12 if i < 150 else 300) for i in range(400)]  # at first, none is over 12
    times = [datetime(2023, 1, 1) + timedelta(day, 20_000 * rng.randrange(4)) for day in days]
    events = [(rng.randrange(30), rng.choice("abc"), time) for time in times]
    cases = {case: [] for case, _, _ in events}
    for case, activity, _ in sorted(events, key=lambda event: event[2]):
        cases[case].append(activity)
    monkeypatch.setattr("skelchain.formats.sequences.events.RUN_EVENTS", 50)
    monkeypatch.setattr(source, "CHUNK_BYTES", 1000)
    lines = [f"{case},{activity},{time:{style}}\n" for case, activity, time in events]
    assert sequences("case,activity,time\n" + "".join(lines)) == list(map(" ".join, cases.values()))


def test_logs_that_were_joined(sequences):
    assert sequences("case,activity,time\n1,b,2\ncase,activity,time\n1,a,1\n") == ["a b"]


@pytest.mark.parametrize(
    ("options", "found"),
    [
        ({"every": "year"}, ["A A C", "A"]),
        ({"every": "year", "until": "end"}, ["A A C", "A A"]),
        ({"every": "year", "until": date(2023, 6, 1)}, ["A A C C", "A A A"]),
        ({"every": "year", "until": "2020-12-31"}, ["A"]),
        ({"every": "6 months"}, ["A A A A B C", "B A"]),
        ({"every": "quarter"}, ["A A A A A A A A B B B C", "B B A"]),
    ],
)
def test_the_state_in_force_in_each_period(sequences, options, found):
    assert sequences(RATINGS, **FIRMS, **options) == found


@pytest.mark.parametrize(("every", "frequency"), [("day", "D"), ("week", "W"), ("month", "ME")])
def test_a_grid_is_what_pandas_resamples(every, frequency):
    rng = random.Random(0)
    times = pd.Timestamp("1969-11-01") + pd.to_timedelta(rng.sample(range(5000), 40), "h")
    states = pd.Series(rng.choices("abc", k=40), times.rename("time"), name="state")
    wanted = states.sort_index().resample(frequency).last().ffill()
    assert list(sc.read_sequences(states, every=every)) == [tuple(wanted)]


def test_a_grid_of_numbers(sequences):
    log = "case,state,time\n1,a,0\n1,b,0.3\n"
    assert sequences(log, every=0.1) == ["a a a b"]
    assert sequences("case,state,year\n1,a,2001\n1,b,2003\n", every="year") == ["a a b"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (RATINGS, {**FIRMS, "every": "fortnight"}, "every must be one of"),
        (RATINGS, {**FIRMS, "every": 7}, "needs a unit; give --every day"),
        (RATINGS, {**FIRMS, "until": "end"}, "--until needs a grid"),
        (RATINGS, {**FIRMS, "every": "day", "until": "soon"}, "not 'soon'"),
        (RATINGS, {"columns": ["firm", "rating"], "every": "day"}, "needs times"),
        ("case,state,time\n1,a,5\n1,b,6\n", {"every": "day"}, "a number of their units"),
        ("case,state,time\n1,a,0\n1,b,1e15\n", {"every": 1}, "a longer --every"),
        ("case,state,time\n1,a,2024-01-01\n1,b,2024-02-30\n", {}, "line 3: .*'2024-02-30'"),
        ("case,state,time\n1,a,2024-01-01\n1,b,10:30\n", {}, "line 3: .*same way"),
    ],
)
def test_refusals(sequences, content, options, message):
    with pytest.raises(sc.SkelchainError, match=message):
        sequences(content, **options)


FRAMES = {
    "pandas": lambda text: pd.read_csv(io.StringIO(text)),
    "pandas objects": lambda text: pd.read_csv(io.StringIO(text), dtype=object),
    "pandas nullable": lambda text: pd.read_csv(io.StringIO(text), dtype_backend="numpy_nullable"),
    "pandas categories": lambda text: pd.read_csv(io.StringIO(text), dtype="category"),
    "pandas indexed": lambda text: pd.read_csv(io.StringIO(text), index_col=0),
    "Polars": lambda text: pl.read_csv(text.encode(), try_parse_dates=True),
    "Polars lazy": lambda text: pl.read_csv(text.encode()).lazy(),
}


@pytest.mark.parametrize("kind", FRAMES)
@pytest.mark.parametrize(
    ("content", "options"),
    [
        (SEQUENCES["events"], {}),
        (SEQUENCES["paths"], {}),
        (SEQUENCES["wide"], {}),
        ("id,t1,t2,t3\n1,1,2,\n2,2,,1\n3,1,1,2\n", {}),
        ("day,sky\n1,sun\n2,\n3,rain\n4,sun\n", {"columns": ["sky"]}),
        ("path,won,lost,value\nad > shop,3,1,9.5\nad,0,4,\n", {"outcomes": ["won", "lost"]}),
        (RATINGS, {**FIRMS, "every": "year"}),
    ],
    ids=lambda value: repr(value)[:20],
)
@pytest.mark.filterwarnings("ignore::skelchain.SkelchainWarning")
def test_a_frame_reads_as_its_file_does(saved, kind, content, options):
    corpora = [sc.read_sequences(s, **options) for s in (saved(content), FRAMES[kind](content))]
    in_file, in_frame = (
        (list(corpus), corpus.ends, corpus.outcome_value, dict(sc.fit(corpus, 1).contexts))
        for corpus in corpora
    )
    assert in_frame == in_file


TYPED_TIMES = {
    "nanoseconds": pd.to_datetime([300, 200, 100]),
    "zoned": pd.to_datetime([300, 200, 100], utc=True).tz_convert("Asia/Tokyo"),
    "durations": pd.to_timedelta(["25h", "23h", "1ns"]),
    "dates": [date(2024, 3, 1), date(2024, 2, 1), date(1500, 1, 1)],
    "large": [2**62 + 2, 2**62 + 1, 2**62],
}


@pytest.mark.parametrize("name", TYPED_TIMES)
def test_typed_columns_keep_their_precision(saved, name):
    frame = pd.DataFrame(
        {
            "case": [b"\xff\x00"] * 3,
            "activity": list("cba"),
            "time": TYPED_TIMES[name],
            "tags": [[1], [], [2, 3]],
        }
    )
    for given in (frame, pl.from_pandas(frame), saved(frame.to_parquet())):
        assert list(sc.read_sequences(given)) == [("a", "b", "c")]


def test_a_column_of_lists_holds_paths(saved):
    frame = pd.DataFrame({"user": [1, 2], "pages": [['a"', "b, c"], ["b, c", None, "d"]]})
    for given in (frame, pl.from_pandas(frame), saved(frame.to_parquet())):
        assert list(sc.read_sequences(given)) == [('a"', "b, c"), ("b, c", None, "d")]


def test_a_fault_in_a_frame_is_located():
    frame = pd.DataFrame({"case": [1, 1], "activity": ["a", "b"], "time": [1, None]})
    with pytest.raises(sc.SkelchainError, match="the data frame, line 3: the event has no 'time'"):
        sc.read_sequences(frame)


def test_a_rating_history_needs_no_flag(tmp_path):
    (tmp_path / "ratings.csv").write_text(RATINGS)
    found = sc.read_sequences(tmp_path / "ratings.csv")
    assert list(found) == [("A", "B", "C"), ("B", "A")]
