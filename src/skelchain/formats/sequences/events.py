"""An event log: a row for each event, with its case, its activity and its time.

The events of a case are put in order of time, and ties keep the order of the file. That needs the
whole log, so it is read at once. What stays in memory is the name of each case while it is read,
and a code of one to four bytes for each event.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from skelchain.counting.corpus import BLOCK_SYMBOLS, Block, Corpus
from skelchain.formats.file import Reading
from skelchain.formats.sequences.blocks import BREAK, Sequences, constant, token_block
from skelchain.formats.sequences.clock import Clock, MonthFirst
from skelchain.formats.sequences.event_columns import EventColumns, event_columns, has_header
from skelchain.formats.sequences.event_sort import EVENT, EventSorter
from skelchain.formats.sequences.periods import Period, periods_in_force
from skelchain.formats.sequences.times import Times
from skelchain.formats.source import LineError
from skelchain.formats.tables.batches import Batch, is_empty
from skelchain.formats.tables.preview import Preview
from skelchain.formats.tables.strings import LabelColumn, Strings, Vocabulary
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import counted
from skelchain.trees.arrays import AnyArray, Integers


def read(table: Preview) -> Reading:
    options = table.options
    table = table.body(table.mentions_names() or has_header(table))
    columns = event_columns(table)
    if options.every is not None and not columns.times:
        raise SkelchainError("--every needs times; name them with --columns case,activity,time")
    if options.until is not None and options.every is None:
        raise SkelchainError("--until goes with --every; give both")
    try:
        log = _Log(table, columns, options.dates)
        corpus = log.corpus()
    except MonthFirst:
        log = _Log(table, columns, "mdy")
        corpus = log.corpus()
    return Reading(corpus, table.described(log.description()))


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

    def corpus(self) -> Corpus:
        with EventSorter() as sorter:
            for batch in self.table.sheet.batches():
                batch.check_width(self.table.most_cells)
                events = batch.without_row(self.table.names)
                if len(events):
                    sorter.add(self._events(events))
            for clock in self.clocks:
                clock.finish()
            return self._in_order(sorter)

    def description(self) -> str:
        label = self.table.label
        by_case = "".join(f" by {label(column)}" for column in self.columns.cases)
        what = f"an event log, {counted(max(len(self.cases), 1), 'case')}{by_case}, "
        what += f"activity {label(self.columns.activities[0])}, "
        what += f"in the order of {' and '.join(map(label, self.columns.times)) or 'the file'}"
        if self.period is None:
            return what
        until = self.table.options.until
        reach = {None: "its last event (or give --until)", "end": "the end of the log"}
        what += f", the state of each case at the end of every {self.period}"
        return f"{what} up to {reach.get(until, until)}"

    def _events(self, batch: Batch) -> AnyArray:
        for column in self.columns.cases + self.columns.times:
            self._check_filled(batch, column)
        events = np.zeros(len(batch), EVENT)
        for column in self.columns.cases:
            events["case"] = self.cases.codes(batch.strings(column))
        events["activity"] = self.activities.codes(batch.strings(self.columns.activities[0]))
        for clock, column in zip(self.clocks, self.columns.times, strict=True):
            times = clock.read(batch.column(column), batch.lines)
            events["whole"] += times.whole
            events["fraction"] += times.fraction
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

    def _periods(self, events: AnyArray) -> Integers:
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
                f"--until takes end, or a time like those of the log, not {until!r:.40}"
            ) from None
        return int(self.period.numbers(times, clock.kind)[0])

    def _in_order(self, sorter: EventSorter) -> Corpus:
        until = self._until()
        stretches: list[LabelColumn] = []
        size = 0
        # A word such as null is an outcome if no event ever comes after it.
        outcomes = set(self.table.options.null_outcomes())
        for events in sorter.sorted_ranges():
            is_last = np.append(np.diff(events["case"]) != 0, True)
            steps = self.activities.labels(events["activity"])
            for word in outcomes.intersection(steps.texts):
                if (steps.are_among([word]) & ~is_last).any():
                    outcomes.remove(word)
            cases = Sequences(np.append(0, np.flatnonzero(is_last) + 1), steps)
            if self.period is not None:
                durations = periods_in_force(self._periods(events), is_last, until)
                total = size + int(durations.sum(dtype=float))
                require("cells", total, "this grid", "give a longer --every", at_least=True)
                cases = cases.repeated(durations)
            tokens = cases.followed_by(constant(BREAK)).steps
            narrow = tokens.codes.astype(np.min_scalar_type(len(tokens.texts)))
            stretches.append(LabelColumn(narrow, tokens.texts))
            size += len(narrow)
        missing = self.missing - outcomes
        return Corpus([partial(_blocks, tokens, missing) for tokens in stretches], size=size)


def _blocks(tokens: LabelColumn, missing: frozenset[str]) -> Iterator[Block]:
    for low in range(0, len(tokens.codes), BLOCK_SYMBOLS):
        yield token_block(
            LabelColumn(tokens.codes[low : low + BLOCK_SYMBOLS], tokens.texts), missing
        )
