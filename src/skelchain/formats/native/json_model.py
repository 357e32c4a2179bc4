"""The native JSON file, which docs/model-file.md defines.

How a kind of kernel is written to, and read from, both forms of the native file.
"""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import singledispatch
from typing import Any, BinaryIO, ClassVar, Generic, TypeVar

from skelchain.formats.documents import excerpt, field, only
from skelchain.formats.file import File, Reading
from skelchain.formats.native.fields import KEYS, Header, Stored, check_format
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.arrays import AnyArray

SomeKernel = TypeVar("SomeKernel", bound=Kernel)


class Codec(ABC, Generic[SomeKernel]):
    """A codec must supply the JSON form. Unless it also has arrays, .npz holds that JSON."""

    kind: ClassVar[str]
    description: ClassVar[str]
    # The keys that the JSON form may have beside those of every header.
    keys: ClassVar[frozenset[str]]

    def version(self, kernel: SomeKernel) -> int:
        """The oldest version of the format that can hold `kernel`."""
        return 1

    def settings(self, kernel: SomeKernel) -> dict[str, Any]:
        """The few fields that both forms keep in their header."""
        return {}

    @abstractmethod
    def to_json(self, kernel: SomeKernel) -> dict[str, Any]:
        """The fields after the header. Long lists are iterators."""

    @abstractmethod
    def from_json(self, header: Header) -> Kernel: ...

    def to_arrays(self, kernel: SomeKernel) -> dict[str, AnyArray] | None:
        return None

    def from_arrays(self, header: Header, stored: Stored) -> Kernel:
        return self.from_json(header)

    def header_of(self, kernel: SomeKernel) -> dict[str, Any]:
        return {
            "format": "skelchain",
            "version": self.version(kernel),
            "kind": self.kind,
            "alphabet": list(model_of(kernel).alphabet.symbols),
            "order": kernel.order,
            **self.settings(kernel),
        }


_BY_KIND: dict[str, Codec[Any]] = {}


@singledispatch
def codec_for(kernel: Kernel) -> Codec[Any]:
    """The codec that writes `kernel`. A kind without its own is written as a context tree."""
    return _BY_KIND["contexts"]


def register_codec(codec: Codec[Any], writes: type[Kernel] | None = None) -> None:
    """Let `codec` read the files of its kind, and write the kernels of the class `writes`."""
    _BY_KIND[codec.kind] = codec
    if writes is not None:
        codec_for.register(writes, lambda _: codec)


def codec_of_document(document: Any) -> Codec[Any]:
    check_format(document)
    kind = field(document, "kind", str)
    if kind not in _BY_KIND:
        raise SkelchainError(f'"kind" is {excerpt(kind)}; it must be one of {", ".join(_BY_KIND)}')
    return _BY_KIND[kind]


def read(file: File) -> Reading:
    codec = codec_of_document(file.json)
    header = Header.read(file.json, file.options.scaling())
    only(header.fields, {*KEYS, *codec.keys}, "the model")
    return Reading(codec.from_json(header), f"skelchain JSON, {codec.description}")


def write(kernel: Kernel, out: BinaryIO) -> None:
    """One entry a line, so that files compare well. Python prints floats that read back exactly."""
    codec = codec_for(kernel)
    opening = "{"
    for key, value in (codec.header_of(kernel) | codec.to_json(kernel)).items():
        out.write(f'{opening}\n  "{key}": '.encode())
        if isinstance(value, Iterator):
            out.write(b"[")
            for i, entry in enumerate(value):
                out.write(f"{',' if i else ''}\n    {json.dumps(entry)}".encode())
            out.write(b"\n  ]")
        else:
            out.write(json.dumps(value).encode())
        opening = ","
    out.write(b"\n}\n")
