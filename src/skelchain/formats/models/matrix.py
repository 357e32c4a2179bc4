"""A matrix, with a row for each state or context and a column for each next symbol.

Programs print one with or without a header, with the contexts in one column, in several or in none,
and often with totals. Reading first brings the labels into one form, with a context in one cell,
and then decides whether there is a header and a column of labels. Labels may be numbers too, so
the test is whether they spell contexts over the symbols of the header, and whether the number of
rows is a power of the number of columns. Rows without labels are in lexicographic order.

A file with several matrices is refused, because it could pass for one table of a higher order.
"""

import math
import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from skelchain.formats.cells import is_fractional, is_number, mixes_floats, unfloated
from skelchain.formats.file import Reading
from skelchain.formats.models.laws import (
    ListedTransitions,
    are_percentages,
    contexts_in,
    or_as_data,
    spell,
    symbol_in,
    table_of,
    words_in,
)
from skelchain.formats.options import MISSING, ReadOptions
from skelchain.formats.registry import Claim, Strength
from skelchain.formats.sequences.paths import has_arrows, steps_in
from skelchain.formats.source import LineError
from skelchain.formats.tables.advice import as_column, as_log, give
from skelchain.formats.tables.batches import Row, TextBatch, amounts
from skelchain.formats.tables.headings import ORIGINS, TOTALS, by_age, in_order, is_id, key
from skelchain.formats.tables.preview import Preview, cell
from skelchain.kernels.model import Kernel
from skelchain.kernels.table_laws import newest_first
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.limits import require
from skelchain.trees.alphabet import Alphabet
from skelchain.trees.arrays import Weights, owners

_ZERO_CELLS = ("", "-")
_CORNERS = {"", "context", "history", "from", "fromto", "state", "unnamed0"}
# TraMineR labels its rates with [a ->] and [-> b].
_ARROWED = re.compile(r"\[-> (.+)\]|\[(.+) ->\]")
_JUDGED_ROWS = 200
_JUDGED_CELLS = 30
_MOST_LAGS = 64


def claim(table: Preview) -> Claim | None:
    """Whole numbers are a model only where one is expected."""
    if table.options.counts_rows:
        return None
    is_expected = table.expect == "model"
    if _is_arrowed(table.top):
        return Claim("matrix", Strength.HEADER)
    if _num_lags(table.sample) > 1 and (is_expected or any(map(is_fractional, table.below))):
        return Claim("matrix", Strength.HEADER, "a row of a crosstab")
    if (is_expected or any(map(is_fractional, table.below))) and _columns_among_others(table):
        return Claim("matrix", Strength.AGREEMENT, "a row of a matrix")
    num_rows = min(_JUDGED_ROWS, max(_JUDGED_ROWS * _JUDGED_CELLS // table.width, 3))
    rows = [cells for _, cells in table.sample[1:num_rows]]
    values = [text for row in rows for text in row[1:] if text]
    is_list_of_pairs = table.width == 2 < len(table.sample) and not _is_value(rows[-1][0])
    if not values or is_list_of_pairs:
        return None
    if (is_expected or any(map(is_fractional, values))) and _second_matrix(table.sample):
        return Claim("matrix", Strength.NUMBERS)
    inner = [text for row in [table.top, *rows] for text in row[: table.width - 1]]
    num_fractions = sum(map(is_fractional, inner))
    if 3 * num_fractions > len(inner):
        if not is_expected and not any(is_number(row[-1]) for row in rows):
            body = table.body(not any(map(is_number, table.top)))
            advice = give(as_log(body) or as_column(body), body)
            refusal = f"the table has measurements beside its labels; {advice}"
            return Claim("matrix", Strength.NUMBERS, refusal=refusal)
    else:
        are_even = 2 * sum(len(row) >= table.width - 1 for row in rows) > len(rows)
        are_numbers = sum(map(is_number, values)) >= 0.7 * len(values)
        if not (
            are_numbers and (num_fractions or (is_expected and (are_even or not table.top[0])))
        ):
            return None
    # Contexts may have arrows, as paths do, but then the columns are named after their steps.
    labels = table.values(0)
    agrees = has_arrows(labels) and steps_in(labels).issuperset(table.top[1:2])
    return Claim("matrix", Strength.AGREEMENT if agrees else Strength.NUMBERS, "a row of a matrix")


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
    if kept := _columns_among_others(table):
        TextBatch.of(rows).check_width(table.width)
        unused = [
            cell(table.top, i) or f"column {i + 1}" for i in range(table.width) if i not in kept
        ]
        notes = [f"without {', '.join(unused):.80}"] if unused else []
        table = replace(table, notes=(*notes, *table.notes))
        rows = [(line, [cell(cells, i) for i in kept]) for line, cells in rows]
    rows = _with_plain_labels(rows, options)
    _check_single(rows, options)
    table = replace(table, sample=rows[: len(table.sample)]).body(_has_header(rows))
    names = list(table.names)
    rows = rows[1:] if names else rows
    width = len(names) or max(len(cells) for _, cells in rows)
    require("cells", len(rows) * width, "a table of this shape")
    TextBatch.of([row for row in rows if len(row[1]) > width]).check_width(width)
    is_labelled = _has_labels(names, rows, width)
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
    is_labelled = is_labelled and not _are_only_numbered(names, rows)
    are_counts = bool((names or is_labelled) and (values % 1 == 0).all() and values.max() > 1)
    matrix = _Matrix(corner, names, rows, values, are_counts)
    kernel = _labelled(matrix, options) if is_labelled else _unlabelled(matrix, options)
    unit = "percentages" if are_percentages(values.sum(axis=1)) else "probabilities"
    what = f"a matrix of {'counts' if are_counts else unit}"
    return Reading(kernel, table.described(what + ", newest symbol first" * options.newest_first))


def _columns_among_others(table: Preview) -> list[int]:
    """The column of labels and then those of values, if the labels are not first or there are
    remarks or ids too. The labels must be contexts over the names of the values."""
    rows = [cells for _, cells in table.sample[1:_JUDGED_ROWS] if key(cells[0]) not in TOTALS]
    if len(rows) < 2 or table.options.header is False or _num_lags(table.sample) > 1:
        return []
    names = [cell(table.top, i) for i in range(table.width)]

    def is_text(column: int) -> bool:
        texts = (cell(cells, column) for cells in rows)
        filled = (text for text in texts if text not in MISSING and text not in _ZERO_CELLS)
        return not is_number(next(filled, "0")) and not any(map(is_number, filled))

    others = {
        i for i, name in enumerate(names) if is_text(i) or is_id(name) or key(name) in ORIGINS
    }
    for label in sorted({0, *others})[:_JUDGED_CELLS]:
        labels = [(0, [cell(cells, label)]) for cells in rows]
        states = {text for _, (text,) in labels}
        values = [i for i, n in enumerate(names) if i != label and (i not in others or n in states)]
        symbols = [names[i] for i in values]
        if len(values) > 1 and "" not in states and _spell_contexts(symbols, labels):
            is_usual = label == 0 and not any(map(is_text, others.difference([0], values)))
            return [] if is_usual else [label, *values]
    return []


def _check_single(rows: list[Row], options: ReadOptions) -> None:
    """Several matrices show by a header that comes again, labels that start over, or gaps."""
    start = _second_matrix(rows)
    numbers = [(line, len(cells)) for line, cells in rows if all(map(is_number, cells[:2]))]
    size = numbers[0][1] if numbers else 0
    after_gaps = [i for i, (a, b) in enumerate(pairwise(numbers), 1) if b[0] > a[0] + 1]
    if size > 1 and after_gaps and after_gaps == list(range(size, len(numbers), size)):
        line = numbers[size][0]
        if len(numbers) < len(rows) - 1 or not _order_of(len(numbers), size):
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
    order = _order_of(num_rows, num_symbols)
    if not order and num_rows > num_symbols:
        advice = or_as_data(values)
        raise SkelchainError(
            f"the table has {num_rows:,} rows of {num_symbols:,} numbers, and n symbols need "
            f"n**order rows; label the rows with their contexts{advice}"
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
            "add one, or give --alphabet SYMBOLS"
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
    listed = ListedTransitions.spelled(
        list(lines), symbols, row, column, values[row, column], line_of_row[row]
    )
    return listed.kernel(options, matrix.are_counts, symbols)


def _with_plain_labels(rows: list[Row], options: ReadOptions) -> list[Row]:
    """The rows with each context in one cell, and with labels that agree with the header."""
    (line, top), *body = rows
    if options.header is False or not body:
        return rows
    if _is_arrowed(top):
        top = [_ARROWED.sub(r"\1\2", name) for name in top]
        body = [(n, [_ARROWED.sub(r"\1\2", cells[0]), *cells[1:]]) for n, cells in body]
    top, body = _without_margins(top, body)
    lags = _num_lags([(line, top), *body])
    columns = [[cell(cells, i) for _, cells in body] for i in range(lags)]
    if not is_number(top[0]) and mixes_floats([top[lags:], *columns]):
        top = list(map(unfloated, top))
        columns = [list(map(unfloated, column)) for column in columns]
    labels = columns[0]
    if lags > 1:
        steps = [columns[i] for i in in_order(list(range(lags)), top, options.newest_first)]
        labels = [" ".join(map(spell, filter(None, word))) for word in zip(*steps, strict=True)]
        top = ["context", *top[lags:]]
    body = [(n, [label, *cells[lags:]]) for label, (n, cells) in zip(labels, body, strict=True)]
    return [(line, top), *body]


def _without_margins(top: list[str], body: list[Row]) -> tuple[list[str], list[Row]]:
    """pandas calls its totals All, which is a state unless it holds the sums."""
    if len(body) < 2 or body[-1][1][0] != "All":
        return top, body
    if top[-1] != "All":
        return top, body if "All" in top else body[:-1]
    try:
        rows = [[float(text or 0) for text in cells[1:] if _is_value(text)] for _, cells in body]
    except ValueError:
        return top, body
    inner = [(0, top[:-1]), *((line, cells[:-1]) for line, cells in body)]
    num_symbols = len(top) - 1 - _num_lags(inner)
    summed = [*(row[-1 - num_symbols :] for row in rows), [row[-1] for row in rows if row]]
    if all(row and math.isclose(sum(row[:-1]), row[-1]) for row in summed):
        return top[:-1], [(line, cells[: len(top) - 1]) for line, cells in body[:-1]]
    return top, body


def _is_arrowed(top: list[str]) -> bool:
    return len(top) > 1 and all(map(_ARROWED.fullmatch, top[1:]))


def _num_lags(rows: list[Row]) -> int:
    """How many columns hold the context, as in a crosstab: they have names, and their cells are
    the symbols that head the others."""
    top, *body = (cells for _, cells in rows[:_JUDGED_ROWS])
    last_label = body[-1][0] if body else ""
    if (last_label == "All" or key(last_label) in TOTALS) and last_label not in top[:-1]:
        body.pop()
    for lags in range(2, min(len(top), _MOST_LAGS)):
        if any(map(is_number, top[:lags])):
            break
        contexts = [tuple(map(unfloated, cells[:lags])) for cells in body]
        steps = {step for context in contexts for step in context}
        symbols = set(map(unfloated, top[lags:]))
        are_symbols = steps.isdisjoint(top[:lags]) and steps <= symbols and len(symbols) > 1
        # A symbol that is never entered heads no column, so then the names must tell.
        if by_age(list(range(lags)), top) and top[lags] in steps:
            are_symbols = True
        if steps and are_symbols and len(set(contexts)) == len(contexts):
            num_valued = sum(len(cells) > lags and _is_value(cells[-1]) for cells in body)
            if 2 * num_valued > len(body):
                return lags
    return 1


def _has_header(rows: list[Row]) -> bool:
    """The hard case is a header of numbers, such as 0,1,2."""
    (_, top), *below = rows
    if not below or len(set(top)) < len(top):
        return bool(below) and not any(map(is_number, top))
    has_fraction = any(map(is_fractional, top))
    if not all(_is_value(text) or (has_fraction and text in MISSING) for text in top[1:]):
        return True
    if has_fraction:
        return False
    if not is_number(top[0]):
        is_above_numbers = all(is_number(cells[0]) for _, cells in below)
        return is_above_numbers or key(top[0]) in _CORNERS or _spell_contexts(top[1:], below)
    width = max(len(cells) for _, cells in rows)
    if len(top) == width - 1 and _spell_contexts(top, below):
        return True
    return len(top) == width and bool(_order_of(len(below), width))


def _has_labels(names: list[str], rows: list[Row], width: int) -> bool:
    """Whether the first column names the rows."""
    if 2 * sum(not _is_value(cells[0]) for _, cells in rows) > len(rows):
        return True
    if not names:
        are_whole = not any(is_fractional(cells[0]) for _, cells in rows)
        return width == len(rows) + 1 and are_whole
    if not names[0] or _spell_contexts(names[1:], rows):
        return True
    if not is_number(names[0]) and len(names) > 1 and all(map(is_number, names[1:])):
        return True
    return key(names[0]) in _CORNERS and not _order_of(len(rows), width)


def _spell_contexts(symbols: list[str], rows: list[Row]) -> bool:
    labels = [cells[0] for _, cells in rows]
    known = set(symbols)
    words = words_in(labels, known)
    return len(words) == len(labels) and all(map(known.issuperset, words.values()))


def _are_only_numbered(names: list[str], rows: list[Row]) -> bool:
    """R and pandas number the rows of a matrix that has names for its columns alone."""
    labels = [cells[0] for _, cells in rows]
    count_up = any(labels == [str(i + first) for i in range(len(names))] for first in (0, 1))
    return count_up and not any(map(is_number, names))


def _second_matrix(rows: list[Row]) -> int | None:
    """The line of a second header above numbers, or on which the labels of rows start over."""
    has_names = False
    labels: list[str] = []
    for (line, cells), (_, below) in pairwise(rows):
        if len(below) < 3 or not all(map(_is_value, below[1:_JUDGED_CELLS])):
            continue
        if not any(map(_is_value, cells[1:])) and len(cells) > 1:
            if has_names and MISSING.isdisjoint(cells):
                return line
            has_names = True
        elif not _is_value(cells[0]) and not _is_value(below[0]) and cells[0] != below[0]:
            if labels and [cells[0], below[0]] == labels:
                return line
            labels = labels or [cells[0], below[0]]
    return None


def _is_value(text: str) -> bool:
    return text in _ZERO_CELLS or is_number(text)


def _order_of(num_rows: int, num_symbols: int) -> int:
    """The m for which there are num_symbols**m rows, or 0."""
    order = 1
    while num_symbols > 1 and num_symbols**order < num_rows:
        order += 1
    return order if num_symbols**order == num_rows else 0
