"""The loops of `chain` that follow a graph edge by edge: reading a word, and drawing paths.

The chance of a long word is far below the least float, so reading carries an exponent of its own.
Drawing takes one uniform number for each edge, and finds where it falls among the running sums of
the node's probabilities. The numbers are drawn by NumPy beforehand, so a seed gives the same paths
whether or not the loops are compiled.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.runtime import cython
from skelchain.runtime.native import (
    Float,
    Floats,
    Int,
    Int32s,
    Int64s,
    MutFloats,
    MutInt32s,
    MutInt64s,
    UInt32s,
    find,
    frexp,
    ldexp,
    poll,
    view,
)

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from skelchain.automata.graph import Graph
    from skelchain.trees.arrays import Codes, Indices, Integers, Weights

# Scaling a float by 2 to this power gives 0, and the power still fits a C int.
VANISHING = cython.declare(Int, -2000)


class WalkTables(NamedTuple):
    """A graph with the `running_sums` of its probabilities as `bounds`.

    With at most four edges a node, a step goes straight from an edge to the first edge of its
    target, which `onward` holds. Otherwise that is empty.
    """

    graph: Graph
    bounds: Weights
    onward: NDArray[np.uint32]


class Stretch(NamedTuple):
    """Room for `labels` that begin at `offset` in paths of `path_length` edges laid end to end,
    and a uniform draw for each."""

    offset: int
    path_length: int
    draws: Weights
    labels: Integers


def read_labels(graph: Graph, starts: Indices, mass: ExtendedFloats, word: Codes) -> ExtendedFloats:
    """Move mass[i] from the node starts[i] along the labels `word`, adding masses that meet.

    Invariant: the first `count` places hold distinct nodes. A step writes over places that it has
    read, and place[v] is where node v went, if that is below `size` and holds v.
    """
    ptr: Int64s = view(graph.ptr)
    label: Int32s = view(graph.label)
    target: Int32s = view(graph.target)
    weight: Floats = view(graph.probability)
    labels: Int32s = view(word)
    nodes: MutInt64s = view(starts.astype(np.int64))
    moved = ExtendedFloats(mass.mantissa.copy(), mass.exponent.astype(np.int64))
    mantissa: MutFloats = view(moved.mantissa)
    exponent: MutInt64s = view(moved.exponent)
    count: Int = len(nodes)
    place: MutInt64s = view(np.zeros(graph.num_nodes if count > 1 else 0, np.int64))
    steps: Int = 0
    position: Int
    i: Int
    value: Float
    shift: Int
    with cython.nogil:
        for position in range(len(labels)):
            size: Int = 0
            for i in range(count):
                steps += 1
                poll(steps)
                edge: Int = find(label, ptr[nodes[i]], ptr[nodes[i] + 1], labels[position])
                if edge < 0 or mantissa[i] == 0:
                    continue
                value, shift = frexp(weight[edge])
                value *= mantissa[i]
                power: Int = exponent[i] + shift
                goal: Int = target[edge]
                at: Int = size
                if count > 1 and place[goal] < size and nodes[place[goal]] == goal:
                    at = place[goal]
                    larger: Int = max(power, exponent[at])
                    value = ldexp(value, max(power - larger, VANISHING))
                    value += ldexp(mantissa[at], max(exponent[at] - larger, VANISHING))
                    power = larger
                else:
                    size += 1
                    if count > 1:
                        place[goal] = at
                value, shift = frexp(value)
                nodes[at] = goal
                mantissa[at] = value
                exponent[at] = power + shift
            count = size
    return moved[:count]


def running_sums(graph: Graph) -> Weights:
    """For each edge, the probability of it and of the node's edges before it.

    The last of each node is put above any draw, and three more follow the last node, so that a
    walk may compare a draw with three bounds without looking where the node ends.
    """
    ptr: Int64s = view(graph.ptr)
    weight: Floats = view(graph.probability)
    result = np.zeros(len(weight) + 3)
    bounds: MutFloats = view(result)
    node: Int
    edge: Int
    with cython.nogil:
        for node in range(len(ptr) - 1):
            total: Float = 0.0
            for edge in range(ptr[node], ptr[node + 1]):
                total += weight[edge]
                bounds[edge] = total if edge < ptr[node + 1] - 1 else 2.0
    return result


@cython.cfunc
@cython.inline
@cython.nogil
def pick(bounds: Floats, low: Int, high: Int, draw: Float) -> Int:
    """The first position from `low` whose bound exceeds `draw`, and `high` at the latest."""
    while high - low > 8:
        middle: Int = (low + high) >> 1
        if bounds[middle] <= draw:
            low = middle + 1
        else:
            high = middle
    chosen: Int = low
    position: Int
    for position in range(low, high):
        chosen += bounds[position] <= draw
    return chosen


def walk(tables: WalkTables, at_nodes: Codes, stretch: Stretch) -> None:
    """Fill a stretch of the paths with labels, moving each path's place in `at_nodes` along."""
    ptr: Int64s = view(tables.graph.ptr)
    label: Int32s = view(tables.graph.label)
    target: Int32s = view(tables.graph.target)
    bounds: Floats = view(tables.bounds)
    onward: UInt32s = view(tables.onward)
    nodes: MutInt32s = view(at_nodes)
    draws: Floats = view(stretch.draws)
    labels: MutInt64s = view(stretch.labels)
    offset: Int = stretch.offset
    path_length: Int = stretch.path_length
    low: Int = 0
    i: Int
    edge: Int
    with cython.nogil:
        while low < len(labels):
            path: Int = (offset + low) // path_length
            high: Int = min(len(labels), (path + 1) * path_length - offset)
            edge = 0
            first: Int = ptr[nodes[path]]
            if len(onward):  # count the bounds that the draw passes, with no branch to mispredict
                for i in range(low, high):
                    one: Int = bounds[first] <= draws[i]
                    two: Int = one & (bounds[first + 1] <= draws[i])
                    three: Int = two & (bounds[first + 2] <= draws[i])
                    edge = first + one + two + three
                    labels[i] = label[edge]
                    first = onward[edge]
            else:
                node: Int = nodes[path]
                for i in range(low, high):
                    edge = pick(bounds, ptr[node], ptr[node + 1] - 1, draws[i])
                    labels[i] = label[edge]
                    node = target[edge]
            nodes[path] = target[edge]
            low = high
