"""The most probable context trees, with their exact posteriors and the evidence.

This is the method of Kontoyiannis, Mertzanis, Panotopoulou, Papageorgiou and Skoularidou, "Bayesian
context trees: modelling and exact inference for discrete time series" (2022). Under the prior, a
context shorter than the depth D is a leaf with the chance beta, and a leaf draws its law from
Dirichlet(1/2, ..., 1/2). The symbols that have D symbols before them, or `<s>`, are scored. _Prior
and likelihood are both products over the nodes, so one pass up the tree of counts finds the best
tree, and another the sum over all trees, which is the evidence. With markers, `<s>` is one more
child of each context and is always a leaf, and a symbol whose successor is fixed is no child.

The next best trees follow from the best. At each context one choice, leaf or split, is the better.
A tree is known by the contexts at which it takes the other, and its log-posterior is that of the
best tree less the *regret* of each. List a tree's contexts in preorder: its successors depart at
one more context, later than its last. Every tree is then the successor of exactly one, which is at
least as probable, so a heap yields them in order (Lawler, "A procedure for computing the K best
solutions to discrete optimization problems", 1972). Each tree costs about its own size.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skelchain.counting.count_tree import CountTree
from skelchain.counting.extent import TreeExtent
from skelchain.counting.sample import Sample
from skelchain.estimators import selection_loops
from skelchain.estimators.estimator import Estimator, Settings
from skelchain.estimators.frequencies import Marked, marked, model_of_tree
from skelchain.estimators.selection import coverage, misses_structure, warn_unscored
from skelchain.estimators.selection_loops import BestTree, Scores
from skelchain.estimators.smoothing import POSTERIOR_MEAN, with_estimated_laws
from skelchain.kernels.fitted import (
    FittedModel,
    Posterior,
    ScoredTree,
    nodes_of_symbols,
    without_zeros,
)
from skelchain.runtime import work
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.trees.alphabet import START
from skelchain.trees.arrays import Indices, Mask, Words
from skelchain.trees.law_tree import LawTree
from skelchain.trees.trie import Trie

_Context = tuple[int, ...]

_COST_OF_A_CONTEXT = 500


class _Prior(NamedTuple):
    """A context shorter than `depth` is a leaf, or is split by the older symbols in `children`,
    with these log-probabilities. One that begins with `start` is always a leaf."""

    depth: int
    log_leaf: float
    log_split: float
    children: Indices
    start: int | None

    @property
    def num_branches(self) -> int:
        """How many children of a context can be split in turn."""
        return len(self.children) - (self.start is not None)


def _extent(sample: Sample, settings: Settings) -> TreeExtent:
    """Every tree below a context with a single window gives that window the same likelihood."""
    if settings.min_count is not None:
        raise SkelchainError("select='bayes' weighs every context, so it takes no min_count")
    if settings.beta is not None and not 0.5 <= settings.beta < 1:
        raise SkelchainError(f"beta must be at least 0.5 and below 1, not {settings.beta:g}")
    return TreeExtent(split_above=float(sample.windows.weights.min(initial=1)), splits_certain=True)


def _estimate(counts: CountTree, settings: Settings) -> FittedModel:
    tree = counts.tree
    if settings.depth:
        covered = coverage(counts)
        if covered.is_poor or misses_structure(counts, covered, settings.depth):
            warn_unscored(covered, settings.depth)
        tree = replace(tree, weight=counts.complete)
    scored = marked(counts, tree)
    prior = _prior(counts, scored, settings)
    for_sum, for_best = _scores(scored, prior)
    log_evidence = selection_loops.log_sum_over_trees(scored.tree.trie, for_sum)
    best = selection_loops.best_tree(scored.tree.trie, for_best)
    log_posterior = min(best.score - log_evidence, 0.0)
    best = best._replace(score=log_posterior)
    trees = _likeliest_trees(scored.tree.trie, for_best, best, prior, settings.num_trees or 0)

    chosen = scored._replace(tree=_seen_part(scored, best.keep))
    model = replace(
        model_of_tree(counts, chosen, order=None, is_proper=True),
        smoothing=POSTERIOR_MEAN,
        posterior=Posterior(log_evidence, log_posterior, trees),
    )
    return with_estimated_laws(model)


BAYES = Estimator(_estimate, _extent)


def _prior(counts: CountTree, scored: Marked, settings: Settings) -> _Prior:
    if settings.beta is None:
        log_split = (1 - max(len(counts.alphabet), 2)) * math.log(2)
    else:
        log_split = math.log1p(-settings.beta)
    start = None if counts.ends == "open" else scored.alphabet.code(START)
    children = np.setdiff1d(np.arange(len(scored.alphabet)), scored.fixed)
    return _Prior(settings.depth, math.log1p(-math.exp(log_split)), log_split, children, start)


def _scores(scored: Marked, prior: _Prior) -> tuple[Scores, Scores]:
    """The scores for the sum over all trees, and for the best one.

    They differ below the stored nodes, where all trees have one likelihood. Their priors sum to 1,
    and the best of them is a leaf, since beta is at least 1/2.
    """
    tree = scored.tree
    trie = tree.trie
    num_outcomes = tree.n - (prior.start is not None)
    marginals = selection_loops.log_marginals(tree.ptr, tree.weight, num_outcomes)
    fixed_nodes = nodes_of_symbols(tree, scored.fixed)
    marginals[fixed_nodes] = 0

    may_split = trie.depth < prior.depth
    may_split[fixed_nodes] = False
    if prior.start is not None:
        may_split &= trie.symbol != prior.start
    is_inner = may_split & (trie.num_children > 0)
    for_split = np.where(is_inner, prior.log_split, -np.inf)
    for_sum = Scores(marginals + prior.log_leaf * is_inner, for_split)

    num_stored = np.bincount(trie.parent[1:][may_split[1:]], minlength=len(trie))
    num_unseen = (prior.num_branches - num_stored) * (trie.depth < prior.depth - 1)
    for_best = Scores(
        marginals + prior.log_leaf * may_split, for_split + prior.log_leaf * num_unseen
    )
    return for_sum, for_best


def _seen_part(scored: Marked, keep: Mask) -> LawTree:
    """The nodes in `keep` that have counts, and the fixed ones, whose weight does not matter."""
    keep[nodes_of_symbols(scored.tree, scored.fixed)] = True
    tree = scored.tree.subtree(keep)
    fixed_entries = tree.ptr[nodes_of_symbols(tree, scored.fixed)]
    tree.weight[fixed_entries] = np.maximum(tree.weight[fixed_entries], 1)
    tree = without_zeros(tree)
    return tree.subtree(np.diff(tree.ptr) > 0)


def _likeliest_trees(
    trie: Trie, scores: Scores, best: BestTree, prior: _Prior, count: int
) -> tuple[ScoredTree, ...]:
    """The `count` best trees, or all if there are fewer. `best.score` is a log-posterior."""
    choices = _Choices(trie, scores, best, prior)
    heap: list[tuple[float, tuple[_Context, ...]]] = [(0.0, ())]
    trees: list[ScoredTree] = []
    size = 0
    with work.bounded("listing the most probable trees", count) as spend:
        while heap and len(trees) < count:
            regret, departures = heapq.heappop(heap)
            tree = list(choices.in_preorder(departures))
            size += len(tree)
            require("items", size, "listing the most probable trees", at_least=True)
            spend(len(tree) * (_COST_OF_A_CONTEXT + len(departures)))
            leaves = [choice.context for choice in tree if not choice.is_split]
            trees.append(ScoredTree(Words.of(sorted(leaves, key=len)), best.score - regret))
            for choice in reversed(tree):
                if (choice.context,) == departures[-1:]:
                    break
                if choice.regret is not None:
                    heapq.heappush(heap, (regret + choice.regret, (*departures, choice.context)))
    return tuple(trees)


class _Choice(NamedTuple):
    """`regret` is the cost of the worse choice at `context`, or None if it has no choice."""

    context: _Context
    is_split: bool
    regret: float | None


@dataclass(frozen=True)
class _Choices:
    trie: Trie
    scores: Scores
    best: BestTree
    prior: _Prior

    def in_preorder(self, departures: tuple[_Context, ...]) -> Iterator[_Choice]:
        """The contexts of the tree that takes the worse choice at `departures`."""
        pending: list[tuple[_Context, int | None]] = [((), 0)]
        size = 0
        while pending:
            context, node = pending.pop()
            is_better_split = node is not None and bool(self.best.is_split[node])
            is_split = is_better_split != (context in departures)
            yield _Choice(context, is_split, self._regret(context, node))
            if is_split:
                size += len(self.prior.children)
                require("items", size, "listing the contexts of a tree", at_least=True)
                stored = self._stored_children(node)
                for older in self.prior.children[::-1].tolist():
                    pending.append(((older, *context), stored.get(older)))

    def _stored_children(self, node: int | None) -> dict[int, int]:
        if node is None:
            return {}
        children = range(self.trie.first[node], self.trie.first[node + 1])
        return {int(self.trie.symbol[child]): child for child in children}

    def _regret(self, context: _Context, node: int | None) -> float | None:
        prior = self.prior
        if len(context) == prior.depth or context[:1] == (prior.start,):
            return None
        if node is not None and self.trie.first[node] < self.trie.first[node + 1]:
            return float(abs(self.scores.as_leaf[node] - self.best.as_split[node]))
        num_free_leaves = prior.num_branches if len(context) + 1 < prior.depth else 0
        return prior.log_leaf - prior.log_split - num_free_leaves * prior.log_leaf
