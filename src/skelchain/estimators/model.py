"""The model that every estimator, and every reader of counts, returns.

`FittedModel` only holds counts and laws. Two things that any model can be asked take estimation
when it is fitted: its best supported impossible word comes from the test of zeros, and making a
symbol absorbing changes the counts, from which the laws must then be estimated again. They are
methods of this subclass, so a model has them wherever it goes, even when it is unpickled in a
process that has imported nothing else.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from skelchain.counting.corpus import Corpus
from skelchain.counting.sample import CountOptions
from skelchain.estimators.significance import supported_zeros
from skelchain.estimators.smoothing import with_estimated_laws
from skelchain.kernels.absorbing import absorbing_tree
from skelchain.kernels.context_tree import TreeLaws
from skelchain.kernels.fitted import (
    FittedModel,
    FittedTree,
    TreeCounts,
    without_zeros,
)
from skelchain.kernels.model import Ends, Kernel, Starts, model_of, resolve_order
from skelchain.runtime.objects import face_over
from skelchain.trees.alphabet import Alphabet
from skelchain.trees.arrays import (
    Codes,
    Mask,
    Words,
)
from skelchain.trees.law_tree import LawTree


class Recipe(NamedTuple):
    """How a model was counted, and the same fit to other sequences over the same symbols. The
    command also keeps the `data` here, for the views that can afford to read it again."""

    counting: CountOptions
    fit: Callable[[Corpus], FittedModel]
    data: Corpus | None = None


@dataclass(frozen=True, eq=False)
class EstimatedModel(FittedModel):
    """A fitted model with the methods that test its zeros and estimate its laws again. Only `fit`
    knows the `recipe`, which is not saved."""

    recipe: Recipe | None = field(default=None, kw_only=True, compare=False)

    def best_supported_word(self) -> Codes | None:
        words = supported_zeros(self).words
        short_enough = np.flatnonzero(words.lengths <= self.order)
        return words[short_enough[0]] if len(short_enough) else None

    def with_absorbing(self, codes: Codes) -> FittedModel:
        counts = self.counts
        rows = [counts.row(symbol) for symbol in codes[:, None]]
        has_own_row = np.isin(codes, counts.trie.symbol[1 : counts.trie.first[1]])
        weights = np.where(has_own_row, [row.weights.sum() for row in rows], 1.0)
        if self.uses_remainders:
            counts = _root_without(counts, np.setdiff1d(codes[has_own_row], self.fixed))

        significant = self.significant
        if significant is not None:
            significant = significant.take(~_ends_in(significant.words.split_last()[0], codes))
        dead_ends = self.dead_ends
        if dead_ends is not None:
            dead_ends = dead_ends.take(np.flatnonzero(~_ends_in(dead_ends, codes)))
        changed = replace(
            self,
            observed=TreeCounts(absorbing_tree(counts, codes, weights)),
            fixed=np.union1d(self.fixed, codes).astype(np.int32),
            significant=significant,
            dead_ends=dead_ends,
        )
        return with_estimated_laws(changed)


def recipe_of(model: FittedModel) -> Recipe | None:
    return model.recipe if isinstance(model, EstimatedModel) else None


def with_data(kernel: Kernel, data: Corpus) -> Kernel:
    """`kernel` with the sequences in its recipe, if it has one."""
    model = model_of(kernel)
    if not isinstance(model, EstimatedModel) or model.recipe is None:
        return kernel
    return face_over(FittedTree, replace(model, recipe=model.recipe._replace(data=data)))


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


def frequency_kernel(
    alphabet: Alphabet,
    counts: LawTree,
    order: int | None,
    ends: Ends,
    fixed: Codes,
    starts: Starts | None,
    dead_ends: Words | None,
    is_proper: bool,
) -> FittedTree:
    """The kernel whose laws are the frequencies in `counts`."""
    model = EstimatedModel(
        alphabet,
        resolve_order(order, counts.depth, "the longest context"),
        TreeLaws(counts, is_normalized=False),
        TreeCounts(counts),
        ends,
        fixed,
        is_proper,
        starts=starts,
        dead_ends=dead_ends,
    )
    return face_over(FittedTree, model)
