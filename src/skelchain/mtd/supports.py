"""The skeleton of an MTD model, from the supports of its lags of positive weight.

What a history allows is the union of one row from each lag. Reading the lags from the newest
symbol back, a context is *open* while a later lag could add a symbol that is not yet allowed. The
contexts of the skeleton are the shortest that are not open. Sets of symbols are the bits of Python
integers here.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from skelchain.automata.automaton import Automaton, MaskAutomaton, PrefixAutomaton
from skelchain.mtd.laws import LagMatrix, MTDLaws
from skelchain.runtime import progress
from skelchain.runtime.limits import require
from skelchain.runtime.objects import cached_property
from skelchain.structure.supports import NO_SUPPORT, Supports, SupportTree, SymbolSet, SymbolSets
from skelchain.trees.arrays import Codes, Indices, Ragged
from skelchain.trees.law_tree import Masks, as_integer, members, pack
from skelchain.trees.trie import Trie

_EXPANDING = "expanding the skeleton of the MTD model"
_SIZING = "sizing the MTD model's skeleton"
_BITS_IN_A_CELL = 64
_MOST_MASK_SYMBOLS = 64


class _Allowed(NamedTuple):
    """The `symbols` that a context is known to allow, and whether it is open."""

    symbols: int
    is_open: bool


class _Level(NamedTuple):
    """The skeleton down to `depth`: its `size` so far, and its open contexts by what they allow."""

    depth: int
    size: int
    open_contexts: Counter[int]


class MTDSupports(Supports):
    def __init__(self, laws: MTDLaws) -> None:
        self._laws = laws
        self._n = laws.n
        self._always = as_integer(laws.always_allowed)
        # The depths at which a symbol can matter. The newest symbol is always part of a context.
        self._depths = sorted({1, *laws.terms})
        self._row_sets: dict[int, list[int]] = {}
        self._levels = {0: _Level(0, 0, Counter({self._always: 1}))}

    # One symbol further back

    @cached_property
    def _addable_beyond(self) -> dict[int, int]:
        """For each of `_depths`, the symbols that some longer lag can allow."""
        addable = {}
        later = 0
        for depth in reversed(self._depths):
            addable[depth] = later
            later |= self._symbols_of_lag(depth)
        return addable

    def _symbols_of_lag(self, lag: int) -> int:
        """The symbols in any of its rows."""
        term = self._laws.terms.get(lag)
        return 0 if term is None else self._as_set(term.rows.symbol)

    def _as_set(self, codes: Indices) -> int:
        is_member = np.zeros(self._n, bool)
        is_member[codes] = True
        return as_integer(is_member)

    def _rows(self, depth: int) -> list[int]:
        """The set that each symbol allows from one of `_depths`."""
        if depth not in self._row_sets:
            term = self._laws.terms.get(depth)
            self._row_sets[depth] = [0] * self._n if term is None else self._sets_of(term)
        return self._row_sets[depth]

    def _sets_of(self, matrix: LagMatrix) -> list[int]:
        require("cells", matrix.num_rows * self._n // _BITS_IN_A_CELL, _SIZING)
        stored = [self._as_set(matrix.rows.row(row).symbols) for row in range(matrix.num_rows)]
        return [stored[row] for row in matrix.row_of.tolist()]

    def _joined(self, symbols: int, row: int, depth: int) -> _Allowed:
        union = symbols | row
        return _Allowed(union, bool(self._addable_beyond[depth] & ~union))

    def _children(self, symbols: int, depth: int) -> list[_Allowed]:
        """What an open context allows with each symbol put before it, at `depth`."""
        if depth not in self._addable_beyond:
            return [_Allowed(symbols, True)] * self._n
        children = [self._joined(symbols, row, depth) for row in self._rows(depth)]
        if depth == 1:
            for code in self._laws.absorbing.tolist():
                children[code] = _Allowed(1 << code, False)
        return children

    def _read_back(self, word: Codes) -> tuple[int, int]:
        """What `word` allows, and the length of its context, which may exceed its own."""
        if len(word) and self._laws.is_absorbing[word[-1]]:
            return 1 << int(word[-1]), 1
        symbols = self._always
        for depth in self._depths:
            if depth > len(word):
                break
            term = self._laws.terms.get(depth)
            row = 0 if term is None else self._as_set(term.row(word[-depth]).symbols)
            symbols, is_open = self._joined(symbols, row, depth)
            if not is_open:
                break
        return symbols, depth

    def context_length(self, history: Codes) -> int:
        return self._read_back(history)[1]

    def allowed_after(self, context: Codes) -> SymbolSet:
        return self._listed(self._read_back(context)[0])

    def _listed(self, symbols: int) -> SymbolSet:
        inverted = 2 * symbols.bit_count() > self._n
        listed = symbols ^ (2**self._n - 1) if inverted else symbols
        return SymbolSet(np.array(members(listed), np.int32), inverted)

    @property
    def prefers_contexts(self) -> bool:
        return True

    # The order and the size, counted without the tree

    @cached_property
    def _last_level(self) -> _Level:
        """Levels are kept, so that asking again after a refusal costs nothing."""
        level = self._levels[0]
        for depth in self._depths:
            if not level.open_contexts:
                break
            if depth not in self._levels:
                self._levels[depth] = self._next_level(level, depth)
            level = self._levels[depth]
        return level

    @progress.task("Sizing the skeleton")
    def _next_level(self, level: _Level, depth: int) -> _Level:
        longer: Counter[_Allowed] = Counter()
        if depth == 1:
            longer.update(self._children(self._always, depth))
        else:
            rows = Counter(self._rows(depth))
            require("items", len(level.open_contexts) * len(rows), _SIZING)
            for symbols, count in level.open_contexts.items():
                for row, times in rows.items():
                    longer[self._joined(symbols, row, depth)] += count * times
        words_between = self._n ** (depth - level.depth - 1)
        size = level.size
        open_contexts: Counter[int] = Counter()
        for allowed, count in longer.items():
            if allowed.is_open:
                open_contexts[allowed.symbols] = count * words_between
            else:
                size += count * words_between
        return _Level(depth, size, open_contexts)

    @property
    def order(self) -> int:
        return self._last_level.depth

    @property
    def size(self) -> int:
        return self._last_level.size

    # Expansions

    @cached_property
    @progress.task("Expanding the skeleton")
    def tree(self) -> SupportTree:
        """Built a depth at a time. Open nodes that allow the same symbols have like children."""
        require("cells", self.size * self.order, _EXPANDING)
        n = self._n
        parent = [np.zeros(1, np.int32)]
        symbol = [np.full(1, -1, np.int32)]
        support = [np.full(1, NO_SUPPORT, np.int32)]
        set_number = {self._always: 0}
        open_nodes = np.zeros(1, np.int32)
        open_sets = np.zeros(1, np.int32)
        num_nodes = 1
        for depth in range(1, self.order + 1):
            sets = list(set_number)
            distinct, which = np.unique(open_sets, return_inverse=True)
            children = [child for i in distinct for child in self._children(sets[i], depth)]
            numbers = [set_number.setdefault(child.symbols, len(set_number)) for child in children]
            child_sets = np.array(numbers, np.int32).reshape(-1, n)[which].ravel()
            is_open = np.array([child.is_open for child in children]).reshape(-1, n)[which].ravel()

            parent.append(np.repeat(open_nodes, n))
            symbol.append(np.tile(np.arange(n, dtype=np.int32), len(open_nodes)))
            support.append(np.where(is_open, NO_SUPPORT, child_sets))
            open_nodes = (num_nodes + np.flatnonzero(is_open)).astype(np.int32)
            open_sets = child_sets[is_open]
            num_nodes += len(is_open)

        stored = [self._listed(symbols) for symbols in set_number]
        listed = Ragged.of(each.listed for each in stored)
        inverted = np.array([each.inverted for each in stored])
        trie = Trie(np.concatenate(parent), np.concatenate(symbol))
        return SupportTree.pruned(trie, np.concatenate(support), SymbolSets(n, listed, inverted))

    @cached_property
    def automaton(self) -> Automaton:
        """On masks if the skeleton is nearly all of A^K, and otherwise on its tree."""
        n = self._n
        depth = self.order
        if n > _MOST_MASK_SYMBOLS or n**depth > self.size * depth:
            return PrefixAutomaton(self.tree.laws(), weighted=False)
        require("cells", n ** (depth + 1), _EXPANDING)
        bits = np.tile(pack(self._laws.always_allowed), (n**depth, 1))
        for lag, term in self._laws.terms.items():
            if lag <= depth:
                by_symbol_at_lag = bits.reshape(-1, n, n ** (lag - 1), bits.shape[1])
                by_symbol_at_lag |= pack(term.dense > 0)[:, None]
        absorbing = self._laws.absorbing
        by_last_symbol = bits.reshape(-1, n, bits.shape[1])
        by_last_symbol[:, absorbing] = pack(np.eye(n, dtype=bool)[absorbing])
        return MaskAutomaton(Masks(n, depth, bits))

    def impossible_word(self, order: int) -> Codes | None:
        """A symbol can be kept out by choosing, at every lag below the order, a row without it."""
        if len(self._laws.absorbing) and self._n > 1:
            if order == 1:
                return super().impossible_word(order)
            absorbing = int(self._laws.absorbing[0])
            return np.array([absorbing, 1 if absorbing == 0 else 0], np.int32)
        avoidable = (2**self._n - 1) & ~self._always & ~self._symbols_of_lag(order)
        if not avoidable:
            return None
        code = members(avoidable)[0]
        lags = [lag for lag in self._laws.terms if self._symbols_of_lag(lag) >> code & 1]
        word = np.zeros(max(lags, default=0) + 1, np.int32)
        word[-1] = code
        for lag in lags:
            column = self._laws.terms[lag].at(np.arange(self._n), np.full(self._n, code))
            word[-1 - lag] = np.argmin(column > 0)
        return word
