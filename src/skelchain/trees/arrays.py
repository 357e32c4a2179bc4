"""The types of arrays, and lists of lists held in two flat ones.

A model may have a hundred million contexts, which is far too many for a Python object each. So a
list of lists is *ragged*: its parts lie end to end in one flat array, and part i is
flat[ptr[i]:ptr[i + 1]].

    parts   [7, 8]  []  [9]
    flat    7 8 9
    ptr     0 2 2 3

Words, the rows of a sparse matrix and the edges of a graph are all kept so, and one call of NumPy
then works on every part at once. The compiled loops take exact types, which the aliases below name:
symbols and nodes are int32, positions int64 and weights float64.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

# Whatever is numbered (symbols, nodes, states, classes), and their depths, periods and counts.
Codes = NDArray[np.int32]
# Positions in a flat array.
Pointers = NDArray[np.int64]
# Other whole numbers: sizes, ranks, packed words, and what NumPy's searches and sorts return.
Integers = NDArray[np.int64]
# Whole numbers of any width. They are only indexed with, or converted before a loop reads them.
Indices = NDArray[np.integer[Any]]
# Counts, probabilities, and any other real numbers that are computed with.
Weights = NDArray[np.float64]
# Real numbers in the precision that a user gave them.
Reals = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
# Raw bytes, of a file or of a text over a small alphabet.
Octets = NDArray[np.uint8]
# Sets of small numbers, with a bit for each member.
BitSets = NDArray[np.uint64]
# The cells of a flat table of counts.
Tallies = NDArray[np.uint32]
# An array whose type is the user's, or on which a function does not depend.
AnyArray = NDArray[Any]
# The type of an array's items, where a function returns the type that it is given.
Item = TypeVar("Item", bound=np.generic)

# The least positive float. A product of positive weights is kept at or above it, so that an
# allowed transition never turns into a forbidden one.
TINY = 5e-324
_PARTS_IN_A_BATCH = 256


def pointers(lengths: Indices | Mask | Sequence[int]) -> Pointers:
    """The pointers of parts that have these lengths."""
    ptr = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=ptr[1:])
    return ptr


def owners(ptr: Indices) -> Codes:
    """The part that each position of the flat array belongs to."""
    return np.repeat(np.arange(len(ptr) - 1, dtype=np.int32), np.diff(ptr))


def gather(ptr: Indices, parts: Indices) -> tuple[Pointers, Integers]:
    """The pointers of the chosen parts laid end to end, and their positions in the flat array."""
    start = ptr[parts]
    lengths = ptr[parts + 1] - start
    new = pointers(lengths)
    return new, np.repeat(start - new[:-1], lengths) + np.arange(new[-1])


def in_batches(ptr: Pointers) -> Iterator[tuple[slice, Iterator[slice]]]:
    """A stretch of the flat array, and the parts inside that stretch, a few hundred at a time.

    Turning a whole stretch into Python objects is far quicker than turning each part.
    """
    for low in range(0, len(ptr) - 1, _PARTS_IN_A_BATCH):
        bounds = ptr[low : low + _PARTS_IN_A_BATCH + 1]
        inside = (bounds - bounds[0]).tolist()
        yield slice(bounds[0], bounds[-1]), map(slice, inside[:-1], inside[1:])


def pointers_after_dropping(ptr: Pointers, keep: Mask) -> Pointers:
    """The pointers after dropping the positions where `keep` is false."""
    return pointers(keep)[ptr]


def part_sums(ptr: Pointers, values: NDArray[Item]) -> NDArray[Item]:
    """The sum of each part, and 0 for an empty one."""
    filled = ptr[1:] > ptr[:-1]
    if filled.all() and len(values):
        return np.add.reduceat(values, ptr[:-1])
    sums = np.zeros(len(ptr) - 1, values.dtype)
    if len(values):
        sums[filled] = np.add.reduceat(values, ptr[:-1][filled])
    return sums


def group_sums(group: Indices, weights: Weights, least_groups: int = 0) -> Weights:
    """The total weight of each group, where weights[i] belongs to group[i]."""
    return np.bincount(group, weights, least_groups).astype(np.float64, copy=False)


def shares(ptr: Pointers, weights: Weights) -> Weights:
    """Positive weights, scaled to sum to 1 in each part. None becomes zero."""
    totals = np.repeat(part_sums(ptr, weights), np.diff(ptr))
    return np.asarray(np.maximum(weights / totals, TINY))


def stable_order(keys: Indices) -> Integers:
    """The positions that sort `keys`, with equal keys in the order they came.

    NumPy sorts values several times faster than it sorts positions. So where there is room, each
    position rides along in the low bits of its key.
    """
    position_bits = len(keys).bit_length()
    least, greatest = (int(keys.min()), int(keys.max())) if len(keys) else (0, 0)
    room = 1 << (63 - position_bits)
    if greatest - least >= room:
        return np.argsort(keys, kind="stable")
    if least < -room or greatest >= room:
        keys = keys - keys.dtype.type(least)
    packed = np.left_shift(keys, position_bits, dtype=np.int64)
    packed |= np.arange(len(keys))
    packed.sort()
    packed &= (1 << position_bits) - 1
    return packed


def distinct_pairs(first: Indices, second: Codes) -> tuple[Codes, Codes]:
    """The distinct pairs of non-negative 32-bit integers, sorted, as two arrays."""
    packed = np.sort(first.astype(np.int64) << 32 | second)
    packed = packed[np.diff(packed, prepend=-1) > 0]
    return (packed >> 32).astype(np.int32), packed.astype(np.int32)


def places_among(keys: AnyArray, wanted: AnyArray) -> Integers:
    """Where each of `wanted` stands among `keys`, which are sorted and not empty, or -1."""
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[places] == wanted, places, -1)


def least_missing(codes: Codes) -> int:
    """The least code that is not among the sorted, distinct `codes`."""
    return int(np.count_nonzero(codes == np.arange(len(codes))))


def to_digits(indices: Indices, n: int, length: int) -> Codes:
    """The words at `indices` in the lexicographic order of A^length, one a row."""
    powers = n ** np.arange(length - 1, -1, -1, dtype=np.int64)
    return (np.asarray(indices, np.int64)[:, None] // powers % n).astype(np.int32)


def from_digits(rows: Codes, n: int) -> Integers:
    """The inverse of `to_digits`."""
    index = np.zeros(len(rows), np.int64)
    for column in rows.T:
        index = index * n + column
    return index


def row_keys(rows: Codes) -> AnyArray:
    """One scalar per row of codes, which sort as the rows do."""
    packed = np.ascontiguousarray(rows, ">u4")
    return packed.view(f"V{4 * rows.shape[1]}").ravel()


@dataclass(frozen=True, eq=False)
class Ragged:
    """Part i is items[ptr[i]:ptr[i + 1]]. `ptr` is int64 and `items` is int32."""

    ptr: Pointers
    items: Codes

    @classmethod
    def of(cls, parts: Iterable[Sequence[int] | Codes]) -> Self:
        parts = list(parts)
        ptr = pointers([len(part) for part in parts])
        return cls(ptr, np.fromiter(chain.from_iterable(parts), np.int32, ptr[-1]))

    @classmethod
    def of_rows(cls, rows: Indices) -> Self:
        ptr = np.arange(len(rows) + 1, dtype=np.int64) * rows.shape[1]
        return cls(ptr, np.array(rows, np.int32, order="C").ravel())

    @classmethod
    def of_pairs(cls, part: Indices, item: Codes, num_parts: int) -> Self:
        """Part p holds, sorted and once each, every item[i] for which part[i] is p."""
        part, item = distinct_pairs(part, item)
        return cls(pointers(np.bincount(part, minlength=num_parts)), item)

    @classmethod
    def of_groups(cls, group: Indices, num_groups: int) -> Self:
        """Part g holds the sorted positions at which `group` is g. Those of -1 are left out."""
        positions = np.flatnonzero(group >= 0).astype(np.int32)
        if num_groups == 1:
            return cls(pointers([len(positions)]), positions)
        group = group[positions]
        ptr = pointers(np.bincount(group, minlength=num_groups))
        return cls(ptr, positions[np.argsort(group, kind="stable")])

    def __len__(self) -> int:
        return len(self.ptr) - 1

    def __getitem__(self, index: int) -> Codes:
        return self.items[self.ptr[index] : self.ptr[index + 1]]

    def __add__(self, other: Self) -> Self:
        ptr = np.concatenate([self.ptr, other.ptr[1:] + self.ptr[-1]])
        return type(self)(ptr, np.concatenate([self.items, other.items]))

    @property
    def lengths(self) -> Integers:
        return np.diff(self.ptr)

    @property
    def longest(self) -> int:
        return int(self.lengths.max(initial=0))

    def take(self, indices: Indices) -> Self:
        ptr, positions = gather(self.ptr, indices)
        return type(self)(ptr, self.items[positions])


class Words(Ragged):
    """Many words of symbol codes, each oldest symbol first."""

    @property
    def codes(self) -> Codes:
        return self.items

    def reversed(self) -> "Words":
        """Each word turned round."""
        mirror = np.repeat(self.ptr[:-1] + self.ptr[1:] - 1, self.lengths)
        mirror -= np.arange(len(self.codes))
        return Words(self.ptr, self.codes[mirror])

    def split_last(self) -> tuple["Words", Codes]:
        """Each word without its last symbol, and those symbols. No word may be empty."""
        last = self.ptr[1:] - 1
        shorter = Words(self.ptr - np.arange(len(self.ptr)), np.delete(self.codes, last))
        return shorter, self.codes[last]

    def extended(self, symbols: Indices) -> "Words":
        """Word i followed by symbols[i]."""
        codes = np.insert(self.codes, self.ptr[1:], symbols)
        return Words(self.ptr + np.arange(len(self.ptr)), codes)


class Row(NamedTuple):
    """Symbols in rising order, and the positive weight of each."""

    symbols: Indices
    weights: Weights


NO_ROW = Row(np.zeros(0, np.int32), np.zeros(0))


class Entries(NamedTuple):
    """Row row[i] gives symbol[i] the weight weight[i]. They may come in any order."""

    row: Indices
    symbol: Indices
    weight: Weights

    @classmethod
    def concatenated(cls, parts: Sequence["Entries"]) -> "Entries":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, chosen: Indices | Mask) -> "Entries":
        return Entries(self.row[chosen], self.symbol[chosen], self.weight[chosen])


class SparseRows(NamedTuple):
    """Row r lists symbol[ptr[r]:ptr[r + 1]], in rising order, with their weights."""

    ptr: Pointers
    symbol: Codes
    weight: Weights

    def row(self, index: int) -> Row:
        entries = slice(self.ptr[index], self.ptr[index + 1])
        return Row(self.symbol[entries], self.weight[entries])

    def take(self, indices: Indices) -> "SparseRows":
        ptr, entries = gather(self.ptr, indices)
        return SparseRows(ptr, self.symbol[entries], self.weight[entries])

    def entries(self) -> Entries:
        return Entries(owners(self.ptr), self.symbol, self.weight)
