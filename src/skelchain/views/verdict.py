"""The verdict: the recurrent classes, their periods, and whether the stationary law is unique.

It opens most answers, on a terminal, in the report and in notebooks. `most` cuts each list short,
and None leaves it whole. A figure that is refused is None, and the key "refused" says why.
"""

import shlex
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import Annotated, NotRequired, TypedDict

import numpy as np

from skelchain.kernels.model import Kernel, full_history, model_of
from skelchain.runtime import work
from skelchain.runtime.numbers import brief, counted
from skelchain.runtime.objects import record_of
from skelchain.runtime.parallel import in_background
from skelchain.structure.classes import (
    CommunicatingClass,
    RecurrentClass,
    TransientClass,
    decomposition_of,
)
from skelchain.structure.classification import Classification, classify
from skelchain.structure.skeleton import skeleton
from skelchain.trees.alphabet import END, START, Symbol, Word
from skelchain.trees.arrays import Words
from skelchain.views import findings
from skelchain.views.document import (
    Caution,
    Column,
    Filled,
    Headline,
    Paragraph,
    Refusals,
    Style,
    Table,
    escaped,
    integers,
    quoted,
    texts,
)
from skelchain.views.method import Method, Shape, grounds, thin_evidence, tree_table

# Beyond this, the histories of a fit are counted in the text only with --all.
_MOST_TO_PICTURE = 10**9
_FEW_RUNS = 3
_MOST_IN_A_FLAG = 3

_REACHES = Column("reaches", lambda style, classes: style.symbols(classes or ()))


class WordChance(TypedDict):
    word: Word
    probability: float


class ClassLongRun(TypedDict, total=False):
    """What `long_run` adds to a recurrent class."""

    entropy_rate: float | None
    symbols: dict[Symbol, float] | None
    residual: float | None
    words: list[WordChance] | None
    capacity: float | None
    relaxation_time: float | None
    time_scales: Sequence[float] | None
    reversible: bool | None


class ClassRow(ClassLongRun):
    size: Annotated[int | None, integers("size")]
    period: Annotated[int, integers("period")]
    example: Word | None
    dead_ends: NotRequired[Annotated[int | None, integers("dead ends")]]
    reaches: NotRequired[Annotated[Sequence[int] | None, _REACHES]]


class Restart(TypedDict):
    """The recurrent classes that never write the end marker, and a loop in one of them."""

    endless_classes: list[int]
    endless_from_start: list[int]
    loop: Word | None


class Witness(TypedDict, total=False):
    """What `Classification.reason` names, as a word."""

    impossible_word: Word
    transient_history: Word


class Statement(Shape, Witness, Method):
    """As much of a verdict as its opening sentences need."""

    order: int
    alphabet: Sequence[Symbol]
    aperiodic: bool
    reason: str | None
    partial: bool
    recurrent_classes: list[ClassRow] | None
    restart: NotRequired[Restart | None]


class Verdict(Statement):
    skeleton_order: int | None
    skeleton_size: int | None
    essentially_irreducible: bool
    states: int
    transient_states: int | None
    refused: dict[str, str]
    dead_ends: NotRequired[int]
    closing_symbols: NotRequired[Word]
    final_runs: NotRequired[Word]
    num_transient_classes: NotRequired[int | None]
    transient_classes: NotRequired[list[ClassRow] | None]
    acyclic_states: NotRequired[int | None]


def verdict(kernel: Kernel, most: int | None = None, transient: bool = False) -> Verdict:
    model = model_of(kernel)
    if model.keeps_counts:
        from skelchain.views import zeros  # which loads the estimators

        # In a genome, the evidence takes as long as the classes, and does not need them.
        weighing = in_background(zeros.weighed, kernel)
    result = classify(kernel)
    if model.keeps_counts:
        _ = result.period, weighing.result()
    refusals = Refusals()
    attempt = refusals.attempt
    has_dead_ends = model.dead_ends is not None or model.keeps_counts

    def listed(name: str) -> list[ClassRow]:
        groups = list(islice(getattr(result, name), most))
        sized = work.each(groups, "sizing each class", 0)
        return [class_row(group, refusals, has_dead_ends) for group in sized]

    data: Verdict = {
        "order": kernel.order,
        "alphabet": kernel.alphabet,
        "skeleton_order": attempt("skeleton_order", lambda: skeleton(kernel).order),
        "skeleton_size": attempt("skeleton_size", lambda: skeleton(kernel).size),
        "irreducible": attempt("irreducible", lambda: result.is_irreducible),
        "essentially_irreducible": result.is_essentially_irreducible,
        "aperiodic": result.is_aperiodic,
        "period": result.period,
        "reason": attempt("reason", lambda: result.reason),
        "partial": result.is_partial,
        "states": result.num_states,
        "transient_states": attempt("transient_states", lambda: result.num_transient_states),
        "num_recurrent_classes": result.num_recurrent_classes,
        "recurrent_classes": attempt("recurrent_classes", lambda: listed("recurrent_classes")),
        "refused": refusals.reasons,
    }
    if data["reason"] is not None:
        data = {**data, **witness(result)}
    if _restarts(kernel):
        data["restart"] = attempt("restart", lambda: _restart(kernel))
    if has_dead_ends:
        data["dead_ends"] = result.num_dead_ends
    if model.closing_symbols:
        data["closing_symbols"] = model.closing_symbols
    if runs := _final_runs(kernel, data["recurrent_classes"] or ()):
        data["final_runs"] = runs
    if transient:
        name = "transient_classes"
        data["num_transient_classes"] = attempt(name, lambda: len(result.transient_classes))
        data["transient_classes"] = attempt(name, lambda: listed(name))
        data["acyclic_states"] = attempt("acyclic_states", lambda: result.num_acyclic_states)
    if model.keeps_counts:
        data = {**data, **zeros.method_and_support(kernel, weighing.result(), refusals)}
    return data


def _final_runs(kernel: Kernel, classes: Sequence[ClassRow]) -> Word:
    """The symbols that absorb only because a few sequences break off in a run of them."""
    model = model_of(kernel)
    if not model.keeps_counts or all(row["size"] != 1 for row in classes):
        return ()
    from skelchain.kernels.fitted import FittedModel

    if not isinstance(model, FittedModel) or model.ends != "open":
        return ()
    found = []
    for example in (row["example"] for row in classes if row["size"] == 1 and row["example"]):
        run = model.alphabet.encode(example)
        rows = (model.observed.row(run[:length]) for length in range(len(run) + 1))
        for before, within in pairwise(rows):
            if within.symbols.tolist() == [run[0]]:
                num_runs = before.weights[before.symbols == run[0]].sum() - within.weights.sum()
                if 0 < num_runs <= _FEW_RUNS and run[0] not in model.fixed:
                    found.append(example[0])
                break
    return tuple(found)


def class_row(group: CommunicatingClass, refusals: Refusals, has_dead_ends: bool) -> ClassRow:
    row: ClassRow = {
        "size": refusals.attempt("size", lambda: group.size),
        "period": group.period,
        "example": refusals.attempt("example", lambda: group.example),
    }
    if isinstance(group, RecurrentClass) and has_dead_ends:
        row["dead_ends"] = refusals.attempt("dead_ends", lambda: group.num_dead_ends)
    if isinstance(group, TransientClass):
        row["reaches"] = refusals.attempt("reaches", lambda: group.reaches)
    return row


def witness(result: Classification) -> Witness:
    found = record_of(result)
    if found.telling_word is not None:
        return {"impossible_word": found.alphabet.decode(found.telling_word)}
    if result.num_recurrent_classes == 1 and not result.is_irreducible:
        return {"transient_history": found.alphabet.decode(found.transient_history())}
    return {}


def absorbing_symbol(kernel: Kernel, group: RecurrentClass) -> Symbol | None:
    """The symbol of a class that is one symbol repeated for ever. No histories are counted."""
    if group.period != 1:
        return None
    model = model_of(kernel)
    history = group.example
    codes = model.alphabet.encode(history)
    allowed = model.laws.row(codes).symbols
    return history[-1] if len(allowed) == 1 and (codes == allowed[0]).all() else None


def _restarts(kernel: Kernel) -> bool:
    """Whether the end marker is followed by the start marker alone."""
    model = model_of(kernel)
    if model.is_partial or START not in model.alphabet or END not in model.alphabet:
        return False
    after_end = model.laws.row(full_history(model.alphabet, model.order, (END,)))
    return model.alphabet.decode(after_end.symbols) == (START,)


def _restart(kernel: Kernel) -> Restart:
    """The chain enters some recurrent class and then visits all of it, so a sequence can go on for
    ever, with a chance above 0, exactly if it can reach a class without the end marker."""
    from skelchain.structure.explain import explain  # few chains restart

    result = classify(kernel)
    model = model_of(kernel)
    closed = decomposition_of(model).closed
    ending = closed.holders(Words.of([model.alphabet.encode((END,))])).key
    endless = np.setdiff1d(np.arange(closed.count), ending).tolist()
    reached = sorted(set(endless) & set(result.reachable_from((START,)))) if endless else []
    loop = None
    if endless:
        loop = explain(kernel, result.recurrent_classes[(reached or endless)[0]]).loop
    return {"endless_classes": endless, "endless_from_start": reached, "loop": loop}


def describe(data: Verdict, style: Style) -> Iterator[Paragraph]:
    """The answer of `classify`."""
    yield from opening(data, style)
    yield [tree_table(data.get("likeliest_trees", ()), style)]
    yield sizes(data, style)


def opening(data: Verdict, style: Style) -> Iterator[Paragraph]:
    """The verdict, what it rests on, and the classes, unless the sentences have said it all."""
    yield statement(data, style)
    yield findings.tentative(data.get("findings", ()), data["alphabet"], style)
    yield cautions(data)
    is_told = data["num_recurrent_classes"] == 1 and ("evidence" in data or outcomes(data))
    if style.everything or not is_told:
        yield [class_table(data, style, hides_huge_sizes=_hides_counts(data, style))]
    if "transient_classes" in data:
        rows = data["transient_classes"] or []
        without = ["dead_ends"] + ["reaches"] * (not any(row["reaches"] for row in rows))
        examples = texts("example"), [style.word(row["example"]) for row in rows]
        table = Table.of(ClassRow, rows, data["num_transient_classes"] or 0, without)
        yield [table.numbered("transient class").between(after=[examples])]
        yield [f"Transient states on no cycle: {style.number(data['acyclic_states'])}."]


def statement(data: Statement, style: Style) -> list[str]:
    """What was found in the data, and the verdict, in sentences."""
    sentences = findings.firm(data.get("findings", ()), data["alphabet"], style)
    sentences.append(Headline(_headline(data)))
    style = Style.of(data["alphabet"])
    if restart := data.get("restart"):
        sentences.append(_endless_loops(restart, style))
    symbols = outcomes(data)
    if len(symbols) > 1:
        sentences.append(
            f"Every start is absorbed in {style.either(symbols)}, which then repeats for ever."
        )
    if not symbols and data.get("impossible_word"):
        sentences.append(f"It is not irreducible: {never(data['impossible_word'], style)}.")
    elif not symbols and data.get("transient_history"):
        history = style.quoted(data["transient_history"])
        sentences.append(f"It is not irreducible: the recurrent class never leads to {history}.")
    if data["num_recurrent_classes"] > 1 and not data["aperiodic"]:
        sentences.append(f"Its period is {brief(data['period'])}.")
    if data["partial"]:
        sentences.append("Histories that the start does not reach are not covered.")
    return sentences + grounds(data, data)


def _headline(data: Statement) -> str:
    subject = "The explored part of the chain" if data["partial"] else "The chain"
    count, period = data["num_recurrent_classes"], brief(data["period"])
    if count > 1:
        return (
            f"{subject} has {brief(count)} recurrent classes: where it ends up depends on where "
            "it starts, and its stationary law is not unique."
        )
    if data["irreducible"]:
        timing = "and aperiodic" if data["aperiodic"] else f"with period {period}"
        return f"{subject} is irreducible {timing}, so its stationary law is unique."
    if outcomes(data):
        kind = "state" if data["order"] == 1 else "run of"
        return (
            f"{subject} has one recurrent class, the absorbing {kind} {quoted(outcomes(data)[0])}: "
            "every start ends there, so its stationary law is unique."
        )
    timing = "aperiodic" if data["aperiodic"] else f"of period {period}"
    return f"{subject} has one recurrent class, {timing}, so its stationary law is unique."


def absorbing(row: ClassRow) -> Symbol | None:
    """The symbol of a listed class with just one history, which is that symbol repeated."""
    return row["example"][-1] if row["size"] == 1 and row["example"] else None


def outcomes(data: Statement) -> list[Symbol]:
    """The symbol of each class if all of them are listed and absorbing, and else none."""
    symbols = [absorbing(row) for row in data["recurrent_classes"] or ()]
    found = [symbol for symbol in symbols if symbol is not None]
    return found if len(found) == data["num_recurrent_classes"] else []


def never(word: Word, style: Style) -> str:
    """The clause that says that `word` is forbidden."""
    if len(word) == 1:
        return f"{quoted(word[0])} never occurs"
    return f"{quoted(word[-1])} never follows {style.quoted(word[:-1])}"


def rule(allowed: Sequence[Symbol], alphabet: Sequence[Symbol], style: Style) -> str:
    """What a context allows, said the shorter way."""
    if len(allowed) == len(alphabet):
        return "anything"
    if 2 * len(allowed) <= len(alphabet):
        return f"only {style.symbols(allowed)}"
    known = set(allowed)
    return f"never {style.symbols([symbol for symbol in alphabet if symbol not in known])}"


def _endless_loops(found: Restart, style: Style) -> str:
    count = len(found["endless_classes"])
    if found["loop"] is None:
        return f"Every sequence ends: there is no loop that never reaches {quoted(END)}."
    loops = "One loop never reaches" if count == 1 else f"{count:,} loops never reach"
    example = f"{'it can repeat' if count == 1 else 'one can repeat'} {style.quoted(found['loop'])}"
    num_reached = len(found["endless_from_start"])
    if not num_reached:
        risk = f"A sequence from {quoted(START)} always ends; only other starts get caught."
    elif count == 1:
        risk = f"A sequence from {quoted(START)} can get caught in it."
    else:
        risk = f"A sequence from {quoted(START)} can get caught in {num_reached:,} of them."
    return f"{loops} {quoted(END)}: {example} for ever. {risk}"


def cautions(data: Verdict) -> list[Caution]:
    """What a fitted kernel's verdict rests on, and what to do about it."""
    return list(map(Caution, thin_evidence(data) + invented_steps(data)))


def invented_steps(data: Verdict) -> list[str]:
    """Where a fit goes on although the data does not."""
    if data.get("closing_symbols"):
        return [closing_symbols(data["closing_symbols"])]
    sentences = []
    if data.get("dead_ends"):
        advice = "" if START in data["alphabet"] else " If sequences stop there, add --ends absorb."
        sentences.append(
            f"Dead ends: {counted(data['dead_ends'], 'context')} seen only where the data breaks "
            f"off, so the fit invents a way on.{advice}"
        )
    if runs := data.get("final_runs"):
        sentences.append(
            f"The data breaks off in a run of {Style.of(runs).either(runs)}, which absorbs only "
            "because nothing more was recorded. Add --ends restart if the source begins again, or "
            "--ends absorb if it stops there."
        )
    return sentences


def closing_symbols(symbols: Word) -> str:
    names = Style.of(symbols).either(symbols)
    verb = "occurs" if len(symbols) == 1 else "occur"
    stop = "--ends absorb"
    if len(symbols) <= _MOST_IN_A_FLAG and not any("," in str(symbol) for symbol in symbols):
        stop += f" (or --absorbing {escaped(shlex.quote(','.join(map(str, symbols))))})"
    return (
        f"Every sequence ends in {names}, which {verb} nowhere else: a dead end, where the fit "
        f"invents a way on. Add {stop} to stop there, or --ends restart to begin again."
    )


def class_table(data: Statement, style: Style, *, hides_huge_sizes: bool = False) -> Table:
    rows = data["recurrent_classes"] or []
    without = ["reaches"]
    if hides_huge_sizes and any((row["size"] or 0) > _MOST_TO_PICTURE for row in rows):
        without.append("size")
        style.shortened = True
    if not any(row.get("dead_ends") for row in rows):
        without.append("dead_ends")
    after: list[Filled] = []
    restart = data.get("restart")
    if restart and (endless := set(restart["endless_classes"])):
        ends = ["never" if index in endless else "yes" for index in range(len(rows))]
        after.append((texts("ends", is_text=False), ends))
    after.append((texts("example"), [example(row, style) for row in rows]))
    table = Table.of(ClassRow, rows, data["num_recurrent_classes"], without)
    return table.numbered("class").between(after=after)


def example(row: ClassRow, style: Style) -> str:
    """A history of a recurrent class, or the symbol of an absorbing one."""
    symbol = absorbing(row)
    return style.word(row["example"]) if symbol is None else style.symbol(symbol, " (absorbing)")


def _hides_counts(data: Verdict, style: Style) -> bool:
    """Whether the histories of a fit are so many that their number says nothing of the data."""
    return "evidence" in data and data["states"] > _MOST_TO_PICTURE and not style.everything


def sizes(data: Verdict, style: Style) -> list[str]:
    """The size of the chain and of its skeleton."""
    line = f"Order {data['order']:,} over {counted(len(data['alphabet']), 'symbol')}"
    if _hides_counts(data, style):
        style.shortened = True
    else:
        transient = style.number(data["transient_states"])
        line += f": {style.number(data['states'])} states, {transient} transient"
    if data["skeleton_order"] is None:
        return [f"{line}."]
    size = style.number(data["skeleton_size"])
    return [f"{line}.", f"Skeleton of order {data['skeleton_order']:,} with {size} contexts."]
