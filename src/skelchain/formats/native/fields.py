"""The fields of a model file, each described once for reading and writing, in JSON and in .npz.

A `Kind` of model is a list of `Field`s and a function that builds the kernel from them. A field has
a key, a way to get its value from a kernel, the version of the format that brought it, and a
`Form`. The form knows how such a value is spelled in JSON and, if it can be large, which arrays
hold it in .npz. All else follows from that list: what is written and in which order, which keys a
file may have, and the oldest version that can hold a model.

Nothing in a file is trusted. Compiled loops index with what is read here and check no bounds, so a
form checks every invariant of its value, and a kind checks that its fields agree with each other.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from skelchain.formats.documents import excerpt, field, only, typed
from skelchain.kernels.model import Kernel
from skelchain.kernels.validation import Normalize, as_floats, flatten_laws
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.alphabet import Alphabet, Symbol
from skelchain.trees.arrays import (
    AnyArray,
    Codes,
    Entries,
    Indices,
    SparseRows,
    Weights,
    Words,
    in_batches,
    owners,
    pointers,
)

Value = TypeVar("Value")
Parts = TypeVar("Parts", bound=tuple[Any, ...])
SomeKernel = TypeVar("SomeKernel", bound=Kernel, contravariant=True)

# A JSON object: a whole file, or a record in it.
Document = dict[str, Any]
Arrays = dict[str, AnyArray]

# The newest version that this release reads. No field may have a later `since`.
VERSION = 3


@dataclass(frozen=True)
class Header:
    """What a file of any kind opens with, and what the forms of its fields may depend on."""

    version: int
    alphabet: Alphabet
    order: int | None
    normalize: Normalize = False


class Form(ABC, Generic[Value]):
    """How a value is spelled in JSON. An .npz file keeps it so too, unless it has arrays."""

    def keys(self, key: str) -> Sequence[str]:
        """The keys that the field `key` takes up."""
        return [key]

    def version(self, value: Value) -> int:
        """The oldest version that can hold this particular value."""
        return 1

    @abstractmethod
    def to_json(self, key: str, value: Value, header: Header) -> Document:
        """A long list is given as an iterator, and is then written with an entry on each line."""

    @abstractmethod
    def from_json(self, key: str, document: Document, header: Header) -> Value: ...

    def to_npz(self, key: str, value: Value, header: Header) -> tuple[Document, Arrays]:
        return self.to_json(key, value, header), {}

    def is_in(self, key: str, saved: "Saved") -> bool:
        return key in saved.document

    def read(self, key: str, saved: "Saved") -> Value:
        return self.from_json(key, saved.document, saved.header)


class ArrayForm(Form[Value]):
    """A form of large values, which an .npz file holds in flat arrays."""

    @abstractmethod
    def to_arrays(self, key: str, value: Value) -> Arrays: ...

    @abstractmethod
    def from_arrays(self, key: str, stored: "Stored", header: Header) -> Value: ...

    def to_npz(self, key: str, value: Value, header: Header) -> tuple[Document, Arrays]:
        return {}, self.to_arrays(key, value)

    def is_in(self, key: str, saved: "Saved") -> bool:
        return key in (saved.document if saved.stored is None else saved.stored.arrays)

    def read(self, key: str, saved: "Saved") -> Value:
        if saved.stored is None:
            return super().read(key, saved)
        return self.from_arrays(key, saved.stored, saved.header)


@dataclass(frozen=True)
class Field(Generic[SomeKernel, Value]):
    """It is left out where `value_of` gives None, and else needs version `since` of the format."""

    key: str
    form: Form[Value]
    value_of: Callable[[SomeKernel], Value | None]
    since: int = 1


@dataclass(frozen=True)
class Saved:
    """An open model file, whose fields are checked as they are read. JSON has nothing `stored`."""

    header: Header
    document: Document
    stored: "Stored | None" = None

    def __contains__(self, wanted: Field[Any, Any]) -> bool:
        return wanted.form.is_in(wanted.key, self)

    def __getitem__(self, wanted: Field[Any, Value]) -> Value:
        return wanted.form.read(wanted.key, self)

    def get(self, wanted: Field[Any, Value]) -> Value | None:
        return wanted.form.read(wanted.key, self) if wanted in self else None


@dataclass(frozen=True)
class Kind(Generic[SomeKernel]):
    """`fields` are in the order of the file. `holds` chooses among the kinds of one class."""

    description: str
    fields: Sequence[Field[SomeKernel, Any]]
    build: Callable[[Saved], Kernel]
    holds: Callable[[SomeKernel], bool] = lambda _: True


# The forms that any kind can use.


@dataclass(frozen=True)
class Plain(Form[Value]):
    """A short value. `checked` is given what the file has, and the key in quotes for its errors."""

    checked: Callable[[Any, str], Value]
    spelled: Callable[[Value], object] = lambda value: value

    def to_json(self, key: str, value: Value, header: Header) -> Document:
        return {key: self.spelled(value)}

    def from_json(self, key: str, document: Document, header: Header) -> Value:
        return self.checked(field(document, key, object), f'"{key}"')


def finite_number(value: Any, what: str) -> float:
    number = float(checked_floats([value], what)[0])
    if not math.isfinite(number):
        raise SkelchainError(f"{what} must be finite, not {number}")
    return number


def checked_symbols(value: Any, what: str) -> Sequence[Symbol]:
    symbols = typed(value, list, what)
    for symbol in symbols:
        if type(symbol) not in (str, int):
            raise SkelchainError(f"a symbol is a string or an integer, not {excerpt(symbol)}")
    return range(len(symbols)) if symbols == list(range(len(symbols))) else symbols


FLAG: Plain[bool] = Plain(lambda value, what: typed(value, bool, what))
NUMBER = Plain(finite_number)
SYMBOLS = Plain(checked_symbols, list)


@dataclass(frozen=True)
class WordList(ArrayForm[Words]):
    """A list of words. Errors call it `what`, or else by its key."""

    what: str = ""

    def to_json(self, key: str, value: Words, header: Header) -> Document:
        return {key: header.alphabet.decode_all(value)}

    def from_json(self, key: str, document: Document, header: Header) -> Words:
        listed = typed(field(document, key, object), list, self.what or f'"{key}" of the model')
        return checked_words(header.alphabet, listed)

    def to_arrays(self, key: str, value: Words) -> Arrays:
        return arrays_of_words(key, value)

    def from_arrays(self, key: str, stored: "Stored", header: Header) -> Words:
        return stored.words(key)


class Column(NamedTuple):
    """A number for each word: its key in JSON, its array in .npz, and what errors call it."""

    key: str
    array: str
    what: str


@dataclass(frozen=True)
class WordTable(ArrayForm[tuple[Words, Sequence[Weights]]]):
    """Words with numbers. In JSON each is an object, with the word under `word_key`."""

    word_key: str
    columns: Sequence[Column]

    def to_json(self, key: str, value: tuple[Words, Sequence[Weights]], header: Header) -> Document:
        words, numbers = value
        keys = [self.word_key, *(column.key for column in self.columns)]
        rows = zip(header.alphabet.decode_all(words), *(n.tolist() for n in numbers), strict=True)
        return {key: (dict(zip(keys, row, strict=True)) for row in rows)}

    def from_json(
        self, key: str, document: Document, header: Header
    ) -> tuple[Words, Sequence[Weights]]:
        keys = {self.word_key, *(column.key for column in self.columns)}
        entries = Objects(field(document, key, list), keys)
        words = checked_words(header.alphabet, entries.column(self.word_key))
        return words, [checked_floats(entries.column(c.key), c.what) for c in self.columns]

    def to_arrays(self, key: str, value: tuple[Words, Sequence[Weights]]) -> Arrays:
        words, numbers = value
        names = [column.array for column in self.columns]
        return arrays_of_words(key, words) | dict(zip(names, numbers, strict=True))

    def from_arrays(
        self, key: str, stored: "Stored", header: Header
    ) -> tuple[Words, Sequence[Weights]]:
        words = stored.words(key)
        return words, [stored.floats(column.array, len(words)) for column in self.columns]


@dataclass(frozen=True)
class Group(Form[Parts]):
    """A named tuple, whose `parts` have a key and a form each and stand among the other fields.

    The field's own key is that of the part which shows that the group is there.
    """

    make: Callable[..., Parts]
    parts: Mapping[str, Form[Any]]

    def keys(self, key: str) -> Sequence[str]:
        return list(self.parts)

    def to_json(self, key: str, value: Parts, header: Header) -> Document:
        document: Document = {}
        for (name, form), part in zip(self.parts.items(), value, strict=True):
            document |= form.to_json(name, part, header)
        return document

    def from_json(self, key: str, document: Document, header: Header) -> Parts:
        return self.make(*(form.from_json(k, document, header) for k, form in self.parts.items()))


@dataclass(frozen=True)
class RecordList(Form[tuple[Parts, ...]]):
    """A short list with an object for each group. A list that is left out is empty."""

    group: Group[Parts]

    def to_json(self, key: str, value: tuple[Parts, ...], header: Header) -> Document:
        return {key: [self.group.to_json(key, parts, header) for parts in value]}

    def from_json(self, key: str, document: Document, header: Header) -> tuple[Parts, ...]:
        records = typed(document.get(key, []), list, f'"{key}"')
        Objects(records, set(self.group.parts)).check(next(iter(self.group.parts)))
        return tuple(self.group.from_json(key, record, header) for record in records)


# What the forms are made of in JSON.


@dataclass(frozen=True)
class Objects:
    """A list of JSON objects, which may have `keys` and no others."""

    entries: list[Any]
    keys: Set[str]

    def check(self, key: str) -> None:
        """Refuse an entry that is no such object, or that lacks `key`."""
        for number, entry in enumerate(self.entries, 1):
            if type(entry) is not dict or key not in entry or not entry.keys() <= self.keys:
                only(entry, set(self.keys), f"entry {number}")
                field(entry, key, object, f"entry {number}")

    def column(self, key: str) -> list[Any]:
        self.check(key)
        return [entry[key] for entry in self.entries]


def checked_words(alphabet: Alphabet, values: list[Any]) -> Words:
    for word in values:
        if type(word) is str:
            continue
        if not {str, int}.issuperset(map(type, typed(word, list, "a word"))):
            raise SkelchainError("a word must be a list of strings or integers")
    return alphabet.encode_all(values)


def checked_floats(values: list[Any], what: str) -> Weights:
    if not {int, float}.issuperset(map(type, values)):
        wrong = next(value for value in values if type(value) not in (int, float))
        raise SkelchainError(f"{what} holds {excerpt(wrong)}, which is not a number")
    try:
        return np.array(values, np.float64)
    except OverflowError:
        return as_floats(values, lambda _: what)


def checked_law(value: Any, what: str) -> Any:
    """A law with every number a float, which also keeps true and false from passing as numbers."""
    is_object = type(value) is dict
    numbers = value.values() if is_object else typed(value, list, f"{what}, if not an object,")
    if {float}.issuperset(map(type, numbers)):
        return value
    converted = checked_floats(list(numbers), what).tolist()
    return dict(zip(value, converted, strict=True)) if is_object else converted


def checked_laws(alphabet: Alphabet, values: list[Any], noun: str) -> Entries:
    def describe(i: int) -> str:
        return f"the law of {noun} number {i + 1}"

    checked = [checked_law(value, describe(i)) for i, value in enumerate(values)]
    return flatten_laws(checked, alphabet, describe)


def checked_rows(alphabet: Alphabet, values: list[Any], noun: str) -> SparseRows:
    """The laws as rows, whose symbols are still in the order of the file."""
    laws = checked_laws(alphabet, values, noun)
    ptr = pointers(np.bincount(laws.row, minlength=len(values)))
    return SparseRows(ptr, laws.symbol.astype(np.int32, copy=False), laws.weight)


def objects_of_rows(alphabet: Alphabet, rows: SparseRows) -> Iterator[dict[Symbol, float]]:
    """Each row as a mapping from symbol to weight."""
    for entries, parts in in_batches(rows.ptr):
        symbols = alphabet.decode(rows.symbol[entries])
        pairs = list(zip(symbols, rows.weight[entries].tolist(), strict=True))
        yield from (dict(pairs[part]) for part in parts)


# What the forms are made of in .npz.


def arrays_of_words(name: str, words: Words) -> Arrays:
    return {f"{name}_ptr": words.ptr, name: words.codes}


def arrays_of_rows(rows: SparseRows) -> Arrays:
    return {"next_ptr": rows.ptr, "next": rows.symbol, "weight": rows.weight}


def check_array(is_sound: object, name: str) -> None:
    if not is_sound:
        raise SkelchainError(f"the array {name!r} is missing or damaged; save the model again")


@dataclass(frozen=True)
class Stored:
    """The arrays of a model over `n` symbols, each handed out only once it is checked.

    `taken` gathers their names, so that an array which nothing asks for is noticed.
    """

    arrays: Arrays
    n: int
    taken: set[str]

    def take(self, name: str) -> AnyArray:
        check_array(name in self.arrays, name)
        self.taken.add(name)
        return self.arrays[name]

    def floats(self, name: str, length: int) -> Weights:
        """Finite numbers that are not negative."""
        array = self._vector(name, "f", length)
        check_array(array.itemsize <= 8 and (np.isfinite(array) & (array >= 0)).all(), name)
        return array.astype(np.float64)

    def integers(self, name: str, low: int, high: int, length: int | None = None) -> Indices:
        array = self._vector(name, "i", length)
        check_array(not len(array) or (array.min() >= low and array.max() < high), name)
        return array

    def words(self, name: str) -> Words:
        codes = self.integers(name, 0, self.n).astype(np.int32)
        ptr = self.integers(f"{name}_ptr", 0, len(codes) + 1).astype(np.int64)
        check_array(len(ptr) and (ptr[0], ptr[-1]) == (0, len(codes)), f"{name}_ptr")
        check_array((np.diff(ptr) >= 0).all(), f"{name}_ptr")
        return Words(ptr, codes)

    def rows(self) -> SparseRows:
        symbols = self.words("next")
        weight = self.floats("weight", len(symbols.codes))
        check_array(len(symbols) and self.is_rising(owners(symbols.ptr), symbols.codes), "next")
        return SparseRows(symbols.ptr, symbols.codes, weight)

    def is_rising(self, group: Codes, symbol: Codes) -> bool:
        """Whether the pairs are distinct, and sorted by group and then by symbol."""
        return bool((np.diff(group.astype(np.int64) * self.n + symbol) > 0).all())

    def _vector(self, name: str, kind: str, length: int | None) -> AnyArray:
        array = self.take(name)
        is_vector = array.ndim == 1 and array.dtype.kind == kind
        check_array(is_vector and length in (None, len(array)), name)
        return array
