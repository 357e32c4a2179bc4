"""Finding the table in a file: a workbook, Parquet, JSON, a printed matrix or delimited text.

Whatever holds it, the result is a `Preview`, so that each format of table is read from all of
them by one reader. A table that was made for people seldom begins in the first cell. A title, notes
or names for groups of columns may stand above its header, and empty columns to its left. Those are
told from the first rows and left out, and the description says from which line the table was read.
"""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, takewhile

from skelchain.formats.cells import is_number
from skelchain.formats.documents import records_in_lines
from skelchain.formats.file import HEAD_LINES, WORKBOOKS, File
from skelchain.formats.options import MISSING
from skelchain.formats.source import LineError
from skelchain.formats.tables import nested
from skelchain.formats.tables.batches import Row, text_batches
from skelchain.formats.tables.delimited import (
    UNDIVIDED,
    Dialect,
    comment_marks,
    find_delimiter,
    mostly_end_in_numbers,
    split_lines,
)
from skelchain.formats.tables.headings import PROBABILITIES, WEIGHTS, is_usual, key
from skelchain.formats.tables.preview import Preview, RowsInMemory, Sheet
from skelchain.runtime.errors import SkelchainError

_MOST_TITLES = 10
# A row with this many cells is no note, whatever they say.
_FEWEST_CELLS_OF_DATA = 4

_DELIMITER_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces", "|": "bars"}


def file_table(file: File) -> Preview:
    """The table in a file of any kind. Text in no other notation is taken to be delimited."""
    name = file.source.name
    if file.container in WORKBOOKS:
        from skelchain.formats.tables.workbook import read_worksheet

        worksheet = read_worksheet(file.source, file.container, file.options.sheet)
        sheet = Sheet(name, RowsInMemory(worksheet.rows))
        return _without_margins(_preview(file, sheet, f"sheet {worksheet.name!r}"))
    if file.options.sheet is not None:
        raise SkelchainError("this is not a workbook; leave out --sheet")
    if file.container == "parquet":
        from skelchain.formats.tables.frames import ParquetFile

        return _preview(file, Sheet(name, ParquetFile(file.source)), "Parquet", True)
    return notated_table(file) or _delimited_table(file)


def notated_table(file: File) -> Preview | None:
    """The table in JSON or in a printed matrix, if the text is one of those."""
    if file.options.delimiter is not None:
        return None
    if records := records_in_lines(file.head):
        store = nested.JsonLines.of(file.text, records)
        return _preview(file, Sheet(file.source.name, store, first=0), "JSON lines", True)
    found: nested.NotatedRows | None = None
    if nested.is_printed_matrix(file.head):
        found = nested.rows_in_printed_matrix(file.text.read())
    elif file.opens_as_json:
        found = nested.rows_in_json(file.json)
    if found is None:
        return None
    sheet = Sheet(file.source.name, RowsInMemory(list(text_batches(found.rows))), first=0)
    return _preview(file, sheet, found.note, found.has_header)


def _preview(file: File, sheet: Sheet, note: str, has_header: bool | None = None) -> Preview:
    options = file.options if has_header is None else replace(file.options, header=has_header)
    return Preview(sheet, sheet.first_rows(HEAD_LINES), options, file.expect, (note,))


def _delimited_table(file: File) -> Preview:
    declared = re.fullmatch(r'"?sep=(.)"?', file.head[0].strip(" "))
    delimiter = file.options.delimiter or (declared[1] if declared else _delimiter(file))
    dialect = Dialect(delimiter, comment_marks(file.head))
    sheet = Sheet.of_text(file.text, dialect, first=2 if declared else 1)
    head = "\n".join(file.head)
    sample: list[Row] = []
    with suppress(LineError):  # the head may end inside a quoted cell
        for batch in split_lines([head], dialect):
            sample += [row for row in batch.rows() if row[0] >= sheet.first]
    if len(sample) < 2:
        sample = sheet.first_rows(2)
    notes = [f"separated by {_DELIMITER_NAMES.get(delimiter, repr(delimiter))}"]
    notes = [] if delimiter == UNDIVIDED else notes
    table = _without_margins(Preview(sheet, sample, file.options, file.expect, tuple(notes)))
    top_line = file.head[table.sheet.first - 1 : table.sheet.first]
    ends_in_name = any(not line.rstrip(' "').endswith(delimiter) for line in top_line)
    num_codes = sum(len(cells) + 1 for _, cells in sample) + head.count(">")
    size = file.size and file.size * num_codes // len(head)
    return replace(table, header_ends_in_name=ends_in_name, size=size)


def _delimiter(file: File) -> str:
    if found := find_delimiter(file.head):
        return found
    options = file.options
    if any(">" in line for line in file.head):
        # As in "a>b 3", where a path has no spaces of its own.
        is_weighted = all(len(line.split()) in (0, 2) for line in file.head)
        return " " if is_weighted and mostly_end_in_numbers(file.head) else UNDIVIDED
    has_columns = options.format or options.columns or mostly_end_in_numbers(file.head)
    return " " if has_columns and options.format != "column" else UNDIVIDED


def _without_margins(table: Preview) -> Preview:
    """Without what stands above the header, and without empty columns on the left."""
    num_above = _rows_above_behaviours(table.sample) or _count_titles(table.sample)
    if table.options.header is not False and _spans_columns(table.sample[num_above:]):
        num_above += 1
    sample = table.sample[num_above:]
    first_line, top = sample[0]
    if len(sample) == 1 and len(top) > 1 and not top[0] and table.options.header is None:
        raise table.only_header()  # of a matrix, with its empty corner
    notes = (*table.notes, f"from line {first_line}") if num_above else table.notes
    indent = min(next(i for i, text in enumerate(cells) if text) for _, cells in sample)
    sample = [(line, cells[indent:]) for line, cells in sample]
    sheet = replace(table.sheet, first=first_line, indent=indent)
    return replace(table, sheet=sheet, sample=sample, notes=notes)


def _rows_above_behaviours(sample: Sequence[Row]) -> int:
    """BORIS describes the observation, in any number of rows, above the header of its events."""
    if key(sample[0][1][0]) != "observationid":
        return 0
    keys = (set(map(key, cells)) for _, cells in sample)
    return next((i for i, names in enumerate(keys) if {"time", "behavior"} <= names), 0)


def _count_titles(sample: Sequence[Row]) -> int:
    """How many rows at the top are a title or notes, and no part of the table."""
    rows = [list(filter(None, cells)) for _, cells in sample]
    seen = Counter(chain.from_iterable(rows))
    usual_width = Counter(map(len, rows[len(rows) // 2 :])).most_common(1)[0][0]
    greatest_width = max(len(cells) for _, cells in sample)

    def is_note(index: int) -> bool:
        filled = rows[index]
        cells = sample[index][1]
        few_cells = len(filled) < min(max(usual_width, 2), _FEWEST_CELLS_OF_DATA)
        is_short = len(filled) == 1 < usual_width or (_is_phrase(filled) and few_cells)
        has_corner = not cells[0] and len(cells) == greatest_width
        is_data = seen[filled[0]] > 1 or is_number(filled[0]) or ">" in filled[0]
        return is_short and not has_corner and not is_data

    count = len(list(takewhile(is_note, range(min(_MOST_TITLES, len(rows) - 2)))))
    if not count:
        return 0
    notes = rows[:count]
    top, *body = rows[count:]
    are_single_cells = max(map(len, notes)) == 1
    stand_apart = sample[count][0] > sample[count - 1][0] + 1
    has_spaces = any(" " in text.replace(" > ", "") for text in chain.from_iterable(body))
    if all(map(_is_phrase, notes)) and (stand_apart or (are_single_cells and not has_spaces)):
        return count
    if usual_width == 1:
        return 0
    is_numeric = 2 * sum(any(map(is_number, row)) for row in body) > len(body)
    is_named = not any(map(is_number, top)) and (is_numeric or all(seen[t] == 1 for t in top))
    is_header = is_named and len(top) >= max(map(len, body)) - 1
    return count if is_header or (is_numeric and are_single_cells) else 0


def _is_phrase(cells: list[str]) -> bool:
    return any(" " in text for text in cells) or cells[0].endswith(":") or cells[0][0] == "#"


def _spans_columns(sample: Sequence[Row]) -> bool:
    """Whether the top row is the upper half of a header, with a name for each group of columns."""
    if len(sample) < 3:
        return False
    upper, lower, *body = (cells for _, cells in sample)
    if not _could_be_header(lower) or len(lower) < len(upper):
        return False
    has_gaps = "" in upper[1:] or (not upper[0] and len(upper) < len(lower))
    # Under a full header, a row that lacks its number is a faulty row, unless it has better names.
    names_value = key(upper[-1]) in WEIGHTS | PROBABILITIES or any(map(is_usual, upper))
    has_better_names = sum(map(is_usual, lower)) >= max(sum(map(is_usual, upper)), 1)
    is_better = has_better_names or len(lower) > len(upper) or not names_value
    above_numbers = bool(lower[0]) and all(is_number(cells[-1]) for cells in body)
    if not (has_gaps or (above_numbers and is_better)):
        return False
    below = {text for cells in body for text in cells[1:]} - {""}
    return below.isdisjoint(upper + lower) and not any(map(is_number, upper))


def _could_be_header(cells: list[str]) -> bool:
    """As against a row of units, or a row of data with a missing value."""
    is_data = any(is_number(text) or ">" in text or text[:1] == "#" for text in cells)
    are_names = len(set(cells)) == len(cells) and all(map(key, cells[1:]))
    return are_names and not is_data and cells[-1] not in MISSING
