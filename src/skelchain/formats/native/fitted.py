"""A fitted context tree in the model file: its counts, and how its laws follow from them.

The laws are not saved. Version 1 has the counts and the treatment of ends, and its laws are the
frequencies. The later fields name the smoothing and the zeros, from which the laws are computed
again on reading. That keeps a smoothed model as small as its counts, and lets it be refitted.

To save one more optional attribute of `FittedModel`, add a line to `_OPTIONAL`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from skelchain.estimators.model import frequency_kernel
from skelchain.estimators.significance import checked_level
from skelchain.estimators.smoothing import (
    DIRICHLET,
    MIXTURES,
    SPARING,
    checked_smoothing,
    with_estimated_laws,
)
from skelchain.formats.documents import excerpt, typed
from skelchain.formats.native.fields import (
    FLAG,
    NUMBER,
    SYMBOLS,
    Column,
    Field,
    Form,
    Group,
    Kind,
    Plain,
    RecordList,
    Saved,
    Value,
    WordList,
    WordTable,
    finite_number,
)
from skelchain.formats.native.trees import STARTS, Tree, check_starts, saved_starts
from skelchain.kernels.fitted import (
    FittedModel,
    FittedTree,
    Pattern,
    Posterior,
    ScoredTree,
    SignificantZeros,
    Smoothing,
    fitted_model_of,
    is_nested,
    nodes_of_symbols,
)
from skelchain.kernels.forbidden import avoiding_tree
from skelchain.kernels.model import Ends, Kernel
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.numbers import checked_float, checked_integer
from skelchain.runtime.objects import face_over
from skelchain.trees import law_tree_loops
from skelchain.trees.alphabet import END, START
from skelchain.trees.arrays import Weights, Words
from skelchain.trees.trie import Trie

_MARKERS = {"open": [], "absorb": [START], "restart": [START, END]}


def _checked_ends(value: Any, what: str) -> Ends:
    if value not in get_args(Ends):
        raise SkelchainError(f"{what} must be open, absorb or restart, not {excerpt(value)}")
    ends: Ends = value
    return ends


def _checked_smoothing(value: Any, what: str) -> Smoothing | None:
    if type(value) in (int, float):
        return checked_smoothing(value)
    names = [name for name in MIXTURES if name != DIRICHLET]
    if value not in names:
        raise SkelchainError(
            f"{what} is {excerpt(value)}; it must be a number or one of {', '.join(names)}"
        )
    return Smoothing(value)


def _checked_depth(value: Any, what: str) -> int | None:
    return None if value is None else checked_integer(what, value)


def _checked_times(value: Any, what: str) -> int:
    finite_number(value, what)
    return checked_integer(what, value, 1)


def _checked_log_probability(value: Any, what: str) -> float:
    number = finite_number(value, what)
    if number > 0:
        raise SkelchainError(f"{what} cannot be above 0, and is {number}")
    return number


def _checked_share(value: Any, what: str) -> float:
    return checked_float(what, finite_number(value, what), 0, 1)


def _checked_shares(value: Any, what: str) -> Weights:
    return np.array([_checked_share(item, what) for item in typed(value, list, what)], np.float64)


def _checked_kind(value: Any, what: str) -> str:
    if value not in ("rhythm", "closed"):
        raise SkelchainError(f"{what} must be rhythm or closed, not {excerpt(value)}")
    return str(value)


class _SmoothingForm(Plain[Smoothing | None]):
    def version(self, value: Smoothing | None) -> int:
        return 3 if value == SPARING else 2


_SMOOTHING = _SmoothingForm(
    _checked_smoothing, lambda given: given and (given.strength or given.name)
)
_COUNT = Plain(lambda value, what: checked_float(what, finite_number(value, what)))
_PATTERN = Group(
    Pattern,
    {
        "kind": Plain(_checked_kind),
        "order": Plain(lambda value, what: checked_integer(what, value, 1)),
        "groups": WordList("the groups of a finding"),
        "outside": WordList("the words outside a finding"),
        "steps": _COUNT,
        "exceptions": _COUNT,
        "p_value": Plain(_checked_share),
        "kept": FLAG,
    },
)
_LOG_PROBABILITY = Plain(_checked_log_probability)
_SCORED_TREE = Group(
    ScoredTree, {"contexts": WordList("the contexts of a tree"), "log_posterior": _LOG_PROBABILITY}
)
_POSTERIOR = Group(
    Posterior,
    {"log_evidence": NUMBER, "log_posterior": _LOG_PROBABILITY, "trees": RecordList(_SCORED_TREE)},
)
_ZERO_TABLE = WordTable(
    "word", [Column(name, name, f'"{name}"') for name in ("seen", "expected", "p_value")]
)


def _model(kernel: FittedTree) -> FittedModel:
    model = fitted_model_of(kernel)
    assert model is not None
    return model


def _field(
    key: str, form: Form[Value], value_of: Callable[[FittedModel], Value | None], since: int = 1
) -> Field[FittedTree, Value]:
    return Field(key, form, lambda kernel: value_of(_model(kernel)), since)


@dataclass(frozen=True)
class _Optional:
    """An attribute of `FittedModel` that is saved as it is, unless it has its default."""

    attribute: str
    key: str
    form: Form[Any]
    since: int

    @property
    def field(self) -> Field[FittedTree, Any]:
        return _field(self.key, self.form, self._value, self.since)

    def _value(self, model: FittedModel) -> object:
        value = getattr(model, self.attribute)
        return None if value == getattr(FittedModel, self.attribute) else value


def _level(model: FittedModel) -> float | None:
    return None if model.significant is None else model.significant.level


def _zero_table(model: FittedModel) -> tuple[Words, Sequence[Weights]] | None:
    zeros = model.significant
    return None if zeros is None else (zeros.words, [zeros.seen, zeros.expected, zeros.p_value])


def _joint_p_values(model: FittedModel) -> Weights | None:
    zeros = model.significant
    return zeros.joint_p_value if zeros is not None and (zeros.joint_p_value < 1).any() else None


_ENDS = _field("ends", Plain(_checked_ends), lambda model: model.ends)
_FIXED = _field("fixed", SYMBOLS, lambda model: model.alphabet.decode(model.fixed))
_PROPER = _field("proper", FLAG, lambda model: model.is_proper)
_COUNTS = _field("contexts", Tree(has_counts=True), lambda model: model.counts)
_DEAD_ENDS = _field("dead_ends", WordList(), lambda model: model.dead_ends)
_ALPHA = _field("alpha", NUMBER, _level, since=2)
_ZEROS = _field("zeros", _ZERO_TABLE, _zero_table, since=2)
_JOINT = _field(
    "joint_p_values", Plain(_checked_shares, np.ndarray.tolist), _joint_p_values, since=3
)
_OPTIONAL = [
    _Optional("uses_remainders", "remainders", FLAG, since=2),
    _Optional("may_be_unfinished", "unfinished", FLAG, since=2),
    _Optional("smoothing", "smoothing", _SMOOTHING, since=2),
    _Optional("searched_order", "searched_order", Plain(_checked_depth), since=2),
    _Optional("posterior", "log_evidence", _POSTERIOR, since=2),
    _Optional("patterns", "findings", RecordList(_PATTERN), since=3),
    _Optional("times_counted", "times_counted", Plain(_checked_times), since=3),
]


def _fields() -> list[Field[FittedTree, Any]]:
    """In the order of the file, where the level of the zeros follows the smoothing."""
    short: list[Field[FittedTree, Any]] = [_ENDS, _FIXED, _PROPER]
    short += [optional.field for optional in _OPTIONAL]
    short.insert([part.key for part in short].index("smoothing") + 1, _ALPHA)
    return [*short, _COUNTS, STARTS, _DEAD_ENDS, _ZEROS, _JOINT]


def _fitted_tree(saved: Saved) -> Kernel:
    kernel = _with_frequencies(saved)
    zeros = _significant_zeros(saved)
    given = {part.attribute: saved[part.field] for part in _OPTIONAL if part.field in saved}
    if zeros is None and not given:
        return kernel
    model = replace(_model(kernel), significant=zeros, **given)
    _check_counts(model)
    if any(
        (len(p.groups) > 1) != (p.kind == "rhythm") or not len(p.groups) for p in model.patterns
    ):
        raise SkelchainError("a closed set has one group, and a rhythm has several")
    if zeros is not None:
        _check_zeros(model, zeros)
    return face_over(FittedTree, with_estimated_laws(model))


FITTED_TREE = Kind("a fitted context tree with its counts", _fields(), _fitted_tree)


def _with_frequencies(saved: Saved) -> FittedTree:
    """The kernel that the fields of version 1 describe."""
    alphabet = saved.header.alphabet
    counts = saved[_COUNTS]
    dead_ends = saved.get(_DEAD_ENDS)
    starts = saved_starts(saved)
    ends = saved.get(_ENDS) or "open"
    for marker in _MARKERS[ends]:
        alphabet.code(marker)  # refuses an alphabet without it
    if not counts.is_plain:
        raise SkelchainError("counts cannot have a back-off weight")
    fixed = alphabet.codes(saved.get(_FIXED) or range(0))
    is_proper = saved.get(_PROPER) or False
    kernel = frequency_kernel(
        alphabet, counts, saved.header.order, ends, fixed, starts, dead_ends, is_proper
    )
    check_starts(starts, kernel.order)
    if dead_ends is not None and dead_ends.longest > kernel.order:
        raise SkelchainError("a dead end is longer than the order")
    return kernel


def _significant_zeros(saved: Saved) -> SignificantZeros | None:
    if _ALPHA not in saved and _ZEROS not in saved:
        return None
    words, numbers = saved[_ZEROS]
    seen, expected, p_value = numbers
    joint = saved[_JOINT] if _JOINT in saved else np.ones(len(words))
    if len(joint) != len(words):
        raise SkelchainError('"joint_p_values" needs one number for each of "zeros"')
    return SignificantZeros(checked_level(saved[_ALPHA]), words, seen, expected, p_value, joint)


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
    is_sound = (zeros.seen >= 0) & (zeros.expected >= 0) & np.isfinite(zeros.seen + zeros.expected)
    is_sound &= (zeros.p_value >= 0) & (zeros.p_value <= 1)
    is_significant = (zeros.seen > 0) & (zeros.p_value <= zeros.level)
    if not (is_sound & (is_significant | (zeros.joint_p_value <= zeros.level))).all():
        raise SkelchainError('each of "zeros" needs positive counts and a p-value within "alpha"')

    n = len(model.alphabet)
    contexts, last = words.split_last()
    counts = model.counts
    nodes = counts.trie.nodes_of(contexts)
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
