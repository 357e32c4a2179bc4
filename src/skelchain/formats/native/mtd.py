"""An MTD model in the native file.

Version 2 adds the absorbing symbols, and for each lag a "default" law, which stands for every row
that is null.
"""

from typing import Any

import numpy as np

from skelchain.formats.documents import field, typed
from skelchain.formats.native import fields as json_fields
from skelchain.formats.native.fields import Header, checked_symbols
from skelchain.formats.native.json_model import Codec
from skelchain.mtd.kernel import MTD, mtd_model_of
from skelchain.mtd.laws import LagMatrix
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.alphabet import Alphabet

# A reader of version 1 keeps the matrices dense, and refuses more cells than this.
_MOST_CELLS_IN_VERSION_1 = 10**8
# Version 1 repeats a shared row for each of its symbols. That may add up to this many entries.
_MOST_REPEATED_ENTRIES = 10**6
# Up to this many symbols, rows are lists of numbers, however many of them are zero.
_MOST_LISTED_SYMBOLS = 100


class MTDCodec(Codec[MTD]):
    kind = "mtd"
    description = "an MTD model"
    keys = frozenset({"lags", "independent", "absorbing"})

    def version(self, kernel: MTD) -> int:
        laws = mtd_model_of(kernel).laws
        repeated = sum(int(_repeated_entries(matrix).max()) for matrix in laws.matrices)
        is_too_large = len(laws.lags) * laws.n**2 > _MOST_CELLS_IN_VERSION_1
        return 2 if kernel.absorbing or is_too_large or repeated > _MOST_REPEATED_ENTRIES else 1

    def to_json(self, kernel: MTD) -> dict[str, Any]:
        model = mtd_model_of(kernel)
        laws = model.laws
        may_share = self.version(kernel) > 1
        parts = zip(laws.lags, laws.weights.tolist(), laws.matrices, strict=True)
        body: dict[str, Any] = {}
        body["lags"] = (
            {"lag": lag, "weight": weight, **_matrix_fields(matrix, model.alphabet, may_share)}
            for lag, weight, matrix in parts
        )
        if kernel.independent is not None:
            weight, law = kernel.independent
            body["independent"] = {"weight": weight, "next": law.tolist()}
        if kernel.absorbing:
            body["absorbing"] = list(kernel.absorbing)
        return body

    def from_json(self, header: Header) -> MTD:
        entries = json_fields.Objects(
            field(header.fields, "lags", list), {"lag", "weight", "matrix", "default"}
        )
        lags = [typed(lag, int, "a lag") for lag in entries.column("lag")]
        if len(set(lags)) < len(lags):
            raise SkelchainError("a lag is listed twice; keep one weight and matrix for it")
        weights = json_fields.floats(entries.column("weight"), "the weight of a lag").tolist()
        matrices = map(_rows, entries.column("matrix"), entries.entries)
        independent = None
        if "independent" in header.fields:
            part = json_fields.Objects([header.fields["independent"]], {"weight", "next"})
            weight = json_fields.floats(part.column("weight"), "the independent weight").item()
            independent = weight, json_fields.law(part.column("next")[0], "the independent law")
        absorbing = typed(header.fields.get("absorbing", []), list, '"absorbing"')
        return MTD(
            dict(zip(lags, zip(weights, matrices, strict=True), strict=True)),
            header.alphabet.symbols,
            header.order,
            independent=independent,
            absorbing=checked_symbols(absorbing),
            normalize=header.normalize,
        )


def _repeated_entries(matrix: LagMatrix) -> Any:
    """How many entries each stored row adds if it is written out for each of its symbols."""
    return (np.bincount(matrix.row_of) - 1) * np.diff(matrix.rows.ptr)


def _matrix_fields(matrix: LagMatrix, alphabet: Alphabet, may_share: bool) -> dict[str, Any]:
    stored: list[Any]
    is_mostly_positive = 2 * len(matrix.rows.symbol) > matrix.num_rows * matrix.n
    if matrix.n <= _MOST_LISTED_SYMBOLS or is_mostly_positive:
        stored = matrix.dense_rows().tolist()
    else:
        stored = list(json_fields.as_objects(alphabet, matrix.rows))
    fields = {}
    repeated = _repeated_entries(matrix)
    if may_share and repeated.any():
        fields["default"] = stored[repeated.argmax()]
        stored[repeated.argmax()] = None
    fields["matrix"] = [stored[row] for row in matrix.row_of.tolist()]
    return fields


def _rows(matrix: Any, entry: dict[str, Any]) -> list[Any]:
    default = json_fields.law(entry["default"], "a default law") if "default" in entry else None
    return [
        default
        if row is None and default is not None
        else json_fields.law(row, "a row of a matrix")
        for row in typed(matrix, list, "a matrix")
    ]
