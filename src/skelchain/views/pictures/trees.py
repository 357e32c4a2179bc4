"""Trees that grow to the left, so that a context reads oldest first from its leaf to the root."""

from collections.abc import Callable
from functools import partial
from itertools import accumulate, zip_longest
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from skelchain.kernels.model import Kernel
from skelchain.structure.skeleton import skeleton as find_skeleton
from skelchain.views import outline
from skelchain.views.labels import FAINT, GREY, INK, PROHIBITS, SKELETON, tint
from skelchain.views.outline import Branch, Outline, Role
from skelchain.views.pictures.canvas import FONT, LEAST_SCALE, Canvas, caption, text_width, write

# The numbers of leaves to try, until the picture fits.
_LEAVES_TO_TRY = 128, 96, 64, 48, 36, 28, 20, 14, 8
_LONGEST_LABEL = 26
_LONGEST_REMARK = 34
# Lengths are in points. A tree that is lower than the last of these is stretched.
_ROOM = 560, 480
_PADDING = 4
_LOW_TREE = 160
_BOLD: dict[str, Any] = {"color": SKELETON, "linewidth": 1.8, "zorder": 2}
_THIN: dict[str, Any] = {"color": FAINT, "linewidth": 0.9, "zorder": 1}
_RING = {"boxstyle": "round,pad=0.3,rounding_size=0.7", "ec": PROHIBITS, "fc": tint(PROHIBITS, 0.2)}
_BOX = {"boxstyle": "square,pad=0.22", "ec": SKELETON, "fc": tint(SKELETON, 0.15)}
_BARE = {"boxstyle": "square,pad=0.1", "ec": "none", "fc": "white"}


def context_tree(kernel: Kernel, canvas: Canvas) -> Axes:
    return _draw(partial(outline.of_contexts, kernel), canvas)


def skeleton(kernel: Kernel, canvas: Canvas) -> Axes:
    return _draw(partial(outline.of_skeleton, find_skeleton(kernel)), canvas)


class _Layout:
    """`at` is the centre of each branch. `remark` is the text to the left of a leaf."""

    def __init__(self, root: Branch, canvas: Canvas) -> None:
        branches = list(root.walk())
        self.label = {branch: canvas.legible(branch.label, _LONGEST_LABEL) for branch in branches}
        self.remark = {
            leaf: canvas.legible(f"{'…' * leaf.is_cut}  {leaf.rule}".strip(), _LONGEST_REMARK)
            for leaf in branches
            if not leaf.children and (leaf.rule or leaf.is_cut)
        }
        self.half = {branch: text_width(text) / 2 + 3 for branch, text in self.label.items()}
        level = {root: 0}
        for branch in branches:
            level.update(dict.fromkeys(branch.children, level[branch] + 1))
        self._levels = max(level.values()) + 1
        self._offset: dict[Branch, float] = {}
        x = self._place_across(level)
        y = self._place_down(root)
        self.at = {branch: (x[branch], y[branch]) for branch in branches}

    def _place_across(self, level: dict[Branch, int]) -> dict[Branch, float]:
        """Give each level a column, the root's on the right. It sets `width`, and `fork`, where
        the lines to a branch's children part."""
        halves = [0.0] * self._levels
        for branch, index in level.items():
            halves[index] = max(halves[index], self.half[branch])
        gap = min(max(200 / self._levels, 16), 40)
        # These three are measured from the right edge.
        ends = list(accumulate(2 * half + gap for half in halves))
        centres = [end - half - gap + _PADDING for end, half in zip(ends, halves, strict=True)]
        farthest = max(
            centres[index] + self.half[branch] + _PADDING + self._remark_width(branch)
            for branch, index in level.items()
        )
        self.width = 2 * _PADDING + farthest
        self.fork = {
            branch: self.width - ends[index] + gap / 2 - _PADDING for branch, index in level.items()
        }
        return {branch: self.width - centres[index] for branch, index in level.items()}

    def _place_down(self, root: Branch) -> dict[Branch, float]:
        """It sets `height`."""
        spans = self._pack(root, 0)
        top = min(span[0] for span in spans)
        bottom = max(span[1] for span in spans)
        stretch = 1.5 if bottom - top < _LOW_TREE else 1
        self.height = (bottom - top) * stretch + _PADDING
        y = {root: _PADDING / 2 - top * stretch}
        for branch in root.walk():
            for child in branch.children:
                y[child] = y[branch] + self._offset[child] * stretch
        return y

    def _remark_width(self, branch: Branch) -> float:
        return text_width(self.remark[branch]) if branch in self.remark else 0

    def _pack(self, branch: Branch, level: int) -> list[tuple[float, float]]:
        """Stack the subtrees as closely as their outlines allow. Returns the top and bottom of
        each level from this one down, measured from the branch."""
        half = 9.0 if branch.rule or branch.role is Role.CONTEXT else 5.5
        if not branch.children:  # a rule needs the rest of its row
            return [(-half, half)] * (self._levels - level if branch.rule else 1)
        spans: list[tuple[float, float]] = []
        shifts = []
        for child in branch.children:
            below = self._pack(child, level + 1)
            overlaps = (upper[1] - lower[0] for upper, lower in zip(spans, below, strict=False))
            shift = max(overlaps, default=0)
            moved = [(top + shift, bottom + shift) for top, bottom in below]
            # A level that only one of the two has keeps its own top and bottom.
            spans = [
                ((upper or lower)[0], (lower or upper)[1])
                for upper, lower in zip_longest(spans, moved)
            ]
            shifts.append(shift)
        middle = shifts[-1] / 2
        for child, shift in zip(branch.children, shifts, strict=True):
            self._offset[child] = shift - middle
        return [(-half, half), *((top - middle, bottom - middle) for top, bottom in spans)]


def _draw(make: Callable[[int], Outline], canvas: Canvas) -> Axes:
    across, down = canvas.room(*_ROOM)
    for most in _LEAVES_TO_TRY:
        tree = make(most)
        layout = _Layout(tree.root, canvas)
        if min(across / layout.width, down / layout.height) >= LEAST_SCALE:
            break
    ax, scale = canvas.sheet(layout.width, layout.height)
    text = partial(write, ax, size=FONT * scale)
    for branch, (x, y) in layout.at.items():
        for child in branch.children:
            fork = layout.fork[branch]
            child_x, child_y = layout.at[child]
            line = _BOLD if child.role in (Role.ABOVE, Role.CONTEXT) else _THIN
            ax.plot([x, fork, fork, child_x], [y, y, child_y, child_y], **line)
        box = _frame(branch)
        slant = "italic" if branch.is_rest or branch.role is Role.OMITTED else "normal"
        colour = GREY if box is _BARE and branch.role is not Role.ABOVE else INK
        text(x, y, layout.label[branch], color=colour, style=slant, bbox=box)
        if branch in layout.remark:
            left = x - layout.half[branch] - (4 if branch.rule else 1)
            text(left, y, layout.remark[branch], ha="right", color=INK if branch.rule else GREY)
    caption(ax, tree.title, _keys(list(layout.at)), tree.note)
    return ax


def _frame(branch: Branch) -> dict[str, str]:
    if branch.rule:
        return _RING
    return _BOX if branch.role is Role.CONTEXT else _BARE


def _keys(branches: list[Branch]) -> list[Artist]:
    def marker(shape: str, box: dict[str, str], label: str) -> Line2D:
        return Line2D([], [], ls="", marker=shape, ms=8, mec=box["ec"], mfc=box["fc"], label=label)

    keys: list[Artist] = []
    if any(branch.role is Role.BELOW for branch in branches):
        keys.append(Line2D([], [], label="skeleton", **_BOLD))
    if any(branch.role is Role.CONTEXT and not branch.rule for branch in branches):
        keys.append(marker("s", _BOX, "allows anything"))
    if any(branch.rule for branch in branches):
        keys.append(marker("o", _RING, "prohibits"))
    return keys
