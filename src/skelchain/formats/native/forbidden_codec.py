"""Forbidden words in the native file."""

from typing import Any

from skelchain.formats.documents import field
from skelchain.formats.native import json_fields
from skelchain.formats.native.codec import Codec
from skelchain.formats.native.header import Header
from skelchain.formats.native.stored import Stored, arrays_of_words
from skelchain.kernels.forbidden import ForbiddenWords, forbidden_kernel, given_words
from skelchain.kernels.model import Kernel
from skelchain.trees.arrays import AnyArray


class ForbiddenWordsCodec(Codec[ForbiddenWords]):
    kind = "forbidden"
    description = "forbidden words"
    keys = frozenset({"words"})

    def to_json(self, kernel: ForbiddenWords) -> dict[str, Any]:
        return {"words": iter(kernel.words)}

    def from_json(self, header: Header) -> Kernel:
        words = json_fields.words(header.alphabet, field(header.fields, "words", list))
        return forbidden_kernel(header.alphabet, words, header.order)

    def to_arrays(self, kernel: ForbiddenWords) -> dict[str, AnyArray]:
        return arrays_of_words("words", given_words(kernel))

    def from_arrays(self, header: Header, stored: Stored) -> Kernel:
        return forbidden_kernel(header.alphabet, stored.words("words"), header.order)
