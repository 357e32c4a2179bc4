"""A table as a stream of batches, whatever holds it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Protocol, TypeVar

import numpy as np

from skelchain.formats.file import Text, composed
from skelchain.formats.source import located
from skelchain.formats.tables.batches import Batch, Row, TextBatch
from skelchain.formats.tables.delimited import Dialect, split_lines
from skelchain.runtime.parallel import thread_map

T = TypeVar("T")

# Between two lines that are not blank, so that a part sees each run of blank lines whole.
_CUT = rb"[^\s,;\"]\"?[ \t,;]{0,9}\r?\n(?=\"?[^\s,;\"#])"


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
class Sheet:
    """The rows of `store` from line `first` on, less `indent` empty columns.

    `text` is the store's text, if it is delimited. `name` goes in front of errors.
    """

    name: str
    store: Store
    text: DelimitedText | None = None
    first: int = 1
    indent: int = 0

    @classmethod
    def of_text(cls, text: Text, dialect: Dialect, first: int = 1) -> "Sheet":
        store = DelimitedText(text, dialect)
        return cls(text.source.name, store, store, first)

    @property
    def delimiter(self) -> str:
        return self.text.dialect.delimiter if self.text else ""

    def batches(self) -> Iterator[Batch]:
        """No batch is empty."""
        for batch in self.store.batches():
            if len(batch) and batch.lines[0] < self.first:
                batch = batch.take(np.flatnonzero(batch.lines >= self.first))
            if len(batch):
                yield batch.as_text().unindented(self.indent) if self.indent else batch

    def mapped(self, function: Callable[[Batch], T]) -> Iterator[T]:
        """`function` of each batch, on threads. Nothing is read ahead of the first two, so a small
        table, or a look at the start of a large one, needs no thread."""
        batches = self.batches()
        yield from map(function, islice(batches, 2))
        for third in batches:
            yield from thread_map(function, chain([third], batches))

    def first_rows(self, count: int) -> list[Row]:
        """The first rows as Python strings."""
        rows: list[Row] = []
        for batch in self.batches():
            rows += batch.take(np.arange(min(count - len(rows), len(batch)))).as_text().rows()
            if len(rows) >= count:
                break
        return rows

    def split(self) -> list["Sheet"]:
        """Stretches of whole rows. One that ended inside a quoted cell would be refused, so a
        table that is seen to have cells of several lines stays whole."""
        if self.text is None:
            return [self]
        first, *others = self.text.text.split(_CUT, self.first)
        if not others or _has_cells_of_several_lines(self.text.text):
            return [self]
        dialect = self.text.dialect
        sheets = [Sheet.of_text(first, dialect, self.first)]
        sheets += [Sheet.of_text(text, dialect) for text in others]
        return [replace(sheet, indent=self.indent) for sheet in sheets]

    def located(self) -> AbstractContextManager[None]:
        return self.text.text.located() if self.text else located(self.name)


def _has_cells_of_several_lines(text: Text) -> bool:
    start = next(text.source.chunks(), b"")
    return b'"' in start and any(line.count(b'"') % 2 for line in start.split(b"\n")[:-1])
