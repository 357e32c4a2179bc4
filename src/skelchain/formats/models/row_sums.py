"""What the sums of a file's rows show: that it is in percent, or that a state has no row."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from skelchain.formats.options import ReadOptions
from skelchain.kernels.absorbing import absorbing_codes
from skelchain.kernels.table import Table
from skelchain.kernels.validation import ROUNDED
from skelchain.runtime.errors import LimitError, SkelchainError, warn
from skelchain.runtime.numbers import counted
from skelchain.trees.alphabet import Alphabet, Symbol, printable
from skelchain.trees.arrays import Weights

PERCENT = 100
# So many states without an entry cost nothing to find and to name.
FEW_STATES = 1000
_MOST_LISTED = 5


def are_percentages(sums: Weights) -> bool:
    """Whether every row that has entries sums to about 100."""
    filled = sums[sums > 0]
    return len(filled) > 0 and bool((np.abs(filled / PERCENT - 1) <= ROUNDED).all())


def absorbing_flag(symbols: Sequence[Symbol]) -> str:
    listed = ",".join(map(printable, symbols[:_MOST_LISTED]))
    return f"--absorbing {listed}{',...' * (len(symbols) > _MOST_LISTED)}"


def no_row(symbols: Sequence[Symbol]) -> SkelchainError:
    return SkelchainError(
        f"no context covers the histories that end in {printable(symbols[0])}, which has no row "
        f"or only zeros; if the chain stays there for good, give {absorbing_flag(symbols)}, "
        "and else add the row"
    )


def warn_self_loops(symbols: Sequence[Symbol], options: ReadOptions) -> None:
    """For the formats in which a state with no transitions stays where it is."""
    unnamed = [symbol for symbol in symbols if str(symbol) not in options.absorbing]
    if unnamed:
        warn(
            f"added a self-loop to {counted(len(unnamed), 'state')} with no transitions, such as "
            f"{printable(unnamed[0])}; confirm with {absorbing_flag(unnamed)}"
        )


def table_of(
    matrix: Any, symbols: Iterable[Symbol] | None, options: ReadOptions, are_counts: bool = False
) -> Table:
    """The kernel of a dense or sparse table, with the rows of the absorbing symbols supplied."""
    normalize = options.scaling(are_counts)
    is_table = matrix.ndim > 1 and matrix.dtype.kind in "biuf" and 0 not in matrix.shape
    if not options.absorbing or not is_table:
        try:
            return Table(matrix, symbols, normalize=normalize)
        except LimitError:
            raise
        except SkelchainError:
            # A large table is looked at a second time only here.
            if not is_table or not _may_be_mended(matrix):
                raise
    alphabet = Alphabet(range(matrix.shape[-1]) if symbols is None else symbols)
    if len(alphabet) == matrix.shape[-1]:
        matrix = _mended(matrix.reshape(-1, len(alphabet)), alphabet, options)
    return Table(matrix, alphabet.symbols, normalize=normalize)


def _may_be_mended(matrix: Any) -> bool:
    sums = np.ravel(matrix.sum(axis=-1))
    return len(sums) < matrix.shape[-1] or are_percentages(sums) or not sums.all()


def _mended(matrix: Any, alphabet: Alphabet, options: ReadOptions) -> Any:
    """Row i is that of a history whose latest symbol is i modulo the size of the alphabet."""
    from scipy import sparse

    num_symbols = len(alphabet)
    absorbing = absorbing_codes(alphabet, options.absorbing)
    entries = sparse.coo_array(matrix.astype(float))
    row = entries.row
    num_rows = matrix.shape[0]
    if num_rows < num_symbols:
        if num_rows + len(absorbing) != num_symbols:
            raise SkelchainError(
                f"the table has {counted(num_rows, 'row')} of {num_symbols:,} numbers; name the "
                "states that have no row with --absorbing, or give --order if this is sequence data"
            )
        row = np.delete(np.arange(num_symbols), absorbing)[row]
        num_rows = num_symbols
    is_kept = ~np.isin(row % num_symbols, absorbing)
    sums = np.bincount(row[is_kept], entries.data[is_kept], num_rows)
    supplied = np.flatnonzero(np.isin(np.arange(num_rows) % num_symbols, absorbing))
    values = entries.data[is_kept] / (PERCENT if are_percentages(sums) else 1)
    sums[supplied] = 1
    if num_rows % num_symbols == 0:
        has_row = sums.reshape(-1, num_symbols).any(axis=0)
        if not has_row.all():
            raise no_row(alphabet.decode(np.flatnonzero(~has_row)))
    places = np.r_[row[is_kept], supplied], np.r_[entries.col[is_kept], supplied % num_symbols]
    mended = sparse.coo_array(
        (np.r_[values, np.ones(len(supplied))], places), (num_rows, num_symbols)
    )
    return mended if sparse.issparse(matrix) else mended.toarray()
