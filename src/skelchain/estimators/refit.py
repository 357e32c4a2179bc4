"""Other laws for the counts that a fitted kernel keeps."""

from dataclasses import replace

import numpy as np

from skelchain.estimators.significance import checked_level, has_whole_counts, significant_zeros
from skelchain.estimators.smoothing import BACK_OFF, checked_smoothing, with_estimated_laws
from skelchain.kernels.absorbing import absorbed_model, absorbing_tree
from skelchain.kernels.fitted import (
    FittedModel,
    FittedTree,
    SignificantZeros,
    TreeCounts,
    fitted_model_of,
    is_nested,
    without_zeros,
)
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.objects import face_over
from skelchain.trees.arrays import Codes, Mask, Words
from skelchain.trees.law_tree import LawTree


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
    return face_over(FittedTree, forbidding(model, model.significant.within(level)))


def tested_zeros(model: FittedModel, level: float, copies: int = 1) -> SignificantZeros:
    """`significant_zeros`, with a warning if the weights do not suit the test."""
    if not has_whole_counts(model):
        warn(
            "some weights are not whole numbers, and the test of zeros takes a weight of w for w "
            "observations; scale them to add up to the number of sequences that were observed"
        )
    return significant_zeros(model, level, copies)


def forbidding(model: FittedModel, zeros: SignificantZeros) -> FittedModel:
    """`model` with no zeros but `zeros`."""
    smoothing = model.smoothing or BACK_OFF
    return with_estimated_laws(replace(model, smoothing=smoothing, significant=zeros))


def with_absorbing_symbols(model: FittedModel, codes: Codes) -> FittedModel:
    """`model` with `codes` fixed to repeat. The counts and zeros of all other contexts stay."""
    counts = model.counts
    rows = [counts.row(symbol) for symbol in codes[:, None]]
    has_own_row = np.isin(codes, counts.trie.symbol[1 : counts.trie.first[1]])
    weights = np.where(has_own_row, [row.weights.sum() for row in rows], 1.0)
    if model.uses_remainders:
        counts = _root_without(counts, np.setdiff1d(codes[has_own_row], model.fixed))

    significant = model.significant
    if significant is not None:
        significant = significant.take(~_ends_in(significant.words.split_last()[0], codes))
    dead_ends = model.dead_ends
    if dead_ends is not None:
        dead_ends = dead_ends.take(np.flatnonzero(~_ends_in(dead_ends, codes)))
    changed = replace(
        model,
        observed=TreeCounts(absorbing_tree(counts, codes, weights)),
        fixed=np.union1d(model.fixed, codes).astype(np.int32),
        significant=significant,
        dead_ends=dead_ends,
    )
    return with_estimated_laws(changed)


def _root_without(counts: LawTree, codes: Codes) -> LawTree:
    """Take what followed `codes` from the root, so that its remainder stays what it was."""
    weight = counts.weight.copy()
    root_symbols = counts.own_rows.row(0).symbols
    for symbol in codes[:, None]:
        row = counts.row(symbol)
        weight[np.searchsorted(root_symbols, row.symbols)] -= row.weights
    return (
        without_zeros(replace(counts, weight=weight)) if weight[: counts.ptr[1]].any() else counts
    )


def _ends_in(words: Words, codes: Codes) -> Mask:
    return np.isin(words.codes[words.ptr[1:] - 1], codes)


@absorbed_model.register
def _(model: FittedModel, codes: Codes) -> Kernel:
    return face_over(FittedTree, with_absorbing_symbols(model, codes))
