"""The commands `reach` and `forecast`."""

from dataclasses import dataclass
from typing import Annotated

import typer

import skelchain as sc
from skelchain.cli.commands import Output
from skelchain.cli.model import Files, FitFlags, open_model, parse_word
from skelchain.cli.reading import ReadFlags
from skelchain.cli.starts import StartFlags
from skelchain.kernels.model import model_of
from skelchain.long_run.reach import observed_conversions, question_of, start_rows
from skelchain.long_run.start import origin_of
from skelchain.long_run.waiting import Wait
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.numbers import checked_integer
from skelchain.runtime.objects import record_of
from skelchain.views import question_summary, question_text
from skelchain.views.question_summary import Extras


@dataclass(frozen=True)
class WaitFlags:
    word: Annotated[
        list[str] | None, typer.Option("--word", metavar="WORD", help="A word to wait for.")
    ] = None
    avoid: Annotated[
        list[str] | None, typer.Option("--avoid", metavar="WORD", help="It must not come first.")
    ] = None
    within: Annotated[
        int | None, typer.Option("--within", metavar="N", help="Wait at most N steps.")
    ] = None
    count_start: Annotated[
        bool, typer.Option("--count-start", help="Let a word begin inside the start.")
    ] = False


@dataclass(frozen=True)
class FigureFlags:
    removal: Annotated[
        bool, typer.Option("--removal", help="Give removal effects and shares of conversions.")
    ] = False
    visits: Annotated[
        bool, typer.Option("--visits", help="Give the mean count of each symbol on the way.")
    ] = False
    distribution: Annotated[
        int | None,
        typer.Option("--distribution", metavar="N", min=0, help="Give the law of the wait to N."),
    ] = None
    every_start: Annotated[
        bool, typer.Option("--every-start", help="Give the chance and the wait from every start.")
    ] = False

    @property
    def needs_one_start(self) -> bool:
        return self.removal or self.visits or self.distribution is not None or not self.every_start


def reach(
    files: Files,
    asked: WaitFlags,
    starts: StartFlags,
    figures: FigureFlags,
    output: Output,
    read: ReadFlags,
    fitting: FitFlags,
) -> None:
    """The chance that a word comes before some others, the wait for it, and removal effects."""
    if not asked.word:
        raise SkelchainError("give at least one word to wait for (--word)")
    opened = open_model(files, read, fitting)
    kernel = opened.kernel
    words = [parse_word(kernel, given) for given in asked.word]
    avoided = [parse_word(kernel, given) for given in asked.avoid or ()]
    question = question_of(model_of(kernel), words, avoided, asked.within, asked.count_start)
    start = starts.of(kernel)
    if start is None and not figures.needs_one_start:
        data = question_summary.every_start(kernel, question, start_rows(question))
    else:
        found = sc.Reach(Wait.of(question, origin_of(question.model, start)))
        value = opened.outcome_value if _asks_for_conversions(found, read) else None
        extras = Extras(
            figures.visits, figures.removal, value, figures.distribution, figures.every_start
        )
        data = question_summary.wait(kernel, found, extras)
    output.show(data, opened.description, question_text.wait)


def _asks_for_conversions(found: sc.Reach, read: ReadFlags) -> bool:
    """Whether the question is about all the conversions of the data, which its value belongs to."""
    options = read.options()
    outcomes = options.outcomes or options.absorbing
    conversions = [(outcome,) for outcome in outcomes if "null" not in outcome.lower()][:1]
    question = record_of(found).solution.question
    wanted = question.model.alphabet.decode_all(question.wanted)
    is_conversion = [tuple(map(str, word)) for word in wanted] == conversions
    return is_conversion and observed_conversions(record_of(found)) is not None


def forecast(
    files: Files,
    starts: StartFlags,
    output: Output,
    read: ReadFlags,
    fitting: FitFlags,
    steps: Annotated[
        int | None, typer.Option("--steps", metavar="N", help="Give the steps 1 to N (default 1).")
    ] = None,
    at: Annotated[
        list[int] | None, typer.Option("--at", metavar="N", help="Give step N alone.")
    ] = None,
    likeliest: Annotated[
        int, typer.Option("--likeliest", metavar="K", min=0, help="Give the K likeliest words too.")
    ] = 0,
) -> None:
    """The law of the symbol at each step after a start, and the likeliest continuations."""
    if at and steps is not None:
        raise SkelchainError("give --steps or --at, not both")
    last = 1 if steps is None else checked_integer("--steps", steps, 1)
    most = output.most(question_text.MOST_ROWS)
    wanted: int | list[int] = at or last
    if most is not None and last > most:
        wanted = [*range(1, most), last]
    opened = open_model(files, read, fitting)
    data = question_summary.outlook(opened.kernel, wanted, starts.of(opened.kernel), likeliest)
    if not at and len(data["steps"]) < last:
        data["is_cut"] = True
    output.show(data, opened.description, question_text.outlook)
