"""The loops that score the counted contexts and choose a subtree of them.

A tree's score is a sum over its nodes, so the best subtree below a node does not depend on the
rest. One pass from the leaves up then finds the best of exponentially many trees, and the same pass
with a sum for the maximum adds them all up. The scores are logarithms of Dirichlet integrals, which
are ratios of rising products.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Float,
    Floats,
    Int,
    Int32s,
    Int64s,
    MutBytes,
    MutFloats,
    exp,
    find,
    lgamma,
    log,
    log1p,
    poll,
    view,
)

if TYPE_CHECKING:
    from skelchain.trees.arrays import Mask, Pointers, Weights
    from skelchain.trees.law_tree import LawTree
    from skelchain.trees.trie import Trie

# A split must gain this much, relative to the score, so that rounding does not break a tie.
TIE = cython.declare(Float, 1e-11)
# Most counts are small whole numbers, so their terms are looked up below this.
TABULATED = cython.declare(Int, 256)
# A rising product of up to so many factors is multiplied out.
FEW = cython.declare(Int, 8)
# So is the Bayes factor of a node with at most SELDOM visits, while it stays below HUGE.
SELDOM = cython.declare(Int, 64)
HUGE = cython.declare(Float, 1e300)


class Scores(NamedTuple):
    """The score of a tree is the sum of `as_leaf` over its leaves and of `for_split` over its
    inner nodes, all of whose children it has. Minus infinity says that a node cannot be split."""

    as_leaf: Weights
    for_split: Weights


class BestTree(NamedTuple):
    """The nodes of the best tree and its score. For every node, `is_split` says whether it is
    better split than a leaf, and `as_split` is the best score of its subtree if it is."""

    keep: Mask
    is_split: Mask
    as_split: Weights
    score: float


def best_tree(trie: Trie, scores: Scores) -> BestTree:
    """Context tree maximising, as in the paper of Csiszár and Talata that `selection` cites.

    Going up, each node takes the better of being a leaf and being split; as_split[v] sums that over
    the children of v, which all come after v. Going down, a node stays if all above it are split.
    """
    parent: Int32s = view(trie.parent)
    as_leaf: Floats = view(scores.as_leaf)
    size: Int = len(parent)
    split_scores = scores.for_split.copy()
    splits = np.zeros(size, np.uint8)
    kept = np.ones(size, np.uint8)
    as_split: MutFloats = view(split_scores)
    is_split: MutBytes = view(splits)
    keep: MutBytes = view(kept)
    best: Float = 0.0
    node: Int
    with cython.nogil:
        for node in range(size - 1, -1, -1):
            poll(node)
            is_split[node] = as_split[node] > as_leaf[node] + TIE * (1 + abs(as_leaf[node]))
            best = as_split[node] if is_split[node] else as_leaf[node]
            if node:
                as_split[parent[node]] += best
        for node in range(1, size):
            keep[node] = keep[parent[node]] & is_split[parent[node]]
    return BestTree(kept.view(bool), splits.view(bool), split_scores, best)


def log_sum_over_trees(trie: Trie, scores: Scores) -> float:
    """The logarithm of the sum of exp(score) over all trees: `best_tree` with a sum for the
    maximum. This is context tree weighting (Willems, Shtarkov and Tjalkens, 1995)."""
    parent: Int32s = view(trie.parent)
    as_leaf: Floats = view(scores.as_leaf)
    as_split: MutFloats = view(scores.for_split.copy())
    both: Float = 0.0
    node: Int
    with cython.nogil:
        for node in range(len(parent) - 1, -1, -1):
            poll(node)
            both = max(as_leaf[node], as_split[node])
            ratio: Float = exp(min(as_leaf[node], as_split[node]) - both)
            if ratio > 0:
                both += log1p(ratio)
            if node:
                as_split[parent[node]] += both
    return both


@cython.cfunc
@cython.inline
@cython.nogil
def log_rising(base: Float, length: Float, table: Floats) -> Float:
    """log(base (base + 1) ... (base + length - 1)), for which `table` was made."""
    if length < TABULATED:
        whole_part: Int = int(length)
        if whole_part == length:
            return table[whole_part]
    return lgamma(base + length) - lgamma(base)


def _rising_table(base: Float) -> Weights:
    return np.append(0.0, np.cumsum(np.log(base + np.arange(TABULATED - 1))))


def log_marginals(row_ptr: Pointers, row_counts: Weights, num_outcomes: Int) -> Weights:
    """For each row of counts, the log-probability of a sequence that has them, when its law is
    drawn from Dirichlet(1/2, ..., 1/2) (Krichevsky and Trofimov, 1981)."""
    ptr: Int64s = view(row_ptr)
    counts: Floats = view(row_counts)
    prior_total: Float = 0.5 * num_outcomes
    for_counts: Floats = view(_rising_table(0.5))
    for_totals: Floats = view(_rising_table(prior_total))
    result = np.zeros(len(ptr) - 1)
    marginal: MutFloats = view(result)
    row: Int
    entry: Int
    with cython.nogil:
        for row in range(len(marginal)):
            poll(row)
            total: Float = 0.0
            for entry in range(ptr[row], ptr[row + 1]):
                total += counts[entry]
                marginal[row] += log_rising(0.5, counts[entry], for_counts)
            marginal[row] -= log_rising(prior_total, total, for_totals)
    return result


@cython.cfunc
@cython.inline
@cython.nogil
def log_excess(base: Float, length: Float) -> Float:
    """log(base (base + 1) ... (base + length - 1) / base ** length)."""
    if length <= FEW:
        whole_part: Int = int(length)
        if whole_part == length:
            product: Float = 1.0
            i: Int
            for i in range(1, whole_part):
                product *= 1 + i / base
            return log(product) if whole_part > 1 else 0.0
    return lgamma(base + length) - lgamma(base) - length * log(base)


def log_bayes_factors(tree: LawTree, concentrations: Weights, nodes: range) -> Weights:
    """For each of `nodes`, how much likelier its counts are under a law of its own than under the
    frequencies q of its parent. That law is drawn from Dirichlet(c q), where c is any one of
    `concentrations` with equal chance. The root's factor is 1."""
    parent: Int32s = view(tree.trie.parent)
    ptr: Int64s = view(tree.ptr)
    symbol: Int32s = view(tree.symbol)
    weight: Floats = view(tree.weight)
    totals: Floats = view(tree.totals)
    choices: Floats = view(concentrations)
    terms: MutFloats = view(np.zeros(len(concentrations)))
    inverses: Floats = view(1 / concentrations)
    steps = np.outer(1 / concentrations, np.arange(SELDOM))
    excess_of_total: Floats = view(np.cumprod(1 + steps, axis=1).ravel())
    result = np.zeros(len(nodes))
    factor: MutFloats = view(result)
    low: Int = nodes.start
    high: Int = nodes.stop
    k: Int
    node: Int
    entry: Int
    i: Int
    with cython.nogil:
        for node in range(max(low, 1), high):
            poll(node)
            above: Int = parent[node]
            inherited: Int
            if 1 <= totals[node] <= SELDOM:  # most nodes, and products cost less than logarithms
                visits: Int = 0
                for i in range(len(choices)):
                    terms[i] = 1
                for entry in range(ptr[node], ptr[node + 1]):
                    count: Int = int(weight[entry])
                    visits += count
                    inherited = find(symbol, ptr[above], ptr[above + 1], symbol[entry])
                    rarity: Float = totals[above] / weight[inherited]
                    for k in range(1, count):
                        for i in range(len(choices)):
                            terms[i] *= 1 + k * rarity * inverses[i]
                if visits == totals[node]:  # the counts are whole
                    ratios: Float = 0.0
                    for i in range(len(choices)):
                        ratios += terms[i] / excess_of_total[i * SELDOM + visits - 1]
                    if ratios < HUGE:
                        factor[node - low] = log(ratios / len(choices))
                        continue
            for i in range(len(choices)):
                terms[i] = -log_excess(choices[i], totals[node])
            for entry in range(ptr[node], ptr[node + 1]):
                inherited = find(symbol, ptr[above], ptr[above + 1], symbol[entry])
                share: Float = weight[inherited] / totals[above]
                for i in range(len(choices)):
                    terms[i] += log_excess(choices[i] * share, weight[entry])
            greatest: Float = terms[0]
            for i in range(len(choices)):
                greatest = max(greatest, terms[i])
            mean: Float = 0.0
            for i in range(len(choices)):
                mean += exp(terms[i] - greatest) / len(choices)
            factor[node - low] = greatest + log(mean)
    return result
