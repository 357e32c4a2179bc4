"""What NumPy or SciPy saved: one array in .npy or .npz, or the arrays of `scipy.sparse.save_npz`.

The names of the arrays tell these apart from each other and from our own model file. An array of
whole numbers or strings is sequence data if it has one dimension, or has two and data is expected.
A sparse matrix is checked in full, because SciPy's loops trust its indices.
"""

from typing import Any

from skelchain.counting.corpus import as_corpus
from skelchain.formats.file import File, Reading
from skelchain.formats.models.laws import FEW_STATES, table_of
from skelchain.formats.native.npz_model import HEADER, read_model, read_npy, read_npz
from skelchain.formats.source import decoding
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.trees.arrays import AnyArray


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
    states = array.dtype.kind in "iubU"
    if states and (array.ndim == 1 or (array.ndim == 2 and file.expect == "sequences")):
        layout = "one sequence" if array.ndim == 1 else "a sequence in each row"
        return Reading(as_corpus(array), f"{what}, {layout}")
    return Reading(table_of(array, alphabet, options), what)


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
