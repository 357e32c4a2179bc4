"""What the data says for the zeros of a fitted kernel, as data and as tables."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import cast

import numpy as np

from skelchain.counting.corpus import Corpus
from skelchain.estimators.evidence import (
    Evidence,
    Finding,
    Zero,
    evidence,
    forbidding_only,
    have_the_same_verdict,
    usual_search,
)
from skelchain.estimators.model import recipe_of
from skelchain.estimators.refit import with_patterns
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
from skelchain.views.findings import BreakRateRow, FindingRow, break_rate
from skelchain.views.method import Estimate, Method, SignificantVerdict, Support, ZeroRow

# Folds are fitted unasked up to so many symbols times their cost, which takes under two seconds.
_QUICK_STEPS = 4 * 10**6
_USUAL_FOLDS = 5
# The first exception to a finding is looked for in data of up to so many symbols.
_MOST_TO_SEARCH = 2 * 10**7

_NEEDED = Note("A word with p = 1 is forbidden only because a rhythm or a closed set needs it.")
_MEANING = Note(
    "A small p shows that a word is rarer than its shorter context predicts, not that it is "
    "impossible; its chance is below the upper bound."
)


def weighed(kernel: Kernel) -> Evidence:
    """The evidence, with the passes over the counts made that need no classification."""
    found = evidence(kernel)
    with suppress(SkelchainError):  # the figure that needs it will be refused by name
        supported_zeros(record_of(found).model)
        _ = found.num_thin, found.zeros, found.findings
    return found


def replicated(kernel: Kernel, folds: int | None) -> Evidence:
    """The evidence with the kernel's data, if it has that, and `folds` are asked for or cheap."""
    model = record_of(evidence(kernel)).model
    data = data_within(model, math.inf if folds else _QUICK_STEPS / _cost_of_a_symbol(model))
    return evidence(kernel, data=data, folds=folds or _USUAL_FOLDS)


def _cost_of_a_symbol(model: FittedModel) -> float:
    return 3 + min(model.searched_order or model.order, 30)


def data_within(model: FittedModel, most_symbols: float) -> Corpus | None:
    """The sequences that `model` was fitted to, if they are at hand and no longer than this."""
    recipe = recipe_of(model)
    if recipe is None or recipe.data is None:
        return None
    size = min(recipe.data.size or math.inf, model.symbol_counts.weights.sum())
    return recipe.data if size <= most_symbols else None


def break_rate_row(found: Evidence, refusals: Refusals) -> BreakRateRow | None:
    """None if nothing is forbidden, or there is no data to hold out."""
    bounds = record_of(found)
    recipe = recipe_of(bounds.model)
    if not len(found.zeros) or recipe is None or recipe.data is None:
        return None
    if bounds.replication is None:
        refusals.reasons["break_rate"] = "it takes five more fits; ask for it with --held-out 5"
    rate = refusals.attempt("break_rate", lambda: found.break_rate)
    if rate is None:
        return None
    return BreakRateRow(
        share=rate.share,
        upper_bound=rate.upper_bound,
        unit=rate.unit,
        units=rate.units,
        length=rate.length,
    )


def finding_rows(found: Evidence) -> list[FindingRow]:
    model = record_of(found).model
    if any(finding.exceptions for finding in found.findings) and not record_of(found).replication:
        found = evidence(face_over(FittedTree, model), data=data_within(model, _MOST_TO_SEARCH))
    level = USUAL_LEVEL if model.significant is None else model.significant.level
    return [finding_row(finding, level) for finding in found.findings]


def finding_row(finding: Finding, level: float) -> FindingRow:
    place = finding.first_exception
    return {
        "kind": finding.kind,
        "order": finding.order,
        "groups": finding.groups,
        "outside": finding.outside,
        "steps": _whole_if_it_is(finding.steps),
        "exceptions": _whole_if_it_is(finding.exceptions),
        "upper_bound": finding.upper_bound,
        "p_value": finding.p_value,
        "supported": finding.p_value <= level,
        "kept": finding.kept,
        "first_exception": place and {"sequence": place[0], "position": place[1]},
    }


def _whole_if_it_is(count: float) -> float:
    return round(count) if math.isclose(count, round(count)) else count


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
    method = cast(Method, method_and_findings(kernel, found, refusals))
    method["evidence"] = support
    return method


def method_and_findings(kernel: Kernel, found: Evidence, refusals: Refusals) -> Estimate:
    method = method_of(kernel)
    method["findings"] = refusals.attempt("findings", lambda: finding_rows(found)) or []
    return method


def method_of(kernel: Kernel) -> Estimate:
    """How the laws of a kernel that keeps its counts were estimated."""
    found = evidence(kernel)
    fit = face_over(FittedTree, record_of(found).model)
    method: Estimate = {}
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
    alone = supported_zeros(model).within(USUAL_LEVEL)
    significant = with_patterns(model, alone, usual_search(model)).words
    remaining = forbidding_only(model, significant)
    result = classification_of(remaining)
    return {
        "alpha": USUAL_LEVEL,
        "zeros": len(significant),
        "skeleton_order": support_model_of(remaining).supports.order,
        "irreducible": result.is_irreducible,
        "num_recurrent_classes": result.num_recurrent_classes,
        "period": result.period,
        "same_classes": have_the_same_verdict(model, remaining),
    }


def zero_row(zero: Zero) -> ZeroRow:
    row: ZeroRow = {
        "context": zero.context,
        "symbol": zero.symbol,
        "seen": zero.seen,
        "upper_bound": zero.upper_bound,
        "expected": zero.expected,
        "p_value": zero.p_value,
    }
    if zero.sequences is not None:
        row["sequences"] = _whole_if_it_is(zero.sequences)
    return row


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
    return Table.of(ZeroRow, rows, total, _idle_columns(rows))


def _idle_columns(rows: Sequence[ZeroRow | None]) -> list[str]:
    """Without data the sequences are not known, and one long sequence has every context once."""
    return [] if any(row and (row.get("sequences") or 0) > 1 for row in rows) else ["sequences"]


def word_table(listed: Sequence[Word], rows: Sequence[ZeroRow | None], total: int) -> Table:
    """Forbidden words, each with its zero. One that follows from the markers has none."""
    table = Table.of(ZeroRow, rows, total, without=["context", "symbol", *_idle_columns(rows)])
    return table.between([(words("word"), listed)])._replace(is_list=True)


def judged(table: Table, rows: Sequence[ZeroRow], found: Evidence) -> Table:
    """With a column that says in a word how well each zero is supported."""

    def judgement(row: ZeroRow) -> Badge:
        if row["p_value"] <= USUAL_LEVEL:
            return Badge("significant")
        if row["p_value"] == 1 and record_of(found).model.significant is not None:
            return Badge("needed")
        return Badge("thin" if row["seen"] < found.min_count else "may be chance")

    return table.between(after=[(texts("evidence"), list(map(judgement, rows)))])


def best_and_worst(support: Support, is_tested: bool) -> Iterator[Paragraph]:
    strongest = support["strongest"]
    if not strongest:
        return
    yield ["The best supported zeros:", zero_table(strongest, support["zeros"])]
    if len(strongest) < support["zeros"]:
        weakest = [row for row in support["weakest"] if row not in strongest]
        yield ["The worst supported:", zero_table(weakest, 0)] if weakest else []
    yield meaning(support.get("break_rate"), [*strongest, *support["weakest"]], is_tested)


def meaning(
    rate: BreakRateRow | None, rows: Sequence[ZeroRow | None], is_tested: bool
) -> Paragraph:
    """How to read a table of zeros, and how often they fail."""
    sentences: list[str] = [break_rate(rate)] if rate else []
    sentences.append(_MEANING)
    if is_tested and any(row and row["p_value"] == 1 for row in rows):
        sentences.append(_NEEDED)
    return sentences
