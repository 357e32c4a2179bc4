"""The loop of `table` that checks the rows of a dense table of at most 8 columns.

One pass adds up each row, notices any minus sign, and packs the row's positive cells into the bits
of a byte. It only says whether all is well: the caller finds and names a bad row with NumPy.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Bits,
    Bool,
    Float,
    Floats,
    Int,
    MutBytes,
    UInt64s,
    prefetch,
    view,
)

if TYPE_CHECKING:
    from skelchain.trees.arrays import Octets, Weights

# The scan is bound by memory, so it asks for cells this far ahead.
AHEAD = cython.declare(Int, 256)


@cython.cfunc
@cython.inline
@cython.nogil
def scan_rows(
    cells: Floats, raw: UInt64s, masks: MutBytes, n: Int, low: Float, high: Float
) -> Bool:
    """`raw` is `cells` as bits. A float without its sign bit is positive unless all bits are 0."""
    all_bits: Bits = 0
    row: Int
    code: Int
    for row in range(len(masks)):
        prefetch(cells, row * n + AHEAD)
        total: Float = cells[row * n]
        for code in range(1, n):
            total += cells[row * n + code]
        if not (total >= low and total <= high):
            return False
        mask: Bits = 0
        for code in range(n - 1, -1, -1):
            all_bits |= raw[row * n + code]
            mask = 2 * mask + (raw[row * n + code] != 0)
        masks[row] = mask
    return all_bits >> 63 == 0


def pack_if_valid(block: Weights, low: Float, high: Float) -> Octets | None:
    """The support of each row of a float64 block as a byte, in a column.

    It is None if a sum is outside `low` to `high` or any cell has a minus sign, even a zero.
    """
    n: Int = block.shape[1]
    cells: Floats = view(block.reshape(-1))
    raw: UInt64s = view(block.reshape(-1).view(np.uint64))
    result = np.empty(len(block), np.uint8)
    masks: MutBytes = view(result)
    is_valid: Bool
    with cython.nogil:
        # With a constant width the C compiler unrolls the inner loops.
        if n == 2:
            is_valid = scan_rows(cells, raw, masks, 2, low, high)
        elif n == 3:
            is_valid = scan_rows(cells, raw, masks, 3, low, high)
        elif n == 4:
            is_valid = scan_rows(cells, raw, masks, 4, low, high)
        else:
            is_valid = scan_rows(cells, raw, masks, n, low, high)
    return result[:, None] if is_valid else None
