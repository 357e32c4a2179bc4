"""The exact factors of a system, by Gaussian elimination that never subtracts.

To eliminate a state is to send each edge into it on to where it leads. The usual pivot, 1 less the
state's loop, loses its digits when the state is seldom left. Here it is the sum of what leaves the
state (Grassmann, Taksar and Heyman, 1985). So unlike a general sparse LU this keeps relative
accuracy, however long the chain takes to leave.

*The plan.* Eliminating a state links all its neighbours, so the order decides the cost. Nested
dissection (George, 1973) takes a set of states that cuts the graph in two, orders the two sides
first, each in the same way, and the cut last. Eliminating one side then adds no edge to the other.
A cut here is a level of a breadth-first search. A grid of n states in the plane costs n^(3/2) in
this order; a de Bruijn graph has no small cut, which the first search shows.

*The fronts.* Each cut, and each small part, is eliminated as one dense matrix, its front. That
gathers the edges of its own states and what is left of its children (Duff and Reid, 1983). It holds
the jump chances among `size` states, with one more column for the chance of leaving the system. Its
first states, the pivots, are eliminated in order and in place. After that a pivot's diagonal cell
holds its chance of moving on, the cells to the right hold the law of where it moves, and those
below hold the chances of coming to it. The rest of the matrix is the chain on the other states,
with a diagonal that means nothing.

The work is done in floats, in blocks, so that most of it is matrix products. A front whose numbers
pass the range of floats is done again in extended floats.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skelchain.linalg import costs, elimination_loops
from skelchain.linalg.elimination_loops import Ordering, Triangle
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.linalg.rates import Rates
from skelchain.runtime import progress
from skelchain.runtime.parallel import interruptible
from skelchain.trees.arrays import Indices, Integers, Item, Weights

# A part of this many states is eliminated as one dense front.
LEAF = 64
# A state with this many times the mean number of neighbours is a hub. Hubs bring all states
# within a few levels of each other, so they are set aside for the last front.
_HUB = 10
_CALLS_PER_FRONT = 10
_COST_PER_CELL = 5

# A float above this is accurate even if some of the terms that were added into it underflowed.
SAFE = 1e-280
# Pivots are eliminated this many at a time, and all else is matrix products.
_PANEL = 48
_NO_EXPONENTS = np.zeros(0, np.int64)

# A front of this many states can spend over a second in one matrix product.
_LONG_FRONT = 2000

_Matrix = Weights | ExtendedFloats


class Front(NamedTuple):
    """States `low` to `high` of the order, and the later ones that are linked to them by then."""

    low: int
    high: int
    boundary: Integers
    children: list[int]


class Plan(NamedTuple):
    """The order of elimination, and its fronts. A front's children come before it."""

    order: Indices
    fronts: list[Front]
    cost: float
    num_floats: int


def dense_plan(size: int) -> Plan:
    """All the states in one front."""
    fronts = [Front(0, size, np.zeros(0, np.int64), [])] if size else []
    return Plan(np.arange(size), fronts, front_cost(size, size), 3 * size**2)


def dissection_plan(rates: Rates) -> Plan | None:
    """The plan of nested dissection; None as soon as it is clear that it costs too much."""
    links = rates.matrix(np.ones(rates.num_edges, bool))
    links = (links + links.T).tocsr()
    degree = np.diff(links.indptr)
    is_hub = degree > max(_HUB * links.nnz / max(rates.size, 1), LEAF)
    num_others = rates.size - int(is_hub.sum())
    order = np.argsort(is_hub, kind="stable").astype(np.int32)
    ordering = Ordering(order, np.zeros(rates.size, np.uint8))
    ordering.starts_front[num_others : num_others + 1] = 1

    widest = int((3 * costs.allowed() / costs.PRODUCT) ** (1 / 3))
    ptr = links.indptr.astype(np.int32, copy=False)
    neighbour = links.indices.astype(np.int32, copy=False)
    if not elimination_loops.Dissector(ptr, neighbour, ordering, LEAF).dissect(num_others, widest):
        return None
    return _plan_of(links, ordering)


def _plan_of(links: Any, ordering: Ordering) -> Plan | None:
    """Find each front's boundary: its later neighbours, and what is left of its children's.

    A front is a child of the front that holds the first state of its boundary (Liu, 1992).
    """
    order = ordering.order
    place = np.empty(len(order), np.int64)
    place[order] = np.arange(len(order))
    links = links[order]
    neighbour = place[links.indices]
    bounds = [*np.flatnonzero(ordering.starts_front).tolist(), len(order)]
    front_of = np.cumsum(ordering.starts_front, dtype=np.int64) - 1

    children: list[list[int]] = [[] for _ in bounds]
    fronts: list[Front] = []
    cost = 0.0
    num_floats = 0
    largest = 0
    for index, low in enumerate(bounds[:-1]):
        high = bounds[index + 1]
        inherited = [fronts[child].boundary for child in children[index]]
        linked = np.concatenate([neighbour[links.indptr[low] : links.indptr[high]], *inherited])
        boundary = np.sort(linked[linked >= high])
        if len(boundary):
            boundary = boundary[np.append(True, boundary[1:] > boundary[:-1])]
            children[front_of[boundary[0]]].append(index)
        fronts.append(Front(low, high, boundary, children[index]))
        size = high - low + len(boundary)
        cost += front_cost(high - low, size)
        num_floats += 2 * (high - low) * size
        largest = max(largest, size)
        if cost > costs.allowed():
            return None
    return Plan(order, fronts, cost, num_floats + largest**2)


def front_cost(count: int, size: int) -> float:
    """The cost of gathering a front of `size` states and eliminating `count` of them."""
    overhead = _CALLS_PER_FRONT * costs.CALL + _COST_PER_CELL * size**2
    return overhead + costs.PRODUCT * _products_in(count, size)


def _products_in(count: int, size: int) -> float:
    """The multiplications that eliminate `count` of the `size` states of a front."""
    return (size**3 - (size - count) ** 3) / 3


class Factors:
    """The LU factors of D - R, for a system in which every state can reach an exit."""

    def __init__(self, rates: Rates, plan: Plan) -> None:
        self.leaving = rates.leaving
        self.fronts = list(_Elimination(rates, plan))

    def expected(self, reward: ExtendedFloats) -> ExtendedFloats:
        """(D - R)^-1 reward."""
        totals = reward / self.leaving
        for front in self.fronts:
            elimination_loops.substitute(front.inward, totals, True)
        for front in reversed(self.fronts):
            elimination_loops.substitute(front.outward, totals, False)
        return totals

    def visits(self, start: ExtendedFloats) -> ExtendedFloats:
        """start (D - R)^-1."""
        arrivals = start.copy()
        for front in self.fronts:
            elimination_loops.substitute(front.outward, arrivals, True)
        for front in reversed(self.fronts):
            elimination_loops.substitute(front.inward, arrivals, False)
        return arrivals / self.leaving


def law_by_elimination(rates: Rates, plan: Plan) -> ExtendedFloats:
    """The stationary law of a closed, irreducible chain, up to a factor.

    Give one state an exit, and start there: the visits are in proportion to the law. If that is
    the last state of the plan, half of the factors are not needed.
    """
    if rates.size == 1:
        return ExtendedFloats.ones(1)
    last = plan.order[-1:]
    arrivals = ExtendedFloats.zeros(rates.size)
    arrivals[last] = rates.leaving[last]
    rates = replace(rates, exit=arrivals)
    for inward in reversed([front.inward for front in _Elimination(rates, plan)]):
        elimination_loops.substitute(inward, arrivals, False)
    return arrivals / rates.leaving


class _Triangles(NamedTuple):
    """The factors of one front: the chances into each pivot, and the law out of it."""

    inward: Triangle
    outward: Triangle


class _Elimination:
    """Yields the factors of each front in turn.

    States are numbered by their place in the plan, and an exit is an edge to one more state. An
    edge belongs to the front of its earlier end.
    """

    def __init__(self, rates: Rates, plan: Plan) -> None:
        self.plan = plan
        place = np.empty(rates.size, np.int64)
        place[plan.order] = np.arange(rates.size)
        exits = np.flatnonzero(rates.exit.mantissa)
        source = place[np.append(rates.source, exits)]
        target = np.append(place[rates.target], np.full(len(exits), rates.size))
        jumps = rates.jumps().then(rates.exit[exits] / rates.leaving[exits])

        earlier = np.minimum(source, target)
        by_front = np.argsort(earlier) if len(plan.fronts) > 1 else slice(None)
        lows = [front.low for front in plan.fronts[1:]]
        self.ptr = [0, *np.searchsorted(earlier[by_front], lows).tolist(), len(source)]
        self.source = source[by_front]
        self.target = target[by_front]
        self.jumps = jumps[by_front]
        self.floats = self.jumps.floats()
        # The row and column of each state in the front at hand.
        self.position = np.empty(rates.size + 1, np.int64)
        self.remainders: dict[int, _Matrix] = {}
        self.extra_cost = 0.0

    def __iter__(self) -> Iterator[_Triangles]:
        order = self.plan.order.astype(np.int64)
        outside = np.array([len(order)])
        costs.charge(self.plan.cost)
        with progress.task("Eliminating states", len(order)) as advance:
            for index, front in enumerate(self.plan.fronts):
                count = front.high - front.low
                pivots = np.arange(front.low, front.high)
                columns = np.concatenate([pivots, front.boundary, outside])
                self.position[columns] = np.arange(len(columns))
                children = [
                    (self.remainders.pop(child), self._places(child, outside))
                    for child in front.children
                ]
                matrix: _Matrix | None = self._in_floats(index, front, children)
                if matrix is None:
                    matrix = self._in_extended_floats(index, front, children)
                if len(front.boundary):
                    self.remainders[index] = _in_floats_if_safe(matrix, count)
                yield _triangles_of(matrix, order[columns[:-1]], count)
                advance(count)

    def _places(self, child: int, outside: Integers) -> Integers:
        return np.asarray(self.position[np.append(self.plan.fronts[child].boundary, outside)])

    def _cells(self, edges: slice) -> tuple[Integers, Integers]:
        return self.position[self.source[edges]], self.position[self.target[edges]]

    def _in_floats(
        self, index: int, front: Front, children: list[tuple[_Matrix, Integers]]
    ) -> Weights | None:
        """The eliminated front, unless floats cannot hold it."""
        edges = slice(self.ptr[index], self.ptr[index + 1])
        if self.floats[edges].min(initial=1) < SAFE:
            return None
        if any(isinstance(child, ExtendedFloats) for child, _ in children):
            return None
        count = front.high - front.low
        size = count + len(front.boundary)
        matrix = np.zeros((size, size + 1))
        matrix[self._cells(edges)] = self.floats[edges]
        for child, places in children:
            _add_remainder(matrix, child, places)
        if size >= _LONG_FRONT:
            return matrix if interruptible(_eliminate_in_floats, matrix, count) else None
        return matrix if _eliminate_in_floats(matrix, count) else None

    def _in_extended_floats(
        self, index: int, front: Front, children: list[tuple[_Matrix, Integers]]
    ) -> ExtendedFloats:
        count = front.high - front.low
        size = count + len(front.boundary)
        self.extra_cost += costs.EXTENDED_PRODUCT * _products_in(count, size)
        if self.extra_cost > costs.allowed():
            raise costs.refusal("work")
        edges = slice(self.ptr[index], self.ptr[index + 1])
        matrix = ExtendedFloats.of(np.zeros((size, size + 1)))
        matrix[self._cells(edges)] = self.jumps[edges]
        for child, places in children:
            _add_remainder(matrix, child, places)
        elimination_loops.eliminate_extended(matrix, count)
        return matrix


def _add_remainder(front: _Matrix, child: _Matrix, places: Integers) -> None:
    """Add what is left of an eliminated `child` to the rows and columns `places` of a front.

    The last place is the column of exits. A front in floats takes only children in floats.
    """
    if not isinstance(front, ExtendedFloats):
        elimination_loops.add_remainder(front, np.asarray(child), places)
        return
    remainder = child[1 - len(places) :, -len(places) :]
    if not isinstance(remainder, ExtendedFloats):
        remainder = ExtendedFloats.of(remainder)
    cells = np.ix_(places[:-1], places)
    front[cells] = front[cells] + remainder


def _in_floats_if_safe(front: _Matrix, count: int) -> _Matrix:
    """A matrix that ends with what is left of a front after `count` pivots; floats if they do."""
    if not isinstance(front, ExtendedFloats):
        return front
    remainder = front[count:, count:]
    np.fill_diagonal(remainder.mantissa, 0)
    floats = remainder.floats()
    return floats if floats[remainder.mantissa > 0].min(initial=1) >= SAFE else remainder


def _eliminate_in_floats(front: Weights, count: int) -> bool:
    """Eliminate the first `count` states. False if floats did not do, and the front is spoilt.

    Crout's order: a panel's rows and columns take the effect of all earlier pivots at once.
    """
    least_product = 1.0
    with np.errstate(under="ignore"):
        for low in range(0, count, _PANEL):
            high = min(low + _PANEL, count)
            if low:
                front[low:high, low:] += front[low:high, :low] @ front[:low, low:]
                front[high:, low:high] += front[high:, :low] @ front[:low, low:high]
            least_product = min(least_product, elimination_loops.eliminate_panel(front, low, high))
            if least_product < 0:
                return False
        front[count:, count:] += front[count:, :count] @ front[:count, count:]
        return least_product >= SAFE or not _has_underflow(front, count)


def _has_underflow(front: Weights, count: int) -> bool:
    """Whether a cell that some product was added to has ended up too small to be trusted."""
    pivots = front.diagonal()[:count]
    if pivots.min() < SAFE:
        return True
    is_positive = front > 0
    inward = np.tril(is_positive[:, :count], -1)
    outward = np.triu(is_positive[:count], 1)
    is_small = front < SAFE
    # The law out of a pivot has been divided by the pivot since its products were added.
    is_small[:count] |= np.triu(front[:count] * pivots[:, None] < SAFE, 1)
    np.fill_diagonal(is_small, False)
    if not is_small.any():
        return False
    return bool((inward.astype(np.float32) @ outward.astype(np.float32))[is_small].any())


def _triangles_of(front: _Matrix, states: Integers, count: int) -> _Triangles:
    """Copy the factors out of a front whose first `count` states have been eliminated."""
    if isinstance(front, ExtendedFloats):
        into, out_of = _pivot_columns_and_rows(front.mantissa, count)
        into_exponents, out_of_exponents = _pivot_columns_and_rows(front.exponent, count)
    else:
        into, out_of = _pivot_columns_and_rows(front, count)
        into_exponents = out_of_exponents = _NO_EXPONENTS
    inward = Triangle(states, into, into_exponents, has_diagonal=True)
    return _Triangles(inward, Triangle(states, out_of, out_of_exponents, has_diagonal=False))


def _pivot_columns_and_rows(
    front: NDArray[Item], count: int
) -> tuple[NDArray[Item], NDArray[Item]]:
    return front[:, :count].T.copy(), front[:count, :-1].copy()
