"""A fitted context tree in the native file, with its counts."""

from typing import Any, get_args

from skelchain.formats.documents import excerpt, field, typed
from skelchain.formats.native import estimates, json_fields, starts, tree_codec
from skelchain.formats.native.codec import Codec
from skelchain.formats.native.header import Header, checked_symbols
from skelchain.formats.native.stored import Stored, arrays_of_words
from skelchain.kernels.fitted import (
    Ends,
    FittedModel,
    FittedTree,
    fitted_model_of,
    frequency_kernel,
)
from skelchain.kernels.model import Kernel, Starts
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.alphabet import END, START
from skelchain.trees.arrays import AnyArray, Words
from skelchain.trees.law_tree import LawTree

_MARKERS = {"open": [], "absorb": [START], "restart": [START, END]}


class FittedTreeCodec(Codec[FittedTree]):
    kind = "counts"
    description = "a fitted context tree with its counts"
    keys = frozenset(
        {"contexts", "starts", "dead_ends", "ends", "fixed", "proper", *estimates.KEYS}
    )

    def version(self, kernel: FittedTree) -> int:
        return 2 if estimates.settings(_model(kernel)) else 1

    def settings(self, kernel: FittedTree) -> dict[str, Any]:
        model = _model(kernel)
        fixed = model.alphabet.decode(model.fixed)
        return {
            "ends": model.ends,
            "fixed": fixed,
            "proper": model.is_proper,
            **estimates.settings(model),
        }

    def to_json(self, kernel: FittedTree) -> dict[str, Any]:
        model = _model(kernel)
        contexts = map(_with_whole_counts, tree_codec.tree_to_json(model.alphabet, model.counts))
        body = {"contexts": contexts, **starts.to_json(model)}
        if model.dead_ends is not None:
            body["dead_ends"] = model.alphabet.decode_all(model.dead_ends)
        return body | estimates.to_json(model)

    def from_json(self, header: Header) -> Kernel:
        counts = tree_codec.tree_from_json(header, normalize=None)
        dead_ends = None
        if "dead_ends" in header.fields:
            dead_ends = json_fields.words(header.alphabet, field(header.fields, "dead_ends", list))
        kernel = _kernel(header, counts, starts.from_json(header), dead_ends)
        return estimates.restored(_model(kernel), header, estimates.zeros_from_json(header))

    def to_arrays(self, kernel: FittedTree) -> dict[str, AnyArray]:
        model = _model(kernel)
        arrays = tree_codec.tree_to_arrays(model.counts) | starts.to_arrays(model)
        if model.dead_ends is not None:
            arrays |= arrays_of_words("dead_ends", model.dead_ends)
        return arrays | estimates.to_arrays(model)

    def from_arrays(self, header: Header, stored: Stored) -> Kernel:
        counts = tree_codec.tree_from_arrays(header.alphabet, stored, normalize=None)
        dead_ends = stored.words("dead_ends") if "dead_ends" in stored else None
        kernel = _kernel(header, counts, starts.from_arrays(stored), dead_ends)
        zeros = estimates.zeros_from_arrays(header, stored)
        return estimates.restored(_model(kernel), header, zeros)


def _model(kernel: FittedTree) -> FittedModel:
    model = fitted_model_of(kernel)
    assert model is not None
    return model


def _with_whole_counts(entry: dict[str, Any]) -> dict[str, Any]:
    counts = entry["next"].items()
    entry["next"] = {symbol: int(n) if n.is_integer() else n for symbol, n in counts}
    return entry


def _kernel(
    header: Header, counts: LawTree, first: Starts | None, dead_ends: Words | None
) -> FittedTree:
    ends = header.fields.get("ends", "open")
    if ends not in get_args(Ends):
        raise SkelchainError(f'"ends" must be open, absorb or restart, not {excerpt(ends)}')
    for marker in _MARKERS[ends]:
        header.alphabet.code(marker)  # refuses an alphabet without it
    if not counts.is_plain:
        raise SkelchainError("counts cannot have a back-off weight")
    fixed = checked_symbols(typed(header.fields.get("fixed", []), list, '"fixed"'))
    kernel = frequency_kernel(
        header.alphabet,
        counts,
        header.order,
        ends,
        header.alphabet.codes(fixed),
        first,
        dead_ends,
        is_proper=typed(header.fields.get("proper", False), bool, '"proper"'),
    )
    starts.check(first, kernel.order)
    if dead_ends is not None and dead_ends.longest > kernel.order:
        raise SkelchainError("a dead end is longer than the order")
    return kernel
