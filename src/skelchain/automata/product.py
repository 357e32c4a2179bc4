"""A graph read side by side with the automaton that finds some words.

Whether a chain has just written a word depends on more than its state. A `Pattern` remembers the
rest: how much of some word the latest symbols match (Aho and Corasick, 1975). The pairs of a state
and such a match are again a first-order chain, the `Product`, in which to complete a word is to
enter a state. So a question about words becomes one about hitting a set.

A long match nearly fixes the state, so few of the possible pairs occur. Only those that are reached
are built, by a breadth-first search.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skelchain.automata.graph import Graph
from skelchain.runtime import work
from skelchain.runtime.limits import require
from skelchain.trees.arrays import (
    Codes,
    Indices,
    Integers,
    Pointers,
    Words,
    gather,
    places_among,
    stable_order,
)
from skelchain.trees.trie import Trie

NO_WORD = -1
# One step of the limit on work copies so many keys.
_COPIES_A_STEP = 8


class Pattern:
    """Its nodes are the prefixes of the words, and a text is at the longest that is its suffix.

    Node 0 is the empty prefix. `found` holds, for each node, the first of the words that ends
    there, or NO_WORD.
    """

    def __init__(self, words: Words, n: int) -> None:
        self.trie, ends = Trie.build(words, n)
        trie = self.trie
        self.longest = words.longest
        # The table has a row for each node with children, and a column for each symbol of the
        # words. Column 0 stands for every other symbol.
        used = np.unique(words.codes)
        self._column = np.zeros(n, np.int32)
        self._column[used] = np.arange(1, len(used) + 1)
        self.has_symbol = self._column > 0
        is_inner = trie.num_children > 0
        self._row = np.cumsum(is_inner) - 1
        shape = int(is_inner.sum()), len(used) + 1
        require("cells", shape[0] * shape[1], "the automaton of the words")
        self._table = np.zeros(shape, np.int32)

        first = np.full(len(trie), len(words))
        np.minimum.at(first, ends, np.arange(len(words)))
        # A node acts as its failure node, which is shorter, except towards its own children.
        for low, high in zip(trie.levels[:-1], trie.levels[1:], strict=True):
            nodes = np.arange(low, high)
            first[nodes] = np.minimum(first[nodes], first[trie.failure[nodes]])
            inherited = self._row[trie.failure[nodes]]
            self._table[self._row[nodes[is_inner[nodes]]]] = self._table[inherited[is_inner[nodes]]]
            self._row[nodes] = np.where(is_inner[nodes], self._row[nodes], inherited)
            children = np.arange(trie.first[low], trie.first[high])
            columns = self._column[trie.symbol[children]]
            self._table[self._row[trie.parent[children]], columns] = children
        self.found = np.where(first < len(words), first, NO_WORD)

    def __len__(self) -> int:
        return len(self.trie)

    def after(self, nodes: Indices, symbols: Codes) -> Codes:
        """The node that each of `nodes` goes to on its symbol."""
        return np.asarray(self._table[self._row[nodes], self._column[symbols]])

    def locate(self, texts: Words) -> Integers:
        """The node that each text is at."""
        return self.trie.read(texts)


@dataclass(frozen=True, eq=False)
class Product:
    """Node i of `graph` is the pair of a node v of the first graph and a node u of the pattern.

    Its key is v * len(pattern) + u. Keys rise, so states come before other nodes, as they must.
    """

    graph: Graph
    pattern: Pattern
    keys: Integers

    @property
    def found(self) -> Integers:
        """For each state, the word that is complete on entering it, or NO_WORD."""
        nodes = self.keys[: self.graph.num_states] % len(self.pattern)
        return np.asarray(self.pattern.found[nodes])

    def locate(self, states: Indices, nodes: Indices) -> Integers:
        """The state of each pair, or -1 if it is not in the product."""
        return places_among(self.keys, _keys_of(self.pattern, states, nodes))


def product(graph: Graph, pattern: Pattern, states: Indices, nodes: Indices) -> Product:
    """The pairs that are reached from the given ones, and from any node with nothing matched.

    Since every node is a source, the search has no more rounds than the longest word has edges.
    """
    unmatched = _keys_of(pattern, np.arange(graph.num_nodes), np.zeros(1, np.int64))
    given = _keys_of(pattern, states, nodes)[nodes > 0]
    keys = np.sort(np.append(unmatched, _matching_pairs(graph, pattern, unmatched, given)))
    ptr, edges, matching, matching_keys = _steps_from(graph, pattern, keys)
    target = np.flatnonzero(keys % len(pattern) == 0).astype(np.int32)[graph.target[edges]]
    order = stable_order(matching_keys)  # bisection is far quicker for rising keys
    target[matching[order]] = np.searchsorted(keys, matching_keys[order])
    paired = replace(
        graph,
        num_states=int(np.searchsorted(keys, graph.num_states * len(pattern))),
        ptr=ptr,
        label=graph.label[edges],
        target=target,
        weight=graph.probability[edges],
    )
    return Product(paired, pattern, keys)


def _keys_of(pattern: Pattern, states: Indices, nodes: Indices) -> Integers:
    return np.asarray(states.astype(np.int64) * len(pattern) + nodes)


def _matching_pairs(
    graph: Graph, pattern: Pattern, unmatched: Integers, given: Integers
) -> Integers:
    """The sorted keys of the pairs with something matched that are `given`, or are reached."""
    keys = _distinct(given)
    frontier = np.append(unmatched, keys)
    num_edges = 0
    what = "following the words through the chain"
    with work.bounded(what) as spend:
        while len(frontier):
            from_nodes = frontier // len(pattern)
            num_new_edges = int((graph.ptr[from_nodes + 1] - graph.ptr[from_nodes]).sum())
            num_edges += num_new_edges
            if num_edges > 2 * graph.num_edges:
                require("cells", num_edges, what, at_least=True)
            spend(num_new_edges + len(keys) // _COPIES_A_STEP)
            onward = _distinct(_steps_from(graph, pattern, frontier).matching_keys)
            frontier = onward[places_among(keys, onward) < 0] if len(keys) else onward
            keys = np.insert(keys, np.searchsorted(keys, frontier), frontier)
    return keys


class _Steps(NamedTuple):
    """The edges out of some pairs: their pointers, and their places in the first graph. After most
    of them nothing is matched. The others are edges[matching], and lead to `matching_keys`."""

    ptr: Pointers
    edges: Integers
    matching: Integers
    matching_keys: Integers


def _steps_from(graph: Graph, pattern: Pattern, keys: Integers) -> _Steps:
    from_nodes, matched = np.divmod(keys, len(pattern))
    ptr, edges = gather(graph.ptr, from_nodes)
    chosen = np.flatnonzero(pattern.has_symbol[graph.label[edges]] | ~graph.writes_symbol[edges])
    matched = np.repeat(matched.astype(np.int32), np.diff(ptr))[chosen]
    writes = graph.writes_symbol[edges[chosen]]
    matched[writes] = pattern.after(matched[writes], graph.label[edges[chosen[writes]]])
    matching = chosen[matched > 0]
    ends = _keys_of(pattern, graph.target[edges[matching]], matched[matched > 0])
    return _Steps(ptr, edges, matching, ends)


def _distinct(keys: Integers) -> Integers:
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) > 0]
