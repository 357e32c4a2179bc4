"""Tables that are written in a notation, and not with a delimiter.

In JSON a table is a list of rows or of records, a record on each line, or a map of maps. A matrix
may also have been copied from the screen, as NumPy, PyTorch, MATLAB or R print it. Each is turned
into plain rows here, so that detection and the readers treat it as they would the same table in a
CSV file. A print that leaves entries out, or holds two matrices, is refused.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

from skelchain.formats.cells import is_number
from skelchain.formats.documents import parse_record
from skelchain.formats.file import Text, has_output_prefix, without_output_prefix
from skelchain.formats.source import LineError
from skelchain.formats.tables.batches import TextBatch, text_batches
from skelchain.runtime.errors import SkelchainError

NumberedRows = Iterable[tuple[int, Iterable[Any]]]

_FIRST_LINES = 20
_OPENING = r"\s*(?:\w+ *(?:=|<-)\s*)?(?:[\w.]+\(\s*)?"
_NESTED = _OPENING + r"\[\s*\[[\s\[]*[-+.\d][^\"\]]*\]"
_MATLAB = _OPENING + r"\[([-+.,;/\deE\s]+)\];?\s*"
_INNERMOST = r"\[([^\[\]]*)\]"
_R_COLUMNS = r"(?:\s*\[,\d+\])+\s*"
_R_ROW = r"\s*\[\d+,\]"
# The line with which R's markovchain package introduces its matrix.
_MARKOVCHAIN = r"\s*The transition matrix\s+\(by (rows|cols)\)"


@dataclass(frozen=True)
class NotatedRows:
    """A table that was written in another notation. `has_header` is None if that is not known."""

    rows: NumberedRows
    note: str
    has_header: bool | None = None


def rows_in_json(document: Any) -> NotatedRows | None:
    """The table in a JSON document, if it holds one. Its rows count as lines."""
    if isinstance(document, dict) and _all_are(document.values(), dict):
        return NotatedRows(_transitions(document), "JSON with a context for each outer key", True)
    if not isinstance(document, list):
        return None
    if _all_are(document, dict):
        names = _field_names(document)
        rows = [names, *(map(record.get, names) for record in document)]
        return NotatedRows(enumerate(rows), "JSON records", True)
    if _all_are(document, list) and not any(isinstance(x, list | dict) for x in chain(*document)):
        is_ragged = len(set(map(len, document))) > 1
        return NotatedRows(
            enumerate(document, 1), "a JSON list of lists", False if is_ragged else None
        )
    if document and not any(isinstance(item, list | dict) for item in document):
        return NotatedRows(enumerate(([item] for item in document), 1), "a JSON list", False)
    return None


def _all_are(values: Iterable[Any], kind: type) -> bool:
    return set(map(type, values)) == {kind}


def _field_names(records: Iterable[dict[str, Any]]) -> list[str]:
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


@dataclass(frozen=True)
class JsonLines:
    """A record on each line of `text`. The columns, on line 0, are the keys in `names`."""

    text: Text
    names: list[str]

    @classmethod
    def of(cls, text: Text, first_records: list[dict[str, Any]]) -> "JsonLines":
        return cls(text, _field_names(first_records))

    def batches(self) -> Iterator[TextBatch]:
        rows = (
            (number, map(parse_record(number, line).get, self.names))
            for number, line in self.text.content()
        )
        return text_batches(chain([(0, self.names)], rows))


def is_printed_matrix(head: list[str]) -> bool:
    text = "\n".join(head)
    if "[" in text and _is_bracketed(text):
        return True
    # R indents the names of the columns.
    if not any(line.startswith((" ", "#", "[")) for line in head[:_FIRST_LINES]):
        return False
    lines = _printed_by_r(head)
    for line in lines[:_FIRST_LINES]:
        if re.fullmatch(_R_COLUMNS, line) or re.match(_R_ROW, line) or re.match(_MARKOVCHAIN, line):
            return True
    is_knitted = lines is not head
    return _are_one_matrix(_column_blocks(lines), 1 if is_knitted else 2)


def _is_bracketed(text: str) -> bool:
    if re.match(_NESTED, text):
        return True
    return bool(re.fullmatch(_MATLAB, text) and re.search(r"\d\s*[;\n]\s*[\d.]", text))


def rows_in_printed_matrix(text: str) -> NotatedRows:
    elided = re.search(r"(?<!\S)\.\.\.(?=[,\s])|getOption\(.max\.print", text)
    if elided:
        raise LineError(
            text.count("\n", 0, elided.start()) + 1,
            "part of the matrix was left out in printing; save it with np.save or write.csv",
        )
    if re.match(_NESTED, text):
        return NotatedRows(_bracketed_rows(text), "in nested brackets", False)
    if matlab := re.fullmatch(_MATLAB, text):
        rows = [row.replace(",", " ").split() for row in re.split("[;\n]", matlab[1])]
        return NotatedRows(enumerate(rows, 1), "as MATLAB writes it", False)
    return _r_rows(_printed_by_r(text.split("\n")))


def _bracketed_rows(text: str) -> list[tuple[int, list[str]]]:
    """The innermost lists, which are the rows of an array of any number of axes."""
    if text.count("[") != text.count("]"):
        raise SkelchainError("the brackets of the matrix do not match; it may be cut short")
    rows: list[tuple[int, list[str]]] = []
    line = 1
    position = 0
    depth = 0
    for match in re.finditer(_INNERMOST, text):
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
    is_bare = [not has_output_prefix(line) for line in lines if line.rstrip()[-1:].isdigit()]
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
            is_names = len(blocks[-1]) > 1 and indent > margin and not re.match(_R_ROW, line)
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


def _r_rows(lines: list[str]) -> NotatedRows:
    for number, line in enumerate(lines, 1):
        direction = re.match(_MARKOVCHAIN, line)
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
        rows.append((line_number, values if re.match(_R_ROW, label) else [label, *values]))
    if re.fullmatch(_R_COLUMNS, names[0]):
        return NotatedRows(rows, "as R prints it", False)
    corner = [""] * (len(rows[0][1]) - len(names))
    return NotatedRows([(blocks[0][0][0], [*corner, *names]), *rows], "as R prints it", True)
