"""Some thousands of rows of a table, read by column. Typed columns keep their type."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from itertools import chain, islice, pairwise
from json import dumps
from typing import Any

import numpy as np

from skelchain.formats.source import LineError
from skelchain.formats.tables.strings import LabelColumn, Strings, tidied
from skelchain.trees.arrays import AnyArray, Indices, Integers, Mask, Pointers, gather, pointers

# The line of a row, and its cells up to the last one that is filled.
Row = tuple[int, list[str]]
# Text; or numbers, datetime64 or timedelta64, where NaN and NaT are empty cells.
Column = Strings | AnyArray

BATCH_CELLS = 2**18
# Every whole number below this is exact as a float.
_EXACT_FLOATS = 1e16


class Batch(ABC):
    """`lines` has the line of each row, for messages."""

    lines: Integers

    def __len__(self) -> int:
        return len(self.lines)

    @abstractmethod
    def column(self, index: int) -> Column:
        """A column in its own type."""

    @abstractmethod
    def take(self, rows: Indices) -> "Batch":
        """The rows with these indices."""

    @abstractmethod
    def as_text(self) -> "TextBatch":
        """All cells as text, row by row."""

    @abstractmethod
    def check_width(self, width: int) -> None:
        """Refuse a row with more cells than this."""

    def strings(self, index: int) -> Strings:
        """A column as text."""
        column = self.column(index)
        return column if isinstance(column, Strings) else _spelled(column)

    def fault(self, row: int | np.integer[Any], message: str) -> LineError:
        return LineError(int(self.lines[row]), message)

    def without_row(self, cells: Sequence[str]) -> "Batch":
        """Without the rows that have these cells, as the header of a file that was joined on."""
        equal = np.arange(len(self) if cells else 0)
        for index in range(len(cells)):
            column = self.column(index)
            if not len(equal) or not isinstance(column, Strings):
                return self
            equal = equal[column.take(equal).are_among([cells[index]])]
        return self.take(np.delete(np.arange(len(self)), equal)) if len(equal) else self


@dataclass(frozen=True, eq=False)
class TextBatch(Batch):
    """Row i has the `cells` from ptr[i] to ptr[i + 1], the last of which is filled."""

    lines: Integers
    ptr: Pointers
    cells: Strings

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "TextBatch":
        cells = Strings.of(list(chain.from_iterable(cells for _, cells in rows)))
        lines = np.array([line for line, _ in rows], np.int64)
        return cls(lines, pointers([len(cells) for _, cells in rows]), cells)

    @property
    def widths(self) -> Integers:
        return np.diff(self.ptr)

    def column(self, index: int) -> Strings:
        """Index -1 is the last cell of each row."""
        if index < 0:
            return self.cells.take(self.ptr[1:] - 1)
        places = self.ptr[:-1] + index
        starts = self.cells.starts.take(places, mode="clip")
        ends = self.cells.ends.take(places, mode="clip")
        return Strings(self.cells.data, starts, np.where(places < self.ptr[1:], ends, starts))

    def take(self, rows: Integers) -> "TextBatch":
        ptr, places = gather(self.ptr, rows)
        return TextBatch(self.lines[rows], ptr, self.cells.take(places))

    def as_text(self) -> "TextBatch":
        return self

    def check_width(self, width: int) -> None:
        too_long = np.flatnonzero(self.widths > width)
        if len(too_long):
            raise self.fault(
                too_long[0],
                f"the row has {self.widths[too_long[0]]} cells and the table {width} columns; "
                "put a cell that holds the delimiter in quotes, or give --delimiter",
            )

    def chosen(self, is_chosen: Mask) -> tuple[Integers, LabelColumn]:
        """Some of the cells, and the pointers to those of each row."""
        return pointers(is_chosen)[self.ptr], self.cells.take(is_chosen).labels()

    def unindented(self, indent: int) -> "TextBatch":
        """Without the first `indent` columns, which must be empty."""
        for index in range(indent):
            filled = np.flatnonzero(self.column(index).lengths)
            if len(filled):
                raise self.fault(filled[0], "this row starts further left than the table; move it")
        margin = self.ptr[:-1, None] + np.arange(indent)
        kept = np.delete(np.arange(len(self.cells)), margin.ravel())
        ptr = self.ptr - indent * np.arange(len(self.ptr))
        return TextBatch(self.lines, ptr, self.cells.take(kept))

    def rows(self) -> Iterator[Row]:
        """Each row as Python strings, for a sample or a small table."""
        texts = tidied(self.cells.texts())
        spans = pairwise(self.ptr.tolist())
        for line, (low, high) in zip(self.lines.tolist(), spans, strict=True):
            cells = without_padding(texts[low:high])
            if cells:
                yield line, cells


@dataclass(frozen=True, eq=False)
class ColumnBatch(Batch):
    """Rows of a store that keeps columns apart. `fetch` converts one, only if it is asked for."""

    lines: Integers
    width: int
    fetch: Callable[[int], Column]
    fetched: dict[int, Column] = field(default_factory=dict)

    def column(self, index: int) -> Column:
        if index < 0:
            return self.as_text().column(index)
        if index not in self.fetched:
            self.fetched[index] = self.fetch(index)
        return self.fetched[index]

    def take(self, rows: Integers) -> "ColumnBatch":
        return ColumnBatch(self.lines[rows], self.width, lambda i: self.column(i).take(rows))

    def check_width(self, width: int) -> None:
        """The rows of a store are all as long as its header."""

    def widths(self, columns: Iterable[int]) -> Integers:
        """How many cells each row has, up to the last filled one among these columns."""
        widths = np.zeros(len(self), np.int64)
        for index in columns:
            widths[~is_empty(self.column(index))] = index + 1
        return widths

    def without_empty_rows(self) -> "ColumnBatch":
        empty = np.ones(len(self), bool)
        for index in range(self.width):
            empty &= is_empty(self.column(index))
            if not empty.any():
                return self
        return self.take(np.flatnonzero(~empty))

    def as_text(self) -> TextBatch:
        widths = self.widths(range(self.width))
        by_column = Strings.concatenated([self.strings(index) for index in range(self.width)])
        rows, columns = np.nonzero(np.arange(self.width) < widths[:, None])
        return TextBatch(self.lines, pointers(widths), by_column.take(columns * len(self) + rows))


def is_empty(column: Column) -> Mask:
    empty: Mask = column.lengths == 0 if isinstance(column, Strings) else np.isnan(column)
    return empty


def without_padding(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def text_batches(rows: Iterable[tuple[int, Iterable[Any]]]) -> Iterator[TextBatch]:
    """The batches of rows of Python values, as workbooks and JSON hold them."""
    spelled = ((line, without_padding(tidied(list(map(spell, cells))))) for line, cells in rows)
    filled = (row for row in spelled if row[1])
    for first in filled:
        yield TextBatch.of([first, *islice(filled, BATCH_CELLS // len(first[1]) // 4)])


def spell(value: Any) -> str:
    """A value as text that reads back as that value, and that is empty if it is missing.

    >>> [spell(value) for value in (2.0, None, timedelta(hours=25), ["a", None])]
    ['2', '', '25:00:00.000000', '["a", null]']
    """
    if isinstance(value, str):
        return value.replace("\0", "\N{SYMBOL FOR NULL}")
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return dumps([spell(item) or None for item in value], ensure_ascii=False)
    if value is None or value != value:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < _EXACT_FLOATS:
        return str(int(value))
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return _duration(value)
    if isinstance(value, bytes):
        return _text_or_hex(value)
    return spell(str(value))


def _duration(length: timedelta) -> str:
    minutes, rest = divmod(abs(length), timedelta(minutes=1))
    sign = "-" if length < timedelta(0) else ""
    return f"{sign}{minutes // 60}:{minutes % 60:02}:{rest.seconds:02}.{rest.microseconds:06}"


def _text_or_hex(value: bytes) -> str:
    """Old Parquet files store text as bytes, and others store ids so."""
    text = value.decode(errors="surrogateescape")
    return text if text.isprintable() else f"0x{value.hex()}"


def _spelled(values: AnyArray) -> Strings:
    distinct, codes = np.unique(values, return_inverse=True)
    if distinct.dtype.kind in "iu":
        digits = distinct.astype("S")
        rows = Strings.of_rows(digits[:, None])
        return Strings(rows.data, rows.starts, rows.starts + np.char.str_len(digits)).take(codes)
    if distinct.dtype.kind == "M":
        texts = np.where(np.isnat(distinct), "", np.datetime_as_string(distinct, "auto")).tolist()
    elif distinct.dtype.kind == "m":
        texts = list(map(spell, distinct.astype("timedelta64[us]").tolist()))
    else:
        texts = list(map(spell, distinct.tolist()))
    return Strings.of(texts).take(codes)
