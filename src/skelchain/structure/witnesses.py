"""Shortest paths and cycles in the automaton, as words that can be replayed on the kernel.

A cycle, or a way from one history to another, comes from a breadth-first search: the labels along
the path are the word.

The way into a recurrent class is harder. The last m symbols first form a recurrent history later
than the automaton enters a closed component, since the older symbols must be ones that the class
can spell too. So the chain's own state is followed side by side with the set of the states of the
classes that could have read the same symbols. Once the chain's state is in that set it stays there;
once the set is empty, these symbols begin no recurrent history. With probabilities on the edges,
the same search gives `absorption` its mean time.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skelchain.automata import subsets_loops
from skelchain.automata.graph import Graph
from skelchain.automata.subsets import split
from skelchain.runtime import progress, work
from skelchain.runtime.limits import limit, require
from skelchain.runtime.parallel import interruptible
from skelchain.structure.class_index import ComponentIndex
from skelchain.trees.arrays import (
    Codes,
    Indices,
    Integers,
    Ragged,
    Weights,
    Words,
    gather,
    owners,
    part_sums,
    pointers,
)

# Each node of a set carries two marks: the chain's mass there, and whether a class's path is there.
_MASS = 0
_IN_CLASS = 1
_COST_OF_A_NODE = 20


class _ShortestPaths:
    """Shortest paths from `root`, or to it."""

    def __init__(self, graph: Graph, root: int, backward: bool = False) -> None:
        from scipy.sparse.csgraph import dijkstra

        matrix = graph.matrix(np.ones(graph.num_edges))
        self.graph = graph
        self.backward = backward
        self.distance, self.previous = interruptible(
            dijkstra,
            matrix.T if backward else matrix,
            indices=root,
            unweighted=True,
            return_predecessors=True,
        )

    def states(self) -> Integers:
        """The states that are reached, nearest first."""
        distance = self.distance[: self.graph.num_states]
        return np.argsort(distance, kind="stable")[: np.isfinite(distance).sum()]

    def labels(self, node: int) -> list[int]:
        """The labels along the path between the root and `node`."""
        graph = self.graph
        labels = []
        while self.previous[node] >= 0:
            nearer = self.previous[node]
            source, target = (node, nearer) if self.backward else (nearer, node)
            edges = slice(graph.ptr[source], graph.ptr[source + 1])
            labels.append(int(graph.label[edges][np.argmax(graph.target[edges] == target)]))
            node = nearer
        return labels if self.backward else labels[::-1]


def _word(graph: Graph, labels: list[int]) -> Codes:
    return graph.read(np.array(labels, np.int32))


@progress.task("Finding short cycles")
def cycles(graph: Graph) -> list[Codes]:
    """Short closed walks of a strongly connected graph whose lengths have its period as gcd.

    Each edge gives a walk from node 0 through it and back. Those that lower the gcd are kept.
    """
    out = _ShortestPaths(graph, 0)
    back = _ShortestPaths(graph, 0, backward=True)
    lengths = (out.distance[graph.source] + 1 + back.distance[graph.target]).astype(np.int64)
    found = []
    divisor = 0
    for length, edge in zip(*np.unique(lengths, return_index=True), strict=True):
        if divisor == 0 or length % divisor:
            divisor = math.gcd(divisor, int(length))
            before = out.labels(graph.source[edge])
            after = back.labels(graph.target[edge])
            found.append(_word(graph, [*before, graph.label[edge], *after]))
    return found


def way_to(index: ComponentIndex, history: Codes, goal: Codes) -> Codes | None:
    """A shortest continuation after which the last m symbols are `goal`."""
    graph = index.automaton.graph
    state = index.automaton.state_of(history)
    past = memoryview(history.tobytes())
    wanted = goal.tobytes()
    with work.bounded("finding the way to a history") as spend:

        def first_reader(states: Integers, word: Codes) -> int:
            reading = subsets_loops.first_reader(graph, states, graph.spell(word), limit("work"))
            spend(reading.spent)
            return reading.source

        for steps in range(len(goal)):  # the goal may overlap the history
            if wanted.startswith(past[steps * goal.itemsize :]):
                rest = goal[len(goal) - steps :]
                if first_reader(np.array([state]), rest) >= 0:
                    return rest
        paths = _ShortestPaths(graph, state)
        source = first_reader(paths.states(), goal)
    return None if source < 0 else np.append(_word(graph, paths.labels(source)), goal)


class Runners(NamedTuple):
    """The chain has mass[i] at states[i], and runs beside the class states sets[group[i]]."""

    sets: Ragged
    group: Integers
    states: Integers
    mass: Weights


class Level(NamedTuple):
    """Word i of this level is word origin[i] of the one before, then label[i]. `safe` is the mass
    that has just joined a class's path, and `lost` the mass that no class can follow any more."""

    origin: Integers
    label: Indices
    safe: Weights
    lost: Weights


def follow_until_decided(graph: Graph, runners: Runners, *, weighted: bool) -> Iterator[Level]:
    """Extend every undecided word by one label at a time, until all mass is safe or lost."""
    sets, marks = _marked_sets(runners)
    origin: Integers = np.arange(len(sets))
    label: Indices = origin
    with work.bounded("finding when the history enters a class") as spend:
        while len(sets):
            in_class = marks[:, _IN_CLASS] > 0
            safe = part_sums(sets.ptr, marks[:, _MASS] * in_class)
            marks[in_class, _MASS] = 0
            marks[in_class, _IN_CLASS] = 1
            mass_left = part_sums(sets.ptr, marks[:, _MASS])
            has_class_path = part_sums(sets.ptr, marks[:, _IN_CLASS]) > 0
            yield Level(origin, label, safe, mass_left * ~has_class_path)

            undecided = np.flatnonzero(has_class_path & (mass_left > 0))
            ptr, positions = gather(sets.ptr, undecided)
            step = split(graph, Ragged(ptr, sets.items[positions]), marks[positions], weighted)
            sets, marks, origin_in_undecided, label = step
            origin = undecided[origin_in_undecided]
            spend(_COST_OF_A_NODE * len(marks))


def _marked_sets(runners: Runners) -> tuple[Ragged, Weights]:
    """Each set with the chain's own states added, and the marks of all their nodes."""
    num_class_nodes = len(runners.sets.items)
    group = np.append(owners(runners.sets.ptr), runners.group).astype(np.int64)
    node = np.concatenate([runners.sets.items, runners.states])
    pairs, which = np.unique(group << 32 | node, return_inverse=True)
    marks = np.zeros((len(pairs), 2))
    marks[:, _MASS] = np.bincount(which[num_class_nodes:], runners.mass, minlength=len(pairs))
    marks[which[:num_class_nodes], _IN_CLASS] = 1
    ptr = pointers(np.bincount(pairs >> 32, minlength=len(runners.sets)))
    return Ragged(ptr, pairs.astype(np.int32)), marks


def class_states(index: ComponentIndex) -> Ragged:
    """The states of all the classes, as one set."""
    return Ragged.of_rows(np.flatnonzero(index.owner[: index.automaton.num_states] >= 0)[None])


def suffixes(histories: Codes, rows: Integers, lengths: Integers) -> Words:
    """The last lengths[i] symbols of histories[rows[i]]."""
    ptr = pointers(lengths)
    require("cells", int(ptr[-1]), "comparing the ends of a history with the classes")
    ends = (rows + 1) * histories.shape[1]
    return Words(ptr, histories.ravel()[np.repeat(ends - ptr[1:], lengths) + np.arange(ptr[-1])])


def longest_spelled(index: ComponentIndex, histories: Codes) -> Integers:
    """For each history, the length of its longest suffix that a path inside a class spells.

    It is found by bisection, in which a suffix of length `low` is spelled and none past `high` is.
    """
    low = np.zeros(len(histories), np.int64)
    high = np.full(len(histories), histories.shape[1])
    probe = high.copy()  # most histories are recurrent, so the whole is tried first
    while (low < high).any():
        rows = np.flatnonzero(low < high)
        sets, which = index.endings(suffixes(histories, rows, probe[rows]))
        is_spelled = sets.lengths[which] > 0
        low[rows[is_spelled]] = probe[rows[is_spelled]]
        high[rows[~is_spelled]] = probe[rows[~is_spelled]] - 1
        probe = (low + high + 1) // 2
    return low


@progress.task("Finding the way into a class")
def way_in(index: ComponentIndex, history: Codes) -> Codes:
    """A shortest continuation after which the last m symbols are a recurrent history.

    The more of the history that the recurrent one can keep, the sooner it is complete. If it can
    keep none, it begins at the nearest state from which some word joins a class's path.
    """
    if index.find(history) is not None:
        return history[:0]
    graph = index.automaton.graph
    state = index.automaton.state_of(history)
    paths = _ShortestPaths(graph, state)
    by_distance = paths.states()
    nearest = int(np.argmax(index.owner[by_distance] >= 0))
    if index.is_explicit:
        return _word(graph, paths.labels(by_distance[nearest]))

    def joining_after_keeping(length: int) -> list[int] | None:
        readers = index.endings(Words.of_rows(history[None, -length:])).sets
        return _joining_labels(graph, readers, np.array([state]))

    def joining_from_nearest(count: int) -> list[int] | None:
        return _joining_labels(graph, class_states(index), by_distance[:count])

    lengths = range(1, int(longest_spelled(index, history[None])[0]) + 1)
    num_reused = bisect_left(
        lengths, True, key=lambda length: joining_after_keeping(length) is None
    )
    if num_reused:
        source = state
        joining = joining_after_keeping(num_reused)
    else:
        counts = range(1, nearest + 2)
        last = bisect_left(counts, True, key=lambda count: joining_from_nearest(count) is not None)
        source = int(by_distance[last])
        joining = joining_from_nearest(last + 1)
    assert joining is not None

    labels = paths.labels(source) + joining
    word = np.array(joining)
    node = subsets_loops.first_reader(graph, np.array([source]), word, limit("work")).target
    for _ in range(graph.in_edges(index.order - num_reused) - len(joining)):  # any way on will do
        labels.append(graph.label[graph.ptr[node]])
        node = graph.target[graph.ptr[node]]
    return _word(graph, labels)


def _joining_labels(graph: Graph, class_set: Ragged, sources: Integers) -> list[int] | None:
    """The fewest labels that lead one of `sources`, and a state of `class_set`, to one node."""
    runners = Runners(class_set, np.zeros_like(sources), sources, np.ones(len(sources)))
    levels = []
    for level in follow_until_decided(graph, runners, weighted=False):
        levels.append(level)
        if level.safe.any():
            word = int(level.safe.argmax())
            labels = []
            for step in reversed(levels[1:]):
                labels.append(int(step.label[word]))
                word = step.origin[word]
            return labels[::-1]
    return None
