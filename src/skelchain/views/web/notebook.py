"""What a notebook shows for a kernel or a result.

Displaying must never keep anyone waiting, so it runs under low limits and leaves out the figures
that those refuse.
"""

from functools import singledispatch

import numpy as np

from skelchain.estimators.evidence import Evidence
from skelchain.kernels.model import Kernel, model_of
from skelchain.long_run.absorption import Absorption
from skelchain.long_run.stationary import StationaryLaw
from skelchain.runtime.limits import limit, limits
from skelchain.runtime.objects import record_of
from skelchain.structure.classification import Classification
from skelchain.structure.skeleton import Skeleton
from skelchain.views import outline
from skelchain.views.document import MOST, Refusals, decimal
from skelchain.views.labels import Labels
from skelchain.views.summary import Data, witness
from skelchain.views.synopsis import Code, Share, Synopsis, synopsis_of
from skelchain.views.web import parts
from skelchain.views.web.markup import Html, bar, code, fragment, note, style, table, tag

_QUICK = {"cells": 2 * 10**6, "items": 10**4, "work": 10**7}
_MOST_LEAVES = 64


def render(value: object) -> str | None:
    with limits(**{name: min(limit(name), most) for name, most in _QUICK.items()}):
        body = Refusals()("body", lambda: _body(value))
        if body is None:
            return None
        heading = tag("p", tag("b", repr(value)[1:-1]))
    return str(tag("div", style("parts.css"), heading, body, class_="skelchain"))


@singledispatch
def _body(value: object) -> Html | None:
    return None


@_body.register
def _(kernel: Kernel) -> Html:
    alphabet = model_of(kernel).alphabet
    symbols = Labels(alphabet).symbols(range(len(alphabet)), 2 * MOST)
    return fragment(tag("p", "Alphabet: ", code(symbols)), _synopsis(synopsis_of(kernel, MOST)))


def _synopsis(synopsis: Synopsis) -> Html:
    """A share is followed by a bar, under an empty heading."""

    def cells(value: str | Share) -> list[str]:
        if isinstance(value, Share):
            return [decimal(value), bar(value)]
        return [code(value) if isinstance(value, Code) else value]

    rows = [[cell for value in row for cell in cells(value)] for row in synopsis.rows]
    has_bars = bool(rows) and len(rows[0]) > len(synopsis.header)
    header = [*synopsis.header, ""] if has_bars else synopsis.header
    return table(header, rows, synopsis.total, [""] if has_bars else header)


@_body.register
def _(law: StationaryLaw) -> Html:
    rate = Refusals()("entropy_rate", lambda: law.entropy_rate)
    opening = "" if rate is None else tag("p", f"Entropy rate {decimal(rate)} bits.")
    return fragment(opening, parts.frequencies(law.symbols, MOST))


@_body.register
def _(ending: Absorption) -> Html:
    chances = np.array(ending.probabilities)
    top = np.argsort(-chances, kind="stable")[:MOST].tolist()
    rows = [(str(index), Share(chances[index])) for index in top]
    return _synopsis(Synopsis(("class", "chance"), rows, len(chances)))


@_body.register
def _(found: Evidence) -> Html:
    return parts.zeros(found, found.strongest, Labels(record_of(found).model.alphabet), MOST)


@_body.register
def _(bones: Skeleton) -> Html:
    model = record_of(bones)
    if model.supports.cells_for_tree > limit("cells"):
        return note("Too large to display at once; sc.plot.skeleton draws a part of it.")
    return parts.tree(outline.of_skeleton(bones, _MOST_LEAVES), Labels(model.alphabet))


@_body.register
def _(result: Classification) -> Html:
    figure = Refusals()

    def listed() -> list[Data]:
        return [
            {
                "size": figure("size", lambda: group.size),  # noqa: B023
                "period": group.period,
                "example": figure("example", lambda: group.example),  # noqa: B023
            }
            for group in result.recurrent_classes[:MOST]
        ]

    data: Data = {
        "order": result.order,
        "alphabet": record_of(result).alphabet.symbols,
        "partial": result.is_partial,
        "num_recurrent_classes": result.num_recurrent_classes,
        "period": result.period,
        "aperiodic": result.is_aperiodic,
        "irreducible": figure("irreducible", lambda: result.is_irreducible),
        "reason": figure("reason", lambda: result.reason),
        "recurrent_classes": figure("classes", listed),
    }
    if data["reason"] is not None:
        data |= witness(result)
    skipped = ""
    if figure.refused:
        skipped = f"Not computed for this display: {', '.join(figure.refused)}."
    return fragment(
        parts.verdict(data), parts.classes(data, Labels(record_of(result).alphabet)), note(skipped)
    )
