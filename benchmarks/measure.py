"""Timing, memory and the rows of the table."""

import gc
import re
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple


class Row(NamedTuple):
    """`value` is to be at least `goal` if `sense` is ">=", and at most `goal` if it is "<="."""

    case: str
    measured: str
    figure: str
    value: float
    sense: str = ""
    goal: float = 0

    def cells(self) -> list[str]:
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return [self.case, self.measured, f"{value} {self.figure}"]

    def verdict(self) -> str:
        """The goal and whether it is met, for whoever runs the benchmark."""
        if not self.sense:
            return ""
        is_met = self.value >= self.goal if self.sense == ">=" else self.value <= self.goal
        return f"(goal {self.sense} {self.goal:g}: {'met' if is_met else 'MISSED'})"


def best_times(
    *runs: Callable[[], Any], rounds: int = 5, warm: bool = True
) -> list[tuple[float, Any]]:
    """The best time of each of `runs`, which take turns, and what it returned."""
    best: list[tuple[float, Any]] = [(float("inf"), None)] * len(runs)
    for turn in range(rounds + warm):
        for i, run in enumerate(runs):
            gc.collect()
            start = time.perf_counter()
            result = run()
            elapsed = time.perf_counter() - start
            best[i] = min(best[i][0], elapsed if turn >= warm else float("inf")), result
    return best


def once(run: Callable[[], Any]) -> tuple[float, Any]:
    """The time of a single run with no warm-up, and what it returned."""
    return best_times(run, rounds=1, warm=False)[0]


def seconds(value: float) -> str:
    return f"{value:.3g} s" if value >= 1 else f"{value * 1000:.3g} ms"


def faster(case: str, ours: float, theirs: float, name: str, goal: float = 0) -> Row:
    measured = f"{seconds(ours)}; {name} {seconds(theirs)}"
    return Row(case, measured, "times as fast", theirs / ours, ">=" if goal else "", goal)


def within(case: str, ours: float, theirs: float, name: str, goal: float = 0) -> Row:
    measured = f"{seconds(ours)}; {name} {seconds(theirs)}"
    return Row(case, measured, "times as long", ours / theirs, "<=" if goal else "", goal)


def status(field: str) -> int:
    """A size in bytes from Linux's report on this process."""
    found = re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())
    assert found
    return 1024 * int(found[1])


def peak_memory(run: Callable[[], Any]) -> int:
    """The resident memory of the whole process at its peak during `run`."""
    gc.collect()
    Path("/proc/self/clear_refs").write_text("5")
    run()
    return status("VmHWM")


def allocated(run: Callable[[], Any]) -> int:
    """The most that `run` has allocated at once. Unlike resident memory, it is exact when small."""
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
