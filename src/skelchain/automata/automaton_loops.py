"""The loops that write the edges of a `PrefixAutomaton`.

`find_changes` lists where each state differs from its failure state, and `patch_layer` merges those
changes into copies of that state's edges. States are taken shortest first, so a failure state is
always finished before it is copied.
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
    prefetch,
    view,
)
from skelchain.trees.arrays import TINY

if TYPE_CHECKING:
    from skelchain.trees.arrays import Codes, Pointers, SparseRows, Weights
    from skelchain.trees.trie import Trie

# The weight of a change that only leads somewhere else, and weighs what it did.
INHERITED = cython.declare(Float, -1.0)


class States(NamedTuple):
    """State s lists row context[s] of `rows`, or nothing if that is -1. Any other symbol weighs
    inherit[s] times what it weighs at the failure state."""

    n: int
    prefixes: Trie
    rows: SparseRows
    context: Codes
    inherit: Weights


class LayerPlan(NamedTuple):
    """A layer has at most `room` edges, and a node for each state and block of 2**bits keys that
    the state changes. With `bits` None it is the top layer, whose nodes are the states."""

    bits: int | None
    room: int
    weighted: bool


class Changes(NamedTuple):
    """State s differs from its failure state at the rising keys key[ptr[s]:ptr[s + 1]]."""

    ptr: Pointers
    key: Codes
    target: Codes
    weight: Weights


class Layer(NamedTuple):
    """State s owns the nodes node_ptr[s] to node_ptr[s + 1]. Node v stands for the keys of
    block[v], and has the edges edge_ptr[v] to edge_ptr[v + 1], which weigh mass[v] in all.
    The nodes of the top layer are the states, so it has only its edges."""

    node_ptr: Pointers
    block: Codes
    mass: Weights
    edge_ptr: Pointers
    label: Codes
    target: Codes
    weight: Weights


def find_changes(states: States) -> tuple[Changes, int]:
    """For each state, the symbols of its children merged with those of its row. Also a bound on
    the number of edges that the automaton has if none are shared."""
    n: Int = states.n
    first: Int32s = view(states.prefixes.first)
    child_symbol: Int32s = view(states.prefixes.symbol)
    failure: Int32s = view(states.prefixes.failure)
    context: Int32s = view(states.context)
    inherit: Floats = view(states.inherit)
    row_ptr: Int64s = view(states.rows.ptr)
    row_symbol: Int32s = view(states.rows.symbol)
    row_weight: Floats = view(states.rows.weight)
    size: Int = len(failure)
    changes = Changes(
        ptr=np.zeros(size + 1, np.int64),
        key=np.empty(size + len(row_symbol), np.int32),
        target=np.zeros(size + len(row_symbol), np.int32),
        weight=np.empty(size + len(row_symbol)),
    )
    ptr: MutInt64s = view(changes.ptr)
    key: MutInt32s = view(changes.key)
    known_keys: Int32s = view(changes.key)
    target: MutInt32s = view(changes.target)
    weight: MutFloats = view(changes.weight)
    most_degree: MutInt32s = view(np.zeros(size, np.int32))
    most_edges: Int = 0
    count: Int = 0
    state: Int
    with cython.nogil:
        for state in range(size):
            poll(state)
            prefetch(most_degree, failure[min(state + 16, size - 1)])
            entry: Int = 0
            end: Int = 0
            if context[state] >= 0:
                entry = row_ptr[context[state]]
                end = row_ptr[context[state] + 1]
            num_inherited: Int = most_degree[failure[state]] if inherit[state] else 0
            most_degree[state] = min(n, end - entry + num_inherited)
            most_edges += most_degree[state]

            child: Int = first[state]
            while child < first[state + 1] or entry < end:
                next_child: Int = child_symbol[child] if child < first[state + 1] else n
                next_listed: Int = row_symbol[entry] if entry < end else n
                code: Int = min(next_child, next_listed)
                key[count] = code
                weight[count] = INHERITED
                if code == next_listed:
                    weight[count] = row_weight[entry]
                    entry += 1
                if code == next_child:
                    target[count] = child
                    child += 1
                else:  # it leads where it does from the longest suffix that has it, or to the root
                    suffix: Int = state
                    while suffix:
                        suffix = failure[suffix]
                        known: Int = find(known_keys, ptr[suffix], ptr[suffix + 1], code)
                        if known >= 0:
                            target[count] = target[known]
                            break
                count += 1
            ptr[state + 1] = count
    used = slice(count)
    return (
        Changes(changes.ptr, changes.key[used], changes.target[used], changes.weight[used]),
        most_edges,
    )


@cython.final
@cython.cclass
class LayerWriter:
    """Appends nodes to a layer, each a copy of an earlier node with some changes."""

    key: Int32s
    change_target: Int32s
    change_weight: Floats
    edge_ptr: MutInt64s
    label: MutInt32s
    target: MutInt32s
    weight: MutFloats
    is_weighted: Bool
    tiny: Float
    num_nodes: Int

    def __init__(self, changes: Changes, layer: Layer, is_weighted: Bool) -> None:
        self.key = view(changes.key)
        self.change_target = view(changes.target)
        self.change_weight = view(changes.weight)
        self.edge_ptr = view(layer.edge_ptr)
        self.label = view(layer.label)
        self.target = view(layer.target)
        self.weight = view(layer.weight)
        self.is_weighted = is_weighted
        self.tiny = TINY
        self.num_nodes = 0

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def add_node(self, base: Int, scale: Float, change: Int, stop: Int) -> Float:
        """Merge the edges of `base`, times `scale`, with the changes from `change` to `stop`.

        A `base` of -1 has no edges, and an edge whose weight is changed to 0 is left out.
        Returns the weight of the new node.
        """
        old: Int = self.edge_ptr[base] if base >= 0 else 0
        old_stop: Int = self.edge_ptr[base + 1] if base >= 0 else 0
        edge: Int = self.edge_ptr[self.num_nodes]
        mass: Float = 0.0
        while old < old_stop or change < stop:
            takes_old: Bool = old < old_stop and (
                change == stop or self.label[old] <= self.key[change]
            )
            takes_change: Bool = change < stop and (
                old == old_stop or self.key[change] <= self.label[old]
            )
            code: Int = 0
            goal: Int = 0
            amount: Float = 0.0
            if takes_old:
                code = self.label[old]
                goal = self.target[old]
                amount = max(scale * self.weight[old], self.tiny) if self.is_weighted else 1.0
                old += 1
            if takes_change:
                code = self.key[change]
                goal = self.change_target[change]
                if self.change_weight[change] != INHERITED:
                    amount = self.change_weight[change]
                change += 1
            if amount > 0:
                self.label[edge] = code
                self.target[edge] = goal
                if self.is_weighted:
                    self.weight[edge] = amount
                mass += amount
                edge += 1
        self.num_nodes += 1
        self.edge_ptr[self.num_nodes] = edge
        return mass


def patch_layer(states: States, changes: Changes, plan: LayerPlan) -> Layer:
    """Give each state a node for each block that it changes, copied from the node that its longest
    suffix has for that block."""
    failure: Int32s = view(states.prefixes.failure)
    inherit: Floats = view(states.inherit)
    ptr: Int64s = view(changes.ptr)
    key: Int32s = view(changes.key)
    size: Int = len(failure)
    is_top: Bool = plan.bits is None
    bits: Int = plan.bits or 0
    most_nodes: Int = size if is_top else len(key)
    layer = Layer(
        node_ptr=np.zeros(0 if is_top else size + 1, np.int64),
        block=np.empty(0 if is_top else most_nodes, np.int32),
        mass=np.empty(0 if is_top else most_nodes),
        edge_ptr=np.zeros(most_nodes + 1, np.int64),
        label=np.empty(plan.room, np.int32),
        target=np.empty(plan.room, np.int32),
        weight=np.empty(plan.room if plan.weighted else 0),
    )
    writer: LayerWriter = LayerWriter(changes, layer, plan.weighted)
    node_ptr: MutInt64s = view(layer.node_ptr)
    blocks: MutInt32s = view(layer.block)
    known_blocks: Int32s = view(layer.block)
    mass: MutFloats = view(layer.mass)
    state: Int
    with cython.nogil:
        for state in range(size):
            poll(state)
            base: Int = failure[state] if inherit[state] else -1
            if is_top:
                near: Int = writer.edge_ptr[failure[min(state + 8, size - 1)]]
                prefetch(writer.edge_ptr, failure[min(state + 16, size - 1)])
                prefetch(writer.label, near)
                prefetch(writer.target, near)
                writer.add_node(base, inherit[state], ptr[state], ptr[state + 1])
                continue
            change: Int = ptr[state]
            while change < ptr[state + 1]:
                block: Int = key[change] >> bits
                stop: Int = change + 1
                while stop < ptr[state + 1] and key[stop] >> bits == block:
                    stop += 1
                base = -1
                suffix: Int = state
                scale: Float = 1.0
                while base < 0 and inherit[suffix]:
                    scale *= inherit[suffix]
                    suffix = failure[suffix]
                    base = find(known_blocks, node_ptr[suffix], node_ptr[suffix + 1], block)
                node: Int = writer.num_nodes
                blocks[node] = block
                mass[node] = writer.add_node(base, scale, change, stop)
                change = stop
            node_ptr[state + 1] = writer.num_nodes

    nodes = slice(writer.num_nodes)
    edges = slice(writer.edge_ptr[writer.num_nodes])
    return layer._replace(
        block=layer.block[nodes],
        mass=layer.mass[nodes],
        edge_ptr=layer.edge_ptr[: writer.num_nodes + 1],
        label=layer.label[edges],
        target=layer.target[edges],
        weight=layer.weight[edges],
    )
