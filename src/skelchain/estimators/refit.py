"""Other laws for the counts that a fitted kernel keeps.

Smoothing and the test of zeros read nothing but counts, so they can be applied to a saved fit or a
table of counts as well as to sequences. `fit` ends with the same two steps, `tested_zeros` and
`forbidding`. A model that has been tested keeps its significant zeros only, so its level can be
lowered later but not raised.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skelchain.estimators.model import EstimatedModel
from skelchain.estimators.near_patterns import near_patterns
from skelchain.estimators.patterns import Search, most_words, search
from skelchain.estimators.significance import checked_level, has_whole_counts, significant_zeros
from skelchain.estimators.smoothing import BACK_OFF, checked_smoothing, with_estimated_laws
from skelchain.kernels.fitted import (
    FittedModel,
    FittedTree,
    Pattern,
    SignificantZeros,
    fitted_model_of,
    is_nested,
)
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.objects import face_over
from skelchain.runtime.parallel import reduce_balanced
from skelchain.trees.arrays import Weights, Words
from skelchain.trees.trie import Trie


def refit(
    kernel: Kernel, *, alpha: float | None = None, smoothing: str | float | None = None
) -> FittedTree:
    """Estimate a kernel again from the counts that it keeps, as `fit` would with these options.

    This is for count tables and saved fits, whose sequences are not at hand. Zeros are tested at
    the contexts that the kernel has. The cost is linear in the size of the counts.

    Parameters
    ----------
    kernel : FittedTree
        From `fit`, or loaded from a file of counts.
    alpha, smoothing
        As for `fit`. What is not given stays as it is in `kernel`.

    Returns
    -------
    FittedTree

    Examples
    --------
    >>> import skelchain as sc
    >>> kernel = sc.fit("aab" * 40 + "c", order=1)
    >>> sc.skeleton(sc.refit(kernel, alpha=0.05)).forbidden_words()
    [('b', 'b')]
    """
    model_of(kernel)  # refuses what is no kernel
    model = fitted_model_of(kernel)
    if model is None:
        raise SkelchainError(
            "alpha and smoothing need counts, and this model has only probabilities; give the "
            "sequences, a table of counts or a saved fit"
        )
    if not is_nested(model.counts, model.fixed):
        raise SkelchainError(
            "alpha and smoothing need the counts of each context to include those of the longer "
            "ones, and this model's do not"
        )
    model = replace(model, recipe=None) if isinstance(model, EstimatedModel) else model
    model = replace(model, smoothing=checked_smoothing(smoothing) or model.smoothing)
    if alpha is None:
        return face_over(FittedTree, with_estimated_laws(model))
    level = checked_level(alpha)
    if model.significant is None:
        return face_over(FittedTree, forbidding(model, tested_zeros(model, level)))
    if level > model.significant.level:
        raise SkelchainError(
            f"the model keeps the zeros that are significant at {model.significant.level:g}, so "
            f"alpha cannot rise to {level:g}; fit the data again"
        )
    lower = Tested(model.significant, model.patterns).within(level)
    return face_over(FittedTree, forbidding(model, lower))


class Tested(NamedTuple):
    """The zeros that are significant alone or that an accepted pattern needs, and the patterns."""

    zeros: SignificantZeros
    patterns: tuple[Pattern, ...]

    def within(self, level: float) -> "Tested":
        patterns = (p._replace(is_kept=p.is_kept and p.p_value <= level) for p in self.patterns)
        return Tested(self.zeros.within(level), tuple(patterns))


def tested_zeros(model: FittedModel, level: float, copies: int = 1) -> Tested:
    """Test the counts of `model`, with a warning if the weights do not suit the test."""
    if not has_whole_counts(model):
        warn(
            "some weights are not whole numbers, and the test of zeros takes a weight of w for w "
            "observations; scale them to add up to the number of sequences that were observed"
        )
    found = search(model, level, copies)
    zeros = with_patterns(model, significant_zeros(model, level, copies), found)
    exact = [
        p._replace(is_kept=needs is not None and p.p_value <= level) for p, needs in found.found
    ]
    near = [] if model.is_pruned else near_patterns(model, exact, level, copies)
    return Tested(zeros, (*exact, *near))


def with_patterns(model: FittedModel, alone: SignificantZeros, found: Search) -> SignificantZeros:
    """The zeros that are significant `alone`, less the exits of what is no trap, and then the
    others that the accepted patterns need, the most expected first."""
    needed = [(p, needs) for p, needs in found.found if needs and p.p_value <= alone.level]
    if not needed and not len(found.exits):
        return alone
    words = reduce_balanced(Words.__add__, [alone.words, found.exits, *(w for _, w in needed)])
    trie, node = Trie.build(words, len(model.alphabet))
    own, exits, others = np.split(node, np.cumsum([len(alone.words), len(found.exits)]))
    p_value, joint = np.ones((2, len(trie)))
    p_value[own] = alone.p_value
    p_value[exits] = 1
    np.minimum.at(
        joint, others, np.repeat([p.p_value for p, _ in needed], [len(w) for _, w in needed])
    )

    first = np.sort(np.unique(node, return_index=True)[1])
    first = first[np.minimum(p_value, joint)[node[first]] < 1]
    words, node = words.take(first), node[first]
    seen, expected = _seen_and_expected(model, words)
    was_tested = first < len(own)
    seen[was_tested] = alone.seen[first[was_tested]]
    expected[was_tested] = alone.expected[first[was_tested]]
    zeros = SignificantZeros(alone.level, words, seen, expected, p_value[node], joint[node])
    return zeros.at(np.argsort(np.where(zeros.p_value < 1, -np.inf, -expected), kind="stable"))


def _seen_and_expected(model: FittedModel, words: Words) -> tuple[Weights, Weights]:
    """A dead end was never followed, so both are 0 there."""
    tree = model.observed.shallow(most_words(float(model.symbol_counts.weights.sum())))
    contexts, symbols = words.split_last()
    nodes = tree.trie.nodes_of(contexts)
    seen = tree.totals[nodes] * (tree.trie.depth[nodes] == contexts.lengths)
    parents = tree.trie.parent[nodes]
    return seen, seen * tree.weights_at(parents, symbols) / tree.totals[parents]


def forbidding(model: FittedModel, tested: Tested) -> FittedModel:
    """`model` with no other zeros."""
    smoothing = model.smoothing or BACK_OFF
    changed = replace(
        model, smoothing=smoothing, significant=tested.zeros, patterns=tested.patterns
    )
    return with_estimated_laws(changed)


def with_only_seen_steps(model: FittedModel) -> FittedTree:
    """A smoothed fit with its observed frequencies for laws."""
    plain = replace(model, smoothing=None, significant=None, patterns=(), is_proper=False)
    return face_over(FittedTree, with_estimated_laws(plain))
