"""The numbers in a column, all at once. Only one that is unusual is looked at by itself."""

from collections.abc import Callable

import numpy as np

from skelchain.formats.cells import amount
from skelchain.formats.source import LineError
from skelchain.formats.tables import cell_loops
from skelchain.formats.tables.batches import Column, spell
from skelchain.formats.tables.strings import Strings, Vocabulary
from skelchain.trees.arrays import AnyArray, Integers, Mask, Weights


def plain_numbers(cells: Strings) -> Weights:
    """The value of each cell such as -1.5e3, and NaN for all others and for what no float holds."""
    values, is_plain = cell_loops.read_decimals(cells)
    long = np.flatnonzero(is_plain & np.isnan(values))
    if len(long):
        distinct = Vocabulary()
        codes = distinct.codes(cells.take(long))
        found = np.fromstring(distinct.strings().joined(b" ").tobytes(), sep=" ")
        values[long] = np.where(np.isinf(found) | (found == 0), np.nan, found)[codes]
    return values


def amounts(
    column: Column, lines: Integers, mark: str | None, blank: float | None = None
) -> Weights:
    """The probability, count or weight in each cell. `blank` is the value of an empty cell.

    `mark` is the decimal mark of the file, if it is known.
    """
    if not isinstance(column, Strings):
        return _typed_amounts(column, lines, blank)
    values = plain_numbers(column)
    unusual = ~(values >= 0)
    if mark != ".":  # 1.250 may then be over a thousand
        unusual |= _has_point_before_three_digits(column)

    def read(line: int, text: str) -> float:
        return blank if blank is not None and text in ("", "-") else amount(line, text, mark)

    return completed(values, unusual, column, lines, read)


def completed(
    values: Weights,
    unusual: Mask,
    cells: Strings,
    lines: Integers,
    read: Callable[[int, str], float],
) -> Weights:
    """`values`, with the `unusual` ones replaced by read(line, text), once for each text."""
    rows = np.flatnonzero(unusual)
    if len(rows):
        labels = cells.take(rows).labels()
        first_rows = rows[np.unique(labels.codes, return_index=True)[1]]
        found = map(read, lines[first_rows].tolist(), labels.texts)
        values[rows] = np.fromiter(found, float)[labels.codes]
    return values


def _has_point_before_three_digits(cells: Strings) -> Mask:
    length = len(".000")
    found: Mask = cells.lengths > length
    found[found] = cells.data[cells.ends[found] - length] == ord(".")
    return found


def _typed_amounts(column: AnyArray, lines: Integers, blank: float | None) -> Weights:
    if column.dtype.kind in "mM":
        raise LineError(int(lines[0]), f"expected a number, not the time {column[0]}")
    values = column.astype(float)
    is_blank = np.isnan(values) & (blank is not None)
    wrong = np.flatnonzero(~((values >= 0) & np.isfinite(values)) & ~is_blank)
    if len(wrong):
        amount(int(lines[wrong[0]]), spell(values[wrong[0]].item()))  # which says what is wrong
    values[is_blank] = blank
    return values
