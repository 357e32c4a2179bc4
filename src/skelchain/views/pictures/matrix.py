"""The skeleton matrix M. One that is too large is drawn for the last few symbols of a history."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D

from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.numbers import brief, counted
from skelchain.runtime.objects import record_of
from skelchain.structure.skeleton import skeleton
from skelchain.structure.supports import SupportTree
from skelchain.trees.arrays import Codes, Octets, distinct_pairs, owners, to_digits
from skelchain.views.labels import INK, PROHIBITS, SKELETON, Labels, tint
from skelchain.views.pictures.canvas import FONT, PLAIN, Canvas, caption, text_width

_MOST_ROWS = 256
_MOST_LABELS = 48
_LONGEST_WORD = 14
# Lengths are in points. Cells smaller than the least are not labelled one by one.
_CELL = 26
_LEAST_CELL = 7
_SMALLEST = 240
_LARGEST = 360
_NUM_SPARSE_LABELS = 16
# The part of the room between two labels that one may fill.
_LABEL_FILL = 0.85


class Cell(IntEnum):
    NO_STEP = 0
    FORBIDDEN = 1
    SOMETIMES = 2
    ALLOWED = 3


@dataclass(frozen=True)
class _Look:
    label: str
    fill: str
    mark: str = ""
    mark_as_text: str = ""

    def key(self, marked: bool) -> Line2D:
        label = self.label + self.mark_as_text * marked
        return Line2D([], [], ls="", marker="s", ms=9, mew=0, color=self.fill, label=label)


_LOOKS = {
    Cell.NO_STEP: _Look("0: no such step", "#eef0f2"),
    Cell.FORBIDDEN: _Look("0: forbidden", tint(PROHIBITS, 0.4), "x", " (×)"),
    Cell.SOMETIMES: _Look("older symbols decide", tint(SKELETON, 0.6), ".", " (•)"),
    Cell.ALLOWED: _Look("1: allowed", SKELETON),
}


def matrix(kernel: Kernel, canvas: Canvas) -> Axes:
    found = skeleton(kernel)
    n = len(model_of(kernel).alphabet)
    length = found.order
    if n ** min(length, _MOST_ROWS) > _MOST_ROWS:
        length = max(k for k in range(1, 8) if k == 1 or n**k <= _MOST_LABELS)
    words = to_digits(np.arange(min(n**length, _MOST_ROWS)), n, length)
    cells = _cells(record_of(found).supports.tree, words)
    side = len(words)

    labels = Labels(model_of(kernel).alphabet)
    size = min(max(_CELL * side, _SMALLEST), _LARGEST)
    step = min(canvas.room(size, size)) / side
    ticks = range(0, side, 1 if step >= _LEAST_CELL else math.ceil(side / _NUM_SPARSE_LABELS))
    names = [
        canvas.legible(labels.codes(words[row], _LONGEST_WORD), _LONGEST_WORD) for row in ticks
    ]
    font = min(FONT, step * ticks.step * _LABEL_FILL)
    widest = max(text_width(name, font) for name in names)
    upright = widest < step * ticks.step * _LABEL_FILL

    ax = canvas.open(size + widest + 20, size + (12 if upright else widest))
    colours = ListedColormap([look.fill for look in _LOOKS.values()])
    ax.imshow(cells, cmap=colours, vmin=-0.5, vmax=len(Cell) - 0.5, interpolation="none")
    ax.set_anchor("NW")
    ax.set_xticks(ticks, names, size=font, rotation=0 if upright else 90, **PLAIN)
    ax.set_yticks(ticks, names, size=font, **PLAIN)
    ax.tick_params(length=0 if ticks.step == 1 else 3)
    ax.set_frame_on(False)
    marked = side <= _MOST_LABELS
    if marked:
        _mark(ax, cells, step)
    keys = [look.key(marked) for kind, look in reversed(_LOOKS.items()) if (cells == kind).any()]
    note = "A row is a history, and a column is the history one step later."
    if length < found.order:
        note += f" Too large to show whole: all but the last {counted(length, 'symbol')} of"
        note += f" {found.order:,} are left out."
    if side < n**length:
        note += f" Only the first {side} of {n:,} symbols are shown."
    caption(ax, f"Skeleton matrix with {brief(n**found.order)} rows", keys, note)
    return ax


def _mark(ax: Axes, cells: Octets, step: float) -> None:
    """Lines between the cells, and the marks that tell them apart without colour."""
    edges = np.arange(len(cells) + 1) - 0.5
    for lines in (ax.hlines, ax.vlines):
        lines(edges, edges[0], edges[-1], color="white", linewidth=min(step / 12, 1.5))
    for kind, look in _LOOKS.items():
        if look.mark:
            rows, columns = np.nonzero(cells == kind)
            ax.plot(columns, rows, look.mark, color=INK, ms=min(step / 3, 7), mew=0.8)
    ax.set(xlim=(edges[0], edges[-1]), ylim=(edges[-1], edges[0]))


def _cells(tree: SupportTree, words: Codes) -> Octets:
    """The cell for each pair of `words`, which are the first words of their length."""
    side, length = words.shape
    sets = tree.sets
    trie = tree.trie
    n = sets.n
    starts = np.arange(side) * length
    tops, top_of_row = np.unique(
        trie.longest_suffix(words.ravel(), starts, starts + length), return_inverse=True
    )
    # The distinct supports of the histories below each of those nodes.
    place = np.full(len(trie), -1, np.int64)
    place[tops] = np.arange(len(tops))
    place = place[trie.nearest(trie.depth <= length)]
    taken = (place >= 0) & (trie.num_children < n)
    top, support = distinct_pairs(place[taken], tree.support[taken])

    # How many of the supports below each top allow each symbol. An inverted one lists what it
    # forbids, so it counts for every symbol and is then taken off for those listed.
    width = min(n, side)
    listed = sets.listed.take(support)
    inverted = sets.inverted[support]
    is_shown = listed.items < width
    pair = owners(listed.ptr)[is_shown]
    allowing = np.tile(np.bincount(top, inverted)[:, None], width)
    np.add.at(allowing, (top[pair], listed.items[is_shown]), np.where(inverted[pair], -1, 1))
    kinds = np.where(allowing > 0, Cell.SOMETIMES, Cell.FORBIDDEN)
    kinds[allowing == np.bincount(top)[:, None]] = Cell.ALLOWED

    cells = np.zeros((side, side), np.uint8)
    rows = np.arange(side)[:, None]
    cells[rows, rows * n % n**length + np.arange(width)] = kinds[top_of_row]
    return cells
