"""Sequences in groups: by the values of a column, or by file or by folder.

A group of a table is the same table with only its rows, and without the column that names it. Its
format and its columns are told once, from the first rows of the whole, so all groups are read
alike. Every reader of a table then serves as it is.
"""

import inspect
import os
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from skelchain.counting.corpus import Corpus
from skelchain.formats.api import (
    FRAME,
    joined,
    listed_sources,
    name_of_all,
    open_sources,
    read,
    read_sequences,
    sources_in,
    with_runs_collapsed,
)
from skelchain.formats.detection import check_sense, detect_table
from skelchain.formats.file import File, Reading
from skelchain.formats.folders import read_labelled
from skelchain.formats.marks import mark_claims, refuse_foreign
from skelchain.formats.options import ReadOptions
from skelchain.formats.registry import READERS, Claim, Strength
from skelchain.formats.sequences.events import case_columns
from skelchain.formats.shapes import table_in
from skelchain.formats.source import PathLike, Source, is_frame, located, path_text
from skelchain.formats.tables.batches import Vocabulary, without_padding
from skelchain.formats.tables.frames import frame_table, row_labels
from skelchain.formats.tables.opening import file_table
from skelchain.formats.tables.preview import Preview, Selection
from skelchain.runtime.errors import SkelchainError, SkelchainWarning, warn
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import counted

_PLACES = "file", "folder"
# The table is read once for each group, at about so many steps for a cell.
_COST_OF_A_CELL = 20


def read_groups(
    source: PathLike | Iterable[PathLike] | Any, by: str, **options: Any
) -> dict[str, Corpus]:
    r"""Read the sequences of each group, for `compare`.

    A table is read once to find the groups, and once more for each.

    Parameters
    ----------
    source : str, path, data frame, or a list of those
        As for `read_sequences`.
    by : str
        The column that names the group of each row, by name or by number from 1. Rows where it is
        empty or NA are left out, with a warning. If there is no such column, "file" makes a group
        of each file, and "folder" one of the files in each folder.
    **options
        Those of `read_sequences`.

    Returns
    -------
    dict of str to Corpus
        The groups, in the order in which they first occur.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"arm": ["x", "y", "x"], "path": ["a > b", "b > b", "b > a"]})
    >>> {arm: list(paths) for arm, paths in read_groups(frame, by="arm").items()}
    {'x': [('a', 'b'), ('b', 'a')], 'y': [('b', 'b')]}
    """
    if unknown := options.keys() - inspect.signature(read_sequences).parameters.keys():
        raise TypeError(f"read_groups() got an unexpected keyword argument {min(unknown)!r}")
    return grouped(sources_in(source), str(by), ReadOptions.among(options))[0]


def grouped(sources: Sequence[Any], by: str, options: ReadOptions) -> tuple[dict[str, Corpus], str]:
    """The groups, and one line that says how they were read."""
    sources = listed_sources(sources, options)
    names, opened = open_sources(sources)
    if by in _PLACES and not is_frame(opened[0]) and not _has_column(opened[0], by, options):
        return by_place(sources, by, options, opened)
    readings: dict[str, list[Reading]] = {}
    files: dict[str, list[str]] = {}
    with warnings.catch_warnings(record=True, action="always") as caught:
        for file, source in zip(names, opened, strict=True):
            with located(file):
                found = _by_column(source, by, options)
            for name, reading in found.items():
                readings.setdefault(name, []).append(reading)
                files.setdefault(name, []).append(file)
    for message, category in dict.fromkeys((str(w.message), w.category) for w in caught):
        warnings.warn(message, category, stacklevel=3)  # every group would say the same
    name = name_of_all(names)
    groups = {}
    for group, own in readings.items():
        description = f"{name}, where {by} is {group}: {own[0].description}"
        groups[group] = joined(files[group], own, description, are_whole=False)
    first, *others = dict.fromkeys(r.description for own in readings.values() for r in own)
    return groups, f"{name}, grouped by {by!r}: {'the first is ' if others else ''}{first}"


def by_place(
    sources: Sequence[Any], by: str, options: ReadOptions, opened: Sequence[Source] = ()
) -> tuple[dict[str, Corpus], str]:
    """A group for each "file" or "folder". It goes by its own name, unless two have the same.

    Sources that were `opened` already are read as they are, since a pipe opens only once.
    """
    paths = list(map(path_text, sources))
    places = [os.path.abspath(path) for path in paths]
    if twice := [place for place, times in Counter(places).items() if times > 1]:
        raise SkelchainError(f"{paths[places.index(twice[0])]} is given twice")
    if by == "folder":
        places = list(map(os.path.dirname, places))
    distinct = list(dict.fromkeys(places))
    names = [Path(place).stem if by == "file" else Path(place).name for place in distinct]
    if len(set(names)) < len(names):
        names = [os.path.relpath(place, os.path.commonpath(distinct)) for place in distinct]
    files = list(zip(opened or paths, places, strict=True))
    members = ([file for file, at in files if at == place] for place in distinct)
    groups = {}
    for name, reading in read_labelled(lambda own: read(own, options, "sequences"), names, members):
        if not isinstance(reading.content, Corpus):
            raise SkelchainError(f"{reading.description}: this is a model, and no group of data")
        groups[name] = reading.content
    return groups, "; ".join(corpus.description for corpus in groups.values())


def _has_column(source: Source, by: str, options: ReadOptions) -> bool:
    file = File(source, options, "sequences")
    with warnings.catch_warnings(action="ignore", category=SkelchainWarning), located(source.name):
        if not _marked_as_table(file)[0] or (table := table_in(file)) is None:
            return False
    return options.header is not False and by in map(str.casefold, table.top)


def _marked_as_table(file: File) -> tuple[bool, Claim | None]:
    """Whether the file may be a table, and the format that the user or the file itself names."""
    claims = [Claim(file.options.format, Strength.MARK)] if file.options.format else []
    if not claims and file.container == "text":
        refuse_foreign(file)
        claims = mark_claims(file)
    is_array = file.container in ("npy", "npz")
    is_table = not is_array and all(READERS[claim.format].is_table for claim in claims)
    return is_table, claims[0] if claims else None


def _by_column(source: Any, by: str, options: ReadOptions) -> dict[str, Reading]:
    if is_frame(source):
        whole = frame_table(source, FRAME, options)
        claim = Claim(options.format, Strength.MARK) if options.format else None
    else:
        file = File(source, options, "sequences")
        is_table, claim = _marked_as_table(file)
        if not is_table:
            raise SkelchainError(f"this is no table, so it has no column {by!r}; group by file")
        whole = file_table(file)
    has_header = not by.isdigit() or by in whole.top or whole.top_is_unique
    body = whole.body(has_header)
    column = body.column(by)
    if _holds_cases(column, whole, body):
        table = replace(whole, options=replace(options, header=bool(body.names)))
    else:
        table = _without(column, whole, body)
    claim = claim or detect_table(table).claim
    reader = READERS[claim.format]
    if not (reader.is_table and reader.streams):
        raise SkelchainError(f"the format {claim.format} is no table of sequences")
    options.check_for(claim.format)
    cases = case_columns(table) if claim.format == "events" else []
    is_hidden = table.width < whole.width
    cases = [case + (is_hidden and case >= column) for case in cases]
    readings = {}
    for name in _names_in(body, column, cases):
        sheet = replace(table.sheet, selection=Selection(column, name, is_hidden))
        reading: Reading = reader(replace(table, sheet=sheet))
        check_sense(reading, claim, None)
        if is_frame(source) and reading.ids:
            reading = replace(reading, ids=partial(row_labels, source, reading.ids))
        readings[name] = with_runs_collapsed(reading, options)
    return readings


def _holds_cases(column: int, whole: Preview, body: Preview) -> bool:
    """Whether the table is an event log with its cases in `column`, which it then still needs."""
    with suppress(SkelchainError), warnings.catch_warnings(action="ignore"):
        format = whole.options.format or detect_table(whole).claim.format
        return bool(body.names) and format == "events" and case_columns(whole) == [column]
    return False


def _without(column: int, whole: Preview, body: Preview) -> Preview:
    """The first rows without the column, which could be taken for a step. It stays if the user has
    said which columns to read, since their numbers must not change."""
    options = replace(whole.options, header=bool(body.names))
    numbers = [options.weight or "", options.value or "", *options.outcomes]
    if options.columns or any(map(str.isdigit, numbers)):
        return replace(whole, options=options)
    if body.width == 1:
        raise SkelchainError(f"the table has no column but {body.label(column)}")
    top = [(whole.sample[0][0], list(body.names))] if body.names else []
    rows = (
        (line, without_padding(cells[:column] + cells[column + 1 :]))
        for line, cells in top + body.sample
    )
    return replace(whole, sample=[row for row in rows if row[1]], options=options, hidden=column)


def _names_in(body: Preview, column: int, cases: list[int]) -> list[str]:
    """The groups in `column`. Warns of rows in none, and of `cases` in several."""
    missing = body.options.markers() - body.options.null_outcomes() | {""}
    rows: Counter[str] = Counter()
    all_names, all_cases = Vocabulary(), Vocabulary()
    pairs = [np.zeros(0, np.int64)]
    for batch in body.sheet.batches():
        batch = batch.without_row(body.names)
        labels = batch.strings(column).labels()
        rows.update(dict(zip(labels.texts, np.bincount(labels.codes).tolist(), strict=False)))
        for case in cases:
            number = all_cases.codes(batch.strings(case)).astype(np.int64)
            pairs.append(np.unique(number << 32 | all_names.codes(batch.strings(column))))
    names = [name for name in rows if name not in missing]
    if not names:
        raise SkelchainError(f"{body.label(column)} names no group")
    cost = _COST_OF_A_CELL * rows.total() * body.width
    require("work", len(names) * cost, f"reading {len(names):,} groups", "group by another column")
    if left_out := sum(rows[mark] for mark in missing):
        warn(f"left out {counted(left_out, 'row')} with no value in {body.label(column)}")
    if shared := np.count_nonzero(np.bincount(np.unique(np.concatenate(pairs)) >> 32) > 1):
        warn(
            f"{counted(int(shared), 'case')} had events in several groups; the events of a case in "
            "one group were joined into one sequence, and taken to be independent of its others"
        )
    return names
