"""The loops of `iteration`, `sweeps` and `de_bruijn`: a step, and how far it moved the laws.

A step is bound by the speed of memory. So the two laws lie side by side, a pair for each state, and
share every read of an edge. Each loop writes only its own range of states, so that threads need no
locks and the result does not depend on their number.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Bool,
    Bytes,
    Float,
    Floats,
    Int,
    Int32s,
    Int64s,
    MutFloats,
    prefetch,
    view,
)

if TYPE_CHECKING:
    from skelchain.linalg.edge_loops import Inward
    from skelchain.trees.arrays import Pointers, Weights
    from skelchain.trees.law_tree import Masks

# A step asks for what it will read this many edges ahead.
AHEAD = cython.declare(Int, 24)


class Cycles(NamedTuple):
    """States ptr[c] to ptr[c + 1] are cycle c. Each goes on to the next with its `chance`, and
    elsewhere with the `rest`."""

    ptr: Pointers
    chance: Weights
    rest: Weights


class Ratios(NamedTuple):
    """The extremes of (A r)_i / r_i, and the least positive r_i."""

    low: float
    high: float
    least_entry: float


class Spread(NamedTuple):
    """Over the states whose numbers are not too small: the extremes of the ratio of the two laws,
    and of each law to what it was a step before; how many such states there are; and how far the
    first law moved in all."""

    least_ratio: float
    greatest_ratio: float
    least_change: float
    greatest_change: float
    num_states: int
    moved: float


def spread(before: Weights, after: Weights, smallest: Float) -> Spread:
    """Compare the pairs `after` with each other, and with those `before`."""
    old: Floats = view(before.reshape(-1))
    new: Floats = view(after.reshape(-1))
    least_ratio: Float = np.inf
    greatest_ratio: Float = 0
    least_change: Float = np.inf
    greatest_change: Float = 0
    count: Int = 0
    moved: Float = 0
    at: Int
    with cython.nogil:
        for at in range(0, len(new), 2):
            if new[at] >= smallest and new[at + 1] >= smallest:
                inverse: Float = 1 / new[at]
                ratio: Float = new[at + 1] * inverse
                change: Float = old[at] * inverse
                least_ratio = min(least_ratio, ratio)
                greatest_ratio = max(greatest_ratio, ratio)
                least_change = min(least_change, change)
                greatest_change = max(greatest_change, change)
                moved += abs(new[at] - old[at])
                count += 1
    return Spread(least_ratio, greatest_ratio, least_change, greatest_change, count, moved)


def sparse_step(
    inward: Inward, beside: Weights, before: Weights, after: Weights, states: range
) -> None:
    """One step into `states`, plus their pairs in `beside` unless that is empty.

    If `after` is `before`, each state in turn is worked out from the newest values.
    """
    ptr: Int64s = view(inward.ptr)
    source: Int32s = view(inward.source)
    chance: Floats = view(inward.chance)
    other: Floats = view(beside.reshape(-1))
    has_other: Bool = len(other) > 0
    old: Floats = view(before.reshape(-1))
    new: MutFloats = view(after.reshape(-1))
    low: Int = states.start
    high: Int = states.stop
    last: Int = len(source) - 1
    state: Int
    edge: Int
    with cython.nogil:
        for state in range(low, high):
            first: Float = other[2 * state] if has_other else 0
            second: Float = other[2 * state + 1] if has_other else 0
            for edge in range(ptr[state], ptr[state + 1]):
                at: Int = source[min(edge + AHEAD, last)]
                prefetch(old, 2 * at)
                at = source[edge]
                first += chance[edge] * old[2 * at]
                second += chance[edge] * old[2 * at + 1]
            new[2 * state] = first
            new[2 * state + 1] = second


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def going_on(mass: Float, chance: Float, rest: Float) -> Float:
    """`mass` times `chance`, which is 1 less `rest`. A chance near 1 has been rounded, and along a
    cycle of many equal ones that error would add up."""
    return mass - mass * rest if rest < chance else mass * chance


def go_round(cycles: Cycles, entering: Weights, laws: Weights) -> None:
    """Write the laws on the cycles, given the pair that is `entering` each state from elsewhere.

    What comes back to the first state in one turn is divided by the chance of leaving the cycle in
    a turn. That is a sum over the ways out, so it keeps its digits.
    """
    ptr: Int64s = view(cycles.ptr)
    chance: Floats = view(cycles.chance)
    rest: Floats = view(cycles.rest)
    inflow: Floats = view(entering.reshape(-1))
    law: MutFloats = view(laws.reshape(-1))
    cycle: Int
    which: Int
    state: Int
    with cython.nogil:
        for cycle in range(len(ptr) - 1):
            for which in range(2):
                carried: Float = 0
                has_stayed: Float = 1
                has_left: Float = 0
                for state in range(ptr[cycle], ptr[cycle + 1]):
                    carried += inflow[2 * state + which]
                    carried = going_on(carried, chance[state], rest[state])
                    has_left += has_stayed * rest[state]
                    has_stayed = going_on(has_stayed, chance[state], rest[state])
                carried /= has_left
                for state in range(ptr[cycle], ptr[cycle + 1]):
                    carried += inflow[2 * state + which]
                    law[2 * state + which] = carried
                    carried = going_on(carried, chance[state], rest[state])


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def shift_block(cells: Floats, old: Floats, new: MutFloats, n: Int, block: Int) -> cython.void:
    """Fill the n states of a block from the n rows that lead to them, leaving out any loop."""
    num_blocks: Int = len(old) // (2 * n)
    head: Int
    column: Int
    for column in range(2 * n):
        new[2 * n * block + column] = 0
    for head in range(n):
        row: Int = head * num_blocks + block
        loop: Int = row - n * block
        total: Float = 0
        for column in range(n):
            total += cells[row * n + column] if column != loop else 0
        if old[2 * row] == 0 and old[2 * row + 1] == 0:  # outside the class, it may have no way on
            continue
        first: Float = old[2 * row] / total
        second: Float = old[2 * row + 1] / total
        for column in range(n):
            if column != loop:
                new[2 * (n * block + column)] += cells[row * n + column] * first
                new[2 * (n * block + column) + 1] += cells[row * n + column] * second


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def shift_plain_blocks(
    cells: Floats, old: Floats, new: MutFloats, n: Int, low: Int, high: Int
) -> cython.void:
    """`shift_block` for blocks that hold no loop, in a form that the compiler vectorises.

    The rows sum to about 1, and n is at most 4.
    """
    num_blocks: Int = len(old) // (2 * n)
    sums = cython.declare(cython.double[8])
    pair = cython.declare(cython.double[2])
    block: Int
    head: Int
    column: Int
    law: Int
    for block in range(low, high):
        for head in range(n):
            row: Int = head * num_blocks + block
            total: Float = cells[row * n]
            for column in range(1, n):
                total += cells[row * n + column]
            scale: Float = 1 / total
            for law in range(2):
                pair[law] = old[2 * row + law] * scale
            for column in range(n):
                for law in range(2):
                    flow: Float = cells[row * n + column] * pair[law]
                    sums[2 * column + law] = sums[2 * column + law] + flow if head else flow
        for column in range(2 * n):
            new[2 * n * block + column] = sums[column]


def shift_step(table: Weights, before: Weights, after: Weights, blocks: range) -> None:
    """One step of the jump chain of a `ShiftMatrix`, into the given blocks of n states."""
    cells: Floats = view(table.reshape(-1))
    old: Floats = view(before.reshape(-1))
    new: MutFloats = view(after.reshape(-1))
    n: Int = table.shape[1]
    # The states with a loop are those of n equal digits, and their blocks are evenly spaced.
    spacing: Int = max((table.shape[0] // n - 1) // (n - 1), 1)
    low: Int = blocks.start
    high: Int = blocks.stop
    with cython.nogil:
        while low < high:
            if n > 4 or low % spacing == 0:
                shift_block(cells, old, new, n, low)
                low += 1
                continue
            end: Int = min(high, (low // spacing + 1) * spacing)
            # With a constant width the C compiler unrolls the inner loops.
            if n == 2:
                shift_plain_blocks(cells, old, new, 2, low, end)
            elif n == 3:
                shift_plain_blocks(cells, old, new, 3, low, end)
            else:
                shift_plain_blocks(cells, old, new, 4, low, end)
            low = end


def mask_step(masks: Masks, before: Weights, after: Weights, blocks: range) -> Ratios:
    """Write A r / n for the rows that lead into `blocks`, where r is `before`.

    Node i has an edge to (n i + a) mod len(r) if it allows a. A row whose r is 0 is outside the
    graph, and stays 0.
    """
    bits: Bytes = view(masks.bits.reshape(-1))
    old: Floats = view(before)
    new: MutFloats = view(after)
    n: Int = masks.n
    row_bytes: Int = masks.bits.shape[1]
    num_blocks: Int = len(old) // n
    first: Int = blocks.start
    end: Int = blocks.stop
    scale: Float = 1.0 / n
    low: Float = np.inf
    high: Float = 0
    least_entry: Float = np.inf
    block: Int
    head: Int
    column: Int
    with cython.nogil:
        for block in range(first, end):
            for head in range(n):
                row: Int = head * num_blocks + block
                total: Float = 0
                if old[row] > 0:
                    for column in range(n):
                        is_edge: Int = bits[row * row_bytes + (column >> 3)] >> (column & 7) & 1
                        total += is_edge * old[n * block + column]
                    low = min(low, total / old[row])
                    high = max(high, total / old[row])
                    least_entry = min(least_entry, old[row])
                new[row] = total * scale
    return Ratios(low, high, least_entry)
