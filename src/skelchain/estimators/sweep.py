"""The verdict at each of several orders, from one counting pass.

The counts of a lower order are the top of the tree of a higher one. So the data is counted once,
and the tree is cut at each depth for a verdict, a BIC and an `order_test` against the one below.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from skelchain.counting.count_tree import CountTree, count_tree
from skelchain.counting.extent import TreeExtent
from skelchain.counting.sample import CountOptions, count_windows
from skelchain.estimators.fit import look_for_copies, with_absorbing_ends
from skelchain.estimators.frequencies import of_order
from skelchain.estimators.order_test import OrderTest, order_test
from skelchain.estimators.selection import gains, leaf_cost
from skelchain.kernels.fitted import FittedTree
from skelchain.kernels.model import Ends
from skelchain.runtime import progress
from skelchain.runtime.errors import LimitError, SkelchainError
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import checked_float, checked_integer
from skelchain.runtime.objects import Frozen, face_over
from skelchain.structure.classification import classify
from skelchain.structure.skeleton import skeleton
from skelchain.trees.alphabet import Symbol
from skelchain.trees.arrays import Weights

# The least work that an order spends on each of its contexts.
_COST_OF_A_CONTEXT = 10


class _Columns(NamedTuple):
    order: int
    skeleton_order: int
    num_recurrent_classes: int
    period: int
    num_recurrent_states: int | None
    is_irreducible: bool
    bic: float


class SweepRow(_Columns, Frozen):
    """The verdict at one order of a sweep.

    It is a named tuple of the seven attributes below. The likelihood-ratio test of this order
    against the one below it is in further attributes, which are None at order 0.

    Attributes
    ----------
    order : int
        The order of the fit.
    skeleton_order : int
        The length of the longest context that decides a zero.
    num_recurrent_classes : int
    period : int
        The least common multiple of the periods of the recurrent classes.
    num_recurrent_states : int or None
        None if counting them would pass a limit.
    is_irreducible : bool
    bic : float
        Lower is better.

    Examples
    --------
    >>> import skelchain as sc
    >>> row = sc.sweep("aab" * 30, [2])[0]
    >>> row.period, row.num_recurrent_states
    (3, 3)
    """

    _test: OrderTest | None = None

    @property
    def lr_statistic(self) -> float | None:
        """Twice the log-likelihood that this order gains, on the symbols that both can score."""
        return None if self._test is None else self._test.statistic

    @property
    def degrees_of_freedom(self) -> int | None:
        """The parameters that this order adds. Zeros of the lower order have none."""
        return None if self._test is None else self._test.degrees_of_freedom

    @property
    def p_value(self) -> float | None:
        """The chance of so large a statistic if the lower order is enough.

        It comes from random tables with the data's margins, so it holds for sparse and sticky data
        too. It is None with `step` or `both_strands`, whose counts overlap.
        """
        return None if self._test is None else self._test.p_value


def sweep(
    sequences: Any,
    orders: Iterable[int],
    *,
    min_count: float = 0,
    ends: Ends | None = None,
    absorbing: Symbol | Iterable[Symbol] = (),
    alphabet: Iterable[Symbol] | None = None,
    weights: Iterable[float] | None = None,
    step: int = 1,
    both_strands: bool = False,
    distinct: bool = False,
    scheduler: Any = None,
) -> list[SweepRow]:
    """Fit and classify at each of several orders, to see where memorising begins.

    BIC is -2 log L + (|A| - 1) log(N) for each leaf of the fitted tree. Every order is scored on
    all N symbols, the first few of a sequence by their shorter contexts. A context that has one
    successor is one leaf, however high the order. The data is counted once. Each row also
    holds the likelihood-ratio test of its order against the one below.

    Parameters
    ----------
    sequences
        As for `fit`.
    orders : iterable of int
        The orders to fit.
    min_count, ends, absorbing, alphabet, weights, step, both_strands, distinct, scheduler
        As for `fit`.

    Returns
    -------
    list of SweepRow
        One for each order, as given.

    Examples
    --------
    >>> import skelchain as sc
    >>> [(row.order, row.period) for row in sc.sweep("aab" * 30, range(1, 4))]
    [(1, 1), (2, 3), (3, 3)]
    """
    wanted = _checked_orders(orders)
    extent = TreeExtent(checked_float("min_count", min_count))
    counting = CountOptions.among(locals())
    counts = count_tree(count_windows(sequences, max(wanted), counting), extent)
    if not distinct:
        look_for_copies(counts.tree.totals[0], sequences, counting)
    bics = _bic_by_depth(counts)
    levels = counts.tree.trie.levels
    contexts = sum(int(levels[min(order + 1, len(levels) - 1)]) for order in wanted)
    require("work", _COST_OF_A_CONTEXT * contexts, "this sweep", "ask for fewer orders")
    rows = []
    with progress.task("Classifying each order", len(wanted)) as advance:
        for order in wanted:
            kernel = face_over(
                FittedTree, with_absorbing_ends(of_order(counts, order), counting.absorbing)
            )
            row = _row(order, kernel, float(bics[min(order, len(bics) - 1)]))
            if order:
                test = order_test(
                    counts.tree, order, counts_each_step_once=counting.counts_each_step_once
                )
                object.__setattr__(row, "_test", test)
            rows.append(row)
            advance(1)
    return rows


def _checked_orders(orders: Iterable[int]) -> list[int]:
    if isinstance(orders, range):  # sliced, because `len` overflows on a huge range
        require("items", len(orders[: 2**62]), "sweeping over these orders")
    given = orders if isinstance(orders, Iterable) else ()
    wanted = [checked_integer("an order", order) for order in given]
    if not wanted:
        raise SkelchainError("orders must list at least one order, such as range(1, 13)")
    return wanted


def _bic_by_depth(counts: CountTree) -> Weights:
    """The BIC of the tree when it is cut at each of its depths."""
    tree = counts.tree
    depth = tree.trie.depth
    root = tree.own_rows.row(0).weights
    root_score = root @ np.log(root / root.sum())
    log_likelihoods = root_score + np.cumsum(np.bincount(depth, gains(tree)))
    childless = np.bincount(depth, tree.trie.num_children == 0)
    shallower_leaves = np.cumsum(childless) - childless
    num_leaves = np.diff(tree.trie.levels) + shallower_leaves
    cost = 2 * leaf_cost(root.sum(), counts.num_outcomes)
    return np.asarray(num_leaves * cost - 2 * log_likelihoods)


def _row(order: int, kernel: FittedTree, bic: float) -> SweepRow:
    result = classify(kernel)
    try:
        num_recurrent_states = result.num_states - result.num_transient_states
    except LimitError:
        num_recurrent_states = None
    return SweepRow(
        order=order,
        skeleton_order=skeleton(kernel).order,
        num_recurrent_classes=result.num_recurrent_classes,
        period=result.period,
        num_recurrent_states=num_recurrent_states,
        is_irreducible=result.is_irreducible,
        bic=bic,
    )
