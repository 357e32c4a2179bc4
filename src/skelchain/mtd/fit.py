"""From sequences to the most likely MTD model, by expectation-maximisation.

The hidden variable is the *part*, a lag or the independent law, that each symbol came from (Lebre
and Bourguignon, "An EM algorithm for estimation in the mixture transition distribution model"). A
step shares each observation among the parts in proportion to the chance that each gives it, and
makes new weights and matrices from those shares. The log-likelihood is concave in the weighted
matrices, so the steps approach a global maximum from any positive start.

A *cell* is a triple of a part, a past symbol and a following one that occurs in the data. All other
entries are zero throughout, so a step does not depend on the size of the alphabet. The steps make a
needless cell small but never zero, and the verdict depends on zeros. So in the end small cells are
set to zero, if the likelihood does not fall by it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skelchain.counting.corpus import as_corpus, in_memory
from skelchain.kernels.absorbing import absorbing_codes
from skelchain.kernels.model import Model, resolve_order
from skelchain.mtd.kernel import MTD
from skelchain.mtd.lag_graph import LagGraph, closed_components
from skelchain.mtd.laws import LagMatrix, MTDLaws
from skelchain.runtime import progress
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.limits import limit, require
from skelchain.runtime.numbers import checked_float, checked_integer, counted
from skelchain.runtime.objects import face_over
from skelchain.trees.alphabet import Alphabet, Symbol, printable
from skelchain.trees.arrays import Codes, Entries, Pointers, Weights, from_digits, row_keys

# Expected counts below which cells are offered for zeroing, boldest first.
_ZERO_BELOW = (0.5, 1e-2, 1e-4, 1e-8)
# After zeroing, the other cells get this many steps to take up the slack.
_STEPS_TO_RECOVER = 20
# A log-likelihood that is lower by less than this share is the same but for rounding.
_ROUNDING = 1e-14

_DEAD_ENDS_SHOWN = 5


@dataclass(frozen=True, eq=False)
class FittedMTDModel(Model[MTDLaws]):
    log_likelihoods: tuple[float, ...]


class FittedMTD(MTD):
    """What `fit_mtd` returns: an `MTD` that remembers how its fit went.

    Attributes
    ----------
    log_likelihoods : tuple of float
        The log-likelihood at the start and after each step of the fit.

    Examples
    --------
    >>> kernel = fit_mtd("aab" * 50, lags=[1, 3])
    >>> kernel
    <FittedMTD: order 3, 2 symbols, lags 1, 3>
    >>> round(kernel.log_likelihoods[0], 1), round(kernel.log_likelihoods[-1], 1)
    (-28.2, 0.0)
    """

    _record: FittedMTDModel

    @property
    def log_likelihoods(self) -> tuple[float, ...]:
        """The log-likelihood at the start and after each step of the fit."""
        return self._record.log_likelihoods


def fit_mtd(
    sequences: Any,
    lags: Iterable[int],
    *,
    independent: bool = False,
    absorbing: Symbol | Iterable[Symbol] | None = None,
    alphabet: Iterable[Symbol] | None = None,
    weights: Iterable[float] | None = None,
    tolerance: float = 1e-10,
    max_steps: int = 10_000,
) -> FittedMTD:
    """The most likely MTD model with a matrix for each lag, by expectation-maximisation.

    The likelihood is that of each sequence given its first max(lags) symbols. A step costs the
    number of distinct windows times the number of lags, and the matrices are kept sparse.

    Parameters
    ----------
    sequences : sequences
        As `fit` takes them.
    lags : iterable of int
        How far back the next symbol may look.
    independent : bool, default False
        Whether to add a part that looks at no symbol.
    absorbing : symbol or iterable of symbols, optional
        Once reached, such a symbol repeats for ever. Transitions out of it are not counted.
    alphabet : iterable of symbols, optional
        By default the symbols that occur, sorted.
    weights : iterable of float, optional
        How many times each sequence counts.
    tolerance : float, default 1e-10
        Steps end when one gains less than this per symbol. Entries that then account for less than
        half an observation become exactly zero if the log-likelihood does not fall, and the steps
        go on.
    max_steps : int, default 10000
        The fit stops here, or at the limit `work`, with a warning if it has not settled.

    Returns
    -------
    FittedMTD
        A row that the data says nothing about has the overall frequencies of the symbols.

    Warns
    -----
    SkelchainWarning
        If the recurrent classes depend on such a row for a symbol seen only where the data ends.

    Examples
    --------
    >>> fit_mtd("aabb" * 50, lags=[2]).law("ab")
    {'b': 1.0}
    >>> fit_mtd(["abaD", "babD"], lags=[1, 2], absorbing="D").law("aD")
    {'D': 1.0}
    """
    chosen_lags = _checked_lags(lags)
    tolerance = checked_float("tolerance", tolerance)
    max_steps = checked_integer("max_steps", max_steps, 1)
    given_alphabet = None if alphabet is None else Alphabet(alphabet)
    symbols, text, weight = in_memory(as_corpus(sequences, weights), given_alphabet)
    codes = absorbing_codes(symbols, () if absorbing is None else absorbing).astype(np.int32)

    positions = _scored_positions(text, chosen_lags[-1], codes)
    require("cells", (len(chosen_lags) + independent) * len(positions), "fitting the MTD model")
    windows = text[positions[:, None] - np.array([0, *chosen_lags])]
    if independent:
        windows = np.pad(windows, ((0, 0), (0, 1)))
    data = _Observations(windows, weight[positions], len(symbols))
    estimate = _maximize_likelihood(data, tolerance, max_steps)

    laws = _laws_of(data, estimate.counts, chosen_lags, codes)
    _warn_of_dead_ends(laws, data, symbols)
    order = resolve_order(None, chosen_lags[-1], "the largest lag")
    return face_over(FittedMTD, FittedMTDModel(symbols, order, laws, estimate.log_likelihoods))


def _checked_lags(lags: object) -> tuple[int, ...]:
    given = lags if isinstance(lags, Iterable) else ()
    distinct = {checked_integer("a lag", lag, 1) for lag in given}
    if not distinct:
        raise SkelchainError("lags must list at least one lag, such as [1, 2]")
    return tuple(sorted(distinct))


def _scored_positions(text: Codes, longest_lag: int, absorbing: Codes) -> Pointers:
    """Those with `longest_lag` symbols before them, of which the last does not absorb."""
    breaks = np.flatnonzero(text < 0)
    positions = np.flatnonzero(text >= 0)
    last_break = breaks[np.searchsorted(breaks, positions) - 1]
    positions = positions[positions - last_break > longest_lag]
    if not len(positions):
        raise SkelchainError(f"no sequence is longer than the largest lag, {longest_lag:,}")
    positions = positions[~np.isin(text[positions - 1], absorbing)]
    if not len(positions):
        raise SkelchainError(
            f"every sequence is absorbed within the largest lag, {longest_lag:,}; use shorter lags"
        )
    return positions


class _Expectation(NamedTuple):
    """The log-likelihood of a model, and how often it expects that each cell was used."""

    log_likelihood: float
    counts: Weights


class _Estimate(NamedTuple):
    """The expected `counts` that the last model is made from, and each step's log-likelihood."""

    counts: Weights
    log_likelihoods: tuple[float, ...]


class _Observations:
    """The distinct windows of the data with their weights, and the cell of each in each part.

    A row of `windows` is a symbol, and then the past symbol that each part sees. The independent
    part always sees 0. A *row* of the model is numbered part * n + past symbol.
    """

    def __init__(self, windows: Codes, weights: Weights, n: int) -> None:
        self.n = n
        self.num_parts = windows.shape[1] - 1
        fits_an_integer = n ** windows.shape[1] < 2**63
        keys = from_digits(windows, n) if fits_an_integer else row_keys(windows)
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        distinct = windows[first].astype(np.int64)
        following = distinct[:, 0]
        self._weights = np.bincount(which, weights)
        self.total = float(self._weights.sum())
        self.frequencies = np.bincount(following, self._weights, n) / self.total

        rows = np.arange(self.num_parts)[:, None] * n + distinct[:, 1:].T
        cells, cell_of = np.unique((rows * n + following).ravel(), return_inverse=True)
        self._cell_of = cell_of.reshape(rows.shape)
        self.step_cost = rows.size
        self._row = cells // n
        self._symbol = cells % n
        self._part = self._row // n
        self._fallback = self.frequencies[self._symbol]

    def _tally(self, amounts: Weights) -> Weights:
        """The sum for each cell, of an amount for each part and window."""
        sums = np.bincount(self._cell_of.ravel(), amounts.ravel(), len(self._row))
        return np.asarray(sums, np.float64)

    def pair_counts(self) -> Weights:
        """How often each cell occurs."""
        return self._tally(np.tile(self._weights, (self.num_parts, 1)))

    def row_sums(self, counts: Weights) -> Weights:
        """The total of each part and past symbol, with a row for each part."""
        sums = np.bincount(self._row, counts, self.num_parts * self.n)
        return np.asarray(sums, np.float64).reshape(-1, self.n)

    def part_weights(self, counts: Weights) -> Weights:
        totals = self.row_sums(counts).sum(axis=1)
        return np.asarray(totals / totals.sum())

    def step(self, counts: Weights) -> _Expectation:
        """Make the likeliest model for these counts, and take expectations under it.

        A row without counts gets the frequencies of the symbols.
        """
        row_sums = self.row_sums(counts)
        part_sums = row_sums.sum(axis=1)
        row_sum = row_sums.ravel()[self._row]
        model = np.divide(counts, row_sum, out=self._fallback.copy(), where=row_sum > 0)
        model *= (part_sums / part_sums.sum())[self._part]

        by_part = model[self._cell_of]
        chance = by_part.sum(axis=0)
        if not chance.all():
            return _Expectation(-np.inf, counts)
        by_part *= self._weights / chance
        return _Expectation(float((self._weights * np.log(chance)).sum()), self._tally(by_part))

    def matrix(self, counts: Weights, part: int) -> LagMatrix:
        """The matrix of one part in the model that `step` makes. Rows without counts share one."""
        row_sums = self.row_sums(counts)[part]
        cells = np.flatnonzero((self._part == part) & (counts > 0))
        past = self._row[cells] % self.n
        own = Entries(past, self._symbol[cells], counts[cells] / row_sums[past])
        shared = Entries(np.full(self.n, self.n), np.arange(self.n), self.frequencies)
        row_of = np.where(row_sums > 0, np.arange(self.n), self.n)
        return LagMatrix.of(Entries.concatenated([own, shared]), row_of)


def _maximize_likelihood(data: _Observations, tolerance: float, max_steps: int) -> _Estimate:
    """Take steps until one gains less than `tolerance` a symbol and no cell can be made zero."""
    counts = data.pair_counts()
    log_likelihood, next_counts = data.step(counts)
    log_likelihoods = [log_likelihood]
    num_steps = min(max_steps, limit("work") // data.step_cost)
    with progress.task("Fitting the MTD model") as advance:
        for _ in range(num_steps):
            counts = next_counts
            log_likelihood, next_counts = data.step(counts)
            gain = log_likelihood - log_likelihoods[-1]
            log_likelihoods.append(log_likelihood)
            advance(1)
            if gain <= tolerance * data.total:
                sparser = _with_more_zeros(data, _Expectation(log_likelihood, next_counts))
                if sparser is None:
                    break
                next_counts = sparser
        else:
            bound = "max_steps" if num_steps == max_steps else "the limit with --limit work=N"
            warn(f"the fit had not settled after {num_steps:,} steps; raise {bound}")
    return _Estimate(counts, tuple(log_likelihoods))


def _with_more_zeros(data: _Observations, converged: _Expectation) -> Weights | None:
    """The counts with the negligible ones at zero, if some can be without loss."""
    least_acceptable = converged.log_likelihood - _ROUNDING * abs(converged.log_likelihood)
    is_positive = converged.counts > 0
    for threshold in _ZERO_BELOW:
        is_small = is_positive & (converged.counts < threshold)
        if not is_small.any() or is_small[is_positive].all():
            continue
        counts = np.where(is_small, 0, converged.counts)
        for _ in range(_STEPS_TO_RECOVER):
            trial = data.step(counts)
            if trial.log_likelihood >= least_acceptable:
                return counts
            if trial.log_likelihood == -np.inf:
                break
            counts = trial.counts
    return None


def _laws_of(
    data: _Observations, counts: Weights, lags: tuple[int, ...], absorbing: Codes
) -> MTDLaws:
    weights = data.part_weights(counts)
    matrices = tuple(data.matrix(counts, part) for part in range(len(lags)))
    base_weight = 0.0
    base = np.zeros(data.n)
    if data.num_parts > len(lags):
        base_weight = float(weights[-1])
        law = data.matrix(counts, len(lags)).row(0)
        base[law.symbols] = law.weights
    return MTDLaws(lags, weights[: len(lags)], matrices, base_weight, base, absorbing)


def _warn_of_dead_ends(laws: MTDLaws, data: _Observations, alphabet: Alphabet) -> None:
    """Warn if the lag graph has other closed components or periods without the invented rows.

    A dead end is a symbol that the model can produce, and that some lag never saw followed.
    """
    was_followed = dict(zip(laws.lags, data.row_sums(data.pair_counts()) > 0, strict=False))
    can_need_a_row = (data.frequencies > 0) & ~laws.is_absorbing
    is_invented = np.zeros((laws.n, len(laws.links)), bool)
    for index, link in enumerate(laws.links):
        if link.matrix is laws.terms.get(link.lag):  # and not the independent part
            is_invented[:, index] = can_need_a_row & ~was_followed[link.lag]
    if not is_invented.any():
        return

    is_absorbed = np.broadcast_to(laws.is_absorbing[:, None], is_invented.shape)
    lag_graph = LagGraph.of(laws.links)
    fitted = closed_components(lag_graph.without(is_absorbed))
    observed = closed_components(lag_graph.without(is_absorbed | is_invented))
    if np.array_equal(fitted.of, observed.of) and np.array_equal(fitted.period, observed.period):
        return
    dead_ends = alphabet.decode(np.flatnonzero(is_invented.any(axis=1)))
    shown = " ".join(map(printable, dead_ends[:_DEAD_ENDS_SHOWN]))
    if len(dead_ends) > _DEAD_ENDS_SHOWN:
        shown += " ..."
    warn(
        f"dead ends: {counted(len(dead_ends), 'symbol')} ({shown}) seen only where a sequence "
        "ends within a lag. The fit invents a way on, and the recurrent classes depend on it; if "
        "the sequences stop there for good, use absorbing= (--absorbing)"
    )
