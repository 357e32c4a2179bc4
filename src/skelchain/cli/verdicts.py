"""The verbs on what is forbidden, and what follows from that: classify, skeleton, fit, explain.

Each imports the views that only it needs, since `classify` must start at once.
"""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

import skelchain as sc
from skelchain.cli.model import (
    FitFlags,
    Folds,
    check_folds,
    class_index,
    open_model,
    open_sweep,
    parse_word,
    warn_of_copies,
)
from skelchain.cli.parser import whole
from skelchain.cli.terminal import NotMet, Output, print_notice
from skelchain.formats.api import output_format
from skelchain.formats.options import ReadOptions
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.flags import Flag
from skelchain.views import method, verdict
from skelchain.views.document import MOST, MOST_ASKED

_PROPERTIES = "irreducible", "essentially-irreducible", "aperiodic"


def _property(text: str) -> str:
    if text not in _PROPERTIES:
        raise ValueError(text)
    return text


Require = Annotated[
    Sequence[str],
    Flag(
        "--require",
        "|".join(_PROPERTIES),
        "Exit with 1 unless the chain is so.",
        _property,
        repeats=True,
    ),
]


def _enforce(required: Iterable[str], verdicts: Sequence[Mapping[str, Any]]) -> None:
    for wanted in required:
        key = wanted.replace("-", "_")
        for data in verdicts:
            if data[key] is None:
                raise SkelchainError(data["refused"][key])
            if not data[key]:
                raise NotMet(f"the chain of order {data['order']} is not {wanted}")


def _check_dot(output: Output, others: bool = False) -> None:
    if output.as_json or output.everything or others:
        raise SkelchainError("--dot does not go with --json, --all or --transient")


def _print_dot(source: str) -> None:
    sys.stdout.buffer.write(source.encode())  # Graphviz reads UTF-8 whatever the locale


def classify(
    files: Sequence[str],
    output: Output,
    read: ReadOptions,
    fitting: FitFlags,
    require: Require = (),
    transient: Annotated[bool, Flag("--transient", "", "List transient classes too.")] = False,
    dot: Annotated[bool, Flag("--dot", "", "Print the automaton for Graphviz.")] = False,
) -> None:
    """The recurrent classes and their periods, and whether the stationary law is unique."""
    if dot:
        _check_dot(output, transient)
        if fitting.is_sweep:
            raise SkelchainError("--dot draws one order, not a range")
    if fitting.is_sweep:
        from skelchain.views import orders

        rows, corpus = open_sweep(files, read, fitting)
        by_order = orders.orders(rows)
        output.show(by_order, orders.describe, corpus.description)
        _enforce(require, by_order["orders"])
        return
    opened = open_model(files, read, fitting, describes_fit=not dot)
    if dot:
        _print_dot(sc.plot.dot(opened.kernel, "automaton"))
        _enforce(require, [verdict.verdict(opened.kernel, 0)] if require else [])
        return
    data = verdict.verdict(opened.kernel, output.most(), transient)
    output.show(data, verdict.describe, opened.description, verdict.invented_steps(data))
    _enforce(require, [data])


def skeleton(
    files: Sequence[str],
    output: Output,
    read: ReadOptions,
    fitting: FitFlags,
    folds: Folds = None,
    dot: Annotated[bool, Flag("--dot", "", "Print the skeleton for Graphviz.")] = False,
) -> None:
    """The contexts that decide which transitions are forbidden, and the forbidden words."""
    from skelchain.views.skeleton import describe_skeleton, skeleton_answer

    if dot:
        _check_dot(output)
        _print_dot(sc.plot.dot(open_model(files, read, fitting).kernel, "skeleton"))
        return
    opened = open_model(files, read, fitting)
    check_folds(opened, folds)
    warn_of_copies(opened.kernel)
    data = skeleton_answer(opened.kernel, output.most(MOST_ASKED), folds)
    output.show(data, describe_skeleton, opened.description)


def fit(
    files: Sequence[str],
    output: Output,
    read: ReadOptions,
    fitting: FitFlags,
    path: Annotated[
        str | None, Flag("--output -o", "FILE", "Save the model; a pipe gets it by default.")
    ] = None,
    require: Require = (),
    folds: Annotated[
        int | None,
        Flag("--held-out", "K", "Give the log-loss and the break rate over K folds.", whole),
    ] = None,
) -> None:
    """Fit a model to sequences, and show the verdict and its best and worst supported zeros."""
    from skelchain.views.skeleton import describe_fit, fit_answer, held_out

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
    if path == "-" and not require and not folds:
        return
    warn_of_copies(opened.kernel)
    data = fit_answer(opened.kernel, output.most(), None if output.everything else MOST, folds)
    if folds is not None and opened.held_out_loss is not None:
        data["held_out"] = held_out(folds, opened.held_out_loss)
    if path != "-":
        output.show(data, describe_fit, opened.description, verdict.invented_steps(data))
    elif folds:
        print_notice("scored", method.held_out_loss(data["held_out"]))
    _enforce(require, [data])


def explain(
    files: Sequence[str],
    output: Output,
    read: ReadOptions,
    fitting: FitFlags,
    history: Annotated[str | None, Flag("--history", "WORD", "Explain this history.")] = None,
    to: Annotated[str | None, Flag("--to", "WORD", "A history to reach from it.")] = None,
    index: Annotated[int | None, Flag("--class", "N", "Explain this class.", whole)] = None,
) -> None:
    """Witnesses that can be checked by hand: for the verdict, a class or a history."""
    from skelchain.views import explanations

    if history is not None and index is not None:
        raise SkelchainError("give --history or --class, not both")
    if to is not None and history is None:
        raise SkelchainError("--to needs a --history to start from")
    opened = open_model(files, read, fitting)
    kernel, source = opened.kernel, opened.description
    if history is not None:
        goal = None if to is None else parse_word(kernel, to)
        of_history = explanations.why_history(kernel, parse_word(kernel, history), goal)
        output.show(of_history, explanations.describe_history, source)
    elif index is not None:
        of_class = explanations.why_class(kernel, class_index(kernel, index))
        output.show(of_class, explanations.describe_class, source)
    else:
        of_verdict = explanations.why_verdict(kernel, output.most())
        output.show(of_verdict, explanations.describe_verdict, source)
