"""The classes of a chain's histories, answered for without listing the histories.

A class can hold more histories than could ever be written down. A `ClassIndex` gives their number,
the first of them, and whether a given one belongs. One index has the recurrent classes of a chain,
and another its transient classes that hold a cycle.

`ComponentIndex` reads all this off an automaton. The classes are its components that hold a cycle,
with the same periods, and the recurrent ones are the closed ones. The histories of a class are the
words of length m that label a path inside its component, which `automata.subsets` counts and
searches. Where the states are the histories themselves, they are simply looked up.

Classes are ordered by their first history, so any two automata of one kernel number them alike.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from skelchain.automata import components_loops
from skelchain.automata.automaton import Automaton
from skelchain.automata.graph import Graph
from skelchain.automata.subsets import Endings, all_words, count_words, endings, least_words
from skelchain.runtime.objects import cached_property
from skelchain.trees.arrays import (
    Codes,
    Indices,
    Integers,
    Mask,
    Pointers,
    Ragged,
    Words,
    distinct_pairs,
    from_digits,
    owners,
    pointers,
    row_keys,
)

_HISTORIES_AT_ONCE = 1024


class Place(NamedTuple):
    """The class and the phase of a history."""

    key: Any
    phase: int


class ClassIndex(ABC):
    """A class is named by a hashable key. Its phases, or cyclic classes, are numbered in the order
    that the chain visits them, from the one with the first history. A phase of None means all."""

    order: int

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of classes."""

    @abstractmethod
    def keys(self) -> Sequence[Any]:
        """The classes, in the order of their first histories."""

    def first_keys(self) -> Sequence[Any]:
        """Two classes, or the only one, even if there are too many to list."""
        return self.keys()[:2]

    @abstractmethod
    def periods(self) -> set[int]:
        """The periods that occur."""

    @abstractmethod
    def period(self, key: Any) -> int: ...

    @abstractmethod
    def size(self, key: Any, phase: int | None) -> int:
        """The number of histories."""

    @abstractmethod
    def total_size(self) -> int:
        """The number of histories in all the classes."""

    @abstractmethod
    def find(self, history: Codes) -> Place | None:
        """Where a history of full length lies, if in one of the classes."""

    @abstractmethod
    def first(self, key: Any, phase: int | None) -> Codes:
        """The first history."""

    def member(self, key: Any, phase: int | None) -> Codes:
        """Some history, for when `first` is refused."""
        return self.first(key, phase)

    @abstractmethod
    def histories(self, key: Any, phase: int | None) -> Iterator[Sequence[int]]:
        """All the histories, in order."""

    @abstractmethod
    def graph(self, key: Any) -> Graph:
        """A strongly connected graph whose paths spell the words of a class."""

    @cached_property
    def capacities(self) -> dict[Any, float]:
        """The capacities that have been computed, by key."""
        return {}


class HasAutomaton(Protocol):
    @property
    def automaton(self) -> Automaton: ...


class Inside(NamedTuple):
    """The graph of the edges inside the classes. Its node i is nodes[i] of the automaton."""

    graph: Graph
    nodes: Integers

    @property
    def states(self) -> Integers:
        return self.nodes[: self.graph.num_states]


class Holders(NamedTuple):
    """Some history of class key[i] ends in word number word[i]."""

    word: Codes
    key: Codes


class ComponentIndex(ClassIndex):
    """The key of a class is its number. The automaton is not asked for until it is needed.

    The states of a class are put in *bins* by their level modulo its period. Each bin is a phase.
    """

    def __init__(self, source: HasAutomaton, order: int, *, recurrent: bool) -> None:
        self.source = source
        self.order = order
        self.recurrent = recurrent
        self._first_levels: dict[int, int] = {}

    @property
    def automaton(self) -> Automaton:
        return self.source.automaton

    @property
    def is_explicit(self) -> bool:
        """Whether the states are the histories themselves."""
        return self.automaton.has_one_length and self.automaton.depth == self.order

    # Which components are classes, and their order

    @cached_property
    def _is_class(self) -> Mask:
        components = self.automaton.components
        return np.asarray((components.closed == self.recurrent) & (components.period > 0))

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self._is_class))

    def keys(self) -> range:
        return range(self.count)

    def _numbering(self, chosen: Integers) -> Codes:
        number = np.full(len(self.automaton.components), -1, np.int32)
        number[chosen] = np.arange(len(chosen))
        return number

    @cached_property
    def components(self) -> Integers:
        """The component of each class."""
        chosen = np.flatnonzero(self._is_class)
        if len(chosen) < 2:
            return chosen
        of = self.automaton.components.of[: self.automaton.num_states]
        if self.automaton.uniform:
            return components_loops.by_first_node(of, self._is_class)
        if self.automaton.has_one_length:
            first_words = self._least_words(self._numbering(chosen)[of], len(chosen))
            return chosen[np.argsort(row_keys(first_words))]
        # A word of `depth` symbols fixes the state, so classes differ within so many symbols.
        states = Ragged.of_groups(self._numbering(chosen)[of[self.inside.states]], len(chosen))
        first_words = least_words(self.inside.graph, states, self.automaton.depth)
        return chosen[np.argsort(row_keys(first_words))]

    def _least_words(self, group: Codes, num_groups: int) -> Codes:
        """The first state of each group as a row, where states have one length."""
        words = self.automaton.words(self.automaton.least_states(group, num_groups))
        return words.codes.reshape(num_groups, self.automaton.depth)

    @cached_property
    def class_of_component(self) -> Codes:
        return self._numbering(self.components)

    @cached_property
    def owner(self) -> Codes:
        """The class of each node, or -1."""
        of = self.automaton.components.of
        if self.count == 1:  # a comparison is several times as fast as a look-up
            return np.asarray(np.subtract(of == int(self.components[0]), 1, dtype=np.int32))
        return np.asarray(self.class_of_component[of])

    @cached_property
    def members(self) -> Ragged:
        """The sorted nodes of each class."""
        return Ragged.of_groups(self.owner, self.count)

    def states(self, key: int) -> Codes:
        nodes = self.members[key]
        return nodes[: np.searchsorted(nodes, self.automaton.num_states)]

    @cached_property
    def inside(self) -> Inside:
        of = self.automaton.components.of
        nodes = np.flatnonzero(self._is_class[of])
        return Inside(self.automaton.graph.subgraph(nodes, None if self.recurrent else of), nodes)

    def graph(self, key: int) -> Graph:
        part = None if self.recurrent else self.owner
        return self.automaton.graph.subgraph(self.members[key], part)

    @cached_property
    def is_cycle(self) -> Mask:
        """Whether each class is a single cycle, with one history for each state."""
        if self.automaton.has_every_word:  # no two edges are parallel, so the sizes tell
            return np.asarray(self._state_counts == self._periods)
        branching = self.inside.nodes[np.diff(self.inside.graph.ptr) > 1]
        return np.asarray(np.bincount(self.owner[branching], minlength=self.count) == 0)

    # Periods and phases

    def periods(self) -> set[int]:
        periods = self.automaton.components.period[self._is_class]
        return set(np.flatnonzero(np.bincount(periods)).tolist())

    @cached_property
    def _periods(self) -> Codes:
        return np.asarray(self.automaton.components.period[self.components])

    def period(self, key: int) -> int:
        return int(self._periods[key])

    def _first_level(self, key: int) -> int:
        """The level of phase 0."""
        if self.period(key) > 1 and key not in self._first_levels:
            state = self.automaton.state_of(self.first(key, None))
            self._first_levels[key] = int(self.automaton.components.level[state])
        return self._first_levels.get(key, 0)

    def phase_of(self, key: int, state: int) -> int:
        level = int(self.automaton.components.level[state])
        return (level - self._first_level(key)) % self.period(key)

    @cached_property
    def _first_bin(self) -> Pointers:
        return pointers(self._periods)

    def _bins_of(self, states: Integers) -> Integers:
        """The bin of each state, or -1 if it is in no class."""
        key = self.owner[states]
        level = self.automaton.components.level[states]
        return np.where(key < 0, -1, self._first_bin[key] + level % self._periods[key])

    @cached_property
    def _states_by_bin(self) -> Ragged:
        bins = self._bins_of(np.arange(self.automaton.num_states))
        return Ragged.of_groups(bins, int(self._first_bin[-1]))

    def _bin(self, key: int, phase: int) -> int:
        return int(self._first_bin[key]) + (phase + self._first_level(key)) % self.period(key)

    # Sizes

    @cached_property
    def _state_counts(self) -> Integers:
        owner = self.owner[: self.automaton.num_states]
        if self.count == 1:
            return np.array([np.count_nonzero(owner >= 0)])
        return np.bincount(owner + 1, minlength=2)[1:]

    @cached_property
    def _bin_sizes(self) -> list[int]:
        """The number of histories in each bin of the classes that are not cycles."""
        graph, nodes = self.inside
        branching = np.flatnonzero(~self.is_cycle[self.owner[nodes]])
        graph = graph.subgraph(branching)
        states = nodes[branching[: graph.num_states]]
        if self.automaton.uniform:  # each state is a word already, which the rest extends
            sets = Ragged.of_rows(np.arange(len(states))[:, None])
            length = self.order - self.automaton.depth
        else:
            sets = Ragged.of_groups(self.owner[states], self.count)
            length = self.order
        bins = self._bins_of(states)
        return count_words(graph, sets, length, bins, "counting the histories of a class")

    def size(self, key: int, phase: int | None) -> int:
        if self.is_explicit or self.is_cycle[key]:
            if phase is None:
                return int(self._state_counts[key])
            return len(self._states_by_bin[self._bin(key, phase)])
        if phase is None:
            return sum(self._bin_sizes[self._first_bin[key] : self._first_bin[key + 1]])
        return self._bin_sizes[self._bin(key, phase)]

    def total_size(self) -> int:
        if self.is_explicit or not self.count:
            return int(self._state_counts.sum())
        in_cycles = int(self._periods[self.is_cycle].sum())
        return in_cycles if self.is_cycle.all() else in_cycles + sum(self._bin_sizes)

    # Membership

    def endings(self, words: Words) -> Endings:
        """`subsets.endings` for the paths inside the classes, in the automaton's own nodes."""
        sets, which = endings(self.inside.graph, words)
        return Endings(Ragged(sets.ptr, self.inside.nodes[sets.items].astype(np.int32)), which)

    def find(self, history: Codes) -> Place | None:
        state = self.automaton.state_of(history)
        key = int(self.class_of_component[self.automaton.components.of[state]])
        if state < 0 or key < 0:
            return None
        if not self.is_explicit and not len(self.endings(Words.of_rows(history[None])).sets.items):
            return None
        return Place(key, self.phase_of(key, state))

    def holders(self, words: Words) -> Holders:
        """The distinct pairs of a word and a class in which some history ends in that word."""
        if self.is_explicit and self.automaton.has_every_word:
            word, key = self._holders_by_arithmetic(words)
        else:
            sets, which = self.endings(words)
            sets = sets.take(which)
            word, key = owners(sets.ptr), self.owner[sets.items]
        return Holders(*distinct_pairs(word[key >= 0], key[key >= 0]))

    @cached_property
    def symbols(self) -> Ragged:
        """The sorted symbols that each class writes. The classes must be the recurrent ones."""
        n = self.automaton.n
        if self.is_explicit and self.automaton.has_every_word:
            symbol, key = self.holders(Words.of_rows(np.arange(n)[:, None]))
            return Ragged.of_pairs(key, symbol, self.count)
        graph = self.automaton.graph
        key = np.repeat(self.owner, np.diff(graph.ptr))
        is_written = (key >= 0) & graph.writes_symbol
        if self.count == 1:  # which takes no sort
            is_used = np.zeros(n, bool)
            is_used[graph.label[is_written]] = True
            return Ragged.of_rows(np.flatnonzero(is_used)[None])
        return Ragged.of_pairs(key[is_written], graph.label[is_written], self.count)

    def _holders_by_arithmetic(self, words: Words) -> tuple[Indices, Codes]:
        """The histories that end in a word of some length are a column of `owner`, reshaped."""
        n = self.automaton.n
        word = [np.zeros(0, np.int64)]
        key = [np.zeros(0, np.int32)]
        for length in np.unique(words.lengths).tolist():
            chosen = np.flatnonzero(words.lengths == length)
            columns = from_digits(words.take(chosen).codes.reshape(-1, length), n)
            keys = self.owner.reshape(-1, n**length).T[columns]
            # Most of a word's histories are in one class or in none, and need not all be listed.
            last = keys.max(axis=1)
            is_other = (keys >= 0) & (keys < last[:, None])
            key += [last, keys[is_other]]
            word += [chosen, np.repeat(chosen, np.count_nonzero(is_other, axis=1))]
        return np.concatenate(word), np.concatenate(key)

    # Histories

    @property
    def _is_listed_in_order(self) -> bool:
        return self.is_explicit and self.automaton.uniform

    def _spellers(self, key: int, phase: int | None) -> Codes:
        """The states that spell a class's histories: for those that end in `phase`, the states
        m steps earlier, or the states themselves if they are the histories in order."""
        if phase is None:
            return self.states(key)
        return self._states_by_bin[
            self._bin(key, phase - (0 if self._is_listed_in_order else self.order))
        ]

    @cached_property
    def _first_histories(self) -> Codes:
        if self.is_explicit:
            return self._least_words(self.owner, self.count)
        states_by_class = Ragged.of_groups(self.owner[self.inside.states], self.count)
        return least_words(self.inside.graph, states_by_class, self.order)

    def first(self, key: int, phase: int | None) -> Codes:
        if not phase:
            return np.asarray(self._first_histories[key])
        return self._least_from(self._spellers(key, phase))

    def member(self, key: int, phase: int | None) -> Codes:
        return self._least_from(self._spellers(key, phase)[:1])

    def _least_from(self, states: Codes) -> Codes:
        if self._is_listed_in_order:
            return self.automaton.words(states[:1]).codes
        sets = Ragged.of_rows(np.searchsorted(self.inside.nodes, states)[None])
        return np.asarray(least_words(self.inside.graph, sets, self.order)[0])

    def histories(self, key: int, phase: int | None) -> Iterator[Sequence[int]]:
        states = self._spellers(key, phase)
        if self._is_listed_in_order:
            for low in range(0, len(states), _HISTORIES_AT_ONCE):
                words = self.automaton.words(states[low : low + _HISTORIES_AT_ONCE])
                yield from words.codes.reshape(-1, self.order).tolist()
        else:
            graph, nodes = self.inside
            yield from all_words(graph, np.searchsorted(nodes, states), self.order)

    # Reachability

    @cached_property
    def _successors(self) -> Ragged:
        """For each component, the others that an edge leads to."""
        graph = self.automaton.graph
        components = self.automaton.components
        source = components.of[graph.source]
        target = components.of[graph.target]
        crosses = source != target
        return Ragged.of_pairs(source[crosses], target[crosses], len(components))

    def reached_from(self, component: int) -> tuple[int, ...]:
        """The classes that a component leads to."""
        seen = {int(component)}
        stack = [int(component)]
        while stack:
            new = set(self._successors[stack.pop()].tolist()) - seen
            seen |= new
            stack += new
        keys = self.class_of_component[list(seen)]
        return tuple(np.sort(keys[keys >= 0]).tolist())
