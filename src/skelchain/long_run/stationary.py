"""The stationary law of each recurrent class.

Whether a stationary process of symbols has the same law when it is read backwards.

That is so when every word has the probability of its mirror image. Call a word *settled* if it
fixes the state of the chain, and so does its mirror image. Given a settled word u, what comes
before and after it are independent, so P(bua) = P(bu) P(ua) / P(u), and likewise in the mirror. A
shortest word bua that differs from its mirror image therefore has a middle u that is not settled.
Only those words are compared, shortest first. Each such u, or its mirror image, is a proper suffix
of a state, so they are few at any order.

The stationary law of one recurrent class, in codes: the record behind a `StationaryLaw`.
"""

import math
import sys
from collections.abc import Callable, Sequence
from functools import partial, singledispatch
from typing import NamedTuple

import numpy as np

from skelchain.kernels.model import Kernel, Laws, Model, model_of
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.long_run.chain import (
    Equilibrium,
    ModelChain,
    Seed,
    SymbolChain,
    afford_paths,
    chain_of,
    choose,
    generator,
)
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import checked_integer
from skelchain.runtime.objects import Displayed, Face, LazySequence, cached_dict, cached_property
from skelchain.structure.classes import RecurrentClass, cyclic_part
from skelchain.structure.classification import classification_of
from skelchain.trees.alphabet import Symbol, WordLike
from skelchain.trees.arrays import (
    AnyArray,
    Codes,
    Indices,
    Integers,
    Mask,
    Pointers,
    Row,
    Weights,
    owners,
)

# Two probabilities are equal if they differ by less than this share of themselves.
TOLERANCE = 1e-9
_COST_OF_A_PLACE = 100


class _Level(NamedTuple):
    """Words of one length. Word i is word keys[i] >> 32 of the level before, then a symbol.

    `suffix` is the word without its `first` symbol, in the level before. `mirror` is in this one.
    """

    keys: Integers
    first: Pointers
    suffix: Integers
    mirror: Integers
    is_unsettled: Mask


class _Places(NamedTuple):
    """The chance of writing word[i] and being at state[i] then."""

    word: Integers
    state: Indices
    mass: ExtendedFloats


def is_reversible(chain: SymbolChain, mass: ExtendedFloats) -> bool:
    """The answer for an irreducible chain whose stationary law is `mass`."""
    empty = np.zeros(1, np.int64)
    level = _Level(empty, empty, empty, empty, np.array([chain.num_states > 1]))
    places = _Places(np.zeros(len(mass), np.int64), np.arange(len(mass)), mass)
    is_first_level = True
    work = 0
    while len(places.word):
        work += _COST_OF_A_PLACE * chain.num_transitions(places.state)
        require("work", work, "comparing words with their mirror images", at_least=True)
        keys, places = _extended(chain, places)
        parent = keys >> 32
        symbol = keys & (2**32 - 1)
        first = symbol
        suffix = parent
        mirror = np.arange(len(keys))
        if not is_first_level:
            first = level.first[parent]
            suffix = np.searchsorted(level.keys, level.suffix[parent] << 32 | symbol)
            mirror_keys = level.mirror[suffix] << 32 | first
            mirror = np.minimum(np.searchsorted(keys, mirror_keys), len(keys) - 1)
            chance = places.mass.sums(places.word, len(keys))
            ratio = (chance / chance[mirror]).floats()
            if (keys[mirror] != mirror_keys).any() or np.abs(ratio - 1).max() > TOLERANCE:
                return False
        goes_on = level.is_unsettled[suffix][places.word]
        has_several_states = np.bincount(places.word) > 1
        level = _Level(keys, first, suffix, mirror, has_several_states | has_several_states[mirror])
        places = _Places(places.word[goes_on], places.state[goes_on], places.mass[goes_on])
        is_first_level = False
    return True


def _extended(chain: SymbolChain, places: _Places) -> tuple[Integers, _Places]:
    """The keys of the words that are one symbol longer, and their places."""
    rows, target = chain.transitions(places.state)
    origin = owners(rows.ptr)
    keys, word = np.unique(places.word[origin] << 32 | rows.symbol, return_inverse=True)
    pairs, which = np.unique(word.astype(np.int64) << 32 | target, return_inverse=True)
    flow = places.mass[origin] * ExtendedFloats.of(rows.weight)
    return keys, _Places(pairs >> 32, pairs.astype(np.int32), flow.sums(which, len(pairs)))


_NUM_TIME_SCALES = 3


class ClassLaw:
    """By default it is solved on the automaton of the laws. A kind of kernel that can do better
    registers a subclass with `class_laws`, and overrides what it can answer."""

    def __init__(self, model: Model[Laws], position: int) -> None:
        self.model = model
        self.position = position

    @property
    def presentation(self) -> ModelChain:
        """What the law is solved on."""
        return chain_of(cyclic_part(self.model.laws, self.model))

    @cached_property
    def chain(self) -> SymbolChain:
        return self.presentation.class_chain(self.position)

    @cached_property
    def equilibrium(self) -> Equilibrium:
        return self.chain.equilibrium()

    @property
    def residual(self) -> float:
        return self.equilibrium.residual

    @property
    def entropy_rate(self) -> float:
        return self.equilibrium.entropy_rate

    @property
    def frequencies(self) -> Row:
        return self.equilibrium.frequencies

    @property
    def num_edges(self) -> int:
        """At least the size of `chain`. A subclass that does without it need not build it."""
        return self.chain.num_edges

    @cached_property
    def spectral_gaps(self) -> Weights:
        return self.chain.spectral_gaps(_NUM_TIME_SCALES)

    @cached_property
    def is_reversible(self) -> bool:
        return is_reversible(self.chain, self.equilibrium.mass)

    def chance(self, word: Codes) -> ExtendedFloats:
        """The probability of a word that is not empty, as an array of one."""
        presentation = self.presentation
        automaton = presentation.automaton
        if automaton.uniform and len(word) >= automaton.depth:  # the word begins with its state
            members = presentation.recurrent.members[self.position]
            state = automaton.state_of(word[: automaton.depth])
            states = np.arange(*np.searchsorted(members, np.array([state, state + 1], np.int32)))
            word = word[automaton.depth :]
        else:
            states = np.arange(self.chain.num_states)
        return self.chain.read(states, self.equilibrium.mass[states], word)

    def draw(self, count: int, length: int, rng: np.random.Generator) -> AnyArray:
        """`count` stretches of `length` symbols from the stationary process, one a row."""
        states = choose(self.equilibrium.mass.floats(), count, rng)
        return self.chain.walk(states, length, rng, self.model.alphabet.labels)


class ClassLaws(NamedTuple):
    """How many recurrent classes there are, and how to get the law of each."""

    num_classes: int
    law_of: Callable[[int], ClassLaw]


def automaton_laws(laws: Laws, model: Model[Laws]) -> ClassLaws:
    """The laws of the classes of `model`, whose laws are `laws`."""
    presentation = chain_of(cyclic_part(laws, model))
    return ClassLaws(presentation.recurrent.count, partial(ClassLaw, model))


class_laws = singledispatch(automaton_laws)


def stationary(kernel: Kernel) -> Sequence["StationaryLaw"]:
    """The stationary law of each recurrent class.

    Every stationary law of the chain is a mixture of these. A law is solved when it is taken from
    the sequence, on at most 1 + (total length of the kernel's contexts) states.

    Parameters
    ----------
    kernel : Kernel
        The chain.

    Returns
    -------
    sequence of StationaryLaw
        In the order of `classify`.

    Examples
    --------
    >>> import skelchain as sc
    >>> law = stationary(sc.ForbiddenWords(["11"], alphabet="01", order=1000))[0]
    >>> round(law.probability("010"), 6), round(law.entropy_rate, 6)
    (0.333333, 0.666667)
    """
    return stationary_laws(model_of(kernel))


def stationary_laws(model: Model[Laws]) -> Sequence["StationaryLaw"]:
    found = class_laws(model.laws, model)
    return LazySequence(found.num_classes, partial(_solved, found.law_of), keep=True)


def _solved(law_of: Callable[[int], ClassLaw], position: int) -> "StationaryLaw":
    law = StationaryLaw(law_of(position))
    law.residual  # noqa: B018  (a law that does not converge is never handed out)
    return law


class StationaryLaw(Face[ClassLaw], Displayed):
    """The law of the chain after it has run for ever inside one recurrent class.

    Examples
    --------
    >>> import skelchain as sc
    >>> law = sc.stationary(sc.Table([[0.75, 0.25], [0.75, 0.25]], alphabet="ab"))[0]
    >>> {symbol: round(frequency, 6) for symbol, frequency in law.symbols.items()}
    {'a': 0.75, 'b': 0.25}
    """

    @property
    def recurrent_class(self) -> RecurrentClass:
        """The class that the law lives on."""
        return classification_of(self._record.model).recurrent_classes[self._record.position]

    @property
    def residual(self) -> float:
        """How far one step moves the law: the sum of the absolute changes. At most 1e-10."""
        return self._record.residual

    @property
    def entropy_rate(self) -> float:
        """The mean uncertainty of the next symbol, in bits."""
        return self._record.entropy_rate

    @cached_dict
    def symbols(self) -> dict[Symbol, float]:
        """The long-run frequency of each symbol that occurs in the class."""
        codes, frequencies = self._record.frequencies
        symbols = self._record.model.alphabet.decode(codes)
        return dict(zip(symbols, frequencies.tolist(), strict=True))

    @property
    def relaxation_time(self) -> float:
        """How many steps the chain takes to forget its start: 1 / (1 - |second eigenvalue|).

        In a class of period d the eigenvalue is that of the d-th power on one phase, and its d-th
        root is taken, so that the time is still in symbols. It is 1, the least possible, if the
        start is forgotten altogether after a fixed number of steps.
        """
        return self.time_scales[0]

    @property
    def time_scales(self) -> tuple[float, ...]:
        """`relaxation_time`, and the same figure for up to two more eigenvalues, slowest first.

        Each is good to six digits. The list ends early at an eigenvalue of 0, or before one that
        cannot be trusted so far.
        """
        gaps = self._record.spectral_gaps.tolist()
        if gaps[0] < 1 / sys.float_info.max:
            raise SkelchainError("the relaxation time is too large for a float")
        return tuple(1 / gap for gap in gaps)

    @property
    def is_reversible(self) -> bool:
        """Whether the symbols have the same law when they are read backwards.

        That is, every word has the probability of its mirror image, to nine digits. At order 1 it
        is detailed balance.
        """
        return self._record.is_reversible

    def _chance(self, word: WordLike) -> ExtendedFloats:
        codes = self._record.model.alphabet.encode(word)
        return self._record.chance(codes) if len(codes) else ExtendedFloats.of(np.ones(1))

    def probability(self, word: WordLike) -> float:
        """The chance of seeing a word at a given place.

        Parameters
        ----------
        word : word
            Of any length.

        Returns
        -------
        float
            0 if the word does not occur in this class.

        Examples
        --------
        >>> import skelchain as sc
        >>> sc.stationary(sc.Table([[0.5, 0.5], [0.5, 0.5]], "HT"))[0].probability("HTH")
        0.125
        """
        return min(float(self._chance(word).floats()[0]), 1.0)

    def log_probability(self, word: WordLike) -> float:
        """The natural logarithm of `probability`, also where that is too small for a float.

        Parameters
        ----------
        word : word
            Of any length.

        Returns
        -------
        float
            Minus infinity if the word does not occur in this class.

        Examples
        --------
        >>> import skelchain as sc
        >>> coin = sc.stationary(sc.Table([[0.5, 0.5], [0.5, 0.5]], "HT"))[0]
        >>> round(coin.log_probability("H" * 10_000), 2)
        -6931.47
        """
        chance = self._chance(word)
        if not chance.mantissa[0]:
            return -math.inf
        return min(math.log(chance.mantissa[0]) + int(chance.exponent[0]) * math.log(2), 0.0)

    def mean_return_time(self, history: WordLike) -> float:
        """The mean number of steps from one occurrence of a word to the next.

        Parameters
        ----------
        history : word
            Of any length.

        Returns
        -------
        float
            1 over its probability (Kac's lemma); infinite if it does not occur in this class.

        Examples
        --------
        >>> import skelchain as sc
        >>> sc.stationary(sc.Table([[0.5, 0.5], [0.5, 0.5]], "HT"))[0].mean_return_time("HTH")
        8.0
        """
        chance = self._chance(history)
        if not chance.mantissa[0]:
            return math.inf
        time = float((ExtendedFloats.of(np.ones(1)) / chance).floats()[0])
        if time == math.inf:
            raise SkelchainError(
                "the mean return time is too large for a float; its logarithm is minus "
                "log_probability(history)"
            )
        return time

    def sample(self, count: int | None = None, *, seed: Seed = None) -> AnyArray:
        """Draw histories from the law.

        Parameters
        ----------
        count : int, optional
            How many. By default one, as a flat array.
        seed : int or numpy.random.Generator, optional
            Makes the draw repeatable.

        Returns
        -------
        numpy.ndarray
            The m symbols of a history, or `count` such rows.

        Examples
        --------
        >>> import skelchain as sc
        >>> law = sc.stationary(sc.ForbiddenWords(["11"], alphabet="01", order=20))[0]
        >>> law.sample(3, seed=0).shape
        (3, 20)
        """
        rows = 1 if count is None else checked_integer("count", count)
        order = self._record.model.order
        afford_paths(rows, order)
        histories = self._record.draw(rows, order, generator(seed))
        return np.asarray(histories[0] if count is None else histories)

    def __repr__(self) -> str:
        return f"<StationaryLaw of class {self._record.position}: residual {self.residual:.1e}>"
