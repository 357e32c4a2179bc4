"""`load`, `read_sequences` and `save`, and `read`, which the first two share with the command.

Every source takes the same steps: it is opened, its format is detected unless it was named, that
format's reader is called, and what it read is checked for sense. The result is a model or a corpus,
whichever the source holds, with a line that says how it was understood.

Every command comes through here, so nothing that only some files need is imported at the top: the
readers and the code for tables are loaded by the file that calls for them.
"""

import gc
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from skelchain.counting.corpus import Corpus, Origin, collapsed
from skelchain.formats.detection import Choice, check_sense, detect, detect_table
from skelchain.formats.file import File, Reading
from skelchain.formats.folders import read_labelled, with_folders_opened
from skelchain.formats.options import Expect, ReadOptions
from skelchain.formats.registry import READERS, WRITERS, Claim, Format, Strength, named
from skelchain.formats.source import PathLike, Source, atomic, is_frame, located, path_text
from skelchain.kernels.absorbing import with_absorbing
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.alphabet import Symbol

if TYPE_CHECKING:
    from skelchain.formats.tables.preview import Preview

FRAME = "the data frame"

__all__ = ["ReadOptions", "Reading", "load", "read", "read_sequences", "save"]

# The formats that hold the reduced first-order chain.
_REDUCED = ("mtx", "tra")


def read(sources: Sequence[Any], options: ReadOptions, expect: Expect) -> Reading:
    """One model, or the sequences of all `sources`, which are files, folders or data frames.

    `expect` settles what could be either.
    """
    names, opened = open_sources(listed_sources(sources, options))
    if len(sources) == 1 < len(opened) and (log := _read_parquet_log(opened, options, sources[0])):
        names, readings = [path_text(sources[0])], [log]
    else:
        found = read_labelled(partial(_read_one, options=options, expect=expect), names, opened)
        names, readings = [name for name, _ in found], [reading for _, reading in found]
    readings = [with_runs_collapsed(reading, options) for reading in readings]
    description = (
        f"{name_of_all(names)}: {'; '.join(dict.fromkeys(r.description for r in readings))}"
    )
    corpora = [r.content for r in readings if not isinstance(r.content, Kernel)]
    if len(corpora) == len(readings):
        may_be_edges = len(readings) == 1 and readings[0].may_be_edges
        return Reading(joined(names, readings, description), description, may_be_edges=may_be_edges)
    if len(readings) == 1:
        return replace(readings[0], description=description)
    model = next(n for n, r in zip(names, readings, strict=True) if r.content not in corpora)
    raise SkelchainError(f"{model} is a model; only sequence data can come in several files")


def listed_sources(sources: Sequence[Any], options: ReadOptions) -> list[Any]:
    """The files and frames to read. What is wrong whatever they hold is refused first."""
    if not sources:
        raise SkelchainError("give at least one file")
    if options.format is not None:
        named(options.format, READERS)
    return with_folders_opened(sources)


def open_sources(sources: Sequence[Any]) -> tuple[list[str], list[Any]]:
    """What messages call each file or frame, and each as a `Source` or as the frame that it is."""
    opened = [
        source if is_frame(source) or isinstance(source, Source) else Source.open(source)
        for source in sources
    ]
    return [FRAME if is_frame(source) else source.name for source in opened], opened


def name_of_all(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{len(names):,} files"


def with_runs_collapsed(reading: Reading, options: ReadOptions) -> Reading:
    if not options.collapse:
        return reading
    if isinstance(reading.content, Kernel):
        raise SkelchainError(f"--collapse does not apply to a model ({reading.description})")
    description = f"{reading.description}, each run counted once"
    return replace(reading, content=collapsed(reading.content), description=description)


def sources_in(source: Any) -> list[Any]:
    """One path or data frame, or several."""
    is_one = isinstance(source, str) or is_frame(source) or not isinstance(source, Iterable)
    return [source] if is_one else list(source)


def joined(
    names: Sequence[str], readings: Sequence[Reading], description: str, *, are_whole: bool = True
) -> Corpus:
    """The sequences of all `readings`, which come from the files of those `names`."""
    corpora = [reading.content for reading in readings if isinstance(reading.content, Corpus)]
    origins = [
        Origin(name, corpus.parts, reading.ids, are_whole)
        for name, corpus, reading in zip(names, corpora, readings, strict=True)
    ]
    sizes = [corpus.size for corpus in corpora if corpus.size]
    values = [corpus.outcome_value for corpus in corpora if corpus.outcome_value is not None]
    return replace(
        corpora[0],
        parts=[part for corpus in corpora for part in corpus.parts],
        description=description,
        size=sum(sizes) if len(sizes) == len(corpora) else None,
        outcome_value=sum(values) if len(values) == len(corpora) else None,
        value_parts=[part for corpus in corpora for part in corpus.value_parts],
        origins=origins,
    )


def _read_one(source: Any, options: ReadOptions, expect: Expect) -> Reading:
    return _read_frame(source, options) if is_frame(source) else _read_file(source, options, expect)


def _read_file(source: Source, options: ReadOptions, expect: Expect) -> Reading:
    file = File(source, options, expect)
    with located(source.name), _collector_paused():
        choice = Choice(Claim(options.format, Strength.MARK)) if options.format else detect(file)
        reader = _reader(choice.claim.format, options)
        if not reader.streams:
            source.measure()
        reading: Reading = reader((choice.table or _table(file)) if reader.is_table else file)
        reading = _with_absorbing(reading, options)
        notes = file.notes()
    check_sense(reading, choice.claim, file)
    return replace(reading, description=", ".join([reading.description, *notes]))


def _read_parquet_log(
    parts: Sequence[Source], options: ReadOptions, folder: PathLike
) -> Reading | None:
    """Spark and warehouses write one table as a folder of Parquet files. If it is a log, the
    events of a case may be in any of them."""
    if not all(part.name.endswith(".parquet") for part in parts):
        return None
    from skelchain.formats.sequences import events
    from skelchain.formats.tables.preview import JoinedSheets, Sheet

    tables = []
    for part in parts:
        with located(part.name):
            tables.append(_table(File(part, options, "sequences")))
    first = max(tables, key=lambda table: len(table.sample))
    with located(path_text(folder)):
        format = options.format or detect_table(first).claim.format
        if format != "events" or not events.case_columns(first):
            return None
        if any(table.top != first.top for table in tables):
            raise SkelchainError("the files have different columns; give those of one log")
        sheet = Sheet(path_text(folder), JoinedSheets([table.sheet for table in tables]))
        whole = replace(first, sheet=sheet, notes=(f"{len(parts):,} Parquet files as one table",))
        reading: Reading = _reader(format, options)(whole)
    return reading


def _table(file: File) -> "Preview":
    from skelchain.formats.tables.opening import file_table

    return file_table(file)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A model's contexts are millions of tuples with no cycles, and looking for some among them
    would take as long as reading."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _read_frame(frame: Any, options: ReadOptions) -> Reading:
    from skelchain.formats.tables.frames import frame_table, row_labels

    with located(FRAME):
        if options.format and not READERS[options.format].is_table:
            tables = ", ".join(name for name, reader in READERS.items() if reader.is_table)
            raise SkelchainError(f"a table is not in the format {options.format}; it is {tables}")
        table = frame_table(frame, FRAME, options)
        claim = (
            Claim(options.format, Strength.MARK) if options.format else detect_table(table).claim
        )
        reading: Reading = _reader(claim.format, options)(table)
    check_sense(reading, claim, None)
    return replace(reading, ids=reading.ids and partial(row_labels, frame, reading.ids))


def _reader(name: str, options: ReadOptions) -> Format:
    options.check_for(name)
    return READERS[name]


def _with_absorbing(reading: Reading, options: ReadOptions) -> Reading:
    """A reader supplies the rows that its file lacks, and this overrides those that it has."""
    if not isinstance(reading.content, Kernel) or not options.absorbing:
        return reading
    kernel = with_absorbing(reading.content, options.absorbing)
    return Reading(kernel, f"{reading.description}, {' and '.join(options.absorbing)} absorbing")


def load(
    source: PathLike,
    *,
    format: str | None = None,
    alphabet: Iterable[Symbol] | None = None,
    absorbing: Symbol | Iterable[Symbol] = (),
    normalize: bool = False,
    newest_first: bool = False,
    columns: Sequence[str] = (),
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Kernel:
    r"""Read the kernel in a model file.

    The format is told from the content, and not from the file's name. Rows that sum to about 1, or
    all to about 100, are scaled, with a warning if they were rounded. The cost is about linear in
    the size of the file.

    Parameters
    ----------
    source : str or path
        The file, which may be compressed. "-" is standard input.
    format : str, optional
        The name of a format, such as "matrix", "long" or "arpa", in place of detecting it.
    alphabet : iterable of symbols, optional
        Names or orders the symbols.
    absorbing : symbol or iterable of symbols, optional
        Symbols that, once reached, repeat for ever. The file need not have rows for them, and any
        that it has are overridden.
    normalize : bool, default False
        Scale every row to sum to 1, whatever it sums to.
    newest_first : bool, default False
        The file writes contexts with the latest symbol first.
    columns : sequence of str, optional
        The context, next symbol and value of a long table, by name or by number from 1.
    header : bool, optional
        Whether the first row names the columns.
    delimiter, decimal, sheet, encoding : str, optional
        What separates cells, the decimal mark, the sheet of a workbook and the text encoding, in
        place of what is detected.

    Returns
    -------
    Kernel
        Of the kind that suits the file, such as a `Table` for a matrix.

    Raises
    ------
    SkelchainError
        If the file is faulty, fits no format or fits two, or holds sequences.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "ratings.csv")
    ...     _ = path.write_text(";A;B;D\nA;0,9;0,1;0\nB;25%;1/2;1/4\n")
    ...     kernel = load(path, absorbing="D")
    >>> kernel.law("B"), kernel.law("D")
    ({'A': 0.25, 'B': 0.5, 'D': 0.25}, {'D': 1.0})
    """
    options = ReadOptions.among(locals())
    reading = read([path_text(source)], options, "model")
    if not isinstance(reading.content, Kernel):
        raise SkelchainError(
            f"{reading.description}: this is sequence data, so use "
            "sc.fit(sc.read_sequences(path), order=...), or name the model's format"
        )
    return reading.content


def read_sequences(
    source: PathLike | Iterable[PathLike] | Any,
    *,
    format: str | None = None,
    whole: bool = False,
    columns: Sequence[str] = (),
    weight: str | None = None,
    outcomes: Sequence[str] = (),
    value: str | None = None,
    missing: Sequence[str] | None = None,
    dates: Literal["dmy", "mdy"] | None = None,
    every: str | float | None = None,
    until: object = None,
    gap: str | float | timedelta | None = None,
    collapse: bool = False,
    tier: str | int | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Corpus:
    r"""Read the sequences in files or data frames, for `fit`.

    A frame of pandas or Polars is read as the same table in a file is, so its symbols are text.
    The sequences are streamed each time they are used, at a cost that is linear in their size. An
    event log is sorted at once, in bounded memory, and then takes a few bytes for each event.

    Parameters
    ----------
    source : str, path, data frame, or a list of those
        "-" is standard input, and a folder stands for the files in it. No sequence goes on from
        one source into the next.
    format : str, optional
        The name of a format, such as "paths", "events" or "fasta", in place of detecting it.
    whole : bool, default False
        A plain text is one sequence, and not one a line.
    columns : sequence of str, optional
        By name or by number from 1: one column of symbols or paths, "first..last" of a wide table,
        or the case, the activity and the time of an event log.
    weight : str, optional
        The column that says how often each sequence occurred, or "last" or "none".
    outcomes : sequence of str, optional
        The columns that count how each path ended, or one column that holds the outcome. A path
        without one stays unfinished.
    value : str, optional
        The column that says what the conversions were worth, or "none". With `outcomes`, one that
        has a usual name is found by itself. Its total is the `outcome_value` of the result, and
        `Reach.attribution` shares it among the paths that earned it.
    missing : sequence of str, optional
        What marks a missing value, in place of NA and the like.
    dates : {"dmy", "mdy"}, optional
        How to read 01/02/2024, if no other date tells.
    every : str or number, optional
        Put the events of a log on a grid: each case gives the state in force at the end of every
        "day", "week", "month", "quarter", "year" or, say, "6 hours". Times that are numbers take
        a number.
    until : str, date or number, optional
        With `every`, the time up to which each case stays in its last state, or "end" for the end
        of the log. By default a case ends with its last event.
    gap : number, str or timedelta, optional
        In annotations or a log, start a new sequence after a longer silence: so many seconds, or
        a duration such as "30min". Times of no known unit take a number of their own units.
    collapse : bool, default False
        Count a run of one symbol once.
    tier : str or int, optional
        The tier of a Praat TextGrid, by name or by number from 1.
    header, delimiter, decimal, sheet, encoding : optional
        As for `load`.

    Returns
    -------
    Corpus
        Iterating it gives each sequence as a tuple, with None for a missing value. Its
        `description` says how the source was read.

    Raises
    ------
    SkelchainError
        If a source is faulty, fits no format or fits two, or holds a model.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "reads.fa")
    ...     _ = path.write_text(">one\nACg\nt\n>two\nGNA\n")
    ...     list(read_sequences(path))
    [('A', 'C', 'G', 'T'), ('G', None, 'A')]

    >>> import pandas as pd
    >>> log = pd.DataFrame({"firm": [7, 7], "rating": ["A", "B"], "on": ["2021-03", "2023-09"]})
    >>> list(read_sequences(log, columns=["firm", "rating", "on"], every="year"))
    [('A', 'A', 'B')]
    """
    options = ReadOptions.among(locals())
    reading = read(sources_in(source), options, "sequences")
    if isinstance(reading.content, Kernel):
        raise SkelchainError(
            f"{reading.description}: this is a model, so use sc.load, or name the data's format"
        )
    return reading.content


def save(
    kernel: Kernel, path: PathLike, *, format: str | None = None, labels: PathLike | None = None
) -> None:
    """Write a kernel to a file, completely or not at all.

    A device, a pipe or a descriptor such as /dev/stdout is written in place. The cost is linear in
    the size of what is written.

    Parameters
    ----------
    kernel : Kernel
        The model.
    path : str or path
        The file. "-" is standard output.
    format : {"json", "npz", "csv", "mtx", "tra"}, optional
        By default, the suffix of `path`. "json" and "npz" keep any kernel exactly. "csv" is a long
        table of context, next symbol and probability. "mtx" and "tra" hold the reduced first-order
        chain, for other programs.
    labels : str or path, optional
        With "mtx" and "tra", a CSV file to write the word of each state to.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import skelchain as sc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "model.json")
    ...     save(sc.fit("abbabac", order=2), path)
    ...     load(path).counts("ab")
    {'a': 1, 'b': 1}
    """
    model_of(kernel)  # refuses anything else
    format = output_format(path, format, labels)
    with atomic(path) as out:
        if format in _REDUCED:
            from skelchain.formats.models.sparse import write

            write(kernel, WRITERS[format], out, labels)
        else:
            WRITERS[format](kernel, out)


def output_format(path: PathLike, format: str | None, labels: PathLike | None) -> str:
    """The format that `save` will write, or the reason why it will not."""
    name = path_text(path)
    if format is None:
        format = "json" if name == "-" else os.path.splitext(name)[1][1:].lower()
        if format not in WRITERS:
            suffixes = ", ".join(f".{suffix}" for suffix in WRITERS)
            raise SkelchainError(
                f"cannot tell which format {name} is to have; end it in {suffixes}"
            )
    named(format, WRITERS)
    if labels is not None and format not in _REDUCED:
        raise SkelchainError(f"labels go with mtx and tra; {format} holds its own symbols")
    if labels is not None and os.path.realpath(path_text(labels)) == os.path.realpath(name):
        raise SkelchainError(f"the matrix and its labels cannot both go to {name}")
    return format
