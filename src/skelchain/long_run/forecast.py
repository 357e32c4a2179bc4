"""The law of the symbol at each step after a start.

The start is a law on the states of the automaton. It is moved on from one wanted step to the next,
by single steps or by squaring the matrix, and each time the chances of the next symbol are read
off.

A far step of a large chain is too costly either way. But a step never moves a law further from a
stationary one, in the sum of the absolute differences. So a law that has come within a tolerance of
its limit stays within it at every later step, and for an aperiodic chain that limit is the answer.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import singledispatch
from typing import NamedTuple, overload

import numpy as np

from skelchain.kernels.model import Kernel, Laws, Model, Starts, model_of
from skelchain.linalg.stationary import TOLERANCE
from skelchain.long_run.chain import ModelChain, chain_of
from skelchain.long_run.start import Origin, StartLike, origin_of
from skelchain.runtime import progress, work
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import limit, require
from skelchain.runtime.numbers import checked_integer, counted
from skelchain.runtime.objects import Face, cached_property
from skelchain.trees.alphabet import Symbol
from skelchain.trees.arrays import Integers, Weights

_STEPS_BETWEEN_CHECKS = 32
# A forecast may list this many steps that each take the whole limit on work, which then stands for
# as much time as it does in a solver.
_MOST_FAR_STEPS = 10

# A forecast of more steps than this is not worked out until it is read.
_MOST_EAGER_STEPS = 10_000
_LAST_STEP = 2**62


def forecast(kernel: Kernel, steps: int | Iterable[int], start: StartLike = None) -> "Forecast":
    """The law of the symbol at each step after a start.

    A step costs one pass over the automaton of the kernel's contexts, at any order. A far step of
    a small chain takes log(step) matrix products, and an MTD model is not expanded.

    Parameters
    ----------
    kernel : Kernel
        The chain.
    steps : int or iterable of int
        A number n for the steps 1 to n, or the steps themselves. Step 1 is the next symbol.
    start : word, mapping, After or StationaryLaw, optional
        A history, histories with their weights, or one of ``stationary(kernel)``. By default it is
        ``<s>`` if the kernel has it, and else the stationary law if there is only one.

    Returns
    -------
    Forecast
        A sequence of laws, one for each step.

    Examples
    --------
    >>> import skelchain as sc
    >>> weather = sc.Table([[0.75, 0.25], [0.5, 0.5]], ["dry", "wet"])
    >>> list(forecast(weather, 2, "wet"))
    [{'dry': 0.5, 'wet': 0.5}, {'dry': 0.625, 'wet': 0.375}]
    >>> round(forecast(weather, [10**9], "wet")[0]["dry"], 12)
    0.666666666667
    """
    wanted = _checked_steps(steps)
    record = Outlook(origin_of(model_of(kernel), start), wanted)
    if len(wanted) <= _MOST_EAGER_STEPS:
        record.table  # noqa: B018  (a refusal comes from the call, under its limits)
    return Forecast(record)


def _checked_steps(steps: int | Iterable[int]) -> Sequence[int]:
    if isinstance(steps, Iterable) and not isinstance(steps, str):
        if isinstance(steps, range):
            require("items", len(steps[:_LAST_STEP]), "listing these steps")
        wanted: Sequence[int] = tuple(checked_integer("a step", step, 1) for step in steps)
        last = max(wanted, default=0)
    else:
        last = checked_integer("steps", steps)
        wanted = range(1, last + 1)
    if last > _LAST_STEP:
        raise SkelchainError(f"a step must be at most 2**62, not {last}")
    return wanted


@dataclass(frozen=True, eq=False)
class Outlook:
    """The record behind a `Forecast`."""

    origin: Origin
    steps: Sequence[int]

    @cached_property
    def table(self) -> Weights:
        """The chance of each symbol, a row for each step."""
        return self.rows(self.steps)

    def rows(self, steps: Sequence[int]) -> Weights:
        model = self.origin.model
        what = "listing every step", "ask for single steps, as in [1000000] or --at 1000000"
        require("items", len(steps), *what)
        require("cells", len(steps) * len(model.alphabet), *what)
        table = np.zeros((len(steps), len(model.alphabet)))
        if self.origin.law is not None:
            symbols, frequencies = self.origin.law.frequencies
            table[:, symbols] = frequencies
        elif len(steps):
            distinct, which = np.unique(np.array(steps, np.int64), return_inverse=True)
            if self.origin.starts is None:
                return np.asarray(_on_automaton(self.origin, distinct)[which])
            request = ForecastRequest(self.origin.starts, distinct)
            table = forecast_symbols(model.laws, model, request)[which]
        return table

    def row(self, index: int) -> Weights:
        if len(self.steps) <= _MOST_EAGER_STEPS or "table" in vars(self):
            return np.asarray(self.table[index])
        return np.asarray(self.rows([self.steps[index]])[0])

    def labelled(self, row: Weights) -> dict[Symbol, float]:
        codes = np.flatnonzero(row)
        symbols = self.origin.model.alphabet.decode(codes)
        return dict(zip(symbols, row[codes].tolist(), strict=True))


class Forecast(Face[Outlook], Sequence[dict[Symbol, float]]):
    """What `forecast` returns: for each step, the possible symbols with their probabilities.

    A long forecast is lazy, so its last law does not wait for all those before it.

    Examples
    --------
    >>> import skelchain as sc
    >>> found = sc.forecast(sc.Table([[0, 1], [1, 0]], "ab"), 10**9, "a")
    >>> found[0], found[-1], found.steps[-1]
    ({'b': 1.0}, {'a': 1.0}, 1000000000)
    """

    @property
    def steps(self) -> Sequence[int]:
        """The step that each law is for."""
        return self._record.steps

    def __len__(self) -> int:
        return len(self._record.steps)

    @overload
    def __getitem__(self, index: int) -> dict[Symbol, float]: ...
    @overload
    def __getitem__(self, index: slice) -> list[dict[Symbol, float]]: ...
    def __getitem__(self, index: int | slice) -> dict[Symbol, float] | list[dict[Symbol, float]]:
        record = self._record
        if isinstance(index, slice):
            return list(map(record.labelled, record.rows(record.steps[index])))
        return record.labelled(record.row(index))

    def __iter__(self) -> Iterator[dict[Symbol, float]]:
        return map(self._record.labelled, self._record.table)

    def __repr__(self) -> str:
        return f"<Forecast: {counted(len(self), 'step')}>"


class ForecastRequest(NamedTuple):
    """The weights of `starts` sum to 1, and `steps` rise strictly from 1, the next symbol."""

    starts: Starts
    steps: Integers


@singledispatch
def forecast_symbols(laws: Laws, model: Model[Laws], request: ForecastRequest) -> Weights:
    """The chance of each symbol, a row for each step. By default it is found on the automaton."""
    return _on_automaton(Origin.of_starts(model, request.starts), request.steps)


def _on_automaton(origin: Origin, steps: Integers) -> Weights:
    model_chain = chain_of(origin.model)
    chain = model_chain.chain
    mass = origin.placement().dense(chain.num_states)
    gaps = np.diff(steps, prepend=1).tolist()
    require("work", len(gaps) * chain.step_cost(1), "listing every step", "ask for single steps")
    table = np.empty((len(gaps), len(origin.model.alphabet)))
    with work.bounded("forecasting", len(gaps)) as spend:
        for index, gap in enumerate(gaps):
            spend(0)  # `_mass_after` charges what it takes
            mass = _mass_after(model_chain, mass, gap)
            table[index] = chain.next_symbols(mass)
    table /= table.sum(axis=1, keepdims=True)
    return table


def _mass_after(model_chain: ModelChain, mass: Weights, steps: int) -> Weights:
    """The law of the state `steps` symbols after the law `mass`."""
    chain = model_chain.chain
    cost = chain.step_cost(steps)
    if cost > limit("work") and model_chain.recurrent.periods() == {1}:
        final = _final_mass(model_chain, mass)
        moved = mass
        with progress.task("Waiting for the chain to settle") as advance:
            for _ in range(limit("work") // (_STEPS_BETWEEN_CHECKS * chain.step_cost(1))):
                if np.abs(moved - final).sum() <= TOLERANCE:
                    return final
                moved = chain.step(moved, _STEPS_BETWEEN_CHECKS)
                work.charge(_STEPS_BETWEEN_CHECKS * chain.step_cost(1) / _MOST_FAR_STEPS)
                advance(1)
    work.charge(cost / _MOST_FAR_STEPS)
    return chain.step(mass, steps)  # which refuses what passes the limit


def _final_mass(model_chain: ModelChain, mass: Weights) -> Weights:
    """The stationary laws of the classes, each weighted by the chance of ending in it."""
    classes = model_chain.recurrent
    starts = np.flatnonzero(mass)
    chances = model_chain.chain.visits_before(classes.owner, starts, mass[starts]).probabilities
    final = np.zeros(len(mass))
    positions = np.flatnonzero(chances).tolist()
    for position in work.each(positions, "solving each class", work.COST_OF_A_CLASS):
        law = model_chain.class_chain(position).equilibrium().mass.floats()
        final[classes.states(position)] = chances[position] * law
    return final
