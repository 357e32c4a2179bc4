"""The section of the report that shows the chain: as arrows, and as a table of all the steps."""

from collections.abc import Sequence

import numpy as np

from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.numbers import counted
from skelchain.trees.alphabet import Symbol
from skelchain.views.document import Column, Filled, Table, symbols
from skelchain.views.labels import SKELETON, tint
from skelchain.views.long_run import LongRunAnswer
from skelchain.views.web import arrows
from skelchain.views.web.markup import Html, PageStyle, details, fragment, note, tag
from skelchain.views.web.steps import Basis, SymbolSteps, steps_of

# The shade of a certain step, which is still light enough to read on.
_DARKEST = 0.55
# Up to so many symbols, the table starts out unfolded if the picture leaves something out.
_SMALL_TABLE = 8


def section(
    kernel: Kernel, data: LongRunAnswer, featured: Sequence[Symbol], style: PageStyle
) -> Html:
    """`featured` are the symbols of the finding, which are shown even if they are rare."""
    steps = steps_of(kernel, data, featured)
    edges = arrows.chosen_arrows(steps)
    remarks = _left_out(steps, len(edges), len(model_of(kernel).alphabet))
    is_open = bool(remarks) and len(steps.symbols) <= _SMALL_TABLE
    return fragment(
        tag("p", _meaning(steps, kernel.order, data)),
        arrows.picture(steps, edges),
        note(" ".join(remarks)),
        details("Every step between these symbols", _table(steps, style), is_open=is_open),
    )


def _meaning(steps: SymbolSteps, order: int, data: LongRunAnswer) -> str:
    if steps.basis is Basis.LAW:
        return "An arrow carries the probability that its head comes next, after its tail."
    if steps.basis is Basis.JOURNEY:
        end = "an outcome" if data.get("journeys") else "a recurrent class"
        when = f"on the way from the start to {end}"
    elif data["num_recurrent_classes"] > 1:
        when = f"in the long run of class {steps.position}"
    else:
        when = "in the long run"
    return (
        f"An arrow carries the share of times that its head follows its tail, {when}. That is an "
        f"average: the chain looks back up to {counted(order, 'symbol')}, so the chance after a "
        "given history may differ."
    )


def _left_out(steps: SymbolSteps, num_arrows: int, num_symbols: int) -> list[str]:
    sentences = []
    if len(steps.symbols) < num_symbols:
        shown = f"{len(steps.symbols)} of {num_symbols:,} symbols are shown"
        sentences.append(f"{shown}; the frequent ones and those of the finding come first.")
    num_steps = np.count_nonzero(steps.shares[~steps.is_dead_end])
    if num_arrows < num_steps:
        drawn = f"{num_arrows} of the {num_steps} steps between the symbols are drawn"
        sentences.append(f"{drawn}; the commonest into and out of each symbol come first.")
    if steps.is_dead_end.any():
        sentences.append(
            "A symbol that the data has only at the end of a sequence has no arrow out; its row "
            "in the table is the way on that the fit invents."
        )
    return sentences


def _table(steps: SymbolSteps, style: PageStyle) -> Html:
    def shaded(heading: str) -> Column:
        return Column(heading, lambda _, share: _cell(share))

    columns: list[Filled] = [(symbols("after"), steps.symbols)]
    for value, shares in zip(steps.symbols, steps.shares.T.tolist(), strict=True):
        columns.append((shaded(style.symbol(value)), shares))
    if steps.elsewhere.any():
        columns.append((shaded("others"), steps.elsewhere.tolist()))
    listing = tag("div", style.html([Table(columns)]), class_="shaded")
    return fragment(listing, note("A row is what follows its symbol."))


def _cell(share: float) -> Html:
    if not share:
        return tag("span", "0", class_="zero")
    shade = tint(SKELETON, _DARKEST * share**0.5)
    return tag("span", arrows.share_text(share), style=f"background:{shade}")
