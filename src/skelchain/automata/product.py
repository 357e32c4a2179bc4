"""A graph read side by side with the automaton that finds some words.

Whether a chain has just written a word depends on more than its state. A `Pattern` remembers the
rest: how much of some word the latest symbols match (Aho and Corasick, 1975). The pairs of a state
and such a match are again a first-order chain, the `Product`, in which to complete a word is to
enter a state. So a question about words becomes one about hitting a set.

A long match nearly fixes the state, so few of the possible pairs occur. Only those that are reached
are built, by a breadth-first search.
"""

from dataclasses import dataclass, replace

import numpy as np

from skelchain.automata.graph import Graph
from skelchain.runtime.limits import require
from skelchain.trees.arrays import Codes, Indices, Integers, Pointers, Words, gather
from skelchain.trees.trie import Trie

NO_WORD = -1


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

    def after(self, nodes: Integers, symbols: Codes) -> Codes:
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
        return _positions(self.keys, _keys_of(self.pattern, states, nodes))


def product(graph: Graph, pattern: Pattern, states: Indices, nodes: Indices) -> Product:
    """The pairs that are reached from the given ones, and from any state with nothing matched.

    Since every state is a source, the search has no more rounds than the longest word has edges.
    """
    unmatched = _keys_of(pattern, np.arange(graph.num_states), np.zeros(1, np.int64))
    keys = _distinct(np.append(unmatched, _keys_of(pattern, states, nodes)))
    frontier = keys
    num_edges = 0
    while len(frontier):
        from_nodes = frontier // len(pattern)
        num_edges += int((graph.ptr[from_nodes + 1] - graph.ptr[from_nodes]).sum())
        if num_edges > 2 * graph.num_edges:
            require("cells", num_edges, "following the words through the chain", at_least=True)
        onward = _distinct(_successors(graph, pattern, frontier)[2])
        frontier = onward[_positions(keys, onward) < 0]
        keys = np.insert(keys, np.searchsorted(keys, frontier), frontier)

    ptr, edges, onward = _successors(graph, pattern, keys)
    paired = replace(
        graph,
        num_states=int(np.searchsorted(keys, graph.num_states * len(pattern))),
        ptr=ptr,
        label=graph.label[edges],
        target=np.searchsorted(keys, onward).astype(np.int32),
        weight=graph.probability[edges],
    )
    return Product(paired, pattern, keys)


def _keys_of(pattern: Pattern, states: Indices, nodes: Indices) -> Integers:
    return np.asarray(states.astype(np.int64) * len(pattern) + nodes)


def _successors(
    graph: Graph, pattern: Pattern, keys: Integers
) -> tuple[Pointers, Integers, Integers]:
    """The edges out of the pairs: their pointers, their places in `graph`, and their ends."""
    from_nodes, matched = np.divmod(keys, len(pattern))
    ptr, edges = gather(graph.ptr, from_nodes)
    matched = np.repeat(matched, np.diff(ptr))
    writes = graph.writes_symbol[edges]
    matched[writes] = pattern.after(matched[writes], graph.label[edges[writes]])
    return ptr, edges, _keys_of(pattern, graph.target[edges], matched)


def _distinct(keys: Integers) -> Integers:
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) > 0]


def _positions(keys: Integers, wanted: Integers) -> Integers:
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[places] == wanted, places, -1)
