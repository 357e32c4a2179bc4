"""The loops of `components`: Tarjan's search, periods, and the passes for a dominant component.

A dominant component is found in two stages. *Spreading* marks all that the pivot reaches, breadth
first. *Gathering* sweeps over those again and again, and takes in each that has an edge to one
known to lead back. Both exist for lists of edges and for masks.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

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
    poll,
    prefetch,
    view,
)

if TYPE_CHECKING:
    from skelchain.automata.graph import Graph
    from skelchain.trees.arrays import Codes, Integers, Mask, Octets, Pointers

# How a node stands to the pivot: not reached from it, reached, or known to lead back as well.
REACHED = cython.declare(Int, 1)
INSIDE = cython.declare(Int, 2)
# A queue has this many spare places, so that a search can look ahead of its end.
LOOKAHEAD = cython.declare(Int, 16)
BLOCK = cython.declare(Int, 64)


class Edges(NamedTuple):
    """Either lists, where node v leads to target[ptr[v]:ptr[v + 1]] and `n` is 0; or masks.

    With masks the nodes are all the words of one length over `n` symbols, in order. Node v has
    (n + 7) // 8 bytes of `masks`, and leads to (v * n + a) % num_nodes if bit a of them is set.
    """

    num_nodes: int
    ptr: Pointers = np.zeros(0, np.int64)
    target: Codes = np.zeros(0, np.int32)
    masks: Octets = np.zeros(0, np.uint8)
    n: int = 0


class DominantComponent(NamedTuple):
    """`standing` is 2 for a node of the component, 1 for another node that it leads to, and else 0.

    `level` has the depths of its nodes in a tree that spans it.
    """

    standing: Octets
    level: Codes


class Partition(NamedTuple):
    """The component and search depth of each node, and whether each component is closed."""

    of: Codes
    level: Codes
    closed: Mask


@cython.final
@cython.cclass
class Successors:
    """Reads either form of `Edges`. A node has `degree` slots, counted from its `base`."""

    ptr: Int64s
    target: Int32s
    masks: Bytes
    n: Int
    mask_bytes: Int
    num_suffixes: Int

    def __init__(self, edges: Edges) -> None:
        self.ptr = view(edges.ptr)
        self.target = view(edges.target)
        self.masks = view(edges.masks)
        self.n = edges.n
        self.mask_bytes = (edges.n + 7) // 8
        self.num_suffixes = edges.num_nodes // max(edges.n, 1)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def base(self, node: Int) -> Int:
        return node % self.num_suffixes * self.n if self.n else self.ptr[node]

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def degree(self, node: Int) -> Int:
        return self.n if self.n else self.ptr[node + 1] - self.ptr[node]

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def at(self, node: Int, base: Int, slot: Int) -> Int:
        """The node that a slot leads to, or -1 if the mask forbids it."""
        if self.n == 0:
            return self.target[base + slot]
        if self.masks[node * self.mask_bytes + (slot >> 3)] >> (slot & 7) & 1:
            return base + slot
        return -1


@cython.final
@cython.cclass
class Tarjan:
    """Tarjan's search for strongly connected components (1972), without recursion.

    mark[v] is 0 while v is unseen, then its place on `stack` counted from 1, and ~component once
    it has one. The `path_` arrays hold, for each depth above the present node, where to resume.
    """

    successors: Successors
    mark: MutInt32s
    level: MutInt32s
    closed: MutBytes
    stack: MutInt32s
    path_node: MutInt32s
    path_slot: MutInt32s
    path_low: MutInt32s
    path_leaks: MutBytes
    count: Int
    num_seen: Int

    def __init__(self, edges: Edges, partition: Partition) -> None:
        self.successors = Successors(edges)
        self.mark = view(partition.of)
        self.level = view(partition.level)
        self.closed = view(partition.closed)
        self.stack = view(np.empty(edges.num_nodes, np.int32))
        self.path_node = view(np.empty(edges.num_nodes, np.int32))
        self.path_slot = view(np.empty(edges.num_nodes, np.int32))
        self.path_low = view(np.empty(edges.num_nodes, np.int32))
        self.path_leaks = view(np.empty(edges.num_nodes, np.uint8))
        self.count = 0
        self.num_seen = 0

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1)
    def search_from(self, root: Int) -> Int:
        """Number every unseen component that `root` leads to, the last in line first.

        Invariant: `low` is the lowest place on the stack that the node's subtree has an edge to,
        and `leaks` says whether that subtree has an edge to a finished component.
        """
        node: Int = root
        depth: Int = 0
        slot: Int = 0
        height: Int = 1
        low: Int = 1
        leaks: Bool = False
        place: Int
        self.stack[0] = root
        self.mark[root] = 1
        self.level[root] = 0
        while depth >= 0:
            base: Int = self.successors.base(node)
            degree: Int = self.successors.degree(node)
            child: Int = -1
            while slot < degree and child < 0:
                other: Int = self.successors.at(node, base, slot)
                slot += 1
                if other < 0:
                    continue
                if self.mark[other] == 0:
                    child = other
                elif self.mark[other] < 0:
                    leaks = True
                else:
                    low = min(low, self.mark[other])

            if child >= 0:
                self.num_seen += 1
                poll(self.num_seen)
                self.path_node[depth] = node
                self.path_slot[depth] = slot
                self.path_low[depth] = low
                self.path_leaks[depth] = leaks
                self.stack[height] = child
                height += 1
                depth += 1
                self.mark[child] = height
                self.level[child] = depth
                node = child
                slot = 0
                low = height
                leaks = False
                continue

            if low == self.mark[node]:  # the node is the first of its component
                for place in range(low - 1, height):
                    self.mark[self.stack[place]] = ~self.count
                self.closed[self.count] = not leaks
                self.count += 1
                height = low - 1
                leaks = True
            depth -= 1
            if depth >= 0:
                node = self.path_node[depth]
                slot = self.path_slot[depth]
                low = min(low, self.path_low[depth])
                leaks = leaks or self.path_leaks[depth] != 0
        return 0


def find_components(edges: Edges, dominant: DominantComponent | None) -> Partition:
    """A component that is known already is numbered after all those that it leads to."""
    size: Int = edges.num_nodes
    level = np.empty(size, np.int32) if dominant is None else dominant.level
    partition = Partition(np.zeros(size, np.int32), level, np.empty(size, np.bool_))
    search: Tarjan = Tarjan(edges, partition)
    mark: MutInt32s = search.mark
    node: Int
    if dominant is not None:
        standing: Bytes = view(dominant.standing)
        with cython.nogil:
            for node in range(size):
                if standing[node] == REACHED and mark[node] == 0:
                    search.search_from(node)
            dominant_mark: Int = ~search.count
            for node in range(size):
                mark[node] = dominant_mark if standing[node] == INSIDE else mark[node]
            search.closed[search.count] = search.count == 0
            search.count += 1
    with cython.nogil:
        for node in range(size):
            if mark[node] == 0:
                search.search_from(node)
        for node in range(size):
            mark[node] = ~mark[node]
    return partition._replace(closed=partition.closed[: search.count].copy())


def find_periods(edges: Edges, partition: Partition) -> Codes:
    """The gcd, over the edges inside each component, of how far they are from rising one level.

    That is the period, as the levels come from a tree that spans the component (Denardo, 1977).
    """
    successors: Successors = Successors(edges)
    of: Int32s = view(partition.of)
    level: Int32s = view(partition.level)
    result = np.zeros(len(partition.closed), np.int32)
    period: MutInt32s = view(result)
    node: Int
    slot: Int
    with cython.nogil:
        for node in range(len(of)):
            divisor: Int = period[of[node]]
            if divisor == 1:
                continue
            poll(node)
            base: Int = successors.base(node)
            for slot in range(successors.degree(node)):
                other: Int = successors.at(node, base, slot)
                if other >= 0 and of[other] == of[node]:
                    gap: Int = level[node] + 1 - level[other]
                    gap = max(gap, -gap)
                    while gap:
                        divisor, gap = gap, divisor % gap
            period[of[node]] = divisor
    return result


def spread_by_lists(edges: Edges, pivot: Int, dominant: DominantComponent) -> None:
    """Mark what `pivot` reaches, breadth first, with its depth.

    No branch depends on the data: a successor is always written to the queue, and kept if new.
    """
    ptr: Int64s = view(edges.ptr)
    target: Int32s = view(edges.target)
    standing: MutBytes = view(dominant.standing)
    level: MutInt32s = view(dominant.level)
    queue: MutInt32s = view(np.zeros(len(level) + LOOKAHEAD + 1, np.int32))
    queue[0] = pivot
    standing[pivot] = REACHED
    head: Int = 0
    tail: Int = 1
    depth: Int = 0
    place: Int
    edge: Int
    with cython.nogil:
        while head < tail:
            stop: Int = tail
            for place in range(head, stop):
                poll(place)
                prefetch(ptr, queue[place + LOOKAHEAD])
                prefetch(level, queue[place + LOOKAHEAD])
                prefetch(target, ptr[queue[place + LOOKAHEAD // 2]])
                node: Int = queue[place]
                level[node] = depth
                for edge in range(ptr[node], ptr[node + 1]):
                    other: Int = target[edge]
                    queue[tail] = other
                    tail += standing[other] == 0
                    standing[other] = REACHED
            head = stop
            depth += 1


def gather_by_lists(edges: Edges, dominant: DominantComponent) -> int:
    """Take inside each reached node with an edge to the inside. Returns how many were."""
    ptr: Int64s = view(edges.ptr)
    target: Int32s = view(edges.target)
    standing: MutBytes = view(dominant.standing)
    added: Int = 0
    node: Int
    edge: Int
    with cython.nogil:
        for node in range(len(standing)):
            if standing[node] == REACHED:
                leads_inside: Int = 0
                for edge in range(ptr[node], ptr[node + 1]):
                    leads_inside |= standing[target[edge]] == INSIDE
                standing[node] = REACHED + leads_inside
                added += leads_inside
    return added


@cython.cfunc
@cython.inline
@cython.nogil
def quotient(node: Int, n: Int) -> Int:
    """A division takes as long as all else that is done for a node, so DNA gets a shift."""
    return node >> 2 if n == 4 else node // n


def spread_by_masks(edges: Edges, pivot: Int, dominant: DominantComponent) -> None:
    """As `spread_by_lists`, for masks of one byte.

    Words that differ in their oldest symbol alone share their possible successors, so one byte of
    `queued` for each such suffix says which of those are in the queue already.
    """
    masks: Bytes = view(edges.masks)
    n: Int = edges.n
    standing: MutBytes = view(dominant.standing)
    level: MutInt32s = view(dominant.level)
    num_suffixes: Int = len(level) // n
    queue: MutInt32s = view(np.zeros(len(level) + LOOKAHEAD + 1, np.int32))
    queued: MutBytes = view(np.zeros(num_suffixes, np.uint8))
    queue[0] = pivot
    queued[pivot // n] = 1 << pivot % n
    head: Int = 0
    tail: Int = 1
    depth: Int = 0
    place: Int
    code: Int
    with cython.nogil:
        while head < tail:
            stop: Int = tail
            for place in range(head, stop):
                poll(place)
                prefetch(masks, queue[place + LOOKAHEAD])
                prefetch(level, queue[place + LOOKAHEAD])
                prefetch(standing, queue[place + LOOKAHEAD])
                node: Int = queue[place]
                suffix: Int = node & (num_suffixes - 1) if n == 4 else node % num_suffixes
                standing[node] = REACHED
                level[node] = depth
                new: Int = masks[node] & ~queued[suffix]
                queued[suffix] |= new
                for code in range(n):
                    queue[tail] = suffix * n + code
                    tail += new >> code & 1
            head = stop
            depth += 1


def gather_by_masks(edges: Edges, dominant: DominantComponent, inside_masks: Octets) -> int:
    """As `gather_by_lists`. Bit a of inside_masks[u] is set if the word u, then a, is inside."""
    masks: Bytes = view(edges.masks)
    n: Int = edges.n
    standing: MutBytes = view(dominant.standing)
    inside: MutBytes = view(inside_masks)
    added: Int = 0
    num_suffixes: Int = len(inside)
    oldest: Int
    block: Int
    suffix: Int
    with cython.nogil:
        for oldest in range(n):
            base: Int = oldest * num_suffixes
            for block in range((num_suffixes + BLOCK - 1) // BLOCK):
                low: Int = block * BLOCK
                high: Int = min(low + BLOCK, num_suffixes)
                # Most blocks gain nothing, which a loop without branches finds in vector steps.
                gains: cython.uchar = 0
                for suffix in range(low, high):
                    is_reached: Bool = standing[base + suffix] == 1  # REACHED, as a literal
                    gains |= masks[base + suffix] & inside[suffix] & -is_reached
                for suffix in range(low, high if gains else low):
                    node: Int = base + suffix
                    joins: Int = (masks[node] & inside[suffix] != 0) & (standing[node] == REACHED)
                    prefix: Int = quotient(node, n)
                    standing[node] += joins
                    inside[prefix] |= joins << (node - prefix * n)
                    added += joins
    return added


def mark_cycle_reachers(graph: Graph, component_of: Codes, period: Codes) -> Mask:
    """Whether each node is on a cycle or leads to one. Edges lead to lower components, so those
    are done first."""
    ptr: Int64s = view(graph.ptr)
    target: Int32s = view(graph.target)
    successors_first: Int64s = view(np.argsort(component_of, kind="stable"))
    result: Mask = period[component_of] > 0
    is_live: MutBytes = view(result)
    place: Int
    edge: Int
    with cython.nogil:
        for place in range(len(successors_first)):
            node: Int = successors_first[place]
            for edge in range(ptr[node], ptr[node + 1]):
                is_live[node] |= is_live[target[edge]]
    return result


def by_first_node(component_of: Codes, chosen: Mask) -> Integers:
    """The components marked in `chosen`, in the order of their first nodes."""
    of: Int32s = view(component_of)
    is_pending: MutBytes = view(chosen.copy())
    result = np.empty(np.count_nonzero(chosen), np.int64)
    ordered: MutInt64s = view(result)
    count: Int = 0
    node: Int
    with cython.nogil:
        for node in range(len(of)):
            if is_pending[of[node]]:
                is_pending[of[node]] = False
                ordered[count] = of[node]
                count += 1
    return result
