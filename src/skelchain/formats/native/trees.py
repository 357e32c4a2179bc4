"""Context trees in the model file, with the tree of weights and the starts that other kinds share.

JSON spells out each context with its law, so that it can be read and written by hand. That takes
space in proportion to the depth, so .npz holds the suffix tree itself, as a parent and a symbol
for each node, and is checked without spelling out any context.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from skelchain.formats.documents import field
from skelchain.formats.native.fields import (
    ArrayForm,
    Arrays,
    Column,
    Document,
    Field,
    Header,
    Kind,
    Objects,
    Saved,
    Stored,
    WordTable,
    arrays_of_rows,
    check_array,
    checked_floats,
    checked_laws,
    checked_words,
    objects_of_rows,
)
from skelchain.kernels.context_tree import as_tree_laws, checked_tree, tree_kernel
from skelchain.kernels.model import Kernel, Starts, model_of
from skelchain.kernels.validation import check_sums
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.alphabet import Alphabet
from skelchain.trees.arrays import Codes, Weights, Words, owners, pointers_after_dropping
from skelchain.trees.law_tree import LawTree
from skelchain.trees.trie import Trie


@dataclass(frozen=True)
class Tree(ArrayForm[LawTree]):
    """Contexts with a row each. Rows of counts may have any sum, and do not back off."""

    has_counts: bool = False

    def to_json(self, key: str, value: LawTree, header: Header) -> Document:
        entries = _context_entries(header.alphabet, value)
        return {key: map(_with_whole_counts, entries) if self.has_counts else entries}

    def from_json(self, key: str, document: Document, header: Header) -> LawTree:
        listed = field(document, key, list)
        if not listed:
            raise SkelchainError(f'"{key}" is empty; list at least one context with its law')
        keys = {"context", "next"} if self.has_counts else {"context", "next", "backoff"}
        entries = Objects(listed, keys)
        contexts = checked_words(header.alphabet, entries.column("context"))
        laws = checked_laws(header.alphabet, entries.column("next"), "context")
        backoff = checked_floats([entry.get("backoff", 0.0) for entry in listed], '"backoff"')
        normalize = None if self.has_counts else header.normalize
        return checked_tree(header.alphabet, contexts, laws, backoff, normalize=normalize)

    def to_arrays(self, key: str, value: LawTree) -> Arrays:
        rows = arrays_of_rows(value.own_rows)
        trie = value.trie
        return {**rows, "parent": trie.parent, "edge": trie.symbol, "backoff": value.backoff}

    def from_arrays(self, key: str, stored: Stored, header: Header) -> LawTree:
        """It makes the checks of `checked_tree`."""
        rows = stored.rows()
        trie = _stored_trie(stored, len(rows.ptr) - 1)
        backoff = stored.floats("backoff", len(trie))
        check_array(backoff[0] == 0, "backoff")
        keep = (rows.weight > 0) | (backoff[owners(rows.ptr)] > 0)
        ptr = pointers_after_dropping(rows.ptr, keep)
        tree = LawTree(stored.n, trie, ptr, rows.symbol[keep], rows.weight[keep], backoff)
        listed = np.flatnonzero(tree.is_listed)

        def describe(i: int) -> str:
            return f"the row of context {header.alphabet.show(trie.word(listed[i]))}"

        with np.errstate(over="ignore", invalid="ignore"):
            sums = tree.totals[listed]
            needs_scaling = check_sums(sums, describe, self.has_counts or header.normalize)
        check_array(tree.uncovered() is None, "next")
        return tree.normalized() if needs_scaling and not self.has_counts else tree


def _context_entries(alphabet: Alphabet, tree: LawTree) -> Iterator[Document]:
    nodes = np.flatnonzero(tree.is_listed)
    # The nodes that are left out have no entries, so the rows that remain still lie end to end.
    rows = tree.own_rows._replace(ptr=np.append(tree.ptr[nodes], tree.ptr[-1]))
    laws = objects_of_rows(alphabet, rows)
    contexts = alphabet.decode_all(tree.trie.upward(nodes))
    for context, law, backoff in zip(contexts, laws, tree.backoff[nodes].tolist(), strict=True):
        yield {"context": context, "next": law, **({"backoff": backoff} if backoff else {})}


def _with_whole_counts(entry: Document) -> Document:
    counts = entry["next"].items()
    entry["next"] = {symbol: int(n) if n.is_integer() else n for symbol, n in counts}
    return entry


def _stored_trie(stored: Stored, size: int) -> Trie:
    parent = stored.integers("parent", 0, size, size).astype(np.int32)
    edge = stored.integers("edge", -1, stored.n, size).astype(np.int32)
    check_array(size and parent[0] == 0 and (parent[1:] < np.arange(1, size)).all(), "parent")
    check_array(edge[0] == -1 and (edge[1:] >= 0).all() and stored.is_rising(parent, edge), "edge")
    return Trie(parent, edge)


def _weighted_histories(kernel: Kernel) -> tuple[Words, Sequence[Weights]] | None:
    starts = model_of(kernel).starts
    return None if starts is None else (Words.of_rows(starts.histories), [starts.weights])


STARTS = Field(
    "starts",
    WordTable("history", [Column("weight", "start_weight", "the weight of a start")]),
    _weighted_histories,
)


def saved_starts(saved: Saved) -> Starts | None:
    """They are yet to be given to `check_starts`, once the order is known."""
    if STARTS not in saved:
        return None
    histories, (weights,) = saved[STARTS]
    return Starts(history_rows(histories, histories.longest), weights)


def history_rows(histories: Words, order: int) -> Codes:
    if not len(histories) or not order or (histories.lengths != order).any():
        raise SkelchainError(f"a list of histories needs at least one, each of length {order}")
    return histories.codes.reshape(-1, order)


def check_starts(starts: Starts | None, order: int) -> None:
    if starts is None:
        return
    with np.errstate(over="ignore", invalid="ignore"):
        is_sound = (starts.weights > 0).all() and np.isfinite(starts.weights.sum())
    if starts.histories.shape[1] != order or not is_sound:
        raise SkelchainError(f"each start needs {order} symbols and a positive, finite weight")


_CONTEXTS: Field[Kernel, LawTree] = Field(
    "contexts", Tree(), lambda kernel: as_tree_laws(model_of(kernel).laws).tree
)


def _context_tree(saved: Saved) -> Kernel:
    tree = saved[_CONTEXTS]
    starts = saved_starts(saved)
    kernel = tree_kernel(saved.header.alphabet, tree, saved.header.order, starts)
    check_starts(starts, kernel.order)
    return kernel


CONTEXT_TREE: Kind[Kernel] = Kind("a context tree", [_CONTEXTS, STARTS], _context_tree)
