"""Words, numbers and laws in the native JSON file, checked on the way in."""

from collections.abc import Iterator, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from skelchain.formats.documents import excerpt, field, only, typed
from skelchain.kernels.validation import as_floats, flatten_laws
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.alphabet import Alphabet, Symbol
from skelchain.trees.arrays import Entries, SparseRows, Weights, Words, in_batches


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
