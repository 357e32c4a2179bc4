"""What the data says of a fitted kernel and its zeros, as the plain data of `summary`."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from skelchain.estimators.evidence import Zero, evidence, forbidding_only, zero_fields
from skelchain.estimators.significance import USUAL_LEVEL, has_whole_counts, supported_zeros
from skelchain.kernels.fitted import FittedModel, FittedTree, fitted_model_of
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.limits import require
from skelchain.runtime.objects import record_of
from skelchain.structure.classification import classification_of
from skelchain.structure.skeleton import support_model_of
from skelchain.trees.alphabet import Word
from skelchain.trees.arrays import Words
from skelchain.trees.trie import Trie
from skelchain.views.document import Refusals

Data = dict[str, Any]


def fitted(kernel: FittedTree, figure: Refusals) -> Data:
    """What a verdict adds for a kernel that keeps its counts."""
    found = evidence(kernel)
    model = record_of(found).model
    support: Data = {
        "zeros": len(found.zeros),
        "thin_zeros": found.num_thin,
        "min_count": found.min_count,
        "verdict_is_thin": figure("verdict_is_thin", lambda: found.verdict_is_thin),
        "whole_counts": has_whole_counts(model),
    }
    if model.smoothing is None:
        support["significant"] = figure("significant_zeros", lambda: _with_significant_only(model))
    return {"evidence": support, **method(kernel)}


def method(kernel: FittedTree) -> Data:
    """How the laws were estimated. Observed frequencies have none of these keys."""
    data: Data = {
        "alpha": kernel.alpha,
        "smoothing": kernel.smoothing,
        "log_evidence": kernel.log_evidence,
        "posterior": kernel.posterior,
        "likeliest_trees": [tree._asdict() for tree in kernel.likeliest_trees] or None,
    }
    if kernel.searched_order is not None:
        data["chosen"] = {
            "order": kernel.order,
            "searched_order": kernel.searched_order,
            "contexts": len(kernel.contexts),
            "zeros": len(evidence(kernel).zeros),
        }
    return {key: value for key, value in data.items() if value is not None}


def _with_significant_only(model: FittedModel) -> Data:
    words = supported_zeros(model).within(USUAL_LEVEL).words
    remaining = forbidding_only(model, words)
    result = classification_of(remaining)
    return {
        "alpha": USUAL_LEVEL,
        "zeros": len(words),
        "skeleton_order": support_model_of(remaining).supports.order,
        "irreducible": result.is_irreducible,
        "num_recurrent_classes": result.num_recurrent_classes,
        "period": result.period,
    }


def listed(zeros: Sequence[Zero], most: int | None) -> list[Data]:
    require("items", len(zeros) if most is None else min(len(zeros), most), "listing all the zeros")
    return list(map(zero_fields, islice(zeros, most)))


def best_supported_first(kernel: Kernel, words: Words) -> Iterator[Word]:
    """The forbidden `words` of a kernel. Those with a p-value below 1 lead, in its order."""
    model = fitted_model_of(kernel)
    alphabet = model_of(kernel).alphabet
    leading = np.zeros(0, np.int64)
    if model is not None and len(supported_zeros(model).words):
        trie, nodes = Trie.build(words + supported_zeros(model).words, len(alphabet))
        position = np.full(len(trie), -1)
        position[nodes[: len(words)]] = np.arange(len(words))
        leading = position[nodes[len(words) :]]
        leading = leading[leading >= 0]
    others = np.delete(np.arange(len(words)), leading)
    return (alphabet.decode(words[index]) for index in map(int, chain(leading, others)))


def forbidden(kernel: Kernel, words: Words, most: int | None, figure: Refusals) -> Data:
    """The first of the minimal forbidden `words`, and for a fitted kernel the evidence for each,
    which is None if the word follows from the markers."""
    shown = list(islice(best_supported_first(kernel, words), most))
    if fitted_model_of(kernel) is None:
        return {"forbidden_words": shown}

    def of_each_word() -> list[Data | None]:
        found = evidence(kernel)
        zeros = (found.zero(word[:-1], word[-1]) for word in shown)
        return [None if zero is None else zero_fields(zero) for zero in zeros]

    return {"forbidden_words": shown, "word_evidence": figure("word_evidence", of_each_word)}
