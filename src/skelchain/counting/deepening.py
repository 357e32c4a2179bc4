"""A deep tree of counts from a long text, in two passes that hold few of its windows.

Nearly all the windows of a genome at depth 20 are distinct, and sorting them is most of the cost of
a fit. But a tree that splits no rare context reads few of them to the end. So the first pass counts
a flat table, to a depth at which most contexts are rare, and the top of the tree grows from that.
The second keeps only the windows of the contexts that are still frequent there, and they give the
rest. It also keeps what the `Boundaries` need: the windows with a gap or a stop, and those of any
context at which the data breaks off.

The tree and the boundaries are exactly those of `count_tree` on all the windows, except that
complete windows are not counted apart.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from skelchain.counting import tally_loops
from skelchain.counting.corpus import Corpus, recoded
from skelchain.counting.count_table import CountTable
from skelchain.counting.count_tree import (
    Boundaries,
    CountTree,
    GrownCounts,
    Unfollowed,
    count_tree,
    unfollowed_in,
)
from skelchain.counting.count_tree_loops import Nodes
from skelchain.counting.extent import GrownTree, TreeBuilder, TreeExtent
from skelchain.counting.sample import CountOptions, Sample, as_counted
from skelchain.counting.tally import (
    SHIFT,
    STOPPED,
    KeyCounts,
    add_up,
    is_flat,
    key_bits,
    word_indices,
)
from skelchain.counting.windows import KeyedWindows
from skelchain.runtime import progress
from skelchain.runtime.limits import require
from skelchain.runtime.parallel import reduce_balanced, thread_map
from skelchain.trees.alphabet import Alphabet
from skelchain.trees.arrays import Codes, Mask
from skelchain.trees.law_tree import LawTree

# A shorter text is counted in one pass.
LEAST_LENGTH = 2**20
# The table is so deep that its contexts are seen at most this often on average.
MEAN_VISITS = 12


def shallow_depth(corpus: Corpus, depth: int, options: CountOptions) -> int | None:
    """The depth of the first pass, or None if one pass is better. This reads the corpus, which
    should be in memory."""
    is_plain = options.step == 1 and not options.absorbing and options.scheduler is None
    if not is_plain or options.ends_of(corpus) != "open":
        return None
    blocks = list(corpus.blocks())
    length = sum(len(block.codes) for block in blocks) * options.copies
    if length < LEAST_LENGTH or any(block.weights is not None for block in blocks):
        return None
    counted = _as_counted(corpus, options).blocks() if options.both_strands else blocks
    n = len({symbol for block in counted for symbol in block.symbols}.union(options.alphabet or ()))
    if n < 2 or not key_bits(n, depth) or is_flat(n, depth, length):
        return None
    shallow = math.ceil(math.log(length / MEAN_VISITS, n))
    return shallow if shallow < depth and is_flat(n, shallow, length) else None


@progress.task("Growing the tree")
def deepened(
    shallow: Sample, corpus: Corpus, depth: int, options: CountOptions, extent: TreeExtent
) -> CountTree:
    """The counts to `depth`, given the sample of the same corpus at its `shallow_depth`."""
    assert extent.split_above is not None and not extent.splits_certain
    assert isinstance(shallow.windows, KeyedWindows)
    read_again = partial(_sample_of, _as_counted(corpus, options), shallow, depth)
    table = _table_for(shallow, extent)
    if table is None:
        return count_tree(read_again(0, np.ones(1, bool)), extent)

    is_chosen = table.seen[-1].totals > extent.split_above
    marked = shallow.windows
    last = marked.take((marked.codes(0) < SHIFT) & (marked.reach() == table.order))
    is_chosen[word_indices(last.keys, table.n, table.order, range(table.order, 0, -1))] = True
    deep = count_tree(read_again(table.order, is_chosen), extent._replace(splits_all_of=0))
    boundaries = replace(deep.boundaries, unfollowed=_unfollowed(table, deep.boundaries))
    grown = _grafted(table, deep.tree, extent)
    return GrownCounts(shallow.alphabet, shallow.ends, boundaries, None, grown)


def _as_counted(corpus: Corpus, options: CountOptions) -> Corpus:
    return as_counted(corpus, "open", options, is_in_files=True)[0]


def _table_for(sample: Sample, extent: TreeExtent) -> CountTable | None:
    """The counts as tables, if those would grow the tree that the windows do. For `splits_all_of`
    a table goes by the words that could occur, and windows by those that do."""
    if sample.table is None:
        return None
    assert isinstance(sample.windows, KeyedWindows)
    table = CountTable.of(sample.table, len(sample.alphabet), sample.windows.order, sample.windows)
    table = replace(table, min_count=extent.min_count)
    for depth, num_nodes in enumerate(table.nodes_by_depth):
        if table.n**depth > extent.splits_all_of:
            return table if num_nodes > extent.splits_all_of else None
    return None


def _sample_of(corpus: Corpus, shallow: Sample, order: int, length: int, is_chosen: Mask) -> Sample:
    """The windows that hold a mark, or whose newest `length` symbols are a chosen word."""
    n = len(shallow.alphabet)
    bits = key_bits(n, order)
    chosen = np.packbits(is_chosen, bitorder="little")

    def count(text: Codes) -> KeyCounts:
        if not length:
            return add_up(tally_loops.window_keys(text, order, bits), None)
        return add_up(tally_loops.chosen_keys(text, order, bits, n, length, chosen), None)

    with progress.task("Counting deeper", int(shallow.size)) as advance:
        texts = _overlapping_texts(corpus, shallow.alphabet, order, advance)
        keyed = reduce_balanced(_merged, thread_map(count, texts))
    return replace(shallow, windows=KeyedWindows(order, bits, *keyed), table=None, text=None)


def _overlapping_texts(
    corpus: Corpus, alphabet: Alphabet, order: int, advance: progress.Advance
) -> Iterator[Codes]:
    """The shifted codes between stops, in stretches that each repeat the last `order`."""
    text = np.full(order, STOPPED, np.int32)
    for block in corpus.blocks():
        new_code = alphabet.codes(block.symbols).astype(np.int8)
        is_coded_alike = (new_code == np.arange(len(new_code))).all()
        codes = block.codes if is_coded_alike else recoded(block.codes, new_code)
        text = np.concatenate([text[-order:], codes + SHIFT], dtype=np.int32)
        yield text
        advance(len(codes))
    yield np.append(text[-order:], np.int32(STOPPED))


def _merged(first: KeyCounts, second: KeyCounts) -> KeyCounts:
    both = first.merged(second)
    require("cells", 2 * len(both.keys), "holding the windows", "lower the order", at_least=True)
    return both


def _unfollowed(table: CountTable, deep: Boundaries) -> Unfollowed:
    """The table knows the dead ends up to its depth, and the chosen windows the longer ones.

    Whatever the data never followed, the chosen windows never did. So they list every dead end,
    and some that are none.
    """
    windows, shortest = deep.unfollowed
    assert isinstance(windows, KeyedWindows)
    short, short_from = unfollowed_in(table, windows)
    long = windows.take(shortest > table.order)
    assert isinstance(short, KeyedWindows)
    keys = np.concatenate([short.keys, long.keys])
    counts = np.concatenate([short.counts, long.counts])
    shortest = np.concatenate([short_from, shortest[shortest > table.order]])
    ranking = np.lexsort((keys, shortest))
    return Unfollowed(replace(windows, keys=keys, counts=counts).take(ranking), shortest[ranking])


def _grafted(table: CountTable, deep: LawTree, extent: TreeExtent) -> GrownTree:
    """The tree of the table, and below it the nodes of `deep` that are deeper still.

    At the table's depth the two trees split the same contexts, and in the same order.
    """
    assert extent.split_above is not None
    num_nodes = table.num_contexts + len(deep.trie)
    builder = TreeBuilder(num_nodes, table.n * num_nodes, extent._replace(split_above=None))
    stocks = table.grow_into(builder, extent)

    trie = deep.trie
    row_length = np.diff(deep.ptr).astype(np.int32)
    is_split = (trie.depth == table.order) & (row_length > 1) & (deep.totals > extent.split_above)
    first = int(np.searchsorted(trie.depth, table.order, side="right"))
    new_number = np.arange(len(trie), dtype=np.int32) + (builder.num_nodes - first)
    new_number[is_split] = stocks
    entries = slice(deep.ptr[first], None)
    builder.add(
        Nodes(
            parent=new_number[trie.parent[first:]],
            older=trie.symbol[first:],
            row_length=row_length[first:],
            symbol=deep.symbol[entries],
            weight=deep.weight[entries],
            complete=np.zeros(0),
            unfollowed=np.zeros(0, np.int64),
        )
    )
    return builder.finished(table.n)
