"""The zeros of a kernel, in whichever form answers fastest.

The *support* of a history is the set of symbols that may follow it. The skeleton, the classes and
the periods depend on nothing else, and ask for it through `Supports`.

The general form is a `SupportTree`: the suffix tree of the contexts, with each distinct support
stored once, and pruned wherever older symbols make no difference to it. That is the skeleton,
stored sparsely. For a large table the tree would be larger than the table, so its supports answer
from its masks or rows, and build the tree only on demand. `supports_of` chooses the form.

The minimal forbidden words follow from the tree. A word is forbidden if no history that ends in all
but its last symbol allows that symbol. Going from a node to a child, the symbols that some history
allows can only get fewer, and each that is lost there gives a word.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from skelchain.automata.automaton import (
    Automaton,
    DeBruijnAutomaton,
    MaskAutomaton,
    PrefixAutomaton,
)
from skelchain.kernels.context_tree import as_tree_laws
from skelchain.kernels.forbidden import minimal_words
from skelchain.kernels.model import Laws
from skelchain.kernels.table_laws import DenseLaws, ListedLaws, SparseLaws, complete_tree
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.runtime.objects import cached_property
from skelchain.structure.supports_loops import number_supports, prune, unite_upward
from skelchain.trees.arrays import (
    Codes,
    Integers,
    Mask,
    Octets,
    Ragged,
    SparseRows,
    Weights,
    Words,
    distinct_pairs,
    gather,
    least_missing,
    owners,
    part_sums,
    pointers,
    to_digits,
)
from skelchain.trees.law_tree import LawTree, Masks, is_nearly_complete, missing_child, pack
from skelchain.trees.trie import Trie

NO_SUPPORT = -1


class SymbolSet(NamedTuple):
    """The symbols in `listed` or, if `inverted`, all the others."""

    listed: Codes
    inverted: bool


@dataclass(frozen=True, eq=False)
class SymbolSets:
    """Distinct sets of symbols. One that holds over half of the alphabet is `inverted`: `listed`
    then has the symbols that it lacks."""

    n: int
    listed: Ragged
    inverted: Mask

    def __getitem__(self, index: int) -> SymbolSet:
        return SymbolSet(self.listed[index], bool(self.inverted[index]))

    @cached_property
    def sizes(self) -> Integers:
        return np.where(self.inverted, self.n - self.listed.lengths, self.listed.lengths)

    def members(self, index: int) -> Codes:
        if self.inverted[index]:
            return np.delete(np.arange(self.n, dtype=np.int32), self.listed[index])
        return self.listed[index]

    def holds(self, index: int, code: int) -> bool:
        listed, inverted = self[index]
        place = listed.searchsorted(code)
        return bool(place < len(listed) and listed[place] == code) != inverted

    def holding(self, code: int) -> Mask:
        """Whether each set holds `code`."""
        return np.asarray(part_sums(self.listed.ptr, self.listed.items == code) != self.inverted)

    def written_out(self, indices: Codes) -> Ragged:
        """The members of each of these sets."""
        require("cells", int(self.sizes[indices].sum()), "listing the allowed transitions")
        distinct, which = np.unique(indices, return_inverse=True)
        inverted = np.flatnonzero(self.inverted[distinct])
        pool = self.listed.take(distinct) + Ragged.of(map(self.members, distinct[inverted]))
        place = np.arange(len(distinct))
        place[inverted] = len(distinct) + np.arange(len(inverted))
        return pool.take(place[which])


@dataclass(frozen=True, eq=False)
class SupportTree:
    """A history allows the set support[v] of its deepest node v.

    A node has children exactly if the histories that end in it differ in what they allow, and a
    leaf differs from its parent. So the skeleton is the leaves of the completed tree.
    """

    trie: Trie
    support: Codes
    sets: SymbolSets

    @classmethod
    def of_laws(cls, tree: LawTree) -> "SupportTree":
        found = number_supports(tree)
        return cls.pruned(tree.trie, found.own, SymbolSets(tree.n, found.listed, found.inverted))

    @classmethod
    def pruned(cls, trie: Trie, own: Codes, sets: SymbolSets) -> "SupportTree":
        """The paper's pruning: merge the children of a node when all are leaves that agree."""
        keep, support = prune(trie, own, sets.n)
        if keep.all():
            return cls(trie, support, sets)
        return cls(trie.subtrie(keep), support[keep], sets)

    @property
    def order(self) -> int:
        return max(self.trie.height, 1)

    @property
    def size(self) -> int:
        return 1 + (self.sets.n - 1) * max(int(np.count_nonzero(self.trie.num_children)), 1)

    @property
    def is_taken(self) -> Mask:
        """Whether each node is the deepest node of some history."""
        return self.trie.num_children < self.sets.n

    @property
    def is_strict(self) -> Mask:
        """Whether each node is the deepest node of some history, and forbids something."""
        return np.asarray(self.is_taken & (self.sets.sizes < self.sets.n)[self.support])

    def laws(self) -> LawTree:
        """The supports as rows of weight 1. "All but a few" is kept as a change to the parent."""
        above = self.support[self.trie.parent]
        above[0] = NO_SUPPORT
        nodes = np.flatnonzero(self.support != above)
        own = self.support[nodes]
        above = above[nodes]
        is_change = self.sets.inverted[own] & (above != NO_SUPPORT) & self.sets.inverted[above]

        plain = self.sets.written_out(own[~is_change])
        changes = self._changes(own[is_change], above[is_change])
        pool = SparseRows(
            np.append(plain.ptr, changes.ptr[1:] + plain.ptr[-1]),
            np.append(plain.items, changes.symbol),
            np.append(np.ones(len(plain.items)), changes.weight),
        )
        place_in_pool = np.argsort(np.argsort(is_change, kind="stable"))
        rows = pool.take(place_in_pool) if is_change.any() else pool

        lengths = np.zeros(len(self.trie), np.int64)
        lengths[nodes] = np.diff(rows.ptr)
        backoff = np.ones(len(self.trie))
        backoff[nodes] = is_change
        backoff[0] = 0
        return LawTree(self.sets.n, self.trie, pointers(lengths), rows.symbol, rows.weight, backoff)

    def _changes(self, own: Codes, above: Codes) -> SparseRows:
        """For pairs of inverted sets, where own[i] differs from above[i], with 1 for a gain."""
        pairs, which = np.unique(own.astype(np.int64) << 32 | above, return_inverse=True)
        symbols = []
        weights: list[Weights | Mask] = [np.zeros(0)]
        for pair in pairs.tolist():
            lacks = self.sets.listed[pair >> 32]
            lacked = self.sets.listed[pair & 2**32 - 1]
            symbols.append(np.setxor1d(lacks, lacked, assume_unique=True))
            weights.append(np.isin(symbols[-1], lacked))
        changes = Ragged.of(symbols)
        return SparseRows(changes.ptr, changes.items, np.concatenate(weights)).take(which)

    def impossible_word(self, order: int) -> Codes | None:
        """A word of at most `order` symbols whose last symbol no history allows after the rest."""
        trie = self.trie
        is_strict = self.is_strict
        depth = int(np.searchsorted(trie.levels, is_strict.argmax(), side="right")) - 1
        level = slice(trie.levels[depth], trie.levels[depth + 1])
        nodes = level.start + np.flatnonzero(is_strict[level])
        # The context of a node with children is one symbol longer, so a leaf is taken if any is.
        has_children = trie.first[nodes + 1] > trie.first[nodes]
        if len(nodes) and depth + has_children.min() < order:
            node = int(nodes[has_children.argmin()])
            older = [missing_child(trie, node)] if has_children.all() else []
            lacking = least_missing(self.sets.members(self.support[node]))
            return np.array([*older, *trie.word(node), lacking], np.int32)
        return self._shared_prohibition(order) if trie.height >= order else None

    def _shared_prohibition(self, order: int) -> Codes | None:
        """Where all prohibitions have full length, one that all children of some node share."""
        trie = self.trie
        n = self.sets.n
        leaves = np.arange(trie.levels[order], len(trie))
        # A node that lacks some children stands in for them, with its own support.
        stand_ins = np.flatnonzero((trie.depth == order - 1) & (trie.num_children > 0))
        stand_ins = stand_ins[self.is_taken[stand_ins]]
        parent = np.concatenate([trie.parent[leaves], stand_ins])
        support = self.support[np.append(leaves, stand_ins)]

        has_free_child = np.zeros(len(trie), bool)
        has_free_child[parent[self.sets.sizes[support] == n]] = True
        is_candidate = ~has_free_child[parent]
        allowed = self.sets.written_out(support[is_candidate])
        node, symbol = distinct_pairs(parent[is_candidate][owners(allowed.ptr)], allowed.items)
        num_allowed = np.bincount(node, minlength=1)
        found = np.flatnonzero((num_allowed > 0) & (num_allowed < n))
        if not len(found):
            return None
        lacking = least_missing(symbol[node == found[0]])
        return np.array([*trie.word(int(found[0])), lacking], np.int32)


class Supports(ABC):
    """Everything follows from `tree`. A subclass overrides what it can answer without it."""

    @property
    @abstractmethod
    def tree(self) -> SupportTree: ...

    @property
    def prefers_contexts(self) -> bool:
        """Whether `tree` may be huge while `context_length` and `allowed_after` do without it."""
        return False

    @property
    def cells_for_tree(self) -> int:
        """About how large a table must still be written out to get `tree`."""
        return 0

    @property
    def order(self) -> int:
        """The length of the skeleton's longest context."""
        return self.tree.order

    @property
    def size(self) -> int:
        """The number of the skeleton's contexts."""
        return self.tree.size

    @cached_property
    def automaton(self) -> Automaton:
        return PrefixAutomaton(self.tree.laws(), weighted=False)

    @cached_property
    def forbidden_words(self) -> Words:
        return _minimal_forbidden_words(self.tree)

    def impossible_word(self, order: int) -> Codes | None:
        """A word of at most `order` symbols whose last symbol no history allows after the rest."""
        return self.tree.impossible_word(order)

    def context_length(self, history: Codes) -> int:
        """The length of a history's context. It exceeds that of a history too short to have one."""
        return max(self.tree.trie.leaf_depth(self.tree.trie.node_of(history)), 1)

    def allowed_after(self, context: Codes) -> SymbolSet:
        """What may follow a word that is long enough to have a context."""
        return self.tree.sets[self.tree.support[self.tree.trie.node_of(context)]]

    def contexts(self) -> Iterator[tuple[list[int], int]]:
        """Each context of the skeleton, shortest first, with the node that has its support."""
        n = self.tree.sets.n
        if len(self.tree.trie) == 1:
            return (([code], 0) for code in range(n))
        return self.tree.trie.leaves(n)


class TreeSupports(Supports):
    def __init__(self, tree: SupportTree) -> None:
        self._tree = tree

    @property
    def tree(self) -> SupportTree:
        return self._tree


class _TableSupports(Supports):
    """Supports with a row for each of `num_rows` words, whose tree is built late."""

    def __init__(self, n: int, num_rows: int) -> None:
        self._cells = n * num_rows

    @property
    def cells_for_tree(self) -> int:
        return 0 if "tree" in vars(self) else self._cells


class MaskSupports(_TableSupports):
    def __init__(self, masks: Masks) -> None:
        super().__init__(masks.n, len(masks.bits))
        self._masks = masks

    @cached_property
    def tree(self) -> SupportTree:
        allowed = self._masks.allowed()
        rows = SparseRows(allowed.ptr, allowed.items, np.ones(len(allowed.items)))
        return SupportTree.of_laws(complete_tree(self._masks.n, self.order, rows))

    @property
    def order(self) -> int:
        return self._masks.depth

    def _over_older_symbols(self, combine: np.ufunc) -> list[Octets]:
        """For each length below the order, the masks combined over all older symbols."""
        bits = self._masks.bits
        longest_first = []
        for _ in range(self.order):
            bits = combine.reduce(bits.reshape(self._masks.n, -1, bits.shape[1]))
            longest_first.append(bits)
        return longest_first[::-1]

    @cached_property
    def size(self) -> int:
        """A word is an inner node if its histories disagree. The root always counts as one."""
        sometimes = self._over_older_symbols(np.bitwise_or)
        always = self._over_older_symbols(np.bitwise_and)
        num_inner = 1
        for length in range(1, self.order):
            num_inner += int(np.count_nonzero((sometimes[length] != always[length]).any(axis=1)))
        return 1 + (self._masks.n - 1) * num_inner

    @cached_property
    def automaton(self) -> Automaton:
        return MaskAutomaton(self._masks)

    def impossible_word(self, order: int) -> Codes | None:
        n = self._masks.n
        everything = pack(np.ones(n, bool))
        sometimes = [*self._over_older_symbols(np.bitwise_or), self._masks.bits]
        for length, bits in enumerate(sometimes[:order]):
            is_strict = (bits != everything).any(axis=1)
            if is_strict.any():
                index = is_strict.argmax(keepdims=True)
                lacking = self._masks.unpack(bits[index[0]]).argmin()
                return np.append(to_digits(index, n, length), lacking).astype(np.int32)
        return None


class SparseSupports(_TableSupports):
    """A sparse table is already the graph."""

    def __init__(self, laws: SparseLaws) -> None:
        super().__init__(laws.n, laws.num_rows)
        self._laws = laws

    @cached_property
    def tree(self) -> SupportTree:
        return SupportTree.of_laws(self._laws.tree())

    @property
    def order(self) -> int:
        return 1 if self._laws.depth == 1 else self.tree.order

    @property
    def size(self) -> int:
        return self._laws.n if self._laws.depth == 1 else self.tree.size

    @cached_property
    def automaton(self) -> Automaton:
        return DeBruijnAutomaton(self._laws.n, self._laws.depth, self._allowed)

    def _allowed(self) -> Ragged:
        return Ragged(self._laws.stored.ptr, self._laws.stored.symbol)


class NoSkeleton(SkelchainError):
    """The kernel is known on a part of its histories only."""


class ExploredSupports(Supports):
    def __init__(self, automaton: Automaton) -> None:
        self.automaton = automaton

    @property
    def tree(self) -> SupportTree:
        raise NoSkeleton(
            "the skeleton depends on every history, and this kernel covers only those that its "
            "starting histories reach"
        )

    def impossible_word(self, order: int) -> None:
        return None


@singledispatch
def supports_of(laws: Laws) -> Supports:
    """The zeros of `laws`. By default they are read off their tree."""
    tree = as_tree_laws(laws).weights
    if is_nearly_complete(tree):
        return MaskSupports(Masks.of_tree(tree))
    return TreeSupports(SupportTree.of_laws(tree))


supports_of.register(DenseLaws, lambda laws: MaskSupports(laws.masks))
supports_of.register(SparseLaws, SparseSupports)
supports_of.register(ListedLaws, lambda laws: ExploredSupports(laws.listed))


def _minimal_forbidden_words(tree: SupportTree) -> Words:
    """The forbidden words that hold no other, shortest first."""
    trie = tree.trie
    n = tree.sets.n
    require("cells", len(trie) * (n // 16 + 1), "comparing the skeleton's supports")
    own = _as_bits(tree.sets)[tree.support]
    own[~tree.is_taken] = 0
    possible = unite_upward(trie, own)
    lost = possible[trie.parent] & ~possible
    lost[0] = pack(np.ones(n, bool)) & ~possible[0]

    # The children that are not stored have the node's own support, and lose all the rest.
    parents = np.flatnonzero(tree.is_taken & (possible != own).any(axis=1))
    lost_below = possible[parents] & ~own[parents]
    num_below = _num_bits_set(lost_below) @ (n - trie.num_children[parents])
    require("items", int(_num_bits_set(lost).sum() + num_below), "listing the forbidden words")

    nodes, lasts = _bits_set(lost)
    at_nodes = trie.upward(nodes).extended(lasts)
    return minimal_words(at_nodes + _words_below(trie, n, parents, lost_below), n)


def _words_below(trie: Trie, n: int, parents: Integers, lost: Octets) -> Words:
    """Each child of parents[i] that is not stored, followed by each symbol of lost[i]."""
    is_missing = np.ones((len(parents), n), bool)
    ptr, children = gather(trie.first, parents)
    is_missing[owners(ptr), trie.symbol[children]] = False
    missing = Ragged(pointers(is_missing.sum(axis=1)), np.nonzero(is_missing)[1].astype(np.int32))

    which, lasts = _bits_set(lost)
    oldest = missing.take(which)
    pair = owners(oldest.ptr)
    rest = trie.upward(parents[which[pair]]).extended(lasts[pair])
    codes = np.insert(rest.codes, rest.ptr[:-1], oldest.items)
    return Words(rest.ptr + np.arange(len(rest.ptr)), codes)


def _as_bits(sets: SymbolSets) -> Octets:
    everything = pack(np.ones(sets.n, bool))
    bits = np.zeros((len(sets.listed), len(everything)), np.uint8)
    byte, bit = np.divmod(sets.listed.items, 8)
    np.bitwise_or.at(bits, (owners(sets.listed.ptr), byte), (1 << bit).astype(np.uint8))
    bits[sets.inverted] ^= everything
    return bits


def _num_bits_set(bits: Octets) -> Integers:
    return np.asarray(np.bitwise_count(bits).sum(axis=1, dtype=np.int64))


def _bits_set(bits: Octets) -> tuple[Integers, Integers]:
    """The row and the symbol of each bit that is set."""
    row, byte = np.nonzero(bits)
    which, bit = np.nonzero(np.unpackbits(bits[row, byte][:, None], axis=1, bitorder="little"))
    return row[which], 8 * byte[which] + bit
