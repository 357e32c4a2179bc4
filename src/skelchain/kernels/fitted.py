"""A context tree that remembers the counts it was estimated from.

Probabilities alone cannot say whether a zero rests on three observations or on three million. So a
fitted model holds its `Counts` beside its laws, with all that is needed to get from the one to the
other. It can then be tested, smoothed and saved without the sequences.

The counts are *nested*: whatever followed a context is also counted at each of its suffixes. A
node's counts less its children's are its *remainder*, which belongs to the histories that no child
takes. The exception is a *fixed* symbol, such as an end marker or an absorbing symbol, whose
successor is given and does not come from the data.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from skelchain.kernels.absorbing import absorbed
from skelchain.kernels.context_tree import ContextTree, LeafContexts, ListedContexts
from skelchain.kernels.model import Ends, Kernel, Laws, Model, model_of
from skelchain.runtime.errors import warn
from skelchain.runtime.numbers import counted
from skelchain.runtime.objects import cached_property, face_over
from skelchain.trees import law_tree_loops
from skelchain.trees.alphabet import END, START, Symbol, Word, WordLike
from skelchain.trees.arrays import (
    Codes,
    Indices,
    Integers,
    Mask,
    Row,
    Weights,
    Words,
    owners,
    part_sums,
    pointers_after_dropping,
)
from skelchain.trees.law_tree import LawTree
from skelchain.trees.trie import Trie

# A remainder below this share of a count that is not whole is taken for rounding.
_ROUNDING = 1e-12
# Long arrays are checked in slices of this length, so that temporary arrays stay small.
_SLICE = 2**16


class Counts(Protocol):
    """How often each symbol followed each context.

    The counts of a genome are not held as a tree, and `tree` then costs more than all the rest of
    a classification. So what every verdict prints must come from the other methods.
    """

    @property
    def tree(self) -> LawTree:
        """Every context, with a plain row of counts."""

    def row(self, history: Codes) -> Row:
        """The counts of the longest context that is a suffix of `history`."""

    def frequent(self, min_count: float, fixed: Indices) -> LawTree:
        """The part of `tree` whose contexts were followed at least `min_count` times, with the
        root and the one-symbol contexts in `fixed`."""

    def num_zeros(self, seen_below: float, fixed: Indices) -> int:
        """The sum of `symbols_lost` over the contexts followed less often than `seen_below`."""

    def shallow(self, num_words: int) -> LawTree:
        """`tree`, or if that is costly as much of it as has a zero among `num_words` contexts of
        one length. It has the contexts of one symbol in any case."""

    def are_whole(self) -> bool:
        """Whether the weights look like counts of observations."""


@dataclass(frozen=True, eq=False)
class TreeCounts:
    tree: LawTree

    def row(self, history: Codes) -> Row:
        return self.tree.row(history) if len(history) else self.tree.own_rows.row(0)

    def frequent(self, min_count: float, fixed: Indices) -> LawTree:
        keep = law_tree_loops.mark_heavy(self.tree, min_count)
        keep[nodes_of_symbols(self.tree, fixed)] = True
        nodes = np.flatnonzero(keep)  # few, so nothing else is done for every node
        parent = np.searchsorted(nodes, self.tree.trie.parent[nodes]).astype(np.int32)
        trie = Trie(parent, self.tree.trie.symbol[nodes])
        return LawTree(self.tree.n, trie, *self.tree.own_rows.take(nodes), self.tree.backoff[nodes])

    def num_zeros(self, seen_below: float, fixed: Indices) -> int:
        return law_tree_loops.count_lost(self.tree, seen_below, nodes_of_symbols(self.tree, fixed))

    def shallow(self, num_words: int) -> LawTree:
        return self.tree

    def are_whole(self) -> bool:
        weights = self.tree.weight
        parts = np.array_split(weights, len(weights) // _SLICE + 1)
        return all((part == np.rint(part)).all() for part in parts)


class Smoothing(NamedTuple):
    """The name of a way from counts to laws without zeros, and its parameter if it has one."""

    name: str
    strength: float | None = None


@dataclass(frozen=True, eq=False)
class SignificantZeros:
    """The words whose absence is significant at `level`, the best supported first.

    Each is a context, which was followed `seen` times, and a symbol that was `expected` so often.
    It is significant by its own adjusted `p_value`, or by the `joint_p_value` of a pattern that
    needs it. Either is 1 where it is above the level.
    """

    level: float
    words: Words
    seen: Weights
    expected: Weights
    p_value: Weights
    joint_p_value: Weights

    def take(self, chosen: Mask) -> "SignificantZeros":
        """Those where the mask `chosen` is true."""
        return self.at(np.flatnonzero(chosen))

    def at(self, indices: Integers) -> "SignificantZeros":
        return SignificantZeros(
            self.level,
            self.words.take(indices),
            self.seen[indices],
            self.expected[indices],
            self.p_value[indices],
            self.joint_p_value[indices],
        )

    def within(self, level: float) -> "SignificantZeros":
        """Those that are significant at a lower level."""
        lower = self.take(np.minimum(self.p_value, self.joint_p_value) <= level)
        p_values = (np.where(p <= level, p, 1.0) for p in (lower.p_value, lower.joint_p_value))
        return SignificantZeros(level, lower.words, lower.seen, lower.expected, *p_values)


class Pattern(NamedTuple):
    """A "rhythm" or a "closed" set among the words of `order` symbols.

    `groups` are the symbols that come in each phase, or in the one set. A set of longer words is
    better known by the commonest words `outside` it. It held in all but `exceptions` of so many
    `steps`. If it `is_kept`, the model has every zero that it needs.
    """

    kind: str
    order: int
    groups: Words
    outside: Words
    steps: float
    exceptions: float
    p_value: float
    is_kept: bool


class ScoredTree(NamedTuple):
    leaves: Words
    log_posterior: float


class Posterior(NamedTuple):
    """`log_posterior` is that of the most probable tree. `trees` are listed only on request."""

    log_evidence: float
    log_posterior: float
    trees: tuple[ScoredTree, ...] = ()


class ProbableTree(NamedTuple):
    """One of the most probable trees of a Bayesian fit.

    Attributes
    ----------
    contexts : tuple of words
        Its leaves, shortest first.
    posterior : float
        Its posterior probability.
    log_posterior : float
        The natural logarithm of that, which does not underflow.

    Examples
    --------
    >>> import skelchain as sc
    >>> kernel = sc.fit("aab" * 20, max_order=3, select="bayes", num_trees=2)
    >>> kernel.likeliest_trees[0].contexts
    (('b',), ('a', 'a'), ('b', 'a'))
    """

    contexts: tuple[Word, ...]
    posterior: float
    log_posterior: float


@dataclass(frozen=True, eq=False)
class FittedModel(Model[Laws], ABC):
    """A model with the counts that were `observed`. Its laws need not be in proportion to them.

    The successors of the symbols in `fixed` follow from `ends` and not from the data. If
    `is_proper`, the contexts are the leaves of the complete tree, including those never seen.
    What takes estimation is left to the subclass in `estimators.model`.

    Attributes
    ----------
    uses_remainders
        Whether a context with children speaks only for the histories that they leave to it.
    smoothing
        How unseen transitions get a probability. With None they get none.
    significant
        With `smoothing`, the words that stay forbidden.
    patterns
        With `significant`, the rhythms and closed sets that the data showed when it was tested.
    posterior
        What Bayesian selection found.
    searched_order
        How deep an automatic choice looked.
    may_be_unfinished
        Whether a sequence with a start marker can break off without a step to an end.
    times_counted
        How many counts may come from one piece of evidence: the offsets of `step` overlap, and
        both strands tell the same.
    is_drawn
        Whether the counts are a random draw for an interval, whose evidence nobody will read.
    """

    keeps_counts = True

    observed: Counts
    ends: Ends
    fixed: Indices
    is_proper: bool
    uses_remainders: bool = field(default=False, kw_only=True)
    smoothing: Smoothing | None = field(default=None, kw_only=True)
    significant: SignificantZeros | None = field(default=None, kw_only=True)
    patterns: tuple[Pattern, ...] = field(default=(), kw_only=True)
    posterior: Posterior | None = field(default=None, kw_only=True)
    searched_order: int | None = field(default=None, kw_only=True)
    may_be_unfinished: bool = field(default=False, kw_only=True)
    times_counted: int = field(default=1, kw_only=True)
    is_drawn: bool = field(default=False, kw_only=True)

    @property
    def counts(self) -> LawTree:
        """The counts as a tree, which for a genome is built only now: see `Counts`."""
        return self.observed.tree

    @property
    def is_pruned(self) -> bool:
        """Whether contexts were left out of the counts for making little difference."""
        return self.is_proper or self.uses_remainders or self.searched_order is not None

    @property
    def symbol_counts(self) -> Row:
        return self.observed.row(np.zeros(0, np.int32))

    @cached_property
    def deciding_counts(self) -> Counts:
        """The counts from which each context has its law."""
        if self.uses_remainders:
            return TreeCounts(remainders(self.counts, self.fixed))
        return self.observed

    @cached_property
    def dead_end_tree(self) -> tuple[Trie, Mask]:
        """The suffix tree of the dead ends, and whether each of its contexts ends in one."""
        words = self.dead_ends or Words.of([])
        trie, nodes = Trie.build(words.reversed(), len(self.alphabet))
        return trie, trie.nearest(np.bincount(nodes, minlength=len(trie)) > 0) > 0

    @property
    def outcomes(self) -> Codes:
        """The symbols that the data could show after a context: all but a start marker."""
        codes = np.arange(len(self.alphabet), dtype=np.int32)
        return codes if self.ends == "open" else np.delete(codes, self.alphabet.code(START))

    @property
    def ending_symbols(self) -> Indices | None:
        has_ends = self.ends != "open" or END in self.alphabet
        return self.fixed if has_ends and not self.may_be_unfinished else None

    @abstractmethod
    def with_absorbing(self, codes: Codes) -> "FittedModel":
        """With `codes` fixed to repeat. The counts and zeros of all other contexts stay."""


class FittedTree(ContextTree):
    """What `fit` returns: a `ContextTree` that keeps the counts it was estimated from.

    A context that was always followed by the same symbol stands for all its longer contexts,
    which have the same law.

    Attributes
    ----------
    alphabet : tuple of symbols
        Those of the data, and then `<s>` and `</s>` where the ends call for them.
    order : int
    contexts : mapping
        From each context to its law.
    alpha, log_evidence, posterior, searched_order : number or None
    smoothing : str, float or None
    likeliest_trees : tuple of ProbableTree

    Examples
    --------
    >>> import skelchain as sc
    >>> sc.fit("abbab", order=1)
    <FittedTree: order 1, 2 symbols, 2 contexts>
    """

    _record: FittedModel

    @property
    def contexts(self) -> Mapping[Word, dict[Symbol, float]]:
        """The contexts that decide some history, shortest first, with their laws."""
        return LeafContexts(self) if self._record.is_proper else ListedContexts(self)

    @property
    def alpha(self) -> float | None:
        """The level at which its forbidden words are significant, if they were tested."""
        significant = self._record.significant
        return None if significant is None else significant.level

    @property
    def smoothing(self) -> str | float | None:
        """How unseen transitions get a probability: what `fit` was given, "back-off" with `alpha`
        alone, "sparing" for an automatic fit, or "posterior-mean". It is None for observed
        frequencies."""
        smoothing = self._record.smoothing
        if smoothing is None:
            return None
        return smoothing.name if smoothing.strength is None else smoothing.strength

    @property
    def searched_order(self) -> int | None:
        """With `order="auto"`, the length of the longest contexts that were considered."""
        return self._record.searched_order

    @property
    def log_evidence(self) -> float | None:
        """With `select="bayes"`, the natural logarithm of the prior predictive likelihood."""
        posterior = self._record.posterior
        return None if posterior is None else posterior.log_evidence

    @property
    def posterior(self) -> float | None:
        """With `select="bayes"`, the posterior probability of the most probable tree."""
        posterior = self._record.posterior
        return None if posterior is None else math.exp(posterior.log_posterior)

    @property
    def likeliest_trees(self) -> tuple[ProbableTree, ...]:
        """As many of the most probable trees as `num_trees` asked for, the likeliest first."""
        posterior = self._record.posterior
        trees = () if posterior is None else posterior.trees
        decode_all = self._record.alphabet.decode_all
        return tuple(
            ProbableTree(tuple(decode_all(leaves)), math.exp(log_posterior), log_posterior)
            for leaves, log_posterior in trees
        )

    def _details(self) -> str:
        details = super()._details()
        model = self._record
        if model.smoothing is not None:
            details += f", {model.smoothing.name} smoothing"
        if model.significant is not None:
            zeros = counted(len(model.significant.words), "zero")
            details += f", {zeros} at alpha {model.significant.level:g}"
        return details

    def counts(self, history: WordLike) -> dict[Symbol, float]:
        """How often each symbol followed the context that decides the law after a history.

        If the data never has the history, these are the counts of a shorter context, and a warning
        says so. There is none where a tree was selected to look no further back.

        Parameters
        ----------
        history : word
            Of any length.

        Returns
        -------
        dict
            The symbols that were seen there, with their counts.

        Examples
        --------
        >>> import skelchain as sc
        >>> sc.fit("abbab", order=1).counts("a")
        {'b': 2}
        """
        model = self._record
        codes = model.alphabet.encode(history)
        row = model.deciding_counts.row(codes)
        _warn_if_borrowed(model, codes[-model.order :])
        values = [int(count) if count.is_integer() else count for count in row.weights.tolist()]
        return dict(zip(model.alphabet.decode(row.symbols), values, strict=True))


def _warn_if_borrowed(model: FittedModel, history: Codes) -> None:
    if model.is_proper:  # only the leaf that the history falls in matters
        trie = model.counts.trie
        history = history[max(len(history) - trie.leaf_depth(trie.node_of(history)), 0) :]
    elif model.is_pruned:
        return
    if not was_never_followed(model, history):
        return
    if isinstance(model.observed, TreeCounts):
        lender = model.counts.trie.word(model.counts.owner[model.counts.trie.node_of(history)])
    else:
        suffixes = (history[start:] for start in range(1, len(history) + 1))
        lender = next(suffix for suffix in suffixes if not was_never_followed(model, suffix))
    whose = f"those after {model.alphabet.show(lender)}" if len(lender) else "those of all symbols"
    warn(
        f"nothing ever followed {model.alphabet.show(history)} in the data; "
        f"these counts are {whose}, whose law it borrows"
    )


def was_never_followed(model: FittedModel, history: Codes) -> bool:
    """Whether the counts prove that no symbol came after `history`, of at most `order` symbols.

    A context can be missing from the tree for other reasons: it was too rare, or it has the law of
    its suffix anyway. The proof is a step within it that has no count, or a dead end, or else
    that the contexts beside it account for every visit to their parent.
    """
    if not len(history) or history[-1] in model.fixed:
        return False
    if model.ends != "open":  # nothing comes before the start
        openings = np.flatnonzero(history == model.alphabet.code(START))
        history = history[openings.max(initial=0) :]
    if isinstance(model.observed, TreeCounts):
        counts = model.counts
        node = counts.trie.node_of(history)
        if counts.trie.depth[node] == len(history) and counts.is_listed[node]:
            return False
        children = np.arange(counts.trie.first[node], counts.trie.first[node + 1])
        children = np.setdiff1d(children, nodes_of_symbols(counts, model.fixed))
        if counts.totals[children].sum() == counts.totals[node]:
            return True
    ends = np.arange(1, len(history) + 1)
    if any(history[end] not in model.observed.row(history[:end]).symbols for end in ends[:-1]):
        return True
    if not model.dead_ends:
        return False
    suffixes, is_below_dead_end = model.dead_end_tree
    return bool(is_below_dead_end[suffixes.longest_suffix(history, 0 * ends, ends)].any())


def fitted_model_of(kernel: Kernel) -> FittedModel | None:
    """The record behind a kernel if it keeps counts."""
    model = model_of(kernel)
    return model if isinstance(model, FittedModel) else None


@absorbed.register
def _(kernel: FittedTree, codes: Codes) -> Kernel:
    return face_over(FittedTree, kernel._record.with_absorbing(codes))  # noqa: SLF001


def nodes_of_symbols(tree: LawTree, symbols: Indices) -> Integers:
    """The nodes whose context is one of `symbols` alone."""
    trie = tree.trie
    nodes = 1 + np.flatnonzero(trie.parent[1 : tree.n + 1] == 0)
    return nodes[np.isin(trie.symbol[nodes], symbols)]


def symbols_lost(tree: LawTree, fixed: Indices) -> Codes:
    """For each node, how many of the symbols that followed its parent never followed it. It is 0
    for the root, and for the symbols in `fixed`, whose successors do not come from the data."""
    sizes = np.diff(tree.ptr).astype(np.int32)
    lost = sizes[tree.trie.parent] - sizes
    lost[nodes_of_symbols(tree, fixed)] = 0
    return np.asarray(lost)


def entries_above(tree: LawTree, fixed: Indices) -> Integers:
    """For each entry, that of its symbol at its node's parent. The root and the nodes of `fixed`
    have one past the last entry. Every other row must lie within its parent's."""
    node = owners(tree.ptr).astype(np.int64)
    is_child = (node > 0) & ~np.isin(node, nodes_of_symbols(tree, fixed))
    wanted = tree.trie.parent[node].astype(np.int64) * tree.n + tree.symbol
    return np.where(is_child, np.searchsorted(node * tree.n + tree.symbol, wanted), len(node))


def sums_over_children(tree: LawTree, values: Weights, fixed: Indices) -> Weights:
    """For each entry, the sum of `values` over the entries for its symbol at its node's children,
    but for those in `fixed`."""
    sums = np.bincount(entries_above(tree, fixed), values, minlength=len(values) + 1)
    return sums[:-1].astype(np.float64)


def left_over(tree: LawTree, fixed: Indices) -> Weights:
    """For each entry, the part of its count that no child of its node has."""
    rest = tree.weight - sums_over_children(tree, tree.weight, fixed)
    is_whole = (rest == np.rint(rest)) & (rest > 0)
    return np.where(is_whole | (rest > _ROUNDING * tree.weight), rest, 0.0)


def remainders(tree: LawTree, fixed: Indices, min_count: float = 0.0) -> LawTree:
    """The counts of the histories that each node of a pruned tree decides: its own less its
    children's. It keeps its own if none are left, or fewer than `min_count`, or if it has all its
    children and so decides only histories that are too short to have one."""
    rest = left_over(tree, fixed)
    totals = part_sums(tree.ptr, rest)
    has_rest = (totals > 0) & (totals >= min_count) & (tree.trie.num_children < tree.n)
    return without_zeros(
        replace(tree, weight=np.where(has_rest[owners(tree.ptr)], rest, tree.weight))
    )


def without_zeros(tree: LawTree) -> LawTree:
    """The same plain rows, less their entries of weight 0."""
    keep = tree.weight > 0
    return replace(
        tree,
        ptr=pointers_after_dropping(tree.ptr, keep),
        symbol=tree.symbol[keep],
        weight=tree.weight[keep],
    )


def is_nested(tree: LawTree, fixed: Indices) -> bool:
    """Whether every symbol that followed a context is counted at the shorter contexts too."""
    node = owners(tree.ptr)
    is_counted = tree.weights_at(tree.trie.parent[node], tree.symbol) > 0
    is_fixed = np.isin(node, nodes_of_symbols(tree, fixed))
    return bool(tree.is_listed.all() and (is_counted | is_fixed).all())
