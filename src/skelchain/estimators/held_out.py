"""Cross-validation: how well a way of fitting predicts data that it has not seen.

A deeper tree always explains its own data better, so ways of fitting are compared on data that was
held out. A fold is a weight for each position of one text. That covers whole sequences, some of the
copies of a weighted sequence, and stretches of a single long one. What is left out becomes a gap,
so that no transition is invented across it.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from skelchain.counting.corpus import GAP, STOP, Block, Corpus, as_corpus, in_memory
from skelchain.estimators.likelihood import log_likelihood
from skelchain.kernels.model import Kernel, shortest_history
from skelchain.runtime import progress
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.numbers import checked_integer
from skelchain.trees.arrays import Codes, Weights


def held_out_loss(
    sequences: Any,
    estimate: Callable[[Corpus], Kernel],
    *,
    folds: int = 5,
    weights: Iterable[float] | None = None,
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
    alphabet, text, weight = in_memory(corpus, None)
    if np.count_nonzero(text >= 0) < num_folds:
        raise SkelchainError(f"the data has fewer symbols than the {num_folds} folds")

    def with_weights(part: Weights) -> Corpus:
        block = _block(Block(alphabet.symbols, text), part)
        return replace(corpus, parts=[partial(list, [block])], size=None)

    total = 0.0
    num_symbols = 0.0
    with progress.task("Scoring each fold", num_folds) as advance:
        for held_out in _fold_weights(text, weight, num_folds):
            kernel = estimate(with_weights(weight - held_out))
            condition_on = shortest_history(kernel)
            score = log_likelihood(kernel, with_weights(held_out), condition_on=condition_on)
            total -= score
            num_symbols += score.num_symbols
            advance(1)
    return total / math.log(2) / num_symbols if num_symbols else math.nan


def _fold_weights(text: Codes, weight: Weights, num_folds: int) -> Iterator[Weights]:
    """For each fold, the weight that it has of each position."""
    is_stop = text == STOP
    sequence = np.cumsum(is_stop) - is_stop
    is_symbol = text >= 0
    is_whole = bool((weight == np.rint(weight)).all())
    copies = weight if is_whole else np.ones(len(weight))
    is_dealt = np.bincount(sequence[is_symbol]).max() <= copies[is_symbol].sum() / num_folds
    if not is_dealt:
        num_before = np.maximum(np.cumsum(is_symbol) - 1, 0)
        stretch = num_before * num_folds // np.count_nonzero(is_symbol)
        yield from (weight * (stretch == fold) for fold in range(num_folds))
        return
    # The copies of all sequences are numbered in a row, and a fold takes every num_folds-th.
    has_symbols = np.bincount(sequence, is_symbol) > 0
    first_copy = np.append(0, np.cumsum(copies[is_stop] * has_symbols))[sequence]
    for fold in range(num_folds):
        taken = (first_copy + copies + fold) // num_folds - (first_copy + fold) // num_folds
        yield taken * (weight / copies)


def _block(data: Block, part: Weights) -> Block:
    """The positions that have weight in `part`. A gap stands for each stretch that is left out."""
    is_kept = part > 0
    is_stop = data.codes == STOP
    sequence = np.cumsum(is_stop) - is_stop
    sequence_weight = np.maximum.reduceat(part, np.flatnonzero(np.diff(sequence, prepend=-1)))
    codes = np.where(is_kept | is_stop, data.codes, GAP).astype(np.int32)
    is_needless = (codes == GAP) & (np.append(STOP, codes[:-1]) == GAP)
    chosen = (sequence_weight[sequence] > 0) & ~is_needless
    weights = sequence_weight[sequence[chosen]]
    return Block(data.symbols, codes[chosen], None if (weights == 1).all() else weights)
