"""The first rows of a table, and what they show: its header and its columns."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import chain

from skelchain.formats.cells import decimal_mark, is_whole
from skelchain.formats.options import Expect, ReadOptions
from skelchain.formats.source import LineError
from skelchain.formats.tables.batches import Row
from skelchain.formats.tables.names import key
from skelchain.formats.tables.sheet import Sheet
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.objects import cached_property

_MOST_LISTED = 12


def cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


@dataclass(frozen=True)
class Preview:
    """What the reader of a table is given.

    `sample` holds the first rows of `sheet`, and `names` its header, once that is taken off.
    `notes` say how the table was stored. `header_ends_in_name` is false if the top row may end in
    empty cells. `size` is about how many symbols the table has, for a progress bar.
    """

    sheet: Sheet
    sample: list[Row]
    options: ReadOptions
    expect: Expect
    notes: tuple[str, ...] = ()
    header_ends_in_name: bool = False
    size: int | None = None
    names: tuple[str, ...] = ()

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
        advice = "" if self.options.header else "; if the line is data, give --no-header"
        return LineError(self.sample[0][0], f"the table has a header and no rows{advice}")

    def named(self, keys: Collection[str]) -> list[int]:
        """The columns whose name has one of these keys."""
        return [i for i, name in enumerate(self.names) if key(name) in keys]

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

    def label(self, column: int) -> str:
        name = self.names[column] if column < len(self.names) else ""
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
