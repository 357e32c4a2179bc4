"""The JSON of markovify: a `Chain` or a `Text`, compiled or not.

It holds the counts after each state, with markers for the beginning and the end of a run. Those
become <s> and </s>, so that the kernel is what `fit` gives for the same text with ends="restart".
"""

import sys
from itertools import chain, filterfalse, pairwise
from typing import Any

import numpy as np

from skelchain.formats.documents import field, parse_json, typed
from skelchain.formats.file import File, Reading
from skelchain.formats.models.laws import counted_tree
from skelchain.formats.tables.batches import LabelColumn, distinct_rows
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.alphabet import END, START, Alphabet

_MARKERS = {"___BEGIN__": START, "___END__": END}
_ODD_STATES = "the states of a markovify chain must differ, and be of one length"


def read(file: File) -> Reading:
    entries: Any = field(file.json, "chain", object) if isinstance(file.json, dict) else file.json
    entries = parse_json(entries) if isinstance(entries, str) else entries
    if not typed(entries, list, "a markovify chain"):
        raise SkelchainError("the chain is empty")
    states, laws = zip(*map(_entry, entries), strict=True)
    if len(set(map(len, states))) > 1:
        raise SkelchainError(_ODD_STATES)
    # A large chain's words leave the cache, so each is looked up only once.
    tokens = LabelColumn.of([*chain.from_iterable(states), *chain.from_iterable(laws)])
    words = sorted(filterfalse(_MARKERS.__contains__, tokens.texts))
    if clash := {START, END}.intersection(words):
        raise SkelchainError(
            f"the chain has the word {min(clash)}, which is a marker here; rename it"
        )
    alphabet = Alphabet([*words, *_MARKERS.values()])
    codes = alphabet.codes([_MARKERS.get(text, text) for text in tokens.texts])[tokens.codes]
    in_states, following = np.split(codes, [len(states) * len(states[0])])
    histories = in_states.reshape(len(states), -1)
    if len(distinct_rows(histories)[0]) < len(states):
        raise SkelchainError(_ODD_STATES)
    windows = np.column_stack([np.repeat(histories, list(map(len, laws)), axis=0), following])
    counts = np.array([count for law in laws for count in law.values()], np.float64)
    starts = windows == alphabet.code(START)
    if (
        (starts[:, 1:] & ~starts[:, :-1]).any()
        or starts[:, -1].any()
        or (histories == alphabet.code(END)).any()
    ):
        raise SkelchainError("the chain has ___BEGIN__ or ___END__ in the middle of a run")
    if not counts.any():
        raise SkelchainError("the chain has no counts")
    kernel = counted_tree(alphabet, windows[counts > 0], counts[counts > 0], "restart")
    return Reading(kernel, "a markovify chain, which restarts after </s>")


def _entry(entry: Any) -> tuple[tuple[str, ...], dict[str, float]]:
    """A state and its counts. A compiled chain has the words and their running totals."""
    match entry:
        case [list(state), dict(law)] if state:
            counts = _numbers(list(law.values()))
            words = list(law)
        case [list(state), [list(words), list(totals)]] if state and len(words) == len(totals):
            counts = _numbers([b - a for a, b in pairwise([0, *_numbers(totals)])])
        case _:
            raise SkelchainError("each entry of a markovify chain is a state and its counts")
    if not {str, int}.issuperset(map(type, state + words)):
        raise SkelchainError("the words of a markovify chain must be strings or integers")
    # JSON makes the keys of the counts strings, so the states must follow.
    law = dict(zip(map(str, words), counts, strict=True))
    if len(law) < len(words):
        raise SkelchainError(f"the state {state!r:.60} lists a word twice")
    return tuple(map(str, state)), law


def _numbers(values: list[Any]) -> list[float]:
    for value in values:
        if type(value) not in (int, float) or not 0 <= value <= sys.float_info.max:
            raise SkelchainError("the counts of a markovify chain must be numbers, not negative")
    return values
