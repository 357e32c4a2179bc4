"""Choosing a tree by BIC, or by the context algorithm.

A longer context always fits the data at least as well, so each method asks it to gain enough.

The Bayesian information criterion is the log-likelihood less a cost for each leaf. It is a sum over
the leaves, so its exact maximum over all complete trees takes one pass (Csiszár and Talata,
"Context tree estimation for not necessarily finite memory processes, via BIC and MDL", 2006). Only
complete windows are scored, so every tree is scored on the same data. Where those are fewer than
half of the transitions, as in short sequences, every symbol is scored instead. Where they are more,
but the others show clear structure that they lack, there is a warning.

The context algorithm (Rissanen, 1983; Bühlmann and Wyner, "Variable length Markov chains", 1999)
prunes a leaf while its log-likelihood ratio against its parent's law is at most a cutoff. So it
keeps the nodes that pass the cutoff, and their ancestors.
"""

import math
from typing import NamedTuple

import numpy as np

from skelchain.counting.count_tree import CountTree
from skelchain.counting.extent import TreeExtent
from skelchain.counting.sample import Sample
from skelchain.counting.tally import SHIFT
from skelchain.estimators import selection_loops
from skelchain.estimators.estimator import Estimator, Settings
from skelchain.estimators.frequencies import frequency_model
from skelchain.estimators.selection_loops import BestTree, Scores
from skelchain.estimators.smoothing import with_remainders
from skelchain.kernels.fitted import FittedModel, left_over
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.trees.arrays import TINY, Weights, owners, part_sums
from skelchain.trees.law_tree import LawTree

# Fewer unscored transitions than this are not looked into, unless they are a third of all.
_FEW_TRANSITIONS = 30
# The gain in log-likelihood, after all costs, from which a loss of structure is reported.
_CLEAR_GAIN = 10.0

# The defaults of R's VLMC.
_CONTEXT_MIN_COUNT = 2.0
_CONTEXT_LEVEL = 0.05


def leaf_cost(size: float, num_outcomes: int, penalty: float | None = None) -> float:
    """What BIC charges for a leaf, in log-likelihood, when `size` symbols are scored."""
    if size == 0:
        raise SkelchainError("no sequence is longer than max_order; lower it")
    usual = (num_outcomes - 1) / 2 * max(math.log(size), 0)
    return usual if penalty is None else penalty * usual


def _bic_extent(sample: Sample, settings: Settings) -> TreeExtent:
    """A rare context is never worth splitting: a split gains at most log(outcomes) for each
    symbol, and pays for |A| - 1 more leaves."""
    cost = leaf_cost(sample.complete_size, sample.num_outcomes, settings.penalty)
    split_cost = cost * (len(sample.alphabet) - 1)
    greatest_gain = math.log(max(sample.num_outcomes, 2))
    return TreeExtent(settings.min_count or 0.0, split_above=split_cost / greatest_gain)


def _best_by_bic(counts: CountTree, settings: Settings) -> FittedModel:
    tree = counts.tree
    covered = coverage(counts)
    if covered.is_poor:
        scores = _scores_of_every_symbol(counts, settings.penalty)
        keep = selection_loops.best_tree(tree.trie, scores).keep
    else:
        keep = _best_on_complete_windows(counts, settings.penalty).keep
        keep &= part_sums(tree.ptr, counts.complete) > 0
        if misses_structure(counts, covered, settings.depth, settings.penalty):
            warn_unscored(covered, settings.depth)
    return frequency_model(counts, keep & (tree.trie.depth <= settings.depth), is_proper=True)


BIC = Estimator(_best_by_bic, _bic_extent)


def _best_on_complete_windows(counts: CountTree, penalty: float | None) -> BestTree:
    cost = leaf_cost(counts.complete_size, counts.num_outcomes, penalty)
    return selection_loops.best_tree(
        counts.tree.trie, _bic_scores(counts.tree, counts.complete, cost)
    )


def _bic_scores(tree: LawTree, scored: Weights, cost: float) -> Scores:
    """`scored` has a count for each entry. A split pays for all |A| children, seen or not."""
    totals = part_sums(tree.ptr, scored)
    log_likelihoods = part_sums(tree.ptr, _x_log_x(scored)) - _x_log_x(totals)
    is_seen = totals > 0
    num_children = np.bincount(tree.trie.parent[1:], is_seen[1:], minlength=len(totals))
    for_split = np.where(num_children > 0, -cost * np.maximum(tree.n - num_children, 0), -np.inf)
    return Scores(np.where(is_seen, log_likelihoods - cost, 0.0), for_split)


def _x_log_x(values: Weights) -> Weights:
    return np.asarray(values * np.log(np.maximum(values, TINY)))


def _scores_of_every_symbol(counts: CountTree, penalty: float | None) -> Scores:
    """A symbol whose context is too short for any child of a node is scored at that node."""
    tree = counts.tree
    cost = leaf_cost(float(tree.totals[0]), counts.num_outcomes, penalty)
    scores = _bic_scores(tree, tree.weight, cost)
    log_laws = np.log(tree.weight) - np.log(tree.totals)[owners(tree.ptr)]
    at_node = part_sums(tree.ptr, left_over(tree, np.zeros(0, np.int32)) * log_laws)
    return scores._replace(for_split=scores.for_split + at_node)


class Coverage(NamedTuple):
    """The weight of the transitions that have a whole context, and of those that have a part."""

    scored: float
    unscored: float

    @property
    def is_poor(self) -> bool:
        return self.unscored > self.scored


def coverage(counts: CountTree) -> Coverage:
    """It refuses data in which nothing has a whole context."""
    if counts.complete_size == 0:
        raise SkelchainError("no sequence is longer than max_order; lower it")
    short = counts.boundaries.short
    is_unscored = (short.codes(0) >= SHIFT) & (short.reach() > 0)
    if counts.ends != "open":
        is_unscored &= ~short.is_opening()
    return Coverage(counts.complete_size, float(short.weights[is_unscored].sum()))


def misses_structure(
    counts: CountTree, covered: Coverage, depth: int, penalty: float | None = None
) -> bool:
    """Whether scoring every symbol shows clear structure that the complete windows do not."""
    if covered.unscored < min(max(depth, _FEW_TRANSITIONS), covered.scored / 2):
        return False
    trie = counts.tree.trie
    is_split = _best_on_complete_windows(counts, penalty).is_split
    scores = _scores_of_every_symbol(counts, penalty)
    confined = scores._replace(for_split=np.where(is_split, scores.for_split, -np.inf))
    best = selection_loops.best_tree(trie, scores)
    return best.score > selection_loops.best_tree(trie, confined).score + _CLEAR_GAIN


def warn_unscored(covered: Coverage, depth: int) -> None:
    warn(
        f"only {covered.scored:,.12g} of {sum(covered):,.12g} transitions were scored, and the "
        f"tree may lack what the others show, which have fewer than {depth} symbols before them; "
        "to use short sequences, lower max_order or give order='auto'"
    )


def gains(tree: LawTree) -> Weights:
    """For each node, the log-likelihood that its own law gains on its counts over its parent's."""
    node = owners(tree.ptr)
    parent = tree.trie.parent[node]
    own_law = tree.weight / tree.totals[node]
    parent_law = tree.weights_at(parent, tree.symbol) / tree.totals[parent]
    return part_sums(tree.ptr, tree.weight * np.log(own_law / parent_law))


def _default_cutoff(num_outcomes: int) -> float:
    from scipy.special import chdtri

    return float(chdtri(max(num_outcomes - 1, 1), _CONTEXT_LEVEL)) / 2


def _context_extent(sample: Sample, settings: Settings) -> TreeExtent:
    return TreeExtent(_CONTEXT_MIN_COUNT if settings.min_count is None else settings.min_count)


def _pruned_by_gain(counts: CountTree, settings: Settings) -> FittedModel:
    cutoff = _default_cutoff(counts.num_outcomes) if settings.cutoff is None else settings.cutoff
    trie = counts.tree.trie
    keep = trie.with_ancestors(gains(counts.tree) > cutoff)
    return with_remainders(frequency_model(counts, keep & (trie.depth <= settings.depth)))


CONTEXT = Estimator(_pruned_by_gain, _context_extent)
