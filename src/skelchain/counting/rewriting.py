"""The options of counting that are met by rewriting the data.

Each turns a corpus into another whose plain windows are the ones wanted, so that counting needs to
know nothing of it.

`ending_at` makes sequences end at absorbing symbols, and nowhere else. A stop follows each
absorbing symbol. Gaps come after that stop, so whatever the data has next is not taken for a start,
and before every other stop, so an unfinished journey breaks off and does not end.

`spaced` turns a sequence x into the `step` sequences x[k::step], so every window whose symbols are
that far apart is counted once. This is the chain as seen at every step-th time, from a phase chosen
at random.

`with_other_strand` adds the reverse complement of each sequence of DNA, and `without_copies` keeps
the first of equal sequences.
"""

from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from skelchain.counting.corpus import GAP, STOP, Block, Corpus, Part, concatenate_blocks, recoded
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.trees.alphabet import Symbol, printable
from skelchain.trees.arrays import Integers, Mask, owners, pointers

# The bases, and the IUPAC codes for sets of them.
_BASES = "ACGTRYKMBVDHSWN"
_COMPLEMENTS = "TGCAYRMKVBHDSWN"
_COMPLEMENT_OF: dict[Symbol, Symbol] = dict(
    zip(_BASES + _BASES.lower(), _COMPLEMENTS + _COMPLEMENTS.lower(), strict=True)
)


def ending_at(corpus: Corpus, absorbing: Iterable[Symbol], step: int) -> Corpus:
    """The rewritten corpus. Each absorbing symbol and each gap that is added comes `step` times,
    so that every x[k::step] has it."""
    names = set(map(str, absorbing))
    return replace(corpus, parts=[partial(_ended_blocks, corpus, names, step)])


def _ended_blocks(corpus: Corpus, names: Set[str], step: int) -> Iterator[Block]:
    was_absorbed = False
    last = None
    for block in corpus.blocks():
        if len(block.codes):
            codes = [code for code, symbol in enumerate(block.symbols) if str(symbol) in names]
            is_absorbing = np.isin(block.codes, codes)
            is_repeat = is_absorbing & np.append(was_absorbed, is_absorbing[:-1])
            yield _ended(block, is_absorbing, is_repeat, step)
            was_absorbed = bool(is_absorbing[-1])
            last = block
    if last is not None and last.codes[-1] != STOP:
        weights = None if last.weights is None else np.full(step, last.weights[-1])
        yield Block(last.symbols, np.full(step, GAP, last.codes.dtype), weights)


def _ended(block: Block, is_absorbing: Mask, is_repeat: Mask, step: int) -> Block:
    is_stop = block.codes == STOP
    copies = np.select([is_repeat, is_absorbing, is_stop], [0, 2 * step + 1, step + 1], 1)
    require("cells", int(copies.sum(dtype=np.float64)), "following each sequence to its end")
    ptr = pointers(copies)
    source = owners(ptr)
    copy = np.arange(ptr[-1]) - ptr[source]
    codes = block.codes[source]
    codes[is_stop[source] | (copy > step)] = GAP
    codes[copy == step] = STOP
    weights = None if block.weights is None else block.weights[source]
    return replace(block, codes=codes, weights=weights)


def spaced(corpus: Corpus, step: int) -> Corpus:
    """The corpus of the sequences x[k::step]. One whole sequence at a time is held in memory."""
    return replace(corpus, parts=[partial(_spaced_blocks, corpus, step)])


def spaced_until_absorbed(corpus: Corpus, step: int) -> tuple[Corpus, set[Symbol]]:
    """As `spaced`, where a symbol that only ever ends a sequence repeats for ever, and so ends
    every x[k::step]. Also returns the other symbols, which may end one without being final."""
    blocks = list(_whole_sequences(corpus.blocks()))
    inner = {symbol for block in blocks for symbol in _inner_symbols(block)}
    blocks = [_interleaved(_with_repeats(block, inner, step - 1), step) for block in blocks]
    return replace(corpus, parts=[partial(list, blocks)]), inner


def _spaced_blocks(corpus: Corpus, step: int) -> Iterator[Block]:
    return (_interleaved(block, step) for block in _whole_sequences(corpus.blocks()))


def _whole_sequences(blocks: Iterable[Block]) -> Iterator[Block]:
    """The same data in blocks that each end with a stop."""
    unfinished: list[Block] = []
    for block in blocks:
        stops = np.flatnonzero(block.codes == STOP)
        if not len(stops):
            unfinished.append(block)
            continue
        yield concatenate_blocks([*unfinished, _positions_of(block, slice(stops[-1] + 1))])
        unfinished = [replace(_positions_of(block, slice(stops[-1] + 1, None)), missing=0)]
    rest = concatenate_blocks(unfinished)
    if len(rest.codes):
        last = _positions_of(rest, slice(-1, None))
        yield concatenate_blocks([rest, Block((), np.array([STOP], np.int8), last.weights)])


def _positions_of(block: Block, part: slice | Integers) -> Block:
    weights = None if block.weights is None else block.weights[part]
    return replace(block, codes=block.codes[part], weights=weights)


def _inner_symbols(block: Block) -> Sequence[Symbol]:
    """The symbols that something other than a stop follows."""
    codes = np.unique(block.codes[:-1][block.codes[1:] != STOP])
    return [block.symbols[code] for code in codes[codes >= 0].tolist()]


def _with_repeats(block: Block, inner: Set[Symbol], repeats: int) -> Block:
    is_final = np.zeros(len(block.symbols) - GAP, bool)  # by code, counting marks from the end
    is_final[: len(block.symbols)] = [symbol not in inner for symbol in block.symbols]
    copies = 1 + repeats * is_final[block.codes]
    require("cells", int(copies.sum(dtype=np.float64)), "following each sequence to its end")
    return _positions_of(block, np.repeat(np.arange(len(copies)), copies))


def _interleaved(block: Block, step: int) -> Block:
    """Each x[k::step] that is not empty, with a stop after it, for a block of whole sequences."""
    stops = np.flatnonzero(block.codes == STOP)
    starts = np.append(0, stops[:-1] + 1)
    num_phases = np.minimum(stops - starts, step)
    sequence = np.repeat(np.arange(len(stops)), num_phases)
    phase = np.arange(len(sequence)) - pointers(num_phases)[sequence]
    first = starts[sequence] + phase
    num_symbols = (stops[sequence] - first + step - 1) // step

    # The positions to take rise by `step`, but jump to the stop and on to the next phase.
    ptr = pointers(num_symbols + 1)
    jumps = np.full(ptr[-1], step, np.int64)
    jumps[ptr[1:] - 1] = stops[sequence] - (first + (num_symbols - 1) * step)
    jumps[ptr[:-1]] = first - np.append(0, stops[sequence])[:-1]
    return _positions_of(block, np.cumsum(jumps, out=jumps))


def without_copies(corpus: Corpus) -> Corpus:
    """Each different sequence once, with the weight 1. A copy is left empty, so that the others
    keep their numbers."""
    return replace(corpus, parts=[partial(_first_copies, corpus)])


def _first_copies(corpus: Corpus) -> Iterator[Block]:
    seen: set[bytes] = set()
    number: dict[Symbol, int] = {}
    for block in _whole_sequences(corpus.blocks()):
        numbers = [number.setdefault(symbol, len(number)) for symbol in block.symbols]
        text = recoded(block.codes, np.array(numbers, np.int32))
        is_kept = block.codes == STOP
        stops = np.flatnonzero(is_kept).tolist()
        for low, high in pairwise([-1, *stops]):
            spelled = text[low + 1 : high].tobytes()
            is_kept[low + 1 : high] = spelled not in seen
            seen.add(spelled)
        yield Block(block.symbols, block.codes[is_kept], None, block.missing)


def with_other_strand(corpus: Corpus, has_ends: bool) -> Corpus:
    """The corpus, and then all of it backwards and complemented. Each part is read twice, and is
    held in memory the second time."""
    stop: Part = partial(list, [Block((), np.array([STOP], np.int8))])
    backwards = [partial(_other_strand, part) for part in reversed(corpus.parts)]
    size = corpus.size and 2 * corpus.size
    both = replace(corpus, parts=[*corpus.parts, stop, *backwards], size=size)
    return replace(both, parts=[partial(_with_closing_weights, both)]) if has_ends else both


def _other_strand(part: Part) -> Iterator[Block]:
    blocks = list(part())
    while blocks:
        block = blocks.pop()
        weights = None if block.weights is None else block.weights[::-1]
        yield Block(list(map(_complement, block.symbols)), block.codes[::-1], weights)


def _with_closing_weights(corpus: Corpus) -> Iterator[Block]:
    """Read backwards, a stop has the weight of the sequence after it. Here it gets its own."""
    last = 1.0
    for block in corpus.blocks():
        if not len(block.codes) or (block.weights is None and last == 1):
            yield block
            continue
        weights = np.ones(len(block.codes)) if block.weights is None else block.weights
        before, last = np.append(last, weights[:-1]), weights[-1]
        yield replace(block, weights=np.where(block.codes == STOP, before, weights))


def _complement(symbol: Symbol) -> Symbol:
    if symbol not in _COMPLEMENT_OF:
        raise SkelchainError(
            f"only DNA has two strands, and the data holds {printable(symbol)}, which is not one "
            "of its bases; count one strand"
        )
    return _COMPLEMENT_OF[symbol]
