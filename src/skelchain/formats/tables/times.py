"""The times of an event log: dates, clock times, durations or numbers, and grids of periods.

A column is read by shapes. The shape of a cell is its text with every digit as 0, and a million
dates have only a few. A pattern is matched once for each shape, which shows where the fields are
in all the cells that have it, and the digits there are then read as arrays.

A `Clock` reads one column, batch by batch and all in the same way. 01/02/2024 is taken with the
day first until some date shows otherwise, and is refused at the end if none has shown either.

A `Period` puts the times on a regular grid, on which a case has the state that is in force at the
end of each period.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skelchain.formats.cells import is_number, is_whole, number
from skelchain.formats.source import LineError
from skelchain.formats.tables.batches import Column, Strings
from skelchain.formats.tables.preview import Preview
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.arrays import AnyArray, Integers, Mask, Octets, Pointers, Weights

_DAY = 86_400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TO_ZEROS = bytes.maketrans(b"123456789", b"000000000")
# An int64 holds every number of this many digits.
_MOST_DIGITS = 18
# As in POSIX, a year of two digits is from this one on.
_FIRST_SHORT_YEAR = 1969

_FRACTION = r"(?:[.,](?P<fraction>0+))?"
_ZONE = r" *(?P<zone>z|utc|gmt|(?P<zone_sign>[-+])(?P<zone_hour>00)(?::?(?P<zone_minute>00))?)?"
_CLOCK = rf"[:.](?P<minute>00)(?:[:.](?P<second>00){_FRACTION})? *(?P<half>[ap]m)?{_ZONE}"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    r"(?P<a>0{1,4}|[a-z]{3,9})(?P<between>[-/.]| +)(?P<b>00?|[a-z]{3,9})"
    r",?(?:[-/.]| +)(?P<c>0000|00?)"
)
_PACKED_CLOCK = (
    rf"(?:[t ](?P<hour>00)(?::?(?P<minute>00)(?::?(?P<second>00){_FRACTION})?)?{_ZONE})?"
)
_PATTERNS = (
    rf"(?P<sign>-)?(?:(?P<days>0{{1,9}}) days?,? +\+?)?(?P<hour>0{{1,9}}){_CLOCK}",
    rf"{_DATE}(?:(?:,? +|[t:])(?P<hour>00?){_CLOCK})?",
    rf"(?P<year>0000)(-?)(?P<month>00)\2(?P<day>00){_PACKED_CLOCK}",
    rf"(?P<year>0000)-?w(?P<week>00)(?:-?(?P<weekday>0))?{_PACKED_CLOCK}",
    r"(?P<year>0000)(?:-(?P<month>00)|[- ]?q(?P<quarter>0))",
    r"(?P<month>[a-z]{3,9})[- ](?P<year>0000)",
)
_NUMBER = rf"(?P<sign>-)?(?P<whole>0{{1,{_MOST_DIGITS + 1}}})(?:\.(?P<fraction>0*))?"

# The whole part of a larger number is cut to this, and the rest goes to its fraction.
_LARGEST_WHOLE = 2.0**63 - 1024
# From here on, whole numbers are packed 1024 to a unit. That keeps the order of every uint64.
_PACKED_FROM = 2**63 - 2**54

_SECONDS_IN = {"second": 1, "minute": 60, "hour": 3600, "day": _DAY, "week": 7 * _DAY}
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_PERIOD = r"([1-9][0-9]{0,8})? *([a-z]+?)s?"
_SHORT_UNITS = {"ms": 0.001, "s": 1, "sec": 1, "min": 60, "h": 3600, "hr": 3600, "d": _DAY}
# The seconds since 1970 in the years from 1980 to 2096.
_EPOCH_SECONDS = range(315_532_800, 4_000_000_000)
# So that 0.3 is in the fourth period of 0.1, though 0.3 / 0.1 is a little under 3.
_SLACK = 1e-9
# Numbers in this range that are counted by the year are years.
_YEARS = range(1000, 3000)


class Times(NamedTuple):
    """Each time is whole + fraction, with 0 <= fraction < 1, so that nanoseconds stay apart.
    Dates are in seconds since 1970, and clock times in seconds since midnight."""

    whole: Integers
    fraction: Weights


@dataclass(frozen=True, eq=False)
class _Shape:
    """The cells at `rows`, which are the same but for their digits. `text` is in lower case."""

    text: str
    rows: Integers
    data: Octets
    starts: Pointers

    def digits(self, match: re.Match[str], name: str, default: int = 0) -> Integers:
        """The number that each cell has in a field of the pattern."""
        if match.groupdict().get(name) is None:
            return np.full(len(self.rows), default, np.int64)
        low, high = match.span(name)
        if match[name].isalpha():
            month = match[name][:3]
            return np.full(len(self.rows), _MONTHS.index(month) + 1 if month in _MONTHS else 0)
        value = np.zeros(len(self.rows), np.int64)
        for offset in range(low, high if name != "fraction" else min(high, low + _MOST_DIGITS)):
            value *= 10
            value += self.data[offset:].take(self.starts) - ord("0")
        return value

    def fraction(self, match: re.Match[str]) -> Weights:
        length = min(len(match.groupdict().get("fraction") or ""), _MOST_DIGITS)
        return np.divide(self.digits(match, "fraction"), 10.0**length)


def _shapes_of(cells: Strings) -> list[_Shape]:
    data = cells.joined(b"\0")
    zeroed = np.frombuffer(data.tobytes().translate(_TO_ZEROS), np.uint8)
    ends = np.cumsum(cells.lengths + 1) - 1
    outlines = Strings(zeroed, ends - cells.lengths, ends)
    codes = outlines.labels().codes
    order = np.argsort(codes, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    return [_Shape(outlines[rows[0]].lower(), rows, data, outlines.starts[rows]) for rows in groups]


@dataclass(frozen=True, eq=False)
class _Moments:
    """The times of one shape. `kind` is "date" or "clock", and `is_valid` marks those that exist.

    `is_day_first` says that the shape is used with the day first only, as 31.01.2024 is.
    """

    times: Times
    is_valid: Mask
    kind: str
    has_zone: bool
    is_day_first: bool


def _match(outline: str) -> re.Match[str] | None:
    return next(filter(None, (re.fullmatch(p, outline, re.ASCII) for p in _PATTERNS)), None)


def _read_moments(shape: _Shape, order: str) -> _Moments | None:
    """`order` matters only for a date that is all digits and does not begin with the year."""
    match = _match(shape.text)
    if match is None:
        return None
    fields = match.groupdict()
    hour = shape.digits(match, "hour")
    if fields.get("half"):
        hour = np.where(hour <= 12, hour % 12 + 12 * (fields["half"] == "pm"), hour)
    minute = shape.digits(match, "minute")
    second = shape.digits(match, "second")
    is_valid = (minute < 60) & (second <= 60)
    zone = 60 * (60 * shape.digits(match, "zone_hour") + shape.digits(match, "zone_minute"))
    seconds = 60 * (60 * hour + minute) + second
    seconds += zone if fields.get("zone_sign") == "-" else -zone
    is_date = "sign" not in fields
    if is_date:
        days, exists = _days(shape, match, order)
        is_valid &= exists & (hour <= 24)
        times = Times(seconds + _DAY * days, shape.fraction(match))
    elif fields["days"]:  # as Python writes it, "-1 day, 23:00:00" is an hour before zero
        days = shape.digits(match, "days") * (-1 if fields["sign"] else 1)
        times = Times(seconds + _DAY * days, shape.fraction(match))
    else:
        times = _signed(Times(seconds, shape.fraction(match)), bool(fields["sign"]))
    kind = "date" if is_date else "clock"
    return _Moments(times, is_valid, kind, bool(fields.get("zone")), fields.get("between") == ".")


def _days(shape: _Shape, match: re.Match[str], order: str) -> tuple[Integers, Mask]:
    """The days since 1970, and whether each date exists."""
    fields = match.groupdict()
    if "a" not in fields:
        names = ["year", "month", "day"]
    elif match["a"].isdigit() and len(match["a"]) > 2:
        names = ["a", "b", "c"]
    elif match["a"].isalpha() or (match["b"].isdigit() and order == "mdy"):
        names = ["c", "a", "b"]
    else:
        names = ["c", "b", "a"]
    year, month, day = (shape.digits(match, name, default=1) for name in names)
    if len(match[names[0]]) <= 2:
        year = (year - _FIRST_SHORT_YEAR) % 100 + _FIRST_SHORT_YEAR
    if fields.get("quarter"):
        month = 3 * shape.digits(match, "quarter") - 2
    months = 12 * (year - 1970) + month - 1
    # Converting is slow, so it is done once for each month in the range.
    calendar = np.arange(months.min(), months.max() + 2).astype("datetime64[M]")
    first_days = calendar.astype("datetime64[D]").astype(np.int64)
    days = first_days[months - months.min()] + day - 1
    exists = (month >= 1) & (month <= 12) & (day >= 1)
    exists &= days < first_days[months - months.min() + 1]
    if fields.get("week"):  # week 1 is the one with 4 January
        week = shape.digits(match, "week")
        days = _monday_before(days + 3) + 7 * (week - 1) + shape.digits(match, "weekday", 1) - 1
    return days, exists


def _monday_before(days: Integers) -> Integers:
    """The Monday of the week of each day since 1 January 1970, which was a Thursday."""
    return np.asarray(days - (days + 3) % 7)


def _read_numbers(shape: _Shape) -> Times | None:
    """The exact values of a shape such as -12.5, if an int64 holds them."""
    match = re.fullmatch(_NUMBER, shape.text)
    if match is None:
        return None
    whole = shape.digits(match, "whole")
    if ((whole < 0) | (whole >= _PACKED_FROM)).any():  # one that overflowed is negative
        return None
    return _signed(Times(whole, shape.fraction(match)), bool(match["sign"]))


def _signed(times: Times, is_negative: bool) -> Times:
    if not is_negative:
        return times
    is_between = times.fraction > 0
    return Times(-times.whole - is_between, np.where(is_between, 1 - times.fraction, 0))


def is_date(cell: str) -> bool:
    """Whether the cell is a date or a clock time."""
    outline = cell.encode(errors="replace").translate(_TO_ZEROS).decode().lower()
    if "0" not in outline or is_number(cell) or not _match(outline):
        return False
    (shape,) = _shapes_of(Strings.of([cell]))
    readings = (_read_moments(shape, order) for order in ("dmy", "mdy"))
    return any(moments and moments.is_valid[0] for moments in readings)


class MonthFirst(Exception):
    """Dates were read with the day first, until one showed that the month is."""


@dataclass
class Clock:
    """`kind` is "number", "date" or "clock", once that is known. `orders` are the ways to read
    01/02/2024 that all dates so far allow, and the first of them is used."""

    kind: str | None
    orders: list[str]
    mark: str | None
    # The first time, and whether it has a zone.
    first: tuple[str, bool] | None = None
    doubts: list[LineError] = field(default_factory=list)

    @classmethod
    def of(cls, table: Preview, column: int, dates: str | None) -> "Clock":
        given = [text for text in table.values(column) if text and text not in table.names]
        kind = "number" if all(map(is_number, set(given) - table.options.markers())) else None
        return cls(kind, [dates] if dates else ["dmy", "mdy"], table.mark(given))

    def read(self, column: Column, lines: Integers) -> Times:
        if not isinstance(column, Strings):
            return self._typed(column)
        times = Times(np.zeros(len(column), np.int64), np.zeros(len(column)))
        read_shape = self._numbers if self.kind == "number" else self._moments
        for shape in _shapes_of(column):
            found = read_shape(shape, column.take(shape.rows), lines[shape.rows])
            times.whole[shape.rows] = found.whole
            times.fraction[shape.rows] = found.fraction
        return times

    def finish(self) -> None:
        """Refuse dates that could still be read in two ways."""
        if len(self.orders) > 1 and self.doubts:
            raise self.doubts[0]

    def _typed(self, values: AnyArray) -> Times:
        self.kind = {"M": "date", "m": "clock"}.get(values.dtype.kind, "number")
        if self.kind != "number":
            seconds = values.astype(f"{values.dtype.kind}8[s]")
            return Times(seconds.astype(np.int64), (values - seconds) / np.timedelta64(1, "s"))
        if np.can_cast(values.dtype, np.int64):
            return Times(values.astype(np.int64), np.zeros(len(values)))
        if values.dtype.kind == "u":
            fits = int(values.max()) < _PACKED_FROM
            return self._typed(values.astype(np.int64)) if fits else _packed(values.tolist())
        return _whole_and_fraction(values.astype(float))

    def _numbers(self, shape: _Shape, cells: Strings, lines: Integers) -> Times:
        exact = _read_numbers(shape) if self.mark == "." or "." not in shape.text else None
        if exact is not None:
            return exact
        if not is_number(cells[0].strip()):
            raise _unreadable(cells, lines, 0)
        labels = cells.labels()
        first_lines = lines[np.unique(labels.codes, return_index=True)[1]].tolist()
        pairs = zip(first_lines, labels.texts, strict=True)
        times = _packed(
            [int(t) if is_whole(t) and len(t) < 30 else number(at, t, self.mark) for at, t in pairs]
        )
        return Times(times.whole[labels.codes], times.fraction[labels.codes])

    def _moments(self, shape: _Shape, cells: Strings, lines: Integers) -> Times:
        first = _read_moments(shape, self.orders[0])
        self.kind = self.kind or (first.kind if first else None)
        if first is None or first.kind != self.kind:
            raise _unreadable(cells, lines, 0)
        self._check_zone(first, cells[0], int(lines[0]))
        may_differ = len(self.orders) > 1 and not shape.text.startswith("0000")
        second = (_read_moments(shape, self.orders[1]) if may_differ else None) or first
        if not first.is_valid.all():
            if second.is_valid.all():
                raise MonthFirst
            faults = (int(moments.is_valid.argmin()) for moments in (first, second))
            raise _unreadable(cells, lines, max(faults))
        if not second.is_valid.all():
            self.orders = self.orders[:1]
        elif not first.is_day_first and not self.doubts:
            for row in np.flatnonzero(first.times.whole != second.times.whole)[:1]:
                message = f"the date {cells[row]!r} may have the day or the month first"
                advice = "give --dates dmy or --dates mdy"
                self.doubts.append(LineError(int(lines[row]), f"{message}; {advice}"))
        return first.times

    def _check_zone(self, moments: _Moments, text: str, line: int) -> None:
        self.first = self.first or (text, moments.has_zone)
        if moments.has_zone != self.first[1]:
            raise LineError(
                line,
                f"only one of {self.first[0]!r} and {text!r} has a time zone; "
                "give one to all or none",
            )


def _whole_and_fraction(values: Weights) -> Times:
    whole = np.clip(np.floor(values), -_LARGEST_WHOLE, _LARGEST_WHOLE)
    return Times(whole.astype(np.int64), values - whole)


def _packed(values: list[float]) -> Times:
    """Times in the order of `values`, and equal to those that are below `_PACKED_FROM`."""
    whole = []
    fraction = []
    for value in values:
        start, unit = (_PACKED_FROM, 1024) if value >= _PACKED_FROM else (0, 1)
        units = min(max(int((value - start) // unit), -_PACKED_FROM), 2**63 - 1 - start)
        whole.append(start + units)
        fraction.append((value - start - units * unit) / unit)
    return Times(np.array(whole, np.int64), np.array(fraction, float))


def _unreadable(cells: Strings, lines: Integers, row: int) -> LineError:
    return LineError(
        int(lines[row]),
        f"cannot read the time {cells[row]!r:.60} in the same way as the others; "
        "write it as 2024-01-31 14:30",
    )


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
        match = re.fullmatch(_PERIOD, text.strip().lower())
        if not match or match[2] not in _SECONDS_IN | _MONTHS_IN:
            raise SkelchainError(
                f"every must be one of {', '.join(_SECONDS_IN | _MONTHS_IN)}, several such as "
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
        if not self.unit or (kind == "clock" and self.unit in _MONTHS_IN):
            raise SkelchainError(
                f"the times are {kind}s, so the period needs a unit; give --every day"
            )
        periods: Integers
        if self.unit in _MONTHS_IN:
            months = times.whole.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
            periods = (months + 12 * 1970) // _MONTHS_IN[self.unit]
        elif self.unit == "week" and kind == "date":
            periods = _monday_before(times.whole // _DAY) // 7
        else:
            periods = times.whole // _SECONDS_IN[self.unit]
        return periods // int(self.count)

    def _of_numbers(self, times: Times) -> Integers:
        are_years = int(times.whole.min()) in _YEARS and int(times.whole.max()) in _YEARS
        if self.unit and not (self.unit == "year" and are_years):
            raise SkelchainError(
                f"the times are numbers, such as {times.whole[0]}, so the period must be a number "
                "of their units; give --every 1 or the like"
            )
        if times.whole.max() >= _PACKED_FROM:
            raise SkelchainError("the times are too large for --every; subtract the first from all")
        if float(self.count).is_integer() and self.count < 2**63:
            return times.whole // int(self.count)
        periods = np.floor((times.whole + times.fraction) / self.count + _SLACK)
        if np.abs(periods).max() >= 2**53:
            raise SkelchainError(f"periods of {self} are too short for these times")
        return np.asarray(periods, np.int64)


@dataclass(frozen=True)
class Gap:
    """The longest silence within a bout. Its `length` is in seconds if it `has_unit`."""

    length: float
    has_unit: bool

    @classmethod
    def of(cls, text: str) -> "Gap":
        """
        >>> Gap.of("30min").length, Gap.of("1.5 hours").length, Gap.of("0.2")
        (1800.0, 5400.0, Gap(length=0.2, has_unit=False))
        """
        units = {"": 1} | _SHORT_UNITS | _SECONDS_IN
        match = re.fullmatch(r"([0-9]*\.?[0-9]+(?:e[-+]?[0-9]+)?) *([a-z]*)", text.strip().lower())
        seconds = match and units.get(match[2], units.get(match[2].removesuffix("s")))
        if not match or not seconds:
            raise SkelchainError(
                "gap must be a number of seconds, or a duration such as 200ms, 30min, 2h or 7d, "
                f"not {text!r:.40}"
            )
        return cls(float(match[1]) * seconds, bool(match[2]))

    def longest_silence(self, ticks: int | None) -> float:
        """In the units of times that have so many `ticks` in a second, if that is known."""
        if ticks is None and self.has_unit:
            raise SkelchainError(
                "the times are numbers of no known unit, so give --gap a plain number of those"
            )
        return self.length * (ticks or 1) + _SLACK / 2


def ticks_of_epoch(times: Integers) -> int | None:
    """How many units make a second, if these could be times since 1970."""
    span = int(times.min()), int(times.max())
    scales = (1, 10**3, 10**6, 10**9)
    return next((n for n in scales if all(time // n in _EPOCH_SECONDS for time in span)), None)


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
