"""The stationary law and the growth rate on a de Bruijn graph, straight from its table.

In a de Bruijn graph the states are all the words of one length, and a step drops the oldest symbol
and adds a new one. Where an edge leads is then a matter of arithmetic, so a table of chances, or of
bits, is the whole graph. A list of its edges would take many times the memory.

Both answers are found by iteration on the table, and pass the same tests as in `stationary` and
`perron`. Where that would be slow, or few cells are edges of the class, those edges are listed.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from skelchain.linalg import costs, iteration_loops, perron
from skelchain.linalg.elimination import front_cost
from skelchain.linalg.iteration import STICKIEST, Iteration, ShiftMatrix, in_parts, rounds_needed
from skelchain.runtime import progress
from skelchain.runtime.limits import require
from skelchain.trees.arrays import (
    Codes,
    Indices,
    Integers,
    Mask,
    Pointers,
    Weights,
    pointers,
    pointers_after_dropping,
)
from skelchain.trees.law_tree import Masks

# Listing the edges and solving with them costs at least as much as this many steps on the table.
_EDGE_LIST_STEPS = 3000
# A class that fills a part of the table costs that part of it, but not less than this.
_LEAST_PART = 1 / 8
# The solvers that take edges cost this much to load, so a smaller part saves nothing below it.
_LOADING = 300_000_000
# A class whose edges are at most this share of the cells is solved on a list of them.
SMALL_SHARE = 1 / 6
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
    digits = np.arange(n)
    looping = digits * ((size - 1) // (n - 1))
    leaving = table[looping].sum(axis=1, where=digits[:, None] != digits)
    leaving /= table[looping].sum(axis=1)
    if support is not None:
        leaving[~support[looping]] = 1
    if leaving.min() < STICKIEST:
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


class Edges(NamedTuple):
    """Edges among some nodes, numbered by their place among them, and the cell of each in the
    nodes' rows."""

    ptr: Pointers
    target: Codes
    cell: Integers


def edges_among(nodes: Indices, is_edge: Mask, size: int) -> Edges:
    """`is_edge` has the rows of the sorted `nodes`, out of `size` in all."""
    n = is_edge.shape[1]
    cell = np.flatnonzero(is_edge)
    ptr = pointers(np.einsum("ij->i", is_edge, dtype=np.int32))
    successor = np.repeat((nodes % (size // n) - np.arange(len(nodes))) * n, np.diff(ptr))
    successor += cell
    number = np.full(size, -1, np.int32)
    number[nodes] = np.arange(len(nodes), dtype=np.int32)
    target = number[successor]
    is_inside = target >= 0
    if is_inside.all():
        return Edges(ptr, target, cell)
    return Edges(pointers_after_dropping(ptr, is_inside), target[is_inside], cell[is_inside])


def share_of_cells(masks: Masks, support: Mask) -> float:
    """The share of a table's cells that are edges out of `support`. The masks may be those of the
    suffixes of its words."""
    allowed = np.einsum("ij->i", np.bitwise_count(masks.bits), dtype=np.int32)
    num_edges = (support.reshape(-1, len(allowed)) * allowed).sum(dtype=np.int64)
    return int(num_edges) / (len(support) * masks.n)


def growth_of_masks(masks: Masks, support: Mask) -> float:
    """The largest eigenvalue of the strongly connected part `support`, as `perron` certifies it."""
    share = share_of_cells(masks, support)
    growth = _growth_on_table(masks, support, share) if share > SMALL_SHARE else None
    if growth is not None:
        return growth
    require("cells", round(share * len(support) * masks.n), "listing the allowed transitions")
    return perron.perron(_listed(masks, support), needs_vector=False).eigenvalue


def _listed(masks: Masks, support: Mask) -> Edges:
    nodes = np.flatnonzero(support)
    return edges_among(nodes, masks.unpack(masks.bits[nodes]), len(support))


def _growth_on_table(masks: Masks, support: Mask, share: float) -> float | None:
    size = len(support)
    step_cost = costs.CALL + size * masks.n
    most_rounds = _budget(step_cost, share) / (_STEPS_A_ROUND * step_cost)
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
            costs.charge(_STEPS_A_ROUND * step_cost)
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
