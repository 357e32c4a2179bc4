"""Sequences in plain text: by characters, by words, or in the notation of SPMF.

There is a sequence on each line, or one in all. A line may be as long as a genome, so the text is
read in pieces that end after any letter or word, and not only at line ends. Any character could be
a symbol, so comments and a title are left out only where the first lines show what they are.

In SPMF's notation items are numbers, -1 ends a set of items, -2 ends a sequence, and <3> is a
time. A set of items is one symbol.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from skelchain.counting.corpus import GAP, STOP, Block, Corpus, Ids, distinct
from skelchain.formats.file import File, Reading, Text, composed
from skelchain.formats.sequences.blocks import Sequences, token_block
from skelchain.formats.sequences.parts import BREAK, parts
from skelchain.formats.source import LineError
from skelchain.formats.tables.batches import LabelColumn
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.alphabet import code_points

# After its mark a comment has a space or nothing. After % it may go straight on with its words.
_COMMENT = re.compile(r"(#|//)(?: .*)?$|(%)%*(?: .*|[^\W\d]{2,} .*)?$")
_MOST_TITLE_LINES = 3

_SPMF_NAME = r"(?m)^[ \t]*@ITEM=(\d+)=(.*\S)"
_SPMF_ITEM_SET = re.compile(r"(?:<\d+> )?(\d+(?: \d+)*)")
_LINES_IN_A_BLOCK = 2**14


@dataclass(frozen=True)
class Preamble:
    """The first `num_lines` lines of a text are not data. If `comment_mark` opens lines further
    down as well, those are not either."""

    num_lines: int
    comment_mark: str = ""

    def data(self, head: list[str]) -> list[str]:
        """The lines of `head` that are data, stripped."""
        lines = head[self.num_lines :]
        if self.comment_mark:
            lines = list(map(self._unless_comment, lines))
        return list(filter(None, map(str.strip, lines)))

    def _unless_comment(self, line: str) -> str:
        return "" if _comment_mark(line) == self.comment_mark else line

    def line_numbers(self, text: Text) -> Iterator[int]:
        """Those of the lines that are data."""
        for number, line in islice(text.lines(), self.num_lines, None):
            if (self._unless_comment(line) if self.comment_mark else line).strip():
                yield number

    def stretches(self, text: Text, before_cut: bytes) -> list[Text]:
        return text.split(rb"\n" if self.comment_mark else before_cut, self.num_lines)

    def pieces(self, text: Text, cut: Callable[[str], int]) -> Iterator[str]:
        """The data in `text`, in pieces that may end where `cut` says."""
        to_skip = self.num_lines if text.start == 0 else 0
        for piece in text.whole_lines() if self.comment_mark else text.pieces(cut):
            *skipped, rest = piece.split("\n", to_skip)
            to_skip -= len(skipped)
            if self.comment_mark:
                rest = "\n".join(map(self._unless_comment, rest.split("\n")))
            if not to_skip:
                yield composed(rest)


def _comment_mark(line: str) -> str:
    comment = _COMMENT.match(line)
    return comment[1] or comment[2] if comment else ""


def _comments(lines: list[str]) -> Preamble:
    """The comments at the top. Words between two comments above lines of numbers are a legend."""
    filled = [i for i, line in enumerate(lines) if line.strip()]
    if len(filled) > 1 and re.fullmatch(r"[#%][^\W\d]\w+\s*", lines[filled[0]]):
        is_above_numbers = re.fullmatch(r"[\d\s]+", "".join(lines[filled[1] :]))
        return Preamble(filled[1] if is_above_numbers else 0)
    first_data = next((i for i in filled if not _comment_mark(lines[i])), 0)
    mark = _comment_mark(lines[filled[0]]) if first_data else ""
    if not mark or any(mark in lines[i].split()[1:] for i in filled if i >= first_data):
        return Preamble(first_data if mark == "#" else 0)  # it is a symbol, further down
    later = [i for i in filled if i > first_data and _comment_mark(lines[i]) == mark]
    if not later:
        return Preamble(first_data)
    above = "".join(lines[first_data : later[0]])
    below = "".join(line for line in lines[later[0] :] if not _comment_mark(line))
    is_legend = not re.search(r"(?<!\S)\d+(?!\S)", above) and re.fullmatch(r"\s*\d[\d\s]*", below)
    return Preamble(later[0] + 1 if is_legend else first_data, mark)


def preamble(lines: list[str]) -> Preamble:
    """The comments at the top, and a title above data that has no spaces."""
    opening = _comments(lines)
    start = opening.num_lines
    spaced = [i for i, line in enumerate(lines) if i >= start and len(line.split(None, 1)) > 1]
    if opening.comment_mark or not 0 < len(spaced) <= _MOST_TITLE_LINES:
        return opening
    title = lines[start : spaced[-1] + 1]
    data = lines[spaced[-1] + 1 :]
    is_unbroken = sum(1 for line in title if line.strip()) == len(spaced)
    is_wordy = all(any(len(word) > 3 for word in lines[i].split()) for i in spaced)
    is_enough_data = sum(map(bool, data)) >= 5 or sum(map(len, data)) >= 40
    return Preamble(spaced[-1] + 1) if is_unbroken and is_wordy and is_enough_data else opening


def read_characters(file: File) -> Reading:
    opening = preamble(file.head) if file.options.format is None else _comments(file.head)
    joint = BREAK
    if file.options.whole:  # a line end in prose parts two words, and in a genome nothing
        joint = " " if any(" " in line for line in opening.data(file.head)) else ""
    blocks = partial(_character_blocks, opening, joint, file.options.markers(()))
    stretches = opening.stretches(file.text, rb"[!-~](?=[\0-~])")
    corpus = Corpus(parts(stretches, blocks), size=file.size)
    return Reading(corpus, _described("characters", file, opening), _ids(file, opening))


def read_words(file: File) -> Reading:
    opening = _comments(file.head)
    blocks = partial(_word_blocks, opening, file.options.whole, file.options.markers(("NA", "NaN")))
    size = file.size and file.size * len(file.start.split()) // len(file.start)
    corpus = Corpus(parts(opening.stretches(file.text, rb"[ \n]"), blocks), size=size)
    return Reading(corpus, _described("words", file, opening), _ids(file, opening))


def _ids(file: File, opening: Preamble) -> Ids | None:
    return None if file.options.whole else partial(opening.line_numbers, file.text)


def _described(unit: str, file: File, opening: Preamble) -> str:
    what = f"text by {unit}, {'as one sequence' if file.options.whole else 'one sequence a line'}"
    if any(map(str.strip, file.head[: opening.num_lines])):
        what += f", from line {opening.num_lines + 1}"
    if opening.comment_mark:
        what += f", without the lines that begin with {opening.comment_mark}"
    return what


def _after_letter(chunk: str) -> int:
    """The last place after a visible character and its accents, so that white space stays whole."""
    for at in range(len(chunk) - 1, 0, -1):
        joins = unicodedata.combining(chunk[at]) or "\u1160" <= chunk[at] <= "\u11ff"  # Hangul
        if not joins and not chunk[at - 1].isspace():
            return at
    return 0


def _character_blocks(
    opening: Preamble, joint: str, missing: frozenset[str], text: Text
) -> Iterator[Block]:
    is_at_start = text.start == 0
    for piece in opening.pieces(text, _after_letter):
        if opening.comment_mark:  # the piece is of whole lines, and one came before it
            piece = "\n" + piece
        first, *others = (piece.lstrip() if is_at_start else piece).split("\n")
        lines = [first.rstrip(), *filter(None, map(str.strip, others))]
        is_at_start = is_at_start and not lines[0]
        points, places = distinct(code_points(joint.join(lines)))
        found = list(map(chr, points))
        symbols = [symbol for symbol in found if symbol != BREAK and symbol not in missing]
        code = {BREAK: STOP, **dict(zip(symbols, range(len(symbols)), strict=True))}
        codes = np.array([code.get(symbol, GAP) for symbol in found], np.int32)[places]
        yield Block(symbols, codes, missing=int(np.count_nonzero(codes == GAP)))


def _after_space(chunk: str) -> int:
    return max(map(chunk.rfind, " \t\n")) + 1


def _word_blocks(
    opening: Preamble, is_one: bool, missing: frozenset[str], text: Text
) -> Iterator[Block]:
    for piece in opening.pieces(text, _after_space):
        words = (piece if is_one else piece.replace("\n", f" {BREAK} ")).split()
        yield token_block(LabelColumn.of(words), missing)


def read_spmf(file: File) -> Reading:
    """A line that begins with #, % or @ is not data, and "@ITEM=7=name" names an item."""
    names: dict[str, str] = {}
    for piece in file.text.whole_lines():
        for item, name in re.findall(_SPMF_NAME, piece) if "@" in piece else ():
            if names.setdefault(item, name) != name:
                raise SkelchainError(
                    f"item {item:.20} is named both {names[item]!r:.40} and {name!r:.40}; keep one"
                )
    corpus = Corpus(parts(file.text.split(rb"\n"), partial(_spmf_blocks, names)))
    what = "SPMF sequences, a set of items as one symbol such as 1+2"
    return Reading(corpus, what, partial(_spmf_line_numbers, file.text))


def _spmf_line_numbers(text: Text) -> Iterator[int]:
    return (number for number, line in text.content() if line[0] not in "#%@")


def _spmf_blocks(names: dict[str, str], text: Text) -> Iterator[Block]:
    lines = (pair for pair in text.content() if pair[1][0] not in "#%@")
    while batch := list(islice(lines, _LINES_IN_A_BLOCK)):
        sequences = Sequences.of([_item_sets(*pair) for pair in batch])
        yield sequences.renamed(partial(_item_set_symbol, names)).block()


def _item_sets(number: int, line: str) -> list[str]:
    spaced = " ".join(line.split())
    item_sets = spaced.removesuffix("-2").rstrip().removesuffix(" -1").split(" -1 ")
    if not spaced.endswith("-2") or not all(map(_SPMF_ITEM_SET.fullmatch, set(item_sets))):
        raise LineError(number, f"expected a sequence such as 1 -1 2 3 -1 -2, not {line!r:.60}")
    return item_sets


def _item_set_symbol(names: dict[str, str], item_set: str) -> str:
    items = sorted((item for item in item_set.split() if item.isdigit()), key=int)
    return "+".join(names.get(item, item) for item in items)
