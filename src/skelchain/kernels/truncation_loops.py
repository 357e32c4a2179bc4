"""The loop of `truncation`: the likeliest symbols of each row, without writing the row out.

A row of a back-off model lists a few symbols and inherits all the others from shorter contexts.
Each of those rows is ranked already, so merging their rankings gives the symbols likeliest first,
and the merge stops as soon as the cut is made.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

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
    MutInt32s,
    MutInt64s,
    find,
    poll,
    view,
)
from skelchain.trees.arrays import SparseRows

if TYPE_CHECKING:
    from skelchain.trees.arrays import Codes, Integers, Weights


class Rule(NamedTuple):
    """The cuts to make. A `top_k` of n, a `top_p` of 1 and a `min_p` of 0 cut nothing."""

    top_k: int
    top_p: float
    min_p: float
    keep_ties: bool
    min_p_first: bool


class RankedRows(NamedTuple):
    """Rows over `n` symbols, where ranking[ptr[r]:ptr[r + 1]] has row r's entries, likeliest first.

    Row r weighs totals[r] in all, and backs off to row below[r] with the weight backoff[r]. Where
    below[r] is -1 there is no row to cut.
    """

    n: int
    rows: SparseRows
    ranking: Integers
    backoff: Weights
    below: Codes
    totals: Weights


@cython.final
@cython.cclass
class FallingSymbols:
    """Gives the symbols of one row, likeliest first, without writing out what the row inherits.

    It merges the rankings of the row and of those that it backs off to, its `sources`. An entry is
    skipped if a deeper source lists the same symbol.
    """

    ptr: Int64s
    symbol: Int32s
    weight: Floats
    ranking: Int64s
    backoff: Floats
    below: Int32s
    slack: Float
    num_sources: Int
    sources: MutInt64s
    cursors: MutInt64s  # for each source, its next place in `ranking`
    scales: MutFloats  # and what its weights are multiplied by
    code: Int
    value: Float

    def __init__(self, ranked: RankedRows, slack: Float) -> None:
        self.ptr = view(ranked.rows.ptr)
        self.symbol = view(ranked.rows.symbol)
        self.weight = view(ranked.rows.weight)
        self.ranking = view(ranked.ranking)
        self.backoff = view(ranked.backoff)
        self.below = view(ranked.below)
        self.slack = slack
        self.sources = view(np.empty(len(ranked.below), np.int64))
        self.cursors = view(np.empty(len(ranked.below), np.int64))
        self.scales = view(np.empty(len(ranked.below)))

    @cython.cfunc
    @cython.nogil
    def start(self, row: Int) -> cython.void:
        scale: Float = 1.0
        self.num_sources = 0
        while scale:
            self.sources[self.num_sources] = row
            self.cursors[self.num_sources] = self.ptr[row]
            self.scales[self.num_sources] = scale
            self.num_sources += 1
            scale *= self.backoff[row]
            row = self.below[row]

    @cython.cfunc
    @cython.nogil
    def is_overridden(self, source: Int, code: Int) -> Bool:
        deeper: Int
        for deeper in range(source):
            row: Int = self.sources[deeper]
            if find(self.symbol, self.ptr[row], self.ptr[row + 1], code) >= 0:
                return True
        return False

    @cython.cfunc
    @cython.nogil
    def advance(self) -> Bool:
        """Move `code` and `value` to the next symbol. Returns whether there is one."""
        best: Int = -1
        source: Int
        self.value = 0.0
        for source in range(self.num_sources):
            while self.cursors[source] < self.ptr[self.sources[source] + 1]:
                entry: Int = self.ranking[self.cursors[source]]
                if not self.is_overridden(source, self.symbol[entry]):
                    value: Float = self.scales[source] * self.weight[entry]
                    is_tied: Bool = value > 0 and abs(value - self.value) <= self.slack * self.value
                    if self.symbol[entry] < self.code if is_tied else value > self.value:
                        best = source
                        self.code = self.symbol[entry]
                        self.value = value
                    break
                self.cursors[source] += 1
        if best >= 0:
            self.cursors[best] += 1
        return best >= 0


def likeliest(ranked: RankedRows, rule: Rule, slack: Float, most: Int) -> SparseRows:
    """What `rule` keeps of each row, likeliest first. It stops once more than `most` are kept."""
    n: Int = ranked.n
    top_k: Int = rule.top_k
    top_p: Float = rule.top_p
    min_p: Float = rule.min_p
    keep_ties: Bool = rule.keep_ties
    early_min_p: Float = min_p if rule.min_p_first else 0.0
    cuts_before_top_p: Bool = top_k < n or early_min_p > 0
    totals: Floats = view(ranked.totals)
    falling: FallingSymbols = FallingSymbols(ranked, slack)
    kept_ptr = np.zeros(len(totals) + 1, np.int64)
    kept_symbol = np.empty(len(ranked.ranking) + n, np.int32)
    kept_weight = np.empty(len(kept_symbol))
    ptr: MutInt64s = view(kept_ptr)
    symbols: MutInt32s = view(kept_symbol)
    weights: MutFloats = view(kept_weight)
    steps: Int = 0
    row: Int
    with cython.nogil:
        for row in range(len(totals)):
            first: Int = ptr[row]
            ptr[row + 1] = first
            if falling.below[row] < 0 or first > most:
                continue
            if first + n > len(symbols):
                with cython.gil:
                    kept_symbol = np.tile(kept_symbol, 2)
                    kept_weight = np.tile(kept_weight, 2)
                    symbols = view(kept_symbol)
                    weights = view(kept_weight)

            # top_p is a share of what the earlier cuts leave, so that is fetched beforehand.
            falling.start(row)
            fetched: Int = first
            total: Float = totals[row]
            if cuts_before_top_p:
                total = 0.0
                least: Float = 0.0
                while (keep_ties or fetched - first < top_k) and falling.advance():
                    if falling.value < least * (1 - slack):
                        break
                    if fetched == first:
                        least = early_min_p * falling.value
                    if fetched - first == top_k - 1:  # from here on only ties are kept
                        least = max(least, falling.value)
                    symbols[fetched] = falling.code
                    weights[fetched] = falling.value
                    total += falling.value
                    fetched += 1

            end: Int = first
            mass: Float = 0.0
            while top_p == 1 or mass < top_p * total * (1 - slack):
                if end == fetched:
                    if cuts_before_top_p or not falling.advance():
                        break
                    symbols[end] = falling.code
                    weights[end] = falling.value
                    fetched += 1
                if weights[end] < min_p * weights[first] * (1 - slack):
                    break
                mass += weights[end]
                end += 1
                steps += 1
                poll(steps)
            ptr[row + 1] = end
    used = slice(ptr[len(totals)])
    return SparseRows(kept_ptr, kept_symbol[used], kept_weight[used])
