"""What a comparison finds: the record that the views read, and the face that users hold."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

from skelchain.counting.units import Unit
from skelchain.kernels.model import Kernel
from skelchain.runtime.numbers import counted
from skelchain.runtime.objects import Displayed, Face, LazySequence
from skelchain.trees.alphabet import Alphabet, Symbol, Word
from skelchain.trees.arrays import Indices, Weights
from skelchain.trees.trie import Trie

# Where a difference is called significant.
LEVEL = 0.05

Kind = Literal["groups", "halves", "model"]


class Difference(NamedTuple):
    """One step, as each group takes it.

    Attributes
    ----------
    context : tuple of symbols
    symbol : symbol
    probabilities : dict
        For each group, the share of its visits to `context` that `symbol` followed, or None if it
        made none. In a test of a model, the keys are "data" and "model".
    visits : dict
        How many visits each group made.
    p_value : float
        It allows for the number of steps, and is never below that of the whole comparison.
    rest : bool
        Whether this is only about those histories ending in `context` that no longer context takes.

    Examples
    --------
    >>> import skelchain as sc
    >>> groups = {"x": [list("aabab")] * 9, "y": [list("aaaab")] * 9}
    >>> sc.compare(groups, order=1).differences[0].probabilities
    {'x': 0.333..., 'y': 0.75}
    """

    context: Word
    symbol: Symbol
    probabilities: dict[Any, float | None]
    visits: dict[Any, float]
    p_value: float
    rest: bool


class MissingWord(NamedTuple):
    """A word that some groups use, and that one significantly lacks.

    Attributes
    ----------
    word : tuple of symbols
    counts : dict
        How often each group has it.
    missing_from : hashable
        The group that lacks it.
    expected : float
        How often that group would have it at the rate of the others.
    p_value : float
        It allows for the number of words, and is never below that of the whole comparison.

    Examples
    --------
    >>> import skelchain as sc
    >>> groups = {"x": [list("abbab")] * 9, "y": [list("ababa")] * 9}
    >>> sc.compare(groups, order=1).only_in[0]
    MissingWord(word=('b', 'b'), counts={'x': 9.0, 'y': 0.0}, missing_from='y', expected=9.0, ...)
    """

    word: Word
    counts: dict[Any, float]
    missing_from: Any
    expected: float
    p_value: float


@dataclass(frozen=True, eq=False)
class StepTable:
    """Step i is symbol[i] after node[i] of `trie`. The groups are the columns of `counts` and of
    `visits`. With a model, `law` has its chances."""

    alphabet: Alphabet
    names: tuple[Hashable, ...]
    trie: Trie
    node: Indices
    symbol: Indices
    counts: Weights
    visits: Weights
    p_value: Weights
    law: Weights | None = None

    def row(self, index: int) -> Difference:
        visits = dict(zip(self.names, self.visits[index].tolist(), strict=True))
        chances = {
            name: count / visits[name] if visits[name] else None
            for name, count in zip(self.names, self.counts[index].tolist(), strict=True)
        }
        if self.law is not None:
            chances["model"] = float(self.law[index])
        context = self.alphabet.decode(self.trie.word(self.node[index]))
        symbol = self.alphabet.symbols[self.symbol[index]]
        is_rest = bool(self.trie.num_children[self.node[index]])
        return Difference(context, symbol, chances, visits, float(self.p_value[index]), is_rest)


class GroupSize(NamedTuple):
    units: int
    symbols: float


@dataclass(frozen=True, eq=False)
class Compared:
    """`steps` are the most different first. Halves that are not those of each sequence have a
    `cut`. A model forbids `num_forbidden` of the data's steps."""

    kind: Kind
    order: int
    p_value: float
    least_p_value: float
    unit: Unit
    draws: int
    steps: StepTable
    sizes: tuple[GroupSize, ...]
    kernels: dict[Any, Kernel]
    only_in: tuple[MissingWord, ...] = ()
    cut: int | None = field(default=None, kw_only=True)
    num_forbidden: float = field(default=0.0, kw_only=True)


class Comparison(Face[Compared], Displayed):
    """What `compare` returns.

    Examples
    --------
    >>> import skelchain as sc
    >>> sc.compare({"x": [list("abbab")] * 9, "y": [list("ababa")] * 9}, order=1)
    <Comparison: 2 groups at order 1, p = 0.001>
    """

    @property
    def p_value(self) -> float:
        """The chance of a difference this large if there were none. It is 0 only if the data has a
        step that the model forbids."""
        return self._record.p_value

    @property
    def least_p_value(self) -> float:
        """The least that so many sequences and draws could give. Above 0.05, the comparison could
        not have found anything."""
        return self._record.least_p_value

    @property
    def unit(self) -> Unit:
        """What was dealt out: "sequence" or "stretch"."""
        return self._record.unit

    @property
    def differences(self) -> Sequence[Difference]:
        """Every step that was compared, the most clearly different first."""
        steps = self._record.steps
        return LazySequence(len(steps.node), steps.row)

    @property
    def only_in(self) -> Sequence[MissingWord]:
        """The shortest words that a group lacks, where that is significant at 5%."""
        return tuple(word._replace(counts=dict(word.counts)) for word in self._record.only_in)

    @property
    def kernels(self) -> Mapping[Any, Kernel]:
        """The fit to each group alone, for `classify` and the rest; or else the "model"."""
        return MappingProxyType(self._record.kernels)

    def __repr__(self) -> str:
        found = self._record
        subjects = {"halves": "halves", "model": "data and a model"}
        subject = subjects.get(found.kind) or counted(len(found.sizes), "group")
        return f"<Comparison: {subject} at order {found.order:,}, p = {found.p_value:.2g}>"
