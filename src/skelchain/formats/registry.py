"""Every format by name. A module is imported only when a file needs it.

How a format says that the content of a file fits it.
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

    A reader takes the listed `options`, and holds the content in memory unless it `streams`. It is
    given a `Preview` if it `is_table`, and else a `File`.
    """

    module: str
    options: str = ""
    function: str = "read"
    streams: bool = False
    is_table: bool = False

    def __call__(self, *arguments: Any) -> Any:
        return getattr(import_module(f"skelchain.formats.{self.module}"), self.function)(*arguments)


def _table(module: str, options: str, function: str = "read", streams: bool = False) -> Format:
    usual = "alphabet header delimiter decimal sheet"
    return Format(module, f"{usual} {options}", function, streams=streams, is_table=True)


_COUNTED = "missing columns weight outcomes value"

READERS = {
    "fasta": Format("sequences.residues", "alphabet missing", "read_fasta", streams=True),
    "fastq": Format("sequences.residues", "alphabet missing", "read_fastq", streams=True),
    "pir": Format("sequences.residues", "alphabet missing", "read_pir", streams=True),
    "chars": Format("sequences.plain", "alphabet missing whole", "read_characters", streams=True),
    "words": Format("sequences.plain", "alphabet missing whole", "read_words", streams=True),
    "spmf": Format("sequences.plain", "alphabet", "read_spmf", streams=True),
    "column": _table("sequences.wide", "missing columns", "read_column", streams=True),
    "paths": _table("sequences.paths", _COUNTED, streams=True),
    "wide": _table("sequences.wide", _COUNTED, "read_wide", streams=True),
    "events": _table("sequences.events", "missing columns dates every until", streams=True),
    "json": Format("native.json_model", "normalize"),
    "numpy": Format("models.numpy_table", "normalize alphabet"),
    "matrix": _table("models.matrix", "normalize newest_first"),
    "long": _table("models.long_table", "normalize newest_first columns"),
    "mtx": Format("models.sparse", "normalize alphabet", "read_matrix_market"),
    "tra": Format("models.sparse", "normalize alphabet", "read_prism"),
    "forbidden": Format("models.forbidden", "normalize alphabet newest_first"),
    "meme": Format("models.backgrounds", "normalize", "read_meme"),
    "inclusive": Format("models.backgrounds", "normalize", "read_inclusive"),
    "arpa": Format("models.arpa", "normalize"),
    "markovify": Format("models.markovify", "normalize"),
    "hon": Format("models.hon", "normalize alphabet newest_first"),
    "vlmc": Format("models.vlmc", "normalize alphabet"),
}
WRITERS = {
    "json": Format("native.json_model", function="write"),
    "npz": Format("native.npz_model", function="write"),
    "csv": Format("models.long_table", function="write"),
    "mtx": Format("models.sparse", function="write_matrix_market"),
    "tra": Format("models.sparse", function="write_prism"),
}


def named(name: str, formats: Mapping[str, Format]) -> Format:
    if name not in formats:
        raise SkelchainError(f"no format is called {name!r}; choose from {', '.join(formats)}")
    return formats[name]
