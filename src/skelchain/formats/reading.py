"""From files or data frames to a model or a corpus: detect, read, and check for sense."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from skelchain.counting.corpus import Corpus
from skelchain.formats.detection import sense
from skelchain.formats.detection.choice import Choice, detect, detect_table, unknown
from skelchain.formats.file import File, Reading
from skelchain.formats.options import Expect, ReadOptions
from skelchain.formats.registry import READERS, Claim, Format, Strength, named
from skelchain.formats.source import Source, located
from skelchain.formats.tables.frames import is_frame
from skelchain.formats.tables.opening import file_table, frame_table
from skelchain.kernels.absorbing import with_absorbing
from skelchain.runtime.errors import SkelchainError, warn

_FRAME = "the data frame"
_FOR_EVERY_FORMAT = {"format", "encoding", "absorbing"}


def read(sources: Sequence[Any], options: ReadOptions, expect: Expect) -> Reading:
    """One model, or the sequences of all `sources`, which are paths or data frames.

    `expect` settles what could be either.
    """
    if not sources:
        raise SkelchainError("give at least one file")
    if options.format is not None:
        named(options.format, READERS)
    opened = [source if is_frame(source) else Source.open(source) for source in sources]
    names = [_FRAME if is_frame(source) else source.name for source in opened]
    readings = [
        _read_frame(source, options) if is_frame(source) else _read_file(source, options, expect)
        for source in opened
    ]
    name = names[0] if len(names) == 1 else f"{len(names):,} files"
    description = f"{name}: {'; '.join(dict.fromkeys(r.description for r in readings))}"
    corpora = [reading.content for reading in readings if isinstance(reading.content, Corpus)]
    if len(corpora) == len(readings):
        return Reading(_joined(corpora, description), description)
    if len(readings) == 1:
        return replace(readings[0], description=description)
    model = next(n for n, r in zip(names, readings, strict=True) if r.content not in corpora)
    raise SkelchainError(f"{model} is a model; only sequence data can come in several files")


def _joined(corpora: list[Corpus], description: str) -> Corpus:
    sizes = [corpus.size for corpus in corpora if corpus.size]
    values = [corpus.outcome_value for corpus in corpora if corpus.outcome_value is not None]
    return replace(
        corpora[0],
        parts=[part for corpus in corpora for part in corpus.parts],
        description=description,
        size=sum(sizes) if len(sizes) == len(corpora) else None,
        outcome_value=sum(values) if len(values) == len(corpora) else None,
    )


def _read_file(source: Source, options: ReadOptions, expect: Expect) -> Reading:
    file = File(source, options, expect)
    with located(source.name), _collector_paused():
        choice = Choice(Claim(options.format, Strength.MARK)) if options.format else detect(file)
        reader = _reader(choice.claim.format, options)
        if not reader.streams:
            source.measure()
        reading: Reading = reader((choice.table or file_table(file)) if reader.is_table else file)
        reading = _with_absorbing(reading, options)
        notes = file.notes()
    _check_sense(reading, choice.claim, file)
    return replace(reading, description=", ".join([reading.description, *notes]))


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
    with located(_FRAME):
        if options.format and not READERS[options.format].is_table:
            tables = ", ".join(name for name, reader in READERS.items() if reader.is_table)
            raise SkelchainError(f"a table is not in the format {options.format}; it is {tables}")
        table = frame_table(frame, _FRAME, options)
        claim = (
            Claim(options.format, Strength.MARK) if options.format else detect_table(table).claim
        )
        reading: Reading = _reader(claim.format, options)(table)
    _check_sense(reading, claim, None)
    return reading


def _reader(name: str, options: ReadOptions) -> Format:
    reader = READERS[name]
    if unused := options.given() - _FOR_EVERY_FORMAT - set(reader.options.split()):
        raise SkelchainError(
            f"--{min(unused).replace('_', '-')} does not apply to the format {name}; "
            "leave it out, or choose another format with --format"
        )
    return reader


def _with_absorbing(reading: Reading, options: ReadOptions) -> Reading:
    """A reader supplies the rows that its file lacks, and this overrides those that it has."""
    if isinstance(reading.content, Corpus) or not options.absorbing:
        return reading
    kernel = with_absorbing(reading.content, options.absorbing)
    return Reading(kernel, f"{reading.description}, {' and '.join(options.absorbing)} absorbing")


def _check_sense(reading: Reading, claim: Claim, file: File | None) -> None:
    """Refuse a detected reading whose symbols are nonsense, and warn of what is doubtful."""
    is_guess = claim.format in sense.UNMARKED and claim.evidence < Strength.MARK
    if not is_guess and claim.format not in sense.LABELLED:
        return
    if not isinstance(reading.content, Corpus):
        sense.warn_of_near_twins(reading.content.alphabet, claim.format)
        return
    counts, symbols = sense.first_symbols(reading.content)
    if is_guess and file is not None and file.container == "text":
        odd = sense.odd_symbol(counts, file.expect)
        if odd is not None:
            with located(file.source.name):
                raise unknown(next((line for line in file.filled_lines if odd in line), odd))
        sense.warn_of_separators(counts, claim)
    if claim.doubt:
        warn(claim.doubt)
    sense.warn_of_near_twins(symbols, claim.format)
