"""The loops of `perron`: scaling a matrix by a vector, and a power step.

Each writes only its own range of rows, so the result does not depend on the number of threads.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Float,
    Floats,
    Int,
    Int32s,
    Int64s,
    MutFloats,
    ldexp,
    prefetch,
    view,
)

if TYPE_CHECKING:
    from skelchain.linalg.extended_floats import ExtendedFloats
    from skelchain.linalg.rates_loops import Rows
    from skelchain.trees.arrays import Weights

# A pass asks for what it will read this many edges ahead.
AHEAD = cython.declare(Int, 24)
# Any exponent past this gives a float of 0 or infinity.
PAST_FLOATS = cython.declare(Int, 2000)


class PowerStep(NamedTuple):
    """The matrix scale A + stay I, where A has `entries` on the edges of `rows`."""

    rows: Rows
    entries: Weights
    scale: float
    stay: float


def scale_rows(rows: Rows, vector: ExtendedFloats, entries: Weights, nodes: range) -> None:
    """Write A_ij r_j / r_i into `entries` for the rows `nodes` of A, where r is `vector`."""
    ptr: Int64s = view(rows.ptr)
    target: Int32s = view(rows.target)
    weight: Floats = view(rows.rate.mantissa)
    weight_exponent: Int64s = view(rows.rate.exponent)
    mantissa: Floats = view(vector.mantissa)
    exponent: Int64s = view(vector.exponent)
    entry: MutFloats = view(entries)
    low: Int = nodes.start
    high: Int = nodes.stop
    last: Int = len(target) - 1
    node: Int
    edge: Int
    with cython.nogil:
        for node in range(low, high):
            for edge in range(ptr[node], ptr[node + 1]):
                at: Int = target[min(edge + AHEAD, last)]
                prefetch(mantissa, at)
                prefetch(exponent, at)
                at = target[edge]
                shift: Int = weight_exponent[edge] + exponent[at] - exponent[node]
                shift = max(min(shift, PAST_FLOATS), -PAST_FLOATS)
                entry[edge] = ldexp(weight[edge] * mantissa[at] / mantissa[node], shift)


def power_step(step: PowerStep, before: Weights, after: Weights, nodes: range) -> None:
    """Write (scale A + stay I) r into `after` for `nodes`, where r is `before`."""
    ptr: Int64s = view(step.rows.ptr)
    target: Int32s = view(step.rows.target)
    entry: Floats = view(step.entries)
    scale: Float = step.scale
    stay: Float = step.stay
    old: Floats = view(before)
    new: MutFloats = view(after)
    low: Int = nodes.start
    high: Int = nodes.stop
    last: Int = len(target) - 1
    node: Int
    edge: Int
    with cython.nogil:
        for node in range(low, high):
            total: Float = 0
            for edge in range(ptr[node], ptr[node + 1]):
                at: Int = target[min(edge + AHEAD, last)]
                prefetch(old, at)
                total += entry[edge] * old[target[edge]]
            new[node] = scale * total + stay * old[node]
