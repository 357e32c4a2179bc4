"""Numbers as people write them: 0.25, 0,25, 25%, 1/4, 1,234 or 1 234.

Most can be read in only one way. But 1.234 is a little over one in England and over a thousand in
Germany, so a number is read with the decimal mark of its file, which `decimal_mark` finds from the
numbers that do tell. If none does, such a number is refused and not guessed.
"""

import math
import re
from collections.abc import Iterable

from skelchain.formats.source import LineError

_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_GROUPED = re.compile(
    r"[-+]?[1-9][0-9]{0,2}([., '\xa0\u202f\u2019])[0-9]{3}(?:\1[0-9]{3})*(?!\1)([.,][0-9]*)?"
)
# One and a bit, or over a thousand: only the rest of the file can tell.
_TWO_WAYS = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_FRACTION = re.compile(r"([0-9]{1,300}) ?/ ?([1-9][0-9]{0,299})")
_FLOATED = re.compile(r"-?[0-9]+\.0")
_NOT_ZERO = re.compile(r"[-+0.]*[1-9]")


def _with_point(cell: str, mark: str | None) -> str | None:
    """A decimal number as Python writes it, or None if `cell` is not one."""
    grouped = _GROUPED.fullmatch(cell)
    if grouped and not (grouped[1] == mark and _TWO_WAYS.fullmatch(cell)):
        cell = cell.replace(grouped[1], "")
    cell = cell.replace(",", ".")
    return cell if _PLAIN.fullmatch(cell) else None


def _bare(cell: str) -> str:
    return cell.removesuffix("%").rstrip().replace("\u2212", "-")


def is_number(cell: str) -> bool:
    return bool(
        _PLAIN.fullmatch(cell) or _FRACTION.fullmatch(cell) or _with_point(_bare(cell), ".")
    )


def is_whole(cell: str) -> bool:
    return cell.isascii() and cell.removeprefix("-").isdigit()


def is_fractional(cell: str) -> bool:
    """Whether `cell` is a number, but not such as 2, 2.0 or 2E+00."""
    if _PLAIN.fullmatch(cell):
        return not float(cell).is_integer()
    return is_number(cell)


def mixes_floats(columns: Iterable[Iterable[str]]) -> bool:
    """Whether some columns have 1 where others have 1.0, as pandas writes those with a gap."""
    kinds = set()
    for column in columns:
        if cells := list(filter(None, column)):
            floats = all(map(_FLOATED.fullmatch, cells))
            if not floats and not all(map(is_whole, cells)):
                return False
            kinds.add(floats)
    return len(kinds) == 2


def unfloated(cell: str) -> str:
    return cell.removesuffix(".0")


def decimal_mark(cells: Iterable[str], otherwise: str | None) -> str | None:
    """The decimal mark that the first telling number among `cells` has."""
    for cell in map(_bare, cells):
        if ("." in cell or "," in cell) and not _TWO_WAYS.fullmatch(cell) and is_number(cell):
            last = max(".,", key=cell.rfind)
            return last if cell.count(last) == 1 else ".,".replace(last, "")
    return otherwise


def number(line: int, cell: str, mark: str | None = ".") -> float:
    """The value of `cell`. `mark` is the decimal mark of the file, if it is known."""
    text = cell
    scale = 100 if cell.endswith("%") else 1
    if mark != "." or not _PLAIN.fullmatch(cell):
        if fraction := _FRACTION.fullmatch(cell):
            return int(fraction[1]) / int(fraction[2])
        bare = _bare(cell)
        if mark is None and _TWO_WAYS.fullmatch(bare):
            raise LineError(
                line,
                f"{cell} may have a decimal mark or a mark of thousands; "
                "give --decimal . or --decimal ,",
            )
        text = _with_point(bare, mark) or ""
        if not text:
            raise LineError(line, f"expected a number, such as 0.25, 25% or 1/4, not {cell!r:.60}")
    value = float(text) / scale
    if math.isinf(value) or (value == 0 and _NOT_ZERO.match(text)):
        raise LineError(line, f"{cell:.60} is outside the range of a float, 5e-324 to 1e308")
    return value


def amount(line: int, cell: str, mark: str | None = ".") -> float:
    """A probability, count or weight."""
    if cell.isascii() and cell.isdigit() and len(cell) < 16:  # most counts, and no float loses them
        return float(cell)
    value = number(line, cell, mark)
    if value < 0:
        raise LineError(line, f"{cell:.60} is negative, which no probability or count can be")
    return value


def index(line: int, cell: str, low: int = 0, high: int = 10**18) -> int:
    if cell.isascii() and cell.isdigit() and len(cell) < 20 and low <= int(cell) <= high:
        return int(cell)
    span = f" from {low} to {high}" if high < 10**18 else ""
    raise LineError(line, f"expected a whole number{span}, not {cell!r:.60}")
