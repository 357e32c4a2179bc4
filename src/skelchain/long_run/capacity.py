"""How many sequences the zeros of a kernel leave: capacity, exact counts, and the freest kernel.

The allowed words are the paths of the automaton of the supports, so they are counted by adding
along its edges. Their number grows by a factor for each symbol, which is the largest eigenvalue of
the automaton's adjacency matrix. The capacity is the logarithm of that (Shannon, 1948). It is found
for each class apart, since `perron` needs a strongly connected graph.

No kernel with these zeros has an entropy rate above the capacity. One attains it: that which weighs
each edge by the eigenvector's entry at its target (Parry, 1964).
"""

import math
from functools import singledispatch
from typing import Any

import numpy as np

from skelchain.automata import subsets
from skelchain.automata.automaton import PrefixAutomaton
from skelchain.kernels.context_tree import ContextTree, tree_kernel
from skelchain.kernels.forbidden import (
    ForbiddenModel,
    avoiding_tree,
    minimal_words,
    tree_without_dead_ends,
)
from skelchain.kernels.model import Kernel, model_of
from skelchain.linalg.perron import perron
from skelchain.long_run.table_chain import growth_from_masks
from skelchain.runtime import work
from skelchain.runtime.numbers import checked_integer
from skelchain.runtime.objects import record_of
from skelchain.structure.class_index import ClassIndex, ComponentIndex
from skelchain.structure.classes import CommunicatingClass, decomposition_of
from skelchain.structure.skeleton import skeleton
from skelchain.trees.arrays import TINY, Ragged, Words
from skelchain.trees.law_tree import LawTree

# Growth rates that differ by less than this share are equal, as far as `perron` can tell.
_RESOLUTION = 1e-11

_OF_EACH_CLASS = "finding the capacity of each class"


def capacity(subject: Kernel | CommunicatingClass) -> float:
    """The topological entropy: the growth rate of the number of words.

    Parameters
    ----------
    subject : Kernel or CommunicatingClass
        For a recurrent or transient class, the words are those inside the class. For a kernel it
        is the greatest capacity of its classes, which may be that of a transient one.

    Returns
    -------
    float
        In bits per symbol, certified to 1e-11.

    Examples
    --------
    >>> import skelchain as sc
    >>> round(capacity(sc.ForbiddenWords(["11", "101", "0" * 8], alphabet="01")), 6)
    0.51737
    """
    if isinstance(subject, CommunicatingClass):
        part = record_of(subject)
        return _class_capacity(part.index, part.key)
    found = decomposition_of(model_of(subject)).of_equal_capacity
    classes = [
        (index, key) for index in (found.closed, found.transient) for key in _branching(index)
    ]
    each = work.each(classes, _OF_EACH_CLASS, work.COST_OF_A_CLASS)
    return max((_class_capacity(index, key) for index, key in each), default=0.0)


def _branching(index: ComponentIndex) -> list[int]:
    """The classes that are more than one cycle."""
    return list(np.flatnonzero(~index.is_cycle).tolist())


def _class_capacity(index: ClassIndex, key: Any) -> float:
    if key not in index.capacities:
        index.capacities[key] = _capacity_of(index, key)
    return index.capacities[key]


def _capacity_on_graph(index: ClassIndex, key: Any) -> float:
    graph = index.graph(key)
    is_cycle = graph.num_edges == graph.num_nodes
    bits_per_edge = 0.0 if is_cycle else math.log2(perron(graph, needs_vector=False).eigenvalue)
    return bits_per_edge * graph.in_edges(1)


_capacity_of = singledispatch(_capacity_on_graph)


@_capacity_of.register
def _(index: ComponentIndex, key: int) -> float:
    growth = growth_from_masks(index, key)
    return _capacity_on_graph(index, key) if growth is None else math.log2(growth)


def count_words(kernel: Kernel, length: int, *, dead_ends: bool = False) -> int:
    """The number of admissible words: those that hold none of the skeleton's forbidden words.

    The cost is `length` passes over the automaton of those words.

    Parameters
    ----------
    kernel : Kernel
        Only its zeros matter.
    length : int
        The number of symbols in a word.
    dead_ends : bool, optional
        Also counts the words that hold none of the words given to `ForbiddenWords`, but cannot go
        on for ever. That is the usual count of combinatorics. Other kernels have no such words.

    Returns
    -------
    int
        Exact, however large.

    Examples
    --------
    >>> import skelchain as sc
    >>> [count_words(sc.ForbiddenWords(["11"], alphabet="01"), n) for n in range(7)]
    [1, 2, 3, 5, 8, 13, 21]
    >>> stuck = sc.ForbiddenWords(["00", "01"], alphabet="01")
    >>> count_words(stuck, 2), count_words(stuck, 2, dead_ends=True)
    (1, 2)
    """
    length = checked_integer("length", length)
    model = model_of(kernel)
    n = len(model.alphabet)
    given = _given_words(model) if dead_ends else None
    if given is None:
        tree = tree_without_dead_ends(record_of(skeleton(kernel)).supports.forbidden_words, n)
    else:
        tree = avoiding_tree(minimal_words(given, n), n)
    graph = PrefixAutomaton(tree, weighted=False).graph
    one_bin = np.zeros(graph.num_states, np.int64)
    from_root = Ragged.of([[0]])
    return subsets.count_words(graph, from_root, length, one_bin, "counting the words")[0]


@singledispatch
def _given_words(model: object) -> Words | None:
    """The words that were forbidden, if the model was made from a list of them."""
    return None


@_given_words.register
def _(model: ForbiddenModel) -> Words | None:
    return model.words


def max_entropy_kernel(kernel: Kernel) -> ContextTree:
    """The kernel with the same zeros whose entropy rate is the capacity (Shannon, Parry).

    Each recurrent class gets its own capacity as entropy rate. If a transient class has more than
    all of them, the ways out of it are forbidden too. Elsewhere allowed symbols are equally likely.

    Parameters
    ----------
    kernel : Kernel
        Only its zeros matter.

    Returns
    -------
    ContextTree
        Of the same order.

    Examples
    --------
    >>> import skelchain as sc
    >>> freest = max_entropy_kernel(sc.ForbiddenWords(["11"], alphabet="01"))
    >>> round(freest.law("0")["0"], 6)
    0.618034
    """
    skeleton(kernel)  # refuses a kernel that has none
    found = decomposition_of(model_of(kernel))
    graph = found.automaton.graph
    weight = graph.uniform_weights()
    best_recurrent = 1.0
    for index in found.closed, found.transient:
        keys = work.each(_branching(index), _OF_EACH_CLASS, work.COST_OF_A_CLASS)
        solved = {key: perron(index.graph(key)) for key in keys}
        best = max((root.eigenvalue for root in solved.values()), default=1.0)
        beats_recurrent = best > best_recurrent * (1 + _RESOLUTION)
        for key, root in solved.items():
            if index.recurrent or (beats_recurrent and root.eigenvalue == best):
                edges = graph.edges_of(index.members[key])
                is_inside = index.owner[graph.target[edges]] == key
                weight[edges[is_inside]] = np.maximum(root.edge_weights, TINY)
                weight[edges[~is_inside]] = 0
        best_recurrent = best

    rows = graph.without_zeros(weight).transitions().rows
    states = np.flatnonzero(np.diff(rows.ptr))
    tree, _ = LawTree.build(graph.n, found.automaton.words(states), rows.take(states).entries())
    return tree_kernel(found.alphabet, tree, found.order)
