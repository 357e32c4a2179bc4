"""Tables that are written as JSON: lists of rows or of records, a record a line, or nested maps."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any

from skelchain.formats.cells import is_number
from skelchain.formats.documents import parse_json
from skelchain.formats.file import Text
from skelchain.formats.source import LineError
from skelchain.formats.tables.batches import TextBatch, text_batches
from skelchain.runtime.errors import SkelchainError

NumberedRows = Iterable[tuple[int, Iterable[Any]]]


@dataclass(frozen=True)
class Rows:
    """A table that was written in another notation. `has_header` is None if that is not known."""

    rows: NumberedRows
    note: str
    has_header: bool | None = None


def rows_in_json(document: Any) -> Rows | None:
    """The table in a JSON document, if it holds one. Its rows count as lines."""
    if isinstance(document, dict) and _all_are(document.values(), dict):
        return Rows(_transitions(document), "JSON with a context for each outer key", True)
    if not isinstance(document, list):
        return None
    if _all_are(document, dict):
        names = _keys(document)
        rows = [names, *(map(record.get, names) for record in document)]
        return Rows(enumerate(rows), "JSON records", True)
    if _all_are(document, list) and not any(isinstance(x, list | dict) for x in chain(*document)):
        is_ragged = len(set(map(len, document))) > 1
        return Rows(enumerate(document, 1), "a JSON list of lists", False if is_ragged else None)
    if document and not any(isinstance(item, list | dict) for item in document):
        return Rows(enumerate(([item] for item in document), 1), "a JSON list", False)
    return None


def _all_are(values: Iterable[Any], kind: type) -> bool:
    return set(map(type, values)) == {kind}


def _keys(records: Iterable[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(chain.from_iterable(records)))


def _transitions(laws: dict[str, dict[str, Any]]) -> NumberedRows:
    rows = [["from", "to", "value"]]
    for context, law in laws.items():
        for symbol, value in law.items():
            if type(value) not in (int, float) and not is_number(str(value)):
                raise SkelchainError(
                    f"the JSON holds no model that is known: {symbol!r:.40} under "
                    f"{context!r:.40} is not a probability or a count"
                )
            rows.append([context, symbol, value])
    return enumerate(rows)


def records_in_lines(head: Sequence[str]) -> list[dict[str, Any]]:
    """The records on the first lines, if there are several and each line holds one."""
    lines = [line.strip() for line in head if line.strip()]
    if len(lines) > 1 and all(line[0] + line[-1] == "{}" for line in lines[:2]):
        with suppress(SkelchainError):
            return [_record(0, line) for line in lines if line[-1] == "}"]
    return []


def _record(number: int, line: str) -> dict[str, Any]:
    try:
        record = parse_json(line)
    except SkelchainError as error:
        raise LineError(number, str(error)) from None
    if not isinstance(record, dict):
        raise LineError(number, f"expected a JSON object as on the lines above, not {line!r:.60}")
    return record


@dataclass(frozen=True)
class JsonLines:
    """A record on each line of `text`. The columns, on line 0, are the keys in `names`."""

    text: Text
    names: list[str]

    @classmethod
    def of(cls, text: Text, first_records: list[dict[str, Any]]) -> "JsonLines":
        return cls(text, _keys(first_records))

    def batches(self) -> Iterator[TextBatch]:
        rows = (
            (number, map(_record(number, line).get, self.names))
            for number, line in self.text.content()
        )
        return text_batches(chain([(0, self.names)], rows))
