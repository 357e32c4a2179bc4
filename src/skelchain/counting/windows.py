"""All the windows of the data behind one interface, whether they are keys or lie in a text.

A tally holds short windows as packed keys and long ones as the text itself. What comes after it
asks the same of both: the code so many steps back, how far back a window reaches before a gap or a
stop, and a form that the loops can sort. The starts of the sequences and their dead ends are read
from those. Codes are shifted, as `tally` describes.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from skelchain.counting import tally_loops
from skelchain.counting.count_tree_loops import Sortable
from skelchain.counting.tally import GAPPED, SHIFT, STOPPED, CodedText, Tally, code_bits, codes_in
from skelchain.kernels.model import Starts
from skelchain.runtime.objects import cached_property
from skelchain.trees.arrays import (
    Codes,
    Indices,
    Integers,
    Mask,
    Pointers,
    Weights,
    Words,
    owners,
    pointers,
)

# Long arrays are scanned in slices of this length, so that temporary arrays stay in the cache.
_SLICE = 2**16
ITEM_BITS = 63
_SAMPLING_BITS = 8


class Windows(ABC):
    """Weighted windows. Each has a place: its index among keys, or its position in a text."""

    order: int

    @property
    @abstractmethod
    def weights(self) -> Weights:
        """The weight of each window."""

    @property
    @abstractmethod
    def num_places(self) -> int: ...

    @property
    @abstractmethod
    def places(self) -> Integers | slice:
        """The place of each window, as an index."""

    @abstractmethod
    def at(self, places: Integers) -> "Windows":
        """The windows at `places`, in that order."""

    @abstractmethod
    def take(self, chosen: Indices | Mask | slice) -> "Windows":
        """The windows with these indices, or where this mask is true."""

    @abstractmethod
    def codes(self, back: Integers | int) -> Codes:
        """The code `back` steps before the next symbol of each window."""

    @abstractmethod
    def reach(self) -> Integers:
        """How many symbols precede each window without a gap or stop, up to the order."""

    @property
    @abstractmethod
    def short_places(self) -> Integers:
        """The places of the windows whose reach is below the order."""

    @abstractmethod
    def sortable(self) -> Sortable: ...

    @abstractmethod
    def about_distinct(self) -> int:
        """How many different windows there are, to a few percent if they are many."""

    def is_opening(self) -> Mask:
        """Whether each window sees the stop before its sequence."""
        return np.asarray(self.codes(np.minimum(self.reach() + 1, self.order)) == STOPPED)

    def last_codes(self, lengths: Integers, skip: int) -> Words:
        """The last lengths[i] codes of window i, unshifted, after dropping its newest `skip`."""
        ptr = pointers(lengths)
        window = owners(ptr)
        back = ptr[window + 1] - np.arange(ptr[-1]) + (skip - 1)
        return Words(ptr, self.take(window).codes(back) - SHIFT)

    def contexts(self, longest: int, with_stop: bool) -> Words:
        """The context of each window as far as it is known, if asked with the stop before it."""
        lengths = self.reach() + (self.is_opening() & with_stop)
        return self.last_codes(np.minimum(lengths, longest), skip=1)

    def starts(self, length: int) -> Starts | None:
        """The first `length` symbols of the sequences that have so many."""
        is_start = (self.reach() == length - 1) & self.is_opening() & (self.codes(0) >= SHIFT)
        if not is_start.any():
            return None
        first = self.take(is_start)
        words = first.last_codes(np.full(len(first.weights), length), skip=0)
        return Starts.tallied(words.codes.reshape(-1, length), first.weights)

    def has_transition(self) -> bool:
        """Whether some symbol follows another."""
        for low in range(0, len(self.weights), _SLICE):
            some = self.take(slice(low, low + _SLICE))
            if ((some.codes(0) >= SHIFT) & (some.codes(1) >= SHIFT)).any():
                return True
        return False

    def symbols_before_gaps(self) -> Codes:
        """The symbols that a missing value follows."""
        return np.unique(self.take(self.codes(0) == GAPPED).codes(1) - SHIFT)


@dataclass(frozen=True, eq=False)
class KeyedWindows(Windows):
    order: int
    bits: int
    keys: Integers
    counts: Weights

    @property
    def weights(self) -> Weights:
        return self.counts

    @property
    def num_places(self) -> int:
        return len(self.keys)

    @property
    def places(self) -> slice:
        return slice(None)

    def at(self, places: Integers) -> "KeyedWindows":
        return self.take(places)

    def take(self, chosen: Indices | Mask | slice) -> "KeyedWindows":
        return replace(self, keys=self.keys[chosen], counts=self.counts[chosen])

    def codes(self, back: Integers | int) -> Codes:
        return codes_in(self.keys, self.bits, self.order, back)

    def reach(self) -> Integers:
        reach = np.zeros(len(self.keys), np.int64)
        for back in range(1, self.order + 1):
            reach += self.codes(back) >= SHIFT
        return reach

    def about_distinct(self) -> int:
        return len(self.keys)

    def _codes_by_slice(self, back: int) -> Codes:
        codes = np.empty(len(self.keys), np.int32)
        for low in range(0, len(codes), _SLICE):
            part = slice(low, low + _SLICE)
            codes[part] = codes_in(self.keys[part], self.bits, self.order, back)
        return codes

    @cached_property
    def short_places(self) -> Integers:
        return np.flatnonzero(self._codes_by_slice(self.order) < SHIFT)

    def sortable(self) -> Sortable:
        return Sortable(
            items=self.keys,
            following=self._codes_by_slice(0),
            weights=self.counts,
            text=np.zeros(0, np.int32),
            bits=self.bits,
            span=self.order,
            low_bits=self.bits,
        )


@dataclass(frozen=True, eq=False)
class TextWindows(Windows):
    """The windows whose next symbol is at one of `positions`. `marks` are the positions of the
    gaps and stops in the text, which begins with one."""

    order: int
    n: int
    text: CodedText
    marks: Integers
    positions: Pointers

    @classmethod
    def of(cls, tally: Tally) -> "TextWindows":
        text = CodedText.concatenated(tally.texts)
        marks = np.flatnonzero(text.codes < SHIFT)
        is_counted = np.ones(len(text.codes), bool) if text.weights is None else text.weights > 0
        for start in pointers([len(part.codes) for part in tally.texts])[:-1].tolist():
            is_counted[start : start + tally.order] = False
        is_counted[marks[1:][np.diff(marks) == 1]] = False  # an empty sequence has no end
        return cls(tally.order, len(tally.symbols), text, marks, np.flatnonzero(is_counted))

    @property
    def weights(self) -> Weights:
        if self.text.weights is None:
            return np.broadcast_to(1.0, len(self.positions))
        return np.asarray(self.text.weights[self.positions])

    @property
    def num_places(self) -> int:
        return len(self.text.codes)

    @property
    def places(self) -> Integers:
        return self.positions

    def at(self, places: Integers) -> "TextWindows":
        return replace(self, positions=places)

    def take(self, chosen: Indices | Mask | slice) -> "TextWindows":
        return self.at(self.positions[chosen])

    def codes(self, back: Integers | int) -> Codes:
        return np.asarray(self.text.codes[np.subtract(self.positions, back)])

    def reach(self) -> Integers:
        last_mark = self.marks[np.searchsorted(self.marks, self.positions) - 1]
        return np.asarray(np.minimum(self.positions - 1 - last_mark, self.order))

    @cached_property
    def short_places(self) -> Integers:
        """Those from just after each mark, for `order` steps or up to the next mark."""
        last = np.minimum(self.marks + self.order, np.append(self.marks[1:], self.num_places))
        low = np.searchsorted(self.positions, self.marks, side="right")
        lengths = np.searchsorted(self.positions, last, side="right") - low
        ptr = pointers(lengths)
        chosen = np.arange(ptr[-1], dtype=np.int64)
        chosen += np.repeat(low - ptr[:-1], lengths)
        return self.positions.take(chosen)

    def about_distinct(self) -> int:
        """A window is sampled by its hash, so all its occurrences are or none is."""
        hashes = tally_loops.low_hashes(self.text.codes, self.order + 1, _SAMPLING_BITS)
        return len(np.unique(hashes)) << _SAMPLING_BITS

    def sortable(self) -> Sortable:
        bits = code_bits(self.n)
        low_bits = self.num_places.bit_length()
        return Sortable(
            items=self.positions.copy(),
            following=self.text.codes[self.positions],
            weights=np.zeros(0) if self.text.weights is None else self.text.weights,
            text=self.text.codes,
            bits=bits,
            span=min(max((ITEM_BITS - low_bits) // bits, 1), self.order),
            low_bits=low_bits,
        )


def windows_of(tally: Tally) -> Windows:
    """The windows of a tally that has its outer windows."""
    if tally.bits:
        return KeyedWindows(tally.order, tally.bits, tally.keyed.keys, tally.keyed.counts)
    return TextWindows.of(tally)
