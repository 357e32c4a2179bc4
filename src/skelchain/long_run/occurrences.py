"""Where a chain is when it has just written one of some words.

At order 2, "after cart" is no one history: it may be "home cart" or "search cart". Each counts in
proportion to its visits, so that the answer is the mean over all the times that the word occurs.

The histories may be too many to list, so the chain is run beside the automaton that finds the
words, where to write one is to enter a *marked* state. If the marked states are visited only
finitely often, as on a journey, one linear system gives their mean visits. If some are visited for
ever, those outweigh all others: each has its stationary mass, times the chance of its class.
"""

from typing import NamedTuple

import numpy as np

from skelchain.automata.components import graph_components
from skelchain.automata.graph import Graph
from skelchain.automata.product import NO_WORD, Pattern
from skelchain.kernels.model import Laws, Model, Starts
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.long_run.chain import StoppedChain, SymbolChain, chain_of, reached
from skelchain.runtime import work
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.trees.arrays import TINY, Indices, Integers, Mask, Ragged, Words

# Of the chain or of the words, in one search for their occurrences.
_COST_OF_AN_EDGE = 20


class Occurrences(NamedTuple):
    """A share mass[i] of them leave the automaton in states[i]. They complete the word numbered
    word[i], and are known to end in texts[i]. States may repeat."""

    states: Integers
    mass: ExtendedFloats
    word: Integers
    texts: Words


def occurrences(
    model: Model[Laws], first: Starts | None, words: Words, recalled: Words
) -> Occurrences:
    """Those of `words` from the histories `first`, or without them in the long run.

    The texts reach back far enough to tell how much of each word in `recalled` has been written.
    """
    model_chain = chain_of(model)
    pattern = Pattern(words + recalled, len(model.alphabet))
    histories = np.zeros((0, model.order), np.int32) if first is None else first.histories
    pairs = model_chain.automaton.locate(histories), pattern.locate(Words.of_rows(histories))
    product = model_chain.chain.product(pattern, *pairs)
    graph = product.graph
    marked = np.flatnonzero((product.found != NO_WORD) & (product.found < len(words)))

    if first is None:
        visits = _in_the_only_class(graph, marked)
    else:
        start = ExtendedFloats.of(first.weights).sums(product.locate(*pairs), graph.num_nodes)
        visits = _visits(graph, start, marked)
    visited = marked[visits.mantissa[marked] > 0]
    if not len(visited):
        where = "in the long run" if first is None else "from the start of a sequence"
        raise SkelchainError(
            f"the chain never writes {model.alphabet.show(words[0])} {where}, so nothing comes "
            "after it; give a whole history to start from (--start)"
        )
    states, nodes = np.divmod(product.keys[visited], len(pattern))
    mass = visits[visited] / visits[visited].sum()
    return Occurrences(states, mass, product.found[visited], pattern.trie.upward(nodes).reversed())


def histories_ending_in(model: Model[Laws], first: Starts | None, words: Words) -> Starts:
    """The same occurrences as whole histories. The words grow backwards a symbol at a time, and
    only those that occur are kept."""
    n = len(model.alphabet)
    with work.bounded("listing the histories that end so") as spend:
        while True:
            found = occurrences(model, first, words, Words.of([]))
            mass = found.mass.sums(found.word, len(words))
            occurring = np.flatnonzero(mass.mantissa)
            words = words.take(occurring)
            is_short = words.lengths < model.order
            if not is_short.any():
                histories = words.codes[words.ptr[1:, None] - np.arange(model.order, 0, -1)]
                return Starts.tallied(histories, np.maximum(mass[occurring].floats(), TINY))
            short = np.flatnonzero(is_short)
            require("items", n * len(short), "listing the histories that end so", at_least=True)
            backwards = words.take(np.repeat(short, n)).reversed()
            longer = backwards.extended(np.tile(np.arange(n), len(short))).reversed()
            words = words.take(np.flatnonzero(~is_short)) + longer
            spend(_COST_OF_AN_EDGE * (chain_of(model).chain.num_edges + len(words.codes)))


def closed_classes(graph: Graph, nodes: Indices) -> Ragged:
    """All the nodes of each recurrent class that has one of `nodes`."""
    components = graph_components(graph)
    is_wanted = np.zeros(len(components), bool)
    is_wanted[components.of[nodes]] = True
    is_wanted &= components.closed & (components.period > 0)
    number = np.where(is_wanted, np.cumsum(is_wanted) - 1, -1)
    return Ragged.of_groups(number[components.of], int(is_wanted.sum()))


def stationary_mass(graph: Graph, members: Indices) -> tuple[Indices, ExtendedFloats]:
    """The states among the nodes of a recurrent class, and their stationary law."""
    mass = SymbolChain(graph.subgraph(members)).equilibrium().mass
    return members[: len(mass)], mass


def _in_the_only_class(graph: Graph, marked: Integers) -> ExtendedFloats:
    classes = closed_classes(graph, marked)
    if len(classes) > 1:
        raise SkelchainError(
            f"{len(classes):,} classes have histories that end so, and nothing says how to weigh "
            "them; give a whole history (--start) or a class (--class) to start from"
        )
    visits = ExtendedFloats.zeros(graph.num_nodes)
    if len(classes):
        states, mass = stationary_mass(graph, classes[0])
        visits[states] = mass
    return visits


def _visits(graph: Graph, start: ExtendedFloats, marked: Integers) -> ExtendedFloats:
    """Numbers in proportion to the visits of the `marked` states."""
    everywhere: Mask = np.ones(graph.num_nodes, bool)
    is_reached = reached(graph, np.flatnonzero(start.mantissa), everywhere)
    classes = closed_classes(graph, marked[is_reached[marked]])
    is_on_the_way = is_reached & reached(graph, marked, everywhere, backwards=True)
    is_on_the_way[classes.items] = False
    arrivals = StoppedChain(graph, is_on_the_way).arrivals(start)
    if not len(classes):
        return arrivals
    visits = ExtendedFloats.zeros(graph.num_nodes)
    for position in work.each(range(len(classes)), "solving each class", work.COST_OF_A_CLASS):
        states, mass = stationary_mass(graph, classes[position])
        visits[states] = mass * arrivals[classes[position]].sum()
    return visits
