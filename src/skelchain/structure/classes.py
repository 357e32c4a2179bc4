"""How the histories of a chain fall into classes, and each class as a lazy set.

A `Decomposition` is the record behind a `Classification`. It works in codes, and joins the supports
of a model to the indices of its recurrent and transient classes. Only the search for those is done
at once. Counting histories can cost far more, so it waits until a size is asked for, and is skipped
if all the histories form one aperiodic class.

A `HistorySet` is what users see of a class, or of one of its phases. It holds only a key, and puts
each question to the index, so a class of 2^1000 histories takes no more room than a class of two.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import singledispatch
from itertools import product
from typing import Any

import numpy as np

from skelchain.automata.automaton import Automaton
from skelchain.kernels.model import Laws, Model, full_history, once_per_model, unexplored
from skelchain.runtime.errors import LimitError, SkelchainError
from skelchain.runtime.limits import limit, limits, require
from skelchain.runtime.numbers import counted
from skelchain.runtime.objects import Face, LazySequence, cached_property
from skelchain.structure.class_index import ClassIndex, ComponentIndex
from skelchain.structure.skeleton import support_model_of
from skelchain.trees.alphabet import Word, WordLike
from skelchain.trees.arrays import Codes, Integers

# Counting gets this many steps before `list()` makes do with a lower bound on the size.
_QUICK_COUNT_WORK = 3 * 10**8
_LARGEST_EXACT_FLOAT = 2**52


class Decomposition:
    """By default all is read off the automaton of the supports, each part when first asked for.

    A kind of kernel that knows its classes without that automaton registers a subclass with
    `decompose`, and overrides `recurrent` and whatever else it can answer.
    """

    def __init__(self, model: Model[Laws]) -> None:
        self.support_model = support_model_of(model)
        self.supports = self.support_model.supports
        self.alphabet = model.alphabet
        self.order = model.order
        self.is_partial = model.is_partial
        self.dead_ends = model.dead_ends
        self._model = model

    @property
    def automaton(self) -> Automaton:
        return self.supports.automaton

    @cached_property
    def closed(self) -> ComponentIndex:
        """The recurrent classes as components of `automaton`."""
        return ComponentIndex(self.supports, self.order, recurrent=True)

    @property
    def recurrent(self) -> ClassIndex:
        """The recurrent classes, by the cheapest way to them."""
        return self.closed

    @cached_property
    def transient(self) -> ComponentIndex:
        """The transient classes that hold a cycle."""
        return ComponentIndex(self.supports, self.order, recurrent=False)

    @property
    def of_equal_capacity(self) -> "Decomposition":
        """The smallest chain known to have the capacity of this one."""
        return self

    @property
    def num_states(self) -> int:
        if self.is_partial:
            return self.automaton.num_states
        return int(len(self.alphabet) ** self.order)

    @cached_property
    def impossible_word(self) -> Codes | None:
        """A word of at most m symbols that is never produced."""
        return self.supports.impossible_word(self.order)

    @cached_property
    def telling_word(self) -> Codes | None:
        """The impossible word to give as a reason: the one that the data supports best."""
        if self.impossible_word is None:
            return None
        word = self._model.best_supported_word()
        return self.impossible_word if word is None else word

    @cached_property
    def is_irreducible(self) -> bool:
        if self.closed.is_explicit:
            return len(self.automaton.components) == 1
        # A transient history descends from a transient cycle or from one with no predecessor.
        has_one_class = self.recurrent.count == 1 and not self.transient.count
        return has_one_class and self.impossible_word is None

    @cached_property
    def period(self) -> int:
        return math.lcm(*self.recurrent.periods())

    @cached_property
    def is_one_aperiodic_class(self) -> bool:
        """Whether every history is known to be in one class of period 1, so nothing is counted."""
        return not self.is_partial and self.period == 1 and self.is_irreducible

    def transient_history(self) -> Codes:
        """Some history that is in no recurrent class. Call only if there is one."""
        if self.impossible_word is not None:
            return np.pad(self.impossible_word, (self.order - len(self.impossible_word), 0))
        if self.transient.count:
            return self.transient.first(0, None)
        outside = np.flatnonzero(self.closed.owner < 0)
        return self.automaton.words(outside[:1]).codes

    def history_codes(self, history: WordLike) -> Codes:
        """The last m symbols of a user's history, or an error if it has no law."""
        codes = full_history(self.alphabet, self.order, history)
        if self.is_partial and self.automaton.state_of(codes) < 0:
            raise unexplored(self.alphabet, codes)
        return codes

    def reached_from_history(self, history: Codes) -> tuple[int, ...]:
        """The positions of the recurrent classes that a history leads to."""
        if self.recurrent.count == 1:
            return (0,)
        state = self.automaton.state_of(history)
        return self.closed.reached_from(self.automaton.components.of[state])

    def reached_from_transient(self, key: int) -> tuple[int, ...]:
        """The same for a transient class."""
        if self.recurrent.count == 1:
            return (0,)
        return self.closed.reached_from(self.transient.components[key])

    @cached_property
    def dead_end_counts(self) -> Integers | None:
        """For each recurrent class, how many of `dead_ends` its histories end in."""
        if not self.dead_ends:
            return None
        return np.bincount(self.closed.holders(self.dead_ends).key, minlength=self.closed.count)


@singledispatch
def decompose(laws: Laws, model: Model[Laws]) -> Decomposition:
    """The method that suits `laws`, which are those of `model`."""
    return Decomposition(model)


@once_per_model
def decomposition_of(model: Model[Laws]) -> Decomposition:
    found = decompose(model.laws, model)
    found.period  # noqa: B018  (the search for classes happens here, not at first use)
    return found


@singledispatch
def cyclic_part(laws: Laws, model: Model[Laws]) -> Model[Laws]:
    """A model with the same classes whose automaton may be smaller, since it need not have a state
    for a history that is on no cycle. `laws` are those of `model`, which is the default."""
    return model


@dataclass(frozen=True)
class ClassPart:
    """One phase of the class `key` of `index`, or with a phase of None the whole class."""

    decomposition: Decomposition = field(compare=False)
    index: ClassIndex = field(hash=False)
    key: Any
    phase: int | None = None

    @property
    def is_everything(self) -> bool:
        return self.decomposition.is_one_aperiodic_class

    def least_size(self) -> int:
        """The paths from one state spell distinct words, so their number bounds the size."""
        graph = self.index.graph(self.key)
        step_work = 8 * (graph.num_edges + 5000)  # a step has a fixed cost too
        affordable = _QUICK_COUNT_WORK // step_work
        paths = np.ones(graph.num_nodes)
        for _ in range(min(graph.in_edges(self.index.order), affordable)):
            paths = np.add.reduceat(paths[graph.target], graph.ptr[:-1])
            if paths.max() > _LARGEST_EXACT_FLOAT:
                break
        return int(min(paths.min(), _LARGEST_EXACT_FLOAT))


class HistorySet(Face[ClassPart]):
    """A set of histories that is never built.

    It supports `in`, and iterates in lexicographic order. Use `size` for its size, which is too
    large for `len`. A `for` loop may run as long as it likes; `list` refuses a set that is past
    the `items` limit.

    Examples
    --------
    >>> import skelchain as sc
    >>> kernel = sc.ForbiddenWords(["11"], alphabet="01", order=2)
    >>> histories = sc.classify(kernel).recurrent_classes[0]
    >>> "11" in histories, ["".join(history) for history in histories]
    (False, ['00', '01', '10'])
    """

    @property
    def size(self) -> int:
        """The exact number of histories."""
        part = self._record
        if part.is_everything:
            return part.decomposition.num_states
        return part.index.size(part.key, part.phase)

    @property
    def example(self) -> Word:
        """A history of the set: the first, unless finding that would pass a limit."""
        part = self._record
        alphabet = part.decomposition.alphabet
        if part.is_everything:
            return alphabet.decode([0] * part.index.order)
        try:
            return alphabet.decode(part.index.first(part.key, part.phase))
        except LimitError:
            return alphabet.decode(part.index.member(part.key, part.phase))

    def __contains__(self, history: object) -> bool:
        part = self._record
        try:
            codes = part.decomposition.alphabet.encode(history)[-part.index.order :]
        except SkelchainError:
            return False
        if len(codes) < part.index.order:
            return False
        if part.is_everything:
            return True
        place = part.index.find(codes)
        return place is not None and place.key == part.key and part.phase in (None, place.phase)

    def __iter__(self) -> Iterator[Word]:
        part = self._record
        alphabet = part.decomposition.alphabet
        if part.is_everything:
            return product(alphabet.symbols, repeat=part.index.order)
        return map(alphabet.decode, part.index.histories(part.key, part.phase))

    def __length_hint__(self) -> int:
        """`list` asks this first, which is the moment to refuse."""
        what = "listing these histories"
        otherwise = "iterate over them"
        if self._quick_size() is None:
            require("items", self._record.least_size(), what, otherwise, at_least=True)
        require("items", self.size, what, otherwise)
        require("cells", self.size * self._record.index.order, what, otherwise)
        return self.size

    def _quick_size(self) -> int | None:
        try:
            with limits(work=min(limit("work"), _QUICK_COUNT_WORK)):
                return self.size
        except LimitError:
            return None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, HistorySet):
            return NotImplemented
        return self._record == other._record

    def __hash__(self) -> int:
        return hash(self._record)

    def _details(self) -> str:
        size = self._quick_size()
        return "not counted" if size is None else counted(size, "history", "histories")

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._details()}>"


class CommunicatingClass(HistorySet):
    """Histories that all lead to one another, through at least one cycle.

    Examples
    --------
    >>> import skelchain as sc
    >>> flipping = sc.classify(sc.ForbiddenWords(["00", "11"], order=3)).recurrent_classes[0]
    >>> flipping.period, ["".join(phase.example) for phase in flipping.cyclic_classes]
    (2, ['010', '101'])
    """

    @property
    def period(self) -> int:
        """The greatest common divisor of the lengths of its cycles."""
        return self._record.index.period(self._record.key)

    @property
    def cyclic_classes(self) -> Sequence[HistorySet]:
        """The `period` subsets that the chain visits in turn; the first has the first history."""
        return LazySequence(self.period, self._cyclic_class)

    def _cyclic_class(self, phase: int) -> HistorySet:
        return HistorySet(replace(self._record, phase=phase))

    def _details(self) -> str:
        return f"{super()._details()}, period {self.period:,}"


class RecurrentClass(CommunicatingClass):
    """A class that the chain never leaves: a lazy set with a period.

    Examples
    --------
    >>> import skelchain as sc
    >>> sc.classify(sc.ForbiddenWords(["11"], alphabet="01", order=10)).recurrent_classes[0]
    <RecurrentClass: 144 histories, period 1>
    """

    @property
    def num_dead_ends(self) -> int:
        """How many of its contexts the data has only at the end of a sequence. Their laws come
        from backing off, which can join classes that the data does not join."""
        counts = self._record.decomposition.dead_end_counts
        return 0 if counts is None else int(counts[self._record.key])


class TransientClass(CommunicatingClass):
    """A class with a cycle that the chain leaves for good: a lazy set with a period.

    Examples
    --------
    >>> import skelchain as sc
    >>> waiting = sc.classify(sc.Table([[0.5, 0.5], [0, 1]])).transient_classes[0]
    >>> waiting.example, waiting.reaches
    ((0,), (0,))
    """

    @property
    def reaches(self) -> tuple[int, ...]:
        """The positions in `recurrent_classes` of the classes that it leads to."""
        return self._record.decomposition.reached_from_transient(self._record.key)
