"""The sentences that state a verdict, shared by the terminal, the report and notebooks."""

import re
import shlex

from skelchain.runtime.numbers import brief, counted
from skelchain.trees.alphabet import END, START, Symbol, Word
from skelchain.views.document import Style, escaped, quoted
from skelchain.views.summary import Data

# The command's flag is enough where a refusal is shown; its message also names Python's way.
_PYTHON_ADVICE = re.compile(r"sc\.limits\(\w+=N\) or ")
_MOST_IN_A_FLAG = 3


def absorbing(entry: Data) -> Symbol | None:
    """The symbol of a listed class with just one history, which is that symbol repeated."""
    return entry["example"][-1] if entry["size"] == 1 and entry["example"] else None


def outcomes(data: Data) -> list[Symbol]:
    """The symbol of each class if all of them are listed and absorbing, and else none."""
    symbols = [absorbing(entry) for entry in data["recurrent_classes"] or ()]
    found = [symbol for symbol in symbols if symbol is not None]
    return found if len(found) == data["num_recurrent_classes"] else []


def headline(data: Data) -> str:
    """The verdict in one sentence."""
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


def details(data: Data) -> list[str]:
    """The sentences that follow the headline."""
    style = Style.of(data["alphabet"], everything=False)
    sentences = _restart(data["restart"], style) if data.get("restart") else []
    symbols = outcomes(data)
    if len(symbols) > 1:
        sentences.append(
            f"Every start is absorbed in {style.either(symbols)}, which then repeats for ever."
        )
    if not symbols:
        sentences += why_not_irreducible(data, style)
    if data["num_recurrent_classes"] > 1 and not data["aperiodic"]:
        sentences.append(f"Its period is {brief(data['period'])}.")
    if data["partial"]:
        sentences.append("Histories that the start does not reach are not covered.")
    return sentences


def why_not_irreducible(data: Data, style: Style) -> list[str]:
    """The reason, unless it is only the number of classes."""
    if data.get("impossible_word"):
        return [f"It is not irreducible: {never(data['impossible_word'], style)}."]
    if data.get("transient_history"):
        history = style.quoted(data["transient_history"])
        return [f"It is not irreducible: the recurrent class never leads to {history}."]
    return []


def never(word: Word, style: Style) -> str:
    """The clause that says that `word` is forbidden."""
    if len(word) == 1:
        return f"{quoted(word[0])} never occurs"
    return f"{quoted(word[-1])} never follows {style.quoted(word[:-1])}"


def _restart(found: Data, style: Style) -> list[str]:
    count = len(found["endless_classes"])
    if not count:
        return [f"Every sequence ends: there is no loop that never reaches {quoted(END)}."]
    loops = "One loop never reaches" if count == 1 else f"{count:,} loops never reach"
    example = f"{'it can repeat' if count == 1 else 'one can repeat'} {style.quoted(found['loop'])}"
    num_reached = len(found["endless_from_start"])
    if not num_reached:
        risk = f"A sequence from {quoted(START)} always ends; only other starts get caught."
    elif count == 1:
        risk = f"A sequence from {quoted(START)} can get caught in it."
    else:
        risk = f"A sequence from {quoted(START)} can get caught in {num_reached:,} of them."
    return [f"{loops} {quoted(END)}: {example} for ever. {risk}"]


def cautions(data: Data) -> list[str]:
    """What a fitted kernel's verdict rests on, and what to do about it.

    Thin evidence is named only if the zeros were not tested: see `zero_text.method`.
    """
    sentences = []
    found = data.get("evidence")
    if found and found["verdict_is_thin"] and not found.get("significant") and "alpha" not in data:
        count = found["min_count"]
        sentences.append(
            f"The verdict rests on thin evidence, from contexts seen fewer than {count} times: "
            f"compare --min-count {count}."
        )
    return sentences + invented_steps(data)


def invented_steps(data: Data) -> list[str]:
    """Where a fit goes on although the data does not."""
    if data.get("closing_symbols"):
        return [closing_symbols(data["closing_symbols"])]
    if not data.get("dead_ends"):
        return []
    advice = "" if START in data["alphabet"] else " If sequences stop there, add --ends absorb."
    return [dead_ends(data["dead_ends"]) + advice]


def dead_ends(count: int) -> str:
    return (
        f"Dead ends: {counted(count, 'context')} seen only where the data breaks off, so the fit "
        "invents a way on."
    )


def closing_symbols(symbols: Word) -> str:
    names = Style.of(symbols, everything=False).either(symbols)
    verb = "occurs" if len(symbols) == 1 else "occur"
    stop = "--ends absorb"
    if len(symbols) <= _MOST_IN_A_FLAG and not any("," in str(symbol) for symbol in symbols):
        stop += f" (or --absorbing {escaped(shlex.quote(','.join(map(str, symbols))))})"
    return (
        f"Every sequence ends in {names}, which {verb} nowhere else: a dead end, where the fit "
        f"invents a way on. Add {stop} to stop there, or --ends restart to begin again."
    )


def refusals(data: Data) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in data.get("refused", {}).items():
        by_reason.setdefault(_PYTHON_ADVICE.sub("", reason), []).append(name.replace("_", " "))
    return [f"Not given ({', '.join(names)}): {reason}." for reason, names in by_reason.items()]
