"""The lag graph of an MTD model, and the recurrent words that can be read from it.

The graph has an edge a -> b of length l wherever the matrix of lag l allows b after a. If the lags
have no common divisor, its closed components are the recurrent classes on A^m, and the period of
each is the gcd of the lengths of its cycles. So a graph on the symbols decides what would take one
on all the histories. docs/mtd.md has the proof. Tracing symbols back until their lines merge is the
idea of De Santis and Piccioni, "One-dimensional infinite memory imitation models with noise".

A model whose lags have gcd d is d interleaved copies of a `Strand`, whose lags have gcd 1 and in
which nothing absorbs. A cyclic class of the strand is named by the leader of the phase that its
words begin in. Its size, its first word and whether a word is in it are answered from the lag graph
where docs/mtd.md proves a way, and otherwise from the skeleton, which may be refused.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skelchain.automata.components import graph_components
from skelchain.automata.graph import Graph
from skelchain.mtd.laws import LagMatrix, Link, MTDLaws
from skelchain.runtime import progress
from skelchain.runtime.objects import cached_property
from skelchain.structure.class_index import ComponentIndex, Place
from skelchain.structure.supports import Supports
from skelchain.trees.arrays import (
    Codes,
    Integers,
    Mask,
    Ragged,
    pointers,
    pointers_after_dropping,
)


class LagGraph(NamedTuple):
    """Edge e of `graph` has length[e]. The first nodes are the symbols.

    Each stored row of a matrix is a node too, so that a shared row has its edges once. A symbol has
    one edge for each link, in their order, which leads to its row and is as long as the lag. Edges
    of length 0 lead on from a row to its symbols.
    """

    graph: Graph
    length: Integers

    @classmethod
    def of(cls, links: Sequence[Link]) -> "LagGraph":
        n = links[0].matrix.n
        first_row = n + pointers([link.matrix.num_rows for link in links])
        rows = np.column_stack([link.matrix.row_of for link in links]) + first_row[:-1]
        target = np.concatenate([rows.ravel(), *(link.matrix.rows.symbol for link in links)])
        target = target.astype(np.int32)
        row_lengths = [np.diff(link.matrix.rows.ptr) for link in links]
        ptr = pointers(np.concatenate([np.full(n, len(links)), *row_lengths]))
        length = np.zeros(len(target), np.int64)
        length[: rows.size] = np.tile([link.lag for link in links], n)
        return cls(Graph(n, n, ptr, target, target), length)

    def without(self, is_dropped: Mask) -> "LagGraph":
        """Without the edge of link i from the symbol a wherever is_dropped[a, i]."""
        keep = np.ones(self.graph.num_edges, bool)
        keep[: is_dropped.size] = ~is_dropped.ravel()
        n = self.graph.n
        target = self.graph.target[keep]
        return LagGraph(
            Graph(n, n, pointers_after_dropping(self.graph.ptr, keep), target, target),
            self.length[keep],
        )


class ClosedComponents(NamedTuple):
    """The closed components of a lag graph, numbered in the order of their least symbols.

    `of` is the component of each symbol, or -1. `level` is the length of some walk to each symbol
    from the least one of its component. `period` is the gcd of each component's cycles.
    """

    of: Integers
    level: Integers
    period: Integers


def closed_components(lag_graph: LagGraph) -> ClosedComponents:
    """Linear in the size of the graph."""
    graph = lag_graph.graph
    strong = graph_components(graph)
    # Every closed component holds a symbol, and the symbols come before the rows.
    _, least_node = np.unique(strong.of, return_index=True)
    roots = np.sort(least_node[strong.closed])
    number = np.full(len(strong), -1)
    number[strong.of[roots]] = np.arange(len(roots))
    component = number[strong.of]

    # A cycle's length is the sum of its edges' slacks, and each slack is the difference of the
    # lengths of two closed walks. So the slacks have the same gcd as the cycles.
    level = _levels(lag_graph, roots)
    slack = level[graph.source] + lag_graph.length - level[graph.target]
    counts = (component[graph.source] >= 0) & (slack != 0)
    period = np.zeros(len(roots), np.int64)
    np.gcd.at(period, component[graph.source[counts]], slack[counts])
    return ClosedComponents(component[: graph.n], level[: graph.n], period)


@progress.task("Finding the phases")
def _levels(lag_graph: LagGraph, roots: Integers) -> Integers:
    """The length of some walk from `roots` to each node, or -1, by breadth-first search."""
    graph = lag_graph.graph
    level = np.full(graph.num_nodes, -1)
    level[roots] = 0
    frontier = roots
    while len(frontier):
        edges = graph.edges_of(frontier)
        edges = edges[level[graph.target[edges]] < 0]
        level[graph.target[edges]] = level[graph.source[edges]] + lag_graph.length[edges]
        frontier = np.unique(graph.target[edges])
    return level


@dataclass(frozen=True, eq=False)
class Phases:
    """The closed components of a lag graph whose lags have gcd 1, cut into phases.

    An edge of length l moves l phases on, and no phase is empty. A phase is named by its least
    symbol, its *leader*. Part c of `leaders` has those of component c in turn, from the least.
    For each symbol, `component`, the `number` of its phase and its `leader` are -1 if it is in no
    closed component.
    """

    component: Integers
    number: Integers
    leader: Integers
    leaders: Ragged

    @classmethod
    def of(cls, lag_graph: LagGraph) -> "Phases":
        closed = closed_components(lag_graph)
        symbols = np.flatnonzero(closed.of >= 0)
        component = closed.of[symbols]
        number = np.full(len(closed.of), -1)
        number[symbols] = closed.level[symbols] % closed.period[component]
        ptr = pointers(closed.period)
        _, least, which = np.unique(
            ptr[component] + number[symbols], return_index=True, return_inverse=True
        )
        leaders = symbols[least].astype(np.int32)
        leader = np.full(len(closed.of), -1)
        leader[symbols] = leaders[which]
        return cls(closed.of, number, leader, Ragged(ptr, leaders))

    def period(self, symbol: int) -> int:
        """The period of a symbol's component."""
        return len(self.leaders[self.component[symbol]])

    def later(self, symbols: Codes | int, steps: Integers | int) -> Codes:
        """The leader of the phase that comes `steps` after that of each of `symbols`."""
        component = self.component[symbols]
        first = self.leaders.ptr[component]
        period = self.leaders.ptr[component + 1] - first
        return np.asarray(self.leaders.items[first + (self.number[symbols] + steps) % period])


class Strand:
    """Words are at least `span` symbols long, which is the longest lag."""

    def __init__(self, laws: MTDLaws, supports: Supports) -> None:
        self.laws = laws
        self.supports = supports
        self.span = laws.links[-1].lag
        self.lag_graph = LagGraph.of(laws.links)
        self.phases = Phases.of(self.lag_graph)
        self._indices: dict[int, ComponentIndex] = {}
        self._descendants: dict[int, Codes] = {}

    # By the skeleton

    def _expanded(self, length: int) -> ComponentIndex:
        if length not in self._indices:
            self._indices[length] = ComponentIndex(self.supports, length, recurrent=True)
        return self._indices[length]

    def _place(self, leader: int) -> Place:
        """Classes and phases are numbered from the first word, which opens with a least symbol."""
        return Place(int(self.phases.component[leader]), int(self.phases.number[leader]))

    def words(self, leader: int, length: int) -> Iterator[Sequence[int]]:
        """The words of a cyclic class, in order."""
        if self.is_one_cycle(leader):
            return iter([self.first(leader, length).tolist()])
        return self._expanded(length).histories(*self._place(leader))

    # Free symbols

    @cached_property
    def is_free(self) -> Mask:
        """Marks symbols of which any `span`, in successive phases, make a recurrent word.

        By the longest lag alone, and the symbols that are always allowed, each place of a block
        follows the same place of the block before. If that first-order chain has just one cyclic
        class in each phase of a component, every place can be steered to any symbol of it.
        """
        links = [Link(1, link.matrix) for link in self.laws.links if link.lag == self.span]
        if self.laws.always_allowed.any():
            links.append(Link(1, LagMatrix.constant(self.laws.always_allowed)))
        by_blocks = Phases.of(LagGraph.of(links))
        component = self.phases.component
        owners = component[by_blocks.leaders.items]
        num_cyclic = np.bincount(owners[owners >= 0], minlength=len(self.phases.leaders))
        has_one_in_each_phase = num_cyclic == self.phases.leaders.lengths
        is_closed_in_both = (by_blocks.component >= 0) & (component >= 0)
        return np.asarray(is_closed_in_both & has_one_in_each_phase[component])

    @cached_property
    def _is_all_free(self) -> Mask:
        """Whether each component has free symbols only."""
        component = self.phases.component
        return ~np.isin(np.arange(len(self.phases.leaders)), component[~self.is_free])

    @cached_property
    def _phase_sizes(self) -> Integers:
        """The number of symbols in the phase of each leader."""
        leader = self.phases.leader
        return np.bincount(leader[leader >= 0])

    @cached_property
    def _component_sizes(self) -> Integers:
        component = self.phases.component
        return np.bincount(component[component >= 0])

    def is_one_cycle(self, leader: int) -> bool:
        """Whether each phase of its component is one symbol, so that nothing is left to chance."""
        num_symbols = self._component_sizes[self.phases.component[leader]]
        return bool(num_symbols == self.phases.period(leader))

    # Sizes and examples

    def size(self, leader: int, length: int) -> int:
        """The number of words in a cyclic class."""
        if self.is_one_cycle(leader):
            return 1
        component = self.phases.component[leader]
        if self._is_all_free[component] and (length == self.span or self.laws.always_allowed.all()):
            choices = self._phase_sizes[self.phases.later(leader, np.arange(length))]
            sizes, times = np.unique(choices, return_counts=True)
            return int(math.prod(map(pow, sizes.tolist(), times.tolist())))
        return self._expanded(length).size(*self._place(leader))

    def first(self, leader: int, length: int) -> Codes:
        """The first word of a cyclic class."""
        least_conceivable = self.phases.later(leader, np.arange(self.span))
        if self.is_free[least_conceivable].all():
            return self._continued(least_conceivable, length)
        return self._expanded(length).first(*self._place(leader))

    def member(self, leader: int, length: int) -> Codes:
        """Some word of a cyclic class, in polynomial time."""
        if self.laws.always_allowed.any():
            return np.full(length, self.laws.always_allowed.argmax(), np.int32)
        return self._continued(self._descended_from(leader), length)

    @progress.task("Finding a history of the class")
    def _continued(self, word: Codes, length: int) -> Codes:
        """`word`, and then the least allowed symbol each time, up to `length` symbols."""
        symbols = word.tolist()
        for _ in range(length - len(word)):
            symbols.append(
                min(matrix.least_successor[symbols[-lag]] for lag, matrix in self.laws.links)
            )
        return np.array(symbols, np.int32)

    def _descended_from(self, leader: int) -> Codes:
        """`span` successive symbols that all descend from one `leader`, and begin in its phase.

        Every late enough place is a least sum of lags for its residue modulo the shortest lag,
        and then so many steps of the shortest lag.
        """
        if leader not in self._descendants:
            shortest = self.laws.links[0]
            least_sum = np.zeros(shortest.lag, np.int64)
            symbol = np.full(shortest.lag, leader, np.int32)
            for total, (lag, matrix) in self._least_sums:
                least_sum[total % shortest.lag] = total
                ancestor = symbol[(total - lag) % shortest.lag]
                symbol[total % shortest.lag] = matrix.least_successor[ancestor]
            latest = int(least_sum.max())
            places = latest + -latest % self.phases.period(leader) + np.arange(self.span)
            residues = places % shortest.lag
            steps = (places - least_sum[residues]) // shortest.lag
            successor = shortest.matrix.least_successor
            self._descendants[leader] = _iterated(successor, symbol[residues], steps)
        return self._descendants[leader]

    @cached_property
    def _least_sums(self) -> list[tuple[int, Link]]:
        """For each residue but 0 modulo the shortest lag, the least sum of lags that has it, and
        the last link of that sum. They are in rising order, as Dijkstra's algorithm finds them."""
        links = self.laws.links
        modulus = links[0].lag
        found: dict[int, tuple[int, Link]] = {}
        queue = [(0, 0)]
        while len(found) < modulus:
            total, last = heapq.heappop(queue)
            if total % modulus not in found:
                found[total % modulus] = total, links[last]
                for index, link in enumerate(links):
                    heapq.heappush(queue, (total + link.lag, index))
        return list(found.values())[1:]

    # Membership

    def is_ruled_out(self, word: Codes) -> bool:
        """Whether `word` breaks the phases, or has a symbol that no recurrent past could allow."""
        leader = self.phases.leader[word]
        if leader[0] < 0 or (leader != self.phases.later(word[0], np.arange(len(word)))).any():
            return True
        is_allowed = np.zeros(len(word), bool)
        for (lag, matrix), is_in_image in zip(self.laws.links, self._images, strict=True):
            is_allowed[:lag] |= is_in_image[word[:lag]]
            is_allowed[lag:] |= matrix.at(word[:-lag], word[lag:]) > 0
        return not is_allowed.all()

    @cached_property
    def _images(self) -> list[Mask]:
        """For each link, the symbols that it allows after those of the closed components."""
        return [link.matrix.image(self.phases.component >= 0) for link in self.laws.links]

    def is_recurrent(self, word: Codes) -> bool:
        """For a word that is not ruled out, which is then recurrent if its opening is."""
        opening = word[: self.span]
        if self.is_free[opening].all():
            return True
        if np.array_equal(opening, self._descended_from(int(self.phases.leader[word[0]]))):
            return True
        return self._expanded(len(word)).find(word) is not None


def _iterated(successor: Codes, symbols: Codes, steps: Integers) -> Codes:
    """The map `successor` applied steps[i] times to symbols[i], by repeated squaring."""
    while steps.any():
        symbols = np.where(steps % 2 == 1, successor[symbols], symbols)
        successor = successor[successor]
        steps = steps // 2
    return symbols
