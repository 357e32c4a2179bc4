"""Expected totals and visits of a chain that is sure to leave its states.

Solves with D - R from either side, by the machinery of stationary laws.

Elimination gives factors, which serve every later solve. Iteration knows only stationary laws, so
it is given a closed chain that has the answer as its law.

The value that a chain holds when it first visits a set of states, for many sets at once.

The mass of the start is moved step by step, one column for each set. Whatever enters the set is
counted at its value h, and taken away. The steps need not go on until the mass is gone. Say that a
step turns the mass m into r m + e and counts c, with r < 1. All that m will ever count is then
(c + e g) / (1 - r), where g, each state's own count to come, lies between 0 and h. So c / (1 - r)
is right to within |e| h / (1 - r), and e vanishes as fast as the chain mixes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skelchain.linalg import costs
from skelchain.linalg.elimination import Factors
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.linalg.iteration import AGREEMENT, rounds_needed
from skelchain.linalg.rates import Rates, Removal, remove_free_states, solve_through, transposed
from skelchain.linalg.stationary import Planner, law_by_iteration
from skelchain.runtime import progress
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.objects import cached_property
from skelchain.runtime.parallel import thread_map
from skelchain.trees.arrays import AnyArray, Indices, Integers, Weights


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


_COLUMNS = 16
_ROUND = 8
_LEAST_ROUNDS = 8
# Past this many rounds, a solve of its own is cheaper for each set.
MOST_ROUNDS = 250
# Underflow cannot have touched a count above this share of the greatest value.
_SAFE = 1e-200
_ROUNDING = 2e-16


def values_at_first_visits(
    rates: Rates, start: Weights, values: Weights, sets: Sequence[Indices]
) -> Weights:
    """The mean of `values` at the first visit to each set, as 0 if there is none.

    `values` must not rise on average in a step, as expected totals do not. The answer is NaN for a
    set on which the steps do not settle.
    """
    inward = rates.matrix(rates.jumps().floats()).T.tocsr()
    batches = [sets[low : low + _COLUMNS] for low in range(0, len(sets), _COLUMNS)]
    counts = [np.zeros(0)]
    with progress.task("Removing each in turn", len(sets)) as advance:
        for count in thread_map(lambda batch: _count(inward, start, values, batch), batches):
            counts.append(count)
            advance(len(count))
    return np.concatenate(counts)


def _count(inward: Any, start: Weights, values: Weights, sets: Sequence[Indices]) -> Weights:
    states = [np.unique(members) for members in sets]
    rows = np.concatenate(states)
    columns = np.repeat(np.arange(len(sets)), [len(members) for members in states])

    def take(mass: Weights) -> Weights:
        count = np.bincount(columns, mass[rows, columns] * values[rows], len(sets))
        mass[rows, columns] = 0
        return count

    def value_of(mass: Weights) -> Weights:
        return np.asarray(np.einsum("i,ij->j", values, mass))

    mass = np.repeat(start[:, None], len(sets), axis=1)
    counted = take(mass)
    answers = np.full(len(sets), np.nan)
    smallest = _SAFE * max(values.max() * max(start.max(), 1), 1)
    gaps: list[float] = []
    while len(gaps) < MOST_ROUNDS:
        for _ in range(_ROUND):
            before = mass
            mass = inward @ before
            latest = take(mass)
            counted += latest
        left = value_of(mass)
        with np.errstate(all="ignore"):
            ratio = np.nan_to_num(left / value_of(before)).clip(max=1 - _ROUNDING)
            before *= ratio
            before -= mass
            error = (value_of(np.abs(before, out=before)) + _ROUNDING * left) / (1 - ratio)
            estimate = counted + latest * ratio / (1 - ratio)
            gap = error / np.maximum(estimate, smallest)
        is_settled = (gap <= AGREEMENT) & (estimate > smallest)
        answers[is_settled] = estimate[is_settled]
        is_open = np.isnan(answers) & (gap > AGREEMENT)
        if not is_open.any():
            break
        gaps.append(float(gap[is_open].max()))
        if len(gaps) >= _LEAST_ROUNDS and rounds_needed(gaps, AGREEMENT) > 10 * MOST_ROUNDS:
            break
    return answers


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
        self, size: int, source: Indices, target: Indices, probability: AnyArray, exit: AnyArray
    ) -> None:
        self.size = size
        self._rates = Rates.of(size, source, target, _extended(probability), _extended(exit))
        can_leave = self._rates.reached_from(np.flatnonzero(exit), backwards=True)
        if not can_leave.all():
            raise SkelchainError(f"state {can_leave.argmin()} cannot reach an exit")

    @cached_property
    def _solver(self) -> TransientSolver:
        return TransientSolver(self._rates)

    def expected(self, reward: AnyArray) -> Weights:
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

    def expected_after(self, start: Weights, reward: Weights, sets: Sequence[Indices]) -> Weights:
        """For each set of states, the mean reward from the first visit to the set onwards.

        That is what start (I - Q)^-1 reward loses if the set is made fatal. It is found as a sum
        and not as a difference, so a small loss keeps its relative accuracy. On a chain that
        mixes well the sets share their steps, and cost far less than a solve each.
        """
        totals = self.extended_expected(_extended(reward))
        first = _extended(start)
        values = totals.floats()
        matters = self._rates.reached_from(np.flatnonzero(start)) & (totals.mantissa > 0)
        wanted = [index for index, states in enumerate(sets) if matters[states].any()]
        losses = np.zeros(len(sets))
        losses[wanted] = np.nan
        with costs.within_memory(self.size):
            if np.isfinite(values).all():
                chosen = [sets[index] for index in wanted]
                losses[wanted] = values_at_first_visits(self._rates, first.floats(), values, chosen)
            for index in np.flatnonzero(np.isnan(losses)).tolist():
                losses[index] = self._after(first, totals, sets[index])
        return losses

    def _after(self, start: ExtendedFloats, totals: ExtendedFloats, states: Integers) -> float:
        """One entry of `expected_after`, by a solve of the system without `states`."""
        rates = self._rates
        is_fatal = np.zeros(self.size, bool)
        is_fatal[states] = True
        visits = ExtendedFloats.zeros(self.size)
        visits[~is_fatal] = TransientSolver(rates.among(~is_fatal)).visits(start[~is_fatal])
        entering = np.flatnonzero(is_fatal[rates.target])
        flow = visits[rates.source[entering]] * rates.rate[entering]
        arrivals = start + flow.sums(rates.target[entering], self.size)
        return float((arrivals * totals)[is_fatal].sum().floats()[0])


def _extended(values: AnyArray) -> ExtendedFloats:
    values = np.asarray(values, float)
    is_valid = np.isfinite(values) & (values >= 0)
    if not is_valid.all():
        raise SkelchainError(f"a weight must be finite and not negative: {values[~is_valid][0]}")
    return ExtendedFloats.of(values)
