"""The model file as .npz, and NumPy's .npy and .npz files in general.

One array holds the bytes of a JSON object, with the header and the short fields. The others are a
kernel's own flat arrays, so that no context is ever spelled out.

`numpy.load` would set aside as much memory as a file claims to need. Here an array's shape is first
compared with the bytes that follow it, and nothing is ever unpickled.
"""

import json
import math
import os
import struct
import zipfile
from typing import IO, Any, BinaryIO, Literal

import numpy as np
from numpy.lib import format as npy

from skelchain.formats.documents import parse_json
from skelchain.formats.file import Reading
from skelchain.formats.native.fields import Arrays, Saved, Stored
from skelchain.formats.native.json_model import contents_of, read_header
from skelchain.formats.source import CHUNK_BYTES, Source, decoding, open_archive
from skelchain.kernels.model import Kernel
from skelchain.kernels.validation import Normalize
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.arrays import AnyArray

_Layout = tuple[tuple[int, ...], Literal["C", "F"], np.dtype[Any]]

# The name of the array of JSON, by which a model file is known.
HEADER = "skelchain"

# The last record of a zip archive, of which only the signature and the number of members are read.
_END_RECORD = struct.Struct("<4s6xH10x")
_END_SIGNATURE = b"PK\5\6"
_COUNTED_ELSEWHERE = 0xFFFF


def read_model(arrays: Arrays, normalize: Normalize) -> Reading:
    document = parse_json(arrays[HEADER].tobytes().decode(errors="replace"))
    kind, header = read_header(document, normalize)
    stored = Stored(arrays, len(header.alphabet), {HEADER})
    kernel = kind.build(Saved(header, document, stored))
    if unread := arrays.keys() - stored.taken:
        raise SkelchainError(
            f"the file is damaged: the array {min(unread)!r:.40} is unknown, or one that goes with "
            "it is missing; save the model again"
        )
    return Reading(kernel, f"skelchain .npz, {kind.description}")


def write(kernel: Kernel, out: BinaryIO) -> None:
    """The same kernel always gives the same bytes: members carry no date."""
    contents = contents_of(kernel)
    document = contents.opening()
    arrays: Arrays = {}
    for part, value in contents.values:
        in_json, in_arrays = part.form.to_npz(part.key, value, contents.header)
        document |= in_json
        arrays |= in_arrays
    text = json.dumps(document, default=list).encode()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in {HEADER: np.frombuffer(text, np.uint8), **arrays}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                npy.write_array(file, array, allow_pickle=False)


def read_npy(source: Source) -> AnyArray:
    """The array, mapped into memory unless it is packed."""
    content = source.seekable()
    with decoding("the array"):
        if not isinstance(content, str):
            return _array(content, len(content.getbuffer()))
        with open(content, "rb") as file:
            shape, order, dtype = _layout(file, source.size)
            return _checked(np.memmap(content, dtype, "r", file.tell(), shape, order))


def read_npz(source: Source) -> Arrays:
    arrays = {}
    with open_archive(source) as archive, decoding("the .npz file"):
        _check_directory(archive)
        for member in archive.infolist():
            with archive.open(member) as file:
                arrays[member.filename.removesuffix(".npy")] = _array(file, member.file_size)
    return arrays


def _check_directory(archive: zipfile.ZipFile) -> None:
    """One wrong byte in the directory can hide all the members after it, and `zipfile` does not
    notice. The record that ends the archive says how many there are."""
    assert archive.fp is not None
    archive.fp.seek(-_END_RECORD.size - len(archive.comment), os.SEEK_END)
    signature, stated = _END_RECORD.unpack(archive.fp.read(_END_RECORD.size))
    found = len(archive.infolist())
    if signature == _END_SIGNATURE and found < stated < _COUNTED_ELSEWHERE:
        raise ValueError(f"it lists only {found:,} of its {stated:,} arrays")


def _array(file: IO[bytes], size: int) -> AnyArray:
    shape, order, dtype = _layout(file, size)
    data = bytearray()
    while chunk := file.read(CHUNK_BYTES):
        data += chunk
    return _checked(np.frombuffer(data, dtype).reshape(shape, order=order))


def _checked(array: AnyArray) -> AnyArray:
    """NumPy keeps a character as any four bytes, and fails only when one is made a string."""
    if array.dtype.kind == "U":
        points = array.ravel("K").view(np.dtype(np.uint32).newbyteorder(array.dtype.byteorder))
        if ((points > 0x10FFFF) | ((points >= 0xD800) & (points < 0xE000))).any():
            raise ValueError("a string holds what is no character")
    return array


def _layout(file: IO[bytes], size: int) -> _Layout:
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
