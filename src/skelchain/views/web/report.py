"""The report: one page that stands alone, and leads with what was found.

Every list has a most rows and every text a most characters, so the page stays under 2 MB. A figure
that is refused is named where it would have stood.
"""

from base64 import b64encode
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from hashlib import sha256
from typing import NamedTuple

from skelchain.estimators.evidence import Zero, evidence
from skelchain.estimators.sweep import SweepRow
from skelchain.kernels.fitted import fitted_model_of
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import DEFAULTS, limit, limits
from skelchain.runtime.numbers import counted
from skelchain.runtime.objects import cached_property
from skelchain.trees.alphabet import START, Symbol, Word
from skelchain.views import summary, wording
from skelchain.views.document import Refusals
from skelchain.views.labels import Labels
from skelchain.views.long_run_summary import LongRun
from skelchain.views.summary import Data
from skelchain.views.web import chain, forbidden, long_run, outcomes, parts, structure
from skelchain.views.web.markup import Html, asset, code, details, fragment, note, style, tag

_MOST_CLASSES = 20
_MOST_ROWS = 200
# A law, or the evidence for a zero, costs as much as the alphabet is large.
_LARGE_ALPHABET = 10**4
_MOST_COSTLY_ROWS = 24
_MOST_SYMBOLS = 30
# A figure that nobody asked for by name gets a few seconds, unless the limit on work has been set.
_QUICK_WORK = 2 * 10**9


def page(
    kernel: Kernel,
    name: str,
    source: str,
    rows: Sequence[SweepRow] = (),
    *,
    values: Mapping[str, float] | None = None,
) -> str:
    """The report on `kernel`. `source` says how it was read, and `rows` are the sweep, if any.
    `values` is what all the journeys that ended in an outcome were worth."""
    report = _Report(kernel, source, rows, values or {})
    sections = list(report.sections())
    links = (tag("a", section.title, href=f"#{section.anchor}") for section in sections)
    header = tag("header", note("skelchain report"), tag("h1", name), tag("nav", *links))
    main = tag("main", header, *(section.html() for section in sections), class_="skelchain")
    script = asset("tables.js")
    document = tag("html", _head(name, script), tag("body", main, tag("script", script)), lang="en")
    return f"<!DOCTYPE html>\n{document}\n"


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


class _Section(NamedTuple):
    title: str
    make: Callable[[], Html]
    is_folded: bool = False

    @property
    def anchor(self) -> str:
        return self.title.lower().replace(" ", "-")

    def html(self) -> Html:
        heading = tag("h2", self.title)
        body = parts.or_refusal(self.title.lower(), self.make)
        if self.is_folded:
            # A link to something inside a folded element unfolds it.
            return tag("section", details(heading, tag("div", body, id=self.anchor)))
        return tag("section", heading, body, id=self.anchor)


def _quickly(make: Callable[..., Html], *arguments: object) -> Html:
    with limits(work=_QUICK_WORK if limit("work") == DEFAULTS["work"] else limit("work")):
        return make(*arguments)


class _Report:
    """Which sections a kernel gets and in what order, and the figures that they share."""

    def __init__(
        self, kernel: Kernel, source: str, sweep: Sequence[SweepRow], values: Mapping[str, float]
    ) -> None:
        self.kernel = kernel
        self.source = source
        self.sweep = sweep
        self.values = values
        self.alphabet = model_of(kernel).alphabet
        self.labels = Labels(self.alphabet)
        self.is_fitted = fitted_model_of(kernel) is not None
        self.most = _MOST_ROWS if len(self.alphabet) < _LARGE_ALPHABET else _MOST_COSTLY_ROWS
        self._figure = Refusals()

    def sections(self) -> Iterator[_Section]:
        kernel = self.kernel
        data = self._figure("verdict", lambda: self.data)
        if data is None:
            yield _Section("Verdict", partial(parts.refusals, self._figure.refused))
            yield _Section("Forbidden words", self.forbidden_words)
        else:
            yield from self._findings(data)
            yield _Section("Long run", self.long_run)
        if self.sweep:
            yield _Section("Orders", partial(structure.orders, kernel, self.sweep))
        yield _Section("Input", self.input)
        if data is not None:
            yield _Section("States and classes", partial(structure.classes, kernel, data), True)
        yield _Section("Skeleton", partial(structure.skeleton_tree, kernel), True)
        yield _Section("Contexts", partial(structure.contexts, kernel, self.most), True)

    def _findings(self, data: Data) -> Iterator[_Section]:
        """What the owner of such a model asks first comes first."""
        kernel = self.kernel
        verdict = _Section("Verdict", self.verdict)
        drawing = _Section("The chain", self.drawing)
        words = _Section("Forbidden words", self.forbidden_words)
        forecasts = []
        if self.absorbing:
            make = partial(_quickly, outcomes.absorption, kernel, self.absorbing)
            forecasts.append(_Section("Absorption", make))
        elif start := outcomes.forecast_start(kernel, data):
            make = partial(_quickly, outcomes.outlook, kernel, data, start)
            forecasts.append(_Section("Forecast", make))

        ends = _Section("Outcomes", partial(outcomes.journeys, data))
        num_outcomes = len(data["journeys"]["outcomes"]) if data.get("journeys") else 0
        if num_outcomes > 1:
            yield ends
            if START in self.alphabet:
                make = partial(_quickly, outcomes.channels, kernel, data, self.values)
                yield _Section("Channels", make)
            yield from (drawing, *forecasts, verdict, words)
        elif self.is_fitted or num_outcomes:
            yield from (verdict, drawing, words)
            if num_outcomes:
                yield ends
            yield from forecasts
        elif self.absorbing:
            yield from (*forecasts, drawing, verdict, words)
        else:
            yield from (verdict, drawing, *forecasts, words)

    @cached_property
    def data(self) -> Data:
        try:
            return LongRun(self.kernel, _MOST_CLASSES).completed(is_patient=False)
        except SkelchainError as error:
            data = summary.verdict(self.kernel, _MOST_CLASSES)
            data["refused"]["long_run"] = str(error)
            return data

    @cached_property
    def absorbing(self) -> Word:
        """The absorbing symbols of a chain that has no start marker."""
        if START in self.alphabet:
            return ()
        find = partial(outcomes.absorbing_symbols, self.kernel, self.data)
        return self._figure("absorbing_states", find) or ()

    @cached_property
    def leading_zeros(self) -> list[Zero]:
        if not self.is_fitted:
            return []
        return self._figure("evidence", lambda: forbidden.leading(evidence(self.kernel))) or []

    def _refused(self, *, in_long_run: bool) -> Html:
        refused = self.data["refused"] | self._figure.refused
        names = [name for name in refused if (name in long_run.FIGURES) == in_long_run]
        return parts.refusals({name: refused[name] for name in names})

    def verdict(self) -> Html:
        return fragment(
            parts.verdict(self.data),
            forbidden.cards(self.leading_zeros, self.labels),
            *(tag("p", sentence, class_="caution") for sentence in wording.cautions(self.data)),
            self._refused(in_long_run=False),
        )

    def drawing(self) -> Html:
        featured: list[Symbol] = [START] if START in self.alphabet else []
        featured += self.absorbing
        if journeys := self.data.get("journeys"):
            featured += [end["outcome"] for end in journeys["outcomes"]]
        for zero in self.leading_zeros:
            featured += forbidden.word_of(zero)
        return chain.section(self.kernel, self.data, featured)

    def forbidden_words(self) -> Html:
        if self.is_fitted:
            return forbidden.ranked(evidence(self.kernel), self.labels, self.most)
        return _quickly(forbidden.minimal, self.kernel, self.most)

    def long_run(self) -> Html:
        refusals = self._refused(in_long_run=True)
        if "long_run" in self.data["refused"]:
            return refusals
        return fragment(long_run.section(self.data, self.labels), refusals)

    def input(self) -> Html:
        size = len(self.alphabet)
        opening = f"The kernel has order {self.kernel.order:,} over {counted(size, 'symbol')}: "
        return fragment(
            tag("p", f"Read {self.source}."),
            tag("p", opening, code(self.labels.symbols(range(size), _MOST_SYMBOLS))),
            note("Words are written oldest symbol first."),
        )
