"""A path on each line: as its cells (`a,b,c,2`), or in one column (`a > b > c;2`)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from skelchain.counting.corpus import Block, Corpus
from skelchain.formats.cells import is_number, is_whole
from skelchain.formats.file import Reading
from skelchain.formats.options import MISSING
from skelchain.formats.registry import Claim, Strength
from skelchain.formats.sequences import steps
from skelchain.formats.sequences.blocks import Sequences, constant, parts
from skelchain.formats.sequences.weights import (
    LAST,
    Weights,
    are_weights,
    column_total,
    value_column,
)
from skelchain.formats.tables.batches import Batch
from skelchain.formats.tables.names import JOURNEYS, PATHS, key
from skelchain.formats.tables.preview import Preview, cell
from skelchain.formats.tables.sheet import Sheet
from skelchain.runtime.errors import SkelchainError, warn

_PAIRS = (["from", "to"], ["source", "target"], ["current", "next"], ["state", "next"])
# A lone row with more cells than this is one long sequence, and no header.
_LONGEST_HEADER = 1000


def claim(table: Preview) -> Claim:
    if len(table.sample) == 1 and len(table.top) > _LONGEST_HEADER:
        return Claim("paths", Strength.MARK)
    if path_columns(table):
        return Claim("paths", Strength.NOTATION, "a path in each cell")
    return Claim("paths", Strength.POSSIBLE, "a path in each row", doubt=_doubt(table))


def _doubt(table: Preview) -> str:
    """What speaks against a path in the cells of each row."""
    options = table.options
    counts_columns = table.top == list(map(str, range(max(table.width, 3))))
    if counts_columns and len(table.sample) > 1 and options.header is None:
        return (
            f"0 to {table.width - 1} on line {table.sample[0][0]} were taken for a sequence, not "
            "for the names of columns; say which they are with --header or --no-header"
        )
    if table.sheet.delimiter in (";", "|") and options.delimiter is None:
        for text in [*table.top, *table.below]:
            if re.search(r",\S", text) and (text[0] == "," or not is_number(text)):
                return (
                    f"cells were taken to end at {table.sheet.delimiter!r}, so {text!r:.40} is one "
                    "symbol; name the --delimiter to confirm it or to change it"
                )
    return ""


def path_columns(table: Preview) -> list[int]:
    """The columns that hold whole paths."""
    found = {i for _, row in table.sample for i, text in enumerate(row) if steps.is_path(text)}
    if not found and any(">" in text for text in [*table.top, *table.below]):
        pairs = {i for i in range(table.width) if steps.are_two_steps(table.values(i))}
        found = pairs if len(pairs) == 1 else found
    if not found and table.width <= 3:
        found = {i for i in range(table.width) if steps.are_hyphenated(table.values(i))}
    if found or not table.top_is_unique or len(table.top) < table.width:
        return sorted(found)
    return [i for i, name in enumerate(table.top) if key(name) in PATHS]


@dataclass(frozen=True)
class _Layout:
    """The paths are in `column`, between separators, or else are the cells of each row."""

    column: int | None
    separator: str
    most_cells: int
    weights: Weights
    missing: frozenset[str]
    null_outcomes: frozenset[str]

    def blocks(self, sheet: Sheet) -> Iterator[Block]:
        return sheet.mapped(self._block)

    def _block(self, batch: Batch) -> Block:
        paths = self._paths(batch).without_padding()
        paths = paths.with_gaps(self.missing, self.null_outcomes)
        if not paths.lengths.all():
            paths = paths.followed_by(constant(""), np.flatnonzero(paths.lengths == 0))
        return self.weights.block(batch, paths)

    def _paths(self, batch: Batch) -> Sequences:
        if self.column is not None:
            batch.check_width(self.most_cells)
            return steps.split_paths(batch.strings(self.column), self.separator, self.missing)
        text = batch.as_text()
        if not self.weights.columns:
            return Sequences(text.ptr, text.cells.labels())
        is_step = np.ones(len(text.cells), bool)
        for column in self.weights.columns:
            places = text.ptr[1:] - 1 if column == LAST else text.ptr[:-1] + column
            is_step[places[places < text.ptr[1:]]] = False
        return Sequences(*text.chosen(is_step))


def read(table: Preview) -> Reading:
    options = table.options
    found = path_columns(table)
    if options.columns or found:
        table = table.body(table.mentions_names() or _has_header(table, found))
        columns = list(map(table.column, options.columns)) or found
        if len(columns) > 1:
            raise SkelchainError(f"choose one column of paths with --columns; {table.choices()}")
        column: int | None = columns[0]
        separator = _separator(table, columns[0])
        _refuse_attached_weights(table, columns[0], separator)
        is_pair = table.width == 2 and not table.names and column == 0
        weights = Weights.of(table, is_pair and are_weights(table.values(1)))
        _warn_unused(table, {columns[0], *weights.columns})
        what = f"paths in {table.label(columns[0])}, {steps.described(separator)}"
    else:
        if len(table.top) == 1 < table.width and key(table.top[0]) in PATHS:
            table = replace(table.body(True), names=())
        else:
            table = table.body(table.mentions_names() or list(map(key, table.top)) in _PAIRS)
        column = None
        separator = ""
        weights = Weights.of(table, _ends_in_weights(table))
        what = "a path on each line"
    what += weights.note
    layout = _Layout(
        column, separator, table.most_cells, weights, options.markers(), options.null_outcomes()
    )
    corpus = Corpus(parts(table.sheet.split(), layout.blocks), ends=weights.ends, size=table.size)
    valued = value_column(table, weights)
    if valued is not None:
        corpus = replace(corpus, outcome_value=column_total(table, valued))
        what += f", value in {table.label(valued)}"
    return Reading(corpus, table.described(what))


def _has_header(table: Preview, found: list[int]) -> bool:
    """Whether the top row of a table with a column of paths is a header, as against a path."""
    top = table.top
    if any(is_number(name) or ">" in name for name in top):
        return False
    if any(key(name) in PATHS and name not in table.below for name in top):
        return True
    if not table.top_is_unique or steps.has_arrows(top):
        return False
    numbered = [table.column(given) for given in table.options.columns if given.isdigit()]
    for column in numbered or found:
        name, *paths = table.values(column)
        own = steps.steps_in([name], steps.find_separator(paths))
        if 2 * len(own & steps.steps_in(paths)) > len(own):
            return False
    return table.width > 1 and top[-1] not in MISSING


def _separator(table: Preview, column: int) -> str:
    """Cells without any are strings of symbols, unless they are journeys of one step each."""
    paths = table.values(column)
    separator = steps.find_separator(paths)
    kinds = set(paths) - table.options.markers() - {""}
    is_journey = key(cell(list(table.names), column)) in JOURNEYS
    if ">" in separator or separator == steps.LISTED or all(len(kind) == 1 for kind in kinds):
        return separator
    if kinds <= set(table.options.declared()):
        return ">"
    if separator != steps.CHARACTERS or not is_journey or table.options.format is not None:
        return separator
    if not steps.look_spelled(kinds):
        return ">"
    warn(
        f"{max(sorted(kinds), key=len)!r:.40} was read as a step for each character; confirm with "
        "--format paths, or list the steps with --alphabet if each path has only one"
    )
    return separator


def _refuse_attached_weights(table: Preview, column: int, separator: str) -> None:
    """In "a > b 3" the number may be a weight, or part of the name of a step."""
    if table.width > 1 or ">" not in separator or table.options.weight == "none":
        return
    if table.expect == "model":  # the file is refused anyway, and may be an unknown model
        return
    paths = [path.split(separator) for path in table.values(column)]

    def ends_in_number(step: str) -> bool:
        return len(step.split()) > 1 and is_number(step.split()[-1])

    inner = [step for path in paths for step in path[:-1]]
    if all(ends_in_number(path[-1]) for path in paths) and not any(map(ends_in_number, inner)):
        raise SkelchainError(
            f"the number that ends {table.values(column)[0]!r:.60} may be a weight or part of a "
            "step; put a comma or a tab before each weight, or give --weight none"
        )


def _warn_unused(table: Preview, used: set[int]) -> None:
    if len(used) > 1 or table.options.weight == "none":
        return
    unused = [i for i in range(max(used) + 1, table.width) if are_weights(table.values(i))]
    if unused:
        warn(
            f"each path counts once, and {', '.join(map(table.label, unused[:6]))} went unused; "
            "name columns with --weight or --outcomes, or give --weight none"
        )


def _ends_in_weights(table: Preview) -> bool:
    """Whether the last cells are numbers of a kind that the others are not."""
    last = [cells[-1] for _, cells in table.sample]
    others = {text for _, cells in table.sample for text in cells[:-1]}
    if not others or not are_weights(last):
        return False
    if all(is_whole(text) or text in MISSING or not text for text in others):
        numbers = list(filter(is_number, last))
        return not any(map(is_whole, numbers)) or any("." in text for text in numbers)
    return 2 * sum(map(is_number, others)) < len(others)
