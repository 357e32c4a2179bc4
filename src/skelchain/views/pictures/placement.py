"""Where the nodes and edges of a small graph go. Points are complex numbers."""

from collections.abc import Collection
from itertools import product

import numpy as np

from skelchain.trees.arrays import AnyArray, Weights

Edge = tuple[int, int]

# How far an edge may bow out, for its length, the straightest first.
_BENDS = 0.0, 0.15, -0.15, 0.28, -0.28, 0.42, -0.42, 0.6, -0.6
# An edge that passes this far from a node is clear of it.
_CLEARANCE = 0.42
_POINTS_ON_AN_EDGE = 60
_LOOP_LENGTH = 0.55
_LOOP_ANGLE = 1.7
_NUM_STARTS = 8
_MAJORISATION_ROUNDS = 120
_SEPARATION_ROUNDS = 50


def nodes(count: int, edges: Collection[Edge]) -> AnyArray:
    """Points at least 1 apart, whose distances follow those along the edges.

    This is stress majorisation from a few fixed starts, so a graph always looks the same.
    """
    if count == 1:
        return np.zeros(1, complex)
    points = _least_stress(_wanted_distances(count, edges))
    for _ in range(_SEPARATION_ROUNDS):
        offsets = points[:, None] - points
        overlaps = np.maximum(1 - abs(offsets), 0)
        points = points + (overlaps * np.sign(offsets)).sum(1) / 3
    # Squaring doubles angles, so the mean square points along twice the longest axis.
    return np.asarray(points * np.exp(-0.5j * np.angle((points**2).sum())))


def _wanted_distances(count: int, edges: Collection[Edge]) -> Weights:
    """The lengths of the shortest paths, by Floyd and Warshall, whichever way the edges point."""
    distance = np.full((count, count), np.inf)
    for tail, head in edges:
        distance[tail, head] = distance[head, tail] = 1
    np.fill_diagonal(distance, 0)
    for via in range(count):
        distance = np.minimum(distance, distance[:, [via]] + distance[[via]])
    is_apart = np.isinf(distance)
    distance[is_apart] = distance[~is_apart].max() / 2 + 1.2  # separate parts lie side by side
    return np.asarray(np.minimum(distance, count / 4 + 1.5))  # so that a long path curls up


def _least_stress(distance: Weights) -> AnyArray:
    count = len(distance)
    weight = ~np.eye(count, dtype=bool) / np.maximum(distance, 1) ** 2
    solver = np.linalg.pinv(np.diag(weight.sum(1)) - weight)
    layouts = np.random.default_rng(0).normal(size=(_NUM_STARTS, count, 2)) @ [1, 1j]
    for _ in range(_MAJORISATION_ROUNDS):
        directions = np.sign(layouts[:, :, None] - layouts[:, None])
        pull = (weight * distance * directions).sum(2)
        layouts = np.einsum("ij,sj->si", solver, pull)
    stress = weight * (abs(layouts[:, :, None] - layouts[:, None]) - distance) ** 2
    # Rounding keeps the choice among equal layouts the same on every machine.
    return np.asarray(layouts[stress.sum((1, 2)).round(3).argmin()])


def route(points: AnyArray, tail: int, head: int, edges: Collection[Edge]) -> AnyArray:
    """Points along an edge, which bends as little as keeps it clear of the other nodes."""
    along = np.linspace(0, 1, _POINTS_ON_AN_EDGE)
    start = points[tail]
    if tail == head:
        petal = np.sin(np.pi * along) * np.exp(1j * _LOOP_ANGLE * (along - 0.5))
        return np.asarray(start + _LOOP_LENGTH * _free_side(points, tail, edges) * petal)
    # An edge with a twin must bend, and to its own side.
    bends = [bend for bend in _BENDS if bend > 0 or (head, tail) not in edges]
    straight = (points[head] - start) * along
    arcs = [start + straight * (1 + 2j * bend * (1 - along)) for bend in bends]
    others = np.delete(points, [tail, head])

    def clearance(arc: AnyArray) -> float:
        return float(abs(arc[:, None] - others).min(initial=_CLEARANCE))

    return np.asarray(max(arcs, key=clearance))


def _free_side(points: AnyArray, node: int, edges: Collection[Edge]) -> complex:
    """Of eight directions from `node`, the one that is farthest from those of its edges."""
    neighbours = [end for edge in edges if node in edge for end in edge if end != node]
    taken = np.sign(points[neighbours] - points[node])
    sides = [np.sign(complex(x, y)) for x, y in product((0, 1, -1), (-1, 1, 0)) if x or y]
    return complex(max(sides, key=lambda side: abs(side - taken).min(initial=2)))


def label_spots(paths: list[Weights]) -> list[Weights]:
    """For each path, given as rows (x, y), a point near its middle and away from the others."""
    spots = []
    for index, path in enumerate(paths):
        others = np.concatenate([np.zeros((0, 2)), *paths[:index], *paths[index + 1 :]])
        choices = path[[len(path) * tenths // 10 for tenths in (5, 4, 6, 3, 7, 2)]]
        room = np.linalg.norm(choices[:, None] - others, axis=2).min(axis=1, initial=9)
        spots.append(choices[room.argmax()])
    return spots
