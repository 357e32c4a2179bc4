"""What an answer is made of, whichever medium shows it, and its form on a terminal.

Each topic gives its answer twice over. First as plain data, a `TypedDict`, which is what `--json`
prints. Then as *paragraphs* of sentences and tables, which this module writes as text and
`web.markup` as HTML.

A table is declared once, as the type of its rows. A key that is annotated with a `Column` is shown
to people, and every key goes into the JSON and `to_columns`:

>>> from typing import Annotated, TypedDict
>>> class Row(TypedDict):
...     symbol: Annotated[str, symbols("symbol")]
...     chance: Annotated[float, reals("chance")]
>>> table = Table.of(Row, [{"symbol": "a", "chance": 0.25}], total=3)
>>> print(as_text([table], Style.of("ab")))
symbol  chance
a         0.25
... and 2 more
"""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeVar, get_args, get_type_hints

from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.numbers import brief, digits
from skelchain.trees.alphabet import Symbol, printable, set_off, show

T = TypeVar("T")

# How many rows of a list are shown without --all, and of one that was asked for by name.
MOST = 10
MOST_ASKED = 40
_MOST_CHARACTERS = 40
_WIDEST_COLUMN = 60
# Below this a p-value underflows.
_LEAST_P = 1e-300
_TWO_DIGITS_BELOW = 3
# Beyond these powers of ten, a figure with bounds is written with an exponent.
_SMALLEST_PLACE = -7
_GREATEST_PLACE = 9


def quoted(symbol: Symbol) -> str:
    """A symbol set off for a sentence, with escapes for what a terminal could act on."""
    return repr(str(symbol))


def escaped(text: str) -> str:
    """`text` with every character that a terminal could act on written as an escape."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class Uncertain(float):
    """A figure with the bounds of its interval. However it is formatted, it shows them, and is
    rounded to the first digit of its error, or the second if the first is 1 or 2.

    >>> f"{Uncertain(0.25413, 0.2087, 0.2961):.6g}", decimal(Uncertain(1234.5, 1020, 1490))
    ('0.25 [0.20, 0.30]', '1,230 [1,020, 1,490]')
    """

    low: float
    high: float

    def __new__(cls, value: float, low: float, high: float) -> Self:
        figure = super().__new__(cls, value)
        figure.low, figure.high = low, high
        return figure

    def __getnewargs__(self) -> tuple[float, float, float]:  # type: ignore[override]
        return float(self), self.low, self.high

    def __format__(self, spec: str) -> str:
        if self.low == self.high:
            return format(float(self), spec)
        place = math.floor(math.log10((self.high - self.low) / 2 / _TWO_DIGITS_BELOW))
        size = math.floor(math.log10(max(abs(self.low), abs(self.high))))
        spec = f".{max(size - place + 1, 4)}g"  # enough digits to tell the bounds apart
        if self:  # a figure above 0 must not look like 0
            place = min(place, math.floor(math.log10(abs(self))))
        value, low, high = (
            whole(number / 10.0**place) * 10.0**place
            for whole, number in ((round, self), (math.floor, self.low), (math.ceil, self.high))
        )
        if _SMALLEST_PLACE <= place <= _GREATEST_PLACE:
            spec = f",.{max(-place, 0)}f"
        return f"{value:{spec}} [{low:{spec}}, {high:{spec}}]"


def square_root(value: float) -> float:
    if isinstance(value, Uncertain):
        return Uncertain(*map(math.sqrt, (value, value.low, value.high)))
    return math.sqrt(value)


def decimal(value: float | None) -> str:
    return "?" if value is None else f"{value:.6g}"


def steps(mean: float | None) -> str:
    return "1 step" if decimal(mean) == "1" else f"{decimal(mean)} steps"


def p_value(value: float) -> str:
    return f"<{_LEAST_P:g}" if value < _LEAST_P else f"{value:.2g}"


class Style:
    """How words and numbers are spelled. What is long is cut short, unless `everything` is wanted,
    and `shortened` then records that something was left out."""

    def __init__(self, characters: bool, everything: bool) -> None:
        self.characters = characters
        self.everything = everything
        self.shortened = False
        self.has_intervals = False

    @classmethod
    def of(cls, alphabet: Sequence[Symbol], everything: bool = False) -> Self:
        return cls(all(len(str(symbol)) == 1 for symbol in alphabet), everything)

    def first(self, items: Sequence[T], most: int = MOST) -> Sequence[T]:
        """The items of a list that there is room for."""
        return items if self.everything else items[:most]

    def _longest(self, word: Sequence[Symbol]) -> int | None:
        """How many symbols of `word` are shown, or None if all are."""
        longest = _MOST_CHARACTERS if self.characters else MOST
        if self.everything or len(word) <= longest:
            return None
        self.shortened = True
        return longest

    def symbol(self, symbol: Symbol, remark: str = "") -> str:
        """A symbol for a table."""
        return printable(symbol) + remark

    def word(self, word: Sequence[Symbol] | None) -> str:
        """A word for a table."""
        return "?" if word is None else show(word, self.characters, self._longest(word))

    def ending_in(self, word: Sequence[Symbol]) -> str:
        """For a table, some of the histories that end in a word."""
        return f"... {self.word(word)}"

    def context(self, word: Sequence[Symbol], is_rest: bool) -> str:
        """For a table, the histories that end in a word, or the rest of them: those that no longer
        context takes."""
        if is_rest:
            return self.ending_in(word) if word else "(any other)"
        return self.word(word) if word else "(any)"

    def quoted(self, word: Sequence[Symbol]) -> str:
        """A word for a sentence, where a bare symbol such as - or "the" would be misread."""
        longest = self._longest(word)
        if longest is not None:
            half = longest // 2
            ends = f"{self.quoted(word[:half])} ... {self.quoted(word[-half:])}"
            return f"{ends} ({len(word):,} symbols)"
        if self.characters or not word:
            return quoted("".join(map(str, word)))
        return " ".join(map(quoted, word))

    def either(self, symbols: Sequence[Symbol]) -> str:
        """Symbols for a sentence: 'a', 'b' or 'c'."""
        shown = list(map(quoted, symbols if self.everything else symbols[:MOST]))
        if len(shown) < len(symbols):
            self.shortened = True
            shown.append(f"{len(symbols) - len(shown):,} more")
        return f"{', '.join(shown[:-1])} or {shown[-1]}" if len(shown) > 1 else "".join(shown)

    def symbols(self, symbols: Sequence[Symbol]) -> str:
        shown = symbols if self.everything else symbols[:MOST]
        self.shortened |= len(shown) < len(symbols)
        more = f" and {len(symbols) - len(shown):,} more" if len(shown) < len(symbols) else ""
        return " ".join(set_off(printable(symbol)) for symbol in shown) + more

    def real(self, value: float) -> str:
        """Beside figures with bounds, one without must not look more precise."""
        return f"{value:.3g}" if self.has_intervals else decimal(value)

    def number(self, value: int | None) -> str:
        if value is None:
            return "?"
        if value < 10**18:
            return brief(value)
        self.shortened |= not self.everything
        return digits(value) if self.everything else brief(value)

    def more(self, shown: int, total: int) -> list[str]:
        """The line that ends a list which was cut short."""
        self.shortened |= shown < total
        return [f"... and {self.number(total - shown)} more"] if shown < total else []


class Headline(str):
    """The sentence that answers the question."""


class Note(str):
    """A sentence on how to read a table or a picture."""


class Caution(str):
    """A sentence on what the answer rests on."""


class Refusal(str):
    """A sentence on why a figure is missing."""


class Badge(str):
    """A cell that is a judgement in a word or two, such as "thin"."""


class Column(NamedTuple):
    """`spell` writes a value as a cell. Text is set to the left, and numbers to the right.

    A page has more room than a terminal. There a column can have a `long_heading`, a bar beside
    each value, or be shown only there.
    """

    heading: str
    spell: Callable[[Style, Any], str]
    is_text: bool = False
    long_heading: str = ""
    has_bars: bool = False
    is_for_pages: bool = False


def words(heading: str) -> Column:
    return Column(heading, lambda style, word: style.word(word), is_text=True)


def symbols(heading: str) -> Column:
    return Column(heading, lambda style, symbol: style.symbol(symbol), is_text=True)


def integers(heading: str, long_heading: str = "") -> Column:
    return Column(heading, lambda style, value: style.number(value), long_heading=long_heading)


def reals(heading: str, spell: Callable[[float], str] | None = None, missing: str = "?") -> Column:
    def cell(style: Style, value: float | None) -> str:
        return missing if value is None else (spell or style.real)(value)

    return Column(heading, cell)


def shares(heading: str) -> Column:
    return reals(heading)._replace(has_bars=True)


def yes_or_no(heading: str) -> Column:
    return Column(heading, lambda _, value: {True: "yes", False: "no", None: "?"}[value])


def texts(heading: str, *, is_text: bool = True) -> Column:
    """A column of values that are shown as they are."""
    return Column(
        heading, lambda _, value: value if isinstance(value, str) else str(value), is_text
    )


Filled = tuple[Column, Sequence[Any]]


class Table(NamedTuple):
    """Columns with their values, which are the first rows of a `total`. On a terminal, a table
    that `is_list` is indented, and has no heading if it has one column."""

    columns: Sequence[Filled]
    total: int = 0
    is_list: bool = False

    @classmethod
    def of(
        cls,
        row_type: type,
        rows: Sequence[Mapping[str, Any] | None],
        total: int = 0,
        without: Iterable[str] = (),
    ) -> "Table":
        """The table that a `TypedDict` declares, less the keys `without`."""
        declared = dict(_declared_columns(row_type))
        for key in without:
            del declared[key]
        filled = [
            (column, [row and row.get(key) for row in rows]) for key, column in declared.items()
        ]
        return cls(filled, total)

    def between(self, before: Sequence[Filled] = (), after: Sequence[Filled] = ()) -> "Table":
        """With more columns, whose values are not in the rows' data."""
        return self._replace(columns=[*before, *self.columns, *after])

    def numbered(self, heading: str, numbers: Iterable[int] | None = None) -> "Table":
        numbers = range(self.num_rows) if numbers is None else numbers
        return self.between([(texts(heading, is_text=False), list(numbers))])

    @property
    def num_rows(self) -> int:
        return len(self.columns[0][1]) if self.columns else 0


def _declared_columns(row_type: type) -> Iterable[tuple[str, Column]]:
    for key, hint in get_type_hints(row_type, include_extras=True).items():
        while get_args(hint) and not isinstance(hint, Column):  # through NotRequired and Annotated
            hint = get_args(hint)[-1]
        if isinstance(hint, Column):
            yield key, hint


def ranked(
    heading: str, column: Column, values: Mapping[Symbol, float], style: Style, most: int = MOST
) -> Table:
    """The symbols whose values are not 0, the greatest first."""
    used = sorted((symbol for symbol in values if values[symbol]), key=lambda s: -values[s])
    shown = style.first(used, most)
    return Table([(symbols(heading), shown), (column, [values[s] for s in shown])], len(used))


Paragraph = Sequence[str | Table]


class Refusals:
    """Parts of an answer that may be refused one by one while the rest stands."""

    def __init__(self, reasons: dict[str, str] | None = None) -> None:
        self.reasons = {} if reasons is None else reasons

    def attempt(self, name: str, compute: Callable[[], T]) -> T | None:
        """The result, or None, and then `reasons` says why under `name`."""
        try:
            return compute()
        except SkelchainError as error:
            self.reasons.setdefault(name, str(error))
            return None


def not_given(reasons: Mapping[str, str]) -> list[Refusal]:
    """A sentence for each reason. It names the command's way to raise a limit, not Python's."""
    names: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        for_command = re.sub(r"sc\.limits\(\w+=N\) or ", "", reason)
        names.setdefault(for_command, []).append(name.replace("_", " "))
    return [Refusal(f"Not given ({', '.join(names[reason])}): {reason}.") for reason in names]


def as_text(paragraph: Paragraph, style: Style) -> str:
    lines: list[str] = []
    for block in paragraph:
        lines += _table_lines(block, style) if isinstance(block, Table) else [block]
    return "\n".join(lines)


def _table_lines(table: Table, style: Style) -> list[str]:
    if not table.num_rows:
        return []
    shown = [(column, values) for column, values in table.columns if not column.is_for_pages]
    columns = []
    for column, values in shown:
        cells = [column.heading, *(column.spell(style, value) for value in values)]
        width = min(max(map(_width, cells)), _WIDEST_COLUMN)
        gaps = [" " * (width - _width(cell)) for cell in cells]
        pairs = zip(cells, gaps, strict=True)
        columns.append([cell + gap if column.is_text else gap + cell for cell, gap in pairs])
    lines = ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
    if table.is_list:
        lines = [f"  {line}" for line in (lines if len(shown) > 1 else lines[1:])]
    return lines + style.more(table.num_rows, table.total)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )
