"""The section of the report that shows the chain: as arrows, and as a table of all the steps."""

from collections.abc import Sequence

import numpy as np

from skelchain.automata.components import graph_components
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.numbers import counted
from skelchain.structure.classes import decomposition_of
from skelchain.trees.alphabet import Symbol
from skelchain.trees.arrays import Ragged, Words
from skelchain.views.document import Column, Filled, Table, symbols
from skelchain.views.labels import CLASSES, SKELETON, tint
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
    meaning, groups = _coloured_groups(kernel, data)
    colour_of = {
        value: CLASSES[i % len(CLASSES)] for i, group in enumerate(groups) for value in group
    }
    if colour_of.keys() & set(steps.symbols):
        remarks.insert(0, meaning)
    return fragment(
        tag("p", _meaning(steps, kernel.order, data)),
        arrows.picture(steps, edges, colour_of),
        note(" ".join(remarks)),
        details("Every step between these symbols", _table(steps, style), is_open=is_open),
    )


def _coloured_groups(kernel: Kernel, data: LongRunAnswer) -> tuple[str, Sequence[Sequence[Symbol]]]:
    """What colours stand for, and the symbols of each: the first way that gives no symbol two."""
    found = [row for row in data.get("findings", ()) if row["supported"] and row["order"] == 1]
    classes = [row for row in data["recurrent_classes"] or () if row["size"] != 1]
    used = [[s for s, share in (row.get("symbols") or {}).items() if share] for row in classes]
    is_everything = len(used) == 1 and len(used[0]) == len(kernel.alphabet)
    phases: list[Sequence[Sequence[Symbol]]] = [r["groups"] for r in found if r["kind"] == "rhythm"]
    if data["num_recurrent_classes"] == 1 and data["period"] > 1:
        phases.append(_phases(kernel))
    ways = [("Symbols of one colour come in the same phase.", groups) for groups in phases]
    ways += [
        ("Each colour is a recurrent class.", [] if is_everything else used),
        ("Each colour is a set that is seldom or never left.", [r["groups"][0] for r in found]),
    ]
    for meaning, groups in ways:
        if groups and sum(map(len, groups)) == len(set().union(*groups)):
            return meaning, groups
    return "", []


def _phases(kernel: Kernel) -> Sequence[Sequence[Symbol]]:
    """The symbols that the only class writes in each phase, or none if that would take long."""
    model = model_of(kernel)
    recurrent = decomposition_of(model).recurrent
    try:
        graph = recurrent.graph(recurrent.first_keys()[0])
    except SkelchainError:
        return []
    components = graph_components(graph)
    period, writes = int(components.period[0]), graph.writes_symbol
    phase = components.level[graph.target[writes]] % period
    symbols = Ragged.of_pairs(phase, graph.label[writes], period)
    return list(model.alphabet.decode_all(Words(symbols.ptr, symbols.items)))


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
