"""The sentences and tables on how a kernel was fitted, and on the evidence for its zeros."""

from collections.abc import Sequence

from skelchain.runtime.numbers import brief, counted
from skelchain.trees.alphabet import printable
from skelchain.views.document import MOST, Style, decimal, table
from skelchain.views.zero_summary import Data

SUPPORT = "times seen", "95% upper bound", "expected", "adjusted p"
MEANING = (
    "A small p shows that a word is rarer than its shorter context predicts, not that it is "
    "impossible; its chance is below the upper bound."
)
# Below this a p-value underflows.
_LEAST_P = 1e-300
_VERDICT = "irreducible", "num_recurrent_classes", "period"


def p_value(value: float) -> str:
    return f"<{_LEAST_P:g}" if value < _LEAST_P else f"{value:.2g}"


def expected(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e15 else f"{value:.3g}"


def support(zero: Data | None) -> list[str]:
    """The cells under `SUPPORT`."""
    if zero is None:
        return [""] * len(SUPPORT)
    bound = decimal(zero["upper_bound"])
    return [decimal(zero["seen"]), bound, expected(zero["expected"]), p_value(zero["p_value"])]


def zeros(title: str, entries: Sequence[Data], total: int, style: Style) -> list[str]:
    if not entries:
        return []
    rows = [
        [style.word(zero["context"]), printable(zero["symbol"]), *support(zero)] for zero in entries
    ]
    header = ["context", "never followed by", *SUPPORT]
    return [title, *table(header, rows, header[:2]), *style.more(len(rows), total)]


def choice(data: Data) -> str:
    """What `order="auto"` chose."""
    chosen = data["chosen"]
    kept = "no zeros"
    if "alpha" in data:
        kept = f"{counted(chosen['zeros'], 'significant zero')} at alpha {data['alpha']:g},"
    sentence = (
        f"order {chosen['order']:,} of at most {chosen['searched_order']:,}, with "
        f"{counted(chosen['contexts'], 'context')}, {kept} and {_smoothing(data['smoothing'])}"
    )
    if chosen["order"] == chosen["searched_order"]:
        return sentence + "; a greater --max-order may find more"
    return sentence


def chosen(data: Data) -> list[str]:
    return [f"Chosen from the data: {choice(data)}."] if "chosen" in data else []


def _smoothing(smoothing: str | float) -> str:
    if isinstance(smoothing, str):
        return f"{smoothing} smoothing"
    return f"smoothing of strength {smoothing:g}"


def method(data: Data) -> list[str]:
    """The sentences that say which zeros the verdict rests on, and what chose the tree."""
    if "evidence" not in data:
        return []
    sentences = []
    found = data["evidence"]
    if "chosen" in data:
        sentences += chosen(data)
    elif "alpha" in data:
        count = brief(found["zeros"]) if found["zeros"] else "none"
        sentences.append(
            f"Only significant zeros are forbidden: {count} at alpha {data['alpha']:g}."
        )
    elif "smoothing" in data:
        sentences.append(
            f"With {_smoothing(data['smoothing'])} the data forbids nothing; add --alpha 0.05 to "
            "keep the significant zeros."
        )
    if "posterior" in data:
        sentences.append(
            f"The most probable tree has posterior {decimal(data['posterior'])}, and the log "
            f"evidence is {data['log_evidence']:,.3f}."
        )
    if found["zeros"] and found.get("significant"):
        sentences.append(_remaining(data))
    if not found["whole_counts"] and ("alpha" in data or found["zeros"]):
        sentences.append(
            "Some weights are not whole numbers. The test of zeros takes a weight of w for w "
            "observations, so it depends on their scale."
        )
    return sentences


def _remaining(data: Data) -> str:
    """What remains of the verdict when only significant zeros count."""
    significant = data["evidence"]["significant"]
    num_zeros = data["evidence"]["zeros"]
    alpha = f"{significant['alpha']:g}"
    if significant["zeros"] == num_zeros:
        return f"Every forbidden transition is significant at alpha {alpha}."
    count = brief(significant["zeros"]) if significant["zeros"] else "none"
    opening = f"When only significant zeros count ({count} of {brief(num_zeros)})"
    if all(data[key] == significant[key] for key in _VERDICT):
        return f"{opening}, the verdict is the same; --alpha {alpha} forbids only those."
    outcome = f"{opening}, the chain {_shape(significant)}."
    if data["irreducible"] is None:
        return outcome
    return f"{outcome} The verdict rests on thin evidence: add --alpha {alpha}."


def _shape(verdict: Data) -> str:
    period = verdict["period"]
    timing = "aperiodic" if period == 1 else f"of period {brief(period)}"
    if verdict["irreducible"]:
        return f"is irreducible and {timing}"
    if verdict["num_recurrent_classes"] == 1:
        return f"is not irreducible and has one recurrent class, {timing}"
    classes = f"has {brief(verdict['num_recurrent_classes'])} recurrent classes"
    return classes if period == 1 else f"{classes} and period {brief(period)}"


def trees(entries: Sequence[Data], style: Style) -> list[str]:
    """The most probable trees, each after the first by the contexts that the first lacks."""
    rows = []
    for rank, tree in enumerate(entries):
        known = set(entries[0]["contexts"]) if rank else set()
        new = [context for context in tree["contexts"] if context not in known]
        shown = new if style.everything else new[:MOST]
        words = [", ".join(map(style.word, shown)), *style.more(len(shown), len(new))]
        size = brief(len(tree["contexts"]))
        rows.append([str(rank + 1), decimal(tree["posterior"]), size, " ".join(words)])
    header = ["tree", "posterior", "size", "contexts (after the first tree, the new ones)"]
    return table(header, rows, header[-1:]) if rows else []


def held_out(data: Data) -> list[str]:
    if "held_out" not in data:
        return []
    loss = data["held_out"]["log_loss"]
    opening = f"Held-out log-loss over {data['held_out']['folds']} folds:"
    if loss is None:
        advice = "--smoothing kneser-ney, without --alpha, forbids none"
        return [f"{opening} infinite, as a fit forbids a step that was held out; {advice}."]
    return [f"{opening} {decimal(loss)} bits a symbol."]
