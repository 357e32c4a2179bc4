"""Which columns of a long table are the context, the next symbol and the value."""

import re

from skelchain.formats.cells import is_fractional, is_number, is_whole
from skelchain.formats.options import MISSING
from skelchain.formats.registry import Claim, Strength
from skelchain.formats.tables.names import (
    COUNTS,
    HISTORIES,
    NEXT_SYMBOLS,
    PROBABILITIES,
    WEIGHTS,
    age,
    by_age,
    in_order,
    key,
)
from skelchain.formats.tables.preview import Preview
from skelchain.runtime.errors import SkelchainError

OWN_HEADER = ["context", "next", "probability"]
_CONTEXTS = HISTORIES | {"from", "fromstate", "source"}
_VALUES = WEIGHTS | {"value"}
_IDS = {"", "unnamed0", "id", "index"}
_JUDGED_ROWS = 200


def claim(table: Preview) -> Claim | None:
    """Counts under Var1, Var2 or t-1, t, or under no names, are a model only if one is expected."""
    if table.options.counts_rows:
        return None
    is_expected = table.expect == "model"
    if table.top == OWN_HEADER:
        return Claim("long", Strength.MARK)
    if (is_expected and _are_group_sizes(table)) or _has_names(table, is_expected):
        return Claim("long", Strength.HEADER, "a transition")
    if is_expected and _are_triples(table):
        return Claim("long", Strength.AGREEMENT, "a transition")
    return None


def has_header(table: Preview) -> bool:
    """A first row that lacks its number is not one, if it has a symbol of the rows below."""
    *symbols, value = table.top
    if is_number(value):
        return _are_group_sizes(table)
    is_faulty = value in MISSING or value[:1] == "#" or all(s in table.below for s in symbols)
    return table.top == OWN_HEADER or key(value) in PROBABILITIES | _VALUES or not is_faulty


def _are_group_sizes(table: Preview) -> bool:
    """Whether this is groupby(...).size() of pandas, which heads the counts with 0."""
    *names, last = table.top
    if last != "0" or len(names) < 2 or len(table.sample) < 2:
        return False
    are_new = not any(is_number(name) or name in table.below for name in names if name)
    return are_new and all(len(c) == table.width and is_whole(c[-1]) for _, c in table.sample)


def _has_names(table: Preview, is_expected: bool) -> bool:
    names = set(map(key, table.top))
    has_next = bool(names & NEXT_SYMBOLS or ("symbol" in names and names & _CONTEXTS))
    if key(table.top[-1]) in (PROBABILITIES | COUNTS if is_expected else PROBABILITIES):
        steps = [name for name in table.top[:-1] if key(name) not in _IDS]
        stems = {name.rstrip("0123456789") for name in steps}
        are_numbered = len(stems) == 1 and "" not in stems and len(set(steps)) == len(steps)
        are_steps = len(steps) > 1 and bool(are_numbered or by_age(list(range(len(steps))), steps))
        are_full = all(len(cells) == len(table.top) for _, cells in table.sample)
        has_next |= are_steps and are_full and "id" not in names
    is_state = table.top[-1] in table.values(0)[1:]  # a matrix may have the states p and to
    return has_next and bool(names & (PROBABILITIES | _VALUES)) and not is_state


def _are_triples(table: Preview) -> bool:
    """Rows of two symbols and a number."""
    rows = [cells for _, cells in table.sample[1:_JUDGED_ROWS]]
    if table.width != 3 or not rows or not all(len(row) == 3 and is_number(row[2]) for row in rows):
        return False
    if any(is_fractional(text) for row in [table.top, *rows] for text in row[:2]):
        return False
    contexts_repeat = len({row[0] for row in rows}) < len(rows)
    has_fractions = any(is_fractional(row[2]) for row in rows)
    has_named_symbols = not all(is_number(row[1]) for row in rows)
    # A matrix that writes 1.0 in its last column would do so in the others too.
    stand_out = all("." in row[2] and is_whole(row[0]) and is_whole(row[1]) for row in rows)
    return has_named_symbols or (contexts_repeat if has_fractions else stand_out)


def long_columns(table: Preview) -> list[int]:
    """The columns of the context, oldest first; then the next symbol; then the value."""
    columns = list(map(table.column, table.options.columns)) or _by_names(table)
    columns = columns or list(range(table.width))
    if len(columns) < 3 or len(set(columns)) < len(columns):
        raise SkelchainError(f"give --columns as context,next,value; {table.choices()}")
    return columns


def _by_names(table: Preview) -> list[int]:
    names = table.names
    values = table.named(PROBABILITIES) + table.named(_VALUES) or table.named({"0"})
    if not values:
        return []
    steps = [i for i in range(len(names)) if i not in {*values, *table.named(_IDS)}]
    following = table.named(NEXT_SYMBOLS) or table.named({"symbol"})
    if not following:
        steps = [i for i in steps if i < values[0]]
        following = _oldest_first(table, steps)[-1:]
    steps = [i for i in steps if i not in following]
    context = [i for i in steps if following and i < following[0]] or steps
    if named := table.named(_CONTEXTS):
        context = [i for i in steps if i in named or age(names[i])]
    return [*in_order(context, names, table.options.newest_first), *following[:1], values[0]]


def _oldest_first(table: Preview, steps: list[int]) -> list[int]:
    aged = by_age(steps, table.names)
    endings = (re.search(r"[0-9]{1,9}$", table.names[i]) for i in steps)
    numbers = [int(ending[0]) for ending in endings if ending]
    if not aged and numbers != sorted(numbers):
        raise SkelchainError(
            "the numbers in the names of the columns do not rise; give --columns as "
            f"context,next,value, oldest first; {table.choices()}"
        )
    return aged or steps
