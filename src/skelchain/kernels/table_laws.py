"""Laws with a row for each word of `depth` symbols, or for each of some listed words.

The row of a word is its place in lexicographic order, so it is found by arithmetic, and the words
with their transitions are a de Bruijn graph that need not be stored. `DenseLaws` leaves the user's
array where it is, and keeps its zeros apart as bit masks, which is all that a classification reads.
`SparseLaws` lists the allowed symbols of each row. `ListedLaws` does so only for the histories that
a search has reached.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from skelchain.automata.automaton import Automaton, DeBruijnAutomaton, ListedAutomaton
from skelchain.kernels.context_tree import TreeLaws, as_tree_laws
from skelchain.runtime.limits import require
from skelchain.trees import law_tree_loops
from skelchain.trees.arrays import (
    NO_ROW,
    TINY,
    AnyArray,
    Codes,
    Indices,
    Integers,
    Pointers,
    Row,
    SparseRows,
    Weights,
    Words,
    from_digits,
    pointers,
    to_digits,
)
from skelchain.trees.law_tree import LawTree, Masks
from skelchain.trees.trie import Trie


@dataclass(frozen=True, eq=False)
class TableLaws(ABC):
    """A history takes the row of its last `depth` symbols."""

    storage: ClassVar[str]
    n: int
    depth: int

    @abstractmethod
    def rows(self) -> SparseRows:
        """All the laws, without their zeros."""

    @abstractmethod
    def row_at(self, index: int) -> Row: ...

    @abstractmethod
    def weights_at(self, indices: Integers, symbols: Codes) -> Weights:
        """The probability of symbols[i] in row indices[i]."""

    @property
    def num_rows(self) -> int:
        return int(self.n**self.depth)

    @property
    def is_local(self) -> bool:
        """Whether a row can be read without starting work on a cluster."""
        return True

    def locate(self, histories: Codes) -> Integers:
        """The row of each history of `depth` symbols, or -1 if it has none."""
        return from_digits(histories, self.n)

    def contexts(self, indices: Integers) -> Words:
        """The inverse of `locate`."""
        return Words.of_rows(to_digits(indices, self.n, self.depth))

    def row(self, history: Codes) -> Row:
        if len(history) < self.depth:
            return NO_ROW
        index = int(self.locate(history[None, -self.depth :])[0])
        return self.row_at(index) if index >= 0 else NO_ROW

    def probabilities(self, text: Codes, starts: Pointers, positions: Pointers) -> Weights:
        indices = np.full(len(positions), -1)
        is_long_enough = positions - starts >= self.depth
        windows = positions[is_long_enough, None] + np.arange(-self.depth, 0)
        indices[is_long_enough] = self.locate(text[windows])
        has_row = indices >= 0
        result = np.full(len(positions), np.nan)
        result[has_row] = self.weights_at(indices[has_row], text[positions[has_row]])
        return result

    def automaton(self) -> Automaton:
        return DeBruijnAutomaton(self.n, self.depth, self.rows)

    def tree(self) -> LawTree:
        """The same laws on a suffix tree."""
        return complete_tree(self.n, self.depth, self.rows())


@as_tree_laws.register
def _(laws: TableLaws) -> TreeLaws:
    return TreeLaws(laws.tree())


@dataclass(frozen=True, eq=False)
class DenseLaws(TableLaws):
    """`table` has shape (n**depth, n), and may be on disk or on a cluster.

    `masks` has its zeros. If `normalize`, its rows are scaled to sum to 1 as they are read.
    """

    storage = "dense"
    table: Any
    masks: Masks
    normalize: bool

    @property
    def is_local(self) -> bool:
        return isinstance(self.table, np.ndarray)

    def _scaled(self, block: Any) -> Weights:
        rows = np.asarray(block, np.float64)
        if self.normalize:
            return np.where(rows > 0, np.maximum(rows / rows.sum(-1, keepdims=True), TINY), 0)
        return rows

    def array(self) -> Weights:
        require("cells", self.n ** (self.depth + 1), "loading the table's probabilities")
        return self._scaled(self.table)

    def rows_at(self, indices: Indices) -> AnyArray:
        return self._scaled(self.table[indices])

    def rows(self) -> SparseRows:
        table = self.array()
        allowed = table > 0
        symbols = np.broadcast_to(np.arange(self.n, dtype=np.int32), table.shape)[allowed]
        return SparseRows(pointers(np.count_nonzero(allowed, axis=1)), symbols, table[allowed])

    def row_at(self, index: int) -> Row:
        row = self._scaled(self.table[index])
        return Row(np.flatnonzero(row).astype(np.int32), row[row > 0])

    def weights_at(self, indices: Integers, symbols: Codes) -> Weights:
        distinct, which = np.unique(indices, return_inverse=True)
        return self._scaled(self.table[distinct])[which, symbols]


class ImplicitTable(ABC):
    """Laws that are held in another form, and are written out for the solvers of dense tables."""

    @property
    @abstractmethod
    def n(self) -> int: ...

    @property
    @abstractmethod
    def depth(self) -> int: ...

    @property
    @abstractmethod
    def masks(self) -> Masks: ...

    @abstractmethod
    def array(self) -> Weights:
        """The laws after every word of `depth` symbols."""

    @abstractmethod
    def rows_at(self, indices: Indices) -> AnyArray:
        """Some rows of `array`, each up to a factor."""


FullTable = DenseLaws | ImplicitTable


@dataclass(frozen=True, eq=False)
class SparseLaws(TableLaws):
    """Each row lists its allowed symbols."""

    storage = "sparse"
    stored: SparseRows

    def rows(self) -> SparseRows:
        return self.stored

    def row_at(self, index: int) -> Row:
        return self.stored.row(index)

    def weights_at(self, indices: Integers, symbols: Codes) -> Weights:
        return law_tree_loops.weights_in_rows(self.stored, indices, symbols)


@dataclass(frozen=True, eq=False)
class ListedLaws(SparseLaws):
    """Rows for the histories that are states of `listed`, and for no others."""

    listed: ListedAutomaton

    @property
    def num_rows(self) -> int:
        return self.listed.num_states

    def locate(self, histories: Codes) -> Integers:
        return self.listed.locate(histories)

    def contexts(self, indices: Integers) -> Words:
        return self.listed.words(indices)

    def automaton(self) -> Automaton:
        return self.listed

    def tree(self) -> LawTree:
        contexts = Words.of_rows(self.listed.histories)
        return LawTree.build(self.n, contexts, self.stored.entries())[0]


def complete_tree(n: int, depth: int, rows: SparseRows) -> LawTree:
    """The tree of all words up to `depth` symbols, with `rows` at its leaves."""
    trie = Trie.complete(n, depth)
    leaves = rows.take(newest_first(n, depth))
    num_inner = len(trie) - n**depth
    backoff = np.zeros(len(trie))
    backoff[1:num_inner] = 1
    ptr = np.pad(leaves.ptr, (num_inner, 0))
    return LawTree(n, trie, ptr, leaves.symbol, leaves.weight, backoff)


def newest_first(n: int, depth: int) -> Integers:
    """The index in A^depth of each node of that depth in a complete suffix tree."""
    if n == 1:
        return np.zeros(1, np.int64)
    return np.arange(n**depth).reshape((n,) * depth).T.ravel()
