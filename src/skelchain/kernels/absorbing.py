"""Symbols that, once reached, repeat for ever.

Making z absorbing changes the law of every history that ends in z, and of no other. On a tree of
contexts that is one cut: the branch below the one-symbol context z goes, and z becomes a leaf that
allows only itself. Every kernel can be put on a tree, so that is the default. A kind that would
grow or lose something by it registers its own way with `absorbed`, beside its class.
"""

from collections.abc import Iterable
from functools import singledispatch

import numpy as np

from skelchain.kernels.context_tree import as_tree_laws, tree_kernel
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.alphabet import Alphabet, Symbol
from skelchain.trees.arrays import Codes, Entries, Indices, SparseRows, Weights, Words, pointers
from skelchain.trees.law_tree import LawTree


def absorbing_symbols(symbols: Symbol | Iterable[Symbol] | None) -> tuple[Symbol, ...]:
    """One symbol, several or none, as a user gives them in `absorbing=`."""
    if symbols is None:
        return ()
    if isinstance(symbols, str) or not isinstance(symbols, Iterable):
        return (symbols,)
    return tuple(symbols)


def absorbing_codes(alphabet: Alphabet, symbols: Symbol | Iterable[Symbol]) -> Codes:
    """The sorted codes of one symbol, or of several, as a user gives them in `absorbing=`."""
    try:
        return np.unique(alphabet.codes(absorbing_symbols(symbols)))
    except SkelchainError as error:
        raise SkelchainError(f"absorbing: {error}") from None


def with_absorbing(kernel: Kernel, symbols: Symbol | Iterable[Symbol]) -> Kernel:
    """`kernel`, except that a history which ends in one of `symbols` is followed by it again."""
    codes = absorbing_codes(model_of(kernel).alphabet, symbols)
    return absorbed(kernel, codes) if len(codes) else kernel


@singledispatch
def absorbed(kernel: Kernel, codes: Codes) -> Kernel:
    """`kernel` with `codes` absorbing. By default that is done on the tree of its laws."""
    model = model_of(kernel)
    tree = absorbing_tree(as_tree_laws(model.laws).tree, codes, np.ones(len(codes)))
    return tree_kernel(model.alphabet, tree, model.order, model.starts)


def absorbing_tree(tree: LawTree, codes: Codes, weights: Weights) -> LawTree:
    """Each of `codes` becomes a leaf below the root, which gives itself its weight in `weights`."""
    trie = tree.trie
    newest_symbol = trie.symbol[trie.nearest(trie.depth == 1)]
    nodes = np.flatnonzero(tree.is_listed & ~np.isin(newest_symbol, codes))
    contexts = trie.upward(nodes) + Words.of_rows(codes[:, None])
    loops = Entries(len(nodes) + np.arange(len(codes)), codes, weights)
    entries = Entries.concatenated([tree.own_rows.take(nodes).entries(), loops])
    backoff = np.append(tree.backoff[nodes], np.zeros(len(codes)))
    return LawTree.build(tree.n, contexts, entries, backoff)[0]


def absorbing_rows(rows: SparseRows, newest_symbol: Indices, codes: Codes) -> SparseRows:
    """`rows`, where each whose history ends in one of `codes` only repeats that symbol."""
    is_absorbed = np.isin(newest_symbol, codes)
    old = rows.entries()
    absorbed_rows = np.flatnonzero(is_absorbed)
    loops = Entries(absorbed_rows, newest_symbol[absorbed_rows], np.ones(len(absorbed_rows)))
    new = Entries.concatenated([old.take(~is_absorbed[old.row]), loops])
    new = new.take(np.argsort(new.row, kind="stable"))
    return SparseRows(pointers(np.bincount(new.row)), new.symbol.astype(np.int32), new.weight)
