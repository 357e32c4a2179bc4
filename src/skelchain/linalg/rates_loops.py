"""The loops of `rates`: passes over every edge of a chain whose rates are extended floats.

NumPy takes a dozen passes for one operation on extended floats, and a sort to add up parallel
edges. Each loop here takes one pass, a row at a time.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.runtime import cython
from skelchain.runtime.native import (
    Bytes,
    Float,
    Floats,
    Int,
    Int32s,
    Int64s,
    MutBytes,
    MutFloats,
    MutInt32s,
    MutInt64s,
    frexp,
    poll,
    prefetch,
    view,
)

if TYPE_CHECKING:
    from skelchain.trees.arrays import Codes, Mask, Pointers, Weights

# A float that is halved so many times is 0.
VANISHING = cython.declare(Int, 1075)
HALVINGS = np.ldexp(1.0, -np.arange(VANISHING + 1))
# A pass asks for what it will read this many edges ahead.
AHEAD = cython.declare(Int, 24)


class Rows(NamedTuple):
    """Edges ptr[i] to ptr[i + 1] lead out of state i."""

    ptr: Pointers
    target: Codes
    rate: ExtendedFloats


@cython.final
@cython.cclass
class RowWriter:
    """Writes rows in turn, without loops and zeros, and adds up the edges to one target.

    place[j] is where the latest edge to state j was written, so it is in the open row if it is not
    before `first`.
    """

    rows: Any
    ptr: MutInt64s
    target: MutInt32s
    mantissa: MutFloats
    exponent: MutInt64s
    place: MutInt64s
    halvings: Floats
    row: Int
    first: Int
    count: Int

    def __init__(self, size: Int, room: Int) -> None:
        rate = ExtendedFloats(np.empty(room), np.empty(room, np.int64))
        rows = Rows(np.zeros(size + 1, np.int64), np.empty(room, np.int32), rate)
        self.rows = rows
        self.ptr = view(rows.ptr)
        self.target = view(rows.target)
        self.mantissa = view(rate.mantissa)
        self.exponent = view(rate.exponent)
        self.place = view(np.full(size, -1))
        self.halvings = view(HALVINGS)
        self.row = 0
        self.first = 0
        self.count = 0

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def add(self, target: Int, mantissa: Float, exponent: Int) -> cython.void:
        if target == self.row or mantissa == 0:
            return
        at: Int = self.place[target]
        if at < self.first:
            at = self.count
            self.count += 1
            self.place[target] = at
            self.target[at] = target
        else:
            larger: Int = max(exponent, self.exponent[at])
            mantissa *= self.halvings[min(larger - exponent, VANISHING)]
            mantissa += (
                self.mantissa[at] * self.halvings[min(larger - self.exponent[at], VANISHING)]
            )
            exponent = larger
        if not 0.5 <= mantissa < 1:
            shift: Int
            mantissa, shift = frexp(mantissa)
            exponent += shift
        self.mantissa[at] = mantissa
        self.exponent[at] = exponent

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def append(self, target: Int, mantissa: Float, exponent: Int) -> cython.void:
        """`add`, for an edge that is known to be no loop and to have no parallel."""
        if mantissa > 0:
            self.target[self.count] = target
            self.mantissa[self.count] = mantissa
            self.exponent[self.count] = exponent
            self.count += 1

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def end_row(self) -> cython.void:
        self.row += 1
        self.ptr[self.row] = self.count
        self.first = self.count

    def finished(self) -> Rows:
        ptr, target, rate = self.rows
        return Rows(ptr, target[: self.count], rate[: self.count])


def merged(rows: Rows) -> Rows:
    """The rows without loops and zeros, and with parallel edges added up."""
    ptr: Int64s = view(rows.ptr)
    target: Int32s = view(rows.target)
    mantissa: Floats = view(rows.rate.mantissa)
    exponent: Int64s = view(rows.rate.exponent)
    writer: RowWriter = RowWriter(len(ptr) - 1, len(target))
    place: MutInt64s = writer.place
    last: Int = len(target) - 1
    state: Int
    edge: Int
    with cython.nogil:
        for state in range(len(ptr) - 1):
            for edge in range(ptr[state], ptr[state + 1]):
                ahead: Int = target[min(edge + AHEAD, last)]
                prefetch(place, ahead)
                writer.add(target[edge], mantissa[edge], exponent[edge])
                poll(edge)
            writer.end_row()
    return writer.finished()


def bypassed(rows: Rows, numbers: Codes, onward: Rows, room: Int) -> Rows:
    """The rows of the states whose number is not negative, under those numbers.

    An edge into the state of number -1 - k is shared among the edges of row k of `onward`, whose
    targets are numbers already. `room` is at least the number of edges that this makes.
    """
    ptr: Int64s = view(rows.ptr)
    target: Int32s = view(rows.target)
    mantissa: Floats = view(rows.rate.mantissa)
    exponent: Int64s = view(rows.rate.exponent)
    number: Int32s = view(numbers)
    next_ptr: Int64s = view(onward.ptr)
    next_target: Int32s = view(onward.target)
    share: Floats = view(onward.rate.mantissa)
    share_exponent: Int64s = view(onward.rate.exponent)
    writer: RowWriter = RowWriter(int(np.count_nonzero(numbers >= 0)), room)
    place: MutInt64s = writer.place
    last: Int = len(target) - 1
    state: Int
    edge: Int
    at: Int
    with cython.nogil:
        for state in range(len(number)):
            if number[state] < 0:
                continue
            for edge in range(ptr[state], ptr[state + 1]):
                at = target[min(edge + 2 * AHEAD, last)]
                prefetch(number, at)
                to: Int = number[target[min(edge + AHEAD, last)]]
                prefetch(place, to)
                prefetch(next_ptr, -1 - to)
                poll(edge)
                to = number[target[edge]]
                if to >= 0:
                    writer.add(to, mantissa[edge], exponent[edge])
                    continue
                for at in range(next_ptr[-1 - to], next_ptr[-to]):
                    product: Float = mantissa[edge] * share[at]
                    writer.add(next_target[at], product, exponent[edge] + share_exponent[at])
            writer.end_row()
    return writer.finished()


def restarted(rows: Rows, exits: ExtendedFloats, start: ExtendedFloats, is_kept: Mask) -> Rows:
    """The kept rows with their exits as edges to one more state, whose row is `start`."""
    ptr: Int64s = view(rows.ptr)
    target: Int32s = view(rows.target)
    mantissa: Floats = view(rows.rate.mantissa)
    exponent: Int64s = view(rows.rate.exponent)
    exit: Floats = view(exits.mantissa)
    exit_exponent: Int64s = view(exits.exponent)
    first: Floats = view(start.mantissa)
    first_exponent: Int64s = view(start.exponent)
    kept: Int64s = view(np.flatnonzero(is_kept))
    number: Int32s = view(np.cumsum(is_kept, dtype=np.int32) - 1)
    writer: RowWriter = RowWriter(len(kept) + 1, len(target) + 2 * len(kept))
    at: Int
    edge: Int
    with cython.nogil:
        for at in range(len(kept)):
            for edge in range(ptr[kept[at]], ptr[kept[at] + 1]):
                writer.append(number[target[edge]], mantissa[edge], exponent[edge])
            writer.append(len(kept), exit[kept[at]], exit_exponent[kept[at]])
            writer.end_row()
        for at in range(len(kept)):
            writer.append(at, first[kept[at]], first_exponent[kept[at]])
        writer.end_row()
    return writer.finished()


def row_totals(rows: Rows, beside: ExtendedFloats) -> ExtendedFloats:
    """The sum of each row and of its number in `beside`."""
    ptr: Int64s = view(rows.ptr)
    mantissa: Floats = view(rows.rate.mantissa)
    exponent: Int64s = view(rows.rate.exponent)
    halvings: Floats = view(HALVINGS)
    totals = beside.copy()
    total: MutFloats = view(totals.mantissa)
    total_exponent: MutInt64s = view(totals.exponent)
    state: Int
    edge: Int
    shift: Int
    with cython.nogil:
        for state in range(len(total)):
            largest: Int = total_exponent[state]
            for edge in range(ptr[state], ptr[state + 1]):
                largest = max(largest, exponent[edge])
            value: Float = total[state] * halvings[min(largest - total_exponent[state], VANISHING)]
            for edge in range(ptr[state], ptr[state + 1]):
                value += mantissa[edge] * halvings[min(largest - exponent[edge], VANISHING)]
            value, shift = frexp(value)
            total[state] = value
            total_exponent[state] = largest + shift
    return totals


def jump_floats(rows: Rows, leaving: ExtendedFloats) -> Weights:
    """Each rate as a share of its source's `leaving`, which is no smaller."""
    ptr: Int64s = view(rows.ptr)
    mantissa: Floats = view(rows.rate.mantissa)
    exponent: Int64s = view(rows.rate.exponent)
    total: Floats = view(leaving.mantissa)
    total_exponent: Int64s = view(leaving.exponent)
    halvings: Floats = view(HALVINGS)
    chances = np.empty(len(mantissa))
    chance: MutFloats = view(chances)
    state: Int
    edge: Int
    with cython.nogil:
        for state in range(len(total)):
            for edge in range(ptr[state], ptr[state + 1]):
                below: Int = min(total_exponent[state] - exponent[edge], VANISHING)
                chance[edge] = mantissa[edge] / total[state] * halvings[below]
    return chances


def without_neighbours(rows: Rows, is_candidate: Mask, ranks: Weights) -> Mask:
    """The candidates that have no candidate of a lower rank next to them."""
    ptr: Int64s = view(rows.ptr)
    target: Int32s = view(rows.target)
    candidate: Bytes = view(is_candidate.view(np.uint8))
    rank: Floats = view(ranks)
    result = is_candidate.copy()
    is_kept: MutBytes = view(result.view(np.uint8))
    state: Int
    edge: Int
    with cython.nogil:
        for state in range(len(rank)):
            if candidate[state]:
                for edge in range(ptr[state], ptr[state + 1]):
                    other: Int = target[edge]
                    if candidate[other]:
                        is_kept[state if rank[state] > rank[other] else other] = 0
    return result
