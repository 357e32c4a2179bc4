"""The loops of `observed`, which number the distinct histories of a text and list their steps.

A history is never copied out. It is stored as the end of one of its occurrences in a text of bytes,
in which a gap or a stop is 128 or more. It is found again by a hash that rolls on with each symbol
(Karp and Rabin, 1987), so a step costs the same at any order.

Most histories are always followed by the same symbol. So each state has a place for its first step,
and only the other steps are listed and sorted.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Bits,
    Bool,
    Bytes,
    Floats,
    Int,
    Int32s,
    Int64s,
    MutBytes,
    MutInt32s,
    MutInt64s,
    MutUInt64s,
    find,
    poll,
    prefetch,
    view,
)

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from skelchain.trees.arrays import Codes, Integers, Octets, Pointers, Words
    from skelchain.trees.law_tree import LawTree

FIRST_MARK = cython.declare(Int, 128)
NO_STATE = cython.declare(Int, -1)
# Hashes are polynomials in this odd number, 2**64 over the golden ratio, modulo 2**64. Equal hashes
# are always checked, so a collision costs time only.
BASE = cython.declare(Bits, 0x9E3779B97F4A7C15)
WORD = cython.declare(Bits, 0xFFFFFFFFFFFFFFFF)
LOW_HALF = cython.declare(Bits, 0xFFFFFFFF)
# So many hashes are computed before any is looked up, so that their cache misses overlap.
BATCH = cython.declare(Int, 256)


class Histories(NamedTuple):
    """State s is text[end[s] - order : end[s]]. `slots` is a hash table with linear probing, in
    which an entry is the high half of a hash and then its state plus 1."""

    order: int
    text: Octets
    end: Codes
    slots: NDArray[np.uint64]


class Steps(NamedTuple):
    """Step i reads label[i] from source[i] to target[i], and was taken so many `times`."""

    source: Codes
    label: Codes
    target: Codes
    times: Codes


class Explored(NamedTuple):
    """`first` has, by state and without sources, the step that the data first took from it;
    `times` is 0 if it took none. `others` has the remaining steps, unsorted and with repeats."""

    histories: Histories
    first: Steps
    others: Steps


@cython.final
@cython.cclass
class HistoryTable:
    order: Int
    text: MutBytes
    end: MutInt32s
    slots: MutUInt64s
    num_states: Int
    oldest_unit: Bits

    def __init__(self, histories: Histories) -> None:
        self.order = histories.order
        self.text = view(histories.text)
        self.end = view(histories.end)
        self.slots = view(histories.slots)
        self.num_states = 0
        self.oldest_unit = pow(int(BASE), histories.order, 2**64)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def rolled(self, digest: Bits, oldest: Bits, newest: Bits) -> Bits:
        """The hash of a history after it has moved on by one symbol."""
        return ((digest + newest) * BASE - oldest * self.oldest_unit * BASE) & WORD

    @cython.cfunc
    @cython.nogil
    def hash_of(self, text: MutBytes, end: Int) -> Bits:
        digest: Bits = 0
        position: Int
        for position in range(end - self.order, end):
            digest = self.rolled(digest, 0, text[position])
        return digest

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def home(self, digest: Bits) -> Int:
        num_slots: Bits = len(self.slots)
        return (digest >> 32) * num_slots >> 32

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def slot_of(self, digest: Bits, text: MutBytes, end: Int) -> Int:
        """The slot that has the history before `end`, or else the empty slot for it."""
        slot: Int = self.home(digest)
        while self.slots[slot]:
            if self.slots[slot] >> 32 == digest >> 32:
                known: Int = self.end[self.state_in(slot)]
                back: Int = 1
                while back <= self.order and self.text[known - back] == text[end - back]:
                    back += 1
                if back > self.order:
                    break
            slot = slot + 1 if slot + 1 < len(self.slots) else 0
        return slot

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def state_in(self, slot: Int) -> Int:
        entry: Int = self.slots[slot] & LOW_HALF
        return entry - 1

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def state_at(self, digest: Bits, end: Int) -> Int:
        """The state of the history before `end` in the table's own text, which may be new."""
        slot: Int = self.slot_of(digest, self.text, end)
        if not self.slots[slot]:
            self.end[self.num_states] = end
            self.num_states += 1
            entry: Bits = self.num_states
            self.slots[slot] = digest >> 32 << 32 | entry
        return self.state_in(slot)


@cython.final
@cython.cclass
class Explorer:
    """Fills an `Explored`. The text beyond `length` is room to spell histories that it lacks."""

    table: HistoryTable
    length: Int
    first_label: MutInt32s
    first_target: MutInt32s
    first_count: MutInt32s
    source: MutInt32s
    label: MutInt32s
    target: MutInt32s
    count: MutInt32s
    num_others: Int
    pending: MutInt32s  # the states that have no steps yet
    pending_hash: MutUInt64s
    num_pending: Int

    def __init__(self, found: Explored, length: Int) -> None:
        self.table = HistoryTable(found.histories)
        self.length = length
        self.first_label = view(found.first.label)
        self.first_target = view(found.first.target)
        self.first_count = view(found.first.times)
        self.source = view(found.others.source)
        self.label = view(found.others.label)
        self.target = view(found.others.target)
        self.count = view(found.others.times)
        self.num_others = 0
        self.pending = view(np.empty(len(found.histories.end), np.int32))
        self.pending_hash = view(np.empty(len(found.histories.end), np.uint64))
        self.num_pending = 0

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def add_other(self, source: Int, label: Int, target: Int, count: Int) -> cython.void:
        self.source[self.num_others] = source
        self.label[self.num_others] = label
        self.target[self.num_others] = target
        self.count[self.num_others] = count
        self.num_others += 1

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def take_step(self, state: Int, digest: Bits, end: Int) -> Int:
        """Count the step from `state` to the history before `end`, and return the state of that.
        Along a repeat the step is known, and nothing is looked up."""
        code: Int = self.table.text[end - 1]
        if self.first_count[state] and self.first_label[state] == code:
            self.first_count[state] += 1
            return self.first_target[state]
        target: Int = self.table.state_at(digest, end)
        if self.first_count[state]:
            self.add_other(state, code, target, 1)
        else:
            self.first_label[state] = code
            self.first_target[state] = target
            self.first_count[state] = 1
        return target

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1)
    def read_run(self, low: Int, high: Int, hashes: MutUInt64s) -> Int:
        """Take the steps of text[low:high], which has no marks and holds a history."""
        order: Int = self.table.order
        digest: Bits = self.table.hash_of(self.table.text, low + order)
        state: Int = self.table.state_at(digest, low + order)
        i: Int
        low += order
        while low < high:
            size: Int = min(BATCH, high - low)
            for i in range(size):
                oldest: Int = self.table.text[low + i - order]
                digest = self.table.rolled(digest, oldest, self.table.text[low + i])
                hashes[i] = digest
                prefetch(self.table.slots, self.table.home(digest))
            for i in range(size):
                poll(low + i)
                state = self.take_step(state, hashes[i], low + i + 1)
            low += size
        return 0

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def postpone(self, state: Int, digest: Bits) -> cython.void:
        self.pending[self.num_pending] = state
        self.pending_hash[self.num_pending] = digest
        self.num_pending += 1

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def has_room(self) -> Bool:
        """Whether one more history and one more step fit."""
        return (
            self.length + self.table.order <= len(self.table.text)
            and self.table.num_states < len(self.table.end)
            and self.num_others < len(self.source)
        )

    @cython.cfunc
    @cython.nogil
    def admit(self, digest: Bits, end: Int) -> Int:
        """The state of the history just spelled past `length`. The spelling stays if it is new."""
        num_known: Int = self.table.num_states
        state: Int = self.table.state_at(digest, end)
        if state == num_known:
            self.length = end
            self.postpone(state, digest)
        return state

    @cython.cfunc
    @cython.nogil
    def successor(self, state: Int, digest: Bits, code: Int) -> Int:
        """The newest history is extended in place, and any other is copied first."""
        order: Int = self.table.order
        end: Int = self.table.end[state]
        place: Int = self.length
        position: Int
        if end != place:
            for position in range(end - order + 1, end):
                self.table.text[place] = self.table.text[position]
                place += 1
        self.table.text[place] = code
        return self.admit(self.table.rolled(digest, self.table.text[end - order], code), place + 1)


def explore(found: Explored, length: Int, counts: LawTree, dead_ends: Words) -> tuple[int, ...]:
    """Take every step of the first `length` bytes of the text. Then go on by the rows of `counts`,
    depth first, from the histories that have no step and from one for each short dead end.

    Returns how much of the text, the states and the other steps is filled, or nothing if one of
    them has too little room.
    """
    explorer: Explorer = Explorer(found, length)
    table: HistoryTable = explorer.table
    text: MutBytes = table.text
    order: Int = table.order
    hashes: MutUInt64s = view(np.empty(BATCH, np.uint64))
    word_ptr: Int64s = view(dead_ends.ptr)
    word_codes: Int32s = view(dead_ends.codes)
    first_child: Int32s = view(counts.trie.first)
    older: Int32s = view(counts.trie.symbol)
    row_ptr: Int64s = view(counts.ptr)
    row_symbol: Int32s = view(counts.symbol)
    row_count: Floats = view(counts.weight)
    is_full: Bool = False
    low: Int = 0
    state: Int
    i: Int
    back: Int
    with cython.nogil:
        for i in range(length + 1):
            if i == length or text[i] >= FIRST_MARK:
                if i - low >= order:
                    explorer.read_run(low, i, hashes)
                low = i + 1
        for state in range(table.num_states):
            if not explorer.first_count[state]:
                explorer.postpone(state, table.hash_of(text, table.end[state]))

        for i in range(len(word_ptr) - 1):
            size: Int = word_ptr[i + 1] - word_ptr[i]
            is_full = is_full or not explorer.has_room()
            if size < order and not is_full:
                end: Int = explorer.length + order
                for back in range(1, order + 1):
                    text[end - back] = word_codes[word_ptr[i + 1] - back] if back <= size else 0
                explorer.admit(table.hash_of(text, end), end)

        while explorer.num_pending and not is_full:
            poll(explorer.num_others)
            explorer.num_pending -= 1
            state = explorer.pending[explorer.num_pending]
            digest: Bits = explorer.pending_hash[explorer.num_pending]
            node: Int = 0
            for back in range(1, order + 1):
                code: Int = text[table.end[state] - back]
                child: Int = find(older, first_child[node], first_child[node + 1], code)
                if child < 0:
                    break
                node = child
            for i in range(row_ptr[node], row_ptr[node + 1]):
                is_full = is_full or not explorer.has_room()
                if not is_full:
                    target: Int = explorer.successor(state, digest, row_symbol[i])
                    explorer.add_other(state, row_symbol[i], target, int(row_count[i]))
    return () if is_full else (explorer.length, table.num_states, explorer.num_others)


def merge_steps(first: Steps, others: Steps) -> tuple[Pointers, Steps]:
    """All the steps in the order of a graph, without sources, and where those of each state begin.
    `others` must be distinct, and sorted by source and label."""
    first_label: Int32s = view(first.label)
    first_target: Int32s = view(first.target)
    first_count: Int32s = view(first.times)
    other_source: Int32s = view(others.source)
    other_label: Int32s = view(others.label)
    other_target: Int32s = view(others.target)
    other_count: Int32s = view(others.times)
    total = np.count_nonzero(first.times) + len(other_source)
    edge_ptr = np.zeros(len(first_count) + 1, np.int64)
    merged = Steps(
        source=np.zeros(0, np.int32),
        label=np.empty(total, np.int32),
        target=np.empty(total, np.int32),
        times=np.empty(total, np.int32),
    )
    ptr: MutInt64s = view(edge_ptr)
    label: MutInt32s = view(merged.label)
    target: MutInt32s = view(merged.target)
    count: MutInt32s = view(merged.times)
    edge: Int = 0
    other: Int = 0
    state: Int
    with cython.nogil:
        for state in range(len(first_count)):
            has_first: Bool = first_count[state] > 0
            while True:
                has_other: Bool = other < len(other_source) and other_source[other] == state
                if has_other and not (has_first and first_label[state] < other_label[other]):
                    label[edge] = other_label[other]
                    target[edge] = other_target[other]
                    count[edge] = other_count[other]
                    other += 1
                elif has_first:
                    label[edge] = first_label[state]
                    target[edge] = first_target[state]
                    count[edge] = first_count[state]
                    has_first = False
                else:
                    break
                edge += 1
            ptr[state + 1] = edge
    return edge_ptr, merged


def fill_slots(histories: Histories) -> None:
    """Enter every state into empty slots. A hash rolls on where two states are neighbours."""
    table: HistoryTable = HistoryTable(histories._replace(end=np.empty_like(histories.end)))
    ends: Int32s = view(histories.end)
    digest: Bits = 0
    state: Int
    with cython.nogil:
        for state in range(len(ends)):
            poll(state)
            end: Int = ends[state]
            if state and end == ends[state - 1] + 1:
                oldest: Int = table.text[end - 1 - table.order]
                digest = table.rolled(digest, oldest, table.text[end - 1])
            else:
                digest = table.hash_of(table.text, end)
            table.state_at(digest, end)


def locate(histories: Histories, rows: Octets) -> Integers:
    """The state of each history in the flat bytes `rows`, or -1."""
    table: HistoryTable = HistoryTable(histories)
    text: MutBytes = view(rows)
    result = np.empty(len(text) // table.order, np.int64)
    states: MutInt64s = view(result)
    i: Int
    with cython.nogil:
        for i in range(len(states)):
            poll(i)
            end: Int = (i + 1) * table.order
            states[i] = table.state_in(table.slot_of(table.hash_of(text, end), text, end))
    return result


def least_states(histories: Histories, group_of: Codes, num_groups: Int) -> Integers:
    """In each group the state whose history comes first. The group -1 is left out."""
    order: Int = histories.order
    text: Bytes = view(histories.text)
    end: Int32s = view(histories.end)
    group: Int32s = view(group_of)
    result = np.full(num_groups, NO_STATE, np.int64)
    least: MutInt64s = view(result)
    state: Int
    with cython.nogil:
        for state in range(len(group)):
            poll(state)
            if group[state] < 0:
                continue
            best: Int = least[group[state]]
            back: Int = order
            if best != NO_STATE:  # two states differ somewhere
                while text[end[state] - back] == text[end[best] - back]:
                    back -= 1
            if best == NO_STATE or text[end[state] - back] < text[end[best] - back]:
                least[group[state]] = state
    return result
