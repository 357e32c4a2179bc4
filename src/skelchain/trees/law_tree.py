"""What may follow each history, and with what weight: as a tree of contexts, or as a table of bits.

A chain of order m has a law for each of |A|^m histories, but most of them share theirs with all
that end in the same few symbols. A `LawTree` stores a row only at those suffixes, the contexts, and
a history takes the row of the longest that it ends in. It is the form that most kernels take, and
its size does not depend on m.

When nearly every word of some length is a context, as in a fit to a genome, the tree saves nothing.
If only the zeros matter, `Masks` then holds them in a bit for each word and symbol. A word's row is
found by arithmetic, and whole tables are compared in one call.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from skelchain.runtime.limits import require
from skelchain.runtime.objects import cached_property
from skelchain.trees import law_tree_loops
from skelchain.trees.arrays import (
    TINY,
    Codes,
    Entries,
    Indices,
    Integers,
    Item,
    Mask,
    Octets,
    Pointers,
    Ragged,
    Row,
    SparseRows,
    Weights,
    Words,
    least_missing,
    owners,
    part_sums,
    pointers,
)
from skelchain.trees.trie import Trie

# A tree with more nodes than this may be turned into masks.
DENSE_ABOVE_NODES = 20_000


@dataclass(frozen=True, eq=False)
class LawTree:
    """Node v lists the symbols symbol[ptr[v]:ptr[v + 1]], in rising order, with their weights.

    Any other symbol weighs backoff[v] times what it weighs at the parent of v. So a plain row has
    backoff 0, a node that only leads to deeper ones has no entries and backoff 1, and "all but a
    few symbols" is a few entries of weight 0. Nothing costs |A| per node. A history takes the row
    of the deepest node that is its suffix. The root's backoff is 0, and its row may be empty.
    """

    n: int
    trie: Trie
    ptr: Pointers
    symbol: Codes
    weight: Weights
    backoff: Weights

    @classmethod
    def build(
        cls, n: int, contexts: Words, entries: Entries, backoff: Weights | float = 0.0
    ) -> tuple["LawTree", Codes]:
        """The tree in which each of `contexts` has its row of `entries`, and the node of each.

        A context may be given twice, but an entry may not.
        """
        trie, nodes = Trie.build(contexts.reversed(), n)
        entry_node = nodes[entries.row]
        by_node = np.argsort(entry_node.astype(np.int64) * n + entries.symbol, kind="stable")
        node_backoff = np.ones(len(trie))
        node_backoff[nodes] = backoff
        node_backoff[0] = 0
        ptr = pointers(np.bincount(entry_node, minlength=len(trie)))
        symbol = entries.symbol[by_node].astype(np.int32)
        weight = entries.weight[by_node].astype(np.float64)
        return cls(n, trie, ptr, symbol, weight, node_backoff), nodes

    @property
    def own_rows(self) -> SparseRows:
        """What each node lists, without what it inherits."""
        return SparseRows(self.ptr, self.symbol, self.weight)

    @property
    def depth(self) -> int:
        return self.trie.height

    @cached_property
    def is_listed(self) -> Mask:
        """Whether each node has a row of its own."""
        listed: Mask = (self.ptr[1:] > self.ptr[:-1]) | (self.backoff != 1)
        listed[0] = self.ptr[1] > 0
        return listed

    @cached_property
    def owner(self) -> Codes:
        """The node whose row each node uses."""
        return self.trie.nearest(self.is_listed)

    @cached_property
    def is_plain(self) -> bool:
        """Whether no listed row backs off."""
        return not self.backoff[self.is_listed].any()

    def subtree(self, keep: Mask) -> "LawTree":
        """The nodes where `keep` is true, which must include their ancestors."""
        # Deep nodes come last, and a selection often keeps none of them.
        keep = keep[: len(keep) - int(keep[::-1].argmax())]
        lengths = np.diff(self.ptr[: len(keep) + 1])
        is_kept = np.repeat(keep, lengths)
        symbol = self.symbol[: len(is_kept)][is_kept]
        weight = self.weight[: len(is_kept)][is_kept]
        backoff = self.backoff[: len(keep)][keep]
        ptr = pointers(lengths[keep])
        return LawTree(self.n, self.trie.subtrie(keep), ptr, symbol, weight, backoff)

    def row(self, history: Codes) -> Row:
        """The symbols allowed after `history`, and their weights."""
        return self.row_at(self.trie.node_of(history))

    def row_at(self, node: int) -> Row:
        """Gather the rows on the way to the root. The deepest entry for a symbol counts."""
        symbols = []
        weights = []
        scale = 1.0
        while scale:
            node = self.owner[node]
            own = self.own_rows.row(node)
            symbols.append(own.symbols)
            weights.append(np.where(own.weights > 0, np.maximum(own.weights * scale, TINY), 0))
            scale = max(scale * self.backoff[node], TINY) if self.backoff[node] else 0
            node = self.trie.parent[node]
        symbol, deepest = np.unique(np.concatenate(symbols), return_index=True)
        weight = np.concatenate(weights)[deepest]
        return Row(symbol[weight > 0], weight[weight > 0])

    def rows_at(self, nodes: Indices) -> SparseRows:
        """The rows of `nodes`, written out with what they inherit."""
        if self.is_plain:
            return self.own_rows.take(self.owner[nodes])
        require("cells", len(nodes) * self.n, "writing out rows that back off")
        symbols, weights = zip(*map(self.row_at, nodes.tolist()), strict=True)
        ptr = pointers([len(row) for row in symbols])
        return SparseRows(ptr, np.concatenate(symbols), np.concatenate(weights))

    def weights_at(self, nodes: Codes, symbols: Indices) -> Weights:
        """The weight of symbols[i] in the row of nodes[i]."""
        return law_tree_loops.weights_in_tree(self, nodes, symbols)

    def probabilities(self, text: Codes, starts: Pointers, positions: Pointers) -> Weights:
        """The weight of each text[position] after text[start:position]; NaN if it has no row."""
        nodes = self.trie.longest_suffix(text, starts, positions)
        weights = self.weights_at(nodes, text[positions])
        return np.where(self.is_listed[self.owner[nodes]], weights, np.nan)

    @cached_property
    def totals(self) -> Weights:
        """The sum of each node's row, with what it inherits."""
        sums = part_sums(self.ptr, self.weight)
        if self.is_plain:
            return sums if self.is_listed.all() else sums[self.owner]
        parent = self.trie.parent
        hidden = part_sums(self.ptr, self.weights_at(parent[owners(self.ptr)], self.symbol))
        nodes = np.flatnonzero(self.is_listed & (self.backoff > 0))
        above = self.owner[parent[nodes]]
        for node, base in zip(nodes.tolist(), above.tolist(), strict=True):
            rest = sums[base] - hidden[node]
            if rest < 1e-6 * sums[base]:  # the subtraction cancelled, so add up what is left
                symbols, weights = self.row_at(base)
                own = self.symbol[self.ptr[node] : self.ptr[node + 1]]
                rest = weights[~np.isin(symbols, own)].sum()
            sums[node] += self.backoff[node] * rest
        return np.asarray(sums[self.owner])

    def normalized(self) -> "LawTree":
        """The same tree with every row scaled to sum to 1. No listed row may sum to 0."""
        totals = np.where(self.totals > 0, self.totals, 1)
        weight = self.weight / np.repeat(totals, np.diff(self.ptr))
        weight[(weight == 0) & (self.weight > 0)] = TINY
        backoff = self.backoff
        if not self.is_plain:
            backoff = backoff * totals[self.trie.parent] / totals
        return replace(self, weight=weight, backoff=backoff)

    def deciding(self) -> Integers:
        """The listed nodes whose row some history takes."""
        taken = np.zeros(len(self.trie), bool)
        taken[self.owner[self.trie.num_children < self.n]] = True
        return np.flatnonzero(taken & self.is_listed)

    def uncovered(self) -> Codes | None:
        """A shortest word such that no history ending in it has a row, if there is one."""
        if self.is_listed[0]:
            return None
        bare = np.flatnonzero((self.owner == 0) & (self.trie.num_children < self.n))
        if not len(bare):
            return None
        node = int(bare[0])
        return np.insert(self.trie.word(node), 0, missing_child(self.trie, node))


def missing_child(trie: Trie, node: int) -> int:
    """The least symbol that leads to no child of `node`."""
    return least_missing(trie.symbol[trie.first[node] : trie.first[node + 1]])


@dataclass(frozen=True, eq=False)
class Masks:
    """Bit a of row i of `bits` is set if symbol a is allowed after word i of A^depth.

    No symbol is idle, so `depth` is the order K of the skeleton.
    """

    n: int
    depth: int
    bits: Octets

    @classmethod
    def shortest(cls, bits: Octets, n: int) -> "Masks":
        """From rows that, repeated, give the masks of all words of some length."""
        depth = 1
        while n**depth % len(bits):
            depth += 1
        bits = without_idle_symbols(np.tile(bits, (n**depth // len(bits), 1)), n, least=n)
        while depth > 1 and n**depth > len(bits):
            depth -= 1
        return cls(n, depth, bits.copy())

    @classmethod
    def of_tree(cls, tree: LawTree) -> "Masks":
        """From a tree of plain rows over at most 8 symbols."""
        bit = (tree.weight > 0).astype(np.uint8) << tree.symbol.astype(np.uint8)
        own = np.zeros(len(tree.trie), np.uint8)
        own[tree.is_listed] = np.add.reduceat(bit, tree.ptr[:-1][tree.is_listed], dtype=np.uint8)
        return cls.shortest(spread(tree.trie, tree.n, own[tree.owner])[:, None], tree.n)

    def unpack(self, bits: Octets) -> Mask:
        return np.unpackbits(bits, axis=-1, count=self.n, bitorder="little").view(np.bool_)

    def allowed(self) -> Ragged:
        """The symbols allowed after each word."""
        require("cells", len(self.bits) * self.n, "listing the allowed transitions")
        allowed = self.unpack(self.bits)
        symbols = np.broadcast_to(np.arange(self.n, dtype=np.int32), allowed.shape)[allowed]
        return Ragged(pointers(np.bitwise_count(self.bits).sum(axis=1)), symbols)


def is_nearly_complete(tree: LawTree) -> bool:
    """Whether a tree is so large and full that a row for every word is the faster form."""
    return fills_a_table(tree.n, tree.depth, len(tree.trie)) and tree.is_plain


def fills_a_table(n: int, depth: int, num_nodes: int) -> bool:
    """Whether a large tree has a node for at least an eighth as many words as A^depth has."""
    return num_nodes > DENSE_ABOVE_NODES and n <= 8 and n**depth <= 8 * num_nodes


def spread(trie: Trie, n: int, values: NDArray[Item]) -> NDArray[Item]:
    """For each word as long as the suffix tree is high, in order, the value at its deepest node."""
    result = values[:1]
    index = np.zeros(1, np.int32)  # the place in `result` of each node of the last depth
    for depth in range(1, trie.height + 1):
        level = slice(trie.levels[depth], trie.levels[depth + 1])
        index = index[trie.parent[level] - int(trie.levels[depth - 1])]
        index += trie.symbol[level] * n ** (depth - 1)
        result = np.tile(result, n)
        result[index] = values[level]
    return result


def pack(allowed: Mask) -> Octets:
    return np.packbits(allowed, axis=-1, bitorder="little")


def as_integer(allowed: Mask) -> int:
    """A set of symbols as the bits of an integer."""
    return int.from_bytes(pack(allowed).tobytes(), "little")


def members(mask: int) -> list[int]:
    """The inverse of `as_integer`, as a sorted list of codes."""
    if mask < 2**16:
        return [code for code in range(mask.bit_length()) if mask >> code & 1]
    packed = np.frombuffer(mask.to_bytes(mask.bit_length() // 8 + 1, "little"), np.uint8)
    return list(np.flatnonzero(np.unpackbits(packed, bitorder="little")).tolist())


def without_idle_symbols(bits: Octets, n: int, least: int = 1) -> Octets:
    """Drop the oldest symbol for as long as the rows do not depend on it, down to `least` rows."""
    while len(bits) > least and n > 1 and len(bits) % n == 0:
        blocks = bits.reshape(n, -1)
        blocks = blocks.view(np.uint64) if blocks.shape[1] % 8 == 0 else blocks
        if not (blocks[1:] == blocks[0]).all():
            break
        bits = bits[: len(bits) // n]
    return bits
