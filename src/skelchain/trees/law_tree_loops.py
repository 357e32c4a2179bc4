"""The loops that look up and check the entries of sparse rows, and of trees of them.

The symbols of a row are sorted, so an entry is found by bisection. A parent comes before its
children, so whatever a node inherits is known after one pass forwards.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Bool,
    Float,
    Floats,
    Int,
    Int32s,
    Int64s,
    MutBytes,
    MutFloats,
    MutInt32s,
    find,
    poll,
    view,
)
from skelchain.trees.arrays import TINY

if TYPE_CHECKING:
    from skelchain.trees.arrays import Codes, Indices, Integers, Mask, Pointers, SparseRows, Weights
    from skelchain.trees.trie import Trie


class LawArrays(Protocol):
    """What the loops read of a `LawTree`, which says what each array means."""

    @property
    def trie(self) -> Trie: ...
    @property
    def ptr(self) -> Pointers: ...
    @property
    def symbol(self) -> Codes: ...
    @property
    def weight(self) -> Weights: ...
    @property
    def backoff(self) -> Weights: ...
    @property
    def owner(self) -> Codes: ...


def weights_in_tree(tree: LawArrays, nodes: Codes, symbols: Indices) -> Weights:
    """Climb from nodes[i] until a row lists symbols[i], multiplying the back-off weights."""
    parent: Int32s = view(tree.trie.parent)
    owner: Int32s = view(tree.owner)
    ptr: Int64s = view(tree.ptr)
    symbol: Int32s = view(tree.symbol)
    weight: Floats = view(tree.weight)
    backoff: Floats = view(tree.backoff)
    start: Int32s = view(np.ascontiguousarray(nodes, np.int32))
    wanted: Int32s = view(np.ascontiguousarray(symbols, np.int32))
    result = np.zeros(len(start))
    found: MutFloats = view(result)
    tiny: Float = TINY
    i: Int
    with cython.nogil:
        for i in range(len(start)):
            poll(i)
            node: Int = owner[start[i]]
            scale: Float = 1.0
            entry: Int = find(symbol, ptr[node], ptr[node + 1], wanted[i])
            while entry < 0 and backoff[node] != 0:
                scale *= backoff[node]
                node = owner[parent[node]]
                entry = find(symbol, ptr[node], ptr[node + 1], wanted[i])
            if entry >= 0 and weight[entry] > 0:
                found[i] = max(scale * weight[entry], tiny)
    return result


def weights_in_rows(rows: SparseRows, indices: Integers, symbols: Codes) -> Weights:
    """The weight of symbols[i] in row indices[i], or 0."""
    ptr: Int64s = view(rows.ptr)
    symbol: Int32s = view(rows.symbol)
    weight: Floats = view(rows.weight)
    row: Int64s = view(np.ascontiguousarray(indices, np.int64))
    wanted: Int32s = view(np.ascontiguousarray(symbols, np.int32))
    result = np.zeros(len(row))
    found: MutFloats = view(result)
    i: Int
    with cython.nogil:
        for i in range(len(row)):
            entry: Int = find(symbol, ptr[row[i]], ptr[row[i] + 1], wanted[i])
            if entry >= 0:
                found[i] = weight[entry]
    return result


def are_laws(rows: SparseRows, n: Int, tolerance: Float) -> bool:
    """Whether every row is sorted, positive and sums to 1. Not even `ptr` is trusted."""
    ptr: Int64s = view(rows.ptr)
    symbol: Int32s = view(rows.symbol)
    weight: Floats = view(rows.weight)
    is_sound: Bool = len(weight) == len(symbol)
    row: Int
    entry: Int
    with cython.nogil:
        for row in range(len(ptr) - 1):
            if not (is_sound and 0 <= ptr[row] <= ptr[row + 1] <= len(symbol)):
                is_sound = False
                break
            total: Float = 0.0
            previous: Int = -1
            for entry in range(ptr[row], ptr[row + 1]):
                is_sound &= (weight[entry] > 0) & (symbol[entry] > previous)
                total += weight[entry]
                previous = symbol[entry]
            is_sound &= (previous < n) & (total - 1 <= tolerance) & (1 - total <= tolerance)
    return is_sound


def mark_minimal(prefixes: Trie, words: Mask) -> Mask:
    """Which of the nodes marked in `words` hold no other of them.

    A node that lies inside another lies inside its parent or inside its failure link.
    """
    parent: Int32s = view(prefixes.parent)
    failure: Int32s = view(prefixes.failure)
    holds_word: MutBytes = view(words.copy())
    result = words.copy()
    is_minimal: MutBytes = view(result)
    node: Int
    with cython.nogil:
        for node in range(1, len(parent)):
            if holds_word[parent[node]] or holds_word[failure[node]]:
                holds_word[node] = True
                is_minimal[node] = False
    return result


def fewest_allowed(tree: LawArrays) -> int:
    """The fewest symbols that a node allows, where each entry below the root forbids one more."""
    parent: Int32s = view(tree.trie.parent)
    ptr: Int64s = view(tree.ptr)
    allowed: MutInt32s = view(np.empty(len(parent), np.int32))
    allowed[0] = ptr[1]
    fewest: Int = ptr[1]
    node: Int
    with cython.nogil:
        for node in range(1, len(parent)):
            allowed[node] = allowed[parent[node]] - (ptr[node + 1] - ptr[node])
            fewest = min(fewest, allowed[node])
    return fewest


@cython.cfunc
@cython.inline
@cython.nogil
def row_total(parent: Int32s, ptr: Int64s, weight: Floats, node: Int) -> Float:
    """The sum of the row that a node of a plain tree uses."""
    while node and ptr[node] == ptr[node + 1]:
        node = parent[node]
    total: Float = 0.0
    entry: Int
    for entry in range(ptr[node], ptr[node + 1]):
        total += weight[entry]
    return total


def mark_heavy(tree: LawArrays, least: Float) -> Mask:
    """The root of a plain tree, and each child of a marked node whose row sums to `least`."""
    parent: Int32s = view(tree.trie.parent)
    ptr: Int64s = view(tree.ptr)
    weight: Floats = view(tree.weight)
    result = np.zeros(len(parent), np.bool_)
    is_heavy: MutBytes = view(result)
    node: Int
    with cython.nogil:
        is_heavy[0] = True
        for node in range(1, len(parent)):
            if is_heavy[parent[node]]:
                is_heavy[node] = row_total(parent, ptr, weight, node) >= least
    return result


def count_lost(tree: LawArrays, below: Float, skipped: Integers) -> int:
    """By how many entries the rows that sum to less than `below` are shorter than their parents'.
    The nodes in the sorted `skipped` do not count."""
    parent: Int32s = view(tree.trie.parent)
    ptr: Int64s = view(tree.ptr)
    weight: Floats = view(tree.weight)
    skip: Int64s = view(np.append(skipped, 0).astype(np.int64))
    takes_all: Bool = below == np.inf
    num_skipped: Int = 0
    count: Int = 0
    node: Int
    with cython.nogil:
        for node in range(1, len(parent)):
            if node == skip[num_skipped]:
                num_skipped += 1
            elif takes_all or row_total(parent, ptr, weight, node) < below:
                count += ptr[parent[node] + 1] - ptr[parent[node]] - (ptr[node + 1] - ptr[node])
    return count


def mark_repeats(tree: LawArrays, first_node: Int) -> Mask:
    """From `first_node` on, the nodes whose row does not back off and is that of their parent."""
    parent: Int32s = view(tree.trie.parent)
    ptr: Int64s = view(tree.ptr)
    symbol: Int32s = view(tree.symbol)
    weight: Floats = view(tree.weight)
    backoff: Floats = view(tree.backoff)
    result = np.zeros(len(parent), np.bool_)
    repeats: MutBytes = view(result)
    node: Int
    i: Int
    with cython.nogil:
        for node in range(first_node, len(parent)):
            own: Int = ptr[node]
            above: Int = ptr[parent[node]]
            size: Int = ptr[node + 1] - own
            is_same: Bool = size == ptr[parent[node] + 1] - above
            is_same = is_same and backoff[node] == 0 and backoff[parent[node]] == 0
            for i in range(size if is_same else 0):
                is_same = is_same and symbol[own + i] == symbol[above + i]
                is_same = is_same and weight[own + i] == weight[above + i]
            repeats[node] = is_same
    return result
