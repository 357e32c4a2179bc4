"""The pictures with axes: BIC against the order, a forecast, and the law of a wait."""

import math
from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from skelchain.estimators.sweep import SweepRow
from skelchain.long_run.forecast import Forecast
from skelchain.long_run.reach import Reach
from skelchain.long_run.waiting import waits
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.numbers import brief, checked_integer, counted
from skelchain.runtime.objects import record_of
from skelchain.trees.arrays import Weights
from skelchain.views.labels import (
    FAINT,
    GREY,
    INK,
    LINES,
    PROHIBITS,
    SKELETON,
    Labels,
    symbol,
    tint,
)
from skelchain.views.pictures.canvas import FONT, Canvas, caption

_MOST_MARKS = 60
_MOST_REMARKS = 8
_ABOVE: dict[str, Any] = {
    "xytext": (0, 8),
    "textcoords": "offset points",
    "ha": "center",
    "size": 8,
}
_KINDS = (
    ("irreducible", "o", SKELETON, SKELETON),
    ("one class, and transient states", "o", SKELETON, "white"),
    ("several classes", "^", PROHIBITS, PROHIBITS),
)


def sweep(rows: Iterable[SweepRow], canvas: Canvas) -> Axes:
    given = list(rows) if isinstance(rows, Iterable) else []
    if not given or not all(isinstance(row, SweepRow) for row in given):
        raise SkelchainError("rows must be the rows that sc.sweep returns, and at least one")
    given.sort(key=lambda row: row.order)
    best = min(given, key=lambda row: row.bic)
    every = math.ceil(len(given) / _MOST_MARKS)
    marked = given[::every]

    ax = canvas.open(500, 230)
    ax.plot([row.order for row in given], [row.bic for row in given], color=FAINT)
    ax.axvline(best.order, color=GREY, ls=":", lw=1, zorder=1)
    keys = []
    for kind, (label, shape, edge, fill) in enumerate(_KINDS):
        if chosen := [row for row in marked if _kind(row) == kind]:
            x = [row.order for row in chosen]
            y = [row.bic for row in chosen]
            keys += ax.plot(x, y, shape, mec=edge, mfc=fill, mew=1.3, label=label)
    _annotate(ax, marked)

    ax.margins(x=0.06, y=0.18)
    ax.xaxis.set_major_locator(MaxNLocator(14, integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    ax.set_ylabel("BIC (lower is better)", size=FONT, color=INK)
    ax.tick_params(labelsize=FONT)
    ax.spines[["top", "right"]].set_visible(False)
    caption(ax, f"BIC prefers order {best.order:,}", keys, "")
    thinned = f" (one in {every:,} is marked)" if every > 1 else ""
    ax.set_xlabel(f"order{thinned}", loc="center", size=FONT, color=INK)
    return ax


def _annotate(ax: Axes, marked: list[SweepRow]) -> None:
    """Remark on each order where the verdict changes, if there is room."""
    last_remark = ""
    last_index = -len(marked)
    for index, row in enumerate(marked):
        remark = _remark(row)
        if remark != last_remark and index - last_index >= len(marked) / _MOST_REMARKS:
            ax.annotate(remark or "aperiodic", (row.order, row.bic), **_ABOVE)
            last_remark = remark
            last_index = index


def _kind(row: SweepRow) -> int:
    """The position in `_KINDS`."""
    if row.is_irreducible:
        return 0
    return 1 if row.num_recurrent_classes == 1 else 2


def _remark(row: SweepRow) -> str:
    lines = []
    if row.num_recurrent_classes > 1:
        lines.append(f"{brief(row.num_recurrent_classes)} classes")
    if row.period > 1:
        lines.append(f"period {brief(row.period)}")
    return "\n".join(lines)


_MOST_STEPS = 500
_MOST_MARKERS = 40
_MOST_BARS = 120
# A wait is drawn up to this many standard deviations past its mean.
_DEVIATIONS = 4
_BAR = tint(SKELETON, 0.7)


def forecast(found: Forecast, canvas: Canvas) -> Axes:
    if not isinstance(found, Forecast) or not len(found):
        raise SkelchainError("give what sc.forecast returns, with at least one step")
    outlook = record_of(found)
    every = math.ceil(len(found) / _MOST_STEPS)
    steps = sorted({*found.steps[::every], found.steps[-1]})
    table = outlook.rows(steps)
    peak = table.max(axis=0)
    ranked = np.argsort(-peak, kind="stable")[: np.count_nonzero(peak)]
    shown = np.sort(ranked[: len(LINES)])
    others = ranked[len(LINES) :]

    ax = canvas.open(500, 230)
    marker = "o" if len(steps) <= _MOST_MARKERS else ""
    keys: list[Artist] = []
    for code, colour in zip(shown.tolist(), LINES, strict=False):
        label = canvas.legible(symbol(outlook.origin.model.alphabet.symbols[code]))
        # The space keeps a label that begins with an underscore in the legend.
        keys += ax.plot(steps, table[:, code], color=colour, marker=marker, ms=3, label=f" {label}")
    if len(others):
        label = f" {counted(len(others), 'other')}"
        keys += ax.plot(steps, table[:, others].sum(axis=1), color=FAINT, ls="--", label=label)
    caption(ax, "Forecast", keys, "")
    thinned = f" (one in {every:,} is drawn)" if every > 1 else ""
    _label_axes(ax, f"step{thinned}", "chance of the symbol")
    return ax


def wait(found: Reach, last: int | None, canvas: Canvas) -> Axes:
    if not isinstance(found, Reach):
        raise SkelchainError("give what sc.reach returns")
    mean = found.expected_steps
    if mean is None:
        raise SkelchainError("the word never comes, so there is no wait to draw")
    question = record_of(found).solution.question
    if last is None:
        last = max(math.ceil(mean + _DEVIATIONS * math.sqrt(found.variance or 0)), 1)
    last = checked_integer("n", last, 1)
    if question.within is not None:
        last = min(last, question.within)
    width = max(math.ceil(last / _MOST_BARS), 1)
    chances = _chances_by_bar(found, last // width, width)

    ax = canvas.open(500, 230)
    # The first bar is the wait 0 alone, and each other ends at a multiple of the width.
    edges = np.append(-0.5, 0.5 + float(width) * np.arange(len(chances)))
    gaps = 0.15 if width == 1 else 0
    heights = chances / np.diff(edges)
    ax.bar(edges[:-1] + gaps / 2, heights, np.diff(edges) - gaps, align="edge", color=_BAR)
    ax.set_xlim(edges[0], edges[-1])
    keys = [ax.axvline(mean, color=PROHIBITS, lw=1.2, label=f"mean {mean:,.6g}")]
    labels = Labels(question.model.alphabet)
    words = [labels.codes(question.wanted[i], 30) for i in range(min(len(question.wanted), 4))]
    caption(ax, f"Wait for {canvas.legible(' or '.join(words), 50)}", keys, "")
    shown = f"the bars hold {chances.sum():.3g} of a chance of {found.probability:.3g}"
    _label_axes(ax, f"steps ({shown})", "chance of each wait")
    return ax


def _chances_by_bar(found: Reach, num_bars: int, width: int) -> Weights:
    record = record_of(found)
    chances = waits(record.solution.chain, record.start.floats(), width)
    return np.fromiter(islice(chances, num_bars + 1), float)


def _label_axes(ax: Axes, across: str, upward: str) -> None:
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.7g}"))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:.4g}"))
    ax.set_xlabel(across, loc="center", size=FONT, color=INK)
    ax.set_ylabel(upward, size=FONT, color=INK)
    ax.tick_params(labelsize=FONT)
    ax.spines[["top", "right"]].set_visible(False)
    legend = ax.get_legend()
    for text in legend.get_texts() if legend else ():
        text.set(parse_math=False, usetex=False)
