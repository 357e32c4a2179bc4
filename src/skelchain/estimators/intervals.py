"""How far a figure of a fitted kernel may be from its source's: the Bayesian bootstrap.

Each *draw* gives every sequence a random weight of mean 1, takes the laws from the weighted counts
and works the figure out again (Rubin, "The Bayesian bootstrap", 1981). No weight is 0, so the
contexts, the zeros and the classes stay. Without the data, each count is drawn by itself, which
assumes one law for all the sequences. The quantiles of the draws are too narrow or misplaced in
three ways, and each is mended:

- A spread that is judged from few units is itself uncertain. The weights vary so much more as
  Student's t is wider than the normal law.
- A context that few units visit hardly changes with their weights, and not at all if one does. Its
  counts are also drawn by themselves, by as much as is missing.
- The entropy of a fit is below its source's, and the draws are below the fit's by as much again.
  So the interval moves against the bias of the draws. They cannot show what unseen steps add to
  it, so the far end allows for twice as much.
"""

import math
import time
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from statistics import NormalDist
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from skelchain.counting.corpus import Corpus
from skelchain.counting.sample import CountOptions
from skelchain.counting.units import Units
from skelchain.estimators.ledger import Ledger, OwnCounts
from skelchain.estimators.model import EstimatedModel, recipe_of
from skelchain.estimators.refit import with_only_seen_steps
from skelchain.estimators.significance import checked_level
from skelchain.kernels.fitted import FittedModel, FittedTree, fitted_model_of
from skelchain.kernels.model import Kernel
from skelchain.runtime import progress
from skelchain.runtime.errors import LimitError, SkelchainError, SkelchainWarning, warn
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import checked_integer
from skelchain.runtime.objects import cached_property, face_over
from skelchain.runtime.parallel import spread_map
from skelchain.trees.alphabet import END, START
from skelchain.trees.arrays import TINY, Weights, group_sums, owners

Basis = Literal["sequence", "stretch", "count"]
# Where a number stands in a figure: the keys and positions that lead to it.
Path = tuple[Hashable, ...]

LEVEL = 0.95
DRAWS = 200
# With fewer sequences than the first, so many stretches stand in, none shorter than the last.
_FEWEST_UNITS = 5
_STRETCHES = 50
_SHORTEST_STRETCH = 10
# Longer data would need gigabytes to be held step by step.
_MOST_SYMBOLS = 3 * 10**7
_DRAWS_A_BATCH = 10
# A draw of fewer seconds is mostly Python, where threads only wait for each other.
_WORTH_THREADS = 0.02
_WORK_A_COUNT = 50
# Nothing is known of a figure but the time of a draw, which is charged at a generous rate.
_WORK_A_SECOND = 10**7
# An interval narrower than this share of its figure is rounding.
_NO_WIDTH = 1e-9
# A row of a table is known by one of these, since its place may depend on the figures.
_NAMES_OF_ROWS = "symbol", "word", "start", "outcome", "class"

NO_WIDTH = (
    "a figure whose interval has no width is fixed by the zeros of the fit, though a step that "
    "was never seen may be possible"
)


class Interval(NamedTuple):
    """What `interval` returns.

    Attributes
    ----------
    estimate
        The figure of the kernel itself.
    low, high
        The bounds, shaped like `estimate`. One is NaN if some draw lacks that figure.
    level : float
    unit : {"sequence", "stretch", "count"}
        What was taken for an independent observation.
    draws : int

    Examples
    --------
    >>> import skelchain as sc
    >>> found = sc.interval(sc.fit("aabb" * 50, 1), lambda kernel: kernel.law("a")["b"])
    >>> found.estimate, found.unit
    (0.5, 'count')
    """

    estimate: Any
    low: Any
    high: Any
    level: float
    unit: Basis
    draws: int


def interval(
    kernel: Kernel,
    figure: Callable[[Kernel], Any],
    *,
    data: Any = None,
    weights: Iterable[float] | None = None,
    level: float = LEVEL,
    draws: int = DRAWS,
    seed: int | None = 0,
    scheduler: Any = None,
) -> Interval:
    """A confidence interval for any figure of a fitted kernel.

    The kernel keeps its contexts and its zeros, and its laws are drawn again. The cost is that of
    the figure, `draws` times. Each interval holds by itself, and not all of them at once.

    Parameters
    ----------
    kernel : Kernel
        One that keeps its counts.
    figure : callable
        Takes a kernel and returns a number, or a mapping, list or array of them. It may be called
        on several threads at once.
    data : optional
        The sequences of the fit. Each is then one observation, so they may differ in their laws.
        Stretches stand in where there are fewer than five. Without `data` the counts are drawn,
        which assumes one law for all.
    weights : iterable of float, optional
        Those that the fit was given.
    level : float, default 0.95
    draws : int, default 200
    seed : int or None, default 0
        None gives other draws each time.
    scheduler : optional
        A Dask scheduler on which to draw. The answer is the same.

    Returns
    -------
    Interval

    Examples
    --------
    >>> import skelchain as sc
    >>> bouts = [list("aabab"), list("abbba"), list("baaab")] * 10
    >>> found = sc.interval(sc.fit(bouts, 1), lambda k: sc.stationary(k)[0].symbols, data=bouts)
    >>> [round(law["a"], 2) for law in (found.low, found.estimate, found.high)]
    [0.42, 0.51, 0.59]
    """
    if not callable(figure):
        raise SkelchainError("figure must be a function that takes a kernel")
    if weights is not None and data is None:
        raise SkelchainError("weights are those of the sequences; give data too")
    plan = Plan(level, draws, seed, scheduler)
    resampler = Resampler.of(kernel, plan, data, weights)
    estimate = figure(kernel)
    values = numbers_in(estimate, Real)
    if not values:
        shown = " ".join(f"{estimate!r:.80}".split())
        raise SkelchainError(
            f"figure must return a number, or a mapping or list of them, not {shown}; return one "
            "of its attributes, or make it a list or a dict"
        )
    bounds = resampler.bounds(values, lambda drawn: numbers_in(figure(drawn), Real))
    if any(low == high for low, high in bounds.values()):
        warn(NO_WIDTH)
    elif resampler.model.smoothing is not None and _rests_on_unseen(resampler, figure, values):
        warn("a figure rests on steps that were never seen, whose chance no draw can judge")

    def side(which: int) -> Any:
        return rebuilt(estimate, Real, lambda path, _: bounds.get(path, (math.nan,) * 2)[which])

    return Interval(estimate, side(0), side(1), plan.level, resampler.unit, plan.draws)


def _rests_on_unseen(
    resampler: "Resampler", figure: Callable[[Kernel], Any], values: Mapping[Path, float]
) -> bool:
    try:
        with warnings.catch_warnings(action="ignore", category=SkelchainWarning):
            seen = numbers_in(figure(with_only_seen_steps(resampler.model)), Real)
    except (SkelchainError, LookupError):  # without those steps there is no such figure
        return True
    return any(abs(seen.get(path, 0)) < abs(value) / 2 for path, value in values.items())


def rebuilt(value: Any, number: type, change: Callable[[Path, float], Any], path: Path = ()) -> Any:
    """A copy of nested mappings, lists, rows and arrays, in which each `number` is changed."""
    if isinstance(value, number) and not isinstance(value, bool):
        return change(path, cast(float, value))
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        return np.array(rebuilt(value.astype(float).tolist(), number, change, path))
    if isinstance(value, Mapping):
        return {key: rebuilt(item, number, change, (*path, key)) for key, item in value.items()}
    if hasattr(value, "_asdict"):  # its whole numbers are names, such as symbols
        return type(value)(**rebuilt(value._asdict(), float, change, path))
    if isinstance(value, list | tuple):
        names = enumerate(map(_name_of, value))
        items = (
            rebuilt(value[place], number, change, (*path, place if name is None else name))
            for place, name in names
        )
        return tuple(items) if isinstance(value, tuple) else list(items)
    return value


def _name_of(row: Any) -> Hashable:
    fields = row._asdict() if hasattr(row, "_asdict") else row
    if isinstance(fields, Mapping):
        for key in _NAMES_OF_ROWS:
            if isinstance(name := fields.get(key), str | int | tuple):
                return key, name
    return None


def numbers_in(value: Any, number: type) -> dict[Path, float]:
    found: dict[Path, float] = {}
    rebuilt(value, number, found.setdefault)
    return found


@dataclass(frozen=True)
class Plan:
    """With `seconds`, draws that would take longer are refused."""

    level: float = LEVEL
    draws: int = DRAWS
    seed: int | None = 0
    scheduler: Any = None
    seconds: float = math.inf

    def __post_init__(self) -> None:
        checked_level(self.level, "level")
        fewest = max(math.ceil(round(2 / (1 - self.level), 6)) - 1, _DRAWS_A_BATCH)
        if checked_integer("draws", self.draws, 1) < fewest:
            raise SkelchainError(f"a level of {self.level} needs at least {fewest:,} draws")
        if self.seed is not None:
            checked_integer("seed", self.seed)


@dataclass(frozen=True, eq=False)
class Resampler:
    """Draws kernels by the units of a `ledger`, or without one from the counts."""

    plan: Plan
    own: OwnCounts
    ledger: Ledger | None

    @classmethod
    def of(
        cls, kernel: Kernel, plan: Plan, data: Any = None, weights: Iterable[float] | None = None
    ) -> "Resampler":
        model = fitted_model_of(kernel)
        if model is None:
            raise SkelchainError(
                "an interval needs counts, and this kernel has only probabilities; fit a context "
                "tree to the sequences (--order, with no --lags, --top-k, --top-p or --min-p), or "
                "read a table of counts"
            )
        recipe = recipe_of(model)
        if data is not None and recipe is None and model.times_counted > 1:
            raise SkelchainError("a saved kernel does not know how it was counted; fit it again")
        counting = recipe.counting if recipe else _counting_of(model)
        if isinstance(model, EstimatedModel):
            model = replace(model, recipe=None, is_drawn=True)
        if data is not None:
            with warnings.catch_warnings(action="ignore", category=SkelchainWarning):  # as `fit`
                units = _units_of(replace(counting, weights=weights).corpus_of(data), model)
                if units is not None:
                    ledger = Ledger.of(model, units, counting)  # this refuses other data
                    if _effective_number(units) >= _FEWEST_UNITS:
                        return cls(plan, ledger.own, ledger)
        if not model.observed.are_whole():
            warn("some counts are not whole numbers; a count of w is taken for w observations")
        return cls(plan, OwnCounts(model), None)

    @property
    def model(self) -> FittedModel:
        return self.own.model

    @property
    def unit(self) -> Basis:
        return "count" if self.ledger is None else self.ledger.units.kind

    @cached_property
    def _widening(self) -> float:
        """The variance of a unit's weight."""
        if self.ledger is None:
            return 1.0
        from scipy.special import stdtrit

        n, tail = _effective_number(self.ledger.units), (1 + self.plan.level) / 2
        return float(stdtrit(n - 1, tail) / NormalDist().inv_cdf(tail)) ** 2 * n / (n - 1)

    @cached_property
    def _observations(self) -> Weights:
        """For each entry, the number of observations whose noise it gets by itself."""
        if self.ledger is None:
            return self.own.values / self.model.times_counted
        ledger, units = self.ledger, self.ledger.units
        node = owners(self.model.counts.ptr).astype(np.int64)
        pairs, which = np.unique(node[ledger.entry] * len(units) + ledger.unit, return_inverse=True)
        context, unit = np.divmod(pairs, len(units))
        visits = np.bincount(which, ledger.times) * units.weight[unit]
        size = len(self.model.counts.trie)
        squares = group_sums(context, visits**2 / np.maximum(units.copies[unit], 1), size)
        visitors = group_sums(context, visits, size) ** 2 / np.maximum(squares, TINY)
        # The weights of n units give (n - 1) / (n + 1) of the variance.
        return ledger.counts(units.copies) * (visitors[node] + 1) / 2 / self.model.times_counted

    def draw(self, seed: np.random.SeedSequence) -> Kernel:
        rng = np.random.default_rng(seed)
        growth = _around_one(rng, self._observations)
        if self.ledger is not None:
            units = self.ledger.units
            weight = units.weight * _around_one(rng, units.copies / self._widening)
            growth *= self.ledger.growth(weight)
        model = self.own.model_with(self.own.values * growth)
        if (starts := model.starts) is not None:
            changes = np.maximum(_around_one(rng, starts.weights / self._widening), TINY)
            model = replace(model, starts=replace(starts, weights=starts.weights * changes))
        return face_over(FittedTree, model)

    def bounds(
        self, values: Mapping[Path, float], figures: Callable[[Kernel], Mapping[Path, float]]
    ) -> dict[Path, tuple[float, float]]:
        """For those of `values` that are among the finite `figures` of every draw."""
        plan = self.plan
        require("work", plan.draws * len(self.own.values) * _WORK_A_COUNT, "drawing the laws again")
        require("cells", plan.draws * len(values), "keeping every figure of every draw")
        portable = replace(self, plan=replace(plan, scheduler=None))
        rows = partial(_rows, portable, figures, list(values))
        with warnings.catch_warnings(action="ignore", category=SkelchainWarning):  # said once
            table = np.concatenate(list(self._batches(rows)))
        estimate = np.array(list(values.values()), float)
        is_known = np.isfinite(table).all(axis=0) & np.isfinite(estimate)
        low, high = _limits(estimate[is_known], table[:, is_known], plan.level, self._widening)
        paths = [path for path, known in zip(values, is_known, strict=True) if known]
        return dict(zip(paths, zip(low.tolist(), high.tolist(), strict=True), strict=True))

    def _batches(
        self, rows: Callable[[list[np.random.SeedSequence]], Weights]
    ) -> Iterator[Weights]:
        """Each draw has a seed of its own, so it is the same wherever it is made."""
        plan = self.plan
        seeds = np.random.SeedSequence(plan.seed).spawn(plan.draws)
        with progress.task("Drawing the laws again", plan.draws) as advance:
            yield rows(seeds[:1])  # this also fills every cache
            began = time.perf_counter()
            yield rows(seeds[1:2])
            seconds = time.perf_counter() - began
            if seconds * plan.draws > plan.seconds:
                raise LimitError(f"they would take about {seconds * plan.draws:,.0f} seconds")
            require("work", int(seconds * plan.draws * _WORK_A_SECOND), "the figure of every draw")
            advance(2)
            batches = [seeds[i : i + _DRAWS_A_BATCH] for i in range(2, plan.draws, _DRAWS_A_BATCH)]
            is_light = plan.scheduler is None and seconds < _WORTH_THREADS
            tables = map(rows, batches) if is_light else spread_map(rows, batches, plan.scheduler)
            for table in tables:
                advance(len(table))
                yield table


def _rows(
    resampler: Resampler,
    figures: Callable[[Kernel], Mapping[Path, float]],
    paths: list[Path],
    seeds: list[np.random.SeedSequence],
) -> Weights:
    drawn = (figures(resampler.draw(seed)) for seed in seeds)
    return np.array([[found.get(path, math.nan) for path in paths] for found in drawn], float)


def _counting_of(model: FittedModel) -> CountOptions:
    """How a saved fit was counted, as far as it shows. The ledger checks it."""
    names = model.alphabet.decode(model.fixed)
    absorbing = tuple(name for name in names if name not in (START, END))
    is_cut_short = model.ends == "open" or model.may_be_unfinished
    return CountOptions(model.ends, absorbing=absorbing if is_cut_short else ())


def _units_of(corpus: Corpus, model: FittedModel) -> Units | None:
    """None if the data is too long to hold."""
    may_be_long = min(corpus.size or math.inf, model.symbol_counts.weights.sum()) > _MOST_SYMBOLS
    if may_be_long and sum(len(block.codes) for block in corpus.blocks()) > _MOST_SYMBOLS:
        return None
    units = Units.of(corpus)
    if _effective_number(units) < _FEWEST_UNITS:
        shortest = max(_SHORTEST_STRETCH, model.order)
        units = units.cut(int(np.clip(units.lengths.sum() // shortest, 1, _STRETCHES)))
    return units


def _effective_number(units: Units) -> float:
    """How many equal units would be as good (Kish)."""
    sizes = units.lengths * (units.weight / units.weight.max())
    return round(float(sizes.sum() ** 2 / (sizes**2 / np.maximum(units.copies, 1)).sum()), 6)


def _around_one(rng: np.random.Generator, observations: Weights) -> Weights:
    """The mean of so many exponential weights, or 1 for none."""
    shape = np.maximum(observations, TINY)
    return np.where(observations > 0, rng.standard_gamma(shape) / shape, 1.0)


def _limits(
    estimate: Weights, table: Weights, level: float, widening: float
) -> tuple[Weights, Weights]:
    """The bounds for each column of draws."""
    tail = (1 - level) / 2
    low, median, high = np.quantile(table, [tail, 0.5, 1 - tail], axis=0, method="weibull")
    # A skewed law parts its mean from its median without any bias, so only what both show counts,
    # and only as far as it is beyond the noise of the draws.
    offsets = np.array([table.mean(axis=0), median]) - estimate
    shared = np.median([*offsets, np.zeros(len(estimate))], axis=0)
    noise = (high - low) / 4 / math.sqrt(len(table))
    bias = np.sign(shared) * np.where(abs(shared) > 2 * noise, abs(shared), 0)
    shift = bias * (1 + 1 / widening)
    low, high = low - np.maximum(bias / widening, 0), high - np.minimum(bias / widening, 0)
    # A chance stays a chance.
    floor = np.where(table.min(axis=0, initial=0) >= 0, 0, -np.inf)
    ceiling = np.where(
        (table.max(axis=0, initial=0) <= 1) & (abs(shift) < (high - low) / 2), 1, np.inf
    )
    is_fixed = high - low <= _NO_WIDTH * np.where(estimate, abs(estimate), _NO_WIDTH)
    low = np.minimum(np.maximum(low - shift, floor), estimate)
    high = np.maximum(np.minimum(high - shift, ceiling), estimate)
    return np.where(is_fixed, estimate, low), np.where(is_fixed, estimate, high)
