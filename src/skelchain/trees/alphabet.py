"""The alphabet: the one place where users' symbols become integer codes, and back.

A symbol is a string or an integer, and its code is its place in the alphabet. All else works on
codes, so that words can lie in arrays. Symbols are looked up by their text, because a file cannot
tell 1 from "1", and a model must mean the same once it is saved and read again.

Symbols come from users' data and may hold anything. `printable` and `show` write them so that a
space, an empty string or a terminal's escape code can be seen and does no harm.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from itertools import chain
from numbers import Integral
from typing import Any

import numpy as np

from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.runtime.objects import cached_property
from skelchain.trees.arrays import AnyArray, Codes, Indices, Words, in_batches, pointers

Symbol = str | int
Word = tuple[Symbol, ...]
WordLike = str | Sequence[Symbol] | AnyArray

START = "<s>"
END = "</s>"


def as_symbol(value: object) -> Symbol:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    raise SkelchainError(f"a symbol is a string or an integer, not {value!r:.80}")


def in_order(symbols: Iterable[Symbol]) -> list[Symbol]:
    """The order of inferred alphabets: integers by value, then strings."""
    found = list(symbols)
    strings = [symbol for symbol in found if isinstance(symbol, str)]
    return [*sorted(symbol for symbol in found if not isinstance(symbol, str)), *sorted(strings)]


def printable(symbol: Symbol) -> str:
    r"""A symbol for a person: as it is if that is unmistakable, else quoted with escapes.

    >>> print(printable("the"), printable(" "), printable("\x1b[0m"))
    the ' ' '\x1b[0m'
    """
    text = str(symbol)
    plain = text.isprintable() and text != "" and " " not in text
    return text if plain else repr(text)


def set_off(shown: str) -> str:
    """What `printable` or `show` wrote, in quotes if it is bare punctuation.

    >>> print(set_off("-"), set_off("the"), set_off(printable(" ")))
    '-' the ' '
    """
    is_quoted = len(shown) > 2 and shown[0] == shown[-1] and shown[0] in "'\""
    return shown if is_quoted or any(map(str.isalnum, shown)) else repr(shown)


class Alphabet:
    """Symbols in the user's order. They are distinct as text, and are looked up by their text."""

    def __init__(self, symbols: "Iterable[object] | Alphabet") -> None:
        self.symbols: Sequence[Symbol]
        if isinstance(symbols, Alphabet):
            self.symbols = symbols.symbols
        elif isinstance(symbols, range):  # a million states need no million objects
            require("cells", len(symbols[: 2**62]), "an alphabet of this size", at_least=True)
            self.symbols = symbols
        elif isinstance(symbols, Set):
            self.symbols = Alphabet.infer(symbols).symbols
        elif isinstance(symbols, Iterable):
            self.symbols = tuple(s if type(s) is str else as_symbol(s) for s in symbols)
            if len(self._codes) < len(self.symbols):
                twice = next(s for i, s in enumerate(self.symbols) if self._codes[str(s)] != i)
                raise SkelchainError(
                    f"the alphabet holds {printable(twice)} twice; symbols must differ as text"
                )
        else:
            raise SkelchainError(f"an alphabet is a string or a list of symbols, not {symbols!r}")
        if not self.symbols:
            raise SkelchainError("the alphabet is empty; give at least one symbol")

    @classmethod
    def infer(cls, symbols: Iterable[object]) -> "Alphabet":
        try:
            distinct = set(symbols)
        except TypeError as error:
            raise SkelchainError(f"a symbol is a string or an integer: {error}") from None
        found = [s if type(s) is str else as_symbol(s) for s in distinct]
        return cls(in_order(found))

    @classmethod
    def of_distinct(cls, names: Iterable[str]) -> "Alphabet":
        """From at least one string, all known to differ. No table of them is made until a symbol
        is looked up, which many questions never do."""
        alphabet = cls.__new__(cls)
        alphabet.symbols = tuple(names)
        return alphabet

    def __len__(self) -> int:
        return len(self.symbols)

    def __contains__(self, symbol: object) -> bool:
        return str(symbol) in self._codes

    @cached_property
    def _codes(self) -> dict[str, int]:
        return dict(zip(map(str, self.symbols), range(len(self.symbols)), strict=True))

    @cached_property
    def is_characters(self) -> bool:
        return all(len(str(symbol)) == 1 for symbol in self.symbols)

    @cached_property
    def labels(self) -> AnyArray:
        """The symbols as an array of the narrowest type that keeps them exactly."""
        if all(isinstance(s, int) and abs(s) < 2**63 for s in self.symbols):
            return np.array(self.symbols, np.int64)
        if all(isinstance(s, str) and len(s) == 1 and s != "\0" for s in self.symbols):
            return np.array(self.symbols)
        return np.array(self.symbols, object)

    def code(self, symbol: object) -> int:
        code = self._codes.get(str(as_symbol(symbol)))
        if code is None:
            listed = " ".join(map(printable, self.symbols[:12])) + " ..." * (len(self) > 12)
            raise SkelchainError(f"the symbol {symbol!r:.80} is not in the alphabet ({listed})")
        return code

    def codes(self, symbols: Sequence[Any]) -> Codes:
        if not len(symbols):  # which needs no table
            return np.zeros(0, np.int32)
        try:
            return np.fromiter(map(self._codes.__getitem__, symbols), np.int32, len(symbols))
        except (KeyError, TypeError):
            return np.fromiter(map(self.code, symbols), np.int32, len(symbols))

    def split(self, word: object) -> Sequence[Any]:
        """The symbols of a word. A string is one symbol, or a run of one-character symbols."""
        if isinstance(word, str):
            if self.is_characters:
                return word
            spelled = all(character in self._codes for character in word)
            if word not in self._codes:
                return word if spelled else (word,)
            if spelled and len(word) != 1:
                raise SkelchainError(
                    f"{word!r} could be one symbol or several; write the word as a tuple"
                )
            return (word,)
        if isinstance(word, np.ndarray):
            return list(word.tolist()) if word.ndim else (word.item(),)
        if isinstance(word, Iterable) and not isinstance(word, Mapping | Set | bytes):
            return word if isinstance(word, tuple | list) else tuple(word)
        return (as_symbol(word),)

    def encode(self, word: object) -> Codes:
        return self.codes(self.split(word))

    def encode_all(self, words: Iterable[object]) -> Words:
        parts: list[Any] = list(words)
        is_text = self.is_characters and {str}.issuperset(map(type, parts))
        if not is_text:
            parts = list(map(self.split, parts))
        ptr = pointers(list(map(len, parts)))
        if is_text:
            return Words(ptr, self._encode_text("".join(parts)))
        return Words(ptr, self.codes(list(chain.from_iterable(parts))))

    def _encode_text(self, text: str) -> Codes:
        points = code_points(text)
        table = np.full(int(points.max(initial=0)) + 1, -1, np.int32)
        for symbol, code in self._codes.items():
            if ord(symbol) < len(table):
                table[ord(symbol)] = code
        codes: Codes = table[points]
        if codes.min(initial=0) < 0:
            self.code(text[int(codes.argmin())])
        return codes

    def decode(self, codes: Indices | Sequence[int]) -> Word:
        plain = codes.tolist() if isinstance(codes, np.ndarray) else codes
        return tuple(map(self.symbols.__getitem__, plain))

    def decode_all(self, words: Words) -> Iterator[Word]:
        for positions, parts in in_batches(words.ptr):
            yield from map(self.decode(words.codes[positions]).__getitem__, parts)

    def show(self, codes: Codes | Sequence[int], longest: int | None = 60) -> str:
        """A word of codes as `show` writes it."""
        return show(self.decode(codes), self.is_characters, longest)


def show(word: Sequence[Symbol], characters: bool, longest: int | None = 60) -> str:
    """A word for a person, with its middle left out if it has more than `longest` symbols.

    >>> show("ACGT", True), show(["to", "be"], False), show("ab" * 50, True, 8)
    ('ACGT', 'to be', 'abab...abab (100 symbols)')
    """
    if not len(word):
        return "(empty)"
    if longest is not None and len(word) > longest:
        ends = (show(part, characters) for part in (word[: longest // 2], word[-longest // 2 :]))
        return f"{('...' if characters else ' ... ').join(ends)} ({len(word):,} symbols)"
    return printable("".join(map(str, word))) if characters else " ".join(map(printable, word))


def code_points(text: str) -> Indices:
    if text.isascii():
        return np.frombuffer(text.encode("ascii"), np.uint8)
    return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), "<u4")


def is_null_outcome(name: Symbol) -> bool:
    """Whether an outcome is named as the journeys that did not convert are.

    >>> [is_null_outcome(name) for name in ("total_null", "(NULL)", "TotalNulls", "annulled")]
    [True, True, True, False]
    """
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", str(name))
    return any(word.lower() in ("null", "nulls", "totalnull") for word in words)
