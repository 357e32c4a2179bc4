"""The answer of `stationary` as text for a person."""

import shlex
from collections.abc import Iterator, Sequence

from skelchain.runtime.limits import is_changed
from skelchain.trees.alphabet import Word, printable
from skelchain.views import wording, zero_text
from skelchain.views.document import MOST, Style, decimal, escaped, paragraphs, steps, table
from skelchain.views.long_run_summary import LongRun
from skelchain.views.summary import Data
from skelchain.views.text import closing, example, sizes, verdict_blocks

_SLOW_KEYS = {"capacity", "time_scales", "reversible"}
_TOO_SLOW = "too slow to give unasked; raise the limit with --limit work=1e10"


def long_run(answer: LongRun, source: str, everything: bool) -> Iterator[str]:
    """What is quickly known, and then the rest, which is worked out when it is asked for."""
    data = answer.data
    style = Style.of(data["alphabet"], everything)
    entries = data["recurrent_classes"] or ()
    has_words = any(entry.get("words") for entry in entries)
    # Where sequences restart, an absorbing class is a trap and not an outcome.
    has_outcomes = data.get("journeys") and "restart" not in data
    if has_outcomes and not has_words:
        outcomes = _outcomes(data["journeys"], style)
        ending = closing(data, style, source)
        yield paragraphs(outcomes, zero_text.chosen(data), wording.cautions(data), ending)
        return
    blocks = [_outcomes(data["journeys"], style)] if has_outcomes else []
    blocks += verdict_blocks(data, style)
    if "absorption" in data:
        blocks.append(_absorption(data, style))
    elif (
        wording.outcomes(data) and data["transient_states"] and "absorption" not in data["refused"]
    ):
        blocks.append([_how_to_ask_for_absorption(data)])
    # All that there is to say of an absorbing class has been said.
    shown = {
        index: entry
        for index, entry in enumerate(entries)
        if wording.absorbing(entry) is None or has_words or everything
    }
    is_only = data["num_recurrent_classes"] == 1
    for index, entry in shown.items():
        title = "In the long run" if is_only else f"Class {index}"
        blocks.append(_frequencies(title, entry, style))
    yield paragraphs(*blocks) + "\n"
    slow = _slow_blocks(answer, shown, style) if shown or not entries else []
    yield paragraphs(*slow, sizes(data, style), closing(data, style, source))


def _how_to_ask_for_absorption(data: Data) -> str:
    wanted = (
        "the time to absorption" if data["num_recurrent_classes"] == 1 else "the chance of each"
    )
    word = escaped(shlex.quote(str(wording.outcomes(data)[0])))
    return f"For {wanted}, give --start, or try: skelchain reach FILE --word {word} --every-start"


def _slow_blocks(answer: LongRun, shown: dict[int, Data], style: Style) -> list[list[str]]:
    data = answer.completed(is_patient=style.everything)
    for name in _SLOW_KEYS & data["refused"].keys():
        if "--limit work" in data["refused"][name] and not is_changed("work"):
            data["refused"][name] = _TOO_SLOW
    rows = [[str(index), *slow_figures(entry)] for index, entry in shown.items()]
    listing = table(["class", *SLOW_FIGURES], rows, ["next time scales"]) if rows else []
    is_told = [decimal(data["capacity"])] == [row[1] for row in rows]
    if data["capacity"] is None or is_told:
        return [listing]
    return [listing, [f"Capacity of the whole constraint: {decimal(data['capacity'])} bits."]]


SLOW_FIGURES = "capacity in bits", "reversible", "relaxation time", "next time scales"


def slow_figures(entry: Data) -> list[str]:
    """The cells of a class under `SLOW_FIGURES`."""
    return [
        decimal(entry["capacity"]),
        {True: "yes", False: "no", None: "?"}[entry["reversible"]],
        decimal(entry["relaxation_time"]),
        ", ".join(map(decimal, (entry["time_scales"] or ())[1:])),
    ]


def start_phrase(starts: Sequence[Word], style: Style) -> str:
    if len(starts) > 1:
        return f"{' or '.join(map(style.quoted, starts))} (equally likely)"
    return style.quoted(starts[0]) if starts else "the start"


def journey_sentence(journeys: Data, style: Style) -> str:
    if journeys["mean_length"] is not None:
        takes = f"a journey takes {steps(journeys['mean_length'])} on average"
        return f"From the start, {takes} and then ends in its outcome."
    wait = f"the outcome comes after {decimal(journeys['expected_steps'])} more steps on average"
    if journeys["starts"]:
        return f"From {start_phrase(journeys['starts'], style)}, {wait}."
    return f"From the first histories of the data, {wait}; --ends absorb counts whole journeys."


def _outcomes(journeys: Data, style: Style) -> list[str]:
    outcomes = journeys["outcomes"]
    rows = [
        [printable(end["outcome"]), decimal(end["probability"])]
        for end in outcomes[: None if style.everything else MOST]
    ]
    return [
        journey_sentence(journeys, style),
        *table(["outcome", "chance"], rows, ["outcome"]),
        *style.more(len(rows), len(outcomes)),
    ]


def _absorption(data: Data, style: Style) -> list[str]:
    ending = data["absorption"]
    start = start_phrase(ending["starts"], style)
    wait = steps(ending["expected_steps"])
    symbols = wording.outcomes(data)
    event = "the chain is absorbed" if symbols else "the history is recurrent"
    sentence = f"From {start} {event} after {wait} on average."
    entries = dict(enumerate(data["recurrent_classes"] or ()))
    rows = []
    for end in ending["likeliest"]:
        entry = entries.get(end["class"])
        name = style.word(end["example"]) if entry is None else example(entry, style)
        rows.append([str(end["class"]), decimal(end["probability"]), name])
    return [
        sentence,
        *table(["class", "chance", "example"], rows, ["example"]),
        *style.more(len(rows), sum(chance > 0 for chance in ending["probabilities"])),
    ]


def ranked_table(header: Sequence[str], values: Data, style: Style) -> list[str]:
    """The symbols whose values are not 0, the greatest first."""
    used = sorted((pair for pair in values.items() if pair[1]), key=lambda pair: -pair[1])
    shown = used[: None if style.everything else MOST]
    rows = [[printable(symbol), decimal(value)] for symbol, value in shown]
    return table(header, rows, header[:1]) + style.more(len(rows), len(used)) if rows else []


def word_table(header: Sequence[str], entries: Sequence[Data], style: Style) -> list[str]:
    rows = [[style.word(entry["word"]), decimal(entry["probability"])] for entry in entries]
    return table(header, rows, header[:1]) if rows else []


def _frequencies(title: str, entry: Data, style: Style) -> list[str]:
    is_shown = style.everything and entry["residual"] is not None
    residual = f" (residual {entry['residual']:.1e})" if is_shown else ""
    return [
        f"{title}: entropy rate {decimal(entry['entropy_rate'])} bits{residual}.",
        *ranked_table(["symbol", "frequency"], entry["symbols"] or {}, style),
        *word_table(["word", "probability"], entry.get("words") or (), style),
    ]
