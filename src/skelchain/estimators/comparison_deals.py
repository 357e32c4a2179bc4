"""The ways in which the same data could have fallen into groups, if the groups made no difference.

Whole sequences are dealt out again, so that each keeps its own habits. A sequence with a whole
weight is so many copies, which go their own ways. The halves of a sequence only trade places with
each other. One sequence cannot be dealt out, so there its stretches stand in.

Halving needs care where the chain decides when a sequence ends. Then the middle of a sequence
depends on its future, and the step that ends it is always in the second half, though the law never
changes. Such sequences are all cut after one number of symbols, which is known in advance.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skelchain.counting.corpus import STOP, Block, Corpus
from skelchain.counting.units import Unit, Units
from skelchain.kernels.fitted import FittedModel
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.objects import cached_property
from skelchain.trees.arrays import Integers, Weights, group_sums, owners, pointers

# A sequence, or a half, is cut into at most so many stretches, none shorter than the second.
_STRETCHES = 16
_SHORTEST_STRETCH = 20
# The halves of fewer sequences than this cannot give a p-value below 0.01.
_FEWEST_PAIRS = 8
# A group of fewer units is small, and mean lengths within this factor are alike.
_SMALL_GROUP = 10
_ALIKE = 1.25
# NumPy deals out fewer copies than this.
_MOST_COPIES = 10**9


@dataclass(frozen=True, eq=False)
class Deal:
    """Unit u of `units` is copies[u] observations in group[u]. Any can go to any group."""

    units: Units
    kind: Unit
    copies: Integers
    group: Integers
    num_groups: int

    @cached_property
    def members(self) -> Integers:
        """The units that hold something. Deals have a row for each of them."""
        return np.flatnonzero(self.copies)

    @cached_property
    def scale(self) -> Weights:
        """What one copy of each unit weighs, such that their mean is 1."""
        each = self.units.weight / np.maximum(self.copies, 1)
        return np.asarray(each * (self.copies.sum() / (each @ self.copies)))

    @cached_property
    def sizes(self) -> Integers:
        """How many copies each group has."""
        return group_sums(self.group, self.copies.astype(float), self.num_groups).astype(np.int64)

    @property
    def num_sides(self) -> int:
        """How many groups are set against all the others. Of two, one tells all."""
        return 1 if self.num_groups == 2 else self.num_groups

    @property
    def needs_signs(self) -> bool:
        """Whether the trial by signs is held too. It can tell next to nothing of a small group, so
        that is spared it if the sequences of all groups are about as long."""
        sums = group_sums(self.group, self.units.lengths * self.scale * self.copies)
        lengths = sums / self.sizes
        return bool(self.sizes.min() >= _SMALL_GROUP or lengths.max() > _ALIKE * lengths.min())

    def weights_of(self, group: int) -> Weights:
        return np.where(self.group == group, self.units.weight, 0.0)

    def observed(self) -> Weights:
        """How many copies each group has of each member: an array of groups by members by 1."""
        return self._labelled(self.group[self.members, None])

    def _labelled(self, labels: Integers) -> Weights:
        is_in = labels == np.arange(self.num_groups)[:, None, None]
        return np.asarray(is_in * (1.0 * self.copies[self.members, None]))

    def drawn(self, rng: np.random.Generator, size: int) -> Weights:
        """As `observed`, for `size` other deals."""
        copies = self.copies[self.members]
        if copies.max() == 1:
            labels = np.tile(self.group[self.members].astype(np.int32), (size, 1))
            return self._labelled(rng.permuted(labels, axis=1).T.astype(np.int64, order="C"))
        dealt = np.empty((self.num_groups, len(copies), size))
        for draw in range(size):
            left = copies
            for group, wanted in enumerate(self.sizes[:-1].tolist()):
                taken = rng.multivariate_hypergeometric(left, wanted)
                dealt[group, :, draw] = taken
                left = left - taken
            dealt[-1, :, draw] = left
        return dealt

    @property
    def least_p_value(self) -> float:
        """The share of all deals that only rename the groups."""
        renamings = np.unique(self.sizes, return_counts=True)[1]
        return math.exp(min(_log_factorials(renamings) - _log_ways(self.sizes), 0))


@dataclass(frozen=True, eq=False)
class Halves(Deal):
    """Group 0 is early and group 1 late. A unit stays within its sequence. If there is a `cut`,
    it is the number of early symbols in every sequence."""

    cut: int | None

    @cached_property
    def _sequence(self) -> Integers:
        """For each member, its sequence among those that have one."""
        return np.unique(self.units.sequence[self.members], return_inverse=True)[1]

    @cached_property
    def _copies_of_sequences(self) -> Integers:
        return np.asarray(self.copies[self.members][np.diff(self._sequence, prepend=-1) > 0])

    def drawn(self, rng: np.random.Generator, size: int) -> Weights:
        group, sequence = self.group[self.members], self._sequence
        if self.kind == "stretch":
            places = np.argsort(sequence[:, None] + rng.random((len(group), size)), axis=0)
            return self._labelled(group[places])
        swapped = heads(rng, self._copies_of_sequences, size)[sequence]
        copies = self.copies[self.members, None]
        early = np.where(group[:, None] == 0, copies - swapped, swapped)
        return np.stack([early, copies - early])

    @property
    def least_p_value(self) -> float:
        if self.kind == "sequence":
            return 0.5 ** (int(self._copies_of_sequences.sum()) - 1)
        late = np.bincount(self._sequence, self.group[self.members]).astype(np.int64)
        early = np.bincount(self._sequence) - late
        ways = sum(map(_log_ways, np.column_stack([early, late])))
        return min(math.exp(-ways) * (2 if (early == late).all() else 1), 1.0)


def heads(rng: np.random.Generator, coins: Integers, size: int) -> Weights:
    """In each of `size` columns, how many of the fair `coins` of each row show heads."""
    if coins.max() == 1:
        return rng.integers(2, size=(len(coins), size), dtype=bool).astype(np.float64)
    return rng.binomial(coins[:, None], 0.5, (len(coins), size)).astype(np.float64)


def _log_factorials(numbers: Integers) -> float:
    return sum(math.lgamma(number + 1) for number in numbers.tolist())


def _log_ways(sizes: Integers) -> float:
    return math.lgamma(int(sizes.sum()) + 1) - _log_factorials(sizes)


def pooled(corpora: Sequence[Corpus]) -> tuple[Units, Integers]:
    """The sequences of all `corpora`, and which each came from."""
    blocks: list[Block] = []
    num_sequences = []
    for corpus in corpora:
        own = [block for block in corpus.blocks() if len(block.codes)]
        if own and own[-1].codes[-1] != STOP:
            weights = None if own[-1].weights is None else own[-1].weights[-1:]
            own.append(Block((), np.array([STOP], np.int32), weights))
        blocks += own
        num_sequences.append(sum(int((block.codes == STOP).sum()) for block in own))
    units = Units.of(replace(corpora[0], parts=[partial(list, blocks)], size=None))
    return units, np.append(0, np.repeat(np.arange(len(corpora)), num_sequences))


def in_groups(units: Units, group: Integers, num_groups: int, stretches: bool | None) -> Deal:
    """By default stretches are dealt only if no group has a second sequence. Where one has, they
    would take the habits of its sequences for a difference between the groups."""
    whole = Deal(units, "sequence", _copies(units), group, num_groups)
    if not (whole.sizes.max() == 1 if stretches is None else stretches):
        return whole
    symbols = group_sums(group, units.lengths.astype(float), num_groups)
    width = max(symbols.min() / (2 * _STRETCHES), _SHORTEST_STRETCH)
    spans = _spans(units)
    parts = np.maximum(spans // width, 1).astype(np.int64)
    pieces, _ = _cut(units, spans, parts, parts - 1)
    copies = (pieces.lengths > 0).astype(np.int64)
    return Deal(pieces, "stretch", copies, group[pieces.sequence + 1], num_groups)


def in_halves(units: Units, model: FittedModel, stretches: bool | None) -> Halves:
    """`model` was fitted to `units`."""
    copies, spans = _copies(units), _spans(units)
    cut = _common_cut(units, model.order) if _ends_by_itself(units, model) else None
    early = (spans + 1) // 2 if cut is None else np.full(len(units), cut)
    parts = np.ones(len(units), np.int64)
    if copies.sum() < _FEWEST_PAIRS if stretches is None else stretches:
        parts = np.clip(np.minimum(early, spans) // _SHORTEST_STRETCH, 1, _STRETCHES)
    pieces, offset = _cut(units, early, parts, 2 * parts - 1)
    whole = pieces.sequence + 1
    group = (offset >= np.maximum(early[whole], 1)).astype(np.int64)
    if parts.max() == 1:
        return Halves(pieces, "sequence", copies[whole], group, 2, cut)
    return Halves(pieces, "stretch", np.minimum(copies[whole], 1), group, 2, cut)


def _copies(units: Units) -> Integers:
    if units.copies.sum() >= _MOST_COPIES:
        raise SkelchainError(
            f"the weights add up to {units.copies.sum():.3g} sequences, which are too many to deal "
            "out; compare a sample of fewer than a billion"
        )
    return units.copies.astype(np.int64)


def _spans(units: Units) -> Integers:
    """The symbols and the gaps of each sequence."""
    return np.diff(units.ptr) - 1


def _cut(
    units: Units, length: Integers, parts: Integers, num_cuts: Integers
) -> tuple[Units, Integers]:
    """Each sequence with its first `num_cuts` cuts at the multiples of length / parts, as far as it
    reaches. Also gives where each piece begins in its sequence."""
    ptr = pointers(num_cuts)
    unit = owners(ptr)
    offset = (np.arange(ptr[-1]) - ptr[unit] + 1) * length[unit] // parts[unit]
    pieces = units.cut_at((units.ptr[unit] + offset)[offset <= _spans(units)[unit]])
    return pieces, pieces.ptr[:-1] - units.ptr[pieces.sequence + 1]


def _ends_by_itself(units: Units, model: FittedModel) -> bool:
    """Whether the lengths differ, and may depend on what the sequences hold. With open ends, that
    shows in last symbols which are unlike the others. A false yes does no harm."""
    filled = np.flatnonzero(units.copies)
    if np.ptp(_spans(units)[filled]) == 0:
        return False
    if model.ends != "open" or len(model.fixed):
        return True
    places = np.flatnonzero(units.text >= 0)
    n = len(units.alphabet)
    everywhere = group_sums(units.text[places], units.copies[owners(units.ptr)[places]], n)
    last = units.text[places[np.cumsum(units.lengths)[filled] - 1]]
    seen = group_sums(last, units.copies[filled], n)
    expected = everywhere * seen.sum() / everywhere.sum()
    pearson = ((seen - expected)[expected > 0] ** 2 / expected[expected > 0]).sum()
    return bool(pearson > n - 1 + 2 * math.sqrt(2 * (n - 1)))


def _common_cut(units: Units, order: int) -> int:
    """The length that leaves half of all symbols before it, and if it can a step with a history."""
    spans = _spans(units)
    with_span = group_sums(spans, units.copies)
    still_going = with_span.sum() - np.cumsum(with_span)
    before = np.cumsum(still_going)
    median = int(np.searchsorted(before, before[-1] / 2)) + 1
    return max(median, min(order + 1, int(spans.max()) // 2))
