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

from skelchain.linalg import elimination_loops
from skelchain.linalg.extended_floats import ExtendedFloats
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
)

# A round passes over every edge, so it has to remove this share of the states to pay.
_LEAST_REMOVED_SHARE = 0.02
# So few states are eliminated densely in less time than one round takes.
_FEW_STATES = 32


Solve = Callable[[ExtendedFloats], ExtendedFloats]


@dataclass(frozen=True, eq=False)
class Rates:
    """Positive rates between distinct states, sorted by source and then by target.

    `exit` is each state's rate of leaving the system, which is 0 in a closed chain.
    """

    size: int
    source: Indices
    target: Indices
    rate: ExtendedFloats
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
        if exit is None:
            exit = ExtendedFloats.zeros(size)
        is_edge = (source != target) & (rate.mantissa > 0)
        if not is_edge.all():
            source = source[is_edge]
            target = target[is_edge]
            rate = rate[is_edge]
        keys = source.astype(np.int64) * size + target
        if (keys[1:] > keys[:-1]).all():
            return cls(size, source, target, rate, exit)
        order = np.argsort(keys, kind="stable")
        is_first = np.diff(keys[order], prepend=-1) > 0
        firsts = order[is_first]
        merged = rate[firsts]
        # Most edges have no parallel, so only the others are added up.
        parallel = np.flatnonzero(~(is_first & np.append(is_first[1:], True)))
        begins = is_first[parallel]
        totals = rate[order[parallel]].sums(np.cumsum(begins) - 1, int(begins.sum()))
        merged[np.cumsum(is_first)[parallel[begins]] - 1] = totals
        return cls(size, source[firsts], target[firsts], merged, exit)

    @property
    def num_edges(self) -> int:
        return len(self.source)

    @cached_property
    def ptr(self) -> Pointers:
        """The edges out of state i are ptr[i] to ptr[i + 1]."""
        return pointers(np.bincount(self.source, minlength=self.size))

    @cached_property
    def leaving(self) -> ExtendedFloats:
        """The total rate at which each state is left."""
        return self.rate.sums(self.source, self.size) + self.exit

    def jumps(self) -> ExtendedFloats:
        """The chance of each edge, given that its source is left."""
        return self.rate / self.leaving[self.source]

    def matrix(self, values: Weights | Mask) -> Any:
        """A SciPy CSR array with `values` on the edges."""
        from scipy.sparse import csr_array

        arrays = values, self.target.astype(np.int32), self.ptr.astype(np.int32)
        return csr_array(arrays, shape=(self.size, self.size))

    def reached_from(self, states: Integers, *, backwards: bool = False) -> Mask:
        """Whether each state can be reached from one of `states`, or else leads to one."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import breadth_first_order

        links = self.matrix(np.ones(self.num_edges))
        if backwards:
            links = links.T.tocsr()
        # The search starts from one more state, which has an edge to each of `states`.
        target = np.append(links.indices, states).astype(np.int32)
        ptr = np.append(links.indptr, len(target)).astype(np.int32)
        links = csr_array((np.ones(len(target)), target, ptr), shape=(self.size + 1,) * 2)
        is_reached = np.zeros(self.size + 1, bool)
        is_reached[breadth_first_order(links, self.size, return_predecessors=False)] = True
        return is_reached[:-1]

    def among(self, is_remaining: Mask) -> "Rates":
        """The system on some of the states, in which an edge to any other is an exit."""
        if is_remaining.all():
            return self
        number = np.cumsum(is_remaining) - 1
        inner = np.flatnonzero(is_remaining[self.source] & is_remaining[self.target])
        outward = np.flatnonzero(is_remaining[self.source] & ~is_remaining[self.target])
        exit = self.exit + self.rate[outward].sums(self.source[outward], self.size)
        source = number[self.source[inner]]
        target = number[self.target[inner]]
        return Rates(int(is_remaining.sum()), source, target, self.rate[inner], exit[is_remaining])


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
    elimination_loops.pass_on(rates.target[first_edge].astype(np.int32), paths.forced, flow)
    everywhere = flow / rates.rate[first_edge]
    everywhere[paths.branching] = law
    return everywhere


class Shares(NamedTuple):
    """The edges between removed and remaining states, each as a share of the rate of leaving its
    removed end. Both kinds of state are numbered among their own kind."""

    removed: Integers
    remaining: Integers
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
    num_in = np.bincount(rates.target, minlength=rates.size)
    return np.asarray(num_out * num_in - num_out - num_in)


def independent_set(rates: Rates, fill: Integers, most: float) -> Mask:
    """States of fill at most `most`, no two adjacent; a cheaper state wins over its neighbours."""
    is_chosen = fill <= most
    if is_chosen.any():
        tie_break = np.random.default_rng(rates.size).permutation(rates.size) / rates.size
        rank = fill + tie_break
        clashes = is_chosen[rates.source] & is_chosen[rates.target]
        source = rates.source[clashes]
        target = rates.target[clashes]
        is_chosen[np.where(rank[source] > rank[target], source, target)] = False
    return np.asarray(is_chosen)


def remove(rates: Rates, is_removed: Mask) -> tuple[Rates, Removal]:
    """The chain without the given states, no two of which may be adjacent."""
    source = rates.source
    target = rates.target
    is_remaining = ~is_removed
    number = np.where(is_removed, np.cumsum(is_removed), np.cumsum(is_remaining)) - 1
    size = int(is_remaining.sum())

    def shares(edges: Integers, removed_end: Indices, remaining_end: Indices) -> Shares:
        share = rates.rate[edges] / rates.leaving[removed_end[edges]]
        return Shares(number[removed_end[edges]], number[remaining_end[edges]], share)

    entering = np.flatnonzero(is_removed[target])
    inward = shares(entering, target, source)
    outward = shares(np.flatnonzero(is_removed[source]), source, target)
    removal = Removal(is_removed, rates.leaving[is_removed], inward, outward)

    # Each edge into a removed state, followed by each edge out of it, is a new edge.
    ptr, second = gather(rates.ptr, target[entering])
    first = np.repeat(np.arange(len(entering)), np.diff(ptr))
    untouched = np.flatnonzero(is_remaining[source] & is_remaining[target])
    smaller = Rates.of(
        size,
        np.append(number[source[untouched]], inward.remaining[first]),
        number[np.append(target[untouched], target[second])],
        rates.rate[untouched].then(inward.share[first] * rates.rate[second]),
        removal.reduce(rates.exit),
    )
    return smaller, removal


def remove_free_states(rates: Rates) -> tuple[Rates, list[Removal]]:
    """Remove states whose removal adds no edges, while that pays."""
    removals = []
    while rates.size > _FEW_STATES:
        is_removed = independent_set(rates, fill_of(rates), 0)
        if np.count_nonzero(is_removed) < _LEAST_REMOVED_SHARE * rates.size:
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
