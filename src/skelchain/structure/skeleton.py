"""The skeleton of a kernel: the shortest contexts that decide what may follow a history.

The probabilities after a history may depend on all its m symbols, while which of them are 0 depends
on only a few. The classes and periods depend on those zeros alone, so they can be found at the
skeleton's order K, however large m is.

For a history x and a symbol a, tau(x, a) + 1 is the length of the shortest non-empty suffix of x
that decides whether a is allowed. tau(x) is the largest over a. The skeleton is the set of the
suffixes of length tau(x) + 1, and its order K is the length of the longest. (Definition 1 of
Gallesco, Genovese Huss Oliveira and Takahashi, "Reduction and classification of higher-order
Markov chains".)

The definition ranges over all histories. `supports` gets the same set by pruning the kernel's own
tree, and this file is the public face of that.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from skelchain.automata.automaton import DeBruijnAutomaton
from skelchain.kernels.model import Kernel, Laws, Model, model_of, once_per_model, short_history
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import counted
from skelchain.runtime.objects import Displayed, Face
from skelchain.structure.supports import Supports, SupportTree, supports_of
from skelchain.trees.alphabet import Alphabet, Symbol, Word, WordLike
from skelchain.trees.arrays import Codes
from skelchain.trees.law_tree import spread


@dataclass(frozen=True, eq=False)
class SupportModel:
    """A model without its probabilities: all that its skeleton and classes depend on."""

    alphabet: Alphabet
    order: int
    supports: Supports

    def allowed_at(self, node: int) -> Word:
        """The symbols that a node of the support tree allows."""
        tree = self.supports.tree
        return self.alphabet.decode(tree.sets.members(tree.support[node]))


@once_per_model
def support_model_of(model: Model[Laws]) -> SupportModel:
    return SupportModel(model.alphabet, model.order, supports_of(model.laws))


def skeleton(kernel: Kernel) -> "Skeleton":
    """The few contexts that decide which transitions of a kernel are forbidden.

    The cost is linear in the size of the kernel's own description.

    Parameters
    ----------
    kernel : Kernel
        Any kernel that has a law for every history.

    Returns
    -------
    Skeleton
        Its contexts, its order and its minimal forbidden words.

    Examples
    --------
    >>> import skelchain as sc
    >>> kernel = sc.ContextTree({"": {"0": 0.5, "1": 0.5}, "10": {"0": 1}, "111": {"0": 1}})
    >>> found = skeleton(kernel)
    >>> found.order, ["".join(context) for context in found.contexts]
    (3, ['00', '10', '01', '011', '111'])
    """
    result = _skeleton_of(model_of(kernel))
    result.order  # noqa: B018  (a kernel that has no skeleton is refused here)
    return result


@once_per_model
def _skeleton_of(model: Model[Laws]) -> "Skeleton":
    return Skeleton(support_model_of(model))


class Skeleton(Face[SupportModel], Displayed):
    """What `skeleton` returns: the shortest contexts that decide what may follow a history.

    Examples
    --------
    >>> import skelchain as sc
    >>> sc.skeleton(sc.ForbiddenWords(["101"], alphabet="01", order=1000))
    <Skeleton: order 2, 3 contexts>
    """

    @property
    def order(self) -> int:
        """K, the length of the longest context."""
        return self._record.supports.order

    @property
    def size(self) -> int:
        """The number of contexts."""
        return self._record.supports.size

    @property
    def contexts(self) -> Mapping[Word, Word]:
        """A lazy mapping from each context, shortest first, to the symbols allowed after it."""
        return _Contexts(self._record)

    def tau(self, history: WordLike, symbol: Symbol | None = None) -> int:
        """The length, less one, of the shortest suffix that decides what may follow a history.

        Parameters
        ----------
        history : word
            It must be long enough to have a context.
        symbol : symbol, optional
            Ask only whether this one may follow.

        Returns
        -------
        int
            The paper's tau(x), or tau(x, a).

        Examples
        --------
        >>> import skelchain as sc
        >>> found = sc.skeleton(sc.ForbiddenWords(["101"], alphabet="01"))
        >>> found.tau("10"), found.tau("10", "0")
        (1, 0)
        """
        model = self._record
        codes = model.alphabet.encode(history)
        length = model.supports.context_length(codes)
        if length > len(codes):
            raise short_history(model.alphabet, model.order, codes)
        if symbol is not None:
            length = _deciding_length(model.supports.tree, codes, model.alphabet.code(symbol))
        return max(length, 1) - 1

    def matrix(self) -> Any:
        """The paper's matrix M, which says which words of length K can follow which.

        Returns
        -------
        scipy.sparse.csr_array
            Of booleans, over A^K in lexicographic order.

        Examples
        --------
        >>> import skelchain as sc
        >>> sc.skeleton(sc.ForbiddenWords(["11"], alphabet="01")).matrix().toarray().tolist()
        [[True, True], [True, False]]
        """
        from scipy.sparse import csr_array

        n = len(self._record.alphabet)
        side = n**self.order
        require("cells", side, "the skeleton matrix", "use classify, which does not build it")
        tree = self._record.supports.tree
        support = spread(tree.trie, n, tree.support)
        allowed = tree.sets.written_out(np.tile(support, side // len(support)))
        graph = DeBruijnAutomaton(n, self.order, lambda: allowed).graph
        return csr_array((np.ones(graph.num_edges, bool), graph.target, graph.ptr), (side, side))

    def admits(self, word: WordLike) -> bool:
        """Whether a word is a path of M: every symbol after the first K is allowed.

        Parameters
        ----------
        word : word
            Of any length. Those of length m that are admitted are the paper's admissible set.

        Returns
        -------
        bool
            True for any word of at most K symbols.

        Examples
        --------
        >>> import skelchain as sc
        >>> found = sc.skeleton(sc.ForbiddenWords(["11"], alphabet="01"))
        >>> found.admits("0101"), found.admits("0110")
        (True, False)
        """
        codes = self._record.alphabet.encode(word)
        tree = self._record.supports.tree
        ends = np.arange(self.order, max(len(codes), self.order))
        supports = tree.support[tree.trie.longest_suffix(codes, np.zeros_like(ends), ends)]
        steps = set(zip(supports.tolist(), codes[ends].tolist(), strict=True))
        return all(tree.sets.holds(support, code) for support, code in steps)

    def forbidden_words(self) -> list[Word]:
        """The minimal forbidden words.

        No history allows the last symbol of one after the rest of it, and none holds another.

        Returns
        -------
        list of tuple
            The words, shortest first.

        Examples
        --------
        >>> import skelchain as sc
        >>> sc.skeleton(sc.ForbiddenWords(["11", "110"], alphabet="01")).forbidden_words()
        [('1', '1')]
        """
        return list(self._record.alphabet.decode_all(self._record.supports.forbidden_words))

    def __repr__(self) -> str:
        return f"<Skeleton: order {self.order:,}, {counted(self.size, 'context')}>"


def _deciding_length(tree: SupportTree, history: Codes, code: int) -> int:
    """Climb from the history's node for as long as all histories below agree about `code`."""
    trie = tree.trie
    allows = tree.sets.holding(code)[tree.support]
    if len(np.unique(allows[tree.is_taken])) == 1:
        return 0
    some_allow = trie.with_ancestors(tree.is_taken & allows)
    some_forbid = trie.with_ancestors(tree.is_taken & ~allows)
    node = trie.node_of(history)
    while not (some_allow[node] and some_forbid[node]):
        node = int(trie.parent[node])
    return int(trie.depth[node]) + 1


class _Contexts(Face[SupportModel], Mapping[Word, Word]):
    def __len__(self) -> int:
        return self._record.supports.tree.size

    def __iter__(self) -> Iterator[Word]:
        model = self._record
        return (model.alphabet.decode(word) for word, _ in model.supports.contexts())

    def __getitem__(self, context: Any) -> Word:
        model = self._record
        try:
            codes = model.alphabet.encode(context)
        except SkelchainError:
            raise KeyError(context) from None
        if model.supports.context_length(codes) != len(codes):
            raise KeyError(context)
        return model.allowed_at(model.supports.tree.trie.node_of(codes))

    def __repr__(self) -> str:
        return f"<{counted(self._record.supports.size, 'context')} with their allowed symbols>"
