"""The answers of `reach` and `forecast` as text for a person."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate

from skelchain.runtime.numbers import counted
from skelchain.trees.alphabet import START, Symbol, Word, printable
from skelchain.views.document import Style, decimal, paragraphs, quoted, steps, table
from skelchain.views.long_run_text import ranked_table, start_phrase, word_table
from skelchain.views.summary import Data
from skelchain.views.text import closing

# A table that was asked for by name is cut short after this many rows.
MOST_ROWS = 40
_MOST_COLUMNS = 8


def _from(data: Data, style: Style) -> str:
    if data["start_absorbing"] is not None:
        return f"From the absorbing {quoted(data['start_absorbing'])}"
    if data["start_class"] is not None:
        return f"From the stationary law of class {data['start_class']}"
    starts = [_without_padding(start) for start in data["starts"]]
    return f"From {start_phrase(starts if any(starts) else [], style)}"


def _without_padding(history: Word) -> Word:
    """A history as it was typed: without the start markers that fill it up to the order."""
    num_markers = next((i for i, symbol in enumerate(history) if symbol != START), len(history))
    return history[num_markers:]


def _event(data: Data, style: Style) -> str:
    event = f"{' or '.join(map(style.quoted, data['words']))} comes"
    if data["avoid"]:
        event += f" before {' or '.join(map(style.quoted, data['avoid']))}"
    if data["within"] is not None:
        event += f"{' and' if data['avoid'] else ''} within {counted(data['within'], 'step')}"
    return event


def _cut(header: Sequence[str], rows: Sequence[Sequence[str]], style: Style) -> list[str]:
    shown = rows[: None if style.everything else MOST_ROWS]
    return table(header, shown, header[:1]) + style.more(len(shown), len(rows)) if rows else []


def wait(data: Data, source: str, everything: bool) -> str:
    style = Style.of(data["alphabet"], everything)
    # A wait that begins after absorption says nothing that the table of every start does not.
    is_idle = data.get("start_absorbing") is not None and data.get("every_start")
    blocks = [_chance_and_wait(data, style)] if "probability" in data and not is_idle else []
    if len(data.get("first") or ()) > 1:
        blocks.append(word_table(["comes first", "chance"], data["first"], style))
    blocks.append(ranked_table(["on the way", "mean count"], data.get("visits") or {}, style))
    blocks.append(_attribution(data.get("attribution") or (), style))
    blocks.append(_distribution(data.get("distribution") or (), style))
    if data.get("every_start"):
        rows = [
            [style.word(row["start"]), decimal(row["probability"]), _mean(row["expected_steps"])]
            for row in data["every_start"]
        ]
        opening = f"The chance that {_event(data, style)}, and the mean wait if it does:"
        blocks.append([opening, *_cut(["start", "chance", "mean wait"], rows, style)])
    return paragraphs(*blocks, closing(data, style, source))


def _mean(wait: float | None) -> str:
    return "-" if wait is None else decimal(wait)


def _chance_and_wait(data: Data, style: Style) -> list[str]:
    chance = decimal(data["probability"])
    if data["probability"] == 0 and data["expected_steps"] is not None:
        chance = "too small for a float"
    lines = [f"{_from(data, style)}, the chance that {_event(data, style)} is {chance}."]
    if data["expected_steps"] is not None:
        opening = "The wait" if data["probability"] == 1 else "If it does, the wait"
        deviation = None if data["variance"] is None else math.sqrt(data["variance"])
        lines.append(
            f"{opening} is {steps(data['expected_steps'])} on average, with a standard "
            f"deviation of {decimal(deviation)}."
        )
    if data["start_class"] is not None:
        lines.append("Give --start to begin from a history instead.")
    return lines


def _attribution(entries: Sequence[Data], style: Style) -> list[str]:
    totals = [key for key in ("conversions", "value") if entries and entries[0][key] is not None]
    rows = [
        [
            printable(entry["symbol"]),
            decimal(entry["removal"]),
            decimal(entry["share"]),
            *(f"{entry[key]:,.2f}" for key in totals),
        ]
        for entry in entries
    ]
    return _cut(["symbol", "removal effect", "share", *totals], rows, style)


def _distribution(law: Sequence[float], style: Style) -> list[str]:
    rows = [
        [f"{count:,}", decimal(chance), decimal(so_far)]
        for count, (chance, so_far) in enumerate(zip(law, accumulate(law), strict=True))
        if count or chance
    ]
    return _cut(["wait", "chance", "by then"], rows, style)


def outlook(data: Data, source: str, everything: bool) -> str:
    style = Style.of(data["alphabet"], everything)
    opening = [f"{_from(data, style)}, the chance of each symbol at each step:"]
    laws = _laws(data, style)
    if data["start_class"] is not None:
        laws.append("A stationary law stays as it is; give --start to begin from a history.")
    likeliest = word_table(["likeliest words", "chance"], data.get("likeliest") or (), style)
    return paragraphs(opening + laws, likeliest, closing(data, style, source))


def _laws(data: Data, style: Style) -> list[str]:
    """A row for each step shown, and a column for each of the symbols that are ever likeliest."""
    peak: Counter[Symbol] = Counter()
    for law in data["laws"]:
        peak |= Counter(law)
    kept = dict(peak.most_common(None if style.everything else _MOST_COLUMNS))
    symbols = [symbol for symbol in data["alphabet"] if symbol in kept]
    has_others = len(kept) < len(peak)
    style.shortened |= has_others or data.get("is_cut", False)
    rows = []
    for step, law in zip(data["steps"], data["laws"], strict=True):
        others = sum(chance for symbol, chance in law.items() if symbol not in kept)
        chances = [law.get(symbol, 0) for symbol in symbols] + [others] * has_others
        rows.append([f"{step:,}", *map(decimal, chances)])
    if data.get("is_cut"):
        rows.insert(-1, ["..."] + [""] * (len(rows[0]) - 1))
    return table(["step", *map(printable, symbols), *["(others)"] * has_others], rows)
