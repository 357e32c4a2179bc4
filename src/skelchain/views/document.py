"""The pieces of terminal output: tables, and words and numbers that are shortened unless asked.

Parts of an answer that may be refused one by one while the rest stands.
"""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.numbers import brief, digits
from skelchain.trees.alphabet import Symbol, printable, set_off, show

# How many rows of a list are shown without --all.
MOST = 10
_MOST_CHARACTERS = 40


def quoted(symbol: Symbol) -> str:
    """A symbol set off for a sentence, with escapes for what a terminal could act on."""
    return repr(str(symbol))


def escaped(text: str) -> str:
    """`text` with every character that a terminal could act on written as an escape."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


@dataclass
class Style:
    """`shortened` records whether anything was left out."""

    characters: bool
    everything: bool
    shortened: bool = False

    @classmethod
    def of(cls, alphabet: Sequence[Symbol], everything: bool) -> "Style":
        return cls(all(len(str(symbol)) == 1 for symbol in alphabet), everything)

    def _longest(self, word: Sequence[Symbol]) -> int | None:
        """How many symbols of `word` are shown, or None if all are."""
        longest = _MOST_CHARACTERS if self.characters else MOST
        if self.everything or len(word) <= longest:
            return None
        self.shortened = True
        return longest

    def word(self, word: Sequence[Symbol] | None) -> str:
        """A word for a table."""
        return "?" if word is None else show(word, self.characters, self._longest(word))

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

    def footer(self) -> list[str]:
        return ["Shortened: add --all to see everything."] if self.shortened else []


def steps(mean: float | None) -> str:
    return "1 step" if decimal(mean) == "1" else f"{decimal(mean)} steps"


def decimal(value: float | None) -> str:
    return "?" if value is None else f"{value:.6g}"


def table(
    header: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[str] = ()
) -> list[str]:
    """Columns aligned to the right, except those named in `left`."""
    widths = [min(max(map(_width, column)), 60) for column in zip(header, *rows, strict=True)]

    def line(cells: Sequence[str]) -> str:
        padded = [
            cell + " " * (width - _width(cell))
            if name in left
            else " " * (width - _width(cell)) + cell
            for name, cell, width in zip(header, cells, widths, strict=True)
        ]
        return "  ".join(padded).rstrip()

    return [line(header), *map(line, rows)]


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def paragraphs(*blocks: Sequence[str]) -> str:
    return "\n\n".join("\n".join(block) for block in blocks if block)


T = TypeVar("T")


class Refusals:
    """Calling it gives the figure, or None, and then `refused` has the reason under its name."""

    def __init__(self) -> None:
        self.refused: dict[str, str] = {}

    def __call__(self, name: str, compute: Callable[[], T]) -> T | None:
        try:
            return compute()
        except SkelchainError as error:
            self.refused.setdefault(name, str(error))
            return None
