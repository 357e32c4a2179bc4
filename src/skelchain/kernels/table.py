"""A kernel given as an array with one row per history.

Laws with one row for every word of A^depth, in lexicographic order, or for listed words.
"""

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, NoReturn

import numpy as np

from skelchain.automata.automaton import Automaton, DeBruijnAutomaton, ListedAutomaton
from skelchain.kernels import validation
from skelchain.kernels.context_tree import TreeLaws, as_tree_laws
from skelchain.kernels.model import Kernel, Model
from skelchain.kernels.validation import (
    EXACT,
    ROUNDED,
    Normalize,
    as_array,
    check_real,
    frame_values,
    is_frame,
    is_sparse,
    scan_table,
)
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.runtime.objects import face_over
from skelchain.trees import law_tree_loops
from skelchain.trees.alphabet import Alphabet, Symbol
from skelchain.trees.arrays import (
    NO_ROW,
    TINY,
    Codes,
    Entries,
    Indices,
    Integers,
    Pointers,
    Row,
    SparseRows,
    Weights,
    Words,
    from_digits,
    part_sums,
    pointers,
    shares,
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
    def weights_at(self, indices: Integers, symbols: Indices) -> Weights:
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


def newest_first(n: int, depth: int) -> Integers:
    """The index in A^depth of each node of that depth in a complete suffix tree."""
    if n == 1:
        return np.zeros(1, np.int64)
    return np.arange(n**depth).reshape((n,) * depth).T.ravel()


def complete_tree(n: int, depth: int, rows: SparseRows) -> LawTree:
    """The tree of all words up to `depth` symbols, with `rows` at its leaves."""
    trie = Trie.complete(n, depth)
    leaves = rows.take(newest_first(n, depth))
    num_inner = len(trie) - n**depth
    backoff = np.zeros(len(trie))
    backoff[1:num_inner] = 1
    ptr = np.pad(leaves.ptr, (num_inner, 0))
    return LawTree(n, trie, ptr, leaves.symbol, leaves.weight, backoff)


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


class Table(Kernel):
    """The kernel with p[x_1, ..., x_m, a] as the probability of a after the history x.

    The table is read once, in blocks. A dense one of 4 MB or more is not copied, so leave it
    unchanged while the kernel is in use.

    Parameters
    ----------
    p : array of shape (n,) * (m + 1) or (n**m, n)
        A NumPy array, a memory map, a SciPy sparse matrix, a Dask or Zarr array, or a square
        pandas frame, whose labels are the alphabet.
    alphabet : iterable of symbols, optional
        By default 0, ..., n - 1.
    normalize : bool or "rounded", default False
        As for `ContextTree`.

    Examples
    --------
    >>> Table([[0.1, 0.9], [0, 1]], alphabet=[1, 2]).law([1])
    {1: 0.1, 2: 0.9}
    """

    _record: Model[TableLaws]

    def __init__(
        self, p: Any, alphabet: Iterable[Symbol] | None = None, *, normalize: Normalize = False
    ) -> None:
        validation.check_normalize(normalize)
        if is_frame(p):
            p, alphabet = frame_values(p, alphabet)
        if not is_sparse(p):
            p = as_array(p)
        n, order = _dimensions(tuple(p.shape))
        require("cells", n**order if is_sparse(p) else n, "a table of this shape")
        symbols = Alphabet(range(n) if alphabet is None else alphabet)
        if len(symbols) != n:
            raise SkelchainError(
                f"the table has {n} columns, but the alphabet has {len(symbols)} symbols"
            )
        table = p if len(p.shape) == 2 else p.reshape((n**order, n))
        checker = _Checker(symbols, order, normalize)
        laws = checker.sparse(table) if is_sparse(p) else checker.dense(table)
        super().__init__(Model(symbols, order, laws))

    def _details(self) -> str:
        return f", {self._record.laws.storage}"


def table_kernel(alphabet: Alphabet, laws: TableLaws) -> Table:
    """The kernel of rows that are known to be laws."""
    return face_over(Table, Model(alphabet, laws.depth, laws))


def table_laws_of(kernel: Table) -> TableLaws:
    return kernel._record.laws  # noqa: SLF001  (the class is in this module)


@dataclass(frozen=True)
class _Checker:
    """Turns a table of the right shape into laws, or says which row is wrong."""

    alphabet: Alphabet
    order: int
    normalize: Normalize

    @property
    def scales_any_row(self) -> bool:
        return bool(self.normalize) and self.normalize != "rounded"

    def describe(self, row: int) -> str:
        context = to_digits(np.array([row]), len(self.alphabet), self.order)[0]
        return f"the row of context {self.alphabet.show(context)}"

    def dense(self, table: Any) -> DenseLaws:
        needs_scaling = self.scales_any_row
        if needs_scaling:
            scan = scan_table(table, TINY, sys.float_info.max)
        else:
            scan = scan_table(table, 1 - EXACT, 1 + EXACT)
        first_bad = scan.bad
        if first_bad is not None:
            self.check_not_transposed(table)
            if self.normalize == "rounded":
                scan = scan_table(table, 1 - ROUNDED, 1 + ROUNDED)
                needs_scaling = True
            if scan.bad is not None:
                self.reject(np.asarray(table[scan.bad], np.float64), scan.bad)
            total = np.asarray(table[first_bad], np.float64).sum()
            validation.warn_rounded(self.describe(first_bad), total)
        n = len(self.alphabet)
        return DenseLaws(n, self.order, table, Masks.shortest(scan.pattern, n), needs_scaling)

    def reject(self, values: Weights, row: int) -> NoReturn:
        where = self.describe(row)
        codes = np.arange(len(values))
        entries = Entries(np.zeros_like(codes), codes, values)
        validation.check_entries(entries, self.alphabet, lambda _: where)
        with np.errstate(over="ignore"):
            validation.check_sums(values.sum(keepdims=True), lambda _: where, self.normalize)
        raise SkelchainError(f"{where} does not sum to 1")

    def check_not_transposed(self, table: Any) -> None:
        if self.order > 1 or self.scales_any_row:
            return

        def worst_error(axis: int) -> float:
            with np.errstate(invalid="ignore", over="ignore"):
                return float(np.abs(np.asarray(table.sum(axis=axis, dtype=np.float64)) - 1).max())

        in_columns = worst_error(0)
        in_rows = worst_error(1)
        if in_columns <= EXACT < in_rows or in_columns <= ROUNDED < in_rows:
            raise SkelchainError(
                "the matrix looks transposed: its columns sum to 1 and its rows do not; "
                "transpose it, so that each row is the law after one state"
            )

    def sparse(self, matrix: Any) -> SparseLaws:
        check_real(matrix.dtype)
        n = len(self.alphabet)
        matrix = _checked_csr(matrix, full_check=False)
        rows = _rows_of(matrix)
        if not self.scales_any_row and law_tree_loops.are_laws(rows, n, EXACT):
            return SparseLaws(n, self.order, rows)

        copy = matrix.astype(np.result_type(matrix.dtype, np.float64))
        matrix = _checked_csr(copy, full_check=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        rows = _rows_of(matrix)
        validation.check_entries(rows.entries(), self.alphabet, self.describe)
        self.check_not_transposed(matrix)
        with np.errstate(over="ignore"):
            sums = part_sums(rows.ptr, rows.weight)
        if validation.check_sums(sums, self.describe, self.normalize):
            rows = rows._replace(weight=shares(rows.ptr, rows.weight))
        return SparseLaws(n, self.order, rows)


def _checked_csr(matrix: Any, *, full_check: bool) -> Any:
    try:
        matrix = matrix.tocsr()
        matrix.check_format(full_check=full_check)
    except ValueError as error:
        raise SkelchainError(f"the sparse matrix is malformed: {error}") from None
    return matrix


def _rows_of(matrix: Any) -> SparseRows:
    weight = validation.as_floats(matrix.data, lambda _: "the matrix")
    return SparseRows(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), weight)


def _dimensions(shape: tuple[int, ...]) -> tuple[int, int]:
    """The size of the alphabet, and the order."""
    n = int(shape[-1]) if len(shape) >= 2 else 0
    if n > 0 and len(set(shape)) == 1:
        return n, len(shape) - 1
    if n > 0 and len(shape) == 2:
        order = 1
        while n > 1 and n**order < shape[0]:
            order += 1
        if n**order == shape[0]:
            return n, order
    raise SkelchainError(
        f"the table has shape {shape}; for n symbols and order m it must be (n**m, n), "
        "or (n, ..., n) with m + 1 axes"
    )
