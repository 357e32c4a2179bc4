"""Every verb and reader at its usual size and at ten times that. Quadratic work shows as 100."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from measure import Row, best_times
from workloads import ALL_WORKLOADS, GROWTH

GOAL = 12


def growth() -> Iterator[Row]:
    ratios = {}
    for name, prepare in ALL_WORKLOADS.items():
        with tempfile.TemporaryDirectory() as folder:
            runs = [prepare(Path(folder), large) for large in (False, True)]
            (small, _), (large, _) = best_times(*runs, rounds=3)
        ratios[name] = large / small * 10 / GROWTH[name]
        print(f"{name}: {ratios[name]:.1f}", file=sys.stderr)
    worst_first = sorted(ratios, key=lambda name: -ratios[name])
    named = [name for name in worst_first if ratios[name] > GOAL] or worst_first[:1]
    measured = "; ".join(f"{name} {ratios[name]:.1f}" for name in named)
    case = f"Ten times the input, the worst of {len(ratios)} verbs and readers"
    yield Row(case, measured, "times the time", ratios[worst_first[0]], "<=", GOAL)
