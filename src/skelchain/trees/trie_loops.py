"""The loops of `trie`: building one, and the passes down, up and along it.

A trie is built one depth at a time, as a radix sort of its words from the first symbol on. That
yields the nodes in the order that all the other loops rely on: a parent comes before its children,
and the children of a node are consecutive and sorted by symbol.

A large trie does not fit in the cache. So where a loop jumps about, it asks early for what it will
read later, or moves several walks side by side.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Bool,
    Bytes,
    Int,
    Int32s,
    Int64s,
    MutBytes,
    MutInt32s,
    MutInt64s,
    find,
    poll,
    prefetch,
    view,
)

if TYPE_CHECKING:
    from skelchain.trees.arrays import Codes, Indices, Integers, Mask, Pointers, Words

# A run of at most this many words is sorted by insertion, and a longer one by counting.
SHORT_RUN = cython.declare(Int, 24)
# This many walks to the root advance side by side, so that their cache misses overlap.
WALKS = cython.declare(Int, 64)
LOW_HALF = cython.declare(Int, 0xFFFFFFFF)


class TrieArrays(Protocol):
    """What the loops read of a `Trie`. The last two are made here, when first asked for."""

    @property
    def parent(self) -> Codes: ...
    @property
    def symbol(self) -> Codes: ...
    @property
    def first(self) -> Codes: ...
    @property
    def failure(self) -> Codes: ...


class BuiltTrie(NamedTuple):
    """The arrays of a trie, and the node at which each of its words ends."""

    parent: Codes
    symbol: Codes
    ends: Codes


@cython.final
@cython.cclass
class RunSorter:
    """Sorts runs of `keys`, which are symbols, and moves `items` along. The sort is stable."""

    keys: MutInt32s
    items: MutInt64s
    spare_keys: MutInt32s
    spare_items: MutInt64s
    tally: MutInt64s  # by symbol; all zero between calls
    distinct: MutInt32s

    def __init__(self, size: Int, n: Int) -> None:
        self.keys = view(np.empty(size, np.int32))
        self.items = view(np.arange(size, dtype=np.int64))
        self.spare_keys = view(np.empty(size, np.int32))
        self.spare_items = view(np.empty(size, np.int64))
        self.tally = view(np.zeros(n, np.int64))
        self.distinct = view(np.empty(n, np.int32))

    @cython.cfunc
    @cython.nogil
    def sort_by_insertion(self, low: Int, high: Int) -> cython.void:
        i: Int
        for i in range(low + 1, high):
            key: Int = self.keys[i]
            item: Int = self.items[i]
            place: Int = i
            while place > low and self.keys[place - 1] > key:
                self.keys[place] = self.keys[place - 1]
                self.items[place] = self.items[place - 1]
                place -= 1
            self.keys[place] = key
            self.items[place] = item

    @cython.cfunc
    @cython.nogil
    def sort_by_counting(self, low: Int, high: Int) -> cython.void:
        """The cost follows the length of the run, and not the size of the alphabet."""
        i: Int
        key: Int
        num_distinct: Int = 0
        for i in range(low, high):
            key = self.keys[i]
            self.spare_keys[i] = key
            self.spare_items[i] = self.items[i]
            if self.tally[key] == 0:
                self.distinct[num_distinct] = key
                num_distinct += 1
            self.tally[key] += 1
        self.sort_distinct(num_distinct)

        place: Int = low
        for i in range(num_distinct):
            count: Int = self.tally[self.distinct[i]]
            self.tally[self.distinct[i]] = place
            place += count
        for i in range(low, high):
            key = self.spare_keys[i]
            self.keys[self.tally[key]] = key
            self.items[self.tally[key]] = self.spare_items[i]
            self.tally[key] += 1
        for i in range(num_distinct):
            self.tally[self.distinct[i]] = 0

    @cython.cfunc
    @cython.nogil
    def sort_distinct(self, size: Int) -> cython.void:
        """Heapsort distinct[:size], which no order of the input makes quadratic."""
        i: Int
        for i in range(size // 2 - 1, -1, -1):
            self.sift_down(i, size, self.distinct[i])
        for i in range(size - 1, 0, -1):
            displaced: Int = self.distinct[i]
            self.distinct[i] = self.distinct[0]
            self.sift_down(0, i, displaced)

    @cython.cfunc
    @cython.nogil
    def sift_down(self, hole: Int, size: Int, key: Int) -> cython.void:
        while 2 * hole + 1 < size:
            child: Int = 2 * hole + 1
            if child + 1 < size and self.distinct[child + 1] > self.distinct[child]:
                child += 1
            if self.distinct[child] <= key:
                break
            self.distinct[hole] = self.distinct[child]
            hole = child
        self.distinct[hole] = key


@cython.final
@cython.cclass
class TrieBuilder:
    """Builds a trie one depth at a time: a radix sort from the first symbol on.

    Invariant: items[:alive] of the sorter are the words that go on, sorted by the node that they
    have `reached`. The words at one node are a run, which their next symbols, the keys, split.
    """

    sorter: RunSorter
    reached: MutInt32s
    parent_array: Codes
    symbol_array: Codes
    parent: MutInt32s
    symbol: MutInt32s
    size: Int

    def __init__(self, num_words: Int, n: Int, room: Int) -> None:
        self.sorter = RunSorter(num_words, n)
        self.reached = view(np.zeros(num_words, np.int32))
        self.parent_array = np.zeros(1, np.int32)
        self.symbol_array = np.full(1, -1, np.int32)
        self.size = 1
        self.make_room(room)

    def make_room(self, room: Int) -> None:
        parent = np.empty(room, np.int32)
        symbol = np.empty(room, np.int32)
        parent[: self.size] = self.parent_array[: self.size]
        symbol[: self.size] = self.symbol_array[: self.size]
        self.parent_array = parent
        self.symbol_array = symbol
        self.parent = view(parent)
        self.symbol = view(symbol)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1)
    def add_depth(self, alive: Int) -> Int:
        """Move each word on by its key. There must be room for `alive` more nodes."""
        keys: MutInt32s = self.sorter.keys
        low: Int = 0
        i: Int
        while low < alive:
            node: Int = self.reached[low]
            high: Int = low + 1
            while high < alive and self.reached[high] == node:
                high += 1
            if high - low <= SHORT_RUN:
                self.sorter.sort_by_insertion(low, high)
            else:
                self.sorter.sort_by_counting(low, high)
            for i in range(low, high):
                if i == low or keys[i] != keys[i - 1]:
                    self.parent[self.size] = node
                    self.symbol[self.size] = keys[i]
                    self.size += 1
                    poll(self.size)
                self.reached[i] = self.size - 1
            low = high
        return 0

    def finish(self, ends: Codes) -> BuiltTrie:
        return BuiltTrie(self.parent_array[: self.size], self.symbol_array[: self.size], ends)


def build(words: Words, n: Int) -> BuiltTrie:
    """The trie of words that are spelled out.

    Once sorted, the words lie all over the memory. So an item is a word's number and, in its low
    half, as many of its next symbols as fit there, which are fetched together.
    """
    ptr: Int64s = view(words.ptr)
    codes: Int32s = view(words.codes)
    alive: Int = len(words)
    builder: TrieBuilder = TrieBuilder(alive, n, len(codes) + 1)
    word_ends = np.zeros(alive, np.int32)
    ends: MutInt32s = view(word_ends)
    reached: MutInt32s = builder.reached
    keys: MutInt32s = builder.sorter.keys
    items: MutInt64s = builder.sorter.items
    bits: Int = int(n).bit_length()
    one_symbol: Int = 2 ** int(n).bit_length() - 1
    at_once: Int = 32 // bits
    depth: Int = 0
    i: Int
    with cython.nogil:
        for i in range(alive):
            items[i] = i << 32
        while alive:
            if depth % at_once == 0:
                for i in range(alive):
                    prefetch(ptr, items[min(i + 32, alive - 1)] >> 32)
                    prefetch(codes, ptr[items[min(i + 16, alive - 1)] >> 32] + depth)
                    start: Int = ptr[items[i] >> 32] + depth
                    stop: Int = min(start + at_once, ptr[(items[i] >> 32) + 1])
                    items[i] |= packed(codes, start, stop, bits)
            longer: Int = 0
            for i in range(alive):
                ahead: Int = items[i] & LOW_HALF
                if ahead == 0:
                    ends[items[i] >> 32] = reached[i]
                else:
                    items[longer] = items[i] - ahead + (ahead >> bits)
                    reached[longer] = reached[i]
                    keys[longer] = (ahead & one_symbol) - 1
                    longer += 1
            alive = longer
            builder.add_depth(alive)
            depth += 1
    return builder.finish(word_ends)


@cython.cfunc
@cython.inline
@cython.nogil
def packed(codes: Int32s, start: Int, stop: Int, bits: Int) -> Int:
    """One more than each of codes[start:stop], from the lowest bits up. So 0 is the end."""
    result: Int = 0
    position: Int
    for position in range(stop - 1, start - 1, -1):
        result = result << bits | (codes[position] + 1)
    return result


def build_upward(trie: TrieArrays, nodes: Indices, n: Int, most_nodes: Int) -> BuiltTrie:
    """The trie of the words from each of `nodes` up to the root of `trie`, which are never spelled:
    an item is a word's number and, in its low half, the node that it has climbed to. The work
    stops once the new trie has more than `most_nodes`."""
    parent: Int32s = view(trie.parent)
    symbol: Int32s = view(trie.symbol)
    alive: Int = len(nodes)
    builder: TrieBuilder = TrieBuilder(alive, n, 3 * alive + 1)
    word_ends = np.zeros(alive, np.int32)
    ends: MutInt32s = view(word_ends)
    reached: MutInt32s = builder.reached
    keys: MutInt32s = builder.sorter.keys
    items: MutInt64s = builder.sorter.items
    start: Int32s = view(nodes.astype(np.int32))
    i: Int
    with cython.nogil:
        for i in range(alive):
            items[i] = i << 32 | start[i]
        while alive and builder.size <= most_nodes:
            longer: Int = 0
            for i in range(alive):
                prefetch(parent, items[min(i + 16, alive - 1)] & LOW_HALF)
                prefetch(symbol, items[min(i + 16, alive - 1)] & LOW_HALF)
                node: Int = items[i] & LOW_HALF
                if node == 0:
                    ends[items[i] >> 32] = reached[i]
                else:
                    items[longer] = items[i] - node + parent[node]
                    reached[longer] = reached[i]
                    keys[longer] = symbol[node]
                    longer += 1
            alive = longer
            if builder.size + alive > len(builder.parent):
                with cython.gil:
                    builder.make_room(2 * builder.size + alive)
            builder.add_depth(alive)
    return builder.finish(word_ends)


def first_children(trie: TrieArrays) -> Codes:
    """Where the children of each node begin: the running sum of how many each has."""
    parent: Int32s = view(trie.parent)
    result = np.zeros(len(parent) + 1, np.int32)
    first: MutInt32s = view(result)
    node: Int
    with cython.nogil:
        first[0] = 1
        for node in range(1, len(parent)):
            first[parent[node] + 1] += 1
        for node in range(len(parent)):
            first[node + 1] += first[node]
    return result


def level_starts(trie: TrieArrays) -> Pointers:
    """Where each depth begins: at the place for the children of the first node above it."""
    first: Int32s = view(trie.first)
    result = np.zeros(len(first), np.int64)
    starts: MutInt64s = view(result)
    depth: Int = 0
    with cython.nogil:
        while starts[depth] < len(first) - 1:
            starts[depth + 1] = first[starts[depth]]
            depth += 1
    return result[: depth + 1].copy()


def spell_upward(trie: TrieArrays, nodes: Indices, word_ptr: Pointers) -> Codes:
    """The symbols from each node up to the root, laid out by `word_ptr`."""
    parent: Int32s = view(trie.parent)
    symbol: Int32s = view(trie.symbol)
    ptr: Int64s = view(word_ptr)
    at: MutInt32s = view(nodes.astype(np.int32))
    result = np.empty(ptr[len(at)], np.int32)
    codes: MutInt32s = view(result)
    i: Int
    low: Int = 0
    with cython.nogil:
        while low < len(at):
            high: Int = min(low + WALKS, len(at))
            offset: Int = 0
            is_moving: Bool = True
            while is_moving:
                is_moving = False
                for i in range(low, high):
                    if at[i]:
                        poll(ptr[i] + offset)
                        codes[ptr[i] + offset] = symbol[at[i]]
                        at[i] = parent[at[i]]
                        is_moving = True
                offset += 1
            low = high
    return result


def longest_suffixes(trie: TrieArrays, text: Indices, starts: Indices, ends: Indices) -> Codes:
    """Descend a suffix tree along each text[start:end], from its newest symbol back."""
    first: Int32s = view(trie.first)
    symbol: Int32s = view(trie.symbol)
    codes: Int32s = view(np.ascontiguousarray(text, np.int32))
    start: Int64s = view(np.ascontiguousarray(starts, np.int64))
    end: Int64s = view(np.ascontiguousarray(ends, np.int64))
    result = np.empty(len(end), np.int32)
    deepest: MutInt32s = view(result)
    steps: Int = 0
    i: Int
    position: Int
    with cython.nogil:
        for i in range(len(end)):
            node: Int = 0
            for position in range(end[i] - 1, start[i] - 1, -1):
                steps += 1
                poll(steps)
                child: Int = find(symbol, first[node], first[node + 1], codes[position])
                if child < 0:
                    break
                node = child
            deepest[i] = node
    return result


def nearest_marked(trie: TrieArrays, marked: Mask) -> Codes:
    """One pass down: an unmarked node takes the answer of its parent."""
    parent: Int32s = view(trie.parent)
    is_marked: Bytes = view(marked)
    result = np.zeros(len(parent), np.int32)
    nearest: MutInt32s = view(result)
    node: Int
    with cython.nogil:
        for node in range(1, len(parent)):
            nearest[node] = node if is_marked[node] else nearest[parent[node]]
    return result


def mark_ancestors(trie: TrieArrays, marked: Mask) -> Mask:
    """One pass up: a marked node marks its parent."""
    parent: Int32s = view(trie.parent)
    result = marked.copy()
    is_marked: MutBytes = view(result)
    node: Int
    with cython.nogil:
        is_marked[0] = True
        for node in range(len(parent) - 1, 0, -1):
            if is_marked[node]:
                is_marked[parent[node]] = True
    return result


@cython.cfunc
@cython.inline
@cython.nogil
def advance(first: Int32s, symbol: Int32s, failure: Int32s, node: Int, code: Int) -> Int:
    """The longest suffix of the word of `node`, followed by `code`, that is a node."""
    child: Int = find(symbol, first[node], first[node + 1], code)
    while child < 0 and node != 0:
        node = failure[node]
        child = find(symbol, first[node], first[node + 1], code)
    return max(child, 0)


def failure_links(trie: TrieArrays) -> Codes:
    """The longest proper suffix of each node that is a node (Aho and Corasick, 1975).

    It extends a suffix of the parent. Those are shallower, so their links are known already.
    """
    parent: Int32s = view(trie.parent)
    symbol: Int32s = view(trie.symbol)
    first: Int32s = view(trie.first)
    result = np.zeros(len(parent), np.int32)
    failure: MutInt32s = view(result)
    last: Int = len(parent) - 1
    node: Int
    with cython.nogil:
        for node in range(first[1], len(parent)):
            poll(node)
            # Load what the nodes ahead will look at: their first two tries, each in two stages.
            far: Int = failure[parent[min(node + 24, last)]]
            middle: Int = failure[parent[min(node + 16, last)]]
            near: Int = failure[parent[min(node + 8, last)]]
            prefetch(first, far)
            prefetch(failure, far)
            prefetch(symbol, first[middle])
            prefetch(first, failure[middle])
            prefetch(symbol, first[failure[near]])
            failure[node] = advance(first, symbol, failure, failure[parent[node]], symbol[node])
    return result


def read_words(trie: TrieArrays, words: Words) -> Integers:
    """In a tree of prefixes, the longest suffix of each word that is a node."""
    first: Int32s = view(trie.first)
    symbol: Int32s = view(trie.symbol)
    failure: Int32s = view(trie.failure)
    ptr: Int64s = view(words.ptr)
    codes: Int32s = view(words.codes)
    result = np.zeros(len(words), np.int64)
    reached: MutInt64s = view(result)
    i: Int
    position: Int
    with cython.nogil:
        for i in range(len(reached)):
            for position in range(ptr[i], ptr[i + 1]):
                poll(position)
                reached[i] = advance(first, symbol, failure, reached[i], codes[position])
    return result
