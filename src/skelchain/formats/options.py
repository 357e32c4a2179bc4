"""What a user can say about a file, where its content does not.

An option is declared here alone, as a field of `ReadOptions`, with its flag and the formats that
take it. A keyword of the same name in `load` or `read_sequences` then reaches the readers.
"""

import shlex
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal, NamedTuple, get_args

from skelchain.formats.registry import READERS
from skelchain.kernels.validation import Normalize
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.flags import Flag
from skelchain.trees.alphabet import Alphabet, Symbol

Expect = Literal["model", "sequences"]

MISSING = frozenset({"NA", "N/A", "n/a", "<NA>", "NaN", "nan", "None", "null", "NULL"}) | {
    f"#{error}" for error in ("N/A", "DIV/0!", "VALUE!", "REF!", "NUM!", "NAME?", "NULL!")
}
# These are also what people call the end of a journey in which nothing was bought.
NULL_OUTCOMES = frozenset({"null", "NULL", "None"})


def as_names(given: object) -> tuple[str, ...]:
    """One name or several, as a file spells them."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return (str(given),)
    return tuple(map(str, given))


def flag(name: str, *items: str) -> str:
    """A flag with its value, as advice that can be pasted into a shell.

    >>> flag("columns", "Case ID", "step"), flag("absorbing", "-1")
    ("--columns 'Case ID,step'", '--absorbing=-1')
    """
    value = ",".join(items)
    return f"--{name}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",")] if text else []


def _symbols(text: str) -> list[str]:
    if "," in text:
        return [item for item in _items(text) if item]
    return text.split() if " " in text else list(text)


def _delimiter(text: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)


def _duration(given: Any) -> str:
    return f"{given.total_seconds()}s" if hasattr(given, "total_seconds") else str(given)


class _For(NamedTuple):
    """The formats that take an option, and what `tidy` makes of a value that is not None."""

    formats: Collection[str] = tuple(READERS)
    tidy: Callable[[Any], object] = str


def _alphabet(given: Iterable[Symbol]) -> Sequence[Symbol]:
    return Alphabet(given).symbols


_TABLES = {name for name, reader in READERS.items() if reader.is_table}
_SEQUENCES = {name for name, reader in READERS.items() if reader.streams}
_MODELS = READERS.keys() - _SEQUENCES
_WITH_OWN_ALPHABET = {"json", "meme", "inclusive", "arpa", "markovify"}
_COUNTED = {"paths", "wide"}
_LOGS = {"events", "annotations", "labels", "textgrid", "xes"}


@dataclass(frozen=True, eq=False, repr=False)
class ReadOptions:
    """The keywords of `load` and `read_sequences`, whose docstrings describe them."""

    format: Annotated[
        str | None, Flag("--format", "NAME", f"Skip detection: {', '.join(READERS)}."), _For()
    ] = None
    alphabet: Annotated[
        Iterable[Symbol] | None,
        Flag("--alphabet", "SYMBOLS", "The symbols in order: ACGT, or dry,wet.", _symbols),
        _For(READERS.keys() - _WITH_OWN_ALPHABET, _alphabet),
    ] = None
    absorbing: Annotated[
        Sequence[str],
        Flag(
            "--absorbing", "SYMBOLS", "Symbols that, once reached, repeat for ever: D,NR.", _items
        ),
        _For(tidy=as_names),
    ] = ()
    normalize: Annotated[
        bool, Flag("--normalize", "", "Scale every row to sum to 1."), _For(_MODELS, bool)
    ] = False
    newest_first: Annotated[
        bool,
        Flag("--newest-first", "", "The file writes contexts with the latest symbol first."),
        _For({"matrix", "long", "forbidden", "hon"}, bool),
    ] = False
    whole: Annotated[
        bool,
        Flag("--whole", "", "A text is one sequence, not one a line."),
        _For({"chars", "words"}, bool),
    ] = False
    columns: Annotated[
        Sequence[str],
        Flag(
            "--columns",
            "NAMES",
            "The columns to read, by name or number: case,activity,time of an event log; "
            "context,next,value of a long table; first..last of a wide one.",
            _items,
        ),
        _For(_TABLES - {"matrix"} | {"xes"}, as_names),
    ] = ()
    weight: Annotated[
        str | None,
        Flag("--weight", "COLUMN", "The column that counts each sequence, or last, or none."),
        _For(_COUNTED),
    ] = None
    outcomes: Annotated[
        Sequence[str],
        Flag("--outcomes", "NAMES", "The columns that count how each path ended.", _items),
        _For(_COUNTED, as_names),
    ] = ()
    value: Annotated[
        str | None,
        Flag("--value", "COLUMN", "The column with the value of conversions, or none."),
        _For(_COUNTED),
    ] = None
    missing: Annotated[
        Sequence[str] | None,
        Flag(
            "--missing", "MARKS", "What marks a missing value, in place of NA and the like.", _items
        ),
        _For(_SEQUENCES - {"spmf"} | {"numpy"}, as_names),
    ] = None
    dates: Annotated[
        str | None, Flag("--dates", "dmy|mdy", "How to read 01/02/2024."), _For(_LOGS)
    ] = None
    every: Annotated[
        str | None,
        Flag(
            "--every",
            "PERIOD",
            "Take the state of each case in a log at the end of every day, week, month, quarter, "
            "year, '6 hours' or the like.",
        ),
        _For(_LOGS),
    ] = None
    until: Annotated[
        str | None,
        Flag("--until", "TIME", "With --every, each last state holds up to this time, or end."),
        _For(_LOGS),
    ] = None
    gap: Annotated[
        str | None,
        Flag(
            "--gap",
            "SECONDS",
            "Start a new sequence after a longer silence in a recording or a log: 0.5, or 30min.",
        ),
        _For(_LOGS, _duration),
    ] = None
    collapse: Annotated[
        bool,
        Flag("--collapse", "", "Count a run of one symbol once."),
        _For(_SEQUENCES | {"numpy"}, bool),
    ] = False
    tier: Annotated[
        str | None,
        Flag("--tier", "NAME", "The tier of a TextGrid, by name or number."),
        _For({"textgrid"}),
    ] = None
    header: Annotated[
        bool | None,
        Flag("--header --no-header", "", "Whether the first row names the columns."),
        _For(_TABLES, bool),
    ] = None
    delimiter: Annotated[
        str | None,
        Flag("--delimiter", "CHAR", "What separates cells: a character, tab or space.", _delimiter),
        _For(_TABLES),
    ] = None
    decimal: Annotated[
        str | None, Flag("--decimal", ".|,", "The decimal mark."), _For(_TABLES | {"labels"})
    ] = None
    sheet: Annotated[
        str | None, Flag("--sheet", "NAME", "The sheet of a workbook."), _For(_TABLES)
    ] = None
    encoding: Annotated[
        str | None, Flag("--encoding", "NAME", "The text encoding, such as cp1251."), _For()
    ] = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "ReadOptions":
        """The options among the `arguments` of a public function."""
        return cls(**{name: arguments[name] for name in _USES.keys() & arguments})

    def __post_init__(self) -> None:
        for name, use in _USES.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, use.tidy(getattr(self, name)))
        for name, choices in (("dates", ("dmy", "mdy")), ("decimal", (".", ","))):
            given = getattr(self, name)
            if given not in (None, *choices):
                raise SkelchainError(
                    f"{name} must be {choices[0]!r} or {choices[1]!r}, not {given!r}"
                )
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise SkelchainError(
                f"the delimiter must be one character other than a quote, not {self.delimiter!r}"
            )

    def given(self) -> set[str]:
        return {f.name for f in fields(self) if getattr(self, f.name) != f.default}

    def check_for(self, format: str) -> None:
        """Refuse an option that `format` would ignore."""
        if unused := [name for name in self.given() if format not in _USES[name].formats]:
            name = f"--{min(unused).replace('_', '-')}"
            name = "--no-header" if name == "--header" and not self.header else name
            raise SkelchainError(f"{name} does not apply to the format {format}; leave out {name}")

    def scaling(self, counts: bool = False) -> Normalize:
        return True if counts or self.normalize else "rounded"

    def declared(self) -> list[str]:
        """The symbols of the given alphabet, as a file spells them."""
        return list(map(str, self.alphabet or ()))

    def markers(self, usual: Iterable[str] = MISSING) -> frozenset[str]:
        """What stands for a missing value. A symbol that the user names never does."""
        named = {*self.declared(), *self.absorbing}
        return frozenset(usual if self.missing is None else self.missing) - named

    def null_outcomes(self) -> frozenset[str]:
        """The marks of a missing value that are a symbol where they end a sequence."""
        return NULL_OUTCOMES & self.markers() if self.missing is None else frozenset()

    @property
    def counts_rows(self) -> bool:
        """Whether the user names columns that count the sequence of each row."""
        return self.weight is not None or bool(self.outcomes)


_USES: Mapping[str, _For] = {f.name: get_args(f.type)[-1] for f in fields(ReadOptions)}
