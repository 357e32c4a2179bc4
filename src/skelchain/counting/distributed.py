"""The tally of a corpus on Dask, through the same functions of blocks.

A tally is a sum over stretches of the data, so it does not matter who counts which. Each part is
read and counted by one task. Small tallies are then concatenated in a tree. A large one is split by
key: a task adds up one range of the cells or keys, so that no worker holds all the counts, and only
the caller puts the ranges together.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from skelchain.counting.corpus import Block, Corpus, Part, concatenate_blocks
from skelchain.counting.tally import (
    NO_KEYS,
    KeyCounts,
    Tally,
    add_tables,
    cell_ranges,
    concatenate,
    count_range,
    is_flat,
    key_bits,
    tally_blocks,
)
from skelchain.runtime.limits import limit
from skelchain.runtime.parallel import import_dask, reduce_balanced, under_these_limits
from skelchain.trees.alphabet import Symbol, in_order
from skelchain.trees.arrays import Integers, Tallies

# Counts are split into ranges of about this many, and into no more than so many ranges.
RANGE_SIZE = 2**23
_MOST_RANGES = 64

# A value that Dask has yet to compute.
Delayed = Any


def delayed(function: Callable[..., Any]) -> Delayed:
    """As Dask's, for a task that keeps the caller's limits."""
    return import_dask().delayed(under_these_limits(function))


def tally_on_dask(corpus: Corpus, order: int, may_be_flat: bool, scheduler: Any) -> Tally:
    """The first block tells how to split the counts. They are right whatever the rest holds."""
    first = next((block for block in corpus.blocks() if len(block.symbols) > 1), None)
    n = 1 if first is None else len(first.symbols)
    length = corpus.size or len(corpus.parts) * (0 if first is None else len(first.codes))
    num_words = n ** (order + 1) if key_bits(n, order) else 0
    is_large = num_words > RANGE_SIZE and is_flat(n, order, length)
    if may_be_flat and is_large and first is not None and first.weights is None:
        return _split_table(corpus.parts, order, in_order(first.symbols), scheduler)

    num_ranges = _num_ranges(min(num_words, length))
    may_be_flat = may_be_flat and num_words <= RANGE_SIZE
    tallies = [delayed(partial(tally_blocks, part, order, may_be_flat))() for part in corpus.parts]
    if num_ranges == 1:
        total: Tally = reduce_balanced(delayed(concatenate), tallies).compute(scheduler=scheduler)
        return total
    rest, key_ranges = _split_keys(tallies, num_ranges)
    # The text serves to find the classes, unless it is too long for that.
    sources = [tally.source for tally in tallies] if length <= limit("cells") else [None]
    return _put_together(*import_dask().compute(rest, key_ranges, sources, scheduler=scheduler))


def _num_ranges(size: int) -> int:
    return min(max(-(-size // RANGE_SIZE), 1), _MOST_RANGES)


def _split_table(parts: Sequence[Part], order: int, symbols: list[Symbol], scheduler: Any) -> Tally:
    """Every range of the table is counted from the text of every part, which is a byte a symbol."""
    dask = import_dask()
    num_cells = len(symbols) ** (order + 1)
    blocks = [delayed(partial(_read, part, symbols))() for part in parts]
    ranges = []
    for cell_range in cell_ranges(num_cells, _num_ranges(num_cells)):
        count = delayed(partial(_count_range, symbols, order, cell_range))
        ranges.append(reduce_balanced(delayed(add_tables), map(count, blocks)))
    others = map(delayed(partial(_tally_others, symbols, order)), blocks)
    rest, ranges = dask.compute(
        reduce_balanced(delayed(concatenate), others), ranges, scheduler=scheduler
    )
    empty = Tally.of_block(order, Block(symbols, np.zeros(0, np.int8)))
    return concatenate(replace(empty, table=np.concatenate(ranges), source=None), rest)


def _read(part: Part, symbols: list[Symbol]) -> Block:
    return concatenate_blocks([Block(symbols, np.zeros(0, np.int8)), *part()])


def _fits_table(block: Block, symbols: list[Symbol]) -> bool:
    return block.weights is None and block.symbols == symbols and len(block.codes) < 2**32


def _count_range(symbols: list[Symbol], order: int, cell_range: range, block: Block) -> Tallies:
    codes = block.codes if _fits_table(block, symbols) else np.zeros(0, np.int8)
    return count_range(codes, len(symbols), order, cell_range)


def _tally_others(symbols: list[Symbol], order: int, block: Block) -> Tally:
    """The windows that `_count_range` leaves out."""
    if _fits_table(block, symbols):
        return Tally.of_marks(order, block)
    return Tally.of_block(order, block)


def _split_keys(tallies: list[Delayed], num_ranges: int) -> tuple[Delayed, list[Delayed]]:
    """The concatenated tally without the keys of its parts, and those keys added up by range."""
    symbols = delayed(_union)([tally.symbols for tally in tallies])
    tallies = [delayed(_over_all)(tally, symbols) for tally in tallies]
    cuts = delayed(_cuts)([delayed(_some_keys)(tally) for tally in tallies], num_ranges)
    ranges = []
    for index in range(num_ranges):
        pieces = (delayed(_keys_in_range)(tally, cuts, index) for tally in tallies)
        ranges.append(reduce_balanced(delayed(KeyCounts.merged), pieces))
    return reduce_balanced(delayed(concatenate), map(delayed(_without_keys), tallies)), ranges


def _union(alphabets: list[tuple[Symbol, ...]]) -> list[Symbol]:
    return in_order({symbol for alphabet in alphabets for symbol in alphabet})


def _over_all(tally: Tally, symbols: list[Symbol]) -> Tally:
    code_of = {symbol: code for code, symbol in enumerate(symbols)}
    return tally.over(symbols, np.array([code_of[symbol] for symbol in tally.symbols], np.int64))


def _some_keys(tally: Tally) -> Integers:
    keys = tally.keyed.keys
    return keys[:: max(len(keys) // _MOST_RANGES**2, 1)].copy()


def _cuts(samples: list[Integers], num_ranges: int) -> Integers:
    """The keys at which each range begins and the last ends, so that all get about as many."""
    keys = np.sort(np.concatenate([np.zeros(1, np.int64), *samples]))
    inner = keys[len(keys) * np.arange(1, num_ranges) // num_ranges]
    return np.concatenate([[0], inner, [np.iinfo(np.int64).max]])


def _keys_in_range(tally: Tally, cuts: Integers, index: int) -> KeyCounts:
    low, high = np.searchsorted(tally.keyed.keys, cuts[index : index + 2], side="right")
    return KeyCounts(tally.keyed.keys[low:high].copy(), tally.keyed.counts[low:high].copy())


def _without_keys(tally: Tally) -> Tally:
    return replace(tally, keyed=NO_KEYS, source=None)


def _put_together(
    rest: Tally, ranges: list[KeyCounts], sources: list[tuple[Block, ...] | None]
) -> Tally:
    keys = np.concatenate([part.keys for part in ranges])
    counts = np.concatenate([part.counts for part in ranges])
    blocks = tuple(block for source in sources for block in source or ())
    keyed = rest.keyed.merged(KeyCounts(keys, counts))
    return replace(rest, keyed=keyed, source=None if None in sources else blocks)
