"""What every native file opens with: the version, the kind, the alphabet and the order.

Words, numbers and laws in the native JSON file, checked on the way in.

The arrays of a native .npz file.

Compiled loops index with these arrays and check no bounds, so every invariant is checked here.
"""

from collections.abc import Iterator, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from skelchain.formats.documents import excerpt, field, only, typed
from skelchain.kernels.validation import Normalize, as_floats, flatten_laws
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.numbers import checked_integer
from skelchain.trees.alphabet import Alphabet, Symbol
from skelchain.trees.arrays import (
    AnyArray,
    Codes,
    Entries,
    Indices,
    Ragged,
    SparseRows,
    Weights,
    Words,
    in_batches,
    owners,
)
from skelchain.trees.trie import Trie

# The newest version that this release reads. A file is written in the oldest that can hold it.
VERSION = 2
KEYS = frozenset({"format", "version", "kind", "alphabet", "order", "normalize", "comment"})


@dataclass(frozen=True)
class Header:
    """The checked head of a model file. `fields` is the whole document."""

    fields: dict[str, Any]
    alphabet: Alphabet
    order: int | None
    normalize: Normalize

    @classmethod
    def read(cls, document: Any, normalize: Normalize) -> "Header":
        symbols = field(document, "alphabet", object)
        if not isinstance(symbols, str):
            symbols = checked_symbols(typed(symbols, list, '"alphabet"'))
        order = None
        if "order" in document:
            order = checked_integer('"order"', field(document, "order", int), 1)
        if typed(document.get("normalize", False), bool, '"normalize"'):
            normalize = True
        return cls(document, Alphabet(symbols), order, normalize)


def check_format(document: Any) -> None:
    if typed(document, dict, "a model").get("format") != "skelchain":
        raise SkelchainError('this is not a model file: it lacks "format": "skelchain"')
    version = checked_integer('"version"', field(document, "version", int), 1)
    if version > VERSION:
        raise SkelchainError(
            f"the file has version {version}, and this release reads up to version {VERSION}; "
            "upgrade with: pip install --upgrade skelchain"
        )


def checked_symbols(values: list[Any]) -> Any:
    for value in values:
        if type(value) not in (str, int):
            raise SkelchainError(f"a symbol is a string or an integer, not {excerpt(value)}")
    return range(len(values)) if values == list(range(len(values))) else values


@dataclass(frozen=True)
class Objects:
    """A list of JSON objects, which may have `keys` and no others."""

    entries: list[Any]
    keys: Set[str]

    def column(self, key: str) -> list[Any]:
        """The field `key` of each."""
        for number, entry in enumerate(self.entries, 1):
            if type(entry) is not dict or key not in entry or not entry.keys() <= self.keys:
                only(entry, set(self.keys), f"entry {number}")
                field(entry, key, object, f"entry {number}")
        return [entry[key] for entry in self.entries]


def words(alphabet: Alphabet, values: list[Any]) -> Words:
    for word in values:
        if type(word) is str:
            continue
        if not {str, int}.issuperset(map(type, typed(word, list, "a word"))):
            raise SkelchainError("a word must be a list of strings or integers")
    return alphabet.encode_all(values)


def floats(values: list[Any], what: str) -> Weights:
    if not {int, float}.issuperset(map(type, values)):
        wrong = next(value for value in values if type(value) not in (int, float))
        raise SkelchainError(f"{what} holds {excerpt(wrong)}, which is not a number")
    try:
        return np.array(values, np.float64)
    except OverflowError:
        return as_floats(values, lambda _: what)


def law(value: Any, what: str) -> Any:
    """A law with every number a float, which also keeps true and false from passing as numbers."""
    is_object = type(value) is dict
    numbers = value.values() if is_object else typed(value, list, f"{what}, if not an object,")
    if {float}.issuperset(map(type, numbers)):
        return value
    converted = floats(list(numbers), what).tolist()
    return dict(zip(value, converted, strict=True)) if is_object else converted


def laws(values: list[Any], alphabet: Alphabet, noun: str) -> Entries:
    def describe(i: int) -> str:
        return f"the law of {noun} number {i + 1}"

    checked = [law(value, describe(i)) for i, value in enumerate(values)]
    return flatten_laws(checked, alphabet, describe)


def as_objects(alphabet: Alphabet, rows: SparseRows) -> Iterator[dict[Symbol, Any]]:
    """Each row as a mapping from symbol to weight."""
    for entries, parts in in_batches(rows.ptr):
        symbols = alphabet.decode(rows.symbol[entries])
        pairs = list(zip(symbols, rows.weight[entries].tolist(), strict=True))
        yield from (dict(pairs[part]) for part in parts)


def check(holds: object, name: str) -> None:
    if not holds:
        raise SkelchainError(f"the array {name!r} is missing or damaged; save the model again")


def arrays_of_words(name: str, words: Ragged) -> dict[str, AnyArray]:
    return {f"{name}_ptr": words.ptr, name: words.items}


def arrays_of_rows(rows: SparseRows) -> dict[str, AnyArray]:
    return {"next_ptr": rows.ptr, "next": rows.symbol, "weight": rows.weight}


@dataclass(frozen=True)
class Stored:
    """The arrays of a model over `n` symbols, each handed out only once it is checked."""

    arrays: dict[str, AnyArray]
    n: int

    def __contains__(self, name: str) -> bool:
        return name in self.arrays

    def _vector(self, name: str, kind: str, length: int | None) -> AnyArray:
        check(name in self, name)
        array = self.arrays[name]
        check(array.ndim == 1 and array.dtype.kind == kind and length in (None, len(array)), name)
        return array

    def floats(self, name: str, length: int) -> Weights:
        """Finite numbers that are not negative."""
        array = self._vector(name, "f", length)
        check(array.itemsize <= 8 and (np.isfinite(array) & (array >= 0)).all(), name)
        return array.astype(np.float64)

    def integers(self, name: str, low: int, high: int, length: int | None = None) -> Indices:
        array = self._vector(name, "i", length)
        check(not len(array) or (array.min() >= low and array.max() < high), name)
        return array

    def words(self, name: str) -> Words:
        codes = self.integers(name, 0, self.n).astype(np.int32)
        ptr = self.integers(f"{name}_ptr", 0, len(codes) + 1).astype(np.int64)
        check(len(ptr) and (ptr[0], ptr[-1]) == (0, len(codes)), f"{name}_ptr")
        check((np.diff(ptr) >= 0).all(), f"{name}_ptr")
        return Words(ptr, codes)

    def rows(self) -> SparseRows:
        symbols = self.words("next")
        weight = self.floats("weight", len(symbols.codes))
        check(len(symbols) and self._is_rising(owners(symbols.ptr), symbols.codes), "next")
        return SparseRows(symbols.ptr, symbols.codes, weight)

    def trie(self, size: int) -> Trie:
        parent = self.integers("parent", 0, size, size).astype(np.int32)
        edge = self.integers("edge", -1, self.n, size).astype(np.int32)
        check(size and parent[0] == 0 and (parent[1:] < np.arange(1, size)).all(), "parent")
        check(edge[0] == -1 and (edge[1:] >= 0).all() and self._is_rising(parent, edge), "edge")
        return Trie(parent, edge)

    def _is_rising(self, group: Codes, symbol: Codes) -> bool:
        return bool((np.diff(group.astype(np.int64) * self.n + symbol) > 0).all())
