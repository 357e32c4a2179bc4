"""Chances against the step, as lines in SVG. Each line has its name at its end."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from skelchain.trees.arrays import Weights
from skelchain.views.labels import clip
from skelchain.views.palette import LINES
from skelchain.views.web import drawing
from skelchain.views.web.markup import Html, fragment

# Lengths are in pixels.
_HEIGHT = 220
_WIDE = 520
_NARROW = 350
_NARROWEST = 170
_LEAST_TOP = 1e-12
# The room above and to the left of the lines, below them, and before their names.
_CORNER = 46 + 28j
_FOOT = 44
_NAME_GAP = 24
_SWATCH = 10
_NAME_HEIGHT = 14
_LONGEST_NAME = 17
_NUM_INTERVALS = 5


class Curve(NamedTuple):
    name: str
    chances: Weights


def round_above(value: float) -> float:
    """The least of 1, 2 and 5 times a power of ten that is at least `value`.

    >>> round_above(37), round_above(0.2)
    (50.0, 0.2)
    """
    power = 10.0 ** math.floor(math.log10(value))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= value * (1 - 1e-9))


def chart(steps: Sequence[int], curves: Sequence[Curve]) -> Html:
    """`steps` rise to a multiple of 5. The chart comes in two widths, for two kinds of screen."""
    names = [clip(curve.name, _LONGEST_NAME) for curve in curves]
    margin = _NAME_GAP + max(map(drawing.text_width, names)) + 4
    narrow = max(_NARROW - margin - _CORNER.real, _NARROWEST)
    highest = max(_LEAST_TOP, *(float(curve.chances.max()) for curve in curves))
    pictures = []
    for kind, width in ("wide", _WIDE), ("narrow", narrow):
        axes = _Axes(width, steps[-1], round_above(highest))
        elements = [drawing.text(10j, "chance", class_="start"), *axes.ticks()]
        elements += _lines(axes, steps, curves, names)
        size = _CORNER + complex(width + margin, _HEIGHT + _FOOT)
        pictures.append(drawing.sheet(size, "Chances against the step", elements, kind))
    return fragment(*pictures)


class _Axes(NamedTuple):
    width: float
    last_step: int
    top_chance: float

    def point(self, step: float, chance: float) -> complex:
        across = self.width * step / self.last_step
        return _CORNER + complex(across, _HEIGHT * (1 - chance / self.top_chance))

    def ticks(self) -> list[Html]:
        elements = [drawing.text(self.point(self.last_step / 2, 0) + 32j, "steps", class_="tick")]
        for index in range(_NUM_INTERVALS + 1):
            chance = self.top_chance * index / _NUM_INTERVALS
            step = self.last_step * index / _NUM_INTERVALS
            left = self.point(0, chance)
            elements += [
                drawing.line([left, left + self.width], class_="level"),
                drawing.text(left - 5, f"{chance:.2g}", class_="tick end"),
                drawing.text(self.point(step, 0) + 13j, f"{step:.4g}", class_="tick"),
            ]
        return elements


def _lines(
    axes: _Axes, steps: Sequence[int], curves: Sequence[Curve], names: Sequence[str]
) -> list[Html]:
    paths = [list(map(axes.point, steps, curve.chances.tolist())) for curve in curves]
    heights = _spread(np.array([path[-1].imag for path in paths]))
    elements = []
    for path, name, height, colour in zip(paths, names, heights, cycle(LINES), strict=False):
        beside = complex(path[-1].real + _NAME_GAP, height)
        elements += [
            drawing.line(path, stroke=colour, stroke_width="2"),
            drawing.line([path[-1], beside - _SWATCH], stroke=colour, stroke_dasharray="2"),
            drawing.line([beside - _SWATCH, beside - 2], stroke=colour, stroke_width="6"),
            drawing.text(beside, name, class_="start"),
        ]
    return elements


def _spread(heights: Weights) -> Weights:
    """Heights in the same order that leave room for a name each, and stay above the axis."""
    order = np.argsort(heights, kind="stable")
    room_above = _NAME_HEIGHT * np.arange(len(heights))
    pushed_down = np.maximum.accumulate(heights[order] - room_above)
    lowest = _CORNER.imag + _HEIGHT - room_above[-1]
    spread = np.empty(len(heights))
    spread[order] = np.minimum(pushed_down, lowest) + room_above
    return spread
