"""What the sequences themselves say of a fit, beyond its counts.

No test can tell a zero from a rare step, so the honest measure of a skeleton is how often new data
breaks it. The *break rate* refits on all but one fold, and counts the units of that fold which hold
a forbidden word. Its bound is that of Clopper and Pearson, as if the units were independent trials.

A count also hides who it came from, so the sequences in which a context occurred are counted, and
the first exception to a pattern is looked up.
"""

import math
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skelchain.counting.corpus import STOP
from skelchain.counting.units import Unit, Units
from skelchain.estimators.likelihood import Steps, chances_of, steps_in
from skelchain.estimators.model import Recipe
from skelchain.kernels.fitted import FittedModel, Pattern
from skelchain.runtime import progress
from skelchain.runtime.errors import SkelchainError, SkelchainWarning
from skelchain.runtime.objects import cached_property
from skelchain.trees.arrays import Integers, Weights, group_sums, owners
from skelchain.trees.trie import Trie

# A long sequence is cut into about this many stretches, none shorter than the second.
_STRETCHES = 100
_SHORTEST_STRETCH = 20


class BreakRate(NamedTuple):
    """How often data that a fit has not seen holds one of its forbidden words.

    Attributes
    ----------
    share : float
        The share of the held-out units that did.
    upper_bound : float
        The greatest chance for a new unit that this leaves plausible.
    unit : {"sequence", "stretch"}
        Stretches stand in where one sequence is more than a fold.
    units : float
        How many there are.
    length : float
        Their mean number of symbols.

    Examples
    --------
    >>> import skelchain as sc
    >>> data = [list("abab")] * 19 + [list("abba")]
    >>> sc.evidence(sc.fit(data, order=1), data=data).break_rate
    BreakRate(share=0.05, upper_bound=0.216..., unit='sequence', units=20.0, length=4.0)
    """

    share: float
    upper_bound: float
    unit: Unit
    units: float
    length: float


def upper_bound(count: float, trials: float, confidence: float) -> float:
    """The exact one-sided bound on a chance that gave `count` successes."""
    if count >= trials:
        return 1.0
    if not count:
        return -math.expm1(math.log1p(-confidence) / trials)
    from scipy.special import betaincinv

    return float(betaincinv(count + 1, trials - count, confidence))


@dataclass(frozen=True, eq=False)
class Replication:
    """A model with the `units` that it was fitted to, by `recipe`."""

    model: FittedModel
    recipe: Recipe
    units: Units

    def break_rate(self, num_folds: int, confidence: float) -> BreakRate:
        size = int(self.units.lengths.sum())
        if self.units.lengths @ self.units.copies < 2 * num_folds:
            raise SkelchainError(f"the data has too few symbols for {num_folds} folds")
        per_fold = max(min(_STRETCHES, size // _SHORTEST_STRETCH) // num_folds, 1)
        units = self.units.for_folds(num_folds, per_fold)
        broken = 0.0
        with (
            progress.task("Refitting without each fold", num_folds) as advance,
            warnings.catch_warnings(action="ignore", category=SkelchainWarning),
        ):
            for held_out in units.folds(num_folds):
                model = self.recipe.fit(
                    units.weighted(units.weight - held_out, self.recipe.counting.step)
                )
                text, unit = units.as_counted(self.recipe.counting, model.alphabet, held_out > 0)
                steps = steps_in(model, text, 0)
                holders = np.unique(unit[steps.places[chances_of(model, steps) == 0]])
                broken += float(held_out[holders] @ (units.copies / units.weight)[holders])
                advance(1)
        total = float(units.copies.sum())
        length = float(units.lengths @ units.copies) / total
        bound = upper_bound(broken, total, confidence)
        return BreakRate(broken / total, bound, units.kind, total, length)

    @cached_property
    def _steps(self) -> tuple[Steps, Integers]:
        """The steps that were counted, and the unit of each."""
        text, unit = self.units.as_counted(self.recipe.counting, self.model.alphabet)
        steps = steps_in(self.model, text, 0, after_gap=0)
        return steps, unit[steps.places]

    @progress.task("Counting the sequences at each context")
    def sequences_at(self, contexts: Trie) -> Weights:
        """For each node of a suffix tree, in how many sequences its context was followed."""
        steps, unit = self._steps
        size = len(self.units)
        deepest = contexts.longest_suffix(steps.text, steps.starts, steps.positions)
        own = np.unique(deepest.astype(np.int64) * size + unit)
        bounds = np.searchsorted(own, contexts.levels * size)
        counts = np.zeros(len(contexts))
        pairs = own[:0]
        for depth in range(contexts.height, -1, -1):
            from_children = contexts.parent[pairs // size].astype(np.int64) * size + pairs % size
            pairs = np.union1d(from_children, own[bounds[depth] : bounds[depth + 1]])
            low, high = contexts.levels[depth : depth + 2]
            counts[low:high] = group_sums(
                pairs // size - low, self.units.copies[pairs % size], high - low
            )
        return counts

    def first_exception(self, pattern: Pattern) -> tuple[int, int] | None:
        """The sequence and the position of the first symbol that breaks a pattern of order 1."""
        alphabet, text = self.model.alphabet, self.units.text
        group = np.full(len(alphabet), -1)
        group[pattern.groups.codes] = owners(pattern.groups.ptr)
        codes = alphabet.codes(self.units.alphabet.symbols)
        is_free = ~np.isin(codes, self.model.fixed)
        places = np.flatnonzero(text >= 0)
        step = self.recipe.counting.step
        places = places[places >= step]
        stops = np.flatnonzero(text == STOP)
        sequence = np.searchsorted(stops, places) - 1
        is_step = (places - step > stops[sequence]) & (text[places - step] >= 0)
        places, sequence = places[is_step], sequence[is_step]
        first, second = text[places - step], text[places]
        before, after = group[codes[first]], group[codes[second]]
        is_kept = after == (before + 1) % len(pattern.groups)
        is_about = (before >= 0) & ((after >= 0) | (pattern.kind == "closed"))
        broken = np.flatnonzero(is_about & ~is_kept & is_free[first] & is_free[second])
        if not len(broken):
            return None
        index = int(sequence[broken[0]])
        return index, int(places[broken[0]] - stops[index] - 1)
