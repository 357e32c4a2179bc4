"""What NumPy or SciPy saved: one array in .npy or .npz, or the arrays of `scipy.sparse.save_npz`.

The names of the arrays tell these apart from each other and from our own model file. An array of
whole numbers or strings is sequence data if it has one dimension, or has two and data is expected.
Each row is then a sequence, with a warning if some values look like padding or like times.
A sparse matrix is checked in full, because SciPy's loops trust its indices.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from skelchain.counting.corpus import as_corpus
from skelchain.formats.cells import is_whole
from skelchain.formats.file import HEAD_LINES, File, Reading
from skelchain.formats.models.laws import FEW_STATES, table_of
from skelchain.formats.native.npz_model import HEADER, read_model, read_npy, read_npz
from skelchain.formats.options import ReadOptions
from skelchain.formats.source import decoding
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.limits import require
from skelchain.trees.arrays import AnyArray, Mask

if TYPE_CHECKING:
    from skelchain.formats.tables.preview import Preview

# Fewer values than this may rise by chance.
_FEWEST_TIMES = 6
# Padding is 0, negative, or a large number such as 99 or 255.
_LARGE = 99


def read(file: File) -> Reading:
    options = file.options
    alphabet = options.alphabet
    if file.container not in ("npy", "npz"):
        raise SkelchainError("this is not a .npy or .npz file; leave out --format")
    arrays = {"": read_npy(file.source)} if file.container == "npy" else read_npz(file.source)
    if HEADER in arrays:
        if alphabet is not None:
            raise SkelchainError("the file has its own alphabet; leave out --alphabet")
        return read_model(arrays, options.scaling())
    if {"format", "shape", "data"} <= arrays.keys():
        kernel = table_of(_sparse(arrays), alphabet, options)
        return Reading(kernel, "a SciPy sparse matrix")
    if "alphabet" in arrays and len(arrays) == 2:
        with decoding("the alphabet"):
            stored = arrays.pop("alphabet").ravel().tolist()
        alphabet = alphabet or stored
    if len(arrays) != 1:
        raise SkelchainError(
            f"the file holds the arrays {', '.join(arrays):.100}; "
            'save just the table, and its "alphabet" if you like'
        )
    (array,) = arrays.values()
    what = f"a NumPy array of shape {array.shape}"
    array = _plain(array)
    if array.size and (array.ndim == 1 or (array.ndim == 2 and file.expect == "sequences")):
        doubt = _doubt_of_times(array)
        if array.dtype.kind != "f" or (np.isnan(array) | (array == np.trunc(array))).all():
            if doubt := doubt or _doubt_of_padding(array, options):
                warn(doubt)
            layout = "one sequence" if array.ndim == 1 else "a sequence in each row"
            return Reading(as_corpus(_rows(np.atleast_2d(array), options)), f"{what}, {layout}")
        if doubt:
            raise SkelchainError(doubt)
    if options.missing is not None:
        raise SkelchainError("--missing does not apply to a table of probabilities; leave it out")
    return Reading(table_of(array, alphabet, options), what)


def as_table(file: File) -> "Preview":
    """The array in a .npy file as a table with no header, for a user who names its columns."""
    from skelchain.formats.tables.batches import text_batches
    from skelchain.formats.tables.preview import Preview, RowsInMemory, Sheet

    array = _plain(read_npy(file.source))
    if array.ndim != 2:
        raise SkelchainError(f"an array of shape {array.shape} has no columns; leave out --columns")
    ending = ".0" if array.dtype.kind == "f" else ""
    rows = ([str(value).removesuffix(ending) for value in row.tolist()] for row in array)
    sheet = Sheet(file.source.name, RowsInMemory(list(text_batches(enumerate(rows, 1)))))
    options = replace(file.options, header=False)
    return Preview(sheet, sheet.first_rows(HEAD_LINES), options, file.expect, ("a NumPy array",))


def _plain(array: AnyArray) -> AnyArray:
    """With text for bytes, and without the last axis of 1 that hmmlearn and Keras ask for."""
    while array.ndim > 1 and array.shape[-1] == 1 < array.size:
        array = array[..., 0]
    if array.dtype.kind != "S":
        return array
    with decoding("the array of text"):
        return np.char.decode(array, "utf-8")


def _rows(array: AnyArray, options: ReadOptions) -> Any:
    """Missing values at either end of a row are padding, and the others are gaps."""
    is_missing = np.isnan(array) if array.dtype.kind == "f" else np.zeros(array.shape, bool)
    if array.dtype.kind == "U":
        is_missing = np.isin(array, ["", *options.markers(())])
    else:
        for mark in filter(is_whole, options.markers(())):
            is_missing |= array == int(mark)
    if not is_missing.any():
        return array[0] if len(array) == 1 else array
    is_kept = ~(_leading(is_missing) | _leading(is_missing[:, ::-1])[:, ::-1])
    rows = zip(array, is_missing, is_kept, strict=True)
    return [np.where(gaps, None, row)[kept].tolist() for row, gaps, kept in rows]


def _leading(mask: Mask) -> Mask:
    return np.logical_and.accumulate(mask, axis=1)


def _doubt_of_times(array: AnyArray) -> str:
    if array.ndim != 2 or array.dtype.kind not in "fiu":
        return ""
    num_rows, width = array.shape
    if num_rows >= _FEWEST_TIMES:
        rises = (array[1:] > array[:-1]).all(axis=0)
        if rises.any() and not rises.all():
            others = np.flatnonzero(~rises) + 1
            advice = f"{others[0]}" if len(others) == 1 else f"{others[0]}..{others[-1]}"
            if width > 2:
                advice += ", or give the numbers of case,activity,time"
            return (
                f"column {rises.argmax() + 1} only rises, as times or ids do and states do not; "
                f"choose the states with --columns {advice}"
            )
    if num_rows == 2 and width >= _FEWEST_TIMES and (array[0, 1:] > array[0, :-1]).all():
        return "row 1 only rises, as times do and states do not; save the row of states alone"
    return ""


def _doubt_of_padding(array: AnyArray, options: ReadOptions) -> str:
    """Padding is a usual value that fills one end of some rows, and occurs nowhere else."""
    if array.ndim != 2 or array.dtype.kind not in "fiu" or options.missing is not None:
        return ""
    for side, rows in (("end", array[:, ::-1]), ("start", array)):
        for value in (rows[:, 0].min(), rows[:, 0].max()):
            is_usual = value < 0 or value >= _LARGE or (value == 0 and side == "end")
            if not is_usual or f"{value:.0f}" in (*options.absorbing, *options.declared()):
                continue
            found = rows == value
            if (
                (found == _leading(found)).all()
                and not found.all()
                and (value < 0 or found[:, 1:].any())
            ):
                return (
                    f"{value:.0f} occurs only at the {side} of rows, and was taken for a state; if "
                    f"it is padding give --missing={value:.0f}, and if not, --missing ''"
                )
    return ""


def _sparse(arrays: dict[str, AnyArray]) -> Any:
    from scipy import sparse

    with decoding("the sparse matrix"):
        layout = arrays["format"].astype(str).item()
        shape = tuple(arrays["shape"].tolist())
        if max(shape) > arrays["data"].size + FEW_STATES:
            raise SkelchainError(f"the matrix of shape {shape} has rows with no entry; fill them")
        require("cells", max(shape), "a matrix of this shape")
        if layout == "coo":
            places = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
            return sparse.coo_array((arrays["data"], tuple(places)), shape).tocsr()
        if layout not in ("csr", "csc"):
            raise SkelchainError(f"the matrix is stored as {layout!r:.20}; save it with .tocsr()")
        parts = arrays["data"], arrays["indices"], arrays["indptr"]
        matrix = getattr(sparse, f"{layout}_array")(parts, shape)
        if (matrix.indptr[1:] < matrix.indptr[:-1]).any():
            raise ValueError("its pointers fall")
        matrix.check_format()
        return matrix.tocsr()
