"""The answers of `reach` and `forecast` as plain data, in the manner of `summary`."""

from collections.abc import Sequence
from typing import NamedTuple

from skelchain.kernels.model import Kernel
from skelchain.long_run.continuations import continuations
from skelchain.long_run.forecast import forecast
from skelchain.long_run.reach import Reach, StartRow
from skelchain.long_run.start import Origin, StartLike
from skelchain.long_run.waiting import Question
from skelchain.runtime.objects import record_of
from skelchain.structure.classification import classify
from skelchain.views.document import Refusals
from skelchain.views.ending_summary import absorbing_symbol
from skelchain.views.long_run_summary import padded
from skelchain.views.summary import Data

# From an absorbing start there is nothing to wait for, so up to this many others are given unasked.
_FEW_STARTS = 1000


class Extras(NamedTuple):
    """The figures of a wait that are given only on request. `value` is that of all conversions."""

    visits: bool
    removal: bool
    value: float | None
    distribution: int | None
    every_start: bool


def _start(kernel: Kernel, origin: Origin) -> Data:
    if origin.law is not None:
        position = origin.law.position
        symbol = absorbing_symbol(kernel, classify(kernel).recurrent_classes[position])
        return {"starts": [], "start_class": position, "start_absorbing": symbol}
    assert origin.words is not None
    starts = list(origin.model.alphabet.decode_all(origin.words))
    return {"starts": starts, "start_class": None, "start_absorbing": None}


def _asked(kernel: Kernel, question: Question) -> Data:
    alphabet = question.model.alphabet
    return {
        "alphabet": kernel.alphabet,
        "words": list(alphabet.decode_all(question.wanted)),
        "avoid": list(alphabet.decode_all(question.avoided)),
        "within": question.within,
        "count_start": question.count_start,
    }


def wait(kernel: Kernel, found: Reach, extras: Extras) -> Data:
    record = record_of(found)
    figure = Refusals()

    def first() -> list[Data]:
        return [{"word": word, "probability": chance} for word, chance in found.first.items()]

    def attribution() -> list[Data]:
        return [row._asdict() for row in found.attribution(value=extras.value)]

    data = _asked(kernel, record.solution.question) | _start(kernel, record.origin)
    data["probability"] = found.probability
    data["expected_steps"] = figure("expected_steps", lambda: found.expected_steps)
    data["variance"] = figure("variance", lambda: found.variance)
    data["first"] = figure("first", first)
    if extras.visits:
        data["visits"] = figure("visits", lambda: found.visits)
    if extras.removal:
        data["removal"] = figure("removal", lambda: found.removal)
        data["attribution"] = None if data["removal"] is None else attribution()
    last = extras.distribution
    if last is not None:
        data["distribution"] = figure("distribution", lambda: found.distribution(last).tolist())
    is_idle = data["start_absorbing"] is not None
    if extras.every_start or (is_idle and classify(kernel).num_states <= _FEW_STARTS):
        data["every_start"] = figure("every_start", lambda: _listed(found.every_start))
    return {**data, "refused": figure.refused}


def every_start(kernel: Kernel, question: Question, rows: Sequence[StartRow]) -> Data:
    """The answer where no one start is meant."""
    return {**_asked(kernel, question), "every_start": _listed(rows), "refused": {}}


def _listed(rows: Sequence[StartRow]) -> list[Data]:
    return [row._asdict() for row in rows]


def outlook(kernel: Kernel, steps: int | Sequence[int], start: StartLike, likeliest: int) -> Data:
    """The law at each of `steps`, and the `likeliest` words that lead up to the last of them."""
    found = forecast(kernel, steps, start)
    figure = Refusals()

    def words() -> list[Data]:
        best = continuations(kernel, max(found.steps, default=0), start, count=likeliest)
        return [continuation._asdict() for continuation in best]

    data = {"alphabet": kernel.alphabet, **_start(kernel, record_of(found).origin)}
    data["laws"] = [padded(kernel, law) for law in found]
    data["steps"] = list(found.steps)
    if likeliest:
        data["likeliest"] = figure("likeliest", words)
    return {**data, "refused": figure.refused}
