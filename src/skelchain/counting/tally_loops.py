"""The loops that turn a text into sorted keys with counts. `tally` describes a key.

Each key comes from the one before by a shift, so a text is read once at any order. Once NumPy has
sorted the keys, equal ones are neighbours and are added up in one pass, and two such lists merge in
another.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Bits,
    Bool,
    Bytes,
    Float,
    Floats,
    Int,
    Int32s,
    Int64s,
    MutFloats,
    MutInt64s,
    MutUInt64s,
    poll,
    view,
)

if TYPE_CHECKING:
    from skelchain.trees.arrays import BitSets, Codes, Integers, Octets, Weights

# The shifted codes below this are marks: a gap or a stop.
FIRST_SYMBOL = cython.declare(Int, 2)
# Hashes are polynomials in this odd number, 2**64 over the golden ratio, modulo 2**64.
BASE = cython.declare(Bits, 0x9E3779B97F4A7C15)
WORD = cython.declare(Bits, 0xFFFFFFFFFFFFFFFF)


def window_keys(text: Codes, order: Int, bits: Int) -> Integers:
    """The key of the window that ends at each position from `order` on, or 0 where an empty
    sequence would end.

    Invariant: `context` holds the codes before `position`, back to the nearest mark.
    """
    codes: Int32s = view(text)
    result = np.empty(max(len(codes) - order, 0), np.int64)
    keys: MutInt64s = view(result)
    newest_shift: Int = bits * (order - 1)
    context: Int = 0
    position: Int
    with cython.nogil:
        for position in range(len(codes)):
            code: Int = codes[position]
            if position >= order:
                is_empty: Bool = code < FIRST_SYMBOL and codes[position - 1] < FIRST_SYMBOL
                keys[position - order] = 0 if is_empty else context << bits | code
            older: Int = context >> bits if code >= FIRST_SYMBOL else 0
            context = older | code << newest_shift
    return result


def chosen_keys(text: Codes, order: Int, bits: Int, n: Int, depth: Int, chosen: Octets) -> Integers:
    """Those of `window_keys` that hold a mark, or whose newest `depth` symbols are a chosen word.
    `chosen` has a bit for each word over n symbols, the lowest first, and depth <= order."""
    codes: Int32s = view(text)
    is_chosen: Bytes = view(chosen)
    result = np.empty(len(codes), np.int64)
    keys: MutInt64s = view(result)
    newest_shift: Int = bits * (order - 1)
    num_words: Int = int(n) ** int(depth)
    context: Int = 0
    word: Int = 0  # the last `depth` symbols, or fewer just after a mark
    run: Int = 0  # how many symbols have come since a mark
    size: Int = 0
    position: Int
    with cython.nogil:
        for position in range(len(codes)):
            code: Int = codes[position]
            if code < FIRST_SYMBOL:
                keys[size] = context << bits | code
                size += position >= order and run > 0
                context = code << newest_shift
                word = 0
                run = 0
                continue
            if position >= order:
                keys[size] = context << bits | code
                size += 1 if run < order else is_chosen[word >> 3] >> (word & 7) & 1
            context = context >> bits | code << newest_shift
            oldest: Int = codes[position - depth] - FIRST_SYMBOL if run >= depth else 0
            word = word * n + (code - FIRST_SYMBOL - oldest * num_words)
            run += 1
    return result[:size].copy()


def sum_runs(sorted_keys: Integers, key_weights: Weights) -> tuple[Integers, Weights]:
    """The distinct keys other than 0 and their total weights, which are 1 each if none are given.

    The keys are overwritten. There is no branch on whether a key is new, which is hard to predict.
    """
    keys: MutInt64s = view(sorted_keys)
    weights: Floats = view(key_weights)
    totals = np.empty(len(keys))
    counts: MutFloats = view(totals)
    is_weighted: Bool = len(weights) > 0
    size: Int = 0
    previous: Int = 0
    total: Float = 0.0
    i: Int
    with cython.nogil:
        for i in range(len(keys)):
            weight: Float = weights[i] if is_weighted else 1.0
            if keys[i] != 0 and weight != 0:
                is_new: Int = keys[i] != previous
                previous = keys[i]
                total = total * (1 - is_new) + weight
                size += is_new
                keys[size - 1] = previous
                counts[size - 1] = total
    if 2 * size < len(keys):  # let go of the room that is not used
        return sorted_keys[:size].copy(), totals[:size].copy()
    return sorted_keys[:size], totals[:size]


def merge_sorted(
    first: Integers, first_counts: Weights, second: Integers, second_counts: Weights
) -> tuple[Integers, Weights]:
    """The keys of both in order, with the counts of a shared key added."""
    left_keys: Int64s = view(first)
    left_counts: Floats = view(first_counts)
    right_keys: Int64s = view(second)
    right_counts: Floats = view(second_counts)
    merged_keys = np.empty(len(left_keys) + len(right_keys), np.int64)
    merged_counts = np.empty(len(merged_keys))
    keys: MutInt64s = view(merged_keys)
    counts: MutFloats = view(merged_counts)
    i: Int = 0
    j: Int = 0
    size: Int = 0
    with cython.nogil:
        while i < len(left_keys) and j < len(right_keys):
            poll(size)
            from_left: Int = left_keys[i] <= right_keys[j]
            from_right: Int = right_keys[j] <= left_keys[i]
            keys[size] = min(left_keys[i], right_keys[j])
            counts[size] = from_left * left_counts[i] + from_right * right_counts[j]
            i += from_left
            j += from_right
            size += 1
    rest = first[i:] if i < len(left_keys) else second[j:]
    end = size + len(rest)
    merged_keys[size:end] = rest
    merged_counts[size:end] = first_counts[i:] if i < len(left_keys) else second_counts[j:]
    return merged_keys[:end], merged_counts[:end]


def low_hashes(text: Codes, length: Int, zero_bits: Int) -> BitSets:
    """The rolling hashes of the words of `length` codes, where their top `zero_bits` are 0. The
    list is cut short if it is four times as long as chance would make it."""
    codes: Int32s = view(text)
    result = np.empty(4 * (len(codes) >> zero_bits) + 1, np.uint64)
    hashes: MutUInt64s = view(result)
    oldest_unit: Bits = pow(int(BASE), int(length), 2**64)
    digest: Bits = 0
    size: Int = 0
    position: Int
    with cython.nogil:
        for position in range(len(codes)):
            poll(position)
            oldest: Bits = codes[position - length] + 1 if position >= length else 0
            digest = ((digest + codes[position] + 1 - oldest * oldest_unit) * BASE) & WORD
            if digest >> (64 - zero_bits) == 0 and size < len(hashes):
                hashes[size] = digest
                size += 1
    return result[:size]
