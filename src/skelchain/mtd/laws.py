"""The laws of an MTD model, which are sums and are expanded only when they must be.

The law after a history is the weighted sum of one row from each lag's matrix, and of an independent
law. So a single law, or the chance of a step, costs one look-up for each lag, however long the lags
are. Only a question with no method of its own for these models takes `expanded`, the table with a
row for every history, and the limits may refuse that.

A `LagMatrix` is sparse and holds each distinct row once, since over a large alphabet most symbols
are rare and share one fallback law.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skelchain.automata.automaton import Automaton
from skelchain.kernels.table_laws import DenseLaws, SparseLaws, TableLaws
from skelchain.runtime.limits import require
from skelchain.runtime.objects import cached_property
from skelchain.trees.arrays import (
    NO_ROW,
    TINY,
    Codes,
    Entries,
    Indices,
    Integers,
    Mask,
    Pointers,
    Row,
    SparseRows,
    Weights,
    owners,
    places_among,
    pointers,
)
from skelchain.trees.law_tree import Masks, pack

# Up to this many symbols a dense copy is small, and quicker to look entries up in.
_DENSE_LOOKUP_SYMBOLS = 1000

_NO_SYMBOLS = np.zeros(0, np.int32)

_EXPANDING = "expanding the MTD model into a table"
# A model of order 1 with more symbols than this is expanded into a sparse table.
_DENSE_TABLE_SYMBOLS = 1000


@dataclass(frozen=True, eq=False)
class LagMatrix:
    """The law after the symbol a is row row_of[a] of `rows`, which holds no zeros.

    Rows are stored in the order of the first symbols that have them. Symbols with equal laws share
    one, so a law that thousands of them fall back on is paid for once.
    """

    rows: SparseRows
    row_of: Codes

    @classmethod
    def of(cls, entries: Entries, row_of: Integers) -> "LagMatrix":
        """From the entries of some rows, in any order, and the row that each symbol takes."""
        entries = entries.take(entries.weight > 0)
        entries = entries.take(np.lexsort((entries.symbol, entries.row)))
        lengths = np.bincount(entries.row, minlength=row_of.max() + 1)
        given = SparseRows(pointers(lengths), entries.symbol.astype(np.int32), entries.weight)

        first_with_content: dict[bytes, int] = {}
        first_equal: dict[int, int] = {}
        for index in dict.fromkeys(row_of.tolist()):
            row = given.row(index)
            content = row.symbols.tobytes() + row.weights.tobytes()
            first_equal[index] = first_with_content.setdefault(content, index)
        distinct = np.array(list(first_with_content.values()))
        number = np.zeros(len(lengths), np.int32)
        number[distinct] = np.arange(len(distinct))
        return cls(given.take(distinct), number[[first_equal[index] for index in row_of.tolist()]])

    @classmethod
    def constant(cls, law: Weights | Mask) -> "LagMatrix":
        """The matrix with the dense `law` in every row."""
        symbols = np.flatnonzero(law).astype(np.int32)
        rows = SparseRows(pointers([len(symbols)]), symbols, law[symbols].astype(np.float64))
        return cls(rows, np.zeros(len(law), np.int32))

    @property
    def n(self) -> int:
        return len(self.row_of)

    @property
    def num_rows(self) -> int:
        """The number of stored rows."""
        return len(self.rows.ptr) - 1

    @property
    def num_entries(self) -> int:
        """The number of positive entries, with shared rows counted for each symbol."""
        return int(np.diff(self.rows.ptr)[self.row_of].sum())

    def row(self, symbol: int) -> Row:
        return self.rows.row(self.row_of[symbol])

    def times(self, factor: float) -> "LagMatrix":
        return LagMatrix(self.rows._replace(weight=scaled(self.rows.weight, factor)), self.row_of)

    def at(self, past: Indices, following: Indices) -> Weights:
        """The entry of each pair of a past symbol and a following one."""
        if self.n <= _DENSE_LOOKUP_SYMBOLS:
            return np.asarray(self.dense[past, following])
        wanted = self.row_of[past].astype(np.int64) * self.n + following
        place = places_among(self._keys, wanted)
        return np.where(place >= 0, self.rows.weight[place], 0.0)

    @cached_property
    def _keys(self) -> Integers:
        return np.asarray(owners(self.rows.ptr).astype(np.int64) * self.n + self.rows.symbol)

    def after(self, law: Weights | Mask) -> Weights:
        """The dense row vector `law` times this matrix."""
        mass_of_row = np.bincount(self.row_of, law, self.num_rows)
        flow = np.repeat(mass_of_row, np.diff(self.rows.ptr)) * self.rows.weight
        return np.asarray(np.bincount(self.rows.symbol, flow, self.n), np.float64)

    def image(self, is_past: Mask) -> Mask:
        """Whether each symbol may follow one of those that `is_past` marks."""
        return self.after(is_past) > 0

    def column_counts(self) -> Weights:
        """How many symbols each symbol may follow."""
        users = np.bincount(self.row_of)
        counts = np.bincount(self.rows.symbol, np.repeat(users, np.diff(self.rows.ptr)), self.n)
        return np.asarray(counts, np.float64)

    @cached_property
    def always_allowed(self) -> Mask:
        """Whether each symbol is in every row."""
        return np.asarray(np.bincount(self.rows.symbol, minlength=self.n) == self.num_rows)

    @cached_property
    def least_successor(self) -> Codes:
        """The first symbol of each symbol's row."""
        return np.asarray(self.rows.symbol[self.rows.ptr[self.row_of]])

    @cached_property
    def dense(self) -> Weights:
        return self.to_dense()

    def dense_rows(self) -> Weights:
        """The stored rows with their zeros."""
        stored = np.zeros((self.num_rows, self.n))
        stored[owners(self.rows.ptr), self.rows.symbol] = self.rows.weight
        return stored

    def to_dense(self) -> Weights:
        stored = self.dense_rows()
        return stored if self.num_rows == self.n else np.asarray(stored[self.row_of])

    def written_out(self) -> SparseRows:
        """A row of its own for each symbol."""
        require("cells", self.num_entries, "writing out the matrices of the MTD model")
        return self.rows.take(self.row_of)

    def to_scipy(self) -> Any:
        from scipy.sparse import csr_array

        rows = self.written_out()
        return csr_array((rows.weight, rows.symbol, rows.ptr), shape=(self.n, self.n))


def scaled(values: Weights, factor: Weights | float) -> Weights:
    """The product, in which nothing positive becomes zero."""
    return np.where((values > 0) & (factor > 0), np.maximum(values * factor, TINY), 0.0)


class Link(NamedTuple):
    """`matrix` says which symbols a symbol allows `lag` steps later."""

    lag: int
    matrix: LagMatrix


@dataclass(frozen=True, eq=False)
class MTDLaws:
    """Lag lags[i] has weights[i] and matrices[i]. The independent law `base` has `base_weight`.

    A history that ends in one of the sorted codes `absorbing` is followed by that symbol alone.
    """

    lags: tuple[int, ...]
    weights: Weights
    matrices: tuple[LagMatrix, ...]
    base_weight: float
    base: Weights
    absorbing: Codes

    @property
    def n(self) -> int:
        return len(self.base)

    @property
    def depth(self) -> int:
        return max(self.terms, default=1 if len(self.absorbing) else 0)

    @cached_property
    def is_absorbing(self) -> Mask:
        return np.isin(np.arange(self.n), self.absorbing)

    @cached_property
    def base_term(self) -> Weights:
        """The independent law times its weight."""
        return scaled(self.base, self.base_weight)

    @cached_property
    def terms(self) -> dict[int, LagMatrix]:
        """For each lag of positive weight, in rising order, its matrix times that weight."""
        parts = zip(self.lags, self.weights.tolist(), self.matrices, strict=True)
        return {lag: matrix.times(weight) for lag, weight, matrix in parts if weight > 0}

    @cached_property
    def always_allowed(self) -> Mask:
        """Whether the mixture allows each symbol after every history."""
        in_every_row = [term.always_allowed for term in self.terms.values()]
        return np.asarray(np.any([self.base_term > 0, *in_every_row], axis=0))

    @cached_property
    def links(self) -> list[Link]:
        """What decides the zeros of the mixture, by rising lag.

        An independent part allows what it would if every lag's rows held its symbols as well.
        """
        links = [Link(lag, term) for lag, term in self.terms.items()]
        if self.base_weight:
            base = LagMatrix.constant(self.base_term)
            links += [Link(lag, base) for lag in self.terms or [1]]
        return sorted(links, key=lambda link: link.lag)

    @property
    def lag_divisor(self) -> int:
        """The greatest common divisor of the lags of positive weight."""
        return math.gcd(*self.terms) or 1

    def one_strand(self) -> "MTDLaws":
        """The mixture that every `lag_divisor`-th symbol follows, with nothing absorbing."""
        active = np.flatnonzero(self.weights > 0).tolist()
        return MTDLaws(
            lags=tuple(self.lags[i] // self.lag_divisor for i in active),
            weights=self.weights[active],
            matrices=tuple(self.matrices[i] for i in active),
            base_weight=self.base_weight,
            base=self.base,
            absorbing=_NO_SYMBOLS,
        )

    def row(self, history: Codes) -> Row:
        if len(history) < self.depth:
            return NO_ROW
        if len(self.absorbing) and self.is_absorbing[history[-1]]:
            return Row(history[-1:].astype(np.int32), np.ones(1))
        law = self.base_term.copy()
        for lag, term in self.terms.items():
            row = term.row(history[-lag])
            law[row.symbols] += row.weights
        return Row(np.flatnonzero(law).astype(np.int32), law[law > 0])

    def probabilities(self, text: Codes, starts: Pointers, positions: Pointers) -> Weights:
        following = text[positions]
        result = self.base_term[following]
        for lag, term in self.terms.items():
            result += term.at(text[np.maximum(positions - lag, starts)], following)
        if len(self.absorbing):
            last = text[np.maximum(positions - 1, starts)]
            result = np.where(self.is_absorbing[last], following == last, result)
        return np.where(positions - starts >= self.depth, result, np.nan)

    def automaton(self) -> Automaton:
        return self.expanded.automaton()

    @cached_property
    def expanded(self) -> TableLaws:
        """The same laws, with a row for every word as long as the longest lag."""
        if self.depth == 1 and self.n > _DENSE_TABLE_SYMBOLS:
            return self._sparse_table()
        n = self.n
        depth = max(self.depth, 1)
        require("cells", n ** (depth + 1), _EXPANDING)
        table = np.tile(self.base_term, (n**depth, 1))
        for lag, term in self.terms.items():
            by_symbol_at_lag = table.reshape(-1, n, n ** (lag - 1), n)
            by_symbol_at_lag += term.to_dense()[:, None, :]
        by_last_symbol = table.reshape(-1, n, n)
        by_last_symbol[:, self.absorbing] = 0
        by_last_symbol[:, self.absorbing, self.absorbing] = 1
        return DenseLaws(n, depth, table, Masks.shortest(pack(table > 0), n), False)

    def _sparse_table(self) -> SparseLaws:
        require("cells", sum(link.matrix.num_entries for link in self.links), _EXPANDING)
        mixture = Entries.concatenated([link.matrix.written_out().entries() for link in self.links])
        mixture = mixture.take(~self.is_absorbing[mixture.row])
        loops = Entries(self.absorbing, self.absorbing, np.ones(len(self.absorbing)))
        entries = Entries.concatenated([mixture, loops])
        keys = entries.row.astype(np.int64) * self.n + entries.symbol
        cells, which = np.unique(keys, return_inverse=True)
        row, symbol = np.divmod(cells, self.n)
        weight = np.asarray(np.bincount(which, entries.weight), np.float64)
        rows = SparseRows(pointers(np.bincount(row)), symbol.astype(np.int32), weight)
        return SparseLaws(self.n, 1, rows)
