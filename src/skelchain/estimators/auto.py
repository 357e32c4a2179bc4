"""The tree of `order="auto"`.

BIC charges a leaf for every symbol of the alphabet, and a split for every child, so rare symbols
hide deep structure from it. Here each context is weighed alone, by the Bayes factor of a law of its
own against its parent's. The prior of that law is centred on the parent's, so a symbol that is rare
there costs next to nothing. The tree has the greatest product of factors and prior odds. Each step
of the data is counted at the one context that decides it, so the laws give back the data's rates.

For prediction, many contexts that are each too weak to be kept can still help together. So the tree
is then widened, a layer at a time, as far as the loss on left-out steps bears that out.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from skelchain.counting.count_tree import CountTree
from skelchain.counting.extent import TreeExtent
from skelchain.counting.sample import Sample
from skelchain.estimators import selection_loops
from skelchain.estimators.estimator import Estimator, Settings
from skelchain.estimators.frequencies import frequency_model
from skelchain.estimators.selection_loops import Scores
from skelchain.estimators.smoothing import SPARING, left_out_loss, with_remainders
from skelchain.kernels.fitted import FittedModel
from skelchain.runtime.parallel import thread_map
from skelchain.trees.arrays import Mask, Weights
from skelchain.trees.law_tree import LawTree

# A greater depth is counted if the model has this share of the last, and depth times size is small.
_NEAR = 0.75
_MOST_WORK = 2 * 10**8
# In observations: from a law that is quite unlike its parent's to one that barely differs.
_CONCENTRATIONS = np.array([1.0, 8.0, 64.0, 512.0])
# A context is half as likely to have a law of its own as not.
_LOG_PRIOR_ODDS = -math.log(2)
# Threads share the contexts in parts of this many.
_NODES_AT_ONCE = 2**17
# What a layer may multiply the left-out loss by. That loss flatters the tree that was selected on
# the same steps, so the first layer need only come close. Each later one must gain.
_FIRST_LAYER_RATIO = 1.02
_LATER_LAYER_RATIO = 0.9985


def should_look_at(depth: int, model: FittedModel) -> bool:
    """Whether the data is worth counting again, to `depth`, after it gave `model`."""
    assert model.searched_order is not None
    size = float(model.counts.totals[0])
    return model.order > _NEAR * model.searched_order and size * depth <= _MOST_WORK


def _too_rare_to_split(size: float) -> float:
    """A split of k visits can be no more surprising than k tosses of a coin, and N symbols show
    log2 N heads in a row by chance. So no rarer context is split."""
    return math.log2(max(size, 2))


def _extent(sample: Sample, settings: Settings) -> TreeExtent:
    return TreeExtent(settings.min_count or 0.0, split_above=_too_rare_to_split(sample.size))


def _estimate(counts: CountTree, settings: Settings) -> FittedModel:
    """As scores, to be kept is to be split: a context that is dropped adds nothing."""
    trie = counts.tree.trie
    totals = counts.tree.totals
    log_odds = _log_odds(counts.tree)
    is_too_rare = totals[trie.parent] <= _too_rare_to_split(totals[0])  # grown to test patterns
    log_odds[(trie.depth > settings.depth) | is_too_rare] = -np.inf
    log_odds[0] = 1  # the root is always kept
    best = selection_loops.best_tree(trie, Scores(np.zeros(len(trie)), log_odds))
    keep = best.keep & best.is_split
    model = _widened(counts, keep) if settings.widens else frequency_model(counts, keep)
    model = replace(model, searched_order=settings.depth)
    if settings.smoothing is not None and counts.ends != "absorb":
        return model
    return replace(with_remainders(model), smoothing=SPARING)


def _log_odds(tree: LawTree) -> Weights:
    """For each context, the posterior odds that it has a law of its own."""
    nodes = range(len(tree.trie))
    parts = [nodes[low : low + _NODES_AT_ONCE] for low in nodes[::_NODES_AT_ONCE]]
    factors = thread_map(partial(selection_loops.log_bayes_factors, tree, _CONCENTRATIONS), parts)
    log_odds = np.empty(len(nodes))
    for part, factor in zip(parts, factors, strict=True):
        log_odds[part.start : part.stop] = factor + _LOG_PRIOR_ODDS
    return log_odds


def _widened(counts: CountTree, keep: Mask) -> FittedModel:
    """The model of the contexts in `keep`, and of as many layers of their children as help
    Kneser-Ney. No context is longer than the longest in `keep`, so the order stays."""
    trie = counts.tree.trie
    is_short = trie.depth <= trie.depth[keep].max()
    model = frequency_model(counts, keep)
    most_loss = _FIRST_LAYER_RATIO * left_out_loss(model)
    while (added := is_short & keep[trie.parent] & ~keep).any():
        keep = keep | added
        wider = frequency_model(counts, keep)
        loss = left_out_loss(wider)
        if loss >= most_loss:
            break
        model, most_loss = wider, _LATER_LAYER_RATIO * loss
    return model


AUTO = Estimator(_estimate, _extent, grows_every_zero=True, skips_rare=True)
