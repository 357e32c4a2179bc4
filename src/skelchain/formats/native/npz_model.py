"""The native .npz file: the header of the JSON form, then a kernel's own flat arrays."""

import json
from typing import BinaryIO

import numpy as np

from skelchain.formats.documents import parse_json
from skelchain.formats.file import Reading
from skelchain.formats.native.arrays import write_npz
from skelchain.formats.native.codec import codec_for, codec_of_document
from skelchain.formats.native.header import Header
from skelchain.formats.native.stored import Stored
from skelchain.kernels.model import Kernel
from skelchain.kernels.validation import Normalize
from skelchain.trees.arrays import AnyArray

HEADER = "skelchain"


def read(arrays: dict[str, AnyArray], normalize: Normalize) -> Reading:
    document = parse_json(arrays[HEADER].tobytes().decode(errors="replace"))
    codec = codec_of_document(document)
    header = Header.read(document, normalize)
    kernel = codec.from_arrays(header, Stored(arrays, len(header.alphabet)))
    return Reading(kernel, f"skelchain .npz, {codec.description}")


def write(kernel: Kernel, out: BinaryIO) -> None:
    codec = codec_for(kernel)
    header = codec.header_of(kernel)
    arrays = codec.to_arrays(kernel)
    if arrays is None:
        header |= codec.to_json(kernel)
    text = json.dumps(header, default=list).encode()
    write_npz({HEADER: np.frombuffer(text, np.uint8), **(arrays or {})}, out)
