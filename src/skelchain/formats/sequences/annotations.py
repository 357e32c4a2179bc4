"""Labels in time, as people mark them on a recording: the files of Raven, Audacity, BORIS and more.

Each label has a start and an end, and perhaps a recording or a subject. That is an event log, so a
reader here only names the columns, or yields the rows, and `events` does the rest. What differs is
how each tool says one thing twice. Raven has a row for each view of a selection, Audacity a second
line for its frequencies, and BORIS one row where a behaviour starts and another where it stops.
"""

import re
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise

from skelchain.formats.cells import is_number
from skelchain.formats.file import HEAD_LINES, File, Reading, Text
from skelchain.formats.marks import has_title, timed_label
from skelchain.formats.options import ReadOptions
from skelchain.formats.registry import Claim, Strength
from skelchain.formats.sequences.events import EventColumns, read_log
from skelchain.formats.sequences.paths import has_arrows
from skelchain.formats.source import LineError, NoLabelsError
from skelchain.formats.tables.advice import naming
from skelchain.formats.tables.batches import Row, TextBatch, text_batches
from skelchain.formats.tables.headings import ACTIVITIES, CASES, TIMES, key
from skelchain.formats.tables.preview import Preview, Sheet, cell
from skelchain.formats.tables.times import is_date
from skelchain.runtime.errors import SkelchainError, warn

# The keys of the names of columns, with the likeliest first.
_IN_SECONDS = ("begintimes", "onsets", "starts", "starttimes", "startseconds", "onsetsec")
_STARTS = (*_IN_SECONDS, "onset", "start", "starttime", "begin", "begintime", "tmin", "xmin")
_STARTS_IN_SAMPLES = ("onsetsample", "onsetind", "onsethz", "startsample")
_ENDS = ("endtimes", "offsets", "stops", "ends", "stoptimes", "endseconds", "stopseconds")
_OTHER_ENDS = ("offsetsec", "offset", "end", "stop", "endtime", "stoptime", "tmax", "xmax")
_ENDS_IN_SAMPLES = ("offsetsample", "offsetind", "offsethz", "endsample")
_LABELS = ("label", "labels", "behavior", "behaviour", "syllable", "annotation", "phone", "text")
_RECORDINGS = (
    *("notatedpath", "audiopath", "audiofile", "annotpath", "annotfile", "beginpath", "beginfile"),
    *("observationid", "recording", "file", "filename"),
)
_UNANNOTATED = "no column holds labels; annotate the selections, and export them again"
_PHASES = {"start", "stop", "point"}
_RAVEN = r"(?i)selection|view|channel|(?:begin|end) .*|.*\(.*\)"


@dataclass(frozen=True)
class _Rows:
    rows: Callable[[], Iterable[Row]]

    def batches(self) -> Iterator[TextBatch]:
        return text_batches(self.rows())


def read_rows(
    name: str,
    rows: Callable[[], Iterable[Row]],
    options: ReadOptions,
    what: str,
    *,
    has_cases: bool = False,
    has_times: bool = True,
    in_seconds: bool = True,
) -> Reading:
    """The log whose `rows` each have a case, a label, a start and an end."""
    if not any(cells[1] for _, cells in rows()):
        raise NoLabelsError(f"this is {what}, but nothing is labelled")
    sheet = Sheet(name, _Rows(rows), first=0)
    names = ("case", "label", "time", "end")
    table = Preview(sheet, sheet.first_rows(HEAD_LINES), options, "sequences", names=names)
    times, ends = ([2], [3]) if has_times else ([], [])
    columns = EventColumns([0] if has_cases else [], [1], times, ends, in_seconds)
    return read_log(table, columns, what)


def paired(marks: Iterable[tuple[int, str, str, str, str]]) -> list[Row]:
    """One row for each start and its stop. A mark is a line, a case, a label, a time and a phase.

    A "start" is closed by the next "stop", "complete" or "abort" of its case and label. With
    nothing to close, a stop is a fault and an abort is nothing. Any other mark is a point in time.
    """
    rows: list[Row] = []
    running: dict[tuple[str, str], deque[list[str]]] = defaultdict(deque)
    for line, case, label, time, phase in marks:
        if phase in ("stop", "complete", "abort") and running[case, label]:
            running[case, label].popleft()[-1] = time
        elif phase == "stop":
            raise LineError(line, f"{label!r:.40} stops here, but has not started; add its START")
        elif phase != "abort":
            rows.append((line, [case, label, time, time]))
            if phase == "start":
                running[case, label].append(rows[-1][1])
    return rows


def unused_name(name: str, used: set[str]) -> str:
    """A name that keeps a case apart from earlier ones that are called the same."""
    while name in used:
        name = f"{name} ({len(used) + 1})"
    used.add(name)
    return name


def read_labels(file: File) -> Reading:
    """Lines of start, end and label. Whole times count samples or frames, of unknown length."""
    found = filter(None, map(timed_label, file.filled_lines))
    in_seconds = not all(start.isdigit() and end.isdigit() for start, end, _ in found)
    is_titled = has_title([line for line in file.filled_lines if line[0] != "#"])
    rows = partial(_label_rows, file.text, is_titled)
    what = f"labels with a start and an end{', below a title' if is_titled else ''}"
    return read_rows(file.source.name, rows, file.options, what, in_seconds=in_seconds)


def _label_rows(text: Text, is_titled: bool) -> Iterator[Row]:
    for number, line in islice(text.content("#"), int(is_titled), None):
        if found := timed_label(line):
            start, end, label = found
            yield number, ["", label, start, end]
        elif not line.lstrip('",;').startswith("\\"):
            raise LineError(number, f"expected a start, an end and a label, not {line!r:.60}")


@dataclass(frozen=True)
class _Layout:
    """The columns of a table of annotations. The `cases` and their `parts` tell its sequences
    apart, and the former name them. Raven has `selections`, and BORIS may have `phases`."""

    cases: list[int]
    parts: list[int]
    labels: list[int]
    start: int
    end: int
    selections: list[int]
    phases: list[int]


def _filled(table: Preview, columns: Iterable[int]) -> list[int]:
    missing = table.options.markers() | {""}
    return [i for i in columns if not missing.issuperset(table.values(i))]


def _first(table: Preview, keys: Iterable[str]) -> list[int]:
    """The first column that has one of these names and is not empty, if any."""
    return _filled(table, [i for name in keys for i in table.named({name})])[:1]


def _is_measured(table: Preview, column: int) -> bool:
    """Raven writes some measurements, such as Occupancy, with no unit in their name."""
    texts = list(filter(None, table.values(column)))
    return all(map(is_number, texts)) and any(re.fullmatch(r"-?0[.,]\d+", text) for text in texts)


def _layout(table: Preview) -> _Layout | None:
    """`table` is under its header. None if its columns are not those of annotations."""
    starts = _first(table, _STARTS + _STARTS_IN_SAMPLES)
    ends = _first(table, _ENDS + _OTHER_ENDS + _ENDS_IN_SAMPLES)
    phases = []
    if not starts and table.named({"behavior"}):
        phases = [
            i
            for i in table.named({"status", "behaviortype"})
            if _PHASES & set(map(str.lower, table.values(i)))
        ]
        starts = ends = table.named({"time"}) if phases else []
    if not starts or not ends:
        return None
    if not any(is_number(text) or is_date(text) for text in table.values(starts[0])[:5]):
        return None
    selections = table.named({"selection"}) if table.named({"begintimes"}) else []
    labels = _first(table, [*_LABELS, *(name for tier in ACTIVITIES for name in sorted(tier))])
    if not labels and table.named({"begintimes"}):
        own = (i for i, name in enumerate(table.names) if not re.fullmatch(_RAVEN, name))
        labels = [i for i in _filled(table, own) if not _is_measured(table, i)]
    subjects = next(filter(None, (_filled(table, table.named(tier)) for tier in CASES)), [])
    if subjects == table.named({"id"}):  # which may number the labels
        subjects = [i for i in subjects if len(set(table.values(i))) < len(table.sample)]
    cases = _first(table, _RECORDINGS) + subjects
    parts = table.named({"annotation", "sequence"}) if table.named({"annotpath"}) else []
    match table.options.columns:
        case [label]:
            labels = [table.column(label)]
        case [case, label, *times]:
            if list(map(table.column, times)) not in ([], starts[:1]):
                return None
            cases, parts = [table.column(case)] if case else [], []
            labels = [table.column(label)]
    return _Layout(cases, parts, labels, starts[0], ends[0], selections, phases)


def claim(table: Preview) -> Claim | None:
    options = table.options
    is_other = options.counts_rows or any(".." in name for name in options.columns)
    if len(table.sample) == 1 and {"Begin Time (s)", "Behavior"} & set(table.top):
        raise NoLabelsError("the table has a header and no labels; leave it out")
    if is_other or len(table.sample) < 2 or options.header is False:
        return None
    body = table.body(True)
    layout = _layout(body)
    if layout is None or any(has_arrows(body.values(i)) for i in layout.labels):
        return None
    is_of_a_tool = body.named({"begintimes", "observationid"}) or layout.phases
    has_other_time = any(map(body.named, TIMES[:3])) and len(options.columns) < 3
    if is_of_a_tool or (layout.labels and not has_other_time):
        return Claim("annotations", Strength.HEADER, "labels in time")
    return None


def read_table(table: Preview) -> Reading:
    table = table.body(True)
    layout = _layout(table)
    if layout is None:
        raise SkelchainError(
            f"annotations need columns named start, end and label; {table.choices()}"
        )
    if not layout.labels and len(table.sample) < HEAD_LINES // 2:  # so every row was seen
        raise NoLabelsError(_UNANNOTATED)
    if len(layout.labels) != 1:
        names = " or ".join(naming(table, [i]) for i in layout.labels)
        raise SkelchainError(
            f"several columns may hold the labels; give {names}" if names else _UNANNOTATED
        )
    if layout.selections:  # which are on one clock, and in any order
        _warn_of_channels(table, layout)
    else:
        _warn_of_recordings(table, layout)
    what = f"annotations, labels in {table.label(layout.labels[0])}"
    if layout.cases:
        what += f", a sequence for each {' and '.join(map(table.label, layout.cases))}"
    in_seconds = key(table.names[layout.start]) in (*_IN_SECONDS, "time")
    if len(layout.cases) < 2 and not (layout.parts or layout.selections or layout.phases):
        times = [layout.start], [layout.end]
        return read_log(table, EventColumns(layout.cases, layout.labels, *times, in_seconds), what)
    reading = read_rows(
        table.sheet.name,
        partial(_table_rows, table, layout),
        replace(table.options, decimal=table.mark(table.values(layout.start))),
        what,
        has_cases=bool(layout.cases or layout.parts),
        in_seconds=in_seconds,
    )
    return replace(reading, description=table.described(reading.description))


def _warn_of_channels(table: Preview, layout: _Layout) -> None:
    """Each microphone may have heard another animal."""
    for channel in set(table.named({"channel"})) - set(layout.cases):
        if len(set(table.values(channel))) > 1:
            warn(
                "the selections of several channels were put in one order; to keep them apart, "
                f"give {naming(table, [channel, layout.labels[0]])}"
            )


def _warn_of_recordings(table: Preview, layout: _Layout) -> None:
    """A column with no usual name may tell recordings apart. Time starts again where it changes."""
    rows = [cells for _, cells in table.sample]
    used = layout.cases + layout.parts
    restarts = [
        (before, after)
        for before, after in pairwise(rows)
        if all(cell(before, i) == cell(after, i) for i in used)
        and _seconds(cell(after, layout.start)) < _seconds(cell(before, layout.start))
    ]
    for i in range(table.width if restarts else 0):
        changes = sum(before != after for before, after in pairwise(table.values(i)))
        is_steady = 2 * changes < len(rows) and i not in layout.labels
        if is_steady and all(cell(before, i) != cell(after, i) for before, after in restarts):
            warn(
                f"time starts again where {table.label(i)} changes, but all was put in one order; "
                f"to keep those apart, give --columns {table.label(i)},"
                f"{table.label(layout.labels[0])}"
            )
            return


def _seconds(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return float("nan")


def _table_rows(table: Preview, layout: _Layout) -> Iterable[Row]:
    names: dict[tuple[str, ...], str] = {}
    used: set[str] = set()
    selections = set()
    rows = []
    marks = []
    for batch in table.sheet.batches():
        batch.check_width(table.most_cells)
        for line, cells in batch.without_row(table.names).as_text().rows():
            identity = tuple(cell(cells, i) for i in layout.cases + layout.parts)
            if identity not in names:
                name = " ".join(filter(None, identity[: len(layout.cases)])) or "unnamed"
                names[identity] = unused_name(name, used)
            case = names[identity]
            label, start, end = (cell(cells, i) for i in (*layout.labels, layout.start, layout.end))
            if layout.selections:
                selection = case, cell(cells, layout.selections[0]), start, end
                if selection in selections:
                    continue
                selections.add(selection)
            if layout.phases:
                phase = cell(cells, layout.phases[0])
                if phase.lower() not in _PHASES:
                    raise LineError(line, f"expected START, STOP or POINT, not {phase!r:.40}")
                marks.append((line, case, label, start, phase.lower()))
            else:
                rows.append((line, [case, label, start, end]))
    return rows or paired(marks)
