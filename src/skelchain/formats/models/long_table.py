"""A long table, with a row for each transition: its context, the next symbol, and a value.

The context is one column of words, or a column for each lag. The value is a probability, a
percentage or a count. Sequence data can look just the same, so `claim` asks for telling names in
the header, or else for a caller who expects a model. The columns are found by those names, and are
read in batches as codes, so that a cell is interpreted once however often it occurs.

This is also the CSV that `save` writes.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from skelchain.formats.cells import (
    is_fractional,
    is_number,
    is_whole,
    mixes_floats,
    number,
    unfloated,
)
from skelchain.formats.file import Reading
from skelchain.formats.models.laws import (
    Context,
    ListedTransitions,
    are_percentages,
    contexts_in,
    spell,
    symbol_in,
)
from skelchain.formats.options import MISSING
from skelchain.formats.registry import Claim, Strength
from skelchain.formats.tables.advice import give, naming
from skelchain.formats.tables.batches import Batch, LabelColumn, Vocabulary, amounts, distinct_rows
from skelchain.formats.tables.delimited import csv_writer
from skelchain.formats.tables.headings import (
    COUNTS,
    HISTORIES,
    NEXT_SYMBOLS,
    PROBABILITIES,
    TOTALS,
    WEIGHTS,
    age,
    by_age,
    in_order,
    key,
)
from skelchain.formats.tables.preview import Preview, cell
from skelchain.kernels.context_tree import as_tree_laws
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.trees.arrays import Codes, Indices, Integers, Weights, group_sums

_OWN_HEADER = ["context", "next", "probability"]
_CONTEXTS = HISTORIES | {"from", "fromstate", "source"}
_VALUES = WEIGHTS | {"value"}
_IDS = {"", "unnamed0", "id", "index"}
_JUDGED_ROWS = 200
_MOST_COLUMNS = 20


def claim(table: Preview) -> Claim | None:
    """Counts under Var1, Var2 or t-1, t, or under no names, are a model only if one is expected."""
    if table.options.counts_rows:
        return None
    is_expected = table.expect == "model"
    if table.top == _OWN_HEADER:
        return Claim("long", Strength.MARK)
    if (is_expected and _are_group_sizes(table)) or _has_names(table, is_expected):
        return Claim("long", Strength.HEADER, "a transition")
    if is_expected and _are_triples(table):
        return Claim("long", Strength.AGREEMENT, "a transition")
    if is_expected and len(table.sample) > 1 and table.top_is_unique:
        refusal = _advice_on_columns(table.body(True))
        return (
            Claim("long", Strength.AGREEMENT, "a transition", refusal=refusal) if refusal else None
        )
    return None


def _advice_on_columns(table: Preview) -> str:
    """What to say of a table that has transitions among other columns, or else nothing.

    The steps are columns that share their symbols, and no two rows have the same. The value sums
    to 1 or 100 for each context, or has a usual name.
    """
    if not 3 < table.width <= _MOST_COLUMNS or not table.names or any(map(is_number, table.names)):
        return ""
    cells = [table.values(i) for i in range(table.width)]
    named = table.named(PROBABILITIES | _VALUES)
    numeric = [i for i, column in enumerate(cells) if all(map(is_number, column))]
    kinds = {
        i: set(column)
        for i, column in enumerate(cells)
        if i not in named and not any(map(is_fractional, column))
    }
    for own in kinds.values():
        steps = [i for i, other in kinds.items() if 2 * len(own & other) >= max(len(other), 3)]
        steps = by_age(steps, table.names) or steps
        steps.sort(key=table.named(NEXT_SYMBOLS).__contains__)
        if not 1 < len(steps) < table.width - 1:
            continue
        words = list(zip(*(cells[i] for i in steps), strict=True))
        contexts, row = np.unique([word[:-1] for word in words], axis=0, return_inverse=True)
        if not len(contexts) < len(set(words)) == len(words):
            continue
        for value in sorted(set(numeric) - set(steps), key=lambda i: (i not in named, i)):
            mark = table.mark(cells[value]) or "."
            numbers = [number(line, cell(texts, value), mark) for line, texts in table.sample]
            sums = group_sums(row.ravel(), np.array(numbers))
            if value in named or are_percentages(sums) or are_percentages(100 * sums):
                chosen = [table.names[i] for i in [*steps, value]]
                if not all(re.fullmatch(r"\w+", name) for name in chosen):
                    chosen = [str(i + 1) for i in [*steps, value]]
                return (
                    "the table has transitions among other columns; choose the context, the next "
                    f"symbol and the value with --columns {','.join(chosen)}"
                )
    return ""


def _are_group_sizes(table: Preview) -> bool:
    """Whether this is groupby(...).size() of pandas, which heads the counts with 0."""
    *names, last = table.top
    if last != "0" or len(names) < 2 or len(table.sample) < 2:
        return False
    are_new = not any(is_number(name) or name in table.below for name in names if name)
    return are_new and all(len(c) == table.width and is_whole(c[-1]) for _, c in table.sample)


def _has_names(table: Preview, is_expected: bool) -> bool:
    names = set(map(key, table.top))
    has_next = bool(names & NEXT_SYMBOLS or ("symbol" in names and names & _CONTEXTS))
    if key(table.top[-1]) in (PROBABILITIES | COUNTS if is_expected else PROBABILITIES):
        steps = [name for name in table.top[:-1] if key(name) not in _IDS]
        stems = {name.rstrip("0123456789") for name in steps}
        are_numbered = len(stems) == 1 and "" not in stems and len(set(steps)) == len(steps)
        are_steps = len(steps) > 1 and bool(are_numbered or by_age(list(range(len(steps))), steps))
        are_full = all(len(cells) == len(table.top) for _, cells in table.sample)
        has_next |= are_steps and are_full and "id" not in names
    is_state = table.top[-1] in table.values(0)[1:]  # a matrix may have the states p and to
    return has_next and bool(names & (PROBABILITIES | _VALUES)) and not is_state


def _are_triples(table: Preview) -> bool:
    """Rows of two symbols and a number."""
    rows = [cells for _, cells in table.sample[1:_JUDGED_ROWS]]
    if table.width != 3 or not rows or not all(len(row) == 3 and is_number(row[2]) for row in rows):
        return False
    if any(is_fractional(text) for row in [table.top, *rows] for text in row[:2]):
        return False
    contexts_repeat = len({row[0] for row in rows}) < len(rows)
    has_fractions = any(is_fractional(row[2]) for row in rows)
    has_named_symbols = not all(is_number(row[1]) for row in rows)
    # A matrix that writes 1.0 in its last column would do so in the others too.
    stand_out = all("." in row[2] and is_whole(row[0]) and is_whole(row[1]) for row in rows)
    return has_named_symbols or (contexts_repeat if has_fractions else stand_out)


@dataclass(frozen=True, eq=False)
class _Columns:
    """The cells of the context's columns and then of the next symbol's, in `steps`."""

    steps: list[LabelColumn]
    values: Weights
    lines: Integers


def read(table: Preview) -> Reading:
    options = table.options
    table = table.body(table.mentions_names() or _has_header(table))
    *step_columns, value_column = _chosen_columns(table)
    columns = _read_columns(table, step_columns, value_column)
    *past, following = columns.steps
    contexts, row = _contexts(table, past, following.texts, step_columns[0])
    symbols = list(map(symbol_in, following.texts))
    listed = ListedTransitions.spelled(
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


def _has_header(table: Preview) -> bool:
    """A first row that lacks its number is not one, if it has a symbol of the rows below."""
    *symbols, value = table.top
    if is_number(value):
        return _are_group_sizes(table)
    is_faulty = value in MISSING or value[:1] == "#" or all(s in table.below for s in symbols)
    return table.top == _OWN_HEADER or key(value) in PROBABILITIES | _VALUES or not is_faulty


def _chosen_columns(table: Preview) -> list[int]:
    """The columns of the context, oldest first; then the next symbol; then the value."""
    columns = list(map(table.column, table.options.columns)) or _columns_by_name(table)
    columns = columns or list(range(table.width))
    if len(columns) < 3 or len(set(columns)) < len(columns):
        raise SkelchainError(
            "a long table needs a context, a next symbol and a value, each in a column of its own; "
            f"{table.choices()}"
        )
    if not table.options.columns:
        symbols = set(table.values(columns[-2]))
        unaged = [i for i in columns[:-2] if not age(table.name(i))]
        has_stranger = len(columns) > 3 and any(symbols.isdisjoint(table.values(i)) for i in unaged)
        if has_stranger and (advice := _advice_on_columns(table)):
            raise SkelchainError(advice)
    return columns


def _columns_by_name(table: Preview) -> list[int]:
    names = table.names
    values = table.named(PROBABILITIES) + table.named(_VALUES) or table.named({"0"})
    if not values:
        return []
    steps = [i for i in range(len(names)) if i not in {*values, *table.named(_IDS)}]
    following = table.named(NEXT_SYMBOLS) or table.named({"symbol"})
    if not following:
        steps = [i for i in steps if i < values[0]]
        following = _oldest_first(table, steps)[-1:]
    steps = [i for i in steps if i not in following]
    context = [i for i in steps if following and i < following[0]] or steps
    if named := table.named(_CONTEXTS):
        context = [i for i in steps if i in named or age(names[i])]
    return [*in_order(context, names, table.options.newest_first), *following[:1], values[0]]


def _oldest_first(table: Preview, steps: list[int]) -> list[int]:
    aged = by_age(steps, table.names)
    endings = (re.search(r"[0-9]{1,9}$", table.names[i]) for i in steps)
    numbers = [int(ending[0]) for ending in endings if ending]
    if not aged and numbers != sorted(numbers):
        value = (table.named(PROBABILITIES) + table.named(_VALUES) or table.named({"0"}))[0]
        offers = [naming(table, [*order, value]) for order in (steps[::-1], steps)]
        raise SkelchainError(
            "the numbers in the names of the columns do not rise; to name them oldest first, "
            + give(offers, table)
        )
    return aged or steps


def _read_columns(table: Preview, step_columns: list[int], value_column: int) -> _Columns:
    vocabularies = [Vocabulary() for _ in step_columns]
    codes: list[list[Codes]] = [[] for _ in step_columns]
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
        steps = [
            LabelColumn.merged(np.asarray(s.codes, np.int32), list(map(unfloated, s.texts)))
            for s in steps
        ]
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
        word_of = contexts_in(past[0].texts, known, table.name(first_column))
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
    table.writerow(_OWN_HEADER)
    for i, (word, symbols, law) in enumerate(_context_rows(kernel)):
        context = " ".join([spelled[code] for code in word.tolist()])
        row = dict.fromkeys(range(len(spelled) if i == 0 else 0), 0)
        row.update(zip(symbols.tolist(), law.tolist(), strict=True))
        table.writerows((context, spelled[code], p) for code, p in row.items())


def _context_rows(kernel: Kernel) -> Iterator[tuple[Codes, Indices, Weights]]:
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
