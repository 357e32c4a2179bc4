"""The loop of `order_test`: random tables with given margins, and their G statistics.

A table of N counts is an urn of N row numbers, which the columns draw from in turn. The commonest
column takes what is left, so a draw costs only the counts of the others, which in a sticky chain
are few.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Bits,
    Float,
    Floats,
    Int,
    Int64s,
    MutFloats,
    MutInt32s,
    MutInt64s,
    log,
    poll,
    view,
)

if TYPE_CHECKING:
    from skelchain.trees.arrays import Integers, Pointers, Weights

TABULATED = cython.declare(Int, 1024)
# Knuth's linear congruential generator, of which only the high bits are used.
MULTIPLIER = cython.declare(Bits, 6364136223846793005)
INCREMENT = cython.declare(Bits, 1442695040888963407)
ALL_BITS = cython.declare(Bits, 0xFFFFFFFFFFFFFFFF)
# A table whose statistic varies by less than this has only rounding to vary by.
CONSTANT = cython.declare(Float, 1e-12)


class Margins(NamedTuple):
    """The positive sums of the rows, and of the columns, of each of many tables."""

    row_ptr: Pointers
    rows: Weights
    column_ptr: Pointers
    columns: Weights


class Shuffled(NamedTuple):
    """The sum of the tables' statistics in each draw, and the sums of their central moments."""

    statistics: Weights
    variance: float
    third_moment: float


@cython.cfunc
@cython.inline
@cython.nogil
def x_log_x(known: Floats, count: Int) -> Float:
    return known[count] if count < TABULATED else count * log(count)


def shuffle_tables(margins: Margins, chosen: Integers, num_draws: Int) -> Shuffled:
    """Draw each of the `chosen` tables, whose margins are whole, `num_draws` times."""
    row_ptr: Int64s = view(margins.row_ptr)
    column_ptr: Int64s = view(margins.column_ptr)
    rows: Int64s = view(margins.rows.astype(np.int64))
    columns: Int64s = view(margins.columns.astype(np.int64))
    tables: Int64s = view(chosen)
    known: Floats = view(np.arange(TABULATED) * np.log(np.maximum(np.arange(TABULATED), 1)))
    sums = np.append(0, np.cumsum(margins.rows))
    sizes = sums[margins.row_ptr[chosen + 1]] - sums[margins.row_ptr[chosen]]
    urn: MutInt32s = view(np.zeros(int(sizes.max(initial=0)) + 1, np.int32))
    most_rows = int(np.diff(margins.row_ptr).max())
    in_column: MutInt64s = view(np.zeros(most_rows, np.int64))
    taken: MutInt64s = view(np.zeros(most_rows, np.int64))
    result = np.zeros(num_draws)
    statistics: MutFloats = view(result)
    own: MutFloats = view(np.zeros(num_draws))
    state: Bits = INCREMENT
    variance: Float = 0.0
    third_moment: Float = 0.0
    index: Int
    row: Int
    column: Int
    draw: Int
    place: Int
    with cython.nogil:
        for index in range(len(tables)):
            poll(index << 8 | 0xFF)
            first_row: Int = row_ptr[tables[index]]
            size: Int = 0
            for row in range(row_ptr[tables[index] + 1] - first_row):
                for place in range(size, size + rows[first_row + row]):
                    urn[place] = row
                size += rows[first_row + row]
            # Half the statistic is this, plus x log x of each cell, less that of each row.
            constant: Float = x_log_x(known, size)
            commonest: Int = column_ptr[tables[index]]
            for column in range(commonest, column_ptr[tables[index] + 1]):
                constant -= x_log_x(known, columns[column])
                if columns[column] > columns[commonest]:
                    commonest = column

            mean: Float = 0.0
            for draw in range(num_draws):
                half: Float = constant
                drawn: Int = 0
                for column in range(column_ptr[tables[index]], column_ptr[tables[index] + 1]):
                    if column == commonest:
                        continue
                    for place in range(drawn, drawn + columns[column]):
                        state = (state * MULTIPLIER + INCREMENT) & ALL_BITS
                        left: Bits = size - place
                        other: Int = ((state >> 32) * left) >> 32
                        row = urn[place + other]
                        urn[place + other] = urn[place]
                        urn[place] = row
                        in_column[row] += 1
                    for place in range(drawn, drawn + columns[column]):
                        row = urn[place]
                        half += x_log_x(known, in_column[row])
                        taken[row] += in_column[row]
                        in_column[row] = 0
                    drawn += columns[column]
                for place in range(drawn):
                    row = urn[place]
                    if taken[row]:
                        half += x_log_x(known, rows[first_row + row] - taken[row])
                        half -= x_log_x(known, rows[first_row + row])
                        taken[row] = 0
                own[draw] = 2 * half
                statistics[draw] += 2 * half
                mean += 2 * half / num_draws

            squares: Float = 0.0
            cubes: Float = 0.0
            for draw in range(num_draws):
                deviation: Float = own[draw] - mean
                squares += deviation * deviation
                cubes += deviation * deviation * deviation
            if squares > CONSTANT:
                variance += squares / (num_draws - 1)
                third_moment += cubes / num_draws
    return Shuffled(result, variance, third_moment)
