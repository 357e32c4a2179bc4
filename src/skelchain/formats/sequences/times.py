"""The times of an event log: dates, clock times, durations or numbers.

A column is read by shapes. The shape of a cell is its text with every digit as 0. A pattern is
matched once for each shape, which shows where the fields are in all the cells that have it.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skelchain.formats.cells import is_number
from skelchain.formats.tables.strings import Strings
from skelchain.trees.arrays import Integers, Mask, Octets, Pointers, Weights

DAY = 86_400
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
_PATTERNS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"(?P<sign>-)?(?:(?P<days>0{{1,9}}) days?,? +\+?)?(?P<hour>0{{1,9}}){_CLOCK}",
        rf"{_DATE}(?:(?:,? +|[t:])(?P<hour>00?){_CLOCK})?",
        rf"(?P<year>0000)(-?)(?P<month>00)\2(?P<day>00){_PACKED_CLOCK}",
        rf"(?P<year>0000)-?w(?P<week>00)(?:-?(?P<weekday>0))?{_PACKED_CLOCK}",
        r"(?P<year>0000)(?:-(?P<month>00)|[- ]?q(?P<quarter>0))",
        r"(?P<month>[a-z]{3,9})[- ](?P<year>0000)",
    )
]
_NUMBER = re.compile(rf"(?P<sign>-)?(?P<whole>0{{1,{_MOST_DIGITS + 1}}})(?:\.(?P<fraction>0*))?")


class Times(NamedTuple):
    """Each time is whole + fraction, with 0 <= fraction < 1, so that nanoseconds stay apart.
    Dates are in seconds since 1970, and clock times in seconds since midnight."""

    whole: Integers
    fraction: Weights


@dataclass(frozen=True, eq=False)
class Shape:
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


def shapes_of(cells: Strings) -> list[Shape]:
    data = cells.joined(b"\0")
    zeroed = np.frombuffer(data.tobytes().translate(_TO_ZEROS), np.uint8)
    ends = np.cumsum(cells.lengths + 1) - 1
    outlines = Strings(zeroed, ends - cells.lengths, ends)
    codes = outlines.labels().codes
    order = np.argsort(codes, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    return [Shape(outlines[rows[0]].lower(), rows, data, outlines.starts[rows]) for rows in groups]


@dataclass(frozen=True, eq=False)
class Moments:
    """The times of one shape. `kind` is "date" or "clock", and `is_valid` marks those that exist.

    `is_day_first` says that the shape is used with the day first only, as 31.01.2024 is.
    """

    times: Times
    is_valid: Mask
    kind: str
    has_zone: bool
    is_day_first: bool


def read_moments(shape: Shape, order: str) -> Moments | None:
    """`order` matters only for a date that is all digits and does not begin with the year."""
    match = next(filter(None, (pattern.fullmatch(shape.text) for pattern in _PATTERNS)), None)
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
        times = Times(seconds + DAY * days, shape.fraction(match))
    elif fields["days"]:  # as Python writes it, "-1 day, 23:00:00" is an hour before zero
        days = shape.digits(match, "days") * (-1 if fields["sign"] else 1)
        times = Times(seconds + DAY * days, shape.fraction(match))
    else:
        times = _signed(Times(seconds, shape.fraction(match)), bool(fields["sign"]))
    kind = "date" if is_date else "clock"
    return Moments(times, is_valid, kind, bool(fields.get("zone")), fields.get("between") == ".")


def _days(shape: Shape, match: re.Match[str], order: str) -> tuple[Integers, Mask]:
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
        days = monday_before(days + 3) + 7 * (week - 1) + shape.digits(match, "weekday", 1) - 1
    return days, exists


def monday_before(days: Integers) -> Integers:
    """The Monday of the week of each day since 1 January 1970, which was a Thursday."""
    return np.asarray(days - (days + 3) % 7)


def read_numbers(shape: Shape) -> Times | None:
    """The exact values of a shape such as -12.5, if an int64 holds them."""
    match = _NUMBER.fullmatch(shape.text)
    if match is None:
        return None
    whole = shape.digits(match, "whole")
    if (whole < 0).any():  # it overflowed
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
    if not any(pattern.fullmatch(outline) for pattern in _PATTERNS) or is_number(cell):
        return False
    (shape,) = shapes_of(Strings.of([cell]))
    readings = (read_moments(shape, order) for order in ("dmy", "mdy"))
    return any(moments and moments.is_valid[0] for moments in readings)
