"""The form in which every solver takes a chain, and two exact ways to make it smaller.

`Rates` holds the rates between distinct states, and out of the system. With R the matrix of the
former and D the diagonal of each state's total rate of leaving, I - Q is D - R. A loop is in
neither, and D is a sum and never 1 less a loop. So nothing is subtracted, and every number keeps
its relative accuracy.

Watching a chain only while it is outside some states gives a smaller chain with the same visits to
the rest (Grassmann, Taksar and Heyman, 1985). That takes care of long paths and cycles, on which
iteration stalls. It is done in two ways.

A *forced path* is a run of nodes that have one edge out, and the graph of a long sequence at a high
order is little else. `follow_paths` turns each into one edge, in a single pass. What is then found
for the nodes that branch is carried back along them.

*Removal* takes out any state k, and adds rate(i, k) rate(k, j) / leaving(k) to each rate(i, j).
States that are not adjacent do not affect one another, so a round removes many at once. Each round
leaves a `Removal`, which carries a problem down to the smaller chain and its answer back up.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skelchain.linalg import edge_loops, elimination_loops, rates_loops
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.linalg.rates_loops import Rows
from skelchain.runtime.objects import cached_property
from skelchain.trees.arrays import (
    Codes,
    Indices,
    Integers,
    Mask,
    Pointers,
    Weights,
    gather,
    owners,
    pointers,
    pointers_after_dropping,
    stable_order,
)

# A round passes over every edge, so it must remove a state for so many edges and states.
_MOST_WORK_PER_REMOVAL = 200
# So few states are eliminated densely in less time than one round takes.
_FEW_STATES = 32


Solve = Callable[[ExtendedFloats], ExtendedFloats]


@dataclass(frozen=True, eq=False)
class Rates:
    """Positive rates between distinct states, by source, and at most one for each pair.

    `exit` is each state's rate of leaving the system, which is 0 in a closed chain.
    """

    rows: Rows
    exit: ExtendedFloats

    @classmethod
    def of(
        cls,
        size: int,
        source: Indices,
        target: Indices,
        rate: ExtendedFloats,
        exit: ExtendedFloats | None = None,
    ) -> "Rates":
        """Drop loops and zeros, and add up parallel edges."""
        ptr = pointers(edge_loops.tally(np.ascontiguousarray(source, np.int32), size))
        if (source[1:] < source[:-1]).any():
            order = stable_order(source)
            target = target[order]
            rate = rate[order]
        rows = rates_loops.merged(Rows(ptr, np.ascontiguousarray(target, np.int32), rate))
        return cls(rows, ExtendedFloats.zeros(size) if exit is None else exit)

    @property
    def size(self) -> int:
        return len(self.exit)

    @property
    def num_edges(self) -> int:
        return len(self.target)

    @property
    def ptr(self) -> Pointers:
        return self.rows.ptr

    @property
    def target(self) -> Codes:
        return self.rows.target

    @property
    def rate(self) -> ExtendedFloats:
        return self.rows.rate

    @cached_property
    def source(self) -> Codes:
        return owners(self.ptr)

    @cached_property
    def num_inward(self) -> Integers:
        """How many edges lead into each state."""
        return edge_loops.tally(self.target, self.size)

    @cached_property
    def leaving(self) -> ExtendedFloats:
        """The total rate at which each state is left."""
        return rates_loops.row_totals(self.rows, self.exit)

    def jumps(self) -> ExtendedFloats:
        """The chance of each edge, given that its source is left."""
        return self.rate / self.leaving[self.source]

    def jump_floats(self) -> Weights:
        """`jumps` as floats, in which a very small one is 0."""
        return rates_loops.jump_floats(self.rows, self.leaving)

    def matrix(self, values: Weights | Mask) -> Any:
        """A SciPy CSR array with `values` on the edges."""
        from scipy.sparse import csr_array

        arrays = values, self.target.copy(), self.ptr.astype(np.int32)
        return csr_array(arrays, shape=(self.size, self.size))

    def reached_from(self, is_source: Mask, *, backwards: bool = False) -> Mask:
        """Whether each state can be reached from a source, or else leads to one."""
        everywhere = np.ones(self.size, bool)
        return edge_loops.reached(self.ptr, self.target, is_source, everywhere, backwards)

    def among(self, is_remaining: Mask) -> "Rates":
        """The system on some of the states, in which an edge to any other is an exit."""
        if is_remaining.all():
            return self
        states = np.flatnonzero(is_remaining)
        ptr, edges = gather(self.ptr, states)
        is_inner = is_remaining[self.target[edges]]
        lost = self.rate[edges[~is_inner]].sums(owners(ptr)[~is_inner], len(states))
        inner = edges[is_inner]
        number = np.cumsum(is_remaining, dtype=np.int32) - 1
        ptr = pointers_after_dropping(ptr, is_inner)
        rows = Rows(ptr, number[self.target[inner]], self.rate[inner])
        return Rates(rows, self.exit[states] + lost)

    def restarted(self, is_reached: Mask, start: ExtendedFloats) -> "Rates":
        """The closed chain on some states that no edge leaves, and on one more. Every exit leads to
        that one, and it leads to each state at its rate in `start`."""
        rows = rates_loops.restarted(self.rows, self.exit, start, is_reached)
        return Rates(rows, ExtendedFloats.zeros(len(rows.ptr) - 1))

    def entering(self, is_entered: Mask) -> tuple[Integers, Integers]:
        """The edges into some states, and the source of each."""
        edges = np.flatnonzero(is_entered[self.target])
        return edges, np.searchsorted(self.ptr, edges, "right") - 1


class Paths(NamedTuple):
    """A strongly connected graph, as seen from its `branching` nodes.

    Their edges are `edges` of the graph. Numbered among the branching nodes, edge k leads from
    source[k] to target[k] in length[k] steps. `forced` has the other nodes, each after the one
    that it leads to.
    """

    branching: Integers
    ptr: Pointers
    edges: Integers
    source: Codes
    target: Codes
    length: Codes
    forced: Codes


def follow_paths(ptr: Pointers, target: Indices) -> Paths:
    """Contract the graph whose node i has an edge to each of target[ptr[i]:ptr[i + 1]]."""
    branching = np.flatnonzero(np.diff(ptr) > 1)
    if not len(branching):  # one cycle
        branching = np.zeros(1, np.int64)
    end = np.full(len(ptr) - 1, -1, np.int32)
    end[branching] = np.arange(len(branching))
    distance = np.zeros(len(end), np.int32)
    forced = elimination_loops.follow(target[ptr[:-1]].astype(np.int32), end, distance)
    new_ptr, edges = gather(ptr, branching)
    first = target[edges]
    return Paths(
        branching, new_ptr, edges, owners(new_ptr), end[first], distance[first] + 1, forced
    )


def contracted(rates: Rates, paths: Paths) -> Rates:
    """A closed chain, watched only at its branching states."""
    return Rates.of(len(paths.branching), paths.source, paths.target, rates.rate[paths.edges])


def law_along(rates: Rates, paths: Paths, law: ExtendedFloats) -> ExtendedFloats:
    """The law of every state, from that of the contracted chain: what enters a path crosses it."""
    entering = law[paths.source] * rates.rate[paths.edges]
    flow = entering.sums(rates.target[paths.edges], rates.size)
    first_edge = rates.ptr[:-1]
    elimination_loops.pass_on(rates.target[first_edge], paths.forced, flow)
    flow[paths.branching] = law
    # A forced edge has the rate 1, unless its state has a loop too.
    has_loop = (rates.rate.exponent != 1)[first_edge] | (rates.rate.mantissa != 0.5)[first_edge]
    has_loop[paths.branching] = False
    flow[has_loop] = flow[has_loop] / rates.rate[first_edge[has_loop]]
    return flow


class Shares(NamedTuple):
    """The edges between removed and remaining states, each as a share of the rate of leaving its
    removed end. Both kinds of state are numbered among their own kind."""

    removed: Codes
    remaining: Codes
    share: ExtendedFloats


@dataclass(frozen=True, eq=False)
class Removal:
    """One round of removal: what carries a problem to the smaller chain, and its answer back.

    A reward moves back along the edges into the removed states, and the answer returns along those
    out of them. For a start, which is the transposed problem, the two change places.
    """

    is_removed: Mask
    leaving: ExtendedFloats
    inward: Shares
    outward: Shares

    def transposed(self) -> "Removal":
        return Removal(self.is_removed, self.leaving, self.outward, self.inward)

    def reduce(self, reward: ExtendedFloats) -> ExtendedFloats:
        """The reward on the smaller chain that has the same expected totals."""
        remaining = reward[~self.is_removed]
        collected = reward[self.is_removed][self.inward.removed] * self.inward.share
        return remaining + collected.sums(self.inward.remaining, len(remaining))

    def restore(self, totals: ExtendedFloats, reward: ExtendedFloats) -> ExtendedFloats:
        """The expected totals of `reward` from every state, given those from the remaining ones."""
        onward = totals[self.outward.remaining] * self.outward.share
        own = reward[self.is_removed] / self.leaving
        restored = ExtendedFloats.zeros(len(self.is_removed))
        restored[~self.is_removed] = totals
        restored[self.is_removed] = own + onward.sums(self.outward.removed, len(own))
        return restored


def fill_of(rates: Rates) -> Integers:
    """How many edges the removal of each state may add, less those that go with it."""
    num_out = np.diff(rates.ptr)
    num_in = rates.num_inward
    return np.asarray(num_out * num_in - num_out - num_in)


def independent_set(rates: Rates, fill: Integers, most: float) -> Mask:
    """States of fill at most `most`, no two adjacent; a cheaper state wins over its neighbours."""
    is_candidate = fill <= most
    if not is_candidate.any():
        return is_candidate
    tie_break = np.random.default_rng(rates.size).random(rates.size)
    return rates_loops.without_neighbours(rates.rows, is_candidate, fill + tie_break)


def remove(rates: Rates, is_removed: Mask) -> tuple[Rates, Removal]:
    """The chain without the given states, no two of which may be adjacent."""
    removed = np.flatnonzero(is_removed)
    leaving = rates.leaving[removed]
    # The remaining states are numbered from 0 up, and the removed ones from -1 down.
    number = np.cumsum(~is_removed, dtype=np.int32) - 1
    number[removed] = ~np.arange(len(removed))

    def shares(edges: Integers, removed_end: Codes, remaining_end: Codes) -> Shares:
        return Shares(removed_end, remaining_end, rates.rate[edges] / leaving[removed_end])

    entering, source = rates.entering(is_removed)
    inward = shares(entering, ~number[rates.target[entering]], number[source])
    ptr, onward = gather(rates.ptr, removed)
    outward = shares(onward, owners(ptr), number[rates.target[onward]])
    removal = Removal(is_removed, leaving, inward, outward)

    room = rates.num_edges + int(np.diff(ptr) @ rates.num_inward[removed])
    rows = rates_loops.bypassed(
        rates.rows, number, Rows(ptr, outward.remaining, outward.share), room
    )
    return Rates(rows, removal.reduce(rates.exit)), removal


def remove_free_states(rates: Rates) -> tuple[Rates, list[Removal]]:
    """Remove states whose removal adds no edges, while that pays."""
    removals = []
    while rates.size > _FEW_STATES:
        is_removed = independent_set(rates, fill_of(rates), 0)
        if _MOST_WORK_PER_REMOVAL * np.count_nonzero(is_removed) < rates.num_edges + rates.size:
            break
        rates, removal = remove(rates, is_removed)
        removals.append(removal)
    return rates, removals


def transposed(removals: list[Removal]) -> list[Removal]:
    return [removal.transposed() for removal in removals]


def solve_through(removals: list[Removal], solve: Solve, vector: ExtendedFloats) -> ExtendedFloats:
    """Carry a right-hand side down the removals, solve there, and carry the answer back up."""
    vectors = [vector]
    for removal in removals:
        vectors.append(removal.reduce(vectors[-1]))
    answer = solve(vectors.pop())
    for removal in reversed(removals):
        answer = removal.restore(answer, vectors.pop())
    return answer
