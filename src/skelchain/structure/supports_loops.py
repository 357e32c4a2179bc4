"""The loops that build a `SupportTree`: numbering the distinct supports, and pruning.

Once equal sets have equal numbers, pruning compares one integer for each node, whatever the size of
the alphabet. A set with over half of the symbols is stored as those that it lacks, so "all but a
few" is small too, and each set has just one form.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Bool,
    Floats,
    Int,
    Int32s,
    Int64s,
    MutBytes,
    MutInt32s,
    MutInt64s,
    poll,
    view,
)
from skelchain.trees.arrays import Ragged

if TYPE_CHECKING:
    from skelchain.trees.arrays import Codes, Mask, Octets, Pointers
    from skelchain.trees.law_tree import LawTree
    from skelchain.trees.trie import Trie

NO_SUPPORT = cython.declare(Int, -1)
# In place of a support: the histories that end in a node differ in what they allow.
MIXED = cython.declare(Int, -2)


class NumberedSupports(NamedTuple):
    """Node v allows set own[v], or -1 if it has no row. The sets are as in `SymbolSets`."""

    own: Codes
    listed: Ragged
    inverted: Mask


class Pruning(NamedTuple):
    """Which nodes stay, and the support of each node."""

    keep: Mask
    support: Codes


@cython.final
@cython.cclass
class SetTable:
    """Distinct sets of symbols, found again through a hash table with linear probing.

    A new set is drafted after the last stored one, in codes[ptr[count]:draft_end], and is then
    either stored or recognised.
    """

    n: Int
    ptr_array: Pointers
    codes_array: Codes
    inverted_array: Mask
    ptr: MutInt64s
    codes: MutInt32s
    inverted: MutBytes
    slots: MutInt32s
    count: Int
    draft_end: Int

    def __init__(self, n: Int, most_sets: Int) -> None:
        self.n = n
        self.ptr_array = np.zeros(most_sets + 2, np.int64)
        self.codes_array = np.empty(3 * n + 16, np.int32)
        self.inverted_array = np.zeros(most_sets + 1, np.bool_)
        self.ptr = view(self.ptr_array)
        self.codes = view(self.codes_array)
        self.inverted = view(self.inverted_array)
        num_slots: Int = 64
        while num_slots < 2 * most_sets:
            num_slots *= 2
        self.slots = view(np.full(num_slots, -1, np.int32))
        self.count = 0

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(-1)
    def start_draft(self, is_inverted: Bool) -> Int:
        self.draft_end = self.ptr[self.count]
        self.inverted[self.count] = is_inverted
        if self.draft_end + 2 * self.n > len(self.codes):  # inverting needs room for both forms
            with cython.gil:
                self.codes_array = np.tile(self.codes_array, 2)
                self.codes = view(self.codes_array)
        return 0

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def add(self, code: Int) -> cython.void:
        self.codes[self.draft_end] = code
        self.draft_end += 1

    @cython.cfunc
    @cython.nogil
    def invert_draft(self) -> cython.void:
        """List the symbols that the draft does not, in its place."""
        start: Int = self.ptr[self.count]
        old_end: Int = self.draft_end
        old: Int = start
        i: Int
        for i in range(self.n):
            if old < old_end and self.codes[old] == i:
                old += 1
            else:
                self.add(i)
        size: Int = self.draft_end - old_end
        for i in range(size):
            self.codes[start + i] = self.codes[old_end + i]
        self.draft_end = start + size
        self.inverted[self.count] = not self.inverted[self.count]

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def equals_draft(self, other: Int) -> Bool:
        start: Int = self.ptr[self.count]
        size: Int = self.draft_end - start
        if self.inverted[other] != self.inverted[self.count]:
            return False
        if self.ptr[other + 1] - self.ptr[other] != size:
            return False
        same: Int = 0
        while same < size and self.codes[start + same] == self.codes[self.ptr[other] + same]:
            same += 1
        return same == size

    @cython.cfunc
    @cython.nogil
    def number_draft(self) -> Int:
        """The number of the drafted set. It is inverted exactly if it has over half the symbols."""
        start: Int = self.ptr[self.count]
        num_listed: Int = self.draft_end - start
        num_members: Int = self.n - num_listed if self.inverted[self.count] else num_listed
        if (2 * num_members > self.n) != self.inverted[self.count]:
            self.invert_draft()

        digest: Int = self.inverted[self.count]
        i: Int
        for i in range(start, self.draft_end):  # a polynomial hash that stays within 63 bits
            digest = (digest * 1_000_003 + self.codes[i] + 2) % 2_147_483_647
        mask: Int = len(self.slots) - 1
        slot: Int = (digest * 1_640_531_513 >> 16) & mask
        while self.slots[slot] >= 0 and not self.equals_draft(self.slots[slot]):
            slot = (slot + 1) & mask
        if self.slots[slot] < 0:
            self.slots[slot] = self.count
            self.count += 1
            self.ptr[self.count] = self.draft_end
        return self.slots[slot]


def number_supports(tree: LawTree) -> NumberedSupports:
    """Number the distinct supports of the rows.

    Parents come first, so a row that backs off is merged with the finished support of its parent.
    """
    parent: Int32s = view(tree.trie.parent)
    row_ptr: Int64s = view(tree.ptr)
    symbol: Int32s = view(tree.symbol)
    weight: Floats = view(tree.weight)
    backoff: Floats = view(tree.backoff)
    result = np.full(len(parent), NO_SUPPORT, np.int32)
    own: MutInt32s = view(result)
    num_subsets = 1 << min(tree.n, 31)
    sets: SetTable = SetTable(tree.n, min(len(result), num_subsets))
    node: Int
    with cython.nogil:
        for node in range(len(parent)):
            poll(node)
            entry: Int = row_ptr[node]
            end: Int = row_ptr[node + 1]
            base: Int = own[parent[node]] if backoff[node] else NO_SUPPORT
            if entry == end:
                own[node] = base
                continue
            old: Int = 0
            old_end: Int = 0
            is_inverted: Bool = False
            if base != NO_SUPPORT:
                old = sets.ptr[base]
                old_end = sets.ptr[base + 1]
                is_inverted = sets.inverted[base] != 0
            sets.start_draft(is_inverted)
            while entry < end or old < old_end:
                if entry == end or (old < old_end and sets.codes[old] < symbol[entry]):
                    sets.add(sets.codes[old])
                    old += 1
                    continue
                if old < old_end and sets.codes[old] == symbol[entry]:
                    old += 1
                if (weight[entry] > 0) != is_inverted:
                    sets.add(symbol[entry])
                entry += 1
            own[node] = sets.number_draft()
    ptr = sets.ptr_array[: sets.count + 1].copy()
    listed = Ragged(ptr, sets.codes_array[: sets.ptr[sets.count]].copy())
    return NumberedSupports(result, listed, sets.inverted_array[: sets.count].copy())


def prune(trie: Trie, own_supports: Codes, n: Int) -> Pruning:
    """One pass up finds what all the histories that end in a node allow, if they agree. One pass
    down keeps a node if they disagree at its parent and it says something new."""
    parent: Int32s = view(trie.parent)
    first: Int32s = view(trie.first)
    own: Int32s = view(own_supports)
    agreed = own_supports.copy()
    common: MutInt32s = view(agreed)
    is_kept = np.ones(len(parent), np.bool_)
    keep: MutBytes = view(is_kept)
    node: Int
    child: Int
    with cython.nogil:
        for node in range(len(parent) - 1, -1, -1):
            if first[node + 1] - first[node] == n:  # no history takes the node's own row
                common[node] = common[first[node]]
            for child in range(first[node], first[node + 1]):
                if common[child] != common[node]:
                    common[node] = MIXED
        for node in range(1, len(parent)):
            above: Int = parent[node]
            keep[node] = keep[above] != 0 and common[above] == MIXED and common[node] != own[above]
    return Pruning(is_kept, np.where(agreed == MIXED, own_supports, agreed))


def unite_upward(trie: Trie, bits: Octets) -> Octets:
    """For each node, the union of its row of `bits` with those of all the nodes below it."""
    parent: Int32s = view(trie.parent)
    result = bits.copy()
    united: MutBytes = view(result.reshape(-1))
    width: Int = bits.shape[1]
    node: Int
    byte: Int
    with cython.nogil:
        for node in range(len(parent) - 1, 0, -1):
            above: Int = parent[node]
            for byte in range(width):
                united[above * width + byte] |= united[node * width + byte]
    return result
