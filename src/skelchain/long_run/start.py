"""Where a chain starts, and with which symbols its sequences end.

Every question takes `start` in the same forms: a history, histories with weights, all that end in a
word, a stationary law, or nothing. `origin_of` reads them all into an `Origin`, so that defaults
and errors are the same everywhere. An origin is placed on the automaton only when that is needed,
since some kernels answer without one.

A chain never stops, so the end of a sequence is a symbol: ``</s>``, or an outcome that repeats for
ever. `end_symbols` finds them from the laws, so they are known for a kernel that was not fitted
too.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from skelchain.kernels.fitted import FittedModel
from skelchain.kernels.model import Laws, Model, Starts, full_history, once_per_model
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.long_run.chain import chain_of, part_with
from skelchain.long_run.class_law import ClassLaw
from skelchain.long_run.occurrences import histories_ending_in, occurrences
from skelchain.long_run.stationary import StationaryLaw, stationary_laws
from skelchain.runtime.errors import LimitError, SkelchainError, warn
from skelchain.runtime.numbers import checked_float, counted
from skelchain.runtime.objects import record_of
from skelchain.structure.classes import cyclic_part
from skelchain.trees.alphabet import END, START, WordLike
from skelchain.trees.arrays import TINY, Codes, Indices, Integers, Weights, Words, group_sums


@dataclass(frozen=True, init=False)
class After:
    """A start: every history that ends in one of some words, weighted by its visits.

    An answer is then the mean over all the times that such a word occurs. The visits are those
    that the chain is expected to make from ``<s>``, or else from the first histories of its data.
    Where it has neither, or the words recur for ever, they are those of the long run. They cost
    one linear system, and the histories are not listed.

    Parameters
    ----------
    *words : word
        Each as an argument of its own. They may be shorter than the order.

    Attributes
    ----------
    words : tuple of words

    Examples
    --------
    >>> import skelchain as sc
    >>> paths = [["home", "cart", "buy"], ["cart", "quit"]]
    >>> shop = sc.fit(paths, order=2, weights=[3, 1], ends="absorb")
    >>> sc.reach(shop, "buy", start=sc.After("cart")).probability
    0.75
    >>> sc.reach(shop, "buy", start="cart").probability  # the journeys that open there
    0.0
    """

    words: tuple[WordLike, ...]

    def __init__(self, *words: WordLike) -> None:
        object.__setattr__(self, "words", words)


StartLike = WordLike | Mapping[Any, float] | After | StationaryLaw | None

_remembered_laws = once_per_model(stationary_laws)


class Placement(NamedTuple):
    """The chain is at states[i] of its automaton with the chance mass[i]. States may repeat."""

    states: Indices
    mass: ExtendedFloats

    def dense(self, num_states: int) -> Weights:
        return group_sums(self.states, self.mass.floats(), num_states)


@dataclass(frozen=True, eq=False)
class Origin:
    """Either `starts`, whose weights sum to 1, or a stationary `law`, or else the histories that
    end in the words `after`. If those are just one history, it is in `starts` too.

    `words` are the starts as they were given, which may be longer than the order.
    """

    model: Model[Laws]
    starts: Starts | None = None
    words: Words | None = None
    law: ClassLaw | None = None
    after: Words | None = None

    @classmethod
    def of_starts(cls, model: Model[Laws], starts: Starts, words: Words | None = None) -> "Origin":
        relative = starts.weights / starts.weights.max()  # so that the sum cannot overflow
        shares = np.maximum(relative / relative.sum(), TINY)
        given = Words.of_rows(starts.histories) if words is None else words
        return cls(model, Starts(starts.histories, shares), given)

    def narrowed(self) -> "Origin":
        """The same origin in the smallest model that has it."""
        if self.law is not None:
            return replace(self, model=cyclic_part(self.model.laws, self.model))
        if self.starts is None:
            return self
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
        if self.starts is None:
            return self.recalling(Words.of([]))[0]
        states = model_chain.automaton.locate(self.starts.histories)
        return Placement(states, ExtendedFloats.of(self.starts.weights))

    def recalling(self, words: Words) -> tuple[Placement, Words | None]:
        """The placement, with a text for each item that tells how much of `words` has just been
        written. A stationary law has no texts."""
        if self.after is None or self.starts is not None:
            return self.placement(), self.words
        found = occurrences(self.model, _first_histories(self.model), self.after, words)
        return Placement(found.states, found.mass), found.texts

    def histories(self) -> Starts:
        """The starts, listed even if they are many. It must not be a stationary law."""
        if self.starts is not None:
            return self.starts
        assert self.after is not None
        return histories_ending_in(self.model, _first_histories(self.model), self.after)


def origin_of(model: Model[Laws], start: StartLike, *, or_data: bool = False) -> Origin:
    """A history, a mapping from histories to weights, an `After`, or a stationary law.

    None is the start marker, or else the only stationary law. With `or_data`, the first histories
    of the fitted data serve where there are several laws.
    """
    if start is None:
        return _default_origin(model, or_data)
    if isinstance(start, StationaryLaw):
        if record_of(start).model is not model:
            raise SkelchainError("start is a stationary law of another kernel")
        return Origin(model, law=record_of(start))
    if isinstance(start, After):
        return _after(model, start)
    return _weighted(model, start if isinstance(start, Mapping) else _only(model, start))


def own_origin(model: Model[Laws]) -> Origin | None:
    """Where the model's sequences begin: its start marker, or the first histories of its data."""
    if START in model.alphabet and not model.is_partial:
        return _weighted(model, {(): 1})
    return None if model.starts is None else Origin.of_starts(model, model.starts)


def _first_histories(model: Model[Laws]) -> Starts | None:
    own = own_origin(model)
    return None if own is None else own.starts


def _after(model: Model[Laws], start: After) -> Origin:
    words = model.alphabet.encode_all(start.words)
    if not len(words) or not words.lengths.all():
        raise SkelchainError("give a word of at least one symbol to start after")
    if len(words) == 1 and words.longest >= model.order and START not in model.alphabet:
        _refuse_if_never_written(model, words[0])
        return replace(_weighted(model, _only(model, start.words[0])), after=words)
    return Origin(model, after=words)


def _refuse_if_never_written(model: Model[Laws], word: Codes) -> None:
    """Any history may be a start, but the symbols after the first one must be able to follow."""
    for place in range(model.order, len(word)):
        if word[place] not in model.row(word[place - model.order : place]).symbols:
            raise SkelchainError(
                f"the chain never writes {model.alphabet.show(word)}, so nothing comes after it; "
                "give a whole history to start from (--start)"
            )


def opening(model: Model[Laws], history: Codes) -> Codes:
    """What follows the start marker in a history that has it: the first symbols of a sequence."""
    if START not in model.alphabet or history[0] != model.alphabet.code(START):
        return history[:0]
    return history[np.logical_or.accumulate(history != history[0])]


def _warn_if_none_opens(model: Model[Laws], history: Codes) -> None:
    """The data decides if there is any, since smoothing allows every opening."""
    word = opening(model, history)
    follows = model.observed.row if isinstance(model, FittedModel) else model.laws.row
    text = np.append(np.full(model.order, history[0]), word)
    for place, symbol in enumerate(word.tolist()):
        if symbol not in follows(text[place : place + model.order]).symbols:
            shown = model.alphabet.show(word)
            warn(
                f"no sequence opens with {shown}, which is what a start shorter than the order "
                f"means; for {shown} wherever it comes, use --after or sc.After"
            )
            return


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
            _warn_if_none_opens(model, history)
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
