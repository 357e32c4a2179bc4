"""The answers of `reach` and `forecast`: waits for words, attribution, laws by step, rewards."""

import json
import math
import shlex
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Annotated, NamedTuple, NotRequired, TypedDict, cast

import numpy as np

from skelchain.kernels.model import Kernel, model_of
from skelchain.long_run.continuations import continuations
from skelchain.long_run.forecast import forecast
from skelchain.long_run.reach import Reach, StartRow, attribution, observed_conversions, start_rows
from skelchain.long_run.revenue import Revenue
from skelchain.long_run.reward import reward
from skelchain.long_run.start import Origin, StartLike, repeating_symbols
from skelchain.long_run.waiting import Question, Wait
from skelchain.runtime.numbers import counted
from skelchain.runtime.objects import record_of
from skelchain.structure.classification import classify
from skelchain.trees.alphabet import Symbol, Word
from skelchain.views.document import (
    MOST_ASKED,
    Caution,
    Filled,
    Note,
    Paragraph,
    Refusals,
    Style,
    Table,
    decimal,
    escaped,
    quoted,
    ranked,
    reals,
    shares,
    square_root,
    steps,
    symbols,
    texts,
    words,
)
from skelchain.views.long_run import (
    StartWords,
    from_seen_steps,
    opening_note,
    padded,
    rests_on_unseen,
    start_phrase,
    start_words,
    word_table,
)
from skelchain.views.verdict import WordChance, absorbing_symbol

# From an absorbing start there is nothing to wait for, so up to this many others are given unasked.
_FEW_STARTS = 1000
_MOST_COLUMNS = 8
_LARGE_AMOUNT = 1e5


class Extras(NamedTuple):
    """The figures of a wait that are given only on request. `value` is that of all conversions."""

    visits: bool
    removal: bool
    value: Revenue | None
    distribution: int | None
    every_start: bool


class Earning(NamedTuple):
    """The arguments of `reward`."""

    rewards: Mapping[Word, float]
    steps: int | None
    discount: float


class Start(TypedDict, total=False):
    """The keys of `StartWords`, or else the stationary law of a class."""

    starts: Sequence[Word]
    openings: list[Word]
    after: list[Word]
    start_class: int | None
    start_absorbing: Symbol | None


class ChannelRow(TypedDict):
    symbol: Annotated[Symbol, symbols("symbol")._replace(long_heading="channel")]
    removal: Annotated[float, reals("removal effect")]
    share: Annotated[float, shares("share")]
    conversions: Annotated[float | None, reals("conversions", "{:,.2f}".format)]
    value: Annotated[float | None, reals("value", "{:,.2f}".format)]


class WaitRow(TypedDict):
    start: Annotated[Word, words("start")]
    probability: Annotated[float, reals("chance")]
    expected_steps: Annotated[float | None, reals("mean wait", missing="-")]


class WaitAnswer(Start):
    """Where no one start is meant, it has only the question and `every_start`."""

    alphabet: Sequence[Symbol]
    words: list[Word]
    avoid: list[Word]
    within: int | None
    count_start: bool
    probability: NotRequired[float]
    expected_steps: NotRequired[float | None]
    variance: NotRequired[float | None]
    first: NotRequired[list[WordChance] | None]
    visits: NotRequired[dict[Symbol, float] | None]
    removal: NotRequired[dict[Symbol, float] | None]
    largest_removal: NotRequired[dict[Symbol, float]]
    removal_bound: NotRequired[float]
    attribution: NotRequired[list[ChannelRow] | None]
    distribution: NotRequired[list[float] | None]
    every_start: NotRequired[list[WaitRow] | None]
    probability_from_seen_steps: NotRequired[float]
    starts_on_unseen_steps: NotRequired[list[Word]]
    refused: dict[str, str]


class ContinuationRow(WordChance):
    log_probability: float


class RewardRow(TypedDict):
    word: Word
    value: float


class RewardAnswer(TypedDict, total=False):
    """`reward_steps` is None for ever. An infinite `reward` is None, and `infinite_reward` is its
    sign. `repeating_rewards` are those of the absorbing symbols that earn at every step."""

    reward: float | None
    infinite_reward: int
    rewards: list[RewardRow]
    reward_steps: int | None
    discount: float
    repeating_rewards: list[RewardRow]
    reward_from_seen_steps: float


class ForecastAnswer(Start, RewardAnswer):
    alphabet: Sequence[Symbol]
    laws: list[dict[Symbol, float]]
    steps: list[int]
    likeliest: NotRequired[list[ContinuationRow] | None]
    symbols_on_unseen_steps: NotRequired[Word]
    refused: dict[str, str]


def _start(kernel: Kernel, origin: Origin) -> Start:
    if origin.law is not None:
        position = origin.law.position
        symbol = absorbing_symbol(kernel, classify(kernel).recurrent_classes[position])
        return {"starts": [], "start_class": position, "start_absorbing": symbol}
    return {**start_words(origin), "start_class": None, "start_absorbing": None}


def _asked(question: Question, refusals: Refusals) -> WaitAnswer:
    alphabet = question.model.alphabet
    return {
        "alphabet": alphabet.symbols,
        "words": list(alphabet.decode_all(question.wanted)),
        "avoid": list(alphabet.decode_all(question.avoided)),
        "within": question.within,
        "count_start": question.count_start,
        "refused": refusals.reasons,
    }


def wait_answer(kernel: Kernel, found: Reach, extras: Extras) -> WaitAnswer:
    record = record_of(found)
    refusals = Refusals()
    attempt = refusals.attempt

    def first() -> list[WordChance]:
        return [{"word": word, "probability": chance} for word, chance in found.first.items()]

    data = _asked(record.solution.question, refusals)
    data = {**data, **_start(kernel, record.origin)}
    data["probability"] = found.probability
    data["expected_steps"] = attempt("expected_steps", lambda: found.expected_steps)
    data["variance"] = attempt("variance", lambda: found.variance)
    data["first"] = attempt("first", first)
    if extras.visits:
        data["visits"] = attempt("visits", lambda: found.visits)
    if extras.removal:
        data["removal"] = attempt("removal", lambda: found.removal)
        data["attribution"] = None
        if data["removal"] is not None:
            with_value = attempt("value", lambda: channel_rows(found, extras.value))
            data["attribution"] = with_value or channel_rows(found, None)
        elif (largest := attempt("removal", lambda: found.largest_removal)) and largest[1]:
            data["largest_removal"], data["removal_bound"] = largest[0], largest[1]
    last = extras.distribution
    if last is not None:
        data["distribution"] = attempt("distribution", lambda: found.distribution(last).tolist())
    seen = from_seen_steps(kernel, partial(_chance_in, record))
    if seen is not None and rests_on_unseen([found.probability], [seen]):
        data["probability_from_seen_steps"] = seen
    is_idle = data["start_absorbing"] is not None
    if extras.every_start or (is_idle and classify(kernel).num_states <= _FEW_STARTS):
        data["every_start"] = attempt("every_start", lambda: _wait_rows(found.every_start))
    return data


def _chance_in(wait: Wait, kernel: Kernel) -> float:
    """The chance that `wait` asks for, in another kernel over the same histories."""
    question = replace(wait.solution.question, model=model_of(kernel))
    return Reach(Wait.of(question, wait.origin.in_model(question.model))).probability


def every_start_answer(kernel: Kernel, question: Question) -> WaitAnswer:
    def rows_in(kernel: Kernel) -> Sequence[StartRow]:
        return start_rows(replace(question, model=model_of(kernel)))

    rows = rows_in(kernel)
    data: WaitAnswer = {**_asked(question, Refusals()), "every_start": _wait_rows(rows)}
    seen = {row.start: row.probability for row in from_seen_steps(kernel, rows_in) or ()}
    guessed = [s for s, chance, _ in rows if rests_on_unseen([chance], [seen.get(s, chance)])]
    if guessed:
        data["starts_on_unseen_steps"] = guessed
    return data


def _wait_rows(rows: Sequence[StartRow]) -> list[WaitRow]:
    return [
        {"start": start, "probability": chance, "expected_steps": mean}
        for start, chance, mean in rows
    ]


def channel_rows(found: Reach, value: float | Revenue | None) -> list[ChannelRow]:
    rows = attribution(found, observed_conversions(record_of(found)), value)
    return [
        ChannelRow(symbol=symbol, removal=removal, share=share, conversions=count, value=worth)
        for symbol, removal, share, count, worth in rows
    ]


def describe_wait(data: WaitAnswer, style: Style) -> Iterator[Paragraph]:
    starts = data.get("every_start")
    # A wait that begins after absorption says nothing that the table of every start does not.
    is_idle = data.get("start_absorbing") is not None and starts
    if "probability" in data and not is_idle:
        yield _chance_and_wait(data, style)
    if len(first := data.get("first") or ()) > 1:
        yield [word_table("comes first", "chance", first)]
    yield [ranked("on the way", reals("mean count"), data.get("visits") or {}, style)]
    channels = data.get("attribution") or ()
    yield [channel_table(channels, style), *value_note(channels)]
    if "removal_bound" in data:
        yield largest_effects(data["largest_removal"], data["removal_bound"], style)
    yield [_distribution(data.get("distribution") or (), style)]
    if starts:
        yield [
            f"The chance that {_event(data, style)}, and the mean wait if it does:",
            Table.of(WaitRow, style.first(starts, MOST_ASKED), len(starts)),
        ]
    if guessed := data.get("starts_on_unseen_steps"):
        names = ", ".join(
            [
                *map(style.quoted, style.first(guessed)),
                *style.more(len(style.first(guessed)), len(guessed)),
            ]
        )
        yield [Caution(f"From {names} the chance rests on steps that were never seen.")]


def _from(data: Start, style: Style) -> str:
    if data["start_absorbing"] is not None:
        return f"From the absorbing {quoted(data['start_absorbing'])}"
    if data["start_class"] is not None:
        return f"From the stationary law of class {data['start_class']}"
    return start_phrase(cast(StartWords, data), style)


def _event(data: WaitAnswer, style: Style) -> str:
    event = f"{' or '.join(map(style.quoted, data['words']))} comes"
    if data["avoid"]:
        event += f" before {' or '.join(map(style.quoted, data['avoid']))}"
    if data["within"] is not None:
        event += f"{' and' if data['avoid'] else ''} within {counted(data['within'], 'step')}"
    return event


def _chance_and_wait(data: WaitAnswer, style: Style) -> list[str]:
    chance = decimal(data["probability"])
    if data["probability"] == 0 and data["expected_steps"] is not None:
        chance = "too small for a float"
    lines = [f"{_from(data, style)}, the chance that {_event(data, style)} is {chance}."]
    if data["expected_steps"] is not None:
        opening = "The wait" if data["probability"] == 1 else "If it does, the wait"
        deviation = None if data["variance"] is None else square_root(data["variance"])
        lines.append(
            f"{opening} is {steps(data['expected_steps'])} on average, with a standard "
            f"deviation of {decimal(deviation)}."
        )
    if "probability_from_seen_steps" in data:
        seen = decimal(data["probability_from_seen_steps"])
        lines.append(
            Caution(f"This rests on steps that were never seen: without them it is {seen}.")
        )
    if data["start_class"] is not None:
        lines.append("Give --start to begin from a history instead.")
    return lines + opening_note(cast(StartWords, data), style)


def channel_table(rows: Sequence[ChannelRow], style: Style) -> Table:
    unknown = [key for key in ("conversions", "value") if rows and rows[0].get(key) is None]
    return Table.of(ChannelRow, style.first(rows, MOST_ASKED), len(rows), unknown)


def largest_effects(effects: Mapping[Symbol, float], bound: float, style: Style) -> Paragraph:
    """What stands for the table of channels where not all their effects could be found."""
    done = counted(len(effects), "most visited symbol")
    return [
        ranked("symbol", shares("removal effect"), effects, style, MOST_ASKED),
        Note(
            f"There was room for the {done}. The effect of each other is at most {bound:.2g}, and "
            "shares need them all."
        ),
    ]


def value_note(rows: Sequence[ChannelRow]) -> list[str]:
    """Why value is not in proportion to the shares, if it is not."""
    total = sum(row["value"] or 0 for row in rows)
    if all(math.isclose(row["value"] or 0, row["share"] * total, rel_tol=1e-6) for row in rows):
        return []
    return [Note("The shares are of conversions. Value follows the paths that earned it.")]


def _distribution(law: Sequence[float], style: Style) -> Table:
    so_far = list(accumulate(law))
    waits = [wait for wait, chance in enumerate(law) if wait or chance]
    shown = style.first(waits, MOST_ASKED)
    columns: list[Filled] = [
        (texts("wait"), [f"{wait:,}" for wait in shown]),
        (reals("chance"), [law[wait] for wait in shown]),
        (reals("by then"), [so_far[wait] for wait in shown]),
    ]
    return Table(columns, len(waits))


def forecast_answer(
    kernel: Kernel,
    at: int | Sequence[int],
    start: StartLike,
    likeliest: int = 0,
    earning: Earning | None = None,
) -> ForecastAnswer:
    """The law at each of the steps `at`, and the `likeliest` words that lead up to the last."""
    found = forecast(kernel, at, start)
    refusals = Refusals()

    def best_words() -> list[ContinuationRow]:
        best = continuations(kernel, max(found.steps, default=0), start, count=likeliest)
        return [{"word": w, "probability": p, "log_probability": log} for w, p, log in best]

    data: ForecastAnswer = {
        "alphabet": kernel.alphabet,
        "laws": [padded(kernel, law) for law in found],
        "steps": list(found.steps),
        "refused": refusals.reasons,
    }
    origin = record_of(found).origin
    seen = (
        from_seen_steps(kernel, lambda k: record_of(forecast(k, at, start)).table)
        if origin.law is None
        else None
    )
    if seen is not None and (is_guessed := (seen < record_of(found).table / 2).any(axis=0)).any():
        data["symbols_on_unseen_steps"] = origin.model.alphabet.decode(np.flatnonzero(is_guessed))
    if likeliest:
        data["likeliest"] = refusals.attempt("likeliest", best_words)
    earned = {} if earning is None else _reward_answer(kernel, start, earning)
    return {**data, **earned, **_start(kernel, origin)}


def _reward_answer(kernel: Kernel, start: StartLike, earning: Earning) -> RewardAnswer:
    rewards, last, discount = earning

    def total_in(kernel: Kernel) -> float:
        return reward(kernel, rewards, start, steps=last, discount=discount)

    total = total_in(kernel)
    rows = [RewardRow(word=word, value=value) for word, value in rewards.items()]
    data: RewardAnswer = {
        "reward": total if math.isfinite(total) else None,
        "rewards": rows,
        "reward_steps": last,
        "discount": discount,
    }
    if math.isinf(total):
        data["infinite_reward"] = 1 if total > 0 else -1
    if last != 1 and (repeating := _repeating(kernel, rewards)):
        data["repeating_rewards"] = repeating
    seen = from_seen_steps(kernel, total_in)
    if seen is not None and rests_on_unseen([abs(total)], [abs(seen)]):
        data["reward_from_seen_steps"] = seen
    return data


def _repeating(kernel: Kernel, rewards: Mapping[Word, float]) -> list[RewardRow]:
    """The rewards of absorbing symbols, unless their repeats have a reward too."""
    model = model_of(kernel)
    absorbing = set(model.alphabet.decode(repeating_symbols(model.laws, model)))
    return [
        {"word": word, "value": value}
        for word, value in rewards.items()
        if value and len(word) == 1 and word[0] in absorbing and word * 2 not in rewards
    ]


def _describe_reward(data: ForecastAnswer, style: Style) -> Paragraph:
    last = data["reward_steps"]
    span = "for ever" if last is None else f"over {counted(last, 'step')}"
    if data["discount"] != 1:
        span += f", at a discount of {data['discount']!r} a step,"
    if data["reward"] is not None:
        total = _amount(data["reward"])
    elif data["infinite_reward"] > 0:
        total = "infinite: the gains need never stop"
    else:
        total = "minus infinity: the losses need never stop"
    lines = [f"{_from(data, style)}, the expected total reward {span} is {total}."]
    for row in data.get("repeating_rewards", ()):
        (symbol,) = row["word"]
        twice = f"{symbol},{symbol}" if str(symbol).isalnum() else json.dumps([symbol] * 2)
        flag = escaped(shlex.quote(f"{twice}={-row['value']!r}".removesuffix(".0")))
        advice = f"to count it once, add --reward {flag}"
        lines.append(Note(f"{quoted(symbol)} repeats for ever and earns at every step; {advice}."))
    if "reward_from_seen_steps" in data:
        seen = _amount(data["reward_from_seen_steps"])
        lines.append(
            Caution(f"This rests on steps that were never seen: without them it is {seen}.")
        )
    return lines


def _amount(value: float) -> str:
    """A sum of money reads better without an exponent."""
    return f"{value:,.0f}" if _LARGE_AMOUNT <= abs(value) < _LARGE_AMOUNT**3 else f"{value:,.6g}"


def describe_forecast(data: ForecastAnswer, style: Style, is_cut: bool) -> Iterator[Paragraph]:
    """If the steps are cut short, a row of dots stands before the last."""
    if "reward" in data:
        yield _describe_reward(data, style)
    if data["steps"]:
        yield _describe_laws(data, style, is_cut)
    yield [word_table("likeliest words", "chance", data.get("likeliest") or ())]
    yield opening_note(cast(StartWords, data), style)


def _describe_laws(data: ForecastAnswer, style: Style, is_cut: bool) -> Paragraph:
    shown = likeliest_symbols(data, None if style.everything else _MOST_COLUMNS)
    paragraph: list[str | Table] = [
        f"{_from(data, style)}, the chance of each symbol at each step:",
        law_table(data, shown, style, is_cut),
    ]
    if data["start_class"] is not None:
        paragraph.append("A stationary law stays as it is; give --start to begin from a history.")
    if guessed := [symbol for symbol in data.get("symbols_on_unseen_steps", ()) if symbol in shown]:
        names = style.either(guessed)
        paragraph.append(Caution(f"Some chances of {names} rest on steps that were never seen."))
    return paragraph


def likeliest_symbols(data: ForecastAnswer, most: int | None) -> list[Symbol]:
    """The symbols whose chances peak highest, the highest first."""
    peak: Counter[Symbol] = Counter()
    for law in data["laws"]:
        peak |= Counter(law)
    return [symbol for symbol, _ in peak.most_common(most)]


def law_table(
    data: ForecastAnswer, shown: Sequence[Symbol], style: Style, is_cut: bool = False
) -> Table:
    """A row for each step, and a column for each of the symbols `shown`."""
    chosen = set(shown)
    labels = [f"{step:,}" for step in data["steps"]]
    laws: list[Mapping[Symbol, float] | None] = list(data["laws"])
    if is_cut:
        labels.insert(-1, "...")
        laws.insert(-1, None)
    columns: list[Filled] = [(texts("step", is_text=False), labels)]
    for symbol in filter(chosen.__contains__, data["alphabet"]):
        chances = [law and law.get(symbol, 0) for law in laws]
        columns.append((reals(style.symbol(symbol), missing=""), chances))
    others = [law and sum(law[symbol] for symbol in law if symbol not in chosen) for law in laws]
    if any(others):
        columns.append((reals("(others)", missing=""), others))
    style.shortened |= any(others) or is_cut
    return Table(columns)
