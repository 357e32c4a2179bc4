"""A whole path in one cell: a > b > c, a-b-c, ['a', 'b', 'c'] or abc."""

import re
from collections.abc import Collection
from itertools import pairwise

import numpy as np

from skelchain.counting.corpus import distinct
from skelchain.formats.cells import is_list, is_number, items_in
from skelchain.formats.sequences.blocks import Sequences
from skelchain.formats.tables.strings import LabelColumn, Strings
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.trees.alphabet import code_points
from skelchain.trees.arrays import pointers

# In place of a separator, for paths that are written as lists, and for those of characters.
LISTED = "[]"
CHARACTERS = ""

# Songs and behaviours are coded with about this many letters at most.
_SMALL_REPERTOIRE = 10
# A step has no more words than this.
_MOST_WORDS = 4
_SEPARATORS = ("->", "=>", "→", ">", ",", ";", "|", " ", "-")
# Not a lone "age>50", nor "<s>".
_PATH = re.compile(r"\S ?[-=]> ?\S|\S ?→|\S +> +\S|\w>[^<>]{1,200}>\w")
# As analytics tools write a step that repeats. Not the size of a banner, such as 300 by 250.
_TIMES = "\N{MULTIPLICATION SIGN}"
_REPEATED = re.compile(
    rf"(?!(?:.* )?\d+ ?{_TIMES} ?\d\d+$)(.*?\S) ?(?:{_TIMES} ?|\(x)(\d{{1,9}})\)?"
)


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
    repeat = _REPEATED.fullmatch(text) if _TIMES in text else None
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
    paths = [text for text in set(cells) if re.fullmatch(r"\w++(?:-\w++){2,}+", text)]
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


def find_separator(paths: list[str]) -> str:
    text = "\n".join(paths)
    if any(map(is_list, paths)):
        return LISTED
    if re.search(r"^\([^,()]+,\d+\)-\(", text, re.MULTILINE):
        raise SkelchainError("the paths are spells, such as (a,2)-(b,3); write each step, as a-a-b")
    if text.count(" > ") > text.count("->") + text.count("=>") + text.count("→"):
        # With spaces around the arrows, a step may have one of its own, as age>50 does.
        return " > " if _has_bounds(text) else ">"
    if any(map(_is_repeated_step, paths)) and not any(mark in text for mark in ",;|>→"):
        return ">"
    mark = next((mark for mark in _SEPARATORS if mark in text), CHARACTERS)
    if mark in (",", ";") and text.count(" ") > 2 * text.count(mark) + len(paths):
        return " " if text.count(mark + " ") == text.count(mark) else mark  # punctuation
    if mark == "-" and re.fullmatch(r"[ACGTUN\n-]+", text) and re.search(r"\w{4}", text):
        return CHARACTERS  # the gaps of an alignment
    return mark


def _has_bounds(text: str) -> bool:
    return bool(re.search(r"(?:^|[^\W\d]| > )>=?\d|<\S*>|<\d", text, re.MULTILINE))


def described(separator: str) -> str:
    if separator == LISTED:
        return "written as lists"
    return f"steps between {separator!r}" if separator else "a step a character"


def steps_in(paths: list[str], separator: str | None = None) -> set[str]:
    """The steps that occur in `paths`."""
    separator = find_separator(paths) if separator is None else separator
    return set(split_paths(Strings.of(paths), separator, ()).steps.texts)


def split_paths(cells: Strings, separator: str, missing: Collection[str]) -> Sequences:
    """The path in each cell. A cell that is `missing` is not taken apart into characters."""
    if separator == CHARACTERS:
        return _characters(cells, missing)
    if separator == LISTED:
        paths = cells.labels()
        lists = [items_in(t) if is_list(t) else [t] * (t != LISTED) for t in paths.texts]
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
    repeats = {text: match for text in paths.steps.texts if (match := _REPEATED.fullmatch(text))}
    times = np.array([int(repeats[t][2]) if t in repeats else 1 for t in paths.steps.texts])
    require("cells", int(times[paths.steps.codes].sum()), "writing out the repeated steps")
    repeated = paths.repeated(times[paths.steps.codes])
    return repeated.renamed(lambda text: repeats[text][1] if text in repeats else text)
