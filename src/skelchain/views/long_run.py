"""The answer of `stationary`: the verdict, the figures of each class, and where a start ends up.

It comes in two parts, so that what is quickly known need not wait for capacities and time scales.
Those were not asked for by name, so they get a small share of the limit on work.
"""

import math
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING, Annotated, NamedTuple, NotRequired, TypedDict, TypeVar, cast

from skelchain.kernels.fitted import fitted_model_of
from skelchain.kernels.model import Kernel, model_of
from skelchain.long_run.absorption import absorption
from skelchain.long_run.capacity import capacity
from skelchain.long_run.chain import chain_of
from skelchain.long_run.reach import Reach, question_of
from skelchain.long_run.start import (
    After,
    Origin,
    StartLike,
    opening,
    origin_of,
    own_origin,
    repeating_symbols,
)
from skelchain.long_run.stationary import StationaryLaw, stationary
from skelchain.long_run.waiting import Wait
from skelchain.runtime import work
from skelchain.runtime.errors import LimitError, SkelchainError
from skelchain.runtime.limits import is_changed, limit, limits, require
from skelchain.runtime.objects import record_of
from skelchain.structure.classes import cyclic_part
from skelchain.structure.classification import classify
from skelchain.trees.alphabet import START, Symbol, Word
from skelchain.views import method, verdict
from skelchain.views.document import (
    Caution,
    Column,
    Headline,
    Note,
    Paragraph,
    Refusals,
    Style,
    Table,
    decimal,
    escaped,
    ranked,
    reals,
    shares,
    steps,
    symbols,
    texts,
    words,
    yes_or_no,
)
from skelchain.views.verdict import ClassRow, Verdict, WordChance

if TYPE_CHECKING:
    from skelchain.views.intervals import ErrorBars

T = TypeVar("T")

# Up to this many symbols, those that have no chance are listed with a 0.
_PAD_SYMBOLS = 1000
# Time scales and reversibility get about a second, unless the limit on work has been set.
_QUICK_WORK = 2 * 10**8
# In the text, capacities get a few seconds.
_CAPACITY_WORK = 10**9
_WORK_FOR_A_CLASS = 10**7
_WORK_FOR_AN_EDGE = 200
_TIME_SCALES_WORK_A_STATE = 2 * 10**4
_REVERSIBILITY_WORK_A_STATE = 10**3
# A smoothed fit is compared with its seen steps up to so many counts, in so many classes, and on
# the symbols that are commoner than this.
_MOST_TO_COMPARE = 2 * 10**5
_MOST_CLASSES_TO_COMPARE = 10
_RARE = 0.01
# The time scales of a larger class cost too much to be worked out for every draw.
_MOST_STATES_TO_DRAW = 64
_SLOW_KEYS = {"capacity", "relaxation_time", "time_scales", "reversible"}
_TOO_SLOW = "too slow to give unasked; raise the limit with --limit work=1e10 or more"

_is_limit_ours = ContextVar("is_limit_ours", default=False)

_NEXT_SCALES = Column(
    "next time scales",
    lambda style, scales: ", ".join(map(style.real, (scales or ())[1:])),
    is_text=True,
)

EndRow = TypedDict(
    "EndRow",
    {
        "class": Annotated[int, texts("class", is_text=False)],
        "probability": Annotated[float, shares("chance")],
        "example": Word,
    },
)


class StartWords(TypedDict):
    """Histories, of which some may be the `openings` of sequences; or else all the histories that
    end in the words `after`."""

    starts: Sequence[Word]
    openings: NotRequired[list[Word]]
    after: NotRequired[list[Word]]


class AbsorptionAnswer(StartWords):
    start: Word | None
    probabilities: Sequence[float]
    likeliest: list[EndRow]
    expected_steps: float | None
    residual: float


class OutcomeRow(TypedDict):
    outcome: Annotated[Symbol, symbols("outcome")]
    probability: Annotated[float, shares("chance")]


class Journeys(StartWords):
    outcomes: list[OutcomeRow]
    expected_steps: float
    mean_length: float | None


class LongRunAnswer(Verdict, total=False):
    absorption: AbsorptionAnswer
    journeys: Journeys | None
    capacity: float | None
    rests_on_unseen_steps: bool


class _SlowColumns(TypedDict):
    """The keys of a class that wait for `LongRun.completed`."""

    capacity: Annotated[float | None, reals("capacity in bits")]
    reversible: Annotated[bool | None, yes_or_no("reversible")]
    relaxation_time: Annotated[float | None, reals("relaxation time")]
    time_scales: Annotated[Sequence[float] | None, _NEXT_SCALES]


def padded(kernel: Kernel, law: dict[Symbol, float]) -> dict[Symbol, float]:
    padding = kernel.alphabet if len(kernel.alphabet) <= _PAD_SYMBOLS else ()
    return dict.fromkeys(padding, 0.0) | law


def as_start(starts: Sequence[Word] | After) -> StartLike:
    """Several histories are equally likely."""
    if isinstance(starts, After):
        return starts
    return {start: starts.count(start) for start in starts} or None


def start_words(origin: Origin) -> StartWords:
    """Those of an origin that is not a stationary law."""
    alphabet = origin.model.alphabet
    if origin.after is not None:
        return {"starts": [], "after": list(alphabet.decode_all(origin.after))}
    assert origin.starts is not None and origin.words is not None
    data: StartWords = {"starts": list(alphabet.decode_all(origin.words))}
    openings = (opening(origin.model, history) for history in origin.starts.histories)
    if found := [alphabet.decode(word) for word in openings if len(word)]:
        data["openings"] = found
    return data


@contextmanager
def at_most(allowed: int) -> Iterator[None]:
    """A lower limit on work, unless the user has set one. Inside another, the lesser holds."""
    if is_changed("work") and not _is_limit_ours.get():
        yield
        return
    token = _is_limit_ours.set(True)
    try:
        with limits(work=min(allowed, limit("work"))):
            yield
    finally:
        _is_limit_ours.reset(token)


def from_seen_steps(kernel: Kernel, figure: Callable[[Kernel], T]) -> T | None:
    """What `figure` is for a smoothed fit without the steps that it never saw, if that is quick."""
    model = fitted_model_of(kernel)
    if model is None or model.smoothing is None or model.is_drawn:
        return None
    if len(model.counts.symbol) > _MOST_TO_COMPARE:
        return None
    from skelchain.estimators.refit import with_only_seen_steps

    with at_most(_QUICK_WORK):
        return Refusals().attempt("", lambda: figure(with_only_seen_steps(model)))


def rests_on_unseen(chances: Sequence[float], from_seen: Sequence[float]) -> bool:
    """Whether most of one of the `chances` is gone when only seen steps count."""
    if len(chances) != len(from_seen):
        return True
    return any(seen < chance / 2 for chance, seen in zip(chances, from_seen, strict=True))


def _frequencies(kernel: Kernel, wanted: Sequence[Word]) -> list[float]:
    """In each of the first classes, the chances of the `wanted` words and of the common symbols."""
    chances = []
    for law in stationary(kernel)[:_MOST_CLASSES_TO_COMPARE]:
        chances += [max(law.symbols.get(symbol, 0), _RARE) for symbol in kernel.alphabet]
        chances += [law.probability(word) for word in wanted]
    return chances


def unseen_steps(data: LongRunAnswer) -> Paragraph:
    sentence = "These figures rest on steps that were never seen, which the fit allows by a guess."
    return [Caution(sentence)] if data.get("rests_on_unseen_steps") else []


class _Request(NamedTuple):
    """What is asked of a kernel, and of each draw of it."""

    most: int | None
    start: StartLike
    start_words: StartWords
    wanted: Sequence[Word]


class _Figures:
    """Adds the figures of one kernel's laws to `data`, which has the size and the period of each
    class that is listed. Those depend only on the zeros, so a draw needs no verdict of its own."""

    def __init__(self, kernel: Kernel, request: _Request, data: LongRunAnswer) -> None:
        self._kernel = kernel
        self._request = request
        self.data = data
        self._classes = classify(kernel).recurrent_classes if self._rows else ()
        self._laws: Sequence[StationaryLaw] = ()
        try:
            self._laws = stationary(kernel)
        except LimitError as error:
            self.data["refused"]["stationary"] = str(error)
        self._add_figures()

    @property
    def _rows(self) -> list[ClassRow]:
        return self.data["recurrent_classes"] or []

    @property
    def _refusals(self) -> Refusals:
        return Refusals(self.data["refused"])

    def _add_figures(self) -> None:
        kernel, start, wanted = self._kernel, self._request.start, self._request.wanted

        def chances(law: StationaryLaw) -> list[WordChance]:
            return [{"word": word, "probability": law.probability(word)} for word in wanted]

        keys = ["entropy_rate", "symbols", "residual", *(["words"] if wanted else [])]
        for index, row in self._each_row("solving each class", keys):
            row["entropy_rate"] = self._of_law(index, "entropy_rate", lambda law: law.entropy_rate)
            row["symbols"] = self._of_law(index, "symbols", lambda law: padded(kernel, law.symbols))
            row["residual"] = self._of_law(index, "residual", lambda law: law.residual)
            if wanted:
                row["words"] = self._of_law(index, "words", chances)
        if start or (len(self._classes) > 1 and own_origin(model_of(kernel)) is not None):
            try:
                self.data["absorption"] = self._absorption()
            except LimitError as error:
                self.data["refused"]["absorption"] = str(error)
        if self._is_about_journeys():
            self.data["journeys"] = self._refusals.attempt("journeys", self._journeys)
        elif self._laws:
            seen = from_seen_steps(kernel, partial(_frequencies, wanted=wanted))
            if seen and rests_on_unseen(_frequencies(kernel, wanted), seen):
                self.data["rests_on_unseen_steps"] = True

    def _each_row(self, what: str, keys: Sequence[str]) -> Iterator[tuple[int, ClassRow]]:
        """The rows in turn, to be given `keys`. Those past the limit on work keep None there."""
        for row in self._rows:
            row.update(cast(ClassRow, dict.fromkeys(keys)))
        try:
            yield from enumerate(work.each(self._rows, what, work.COST_OF_A_CLASS))
        except LimitError as error:
            for key in keys:
                self._refusals.reasons.setdefault(key, str(error))

    def _of_law(self, index: int, name: str, get: Callable[[StationaryLaw], T]) -> T | None:
        return self._refusals.attempt(name, partial(get, self._laws[index])) if self._laws else None

    def _absorption(self) -> AbsorptionAnswer:
        ending = absorption(self._kernel, self._request.start)
        starts = self._request.start_words["starts"]
        likeliest = sorted(enumerate(ending.probabilities), key=lambda pair: -pair[1])
        classes = classify(self._kernel).recurrent_classes
        return {
            "start": starts[0] if len(starts) == 1 else None,
            **self._request.start_words,
            "probabilities": ending.probabilities,
            "likeliest": [
                {"class": index, "probability": chance, "example": classes[index].example}
                for index, chance in likeliest[: self._request.most]
                if chance > 0
            ],
            "expected_steps": self._refusals.attempt(
                "expected_steps", lambda: ending.expected_steps
            ),
            "residual": ending.residual,
        }

    def _outcomes(self) -> Word:
        model = model_of(self._kernel)
        return model.alphabet.decode(repeating_symbols(model.laws, model))

    def _is_about_journeys(self) -> bool:
        """Whether sequences have a start, and every class is one symbol that repeats for ever."""
        model = model_of(self._kernel)
        fitted = fitted_model_of(self._kernel)
        has_named_outcomes = fitted is not None and len(fitted.fixed) and model.starts is not None
        if not (START in model.alphabet or has_named_outcomes) or not self._laws:
            return False
        if any(row["size"] != 1 for row in self._rows):
            return False
        return len(self._outcomes()) == len(self._laws)

    def _journeys(self) -> Journeys:
        ends = [(outcome,) for outcome in self._outcomes()]
        model = model_of(self._kernel)
        start = self._request.start
        origin = own_origin(model) if start is None else origin_of(model, start)
        assert origin is not None
        found = Reach(Wait.of(question_of(model, ends, (), None, True), origin))
        assert found.expected_steps is not None
        likeliest = sorted(found.first.items(), key=lambda pair: -pair[1])
        is_complete = start is None and START in model.alphabet
        return {
            **self._request.start_words,
            "outcomes": [{"outcome": word[0], "probability": chance} for word, chance in likeliest],
            "expected_steps": found.expected_steps,
            "mean_length": found.expected_steps - 1 if is_complete else None,
        }

    def add_time_scales(self, index: int) -> None:
        scales = self._refusals.attempt("time_scales", partial(self._time_scales, index))
        self._rows[index]["relaxation_time"] = scales[0] if scales else None
        self._rows[index]["time_scales"] = scales

    def _affordable_law(self, index: int, work_a_state: int) -> StationaryLaw:
        if not self._laws:
            raise LimitError(self.data["refused"]["stationary"])
        model = model_of(self._kernel)
        num_states = chain_of(cyclic_part(model.laws, model)).automaton.num_states
        size = min(self._rows[index]["size"] or num_states, num_states)
        cost = size * work_a_state + index * _WORK_FOR_A_CLASS
        require("work", cost, "this figure", at_least=True)
        law = self._laws[index]
        require("work", record_of(law).num_edges * _WORK_FOR_AN_EDGE, "this figure", at_least=True)
        return law

    def _time_scales(self, index: int) -> tuple[float, ...]:
        if self._rows[index]["size"] == self._rows[index]["period"]:  # the class is one cycle
            return (1.0,)
        law = self._affordable_law(index, _TIME_SCALES_WORK_A_STATE)
        try:
            return law.time_scales
        except LimitError:
            raise
        except SkelchainError as error:
            raise SkelchainError(f"{error}; a higher --limit work=N may settle it") from None

    def _reversible(self, index: int) -> bool:
        if self._rows[index]["size"] == 1:
            return True
        return self._affordable_law(index, _REVERSIBILITY_WORK_A_STATE).is_reversible


class LongRun(_Figures):
    """The verdict, with the stationary figures of each class, and absorption from `starts`. With
    several classes, absorption is from the kernel's own start if it has one.

    `data` lacks the slow figures until `completed` is called.
    """

    def __init__(
        self,
        kernel: Kernel,
        most: int | None = None,
        starts: Sequence[Word] | After = (),
        wanted: Sequence[Word] = (),
    ) -> None:
        start = as_start(starts)
        named: StartWords = {"starts": []}
        if start is not None:
            named = start_words(origin_of(model_of(kernel), start))
        if not isinstance(starts, After):
            named["starts"] = starts  # as they were typed
        data = cast(LongRunAnswer, verdict.verdict(kernel, most))
        super().__init__(kernel, _Request(most, start, named, wanted), data)
        self._is_complete = False

    def completed(self, is_patient: bool = True) -> LongRunAnswer:
        """`data`, with the capacities, the time scales and reversibility. Unless `is_patient`,
        capacities too are refused if they take long, and a smoothed fit has none."""
        if self._is_complete:
            return self.data
        self._is_complete = True
        attempt = self._refusals.attempt
        if is_patient or "smoothing" not in self.data:
            allowed = limit("work") if is_patient else _CAPACITY_WORK
            for index, row in self._each_row("finding the capacity of each class", ["capacity"]):
                with at_most(allowed):
                    row["capacity"] = attempt("capacity", partial(capacity, self._classes[index]))
            with at_most(allowed):
                self.data["capacity"] = attempt("capacity", partial(capacity, self._kernel))
        keys = "relaxation_time", "time_scales", "reversible"
        for index, row in self._each_row("finding the time scales of each class", keys):
            with at_most(_QUICK_WORK):
                self.add_time_scales(index)
                row["reversible"] = attempt("reversible", partial(self._reversible, index))
        return self.data

    def add_intervals(self, bars: "ErrorBars") -> LongRunAnswer:
        """`data`, with intervals for the figures that it has by now."""
        self.data = bars.added_to(self.data, self._figures_of)
        return self.data

    def _figures_of(self, kernel: Kernel) -> LongRunAnswer:
        """The same figures for other laws with the same zeros."""
        rows = [{"size": row["size"], "period": row["period"]} for row in self._rows]
        bare = cast(LongRunAnswer, {"recurrent_classes": rows, "refused": {}})
        figures = _Figures(kernel, self._request, bare)
        for index, row in enumerate(self._rows):
            if row.get("time_scales") and (row["size"] or math.inf) <= _MOST_STATES_TO_DRAW:
                figures.add_time_scales(index)
        return figures.data

    def describe(self, style: Style) -> Iterator[Paragraph]:
        """What is quickly known, and then the rest, which is worked out when it is asked for."""
        data = self.data
        has_words = any(row.get("words") for row in self._rows)
        # Where sequences restart, an absorbing class is a trap and not an outcome.
        if (journeys := data.get("journeys")) and "restart" not in data:
            yield describe_journeys(journeys, style)
            if not has_words:
                yield from (method.chosen(data), verdict.cautions(data))
                return
        yield from verdict.opening(data, style)
        if "absorption" in data:
            yield describe_absorption(data, style)
        elif "absorption" not in data["refused"]:
            yield _how_to_ask_for_absorption(data)
        # All that there is to say of an absorbing class has been said.
        shown = {
            index: row
            for index, row in enumerate(self._rows)
            if verdict.absorbing(row) is None or has_words or style.everything
        }
        for index, row in shown.items():
            title = "In the long run" if data["num_recurrent_classes"] == 1 else f"Class {index}"
            yield describe_class(title, row, style)
        yield unseen_steps(data)
        if shown or not self._rows:
            self.completed(is_patient=style.everything)
            for name in _SLOW_KEYS & data["refused"].keys():
                reason = data["refused"][name]
                had_a_share = not is_changed("work") and f"of {limit('work'):,}" not in reason
                if "--limit work" in reason and had_a_share:
                    data["refused"][name] = _TOO_SLOW
            yield from describe_slow_figures(data, shown)
        yield verdict.sizes(data, style)


def _how_to_ask_for_absorption(data: Verdict) -> Paragraph:
    outcomes = verdict.outcomes(data)
    if not outcomes or not data["transient_states"]:
        return []
    wanted = "the time to absorption" if len(outcomes) == 1 else "the chance of each"
    word = escaped(shlex.quote(str(outcomes[0])))
    return [f"For {wanted}, give --start, or try: skelchain reach FILE --word {word} --every-start"]


def describe_class(title: str, row: ClassRow, style: Style) -> Paragraph:
    is_shown = style.everything and row["residual"] is not None
    residual = f" (residual {row['residual']:.1e})" if is_shown else ""
    return [
        f"{title}: entropy rate {decimal(row['entropy_rate'])} bits{residual}.",
        frequency_table(row["symbols"] or {}, style),
        word_table("word", "probability", row.get("words") or ()),
    ]


def frequency_table(frequencies: Mapping[Symbol, float], style: Style) -> Table:
    return ranked("symbol", shares("frequency"), frequencies, style)


def word_table(heading: str, chance_heading: str, rows: Sequence[WordChance]) -> Table:
    chances = reals(chance_heading), [row["probability"] for row in rows]
    return Table([(words(heading), [row["word"] for row in rows]), chances])


def describe_slow_figures(data: LongRunAnswer, rows: Mapping[int, ClassRow]) -> Iterator[Paragraph]:
    """The capacities and time scales of the classes `rows`, and the capacity of all together."""
    if "smoothing" in data:  # its capacity counts words that nobody saw
        yield [Table.of(_SlowColumns, list(rows.values()), 0, ["capacity"]).numbered("class", rows)]
        return
    yield [Table.of(_SlowColumns, list(rows.values())).numbered("class", rows)]
    whole = decimal(data["capacity"])
    if data["capacity"] is not None and [whole] != [decimal(r["capacity"]) for r in rows.values()]:
        yield [f"Capacity of the whole constraint: {whole} bits."]


def start_phrase(data: StartWords, style: Style) -> str:
    """The opening of a sentence on what happens from there."""
    if "after" in data:
        return f"After {' or '.join(map(style.quoted, data['after']))}"
    starts = [_without_padding(start) for start in data["starts"]]
    if not any(starts):
        return "From the start"
    names = " or ".join(map(style.quoted, starts))
    return f"From {names} (equally likely)" if len(starts) > 1 else f"From {names}"


def _without_padding(history: Word) -> Word:
    """A history as it was typed: without the start markers that fill it up to the order."""
    num_markers = next((i for i, symbol in enumerate(history) if symbol != START), len(history))
    return history[num_markers:]


def opening_note(data: StartWords, style: Style) -> list[str]:
    if "openings" not in data:
        return []
    names = " or ".join(map(style.quoted, data["openings"]))
    meaning = f"This start means the sequences that open with {names}."
    return [Note(f"{meaning} For {names} wherever it comes, give --after in place of --start.")]


def describe_journeys(journeys: Journeys, style: Style) -> Paragraph:
    more_steps = steps(journeys["expected_steps"]).replace(" ", " more ")
    wait = f"the outcome comes after {more_steps} on average"
    if journeys["mean_length"] is not None:
        takes = f"a journey takes {steps(journeys['mean_length'])} on average"
        sentence = f"From the start, {takes} and then ends in its outcome."
    elif journeys["starts"] or "after" in journeys:
        sentence = f"{start_phrase(journeys, style)}, {wait}."
    else:
        advice = "--ends absorb counts whole journeys"
        sentence = f"From the first histories of the data, {wait}; {advice}."
    rows = journeys["outcomes"]
    table = Table.of(OutcomeRow, style.first(rows), len(rows))
    return [Headline(sentence), table, *opening_note(journeys, style)]


def describe_absorption(data: LongRunAnswer, style: Style) -> Paragraph:
    ending = data["absorption"]
    event = "the chain is absorbed" if verdict.outcomes(data) else "the history is recurrent"
    listed = dict(enumerate(data["recurrent_classes"] or ()))
    examples = [
        verdict.example(listed[end["class"]], style)
        if end["class"] in listed
        else style.word(end["example"])
        for end in ending["likeliest"]
    ]
    table = Table.of(EndRow, ending["likeliest"], sum(map(bool, ending["probabilities"])))
    start = start_phrase(ending, style) + ("," if "after" in ending else "")
    return [
        f"{start} {event} after {steps(ending['expected_steps'])} on average.",
        table.between(after=[(texts("example"), examples)]),
        *([] if data.get("journeys") else opening_note(ending, style)),
    ]
