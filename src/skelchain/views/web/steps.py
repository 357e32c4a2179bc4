"""How often each symbol follows each other: a chain of any order, reduced to fit in a picture.

If the law of the next symbol depends on the last one alone, these are the kernel's own
probabilities. Otherwise the share of b after a is N(ab) / N(a), where N counts words in the long
run of the largest recurrent class. If that class says little, since it is one symbol that repeats
or a trap that leaves out most of the data, N counts words on the way from the start into a class.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from skelchain.automata.graph import Graph
from skelchain.kernels.fitted import fitted_model_of
from skelchain.kernels.model import Kernel, model_of
from skelchain.long_run.chain import chain_of
from skelchain.long_run.start import own_origin
from skelchain.long_run.stationary import stationary
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.objects import record_of
from skelchain.trees.alphabet import START, Symbol
from skelchain.trees.arrays import AnyArray, Codes, Mask, Weights, group_sums
from skelchain.views.verdict import ClassRow, Verdict

# An alphabet up to this size is shown whole, but for symbols that are rarer than this share.
_WHOLE_ALPHABET = 24
_RARE = 0.003
# So many symbols are shown however rare they are, and so many of a larger alphabet.
_FEWEST_SYMBOLS = 8
_CHOSEN_SYMBOLS = 14


class Basis(Enum):
    """What the shares are."""

    LAW = auto()
    LONG_RUN = auto()
    JOURNEY = auto()


@dataclass(frozen=True)
class SymbolSteps:
    """The steps among a few symbols of a kernel.

    Attributes
    ----------
    symbols
        In the order of the alphabet.
    importance
        For each symbol, a weight that grows with its frequency.
    shares
        shares[i, j] is the share of symbols[j] among all that follows symbols[i].
    elsewhere
        For each symbol, the share of what follows it that is not among `symbols`.
    is_dead_end
        For each symbol, whether the data has it only at the end of a sequence.
    position
        The recurrent class that shares in the long run are those of.
    """

    symbols: Sequence[Symbol]
    importance: Weights
    shares: Weights
    elsewhere: Weights
    is_dead_end: Mask
    basis: Basis
    position: int | None


class _Source(NamedTuple):
    """`after` gives the weight of each symbol after a symbol. `importance` ranks the symbols, and
    one without any is not shown."""

    basis: Basis
    importance: Weights
    after: Callable[[int], AnyArray]
    position: int | None = None


def steps_of(kernel: Kernel, data: Verdict, featured: Sequence[Symbol] = ()) -> SymbolSteps:
    """The steps among the most frequent symbols and the first of the `featured` ones.

    `data` is the kernel's summary from `LongRun`. Past order 1 the cost is one linear system, and
    a pass over the automaton for each symbol shown.
    """
    model = model_of(kernel)
    source = _source(kernel, data)
    codes = _chosen(source.importance, [model.alphabet.code(symbol) for symbol in featured])
    weights = np.array([source.after(code) for code in codes.tolist()])
    totals = weights.sum(axis=1, keepdims=True)
    shares = weights / np.where(totals > 0, totals, 1)
    return SymbolSteps(
        symbols=model.alphabet.decode(codes),
        importance=source.importance[codes],
        shares=shares[:, codes],
        elsewhere=np.delete(shares, codes, axis=1).sum(axis=1),
        is_dead_end=_are_dead_ends(kernel, codes),
        basis=source.basis,
        position=source.position,
    )


def _are_dead_ends(kernel: Kernel, codes: Codes) -> Mask:
    """Whether the data has each symbol, but never before another."""
    dead_ends = model_of(kernel).dead_ends
    if dead_ends is None or not len(dead_ends):
        return np.zeros(len(codes), bool)
    last_symbols = dead_ends.codes[dead_ends.ptr[1:] - 1]
    fitted = fitted_model_of(kernel)
    if fitted is None:
        return np.isin(codes, last_symbols[dead_ends.lengths == 1])
    # A context without counts gets those of the empty context.
    total = fitted.symbol_counts.weights.sum()
    totals = np.array([fitted.observed.row(context).weights.sum() for context in codes[:, None]])
    return np.asarray(np.isin(codes, last_symbols) & (totals == total))


def _chosen(importance: Weights, featured: list[int]) -> Codes:
    """The featured symbols take at most half of the places, and the most important the rest."""
    ranked = np.argsort(-importance, kind="stable")[: np.count_nonzero(importance)]
    count = _CHOSEN_SYMBOLS
    if len(ranked) <= _WHOLE_ALPHABET:
        is_common = importance >= _RARE * importance.sum()
        is_common[featured] = True
        count = max(int(is_common.sum()), _FEWEST_SYMBOLS)
    wanted = [code for code in dict.fromkeys(featured) if importance[code]]
    distinct = list(dict.fromkeys(wanted[: count // 2] + ranked[:count].tolist()))
    return np.sort(distinct[:count]).astype(np.int32)


def _source(kernel: Kernel, data: Verdict) -> _Source:
    model = model_of(kernel)
    if model.laws.depth <= 1 and not model.is_partial:
        return _own_law(kernel, data)
    groups = data["recurrent_classes"] or []
    sizes = [group["size"] or 0 for group in groups]
    position = sizes.index(max(sizes)) if sizes else 0
    if groups and (max(sizes) == 1 or _is_a_trap(kernel, groups[position])):
        journey = _on_a_journey(kernel)
        if journey is not None:
            return journey
    reason = data["refused"].get("entropy_rate")
    if reason and groups[position]["entropy_rate"] is None:
        raise SkelchainError(reason)  # it needs the same law, which would be refused again
    return _in_the_long_run(kernel, position)


def _is_a_trap(kernel: Kernel, group: ClassRow) -> bool:
    """Whether the symbols of a class make up less than half of the data that was fitted."""
    fitted = fitted_model_of(kernel)
    frequencies = group.get("symbols")
    if fitted is None or not frequencies:
        return False
    inside = [fitted.alphabet.code(symbol) for symbol, share in frequencies.items() if share]
    seen = fitted.symbol_counts
    return bool(seen.weights[np.isin(seen.symbols, inside)].sum() < seen.weights.sum() / 2)


def _own_law(kernel: Kernel, data: Verdict) -> _Source:
    model = model_of(kernel)
    alphabet = model.alphabet

    def after(code: int) -> Weights:
        row = model.row(np.full(model.order, code, np.int32))
        return group_sums(row.symbols, row.weights, len(alphabet))

    importance = np.ones(len(alphabet))
    if fitted := fitted_model_of(kernel):
        seen = fitted.symbol_counts
        importance[seen.symbols] += seen.weights
    else:
        for group in data["recurrent_classes"] or ():
            for symbol, frequency in (group.get("symbols") or {}).items():
                importance[alphabet.code(symbol)] += frequency
    return _Source(Basis.LAW, importance, after)


def _in_the_long_run(kernel: Kernel, position: int) -> _Source:
    law = record_of(stationary(kernel)[position])
    traffic = _Traffic(law.solved_on.recurrent.graph(position), law.equilibrium.mass.floats())
    return _Source(Basis.LONG_RUN, traffic.written(), traffic.written_after, position)


def _on_a_journey(kernel: Kernel) -> _Source | None:
    """None if the kernel has no start of its own, or has arrived there already."""
    model = model_of(kernel)
    origin = own_origin(model)
    if origin is None:
        return None
    chain = chain_of(model)
    graph = chain.automaton.graph
    placed = origin.placement()
    visits = chain.chain.visits_before(chain.recurrent.owner, placed.states, placed.mass.floats())
    traffic = _Traffic(graph, group_sums(visits.states, visits.counts, graph.num_states))
    importance = traffic.written()
    if not importance.any():
        return None
    if START not in model.alphabet:
        return _Source(Basis.JOURNEY, importance, traffic.written_after)
    start = model.alphabet.code(START)
    importance[start] = 1
    first_symbols = _Traffic(graph, placed.dense(graph.num_states)).written()

    def after(code: int) -> Weights:
        return first_symbols if code == start else traffic.written_after(code)

    return _Source(Basis.JOURNEY, importance, after)


class _Traffic:
    """What a mass on the states of a graph writes in its next two steps."""

    def __init__(self, graph: Graph, mass: Weights) -> None:
        self._graph = graph
        on_nodes = np.pad(mass, (0, graph.num_nodes - len(mass)))
        # A step may take several edges, of which the last writes its symbol.
        for _ in range(graph.in_edges(1) - 1):
            moving = on_nodes[graph.source] * graph.probability
            on_nodes = group_sums(graph.target, moving, graph.num_nodes)
        writes = graph.writes_symbol
        self._flow = on_nodes[graph.source[writes]] * graph.probability[writes]
        self._symbol = graph.label[writes]
        self._target = graph.target[writes]

    def written(self) -> Weights:
        return group_sums(self._symbol, self._flow, self._graph.n)

    def written_after(self, code: int) -> Weights:
        chosen = self._symbol == code
        arrived = group_sums(self._target[chosen], self._flow[chosen], self._graph.num_states)
        return _Traffic(self._graph, arrived).written()
