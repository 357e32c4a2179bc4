"""Tables of paths and event logs, as whole commands against Polars only counting the pairs."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from measure import Row, best_times, within

CHANNELS = 500
ACTIVITIES = 50

POLARS_PATHS = """
import sys, polars as pl
steps = pl.col("path").str.split(" > ")
pairs = (
    pl.scan_csv(sys.argv[1])
    .select(a=steps.list.head(steps.list.len() - 1), b=steps.list.slice(1))
    .filter(pl.col("a").list.len() > 0)
    .explode("a", "b")
    .group_by("a", "b")
    .len()
    .collect()
)
print(len(pairs), pairs["len"].sum())
"""
POLARS_EVENTS = """
import sys, polars as pl
pairs = (
    pl.scan_csv(sys.argv[1], try_parse_dates=True)
    .sort("case", "time", maintain_order=True)
    .with_columns(b=pl.col("activity").shift(-1), next_case=pl.col("case").shift(-1))
    .filter(pl.col("case") == pl.col("next_case"))
    .group_by("activity", "b")
    .len()
    .collect()
)
print(len(pairs), pairs["len"].sum())
"""
OUR_PAIRS = """
import sys, skelchain as sc
kernel = sc.fit(sc.read_sequences(sys.argv[1]), 1)
counts = [count for symbol in kernel.alphabet for count in kernel.counts([symbol]).values()]
print(len(counts), sum(counts))
"""


def write_paths(path: Path, num_paths: int) -> Path:
    """Journeys of 1 to 10 steps, over channels whose use falls as Zipf's law has it."""
    rng = np.random.default_rng(0)
    lengths = rng.integers(1, 11, num_paths)
    shares = 1 / np.arange(1, CHANNELS + 1)
    channels = rng.choice(CHANNELS, lengths.sum(), p=shares / shares.sum())
    steps = pl.DataFrame({"journey": np.repeat(np.arange(num_paths), lengths), "step": channels})
    joined = pl.format("channel_{}", "step").str.join(" > ").alias("path")
    steps.group_by("journey", maintain_order=True).agg(joined).select("path").write_csv(path)
    return path


def write_events(path: Path, num_events: int) -> Path:
    """A year of events in no order, about ten to a case."""
    rng = np.random.default_rng(0)
    seconds = np.datetime64("2024-01-01", "ms") + 1000 * rng.integers(0, 365 * 86_400, num_events)
    events = pl.DataFrame(
        {
            "case": rng.integers(0, num_events // 10, num_events),
            "activity": rng.integers(0, ACTIVITIES, num_events),
            "time": seconds,
        }
    )
    named = events.with_columns(
        case=pl.format("case_{}", "case"), activity=pl.format("activity_{}", "activity")
    )
    named.write_csv(path, datetime_format="%Y-%m-%d %H:%M:%S")
    return path


def _python(*arguments: object) -> str:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def _classify(path: Path) -> list[object]:
    return ["-m", "skelchain", "classify", path, "--order", 1, "--json"]


def _against_polars(case: str, path: Path, script: str, goal: float = 0) -> Row:
    (ours, answer), (theirs, pairs) = best_times(
        partial(_python, *_classify(path)), partial(_python, "-c", script, path), rounds=3
    )
    assert json.loads(answer)["irreducible"]
    assert _python("-c", OUR_PAIRS, path) == pairs
    return within(case, ours, theirs, "Polars", goal)


def _peak_bytes(*arguments: object) -> int:
    """Linux counts what a child inherits, so a small process starts the one that is measured."""
    starter = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    return 1024 * int(_python("-c", starter, sys.executable, *arguments))


def paths() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = write_paths(Path(folder, "paths.csv"), 10**6)
        yield _against_polars("`classify`, 10⁶ paths over 500 channels", path, POLARS_PATHS, 1.3)


def events() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = write_events(Path(folder, "events.csv"), 10**7)
        case = "`classify`, a log of 10⁷ events in no order"
        yield _against_polars(case, path, POLARS_EVENTS)
        theirs = _peak_bytes("-c", POLARS_EVENTS, path) / 1e6
        measured = f"a file of {os.path.getsize(path) / 1e6:.0f} MB; Polars {theirs:.0f} MB"
        yield Row(case, measured, "MB at the peak", _peak_bytes(*_classify(path)) / 1e6)
