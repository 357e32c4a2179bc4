"""Splitting bytes into cells, numbering equal cells, and reading the numbers in them."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import cython
import numpy as np
from cython.cimports.skelchain.runtime.native import (
    Bits,
    Bool,
    Bytes,
    Float,
    Floats,
    Int,
    Int64s,
    MutBytes,
    MutFloats,
    MutInt32s,
    MutInt64s,
    MutUInt64s,
    view,
)

if TYPE_CHECKING:
    from skelchain.formats.tables.batches import Strings
    from skelchain.formats.tables.delimited import Dialect
    from skelchain.trees.arrays import AnyArray, Indices, Integers, Mask, Octets, Pointers, Weights

TAB = cython.declare(Int, 9)
NEWLINE = cython.declare(Int, 10)
SPACE = cython.declare(Int, 32)
QUOTE = cython.declare(Int, 34)
PLUS = cython.declare(Int, 43)
MINUS = cython.declare(Int, 45)
POINT = cython.declare(Int, 46)
ZERO = cython.declare(Int, 48)
COLON = cython.declare(Int, 58)
UPPER_E = cython.declare(Int, 69)
LOWER_E = cython.declare(Int, 101)
BAR = cython.declare(Int, 124)
RULE_DASHES = cython.declare(Int, 3)

ALL_BITS = cython.declare(Bits, 0xFFFFFFFFFFFFFFFF)
# 2**64 divided by the golden ratio, for Knuth's multiplicative hashing.
GOLDEN = cython.declare(Bits, 0x9E3779B97F4A7C15)

# A float holds every whole number of this many digits, and every power of ten up to this one.
EXACT_DIGITS = cython.declare(Int, 15)
EXACT_POWER = cython.declare(Int, 22)
# An exponent stops growing here, so that it cannot overflow.
HUGE_POWER = cython.declare(Int, 1_000_000_000)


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


class Decimals(NamedTuple):
    """`is_plain` marks cells such as -1.5e3. Their value is NaN if it has too many digits."""

    values: Weights
    is_plain: Mask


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
def is_blank(byte: Int) -> Bool:
    return byte <= SPACE and byte in (SPACE, TAB, NEWLINE)


def split_rows(data: Octets, dialect: Dialect) -> SplitRows:
    """The rows of `data`, which ends in a line end. A row ends with its last cell that is filled.

    Quotes work as in RFC 4180, and a quoted cell is rewritten in place without them.
    """
    size: Int = len(data)
    starts = np.empty(size + 1, np.int64)
    ends = np.empty(size + 1, np.int64)
    row_lines = np.empty(size // 2 + 1, np.int64)
    row_ptr = np.empty(size // 2 + 2, np.int64)
    splitter: Splitter = Splitter(data, dialect.delimiter.encode(), starts, ends)
    text: MutBytes = view(data)
    lines: MutInt64s = view(row_lines)
    ptr: MutInt64s = view(row_ptr)
    comment_marks: Bytes = view(np.frombuffer(dialect.comment_marks.encode(), np.uint8))
    has_quotes: Bool = dialect.has_quotes
    has_comments: Bool = bool(dialect.comment_marks)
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
            if has_comments and splitter.is_comment(position, comment_marks):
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


def split_cells(cells: Strings, separator: bytes) -> SplitCells:
    """The pieces of each cell between separators. Every cell has at least one."""
    num_cells: Int = len(cells)
    most_pieces = int(cells.lengths.sum()) + num_cells
    starts = np.empty(most_pieces, np.int64)
    ends = np.empty(most_pieces, np.int64)
    piece_ptr = np.zeros(num_cells + 1, np.int64)
    splitter: Splitter = Splitter(cells.data, separator, starts, ends)
    cell_starts: Int64s = view(cells.starts)
    cell_ends: Int64s = view(cells.ends)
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
            position = cell_starts[cell]
            limit = cell_ends[cell]
            while position <= limit:
                position = splitter.skip_blanks(position, limit)
                end = splitter.cell_end(position, limit, closer)
                splitter.add_cell(position, end)
                position = end + separator_length
            ptr[cell + 1] = splitter.num_cells
    return SplitCells(piece_ptr, starts[: splitter.num_cells], ends[: splitter.num_cells])


def join_cells(cells: Strings, separator: bytes) -> Octets:
    """The bytes of the cells end to end, each followed by the one byte `separator`."""
    joined = np.empty(int(cells.lengths.sum()) + len(cells), np.uint8)
    out: MutBytes = view(joined)
    data: Bytes = view(cells.data)
    starts: Int64s = view(cells.starts)
    ends: Int64s = view(cells.ends)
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


@cython.final
@cython.cclass
class Numbering:
    """Numbers distinct runs of bytes from 0, in the order in which they are first seen.

    It is a hash table with linear probing. Invariant: run i is stored[ptr[i]:ptr[i + 1]], a slot
    holds 0 or one more than the number of a run, and at most half of the slots are taken.
    """

    stored: MutBytes
    ptr: MutInt64s
    hashes: MutUInt64s
    slots: MutInt32s
    shift: Int
    count: Int

    def __init__(self) -> None:
        self.stored = view(np.zeros(1, np.uint8))
        self.ptr = view(np.zeros(1, np.int64))
        self.hashes = view(np.zeros(0, np.uint64))
        self.count = 0
        self.grow_slots()

    def __len__(self) -> int:
        return self.count

    def runs(self) -> tuple[AnyArray, AnyArray]:
        """The bytes of all runs, and their pointers."""
        return np.asarray(self.stored), np.asarray(self.ptr)[: self.count + 1]

    def grow_slots(self) -> None:
        """Make room for four times as many runs."""
        capacity = max(4 * self.count, 1024)
        self.ptr = view(_enlarged(self.ptr, capacity + 1, np.int64))
        self.hashes = view(_enlarged(self.hashes, capacity, np.uint64))
        self.slots = view(np.zeros(2 * capacity, np.int32))
        self.shift = 64 - capacity.bit_length()
        run: Int
        slot: Int
        with cython.nogil:
            for run in range(self.count):
                slot = self.hashes[run] >> self.shift
                while self.slots[slot]:
                    slot = (slot + 1) & (len(self.slots) - 1)
                self.slots[slot] = run + 1

    def codes(self, cells: Strings) -> Indices:
        """The number of each cell, as int32."""
        numbers = np.empty(len(cells), np.int32)
        codes: MutInt32s = view(numbers)
        data: Bytes = view(cells.data)
        starts: Int64s = view(cells.starts)
        ends: Int64s = view(cells.ends)
        cell: Int = 0
        while cell < len(starts):
            needed = self.ptr[self.count] + ends[cell] - starts[cell]
            if needed > len(self.stored):
                self.stored = view(_enlarged(self.stored, 2 * needed, np.uint8))
            if self.count == len(self.hashes):
                self.grow_slots()
            with cython.nogil:
                cell = self.number_while_room(data, starts, ends, codes, cell)
        return numbers

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def number_while_room(
        self, data: Bytes, starts: Int64s, ends: Int64s, codes: MutInt32s, first: Int
    ) -> Int:
        """Number the cells from `first` on. Returns the first one for which there is no room."""
        cell: Int
        start: Int
        length: Int
        offset: Int
        slot: Int
        run: Int
        place: Int
        digest: Bits
        for cell in range(first, len(starts)):
            start = starts[cell]
            length = ends[cell] - start
            digest = length
            for offset in range(length):
                digest = ((digest << 8) + digest + data[start + offset]) & ALL_BITS
            digest = ((digest ^ (digest >> 32)) * GOLDEN) & ALL_BITS
            slot = digest >> self.shift
            run = self.slots[slot] - 1
            while run >= 0:
                place = self.ptr[run]
                if self.hashes[run] == digest and self.ptr[run + 1] - place == length:
                    offset = 0
                    while offset < length and self.stored[place + offset] == data[start + offset]:
                        offset += 1
                    if offset == length:
                        break
                slot = (slot + 1) & (len(self.slots) - 1)
                run = self.slots[slot] - 1
            if run < 0:
                run = self.count
                place = self.ptr[run]
                if run == len(self.hashes) or place + length > len(self.stored):
                    return cell
                for offset in range(length):
                    self.stored[place + offset] = data[start + offset]
                self.ptr[run + 1] = place + length
                self.hashes[run] = digest
                self.slots[slot] = run + 1
                self.count += 1
            codes[cell] = run
        return len(starts)


def _enlarged(items: object, size: object, dtype: type) -> Indices:
    old = np.asarray(items)
    new: AnyArray = np.empty(int(size), dtype)  # type: ignore[call-overload]
    new[: len(old)] = old
    return new


def read_decimals(cells: Strings) -> Decimals:
    """The value of each cell that is a decimal number with a point, correctly rounded.

    When both the digits and the power of ten are exact as floats, so is their product or quotient
    (Clinger, "How to read floating point numbers accurately", 1990).
    """
    result = Decimals(np.full(len(cells), np.nan), np.zeros(len(cells), np.bool_))
    values: MutFloats = view(result.values)
    is_plain: MutBytes = view(result.is_plain.view(np.uint8))
    powers: Floats = view(np.array([f"1e{power}" for power in range(EXACT_POWER + 1)], float))
    data: Bytes = view(cells.data)
    starts: Int64s = view(cells.starts)
    ends: Int64s = view(cells.ends)
    cell: Int
    position: Int
    end: Int
    sign: Float
    digits: Float
    num_digits: Int
    num_significant: Int
    after_point: Bool
    power: Int
    exponent: Int
    exponent_sign: Int
    with cython.nogil:
        for cell in range(len(starts)):
            position = starts[cell]
            end = ends[cell]
            sign = 1
            if position < end and (data[position] == MINUS or data[position] == PLUS):
                sign = -1 if data[position] == MINUS else 1
                position += 1
            digits = 0
            num_digits = 0
            num_significant = 0
            after_point = False
            power = 0
            while position < end:
                if is_digit(data[position]):
                    digits = 10 * digits + (data[position] - ZERO)
                    num_digits += 1
                    num_significant += digits > 0
                    power -= after_point
                elif data[position] == POINT and not after_point:
                    after_point = True
                else:
                    break
                position += 1
            if position + 1 < end and (data[position] == LOWER_E or data[position] == UPPER_E):
                position += 1
                exponent_sign = -1 if data[position] == MINUS else 1
                if position + 1 < end and (data[position] == MINUS or data[position] == PLUS):
                    position += 1
                exponent = 0
                while position < end and is_digit(data[position]):
                    exponent = min(10 * exponent + data[position] - ZERO, HUGE_POWER)
                    position += 1
                power += exponent_sign * exponent
            is_plain[cell] = position == end and num_digits > 0
            if is_plain[cell] and num_significant <= EXACT_DIGITS:
                if 0 <= power <= EXACT_POWER:
                    values[cell] = sign * digits * powers[power]
                elif -EXACT_POWER <= power < 0:
                    values[cell] = sign * digits / powers[-power]
    return result


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def is_digit(byte: Int) -> Bool:
    return ZERO <= byte < ZERO + 10
