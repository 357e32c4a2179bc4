"""Reading a column of decimal numbers without making a Python string of any.

Cell i is text[cell_starts[i]:cell_ends[i]]. Only the numbers that one floating-point operation
gives exactly are read here. That is nearly all, and the others are marked for a slower reader.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Bool,
    Bytes,
    Float,
    Floats,
    Int,
    Int64s,
    MutBytes,
    MutFloats,
    view,
)

if TYPE_CHECKING:
    from skelchain.trees.arrays import Mask, Octets, Pointers, Weights

PLUS = cython.declare(Int, 43)
MINUS = cython.declare(Int, 45)
POINT = cython.declare(Int, 46)
ZERO = cython.declare(Int, 48)
UPPER_E = cython.declare(Int, 69)
LOWER_E = cython.declare(Int, 101)

# A float holds every whole number of this many digits, and every power of ten up to this one.
EXACT_DIGITS = cython.declare(Int, 15)
EXACT_POWER = cython.declare(Int, 22)
# An exponent stops growing here, so that it cannot overflow.
HUGE_POWER = cython.declare(Int, 1_000_000_000)


class Decimals(NamedTuple):
    """`is_plain` marks cells such as -1.5e3. Their value is NaN if it has too many digits."""

    values: Weights
    is_plain: Mask


def read_decimals(text: Octets, cell_starts: Pointers, cell_ends: Pointers) -> Decimals:
    """The value of each cell that is a decimal number with a point, correctly rounded.

    When both the digits and the power of ten are exact as floats, so is their product or quotient
    (Clinger, "How to read floating point numbers accurately", 1990).
    """
    result = Decimals(np.full(len(cell_starts), np.nan), np.zeros(len(cell_starts), np.bool_))
    values: MutFloats = view(result.values)
    is_plain: MutBytes = view(result.is_plain.view(np.uint8))
    powers: Floats = view(np.array([f"1e{power}" for power in range(EXACT_POWER + 1)], float))
    data: Bytes = view(text)
    starts: Int64s = view(cell_starts)
    ends: Int64s = view(cell_ends)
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
