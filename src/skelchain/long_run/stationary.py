"""The stationary law of each recurrent class, as users see it.

A law is stationary if a step of the chain leaves it as it is. Each recurrent class has exactly one,
and all others are mixtures of those. A law on |A|^m histories cannot be listed, so a
`StationaryLaw` answers questions instead: the probability of a word, the frequencies of the
symbols, the entropy rate. A chain may have millions of classes, so each is solved only when it is
taken.

The work is done by a `ClassLaw`. `class_laws` chooses its kind: one for a dense table is in
`table_chain`, and kernels defined further up register their own.
"""

import math
import sys
from collections.abc import Callable, Sequence
from functools import partial, singledispatch

import numpy as np

from skelchain.kernels.model import Kernel, Laws, Model, model_of
from skelchain.kernels.table_laws import FullTable
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.long_run.chain import (
    Seed,
    afford_paths,
    generator,
)
from skelchain.long_run.class_law import ClassLaw, automaton_laws
from skelchain.long_run.table_chain import table_class_laws
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.numbers import checked_integer
from skelchain.runtime.objects import Displayed, Face, LazySequence, cached_dict
from skelchain.structure.classes import RecurrentClass
from skelchain.structure.classification import classification_of
from skelchain.trees.alphabet import Symbol, WordLike
from skelchain.trees.arrays import (
    AnyArray,
)

# The laws of a model's classes, by the method that suits its kind of laws.
class_laws = singledispatch(automaton_laws)
class_laws.register(FullTable, table_class_laws)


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
        """`relaxation_time`, and the same time for up to two more eigenvalues, slowest first.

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
