"""The verdict on an MTD model, from its lag graph and without its |A|^m histories.

If the lags have the greatest common divisor d, the model is d interleaved *strands* that never look
at one another. `lag_graph` finds the phases that one strand cycles through, and names each by a
*leader*.

A cyclic class of the whole is then a tuple of d leaders: the phases that the first d symbols of its
histories are in. A step drops the first leader and appends the one after it. The recurrent classes
are the orbits of that map, and the period of each is the length of its orbit. They can be counted
without being listed. An absorbing symbol z removes the component that holds it, and is a class of
its own, named (z, ..., z).

The classes that a history leads to are found by walks in the lag graph. Every future symbol
descends from a symbol of the history along such a walk, and any one walk in each strand can be made
to happen, unless an absorbing symbol comes first.

What the lag graph does not decide falls to the general method on the skeleton.
"""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from heapq import merge
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from skelchain.automata.graph import Graph
from skelchain.kernels.model import Laws, Model
from skelchain.mtd.lag_graph import Strand
from skelchain.mtd.laws import MTDLaws
from skelchain.runtime import work
from skelchain.runtime.errors import LimitError
from skelchain.runtime.limits import require
from skelchain.runtime.objects import LazySequence, cached_property
from skelchain.structure.class_index import ClassIndex, ComponentIndex, Place
from skelchain.structure.classes import Decomposition
from skelchain.trees.arrays import Codes, Ragged

Leaders = tuple[int, ...]

_COUNTING = "counting the classes of the interleaved model"

_REACHING = "listing the classes that a history leads to"
_COST_OF_A_TUPLE = 200

# With no more histories than this, a witness is sought among them all and not in one strand.
_FEW_HISTORIES = 2**16


class Orbits(ClassIndex):
    """The key of a class is the least tuple of its orbit, with which its first history begins.

    `expanded` has the same classes on the automaton of the whole skeleton.
    """

    def __init__(self, laws: MTDLaws, strand: Strand, expanded: ComponentIndex) -> None:
        self.order = expanded.order
        self.strand = strand
        self.num_strands = laws.lag_divisor
        self.absorbing: list[int] = laws.absorbing.tolist()
        self._expanded = expanded
        self._is_absorbing = laws.is_absorbing

        phases = strand.phases
        leaders = np.sort(phases.leaders.items)
        leaders = leaders[~np.isin(phases.component[leaders], phases.component[laws.absorbing])]
        # The leaders of the components that hold no absorbing symbol, in rising order.
        self.leaders: list[int] = leaders.tolist()
        self._following = dict(zip(self.leaders, phases.later(leaders, 1).tolist(), strict=True))
        self._following.update(zip(self.absorbing, self.absorbing, strict=True))
        self._first_keys: dict[int, Leaders] = {}

    def _lengths(self) -> list[int]:
        """How many symbols of a history each strand has."""
        return [len(range(i, self.order, self.num_strands)) for i in range(self.num_strands)]

    # Counting

    @cached_property
    def _classes_by_period(self) -> Counter[int]:
        phases_by_period = Counter(map(self.strand.phases.period, self.leaders))
        absorbed = Counter({1: len(self.absorbing)})
        return _count_orbits(phases_by_period, self.num_strands) + absorbed

    @property
    def count(self) -> int:
        return self._classes_by_period.total()

    def periods(self) -> set[int]:
        return set(self._classes_by_period)

    # Orbits

    def _step(self, leaders: Leaders) -> Leaders:
        return (*leaders[1:], self._following[leaders[0]])

    def _turn(self, start: Leaders) -> Iterator[Leaders]:
        """The orbit of `start`, from there."""
        yield start
        cells = len(start)
        leaders = self._step(start)
        while leaders != start:
            cells += len(start)
            require("cells", cells, "following the phases of a class", at_least=True)
            work.charge(_COST_OF_A_TUPLE + len(start))
            yield leaders
            leaders = self._step(leaders)

    def place_of(self, leaders: Leaders) -> Place:
        orbit = list(self._turn(leaders))
        key = min(orbit)
        return Place(key, -orbit.index(key) % len(orbit))

    def period(self, key: Leaders) -> int:
        return sum(1 for _ in self._turn(key))

    def _cyclic_classes(self, key: Leaders, phase: int | None) -> list[Leaders]:
        orbit = list(self._turn(key))
        return orbit if phase is None else [orbit[phase]]

    # Listing

    def keys(self) -> Sequence[Leaders]:
        otherwise = "ask class_of about single histories"
        if self.num_strands > 1:
            require("items", self.count, "listing the recurrent classes", otherwise)
        return LazySequence(self.count, self._key)

    def first_keys(self) -> Sequence[Leaders]:
        return [self._key(position) for position in range(min(self.count, 2))]

    def _key(self, position: int) -> Leaders:
        """Keys are found in order, and no further than they are asked for."""
        if position >= len(self._first_keys):
            with work.bounded("listing the recurrent classes") as spend:
                for new in range(len(self._first_keys), position + 1):
                    self._first_keys[new] = self._key_after(self._first_keys.get(new - 1), spend)
        return self._first_keys[position]

    def _key_after(self, previous: Leaders | None, spend: Callable[[int], None]) -> Leaders:
        candidates = []
        later_absorbing = bisect_right(self.absorbing, previous[0] if previous else -1)
        if later_absorbing < len(self.absorbing):
            candidates.append((self.absorbing[later_absorbing],) * self.num_strands)
        for leaders in self._tuples_after(previous):
            if all(leaders <= other for other in self._turn(leaders)):
                candidates.append(leaders)
                break
            spend(_COST_OF_A_TUPLE)
        return min(candidates)

    def _tuples_after(self, previous: Leaders | None) -> Iterator[Leaders]:
        """In order, the later tuples of leaders in which none is less than the first."""
        if previous is not None and not self._is_absorbing[previous[0]]:
            allowed = self.leaders[bisect_right(self.leaders, previous[0]) - 1 :]
            for place in range(self.num_strands - 1, 0, -1):
                for leader in allowed[bisect_right(allowed, previous[place]) :]:
                    for rest in product(allowed, repeat=self.num_strands - place - 1):
                        yield (*previous[:place], leader, *rest)
        next_first = bisect_right(self.leaders, previous[0] if previous else -1)
        for index in range(next_first, len(self.leaders)):
            allowed = self.leaders[index:] if self.num_strands > 1 else []
            for rest in product(allowed, repeat=self.num_strands - 1):
                yield (self.leaders[index], *rest)

    # Histories

    def is_absorbed(self, key: Leaders) -> bool:
        return bool(self._is_absorbing[key[0]])

    def is_one_cycle(self, key: Leaders) -> bool:
        """Whether nothing in the class is left to chance."""
        return self.is_absorbed(key) or all(map(self.strand.is_one_cycle, set(key)))

    def cycle(self, key: Leaders) -> Codes:
        """One period of the sequence that a class of one cycle repeats."""
        return np.array([leaders[0] for leaders in self._turn(key)], np.int32)

    def size(self, key: Leaders, phase: int | None) -> int:
        cyclic_classes = self._cyclic_classes(key, phase)
        if self.is_one_cycle(key):
            return len(cyclic_classes)
        lengths = self._lengths()
        sizes = {
            (leader, length): self.strand.size(leader, length)
            for leader in set(chain.from_iterable(cyclic_classes))
            for length in set(lengths)
        }
        return sum(
            math.prod(sizes[words] for words in zip(leaders, lengths, strict=True))
            for leaders in cyclic_classes
        )

    def total_size(self) -> int:
        total = 1
        for length, num_strands in Counter(self._lengths()).items():
            total *= sum(self.strand.size(leader, length) for leader in self.leaders) ** num_strands
        return total + len(self.absorbing)

    def find(self, history: Codes) -> Place | None:
        if self._is_absorbing[history].any():
            is_constant = (history == history[0]).all()
            return Place((int(history[0]),) * self.num_strands, 0) if is_constant else None
        leaders = tuple(self.strand.phases.leader[history[: self.num_strands]].tolist())
        if any(leader not in self._following or self._is_absorbing[leader] for leader in leaders):
            return None
        words = [history[i :: self.num_strands].copy() for i in range(self.num_strands)]
        if any(map(self.strand.is_ruled_out, words)):
            return None
        return self.place_of(leaders) if all(map(self.strand.is_recurrent, words)) else None

    def first(self, key: Leaders, phase: int | None) -> Codes:
        return self._history(key, phase, self.strand.first)

    def member(self, key: Leaders, phase: int | None) -> Codes:
        return self._history(key, phase, self.strand.member)

    def _history(
        self, key: Leaders, phase: int | None, word_of: Callable[[int, int], Codes]
    ) -> Codes:
        if self.is_absorbed(key):
            return np.full(self.order, key[0], np.int32)
        leaders = self._cyclic_classes(key, phase)[0] if phase else key
        wanted = list(zip(leaders, self._lengths(), strict=True))
        words = {pair: word_of(*pair) for pair in set(wanted)}
        return np.array(self._interleaved([words[pair] for pair in wanted]), np.int32)

    def _interleaved(self, words: Sequence[Sequence[int] | Codes]) -> list[int]:
        history = [0] * self.order
        for index, word in enumerate(words):
            history[index :: self.num_strands] = word
        return history

    def histories(self, key: Leaders, phase: int | None) -> Iterator[Sequence[int]]:
        if self.is_absorbed(key):
            return iter([[key[0]] * self.order])
        if self.num_strands == 1:
            phases = [self.strand.words(x, self.order) for (x,) in self._cyclic_classes(key, phase)]
            return merge(*phases, key=list)
        try:
            require("items", self.size(key, phase), "sorting the histories of a class")
        except LimitError:
            return self._expanded.histories(self._expanded_key(key), phase)
        found: list[list[int]] = []
        for leaders in self._cyclic_classes(key, phase):
            choices = map(self.strand.words, leaders, self._lengths())
            found += map(self._interleaved, product(*choices))
        return iter(sorted(found))

    def _expanded_key(self, key: Leaders) -> int:
        place = self._expanded.find(self.member(key, None))
        assert place is not None
        return int(place.key)

    def graph(self, key: Leaders) -> Graph:
        try:
            return self._expanded.graph(self._expanded_key(key))
        except LimitError:
            if not self.is_one_cycle(key):
                raise
        label = self.cycle(key)
        nodes = np.arange(len(label) + 1)
        target = (nodes[1:] % len(label)).astype(np.int32)
        return Graph(self.strand.laws.n, len(label), nodes, label, target)


def _count_orbits(phases_by_period: Counter[int], num_strands: int) -> Counter[int]:
    """The number of orbits of each length, without listing any.

    With g = gcd(k, d), a tuple that k steps fix is determined by g of its entries, each of a period
    that divides k / g. Taking away those that a divisor of k fixes leaves the tuples in orbits of
    length k. Such a length is the lcm of at most d periods, times a divisor of d.
    """
    if num_strands == 1:
        return Counter({period: count // period for period, count in phases_by_period.items()})
    multiples = set(phases_by_period)
    for _ in range(min(num_strands, len(phases_by_period)) - 1):
        require("items", len(multiples) * len(phases_by_period), _COUNTING, at_least=True)
        multiples |= {math.lcm(k, period) for k in multiples for period in phases_by_period}
    divisors = [k for k in range(1, num_strands + 1) if num_strands % k == 0]
    lengths = sorted({multiple * divisor for multiple in multiples for divisor in divisors})
    require("cells", len(lengths) ** 2, _COUNTING)

    tuples: dict[int, int] = {}
    for length in lengths:
        num_free = math.gcd(length, num_strands)
        turns = length // num_free
        choices = sum(count for period, count in phases_by_period.items() if turns % period == 0)
        in_shorter_orbits = sum(count for k, count in tuples.items() if length % k == 0)
        tuples[length] = choices**num_free - in_shorter_orbits
    return Counter({length: count // length for length, count in tuples.items() if count})


class _Ends(NamedTuple):
    """Where the walks from one strand's word end: in these absorbing symbols, and in the phases
    that, run backwards to the strand's next place, have these leaders there."""

    absorbing: set[int]
    leaders: set[int]


def _reached_classes(laws: MTDLaws, orbits: Orbits, history: Codes) -> tuple[int, ...] | None:
    """Their positions, or None if absorbing symbols might cut off what the lag graph offers."""
    num_strands = orbits.num_strands
    recent = history[-num_strands * orbits.strand.span :]
    if laws.is_absorbing[history[-1]]:
        return _positions(orbits, {(int(history[-1]),) * num_strands})

    walker = _Walker(orbits)
    ends = [walker.ends(recent[i::num_strands]) for i in range(num_strands)]
    choices = [each.leaders for each in ends]
    require("cells", num_strands * math.prod(map(len, choices)), _REACHING)
    orbits.keys()  # refuses classes that are too many to have positions
    keys = set()
    with work.bounded(_REACHING, math.prod(map(len, choices))) as spend:
        for leaders in product(*choices):
            spend(_COST_OF_A_TUPLE)
            keys.add(orbits.place_of(leaders).key)
    absorbed = {(symbol,) * num_strands for each in ends for symbol in each.absorbing}
    keys |= absorbed
    if absorbed and len(keys) > 1 and not _can_always_wait(laws, recent):
        return None
    return _positions(orbits, keys)


def _positions(orbits: Orbits, keys: set[Leaders]) -> tuple[int, ...]:
    listed = orbits.keys()
    positions = []
    bound = 1
    for key in sorted(keys):
        while bound < len(listed) and listed[bound - 1] < key:  # list no more than is needed
            bound = min(2 * bound, len(listed))
        positions.append(bisect_left(listed, key, hi=bound))
    return tuple(positions)


def _can_always_wait(laws: MTDLaws, history: Codes) -> bool:
    """Whether one link always offers a symbol that does not absorb, from `history` on."""
    can_be_past = ~laws.is_absorbing
    can_be_past[history] = True
    for _, matrix in laws.links:
        goes_on = np.logical_or.reduceat(
            ~laws.is_absorbing[matrix.rows.symbol], matrix.rows.ptr[:-1]
        )
        if goes_on[matrix.row_of[can_be_past]].all():
            return True
    return False


class _Walker:
    """Searches the pairs of a node of the lag graph and a time modulo some period."""

    def __init__(self, orbits: Orbits) -> None:
        self._strand = orbits.strand
        graph, self._length = orbits.strand.lag_graph
        self._targets = Ragged(graph.ptr, graph.target)
        self._absorbing = set(orbits.absorbing)
        phases = orbits.strand.phases
        lasting = np.flatnonzero(np.isin(phases.leader, orbits.leaders)).tolist()
        self._period_of = {symbol: phases.period(symbol) for symbol in lasting}

    def ends(self, word: Codes) -> _Ends:
        ends = _Ends(set(), set())
        for period in set(self._period_of.values()) or {1}:
            for node, time in self._search(word, period):
                if node in self._absorbing:
                    ends.absorbing.add(node)
                elif self._period_of.get(node) == period:
                    ends.leaders.add(int(self._strand.phases.later(node, -time)))
        return ends

    def _search(self, word: Codes, period: int) -> set[tuple[int, int]]:
        """The next place is at time 0. A symbol of `word` acts only by lags that get that far."""
        seen: set[tuple[int, int]] = set()
        for index, link in enumerate(self._strand.laws.links):
            rows = self._targets.items[self._targets.ptr[word[-link.lag :]] + index]
            times = np.arange(link.lag) % period
            seen.update(zip(rows.tolist(), times.tolist(), strict=True))
        stack = list(seen)
        with work.bounded(_REACHING) as spend:
            while stack:
                node, time = stack.pop()
                if node in self._absorbing or node in self._period_of:
                    continue
                edges = slice(self._targets.ptr[node], self._targets.ptr[node + 1])
                times = (time + self._length[edges]) % period
                new = set(zip(self._targets[node].tolist(), times.tolist(), strict=True)) - seen
                seen |= new
                stack += new
                spend(_COST_OF_A_TUPLE + len(times))
        return seen


class MTDDecomposition(Decomposition):
    """The classes of an MTD model as `Orbits`, with shortcuts for the rest of the verdict."""

    def __init__(self, laws: MTDLaws, model: Model[Laws]) -> None:
        super().__init__(model)
        self._laws = laws
        strand_laws = laws.one_strand()
        is_one_strand = laws.lag_divisor == 1 and not len(laws.absorbing)
        strand_model = Model(model.alphabet, max(strand_laws.depth, 1), strand_laws)
        # The general method on one strand, which is far smaller than the whole if there are many.
        self._by_skeleton = Decomposition(model if is_one_strand else strand_model)
        self._strand = Strand(strand_laws, self._by_skeleton.supports)

    @cached_property
    def recurrent(self) -> Orbits:
        return Orbits(self._laws, self._strand, self.closed)

    @property
    def of_equal_capacity(self) -> Decomposition:
        return self if len(self._laws.absorbing) else self._by_skeleton

    @cached_property
    def is_irreducible(self) -> bool:
        if len(self.alphabet) == 1:
            return True
        if self.recurrent.count > 1 or len(self._laws.absorbing):
            return False
        if self.impossible_word is not None:
            return False
        if self._transient_symbol is not None:
            return False
        # With no impossible word, the order is the longest lag or every symbol is always allowed.
        return bool(self._strand.is_free.all()) or self._by_skeleton.is_irreducible

    @cached_property
    def _transient_symbol(self) -> int | None:
        """A symbol whose constant history is plainly outside the only recurrent class."""
        strand = self._strand
        is_outside = ~np.isin(strand.phases.leader, self.recurrent.leaders)
        is_outside &= ~self._laws.is_absorbing
        if is_outside.any():
            return int(is_outside.argmax())
        if len(self.recurrent.leaders) > 1:  # the phases of a strand's symbols must move on
            return 0 if self.order > self.recurrent.num_strands else None

        # Only b a...a leads to a...a: by a shorter lag from a to a, or by the longest from b.
        symbols = np.arange(len(self.alphabet))
        can_be_entered = np.zeros(len(symbols), bool)
        for lag, matrix in strand.laws.links:
            repeats = matrix.at(symbols, symbols) > 0
            if lag < strand.span:
                can_be_entered |= repeats
            else:
                can_be_entered |= matrix.column_counts() > repeats
        return None if can_be_entered.all() else int(can_be_entered.argmin())

    @property
    def is_one_aperiodic_class(self) -> bool:
        with suppress(LimitError):
            return self.period == 1 and self.is_irreducible
        return False

    def transient_history(self) -> Codes:
        if self.impossible_word is not None or len(self._laws.absorbing):
            return super().transient_history()
        try:
            if self.num_states <= _FEW_HISTORIES:
                return super().transient_history()
            return np.repeat(self._by_skeleton.transient_history(), self._laws.lag_divisor)
        except LimitError:
            if self._transient_symbol is None:
                raise
            return np.full(self.order, self._transient_symbol, np.int32)

    def reached_from_history(self, history: Codes) -> tuple[int, ...]:
        if self.recurrent.count == 1:
            return (0,)
        reached = _reached_classes(self._laws, self.recurrent, history)
        return super().reached_from_history(history) if reached is None else reached
