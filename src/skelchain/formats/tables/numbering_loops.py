"""Giving equal cells equal numbers, which is how labels become codes.

A dict would do, but only after each cell had become a Python string, and that costs more than all
the rest of reading. This table looks the bytes up where they lie, and lets other threads run.
Cell i is text[cell_starts[i]:cell_ends[i]].
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Bits,
    Bytes,
    Int,
    Int64s,
    MutBytes,
    MutInt32s,
    MutInt64s,
    MutUInt64s,
    view,
)

if TYPE_CHECKING:
    from skelchain.trees.arrays import AnyArray, Codes, Octets, Pointers

ALL_BITS = cython.declare(Bits, 0xFFFFFFFFFFFFFFFF)
# 2**64 divided by the golden ratio, for Knuth's multiplicative hashing.
GOLDEN = cython.declare(Bits, 0x9E3779B97F4A7C15)


@cython.final
@cython.cclass
class Numbering:
    """Numbers distinct runs of bytes from 0, in the order in which they are first seen.

    It is a hash table with linear probing. Invariant: run i is stored[ptr[i]:ptr[i + 1]], a slot
    holds 0 or one more than the number of a run, and at most half of the slots are taken.
    """

    stored: MutBytes
    ptr: MutInt64s
    hashes: MutUInt64s
    slots: MutInt32s
    shift: Int
    count: Int

    def __init__(self) -> None:
        self.stored = view(np.zeros(1, np.uint8))
        self.ptr = view(np.zeros(1, np.int64))
        self.hashes = view(np.zeros(0, np.uint64))
        self.count = 0
        self.grow_slots()

    def __len__(self) -> int:
        return self.count

    def runs(self) -> tuple[Octets, Pointers]:
        """The bytes of all runs, and their pointers."""
        return np.asarray(self.stored), np.asarray(self.ptr)[: self.count + 1]

    def grow_slots(self) -> None:
        """Make room for four times as many runs."""
        capacity = max(4 * self.count, 1024)
        self.ptr = view(_enlarged(self.ptr, capacity + 1, np.int64))
        self.hashes = view(_enlarged(self.hashes, capacity, np.uint64))
        self.slots = view(np.zeros(2 * capacity, np.int32))
        self.shift = 64 - capacity.bit_length()
        run: Int
        slot: Int
        with cython.nogil:
            for run in range(self.count):
                slot = self.hashes[run] >> self.shift
                while self.slots[slot]:
                    slot = (slot + 1) & (len(self.slots) - 1)
                self.slots[slot] = run + 1

    def codes(self, text: Octets, cell_starts: Pointers, cell_ends: Pointers) -> Codes:
        """The number of each cell."""
        numbers = np.empty(len(cell_starts), np.int32)
        codes: MutInt32s = view(numbers)
        data: Bytes = view(text)
        starts: Int64s = view(cell_starts)
        ends: Int64s = view(cell_ends)
        cell: Int = 0
        while cell < len(starts):
            needed = self.ptr[self.count] + ends[cell] - starts[cell]
            if needed > len(self.stored):
                self.stored = view(_enlarged(self.stored, 2 * needed, np.uint8))
            if self.count == len(self.hashes):
                self.grow_slots()
            with cython.nogil:
                cell = self.number_while_room(data, starts, ends, codes, cell)
        return numbers

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def number_while_room(
        self, data: Bytes, starts: Int64s, ends: Int64s, codes: MutInt32s, first: Int
    ) -> Int:
        """Number the cells from `first` on. Returns the first one for which there is no room."""
        cell: Int
        start: Int
        length: Int
        offset: Int
        slot: Int
        run: Int
        place: Int
        digest: Bits
        for cell in range(first, len(starts)):
            start = starts[cell]
            length = ends[cell] - start
            digest = length
            for offset in range(length):
                digest = ((digest << 8) + digest + data[start + offset]) & ALL_BITS
            digest = ((digest ^ (digest >> 32)) * GOLDEN) & ALL_BITS
            slot = digest >> self.shift
            run = self.slots[slot] - 1
            while run >= 0:
                place = self.ptr[run]
                if self.hashes[run] == digest and self.ptr[run + 1] - place == length:
                    offset = 0
                    while offset < length and self.stored[place + offset] == data[start + offset]:
                        offset += 1
                    if offset == length:
                        break
                slot = (slot + 1) & (len(self.slots) - 1)
                run = self.slots[slot] - 1
            if run < 0:
                run = self.count
                place = self.ptr[run]
                if run == len(self.hashes) or place + length > len(self.stored):
                    return cell
                for offset in range(length):
                    self.stored[place + offset] = data[start + offset]
                self.ptr[run + 1] = place + length
                self.hashes[run] = digest
                self.slots[slot] = run + 1
                self.count += 1
            codes[cell] = run
        return len(starts)


def _enlarged(items: object, size: Int, dtype: type) -> AnyArray:
    old = np.asarray(items)
    new: AnyArray = np.empty(size, dtype)
    new[: len(old)] = old
    return new
