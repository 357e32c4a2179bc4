"""A file on its way to a reader: its container, its encoding, its first lines and its text.

Detection and the reader ask the same questions of a `File`, so each is answered once, and only if
it is asked. All are judged from the first megabyte, which keeps that cheap for a file of any size.

The content is then streamed as `Text`, which hides the encoding and the kind of line end. It can
be split into stretches that are read side by side. None knows how many lines come before it, and
they are counted only if there is an error to report. What a reader returns is a `Reading`.
"""

import codecs
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from skelchain.formats.documents import is_list, parse_json
from skelchain.formats.options import Expect, ReadOptions
from skelchain.formats.source import LineError, Source, located, open_archive
from skelchain.kernels.model import Kernel
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.objects import cached_property
from skelchain.trees.alphabet import code_points

if TYPE_CHECKING:
    from skelchain.counting.corpus import Corpus, Ids

# A large file is cut into stretches of about this size.
PART_BYTES = 2**25
_SEARCH_BYTES = 2**18

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)
# Binary files that are not read: their first byte, their whole signature, and what they are.
_FOREIGN = (
    (b"RXB", rb"RD[XAB][23]\n|[XB]\n\0\0\0", "R data (.rda or .rds); save it in R with write.csv"),
    (b"M", rb"MATLAB \d\.\d MAT-file", "a MATLAB .mat file; save the matrix with writematrix"),
    (b"\x89", rb"\x89HDF\r\n", "an HDF5 file; save the array with np.save"),
    (b"A", rb"ARROW1\0\0", "an Arrow or Feather file; save it as Parquet"),
    (b"S", rb"SQLite format 3\0", "an SQLite database; export the table as CSV"),
    (b"$<", rb"\$FL[23]@\(#\)|<stata_dta>", "an SPSS or Stata file; export it as CSV"),
    (
        b"%\x89\xff",
        rb"%PDF-\d|\x89PNG|\xff\xd8\xff",
        "a PDF or a picture; copy its numbers into a CSV file",
    ),
    (b"\x28", rb"\x28\xb5\x2f\xfd", "packed with zstd; unpack it first"),
    (
        b"\x80",
        rb"\x80[\x02-\x05]",
        "a pickle, which could run code and is never read; export it as CSV",
    ),
)
_NAME_IT = "give the right --encoding NAME, such as cp1252, cp1251 or shift_jis"
# Western text has its accented letters one or two at a time, unlike other scripts or binary data.
_NOT_WESTERN = rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d\x01-\x08\x0e-\x19]"

# The format and layout of a file are judged from this much of it.
_HEAD_BYTES = 2**20
HEAD_LINES = 2000

WORKBOOKS = ("xlsx", "xls", "ods")

# An object, a list of anything but numbers, or a string that holds either.
_JSON_OPENING = r'\{\s*("|\}|$)|\[\s*(\[|\{|"|\]|$)|"(\{\\"|\[\[\[\\")'


@dataclass(frozen=True)
class Reading:
    """What a file holds, and one line that says how it was read. `ids` names its sequences.
    Paths `may_be_edges` if the same lines are also a model: the weighted edges of a network."""

    content: "Kernel | Corpus"
    description: str
    ids: "Ids | None" = None
    may_be_edges: bool = False


@dataclass(frozen=True)
class Text:
    """The text in bytes `start` to `end` of a source. Every line ends in "\\n", and there is no
    NUL. Lines are numbered from 1 at `start`.

    Files that were joined have a byte-order mark each, so U+FEFF is left out everywhere, unless
    the text `keeps_inner_marks`.
    """

    source: Source
    encoding: str
    start: int = 0
    end: int | None = None
    keeps_inner_marks: bool = False

    def chunks(self) -> Iterator[str]:
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(self.encoding)(), True)
        chunks = self.source.chunks(self.start, self.end)
        line = 1
        while True:
            data = next(chunks, b"")
            try:
                chunk = decoder.decode(data, final=not data)
            except UnicodeError as error:
                line += data.count(b"\n", 0, getattr(error, "start", 0))
                raise _undecodable(line, error, self.encoding) from None
            if "\0" in chunk:
                line += chunk.count("\n", 0, chunk.index("\0"))
                raise LineError(line, f"found a NUL byte; if the file is text, {_NAME_IT}")
            if not self.keeps_inner_marks:
                chunk = chunk.replace("\ufeff", "")
            elif line == 1:
                chunk = chunk.removeprefix("\ufeff")
            if "\x1a" in chunk:  # DOS ends a file with Ctrl-Z
                chunk = chunk.replace("\x1a", "")
            if chunk:
                yield chunk
            if not data:
                return
            line += int(np.count_nonzero(code_points(chunk) == ord("\n")))  # faster than count

    def pieces(self, cut: Callable[[str], int]) -> Iterator[str]:
        """The text in pieces. `cut(chunk)` is the last place where one may end, or 0 if none."""
        pending: list[str] = []
        for chunk in self.chunks():
            if at := cut(chunk):
                yield "".join([*pending, chunk[:at]])
                pending = []
            pending.append(chunk[at:])
            if len(pending) == 32:
                self.source.measure()
        if rest := "".join(pending):
            yield rest

    def whole_lines(self) -> Iterator[str]:
        """The text in pieces that end at line ends."""
        return self.pieces(lambda chunk: chunk.rfind("\n") + 1)

    def lines(self) -> Iterator[tuple[int, str]]:
        done = 0
        for piece in self.whole_lines():
            lines = piece.removesuffix("\n").split("\n")
            yield from enumerate(lines, done + 1)
            done += len(lines)

    def content(self, comment: str | None = None) -> Iterator[tuple[int, str]]:
        """The lines, stripped, that are neither blank nor begin with `comment`."""
        for number, raw in self.lines():
            if (line := raw.strip()) and not (comment and line.startswith(comment)):
                yield number, line

    def read(self) -> str:
        self.source.measure()
        return "".join(self.chunks())

    def split(self, before_cut: bytes, first_lines: int = 0) -> list["Text"]:
        """Stretches of the whole text, each ending with a match of the pattern `before_cut`.
        The first holds at least `first_lines` lines."""
        if self.source.packing or self.encoding not in ("UTF-8", "Windows-1252"):
            return [self]
        cuts = [0]
        start = self._window(0)
        least = len(start) - len(start.split(b"\n", first_lines)[-1])
        if start.count(b"\n") < first_lines:
            return [self]
        for offset in range(least + PART_BYTES, self.source.size, PART_BYTES):
            match = re.search(before_cut, self._window(offset))
            if match and offset + match.end() > cuts[-1]:
                cuts.append(offset + match.end())
        ends = [*cuts[1:], None]
        return [replace(self, start=low, end=high) for low, high in zip(cuts, ends, strict=True)]

    def _window(self, offset: int) -> bytes:
        return next(self.source.chunks(offset, size=_SEARCH_BYTES), b"")

    def located(self) -> AbstractContextManager[None]:
        def lines_before() -> int:
            return sum(chunk.count(b"\n") for chunk in self.source.chunks(0, self.start))

        return located(self.source.name, lines_before)


@dataclass(frozen=True)
class File:
    """A source, what the user says of it, and whether a model or sequences are wanted."""

    source: Source
    options: ReadOptions
    expect: Expect

    @cached_property
    def start(self) -> bytes:
        start = next(self.source.chunks(size=_HEAD_BYTES), b"")
        if not start:
            raise SkelchainError("the file is empty")
        return start

    @cached_property
    def container(self) -> str:
        """One of npy, npz, xlsx, xls, ods, parquet and text."""
        if self.start.startswith(b"\x93NUMPY"):
            return "npy"
        if self.start.startswith(b"PAR1") and b"\0" in self.start:
            return "parquet"
        if self.start.startswith(b"\xd0\xcf\x11\xe0"):
            return "xls"
        if not self.start.startswith(b"PK\x03\x04"):
            return "text"
        with open_archive(self.source) as archive:
            names = archive.namelist()
        if "xl/workbook.xml" in names:
            return "xlsx"
        if "content.xml" in names:
            return "ods"
        if all(name.endswith(".npy") for name in names):
            return "npz"
        raise SkelchainError(
            "this zip archive is neither an .xlsx or .ods workbook nor an .npz file; "
            "unpack it, or save it as CSV"
        )

    @cached_property
    def text(self) -> Text:
        if self.container != "text":
            raise SkelchainError(f"this is a binary .{self.container} file; leave out --format")
        return Text(
            self.source, _find_encoding(self.source.name, self.start, self.options.encoding)
        )

    @cached_property
    def head(self) -> list[str]:
        """The first lines as they are, blank ones included. A very long one is cut short."""
        start = self.start.decode(self.text.encoding, "ignore")
        start = start.replace("\ufeff", "").replace("\x1a", "")
        start = start.replace("\r\n", "\n").replace("\r", "\n")
        if not start.strip():
            raise SkelchainError("the file is empty, or begins with nothing but blank lines")
        lines = start.split("\n")
        if len(self.start) == _HEAD_BYTES and len(lines[-1]) < len(start) / 2:
            lines.pop()
        first = next((i for i, line in enumerate(lines) if line.strip() and line[0] != "#"), 0)
        return lines[: first + HEAD_LINES]

    @cached_property
    def filled_lines(self) -> list[str]:
        """The lines of the head that are not blank, stripped."""
        return list(filter(None, map(str.strip, self.head)))

    @cached_property
    def opens_as_json(self) -> bool:
        """A plain list on each line does not count, as those are paths."""
        first = next((line for line in self.filled_lines if not line.startswith("// ")), "")
        is_opened = first.startswith(("{", "[", '"')) and re.match(_JSON_OPENING, first)
        return bool(is_opened) and not all(map(is_list, self.filled_lines))

    @cached_property
    def json(self) -> Any:
        """The document. One that was dumped twice, and so is a string, is parsed twice."""
        document = parse_json(self.text.read())
        return parse_json(document) if isinstance(document, str) else document

    @property
    def size(self) -> int | None:
        """The size of the content in bytes, if it is known without unpacking."""
        return None if self.source.packing else self.source.size

    def notes(self) -> list[str]:
        """What is worth saying about how the bytes were stored."""
        encoding = self.text.encoding if self.container == "text" else "UTF-8"
        return [note for note in (self.source.packing, encoding) if note not in ("", "UTF-8")]


def _find_encoding(name: str, start: bytes, given: str | None) -> str:
    """The encoding of a file that begins with `start`. A byte-order mark overrules `given`."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    if given is not None:
        try:
            b"a".decode(given, "ignore")
        except (LookupError, ValueError):
            raise SkelchainError(f"no encoding is called {given!r}; {_NAME_IT}") from None
        return given
    for initials, signature, what in _FOREIGN:
        if start[:1] in initials and re.match(signature, start):
            raise SkelchainError(f"this is {what}")
    if b"\0" in start:
        even = start[::2].count(0)
        odd = start[1::2].count(0)
        if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 100:
            return "UTF-16-LE" if odd > even else "UTF-16-BE"
        raise SkelchainError(f"this is binary data in no known format; if it is text, {_NAME_IT}")
    try:
        codecs.getincrementaldecoder("UTF-8")().decode(start)
    except UnicodeDecodeError as error:
        line = start.count(b"\n", 0, error.start) + 1
        if re.search(_NOT_WESTERN, start) or not start.decode(errors="ignore").isascii():
            raise _undecodable(line, error, "UTF-8") from None
        warn(f"{name} is not UTF-8 (line {line}) and was read as Windows-1252; or give --encoding")
        return "Windows-1252"
    return "UTF-8"


def _undecodable(line: int, error: UnicodeError, encoding: str) -> LineError:
    byte = f"0x{error.object[error.start]:02x}" if isinstance(error, UnicodeDecodeError) else "here"
    return LineError(line, f"the byte {byte} is not valid {encoding}; {_NAME_IT}")


def composed(text: str) -> str:
    """Text in which what looks the same is the same: macOS stores an accent apart from its letter,
    and web pages have spaces that do not break."""
    if text.isascii():
        return text
    accents = "".join(filter(unicodedata.combining, set(text))) if len(text) > 999 else ""
    if accents and re.search(f"[{accents}]{{99}}", text):  # which take quadratic time to sort
        return text
    return unicodedata.normalize("NFC", text).replace("\xa0", " ")


def has_output_prefix(line: str) -> bool:
    """Whether the line opens with what knitr and reprex put in front of R's output."""
    return line[:3] in ("#>", "#> ", "##", "## ")


def without_output_prefix(lines: list[str]) -> list[str]:
    """Where the lines are those of a knitted document, its output alone, in the same places."""
    if sum(map(has_output_prefix, lines)) < 2:
        return lines
    return [line[2:] if has_output_prefix(line) else "" for line in lines]
