"""The first try at the stationary law of a large chain: sweeps along its likeliest edges.

A plain step moves mass across one edge, and a fitted chain has long, nearly forced paths. A *sweep*
updates the states one after another, each from the newest values (Gauss and Seidel), so mass
crosses at once every edge that leads to a later state. Here each state comes before the target of
its likeliest edge. Only the cycles of such edges have no such order. They come last, and what goes
round one is a geometric series, which is summed.

In a smoothed model most edges are *faint*. What flows along them is then worked out only every few
sweeps. None of this moves the stationary law, and the result passes the test of `iteration`.

Nothing is removed or factored, so a try that fails has cost only its sweeps.
"""

import numpy as np

from skelchain.linalg import costs, edge_loops, iteration_loops
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.linalg.iteration import EXACT_EVERY, STICKIEST, Iteration, sparse_step, step_cost
from skelchain.linalg.iteration_loops import Cycles
from skelchain.linalg.rates import Rates
from skelchain.trees.arrays import Weights

# An edge of a smaller chance is faint, if such edges are this share of all.
_FAINT = 0.01
_MOSTLY_FAINT = 2 / 3
# The other methods of `stationary` cost about as much as this many steps over every edge.
_RIVAL_STEPS = 400


def is_worth_sweeping(rates: Rates) -> bool:
    """Whether removing states, as the other methods first do, would take a noticeable time."""
    return rates.size > 1 and costs.EDGE_PASS * rates.num_edges > costs.NEGLIGIBLE


def law_by_sweeps(rates: Rates) -> ExtendedFloats | None:
    """The law of a closed, irreducible chain up to a factor. None if it mixes slowly, or has
    numbers past the range of a float."""
    sweep = _Sweep(rates)
    if np.maximum.reduceat(sweep.cycles.rest, sweep.cycles.ptr[:-1]).min() < STICKIEST:
        return None
    iteration = Iteration(sweep)
    budget = _RIVAL_STEPS * costs.EDGE_STEP * (rates.num_edges + rates.size)
    if not iteration.run(min(budget, costs.allowed())):
        return None
    return ExtendedFloats.of(iteration.laws[sweep.place, 0]) / rates.leaving


class _Sweep:
    """An `Operator` on the states in the order of the sweep, in which state i is at place[i]."""

    def __init__(self, rates: Rates) -> None:
        size = self.size = rates.size
        chance = rates.jump_floats()
        likeliest = edge_loops.likeliest(rates.ptr, chance)
        order, cycle_ptr = edge_loops.order_along(rates.target[likeliest.edge])
        self.place = np.empty(size, np.int32)
        self.place[order] = np.arange(size)
        self._first_on_cycle = size - int(cycle_ptr[-1])
        on_cycle = order[self._first_on_cycle :]
        cycle_edges = likeliest.edge[on_cycle]
        self.cycles = Cycles(cycle_ptr, chance[cycle_edges], likeliest.rest[on_cycle])

        # One matrix has a row for each state's strong edges, then one for each state's faint edges,
        # and a last row that sets aside the edges of the cycles.
        row = self.place[rates.target]
        is_faint = chance < _FAINT
        if np.count_nonzero(is_faint) > _MOSTLY_FAINT * rates.num_edges:
            np.add(row, size, out=row, where=is_faint)
        row[cycle_edges] = 2 * size
        inward = edge_loops.transposed(rates.ptr, self.place, row, chance, 2 * size + 1)
        self._strong = inward._replace(ptr=inward.ptr[: size + 1])
        self._faint = inward._replace(ptr=inward.ptr[size:-1])
        self._on_cycles = inward._replace(ptr=inward.ptr[self._first_on_cycle : size + 1])
        self._has_faint = inward.ptr[size] < inward.ptr[2 * size]
        self._faint_flow = np.zeros((size, 2))
        self._entering = np.empty((len(on_cycle), 2))
        self.cost = step_cost(self._strong) + step_cost(self._faint) / EXACT_EVERY

    def step(self, before: Weights, after: Weights, is_exact: bool) -> None:
        if is_exact and self._has_faint:
            sparse_step(self._faint, before, self._faint_flow)
        first = self._first_on_cycle
        np.copyto(after, before)
        iteration_loops.sparse_step(self._strong, self._faint_flow, after, after, range(first))
        sparse_step(self._on_cycles, after, self._entering)
        self._entering += self._faint_flow[first:]
        iteration_loops.go_round(self.cycles, self._entering, after[first:])

    def rescale(self, unit: Weights) -> bool:
        return False
