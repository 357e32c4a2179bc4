"""Splitting bytes into rows and cells, and cells into the steps of a path.

Nothing is copied: a cell is where it starts and where it ends in the bytes that were read, so a
column that nobody asks for costs no more than the scan. Where a function takes cells, cell i is
text[cell_starts[i]:cell_ends[i]].
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Bits,
    Bool,
    Bytes,
    Int,
    Int64s,
    MutBytes,
    MutInt64s,
    trailing_zeros,
    view,
    word_at,
)

if TYPE_CHECKING:
    from skelchain.trees.arrays import Integers, Octets, Pointers

TAB = cython.declare(Int, 9)
NEWLINE = cython.declare(Int, 10)
SPACE = cython.declare(Int, 32)
QUOTE = cython.declare(Int, 34)
PLUS = cython.declare(Int, 43)
MINUS = cython.declare(Int, 45)
COLON = cython.declare(Int, 58)
BAR = cython.declare(Int, 124)
RULE_DASHES = cython.declare(Int, 3)

# The lowest and the highest bit of each byte of a word.
LOW_BITS = cython.declare(Bits, 0x0101010101010101)
HIGH_BITS = cython.declare(Bits, 0x8080808080808080)


class SplitRows(NamedTuple):
    """Row i is on line lines[i], counted from 0, and has the cells from ptr[i] to ptr[i + 1].

    The rows fill `num_bytes` bytes and `num_lines` lines. A row that is left over after those has
    a quote that is not closed.
    """

    lines: Integers
    ptr: Pointers
    starts: Pointers
    ends: Pointers
    num_bytes: int
    num_lines: int


class SplitCells(NamedTuple):
    """Cell i has the pieces from ptr[i] to ptr[i + 1]."""

    ptr: Pointers
    starts: Pointers
    ends: Pointers


@cython.final
@cython.cclass
class Splitter:
    """Finds the cells in `data`, and lists where each starts and ends, less the blanks around it.

    A `separator` of one space stands for any run of spaces and tabs.
    """

    data: Bytes
    separator: Bytes
    at_blanks: Bool
    starts: MutInt64s
    ends: MutInt64s
    num_cells: Int

    def __init__(self, data: Octets, separator: bytes, starts: Pointers, ends: Pointers) -> None:
        self.data = view(data)
        self.separator = view(np.frombuffer(separator, np.uint8))
        self.at_blanks = separator == b" "
        self.starts = view(starts)
        self.ends = view(ends)
        self.num_cells = 0

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def skip_blanks(self, position: Int, limit: Int) -> Int:
        """The first place from `position` that is not blank, if blanks are what separates."""
        while self.at_blanks and position < limit:
            if self.data[position] != SPACE and self.data[position] != TAB:
                break
            position += 1
        return position

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def cell_end(self, position: Int, limit: Int, closer: Int) -> Int:
        """The first place from `position` with a separator or the byte `closer`, or `limit`."""
        first: Int = self.separator[0]
        other: Int = TAB if self.at_blanks else first
        length: Int = len(self.separator)
        byte: Int
        matched: Int
        word: Bits
        found: Bits
        while position + 8 <= limit:  # skip to the first byte that could end the cell
            word = word_at(self.data, position)
            found = places_of(first, word) | places_of(other, word) | places_of(closer & 255, word)
            if found:
                position += trailing_zeros(found) >> 3
                break
            position += 8
        while position < limit:
            byte = self.data[position]
            if byte == closer:
                break
            if byte in (first, other):
                matched = 1
                while matched < length and position + matched < limit:
                    if self.data[position + matched] != self.separator[matched]:
                        break
                    matched += 1
                if matched == length:
                    break
            position += 1
        return position

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def add_cell(self, start: Int, end: Int) -> Int:
        """List a cell, and return its length."""
        while start < end and is_blank(self.data[start]):
            start += 1
        while start < end and is_blank(self.data[end - 1]):
            end -= 1
        self.starts[self.num_cells] = start
        self.ends[self.num_cells] = end
        self.num_cells += 1
        return end - start

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def is_comment(self, position: Int, marks: Bytes) -> Bool:
        """Whether the line is a mark and a space before anything, or a rule such as |---|."""
        mark: Int
        byte: Int = self.data[position]
        for mark in range(len(marks)):
            if byte == marks[mark] and self.data[position + 1] == SPACE:
                return True
        dashes: Int = 0
        is_rule: Bool = False
        while byte in (MINUS, BAR, COLON, PLUS, SPACE):
            dashes = dashes + 1 if byte == MINUS else 0
            is_rule = is_rule or dashes == RULE_DASHES
            position += 1
            byte = self.data[position]
        return is_rule and byte == NEWLINE


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def places_of(byte: Bits, word: Bits) -> Bits:
    """The lowest bit that is set lies in the first byte of `word` that is `byte`, if there is one.

    That byte is the first zero of the difference, where subtracting 1 is the first to borrow.
    """
    difference: Bits = word ^ (byte * LOW_BITS)
    return (difference - LOW_BITS) & ~difference & HIGH_BITS


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def is_blank(byte: Int) -> Bool:
    return byte <= SPACE and byte in (SPACE, TAB, NEWLINE)


def split_rows(data: Octets, delimiter: bytes, comment_marks: bytes, has_quotes: Bool) -> SplitRows:
    """The rows of `data`, which ends in a line end. A row ends with its last cell that is filled.

    Quotes work as in RFC 4180, and a quoted cell is rewritten in place without them.
    """
    size: Int = len(data)
    starts = np.empty(size + 1, np.int64)
    ends = np.empty(size + 1, np.int64)
    row_lines = np.empty(size // 2 + 1, np.int64)
    row_ptr = np.empty(size // 2 + 2, np.int64)
    splitter: Splitter = Splitter(data, delimiter, starts, ends)
    text: MutBytes = view(data)
    lines: MutInt64s = view(row_lines)
    ptr: MutInt64s = view(row_ptr)
    marks: Bytes = view(np.frombuffer(comment_marks, np.uint8))
    has_comments: Bool = bool(comment_marks)
    separator_length: Int = len(splitter.separator)
    num_rows: Int = 0
    num_bytes: Int = 0
    num_lines: Int = 0
    position: Int = 0
    line: Int = 0
    last_filled: Int
    start: Int
    end: Int
    stop: Int
    ptr[0] = 0
    with cython.nogil:
        while position < size:
            last_filled = splitter.num_cells
            if has_comments and splitter.is_comment(position, marks):
                while text[position] != NEWLINE:
                    position += 1
            while text[position] != NEWLINE:
                position = splitter.skip_blanks(position, size)
                while text[position] == SPACE:
                    position += 1
                start = position
                if has_quotes and text[position] == QUOTE:
                    end = start
                    position += 1
                    while position < size:
                        if text[position] == QUOTE:
                            position += 1
                            if text[position] != QUOTE:
                                break
                        line += text[position] == NEWLINE
                        text[end] = text[position]
                        end += 1
                        position += 1
                    if position == size:
                        break
                    stop = splitter.cell_end(position, size, NEWLINE)
                    while position < stop:
                        text[end] = text[position]
                        end += 1
                        position += 1
                else:
                    position = splitter.cell_end(position, size, NEWLINE)
                    end = position
                if splitter.add_cell(start, end) > 0:
                    last_filled = splitter.num_cells
                if text[position] != NEWLINE:
                    position += separator_length
            if position == size:
                break
            splitter.num_cells = last_filled
            if last_filled > ptr[num_rows]:
                lines[num_rows] = num_lines
                num_rows += 1
                ptr[num_rows] = last_filled
            position += 1
            line += 1
            num_bytes = position
            num_lines = line
    num_cells = ptr[num_rows]
    return SplitRows(
        row_lines[:num_rows],
        row_ptr[: num_rows + 1],
        starts[:num_cells],
        ends[:num_cells],
        num_bytes,
        num_lines,
    )


def split_cells(
    text: Octets, cell_starts: Pointers, cell_ends: Pointers, separator: bytes
) -> SplitCells:
    """The pieces of each cell between separators. Every cell has at least one."""
    num_cells: Int = len(cell_starts)
    most_pieces = int((cell_ends - cell_starts).sum()) + num_cells
    starts = np.empty(most_pieces, np.int64)
    ends = np.empty(most_pieces, np.int64)
    piece_ptr = np.zeros(num_cells + 1, np.int64)
    splitter: Splitter = Splitter(text, separator, starts, ends)
    lows: Int64s = view(cell_starts)
    highs: Int64s = view(cell_ends)
    ptr: MutInt64s = view(piece_ptr)
    separator_length: Int = len(separator)
    # A line end inside a cell counts as a blank, and otherwise is a byte like any other.
    closer: Int = NEWLINE if splitter.at_blanks else -1
    cell: Int
    position: Int
    limit: Int
    end: Int
    with cython.nogil:
        for cell in range(num_cells):
            position = lows[cell]
            limit = highs[cell]
            while position <= limit:
                position = splitter.skip_blanks(position, limit)
                end = splitter.cell_end(position, limit, closer)
                splitter.add_cell(position, end)
                position = end + separator_length
            ptr[cell + 1] = splitter.num_cells
    return SplitCells(piece_ptr, starts[: splitter.num_cells], ends[: splitter.num_cells])


def join_cells(
    text: Octets, cell_starts: Pointers, cell_ends: Pointers, separator: bytes
) -> Octets:
    """The bytes of the cells end to end, each followed by the one byte `separator`."""
    joined = np.empty(int((cell_ends - cell_starts).sum()) + len(cell_starts), np.uint8)
    out: MutBytes = view(joined)
    data: Bytes = view(text)
    starts: Int64s = view(cell_starts)
    ends: Int64s = view(cell_ends)
    closer: Int = separator[0]
    size: Int = 0
    cell: Int
    position: Int
    with cython.nogil:
        for cell in range(len(starts)):
            for position in range(starts[cell], ends[cell]):
                out[size] = data[position]
                size += 1
            out[size] = closer
            size += 1
    return joined
