"""The stationary law and the growth rate on a de Bruijn graph, straight from its table.

In a de Bruijn graph the states are all the words of one length, and a step drops the oldest symbol
and adds a new one. Where an edge leads is then a matter of arithmetic, so a table of chances, or of
bits, is the whole graph. A list of its edges would take many times the memory.

Both answers are found by iteration on the table, and pass the same tests as in `stationary` and
`perron`. Where that would be slow the answer is None, and the solvers that take edges are needed.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from skelchain.linalg import costs, iteration_loops, perron, stationary
from skelchain.linalg.elimination import front_cost
from skelchain.linalg.iteration import Iteration, ShiftMatrix, in_parts, rounds_needed
from skelchain.linalg.iteration_loops import ShiftMasks
from skelchain.runtime import progress
from skelchain.trees.arrays import (
    Integers,
    Mask,
    Octets,
    Pointers,
    Weights,
    pointers,
    shares,
)

# The law is in plain floats, which a state that is left more rarely than this could overflow.
_STICKIEST = 1e-90
# Listing the edges and solving with them costs at least as much as this many steps on the table.
_EDGE_LIST_STEPS = 3000
# A class that fills a part of the table costs that part of it, but not less than this.
_LEAST_PART = 1 / 8
# The solvers that take edges cost this much to load, so a smaller part saves nothing below it.
_LOADING = 300_000_000
# A class with at most this share of the rows is solved on a list of its own edges.
SMALL_SHARE = 1 / 32
# Floats are trusted down to here.
_SMALLEST = 1e-200
_STEPS_A_ROUND = 8
_LEAST_ROUNDS = 6


class TableLaw(NamedTuple):
    """The probability of each row of a table, and the sum over rows of |law P - law|."""

    law: Weights
    residual: float


def is_small(size: int) -> bool:
    """Whether a chain of `size` states is eliminated at a negligible cost."""
    return size == 1 or front_cost(size, size) <= costs.NEGLIGIBLE


def law_of_table(table: Weights, support: Mask | None = None) -> TableLaw | None:
    """The stationary law, to the standard of `stationary.solve`.

    `table` is as for `ShiftMatrix`, and `support` marks the closed class to solve if that is not
    every row. It takes four floats a row. The answer is None if the edges had better be listed:
    the chain mixes slowly, or has states too rare for a float.
    """
    size, n = table.shape
    num_states = size if support is None else int(np.count_nonzero(support))
    if support is not None and (num_states <= SMALL_SHARE * size or is_small(num_states)):
        return _law_of_small_class(table, np.flatnonzero(support))
    digits = np.arange(n)
    looping = digits * ((size - 1) // (n - 1))
    leaving = table[looping].sum(axis=1, where=digits[:, None] != digits)
    leaving /= table[looping].sum(axis=1)
    if support is not None:
        leaving[~support[looping]] = 1
    if leaving.min() < _STICKIEST:
        return None
    with costs.within_memory(size):
        operator = ShiftMatrix(table)
        iteration = Iteration(operator, support)
        if not iteration.run(_budget(operator.cost, num_states / size)):
            return None
        law = iteration.laws[:, 0].copy()
    law[looping] /= leaving
    total = law.sum()
    law /= total
    return TableLaw(law, iteration.moved / float(total))


def _budget(step_cost: float, part: float) -> float:
    """What may be spent on the table, for a class that fills `part` of it."""
    all_edges = _EDGE_LIST_STEPS * step_cost
    own_edges = _LOADING + max(part, _LEAST_PART) * all_edges
    return min(all_edges, own_edges, costs.allowed())


class _Edges(NamedTuple):
    """Edges among some nodes, numbered by their place among them, and the column of each."""

    ptr: Pointers
    source: Integers
    target: Integers
    column: Integers


def _edges_among(nodes: Integers, is_edge: Mask | Octets, size: int) -> _Edges:
    """`is_edge` has the rows of the sorted `nodes`, out of `size` in all."""
    source, column = np.nonzero(is_edge)
    successor = (nodes[source] * is_edge.shape[1] + column) % size
    target = np.searchsorted(nodes, successor).clip(max=len(nodes) - 1)
    inside = nodes[target] == successor
    ptr = pointers(np.bincount(source[inside], minlength=len(nodes)))
    return _Edges(ptr, source[inside], target[inside], column[inside])


def _law_of_small_class(table: Weights, states: Integers) -> TableLaw | None:
    rows = table[states]
    edges = _edges_among(states, rows > 0, len(table))
    chance = shares(edges.ptr, rows[edges.source, edges.column])
    found = stationary.solve(len(states), edges.source, edges.target, chance)
    law = np.zeros(len(table))
    law[states] = found.law.floats()
    return TableLaw(law, found.residual) if law[states].min() >= _SMALLEST else None


def growth_of_masks(masks: ShiftMasks, support: Mask) -> float | None:
    """The largest eigenvalue of the strongly connected part `support`, as `perron` certifies it."""
    size = len(support)
    if np.count_nonzero(support) <= SMALL_SHARE * size:
        nodes = np.flatnonzero(support)
        is_edge = np.unpackbits(masks.bits[nodes], axis=1, count=masks.n, bitorder="little")
        return perron.perron(_edges_among(nodes, is_edge, size)).eigenvalue
    step_cost = costs.CALL + size * masks.n
    num_edges = int(np.bitwise_count(masks.bits).sum(where=support[:, None]))
    most_rounds = _budget(step_cost, num_edges / (size * masks.n)) / (_STEPS_A_ROUND * step_cost)
    gaps: list[float] = []
    with costs.within_memory(size), progress.task("Finding the capacity") as advance:
        vector = support.astype(float)
        spare = np.empty(size)
        while True:
            for _ in range(_STEPS_A_ROUND):
                step = partial(iteration_loops.mask_step, masks, vector, spare)
                parts = in_parts(step, size // masks.n, step_cost)
                before = vector
                vector = spare
                spare = before
            advance(1)
            low = min(part.low for part in parts)
            high = max(part.high for part in parts)
            if min(part.least_entry for part in parts) < _SMALLEST:
                return None
            gaps.append(1 - low / high)
            if gaps[-1] <= perron.TOLERANCE:
                return (low + high) / 2
            needed = rounds_needed(gaps, perron.TOLERANCE) if len(gaps) >= _LEAST_ROUNDS else 1
            if len(gaps) + needed > most_rounds:
                return None
            # Adding the vector of a step before damps any period.
            vector *= masks.n / high
            vector += spare
            vector /= vector.max()
