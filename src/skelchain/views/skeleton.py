"""The answers of `skeleton` and `fit`: the forbidden words, and the evidence for them."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NotRequired, TypedDict, cast

from skelchain.kernels.fitted import FittedTree, fitted_model_of
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.limits import require
from skelchain.runtime.objects import face_over, record_of
from skelchain.structure.skeleton import skeleton
from skelchain.trees.alphabet import Symbol, Word, set_off
from skelchain.views import verdict, zeros
from skelchain.views.document import (
    MOST_ASKED,
    Paragraph,
    Refusals,
    Style,
    Table,
    integers,
    words,
)
from skelchain.views.findings import BreakRateRow, firm
from skelchain.views.method import Estimate, HeldOut, ZeroRow, held_out_loss, tree_table
from skelchain.views.verdict import Verdict


class ContextRow(TypedDict):
    context: Word
    allowed: Sequence[Symbol]


class Replicated(TypedDict):
    break_rate: BreakRateRow | None


class SkeletonAnswer(Estimate):
    """`strongest` stands in for forbidden words that are too many to list."""

    order: int
    alphabet: Sequence[Symbol]
    skeleton_order: int
    skeleton_size: int
    contexts: list[ContextRow] | None
    num_forbidden_words: int | None
    forbidden_words: list[Word] | None
    word_evidence: NotRequired[list[ZeroRow | None] | None]
    strongest: NotRequired[list[ZeroRow] | None]
    evidence: NotRequired[Replicated]
    refused: dict[str, str]


class FitAnswer(Verdict, total=False):
    contexts: int
    held_out: HeldOut


def skeleton_answer(kernel: Kernel, most: int | None, folds: int | None) -> SkeletonAnswer:
    found = skeleton(kernel)
    refusals = Refusals()

    def contexts() -> list[ContextRow]:
        if most is None:
            cells = found.size * len(kernel.alphabet) // 8
            require("cells", cells, "listing what every context allows")
        require("items", min(found.size, most or found.size), "listing all the contexts")
        leaves = islice(found.contexts.items(), most)
        return [{"context": context, "allowed": allowed} for context, allowed in leaves]

    minimal = refusals.attempt("forbidden_words", lambda: record_of(found).supports.forbidden_words)
    data: SkeletonAnswer = {
        "order": kernel.order,
        "alphabet": kernel.alphabet,
        "skeleton_order": found.order,
        "skeleton_size": found.size,
        "contexts": refusals.attempt("contexts", contexts),
        "num_forbidden_words": None if minimal is None else len(minimal),
        "forbidden_words": None,
        "refused": refusals.reasons,
    }
    fitted = fitted_model_of(kernel)
    if fitted is None:
        if minimal is not None:
            decoded = model_of(kernel).alphabet.decode_all(minimal)
            data["forbidden_words"] = list(islice(decoded, most))
        return data

    support = zeros.replicated(kernel, folds)
    data = {**data, **zeros.method_and_findings(kernel, support, refusals)}
    data["evidence"] = {"break_rate": zeros.break_rate_row(support, refusals)}
    if minimal is not None:
        listed = list(islice(zeros.best_supported_first(fitted, minimal), most))
        of_each = (support.zero(word[:-1], word[-1]) for word in listed)
        data["forbidden_words"] = listed
        data["word_evidence"] = refusals.attempt(
            "word_evidence", lambda: [zero and zeros.zero_row(zero) for zero in of_each]
        )
    else:
        data["strongest"] = refusals.attempt(
            "strongest", lambda: zeros.zero_rows(support.strongest, most or MOST_ASKED)
        )
    return data


def describe_skeleton(data: SkeletonAnswer, style: Style) -> Iterator[Paragraph]:
    listed = data["forbidden_words"]
    total = data["num_forbidden_words"] or 0
    rows = data.get("word_evidence")
    strongest = data.get("strongest")
    yield firm(data.get("findings", ()), data["alphabet"], style)
    if listed is not None:
        table = zeros.word_table(listed, rows, total) if rows else plain_words(listed, total)
        yield [f"Minimal forbidden words: {style.number(total)}", table]
    elif strongest:
        yield ["The best supported zeros:", zeros.zero_table(strongest, 0)]
    if rows or strongest:
        yield zeros.meaning(
            data["evidence"]["break_rate"], rows or strongest or (), "alpha" in data
        )
    size = data["skeleton_size"]
    yield [
        f"The skeleton has order {data['skeleton_order']:,} and {style.number(size)} "
        f"context{'s' * (size != 1)}; the kernel has order {data['order']:,}."
    ]
    if leaves := data["contexts"]:
        yield _tree(leaves, data["alphabet"], style) + style.more(len(leaves), size)


def plain_words(listed: Sequence[Word], total: int) -> Table:
    """The forbidden words of a kernel that has no counts."""
    length = integers("length")._replace(is_for_pages=True)
    return Table([(words("word"), listed), (length, list(map(len, listed)))], total, is_list=True)


def _tree(leaves: Sequence[ContextRow], alphabet: Sequence[Symbol], style: Style) -> list[str]:
    """Each branch looks one symbol further back. A branch with one twig is drawn as that twig."""
    rank = {symbol: code for code, symbol in enumerate(alphabet)}
    leaves = sorted(leaves, key=lambda leaf: [rank[symbol] for symbol in leaf["context"][::-1]])
    lines, stack = ["(any history)"], [(leaves, 0, "", "")]
    while stack:
        group, depth, indent, twig = stack.pop()
        context = group[0]["context"]
        if twig and len(group) == 1:
            allowed = verdict.rule(group[0]["allowed"], alphabet, style)
            lines.append(f"{indent}{twig}{set_off(style.word(context))}: {allowed}")
            continue
        if twig:
            while context[-depth - 1] == group[-1]["context"][-depth - 1]:
                depth += 1
            lines.append(f"{indent}{twig}{set_off(style.word(context[-depth:]))}")
            indent += "|   " if twig == "|-- " else "    "
        branches: dict[Symbol, list[ContextRow]] = {}
        for leaf in group:
            branches.setdefault(leaf["context"][-depth - 1], []).append(leaf)
        for place, branch in enumerate(reversed(branches.values())):
            stack.append((branch, depth + 1, indent, "|-- " if place else "`-- "))
    return lines


def fit_answer(
    kernel: Kernel, most: int | None, most_zeros: int | None, folds: int | None
) -> FitAnswer:
    """The verdict, and the best and the worst supported zeros."""
    data = cast(FitAnswer, verdict.verdict(kernel, most))
    if fitted := fitted_model_of(kernel):
        found = zeros.replicated(kernel, folds)
        data["evidence"]["break_rate"] = zeros.break_rate_row(found, Refusals(data["refused"]))
        data["contexts"] = len(face_over(FittedTree, fitted).contexts)
        data["evidence"]["strongest"] = zeros.zero_rows(found.strongest, most_zeros)
        data["evidence"]["weakest"] = zeros.zero_rows(found.zeros, most_zeros)
    return data


def held_out(folds: int, loss: float) -> HeldOut:
    return {"folds": folds, "log_loss": loss if math.isfinite(loss) else None}


def describe_fit(data: FitAnswer, style: Style) -> Iterator[Paragraph]:
    yield from verdict.opening(data, style)
    yield [tree_table(data.get("likeliest_trees", ()), style)]
    if "evidence" in data:
        yield from zeros.best_and_worst(data["evidence"], "alpha" in data)
    if "held_out" in data:
        yield [held_out_loss(data["held_out"])]
    yield verdict.sizes(data, style)
