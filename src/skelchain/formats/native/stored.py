"""The arrays of a native .npz file.

Compiled loops index with these arrays and check no bounds, so every invariant is checked here.
"""

from dataclasses import dataclass

import numpy as np

from skelchain.runtime.errors import SkelchainError
from skelchain.trees.arrays import (
    AnyArray,
    Codes,
    Indices,
    Ragged,
    SparseRows,
    Weights,
    Words,
    owners,
)
from skelchain.trees.trie import Trie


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
