"""The mixture transition distribution kernel, and the forms in which users give its matrices.

To draw the next symbol, choose a lag by its weight, look at the symbol that far back, and draw from
that symbol's row of the lag's matrix. So the model has one matrix for each lag, where a table would
have |A|^m rows.

A matrix may be an array, a sparse matrix, a data frame or a mapping. Each is read into a sparse
`LagMatrix`, and labels, where it has them, count for more than positions.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from skelchain.kernels import validation
from skelchain.kernels.absorbing import absorbed, absorbing_codes, absorbing_symbols
from skelchain.kernels.model import Kernel, Model, resolve_order
from skelchain.kernels.validation import (
    LawLike,
    Normalize,
    check_real,
    frame_values,
    is_frame,
    is_sparse,
)
from skelchain.mtd.laws import LagMatrix, MTDLaws, scaled
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import DEFAULTS, limit
from skelchain.runtime.numbers import checked_float, checked_integer
from skelchain.runtime.objects import face_over
from skelchain.trees.alphabet import Alphabet, Symbol, Word, as_symbol, printable
from skelchain.trees.arrays import AnyArray, Codes, Entries, Integers, Weights


class MTD(Kernel):
    """A mixture transition distribution model: each symbol comes from one of a few lags.

    p(x, a) = w_0 p_0(a) + the sum over lags i of w_i P_i(the symbol i steps back, a). The model
    costs as much as the positive entries of its matrices, however long the lags are.

    Parameters
    ----------
    lags : mapping
        From each lag to its weight and matrix. A matrix is an array or a SciPy sparse matrix in
        the order of the alphabet, a pandas frame, whose labels are respected, or a mapping from
        symbol to law.
    alphabet : iterable of symbols, optional
        By default the keys or labels of the first matrix, or 0, ..., n - 1.
    order : int, optional
        By default the largest lag, which it may exceed.
    independent : (float, law), optional
        The weight w_0 and the law p_0: a mapping, a pandas Series or a list.
    absorbing : symbol or iterable of symbols, optional
        Once reached, such a symbol repeats for ever, whatever the lags say. Its rows may be left
        out or be zero.
    normalize : bool or "rounded", default False
        The weights and every row must sum to 1; this is as for `ContextTree`.

    Attributes
    ----------
    lags : dict
        The weight and matrix of each lag.
    independent : (float, numpy.ndarray) or None
        The weight and law of the independent part.
    absorbing : tuple
        The absorbing symbols.

    See Also
    --------
    fit_mtd : The most likely such model for some sequences.

    Examples
    --------
    >>> flip, copy = [[0, 1], [1, 0]], [[1, 0], [0, 1]]
    >>> MTD({1: (0.25, flip), 3: (0.75, copy)}, alphabet="01").law("101")
    {'0': 0.25, '1': 0.75}
    >>> MTD({1: (0.25, flip), 3: (0.75, copy)}, alphabet="01", absorbing="1").law("001")
    {'1': 1.0}
    """

    _record: Model[MTDLaws]

    def __init__(
        self,
        lags: Mapping[int, tuple[float, Any]],
        alphabet: Iterable[Symbol] | None = None,
        order: int | None = None,
        *,
        independent: tuple[float, LawLike] | None = None,
        absorbing: Symbol | Iterable[Symbol] | None = None,
        normalize: Normalize = False,
    ) -> None:
        parts = _parts_by_lag(lags)
        absorbing = list(map(as_symbol, absorbing_symbols(absorbing)))
        given = [_with_rows_for(absorbing, part.probabilities) for part in parts.values()]
        symbols = _alphabet_of(given, absorbing) if alphabet is None else Alphabet(alphabet)
        codes = absorbing_codes(symbols, absorbing).astype(np.int32)
        readers = [_MatrixReader(lag, symbols, codes, normalize) for lag in parts]
        matrices = tuple(map(_MatrixReader.read, readers, given))

        base_weight = 0.0
        base = np.zeros(len(symbols))
        if independent is not None:
            base_weight, law = _part("independent", independent)
            base = _independent_law(law, symbols, normalize)
        weights = np.array([base_weight, *(part.weight for part in parts.values())])
        weights = _summing_to_one(weights, "the list of weights", normalize)

        laws = MTDLaws(tuple(parts), weights[1:], matrices, float(weights[0]), base, codes)
        super().__init__(Model(symbols, resolve_order(order, max(parts), "the largest lag"), laws))

    @property
    def lags(self) -> dict[int, tuple[float, Any]]:
        """The weight and a copy of the matrix of each lag.

        The matrices are NumPy arrays, unless together they would have more than 10^8 cells (or the
        `cells` limit, if that was raised). Then they are SciPy CSR arrays.
        """
        laws = self._record.laws
        raised_limit = limit("cells") if limit("cells") > DEFAULTS["cells"] else 0
        is_dense = len(laws.lags) * laws.n**2 <= max(10**8, raised_limit)
        return {
            lag: (weight, matrix.to_dense() if is_dense else matrix.to_scipy())
            for lag, weight, matrix in zip(
                laws.lags, laws.weights.tolist(), laws.matrices, strict=True
            )
        }

    @property
    def independent(self) -> tuple[float, Weights] | None:
        """The weight and law of the independent part, if there is one."""
        laws = self._record.laws
        return (laws.base_weight, laws.base.copy()) if laws.base.any() else None

    @property
    def absorbing(self) -> Word:
        """The symbols that, once reached, repeat for ever."""
        return self._record.alphabet.decode(self._record.laws.absorbing)

    def _details(self) -> str:
        laws = self._record.laws
        details = f", lags {', '.join(map(str, laws.lags))}"
        if laws.base_weight:
            details += ", an independent part"
        if self.absorbing:
            details += f", absorbing {' '.join(map(printable, self.absorbing))}"
        return details


def mtd_model_of(kernel: MTD) -> Model[MTDLaws]:
    return kernel._record  # noqa: SLF001  (the class is in this module)


@absorbed.register
def _(kernel: MTD, codes: Codes) -> Kernel:
    model = mtd_model_of(kernel)
    laws = model.laws
    absorbing = np.union1d(laws.absorbing, codes).astype(np.int32)
    return face_over(MTD, Model(model.alphabet, model.order, replace(laws, absorbing=absorbing)))


class _Part(NamedTuple):
    """A weight, and its matrix or law as the user gave it."""

    weight: float
    probabilities: Any


def _parts_by_lag(lags: object) -> dict[int, _Part]:
    if not isinstance(lags, Mapping) or not lags:
        raise SkelchainError("lags must map at least one lag to its (weight, matrix)")
    parts = {checked_integer("a lag", lag, 1): _part(f"lag {lag}", lags[lag]) for lag in lags}
    return {lag: parts[lag] for lag in sorted(parts)}


def _part(name: str, pair: Any) -> _Part:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise SkelchainError(f"{name} must be a pair: a weight, then its probabilities")
    weight = validation.as_floats(pair[:1], lambda _: name)[0]
    return _Part(checked_float(f"the weight of {name}", weight), pair[1])


def _independent_law(law: LawLike, alphabet: Alphabet, normalize: Normalize) -> Weights:
    name = "the independent law"
    entries = validation.flatten_laws([law], alphabet, lambda _: name)
    validation.check_entries(entries, alphabet, lambda _: name)
    values = np.zeros(len(alphabet))
    values[entries.symbol] = entries.weight
    return _summing_to_one(values, name, normalize)


def _summing_to_one(values: Weights, name: str, normalize: Normalize) -> Weights:
    with np.errstate(over="ignore"):
        total = values.sum(keepdims=True)
    needs_scaling = validation.check_sums(total, lambda _: name, normalize)
    return scaled(values, 1 / total) if needs_scaling else values


def _with_rows_for(absorbing: list[Symbol], matrix: Any) -> Any:
    """A frame gets a zero row for each absorbing symbol that has only a column."""
    if is_frame(matrix) and _has_labels(matrix.index):
        lacking = set(map(str, absorbing)) - set(map(str, matrix.index))
        added = [label for label in matrix.columns if str(label) in lacking]
        if added and matrix.index.is_unique:
            return matrix.reindex([*matrix.index, *added], fill_value=0)
    return matrix


def _alphabet_of(matrices: list[Any], absorbing: list[Symbol]) -> Alphabet:
    """The keys of the first matrix, the labels of the first frame, or else 0, ..., n - 1.

    Beside keys, it has the absorbing symbols that the laws lead to.
    """
    if isinstance(matrices[0], Mapping):
        mappings = [matrix for matrix in matrices if isinstance(matrix, Mapping)]
        laws = [validation.plain_law(law) for matrix in mappings for law in matrix.values()]
        by_symbol = [law for law in laws if isinstance(law, Mapping)]
        reached = [symbol for symbol in absorbing if any(symbol in law for law in by_symbol)]
        return Alphabet.infer([*matrices[0], *reached])
    for matrix in matrices:
        if _is_labelled_frame(matrix):
            return Alphabet(frame_values(matrix, None)[1])
    first = matrices[0]
    if isinstance(first, list | tuple):
        return Alphabet(range(len(first)))
    shape = np.shape(first)
    return Alphabet(range(shape[0] if shape else 1))


def _is_labelled_frame(matrix: Any) -> bool:
    return is_frame(matrix) and any(map(_has_labels, matrix.axes))


def _has_labels(axis: Any) -> bool:
    return type(axis).__name__ != "RangeIndex"


class _Rows(NamedTuple):
    """Unchecked entries. The symbol a takes row row_of[a], which is that of a or an earlier one."""

    entries: Entries
    row_of: Integers


@dataclass(frozen=True)
class _MatrixReader:
    """Reads the matrix of one lag. An absorbing symbol whose row is missing or zero repeats."""

    lag: int
    alphabet: Alphabet
    absorbing: Codes
    normalize: Normalize

    def read(self, matrix: Any) -> LagMatrix:
        entries, row_of = self._rows(matrix)
        validation.check_entries(entries, self.alphabet, self._describe)
        n = len(self.alphabet)
        sums = np.bincount(entries.row, entries.weight, n).astype(np.float64)[row_of]

        looping = self.absorbing[sums[self.absorbing] == 0]
        is_looping = np.isin(np.arange(n), looping)
        if validation.check_sums(np.where(is_looping, 1, sums), self._describe, self.normalize):
            entries = entries.take(entries.weight > 0)
            entries = entries._replace(weight=scaled(entries.weight, 1 / sums[entries.row]))
        loops = Entries(n + looping, looping, np.ones(len(looping)))
        row_of = np.where(is_looping, n + np.arange(n), row_of)
        return LagMatrix.of(Entries.concatenated([entries, loops]), row_of)

    def _describe(self, symbol: int) -> str:
        return f"the row of {self.alphabet.show([symbol])} at lag {self.lag}"

    def _wrong_shape(self, detail: str = "") -> SkelchainError:
        return SkelchainError(
            f"the matrix of lag {self.lag} must have one row for each of the "
            f"{len(self.alphabet)} symbols{detail}"
        )

    def _rows(self, matrix: Any) -> _Rows:
        n = len(self.alphabet)
        if _is_labelled_frame(matrix):
            matrix = self._rows_by_label(matrix)
        elif is_frame(matrix):
            matrix = matrix.to_numpy()
        if is_sparse(matrix):
            return _Rows(self._sparse_entries(matrix), np.arange(n))
        if isinstance(matrix, np.ndarray):
            matrix = self._array_rows(matrix)
        if isinstance(matrix, Mapping):
            matrix = self._in_order(matrix)
        if not isinstance(matrix, list | tuple) or len(matrix) != n:
            raise self._wrong_shape()

        # One law object that many symbols have is read once.
        first_user: dict[int, int] = {}
        row_of = [first_user.setdefault(id(law), code) for code, law in enumerate(matrix)]
        laws: list[Any] = [law if row_of[code] == code else {} for code, law in enumerate(matrix)]
        entries = validation.flatten_laws(laws, self.alphabet, self._describe)
        return _Rows(entries, np.array(row_of))

    def _array_rows(self, array: AnyArray) -> Any:
        is_plain = type(array) is np.ndarray and array.ndim == 2 and array.dtype.kind in "fiu"
        return list(array) if is_plain else array.tolist()

    def _sparse_entries(self, matrix: Any) -> Entries:
        n = len(self.alphabet)
        if matrix.shape != (n, n):
            raise self._wrong_shape(f" and as many columns, not the shape {matrix.shape}")
        check_real(matrix.dtype)
        cells = matrix.tocoo(copy=True)
        cells.data = validation.as_floats(cells.data, lambda _: f"the matrix of lag {self.lag}")
        cells.sum_duplicates()
        return Entries(cells.row, cells.col, cells.data)

    def _rows_by_label(self, frame: Any) -> dict[Any, Any]:
        """A frame as a mapping from symbol to law, whatever order its rows and columns are in."""
        values, labels = frame_values(frame, None)
        symbols = list(labels)
        if len(values) != len(symbols):
            raise self._wrong_shape()
        return {
            symbol: {symbols[i]: row[i] for i in np.flatnonzero(row != 0).tolist()}
            for symbol, row in zip(symbols, values, strict=True)
        }

    def _in_order(self, matrix: Mapping[Any, Any]) -> list[Any]:
        by_code = {self.alphabet.code(symbol): law for symbol, law in matrix.items()}
        if len(by_code) != len(matrix):
            raise self._wrong_shape(", and it lists one twice")
        for code in self.absorbing.tolist():
            by_code.setdefault(code, {})
        for code, symbol in enumerate(self.alphabet.symbols):
            if code not in by_code:
                raise self._wrong_shape(
                    f"; add one for {printable(symbol)}, or name it in absorbing="
                )
        return [by_code[code] for code in range(len(by_code))]
