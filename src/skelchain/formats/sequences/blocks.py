"""From sequences of labels to the blocks of a corpus.

`Sequences` holds many at once, as one column of labels and a pointer to the start of each. Every
change to them, such as dropping padding or adding an outcome, is a few passes over their codes,
and looks at each distinct label only once. `token_block` then sorts the labels that are symbols,
and turns the others into stops and gaps.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from skelchain.counting.corpus import GAP, STOP, Block
from skelchain.formats.sequences.parts import BREAK
from skelchain.formats.tables.batches import LabelColumn
from skelchain.trees.arrays import Indices, Integers, Mask, Pointers, Weights, gather, pointers

# The last step of a journey whose end is not known. It is a gap, but no value is missing.
UNFINISHED = "\0?"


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

    def repeated(self, times: Integers | Mask) -> "Sequences":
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
