"""Reading a column of times batch by batch, all in the same way."""

from dataclasses import dataclass, field

import numpy as np

from skelchain.formats.cells import is_number, number
from skelchain.formats.sequences.times import (
    Moments,
    Shape,
    Times,
    read_moments,
    read_numbers,
    shapes_of,
)
from skelchain.formats.source import LineError
from skelchain.formats.tables.batches import Column
from skelchain.formats.tables.preview import Preview
from skelchain.formats.tables.strings import Strings
from skelchain.trees.arrays import AnyArray, Integers, Weights

# The whole part of a larger number is cut to this, and the rest goes to its fraction.
_LARGEST_WHOLE = 2.0**63 - 1024


class MonthFirst(Exception):
    """Dates were read with the day first, until one showed that the month is."""


@dataclass
class Clock:
    """`kind` is "number", "date" or "clock", once that is known. `orders` are the ways to read
    01/02/2024 that all dates so far allow, and the first of them is used."""

    kind: str | None
    orders: list[str]
    mark: str | None
    # The first time, and whether it has a zone.
    first: tuple[str, bool] | None = None
    doubts: list[LineError] = field(default_factory=list)

    @classmethod
    def of(cls, table: Preview, column: int, dates: str | None) -> "Clock":
        given = [text for text in table.values(column) if text and text not in table.names]
        kind = "number" if all(map(is_number, set(given) - table.options.markers())) else None
        return cls(kind, [dates] if dates else ["dmy", "mdy"], table.mark(given))

    def read(self, column: Column, lines: Integers) -> Times:
        if not isinstance(column, Strings):
            return self._typed(column)
        times = Times(np.zeros(len(column), np.int64), np.zeros(len(column)))
        read_shape = self._numbers if self.kind == "number" else self._moments
        for shape in shapes_of(column):
            found = read_shape(shape, column.take(shape.rows), lines[shape.rows])
            times.whole[shape.rows] = found.whole
            times.fraction[shape.rows] = found.fraction
        return times

    def finish(self) -> None:
        """Refuse dates that could still be read in two ways."""
        if len(self.orders) > 1 and self.doubts:
            raise self.doubts[0]

    def _typed(self, values: AnyArray) -> Times:
        self.kind = {"M": "date", "m": "clock"}.get(values.dtype.kind, "number")
        if self.kind != "number":
            seconds = values.astype(f"{values.dtype.kind}8[s]")
            return Times(seconds.astype(np.int64), (values - seconds) / np.timedelta64(1, "s"))
        if np.can_cast(values.dtype, np.int64):
            return Times(values.astype(np.int64), np.zeros(len(values)))
        if values.dtype.kind == "u" and values.max() < _LARGEST_WHOLE:
            return self._typed(values.astype(np.int64))
        return _split(values.astype(float))

    def _numbers(self, shape: Shape, cells: Strings, lines: Integers) -> Times:
        exact = read_numbers(shape) if self.mark == "." or "." not in shape.text else None
        if exact is not None:
            return exact
        if not is_number(cells[0].strip()):
            raise _unreadable(cells, lines, 0)
        labels = cells.labels()
        first_lines = lines[np.unique(labels.codes, return_index=True)[1]].tolist()
        pairs = zip(first_lines, labels.texts, strict=True)
        return _split(np.array([number(*pair, self.mark) for pair in pairs])[labels.codes])

    def _moments(self, shape: Shape, cells: Strings, lines: Integers) -> Times:
        first = read_moments(shape, self.orders[0])
        self.kind = self.kind or (first.kind if first else None)
        if first is None or first.kind != self.kind:
            raise _unreadable(cells, lines, 0)
        self._check_zone(first, cells[0], int(lines[0]))
        may_differ = len(self.orders) > 1 and not shape.text.startswith("0000")
        second = (read_moments(shape, self.orders[1]) if may_differ else None) or first
        if not first.is_valid.all():
            if second.is_valid.all():
                raise MonthFirst
            faults = (int(moments.is_valid.argmin()) for moments in (first, second))
            raise _unreadable(cells, lines, max(faults))
        if not second.is_valid.all():
            self.orders = self.orders[:1]
        elif not first.is_day_first and not self.doubts:
            for row in np.flatnonzero(first.times.whole != second.times.whole)[:1]:
                message = f"the date {cells[row]!r} may have the day or the month first"
                advice = "give --dates dmy or --dates mdy"
                self.doubts.append(LineError(int(lines[row]), f"{message}; {advice}"))
        return first.times

    def _check_zone(self, moments: Moments, text: str, line: int) -> None:
        self.first = self.first or (text, moments.has_zone)
        if moments.has_zone != self.first[1]:
            raise LineError(
                line,
                f"only one of {self.first[0]!r} and {text!r} has a time zone; "
                "give one to all or none",
            )


def _split(values: Weights) -> Times:
    whole = np.clip(np.floor(values), -_LARGEST_WHOLE, _LARGEST_WHOLE)
    return Times(whole.astype(np.int64), values - whole)


def _unreadable(cells: Strings, lines: Integers, row: int) -> LineError:
    return LineError(
        int(lines[row]),
        f"cannot read the time {cells[row]!r:.60} in the same way as the others; "
        "write it as 2024-01-31 14:30",
    )
