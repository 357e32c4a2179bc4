"""Whether the zeros of a fitted kernel, and the verdict that they make, are real.

A symbol that never followed a context seen N times has, with confidence c, a probability of at most
1 - (1 - c)^(1/N) there: the exact one-sided binomial bound of Clopper and Pearson. A zero is *thin*
if that bound is large, and a verdict is thin if it changes once the thin zeros are lifted.
`significance` says whether a zero is more than the shorter context leads one to expect, `patterns`
does so for a whole period or closed set, and `replication` adds what only the sequences can tell.
"""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from skelchain.counting.units import Units
from skelchain.estimators.ledger import Ledger
from skelchain.estimators.model import recipe_of
from skelchain.estimators.near_patterns import near_patterns
from skelchain.estimators.patterns import Search, search
from skelchain.estimators.replication import BreakRate, Replication, upper_bound
from skelchain.estimators.significance import USUAL_LEVEL, checked_level, supported_zeros
from skelchain.estimators.smoothing import allowing_tree
from skelchain.estimators.zeros import CodedZero, Zeros, zeros_of
from skelchain.kernels.context_tree import TreeLaws
from skelchain.kernels.fitted import (
    FittedModel,
    Pattern,
    fitted_model_of,
)
from skelchain.kernels.model import Kernel, Laws, Model, once_per_model
from skelchain.runtime.errors import SkelchainError, SkelchainWarning
from skelchain.runtime.numbers import brief, checked_integer, counted
from skelchain.runtime.objects import Displayed, Face, Frozen, LazySequence, cached_property
from skelchain.structure.classes import cyclic_part, decomposition_of
from skelchain.structure.classification import classification_of
from skelchain.trees.alphabet import Symbol, Word, WordLike
from skelchain.trees.arrays import (
    Indices,
    Weights,
    Words,
)
from skelchain.trees.law_tree import LawTree
from skelchain.trees.trie import Trie


def evidence(
    kernel: Kernel,
    *,
    confidence: float = 0.95,
    thin_above: float = 0.05,
    data: Any = None,
    weights: Iterable[float] | None = None,
    folds: int = 5,
) -> "Evidence":
    """What the data says for the forbidden transitions, periods and traps of a fitted kernel.

    Each zero is given at its shortest context, with an exact binomial bound on its probability, its
    expected count and its adjusted p-value. The bounds hold one at a time, and the p-values
    jointly. The cost is linear in the size of the tree.

    Parameters
    ----------
    kernel : FittedTree
    confidence : float, default 0.95
        The confidence of each bound.
    thin_above : float, default 0.05
        A zero is thin if its upper bound exceeds this.
    data, weights : optional
        The sequences that `fit` was given, and their weights. They add the break rate, the number
        of sequences behind each zero, and the place of a finding's first exception.
    folds : int, default 5
        The break rate costs so many fits.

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
    checked_level(confidence, "confidence")
    checked_level(thin_above, "thin_above")
    replication = None
    if data is not None:
        recipe = recipe_of(model)
        if recipe is None:
            raise SkelchainError(
                "a saved or refitted kernel cannot repeat its fit; fit the data again"
            )
        corpus = replace(recipe.counting, weights=weights).corpus_of(data)
        with warnings.catch_warnings(
            action="ignore", category=SkelchainWarning
        ):  # `fit` has warned
            replication = Replication(model, recipe, Units.of(corpus))
            Ledger.of(model, replication.units, recipe.counting)  # refuses other data
    num_folds = checked_integer("folds", folds, 2)
    return Evidence(ZeroBounds(model, confidence, thin_above, replication, num_folds))


class Finding(NamedTuple):
    """A rhythm or a closed set that the data shows.

    Attributes
    ----------
    kind : {"rhythm", "closed"}
    order : int
        The length of the words in which it shows.
    groups : tuple of tuples of symbols
        The symbols that come in each phase, in turn, or those of the one closed set.
    steps, exceptions : float
        How many steps could have broken it, and how many did.
    upper_bound : float
        The greatest chance that a step breaks it which the data leaves plausible.
    kept : bool
        Whether the kernel has it: every step that would break it is forbidden.
    p_value : float
        The chance of it, allowing for its choice among all such, if the oldest symbol of a word
        made no difference.
    first_exception : tuple of int, or None
        With `data`, the sequence and the position of the first exception. Both count from 0.
    outside : tuple of words
        For a closed set of words of several symbols, the commonest words that it never leads to.

    Examples
    --------
    >>> import skelchain as sc
    >>> found = sc.evidence(sc.fit("axbyayax" * 10, order="auto")).findings[0]
    >>> found.kind, found.groups, found.steps, found.kept
    ('rhythm', (('a', 'b'), ('x', 'y')), 79.0, True)
    """

    kind: str
    order: int
    groups: tuple[Word, ...]
    steps: float
    exceptions: float
    upper_bound: float
    kept: bool
    p_value: float
    first_exception: tuple[int, int] | None
    outside: tuple[Word, ...]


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
        It is 1 for a zero that is kept only because a finding needs it.
    sequences : float or None
        With `data`, in how many sequences `context` was followed.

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
    sequences: float | None = None

    def __new__(
        cls,
        context: Word,
        symbol: Symbol,
        seen: float,
        upper_bound: float,
        *,
        expected: float = math.nan,
        p_value: float = math.nan,
        sequences: float | None = None,
    ) -> "Zero":
        zero = super().__new__(cls, context, symbol, seen, upper_bound)
        object.__setattr__(zero, "expected", expected)
        object.__setattr__(zero, "p_value", p_value)
        object.__setattr__(zero, "sequences", sequences)
        return zero


@dataclass(frozen=True, eq=False)
class ZeroBounds:
    """The zeros of a fitted model, and how to bound their probabilities."""

    model: FittedModel
    confidence: float
    thin_above: float
    replication: Replication | None
    num_folds: int

    @cached_property
    def zeros(self) -> Zeros:
        return zeros_of(self.model)

    def weakest(self, rank: int) -> Zero:
        return self.bounded(self.zeros.weakest(rank))

    def strongest(self, rank: int) -> Zero:
        return self.bounded(self.zeros.strongest(rank))

    def bounded(self, zero: CodedZero) -> Zero:
        word = self.model.alphabet.decode(zero.word)
        return Zero(
            context=word[:-1],
            symbol=word[-1],
            seen=int(zero.seen) if zero.seen.is_integer() else zero.seen,
            upper_bound=upper_bound(0, zero.seen, self.confidence),
            expected=zero.expected,
            p_value=zero.p_value,
            sequences=self._sequences(zero.word[:-1]) if self.replication else None,
        )

    @cached_property
    def _contexts(self) -> tuple[Trie, Weights]:
        """A suffix tree with the contexts of the zeros, and the sequences that have each node."""
        assert self.replication is not None
        model = self.model
        if model.smoothing is None:
            trie = model.counts.trie
        else:
            contexts = supported_zeros(model).words.split_last()[0]
            trie = Trie.build(contexts.reversed(), len(model.alphabet))[0]
        return trie, self.replication.sequences_at(trie)

    def _sequences(self, context: Indices) -> float | None:
        trie, counts = self._contexts
        node = trie.node_of(context)
        return float(counts[node]) if trie.depth[node] == len(context) else None

    def finding(self, pattern: Pattern) -> Finding:
        first = None
        if self.replication is not None and pattern.exceptions:
            first = self.replication.first_exception(pattern)
        return Finding(
            kind=pattern.kind,
            order=pattern.order,
            groups=tuple(self.model.alphabet.decode_all(pattern.groups)),
            steps=pattern.steps,
            exceptions=pattern.exceptions,
            upper_bound=upper_bound(pattern.exceptions, pattern.steps, self.confidence),
            kept=pattern.is_kept,
            p_value=pattern.p_value,
            first_exception=first,
            outside=tuple(self.model.alphabet.decode_all(pattern.outside)),
        )


@once_per_model
def usual_search(model: FittedModel) -> Search:
    """The patterns in the counts of a model that was not tested when it was fitted."""
    return search(model, USUAL_LEVEL)


@once_per_model
def patterns_of(model: FittedModel) -> Sequence[Pattern]:
    if model.significant is not None:
        return model.patterns

    def is_kept(needs: Words | None) -> bool:
        if needs is None or model.smoothing is not None:
            return False
        return not model.laws.probabilities(needs.codes, needs.ptr[:-1], needs.ptr[1:] - 1).any()

    exact = [
        pattern._replace(is_kept=is_kept(needs)) for pattern, needs in usual_search(model).found
    ]
    return exact + ([] if model.is_pruned else near_patterns(model, exact, USUAL_LEVEL))


class Evidence(Face[ZeroBounds], Displayed):
    """What `evidence` returns.

    Attributes
    ----------
    zeros, strongest : sequence of Zero
    min_count : int
    num_thin : int
    verdict_is_thin : bool
    findings : tuple of Finding
    break_rate : BreakRate or None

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

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """The rhythms and closed sets that are significant, a few that are not yet, and those that
        hold among the symbols in nearly every step."""
        return tuple(map(self._record.finding, patterns_of(self._record.model)))

    @cached_property
    def break_rate(self) -> BreakRate | None:
        """How often new data would hold a forbidden word. It is None without `data`."""
        bounds = self._record
        if bounds.replication is None:
            return None
        return bounds.replication.break_rate(bounds.num_folds, bounds.confidence)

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
        """Whether irreducibility, or the symbols or period of a recurrent class, change once the
        thin zeros are lifted, as fitting with this `min_count` would lift them."""
        if not self.num_thin:
            return False
        model = self._record.model
        cautious = _allowing(model, self._record.zeros.without_thin(self.min_count))
        return not have_the_same_verdict(model, cautious)

    def __repr__(self) -> str:
        return f"<Evidence: {counted(len(self.zeros), 'zero')}, {brief(self.num_thin)} thin>"


def have_the_same_verdict(first: Model[Laws], second: Model[Laws]) -> bool:
    """Whether both are irreducible or neither is, and their classes have the same symbols and
    periods. Nearly any zero takes some histories from a class, so those are not compared."""
    if _gist(first) != _gist(second):
        return False
    return classification_of(first).is_irreducible or _classes(first) == _classes(second)


def _classes(model: Model[Laws]) -> list[tuple[int, list[int]]]:
    closed = decomposition_of(cyclic_part(model.laws, model)).closed
    symbols = closed.symbols
    return sorted((closed.period(index), symbols[index].tolist()) for index in range(closed.count))


def _gist(model: Model[Laws]) -> tuple[int, int, bool]:
    result = classification_of(model)
    return result.num_recurrent_classes, result.period, result.is_irreducible


def _allowing(model: FittedModel, weights: LawTree) -> Model[Laws]:
    return Model(model.alphabet, model.order, TreeLaws(weights, is_normalized=False))


def forbidding_only(model: FittedModel, words: Words) -> Model[Laws]:
    """A model with the markers of `model`, and no other zeros than `words`."""
    return _allowing(model, allowing_tree(model, words))
