"""An event log: a row for each event, with its case, its activity and its time.

The three columns are found by their names, unless the user gives them. The events of a case are
then put in order of time, and ties keep the order of the file. That needs the whole log, so it is
read at once. What stays in memory is the name of each case while it is read, and a code of one to
four bytes for each event.

A gap cuts a case into bouts, or visits, wherever nothing happens for longer than that. Where events
have ends, the silence is counted from the latest end so far, as one event may outlast the next.

The sort holds only a bounded number of events. They are gathered in runs, and each full run is
sorted by case and written to a temporary file. Then the cases are cut into ranges with about a
run's worth of events each, and each range is collected from all the runs and sorted by itself.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import IO

import numpy as np
from numpy.typing import NDArray

from skelchain.counting.corpus import BLOCK_SYMBOLS, Block, Corpus
from skelchain.formats.cells import is_fractional, is_number
from skelchain.formats.file import Reading
from skelchain.formats.registry import Claim, Strength
from skelchain.formats.sequences.blocks import Sequences, constant, token_block
from skelchain.formats.sequences.parts import BREAK
from skelchain.formats.sequences.paths import has_arrows
from skelchain.formats.source import LineError
from skelchain.formats.tables.advice import as_log, give, naming
from skelchain.formats.tables.batches import Batch, LabelColumn, Strings, Vocabulary, is_empty
from skelchain.formats.tables.headings import (
    ACTIVITIES,
    CASES,
    EDGES,
    TIMES,
    VISITORS,
    is_id,
    is_usual,
    key,
)
from skelchain.formats.tables.preview import Preview, cell
from skelchain.formats.tables.times import (
    Clock,
    Gap,
    MonthFirst,
    Period,
    Times,
    is_date,
    periods_in_force,
    ticks_of_epoch,
)
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import counted
from skelchain.trees.arrays import Indices, Integers, Mask, stable_order

_MOST_COLUMNS = 1000
_DATES_TRIED = 20
# Seconds or milliseconds since 1970.
_EPOCH = re.compile(r"1[0-9]{9}(?:[0-9]{3})?")
_MAY_ORDER = re.compile(
    r"year|quarter|month|week|day|hour|minute|second|time|date|order|seq|step|index|rank|pos"
    r"|begin|start|onset",
    re.IGNORECASE,
)

RUN_EVENTS = 2**19
# Among so many events, a log of changes has gaps of four weeks or more that vary by this share of
# their mean, and hardly any event that repeats the last.
_LOOKED_AT = 10**4
_FEWEST_GAPS = 10
_LONG_GAP = 28 * 86400
_UNEVEN = 0.3
_SELDOM = 0.05
# Cases and activities are numbered from 0, and the time is as in `Times`.
_EVENT = np.dtype([("case", "i4"), ("activity", "i4"), ("whole", "i8"), ("fraction", "f8")])
# With how long the event lasts, which only a gap needs.
_LASTING_EVENT = np.dtype([*_EVENT.descr, ("length", "f8")])

# An array of such records.
_Events = NDArray[np.void]


@dataclass(frozen=True)
class EventColumns:
    """A log has at most one column of `cases`, one of `activities`, and as its `times` none, one,
    or a date and a clock time. While they are being looked for, there may be more of each.

    Annotations also have a column of `ends`, and may be known to count their times `in_seconds`.
    """

    cases: list[int]
    activities: list[int]
    times: list[int]
    ends: list[int] = field(default_factory=list)
    in_seconds: bool = False


def claim(table: Preview) -> Claim | None:
    if not 1 < table.width <= _MOST_COLUMNS or len(table.sample) < 2 or table.options.counts_rows:
        return None
    found = _candidate_columns(table.body(True))
    if _has_header(table) and found.times and not found.cases:
        if refusal := _refusal_of_edges(table.body(True)):
            # With weights it has the header of a long table too, which is no sequence data.
            evidence = Strength.MARK if table.expect == "sequences" else Strength.NAMES
            return Claim("events", evidence, "a timed edge", refusal=refusal)
        if _are_steps(table.body(True), found.times[0]):
            return None
    is_named = _has_header(table) and found.activities and (found.cases or found.times)
    rows = table.sample[1][1], table.sample[-1][1]
    is_stamped = all(any(is_date(text) or _EPOCH.fullmatch(text) for text in row) for row in rows)
    if is_named or (is_stamped and not has_arrows(table.below)):
        return Claim("events", Strength.NAMES, "an event log")
    if _are_cases_and_events(table):
        ids = table.values(0)
        if all(map(str.isdigit, ids)) and len(set(ids)) < len(ids):
            refusal = "the rows look like a case and an event; to confirm it, give --columns 1,2"
            return Claim(
                "events", Strength.SHAPE, "a case and an event", "--columns 1,2", "", refusal
            )
        return Claim("events", Strength.POSSIBLE, "a case and an event", "--columns 1,2")
    return None


def _has_header(table: Preview) -> bool:
    """Logs that were joined have it more than once."""
    top = table.top
    if len(set(top)) < len(top) or any(map(is_date, top)):
        return False
    if table.top_is_unique:
        return True
    events = (cells for _, cells in table.sample if cells != top)
    return all(map(is_usual, top[:2])) and all(map(set(top).isdisjoint, events))


def _refusal_of_edges(table: Preview) -> str:
    for source, target in EDGES:
        ends = table.named({source}) + table.named({target})
        if len(ends) == 2 and not any(is_date(table.values(i)[0]) for i in ends):
            steps = ",".join(f"{table.names[i]}..{table.names[i]}" for i in ends)
            if ends[1] == ends[0] + 1:
                steps = "..".join(table.names[i] for i in ends)
            return (
                "this is a timed edge list, which does not say which edges form a path; extract "
                f"the paths first, or count each edge as one step with --columns {steps}"
            )
    return ""


def _are_steps(table: Preview, time: int) -> bool:
    """Whether a column such as t holds states, as it does beside t+1 or t-1."""
    name = key(table.names[time])
    shifted = rf"(?:next|prev|previous){name}|{name}(?:plus|minus)?[0-9]+"
    others = [other for i, other in enumerate(table.names) if i != time and not is_id(other)]
    return bool(name and others) and all(re.fullmatch(shifted, key(other)) for other in others)


def _filled_cases(table: Preview, named: list[int]) -> list[int]:
    """An id with gaps gives way to a visitor's that has none, and an empty one to any other."""
    blank = table.options.markers() | {""}
    used = [i for i in named if not blank.issuperset(table.values(i))]
    if any(blank.isdisjoint(table.values(i)) for i in used):
        return used
    full = [i for i in table.named(VISITORS) if blank.isdisjoint(table.values(i))]
    return full or used or named


def _are_cases_and_events(table: Preview) -> bool:
    """Two columns without a header that share no value."""
    are_pairs = len(table.sample) > 3 and all(len(cells) == 2 for _, cells in table.sample)
    if not are_pairs or table.options.header is not None:
        return False
    events = table.values(1)
    are_weights = all(is_number(text) or text in table.options.markers() for text in events[1:])
    return set(events).isdisjoint(table.values(0)) and not are_weights


def _candidate_columns(table: Preview) -> EventColumns:
    cases, activities, times = (
        next(filter(None, map(table.named, tiers)), []) for tiers in (CASES, ACTIVITIES, TIMES)
    )
    if cases == table.named({"id"}):  # which may number the events
        cases = [i for i in cases if len(set(table.values(i))) < len(table.sample)]
    cases = _filled_cases(table, cases)
    if len(activities) > 1:
        activities = [i for i in activities if not all(map(is_number, table.values(i)))]
    if not times:
        first_rows = [cells for _, cells in table.sample[:_DATES_TRIED]]
        times = [i for i in range(table.width) if all(is_date(cell(r, i)) for r in first_rows)]
    others = [i for i, name in enumerate(table.names) if name and i not in cases + times]
    others = [i for i in others if i not in table.remarks] or others
    if not activities and len(others) == 1:
        values = table.values(others[0])
        are_symbols = not any(map(is_fractional, values)) and not has_arrows(values)
        if are_symbols and (times or len(set(values)) < len(values)):
            activities = others
    return EventColumns(cases, activities, times)


def _event_columns(table: Preview) -> EventColumns:
    """The columns that the user names, or else those that their names show."""
    if given := table.options.columns:
        if len(given) not in (2, 3, 4):
            raise _unclear(table, "a log has a case, an activity and perhaps a time")
        cases = [table.column(given[0])] if given[0] else []
        return EventColumns(cases, [table.column(given[1])], list(map(table.column, given[2:])))
    found = _candidate_columns(table)
    date_and_time = table.named({"date"}) + table.named({"time"})
    if len(found.times) == 2 and sorted(date_and_time) == found.times:
        found = EventColumns(found.cases, found.activities, date_and_time)
    named = [i for i, name in enumerate(table.names) if name and i not in table.remarks]
    is_one_case = not found.cases and len(named) == len(found.times) + 1
    has_time = len(found.times) <= 1 or found.times == date_and_time
    if not ((len(found.cases) == 1 or is_one_case) and len(found.activities) == 1 and has_time):
        raise _unclear(table, "this looks like an event log, but its columns are not clear")
    _warn_unsorted(table, found)
    return found


def _unclear(table: Preview, cause: str) -> SkelchainError:
    found = _candidate_columns(table)
    offers = as_log(table, found.cases, found.activities, found.times)
    purpose = "to name the case, activity and time, " if offers else ""
    return SkelchainError(f"{cause}; {purpose}{give(offers, table)}")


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
                    "kept there; sort the file, or give "
                    + naming(table, [next(iter(used.cases), None), *used.activities, i])
                )
                return
            latest[tie] = value


def _body(table: Preview) -> Preview:
    return table.body(table.mentions_names() or _has_header(table))


def case_columns(table: Preview) -> list[int]:
    """The column of cases that `read` takes, if there is one."""
    return _event_columns(_body(table)).cases


def read(table: Preview) -> Reading:
    table = _body(table)
    return read_log(table, _event_columns(table))


def read_log(table: Preview, columns: EventColumns, what: str = "") -> Reading:
    """The events under the header of `table`. `what` describes a log of some special kind."""
    options = table.options
    if options.gap is not None and options.until is not None:
        raise SkelchainError("--until would prolong each bout past its gap; leave out --until")
    if (options.every, options.gap) != (None, None) and not columns.times:
        name = "--gap" if options.every is None else "--every"
        offers = as_log(table, columns.cases, columns.activities, _candidate_columns(table).times)
        timed = [offer for offer in offers if offer.count(",") > 1]
        advice = give(timed, table) if timed else f"leave out {name}"
        raise SkelchainError(f"{name} needs times; {advice}")
    if options.until is not None and options.every is None:
        raise SkelchainError("--until needs a grid; give --every PERIOD, or leave out --until")
    try:
        log = _Log(table, columns, options.dates)
        corpus = log.corpus()
    except MonthFirst:
        log = _Log(table, columns, "mdy")
        corpus = log.corpus()
    ids = partial(_case_ids, table, columns.cases[0], log.empty_cases) if columns.cases else None
    if log.bouts:
        ids = partial(_bout_ids, ids or partial(list, [table.sheet.name]), log.bouts)
    return Reading(corpus, table.described(log.description(what)), ids)


def _bout_ids(cases: Callable[[], list[str]], bouts: list[Integers]) -> list[str]:
    """The name of the case and the number of the bout, for cases with so many `bouts`."""
    pairs = zip(cases(), np.concatenate(bouts).tolist(), strict=False)
    return [f"{case}#{bout}" for case, count in pairs for bout in range(1, count + 1)]


def _case_ids(table: Preview, column: int, left_out: list[int]) -> list[str]:
    """The names of the cases, which are in the order in which the log first has them."""
    cases = Vocabulary()
    for batch in table.sheet.batches():
        cases.codes(batch.without_row(table.names).strings(column))
    return cases.strings().take(np.delete(np.arange(len(cases)), left_out)).texts()


class _Log:
    """One pass over a log."""

    def __init__(self, table: Preview, columns: EventColumns, dates: str | None) -> None:
        self.table = table
        self.columns = columns
        self.missing = table.options.markers() | {""}
        self.cases = Vocabulary()
        self.activities = Vocabulary()
        self.clocks = [Clock.of(table, column, dates) for column in columns.times]
        self.period = None if table.options.every is None else Period.of(table.options.every)
        # With a grid: the last period in which something happens.
        self.last_period = np.iinfo(np.int64).min
        # And the cases that begin after its end.
        self.empty_cases: list[int] = []
        self.gap = None if table.options.gap is None else Gap.of(table.options.gap)
        # With a gap: the ends and their clocks, and how many bouts each case has.
        self.ends = {i: Clock.of(table, i, dates) for i in columns.ends if self.gap is not None}
        self.bouts: list[Integers] = []
        self.ticks: int | None = None

    def corpus(self) -> Corpus:
        with _EventSorter() as sorter:
            for batch in self.table.sheet.batches():
                batch.check_width(self.table.most_cells)
                events = batch.without_row(self.table.names)
                if len(events):
                    sorter.add(self._events(events))
            for clock in self.clocks:
                clock.finish()
            return self._in_order(sorter)

    def description(self, kind: str) -> str:
        label = self.table.label
        by_case = "".join(f" by {label(column)}" for column in self.columns.cases)
        what = f"an event log, {counted(max(len(self.cases), 1), 'case')}{by_case}, "
        what += f"activity {label(self.columns.activities[0])}, "
        what += f"in the order of {' and '.join(map(label, self.columns.times)) or 'the file'}"
        if kind:
            what = f"{kind}, in the order of {'time' if self.columns.times else 'the file'}"
        if self.gap is not None:
            unit = "s" if self.ticks else "time units"
            what += f", cut at gaps of over {self.gap.length:g} {unit}"
        if self.period is None:
            return what
        until = self.table.options.until
        reach = {None: "its last event (or give --until)", "end": "the end of the log"}
        what += f", the state of each case at the end of every {self.period}"
        return f"{what} up to {reach.get(until, until)}"

    def _events(self, batch: Batch) -> _Events:
        for column in [*self.columns.cases, *self.columns.times, *self.ends]:
            self._check_filled(batch, column)
        events = np.zeros(len(batch), _LASTING_EVENT if self.ends else _EVENT)
        for column in self.columns.cases:
            events["case"] = self.cases.codes(batch.strings(column))
        events["activity"] = self.activities.codes(batch.strings(self.columns.activities[0]))
        for clock, column in zip(self.clocks, self.columns.times, strict=True):
            times = clock.read(batch.column(column), batch.lines)
            events["whole"] += times.whole
            events["fraction"] += times.fraction
        for column, clock in self.ends.items():
            ends = clock.read(batch.column(column), batch.lines)
            events["length"] = ends.whole - events["whole"] + (ends.fraction - events["fraction"])
            if clock.kind != self.clocks[0].kind or events["length"].min() < 0:
                raise batch.fault(events["length"].argmin(), "this ends before it starts; mend it")
        if len(self.clocks) > 1 and [clock.kind for clock in self.clocks] != ["date", "clock"]:
            raise SkelchainError("two columns of times must be a date and then a clock time")
        if self.period is not None:
            self.last_period = max(self.last_period, int(self._periods(events).max()))
        return events

    def _check_filled(self, batch: Batch, index: int) -> None:
        column = batch.column(index)
        is_missing = (
            column.are_among(self.missing) if isinstance(column, Strings) else is_empty(column)
        )
        if is_missing.any():
            message = f"the event has no {self.table.label(index)}; fill it in or remove it"
            raise batch.fault(is_missing.argmax(), message)

    def _periods(self, events: _Events) -> Integers:
        assert self.period is not None
        return self.period.numbers(Times(events["whole"], events["fraction"]), self.clocks[0].kind)

    def _until(self) -> int | None:
        """The period up to which the last state of a case holds."""
        until = self.table.options.until
        if until is None or self.period is None:
            return None
        if until == "end":
            return int(self.last_period)
        clock = replace(self.clocks[0], first=None, doubts=[])
        try:
            times = clock.read(Strings.of([until]), np.zeros(1, np.int64))
            clock.finish()
        except (LineError, MonthFirst):
            raise SkelchainError(
                f"--until takes a time like those of the log, not {until!r:.40}; "
                "for the last of them, give --until end"
            ) from None
        return int(self.period.numbers(times, clock.kind)[0])

    def _cut_at_gaps(self, events: _Events, is_last: Mask, gap: Gap) -> Mask:
        """Which events are the last of their bout, given those that are the last of their case."""
        whole, fraction = events["whole"], events["fraction"]
        if not self.bouts:
            is_in_seconds = self.columns.in_seconds or self.clocks[0].kind != "number"
            self.ticks = 1 if is_in_seconds else ticks_of_epoch(whole)
        latest = np.arange(len(events))  # of the events so far in a case, the one that ends last
        length = np.zeros(len(events))
        if self.ends:
            length = events["length"]
            by_end = np.lexsort((whole - whole.min() + fraction + length, events["case"]))
            latest = by_end[np.maximum.accumulate(np.argsort(by_end))]
        before = latest[:-1]
        silence = (whole[1:] - whole[before]).view(np.uint64) - length[before]
        silence += fraction[1:] - fraction[before]
        ends_bout: Mask = is_last | np.append(silence > gap.longest_silence(self.ticks), True)
        self.bouts.append(np.diff(np.cumsum(ends_bout)[is_last], prepend=0))
        return ends_bout

    def _in_order(self, sorter: "_EventSorter") -> Corpus:
        until = self._until()
        stretches: list[tuple[Indices, list[str]]] = []
        size = 0
        # A word such as null is an outcome if no event ever comes after it.
        outcomes = set(self.table.options.null_outcomes())
        for events in sorter.sorted_ranges():
            is_last = np.append(np.diff(events["case"]) != 0, True)
            if self.gap is not None:
                is_last = self._cut_at_gaps(events, is_last, self.gap)
            steps = self.activities.labels(events["activity"])
            for word in outcomes.intersection(steps.texts):
                if (steps.are_among([word]) & ~is_last).any():
                    outcomes.remove(word)
            if self.period is None and self.clocks and not stretches:
                _warn_of_uneven_changes(events, is_last, self.clocks[0].kind)
            cases = Sequences(np.append(0, np.flatnonzero(is_last) + 1), steps)
            if self.period is not None:
                durations = periods_in_force(self._periods(events), is_last, until)
                total = size + int(durations.sum(dtype=float))
                require("cells", total, "this grid", "give a longer --every PERIOD", at_least=True)
                cases = cases.repeated(durations)
                self.empty_cases += events["case"][is_last][cases.lengths == 0].tolist()
            tokens = cases.followed_by(constant(BREAK)).steps
            narrow = tokens.codes.astype(np.min_scalar_type(len(tokens.texts)))
            stretches.append((narrow, tokens.texts))
            size += len(narrow)
        missing = self.missing - outcomes
        return Corpus([partial(_blocks, *stretch, missing) for stretch in stretches], size=size)


def _warn_of_uneven_changes(events: _Events, is_last: Mask, kind: str | None) -> None:
    """A log of states that has a row only when one changes, months or years apart."""
    early = events[:_LOOKED_AT]
    goes_on = ~is_last[: len(early)][:-1]
    gaps = np.diff(early["whole"])[goes_on].astype(np.float64)
    are_years = kind == "number" and early["whole"].min() > 1800 and early["whole"].max() < 2200
    if len(gaps) < _FEWEST_GAPS or not (are_years or kind == "date"):
        return
    are_long = np.median(gaps) >= (1 if are_years else _LONG_GAP)
    seldom_repeats = (np.diff(early["activity"])[goes_on] == 0).mean() < _SELDOM
    if are_long and gaps.std() > _UNEVEN * gaps.mean() and seldom_repeats:
        warn(
            "the events of a case are changes of state at long, uneven gaps, so a step is one "
            "change, however long it took; for a step of fixed length, give "
            f"--every {1 if are_years else 'year'} or another period"
        )


def _blocks(codes: Indices, texts: list[str], missing: frozenset[str]) -> Iterator[Block]:
    """`codes` are as narrow as the number of `texts` allows."""
    for low in range(0, len(codes), BLOCK_SYMBOLS):
        tokens = LabelColumn(codes[low : low + BLOCK_SYMBOLS].astype(np.int32), texts)
        yield token_block(tokens, missing)


class _EventSorter(ExitStack):
    """Events that tie keep the order in which they were added. Leaving the block frees the file."""

    def __init__(self) -> None:
        super().__init__()
        self._pending: list[_Events] = []
        self._file: IO[bytes] | None = None
        self._record = _EVENT
        self._run_sizes: list[int] = []
        self._events_of_case = np.zeros(0, np.int64)

    def add(self, events: _Events) -> None:
        self._record = events.dtype
        self._pending.append(events)
        if sum(map(len, self._pending)) >= RUN_EVENTS:
            self._write_run()

    def sorted_ranges(self) -> Iterator[_Events]:
        """All events in order, in arrays that hold whole cases."""
        if self._file is None:
            if self._pending:
                yield _by_case_and_time(_concatenated(self._pending))
            return
        if self._pending:
            self._write_run()
        totals = np.cumsum(self._events_of_case)
        cuts = np.searchsorted(totals, range(RUN_EVENTS, totals[-1], RUN_EVENTS), "right")
        first_cases = np.unique([0, *cuts, len(totals)])
        places = []
        for low, high in pairwise(np.cumsum([0, *self._run_sizes])):
            places.append(low + np.searchsorted(self._read(low, high)["case"], first_cases))
        for lows, highs in pairwise(np.transpose(places)):
            yield _by_case_and_time(_concatenated(list(map(self._read, lows, highs))))

    def _write_run(self) -> None:
        import tempfile  # it is slow to import, and few logs are this long

        run = _concatenated(self._pending)
        self._pending = []
        counts = np.bincount(run["case"], minlength=len(self._events_of_case))
        counts[: len(self._events_of_case)] += self._events_of_case
        self._events_of_case = counts
        self._run_sizes.append(len(run))
        try:
            self._file = self._file or self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self._file.write(run.take(stable_order(run["case"])).view(np.uint8).data)
            self._file.flush()
        except OSError as error:
            raise SkelchainError(
                f"cannot sort the events in {tempfile.gettempdir()}: {error.strerror}; "
                "set TMPDIR to a folder with room"
            ) from None

    def _read(self, low: int, high: int) -> _Events:
        assert self._file is not None
        self._file.seek(low * self._record.itemsize)
        return np.frombuffer(self._file.read((high - low) * self._record.itemsize), self._record)


def _concatenated(arrays: list[_Events]) -> _Events:
    """NumPy copies records field by field, which is slower than copying their bytes."""
    return np.concatenate([array.view(np.uint8) for array in arrays]).view(arrays[0].dtype)


def _by_case_and_time(events: _Events) -> _Events:
    """Sorted by each key in turn, from the least significant."""
    order = np.arange(len(events))
    if events["fraction"].any():
        order = np.argsort(events["fraction"], kind="stable")
    for name in ("whole", "case"):
        order = order[stable_order(events[name][order])]
    return events.take(order)
