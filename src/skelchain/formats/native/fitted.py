"""The fields of version 2 that say how the laws of a fitted tree follow from its counts.

A fitted context tree in the native file, with its counts.
"""

import math
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from skelchain.estimators.significance import checked_level
from skelchain.estimators.smoothing import (
    DIRICHLET,
    MIXTURES,
    checked_smoothing,
    with_estimated_laws,
)
from skelchain.formats.documents import excerpt, field, typed
from skelchain.formats.native import fields as json_fields
from skelchain.formats.native.fields import Header, Stored, arrays_of_words, checked_symbols, words
from skelchain.formats.native.json_model import Codec
from skelchain.formats.native.trees import (
    check_starts,
    starts_from_arrays,
    starts_from_json,
    starts_to_arrays,
    starts_to_json,
    tree_from_arrays,
    tree_from_json,
    tree_to_arrays,
    tree_to_json,
)
from skelchain.kernels.fitted import (
    Ends,
    FittedModel,
    FittedTree,
    Posterior,
    ScoredTree,
    SignificantZeros,
    Smoothing,
    fitted_model_of,
    frequency_kernel,
    is_nested,
    nodes_of_symbols,
)
from skelchain.kernels.forbidden import avoiding_tree
from skelchain.kernels.model import Kernel, Starts
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.numbers import checked_integer
from skelchain.runtime.objects import face_over
from skelchain.trees import law_tree_loops
from skelchain.trees.alphabet import END, START
from skelchain.trees.arrays import AnyArray, Words
from skelchain.trees.law_tree import LawTree
from skelchain.trees.trie import Trie

KEYS = frozenset(
    {"remainders", "unfinished", "smoothing", "alpha", "zeros", "searched_order"}
    | {"log_evidence", "log_posterior", "trees"}
)
_FIGURES = "seen", "expected", "p_value"


def settings(model: FittedModel) -> dict[str, Any]:
    """The fields of the header. There are none if version 1 can hold the model."""
    fields: dict[str, Any] = {}
    if model.uses_remainders:
        fields["remainders"] = True
    if model.may_be_unfinished:
        fields["unfinished"] = True
    if model.smoothing is not None:
        fields["smoothing"] = model.smoothing.strength or model.smoothing.name
    if model.significant is not None:
        fields["alpha"] = model.significant.level
    if model.searched_order is not None:
        fields["searched_order"] = model.searched_order
    if model.posterior is not None:
        fields["log_evidence"] = model.posterior.log_evidence
        fields["log_posterior"] = model.posterior.log_posterior
        fields["trees"] = [
            {"contexts": list(model.alphabet.decode_all(leaves)), "log_posterior": log_posterior}
            for leaves, log_posterior in model.posterior.trees
        ]
    return fields


def to_json(model: FittedModel) -> dict[str, Any]:
    zeros = model.significant
    if zeros is None:
        return {}
    columns = [zeros.seen.tolist(), zeros.expected.tolist(), zeros.p_value.tolist()]
    rows = zip(model.alphabet.decode_all(zeros.words), *columns, strict=True)
    return {"zeros": (dict(zip(("word", *_FIGURES), row, strict=True)) for row in rows)}


def to_arrays(model: FittedModel) -> dict[str, AnyArray]:
    zeros = model.significant
    if zeros is None:
        return {}
    figures = {"seen": zeros.seen, "expected": zeros.expected, "p_value": zeros.p_value}
    return arrays_of_words("zeros", zeros.words) | figures


def zeros_from_json(header: Header) -> SignificantZeros | None:
    if "alpha" not in header.fields and "zeros" not in header.fields:
        return None
    entries = json_fields.Objects(field(header.fields, "zeros", list), {"word", *_FIGURES})
    words = json_fields.words(header.alphabet, entries.column("word"))
    figures = [json_fields.floats(entries.column(name), f'"{name}"') for name in _FIGURES]
    return SignificantZeros(checked_level(_number(header.fields, "alpha")), words, *figures)


def zeros_from_arrays(header: Header, stored: Stored) -> SignificantZeros | None:
    if "alpha" not in header.fields and "zeros" not in stored:
        return None
    words = stored.words("zeros")
    figures = [stored.floats(name, len(words)) for name in _FIGURES]
    return SignificantZeros(checked_level(_number(header.fields, "alpha")), words, *figures)


def restored(model: FittedModel, header: Header, zeros: SignificantZeros | None) -> FittedTree:
    """The kernel for the fields of `header`, given the model of the plain frequencies."""
    fields = header.fields
    if zeros is None and KEYS.isdisjoint(fields):
        return face_over(FittedTree, model)
    searched_order = fields.get("searched_order")
    if searched_order is not None:
        searched_order = checked_integer('"searched_order"', searched_order)
    model = replace(
        model,
        uses_remainders=typed(fields.get("remainders", False), bool, '"remainders"'),
        may_be_unfinished=typed(fields.get("unfinished", False), bool, '"unfinished"'),
        smoothing=_smoothing(fields["smoothing"]) if "smoothing" in fields else None,
        significant=zeros,
        posterior=_posterior(header) if "log_evidence" in fields else None,
        searched_order=searched_order,
    )
    _check_counts(model)
    if zeros is not None:
        _check_zeros(model, zeros)
    return face_over(FittedTree, with_estimated_laws(model))


def _number(fields: Any, key: str) -> float:
    number = float(json_fields.floats([field(fields, key, object)], f'"{key}"')[0])
    if not math.isfinite(number):
        raise SkelchainError(f'"{key}" must be finite, not {number}')
    return number


def _smoothing(value: Any) -> Smoothing | None:
    if type(value) in (int, float):
        return checked_smoothing(value)
    names = [name for name in MIXTURES if name != DIRICHLET]
    if value not in names:
        raise SkelchainError(
            f'"smoothing" is {excerpt(value)}; it must be a number or one of {", ".join(names)}'
        )
    return Smoothing(value)


def _log_posterior(fields: Any) -> float:
    value = _number(fields, "log_posterior")
    if value > 0:
        raise SkelchainError(f'"log_posterior" cannot be above 0, and is {value}')
    return value


def _posterior(header: Header) -> Posterior:
    listed = typed(header.fields.get("trees", []), list, '"trees"')
    leaves = json_fields.Objects(listed, {"contexts", "log_posterior"}).column("contexts")
    trees = tuple(
        ScoredTree(
            json_fields.words(header.alphabet, typed(words, list, "the contexts of a tree")),
            _log_posterior(entry),
        )
        for words, entry in zip(leaves, listed, strict=True)
    )
    return Posterior(_number(header.fields, "log_evidence"), _log_posterior(header.fields), trees)


def _check_counts(model: FittedModel) -> None:
    counts = model.counts
    if model.smoothing is None and not model.uses_remainders:
        return
    if not is_nested(counts, model.fixed):
        raise SkelchainError("every context must count the symbols that its longer contexts do")
    if not np.isin(counts.own_rows.row(0).symbols, model.outcomes).all():
        raise SkelchainError("the empty context cannot be followed by the start marker")
    nodes = nodes_of_symbols(counts, model.fixed)
    is_forced = (np.diff(counts.ptr)[nodes] == 1) & (counts.trie.num_children[nodes] == 0)
    if np.count_nonzero(is_forced) < len(model.fixed):
        raise SkelchainError('each symbol in "fixed" needs one context, with one successor')


def _check_zeros(model: FittedModel, zeros: SignificantZeros) -> None:
    words = zeros.words
    if model.smoothing is None:
        raise SkelchainError('"zeros" go with "smoothing", which fills the other transitions')
    if not ((words.lengths > 1) & (words.lengths <= model.order + 1)).all():
        raise SkelchainError(f'a word in "zeros" must have from 2 to {model.order + 1} symbols')
    is_sound = (zeros.seen > 0) & (zeros.expected >= 0) & np.isfinite(zeros.seen + zeros.expected)
    if not (is_sound & (zeros.p_value >= 0) & (zeros.p_value <= zeros.level)).all():
        raise SkelchainError('each of "zeros" needs positive counts and a p-value within "alpha"')

    n = len(model.alphabet)
    contexts, last = words.split_last()
    counts = model.counts
    nodes = counts.trie.longest_suffix(contexts.codes, contexts.ptr[:-1], contexts.ptr[1:])
    is_counted = (counts.trie.depth[nodes] == contexts.lengths) & (
        counts.weights_at(nodes, last) > 0
    )
    is_fixed = np.isin(contexts.codes[contexts.ptr[1:] - 1], model.fixed)
    if (is_counted | is_fixed | ~np.isin(last, model.outcomes)).any():
        raise SkelchainError('a word in "zeros" is counted, or is decided by a marker')
    suffixes, ends = Trie.build(words.reversed(), n)
    if len(np.unique(ends)) < len(ends) or suffixes.num_children[ends].any():
        raise SkelchainError('a word in "zeros" ends in another; keep the shorter one')
    if law_tree_loops.fewest_allowed(avoiding_tree(words, n)) <= n - len(model.outcomes):
        raise SkelchainError('"zeros" leave a context with no symbol to follow it')


_MARKERS = {"open": [], "absorb": [START], "restart": [START, END]}


class FittedTreeCodec(Codec[FittedTree]):
    kind = "counts"
    description = "a fitted context tree with its counts"
    keys = frozenset({"contexts", "starts", "dead_ends", "ends", "fixed", "proper", *KEYS})

    def version(self, kernel: FittedTree) -> int:
        return 2 if settings(_model(kernel)) else 1

    def settings(self, kernel: FittedTree) -> dict[str, Any]:
        model = _model(kernel)
        fixed = model.alphabet.decode(model.fixed)
        return {
            "ends": model.ends,
            "fixed": fixed,
            "proper": model.is_proper,
            **settings(model),
        }

    def to_json(self, kernel: FittedTree) -> dict[str, Any]:
        model = _model(kernel)
        contexts = map(_with_whole_counts, tree_to_json(model.alphabet, model.counts))
        body = {"contexts": contexts, **starts_to_json(model)}
        if model.dead_ends is not None:
            body["dead_ends"] = model.alphabet.decode_all(model.dead_ends)
        return body | to_json(model)

    def from_json(self, header: Header) -> Kernel:
        counts = tree_from_json(header, normalize=None)
        dead_ends = None
        if "dead_ends" in header.fields:
            dead_ends = words(header.alphabet, field(header.fields, "dead_ends", list))
        kernel = _kernel(header, counts, starts_from_json(header), dead_ends)
        return restored(_model(kernel), header, zeros_from_json(header))

    def to_arrays(self, kernel: FittedTree) -> dict[str, AnyArray]:
        model = _model(kernel)
        arrays = tree_to_arrays(model.counts) | starts_to_arrays(model)
        if model.dead_ends is not None:
            arrays |= arrays_of_words("dead_ends", model.dead_ends)
        return arrays | to_arrays(model)

    def from_arrays(self, header: Header, stored: Stored) -> Kernel:
        counts = tree_from_arrays(header.alphabet, stored, normalize=None)
        dead_ends = stored.words("dead_ends") if "dead_ends" in stored else None
        kernel = _kernel(header, counts, starts_from_arrays(stored), dead_ends)
        zeros = zeros_from_arrays(header, stored)
        return restored(_model(kernel), header, zeros)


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
    check_starts(first, kernel.order)
    if dead_ends is not None and dead_ends.longest > kernel.order:
        raise SkelchainError("a dead end is longer than the order")
    return kernel
