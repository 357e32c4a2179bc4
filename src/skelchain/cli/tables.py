"""The verbs that list: `laws` a row for each history, and `score` a row for each sequence."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated

import skelchain as sc
from skelchain.cli.model import FitFlags, Opened, for_a_model, for_the_data, open_model, parse_word
from skelchain.cli.parser import UsageError, count
from skelchain.cli.terminal import NotMet, Output
from skelchain.formats.api import read as read_files
from skelchain.formats.options import ReadOptions
from skelchain.kernels.model import Kernel
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.flags import Flag
from skelchain.views.document import MOST_ASKED


def laws(
    files: Sequence[str],
    output: Output,
    read: ReadOptions,
    fitting: FitFlags,
    history: Annotated[
        Sequence[str], Flag("--history", "WORD", "Give the law after this alone.", repeats=True)
    ] = (),
    level: Annotated[float, Flag("--level", "P", "The confidence of the bounds.", float)] = 0.95,
) -> None:
    """The chance of each symbol after each history, with its count and bounds."""
    from skelchain.views.laws import describe_laws, laws_answer

    opened = open_model(files, read, fitting)
    histories = [parse_word(opened.kernel, given) for given in history]
    data = laws_answer(opened.kernel, output.most(MOST_ASKED), level, histories)
    output.show(data, describe_laws, opened.description)


def score(
    files: Sequence[str],
    output: Output,
    read: ReadOptions,
    fitting: FitFlags,
    require: Annotated[
        bool, Flag("--require", "", "Exit with 1 if any step is forbidden.")
    ] = False,
    condition_on: Annotated[
        int | None,
        Flag("--condition-on", "N", "Take the first N symbols of each sequence as given.", count),
    ] = None,
    model_format: Annotated[
        str | None, Flag("--model-format", "NAME", "As --format, for the first file.")
    ] = None,
) -> None:
    """Score the sequences in the later files by the model in the first; find forbidden steps."""
    from skelchain.views import scores

    if fitting.step not in (None, 1):
        raise SkelchainError("--step does not apply to score, which takes every step of the data")
    is_fitted = bool(fitting.given("order", "max_order", "lags"))
    if len(files) == 1 and not is_fitted:
        raise UsageError("score needs a model and then sequences, or sequences and --order")
    if files[0] == "-" and "-" in files[1:]:
        raise UsageError("the model and the sequences cannot both come from standard input")
    for_model = read if is_fitted else for_a_model(read)
    opened = open_model(
        files[:1], replace(for_model, format=model_format or for_model.format), fitting
    )
    corpus, source = _sequences(files[1:], read, opened)
    found = sc.log_likelihood(opened.kernel, corpus, condition_on=condition_on, check_all=True)
    data = scores.scores_answer(opened.kernel, found, output.most(MOST_ASKED))
    cautions = scores.cautions(opened.kernel, data, is_own_data=len(files) == 1)
    output.show(data, partial(scores.describe_scores, cautions=cautions), source, cautions)
    if require and data["num_forbidden_steps"]:
        raise NotMet(scores.forbidden(data))


def _sequences(files: Sequence[str], read: ReadOptions, opened: Opened) -> "tuple[sc.Corpus, str]":
    """What is to be scored, and how all the files were read."""
    if not files:
        assert opened.data is not None
        return opened.data, opened.description
    reading = read_files(files, for_the_data(read), "sequences")
    if isinstance(reading.content, Kernel):
        raise SkelchainError(
            f"{reading.description}: this is a model, and only the first file can be one; if it "
            "is sequence data, give --format"
        )
    return reading.content, f"{opened.description}; and {reading.description}"
