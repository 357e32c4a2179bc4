"""Counts of windows: a symbol together with the `order` symbols before it.

The data is tallied a batch at a time, and the tallies of consecutive stretches are concatenated.
Each keeps its first and last `order` codes, so a window that spans a boundary is counted once, when
the two sides meet. That is associative, so batches can be counted anywhere and in any order.

A window is held in the smallest of three forms:

- A *cell* of a flat table, where the alphabet is small and most words occur. That takes one
  increment for each symbol and no sorting. Windows with a *mark*, which is a gap or a stop, are few
  and are held as keys, so a base of DNA costs two bits and not three.
- A *key*, if it fits in one integer. Keys are sorted, and each is held once with its count.
- A position in the text. Longer windows are mostly distinct, and the text that they overlap in is
  the smaller thing to hold.

Codes are *shifted* in keys and texts: 0 is a gap, 1 a stop, and symbol i is i + 2. A key holds,
from its high bits down, the context newest symbol first and then the next symbol. All that is older
than a mark is zero. So in sorted keys the windows that share a context of any length are
neighbours.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skelchain.counting import corpus, table_loops, tally_loops
from skelchain.counting.corpus import GAP, STOP, Block, Part, concatenate_blocks
from skelchain.runtime import progress
from skelchain.runtime.limits import limit, require
from skelchain.runtime.parallel import overlapped_map, reduce_balanced, thread_map, threads
from skelchain.trees.alphabet import Symbol
from skelchain.trees.arrays import Codes, Indices, Integers, Mask, Tallies, Weights, stable_order

SHIFT = -GAP
GAPPED = GAP + SHIFT
STOPPED = STOP + SHIFT
KEY_BITS = 63
# Keys are counted in a flat table, and not sorted, if it has at most this many cells for each.
CELLS_PER_KEY = 2

# The symbols allowed after a word are the bits of one byte.
_MOST_SYMBOLS = 8
# A table pays from this many symbols on, if it has at most so many cells for each.
LEAST_LENGTH = 2**16
CELLS_PER_SYMBOL = 8
# Threads each fill a table of their own up to this size, and a range of one table above it.
OWN_TABLE_CELLS = 2**22
GREATEST_COUNT = 2**32 - 1
# A count and what is derived from it take up to 16 bytes, and the limit allows 40 for a cell.
_COUNTS_PER_LIMIT_CELL = 2.5

# The source is kept while it has at most this many symbols for each window stored, and a few more.
_SOURCE_PER_WINDOW = 16
_SHORT_SOURCE = 2**16

# Blocks that may go into a table are gathered up to this many symbols, or twice the table's cells,
# so that making the table and adding it to the others costs less than filling it.
BATCH_SYMBOLS = 2**24
_MOST_BATCH_SYMBOLS = 2**30


class KeyCounts(NamedTuple):
    """Distinct keys in rising order, and the positive weight of each."""

    keys: Integers
    counts: Weights

    def merged(self, other: "KeyCounts") -> "KeyCounts":
        if not len(other.keys):
            return self
        if not len(self.keys):
            return other
        return KeyCounts(
            *tally_loops.merge_sorted(self.keys, self.counts, other.keys, other.counts)
        )


NO_KEYS = KeyCounts(np.zeros(0, np.int64), np.zeros(0))


def code_bits(n: int) -> int:
    """The bits that a shifted code takes."""
    return (n + SHIFT - 1).bit_length()


def key_bits(n: int, order: int) -> int:
    """The bits that a code takes in a key, or 0 if a window does not fit in one."""
    bits = code_bits(n)
    return bits if bits * (order + 1) <= KEY_BITS else 0


def codes_in(keys: Integers, bits: int, order: int, back: Integers | int) -> Codes:
    """The shifted code that lies `back` steps before the next symbol of each key."""
    slot = (order + 1 - back) % (order + 1)
    codes = np.right_shift(keys, bits * slot, dtype=np.int64).astype(np.int32)
    codes &= (1 << bits) - 1
    return np.asarray(codes)


def add_up(keys: Integers, weights: Weights | None) -> KeyCounts:
    """The total weight of each key other than 0, where None means 1. This uses up `keys`.

    The weights of one key are added in the order given, whichever method is taken.
    """
    if not len(keys):
        return NO_KEYS
    greatest = int(keys.max())
    if greatest < CELLS_PER_KEY * len(keys):
        table = np.bincount(keys, weights)
        table[0] = 0
        present = np.flatnonzero(table)
        return KeyCounts(present, table[present].astype(np.float64))
    if weights is None:
        keys.sort()
        return KeyCounts(*tally_loops.sum_runs(keys, np.zeros(0)))
    ranking = stable_order(keys)
    return KeyCounts(*tally_loops.sum_runs(keys[ranking], weights[ranking]))


def _can_be_flat(n: int, order: int) -> bool:
    """Whether enough data over n symbols would be counted in a table."""
    if not 2 <= n <= _MOST_SYMBOLS or not key_bits(n, order):
        return False
    return bool(n ** (order + 1) <= min(_COUNTS_PER_LIMIT_CELL * limit("cells"), GREATEST_COUNT))


def is_flat(n: int, order: int, length: int) -> bool:
    """Whether a text of this length is counted in a table."""
    return _can_be_flat(n, order) and length >= max(
        LEAST_LENGTH, n ** (order + 1) / CELLS_PER_SYMBOL
    )


def cell_ranges(num_cells: int, num_ranges: int) -> list[range]:
    cuts = [num_cells * i // num_ranges for i in range(num_ranges + 1)]
    return [range(low, high) for low, high in pairwise(cuts)]


def count_range(codes: Indices, n: int, order: int, cells: range) -> Tallies:
    """A range of the table of the int8 `codes`."""
    counts = np.zeros(len(cells), np.uint32)
    table_loops.count_cells(codes, n, order, cells.start, counts)
    return counts


def count_table(codes: Indices, n: int, order: int) -> Tallies:
    """The table of the int8 `codes`, counted on every core."""
    num_cells = n ** (order + 1)
    if num_cells <= OWN_TABLE_CELLS:
        stretches = [codes[r.start : r.stop + order] for r in cell_ranges(len(codes), threads())]
        count = partial(count_range, n=n, order=order, cells=range(num_cells))
        return np.asarray(np.sum(list(thread_map(count, stretches)), axis=0, dtype=np.uint32))
    table = np.zeros(num_cells, np.uint32)

    def fill(cells: range) -> None:
        table_loops.count_cells(codes, n, order, cells.start, table[cells.start : cells.stop])

    list(thread_map(fill, cell_ranges(num_cells, threads())))
    return table


def add_tables(first: Tallies, second: Tallies) -> Tallies:
    """Their sum, in 64 bits if 32 might not hold it."""
    fits = int(first.max(initial=0)) + int(second.max(initial=0)) <= GREATEST_COUNT
    return np.asarray(np.add(first, second, dtype=np.uint32 if fits else np.uint64))


def _marked_keys(block: Block, order: int) -> KeyCounts:
    """The windows of an int8 block that the table leaves out: those with a gap or a stop."""
    bits = key_bits(len(block.symbols), order)
    excerpt = np.add(table_loops.near_marks(block.codes, order), SHIFT, dtype=np.int32)
    keys = tally_loops.window_keys(excerpt, order, bits)
    return add_up(keys[~_is_unmarked(keys, bits, order)], None)


def _is_unmarked(keys: Integers, bits: int, order: int) -> Mask:
    """Whether each key is order + 1 symbols."""
    oldest = codes_in(keys, bits, order, order)
    return np.asarray((oldest >= SHIFT) & (codes_in(keys, bits, order, 0) >= SHIFT))


def word_indices(keys: Integers, n: int, order: int, steps_back: range) -> Integers:
    """The index of the word whose symbols lie so many steps before each key's next symbol."""
    index = np.zeros(len(keys), np.int64)
    for back in steps_back:
        index *= n
        index += codes_in(keys, key_bits(n, order), order, back) - SHIFT
    return index


def _as_keys(table: Tallies, n: int, order: int) -> KeyCounts:
    """The windows of a table as keys."""
    bits = key_bits(n, order)
    index = np.flatnonzero(table)
    counts = table[index].astype(np.float64)
    keys = np.zeros(len(index), np.int64)
    for slot in (0, *range(order, 0, -1)):  # the next symbol, and then ever older ones
        index, code = np.divmod(index, n)
        keys |= (code + SHIFT) << bits * slot
    return add_up(keys, counts)


def _recoded_table(table: Tallies, order: int, codes: Indices, n: int) -> Tallies:
    """The same counts over n symbols, where symbol i has become codes[i]."""
    result = np.zeros((n,) * (order + 1), table.dtype)
    result[np.ix_(*[codes] * (order + 1))] = table.reshape((len(codes),) * (order + 1))
    return result.ravel()


@dataclass(frozen=True, eq=False)
class CodedText:
    """Shifted codes, and a weight for each, where None means 1."""

    codes: Codes
    weights: Weights | None = None

    @classmethod
    def shifted(cls, codes: Indices, weights: Weights | None = None) -> "CodedText":
        return cls(np.add(codes, SHIFT, dtype=np.int32), weights)

    @classmethod
    def concatenated(cls, texts: Sequence["CodedText"]) -> "CodedText":
        codes = np.concatenate([text.codes for text in texts])
        if all(text.weights is None for text in texts):
            return cls(codes)
        return cls(codes, np.concatenate([text.every_weight() for text in texts]))

    def __getitem__(self, part: slice) -> "CodedText":
        weights = None if self.weights is None else self.weights[part].copy()
        return CodedText(self.codes[part].copy(), weights)

    def __add__(self, other: "CodedText") -> "CodedText":
        return CodedText.concatenated([self, other])

    def every_weight(self) -> Weights:
        return np.ones(len(self.codes)) if self.weights is None else self.weights

    def recoded(self, new_code: Codes) -> "CodedText":
        return CodedText(new_code[self.codes], self.weights)


@dataclass(frozen=True, eq=False)
class Tally:
    """The windows that lie wholly inside a stretch of the data.

    They are in `table` and `keyed` if they fit in keys, and else in `texts`, of each of which the
    windows that end at position `order` or later count. `source` is the stretch itself, for as
    long as that is small beside its windows. `missing` counts the values to warn about.
    """

    order: int
    symbols: tuple[Symbol, ...]
    head: CodedText
    tail: CodedText
    table: Tallies | None = None
    keyed: KeyCounts = NO_KEYS
    texts: tuple[CodedText, ...] = ()
    source: tuple[Block, ...] | None = None
    missing: int = 0

    @property
    def bits(self) -> int:
        return key_bits(len(self.symbols), self.order)

    @classmethod
    def of_block(cls, order: int, block: Block) -> "Tally":
        tally = cls.of_text(
            order, tuple(block.symbols), CodedText.shifted(block.codes, block.weights)
        )
        source = None
        if block.weights is None and len(block.symbols) <= np.iinfo(np.int8).max:
            source = (replace(block, codes=block.codes.astype(np.int8, copy=False)),)
        return replace(tally, source=source, missing=block.missing)

    @classmethod
    def of_marks(cls, order: int, block: Block) -> "Tally":
        """The windows of an int8 block that a table has no cell for."""
        return cls(
            order,
            tuple(block.symbols),
            head=CodedText.shifted(block.codes[:order]),
            tail=CodedText.shifted(block.codes[-order:]),
            keyed=_marked_keys(block, order),
            missing=block.missing,
        )

    @classmethod
    def of_text(cls, order: int, symbols: tuple[Symbol, ...], text: CodedText) -> "Tally":
        empty = cls(order, symbols, head=text[:order], tail=text[-order:])
        if len(text.codes) <= order:
            return empty
        if not empty.bits:
            return replace(empty, texts=(text,))
        keys = tally_loops.window_keys(text.codes, order, empty.bits)
        weights = None if text.weights is None else text.weights[order:]
        return replace(empty, keyed=add_up(keys, weights))

    def over(self, symbols: Sequence[Symbol], codes: Indices) -> "Tally":
        """The same tally over `symbols`, in which its symbol i has the code codes[i]."""
        bits = key_bits(len(symbols), self.order)
        new_code = np.concatenate([np.arange(SHIFT), codes + SHIFT]).astype(np.int32)
        keeps_codes = bits == self.bits and (new_code == np.arange(len(new_code))).all()
        if keeps_codes and (self.table is None or len(symbols) == len(self.symbols)):
            return replace(self, symbols=tuple(symbols))
        table = None
        if self.table is not None:
            if not is_flat(len(symbols), self.order, int(self.table.sum())):
                return self.without_table().over(symbols, codes)
            table = _recoded_table(self.table, self.order, codes, len(symbols))
        texts = self.texts
        if not bits and len(self.keyed.keys):
            texts = (*texts, self._keys_as_text())
        return replace(
            self,
            symbols=tuple(symbols),
            head=self.head.recoded(new_code),
            tail=self.tail.recoded(new_code),
            table=table,
            keyed=self._recoded_keys(new_code, bits) if bits else NO_KEYS,
            texts=tuple(text.recoded(new_code) for text in texts),
        )

    def without_table(self) -> "Tally":
        if self.table is None:
            return self
        keyed = _as_keys(self.table, len(self.symbols), self.order)
        return replace(self, table=None, keyed=keyed.merged(self.keyed))

    def _recoded_keys(self, new_code: Codes, bits: int) -> KeyCounts:
        old_keys, counts = self.keyed
        keys = np.zeros(len(old_keys), np.int64)
        for slot in range(self.order + 1):
            codes = new_code[old_keys >> self.bits * slot & (1 << self.bits) - 1]
            keys |= codes.astype(np.int64) << bits * slot
        is_still_sorted = (np.diff(new_code) > 0).all()
        return KeyCounts(keys, counts) if is_still_sorted else add_up(keys, counts)

    def _keys_as_text(self) -> CodedText:
        """Each window as a short text of which only the last symbol has weight."""
        keys, counts = self.keyed
        codes = codes_in(keys[:, None], self.bits, self.order, np.arange(self.order, -1, -1))
        weights = np.zeros(codes.shape)
        weights[:, -1] = counts
        return CodedText(codes.ravel(), weights.ravel())


def concatenate(left: Tally, right: Tally) -> Tally:
    """The tally of one stretch followed by another."""
    if left.symbols != right.symbols:
        union = {symbol: i for i, symbol in enumerate(dict.fromkeys(left.symbols + right.symbols))}
        left = left.over(list(union), np.arange(len(left.symbols)))
        right = right.over(list(union), np.array([union[s] for s in right.symbols], np.int64))
    order = left.order
    seam = Tally.of_text(order, left.symbols, left.tail + right.head)
    smaller, larger = sorted((left.keyed, right.keyed), key=lambda keyed: len(keyed.keys))
    keyed = seam.keyed.merged(smaller).merged(larger)
    texts = left.texts + seam.texts + right.texts
    num_stored = len(keyed.keys) + sum(len(text.codes) for text in texts)
    cells_held = num_stored + len(keyed.keys)  # a key has its count, and both are copied to merge
    require("cells", cells_held, "holding the windows", "lower the order", at_least=True)
    return Tally(
        order,
        left.symbols,
        head=(left.head + right.head)[:order],
        tail=(left.tail + right.tail)[-order:],
        table=_sum_of_tables(left.table, right.table),
        keyed=keyed,
        texts=texts,
        source=_both_sources(left, right, num_stored),
        missing=left.missing + right.missing,
    )


def _sum_of_tables(left: Tallies | None, right: Tallies | None) -> Tallies | None:
    if left is None or right is None:
        return right if left is None else left
    return add_tables(left, right)


def _both_sources(left: Tally, right: Tally, num_stored: int) -> tuple[Block, ...] | None:
    if left.source is None or right.source is None:
        return None
    source = left.source + right.source
    length = sum(len(block.codes) for block in source)
    return source if length <= _SOURCE_PER_WINDOW * num_stored + _SHORT_SOURCE else None


def with_outer_windows(tally: Tally) -> Tally:
    """With the windows at the two ends of the data, which a stop precedes and follows."""
    order = tally.order
    stops = CodedText(np.full(order, STOPPED, np.int32))
    last_stop = CodedText(stops.codes[:1], tally.tail[-1:].weights)
    first = Tally.of_text(order, tally.symbols, stops + tally.head)
    last = Tally.of_text(order, tally.symbols, (stops + tally.tail)[-order:] + last_stop)
    return replace(
        tally,
        keyed=first.keyed.merged(last.keyed).merged(tally.keyed),
        texts=first.texts + tally.texts + last.texts,
    )


def with_one_store(tally: Tally) -> Tally:
    """If there is a table, with all the unmarked windows in it; or without it, if the counts are
    not whole numbers that add up within 32 bits. The table is changed in place."""
    if tally.table is None:
        return tally
    keys, counts = tally.keyed
    is_integral = (counts == np.floor(counts)).all()
    if not is_integral or int(tally.table.sum()) + counts.sum() > GREATEST_COUNT:
        return tally.without_table()
    unmarked = _is_unmarked(keys, tally.bits, tally.order)
    steps_back = range(tally.order, -1, -1)
    words = word_indices(keys[unmarked], len(tally.symbols), tally.order, steps_back)
    table = tally.table.astype(np.uint32, copy=False)
    table[words] += counts[unmarked].astype(np.uint32)
    return replace(tally, table=table, keyed=KeyCounts(keys[~unmarked], counts[~unmarked]))


def tally_blocks(
    part: Part, order: int, may_be_flat: bool, advance: progress.Advance | None = None
) -> Tally:
    """Read the blocks of `part` once, and hold only two batches of them at a time."""
    batches = _batches(_reported(part(), advance), order, may_be_flat)
    return reduce_balanced(
        concatenate, overlapped_map(partial(_tally_batch, order, may_be_flat), batches)
    )


def _reported(blocks: Iterable[Block], advance: progress.Advance | None) -> Iterator[Block]:
    """At least one block."""
    is_empty = True
    for block in blocks:
        yield block
        is_empty = False
        if advance:
            advance(len(block.codes))
    if is_empty:
        yield concatenate_blocks([])


def _batches(blocks: Iterable[Block], order: int, may_be_flat: bool) -> Iterator[Block]:
    """The blocks, gathered so that few tallies have to be merged."""
    waiting: list[Block] = []
    symbols: set[Symbol] = set()
    length = 0
    for block in blocks:
        symbols.update(block.symbols[: _MOST_SYMBOLS + 1])
        n = max(len(symbols), 2)
        wanted = corpus.BLOCK_SYMBOLS
        if may_be_flat and block.weights is None and _can_be_flat(n, order):
            wanted = min(max(BATCH_SYMBOLS, 2 * n ** (order + 1)), _MOST_BATCH_SYMBOLS)
            block = replace(block, codes=block.codes.astype(np.int8, copy=False))
        elif length > wanted:  # what waits was meant for a table, and is too long to widen
            yield _emptied(waiting)
            length = 0
        waiting.append(block)
        length += len(block.codes)
        if length >= wanted:
            yield _emptied(waiting)
            length = 0
    if waiting:
        yield _emptied(waiting)


def _emptied(waiting: list[Block]) -> Block:
    is_ready = len(waiting) == 1 and len(waiting[0].symbols) > _MOST_SYMBOLS
    batch = waiting[0] if is_ready else concatenate_blocks(waiting)
    waiting.clear()
    return batch


def _tally_batch(order: int, may_be_flat: bool, block: Block) -> Tally:
    n = len(block.symbols)
    if may_be_flat and block.weights is None and is_flat(n, order, len(block.codes)):
        table = count_table(block.codes, n, order)
        return replace(Tally.of_marks(order, block), table=table)
    return Tally.of_block(order, block)
