"""Results as plain data. This is what `--json` prints, and what the other views are drawn from.

`most` cuts each list short, and None leaves it whole. A figure that is refused is None, and the
key "refused" says why.
"""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

from skelchain.estimators.evidence import evidence
from skelchain.estimators.sweep import SweepRow
from skelchain.kernels.fitted import FittedTree, fitted_model_of
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.errors import LimitError
from skelchain.runtime.limits import require
from skelchain.runtime.objects import record_of
from skelchain.structure.classes import CommunicatingClass, RecurrentClass, TransientClass
from skelchain.structure.classification import Classification, classify
from skelchain.structure.explain import explain, without_continuation
from skelchain.structure.skeleton import skeleton
from skelchain.trees.alphabet import Symbol, Word
from skelchain.views import ending_summary, zero_summary
from skelchain.views.document import Refusals

Data = dict[str, Any]

# So many zeros stand in for forbidden words that are too many to list.
_MOST_STRONGEST = 40


def verdict(kernel: Kernel, most: int | None = None, transient: bool = False) -> Data:
    result, figure = classify(kernel), Refusals()
    keeps_dead_ends = model_of(kernel).dead_ends is not None or fitted_model_of(kernel) is not None

    def describe(group: CommunicatingClass) -> Data:
        data: Data = {"size": figure("size", lambda: group.size), "period": group.period}
        data["example"] = figure("example", lambda: group.example)
        if isinstance(group, RecurrentClass) and keeps_dead_ends:
            data["dead_ends"] = figure("dead_ends", lambda: group.num_dead_ends)
        if isinstance(group, TransientClass):
            data["reaches"] = figure("reaches", lambda: group.reaches)
        return data

    def listed(name: str) -> list[Data] | None:
        return figure(name, lambda: list(map(describe, islice(getattr(result, name), most))))

    data = {
        "order": kernel.order,
        "alphabet": kernel.alphabet,
        "skeleton_order": figure("skeleton_order", lambda: skeleton(kernel).order),
        "skeleton_size": figure("skeleton_size", lambda: skeleton(kernel).size),
        "irreducible": figure("irreducible", lambda: result.is_irreducible),
        "essentially_irreducible": result.is_essentially_irreducible,
        "aperiodic": result.is_aperiodic,
        "period": result.period,
        "reason": figure("reason", lambda: result.reason),
        "partial": result.is_partial,
        "states": result.num_states,
        "transient_states": figure("transient_states", lambda: result.num_transient_states),
        "num_recurrent_classes": result.num_recurrent_classes,
        "recurrent_classes": listed("recurrent_classes"),
    }
    if data["reason"] is not None:
        data |= witness(result)
    if ending_summary.restarts(kernel):
        data["restart"] = figure("restart", lambda: ending_summary.restart(kernel))
    if keeps_dead_ends:
        data["dead_ends"] = result.num_dead_ends
    fitted = fitted_model_of(kernel)
    if fitted is not None and fitted.closing_symbols:
        data["closing_symbols"] = fitted.closing_symbols
    if transient:
        data["num_transient_classes"] = figure(
            "transient_classes", lambda: len(result.transient_classes)
        )
        data["transient_classes"] = listed("transient_classes")
        data["acyclic_states"] = figure("acyclic_states", lambda: result.num_acyclic_states)
    if isinstance(kernel, FittedTree):
        data |= zero_summary.fitted(kernel, figure)
    return {**data, "refused": figure.refused}


def witness(result: Classification) -> Data:
    """What `Classification.reason` names, as a word."""
    found = record_of(result)
    if found.telling_word is not None:
        return {"impossible_word": found.alphabet.decode(found.telling_word)}
    if result.num_recurrent_classes == 1 and not result.is_irreducible:
        return {"transient_history": found.alphabet.decode(found.transient_history())}
    return {}


def fit(kernel: Kernel, most: int | None, most_zeros: int | None) -> Data:
    """The verdict, and the best and the worst supported zeros."""
    data = verdict(kernel, most)
    if isinstance(kernel, FittedTree):
        found = evidence(kernel)
        data["contexts"] = len(kernel.contexts)
        data["evidence"]["strongest"] = zero_summary.listed(found.strongest, most_zeros)
        data["evidence"]["weakest"] = zero_summary.listed(found.zeros, most_zeros)
    return data


def _first(items: Iterable[Any], count: int, most: int | None, what: str) -> Iterable[Any]:
    require("items", count if most is None else min(count, most), f"listing all the {what}")
    return islice(items, most)


def contexts(kernel: Kernel, most: int | None = None) -> Data:
    """The skeleton, and the minimal forbidden words."""
    found, figure = skeleton(kernel), Refusals()

    def listed() -> list[Data]:
        if most is None:
            require(
                "cells", found.size * len(kernel.alphabet) // 8, "listing what every context allows"
            )
        leaves = _first(found.contexts.items(), found.size, most, "contexts")
        return [{"context": context, "allowed": allowed} for context, allowed in leaves]

    words = figure("forbidden_words", lambda: record_of(found).supports.forbidden_words)
    data: Data = {
        "order": kernel.order,
        "alphabet": kernel.alphabet,
        "skeleton_order": found.order,
        "skeleton_size": found.size,
        "contexts": figure("contexts", listed),
        "num_forbidden_words": None if words is None else len(words),
        "forbidden_words": None,
    }
    if words is not None:
        data |= zero_summary.forbidden(kernel, words, most, figure)
    if isinstance(kernel, FittedTree):
        data |= zero_summary.method(kernel)
        if words is None:
            data["strongest"] = figure("strongest", lambda: _strongest(kernel, most))
    return {**data, "refused": figure.refused}


def _strongest(kernel: FittedTree, most: int | None) -> list[Data]:
    return zero_summary.listed(evidence(kernel).strongest, most or _MOST_STRONGEST)


def orders(rows: Sequence[SweepRow]) -> Data:
    return {
        "orders": [
            {
                "order": row.order,
                "skeleton_order": row.skeleton_order,
                "irreducible": row.is_irreducible,
                "essentially_irreducible": row.num_recurrent_classes == 1,
                "aperiodic": row.period == 1,
                "num_recurrent_classes": row.num_recurrent_classes,
                "period": row.period,
                "recurrent_states": row.num_recurrent_states,
                "bic": row.bic,
                "lr_statistic": row.lr_statistic,
                "degrees_of_freedom": row.degrees_of_freedom,
                "p_value": row.p_value,
            }
            for row in rows
        ]
    }


def why_verdict(kernel: Kernel, most: int | None = None) -> Data:
    result, why, figure = classify(kernel), explain(kernel), Refusals()

    def describe(index: int) -> Data:
        data: Data = {"history": why.histories[index], **why_class(kernel, index, figure)}
        if len(result.recurrent_classes) > 1:
            rules = figure("prohibitions", lambda: why.prohibitions[index])
            data["num_prohibitions"] = None if rules is None else len(rules)
            data["prohibitions"] = None if rules is None else [r._asdict() for r in rules[:most]]
        return data

    def listed() -> list[Data]:
        return list(map(describe, islice(range(len(result.recurrent_classes)), most)))

    return {
        "order": kernel.order,
        "alphabet": kernel.alphabet,
        "reason": figure("reason", lambda: why.reason),
        "impossible_word": figure("impossible_word", lambda: why.impossible_word),
        "unreachable": figure("unreachable", lambda: why.unreachable),
        "num_recurrent_classes": result.num_recurrent_classes,
        "recurrent_classes": figure("recurrent_classes", listed),
        "refused": figure.refused,
    }


def why_class(kernel: Kernel, index: int, figure: Refusals) -> Data:
    group = classify(kernel).recurrent_classes[index]
    why = figure("cycles", lambda: explain(kernel, group))
    return {
        "class": index,
        "period": group.period,
        "absorbing": figure("absorbing", lambda: ending_summary.absorbing_symbol(kernel, group)),
        "loop": None if why is None else why.loop,
        "cycles": None if why is None else [cycle._asdict() for cycle in why.cycles],
    }


def why_history(kernel: Kernel, history: Word, to: Word | None) -> Data:
    result = classify(kernel)
    figure = Refusals()
    try:
        why = explain(kernel, history, to=to)
    except LimitError as error:
        why = without_continuation(kernel, history, to)
        figure.refused["continuation"] = str(error)
    home = figure("transient", lambda: result.class_of(history))
    end = None if why.continuation is None else result.class_of(why.history + why.continuation)

    def absorbing(group: RecurrentClass | None) -> Symbol | None:
        return None if group is None else ending_summary.absorbing_symbol(kernel, group)

    def index(group: RecurrentClass | None) -> int | None:
        return (
            None
            if group is None
            else figure("class", lambda: result.recurrent_classes.index(group))
        )

    return {
        "alphabet": kernel.alphabet,
        "history": why.history,
        "context": why.context,
        "allowed": why.allowed,
        "transient": None if "transient" in figure.refused else home is None,
        "class": index(home),
        "to": why.to,
        "continuation": why.continuation,
        "ends_in_class": index(end),
        "absorbing": figure("absorbing", lambda: absorbing(end if home is None else home)),
        "refused": figure.refused,
    }
