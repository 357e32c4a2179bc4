"""The starting histories that several kinds of model keep, in both forms of the native file.

Context trees in the native file, and the trees of weights that other kinds hold too.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skelchain.formats.documents import field
from skelchain.formats.native import fields
from skelchain.formats.native.fields import (
    Header,
    Objects,
    Stored,
    arrays_of_rows,
    arrays_of_words,
    check,
    floats,
    words,
)
from skelchain.formats.native.json_model import Codec
from skelchain.kernels.context_tree import as_tree_laws, checked_tree, tree_kernel
from skelchain.kernels.model import Kernel, Laws, Model, Starts, model_of
from skelchain.kernels.validation import Normalize, check_sums
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.alphabet import Alphabet
from skelchain.trees.arrays import AnyArray, Codes, Words, owners, pointers_after_dropping
from skelchain.trees.law_tree import LawTree


def starts_to_json(model: Model[Laws]) -> dict[str, Any]:
    if model.starts is None:
        return {}
    histories = map(model.alphabet.decode, model.starts.histories)
    weighted = zip(histories, model.starts.weights.tolist(), strict=True)
    return {"starts": ({"history": history, "weight": weight} for history, weight in weighted)}


def starts_from_json(header: Header) -> Starts | None:
    if "starts" not in header.fields:
        return None
    entries = Objects(field(header.fields, "starts", list), {"history", "weight"})
    histories = words(header.alphabet, entries.column("history"))
    weights = floats(entries.column("weight"), "the weight of a start")
    return Starts(as_rows(histories, histories.longest), weights)


def starts_to_arrays(model: Model[Laws]) -> dict[str, AnyArray]:
    if model.starts is None:
        return {}
    histories = Words.of_rows(model.starts.histories)
    return {**arrays_of_words("starts", histories), "start_weight": model.starts.weights}


def starts_from_arrays(stored: Stored) -> Starts | None:
    if "starts" not in stored:
        return None
    histories = stored.words("starts")
    rows = as_rows(histories, histories.longest)
    return Starts(rows, stored.floats("start_weight", len(histories)))


def as_rows(histories: Words, order: int) -> Codes:
    if not len(histories) or not order or (histories.lengths != order).any():
        raise SkelchainError(f"a list of histories needs at least one, each of length {order}")
    return histories.codes.reshape(-1, order)


def check_starts(starts: Starts | None, order: int) -> None:
    if starts is None:
        return
    count, length = starts.histories.shape
    with np.errstate(over="ignore", invalid="ignore"):
        is_sound = (starts.weights > 0).all() and np.isfinite(starts.weights.sum())
    if length != order or not count or len(starts.weights) != count or not is_sound:
        raise SkelchainError(f"each start needs {order} symbols and a positive, finite weight")


class ContextTreeCodec(Codec[Kernel]):
    kind = "contexts"
    description = "a context tree"
    keys = frozenset({"contexts", "starts"})

    def to_json(self, kernel: Kernel) -> dict[str, Any]:
        model = model_of(kernel)
        contexts = tree_to_json(model.alphabet, as_tree_laws(model.laws).tree)
        return {"contexts": contexts, **starts_to_json(model)}

    def from_json(self, header: Header) -> Kernel:
        tree = tree_from_json(header, header.normalize)
        return self._kernel(header, tree, starts_from_json(header))

    def to_arrays(self, kernel: Kernel) -> dict[str, AnyArray]:
        model = model_of(kernel)
        return tree_to_arrays(as_tree_laws(model.laws).tree) | starts_to_arrays(model)

    def from_arrays(self, header: Header, stored: Stored) -> Kernel:
        tree = tree_from_arrays(header.alphabet, stored, header.normalize)
        return self._kernel(header, tree, starts_from_arrays(stored))

    def _kernel(self, header: Header, tree: LawTree, first: Starts | None) -> Kernel:
        kernel = tree_kernel(header.alphabet, tree, header.order, first)
        check_starts(first, kernel.order)
        return kernel


def tree_to_json(alphabet: Alphabet, tree: LawTree) -> Iterator[dict[str, Any]]:
    nodes = np.flatnonzero(tree.is_listed)
    # The nodes that are left out have no entries, so the rows that remain still lie end to end.
    rows = tree.own_rows._replace(ptr=np.append(tree.ptr[nodes], tree.ptr[-1]))
    laws = fields.as_objects(alphabet, rows)
    contexts = alphabet.decode_all(tree.trie.upward(nodes))
    for context, law, backoff in zip(contexts, laws, tree.backoff[nodes].tolist(), strict=True):
        yield {"context": context, "next": law, **({"backoff": backoff} if backoff else {})}


def tree_from_json(header: Header, normalize: Normalize | None) -> LawTree:
    """With `normalize=None` the rows are counts, which do not back off."""
    listed = field(header.fields, "contexts", list)
    if not listed:
        raise SkelchainError('"contexts" is empty; list at least one context with its law')
    keys = {"context", "next"} if normalize is None else {"context", "next", "backoff"}
    entries = fields.Objects(listed, keys)
    contexts = fields.words(header.alphabet, entries.column("context"))
    laws = fields.laws(entries.column("next"), header.alphabet, "context")
    backoff = fields.floats([entry.get("backoff", 0.0) for entry in listed], '"backoff"')
    return checked_tree(header.alphabet, contexts, laws, backoff, normalize=normalize)


def tree_to_arrays(tree: LawTree) -> dict[str, AnyArray]:
    shape = {"parent": tree.trie.parent, "edge": tree.trie.symbol, "backoff": tree.backoff}
    return arrays_of_rows(tree.own_rows) | shape


def tree_from_arrays(alphabet: Alphabet, stored: Stored, normalize: Normalize | None) -> LawTree:
    """It makes the checks of `checked_tree`, without spelling out the contexts."""
    rows = stored.rows()
    trie = stored.trie(len(rows.ptr) - 1)
    backoff = stored.floats("backoff", len(trie))
    check(backoff[0] == 0, "backoff")
    keep = (rows.weight > 0) | (backoff[owners(rows.ptr)] > 0)
    tree = LawTree(
        stored.n,
        trie,
        pointers_after_dropping(rows.ptr, keep),
        rows.symbol[keep],
        rows.weight[keep],
        backoff,
    )
    listed = np.flatnonzero(tree.is_listed)

    def describe(i: int) -> str:
        return f"the row of context {alphabet.show(trie.word(listed[i]))}"

    with np.errstate(over="ignore", invalid="ignore"):
        needs_scaling = check_sums(tree.totals[listed], describe, normalize is None or normalize)
    check(tree.uncovered() is None, "next")
    return tree.normalized() if needs_scaling and normalize is not None else tree
