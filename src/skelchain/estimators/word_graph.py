"""The graph of the steps that the data takes between its words of one length.

At length k a *state* is a word of k symbols that occurs, and a step leads from it to the word that
the next symbol makes of it. The steps of one length are the states of the next, so each graph is
built from the last, and no word is ever spelled out.

The counts come from a tree, which may lack a word. Either the word is a *dead end*, seen only where
the data breaks off, and then it has no steps. Or the tree has left it out, and it gets the steps of
its longest suffix in the tree. That can only add steps, so a set that no step of this graph leaves
was never left in the data.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skelchain.automata.components import Components, graph_components
from skelchain.automata.components_loops import mark_cycle_reachers
from skelchain.automata.graph import Graph
from skelchain.runtime.objects import cached_property
from skelchain.trees.arrays import (
    Codes,
    Indices,
    Integers,
    Mask,
    Weights,
    Words,
    gather,
    owners,
    places_among,
    pointers,
)
from skelchain.trees.law_tree import LawTree
from skelchain.trees.trie import Trie


@dataclass(frozen=True, eq=False)
class States:
    """The words of one length over `n` symbols, in lexicographic order.

    Word i is the word prefix[i] of the `shorter` states followed by last[i], and it is also
    oldest[i] followed by their word suffix[i]. It occurs about count[i] times.
    """

    n: int
    shorter: "States | None"
    length: int
    prefix: Indices
    last: Indices
    suffix: Indices
    oldest: Indices
    count: Weights

    def __len__(self) -> int:
        return len(self.last)

    def spelled(self, chosen: Indices) -> Words:
        columns = []
        states: States | None = self
        while states is not None:
            columns.append(states.last[chosen])
            chosen, states = states.prefix[chosen], states.shorter
        return Words.of_rows(np.column_stack(columns[::-1]))

    @cached_property
    def _keys(self) -> Integers:
        return self.prefix.astype(np.int64) * self.n + self.last

    def after(self, state: Indices, symbol: Indices) -> Integers:
        """The state that each symbol makes of each state, or -1 if that word never occurs."""
        return places_among(self._keys, self.suffix[state].astype(np.int64) * self.n + symbol)


@dataclass(frozen=True, eq=False)
class WordGraph:
    """Step j of `graph` was taken times[j] times. State i has its steps from node[i] of the tree,
    unless it is a dead end."""

    states: States
    graph: Graph
    times: Weights
    node: Codes

    @cached_property
    def components(self) -> Components:
        return graph_components(self.graph)

    @cached_property
    def is_live(self) -> Mask:
        """Whether each state leads to a cycle. The others lead to dead ends alone."""
        return mark_cycle_reachers(self.graph, self.components.of, self.components.period)


def word_graphs(tree: LawTree, dead_ends: Words, most_states: int) -> Iterator[WordGraph]:
    """The graphs of the lengths 1, 2 and so on, while the tree tells the words apart. Past length
    1, it stops at more than `most_states` words."""
    n = tree.n
    endings = Trie.build(dead_ends.reversed(), n)[0]
    symbols = np.arange(n, dtype=np.int32)
    root = np.zeros(n, np.int32)
    states = States(n, None, 1, root, symbols, root, symbols, tree.weights_at(root, symbols))
    # These describe the suffix of each state, and then the state itself.
    node, ending, is_dead_end = root, root, states.count == 0
    while states.length <= tree.depth:
        child = _children(tree.trie, node, states)
        ending = _children(endings, ending, states)
        is_split = tree.trie.first[node + 1] > tree.trie.first[node]
        is_dead_end = (child < 0) & (is_dead_end | (is_split & (ending >= 0)))
        node = np.where(child < 0, node, child)

        followed = np.flatnonzero(~is_dead_end)
        lengths = np.zeros(len(states), np.int64)
        lengths[followed] = tree.ptr[node[followed] + 1] - tree.ptr[node[followed]]
        if lengths.sum(where=child < 0) > max(most_states * 8, n):
            return
        entries = gather(tree.ptr, node[followed])[1]
        ptr = pointers(lengths)
        source = owners(ptr)
        label = tree.symbol[entries]
        target = states.after(source, label)
        if (target < 0).any():  # the counts of a context do not include those of a longer one
            return
        times = tree.weight[entries]
        if (child < 0).any():
            totals = np.maximum(np.bincount(source, times, len(states)), 1e-300)
            times = times * np.where(child < 0, states.count / totals, 1)[source]
        graph = Graph(n, len(states), ptr, label, target.astype(np.int32))
        yield WordGraph(states, graph, times, node)

        if len(label) > most_states:
            return
        oldest = states.oldest[source]
        states = States(n, states, states.length + 1, source, label, target, oldest, times)
        node, ending, is_dead_end = node[target], ending[target], is_dead_end[target]


def _children(trie: Trie, parents: Codes, states: States) -> Codes:
    """The node of each state in a suffix tree, or -1, from that of its suffix."""
    if states.length > trie.height:
        return np.full(len(states), -1, np.int32)
    low, high = trie.levels[states.length : states.length + 2]
    keys = trie.parent[low:high].astype(np.int64) * states.n + trie.symbol[low:high]
    found = places_among(keys, parents.astype(np.int64) * states.n + states.oldest)
    return np.where(found < 0, -1, found + low).astype(np.int32)
