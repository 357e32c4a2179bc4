"""Paths, stationary laws and forecasts of an MTD model, without expanding it.

A path follows the definition: draw a lag by its weight, then a symbol from that lag's matrix.

Taking expectations in the definition gives a linear recurrence for the law of the symbol at time t:
mu(t) = the sum over lags l of mu(t - l) T_l, where T_l is the lag's matrix times its weight. So the
symbol frequencies of a stationary law are stationary for the sum of the T_l, the mean matrix. That
has one stationary law on each closed component of the lag graph, and a class has the average of
those of its strands' components. The chances of longer words need the expanded model.

A forecast runs the same recurrence. A *window* holds the last K terms of some solutions, as an
array [time, solution, symbol]. Far steps go by the *response* G, the matrix solution with G(0) = I
that is zero before. If F(j) is what a window that ends at time t feeds directly into time t + j,
then mu(t + s) is the sum over j = 1, ..., K of F(j) G(s - j). Applied to G itself, that doubles s.
Nothing is subtracted, so small probabilities keep their relative accuracy.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from skelchain.kernels.model import Laws, Model, Starts
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.linalg.stationary import solve
from skelchain.long_run.chain import CHUNK, afford_paths, choose
from skelchain.long_run.class_law import ClassLaw, ClassLaws, automaton_laws
from skelchain.long_run.forecast import ForecastRequest, forecast_symbols
from skelchain.long_run.simulation import Request
from skelchain.mtd import mixture_loops
from skelchain.mtd.decomposition import Orbits
from skelchain.mtd.laws import LagMatrix, MTDLaws
from skelchain.mtd.mixture_loops import Sampler, StackedParts
from skelchain.runtime import progress, work
from skelchain.runtime.errors import LimitError
from skelchain.runtime.limits import limit, require
from skelchain.runtime.objects import cached_property
from skelchain.structure.classes import decomposition_of
from skelchain.trees.arrays import (
    AnyArray,
    Codes,
    Entries,
    Integers,
    Row,
    SparseRows,
    Weights,
    pointers,
    shares,
)

_DRAWS_AT_ONCE = 256
# Of one symbol, back through its lag.
_COST_OF_TRACING = 200

# The number of the independent part in `StackedParts`.
_INDEPENDENT = 0

_FORECASTING = "forecasting the MTD model"
# Single steps are taken in batches of about this many probabilities.
_CELLS_IN_A_BATCH = 2**20
# Dense matrix products do about this many multiplications in the time of one sparse one.
_DENSE_SPEEDUP = 8


def _stacked(laws: MTDLaws) -> StackedParts:
    active = np.flatnonzero(laws.weights > 0).tolist()
    matrices = [LagMatrix.constant(laws.base), *(laws.matrices[i] for i in active)]
    first_row = pointers([matrix.num_rows for matrix in matrices])
    rows = SparseRows(
        pointers(np.concatenate([np.diff(matrix.rows.ptr) for matrix in matrices])),
        np.concatenate([matrix.rows.symbol for matrix in matrices]),
        np.concatenate([matrix.rows.weight for matrix in matrices]),
    )
    return StackedParts(
        lags=np.array([1, *(laws.lags[i] for i in active)], np.int64),
        weights=np.append(laws.base_weight, laws.weights[active]),
        row_of=np.array([matrix.row_of for matrix in matrices]) + first_row[:-1, None],
        rows=rows,
    )


class _MTDWalker:
    """Draws from a row by inverting `bounds`, the running sums of its entries."""

    def __init__(self, laws: MTDLaws, order: int) -> None:
        self.order = order
        self.parts = _stacked(laws)
        self.bounds = mixture_loops.running_shares(self.parts.rows.ptr, self.parts.rows.weight)
        self._sampler = Sampler(self.parts, self.bounds, laws.is_absorbing.astype(np.uint8))

    def walk(self, histories: Codes, length: int, rng: np.random.Generator) -> Codes:
        """The codes of `length` symbols after each row of `histories`."""
        paths = np.pad(histories.astype(np.int32), ((0, 0), (0, length)))
        with progress.task("Simulating", len(paths) * length) as advance:
            for path in paths:
                for low in range(self.order, len(path), CHUNK):
                    count = min(CHUNK, len(path) - low)
                    parts = choose(self.parts.weights, count, rng)
                    mixture_loops.extend(self._sampler, path, low, parts, rng.random(count))
                    advance(count)
        return paths[:, self.order :]

    def stationary_history(self, rng: np.random.Generator) -> Codes:
        """An exact draw: trace each symbol back through its lags to an independent one."""
        mean_trail = 1 / self.parts.weights[_INDEPENDENT]
        require("items", int(self.order + mean_trail), "tracing a stationary history back")
        parts = _stream(partial(choose, self.parts.weights, rng=rng))
        draws = _stream(rng.random)
        lags = self.parts.lags.tolist()
        symbol_at: dict[int, int] = {}
        for time in range(self.order):
            trail = []
            back = time
            while back not in symbol_at:
                part = next(parts)
                trail.append((back, part))
                if part == _INDEPENDENT:
                    break
                back -= lags[part]
            for back, part in reversed(trail):
                past = symbol_at.get(back - lags[part], 0)
                symbol_at[back] = self._symbol_after(part, past, next(draws))
        work.charge(_COST_OF_TRACING * len(symbol_at))
        return np.array([symbol_at[time] for time in range(self.order)], np.int32)

    def _symbol_after(self, part: int, past: int, draw: float) -> int:
        rows = self.parts.rows
        row = self.parts.row_of[part, past]
        entries = slice(rows.ptr[row], rows.ptr[row + 1])
        return int(rows.symbol[entries][self.bounds[entries].searchsorted(draw, "right")])


def _stream(draw: Callable[[int], AnyArray]) -> Iterator[Any]:
    while True:
        yield from draw(_DRAWS_AT_ONCE).tolist()


def continue_mtd(laws: MTDLaws, model: Model[Laws], request: Request) -> AnyArray:
    afford_paths(len(request.chosen), request.length + model.order)
    histories = request.histories[request.chosen]
    codes = _MTDWalker(laws, model.order).walk(histories, request.length, request.rng)
    return np.asarray(model.alphabet.labels[codes])


def mtd_class_laws(laws: MTDLaws, model: Model[Laws]) -> ClassLaws:
    try:
        return automaton_laws(laws, model)
    except LimitError:
        orbits = decomposition_of(model).recurrent
    assert isinstance(orbits, Orbits)
    return ClassLaws(len(orbits.keys()), partial(UnexpandedLaw, laws, orbits, model))


class UnexpandedLaw(ClassLaw):
    """It knows its symbol frequencies, and all about a class that is one cycle."""

    def __init__(self, laws: MTDLaws, orbits: Orbits, model: Model[Laws], position: int) -> None:
        super().__init__(model, position)
        self._laws = laws
        self._orbits = orbits
        self._key = orbits.keys()[position]

    @cached_property
    def _marginal(self) -> tuple[Weights, float]:
        """The frequency of every symbol, and the largest residual of the solves."""
        frequencies = np.zeros(self._laws.n)
        if self._orbits.is_absorbed(self._key):
            frequencies[self._key[0]] = 1
            return frequencies, 0.0
        component_of = self._orbits.strand.phases.component
        worst_residual = 0.0
        for component, num_strands in Counter(component_of[list(self._key)].tolist()).items():
            symbols = np.flatnonzero(component_of == component)
            law, residual = _mean_matrix_law(self._laws, symbols)
            frequencies[symbols] = law * (num_strands / len(self._key))
            worst_residual = max(worst_residual, residual)
        return frequencies, worst_residual

    @property
    def residual(self) -> float:
        return self._marginal[1]

    @property
    def frequencies(self) -> Row:
        frequencies = self._marginal[0]
        return Row(np.flatnonzero(frequencies), frequencies[frequencies > 0])

    @cached_property
    def _cycle(self) -> Codes | None:
        """One period of the only sequence in the class, if there is just one."""
        return self._orbits.cycle(self._key) if self._orbits.is_one_cycle(self._key) else None

    @property
    def entropy_rate(self) -> float:
        return super().entropy_rate if self._cycle is None else 0.0

    def chance(self, word: Codes) -> ExtendedFloats:
        if len(word) == 1:
            return ExtendedFloats.of(self._marginal[0][word])
        if self._cycle is None:
            return super().chance(word)
        starts = np.arange(len(self._cycle))
        for offset, symbol in enumerate(word):
            starts = starts[self._cycle.take(starts + offset, mode="wrap") == symbol]
        return ExtendedFloats.of(np.array([len(starts) / len(self._cycle)]))

    def draw(self, count: int, length: int, rng: np.random.Generator) -> AnyArray:
        afford_paths(count, length + self.model.order)
        if self._cycle is not None:
            starts = rng.integers(len(self._cycle), size=(count, 1))
            codes = self._cycle[(starts + np.arange(length)) % len(self._cycle)]
        elif self._laws.base_weight:
            walker = _MTDWalker(self._laws, self.model.order)
            draws = work.each(range(count), "drawing stationary histories", 0)
            histories = np.array([walker.stationary_history(rng) for _ in draws], np.int32)
            codes = walker.walk(histories.reshape(count, walker.order), length, rng)
        else:
            try:
                return super().draw(count, length, rng)
            except LimitError as error:
                raise LimitError(f"give a history to start from, since {error}") from None
        return np.asarray(self.model.alphabet.labels[codes])


def _mean_matrix_law(laws: MTDLaws, symbols: Integers) -> tuple[Weights, float]:
    """The stationary law of the mean matrix on one closed component, and its residual.

    The chain that is solved goes from a symbol to one of its stored rows and from there to a
    symbol, so a row that many symbols share has its edges once.
    """
    parts = list(zip(laws.weights.tolist(), laws.matrices, strict=True))
    parts.append((laws.base_weight, LagMatrix.constant(laws.base)))
    total_weight = sum(weight for weight, _ in parts)
    num_nodes = len(symbols)
    edges = []
    for weight, matrix in parts:
        if weight > 0:
            used, row_of = np.unique(matrix.row_of[symbols], return_inverse=True)
            share = np.full(len(symbols), weight / total_weight)
            edges.append(Entries(np.arange(len(symbols)), num_nodes + row_of, share))
            rows = matrix.rows.take(used)
            row, symbol, chance = rows.entries()
            target = np.searchsorted(symbols, symbol)
            edges.append(Entries(num_nodes + row, target, shares(rows.ptr, chance)))
            num_nodes += len(used)
    mass, residual = solve(num_nodes, *Entries.concatenated(edges))
    on_symbols = mass[: len(symbols)]
    return (on_symbols / on_symbols.sum()).floats(), residual


def forecast_mtd(laws: MTDLaws, model: Model[Laws], request: ForecastRequest) -> Weights:
    if len(laws.absorbing):  # the law of a symbol is then not linear in those of the earlier ones
        return forecast_symbols.dispatch(object)(laws, model, request)
    recurrence = _Recurrence(laws)
    steps = request.steps
    gaps, times = np.unique(np.diff(steps, prepend=0), return_counts=True)
    costs = map(recurrence.cost, gaps.tolist())
    total = sum(cost * count for cost, count in zip(costs, times.tolist(), strict=True))
    require("work", total, _FORECASTING, "ask for nearer steps")

    table = np.empty((len(steps), laws.n))
    window = recurrence.first_window(request.starts)
    batch = max(_CELLS_IN_A_BATCH // laws.n, recurrence.span)
    time = 0
    done = 0
    with progress.task("Forecasting", len(steps)) as advance:
        while done < len(steps):
            gap = int(steps[done]) - time
            if recurrence.should_jump(gap):
                num_spans = (gap - 1) // recurrence.span
                window = recurrence.jumped(window, num_spans)
                time += num_spans * recurrence.span
            within = steps[done : np.searchsorted(steps, time + batch, "right")] - time
            count = int(within[-1]) if len(within) else batch
            terms = recurrence.extended(window, count)
            table[done : done + len(within)] = terms[recurrence.span - 1 + within, 0]
            window = terms[count:]
            time += count
            done += len(within)
            advance(len(within))
    return np.asarray(table / table.sum(axis=1, keepdims=True))


class _Recurrence:
    """Weights and rows are scaled to sum to 1, since a far step would compound any excess."""

    def __init__(self, laws: MTDLaws) -> None:
        parts = _stacked(laws)
        rows = parts.rows._replace(weight=shares(parts.rows.ptr, parts.rows.weight))
        self._parts = parts._replace(weights=parts.weights / parts.weights.sum(), rows=rows)
        self._n = laws.n
        self.span = int(parts.lags.max())
        # Item k is the window of the response that ends at time (2**k - 1) * span.
        self._responses: list[Weights] = []

    def _stepping_cost(self, gap: int) -> int:
        return gap * (len(self._parts.rows.symbol) + self._parts.row_of.size)

    def _jumping_cost(self, gap: int) -> int:
        doubling = self.span**2 * self._n**3 // _DENSE_SPEEDUP
        doubling += 2 * self._stepping_cost(self.span * self._n)
        return (gap // self.span).bit_length() * doubling

    def should_jump(self, gap: int) -> bool:
        cells = (gap // self.span).bit_length() * self.span * self._n**2
        is_cheaper = self._jumping_cost(gap) < self._stepping_cost(gap)
        return gap > self.span and is_cheaper and cells <= limit("cells")

    def cost(self, gap: int) -> int:
        return self._jumping_cost(gap) if self.should_jump(gap) else self._stepping_cost(gap)

    def first_window(self, starts: Starts) -> Weights:
        require("cells", self.span * self._n, _FORECASTING)
        window = np.zeros((self.span, 1, self._n))
        recent = starts.histories[:, -self.span :]
        np.add.at(window[:, 0], (np.arange(self.span), recent), starts.weights[:, None])
        return window

    def extended(self, window: Weights, count: int) -> Weights:
        """`window`, and the `count` terms that follow it."""
        terms = np.concatenate([window, np.zeros((count, *window.shape[1:]))])
        mixture_loops.add_mixtures(self._parts, terms, terms, self.span)
        return terms

    def jumped(self, window: Weights, num_spans: int) -> Weights:
        """The window that is `num_spans` times `span` steps later."""
        for power in range(num_spans.bit_length()):
            if num_spans >> power & 1:
                window = self._convolved(window, self._response(power))
        return window

    def _response(self, power: int) -> Weights:
        if not self._responses:
            impulse = np.zeros((self.span, self._n, self._n))
            impulse[-1] = np.eye(self._n)
            self._responses.append(impulse)
        while len(self._responses) <= power:
            latest = self._responses[-1]
            self._responses.append(self._rescaled(self._convolved(latest, latest)))
        return self._responses[power]

    def _convolved(self, window: Weights, response: Weights) -> Weights:
        """The window that is e + span steps later, given that of the response that ends at e."""
        span = self.span
        alone = np.concatenate([window, np.zeros_like(window)])
        fed = np.zeros_like(alone)
        mixture_loops.add_mixtures(self._parts, alone, fed, span)
        # A row for each solution: F(span), ..., F(1), to meet the response in rising time.
        inflow = fed[span:][::-1].transpose(1, 0, 2).reshape(window.shape[1], -1)
        responses = self.extended(response, span - 1)
        return np.array(
            [inflow @ responses[i : i + span].reshape(-1, self._n) for i in range(span)]
        )

    def _rescaled(self, response: Weights) -> Weights:
        """Restore what holds exactly, or each doubling would double the rounding error.

        Every row of G(t) sums to the chance u(t) that a walk of random lags lands on t. It lands
        somewhere for the last time up to e, so the sum over j of u(e - j) P(lag > j) is 1.
        """
        row_sums = response.sum(axis=2, keepdims=True)
        landing = row_sums.mean(axis=1, keepdims=True)
        ages = np.arange(self.span)[::-1]
        chance_of_longer_lag = (self._parts.lags > ages[:, None]) @ self._parts.weights
        landing /= landing.ravel() @ chance_of_longer_lag
        return np.asarray(response / np.where(row_sums > 0, row_sums, 1) * landing)
