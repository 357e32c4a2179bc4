"""The loops of `subsets`, which move sets of nodes, and counts of words, along edges.

A set is a plain list. To keep a node from entering it twice, one array over all nodes notes when
each was last added. That never needs clearing, so a step costs only the edges that it takes.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Bool,
    Float,
    Floats,
    Int,
    Int32s,
    Int64s,
    MutFloats,
    MutInt32s,
    MutInt64s,
    find,
    poll,
    view,
)
from skelchain.trees.arrays import Ragged

if TYPE_CHECKING:
    from skelchain.automata.graph import Graph
    from skelchain.trees.arrays import Codes, Indices, Integers, Weights
    from skelchain.trees.trie import Trie


class Step(NamedTuple):
    """Set i is where label[i] leads the set origin[i]. `marks` has a row for each node."""

    sets: Ragged
    marks: Weights
    origin: Codes
    label: Codes


class Reading(NamedTuple):
    """The path that reads a word from `source` ends at `target`. Both are -1 if there is none."""

    source: int
    target: int
    spent: int


class PathCounts:
    """How many words end at each node. Only the first `used` limbs can differ from 0."""

    def __init__(self, num_nodes: int, limbs: int) -> None:
        self.counts = np.zeros((num_nodes, limbs), np.int64)
        self.spare = np.zeros((num_nodes, limbs), np.int64)  # all zero between steps
        self.used = 1


def split(graph: Graph, sets: Ragged, marks: Weights, weighted: Bool, room: Int) -> Step:
    """Group the `room` edges out of the sets by set and label, and collect each group's targets.

    The edges out of one set are put into a linked list for each label: `head` has the first link
    of each, counted from 1, and is all zero between sets.
    """
    ptr: Int64s = view(graph.ptr)
    label: Int32s = view(graph.label)
    target: Int32s = view(graph.target)
    weight: Floats = view(graph.probability if weighted else np.zeros(0))
    old_ptr: Int64s = view(sets.ptr)
    old_nodes: Int32s = view(sets.items)
    old_marks: Floats = view(np.ascontiguousarray(marks, np.float64).reshape(-1))
    width: Int = marks.shape[1]
    step = Step(
        sets=Ragged(np.zeros(room + 1, np.int64), np.empty(room, np.int32)),
        marks=np.zeros((room, width)),
        origin=np.empty(room, np.int32),
        label=np.empty(room, np.int32),
    )
    new_ptr: MutInt64s = view(step.sets.ptr)
    new_nodes: MutInt32s = view(step.sets.items)
    new_marks: MutFloats = view(step.marks.reshape(-1))
    origin: MutInt32s = view(step.origin)
    new_label: MutInt32s = view(step.label)
    head: MutInt64s = view(np.zeros(graph.n, np.int64))
    next_link: MutInt64s = view(np.empty(room + 1, np.int64))
    link_edge: MutInt64s = view(np.empty(room + 1, np.int64))
    link_member: MutInt64s = view(np.empty(room + 1, np.int64))
    # For each node, where in `new_nodes` it was last put, counted from 1.
    last_place: MutInt64s = view(np.zeros(graph.num_nodes, np.int64))
    num_sets: Int = 0
    size: Int = 0
    old: Int
    member: Int
    edge: Int
    column: Int
    with cython.nogil:
        for old in range(len(old_ptr) - 1):
            poll(old)
            link: Int = 0
            sets_after: Int = num_sets
            for member in range(old_ptr[old], old_ptr[old + 1]):
                for edge in range(ptr[old_nodes[member]], ptr[old_nodes[member] + 1]):
                    if head[label[edge]] == 0:
                        new_label[sets_after] = label[edge]
                        sets_after += 1
                    link += 1
                    next_link[link] = head[label[edge]]
                    link_edge[link] = edge
                    link_member[link] = member
                    head[label[edge]] = link

            while num_sets < sets_after:
                link = head[new_label[num_sets]]
                head[new_label[num_sets]] = 0
                while link:
                    edge = link_edge[link]
                    if last_place[target[edge]] <= new_ptr[num_sets]:  # not yet in this set
                        new_nodes[size] = target[edge]
                        size += 1
                        last_place[target[edge]] = size
                    place: Int = last_place[target[edge]] - 1
                    for column in range(width):
                        scale: Float = weight[edge] if weighted and column == 0 else 1.0
                        moved: Float = old_marks[link_member[link] * width + column] * scale
                        new_marks[place * width + column] += moved
                    link = next_link[link]
                origin[num_sets] = old
                num_sets += 1
                new_ptr[num_sets] = size
    return Step(
        sets=Ragged(step.sets.ptr[: num_sets + 1], step.sets.items[:size]),
        marks=step.marks[:size],
        origin=step.origin[:num_sets],
        label=step.label[:num_sets],
    )


@cython.final
@cython.cclass
class NodeList:
    """A list of nodes that can grow."""

    array: Codes
    nodes: MutInt32s
    size: Int

    def __init__(self) -> None:
        self.array = np.empty(16, np.int32)
        self.nodes = view(self.array)
        self.size = 0

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(-1)
    def append(self, node: Int) -> Int:
        if self.size == len(self.nodes):
            with cython.gil:
                self.array = np.tile(self.array, 2)
                self.nodes = view(self.array)
        self.nodes[self.size] = node
        self.size += 1
        return 0


def follow(graph: Graph, trie: Trie, wanted_nodes: Codes, budget: Int) -> tuple[Ragged, int]:
    """The set of graph nodes that each of the sorted `wanted_nodes` of a trie of labels leads to.

    Also the work spent, which passes `budget` if the answer is unfinished. The trie is taken one
    depth at a time, and the set of its node v is nodes[low[v]:high[v]] of that depth's list.
    """
    ptr: Int64s = view(graph.ptr)
    label: Int32s = view(graph.label)
    target: Int32s = view(graph.target)
    entrance_ptr: Int64s = view(graph.entrances.ptr)
    entrances: Int32s = view(graph.entrances.items)
    parent: Int32s = view(trie.parent)
    symbol: Int32s = view(trie.symbol)
    levels: Int64s = view(trie.levels)
    wanted: Int32s = view(wanted_nodes)
    low: MutInt64s = view(np.zeros(len(parent), np.int64))
    high: MutInt64s = view(np.zeros(len(parent), np.int64))
    # For each graph node, the last trie node whose set got it.
    last_added_by: MutInt32s = view(np.zeros(graph.num_nodes, np.int32))
    result_ptr = np.zeros(len(wanted) + 1, np.int64)
    found_ptr: MutInt64s = view(result_ptr)
    found: NodeList = NodeList()
    above: NodeList = NodeList()
    here: NodeList = NodeList()
    num_done: Int = 0
    spent: Int = 0
    depth: Int
    node: Int
    place: Int
    for depth in range(1, len(levels) - 1):
        if spent > budget:
            break
        above, here = here, above
        here.size = 0
        with cython.nogil:
            for node in range(levels[depth], levels[depth + 1]):
                code: Int = symbol[node]
                low[node] = here.size
                if depth == 1:
                    for place in range(entrance_ptr[code], entrance_ptr[code + 1]):
                        here.append(entrances[place])
                    spent += here.size - low[node]
                for place in range(low[parent[node]], high[parent[node]]):
                    spent += 1
                    poll(spent)
                    source: Int = above.nodes[place]
                    edge: Int = find(label, ptr[source], ptr[source + 1], code)
                    if edge >= 0 and last_added_by[target[edge]] != node:
                        last_added_by[target[edge]] = node
                        here.append(target[edge])
                high[node] = here.size
                if num_done < len(wanted) and wanted[num_done] == node:
                    for place in range(low[node], high[node]):
                        found.append(here.nodes[place])
                    num_done += 1
                    found_ptr[num_done] = found.size
    return Ragged(result_ptr, found.array[: found.size]), spent


def least_labels(graph: Graph, sets: Ragged, steps: Int, budget: Int) -> tuple[Codes, int]:
    """For each set, the least `steps` labels of a path from it; and the work spent, as in `follow`.

    At each step the set moves along the least label that any of its nodes has, which is on the
    first edge of that node.
    """
    ptr: Int64s = view(graph.ptr)
    label: Int32s = view(graph.label)
    target: Int32s = view(graph.target)
    set_ptr: Int64s = view(sets.ptr)
    nodes: MutInt32s = view(sets.items.copy())
    result = np.zeros((len(sets), steps), np.int32)
    labels: MutInt32s = view(result.reshape(-1))
    # For each node, the value of `spent` at the last step that led to it.
    last_reached: MutInt64s = view(np.zeros(graph.num_nodes, np.int64))
    spent: Int = 0
    index: Int
    step: Int
    place: Int
    with cython.nogil:
        for index in range(len(set_ptr) - 1):
            low: Int = set_ptr[index]
            high: Int = set_ptr[index + 1]
            for step in range(steps):
                spent += high - low
                if spent > budget:
                    break
                least: Int = label[ptr[nodes[low]]]
                for place in range(low, high):
                    poll(spent + place)
                    least = min(least, label[ptr[nodes[place]]])
                moved: Int = low
                for place in range(low, high):
                    edge: Int = ptr[nodes[place]]
                    if label[edge] == least and last_reached[target[edge]] != spent:
                        last_reached[target[edge]] = spent
                        nodes[moved] = target[edge]
                        moved += 1
                labels[index * steps + step] = least
                high = moved
    return result, spent


def first_reader(graph: Graph, candidates: Integers, word_labels: Indices, budget: Int) -> Reading:
    """The first of the nodes `candidates` that has a path with these labels. Once the steps have
    passed `budget`, no further one is tried."""
    ptr: Int64s = view(graph.ptr)
    label: Int32s = view(graph.label)
    target: Int32s = view(graph.target)
    sources: Int64s = view(np.ascontiguousarray(candidates, np.int64))
    labels: Int32s = view(np.ascontiguousarray(word_labels, np.int32))
    tried: Int = 0
    node: Int = -1
    steps: Int = 0
    with cython.nogil:
        while node < 0 and tried < len(sources) and steps <= budget:
            node = sources[tried]
            tried += 1
            position: Int = 0
            while node >= 0 and position < len(labels):
                edge: Int = find(label, ptr[node], ptr[node + 1], labels[position])
                node = target[edge] if edge >= 0 else -1
                position += 1
                steps += 1
                poll(steps)
    return Reading(sources[tried - 1] if node >= 0 else -1, node, steps)


def advance_counts(graph: Graph, paths: PathCounts, steps: Int) -> None:
    """Move the counts `steps` edges on, in place. A call is kept short, so it does not poll."""
    ptr: Int64s = view(graph.ptr)
    target: Int32s = view(graph.target)
    counts: MutInt64s = view(paths.counts.reshape(-1))
    sums: MutInt64s = view(paths.spare.reshape(-1))
    width: Int = paths.counts.shape[1]
    used: Int = paths.used
    node: Int
    edge: Int
    limb: Int
    _: Int
    with cython.nogil:
        for _ in range(steps):
            for node in range(len(ptr) - 1):
                for edge in range(ptr[node], ptr[node + 1]):
                    goal: Int = target[edge]
                    for limb in range(used):
                        sums[goal * width + limb] += counts[node * width + limb]
            has_grown: Bool = False
            for node in range(len(ptr) - 1):
                carry: Int = 0
                for limb in range(used):
                    carry += sums[node * width + limb]
                    sums[node * width + limb] = 0
                    counts[node * width + limb] = carry - (carry >> 32 << 32)
                    carry >>= 32
                if carry:
                    counts[node * width + used] = carry
                    has_grown = True
            used += has_grown
    paths.used = used
