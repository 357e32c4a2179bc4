"""How far a tree of counts is to be grown, and the arrays that it grows into.

An estimator often knows beforehand that a rare context cannot be worth splitting, and says so in a
`TreeExtent`. Most contexts are rare, so that saves most of the tree.

A tree grows a depth at a time, from windows in `count_tree` or from a table in `count_table`.
Either way its nodes come in their final order, and `TreeBuilder` only has to append them.
"""

from typing import NamedTuple, Protocol

import numpy as np

from skelchain.runtime.limits import limit, require
from skelchain.trees.arrays import AnyArray, Codes, Weights
from skelchain.trees.law_tree import LawTree
from skelchain.trees.trie import Trie


class TreeExtent(NamedTuple):
    """How far to grow a tree.

    A context is a node if it was followed at least `min_count` times. With `split_above`, complete
    windows are counted apart, and a context that was followed no more often than that gets no
    children. Nor does one with a single successor, unless `splits_certain`. However rare they are,
    the contexts of the first depths are split, while there are no more than `splits_all_of`.
    """

    min_count: float = 0.0
    split_above: float | None = None
    splits_certain: bool = False
    splits_all_of: int = 0

    def at_level(self, num_contexts: int) -> "TreeExtent":
        """The extent for a depth, if it and those above it have at most so many contexts."""
        is_all_split = self.split_above is not None and num_contexts <= self.splits_all_of
        return self._replace(split_above=0.0) if is_all_split else self


class GrownTree(NamedTuple):
    """A tree of counts, and the part of each count that comes from complete windows."""

    tree: LawTree
    complete: Weights


class _NewNodes(Protocol):
    """Some nodes of one depth, in the order of a trie, and their rows laid end to end."""

    @property
    def parent(self) -> Codes: ...
    @property
    def older(self) -> Codes: ...
    @property
    def row_length(self) -> Codes: ...
    @property
    def symbol(self) -> Codes: ...
    @property
    def weight(self) -> Weights: ...
    @property
    def complete(self) -> Weights: ...


class _Growing:
    """An array that is appended to, so that the parts can be let go one by one. Room that is never
    written to takes no memory."""

    def __init__(self, dtype: type, room: int) -> None:
        self._array: AnyArray = np.empty(room, dtype)
        self._size = 0

    def extend(self, part: AnyArray) -> None:
        end = self._size + len(part)
        if end > len(self._array):
            larger = np.empty(2 * end, self._array.dtype)
            larger[: self._size] = self._array[: self._size]
            self._array = larger
        self._array[self._size : end] = part
        self._size = end

    def finished(self) -> AnyArray:
        self._array.resize(self._size, refcheck=False)
        return self._array


class TreeBuilder:
    """The nodes of a tree, gathered as they are made."""

    def __init__(self, num_nodes: int, num_entries: int, extent: TreeExtent) -> None:
        """The sizes are guesses, which had better be too large."""
        node_room = min(num_nodes, limit("cells") // 2)
        entry_room = min(num_entries, limit("cells"))
        self.num_nodes = 0
        self.num_entries = 0
        self._parent = _Growing(np.int32, node_room)
        self._older = _Growing(np.int32, node_room)
        self._ptr = _Growing(np.int64, node_room + 1)
        self._ptr.extend(np.zeros(1, np.int64))
        self._symbol = _Growing(np.int32, entry_room)
        self._weight = _Growing(np.float64, entry_room)
        self._complete = _Growing(np.float64, 0 if extent.split_above is None else entry_room)

    def add(self, nodes: _NewNodes) -> None:
        row_ends = nodes.row_length.astype(np.int64)
        row_ends[:1] += self.num_entries
        self.num_nodes += len(nodes.parent)
        self.num_entries += len(nodes.symbol)
        cells = self.num_nodes + self.num_entries
        require("cells", cells, "the tree of the counts", "lower the order", at_least=True)
        self._parent.extend(nodes.parent)
        self._older.extend(nodes.older)
        self._ptr.extend(np.cumsum(row_ends, out=row_ends))
        self._symbol.extend(nodes.symbol)
        self._weight.extend(nodes.weight)
        self._complete.extend(nodes.complete)

    def finished(self, n: int) -> GrownTree:
        """The finished tree. Nothing can be added after this."""
        trie = Trie(self._parent.finished(), self._older.finished())
        rows = self._ptr.finished(), self._symbol.finished(), self._weight.finished()
        return GrownTree(LawTree(n, trie, *rows, np.zeros(len(trie))), self._complete.finished())
