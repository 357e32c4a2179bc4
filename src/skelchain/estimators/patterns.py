"""Periods and closed sets in data, each tested as a whole.

A period needs *all* of a block of zeros, and those between rare symbols are never significant
alone. Zeros that are tested one by one therefore let it leak away. So here the whole pattern is
tested, and if it is accepted, every zero that it needs is kept.

The candidates are the closed components of each `WordGraph`, less its dead ends, and their periods.
The *surprise* of one is minus the logarithm of the chance that no step breaks it, if the oldest
symbol of a word made no difference. It is a sum over the shorter contexts. Of N' visits to one:

- for a closed set C, N come from C and c lead out of it: log C(N', c) - log C(N' - N, c);
- for a period, N_j are in phase j: log N'! less the sum of log N_j!.

What a shorter context already decides has no surprise, so each length finds only what is new. The
*price* is the logarithm of the number of candidates like it among the n words. That is
log n + log C(n, |C|) for a set, and log d(d + 1) + n log d for the period d. Length k gets the
share 1 / k(k + 1) of the level, so the p-value is k(k + 1) exp(price - surprise).

Visits to a sticky state are far from exchangeable, so a closed set must pass two more tests, and
has the greatest of the three p-values:

- Among single symbols it must be as surprising if every symbol is left at one pooled rate, for a
  target that is drawn by frequency.
- One crossing is no trap. Unless it is one repeating symbol, a set that was entered e times and
  never left has the chance (visits outside / all visits)^e. If it fails this, zeros that are
  significant one by one may not close it either.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skelchain.estimators.word_graph import WordGraph, word_graphs
from skelchain.estimators.zero_loops import log_factorials
from skelchain.kernels.fitted import FittedModel, Pattern
from skelchain.runtime import progress
from skelchain.runtime.limits import limit
from skelchain.runtime.objects import cached_property
from skelchain.trees.arrays import (
    Indices,
    Integers,
    Mask,
    Ragged,
    Weights,
    Words,
    gather,
    group_sums,
    owners,
    places_among,
)
from skelchain.trees.law_tree import LawTree

# Words are looked at up to this number, or this share of the data if that is more. Their graphs
# then cost a small part of what counting did.
_USUAL_WORDS = 4096
_SHARE_OF_THE_DATA = 1 / 128
# What is not supported is told only if it and the other cycles each have this share of the visits,
# and at most so many such things are.
_LEAST_SHARE = 0.02
_MOST_UNSUPPORTED = 4
_MOST_NAMED = 3
_NO_WORDS = Words.of([])


class Found(NamedTuple):
    """A pattern with the zeros that it `needs`, which is None if no set of zeros can keep it."""

    pattern: Pattern
    needs: Words | None


class Search(NamedTuple):
    """`exits` are the zeros that would close a set which was entered too seldom to be a trap."""

    found: list[Found]
    exits: Words


def most_words(size: float) -> int:
    """How many words of one length are searched in `size` symbols. A word that is seen less than
    twice on average costs more than it can show."""
    return int(min(size / 2, max(_USUAL_WORDS, size * _SHARE_OF_THE_DATA), 2**31))


@progress.task("Searching for rhythms and closed sets")
def search(model: FittedModel, level: float, copies: int = 1) -> Search:
    """The patterns in the counts of `model` that are significant at `level`, and a few that come
    near. The counts hold each observation up to `copies` times."""
    dead_ends = model.dead_ends or _NO_WORDS
    if model.ends == "absorb" and not len(dead_ends):  # every sequence ends, so nothing else recurs
        return Search([], _NO_WORDS)
    most = most_words(float(model.symbol_counts.weights.sum()))
    tree = model.observed.shallow(most)
    found: list[Found] = []
    exits = _NO_WORDS
    known_period = np.ones(1, np.int64)
    for words in word_graphs(tree, _NO_WORDS if model.is_pruned else dead_ends, most):
        tests = _Tests(words, tree, model, level, copies, known_period[words.states.suffix])
        if tests.may_find_something():
            found += tests.patterns()
            exits += tests.exits()
        known_period = tests.known_period
    supported = [item for item in found if item.pattern.p_value <= level]
    others = [item for item in found if item.pattern.p_value > level]
    others.sort(key=lambda item: -item.pattern.steps)
    return Search(supported + others[:_MOST_UNSUPPORTED], exits)


class _Places(NamedTuple):
    """The closed set of each state, or -1, and its phase modulo any period of that set."""

    group: Integers
    phase: Integers


@dataclass(eq=False)
class _Tests:
    """The tests at one length. A *group* is a closed component, and the groups are numbered from 0.

    `known_period` is the period that has been accepted for each state, which `patterns` raises.
    """

    words: WordGraph
    tree: LawTree
    model: FittedModel
    level: float
    copies: int
    known_period: Integers
    group: Integers = field(init=False)
    period: Integers = field(init=False)

    def __post_init__(self) -> None:
        graph, components = self.words.graph, self.words.components
        source, target = components.of[graph.source], components.of[graph.target]
        is_closed = components.period > 0
        is_closed[source[(source != target) & self.words.is_live[graph.target]]] = False
        is_closed[components.of[self._is_fixed]] &= self.model.ends == "restart"
        self.group = np.where(is_closed, np.cumsum(is_closed) - 1, -1)[components.of]
        self.period = components.period[is_closed].astype(np.int64)

    @cached_property
    def _is_fixed(self) -> Mask:
        """Whether a marker, and not the data, says what follows each state."""
        is_fixed = np.zeros(self.tree.n, bool)
        is_fixed[self.model.fixed] = True
        return is_fixed[self.words.states.last]

    @cached_property
    def _times(self) -> Weights:
        """How often each step was observed, but 0 if it is given or leads to a dead end."""
        graph = self.words.graph
        is_observed = self.words.is_live[graph.target] & ~self._is_fixed[graph.source]
        return self.words.times * is_observed / self.copies

    @cached_property
    def _visits(self) -> Weights:
        return group_sums(self.words.graph.source, self._times, len(self.group))

    @cached_property
    def _members(self) -> Ragged:
        return Ragged.of_groups(self.group, len(self.period))

    @cached_property
    def _visits_inside(self) -> Weights:
        return self._by_group(self.group, self._visits)

    def _by_group(self, group: Integers, values: Weights) -> Weights:
        return group_sums(group + 1, values, len(self.period) + 1)[1:]

    @property
    def _log_share(self) -> float:
        """Minus the logarithm of this length's share of the level."""
        length = self.words.states.length
        return math.log(length * (length + 1))

    def _p_values(self, log_odds: Weights) -> Weights:
        return np.exp(np.minimum(self._log_share - log_odds, 0))

    def may_find_something(self) -> bool:
        """Mostly there is one group, of a known period, and no step of it avoids the rest."""
        if not len(self.period):
            return False
        return bool(self._has_new_period.any() or (self._closed_surprise > self._log_share).any())

    @cached_property
    def _has_new_period(self) -> Mask:
        members = self._members
        return self.period > self.known_period[members.items[members.ptr[:-1]]]

    @cached_property
    def _closed_surprise(self) -> Weights:
        graph, suffix = self.words.graph, self.words.states.suffix
        num_suffixes = int(suffix.max()) + 1
        inside = self._members.items
        pairs, pair = np.unique(
            self.group[inside] * num_suffixes + suffix[inside], return_inverse=True
        )
        total = group_sums(suffix, self._visits, num_suffixes)[pairs % num_suffixes]
        seen = group_sums(pair, self._visits[inside])
        # A step's target has its source's suffix for a prefix.
        arrivals = group_sums(graph.target, self._times, len(self.group))[inside]
        keys = self.group[inside] * num_suffixes + self.words.states.prefix[inside]
        place = places_among(pairs, keys)
        stays = place >= 0
        staying = group_sums(place[stays], arrivals[stays], len(pairs))
        leaving = np.clip(total - staying, 0, total - seen)
        surprise = log_binomials(total, leaving) - log_binomials(total - seen, leaving)
        return self._by_group(pairs // num_suffixes, surprise)

    @cached_property
    def _pooled_surprise(self) -> Weights:
        """That no step leaves each group, if every symbol is left at one rate."""
        graph = self.words.graph
        rate = self._times.sum(where=graph.source != graph.target) / self._times.sum()
        elsewhere = np.maximum(self._visits.sum() - self._visits, 1e-300)
        outside = (self._visits.sum() - self._visits_inside)[self.group]
        leaving = np.clip(rate * outside / elsewhere, 0, 1 - 1e-12)
        return self._by_group(self.group, -self._visits * np.log1p(-leaving))

    @cached_property
    def _crossing_p_values(self) -> Weights:
        graph = self.words.graph
        entered = self.group[graph.target]
        entries = self._by_group(entered, self._times * (self.group[graph.source] != entered))
        outside = np.maximum(1 - self._visits_inside / self._visits.sum(), 1e-300)
        is_exempt = (entries == 0) | (self._members.lengths == 1)
        return np.where(is_exempt, 0, self._p_values(-entries * np.log(outside)))

    def patterns(self) -> Iterator[Found]:
        num_words = np.full(len(self.period), float(np.count_nonzero(self.words.is_live)))
        price = np.log(num_words) + log_binomials(num_words, self._members.lengths.astype(float))
        surprise = self._closed_surprise
        if self.words.states.length == 1:
            surprise = np.minimum(surprise, self._pooled_surprise)
        p_values = np.maximum(self._p_values(surprise - price), self._crossing_p_values)
        components = self.words.components
        on_cycles = self._visits.sum(where=components.period[components.of] > 0)
        smaller_part = np.minimum(self._visits_inside, on_cycles - self._visits_inside)
        is_notable = self._comes_near(self._closed_surprise, price)
        is_notable &= smaller_part >= _LEAST_SHARE * self._visits.sum()
        for group in np.flatnonzero((p_values <= self.level) | is_notable).tolist():
            yield self._found(group, 1, float(p_values[group]))
        for group in np.flatnonzero(self._has_new_period).tolist():
            yield from self._rhythm(group)

    def _comes_near(self, surprise: Weights | float, price: Weights | float) -> Mask:
        """Longer words are so many that some always look closed, so they pay half the price."""
        owed = price / 2 * (self.words.states.length > 1)
        return np.asarray(surprise - owed > self._log_share - math.log(self.level))

    def _rhythm(self, group: int) -> Iterator[Found]:
        """The divisor of the group's period that is best supported, if it is worth telling."""
        members = self._members[group]
        known = int(self.known_period[members[0]])
        multiples = np.arange(2 * known, self.period[group] + 1, known)
        divisors = multiples[self.period[group] % multiples == 0].tolist()
        suffix = self.words.states.suffix[members].astype(np.int64)
        level = self.words.components.level[members]

        def log_orders(period: int) -> float:
            """Of the ways to order the visits to each shorter context within their phases."""
            cell = np.unique(suffix * period + level % period, return_inverse=True)[1]
            return float(log_factorials(group_sums(cell, self._visits[members])).sum())

        def price(period: int) -> float:
            return math.log(period * (period + 1)) + len(members) * math.log(period)

        surprise = {period: log_orders(known) - log_orders(period) for period in divisors}
        best = max(divisors, key=lambda period: surprise[period] - price(period))
        own = self._p_values(np.array(surprise[best] - price(best)))
        p_value = float(max(own, self._crossing_p_values[group]))
        if p_value <= self.level:
            self.known_period[members] = best
        is_common = self._visits_inside[group] >= _LEAST_SHARE * self._visits.sum()
        if p_value <= self.level or (is_common and self._comes_near(surprise[best], price(best))):
            yield self._found(group, best, p_value)

    @cached_property
    def _places(self) -> _Places:
        """A dead end joins the group that leads to it, one phase on."""
        graph = self.words.graph
        group, phase = self.group.copy(), self.words.components.level.astype(np.int64)
        dying = np.flatnonzero(~self.words.is_live[graph.target])
        steps = dying[group[graph.source[dying]] >= 0]
        while len(steps := steps[group[graph.target[steps]] < 0]):
            source, target = graph.source[steps], graph.target[steps]
            group[target] = group[source]
            phase[target] = phase[source] + 1
            steps = graph.edges_of(np.unique(target))
        source, target = graph.source[dying], graph.target[dying]
        # One that two groups lead to joins them, so it is in neither, and neither can be closed.
        group[target[(group[source] >= 0) & (group[source] != group[target])]] = -1
        return _Places(group, phase)

    @cached_property
    def _members_and_dead_ends(self) -> Ragged:
        return Ragged.of_groups(self._places.group, len(self.period))

    def _found(self, group: int, period: int, p_value: float) -> Found:
        """A closed set if `period` is 1, and else a rhythm."""
        states = self.words.states
        members = self._members_and_dead_ends[group]
        phase = (self._places.phase[members] - self._places.phase[members[0]]) % period
        symbols = Ragged.of_pairs(phase, states.last[members].astype(np.int32), period)
        steps = self.words.times[gather(self.words.graph.ptr, members)[1]].sum() / self.copies
        pattern = Pattern(
            kind="closed" if period == 1 else "rhythm",
            order=states.length,
            groups=Words(symbols.ptr, symbols.items),
            outside=self._outside(group) if period == 1 and states.length > 1 else _NO_WORDS,
            steps=float(steps),
            exceptions=0.0,
            p_value=p_value,
            is_kept=False,
        )
        return Found(pattern, self._needs(group, period))

    def _outside(self, group: int) -> Words:
        visits = self._visits * (self._places.group != group)
        commonest = np.argsort(-visits, kind="stable")[: min(_MOST_NAMED, np.count_nonzero(visits))]
        return self.words.states.spelled(commonest)

    def _needs(self, group: int, period: int) -> Words | None:
        """The zeros that allow only the steps to a word of the group in its next phase."""
        members, outcomes = self._members_and_dead_ends[group], self.model.outcomes
        free = members[~self._is_fixed[members]]
        if len(free) * len(outcomes) > 4 * limit("items"):
            return None
        places, graph = self._places, self.words.graph

        def is_in_step(source: Indices, target: Indices) -> Mask:
            is_next = (places.phase[source] + 1 - places.phase[target]) % period == 0
            return np.asarray((target >= 0) & (places.group[target] == group) & is_next)

        taken = gather(graph.ptr, members)[1]
        state, symbol = np.repeat(free, len(outcomes)), np.tile(outcomes, len(free))
        is_allowed = is_in_step(state, self.words.states.after(state, symbol))
        can_go_on = is_allowed.reshape(len(free), -1).any(axis=1).all()
        if not can_go_on or not is_in_step(graph.source[taken], graph.target[taken]).all():
            return None
        return self._shortest_zeros(state[~is_allowed], symbol[~is_allowed])

    def _shortest_zeros(self, state: Indices, symbol: Indices) -> Words:
        """For steps that were never taken, the shortest contexts that their symbols never followed.
        After a dead end nothing did, so there the whole word may be needed."""
        tree, node = self.tree, self.words.node[state]
        is_whole = (node == 0) | (tree.weights_at(node, symbol) > 0)
        whole = self.words.states.spelled(state[is_whole]).extended(symbol[is_whole])
        node, symbol = node[~is_whole], symbol[~is_whole]
        while True:
            parent = tree.trie.parent[node]
            is_inherited = (parent > 0) & (tree.weights_at(parent, symbol) == 0)
            if not is_inherited.any():
                break
            node = np.where(is_inherited, parent, node)
        distinct = np.unique(node.astype(np.int64) * tree.n + symbol)
        return whole + tree.trie.upward(distinct // tree.n).extended(distinct % tree.n)

    def exits(self) -> Words:
        """The steps from a seldom entered group to the words outside it."""
        members = self._members.take(np.flatnonzero(self._crossing_p_values > self.level)).items
        if self.words.states.length == 1:
            shorter = Ragged.of([self.model.outcomes])
        else:  # the symbols that followed each suffix
            states = self.words.states
            ptr = np.searchsorted(states.prefix, np.arange(int(states.suffix.max()) + 2))
            shorter = Ragged(ptr, states.last.astype(np.int32))
        suffixes = self.words.states.suffix[members]
        if shorter.lengths[suffixes].sum() > limit("cells"):
            return _NO_WORDS
        candidates = shorter.take(suffixes)
        state, symbol = members[owners(candidates.ptr)], candidates.items
        target = self.words.states.after(state, symbol)
        leaves = self.words.is_live[target] & (self.group[target] != self.group[state])
        return self._shortest_zeros(state[leaves], symbol[leaves])


def log_binomials(total: Weights, chosen: Weights) -> Weights:
    rest = np.maximum(total - chosen, 0)
    return log_factorials(total) - log_factorials(chosen) - log_factorials(rest)
