"""The log-likelihood of sequences under a kernel.

It is the sum, over the *steps* of the data, of the logarithm of the chance of a symbol after its
history. The work is in saying which steps count. The first symbols of a sequence, and those just
after a gap, lack a history and are taken as given. If the kernel has markers, a history of `<s>` is
put before each sequence instead, and its end is a step too. Steps are positions in one text, so any
kind of laws scores them in batches.

The sum of each sequence and the place of each forbidden step are kept as arrays, and a row for
people is made only when it is asked for.
"""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from skelchain.counting.corpus import GAP, ONE_SEQUENCE, STOP, Corpus, as_corpus, in_memory
from skelchain.counting.ids import ids_in, with_labels
from skelchain.kernels.context_tree import TreeLaws, as_tree_laws
from skelchain.kernels.forbidden import ForbiddenModel
from skelchain.kernels.model import Kernel, Laws, Model, model_of
from skelchain.runtime import progress
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import checked_integer
from skelchain.runtime.objects import Frozen, LazySequence
from skelchain.trees.alphabet import END, START, Alphabet, Symbol, Word, in_order
from skelchain.trees.arrays import Codes, Mask, Pointers, Weights, part_sums, pointers
from skelchain.trees.law_tree import LawTree

# Steps are scored in batches of about this many symbols of history, counting at most 64 a step.
_BATCH_CELLS = 2**22
# How language models spell the unknown word.
_UNKNOWN = "<unk>", "<UNK>"


class ForbiddenStep(NamedTuple):
    """A step of the data that the kernel forbids.

    Attributes
    ----------
    sequence, position : int
        Where it is. Both count from 0, and `by_sequence[sequence]` has the id of the sequence.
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


class SequenceScore(NamedTuple):
    """How likely one sequence is, as `LogLikelihood.by_sequence` lists it.

    Attributes
    ----------
    id : str, int or another label
        From a file: the name of its record, case or row, or else its line, or the name of the file
        if that holds no other. From a frame: its index or its group. Otherwise its number from 0.
    log_likelihood : float
        Of one copy. It is minus infinity if a step is forbidden.
    log_loss : float
        In bits for each symbol scored. It is NaN if there is none and nothing is forbidden.
    num_symbols : int
        How many steps were scored.
    weight : float
        How often it occurred.
    forbidden_steps : sequence of ForbiddenStep

    Examples
    --------
    >>> import skelchain as sc
    >>> code = sc.ForbiddenWords(["11"], alphabet="01")
    >>> for row in sc.log_likelihood(code, ["001", "0111"]).by_sequence:
    ...     print(row.id, row.log_loss, [step.position for step in row.forbidden_steps])
    0 1.0 []
    1 inf [2, 3]
    """

    id: Hashable
    log_likelihood: float
    log_loss: float
    num_symbols: int
    weight: float
    forbidden_steps: Sequence[ForbiddenStep]


@dataclass(frozen=True, eq=False)
class SequenceScores:
    """Sequence i lies between stops[i] and stops[i + 1] of `text`. Its `sizes[i]` steps have the
    log-likelihood `sums[i]`, and forbidden[forbidden_ptr[i]:forbidden_ptr[i + 1]] are the places of
    those that are forbidden. The text is kept only if there are any, but the `last` codes always.

    `alphabet` is the model's, and then the symbols that it lacks. `refusal` says why some sequence
    has no score, though another made the whole impossible.
    """

    alphabet: Alphabet
    ids: Sequence[Hashable]
    weights: Weights
    sizes: Pointers
    sums: Weights
    forbidden_ptr: Pointers
    forbidden: Pointers
    stops: Pointers
    last: Codes
    text: Codes
    order: int
    has_markers: bool
    refusal: str | None

    def sequence(self, index: int) -> SequenceScore:
        value = float(self.sums[index])
        size = int(self.sizes[index])
        low, high = self.forbidden_ptr[index : index + 2].tolist()
        steps = LazySequence(high - low, partial(self.forbidden_step, offset=low))
        weight = float(self.weights[index])
        return SequenceScore(self.ids[index], value, _log_loss(value, size), size, weight, steps)

    def forbidden_step(self, index: int, offset: int = 0) -> ForbiddenStep:
        place = int(self.forbidden[offset + index])
        sequence = int(np.searchsorted(self.stops, place)) - 1
        start = int(self.stops[sequence]) + 1
        codes = self.text[max(start, place - self.order) : place]
        gaps = np.flatnonzero(codes == GAP)
        history = self.alphabet.decode(codes[gaps.max(initial=-1) + 1 :])
        if self.has_markers and not len(gaps):
            history = (START,) * (self.order - len(history)) + history
        symbol = END if self.text[place] == STOP else self.alphabet.symbols[self.text[place]]
        return ForbiddenStep(sequence, place - start, history, symbol)


def _log_loss(value: float, num_symbols: float) -> float:
    if math.isinf(value):
        return math.inf
    return abs(value) / math.log(2) / num_symbols if num_symbols else math.nan


class LogLikelihood(Frozen, float):
    """What `log_likelihood` returns: a float that also says what was scored.

    Attributes
    ----------
    num_symbols : float
        The total weight of the steps that were scored.
    first_forbidden : ForbiddenStep or None
        The step that makes the value minus infinity.
    log_loss : float
    by_sequence : sequence of SequenceScore
    forbidden_steps : sequence of ForbiddenStep

    Examples
    --------
    >>> import skelchain as sc
    >>> score = sc.log_likelihood(sc.fit("aabb" * 9 + "a", 1), "abba")
    >>> round(score, 3), score.num_symbols
    (-2.079, 3.0)
    """

    num_symbols: float
    first_forbidden: ForbiddenStep | None
    _scores: SequenceScores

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
        return _log_loss(self, self.num_symbols)

    @property
    def by_sequence(self) -> Sequence[SequenceScore]:
        """The score of each sequence, in the order of the data."""
        scores = scores_of(self)
        return LazySequence(len(scores.ids), scores.sequence)

    @property
    def forbidden_steps(self) -> Sequence[ForbiddenStep]:
        """Every step that the kernel forbids, in the order of the data."""
        scores = scores_of(self)
        return LazySequence(len(scores.forbidden), scores.forbidden_step)


def scores_of(found: LogLikelihood) -> SequenceScores:
    scores = found._scores  # noqa: SLF001  (the class is in this module)
    if scores.refusal is not None:
        raise SkelchainError(scores.refusal)
    return scores


class Steps(NamedTuple):
    """Step i is text[positions[i]] after text[starts[i]:positions[i]]. The text may have gained
    markers, and places[i] is where the step stands without them."""

    text: Codes
    starts: Pointers
    positions: Pointers
    places: Pointers

    def take(self, chosen: Mask) -> "Steps":
        return Steps(self.text, self.starts[chosen], self.positions[chosen], self.places[chosen])


def log_likelihood(
    kernel: Kernel,
    sequences: Any,
    *,
    condition_on: int | None = None,
    weights: Iterable[float] | None = None,
    check_all: bool = False,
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
    check_all : bool, default False
        Check every symbol, as the command `score` does. One that the kernel lacks is then a
        forbidden step, and not an error. So is a step among the given first symbols, if a context
        tree or a list of forbidden words rules it out whatever came before.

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
    data = _read(model.alphabet, sequences, weights, takes_new_symbols=check_all)
    is_new = data.text >= len(model.alphabet)
    text = np.where(is_new, GAP, data.text) if is_new.any() else data.text
    if condition_on is None:
        condition_on = 0 if _adds_markers(model, text) else model.order
    steps = steps_in(model, text, checked_integer("condition_on", condition_on))
    if not len(steps.positions) and not is_new.any():
        _report_nothing_scored(text, condition_on)
    chances = chances_of(model, steps)
    forbidden = steps.places[chances == 0]
    if check_all:
        given = _forbidden_among_given(model, text, steps)
        forbidden = np.sort(np.concatenate([forbidden, given, np.flatnonzero(is_new)]))

    stops = np.flatnonzero(text == STOP)
    forbidden_ptr = np.searchsorted(forbidden, stops, "right")
    lawless = _unexcused(steps.take(np.isnan(chances)), forbidden, stops)
    refusal = None
    if len(lawless.places):
        history = lawless.text[lawless.starts[0] : lawless.positions[0]]
        refusal = model.no_law(history[-model.order :])
        if check_all or not (forbidden < lawless.places[0]).any():
            raise refusal

    logs = np.log(chances, out=np.zeros(len(chances)), where=chances > 0)
    step_ptr = np.searchsorted(steps.places, stops, "right")
    scores = SequenceScores(
        data.alphabet,
        data.ids,
        weights=data.weights[stops[1:]] * (np.diff(stops) > 1),
        sizes=np.diff(step_ptr),
        sums=np.where(np.diff(forbidden_ptr) > 0, -np.inf, part_sums(step_ptr, logs)),
        forbidden_ptr=forbidden_ptr,
        forbidden=forbidden,
        stops=stops,
        last=data.text[stops[1:] - 1],
        text=data.text if len(forbidden) else data.text[:0].copy(),
        order=model.order,
        has_markers=_adds_markers(model, text),
        refusal=None if refusal is None else str(refusal),
    )
    step_weights = data.weights[steps.places]
    value = -math.inf if len(forbidden) else float(step_weights @ logs)
    first = scores.forbidden_step(0) if len(forbidden) else None
    found = LogLikelihood(value, float(step_weights.sum()), first)
    object.__setattr__(found, "_scores", scores)
    return found


def _unexcused(lawless: Steps, forbidden: Pointers, stops: Pointers) -> Steps:
    """A forbidden step may well lead to a history with no law. These steps follow none."""
    openings = stops[np.searchsorted(stops, lawless.places) - 1]
    num_before = np.searchsorted(forbidden, openings, "right")
    return lawless.take(np.searchsorted(forbidden, lawless.places) == num_before)


class _Data(NamedTuple):
    """Sequences in one text, between stops, with the weight at each place and the id of each."""

    alphabet: Alphabet
    text: Codes
    weights: Weights
    ids: Sequence[Hashable]


def _read(
    alphabet: Alphabet, sequences: Any, weights: Iterable[float] | None, takes_new_symbols: bool
) -> _Data:
    """New symbols get the codes after those of `alphabet`, unless it has `<unk>` for them.

    An empty sequence in a list keeps its number. In a file it is only a blank line or the like.
    """
    sequences, labels = with_labels(sequences)
    corpus = as_corpus(sequences, weights, has_ends=START in alphabet)
    files = [origin.parts for origin in corpus.origins] or [corpus.parts]
    by_file = [[block for part in parts for block in part()] for parts in files]
    blocks = [block for blocks in by_file for block in blocks]
    if unknown := next((name for name in _UNKNOWN if name in alphabet), None):
        blocks = [
            replace(block, symbols=[s if s in alphabet else unknown for s in block.symbols])
            for block in blocks
        ]
    elif takes_new_symbols:
        new = {str(s): s for block in blocks for s in block.symbols if s not in alphabet}
        alphabet = Alphabet([*alphabet.symbols, *in_order(new.values())]) if new else alphabet
    _, text, weight = in_memory(Corpus([partial(list, blocks)]), alphabet)

    if corpus is sequences:
        is_kept = np.append(True, (text[1:] != STOP) | (text[:-1] != STOP))
        if corpus.origins:
            file_ptr = 1 + pointers([sum(len(b.codes) for b in blocks) for blocks in by_file])
            sizes = np.diff(np.searchsorted(np.flatnonzero(is_kept & (text == STOP)), file_ptr))
            labels = ids_in(corpus.origins, sizes.tolist())
        if not is_kept.all():
            text, weight = text[is_kept], weight[is_kept]
    num_sequences = int(np.count_nonzero(text == STOP)) - 1
    ids = labels if len(labels) == num_sequences else range(num_sequences)
    return _Data(alphabet, text, weight, ids)


def _forbidden_among_given(model: Model[Laws], text: Codes, scored: Steps) -> Pointers:
    """The places of the steps that are not scored, but are forbidden whatever came before them.

    A short history leads to a node of the tree of contexts, and what came before would lead on to
    any node below it. A first symbol is no step, so only a forbidden word can rule it out.
    """
    is_given = np.ones(len(text), bool)
    is_given[scored.places] = False
    least = 0 if isinstance(model, ForbiddenModel) else 1
    every = steps_in(model, text, least, least)
    given = every.take(is_given[every.places])
    is_tree = isinstance(model.laws, TreeLaws) or model.keeps_counts
    if not is_tree:
        given = given.take(given.positions - given.starts >= model.order)
        return given.take(chances_of(model, given) == 0).places
    suspects = given.take(~(chances_of(model, given) > 0))
    if not len(suspects.places):
        return suspects.places
    tree = as_tree_laws(model.laws).weights
    nodes = tree.trie.longest_suffix(suspects.text, suspects.starts, suspects.positions)
    is_decided = tree.trie.depth[nodes] < suspects.positions - suspects.starts
    pairs = zip(nodes.tolist(), suspects.text[suspects.positions].tolist(), strict=True)
    is_forbidden_below = cache(partial(_is_forbidden_below, tree))
    return suspects.take(is_decided | np.fromiter(starmap(is_forbidden_below, pairs), bool)).places


def _is_forbidden_below(tree: LawTree, node: int, symbol: int) -> bool:
    low, high = node, node + 1
    while low < high:  # the descendants of one depth are consecutive
        nodes = np.arange(low, high, dtype=np.int32)
        if tree.weights_at(nodes, np.full(len(nodes), symbol, np.int32)).any():
            return False
        low, high = tree.trie.first[low], tree.trie.first[high]
    return True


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
    with progress.task("Scoring each step", len(chances)) as advance:
        for low in range(0, len(chances), batch_size):
            batch = slice(low, low + batch_size)
            starts, positions = steps.starts[batch], steps.positions[batch]
            chances[batch] = model.laws.probabilities(steps.text, starts, positions)
            advance(len(positions))
    return chances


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
