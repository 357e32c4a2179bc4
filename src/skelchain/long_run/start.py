"""Where a chain starts, and with which symbols its sequences end.

Every question takes `start` in the same forms: a history, histories with weights, a stationary law,
or nothing. `origin_of` reads them all into an `Origin`, so that defaults and errors are the same
everywhere. An origin is placed on the automaton only when that is needed, since some kernels answer
without one.

A chain never stops, so the end of a sequence is a symbol: ``</s>``, or an outcome that repeats for
ever. `end_symbols` finds them from the laws, so they are known for a kernel that was not fitted
too.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from skelchain.kernels.model import Laws, Model, Starts, full_history, once_per_model
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.long_run.chain import chain_of, part_with
from skelchain.long_run.class_law import ClassLaw
from skelchain.long_run.stationary import StationaryLaw, stationary_laws
from skelchain.runtime.errors import LimitError, SkelchainError
from skelchain.runtime.numbers import checked_float, counted
from skelchain.runtime.objects import record_of
from skelchain.structure.classes import cyclic_part
from skelchain.trees.alphabet import END, START, WordLike
from skelchain.trees.arrays import TINY, Indices, Integers, Weights, Words, group_sums

StartLike = WordLike | Mapping[Any, float] | StationaryLaw | None

_remembered_laws = once_per_model(stationary_laws)


class Placement(NamedTuple):
    """The chain is at states[i] of its automaton with the chance mass[i]. States may repeat."""

    states: Indices
    mass: ExtendedFloats

    def dense(self, num_states: int) -> Weights:
        return group_sums(self.states, self.mass.floats(), num_states)


@dataclass(frozen=True, eq=False)
class Origin:
    """Either `starts`, whose weights sum to 1, or else a stationary `law`.

    `words` are the starts as they were given, which may be longer than the order.
    """

    model: Model[Laws]
    starts: Starts | None = None
    words: Words | None = None
    law: ClassLaw | None = None

    @classmethod
    def of_starts(cls, model: Model[Laws], starts: Starts, words: Words | None = None) -> "Origin":
        relative = starts.weights / starts.weights.max()  # so that the sum cannot overflow
        shares = np.maximum(relative / relative.sum(), TINY)
        given = Words.of_rows(starts.histories) if words is None else words
        return cls(model, Starts(starts.histories, shares), given)

    def narrowed(self) -> "Origin":
        """The same origin in the smallest model that has it."""
        if self.starts is None:
            return replace(self, model=cyclic_part(self.model.laws, self.model))
        return replace(self, model=part_with(self.model, self.starts.histories))

    def in_model(self, model: Model[Laws]) -> "Origin":
        """The same starts, or the law of the same class, in a model over the same histories."""
        if self.law is None:
            return replace(self, model=model)
        laws = _remembered_laws(model)
        if self.law.position >= len(laws):
            raise SkelchainError(f"the other model has no class {self.law.position}")
        return Origin(model, law=record_of(laws[self.law.position]))

    def placement(self) -> Placement:
        model_chain = chain_of(self.model)
        if self.law is not None:
            solved_on = self.law.solved_on
            members = solved_on.recurrent.states(self.law.position)
            if solved_on is model_chain:
                return Placement(members, self.law.equilibrium.mass)
            states = model_chain.automaton.states_like(solved_on.automaton, members)
            return Placement(states, self.law.equilibrium.mass)
        assert self.starts is not None
        states = model_chain.automaton.locate(self.starts.histories)
        return Placement(states, ExtendedFloats.of(self.starts.weights))


def origin_of(model: Model[Laws], start: StartLike, *, or_data: bool = False) -> Origin:
    """A history, a mapping from histories to weights, or a stationary law.

    None is the start marker, or else the only stationary law. With `or_data`, the first histories
    of the fitted data serve where there are several laws.
    """
    if start is None:
        return _default_origin(model, or_data)
    if isinstance(start, StationaryLaw):
        if record_of(start).model is not model:
            raise SkelchainError("start is a stationary law of another kernel")
        return Origin(model, law=record_of(start))
    return _weighted(model, start if isinstance(start, Mapping) else _only(model, start))


def own_origin(model: Model[Laws]) -> Origin | None:
    """Where the model's sequences begin: its start marker, or the first histories of its data."""
    if START in model.alphabet and not model.is_partial:
        return _weighted(model, {(): 1})
    return None if model.starts is None else Origin.of_starts(model, model.starts)


def _only(model: Model[Laws], history: WordLike) -> Mapping[Any, float]:
    return {model.alphabet.decode(model.alphabet.encode(history)): 1}


def _weighted(model: Model[Laws], weight_of: Mapping[Any, float]) -> Origin:
    words = []
    histories = []
    weights = []
    for word, given in weight_of.items():
        history = full_history(model.alphabet, model.order, word)
        weight = checked_float(f"the weight of the start {model.alphabet.show(history)}", given)
        if weight:
            model.row(history)  # refuses a history that has no law
            codes = model.alphabet.encode(word)
            words.append(codes if len(codes) > len(history) else history)
            histories.append(history)
            weights.append(weight)
    if not weights:
        raise SkelchainError("start must give some history a weight above 0")
    return Origin.of_starts(model, Starts(np.array(histories), np.array(weights)), Words.of(words))


def _default_origin(model: Model[Laws], or_data: bool) -> Origin:
    own = own_origin(model)
    if own is not None and START in model.alphabet:
        return own
    try:
        laws = _remembered_laws(model)
        if len(laws) == 1:
            return Origin(model, law=record_of(laws[0]))
    except LimitError as error:
        raise LimitError(f"give a history to start from, since {error}") from None
    if own is not None and or_data:
        return own
    or_refit = "" if own is None else ", or fit whole journeys with ends='absorb' (--ends absorb)"
    raise SkelchainError(
        f"the chain has {counted(len(laws), 'stationary law')}; "
        f"give a history (--start) or one of those laws (--class) to start from{or_refit}"
    )


@singledispatch
def repeating_symbols(laws: Laws, model: Model[Laws]) -> Integers:
    """The sorted symbols that can be written, and are then always followed by themselves."""
    return chain_of(model).chain.repeating_symbols()


@once_per_model
def end_symbols(model: Model[Laws]) -> Integers:
    """The sorted symbols after which nothing more happens in a sequence."""
    repeating = repeating_symbols(model.laws, model)
    if END in model.alphabet:
        return np.union1d(repeating, [model.alphabet.code(END)])
    return repeating
