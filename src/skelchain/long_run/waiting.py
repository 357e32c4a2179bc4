"""The wait for some words: the records behind a `Reach`, and the two ways to solve it.

A `Question` names the wanted and the avoided words. Running the kernel beside the automaton that
finds them gives a `WaitChain`, in which a wanted word is a set of nodes, the goals. A `Solution`
holds the answer from all its nodes at once, and a `Wait` weighs that by one start. Below, T is the
length of the wait and S the event that it ends at a goal in time.

*Without a deadline* the answers come from linear systems on the live nodes, those at which the wait
is still open (Kemeny and Snell, 1960). With Q the steps among them and N the inverse of I - Q, the
chance of success is h = N b, where b is the chance of entering a goal next. Then E[T; S] = N h and
E[T (T + 1) / 2; S] = N N h, where only the nodes at which a symbol begins are counted.

*With a deadline* they come from powers of the chain that stands still once the wait is decided. A
sum along the way is carried by a further copy of that chain, in a block triangular matrix, so a far
deadline costs no more than a far forecast does.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice
from typing import Any, NamedTuple, Protocol

import numpy as np

from skelchain.automata.graph import Graph
from skelchain.automata.product import NO_WORD, Pattern, Product
from skelchain.kernels.model import Laws, Model
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.long_run.chain import Powers, StoppedChain, SymbolChain, chain_of, reached
from skelchain.long_run.removal import Flows, chances_of_writing
from skelchain.long_run.start import Origin
from skelchain.runtime import progress
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.runtime.objects import cached_property
from skelchain.trees.arrays import (
    TINY,
    Codes,
    Indices,
    Integers,
    Mask,
    Weights,
    Words,
    group_sums,
    to_digits,
)

# A variance below this share of the second moment has lost digits in the subtraction that gave it.
_CANCELLED = 1e-3

# Powers are taken in plain floats, which lose their digits below this.
_LEAST_TRUSTED_CHANCE = 1e-300
# The removal effects of so few symbols are found together, so none need come first.
_FEW_SYMBOLS = 16
# Visits are found in one pass if it has at most so many steps, and stores at most so many numbers.
_MOST_STEPS_STORED = 10**4
_MOST_CELLS_STORED = 3 * 10**7


class Pairs(NamedTuple):
    """States of the kernel's automaton, each with a node of the pattern."""

    states: Indices
    nodes: Indices


@dataclass(frozen=True, eq=False)
class Question:
    """Does one of `wanted` come before any of `avoided`, and in at most `within` symbols?"""

    model: Model[Laws]
    wanted: Words
    avoided: Words
    within: int | None
    count_start: bool

    @cached_property
    def pattern(self) -> Pattern:
        """The avoided words are listed first, so that they win a tie."""
        return Pattern(self.avoided + self.wanted, len(self.model.alphabet))

    def pairs(self, states: Indices, texts: Words | None) -> Pairs:
        """Where the wait begins after each of `texts`, which lead to `states`."""
        if self.count_start and texts is not None:
            return Pairs(states, self.pattern.locate(texts))
        return Pairs(states, np.zeros(len(states), np.int32))

    def every_start(self) -> tuple[Words, Pairs]:
        """Words such that each history has the answer of the longest that is its suffix."""
        model = self.model
        model_chain = chain_of(model)
        automaton = model_chain.automaton
        if not self.count_start or model_chain.recurrent.is_explicit:
            states = automaton.occupied_states()
            require("items", len(states), "listing every start")
            texts = automaton.words(states)
            return texts, self.pairs(states, texts)
        n = len(model.alphabet)
        require("items", n**model.order, "listing every history")
        histories = to_digits(np.arange(n**model.order), n, model.order)
        texts = Words.of_rows(histories)
        return texts, self.pairs(automaton.locate(histories), texts)


class Solution:
    """The answer from every state with nothing matched, and from `pairs`."""

    def __init__(self, question: Question, pairs: Pairs) -> None:
        self.question = question
        product = chain_of(question.model).chain.product(question.pattern, *pairs)
        self.chain = WaitChain(product, len(question.avoided), len(question.wanted))
        self.horizon: Horizon = (
            _WithoutDeadline(self.chain)
            if question.within is None
            else _WithDeadline(self.chain, question.within)
        )

    def covering(self, pairs: Pairs) -> Solution:
        """This solution if it has `pairs`, as it has unless they hold a word that never occurs."""
        is_covered = self.chain.product.locate(*pairs) >= 0
        return self if is_covered.all() else Solution(self.question, pairs)

    def check_chance(self, chance: Weights) -> None:
        """Refuse to condition on a possible event if its chance has lost its digits."""
        if self.question.within is not None and (chance < _LEAST_TRUSTED_CHANCE).any():
            raise SkelchainError(
                "the chance within so few steps is too small for a float, so nothing can be "
                "conditioned on it; allow more steps"
            )


@dataclass(frozen=True, eq=False)
class Wait:
    """A solution with a start, which is a law on the nodes of its chain."""

    solution: Solution
    origin: Origin
    start: ExtendedFloats

    @classmethod
    def of(cls, question: Question, origin: Origin, known: Solution | None = None) -> Wait:
        recalled = question.avoided + question.wanted if question.count_start else Words.of([])
        (states, mass), texts = origin.recalling(recalled)
        pairs = question.pairs(states, texts)
        solution = Solution(question, pairs) if known is None else known.covering(pairs)
        graph = solution.chain.graph
        start = mass.sums(solution.chain.product.locate(*pairs), graph.num_nodes)
        if question.count_start and origin.law is not None:
            # A stationary past is unknown, so the pattern reads as much of it as can matter.
            before = start.floats()[: graph.num_states]
            after = SymbolChain(graph).step(before, question.pattern.longest)
            start = ExtendedFloats.of(np.pad(after, (0, graph.num_nodes - graph.num_states)))
        return cls(solution, origin, start)

    @cached_property
    def chance(self) -> ExtendedFloats:
        """The chance of success, as an array of one. It is exactly 1 if success is certain."""
        return (self.start * self.solution.horizon.chance).sum() / self.start.sum()

    @cached_property
    def conditioned(self) -> Conditioned | None:
        """The start, given success; None if that is impossible."""
        if not self.start.mantissa[self.solution.horizon.is_possible].any():
            return None
        self.solution.check_chance(self.chance.floats())
        return Conditioned(self.start / self.chance)

    def distribution(self, last: int) -> Weights:
        require("cells", last, "listing the law of the wait")
        within = self.solution.question.within
        in_time = last if within is None else min(last, within)
        chances = waits(self.solution.chain, self.start.floats())
        law = np.fromiter(islice(chances, in_time + 1), float)
        return np.pad(law, (0, last + 1 - len(law)))


@dataclass(frozen=True, eq=False)
class WaitChain:
    """A chain beside a pattern whose first `num_avoided` words are avoided and the rest wanted.

    A node is a *goal* if it completes a wanted word and no avoided one. It is *live* if it
    completes no word and can still lead to a goal. At any other node the wait is lost.
    """

    product: Product
    num_avoided: int
    num_wanted: int

    @property
    def graph(self) -> Graph:
        return self.product.graph

    @cached_property
    def _found(self) -> Integers:
        other_nodes = self.graph.num_nodes - self.graph.num_states
        return np.pad(self.product.found, (0, other_nodes), constant_values=NO_WORD)

    @cached_property
    def is_goal(self) -> Mask:
        return self._found >= self.num_avoided

    @cached_property
    def is_live(self) -> Mask:
        is_undecided = self._found == NO_WORD
        goals = np.flatnonzero(self.is_goal)
        return np.asarray(reached(self.graph, goals, is_undecided, backwards=True) & is_undecided)

    @cached_property
    def is_sure(self) -> Mask:
        """Whether a goal is certain to be reached from each node."""
        lost = np.flatnonzero(~self.is_live & ~self.is_goal)
        return ~reached(self.graph, lost, self.is_live, backwards=True)

    @cached_property
    def takes_step(self) -> Mask:
        """Whether a visit to each node adds one symbol to the wait."""
        return np.asarray(self.is_live & (np.arange(self.graph.num_nodes) < self.graph.num_states))

    @cached_property
    def onward_edges(self) -> Integers:
        """The edges that lie on a way to a goal."""
        graph = self.graph
        is_hopeful = self.is_live | self.is_goal
        return np.flatnonzero(self.is_live[graph.source] & is_hopeful[graph.target])

    @cached_property
    def onward_symbols(self) -> Codes:
        """The symbol that each of `onward_edges` writes, or -1."""
        edges = self.onward_edges
        return np.where(self.graph.writes_symbol[edges], self.graph.label[edges], -1)

    def by_symbol(self, flow: Weights) -> Weights:
        """The totals of numbers on `onward_edges`, for each symbol."""
        return group_sums(self.onward_symbols + 1, flow, self.graph.n + 1)[1:]

    def at_goals(self, values: Weights) -> Weights:
        """At each goal the value of its wanted word, and 0 at the other nodes."""
        return np.where(self.is_goal, values[np.maximum(self._found - self.num_avoided, 0)], 0)

    def by_word(self, arrivals: Weights) -> Weights:
        """The totals of numbers on the goals, for each wanted word."""
        words = self._found[self.is_goal] - self.num_avoided
        return group_sums(words, arrivals[self.is_goal], self.num_wanted)


class Horizon(Protocol):
    """The wait T on a `WaitChain`, and the event S that it ends at a goal in time.

    A `start` is a law on the nodes, from which S is possible.
    """

    @property
    def chance(self) -> ExtendedFloats:
        """P(S) from each node."""

    @property
    def is_possible(self) -> Mask:
        """Whether S can happen from each node."""

    @property
    def wait(self) -> ExtendedFloats:
        """E[T; S] from each node."""

    def mean(self, start: Conditioned) -> float:
        """E[T | S]."""

    def variance(self, start: Conditioned) -> float:
        """Var(T | S)."""

    def arrivals(self, start: ExtendedFloats) -> Weights:
        """At each goal, the chance of ending there."""

    def visits(self, start: Conditioned) -> Weights:
        """The mean count of each symbol, given S."""

    def removal(self, start: Conditioned) -> Weights:
        """The chance that each symbol is written at all, given S. It may be NaN for those with
        the fewest `visits`, if the limit on work leaves no room for them."""


class Conditioned(NamedTuple):
    """A law on the nodes, divided by the chance of success from it."""

    weight: ExtendedFloats

    def mean(self, values: ExtendedFloats) -> float:
        """E[X | S], from E[X; S] at each node."""
        return _dot(self.weight, values)


class _WithoutDeadline:
    """A `Horizon` in which any wait is in time."""

    def __init__(self, chain: WaitChain) -> None:
        self.chain = chain
        self._until_decided = StoppedChain(chain.graph, chain.is_live)
        self._first_start: Conditioned | None = None
        self._latest: tuple[Conditioned, ExtendedFloats] | None = None

    @property
    def _source(self) -> Codes:
        return self.chain.graph.source[self.chain.onward_edges]

    @property
    def _target(self) -> Codes:
        return self.chain.graph.target[self.chain.onward_edges]

    @property
    def _probability(self) -> ExtendedFloats:
        return ExtendedFloats.of(self.chain.graph.probability[self.chain.onward_edges])

    @property
    def is_possible(self) -> Mask:
        return np.asarray(self.chain.is_live | self.chain.is_goal)

    def _by_source(self, values: ExtendedFloats) -> ExtendedFloats:
        return values.sums(self._source, self.chain.graph.num_nodes)

    @cached_property
    def chance(self) -> ExtendedFloats:
        chain = self.chain
        chance = _indicator(chain.is_sure)
        is_open = chain.is_live & ~chain.is_sure
        if is_open.any():
            chance[is_open] = self._until_decided.at_end(_indicator(chain.is_goal))[is_open]
        return chance

    def _at_steps(self, values: ExtendedFloats) -> ExtendedFloats:
        return values * _indicator(self.chain.takes_step)

    @cached_property
    def wait(self) -> ExtendedFloats:
        return self._until_decided.totals(self._at_steps(self.chance))

    @cached_property
    def _triangular_wait(self) -> ExtendedFloats:
        return self._until_decided.totals(self._at_steps(self.wait))

    def _visited(self, start: Conditioned) -> ExtendedFloats:
        """The mean visits to each node. Those of the latest start are kept."""
        latest = self._latest
        if latest is None or latest[0] is not start:
            latest = self._latest = start, self._until_decided.arrivals(start.weight)
        return latest[1]

    def _is_first(self, start: Conditioned) -> bool:
        """The moments from the first start come from its visits, which take a solve less and serve
        its other answers too. All later starts share `wait` and `_triangular_wait`."""
        self._first_start = self._first_start or start
        return self._first_start is start

    def mean(self, start: Conditioned) -> float:
        if self._is_first(start):
            return _dot(self._at_steps(self._visited(start)), self.chance)
        return start.mean(self.wait)

    def _triangular_mean(self, start: Conditioned) -> float:
        """E[T (T + 1) / 2 | S]."""
        if self._is_first(start):
            again = self._until_decided.arrivals(self._at_steps(self._visited(start)))
            return _dot(self._at_steps(again), self.chance)
        return start.mean(self._triangular_wait)

    def variance(self, start: Conditioned) -> float:
        mean = self.mean(start)
        second_moment = 2 * self._triangular_mean(start) - mean
        variance = second_moment - mean * mean
        if variance < _CANCELLED * second_moment:
            between_starts = self.chance * _squares(self._means - start.mean(self.wait))
            return start.mean(self._spread + between_starts)
        return variance if np.isfinite(second_moment) else np.inf

    @cached_property
    def _means(self) -> Weights:
        """E[T | S] from each node, or the largest float."""
        is_live = self.chain.is_live
        means = np.zeros(len(is_live))
        means[is_live] = (self.wait[is_live] / self.chance[is_live]).floats()
        return np.minimum(means, np.finfo(float).max)

    @cached_property
    def _spread(self) -> ExtendedFloats:
        """P(S) Var(T | S) from each node, as a sum of squares: by the law of total variance, each
        step adds the square of the change that it makes to the expected time of arrival."""
        change = self._means[self._target] - self._means[self._source]
        change += self.chain.takes_step[self._source]
        return self._until_decided.totals(self._by_source(self._hopeful * _squares(change)))

    @property
    def _hopeful(self) -> ExtendedFloats:
        """The chance of taking each onward edge and then succeeding."""
        return self._probability * self.chance[self._target]

    def arrivals(self, start: ExtendedFloats) -> Weights:
        return self._until_decided.arrivals(start).floats()

    def visits(self, start: Conditioned) -> Weights:
        flow = self._visited(start)[self._source] * self._hopeful
        return self.chain.by_symbol(flow.floats())

    def removal(self, start: Conditioned) -> Weights:
        """Given success the process is again a chain, whose steps are tilted by `chance` (Doob)."""
        tilted = np.maximum((self._hopeful / self.chance[self._source]).floats(), TINY)
        flows = Flows(self._source, self._target, tilted, self.chain.onward_symbols)
        n = self.chain.graph.n
        priority = self.visits(start) if n > _FEW_SYMBOLS else np.zeros(n)
        return chances_of_writing(flows, (start.weight * self.chance).floats(), priority)


class _ByWorth(_WithoutDeadline):
    """Each success counts as much as its word is worth, so `chance` is the expected worth."""

    def __init__(self, chain: WaitChain, worth: Weights) -> None:
        super().__init__(chain)
        self._at_goal = ExtendedFloats.of(chain.at_goals(worth))

    @cached_property
    def chance(self) -> ExtendedFloats:
        return self._until_decided.at_end(self._at_goal) + self._at_goal


def removal_by_worth(wait: Wait, worth: Weights) -> Weights:
    """The share of the expected worth that passes through each symbol, where each wanted word has
    a `worth` above 0 and there is no deadline."""
    horizon = _ByWorth(wait.solution.chain, worth)
    expected = (wait.start * horizon.chance).sum()
    if not expected.mantissa.any():
        return np.zeros(horizon.chain.graph.n)
    return horizon.removal(Conditioned(wait.start / expected))


def _dot(first: ExtendedFloats, second: ExtendedFloats) -> float:
    return float((first * second).sum().floats()[0])


def _indicator(is_true: Mask) -> ExtendedFloats:
    return ExtendedFloats.of(is_true.astype(float))


def _squares(values: Weights) -> ExtendedFloats:
    size = ExtendedFloats.of(np.abs(values))
    return size * size


class _WithDeadline:
    """A `Horizon` in which a wait is in time if it has at most `within` symbols."""

    def __init__(self, chain: WaitChain, within: int) -> None:
        self.chain = chain
        self._within = within
        self._num_edges = chain.graph.in_edges(within)
        self._powers = Powers(_halting_matrix(chain))
        self._at_goal = chain.is_goal.astype(float)

    @cached_property
    def chance(self) -> ExtendedFloats:
        return ExtendedFloats.of(self._powers.backward(self._at_goal, self._num_edges))

    @cached_property
    def is_possible(self) -> Mask:
        from scipy.sparse.csgraph import dijkstra

        goals = np.flatnonzero(self.chain.is_goal)
        links = self._powers.matrix.T
        distance = dijkstra(links, indices=goals, unweighted=True, min_only=True)
        return np.asarray(distance <= float(self._num_edges))

    def _last_block(self, blocks: list[list[Any]], num_stochastic: int) -> ExtendedFloats:
        """The last block of the power of a block matrix, applied to the goals in the first."""
        from scipy.sparse import block_array

        size = len(self._at_goal)
        powers = Powers(block_array(blocks, format="csr"), num_stochastic)
        values = np.pad(self._at_goal, (0, powers.size - size))
        return ExtendedFloats.of(powers.backward(values, self._num_edges)[-size:])

    @cached_property
    def _counted(self) -> Any:
        """The edges with which a symbol begins."""
        return _matrix_of_edges(self.chain, self.chain.takes_step[self.chain.graph.source])

    @cached_property
    def wait(self) -> ExtendedFloats:
        matrix = self._powers.matrix
        return self._last_block([[matrix, None], [self._counted, matrix]], 2)

    @cached_property
    def _squared_wait(self) -> ExtendedFloats:
        matrix = self._powers.matrix
        counted = self._counted
        blocks = [[matrix, None, None], [counted, matrix, None], [counted, 2 * counted, matrix]]
        return self._last_block(blocks, 3)

    def mean(self, start: Conditioned) -> float:
        return start.mean(self.wait)

    def variance(self, start: Conditioned) -> float:
        mean = self.mean(start)
        second_moment = start.mean(self._squared_wait)
        if second_moment - mean * mean >= _CANCELLED * second_moment:
            return second_moment - mean * mean
        law = np.fromiter(islice(waits(self.chain, start.weight.floats()), self._within + 1), float)
        return float(law @ (np.arange(len(law)) - mean) ** 2)

    def arrivals(self, start: ExtendedFloats) -> Weights:
        return self._powers.forward(start.floats(), self._num_edges)

    def visits(self, start: Conditioned) -> Weights:
        """An edge is taken at time t with the mass before it, times the chance of success after."""
        chain = self.chain
        graph = chain.graph
        if self._num_edges > min(_MOST_STEPS_STORED, _MOST_CELLS_STORED // graph.num_nodes):
            return self._for_each_symbol(start, counts_repeats=True)
        chances = [self._at_goal]
        while len(chances) < self._num_edges:
            chances.append(self._powers.backward(chances[-1], 1))
        source = graph.source[chain.onward_edges]
        target = graph.target[chain.onward_edges]
        flow = np.zeros(len(source))
        mass = start.weight.floats()
        for chance in reversed(chances[: self._num_edges]):
            flow += mass[source] * chance[target]
            mass = self._powers.forward(mass, 1)
        return chain.by_symbol(flow * graph.probability[chain.onward_edges])

    def removal(self, start: Conditioned) -> Weights:
        return self._for_each_symbol(start, counts_repeats=False)

    def _for_each_symbol(self, start: Conditioned, *, counts_repeats: bool) -> Weights:
        """The chain starts in a second copy, and the symbol leads from there to the first."""
        chain = self.chain
        matrix = self._powers.matrix
        symbols = np.setdiff1d(chain.onward_symbols, -1).tolist()
        work = 2 * len(symbols) * self._powers.cost(self._num_edges)
        require("work", work, "following each symbol up to the deadline")
        means = np.zeros(chain.graph.n)
        with progress.task("Following each symbol", len(symbols)) as advance:
            for symbol in symbols:
                writes = np.zeros(chain.graph.num_edges, bool)
                writes[chain.onward_edges[chain.onward_symbols == symbol]] = True
                stays = matrix if counts_repeats else _halting_matrix(chain, writes)
                blocks = [[matrix, None], [_matrix_of_edges(chain, writes), stays]]
                means[symbol] = start.mean(self._last_block(blocks, 2 if counts_repeats else 1))
                advance(1)
        return means


def waits(chain: WaitChain, start: Weights, width: int = 1) -> Iterator[float]:
    """The chance of success at once, and then in each further `width` symbols, until nothing is
    left to wait for."""
    powers = Powers(_halting_matrix(chain))
    edges_a_step = chain.graph.in_edges(width)
    goals = np.flatnonzero(chain.is_goal)
    mass = start
    with progress.task("Listing the law of the wait") as advance:
        for steps in count(1):
            yield float(mass[goals].sum())
            mass = mass * chain.is_live
            if mass.sum() < _LEAST_TRUSTED_CHANCE:
                return
            work = steps * powers.cost(edges_a_step)
            require("work", work, "listing the law of the wait", at_least=True)
            mass = powers.forward(mass, edges_a_step)
            advance(1)


def _halting_matrix(chain: WaitChain, is_dropped: Mask | None = None) -> Any:
    """The matrix of the edges out of live nodes, less those dropped, with a loop at all others."""
    from scipy.sparse import diags_array

    is_included = chain.is_live[chain.graph.source]
    if is_dropped is not None:
        is_included &= ~is_dropped
    return (_matrix_of_edges(chain, is_included) + diags_array(1.0 * ~chain.is_live)).tocsr()


def _matrix_of_edges(chain: WaitChain, is_included: Mask) -> Any:
    matrix = chain.graph.matrix(chain.graph.probability * is_included)
    matrix.eliminate_zeros()
    return matrix
