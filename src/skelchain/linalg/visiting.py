"""For each of many sets of states, the chance that a chain visits it before it leaves.

That is a different linear system for each set. It is cheaper to move the mass of the start through
the chain, in one column for each set, and to count and take away whatever enters the set. A *sweep*
moves the mass of each state in turn, in the order of travel, so one sweep takes a path as far as it
goes without turning back. A forced path is one edge, which meets the sets of all its states.

The sweeps need not go on until the mass is gone. Say that one turns the mass m into r m + e and
counts c, with r < 1. All that m will ever count is then (c + e g) / (1 - r), where g, each state's
own chance of a visit to come, lies between 0 and 1. So c / (1 - r) is right to within
|e| / (1 - r), and e vanishes as fast as the chain mixes. Rounding keeps |e| above what a rare set
needs, but the part of e that is within a share d of m, state by state, changes the count only by
the share d / (1 - r). A set whose error does not fall to a relative 1e-11 gets its own solve.
"""

import math
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from skelchain.linalg import costs, edge_loops, visiting_loops
from skelchain.linalg.absorbing import TransientSolver
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.linalg.iteration import AGREEMENT
from skelchain.linalg.rates import Rates
from skelchain.linalg.visiting_loops import WIDTH
from skelchain.runtime.objects import cached_property
from skelchain.runtime.parallel import thread_map
from skelchain.runtime.progress import Advance
from skelchain.trees.arrays import TINY, Indices, Integers, Weights, gather, group_sums, owners

_FIRST_CHECK = 4
# Past this many sweeps, a solve of its own is cheaper for each set.
MOST_SWEEPS = 2000
# In nanoseconds, as in `costs`: a state or an edge in a sweep, and an edge in a solve.
_IN_A_SWEEP = 10
_IN_A_SOLVE = 1000
# Underflow cannot have touched a chance above this.
_SAFE_CHANCE = 1e-200
_ROUNDING = 2e-16


def chances_of_visiting(
    steps: Any,
    exit: Weights,
    start: Weights,
    sets: Sequence[Indices],
    advance: Advance = lambda _: None,
) -> Weights:
    """For each set of states, the chance of visiting it at least once from the law `start`. The
    sets are taken in turn, and those for which the limit on work leaves no room have NaN.

    `steps` is a CSR array whose rows sum to 1 with `exit`, and every state can reach an exit.
    `advance` is told how many more sets are done. A chance is found as a sum and not as 1 less that
    of missing the set, so a small one keeps its relative accuracy.
    """
    with costs.within_memory(len(start)):
        links = steps.indptr.astype(np.int64), steps.indices.astype(np.int32, copy=False)
        is_reached = edge_loops.reached(*links, start > 0, np.ones(len(start), bool), False)
        if not is_reached.all():
            steps = steps[is_reached][:, is_reached]
            exit = exit[is_reached]
            start = start[is_reached]
        number = np.cumsum(is_reached) - 1
        inside = [number[states[is_reached[states]]] for states in sets]
        possible = [index for index, states in enumerate(inside) if len(states)]
        advance(len(sets) - len(possible))
        chances = np.zeros(len(sets))
        if possible:
            wanted = [inside[index] for index in possible]
            chances[possible] = _Chain(steps, exit, start).chances(wanted, advance)
    return chances


class _Chain:
    """A chain, and the smaller one that is swept, whose forced paths are `_joined`."""

    def __init__(self, steps: Any, exit: Weights, start: Weights) -> None:
        from scipy.sparse import csr_array

        self._given = steps, exit, start
        jumps = _without_loops(steps, exit)
        num_inward = np.bincount(jumps.indices, minlength=len(start))
        is_inner = (np.diff(jumps.indptr) == 1) & (num_inward == 1) & (exit == 0)
        paths = visiting_loops.joined(jumps, is_inner, start)
        order = visiting_loops.order_of_travel(jumps.indptr, jumps.indices)
        kept = order[~is_inner[order]]
        self._place = np.full(len(start), -1, np.int32)
        self._place[kept] = np.arange(len(kept))
        ptr, edges = gather(jumps.indptr, kept)
        parts = jumps.data[edges], self._place[paths.to[edges]], ptr.astype(np.int32)
        self._joined = csr_array(parts, shape=(len(kept),) * 2)
        new_edge = np.full(jumps.nnz + 1, -1)
        new_edge[edges] = np.arange(len(edges))
        self._edge = new_edge[paths.edge]
        self._carried = paths.carried
        arrivals = self._joined.indices[self._edge[is_inner]]
        self._start = start[kept] + group_sums(arrivals, start[is_inner], len(kept))
        self._sweep_cost = (len(edges) + 2 * len(kept)) * _IN_A_SWEEP

    def chances(self, sets: Sequence[Integers], advance: Advance) -> Weights:
        chances = np.full(len(sets), np.nan)
        left = costs.allowed()
        most = int(min(MOST_SWEEPS, left // self._sweep_cost))
        batches = [sets[low : low + WIDTH] for low in range(0, len(sets), WIDTH)]
        # The first batch goes alone: if none of it converges, the chain is too slow for the others.
        first = self._by_sweeps(batches[0], most)
        most *= not np.isnan(first[0]).all()
        # Threads work ahead, so they get no more batches than there is likely to be room for.
        room = int(left // (max(first[1], 1) * self._sweep_cost)) if most else len(batches)
        others = thread_map(lambda batch: self._by_sweeps(batch, most), batches[1:room])
        for number, (found, num_sweeps) in enumerate(chain([first], others)):
            left -= num_sweeps * self._sweep_cost
            for index, chance in enumerate(found.tolist(), number * WIDTH):
                if math.isnan(chance):
                    left -= self._given[0].nnz * _IN_A_SOLVE
                    if left < 0:
                        return chances
                chances[index] = self._by_solving(sets[index]) if math.isnan(chance) else chance
            advance(len(found))
            if left < 0:
                break
        return chances

    def _by_sweeps(self, sets: Sequence[Integers], most: int) -> tuple[Weights, int]:
        """The chance for each set, or NaN if it does not converge, and the sweeps that it took.
        Column j of `mass` holds the paths that have not been in sets[j]."""
        chances = np.full(WIDTH, np.nan)
        if not most:
            return chances[: len(sets)], 0
        at_state = np.zeros(len(self._start), np.uint32)
        on_edge = np.zeros(len(self._joined.indices), np.uint32)
        mass = np.zeros((len(self._start), WIDTH))
        mass[:, : len(sets)] = self._start[:, None]
        sums = np.zeros(WIDTH)
        for j, states in enumerate(sets):
            inner = states[self._edge[states] >= 0]
            at_state[self._place[states[self._edge[states] < 0]]] |= np.uint32(1 << j)
            edges, which = np.unique(self._edge[inner], return_inverse=True)
            on_edge[edges] |= np.uint32(1 << j)
            # What starts on a forced path, up to its last state in the set, has visited the set.
            visitors = np.zeros(len(edges))
            np.maximum.at(visitors, which, self._carried[inner])
            sums[j] = visitors.sum()
            np.subtract.at(mass[:, j], self._joined.indices[edges], visitors)
        np.maximum(mass, 0, out=mass)

        next_check = _FIRST_CHECK
        for count in range(1, most + 1):
            before = mass.copy() if count == next_check else None
            visitors = visiting_loops.sweep(self._joined, at_state, on_edge, mass)
            if before is not None:
                tail, error = _geometric_tail(before, mass, visitors)
                estimate = sums + tail
                is_close = error <= AGREEMENT * np.maximum(estimate, _SAFE_CHANCE)
                is_found = is_close & (estimate > _SAFE_CHANCE)
                chances[is_found] = estimate[is_found]
                if (is_close | ~np.isnan(chances)).all():
                    break
                next_check += max(_FIRST_CHECK, count // 4)  # a check costs as much as a sweep
            sums += visitors
        return chances[: len(sets)], count

    @cached_property
    def _rates(self) -> Rates:
        steps, exit, start = self._given
        edges = steps.tocoo()
        return Rates.of(
            len(start), edges.row, edges.col, *map(ExtendedFloats.of, (edges.data, exit))
        )

    def _by_solving(self, states: Integers) -> float:
        """The chance of visiting `states`, as what flows into them when they are made fatal."""
        rates, start = self._rates, ExtendedFloats.of(self._given[2])
        is_fatal = np.zeros(rates.size, bool)
        is_fatal[states] = True
        visits = ExtendedFloats.zeros(rates.size)
        visits[~is_fatal] = TransientSolver(rates.among(~is_fatal)).visits(start[~is_fatal])
        entering, source = rates.entering(is_fatal)
        flow = visits[source] * rates.rate[entering]
        return float(start[is_fatal].then(flow).sum().floats()[0])


def _without_loops(steps: Any, exit: Weights) -> Any:
    """The jump chain, which visits the same states and is not held up by a sticky one."""
    has_loop = steps.diagonal() > 0
    source = owners(steps.indptr)
    jumps = steps.copy()
    jumps.data[jumps.indices == source] = 0
    leaving = group_sums(source, jumps.data, len(exit)) + exit
    jumps.data /= np.where(has_loop, leaving, 1)[source]
    jumps.eliminate_zeros()
    jumps.indptr, jumps.indices = jumps.indptr.astype(np.int32), jumps.indices.astype(np.int32)
    return jumps


def _geometric_tail(before: Weights, after: Weights, visitors: Weights) -> tuple[Weights, Weights]:
    """The visitors from this sweep on if each one shrinks the mass as this one did, and a bound on
    the error of that. It uses up `before`."""
    total = _column_sums(before)
    ratio = np.minimum(_column_sums(after) / np.maximum(total, TINY), 1 - _ROUNDING)
    slack = AGREEMENT / 2 * (1 - ratio)
    misfit = np.abs(after - before * ratio)
    before *= slack - _ROUNDING
    misfit -= before
    tail = visitors / (1 - ratio)
    beyond_slack = _column_sums(np.maximum(misfit, 0, out=misfit)) / (1 - ratio)
    return tail, beyond_slack + tail * AGREEMENT / 2


def _column_sums(matrix: Weights) -> Weights:
    return np.asarray(np.einsum("ij->j", matrix))  # several times quicker than sum(axis=0)
