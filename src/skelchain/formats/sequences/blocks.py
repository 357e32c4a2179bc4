"""From the cells of a file to the blocks and parts of a corpus."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from skelchain.counting.corpus import GAP, STOP, Block, Part
from skelchain.formats.tables.strings import LabelColumn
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
