"""The loops that test zeros (see `significance`), and that fill them (see `smoothing`).

The *surprise* of a test is minus the logarithm of the chance that it shows a zero. The counts are
scanned twice: first for the zeros that may be significant, and then to count the tests that are at
least as surprising as each of those. Neither scan stores anything for a test, since there can be as
many tests as counts.

`mix` goes down the tree once, and makes each node's law from its own counts and its parent's law.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Bool,
    Float,
    Floats,
    Int,
    Int32s,
    Int64s,
    MutFloats,
    MutInt64s,
    UInt32s,
    exp,
    find,
    lgamma,
    log,
    log1p,
    poll,
    view,
)
from skelchain.trees.arrays import TINY

if TYPE_CHECKING:
    from collections.abc import Sequence

    from skelchain.trees.arrays import Codes, Integers, Tallies, Weights
    from skelchain.trees.law_tree import LawTree

# log k! is looked up below this, and taken from Stirling's series above it.
TABULATED = cython.declare(Int, 1024)
# Tests are tallied by the whole part of their surprise. No count of them comes near exp of this.
GREATEST_BIN = cython.declare(Int, 64)
# Surprises that differ by less than this share are taken to be equal.
TIE = cython.declare(Float, 1e-9)
# A sum of weights this near to a whole number is that number.
ROUNDING = cython.declare(Float, 1e-6)
# From here on every float is a whole number.
ALL_WHOLE = cython.declare(Float, 2.0**52)
# The symbols of a longer row are tested most frequent first, so that the rare ones are skipped.
SHORT_ROW = cython.declare(Int, 8)
# A difference from 1 that is below this has lost too many digits.
CANCELLED = cython.declare(Float, 1e-6)


class ZeroScan(NamedTuple):
    """What a scan does. With no `surprises` it looks for the zeros whose adjusted p-value may be
    within `level`. Else it counts the tests that reach each of `surprises`, which rise.
    Each observation was counted `copies` times, and no surprise below `least` matters.
    It keeps at most `most_zeros`, and the scan of a tree gives up after `most_tests`."""

    level: float
    surprises: Weights
    copies: int
    least: float = 0.0
    most_zeros: int = 2**62
    most_tests: int = 2**62


class Findings(NamedTuple):
    """Zero i is `symbol[i]` after the context numbered `context[i]`. `num_tests[j]` tests reach
    `ZeroScan.surprises[j]` and not the next of them. No zero with a surprise below `least` is
    significant. The scan took `num_taken` tests, and met `num_met` zeros, kept or not."""

    context: Integers
    symbol: Codes
    seen: Weights
    expected: Weights
    surprise: Weights
    num_tests: Integers
    least: float
    num_taken: int
    num_met: int


class Mixture(NamedTuple):
    """Node v weighs a symbol by its entry in `own`, and borrows borrowed[v] times the law of its
    parent: for every symbol if `interpolates`, else for those without a positive entry. A negative
    entry forbids its symbol. The root lists every outcome, and borrows from the uniform law."""

    own: LawTree
    borrowed: Weights
    interpolates: bool


class Mixed(NamedTuple):
    """The probability of each entry and the back-off weight of each node."""

    weight: Weights
    backoff: Weights


@cython.cfunc
@cython.inline
@cython.nogil
def rounded_down(count: Float) -> Float:
    if count >= ALL_WHOLE:
        return count
    whole_part: Int = int(count + ROUNDING)
    return whole_part


@cython.cfunc
@cython.inline
@cython.nogil
def rounded_up(count: Float) -> Float:
    below: Float = rounded_down(count)
    return below + 1 if count > below + ROUNDING else below


@cython.final
@cython.cclass
class Scan:
    """Takes tests one by one.

    Invariant: no test with a surprise below `least` matters. If m tests reach the surprise b and
    m exp(-b) exceeds the level, every zero below b has an adjusted p-value above the level. So
    `least` rises as tests come in, and ever more contexts are too rare to be looked at.
    """

    log_factorial: MutFloats
    level: Float
    per_count: Float  # the observations that one count stands for
    least: Float
    least_parent: Int  # no test under a context that was followed less often reaches `least`
    bins: MutInt64s
    next_bin: Int
    num_from_next_bin: Int
    most_from_next_bin: Float
    surprises: Floats
    tally_array: Any
    tally: MutInt64s
    zeros: Any
    most_zeros: Int
    num_taken: Int
    num_met: Int

    def __init__(self, request: ZeroScan) -> None:
        k: Int
        self.log_factorial = view(np.zeros(TABULATED))
        for k in range(TABULATED):
            self.log_factorial[k] = lgamma(k + 1.0)
        self.level = request.level
        self.per_count = 1.0 / request.copies
        self.surprises = view(request.surprises * (1 - TIE))
        self.tally_array = np.zeros(len(request.surprises), np.int64)
        self.tally = view(self.tally_array)
        self.bins = view(np.zeros(GREATEST_BIN + 1, np.int64))
        self.num_from_next_bin = 0
        self.least_parent = 2
        self.zeros = []
        self.most_zeros = request.most_zeros
        self.num_taken = 0
        self.num_met = 0
        least: Float = self.surprises[0] if len(self.surprises) else TIE - log(self.level)
        self.raise_least(max(least, request.least))

    @cython.cfunc
    @cython.nogil
    def raise_least(self, least: Float) -> cython.void:
        """Of N visits, a zero is at most as surprising as one choice of N / 2 of them."""
        self.least = least
        capped: Float = min(least, GREATEST_BIN)
        self.next_bin = int(capped)
        self.next_bin += 1
        self.most_from_next_bin = self.level * exp(self.next_bin)
        while self.least_parent < TABULATED:
            half: Int = self.least_parent // 2
            if self.surprise(half, self.least_parent - half, self.least_parent) >= least:
                break
            self.least_parent += 1

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def log_falling(self, top: Float, length: Float) -> Float:
        """log(top! / (top - length)!)."""
        bottom: Float = top - length
        if bottom >= TABULATED:
            leading: Float = length * (log(top) - 1) + (bottom + 0.5) * log1p(length / bottom)
            return leading + (1 / top - 1 / bottom) / 12
        low: Int = int(bottom)
        if top >= TABULATED:
            return lgamma(top + 1) - self.log_factorial[low]
        high: Int = int(top)
        return self.log_factorial[high] - self.log_factorial[low]

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def surprise(self, seen: Float, count: Float, total: Float) -> Float:
        """-log(C(total - seen, count) / C(total, count)), for seen + count <= total."""
        fewer: Float = min(seen, count)
        more: Float = max(seen, count)
        others: Float = max(total - more, fewer)  # rounding can hide `fewer` in a huge total
        value: Float = self.log_falling(total, fewer) - self.log_falling(others, fewer)
        if total < TABULATED:
            return value
        # Bounds that hold exactly, for totals so large that the difference cancels.
        product: Float = fewer * more
        return min(max(value, product / total), product / (others - fewer + 1))

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def add_test(self, surprise: Float) -> cython.void:
        """Count a test that reaches `least`."""
        self.num_taken += 1
        if len(self.surprises):
            low: Int = 0
            high: Int = len(self.surprises)
            while high - low > 1:
                middle: Int = (low + high) // 2
                if self.surprises[middle] <= surprise:
                    low = middle
                else:
                    high = middle
            self.tally[low] += 1
            return
        capped: Float = min(surprise, GREATEST_BIN)
        own_bin: Int = int(capped)
        self.bins[own_bin] += 1
        self.num_from_next_bin += own_bin >= self.next_bin
        while self.num_from_next_bin > self.most_from_next_bin:
            self.num_from_next_bin -= self.bins[self.next_bin]
            self.raise_least(self.next_bin)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1)
    def add_zero(
        self, context: Int, symbol: Int, seen: Float, expected: Float, surprise: Float
    ) -> Int:
        self.num_met += 1
        if not len(self.surprises) and self.num_met <= self.most_zeros:
            with cython.gil:
                self.zeros.append((context, symbol, seen, expected, surprise))
        return 0

    def findings(self) -> Findings:
        table = np.array(self.zeros, np.float64).reshape(-1, 5)
        table = table[table[:, 4] >= self.least]
        return Findings(
            context=table[:, 0].astype(np.int64),
            symbol=table[:, 1].astype(np.int32),
            seen=table[:, 2],
            expected=table[:, 3],
            surprise=table[:, 4],
            num_tests=self.tally_array,
            least=self.least,
            num_taken=self.num_taken,
            num_met=self.num_met,
        )


def surprises_of(seen: Weights, count: Weights, total: Weights) -> Weights:
    """`Scan.surprise` for each triple, with fractions rounded against the zero."""
    scan: Scan = Scan(ZeroScan(1.0, np.zeros(0), 1))
    seens: Floats = view(np.ascontiguousarray(seen))
    counts: Floats = view(np.ascontiguousarray(count))
    totals: Floats = view(np.ascontiguousarray(total))
    result = np.zeros(len(seen))
    surprise: MutFloats = view(result)
    i: Int
    with cython.nogil:
        for i in range(len(seens)):
            whole_seen: Float = rounded_down(seens[i])
            whole_count: Float = rounded_down(counts[i])
            whole_total: Float = max(rounded_up(totals[i]), whole_seen + whole_count)
            if whole_seen > 0 and whole_count > 0:
                surprise[i] = scan.surprise(whole_seen, whole_count, whole_total)
    return result


def log_factorials(counts: Weights) -> Weights:
    result = np.array(counts, np.float64)
    values: MutFloats = view(result)
    i: Int
    with cython.nogil:
        for i in range(len(values)):
            values[i] = lgamma(values[i] + 1)
    return result


@cython.cfunc
@cython.inline
@cython.nogil
def row_total(ptr: Int64s, weight: Floats, node: Int) -> Float:
    total: Float = 0.0
    entry: Int
    for entry in range(ptr[node], ptr[node + 1]):
        total += weight[entry]
    return total


def scan_tree(tree: LawTree, fixed_nodes: Integers, request: ZeroScan) -> Findings:
    """Test each node but the sorted `fixed_nodes` for each symbol of its parent. Contexts are node
    numbers. Nothing is allocated for each node, since the tree may fill the memory.

    Counts that are not whole are rounded in the direction that makes a zero less surprising.
    """
    parents: Int32s = view(tree.trie.parent)
    ptr: Int64s = view(tree.ptr)
    symbol: Int32s = view(tree.symbol)
    weight: Floats = view(tree.weight)
    fixed: Int32s = view(fixed_nodes.astype(np.int32))
    weight_array = tree.weight
    rank_array = np.zeros(tree.n, np.int64)
    by_count: Int64s = view(rank_array)
    scan: Scan = Scan(request)
    most_tests: Int = request.most_tests
    # These describe `parent`, whose children are consecutive.
    parent: Int = -1
    low: Int = 0
    length: Int = 0
    exact_total: Float = 0.0
    total: Float = 0.0
    is_ranked: Bool = False
    child: Int
    rank: Int
    with cython.nogil:
        for child in range(1, len(parents)):
            poll(child)
            if scan.num_taken > most_tests:
                break
            if parents[child] != parent:
                parent = parents[child]
                low = ptr[parent]
                length = ptr[parent + 1] - low
                exact_total = row_total(ptr, weight, parent)
                total = rounded_up(exact_total * scan.per_count)
                is_ranked = length > SHORT_ROW and total >= scan.least_parent
                if is_ranked:
                    with cython.gil:
                        rank_array[:length] = weight_array[low : low + length].argsort()[::-1]
            if total < scan.least_parent or (
                parent == 0 and find(fixed, 0, len(fixed), child) >= 0
            ):
                continue
            exact_seen: Float = row_total(ptr, weight, child)
            seen: Float = rounded_down(exact_seen * scan.per_count)
            for rank in range(length):
                entry: Int = low + (by_count[rank] if is_ranked else rank)
                count: Float = rounded_down(weight[entry] * scan.per_count)
                if seen + count > total:
                    continue
                surprise: Float = scan.surprise(seen, count, total)
                if surprise < scan.least:
                    if is_ranked:
                        break
                    continue
                scan.add_test(surprise)
                if find(symbol, ptr[child], ptr[child + 1], symbol[entry]) < 0:
                    expected: Float = exact_seen * (weight[entry] / exact_total)
                    scan.add_zero(child, symbol[entry], exact_seen, expected, surprise)
    return scan.findings()


@cython.cfunc
@cython.inline
@cython.nogil
def greatest_cell(cells: UInt32s, first: Int, stride: Int, length: Int) -> Float:
    greatest: Int = 0
    i: Int
    for i in range(length):
        cell: Int = cells[first + i * stride]
        greatest = max(greatest, cell)
    return greatest


def scan_levels(
    levels: Sequence[Tallies], totals: Sequence[Tallies], min_count: Float, request: ZeroScan
) -> Findings:
    """As `scan_tree`, for the levels of a `CountTable` and the sums of their rows. Words are
    numbered by length, and then in lexicographic order.

    A surprise grows with how often the context was seen, and with the symbol's count. So one test
    of the greatest of both rules out all those below a suffix, as it mostly does in a genome.
    """
    n: Int = levels[0].shape[1]
    scan: Scan = Scan(request)
    shorter: UInt32s
    longer: UInt32s
    shorter_totals: UInt32s
    longer_totals: UInt32s
    first_number: Int = 1
    depth: Int
    suffix: Int
    oldest: Int
    code: Int
    for depth in range(1, len(levels)):
        shorter = view(levels[depth - 1].ravel())
        longer = view(levels[depth].ravel())
        shorter_totals = view(totals[depth - 1])
        longer_totals = view(totals[depth])
        num_suffixes: Int = len(shorter) // n
        with cython.nogil:
            for suffix in range(num_suffixes):
                poll(suffix)
                exact_total: Float = shorter_totals[suffix]
                total: Float = rounded_up(exact_total * scan.per_count)
                if total < scan.least_parent:
                    continue
                most_seen: Float = greatest_cell(longer_totals, suffix, num_suffixes, n)
                most_seen = rounded_down(most_seen * scan.per_count)
                most: Float = greatest_cell(shorter, suffix * n, 1, n)
                most = rounded_down(most * scan.per_count)
                if most_seen + most <= total and scan.surprise(most_seen, most, total) < scan.least:
                    continue
                for oldest in range(n):
                    word: Int = oldest * num_suffixes + suffix
                    exact_seen: Float = longer_totals[word]
                    seen: Float = rounded_down(exact_seen * scan.per_count)
                    greatest: Float = scan.surprise(seen, total - seen, total)
                    if exact_seen < min_count or greatest < scan.least:
                        continue
                    for code in range(n):
                        exact_count: Float = shorter[suffix * n + code]
                        count: Float = rounded_down(exact_count * scan.per_count)
                        if seen + count > total:
                            continue
                        surprise: Float = scan.surprise(seen, count, total)
                        if surprise < scan.least:
                            continue
                        scan.add_test(surprise)
                        if longer[word * n + code] == 0:
                            expected: Float = exact_seen * (exact_count / exact_total)
                            scan.add_zero(first_number + word, code, exact_seen, expected, surprise)
        first_number += num_suffixes * n
    return scan.findings()


@cython.final
@cython.cclass
class MixedLaws:
    """The laws of the nodes that are done."""

    parent: Int32s
    ptr: Int64s
    symbol: Int32s
    weight: MutFloats
    backoff: MutFloats

    def __init__(self, tree: LawTree, mixed: Mixed) -> None:
        self.parent = view(tree.trie.parent)
        self.ptr = view(tree.ptr)
        self.symbol = view(tree.symbol)
        self.weight = view(mixed.weight)
        self.backoff = view(mixed.backoff)

    @cython.cfunc
    @cython.nogil
    def inherited(self, node: Int, code: Int) -> Float:
        """The probability of `code` at the parent of `node`."""
        scale: Float = 1.0
        if node == 0:
            return scale / self.ptr[1]
        while node:
            node = self.parent[node]
            entry: Int = find(self.symbol, self.ptr[node], self.ptr[node + 1], code)
            if entry >= 0:
                return scale * self.weight[entry]
            scale *= self.backoff[node]
        return 0.0

    @cython.cfunc
    @cython.nogil
    def unlisted_mass(self, node: Int) -> Float:
        """What the parent gives to the symbols that `node` does not list, term by term."""
        mass: Float = 0.0
        outcome: Int
        for outcome in range(self.ptr[1]):
            if find(self.symbol, self.ptr[node], self.ptr[node + 1], self.symbol[outcome]) < 0:
                mass += self.inherited(node, self.symbol[outcome])
        return mass


def mix(mixture: Mixture) -> Mixed:
    """Scale each row of a mixture to a law. A parent comes first, so its law is known."""
    own: Floats = view(mixture.own.weight)
    borrowed: Floats = view(mixture.borrowed)
    interpolates: Bool = mixture.interpolates
    result = Mixed(np.zeros(len(own)), np.zeros(len(borrowed)))
    laws: MixedLaws = MixedLaws(mixture.own, result)
    tiny: Float = TINY
    node: Int
    entry: Int
    with cython.nogil:
        for node in range(len(borrowed)):
            poll(node)
            total: Float = 0.0
            unlisted: Float = 1.0
            for entry in range(laws.ptr[node], laws.ptr[node + 1]):
                inherited: Float = laws.inherited(node, laws.symbol[entry])
                unlisted -= inherited
                if own[entry] >= 0:
                    borrows: Bool = interpolates or own[entry] == 0
                    laws.weight[entry] = own[entry] + borrows * borrowed[node] * inherited
                    total += laws.weight[entry]
            if laws.ptr[node + 1] - laws.ptr[node] >= laws.ptr[1]:
                unlisted = 0.0
            elif unlisted < CANCELLED and total < CANCELLED * borrowed[node]:
                unlisted = laws.unlisted_mass(node)
            total += borrowed[node] * max(unlisted, 0.0)
            for entry in range(laws.ptr[node], laws.ptr[node + 1]):
                if own[entry] >= 0:
                    laws.weight[entry] = max(laws.weight[entry] / total, tiny)
            if node and borrowed[node] > 0:
                laws.backoff[node] = max(borrowed[node] / total, tiny)
    return result
