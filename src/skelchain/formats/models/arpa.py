"""ARPA back-off language models.

A line holds log10 p, an n-gram, and log10 of the weight by which a word not listed after that
n-gram takes its probability after the shorter context. That is how the rows of a `LawTree` back
off, so nothing is written out. `</s>` is followed by `<s>`, and the past is then forgotten.
"""

import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from skelchain.formats.file import File, Reading
from skelchain.formats.source import LineError
from skelchain.formats.tables.batches import (
    Strings,
    TextBatch,
    Vocabulary,
    completed,
    distinct_rows,
    plain_numbers,
)
from skelchain.formats.tables.delimited import WORDS, split_lines
from skelchain.kernels.context_tree import ContextTree, checked_tree, tree_kernel
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.trees.alphabet import END, START, Alphabet
from skelchain.trees.arrays import Codes, Entries, Integers, Mask, Weights, Words

_COUNT = re.compile(r"ngram ([0-9]{1,6}) ?= ?([0-9]{1,18})")
_SECTION = re.compile(r"\\([1-9][0-9]{0,5})-grams:")
# This logarithm, or a lower one, stands for probability 0.
_ZERO = -99
_LARGEST_LOGARITHM = 308


@dataclass(frozen=True, eq=False)
class _Grams:
    """N-grams of one length, a row of `words` each."""

    words: Codes
    probabilities: Weights
    backoffs: Weights

    @classmethod
    def joined(cls, parts: list["_Grams"], length: int) -> "_Grams":
        return cls(
            np.concatenate([np.zeros((0, length), np.int32), *(part.words for part in parts)]),
            np.concatenate([[], *(part.probabilities for part in parts)]),
            np.concatenate([[], *(part.backoffs for part in parts)]),
        )

    def take(self, which: Mask) -> "_Grams":
        return _Grams(self.words[which], self.probabilities[which], self.backoffs[which])


class _Parser:
    """`length` is that of the section's n-grams: 0 in the header, and None before it."""

    def __init__(self) -> None:
        self.vocabulary = Vocabulary()
        self.grams: dict[int, list[_Grams]] = defaultdict(list)
        self.stated = Counter[int]()
        self.length: int | None = None
        self.is_finished = False

    def feed(self, batch: TextBatch) -> None:
        initials = batch.cells.data[batch.column(0).starts]
        headings = np.flatnonzero(initials == ord("\\"))
        for low, high in pairwise(np.unique([0, *headings, *(headings + 1), len(batch)])):
            if self.is_finished:
                return
            rows = batch if high - low == len(batch) else batch.take(np.arange(low, high))
            if self.length and initials[low] != ord("\\"):
                self.grams[self.length].append(self._grams(rows, self.length))
            else:
                for line, cells in rows.rows():
                    self._heading(line, " ".join(cells))

    def _heading(self, line: int, text: str) -> None:
        section = _SECTION.fullmatch(text)
        count = _COUNT.fullmatch(text)
        if self.length is None:
            _refuse_irstlm(text)
            self.length = 0 if text == "\\data\\" else None
        elif text == "\\end\\":
            self.is_finished = True
        elif section:
            self.length = int(section[1])
        elif count and self.length == 0:
            self.stated[int(count[1])] = int(count[2])
        else:
            raise LineError(line, f'expected "ngram 1=..." or "\\1-grams:", not {text!r:.60}')

    def _grams(self, rows: TextBatch, length: int) -> _Grams:
        has_backoff = rows.widths == length + 2
        for row in np.flatnonzero(~has_backoff & (rows.widths != length + 1))[:1]:
            text = " ".join(rows.take(np.array([row])).cells.texts())
            raise rows.fault(row, f"expected a logarithm and a {length}-gram, not {text!r:.60}")
        cells = rows.cells.take((rows.ptr[:-1, None] + np.arange(1, length + 1)).ravel())
        num_known = len(self.vocabulary)
        codes = self.vocabulary.codes(cells)
        if length > 1 and len(self.vocabulary) > num_known:
            place = int(np.argmax(codes >= num_known))
            message = f"the word {cells[place]!r:.40} is not among the 1-grams; add it"
            raise rows.fault(place // length, message)
        backoffs = np.ones(len(rows))
        backoffs[has_backoff] = _powers(rows.column(-1).take(has_backoff), rows.lines[has_backoff])
        return _Grams(codes.reshape(-1, length), _powers(rows.column(0), rows.lines), backoffs)

    def check_complete(self) -> None:
        if not self.is_finished:
            mark = "\\data\\" if self.length is None else "\\end\\"
            raise SkelchainError(f"the model has no {mark} line; it may be cut short")
        for length in sorted({*self.stated, *self.grams}):
            stated = self.stated[length]
            found = sum(len(part.words) for part in self.grams.get(length, ()))
            fault = f"the header states {stated:,} {length}-grams, but {found:,} follow"
            if abs(stated - found) > 1:
                raise SkelchainError(f"{fault}; correct it")
            if stated != found:  # as when <unk> is added or removed by hand
                warn(f"{fault}; those were read")
        if not self.grams:
            raise SkelchainError("the model lists no n-grams")


def _refuse_irstlm(text: str) -> None:
    if re.match(r"(?:i|q|iq)ARPA\b", text):
        raise SkelchainError(
            f"this is IRSTLM's {text.split()[0]} format, whose numbers are not those of ARPA; "
            "convert it with compile-lm --text=yes"
        )


def _powers(cells: Strings, lines: Integers) -> Weights:
    exponents = plain_numbers(cells)
    exponents = completed(exponents, ~(exponents <= _LARGEST_LOGARITHM), cells, lines, _logarithm)
    return np.where(exponents <= _ZERO, 0, np.power(10.0, np.maximum(exponents, _ZERO)))


def _logarithm(line: int, cell: str) -> float:
    try:
        exponent = float(cell)
    except ValueError:
        exponent = math.nan
    if not exponent <= _LARGEST_LOGARITHM:
        raise LineError(line, f"expected a logarithm, such as -1.25, not {cell!r:.60}")
    return exponent


def read(file: File) -> Reading:
    parser = _Parser()
    text = replace(file.text, keeps_inner_marks=True)
    for batch in split_lines(text.whole_lines(), WORDS):
        parser.feed(batch)
    parser.check_complete()
    longest = max(parser.grams)
    grams = [_Grams.joined(parser.grams[length], length) for length in range(longest + 1)]
    kernel = _kernel(parser.vocabulary.strings().texts(), grams)
    return Reading(kernel, f"an ARPA {longest}-gram model, each row scaled to sum to 1")


def _kernel(words: list[str], grams: list[_Grams]) -> ContextTree:
    """grams[k] are those of length k."""
    alphabet = Alphabet([*words, START] if END in words and START not in words else words)
    start, end = (alphabet.code(mark) if mark in alphabet else -1 for mark in (START, END))
    within_sentence = [
        g.take((g.words[:, :-1] != end).all(axis=1) & (g.words[:, 1:] != start).all(axis=1))
        for g in grams
    ]
    contexts = Words.of([])
    parts = []
    backoffs = []
    for shorter, longer in pairwise(within_sentence):
        predicting = longer.take(longer.words[:, -1] != start)
        backing = shorter.take((shorter.backoffs != 1) & (shorter.words[:, -1:] != end).all(axis=1))
        histories, row = distinct_rows(np.concatenate([predicting.words[:, :-1], backing.words]))
        num_predicting = len(predicting.words)
        backoffs.append(np.ones(len(histories)))
        backoffs[-1][row[num_predicting:]] = backing.backoffs
        rows = row[:num_predicting] + len(contexts)
        parts.append(Entries(rows, predicting.words[:, -1], predicting.probabilities))
        contexts += Words.of_rows(histories)
    if end >= 0:
        parts.append(Entries(np.array([len(contexts)]), np.array([start], np.int32), np.ones(1)))
        backoffs.append(np.zeros(1))
        contexts += Words.of([[end]])
    entries = Entries.concatenated(parts)
    tree = checked_tree(alphabet, contexts, entries, np.concatenate(backoffs), normalize=True)
    return tree_kernel(alphabet, tree, max(len(grams) - 2, 1))
