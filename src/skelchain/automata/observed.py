"""The histories that a text has, and those that follow from them: all that a fit can cycle through.

In a fit with every context, let a history's *match* be its longest suffix that the text follows by
a symbol. A step makes the match longer, or keeps it at the full order, unless the new history ends
in a *dead end*: a word that the text has only where it breaks off. What follows a dead end does not
depend on the symbols before it. So every cycle of the chain on A^m either stays among the text's
own histories, or is reached from any one history that ends in some dead end.

Those histories are the states here. They are numbered as the text first shows them, so most steps
lead to the next state, and the cost is linear in the length of the text whatever the order.
"""

import numpy as np
from numpy.typing import NDArray

from skelchain.automata import observed_loops
from skelchain.automata.automaton import Automaton
from skelchain.automata.graph import Graph
from skelchain.automata.observed_loops import Explored, Histories, Steps
from skelchain.runtime import progress
from skelchain.runtime.limits import limit, require
from skelchain.runtime.objects import cached_property
from skelchain.trees.arrays import Codes, Indices, Integers, Words
from skelchain.trees.law_tree import LawTree
from skelchain.trees.trie import Trie

# The room for the histories that the text lacks, as shares of its length: enough for a genome, and
# then for short reads. Past that they are too many to list, and a prefix automaton is smaller.
SPARE_SHARES = (0.1, 2.0)
LEAST_SPARE = 2**16
# Spelling them takes this many bytes for each, on average.
_BYTES_PER_SPARE = 16
_SLOTS_PER_STATE = 1.4
# What a state costs, with its part of the fit, while a stationary law is solved.
_CELLS_TO_SOLVE = 7


class ObservedAutomaton(Automaton):
    """Its states are histories of `depth` symbols that no edge leaves, and hold every cycle.

    `counts` weigh the edges. `unfollowed` are the states that the text does not follow.
    """

    uniform = False

    def __init__(self, histories: Histories, graph: Graph, counts: Codes, unfollowed: Integers):
        self.n = graph.n
        self.depth = histories.order
        self.num_states = graph.num_states
        self.counts = counts
        self.unfollowed = unfollowed
        self._histories = histories
        self._graph = graph

    @property
    def graph(self) -> Graph:
        return self._graph

    @property
    def has_one_length(self) -> bool:
        return True

    def with_probabilities(self) -> "ObservedAutomaton":
        """The same automaton, with edges that weigh their share of the counts."""
        require("cells", _CELLS_TO_SOLVE * self.num_states, "the chain on the observed histories")
        graph = self._graph.with_weights(self.counts.astype(np.float64))
        weighted = ObservedAutomaton(self._histories, graph, self.counts, self.unfollowed)
        weighted.components = self.components
        return weighted

    @cached_property
    def _searchable(self) -> Histories:
        """The hash table is a third of the automaton, and most questions look no history up."""
        histories = self._histories._replace(slots=_no_slots(self.num_states))
        observed_loops.fill_slots(histories)
        return histories

    def locate(self, histories: Codes) -> Integers:
        rows = histories[:, -self.depth :].astype(np.uint8).ravel()
        return observed_loops.locate(self._searchable, rows)

    def words(self, states: Indices) -> Words:
        require("cells", len(states) * self.depth, "spelling out the histories")
        windows = np.lib.stride_tricks.sliding_window_view(self._histories.text, self.depth)
        return Words.of_rows(windows[self._histories.end[states] - self.depth])

    def least_states(self, group: Codes, num_groups: int) -> Integers:
        return observed_loops.least_states(self._histories, group, num_groups)

    def suffix_nodes(self, suffixes: Trie, states: Integers) -> Codes:
        """In a suffix tree, the deepest node that each of `states` ends in."""
        ends = self._histories.end[states]
        return suffixes.longest_suffix(self._histories.text, ends - self.depth, ends)


@progress.task("Linking the histories")
def observe(
    text: Indices, order: int, counts: LawTree, dead_ends: Words
) -> ObservedAutomaton | None:
    """The automaton of the int8 `text`, whose tree is `counts`; or None if it is too large."""
    for share in SPARE_SHARES:
        spare = max(int(share * len(text)), LEAST_SPARE)
        if len(text) + spare > limit("cells"):
            break
        found = _explored(text, order, counts, dead_ends, spare)
        if found is not None:
            ptr, steps = observed_loops.merge_steps(found.first, _added_up(found.others, counts.n))
            graph = Graph(counts.n, len(ptr) - 1, ptr, steps.label, steps.target)
            unfollowed = np.flatnonzero(found.first.times == 0)
            return ObservedAutomaton(found.histories, graph, steps.times, unfollowed)
    return None


def _explored(
    text: Indices, order: int, counts: LawTree, dead_ends: Words, spare: int
) -> Explored | None:
    most_states = len(text) + spare
    most_bytes = min(len(text) + _BYTES_PER_SPARE * spare + order, np.iinfo(np.int32).max)
    if most_states > most_bytes:
        return None
    histories = Histories(
        order,
        text=np.empty(most_bytes, np.uint8),
        end=np.empty(most_states, np.int32),
        slots=_no_slots(most_states),
    )
    histories.text[: len(text)] = text.view(np.uint8)
    room = Explored(histories, _no_steps(most_states), _no_steps(most_states))
    filled = observed_loops.explore(room, len(text), counts, dead_ends)
    if not filled:
        return None
    length, num_states, num_others = filled
    return Explored(
        Histories(order, histories.text[:length], histories.end[:num_states], _no_slots(0)),
        Steps(*(field[:num_states] for field in room.first)),
        Steps(*(field[:num_others] for field in room.others)),
    )


def _no_slots(num_states: int) -> NDArray[np.uint64]:
    return np.zeros(int(_SLOTS_PER_STATE * num_states) + 1, np.uint64)


def _no_steps(room: int) -> Steps:
    return Steps(*(np.zeros(room, np.int32) for _ in Steps._fields))


def _added_up(steps: Steps, n: int) -> Steps:
    """Each step once, sorted by source and label."""
    keys = steps.source.astype(np.int64) * n + steps.label
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    count = np.bincount(which, steps.times, len(first)).astype(np.int32)
    return Steps(steps.source[first], steps.label[first], steps.target[first], count)
