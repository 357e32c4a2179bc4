"""The largest eigenvalue of the adjacency matrix A of a strongly connected graph.

It is the factor by which the number of paths grows with each step. For any positive vector r it
lies between the least and the greatest row sum of A_ij r_j / r_i (Collatz and Wielandt). So a
`Search` improves r until those sums agree, and however r was found, the result is certified.

Far from the densest part of a graph r shrinks past the range of a float. So r is held in extended
floats, and each step works on the scaled matrix, from the vector of ones.

Along a path on which nothing branches, a change moves only one node a step. A graph that is mostly
such paths is therefore contracted to the nodes that branch, and its eigenvalue is found as the root
of an equation on that smaller graph.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from skelchain.linalg import costs, perron_loops
from skelchain.linalg.absorbing import TransientSolver
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.linalg.iteration import in_parts, rounds_needed
from skelchain.linalg.perron_loops import PowerStep
from skelchain.linalg.rates import Paths, Rates, follow_paths
from skelchain.linalg.rates_loops import Rows
from skelchain.runtime import progress
from skelchain.runtime.errors import LimitError
from skelchain.runtime.progress import Advance
from skelchain.trees.arrays import Indices, Mask, Pointers, Reals, Weights, owners, part_sums

_STEPS_A_ROUND = 24
_LEAST_ROUNDS = 4
# Power steps give way to the others if they are forecast to need more rounds than this.
PATIENCE = 60
# Keeping much back in a step damps any period, but slows every other graph. So it begins only once
# a round has left this share of the gap.
_POOR_ROUND = 0.5
_KRYLOV_BASIS = 12
_KRYLOV_RESTARTS = 4
# A Krylov step has failed unless it cuts the gap by this factor.
_KRYLOV_GAIN = 10
# An inverse step costs about as much as this many rounds of power steps.
_INVERSE_ROUNDS = 100
_SOLVES_PER_FACTORING = 8
# The shift lies this far above the upper bound, which is more than its rounding.
_SHIFT = 1e-13
# A row has converged if its sum is this near to the greatest.
_CONVERGED_ROW = 3e-13
_MOST_PRUNINGS = 30

# The relative gap between the bounds at which the eigenvalue is accepted.
TOLERANCE = 1e-12
# A contracted graph is solved about this many times.
_SECANT_STEPS = 10
# A slope is taken only from a change that is far above the tolerance.
_CLEAR_CHANGE = 1e-10
# On the way to the root, an eigenvalue is found to this share of its distance from 1, and from the
# one before it. A slope is taken only from a change of this many times their errors.
_ROUGH = 0.15
_CLEAR_MULTIPLE = 3


class Adjacency(Protocol):
    """A graph whose node i has an edge to each of target[ptr[i]:ptr[i + 1]]."""

    @property
    def ptr(self) -> Pointers: ...

    @property
    def target(self) -> Indices: ...


class Perron(NamedTuple):
    """The eigenvalue, and A_ij r_j / r_i on each edge for its eigenvector r."""

    eigenvalue: float
    edge_weights: Weights


def perron(graph: Adjacency, needs_vector: bool = True) -> Perron:
    """The largest eigenvalue of a strongly connected graph, to a relative 1e-12.

    Without `needs_vector`, the weights of the edges may not have converged.
    """
    size = len(graph.ptr) - 1
    num_edges = len(graph.target)
    num_branching = max(int(np.count_nonzero(np.diff(graph.ptr) > 1)), 1)
    # On the whole graph, each step of the contracted one takes as many as a path is long.
    whole = _round_cost(size, num_edges) * size / num_branching
    contracted = _SECANT_STEPS * _round_cost(num_branching, num_edges - size + num_branching)
    with costs.within_memory(size), progress.task("Finding the capacity") as advance:
        if contracted < whole:
            paths = follow_paths(graph.ptr, graph.target)
            return _by_paths(paths, num_edges, Search(paths, advance, needs_vector))
        search = Search(graph, advance)
        bounds = search.narrow(ExtendedFloats.ones(num_edges), TOLERANCE)
    if bounds.gap > TOLERANCE:
        raise _refusal(bounds.low, bounds.high)
    return Perron((bounds.low + bounds.high) / 2, bounds.values)


class Bounds(NamedTuple):
    """The matrix A, a vector r, the entries A_ij r_j / r_i, and their row sums."""

    matrix: Rows
    vector: ExtendedFloats
    values: Weights
    sums: Weights
    low: float
    high: float

    @property
    def gap(self) -> float:
        return 1 - self.low / self.high


class Search:
    """The vector r of a strongly connected graph, kept from one set of weights to the next."""

    def __init__(self, graph: Adjacency, advance: Advance, needs_vector: bool = True) -> None:
        self.needs_vector = needs_vector
        self.graph = graph
        self.advance = advance
        self.target = np.ascontiguousarray(graph.target, np.int32)
        self.size = len(graph.ptr) - 1
        self.vector = ExtendedFloats.ones(self.size)
        self.spent = 0.0
        self._is_damped = False
        self._round_cost = _round_cost(self.size, len(self.target))

    def narrow(
        self,
        weights: ExtendedFloats,
        tolerance: float,
        suffices: Callable[[Bounds], bool] = lambda _: False,
    ) -> Bounds:
        """Improve r until the bounds meet, `suffices` accepts them, or the limit on work is passed.

        Power steps suit a graph that mixes fast. Krylov steps get past a few eigenvalues that are
        close to the largest, and inverse steps past any number.
        """
        bounds = self._bounds(weights, self.vector)
        gaps = [bounds.gap]
        least_rounds = _LEAST_ROUNDS
        krylov_helps = self.size > 2 * _KRYLOV_BASIS
        while bounds.gap > tolerance and not suffices(bounds) and self.spent <= costs.allowed():
            if len(gaps) < least_rounds or rounds_needed(gaps, tolerance) <= PATIENCE:
                factors = self._power_steps(bounds, np.ones(self.size))
                bounds = self._bounds(weights, bounds.vector * ExtendedFloats.of(factors))
                self._is_damped |= bounds.gap > _POOR_ROUND * gaps[-1]
            elif krylov_helps:
                tried = self._bounds(weights, bounds.vector * self._krylov_step(bounds))
                krylov_helps = tried.gap * _KRYLOV_GAIN < bounds.gap
                if tried.gap >= bounds.gap:
                    continue
                bounds = tried
                gaps.clear()
            else:
                bounds = self._bounds(weights, bounds.vector * self._inverse_step(bounds))
                gaps.clear()
                least_rounds = 2
            gaps.append(bounds.gap)
        self.vector = bounds.vector
        return bounds

    def _bounds(self, weights: ExtendedFloats, vector: ExtendedFloats) -> Bounds:
        matrix = Rows(self.graph.ptr, self.target, weights)
        values = np.empty(len(weights))
        self._by_rows(partial(perron_loops.scale_rows, matrix, vector, values))
        sums = part_sums(self.graph.ptr, values)
        high = float(sums.max())
        low = float(sums.min())
        if not self.needs_vector:
            low = max(low, self._low_of_part(values, sums >= high * (1 - _CONVERGED_ROW), high))
        return Bounds(matrix, vector, values, sums, low, high)

    def _low_of_part(self, values: Weights, is_inside: Mask, high: float) -> float:
        """The least row sum of a principal submatrix, which also bounds the eigenvalue from below.

        Where one dense part decides the eigenvalue, its rows converge long before the rest of r.
        """
        for _ in range(_MOST_PRUNINGS):
            if not is_inside.any():
                break
            sums = part_sums(self.graph.ptr, values * is_inside[self.graph.target])
            is_short = is_inside & (sums < high * (1 - _CONVERGED_ROW))
            if not is_short.any():
                return float(sums[is_inside].min())
            is_inside = is_inside & ~is_short
        return 0.0

    def _spend(self, rounds: int) -> None:
        self.spent += rounds * self._round_cost
        costs.charge(rounds * self._round_cost)
        self.advance(rounds)

    def _by_rows(self, work: Callable[[range], None]) -> None:
        in_parts(work, self.size, self._round_cost / _STEPS_A_ROUND)

    def _power_steps(self, bounds: Bounds, start: Weights) -> Weights:
        """A round of steps. Each keeps a little back, so that no entry underflows."""
        vector = start.flatten()
        spare = np.empty(self.size)
        for count in range(_STEPS_A_ROUND):
            stay = 0.5 if self._is_damped and count % 2 == 0 else 0.02
            step = PowerStep(bounds.matrix, bounds.values, 1 / bounds.high, stay)
            self._by_rows(partial(perron_loops.power_step, step, vector, spare))
            vector, spare = spare, vector
        self._spend(1)
        return vector

    def _krylov_step(self, bounds: Bounds) -> ExtendedFloats:
        """ARPACK on rounds of power steps. If it does not converge, nothing changes."""
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

        ones = np.ones(self.size)
        rounds = LinearOperator((self.size,) * 2, partial(self._power_steps, bounds), dtype=float)
        try:
            found = eigs(rounds, 1, v0=ones, ncv=_KRYLOV_BASIS, maxiter=_KRYLOV_RESTARTS, tol=1e-14)
        except ArpackError:
            return ExtendedFloats.of(ones)
        vector = np.abs(found[1][:, 0])
        # Entries below the rounding of the largest are noise, which one more round smooths.
        floor = np.finfo(float).eps * vector.max()
        return ExtendedFloats.of(self._power_steps(bounds, np.maximum(vector, floor)))

    def _inverse_step(self, bounds: Bounds) -> ExtendedFloats:
        """Inverse iteration, shifted to just above the upper bound (Noda, 1971).

        The shift less the matrix is a transient system, whose exits are the shift less its sums.
        """
        exit = ExtendedFloats.of(bounds.high * (1 + _SHIFT) - bounds.sums)
        source = owners(self.graph.ptr)
        scaled = bounds.matrix.rate * bounds.vector[self.target] / bounds.vector[source]
        shifted = Rates.of(self.size, source, self.target, scaled, exit)
        solver = TransientSolver(shifted)
        vector = solver.expected(ExtendedFloats.ones(self.size))
        if solver.is_factored:
            for _ in range(_SOLVES_PER_FACTORING - 1):
                vector = solver.expected(vector)
        self._spend(_INVERSE_ROUNDS)
        return vector


def _round_cost(size: int, num_edges: int) -> float:
    return _STEPS_A_ROUND * (costs.CALL + costs.EDGE_STEP * (num_edges + size))


def _by_paths(paths: Paths, num_edges: int, search: Search) -> Perron:
    """Weigh a path of length L by x^-L, and find the x for which the contracted eigenvalue is 1.

    The logarithm of that eigenvalue is convex in log x, and falls with a slope of at most the
    greatest length. So secant steps from x = 1 rise to the root. They need only rough eigenvalues,
    since the last x is certified by itself: on the whole graph (A r)_i / r_i is x along the paths,
    and x times the row's sum where they branch.
    """
    bits = 0.0  # log2 x
    lengths = np.arange(paths.length.max() + 1.0)
    slope = float(lengths[-1])
    previous_excess = 0.0
    previous_gap = 0.0
    previous_vector = search.vector
    step = 0.0
    while True:
        weights = _powers_of_two(-bits * lengths)[paths.length]
        bounds = search.narrow(weights, TOLERANCE / 3, partial(_guides_step, previous_excess))
        growth = 2**bits
        low = min(bounds.low, 1)
        high = max(bounds.high, 1)
        if 1 - low / high <= TOLERANCE:
            edge_weights = np.full(num_edges, growth)
            edge_weights[paths.edges] = growth * bounds.values
            return Perron(growth, edge_weights)
        if search.spent > costs.allowed():
            raise _refusal(growth * low, growth * high)
        excess = _excess(bounds)
        clear_change = max(_CLEAR_CHANGE, _CLEAR_MULTIPLE * (bounds.gap + previous_gap))
        if step and abs(previous_excess - excess) > clear_change:
            slope = (previous_excess - excess) / step
        previous_excess = excess
        previous_gap = bounds.gap
        previous_step = step
        step = excess / slope
        if abs(step) < abs(previous_step):
            search.vector = _extrapolated(previous_vector, bounds.vector, step / previous_step)
        previous_vector = bounds.vector
        bits += step
        search.spent += costs.CALL


def _powers_of_two(bits: Reals) -> ExtendedFloats:
    exponent, fraction = np.divmod(bits, 1)
    return ExtendedFloats.of(np.exp2(fraction), exponent.astype(np.int64))


def _extrapolated(earlier: ExtendedFloats, later: ExtendedFloats, share: float) -> ExtendedFloats:
    """The vector whose logarithm has gone on by a `share` of its change from `earlier`."""
    ratio = later / earlier
    return later * _powers_of_two(share * (ratio.exponent + np.log2(ratio.mantissa)))


def _excess(bounds: Bounds) -> float:
    """About the logarithm of the eigenvalue, which is 0 at the root. The errors of the row sums
    mostly cancel in their mean."""
    return math.log2(max(float(bounds.sums.mean()), bounds.low))


def _guides_step(previous_excess: float, bounds: Bounds) -> bool:
    """Whether the bounds are close enough for the next secant step."""
    excess = _excess(bounds)
    return bounds.gap <= _ROUGH * min(abs(excess), abs(excess - previous_excess), 1)


def _refusal(low: float, high: float) -> LimitError:
    return LimitError(
        f"the capacity did not converge: the growth rate is between {low:.12g} and {high:.12g}; "
        "allow more steps with sc.limits(work=N) or --limit work=N"
    )
