"""The flags that a refused table could be read with, ready to be pasted.

Advice is followed without a second look, so it must not lead to a reading whose symbols are times,
ids or measurements. A column is offered as the symbols only if its first rows hold labels, and each
column is called what the table calls it. Where no column will do, there is no advice.
"""

from collections.abc import Iterable, Sequence
from itertools import groupby, product

from skelchain.formats.cells import is_fractional, is_number
from skelchain.formats.options import flag
from skelchain.formats.tables.headings import CASES, TIMES, WEIGHTS, is_id, key
from skelchain.formats.tables.preview import Preview
from skelchain.formats.tables.times import is_date

_MOST_OFFERS = 3
_MOST_COLUMNS = 100
# So few values cannot show that they never repeat.
_FEW_VALUES = 4
_NOT_SYMBOLS = WEIGHTS.union(*CASES, *TIMES)


def give(offers: Iterable[str], table: Preview) -> str:
    """The end of a message: the first few `offers`, and the columns that there are."""
    listed = " or ".join(list(dict.fromkeys(offers))[:_MOST_OFFERS])
    if listed:
        return f"give {listed}; {table.choices()}"
    return "leave out --format" if table.options.format else table.choices()


def naming(table: Preview, columns: Iterable[int | None], name: str = "columns") -> str:
    """The flag that names `columns`. None leaves a place empty."""
    return _flags(table, name, ["" if i is None else _called(table, i) for i in columns])


def as_steps(table: Preview, columns: Sequence[int]) -> str:
    """The flag that reads `columns` as the steps of a wide table."""
    runs = groupby(enumerate(columns), lambda pair: _number(table, pair[1]) - pair[0])
    spans = [[column for _, column in run] for _, run in runs]
    ranges = [f"{_called(table, span[0])}..{_called(table, span[-1])}" for span in spans]
    return _flags(table, "columns", ranges)


def as_column(table: Preview) -> list[str]:
    """The ways to read one column as the symbols."""
    found = symbol_columns(table, range(table.width))
    # Without names, several such columns are more likely the steps of a row.
    is_clear = len(found) <= (_MOST_OFFERS if table.names else 1)
    is_clear = is_clear and not any(">" in text for text in table.below)
    return [naming(table, [i]) for i in found] if is_clear else []


def as_log(
    table: Preview,
    cases: Sequence[int] = (),
    activities: Sequence[int] = (),
    times: Sequence[int] = (),
) -> list[str]:
    """The ways to read an event log, given the columns that could have each role by their names."""
    columns = range(min(table.width, _MOST_COLUMNS))
    times = _filled(table, times) or [i for i in columns if _are_times(table, i)][:1]
    others = _filled(table, [i for i in columns if i not in times])
    activities = symbol_columns(table, activities) or symbol_columns(
        table, [i for i in others if i not in cases]
    )
    cases = [i for i in _filled(table, cases) if i not in times]
    if not cases:
        # A log names the case before the activity, and has several events for it.
        repeated = [i for i in others if len(set(table.values(i))) < len(table.sample)]
        named = [i for i in repeated if not any(map(is_fractional, table.values(i)))]
        cases = [i for i in named[:1] if activities and i < max(activities)]
    offers = []
    for case, activity, time in product(_or_none(cases), activities, _or_none(times)):
        if case != activity and (case, time) != (None, None):
            offer = naming(table, [case, activity] if time is None else [case, activity, time])
            # Where a model is expected, a last column of numbers would be taken for its values.
            is_unsure = table.expect == "model" and table.options.format is None
            offers.append(f"{offer} --format events" if is_unsure else offer)
    return offers


def symbol_columns(table: Preview, columns: Iterable[int]) -> list[int]:
    """Those of `columns` that hold labels, or failing that, whole numbers that repeat."""
    found = [i for i in columns if i < _MOST_COLUMNS and _are_symbols(table, i)]
    return [i for i in found if not all(map(is_number, _present(table, i)))] or found


def _are_symbols(table: Preview, column: int) -> bool:
    name = table.name(column)
    values = _present(table, column)
    kinds = set(values)
    if (
        len(kinds) < min(2, len(table.sample))
        or key(name) in _NOT_SYMBOLS
        or (name and is_id(name))
    ):
        return False
    if any(map(is_fractional, kinds)) or _are_times(table, column):
        return False
    are_few_labels = len(values) <= _FEW_VALUES and not all(map(is_number, kinds))
    return len(kinds) < len(values) or are_few_labels


def _are_times(table: Preview, column: int) -> bool:
    """Dates, or numbers that only rise and do not just count the rows."""
    values = table.values(column)
    if all(map(is_date, values)):
        return True
    try:
        numbers = list(map(float, values))
    except ValueError:
        return False
    are_distinct = len(set(numbers)) == len(numbers) > 1
    return are_distinct and numbers == sorted(numbers) and numbers[-1] != len(numbers)


def _or_none(columns: Sequence[int]) -> Sequence[int | None]:
    return columns or (None,)


def _present(table: Preview, column: int) -> list[str]:
    missing = table.options.markers()
    return [text for text in table.values(column) if text and text not in missing]


def _filled(table: Preview, columns: Iterable[int]) -> list[int]:
    return [i for i in columns if len(_present(table, i)) == len(table.sample)]


def _number(table: Preview, column: int) -> int:
    """As the user counts, from 1 and with a hidden column."""
    return column + 1 + (table.hidden is not None and column >= table.hidden)


def _called(table: Preview, column: int) -> str:
    """The name of a column, or its number if the name could not be given in a flag."""
    name = table.name(column)
    is_plain = name.isprintable() and not any(mark in name for mark in (",", ".."))
    is_own = name not in ("", "last", "none") and table.names.count(name) == 1
    return name if is_plain and is_own and len(name) <= 40 else str(_number(table, column))


def _flags(table: Preview, name: str, items: list[str]) -> str:
    """Numbers alone do not imply the header that the table was seen to have."""
    are_numbers = not "".join(items).strip("0123456789.")
    needs_header = table.names and are_numbers and table.options.header is None
    return flag(name, *items) + " --header" * bool(needs_header)
