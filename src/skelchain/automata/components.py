"""Strongly connected components, with which are closed and their periods.

One search serves explicit graphs and subgraphs of the de Bruijn graph given by support masks,
which SciPy's could only take as an edge list several times larger than the masks. It also yields
the closed flags and the levels from which periods follow.

Finding a strongly connected component that holds much of a graph, without a depth-first search.

A depth-first search waits for one cache miss after another. The component of a pivot is also the
nodes that it reaches and that reach it (Fleischer, Hendrickson and Pinar, 2000), and those can be
found in passes whose memory accesses overlap. Most large graphs here are one such component and a
fringe, so this is tried first.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from skelchain.automata import components_loops
from skelchain.automata.graph import Edges, Graph
from skelchain.trees.arrays import Codes, Mask, Octets

TRY_ABOVE_NODES = 50_000
_INSIDE = 2
_MOST_SWEEPS = 40
_WALK = 100


@dataclass(frozen=True, eq=False)
class DominantComponent:
    """`standing` is 2 for a node of the component, 1 for another node that it leads to, and else 0.

    `level` has the depths of its nodes in a tree that spans it.
    """

    standing: Octets
    level: Codes


def find_dominant_component(edges: Edges) -> DominantComponent | None:
    """The component of a likely pivot, or None as soon as passes seem not to pay."""
    if not _is_worth_trying(edges):
        return None
    size = edges.num_nodes
    dominant = DominantComponent(np.zeros(size, np.uint8), np.empty(size, np.int32))
    pivot = _end_of_walk(edges)
    if edges.n:
        components_loops.spread_by_masks(edges, pivot, dominant)
        inside_masks = np.zeros(size // edges.n, np.uint8)
        inside_masks[pivot // edges.n] = 1 << pivot % edges.n
        gather = partial(components_loops.gather_by_masks, edges, dominant, inside_masks)
    else:
        components_loops.spread_by_lists(edges, pivot, dominant)
        gather = partial(components_loops.gather_by_lists, edges, dominant)
    reached = int(np.count_nonzero(dominant.standing))
    if reached <= size // 4:
        return None

    dominant.standing[pivot] = _INSIDE
    inside = 1
    for sweep in range(_MOST_SWEEPS):
        added = gather()
        if not added:
            return dominant
        inside += added
        # Where paths are short, the inside about doubles with each sweep until it nears its full
        # size. Three doublings behind that, paths are long and Tarjan's search is quicker.
        is_lagging = inside < 2 ** (sweep - 3)
        if is_lagging and inside < reached / 2:
            break
    return None


def _is_worth_trying(edges: Edges) -> bool:
    if edges.num_nodes <= TRY_ABOVE_NODES:
        return False
    if edges.n:
        return edges.n <= 8  # the passes take a mask as one byte
    return len(edges.target) > 1.5 * edges.num_nodes  # or it is mostly long paths


def _end_of_walk(edges: Edges) -> int:
    """Where a short walk ends, which is probably in the dominant component if there is one."""
    node = 0
    noise = 1
    for _ in range(_WALK):
        noise = (noise * 1103515245 + 12345) % 2**31  # a fixed sequence, so that runs repeat
        if edges.n:
            base = node * edges.n % edges.num_nodes
            options = [base + code for code in range(edges.n) if edges.masks[node] >> code & 1]
        else:
            options = edges.target[edges.ptr[node] : edges.ptr[node + 1]][:64].tolist()
        if options:
            node = options[(noise >> 8) % len(options)]
    return node


@dataclass(frozen=True, eq=False)
class Components:
    """Components are numbered so that an edge never leads to a higher number.

    `of` is the component of each node. `period` is in symbols, and 0 for a component without a
    cycle. From one state to the next inside a component, `level` rises by 1 modulo the period.
    """

    of: Codes
    level: Codes
    closed: Mask
    period: Codes

    def __len__(self) -> int:
        return len(self.closed)


def graph_components(graph: Graph) -> Components:
    found = _components(Edges(graph.num_nodes, ptr=graph.ptr, target=graph.target))
    level = graph.in_symbols(found.level)
    return Components(found.of, level, found.closed, graph.in_symbols(found.period))


def mask_components(masks: Octets, n: int) -> Components:
    """Node v, a word, leads to (v * n + a) % len(masks) if bit a of masks[v] is set."""
    return _components(Edges(len(masks), masks=masks.ravel(), n=n))


def _components(edges: Edges) -> Components:
    partition = components_loops.find_components(edges, find_dominant_component(edges))
    period = components_loops.find_periods(edges, partition)
    return Components(partition.of, partition.level, partition.closed, period)
