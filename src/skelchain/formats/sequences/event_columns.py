"""Which columns of an event log are the case, the activity and the time."""

import re
from dataclasses import dataclass

from skelchain.formats.cells import is_fractional, is_number
from skelchain.formats.registry import Claim, Strength
from skelchain.formats.sequences.steps import has_arrows
from skelchain.formats.sequences.times import is_date
from skelchain.formats.tables.names import ACTIVITIES, CASES, TIMES, is_usual
from skelchain.formats.tables.preview import Preview, cell
from skelchain.runtime.errors import SkelchainError, warn

_MOST_COLUMNS = 1000
_DATES_TRIED = 20
# Seconds or milliseconds since 1970.
_EPOCH = re.compile(r"1[0-9]{9}(?:[0-9]{3})?")
_MAY_ORDER = re.compile(
    r"year|quarter|month|week|day|hour|minute|second|time|date|order|seq|step|index|rank|pos"
    r"|begin|start|onset",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class EventColumns:
    """A log has at most one column of `cases`, one of `activities`, and as its `times` none, one,
    or a date and a clock time. While they are being looked for, there may be more of each."""

    cases: list[int]
    activities: list[int]
    times: list[int]


def claim(table: Preview) -> Claim | None:
    if not 1 < table.width <= _MOST_COLUMNS or len(table.sample) < 2 or table.options.counts_rows:
        return None
    found = _candidates(table.body(True))
    is_named = has_header(table) and found.activities and (found.cases or found.times)
    rows = table.sample[1][1], table.sample[-1][1]
    is_stamped = all(any(is_date(text) or _EPOCH.fullmatch(text) for text in row) for row in rows)
    if is_named or (is_stamped and not has_arrows(table.below)):
        return Claim("events", Strength.NAMES, "an event log")
    if _are_cases_and_events(table):
        return Claim("events", Strength.POSSIBLE, "a case and an event", "--columns 1,2")
    return None


def has_header(table: Preview) -> bool:
    """Logs that were joined have it more than once."""
    top = table.top
    if len(set(top)) < len(top) or any(map(is_date, top)):
        return False
    if table.top_is_unique:
        return True
    events = (cells for _, cells in table.sample if cells != top)
    return all(map(is_usual, top[:2])) and all(map(set(top).isdisjoint, events))


def _are_cases_and_events(table: Preview) -> bool:
    """Two columns without a header that share no value."""
    are_pairs = len(table.sample) > 3 and all(len(cells) == 2 for _, cells in table.sample)
    if not are_pairs or table.options.header is not None:
        return False
    events = table.values(1)
    are_weights = all(is_number(text) or text in table.options.markers() for text in events[1:])
    return set(events).isdisjoint(table.values(0)) and not are_weights


def _candidates(table: Preview) -> EventColumns:
    cases, activities, times = (
        next(filter(None, map(table.named, tiers)), []) for tiers in (CASES, ACTIVITIES, TIMES)
    )
    if cases == table.named({"id"}):  # which may number the events
        cases = [i for i in cases if len(set(table.values(i))) < len(table.sample)]
    if len(activities) > 1:
        activities = [i for i in activities if not all(map(is_number, table.values(i)))]
    if not times:
        first_rows = [cells for _, cells in table.sample[:_DATES_TRIED]]
        times = [i for i in range(table.width) if all(is_date(cell(r, i)) for r in first_rows)]
    others = [i for i, name in enumerate(table.names) if name and i not in cases + times]
    if not activities and len(others) == 1:
        values = table.values(others[0])
        are_symbols = not any(map(is_fractional, values)) and not has_arrows(values)
        if are_symbols and (times or len(set(values)) < len(values)):
            activities = others
    return EventColumns(cases, activities, times)


def event_columns(table: Preview) -> EventColumns:
    """The columns that the user names, or else those that their names show."""
    if given := table.options.columns:
        if len(given) not in (2, 3, 4):
            raise SkelchainError("give --columns as case,activity or case,activity,time")
        cases = [table.column(given[0])] if given[0] else []
        return EventColumns(cases, [table.column(given[1])], list(map(table.column, given[2:])))
    found = _candidates(table)
    date_and_time = table.named({"date"}) + table.named({"time"})
    if len(found.times) == 2 and sorted(date_and_time) == found.times:
        found = EventColumns(found.cases, found.activities, date_and_time)
    is_one_case = not found.cases and len(list(filter(None, table.names))) == len(found.times) + 1
    has_time = len(found.times) <= 1 or found.times == date_and_time
    if not ((len(found.cases) == 1 or is_one_case) and len(found.activities) == 1 and has_time):
        raise SkelchainError(
            "this looks like an event log, but its columns are not clear; name them with "
            f"--columns case,activity,time; {table.choices()}"
        )
    _warn_unsorted(table, found)
    return found


def _warn_unsorted(table: Preview, used: EventColumns) -> None:
    """Events that tie keep the order of the file, which another column may contradict."""
    for i, name in enumerate(table.names):
        if i in used.cases + used.activities + used.times or not _MAY_ORDER.match(name):
            continue
        latest: dict[tuple[str, ...], float] = {}
        for line, cells in table.sample:
            if not re.fullmatch(r"[0-9]+(?:\.[0-9]+)?", cell(cells, i)):
                continue
            tie = tuple(cell(cells, j) for j in used.cases + used.times)
            value = float(cells[i])
            if value < latest.get(tie, value):
                warn(
                    f"{table.label(i)} goes back on line {line}, but the order of the file was "
                    "kept there; sort the file, or name the time with --columns case,activity,time"
                )
                return
            latest[tie] = value
