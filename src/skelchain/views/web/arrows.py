"""The chain as symbols and arrows, in SVG. Points are complex numbers, as in `drawing`."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from skelchain.trees.alphabet import Symbol
from skelchain.trees.arrays import AnyArray, Integers
from skelchain.views.labels import clip, symbol, tint
from skelchain.views.pictures import placement
from skelchain.views.pictures.placement import Edge
from skelchain.views.web import drawing
from skelchain.views.web.markup import Html, fragment, tag
from skelchain.views.web.steps import SymbolSteps

# Arrows between distinct symbols: so many for each symbol, but all of them among four symbols.
_ARROWS_A_SYMBOL = 1.8
_FEWEST_ARROWS = 12
_MOST_ARROWS = 36
# Where arrows are left out, so are all loops of a smaller share.
_LEAST_LOOP = 0.05
_LONGEST_NAME = 18
# The strength of the colour of a phase or a class.
_FILL = 0.6
# Lengths are in pixels.
_NODE_HEIGHT = 28
_NODE_PADDING = 14
_LABEL_HEIGHT = 13
_TIP_LENGTH = 9
_LOOP_LENGTH = 34
_MARGIN = 24 + 14j
# The distance between neighbours, on a wide screen and on a narrow one.
_WIDE_UNIT = 150 + 112j
_NARROW_UNIT = 84 + 136j
# A drawing of a few symbols has room to spread out by this factor.
_FEW_SYMBOLS = 5
_SPREAD = 1.5
# Between two nodes that are side by side, there is room for an arrow and its label.
_LEAST_GAP = 56
_NUM_ANGLES = 24


def share_text(share: float) -> str:
    """A probability in two or three digits, which is 0 or 1 only if that is so up to rounding.

    >>> [share_text(share) for share in (1, 0.9996, 0.891, 0.0963, 0.0004)]
    ['1', '>0.99', '0.89', '0.096', '0.0004']
    """
    if 0.995 <= share < 1 - 1e-12:
        return ">0.99"
    return f"{share:.2g}" if share >= 1e-3 else f"{share:.1g}"


def chosen_arrows(steps: SymbolSteps) -> list[Edge]:
    """The busiest way out of each symbol and into it, and the busiest that join what those leave
    apart, such as the way into a trap. Then the busiest of the rest."""
    shares = np.where(steps.is_dead_end[:, None], 0, steps.shares)
    loops = shares.diagonal().copy()
    np.fill_diagonal(shares, 0)
    traffic = steps.importance[:, None] * shares
    is_busiest = np.zeros(shares.shape, bool)
    nodes = np.arange(len(shares))
    is_busiest[nodes, traffic.argmax(axis=1)] = True
    is_busiest[traffic.argmax(axis=0), nodes] = True
    edges = [(tail, head) for tail, head in np.argwhere(shares).tolist()]
    edges.sort(key=lambda edge: -traffic[edge])
    piece = nodes.copy()
    for tail, head in edges:
        if piece[tail] != piece[head]:
            is_busiest[tail, head] = True
            piece[piece == piece[tail]] = piece[head]
    edges.sort(key=lambda edge: not is_busiest[edge])
    most = int(np.clip(_ARROWS_A_SYMBOL * len(shares), _FEWEST_ARROWS, _MOST_ARROWS))
    if len(edges) > most:
        loops[loops < _LEAST_LOOP] = 0
    return edges[:most] + [(node, node) for node in np.flatnonzero(loops).tolist()]


def picture(steps: SymbolSteps, edges: list[Edge], colour_of: Mapping[Symbol, str]) -> Html:
    """The same drawing twice: lying for a wide screen, and upright for a narrow one."""
    points = placement.nodes(len(steps.symbols), edges)
    if points[0].real > points[-1].real:  # so that the alphabet runs rightward, or downward
        points = -points
    wide = _Layout.of(steps, edges, points, _WIDE_UNIT)
    narrow = _Layout.of(steps, edges, _upright(points, steps), _NARROW_UNIT)
    return fragment(
        _drawn(steps, edges, wide, colour_of, "wide"),
        _drawn(steps, edges, narrow, colour_of, "narrow"),
    )


class _Layout(NamedTuple):
    """The name, centre and width of each node, and points along each arrow from rim to rim."""

    names: list[str]
    centres: AnyArray
    widths: Integers
    paths: list[AnyArray]
    size: complex

    @classmethod
    def of(
        cls, steps: SymbolSteps, edges: list[Edge], points: AnyArray, unit: complex
    ) -> "_Layout":
        names = _names(steps)
        widths = _widths(names)
        if len(names) <= _FEW_SYMBOLS:
            unit *= _SPREAD
        down = unit.imag
        across = _across(points, widths, unit)

        def in_pixels(places: AnyArray) -> AnyArray:
            return np.asarray(places.real * across + 1j * places.imag * down)

        centres = in_pixels(points)
        paths = []
        for edge in edges:
            path = in_pixels(placement.route(points, *edge, edges))
            if edge[0] == edge[1]:
                path = _shortened_loop(path, widths[edge[0]])
            for node in edge:
                path = _outside(path, centres[node], widths[node])
            paths.append(path)
        corners = (widths + 1j * _NODE_HEIGHT) / 2
        extent = np.concatenate([centres - corners, centres + corners, *paths])
        low = complex(extent.real.min(), extent.imag.min()) - _MARGIN
        high = complex(extent.real.max(), extent.imag.max()) + _MARGIN
        return cls(names, centres - low, widths, [path - low for path in paths], high - low)


def _names(steps: SymbolSteps) -> list[str]:
    return [clip(symbol(value), _LONGEST_NAME) for value in steps.symbols]


def _widths(names: list[str]) -> Integers:
    return np.array([max(drawing.text_width(name) + _NODE_PADDING, _NODE_HEIGHT) for name in names])


def _across(points: AnyArray, widths: Integers, unit: complex) -> float:
    """The horizontal unit, stretched to keep apart the nodes that are at about the same height."""
    offsets = points[:, None] - points
    is_beside = (abs(offsets.imag) * unit.imag < 1.5 * _NODE_HEIGHT) & (offsets.real > 0)
    needed = (widths[:, None] + widths) / 2 + _LEAST_GAP
    return float((needed[is_beside] / offsets.real[is_beside]).max(initial=unit.real))


def _upright(points: AnyArray, steps: SymbolSteps) -> AnyArray:
    """`points`, turned by the angle that makes the drawing narrowest."""
    widths = _widths(_names(steps))

    def breadth(turned: AnyArray) -> float:
        centres = turned.real * _across(turned, widths, _NARROW_UNIT)
        return float((centres + widths / 2).max() - (centres - widths / 2).min())

    angles = np.linspace(0, np.pi, _NUM_ANGLES, endpoint=False)
    return np.asarray(min((points * np.exp(1j * angle) for angle in angles), key=breadth))


def _shortened_loop(path: AnyArray, width: float) -> AnyArray:
    """A loop that reaches just far enough past its node to carry a label."""
    offsets = path - path[0]
    direction = np.sign(offsets[len(path) // 2])
    to_the_rim = abs(direction.real) * (width - _NODE_HEIGHT) / 2 + _NODE_HEIGHT / 2
    reach = to_the_rim + _LOOP_LENGTH
    return np.asarray(path[0] + offsets * reach / abs(offsets).max())


def _outside(path: AnyArray, centre: complex, width: float) -> AnyArray:
    """The points of `path` that the node does not cover, if those are enough for an arrow."""
    offsets = path - centre
    past_the_axis = np.maximum(abs(offsets.real) - (width - _NODE_HEIGHT) / 2, 0)
    rest = path[np.hypot(past_the_axis, offsets.imag) > _NODE_HEIGHT / 2 + 1]
    return rest if len(rest) > 2 else path


def _drawn(
    steps: SymbolSteps,
    edges: list[Edge],
    layout: _Layout,
    colour_of: Mapping[Symbol, str],
    kind: str,
) -> Html:
    shares = [float(steps.shares[edge]) for edge in edges]
    labels = [share_text(share) for share in shares]
    elements = [_arrow(path, share) for path, share in zip(layout.paths, shares, strict=True)]
    elements += [
        _node(steps, layout, i, colour_of.get(value)) for i, value in enumerate(steps.symbols)
    ]
    for label, spot in zip(labels, _label_spots(layout, labels), strict=True):
        patch = drawing.box(spot, complex(drawing.text_width(label), _LABEL_HEIGHT))
        elements.append(tag("g", patch, drawing.text(spot, label), class_="share"))
    description = "The commonest steps between symbols. The table that follows has them all."
    return drawing.sheet(layout.size, description, elements, kind)


def _arrow(path: AnyArray, share: float) -> Html:
    """Its width and its darkness grow with its share."""
    tip = path[-1]
    last_before_tip = np.flatnonzero(abs(path - tip) >= _TIP_LENGTH).max(initial=0)
    shaft = path[: last_before_tip + 1]
    back = _TIP_LENGTH * np.sign(shaft[-1] - tip)
    spread = 1j * (0.4 + 0.2 * share)
    head = [tip, tip + back * (1 + spread), tip + back * (1 - spread)]
    return tag(
        "g",
        drawing.line([*shaft, tip + back], stroke_width=f"{1 + 3 * share:.1f}"),
        drawing.polygon(head),
        class_="arrow",
        opacity=f"{0.4 + 0.6 * share**0.5:.2f}",
    )


def _node(steps: SymbolSteps, layout: _Layout, index: int, colour: str | None) -> Html:
    centre = layout.centres[index]
    look = {"style": f"fill:{tint(colour, _FILL)}"} if colour else {}
    box = drawing.box(centre, complex(layout.widths[index], _NODE_HEIGHT), **look)
    is_last = steps.is_dead_end[index] or steps.shares[index, index] == 1
    full_name = tag("title", symbol(steps.symbols[index]))
    name = drawing.text(centre, layout.names[index])
    return tag("g", full_name, box, name, class_="node last" if is_last else "node")


def _label_spots(layout: _Layout, labels: list[str]) -> list[complex]:
    """For each arrow, the point on it where its label covers least: first of the nodes and of the
    labels before it, and then of the other arrows."""
    centres = layout.centres
    sizes = layout.widths + 1j * _NODE_HEIGHT
    spots = []
    for index, (path, label) in enumerate(zip(layout.paths, labels, strict=True)):
        size = drawing.text_width(label) + 1j * _LABEL_HEIGHT
        choices = path[len(path) // 6 : len(path) - len(path) // 5]
        others = np.concatenate([path[-1:], *layout.paths[:index], *layout.paths[index + 1 :]])
        boxes_covered = _num_overlaps(choices, centres, sizes + size)
        arrows_covered = _num_overlaps(choices, others, np.array([size]))
        off_centre = abs(np.linspace(-1, 1, len(choices)))
        spot = choices[np.lexsort((off_centre, arrows_covered, boxes_covered))[0]]
        spots.append(complex(spot))
        centres = np.append(centres, spot)
        sizes = np.append(sizes, size)
    return spots


def _num_overlaps(points: AnyArray, centres: AnyArray, sizes: AnyArray) -> Integers:
    """How many of the boxes each point lies in."""
    offsets = points[:, None] - centres
    is_inside = (2 * abs(offsets.real) < sizes.real) & (2 * abs(offsets.imag) < sizes.imag)
    return np.asarray(is_inside.sum(axis=1))
