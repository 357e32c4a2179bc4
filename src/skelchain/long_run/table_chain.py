"""The long run of a dense table, read from the table itself with no list of edges.

The states are the rows, and `linalg.de_bruijn` iterates on them where they lie. The stationary law
is then an array over the histories in order, so the probability of a short word is the sum of a
slice of it.

A list of edges takes some twenty times the memory of the table. The edges of a class are listed if
they are few, or this iteration does not converge; those of the whole table only if it is small or
has very many classes.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skelchain.automata.graph import Graph
from skelchain.kernels.model import Laws, Model
from skelchain.kernels.table_laws import FullTable
from skelchain.linalg import de_bruijn
from skelchain.linalg.de_bruijn import (
    TableLaw,
    edges_among,
    growth_of_masks,
    is_small,
    law_of_table,
    share_of_cells,
)
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.long_run.chain import LIKELY, Equilibrium, SymbolChain
from skelchain.long_run.class_law import ClassLaw, ClassLaws, automaton_laws
from skelchain.runtime.limits import require
from skelchain.runtime.objects import cached_property
from skelchain.runtime.parallel import thread_map
from skelchain.structure.class_index import ComponentIndex
from skelchain.structure.classes import decomposition_of
from skelchain.trees.arrays import Codes, Integers, Mask, Row, Weights, from_digits

# Each class costs a pass over the rows. With more than this, one list of edges for all is cheaper.
_MOST_CLASSES = 64
_CELLS_AT_ONCE = 2**16


def table_class_laws(laws: FullTable, model: Model[Laws]) -> ClassLaws:
    """The stationary laws of a table's classes."""
    if is_small(laws.n**laws.depth):
        return automaton_laws(model.laws, model)
    classes = decomposition_of(model).closed
    if classes.count > _MOST_CLASSES:
        return automaton_laws(model.laws, model)
    table = cache(lambda: np.ascontiguousarray(laws.array()))
    return ClassLaws(classes.count, partial(_class_law, laws, model, table))


def growth_from_masks(classes: ComponentIndex, position: int) -> float | None:
    """The growth rate of a class's words, or None if it had better be found from the edges."""
    masks = classes.automaton.masks
    if masks is None or is_small(len(masks.bits)):
        return None
    if np.count_nonzero(~classes.is_cycle) > _MOST_CLASSES:
        return None
    if classes.is_cycle[position]:
        return 1.0
    return growth_of_masks(masks, classes.owner == position)


def _class_law(
    laws: FullTable, model: Model[Laws], table: Callable[[], Weights], position: int
) -> ClassLaw:
    support = _rows_in_class(laws, decomposition_of(model).closed, position)
    share = share_of_cells(laws.masks, support)
    solved = None
    if share > de_bruijn.SMALL_SHARE and not is_small(int(np.count_nonzero(support))):
        solved = law_of_table(table(), None if support.all() else support)
    if solved is None:
        return _ListedClassLaw(model, position, laws, support)
    return _TableClassLaw(model, position, laws, support, table(), solved)


def _rows_in_class(laws: FullTable, classes: ComponentIndex, position: int) -> Mask:
    """Whether each row's history is in a recurrent class.

    The classes are known on words as long as the masks are deep. A longer word is in a class if it
    begins with one of those, and goes on by allowed symbols.
    """
    masks = laws.masks
    is_inside = classes.owner == position
    if masks.depth < laws.depth:
        allowed = masks.unpack(masks.bits)
        if is_inside.all() and allowed.all():
            return np.ones(laws.n**laws.depth, bool)
        for _ in range(masks.depth, laws.depth):
            is_inside = (is_inside.reshape(-1, len(allowed), 1) & allowed).ravel()
    return np.asarray(is_inside)


class _ListedClassLaw(ClassLaw):
    """The law of a class, on a list of the edges of its own rows."""

    def __init__(self, model: Model[Laws], position: int, laws: FullTable, support: Mask) -> None:
        super().__init__(model, position)
        self._laws = laws
        self._support = support
        self._n = laws.n
        self._depth = laws.depth

    @cached_property
    def chain(self) -> SymbolChain:
        states = np.flatnonzero(self._support)
        require("cells", len(states) * self._n, "listing the transitions of a class")
        rows = self._laws.rows_at(states)
        ptr, target, cell = edges_among(states, rows > 0, len(self._support))
        graph = Graph(self._n, len(states), ptr, (cell % self._n).astype(np.int32), target)
        return SymbolChain(graph.with_weights(rows.ravel()[cell].astype(np.float64, copy=False)))

    def chance(self, word: Codes) -> ExtendedFloats:
        """The histories that begin with a word are consecutive."""
        beginning = word[: self._depth]
        width = self._n ** (self._depth - len(beginning))
        first_row = int(from_digits(beginning[None], self._n)[0]) * width
        states = np.arange(*np.searchsorted(self._rows, [first_row, first_row + width]))
        return self.chain.read(states, self.equilibrium.mass[states], word[self._depth :])

    @cached_property
    def _rows(self) -> Integers:
        return np.flatnonzero(self._support)


class _TableClassLaw(_ListedClassLaw):
    """The law of a class, as the probability of each row of the table."""

    def __init__(
        self,
        model: Model[Laws],
        position: int,
        laws: FullTable,
        support: Mask,
        table: Weights,
        solved: TableLaw,
    ) -> None:
        super().__init__(model, position, laws, support)
        self._table = table
        self._solved = solved

    @cached_property
    def equilibrium(self) -> Equilibrium:
        law = self._solved.law
        mass = ExtendedFloats.of(law[law > 0])
        return Equilibrium(mass, self.frequencies, self.entropy_rate, self.residual)

    @property
    def num_edges(self) -> int:
        return self._table.size

    @property
    def residual(self) -> float:
        return self._solved.residual

    @property
    def frequencies(self) -> Row:
        frequencies = self._solved.law.reshape(self._n, -1).sum(axis=1)
        symbols = np.flatnonzero(frequencies)
        return Row(symbols, frequencies[symbols])

    @property
    def entropy_rate(self) -> float:
        return self._entropy_rate

    @cached_property
    def _entropy_rate(self) -> float:
        step = max(_CELLS_AT_ONCE // self._n, 1)
        blocks = [slice(low, low + step) for low in range(0, len(self._table), step)]
        return math.fsum(thread_map(self._entropy_of, blocks)) / math.log(2) + 0.0  # and not -0.0

    def _entropy_of(self, rows: slice) -> float:
        """What some rows add to the entropy rate, in nats."""
        block = self._table[rows]
        chance = block / np.einsum("ij->i", block)[:, None]
        logs = np.log(np.where(chance > 0, chance, 1))
        is_likely = chance > LIKELY
        rest_of_row = np.einsum("ij->i", np.where(is_likely, 0, chance))
        logs[is_likely] = np.log1p(-rest_of_row[np.flatnonzero(is_likely) // self._n])
        return -float(np.einsum("i,ij,ij->", self._solved.law[rows], chance, logs))

    def chance(self, word: Codes) -> ExtendedFloats:
        beginning = word[: self._depth]
        histories = self._solved.law.reshape(self._n ** len(beginning), -1)
        first = histories[from_digits(beginning[None], self._n)].sum(axis=1)
        if len(word) <= self._depth:
            return ExtendedFloats.of(first)
        contexts = from_digits(sliding_window_view(word[:-1], self._depth), self._n)
        distinct, which = np.unique(contexts, return_inverse=True)
        totals = ExtendedFloats.of(self._table[distinct].sum(axis=1)[which])
        steps = ExtendedFloats.of(self._table[contexts, word[self._depth :]]) / totals
        return ExtendedFloats.of(first) * steps.product()
