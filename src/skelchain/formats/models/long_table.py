"""A table with a row for each transition: its context, the next symbol, and a value."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from skelchain.formats.cells import is_whole, mixes_floats, unfloated
from skelchain.formats.file import Reading
from skelchain.formats.models.laws import ListedTransitions
from skelchain.formats.models.long_columns import OWN_HEADER, has_header, long_columns
from skelchain.formats.models.row_sums import are_percentages
from skelchain.formats.models.words import Context, contexts_in, spell, symbol_in
from skelchain.formats.tables.batches import Batch
from skelchain.formats.tables.delimited import csv_writer
from skelchain.formats.tables.names import COUNTS, PROBABILITIES, TOTALS, key
from skelchain.formats.tables.numbers import amounts
from skelchain.formats.tables.preview import Preview, cell
from skelchain.formats.tables.strings import LabelColumn, Vocabulary, distinct_rows
from skelchain.kernels.context_tree import as_tree_laws
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.trees.arrays import Codes, Indices, Integers, Weights


@dataclass(frozen=True, eq=False)
class _Columns:
    """The cells of the context's columns and then of the next symbol's, in `steps`."""

    steps: list[LabelColumn]
    values: Weights
    lines: Integers


def read(table: Preview) -> Reading:
    options = table.options
    table = table.body(table.mentions_names() or has_header(table))
    *step_columns, value_column = long_columns(table)
    columns = _read_columns(table, step_columns, value_column)
    *past, following = columns.steps
    contexts, row = _contexts(table, past, following.texts, step_columns[0])
    symbols = list(map(symbol_in, following.texts))
    listed = ListedTransitions(
        contexts, symbols, row, following.codes, columns.values, columns.lines
    )

    is_counted = all(map(is_whole, table.values(value_column))) and (columns.values % 1 == 0).all()
    are_counts = value_column in table.named(COUNTS) or bool(
        is_counted and columns.values.max() > 1 and value_column not in table.named(PROBABILITIES)
    )
    # A first context that lists every symbol gives the order of the alphabet.
    lists_all = bool((row[: len(symbols)] == row[0]).all())
    kernel = listed.kernel(options, are_counts, list(dict.fromkeys(symbols)) if lists_all else [])

    unit = "percentages" if are_percentages(listed.sums) else "probabilities"
    what = f"a long table of {'counts' if are_counts else unit} in {table.label(value_column)}"
    if len(past) > 1:
        what += f", contexts in {' then '.join(map(table.label, step_columns[:-1]))}"
    return Reading(kernel, table.described(what + ", newest symbol first" * options.newest_first))


def _read_columns(table: Preview, step_columns: list[int], value_column: int) -> _Columns:
    vocabularies = [Vocabulary() for _ in step_columns]
    codes: list[list[Indices]] = [[] for _ in step_columns]
    values = []
    lines = []
    mark = table.mark(table.values(value_column))
    for batch in table.sheet.batches():
        batch.check_width(table.most_cells)
        rows = _without_totals(table, batch.without_row(table.names), step_columns[-1])
        if not len(rows):
            continue
        for column, vocabulary, found in zip(step_columns, vocabularies, codes, strict=True):
            found.append(vocabulary.codes(rows.strings(column)))
        values.append(amounts(rows.column(value_column), rows.lines, mark))
        lines.append(rows.lines)
    if not lines:
        raise SkelchainError("the table lists no transitions")
    steps = [v.labels(np.concatenate(found)) for v, found in zip(vocabularies, codes, strict=True)]
    if mixes_floats(labels.texts for labels in steps):
        steps = [LabelColumn.merged(s.codes, list(map(unfloated, s.texts))) for s in steps]
    return _Columns(steps, np.concatenate(values), np.concatenate(lines))


def _without_totals(table: Preview, batch: Batch, following: int) -> Batch:
    """A row with no next symbol must be one of totals."""
    is_blank = batch.strings(following).lengths == 0
    for row in np.flatnonzero(is_blank).tolist():
        if key(batch.strings(0)[row]) not in TOTALS:
            raise batch.fault(row, f"{table.label(following)} is empty; give the next symbol")
    return batch.take(np.flatnonzero(~is_blank)) if is_blank.any() else batch


def _contexts(
    table: Preview, past: list[LabelColumn], symbols: list[str], first_column: int
) -> tuple[list[Context], Indices]:
    """The distinct contexts, and the index of that of each transition."""
    if len(past) == 1:
        known = {*symbols, *table.options.declared()}
        if known.issuperset(past[0].texts) and '"' not in "".join(past[0].texts):
            return [(text,) for text in past[0].texts], past[0].codes
        word_of = contexts_in(past[0].texts, known, cell(list(table.names), first_column))
        words = [word_of[text] for text in past[0].texts]
        row = past[0].codes
    else:
        distinct, row = distinct_rows(np.column_stack([labels.codes for labels in past]))
        lags = [
            map(labels.texts.__getitem__, codes)
            for labels, codes in zip(past, distinct.T.tolist(), strict=True)
        ]
        words = [tuple(map(symbol_in, filter(None, cells))) for cells in zip(*lags, strict=True)]
    index: dict[Context, int] = {}
    merged = np.array([index.setdefault(word, len(index)) for word in words])
    return list(index), merged[row]


def write(kernel: Kernel, out: BinaryIO) -> None:
    """The first context lists every symbol, with its zeros, so that the alphabet is kept."""
    if model_of(kernel).is_partial:
        raise SkelchainError("a table needs a law for every history; save this as .json or .npz")
    spelled = list(map(spell, model_of(kernel).alphabet.symbols))
    table = csv_writer(out)
    table.writerow(OWN_HEADER)
    for i, (word, symbols, law) in enumerate(_laws(kernel)):
        context = " ".join([spelled[code] for code in word.tolist()])
        row = dict.fromkeys(range(len(spelled) if i == 0 else 0), 0)
        row.update(zip(symbols.tolist(), law.tolist(), strict=True))
        table.writerows((context, spelled[code], p) for code, p in row.items())


def _laws(kernel: Kernel) -> Iterator[tuple[Codes, Codes, Weights]]:
    """Each context, with the symbols that may follow it and their probabilities."""
    tree = as_tree_laws(model_of(kernel).laws).tree
    nodes = tree.deciding()
    contexts = tree.trie.upward(nodes)
    ptr, symbol, weight = tree.rows_at(nodes)
    require("cells", int(contexts.lengths @ np.diff(ptr)), "a long table", "save it as .npz")
    for i in range(len(nodes)):
        yield contexts[i], symbol[ptr[i] : ptr[i + 1]], weight[ptr[i] : ptr[i + 1]]
    if contexts.longest < kernel.order > 1:  # a context that changes no law keeps the order
        history = np.zeros(kernel.order, np.int32)
        row = tree.row(history)
        yield history, row.symbols, row.weights
