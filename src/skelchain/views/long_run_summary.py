"""The answer of `stationary` as plain data, in the manner of `summary`.

It comes in two parts, so that what is quickly known need not wait for capacities and time scales.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

from skelchain.kernels.fitted import fitted_model_of
from skelchain.kernels.model import Kernel, model_of
from skelchain.long_run.absorption import absorption
from skelchain.long_run.capacity import capacity
from skelchain.long_run.chain import chain_of
from skelchain.long_run.reach import Reach, question_of
from skelchain.long_run.start import StartLike, origin_of, own_origin, repeating_symbols
from skelchain.long_run.stationary import StationaryLaw, stationary
from skelchain.long_run.waiting import Wait
from skelchain.runtime.errors import LimitError, SkelchainError
from skelchain.runtime.limits import is_changed, limit, limits, require
from skelchain.runtime.objects import record_of
from skelchain.structure.classes import cyclic_part
from skelchain.structure.classification import classify
from skelchain.trees.alphabet import START, Symbol, Word
from skelchain.views.document import Refusals
from skelchain.views.summary import Data, verdict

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


def padded(kernel: Kernel, law: dict[Symbol, float]) -> dict[Symbol, float]:
    padding = kernel.alphabet if len(kernel.alphabet) <= _PAD_SYMBOLS else ()
    return dict.fromkeys(padding, 0.0) | law


def equally_likely(starts: Sequence[Word]) -> StartLike:
    return {start: starts.count(start) for start in starts} or None


def _at_most(work: int) -> AbstractContextManager[None]:
    """A lower limit on work, unless the user has set one."""
    return limits(work=limit("work") if is_changed("work") else work)


class LongRun:
    """The verdict, with the stationary figures of each class, and absorption from `starts`. With
    several classes, absorption is from the kernel's own start if it has one.

    `data` lacks the slow figures until `completed` is called.
    """

    def __init__(
        self,
        kernel: Kernel,
        most: int | None = None,
        starts: Sequence[Word] = (),
        words: Sequence[Word] = (),
    ) -> None:
        self._kernel = kernel
        self._most = most
        self._starts = starts
        self.data = verdict(kernel, most)
        self._figure = Refusals()
        self._figure.refused = self.data["refused"]
        self._entries: list[Data] = self.data["recurrent_classes"] or []
        self._classes = classify(kernel).recurrent_classes if self._entries else ()
        self._laws: Sequence[StationaryLaw] = ()
        try:
            self._laws = stationary(kernel)
        except LimitError as error:
            self._figure.refused["stationary"] = str(error)

        def chances(law: StationaryLaw) -> list[Data]:
            return [{"word": word, "probability": law.probability(word)} for word in words]

        self._add("entropy_rate", lambda law: law.entropy_rate)
        self._add("symbols", lambda law: padded(kernel, law.symbols))
        self._add("residual", lambda law: law.residual)
        if words:
            self._add("words", chances)
        if starts or (len(self._classes) > 1 and own_origin(model_of(kernel)) is not None):
            try:
                self.data["absorption"] = self._absorption()
            except LimitError as error:
                self._figure.refused["absorption"] = str(error)
        if self._is_about_journeys():
            self.data["journeys"] = self._figure("journeys", self._journeys)

    def _add(self, name: str, get: Callable[[StationaryLaw], Any]) -> None:
        """Give each class a figure of its law."""
        for index, entry in enumerate(self._entries):
            entry[name] = (
                self._figure(name, partial(get, self._laws[index])) if self._laws else None
            )

    def _absorption(self) -> Data:
        ending = absorption(self._kernel, equally_likely(self._starts))
        ranked = sorted(enumerate(ending.probabilities), key=lambda pair: -pair[1])[: self._most]
        classes = classify(self._kernel).recurrent_classes
        return {
            "start": self._starts[0] if len(self._starts) == 1 else None,
            "starts": self._starts,
            "probabilities": ending.probabilities,
            "likeliest": [
                {"class": index, "probability": chance, "example": classes[index].example}
                for index, chance in ranked
                if chance > 0
            ],
            "expected_steps": self._figure("expected_steps", lambda: ending.expected_steps),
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
        if any(entry["size"] != 1 for entry in self._entries):
            return False
        return len(self._outcomes()) == len(self._laws)

    def _journeys(self) -> Data:
        words = [(outcome,) for outcome in self._outcomes()]
        model = model_of(self._kernel)
        start = equally_likely(self._starts)
        origin = own_origin(model) if start is None else origin_of(model, start)
        assert origin is not None
        found = Reach(Wait.of(question_of(model, words, (), None, True), origin))
        assert found.expected_steps is not None
        ranked = sorted(found.first.items(), key=lambda pair: -pair[1])
        is_complete = start is None and START in model.alphabet
        return {
            "starts": self._starts,
            "outcomes": [{"outcome": word[0], "probability": chance} for word, chance in ranked],
            "expected_steps": found.expected_steps,
            "mean_length": found.expected_steps - 1 if is_complete else None,
        }

    def completed(self, is_patient: bool = True) -> Data:
        """`data`, with the capacities, the time scales and reversibility. Unless `is_patient`,
        capacities too are refused if they take long."""
        with _at_most(limit("work") if is_patient else _CAPACITY_WORK):
            for entry, group in zip(self._entries, self._classes, strict=False):
                entry["capacity"] = self._figure("capacity", partial(capacity, group))
            self.data["capacity"] = self._figure("capacity", partial(capacity, self._kernel))
        with _at_most(_QUICK_WORK):
            for index, entry in enumerate(self._entries):
                scales = self._figure("time_scales", partial(self._time_scales, index))
                entry["relaxation_time"] = scales[0] if scales else None
                entry["time_scales"] = scales
                entry["reversible"] = self._figure("reversible", partial(self._reversible, index))
        return self.data

    def _affordable_law(self, index: int, work_a_state: int) -> StationaryLaw:
        if not self._laws:
            raise LimitError(self._figure.refused["stationary"])
        model = model_of(self._kernel)
        num_states = chain_of(cyclic_part(model.laws, model)).automaton.num_states
        size = min(self._entries[index]["size"] or num_states, num_states)
        work = size * work_a_state + index * _WORK_FOR_A_CLASS
        require("work", work, "this figure", at_least=True)
        law = self._laws[index]
        require("work", record_of(law).num_edges * _WORK_FOR_AN_EDGE, "this figure", at_least=True)
        return law

    def _time_scales(self, index: int) -> tuple[float, ...]:
        if self._is_one_cycle(index):
            return (1.0,)
        law = self._affordable_law(index, _TIME_SCALES_WORK_A_STATE)
        try:
            return law.time_scales
        except LimitError:
            raise
        except SkelchainError as error:
            raise SkelchainError(f"{error}; a higher --limit work=N may settle it") from None

    def _reversible(self, index: int) -> bool:
        if self._entries[index]["size"] == 1:
            return True
        return self._affordable_law(index, _REVERSIBILITY_WORK_A_STATE).is_reversible

    def _is_one_cycle(self, index: int) -> bool:
        entry = self._entries[index]
        return bool(entry["size"] == entry["period"])
