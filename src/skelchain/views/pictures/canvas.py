"""The axes that a picture is drawn on, and text that stays plain there. Lengths are in points."""

import math
import textwrap
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.textpath import text_to_path

from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.objects import cached_property
from skelchain.views.labels import GREY, INK, clip

FONT = 9.0
# Without these a symbol such as $x$ would be typeset.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
# Text is not shrunk by more than this to make a picture fit; more is left out instead.
LEAST_SCALE = 0.75
_NARROWEST = 340
_SIDE_MARGINS = 20
_CAPTION_HEIGHT = 90
_POINTS_AN_INCH = 72
# A drawing is enlarged by at most this to fill its axes.
_MOST_SCALE = 1.5
# The mean width of a character in the note under a picture.
_NOTE_CHARACTER = 4.3


class Canvas:
    """The caller's axes, or else a new figure, which pyplot manages unless it is `detached`."""

    def __init__(self, ax: Axes | None = None, *, detached: bool = False) -> None:
        if ax is not None and not isinstance(ax, Axes):
            raise SkelchainError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}")
        self._ax = ax
        self._detached = detached

    def room(self, width: float, height: float) -> tuple[float, float]:
        """The size of the caller's axes, or else the size given."""
        return (width, height) if self._ax is None else _size(self._ax)

    def open(self, width: float, height: float) -> Axes:
        """Axes for a drawing of this size. Call it last, so that a refusal leaves no figure."""
        if self._ax is not None:
            return self._ax
        across = max(width, _NARROWEST) + _SIDE_MARGINS
        down = height + _CAPTION_HEIGHT
        size = across / _POINTS_AN_INCH, down / _POINTS_AN_INCH
        if self._detached:
            return Figure(size, layout="compressed").add_subplot()
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="compressed").add_subplot()

    def sheet(self, width: float, height: float) -> tuple[Axes, float]:
        """Bare axes with the origin top left, and the factor by which text must shrink to fit."""
        across, down = self.room(max(width, _NARROWEST), height)
        ax = self.open(width, height)
        scale = min(across / width, down / height, 1)
        margin = max(across / _MOST_SCALE - width, 0) / 2
        ax.set(xlim=(-margin, width + margin), ylim=(height, 0), xticks=[], yticks=[])
        ax.set_frame_on(False)
        return ax, scale

    @cached_property
    def _fonts(self) -> list[FT2Font]:
        families = (font_manager.FontProperties(family=[name]) for name in rcParams["font.family"])
        return [font_manager.get_font(font_manager.findfont(family)) for family in families]

    def legible(self, label: str, most: int = 30) -> str:
        """`label` with an escape for each character that the fonts lack. Matplotlib would draw
        them all as the same box, and warn about each."""
        fonts = self._fonts
        characters = (
            c if any(font.get_char_index(ord(c)) for font in fonts) else ascii(c)[1:-1]
            for c in label
        )
        return clip("".join(characters), most)


def text_width(text: str, size: float = FONT) -> float:
    return _measured(text, font_manager.FontProperties(size=size))


@lru_cache(maxsize=1024)  # a picture is laid out several times, with mostly the same labels
def _measured(text: str, font: font_manager.FontProperties) -> float:
    return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0])


def write(ax: Axes, x: float, y: float, text: str, **look: Any) -> None:
    ax.text(x, y, text, **{"ha": "center", "va": "center_baseline", "color": INK, **PLAIN, **look})


def _size(ax: Axes) -> tuple[float, float]:
    box = ax.get_window_extent()
    points_a_pixel = _POINTS_AN_INCH / ax.figure.dpi
    return box.width * points_a_pixel, box.height * points_a_pixel


def caption(ax: Axes, title: str, keys: Sequence[Artist], note: str) -> None:
    """The title and legend above the axes, and the note below."""
    width = _size(ax)[0]
    widest = max((text_width(str(key.get_label()), 8) + 28 for key in keys), default=1)
    columns = max(int(width // widest), 1)
    above_legend = 10 + 13 * math.ceil(len(keys) / columns)
    ax.set_title(title, loc="left", size=11, weight="bold", color=INK, pad=above_legend, **PLAIN)
    if keys:
        spacing: dict[str, Any] = {
            "borderpad": 0,
            "columnspacing": 1.2,
            "handletextpad": 0.5,
            "handlelength": 1.5,
        }
        spacing |= {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": columns}
        ax.legend(handles=keys, frameon=False, fontsize=8, **spacing)
    lines = textwrap.fill(note, max(int(width / _NOTE_CHARACTER), 20))
    ax.set_xlabel(lines, loc="left", size=8, color=GREY, multialignment="left", **PLAIN)
