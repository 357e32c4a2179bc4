"""The loops of `elimination`, which says how a front is laid out, and of the paths of `rates`.

They eliminate the pivots of a front, solve with its triangles, find the cuts of nested dissection
and follow paths. In each, a step needs the result of the one before, so NumPy cannot do them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Bool,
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
    poll_now,
    prefetch,
    view,
)

if TYPE_CHECKING:
    from skelchain.linalg.extended_floats import ExtendedFloats
    from skelchain.trees.arrays import Codes, Integers, Octets, Weights

# A term this many binary places below a sum does not change it.
NEGLIGIBLE = cython.declare(Int, 127)
HALVINGS = 0.5 ** np.arange(NEGLIGIBLE + 1)
# A front of this many states takes over a millisecond for each pivot in extended floats.
SLOW_FRONT = cython.declare(Int, 500)
# A pass asks for what it will read this many nodes ahead.
AHEAD = cython.declare(Int, 16)
# A separator leaves at most this share of the nodes on one side.
LARGEST_SIDE = cython.declare(Float, 0.7)


class Ordering(NamedTuple):
    """The states in the order of their elimination, and whether each is the first of a front."""

    order: Codes
    starts_front: Octets


class Triangle(NamedTuple):
    """Row k links pivot k of a front to the later `states`. `exponents` is empty for floats."""

    states: Integers
    values: Weights
    exponents: Integers
    has_diagonal: bool


@cython.final
@cython.cclass
class Sums:
    """Extended floats that terms are added to. A mantissa may grow past 1 until `normalize`."""

    mantissa: MutFloats
    exponent: MutInt64s
    halvings: Floats

    def __init__(self, numbers: ExtendedFloats) -> None:
        self.mantissa = view(numbers.mantissa.reshape(-1))
        self.exponent = view(numbers.exponent.reshape(-1))
        self.halvings = view(HALVINGS)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def add(self, at: Int, mantissa: Float, exponent: Int) -> cython.void:
        if mantissa == 0:
            return
        above: Int = exponent - self.exponent[at]
        if above > 0:
            self.mantissa[at] = self.mantissa[at] * self.halvings[min(above, NEGLIGIBLE)] + mantissa
            self.exponent[at] = exponent
        else:
            self.mantissa[at] += mantissa * self.halvings[min(-above, NEGLIGIBLE)]

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def normalize(self, at: Int) -> cython.void:
        mantissa: Float
        shift: Int
        mantissa, shift = frexp(self.mantissa[at])
        self.mantissa[at] = mantissa
        self.exponent[at] += shift


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def add_multiple(cells: MutFloats, to: Int, of: Int, count: Int, factor: Float) -> cython.void:
    offset: Int
    for offset in range(count):
        cells[to + offset] += factor * cells[of + offset]


def add_remainder(front: Weights, child: Weights, places: Integers) -> None:
    """Add what is left of an eliminated `child` to the rows and columns `places` of a front."""
    cells: MutFloats = view(front.reshape(-1))
    child_cells: Floats = view(child.reshape(-1))
    place: Int64s = view(places)
    width: Int = front.shape[1]
    child_width: Int = child.shape[1]
    skipped: Int = child_width - len(place)
    row: Int
    column: Int
    with cython.nogil:
        for row in range(len(place) - 1):
            to: Int = place[row] * width
            of: Int = (skipped + row) * child_width + skipped
            for column in range(len(place)):
                cells[to + place[column]] += child_cells[of + column]


def eliminate_panel(front: Weights, low: Int, high: Int) -> Float:
    """Eliminate states `low` to `high`, changing only their own rows and columns.

    Returns the least product of two positive entries that an elimination forms anywhere in the
    front, or -1 if a pivot is 0.
    """
    size: Int = front.shape[0]
    width: Int = size + 1
    cells: MutFloats = view(front.reshape(-1))
    least_in: MutFloats = view(np.ones(high))
    least_out: MutFloats = view(np.ones(high))
    least: Float = 1
    row: Int
    column: Int
    pivot: Int
    with cython.nogil:
        for row in range(low, size):
            # A row of the panel is brought up to date in full, a later one in the panel's columns.
            end: Int = width if row < high else high
            for pivot in range(low, min(row, high)):
                rate: Float = cells[row * width + pivot]
                if rate > 0:
                    least_in[pivot] = min(least_in[pivot], rate)
                    to: Int = row * width + pivot + 1
                    add_multiple(cells, to, pivot * width + pivot + 1, end - pivot - 1, rate)
            if row >= high:
                continue
            leaving: Float = 0
            for column in range(row + 1, width):
                leaving += cells[row * width + column]
            if leaving == 0:
                least = -1
                break
            cells[row * width + row] = leaving
            for column in range(row + 1, width):
                if cells[row * width + column] > 0:
                    cells[row * width + column] /= leaving
                    least_out[row] = min(least_out[row], cells[row * width + column])
        for pivot in range(low, high):
            least = min(least, least_in[pivot] * least_out[pivot])
    return least


def eliminate_extended(front: ExtendedFloats, count: Int) -> None:
    """Eliminate the first `count` states of a front, in extended floats."""
    size: Int = front.mantissa.shape[0]
    width: Int = size + 1
    cells: Sums = Sums(front)
    row: Int
    column: Int
    pivot: Int
    at: Int
    with cython.nogil:
        for row in range(size):
            start: Int = row * width
            for pivot in range(min(row, count)):
                cells.normalize(start + pivot)
                mantissa: Float = cells.mantissa[start + pivot]
                exponent: Int = cells.exponent[start + pivot]
                if mantissa == 0:
                    continue
                for column in range(pivot + 1, width):
                    at = pivot * width + column
                    product: Float = mantissa * cells.mantissa[at]
                    cells.add(start + column, product, exponent + cells.exponent[at])
            if row < count:
                diagonal: Int = start + row
                cells.mantissa[diagonal] = cells.mantissa[start + size]
                cells.exponent[diagonal] = cells.exponent[start + size]
                for at in range(diagonal + 1, start + size):
                    cells.add(diagonal, cells.mantissa[at], cells.exponent[at])
                for at in range(diagonal + 1, start + width):
                    cells.mantissa[at] /= cells.mantissa[diagonal]
                    cells.exponent[at] -= cells.exponent[diagonal] if cells.mantissa[at] else 0
            for at in range(start, start + width):
                cells.normalize(at)
            if size >= SLOW_FRONT:
                poll_now()


def substitute(triangle: Triangle, vector: ExtendedFloats, is_forward: Bool) -> None:
    """Solve with one triangle of a front, in place.

    Forward, each pivot in turn hands its value on to the later states. Backward, each pivot from
    the last collects from them. The value is divided by the diagonal if the triangle holds it.
    """
    states: Int64s = view(triangle.states)
    values: Floats = view(triangle.values.reshape(-1))
    exponents: Int64s = view(triangle.exponents.reshape(-1))
    count: Int = triangle.values.shape[0]
    size: Int = len(states)
    has_exponents: Bool = len(exponents) > 0
    has_diagonal: Bool = triangle.has_diagonal
    sums: Sums = Sums(vector)
    step: Int
    later: Int
    mantissa: Float
    exponent: Int
    with cython.nogil:
        for step in range(count):
            pivot: Int = step if is_forward else count - 1 - step
            state: Int = states[pivot]
            if not is_forward:
                for later in range(pivot + 1, size):
                    if values[pivot * size + later] > 0:
                        mantissa, exponent = frexp(values[pivot * size + later])
                        exponent += exponents[pivot * size + later] if has_exponents else 0
                        mantissa *= sums.mantissa[states[later]]
                        sums.add(state, mantissa, exponent + sums.exponent[states[later]])
            if sums.mantissa[state] == 0:
                continue
            if has_diagonal:
                mantissa, exponent = frexp(values[pivot * size + pivot])
                exponent += exponents[pivot * size + pivot] if has_exponents else 0
                sums.mantissa[state] /= mantissa
                sums.exponent[state] -= exponent
            sums.normalize(state)
            if is_forward:
                for later in range(pivot + 1, size):
                    if values[pivot * size + later] > 0:
                        mantissa, exponent = frexp(values[pivot * size + later])
                        exponent += exponents[pivot * size + later] if has_exponents else 0
                        mantissa *= sums.mantissa[state]
                        sums.add(states[later], mantissa, exponent + sums.exponent[state])


@cython.final
@cython.cclass
class Dissector:
    """Splits runs of `order` by breadth-first levels. A node is open if its mark is `stamp`."""

    ptr: Int32s
    neighbour: Int32s
    order: MutInt32s
    starts_front: MutBytes
    queue: MutInt32s
    level: MutInt32s
    mark: MutInt64s
    stamp: Int
    pending: MutInt32s
    num_pending: Int
    leaf: Int

    def __init__(self, ptr: Codes, neighbour: Codes, ordering: Ordering, leaf: Int) -> None:
        size = len(ordering.order)
        self.ptr = view(ptr)
        self.neighbour = view(neighbour)
        self.order = view(ordering.order)
        self.starts_front = view(ordering.starts_front)
        self.queue = view(np.empty(size, np.int32))
        self.level = view(np.empty(size, np.int32))
        self.mark = view(np.zeros(size, np.int64))
        self.pending = view(np.empty(2 * size + 2, np.int32))
        self.stamp = 0
        self.num_pending = 0
        self.leaf = leaf

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def push(self, low: Int, high: Int) -> cython.void:
        """Make order[low:high] a front, and note it down for splitting if it is large."""
        if high > low:
            self.starts_front[low] = 1
        if high - low > self.leaf:
            self.pending[2 * self.num_pending] = low
            self.pending[2 * self.num_pending + 1] = high
            self.num_pending += 1

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def open(self, low: Int, high: Int) -> cython.void:
        at: Int
        self.stamp += 2
        for at in range(low, high):
            self.mark[self.order[at]] = self.stamp

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1)
    def search(self, root: Int, head: Int) -> Int:
        """Queue from `head` on the open nodes that `root` leads to, and return where they end."""
        tail: Int = head + 1
        edge: Int
        self.queue[head] = root
        self.level[root] = 0
        self.mark[root] = self.stamp + 1
        while head < tail:
            node: Int = self.queue[head]
            for edge in range(self.ptr[node], self.ptr[node + 1]):
                other: Int = self.neighbour[edge]
                if self.mark[other] == self.stamp:
                    self.mark[other] = self.stamp + 1
                    self.level[other] = self.level[node] + 1
                    self.queue[tail] = other
                    tail += 1
            poll(head)
            head += 1
        return tail

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1)
    def split_components(self, low: Int, high: Int) -> Int:
        """Sort a run by component, and push them if there are several. Returns their number."""
        count: Int = 0
        first: Int = low
        end: Int = low
        at: Int
        self.open(low, high)
        for at in range(low, high):
            if self.mark[self.order[at]] == self.stamp:
                start: Int = end
                end = self.search(self.order[at], start)
                count += 1
                if end - first > self.leaf:  # small components share a front
                    self.push(first, start)
                    first = start
        if count > 1:
            self.push(first, high)
        for at in range(low, high):
            self.order[at] = self.queue[at]
        return count

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1)
    def split_at_level(self, low: Int, high: Int) -> Int:
        """Move a separating level to the end of a connected run, and return its size.

        The search starts from the last node of the one before, which is far from the middle. The
        level is the smallest for its sides among those that leave neither side too large.
        """
        self.open(low, high)
        self.search(self.order[high - 1], low)
        best_start: Int = low
        best_end: Int = high
        best_score: Float = high - low + 1
        start: Int = low
        at: Int
        for at in range(low + 1, high + 1):
            if at < high and self.level[self.queue[at]] == self.level[self.queue[start]]:
                continue
            score: Float = (at - start) / (min(start - low, high - at) + 1.0)
            if max(start - low, high - at) <= LARGEST_SIDE * (high - low) and score < best_score:
                best_start = start
                best_end = at
                best_score = score
            start = at
        width: Int = best_end - best_start
        for at in range(low, best_start):
            self.order[at] = self.queue[at]
        for at in range(best_end, high):
            self.order[at - width] = self.queue[at]
        for at in range(width):
            self.order[high - width + at] = self.queue[best_start + at]
        if 2 * width < high - low:  # otherwise the run is as good as dense, and stays one front
            self.push(low, best_start)
            self.push(best_start, high - width)
            self.starts_front[high - width] = 1
        return width

    def dissect(self, count: Int, widest: Int) -> Bool:
        """Order the first `count` nodes. False as soon as a separator passes `widest`."""
        width: Int = 0
        with cython.nogil:
            self.push(0, count)
            while self.num_pending and width <= widest:
                self.num_pending -= 1
                low: Int = self.pending[2 * self.num_pending]
                high: Int = self.pending[2 * self.num_pending + 1]
                if self.split_components(low, high) == 1:
                    width = self.split_at_level(low, high)
        return width <= widest


def follow(successors: Codes, ends: Codes, distances: Codes) -> Codes:
    """Give each node whose end is -1 the end of its successor, and a distance of one more.

    Returns those nodes, each after its successor. A walk is stacked at the back of the result
    until it meets a known node, and is then moved to the front in reverse.
    """
    successor: Int32s = view(successors)
    end: MutInt32s = view(ends)
    distance: MutInt32s = view(distances)
    result = np.empty(np.count_nonzero(ends < 0), np.int32)
    order: MutInt32s = view(result)
    count: Int = 0
    start: Int
    with cython.nogil:
        for start in range(len(end)):
            top: Int = len(order)
            node: Int = start
            while end[node] < 0:
                top -= 1
                order[top] = node
                node = successor[node]
            last: Int = end[node]
            steps: Int = distance[node]
            while top < len(order):
                node = order[top]
                steps += 1
                end[node] = last
                distance[node] = steps
                order[count] = node
                poll(count)
                count += 1
                top += 1
    return result


def pass_on(successors: Codes, nodes: Codes, flows: ExtendedFloats) -> None:
    """Add the flow of each of `nodes`, from the last to the first, to that of its successor."""
    successor: Int32s = view(successors)
    order: Int32s = view(nodes)
    flow: Sums = Sums(flows)
    mantissa: MutFloats = flow.mantissa
    exponent: MutInt64s = flow.exponent
    at: Int
    with cython.nogil:
        for at in range(len(order) - 1, -1, -1):
            node: Int = order[max(at - AHEAD, 0)]
            prefetch(successor, node)
            prefetch(mantissa, node)
            prefetch(exponent, node)
            node = order[at]
            flow.normalize(node)
            flow.add(successor[node], flow.mantissa[node], flow.exponent[node])
            poll(at)
