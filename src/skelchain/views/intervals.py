"""Intervals around the figures of any answer.

An answer is worked out again for each draw, and each of its floats that every draw has becomes an
`Uncertain`. That is still a float, so JSON keeps every digit, while text and pages show its bounds
and only the digits that they support.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypedDict, TypeVar, cast

from skelchain.counting.corpus import Corpus
from skelchain.estimators.intervals import NO_WIDTH, Path, Plan, Resampler, numbers_in, rebuilt
from skelchain.estimators.model import recipe_of
from skelchain.kernels.fitted import fitted_model_of
from skelchain.kernels.model import Kernel
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.objects import cached_property
from skelchain.trees.alphabet import START
from skelchain.views.document import Caution, Note, Paragraph, Uncertain

T = TypeVar("T")

# A section of the report draws so often, if that takes so many seconds. Beyond so many symbols
# or counts, not even one draw is tried.
_QUICK_DRAWS = 100
QUICK_SECONDS = 4
_QUICK_SYMBOLS = 3 * 10**6
_QUICK_COUNTS = 3 * 10**4
# The floats under these keys describe the question or the solver, and not the source.
_NO_FIGURES = {"residual", "rewards", "discount"}
_UNITS = {
    "sequence": "each sequence is one observation, so the sequences may differ in their laws",
    "stretch": "the sequences are few, so each of some stretches of them is one observation",
    "count": "each step is one observation, which assumes one law for all the sequences",
}


class IntervalAnswer(TypedDict):
    level: float
    unit: str
    draws: int
    low: dict[str, Any]
    high: dict[str, Any]
    fixed_by_zeros: bool


class ErrorBars:
    """For one kernel, by the sequences that it was fitted to if the command still has them."""

    def __init__(self, kernel: Kernel, plan: Plan) -> None:
        self.kernel = kernel
        self.plan = plan

    @cached_property
    def _resampler(self) -> Resampler:
        return Resampler.of(self.kernel, self.plan, _data_of(self.kernel))

    def added_to(self, answer: T, answer_of: Callable[[Kernel], Any]) -> T:
        """The mapping `answer`, with bounds on each figure that `answer_of` gives in the same
        place, and all of those under "interval"."""
        values = {p: v for p, v in numbers_in(answer, float).items() if _is_figure(p)}
        bounds = self._resampler.bounds(values, lambda drawn: numbers_in(answer_of(drawn), float))

        def marked(path: Path, value: float) -> float:
            if path not in bounds:
                return value
            low, high = bounds[path]
            if path[-1] == "entropy_rate":  # allowing for its bias can overshoot
                high = max(min(high, math.log2(len(self.kernel.alphabet))), value)
            return Uncertain(value, low, high)

        whole = rebuilt(answer, float, marked)
        bounded = {key: whole[key] for key in dict.fromkeys(path[0] for path in bounds)}
        fixed = [path for path, (low, high) in bounds.items() if low == high]
        summary: IntervalAnswer = {
            "level": self.plan.level,
            "unit": self._resampler.unit,
            "draws": self.plan.draws,
            "low": rebuilt(bounded, float, lambda _, value: getattr(value, "low", None)),
            "high": rebuilt(bounded, float, lambda _, value: getattr(value, "high", None)),
            "fixed_by_zeros": not all(_goes_without_saying(path, whole) for path in fixed),
        }
        return cast(T, whole | {"interval": summary})


class QuickBars:
    """The intervals that nobody asked for: given where they are quick, and else explained."""

    def __init__(self, kernel: Kernel) -> None:
        self._bars = ErrorBars(kernel, Plan(draws=_QUICK_DRAWS, seconds=QUICK_SECONDS))
        self.kernel = kernel

    def attempt(self, add: Callable[[ErrorBars], Mapping[str, Any]]) -> Paragraph:
        """Call `add`, and return what to say of the intervals that it gave, or why it gave none."""
        model = fitted_model_of(self.kernel)
        if model is None or not model.observed.are_whole():
            return []
        advice = "--interval gives them on stationary, reach and forecast"
        is_long = model.symbol_counts.weights.sum() > _QUICK_SYMBOLS and _data_of(self.kernel)
        if is_long or len(model.counts.symbol) > _QUICK_COUNTS:
            return [Note(f"There are no intervals here, since the fit is large; {advice}.")]
        try:
            return [Note(sentence) for sentence in describe(add(self._bars))]
        except SkelchainError as error:
            return [Note(f"There are no intervals here, since {error}; {advice}.")]

    def around(self, figures: Callable[[Kernel], T]) -> tuple[T, Paragraph]:
        answer = {"figures": figures(self.kernel)}

        def add(bars: ErrorBars) -> Mapping[str, Any]:
            answer.update(bars.added_to(answer, lambda drawn: {"figures": figures(drawn)}))
            return answer

        remarks = self.attempt(add)
        return answer["figures"], remarks


def _is_figure(path: Path) -> bool:
    is_of_symbol = len(path) > 1 and path[-2] == "symbols"
    return path[0] not in _NO_FIGURES and (path[-1] != "residual" or is_of_symbol)


def _goes_without_saying(path: Path, answer: Mapping[str, Any]) -> bool:
    """Whether a figure that has no width is fixed by what it means, and so needs no caution."""
    match path:
        case ("recurrent_classes", index, figure, *_):
            # A class of one state has no choice, and one of several lacks the others' symbols.
            classes = answer["recurrent_classes"]
            return classes[index]["size"] == 1 or (figure == "symbols" and len(classes) > 1)
        case _:
            return path[-1] in (START, "variance")


def _data_of(kernel: Kernel) -> Corpus | None:
    model = fitted_model_of(kernel)
    recipe = model and recipe_of(model)
    return recipe.data if recipe else None


def cautions(answer: Mapping[str, Any]) -> list[Caution]:
    if "interval" in answer and answer["interval"]["fixed_by_zeros"]:
        return [Caution(f"{NO_WIDTH[0].upper()}{NO_WIDTH[1:]}; skelchain laws gives its bound.")]
    return []


def describe(answer: Mapping[str, Any]) -> list[str]:
    found = answer["interval"]
    kind = f"{100 * found['level']:g}% intervals from {found['draws']:,} draws"
    sentence = f"In brackets are {kind}: {_UNITS[found['unit']]}."
    if any(path[-1] == "value" for path in numbers_in(found["low"].get("attribution"), float)):
        sentence += " Those of value take the amounts that were earned as given."
    return [Note(sentence), *cautions(answer)]
