"""Laws without zeros: each context mixes its counts with the law of the next shorter one.

Observed frequencies forbid all that was not seen, and give new data a likelihood of zero. Here each
context borrows from its parent, and the root from the uniform law. The methods differ only in what
a node keeps of its own counts and how much it borrows, which make a `Mixture`. Significant zeros
are then put back in, and one loop scales every row to a law.

A symbol that a context never showed has a fixed multiple of its probability at the shorter context,
so the laws take no more room than the counts. A saved model holds its counts and the name of its
method, so a method must never change: docs/zeros.md defines each.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skelchain.automata.automaton import Automaton
from skelchain.estimators import zero_loops
from skelchain.estimators.zero_loops import Mixture
from skelchain.kernels.context_tree import TreeLaws, as_tree_laws
from skelchain.kernels.fitted import (
    FittedModel,
    Smoothing,
    entries_above,
    left_over,
    nodes_of_symbols,
    remainders,
    without_zeros,
)
from skelchain.runtime import progress
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import checked_float
from skelchain.runtime.objects import cached_property
from skelchain.structure.supports import Supports, supports_of
from skelchain.trees.arrays import (
    Codes,
    Entries,
    Integers,
    Pointers,
    Row,
    Weights,
    Words,
    group_sums,
    owners,
    part_sums,
    pointers,
)
from skelchain.trees.law_tree import LawTree, is_nearly_complete

BACK_OFF = Smoothing("back-off")
KNESER_NEY = Smoothing("kneser-ney")
SPARING = Smoothing("sparing")
POSTERIOR_MEAN = Smoothing("posterior-mean")
DIRICHLET = "dirichlet"

# What is taken from counts of 1, 2 and 3 or more where too few are seen to estimate it.
_DEFAULT_DISCOUNTS = np.array([0.5, 1.0, 1.5])
# A discount stays this far from 0 and from the count that it is taken from.
_DISCOUNT_MARGIN = 0.05
_GREATEST_STRENGTH = 1e100

# The entry of a `Mixture` that forbids its symbol.
_FORBIDDEN = -1.0


def checked_smoothing(given: object) -> Smoothing | None:
    """The method for what a user gave as `smoothing=`."""
    if given is None or given is False:
        return None
    if given is True:
        return KNESER_NEY
    for smoothing in (KNESER_NEY, BACK_OFF):
        if isinstance(given, str) and given == smoothing.name:
            return smoothing
    if isinstance(given, str) or not checked_float("smoothing", given, 0, _GREATEST_STRENGTH):
        raise SkelchainError(
            f"smoothing must be 'kneser-ney', 'back-off' or a number above 0, not {given!r}"
        )
    return Smoothing(DIRICHLET, checked_float("smoothing", given))


def _back_off(model: FittedModel) -> Mixture:
    """Seen symbols keep their counts, and each other counts as its probability one level up."""
    counts = model.deciding_counts.tree
    return Mixture(counts, np.ones(len(counts.trie)), interpolates=False)


def _sparing(model: FittedModel) -> Mixture:
    """As backing off, but all the contexts together borrow one observation, each by its visits. So
    an unseen step is as unlikely after a rare context as after a common one."""
    counts = model.deciding_counts.tree
    borrowed = counts.totals / max(model.counts.totals[0], counts.totals.max())
    return Mixture(counts, borrowed, interpolates=False)


def _dirichlet(model: FittedModel) -> Mixture:
    """The law of the shorter context is added with the weight of `strength` observations."""
    assert model.smoothing is not None
    counts = model.deciding_counts.tree
    return Mixture(counts, np.full(len(counts.trie), model.smoothing.strength), interpolates=True)


def _posterior_mean(model: FittedModel) -> Mixture:
    """A leaf adds 1/2 to the count of each outcome. An inner node has the uniform law, which is
    what its leaves borrow, and is the posterior mean of those that were never seen."""
    counts = model.counts
    num_children = counts.trie.num_children
    num_children[0] -= len(nodes_of_symbols(counts, model.fixed))
    is_leaf = num_children == 0
    own = without_zeros(replace(counts, weight=counts.weight * is_leaf[owners(counts.ptr)]))
    return Mixture(own, np.where(is_leaf, len(model.outcomes) / 2, 1.0), interpolates=True)


def _kneser_ney(model: FittedModel) -> Mixture:
    """Interpolated Kneser-Ney with three discounts for each depth (Chen and Goodman, "An empirical
    study of smoothing techniques for language modeling", 1999).

    A context counts a symbol once for each child that showed it, and in full where no child did.
    Unlike theirs, a context with one successor has no children, and so keeps its whole count.
    """
    counts = model.counts
    adjusted, taken, *_ = _discounted(model)
    own = replace(counts, weight=adjusted - taken)
    return Mixture(own, part_sums(counts.ptr, taken), interpolates=True)


class _Discounted(NamedTuple):
    """For each entry: Kneser-Ney's count, its discount, and the discount of a count of one less;
    the entry `above` it; and the `steps` of the data that its own context decides."""

    adjusted: Weights
    taken: Weights
    taken_from_less: Weights
    above: Integers
    steps: Weights


def _discounted(model: FittedModel) -> _Discounted:
    counts = model.counts
    steps = left_over(counts, model.fixed)
    above = entries_above(counts, model.fixed)
    from_children = group_sums(above, np.minimum(counts.weight, 1), len(above) + 1)[:-1]
    adjusted = from_children + steps
    is_fixed = np.isin(owners(counts.ptr), nodes_of_symbols(counts, model.fixed))
    steps[is_fixed] = 0
    taken, taken_from_less = np.zeros((2, len(adjusted)))
    bounds = counts.ptr[counts.trie.levels]
    for level in map(slice, bounds[:-1], bounds[1:]):
        discounts = _discounts(adjusted[level][~is_fixed[level]])
        taken[level] = np.interp(adjusted[level], [0, 1, 2, 3], [0, *discounts])
        taken_from_less[level] = np.interp(adjusted[level], [1, 2, 3, 4], [0, *discounts])
    return _Discounted(adjusted, taken, taken_from_less, above, steps)


def left_out_loss(model: FittedModel) -> float:
    """The log loss of Kneser-Ney on the data, with each step in turn left out of the counts.

    The tree and the discounts stay as they are. The step lowers the count of the context that
    decides it, and then that of each parent for as long as it was the child's only such step.
    """
    counts = model.counts
    adjusted, taken, taken_from_less, above, steps = _discounted(model)
    node = owners(counts.ptr)
    totals = part_sums(counts.ptr, adjusted)
    borrowed = part_sums(counts.ptr, taken)
    # Each entry's probability with all the counts, and with one less. The root's parent comes last.
    whole, less = np.full((2, len(node) + 1), 1 / len(model.outcomes))
    bounds = counts.ptr[counts.trie.levels]
    for level in map(slice, bounds[:-1], bounds[1:]):
        count, parent = adjusted[level], above[level]
        total, lent = totals[node[level]], borrowed[node[level]]
        whole[level] = (count - taken[level] + lent * whole[parent]) / total
        shorter = np.where(counts.weight[level] > 1, whole[parent], less[parent])
        removed = np.minimum(count, 1)
        kept = count - removed - taken_from_less[level]
        mixed = kept + (lent - taken[level] + taken_from_less[level]) * shorter
        less[level] = np.divide(mixed, total - removed, out=shorter, where=total > removed)
    return float(-steps @ np.log(np.maximum(less[:-1], np.finfo(float).tiny)))


def _discounts(counts: Weights) -> Weights:
    """Chen and Goodman's estimates, from how many of `counts` are 1, 2, 3 and 4."""
    sizes = np.arange(1, 4)
    how_many = np.bincount(np.rint(np.minimum(counts, 5)).astype(np.int64), minlength=5)[1:5]
    if not how_many.all():
        return _DEFAULT_DISCOUNTS
    base = how_many[0] / (how_many[0] + 2 * how_many[1])
    discounts = sizes - (sizes + 1) * base * how_many[1:] / how_many[:-1]
    if (discounts <= 0).any():
        return _DEFAULT_DISCOUNTS
    return np.asarray(np.clip(discounts, _DISCOUNT_MARGIN, sizes - _DISCOUNT_MARGIN))


# By `Smoothing.name`. Each gives the rows of all nodes; markers and zeros are put in afterwards.
MIXTURES: Mapping[str, Callable[[FittedModel], Mixture]] = {
    BACK_OFF.name: _back_off,
    SPARING.name: _sparing,
    DIRICHLET: _dirichlet,
    KNESER_NEY.name: _kneser_ney,
    POSTERIOR_MEAN.name: _posterior_mean,
}


@progress.task("Smoothing the laws")
def with_estimated_laws(model: FittedModel) -> FittedModel:
    """`model` with the laws that its other fields call for."""
    if model.smoothing is None:
        return replace(model, laws=TreeLaws(model.deciding_counts.tree, is_normalized=False))
    # The source is read for its counts, and must not keep the laws that are being replaced alive.
    uniform = TreeLaws(allowing_tree(model, Words.of([])), is_normalized=False)
    return replace(model, laws=SmoothedLaws(replace(model, laws=uniform)))


def with_remainders(model: FittedModel) -> FittedModel:
    """`model`, where a context with children has the frequencies of what they leave over."""
    if np.array_equal(remainders(model.counts, model.fixed).weight, model.counts.weight):
        return model
    return with_estimated_laws(replace(model, uses_remainders=True))


def allowing_tree(model: FittedModel, forbidden: Words) -> LawTree:
    """Weight 1 for each transition that neither the markers of `model` nor `forbidden` rule out."""
    contexts, last = forbidden.split_last()
    root = len(contexts)
    outcomes = model.outcomes
    successors = _fixed_successors(model)
    entries = Entries.concatenated(
        [
            Entries(np.arange(root), last, np.zeros(root)),
            Entries(np.full(len(outcomes), root), outcomes, np.ones(len(outcomes))),
            Entries(root + 1 + np.arange(len(successors)), successors, np.ones(len(successors))),
        ]
    )
    backoff = np.repeat([1.0, 0.0], [root + 1, len(successors)])
    words = contexts + Words.of([[]]) + Words.of_rows(model.fixed[:, None])
    return LawTree.build(len(model.alphabet), words, entries, backoff)[0]


def _fixed_successors(model: FittedModel) -> Codes:
    rows = (model.observed.row(symbol) for symbol in model.fixed[:, None])
    return np.array([row.symbols[0] for row in rows], np.int32)


@dataclass(frozen=True, eq=False)
class SmoothedLaws:
    """The smoothed laws of the counts of `source`, less its significant zeros.

    What is allowed follows from those zeros alone, so a classification computes no law, and builds
    no tree of counts.
    """

    source: FittedModel

    @property
    def n(self) -> int:
        return len(self.source.alphabet)

    @property
    def depth(self) -> int:
        return self.on_tree.depth

    @property
    def forbidden(self) -> Words:
        significant = self.source.significant
        return Words.of([]) if significant is None else significant.words

    @cached_property
    def on_tree(self) -> TreeLaws:
        assert self.source.smoothing is not None
        mixture = MIXTURES[self.source.smoothing.name](self.source)
        mixture.borrowed[nodes_of_symbols(mixture.own, self.source.fixed)] = 0
        mixture = _with_contexts(mixture, self.forbidden.split_last()[0])
        mixture = mixture._replace(own=_with_zeros(mixture.own, self.source, self.forbidden))
        mixed = zero_loops.mix(mixture)
        return TreeLaws(replace(mixture.own, weight=mixed.weight, backoff=mixed.backoff))

    def row(self, history: Codes) -> Row:
        return self.on_tree.row(history)

    def probabilities(self, text: Codes, starts: Pointers, positions: Pointers) -> Weights:
        return self.on_tree.probabilities(text, starts, positions)

    def automaton(self) -> Automaton:
        """A large and full tree over a few symbols does better with its rows written out."""
        tree = self.on_tree.tree
        size = len(tree.trie)
        plain = replace(tree, backoff=np.zeros(size))
        if not is_nearly_complete(plain):
            return self.on_tree.automaton()
        require("cells", size * self.n, "writing out the law of every context")
        ptr = pointers(np.full(size, self.n))
        symbol = np.tile(np.arange(self.n, dtype=np.int32), size)
        plain = replace(plain, ptr=ptr, symbol=symbol, weight=tree.weights_at(owners(ptr), symbol))
        return TreeLaws(without_zeros(plain)).automaton()


def _nodes_of(tree: LawTree, contexts: Words) -> Codes:
    return tree.trie.nodes_of(contexts)


def _with_contexts(mixture: Mixture, contexts: Words) -> Mixture:
    """The same mixture with a node for each of `contexts`. A new node only borrows."""
    own = mixture.own
    if (own.trie.depth[_nodes_of(own, contexts)] == contexts.lengths).all():
        return mixture
    known = own.trie.upward(np.arange(len(own.trie)))
    tree, nodes = LawTree.build(own.n, known + contexts, own.own_rows.entries())
    borrowed = np.ones(len(tree.trie))
    borrowed[nodes[: len(known)]] = mixture.borrowed
    return Mixture(tree, borrowed, mixture.interpolates)


def _with_zeros(own: LawTree, model: FittedModel, forbidden: Words) -> LawTree:
    """`own` with an entry for each outcome that its root lacks, and for each forbidden word."""
    contexts, last = forbidden.split_last()
    unseen = np.setdiff1d(model.outcomes, own.own_rows.row(0).symbols)
    added = Entries(
        row=np.append(np.zeros(len(unseen), np.int64), _nodes_of(own, contexts)),
        symbol=np.append(unseen, last),
        weight=np.repeat([0.0, _FORBIDDEN], [len(unseen), len(last)]),
    )
    added = added.take(np.lexsort((added.symbol, added.row)))
    keys = owners(own.ptr).astype(np.int64) * own.n + own.symbol
    places = np.searchsorted(keys, added.row * own.n + added.symbol)
    return replace(
        own,
        ptr=own.ptr + pointers(np.bincount(added.row, minlength=len(own.trie))),
        symbol=np.insert(own.symbol, places, added.symbol),
        weight=np.insert(own.weight, places, added.weight),
    )


as_tree_laws.register(SmoothedLaws, lambda laws: laws.on_tree)


@supports_of.register
def _(laws: SmoothedLaws) -> Supports:
    return supports_of(TreeLaws(allowing_tree(laws.source, laws.forbidden), is_normalized=False))
