"""The native JSON file, which docs/model-file.md defines."""

import json
from collections.abc import Iterator
from typing import BinaryIO

from skelchain.formats.documents import only
from skelchain.formats.file import File, Reading
from skelchain.formats.native.codec import codec_for, codec_of_document
from skelchain.formats.native.header import KEYS, Header
from skelchain.kernels.model import Kernel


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
