"""The stationary law of one recurrent class, in codes, and whether it is reversible.

A class is an irreducible chain on some states of the automaton, and its law is solved there. All
else follows from the mass of each state. The probability of a word, for one, is the mass that is
left after reading the word from all of them.

The process is reversible if every word has the probability of its mirror image. Detailed balance on
the states does not decide that, since a state read backwards need not be a state. Call a word
*ambiguous* if it, or its mirror image, leaves the state of the chain open. Given any other word u,
what comes before and after it are independent, so P(bua) = P(bu) P(ua) / P(u), and likewise in the
mirror. A shortest word bua that differs from its mirror image therefore has an ambiguous middle u.
Only those words are compared, shortest first. Each such u, or its mirror image, is a proper suffix
of a state, so they are few at any order.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from skelchain.kernels.model import Laws, Model
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.long_run.chain import (
    Equilibrium,
    ModelChain,
    SymbolChain,
    chain_of,
    choose,
)
from skelchain.runtime import work
from skelchain.runtime.objects import cached_property
from skelchain.structure.classes import cyclic_part
from skelchain.trees.arrays import (
    AnyArray,
    Codes,
    Indices,
    Integers,
    Mask,
    Row,
    Weights,
    owners,
    places_among,
)

_NUM_TIME_SCALES = 3

# Two probabilities are equal if they differ by less than this share of themselves.
_MIRROR_TOLERANCE = 1e-9

_COST_OF_A_PLACE = 100


class ClassLaw:
    """The stationary law of one recurrent class, in codes: the record behind a `StationaryLaw`.

    By default it is solved on the automaton of the laws. A kind of kernel that can do better
    registers a subclass with `class_laws`, and overrides what it can answer.
    """

    def __init__(self, model: Model[Laws], position: int) -> None:
        self.model = model
        self.position = position

    @property
    def solved_on(self) -> ModelChain:
        """The chain that has this class, which may lack the histories on no cycle."""
        return chain_of(cyclic_part(self.model.laws, self.model))

    @cached_property
    def chain(self) -> SymbolChain:
        return self.solved_on.class_chain(self.position)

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
        return _is_reversible(self.chain, self.equilibrium.mass)

    def chance(self, word: Codes) -> ExtendedFloats:
        """The probability of a word that is not empty, as an array of one."""
        automaton = self.solved_on.automaton
        if automaton.uniform and len(word) >= automaton.depth:  # the word begins with its state
            members = self.solved_on.recurrent.members[self.position]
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
    model_chain = chain_of(cyclic_part(laws, model))
    return ClassLaws(model_chain.recurrent.count, partial(ClassLaw, model))


class _Level(NamedTuple):
    """Words of one length. Word i is word keys[i] >> 32 of the level before, then a symbol.

    `suffix` is the word without its `first` symbol, in the level before. `mirror` is in this one.
    """

    keys: Integers
    first: Integers
    suffix: Integers
    mirror: Integers
    is_ambiguous: Mask


class _Places(NamedTuple):
    """The chance of writing word[i] and being at state[i] then."""

    word: Integers
    state: Indices
    mass: ExtendedFloats


def _is_reversible(chain: SymbolChain, mass: ExtendedFloats) -> bool:
    """The answer for an irreducible chain whose stationary law is `mass`."""
    empty = np.zeros(1, np.int64)
    level = _Level(empty, empty, empty, empty, np.array([chain.num_states > 1]))
    places = _Places(np.zeros(len(mass), np.int64), np.arange(len(mass)), mass)
    is_first_level = True
    with work.bounded("comparing words with their mirror images") as spend:
        while len(places.word):
            spend(_COST_OF_A_PLACE * chain.num_transitions(places.state))
            keys, places = _one_symbol_longer(chain, places)
            parent = keys >> 32
            symbol = keys & (2**32 - 1)
            first = symbol
            suffix = parent
            mirror = np.arange(len(keys))
            if not is_first_level:
                first = level.first[parent]
                suffix = np.searchsorted(level.keys, level.suffix[parent] << 32 | symbol)
                mirror = places_among(keys, level.mirror[suffix] << 32 | first)
                chance = places.mass.sums(places.word, len(keys))
                misfit = np.abs((chance / chance[mirror]).floats() - 1).max()
                if (mirror < 0).any() or misfit > _MIRROR_TOLERANCE:
                    return False
            goes_on = level.is_ambiguous[suffix][places.word]
            has_several_states = np.bincount(places.word) > 1
            is_ambiguous = has_several_states | has_several_states[mirror]
            level = _Level(keys, first, suffix, mirror, is_ambiguous)
            places = _Places(places.word[goes_on], places.state[goes_on], places.mass[goes_on])
            is_first_level = False
    return True


def _one_symbol_longer(chain: SymbolChain, places: _Places) -> tuple[Integers, _Places]:
    """The keys of the words that are one symbol longer, and their places."""
    rows, target = chain.transitions(places.state)
    origin = owners(rows.ptr)
    keys, word = np.unique(places.word[origin] << 32 | rows.symbol, return_inverse=True)
    pairs, which = np.unique(word.astype(np.int64) << 32 | target, return_inverse=True)
    flow = places.mass[origin] * ExtendedFloats.of(rows.weight)
    return keys, _Places(pairs >> 32, pairs.astype(np.int32), flow.sums(which, len(pairs)))
