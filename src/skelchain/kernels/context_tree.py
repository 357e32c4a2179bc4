"""A kernel in which the longest listed suffix of a history decides its law.

With the contexts "" and "10", a history that ends in 10 takes the second law and every other takes
the first. The contexts are the nodes of a suffix tree, a `LawTree`, which is walked from the newest
symbol back. So a kernel costs what its contexts do, whatever its order.

Any laws can be put on such a tree by `as_tree_laws`, which makes this the form that a question
falls back on when it knows nothing better for a kind of kernel. `checked_tree` is the one way in
for contexts that a user or a file gives.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, singledispatch
from itertools import chain
from typing import Any

import numpy as np

from skelchain.automata.automaton import Automaton, DeBruijnAutomaton, PrefixAutomaton
from skelchain.kernels.model import Kernel, Laws, Model, Starts, model_of, resolve_order
from skelchain.kernels.validation import (
    Describe,
    LawLike,
    Normalize,
    check_entries,
    check_sums,
    flatten_laws,
    plain_law,
)
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.numbers import counted
from skelchain.runtime.objects import Face, cached_property, face_over
from skelchain.trees.alphabet import Alphabet, Symbol, Word
from skelchain.trees.arrays import (
    TINY,
    Codes,
    Entries,
    Integers,
    Pointers,
    Row,
    Weights,
    Words,
    part_sums,
)
from skelchain.trees.law_tree import LawTree, is_nearly_complete, spread


@dataclass(frozen=True, eq=False)
class TreeLaws:
    """Each law is in proportion to its row of `weights`, and equal to it if `is_normalized`.

    Rows are scaled only when probabilities are asked for, which classification never does.
    """

    weights: LawTree
    is_normalized: bool = True

    @property
    def n(self) -> int:
        return self.weights.n

    @property
    def depth(self) -> int:
        return self.weights.depth

    @cached_property
    def tree(self) -> LawTree:
        """The tree whose rows are the laws."""
        return self.weights if self.is_normalized else self.weights.normalized()

    def row(self, history: Codes) -> Row:
        row = self.weights.row(history)
        if self.is_normalized:
            return row
        return Row(row.symbols, np.maximum(row.weights / row.weights.sum(), TINY))

    def probabilities(self, text: Codes, starts: Pointers, positions: Pointers) -> Weights:
        return self.tree.probabilities(text, starts, positions)

    def automaton(self) -> Automaton:
        tree = self.tree
        if not is_nearly_complete(tree):
            return PrefixAutomaton(tree, weighted=True)
        nodes = spread(tree.trie, tree.n, np.arange(len(tree.trie), dtype=np.int32))
        return DeBruijnAutomaton(tree.n, tree.depth, partial(tree.rows_at, nodes))


@singledispatch
def as_tree_laws(laws: Laws) -> TreeLaws:
    """The same laws on a tree. By default its contexts are the states of their automaton."""
    automaton = laws.automaton()
    contexts = automaton.words(np.arange(automaton.num_states))
    entries = automaton.graph.transitions().rows.entries()
    return TreeLaws(LawTree.build(laws.n, contexts, entries)[0])


@as_tree_laws.register
def _(laws: TreeLaws) -> TreeLaws:
    return laws


class ContextTree(Kernel):
    """A variable-length chain: a history takes the law of its longest listed suffix.

    The cost is linear in the size of `contexts`.

    Parameters
    ----------
    contexts : mapping
        From each context, oldest symbol first, to its law. A law maps symbols to probabilities,
        as a pandas Series does too, or has one number for each symbol of `alphabet`.
    alphabet : iterable of symbols, optional
        By default, the sorted symbols that occur in `contexts`.
    order : int, optional
        By default the length of the longest context, which it may exceed.
    normalize : bool or "rounded", default False
        Laws must sum to 1 within 1e-6. True scales any law, and "rounded" scales those within
        0.05, with a warning.

    Examples
    --------
    >>> kernel = ContextTree({"": {"0": 0.5, "1": 0.5}, "10": {"0": 1}}, order=4)
    >>> kernel.law("0110")
    {'0': 1.0}
    """

    _takes_short_histories = True

    def __init__(
        self,
        contexts: Mapping[Any, LawLike],
        alphabet: Iterable[Symbol] | None = None,
        order: int | None = None,
        *,
        normalize: Normalize = False,
    ) -> None:
        if not isinstance(contexts, Mapping) or not contexts:
            raise SkelchainError("contexts must be a mapping from context to law, and not empty")
        symbols = _infer_alphabet(contexts) if alphabet is None else Alphabet(alphabet)
        words = symbols.encode_all(contexts)
        entries = flatten_laws(list(contexts.values()), symbols, _describer(symbols, words))
        tree = checked_tree(symbols, words, entries, normalize=normalize)
        super().__init__(_tree_model(symbols, tree, order, None))

    @property
    def contexts(self) -> Mapping[Word, dict[Symbol, float]]:
        """The contexts that decide some history, shortest first, with their laws."""
        return ListedContexts(self)

    def _details(self) -> str:
        return f", {counted(len(self.contexts), 'context')}"


def tree_kernel(
    alphabet: Alphabet, tree: LawTree, order: int | None = None, starts: Starts | None = None
) -> ContextTree:
    """The kernel of a tree whose rows are laws and cover every history."""
    return face_over(ContextTree, _tree_model(alphabet, tree, order, starts))


def _tree_model(
    alphabet: Alphabet, tree: LawTree, order: int | None, starts: Starts | None
) -> Model[TreeLaws]:
    order = resolve_order(order, tree.depth, "the longest context")
    return Model(alphabet, order, TreeLaws(tree), starts=starts)


def checked_tree(
    alphabet: Alphabet,
    contexts: Words,
    entries: Entries,
    backoff: Weights | float = 0.0,
    *,
    normalize: Normalize | None,
) -> LawTree:
    """`LawTree.build` for input that may be wrong. With `normalize=None` the rows are counts."""
    describe = _describer(alphabet, contexts)
    check_entries(entries, alphabet, describe)
    backoff = np.broadcast_to(backoff, len(contexts))
    is_sound = np.isfinite(backoff) & (backoff >= 0)
    if not is_sound.all():
        first = int(is_sound.argmin())
        raise SkelchainError(f"{describe(first)} has the back-off weight {backoff[first]}")

    # A zero says something only where it overrides what the row would inherit.
    inherits = (backoff > 0) & (contexts.lengths > 0)
    entries = entries.take((entries.weight > 0) | inherits[entries.row])
    tree, nodes = LawTree.build(len(alphabet), contexts, entries, backoff)
    is_repeated = np.bincount(nodes)[nodes] > 1
    if is_repeated.any():
        twice = alphabet.show(contexts[int(is_repeated.argmax())])
        raise SkelchainError(f"the context {twice} is listed twice; keep one law for it")

    with np.errstate(over="ignore", invalid="ignore"):
        sums = tree.totals if backoff.any() else part_sums(tree.ptr, tree.weight)
    needs_scaling = check_sums(sums[nodes], describe, True if normalize is None else normalize)
    uncovered = tree.uncovered()
    if uncovered is not None:
        raise SkelchainError(
            f"no context covers the histories that end in {alphabet.show(uncovered)}; "
            "list that context, or the empty context as a default"
        )
    return tree.normalized() if needs_scaling and normalize is not None else tree


def _describer(alphabet: Alphabet, contexts: Words) -> Describe:
    return lambda i: f"the row of context {alphabet.show(contexts[i])}"


def _infer_alphabet(contexts: Mapping[Any, LawLike]) -> Alphabet:
    laws = list(map(plain_law, contexts.values()))
    if not all(isinstance(law, Mapping) for law in laws):
        raise SkelchainError(
            "give each law as a mapping from symbol to probability, or give alphabet= as well"
        )
    return infer_alphabet(contexts, chain.from_iterable(laws))


def infer_alphabet(words: Iterable[Any], symbols: Iterable[Any] = ()) -> Alphabet:
    """The sorted symbols of `symbols` and `words`. A word that is a string is taken apart
    unless some other symbol is longer than a character."""
    found = list(symbols)
    strings = []
    for word in words:
        if isinstance(word, str):
            strings.append(word)
        else:
            found += word if isinstance(word, Iterable) else [word]
    known = Alphabet.infer(found).symbols if found else ()
    known_as_text = set(map(str, known))
    if all(len(text) == 1 for text in known_as_text):
        more = set("".join(strings))
    else:
        more = {text for text in strings if not known_as_text >= set(text)}
    return Alphabet.infer([*known, *(more - known_as_text)])


class _Contexts(Face[Kernel], Mapping[Word, dict[Symbol, float]]):
    @cached_property
    def _tree(self) -> LawTree:
        return as_tree_laws(model_of(self._record).laws).weights

    @abstractmethod
    def _words(self) -> Iterator[Codes | Sequence[int]]: ...

    @abstractmethod
    def _is_context(self, length: int, node: int) -> bool:
        """Whether a word of this length, whose deepest node is `node`, is one of the contexts."""

    def __iter__(self) -> Iterator[Word]:
        return map(model_of(self._record).alphabet.decode, self._words())

    def __getitem__(self, context: Any) -> dict[Symbol, float]:
        try:
            codes = model_of(self._record).alphabet.encode(context)
        except SkelchainError:
            raise KeyError(context) from None
        if not self._is_context(len(codes), self._tree.trie.node_of(codes)):
            raise KeyError(context)
        return self._record.law(context)

    def __repr__(self) -> str:
        return f"<{counted(len(self), 'context')} with their laws>"


class ListedContexts(_Contexts):
    """The contexts that have a row of their own, which some history takes."""

    @cached_property
    def _nodes(self) -> Integers:
        return self._tree.deciding()

    def __len__(self) -> int:
        return len(self._nodes)

    def _words(self) -> Iterator[Codes]:
        return map(self._tree.trie.word, self._nodes.tolist())

    def _is_context(self, length: int, node: int) -> bool:
        place = min(int(np.searchsorted(self._nodes, node)), len(self) - 1)
        return bool(length == self._tree.trie.depth[node] and self._nodes[place] == node)


class LeafContexts(_Contexts):
    """The leaves of the complete tree, including those that were never listed."""

    def __len__(self) -> int:
        num_inner = int(np.count_nonzero(self._tree.trie.num_children))
        return 1 + (self._tree.n - 1) * num_inner

    def _words(self) -> Iterator[list[int]]:
        return (word for word, _ in self._tree.trie.leaves(self._tree.n))

    def _is_context(self, length: int, node: int) -> bool:
        return length == self._tree.trie.leaf_depth(node)
