"""JSON: whole documents and their fields, a record on each line, and a list in one cell.

Python's parser keeps the last of two equal keys, and rounds a tiny number to zero, which would
forbid a transition. Both are refused here. The fields of a document are then taken by their type,
so that a faulty file gets a message that names the field.
"""

import json
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, TypeVar

from skelchain.formats.source import LineError
from skelchain.runtime.errors import SkelchainError

T = TypeVar("T")

_TYPE_NAMES = {dict: "an object", list: "a list", str: "a string", int: "a whole number"}
_ITEM = r"""(?:'[^']*+'|"(?:[^"\\]|\\.)*+"|-?[0-9.]++|None|nan|null)"""
_LIST = rf"\[ *+{_ITEM}(?:[, ]++{_ITEM})*+ *+\]"


def parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_object, parse_float=_float, parse_int=_int)
    except json.JSONDecodeError as error:
        found = text[error.pos : error.pos + 20]
        cut = not found.strip() or error.msg.startswith("Unterminated")
        cause = "is cut short" if cut else f"is not valid at {found!r} ({error.msg})"
        raise LineError(error.lineno, f"the JSON {cause}; correct it or save it again") from None
    except RecursionError:
        raise SkelchainError("the JSON is nested too deeply to be a model") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(result := dict(pairs)) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise SkelchainError(f"a JSON object has the key {key!r:.60} twice; keep one")
    return result


def _int(text: str) -> int:
    if len(text) > 600:  # converting takes quadratic time
        raise SkelchainError(
            f"the number {text:.20}... has {len(text):,} digits, which is too many"
        )
    return int(text)


def _float(text: str) -> float:
    if (value := float(text)) == 0 and text.lower().partition("e")[0].strip("-0."):
        raise SkelchainError(f"the number {text:.60} is too small for a float (5e-324)")
    return value


def typed(value: Any, kind: type[T], what: str) -> T:
    if type(value) is not kind:
        wanted = _TYPE_NAMES.get(kind, "true or false")
        raise SkelchainError(f"{what} must be {wanted}, not {excerpt(value)}")
    return value


def field(entry: Any, key: str, kind: type[T], where: str = "the model") -> T:
    """The required field `key` of the object `entry`. With `object` any type will do."""
    if key not in typed(entry, dict, where):
        raise SkelchainError(f'{where} has no "{key}"; add it')
    value: T = entry[key] if kind is object else typed(entry[key], kind, f'"{key}" of {where}')
    return value


def only(entry: Any, keys: set[str], where: str) -> None:
    """A misspelt key must not pass for one that was left out."""
    if not keys.issuperset(typed(entry, dict, where)):
        raise SkelchainError(
            f"{where} has the unknown key {min(entry.keys() - keys)!r:.60}; "
            f"its keys are {', '.join(sorted(keys))}"
        )


def excerpt(value: Any) -> str:
    return (
        _TYPE_NAMES[type(value)] if isinstance(value, dict | list) else f"{json.dumps(value):.60}"
    )


def records_in_lines(head: Sequence[str]) -> list[dict[str, Any]]:
    """The records on the first lines, if there are several and each line holds one."""
    lines = [line.strip() for line in head if line.strip()]
    if len(lines) > 1 and all(line[0] + line[-1] == "{}" for line in lines[:2]):
        with suppress(SkelchainError):
            return [parse_record(0, line) for line in lines if line[-1] == "}"]
    return []


def parse_record(number: int, line: str) -> dict[str, Any]:
    try:
        record = parse_json(line)
    except SkelchainError as error:
        raise LineError(number, str(error)) from None
    if not isinstance(record, dict):
        raise LineError(number, f"expected a JSON object as on the lines above, not {line!r:.60}")
    return record


def is_list(cell: str) -> bool:
    """Whether `cell` is a list of strings or numbers, as Python, NumPy or JSON writes it."""
    return cell.startswith("[") and bool(re.fullmatch(_LIST, cell))


def items_in(cell: str) -> list[str]:
    """The items of such a list. One that is missing, such as None without quotes, is empty."""
    return list(map(_item, re.findall(_ITEM, cell)))


def _item(written: str) -> str:
    if written[0] == '"' and "\\" in written:
        with suppress(ValueError):
            return str(json.loads(written)).replace("\0", "")
    if written[0] in "'\"":
        return written[1:-1]
    return "" if written.isalpha() else written
