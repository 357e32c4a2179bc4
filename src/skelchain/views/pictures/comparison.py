"""The picture of a comparison: a row for each step, with a mark at each group's chance."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from skelchain.estimators.comparison_result import LEVEL, Comparison
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.objects import record_of
from skelchain.trees.arrays import Weights
from skelchain.views.document import p_value
from skelchain.views.labels import FAINT, GREY, INK, LINES, Labels, symbol
from skelchain.views.pictures.canvas import FONT, PLAIN, Canvas, caption

_MOST_STEPS = 15
_ROW_HEIGHT = 18
_SHAPES = "osD^v"
_MOST_IN_THE_LEGEND = 12
_TICKS = 0, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 1


def _angle(chances: ArrayLike) -> Weights:
    """On this scale the noise in a chance is as wide near 0 and 1 as it is in the middle."""
    return np.asarray(np.arcsin(np.sqrt(np.clip(np.asarray(chances), 0, 1))))


def differences(found: Comparison, canvas: Canvas) -> Axes:
    if not isinstance(found, Comparison):
        raise SkelchainError("give what sc.compare returns")
    steps = found.differences[:_MOST_STEPS]
    if not steps:
        raise SkelchainError("no step was compared, so there is nothing to draw")
    labels = Labels(record_of(found).steps.alphabet)
    ax = canvas.open(500, _ROW_HEIGHT * (len(steps) + 2))
    for row, step in enumerate(steps):
        known = [chance for chance in step.probabilities.values() if chance is not None]
        ax.plot([min(known), max(known)], [row, row], color=FAINT, lw=2, zorder=1)
    keys = []
    for name, colour, shape in zip(steps[0].probabilities, cycle(LINES), cycle(_SHAPES)):
        for row, step in enumerate(steps):
            if (chance := step.probabilities[name]) is not None:
                fill = colour if step.p_value <= LEVEL else "white"
                ax.plot(chance, row, shape, mec=colour, mfc=fill, ms=5.5, mew=1.2, clip_on=False)
        # The space keeps a label that begins with an underscore in the legend.
        label = f" {canvas.legible(symbol(str(name)))}"
        keys.append(Line2D([], [], color=colour, marker=shape, ls="", label=label))

    names = [
        f"{'… ' * step.rest}{labels.word(step.context, 30)} → {symbol(step.symbol)}"
        for step in steps
    ]
    names = [canvas.legible(name, 60) for name in names]
    ax.set_yticks(range(len(steps)), names, color=INK, **PLAIN)
    for text, step in zip(ax.get_yticklabels(), steps, strict=True):
        text.set_color(INK if step.p_value <= LEVEL else GREY)
    ax.set_ylim(len(steps) - 0.4, -0.6)
    ax.set_xscale("function", functions=(_angle, lambda angle: np.sin(angle) ** 2))
    ax.set_xticks(_TICKS, [f"{tick:g}" for tick in _TICKS])
    ax.set_xlim(0, 1)
    ax.tick_params(labelsize=FONT)
    ax.tick_params(axis="y", length=0, pad=8)
    ax.spines[["top", "right", "left"]].set_visible(False)
    title = f"Steps that differ most (p = {p_value(found.p_value) if found.p_value else 0})"
    note = "Chance of the step, stretched near 0 and 1. Filled marks differ significantly."
    caption(ax, title, keys[:_MOST_IN_THE_LEGEND], note)
    legend = ax.get_legend()
    for text in legend.get_texts() if legend else ():
        text.set(**PLAIN)
    return ax
