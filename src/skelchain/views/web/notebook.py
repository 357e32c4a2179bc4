"""What a notebook shows for a kernel or a result.

Displaying must never keep anyone waiting, so it runs under low limits and leaves out the figures
that those refuse.
"""

from collections.abc import Iterable
from functools import singledispatch
from itertools import islice

import numpy as np

from skelchain.estimators.comparison_result import Comparison
from skelchain.estimators.evidence import Evidence
from skelchain.kernels.black_box import Explored
from skelchain.kernels.context_tree import ContextTree
from skelchain.kernels.forbidden import ForbiddenWords, given_words
from skelchain.kernels.model import Kernel, model_of
from skelchain.kernels.table import Table as TableKernel
from skelchain.kernels.table_laws import TableLaws
from skelchain.long_run.absorption import Absorption
from skelchain.long_run.stationary import StationaryLaw
from skelchain.mtd.kernel import MTD, mtd_model_of
from skelchain.runtime.limits import limit, limits
from skelchain.runtime.objects import record_of
from skelchain.structure.classification import Classification
from skelchain.structure.skeleton import Skeleton
from skelchain.trees.alphabet import Alphabet
from skelchain.views import comparison, outline, verdict, zeros
from skelchain.views.document import (
    MOST,
    Note,
    Paragraph,
    Refusals,
    Table,
    decimal,
    integers,
    shares,
    words,
)
from skelchain.views.findings import firm, tentative
from skelchain.views.labels import Labels
from skelchain.views.laws import describe_laws, laws_answer
from skelchain.views.long_run import frequency_table
from skelchain.views.web.markup import Html, PageStyle, code, fragment, note, style, tag, tree

_QUICK = {"cells": 2 * 10**6, "items": 10**4, "work": 10**7}
_MOST_LEAVES = 64
_MOST_LAWS = 16


def render(value: object) -> str | None:
    with limits(**{name: min(limit(name), most) for name, most in _QUICK.items()}):
        body = Refusals().attempt("body", lambda: _body(value))
        if body is None:
            return None
        heading = tag("p", tag("b", repr(value)[1:-1]))
    return str(tag("div", style("parts.css"), heading, body, class_="skelchain"))


@singledispatch
def _body(value: object) -> Html | None:
    return None


@_body.register
def _(kernel: Kernel) -> Html:
    page = PageStyle(model_of(kernel).alphabet, MOST)
    symbols = page.labels.symbols(range(len(kernel.alphabet)), 2 * MOST)
    return fragment(tag("p", "Alphabet: ", code(symbols)), page.html(*_synopsis(kernel, page)))


@_body.register
def _(law: StationaryLaw) -> Html:
    rate = Refusals().attempt("entropy_rate", lambda: law.entropy_rate)
    opening = [] if rate is None else [f"Entropy rate {decimal(rate)} bits."]
    page = PageStyle(Alphabet(law.symbols), MOST)
    return page.html(opening, [frequency_table(law.symbols, page)])


@_body.register
def _(ending: Absorption) -> Html:
    chances = np.array(ending.probabilities)
    top = np.argsort(-chances, kind="stable")[:MOST]
    table = Table([(shares("chance"), chances[top].tolist())], len(chances))
    return PageStyle(record_of(ending).model.alphabet, MOST).html([table.numbered("class", top)])


@_body.register
def _(found: Evidence) -> Html:
    rows = zeros.zero_rows(found.strongest, MOST)
    table = zeros.judged(zeros.zero_table(rows, len(found.zeros)), rows, found)
    alphabet = record_of(found).model.alphabet
    page = PageStyle(alphabet, MOST)
    seen = zeros.finding_rows(found)
    return page.html(
        firm(seen, alphabet.symbols, page), tentative(seen, alphabet.symbols, page), [table]
    )


@_body.register
def _(found: Comparison) -> Html:
    page = PageStyle(record_of(found).steps.alphabet, MOST)
    return page.html(*comparison.describe(comparison.comparison_answer(found, MOST), page))


@_body.register
def _(found: Skeleton) -> Html:
    model = record_of(found)
    if model.supports.cells_for_tree > limit("cells"):
        return note("Too large to display at once; sc.plot.skeleton draws a part of it.")
    return tree(outline.of_skeleton(found, _MOST_LEAVES), Labels(model.alphabet))


@_body.register
def _(result: Classification) -> Html:
    refusals = Refusals()
    alphabet = record_of(result).alphabet

    def listed() -> list[verdict.ClassRow]:
        groups = result.recurrent_classes[:MOST]
        return [verdict.class_row(group, refusals, has_dead_ends=False) for group in groups]

    data: verdict.Statement = {
        "order": result.order,
        "alphabet": alphabet.symbols,
        "partial": result.is_partial,
        "num_recurrent_classes": result.num_recurrent_classes,
        "period": result.period,
        "aperiodic": result.is_aperiodic,
        "irreducible": refusals.attempt("irreducible", lambda: result.is_irreducible),
        "reason": refusals.attempt("reason", lambda: result.reason),
        "recurrent_classes": refusals.attempt("classes", listed),
    }
    if data["reason"] is not None:
        data = {**data, **verdict.witness(result)}
    skipped = Note(f"Not computed for this display: {', '.join(refusals.reasons)}.")
    page = PageStyle(alphabet, MOST)
    table = verdict.class_table(data, page)
    return page.html(verdict.statement(data, page), [table], [skipped] if refusals.reasons else [])


@singledispatch
def _synopsis(kernel: Kernel, page: PageStyle) -> Iterable[Paragraph]:
    """The first few laws of a kernel, or the first few lines of what it was made from."""
    laws = model_of(kernel).laws
    if isinstance(laws, TableLaws) and not laws.is_local:
        return []
    if not isinstance(kernel, ContextTree | TableKernel | Explored):
        return []  # a law of another kind could take any time
    table = Refusals().attempt("laws", lambda: laws_answer(kernel, _MOST_LAWS))
    if table is None:
        return [[Note("Too large to display at once; sc.to_columns lists the laws.")]]
    return describe_laws(table, page, _MOST_LAWS)


@_synopsis.register
def _(kernel: ForbiddenWords, page: PageStyle) -> Iterable[Paragraph]:
    given = given_words(kernel)
    first = list(islice(model_of(kernel).alphabet.decode_all(given), MOST))
    return [[Table([(words("forbidden word"), first)], len(given))]]


@_synopsis.register
def _(kernel: MTD, page: PageStyle) -> Iterable[Paragraph]:
    laws = mtd_model_of(kernel).laws
    lags = integers("lag"), list(laws.lags[:MOST])
    return [[Table([lags, (shares("weight"), list(laws.weights[:MOST]))], len(laws.lags))]]
