"""The counts of every context, as one flat table for each length.

A genome shows nearly every word of 12 bases, and a tree would spend most of its memory on saying
which nodes exist. Here a word's row is found by arithmetic. Each level is the next longer one
summed over its oldest symbol, so all the levels together are little larger than the last.

It holds what a tree of counts holds, and its contexts are the nodes that the tree would have. A
verdict takes only passes over flat arrays. The tree itself is grown, a depth at a time, for the
questions and estimators that need it.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from skelchain.counting import table_loops
from skelchain.counting.extent import GrownTree, TreeBuilder, TreeExtent
from skelchain.counting.table_loops import Seen, TableLevel, TableNodes
from skelchain.counting.tally import NO_KEYS, SHIFT, code_bits, word_indices
from skelchain.counting.windows import KeyedWindows
from skelchain.runtime.limits import require
from skelchain.runtime.objects import cached_property
from skelchain.runtime.parallel import thread_map
from skelchain.trees.arrays import Codes, Indices, Octets, Pointers, Row, Tallies
from skelchain.trees.law_tree import LawTree

# Rows are summarised in slices of this many, which threads share.
_SLICE = 2**20
# Likewise, a tree grows from so many parents at a time.
_PARENTS = 2**15


@dataclass(frozen=True, eq=False)
class CountTable:
    """levels[d][w, a] is how often symbol a followed word w of d symbols, as a uint32.

    The contexts are the empty word and the words that were followed at least `min_count` times.
    """

    levels: tuple[Tallies, ...]
    min_count: float = 0.0

    @classmethod
    def of(cls, table: Tallies, n: int, order: int, short: KeyedWindows) -> "CountTable":
        """Sum `table` over ever more of its oldest symbols. The windows in `short` have less than
        a whole context, and join in at the length that they have."""
        levels = [table.reshape(-1, n)]
        reach = np.where(short.codes(0) >= SHIFT, short.reach(), -1)
        for depth in range(order - 1, -1, -1):
            level = levels[-1].reshape(n, -1).sum(axis=0, dtype=np.uint32)
            joining = short.take(reach == depth)
            cells = word_indices(joining.keys, n, order, range(depth, -1, -1))
            np.add.at(level, cells, joining.counts.astype(np.uint32))
            levels.append(level.reshape(-1, n))
        return cls(tuple(reversed(levels)))

    @property
    def n(self) -> int:
        return int(self.levels[0].shape[1])

    @property
    def order(self) -> int:
        return len(self.levels) - 1

    def up_to(self, order: int) -> "CountTable":
        return self if order >= self.order else replace(self, levels=self.levels[: order + 1])

    @cached_property
    def seen(self) -> list[Seen]:
        """By length. A word that is not a context has the mask 0."""
        found = [_summary(level) for level in self.levels]
        if self.min_count > 1:
            for masks, totals in found[1:]:
                masks[totals < self.min_count] = 0
        return found

    @cached_property
    def nodes_by_depth(self) -> list[int]:
        """How many nodes the tree has at each of its depths: the contexts whose parent branches."""
        counts = [1]
        for shorter, longer in pairwise(self.seen):
            branches = np.bitwise_count(shorter.masks) > 1
            counts.append(int(np.count_nonzero((longer.masks.reshape(self.n, -1) > 0) & branches)))
        return [count for count in counts if count]

    def masks(self, depth: int) -> Octets:
        """For each word of `depth` symbols, the mask of its longest suffix that is a context."""
        masks = self.seen[0].masks
        for own, _ in self.seen[1 : depth + 1]:
            by_suffix = own.reshape(self.n, -1)
            masks = (by_suffix | masks * (by_suffix == 0)).ravel()
        return masks

    def rows(self, depth: int) -> Tallies:
        """As `masks`, with counts. A context with one successor may stand for a shorter one."""
        rows = self.levels[0]
        for level, seen in zip(self.levels[1 : depth + 1], self.seen[1:], strict=False):
            is_context = seen.masks.reshape(self.n, -1, 1) > 0
            rows = np.where(is_context, level.reshape(self.n, -1, self.n), rows).reshape(-1, self.n)
        return rows

    def rows_at(self, depth: int, words: Indices) -> Tallies:
        """Some of `rows`."""
        rows = self.levels[depth].take(words, axis=0)
        unseen = np.flatnonzero(self.seen[depth].masks[words] == 0)
        if len(unseen):
            rows[unseen] = self.rows_at(depth - 1, words[unseen] % self.n ** (depth - 1))
        return rows

    def rows_after(self, text: Codes, starts: Pointers, positions: Pointers) -> Tallies:
        """The counts at the deepest node that is a suffix of each text[start:position]."""
        rows = np.repeat(self.levels[0], len(positions), axis=0)
        word = np.zeros(len(positions), np.int64)
        active = np.arange(len(positions))
        for depth in range(1, self.order + 1):
            branches = np.bitwise_count(self.seen[depth - 1].masks[word[active]]) > 1
            active = active[branches & (positions[active] - depth >= starts[active])]
            word[active] += text[positions[active] - depth].astype(np.int64) * self.n ** (depth - 1)
            active = active[self.seen[depth].masks[word[active]] > 0]
            rows[active] = self.levels[depth][word[active]]
        return rows

    # The `Counts` protocol. Ends are open, so no symbol is fixed.

    @cached_property
    def tree(self) -> LawTree:
        require("cells", sum(self.nodes_by_depth) * (1 + self.n // 2), "the tree of the counts")
        return self.grow(TreeExtent(self.min_count)).tree

    def row(self, history: Codes) -> Row:
        counts = self.rows_after(history, np.array([0]), np.array([len(history)]))[0]
        return Row(np.flatnonzero(counts).astype(np.int32), counts[counts > 0].astype(np.float64))

    def frequent(self, min_count: float, fixed: Indices) -> LawTree:
        return self.grow(TreeExtent(max(min_count, self.min_count))).tree

    def num_zeros(self, seen_below: float, fixed: Indices) -> int:
        count = 0
        for shorter, longer in pairwise(self.seen):
            own = longer.masks.reshape(self.n, -1)
            is_counted = own > 0
            if seen_below < np.inf:
                is_counted &= longer.totals.reshape(self.n, -1) < math.ceil(seen_below)
            lost = np.bitwise_count(shorter.masks & ~own)
            lost *= is_counted
            count += int(lost.sum(dtype=np.int64))
        return count

    def shallow(self, num_words: int) -> LawTree:
        depths = [d for d in range(2, self.order + 1) if self.n**d <= num_words]
        with_zeros = [d for d in depths if (self.levels[d] == 0).any()]
        return self.up_to(max(with_zeros, default=1)).tree

    def are_whole(self) -> bool:
        return True

    def grow(self, extent: TreeExtent) -> GrownTree:
        """The tree, one depth at a time."""
        complete = None
        if extent.split_above is not None:
            no_windows = KeyedWindows(self.order, code_bits(self.n), *NO_KEYS)
            complete = CountTable.of(self.levels[-1], self.n, self.order, no_windows)
        builder = TreeBuilder(self.num_contexts, self.n * self.num_contexts, extent)
        self.grow_into(builder, extent, complete)
        return builder.finished(self.n)

    @property
    def num_contexts(self) -> int:
        return sum(int(np.count_nonzero(seen.masks)) for seen in self.seen)

    def grow_into(
        self, builder: TreeBuilder, extent: TreeExtent, complete: "CountTable | None" = None
    ) -> Codes:
        """Add the nodes to an empty builder. Returns those that a deeper table would split."""
        root = self._root(complete, extent)
        builder.add(root)
        parents, words = root.grows, root.word
        for depth in range(1, self.order + 1):
            grow = partial(table_loops.grow_level, self._level(depth, complete, extent))
            batches = [slice(low, low + _PARENTS) for low in range(0, max(len(words), 1), _PARENTS)]
            grown = thread_map(grow, [words[batch] for batch in batches])
            growing = []
            for batch, nodes in zip(batches, grown, strict=True):
                growing.append((nodes.grows + builder.num_nodes, nodes.word.copy()))
                builder.add(nodes._replace(parent=parents[batch][nodes.parent]))
            parents, words = map(np.concatenate, zip(*growing, strict=True))
        return parents

    def _level(self, depth: int, complete: "CountTable | None", extent: TreeExtent) -> TableLevel:
        split_above = extent.at_level(self.n**depth).split_above
        return TableLevel(
            n=self.n,
            counts=self.levels[depth].ravel(),
            complete=np.zeros(0, np.uint32) if complete is None else complete.levels[depth].ravel(),
            totals=self.seen[depth].totals,
            min_count=max(extent.min_count, 1),
            split_above=-1.0 if split_above is None else split_above,
            least_successors=1 if extent.splits_certain else 2,
        )

    def _root(self, complete: "CountTable | None", extent: TreeExtent) -> TableNodes:
        counts = self.levels[0][0]
        symbols = np.flatnonzero(counts).astype(np.int32)
        scored = np.zeros(0) if complete is None else complete.levels[0][0, symbols].astype(float)
        split_above = extent.at_level(1).split_above
        is_frequent = split_above is None or counts.sum() > split_above
        num_growing = int((len(symbols) > 1 or extent.splits_certain) and is_frequent)
        return TableNodes(
            parent=np.zeros(1, np.int32),
            older=np.full(1, -1, np.int32),
            row_length=np.full(1, len(symbols), np.int32),
            symbol=symbols,
            weight=counts[symbols].astype(np.float64),
            complete=scored,
            grows=np.zeros(num_growing, np.int32),
            word=np.zeros(num_growing, np.int64),
        )


def _summary(level: Tallies) -> Seen:
    seen = Seen(np.empty(len(level), np.uint8), np.empty(len(level), np.uint32))

    def fill(low: int) -> None:
        rows = slice(low, low + _SLICE)
        part = Seen(seen.masks[rows], seen.totals[rows])
        table_loops.summarise(level[rows].ravel(), level.shape[1], part)

    list(thread_map(fill, range(0, len(level), _SLICE)))
    return seen
