"""Forbidden words in the native file.

The explored part of a black box in the native file.
"""

from typing import Any

import numpy as np

from skelchain.formats.documents import field
from skelchain.formats.native import fields
from skelchain.formats.native.fields import Header, Stored, arrays_of_rows, arrays_of_words, check
from skelchain.formats.native.json_model import Codec
from skelchain.formats.native.trees import (
    as_rows,
    check_starts,
    starts_from_arrays,
    starts_from_json,
    starts_to_arrays,
    starts_to_json,
)
from skelchain.kernels.black_box import Explored, listed_laws_of
from skelchain.kernels.forbidden import ForbiddenWords, forbidden_kernel, given_words
from skelchain.kernels.model import Kernel, Starts, model_of
from skelchain.kernels.validation import check_entries, check_sums
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.arrays import TINY, AnyArray, Entries, Words, row_keys


class ForbiddenWordsCodec(Codec[ForbiddenWords]):
    kind = "forbidden"
    description = "forbidden words"
    keys = frozenset({"words"})

    def to_json(self, kernel: ForbiddenWords) -> dict[str, Any]:
        return {"words": iter(kernel.words)}

    def from_json(self, header: Header) -> Kernel:
        words = fields.words(header.alphabet, field(header.fields, "words", list))
        return forbidden_kernel(header.alphabet, words, header.order)

    def to_arrays(self, kernel: ForbiddenWords) -> dict[str, AnyArray]:
        return arrays_of_words("words", given_words(kernel))

    def from_arrays(self, header: Header, stored: Stored) -> Kernel:
        return forbidden_kernel(header.alphabet, stored.words("words"), header.order)


class ExploredCodec(Codec[Explored]):
    kind = "explored"
    description = "explored histories"
    keys = frozenset({"contexts", "starts"})

    def to_json(self, kernel: Explored) -> dict[str, Any]:
        model = model_of(kernel)
        laws = listed_laws_of(kernel)
        histories = map(model.alphabet.decode, laws.listed.histories)
        pairs = zip(histories, fields.as_objects(model.alphabet, laws.stored), strict=True)
        contexts = ({"context": history, "next": law} for history, law in pairs)
        return {"contexts": contexts, **starts_to_json(model)}

    def from_json(self, header: Header) -> Kernel:
        entries = fields.Objects(field(header.fields, "contexts", list), {"context", "next"})
        histories = fields.words(header.alphabet, entries.column("context"))
        laws = fields.laws(entries.column("next"), header.alphabet, "context")
        return _kernel(header, histories, laws, starts_from_json(header))

    def to_arrays(self, kernel: Explored) -> dict[str, AnyArray]:
        laws = listed_laws_of(kernel)
        histories = arrays_of_words("histories", Words.of_rows(laws.listed.histories))
        return arrays_of_rows(laws.stored) | histories | starts_to_arrays(model_of(kernel))

    def from_arrays(self, header: Header, stored: Stored) -> Kernel:
        rows = stored.rows()
        histories = stored.words("histories")
        check(len(histories) == len(rows.ptr) - 1, "histories")
        return _kernel(header, histories, rows.entries(), starts_from_arrays(stored))


def _kernel(header: Header, words: Words, laws: Entries, first: Starts | None) -> Kernel:
    if first is None:
        raise SkelchainError('explored histories need "starts"')
    order = header.order or words.longest
    check_starts(first, order)
    histories = as_rows(words, order)
    if len(np.unique(row_keys(histories))) < len(histories):
        raise SkelchainError("a history is listed twice; keep one law for it")

    def describe(i: int) -> str:
        return f"the law after {header.alphabet.show(histories[i])}"

    check_entries(laws, header.alphabet, describe)
    laws = laws.take(laws.weight > 0)
    with np.errstate(over="ignore"):
        sums = np.bincount(laws.row, laws.weight, len(histories))
    if check_sums(sums, describe, header.normalize):
        laws = laws._replace(weight=np.maximum(laws.weight / sums[laws.row], TINY))
    return Explored(header.alphabet, histories, laws, first)
