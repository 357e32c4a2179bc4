"""The verbs that need probabilities: stationary, reach, forecast and simulate."""

import io
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import skelchain as sc
from skelchain.cli.intervals import IntervalFlags
from skelchain.cli.model import (
    FitFlags,
    HistoryFlags,
    Opened,
    class_index,
    conversion,
    open_model,
    parse_word,
)
from skelchain.cli.parser import count, whole
from skelchain.cli.terminal import Json, Output, print_json, print_notice
from skelchain.formats.options import ReadOptions
from skelchain.kernels.model import Kernel, model_of
from skelchain.long_run.reach import Reach, observed_conversions, question_of, revenue_for
from skelchain.long_run.revenue import Revenue
from skelchain.long_run.start import StartLike, origin_of
from skelchain.long_run.waiting import Question, Wait
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.flags import Flag
from skelchain.runtime.numbers import checked_integer
from skelchain.trees.alphabet import END, START, Word
from skelchain.views import questions
from skelchain.views.document import MOST_ASKED, escaped
from skelchain.views.long_run import LongRun, as_start
from skelchain.views.verdict import invented_steps


@dataclass(frozen=True)
class StartFlags:
    histories: HistoryFlags
    index: Annotated[
        int | None, Flag("--class", "N", "Start from this class's stationary law.", whole)
    ] = None

    def __post_init__(self) -> None:
        if self.index is not None and (self.histories.start or self.histories.after):
            other = "--start" if self.histories.start else "--after"
            raise SkelchainError(f"give {other} or --class, not both")

    def of(self, kernel: Kernel) -> StartLike:
        if self.index is not None:
            return sc.stationary(kernel)[class_index(kernel, self.index)]
        return as_start(self.histories.words(kernel))


def stationary(
    files: Sequence[str],
    output: Output,
    read: ReadOptions,
    fitting: FitFlags,
    histories: HistoryFlags,
    bounds: IntervalFlags,
    word: Annotated[
        Sequence[str], Flag("--word", "WORD", "Give its probability too.", repeats=True)
    ] = (),
) -> None:
    """Frequencies, entropy rate, capacity and time scales of each class, and its chance."""
    with bounds.opening(files, read, fitting, describes_fit=True) as (opened, bars):
        starts = histories.words(opened.kernel)
        words = [parse_word(opened.kernel, given) for given in word]
        if opened.data is not None:
            from skelchain.views.comparison import change_with_time  # which loads the estimators

            for sentence in change_with_time(opened.kernel):
                print_notice("warning", sentence)
        answer = LongRun(opened.kernel, output.most(), starts, words)
        if bars:
            answer.completed(is_patient=output.most() is None)
            answer.add_intervals(bars)
    data = answer.completed() if output.as_json else answer.data
    output.show(
        data, lambda _, style: answer.describe(style), opened.description, invented_steps(data)
    )


@dataclass(frozen=True)
class WaitFlags:
    word: Annotated[Sequence[str], Flag("--word", "WORD", "A word to wait for.", repeats=True)] = ()
    avoid: Annotated[
        Sequence[str], Flag("--avoid", "WORD", "It must not come first.", repeats=True)
    ] = ()
    within: Annotated[int | None, Flag("--within", "N", "Wait at most N steps.", whole)] = None
    count_start: Annotated[
        bool, Flag("--count-start", "", "Let a word begin inside the start.")
    ] = False


@dataclass(frozen=True)
class FigureFlags:
    removal: Annotated[
        bool, Flag("--removal", "", "Give removal effects and shares of conversions.")
    ] = False
    visits: Annotated[
        bool, Flag("--visits", "", "Give the mean count of each symbol on the way.")
    ] = False
    distribution: Annotated[
        int | None, Flag("--distribution", "N", "Give the law of the wait to N.", count)
    ] = None
    every_start: Annotated[
        bool, Flag("--every-start", "", "Give the chance and the wait from every start.")
    ] = False

    @property
    def needs_one_start(self) -> bool:
        return self.removal or self.visits or self.distribution is not None or not self.every_start


def reach(
    files: Sequence[str],
    asked: WaitFlags,
    starts: StartFlags,
    figures: FigureFlags,
    bounds: IntervalFlags,
    output: Output,
    read: ReadOptions,
    fitting: FitFlags,
) -> None:
    """The chance that a word comes before some others, the wait for it, and removal effects."""
    if not asked.word:
        raise SkelchainError("give at least one word to wait for (--word)")

    def question_in(kernel: Kernel) -> Question:
        words = [parse_word(kernel, given) for given in asked.word]
        avoided = [parse_word(kernel, given) for given in asked.avoid]
        return question_of(model_of(kernel), words, avoided, asked.within, asked.count_start)

    def wait_in(kernel: Kernel) -> Wait | None:
        """None if no one start is meant."""
        question, start = question_in(kernel), starts.of(kernel)
        if start is None and not figures.needs_one_start:
            return None
        return Wait.of(question, origin_of(question.model, start))

    def answer_of(kernel: Kernel, wait: Wait | None) -> questions.WaitAnswer:
        if wait is None:
            return questions.every_start_answer(kernel, question_in(kernel))
        return questions.wait_answer(kernel, Reach(wait), extras)

    with bounds.opening(files, read, fitting) as (opened, bars):
        wait = wait_in(opened.kernel)
        revenue = _revenue(opened, wait, read) if wait and figures.removal else None
        extras = questions.Extras(
            figures.visits, figures.removal, revenue, figures.distribution, figures.every_start
        )
        data = answer_of(opened.kernel, wait)
        if bars:
            data = bars.added_to(data, lambda drawn: answer_of(drawn, wait_in(drawn)))
    output.show(data, questions.describe_wait, opened.description)


def _revenue(opened: Opened, wait: Wait, read: ReadOptions) -> Revenue | None:
    """The values in the data, if the question is about all the conversions that they belong to."""
    question = wait.solution.question
    wanted = question.model.alphabet.decode_all(question.wanted)
    is_conversion = [tuple(map(str, word)) for word in wanted] == [(conversion(read),)]
    data = opened.valued_data
    if data is None or observed_conversions(wait) is None:
        return None
    if not is_conversion:
        warn(
            f"the values in the data are taken to be those of {conversion(read)!r}; if they belong "
            "to another outcome, name that first in --outcomes"
        )
        return None
    return revenue_for(wait, data)


def _word_and_value(text: str) -> tuple[str, float]:
    word, equals, value = text.rpartition("=")
    if not equals:
        raise ValueError(text)
    return word, float(value)


@dataclass(frozen=True)
class RewardFlags:
    reward: Annotated[
        Sequence[tuple[str, float]],
        Flag(
            "--reward",
            "WORD=VALUE",
            "Earn this whenever the word ends, and give the expected total.",
            _word_and_value,
            repeats=True,
        ),
    ] = ()
    discount: Annotated[
        float | None, Flag("--discount", "D", "A reward at step t counts D^t times.", float)
    ] = None
    forever: Annotated[bool, Flag("--forever", "", "Add up the rewards of all steps.")] = False

    def __post_init__(self) -> None:
        if not self.reward and (self.forever or self.discount is not None):
            flag = "--forever" if self.forever else "--discount"
            raise SkelchainError(f"{flag} needs a reward to add up; give --reward WORD=VALUE")

    def of(self, kernel: Kernel, last_step: int) -> questions.Earning | None:
        values: dict[Word, float] = {}
        for given, value in self.reward:
            word = parse_word(kernel, given)
            if word in values:
                raise SkelchainError(f"--reward names {given!r} twice; give it one value")
            values[word] = value
        discount = 1.0 if self.discount is None else self.discount
        steps = None if self.forever else last_step
        return questions.Earning(values, steps, discount) if values else None


def forecast(
    files: Sequence[str],
    starts: StartFlags,
    rewards: RewardFlags,
    bounds: IntervalFlags,
    output: Output,
    read: ReadOptions,
    fitting: FitFlags,
    steps: Annotated[
        int | None, Flag("--steps", "N", "Give the steps 1 to N (default 1).", whole)
    ] = None,
    at: Annotated[Sequence[int], Flag("--at", "N", "Give step N alone.", whole, repeats=True)] = (),
    likeliest: Annotated[
        int, Flag("--likeliest", "K", "Give the K likeliest words too.", count)
    ] = 0,
) -> None:
    """The law of the symbol at each step after a start, likely continuations, and rewards."""
    if at and steps is not None:
        raise SkelchainError("give --steps or --at, not both")
    last = 1 if steps is None else checked_integer("--steps", steps, 1)
    most = output.most(MOST_ASKED) or last
    is_cut = last > most
    wanted = [*range(1, most), last] if is_cut else at or last
    if rewards.forever and not (at or steps or likeliest):
        wanted = ()

    def answer_of(kernel: Kernel) -> questions.ForecastAnswer:
        earning = rewards.of(kernel, max(at, default=last))
        return questions.forecast_answer(kernel, wanted, starts.of(kernel), likeliest, earning)

    with bounds.opening(files, read, fitting) as (opened, bars):
        data = answer_of(opened.kernel)
        if bars:
            data = bars.added_to(data, answer_of)
    output.show(data, partial(questions.describe_forecast, is_cut=is_cut), opened.description)


def simulate(
    files: Sequence[str],
    starts: StartFlags,
    read: ReadOptions,
    fitting: FitFlags,
    length: Annotated[int, Flag("--length -n", "N", "Symbols in each path.", whole)] = 100,
    paths: Annotated[int, Flag("--paths", "N", "Paths, one a line.", whole)] = 1,
    seed: Annotated[int | None, Flag("--seed", "N", "Makes the run repeatable.", whole)] = None,
    until_end: Annotated[
        bool, Flag("--until-end", "", "Stop each path where its sequence ends.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Draw paths: from a history, from <s>, or from the stationary law."""
    opened = open_model(files, read, fitting)
    kernel = opened.kernel
    start = starts.of(kernel)
    drawn = sc.simulate(kernel, length, start=start, paths=paths, seed=seed, until_end=until_end)
    if as_json:
        print_json({"paths": [path.tolist() for path in drawn]}, opened.description)
        return
    print_notice("read", opened.description)
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)  # paths are data
    separator = "" if _is_spelled(kernel, until_end) else " "
    for path in drawn:
        print(escaped(separator.join(map(str, path.tolist()))))


def _is_spelled(kernel: Kernel, until_end: bool) -> bool:
    """Whether every symbol that a path can hold is one character."""
    unwritten = (START, END) if until_end else ()
    return all(len(str(symbol)) == 1 for symbol in kernel.alphabet if symbol not in unwritten)
