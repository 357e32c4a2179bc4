"""The command that writes the report."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import typer

from skelchain.cli.model import Files, FitFlags, Opened, fitted, open_model, open_sweep
from skelchain.cli.reading import ReadFlags
from skelchain.cli.terminal import print_notice
from skelchain.estimators.sweep import SweepRow
from skelchain.formats.source import atomic
from skelchain.runtime.errors import SkelchainError

_MOST_NAMES = 3


def report(
    files: Files,
    read: ReadFlags,
    fitting: FitFlags,
    path: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE", help="The page; - is standard output.")
    ] = "report.html",
) -> None:
    """Write one HTML page with what was found, its evidence and a picture of the chain."""
    from skelchain.views.web.report import page  # the other commands must not wait for this

    if os.path.isfile(path) and any(os.path.isfile(f) and os.path.samefile(f, path) for f in files):
        raise SkelchainError(f"the report would replace its input {path}; give another --output")
    rows: Sequence[SweepRow] = ()
    if fitting.is_sweep:
        rows, corpus = open_sweep(files, read, fitting)
        best = replace(fitting, order=str(min(rows, key=lambda row: row.bic).order))
        kernel = fitted(corpus, best, read.options())
        opened = Opened(kernel, corpus.description, corpus.outcome_value)
    else:
        opened = open_model(files, read, fitting)
    source = _without_folders(opened.description, files)
    content = page(opened.kernel, _title(files), source, rows, values=_values(opened, read))
    with atomic(path) as file:
        file.write(content.encode())
    if path != "-":
        print_notice("wrote", path)


def _file_name(path: str) -> str:
    return os.path.basename(path) or path


def _title(files: Sequence[str]) -> str:
    names = ["standard input" if path == "-" else _file_name(path) for path in files[:_MOST_NAMES]]
    if len(files) > _MOST_NAMES:
        names.append("…")
    return ", ".join(names)


def _without_folders(description: str, files: Sequence[str]) -> str:
    """A page gets passed on, and should not tell where its files were kept."""
    for path in sorted(files, key=len, reverse=True):
        description = description.replace(path, _file_name(path))
    return description


def _values(opened: Opened, read: ReadFlags) -> dict[str, float]:
    """The value in the data, which belongs to the first outcome that is a conversion."""
    options = read.options()
    outcomes = options.outcomes or options.absorbing
    conversions = [name for name in outcomes if "null" not in name.lower()]
    if opened.outcome_value is None or not conversions:
        return {}
    return {conversions[0]: opened.outcome_value}
