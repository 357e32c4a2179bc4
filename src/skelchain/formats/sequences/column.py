"""One sequence down a column: one symbol a line, with or without a header."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from skelchain.counting.corpus import Block, Corpus
from skelchain.formats.cells import is_fractional, is_number
from skelchain.formats.file import Reading
from skelchain.formats.registry import Claim, Strength
from skelchain.formats.sequences import wide
from skelchain.formats.sequences.blocks import parts, token_block
from skelchain.formats.tables.names import SYMBOLS, key
from skelchain.formats.tables.preview import Preview
from skelchain.formats.tables.sheet import Sheet
from skelchain.formats.tables.strings import LabelColumn
from skelchain.runtime.errors import SkelchainError, warn

# Cells of at most this mean length are symbols, and those over the next seldom are.
_SHORT = 4
_LONG = 12


def claims(table: Preview) -> list[Claim]:
    """A table of one column, or of ids and one column."""
    if table.width == 1:
        return claims_on(table, 0)
    body = table.body(wide.has_header(table))
    return claims_on(table, 1) if body.width == 2 and wide.has_ids(body) else []


def claims_on(table: Preview, column: int) -> list[Claim]:
    """Cells that are long and varied fit paths of characters as well as they fit symbols."""
    cells = [text for text in table.values(column)[1:] if text]
    kinds = set(cells)
    length = sum(map(len, kinds)) / max(len(kinds), 1)
    are_varied = len(kinds) > len(cells) * (0.5 if length > _LONG else 0.9)
    flag = f"--columns {column + 1}"
    found = [Claim("column", Strength.SHAPE, "one symbol in each cell", f"{flag} --format column")]
    if len(kinds) > 1 and length > _SHORT and are_varied and not any(map(is_number, kinds)):
        reading = "a whole sequence in each cell"
        found.append(Claim("paths", Strength.SHAPE, reading, f"--format paths {flag}"))
    return found


@dataclass(frozen=True)
class _Layout:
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


def read(table: Preview) -> Reading:
    given = table.options.columns
    table = table.body(table.mentions_names() or _has_header(table))
    if len(given) > 1 or (not given and table.width > 2):
        raise SkelchainError(f"choose one column with --columns; {table.choices()}")
    column = table.column(given[0]) if given else table.width - 1
    values = table.values(column)
    if sum(map(is_fractional, set(values))) > max(len(values) / 2, 2):
        raise SkelchainError(
            f"the column holds real numbers, such as {values[0]:.30}, that hardly repeat, so they "
            "are neither a sequence of symbols nor a transition matrix; bin them into states"
        )
    layout = _Layout(column, table.width, _spacing(table), table.options.markers())
    corpus = Corpus(parts(table.sheet.split(), layout.blocks), size=table.size)
    where = f" under {table.label(column)}" if table.names or table.width > 1 else ""
    return Reading(corpus, table.described(f"one symbol a line{where}"))


def _spacing(table: Preview) -> int:
    """Some programs end every line twice. A few lines cannot show that."""
    distances = [below[0] - above[0] for above, below in pairwise(table.sample)]
    return min(distances) if len(distances) > 3 and table.sheet.text else 1


def _has_header(table: Preview) -> bool:
    options = table.options
    if options.header is not None or len(table.sample) < 2:
        return False
    if table.width > 1:
        return not table.top[0] or wide.has_header(table)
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
