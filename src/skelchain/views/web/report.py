"""The report: one page that stands alone, and leads with what was found.

Every list has a most rows and every text a most characters, so the page stays under 2 MB. A figure
that is refused is named where it would have stood.
"""

from base64 import b64encode
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from hashlib import sha256
from typing import NamedTuple, cast

from skelchain.counting.corpus import Corpus
from skelchain.estimators.evidence import evidence
from skelchain.estimators.sweep import SweepRow
from skelchain.kernels.model import Kernel, model_of
from skelchain.long_run.start import After, origin_of
from skelchain.runtime.errors import LimitError, SkelchainError
from skelchain.runtime.numbers import counted
from skelchain.runtime.objects import cached_property
from skelchain.trees.alphabet import START, Symbol, Word
from skelchain.views import long_run, verdict, zeros
from skelchain.views.comparison import change_with_time
from skelchain.views.document import Paragraph, Refusal, Refusals, not_given
from skelchain.views.findings import tentative
from skelchain.views.intervals import QuickBars
from skelchain.views.long_run import LongRun, LongRunAnswer
from skelchain.views.method import ZeroRow
from skelchain.views.web import chain, outcomes, structure
from skelchain.views.web.markup import (
    Html,
    PageStyle,
    asset,
    code,
    details,
    fragment,
    note,
    or_refusal,
    style,
    tag,
)

# The figures whose refusal is told in the section on the long run.
_LONG_RUN_FIGURES = {
    "long_run",
    "stationary",
    "entropy_rate",
    "capacity",
    "symbols",
    "absorption",
    "expected_steps",
    "time_scales",
    "reversible",
    "journeys",
}
_MOST_CLASSES = 20
_MOST_ROWS = 200
# A law, or the evidence for a zero, costs as much as the alphabet is large.
_LARGE_ALPHABET = 10**4
_MOST_COSTLY_ROWS = 24
_MOST_SYMBOLS = 30
# A figure that nobody asked for by name gets a few seconds, unless the limit on work has been set.
_QUICK_WORK = 5 * 10**8


def page(
    kernel: Kernel,
    name: str,
    source: str,
    rows: Sequence[SweepRow] = (),
    *,
    values: Mapping[str, float | Corpus] | None = None,
    folds: int | None = None,
    starts: Sequence[Word] | After = (),
) -> str:
    """The report on `kernel`. `source` says how it was read, and `rows` are the sweep, if any.
    `values` is what all the journeys that ended in an outcome were worth, or the data that says so.
    `folds` asks for the break rate however long it takes. Outcomes and the forecast are from
    `starts`, if there are any."""
    if starts:  # a start that cannot be is bad input, and not the refusal of one section
        with suppress(LimitError):
            origin_of(model_of(kernel), long_run.as_start(starts)).placement()
    report = _Report(kernel, source, rows, values or {}, folds, starts)
    return document(name, list(report.sections()))


def document(name: str, sections: Sequence["Section"]) -> str:
    """A whole page, with a link to each section."""
    links = (tag("a", section.title, href=f"#{section.anchor}") for section in sections)
    header = tag("header", note("skelchain report"), tag("h1", name), tag("nav", *links))
    main = tag("main", header, *(section.html() for section in sections), class_="skelchain")
    script = asset("tables.js")
    whole = tag("html", _head(name, script), tag("body", main, tag("script", script)), lang="en")
    return f"<!DOCTYPE html>\n{whole}\n"


def _head(name: str, script: str) -> Html:
    """Its policy forbids every request, and every script but `script`."""
    digest = b64encode(sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
    policy += f"; script-src 'sha256-{digest}'"
    settings = Html(
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
    )
    title = tag("title", f"{name}: skelchain report")
    return tag("head", settings, title, style("parts.css", "page.css"))


class Section(NamedTuple):
    title: str
    make: Callable[[], Html]
    is_folded: bool = False

    @property
    def anchor(self) -> str:
        return self.title.lower().replace(" ", "-")

    def html(self) -> Html:
        heading = tag("h2", self.title)
        body = or_refusal(self.title.lower(), self.make)
        if self.is_folded:
            # A link to something inside a folded element unfolds it.
            return tag("section", details(heading, tag("div", body, id=self.anchor)))
        return tag("section", heading, body, id=self.anchor)


def _quickly(make: Callable[..., Html], *arguments: object) -> Html:
    with long_run.at_most(_QUICK_WORK):
        return make(*arguments)


class _Report:
    """Which sections a kernel gets and in what order, and the figures that they share."""

    def __init__(
        self,
        kernel: Kernel,
        source: str,
        sweep: Sequence[SweepRow],
        values: Mapping[str, float | Corpus],
        folds: int | None,
        starts: Sequence[Word] | After,
    ) -> None:
        self.kernel = kernel
        self.source = source
        self.sweep = sweep
        self.values = values
        self.folds = folds
        self.starts = starts
        self.alphabet = model_of(kernel).alphabet
        self.is_fitted = model_of(kernel).keeps_counts
        most = _MOST_ROWS if len(self.alphabet) < _LARGE_ALPHABET else _MOST_COSTLY_ROWS
        self.style = PageStyle(self.alphabet, most)
        self._refusals = Refusals()
        self.bars = QuickBars(kernel)
        self._about_intervals: Paragraph = []

    def sections(self) -> Iterator[Section]:
        kernel, style = self.kernel, self.style
        data = self._refusals.attempt("verdict", lambda: self.data)
        if data is None:
            yield Section("Verdict", partial(style.html, not_given(self._refusals.reasons)))
            yield Section("Forbidden words", self.forbidden_words)
        else:
            yield from self._findings(data)
            yield Section("Long run", self.long_run)
        if self.sweep:
            yield Section("Orders", partial(structure.orders, kernel, self.sweep, style))
        yield Section("Input", self.input)
        if data is not None:
            classes = partial(structure.classes, kernel, data, style)
            yield Section("States and classes", classes, is_folded=True)
        yield Section("Skeleton", partial(structure.skeleton_tree, kernel), is_folded=True)
        yield Section("Contexts", partial(structure.contexts, kernel, style.most), is_folded=True)

    def _findings(self, data: LongRunAnswer) -> Iterator[Section]:
        """What the owner of such a model asks first comes first."""
        kernel, style = self.kernel, self.style
        statement = Section("Verdict", self.verdict)
        drawing = Section("The chain", self.drawing)
        words = Section("Forbidden words", self.forbidden_words)
        forecasts = []
        if self.starts:
            outlook = partial(outcomes.outlook, is_asked=True)
            forecasts.append(
                Section(
                    "Forecast",
                    partial(_quickly, outlook, kernel, data, self.starts, style, self.bars),
                )
            )
        if self.absorbing:
            make = partial(_quickly, outcomes.absorption, kernel, self.absorbing, style, self.bars)
            forecasts.append(Section("Absorption", make))
        elif not self.starts and (start := outcomes.forecast_start(kernel, data)):
            outlook = partial(outcomes.outlook, is_asked=False)
            make = partial(_quickly, outlook, kernel, data, [start], style, self.bars)
            forecasts.append(Section("Forecast", make))

        journeys = data.get("journeys")
        ends = []
        if journeys:
            paragraph = long_run.describe_journeys(journeys, style)
            listing = partial(style.html, paragraph, self._about_intervals)
            ends.append(Section("Outcomes", listing))
        if journeys and len(journeys["outcomes"]) > 1:
            yield from ends
            if START in self.alphabet:
                shares = partial(outcomes.channels, kernel, journeys, self.values, style, self.bars)
                yield Section("Channels", partial(_quickly, shares))
            yield from (drawing, *forecasts, statement, words)
        elif self.is_fitted or journeys:
            yield from (statement, drawing, words, *ends, *forecasts)
        elif self.absorbing:
            yield from (*forecasts, drawing, statement, words)
        else:
            yield from (statement, drawing, *forecasts, words)

    @cached_property
    def data(self) -> LongRunAnswer:
        try:
            answer = LongRun(self.kernel, _MOST_CLASSES, self.starts)
            answer.completed(is_patient=False)
            self._about_intervals = self.bars.attempt(answer.add_intervals)
            return answer.data
        except SkelchainError as error:
            data = verdict.verdict(self.kernel, _MOST_CLASSES)
            data["refused"]["long_run"] = str(error)
            return cast(LongRunAnswer, data)

    @cached_property
    def absorbing(self) -> Word:
        """The absorbing symbols of a chain that has no start marker."""
        if START in self.alphabet:
            return ()
        find = partial(outcomes.absorbing_symbols, self.kernel, self.data)
        return self._refusals.attempt("absorbing_states", find) or ()

    @cached_property
    def leading_zeros(self) -> list[ZeroRow]:
        if not self.is_fitted:
            return []
        leading = self._refusals.attempt(
            "evidence", lambda: structure.leading_zeros(evidence(self.kernel))
        )
        return leading or []

    def _refused(self, *, in_long_run: bool) -> list[Refusal]:
        reasons = self.data["refused"] | self._refusals.reasons
        names = [name for name in reasons if (name in _LONG_RUN_FIGURES) == in_long_run]
        return not_given({name: reasons[name] for name in names})

    def verdict(self) -> Html:
        return fragment(
            self.style.html(verdict.statement(self.data, self.style)),
            self.style.html(
                tentative(self.data.get("findings", ()), self.alphabet.symbols, self.style)
            ),
            structure.cards(self.leading_zeros, self.style),
            self.style.html(verdict.cautions(self.data), self._refused(in_long_run=False)),
        )

    def drawing(self) -> Html:
        featured: list[Symbol] = [START] if START in self.alphabet else []
        featured += self.absorbing
        if journeys := self.data.get("journeys"):
            featured += [end["outcome"] for end in journeys["outcomes"]]
        for zero in self.leading_zeros:
            featured += zeros.word_of(zero)
        return chain.section(self.kernel, self.data, featured, self.style)

    def forbidden_words(self) -> Html:
        if self.is_fitted:
            return structure.ranked_words(zeros.replicated(self.kernel, self.folds), self.style)
        return _quickly(structure.minimal_words, self.kernel, self.style)

    def long_run(self) -> Html:
        refusals = self.style.html(self._refused(in_long_run=True))
        if "long_run" in self.data["refused"]:
            return refusals
        remarks = self.style.html([] if self.data.get("journeys") else self._about_intervals)
        change = self.style.html(change_with_time(self.kernel))
        return fragment(change, outcomes.long_run(self.data, self.alphabet), remarks, refusals)

    def input(self) -> Html:
        size = len(self.alphabet)
        opening = f"The kernel has order {self.kernel.order:,} over {counted(size, 'symbol')}: "
        return fragment(
            tag("p", f"Read {self.source}."),
            tag("p", opening, code(self.style.labels.symbols(range(size), _MOST_SYMBOLS))),
            note("Words are written oldest symbol first."),
        )
