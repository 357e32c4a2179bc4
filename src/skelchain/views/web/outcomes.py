"""The sections of the report on where a chain goes: outcomes, forecasts and the long run."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import cast

import numpy as np

from skelchain.counting.corpus import Corpus
from skelchain.kernels.model import Kernel, model_of
from skelchain.long_run.forecast import forecast
from skelchain.long_run.reach import Reach, reach, revenue_for
from skelchain.long_run.start import After, repeating_symbols
from skelchain.runtime.numbers import counted
from skelchain.runtime.objects import record_of
from skelchain.trees.alphabet import START, Alphabet, Symbol, Word, is_null_outcome
from skelchain.views import questions
from skelchain.views.document import Filled, Table, reals, words
from skelchain.views.intervals import QuickBars
from skelchain.views.labels import LINES, symbol
from skelchain.views.long_run import (
    Journeys,
    LongRunAnswer,
    StartWords,
    as_start,
    at_most,
    describe_absorption,
    describe_class,
    describe_slow_figures,
    from_seen_steps,
    rests_on_unseen,
    start_phrase,
    unseen_steps,
)
from skelchain.views.verdict import Verdict
from skelchain.views.web.drawing import Curve, chart, round_above
from skelchain.views.web.markup import (
    Html,
    PageStyle,
    code,
    details,
    fragment,
    note,
    or_refusal,
    tag,
)

_MOST_FREQUENCIES = 50
# The removal effects of an outcome get about two seconds.
_REMOVAL_WORK = 2 * 10**8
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


def long_run(data: LongRunAnswer, alphabet: Alphabet) -> Html:
    style = PageStyle(alphabet, _MOST_FREQUENCIES)
    if data.get("journeys"):
        ending = "Every journey ends, and its outcome then stays for ever."
        return style.html([ending], *describe_slow_figures(data, {}))
    rows = data["recurrent_classes"] or []
    blocks = []
    for index, row in enumerate(rows):
        title, *tables = describe_class(f"Class {index}", row, style)
        is_open = index == 0 and row["size"] != 1
        blocks.append(details(str(title), style.html(tables), is_open=is_open))
    if rows and (num_more := data["num_recurrent_classes"] - len(rows)):
        blocks.append(note(f"… and {style.number(num_more)} more."))
    blocks.append(
        style.html(unseen_steps(data), *describe_slow_figures(data, dict(enumerate(rows))))
    )
    if "absorption" in data:
        blocks.append(style.html(describe_absorption(data, style)))
    return fragment(*blocks)


def channels(
    kernel: Kernel,
    journeys: Journeys,
    values: Mapping[str, float | Corpus],
    style: PageStyle,
    bars: QuickBars,
) -> Html:
    """The channels' shares of the outcomes, the rarest first. `values` is what each is worth."""
    ends = [end["outcome"] for end in journeys["outcomes"] if end["probability"]]
    conversions = [end for end in reversed(ends) if not is_null_outcome(end)]
    blocks: list[Html] = []
    bound = None
    for outcome in conversions[:_MOST_OUTCOMES]:
        with at_most(_REMOVAL_WORK):
            found = reach(kernel, (outcome,))
            effects, bound = found.largest_removal
            if bound is None:
                make = partial(
                    _shares, kernel, found, outcome, values.get(str(outcome)), style, bars
                )
                listing = or_refusal("shares", make)
            else:
                listing = style.html(questions.largest_effects(effects, bound, style))
        title = fragment("Shares of ", style.symbol(outcome))
        blocks.append(details(title, listing, is_open=not blocks))
        if bound is not None:
            break
    if bound is not None or len(blocks) < len(conversions):
        blocks.append(note("The rest is left out; skelchain reach --removal gives any outcome."))
    meaning = (
        "A channel's removal effect is the part of the outcome's chance that is lost if no journey "
        "may pass through it. Its share is its removal effect over the sum of them all."
    )
    return fragment(*blocks, note(meaning))


def _shares(
    kernel: Kernel,
    found: Reach,
    outcome: Symbol,
    value: float | Corpus | None,
    style: PageStyle,
    bars: QuickBars,
) -> Html:
    if not found.removal:
        return note("No journey passes through a channel.")
    worth = revenue_for(record_of(found), value) if isinstance(value, Corpus) else value

    def rows_in(other: Kernel) -> list[questions.ChannelRow]:
        return questions.channel_rows(found if other is kernel else reach(other, (outcome,)), worth)

    rows, remarks = bars.around(rows_in)
    return style.html([questions.channel_table(rows, style)], questions.value_note(rows), remarks)


def absorbing_symbols(kernel: Kernel, data: Verdict) -> Word:
    """The symbols that only they themselves can follow, if the chain can start elsewhere."""
    model = model_of(kernel)
    if model.is_partial or all(group["size"] != 1 for group in data["recurrent_classes"] or ()):
        return ()
    codes = repeating_symbols(model.laws, model)
    return model.alphabet.decode(codes) if len(codes) < len(model.alphabet) else ()


def absorption(kernel: Kernel, absorbing: Word, style: PageStyle, bars: QuickBars) -> Html:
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
        make = partial(_over_time, kernel, outcome, starts, len(others), style, bars)
        listing = or_refusal("chances over time", make)
        if len(absorbing) > 1:
            listing = details(fragment("Reaching ", name), listing, is_open=len(blocks) == 1)
        blocks.append(listing)
    if len(absorbing) > len(names):
        blocks.append(note(f"… and {counted(len(absorbing) - len(names), 'more state')}."))
    return fragment(*blocks)


def _over_time(
    kernel: Kernel,
    outcome: Symbol,
    starts: Sequence[Word],
    num_starts: int,
    style: PageStyle,
    bars: QuickBars,
) -> Html:
    def waits_in(kernel: Kernel) -> list[tuple[float, float | None]]:
        waits = map(reach(kernel, (outcome,), start=starts[0]).from_start, starts)
        return [(wait.probability, wait.expected_steps) for wait in waits]

    own_waits = waits_in(kernel)
    steps = _steps_up_to(float(np.median([mean or 0 for _, mean in own_waits])))
    marks = sorted({1, *(max(steps[-1] // part, 1) for part in _TABULATED_PARTS)})
    # Since the symbol repeats, to be at it at a step is to have reached it by then.
    index = model_of(kernel).alphabet.code(outcome)

    def over_time(kernel: Kernel) -> list[list[float]]:
        at = [*steps, *marks]
        return [record_of(forecast(kernel, at, start)).table[:, index].tolist() for start in starts]

    (chances, waits), remarks = bars.around(
        lambda other: (over_time(other), own_waits if other is kernel else waits_in(other))
    )
    seen = from_seen_steps(kernel, over_time)
    guessed = (
        []
        if seen is None
        else [
            style.quoted(start)
            for start, own, plain in zip(starts, chances, seen, strict=True)
            if rests_on_unseen(own[len(steps) :], plain[len(steps) :])
        ]
    )
    drawn = np.unique(np.linspace(0, len(starts) - 1, len(LINES)).round().astype(int))
    curves = [
        Curve(f"from {style.labels.word(starts[i])}", chances[i][: len(steps)]) for i in drawn
    ]
    columns: list[Filled] = [(words("from"), starts)]
    for place, mark in enumerate(marks, len(steps)):
        columns.append((reals(f"by step {mark:,}"), [own[place] for own in chances]))
    columns += [
        (reals("ever"), [chance for chance, _ in waits]),
        (reals("mean wait", "{:,.1f}".format, missing=""), [mean for _, mean in waits]),
    ]
    return fragment(
        tag("p", "The chance of having reached ", style.symbol(outcome), ", from each start:"),
        chart(steps, curves),
        style.html([Table(columns, num_starts)], remarks),
        note("The mean wait is in steps, and counts the runs that get there."),
        note(
            f"From {', '.join(guessed)} the first chances rest on steps that were never seen."
            if guessed
            else ""
        ),
    )


def forecast_start(kernel: Kernel, data: Verdict) -> Word | None:
    """Where a forecast plainly begins: at the start marker or, if the last symbol is all that
    matters, after the most frequent one."""
    model = model_of(kernel)
    if model.is_partial:
        return None
    if START in model.alphabet:
        return (START,)
    groups = data["recurrent_classes"]
    if model.laws.depth != 1 or not groups or groups[0]["size"] == 1:
        return None
    frequencies = groups[0].get("symbols")
    return (max(frequencies, key=frequencies.__getitem__),) * kernel.order if frequencies else None


def outlook(
    kernel: Kernel,
    data: LongRunAnswer,
    starts: Sequence[Word] | After,
    style: PageStyle,
    bars: QuickBars,
    *,
    is_asked: bool,
) -> Html:
    """The chance of each of the likeliest symbols at each step after `starts`. A start that is not
    asked for is that of `forecast_start`."""
    if journeys := data.get("journeys"):
        time_scale = journeys["expected_steps"]
    else:
        groups = data["recurrent_classes"] or ()
        time_scale = max((group.get("relaxation_time") or 0 for group in groups), default=0)
    horizon = _TIME_SCALES_SHOWN * time_scale
    if not data["aperiodic"]:  # to skip steps would hide the period
        horizon = min(horizon, _MOST_POINTS)
    steps, start = _steps_up_to(horizon), as_start(starts)
    found, remarks = bars.around(lambda kernel: questions.forecast_answer(kernel, steps, start))
    possible = questions.likeliest_symbols(found, len(LINES) + 1)
    shown = possible[: len(LINES)]
    curves = [
        Curve(symbol(value), [law.get(value, 0.0) for law in found["laws"]]) for value in shown
    ]
    which = "each symbol" if shown == possible else "the likeliest symbols"
    if is_asked:
        opening = start_phrase(cast(StartWords, found), style)
        title = style.html([f"{opening}, the chance of {which} at each step:"])
    else:
        last = style.symbol(found["starts"][0][-1])
        title = tag("p", f"The chance of {which} at each step after ", last, ":")
    return fragment(
        title,
        chart(found["steps"], curves),
        details("The chances as a table", style.html([questions.law_table(found, shown, style)])),
        style.html(remarks),
    )


def _steps_up_to(horizon: float) -> list[int]:
    """The first few steps, and evenly spaced steps up to a round number past `horizon`."""
    last = int(round_above(min(max(horizon, _SHORTEST_HORIZON), _LONGEST_HORIZON)))
    stride = max(last // _MOST_POINTS, 1)
    return sorted({*range(1, _SHORTEST_HORIZON), *range(stride, last + 1, stride)})
