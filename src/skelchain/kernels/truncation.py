"""Top-k, top-p and min-p decoding as kernels.

A text generator seldom samples from its model's law. It keeps the k likeliest symbols (top-k), the
fewest that hold a share p (top-p), or those at least p times as likely as the likeliest (min-p),
and scales them back to 1. That puts zeros into a model that had none, and so can trap the chain in
a few classes.

Every cut keeps a first part of the symbols in falling order. So each stored row is ranked once, and
the loop takes symbols from the top until a cut stops it. The cost is that of what is kept, and not
of the vocabulary.
"""

from functools import singledispatch

import numpy as np

from skelchain.kernels import truncation_loops
from skelchain.kernels.black_box import explore
from skelchain.kernels.context_tree import as_tree_laws, tree_kernel
from skelchain.kernels.model import Kernel, Laws, Model, model_of
from skelchain.kernels.table import table_kernel
from skelchain.kernels.table_laws import ListedLaws, SparseLaws, TableLaws
from skelchain.kernels.truncation_loops import RankedRows, Rule
from skelchain.runtime import progress
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import limit, require
from skelchain.runtime.numbers import checked_float, checked_integer
from skelchain.trees.arrays import Integers, SparseRows, owners, part_sums, shares
from skelchain.trees.law_tree import LawTree

# Rounding must not decide whether 0.7 + 0.1 reaches 0.8, or whether 0.1 + 0.2 ties with 0.3.
_SLACK = 1e-12


def truncate(
    kernel: Kernel,
    *,
    top_k: int | None = None,
    top_p: float | None = None,
    min_p: float | None = None,
    keep_ties: bool = False,
    min_p_first: bool = False,
) -> Kernel:
    """The kernel that a text generator samples from after cutting each law down.

    By default the cuts apply in the order of the parameters, and ties go to the earlier symbol of
    the alphabet. Each law is scaled back to 1. The cost is in proportion to what is kept.

    Parameters
    ----------
    kernel : Kernel
        The model to sample from.
    top_k : int, optional
        Keep this many of the likeliest symbols.
    top_p : float, optional
        Keep the fewest likeliest symbols that hold this share of what is left.
    min_p : float, optional
        Keep the symbols that are at least this many times as likely as the likeliest.
    keep_ties : bool, default False
        `top_k` also keeps every symbol that ties with its last, as transformers and vLLM do.
    min_p_first : bool, default False
        Apply `min_p` before the others, as vLLM does.

    Returns
    -------
    Kernel
        A tree stays a tree and a table a table. An MTD model is expanded.

    Examples
    --------
    >>> import skelchain as sc
    >>> kernel = sc.ContextTree({"": {"a": 0.2, "b": 0.6, "c": 0.2}})
    >>> truncate(kernel, top_k=2).law("a")
    {'a': 0.25, 'b': 0.7499...}
    """
    model = model_of(kernel)
    if top_k is None and top_p is None and min_p is None:
        raise SkelchainError("give at least one of top_k, top_p and min_p")
    n = len(model.alphabet)
    rule = Rule(
        top_k=n if top_k is None else min(checked_integer("top_k", top_k, 1), n),
        top_p=1.0 if top_p is None else checked_float("top_p", top_p, 0, 1),
        min_p=0.0 if min_p is None else checked_float("min_p", min_p, 0, 1),
        keep_ties=bool(keep_ties),
        min_p_first=bool(min_p_first),
    )
    if top_p == 0:
        raise SkelchainError("top_p must be above 0; top_k=1 keeps only the likeliest symbol")
    return truncated(model.laws, model, rule)


@singledispatch
def truncated(laws: Laws, model: Model[Laws], rule: Rule) -> Kernel:
    """`model` with `laws` cut by `rule`. By default they are cut on their tree."""
    tree = as_tree_laws(laws).tree
    below = np.where(tree.is_listed, tree.owner[tree.trie.parent], -1).astype(np.int32)
    ranking = _ranking(tree.own_rows)
    rows = _cut(RankedRows(tree.n, tree.own_rows, ranking, tree.backoff, below, tree.totals), rule)
    backoff = np.where(tree.is_listed, 0.0, tree.backoff)
    cut_tree = LawTree(tree.n, tree.trie, rows.ptr, rows.symbol, rows.weight, backoff)
    return tree_kernel(model.alphabet, cut_tree, model.order, model.starts)


@truncated.register(TableLaws)
def _(laws: TableLaws, model: Model[Laws], rule: Rule) -> Kernel:
    cut = SparseLaws(laws.n, laws.depth, _cut_table(laws, rule))
    if cut.depth < model.order:
        return tree_kernel(model.alphabet, cut.tree(), model.order)
    return table_kernel(model.alphabet, cut)


@truncated.register(ListedLaws)
def _(laws: ListedLaws, model: Model[Laws], rule: Rule) -> Kernel:
    """Fewer histories are reached once the laws are cut."""
    rows = _cut_table(laws, rule)
    assert model.starts is not None
    return explore(
        lambda histories: rows.take(laws.locate(histories)).entries(), model.alphabet, model.starts
    )


def _cut_table(laws: TableLaws, rule: Rule) -> SparseRows:
    rows = laws.rows()
    no_backoff = np.zeros(laws.num_rows)
    below = np.zeros(laws.num_rows, np.int32)
    totals = part_sums(rows.ptr, rows.weight)
    return _cut(RankedRows(laws.n, rows, _ranking(rows), no_backoff, below, totals), rule)


def _ranking(rows: SparseRows) -> Integers:
    """The entries of each row by falling weight, and those that tie by rising symbol."""
    row = owners(rows.ptr)
    ranking = np.lexsort((-rows.weight, row))
    falling = rows.weight[ranking]
    ties_with_previous = (falling[1:] >= falling[:-1] * (1 - _SLACK)) & (row[1:] == row[:-1])
    tie_group = np.cumsum(~np.append(False, ties_with_previous))
    return ranking[np.lexsort((ranking, tie_group))]


@progress.task("Truncating the laws")
def _cut(ranked: RankedRows, rule: Rule) -> SparseRows:
    kept = truncation_loops.likeliest(ranked, rule, _SLACK, limit("cells"))
    require("cells", len(kept.symbol), "the truncated laws", "lower top_k or top_p", at_least=True)
    by_symbol = np.lexsort((kept.symbol, owners(kept.ptr)))
    return SparseRows(kept.ptr, kept.symbol[by_symbol], shares(kept.ptr, kept.weight)[by_symbol])
