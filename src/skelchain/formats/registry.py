"""Every format by name, and how one says that the content of a file fits it.

A format's module is imported only when a file needs it. Detection gathers a `Claim` from each
format that could fit, and the one with the greatest `Strength` wins.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum, auto
from importlib import import_module
from typing import Any

from skelchain.runtime.errors import SkelchainError


class Strength(IntEnum):
    """What speaks for a format, from the weakest to the strongest."""

    # Nothing speaks against it.
    POSSIBLE = auto()
    # The rows and columns have its shape, such as an id before each row.
    SHAPE = auto()
    # There are numbers where it has its values.
    NUMBERS = auto()
    # The cells or lines are written in its notation, such as a > b.
    NOTATION = auto()
    # One part of the table agrees with another, as its contexts do with its symbols.
    AGREEMENT = auto()
    # A heading, or some of the columns, have its usual names.
    NAMES = auto()
    # The whole header is its own.
    HEADER = auto()
    # The file has its signature, or the user's flags say so.
    MARK = auto()


@dataclass(frozen=True)
class Claim:
    """That a file is in `format`.

    `reading` says in a few words what the file would then be, and `flags` how to ask for that.
    If the claim wins, its `doubt` is a warning, and its `refusal` an error.
    """

    format: str
    evidence: Strength
    reading: str = ""
    flags: str = ""
    doubt: str = ""
    refusal: str = ""


@dataclass(frozen=True)
class Format:
    """`function` in `module` reads or writes it.

    A reader of a model holds it in memory, and one of sequences `streams`. It is given a `Preview`
    if it `is_table`, and else a `File`.
    """

    module: str
    function: str = "read"
    streams: bool = False
    is_table: bool = False

    def __call__(self, *arguments: Any) -> Any:
        return getattr(import_module(f"skelchain.formats.{self.module}"), self.function)(*arguments)


READERS = {
    "fasta": Format("sequences.residues", "read_fasta", streams=True),
    "fastq": Format("sequences.residues", "read_fastq", streams=True),
    "pir": Format("sequences.residues", "read_pir", streams=True),
    "chars": Format("sequences.plain", "read_characters", streams=True),
    "words": Format("sequences.plain", "read_words", streams=True),
    "spmf": Format("sequences.plain", "read_spmf", streams=True),
    "column": Format("sequences.wide", "read_column", streams=True, is_table=True),
    "paths": Format("sequences.paths", streams=True, is_table=True),
    "wide": Format("sequences.wide", "read_wide", streams=True, is_table=True),
    "events": Format("sequences.events", streams=True, is_table=True),
    "annotations": Format("sequences.annotations", "read_table", streams=True, is_table=True),
    "labels": Format("sequences.annotations", "read_labels", streams=True),
    "textgrid": Format("sequences.textgrid", streams=True),
    "xes": Format("sequences.xes", streams=True),
    "json": Format("native.json_model"),
    "numpy": Format("models.numpy_table"),
    "matrix": Format("models.matrix", is_table=True),
    "long": Format("models.long_table", is_table=True),
    "mtx": Format("models.sparse", "read_matrix_market"),
    "tra": Format("models.sparse", "read_prism"),
    "forbidden": Format("models.forbidden"),
    "meme": Format("models.backgrounds", "read_meme"),
    "inclusive": Format("models.backgrounds", "read_inclusive"),
    "arpa": Format("models.arpa"),
    "markovify": Format("models.markovify"),
    "hon": Format("models.hon"),
    "vlmc": Format("models.vlmc"),
}
WRITERS = {
    "json": Format("native.json_model", "write"),
    "npz": Format("native.npz_model", "write"),
    "csv": Format("models.long_table", "write"),
    "mtx": Format("models.sparse", "write_matrix_market"),
    "tra": Format("models.sparse", "write_prism"),
}


def named(name: str, formats: Mapping[str, Format]) -> Format:
    if name not in formats:
        raise SkelchainError(f"no format is called {name!r}; choose from {', '.join(formats)}")
    return formats[name]
