"""The verbs that write a file: the report, and a model in another format."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import skelchain as sc
from skelchain.cli.model import (
    FitFlags,
    Folds,
    HistoryFlags,
    Opened,
    check_folds,
    conversion,
    fitted,
    open_model,
    open_sweep,
    warn_of_copies,
)
from skelchain.cli.terminal import print_notice
from skelchain.formats import api
from skelchain.formats.options import ReadOptions
from skelchain.formats.registry import WRITERS
from skelchain.formats.source import atomic
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.flags import Flag

_MOST_NAMES = 3


def convert(
    files: Sequence[str],
    read: ReadOptions,
    fitting: FitFlags,
    path: Annotated[str, Flag("--output -o", "FILE", "Its suffix chooses the format.")] = "-",
    output_format: Annotated[
        str | None, Flag("--output-format", "|".join(WRITERS), "In place of the suffix.")
    ] = None,
    labels: Annotated[
        str | None, Flag("--labels", "FILE", "With mtx or tra: a CSV of each state's word.")
    ] = None,
) -> None:
    """Write a model as .json, .npz or .csv, or its reduced first-order chain as .mtx or .tra."""
    output_format = api.output_format(path, output_format, labels)  # before any long fit
    opened = open_model(files, read, fitting)
    print_notice("read", opened.description)
    api.save(opened.kernel, path, format=output_format, labels=labels)


def report(
    files: Sequence[str],
    read: ReadOptions,
    fitting: FitFlags,
    histories: HistoryFlags,
    path: Annotated[
        str, Flag("--output -o", "FILE", "The page; - is standard output.")
    ] = "report.html",
    folds: Folds = None,
) -> None:
    """Write one HTML page with what was found, its evidence and a picture of the chain."""
    from skelchain.views.web.report import page  # the other commands must not wait for this

    check_not_an_input(path, files)
    rows: Sequence[sc.SweepRow] = ()
    if fitting.is_sweep:
        rows, corpus = open_sweep(files, read, fitting)
        best = replace(fitting, order=str(min(rows, key=lambda row: row.bic).order))
        kernel = fitted(corpus, best, read)
        opened = Opened(kernel, corpus.description, corpus)
    else:
        opened = open_model(files, read, fitting)
    check_folds(opened, folds)
    warn_of_copies(opened.kernel)
    source = without_folders(opened.description, files)
    outcome = conversion(read)
    values = {outcome: opened.valued_data} if outcome and opened.valued_data is not None else {}
    starts = histories.words(opened.kernel)
    title = title_of(files)
    content = page(opened.kernel, title, source, rows, values=values, folds=folds, starts=starts)
    write_page(path, content)


def check_not_an_input(path: str, files: Sequence[str]) -> None:
    if os.path.isfile(path) and any(os.path.isfile(f) and os.path.samefile(f, path) for f in files):
        raise SkelchainError(f"the report would replace its input {path}; give another --output")


def write_page(path: str, content: str) -> None:
    if path.lower().endswith((".png", ".svg", ".pdf", ".json", ".csv")):
        print_notice(
            "warning", f"{path} is an HTML page, whatever its name; sc.plot draws pictures"
        )
    with atomic(path) as file:
        file.write(content.encode())
    if path != "-":
        print_notice("wrote", path)


def _file_name(path: str) -> str:
    return os.path.basename(os.path.normpath(path)) or path


def title_of(files: Sequence[str]) -> str:
    names = ["standard input" if path == "-" else _file_name(path) for path in files[:_MOST_NAMES]]
    if len(files) > _MOST_NAMES:
        names.append("…")
    return ", ".join(names)


def without_folders(description: str, files: Sequence[str]) -> str:
    """A page gets passed on, and should not tell where its files were kept."""
    for path in sorted(files, key=len, reverse=True):
        description = description.replace(path, _file_name(path))
    return description
