"""From the cells of a file to the blocks and parts of a corpus.

The columns that say how often the sequence of a row occurred, or how it ended.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from skelchain.counting.corpus import GAP, STOP, Block, Part
from skelchain.formats.cells import is_number
from skelchain.formats.options import MISSING
from skelchain.formats.source import LineError
from skelchain.formats.tables.batches import Batch, LabelColumn, amounts, is_empty
from skelchain.formats.tables.preview import OUTCOME_VALUES, TOTALS, WEIGHTS, Preview, cell, key
from skelchain.kernels.fitted import Ends
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.trees.arrays import AnyArray, Indices, Integers, Pointers, Weights, gather, pointers

# The token between two sequences. No text holds it.
BREAK = "\0"
# The last step of a journey whose end is not known. It is a gap, but no value is missing.
UNFINISHED = "\0?"


class Stretch(Protocol):
    def located(self) -> AbstractContextManager[None]: ...


S = TypeVar("S", bound=Stretch)


def parts(stretches: Sequence[S], blocks: Callable[[S], Iterable[Block]]) -> list[Part]:
    """A part for each stretch of one file. `blocks` must be picklable."""
    return [partial(_part, blocks, s, s is stretches[-1]) for s in stretches]


def _part(blocks: Callable[[S], Iterable[Block]], stretch: S, last: bool) -> Iterator[Block]:
    with stretch.located():
        yield from blocks(stretch)
    if last:
        yield Block((), np.array([STOP], np.int32))


def token_block(tokens: LabelColumn, missing: Collection[str] = ()) -> Block:
    """The block of tokens that have BREAK between sequences. An empty token is missing too."""
    counts = np.bincount(tokens.codes, minlength=len(tokens.texts))
    is_symbol = (counts > 0) & ~tokens.texts_among([*missing, "", BREAK, UNFINISHED])
    in_order = sorted(np.flatnonzero(is_symbol).tolist(), key=tokens.texts.__getitem__)
    symbols = list(map(tokens.texts.__getitem__, in_order))
    code = np.where(tokens.texts_among([BREAK]), STOP, GAP).astype(np.int32)
    code[in_order] = np.arange(len(symbols))
    num_missing = int(counts[tokens.texts_among([*missing, ""])].sum())
    return Block(symbols, code.take(tokens.codes), missing=num_missing)


@dataclass(frozen=True, eq=False)
class Sequences:
    """Sequence i has the `steps` from ptr[i] to ptr[i + 1]."""

    ptr: Pointers
    steps: LabelColumn

    @classmethod
    def of(cls, sequences: Sequence[Sequence[str]]) -> "Sequences":
        steps = LabelColumn.of([step for sequence in sequences for step in sequence])
        return cls(pointers(list(map(len, sequences))), steps)

    def __len__(self) -> int:
        return len(self.ptr) - 1

    @property
    def lengths(self) -> Integers:
        return np.diff(self.ptr)

    def take(self, rows: Indices) -> "Sequences":
        ptr, places = gather(self.ptr, rows)
        return Sequences(ptr, LabelColumn(self.steps.codes[places], self.steps.texts))

    def repeated(self, times: AnyArray) -> "Sequences":
        """With each step so many times. A step that is wanted False times is left out."""
        steps = LabelColumn(np.repeat(self.steps.codes, times), self.steps.texts)
        return Sequences(pointers(times)[self.ptr], steps)

    def renamed(self, rename: Callable[[str], str]) -> "Sequences":
        return Sequences(
            self.ptr, LabelColumn.merged(self.steps.codes, [*map(rename, self.steps.texts)])
        )

    def followed_by(self, last: LabelColumn, wanted: Integers | slice = slice(None)) -> "Sequences":
        """With one more step after each of the `wanted` sequences."""
        added = np.zeros(len(self), np.int64)
        added[wanted] = 1
        ptr = self.ptr + pointers(added)
        is_old = np.ones(ptr[-1], bool)
        is_old[ptr[1:][wanted] - 1] = False
        codes = np.empty(ptr[-1], np.int32)
        codes[is_old] = self.steps.codes
        known = self.steps.including(last.texts)
        codes[ptr[1:][wanted] - 1] = known.codes[last.codes]
        return Sequences(ptr, LabelColumn(codes, known.texts))

    def with_gaps(self, missing: Collection[str], outcomes: Collection[str]) -> "Sequences":
        """With the `missing` steps empty, except one of `outcomes` that ends a sequence and
        comes right after a symbol."""
        if set(missing).isdisjoint(self.steps.texts):
            return self
        is_gap = self.steps.are_among([*missing, ""])
        last = self.ptr[1:][self.lengths > 1] - 1
        is_gap[last[self.steps.are_among(outcomes)[last] & ~is_gap[last - 1]]] = False
        empty = self.steps.including([""])
        codes = np.where(is_gap, empty.codes[0], self.steps.codes)
        return Sequences(self.ptr, LabelColumn(codes, empty.texts))

    def without_padding(self, padding: Collection[str] = ()) -> "Sequences":
        """Without the steps at the end of each sequence that are empty or `padding`."""
        if {*padding, ""}.isdisjoint(self.steps.texts):
            return self
        filled_before = pointers(~self.steps.are_among([*padding, ""]))
        filled_in_all = np.repeat(filled_before[self.ptr[1:]], self.lengths)
        return self.repeated(filled_before[:-1] < filled_in_all)

    def block(self, weights: Weights | None = None) -> Block:
        """The sequences that have steps and a weight. Only an empty step is a missing value."""
        is_kept = self.lengths > 0 if weights is None else (self.lengths > 0) & (weights > 0)
        if not is_kept.all():
            kept = np.flatnonzero(is_kept)
            return self.take(kept).block(None if weights is None else weights[kept])
        closed = self.followed_by(constant(BREAK))
        block = token_block(closed.steps)
        if weights is None or (weights == 1).all():
            return block
        return Block(block.symbols, block.codes, np.repeat(weights, closed.lengths), block.missing)


def constant(text: str) -> LabelColumn:
    """One label, which stands for as many as are needed."""
    return LabelColumn(np.zeros(1, np.int32), [text])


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
    """

    weight: int | None
    counts: dict[str, int]
    outcome: int | None
    missing: frozenset[str]
    mark: str | None
    note: str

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
        counts = {cell(list(table.names), i) or f"outcome {i + 1}": i for i in counted}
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
        if not self.columns:
            return sequences.block()
        _refuse_totals(batch, sequences)
        weights = None if self.weight is None else self._weights(batch, self.weight)
        rows = np.flatnonzero(sequences.lengths)
        if self.outcome is not None:
            labels = batch.strings(self.outcome).labels()
            names = [UNFINISHED if not t or t in self.missing else t for t in labels.texts]
            ended = sequences.followed_by(LabelColumn.merged(labels.codes[rows], names), rows)
            return ended.block(weights)
        if not self.counts:
            return sequences.block(weights)
        self._refuse_outcomes_as_steps(batch, sequences)
        counts = self._counts(batch, weights)[rows]
        chosen, outcomes = np.nonzero(counts)
        last = LabelColumn(outcomes.astype(np.int32), [*self.counts, UNFINISHED])
        return sequences.take(rows[chosen]).followed_by(last).block(counts[chosen, outcomes])

    def _weights(self, batch: Batch, column: int) -> Weights:
        try:
            return amounts(batch.column(column), batch.lines, self.mark)
        except LineError as error:
            text = batch.strings(column)[int(np.searchsorted(batch.lines, error.line))].strip()
            if is_number(text):
                raise
            raise LineError(
                error.line,
                f"the weight {text!r:.60} is not a number; correct it, or give --weight none",
            ) from None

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
        raise SkelchainError(f"choose the weight with --weight; {table.choices()}")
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


def column_total(table: Preview, column: int) -> float:
    mark = table.mark(table.values(column))
    batches = table.sheet.batches()
    return float(sum(amounts(b.column(column), b.lines, mark, blank=0).sum() for b in batches))
