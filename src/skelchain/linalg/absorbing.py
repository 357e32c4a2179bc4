"""The expected totals and visits of a chain that is sure to leave its states.

With Q the steps among those states, the mean total of a reward r is (I - Q)^-1 r, and the mean
visits from a start s are s (I - Q)^-1. Waiting times and chances of absorption are all of this
form. They are solved by the two methods of `stationary`. Elimination gives factors, which serve
every later solve. Iteration knows only stationary laws, so it is given a closed chain that has the
answer as its law.

The chance of ever visiting a set takes a different system for each set. With many sets it is
cheaper to move the mass of the start step by step, in one column for each, and to count and take
away whatever enters the set. The steps need not go on until the mass is gone. Say that a step turns
the mass m into r m + e and counts c, with r < 1. All that m will ever count is then (c + e g) / (1
- r), where g, each state's own chance of a visit to come, lies between 0 and 1. So c / (1 - r) is
right to within |e| / (1 - r), and e vanishes as fast as the chain mixes. A set for which that does
not fall to a relative 1e-11 gets its own solve.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from skelchain.linalg import costs
from skelchain.linalg.elimination import Factors
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.linalg.iteration import AGREEMENT
from skelchain.linalg.rates import Rates, Removal, remove_free_states, solve_through, transposed
from skelchain.linalg.stationary import Planner, law_by_iteration
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.objects import cached_property
from skelchain.runtime.parallel import thread_map
from skelchain.runtime.progress import Advance
from skelchain.trees.arrays import TINY, Indices, Integers, Weights, group_sums, owners

# So many sets share their steps, each as a column of one matrix.
_SETS_AT_ONCE = 16
_STEPS_BETWEEN_CHECKS = 6
# Past this many steps, a solve of its own is cheaper for each set.
MOST_STEPS = 2000
# Underflow cannot have touched a chance above this.
_SAFE_CHANCE = 1e-200
_ROUNDING = 2e-16


class TransientSystem:
    """The steps Q of a chain among states that it is sure to leave, and solves with I - Q.

    Every entry of every answer has relative accuracy, or the answer is refused. The work of
    elimination is done once, and is shared by all the questions asked of one system.

    Parameters
    ----------
    size : int
        The number of states.
    source, target, probability : ndarray
        The steps between states, in any order. Loops and parallel edges are allowed.
    exit : ndarray
        The chance of leaving the system from each state. It is given, not taken as 1 less a sum,
        so that a small one keeps its digits. Every state must be able to reach an exit.

    Examples
    --------
    The wait for two heads in a row, from no head and from one:

    >>> source, target = np.array([0, 0, 1]), np.array([0, 1, 0])
    >>> system = TransientSystem(2, source, target, np.full(3, 0.5), np.array([0, 0.5]))
    >>> system.expected(np.ones(2)), system.visits(np.array([1.0, 0.0]))
    (array([6., 4.]), array([4., 2.]))
    """

    def __init__(
        self, size: int, source: Indices, target: Indices, probability: Weights, exit: Weights
    ) -> None:
        self.size = size
        self._rates = Rates.of(size, source, target, _extended(probability), _extended(exit))
        can_leave = self._rates.reached_from(np.flatnonzero(exit), backwards=True)
        if not can_leave.all():
            raise SkelchainError(f"state {can_leave.argmin()} cannot reach an exit")

    @cached_property
    def _solver(self) -> TransientSolver:
        return TransientSolver(self._rates)

    def expected(self, reward: Weights) -> Weights:
        """(I - Q)^-1 reward: from each state, the mean total of the rewards of the states visited.

        `reward` is not negative, and is a vector or a matrix of columns. A total past the range of
        floats is 0 or infinite; `extended_expected` has it.
        """
        if reward.ndim == 1:
            return self.extended_expected(_extended(reward)).floats()
        totals = np.empty(reward.shape)
        for column in range(reward.shape[1]):
            totals[:, column] = self.expected(reward[:, column])
        return totals

    def visits(self, start: Weights) -> Weights:
        """start (I - Q)^-1: the mean number of visits to each state, the start included."""
        return self.extended_visits(_extended(start)).floats()

    def extended_expected(self, reward: ExtendedFloats) -> ExtendedFloats:
        """`expected` of one vector, with no bound on the range of the numbers."""
        with costs.within_memory(self.size):
            return self._solver.expected(reward)

    def extended_visits(self, start: ExtendedFloats) -> ExtendedFloats:
        """`visits`, with no bound on the range of the numbers."""
        with costs.within_memory(self.size):
            return self._solver.visits(start)


def _extended(values: Weights) -> ExtendedFloats:
    values = np.asarray(values, float)
    is_valid = np.isfinite(values) & (values >= 0)
    if not is_valid.all():
        raise SkelchainError(f"a weight must be finite and not negative: {values[~is_valid][0]}")
    return ExtendedFloats.of(values)


class TransientSolver:
    """For a system in which every state can reach an exit."""

    def __init__(self, rates: Rates) -> None:
        self._rates, self._removals = remove_free_states(rates)
        self._planner = Planner(self._rates)
        # Once iteration has lost to elimination, the factors are there and it is not tried again.
        self.is_factored = self._planner.is_negligible

    def expected(self, reward: ExtendedFloats) -> ExtendedFloats:
        """(D - R)^-1 reward."""
        return solve_through(self._removals, self._expected, reward)

    def visits(self, start: ExtendedFloats) -> ExtendedFloats:
        """start (D - R)^-1."""
        return solve_through(transposed(self._removals), self._visits, start)

    @cached_property
    def _exact(self) -> tuple[list[Removal], Factors]:
        route = self._planner.route()
        factors = Factors(route.rates, route.plan)
        self.is_factored = True
        return route.removals, factors

    def _expected(self, reward: ExtendedFloats) -> ExtendedFloats:
        if not self.is_factored and self._reversal is not None:
            visits, reverse = self._reversal
            totals = self._by_restart(reverse, visits * reward)
            if totals is not None:
                return totals
        removals, factors = self._exact
        return solve_through(removals, factors.expected, reward)

    def _visits(self, start: ExtendedFloats) -> ExtendedFloats:
        visits = None if self.is_factored else self._by_restart(self._rates, start)
        if visits is not None:
            return visits
        removals, factors = self._exact
        return solve_through(transposed(removals), factors.visits, start)

    @cached_property
    def _reversal(self) -> tuple[ExtendedFloats, Rates] | None:
        """The visits v from a start of 1 in every state, and the system backwards in time.

        Its rate from j to i is the flow v_i R_ij, and each exit is 1. Its matrix is the transpose
        of diag(v) (D - R), so its visits from the start v * reward are the expected totals.
        """
        rates = self._rates
        ones = ExtendedFloats.ones(rates.size)
        visits = self._by_restart(rates, ones)
        if visits is None:
            return None
        flow = visits[rates.source] * rates.rate
        return visits, Rates.of(rates.size, rates.target, rates.source, flow, ones)

    def _by_restart(self, rates: Rates, start: ExtendedFloats) -> ExtendedFloats | None:
        """The visits by iteration, or None if elimination should take over.

        Every exit leads to one more state, which leads to the start. That makes the states that
        are reached an irreducible chain, whose law is in proportion to the visits.
        """
        visits = ExtendedFloats.zeros(rates.size)
        if not start.mantissa.any():
            return visits
        is_reached = rates.reached_from(np.flatnonzero(start.mantissa))
        rates = rates.among(is_reached)
        states = np.arange(rates.size)
        outside = np.full(rates.size, rates.size)
        source = np.concatenate([rates.source, states, outside])
        target = np.concatenate([rates.target, outside, states])
        rate = rates.rate.then(rates.exit).then(start[is_reached])
        law = law_by_iteration(Rates.of(rates.size + 1, source, target, rate), self._planner)
        if law is None:
            return None
        visits[is_reached] = law[:-1] / law[-1:]
        return visits


def chances_of_visiting(
    steps: Any,
    exit: Weights,
    start: Weights,
    sets: Sequence[Indices],
    advance: Advance = lambda _: None,
) -> Weights:
    """For each set of states, the chance of visiting it at least once from the law `start`.

    `steps` is a CSR array whose rows sum to 1 with `exit`, and every state can reach an exit.
    `advance` is told how many more sets are done.

    A chance is found as a sum and not as 1 less that of missing the set, so a small one keeps its
    relative accuracy. On a chain that leaves or mixes soon the sets share their steps, and cost
    far less than a solve each.
    """
    from scipy.sparse.csgraph import dijkstra

    chances = np.zeros(len(sets))
    with costs.within_memory(len(start)):
        distance = dijkstra(steps, indices=np.flatnonzero(start), unweighted=True, min_only=True)
        is_reached = np.isfinite(distance)
        if not is_reached.all():
            steps = steps[is_reached][:, is_reached]
            exit = exit[is_reached]
            start = start[is_reached]
        number = np.cumsum(is_reached) - 1
        inside = [number[states[is_reached[states]]] for states in sets]
        possible = [index for index, states in enumerate(inside) if len(states)]
        advance(len(sets) - len(possible))

        inward = _without_loops(steps, exit).T.tocsr()
        chances[possible] = _visits_by_steps(inward, start, [inside[i] for i in possible], advance)
        unsolved = np.flatnonzero(np.isnan(chances)).tolist()
        if unsolved:
            edges = steps.tocoo()
            rates = Rates.of(
                len(start), edges.row, edges.col, _extended(edges.data), _extended(exit)
            )
            for index in unsolved:
                chances[index] = _visit_by_solving(rates, _extended(start), inside[index])
                advance(1)
    return chances


def _without_loops(steps: Any, exit: Weights) -> Any:
    """The jump chain, which visits the same states and is not held up by a sticky one."""
    has_loop = steps.diagonal() > 0
    if not has_loop.any():
        return steps
    source = owners(steps.indptr)
    jumps = steps.copy()
    jumps.data[jumps.indices == source] = 0
    leaving = group_sums(source, jumps.data, len(exit)) + exit
    jumps.data /= np.where(has_loop, leaving, 1)[source]
    return jumps


def _visits_by_steps(
    inward: Any, start: Weights, sets: Sequence[Integers], advance: Advance
) -> Weights:
    """The chance of visiting each set, or NaN where the steps do not converge."""
    chances = np.full(len(sets), np.nan)
    batches = [slice(low, low + _SETS_AT_ONCE) for low in range(0, len(sets), _SETS_AT_ONCE)]

    def fill(batch: slice) -> int:
        chances[batch] = _sum_first_visits(inward, start, sets[batch])
        return int(np.count_nonzero(~np.isnan(chances[batch])))

    # The first batch goes alone: if none of it converges, the chain is too slow for the others too.
    if batches and (num_found := fill(batches[0])):
        advance(num_found)
        for num_found in thread_map(fill, batches[1:]):
            advance(num_found)
    return chances


def _sum_first_visits(inward: Any, start: Weights, sets: Sequence[Integers]) -> Weights:
    """One batch of `_visits_by_steps`. Column j of `mass` holds the paths that have not been in
    sets[j], and row i of the CSR array `inward` has the edges into state i."""
    is_member = np.zeros((len(start), len(sets)), bool)
    for index, states in enumerate(sets):
        is_member[states, index] = True
    places = np.flatnonzero(is_member)
    column = places % len(sets)

    def take_visitors(mass: Weights) -> Weights:
        visitors = group_sums(column, mass.take(places), len(sets))
        mass.put(places, 0)
        return visitors

    mass = np.repeat(start[:, None], len(sets), axis=1)
    sums = take_visitors(mass)
    chances = np.full(len(sets), np.nan)
    for steps in range(1, MOST_STEPS):
        before = mass
        mass = inward @ before
        visitors = take_visitors(mass)
        if steps % _STEPS_BETWEEN_CHECKS == 0:
            tail, error = _geometric_tail(before, mass, visitors)
            estimate = sums + tail
            is_close = error <= AGREEMENT * np.maximum(estimate, _SAFE_CHANCE)
            is_found = is_close & (estimate > _SAFE_CHANCE)
            chances[is_found] = estimate[is_found]
            if (is_close | ~np.isnan(chances)).all():
                break
        sums += visitors
    return chances


def _geometric_tail(before: Weights, after: Weights, visitors: Weights) -> tuple[Weights, Weights]:
    """The visitors from this step on if each step shrinks the mass as this one did, and a bound on
    the error of that. It uses up `before`."""
    total = _column_sums(before)
    ratio = np.minimum(_column_sums(after) / np.maximum(total, TINY), 1 - _ROUNDING)
    before *= ratio
    before -= after
    misfit = _column_sums(np.abs(before, out=before)) + _ROUNDING * total
    num_steps = 1 / (1 - ratio)
    return visitors * num_steps, misfit * num_steps


def _column_sums(matrix: Weights) -> Weights:
    return np.asarray(np.einsum("ij->j", matrix))  # several times quicker than sum(axis=0)


def _visit_by_solving(rates: Rates, start: ExtendedFloats, states: Integers) -> float:
    """The chance of visiting `states`, as what flows into them when they are made fatal."""
    is_fatal = np.zeros(rates.size, bool)
    is_fatal[states] = True
    visits = ExtendedFloats.zeros(rates.size)
    visits[~is_fatal] = TransientSolver(rates.among(~is_fatal)).visits(start[~is_fatal])
    entering = np.flatnonzero(is_fatal[rates.target])
    flow = visits[rates.source[entering]] * rates.rate[entering]
    return float(start[is_fatal].then(flow).sum().floats()[0])
