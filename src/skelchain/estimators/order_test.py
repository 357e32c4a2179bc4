"""The likelihood-ratio test of one order against the order below, with an honest p-value.

Under the lower order, the symbol before a context tells nothing about the symbol after it. So each
context has a table of counts, of the one against the other, and the statistic is the sum of the
tables' G statistics for independence (Anderson and Goodman, 1957). A table's margins are its own
sums, so both orders are scored on the same symbols. An empty row or column is a zero of the lower
order and has no parameter, so r other rows and c other columns have (r - 1)(c - 1) degrees of
freedom.

Chi-squared is that statistic's law only where every cell expects many counts. With a few visits to
each context it rejects nearly always, and in a sticky chain nearly never. So each table that is not
full is drawn again at random with its own margins, which is its exact law under the lower order.

Small data gets enough draws to read the p-value from. Large data gets a few. Its statistic is then
a sum over very many tables, and a shifted chi-squared law with the draws' mean and variance serves.
"""

import math
from typing import NamedTuple

import numpy as np

from skelchain.estimators.order_test_loops import Margins, Shuffled, shuffle_tables
from skelchain.runtime import progress
from skelchain.trees.arrays import Mask, Pointers, Weights, group_sums, owners, part_sums, pointers
from skelchain.trees.law_tree import LawTree

# Counts are drawn about this many times in all, in no fewer and no more draws than these.
_WORK = 10**7
_MOST_DRAWS = 999
# With fewer tables than this, two draws say too little of the variance.
_MANY_TABLES = 1000
_FEWEST_DRAWS = 16
# A p-value is read from the draws if there are so many, and so many of them reach the statistic.
_ENOUGH_DRAWS = 199
_ENOUGH_BEYOND = 5
# A table is full if every cell expects this many counts, times the fourth root of all the degrees
# of freedom: the bias of many tables adds up, while their spread grows more slowly.
_FULL = 5
_LARGEST_TO_SHUFFLE = 2**25
_TIE = 1e-9


class OrderTest(NamedTuple):
    statistic: float
    degrees_of_freedom: int
    p_value: float | None


@progress.task("Testing the order")
def order_test(tree: LawTree, order: int, *, counts_each_step_once: bool) -> OrderTest:
    """The test of `order`, which is at least 1. Counts that overlap have no p-value."""
    if order > tree.depth:
        return OrderTest(0.0, 0, 1.0 if counts_each_step_once else None)
    trie = tree.trie
    above, low, high = trie.levels[order - 1 : order + 2]
    entries = slice(tree.ptr[low], tree.ptr[high])
    counts = tree.weight[entries]
    row = owners(tree.ptr[low : high + 1])
    table_of_row = trie.parent[low:high] - above
    table = table_of_row[row]
    # The code of a stop is -1.
    keys = table.astype(np.int64) * (tree.n + 1) + tree.symbol[entries] + 1
    columns, column = np.unique(keys, return_inverse=True)
    margins = Margins(
        row_ptr=pointers(np.bincount(table_of_row)),
        rows=group_sums(row, counts),
        column_ptr=pointers(np.bincount(columns // (tree.n + 1))),
        columns=group_sums(column, counts),
    )
    totals = group_sums(table, counts)
    terms = counts * np.log(counts / margins.rows[row] / (margins.columns[column] / totals[table]))
    statistic = max(2 * float(terms.sum()), 0.0)
    freedom = np.maximum(np.diff(margins.row_ptr) - 1, 0) * (np.diff(margins.column_ptr) - 1)
    if not counts_each_step_once or not freedom.any():
        return OrderTest(statistic, int(freedom.sum()), 1.0 if counts_each_step_once else None)

    is_drawn = (freedom > 0) & (totals <= _LARGEST_TO_SHUFFLE) & (counts == np.rint(counts)).all()
    least_cell = _least(margins.row_ptr, margins.rows) * _least(margins.column_ptr, margins.columns)
    is_drawn &= least_cell < _FULL * freedom.sum() ** 0.25 * totals
    is_full = (freedom > 0) & ~is_drawn
    p_value = _p_value(
        statistic,
        _shuffled(margins, totals, is_drawn),
        int(freedom[is_full].sum()),
        _bias(margins, totals, is_full),
    )
    return OrderTest(statistic, int(freedom.sum()), p_value)


def _least(ptr: Pointers, values: Weights) -> Weights:
    """The least of each part. That of an empty part means nothing."""
    return np.minimum.reduceat(values, np.minimum(ptr[:-1], len(values) - 1))


def _bias(margins: Margins, totals: Weights, is_full: Mask) -> float:
    """By how much the mean of the full tables exceeds their degrees of freedom (Williams, 1976)."""
    by_row = totals * part_sums(margins.row_ptr, 1 / margins.rows) - 1
    by_column = totals * part_sums(margins.column_ptr, 1 / margins.columns) - 1
    return float((by_row[is_full] * by_column[is_full] / (6 * totals[is_full])).sum())


def _shuffled(margins: Margins, totals: Weights, is_drawn: Mask) -> Shuffled:
    tables = np.flatnonzero(is_drawn)
    commonest = -_least(margins.column_ptr, -margins.columns)
    work = max(float((totals - commonest)[tables].sum()), 1)
    fewest = 2 if len(tables) >= _MANY_TABLES else _FEWEST_DRAWS
    return shuffle_tables(margins, tables, int(np.clip(_WORK / work, fewest, _MOST_DRAWS)))


def _p_value(statistic: float, shuffled: Shuffled, full_freedom: int, full_bias: float) -> float:
    from scipy.special import chdtrc

    draws = shuffled.statistics
    if not shuffled.variance and full_freedom:
        return float(chdtrc(full_freedom, max(statistic - draws[0] - full_bias, 0)))
    greatest = 1.0
    if len(draws) >= _ENOUGH_DRAWS:
        full = np.random.default_rng(0).chisquare(full_freedom, len(draws)) if full_freedom else 0
        excess = draws + full + full_bias - statistic
        ties = np.count_nonzero(abs(excess) <= _TIE * max(statistic, 1))
        beyond = np.count_nonzero(excess > _TIE * max(statistic, 1))
        if ties == len(draws):  # the margins allow no other table
            return 1.0
        # Half the ties count, or a test of very few counts could never reject.
        greatest = (beyond + ties / 2 + 1) / (len(draws) + 1)
        if beyond + ties >= _ENOUGH_BEYOND:
            return greatest

    # The sum is taken for mean + scale * (X - freedom), where X is chi-squared.
    mean = draws.mean() + full_freedom + full_bias
    variance = shuffled.variance * (1 + 1 / len(draws)) + 2 * full_freedom
    if not variance:
        return greatest
    scale = max((shuffled.third_moment + 8 * full_freedom) / (4 * variance), 1)
    freedom = variance / (2 * scale**2)
    tail = float(chdtrc(freedom, max((statistic - mean) / scale + freedom, 0)))
    return min(tail, greatest) if math.isfinite(tail) else greatest
