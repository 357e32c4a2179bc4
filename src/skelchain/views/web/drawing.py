"""SVG that is written without Matplotlib: its elements, and a chart of chances against the step.

A point is a complex number of pixels, with y downward. Each line of a chart has its name at its
end, so the chart needs no legend.
"""

import math
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from skelchain.trees.arrays import Weights
from skelchain.views.labels import LINES, clip
from skelchain.views.web.markup import Html, fragment, tag

# Pixels for a character of the monospaced 13-pixel font that page.css gives to drawings.
_CHARACTER_WIDTH = 8


def text_width(text: str) -> int:
    num_wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return _CHARACTER_WIDTH * (len(text) + num_wide)


def text(at: complex, content: str, **attributes: str) -> Html:
    return tag("text", content, x=f"{at.real:.1f}", y=f"{at.imag:.1f}", **attributes)


def _points(points: Iterable[complex]) -> Html:
    return Html(" ".join(f"{point.real:.1f},{point.imag:.1f}" for point in points))


def line(points: Iterable[complex], **attributes: str) -> Html:
    return tag("polyline", points=_points(points), fill="none", **attributes)


def polygon(points: Iterable[complex], **attributes: str) -> Html:
    return tag("polygon", points=_points(points), **attributes)


def box(centre: complex, size: complex, **attributes: str) -> Html:
    """A rectangle with round ends."""
    corner = centre - size / 2
    return tag(
        "rect",
        x=f"{corner.real:.1f}",
        y=f"{corner.imag:.1f}",
        width=f"{size.real:g}",
        height=f"{size.imag:g}",
        rx=f"{size.imag / 2:g}",
        **attributes,
    )


def sheet(size: complex, description: str, elements: Iterable[Html], kind: str = "") -> Html:
    """A figure that holds `elements`. `kind` is a class for the style sheet."""
    picture = tag(
        "svg",
        *elements,
        role="img",
        aria_label=description,
        viewBox=f"0 0 {size.real:.0f} {size.imag:.0f}",
        style=f"--width:{size.real:.0f}px",
    )
    return tag("figure", picture, class_=f"scroll drawing {kind}".strip())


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
    chances: Sequence[float]

    def bound(self, side: str) -> list[float]:
        """The "low" or "high" edge of its band, which is the line itself if it has none."""
        return [getattr(chance, side, chance) for chance in self.chances]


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
    margin = _NAME_GAP + max(map(text_width, names)) + 4
    narrow = max(_NARROW - margin - _CORNER.real, _NARROWEST)
    highest = max(_LEAST_TOP, *(max(curve.bound("high")) for curve in curves))
    pictures = []
    for kind, width in ("wide", _WIDE), ("narrow", narrow):
        axes = _Axes(width, steps[-1], round_above(highest))
        elements = [text(10j, "chance", class_="start"), *axes.ticks()]
        elements += _lines(axes, steps, curves, names)
        size = _CORNER + complex(width + margin, _HEIGHT + _FOOT)
        pictures.append(sheet(size, "Chances against the step", elements, kind))
    return fragment(*pictures)


class _Axes(NamedTuple):
    width: float
    last_step: int
    top_chance: float

    def point(self, step: float, chance: float) -> complex:
        across = self.width * step / self.last_step
        return _CORNER + complex(across, _HEIGHT * (1 - chance / self.top_chance))

    def ticks(self) -> list[Html]:
        elements = [text(self.point(self.last_step / 2, 0) + 32j, "steps", class_="tick")]
        for index in range(_NUM_INTERVALS + 1):
            chance = self.top_chance * index / _NUM_INTERVALS
            step = self.last_step * index / _NUM_INTERVALS
            left = self.point(0, chance)
            elements += [
                line([left, left + self.width], class_="level"),
                text(left - 5, f"{chance:.2g}", class_="tick end"),
                text(self.point(step, 0) + 13j, f"{step:.4g}", class_="tick"),
            ]
        return elements


def _lines(
    axes: _Axes, steps: Sequence[int], curves: Sequence[Curve], names: Sequence[str]
) -> list[Html]:
    paths = [list(map(axes.point, steps, curve.chances)) for curve in curves]
    heights = _spread(np.array([path[-1].imag for path in paths]))
    elements = []
    for curve, colour in zip(curves, cycle(LINES), strict=False):
        low, high = (list(map(axes.point, steps, curve.bound(side))) for side in ("low", "high"))
        if low != high:
            elements.append(polygon([*low, *high[::-1]], fill=colour, opacity="0.18"))
    for path, name, height, colour in zip(paths, names, heights, cycle(LINES), strict=False):
        beside = complex(path[-1].real + _NAME_GAP, height)
        elements += [
            line(path, stroke=colour, stroke_width="2"),
            line([path[-1], beside - _SWATCH], stroke=colour, stroke_dasharray="2"),
            line([beside - _SWATCH, beside - 2], stroke=colour, stroke_width="6"),
            text(beside, name, class_="start"),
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
