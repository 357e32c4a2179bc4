"""The loops that draw from an MTD model and forecast it.

Both take the model as `StackedParts`, with the rows of all its matrices in one sparse array. A
symbol is drawn by bisecting the running sums of one row. A law is moved on by first gathering its
mass on the stored rows, so a row that many symbols share is read once.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Bytes,
    Float,
    Floats,
    Int,
    Int32s,
    Int64s,
    MutFloats,
    MutInt32s,
    poll,
    view,
)

if TYPE_CHECKING:
    from skelchain.trees.arrays import Codes, Integers, Octets, Pointers, SparseRows, Weights


class StackedParts(NamedTuple):
    """Part i has lags[i] and weights[i], and after the symbol a it uses row row_of[i, a] of `rows`.

    These are the lags of positive weight, after the independent part. That one acts as a lag of
    1 whose rows are all the same, and its weight may be 0.
    """

    lags: Integers
    weights: Weights
    row_of: Integers
    rows: SparseRows


class Sampler(NamedTuple):
    """The parts, the `running_shares` of their rows, and for each symbol whether it absorbs."""

    parts: StackedParts
    bounds: Weights
    is_absorbing: Octets


def running_shares(row_ptr: Pointers, chances: Weights) -> Weights:
    """For each entry, the share of its row that it and those before it have. The last is 1."""
    ptr: Int64s = view(row_ptr)
    chance: Floats = view(chances)
    result = np.empty(len(chances))
    bounds: MutFloats = view(result)
    row: Int
    entry: Int
    with cython.nogil:
        for row in range(len(ptr) - 1):
            total: Float = 0.0
            for entry in range(ptr[row], ptr[row + 1]):
                total += chance[entry]
                bounds[entry] = total
            for entry in range(ptr[row], ptr[row + 1]):
                bounds[entry] /= total
    return result


def extend(sampler: Sampler, codes: Codes, low: Int, chosen: Integers, uniform: Weights) -> None:
    """Write codes[low + i] from part chosen[i] of the model, by the draw uniform[i]."""
    lags: Int64s = view(sampler.parts.lags)
    is_absorbing: Bytes = view(sampler.is_absorbing)
    row_of: Int64s = view(sampler.parts.row_of.reshape(-1))
    ptr: Int64s = view(sampler.parts.rows.ptr)
    symbols: Int32s = view(sampler.parts.rows.symbol)
    bounds: Floats = view(sampler.bounds)
    n: Int = len(is_absorbing)
    path: MutInt32s = view(codes)
    parts: Int64s = view(chosen)
    draws: Floats = view(uniform)
    i: Int
    with cython.nogil:
        for i in range(len(parts)):
            time: Int = low + i
            if is_absorbing[path[time - 1]]:
                path[time] = path[time - 1]
                continue
            row: Int = row_of[parts[i] * n + path[time - lags[parts[i]]]]
            # Bisect for the first entry whose bound is above the draw.
            least: Int = ptr[row]
            most: Int = ptr[row + 1] - 1
            while least < most:
                middle: Int = (least + most) >> 1
                if bounds[middle] <= draws[i]:
                    least = middle + 1
                else:
                    most = middle
            path[time] = symbols[least]


def add_mixtures(parts: StackedParts, earlier: Weights, later: Weights, first: Int) -> None:
    """For each time t from `first` on, add to later[t] each part applied to earlier[t - lag].

    Both arrays are [time, solution, symbol], and they may be the same one.
    """
    lags: Int64s = view(parts.lags)
    weights: Floats = view(parts.weights)
    row_of: Int64s = view(parts.row_of.reshape(-1))
    ptr: Int64s = view(parts.rows.ptr)
    symbols: Int32s = view(parts.rows.symbol)
    chances: Floats = view(parts.rows.weight)
    source: Floats = view(earlier.reshape(-1))
    target: MutFloats = view(later.reshape(-1))
    num_times: Int = later.shape[0]
    num_solutions: Int = later.shape[1]
    n: Int = later.shape[2]
    mass_of_row: MutFloats = view(np.zeros(len(ptr) - 1))
    law: Int
    part: Int
    past: Int
    row: Int
    entry: Int
    with cython.nogil:
        for law in range(first * num_solutions, num_times * num_solutions):
            poll(law)
            for part in range(len(lags)):
                start: Int = (law - lags[part] * num_solutions) * n
                for past in range(n):
                    mass_of_row[row_of[part * n + past]] += weights[part] * source[start + past]
            for row in range(len(mass_of_row)):
                mass: Float = mass_of_row[row]
                if mass > 0:
                    for entry in range(ptr[row], ptr[row + 1]):
                        target[law * n + symbols[entry]] += mass * chances[entry]
                    mass_of_row[row] = 0
