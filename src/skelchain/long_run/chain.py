"""The one chain that every question about probabilities is asked of.

A kernel of order m is a first-order chain on its |A|^m histories, which are too many. But the
histories in one state of the automaton of its contexts have the same future, so the chain on those
states writes the same symbols with the same chances. `chain_of` builds it once for each model, as a
`ModelChain`: the automaton, its recurrent classes, and a `SymbolChain`.

The `SymbolChain` is where states and symbols meet the solvers of `linalg`, which know only
matrices. It moves a law forward, reads a word, draws paths and finds the stationary law. It rests
on two tools that `waiting` uses too: `Powers` takes many steps at once, and a `StoppedChain` runs
until it leaves a set of nodes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from skelchain.automata.components import graph_components
from skelchain.automata.graph import Graph, Transitions
from skelchain.automata.product import Pattern, Product, product
from skelchain.kernels.model import Laws, Model, once_per_model
from skelchain.linalg import edge_loops
from skelchain.linalg.absorbing import TransientSystem
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.linalg.spectrum import spectrum
from skelchain.linalg.stationary import TOLERANCE, solve
from skelchain.long_run import chain_loops
from skelchain.long_run.chain_loops import Stretch, WalkTables
from skelchain.runtime import progress
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import limit, require
from skelchain.runtime.objects import cached_property
from skelchain.structure.class_index import ComponentIndex
from skelchain.structure.classes import cyclic_part
from skelchain.trees.arrays import (
    AnyArray,
    Codes,
    Indices,
    Integers,
    Mask,
    Row,
    Weights,
    group_sums,
    part_sums,
)

# Symbols are drawn this many at a time, so that the draws stay in the cache.
CHUNK = 2**15

# A call to SciPy costs as much as this many entries of a sparse product.
_CALL_COST = 3000
# A dense product is so much quicker, for each multiplication, than a sparse one.
_DENSE_SPEED = 30

# Above this, a probability is known more exactly as 1 less the rest of its row.
LIKELY = 0.75

Seed = int | np.random.Generator | None


class ModelChain:
    """The automaton of a model's laws, with the chain on it and its recurrent classes."""

    def __init__(self, model: Model[Laws]) -> None:
        self.automaton = model.laws.automaton()
        # The closed components, in the order of `classify(kernel).recurrent_classes`.
        self.recurrent = ComponentIndex(self, model.order, recurrent=True)

    @cached_property
    def chain(self) -> SymbolChain:
        return SymbolChain(self.automaton.graph)

    def class_chain(self, position: int) -> SymbolChain:
        """The chain inside one class. Its states are `recurrent.states(position)`, renumbered."""
        return SymbolChain(self.recurrent.graph(position))


@once_per_model
def chain_of(model: Model[Laws]) -> ModelChain:
    return ModelChain(model)


def part_with(model: Model[Laws], histories: Codes) -> Model[Laws]:
    """The cyclic part if it has all of `histories`, and else the model."""
    part = cyclic_part(model.laws, model)
    if part is model or (chain_of(part).automaton.locate(histories) < 0).any():
        return model
    return part


class Equilibrium(NamedTuple):
    """The stationary `mass` of each state, the long-run frequency of each symbol that occurs, the
    entropy rate in bits, and the solver's residual."""

    mass: ExtendedFloats
    frequencies: Row
    entropy_rate: float
    residual: float


class Visits(NamedTuple):
    """The chance of entering each target, and the mean `counts` of visits to `states` before."""

    probabilities: Weights
    states: Integers
    counts: Weights
    residual: float


class SymbolChain:
    """A first-order chain in which each step writes a symbol, and a symbol fixes the next state.

    Its methods speak of states and symbols. That a step may be several edges of the graph stays
    in here, and the solvers below get plain sparse matrices.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph

    @property
    def num_states(self) -> int:
        return self._graph.num_states

    @property
    def num_edges(self) -> int:
        return self._graph.num_edges

    def transitions(self, states: Indices | None = None) -> Transitions:
        """Every allowed step out of `states`, by default all, written out."""
        return self._graph.transitions(states)

    @cached_property
    def _num_allowed(self) -> Weights:
        return part_sums(self._graph.ptr, self._graph.uniform_weights())

    def num_transitions(self, states: Indices) -> int:
        """How many steps `transitions` would write out."""
        return int(self._num_allowed[states].sum())

    @cached_property
    def _powers(self) -> Powers:
        return Powers(self._graph.matrix(self._graph.probability))

    def _on_nodes(self, values: Weights) -> Weights:
        padded = np.zeros(self._graph.num_nodes)
        padded[: self.num_states] = values
        return padded

    def step(self, mass: Weights, steps: int = 1) -> Weights:
        """Where the `mass` on each state is after so many symbols."""
        moved = self._powers.forward(self._on_nodes(mass), self._graph.in_edges(steps))
        return moved[: self.num_states]

    def step_cost(self, steps: int) -> int:
        """The work of `step`."""
        return self._powers.cost(self._graph.in_edges(steps))

    def operator(self) -> Any:
        """The transition matrix on the states, as a SciPy LinearOperator. It is not written out."""
        from scipy.sparse.linalg import LinearOperator

        def mean_after(values: Weights) -> Weights:
            means = self._powers.backward(self._on_nodes(values.ravel()), self._graph.in_edges(1))
            return means[: self.num_states]

        shape = self.num_states, self.num_states
        return LinearOperator(shape, mean_after, lambda mass: self.step(mass.ravel()), dtype=float)

    @cached_property
    def _writing(self) -> Any:
        """The chance that the edge taken out of each node writes each symbol, a row a symbol."""
        from scipy.sparse import csr_array

        graph = self._graph
        writes = graph.writes_symbol
        entries = graph.probability[writes], (graph.label[writes], graph.source[writes])
        return csr_array(entries, shape=(graph.n, graph.num_nodes))

    def next_symbols(self, mass: Weights) -> Weights:
        """How much of the `mass` on each state writes each symbol next."""
        before_last_edge = self._powers.forward(self._on_nodes(mass), self._graph.in_edges(1) - 1)
        return np.asarray(self._writing @ before_last_edge)

    def product(self, pattern: Pattern, states: Indices, nodes: Indices) -> Product:
        """This chain beside `pattern`, from every state and from the given pairs."""
        return product(self._graph, pattern, states, nodes)

    def repeating_symbols(self) -> Integers:
        """The sorted symbols that some step writes, and that only they themselves can follow."""
        graph = self._graph
        # The one symbol that each state allows, found by following its only edge; or -1.
        only_symbol = np.full(self.num_states, -1)
        states = np.arange(self.num_states)
        nodes = states
        for _ in range(graph.in_edges(1)):
            has_one_edge = graph.ptr[nodes + 1] - graph.ptr[nodes] == 1
            states = states[has_one_edge]
            edges = graph.ptr[nodes[has_one_edge]]
            nodes = graph.target[edges]
        only_symbol[states] = graph.label[edges]
        written = graph.label[graph.writes_symbol]
        entered = graph.target[graph.writes_symbol]
        has_law = np.diff(graph.ptr)[entered] > 0
        num_exceptions = np.bincount(written, has_law & (only_symbol[entered] != written), graph.n)
        is_written = np.bincount(written, has_law, graph.n) > 0
        return np.flatnonzero(is_written & (num_exceptions == 0))

    def best_log_chances(self, count: int) -> Weights:
        """Row t holds the logarithm of the chance of each state's likeliest word of t symbols."""
        graph = self._graph
        what = "finding the likeliest words"
        require("cells", count * self.num_states, what)
        require("work", graph.in_edges(count) * (graph.num_edges + _CALL_COST), what)
        log_chance = np.log(graph.probability)
        with_edges = np.flatnonzero(np.diff(graph.ptr))
        best = np.zeros(graph.num_nodes)
        table = np.zeros((count, self.num_states))
        with progress.task("Bounding the likeliest words", count - 1) as advance:
            for length in range(1, count):
                for _ in range(graph.in_edges(1)):
                    through_edge = log_chance + best[graph.target]
                    best[with_edges] = np.maximum.reduceat(through_edge, graph.ptr[with_edges])
                table[length] = best[: self.num_states]
                advance(1)
        return table

    def spectral_gaps(self, count: int) -> Weights:
        """1 less the largest moduli of eigenvalues inside the unit circle, for a step of one
        symbol. The chain must be irreducible."""
        graph = self._graph
        period = graph.in_edges(int(graph_components(graph).period[0]))
        edges = graph.source, graph.target, graph.probability
        gaps = spectrum(graph.num_nodes, *edges, period, count).gaps
        with np.errstate(divide="ignore"):
            return np.asarray(-np.expm1(graph.in_edges(1) * np.log1p(-gaps)))

    def read(self, states: Integers, mass: ExtendedFloats, word: Codes) -> ExtendedFloats:
        """How much of the `mass` on the distinct `states` goes on to write `word`."""
        return chain_loops.read_labels(self._graph, states, mass, self._graph.spell(word)).sum()

    @cached_property
    def _walk_tables(self) -> WalkTables:
        graph = self._graph
        is_narrow = np.diff(graph.ptr).max() <= 4 and graph.num_edges < 2**32
        targets = graph.target if is_narrow else graph.target[:0]
        onward = graph.ptr[targets].astype(np.uint32)
        return WalkTables(graph, chain_loops.running_sums(graph), onward)

    def walk(
        self, states: Integers, length: int, rng: np.random.Generator, names: AnyArray
    ) -> AnyArray:
        """`length` symbols from each of `states`, as the items of `names` at their codes."""
        graph = self._graph
        at_nodes = states.astype(np.int32)
        paths = np.empty(len(states) * length, names.dtype)
        room = np.empty(graph.in_edges(CHUNK), np.int64)
        with progress.task("Simulating", len(paths)) as advance:
            for low in range(0, len(paths), CHUNK):
                part = paths[low : low + CHUNK]
                labels = room[: graph.in_edges(len(part))]
                draws = rng.random(len(labels))
                stretch = Stretch(graph.in_edges(low), graph.in_edges(length), draws, labels)
                chain_loops.walk(self._walk_tables, at_nodes, stretch)
                names.take(graph.read(labels), out=part, mode="clip")
                advance(len(part))
        return paths.reshape(len(states), length)

    def equilibrium(self) -> Equilibrium:
        """The stationary law. The chain must be irreducible."""
        graph = self._graph
        law, residual = solve(graph.num_nodes, graph.source, graph.target, graph.probability)
        mass = law / law[: graph.num_states].sum()
        flow = mass.floats()[graph.source] * graph.probability
        ends_symbol = graph.writes_symbol
        symbols = np.flatnonzero(np.bincount(graph.label[ends_symbol]))
        frequencies = group_sums(graph.label[ends_symbol], flow[ends_symbol])[symbols]
        entropy_rate = float(flow @ self._surprise() / math.log(2)) + 0.0  # and not -0.0
        return Equilibrium(
            mass[: graph.num_states], Row(symbols, frequencies), entropy_rate, residual
        )

    def _surprise(self) -> Weights:
        """Minus the logarithm of each edge's probability."""
        chance = self._graph.probability
        source = self._graph.source
        surprise = -np.log(chance)
        is_likely = chance > LIKELY
        rest_of_row = np.bincount(source, chance * ~is_likely)[source[is_likely]]
        surprise[is_likely] = -np.log1p(-rest_of_row)
        return np.asarray(surprise)

    def visits_before(self, target_of: Codes, starts: Indices, weights: Weights) -> Visits:
        """Run from `starts` until a node is entered whose number in `target_of` is not -1."""
        graph = self._graph
        is_target = target_of >= 0
        stopped = StoppedChain(graph, reached(graph, starts, ~is_target) & ~is_target)
        start = ExtendedFloats.of(group_sums(starts, weights, graph.num_nodes))
        arrivals = stopped.arrivals(start)
        residual = stopped.residual(start, arrivals)
        if not residual <= TOLERANCE:
            raise SkelchainError(f"the solver did not converge: its residual is {residual:.3g}")
        chances = np.bincount(target_of[is_target], arrivals[is_target].floats())
        states = np.flatnonzero(stopped.is_inside[: graph.num_states])
        return Visits(chances / chances.sum(), states, arrivals[states].floats(), residual)


class Powers:
    """Powers of a SciPy sparse matrix whose rows sum to 1.

    A few steps are taken one at a time, and many steps of a small matrix by repeated squaring.
    Squaring doubles the error in a row's sum, which after 30 squarings would spoil the seventh
    digit, so each square is scaled back to be stochastic. Nothing is subtracted, so a small entry
    keeps its relative accuracy.

    With `num_blocks`, it is block triangular, and only its equal diagonal blocks are stochastic.
    """

    def __init__(self, matrix: Any, num_blocks: int = 1) -> None:
        self.matrix = matrix
        self.size = matrix.shape[0]
        self._transposed = matrix.T
        self._num_blocks = num_blocks
        self._known_squares: list[Weights] = []

    def cost(self, steps: int) -> int:
        """The work of taking `steps` steps at once."""
        return min(self._stepping_cost(steps), self._squaring_cost(steps))

    def _stepping_cost(self, steps: int) -> int:
        return steps * (int(self.matrix.nnz) + _CALL_COST)

    def _squaring_cost(self, steps: int) -> int:
        if self.size**2 > limit("cells"):
            return self._stepping_cost(steps)
        missing = max(steps.bit_length() - len(self._known_squares), 0)
        squaring = missing * self.size**3 // _DENSE_SPEED
        return int(squaring + steps.bit_length() * (self.size**2 + _CALL_COST))

    def forward(self, mass: Weights, steps: int) -> Weights:
        """mass P^steps."""
        for factor in self._factors(steps):
            mass = self._transposed @ mass if factor is self.matrix else mass @ factor
        return mass

    def backward(self, values: Weights, steps: int) -> Weights:
        """P^steps values."""
        for factor in self._factors(steps):
            values = factor @ values
        return values

    def _factors(self, steps: int) -> Iterator[Any]:
        """Powers of the matrix whose product is P^steps."""
        if steps <= 1:
            yield from [self.matrix] * steps
        elif self._afforded_stepping(steps):
            with progress.task("Following the chain", steps) as advance:
                for _ in range(steps):
                    yield self.matrix
                    advance(1)
        else:
            yield from self._squares(steps)

    def _squares(self, steps: int) -> Iterator[Any]:
        known = list(self._known_squares)
        square = self.matrix
        with progress.task("Following the chain", steps.bit_length()) as advance:
            for bit in range(steps.bit_length()):
                if bit < len(known):
                    square = known[bit]
                else:
                    square = self._rescaled(square @ square) if bit else square.toarray()
                    if bit == len(known) and (bit + 1) * self.size**2 <= limit("cells") // 4:
                        known.append(square)
                if steps >> bit & 1:
                    yield square
                advance(1)
        self._known_squares = known

    def _afforded_stepping(self, steps: int) -> bool:
        """Whether single steps are the cheaper way. If neither is within the limit, it refuses."""
        require("work", self.cost(steps), "following the chain for so many steps")
        return self._stepping_cost(steps) <= self._squaring_cost(steps)

    def _rescaled(self, square: Weights) -> Weights:
        width = self.size // self._num_blocks
        for low in range(0, self.size, width):
            block = square[low : low + width, low : low + width]
            totals = block.sum(axis=1, keepdims=True)
            block /= np.where(totals > 0, totals, 1)  # a state that no history is in has no law
        return square


class StoppedChain:
    """A chain that is followed until it leaves a set of nodes, which it is sure to do.

    Every vector here has an entry for each node of the graph, inside the set or not.
    """

    def __init__(self, graph: Graph, is_inside: Mask) -> None:
        self.graph = graph
        self.is_inside = is_inside
        self._leaving = np.flatnonzero(self._is_from_inside & ~is_inside[graph.target])

    @property
    def _is_from_inside(self) -> Mask:
        return np.repeat(self.is_inside, np.diff(self.graph.ptr))

    @cached_property
    def _system(self) -> TransientSystem:
        graph = self.graph
        number = np.cumsum(self.is_inside, dtype=np.int32) - 1
        size = int(number[-1]) + 1
        inner = self._is_from_inside & self.is_inside[graph.target]
        exits = number[graph.source[self._leaving]]
        return TransientSystem(
            size,
            number[graph.source[inner]],
            number[graph.target[inner]],
            graph.probability[inner],
            group_sums(exits, graph.probability[self._leaving], size),
        )

    def totals(self, reward: ExtendedFloats) -> ExtendedFloats:
        """From each node, the mean total of the rewards of the nodes visited inside."""
        totals = ExtendedFloats.zeros(self.graph.num_nodes)
        if reward.mantissa[self.is_inside].any():
            totals[self.is_inside] = self._system.extended_expected(reward[self.is_inside])
        return totals

    def at_end(self, values: ExtendedFloats) -> ExtendedFloats:
        """From each node inside, the mean of the `values` of the first node outside."""
        graph = self.graph
        chance = ExtendedFloats.of(graph.probability[self._leaving])
        gained = chance * values[graph.target[self._leaving]]
        return self.totals(gained.sums(graph.source[self._leaving], graph.num_nodes))

    def arrivals(self, start: ExtendedFloats) -> ExtendedFloats:
        """The mean number of visits to each node inside, and the chance of ending at each other."""
        graph = self.graph
        arrivals = start.copy()
        if start.mantissa[self.is_inside].any():
            arrivals[self.is_inside] = self._system.extended_visits(start[self.is_inside])
        chance = ExtendedFloats.of(graph.probability[self._leaving])
        flow = arrivals[graph.source[self._leaving]] * chance
        return arrivals + flow.sums(graph.target[self._leaving], graph.num_nodes)

    def residual(self, start: ExtendedFloats, arrivals: ExtendedFloats) -> float:
        """How far one step moves `arrivals`, as a share of their total."""
        graph = self.graph
        total = arrivals.sum()
        shares = (arrivals / total).floats()
        flow = (shares * self.is_inside)[graph.source] * graph.probability
        moved = np.bincount(graph.target, flow, graph.num_nodes) + (start / total).floats()
        return float(np.abs(moved - shares).sum())


def reached(graph: Graph, sources: Indices, is_open: Mask, *, backwards: bool = False) -> Mask:
    """Whether each node is reached from `sources`, or else leads to them, by edges out of nodes
    that are open."""
    is_source = np.zeros(graph.num_nodes, bool)
    is_source[sources] = True
    return edge_loops.reached(graph.ptr, graph.target, is_source, is_open, backwards)


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise SkelchainError(
            f"seed must be a whole number from 0 or a Generator, not {seed!r}"
        ) from None


def afford_paths(paths: int, length: int) -> None:
    require("cells", paths * max(length, 1), "holding the simulated paths", "simulate in pieces")


def choose(weights: Weights, count: int, rng: np.random.Generator) -> Integers:
    """`count` positions, each drawn in proportion to `weights`."""
    bounds = np.cumsum(weights)
    return np.searchsorted(bounds / bounds[-1], rng.random(count), side="right")
