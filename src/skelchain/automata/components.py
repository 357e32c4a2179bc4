"""Strongly connected components, with which of them are closed and what their periods are.

A component is a largest set of nodes that all lead to one another. One that no edge leaves is
closed, and is a recurrent class of the chain. Its period is the greatest common divisor of the
lengths of its cycles, and follows from the depths at which a search finds its nodes.

Tarjan's depth-first search finds all of this in linear time. It is written here because it must
also read a de Bruijn graph from its masks, which SciPy's could only take as a list of edges several
times as large, and because SciPy's does not give the depths.

A depth-first search waits for one cache miss after another. But the component of any node, the
pivot, is also the nodes that it reaches and that reach it (Fleischer, Hendrickson and Pinar, 2000),
and those can be found in passes whose memory accesses overlap. Most large graphs here are one
*dominant* component and a fringe, so that is tried first, and the search gets only the fringe.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from skelchain.automata import components_loops
from skelchain.automata.components_loops import DominantComponent, Edges
from skelchain.automata.graph import Graph
from skelchain.runtime import progress
from skelchain.trees.arrays import Codes, Mask, Octets

# A dominant component is looked for in a graph with more nodes than this.
TRY_ABOVE_NODES = 50_000
# The standing of a node of that component.
_INSIDE = 2
_MOST_SWEEPS = 40
_PIVOT_WALK_STEPS = 100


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


@progress.task("Finding the classes")
def _components(edges: Edges) -> Components:
    partition = components_loops.find_components(edges, _find_dominant_component(edges))
    period = components_loops.find_periods(edges, partition)
    return Components(partition.of, partition.level, partition.closed, period)


def _find_dominant_component(edges: Edges) -> DominantComponent | None:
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
    for _ in range(_PIVOT_WALK_STEPS):
        noise = (noise * 1103515245 + 12345) % 2**31  # a fixed sequence, so that runs repeat
        if edges.n:
            base = node * edges.n % edges.num_nodes
            options = [base + code for code in range(edges.n) if edges.masks[node] >> code & 1]
        else:
            options = edges.target[edges.ptr[node] : edges.ptr[node + 1]][:64].tolist()
        if options:
            node = options[(noise >> 8) % len(options)]
    return node
