"""The loops of `visiting`: joining forced paths, the order of travel, and one sweep."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Bytes,
    Float,
    Floats,
    Int,
    Int32s,
    MutBytes,
    MutFloats,
    MutInt32s,
    UInt32s,
    prefetch,
    view,
)

if TYPE_CHECKING:
    from skelchain.trees.arrays import AnyArray, Codes, Mask, Weights

# So many sets share a sweep. Each state has a mass for each, side by side. The loops spell the
# number out, so that the compiler turns them into vector instructions.
WIDTH = 16


class Joined(NamedTuple):
    """Each edge from a state that is not inner now leads `to` the first such state. An inner state
    lies on one `edge`, and so much of the start is `carried` along it up to there."""

    to: Codes
    edge: Codes
    carried: Weights


def joined(steps: Any, is_inner: Mask, start: Weights) -> Joined:
    """An inner state of the CSR array `steps` has one edge in and one out."""
    found = Joined(steps.indices.copy(), np.full(len(start), -1, np.int32), np.zeros(len(start)))
    ptr: Int32s = view(steps.indptr)
    target: Int32s = view(steps.indices)
    inner: Bytes = view(is_inner.view(np.uint8))
    mass: Floats = view(start)
    to: MutInt32s = view(found.to)
    edge_of: MutInt32s = view(found.edge)
    carried: MutFloats = view(found.carried)
    state: Int
    edge: Int
    with cython.nogil:
        for state in range(len(mass)):
            if inner[state]:
                continue
            for edge in range(ptr[state], ptr[state + 1]):
                at: Int = target[edge]
                so_far: Float = 0
                while inner[at]:
                    so_far += mass[at]
                    edge_of[at] = edge
                    carried[at] = so_far
                    at = target[ptr[at]]
                to[edge] = at
    return found


def order_of_travel(pointers: Codes, targets: Codes) -> Codes:
    """The states so that an edge leads back only where it closes a cycle: a depth-first search
    finishes them in the reverse order."""
    size: Int = len(pointers) - 1
    found = np.empty(size, np.int32)
    order: MutInt32s = view(found)
    ptr: Int32s = view(pointers)
    target: Int32s = view(targets)
    next_edge: MutInt32s = view(pointers.copy())
    is_seen: MutBytes = view(np.zeros(size, np.uint8))
    stack: MutInt32s = view(np.empty(size, np.int32))
    left: Int = size
    root: Int
    with cython.nogil:
        for root in range(size):
            depth: Int = 0
            if not is_seen[root]:
                is_seen[root] = 1
                stack[0] = root
                depth = 1
            while depth:
                state: Int = stack[depth - 1]
                if next_edge[state] == ptr[state + 1]:
                    depth -= 1
                    left -= 1
                    order[left] = state
                    continue
                at: Int = target[next_edge[state]]
                next_edge[state] += 1
                if not is_seen[at]:
                    is_seen[at] = 1
                    stack[depth] = at
                    depth += 1
    return found


def sweep(steps: Any, at_state: AnyArray, on_edge: AnyArray, masses: Weights) -> Weights:
    """Move the mass of each state in turn along its edges. Bit j of `at_state` or of `on_edge` says
    that set j is met there, and takes the mass of column j. Returns what each set took."""
    found = np.zeros(WIDTH)
    taken: MutFloats = view(found)
    moving: MutFloats = view(np.zeros(WIDTH))
    ptr: Int32s = view(steps.indptr)
    target: Int32s = view(steps.indices)
    chance: Floats = view(steps.data)
    state_bits: UInt32s = view(at_state)
    edge_bits: UInt32s = view(on_edge)
    mass: MutFloats = view(masses.reshape(-1))
    last: Int = len(target) - 1
    state: Int
    edge: Int
    j: Int
    with cython.nogil:
        for state in range(len(state_bits)):
            for j in range(16):
                moving[j] = mass[16 * state + j]
                mass[16 * state + j] = 0
            bits: Int = state_bits[state]
            if bits:
                for j in range(16):
                    if bits >> j & 1:
                        taken[j] += moving[j]
                        moving[j] = 0
            for edge in range(ptr[state], ptr[state + 1]):
                at: Int = target[min(edge + 8, last)]
                prefetch(mass, 16 * at)
                prefetch(mass, 16 * at + 8)
                at = target[edge]
                share: Float = chance[edge]
                bits = edge_bits[edge]
                if not bits:
                    # Reading four before writing any tells the compiler that they do not overlap.
                    for j in range(0, 16, 4):
                        first: Float = mass[16 * at + j] + share * moving[j]
                        second: Float = mass[16 * at + j + 1] + share * moving[j + 1]
                        third: Float = mass[16 * at + j + 2] + share * moving[j + 2]
                        fourth: Float = mass[16 * at + j + 3] + share * moving[j + 3]
                        mass[16 * at + j] = first
                        mass[16 * at + j + 1] = second
                        mass[16 * at + j + 2] = third
                        mass[16 * at + j + 3] = fourth
                    continue
                for j in range(16):
                    if bits >> j & 1:
                        taken[j] += share * moving[j]
                    else:
                        mass[16 * at + j] += share * moving[j]
    return found
