"""The sections of the report on where a chain goes: outcomes, absorbing symbols and forecasts."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from skelchain.kernels.model import Kernel, model_of
from skelchain.long_run.forecast import forecast
from skelchain.long_run.reach import reach
from skelchain.long_run.start import repeating_symbols
from skelchain.runtime.numbers import counted
from skelchain.runtime.objects import record_of
from skelchain.trees.alphabet import START, Symbol, Word
from skelchain.trees.arrays import Weights
from skelchain.views.document import Style, decimal
from skelchain.views.labels import LINES, Labels, symbol
from skelchain.views.long_run_text import journey_sentence
from skelchain.views.summary import Data
from skelchain.views.web import parts
from skelchain.views.web.drawing import Curve, chart, round_above
from skelchain.views.web.markup import Html, bar, code, details, fragment, note, table, tag

_MOST_ROWS = 200
# So many outcomes get a table of their own, and so many starts a row in it.
_MOST_OUTCOMES = 3
_MOST_STARTS = 24
# A chart has about so many points on a line, and spans this range of steps.
_MOST_POINTS = 50
_SHORTEST_HORIZON = 10
_LONGEST_HORIZON = 10**9
# A forecast runs for so many times the mean wait or the relaxation time.
_TIME_SCALES_SHOWN = 3
# A table has step 1, and the last step of the chart divided by each of these.
_TABULATED_PARTS = 20, 10, 5, 1


def journeys(data: Data) -> Html:
    """The outcomes and their chances."""
    ends = data["journeys"]["outcomes"]
    rows = [
        [code(symbol(end["outcome"])), decimal(end["probability"]), bar(end["probability"])]
        for end in ends[:_MOST_ROWS]
    ]
    sentence = journey_sentence(data["journeys"], Style.of(data["alphabet"], False))
    listing = table(["outcome", "chance", ""], rows, len(ends), ["outcome", ""])
    return fragment(tag("p", sentence, class_="headline"), listing)


def channels(kernel: Kernel, data: Data, values: Mapping[str, float]) -> Html:
    """The channels' shares of the outcomes, the rarest first. `values` is what each is worth."""
    ends = [end["outcome"] for end in data["journeys"]["outcomes"] if end["probability"]]
    conversions = [end for end in reversed(ends) if "null" not in str(end).lower()]
    blocks: list[Html] = []
    for outcome in conversions[:_MOST_OUTCOMES]:
        title = fragment("Shares of ", code(symbol(outcome)))
        listing = _shares(kernel, outcome, values.get(str(outcome)))
        blocks.append(details(title, listing, is_open=not blocks))
    meaning = (
        "A channel's removal effect is the part of the outcome's chance that is lost if no journey "
        "may pass through it. Its share is its removal effect over the sum of them all."
    )
    return fragment(*blocks, note(meaning))


def _shares(kernel: Kernel, outcome: Symbol, value: float | None) -> Html:
    found = reach(kernel, (outcome,)).attribution(value=value)
    if not found:
        return note("No journey passes through a channel.")
    totals = [name for name in ("conversions", "value") if getattr(found[0], name) is not None]
    rows = [
        [
            code(symbol(channel.symbol)),
            f"{channel.share:.4f}",
            bar(channel.share / (found[0].share or 1)),
            f"{channel.removal:.4f}",
            *(f"{getattr(channel, name):,.1f}" for name in totals),
        ]
        for channel in found[:_MOST_ROWS]
    ]
    header = ["channel", "share", "", "removal effect", *totals]
    return table(header, rows, len(found), ["channel", ""])


def absorbing_symbols(kernel: Kernel, data: Data) -> Word:
    """The symbols that only they themselves can follow, if the chain can start elsewhere."""
    model = model_of(kernel)
    if model.is_partial or all(group["size"] != 1 for group in data["recurrent_classes"] or ()):
        return ()
    codes = repeating_symbols(model.laws, model)
    return model.alphabet.decode(codes) if len(codes) < len(model.alphabet) else ()


def absorption(kernel: Kernel, absorbing: Word) -> Html:
    """The chance of reaching each of the `absorbing` symbols from the others, over time."""
    left_out = set(absorbing)
    others = [value for value in kernel.alphabet if value not in left_out]
    starts = [(value,) * kernel.order for value in others[:_MOST_STARTS]]
    names = [code(symbol(value)) for value in absorbing[:_MOST_OUTCOMES]]
    if len(absorbing) == 1:
        headline = fragment("The state ", names[0], " is absorbing: the chain never leaves it.")
    else:
        headline = fragment(f"{len(absorbing):,} states are absorbing: the chain never leaves one.")
    blocks = [tag("p", headline, class_="headline")]
    for outcome, name in zip(absorbing, names, strict=False):
        make = partial(_over_time, kernel, outcome, starts, len(others))
        listing = parts.or_refusal("chances over time", make)
        if len(absorbing) > 1:
            listing = details(fragment("Reaching ", name), listing, is_open=len(blocks) == 1)
        blocks.append(listing)
    if len(absorbing) > len(names):
        blocks.append(note(f"… and {counted(len(absorbing) - len(names), 'more state')}."))
    return fragment(*blocks)


def _over_time(kernel: Kernel, outcome: Symbol, starts: Sequence[Word], num_starts: int) -> Html:
    alphabet = model_of(kernel).alphabet
    labels = Labels(alphabet)
    solved = reach(kernel, (outcome,), start=starts[0])
    waits = [solved.from_start(start) for start in starts]
    steps = _steps_up_to(float(np.median([wait.expected_steps or 0 for wait in waits])))
    marks = sorted({1, *(max(steps[-1] // part, 1) for part in _TABULATED_PARTS)})
    curves = []
    rows = []
    for start, wait in zip(starts, waits, strict=True):
        # Since the symbol repeats, to be at it at a step is to have reached it by then.
        chances = _forecast(kernel, [*steps, *marks], start)[:, alphabet.code(outcome)]
        curves.append(Curve(f"from {labels.word(start)}", chances[: len(steps)]))
        cells = [f"{chance:.3g}" for chance in (*chances[len(steps) :], wait.probability)]
        mean = "" if wait.expected_steps is None else f"{wait.expected_steps:,.1f}"
        rows.append([parts.word(labels, start), *cells, mean])
    drawn = np.unique(np.linspace(0, len(curves) - 1, len(LINES)).round().astype(int))
    header = ["from", *(f"by step {mark:,}" for mark in marks), "ever", "mean wait"]
    return fragment(
        tag("p", "The chance of having reached ", code(symbol(outcome)), ", from each start:"),
        chart(steps, [curves[index] for index in drawn]),
        table(header, rows, num_starts, ["from"]),
        note("The mean wait is in steps, and counts the runs that get there."),
    )


def forecast_start(kernel: Kernel, data: Data) -> Word | None:
    """Where a forecast plainly begins: at the start marker or, if the last symbol is all that
    matters, after the most frequent one."""
    model = model_of(kernel)
    if model.is_partial:
        return None
    if START in model.alphabet:
        return (START,)
    groups = data["recurrent_classes"]
    frequencies = groups[0].get("symbols") if groups else None
    if model.laws.depth != 1 or not frequencies or groups[0]["size"] == 1:
        return None
    return (max(frequencies, key=frequencies.get),) * kernel.order


def outlook(kernel: Kernel, data: Data, start: Word) -> Html:
    """The chance of each of the likeliest symbols at each step after `start`."""
    if data.get("journeys"):
        time_scale = data["journeys"]["expected_steps"]
    else:
        groups = data["recurrent_classes"] or ()
        time_scale = max((group.get("relaxation_time") or 0 for group in groups), default=0)
    horizon = _TIME_SCALES_SHOWN * time_scale
    if not data["aperiodic"]:  # to skip steps would hide the period
        horizon = min(horizon, _MOST_POINTS)
    steps = _steps_up_to(horizon)
    chances = _forecast(kernel, steps, start)
    peaks = chances.max(axis=0)
    shown = np.argsort(-peaks, kind="stable")[: min(len(LINES), np.count_nonzero(peaks))]
    names = [symbol(kernel.alphabet[index]) for index in shown]
    rows = [
        [f"{step:,}", *(f"{chance:.3g}" for chance in law[shown])]
        for step, law in zip(steps, chances, strict=True)
    ]
    which = "each symbol" if len(shown) == np.count_nonzero(peaks) else "the likeliest symbols"
    return fragment(
        tag("p", f"The chance of {which} at each step after ", code(symbol(start[-1])), ":"),
        chart(steps, list(map(Curve, names, chances[:, shown].T))),
        details("The chances as a table", table(["step", *map(code, names)], rows)),
    )


def _steps_up_to(horizon: float) -> list[int]:
    """The first few steps, and evenly spaced steps up to a round number past `horizon`."""
    last = int(round_above(min(max(horizon, _SHORTEST_HORIZON), _LONGEST_HORIZON)))
    stride = max(last // _MOST_POINTS, 1)
    return sorted({*range(1, _SHORTEST_HORIZON), *range(stride, last + 1, stride)})


def _forecast(kernel: Kernel, steps: Sequence[int], start: Word) -> Weights:
    return record_of(forecast(kernel, steps, start)).table
