"""The types and primitives of the `*_loops.py` files, for when those run as plain Python.

A compiled loop takes the same names from native.pxd.

`Int` and `Bits` are 64 bits wide, signed and unsigned. A name in the plural is a flat, contiguous
array, which is read-only unless it starts with `Mut`. An array of booleans is read as `Bytes`.
"""

from bisect import bisect_left
from math import exp, frexp, ldexp, lgamma, log, log1p
from typing import Any, Protocol, TypeVar

__all__ = [
    "Bits",
    "Bool",
    "Bytes",
    "Float",
    "Float32s",
    "Floats",
    "Int",
    "Int32s",
    "Int64s",
    "MutBytes",
    "MutFloats",
    "MutInt32s",
    "MutInt64s",
    "MutUInt32s",
    "MutUInt64s",
    "UInt32s",
    "UInt64s",
    "count_ones",
    "exp",
    "find",
    "frexp",
    "ldexp",
    "leading_zeros",
    "lgamma",
    "log",
    "log1p",
    "poll",
    "poll_now",
    "prefetch",
    "trailing_zeros",
    "view",
    "word_at",
]

Item = TypeVar("Item")
ReadItem = TypeVar("ReadItem", covariant=True)


class _Readable(Protocol[ReadItem]):
    def __len__(self) -> int: ...
    def __getitem__(self, index: int, /) -> ReadItem: ...


class _Writable(Protocol[Item]):
    def __len__(self) -> int: ...
    def __getitem__(self, index: int, /) -> Item: ...
    def __setitem__(self, index: int, value: Item, /) -> None: ...


Int = int
Bits = int
Float = float
Bool = bool

Bytes = _Readable[int]
Int32s = _Readable[int]
UInt32s = _Readable[int]
Int64s = _Readable[int]
UInt64s = _Readable[int]
Float32s = _Readable[float]
Floats = _Readable[float]

MutBytes = _Writable[int]
MutInt32s = _Writable[int]
MutUInt32s = _Writable[int]
MutInt64s = _Writable[int]
MutUInt64s = _Writable[int]
MutFloats = _Writable[float]


def view(array: Any) -> Any:
    """A NumPy array as a loop reads it. Its items are then Python's numbers, which compute as the
    compiled loop's do, and not NumPy's, which overflow at the width of the array."""
    return memoryview(array).cast("B").cast(array.dtype.char) if array.size else ()


def prefetch(values: Any, index: int) -> None:
    """Start loading values[index] into the cache. The index may be out of range."""


def poll(step: int) -> None:
    """Let Ctrl-C through at one `step` in about a million."""


def poll_now() -> None:
    """Let Ctrl-C through. It takes the GIL, so call it once a millisecond at most."""


def find(values: Any, low: int, high: int, value: int) -> int:
    """The position of `value` in the sorted, distinct values[low:high], or -1."""
    position = bisect_left(values, value, low, high)
    return position if position < high and values[position] == value else -1


def count_ones(bits: int) -> int:
    return bits.bit_count()


def trailing_zeros(bits: int) -> int:
    """The position of the lowest bit that is set. `bits` is not 0."""
    return (bits & -bits).bit_length() - 1


def leading_zeros(bits: int) -> int:
    """How many of the 64 bits lie above the highest that is set. `bits` is not 0."""
    return 64 - bits.bit_length()


def word_at(data: Any, position: int) -> int:
    """Eight bytes as one number, the first one lowest."""
    return int.from_bytes(bytes(data[position : position + 8]), "little")
