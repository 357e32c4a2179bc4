"""The words that the paths of a graph spell: where they end, the first of them, and how many.

The histories of a class are the words that label paths inside it, and several paths can spell one
word. To treat each word once, it is followed from all its possible starts together, as a set of
nodes. That is the subset construction, done only for the words that are asked about. It stays cheap
because a word as long as the automaton is deep leads every state that can read it to the same
state, so the sets shrink to single nodes.

Counting uses the same fact. Words are followed as sets until they reach a single node, and from
there on they are counted as paths, by adding along the edges. Counts are exact at any size. Each is
a row of 32-bit limbs, the lowest first, held in 64 bits so that sums carry only once a step.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skelchain.automata import subsets_loops
from skelchain.automata.graph import Graph
from skelchain.automata.subsets_loops import PathCounts, Step
from skelchain.runtime import progress
from skelchain.runtime.limits import limit, require
from skelchain.trees.arrays import Codes, Indices, Integers, Ragged, Weights, Words
from skelchain.trees.trie import Trie

# What moving one node of a set costs, in the steps of the `work` limit.
_COST_OF_FOLLOWING = 8
_COST_OF_COMPARING = 64

_WORK_BETWEEN_REPORTS = 10**8
_COST_OF_SPLITTING = 10


class Endings(NamedTuple):
    """The paths that spell word i end in the nodes sets[which[i]]."""

    sets: Ragged
    which: Integers


def split(graph: Graph, sets: Ragged, marks: Weights | None = None, weighted: bool = False) -> Step:
    """Take every edge out of every set. `marks` has a row for each node of the sets.

    Marks move with their nodes, and add up where nodes meet. If `weighted`, the first column is
    multiplied by the probability of the edge.
    """
    marks = np.zeros((len(sets.items), 0)) if marks is None else marks
    room = int((graph.ptr[sets.items + 1] - graph.ptr[sets.items]).sum())
    require("cells", room, "following the words of a class")
    return subsets_loops.split(graph, sets, marks, weighted, room)


@progress.task("Following words through a class")
def endings(graph: Graph, words: Words) -> Endings:
    """Where the paths that spell each word end, from any state. No word is empty.

    The words are followed along their trie, so a common prefix is followed once.
    """
    trie, ends = Trie.build(graph.spell_all(words), graph.n)
    wanted, which = np.unique(ends, return_inverse=True)
    # The sets usually shrink at once, but a long repetitive word keeps them large.
    sets, spent = subsets_loops.follow(graph, trie, wanted, limit("work") // _COST_OF_FOLLOWING)
    require("work", _COST_OF_FOLLOWING * spent, "following a word through a class", at_least=True)
    return Endings(sets, which)


@progress.task("Finding the first histories")
def least_words(graph: Graph, sets: Ragged, length: int) -> Codes:
    """For each set, the first word of `length` symbols that some node of it can read, as a row."""
    steps = graph.in_edges(length)
    require("cells", len(sets) * steps, "finding the first history of each class")
    budget = limit("work") // _COST_OF_COMPARING
    labels, spent = subsets_loops.least_labels(graph, sets, steps, budget)
    what = "finding the first history of a class"
    require("work", _COST_OF_COMPARING * spent, what, at_least=True)
    return graph.read(labels)


def all_words(graph: Graph, nodes: Integers, length: int) -> Iterator[list[int]]:
    """In order, the words of `length` symbols that `nodes` can read. No node is a dead end.

    It is a depth-first search, in which stack[i] holds the choices left for label i.
    """

    def choices(here: Indices | int) -> Iterator[tuple[int, Indices | int]]:
        if isinstance(here, int):
            edges = slice(graph.ptr.item(here), graph.ptr.item(here + 1))
            return zip(graph.label[edges].tolist(), graph.target[edges].tolist(), strict=True)
        step = split(graph, Ragged.of_rows(here[None]))
        sets = ((int(step.label[i]), step.sets[i]) for i in np.argsort(step.label))
        return ((label, int(to[0]) if len(to) == 1 else to) for label, to in sets)

    steps = graph.in_edges(length)
    labels = np.empty(steps, np.int32)
    stack = [choices(nodes)]
    while stack:
        choice = next(stack[-1], None)
        if choice is None:
            stack.pop()
            continue
        labels[len(stack) - 1], onward = choice
        if len(stack) == steps:
            yield graph.read(labels).tolist()
        else:
            stack.append(choices(onward))


def count_words(graph: Graph, sets: Ragged, length: int, bins: Integers, what: str) -> list[int]:
    """The distinct words of `length` symbols that each set reads, added up by the bin of the state
    where they end. Each word must lead its set to one state."""
    steps = graph.in_edges(length)
    limbs = int((length + 1) * math.log2(graph.n) + math.log2(len(sets))) // 32 + 2
    work_per_step = (graph.num_edges + graph.num_nodes) * (3 + limbs // 4)
    require("work", steps * work_per_step, what)
    require("cells", graph.num_nodes * limbs, what)

    paths = PathCounts(graph.num_nodes, limbs)
    sets = _count_single_nodes(sets, paths)
    done = 0
    spent = 0
    with progress.task("Counting histories", steps) as advance:
        while done < steps:
            stretch = 1 if len(sets) else _WORK_BETWEEN_REPORTS // work_per_step + 1
            stretch = min(stretch, steps - done)
            subsets_loops.advance_counts(graph, paths, stretch)
            if len(sets):
                sets = split(graph, sets).sets
                spent += _COST_OF_SPLITTING * len(sets.items)
                require("work", spent, what, at_least=True)
                sets = _count_single_nodes(sets, paths)
            done += stretch
            advance(stretch)
    totals = np.zeros((int(bins.max()) + 1, paths.used), np.int64)
    np.add.at(totals, bins, paths.counts[: graph.num_states, : paths.used])
    return [_from_limbs(row) + (_from_limbs(row >> 32) << 32) for row in totals]


def _count_single_nodes(sets: Ragged, paths: PathCounts) -> Ragged:
    """Count one word at each set that is a single node, and return the other sets."""
    is_single = sets.lengths == 1
    np.add.at(paths.counts[:, 0], sets.items[sets.ptr[:-1][is_single]], 1)
    return sets.take(np.flatnonzero(~is_single))


def _from_limbs(limbs: Integers) -> int:
    """The number whose limbs are the low 32 bits of each of `limbs`."""
    return int.from_bytes(limbs.astype("<u4").tobytes(), "little")
