"""Rhythms and closed sets that the symbols keep in nearly all of their steps.

Real labels have slips, and one slip ends a period. What nearly holds shows in the matrix of pairs.
A rhythm of d phases gives it an eigenvalue near the d-th root of unity, whose eigenvector turns by
one d-th of a circle from each phase to the next. A set that is seldom left gives an eigenvalue near
1, once repeats are left out, whose eigenvector is nearly constant on it.

The eigenvectors only propose groups, among the commonest symbols, and the other symbols join by the
votes of their neighbours. The exceptions are then counted exactly. A pattern is told if they are
few, and far fewer than independent symbols would have: the Chernoff bound on that must pay the same
price of choosing as in `patterns`. None of this changes the model.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from skelchain.estimators.patterns import log_binomials
from skelchain.kernels.fitted import FittedModel, Pattern
from skelchain.runtime import progress
from skelchain.trees.alphabet import START
from skelchain.trees.arrays import Codes, Integers, Mask, Ragged, Weights, Words, group_sums

_COMMONEST = 64
_LONGEST_PERIOD = 32
# How far an eigenvalue may be from its root of unity.
_NEAR = 0.25
# The greatest share of the steps that may break a rhythm, and of the moves that may leave a set.
_MOST_SLIPS = 0.05
_MOST_LEAKS = 0.02
_MOST_CUTS = 3
_ROUNDS_OF_VOTES = 3


class Pairs(NamedTuple):
    """Symbol second[i] followed first[i] so many `times`, in an alphabet of `n`."""

    n: int
    first: Codes
    second: Codes
    times: Weights

    def take(self, chosen: Mask) -> "Pairs":
        return Pairs(self.n, self.first[chosen], self.second[chosen], self.times[chosen])

    def among(self, symbols: Codes) -> "Pairs":
        return self.take(np.isin(self.first, symbols) & np.isin(self.second, symbols))

    def moves(self) -> "Pairs":
        return self.take(self.first != self.second)

    def occurrences(self) -> Weights:
        return group_sums(self.first, self.times, self.n) + group_sums(
            self.second, self.times, self.n
        )


def pairs_of(model: FittedModel) -> Pairs:
    """The steps from the symbols that have a row of counts from the data."""
    tree = model.observed.shallow(0)
    nodes = np.flatnonzero(tree.trie.parent[1 : tree.n + 1] == 0) + 1
    nodes = nodes[~np.isin(tree.trie.symbol[nodes], model.fixed)]
    row, second, times = tree.own_rows.take(nodes).entries()
    return Pairs(tree.n, tree.trie.symbol[nodes][row], second.astype(np.int32), times)


@progress.task("Searching for patterns that nearly hold")
def near_patterns(
    model: FittedModel, exact: Sequence[Pattern], level: float, copies: int = 1
) -> list[Pattern]:
    """Those that say more than the `exact` ones. The markers of the ends take no part."""
    pairs = pairs_of(model)
    is_marker = np.zeros(pairs.n, bool)
    is_marker[model.fixed] = True
    if model.ends != "open":
        is_marker[model.alphabet.code(START)] = True
    pairs = pairs.take(~is_marker[pairs.first] & ~is_marker[pairs.second])
    pairs = pairs._replace(times=pairs.times / copies)
    if not len(pairs.moves().times):
        return []
    sets = [pattern for pattern in exact if pattern.kind == "closed" and pattern.order == 1]
    found = []
    if not sets:
        distinct = {pattern.groups.codes.tobytes(): pattern for pattern in _closed_sets(pairs)}
        # Without markers, a set that is never left has had the stricter test of `patterns`.
        new = [p for p in distinct.values() if p.exceptions or is_marker.any()]
        found = [pattern for pattern in new if pattern.p_value <= level]
    parts = [pairs.among(pattern.groups.codes) for pattern in (sets + found)[:_MOST_CUTS]]
    for part in pairs, *parts:
        found += _new_rhythms(part, [*exact, *found], level)
    return found


def _new_rhythms(pairs: Pairs, known: Sequence[Pattern], level: float) -> list[Pattern]:
    """Those whose period divides none that is known among these symbols."""
    periods = [len(p.groups) for p in known if np.isin(p.groups.codes, pairs.first).any()]
    found = []
    for rhythm in _rhythms(pairs) if len(pairs.moves().times) else ():
        if rhythm.p_value <= level and all(period % len(rhythm.groups) for period in periods):
            found.append(rhythm)
            periods.append(len(rhythm.groups))
    return found


def _among_the_commonest(pairs: Pairs) -> tuple[Integers, Weights]:
    """The commonest symbols, the commonest first, and their matrix of counts."""
    occurrences = pairs.occurrences()
    symbols = np.argsort(-occurrences, kind="stable")[
        : min(_COMMONEST, np.count_nonzero(occurrences))
    ]
    rank = np.full(pairs.n, -1)
    rank[symbols] = np.arange(len(symbols))
    inside = pairs.take((rank[pairs.first] >= 0) & (rank[pairs.second] >= 0))
    counts = np.zeros((len(symbols), len(symbols)))
    counts[rank[inside.first], rank[inside.second]] = inside.times
    return symbols, counts


def _chances(counts: Weights) -> Weights:
    return np.asarray(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300))


def _voted(pairs: Pairs, symbols: Integers, groups: Integers, size: int, shift: int) -> Integers:
    """The group of every symbol, or -1, where a step should lead `shift` groups on, of `size`."""
    group = np.full(pairs.n, -1)
    group[symbols] = groups
    for _ in range(_ROUNDS_OF_VOTES):
        votes = np.zeros(pairs.n * size)
        for voter, voted, by in (
            (pairs.first, pairs.second, shift),
            (pairs.second, pairs.first, -shift),
        ):
            cell = voted.astype(np.int64) * size + (group[voter] + by) % size
            votes += group_sums(cell, pairs.times * (group[voter] >= 0), len(votes))
        table = votes.reshape(pairs.n, size)
        group = np.where(table.any(axis=1), table.argmax(axis=1), -1)
    return group


def _rhythms(pairs: Pairs) -> Iterator[Pattern]:
    """The longest period first."""
    symbols, counts = _among_the_commonest(pairs)
    values, vectors = np.linalg.eig(_chances(counts))
    steps = float(pairs.times.sum())
    for period in range(min(len(symbols), _LONGEST_PERIOD), 1, -1):
        distances = abs(values - np.exp(2j * np.pi / period))
        if distances.min() > min(_NEAR, 1 / period):
            continue
        vector = vectors[:, distances.argmin()]
        turns = np.angle(vector * vector[0].conjugate()) / (2 * np.pi)
        phase = _voted(pairs, symbols, np.rint(turns * period).astype(int) % period, period, 1)
        before, after = phase[pairs.first], phase[pairs.second]
        exceptions = float(pairs.times.sum(where=(before < 0) | (after != (before + 1) % period)))
        if exceptions > _MOST_SLIPS * steps:
            continue
        shares = group_sums(before + 1, pairs.times, period + 1)[1:] / steps
        surprise = _chernoff(exceptions, steps, 1 - float(shares @ np.roll(shares, 1)))
        price = math.log(period * (period + 1)) + np.count_nonzero(phase >= 0) * math.log(period)
        first = phase[np.argmax(phase >= 0)]
        groups = Ragged.of_groups(np.where(phase < 0, -1, (phase - first) % period), period)
        yield _pattern("rhythm", groups, steps, exceptions, surprise - price)


def _closed_sets(pairs: Pairs) -> Iterator[Pattern]:
    moves = pairs.moves()
    symbols, counts = _among_the_commonest(moves)
    counts += counts.T  # a cut is crossed seldom either way, and this makes the eigenvalues real
    volumes = np.maximum(counts.sum(axis=1), 1e-300)
    roots = np.sqrt(volumes)
    values, vectors = np.linalg.eigh(counts / np.outer(roots, roots))
    for index in np.flatnonzero(values > 1 - _NEAR)[-_MOST_CUTS - 1 :]:
        order = np.argsort(vectors[:, index] / roots, kind="stable")
        inside = np.cumsum(volumes[order])[:-1]
        within = counts[np.ix_(order, order)].cumsum(axis=0).cumsum(axis=1).diagonal()[:-1]
        crossed = (inside - within) / np.maximum(np.minimum(inside, volumes.sum() - inside), 1e-300)
        sides = (np.arange(len(order)) > crossed.argmin()).astype(np.int64)
        side = _voted(moves, symbols[order], sides, 2, 0)
        for is_inside in side == 0, side == 1:
            yield from _if_seldom_left(pairs, moves, is_inside)


def _if_seldom_left(pairs: Pairs, moves: Pairs, is_inside: Mask) -> Iterator[Pattern]:
    is_from, is_to = is_inside[moves.first], is_inside[moves.second]
    num_moves = float(moves.times.sum(where=is_from))
    exceptions = float(moves.times.sum(where=is_from & ~is_to))
    if is_to.all() or max(exceptions, 1) > _MOST_LEAKS * num_moves:
        return
    surprise = _chernoff(exceptions, num_moves, moves.times.sum(where=~is_to) / moves.times.sum())
    sizes = np.array([np.count_nonzero(moves.occurrences()), np.count_nonzero(is_inside)], float)
    price = math.log(sizes[0]) + log_binomials(sizes[:1], sizes[1:])[0]
    steps = float(pairs.times.sum(where=is_inside[pairs.first]))
    groups = Ragged.of([np.flatnonzero(is_inside).astype(np.int32)])
    yield _pattern("closed", groups, steps, exceptions, surprise - price)


def _chernoff(count: float, trials: float, chance: float) -> float:
    """At most minus the logarithm of the chance of no more than `count` successes."""
    if count >= chance * trials or chance >= 1:
        return 0.0
    surprise = (trials - count) * math.log((1 - count / trials) / (1 - chance))
    return surprise + (count * math.log(count / trials / chance) if count else 0)


def _pattern(
    kind: str, groups: Ragged, steps: float, exceptions: float, log_odds: float
) -> Pattern:
    p_value = math.exp(min(math.log(2) - log_odds, 0))
    return Pattern(
        kind, 1, Words(groups.ptr, groups.items), Words.of([]), steps, exceptions, p_value, False
    )
