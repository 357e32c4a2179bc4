"""Whether the zeros of a fitted kernel are real.

A symbol that never followed a context seen N times has, with confidence c, a probability of at most
1 - (1 - c)^(1/N) there: the exact one-sided binomial bound of Clopper and Pearson. A zero is *thin*
if that bound is large, and a verdict is thin if it changes once the thin zeros are lifted.
`significance` says whether a zero is more than the shorter context leads one to expect.

Over a large vocabulary nearly every pair of a context and a symbol is a zero, so they are never
listed. The nodes are ranked, each with the number of its zeros, and the zero of a given rank is
worked out when it is asked for.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from skelchain.estimators.significance import ZeroTree, supported_zeros, zero_tree_of
from skelchain.estimators.smoothing import allowing_tree
from skelchain.kernels.context_tree import TreeLaws
from skelchain.kernels.fitted import FittedModel, SignificantZeros, fitted_model_of, remainders
from skelchain.kernels.model import Kernel, Laws, Model
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.numbers import brief, checked_float, counted
from skelchain.runtime.objects import Displayed, Face, Frozen, LazySequence, cached_property
from skelchain.structure.classification import classification_of
from skelchain.trees.alphabet import Symbol, Word, WordLike
from skelchain.trees.arrays import Codes, Indices, Integers, Pointers, Weights, Words, pointers
from skelchain.trees.law_tree import LawTree


def evidence(kernel: Kernel, *, confidence: float = 0.95, thin_above: float = 0.05) -> "Evidence":
    """What the data says for each forbidden transition of a fitted kernel.

    Each is given at its shortest context, with an exact binomial bound on its probability, its
    expected count and its adjusted p-value. The bounds hold one at a time, and the p-values
    jointly. The cost is linear in the size of the tree.

    Parameters
    ----------
    kernel : FittedTree
    confidence : float, default 0.95
        The confidence of each bound.
    thin_above : float, default 0.05
        A zero is thin if its upper bound exceeds this.

    Returns
    -------
    Evidence

    Examples
    --------
    >>> import skelchain as sc
    >>> sc.evidence(sc.fit("abaab" * 10, order=1)).zeros
    [Zero(context=('b',), symbol='b', seen=19, upper_bound=0.1458...)]
    """
    model = fitted_model_of(kernel) if isinstance(kernel, Kernel) else None
    if model is None:
        raise SkelchainError("only a kernel from fit(), which keeps its counts, has evidence")
    for name, value in (("confidence", confidence), ("thin_above", thin_above)):
        if checked_float(name, value, 0, 1) in (0, 1):
            raise SkelchainError(f"{name} must lie strictly between 0 and 1, not {value!r}")
    return Evidence(ZeroBounds(model, confidence, thin_above))


class _ZeroFields(NamedTuple):
    context: Word
    symbol: Symbol
    seen: float
    upper_bound: float


class Zero(Frozen, _ZeroFields):
    """A transition that the data never shows: a tuple of its first four attributes.

    Attributes
    ----------
    context : tuple of symbols
        The shortest context that `symbol` never followed.
    symbol : symbol
    seen : float
        How often `context` was followed by anything.
    upper_bound : float
        The greatest probability of `symbol` after `context` that the data leaves plausible.
    expected : float
        How often `symbol` should have followed, were the oldest symbol of `context` to make no
        difference. It is 0 for a symbol that never occurs.
    p_value : float
        The chance of this zero in that case, adjusted for the number of tests. A small one shows
        that the transition is rarer than the shorter context predicts, not that it is impossible.

    Examples
    --------
    >>> import skelchain as sc
    >>> zero = sc.evidence(sc.fit("ab" * 10, order=1)).zeros[0]
    >>> zero
    Zero(context=('b',), symbol='b', seen=9, upper_bound=0.2831...)
    >>> zero.expected, zero.p_value
    (4.5, 0.0002...)
    """

    expected: float = math.nan
    p_value: float = math.nan

    def __new__(
        cls,
        context: Word,
        symbol: Symbol,
        seen: float,
        upper_bound: float,
        *,
        expected: float = math.nan,
        p_value: float = math.nan,
    ) -> "Zero":
        zero = super().__new__(cls, context, symbol, seen, upper_bound)
        object.__setattr__(zero, "expected", expected)
        object.__setattr__(zero, "p_value", p_value)
        return zero


def zero_fields(zero: Zero) -> dict[str, object]:
    """All six attributes by name."""
    return zero._asdict() | {"expected": zero.expected, "p_value": zero.p_value}


class _CodedZero(NamedTuple):
    """`word` is a context and the symbol that never followed it."""

    word: Indices
    seen: float
    expected: float
    p_value: float


class _Zeros(Protocol):
    def count(self, seen_below: float = math.inf) -> int:
        """How many have a context that was followed less often than `seen_below`."""

    def weakest(self, rank: int) -> _CodedZero:
        """By how often the context was followed, the rarest first."""

    def strongest(self, rank: int) -> _CodedZero:
        """By p-value. Those whose adjusted p-value is 1 come by their context, commonest first."""

    def after(self, history: Codes, code: int) -> _CodedZero | None:
        """The zero that forbids `code` after `history`."""

    def without_thin(self, min_count: float) -> LawTree:
        """Weights that have only the zeros whose context was followed `min_count` times."""


@dataclass(frozen=True, eq=False)
class ZeroBounds:
    """The zeros of a fitted model, and how to bound their probabilities."""

    model: FittedModel
    confidence: float
    thin_above: float

    @cached_property
    def zeros(self) -> _Zeros:
        return _zeros_of(self.model)

    def weakest(self, rank: int) -> Zero:
        return self.bounded(self.zeros.weakest(rank))

    def strongest(self, rank: int) -> Zero:
        return self.bounded(self.zeros.strongest(rank))

    def bounded(self, zero: _CodedZero) -> Zero:
        word = self.model.alphabet.decode(zero.word)
        return Zero(
            context=word[:-1],
            symbol=word[-1],
            seen=int(zero.seen) if zero.seen.is_integer() else zero.seen,
            upper_bound=-math.expm1(math.log1p(-self.confidence) / zero.seen),
            expected=zero.expected,
            p_value=zero.p_value,
        )


class Evidence(Face[ZeroBounds], Displayed):
    """What `evidence` returns.

    Attributes
    ----------
    zeros, strongest : sequence of Zero
    min_count : int
    num_thin : int
    verdict_is_thin : bool

    Examples
    --------
    >>> import skelchain as sc
    >>> found = sc.evidence(sc.fit("ab" * 10, order=1))
    >>> found, found.min_count, found.verdict_is_thin
    (<Evidence: 2 zeros, 2 thin>, 59, True)
    """

    @cached_property
    def zeros(self) -> Sequence[Zero]:
        """Every forbidden transition, the worst supported first. It is a lazy sequence."""
        return LazySequence(self._record.zeros.count(), self._record.weakest)

    @cached_property
    def strongest(self) -> Sequence[Zero]:
        """The same zeros, the best supported first: by p-value, and then by times seen."""
        return LazySequence(len(self.zeros), self._record.strongest)

    def zero(self, history: WordLike, symbol: Symbol) -> Zero | None:
        """The evidence that a symbol cannot follow a history.

        Parameters
        ----------
        history : word
        symbol : symbol

        Returns
        -------
        Zero or None
            None if it can follow, or if it is the meaning of a marker, not the data, that forbids
            it.

        Examples
        --------
        >>> import skelchain as sc
        >>> sc.evidence(sc.fit("ab" * 10, order=2)).zero("ba", "a")
        Zero(context=('a',), symbol='a', seen=10, upper_bound=0.2588...)
        """
        alphabet = self._record.model.alphabet
        found = self._record.zeros.after(alphabet.encode(history), alphabet.code(symbol))
        return None if found is None else self._record.bounded(found)

    @property
    def min_count(self) -> int:
        """How often a context must be seen for its zeros not to be thin."""
        bounds = self._record
        return math.ceil(math.log1p(-bounds.confidence) / math.log1p(-bounds.thin_above))

    @cached_property
    def num_thin(self) -> int:
        """How many zeros are thin."""
        return self._record.zeros.count(seen_below=self.min_count)

    @cached_property
    def verdict_is_thin(self) -> bool:
        """Whether the number of recurrent classes, the period or irreducibility changes once the
        thin zeros are lifted, as fitting with this `min_count` would lift them."""
        if not self.num_thin:
            return False
        model = self._record.model
        cautious = _allowing(model, self._record.zeros.without_thin(self.min_count))
        return _verdict(model) != _verdict(cautious)

    def __repr__(self) -> str:
        return f"<Evidence: {counted(len(self.zeros), 'zero')}, {brief(self.num_thin)} thin>"


def _verdict(model: Model[Laws]) -> tuple[int, int, bool]:
    result = classification_of(model)
    return result.num_recurrent_classes, result.period, result.is_irreducible


def _allowing(model: FittedModel, weights: LawTree) -> Model[Laws]:
    return Model(model.alphabet, model.order, TreeLaws(weights, is_normalized=False))


def forbidding_only(model: FittedModel, words: Words) -> Model[Laws]:
    """A model with the markers of `model`, and no other zeros than `words`."""
    return _allowing(model, allowing_tree(model, words))


def _zeros_of(model: FittedModel) -> _Zeros:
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

    def weakest(self, rank: int) -> _CodedZero:
        return self.strongest(int(self._rarest_first[rank]))

    def strongest(self, rank: int) -> _CodedZero:
        tested = self.tested
        return _CodedZero(
            tested.words[rank],
            seen=float(tested.seen[rank]),
            expected=float(tested.expected[rank]),
            p_value=float(tested.p_value[rank]),
        )

    @cached_property
    def _rank_of(self) -> dict[bytes, int]:
        words = self.tested.words
        return {words[rank].astype(np.int32).tobytes(): rank for rank in range(len(words))}

    def find(self, word: Indices) -> _CodedZero | None:
        rank = self._rank_of.get(word.astype(np.int32).tobytes())
        return None if rank is None else self.strongest(rank)

    def after(self, history: Codes, code: int) -> _CodedZero | None:
        word = np.append(history[-self.model.order :], code)
        suffixes = (word[-length:] for length in range(2, len(word) + 1))
        return next(filter(None, map(self.find, suffixes)), None)

    def without_thin(self, min_count: float) -> LawTree:
        return allowing_tree(self.model, self.tested.take(self.tested.seen >= min_count).words)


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

    def weakest(self, rank: int) -> _CodedZero:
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

    def strongest(self, rank: int) -> _CodedZero:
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

    def _among(self, node: int, lost: Indices, rank: int) -> _CodedZero:
        """One of the zeros that `lost` make with each context of a node."""
        which_context, which_symbol = divmod(rank, len(lost))
        context = self._nodes.tree.trie.word(node)
        if node:
            context[0] = self._nodes.oldest_symbols(node)[which_context]
        return self._zero_at(node, context, int(lost[which_symbol]))

    def after(self, history: Codes, code: int) -> _CodedZero | None:
        tree = self._nodes.tree
        node = self._nodes.node_of(history)
        if node in self._nodes.fixed_nodes or code in tree.row_at(node).symbols:
            return None
        while code not in self._candidates(node):
            if node == 0:
                return None
            node = int(tree.trie.parent[node])
        return self._zero_at(node, history[len(history) - tree.trie.depth[node] :], code)

    def _zero_at(self, node: int, context: Codes, code: int) -> _CodedZero:
        word = np.append(context, code)
        tree = self._nodes.tree
        seen = float(tree.totals[node])
        parent = tree.trie.parent[node : node + 1]
        share = tree.weights_at(parent, np.array([code])) / tree.totals[parent]
        return self._supported.find(word) or _CodedZero(word, seen, seen * float(share[0]), 1.0)

    def without_thin(self, min_count: float) -> LawTree:
        model = self.model
        frequent = model.observed.frequent(min_count, model.fixed)
        return remainders(frequent, model.fixed, min_count) if model.uses_remainders else frequent
