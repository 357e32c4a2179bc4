"""Automata that allow the same sequences as a chain on A^m, with far fewer states.

To know what may come next, now and later, a chain need not remember its last m symbols. It needs
only the longest suffix of them that begins some context. Those prefixes of contexts are the states
of a `PrefixAutomaton` (Aho and Corasick, 1975): if 101 is forbidden they are the empty word, 1 and
10, at any order. A table gets a state for every word instead, and a chain that is known only in
part gets one for each history that it lists. All are read through `Automaton`.

A prefix behaves like its *failure state*, its longest proper suffix that is a state, except for a
few symbols. So its edges are those of the failure state with a few changes patched in.

Over a large alphabet, copying those edges would cost |A| for each state. A symbol is then spelled
by several edges, a few bits at a time, and a state copies only the blocks of symbols that it
changes. That is path copying in a persistent trie, built one layer at a time from the last bits up.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from skelchain.automata import components_loops
from skelchain.automata.automaton_loops import (
    Changes,
    Layer,
    LayerPlan,
    States,
    find_changes,
    patch_layer,
)
from skelchain.automata.components import Components, graph_components, mask_components
from skelchain.automata.graph import Graph, Spelling
from skelchain.runtime import progress
from skelchain.runtime.limits import require
from skelchain.runtime.objects import cached_property
from skelchain.trees import law_tree_loops
from skelchain.trees.arrays import (
    AnyArray,
    Codes,
    Indices,
    Integers,
    Mask,
    Pointers,
    Ragged,
    SparseRows,
    Words,
    from_digits,
    places_among,
    row_keys,
    to_digits,
)
from skelchain.trees.law_tree import LawTree, Masks

_SYMBOLS_AT_ONCE = 2**22

# Past this many edges, and this many for each change, states share their edges.
SHARE_ABOVE_EDGES = 2_000_000
SHARE_ABOVE_RATIO = 32
SHARED_BITS = 4
# A longer context is left out if it has the law of its parent. A repeat of length L in a fitted
# text makes L such contexts, whose prefixes would be L * L / 2 states.
ALWAYS_KEPT_DEPTH = 32


class Automaton(ABC):
    """Each state is a word of at most `depth` symbols, and a history is in the longest state that
    is its suffix. The edges out of a state are the symbols allowed after its histories.

    In a `uniform` automaton every state has length `depth`, and they are numbered in
    lexicographic order.
    """

    n: int
    depth: int
    num_states: int
    uniform: bool = True
    # The edges as a bit for each state and symbol, if they are known in that form.
    masks: Masks | None = None

    @property
    @abstractmethod
    def graph(self) -> Graph: ...

    @abstractmethod
    def locate(self, histories: Codes) -> Integers:
        """The state of each row of `histories`, or -1 if it has none."""

    @abstractmethod
    def words(self, states: Indices) -> Words:
        """The word that each of `states` is."""

    @property
    def has_every_word(self) -> bool:
        """Whether the states are all of A^depth, so that successors follow by arithmetic."""
        return False

    @property
    def has_one_length(self) -> bool:
        """Whether every state has length `depth`, however they are numbered."""
        return self.uniform

    def least_states(self, group: Codes, num_groups: int) -> Indices:
        """The state with the first word in each group. `group` is by state, with -1 for none, and
        the states must have one length."""
        if num_groups == 1:
            return np.array([np.argmax(group == 0)])
        members = Ragged.of_groups(group, num_groups)
        return np.asarray(members.items[members.ptr[:-1]])

    def occupied_states(self) -> Integers:
        """The states that some history is in."""
        return np.arange(self.num_states)

    @cached_property
    def components(self) -> Components:
        return graph_components(self.graph)

    def state_of(self, history: Codes) -> int:
        """`locate` for one history."""
        return int(self.locate(history[None])[0])

    def states_like(self, other: "Automaton", states: Codes) -> Integers:
        """The state here of each of the `states` of `other`, which are whole histories."""
        num_batches = len(states) * other.depth // _SYMBOLS_AT_ONCE + 1
        batches = (other.words(batch) for batch in np.array_split(states, num_batches))
        return np.concatenate([self.locate(w.codes.reshape(-1, other.depth)) for w in batches])

    def reaches_a_cycle(self) -> Mask:
        """Whether a path from each state can go on for ever."""
        components = self.components
        reaches = components_loops.mark_cycle_reachers(self.graph, components.of, components.period)
        return reaches[: self.num_states]


class DeBruijnAutomaton(Automaton):
    """The states are all the words of length `depth`. The graph is built if it is asked for, from
    the laws or the allowed symbols that `rows` gives."""

    def __init__(self, n: int, depth: int, rows: Callable[[], SparseRows | Ragged]) -> None:
        self.n = n
        self.depth = depth
        self.num_states = n**depth
        self._rows = rows

    @property
    def has_every_word(self) -> bool:
        return True

    @cached_property
    def graph(self) -> Graph:
        rows = self._rows()
        if isinstance(rows, Ragged):
            return self._unweighted(rows.ptr, rows.items)
        return self._unweighted(rows.ptr, rows.symbol).with_weights(rows.weight)

    def _unweighted(self, ptr: Pointers, symbol: Codes) -> Graph:
        target = symbol
        if self.depth > 1:
            shifted = np.tile(np.arange(0, self.num_states, self.n, dtype=np.int32), self.n)
            target = np.repeat(shifted, np.diff(ptr)) + symbol
        return Graph(self.n, self.num_states, ptr, symbol, target)

    def locate(self, histories: Codes) -> Integers:
        return from_digits(histories[:, -self.depth :], self.n)

    def words(self, states: Indices) -> Words:
        return Words.of_rows(to_digits(states, self.n, self.depth))


class MaskAutomaton(DeBruijnAutomaton):
    """Its components are found from the masks, without building the graph."""

    def __init__(self, masks: Masks) -> None:
        super().__init__(masks.n, masks.depth, masks.allowed)
        self.masks = masks
        self._bits = masks.bits

    @cached_property
    def components(self) -> Components:
        return mask_components(self._bits, self.n)


class ListedAutomaton(Automaton):
    """The states are the rows of `histories`, which are sorted and which no edge leaves."""

    def __init__(self, histories: Codes, graph: Graph) -> None:
        self.n = graph.n
        self.num_states, self.depth = histories.shape
        self.histories = histories
        self._graph = graph

    @property
    def graph(self) -> Graph:
        return self._graph

    @cached_property
    def _keys(self) -> AnyArray:
        return row_keys(self.histories)

    def locate(self, histories: Codes) -> Integers:
        return places_among(self._keys, row_keys(histories[:, -self.depth :]))

    def words(self, states: Indices) -> Words:
        return Words.of_rows(self.histories[states])


class PrefixAutomaton(Automaton):
    """It has at most 1 + (total length of the listed contexts) states."""

    uniform = False

    @progress.task("Building the automaton")
    def __init__(self, tree: LawTree, *, weighted: bool) -> None:
        states = _states_of(tree)
        self.trie = states.prefixes
        self.n = tree.n
        self.depth = self.trie.height
        self.num_states = len(self.trie)
        self._graph = _graph_of(states, weighted)

    @property
    def graph(self) -> Graph:
        return self._graph

    def locate(self, histories: Codes) -> Integers:
        recent = histories[:, max(histories.shape[1] - self.depth, 0) :]
        return self.trie.read(Words.of_rows(recent))

    def words(self, states: Indices) -> Words:
        return self.trie.upward(states).reversed()

    def occupied_states(self) -> Integers:
        """A state is not, if every history that ends in it ends in a longer one too."""
        suffixes, nodes = self.trie.mirrored(np.arange(self.num_states), self.n)
        is_state = np.zeros(len(suffixes), bool)
        is_state[nodes] = True
        is_occupied = np.zeros(len(suffixes), bool)
        is_occupied[suffixes.nearest(is_state)[suffixes.num_children < self.n]] = True
        return np.flatnonzero(is_occupied[nodes])


def _states_of(tree: LawTree) -> States:
    first_long = tree.trie.levels[min(ALWAYS_KEPT_DEPTH, tree.depth) + 1]
    listed = np.flatnonzero(tree.is_listed & ~law_tree_loops.mark_repeats(tree, first_long))
    prefixes, state_of_listed = tree.trie.mirrored(listed, tree.n)
    context = np.full(len(prefixes), -1, np.int32)
    context[state_of_listed] = listed
    inherit = np.ones(len(prefixes))
    inherit[state_of_listed] = tree.backoff[listed]
    inherit[0] = 0
    return States(tree.n, prefixes, tree.own_rows, context, inherit)


def _graph_of(states: States, weighted: bool) -> Graph:
    num_states = len(states.prefixes)
    changes, most_edges = find_changes(states)
    spelling = _spelling_for(states.n, most_edges, len(changes.key))

    shared_layers = []
    next_node = num_states
    for _ in range(spelling.stride - 1):
        plan = LayerPlan(spelling.bits, len(changes.key) << spelling.bits, weighted)
        layer = _patched(states, changes, plan)
        shared_layers.append(layer)
        # To the layer above, a block that a state changed is a change that leads to its node.
        nodes = np.arange(next_node, next_node + len(layer.block), dtype=np.int32)
        changes = Changes(layer.node_ptr, layer.block, nodes, layer.mass)
        next_node += len(nodes)

    room = num_states << spelling.bits if shared_layers else most_edges
    top = _patched(states, changes, LayerPlan(None, room, weighted))
    ptr, label, target, weight = top.edge_ptr, top.label, top.target, top.weight
    for layer in shared_layers:
        ptr = np.append(ptr, layer.edge_ptr[1:] + ptr[-1])
        label = np.append(label, layer.label)
        target = np.append(target, layer.target)
        weight = np.append(weight, layer.weight)
    graph = Graph(states.n, num_states, ptr, label, target, spelling=spelling)
    return graph.with_weights(weight) if weighted else graph


def _spelling_for(n: int, most_edges: int, num_changes: int) -> Spelling:
    stride = -(-(n - 1).bit_length() // SHARED_BITS)
    if stride <= 1 or most_edges <= max(SHARE_ABOVE_EDGES, SHARE_ABOVE_RATIO * num_changes):
        return Spelling()
    return Spelling(stride, SHARED_BITS)


def _patched(states: States, changes: Changes, plan: LayerPlan) -> Layer:
    require("cells", plan.room, "the automaton of the contexts")
    return patch_layer(states, changes, plan)
