"""The suffix tree of counts: what every estimator starts from.

A node is a context, and its row says how often each symbol followed it. A child is its parent with
one older symbol before it. If the sample was counted in a flat table, that table stands in for the
tree until the tree is asked for (see `count_table`).

Otherwise the tree grows from the windows, sorted by their context from the newest symbol back. The
windows of a context are then a range, and its children split that range by the next older symbol. A
context that is always followed by the same symbol is not split, since all its longer contexts have
its law. A text has fewer contexts with two successors than it has symbols (they are the inner nodes
of its suffix tree), so the tree stays near the size of the data at any order. Growing it costs, for
each window, the depth of its deepest node.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skelchain.counting import count_tree_loops
from skelchain.counting.corpus import STOP, ByteCodes
from skelchain.counting.count_table import CountTable
from skelchain.counting.count_tree_loops import LevelRule, Ranges, Sortable
from skelchain.counting.extent import GrownTree, TreeBuilder, TreeExtent
from skelchain.counting.sample import Sample
from skelchain.counting.tally import SHIFT, STOPPED, word_indices
from skelchain.counting.windows import KeyedWindows, Windows
from skelchain.kernels.model import Ends, Starts
from skelchain.runtime import progress
from skelchain.runtime.limits import limit, require
from skelchain.runtime.objects import cached_property
from skelchain.runtime.parallel import thread_map
from skelchain.trees.alphabet import Alphabet
from skelchain.trees.arrays import Codes, Weights, Words
from skelchain.trees.law_tree import LawTree

# A depth with more windows than this is cut into batches, which threads share.
BATCH_WINDOWS = 2**17
# The nodes and entries for each distinct window. Random DNA has 3.7 at a high order.
_CELLS_PER_WINDOW = 3.5

# Sums of weights that differ by less than this share are equal.
_ROUNDING = 1e-12


class Unfollowed(NamedTuple):
    """The windows whose context was never followed, from the length `shortest` on."""

    windows: Windows
    shortest: Codes


@dataclass(frozen=True, eq=False)
class Boundaries:
    """What the data shows where its sequences begin and break off.

    `short` are the windows that a gap or stop cuts short. `inner_symbols` occur in the middle of a
    sequence although the tree may not show it; they are looked for only if ends are absorbing.
    """

    short: Windows
    unfollowed: Unfollowed
    inner_symbols: Codes

    def starts(self, length: int) -> Starts | None:
        """The first `length` symbols of the sequences that have so many."""
        return self.short.starts(length)

    def dead_ends(self, order: int, with_stop: bool) -> Words:
        """The contexts of up to `order` symbols that occur only where the data breaks off."""
        windows, shortest = self.unfollowed
        return windows.take(shortest <= order).contexts(order, with_stop)

    def closing_symbols(self) -> Codes:
        """The symbols that occur only at the end of a sequence, if every sequence ends in one of
        them and the sequences outnumber them. Otherwise none."""
        windows, shortest = self.unfollowed
        last = windows.take(shortest == 1)
        symbols = np.unique(last.codes(1) - SHIFT)
        if not len(symbols) or (last.codes(0) != STOPPED).any():
            return symbols[:0]
        num_sequences = self.short.weights[self.short.codes(1) == STOPPED].sum()
        closes_all = np.isclose(last.weights.sum(), num_sequences, rtol=_ROUNDING, atol=0)
        return symbols if closes_all and num_sequences > len(symbols) else symbols[:0]


@dataclass(frozen=True, eq=False)
class CountTree(ABC):
    """How often each symbol followed each context.

    Attributes
    ----------
    alphabet
        The symbols of the data, without markers.
    ends
        Unless it is "open", the code STOP stands for `<s>` in a context and for `</s>` after one.
    boundaries
        The starts and the dead ends.
    text
        The data, if it was kept and the tree has all its contexts.
    tree
        Plain rows of positive counts. Every node has a row, which its children's rows add up to
        at most. The children of a context with one successor are left out, unless
        `TreeExtent.splits_certain`, which goes with `TreeExtent.split_above`.
    complete
        For each entry of `tree`, the part of its count that comes from complete windows (see
        `Sample`). It is empty unless `TreeExtent.split_above` was given.
    """

    alphabet: Alphabet
    ends: Ends
    boundaries: Boundaries
    text: ByteCodes | None

    @property
    @abstractmethod
    def grown(self) -> GrownTree: ...

    @property
    def tree(self) -> LawTree:
        return self.grown.tree

    @property
    def complete(self) -> Weights:
        return self.grown.complete

    @property
    def num_outcomes(self) -> int:
        """How many things can come next: the symbols, and the end of a sequence if it counts."""
        return len(self.alphabet) + (self.ends != "open")

    @property
    def complete_size(self) -> float:
        """The total weight of the complete windows."""
        return float(self.complete[: self.tree.ptr[1]].sum())

    def table_up_to(self, order: int) -> CountTable | None:
        """The contexts of at most `order` symbols as flat tables, if they were counted so."""
        return None


def count_tree(sample: Sample, extent: TreeExtent) -> CountTree:
    """The counts of a sample, as far as `extent` asks for them."""
    windows = sample.windows
    short = windows.at(windows.short_places)
    inner = sample.inner_symbols
    if sample.ends == "absorb":
        inner = np.union1d(inner, windows.symbols_before_gaps())
    if sample.table is None:
        grown, unfollowed = _grow_from_windows(sample, extent)
        has_every_context = extent.min_count <= 1 and extent.split_above is None
        text = sample.text if has_every_context else None
        boundaries = Boundaries(short, unfollowed, inner)
        return GrownCounts(sample.alphabet, sample.ends, boundaries, text, grown)

    assert isinstance(windows, KeyedWindows)
    table = CountTable.of(sample.table, len(sample.alphabet), windows.order, windows)
    boundaries = Boundaries(short, unfollowed_in(table, windows), inner)
    table = replace(table, min_count=extent.min_count)
    return _FromTable(sample.alphabet, sample.ends, boundaries, None, table, extent)


@dataclass(frozen=True, eq=False)
class GrownCounts(CountTree):
    """Counts whose tree is already grown."""

    nodes: GrownTree

    @property
    def grown(self) -> GrownTree:
        return self.nodes


@dataclass(frozen=True, eq=False)
class _FromTable(CountTree):
    table: CountTable
    extent: TreeExtent

    @cached_property
    def grown(self) -> GrownTree:
        if self.extent.split_above is None:
            return GrownTree(self.table.tree, np.zeros(0))
        return self.table.grow(self.extent)

    def table_up_to(self, order: int) -> CountTable | None:
        return self.table.up_to(order) if self.extent.split_above is None else None


def unfollowed_in(table: CountTable, marked: KeyedWindows) -> Unfollowed:
    """Look up ever shorter contexts of the windows that end in a gap or a stop."""
    last = marked.take(marked.codes(0) < SHIFT)
    reach = last.reach()
    shortest = np.zeros(len(reach), np.int32)
    for depth in range(table.order, 0, -1):
        known = np.flatnonzero(reach >= depth)
        words = word_indices(last.keys[known], table.n, marked.order, range(depth, 0, -1))
        shortest[known[~table.levels[depth][words].any(axis=1)]] = depth
    return Unfollowed(last.take(shortest > 0), shortest[shortest > 0])


def _grow_from_windows(sample: Sample, extent: TreeExtent) -> tuple[GrownTree, Unfollowed]:
    """Invariant: `frontier` holds the ranges of the contexts of `depth` symbols."""
    _refuse_if_too_large(sample.windows, extent)
    windows = sample.windows.sortable()
    size = len(windows.items)
    rule = _first_rule(sample, windows, extent)
    frontier = _Frontier(size)
    frontier.add(_root_range(size))
    deeper = _Frontier(size)
    builder = TreeBuilder(2 * size, 3 * size, extent)
    unfollowed = []
    unfollowed_from = []
    work = 0
    widest = 0
    with progress.task("Building the tree", rule.order + 1) as advance:
        for depth in range(rule.order + 1):
            work += frontier.num_windows
            require("work", work, "counting at this order", at_least=True)
            widest = max(widest, frontier.num_ranges)
            level = rule._replace(depth=depth, extent=extent.at_level(widest))
            grow = partial(count_tree_loops.grow_level, windows, level)
            for nodes, children in thread_map(grow, frontier.batches()):
                children.parent[:] += (children.parent >= 0) * np.int32(builder.num_nodes)
                deeper.add(children)
                builder.add(nodes)
                unfollowed.append(nodes.unfollowed)
                unfollowed_from.append(np.full(len(nodes.unfollowed), depth, np.int32))
            advance(1)
            if not deeper.num_ranges:
                break
            frontier, deeper = deeper, frontier
            deeper.clear()
    ended = sample.windows.at(np.concatenate(unfollowed))
    return builder.finished(len(sample.alphabet)), Unfollowed(
        ended, np.concatenate(unfollowed_from)
    )


class _Frontier:
    """The ranges of one depth, in the order of the trie. Two of these take turns."""

    def __init__(self, num_windows: int) -> None:
        room = max(num_windows, 1)
        self._room = Ranges(
            low=np.empty(room, np.int64),
            high=np.empty(room, np.int64),
            parent=np.empty(room, np.int32),
            older=np.empty(room, np.int32),
        )
        self.clear()

    def clear(self) -> None:
        self.num_ranges = 0
        self.num_windows = 0

    def add(self, ranges: Ranges) -> None:
        end = self.num_ranges + len(ranges.low)
        room = self._room.part(self.num_ranges, end)
        room.low[:] = ranges.low
        room.high[:] = ranges.high
        room.parent[:] = ranges.parent
        room.older[:] = ranges.older
        self.num_ranges = end
        self.num_windows += int(ranges.high.sum() - ranges.low.sum())

    def batches(self) -> list[Ranges]:
        count = min(-(-self.num_windows // BATCH_WINDOWS), self.num_ranges)
        cuts = [self.num_ranges * batch // count for batch in range(count + 1)]
        return [self._room.part(low, high) for low, high in pairwise(cuts)]


def _refuse_if_too_large(windows: Windows, extent: TreeExtent) -> None:
    """Refuse at once a tree of every context that would pass the limit only when nearly built."""
    if extent.min_count > 1 or extent.split_above is not None:
        return
    if _CELLS_PER_WINDOW * windows.num_places > limit("cells"):
        cells = int(_CELLS_PER_WINDOW * windows.about_distinct())
        require("cells", cells, "the tree of the counts", "lower the order or give min_count")


def _first_rule(sample: Sample, windows: Sortable, extent: TreeExtent) -> LevelRule:
    rule = LevelRule(
        depth=0,
        order=sample.windows.order,
        width=len(sample.alphabet) + SHIFT,
        ends=sample.ends,
        extent=extent,
        is_complete=np.zeros(0, bool) if extent.split_above is None else sample.is_complete,
        run_totals=np.zeros(0),
    )
    if len(windows.text):
        return rule
    # Keys never move, so sums over them serve at every depth.
    return rule._replace(run_totals=count_tree_loops.add_up_runs(windows, rule))


def _root_range(num_windows: int) -> Ranges:
    return Ranges(
        low=np.zeros(1, np.int64),
        high=np.full(1, num_windows, np.int64),
        parent=np.zeros(1, np.int32),
        older=np.full(1, STOP + SHIFT, np.int32),
    )
