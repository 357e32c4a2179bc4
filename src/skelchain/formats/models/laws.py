"""From the transitions that a file lists to a kernel."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, filterfalse
from typing import NamedTuple

import numpy as np

from skelchain.formats.models.counts import counted_tree
from skelchain.formats.models.row_sums import PERCENT, are_percentages, no_row
from skelchain.formats.models.words import Context
from skelchain.formats.options import ReadOptions
from skelchain.formats.source import LineError
from skelchain.kernels.absorbing import absorbing_codes
from skelchain.kernels.context_tree import ContextTree, checked_tree, tree_kernel
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.alphabet import Alphabet, show
from skelchain.trees.arrays import Codes, Entries, Indices, Integers, Mask, Weights, Words, pointers


class Transition(NamedTuple):
    line: int
    context: Context
    symbol: str
    value: float


@dataclass(frozen=True, eq=False)
class ListedTransitions:
    """Transition i, on line[i], gives symbols[symbol[i]] the value[i] after contexts[row[i]].

    The contexts are distinct, and each has a transition.
    """

    contexts: Sequence[Context]
    symbols: Sequence[str]
    row: Indices
    symbol: Indices
    value: Weights
    line: Integers

    @classmethod
    def of(cls, transitions: Iterable[Transition]) -> "ListedTransitions":
        listed = list(transitions)
        contexts: dict[Context, int] = {}
        symbols: dict[str, int] = {}
        row = np.array([contexts.setdefault(t.context, len(contexts)) for t in listed], np.int64)
        symbol = np.array([symbols.setdefault(t.symbol, len(symbols)) for t in listed], np.int64)
        value = np.array([t.value for t in listed], float)
        line = np.array([t.line for t in listed], np.int64)
        return cls(list(contexts), list(symbols), row, symbol, value, line)

    @property
    def sums(self) -> Weights:
        return np.bincount(self.row, self.value, len(self.contexts))

    def kernel(
        self, options: ReadOptions, are_counts: bool = False, first: Sequence[str] = ()
    ) -> ContextTree:
        """Unless the user gives the alphabet, it is the distinct `first` and the rest, sorted.

        Counts whose contexts have one length are treated as `fit` treats data.
        """
        if not self.contexts:
            raise SkelchainError("the file lists no transitions")
        in_contexts = list(chain.from_iterable(self.contexts))
        found = dict.fromkeys(chain(first, self.symbols, in_contexts))
        alphabet = Alphabet(options.alphabet or [*first, *_sorted(list(found)[len(first) :])])
        contexts = Words(pointers(list(map(len, self.contexts))), alphabet.codes(in_contexts))
        if options.newest_first:
            contexts = contexts.reversed()
        entries = Entries(self.row, alphabet.codes(self.symbols)[self.symbol], self.value)
        self._check_distinct(entries.row.astype(np.int64) * len(alphabet) + entries.symbol)

        absorbing = absorbing_codes(alphabet, options.absorbing)
        # The empty context ends in -1.
        latest = np.where(contexts.lengths > 0, np.append(-1, contexts.codes)[contexts.ptr[1:]], -1)
        is_overridden = np.isin(latest, absorbing)
        sums = np.where(is_overridden, 0, self.sums)
        is_uniform = contexts.lengths.min() == contexts.longest > 0
        backs_off = are_counts and is_uniform and bool(self.value.any())
        if -1 not in latest:
            has_row = np.zeros(len(alphabet), bool)
            has_row[latest[sums > 0]] = True
            has_row[absorbing] = True
            stuck = np.flatnonzero(~has_row)
            _check_letter_case(alphabet, stuck, latest)
            if len(stuck) and (not backs_off or are_percentages(sums)):
                raise no_row(alphabet.decode(stuck))

        if backs_off:
            entries = entries.take(entries.weight > 0)
            histories = contexts.codes.reshape(len(contexts), -1)
            windows = np.column_stack([histories[entries.row], entries.symbol])
            return counted_tree(alphabet, windows, entries.weight, "open", absorbing)
        if are_percentages(sums) and not are_counts:
            entries = Entries(entries.row, entries.symbol, entries.weight / PERCENT)
        if len(absorbing):
            contexts, entries = _with_self_loops(contexts, entries, ~is_overridden, absorbing)
        tree = checked_tree(alphabet, contexts, entries, normalize=options.scaling(are_counts))
        return tree_kernel(alphabet, tree, max(map(len, self.contexts)) or None)

    def _check_distinct(self, keys: Integers) -> None:
        if np.diff(np.sort(keys)).all():
            return
        order = np.argsort(keys, kind="stable")
        place = int(np.argmin(np.diff(keys[order])))
        first, second = order[place : place + 2]
        context = show(self.contexts[self.row[first]], False)
        raise LineError(
            int(self.line[second]),
            f"{self.symbols[self.symbol[second]]!r:.40} after {context} was already given on line "
            f"{self.line[first]}; keep one value for it, and one model in each file",
        )


def _sorted(symbols: list[str]) -> list[str]:
    """Numbers first, by their size."""
    numbers = sorted(filter(str.isdigit, symbols))
    return sorted(numbers, key=len) + sorted(filterfalse(str.isdigit, symbols))


def _check_letter_case(alphabet: Alphabet, stuck: Integers, latest: Integers) -> None:
    """A symbol may lack a row only because that row's label is spelled differently."""
    if not len(stuck):
        return
    with_row = {str(symbol).casefold(): symbol for symbol in alphabet.decode(np.unique(latest))}
    for symbol in alphabet.decode(stuck):
        label = with_row.get(str(symbol).casefold(), symbol)
        if label != symbol:
            raise SkelchainError(
                f"{symbol!r:.40} has no row, and the label {label!r:.40} differs from it only in "
                "letter case; spell them alike, or give --absorbing if it has no row on purpose"
            )


def _with_self_loops(
    contexts: Words, entries: Entries, is_kept: Mask, symbols: Codes
) -> tuple[Words, Entries]:
    """The contexts that are kept, and one for each of `symbols` that is followed by itself."""
    kept = entries.take(is_kept[entries.row])
    renumbered = np.cumsum(is_kept) - 1
    added = int(is_kept.sum()) + np.arange(len(symbols))
    renumbered_entries = Entries(renumbered[kept.row], kept.symbol, kept.weight)
    loops = Entries(added, symbols, np.ones(len(symbols)))
    words = contexts.take(np.flatnonzero(is_kept)) + Words.of_rows(symbols[:, None])
    return words, Entries.concatenated([renumbered_entries, loops])
