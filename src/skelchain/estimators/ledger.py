"""Who each count came from, so that the counts for other weights take no second reading.

Every step of the data is entered once, at the longest context that the model has for it. The
counts of a tree are nested, so a change there is carried up to all the shorter contexts. The
contexts and the entries stay those of the model, whatever the weights are.
"""

from dataclasses import dataclass, replace

import numpy as np

from skelchain.counting.sample import CountOptions
from skelchain.counting.units import Units
from skelchain.estimators.likelihood import steps_in
from skelchain.estimators.smoothing import with_estimated_laws
from skelchain.kernels.fitted import (
    FittedModel,
    TreeCounts,
    entries_above,
    left_over,
    nodes_of_symbols,
)
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.objects import cached_property
from skelchain.trees.arrays import TINY, Integers, Mask, Weights, group_sums, owners, places_among

# A count keeps at least this share of itself, which is more than rounding takes from its parent.
_LEAST_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class OwnCounts:
    """The counts of a model, each step at its longest context only."""

    model: FittedModel

    @cached_property
    def is_free(self) -> Mask:
        """The entries that come from the data, and not from what a marker means."""
        tree = self.model.counts
        return ~np.isin(owners(tree.ptr), nodes_of_symbols(tree, self.model.fixed))

    @cached_property
    def values(self) -> Weights:
        """One for each entry of `model.counts`."""
        return left_over(self.model.counts, self.model.fixed) * self.is_free

    @cached_property
    def _above(self) -> Integers:
        return entries_above(self.model.counts, self.model.fixed)

    def nested(self, own: Weights) -> Weights:
        """For each entry, the sum of `own` over it and the same symbol at all longer contexts."""
        tree = self.model.counts
        sums = np.append(own, 0.0)  # what has nothing above it goes to the last place
        bounds = tree.ptr[tree.trie.levels]
        for low, high in zip(bounds[-2:0:-1], bounds[:1:-1], strict=True):
            np.add.at(sums, self._above[low:high], sums[low:high].copy())
        return sums[:-1]

    @cached_property
    def _given(self) -> Weights:
        """What the model's counts hold besides these."""
        weight = self.model.counts.weight
        rest = weight - self.nested(self.values)
        return np.where(rest > 1e-9 * weight, rest, 0.0)

    def model_with(self, own: Weights) -> FittedModel:
        """The model with other counts. No step vanishes, so its zeros and its classes stay."""
        kept = np.maximum(own, self.values * _LEAST_SHARE)
        counts = replace(
            self.model.counts, weight=np.maximum(self._given + self.nested(kept), TINY)
        )
        return with_estimated_laws(replace(self.model, observed=TreeCounts(counts)))


@dataclass(frozen=True, eq=False)
class Ledger:
    """Unit unit[i] made the step of entry[i] of `own.model.counts` so many `times`. In
    `cut_short` of those, the sequence had no older symbol where a longer context needs one."""

    own: OwnCounts
    units: Units
    unit: Integers
    entry: Integers
    times: Weights
    cut_short: Weights

    @classmethod
    def of(cls, model: FittedModel, units: Units, counting: CountOptions) -> "Ledger":
        """`model` must have been fitted to `units`, with these options."""
        tree = model.counts
        if any(symbol not in model.alphabet for symbol in units.alphabet.symbols):
            raise _other_data()
        text, unit = units.as_counted(counting, model.alphabet)
        steps = steps_in(model, text, 0, after_gap=0)
        node = tree.trie.longest_suffix(steps.text, steps.starts, steps.positions)
        keys = owners(tree.ptr).astype(np.int64) * tree.n + tree.symbol
        wanted = node.astype(np.int64) * tree.n + steps.text[steps.positions]
        entry = places_among(keys, wanted)
        own = OwnCounts(model)
        is_entered = (entry >= 0) & own.is_free[entry]
        cells = (unit[steps.places] * len(keys) + entry)[is_entered]
        is_short = steps.positions - steps.starts == tree.trie.depth[node]
        short = cells[(is_short & (tree.trie.num_children[node] > 0))[is_entered]]
        cells, times = np.unique(cells, return_counts=True)
        cut_short = group_sums(np.searchsorted(cells, short), np.ones(len(short)), len(cells))
        unit, entry = np.divmod(cells, len(keys))
        ledger = cls(own, units, unit, entry, times.astype(np.float64), cut_short)
        # The root also has what a marker or a gap leaves without a history.
        below_root = slice(tree.ptr[1] if len(tree.trie) > 1 + len(model.fixed) else 0, None)
        entered, kept = ledger.whole[below_root], own.values[below_root]
        # The counts of a Bayesian fit leave out the first symbols of each sequence.
        is_left_out = (entered > kept) & (model.posterior is not None)
        if not (np.isclose(entered, kept, rtol=1e-6, atol=0) | is_left_out).all():
            raise _other_data()
        return ledger

    def counts(self, weight: Weights) -> Weights:
        """The own count of each entry, if each unit has this weight."""
        return group_sums(self.entry, self.times * weight[self.unit], len(self.own.values))

    @cached_property
    def whole(self) -> Weights:
        """The counts for the weights that the data has."""
        return self.counts(self.units.weight)

    def growth(self, weight: Weights) -> Weights:
        """The factor by which each own count changes if each unit has this weight."""
        growth = np.ones(len(self.whole))
        return np.divide(self.counts(weight), self.whole, out=growth, where=self.whole > 0)


def _other_data() -> SkelchainError:
    return SkelchainError(
        "the kernel was not fitted to this data: their counts differ; give the same sequences, "
        "with the same weights"
    )
