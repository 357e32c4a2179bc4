"""The loops over flat tables of counts, for alphabets of at most 8 symbols.

A word's index is its place in lexicographic order, and a *level* holds n counts for each word of
one length. `count_cells` and `near_marks` serve `tally`: one counts the words of a text, and the
other keeps the little of it that lies beside a *mark*, which is a gap or a stop. `summarise` and
`grow_level` serve `count_table`, and turn levels into masks and into nodes.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Bits,
    Bool,
    Bytes,
    Float,
    Int,
    Int64s,
    MutBytes,
    MutFloats,
    MutInt32s,
    MutInt64s,
    MutUInt32s,
    UInt32s,
    poll,
    poll_now,
    prefetch,
    view,
)

if TYPE_CHECKING:
    from skelchain.trees.arrays import Codes, Indices, Integers, Octets, Tallies, Weights

# A gap or a stop is negative as an int8, and so at least this as a byte.
FIRST_MARK = cython.declare(Int, 128)
# So many cells are looked up before any is counted, so that their cache misses overlap.
PENDING = cython.declare(Int, 2048)
AHEAD = cython.declare(Int, 24)
# A table of at most so many cells stays in the cache, and is counted into directly.
CACHED_CELLS = cython.declare(Int, 2**18)
LOW_HALF = cython.declare(Bits, 0xFFFFFFFF)
# Marks are looked for in so many bytes at once.
STRIDE = cython.declare(Int, 64)


class TableLevel(NamedTuple):
    """What `grow_level` reads. `complete` is empty unless it is asked for."""

    n: int
    counts: Tallies
    complete: Tallies
    totals: Tallies
    min_count: float
    split_above: float
    least_successors: int


class TableNodes(NamedTuple):
    """Nodes of one depth with their rows. `parent` counts the given parents, and `grows` are the
    nodes that get children, whose words are `word`."""

    parent: Codes
    older: Codes
    row_length: Codes
    symbol: Codes
    weight: Weights
    complete: Weights
    grows: Codes
    word: Integers


class Seen(NamedTuple):
    """For each word, a bit for each symbol that followed it, and how often anything did."""

    masks: Octets
    totals: Tallies


@cython.cfunc
@cython.inline
@cython.nogil
def next_mark(text: Bytes, position: Int) -> Int:
    """The first mark from `position` on, or the end."""
    i: Int
    while position + STRIDE <= len(text) and text[position] < FIRST_MARK:
        seen: cython.uchar = 0
        for i in range(64):  # STRIDE, as a literal that the C compiler can unroll
            seen |= text[position + i]
        if seen >= FIRST_MARK:
            break
        position += STRIDE
    while position < len(text) and text[position] < FIRST_MARK:
        position += 1
    return position


@cython.final
@cython.cclass
class CellCounter:
    """Counts the words of order + 1 symbols whose index lies in a range."""

    text: Bytes
    counts: MutUInt32s
    pending: MutUInt32s
    n: Bits
    order: Int
    num_words: Bits
    first_cell: Bits
    is_cached: Bool

    def __init__(self, codes: Indices, n: Int, order: Int, first_cell: Int, cells: Tallies) -> None:
        self.text = view(codes.view(np.uint8))
        self.counts = view(cells)
        self.pending = view(np.zeros(PENDING + AHEAD + 1, np.uint32))
        self.n = n
        self.order = order
        self.num_words = int(n) ** int(order + 1)
        self.first_cell = first_cell
        self.is_cached = len(cells) == self.num_words <= CACHED_CELLS

    @cython.cfunc
    @cython.nogil
    def count_stretch(self, word: Bits, low: Int, high: Int) -> Bits:
        """Count the words that end in text[low:high], given the one before. Returns the last.

        The digits of a word's index are its symbols. Four symbols move on by a shift, which does
        not wait for a product. A cell is always written to `pending`, and kept if it is in range.
        """
        text: Bytes = self.text
        counts: MutUInt32s = self.counts
        pending: MutUInt32s = self.pending
        n: Bits = self.n
        length: Int = self.order + 1
        num_words: Bits = self.num_words
        first_cell: Bits = self.first_cell
        num_cells: Bits = len(counts)
        is_cached: Bool = self.is_cached
        size: Int = 0
        i: Int
        for i in range(low, high):
            if n == 4:
                word = (word * 4 + text[i]) & (num_words - 1)
            else:
                word = word * n + (text[i] - text[i - length] * num_words)
            if is_cached:
                counts[word] += 1
            else:
                cell: Bits = (word - first_cell) & LOW_HALF
                pending[size] = cell
                size += cell < num_cells
        for i in range(size):
            prefetch(counts, pending[i + AHEAD])
            counts[pending[i]] += 1
        return word

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1)
    def count_run(self, low: Int, high: Int) -> Int:
        """Count the words of text[low:high], which has no marks and holds at least one."""
        word: Bits = 0
        i: Int
        for i in range(low, low + self.order + 1):
            word = word * self.n + self.text[i]
        if self.first_cell <= word < self.first_cell + len(self.counts):
            self.counts[word - self.first_cell] += 1
        low += self.order + 1
        while low < high:
            word = self.count_stretch(word, low, min(low + PENDING, high))
            if (low // PENDING) % PENDING == 1:
                poll_now()
            low += PENDING
        return 0


def count_cells(codes: Indices, n: Int, order: Int, first_cell: Int, cells: Tallies) -> None:
    """Add to cells[i] the occurrences of the word first_cell + i of order + 1 symbols."""
    counter: CellCounter = CellCounter(codes, n, order, first_cell, cells)
    text: Bytes = counter.text
    low: Int = 0
    with cython.nogil:
        while low < len(text):
            high: Int = next_mark(text, low)
            if high - low > order:
                counter.count_run(low, high)
            low = high + 1


def near_marks(codes: Indices, reach: Int) -> Indices:
    """The text with each run of symbols cut down to its first and last `reach`, and each run of
    marks to its first `reach` and its last. It has the same windows with a mark and a symbol."""
    text: Bytes = view(codes.view(np.uint8))
    result = np.empty(len(text), np.uint8)
    kept: MutBytes = view(result)
    size: Int = 0
    low: Int = 0
    position: Int
    with cython.nogil:
        while low < len(text):
            high: Int = next_mark(text, low)
            for position in range(low, min(low + reach, high)):
                kept[size] = text[position]
                size += 1
            for position in range(max(low + reach, high - reach), high):
                kept[size] = text[position]
                size += 1
            low = high
            while low < len(text) and text[low] >= FIRST_MARK:
                is_last: Bool = low + 1 == len(text) or text[low + 1] < FIRST_MARK
                kept[size] = text[low]
                size += low - high < reach or is_last
                low += 1
    return result[:size].view(np.int8)


@cython.cfunc
@cython.inline
@cython.nogil
def summarise_rows(counts: UInt32s, n: Int, masks: MutBytes, totals: MutUInt32s) -> cython.void:
    word: Int
    code: Int
    for word in range(len(masks)):
        mask: Bits = 0
        total: Int = 0
        for code in range(n):
            mask |= (counts[word * n + code] > 0) << code
            total += counts[word * n + code]
        masks[word] = mask
        totals[word] = total


def summarise(level: Tallies, n: Int, seen: Seen) -> None:
    """Fill `seen` for the rows of a level."""
    counts: UInt32s = view(level)
    masks: MutBytes = view(seen.masks)
    totals: MutUInt32s = view(seen.totals)
    with cython.nogil:
        if n == 4:  # as a literal, which the C compiler unrolls
            summarise_rows(counts, 4, masks, totals)
        else:
            summarise_rows(counts, n, masks, totals)


def grow_level(level: TableLevel, parents: Integers) -> TableNodes:
    """The nodes that put an older symbol before the words `parents`, in the order of a trie."""
    n: Int = level.n
    counts: UInt32s = view(level.counts)
    complete_counts: UInt32s = view(level.complete)
    totals: UInt32s = view(level.totals)
    suffixes: Int64s = view(parents)
    min_count: Float = level.min_count
    split_above: Float = level.split_above
    least_successors: Int = level.least_successors
    num_suffixes: Int = len(totals) // n
    room: Int = len(suffixes) * n
    nodes = TableNodes(
        parent=np.empty(room, np.int32),
        older=np.empty(room, np.int32),
        row_length=np.empty(room, np.int32),
        symbol=np.empty(room * n + 1, np.int32),
        weight=np.empty(room * n + 1),
        complete=np.empty(room * n + 1 if len(complete_counts) else 0),
        grows=np.empty(room, np.int32),
        word=np.empty(room, np.int64),
    )
    parent: MutInt32s = view(nodes.parent)
    older: MutInt32s = view(nodes.older)
    row_length: MutInt32s = view(nodes.row_length)
    symbol: MutInt32s = view(nodes.symbol)
    weight: MutFloats = view(nodes.weight)
    complete: MutFloats = view(nodes.complete)
    grows: MutInt32s = view(nodes.grows)
    grown_word: MutInt64s = view(nodes.word)
    num_nodes: Int = 0
    num_entries: Int = 0
    num_growing: Int = 0
    i: Int
    oldest: Int
    code: Int
    with cython.nogil:
        for i in range(len(suffixes)):
            poll(i)
            for oldest in range(n):
                far: Int = oldest * num_suffixes + suffixes[min(i + 12, len(suffixes) - 1)]
                near: Int = oldest * num_suffixes + suffixes[min(i + 6, len(suffixes) - 1)]
                prefetch(totals, far)
                prefetch(counts, near * n if totals[near] >= min_count else 0)
                word: Int = oldest * num_suffixes + suffixes[i]
                if totals[word] < min_count:
                    continue
                first_entry: Int = num_entries
                for code in range(n):  # an entry is always written, and kept if it is not 0
                    symbol[num_entries] = code
                    weight[num_entries] = counts[word * n + code]
                    if len(complete_counts):
                        complete[num_entries] = complete_counts[word * n + code]
                    num_entries += counts[word * n + code] > 0
                parent[num_nodes] = i
                older[num_nodes] = oldest
                row_length[num_nodes] = num_entries - first_entry
                grows[num_growing] = num_nodes
                grown_word[num_growing] = word
                branches: Bool = num_entries - first_entry >= least_successors
                num_growing += branches & (totals[word] > split_above)
                num_nodes += 1
    return TableNodes(
        parent=nodes.parent[:num_nodes],
        older=nodes.older[:num_nodes],
        row_length=nodes.row_length[:num_nodes],
        symbol=nodes.symbol[:num_entries],
        weight=nodes.weight[:num_entries],
        complete=nodes.complete[:num_entries],
        grows=nodes.grows[:num_growing],
        word=nodes.word[:num_growing],
    )
