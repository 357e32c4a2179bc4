"""Tabular results as named columns, which pandas, Polars and Arrow all take as they are."""

from collections.abc import Iterable, Mapping, Sequence
from functools import singledispatch
from numbers import Real
from typing import Any

import numpy as np

from skelchain.estimators.comparison_result import Comparison, Difference, MissingWord
from skelchain.estimators.evidence import Evidence, Zero
from skelchain.estimators.intervals import Interval, numbers_in
from skelchain.estimators.likelihood import LogLikelihood, SequenceScore
from skelchain.estimators.sweep import SweepRow
from skelchain.kernels.model import Kernel
from skelchain.long_run.forecast import Forecast
from skelchain.long_run.reach import Reach
from skelchain.long_run.stationary import StationaryLaw
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import digits
from skelchain.runtime.objects import record_of
from skelchain.views.laws import laws_answer, step_records
from skelchain.views.zeros import zero_row

Record = Mapping[str, Any]


def to_columns(result: object) -> dict[str, list[Any]]:
    """A tabular result as columns, for ``pandas.DataFrame(...)`` or ``polars.DataFrame(...)``.

    Each column has one type. A word is text: its symbols, with spaces between them unless each is
    one character. So is a column that mixes numbers with text, or holds an integer past 64 bits.

    Parameters
    ----------
    result : object
        A kernel (for its steps, with a fit's counts and 95% bounds), a `LogLikelihood` (for its
        sequences), a stationary law or all of them, a `Forecast`, a `Reach` (for its attribution),
        an `Evidence` (for its zeros), the rows of `sweep`, any other list of named rows, or a
        mapping from symbols to numbers. A `Comparison` gives a row for each step and group.

    Returns
    -------
    dict of str to list
        The columns by name.

    Examples
    --------
    >>> import skelchain as sc
    >>> to_columns(sc.forecast(sc.Table([[0, 1], [1, 0]], "ab"), 1, "a"))
    {'step': [1, 1], 'symbol': ['a', 'b'], 'probability': [0.0, 1.0]}
    """
    columns: dict[str, list[Any]] = {}
    for record in rows_of(result):
        for name, value in record.items():
            columns.setdefault(name, []).append(value)
    return {name: _of_one_type(values) for name, values in columns.items()}


def _of_one_type(values: list[Any]) -> list[Any]:
    types = set(map(type, values)) - {type(None)}
    if types == {tuple}:
        is_characters = all(len(str(symbol)) == 1 for word in values for symbol in word or ())
        joint = "" if is_characters else " "
        return [None if word is None else joint.join(map(str, word)) for word in values]
    if types == {int, float}:
        return [None if value is None else float(value) for value in values]
    if int in types and (str in types or any(abs(value or 0) >= 2**63 for value in values)):
        return [digits(value) if isinstance(value, int) else value for value in values]
    return values


@singledispatch
def rows_of(result: object) -> Iterable[Record]:
    """The rows of a result, each by the names of the columns. A new result registers the function
    that makes the rows of its table."""
    raise SkelchainError(
        f"{type(result).__name__} is not a tabular result; give a kernel, a stationary law, a "
        "forecast, or rows such as those of sweep"
    )


@rows_of.register(Sequence)
def _(rows: Sequence[Any]) -> Iterable[Record]:
    require("items", len(rows), "listing these rows")
    if hasattr(rows, "_asdict"):
        return [rows._asdict()]
    if isinstance(rows, str):
        return rows_of.dispatch(object)(rows)
    return (record for row in rows for record in rows_of(row))


@rows_of.register(Mapping)
def _(values: Mapping[Any, float]) -> Iterable[Record]:
    for key, value in values.items():
        yield {"word" if isinstance(key, tuple) else "symbol": key, "value": value}


@rows_of.register
def _(row: SweepRow) -> Iterable[Record]:
    test = {name: getattr(row, name) for name in ("lr_statistic", "degrees_of_freedom", "p_value")}
    return [row._asdict() | test]


@rows_of.register
def _(kernel: Kernel) -> Iterable[Record]:
    return step_records(laws_answer(kernel, None))


@rows_of.register
def _(found: LogLikelihood) -> Iterable[Record]:
    return rows_of(found.by_sequence)


@rows_of.register
def _(score: SequenceScore) -> Iterable[Record]:
    return [score._asdict() | {"forbidden_steps": len(score.forbidden_steps)}]


@rows_of.register
def _(zero: Zero) -> Iterable[Record]:
    return [zero_row(zero)]


@rows_of.register
def _(found: Comparison) -> Iterable[Record]:
    return rows_of(found.differences)


@rows_of.register
def _(step: Difference) -> Iterable[Record]:
    for group, chance in step.probabilities.items():
        own = {"group": str(group), "probability": chance, "visits": step.visits.get(group)}
        own |= {"p_value": step.p_value, "rest": step.rest}
        yield {"context": step.context, "symbol": step.symbol, **own}


@rows_of.register
def _(word: MissingWord) -> Iterable[Record]:
    count = sum(word.counts.values())
    own = {"missing_from": str(word.missing_from), "count": count, "expected": word.expected}
    return [{"word": word.word, **own, "p_value": word.p_value}]


@rows_of.register
def _(law: StationaryLaw) -> Iterable[Record]:
    for symbol, frequency in law.symbols.items():
        yield {"class": record_of(law).position, "symbol": symbol, "frequency": frequency}


@rows_of.register
def _(found: Forecast) -> Iterable[Record]:
    outlook = record_of(found)
    require("items", outlook.table.size, "listing every symbol at every step")
    symbols = outlook.origin.model.alphabet.symbols
    for (index, code), chance in np.ndenumerate(outlook.table):
        yield {"step": found.steps[index], "symbol": symbols[code], "probability": float(chance)}


@rows_of.register
def _(found: Reach) -> Iterable[Record]:
    return rows_of(found.attribution())


@rows_of.register
def _(found: Evidence) -> Iterable[Record]:
    return rows_of(found.zeros)


@rows_of.register
def _(found: Interval) -> Iterable[Record]:
    estimates, lows, highs = (numbers_in(side, Real) for side in found[:3])
    for path, estimate in estimates.items():
        name = " ".join(" ".join(map(str, k)) if isinstance(k, tuple) else str(k) for k in path)
        yield {"figure": name, "estimate": estimate, "low": lows[path], "high": highs[path]}
