"""A table as its reader gets it: a stream of batches, and a sample of its first rows.

A `Store` is whatever holds the rows, and a `Sheet` is the part of it that is the table. The sheet
is read only when its rows are counted. All decisions come before that, and are taken from the
`Preview`: the first rows as Python strings, which are few enough to be looked at in any way. It
shows whether there is a header, which column the user means, and what the decimal mark is.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Protocol, TypeVar

import numpy as np

from skelchain.formats.cells import decimal_mark, is_whole
from skelchain.formats.file import Text, composed
from skelchain.formats.options import MISSING, Expect, ReadOptions
from skelchain.formats.source import LineError, located
from skelchain.formats.tables.batches import Batch, Row, TextBatch
from skelchain.formats.tables.delimited import Dialect, split_lines
from skelchain.formats.tables.headings import REMARKS, is_id, is_usual, key
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.objects import cached_property
from skelchain.runtime.parallel import thread_map

T = TypeVar("T")

# Between two lines that are not blank, so that a part sees each run of blank lines whole.
_BETWEEN_ROWS = rb"[^\s,;\"]\"?[ \t,;]{0,9}\r?\n(?=\"?[^\s,;\"#])"

_MOST_LISTED = 12


class Store(Protocol):
    """What holds a table. It can be pickled, and read many times."""

    def batches(self) -> Iterator[Batch]: ...


@dataclass(frozen=True)
class DelimitedText:
    text: Text
    dialect: Dialect

    def batches(self) -> Iterator[TextBatch]:
        return split_lines(map(composed, self.text.whole_lines()), self.dialect)


@dataclass(frozen=True)
class RowsInMemory:
    rows: Sequence[TextBatch]

    def batches(self) -> Iterator[TextBatch]:
        return iter(self.rows)


@dataclass(frozen=True)
class Selection:
    """The rows that have `value` in `column`, and without that column if it `is_hidden`."""

    column: int
    value: str
    is_hidden: bool

    def of(self, batch: Batch) -> Batch:
        labels = batch.strings(self.column).labels()
        chosen = batch.take(np.flatnonzero(labels.are_among([self.value])))
        return chosen.without_column(self.column) if self.is_hidden else chosen


@dataclass(frozen=True)
class Sheet:
    """The rows of `store` from line `first` on, less `indent` empty columns, or a `selection`
    of those. `name` goes in front of errors."""

    name: str
    store: Store
    first: int = 1
    indent: int = 0
    selection: Selection | None = None

    @classmethod
    def of_text(cls, text: Text, dialect: Dialect, first: int = 1) -> "Sheet":
        return cls(text.source.name, DelimitedText(text, dialect), first)

    @property
    def text(self) -> DelimitedText | None:
        """The store, if it is delimited text."""
        return self.store if isinstance(self.store, DelimitedText) else None

    @property
    def delimiter(self) -> str:
        return self.text.dialect.delimiter if self.text else ""

    def batches(self) -> Iterator[Batch]:
        """No batch is empty."""
        for batch in self.store.batches():
            if len(batch) and batch.lines[0] < self.first:
                batch = batch.take(np.flatnonzero(batch.lines >= self.first))
            if len(batch) and self.indent:
                batch = batch.as_text().unindented(self.indent)
            if len(batch) and self.selection:
                batch = self.selection.of(batch)
            if len(batch):
                yield batch

    def mapped(self, function: Callable[[Batch], T]) -> Iterator[T]:
        """`function` of each batch, on threads. Nothing is read ahead of the first two, so a small
        table, or a look at the start of a large one, needs no thread."""
        batches = self.batches()
        yield from map(function, islice(batches, 2))
        for third in batches:
            yield from thread_map(function, chain([third], batches))

    def first_rows(self, count: int) -> list[Row]:
        """The first rows as Python strings. There must be one."""
        rows: list[Row] = []
        for batch in self.batches():
            rows += batch.take(np.arange(min(count - len(rows), len(batch)))).as_text().rows()
            if len(rows) >= count:
                break
        if not rows:
            raise SkelchainError("the table is empty")
        return rows

    def split(self) -> list["Sheet"]:
        """Stretches of whole rows. One that ended inside a quoted cell would be refused, so a
        table stays whole if it opens with cells of several lines or a stretch has an odd quote."""
        if self.text is None:
            return [self]
        first, *others = self.text.text.split(_BETWEEN_ROWS, self.first)
        if not others or _has_cells_of_several_lines(self.text.text):
            return [self]
        if any(map(_has_odd_quote, [first, *others[:-1]])):
            return [self]
        dialect = self.text.dialect
        sheets = [Sheet.of_text(first, dialect, self.first)]
        sheets += [Sheet.of_text(text, dialect) for text in others]
        return [replace(sheet, indent=self.indent, selection=self.selection) for sheet in sheets]

    def located(self) -> AbstractContextManager[None]:
        return self.text.text.located() if self.text else located(self.name)


@dataclass(frozen=True)
class JoinedSheets:
    """The rows of one sheet after those of another. Each keeps its own numbers of lines."""

    sheets: Sequence[Sheet]

    def batches(self) -> Iterator[Batch]:
        return chain.from_iterable(sheet.batches() for sheet in self.sheets)


def _has_cells_of_several_lines(text: Text) -> bool:
    start = next(text.source.chunks(), b"")
    return b'"' in start and any(line.count(b'"') % 2 for line in start.split(b"\n")[:-1])


def _has_odd_quote(text: Text) -> bool:
    quoted = (chunk for chunk in text.source.chunks(text.start, text.end) if b'"' in chunk)
    return sum(np.count_nonzero(np.frombuffer(c, np.uint8) == ord('"')) for c in quoted) % 2 == 1


def cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


@dataclass(frozen=True)
class Preview:
    """What the reader of a table is given.

    `sample` holds the first rows of `sheet`, and `names` its header, once that is taken off.
    `notes` say how the table was stored. `header_ends_in_name` is false if the top row may end in
    empty cells. `size` is about how many symbols the table has, for a progress bar.
    `hidden` is the column of the file that was taken out of the rows, if any.
    """

    sheet: Sheet
    sample: list[Row]
    options: ReadOptions
    expect: Expect
    notes: tuple[str, ...] = ()
    header_ends_in_name: bool = False
    size: int | None = None
    names: tuple[str, ...] = ()
    hidden: int | None = None

    @property
    def top(self) -> list[str]:
        return self.sample[0][1]

    @cached_property
    def width(self) -> int:
        return max(len(self.names), max(len(cells) for _, cells in self.sample))

    @cached_property
    def below(self) -> Counter[str]:
        """How often each cell occurs under the top row."""
        return Counter(chain.from_iterable(cells for _, cells in self.sample[1:]))

    @property
    def top_is_unique(self) -> bool:
        is_repeated = any(name in self.below for name in self.top if name)
        return len(set(self.top)) == len(self.top) and not is_repeated

    def values(self, column: int) -> list[str]:
        return [cell(cells, column) for _, cells in self.sample]

    def body(self, header: bool) -> "Preview":
        """The table under its header, if the user, or else `header`, says that it has one."""
        if not (header if self.options.header is None else self.options.header):
            return self
        if len(self.sample) < 2:
            raise self.only_header()
        names = tuple(self.top)
        if not self.header_ends_in_name:
            names += ("",) * (self.width - len(names))
        elif {len(cells) for _, cells in self.sample[1:]} == {len(names) + 1}:
            names = ("", *names)  # R leaves the column of row names out of the header
        sheet = replace(self.sheet, first=self.sample[1][0])
        return replace(self, sheet=sheet, sample=self.sample[1:], names=names)

    def only_header(self) -> LineError:
        has_headings = not self.top[0] or any(map(is_usual, self.top))
        is_sure = self.options.header or self.mentions_names() or has_headings
        is_sure = is_sure or self.options.format == "events"
        advice = "" if is_sure else "; if the line is data, give --no-header"
        return LineError(self.sample[0][0], f"the table has a header and no rows{advice}")

    def named(self, keys: Collection[str]) -> list[int]:
        """The columns whose name has one of these keys."""
        return [i for i, name in enumerate(self.names) if key(name) in keys]

    @cached_property
    def remarks(self) -> list[int]:
        """The columns of free text, which share no cell with the others. They are named so, or
        else are a last column with a few phrases. A melody has a `note` in most rows."""
        found = []
        for i in sorted({*self.named(REMARKS), self.width - 1}) if self.names else ():
            name = key(self.name(i))
            filled = [text for text in self.values(i) if text and text not in MISSING]
            is_sparse = 2 * len(filled) <= len(self.sample)
            most_words = max((len(text.split()) for text in filled), default=0)
            if name in REMARKS:
                is_free = name != "note" or is_sparse or most_words > 1
            else:
                is_step = is_usual(name) or any(map(str.isdigit, name))
                is_free = is_sparse and most_words > (2 if name else 1) and not is_step
            others = (t for _, cells in self.sample for t in cells[:i] + cells[i + 1 :])
            if is_free and set(filled).isdisjoint(others):
                found.append(i)
        has_data = any(i not in found and not is_id(name) for i, name in enumerate(self.names))
        return found if has_data else []

    def mentions_names(self) -> bool:
        """Whether the user calls a column by a name, which implies a header."""
        options = self.options
        given = [*options.columns, *options.outcomes, options.weight or "", options.value or ""]
        ends = chain.from_iterable(column.split("..") for column in given)
        return any(end not in ("", "last", "none") and not end.isdigit() for end in ends)

    def column(self, given: str) -> int:
        """The column with this name, or else this number."""
        exact = [i for i, name in enumerate(self.names) if name == given]
        found = exact or self.named({key(given)} - {""})
        if len(found) == 1:
            return found[0]
        if not found and is_whole(given) and len(given) < 9 and 0 < int(given) <= self.width:
            return int(given) - 1
        cause = "several columns are" if found else "no column is"
        raise SkelchainError(f"{cause} called {given!r}; {self.choices()}")

    def choices(self) -> str:
        listed = ", ".join(map(repr, self.names[:_MOST_LISTED]))
        if len(self.names) > _MOST_LISTED:
            listed += ", ..."
        return f"the columns are {listed + ' or ' if listed else ''}1 to {self.width}"

    def name(self, column: int) -> str:
        """It is empty if the column has none."""
        return self.names[column] if column < len(self.names) else ""

    def label(self, column: int) -> str:
        name = self.name(column)
        return f"{name!r:.40}" if name else f"column {column + 1}"

    @property
    def most_cells(self) -> int:
        """How many cells a row may have."""
        return len(self.names) or self.width

    def mark(self, numbers: Iterable[str]) -> str | None:
        """The decimal mark. Without evidence it is a point, unless semicolons hint otherwise."""
        numbers = list(numbers)
        in_doubt = self.sheet.delimiter == ";" or any("," in text for text in numbers)
        return self.options.decimal or decimal_mark(numbers, None if in_doubt else ".")

    def described(self, what: str) -> str:
        return ", ".join([what, *self.notes])
