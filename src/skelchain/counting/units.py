"""The data as units of evidence, and the same data with other weights on those units.

Steps of one sequence are not independent observations: a bird has habits of its own. So whatever
asks how a result would change with other data gives weights to whole sequences. A fold gives some
of them the weight 0. Where the sequences are too few, stretches of them stand in.

The corpus is read once, into one text. What gets no weight becomes a gap, so that no transition is
invented across it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from skelchain.counting.corpus import GAP, STOP, Block, Corpus, in_memory
from skelchain.counting.sample import CountOptions, as_counted
from skelchain.runtime.limits import require
from skelchain.runtime.objects import cached_property
from skelchain.trees.alphabet import Alphabet
from skelchain.trees.arrays import Codes, Integers, Mask, Weights, owners

Unit = Literal["sequence", "stretch"]

# The least work that the fit of one fold spends on each symbol.
_COST_OF_A_SYMBOL = 10


@dataclass(frozen=True, eq=False)
class Units:
    """Unit u is text[ptr[u]:ptr[u + 1]], and has weight[u]. A sequence's closing stop belongs to
    it, and the stop that opens the text is a unit of its own, without symbols.

    If the text has been cut into `num_stretches` of equal length, a unit is what one sequence has
    of one stretch.
    """

    corpus: Corpus
    alphabet: Alphabet
    text: Codes
    ptr: Integers
    weight: Weights
    num_stretches: int = 0

    @classmethod
    def of(cls, corpus: Corpus) -> "Units":
        """A unit for each sequence."""
        alphabet, text, weight = in_memory(corpus, None)
        stops = np.flatnonzero(text == STOP)
        return cls(corpus, alphabet, text, np.append(0, stops + 1), weight[stops])

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def kind(self) -> Unit:
        return "stretch" if self.num_stretches else "sequence"

    @cached_property
    def lengths(self) -> Integers:
        """The number of symbols in each unit."""
        return np.add.reduceat(self.text >= 0, self.ptr[:-1], dtype=np.int64)

    @cached_property
    def sequence(self) -> Integers:
        """The sequence that each unit is part of, counted from 0."""
        return np.cumsum(np.append(-1, self.text[self.ptr[1:-1] - 1] == STOP))

    @cached_property
    def copies(self) -> Weights:
        """How many observations each unit stands for. Only a whole weight is a number of copies."""
        is_whole = (self.weight == np.rint(self.weight)).all()
        return (self.weight if is_whole else np.ones(len(self))) * (self.lengths > 0)

    def _stretch_at(self, num_before: Integers) -> Integers:
        return num_before * self.num_stretches // int(self.lengths.sum())

    def cut(self, num_stretches: int) -> "Units":
        symbols = np.flatnonzero(self.text >= 0)
        firsts = -(-np.arange(1, num_stretches) * len(symbols) // num_stretches)
        pieces = self.cut_at(symbols[firsts[firsts < len(symbols)]])
        return replace(pieces, num_stretches=num_stretches)

    def cut_at(self, positions: Integers) -> "Units":
        """With a new unit from each of these positions of the text."""
        ptr = np.union1d(self.ptr, positions)
        whole = np.searchsorted(self.ptr, ptr[:-1], side="right") - 1
        return replace(self, ptr=ptr, weight=self.weight[whole])

    def for_folds(self, num_folds: int, stretches_a_fold: int = 1) -> "Units":
        """These units, or stretches if one sequence is more than a fold."""
        if self.lengths.max() <= self.lengths @ self.copies / num_folds:
            return self
        return self.cut(num_folds * stretches_a_fold)

    def folds(self, num_folds: int) -> Iterator[Weights]:
        """The weight that each fold has of each unit. A fold is a run of stretches, or else every
        so-manyth of all the copies of sequences."""
        work = _COST_OF_A_SYMBOL * num_folds * len(self.text)
        require("work", work, "fitting without each fold", "ask for fewer folds")
        if self.num_stretches:
            last_symbol = np.maximum(np.cumsum(self.lengths) - 1, 0)
            own = self._stretch_at(last_symbol) * num_folds // self.num_stretches
            yield from (self.weight * (own == fold) for fold in range(num_folds))
            return
        last = np.cumsum(self.copies)
        for fold in range(num_folds):
            taken = (last + fold) // num_folds - (last - self.copies + fold) // num_folds
            yield taken * (self.weight / np.maximum(self.copies, 1))

    def weighted(self, weight: Weights, step: int = 1) -> Corpus:
        """The corpus in which each unit has this weight. A gap that is made is `step` long, so that
        a fit to every so-manyth symbol cannot step over it."""
        greatest = np.maximum.reduceat(weight, np.flatnonzero(np.diff(self.sequence, prepend=-2)))
        in_sequence = greatest[self.sequence + 1]
        unit = owners(self.ptr)
        codes = np.where((weight > 0)[unit] | (self.text == STOP), self.text, np.int32(GAP))
        offset = np.arange(len(codes)) - self.ptr[unit]
        is_needless = (weight == 0)[unit] & (codes == GAP) & (offset >= step)
        chosen = (in_sequence > 0)[unit] & ~is_needless
        weights = np.where(weight > 0, weight, in_sequence)[unit[chosen]]
        block = Block(
            self.alphabet.symbols, codes[chosen], None if (weights == 1).all() else weights
        )
        return replace(self.corpus, parts=[partial(list, [block])], size=None)

    def as_counted(
        self, options: CountOptions, alphabet: Alphabet, chosen: Mask | None = None
    ) -> tuple[Codes, Integers]:
        """The text whose windows a fit with `options` counts, in the codes of `alphabet`, and the
        unit of each of its positions. Units that are not `chosen` are left out."""
        # A unit's number rides through the rewriting as a weight.
        numbers = np.arange(1.0, len(self) + 1)
        labelled = self.weighted(numbers if chosen is None else numbers * chosen, options.step)
        corpus = as_counted(labelled, options.ends_of(labelled), options, is_in_files=True)[0]
        _, text, weight = in_memory(corpus, alphabet)
        return text, weight.astype(np.int64) - 1
