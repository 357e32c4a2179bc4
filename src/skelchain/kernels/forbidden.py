"""The kernel of a constraint given as a list of forbidden words.

Forbidding the word wa is a zero for the symbol a after the context w. So the words make a tree in
which the root allows every symbol, and each context inherits from the shorter ones and adds its own
zeros. Words that hold another forbidden word add nothing, and are dropped first.

The zeros may leave a history with no way to go on for ever, and a chain needs a law everywhere.
Such *dead ends* are the states of the tree's automaton that reach no cycle. Forbidding the shortest
words that lead into them removes them all, and loses no infinite sequence.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

from skelchain.automata.automaton import PrefixAutomaton
from skelchain.kernels.context_tree import TreeLaws, infer_alphabet
from skelchain.kernels.model import Kernel, Model, resolve_order
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import counted
from skelchain.runtime.objects import face_over
from skelchain.trees import law_tree_loops
from skelchain.trees.alphabet import Alphabet, Symbol, Word, WordLike
from skelchain.trees.arrays import Entries, Words
from skelchain.trees.law_tree import LawTree
from skelchain.trees.trie import Trie

# IUPAC's codes for one of several bases.
_CODES = {
    "R": "AG",
    "Y": "CT",
    "S": "CG",
    "W": "AT",
    "K": "GT",
    "M": "AC",
    "B": "CGT",
    "D": "AGT",
    "H": "ACT",
    "V": "ACG",
    "N": "ACGT",
}
_NUCLEOTIDES = ("ACGT", "ACGU", "acgt", "acgu")


@dataclass(frozen=True, eq=False)
class ForbiddenModel(Model[TreeLaws]):
    """A model with the forbidden `words` as they were given."""

    words: Words


class ForbiddenWords(Kernel):
    """Every symbol is equally likely that completes no forbidden word and leads to no dead end.

    A history that holds a forbidden word, or cannot go on for ever, takes the law of its longest
    suffix that does neither. The cost is linear in the total length of the words.

    Parameters
    ----------
    words : iterable of words
        The words that never occur. If the alphabet is given as ACGT, a word with IUPAC codes such
        as N or R stands for all the words that it matches.
    alphabet : iterable of symbols, optional
        By default, the sorted symbols that occur in `words`.
    order : int, optional
        By default the length of the longest word less one, which it may exceed.
    both_strands : bool, default False
        Also forbid the reverse complement of each word. The alphabet must be ACGT or ACGU.

    Examples
    --------
    >>> code = ForbiddenWords(["11", "101", "0" * 8], alphabet="01")
    >>> code.order, code.law("0000010"), code.law("0000100")
    (7, {'0': 1.0}, {'0': 0.5, '1': 0.5})
    """

    _record: ForbiddenModel

    def __init__(
        self,
        words: Iterable[WordLike],
        alphabet: Iterable[Symbol] | None = None,
        order: int | None = None,
        *,
        both_strands: bool = False,
    ) -> None:
        if isinstance(words, str) or not isinstance(words, Iterable):
            raise SkelchainError(f"words must be a list of words, such as [{words!r:.40}]")
        words = list(words)
        symbols = infer_alphabet(words) if alphabet is None else Alphabet(alphabet)
        if alphabet is None:
            warn_of_codes(symbols)
        codes = symbols.encode_all(with_codes_expanded(words, symbols))
        if both_strands:
            codes = _with_other_strand(codes, symbols)
        super().__init__(_forbidden_model(symbols, codes, order))

    @property
    def words(self) -> tuple[Word, ...]:
        """The forbidden words, as given, or as their codes and the other strand spell them."""
        return tuple(self._record.alphabet.decode_all(self._record.words))

    def _details(self) -> str:
        return f", {counted(len(self._record.words), 'word')}"


def forbidden_kernel(alphabet: Alphabet, words: Words, order: int | None = None) -> ForbiddenWords:
    """`ForbiddenWords` for words that are codes already."""
    return face_over(ForbiddenWords, _forbidden_model(alphabet, words, order))


def _bases(alphabet: Alphabet) -> str:
    """The four bases in alphabetical order, if they are the alphabet."""
    symbols = set(alphabet.symbols) if len(alphabet) == 4 else set()
    return next((bases for bases in _NUCLEOTIDES if set(bases) == symbols), "")


def with_codes_expanded(words: Sequence[WordLike], alphabet: Alphabet) -> Sequence[WordLike]:
    """Over the four bases, the words that the IUPAC codes in the strings `words` stand for."""
    if not (bases := _bases(alphabet)):
        return words
    spelling = str.maketrans("ACGT", bases)
    meanings = {code: meant.translate(spelling) for code, meant in _CODES.items()}
    meanings |= {code.lower(): meant for code, meant in meanings.items()}
    letters = "".join(word for word in words if isinstance(word, str))
    if not any(code in letters for code in meanings):
        return words
    expanded: list[WordLike] = []
    size = 0
    for word in words:
        if not isinstance(word, str) or meanings.keys().isdisjoint(word):
            expanded.append(word)
            continue
        choices = [meanings.get(letter, letter) for letter in word]
        size += len(word) * prod(map(len, choices))
        require("cells", size, "spelling out the IUPAC codes", at_least=True)
        expanded += map("".join, product(*choices))
    return expanded


def warn_of_codes(inferred: Alphabet) -> None:
    """For an alphabet that was taken from the words. A, B, C and D alone are no sign of DNA."""
    letters = {str(symbol).upper() for symbol in inferred.symbols}
    codes = letters - set("ACGTU")
    if codes and codes <= _CODES.keys() and letters != codes and not letters.isdisjoint("GTN"):
        warn(
            f"{min(codes)} was taken for a symbol of its own; if it is an IUPAC code for several "
            "bases give the alphabet ACGT, and if not, give an alphabet that holds it"
        )


def _with_other_strand(words: Words, alphabet: Alphabet) -> Words:
    if not (bases := _bases(alphabet)):
        raise SkelchainError("only DNA has two strands; give the alphabet ACGT, or use one strand")
    complement = np.empty(4, np.int32)
    complement[alphabet.codes(list(bases))] = alphabet.codes(list(bases[::-1]))
    backwards = words.reversed()
    return words + Words(backwards.ptr, complement[backwards.codes])


def given_words(kernel: ForbiddenWords) -> Words:
    return kernel._record.words  # noqa: SLF001  (the class is in this module)


def _forbidden_model(alphabet: Alphabet, words: Words, order: int | None) -> ForbiddenModel:
    if len(words) and words.lengths.min() == 0:
        raise SkelchainError("the empty word cannot be forbidden; remove it from the list")
    order = resolve_order(order, words.longest - 1, "the longest forbidden word")
    laws = TreeLaws(tree_without_dead_ends(words, len(alphabet)), is_normalized=False)
    return ForbiddenModel(alphabet, order, laws, words)


def minimal_words(words: Words, n: int) -> Words:
    """The distinct words that hold no other of the words, shortest first, then in order."""
    trie, ends = Trie.build(words, n)
    word_at = np.full(len(trie), -1, np.int32)
    word_at[ends] = np.arange(len(words))
    return words.take(word_at[law_tree_loops.mark_minimal(trie, word_at >= 0)])


def tree_without_dead_ends(words: Words, n: int) -> LawTree:
    """Weight 1 for each symbol that completes none of `words` and can be followed for ever."""
    words = minimal_words(words, n)
    tree = avoiding_tree(words, n)
    if law_tree_loops.fewest_allowed(tree) > 0:
        return tree
    automaton = PrefixAutomaton(tree, weighted=False)
    is_live = automaton.reaches_a_cycle()
    if not is_live[0]:
        raise SkelchainError("no infinite sequence avoids the forbidden words; remove some of them")
    # Forbidding the shortest doomed prefixes removes every dead end.
    doomed = np.flatnonzero(~is_live & is_live[automaton.trie.parent])
    return avoiding_tree(minimal_words(words + automaton.words(doomed), n), n)


def avoiding_tree(words: Words, n: int) -> LawTree:
    """Weight 1 for every symbol, less a zero for each of the minimal `words`."""
    contexts, last = words.take(np.flatnonzero(words.lengths > 1)).split_last()
    single_symbols = words.codes[words.ptr[:-1][words.lengths == 1]]
    usable = np.setdiff1d(np.arange(n), single_symbols)
    root = len(contexts)
    entries = Entries(
        row=np.concatenate([np.arange(len(last)), np.full(len(usable), root)]),
        symbol=np.concatenate([last, usable]),
        weight=np.concatenate([np.zeros(len(last)), np.ones(len(usable))]),
    )
    return LawTree.build(n, contexts + Words.of([[]]), entries, backoff=1.0)[0]
