"""XES, the XML of process mining: a log of traces, each with its events and their attributes.

The text is parsed as a stream, and only one trace is held at a time. A document type could declare
entities or name other files. XES has none, so one is refused before anything in it is read.

A log may record each stage in the life of an activity. Its start and its completion are then one
event, and the stages around them, such as being scheduled or suspended, are none.
"""

from collections.abc import Iterator
from functools import partial
from xml.parsers import expat

from skelchain.formats.file import File, Reading, Text
from skelchain.formats.sequences.annotations import paired, read_rows, unused_name
from skelchain.formats.source import LineError
from skelchain.formats.tables.batches import Row
from skelchain.runtime.errors import SkelchainError

_NAME = "concept:name"
_TIME = "time:timestamp"
_PASSING = {"schedule", "assign", "reassign", "suspend", "resume", "withdraw"}
_PHASES = {"start": "start", "complete": "complete", "ate_abort": "abort", "pi_abort": "abort"}


class _Untimed(Exception):
    """Some event has no time, so the order is that of the file."""


class _Traces:
    """Gathers in `rows` the events of each trace that the `parser` has come to the end of."""

    def __init__(self, activity: str, has_times: bool) -> None:
        self.activity = activity
        self.has_times = has_times
        self.rows: list[Row] = []
        self.path: list[str] = []
        self.name = ""
        self.names: set[str] = set()
        self.events: list[tuple[int, dict[str, str]]] = []
        self.parser = expat.ParserCreate()
        self.parser.StartDoctypeDeclHandler = self.refuse_doctype
        self.parser.StartElementHandler = self.open
        self.parser.EndElementHandler = self.close

    def refuse_doctype(self, *_: object) -> None:
        line = self.parser.CurrentLineNumber
        raise LineError(line, "XES has no DOCTYPE, and entities are never expanded; remove it")

    def open(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        key, value = attributes.get("key", ""), attributes.get("value", "")
        match self.path:
            case ["log", "trace", "event"]:
                self.events[-1][1][key] = value
            case ["log", "trace"] if tag == "event":
                self.events.append((self.parser.CurrentLineNumber, {}))
            case ["log", "trace"] if key == _NAME:
                self.name = value.strip()
            case ["log"] if tag == "event":
                raise LineError(self.parser.CurrentLineNumber, "this event is in no trace")
        self.path.append(tag)

    def close(self, _: str) -> None:
        if self.path == ["log", "trace"]:
            case = unused_name(self.name or f"trace {len(self.names) + 1}", self.names)
            self.rows += paired(self.marks(case))
            self.name = ""
            self.events = []
        self.path.pop()

    def marks(self, case: str) -> Iterator[tuple[int, str, str, str, str]]:
        for line, event in self.events:
            stage = event.get("lifecycle:transition", "").lower()
            if stage in _PASSING:
                continue
            if self.has_times and not event.get(_TIME):
                raise _Untimed(line)
            label = event.get(self.activity, "")
            yield line, case, label, event.get(_TIME, ""), _PHASES.get(stage, "")


def _rows(text: Text, activity: str, has_times: bool) -> Iterator[Row]:
    traces = _Traces(activity, has_times)
    blank_lines = ""  # XML allows nothing before its declaration
    is_labelled = False
    try:
        for chunk in text.chunks():
            if not traces.parser.CurrentByteIndex > 0 and chunk.lstrip().startswith("<?xml"):
                blank_lines = "\n" * chunk.count("\n", 0, chunk.index("<"))
                chunk = chunk.lstrip().replace("?>", f"?>{blank_lines}", 1)
            traces.parser.Parse(chunk)
            is_labelled = is_labelled or any(cells[1] for _, cells in traces.rows)
            yield from traces.rows
            traces.rows = []
        traces.parser.Parse("", True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise LineError(
            error.lineno, f"the XES is damaged or cut short ({cause}); get a new copy"
        ) from None
    yield from traces.rows
    if not is_labelled and not any(cells[1] for _, cells in traces.rows):
        raise SkelchainError(
            f"no event has the attribute {activity!r:.40}; for another key, give --columns NAME"
        )


def read(file: File) -> Reading:
    options = file.options
    activity, *others = options.columns or [_NAME]
    if others:
        raise SkelchainError("for XES, --columns takes the key of one attribute, the activity")

    def log(has_times: bool) -> Reading:
        rows = partial(_rows, file.text, activity, has_times)
        what = f"an XES log, a sequence for each trace, activity {activity!r:.40}"
        return read_rows(file.source.name, rows, options, what, has_cases=True, has_times=has_times)

    try:
        return log(has_times=True)
    except _Untimed as untimed:
        if options.gap is not None or options.every is not None:
            message = f"the event has no {_TIME}, which --gap and --every need"
            raise LineError(untimed.args[0], message) from None
        return log(has_times=False)
