"""How a kernel was fitted: what chose its tree, and which of its zeros the verdict rests on.

These are the keys that a fit adds to an answer, and the sentences that say them. `zeros` fills
them in, and is imported only for a fitted kernel.
"""

from collections.abc import Sequence
from typing import Annotated, NotRequired, TypedDict

from skelchain.runtime.numbers import brief, counted
from skelchain.trees.alphabet import Symbol, Word
from skelchain.views.document import (
    Filled,
    Style,
    Table,
    decimal,
    integers,
    p_value,
    reals,
    symbols,
    texts,
    words,
)
from skelchain.views.findings import BreakRateRow, FindingRow, is_firm


def expected_count(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e15 else f"{value:.3g}"


class ZeroRow(TypedDict):
    context: Annotated[Word, words("context")]
    symbol: Annotated[Symbol, symbols("never followed by")]
    seen: Annotated[float, reals("times seen", missing="")]
    sequences: NotRequired[
        Annotated[float | None, reals("in sequences", "{:,.0f}".format, missing="")]
    ]
    upper_bound: Annotated[float, reals("95% upper bound", "{:.3g}".format, missing="")]
    expected: Annotated[float, reals("expected", expected_count, missing="")]
    p_value: Annotated[float, reals("adjusted p", p_value, missing="")]


class Shape(TypedDict):
    """The gist of a verdict."""

    irreducible: bool | None
    num_recurrent_classes: int
    period: int


class SignificantVerdict(Shape):
    """The verdict when only significant zeros count."""

    alpha: float
    zeros: int
    skeleton_order: int
    same_classes: bool


class Support(TypedDict):
    """What the data says for the zeros."""

    zeros: int
    thin_zeros: int
    min_count: int
    verdict_is_thin: bool | None
    whole_counts: bool
    significant: NotRequired[SignificantVerdict | None]
    break_rate: NotRequired[BreakRateRow | None]
    strongest: NotRequired[list[ZeroRow]]
    weakest: NotRequired[list[ZeroRow]]


class Chosen(TypedDict):
    order: int
    searched_order: int
    contexts: int
    zeros: int


class TreeRow(TypedDict):
    contexts: Sequence[Word]
    posterior: float
    log_posterior: float


class HeldOut(TypedDict):
    folds: int
    log_loss: float | None


class Estimate(TypedDict, total=False):
    """Observed frequencies have none of these keys but the first."""

    findings: list[FindingRow]
    alpha: float
    smoothing: str | float
    log_evidence: float
    posterior: float
    likeliest_trees: list[TreeRow]
    chosen: Chosen


class Method(Estimate, total=False):
    evidence: Support


def choice(method: Estimate) -> str:
    """What `order="auto"` chose."""
    found = method["chosen"]
    zeros = "no zeros"
    if "alpha" in method:
        how = ", alone or as a pattern," if any(map(is_firm, method.get("findings", ()))) else ""
        zeros = f"{counted(found['zeros'], 'significant zero')}{how} at alpha {method['alpha']:g},"
    sentence = (
        f"order {found['order']:,} of at most {found['searched_order']:,}, with "
        f"{counted(found['contexts'], 'context')}, {zeros} and {_smoothing(method['smoothing'])}"
    )
    if found["order"] == found["searched_order"]:
        return sentence + "; a greater --max-order may find more"
    return sentence


def chosen(method: Method) -> list[str]:
    return [f"Chosen from the data: {choice(method)}."] if "chosen" in method else []


def _smoothing(smoothing: str | float) -> str:
    if smoothing == "sparing":
        return "the data's own rates"
    if isinstance(smoothing, str):
        return f"{smoothing} smoothing"
    return f"smoothing of strength {smoothing:g}"


def grounds(method: Method, verdict: Shape) -> list[str]:
    """The sentences that say which zeros `verdict` rests on, and what chose the tree."""
    if "evidence" not in method:
        return []
    sentences = []
    found = method["evidence"]
    if "chosen" in method:
        sentences += chosen(method)
    elif "alpha" in method:
        count = brief(found["zeros"]) if found["zeros"] else "none"
        sentences.append(
            f"Only significant zeros are forbidden: {count} at alpha {method['alpha']:g}."
        )
    elif "smoothing" in method:
        sentences.append(
            f"With {_smoothing(method['smoothing'])} the data forbids nothing; add --alpha 0.05 to "
            "keep the significant zeros."
        )
    if "posterior" in method:
        sentences.append(
            f"The most probable tree has posterior {decimal(method['posterior'])}, and the log "
            f"evidence is {method['log_evidence']:,.3f}."
        )
    if found["zeros"] and (significant := found.get("significant")):
        sentences.append(_remaining(verdict, significant, found["zeros"]))
    if not found["whole_counts"] and ("alpha" in method or found["zeros"]):
        sentences.append(
            "Some weights are not whole numbers. The test of zeros takes a weight of w for w "
            "observations, so it depends on their scale."
        )
    return sentences


def _remaining(verdict: Shape, significant: SignificantVerdict, num_zeros: int) -> str:
    """What remains of the verdict when only significant zeros count."""
    alpha = f"{significant['alpha']:g}"
    if significant["zeros"] == num_zeros:
        return f"Every forbidden transition is significant at alpha {alpha}."
    count = brief(significant["zeros"]) if significant["zeros"] else "none"
    opening = f"When only significant zeros count ({count} of {brief(num_zeros)})"
    if significant["same_classes"]:
        return f"{opening}, the verdict is the same; --alpha {alpha} forbids only those."
    outcome = f"{opening}, the chain {_shape(significant)}."
    if all(verdict.get(key) == significant.get(key) for key in Shape.__annotations__):
        outcome = f"{opening}, the recurrent classes have other symbols or periods."
    if verdict["irreducible"] is None:
        return outcome
    return f"{outcome} The verdict rests on thin evidence: add --alpha {alpha}."


def _shape(verdict: Shape) -> str:
    period = verdict["period"]
    timing = "aperiodic" if period == 1 else f"of period {brief(period)}"
    if verdict["irreducible"]:
        return f"is irreducible and {timing}"
    if verdict["num_recurrent_classes"] == 1:
        return f"is not irreducible and has one recurrent class, {timing}"
    classes = f"has {brief(verdict['num_recurrent_classes'])} recurrent classes"
    return classes if period == 1 else f"{classes} and period {brief(period)}"


def thin_evidence(method: Method) -> list[str]:
    """It is named only if the zeros were not tested: see `grounds`."""
    found = method.get("evidence")
    if not found or not found["verdict_is_thin"] or found.get("significant") or "alpha" in method:
        return []
    count = found["min_count"]
    return [
        f"The verdict rests on thin evidence, from contexts seen fewer than {count} times: "
        f"compare --min-count {count}."
    ]


def tree_table(trees: Sequence[TreeRow], style: Style) -> Table:
    """The most probable trees, each after the first by the contexts that the first lacks."""
    listed = []
    for rank, tree in enumerate(trees):
        known = set(trees[0]["contexts"]) if rank else set()
        new = [context for context in tree["contexts"] if context not in known]
        shown = style.first(new)
        parts = [", ".join(map(style.word, shown)), *style.more(len(shown), len(new))]
        listed.append(" ".join(parts))
    columns: list[Filled] = [
        (reals("posterior"), [tree["posterior"] for tree in trees]),
        (integers("size"), [len(tree["contexts"]) for tree in trees]),
        (texts("contexts (after the first tree, the new ones)"), listed),
    ]
    return Table(columns).numbered("tree", range(1, len(trees) + 1))


def held_out_loss(found: HeldOut) -> str:
    opening = f"Held-out log-loss over {found['folds']} folds:"
    if found["log_loss"] is None:
        advice = "--smoothing kneser-ney, without --alpha, forbids none"
        return f"{opening} infinite, as a fit forbids a step that was held out; {advice}."
    return f"{opening} {decimal(found['log_loss'])} bits a symbol."
