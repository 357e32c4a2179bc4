"""What `explain` returns: reasons for an answer that can be checked with `kernel.law` alone.

A verdict on 2^1000 histories cannot be checked by looking at them, but a short witness can. That a
chain is not irreducible is shown by a word that it never writes, or by the prohibitions that keep
it in a class. A period is shown by cycles whose lengths have it as their greatest common divisor.
That one history leads to another is shown by the word between them.

The searches are in `witnesses`. Here their results are put into the user's symbols.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, overload

import numpy as np

from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.runtime.objects import Face, LazySequence, cached_property, record_of
from skelchain.structure import witnesses
from skelchain.structure.classes import ClassPart, CommunicatingClass, Decomposition, RecurrentClass
from skelchain.structure.classification import Classification, classify
from skelchain.trees.alphabet import Word, WordLike
from skelchain.trees.arrays import Ragged, Words, least_missing


class Cycle(NamedTuple):
    """A way from a history back to itself.

    Attributes
    ----------
    history : tuple
        Where it begins and ends.
    word : tuple
        Is allowed after `history`, and leads back to it.

    Examples
    --------
    >>> import skelchain as sc
    >>> kernel = sc.ForbiddenWords(["00", "11"])
    >>> sc.explain(kernel, sc.classify(kernel).recurrent_classes[0]).cycles
    (Cycle(history=('0',), word=('1', '0')),)
    """

    history: Word
    word: Word


class Prohibition(NamedTuple):
    """A context of the skeleton that forbids something.

    Attributes
    ----------
    context : tuple
        The end of a history.
    allowed : tuple
        The only symbols that may follow it.

    Examples
    --------
    >>> import skelchain as sc
    >>> sc.explain(sc.ForbiddenWords(["01", "10"])).prohibitions[0]
    [Prohibition(context=('0',), allowed=('0',))]
    """

    context: Word
    allowed: Word


@dataclass(frozen=True)
class HistoryExplanation:
    """Where a history stands, and the shortest way on from it.

    Attributes
    ----------
    history : tuple
        Its last m symbols.
    context : tuple
        Its context in the skeleton.
    allowed : tuple
        The symbols that may follow it.
    recurrent_class : RecurrentClass or None
        None for a transient history.
    to : tuple or None
        The history that was asked for.
    continuation : tuple or None
        A shortest word after which the last m symbols are `to`, or are recurrent if `to` is None.
        It is None if no word does that.

    Examples
    --------
    >>> import skelchain as sc
    >>> why = sc.explain(sc.ForbiddenWords(["11"], alphabet="01", order=3), "011")
    >>> why.context, why.allowed, why.recurrent_class
    (('1',), ('0',), None)
    """

    history: Word
    context: Word
    allowed: Word
    recurrent_class: RecurrentClass | None
    to: Word | None
    continuation: Word | None


@dataclass(frozen=True)
class ClassExplanation:
    """Why a class has its period.

    Attributes
    ----------
    period : int
        The greatest common divisor of the lengths of `cycles`.
    cycles : tuple of Cycle
        Short cycles inside the class.

    Examples
    --------
    >>> import skelchain as sc
    >>> kernel = sc.ForbiddenWords(["00", "11"])
    >>> why = sc.explain(kernel, sc.classify(kernel).recurrent_classes[0])
    >>> why.period, why.loop
    (2, ('1', '0'))
    """

    period: int
    cycles: tuple[Cycle, ...]

    @property
    def loop(self) -> Word:
        """A word that can be repeated for ever without leaving the class."""
        return self.cycles[0].word


class _StrictContexts(NamedTuple):
    """The contexts that forbid something, the node of each, and which of them each class has."""

    words: Words
    nodes: list[int]
    by_class: Ragged


class VerdictExplanation(Face[Classification]):
    """Why a chain is not irreducible, and what keeps its classes apart. Each part is lazy.

    Examples
    --------
    >>> import skelchain as sc
    >>> why = sc.explain(sc.ForbiddenWords(["01", "10"], order=2))
    >>> why.impossible_word, why.unreachable
    (('0', '1'), (('0', '0'), ('1', '1')))
    """

    @property
    def _found(self) -> Decomposition:
        return record_of(self._record)

    @property
    def reason(self) -> str:
        """As `Classification.reason`."""
        return self._record.reason

    @cached_property
    def impossible_word(self) -> Word | None:
        """A word that is never produced, or None if the chain is irreducible.

        One of at most m symbols proves by itself that the chain is not. If there is none so
        short, this is a history and a symbol that may not follow it.
        """
        found = self._found
        if found.telling_word is not None:
            return found.alphabet.decode(found.telling_word)
        if found.is_irreducible:
            return None
        if found.is_partial:
            graph = found.automaton.graph
            strictest = np.diff(graph.ptr).argmin(axis=0, keepdims=True)
            lacking = least_missing(graph.label[graph.edges_of(strictest)])
            return found.alphabet.decode(np.append(found.automaton.words(strictest).codes, lacking))
        word = found.supports.impossible_word(found.order + 1)
        assert word is not None
        return found.alphabet.decode(word)

    @cached_property
    def unreachable(self) -> tuple[Word, Word] | None:
        """A history and another that it never leads to, or None if the chain is irreducible."""
        found = self._found
        if found.impossible_word is None and found.is_irreducible:
            return None
        parts = (ClassPart(found, found.recurrent, key) for key in found.recurrent.first_keys())
        first, *others = (RecurrentClass(part).example for part in parts)
        return first, others[0] if others else found.alphabet.decode(found.transient_history())

    @property
    def histories(self) -> Sequence[Word]:
        """A history in each recurrent class."""
        return LazySequence(len(self._record.recurrent_classes), self._example)

    def _example(self, position: int) -> Word:
        return self._record.recurrent_classes[position].example

    @property
    def prohibitions(self) -> Sequence[Sequence[Prohibition]]:
        """For each recurrent class, the contexts of the skeleton that its histories end in and
        that forbid something. These alone keep the chain inside the class."""
        of_class = self._strict_histories if self._found.is_partial else self._prohibitions
        return LazySequence(len(self._record.recurrent_classes), of_class)

    @cached_property
    def _strict_contexts(self) -> _StrictContexts:
        found = self._found
        require("items", found.supports.size, "listing the prohibitions of each class")
        is_strict = found.supports.tree.is_strict.tolist()
        contexts = [(word, node) for word, node in found.supports.contexts() if is_strict[node]]
        words = Words.of(word for word, _ in contexts)
        holders = found.closed.holders(words)
        by_class = Ragged.of_pairs(holders.key, holders.word, found.closed.count)
        return _StrictContexts(words, [node for _, node in contexts], by_class)

    def _prohibitions(self, position: int) -> list[Prohibition]:
        model = self._found.support_model
        words, nodes, by_class = self._strict_contexts
        return [
            Prohibition(model.alphabet.decode(words[i]), model.allowed_at(nodes[i]))
            for i in by_class[position]
        ]

    def _strict_histories(self, position: int) -> list[Prohibition]:
        """An explored part has no skeleton, so its whole histories stand in for contexts."""
        automaton = self._found.automaton
        decode = self._found.alphabet.decode
        states = self._found.closed.states(position)
        histories = automaton.words(states)
        allowed = Ragged(automaton.graph.ptr, automaton.graph.label)
        return [
            Prohibition(decode(histories[i]), decode(allowed[state]))
            for i, state in enumerate(states)
            if len(allowed[state]) < automaton.n
        ]

    def __repr__(self) -> str:
        return f"<VerdictExplanation of {self._record!r}>"


@overload
def explain(kernel: Kernel) -> VerdictExplanation: ...
@overload
def explain(kernel: Kernel, subject: CommunicatingClass) -> ClassExplanation: ...
@overload
def explain(
    kernel: Kernel, subject: WordLike, *, to: WordLike | None = None
) -> HistoryExplanation: ...
def explain(
    kernel: Kernel,
    subject: CommunicatingClass | WordLike | None = None,
    *,
    to: WordLike | None = None,
) -> VerdictExplanation | ClassExplanation | HistoryExplanation:
    """Witnesses that can be checked with `kernel.law` alone.

    The cost is a few searches of the automaton.

    Parameters
    ----------
    kernel : Kernel
        The chain to explain.
    subject : CommunicatingClass or word, optional
        One of its classes, or a history. By default the verdict is explained.
    to : word, optional
        For a history, another history to reach.

    Returns
    -------
    VerdictExplanation, ClassExplanation or HistoryExplanation
        According to `subject`.

    Examples
    --------
    >>> import skelchain as sc
    >>> kernel = sc.ForbiddenWords(["11"], alphabet="01", order=3)
    >>> explain(kernel).impossible_word
    ('1', '1')
    >>> explain(kernel, "011").continuation
    ('0', '0')
    >>> explain(kernel, sc.classify(kernel).recurrent_classes[0]).loop
    ('0',)
    """
    if subject is not None and not isinstance(subject, CommunicatingClass):
        return _explain_history(kernel, subject, to)
    if to is not None:
        raise SkelchainError("to= needs a history to start from")
    if subject is None:
        return VerdictExplanation(classify(kernel))
    return _explain_class(kernel, subject)


def _explain_class(kernel: Kernel, subject: CommunicatingClass) -> ClassExplanation:
    found = record_of(classify(kernel))
    part = record_of(subject)
    if part.decomposition is not found:
        raise SkelchainError("that class is not from classify() of this kernel")
    cycles = []
    for word in witnesses.cycles(part.index.graph(part.key)):
        repeated = word[np.arange(-found.order, 0) % len(word)]
        cycles.append(Cycle(found.alphabet.decode(repeated), found.alphabet.decode(word)))
    return ClassExplanation(subject.period, tuple(cycles))


def _explain_history(kernel: Kernel, subject: WordLike, to: WordLike | None) -> HistoryExplanation:
    result = classify(kernel)
    found = record_of(result)
    history = found.history_codes(subject)
    home = result.class_of(subject)
    goal = None if to is None else found.history_codes(to)
    if goal is not None:
        way = witnesses.way_to(found.closed, history, goal)
    elif home is None:
        way = witnesses.way_in(found.closed, history)
    else:
        way = history[:0]
    continuation = None if way is None else found.alphabet.decode(way)
    standing = without_continuation(kernel, subject, to)
    return replace(standing, recurrent_class=home, continuation=continuation)


def without_continuation(
    kernel: Kernel, subject: WordLike, to: WordLike | None
) -> HistoryExplanation:
    """What is known of a history without a search. Its class and continuation are left None."""
    found = record_of(classify(kernel))
    history = found.history_codes(subject)
    length = found.order if found.is_partial else found.supports.context_length(history)
    decode = found.alphabet.decode
    return HistoryExplanation(
        history=decode(history),
        context=decode(history[-length:]),
        allowed=decode(model_of(kernel).row(history).symbols),
        recurrent_class=None,
        to=None if to is None else decode(found.history_codes(to)),
        continuation=None,
    )
