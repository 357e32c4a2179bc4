"""The cells of a table, some thousands of rows at a time and with no Python object for any.

A file of a million rows has too many cells to look at one by one, but few distinct ones. So a
column of text is `Strings`, which are places in one array of bytes. A `Vocabulary` numbers them,
and gives a `LabelColumn`: a code for each cell, and each distinct text once. Whatever needs Python,
such as tidying a label or reading 25%, is then done once for each distinct text.

A `Batch` holds the rows, and knows the line of each for messages. Text comes row by row, as a
`TextBatch`. Frames and Parquet come column by column, as a `ColumnBatch`, whose numbers and times
keep their type and so their precision. `amounts` reads the numbers in a column of either kind.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from itertools import chain, count, islice, pairwise
from json import dumps
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from skelchain.formats.cells import amount
from skelchain.formats.file import composed
from skelchain.formats.source import LineError
from skelchain.formats.tables import decimal_loops, numbering_loops, split_loops
from skelchain.trees.arrays import (
    AnyArray,
    Codes,
    Indices,
    Integers,
    Mask,
    Octets,
    Pointers,
    Weights,
    Words,
    gather,
    owners,
    pointers,
)

Whole = TypeVar("Whole", bound=np.integer[Any])

# No text holds it, so it can stand between strings.
_NUL = "\0"

# The line of a row, and its cells up to the last one that is filled.
Row = tuple[int, list[str]]

BATCH_CELLS = 2**18
# Every whole number below this is exact as a float.
_EXACT_FLOATS = 1e16


@dataclass(frozen=True, eq=False)
class Strings:
    """String i is the UTF-8 in data[starts[i]:ends[i]]."""

    data: Octets
    starts: Pointers
    ends: Pointers

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Strings":
        """
        >>> Strings.of(["to", "", "bé"]).take([2, 1]).texts()
        ['bé', '']
        """
        joined = _NUL.join([*texts, ""])
        data = np.frombuffer(joined.encode(errors="replace"), np.uint8)
        ends = np.flatnonzero(data == 0)
        return cls(data, np.append(0, ends + 1)[:-1], ends)

    @classmethod
    def of_rows(cls, rows: AnyArray) -> "Strings":
        """The bytes of each row of a 2-d array, so that equal rows can be numbered."""
        data = np.ascontiguousarray(rows).ravel().view(np.uint8)
        ptr = np.arange(len(rows) + 1, dtype=np.int64) * rows.shape[1] * rows.itemsize
        return cls(data, ptr[:-1], ptr[1:])

    @classmethod
    def concatenated(cls, parts: Sequence["Strings"]) -> "Strings":
        offsets = pointers([len(part.data) for part in parts])
        placed = list(zip(parts, offsets[:-1], strict=True))
        return cls(
            np.concatenate([part.data for part in parts]),
            np.concatenate([part.starts + offset for part, offset in placed]),
            np.concatenate([part.ends + offset for part, offset in placed]),
        )

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: int) -> str:
        return self.take([index]).texts()[0]

    @property
    def lengths(self) -> Integers:
        """In bytes."""
        return np.subtract(self.ends, self.starts)

    def take(self, which: Indices | Mask | Sequence[int] | slice) -> "Strings":
        starts = np.ascontiguousarray(self.starts[which])
        return Strings(self.data, starts, np.ascontiguousarray(self.ends[which]))

    def joined(self, separator: bytes) -> Octets:
        """The bytes of all strings, each followed by `separator`."""
        return split_loops.join_cells(self.data, self.starts, self.ends, separator)

    def texts(self) -> list[str]:
        """Each string as it is stored."""
        return self.joined(b"\0").tobytes().decode(errors="replace").split(_NUL)[:-1]

    def split(self, separator: str) -> tuple[Integers, "Strings"]:
        """The pointers to the pieces of each string, and the pieces. A space is any white space."""
        pieces = split_loops.split_cells(self.data, self.starts, self.ends, separator.encode())
        return pieces.ptr, Strings(self.data, pieces.starts, pieces.ends)

    def stripped(self) -> "Strings":
        """Without spaces, tabs and line ends around each string."""
        return self.split(_NUL)[1]

    def labels(self) -> "LabelColumn":
        vocabulary = Vocabulary()
        return vocabulary.labels(vocabulary.codes(self))

    def are_among(self, texts: Iterable[str]) -> Mask:
        """Whether each string is one of a few `texts`."""
        wanted = Strings.of(list(texts))
        found = np.zeros(len(self), bool)
        # Most cells differ from all of the texts in their length or in their first byte.
        candidates = np.flatnonzero(np.isin(self.lengths, wanted.lengths))
        if len(self.data):
            initials = self.data.take(self.starts[candidates], mode="clip")
            is_empty = self.starts[candidates] == self.ends[candidates]
            candidates = candidates[is_empty | np.isin(initials, wanted.data[wanted.starts])]
        vocabulary = Vocabulary()
        vocabulary.codes(wanted)
        num_wanted = len(vocabulary)
        found[candidates] = vocabulary.codes(self.take(candidates)) < num_wanted
        return found


@dataclass(frozen=True, eq=False)
class LabelColumn:
    """Cell i is texts[codes[i]]. The texts are tidy and distinct; some may be in no cell."""

    codes: Codes
    texts: list[str]

    @classmethod
    def of(cls, cells: Sequence[str]) -> "LabelColumn":
        code: dict[str, int] = defaultdict(count().__next__)
        return cls(np.fromiter(map(code.__getitem__, cells), np.int32, len(cells)), list(code))

    @classmethod
    def merged(cls, codes: Codes, texts: Sequence[str]) -> "LabelColumn":
        """From `texts` that may repeat."""
        distinct = cls.of(texts)
        return cls(distinct.codes.take(codes), distinct.texts)

    def including(self, cells: Sequence[str]) -> "LabelColumn":
        """A few other cells, coded by texts that begin with these."""
        texts = [*self.texts, *(text for text in dict.fromkeys(cells) if text not in self.texts)]
        return LabelColumn(np.array([texts.index(text) for text in cells], np.int32), texts)

    def texts_among(self, texts: Iterable[str]) -> Mask:
        """Whether each of the distinct texts is one of `texts`."""
        return np.fromiter(map(frozenset(texts).__contains__, self.texts), bool, len(self.texts))

    def are_among(self, texts: Iterable[str]) -> Mask:
        """Whether each cell is one of `texts`."""
        return self.texts_among(texts).take(self.codes)


class Vocabulary:
    """Numbers strings from 0 in the order in which they are first seen, over many batches."""

    def __init__(self) -> None:
        self._numbering = numbering_loops.Numbering()

    def __len__(self) -> int:
        return len(self._numbering)

    def codes(self, cells: Strings) -> Codes:
        return self._numbering.codes(cells.data, cells.starts, cells.ends)

    def strings(self) -> Strings:
        data, ptr = self._numbering.runs()
        return Strings(data, ptr[:-1], ptr[1:])

    def labels(self, codes: Codes) -> LabelColumn:
        """The cells with these codes. Strings that are the same once tidy become one."""
        stored = self.strings().texts()
        tidy = tidied(stored)
        return LabelColumn(codes, stored) if tidy == stored else LabelColumn.merged(codes, tidy)


def distinct_rows(rows: NDArray[Whole]) -> tuple[NDArray[Whole], Codes]:
    """The distinct rows of a 2-d array in the order of their first use, and which each row is.

    >>> distinct_rows(np.array([[3, 1], [0, 2], [3, 1]]))[1].tolist()
    [0, 1, 0]
    """
    vocabulary = Vocabulary()
    codes = vocabulary.codes(Strings.of_rows(rows))
    example = np.empty(len(vocabulary), np.int64)
    example[codes] = np.arange(len(rows))
    return rows[example], codes


def distinct_words(words: Words) -> tuple[Words, Codes]:
    """As `distinct_rows`, for words of any lengths."""
    size = words.codes.itemsize
    ptr = words.ptr * size
    vocabulary = Vocabulary()
    which = vocabulary.codes(Strings(words.codes.view(np.uint8), ptr[:-1], ptr[1:]))
    example = np.empty(len(vocabulary), np.int64)
    example[which] = np.arange(len(words))
    return words.take(example), which


def tidied(texts: list[str]) -> list[str]:
    """Without white space around them, and with each accent joined to its letter."""
    if not "".join(texts).isascii():
        texts = list(map(composed, texts))
    return list(map(str.strip, texts))


# Text; or numbers, datetime64 or timedelta64, where NaN and NaT are empty cells.
Column = Strings | AnyArray


class Batch(ABC):
    """`lines` has the line of each row, for messages."""

    lines: Integers

    def __len__(self) -> int:
        return len(self.lines)

    @abstractmethod
    def column(self, index: int) -> Column:
        """A column in its own type."""

    @abstractmethod
    def take(self, rows: Integers) -> "Batch":
        """The rows with these indices."""

    @abstractmethod
    def without_column(self, index: int) -> "Batch":
        """The other columns, and the rows that have anything in them."""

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

    def without_column(self, index: int) -> "TextBatch":
        row = owners(self.ptr)
        column = np.arange(len(self.cells)) - self.ptr[row]
        is_filled = (self.cells.lengths > 0) & (column != index)
        filled_before = pointers(is_filled)
        is_kept = (filled_before[:-1] < filled_before[self.ptr[row + 1]]) & (column != index)
        ptr = pointers(is_kept)[self.ptr]
        rest = TextBatch(self.lines, ptr, self.cells.take(is_kept))
        return rest.take(np.flatnonzero(rest.widths))

    def as_text(self) -> "TextBatch":
        return self

    def check_width(self, width: int) -> None:
        too_long = np.flatnonzero(self.widths > width)
        if len(too_long):
            raise self.fault(
                too_long[0],
                f"the row has {self.widths[too_long[0]]} cells and the table {width} columns; "
                "put a cell that holds the delimiter in quotes",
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

    def without_column(self, index: int) -> "ColumnBatch":
        rest = ColumnBatch(self.lines, self.width - 1, lambda i: self.column(i + (i >= index)))
        return rest.without_empty_rows()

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
    if not isinstance(value, np.generic) and hasattr(value, "tolist"):  # an array or a series
        return spell(value.tolist())
    if isinstance(value, list | tuple):
        return dumps([spell(item) or None for item in value], ensure_ascii=False)
    if value is None or type(value).__name__ == "NAType" or _is_nan(value):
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


def _is_nan(value: Any) -> bool:
    """What holds arrays compares cell by cell, and gives no truth value."""
    differs = value != value
    return isinstance(differs, bool | np.bool_) and bool(differs)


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


def plain_numbers(cells: Strings) -> Weights:
    """The value of each cell such as -1.5e3, and NaN for all others and for what no float holds."""
    values, is_plain = decimal_loops.read_decimals(cells.data, cells.starts, cells.ends)
    long = np.flatnonzero(is_plain & np.isnan(values))
    if len(long):
        distinct = Vocabulary()
        codes = distinct.codes(cells.take(long))
        found = np.fromstring(distinct.strings().joined(b" ").tobytes(), sep=" ")
        values[long] = np.where(np.isinf(found) | (found == 0), np.nan, found)[codes]
    return values


def amounts(
    column: Column, lines: Integers, mark: str | None, blank: float | None = None
) -> Weights:
    """The probability, count or weight in each cell. `blank` is the value of an empty cell.

    `mark` is the decimal mark of the file, if it is known.
    """
    if not isinstance(column, Strings):
        return _typed_amounts(column, lines, blank)
    values = plain_numbers(column)
    unusual = ~(values >= 0)
    if mark != ".":  # 1.250 may then be over a thousand
        unusual |= _has_point_before_three_digits(column)

    def read(line: int, text: str) -> float:
        return blank if blank is not None and text in ("", "-") else amount(line, text, mark)

    return completed(values, unusual, column, lines, read)


def completed(
    values: Weights,
    unusual: Mask,
    cells: Strings,
    lines: Integers,
    read: Callable[[int, str], float],
) -> Weights:
    """`values`, with the `unusual` ones replaced by read(line, text), once for each text."""
    rows = np.flatnonzero(unusual)
    if len(rows):
        labels = cells.take(rows).labels()
        first_rows = rows[np.unique(labels.codes, return_index=True)[1]]
        found = map(read, lines[first_rows].tolist(), labels.texts)
        values[rows] = np.fromiter(found, float)[labels.codes]
    return values


def _has_point_before_three_digits(cells: Strings) -> Mask:
    length = len(".000")
    found: Mask = cells.lengths > length
    found[found] = cells.data[cells.ends[found] - length] == ord(".")
    return found


def _typed_amounts(column: AnyArray, lines: Integers, blank: float | None) -> Weights:
    if column.dtype.kind in "mM":
        raise LineError(int(lines[0]), f"expected a number, not the time {column[0]}")
    values = column.astype(float)
    is_blank = np.isnan(values) & (blank is not None)
    wrong = np.flatnonzero(~((values >= 0) & np.isfinite(values)) & ~is_blank)
    if len(wrong):
        amount(int(lines[wrong[0]]), spell(values[wrong[0]].item()))  # which says what is wrong
    values[is_blank] = blank
    return values
