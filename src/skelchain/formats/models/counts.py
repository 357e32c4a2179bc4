"""From the counts in a file to the kernel that `fit` gives for data with those counts."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from skelchain.formats.models.row_sums import absorbing_flag
from skelchain.formats.models.words import Context
from skelchain.formats.tables.strings import distinct_rows
from skelchain.kernels.context_tree import checked_tree
from skelchain.kernels.fitted import Ends, FittedTree, frequency_kernel
from skelchain.runtime.errors import warn
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import counted
from skelchain.trees.alphabet import END, START, Alphabet
from skelchain.trees.arrays import Codes, Entries, Indices, Weights, Words, row_keys

_NONE = np.zeros(0, np.int32)


class _Level(NamedTuple):
    """Distinct windows of one length, with their counts."""

    windows: Indices
    counts: Weights


def counted_tree(
    alphabet: Alphabet, windows: Codes, counts: Weights, ends: Ends, absorbing: Codes = _NONE
) -> FittedTree:
    """A row of `windows` is a history and the symbol after it.

    `ends` is "open" or "restart", and with the latter a history at the start of a sequence is
    padded with <s>. A history that ends in one of the `absorbing` codes is no dead end.
    """
    order = windows.shape[1] - 1
    require("work", len(windows) * order**2, "adding up the counts of shorter contexts")
    start = alphabet.code(START) if ends == "restart" else -1
    fixed = alphabet.encode([END]) if ends == "restart" else _NONE
    levels = list(_levels(windows, counts, start))
    if ends == "restart":
        num_ended = counts[np.isin(windows[:, -1], fixed)].sum()
        levels.append(_Level(np.array([[*fixed, start]]), np.array([num_ended or 1.0])))

    contexts = Words.of([])
    rows = []
    for level in levels:
        histories, row = distinct_rows(level.windows[:, :-1])
        rows.append(row + len(contexts))
        contexts += Words.of_rows(histories)
    symbol = np.concatenate([level.windows[:, -1] for level in levels])
    weight = np.concatenate([level.counts for level in levels])
    entries = Entries(np.concatenate(rows), symbol, weight)
    tree = checked_tree(alphabet, contexts, entries, normalize=None)
    goes_on = ~np.isin(windows[:, -1], [*fixed, *absorbing])
    dead_ends = _dead_ends(alphabet, windows[goes_on, 1:], windows[:, :-1])
    return frequency_kernel(alphabet, tree, order, ends, fixed, None, dead_ends, False)


def drawn_tree(alphabet: Alphabet, contexts: Sequence[Context], counts: Weights) -> FittedTree:
    """The kernel in which context i has the frequencies of counts[i]."""
    row, symbol = np.nonzero(counts)
    entries = Entries(row, symbol, counts[row, symbol])
    tree = checked_tree(alphabet, alphabet.encode_all(contexts), entries, normalize=None)
    return frequency_kernel(alphabet, tree, None, "open", _NONE, None, Words.of([]), False)


def _levels(windows: Codes, counts: Weights, start: int) -> Iterator[_Level]:
    """A level for each length, the longest first. A context has one <s> at most."""
    while windows.shape[1]:
        windows, which = distinct_rows(windows)
        counts = np.bincount(which, counts)
        is_context = (windows[:, 1:-1] != start).all(axis=1)
        if is_context.any():
            yield _Level(windows[is_context], counts[is_context])
        windows = windows[:, 1:]


def _dead_ends(alphabet: Alphabet, reached: Codes, listed: Codes) -> Words:
    """The histories that the counts lead to and that have none of their own."""
    histories, which = distinct_rows(np.concatenate([listed, reached]))
    unseen = histories[which[: len(listed)].max() + 1 :]
    words = Words.of_rows(unseen[np.argsort(row_keys(unseen))])
    if len(words):
        stuck = alphabet.decode(np.setdiff1d(unseen[:, -1], listed[:, -1]))
        advice = f", so if the chain stays there give {absorbing_flag(stuck)}" if stuck else ""
        warn(
            f"the counts lead to {counted(len(words), 'history', 'histories')} with none, such as "
            f"{alphabet.show(words[0])}; each takes the frequencies of a shorter context{advice}"
        )
    return words
