"""A trie in flat arrays, which serves as the suffix tree of contexts and as the tree of prefixes.

A trie has a node for each distinct beginning of some words. Given contexts with their newest symbol
first, it is a *suffix tree*: descending along a history from its end finds the longest context that
the history ends in. Given words as they are written, it is a *tree of prefixes*, and with its
failure links it reads a text one symbol at a time (Aho and Corasick, 1975).

Only the parent and the symbol of each node are stored, in breadth-first order. For ab, b and ac:

    node     0   1   2   3   4
    word         a   b   ab  ac
    parent   0   0   0   1   1

So a pass down the tree is a loop forwards, a pass up is a loop backwards, and a child is found by
bisection. Nothing recurses, and no node has a slot for every symbol of the alphabet.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skelchain.runtime.errors import LimitError
from skelchain.runtime.limits import limit, require
from skelchain.runtime.objects import cached_property
from skelchain.trees import trie_loops
from skelchain.trees.arrays import Codes, Indices, Integers, Mask, Pointers, Words, pointers

# What one symbol of a context costs in steps, and a state of an automaton in cells.
_COST_OF_CLIMBING = 4
_CELLS_PER_STATE = 3


@dataclass(frozen=True, eq=False)
class Trie:
    """Node 0 is the root, and the others are sorted by depth, then parent, then symbol.

    So a parent comes before its children, which are consecutive: first[v] to first[v + 1].
    The root's parent is itself and its symbol is -1.
    """

    parent: Codes
    symbol: Codes

    @classmethod
    def build(cls, words: Words, n: int) -> tuple["Trie", Codes]:
        """The trie of `words`, and the node at which each ends."""
        built = trie_loops.build(words, n)
        return cls(built.parent, built.symbol), built.ends

    @classmethod
    def complete(cls, n: int, depth: int) -> "Trie":
        """The trie of all words up to length `depth`."""
        others = np.arange(sum(n**d for d in range(1, depth + 1)), dtype=np.int32)
        return cls(np.insert(others // n, 0, 0), np.insert(others % n, 0, -1))

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def first(self) -> Codes:
        return trie_loops.first_children(self)

    @cached_property
    def levels(self) -> Pointers:
        """The nodes of depth d are levels[d] to levels[d + 1]."""
        return trie_loops.level_starts(self)

    @cached_property
    def depth(self) -> Codes:
        return np.repeat(np.arange(self.height + 1, dtype=np.int32), np.diff(self.levels))

    @property
    def height(self) -> int:
        return len(self.levels) - 2

    @property
    def num_children(self) -> Codes:
        return np.diff(self.first)

    def upward(self, nodes: Indices) -> Words:
        """The symbols from each node up to the root: in a suffix tree, its context."""
        ptr = pointers(self.depth[nodes])
        require("cells", int(ptr[-1]), "spelling out the contexts")
        return Words(ptr, trie_loops.spell_upward(self, nodes, ptr))

    def mirrored(self, nodes: Indices, n: int) -> tuple["Trie", Codes]:
        """`Trie.build(self.upward(nodes), n)`, in memory for the two tries only. It turns a suffix
        tree into the tree of the prefixes of some of its contexts, and back."""
        what = "the automaton of the contexts"
        require("work", _COST_OF_CLIMBING * int(self.depth[nodes].sum(dtype=np.int64)), what)
        most_nodes = min(limit("cells") // _CELLS_PER_STATE, np.iinfo(np.int32).max // 2)
        built = trie_loops.build_upward(self, nodes, n, most_nodes)
        require("cells", _CELLS_PER_STATE * len(built.parent), what, at_least=True)
        if len(built.parent) > most_nodes:
            raise LimitError(f"{what} has over {most_nodes:,} states, which cannot be numbered")
        return Trie(built.parent, built.symbol), built.ends

    def word(self, node: int) -> Codes:
        """`upward` for one node."""
        return self.upward(np.array([node])).codes

    def longest_suffix(self, text: Indices, starts: Indices, ends: Indices) -> Codes:
        """In a suffix tree, the deepest node that is a suffix of each text[start:end]."""
        return trie_loops.longest_suffixes(self, text, starts, ends)

    def nodes_of(self, histories: Words) -> Codes:
        """`longest_suffix` for each of several whole histories."""
        return self.longest_suffix(histories.codes, histories.ptr[:-1], histories.ptr[1:])

    def node_of(self, history: Indices) -> int:
        """`longest_suffix` for one history."""
        return int(self.longest_suffix(history, np.array([0]), np.array([len(history)]))[0])

    def leaf_depth(self, node: int) -> int:
        """In the complete tree, where a node with one child has all, the depth of the leaf for
        a history whose deepest node is `node`."""
        return int(self.depth[node]) + int(self.first[node + 1] > self.first[node])

    def leaves(self, n: int) -> Iterator[tuple[list[int], int]]:
        """The leaves of the complete suffix tree, shortest first, each with its deepest node."""
        if len(self) == 1:
            yield [], 0
        for node in np.flatnonzero(self.num_children).tolist():
            children = range(self.first[node], self.first[node + 1])
            child_of = dict(zip(self.symbol[children].tolist(), children, strict=True))
            word = None
            for code in range(n):
                child = child_of.get(code, node)
                if child == node or self.first[child] == self.first[child + 1]:
                    word = self.word(node).tolist() if word is None else word
                    yield [code, *word], child

    def nearest(self, marked: Mask) -> Codes:
        """For each node, itself if marked, else its nearest marked ancestor, else the root."""
        return trie_loops.nearest_marked(self, marked)

    def with_ancestors(self, marked: Mask) -> Mask:
        """`marked`, the root, and every node with a marked descendant."""
        return trie_loops.mark_ancestors(self, marked)

    def subtrie(self, keep: Mask) -> "Trie":
        """The nodes where `keep` is true, which must include their ancestors. It may end early."""
        number = np.cumsum(keep, dtype=np.int32) - 1
        return Trie(number[self.parent[: len(keep)][keep]], self.symbol[: len(keep)][keep])

    @cached_property
    def failure(self) -> Codes:
        """In a tree of prefixes, the longest proper suffix of each node that is a node."""
        return trie_loops.failure_links(self)

    def read(self, words: Words) -> Integers:
        """In a tree of prefixes, the longest suffix of each word that is a node."""
        return trie_loops.read_words(self, words)
