"""How far groups are apart, and how often other deals put them as far.

Each step from a context to a symbol gets a score. Its *excess* T in a group is its count there,
less what the pooled law gives for the group's visits to the context. The variance of T is taken
from the spread between the units, so a habit of one individual counts as one observation, and so
that groups may differ in size and in the lengths of their sequences. It is never taken below the
binomial variance, since a step that is rare shows no spread. The score is T^2 over that variance.

A deal is summed up in three numbers:

- The sum of the scores, each less what a unit contributes with itself. It finds a broad difference.
- The greatest score, which finds a narrow one.
- The greatest surprise at a word that a group lacks.

The p-value is the share of the deals whose most extreme number is as extreme as the data's. That of
one step is the share whose *greatest* score reaches its own, which allows for the number of steps
(the max-T method). All that a group needs is linear in how many copies it has of each unit, so a
batch of deals takes one product of matrices.

Dealing is exact if the sequences of all groups are of one kind. If one group's are ten times as
long, the deals are unlike the data, and a difference is found in a third of all samples. So in a
second trial each group keeps its sequences, and the excess of each gets a random sign. That is
wrong only for rare steps, where dealing is right. The greater of the two p-values counts.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skelchain.estimators.comparison_deals import Deal, heads
from skelchain.estimators.ledger import Ledger
from skelchain.kernels.fitted import entries_above
from skelchain.runtime import progress
from skelchain.runtime.limits import require
from skelchain.runtime.objects import cached_property
from skelchain.runtime.parallel import thread_map
from skelchain.trees.arrays import Indices, Integers, Mask, Weights, group_sums, owners, pointers

# The columns of a summary.
SUM, GREATEST, LACK = range(3)

_BATCH_CELLS = 2**18
# Each batch reads the matrices from end to end, which pays only for some dozens of deals. To hold
# that many it may grow to so many cells.
_WIDE_BATCH = 64
_MOST_BATCH_CELLS = 2**21
# A matrix is kept dense if it has at most so many cells for each that is filled.
_DENSE = 8
# What one cell of a deal, or of its scores, costs in steps.
_COST_OF_A_CELL = 20
_ROUNDING = 1e-9
# The lack of a word that fewer units hold is never significant.
_FEWEST_HOLDERS = 3


class Cells(NamedTuple):
    """Unit unit[i] has value[i] in row[i]."""

    row: Indices
    unit: Indices
    value: Weights

    def merged(self, num_units: int) -> tuple["Cells", Integers]:
        """One cell for each row and unit, and the one that each of these went into."""
        keys = self.row.astype(np.int64) * num_units + self.unit
        keys, into = _numbered(keys)
        return Cells(keys // num_units, keys % num_units, group_sums(into, self.value)), into

    def where(self, chosen: Mask) -> "Cells":
        return Cells(self.row[chosen], self.unit[chosen], self.value[chosen])

    def among(self, is_kept: Mask) -> "Cells":
        """The rows that are kept, numbered afresh."""
        kept = self.where(is_kept[self.row])
        return kept._replace(row=(np.cumsum(is_kept) - 1)[kept.row])

    def totals(self, weight: Weights | Integers, num_rows: int) -> Weights:
        return group_sums(self.row, self.value * weight[self.unit], num_rows)


def _numbered(keys: Integers) -> tuple[Integers, Integers]:
    """The distinct keys, sorted, and the place of each key among them. Where the keys fill much of
    their range they are marked in a table, which takes no sort."""
    size = int(keys.max(initial=-1)) + 1
    if size > _DENSE * len(keys):
        return np.unique(keys, return_inverse=True)
    is_used = np.zeros(size, bool)
    is_used[keys] = True
    distinct = np.flatnonzero(is_used)
    place = np.empty(size, np.int64)
    place[distinct] = np.arange(len(distinct))
    return distinct, place[keys]


class _Linear:
    """The totals of some cells for any numbers of copies of the members of a deal."""

    def __init__(self, cells: Cells, num_rows: int, deal: Deal) -> None:
        shape = num_rows, len(deal.members)
        places = cells.row, pointers(deal.copies > 0)[cells.unit]
        self._matrix: Any
        if shape[0] * shape[1] <= max(_DENSE * len(cells.row), _BATCH_CELLS):
            self._matrix = np.zeros(shape)
            self._matrix[places] = cells.value
        else:
            from scipy.sparse import csr_array

            self._matrix = csr_array((cells.value, places), shape)
        self.total = self(deal.copies[deal.members, None].astype(float))
        self.cost = len(cells.row) + _COST_OF_A_CELL * num_rows

    def __call__(self, copies: Weights) -> Weights:
        return np.asarray(self._matrix @ copies)


class StepScores:
    """The scores of the `entries` that can tell anything. `counts` has a row for each entry, and
    entry e follows context[e]. The `law` is by default that of all the counts."""

    def __init__(
        self, counts: Cells, context: Indices, deal: Deal, law: Weights | None = None
    ) -> None:
        counts = counts._replace(value=counts.value * deal.scale[counts.unit])
        if law is None:
            totals = counts.totals(deal.copies, len(context))
            law = _ratio(totals, group_sums(context, totals)[context])
        is_open = (law > 0) & (law < 1)
        self.entries = np.flatnonzero(is_open)
        counts = counts.among(is_open)
        contexts, self.context = np.unique(context[is_open], return_inverse=True)
        self.law = law[is_open, None]

        visits, into = counts._replace(row=self.context[counts.row]).merged(len(deal.units))
        # A unit's squared excess, less the part that it has even if it never took the step.
        squares = counts.value * (counts.value - 2 * self.law[counts.row, 0] * visits.value[into])
        self._counts = _Linear(counts, len(self.law), deal)
        self._squares = _Linear(counts._replace(value=squares), len(self.law), deal)
        self._visits = _Linear(visits, len(contexts), deal)
        self._squared_visits = _Linear(visits._replace(value=visits.value**2), len(contexts), deal)
        self.cost = 2 * (self._counts.cost + self._visits.cost)
        self.visits = self._visits.total[self.context]
        self.counts = self._counts.total
        self.binomial = self.law * (1 - self.law) * self.visits
        self.spread = self._spread(self._squares.total, self._squared_visits.total)

    def _spread(self, squares: Weights, squared_visits: Weights) -> Weights:
        return np.asarray(squares + self.law**2 * squared_visits[self.context])

    def excess(self, copies: Weights) -> tuple[Weights, Weights]:
        """The excess of each step in a group with these copies, and its share of the visits."""
        visits = self._visits(copies)[self.context]
        return self._counts(copies) - self.law * visits, visits / self.visits

    def against_the_rest(self, copies: Weights) -> "Contrast":
        """Of a group with these copies."""
        excess, share = self.excess(copies)
        own = self._spread(self._squares(copies), self._squared_visits(copies))
        spread = (1 - share) ** 2 * own + share**2 * (self.spread - own)
        balance = share * (1 - share)
        variance = np.maximum(spread, balance * self.binomial)
        variance[balance < _ROUNDING] = np.inf  # only one side was there
        return Contrast(excess, share, spread, variance)

    def summed(self, contrasts: Iterable["Contrast"], size: int) -> tuple[Weights, Weights]:
        """For `size` deals, the greatest score that any group gives each step, and summaries."""
        scores = np.zeros((len(self.entries), size))
        summaries = np.zeros((size, 3))
        for excess, _, spread, variance in contrasts:
            squared = excess**2
            np.maximum(scores, squared / variance, out=scores)
            summaries[:, SUM] += ((squared - spread) / variance * (1 - self.law)).sum(axis=0)
        summaries[:, GREATEST] = scores.max(axis=0, initial=0)
        return scores, summaries


class Contrast(NamedTuple):
    """A group against the rest, with a row for each step and a column for each deal."""

    excess: Weights
    share_of_visits: Weights
    spread: Weights
    variance: Weights


class WordScores:
    """The surprise that a group lacks a word, which is an entry of the tree with its context.

    If a group has the share f of the visits to the context, each unit that holds the word had the
    chance f to be in it. So h holders give the surprise -h log(1 - f), however often they use it.
    A few long sequences may all lack a word by habit, so f is at most the group's share of units.
    """

    def __init__(self, ledger: Ledger, deal: Deal) -> None:
        model = ledger.own.model
        tree = model.counts
        size, num_units = len(tree.symbol), len(deal.units)
        self.above = entries_above(tree, model.fixed)
        levels = [Cells(ledger.entry, ledger.unit, ledger.times)]
        while (is_inner := self.above[levels[-1].row] < size).any():
            row, unit, value = levels[-1].where(is_inner)
            levels.append(Cells(self.above[row], unit, value).merged(num_units)[0])
            require("cells", sum(len(level.row) for level in levels), "the words of each sequence")
        self.counts = Cells(*map(np.concatenate, zip(*levels, strict=True))).merged(num_units)[0]
        self.node = owners(tree.ptr)

        held = self.counts._replace(value=np.ones(len(self.counts.row)))
        holders = held.totals(deal.copies, size)
        may_lack = (holders >= _FEWEST_HOLDERS) & (holders <= deal.copies.sum() - deal.sizes.min())
        self.entries = np.flatnonzero(may_lack)
        nodes, self._context = np.unique(self.node[may_lack], return_inverse=True)
        steps = self.counts.value * deal.scale[self.counts.unit]
        visits = Cells(self.node[self.counts.row], self.counts.unit, steps).merged(num_units)[0]
        is_wanted = np.isin(np.arange(len(tree.trie)), nodes)
        self._holders = _Linear(held.among(may_lack), len(self.entries), deal)
        self._visits = _Linear(visits.among(is_wanted), len(nodes), deal)
        self._num_copies = int(deal.copies.sum())
        self.cost = self._holders.cost + self._visits.cost

    def if_lacking(self, copies: Weights) -> Weights:
        """The surprise for each of the `entries`, if a group with these copies lacked it."""
        share = self._visits(copies) / self._visits.total
        share = np.minimum(share, copies.sum(axis=0) / self._num_copies)
        return np.asarray(self._holders.total * -np.log1p(-share)[self._context])

    def surprise(self, copies: Weights) -> Weights:
        """The same, but 0 where the group has the word."""
        return np.where(self._holders(copies) == 0, self.if_lacking(copies), 0.0)


@dataclass(frozen=True, eq=False)
class Trial:
    """The score of each step, and the `summaries` of the data, in row 0, and of the draws."""

    scores: Weights
    summaries: Weights

    def share_reaching(self, column: int, values: Weights) -> Weights:
        """For each value, the share of the summaries that have at least as much in `column`."""
        ranked = np.sort(self.summaries[:, column])
        below = np.searchsorted(ranked, values - _ROUNDING * (1 + np.abs(values)))
        return np.asarray((len(ranked) - below) / len(ranked))

    def p_value(self, columns: tuple[int, ...]) -> float:
        """Of two that are as extreme in some column, the greater sum goes first."""
        tails = [self.share_reaching(column, self.summaries[:, column]) for column in columns]
        least = np.min(tails, axis=0)
        reaches = (least < least[0]) | ((least == least[0]) & (tails[0] <= tails[0][0]))
        return float(reaches.mean())

    @cached_property
    def deviations(self) -> float:
        """By how many of their standard deviations the data's sum is above those of the draws."""
        observed, others = self.summaries[0, SUM], self.summaries[1:, SUM]
        return float((observed - others.mean()) / max(others.std(), _ROUNDING))


class Draws(NamedTuple):
    """Each batch has a generator of its own, so the number of threads changes nothing."""

    number: int
    rng: np.random.Generator

    def summaries(
        self, batch: Callable[[np.random.Generator, int], Weights], cells: int, cost: int
    ) -> Weights:
        """A draw takes arrays of so many `cells`, and so many steps."""
        require("work", self.number * cost, "this comparison", "ask for fewer draws")
        require("cells", cells, "this comparison")
        room = min(max(_WIDE_BATCH * cells, _BATCH_CELLS), _MOST_BATCH_CELLS)
        most = max(room // max(cells, 1), 1)
        sizes = [min(most, self.number - done) for done in range(0, self.number, most)]
        jobs = list(zip(self.rng.spawn(len(sizes)), sizes, strict=True))
        found = []
        with progress.task("Comparing", self.number) as advance:
            for summaries in thread_map(lambda job: batch(*job), jobs):
                found.append(summaries)
                advance(len(summaries))
        return np.concatenate(found)


def whole_steps(ledger: Ledger) -> Cells:
    """A step whose history is cut short is left out, as its law depends on where sequences open."""
    times = ledger.times - ledger.cut_short
    return Cells(ledger.entry, ledger.unit, times).where(times > 0)


def steps_of(ledger: Ledger, deal: Deal) -> StepScores:
    return StepScores(whole_steps(ledger), owners(ledger.own.model.counts.ptr), deal)


def between_groups(steps: StepScores, words: WordScores | None, deal: Deal, draws: Draws) -> Trial:
    """The trial by dealing."""
    num_sides = deal.num_sides

    def scored(dealt: Weights) -> tuple[Weights, Weights]:
        contrasts = map(steps.against_the_rest, dealt[:num_sides])
        scores, summaries = steps.summed(contrasts, dealt.shape[2])
        if words is not None:
            lacks = [words.surprise(copies).max(axis=0, initial=0) for copies in dealt]
            summaries[:, LACK] = np.max(lacks, axis=0)
        return scores, summaries

    dealt_cells = deal.num_groups * len(deal.members)
    cells = max(dealt_cells, len(steps.entries), len(words.entries) if words else 0)
    cost = _COST_OF_A_CELL * dealt_cells + num_sides * steps.cost
    cost += deal.num_groups * words.cost if words else 0
    others = draws.summaries(lambda rng, size: scored(deal.drawn(rng, size))[1], cells, cost)
    scores, observed = scored(deal.observed())
    return Trial(scores[:, 0], np.concatenate([observed, others]))


def within_groups(
    steps: StepScores, words: WordScores, deal: Deal, draws: Draws, dealt: Trial
) -> Trial:
    """The trial by signs, for the same data as the trial that was `dealt`. Each group lacks each
    word by itself, with the chance that its surprise stands for."""
    groups = deal.observed()
    sides = [(own > 0, steps.against_the_rest(own)) for own in groups[: deal.num_sides]]
    lacks = -np.sort(-np.concatenate([words.if_lacking(own)[:, 0] for own in groups]))
    lacks = lacks[lacks > _ROUNDING]
    # Minus the logarithm of the chance that none of the greatest so many happens.
    hazard = np.cumsum(-np.log1p(-np.exp(-lacks)))
    # A unit draws the pooled law towards itself, by its share of the data, and so hides its excess.
    symbols = (deal.units.lengths * deal.scale)[deal.members, None]
    shown = np.maximum(1 - symbols / (deal.copies[deal.members] @ symbols), 0.5)

    def flipped(rng: np.random.Generator, size: int) -> Weights:
        signs = _signs(rng, deal, size) / shown
        of_all = steps.excess(signs)[0]
        contrasts = (
            side._replace(excess=steps.excess(signs * is_in)[0] - side.share_of_visits * of_all)
            for is_in, side in sides
        )
        summaries = steps.summed(contrasts, size)[1]
        summaries[:, LACK] = np.append(lacks, 0)[np.searchsorted(hazard, rng.exponential(1, size))]
        return summaries

    cells = max(len(deal.members), len(steps.entries))
    cost = deal.num_sides * (steps.cost + _COST_OF_A_CELL * len(deal.members))
    others = draws.summaries(flipped, cells, cost)
    return Trial(dealt.scores, np.concatenate([dealt.summaries[:1], others]))


def _signs(rng: np.random.Generator, deal: Deal, size: int) -> Weights:
    """For each member, the sum of a random sign for each of its copies."""
    copies = deal.copies[deal.members]
    return 2 * heads(rng, copies, size) - copies[:, None]


def against_a_law(steps: StepScores, deal: Deal, draws: Draws) -> tuple[Trial, Trial]:
    """Two trials, of which both must speak against the law.

    The first gives the excess of each unit a random sign, which allows for unlike individuals. But
    the excess of a rare step is far from symmetric. So the second draws what follows each context
    from the law itself, which is right however rare a step is.
    """
    copies = deal.copies[deal.members]
    variance = np.maximum(steps.spread, steps.binomial)
    visits = np.maximum(np.rint(steps.visits), 1).astype(np.int64)
    expected = visits * steps.law
    # Contexts with as many successors are drawn together, each as a row of its entries.
    width = np.bincount(steps.context)[steps.context]
    tables = [np.flatnonzero(width == w).reshape(-1, w) for w in np.unique(width).tolist()]

    def signed(signs: Weights) -> Weights:
        return np.asarray(steps.excess(signs)[0] ** 2 / variance)

    def deviance(counts: Weights) -> Weights:
        rest = np.maximum(visits - counts, 0)
        return 2 * (_surprise(counts, expected) + _surprise(rest, visits * (1 - steps.law)))

    def redrawn(rng: np.random.Generator, size: int) -> Weights:
        counts = np.empty((len(steps.entries), size))
        for table in tables:
            law = steps.law[table, 0]
            law /= law.sum(axis=1, keepdims=True)
            drawn = rng.multinomial(visits[table[:, 0], 0], law, (size, len(table)))
            counts[table] = np.moveaxis(drawn, 0, -1)
        return deviance(counts)

    def trial(observed: Weights, draw: Callable[[np.random.Generator, int], Weights]) -> Trial:
        def summed(scores: Weights) -> Weights:
            total = (scores * (1 - steps.law)).sum(axis=0)
            return np.column_stack([total, scores.max(axis=0, initial=0)])

        cells = max(len(copies), len(steps.entries))
        cost = steps.cost + _COST_OF_A_CELL * cells
        others = draws.summaries(lambda rng, size: summed(draw(rng, size)), cells, cost)
        return Trial(observed[:, 0], np.concatenate([summed(observed), others]))

    def flipped(rng: np.random.Generator, size: int) -> Weights:
        return signed(_signs(rng, deal, size))

    by_signs = trial(signed(copies[:, None].astype(float)), flipped)
    return by_signs, trial(deviance(steps.counts * visits / steps.visits), redrawn)


def _surprise(counts: Weights, expected: Weights) -> Weights:
    return np.asarray(counts * (np.log(np.where(counts > 0, counts, 1)) - np.log(expected)))


def _ratio(part: Weights, whole: Weights) -> Weights:
    return np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0)
