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
from skelchain.kernels.model import Kernel, Laws, Model, model_of
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import checked_integer
from skelchain.runtime.objects import Frozen
from skelchain.trees.alphabet import END, START, Alphabet, Symbol, Word
from skelchain.trees.arrays import Codes, Pointers, Weights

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


class Steps(NamedTuple):
    """Step i is text[positions[i]] after text[starts[i]:positions[i]]. The text may have gained
    markers, and places[i] is where the step stands without them."""

    text: Codes
    starts: Pointers
    positions: Pointers
    places: Pointers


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
    if condition_on is None:
        condition_on = 0 if _adds_markers(model, text) else model.order
    steps = steps_in(model, text, checked_integer("condition_on", condition_on))
    if not len(steps.positions):
        _report_nothing_scored(text, condition_on)
    num_symbols = float(weight[steps.places].sum())
    chances = chances_of(model, steps)
    if (chances > 0).all():
        return LogLikelihood(float(weight[steps.places] @ np.log(chances)), num_symbols)
    step = int(np.argmin(chances > 0))
    position = steps.positions[step]
    history = steps.text[max(steps.starts[step], position - model.order) : position]
    if np.isnan(chances[step]):
        raise model.no_law(history)
    forbidden = _forbidden_step(alphabet, text, int(steps.places[step]), history)
    return LogLikelihood(-math.inf, num_symbols, forbidden)


def _adds_markers(model: Model[Laws], text: Codes) -> bool:
    return START in model.alphabet and not (text == model.alphabet.code(START)).any()


def steps_in(
    model: Model[Laws], text: Codes, condition_on: int, after_gap: int | None = None
) -> Steps:
    """The steps of a text that have `condition_on` symbols of their sequence before them, or
    `after_gap` since a missing value."""
    adds_markers = _adds_markers(model, text)
    if after_gap is None:  # no marker stands in for the missing history there
        after_gap = max(condition_on, model.order) if adds_markers else condition_on
    is_step = text >= 0
    if adds_markers and (ending := model.ending_symbols) is not None:
        is_step[1:] |= (text[1:] == STOP) & (text[:-1] >= 0) & ~np.isin(text[:-1], ending)
    positions = np.flatnonzero(is_step)
    starts = np.maximum.accumulate(np.where(text < 0, np.arange(len(text)), 0))[positions - 1] + 1
    is_scored = positions - starts >= np.where(text[starts - 1] == STOP, condition_on, after_gap)
    steps = Steps(text, starts[is_scored], positions[is_scored], positions[is_scored])
    return _with_markers(steps, model.alphabet, model.order) if adds_markers else steps


def chances_of(model: Model[Laws], steps: Steps) -> Weights:
    """The probability of each step, or NaN where its history has no law."""
    chances = np.empty(len(steps.positions))
    batch_size = _BATCH_CELLS // min(model.order, 64)
    for low in range(0, len(chances), batch_size):
        batch = slice(low, low + batch_size)
        starts, positions = steps.starts[batch], steps.positions[batch]
        chances[batch] = model.laws.probabilities(steps.text, starts, positions)
    return chances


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


def _with_markers(steps: Steps, alphabet: Alphabet, order: int) -> Steps:
    """The same steps in a text that has `</s>` for each stop, and then a history of `<s>`."""
    text = steps.text
    stops = np.flatnonzero(text == STOP)
    require("cells", len(stops) * order, "putting start markers before each sequence")
    marked = np.where(text == STOP, alphabet.code(END if END in alphabet else START), text)
    marked = np.insert(marked, np.repeat(stops + 1, order), alphabet.code(START))
    shift = order * np.searchsorted(stops, steps.positions)
    opens_sequence = text[steps.starts - 1] == STOP
    return Steps(
        marked, steps.starts + shift - order * opens_sequence, steps.positions + shift, steps.places
    )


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
