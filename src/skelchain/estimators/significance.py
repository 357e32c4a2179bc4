"""Which zeros are significant.

The context w was followed N times and never by a, while w less its oldest symbol was followed N'
times, c of them by a. If the oldest symbol makes no difference, the N visits are a random choice
among the N', and they miss a with the chance p = C(N' - N, c) / C(N', c): Fisher's exact test.

Each pair of a context and a symbol has such a p, whether it shows a zero or not. A zero's adjusted
p-value is p times the number of pairs whose p is no larger. This is the correction of Tarone ("A
modified Bonferroni method for discrete data", 1990), at the least level that it rejects. It bounds
the chance of any false zero, and pairs too rare to be significant cost no power and no time.

Most real chains are sticky, and a state that is common may still be seldom entered. So a step to
another symbol must be as surprising among the *moves* alone, the steps that repeat no symbol, and
has the greater of the two p-values. A context of several symbols that never moves keeps the plain
test, as does data without any move. One symbol that never moves among others that do is a closed
set, which `patterns` tests.

A zero belongs to the node that lacks a symbol of its parent. Zeros are read on a `ZeroTree`, which
is the tree of the counts, except where a node takes its law from what its children leave over. What
is left over then gets a *rest* node, which stands for all the children that are missing. Its older
symbol is the code n.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, singledispatch
from typing import NamedTuple

import numpy as np

from skelchain.counting.count_table import CountTable
from skelchain.estimators import zero_loops
from skelchain.estimators.near_patterns import pairs_of
from skelchain.estimators.zero_loops import Findings, ZeroScan
from skelchain.kernels.fitted import (
    Counts,
    FittedModel,
    SignificantZeros,
    nodes_of_symbols,
    symbols_lost,
)
from skelchain.kernels.model import once_per_model
from skelchain.runtime import progress
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import limit, require
from skelchain.runtime.numbers import checked_float
from skelchain.runtime.objects import cached_property
from skelchain.trees.arrays import (
    TINY,
    Codes,
    Entries,
    Indices,
    Integers,
    Mask,
    Weights,
    Words,
    group_sums,
    owners,
    part_sums,
    pointers,
)
from skelchain.trees.law_tree import LawTree
from skelchain.trees.trie import Trie

# The level of `order="auto"`, and of what a verdict says about significant zeros.
USUAL_LEVEL = 0.05

_COST_OF_A_TEST = 5
_LISTING = "listing the significant zeros"


def checked_level(value: object, name: str = "alpha") -> float:
    level = checked_float(name, value, 0, 1)
    if level in (0, 1):
        raise SkelchainError(f"{name} must lie strictly between 0 and 1, not {value!r}")
    return level


def too_rare_to_test(level: float) -> int:
    """No zero is significant if its shorter context was followed at most this often."""
    count = 1
    while math.log(math.comb(count + 1, (count + 1) // 2)) < -math.log(level):
        count += 1
    return count


@progress.task("Testing the zeros")
def significant_zeros(model: FittedModel, level: float, copies: int = 1) -> SignificantZeros:
    """The zeros of the counts of `model` whose adjusted p-value is at most `level`, and below 1.
    The counts are divided by `copies`, the most times that they hold one observation."""
    tests = _tests_of(model.deciding_counts, model)
    found = tests.scan(ZeroScan(level, np.zeros(0), copies))
    if not len(found.surprise):
        return _none_at(level)
    contexts, position = tests.spell(found.context)
    words = contexts.extended(found.symbol[position])
    seen = found.seen[position]
    moves = _among_moves(model, tests, words, seen)
    surprise = np.minimum(found.surprise[position], moves.surprise(copies))
    possible = np.flatnonzero(surprise >= found.least)
    if not len(possible):
        return _none_at(level)
    surprises, rank = np.unique(surprise[possible], return_inverse=True)
    num_tests = np.cumsum(tests.scan(ZeroScan(level, surprises, copies)).num_tests[::-1])[::-1]
    p_value = np.exp(np.log(num_tests) - surprises)[rank]
    is_significant = (p_value <= level) & (p_value < 1 - 1e-9)  # an exact 1 may be rounded down
    chosen = possible[is_significant]
    expected = np.minimum(found.expected[position], moves.expected())[chosen]
    words = words.take(chosen)
    zeros = SignificantZeros(
        level, words, seen[chosen], expected, p_value[is_significant], np.ones(len(chosen))
    )
    return zeros.at(_best_first(words, surprise[chosen], len(model.alphabet)))


def _none_at(level: float) -> SignificantZeros:
    return SignificantZeros(level, Words.of([]), *np.zeros((4, 0)))


class _Moves(NamedTuple):
    """For each zero that the test `applies` to: its context made `seen` of `total` moves that could
    have gone to its symbol, and so many were `arrivals` there."""

    applies: Mask
    seen: Weights
    arrivals: Weights
    total: Weights

    def surprise(self, copies: int) -> Weights:
        counts = (values / copies for values in (self.seen, self.arrivals, self.total))
        return np.where(self.applies, zero_loops.surprises_of(*counts), np.inf)

    def expected(self) -> Weights:
        return np.where(
            self.applies,
            self.seen * self.arrivals / np.maximum(self.total, self.arrivals + TINY),
            np.inf,
        )


def _among_moves(model: FittedModel, tests: "_Tests", words: Words, seen: Weights) -> _Moves:
    contexts, symbol = words.split_last()
    last = contexts.codes[contexts.ptr[1:] - 1]
    repeats = tests.counts(contexts, last)
    own_moves = np.maximum(seen - repeats.own, 0)
    count = tests.counts(contexts, symbol).shorter
    total = repeats.shorter_total - repeats.shorter
    is_single = contexts.lengths == 1
    has_null = own_moves > 0
    if is_single.any():
        # Of all moves, those from the symbol itself and those to the context are no choice of it.
        moves = pairs_of(model).moves()
        out_of, into = (
            group_sums(end, moves.times, moves.n) for end in (moves.first, moves.second)
        )
        back = tests.counts(Words.of_rows(symbol[:, None]), last).own
        back *= (out_of[symbol] > 0) & ~np.isin(symbol, model.fixed)
        count = np.where(is_single, into[symbol], count)
        total = np.where(is_single, moves.times.sum() - out_of[symbol] - into[last] + back, total)
        has_null |= is_single & moves.times.any()
    return _Moves((symbol != last) & has_null, own_moves, count, total)


def _best_first(words: Words, surprise: Weights, n: int) -> Integers:
    """Ties go to the shorter word and then the earlier, however the counts are held."""
    in_order = Trie.build(words, n)[1]
    return np.lexsort((in_order, -surprise))


@once_per_model
def supported_zeros(model: FittedModel) -> SignificantZeros:
    """The zeros of the laws of `model` whose adjusted p-value is below 1."""
    if model.significant is not None:
        return model.significant
    if model.smoothing is not None:
        return _none_at(1.0)
    return significant_zeros(model, 1.0)


def has_whole_counts(model: FittedModel) -> bool:
    """Whether the weights look like counts of observations."""
    return model.observed.are_whole()


class _Counted(NamedTuple):
    """How often a symbol followed a context, and that context less its oldest symbol, and how often
    the shorter one was followed at all."""

    own: Weights
    shorter: Weights
    shorter_total: Weights


class _Tests(NamedTuple):
    """`spell` takes the numbers that `scan` gives to contexts. It returns the words that they
    stand for, and for each word the position of its number."""

    scan: Callable[[ZeroScan], Findings]
    spell: Callable[[Integers], tuple[Words, Integers]]
    counts: Callable[[Words, Codes], _Counted]


@singledispatch
def _tests_of(counts: Counts, model: FittedModel) -> _Tests:
    zeros = zero_tree_of(model)
    tree = zeros.tree

    def counted(contexts: Words, symbols: Codes) -> _Counted:
        nodes = zeros.nodes_of(contexts)
        parents = tree.trie.parent[nodes]
        distinct, which = np.unique(parents, return_inverse=True)
        rows = tree.own_rows.take(distinct)  # the totals of a genome's tree would fill the memory
        totals = part_sums(rows.ptr, rows.weight)[which]
        return _Counted(tree.weights_at(nodes, symbols), tree.weights_at(parents, symbols), totals)

    return _Tests(partial(_scan_within_limits, zeros), zeros.contexts, counted)


def _scan_within_limits(zeros: "ZeroTree", request: ZeroScan) -> Findings:
    """A large alphabet can have as many tests, and as many zeros, as pairs of symbols.

    A scan also meets zeros that its later tests rule out. So if it meets too many to keep, it is
    run again from the least surprise that it ended with, and then meets only those that count.
    """
    most_tests = limit("work") // _COST_OF_A_TEST
    request = request._replace(most_zeros=limit("items"), most_tests=most_tests)
    found = zero_loops.scan_tree(zeros.tree, zeros.fixed_nodes, request)
    require("work", _COST_OF_A_TEST * found.num_taken, "testing the zeros", at_least=True)
    if found.num_met > request.most_zeros and not len(request.surprises):
        request = request._replace(least=found.least)
        found = zero_loops.scan_tree(zeros.tree, zeros.fixed_nodes, request)
        require("items", found.num_met, _LISTING)
    return found


@_tests_of.register
def _(counts: CountTable, model: FittedModel) -> _Tests:
    def spell(numbers: Integers) -> tuple[Words, Integers]:
        first_numbers = pointers([len(level) for level in counts.levels])
        lengths = np.searchsorted(first_numbers, numbers, side="right") - 1
        ptr = pointers(lengths)
        word = owners(ptr)
        num_newer = ptr[word + 1] - 1 - np.arange(ptr[-1])
        codes = (numbers - first_numbers[lengths])[word] // counts.n**num_newer % counts.n
        return Words(ptr, codes.astype(np.int32)), np.arange(len(numbers))

    def counted(contexts: Words, symbols: Codes) -> _Counted:
        starts, ends = contexts.ptr[:-1], contexts.ptr[1:]
        own = counts.rows_after(contexts.codes, starts, ends).astype(np.float64)
        shorter = counts.rows_after(contexts.codes, starts + 1, ends).astype(np.float64)
        rows = np.arange(len(symbols))
        return _Counted(own[rows, symbols], shorter[rows, symbols], shorter.sum(axis=1))

    totals = [seen.totals for seen in counts.seen]
    scan = partial(zero_loops.scan_levels, counts.levels, totals, counts.min_count)
    return _Tests(scan, spell, counted)


@dataclass(frozen=True, eq=False)
class ZeroTree:
    """`n` is the size of the alphabet, and `fixed` are the symbols whose successors are given."""

    tree: LawTree
    n: int
    fixed: Indices

    @cached_property
    def fixed_nodes(self) -> Integers:
        """The nodes whose row does not come from the data."""
        return nodes_of_symbols(self.tree, self.fixed)

    def num_contexts(self, nodes: Integers) -> Codes:
        """How many contexts each of `nodes` stands for."""
        trie = self.tree.trie
        parents = trie.parent[nodes]
        num_siblings = trie.first[parents + 1] - trie.first[parents] - 1
        return np.where(trie.symbol[nodes] == self.n, self.n - num_siblings, 1)

    def num_zeros(self) -> Integers:
        """For each node below the root, how many zeros it has."""
        lost = symbols_lost(self.tree, self.fixed).astype(np.int64)
        rests = np.flatnonzero(self.tree.trie.symbol == self.n)
        lost[rests] *= self.num_contexts(rests)
        return lost

    def oldest_symbols(self, node: int) -> Codes:
        """The first symbol of each context that a node below the root stands for."""
        trie = self.tree.trie
        if trie.symbol[node] < self.n:
            return trie.symbol[node : node + 1]
        siblings = trie.symbol[trie.first[trie.parent[node]] : node]
        return np.delete(np.arange(self.n, dtype=np.int32), siblings)

    def contexts(self, nodes: Integers) -> tuple[Words, Integers]:
        """The contexts that `nodes` stand for, and for each the position of its node."""
        sizes = self.num_contexts(nodes)
        require("items", int(sizes.sum()), _LISTING)
        position = np.repeat(np.arange(len(nodes)), sizes)
        words = self.tree.trie.upward(nodes[position])
        ptr = pointers(sizes)
        for i in np.flatnonzero(self.tree.trie.symbol[nodes] == self.n).tolist():
            words.codes[words.ptr[ptr[i] : ptr[i + 1]]] = self.oldest_symbols(nodes[i])
        return words, position

    def nodes_of(self, histories: Words) -> Codes:
        """For each history, the node whose row has the symbols that may follow it."""
        trie = self.tree.trie
        nodes = trie.nodes_of(histories)
        last_child = trie.first[nodes + 1] - 1
        has_rest = (last_child >= trie.first[nodes]) & (trie.symbol[last_child] == self.n)
        return np.where(has_rest & (histories.lengths > trie.depth[nodes]), last_child, nodes)

    def node_of(self, history: Codes) -> int:
        return int(self.nodes_of(Words.of([history]))[0])


@once_per_model
def zero_tree_of(model: FittedModel) -> ZeroTree:
    counts = model.counts
    n = counts.n
    if not model.uses_remainders:
        return ZeroTree(counts, n, model.fixed)
    deciding = model.deciding_counts.tree
    parents = np.flatnonzero(np.diff(deciding.ptr) < np.diff(counts.ptr))
    known = counts.trie.upward(np.arange(len(counts.trie)))
    rests = known.take(parents).reversed().extended(np.full(len(parents), n)).reversed()
    rest_entries = deciding.own_rows.take(parents).entries()
    rest_entries = rest_entries._replace(row=rest_entries.row + len(known))
    entries = Entries.concatenated([counts.own_rows.entries(), rest_entries])
    return ZeroTree(LawTree.build(n + 1, known + rests, entries)[0], n, model.fixed)
