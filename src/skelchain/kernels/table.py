"""A kernel given as an array with one row per history, and the checks of that array.

A dense table may be larger than memory, so it is read once, in blocks. That one *scan* checks that
each row is a law and packs the row's positive cells into a mask of bits. Where the zeros depend on
the last few symbols only, the masks repeat, and a block keeps just the repeating pattern. The scans
of consecutive blocks combine associatively, so the same functions run on threads and on Dask.

A scan only finds the first bad row. `_Checker` then looks at that row to say what is wrong.
"""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import numpy as np

from skelchain.kernels import scan_loops, validation
from skelchain.kernels.absorbing import absorbed, absorbing_rows
from skelchain.kernels.model import Kernel, Model, model_of
from skelchain.kernels.table_laws import DenseLaws, SparseLaws, TableLaws
from skelchain.kernels.validation import (
    EXACT,
    ROUNDED,
    Normalize,
    as_array,
    check_real,
    frame_values,
    is_frame,
    is_sparse,
)
from skelchain.runtime import progress
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.runtime.objects import face_over
from skelchain.runtime.parallel import import_dask, reduce_balanced, thread_map
from skelchain.trees import law_tree_loops
from skelchain.trees.alphabet import Alphabet, Symbol
from skelchain.trees.arrays import (
    TINY,
    Codes,
    Entries,
    Octets,
    SparseRows,
    Weights,
    part_sums,
    shares,
    to_digits,
)
from skelchain.trees.law_tree import Masks, pack, without_idle_symbols

BLOCK_CELLS = 2**20
_SYMBOLS_IN_A_BYTE = 8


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


@absorbed.register
def _(kernel: Table, codes: Codes) -> Kernel:
    laws = table_laws_of(kernel)
    rows = absorbing_rows(laws.rows(), np.arange(laws.num_rows) % laws.n, codes)
    return table_kernel(model_of(kernel).alphabet, SparseLaws(laws.n, laws.depth, rows))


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
            scan = _scan_table(table, TINY, sys.float_info.max)
        else:
            scan = _scan_table(table, 1 - EXACT, 1 + EXACT)
        first_bad = scan.bad
        if first_bad is not None:
            self.check_not_transposed(table)
            if self.normalize == "rounded":
                scan = _scan_table(table, 1 - ROUNDED, 1 + ROUNDED)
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


@dataclass(frozen=True)
class _Scan:
    """The masks of `rows` consecutive rows, which are `pattern` repeated; or the first bad row."""

    rows: int
    pattern: Octets
    bad: int | None = None

    def bits(self) -> Octets:
        return np.tile(self.pattern, (self.rows // len(self.pattern), 1))

    def followed_by(self, other: "_Scan") -> "_Scan":
        rows = self.rows + other.rows
        if not self.rows or not other.rows:
            return self if self.rows else other
        if self.bad is not None:
            return _Scan(rows, self.pattern, self.bad)
        if other.bad is not None:
            return _Scan(rows, self.pattern, self.rows + other.bad)
        if np.array_equal(self.pattern, other.pattern):
            return _Scan(rows, self.pattern)
        return _Scan(rows, np.concatenate([self.bits(), other.bits()]))


def _scan_table(table: Any, low: float, high: float) -> _Scan:
    """Scan an array of shape (rows, n), whose rows must sum to between `low` and `high`."""
    if not hasattr(table, "to_delayed"):
        return _scan_rows(table, low, high, threaded=True)
    delayed = import_dask().delayed
    blocks = table.rechunk({1: -1}).to_delayed().ravel()
    scans = (delayed(_scan_rows)(block, low, high) for block in blocks)
    with progress.task("Scanning the table"):
        result: _Scan = reduce_balanced(delayed(_Scan.followed_by), scans).compute()
    return result


def _scan_rows(table: Any, low: float, high: float, threaded: bool = False) -> _Scan:
    size = _rows_per_block(table)
    scan_from = partial(_scan_block, table, size, low, high)
    starts = range(0, max(len(table), 1), size)
    with progress.task("Scanning the table", len(table)) as advance:

        def reported(scan: _Scan) -> _Scan:
            advance(scan.rows)
            return scan

        scans = thread_map(scan_from, starts) if threaded else map(scan_from, starts)
        return reduce_balanced(_Scan.followed_by, map(reported, scans))


def _rows_per_block(table: Any) -> int:
    """A power of n where that is of use, so that a block's masks can shrink to a short pattern."""
    n = table.shape[1]
    cells = BLOCK_CELLS
    is_read_in_place = (
        isinstance(table, np.ndarray) and table.flags.c_contiguous and table.dtype == np.float64
    )
    if is_read_in_place and n <= _SYMBOLS_IN_A_BYTE:
        cells *= 4
    size = 1
    while 1 < n <= 64 and size * n * n <= cells:
        size *= n
    return size if size > 1 else int(max(cells // n, 1))


def _scan_block(table: Any, size: int, low: float, high: float, start: int) -> _Scan:
    block = np.require(np.asarray(table[start : start + size]), np.float64, ["C", "ALIGNED"])
    rows, n = block.shape
    bits = scan_loops.pack_if_valid(block, low, high) if n <= _SYMBOLS_IN_A_BYTE else None
    if bits is None:
        with np.errstate(invalid="ignore", over="ignore"):
            sums = block.sum(axis=1)
        is_wrong = ~((sums >= low) & (sums <= high)) | (block < 0).any(axis=1)
        bits = pack(block > 0)
        if is_wrong.any():
            return _Scan(rows, bits[:1].copy(), int(is_wrong.argmax()))
    return _Scan(rows, without_idle_symbols(bits, n).copy())
