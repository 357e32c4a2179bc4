"""What every kernel is: an alphabet, an order, and a law after each history.

A kernel of order m gives the probability of each symbol after each history of m symbols. There are
|A|^m histories, so no kind of kernel is asked to list them. Three layers keep the ways of storing
the laws apart from all that is computed from them:

- `Laws` is the little that a kind must supply, in integer codes.
- `Model` is the immutable record that algorithms take: the laws with their alphabet and order. What
  is derived from it is cached on it by `once_per_model`.
- `Kernel` is the face that users hold. It speaks in symbols, and `model_of` gives its record.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, ClassVar, Generic, Literal, Protocol, TypeVar

import numpy as np

from skelchain.automata.automaton import Automaton
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import checked_integer, counted
from skelchain.runtime.objects import Displayed, Face, cached_property, record_of, same_content
from skelchain.trees.alphabet import END, START, Alphabet, Symbol, Word, WordLike
from skelchain.trees.arrays import Codes, Indices, Pointers, Row, Weights, Words, row_keys

# What the end of a sequence means: observation stopped, the chain stopped, or it begins afresh.
Ends = Literal["open", "absorb", "restart"]
SomeModel = TypeVar("SomeModel", bound="Model[Any]")
Derived = TypeVar("Derived")

# Up to this order a history is small enough whatever the limits are.
_ANY_ORDER = 100_000


class Laws(Protocol):
    """The law of the next symbol after each history, in integer codes.

    This is all that a kind of kernel has to supply. Every question has a method that needs no
    more, and a kind that can do better registers with that question's `singledispatch` function.
    """

    @property
    def n(self) -> int:
        """The size of the alphabet."""

    @property
    def depth(self) -> int:
        """How many of the last symbols a law can depend on."""

    def row(self, history: Codes) -> Row:
        """The symbols allowed after `history` and their probabilities; empty if it has no law."""

    def probabilities(self, text: Codes, starts: Pointers, positions: Pointers) -> Weights:
        """The chance of each text[position] after text[start:position]; NaN if that has no law."""

    def automaton(self) -> Automaton:
        """An automaton whose edges carry the probabilities."""


SomeLaws = TypeVar("SomeLaws", bound=Laws, covariant=True)


@dataclass(frozen=True, eq=False)
class Starts:
    """The histories that sequences begin with, one a row, and how often each does."""

    histories: Codes
    weights: Weights

    @classmethod
    def tallied(cls, histories: Codes, weights: Weights) -> "Starts":
        _, first, which = np.unique(row_keys(histories), return_index=True, return_inverse=True)
        return cls(histories[first], np.bincount(which, weights).astype(np.float64))


@dataclass(frozen=True, eq=False)
class Model(Generic[SomeLaws]):
    """Laws for the histories of `order` symbols of an alphabet.

    `dead_ends` are the contexts that the data has only at the end of a sequence. If `is_partial`,
    only the histories that `starts` lead to have a law. `closing_symbols` end all the sequences
    of a fit with open ends and occur nowhere else; they suggest another way to fit, and are not
    saved.
    """

    keeps_counts: ClassVar[bool] = False

    alphabet: Alphabet
    order: int
    laws: SomeLaws
    starts: Starts | None = field(default=None, kw_only=True)
    dead_ends: Words | None = field(default=None, kw_only=True)
    is_partial: bool = field(default=False, kw_only=True)
    closing_symbols: Word = field(default=(), kw_only=True)

    def row(self, history: Codes) -> Row:
        """The law after `history`, or an error that says why it has none."""
        row = self.laws.row(history)
        if not len(row.symbols):
            raise self.no_law(history)
        return row

    @property
    def symbol_counts(self) -> Row | None:
        """How often the data has each symbol, if the model keeps counts."""
        return None

    def no_law(self, history: Codes) -> SkelchainError:
        if len(history) < self.order:
            return short_history(self.alphabet, self.order, history)
        return unexplored(self.alphabet, history)

    def best_supported_word(self) -> Codes | None:
        """Of the impossible words of at most `order` symbols, the one that data supports best."""
        return None

    @property
    def ending_symbols(self) -> Indices | None:
        """The symbols that end a sequence by themselves. After any other, the end of a sequence is
        a step to `</s>`. It is None if the end of a sequence is never a step."""
        return self.alphabet.codes([END]) if END in self.alphabet else None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_derived"}


class Kernel(Face[Model[Laws]], Displayed):
    """A law for the next symbol after every history of `order` symbols.

    This is the base of every kind of kernel. Words are oldest symbol first. Kernels are immutable
    and picklable, and two are equal if they are of one kind and hold the same description.

    Examples
    --------
    >>> import skelchain as sc
    >>> kernel = sc.Table([[0.9, 0.1], [1, 0]], alphabet=["dry", "wet"])
    >>> isinstance(kernel, sc.Kernel), kernel.alphabet, kernel.order
    (True, ('dry', 'wet'), 1)
    """

    _takes_short_histories: ClassVar[bool] = False

    @cached_property
    def alphabet(self) -> Word:
        """The symbols, in the order that sorts words and breaks ties."""
        return tuple(self._record.alphabet.symbols)

    @property
    def order(self) -> int:
        """The length m of a history."""
        return self._record.order

    def law(self, history: WordLike) -> dict[Symbol, float]:
        """The law of the symbol that follows a history.

        Parameters
        ----------
        history : word
            Only its last `order` symbols count. A context tree also takes a shorter history, and
            answers for its longest listed suffix.

        Returns
        -------
        dict
            The allowed symbols, with their probabilities.

        Examples
        --------
        >>> import skelchain as sc
        >>> sc.ForbiddenWords(["11"], alphabet="01").law("01")
        {'0': 1.0}
        """
        model = self._record
        row = model.row(model.alphabet.encode(history)[-model.order :])
        return dict(zip(model.alphabet.decode(row.symbols), row.weights.tolist(), strict=True))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Kernel):
            return NotImplemented
        return type(self) is type(other) and same_content(self._record, other._record)

    def __hash__(self) -> int:
        return hash((type(self), self.order, len(self._record.alphabet)))

    def _details(self) -> str:
        """What a kind adds to its `repr`."""
        return ""

    def __repr__(self) -> str:
        symbols = counted(len(self._record.alphabet), "symbol")
        return f"<{type(self).__name__}: order {self.order:,}, {symbols}{self._details()}>"


def model_of(kernel: object) -> Model[Laws]:
    """The record behind a kernel, or an error if a user gave something else."""
    if not isinstance(kernel, Kernel):
        raise SkelchainError(
            f"expected a kernel, not {type(kernel).__name__}; make one with sc.Table, "
            "sc.ContextTree, sc.fit or sc.load"
        )
    return record_of(kernel)


def shortest_history(kernel: Kernel) -> int:
    """How many symbols of a sequence must be given before `kernel` is asked for the next."""
    order = model_of(kernel).order
    return 0 if kernel._takes_short_histories else order  # noqa: SLF001  (the class is here)


def once_per_model(derive: Callable[[SomeModel], Derived]) -> Callable[[SomeModel], Derived]:
    """Keep the result of `derive` for as long as its model lives. It is not pickled."""

    @wraps(derive)
    def remembered(model: SomeModel) -> Derived:
        known: dict[object, Derived] = vars(model).setdefault("_derived", {})
        if derive not in known:
            known.setdefault(derive, derive(model))  # of two threads, the first one's result stays
        return known[derive]

    return remembered


def resolve_order(order: object, needed: int, because: str) -> int:
    """The order that the caller gave, or by default the least that will do."""
    chosen = max(needed, 1) if order is None else checked_integer("order", order, 1)
    if chosen < needed:
        raise SkelchainError(f"order is {chosen}, but {because} needs at least {needed}")
    if chosen > _ANY_ORDER:
        require("items", chosen, "a history of this order")
    return chosen


def full_history(alphabet: Alphabet, order: int, history: WordLike) -> Codes:
    """The last `order` symbols. With a start marker, a shorter history opens a sequence."""
    codes = alphabet.encode(history)[-order:]
    if len(codes) == order:
        return codes
    if START not in alphabet:
        raise short_history(alphabet, order, codes)
    return np.pad(codes, (order - len(codes), 0), constant_values=alphabet.code(START))


def short_history(alphabet: Alphabet, order: int, history: Codes) -> SkelchainError:
    return SkelchainError(
        f"the history {alphabet.show(history)} has {counted(len(history), 'symbol')}, "
        f"but the kernel has order {order:,}; give at least that many"
    )


def unexplored(alphabet: Alphabet, history: Codes) -> SkelchainError:
    return SkelchainError(
        f"the history {alphabet.show(history)} was not reached from the starting histories; "
        "add it to start="
    )
