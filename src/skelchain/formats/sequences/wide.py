"""Tables with a symbol in each cell: a sequence along each row, or one down a column.

A wide table has a row for each subject, perhaps an id first, and a column for each time step. It
often has columns such as sex or age as well, and reading one as a step would add transitions that
never happened. So a column that is unlike the others, in its name or in its values, is refused
until the user names the steps.

A table with only one column, besides its ids, is one sequence from top to bottom. Neither kind has
a mark, so a header and ids are told by how they differ from the cells below and beside them.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise, takewhile

import numpy as np

from skelchain.counting.corpus import Block
from skelchain.formats.cells import is_fractional, is_number, is_whole, mixes_floats, unfloated
from skelchain.formats.file import Reading
from skelchain.formats.registry import Claim, Strength
from skelchain.formats.sequences.blocks import Sequences, token_block
from skelchain.formats.sequences.rows import (
    RowLayout,
    WeightColumns,
    read_rows,
    table_corpus,
    value_column,
)
from skelchain.formats.source import LineError
from skelchain.formats.tables.advice import as_column, as_log, as_steps, give, naming
from skelchain.formats.tables.batches import (
    Batch,
    LabelColumn,
    Strings,
    Vocabulary,
    without_padding,
)
from skelchain.formats.tables.headings import REMARKS, SYMBOLS, TIMES, age, is_id, is_usual, key
from skelchain.formats.tables.preview import Preview, Sheet
from skelchain.formats.tables.times import Clock, MonthFirst, is_date
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.trees.arrays import owners

_NUMBERED = r"(\D*)(\d{1,9})"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# Names without a number that still tell a time.
_MOMENT = (
    r"(?<![a-z])(?:start|first|init|initial|base|baseline|begin|origin|entry|pre|now|current|post"
    r"|last|final|end|exit|outcome|follow|followup)(?![a-z])|^(?:t|from|to)$"
)
_COVARIATE = (
    r"sex|gender|male|female|age|group|cohort|treatment|arm|region|country|race|ethnicity|site"
)

_DIGITS = "0123456789"

# Cells of at most this mean length are symbols, and those over the next seldom are.
_SHORT_CELL = 4
_LONG_CELL = 12


def claim_wide(table: Preview) -> Claim | None:
    if table.width == 1:
        return None
    body = table.body(_has_header(table))
    width = body.width - len(body.remarks)
    has_steps = width > 2 if _has_ids(body) else bool(body.names) and width > 1
    return Claim("wide", Strength.SHAPE, "a sequence in each row") if has_steps else None


def _has_header(table: Preview) -> bool:
    """Whether the top row spans the table, and is made of names and not of states."""
    top = table.top
    is_named = any(is_usual(name) or key(name) in REMARKS for name in top)
    is_named |= len(top) == 1 and table.width == 2 and not table.header_ends_in_name
    if len(table.sample) > 1 and is_named and table.top_is_unique and table.body(True).remarks:
        return True
    if len(table.sample) < 2 or len(top) < max(table.width - 1, 2) or len(set(top)) < len(top):
        return False
    ids = table.values(0)[1:]
    if not top[0] and all(ids) and len(set(ids)) == len(ids) > 1:
        return True
    counts_columns = table.width > 2 and top == list(map(str, range(table.width)))
    if counts_columns and not all(name in table.below for name in top):  # as pandas names them
        return True
    steps = top[max(len(list(takewhile(lambda name: not is_whole(name), top))), 1) :]
    steps = steps if len(steps) > 2 else top[1:]  # several covariates may stand before numbers
    if len(steps) > 1 and all(is_whole(name) and len(name) < 9 for name in steps):
        rise = list(map(int, steps)) == list(range(int(steps[0]), int(steps[0]) + len(steps)))
        are_new = sum(name not in table.below for name in steps) > max(len(steps) / 3, 2)
        is_header = rise and len(top) == table.width and (are_new or is_id(top[0]))
        if is_header or len(steps) == len(top) - 1:
            return is_header
    steps = top[1:]
    not_numbered = [name for name in top if not _is_numbered(name) or name in table.below]
    if len(not_numbered) == 1 and not_numbered[0] and is_id(not_numbered[0]):
        return True
    if not table.top_is_unique:
        return False
    states = {text for _, cells in table.sample[1:] for text in cells[1:] if text}
    if is_id(top[0]) or ("t" in top and not {"t+1", "t-1"}.isdisjoint(top)):
        return True
    if not states:
        return False
    if all(map(_is_numbered, steps)) and not any(map(_is_numbered, states)):
        return True
    if not any(map(is_number, top)) and (all(map(is_number, states)) or all(map(is_number, ids))):
        return True
    states_repeat = 2 * len(states) <= table.below.total() - len(ids)
    num_full = sum(len(cells) == table.width for _, cells in table.sample)
    return states_repeat and 2 * num_full > len(table.sample)


def _is_numbered(name: str) -> bool:
    return any(map(str.isdigit, name))


def _has_ids(table: Preview) -> bool:
    """Whether the first column of a table without its header names the rows."""
    if table.names and is_id(table.names[0]):
        return True
    stems = [name.rstrip(_DIGITS) for name in table.names[:2] if name[-1:].isdigit()]
    if len(stems) == 2 and stems[0] == stems[1]:
        return False
    ids = table.values(0)
    states = {text for _, cells in table.sample for text in cells[1:]}
    if len(set(ids)) < len(ids) or len(ids) < 2 or not states:
        return False
    if table.names:
        return states.isdisjoint(ids) or len(ids) > 2 * len(states)
    stem, *other_stems = {text.rstrip(_DIGITS) for text in ids}
    has_own_stem = bool(stem) and not other_stems and not any(s.startswith(stem) for s in states)
    are_apart = states.isdisjoint(ids) and (has_own_stem or not any(map(_is_numbered, states)))
    return all(map(_is_numbered, ids)) and (are_apart or len(ids) > max(2 * len(states), 9))


@dataclass(frozen=True)
class _WideLayout(RowLayout):
    """The steps are in `columns`. Where `is_ragged`, a row may go on past the last of them."""

    columns: list[int]
    is_ragged: bool
    has_floats: bool

    def steps(self, batch: Batch) -> Sequences:
        if self.is_ragged:
            text = batch.as_text()
            columns = np.arange(len(text.cells)) - text.ptr[owners(text.ptr)]
            return Sequences(*text.chosen(columns >= self.columns[0]))
        vocabulary = Vocabulary()
        codes = np.column_stack([vocabulary.codes(batch.strings(i)) for i in self.columns])
        ptr = np.arange(len(batch) + 1) * len(self.columns)
        return Sequences(ptr, vocabulary.labels(codes.ravel()))

    def has_steps_in(self, column: int) -> bool:
        return column >= self.columns[0] if self.is_ragged else column in self.columns

    def finished(self, sequences: Sequences) -> Sequences:
        """Missing values at the end of a row are padding too."""
        sequences = sequences.without_padding()
        return sequences.renamed(unfloated) if self.has_floats else sequences


def read_wide(table: Preview) -> Reading:
    options = table.options
    table = table.body(table.mentions_names() or _has_header(table))
    weights = WeightColumns.of(table)
    valued = value_column(table, weights)
    steps = _chosen_steps(table) or _time_steps(table, {*weights.columns, valued})
    missing = options.markers()
    states = [set(table.values(i)) - missing for i in steps]
    if {"%", "*"} & set().union(*states) and options.missing is None:
        warn("* and % were read as states; if they mark gaps, as in TraMineR, give --missing '*,%'")
    layout = _WideLayout(
        columns=steps,
        is_ragged=not (table.names or options.columns or weights.columns),
        most_cells=len(table.names) or None,
        has_floats=mixes_floats(states),
        weights=weights,
        missing=missing,
        null_outcomes=_null_outcomes(table, steps),
    )
    what = f"a sequence in each row, from {table.label(steps[0])} to {table.label(steps[-1])}"
    return read_rows(table, layout, what + _without_remarks(table))


def _without_remarks(table: Preview) -> str:
    remarks = [] if table.options.columns else table.remarks
    return "".join(f", without the remarks in {table.label(i)}" for i in remarks)


def _chosen_steps(table: Preview) -> list[int]:
    steps: list[int] = []
    for given in table.options.columns:
        if ".." not in given or given in table.names:
            steps.append(table.column(given))
            continue
        first, _, last = given.partition("..")
        low = table.column(first or "1")
        high = table.column(last) if last else table.width - 1
        steps += range(low, high + 1) if low <= high else range(low, high - 1, -1)
    return steps


def _time_steps(table: Preview, taken: set[int | None]) -> list[int]:
    """Every column but the ids and those that are `taken`."""
    skipped = {*taken, *table.named({"id"}), *table.remarks}
    steps = [i for i in range(_has_ids(table), table.width) if i not in skipped]
    if not steps:
        raise SkelchainError(f"no column is left for the time steps; {table.choices()}")
    _check_steps(table, steps)
    return steps


def _check_steps(table: Preview, steps: list[int]) -> None:
    """Refuse a column that is unlike the other `steps` in its values or in its name."""
    if len(steps) < 2:
        return
    states = {i: set(table.values(i)) - table.options.markers() - {""} for i in steps}
    if not table.names:
        _warn_of_own_values(table, states)
        return
    names = {i: table.names[i] for i in steps if i < len(table.names)}
    unnumbered = [i for i, name in names.items() if not _is_numbered(name)]
    columns_with = defaultdict(set)
    for i in set(steps).difference(unnumbered) or steps:
        for state in states[i]:
            columns_with[state].add(i)
    doubts = {}
    for i in unnumbered:
        if states[i] and all(columns_with[state] <= {i} for state in states[i]):
            doubts[i] = "shares no value with the other columns"
    if table.options.format is not None and not doubts:
        return
    for i in _named_unlike_the_rest(names):
        doubts.setdefault(i, "is not named like the other columns")
    for i in unnumbered:
        if re.fullmatch(_COVARIATE, names[i].casefold()):
            doubts.setdefault(i, "is the name of a covariate")
    if doubts:
        raise _not_steps(table, doubts, {i: states[i] for i in steps if i not in doubts})
    _warn_of_order(table, names)
    if len(unnumbered) == len(steps):
        warn(
            f"{table.label(steps[0])} to {table.label(steps[-1])} were taken for the names of time "
            "steps; confirm with --format wide, or give --no-header or --columns"
        )


def _warn_of_order(table: Preview, names: dict[int, str]) -> None:
    """Columns that were sorted by name go t1, t10, t2. Lags are right to count down."""
    numbered = {i: re.fullmatch(_NUMBERED, name) for i, name in names.items()}
    for (before, earlier), (after, later) in pairwise(numbered.items()):
        is_back = earlier and later and earlier[1] == later[1] and int(later[2]) < int(earlier[2])
        left, right = (names[i].replace(" ", "") for i in (before, after))
        is_shifted_back = right == f"{left}-1" or left == f"{right}+1"
        if (is_back and not age(names[after])) or is_shifted_back:
            warn(
                f"{table.label(after)} stands after {table.label(before)} and was taken to be "
                "later; confirm with --format wide, or list the steps in order with --columns"
            )
            return


def _named_unlike_the_rest(names: dict[int, str]) -> list[int]:
    """Where some names differ only in their numbers or months, those that stand alone."""
    patterns = {i: _name_pattern(name) for i, name in names.items()}
    counts = Counter(patterns.values())
    if not any(count > 1 and "#" in pattern for pattern, count in counts.items()):
        return []
    alone = [i for i, pattern in patterns.items() if counts[pattern] == 1]
    return [i for i in alone if not re.search(_MOMENT, _words_of(names[i]))]


def _words_of(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()


def _name_pattern(name: str) -> str:
    numbered = re.sub(rf"\d+(?:st|nd|rd|th)?|(?<![a-z]){_MONTH}", "#", name.casefold())
    return re.sub(r"[^\w#]|_", "", numbered)


def _not_steps(table: Preview, doubts: dict[int, str], rest: dict[int, set[str]]) -> SkelchainError:
    """`doubts` says why some columns are no steps, and `rest` has the values of the others."""
    column, why = next(iter(doubts.items()))
    values = set[str]().union(*rest.values())
    are_shared = len(values) < sum(map(len, rest.values()))
    are_numbered = all(_is_numbered(table.name(i)) for i in rest)
    if len(rest) > 1 and (are_shared or are_numbered) and not any(map(is_fractional, values)):
        offers = [as_steps(table, list(rest))]
    elif table.options.format is None and not table.options.counts_rows:
        offers = as_log(table) or as_column(table)
    else:
        offers = []
    return SkelchainError(
        f"{table.label(column)} {why}, so it may not be a time step; {give(offers, table)}"
    )


def _warn_of_own_values(table: Preview, states: dict[int, set[str]]) -> None:
    """Without names, only values that no later column has can show a covariate."""
    first, *others = states
    own = states[first].difference(*(states[i] for i in others))
    if own and len(others) > 1 and len(states[first]) > 1 and table.options.format is None:
        warn(
            f"{table.label(first)} was taken for a time step, though no later one has its "
            f"{min(own)!r:.40}; confirm with --format wide, or give --columns first..last"
        )


def _null_outcomes(table: Preview, steps: list[int]) -> frozenset[str]:
    """R pads short rows with NA, and a database with NULL. Where something else pads them, null
    is an outcome, and another such mark may be a state."""
    markers = table.options.markers()
    words = table.options.null_outcomes()
    rows = list(zip(*map(table.values, steps), strict=True))
    padding = {row[-1] for row in rows} & (markers | {""})
    if "" not in padding and any(len(row) > 1 and words.issuperset(row[-2:]) for row in rows):
        return frozenset()
    outcomes = words if padding - words else frozenset()
    suspects = markers if "" in padding else words
    for row in rows if table.options.missing is None else ():
        *_, before, last = without_padding(["", "", *row]) or ["", ""]
        if last in suspects and (last not in outcomes or not before or before in markers):
            warn(
                f"{last!r} at the end of a row was taken for a missing value; "
                "if it is a state, give --missing ''"
            )
            break
    return outcomes


def column_claims(table: Preview) -> list[Claim]:
    """A table of one column, or of ids and one column."""
    if table.width == 1:
        return claims_on(table, 0)
    body = table.body(_has_header(table))
    columns = [i for i in range(body.width) if i not in body.remarks]
    is_one = len(columns) == 1 or (len(columns) == 2 and _has_ids(body))
    return claims_on(table, columns[-1]) if is_one else []


def claims_on(table: Preview, column: int) -> list[Claim]:
    """Cells that are long and varied fit paths of characters as well as they fit symbols."""
    cells = [text for text in table.values(column)[1:] if text]
    kinds = set(cells)
    length = sum(map(len, kinds)) / max(len(kinds), 1)
    are_varied = len(kinds) > len(cells) * (0.5 if length > _LONG_CELL else 0.9)
    found = [Claim("column", Strength.SHAPE, "one symbol in each cell")]
    if len(kinds) > 1 and length > _SHORT_CELL and are_varied and not any(map(is_number, kinds)):
        reading = "a whole sequence in each cell"
        named = "" if table.options.columns else f" {naming(table, [column])}"
        found.append(Claim("paths", Strength.SHAPE, reading, f"--format paths{named}"))
    return found


@dataclass(frozen=True)
class _ColumnLayout:
    """`spacing` is how many lines apart two rows are, if no blank line is between them."""

    column: int
    width: int
    spacing: int
    missing: frozenset[str]

    def blocks(self, sheet: Sheet) -> Iterator[Block]:
        previous_line = None
        for batch in sheet.batches():
            batch.check_width(self.width)
            tokens = batch.strings(self.column).labels()
            if self.width == 1:  # an empty cell is then a blank line
                distances = np.diff(batch.lines, prepend=previous_line or batch.lines[0])
                after_blank = np.flatnonzero(distances > self.spacing)
                empty = tokens.including([""])
                tokens = LabelColumn(
                    np.insert(tokens.codes, after_blank, empty.codes[0]), empty.texts
                )
                previous_line = batch.lines[-1]
            yield token_block(tokens, self.missing)


def read_column(table: Preview) -> Reading:
    given = table.options.columns
    table = table.body(table.mentions_names() or _column_has_header(table))
    columns = [i for i in range(table.width) if i not in table.remarks]
    if len(given) > 1 or (not given and len(columns) > 2):
        raise SkelchainError(f"the symbols must be in one column; {give(as_column(table), table)}")
    column = table.column(given[0]) if given else columns[-1]
    values = table.values(column)
    if sum(map(is_fractional, set(values))) > max(len(values) / 2, 2):
        raise SkelchainError(
            f"the column holds real numbers, such as {values[0]:.30}, that hardly repeat, so they "
            "are neither a sequence of symbols nor a transition matrix; bin them into states"
        )
    layout = _ColumnLayout(column, table.width, _spacing(table), table.options.markers())
    where = f" under {table.label(column)}" if table.names or table.width > 1 else ""
    _warn_of_times(table, column)
    what = f"one symbol a line{where}{_without_remarks(table)}"
    return Reading(table_corpus(table, layout.blocks), table.described(what))


def _warn_of_times(table: Preview, column: int) -> None:
    """A column is read from the top, which the times beside it may contradict."""
    dated = [i for i, text in enumerate(table.top) if is_date(text)]
    named = [i for keys in TIMES for i in table.named(keys)]
    times = [i for i in [*table.named({"date"}), *dated, *named] if i != column]
    if times and (line := _line_going_back(table, times[0])):
        warn(
            f"{table.label(times[0])} goes back on line {line}, but the order of the file was "
            f"kept; for the order of time give {naming(table, [None, column, times[0]])}, "
            "with the column of cases in front if there is one"
        )


def _line_going_back(table: Preview, column: int) -> int | None:
    """Where a time is first before the one above, unless some way to read dates has none such."""
    rows = zip(table.sample, table.values(column), strict=True)
    filled = {line: t for (line, _), t in rows if t and t not in table.options.markers()}
    lines = np.array(list(filled), np.int64)
    found = []
    for order in ("dmy", "mdy") if filled else ():
        with suppress(LineError, MonthFirst):
            times = Clock.of(table, column, order).read(Strings.of(list(filled.values())), lines)
            whole, fraction = map(np.diff, times)
            found.append(lines[1:][(whole < 0) | ((whole == 0) & (fraction < 0))])
    return int(found[0][0]) if found and all(map(len, found)) else None


def _spacing(table: Preview) -> int:
    """Some programs end every line twice. A few lines cannot show that."""
    distances = [below[0] - above[0] for above, below in pairwise(table.sample)]
    return min(distances) if len(distances) > 3 and table.sheet.text else 1


def _column_has_header(table: Preview) -> bool:
    options = table.options
    if options.header is not None or len(table.sample) < 2:
        return False
    if table.width > 1:
        return not table.top[0] or _has_header(table)
    name = table.top[0]
    if name in table.below or name in options.declared() or name in options.markers():
        return False
    others = table.below.keys() - options.markers()
    if all(map(is_number, others)) and not is_number(name):
        return True
    if all(len(other) == 1 for other in others) and not is_number(name):
        return len(name) > 1
    if key(name) in SYMBOLS or (name == "0" and not any(map(is_number, others))):
        return True
    if name == "0" and len(table.sample) > 2 * len(others):
        warn(
            "the 0 at the top is not seen again; it was taken for a symbol, but pandas writes it "
            "as a header; say which it is with --header or --no-header"
        )
    if is_number(name) or 2 * len(others) > len(table.sample):
        return False
    warn(
        f"{name!r:.40} on line {table.sample[0][0]} is not seen again and was taken for a header; "
        "say which it is with --header or --no-header"
    )
    return True
