"""What the data says for the zeros of a fitted kernel, as data and as tables."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice

import numpy as np

from skelchain.estimators.evidence import Evidence, Zero, evidence, forbidding_only
from skelchain.estimators.significance import USUAL_LEVEL, has_whole_counts, supported_zeros
from skelchain.kernels.fitted import FittedModel, FittedTree
from skelchain.kernels.model import Kernel
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.runtime.objects import face_over, record_of
from skelchain.structure.classification import classification_of
from skelchain.structure.skeleton import support_model_of
from skelchain.trees.alphabet import Word
from skelchain.trees.arrays import Words
from skelchain.trees.trie import Trie
from skelchain.views.document import Badge, Note, Paragraph, Refusals, Table, texts, words
from skelchain.views.method import Method, SignificantVerdict, Support, ZeroRow

MEANING = Note(
    "A small p shows that a word is rarer than its shorter context predicts, not that it is "
    "impossible; its chance is below the upper bound."
)


def weighed(kernel: Kernel) -> Evidence:
    """The evidence, with the passes over the counts made that need no classification."""
    found = evidence(kernel)
    with suppress(SkelchainError):  # the figure that needs it will be refused by name
        supported_zeros(record_of(found).model)
        _ = found.num_thin, found.zeros
    return found


def method_and_support(kernel: Kernel, found: Evidence, refusals: Refusals) -> Method:
    """What a verdict adds for a kernel that keeps its counts."""
    model = record_of(found).model
    support: Support = {
        "zeros": len(found.zeros),
        "thin_zeros": found.num_thin,
        "min_count": found.min_count,
        "verdict_is_thin": refusals.attempt("verdict_is_thin", lambda: found.verdict_is_thin),
        "whole_counts": has_whole_counts(model),
    }
    if model.smoothing is None:
        support["significant"] = refusals.attempt("significant_zeros", lambda: _significant(model))
    return {"evidence": support, **method_of(kernel)}


def method_of(kernel: Kernel) -> Method:
    """How the laws of a kernel that keeps its counts were estimated."""
    found = evidence(kernel)
    fit = face_over(FittedTree, record_of(found).model)
    method: Method = {}
    if fit.alpha is not None:
        method["alpha"] = fit.alpha
    if fit.smoothing is not None:
        method["smoothing"] = fit.smoothing
    if fit.log_evidence is not None:
        method["log_evidence"] = fit.log_evidence
    if fit.posterior is not None:
        method["posterior"] = fit.posterior
    if fit.likeliest_trees:
        method["likeliest_trees"] = [
            {"contexts": t.contexts, "posterior": t.posterior, "log_posterior": t.log_posterior}
            for t in fit.likeliest_trees
        ]
    if fit.searched_order is not None:
        method["chosen"] = {
            "order": fit.order,
            "searched_order": fit.searched_order,
            "contexts": len(fit.contexts),
            "zeros": len(found.zeros),
        }
    return method


def _significant(model: FittedModel) -> SignificantVerdict:
    significant = supported_zeros(model).within(USUAL_LEVEL).words
    remaining = forbidding_only(model, significant)
    result = classification_of(remaining)
    return {
        "alpha": USUAL_LEVEL,
        "zeros": len(significant),
        "skeleton_order": support_model_of(remaining).supports.order,
        "irreducible": result.is_irreducible,
        "num_recurrent_classes": result.num_recurrent_classes,
        "period": result.period,
    }


def zero_row(zero: Zero) -> ZeroRow:
    return {
        "context": zero.context,
        "symbol": zero.symbol,
        "seen": zero.seen,
        "upper_bound": zero.upper_bound,
        "expected": zero.expected,
        "p_value": zero.p_value,
    }


def zero_rows(zeros: Sequence[Zero], most: int | None) -> list[ZeroRow]:
    require("items", len(zeros) if most is None else min(len(zeros), most), "listing all the zeros")
    return list(map(zero_row, islice(zeros, most)))


def best_supported_first(model: FittedModel, forbidden: Words) -> Iterator[Word]:
    """The `forbidden` words of a fit. Those with a p-value below 1 lead, in its order."""
    supported = supported_zeros(model).words
    leading = np.zeros(0, np.int64)
    if len(supported):
        trie, nodes = Trie.build(forbidden + supported, len(model.alphabet))
        position = np.full(len(trie), -1)
        position[nodes[: len(forbidden)]] = np.arange(len(forbidden))
        leading = position[nodes[len(forbidden) :]]
        leading = leading[leading >= 0]
    others = np.delete(np.arange(len(forbidden)), leading)
    return (model.alphabet.decode(forbidden[index]) for index in map(int, chain(leading, others)))


def word_of(row: ZeroRow) -> Word:
    return (*row["context"], row["symbol"])


def zero_table(rows: Sequence[ZeroRow], total: int) -> Table:
    """Each zero as a context and the symbol that never follows it."""
    return Table.of(ZeroRow, rows, total)


def word_table(listed: Sequence[Word], rows: Sequence[ZeroRow | None], total: int) -> Table:
    """Forbidden words, each with its zero. One that follows from the markers has none."""
    table = Table.of(ZeroRow, rows, total, without=["context", "symbol"])
    return table.between([(words("word"), listed)])._replace(is_list=True)


def judged(table: Table, rows: Sequence[ZeroRow], min_count: int) -> Table:
    """With a column that says in a word how well each zero is supported."""

    def judgement(row: ZeroRow) -> Badge:
        if row["p_value"] <= USUAL_LEVEL:
            return Badge("significant")
        return Badge("thin" if row["seen"] < min_count else "may be chance")

    return table.between(after=[(texts("evidence"), list(map(judgement, rows)))])


def best_and_worst(support: Support) -> Iterator[Paragraph]:
    strongest = support["strongest"]
    if not strongest:
        return
    yield ["The best supported zeros:", zero_table(strongest, support["zeros"])]
    if len(strongest) < support["zeros"]:
        weakest = [row for row in support["weakest"] if row not in strongest]
        yield ["The worst supported:", zero_table(weakest, 0)] if weakest else []
    yield [MEANING]
