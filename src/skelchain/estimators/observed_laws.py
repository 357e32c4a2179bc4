"""The observed frequencies of much data, in the forms that are quickest to classify.

The laws of a fixed order can always be put on the tree of the counts. For a genome there is a
better form at either end of the range of orders, and `frequencies_up_to` chooses.

At a low order nearly every word occurs, and the counts are a flat table. `FlatLaws` reads its zeros
straight from that table as bit masks, and builds no tree.

At a high order nearly every history occurs once, and the tree of contexts has more prefixes than
the text has symbols. `TextLaws` keeps the text. All the cycles of the chain lie among the text's
own histories and a few more (see `automata.observed`), so classes and stationary laws are found
there.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skelchain.automata.automaton import Automaton, DeBruijnAutomaton
from skelchain.automata.observed import ObservedAutomaton, observe
from skelchain.counting.corpus import ByteCodes
from skelchain.counting.count_table import CountTable
from skelchain.counting.count_tree import CountTree
from skelchain.kernels.context_tree import TreeLaws, as_tree_laws
from skelchain.kernels.fitted import Counts, TreeCounts
from skelchain.kernels.model import Laws, Model
from skelchain.kernels.table_laws import DenseLaws, ImplicitTable
from skelchain.runtime.limits import require
from skelchain.runtime.objects import cached_property
from skelchain.structure.class_index import ClassIndex
from skelchain.structure.classes import Decomposition, cyclic_part, decompose, decomposition_of
from skelchain.structure.supports import (
    ExploredSupports,
    MaskSupports,
    Supports,
    SupportTree,
    supports_of,
)
from skelchain.trees.arrays import (
    AnyArray,
    Codes,
    Indices,
    Integers,
    Pointers,
    Row,
    SparseRows,
    Weights,
    distinct_pairs,
)
from skelchain.trees.law_tree import Masks, fills_a_table, is_nearly_complete
from skelchain.trees.trie import Trie

# A tree with more nodes than this is classified from its text.
TEXT_ABOVE_NODES = 20_000


class Frequencies(NamedTuple):
    """Counts, and the laws that are in proportion to them."""

    laws: Laws
    observed: Counts


def frequencies_up_to(counts: CountTree, order: int) -> Frequencies:
    """The contexts of at most `order` symbols, in the form that is fastest to classify, for which
    `counts.tree` may never be built. The ends must be open."""
    table = counts.table_up_to(order)
    if table is not None:
        flat = FlatLaws(table)
        if fills_a_table(table.n, flat.depth, sum(table.nodes_by_depth)):
            return Frequencies(flat, table)
        return Frequencies(flat.on_tree, TreeCounts(table.tree))
    tree = counts.tree
    if order < tree.depth:
        tree = tree.subtree(tree.trie.depth <= order)
    if counts.text is None or len(tree.trie) <= TEXT_ABOVE_NODES or is_nearly_complete(tree):
        return Frequencies(TreeLaws(tree, is_normalized=False), TreeCounts(tree))
    laws = TextLaws(tree, is_normalized=False, text=counts.text, order=order)
    return Frequencies(laws, TreeCounts(tree))


@dataclass(frozen=True, eq=False)
class FlatLaws(ImplicitTable):
    """A history takes the frequencies of its longest suffix that is a context of `counts`."""

    counts: CountTable

    @property
    def n(self) -> int:
        return self.counts.n

    @property
    def depth(self) -> int:
        return len(self.counts.nodes_by_depth) - 1

    @cached_property
    def masks(self) -> Masks:
        return Masks.shortest(self.counts.masks(self.depth)[:, None], self.n)

    @cached_property
    def on_tree(self) -> TreeLaws:
        return TreeLaws(self.counts.tree, is_normalized=False)

    @cached_property
    def _dense(self) -> DenseLaws:
        require("cells", self.n ** (self.depth + 1), "writing out the law of every word")
        table = self.counts.rows(self.depth).astype(np.float64)
        table /= np.einsum("ij->i", table)[:, None]
        return DenseLaws(self.n, self.depth, table, self.masks, normalize=False)

    def array(self) -> Weights:
        return self._dense.array()

    def rows_at(self, indices: Indices) -> AnyArray:
        return self.counts.rows_at(self.depth, indices)

    def row(self, history: Codes) -> Row:
        symbols, counts = self.counts.row(history)
        return Row(symbols, counts / counts.sum())

    def probabilities(self, text: Codes, starts: Pointers, positions: Pointers) -> Weights:
        rows = self.counts.rows_after(text, starts, positions)
        return np.asarray(rows[np.arange(len(rows)), text[positions]] / rows.sum(axis=1))

    def automaton(self) -> Automaton:
        return DeBruijnAutomaton(self.n, self.depth, self._listed)

    def _listed(self) -> SparseRows:
        # With the solver's copies, an edge takes twice what a cell of the table does.
        require("cells", 2 * self.n ** (self.depth + 1), "listing the transitions of every word")
        return self._dense.rows()


as_tree_laws.register(FlatLaws, lambda laws: laws.on_tree)
supports_of.register(FlatLaws, lambda laws: MaskSupports(laws.masks))


@dataclass(frozen=True, eq=False, kw_only=True)
class TextLaws(TreeLaws):
    """`weights` count every context of up to `order` symbols in the int8 `text`, with open ends."""

    text: ByteCodes
    order: int


class TextSupports(Supports):
    """The tree of supports is as large as that of the counts, so it is let go once it has given
    what every verdict needs, and is built again only for other questions."""

    def __init__(self, laws: TextLaws) -> None:
        self._laws = laws
        tree = SupportTree.of_laws(laws.weights)
        self._order = tree.order
        self._size = tree.size
        self._impossible_word = tree.impossible_word(laws.order)

    @cached_property
    def tree(self) -> SupportTree:
        return SupportTree.of_laws(self._laws.weights)

    @property
    def order(self) -> int:
        return self._order

    @property
    def size(self) -> int:
        return self._size

    def impossible_word(self, order: int) -> Codes | None:
        if order == self._laws.order:
            return self._impossible_word
        return super().impossible_word(order)


@dataclass(frozen=True, eq=False)
class ObservedLaws:
    """The laws of `everywhere`, for a model of the states of `observed` only."""

    everywhere: Laws
    observed: ObservedAutomaton

    @property
    def n(self) -> int:
        return self.observed.n

    @property
    def depth(self) -> int:
        return self.observed.depth

    def row(self, history: Codes) -> Row:
        return self.everywhere.row(history)

    def probabilities(self, text: Codes, starts: Pointers, positions: Pointers) -> Weights:
        return self.everywhere.probabilities(text, starts, positions)

    def automaton(self) -> Automaton:
        return self.observed.with_probabilities()


class TextDecomposition(Decomposition):
    """`part` is the model on the observed histories. Questions about a history outside them are
    left to the automaton of the supports."""

    def __init__(self, model: Model[Laws], part: Model[ObservedLaws]) -> None:
        super().__init__(model)
        self.part = part
        self._within = decomposition_of(part)

    @property
    def recurrent(self) -> ClassIndex:
        return self._within.closed

    @property
    def of_equal_capacity(self) -> Decomposition:
        return self._within

    @cached_property
    def is_irreducible(self) -> bool:
        return self._within.num_states == self.num_states and self._within.is_irreducible

    @cached_property
    def dead_end_counts(self) -> Integers | None:
        """Only a history that the text does not follow can end in a dead end. Each is matched
        against the suffix tree of the dead ends, in which one may lie above another."""
        if not self.dead_ends:
            return None
        observed = self.part.laws.observed
        owner = self._within.closed.owner
        states = observed.unfollowed[owner[observed.unfollowed] >= 0]
        suffixes, word_nodes = Trie.build(self.dead_ends.reversed(), observed.n)
        nearest_word = suffixes.nearest(np.bincount(word_nodes, minlength=len(suffixes)) > 0)
        keys = [owner[states]]
        words = [nearest_word[observed.suffix_nodes(suffixes, states)]]
        while words[-1].any():
            is_matched = words[-1] > 0
            keys.append(keys[-1][is_matched])
            words.append(nearest_word[suffixes.parent[words[-1][is_matched]]])
        key, word = distinct_pairs(np.concatenate(keys), np.concatenate(words))
        return np.bincount(key[word > 0], minlength=self.recurrent.count)


@decompose.register
def _(laws: TextLaws, model: Model[Laws]) -> Decomposition:
    everywhere = Decomposition(model)  # first, so that its supports have the memory to themselves
    if model.dead_ends is None or model.order != laws.order:
        return everywhere
    observed = observe(laws.text, model.order, laws.weights, model.dead_ends)
    if observed is None:
        return everywhere
    on_part = ObservedLaws(laws, observed)
    part = Model(model.alphabet, model.order, on_part, starts=model.starts, is_partial=True)
    return TextDecomposition(model, part)


@cyclic_part.register
def _(laws: TextLaws, model: Model[Laws]) -> Model[Laws]:
    found = decomposition_of(model)
    return found.part if isinstance(found, TextDecomposition) else model


supports_of.register(TextLaws, TextSupports)
supports_of.register(ObservedLaws, lambda laws: ExploredSupports(laws.observed))
