"""Rhythms and closed sets that were found in data, and how often new data breaks a skeleton."""

from collections.abc import Sequence
from typing import TypedDict

from skelchain.runtime.numbers import counted
from skelchain.trees.alphabet import END, START, Symbol, printable
from skelchain.views.document import MOST, Headline, Style

_MOST_PHASES = 6
_MOST_FINDINGS = 6


class Place(TypedDict):
    sequence: int
    position: int


class FindingRow(TypedDict):
    kind: str
    order: int
    groups: Sequence[Sequence[Symbol]]
    outside: Sequence[Sequence[Symbol]]
    steps: float
    exceptions: float
    upper_bound: float
    p_value: float
    supported: bool
    kept: bool
    first_exception: Place | None


class BreakRateRow(TypedDict):
    share: float
    upper_bound: float
    unit: str
    units: float
    length: float


def is_firm(row: FindingRow) -> bool:
    """Whether it is part of the verdict, and the data supports it."""
    return row["kept"] and row["supported"]


def firm(rows: Sequence[FindingRow], alphabet: Sequence[Symbol], style: Style) -> list[str]:
    sentences = []
    for row in (shown := style.first(list(filter(is_firm, rows)), _MOST_FINDINGS)):
        breaks = "breaks that" if row["kind"] == "rhythm" else "leads out"
        sentence = _sentence(_claim(row, alphabet, style))
        sentences.append(f"{sentence} A step {breaks} with a chance below {_bound(row)}.")
    more = style.more(len(shown), sum(map(is_firm, rows)))
    return [*map(Headline, sentences[:1]), *sentences[1:], *more]


def tentative(rows: Sequence[FindingRow], alphabet: Sequence[Symbol], style: Style) -> list[str]:
    """What was seen and is not yet supported, what nearly holds, and what the fit lets through."""
    sentences = []
    doubtful = [row for row in rows if not is_firm(row)]
    for row in style.first(doubtful, _MOST_FINDINGS):
        claim = _claim(row, alphabet, style)
        if row["exceptions"]:
            sentences.append(_sentence(claim) + " The exceptions keep this out of the verdict.")
        elif row["supported"]:
            sentences.append(_sentence(claim) + " The fit does not forbid every step against this.")
        else:
            verdict = "The verdict rests on it" if row["kept"] else "The fit does not keep it"
            sentences.append(f"Seen, but not yet supported: {claim}. {verdict}.")
    return sentences + style.more(len(sentences), len(doubtful))


def _sentence(claim: str) -> str:
    return f"{claim[0].upper()}{claim[1:]}."


def _bound(row: FindingRow) -> str:
    return f"{row['upper_bound']:.2g}"


def _claim(row: FindingRow, alphabet: Sequence[Symbol], style: Style) -> str:
    steps = f"{row['steps']:,.0f}"
    exceptions = (
        f"{row['exceptions']:,.0f}" if row["exceptions"] >= 1 else f"{row['exceptions']:.2g}"
    )
    where = ""
    if place := row["first_exception"]:
        where = (
            f", the first at sequence {place['sequence'] + 1:,}, place {place['position'] + 1:,}"
        )
    groups = row["groups"]
    if row["kind"] == "rhythm":
        count = f"all but {exceptions} of {steps}" if row["exceptions"] else f"all {steps}"
        if {START, END}.union(*groups).issuperset(alphabet):
            return f"the symbols take turns {_phases(row, style)} in {count} steps{where}"
        return f"some symbols take turns {_phases(row, style)} in {count} steps among them{where}"
    subject = f"the set {_set(groups[0], style)}"
    inside = set(groups[0])
    if row["outside"]:
        names = " and ".join(map(style.quoted, row["outside"]))
        verb = "occur" if len(row["outside"]) > 1 else "occurs"
        uses_all = {START, END}.union(inside).issuperset(alphabet)
        pattern = "a pattern" if uses_all else f"a pattern of {_set(groups[0], style)}"
        return (
            f"a sequence can settle into {pattern} in which {names} no longer {verb}. "
            f"That pattern is never left in {steps} steps"
        )
    if len(inside) > 2 * (len(alphabet) - len(inside)) + _MOST_PHASES:
        subject = (
            f"the set of all symbols but {_set([s for s in alphabet if s not in inside], style)}"
        )
    if row["exceptions"]:
        return f"{subject} is left in only {exceptions} of its {steps} steps{where}"
    return f"{subject} is never left in {steps} steps"


def _phases(row: FindingRow, style: Style) -> str:
    groups = row["groups"]
    sets = [_set(group, style) for group in (groups if style.everything else groups[:_MOST_PHASES])]
    if len(sets) < len(groups):
        style.shortened = True
        sets.append(f"{len(groups) - len(sets):,} more")
    listed = f"{', '.join(sets[:-1])} and {sets[-1]}"
    phases = f"between {listed}" if len(groups) == 2 else f"through {listed}, in that order,"
    if row["order"] == 1:
        return phases
    return f"{phases.rstrip(',')}, where the last {row['order']:,} symbols tell the phase,"


def _set(symbols: Sequence[Symbol], style: Style) -> str:
    names = [printable(symbol) for symbol in (symbols if style.everything else symbols[:MOST])]
    names = [repr(name) if set(name) & set(",{}") else name for name in names]
    if len(names) < len(symbols):
        style.shortened = True
        names.append(f"... {len(symbols) - len(names):,} more")
    return f"{{{', '.join(names)}}}"


def break_rate(row: BreakRateRow) -> str:
    units = "sequences"
    if row["unit"] == "stretch":
        units = f"stretches of {counted(round(row['length']), 'symbol')}"
    bound = _percent(row["upper_bound"])
    if not row["share"]:
        return (
            f"None of {row['units']:,.0f} held-out {units} held a forbidden word, so at most "
            f"{bound} of new ones would."
        )
    return (
        f"About {_percent(row['share'])} of new {units} would hold one of these (at most {bound})."
    )


def _percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.02 else f"{100 * share:.1g}%"
