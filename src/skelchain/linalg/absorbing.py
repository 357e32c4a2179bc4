"""The expected totals and visits of a chain that is sure to leave its states.

With Q the steps among those states, the mean total of a reward r is (I - Q)^-1 r, and the mean
visits from a start s are s (I - Q)^-1. Waiting times and chances of absorption are all of this
form. They are solved by the methods of `stationary`. Elimination gives factors, which serve
every later solve. Iteration knows only stationary laws, so it is given a closed chain that has the
answer as its law.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from skelchain.linalg import costs
from skelchain.linalg.elimination import Factors
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.linalg.rates import Rates, Removal, remove_free_states, solve_through, transposed
from skelchain.linalg.stationary import Planner, law_by_iteration
from skelchain.linalg.sweeps import is_worth_sweeping, law_by_sweeps
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.objects import cached_property
from skelchain.trees.arrays import Indices, Weights

# Sweeps leave nothing for the next solve. After so many, it pays to make the system smaller.
_MOST_SWEPT_SOLVES = 5

_Attempt = Callable[[ExtendedFloats], ExtendedFloats | None]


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
        can_leave = self._rates.reached_from(exit > 0, backwards=True)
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
    """For a system in which every state can reach an exit.

    A method that has given way to the next is not tried again.
    """

    def __init__(self, rates: Rates) -> None:
        self._rates = rates
        self._swept = _Restarts(rates, law_by_sweeps)
        self._sweeps_left = _MOST_SWEPT_SOLVES if is_worth_sweeping(rates) else 0

    @property
    def is_factored(self) -> bool:
        """Whether a further solve is cheap."""
        return not self._sweeps_left and self._reduced.is_factored

    def expected(self, reward: ExtendedFloats) -> ExtendedFloats:
        """(D - R)^-1 reward."""
        totals = self._by_sweeps(self._swept.expected, reward)
        return self._reduced.expected(reward) if totals is None else totals

    def visits(self, start: ExtendedFloats) -> ExtendedFloats:
        """start (D - R)^-1."""
        visits = self._by_sweeps(self._swept.visits, start)
        return self._reduced.visits(start) if visits is None else visits

    def _by_sweeps(self, attempt: _Attempt, vector: ExtendedFloats) -> ExtendedFloats | None:
        answer = attempt(vector) if self._sweeps_left else None
        self._sweeps_left = 0 if answer is None else self._sweeps_left - 1
        return answer

    @cached_property
    def _reduced(self) -> _ReducedSolver:
        return _ReducedSolver(self._rates)


class _ReducedSolver:
    """Removes the states that add no edges, and solves the rest by iteration or elimination."""

    def __init__(self, rates: Rates) -> None:
        rates, self._removals = remove_free_states(rates)
        self._planner = Planner(rates)
        self._iterated = _Restarts(rates, partial(law_by_iteration, rival=self._planner))
        self.is_factored = self._planner.is_negligible

    def expected(self, reward: ExtendedFloats) -> ExtendedFloats:
        return solve_through(self._removals, self._expected, reward)

    def visits(self, start: ExtendedFloats) -> ExtendedFloats:
        return solve_through(transposed(self._removals), self._visits, start)

    @cached_property
    def _exact(self) -> tuple[list[Removal], Factors]:
        route = self._planner.route()
        factors = Factors(route.rates, route.plan)
        self.is_factored = True
        return route.removals, factors

    def _expected(self, reward: ExtendedFloats) -> ExtendedFloats:
        totals = None if self.is_factored else self._iterated.expected(reward)
        if totals is not None:
            return totals
        removals, factors = self._exact
        return solve_through(removals, factors.expected, reward)

    def _visits(self, start: ExtendedFloats) -> ExtendedFloats:
        visits = None if self.is_factored else self._iterated.visits(start)
        if visits is not None:
            return visits
        removals, factors = self._exact
        return solve_through(transposed(removals), factors.visits, start)


class _Restarts:
    """Solves a system by a method for stationary laws. An answer is None if `law_of` gives up."""

    def __init__(self, rates: Rates, law_of: Callable[[Rates], ExtendedFloats | None]) -> None:
        self._rates = rates
        self._law_of = law_of

    def expected(self, reward: ExtendedFloats) -> ExtendedFloats | None:
        if self._reversal is None:
            return None
        visits, reverse = self._reversal
        return reverse.visits(visits * reward)

    @cached_property
    def _reversal(self) -> tuple[ExtendedFloats, _Restarts] | None:
        """The visits v from a start of 1 in every state, and the system backwards in time.

        Its rate from j to i is the flow v_i R_ij, and each exit is 1. Its matrix is the transpose
        of diag(v) (D - R), so its visits from the start v * reward are the expected totals.
        """
        rates = self._rates
        ones = ExtendedFloats.ones(rates.size)
        visits = self.visits(ones)
        if visits is None:
            return None
        flow = visits[rates.source] * rates.rate
        reverse = Rates.of(rates.size, rates.target, rates.source, flow, ones)
        return visits, _Restarts(reverse, self._law_of)

    def visits(self, start: ExtendedFloats) -> ExtendedFloats | None:
        """Every exit leads to one more state, which leads to the start. That makes the states that
        are reached an irreducible chain, whose law is in proportion to the visits."""
        visits = ExtendedFloats.zeros(self._rates.size)
        if not start.mantissa.any():
            return visits
        is_reached = self._rates.reached_from(start.mantissa > 0)
        law = self._law_of(self._rates.restarted(is_reached, start))
        if law is None:
            return None
        visits[is_reached] = law[:-1] / law[-1:]
        return visits
