"""Putting dated events on a regular grid: the state in force at the end of each period."""

import re
from dataclasses import dataclass

import numpy as np

from skelchain.formats.cells import is_number, number
from skelchain.formats.sequences.times import DAY, Times, monday_before
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.arrays import Integers, Mask

_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": DAY, "week": 7 * DAY}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_LENGTH = re.compile(r"([1-9][0-9]{0,8})? *([a-z]+?)s?")
# So that 0.3 is in the fourth period of 0.1, though 0.3 / 0.1 is a little under 3.
_SLACK = 1e-9
# Numbers in this range that are counted by the year are years.
_YEARS = range(1000, 3000)


@dataclass(frozen=True)
class Period:
    """`count` times a `unit`, such as a month. The unit of times that are numbers is ""."""

    count: float
    unit: str

    @classmethod
    def of(cls, text: str) -> "Period":
        """
        >>> Period.of("6 months"), Period.of("0.5")
        (Period(count=6, unit='month'), Period(count=0.5, unit=''))
        """
        if is_number(text) and number(0, text) > 0:
            return cls(number(0, text), "")
        match = _LENGTH.fullmatch(text.strip().lower())
        if not match or match[2] not in _SECONDS | _MONTHS:
            raise SkelchainError(
                f"every must be one of {', '.join(_SECONDS | _MONTHS)}, several such as "
                f"'6 months', or a positive number, not {text!r:.40}"
            )
        return cls(int(match[1] or 1), match[2])

    def __str__(self) -> str:
        return self.unit if self.count == 1 and self.unit else f"{self.count:g} {self._plural}"

    @property
    def _plural(self) -> str:
        return f"{self.unit or 'time unit'}{'' if self.count == 1 else 's'}"

    def numbers(self, times: Times, kind: str | None) -> Integers:
        """The number of the period that each time is in. Periods follow the calendar."""
        if kind == "number":
            return self._of_numbers(times)
        if not self.unit or (kind == "clock" and self.unit in _MONTHS):
            raise SkelchainError(f"the times are {kind}s, so give --every a unit such as day")
        periods: Integers
        if self.unit in _MONTHS:
            months = times.whole.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
            periods = (months + 12 * 1970) // _MONTHS[self.unit]
        elif self.unit == "week" and kind == "date":
            periods = monday_before(times.whole // DAY) // 7
        else:
            periods = times.whole // _SECONDS[self.unit]
        return periods // int(self.count)

    def _of_numbers(self, times: Times) -> Integers:
        are_years = int(times.whole.min()) in _YEARS and int(times.whole.max()) in _YEARS
        if self.unit and not (self.unit == "year" and are_years):
            raise SkelchainError(
                f"the times are numbers, such as {times.whole[0]}, so give --every a number of "
                "their units"
            )
        if float(self.count).is_integer() and self.count < 2**63:
            return times.whole // int(self.count)
        periods = np.floor((times.whole + times.fraction) / self.count + _SLACK)
        if np.abs(periods).max() >= 2**53:
            raise SkelchainError(f"periods of {self} are too short for these times")
        return np.asarray(periods, np.int64)


def periods_in_force(periods: Integers, is_last: Mask, until: int | None) -> Integers:
    """For how many periods each event is the latest of its case, at the period's end.

    The events are sorted by case and time, and `is_last` marks the last of each case. That one
    holds for its own period, or up to the period `until`. Nothing holds after `until`.

    >>> periods_in_force(np.array([3, 3, 6, 4]), np.array([False, False, True, True]), None)
    array([0, 3, 1, 1])
    """
    ends = np.where(is_last, periods + 1 if until is None else until + 1, np.roll(periods, -1))
    if until is not None:
        ends = np.minimum(ends, until + 1)
    return np.asarray(np.maximum(ends - periods, 0))
