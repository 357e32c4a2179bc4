"""The answers of `explain`: witnesses for the verdict, for a class and for a history."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Annotated, NotRequired, TypedDict

from skelchain.kernels.model import Kernel
from skelchain.runtime.errors import LimitError
from skelchain.runtime.numbers import brief, counted
from skelchain.structure.classes import RecurrentClass
from skelchain.structure.classification import classify
from skelchain.structure.explain import explain, without_continuation
from skelchain.trees.alphabet import Symbol, Word
from skelchain.views.document import Paragraph, Refusals, Style, Table, integers, quoted, words
from skelchain.views.verdict import absorbing_symbol, never, rule


class CycleRow(TypedDict):
    word: Annotated[Word, words("word")]
    history: Annotated[Word, words("from and back to")]


class ProhibitionRow(TypedDict):
    context: Word
    allowed: Sequence[Symbol]


_Numbered = TypedDict("_Numbered", {"class": int | None})


class WhyClass(_Numbered):
    """The last three keys are there when the class is part of a verdict."""

    period: int
    absorbing: Symbol | None
    loop: Word | None
    cycles: list[CycleRow] | None
    history: NotRequired[Word]
    num_prohibitions: NotRequired[int | None]
    prohibitions: NotRequired[list[ProhibitionRow] | None]


class ClassAnswer(WhyClass):
    alphabet: Sequence[Symbol]
    refused: dict[str, str]


class WhyVerdict(TypedDict):
    order: int
    alphabet: Sequence[Symbol]
    reason: str | None
    impossible_word: Word | None
    unreachable: tuple[Word, Word] | None
    num_recurrent_classes: int
    recurrent_classes: list[WhyClass] | None
    refused: dict[str, str]


class WhyHistory(_Numbered):
    alphabet: Sequence[Symbol]
    history: Word
    context: Word
    allowed: Sequence[Symbol]
    transient: bool | None
    to: Word | None
    continuation: Word | None
    ends_in_class: int | None
    absorbing: Symbol | None
    refused: dict[str, str]


def why_verdict(kernel: Kernel, most: int | None = None) -> WhyVerdict:
    result = classify(kernel)
    why = explain(kernel)
    refusals = Refusals()

    def of_class(index: int) -> WhyClass:
        data: WhyClass = {"history": why.histories[index], **_why_class(kernel, index, refusals)}
        if len(result.recurrent_classes) > 1:
            rules = refusals.attempt("prohibitions", lambda: why.prohibitions[index])
            data["num_prohibitions"] = None if rules is None else len(rules)
            data["prohibitions"] = None
            if rules is not None:
                data["prohibitions"] = [{"context": c, "allowed": a} for c, a in rules[:most]]
        return data

    def listed() -> list[WhyClass]:
        return list(map(of_class, islice(range(len(result.recurrent_classes)), most)))

    return {
        "order": kernel.order,
        "alphabet": kernel.alphabet,
        "reason": refusals.attempt("reason", lambda: why.reason),
        "impossible_word": refusals.attempt("impossible_word", lambda: why.impossible_word),
        "unreachable": refusals.attempt("unreachable", lambda: why.unreachable),
        "num_recurrent_classes": result.num_recurrent_classes,
        "recurrent_classes": refusals.attempt("recurrent_classes", listed),
        "refused": refusals.reasons,
    }


def why_class(kernel: Kernel, index: int) -> ClassAnswer:
    refusals = Refusals()
    found = _why_class(kernel, index, refusals)
    return {"alphabet": kernel.alphabet, **found, "refused": refusals.reasons}


def _why_class(kernel: Kernel, index: int, refusals: Refusals) -> WhyClass:
    group = classify(kernel).recurrent_classes[index]
    why = refusals.attempt("cycles", lambda: explain(kernel, group))
    return {
        "class": index,
        "period": group.period,
        "absorbing": refusals.attempt("absorbing", lambda: absorbing_symbol(kernel, group)),
        "loop": None if why is None else why.loop,
        "cycles": None if why is None else [{"history": h, "word": w} for h, w in why.cycles],
    }


def why_history(kernel: Kernel, history: Word, to: Word | None) -> WhyHistory:
    result = classify(kernel)
    refusals = Refusals()
    try:
        why = explain(kernel, history, to=to)
    except LimitError as error:
        why = without_continuation(kernel, history, to)
        refusals.reasons["continuation"] = str(error)
    home = refusals.attempt("transient", lambda: result.class_of(history))
    end = None if why.continuation is None else result.class_of(why.history + why.continuation)

    def absorbing(group: RecurrentClass | None) -> Symbol | None:
        return None if group is None else absorbing_symbol(kernel, group)

    def index(group: RecurrentClass | None) -> int | None:
        if group is None:
            return None
        return refusals.attempt("class", lambda: result.recurrent_classes.index(group))

    return {
        "alphabet": kernel.alphabet,
        "history": why.history,
        "context": why.context,
        "allowed": why.allowed,
        "transient": None if "transient" in refusals.reasons else home is None,
        "class": index(home),
        "to": why.to,
        "continuation": why.continuation,
        "ends_in_class": index(end),
        "absorbing": refusals.attempt(
            "absorbing", lambda: absorbing(end if home is None else home)
        ),
        "refused": refusals.reasons,
    }


def describe_verdict(data: WhyVerdict, style: Style) -> Iterator[Paragraph]:
    classes = data["recurrent_classes"] or []
    yield _reason(data, style)
    for found in classes:
        yield [*_cycles(found), *_walls(found, data["alphabet"], style)]
    if classes:
        yield style.more(len(classes), data["num_recurrent_classes"])


def _reason(data: WhyVerdict, style: Style) -> list[str]:
    count = data["num_recurrent_classes"]
    reasons = []
    if count > 1:
        reasons.append(f"there are {brief(count)} recurrent classes")
    if data["impossible_word"]:
        reasons.append(never(data["impossible_word"], style))
    if reasons:
        lines = [f"The chain is not irreducible: {', and '.join(reasons)}."]
    elif data["unreachable"]:
        lines = ["The chain is not irreducible."]
    else:
        lines = [f"The chain is {data['reason']}."] if data["reason"] else []
    if data["unreachable"]:
        start, goal = map(style.quoted, data["unreachable"])
        lines.append(f"No continuation leads from {start} to {goal}.")
    return lines


def _walls(entry: WhyClass, alphabet: Sequence[Symbol], style: Style) -> list[str]:
    """The prohibitions that keep the chain inside a class."""
    rules = entry.get("prohibitions")
    if not rules or entry["absorbing"] is not None:
        return []
    lines = [f"It holds {style.quoted(entry['history'])}, and these keep the chain inside:"]
    for wall in rules:
        allowed = rule(wall["allowed"], alphabet, style)
        lines.append(f"  after {style.quoted(wall['context'])}: {allowed}")
    return lines + style.more(len(rules), entry["num_prohibitions"] or 0)


def _cycles(entry: WhyClass) -> Paragraph:
    if entry["absorbing"] is not None:
        symbol = quoted(entry["absorbing"])
        return [f"{symbol} is absorbing (class {entry['class']}): it repeats for ever."]
    sentence = f"Class {entry['class']} has period {entry['period']:,}."
    if not entry["cycles"]:
        return [sentence]
    lengths = integers("length"), [len(cycle["word"]) for cycle in entry["cycles"]]
    return [
        f"{sentence} That is the gcd of the lengths of these cycles:",
        Table.of(CycleRow, entry["cycles"]).between([lengths]),
    ]


def describe_class(data: ClassAnswer, style: Style) -> Iterator[Paragraph]:
    yield _cycles(data)


def describe_history(data: WhyHistory, style: Style) -> Iterator[Paragraph]:
    way = data["continuation"]
    lines = [
        f"The history {style.quoted(data['history'])} is {_place(data)}.",
        f"Its context is {style.quoted(data['context'])}, which allows "
        f"{style.either(data['allowed'])}.",
    ]
    if way is None and data["to"] is not None and "continuation" not in data["refused"]:
        lines.append(f"No continuation leads from it to {style.quoted(data['to'])}.")
    elif way:
        length = counted(len(way), "step")
        goal = _goal(data, style)
        lines.append(f"A shortest continuation {goal} is {style.quoted(way)} ({length}).")
    yield lines


def _place(data: WhyHistory) -> str:
    if data["transient"] is None:
        return "not classified"
    if data["transient"]:
        return "transient"
    if data["absorbing"] is not None:
        return "absorbing"
    return "recurrent" if data["class"] is None else f"in class {data['class']}"


def _goal(data: WhyHistory, style: Style) -> str:
    if data["to"]:
        return f"to {style.quoted(data['to'])}"
    if data["absorbing"] is not None:
        return f"to absorption in {quoted(data['absorbing'])}"
    if data["ends_in_class"] is None:
        return "into a recurrent class"
    return f"into class {data['ends_in_class']}"
