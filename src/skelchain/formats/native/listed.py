"""The two kinds of model file that list words: forbidden ones, and the histories of a black box.

Forbidden words are saved as they were given, and their tree is built again on reading. A black box
is a function and cannot be saved, so the file has the histories that were reached from its starts,
each with its law.
"""

import numpy as np

from skelchain.formats.documents import field
from skelchain.formats.native.fields import (
    ArrayForm,
    Arrays,
    Document,
    Field,
    Header,
    Kind,
    Objects,
    Saved,
    Stored,
    WordList,
    arrays_of_rows,
    arrays_of_words,
    check_array,
    checked_rows,
    checked_words,
    objects_of_rows,
)
from skelchain.formats.native.trees import STARTS, check_starts, history_rows, saved_starts
from skelchain.kernels.black_box import Explored, listed_laws_of
from skelchain.kernels.forbidden import forbidden_kernel, given_words
from skelchain.kernels.model import Kernel
from skelchain.kernels.validation import check_entries, check_sums
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.arrays import TINY, SparseRows, Words, row_keys

_WORDS = Field("words", WordList(), given_words)


def _forbidden_words(saved: Saved) -> Kernel:
    return forbidden_kernel(saved.header.alphabet, saved[_WORDS], saved.header.order)


FORBIDDEN_WORDS = Kind("forbidden words", [_WORDS], _forbidden_words)

_Listing = tuple[Words, SparseRows]


class _Histories(ArrayForm[_Listing]):
    """Histories, and a row for each."""

    def to_json(self, key: str, value: _Listing, header: Header) -> Document:
        histories, rows = value
        laws = objects_of_rows(header.alphabet, rows)
        pairs = zip(header.alphabet.decode_all(histories), laws, strict=True)
        return {key: ({"context": history, "next": law} for history, law in pairs)}

    def from_json(self, key: str, document: Document, header: Header) -> _Listing:
        entries = Objects(field(document, key, list), {"context", "next"})
        histories = checked_words(header.alphabet, entries.column("context"))
        return histories, checked_rows(header.alphabet, entries.column("next"), "context")

    def to_arrays(self, key: str, value: _Listing) -> Arrays:
        histories, rows = value
        return arrays_of_rows(rows) | arrays_of_words("histories", histories)

    def from_arrays(self, key: str, stored: Stored, header: Header) -> _Listing:
        rows = stored.rows()
        histories = stored.words("histories")
        check_array(len(histories) == len(rows.ptr) - 1, "histories")
        return histories, rows


def _listing(kernel: Explored) -> _Listing:
    laws = listed_laws_of(kernel)
    return Words.of_rows(laws.listed.histories), laws.stored


_HISTORIES = Field("contexts", _Histories(), _listing)


def _explored(saved: Saved) -> Kernel:
    header = saved.header
    words, rows = saved[_HISTORIES]
    starts = saved_starts(saved)
    if starts is None:
        raise SkelchainError('explored histories need "starts"')
    order = header.order or words.longest
    check_starts(starts, order)
    histories = history_rows(words, order)
    if len(np.unique(row_keys(histories))) < len(histories):
        raise SkelchainError("a history is listed twice; keep one law for it")

    def describe(i: int) -> str:
        return f"the law after {header.alphabet.show(histories[i])}"

    laws = rows.entries()
    check_entries(laws, header.alphabet, describe)
    laws = laws.take(laws.weight > 0)
    with np.errstate(over="ignore"):
        sums = np.bincount(laws.row, laws.weight, len(histories))
    if check_sums(sums, describe, header.normalize):
        laws = laws._replace(weight=np.maximum(laws.weight / sums[laws.row], TINY))
    return Explored(header.alphabet, histories, laws, starts)


EXPLORED_HISTORIES: Kind[Explored] = Kind("explored histories", [_HISTORIES, STARTS], _explored)
