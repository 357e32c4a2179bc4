"""The zeros of a fitted model, one at a time and in order.

Over a large vocabulary nearly every pair of a context and a symbol is a zero, so they are never
listed. The nodes are ranked, each with the number of its zeros, and the zero of a given rank is
worked out when it is asked for. A smoothed model has only the zeros that were tested.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from skelchain.estimators.significance import ZeroTree, supported_zeros, zero_tree_of
from skelchain.estimators.smoothing import allowing_tree
from skelchain.kernels.fitted import FittedModel, SignificantZeros, remainders
from skelchain.runtime.objects import cached_property
from skelchain.trees.arrays import Codes, Indices, Integers, Pointers, Weights, pointers
from skelchain.trees.law_tree import LawTree


class CodedZero(NamedTuple):
    """`word` is a context and the symbol that never followed it."""

    word: Indices
    seen: float
    expected: float
    p_value: float


class Zeros(Protocol):
    def count(self, seen_below: float = math.inf) -> int:
        """How many have a context that was followed less often than `seen_below`."""

    def weakest(self, rank: int) -> CodedZero:
        """By how often the context was followed, the rarest first."""

    def strongest(self, rank: int) -> CodedZero:
        """By p-value. Those whose adjusted p-value is 1 come by their context, commonest first."""

    def after(self, history: Codes, code: int) -> CodedZero | None:
        """The zero that forbids `code` after `history`."""

    def without_thin(self, min_count: float) -> LawTree:
        """Weights that have only the zeros whose context was followed `min_count` times."""


def zeros_of(model: FittedModel) -> Zeros:
    return _ObservedZeros(model) if model.smoothing is None else _TestedZeros(model)


@dataclass(frozen=True, eq=False)
class _TestedZeros:
    """The zeros with an adjusted p-value below 1. A smoothed model has no others."""

    model: FittedModel

    @property
    def tested(self) -> SignificantZeros:
        return supported_zeros(self.model)

    def count(self, seen_below: float = math.inf) -> int:
        return int(np.count_nonzero(self.tested.seen < seen_below))

    @cached_property
    def _rarest_first(self) -> Integers:
        return np.argsort(-self.tested.seen, kind="stable")[::-1]

    def weakest(self, rank: int) -> CodedZero:
        return self.strongest(int(self._rarest_first[rank]))

    def strongest(self, rank: int) -> CodedZero:
        tested = self.tested
        return CodedZero(
            tested.words[rank],
            seen=float(tested.seen[rank]),
            expected=float(tested.expected[rank]),
            p_value=float(tested.p_value[rank]),
        )

    @cached_property
    def _rank_of(self) -> dict[bytes, int]:
        words = self.tested.words
        return {words[rank].astype(np.int32).tobytes(): rank for rank in range(len(words))}

    def find(self, word: Indices) -> CodedZero | None:
        rank = self._rank_of.get(word.astype(np.int32).tobytes())
        return None if rank is None else self.strongest(rank)

    def after(self, history: Codes, code: int) -> CodedZero | None:
        word = np.append(history[-self.model.order :], code)
        suffixes = (word[-length:] for length in range(2, len(word) + 1))
        return next(filter(None, map(self.find, suffixes)), None)

    def without_thin(self, min_count: float) -> LawTree:
        return allowing_tree(
            self.model,
            self.tested.take(
                (self.tested.seen >= min_count) | (self.tested.joint_p_value < 1)
            ).words,
        )


class _Ranking(NamedTuple):
    """The zeros of nodes[i] have the ranks ptr[i] to ptr[i + 1]."""

    nodes: Integers
    ptr: Pointers

    @classmethod
    def of(cls, num_zeros: Integers, key: Weights) -> "_Ranking":
        nodes = np.flatnonzero(num_zeros)
        nodes = nodes[np.argsort(key[nodes], kind="stable")]
        return cls(nodes, pointers(num_zeros[nodes]))

    def locate(self, rank: int) -> tuple[int, int]:
        """The node of a zero, and its rank among those of the node."""
        place = int(np.searchsorted(self.ptr, rank, side="right")) - 1
        return int(self.nodes[place]), rank - int(self.ptr[place])


@dataclass(frozen=True, eq=False)
class _ObservedZeros:
    """Every transition that the counts lack.

    Counting them, and naming those with a p-value below 1, needs no tree of the counts.
    """

    model: FittedModel

    @cached_property
    def _supported(self) -> _TestedZeros:
        return _TestedZeros(self.model)

    @property
    def _nodes(self) -> ZeroTree:
        return zero_tree_of(self.model)

    @cached_property
    def _root_counts(self) -> Weights:
        return self.model.observed.row(np.zeros(0, np.int32)).weights

    @property
    def _num_lost_at_root(self) -> int:
        return len(self.model.outcomes) - len(self._root_counts)

    def count(self, seen_below: float = math.inf) -> int:
        at_root = self._num_lost_at_root if self._root_counts.sum() < seen_below else 0
        if not self.model.uses_remainders:
            return at_root + self.model.observed.num_zeros(seen_below, self.model.fixed)
        is_counted = self._nodes.tree.totals < seen_below
        return at_root + int(self._nodes.num_zeros().sum(where=is_counted))

    def _zeros_by_node(self) -> Integers:
        num_zeros = self._nodes.num_zeros()
        num_zeros[0] = self._num_lost_at_root
        return num_zeros

    @cached_property
    def _rarest_first(self) -> _Ranking:
        return _Ranking.of(self._zeros_by_node(), self._nodes.tree.totals)

    def weakest(self, rank: int) -> CodedZero:
        node, within = self._rarest_first.locate(rank)
        return self._among(node, self._lost(node), within)

    @cached_property
    def _supported_nodes(self) -> Codes:
        contexts = self._supported.tested.words.split_last()[0]
        return self._nodes.nodes_of(contexts)

    @cached_property
    def _unsupported(self) -> _Ranking:
        num_zeros = self._zeros_by_node()
        np.subtract.at(num_zeros, self._supported_nodes, 1)
        key = -self._nodes.tree.totals
        key[0] = 0  # a symbol that never occurs has no shorter context to speak against it
        return _Ranking.of(num_zeros, key)

    def strongest(self, rank: int) -> CodedZero:
        num_supported = self._supported.count()
        if rank < num_supported:
            return self._supported.strongest(rank)
        node, within = self._unsupported.locate(rank - num_supported)
        words = self._supported.tested.words
        supported = words.codes[words.ptr[1:][self._supported_nodes == node] - 1]
        lost = np.setdiff1d(self._lost(node), supported)
        tree = self._nodes.tree
        counts = tree.weights_at(np.full(len(lost), tree.trie.parent[node]), lost)
        return self._among(node, lost[np.argsort(-counts, kind="stable")], within)

    def _candidates(self, node: int) -> Indices:
        """The symbols that a node could have kept: those of its parent."""
        tree = self._nodes.tree
        return tree.row_at(tree.trie.parent[node]).symbols if node else self.model.outcomes

    def _lost(self, node: int) -> Indices:
        present = self._nodes.tree.row_at(node).symbols
        return np.setdiff1d(self._candidates(node), present, assume_unique=True)

    def _among(self, node: int, lost: Indices, rank: int) -> CodedZero:
        """One of the zeros that `lost` make with each context of a node."""
        which_context, which_symbol = divmod(rank, len(lost))
        context = self._nodes.tree.trie.word(node)
        if node:
            context[0] = self._nodes.oldest_symbols(node)[which_context]
        return self._zero_at(node, context, int(lost[which_symbol]))

    def after(self, history: Codes, code: int) -> CodedZero | None:
        tree = self._nodes.tree
        node = self._nodes.node_of(history)
        if node in self._nodes.fixed_nodes or code in tree.row_at(node).symbols:
            return None
        while code not in self._candidates(node):
            if node == 0:
                return None
            node = int(tree.trie.parent[node])
        return self._zero_at(node, history[len(history) - tree.trie.depth[node] :], code)

    def _zero_at(self, node: int, context: Codes, code: int) -> CodedZero:
        word = np.append(context, code)
        tree = self._nodes.tree
        seen = float(tree.totals[node])
        parent = tree.trie.parent[node : node + 1]
        share = tree.weights_at(parent, np.array([code])) / tree.totals[parent]
        return self._supported.find(word) or CodedZero(word, seen, seen * float(share[0]), 1.0)

    def without_thin(self, min_count: float) -> LawTree:
        model = self.model
        frequent = model.observed.frequent(min_count, model.fixed)
        return remainders(frequent, model.fixed, min_count) if model.uses_remainders else frequent
