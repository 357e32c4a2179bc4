"""An MTD model in the model file: a weight and a matrix for each lag.

It has no arrays, so .npz holds the same JSON. Many symbols may share one row of a matrix, and
version 1 repeats it for each. Version 2 gives a lag a "default" law, which stands for every row
that is null, and adds the absorbing symbols.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skelchain.formats.documents import field, typed
from skelchain.formats.native.fields import (
    SYMBOLS,
    Document,
    Field,
    Form,
    Header,
    Kind,
    Objects,
    Plain,
    Saved,
    checked_floats,
    checked_law,
    objects_of_rows,
)
from skelchain.kernels.model import Kernel
from skelchain.mtd.kernel import MTD, mtd_model_of
from skelchain.mtd.laws import LagMatrix
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.alphabet import Symbol
from skelchain.trees.arrays import Integers

# A reader of version 1 keeps the matrices dense, and refuses more cells than this.
_MOST_CELLS_IN_VERSION_1 = 10**8
# Version 1 repeats a shared row for each of its symbols. That may add up to this many entries.
_MOST_REPEATED_ENTRIES = 10**6
# Up to this many symbols, rows are lists of numbers, however many of them are zero.
_MOST_LISTED_SYMBOLS = 100

# The weight and the matrix of each lag: a `LagMatrix` when written, and a list of laws when read.
_Parts = dict[int, tuple[float, Any]]


class _Lags(Form[_Parts]):
    def version(self, value: _Parts) -> int:
        matrices = [matrix for _, matrix in value.values()]
        cells = sum(matrix.n**2 for matrix in matrices)
        repeated = sum(int(_repeated_entries(matrix).max()) for matrix in matrices)
        return 2 if cells > _MOST_CELLS_IN_VERSION_1 or repeated > _MOST_REPEATED_ENTRIES else 1

    def to_json(self, key: str, value: _Parts, header: Header) -> Document:
        entries = (
            {"lag": lag, "weight": weight, **_matrix_fields(matrix, header)}
            for lag, (weight, matrix) in value.items()
        )
        return {key: entries}

    def from_json(self, key: str, document: Document, header: Header) -> _Parts:
        entries = Objects(field(document, key, list), {"lag", "weight", "matrix", "default"})
        lags = [typed(lag, int, "a lag") for lag in entries.column("lag")]
        if len(set(lags)) < len(lags):
            raise SkelchainError("a lag is listed twice; keep one weight and matrix for it")
        weights = checked_floats(entries.column("weight"), "the weight of a lag").tolist()
        matrices = map(_matrix_rows, entries.column("matrix"), entries.entries)
        return dict(zip(lags, zip(weights, matrices, strict=True), strict=True))


def _repeated_entries(matrix: LagMatrix) -> Integers:
    """How many entries each stored row adds if it is written out for each of its symbols."""
    return (np.bincount(matrix.row_of) - 1) * np.diff(matrix.rows.ptr)


def _matrix_fields(matrix: LagMatrix, header: Header) -> Document:
    stored: list[Any]
    is_mostly_positive = 2 * len(matrix.rows.symbol) > matrix.num_rows * matrix.n
    if matrix.n <= _MOST_LISTED_SYMBOLS or is_mostly_positive:
        stored = matrix.dense_rows().tolist()
    else:
        stored = list(objects_of_rows(header.alphabet, matrix.rows))
    fields = {}
    repeated = _repeated_entries(matrix)
    if header.version > 1 and repeated.any():
        fields["default"] = stored[repeated.argmax()]
        stored[repeated.argmax()] = None
    fields["matrix"] = [stored[row] for row in matrix.row_of.tolist()]
    return fields


def _matrix_rows(matrix: Any, entry: Document) -> list[Any]:
    default = checked_law(entry["default"], "a default law") if "default" in entry else None
    return [
        default if row is None and default is not None else checked_law(row, "a row of a matrix")
        for row in typed(matrix, list, "a matrix")
    ]


def _lags_of(kernel: MTD) -> _Parts:
    laws = mtd_model_of(kernel).laws
    parts = zip(laws.weights.tolist(), laws.matrices, strict=True)
    return dict(zip(laws.lags, parts, strict=True))


def _checked_independent(value: Any, what: str) -> tuple[float, Any]:
    part = Objects([value], {"weight", "next"})
    weight = checked_floats(part.column("weight"), "the independent weight").item()
    return weight, checked_law(part.column("next")[0], "the independent law")


_LAGS = Field("lags", _Lags(), _lags_of)
_INDEPENDENT: Field[MTD, tuple[float, Any]] = Field(
    "independent",
    Plain(_checked_independent, lambda part: {"weight": part[0], "next": part[1].tolist()}),
    lambda kernel: kernel.independent,
)
_ABSORBING: Field[MTD, Sequence[Symbol]] = Field(
    "absorbing", SYMBOLS, lambda kernel: kernel.absorbing or None, since=2
)


def _mtd(saved: Saved) -> Kernel:
    return MTD(
        saved[_LAGS],
        saved.header.alphabet.symbols,
        saved.header.order,
        independent=saved.get(_INDEPENDENT),
        absorbing=saved.get(_ABSORBING) or (),
        normalize=saved.header.normalize,
    )


MTD_MODEL: Kind[MTD] = Kind("an MTD model", [_LAGS, _INDEPENDENT, _ABSORBING], _mtd)
