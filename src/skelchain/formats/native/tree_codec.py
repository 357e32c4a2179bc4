"""Context trees in the native file, and the trees of weights that other kinds hold too."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skelchain.formats.documents import field
from skelchain.formats.native import json_fields, starts
from skelchain.formats.native.codec import Codec
from skelchain.formats.native.header import Header
from skelchain.formats.native.stored import Stored, arrays_of_rows, check
from skelchain.kernels.context_tree import as_tree_laws, checked_tree, tree_kernel
from skelchain.kernels.model import Kernel, Starts, model_of
from skelchain.kernels.validation import Normalize, check_sums
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.alphabet import Alphabet
from skelchain.trees.arrays import AnyArray, owners, pointers_after_dropping
from skelchain.trees.law_tree import LawTree


class ContextTreeCodec(Codec[Kernel]):
    kind = "contexts"
    description = "a context tree"
    keys = frozenset({"contexts", "starts"})

    def to_json(self, kernel: Kernel) -> dict[str, Any]:
        model = model_of(kernel)
        contexts = tree_to_json(model.alphabet, as_tree_laws(model.laws).tree)
        return {"contexts": contexts, **starts.to_json(model)}

    def from_json(self, header: Header) -> Kernel:
        tree = tree_from_json(header, header.normalize)
        return self._kernel(header, tree, starts.from_json(header))

    def to_arrays(self, kernel: Kernel) -> dict[str, AnyArray]:
        model = model_of(kernel)
        return tree_to_arrays(as_tree_laws(model.laws).tree) | starts.to_arrays(model)

    def from_arrays(self, header: Header, stored: Stored) -> Kernel:
        tree = tree_from_arrays(header.alphabet, stored, header.normalize)
        return self._kernel(header, tree, starts.from_arrays(stored))

    def _kernel(self, header: Header, tree: LawTree, first: Starts | None) -> Kernel:
        kernel = tree_kernel(header.alphabet, tree, header.order, first)
        starts.check(first, kernel.order)
        return kernel


def tree_to_json(alphabet: Alphabet, tree: LawTree) -> Iterator[dict[str, Any]]:
    nodes = np.flatnonzero(tree.is_listed)
    # The nodes that are left out have no entries, so the rows that remain still lie end to end.
    rows = tree.own_rows._replace(ptr=np.append(tree.ptr[nodes], tree.ptr[-1]))
    laws = json_fields.as_objects(alphabet, rows)
    contexts = alphabet.decode_all(tree.trie.upward(nodes))
    for context, law, backoff in zip(contexts, laws, tree.backoff[nodes].tolist(), strict=True):
        yield {"context": context, "next": law, **({"backoff": backoff} if backoff else {})}


def tree_from_json(header: Header, normalize: Normalize | None) -> LawTree:
    """With `normalize=None` the rows are counts, which do not back off."""
    listed = field(header.fields, "contexts", list)
    if not listed:
        raise SkelchainError('"contexts" is empty; list at least one context with its law')
    keys = {"context", "next"} if normalize is None else {"context", "next", "backoff"}
    entries = json_fields.Objects(listed, keys)
    contexts = json_fields.words(header.alphabet, entries.column("context"))
    laws = json_fields.laws(entries.column("next"), header.alphabet, "context")
    backoff = json_fields.floats([entry.get("backoff", 0.0) for entry in listed], '"backoff"')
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
