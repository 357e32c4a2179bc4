"""The automaton, with each state coloured and labelled by its class and phase."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse, FancyArrowPatch
from matplotlib.path import Path

from skelchain.kernels.model import Kernel
from skelchain.trees.arrays import AnyArray, Weights
from skelchain.views import diagram
from skelchain.views.diagram import Diagram
from skelchain.views.labels import GREY, INK
from skelchain.views.pictures import placement
from skelchain.views.pictures.canvas import FONT, LEAST_SCALE, Canvas, caption, text_width, write

# The numbers of states to try, until the picture fits.
_STATES_TO_TRY = 20, 16, 12, 9, 6
_MOST_EDGES = 32
_LONGEST_WORD = 14
# Lengths are in points.
_ROOM = 620, 480
_SMALL_FONT = 7
_NODE_HEIGHT = 32
# In units of `placement`: from the centre of a node to its corner, and around the picture.
_CORNER = 0.35 + 0.15j
_MARGIN = 0.15
_PATCH = {"boxstyle": "round,pad=0.12", "ec": "none", "fc": "white"}


def automaton(kernel: Kernel, canvas: Canvas) -> Axes:
    across, down = canvas.room(*_ROOM)
    for most in _STATES_TO_TRY:
        drawn = diagram.of_kernel(kernel, most, _MOST_EDGES, _LONGEST_WORD)
        layout = _Layout(drawn, canvas)
        if min(across / layout.size[0], down / layout.size[1]) >= LEAST_SCALE:
            break
    ax, scale = canvas.sheet(*layout.size)
    ax.set_aspect("equal", anchor="N")
    for index, state in enumerate(drawn.states):
        x, y = layout.centres[index]
        dashes = "--" if state.group is None else "-"
        size = layout.widths[index], _NODE_HEIGHT
        ax.add_patch(Ellipse((x, y), *size, fc=state.colour, ec=INK, ls=dashes, lw=0.8, zorder=2))
        write(ax, x, y - 4.5, layout.words[index], size=FONT * scale)
        write(ax, x, y + 6, state.place, size=_SMALL_FONT * scale)
    spots = placement.label_spots(layout.paths)
    for label, path, (x, y) in zip(drawn.edges.values(), layout.paths, spots, strict=True):
        tip = 10 * scale
        ax.add_patch(
            FancyArrowPatch(path=Path(path), arrowstyle="-|>", mutation_scale=tip, color=GREY)
        )
        write(ax, x, y, canvas.legible(label, 20), size=8 * scale, bbox=_PATCH)
    caption(ax, drawn.title, [], f"A state is the end of a history. {drawn.note}")
    return ax


class _Layout:
    """The centre of each state, and points along each edge from one rim to the other."""

    def __init__(self, drawn: Diagram, canvas: Canvas) -> None:
        self.words = [canvas.legible(state.word, _LONGEST_WORD) for state in drawn.states]
        self.widths = [
            max(1.15 * text_width(word), 1.3 * text_width(state.place, _SMALL_FONT)) + 14
            for word, state in zip(self.words, drawn.states, strict=True)
        ]
        points = placement.nodes(len(self.words), drawn.edges)
        routes = [placement.route(points, *edge, drawn.edges) for edge in drawn.edges]
        # One unit of `placement`, in points: nodes are wider than they are high.
        unit = np.array([max(self.widths) + 42, _NODE_HEIGHT + 44])
        extent = _pairs(np.concatenate([points + _CORNER, points - _CORNER, *routes]))
        low = extent.min(0) - _MARGIN
        high = extent.max(0) + _MARGIN
        self.size = (high - low) * unit
        self.centres = (_pairs(points) - low) * unit
        self.paths = [
            self._outside(self._outside((_pairs(route) - low) * unit, tail), head)
            for route, (tail, head) in zip(routes, drawn.edges, strict=True)
        ]

    def _outside(self, path: Weights, node: int) -> Weights:
        scaled = (path - self.centres[node]) / [self.widths[node], _NODE_HEIGHT]
        return np.asarray(path[(scaled**2).sum(1) > 0.25])


def _pairs(points: AnyArray) -> Weights:
    return np.column_stack([points.real, points.imag])
