"""From the numbers that users hand in to checked laws.

A law may come as a mapping, a list, a vector or a Series, and a table as an array, a sparse matrix
or a data frame. Laws are flattened to `Entries` and then checked all at once, so the checks are the
same for every kind of kernel. `describe(i)` names row i, and is called only for an error or a
warning.

Two rules hold throughout. A positive number never becomes zero, since the zeros decide the verdict.
And objects of pandas, SciPy, Dask and Zarr are recognised without importing those libraries.
"""

import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.numbers import counted
from skelchain.runtime.parallel import import_dask
from skelchain.trees.alphabet import Alphabet, Symbol, printable
from skelchain.trees.arrays import AnyArray, Entries, Weights, owners, pointers

Normalize = bool | Literal["rounded"]
Describe = Callable[[int], str]
LawLike = Mapping[Any, Any] | Sequence[Any] | AnyArray

# The slack lets a sum that is off by exactly the tolerance in decimals pass in binary.
EXACT = 1e-6 + 1e-12
ROUNDED = 0.05 + 1e-12

_COPY_BELOW_BYTES = 2**22
_NOT_SQUARE = "a labelled frame must be square; use ContextTree for longer contexts"


def as_floats(values: Sequence[Any] | AnyArray, describe: Describe) -> Weights:
    """Numbers as float64. A number that is not zero never becomes zero."""
    if isinstance(values, np.ndarray) and np.can_cast(values.dtype, np.float64):
        return values.astype(np.float64)
    if set(map(type, values)) <= {float, np.float64}:
        return np.array(values, np.float64)
    result = np.empty(len(values))
    for i, value in enumerate(values):
        if not isinstance(value, Real | Decimal):
            raise SkelchainError(f"{describe(i)} holds {value!r:.60}, which is not a number")
        try:
            result[i] = number = float(value)
        except (OverflowError, ValueError):
            raise SkelchainError(f"{describe(i)} holds a number too large for a float") from None
        if number == 0 and value != 0:
            raise SkelchainError(f"{describe(i)} holds a number too small for a float (5e-324)")
    return result


def _is_series(law: object) -> bool:
    return type(law) is not dict and hasattr(law, "to_list")


def plain_law(law: Any) -> Any:
    """A Series as a mapping if it has labels, and else as a list. Any other law stays as it is."""
    if not _is_series(law):
        return law
    labels = getattr(law, "index", None)
    if labels is None or type(labels).__name__ == "RangeIndex":
        return law.to_list()
    if not labels.is_unique:
        twice = labels[labels.duplicated()][0]
        raise SkelchainError(f"a law lists {twice!r} twice; keep one probability for it")
    return dict(zip(labels, law.to_list(), strict=True))


def flatten_laws(
    laws: Sequence[LawLike] | Weights, alphabet: Alphabet, describe: Describe
) -> Entries:
    """The entries of laws given by symbol, or as one number per symbol."""
    n = len(alphabet)
    laws = list(map(plain_law, laws)) if any(map(_is_series, laws)) else laws
    if any(isinstance(law, np.ndarray) for law in laws):  # a zero in a vector costs no object
        laws = [_positive_part(law, alphabet, describe, i) for i, law in enumerate(laws)]
    symbols: list[Any] = []
    values: list[Any] = []
    for i, law in enumerate(laws):
        if isinstance(law, Mapping):
            symbols += law.keys()
            values += law.values()
        elif isinstance(law, list | tuple) and len(law) == n:
            symbols += alphabet.symbols
            values += law
        else:
            raise _not_a_law(describe(i), law, n)
    row = owners(pointers([len(law) for law in laws]))
    try:
        codes = alphabet.codes(symbols)
    except SkelchainError as error:
        i = next((i for i, s in enumerate(symbols) if s not in alphabet), 0)
        raise SkelchainError(f"{describe(int(row[i]))}: {error}") from None
    return Entries(row, codes, as_floats(values, lambda i: describe(int(row[i]))))


def _positive_part(law: LawLike, alphabet: Alphabet, describe: Describe, i: int) -> LawLike:
    if not isinstance(law, np.ndarray):
        return law
    if law.shape != (len(alphabet),):
        raise _not_a_law(describe(i), law, len(alphabet))
    codes = np.flatnonzero(law)
    return dict(zip(alphabet.decode(codes), law[codes].tolist(), strict=True))


def _not_a_law(where: str, law: object, n: int) -> SkelchainError:
    return SkelchainError(
        f"{where} is {law!r:.60}; give a mapping from symbol to probability, "
        f"or {counted(n, 'number')} in the order of the alphabet"
    )


def check_entries(entries: Entries, alphabet: Alphabet, describe: Describe) -> None:
    """Every weight is finite and not negative, and no row has a symbol twice."""
    row, symbol, weight = entries
    wrong = np.flatnonzero(~(np.isfinite(weight) & (weight >= 0)))
    if len(wrong):
        i = wrong[0]
        raise SkelchainError(
            f"{describe(int(row[i]))} gives {printable(alphabet.symbols[symbol[i]])} the value "
            f"{'NaN' if np.isnan(weight[i]) else weight[i]}; a probability must be finite and "
            "not negative"
        )
    keys = np.sort(row.astype(np.int64) * len(alphabet) + symbol)
    twice = keys[1:][keys[1:] == keys[:-1]]
    if len(twice):
        at, code = divmod(int(twice[0]), len(alphabet))
        raise SkelchainError(f"{describe(at)} lists {printable(alphabet.symbols[code])} twice")


def check_normalize(normalize: object) -> None:
    if normalize not in (True, False, "rounded"):
        raise SkelchainError(f"normalize must be True, False or 'rounded', not {normalize!r}")


def check_sums(sums: NDArray[np.number[Any]], describe: Describe, normalize: Normalize) -> bool:
    """Whether the rows have to be scaled. It is an error if they may not be."""
    check_normalize(normalize)
    error = np.abs(sums - 1)
    if normalize and normalize != "rounded":
        wrong = ~((sums > 0) & np.isfinite(sums))
    else:
        wrong = ~(error <= (ROUNDED if normalize else EXACT))
    if wrong.any():
        i = int(wrong.argmax())
        scalable = 0 < sums[i] < np.inf
        remedy = "correct it, or scale rows with normalize=True (--normalize)"
        raise SkelchainError(
            f"{describe(i)} sums to {sums[i]:.10g}, not 1; "
            + (remedy if scalable else "give some symbol a positive, finite probability")
        )
    if normalize != "rounded":
        return bool(normalize)
    inexact = np.flatnonzero(error > EXACT)
    if len(inexact):
        warn_rounded(describe(int(inexact[0])), sums[inexact[0]])
    return len(inexact) > 0


def warn_rounded(where: str, total: float) -> None:
    warn(f"rounded rows were normalised to sum to 1; {where} summed to {total:.6g}")


def is_sparse(value: object) -> bool:
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(value))


def is_frame(value: object) -> bool:
    return hasattr(value, "columns") and hasattr(value, "loc")


def frame_values(
    frame: Any, alphabet: Iterable[Symbol] | None
) -> tuple[AnyArray, Iterable[Symbol]]:
    """Values stay with their labels, whatever order the rows and columns come in.

    A state that labels a row and no column, as in a cross-tabulation, is one that nothing leads to.
    """
    columns = Alphabet(_plain_labels(frame.columns))
    has_column_labels = type(frame.columns).__name__ != "RangeIndex"
    has_row_labels = type(frame.index).__name__ != "RangeIndex"
    is_square = len(frame) == len(columns)
    values = frame.to_numpy()
    if has_row_labels or (is_square and not has_column_labels):
        if getattr(frame.index, "nlevels", 1) > 1:
            raise SkelchainError(_NOT_SQUARE)
        values, columns = _squared(values, Alphabet(_plain_labels(frame.index)), columns)
        is_square = True
    symbols = columns if alphabet is None else Alphabet(alphabet)
    if has_column_labels and alphabet is not None:
        if len(symbols) != len(columns) or not is_square:
            raise SkelchainError("the alphabet must hold just the labels of a square frame")
        order = columns.encode(symbols.symbols)
        values = values[np.ix_(order, order)]
    return values, symbols.symbols


def _plain_labels(index: Any) -> list[Any]:
    """Whole numbers become floats in pandas once a shift has left a gap among them."""
    return [
        int(label) if isinstance(label, float | np.floating) and label.is_integer() else label
        for label in index
    ]


def _squared(values: AnyArray, rows: Alphabet, columns: Alphabet) -> tuple[AnyArray, Alphabet]:
    """The matrix over all the states that label a row, and those states."""
    without_row = [symbol for symbol in columns.symbols if symbol not in rows]
    if len(without_row) == len(columns) and len(rows) != len(columns):
        raise SkelchainError(_NOT_SQUARE)
    if without_row:
        raise SkelchainError(
            f"{printable(without_row[0])} is a column of the frame but is not in its rows, so "
            "nothing says what follows it; add its row, or give the sequences themselves to sc.fit"
        )
    states = columns if len(rows) == len(columns) else rows
    square = np.zeros((len(states), len(states)), values.dtype)
    square[np.ix_(states.codes(rows.symbols), states.codes(columns.symbols))] = values
    return square, states


def as_array(table: Any) -> Any:
    """A Dask array, or a read-only NumPy array of real numbers."""
    _refuse_other_models(table)
    if type(table).__module__.split(".")[0] == "zarr":
        import_dask()
        import dask.array

        table = dask.array.from_zarr(table)
    if hasattr(table, "to_delayed"):
        check_real(table.dtype)
        return table
    if isinstance(table, np.ma.MaskedArray) and np.ma.is_masked(table):
        raise SkelchainError("the table has masked entries; fill them first")
    try:
        array = np.asarray(table)
    except ValueError:
        raise SkelchainError("the rows of the table differ in length") from None
    if array.dtype == object or (array.dtype.kind == "f" and array.itemsize > 8):
        array = as_floats(array.ravel(), lambda _: "the table").reshape(array.shape)
    check_real(array.dtype)
    array = array.copy() if array.nbytes < _COPY_BELOW_BYTES else array.view()
    array.flags.writeable = False
    return array


def _refuse_other_models(table: object) -> None:
    """Name the right call for what describes a chain but is no table."""
    if type(table).__module__.split(".")[0] == "networkx":
        raise SkelchainError(
            "Table takes a matrix, not a graph; call sc.Table(nx.to_scipy_sparse_array(graph), "
            "alphabet=list(graph), normalize=True)"
        )
    if isinstance(table, Mapping):
        raise SkelchainError(
            "Table takes a matrix, not a mapping; for one from state to law, call "
            "sc.ContextTree({(state,): law for state, law in mapping.items()})"
        )
    if isinstance(table, str | os.PathLike):
        raise SkelchainError("Table takes a matrix, not text or a path; call sc.load(path)")


def check_real(dtype: Any) -> None:
    if dtype.kind not in "fiub":
        raise SkelchainError(f"a table holds real numbers, not values of type {dtype}")
