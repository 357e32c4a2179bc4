"""The rows of a table as sequences, with the columns that count them.

A table of paths and a wide table differ only in where the steps of a row stand, which is what a
`RowLayout` says. The rest is the same: empty cells at the end are padding, a missing value is a
gap, and other columns may say how often the sequence occurred, how it ended and what it was worth.

A row that counts several outcomes becomes a weighted sequence for each, with the outcome as its
last step. What has no outcome is unfinished: it ends in a gap, so it is not taken to end there.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skelchain.counting.corpus import Block, Corpus
from skelchain.formats.cells import is_number
from skelchain.formats.file import Reading
from skelchain.formats.options import MISSING
from skelchain.formats.sequences.blocks import UNFINISHED, Sequences
from skelchain.formats.sequences.parts import parts
from skelchain.formats.source import LineError
from skelchain.formats.tables.advice import give, naming
from skelchain.formats.tables.batches import Batch, LabelColumn, amounts, is_empty, tidied
from skelchain.formats.tables.headings import CASES, OUTCOME_VALUES, TOTALS, WEIGHTS, is_id, key
from skelchain.formats.tables.preview import Preview, Sheet
from skelchain.kernels.model import Ends
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.trees.arrays import Integers, Weights

# In place of a column: the last cell of each row.
LAST = -1
# Outcomes may pass the weight of their row by this share, which is rounding.
_SLACK = 1e-9


def are_weights(cells: Sequence[str]) -> bool:
    """Whether the cells are numbers but for a few, which reading them will then refuse."""
    given = [text for text in cells if text not in MISSING and text[:1] != "#"]
    return bool(given) and sum(map(is_number, given)) >= 0.8 * len(given)


@dataclass(frozen=True)
class WeightColumns:
    """`weight` is the column that counts the row's sequence.

    Each column in `counts` counts the sequence followed by the outcome of that name. Or else
    `outcome` is a column that holds the outcome itself. What has no outcome is unfinished.

    With `value`, a column and its decimal mark, that weights each sequence in place of its count.
    """

    weight: int | None
    counts: dict[str, int]
    outcome: int | None
    missing: frozenset[str]
    mark: str | None
    note: str
    value: tuple[int, str | None] | None = None

    @classmethod
    def of(cls, table: Preview, trailing: bool = False) -> "WeightColumns":
        """`trailing` says that the rows seem to end in a weight."""
        options = table.options
        columns = list(map(table.column, options.outcomes))
        if len(set(columns)) < len(columns):
            raise SkelchainError("--outcomes names a column twice")
        filled = [text for i in columns for text in table.values(i) if text]
        are_labels = len(columns) == 1 and not any(map(is_number, filled))
        outcome = columns[0] if are_labels else None
        counted = [] if are_labels else columns
        counts = {table.name(i) or f"outcome {i + 1}": i for i in counted}
        weight = None if counts and options.weight is None else _weight_column(table, trailing)
        if len(counts) == 1 and weight is None:
            warn(
                f"every path that is counted ends in {table.label(counted[0])}; name the other "
                "outcomes too, or the number of journeys with --weight"
            )
        note = f", outcomes in {' and '.join(map(table.label, columns))}" if columns else ""
        numbers = [text for i in counted for text in table.values(i)]
        if weight is not None:
            note += f", weights in {'the last cell' if weight == LAST else table.label(weight)}"
            numbers += table.values(weight)
        missing = options.markers() - options.null_outcomes()
        return cls(weight, counts, outcome, missing, table.mark(numbers), note)

    @property
    def columns(self) -> list[int]:
        return [i for i in (self.weight, self.outcome, *self.counts.values()) if i is not None]

    @property
    def ends(self) -> Ends:
        return "absorb" if self.counts or self.outcome is not None else "open"

    def block(self, batch: Batch, sequences: Sequences) -> Block:
        """The block of the sequences of a batch, one for each row."""
        if not self.columns and self.value is None:
            return sequences.block()
        _refuse_totals(batch, sequences)
        weights = None if self.weight is None else self._weights(batch, self.weight)
        rows = np.flatnonzero(sequences.lengths)
        if self.outcome is not None:
            labels = batch.strings(self.outcome).labels()
            names = [UNFINISHED if not t or t in self.missing else t for t in labels.texts]
            ended = sequences.followed_by(LabelColumn.merged(labels.codes[rows], names), rows)
            return ended.block(self._or_values(batch, weights))
        if not self.counts:
            return sequences.block(self._or_values(batch, weights))
        self._refuse_outcomes_as_steps(batch, sequences)
        counts = self._counts(batch, weights)[rows]
        chosen, outcomes = np.nonzero(counts)
        last = LabelColumn(outcomes.astype(np.int32), [*self.counts, UNFINISHED])
        weights = self._or_values(batch, counts[chosen, outcomes], rows[chosen])
        return sequences.take(rows[chosen]).followed_by(last).block(weights)

    def _or_values(
        self, batch: Batch, weights: Weights | None, rows: Integers | slice = slice(None)
    ) -> Weights | None:
        """The `weights` of the sequences of `rows`, or with `value` the values of those rows."""
        if self.value is None:
            return weights
        column, mark = self.value
        values = amounts(batch.column(column), batch.lines, mark, blank=0)[rows]
        return values if weights is None else values * (weights > 0)

    def rows(self, batch: Batch, sequences: Sequences) -> Integers:
        """The row that each sequence of `block` comes from."""
        weights = None if self.weight is None else self._weights(batch, self.weight)
        rows = np.flatnonzero(sequences.lengths)
        if self.counts:
            return rows[np.nonzero(self._counts(batch, weights)[rows])[0]]
        return rows if weights is None else rows[weights[rows] > 0]

    def _weights(self, batch: Batch, column: int) -> Weights:
        try:
            return amounts(batch.column(column), batch.lines, self.mark)
        except LineError as error:
            text = batch.strings(column)[int(np.searchsorted(batch.lines, error.line))].strip()
            if is_number(text):
                raise
            # Without a column of their own, the other weights would then be read as symbols.
            advice = "" if column == LAST else ", or give --weight none"
            message = f"the weight {text!r:.60} is not a number; correct it{advice}"
            raise LineError(error.line, message) from None

    def _counts(self, batch: Batch, weights: Weights | None) -> Weights:
        """For each row, how many journeys had each outcome, and last how many are unfinished."""
        columns = list(map(batch.column, self.counts.values()))
        counts = np.column_stack([amounts(c, batch.lines, self.mark, blank=0) for c in columns])
        if weights is None:
            return np.column_stack([counts, np.all(list(map(is_empty, columns)), axis=0)])
        unfinished = weights - counts.sum(axis=1)
        too_many = np.flatnonzero(unfinished < -_SLACK * weights)
        if len(too_many):
            raise batch.fault(
                too_many[0], "the outcomes add up to more than the weight; leave out --weight"
            )
        return np.column_stack([counts, np.where(unfinished > _SLACK * weights, unfinished, 0)])

    def _refuse_outcomes_as_steps(self, batch: Batch, sequences: Sequences) -> None:
        if self.counts.keys().isdisjoint(sequences.steps.texts):
            return
        for place in np.flatnonzero(sequences.steps.are_among(self.counts))[:1]:
            outcome = sequences.steps.texts[sequences.steps.codes[place]]
            row = np.searchsorted(sequences.ptr, place, "right") - 1
            raise batch.fault(row, f"the outcome {outcome!r} is a step too; rename its column")


def _weight_column(table: Preview, trailing: bool) -> int | None:
    given = table.options.weight
    if given == "none":
        return None
    if given == "last":
        return len(table.names) - 1 if table.names else LAST
    if given is not None:
        return table.column(given)
    columns = [LAST] if trailing else table.named(WEIGHTS)
    if len(columns) > 1:
        offers = [naming(table, [i], "weight") for i in columns]
        raise SkelchainError(f"several columns could be the weight; {give(offers, table)}")
    return columns[0] if columns else None


def _refuse_totals(batch: Batch, sequences: Sequences) -> None:
    rows = np.flatnonzero(sequences.lengths == 1)
    codes, first = np.unique(sequences.steps.codes[sequences.ptr[rows]], return_index=True)
    for code, row in zip(codes.tolist(), rows[first].tolist(), strict=True):
        text = sequences.steps.texts[code]
        if key(text) in TOTALS:
            raise batch.fault(row, f"{text!r} looks like a row of totals; remove it")


def value_column(table: Preview, weights: WeightColumns) -> int | None:
    """The column that says what the conversions of each row were worth, if there is one."""
    if table.options.value is not None:
        return None if table.options.value == "none" else table.column(table.options.value)
    named = [i for i in table.named(OUTCOME_VALUES) if i not in weights.columns]
    is_wanted = bool(table.options.outcomes or table.options.absorbing)
    if not is_wanted or len(named) != 1:
        return None
    values = [text for text in table.values(named[0]) if text]
    return named[0] if all(map(is_number, values)) else None


@dataclass(frozen=True)
class RowLayout(ABC):
    """Where the sequence of each row stands. A row may have `most_cells` cells, or any number."""

    weights: WeightColumns
    null_outcomes: frozenset[str]
    missing: frozenset[str]
    most_cells: int | None

    @abstractmethod
    def steps(self, batch: Batch) -> Sequences:
        """The steps of each row as they are written."""

    @abstractmethod
    def finished(self, sequences: Sequences) -> Sequences:
        """What is left to do once the padding is gone and the missing steps are empty."""

    @abstractmethod
    def has_steps_in(self, column: int) -> bool: ...

    def ids(self, sheet: Sheet, column: int | None) -> Iterator[str | int]:
        """For each sequence, the cell of its row in `column`, or else its line."""
        for batch in sheet.batches():
            rows = self.weights.rows(batch, self._sequences(batch))
            lines = batch.lines[rows].tolist()
            if column is None:
                yield from lines
            else:
                names = tidied(batch.strings(column).take(rows).texts())
                yield from (name or line for name, line in zip(names, lines, strict=True))

    def blocks(self, sheet: Sheet) -> Iterator[Block]:
        return sheet.mapped(self._block)

    def _block(self, batch: Batch) -> Block:
        return self.weights.block(batch, self._sequences(batch))

    def _sequences(self, batch: Batch) -> Sequences:
        if self.most_cells is not None:
            batch.check_width(self.most_cells)
        sequences = self.steps(batch).without_padding().with_gaps(self.missing, self.null_outcomes)
        return self.finished(sequences)


def read_rows(table: Preview, layout: RowLayout, what: str) -> Reading:
    """A sequence for each row. `what` describes where they were found."""
    corpus = replace(table_corpus(table, layout.blocks), ends=layout.weights.ends)
    what += layout.weights.note
    valued = value_column(table, layout.weights)
    if valued is not None:
        weights = replace(layout.weights, value=(valued, table.mark(table.values(valued))))
        by_value = table_corpus(table, replace(layout, weights=weights).blocks).parts
        corpus = replace(corpus, outcome_value=_column_total(table, valued), value_parts=by_value)
        what += f", value in {table.label(valued)}"
    ids = partial(layout.ids, table.sheet, _id_column(table, layout, valued))
    return Reading(corpus, table.described(what), ids)


def _id_column(table: Preview, layout: RowLayout, valued: int | None) -> int | None:
    """A spare column that is named as ids are, or else the first, if its cells all differ."""
    taken = {*layout.weights.columns, valued}
    named = [i for i, name in enumerate(table.names) if name and is_id(name)]
    named += [i for keys in CASES for i in table.named(keys)]
    first = [0] if len(set(table.values(0))) == len(table.sample) else []
    return next((i for i in named + first if i not in taken and not layout.has_steps_in(i)), None)


def table_corpus(table: Preview, blocks: Callable[[Sheet], Iterable[Block]]) -> Corpus:
    return Corpus(parts(table.sheet.split(), blocks), size=table.size)


def _column_total(table: Preview, column: int) -> float:
    mark = table.mark(table.values(column))
    batches = table.sheet.batches()
    return float(sum(amounts(b.column(column), b.lines, mark, blank=0).sum() for b in batches))
