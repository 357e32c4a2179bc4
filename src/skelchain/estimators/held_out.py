"""Cross-validation: how well a way of fitting predicts data that it has not seen.

A deeper tree always explains its own data better, so ways of fitting are compared on data that was
held out. The folds are those of `Units`.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

from skelchain.counting.corpus import Corpus, as_corpus
from skelchain.counting.rewriting import without_copies
from skelchain.counting.units import Units
from skelchain.estimators.likelihood import log_likelihood
from skelchain.kernels.model import Kernel, shortest_history
from skelchain.runtime import progress
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.numbers import checked_integer


def held_out_loss(
    sequences: Any,
    estimate: Callable[[Corpus], Kernel],
    *,
    folds: int = 5,
    weights: Iterable[float] | None = None,
    distinct: bool = False,
) -> float:
    """The log-loss of a way of fitting on data that it has not seen, in bits for each symbol.

    Each fold of the data is scored by the kernel that is estimated from the others. Sequences are
    dealt out to the folds in turn, and one of whole weight w counts as w sequences. If one sequence
    is more than a fold, the data is cut into consecutive stretches instead. A context tree scores
    the first symbols of a sequence by their shorter contexts, so all orders score the same symbols.
    The cost is `folds` fits, and the data is held in memory.

    Parameters
    ----------
    sequences
        As for `fit`.
    estimate : callable
        Takes a `Corpus` and returns a kernel, as ``lambda data: sc.fit(data, "auto")`` does.
    folds : int, default 5
    weights : iterable of float, optional
        How often each sequence occurred.
    distinct : bool, default False
        Count each different sequence once, so that no fold is scored on copies of what was fitted.

    Returns
    -------
    float
        Lower is better. It is infinite if a kernel forbids a step that was held out.

    Examples
    --------
    >>> import skelchain as sc
    >>> def loss(order):
    ...     return sc.held_out_loss("aab" * 50, lambda data: sc.fit(data, order, smoothing=1))
    >>> round(loss(1), 2), round(loss(2), 2)
    (0.69, 0.07)
    """
    num_folds = checked_integer("folds", folds, 2)
    corpus = as_corpus(sequences, weights)
    units = Units.of(without_copies(corpus) if distinct else corpus)
    if units.lengths.sum() < num_folds:
        raise SkelchainError(f"the data has fewer symbols than the {num_folds} folds")
    units = units.for_folds(num_folds)
    total = 0.0
    num_symbols = 0.0
    with progress.task("Scoring each fold", num_folds) as advance:
        for held_out in units.folds(num_folds):
            kernel = estimate(units.weighted(units.weight - held_out))
            condition_on = shortest_history(kernel)
            score = log_likelihood(kernel, units.weighted(held_out), condition_on=condition_on)
            total -= score
            num_symbols += score.num_symbols
            advance(1)
    return total / math.log(2) / num_symbols if num_symbols else math.nan
