"""Whether some words come before some others, which comes first, and how long the wait is.

This file checks the question and puts the answer into the user's symbols; `waiting` solves it. Only
the chance of success is found at once, since most other answers cost a further linear system. All
starts but the first share the solves for their mean and variance.

For customers' journeys the wanted word is a conversion, and the other symbols are channels. A
channel's *removal effect* is the share of the conversions that would be lost if every journey
through it failed. Attribution shares out the conversions in proportion to those effects (Anderl and
others, 2016). Their value is shared out by its own effects, which `revenue` finds.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from skelchain.counting.corpus import Corpus
from skelchain.kernels.fitted import FittedModel
from skelchain.kernels.model import Kernel, Laws, Model, model_of
from skelchain.long_run.revenue import Revenue, removal_of_value, revenue_of
from skelchain.long_run.start import StartLike, end_symbols, origin_of, own_origin
from skelchain.long_run.waiting import Question, Solution, Wait
from skelchain.runtime.errors import LimitError, SkelchainError, warn
from skelchain.runtime.limits import limit
from skelchain.runtime.numbers import brief, checked_float, checked_integer
from skelchain.runtime.objects import Face, cached_dict, cached_property, record_of
from skelchain.trees.alphabet import START, Symbol, Word, WordLike
from skelchain.trees.arrays import Integers, Weights, Words


def reach(
    kernel: Kernel,
    *words: WordLike,
    start: StartLike = None,
    avoid: Iterable[WordLike] = (),
    within: int | None = None,
    count_start: bool = False,
) -> "Reach":
    """The chance that one of some words comes before any of some others, and the wait for it.

    The wait is the number of symbols after the start, up to the last symbol of the word. The cost
    is a linear system on the product of the kernel's automaton with that of the words, at any
    order, and every number keeps its relative accuracy.

    Parameters
    ----------
    kernel : Kernel
        The chain.
    *words : word
        The words to wait for, each as an argument of its own. Of two that are complete at the
        same symbol, the one listed first counts.
    start : word, mapping, After or StationaryLaw, optional
        A history, histories with their weights, or one of ``stationary(kernel)``. By default it is
        ``<s>`` if the kernel has it, and else the stationary law if there is only one.
    avoid : list of words, optional
        The wait is lost once one of these is complete, even at the same symbol as a wanted word.
    within : int, optional
        The wait is lost if it takes more symbols than this.
    count_start : bool, optional
        Lets a word begin inside the start. If the start ends in one, the wait is 0. By default a
        word counts only if all of it comes after the start.

    Returns
    -------
    Reach
        The probability, and further answers that are worked out when they are asked for.

    Examples
    --------
    >>> import skelchain as sc
    >>> coin = sc.Table([[0.5, 0.5], [0.5, 0.5]], "HT")
    >>> reach(coin, "HTH").expected_steps, reach(coin, "HHT", avoid=["THH"]).probability
    (10.0, 0.25)
    """
    model = model_of(kernel)
    question = question_of(model, words, avoid, within, count_start)
    return Reach(Wait.of(question, origin_of(model, start)))


def question_of(
    model: Model[Laws],
    words: Iterable[WordLike],
    avoid: Iterable[WordLike],
    within: int | None,
    count_start: bool,
) -> Question:
    """The arguments of `reach`, checked and in codes."""
    if isinstance(avoid, str) or not isinstance(avoid, Iterable):
        raise SkelchainError(f"avoid must be a list of words, such as [{avoid!r:.40}]")
    wanted = _distinct_words(model, words)
    avoided = _distinct_words(model, avoid)
    if not wanted:
        raise SkelchainError("give at least one word to wait for (--word)")
    for word in wanted:
        if word in avoided:
            raise SkelchainError(f"the word {model.alphabet.show(word)} is both wanted and avoided")
    deadline = None if within is None else checked_integer("within", within)
    return Question(model, Words.of(wanted), Words.of(avoided), deadline, bool(count_start))


def _distinct_words(model: Model[Laws], words: Iterable[WordLike]) -> dict[tuple[int, ...], None]:
    distinct = dict.fromkeys(tuple(model.alphabet.encode(word).tolist()) for word in words)
    if () in distinct:
        raise SkelchainError("a word to wait for or to avoid must have at least one symbol")
    return distinct


class StartRow(NamedTuple):
    """The answer from one start, in `Reach.every_start`.

    Attributes
    ----------
    start : tuple
        A history has the answer of the longest such word that is its suffix.
    probability : float
        As in `Reach`.
    expected_steps : float or None
        As in `Reach`.

    Examples
    --------
    >>> import skelchain as sc
    >>> sc.reach(sc.Table([[0, 1], [1, 0]], "ab"), "a").every_start[0]
    StartRow(start=('a',), probability=1.0, expected_steps=2.0)
    """

    start: Word
    probability: float
    expected_steps: float | None


class Attribution(NamedTuple):
    """One channel's part in the conversions, from `Reach.attribution`.

    Attributes
    ----------
    symbol : str or int
        The channel.
    removal : float
        The share of the chance of converting that is lost without it.
    share : float
        Its removal effect over the sum of all of them.
    conversions : float or None
        That share of the conversions, where they are known.
    value : float or None
        Its part of their value, where that is given.

    Examples
    --------
    >>> import skelchain as sc
    >>> kernel = sc.fit([["ad", "buy"], ["ad", "quit"]], order=1, ends="absorb")
    >>> sc.reach(kernel, "buy").attribution()
    [Attribution(symbol='ad', removal=1.0, share=1.0, conversions=1.0, value=None)]
    """

    symbol: Symbol
    removal: float
    share: float
    conversions: float | None
    value: float | None


class Reach(Face[Wait]):
    """What `reach` returns. To *succeed* is to complete a wanted word first, and in time.

    Examples
    --------
    >>> import skelchain as sc
    >>> found = sc.reach(sc.Table([[0.5, 0.5], [0.5, 0.5]], "HT"), "HH")
    >>> found.probability, found.expected_steps, found.variance, found.visits
    (1.0, 6.0, 22.0, {'H': 3.0, 'T': 3.0})
    """

    def __init__(self, record: Wait) -> None:
        super().__init__(record)
        record.chance  # noqa: B018  (an answer that does not converge is never handed out)

    @property
    def probability(self) -> float:
        """The chance of success."""
        return min(float(self._record.chance.floats()[0]), 1.0)

    @cached_property
    def expected_steps(self) -> float | None:
        """The mean wait, given success. None if that is impossible."""
        start = self._record.conditioned
        if start is None:
            return None
        return _finite(self._record.solution.horizon.mean(start), "the mean wait")

    @cached_property
    def variance(self) -> float | None:
        """The variance of the wait, given success. None if that is impossible."""
        start = self._record.conditioned
        if start is None:
            return None
        return _finite(self._record.solution.horizon.variance(start), "the variance of the wait")

    @cached_dict
    def first(self) -> dict[Word, float]:
        """For each wanted word, the chance of succeeding by it. These sum to `probability`."""
        solution = self._record.solution
        question = solution.question
        chances = [self.probability]
        if len(question.wanted) > 1:
            arrivals = solution.horizon.arrivals(self._record.start)
            chances = np.minimum(solution.chain.by_word(arrivals), 1.0).tolist()
        return dict(zip(question.model.alphabet.decode_all(question.wanted), chances, strict=True))

    @cached_dict
    def visits(self) -> dict[Symbol, float]:
        """The mean count of each symbol on the way, given success. The word's own symbols count,
        so these sum to `expected_steps`."""
        start = self._record.conditioned
        if start is None:
            return {}
        counts = self._record.solution.horizon.visits(start)
        _finite(counts.max(), "the mean number of visits")
        return self._labelled(counts, np.flatnonzero(counts))

    @cached_dict
    def removal(self) -> dict[Symbol, float]:
        """For each other symbol, the share of `probability` that is lost if it is avoided too.

        That is the chance, given success, that it is written on the way. The start and the outcomes
        of journeys are not listed. It costs some sweeps over the chain for every 16 symbols.
        """
        effects, bound = self.largest_removal
        if bound is not None:
            raise _too_many_effects()
        return effects

    @property
    def largest_removal(self) -> tuple[dict[Symbol, float], float | None]:
        """As much of `removal` as the limit on work allows, and a bound on each of the others, or
        None if there are none. An effect is at most the mean visits, so the most visited come
        first."""
        work = limit("work")
        if work not in self._effects_by_work:
            self._effects_by_work[work] = self._effects()
        effects, bound = self._effects_by_work[work]
        return dict(effects), bound

    @cached_property
    def _effects_by_work(self) -> dict[int, tuple[dict[Symbol, float], float | None]]:
        return {}

    def _effects(self) -> tuple[dict[Symbol, float], float | None]:
        start = self._record.conditioned
        if start is None:
            return {}, None
        solution = self._record.solution
        effects = np.minimum(solution.horizon.removal(start), 1)
        codes = channels(solution.question)
        is_left = np.isnan(effects[codes])
        bound = None
        if is_left.any():
            bound = min(float(solution.horizon.visits(start)[codes[is_left]].max()), 1.0)
        return self._labelled(effects, codes[~is_left]), bound

    def _labelled(self, values: Weights, codes: Integers) -> dict[Symbol, float]:
        symbols = self._record.origin.model.alphabet.decode(codes)
        return dict(zip(symbols, values[codes].tolist(), strict=True))

    @property
    def every_start(self) -> list[StartRow]:
        """The probability and the mean wait from every start, out of one solve."""
        solution = self._record.solution
        return start_rows(solution.question, solution)

    def from_start(self, start: StartLike) -> "Reach":
        """The same question from another start. All such starts share their solves.

        Parameters
        ----------
        start : word, mapping, After or StationaryLaw
            As in `reach`.

        Returns
        -------
        Reach
            The answer from there.

        Examples
        --------
        >>> import skelchain as sc
        >>> found = sc.reach(sc.Table([[0.75, 0.25], [0.5, 0.5]], "ab"), "b")
        >>> found.from_start("a").expected_steps, found.from_start("b").expected_steps
        (4.0, 3.0)
        """
        solution = self._record.solution
        origin = origin_of(solution.question.model, start)
        return Reach(Wait.of(solution.question, origin, solution))

    def distribution(self, n: int) -> Weights:
        """The law of the wait, at the cost of one pass over the chain for each step.

        Parameters
        ----------
        n : int
            The longest wait to list.

        Returns
        -------
        numpy.ndarray
            Item t, from 0 to n, is the chance of success after exactly t symbols. The items sum to
            `probability` as n grows.

        Examples
        --------
        >>> import skelchain as sc
        >>> sc.reach(sc.Table([[0.5, 0.5], [0.5, 0.5]], "HT"), "HH").distribution(4).tolist()
        [0.0, 0.0, 0.25, 0.125, 0.125]
        """
        return self._record.distribution(checked_integer("n", n))

    def attribution(
        self, conversions: float | None = None, value: float | Corpus | None = None
    ) -> list[Attribution]:
        """Share the conversions among the channels, in proportion to `removal`.

        Parameters
        ----------
        conversions : float, optional
            How many there are. For the outcomes of fitted journeys, by default those of the data.
        value : Corpus or float, optional
            The journeys, as `read_sequences` read them from a table with a column of values. Value
            then follows the paths that earned it: a conversion is worth the mean of those that
            came after the same `order` symbols, and the total is shared by the removal effects on
            value. A number is what all conversions are worth, and is shared as they are.

        Returns
        -------
        list of Attribution
            A row for each channel, the greatest first.

        Examples
        --------
        >>> import skelchain as sc
        >>> journeys = [["ad", "mail", "buy"], ["mail", "buy"], ["ad", "quit"]]
        >>> found = sc.reach(sc.fit(journeys, order=2, ends="absorb"), "buy")
        >>> [(row.symbol, round(row.value)) for row in found.attribution(value=90)]
        [('mail', 60), ('ad', 30)]
        """
        if conversions is None:
            count = observed_conversions(self._record)
        else:
            count = checked_float("conversions", conversions)
        if isinstance(value, Corpus):
            return attribution(self, count, revenue_for(self._record, value))
        worth = None if value is None else checked_float("value", value, -math.inf)
        return attribution(self, count, worth)

    def __repr__(self) -> str:
        return f"<Reach: probability {self.probability:.6g}>"


def start_rows(question: Question, known: Solution | None = None) -> list[StartRow]:
    """The answer from every start, out of one solve."""
    texts, pairs = question.every_start()
    solution = Solution(question, pairs) if known is None else known.covering(pairs)
    horizon = solution.horizon
    nodes = solution.chain.product.locate(*pairs)
    chances = np.minimum(horizon.chance[nodes].floats(), 1)
    is_possible = horizon.is_possible[nodes]
    solution.check_chance(chances[is_possible])
    hopeful = nodes[is_possible]
    means = (horizon.wait[hopeful] / horizon.chance[hopeful]).floats()
    _finite(means.max(initial=0), "the mean wait from some start")
    steps = np.full(len(nodes), None)
    steps[is_possible] = means.tolist()
    starts = question.model.alphabet.decode_all(texts)
    return list(map(StartRow, starts, chances.tolist(), steps.tolist()))


def _finite(value: float, what: str) -> float:
    if not math.isfinite(value):
        raise SkelchainError(f"{what} is too large for a float")
    return value


def revenue_for(wait: Wait, corpus: Corpus) -> Revenue:
    """The values in `corpus`, taken to belong to the outcome that `wait` is for."""
    question = wait.solution.question
    if len(question.wanted) > 1 or not _is_about_outcomes(wait):
        raise SkelchainError(
            "the values of journeys go with the chance of one outcome, from the start and with no "
            "deadline; for another question give value as a number"
        )
    (outcome,) = question.model.alphabet.decode(question.wanted[0])
    model = question.model
    if isinstance(model, FittedModel) and model.times_counted > 1:
        warn(
            "with step or both_strands the histories are not those of the paths, so their value is "
            "shared as the conversions are"
        )
        return revenue_of(corpus, outcome, 0)
    return revenue_of(corpus, outcome, model.order)


def attribution(
    found: Reach, conversions: float | None, value: float | Revenue | None
) -> list[Attribution]:
    """`Reach.attribution`, with values that have been read."""
    removal = found.removal
    shares = value_shares = _shares(removal)
    if isinstance(value, Revenue):
        if len(value.worth) > 1:  # otherwise all conversions are worth the same
            wait = record_of(found)
            effects = removal_of_value(wait, value)[wait.origin.model.alphabet.codes(list(removal))]
            if np.isnan(effects).any():
                raise _too_many_effects()
            value_shares = _shares(dict(zip(removal, effects.tolist(), strict=True)))
        value = value.total
    return [
        Attribution(
            symbol,
            effect,
            shares[symbol],
            None if conversions is None else shares[symbol] * conversions,
            None if value is None else value_shares[symbol] * value,
        )
        for symbol, effect in sorted(removal.items(), key=lambda pair: -pair[1])
    ]


def _too_many_effects() -> LimitError:
    return LimitError(
        f"the removal effects of all symbols need more than the limit of {brief(limit('work'))} "
        "steps; raise it with sc.limits(work=N) or --limit work=N"
    )


def _shares(effects: dict[Symbol, float]) -> dict[Symbol, float]:
    total = sum(effects.values())
    return {symbol: effect / total if total else 0.0 for symbol, effect in effects.items()}


def channels(question: Question) -> Integers:
    """The symbols that are not a word of the question, nor where a journey begins or ends."""
    model = question.model
    words = question.wanted + question.avoided
    is_channel = np.ones(len(model.alphabet), bool)
    is_channel[words.codes[words.ptr[:-1][words.lengths == 1]]] = False
    if START in model.alphabet:
        is_channel[model.alphabet.code(START)] = False
        is_channel[end_symbols(model)] = False
    return np.flatnonzero(is_channel)


def _is_about_outcomes(wait: Wait) -> bool:
    """Whether the question is just how journeys end."""
    question = wait.solution.question
    model = question.model
    starts = wait.origin.starts
    own = own_origin(model)
    if own is None or START not in model.alphabet or starts is None:
        return False
    assert own.starts is not None
    words = question.wanted + question.avoided
    asks_for_outcomes = words.longest == 1 and np.isin(words.codes, end_symbols(model)).all()
    is_from_the_start = np.array_equal(starts.histories, own.starts.histories)
    return bool(asks_for_outcomes and is_from_the_start and question.within is None)


def observed_conversions(wait: Wait) -> float | None:
    """How many fitted journeys ended in a wanted word, if the question is just that."""
    question = wait.solution.question
    seen = question.model.symbol_counts
    if seen is None or not _is_about_outcomes(wait):
        return None
    return float(seen.weights[np.isin(seen.symbols, question.wanted.codes)].sum())
