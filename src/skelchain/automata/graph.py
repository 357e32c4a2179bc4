"""A deterministic labelled graph in compressed sparse row form: the edges of an automaton.

From each node at most one edge has a given label, so a start and a word fix a path. The edges lie
in flat arrays, sorted by node and then by label. An edge is therefore found by bisection, and the
same arrays serve the compiled loops and SciPy's matrices.

Most graphs have one edge for each symbol that a state allows. Over a vocabulary of 100,000 words
that would be too many, so a symbol may be spelled by a few edges through nodes that states share.
Searches and solvers need not know: they work on nodes and edges, and `Graph` converts their words
and lengths.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skelchain.runtime.limits import require
from skelchain.runtime.objects import cached_property
from skelchain.trees.arrays import (
    TINY,
    Codes,
    Indices,
    Integers,
    Item,
    Mask,
    Pointers,
    Ragged,
    SparseRows,
    Weights,
    Words,
    gather,
    owners,
    part_sums,
    pointers_after_dropping,
    shares,
)


class Spelling(NamedTuple):
    """A symbol is spelled by `stride` edges, each of which names `bits` more bits of it."""

    stride: int = 1
    bits: int = 0


_ONE_EDGE_A_SYMBOL = Spelling()


class Transitions(NamedTuple):
    """The symbols that some states allow, with their probabilities and the states they lead to."""

    rows: SparseRows
    target: Codes


@dataclass(frozen=True, eq=False)
class Graph:
    """The edges of node v are ptr[v] to ptr[v + 1], in rising order of their distinct labels.

    Nodes below `num_states` are states. Usually those are all the nodes and an edge's label is a
    symbol. Where many states allow most of a large alphabet, one symbol is spelled by several
    edges, through further nodes that the states share. The last label is then the symbol itself.
    Only this class knows how: others go through `spell`, `read`, `in_edges` and `in_symbols`.

    Weights are probabilities, or None for supports.
    """

    n: int
    num_states: int
    ptr: Pointers
    label: Codes
    target: Codes
    weight: Weights | None = None
    spelling: Spelling = _ONE_EDGE_A_SYMBOL

    @property
    def num_nodes(self) -> int:
        return len(self.ptr) - 1

    @property
    def num_edges(self) -> int:
        return len(self.target)

    @property
    def probability(self) -> Weights:
        assert self.weight is not None
        return self.weight

    @cached_property
    def source(self) -> Codes:
        return owners(self.ptr)

    @cached_property
    def writes_symbol(self) -> Mask:
        """Whether each edge completes a symbol, which is then its label."""
        return self.target < self.num_states

    def spell(self, codes: Codes) -> Codes:
        """The labels along the path that reads the word `codes`."""
        stride, bits = self.spelling
        shifts = bits * np.arange(stride - 1, -1, -1, dtype=np.int32)
        labels: Codes = (codes[:, None] >> shifts).ravel()
        return labels.astype(np.int32, copy=False)

    def spell_all(self, words: Words) -> Words:
        return Words(words.ptr * self.spelling.stride, self.spell(words.codes))

    def read(self, labels: NDArray[Item]) -> NDArray[Item]:
        """The inverse of `spell`, along the last axis."""
        stride = self.spelling.stride
        return labels[..., stride - 1 :: stride]

    def in_edges(self, symbols: int) -> int:
        """The length of a path, from symbols to edges."""
        return symbols * self.spelling.stride

    def in_symbols(self, edges: Codes) -> Codes:
        """The lengths of paths, from edges to symbols."""
        return edges if self.spelling.stride == 1 else edges // self.spelling.stride

    def edges_of(self, nodes: Indices) -> Integers:
        return gather(self.ptr, nodes)[1]

    def matrix(self, values: Weights) -> Any:
        """A SciPy CSR array with `values` on the edges. Parallel edges stay separate entries."""
        from scipy.sparse import csr_array

        ptr = self.ptr.astype(np.int32) if self.num_edges < 2**31 else self.ptr.copy()
        return csr_array((values, self.target.copy(), ptr), shape=(self.num_nodes,) * 2)

    def with_weights(self, weight: Weights) -> "Graph":
        """This graph with the positive `weight` scaled to sum to 1 out of every node."""
        return replace(self, weight=shares(self.ptr, weight))

    def uniform_weights(self) -> Weights:
        """Weights that make all the symbols that a state allows equally likely."""
        weight = np.ones(self.num_edges)
        for _ in range(self.spelling.stride - 1):
            symbols_beyond = part_sums(self.ptr, weight)[self.target]
            weight = np.where(self.target < self.num_states, 1.0, symbols_beyond)
        return weight

    def without_zeros(self, weight: Weights) -> "Graph":
        """`with_weights`, after dropping the edges of weight 0."""
        keep = weight > 0
        smaller = replace(
            self,
            ptr=pointers_after_dropping(self.ptr, keep),
            label=self.label[keep],
            target=self.target[keep],
        )
        return smaller.with_weights(weight[keep])

    def transitions(self, states: Indices | None = None) -> Transitions:
        """One edge for each of `states`, by default all, and each symbol that it allows."""
        ptr, edges = gather(self.ptr, np.arange(self.num_states) if states is None else states)
        chance = self._weights_of(edges)
        for _ in range(self.spelling.stride - 1):
            nodes = self.target[edges]
            count = int((self.ptr[nodes + 1] - self.ptr[nodes]).sum())
            require("cells", count, "writing out every transition")
            onward_ptr, edges = gather(self.ptr, nodes)
            chance = np.repeat(chance, np.diff(onward_ptr)) * self._weights_of(edges)
            chance = np.maximum(chance, TINY)
            ptr = onward_ptr[ptr]
        return Transitions(SparseRows(ptr, self.label[edges], chance), self.target[edges])

    def _weights_of(self, edges: Integers) -> Weights:
        return np.ones(len(edges)) if self.weight is None else self.weight[edges]

    def subgraph(self, nodes: Indices, part: Codes | None = None) -> "Graph":
        """The sorted `nodes`, renumbered, with the edges between those of equal `part`.

        Without `part`, no edge may leave `nodes`.
        """
        if len(nodes) == self.num_nodes and part is None:
            return self
        ptr, edges = gather(self.ptr, nodes)
        if part is not None:
            is_inside = part[self.target[edges]] == np.repeat(part[nodes], np.diff(ptr))
            ptr = pointers_after_dropping(ptr, is_inside)
            edges = edges[is_inside]
        return replace(
            self,
            num_states=int(np.searchsorted(nodes, self.num_states)),
            ptr=ptr,
            label=self.label[edges],
            target=self._renumber(nodes, self.target[edges]),
            weight=None if self.weight is None else self.weight[edges],
        )

    def _renumber(self, nodes: Indices, targets: Codes) -> Codes:
        if 16 * len(targets) < self.num_nodes:  # one of many small classes, so build no table
            return np.searchsorted(nodes, targets).astype(np.int32)
        number = np.empty(self.num_nodes, np.int32)
        number[nodes] = np.arange(len(nodes))
        return number[targets]

    @cached_property
    def entrances(self) -> Ragged:
        """For each label, the distinct nodes that an edge with that label leads to from a state."""
        edges = slice(0, self.ptr[self.num_states])
        return Ragged.of_pairs(self.label[edges], self.target[edges], self.n)
