"""Loops on a plain list of edges, which turn it round, search it, and follow its likeliest edges.

Node i has the edges ptr[i] to ptr[i + 1]. SciPy can turn and search such a list too, but only in a
copy with a float on each edge, and it is slow to import.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Bytes,
    Float,
    Floats,
    Int,
    Int32s,
    Int64s,
    MutBytes,
    MutFloats,
    MutInt32s,
    MutInt64s,
    poll,
    prefetch,
    view,
)

if TYPE_CHECKING:
    from skelchain.trees.arrays import Codes, Integers, Mask, Pointers, Weights

# A pass asks for what it will read this many edges ahead.
AHEAD = cython.declare(Int, 24)


class Inward(NamedTuple):
    """Edges ptr[j] to ptr[j + 1] lead into state j."""

    ptr: Pointers
    source: Codes
    chance: Weights


class Likeliest(NamedTuple):
    """Each state's likeliest edge, and the chance of all its others."""

    edge: Integers
    rest: Weights


def tally(targets: Codes, size: Int) -> Integers:
    """`np.bincount`, which would first copy the targets to 64 bits."""
    target: Int32s = view(targets)
    counts = np.zeros(size, np.int64)
    count: MutInt64s = view(counts)
    edge: Int
    with cython.nogil:
        for edge in range(len(target)):
            count[target[edge]] += 1
    return counts


def transposed(
    pointers: Pointers, sources: Codes, targets: Codes, chances: Weights, num_targets: Int
) -> Inward:
    """Sort edges by their targets. Edges pointers[i] to pointers[i + 1] come from sources[i].
    `chances` may be empty."""
    ptr: Int64s = view(pointers)
    source: Int32s = view(sources)
    target: Int32s = view(targets)
    chance: Floats = view(chances)
    new_ptr = np.append(0, tally(targets, num_targets).cumsum())
    inward = Inward(new_ptr, np.empty(len(target), np.int32), np.empty(len(chance)))
    new_source: MutInt32s = view(inward.source)
    new_chance: MutFloats = view(inward.chance)
    free: MutInt64s = view(new_ptr.copy())
    last: Int = len(target) - 1
    row: Int
    edge: Int
    with cython.nogil:
        for row in range(len(source)):
            for edge in range(ptr[row], ptr[row + 1]):
                at: Int = target[min(edge + 2 * AHEAD, last)]
                prefetch(free, at)
                at = free[target[min(edge + AHEAD, last)]]
                prefetch(new_source, at)
                prefetch(new_chance, at)
                at = free[target[edge]]
                free[target[edge]] = at + 1
                new_source[at] = source[row]
                if len(chance):
                    new_chance[at] = chance[edge]
                poll(edge)
    return inward


def reached(ptr: Pointers, target: Codes, is_source: Mask, is_open: Mask, backwards: bool) -> Mask:
    """Whether each node is reached from a source, or else leads to one, by edges out of the nodes
    that are open."""
    if is_source.all() or not is_source.any():
        return is_source.copy()
    everywhere = np.ones(len(is_source), bool)
    if not backwards:
        return search(ptr, target, is_source, is_open, everywhere)
    nodes = np.arange(len(is_source), dtype=np.int32)
    inward = transposed(ptr, nodes, target, np.zeros(0), len(nodes))
    return search(inward.ptr, inward.source, is_source, everywhere, is_open)


def search(
    pointers: Pointers, targets: Codes, is_source: Mask, is_left: Mask, is_entered: Mask
) -> Mask:
    """Breadth first from the sources, by edges from a node that `is_left` to one `is_entered`."""
    ptr: Int64s = view(pointers)
    target: Int32s = view(targets)
    may_leave: Bytes = view(is_left.view(np.uint8))
    is_closed = is_source | ~is_entered
    closed: MutBytes = view(is_closed.view(np.uint8))
    nodes = np.empty(len(closed), np.int32)
    tail: Int = int(np.count_nonzero(is_source))
    nodes[:tail] = np.flatnonzero(is_source)
    queue: MutInt32s = view(nodes)
    head: Int = 0
    edge: Int
    with cython.nogil:
        while head < tail:
            node: Int = queue[min(head + AHEAD, tail - 1)]
            prefetch(ptr, node)
            edge = ptr[queue[min(head + AHEAD // 2, tail - 1)]]
            prefetch(target, edge)
            node = queue[head]
            head += 1
            poll(head)
            if may_leave[node]:
                for edge in range(ptr[node], ptr[node + 1]):
                    if not closed[target[edge]]:
                        closed[target[edge]] = 1
                        queue[tail] = target[edge]
                        tail += 1
    return is_source | (is_closed & is_entered)


def likeliest(pointers: Pointers, chances: Weights) -> Likeliest:
    """For rows that are not empty."""
    ptr: Int64s = view(pointers)
    chance: Floats = view(chances)
    found = Likeliest(np.empty(len(ptr) - 1, np.int64), np.empty(len(ptr) - 1))
    chosen: MutInt64s = view(found.edge)
    rest: MutFloats = view(found.rest)
    state: Int
    edge: Int
    with cython.nogil:
        for state in range(len(chosen)):
            best: Int = ptr[state]
            others: Float = 0
            for edge in range(best + 1, ptr[state + 1]):
                others += min(chance[edge], chance[best])
                best = edge if chance[edge] > chance[best] else best
            chosen[state] = best
            rest[state] = others
    return found


def order_along(successors: Codes) -> tuple[Codes, Pointers]:
    """The nodes, each before its successor, and then those on cycles, a cycle at a time; and the
    pointers of the cycles among the latter. No node is its own successor."""
    successor: Int32s = view(successors)
    size: Int = len(successor)
    # How many predecessors of each node have no place yet; -1 once it has one itself.
    waiting: MutInt32s = view(np.bincount(successors, minlength=size).astype(np.int32))
    nodes = np.empty(size, np.int32)
    order: MutInt32s = view(nodes)
    bounds = np.empty(size // 2 + 1, np.int64)
    bound: MutInt64s = view(bounds)
    count: Int = 0
    num_cycles: Int = 0
    start: Int
    node: Int
    with cython.nogil:
        for start in range(size):
            node = start
            while waiting[node] == 0:
                waiting[node] = -1
                order[count] = node
                count += 1
                node = successor[node]
                waiting[node] -= 1
        bound[0] = count
        for start in range(size):
            node = start
            while waiting[node] > 0:
                waiting[node] = -1
                order[count] = node
                count += 1
                node = successor[node]
            if count > bound[num_cycles]:
                num_cycles += 1
                bound[num_cycles] = count
    return nodes, bounds[: num_cycles + 1] - bounds[0]
