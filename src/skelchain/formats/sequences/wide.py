"""A wide table: a row for each subject, an id first, then a column for each time step."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skelchain.counting.corpus import Block, Corpus
from skelchain.formats.cells import is_number, is_whole, mixes_floats, unfloated
from skelchain.formats.file import Reading
from skelchain.formats.registry import Claim, Strength
from skelchain.formats.sequences.blocks import Sequences, parts
from skelchain.formats.sequences.covariates import check_steps, is_numbered
from skelchain.formats.sequences.weights import Weights, column_total, value_column
from skelchain.formats.tables.batches import Batch, without_padding
from skelchain.formats.tables.names import is_id
from skelchain.formats.tables.preview import Preview
from skelchain.formats.tables.sheet import Sheet
from skelchain.formats.tables.strings import Vocabulary
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.trees.arrays import owners

_DIGITS = "0123456789"


def claim(table: Preview) -> Claim | None:
    if table.width == 1:
        return None
    body = table.body(has_header(table))
    has_steps = body.width > 2 if has_ids(body) else bool(body.names)
    return Claim("wide", Strength.SHAPE, "a sequence in each row") if has_steps else None


def has_header(table: Preview) -> bool:
    """Whether the top row spans the table, and is made of names and not of states."""
    top = table.top
    if len(table.sample) < 2 or len(top) < max(table.width - 1, 2) or len(set(top)) < len(top):
        return False
    ids = table.values(0)[1:]
    if not top[0] and all(ids) and len(set(ids)) == len(ids) > 1:
        return True
    counts_columns = table.width > 2 and top == list(map(str, range(table.width)))
    if counts_columns and not all(name in table.below for name in top):  # as pandas names them
        return True
    steps = top[1:]
    if len(steps) > 1 and all(is_whole(name) and len(name) < 9 for name in steps):
        rise = list(map(int, steps)) == list(range(int(steps[0]), int(steps[0]) + len(steps)))
        are_new = sum(name not in table.below for name in steps) > max(len(steps) / 3, 2)
        return rise and len(top) == table.width and (are_new or is_id(top[0]))
    not_numbered = [name for name in top if not is_numbered(name) or name in table.below]
    if len(not_numbered) == 1 and not_numbered[0] and is_id(not_numbered[0]):
        return True
    if not table.top_is_unique:
        return False
    states = {text for _, cells in table.sample[1:] for text in cells[1:] if text}
    if is_id(top[0]):
        return True
    if not states:
        return False
    if all(map(is_numbered, steps)) and not any(map(is_numbered, states)):
        return True
    if not any(map(is_number, top)) and (all(map(is_number, states)) or all(map(is_number, ids))):
        return True
    states_repeat = 2 * len(states) <= table.below.total() - len(ids)
    num_full = sum(len(cells) == table.width for _, cells in table.sample)
    return states_repeat and 2 * num_full > len(table.sample)


def has_ids(table: Preview) -> bool:
    """Whether the first column of a table without its header names the rows."""
    if table.names and is_id(table.names[0]):
        return True
    stems = [name.rstrip(_DIGITS) for name in table.names[:2] if name[-1:].isdigit()]
    if len(stems) == 2 and stems[0] == stems[1]:
        return False
    ids = table.values(0)
    states = {text for _, cells in table.sample for text in cells[1:]}
    if len(set(ids)) < len(ids) or len(ids) < 2 or not states:
        return False
    if table.names:
        return states.isdisjoint(ids) or len(ids) > 2 * len(states)
    stem, *other_stems = {text.rstrip(_DIGITS) for text in ids}
    has_own_stem = bool(stem) and not other_stems and not any(s.startswith(stem) for s in states)
    are_apart = states.isdisjoint(ids) and (has_own_stem or not any(map(is_numbered, states)))
    return all(map(is_numbered, ids)) and (are_apart or len(ids) > max(2 * len(states), 9))


@dataclass(frozen=True)
class _Layout:
    """`steps` are the columns to read. Where `is_ragged`, a row may go on past the last of them."""

    steps: list[int]
    is_ragged: bool
    most_cells: int | None
    has_floats: bool
    weights: Weights
    missing: frozenset[str]
    null_outcomes: frozenset[str]

    def blocks(self, sheet: Sheet) -> Iterator[Block]:
        return sheet.mapped(self._block)

    def _block(self, batch: Batch) -> Block:
        if self.most_cells is not None:
            batch.check_width(self.most_cells)
        sequences = self._sequences(batch).without_padding()
        sequences = sequences.with_gaps(self.missing, self.null_outcomes).without_padding()
        if self.has_floats:
            sequences = sequences.renamed(unfloated)
        return self.weights.block(batch, sequences)

    def _sequences(self, batch: Batch) -> Sequences:
        if self.is_ragged:
            text = batch.as_text()
            columns = np.arange(len(text.cells)) - text.ptr[owners(text.ptr)]
            return Sequences(*text.chosen(columns >= self.steps[0]))
        vocabulary = Vocabulary()
        codes = np.column_stack([vocabulary.codes(batch.strings(i)) for i in self.steps])
        ptr = np.arange(len(batch) + 1) * len(self.steps)
        return Sequences(ptr, vocabulary.labels(codes.ravel()))


def read(table: Preview) -> Reading:
    options = table.options
    table = table.body(table.mentions_names() or has_header(table))
    weights = Weights.of(table)
    valued = value_column(table, weights)
    steps = _chosen(table) or _time_steps(table, {*weights.columns, valued})
    missing = options.markers()
    states = [set(table.values(i)) - missing for i in steps]
    if {"%", "*"} & set().union(*states) and options.missing is None:
        warn("* and % were read as states; if they mark gaps, as in TraMineR, give --missing '*,%'")
    layout = _Layout(
        steps,
        is_ragged=not (table.names or options.columns or weights.columns),
        most_cells=len(table.names) or None,
        has_floats=mixes_floats(states),
        weights=weights,
        missing=missing,
        null_outcomes=_null_outcomes(table, steps),
    )
    corpus = Corpus(parts(table.sheet.split(), layout.blocks), ends=weights.ends, size=table.size)
    what = f"a sequence in each row, from {table.label(steps[0])} to {table.label(steps[-1])}"
    what += weights.note
    if valued is not None:
        corpus = replace(corpus, outcome_value=column_total(table, valued))
        what += f", value in {table.label(valued)}"
    return Reading(corpus, table.described(what))


def _chosen(table: Preview) -> list[int]:
    steps: list[int] = []
    for given in table.options.columns:
        if ".." not in given or given in table.names:
            steps.append(table.column(given))
            continue
        first, _, last = given.partition("..")
        low = table.column(first or "1")
        high = table.column(last) if last else table.width - 1
        steps += range(low, high + 1) if low <= high else range(low, high - 1, -1)
    return steps


def _time_steps(table: Preview, taken: set[int | None]) -> list[int]:
    """Every column but the ids and those that are `taken`."""
    skipped = {*taken, *table.named({"id"})}
    steps = [i for i in range(has_ids(table), table.width) if i not in skipped]
    if not steps:
        raise SkelchainError(f"choose the time steps with --columns; {table.choices()}")
    check_steps(table, steps)
    return steps


def _null_outcomes(table: Preview, steps: list[int]) -> frozenset[str]:
    """R pads short rows with NA, and a database with NULL. Where something else pads them, null
    is an outcome, and another such mark may be a state."""
    markers = table.options.markers()
    words = table.options.null_outcomes()
    rows = list(zip(*map(table.values, steps), strict=True))
    padding = {row[-1] for row in rows} & (markers | {""})
    if "" not in padding and any(len(row) > 1 and words.issuperset(row[-2:]) for row in rows):
        return frozenset()
    outcomes = words if padding - words else frozenset()
    suspects = markers if "" in padding else words
    for row in rows if table.options.missing is None else ():
        *_, before, last = without_padding(["", "", *row]) or ["", ""]
        if last in suspects and (last not in outcomes or not before or before in markers):
            warn(
                f"{last!r} at the end of a row was taken for a missing value; "
                "if it is a state, give --missing ''"
            )
            break
    return outcomes
