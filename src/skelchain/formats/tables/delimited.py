"""Delimited text, such as CSV: splitting its lines into cells, and finding its delimiter.

Nothing in such a file says what separates its cells, and a comma may as well be a decimal mark,
punctuation or part of a label. So each candidate is scored on the first lines: by the share of
lines that have it, by how evenly it divides them, and by how often it sets a number free at the
end of a line. One that looks like prose or like a decimal mark is no candidate.
"""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from skelchain.formats.cells import is_number
from skelchain.formats.documents import is_list
from skelchain.formats.source import LineError
from skelchain.formats.tables import split_loops
from skelchain.formats.tables.batches import Strings, TextBatch

# The delimiter of a table with one column. No text holds it.
UNDIVIDED = "\0"
# A quoted cell that runs over several lines and is longer than this has lost its closing quote.
_LONGEST_QUOTED = 2**23

_DELIMITERS = "\t;|,"
_QUOTED = re.compile(r'"[^"]*"')
_JUDGED_LINES = 500
# A mark on fewer lines than this is punctuation, if those lines have spaces.
_LEAST_SHARE = 0.3
# A table with a column of paths has as many cells in at least this share of its rows.
_EVEN = 0.7


@dataclass(frozen=True)
class Dialect:
    """How lines divide into cells. A space as `delimiter` stands for any white space.

    A line that begins with one of `comment_marks` and a space is left out. If there are any such
    marks, so is a rule such as |---|.
    """

    delimiter: str
    comment_marks: str = "#"
    has_quotes: bool = True


WORDS = Dialect(" ", comment_marks="", has_quotes=False)


def split_lines(pieces: Iterable[str], dialect: Dialect) -> Iterator[TextBatch]:
    """A batch for each piece of whole lines. A quoted cell may go on in the next piece.

    >>> [list(batch.rows()) for batch in split_lines(['a, "b,c"\\n\\nd,,\\n'], Dialect(","))]
    [[(1, ['a', 'b,c']), (3, ['d'])]]
    """
    delimiter = dialect.delimiter.encode()
    marks = dialect.comment_marks.encode()
    line = 1
    unfinished = b""
    for piece in pieces:
        raw = unfinished + piece.encode(errors="replace")
        if not raw.endswith(b"\n"):
            raw += b"\n"
        data = np.frombuffer(raw, np.uint8).copy()
        rows = split_loops.split_rows(data, delimiter, marks, dialect.has_quotes)
        if len(rows.lines):
            yield TextBatch(rows.lines + line, rows.ptr, Strings(data, rows.starts, rows.ends))
        line += rows.num_lines
        unfinished = raw[rows.num_bytes :]
        if len(unfinished) > _LONGEST_QUOTED:
            break
    if unfinished:
        raise LineError(line, 'a quote (") opens here and is not closed; close it or remove it')


def comment_marks(head: list[str]) -> str:
    """The characters that open a comment. "%" does if the text begins with such a line, unless
    that is a header above a row of numbers."""
    lines = [line for line in head[:_JUDGED_LINES] if line.strip()]
    if len(lines) < 2 or not lines[0].startswith("% "):
        return "#"
    is_as_wide = any(lines[0].count(mark) == lines[1].count(mark) > 0 for mark in _DELIMITERS)
    is_header = is_as_wide and lines[1].rstrip()[-1] in "0123456789%" and lines[1][0] != "%"
    return "#" if is_header else "#%"


def _judged_lines(head: list[str]) -> list[str]:
    openings = tuple(f"{mark} " for mark in comment_marks(head))
    return [line for line in head[:_JUDGED_LINES] if line.strip() and not line.startswith(openings)]


def find_delimiter(head: list[str]) -> str | None:
    """The one of tab, semicolon, bar and comma that divides the lines most evenly, if any does."""
    if all(is_list(line.strip()) for line in head if line.strip()):
        return UNDIVIDED
    lines = _judged_lines(head)
    if _is_spaced(lines):
        return " "
    lines = [_QUOTED.sub("q", line.rstrip(" ")) for line in lines]
    has_paths = any(" > " in line for line in lines)
    scores: dict[str, float] = {}
    for mark in _DELIMITERS:
        bare = [line.strip() for line in lines] if mark == "\t" else lines
        counts = Counter(filter(None, (line.count(mark) for line in bare)))
        if not counts or _is_prose(lines, mark):
            continue
        # Bars that the header lacks are in the labels, if commas divide all the lines alike.
        is_even = max(counts.values()) == len(lines)
        rivals = [other for other in scores if other != "|" or "|" in lines[0] or not is_even]
        if mark == "," and any(_commas_are_decimal(lines, other) for other in rivals):
            continue
        share = counts.total() / len(lines)
        evenness = max(counts.values()) / len(lines)
        share_with_value = _share_ending_in_number(lines, mark)
        if share < _LEAST_SHARE and any(" " in line.strip() for line in lines if mark in line):
            continue
        is_uneven = evenness < _EVEN or any(f"{mark} > " in line for line in lines)
        if has_paths and mark != "\t" and is_uneven and not share_with_value:
            continue  # it is part of some steps
        scores[mark] = share + evenness + share_with_value
    return max(scores, key=scores.__getitem__, default=None)


def _is_spaced(lines: list[str]) -> bool:
    """Whether this is as R's write.table leaves it: even rows under names that are in quotes, or
    that begin with an id or the source of an edge."""
    rows = [_QUOTED.sub('"', line).split() for line in lines]
    if len(rows) < 3 or any(re.search(f"[{_DELIMITERS}]", _QUOTED.sub("", line)) for line in lines):
        return False
    header = rows[0]
    is_named = set(header) == {'"'} or header[0].lower() in ("id", "case", "source", "src")
    widths = set(map(len, rows[1:]))
    return is_named and widths != {1} and widths in ({len(header)}, {len(header) + 1})


def _is_prose(lines: list[str], mark: str) -> bool:
    """Punctuation has a space after it and whole phrases between."""
    if mark not in ",;":
        return False
    text = "\n".join(line for line in lines if mark in line) + "\n"
    before_space = text.count(mark + " ") + text.count(mark + "\n")
    num_cells = text.count(mark) + text.count("\n")
    num_words = len(text.replace(" > ", ">").split())
    has_sentences = 2 * len(re.findall(r"[.!?]$", text, re.MULTILINE)) > text.count("\n")
    return before_space >= 0.7 * text.count(mark) and (num_words > 2 * num_cells or has_sentences)


def _commas_are_decimal(lines: list[str], delimiter: str) -> bool:
    """Whether the cells with a comma are mostly numbers. A cell such as ",5" is a cut-off label's
    neighbour and no number."""
    cells = [cell.strip() for line in lines if delimiter in line for cell in line.split(delimiter)]
    are_numbers = [is_number(cell) and cell[0] != "," for cell in cells if "," in cell]
    return 2 * sum(are_numbers) > len(are_numbers)


def _share_ending_in_number(lines: list[str], mark: str) -> float:
    """Where labels hold one mark and another separates them, only that one sets a value free."""
    last_cells = [line.rpartition(mark)[2].strip() for line in lines if mark in line]
    return sum(is_number(cell) and cell[0] != "," for cell in last_cells) / len(lines)


def is_spaced_numbers(head: list[str], fractional: bool) -> bool:
    """Whether the lines are columns between spaces that end in a number, as `savetxt` writes."""
    rows = [line.split() for line in _judged_lines(head) if line[0] != "#"]
    numeric = [row for row in rows if len(row) > 1 and is_number(row[-1])]
    if len(numeric) < max(2, len(rows) / 2) or len(set(map(len, numeric[1:]))) > 1:
        return False
    cells = (cell for row in numeric for cell in row)
    return not fractional or any(is_number(cell) and not cell.isdigit() for cell in cells)


def mostly_end_in_numbers(head: list[str]) -> bool:
    rows = [line.split() for line in _judged_lines(head)]
    return 2 * sum(len(row) > 1 and is_number(row[-1]) for row in rows) >= len(rows)


def csv_writer(out: BinaryIO) -> Any:
    return csv.writer(codecs.getwriter("utf-8")(out), lineterminator="\n")
