"""Observed frequencies: the maximum-likelihood laws of a given tree.

The likeliest law of a context is its counts divided by their sum. That is the whole of a fit at a
fixed order, and the other estimators end here too, once they have chosen which nodes to keep.

Here also the ends of the sequences get their meaning. With open ends they have none. Otherwise the
counts hold a stop before and after each sequence, which becomes the marker `<s>` in a context and
`</s>` after one. `</s>` leads to `<s>` under "restart", and repeats under "absorb". There a symbol
that only ever ends a sequence is *final*: it repeats by itself, and needs no marker after it.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skelchain.counting.corpus import STOP
from skelchain.counting.count_tree import Boundaries, CountTree
from skelchain.estimators.estimator import Estimator, Settings
from skelchain.estimators.model import EstimatedModel
from skelchain.estimators.observed_laws import frequencies_up_to
from skelchain.kernels.context_tree import TreeLaws
from skelchain.kernels.fitted import FittedModel, TreeCounts
from skelchain.kernels.model import Ends
from skelchain.trees.alphabet import END, START, Alphabet
from skelchain.trees.arrays import Codes, Entries, Indices, Mask, Words, owners, pointers
from skelchain.trees.law_tree import LawTree
from skelchain.trees.trie import Trie

# A remainder below this share of what was subtracted is taken for rounding.
_ROUNDING = 1e-9


def _estimate(counts: CountTree, settings: Settings) -> FittedModel:
    return of_order(counts, settings.depth)


FREQUENCIES = Estimator(_estimate, grows_every_zero=True)


def of_order(counts: CountTree, order: int) -> FittedModel:
    """The model of all the contexts of up to `order` symbols."""
    if counts.ends != "open":
        trie = counts.tree.trie
        keep = None if order >= trie.height else trie.depth <= order
        return frequency_model(counts, keep, order=max(order, 1))
    laws, observed = frequencies_up_to(counts, order)
    order = max(order, 1)
    return EstimatedModel(
        counts.alphabet,
        order,
        laws=laws,
        observed=observed,
        ends=counts.ends,
        fixed=np.zeros(0, np.int32),
        is_proper=False,
        starts=counts.boundaries.starts(order),
        dead_ends=dead_ends_of(counts.boundaries, counts.ends, counts.alphabet, order),
    )


def frequency_model(
    counts: CountTree, keep: Mask | None, *, order: int | None = None, is_proper: bool = False
) -> FittedModel:
    """The model whose laws are the frequencies at the nodes in `keep`, or at all nodes.

    `keep` must include the ancestors of its nodes. The order is by default the least that will do.
    Here the stops of the counts become markers, so the model's alphabet can be the larger.
    """
    return model_of_tree(counts, marked(counts, counts.tree, keep), order, is_proper)


class Marked(NamedTuple):
    """Counts over an alphabet with markers, and the symbols whose successor the markers fix."""

    alphabet: Alphabet
    tree: LawTree
    fixed: Indices


def model_of_tree(
    counts: CountTree, chosen: Marked, order: int | None, is_proper: bool
) -> FittedModel:
    """The model whose laws are the frequencies in `chosen`, which come from `counts`."""
    alphabet, tree, fixed = chosen
    order = order or max(tree.depth, 1)
    return EstimatedModel(
        alphabet,
        order,
        laws=TreeLaws(tree, is_normalized=False),
        observed=TreeCounts(tree),
        ends=counts.ends,
        fixed=fixed,
        is_proper=is_proper,
        starts=counts.boundaries.starts(order) if counts.ends == "open" else None,
        dead_ends=dead_ends_of(counts.boundaries, counts.ends, alphabet, order),
    )


def dead_ends_of(boundaries: Boundaries, ends: Ends, alphabet: Alphabet, order: int) -> Words:
    """The distinct dead ends of up to `order` symbols, in the codes of a model's `alphabet`."""
    is_marked = ends != "open"
    words = boundaries.dead_ends(order, with_stop=is_marked)
    if is_marked:
        words = Words(words.ptr, np.where(words.codes == STOP, alphabet.code(START), words.codes))
    nodes = Trie.build(words, len(alphabet))[1]
    return words.take(np.unique(nodes, return_index=True)[1])


def marked(counts: CountTree, tree: LawTree, keep: Mask | None = None) -> Marked:
    """The nodes in `keep` of `tree`, which has the entries of `counts.tree`, with markers."""
    fixed = np.zeros(0, np.int32)
    if counts.ends == "absorb":
        fixed = _final_symbols(tree, counts.boundaries.inner_symbols)
        if keep is not None:
            keep = keep | (tree.trie.depth == 1) & np.isin(tree.trie.symbol, fixed)
    if keep is not None:
        tree = tree.subtree(keep)
    if counts.ends == "open":
        return Marked(counts.alphabet, tree, fixed)
    return _with_markers(tree, counts.alphabet, counts.ends, fixed)


def _final_symbols(tree: LawTree, inner: Codes) -> Codes:
    """The symbols that end a sequence and never occur in the middle of one."""
    nodes = np.arange(1, tree.trie.first[1])
    has_one_successor = tree.ptr[nodes + 1] - tree.ptr[nodes] == 1
    only_stops = has_one_successor & (tree.symbol[tree.ptr[nodes]] == STOP)
    return np.setdiff1d(tree.trie.symbol[nodes[only_stops]], inner)


def _with_markers(tree: LawTree, alphabet: Alphabet, ends: Ends, final: Codes) -> Marked:
    """Turn the stops of a counted tree into markers. A symbol of `final` repeats for ever."""
    entries = _with_repeats(tree, final)
    is_stop = entries.symbol == STOP
    markers = [START, END] if is_stop.any() else [START]
    alphabet = Alphabet([*alphabet.symbols, *(m for m in markers if m not in alphabet)])
    start = alphabet.code(START)
    trie = tree.trie
    nodes = _Nodes(trie.parent, np.where(trie.symbol == STOP, start, trie.symbol), trie.depth)
    if not is_stop.any():
        return Marked(alphabet, _sorted_tree(len(alphabet), nodes, entries), final)

    end = alphabet.code(END)
    entries.symbol[is_stop] = end
    after_end = Entries(
        row=np.array([len(trie)]),
        symbol=np.array([start if ends == "restart" else end]),
        weight=entries.weight[is_stop & (entries.row == 0)].sum(keepdims=True),
    )
    entries = Entries.concatenated([entries, after_end])
    nodes = _Nodes(
        parent=np.append(nodes.parent, 0),
        older=np.append(nodes.older, end),
        depth=np.append(nodes.depth, 1),
    )
    return Marked(alphabet, _sorted_tree(len(alphabet), nodes, entries), np.append(final, end))


def _with_repeats(tree: LawTree, final: Codes) -> Entries:
    """The entries of `tree`, where each final symbol is followed by itself and not by a stop."""
    entries = Entries(owners(tree.ptr), tree.symbol.copy(), tree.weight.copy())
    if not len(final):
        return entries
    stops = np.flatnonzero(entries.symbol == STOP)  # the root's is the first of all entries
    after_one_symbol = stops[tree.trie.depth[entries.row[stops]] == 1]
    last_symbol = tree.trie.symbol[entries.row[after_one_symbol]]
    is_final = np.isin(last_symbol, final)
    entries.symbol[after_one_symbol[is_final]] = last_symbol[is_final]

    repeated = entries.weight[after_one_symbol[is_final]].sum()
    others = entries.weight[after_one_symbol[~is_final]].sum()  # in case the subtraction cancels
    entries.weight[0] = max(entries.weight[0] - repeated, others)
    only_root_stops = len(stops) == 1 + np.count_nonzero(is_final)
    if only_root_stops and entries.weight[0] <= _ROUNDING * repeated:
        return entries.take(np.arange(1, len(entries.row)))
    return entries


class _Nodes(NamedTuple):
    """The nodes of a suffix tree in any order, with the root first."""

    parent: Indices
    older: Indices
    depth: Indices


def _sorted_tree(n: int, nodes: _Nodes, entries: Entries) -> LawTree:
    """Number the nodes as a `Trie` does: by depth, then by their parent's number, then by symbol.

    Nodes and entries are nearly in order already, which the stable sort makes use of.
    """
    by_number = np.argsort(nodes.depth, kind="stable")
    levels = pointers(np.bincount(nodes.depth))
    number = np.zeros(len(by_number), np.int64)
    for low, high in pairwise(levels[1:]):
        level = by_number[low:high]
        rank = number[nodes.parent[level]] * n + nodes.older[level]
        level[:] = level[np.argsort(rank, kind="stable")]
        number[level] = np.arange(low, high)
    older = nodes.older[by_number].astype(np.int32)
    older[0] = -1
    trie = Trie(number[nodes.parent[by_number]].astype(np.int32), older)

    row = number[entries.row]
    in_order = np.argsort(row * n + entries.symbol, kind="stable")
    ptr = pointers(np.bincount(row, minlength=len(trie)))
    symbol = entries.symbol[in_order].astype(np.int32)
    return LawTree(n, trie, ptr, symbol, entries.weight[in_order], np.zeros(len(trie)))
