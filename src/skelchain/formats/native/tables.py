"""Dense and sparse tables in the native file."""

from typing import Any, cast

import numpy as np

from skelchain.formats.documents import excerpt, field, typed
from skelchain.formats.native import fields
from skelchain.formats.native.fields import Header, Stored, arrays_of_rows, check
from skelchain.formats.native.json_model import Codec
from skelchain.kernels.context_tree import ContextTree
from skelchain.kernels.model import Kernel, model_of
from skelchain.kernels.table import DenseLaws, Table, table_laws_of
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.trees.arrays import AnyArray, SparseRows, pointers

_FLOATS = ("float16", "float32", "float64")


class DenseTableCodec(Codec[Table]):
    kind = "table"
    description = "a dense table"
    keys = frozenset({"rows", "dtype"})

    def _laws(self, kernel: Table) -> DenseLaws:
        return cast(DenseLaws, table_laws_of(kernel))

    def settings(self, kernel: Table) -> dict[str, Any]:
        return {"normalize": self._laws(kernel).normalize}

    def to_json(self, kernel: Table) -> dict[str, Any]:
        laws = self._laws(kernel)
        require("cells", laws.num_rows * laws.n, "a table in JSON", "save it as .npz")
        table = np.asarray(laws.table)
        table = table if table.dtype.name in _FLOATS else table.astype(np.float64)
        return {"dtype": table.dtype.name, "rows": (row.tolist() for row in table)}

    def from_json(self, header: Header) -> Kernel:
        rows = [typed(row, list, "a row") for row in field(header.fields, "rows", list)]
        if len(set(map(len, rows))) != 1:
            raise SkelchainError('"rows" must be lists of one length, a number for each symbol')
        dtype = header.fields.get("dtype", "float64")
        if dtype not in _FLOATS:
            options = ", ".join(_FLOATS)
            raise SkelchainError(f'"dtype" must be one of {options}, not {excerpt(dtype)}')
        exact = fields.floats([value for row in rows for value in row], "the table")
        with np.errstate(over="ignore"):
            table = exact.astype(dtype)
        if ((table == 0) & (exact != 0)).any():
            raise SkelchainError(f'a number is too small for {dtype}; leave out "dtype"')
        return _kernel(header, table.reshape(len(rows), len(rows[0])))

    def to_arrays(self, kernel: Table) -> dict[str, AnyArray]:
        return {"table": np.asarray(self._laws(kernel).table)}

    def from_arrays(self, header: Header, stored: Stored) -> Kernel:
        check("table" in stored, "table")
        return _kernel(header, stored.arrays["table"])


class SparseTableCodec(Codec[Table]):
    kind = "sparse"
    description = "a sparse table"
    keys = frozenset({"rows"})

    def to_json(self, kernel: Table) -> dict[str, Any]:
        rows = table_laws_of(kernel).rows()
        return {"rows": fields.as_objects(model_of(kernel).alphabet, rows)}

    def from_json(self, header: Header) -> Kernel:
        listed = field(header.fields, "rows", list)
        entries = fields.laws(listed, header.alphabet, "row")
        ptr = pointers(np.bincount(entries.row, minlength=len(listed)))
        return self._kernel(header, SparseRows(ptr, entries.symbol, entries.weight))

    def to_arrays(self, kernel: Table) -> dict[str, AnyArray]:
        return arrays_of_rows(table_laws_of(kernel).rows())

    def from_arrays(self, header: Header, stored: Stored) -> Kernel:
        return self._kernel(header, stored.rows())

    def _kernel(self, header: Header, rows: SparseRows) -> Kernel:
        from scipy.sparse import csr_array

        shape = len(rows.ptr) - 1, len(header.alphabet)
        return _kernel(header, csr_array((rows.weight, rows.symbol, rows.ptr), shape))


BY_STORAGE: dict[str, Codec[Table]] = {"dense": DenseTableCodec(), "sparse": SparseTableCodec()}


def _kernel(header: Header, table: Any) -> Kernel:
    kernel = Table(table, header.alphabet.symbols, normalize=header.normalize)
    if header.order in (None, kernel.order):
        return kernel
    if len(header.alphabet) == 1:  # one symbol has one row at any order
        return ContextTree({(): [1]}, header.alphabet.symbols, header.order)
    raise SkelchainError(f'"order" is {header.order}, but the table has order {kernel.order}')
