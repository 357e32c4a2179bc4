"""A table with a path in each row: in one cell (`a > b > c;2`), or as its cells (`a,b,c,2`).

In one cell a path may be written a > b > c, a-b-c, ['a', 'b', 'c'] or abc. The same characters
also occur in single labels, such as age>50 or a date, so the first half of this file tells a path
from a label, finds its separator and splits it. The second half claims such a table, and chooses
its header, its column of paths and its weights. Where the sample cannot settle one of those, the
user gets a warning or a refusal that names the flag which does.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from skelchain.counting.corpus import distinct
from skelchain.formats.cells import is_number, is_whole
from skelchain.formats.documents import is_list, items_in
from skelchain.formats.file import Reading
from skelchain.formats.options import MISSING
from skelchain.formats.registry import Claim, Strength
from skelchain.formats.sequences.blocks import Sequences, constant
from skelchain.formats.sequences.rows import LAST, RowLayout, WeightColumns, are_weights, read_rows
from skelchain.formats.tables.advice import give, naming
from skelchain.formats.tables.batches import Batch, LabelColumn, Strings
from skelchain.formats.tables.headings import JOURNEYS, PATHS, key
from skelchain.formats.tables.preview import Preview
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.limits import require
from skelchain.trees.alphabet import code_points
from skelchain.trees.arrays import pointers

# In place of a separator, for paths that are written as lists, and for those of characters.
_LISTED = "[]"
_CHARACTERS = ""

# Songs and behaviours are coded with about this many letters at most.
_SMALL_REPERTOIRE = 10
# A step has no more words than this.
_MOST_WORDS = 4
_SEPARATORS = ("->", "=>", "→", ">", ",", ";", "|", " ", "-")
# Not a lone "age>50", nor "<s>".
_PATH = re.compile(r"\S ?[-=]> ?\S|\S ?→|\S +> +\S|\w>[^<>]{1,200}>\w")
# TraMineR writes * for a missing state, and pads a sequence with %.
_HYPHENATED = r"(?:\w++|[*%])(?:-(?:\w++|[*%])){2,}+"
_TRAMINER_MARKS = frozenset("*%")
# As analytics tools write a step that repeats. Not the size of a banner, such as 300 by 250.
_TIMES = "\N{MULTIPLICATION SIGN}"
_REPEATED = rf"(?!(?:.* )?\d+ ?{_TIMES} ?\d\d+$)(.*?\S) ?(?:{_TIMES} ?|\(x)(\d{{1,9}})\)?"

_HEADERS_OF_PAIRS = (["from", "to"], ["source", "target"], ["current", "next"], ["state", "next"])
# A lone row with more cells than this is one long sequence, and no header.
_LONGEST_HEADER = 1000


def is_path(text: str) -> bool:
    if text[:1] == "[" and is_list(text):
        return True
    if _is_repeated_step(text):
        return True
    if "<" in text:
        return " > " in text and " < " not in text
    return (">" in text or "→" in text) and bool(_PATH.search(text))


def _is_repeated_step(text: str) -> bool:
    """Whether the text is such as "Direct", a sign for times, and a small number."""
    repeat = re.fullmatch(_REPEATED, text) if _TIMES in text else None
    return bool(repeat and len(repeat[1].split()) <= _MOST_WORDS and not repeat[1][-1].isdigit())


def has_arrows(cells: Collection[str]) -> bool:
    return any(map(is_path, cells))


def are_two_steps(cells: list[str]) -> bool:
    """Whether many of the cells are paths such as a>b, as against bounds such as age>50."""
    pairs = [text.split(">") for text in cells if text.count(">") == 1]
    if 4 * len(pairs) <= len(cells) or any("<" in text for text in cells):
        return False
    are_bounds = all(is_number(last.lstrip("=")) and not is_number(first) for first, last in pairs)
    are_names = all(0 < len(step.split()) <= _MOST_WORDS for pair in pairs for step in pair)
    return are_names and not are_bounds


def are_hyphenated(cells: list[str]) -> bool:
    """Whether the cells are paths such as a-b-a, as against dates or names with hyphens."""
    paths = [text for text in set(cells) if re.fullmatch(_HYPHENATED, text)]
    steps = [step for path in paths for step in path.split("-")]
    has_return = any(len(set(path.split("-"))) <= path.count("-") for path in paths)
    has_date = any(re.match(r"\d+-\w+-\d{4}|\d{4}-\d|\d\d-\w\w+-\d\d$", path) for path in paths)
    are_common = 2 * len(paths) > len(set(cells)) and 2 * len(set(steps)) <= len(steps)
    return are_common and has_return and not has_date


def look_spelled(kinds: set[str]) -> bool:
    """Whether the texts could be strung together from a few symbols, as against being names."""
    text = "".join(kinds)
    letters = sorted(set(text.lower()))
    if all(len(kind) == 1 for kind in kinds) or not text.isalnum():
        return False
    if text.isdigit():
        has_runs = max(map(len, kinds)) > 2 or len(set(map(len, kinds))) == 1
        return has_runs and len(letters) <= _SMALL_REPERTOIRE // 2 and "0" not in letters
    if not text.isalpha():  # such as s1 and s2
        return False
    are_reused = len(letters) <= _SMALL_REPERTOIRE and len(text) >= 2 * len(letters)
    are_neighbours = (
        ord(letters[-1]) - ord(letters[0]) < 1.5 * len(letters) <= 2 * _SMALL_REPERTOIRE
    )
    lacks_vowel = text.isascii() and any(set("aeiouy").isdisjoint(k.lower()) for k in kinds)
    are_nested = any(later.startswith(kind) for kind, later in pairwise(sorted(kinds)))
    extend_each_other = are_nested and len(letters) <= _SMALL_REPERTOIRE
    return are_reused or are_neighbours or lacks_vowel or extend_each_other


def _find_separator(paths: list[str]) -> str:
    text = "\n".join(paths)
    if any(map(is_list, paths)):
        return _LISTED
    if ")-(" in text and re.search(r"^\([^,()]+,\d+\)-\(", text, re.MULTILINE):
        raise SkelchainError("the paths are spells, such as (a,2)-(b,3); write each step, as a-a-b")
    if text.count(" > ") > text.count("->") + text.count("=>") + text.count("→"):
        # With spaces around the arrows, a step may have one of its own, as age>50 does.
        return " > " if _has_bounds(text) else ">"
    if any(map(_is_repeated_step, paths)) and not any(mark in text for mark in ",;|>→"):
        return ">"
    mark = next((mark for mark in _SEPARATORS if mark in text), _CHARACTERS)
    if mark in (",", ";") and text.count(" ") > 2 * text.count(mark) + len(paths):
        return " " if text.count(mark + " ") == text.count(mark) else mark  # punctuation
    if mark == "-" and re.fullmatch(r"[ACGTUN\n-]+", text) and re.search(r"\w{4}", text):
        return _CHARACTERS  # the gaps of an alignment
    return mark


def _has_bounds(text: str) -> bool:
    if "<" not in text and not re.search(r">=?\d", text):  # which is far quicker to find
        return False
    return bool(re.search(r"(?:^|[^\W\d]| > )>=?\d|<\S*>|<\d", text, re.MULTILINE))


def _separator_in_words(separator: str) -> str:
    if separator == _LISTED:
        return "written as lists"
    return f"steps between {separator!r}" if separator else "a step a character"


def steps_in(paths: list[str], separator: str | None = None) -> set[str]:
    """The steps that occur in `paths`."""
    separator = _find_separator(paths) if separator is None else separator
    return set(_split_paths(Strings.of(paths), separator, ()).steps.texts)


def _split_paths(cells: Strings, separator: str, missing: Collection[str]) -> Sequences:
    """The path in each cell. A cell that is `missing` is not taken apart into characters."""
    if separator == _CHARACTERS:
        return _characters(cells, missing)
    if separator == _LISTED:
        paths = cells.labels()
        lists = [items_in(t) if is_list(t) else [t] * (t != _LISTED) for t in paths.texts]
        return _with_repeats(Sequences.of(lists).take(paths.codes))
    ptr, steps = cells.split(separator)
    return _with_repeats(Sequences(ptr, steps.labels()))


def _characters(cells: Strings, missing: Collection[str]) -> Sequences:
    ends = np.where(cells.are_among(missing), cells.starts, cells.ends)
    joined = Strings(cells.data, cells.starts, ends).joined(b"\0")
    points = code_points(joined.tobytes().decode(errors="replace"))
    lengths = np.diff(np.flatnonzero(points == 0), prepend=-1) - 1
    found, codes = distinct(points[points != 0])
    return Sequences(pointers(lengths), LabelColumn(codes.astype(np.int32), list(map(chr, found))))


def _with_repeats(paths: Sequences) -> Sequences:
    joined = "".join(paths.steps.texts)
    if _TIMES not in joined and "(x" not in joined:
        return paths
    repeats = {
        text: match for text in paths.steps.texts if (match := re.fullmatch(_REPEATED, text))
    }
    times = np.array([int(repeats[t][2]) if t in repeats else 1 for t in paths.steps.texts])
    require("cells", int(times[paths.steps.codes].sum()), "writing out the repeated steps")
    repeated = paths.repeated(times[paths.steps.codes])
    return repeated.renamed(lambda text: repeats[text][1] if text in repeats else text)


def claim(table: Preview) -> Claim:
    if len(table.sample) == 1 and len(table.top) > _LONGEST_HEADER:
        return Claim("paths", Strength.MARK)
    if path_columns(table):
        return Claim("paths", Strength.NOTATION, "a path in each cell")
    return Claim("paths", Strength.POSSIBLE, "a path in each row", doubt=_doubt_of_rows(table))


def _doubt_of_rows(table: Preview) -> str:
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
    found: set[int] = set()
    for _, row in table.sample:
        found.update([i for i, text in enumerate(row) if i not in found and is_path(text)])
    if not found and any(">" in text for text in [*table.top, *table.below]):
        pairs = {i for i in range(table.width) if are_two_steps(table.values(i))}
        found = pairs if len(pairs) == 1 else found
    if not found and table.width <= 3:
        found = {i for i in range(table.width) if are_hyphenated(table.values(i))}
    if found or not table.top_is_unique or len(table.top) < table.width:
        return sorted(found)
    return [i for i, name in enumerate(table.top) if key(name) in PATHS]


@dataclass(frozen=True)
class _PathLayout(RowLayout):
    """The paths are in `column`, between separators, or else are the cells of each row."""

    column: int | None
    separator: str

    def steps(self, batch: Batch) -> Sequences:
        if self.column is not None:
            paths = _split_paths(batch.strings(self.column), self.separator, self.missing)
            return paths.without_padding({"%"}.intersection(self.missing))
        text = batch.as_text()
        if not self.weights.columns:
            return Sequences(text.ptr, text.cells.labels())
        is_step = np.ones(len(text.cells), bool)
        for column in self.weights.columns:
            places = text.ptr[1:] - 1 if column == LAST else text.ptr[:-1] + column
            is_step[places[places < text.ptr[1:]]] = False
        return Sequences(*text.chosen(is_step))

    def has_steps_in(self, column: int) -> bool:
        return self.column in (None, column)

    def finished(self, sequences: Sequences) -> Sequences:
        """An empty path is a missing value."""
        empty = np.flatnonzero(sequences.lengths == 0)
        return sequences.followed_by(constant(""), empty) if len(empty) else sequences


def read(table: Preview) -> Reading:
    options = table.options
    found = path_columns(table)
    if options.columns or found:
        table = table.body(table.mentions_names() or _has_header(table, found))
        columns = list(map(table.column, options.columns)) or found
        if len(columns) > 1:
            offers = [naming(table, [i]) for i in found or columns]
            raise SkelchainError(f"the paths must be in one column; {give(offers, table)}")
        column: int | None = columns[0]
        separator = _column_separator(table, columns[0])
        _refuse_attached_weights(table, columns[0], separator)
        is_pair = table.width == 2 and not table.names and column == 0
        weights = WeightColumns.of(table, is_pair and are_weights(table.values(1)))
        _warn_unused(table, {columns[0], *weights.columns})
        what = f"paths in {table.label(columns[0])}, {_separator_in_words(separator)}"
    else:
        if len(table.top) == 1 < table.width and key(table.top[0]) in PATHS:
            table = replace(table.body(True), names=())
        else:
            table = table.body(
                table.mentions_names() or list(map(key, table.top)) in _HEADERS_OF_PAIRS
            )
        column = None
        separator = ""
        weights = WeightColumns.of(table, _ends_in_weights(table))
        what = "a path on each line"
    layout = _PathLayout(
        weights,
        options.null_outcomes(),
        options.markers(MISSING | _TRAMINER_MARKS if separator == "-" else MISSING),
        most_cells=None if column is None else table.most_cells,
        column=column,
        separator=separator,
    )
    reading = read_rows(table, layout, what)
    return replace(reading, may_be_edges=column is None and _may_be_edges(table))


def _may_be_edges(table: Preview) -> bool:
    """Whether nothing says what the rows are, each is two names and a weight, and no pair comes
    twice, as no edge may."""
    rows = [cells for _, cells in table.sample]
    is_said = table.options.format or table.options.counts_rows or table.names
    if is_said or any(len(row) != 3 for row in rows):
        return False
    return len({(row[0], row[1]) for row in rows}) == len(rows) and _ends_in_weights(table)


def _has_header(table: Preview, found: list[int]) -> bool:
    """Whether the top row of a table with a column of paths is a header, as against a path."""
    top = table.top
    if any(is_number(name) or ">" in name for name in top):
        return False
    if any(key(name) in PATHS and name not in table.below for name in top):
        return True
    if not table.top_is_unique or has_arrows(top):
        return False
    numbered = [table.column(given) for given in table.options.columns if given.isdigit()]
    for column in numbered or found:
        name, *paths = table.values(column)
        own = steps_in([name], _find_separator(paths))
        if 2 * len(own & steps_in(paths)) > len(own):
            return False
    return table.width > 1 and top[-1] not in MISSING


def _column_separator(table: Preview, column: int) -> str:
    """Cells without any are strings of symbols, unless they are journeys of one step each."""
    paths = table.values(column)
    separator = _find_separator(paths)
    kinds = set(paths) - table.options.markers() - {""}
    is_journey = key(table.name(column)) in JOURNEYS
    if ">" in separator or separator == _LISTED or all(len(kind) == 1 for kind in kinds):
        return separator
    if kinds <= set(table.options.declared()):
        return ">"
    if separator != _CHARACTERS or not is_journey or table.options.format is not None:
        return separator
    if not look_spelled(kinds):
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
