"""One sheet of a workbook (.xlsx, .xls or .ods) as batches. This needs the `tables` extra.

Calamine reads the values. But it gives a cell that holds an error, or a formula that was never
calculated, as empty or as 0, and in a matrix that would be a forbidden transition. So the second
half of this file searches each kind of workbook for such cells. An error is put back as the text
that a spreadsheet shows, and a formula without a value is refused.
"""

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from typing import Any
from xml.etree import ElementTree

from skelchain.formats.options import flag
from skelchain.formats.source import LineError, Source, decoding, import_extra
from skelchain.formats.tables.batches import TextBatch, text_batches
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import limit, require

# A row and a column, from 0.
_Place = tuple[int, int]

_ERROR_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
# The BIFF8 records that start a worksheet, and BoolErr, Formula and Index.
_XLS_SHEET = b"\x09\x08\x10\x00\x00\x06\x10\x00"
_XLS_ERROR = re.compile(rb"\x05\x02\x08\x00(...\x00)..(.)\x01", re.DOTALL)
_XLS_FORMULA = re.compile(rb"\x06\x00..(...\x00)..([\x00-\x03])\x00(.)\x00{3}\xff\xff", re.DOTALL)
_XLS_INDEX = b"\x0b\x02"
_XLS_INDEX_WITHIN = 32
_XLS_ERROR_RESULT = b"\x02"
_XLS_NO_RESULT = b"\x03"

# A sheet with no more cells than this is a note, and not the data.
_MOST_CELLS_OF_A_NOTE = 3
# A spreadsheet stores a clock time as days since this moment, so 25:00 comes out as a date.
_DAY_ZERO = datetime(1899, 12, 31)
_LAST_DAY_OF_A_CLOCK = date(1900, 2, 28)


@dataclass(frozen=True)
class Worksheet:
    """One sheet of a workbook, as batches. `name` is the sheet's own."""

    name: str
    rows: list[TextBatch]


def read_worksheet(source: Source, container: str, given: str | None) -> Worksheet:
    """The sheet that was asked for, or the only visible one with more than a note on it."""
    calamine = import_extra("python_calamine", "a workbook")
    content = b"".join(source.chunks())
    with decoding("the workbook"):
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets]
        errors = _faults_by_sheet(content, container, names)
        if given is None:
            visible = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
            if len(visible) > 1:
                visible = [name for name in visible if _is_filled(book.get_sheet_by_name(name))]
            names = visible or names[:1]
        name = _chosen_sheet(names, given)
        sheet = book.get_sheet_by_name(name)
        cells = sheet.to_python(skip_empty_area=False)
        for (row, column), error in errors[name].checked().items():
            cells += [[] for _ in range(row + 1 - len(cells))]
            cells[row] += [""] * (column + 1 - len(cells[row]))
            cells[row][column] = error
        _fill_merged(cells, sheet.merged_cell_ranges or _trimmed(cells, errors[name].merged))
    return Worksheet(name, list(text_batches(_with_clocks(cells))))


def _chosen_sheet(names: list[str], given: str | None) -> str:
    if given in names or (given is None and len(names) == 1):
        return given or names[0]
    cause = "several sheets hold data" if given is None else f"no sheet is called {given!r}"
    raise SkelchainError(f"{cause}; give {' or '.join(flag('sheet', name) for name in names)}")


def _is_filled(sheet: Any) -> bool:
    num_cells = 0
    for row in sheet.iter_rows() if sheet.height else ():
        num_cells += sum(value != "" for value in row)
        if num_cells > _MOST_CELLS_OF_A_NOTE:
            return True
    return False


def _trimmed(cells: list[list[Any]], ranges: list[Any]) -> list[Any]:
    """Each range up to the next value in its column, as pandas overstates them in .ods."""
    trimmed = []
    for (top, column), (bottom, _) in ranges:
        below = range(top + 1, min(bottom + 1, len(cells)))
        filled = (row for row in below if cells[row][column : column + 1] not in ([], [""]))
        trimmed.append(((top, column), (next(filled, bottom + 1) - 1, column)))
    return trimmed


def _fill_merged(cells: list[list[Any]], ranges: list[Any]) -> None:
    """The value of cells that are merged down a column is stored once, and holds for all of them.
    That is how pandas writes an index of several levels."""
    for (top, column), (bottom, last_column) in ranges:
        if column != last_column:
            continue
        for row in cells[top + 1 : bottom + 1]:
            if column < len(row) and any(value != "" for value in row):
                row[column] = cells[top][column]


def _with_clocks(cells: list[list[Any]]) -> Iterator[tuple[int, list[Any]]]:
    """The numbered rows. In a column of clock times, one past 24 hours is a duration."""
    clocks = {i for row in cells for i, value in enumerate(row) if type(value) is time}
    for line, row in enumerate(cells, 1):
        for column in clocks.intersection(range(len(row))):
            row[column] = _as_clock(row[column])
        yield line, row


def _as_clock(value: Any) -> Any:
    if type(value) is date:
        value = datetime.combine(value, time())
    if isinstance(value, datetime) and value.date() <= _LAST_DAY_OF_A_CLOCK:
        elapsed: timedelta = value - _DAY_ZERO
        return elapsed
    return value


@dataclass
class _Faults:
    """What is wrong on one sheet, and the `merged` ranges that Calamine does not report."""

    errors: dict[_Place, str] = field(default_factory=dict)
    uncalculated: dict[_Place, str] = field(default_factory=dict)
    merged: list[tuple[_Place, _Place]] = field(default_factory=list)

    def checked(self) -> dict[_Place, str]:
        """The error that each cell shows, unless a formula has no value at all."""
        for (row, _), formula in self.uncalculated.items():
            raise LineError(
                row + 1,
                f"the formula {formula:.40} has no stored value; "
                "open the workbook in a spreadsheet and save it",
            )
        return self.errors


def _faults_by_sheet(content: bytes, container: str, sheets: list[str]) -> dict[str, _Faults]:
    """The faults of each of the worksheets, which are named in the order of the file."""
    found = {name: _Faults() for name in sheets}
    if container == "xls":
        found.update(zip(sheets, map(_xls_faults, content.split(_XLS_SHEET)[1:]), strict=False))
        return found
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        found.update(_ods_faults(archive) if container == "ods" else _xlsx_faults(archive))
    return found


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    """By their names without a namespace."""
    return {name.rpartition("}")[2]: value for name, value in element.items()}


def _xlsx_faults(archive: zipfile.ZipFile) -> Iterator[tuple[str, _Faults]]:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    paths = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
    is_stale = any(e.get("fullCalcOnLoad") in ("1", "true") for e in book.iterfind("{*}calcPr"))
    for sheet in map(_attributes, book.iterfind("{*}sheets/{*}sheet")):
        xml = archive.read(posixpath.normpath(paths[sheet["id"]]).lstrip("/"))
        if re.search(rb'[<:]f[ >/]| t="e"', xml) or _stated_size(xml) > limit("cells"):
            yield sheet["name"], _xlsx_sheet_faults(xml, is_stale)


def _stated_size(xml: bytes) -> int:
    stated = re.search(rb'dimension ref="\w+:(\w+)"', xml[:4096])
    row, column = _place(stated[1].decode()) if stated else (0, 0)
    return (row + 1) * (column + 1)


def _place(reference: str) -> _Place:
    letters = reference.rstrip("0123456789")
    column = 0
    for letter in letters:
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(reference[len(letters) :]) - 1, column - 1


def _xlsx_cells(xml: bytes) -> Iterator[tuple[_Place, ElementTree.Element]]:
    """A row or cell that does not state its place follows the one before."""
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}row"):
            row = int(element.get("r", row + 2)) - 1
            column = -1
            for cell in element:
                column = _place(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
                yield (row, column), cell
            element.clear()


def _xlsx_sheet_faults(xml: bytes, is_stale: bool) -> _Faults:
    """A program that cannot calculate stores nothing, or else stores 0 for every formula and
    marks the workbook as stale."""
    faults = _Faults()
    zeros: dict[_Place, str] = {}
    is_calculated = not is_stale
    num_rows = 0
    num_columns = 0
    for place, cell in _xlsx_cells(xml):
        value = cell.findtext("{*}v")
        formula = cell.findtext("{*}f")
        if len(cell):
            num_rows = place[0] + 1
            num_columns = max(num_columns, place[1] + 1)
        if cell.get("t") == "e":
            faults.errors[place] = value or "#N/A"
        if formula is None:
            continue
        if value == "0":
            zeros[place] = f"={formula}"
        elif value or cell.get("t") in ("str", "inlineStr"):
            is_calculated = True
        elif is_stale or '""' not in formula:
            faults.uncalculated[place] = f"={formula}"
    require("cells", num_rows * num_columns, "a sheet of this shape", "delete its stray cells")
    if not is_calculated:
        faults.uncalculated.update(zeros)
    return faults


def _ods_faults(archive: zipfile.ZipFile) -> Iterator[tuple[str, _Faults]]:
    xml = archive.read("content.xml")
    if b":formula=" not in xml and b":number-rows-spanned=" not in xml:
        return
    has_covered_cells = b":covered-table-cell" in xml  # pandas writes none, and false widths
    for table in ElementTree.fromstring(xml).iterfind(".//{*}table"):
        faults = _Faults()
        row = 0
        for cells in table.iterfind(".//{*}table-row"):
            column = 0
            for cell in cells:
                about = _attributes(cell)
                shown = "".join(cell.itertext())
                if about.get("value-type") == "error":
                    faults.errors[row, column] = shown or "#N/A"
                elif "formula" in about and "value-type" not in about and not len(cell):
                    faults.uncalculated[row, column] = about["formula"].removeprefix("of:")
                height = int(about.get("number-rows-spanned", 1))
                is_broad = has_covered_cells and int(about.get("number-columns-spanned", 1)) > 1
                if height > 1 and not is_broad:
                    faults.merged.append(((row, column), (row + height - 1, column)))
                column += int(about.get("number-columns-repeated", 1))
            row += int(_attributes(cells).get("number-rows-repeated", 1))
        yield _attributes(table).get("name", ""), faults


def _xls_faults(records: bytes) -> _Faults:
    """A formula that was never calculated looks like one whose result is empty text. It is taken
    for the former unless the sheet opens with an index of its rows, as Excel writes it."""
    faults = _Faults()
    for place, code in _XLS_ERROR.findall(records):
        faults.errors[struct.unpack("<HH", place)] = _ERROR_CODES.get(code[0], "#N/A")
    is_indexed = _XLS_INDEX in records[:_XLS_INDEX_WITHIN]
    for place, kind, code in _XLS_FORMULA.findall(records):
        row, column = struct.unpack("<HH", place)
        if kind == _XLS_ERROR_RESULT:
            faults.errors[row, column] = _ERROR_CODES.get(code[0], "#N/A")
        elif kind == _XLS_NO_RESULT and not is_indexed:
            faults.uncalculated[row, column] = f"in column {column + 1}"
    return faults
