"""The loops that read FASTA and FASTQ, a byte at a time."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import Bool, Bytes, Int, MutBytes, view

if TYPE_CHECKING:
    from skelchain.trees.arrays import Indices, Octets

# What a byte can mean besides a code: see `residues`. A code is a symbol below these, or a gap or
# a stop above them.
SKIP = cython.declare(Int, 128)
LINE_END = cython.declare(Int, 129)
NAME = cython.declare(Int, 130)
COMMENT = cython.declare(Int, 131)
WRONG = cython.declare(Int, 132)
STOP = cython.declare(Int, 255)

NEWLINE = cython.declare(Int, 10)
SPACE = cython.declare(Int, 32)
PLUS = cython.declare(Int, 43)
AT = cython.declare(Int, 64)


class Letters(NamedTuple):
    """The int8 `codes` of a text up to the offset `end`, where there is a wrong byte unless the
    text ends there. `in_remark` says whether that is inside a name or a comment."""

    codes: Indices
    end: int
    num_lines: int
    in_remark: bool


class Reads(NamedTuple):
    """The `letters` of the whole reads that fill a text up to the offset `end`, with a NUL after
    each, and with every line end. The read at `end` is damaged, or else just unfinished."""

    letters: Octets
    end: int
    is_damaged: bool


def translate(data: Octets, meanings: Octets, in_remark: Bool) -> Letters:
    """Look each byte up in `meanings`. A name or a comment lasts to the end of its line."""
    text: Bytes = view(data)
    meaning: Bytes = view(meanings)
    result = np.empty(len(text), np.uint8)
    codes: MutBytes = view(result)
    length: Int = len(text)
    position: Int = 0
    size: Int = 0
    num_lines: Int = 0
    with cython.nogil:
        while position < length:
            if in_remark:
                while position < length and text[position] != NEWLINE:
                    position += 1
                in_remark = position == length
                continue
            while position + 4 < length:  # the common case: four symbols in a row
                first: Int = meaning[text[position]]
                second: Int = meaning[text[position + 1]]
                third: Int = meaning[text[position + 2]]
                fourth: Int = meaning[text[position + 3]]
                if first | second | third | fourth >= SKIP:
                    break
                codes[size] = first
                codes[size + 1] = second
                codes[size + 2] = third
                codes[size + 3] = fourth
                size += 4
                position += 4
            code: Int = meaning[text[position]]
            if code == WRONG:
                break
            codes[size] = STOP if code == NAME else code
            size += code < SKIP or code > WRONG or code == NAME
            num_lines += code == LINE_END
            in_remark = NAME <= code <= COMMENT
            position += 1
    return Letters(result[:size].view(np.int8), position, num_lines, in_remark)


@cython.final
@cython.cclass
class Lines:
    """Steps through a text. The present line is text[low:high] without the blanks around it."""

    text: Bytes
    start: Int
    low: Int
    high: Int
    following: Int

    def __init__(self, data: Octets) -> None:
        self.text = view(data)
        self.following = 0

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def advance(self) -> Bool:
        """Returns whether there was another line."""
        if self.following >= len(self.text):
            return False
        high: Int = self.following
        while high < len(self.text) and self.text[high] != NEWLINE:
            high += 1
        self.start = self.following
        self.following = min(high + 1, len(self.text))
        self.low = self.start
        while self.low < high and self.text[self.low] <= SPACE:
            self.low += 1
        while high > self.low and self.text[high - 1] <= SPACE:
            high -= 1
        self.high = high
        return True


def whole_reads(data: Octets) -> Reads:
    """Take FASTQ reads from whole lines. Qualities may begin with "@" or "+", so only the number of
    letters tells where they end."""
    lines: Lines = Lines(data)
    text: Bytes = lines.text
    result = np.empty(len(text) + 2, np.uint8)
    letters: MutBytes = view(result)
    size: Int = 0
    finished_size: Int = 0
    end: Int = 0
    owed: Int = 0  # the letters of this read that have no quality yet
    in_letters: Bool = False
    is_damaged: Bool = False
    position: Int
    with cython.nogil:
        while not is_damaged and lines.advance():
            initial: Int = text[lines.start]
            if in_letters and initial == PLUS:
                in_letters = False
                letters[size] = 0
                size += 1
            elif in_letters:
                is_damaged = initial == AT
                for position in range(lines.low, lines.high):
                    letters[size + position - lines.low] = text[position]
                size += lines.high - lines.low
                owed += lines.high - lines.low
            elif owed:
                owed -= lines.high - lines.low
                is_damaged = owed < 0
            elif lines.low < lines.high:
                is_damaged = initial != AT
                in_letters = True
            letters[size] = NEWLINE
            size += 1
            if not in_letters and owed == 0:
                finished_size = size
                end = lines.following
    return Reads(result[:finished_size], end, is_damaged)
