"""The verb that compares: groups with each other, halves with each other, or data with a model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

from skelchain.cli.files import check_not_an_input, title_of, without_folders, write_page
from skelchain.cli.model import FitFlags, fitted, for_a_model, for_the_data, open_model
from skelchain.cli.parser import count, whole
from skelchain.cli.terminal import Output
from skelchain.counting.corpus import Corpus
from skelchain.counting.rewriting import without_copies
from skelchain.estimators.comparison import (
    DRAWS,
    Plan,
    of_groups,
    of_halves,
    with_model,
)
from skelchain.estimators.comparison_result import Comparison
from skelchain.formats import api
from skelchain.formats.options import ReadOptions
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.flags import Flag
from skelchain.views import comparison


@dataclass(frozen=True)
class CompareFlags:
    by: Annotated[
        str | None, Flag("--by", "COLUMN", "The column that names the groups, or file, or folder.")
    ] = None
    halves: Annotated[
        bool, Flag("--halves", "", "Compare the first half of each sequence with its second.")
    ] = False
    stretches: Annotated[
        bool | None,
        Flag("--stretches --no-stretches", "", "Whether to deal out stretches of the sequences."),
    ] = None
    draws: Annotated[int, Flag("--draws", "N", "How often to deal.", whole)] = DRAWS
    seed: Annotated[int, Flag("--seed", "N", "Decides the deals.", count)] = 0


def compare(
    files: Sequence[str],
    asked: CompareFlags,
    output: Output,
    read: ReadOptions,
    fitting: FitFlags,
    path: Annotated[str | None, Flag("--output -o", "FILE", "Write an HTML page too.")] = None,
) -> None:
    """Whether files, groups or halves follow one law, or data a model, and where they differ."""
    if path is not None:
        check_not_an_input(path, files)
    if asked.by is not None and asked.halves:
        raise SkelchainError("give --by or --halves, not both")
    if fitting.lags is not None or fitting.select == "bayes" or fitting.is_sweep:
        raise SkelchainError(
            "compare takes one --order or a --max-order, and not --lags or --select bayes"
        )
    plan = Plan(asked.stretches, asked.draws, asked.seed)
    if fitting.given("order", "max_order"):
        found, source = _of_data(files, asked, read, fitting, plan)
    elif asked.by is not None or asked.halves or len(files) < 2:
        raise SkelchainError(
            "give --order to compare groups or halves, or else a model and then the data"
        )
    else:
        found, source = _with_model(files, read, fitting, plan)
    if path is not None:
        from skelchain.views.web.comparison import page

        write_page(path, page(found, title_of(files), without_folders(source, files)))
    if path != "-":
        data = comparison.comparison_answer(found, output.most())
        output.show(data, comparison.describe, source, comparison.cautions(data))


def _of_data(
    files: Sequence[str], asked: CompareFlags, read: ReadOptions, fitting: FitFlags, plan: Plan
) -> tuple[Comparison, str]:
    if fitting.decoding.given():
        raise SkelchainError("the flags of decoding apply to a model, and not to groups of data")
    counting = replace(fitting, distinct=None)  # copies are dropped within each group
    together = partial(fitted, fit=counting, read=read)
    alone = partial(fitted, fit=replace(counting, workers=None, scheduler=None), read=read)
    if asked.halves:
        corpus = _sequences(files, read, fitting)
        return of_halves(corpus, together, alone, plan), corpus.description
    if asked.by is None and len(files) == 1:
        raise SkelchainError("give several files to compare, or --by COLUMN, or --halves")
    from skelchain.formats.groups import by_place, grouped

    if asked.by is None:
        groups, source = by_place(files, "file", read)
    else:
        groups, source = grouped(files, asked.by, read)
    if fitting.distinct:
        groups = {name: without_copies(corpus) for name, corpus in groups.items()}
    has_given_ends = fitting.ends is not None
    return of_groups(groups, together, alone, plan, has_given_ends=has_given_ends), source


def _with_model(
    files: Sequence[str], read: ReadOptions, fitting: FitFlags, plan: Plan
) -> tuple[Comparison, str]:
    opened = open_model(files[:1], for_a_model(read), replace(fitting, distinct=None))
    corpus = _sequences(files[1:], for_the_data(read), fitting)
    return with_model(corpus, opened.kernel, plan), f"{opened.description}; {corpus.description}"


def _sequences(files: Sequence[str], read: ReadOptions, fitting: FitFlags) -> Corpus:
    reading = api.read(files, read, "sequences")
    if not isinstance(reading.content, Corpus):
        raise SkelchainError(f"{reading.description}: this is a model, where sequences are needed")
    return without_copies(reading.content) if fitting.distinct else reading.content
