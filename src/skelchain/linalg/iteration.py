"""Stationary laws of large chains by iteration: step a law until it no longer changes.

A step costs one pass over the edges, and a chain that mixes fast needs a few dozen, where
elimination would fill its matrix. The difficulty is to know when to stop. A small residual proves
little: in a nearly reducible chain any mixture of its parts has one. So two starts that differ at
random are iterated side by side. The result stands only if they come to agree on every state to a
relative 1e-11, and one more step moves no state by more than that. How fast they come together also
forecasts the cost, so a hopeless iteration stops early.

An `Operator` takes the steps, on a list of edges or on a dense table. It is always the *jump
chain*, which is the chain without its loops, so that a sticky state does not slow it down. The
caller divides each state's result by its rate of leaving.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Protocol, TypeVar

import numpy as np

from skelchain.linalg import costs, edge_loops, iteration_loops
from skelchain.linalg.edge_loops import Inward
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.linalg.iteration_loops import Spread
from skelchain.linalg.rates import Rates
from skelchain.runtime import progress
from skelchain.runtime.parallel import threads
from skelchain.trees.arrays import Mask, Pointers, Weights

T = TypeVar("T")

# Work that costs less than this is not worth a thread.
_THREAD_COST = 500_000
# A shift matrix is read in order, so a cell costs less than an edge.
_CELL_STEP = 1

# The relative difference at which two laws count as one.
AGREEMENT = 1e-11
# A state that is rarer than this gets a smaller unit, before it underflows.
_RESCALE_BELOW = 1e-200
# A law in plain floats could overflow on states that are left more rarely than this.
STICKIEST = 1e-90
_STEPS_A_ROUND = 16
# One step in so many is exact.
EXACT_EVERY = 4
# At least this many steps follow a correction.
_LEAST_INTERVAL = 2
# No forecast is trusted before this many rounds.
_LEAST_ROUNDS = 4
# Staying put now and then damps the cycles of a periodic chain, but slows every other. So it
# begins only once a round has failed to cut the gap by this factor.
_GOOD_ROUND = 10


class Operator(Protocol):
    """A jump chain on `size` states. `cost` is that of a step."""

    size: int
    cost: float

    def step(self, before: Weights, after: Weights, is_exact: bool) -> None:
        """Write into `after` where the laws `before` are one step later; both are (size, 2).

        A step that is not exact may reuse part of the latest that was.
        """

    def rescale(self, unit: Weights) -> bool:
        """Count each state in a `unit` of its present one from here on, if that is possible."""


class Correction(Protocol):
    """Improves the laws of an `Iteration`, at a `cost` for each call."""

    cost: float

    def __call__(self) -> None: ...


class Iteration:
    """Two laws that are moved by an operator until they agree.

    `support` marks the closed class to work on, if that is not all the states.
    """

    def __init__(self, operator: Operator, support: Mask | None = None) -> None:
        self.operator = operator
        self.laws = np.ones((operator.size, 2))
        self.num_states = operator.size
        if support is not None:
            self.laws[~support] = 0
            self.num_states = int(np.count_nonzero(support))
        self.spent = 0.0
        # The sum of the changes that the latest step made to the first law. No later one is more.
        self.moved = math.inf
        self._spare = np.empty_like(self.laws)
        self._rng = np.random.default_rng(0)
        self._is_damped = False
        self._gaps: list[float] = []
        self.scatter()

    def scatter(self) -> None:
        """Make the second law a fresh start, independent of whatever was learnt from the two."""
        factors = self._rng.random(self.operator.size, np.float32)
        factors += 0.1
        np.multiply(self.laws[:, 0], factors, out=self.laws[:, 1])
        self._gaps = []

    def run(self, budget: float, correct: Correction | None = None) -> bool:
        """Iterate until the laws agree, or it is clear that `spent` would first pass `budget`.

        `correct` is called at the start of each round, and more often if it is cheap: it may cost
        as much as the steps between.
        """
        corrected_at = range(0)
        correction_cost = 0.0
        if correct is not None:
            interval = max(math.ceil(correct.cost / self.operator.cost), _LEAST_INTERVAL)
            corrected_at = range(0, _STEPS_A_ROUND - _LEAST_INTERVAL + 1, interval)
            correction_cost = len(corrected_at) * correct.cost
        round_cost = correction_cost + _STEPS_A_ROUND * self.operator.cost
        with progress.task("Iterating to the long run") as advance:
            while self.spent + self._rounds_needed() * round_cost <= budget:
                steps = self._next_steps() if correct is None else _STEPS_A_ROUND
                for step in range(steps):
                    if correct is not None and step in corrected_at:
                        correct()
                    self._take_step(step, steps)
                advance(steps)
                self.spend(correction_cost + steps * self.operator.cost)
                gap = self._gap()
                if gap is None:
                    if not self.rescale():
                        return False
                    continue
                if gap < AGREEMENT:
                    return True
                self._is_damped |= bool(self._gaps) and gap * _GOOD_ROUND > self._gaps[-1]
                self._gaps.append(gap)
        return False

    def spend(self, cost: float) -> None:
        self.spent += cost
        costs.charge(cost)

    def rescale(self) -> bool:
        """Make each state's present size its unit, if the operator can."""
        unit = np.maximum(self.laws.max(axis=1), _RESCALE_BELOW)
        if not self.operator.rescale(unit):
            return False
        self.laws /= unit[:, None]
        self.spend(costs.EDGE_PASS / costs.EDGE_STEP * self.operator.cost)
        self._gaps = []
        return True

    def _rounds_needed(self) -> float:
        return rounds_needed(self._gaps, AGREEMENT) if len(self._gaps) >= _LEAST_ROUNDS else 1

    def _next_steps(self) -> int:
        """A whole round, or as much of one as should finish."""
        if self._is_damped or len(self._gaps) < 2:
            return _STEPS_A_ROUND
        return min(
            math.ceil(_STEPS_A_ROUND * rounds_needed(self._gaps, AGREEMENT)) + 1, _STEPS_A_ROUND
        )

    def _take_step(self, step: int, steps: int) -> None:
        """One of the `steps` of a round. The last is exact, and leaves in `_spare` the laws as they
        were before it."""
        before = self.laws
        self.laws = self._spare
        self._spare = before
        is_first = step == 0 and not self._gaps
        self.operator.step(before, self.laws, is_first or (steps - 1 - step) % EXACT_EVERY == 0)
        if self._is_damped and step % 2 == 0 and step < steps - 1:
            stay = 0.25 if step else 0.5
            before *= stay
            self.laws *= 1 - stay
            self.laws += before

    def _gap(self) -> float | None:
        """The greatest relative difference between the laws, or made by the last step.

        It is None if a state is too rare for that to be known.
        """

        def compare(states: range) -> Spread:
            part = slice(states.start, states.stop)
            return iteration_loops.spread(self._spare[part], self.laws[part], _RESCALE_BELOW)

        size = self.operator.size
        parts = in_parts(compare, size, costs.EDGE_STEP * size)
        if sum(part.num_states for part in parts) < self.num_states:
            return None
        self.moved = sum(part.moved for part in parts)
        least = min(part.least_ratio for part in parts)
        greatest = max(part.greatest_ratio for part in parts)
        change = max(max(1 - part.least_change, part.greatest_change - 1) for part in parts)
        return max((greatest - least) / (greatest + least), change / (1 + change))


def rounds_needed(gaps: list[float], goal: float) -> float:
    """How many more rounds bring the gap to the goal, if it falls as over the later half so far."""
    half = len(gaps) // 2
    rate = math.log(gaps[-1 - half] / gaps[-1]) / half
    return math.log(gaps[-1] / goal) / rate if rate > 0 else math.inf


class SparseOperator:
    """The jump chain of any closed chain.

    Its laws are in units of `scale`, which follows the states that are too rare for a float. None
    may be dropped: a rare state can lead to one that holds the chain for as long.
    """

    def __init__(self, rates: Rates) -> None:
        self.rates = rates
        self.size = rates.size
        self.scale = ExtendedFloats.ones(rates.size)
        self.inward = self._inward(rates.jump_floats())
        self.cost = step_cost(self.inward)

    def _inward(self, entries: Weights) -> Inward:
        states = np.arange(self.size, dtype=np.int32)
        return edge_loops.transposed(self.rates.ptr, states, self.rates.target, entries, self.size)

    def step(self, before: Weights, after: Weights, is_exact: bool) -> None:
        sparse_step(self.inward, before, after)

    def rescale(self, unit: Weights) -> bool:
        rates = self.rates
        self.scale *= ExtendedFloats.of(unit)
        entries = rates.jumps() * self.scale[rates.source] / self.scale[rates.target]
        self.inward = self._inward(entries.floats())
        return True


def step_cost(inward: Inward) -> float:
    num_edges = int(inward.ptr[-1] - inward.ptr[0])
    return costs.CALL + costs.EDGE_STEP * (num_edges + len(inward.ptr))


def sparse_step(inward: Inward, before: Weights, after: Weights) -> None:
    """Write into `after` what flows along the edges of each row."""
    fill = partial(iteration_loops.sparse_step, inward, np.zeros(0), before, after)
    in_parts(fill, len(after), step_cost(inward), inward.ptr)


class ShiftMatrix:
    """The jump chain of a de Bruijn graph, read from its table with no list of edges.

    `table` is C-contiguous float64 of shape (n**m, n) with n > 1, and its rows sum to about 1.
    Cell (i, a) is the chance of going from state i to state (n i + a) mod n**m. So the n states of
    block b, which start at n b, are reached only from the n states that equal b modulo n**(m - 1).
    """

    def __init__(self, table: Weights) -> None:
        self.table = table
        self.size = len(table)
        self.cost: float = costs.CALL + _CELL_STEP * table.size

    def step(self, before: Weights, after: Weights, is_exact: bool) -> None:
        def fill(blocks: range) -> None:
            iteration_loops.shift_step(self.table, before, after, blocks)

        in_parts(fill, self.size // self.table.shape[1], self.cost)

    def rescale(self, unit: Weights) -> bool:
        return False


def in_parts(
    work: Callable[[range], T], count: int, cost: float, ptr: Pointers | None = None
) -> list[T]:
    """Do `work` on parts of range(count), on as many threads as its whole `cost` repays.

    If the items are the rows of a sparse matrix, `ptr` lets the parts be equal in work.
    """
    num_parts = int(max(min(threads(), cost // _THREAD_COST), 1))

    def work_before(item: int) -> int:
        return item if ptr is None else item + int(ptr[item] - ptr[0])

    shares = (work_before(count) * part / num_parts for part in range(num_parts))
    bounds = [*(bisect_left(range(count), share, key=work_before) for share in shares), count]
    first, *others = (range(low, high) for low, high in pairwise(bounds))
    if not others:
        return [work(first)]
    # A step takes milliseconds, so this thread works too rather than start one more and wait.
    with ThreadPoolExecutor(len(others)) as pool:
        pending = pool.map(work, others)
        return [work(first), *pending]
