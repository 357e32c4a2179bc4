"""The answer of `compare`: one p-value, the steps that differ, the words that a group lacks, and
what each group is like by itself."""

from collections.abc import Iterator, Sequence
from itertools import islice, takewhile
from typing import Annotated, NotRequired, TypedDict

from skelchain.estimators.comparison import halves_clearly_differ
from skelchain.estimators.comparison_result import LEVEL, Comparison, Difference, MissingWord
from skelchain.kernels.model import Kernel
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import counted
from skelchain.runtime.objects import record_of
from skelchain.structure.classification import classify
from skelchain.trees.alphabet import Symbol, Word
from skelchain.views.document import (
    MOST,
    Caution,
    Column,
    Filled,
    Headline,
    Note,
    Paragraph,
    Refusals,
    Style,
    Table,
    integers,
    p_value,
    quoted,
    reals,
    symbols,
    texts,
    words,
    yes_or_no,
)
from skelchain.views.labels import symbol as short

# Beyond so many groups, a table has columns only for the least and the greatest chance.
MOST_GROUPS = 6

_P = reals("p", lambda p: p_value(p) if p else "0")
_AFTER = Column(
    "after", lambda style, row: style.context(row["context"], row["rest"]), is_text=True
)
_COUNT = "{:,.0f}".format


class GroupRow(TypedDict):
    name: Annotated[str, symbols("group")]
    units: int
    num_symbols: Annotated[float, reals("symbols", _COUNT)]
    num_recurrent_classes: Annotated[int | None, integers("classes")]
    period: Annotated[int | None, integers("period")]
    irreducible: Annotated[bool | None, yes_or_no("irreducible")]


class DifferenceRow(TypedDict):
    context: Word
    rest: bool
    symbol: Annotated[Symbol, symbols("next")]
    probabilities: dict[str, float | None]
    visits: dict[str, float]
    p_value: float


class MissingRow(TypedDict):
    word: Annotated[Word, words("word")]
    missing_from: Annotated[str, symbols("never in")]
    expected: Annotated[float, reals("expected", "{:,.1f}".format)]
    counts: dict[str, float]
    p_value: float


class ComparisonAnswer(TypedDict):
    kind: str
    order: int
    alphabet: Sequence[Symbol]
    p_value: float
    least_p_value: float
    unit: str
    draws: int
    groups: list[GroupRow]
    num_steps: int
    num_differences: int
    differences: list[DifferenceRow]
    only_in: list[MissingRow]
    cut: NotRequired[int | None]
    forbidden_steps: NotRequired[float]
    refused: dict[str, str]


def comparison_answer(found: Comparison, most: int | None = None) -> ComparisonAnswer:
    """The significant steps, or the `most` clearest of them, and others to make up ten."""
    record = record_of(found)
    refusals = Refusals()
    num_differences = int((record.steps.p_value <= LEVEL).sum())
    num_listed = max(num_differences if most is None else min(num_differences, most), MOST)
    require("items", num_listed, "listing the steps that differ")
    data: ComparisonAnswer = {
        "kind": record.kind,
        "order": record.order,
        "alphabet": record.steps.alphabet.symbols,
        "p_value": found.p_value,
        "least_p_value": found.least_p_value,
        "unit": found.unit,
        "draws": record.draws,
        "groups": [
            _group_row(str(name), *size, found.kernels.get(name), refusals)
            for name, size in zip(record.steps.names, record.sizes, strict=True)
        ],
        "num_steps": len(found.differences),
        "num_differences": num_differences,
        "differences": list(map(_difference_row, islice(found.differences, num_listed))),
        "only_in": list(map(_missing_row, found.only_in)),
        "refused": refusals.reasons,
    }
    if record.kind == "halves":
        data["cut"] = record.cut
    if record.kind == "model":
        data["forbidden_steps"] = record.num_forbidden
    return data


def _group_row(
    name: str, units: int, num_symbols: float, kernel: Kernel | None, refusals: Refusals
) -> GroupRow:
    row: GroupRow = {
        "name": name,
        "units": units,
        "num_symbols": num_symbols,
        "num_recurrent_classes": None,
        "period": None,
        "irreducible": None,
    }

    def judge(kernel: Kernel) -> None:
        result = classify(kernel)
        row["num_recurrent_classes"] = result.num_recurrent_classes
        row["period"] = result.period
        row["irreducible"] = result.is_irreducible

    if kernel is not None:
        refusals.attempt("verdict", lambda: judge(kernel))
    return row


def _difference_row(step: Difference) -> DifferenceRow:
    return {
        "context": step.context,
        "rest": step.rest,
        "symbol": step.symbol,
        "probabilities": {str(name): chance for name, chance in step.probabilities.items()},
        "visits": {str(name): visits for name, visits in step.visits.items()},
        "p_value": step.p_value,
    }


def _missing_row(word: MissingWord) -> MissingRow:
    return {
        "word": word.word,
        "missing_from": str(word.missing_from),
        "expected": word.expected,
        "counts": {str(name): count for name, count in word.counts.items()},
        "p_value": word.p_value,
    }


def describe(data: ComparisonAnswer, style: Style) -> Iterator[Paragraph]:
    yield statement(data)
    yield cautions(data)
    yield steps(data, style)
    yield missing_words(data, style)
    yield groups(data, style)


def headline(data: ComparisonAnswer) -> str:
    kind, differs = data["kind"], data["p_value"] <= LEVEL
    if data.get("forbidden_steps"):
        return (
            f"The data cannot come from the model, which forbids {data['forbidden_steps']:,.6g} of "
            "its steps."
        )
    names = [quoted(short(group["name"])) for group in data["groups"]]
    both = " and ".join(names) if len(names) == 2 else f"the {len(names):,} groups"
    sentences = {
        "groups": (f"No difference was found between {both}", f"The law differs between {both}"),
        "halves": ("No change with time was found", "The law changes with time"),
        "model": ("No departure from the model was found", "The data departs from the model"),
    }
    is_least = data["p_value"] <= 1 / (data["draws"] + 1)
    figure = f"p {'<=' if is_least else '='} {p_value(data['p_value'])}"
    return f"{sentences[kind][differs]} ({figure}, at order {data['order']:,})."


def statement(data: ComparisonAnswer) -> list[str]:
    unit, times = data["unit"], counted(data["draws"], "time")
    units = counted(sum(group["units"] for group in data["groups"]), unit, _plural(unit))
    if data["kind"] == "groups":
        method = f"The {units} were dealt out to the groups again {times}."
    elif data["kind"] == "model":
        method = f"The data was taken as {units}, and set against {counted(data['draws'], 'draw')}."
    elif unit == "stretch":
        method = f"The {units} were shuffled within their sequences {times}."
    else:
        method = f"The early and the late half of each sequence were swapped at random {times}."
    sentences = [Headline(headline(data))] + [method] * (not data.get("forbidden_steps"))
    if cut := data.get("cut"):
        sentences.append(
            "Where a sequence ends may depend on what it holds, so all were cut alike: the first "
            f"{counted(cut, 'symbol')} of each are early, and the rest late."
        )
    return sentences


def cautions(data: ComparisonAnswer) -> list[Caution]:
    """What the comparison could not have shown."""
    sentences = []
    least = data["least_p_value"]
    if least > LEVEL and not data.get("forbidden_steps"):
        if least <= 1 / (data["draws"] + 1):
            cause, advice = "draws", "Give more --draws."
        elif data["unit"] == "sequence" and data["kind"] != "halves":
            cause, advice = "sequences", "Add --stretches to ask only about these very sequences."
        else:
            cause, advice = "data", ""
        sentences.append(
            f"With so {'little' if cause == 'data' else 'few'} {cause}, p cannot be below "
            f"{p_value(least)}, however great the difference. {advice}".strip()
        )
    if data["unit"] == "stretch" and data["kind"] != "halves":
        sentences.append(
            "Stretches stand in for sequences, so this is about these very sequences, and not "
            "about others of their kind."
        )
    if not data["num_steps"] and not data["only_in"]:
        sentences.append("No context with a choice of symbols was shared, so no step was compared.")
    return list(map(Caution, sentences))


def _plural(unit: str) -> str:
    return "stretches" if unit == "stretch" else "sequences"


def steps(data: ComparisonAnswer, style: Style) -> Paragraph:
    rows, count = data["differences"], data["num_differences"]
    if not rows:
        return []
    among = counted(data["num_steps"], "step")
    if count:
        rows = list(takewhile(lambda row: row["p_value"] <= LEVEL, rows))
        opening = f"Of {among}, {count:,} {'differs' if count == 1 else 'differ'} significantly:"
    else:
        rows = rows[: MOST // 2]
        opening = f"Of {among}, none differs significantly by itself. The nearest are:"
    rows = list(style.first(rows))
    columns = [*_chances(rows), (_P, [row["p_value"] for row in rows])]
    note = Note("A chance is followed by the visits that it rests on. p allows for all the steps.")
    table = Table.of(DifferenceRow, rows, count).between([(_AFTER, rows)], columns)
    dots = Note("Dots stand for any older symbols that make no longer context.")
    return [opening, table, note, *[dots] * any(row["rest"] and row["context"] for row in rows)]


def _chances(rows: Sequence[DifferenceRow]) -> list[Filled]:
    def cell(row: DifferenceRow, name: str) -> str:
        chance = row["probabilities"][name]
        if chance is None:
            return "-"
        figure = f"{chance:.3g}" if 0 < chance < 0.001 else f"{chance:.3f}"
        figure = f"{chance:.6g}" if 0.999 < chance < 1 else figure
        return f"{figure} of {row['visits'][name]:,.0f}" if name in row["visits"] else figure

    def extreme(row: DifferenceRow, sign: int) -> str:
        known = {name: p for name, p in row["probabilities"].items() if p is not None}
        name = max(known, key=lambda name: sign * known[name])
        return f"{short(name)}: {cell(row, name)}"

    names = list(rows[0]["probabilities"])
    if len(names) <= MOST_GROUPS:
        columns = [(short(name), [cell(row, name) for row in rows]) for name in names]
    else:
        ends = ("least", -1), ("greatest", 1)
        columns = [(heading, [extreme(row, sign) for row in rows]) for heading, sign in ends]
    return [(texts(heading, is_text=False), cells) for heading, cells in columns]


def missing_words(data: ComparisonAnswer, style: Style) -> Paragraph:
    rows = style.first(data["only_in"])
    if not rows:
        return []
    after: list[Filled] = [
        (reals("seen elsewhere", _COUNT), [sum(row["counts"].values()) for row in rows]),
        (_P, [row["p_value"] for row in rows]),
    ]
    table = Table.of(MissingRow, rows, len(data["only_in"])).between(after=after)
    return ["Words that a group lacks, though it had the chance to use them:", table]


def groups(data: ComparisonAnswer, style: Style) -> Paragraph:
    if data["kind"] == "model":
        return []
    rows = style.first(data["groups"])
    name, *rest = Table.of(GroupRow, rows).columns
    units = integers(_plural(data["unit"])), [row["units"] for row in rows]
    return ["Each by itself:", Table([name, units, *rest], len(data["groups"]))]


def change_with_time(kernel: Kernel) -> list[Caution]:
    """A caution for the long run of a fit, if a quick look at its data calls for one."""
    if not halves_clearly_differ(kernel):
        return []
    return [
        Caution(
            "The first and second halves of the sequences clearly differ, so the law changes with "
            "time or needs a higher order, and this long run may never come. To see where, use "
            "skelchain compare --halves."
        )
    ]
