"""Tables that are written as JSON: lists of rows or of records, a record a line, or nested maps.

Matrices as NumPy, PyTorch, MATLAB and R print them. JSON's lists of numbers are among them.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any

from skelchain.formats.cells import is_number
from skelchain.formats.documents import parse_json
from skelchain.formats.file import Text
from skelchain.formats.source import LineError
from skelchain.formats.tables.batches import TextBatch, text_batches
from skelchain.runtime.errors import SkelchainError

NumberedRows = Iterable[tuple[int, Iterable[Any]]]


@dataclass(frozen=True)
class Rows:
    """A table that was written in another notation. `has_header` is None if that is not known."""

    rows: NumberedRows
    note: str
    has_header: bool | None = None


def rows_in_json(document: Any) -> Rows | None:
    """The table in a JSON document, if it holds one. Its rows count as lines."""
    if isinstance(document, dict) and _all_are(document.values(), dict):
        return Rows(_transitions(document), "JSON with a context for each outer key", True)
    if not isinstance(document, list):
        return None
    if _all_are(document, dict):
        names = _keys(document)
        rows = [names, *(map(record.get, names) for record in document)]
        return Rows(enumerate(rows), "JSON records", True)
    if _all_are(document, list) and not any(isinstance(x, list | dict) for x in chain(*document)):
        is_ragged = len(set(map(len, document))) > 1
        return Rows(enumerate(document, 1), "a JSON list of lists", False if is_ragged else None)
    if document and not any(isinstance(item, list | dict) for item in document):
        return Rows(enumerate(([item] for item in document), 1), "a JSON list", False)
    return None


def _all_are(values: Iterable[Any], kind: type) -> bool:
    return set(map(type, values)) == {kind}


def _keys(records: Iterable[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(chain.from_iterable(records)))


def _transitions(laws: dict[str, dict[str, Any]]) -> NumberedRows:
    rows = [["from", "to", "value"]]
    for context, law in laws.items():
        for symbol, value in law.items():
            if type(value) not in (int, float) and not is_number(str(value)):
                raise SkelchainError(
                    f"the JSON holds no model that is known: {symbol!r:.40} under "
                    f"{context!r:.40} is not a probability or a count"
                )
            rows.append([context, symbol, value])
    return enumerate(rows)


def records_in_lines(head: Sequence[str]) -> list[dict[str, Any]]:
    """The records on the first lines, if there are several and each line holds one."""
    lines = [line.strip() for line in head if line.strip()]
    if len(lines) > 1 and all(line[0] + line[-1] == "{}" for line in lines[:2]):
        with suppress(SkelchainError):
            return [_record(0, line) for line in lines if line[-1] == "}"]
    return []


def _record(number: int, line: str) -> dict[str, Any]:
    try:
        record = parse_json(line)
    except SkelchainError as error:
        raise LineError(number, str(error)) from None
    if not isinstance(record, dict):
        raise LineError(number, f"expected a JSON object as on the lines above, not {line!r:.60}")
    return record


@dataclass(frozen=True)
class JsonLines:
    """A record on each line of `text`. The columns, on line 0, are the keys in `names`."""

    text: Text
    names: list[str]

    @classmethod
    def of(cls, text: Text, first_records: list[dict[str, Any]]) -> "JsonLines":
        return cls(text, _keys(first_records))

    def batches(self) -> Iterator[TextBatch]:
        rows = (
            (number, map(_record(number, line).get, self.names))
            for number, line in self.text.content()
        )
        return text_batches(chain([(0, self.names)], rows))


# What knitr and reprex put in front of R's output.
_OUTPUT_PREFIX = re.compile(r"(?:#>|##)(?: |$)")
_FIRST_LINES = 20
_OPENING = r"\s*(?:\w+ *(?:=|<-)\s*)?(?:[\w.]+\(\s*)?"
_NESTED = re.compile(_OPENING + r"\[\s*\[[\s\[]*[-+.\d][^\"\]]*\]")
_MATLAB = re.compile(_OPENING + r"\[([-+.,;/\deE\s]+)\];?\s*")
_INNERMOST = re.compile(r"\[([^\[\]]*)\]")
_R_COLUMNS = re.compile(r"(?:\s*\[,\d+\])+\s*")
_R_ROW = re.compile(r"\s*\[\d+,\]")
# The line with which R's markovchain package introduces its matrix.
_MARKOVCHAIN = re.compile(r"\s*The transition matrix\s+\(by (rows|cols)\)")


def without_output_prefix(lines: list[str]) -> list[str]:
    """Where the lines are those of a knitted document, its output alone, in the same places."""
    if sum(bool(_OUTPUT_PREFIX.match(line)) for line in lines) < 2:
        return lines
    return [line[2:] if _OUTPUT_PREFIX.match(line) else "" for line in lines]


def is_printed_matrix(head: list[str]) -> bool:
    text = "\n".join(head)
    if _NESTED.match(text) or (_MATLAB.fullmatch(text) and re.search(r"\d\s*[;\n]\s*[\d.]", text)):
        return True
    # R indents the names of the columns.
    if not any(line.startswith((" ", "#", "[")) for line in head[:_FIRST_LINES]):
        return False
    lines = _printed_by_r(head)
    for mark in (_R_COLUMNS.fullmatch, _R_ROW.match, _MARKOVCHAIN.match):
        if any(map(mark, lines[:_FIRST_LINES])):
            return True
    is_knitted = lines is not head
    return _are_one_matrix(_column_blocks(lines), 1 if is_knitted else 2)


def rows_in_printed_matrix(text: str) -> Rows:
    elided = re.search(r"(?<!\S)\.\.\.(?=[,\s])|getOption\(.max\.print", text)
    if elided:
        raise LineError(
            text.count("\n", 0, elided.start()) + 1,
            "part of the matrix was left out in printing; save it with np.save or write.csv",
        )
    if _NESTED.match(text):
        return Rows(_bracketed_rows(text), "in nested brackets", False)
    if matlab := _MATLAB.fullmatch(text):
        rows = [row.replace(",", " ").split() for row in re.split("[;\n]", matlab[1])]
        return Rows(enumerate(rows, 1), "as MATLAB writes it", False)
    return _r_rows(_printed_by_r(text.split("\n")))


def _bracketed_rows(text: str) -> list[tuple[int, list[str]]]:
    """The innermost lists, which are the rows of an array of any number of axes."""
    if text.count("[") != text.count("]"):
        raise SkelchainError("the brackets of the matrix do not match; it may be cut short")
    rows: list[tuple[int, list[str]]] = []
    line = 1
    position = 0
    depth = 0
    for match in _INNERMOST.finditer(text):
        between = text[position : match.start()]
        line += between.count("\n")
        if rows and depth <= between.count("]"):
            raise LineError(line, "a second matrix starts here; keep one in the file")
        depth += between.count("[") - between.count("]")
        position = match.end()
        rows.append((line, match[1].replace(",", " ").split()))
        line += match[0].count("\n")
    return rows


def _printed_by_r(lines: list[str]) -> list[str]:
    """Comments that open with ## above a table are not output."""
    is_bare = [not _OUTPUT_PREFIX.match(line) for line in lines if line.rstrip()[-1:].isdigit()]
    return lines if 2 * sum(is_bare) > len(is_bare) else without_output_prefix(lines)


def _column_blocks(lines: list[str]) -> list[list[tuple[int, list[str]]]]:
    """R prints a broad matrix in blocks of columns, each under an indented row of their names."""
    blocks: list[list[tuple[int, list[str]]]] = []
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    indents = [len(line) - len(line.lstrip()) for _, line in filled]
    margin = min(indents, default=0)
    for (number, line), indent in zip(filled, indents, strict=True):
        cells = line.split()
        if blocks and len(cells) == len(blocks[-1][0][1]) + 1 and _are_values(cells[1:]):
            is_names = len(blocks[-1]) > 1 and indent > margin and not _R_ROW.match(line)
            if not is_names:
                blocks[-1].append((number, cells))
                continue
        # The names stand to the right of the labels of the rows.
        blocks.append([(number, cells if indent > margin else [])])
    return [block for block in blocks if len(block) > 1 and block[0][1]]


def _are_values(cells: list[str]) -> bool:
    return all(is_number(cell) or cell in ("NA", "NaN", ".") for cell in cells)


def _are_one_matrix(blocks: list[list[tuple[int, list[str]]]], least: int) -> bool:
    """Whether there are at least so many blocks, with the same rows and different columns."""
    labels = {tuple(cells[0] for _, cells in block[1:]) for block in blocks}
    names = [name for block in blocks for name in block[0][1]]
    return len(blocks) >= least and len(labels) == 1 and len(set(names)) == len(names)


def _r_rows(lines: list[str]) -> Rows:
    for number, line in enumerate(lines, 1):
        direction = _MARKOVCHAIN.match(line)
        if direction and direction[1] == "cols":
            raise LineError(number, "the matrix is by columns; print its transpose, with t()")
    blocks = _column_blocks(lines)
    if len(blocks) > 1 and blocks[0][0][1] == blocks[1][0][1]:
        raise LineError(blocks[1][0][0], "a second matrix starts here; keep one in the file")
    if not _are_one_matrix(blocks, 1):
        raise SkelchainError("this matrix that R printed is not whole; save it with write.csv")
    names = [name for block in blocks for name in block[0][1]]
    rows = []
    for pieces in zip(*(block[1:] for block in blocks), strict=True):
        line_number, (label, *_) = pieces[0]
        values = ["0" if cell == "." else cell for _, cells in pieces for cell in cells[1:]]
        rows.append((line_number, values if _R_ROW.match(label) else [label, *values]))
    if _R_COLUMNS.fullmatch(names[0]):
        return Rows(rows, "as R prints it", False)
    corner = [""] * (len(rows[0][1]) - len(names))
    return Rows([(blocks[0][0][0], [*corner, *names]), *rows], "as R prints it", True)
