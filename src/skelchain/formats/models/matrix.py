"""A table with a row for each state or context and a column for each next symbol."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from skelchain.formats.cells import is_number
from skelchain.formats.file import Reading
from skelchain.formats.models import matrix_layout as layout
from skelchain.formats.models.laws import ListedTransitions
from skelchain.formats.models.row_sums import are_percentages, table_of
from skelchain.formats.models.words import contexts_in, symbol_in
from skelchain.formats.options import ReadOptions
from skelchain.formats.source import LineError
from skelchain.formats.tables.batches import Row, TextBatch
from skelchain.formats.tables.names import TOTALS, key
from skelchain.formats.tables.numbers import amounts
from skelchain.formats.tables.preview import Preview
from skelchain.kernels.model import Kernel
from skelchain.kernels.table import newest_first
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.limits import require
from skelchain.trees.alphabet import Alphabet
from skelchain.trees.arrays import Weights, owners


@dataclass(frozen=True, eq=False)
class _Matrix:
    """The `values` of `rows`. `names` are those of the columns, and `corner` that of the labels."""

    corner: str
    names: list[str]
    rows: list[Row]
    values: Weights
    are_counts: bool


def read(table: Preview) -> Reading:
    options = table.options
    rows = [row for batch in table.sheet.batches() for row in batch.as_text().rows()]
    rows = layout.with_plain_labels(rows, options)
    _check_single(rows, options)
    table = replace(table, sample=rows[: len(table.sample)]).body(layout.has_header(rows))
    names = list(table.names)
    rows = rows[1:] if names else rows
    width = len(names) or max(len(cells) for _, cells in rows)
    require("cells", len(rows) * width, "a table of this shape")
    TextBatch.of([row for row in rows if len(row[1]) > width]).check_width(width)
    is_labelled = layout.has_labels(names, rows, width)
    labels = [cells[0] for _, cells in rows]
    if names and key(names[-1]) in TOTALS and names[-1] not in labels[:-1]:
        names.pop()
        width -= 1
    if is_labelled and key(labels[-1]) in TOTALS and labels[-1] not in names:
        rows = rows[:-1]
    if not rows or width == is_labelled:
        raise SkelchainError("the table holds no probabilities")
    values = _values(table, rows, range(is_labelled, width))
    corner = names.pop(0) if names and is_labelled else ""
    if "" in names or len(set(names)) < len(names):
        raise SkelchainError(f"each column needs a symbol of its own; {table.choices()}")
    is_labelled = is_labelled and not layout.are_only_numbered(names, rows)
    are_counts = bool((names or is_labelled) and (values % 1 == 0).all() and values.max() > 1)
    matrix = _Matrix(corner, names, rows, values, are_counts)
    kernel = _labelled(matrix, options) if is_labelled else _unlabelled(matrix, options)
    unit = "percentages" if are_percentages(values.sum(axis=1)) else "probabilities"
    what = f"a matrix of {'counts' if are_counts else unit}"
    return Reading(kernel, table.described(what + ", newest symbol first" * options.newest_first))


def _check_single(rows: list[Row], options: ReadOptions) -> None:
    """Several matrices show by a header that comes again, labels that start over, or gaps."""
    start = layout.second_matrix(rows)
    numbers = [(line, len(cells)) for line, cells in rows if all(map(is_number, cells[:2]))]
    size = numbers[0][1] if numbers else 0
    after_gaps = [i for i, (a, b) in enumerate(pairwise(numbers), 1) if b[0] > a[0] + 1]
    if size > 1 and after_gaps and after_gaps == list(range(size, len(numbers), size)):
        line = numbers[size][0]
        if len(numbers) < len(rows) - 1 or not layout.order_of(len(numbers), size):
            start = start or line
        elif options.format is None:
            warn(
                f"the square blocks, of which the second starts on line {line}, were read as one "
                "table of a higher order; confirm with --format matrix, or keep one matrix"
            )
    if start:
        raise LineError(start, "a second matrix starts here; keep one matrix in each file")


def _values(table: Preview, rows: list[Row], columns: range) -> Weights:
    batch = TextBatch.of([(line, cells[columns.start : columns.stop]) for line, cells in rows])
    mark = table.mark(text for _, cells in table.sample for text in cells[columns.start :])
    row = owners(batch.ptr)
    values = np.zeros((len(rows), len(columns)))
    found = amounts(batch.cells, batch.lines[row], mark, blank=0)
    values[row, np.arange(len(row)) - batch.ptr[row]] = found
    return values


def _unlabelled(matrix: _Matrix, options: ReadOptions) -> Kernel:
    names = list(map(symbol_in, matrix.names))
    values = matrix.values
    num_rows, num_symbols = values.shape
    order = layout.order_of(num_rows, num_symbols)
    if not order and num_rows > num_symbols:
        raise SkelchainError(
            f"the table has {num_rows:,} rows of {num_symbols:,} numbers, and n symbols need "
            "n**order rows; label the rows with their contexts, or give --order if this is "
            "sequence data"
        )
    if options.newest_first and order:
        values = values[newest_first(num_symbols, order)]
    if order and len(names) == num_symbols and sorted(options.declared()) == sorted(names):
        places = Alphabet(names).codes(options.declared())
        values = values.reshape((num_symbols,) * (order + 1))[np.ix_(*[places] * (order + 1))]
    elif not order and sorted(options.declared()) == sorted(names):
        options = replace(options, alphabet=None)  # the rows follow the order of the columns
    return table_of(values, options.alphabet or names or None, options, matrix.are_counts)


def _labelled(matrix: _Matrix, options: ReadOptions) -> Kernel:
    labels = [cells[0] for _, cells in matrix.rows]
    values = matrix.values
    names = matrix.names or options.declared() or labels
    if len(names) != values.shape[1]:
        raise SkelchainError(
            f"the table has {values.shape[1]:,} columns of numbers and no header to name them; "
            "add one, or give --alphabet"
        )
    symbols = list(map(symbol_in, names))
    words = contexts_in(labels, {*names, *options.declared()}, matrix.corner)
    lines: dict[tuple[str, ...], int] = {}
    for (line, _), label in zip(matrix.rows, labels, strict=True):
        earlier = lines.setdefault(words[label], line)
        if earlier != line:
            raise LineError(line, f"{label!r:.60} has a row on line {earlier}; keep one")
    if not matrix.are_counts and lines.keys() == {(symbol,) for symbol in symbols}:
        alphabet = Alphabet(options.alphabet or symbols)
        if len(alphabet) == len(symbols):
            square = np.zeros_like(values)
            square[np.ix_(alphabet.encode_all(lines).codes, alphabet.codes(symbols))] = values
            return table_of(square, alphabet.symbols, options)
    is_listed = values > 0
    is_listed[:, 0] |= ~is_listed.any(axis=1)  # so that a row of zeros is seen to be one
    row, column = np.nonzero(is_listed)
    line_of_row = np.array(list(lines.values()))
    listed = ListedTransitions(
        list(lines), symbols, row, column, values[row, column], line_of_row[row]
    )
    return listed.kernel(options, matrix.are_counts, symbols)
