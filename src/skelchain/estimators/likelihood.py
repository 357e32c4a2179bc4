"""The log-likelihood of sequences under a kernel.

It is the sum, over the *steps* of the data, of the logarithm of the chance of a symbol after its
history. The work is in saying which steps count. The first symbols of a sequence, and those just
after a gap, lack a history and are taken as given. If the kernel has markers, a history of `<s>` is
put before each sequence instead, and its end is a step too. Steps are positions in one text, so any
kind of laws scores them in batches.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skelchain.counting.corpus import ONE_SEQUENCE, STOP, Corpus, as_corpus, in_memory
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import checked_integer
from skelchain.runtime.objects import Frozen
from skelchain.trees.alphabet import END, START, Alphabet, Symbol, Word
from skelchain.trees.arrays import Codes, Integers, Pointers

# Steps are scored in batches of about this many symbols of history, counting at most 64 a step.
_BATCH_CELLS = 2**22
# How language models spell the unknown word.
_UNKNOWN = "<unk>", "<UNK>"


class ForbiddenStep(NamedTuple):
    """A step of the data that the kernel forbids.

    Attributes
    ----------
    sequence, position : int
        Where it is. Both count from 0.
    history : tuple of symbols
    symbol : symbol
        What cannot follow `history`.

    Examples
    --------
    >>> import skelchain as sc
    >>> sc.log_likelihood(sc.fit("abab", 1), ["ab", "baa"]).first_forbidden
    ForbiddenStep(sequence=1, position=2, history=('a',), symbol='a')
    """

    sequence: int
    position: int
    history: Word
    symbol: Symbol


class LogLikelihood(Frozen, float):
    """What `log_likelihood` returns: a float that also says what was scored.

    Attributes
    ----------
    num_symbols : float
        The total weight of the steps that were scored.
    first_forbidden : ForbiddenStep or None
        The step that makes the value minus infinity.
    log_loss : float

    Examples
    --------
    >>> import skelchain as sc
    >>> score = sc.log_likelihood(sc.fit("aabb" * 9 + "a", 1), "abba")
    >>> round(score, 3), score.num_symbols
    (-2.079, 3.0)
    """

    num_symbols: float
    first_forbidden: ForbiddenStep | None

    def __new__(
        cls, value: float, num_symbols: float = 0.0, first_forbidden: ForbiddenStep | None = None
    ) -> "LogLikelihood":
        score = super().__new__(cls, value)
        object.__setattr__(score, "num_symbols", num_symbols)
        object.__setattr__(score, "first_forbidden", first_forbidden)
        return score

    @property
    def log_loss(self) -> float:
        """Minus the log-likelihood, in bits for each symbol scored. Lower is better."""
        return abs(self) / math.log(2) / self.num_symbols if self.num_symbols else math.nan


class _Steps(NamedTuple):
    """Step i is text[positions[i]] after text[starts[i]:positions[i]]."""

    text: Codes
    starts: Pointers
    positions: Pointers


def log_likelihood(
    kernel: Kernel,
    sequences: Any,
    *,
    condition_on: int | None = None,
    weights: Iterable[float] | None = None,
) -> LogLikelihood:
    """The natural logarithm of the probability of sequences, given their first symbols.

    If the kernel has `<s>`, each sequence is scored from there, and the step to `</s>` counts. If
    it has `<unk>`, that stands for every symbol that it lacks. The cost is linear in the length of
    the sequences.

    Parameters
    ----------
    kernel : Kernel
    sequences
        As for `fit`.
    condition_on : int, optional
        How many symbols of each sequence are given and not scored. The default is the order, or 0
        if the kernel has `<s>`. A context tree can do with fewer than its order.
    weights : iterable of float, optional
        How often each sequence occurred.

    Returns
    -------
    LogLikelihood
        A float, which is minus infinity if some step is forbidden.

    Examples
    --------
    >>> import skelchain as sc
    >>> score = sc.log_likelihood(sc.ForbiddenWords(["11"], alphabet="01"), "010110")
    >>> score, score.first_forbidden
    (-inf, ForbiddenStep(sequence=0, position=4, history=('1',), symbol='1'))
    """
    model = model_of(kernel)
    alphabet = model.alphabet
    corpus = as_corpus(sequences, weights, has_ends=START in alphabet)
    _, text, weight = in_memory(_with_unknown_words(corpus, alphabet), alphabet)
    adds_markers = START in alphabet and not (text == alphabet.code(START)).any()
    if condition_on is None:
        condition_on = 0 if adds_markers else model.order
    scored = _scored_steps(
        kernel, text, adds_markers, checked_integer("condition_on", condition_on)
    )
    if not len(scored.positions):
        _report_nothing_scored(text, condition_on)
    num_symbols = float(weight[scored.positions].sum())
    steps = _with_markers(scored, alphabet, model.order) if adds_markers else scored

    total = 0.0
    batch_size = _BATCH_CELLS // min(model.order, 64)
    for low in range(0, len(steps.positions), batch_size):
        batch = slice(low, low + batch_size)
        chances = model.laws.probabilities(steps.text, steps.starts[batch], steps.positions[batch])
        if not (chances > 0).all():
            step = low + int(np.argmin(chances > 0))
            position = steps.positions[step]
            history = steps.text[max(steps.starts[step], position - model.order) : position]
            if np.isnan(chances[step - low]):
                raise model.no_law(history)
            forbidden = _forbidden_step(alphabet, text, int(scored.positions[step]), history)
            return LogLikelihood(-math.inf, num_symbols, forbidden)
        total += float(weight[scored.positions[batch]] @ np.log(chances))
    return LogLikelihood(total, num_symbols)


def _with_unknown_words(corpus: Corpus, alphabet: Alphabet) -> Corpus:
    """The corpus with `<unk>` for each symbol that the alphabet lacks, if it has that."""
    unknown = next((name for name in _UNKNOWN if name in alphabet), None)
    if unknown is None:
        return corpus
    blocks = [
        replace(block, symbols=[s if s in alphabet else unknown for s in block.symbols])
        for block in corpus.blocks()
    ]
    return replace(corpus, parts=[partial(list, blocks)])


def _report_nothing_scored(text: Codes, condition_on: int) -> None:
    is_symbol = text >= 0
    if np.count_nonzero(is_symbol) > 1 and not (is_symbol[1:] & is_symbol[:-1]).any():
        raise SkelchainError(
            f"no sequence has two symbols in a row, so there is no step to score; {ONE_SEQUENCE}"
        )
    warn(f"nothing was scored: no sequence is longer than condition_on, which is {condition_on}")


def _scored_steps(kernel: Kernel, text: Codes, adds_markers: bool, condition_on: int) -> _Steps:
    breaks = np.flatnonzero(text < 0)
    positions = np.flatnonzero(text >= 0)
    if adds_markers:
        positions = np.sort(np.append(positions, _scored_stops(kernel, text)))
    starts = breaks[np.searchsorted(breaks, positions) - 1] + 1
    # After a gap no marker stands in for the missing history.
    after_gap = max(condition_on, kernel.order) if adds_markers else condition_on
    is_scored = positions - starts >= np.where(text[starts - 1] == STOP, condition_on, after_gap)
    return _Steps(text, starts[is_scored], positions[is_scored])


def _scored_stops(kernel: Kernel, text: Codes) -> Integers:
    """The stops that are a step to `</s>`."""
    ending = model_of(kernel).ending_symbols
    if ending is None:
        return np.zeros(0, np.int64)
    stops = 1 + np.flatnonzero((text[1:] == STOP) & (text[:-1] >= 0))
    return stops[~np.isin(text[stops - 1], ending)]


def _with_markers(steps: _Steps, alphabet: Alphabet, order: int) -> _Steps:
    """The same steps in a text that has `</s>` for each stop, and then a history of `<s>`."""
    text = steps.text
    stops = np.flatnonzero(text == STOP)
    require("cells", len(stops) * order, "putting start markers before each sequence")
    marked = np.where(text == STOP, alphabet.code(END if END in alphabet else START), text)
    marked = np.insert(marked, np.repeat(stops + 1, order), alphabet.code(START))
    shift = order * np.searchsorted(stops, steps.positions)
    opens_sequence = text[steps.starts - 1] == STOP
    return _Steps(marked, steps.starts + shift - order * opens_sequence, steps.positions + shift)


def _forbidden_step(
    alphabet: Alphabet, text: Codes, position: int, history: Codes
) -> ForbiddenStep:
    stops = np.flatnonzero(text[:position] == STOP)  # the text opens with one
    return ForbiddenStep(
        sequence=len(stops) - 1,
        position=position - int(stops[-1]) - 1,
        history=alphabet.decode(history),
        symbol=END if text[position] == STOP else alphabet.symbols[text[position]],
    )
