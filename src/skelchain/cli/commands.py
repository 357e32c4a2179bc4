"""The commands that print an answer."""

import io
import json
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated

import typer

import skelchain as sc
from skelchain.cli.model import Files, FitFlags, open_model, open_sweep, parse_word
from skelchain.cli.reading import ReadFlags
from skelchain.cli.starts import StartFlags, Starts, class_index
from skelchain.cli.terminal import print_notice
from skelchain.formats.api import output_format
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.alphabet import END, START
from skelchain.views import long_run_text, summary, text, wording, zero_text
from skelchain.views.document import MOST, Refusals, escaped
from skelchain.views.explanations import why_class, why_history, why_verdict
from skelchain.views.long_run_summary import LongRun

_MOST_CONTEXTS = 40

Json = Annotated[bool, typer.Option("--json", help="Print JSON, with exact integers.")]


def _print_json(data: summary.Data, source: str) -> None:
    for sentence in wording.invented_steps(data):  # a program may not look for these keys
        print_notice("warning", sentence)
    print(json.dumps({**data, "input": source}, allow_nan=False))


@dataclass(frozen=True)
class Output:
    as_json: Json = False
    everything: Annotated[bool, typer.Option("--all", help="Shorten no list, word or number.")] = (
        False
    )

    def most(self, rows: int = MOST) -> int | None:
        return None if self.as_json or self.everything else rows

    def show(
        self, data: summary.Data, source: str, view: Callable[[summary.Data, str, bool], str]
    ) -> None:
        if self.as_json:
            _print_json(data, source)
        else:
            print(view(data, source, self.everything))


class Property(StrEnum):
    irreducible = "irreducible"
    essentially_irreducible = "essentially-irreducible"
    aperiodic = "aperiodic"


Require = Annotated[
    list[Property] | None,
    typer.Option("--require", help="Exit with 1 unless the chain is so.", show_default=False),
]


def _enforce(required: list[Property] | None, verdicts: list[summary.Data]) -> None:
    for wanted in required or ():
        for data in verdicts:
            if data[wanted.name] is None:
                raise SkelchainError(data["refused"][wanted.name])
            if not data[wanted.name]:
                print_notice("not met", f"the chain of order {data['order']} is not {wanted.value}")
                raise typer.Exit(1)


def _check_dot(output: Output, others: bool = False) -> None:
    if output.as_json or output.everything or others:
        raise SkelchainError("--dot does not go with --json, --all or --transient")


def _print_dot(source: str) -> None:
    sys.stdout.buffer.write(source.encode())  # Graphviz reads UTF-8 whatever the locale


def classify(
    files: Files,
    output: Output,
    read: ReadFlags,
    fitting: FitFlags,
    require: Require = None,
    transient: Annotated[
        bool, typer.Option("--transient", help="List transient classes too.")
    ] = False,
    dot: Annotated[bool, typer.Option("--dot", help="Print the automaton for Graphviz.")] = False,
) -> None:
    """The recurrent classes and their periods, and whether the stationary law is unique."""
    if dot:
        _check_dot(output, transient)
        if fitting.is_sweep:
            raise SkelchainError("--dot draws one order, not a range")
    if fitting.is_sweep:
        rows, corpus = open_sweep(files, read, fitting)
        data = summary.orders(rows)
        output.show(data, corpus.description, text.orders)
        _enforce(require, data["orders"])
        return
    opened = open_model(files, read, fitting, describes_fit=not dot)
    if dot:
        _print_dot(sc.plot.dot(opened.kernel, "automaton"))
        _enforce(require, [summary.verdict(opened.kernel, 0)] if require else [])
        return
    data = summary.verdict(opened.kernel, output.most(), transient)
    output.show(data, opened.description, text.verdict)
    _enforce(require, [data])


def skeleton(
    files: Files,
    output: Output,
    read: ReadFlags,
    fitting: FitFlags,
    dot: Annotated[bool, typer.Option("--dot", help="Print the skeleton for Graphviz.")] = False,
) -> None:
    """The contexts that decide which transitions are forbidden, and the forbidden words."""
    if dot:
        _check_dot(output)
        _print_dot(sc.plot.dot(open_model(files, read, fitting).kernel, "skeleton"))
        return
    opened = open_model(files, read, fitting)
    data = summary.contexts(opened.kernel, output.most(_MOST_CONTEXTS))
    output.show(data, opened.description, text.contexts)


def stationary(
    files: Files,
    output: Output,
    read: ReadFlags,
    fitting: FitFlags,
    start: Starts = None,
    word: Annotated[
        list[str] | None, typer.Option("--word", metavar="WORD", help="Give its probability too.")
    ] = None,
) -> None:
    """Frequencies, entropy rate, capacity and time scales of each class, and its chance."""
    opened = open_model(files, read, fitting, describes_fit=True)
    starts = [parse_word(opened.kernel, given) for given in start or ()]
    words = [parse_word(opened.kernel, given) for given in word or ()]
    answer = LongRun(opened.kernel, output.most(), starts, words)
    if output.as_json:
        _print_json(answer.completed(), opened.description)
        return
    for part in long_run_text.long_run(answer, opened.description, output.everything):
        print(part, flush=True)


def fit(
    files: Files,
    output: Output,
    read: ReadFlags,
    fitting: FitFlags,
    path: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Save the model; a pipe gets it by default."
        ),
    ] = None,
    require: Require = None,
    folds: Annotated[
        int | None,
        typer.Option("--held-out", metavar="K", help="Give the log-loss over K held-out folds."),
    ] = None,
) -> None:
    """Fit a model to sequences, and show the verdict and its best and worst supported zeros."""
    if not fitting.given("order", "max_order", "lags", "alpha", "smoothing"):
        raise SkelchainError("fit needs --order, --max-order or --lags; try --order auto")
    if path is None and folds is None and not output.as_json and not sys.stdout.isatty():
        path = "-"
    if path is not None:
        output_format(path, None, None)
    opened = open_model(files, read, fitting, folds, describes_fit=path != "-")
    if path is not None:
        sc.save(opened.kernel, path)
    if path == "-":
        print_notice("read", opened.description)
    if path != "-" or require or folds:
        data = summary.fit(opened.kernel, output.most(), None if output.everything else MOST)
        loss = opened.held_out_loss
        if loss is not None:
            data["held_out"] = {"folds": folds, "log_loss": loss if math.isfinite(loss) else None}
        if path == "-" and folds:
            print_notice("scored", *zero_text.held_out(data))
        if path != "-":
            output.show(data, opened.description, text.verdict)
        _enforce(require, [data])


def simulate(
    files: Files,
    starts: StartFlags,
    read: ReadFlags,
    fitting: FitFlags,
    length: Annotated[int, typer.Option("--length", "-n", help="Symbols in each path.")] = 100,
    paths: Annotated[int, typer.Option("--paths", help="Paths, one a line.")] = 1,
    seed: Annotated[int | None, typer.Option("--seed", help="Makes the run repeatable.")] = None,
    until_end: Annotated[
        bool, typer.Option("--until-end", help="Stop each path where its sequence ends.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Draw paths: from a history, from <s>, or from the stationary law."""
    opened = open_model(files, read, fitting)
    kernel = opened.kernel
    start = starts.of(kernel)
    drawn = sc.simulate(kernel, length, start=start, paths=paths, seed=seed, until_end=until_end)
    if as_json:
        _print_json({"paths": [path.tolist() for path in drawn]}, opened.description)
        return
    print_notice("read", opened.description)
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)  # paths are data
    separator = "" if _is_spelled(kernel, until_end) else " "
    for path in drawn:
        print(escaped(separator.join(map(str, path.tolist()))))


def _is_spelled(kernel: sc.Kernel, until_end: bool) -> bool:
    """Whether every symbol that a path can hold is one character."""
    unwritten = (START, END) if until_end else ()
    return all(len(str(symbol)) == 1 for symbol in kernel.alphabet if symbol not in unwritten)


def explain(
    files: Files,
    output: Output,
    read: ReadFlags,
    fitting: FitFlags,
    history: Annotated[
        str | None, typer.Option("--history", metavar="WORD", help="Explain this history.")
    ] = None,
    to: Annotated[
        str | None, typer.Option("--to", metavar="WORD", help="A history to reach from it.")
    ] = None,
    index: Annotated[int | None, typer.Option("--class", help="Explain this class.")] = None,
) -> None:
    """Witnesses that can be checked by hand: for the verdict, a class or a history."""
    if history is not None and index is not None:
        raise SkelchainError("give --history or --class, not both")
    if to is not None and history is None:
        raise SkelchainError("--to needs a --history to start from")
    opened = open_model(files, read, fitting)
    kernel, source = opened.kernel, opened.description
    if history is not None:
        goal = None if to is None else parse_word(kernel, to)
        output.show(
            summary.why_history(kernel, parse_word(kernel, history), goal),
            source,
            why_history,
        )
    elif index is not None:
        figure = Refusals()
        data = summary.why_class(kernel, class_index(kernel, index), figure)
        output.show(
            {"alphabet": kernel.alphabet, **data, "refused": figure.refused},
            source,
            why_class,
        )
    else:
        output.show(summary.why_verdict(kernel, output.most()), source, why_verdict)
