"""The loops of `count_tree`: from the windows of one depth to nodes, and on to the next depth.

The windows that share a context are a range of the sorted windows. `RowCounter` adds up what
follows them, `SortedWindows` splits the range by the next older symbol, and `LevelWriter` collects
the nodes and the new ranges. Codes are shifted, as `tally` describes, until they are written into a
node.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from skelchain.runtime import cython
from skelchain.runtime.native import (
    Bool,
    Bytes,
    Float,
    Floats,
    Int,
    Int32s,
    Int64s,
    MutFloats,
    MutInt32s,
    MutInt64s,
    poll,
    prefetch,
    view,
)

if TYPE_CHECKING:
    from skelchain.counting.extent import TreeExtent
    from skelchain.kernels.model import Ends
    from skelchain.trees.arrays import Codes, Integers, Mask, Weights

STOPPED = cython.declare(Int, 1)
FIRST_SYMBOL = cython.declare(Int, 2)
# Over at most NARROW codes, each run of RUN keys is added up once, for all depths.
RUN = cython.declare(Int, 32)
NARROW = cython.declare(Int, 8)
# Up to this many values are sorted by insertion or searched one by one.
FEW = cython.declare(Int, 32)
# How many items ahead the text is prefetched.
AHEAD = cython.declare(Int, 16)
NO_NODE = cython.declare(Int, -1)


class Sortable(NamedTuple):
    """Windows as the loops sort them: one integer each, in `items`.

    An item has `span` codes of the context, of `bits` bits each and the newest highest, above its
    `low_bits`. If there is no `text`, those are the whole context and the items are sorted. Else
    the low bits are the window's place, and the loops load the codes as they need them.
    `following` is the next code of each item. `weights` is by place, and empty if all are 1.
    """

    items: Integers
    following: Codes
    weights: Weights
    text: Codes
    bits: int
    span: int
    low_bits: int


class LevelRule(NamedTuple):
    """All that decides the nodes of one depth, besides the windows.

    `width` is the number of shifted codes. `is_complete` is by place, and empty if not wanted.
    `run_totals` may be empty: see `add_up_runs`.
    """

    depth: int
    order: int
    width: int
    ends: Ends
    extent: TreeExtent
    is_complete: Mask
    run_totals: Weights


class Ranges(NamedTuple):
    """Context r has the windows items[low[r]:high[r]], and is its parent with the code older[r]
    before it. A range whose parent is NO_NODE is followed only to find dead ends."""

    low: Integers
    high: Integers
    parent: Codes
    older: Codes

    def part(self, start: int, end: int) -> Ranges:
        some = slice(start, end)
        return Ranges(self.low[some], self.high[some], self.parent[some], self.older[some])


class Nodes(NamedTuple):
    """Nodes of one depth and their rows; and the places of the windows whose context of that
    depth was never followed."""

    parent: Codes
    older: Codes
    row_length: Codes
    symbol: Codes
    weight: Weights
    complete: Weights
    unfollowed: Integers


def add_up_runs(windows: Sortable, rule: LevelRule) -> Weights:
    """For each run of keys and each next code, the weight of its windows; and then, if complete
    windows are counted apart, the weight of the others. It is empty for a wide alphabet."""
    following: Int32s = view(windows.following)
    weights: Floats = view(windows.weights)
    is_complete: Bytes = view(rule.is_complete.view(np.uint8))
    width: Int = rule.width
    stride: Int = 2 * width if len(is_complete) else width
    num_runs: Int = len(following) // RUN if width <= NARROW else 0
    result = np.zeros(num_runs * stride)
    totals: MutFloats = view(result)
    i: Int
    with cython.nogil:
        for i in range(num_runs * RUN):
            cell: Int = (i // RUN) * stride + following[i]
            totals[cell] += weights[i]
            if len(is_complete) and not is_complete[i]:
                totals[cell + width] += weights[i]
    return result


@cython.final
@cython.cclass
class SortedWindows:
    """A `Sortable`, seen from one depth."""

    item_array: Any
    items: MutInt64s
    following: MutInt32s
    text: Int32s
    bits: Int
    depth: Int
    span: Int
    num_loadable: Int
    low_bits: Int
    place_mask: Int
    older_shift: Int  # where an item has the code that the children differ in
    needs_loading: Bool

    def __init__(self, windows: Sortable, rule: LevelRule) -> None:
        self.item_array = windows.items
        self.items = view(windows.items)
        self.following = view(windows.following)
        self.text = view(windows.text)
        self.bits = windows.bits
        self.depth = rule.depth
        self.span = windows.span
        self.num_loadable = min(windows.span, rule.order - rule.depth)
        self.low_bits = windows.low_bits
        self.place_mask = (1 << windows.low_bits) - 1
        self.older_shift = self.low_bits + self.bits * (self.span - 1 - self.depth % self.span)
        self.needs_loading = len(windows.text) > 0 and self.depth % self.span == 0

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def place(self, i: Int) -> Int:
        return self.items[i] & self.place_mask if len(self.text) else i

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def older_code(self, i: Int) -> Int:
        one: Int = 1
        return self.items[i] >> self.older_shift & (one << self.bits) - 1

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1)
    def load_and_sort(self, low: Int, high: Int) -> Int:
        """Put the next older codes into the items of a range, and sort it by them."""
        last: Int = len(self.items) - 1
        unused_bits: Int = self.bits * (self.span - self.num_loadable)
        i: Int
        back: Int
        for i in range(low, high):
            prefetch(self.text, self.place(min(i + AHEAD, last)) - self.depth - 1)
            place: Int = self.place(i)
            codes: Int = 0
            for back in range(self.depth + 1, self.depth + self.num_loadable + 1):
                codes = codes << self.bits | self.text[place - back]
            self.items[i] = codes << (unused_bits + self.low_bits) | place
        if high - low <= FEW:
            self.sort_by_insertion(low, high)
        else:
            with cython.gil:
                self.item_array[low:high].sort()
        for i in range(low, high):
            prefetch(self.text, self.place(min(i + AHEAD, last)))
            self.following[i] = self.text[self.place(i)]
        return 0

    @cython.cfunc
    @cython.nogil
    def sort_by_insertion(self, low: Int, high: Int) -> cython.void:
        i: Int
        for i in range(low + 1, high):
            item: Int = self.items[i]
            hole: Int = i
            while hole > low and self.items[hole - 1] > item:
                self.items[hole] = self.items[hole - 1]
                hole -= 1
            self.items[hole] = item

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def end_of_child(self, low: Int, high: Int) -> Int:
        """The end of the items that share their older code with items[low]."""
        code: Int = self.older_code(low)
        while high - low > FEW:
            middle: Int = (low + high) // 2
            if self.older_code(middle) == code:
                low = middle
            else:
                high = middle
        low += 1
        while low < high and self.older_code(low) == code:
            low += 1
        return low


@cython.final
@cython.cclass
class RowCounter:
    """Adds up what follows the windows of one range."""

    windows: SortedWindows
    weights: Floats
    is_complete: Bytes
    run_totals: Floats
    width: Int
    first_outcome: Int  # a lower code breaks the data off
    weight: MutFloats  # by code; all zero between ranges
    incomplete: MutFloats  # likewise
    outcome_array: Any
    outcomes: MutInt32s  # outcomes[:size] are the codes that have weight, in order
    size: Int
    total: Float
    breaks_off: Bool

    def __init__(self, windows: SortedWindows, weights: Weights, rule: LevelRule) -> None:
        self.windows = windows
        self.weights = view(weights)
        self.is_complete = view(rule.is_complete.view(np.uint8))
        self.run_totals = view(rule.run_totals)
        self.width = rule.width
        self.first_outcome = FIRST_SYMBOL if rule.ends == "open" else STOPPED
        self.weight = view(np.zeros(rule.width))
        self.incomplete = view(np.zeros(rule.width))
        outcomes = np.empty(rule.width + 1, np.int32)
        self.outcome_array = outcomes
        self.outcomes = view(outcomes)
        self.size = 0

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def add(self, code: Int, weight: Float) -> cython.void:
        if code < self.first_outcome:
            self.breaks_off = True
            return
        self.outcomes[self.size] = code
        self.size += self.weight[code] == 0
        self.weight[code] += weight

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def add_windows(self, low: Int, high: Int) -> cython.void:
        i: Int
        if len(self.weights):
            for i in range(low, high):
                self.add(self.windows.following[i], self.weights[self.windows.place(i)])
        else:
            for i in range(low, high):
                self.add(self.windows.following[i], 1.0)
        if len(self.is_complete):
            for i in range(low, high):
                place: Int = self.windows.place(i)
                if not self.is_complete[place]:
                    weight: Float = self.weights[place] if len(self.weights) else 1.0
                    self.incomplete[self.windows.following[i]] += weight

    @cython.cfunc
    @cython.nogil
    def add_runs(self, first_run: Int, end_run: Int) -> cython.void:
        stride: Int = 2 * self.width if len(self.is_complete) else self.width
        run: Int
        code: Int
        for run in range(first_run, end_run):
            for code in range(self.width):
                cell: Int = run * stride + code
                if self.run_totals[cell] > 0:
                    self.add(code, self.run_totals[cell])
                    if len(self.is_complete):
                        self.incomplete[code] += self.run_totals[cell + self.width]

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1)
    def sort_outcomes(self) -> Int:
        i: Int
        if self.size > FEW:
            with cython.gil:
                self.outcome_array[: self.size].sort()
            return 0
        for i in range(1, self.size):
            code: Int = self.outcomes[i]
            hole: Int = i
            while hole and self.outcomes[hole - 1] > code:
                self.outcomes[hole] = self.outcomes[hole - 1]
                hole -= 1
            self.outcomes[hole] = code
        return 0

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(-1)
    def count(self, low: Int, high: Int) -> Int:
        """Forget the last range, and count this one."""
        i: Int
        for i in range(self.size):
            self.weight[self.outcomes[i]] = 0
            self.incomplete[self.outcomes[i]] = 0
        self.size = 0
        self.breaks_off = False

        if len(self.run_totals) and high - low >= 2 * RUN:
            first_run: Int = (low + RUN - 1) // RUN
            end_run: Int = high // RUN
            self.add_windows(low, first_run * RUN)
            self.add_runs(first_run, end_run)
            self.add_windows(end_run * RUN, high)
        else:
            self.add_windows(low, high)
        if self.size > 1:
            self.sort_outcomes()

        self.total = 0
        for i in range(self.size):
            self.total += self.weight[self.outcomes[i]]
        return 0


@cython.final
@cython.cclass
class LevelWriter:
    """Fills the arrays of `Nodes` and of the children's `Ranges`."""

    nodes: Any
    parent: MutInt32s
    older: MutInt32s
    row_length: MutInt32s
    symbol: MutInt32s
    weight: MutFloats
    complete: MutFloats
    unfollowed: MutInt64s
    children: Any
    child_low: MutInt64s
    child_high: MutInt64s
    child_parent: MutInt32s
    child_older: MutInt32s
    num_nodes: Int
    num_entries: Int
    num_unfollowed: Int
    num_children: Int

    def __init__(self, ranges: Ranges, rule: LevelRule) -> None:
        count = len(ranges.low)
        num_windows = int(ranges.high.sum() - ranges.low.sum())
        room = min(num_windows, count * rule.width)
        nodes = Nodes(
            parent=np.empty(count, np.int32),
            older=np.empty(count, np.int32),
            row_length=np.empty(count, np.int32),
            symbol=np.empty(room, np.int32),
            weight=np.empty(room),
            complete=np.empty(room if len(rule.is_complete) else 0),
            unfollowed=np.empty(num_windows, np.int64),
        )
        room = room if rule.depth < rule.order else 0
        children = Ranges(
            low=np.empty(room, np.int64),
            high=np.empty(room, np.int64),
            parent=np.empty(room, np.int32),
            older=np.empty(room, np.int32),
        )
        self.nodes = nodes
        self.parent = view(nodes.parent)
        self.older = view(nodes.older)
        self.row_length = view(nodes.row_length)
        self.symbol = view(nodes.symbol)
        self.weight = view(nodes.weight)
        self.complete = view(nodes.complete)
        self.unfollowed = view(nodes.unfollowed)
        self.children = children
        self.child_low = view(children.low)
        self.child_high = view(children.high)
        self.child_parent = view(children.parent)
        self.child_older = view(children.older)
        self.num_nodes = 0
        self.num_entries = 0
        self.num_unfollowed = 0
        self.num_children = 0

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def write_node(self, parent: Int, older: Int, row: RowCounter) -> cython.void:
        self.parent[self.num_nodes] = parent
        self.older[self.num_nodes] = older - FIRST_SYMBOL
        self.row_length[self.num_nodes] = row.size
        self.num_nodes += 1
        i: Int
        for i in range(row.size):
            code: Int = row.outcomes[i]
            self.symbol[self.num_entries] = code - FIRST_SYMBOL
            self.weight[self.num_entries] = row.weight[code]
            if len(self.complete):
                self.complete[self.num_entries] = row.weight[code] - row.incomplete[code]
            self.num_entries += 1

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def write_child(self, low: Int, high: Int, parent: Int, older: Int) -> cython.void:
        self.child_low[self.num_children] = low
        self.child_high[self.num_children] = high
        self.child_parent[self.num_children] = parent
        self.child_older[self.num_children] = older
        self.num_children += 1

    def finish(self) -> tuple[Nodes, Ranges]:
        """What was written."""
        room: Any = self.nodes
        nodes = Nodes(
            parent=room.parent[: self.num_nodes],
            older=room.older[: self.num_nodes],
            row_length=room.row_length[: self.num_nodes],
            symbol=room.symbol[: self.num_entries],
            weight=room.weight[: self.num_entries],
            complete=room.complete[: self.num_entries],
            unfollowed=room.unfollowed[: self.num_unfollowed].copy(),
        )
        return nodes, self.children.part(0, self.num_children)


def grow_level(sortable: Sortable, rule: LevelRule, ranges: Ranges) -> tuple[Nodes, Ranges]:
    """Turn ranges of one depth into nodes, and split them into the ranges of the next.

    The parents of the new ranges are numbered from the first of the new nodes. Items move only
    within a range, so other threads can work on other ranges.
    """
    lows: Int64s = view(ranges.low)
    highs: Int64s = view(ranges.high)
    parents: Int32s = view(ranges.parent)
    olders: Int32s = view(ranges.older)
    windows: SortedWindows = SortedWindows(sortable, rule)
    row: RowCounter = RowCounter(windows, sortable.weights, rule)
    writer: LevelWriter = LevelWriter(ranges, rule)
    is_root: Bool = rule.depth == 0
    is_deepest: Bool = rule.depth == rule.order
    min_count: Float = 0 if is_root else rule.extent.min_count
    split_above: Float = -1 if rule.extent.split_above is None else rule.extent.split_above
    least_successors: Int = 1 if rule.extent.splits_certain else 2
    # With markers, the symbols that end a sequence need a node even under a one-symbol root.
    always_grows: Bool = is_root and rule.ends != "open"
    # A symbol that the chain stops at keeps its node however rare it is.
    keeps_finals: Bool = rule.depth == 1 and rule.ends == "absorb"
    r: Int
    i: Int
    with cython.nogil:
        for r in range(len(lows)):
            poll(r)
            low: Int = lows[r]
            high: Int = highs[r]
            row.count(low, high)
            if row.size == 0 and not is_root:
                for i in range(low, high):
                    writer.unfollowed[writer.num_unfollowed] = windows.place(i)
                    writer.num_unfollowed += 1
                continue

            is_final: Bool = keeps_finals and row.size == 1 and row.outcomes[0] == STOPPED
            node: Int = NO_NODE
            if parents[r] != NO_NODE and (row.total >= min_count or is_final):
                if always_grows or (row.size >= least_successors and row.total > split_above):
                    node = writer.num_nodes
                writer.write_node(parents[r], olders[r], row)
            opens_sequence: Bool = olders[r] == STOPPED and not is_root
            if is_deepest or opens_sequence or (node == NO_NODE and not row.breaks_off):
                continue

            if windows.needs_loading:
                windows.load_and_sort(low, high)
            while low < high:
                end: Int = windows.end_of_child(low, high)
                if windows.older_code(low) >= row.first_outcome:
                    writer.write_child(low, end, node, windows.older_code(low))
                low = end
    return writer.finish()
