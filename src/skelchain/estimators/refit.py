"""Other laws for the counts that a fitted kernel keeps.

Smoothing and the test of zeros read nothing but counts, so they can be applied to a saved fit or a
table of counts as well as to sequences. `fit` ends with the same two steps, `tested_zeros` and
`forbidding`. A model that has been tested keeps its significant zeros only, so its level can be
lowered later but not raised.
"""

from dataclasses import replace

from skelchain.estimators.significance import checked_level, has_whole_counts, significant_zeros
from skelchain.estimators.smoothing import BACK_OFF, checked_smoothing, with_estimated_laws
from skelchain.kernels.fitted import (
    FittedModel,
    FittedTree,
    SignificantZeros,
    fitted_model_of,
    is_nested,
)
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.objects import face_over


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
