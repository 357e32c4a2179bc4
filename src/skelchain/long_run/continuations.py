"""The likeliest words to follow a start, by best-first search (Hart, Nilsson and Raphael, 1968).

The best that each state can do in each number of steps is found first (Viterbi, 1967). From one
history that bound is attained, so the search goes straight to each answer. From a mixture, a word's
chance is a sum over states; the bound is still an upper one, so the answer is still exact.
"""

import heapq
from itertools import count as counter
from typing import NamedTuple

import numpy as np

from skelchain.kernels.model import Kernel, model_of
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.long_run.chain import SymbolChain, chain_of
from skelchain.long_run.start import Placement, StartLike, origin_of, repeating_symbols
from skelchain.runtime import progress
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import checked_integer
from skelchain.trees.alphabet import START, Word
from skelchain.trees.arrays import Codes, Integers, Pointers, Weights, owners, pointers

# Logarithms that differ by less than this share are tied, so rounding cannot widen the search.
_TIED = 1e-13
_COST_OF_A_BRANCHING = 10**5
_COST_OF_A_STEP = 100


class Continuation(NamedTuple):
    """One of the words that `continuations` returns.

    Attributes
    ----------
    word : tuple
        The symbols after the start.
    probability : float
        The chance that they come next.
    log_probability : float
        Its natural logarithm, also where the chance is too small for a float.

    Examples
    --------
    >>> import skelchain as sc
    >>> sc.continuations(sc.Table([[0, 1], [1, 0]], "ab"), 2, "a")
    [Continuation(word=('b', 'a'), probability=1.0, log_probability=0.0)]
    """

    word: Word
    probability: float
    log_probability: float


def continuations(
    kernel: Kernel, length: int, start: StartLike = None, *, count: int = 5
) -> list[Continuation]:
    """The likeliest words to come next. This is exact, and not a beam search.

    The cost is `length` passes over the automaton of the kernel's contexts.

    Parameters
    ----------
    kernel : Kernel
        The chain.
    length : int
        The number of symbols in a word. A journey that has reached its outcome stops there.
    start : word, mapping, After or StationaryLaw, optional
        As in `forecast`.
    count : int, optional
        How many words. There are fewer if no more are possible.

    Returns
    -------
    list of Continuation
        The likeliest first.

    Examples
    --------
    >>> import skelchain as sc
    >>> kernel = sc.Table([[0.4, 0.6], [0.5, 0.5]], "ab")
    >>> [("".join(word), round(chance, 2)) for word, chance, _ in continuations(kernel, 2, "a")]
    [('ba', 0.3), ('bb', 0.3), ('ab', 0.24), ('aa', 0.16)]
    """
    length = checked_integer("length", length)
    count = checked_integer("count", count)
    model = model_of(kernel)
    placement = origin_of(model, start).placement()
    outcomes = repeating_symbols(model.laws, model) if START in model.alphabet else np.zeros(0)
    found = []
    for prefix in _Search(chain_of(model).chain, length).best(placement, count):
        codes = prefix.codes()
        num_repeats = max(int(np.isin(codes, outcomes).sum()) - 1, 0)
        word = model.alphabet.decode(codes[: length - num_repeats])
        chance = prefix.placement.mass.sum()
        logarithm = min(float(_logarithms(chance)[0]), 0.0)
        found.append(Continuation(word, min(float(chance.floats()[0]), 1.0), logarithm))
    return sorted(found, key=lambda continuation: -continuation.log_probability)


class _Prefix(NamedTuple):
    """A word, as the one before it and a last symbol, with the mass that has written it."""

    parent: "_Prefix | None"
    symbol: int
    length: int
    placement: Placement

    def codes(self) -> Codes:
        codes = []
        prefix = self
        while prefix.parent is not None:
            codes.append(prefix.symbol)
            prefix = prefix.parent
        return np.array(codes[::-1], np.int32)


class _Branching(NamedTuple):
    """The ways to extend `parent`. That by symbols[i] has the places ptr[i] to ptr[i + 1]."""

    parent: _Prefix
    symbols: Integers
    ptr: Pointers
    placement: Placement
    bounds: Weights

    def child(self, index: int) -> _Prefix:
        places = slice(self.ptr[index], self.ptr[index + 1])
        placement = Placement(self.placement.states[places], self.placement.mass[places])
        return _Prefix(self.parent, int(self.symbols[index]), self.parent.length + 1, placement)


class _Candidate(NamedTuple):
    """Child number ranking[rank] of a branching. Of equal bounds, the latest comes out first."""

    minus_bound: float
    minus_turn: int
    branching: _Branching
    ranking: Integers
    rank: int


class _Search:
    def __init__(self, chain: SymbolChain, length: int) -> None:
        self.chain = chain
        self.length = length
        self.best_ahead = chain.best_log_chances(length)
        self.queue: list[_Candidate] = []
        self.turns = counter()
        self.work = 0

    def best(self, placement: Placement, count: int) -> list[_Prefix]:
        empty = _Prefix(None, -1, 0, placement)
        if not self.length:
            return [empty][:count]
        self._branch(empty, np.inf)
        found: list[_Prefix] = []
        with progress.task("Finding the likeliest words", count) as advance:
            while self.queue and len(found) < count:
                minus_bound, _, branching, ranking, rank = heapq.heappop(self.queue)
                self._offer(branching, ranking, rank + 1, -minus_bound)
                prefix = branching.child(ranking[rank])
                if prefix.length == self.length:
                    found.append(prefix)
                    advance(1)
                else:
                    self._branch(prefix, -minus_bound)
        return found

    def _offer(self, branching: _Branching, ranking: Integers, rank: int, ceiling: float) -> None:
        if rank < len(ranking):
            bound = float(branching.bounds[ranking[rank]])
            if ceiling - bound <= _TIED * (1 + abs(bound)):
                bound = ceiling
            heapq.heappush(
                self.queue, _Candidate(-bound, -next(self.turns), branching, ranking, rank)
            )

    def _branch(self, prefix: _Prefix, ceiling: float) -> None:
        states = prefix.placement.states
        self.work += _COST_OF_A_BRANCHING + _COST_OF_A_STEP * self.chain.num_transitions(states)
        require("work", self.work, "searching for the likeliest words", at_least=True)
        rows, target = self.chain.transitions(states)
        flow = prefix.placement.mass[owners(rows.ptr)] * ExtendedFloats.of(rows.weight)
        pairs, which = np.unique(rows.symbol.astype(np.int64) << 32 | target, return_inverse=True)
        placement = Placement(pairs.astype(np.int32), flow.sums(which, len(pairs)))
        symbols, sizes = np.unique(pairs >> 32, return_counts=True)
        ptr = pointers(sizes)
        ahead = self.best_ahead[self.length - prefix.length - 1][placement.states]
        bounds = np.logaddexp.reduceat(_logarithms(placement.mass) + ahead, ptr[:-1])
        branching = _Branching(prefix, symbols, ptr, placement, bounds)
        self._offer(branching, np.argsort(-bounds, kind="stable"), 0, ceiling)


def _logarithms(values: ExtendedFloats) -> Weights:
    return np.asarray(np.log(2 * values.mantissa) + (values.exponent - 1) * np.log(2))
