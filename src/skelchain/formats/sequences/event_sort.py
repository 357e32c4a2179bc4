"""Sorting events by case and time, with only a bounded number of them in memory.

It is a distribution sort. The events are gathered in runs, and each full run is sorted by case
and written to a temporary file. Then the cases are cut into ranges with about a run's worth of
events each, and each range is collected from all the runs and sorted by itself.
"""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import pairwise
from typing import IO

import numpy as np

from skelchain.runtime.errors import SkelchainError
from skelchain.trees.arrays import AnyArray, Indices, Integers

RUN_EVENTS = 2**19
# Cases and activities are numbered from 0, and the time is as in `Times`.
EVENT = np.dtype([("case", "i4"), ("activity", "i4"), ("whole", "i8"), ("fraction", "f8")])


class EventSorter(ExitStack):
    """Events that tie keep the order in which they were added. Leaving the block frees the file."""

    def __init__(self) -> None:
        super().__init__()
        self._pending: list[AnyArray] = []
        self._file: IO[bytes] | None = None
        self._run_sizes: list[int] = []
        self._events_of_case = np.zeros(0, np.int64)

    def add(self, events: AnyArray) -> None:
        self._pending.append(events)
        if sum(map(len, self._pending)) >= RUN_EVENTS:
            self._write_run()

    def sorted_ranges(self) -> Iterator[AnyArray]:
        """All events in order, in arrays that hold whole cases."""
        if self._file is None:
            if self._pending:
                yield _by_case_and_time(_joined(self._pending))
            return
        if self._pending:
            self._write_run()
        totals = np.cumsum(self._events_of_case)
        cuts = np.searchsorted(totals, range(RUN_EVENTS, totals[-1], RUN_EVENTS), "right")
        first_cases = np.unique([0, *cuts, len(totals)])
        places = []
        for low, high in pairwise(np.cumsum([0, *self._run_sizes])):
            places.append(low + np.searchsorted(self._read(low, high)["case"], first_cases))
        for lows, highs in pairwise(np.transpose(places)):
            yield _by_case_and_time(_joined(list(map(self._read, lows, highs))))

    def _write_run(self) -> None:
        run = _joined(self._pending)
        self._pending = []
        counts = np.bincount(run["case"], minlength=len(self._events_of_case))
        counts[: len(self._events_of_case)] += self._events_of_case
        self._events_of_case = counts
        self._run_sizes.append(len(run))
        try:
            self._file = self._file or self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self._file.write(run.take(_stable_order(run["case"])).view(np.uint8).data)
            self._file.flush()
        except OSError as error:
            raise SkelchainError(
                f"cannot sort the events in {tempfile.gettempdir()}: {error.strerror}; "
                "set TMPDIR to a folder with room"
            ) from None

    def _read(self, low: int, high: int) -> AnyArray:
        assert self._file is not None
        self._file.seek(low * EVENT.itemsize)
        return np.frombuffer(self._file.read((high - low) * EVENT.itemsize), EVENT)


def _joined(arrays: list[AnyArray]) -> AnyArray:
    """NumPy copies records field by field, which is slower than copying their bytes."""
    return np.concatenate([array.view(np.uint8) for array in arrays]).view(EVENT)


def _stable_order(keys: Indices) -> Integers:
    """A stable argsort of integers. A plain sort is faster, if a key has room for its position."""
    position_bits = len(keys).bit_length()
    low = int(keys.min())
    if (int(keys.max()) - low).bit_length() + position_bits > 62:
        return np.argsort(keys, kind="stable")
    packed = (keys.astype(np.int64) - low) << position_bits | np.arange(len(keys))
    packed.sort()
    return np.asarray(packed & ((1 << position_bits) - 1))


def _by_case_and_time(events: AnyArray) -> AnyArray:
    """Sorted by each key in turn, from the least significant."""
    order = np.arange(len(events))
    if events["fraction"].any():
        order = np.argsort(events["fraction"], kind="stable")
    for name in ("whole", "case"):
        order = order[_stable_order(events[name][order])]
    return events.take(order)
