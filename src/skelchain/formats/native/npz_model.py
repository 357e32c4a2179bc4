"""The native .npz file: the header of the JSON form, then a kernel's own flat arrays.

NumPy's .npy and .npz files, read without pickle and without trusting their sizes.
"""

import json
import math
import zipfile
from collections.abc import Mapping
from typing import IO, Any, BinaryIO, Literal

import numpy as np
from numpy.lib import format as npy

from skelchain.formats.documents import parse_json
from skelchain.formats.file import Reading
from skelchain.formats.native.fields import Header, Stored
from skelchain.formats.native.json_model import codec_for, codec_of_document
from skelchain.formats.source import CHUNK_BYTES, Source, decoding, open_archive
from skelchain.kernels.model import Kernel
from skelchain.kernels.validation import Normalize
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.arrays import AnyArray

Layout = tuple[tuple[int, ...], Literal["C", "F"], np.dtype[Any]]


def _layout(file: IO[bytes], size: int) -> Layout:
    """The shape, order and type of the array in a file of `size` bytes, left at its data."""
    old = npy.read_magic(file) == (1, 0)
    shape, fortran, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.kind not in "fiubUS" or not dtype.itemsize:
        raise SkelchainError(
            f"an array has type {dtype}; save plain numbers, as nothing is unpickled"
        )
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != size - file.tell():
        raise SkelchainError(
            f"an array claims the shape {shape}, but has {size - file.tell():,} bytes of data; "
            "get a new copy"
        )
    return shape, "F" if fortran else "C", dtype


def _array(file: IO[bytes], size: int) -> AnyArray:
    shape, order, dtype = _layout(file, size)
    data = bytearray()
    while chunk := file.read(CHUNK_BYTES):
        data += chunk
    return np.frombuffer(data, dtype).reshape(shape, order=order)


def read_npy(source: Source) -> AnyArray:
    """The array, mapped into memory unless it is packed."""
    content = source.seekable()
    with decoding("the array"):
        if not isinstance(content, str):
            return _array(content, len(content.getbuffer()))
        with open(content, "rb") as file:
            shape, order, dtype = _layout(file, source.size)
            return np.memmap(content, dtype, "r", file.tell(), shape, order)


def read_npz(source: Source) -> dict[str, AnyArray]:
    arrays = {}
    with open_archive(source) as archive, decoding("the .npz file"):
        for member in archive.infolist():
            with archive.open(member) as file:
                arrays[member.filename.removesuffix(".npy")] = _array(file, member.file_size)
    return arrays


def write_npz(arrays: Mapping[str, AnyArray], out: BinaryIO) -> None:
    """The same arrays always give the same bytes: members carry no date."""
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                npy.write_array(file, array, allow_pickle=False)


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
