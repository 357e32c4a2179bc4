"""Dense and sparse tables in the model file.

Both have a row for each history, in lexicographic order, so no history is written. A dense table
keeps its numbers as they were given, in their own precision and unscaled, with a flag that says
whether to scale them. That way it reads back exactly.
"""

import math
from typing import Any, cast

import numpy as np

from skelchain.formats.documents import excerpt, field, typed
from skelchain.formats.native.fields import (
    FLAG,
    ArrayForm,
    Arrays,
    Document,
    Field,
    Header,
    Kind,
    Saved,
    Stored,
    arrays_of_rows,
    checked_floats,
    checked_rows,
    objects_of_rows,
)
from skelchain.kernels.context_tree import ContextTree
from skelchain.kernels.model import Kernel
from skelchain.kernels.table import Table, table_laws_of
from skelchain.kernels.table_laws import DenseLaws
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.trees.arrays import AnyArray, SparseRows

_FLOATS = ("float16", "float32", "float64")


class _DenseRows(ArrayForm[AnyArray]):
    """A table that is written may lie outside memory, until `np.asarray` fetches it."""

    def keys(self, key: str) -> list[str]:
        return ["dtype", key]

    def to_json(self, key: str, value: AnyArray, header: Header) -> Document:
        require("cells", math.prod(value.shape), "a table in JSON", "save it as .npz")
        table = np.asarray(value)
        table = table if table.dtype.name in _FLOATS else table.astype(np.float64)
        return {"dtype": table.dtype.name, key: (row.tolist() for row in table)}

    def from_json(self, key: str, document: Document, header: Header) -> AnyArray:
        rows = [typed(row, list, "a row") for row in field(document, key, list)]
        if len(set(map(len, rows))) != 1:
            raise SkelchainError(f'"{key}" must be lists of one length, a number for each symbol')
        dtype = document.get("dtype", "float64")
        if dtype not in _FLOATS:
            options = ", ".join(_FLOATS)
            raise SkelchainError(f'"dtype" must be one of {options}, not {excerpt(dtype)}')
        exact = checked_floats([value for row in rows for value in row], "the table")
        with np.errstate(over="ignore"):
            table = exact.astype(dtype)
        if ((table == 0) & (exact != 0)).any():
            raise SkelchainError(f'a number is too small for {dtype}; leave out "dtype"')
        return table.reshape(len(rows), len(rows[0]))

    def to_arrays(self, key: str, value: AnyArray) -> Arrays:
        return {"table": np.asarray(value)}

    def from_arrays(self, key: str, stored: Stored, header: Header) -> AnyArray:
        return stored.take("table")


class _SparseRows(ArrayForm[SparseRows]):
    def to_json(self, key: str, value: SparseRows, header: Header) -> Document:
        return {key: objects_of_rows(header.alphabet, value)}

    def from_json(self, key: str, document: Document, header: Header) -> SparseRows:
        return checked_rows(header.alphabet, field(document, key, list), "row")

    def to_arrays(self, key: str, value: SparseRows) -> Arrays:
        return arrays_of_rows(value)

    def from_arrays(self, key: str, stored: Stored, header: Header) -> SparseRows:
        return stored.rows()


def _dense_laws(kernel: Table) -> DenseLaws:
    return cast(DenseLaws, table_laws_of(kernel))


# It is read with the header, as any file may have it.
_NORMALIZE: Field[Table, bool] = Field(
    "normalize", FLAG, lambda kernel: _dense_laws(kernel).normalize
)
_DENSE_ROWS: Field[Table, AnyArray] = Field(
    "rows", _DenseRows(), lambda kernel: _dense_laws(kernel).table
)
_SPARSE_ROWS: Field[Table, SparseRows] = Field(
    "rows", _SparseRows(), lambda kernel: table_laws_of(kernel).rows()
)


def _dense_table(saved: Saved) -> Kernel:
    return _table(saved.header, saved[_DENSE_ROWS])


def _sparse_table(saved: Saved) -> Kernel:
    from scipy.sparse import csr_array

    rows = saved[_SPARSE_ROWS]
    shape = len(rows.ptr) - 1, len(saved.header.alphabet)
    return _table(saved.header, csr_array((rows.weight, rows.symbol, rows.ptr), shape))


def _table(header: Header, matrix: Any) -> Kernel:
    kernel = Table(matrix, header.alphabet.symbols, normalize=header.normalize)
    if header.order in (None, kernel.order):
        return kernel
    if len(header.alphabet) == 1:  # one symbol has one row at any order
        return ContextTree({(): [1]}, header.alphabet.symbols, header.order)
    raise SkelchainError(f'"order" is {header.order}, but the table has order {kernel.order}')


DENSE_TABLE: Kind[Table] = Kind(
    "a dense table",
    [_NORMALIZE, _DENSE_ROWS],
    _dense_table,
    holds=lambda kernel: table_laws_of(kernel).storage == "dense",
)
SPARSE_TABLE: Kind[Table] = Kind(
    "a sparse table",
    [_SPARSE_ROWS],
    _sparse_table,
    holds=lambda kernel: table_laws_of(kernel).storage == "sparse",
)
