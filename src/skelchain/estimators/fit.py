"""Estimating a context tree from sequences.

Every fit takes the same steps, which are those of `_estimated`:

- Count the windows of the data, in one pass.
- Grow as much of the tree of counts as the estimator needs.
- With `alpha`, test the zeros, one by one and as patterns. That is done to the full depth, since a
  forbidden word may be longer than any context that is selected.
- Let the estimator choose the contexts.
- Smooth the laws, so that only the significant zeros stay.
- Make the absorbing symbols repeat.
"""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from skelchain.counting.corpus import Corpus
from skelchain.counting.count_tree import CountTree, Unfollowed, count_tree
from skelchain.counting.deepening import deepened, shallow_depth
from skelchain.counting.extent import TreeExtent
from skelchain.counting.sample import CountOptions, Sample, count_windows
from skelchain.counting.units import Units
from skelchain.estimators.estimator import Estimator, Settings
from skelchain.estimators.frequencies import FREQUENCIES, dead_ends_of, of_order
from skelchain.estimators.model import EstimatedModel, Recipe
from skelchain.estimators.patterns import most_words
from skelchain.estimators.refit import Tested, forbidding, tested_zeros
from skelchain.estimators.significance import USUAL_LEVEL, checked_level, too_rare_to_test
from skelchain.estimators.smoothing import KNESER_NEY, checked_smoothing, with_estimated_laws
from skelchain.kernels.absorbing import absorbing_codes
from skelchain.kernels.fitted import FittedModel, FittedTree
from skelchain.kernels.model import Ends
from skelchain.runtime import progress
from skelchain.runtime.errors import SkelchainError, SkelchainWarning
from skelchain.runtime.numbers import checked_float, checked_integer
from skelchain.runtime.objects import face_over
from skelchain.trees.alphabet import END, START, Alphabet, Symbol
from skelchain.trees.arrays import Words
from skelchain.trees.trie import Trie

# The values of `select`, each with the fields of `Settings` that no other reads.
_SELECTORS = {"bic": ("penalty",), "context": ("cutoff",), "bayes": ("beta", "num_trees")}
# The depths that `order="auto"` counts in turn. A window of DNA fits one key up to the first.
_AUTO_DEPTHS = 20, 80, 320


def fit(
    sequences: Any,
    order: int | Literal["auto"] | None = None,
    *,
    max_order: int | None = None,
    select: Literal["bic", "context", "bayes"] | None = None,
    penalty: float | None = None,
    cutoff: float | None = None,
    beta: float | None = None,
    num_trees: int | None = None,
    min_count: float | None = None,
    alpha: float | None = None,
    smoothing: str | float | None = None,
    ends: Ends | None = None,
    absorbing: Symbol | Iterable[Symbol] = (),
    alphabet: Iterable[Symbol] | None = None,
    weights: Iterable[float] | None = None,
    step: int = 1,
    both_strands: bool = False,
    distinct: bool = False,
    scheduler: Any = None,
) -> FittedTree:
    """Estimate a kernel from sequences.

    A history takes the observed frequencies of its longest suffix that is a context of the tree.
    With `alpha` or `smoothing`, what was never seen there gets a little probability too. Data is
    streamed, and the cost is about its length times the depth of the tree.

    Parameters
    ----------
    sequences : str, array, Series, iterable, frame or Corpus
        One string, 1-d array or Series; a list or generator of sequences; a frame with one in each
        row; or what `read_sequences` returns. None, NaN and NA break a sequence.
    order : int or "auto", optional
        Use all the contexts up to this length. Order 0 gives independent symbols, as a kernel of
        order 1. "auto" takes the depth, the tree and the zeros from the data, which it holds in
        memory. Unless `smoothing` is given, its `alpha` is 0.05 and its laws are the data's own
        rates, with a trace of probability for what is allowed and unseen. Give either this or
        `max_order`.
    max_order : int, optional
        Let `select` choose a tree of at most this depth. It can also bound "auto".
    select : {"bic", "context", "bayes"}, optional
        "bic" (the default) is the exact optimum of BIC. "context" prunes by likelihood ratio, as
        R's VLMC does. "bayes" is the most probable tree, with posterior means for its laws.
    penalty : float, default 1
        Multiplies the usual cost of a leaf in BIC.
    cutoff : float, optional
        The log-likelihood that a leaf must gain in the context algorithm. The default is half the
        95% point of chi-squared.
    beta : float, optional
        For "bayes", the prior chance that a context is a leaf: from 1/2 up to 1, and by default
        1 - 2^(1 - |A|).
    num_trees : int, optional
        For "bayes", list so many of the most probable trees in `likeliest_trees`.
    min_count : float, optional
        A context must have been followed this often. By default once will do, and the context
        algorithm asks for twice.
    alpha : float, optional
        Forbid only the words whose absence is significant at this level, which bounds the chance
        of any false one, and those that a significant period or closed set needs. They are tested
        to the full depth, whichever tree is selected.
    smoothing : {"kneser-ney", "back-off"} or float, optional
        Leave no zeros, but for those of `alpha`. "kneser-ney", or True, is for prediction.
        "back-off" keeps the observed frequencies in proportion. A number adds the law of the next
        shorter context with the weight of so many observations.
    ends : {"open", "absorb", "restart"}, optional
        What the end of a sequence means: observation stopped, the chain stopped, or it begins
        afresh. The default is "open", unless the format of a file implies another.
    absorbing : symbol or iterable of symbols, optional
        These repeat for ever once reached. A sequence that ends elsewhere is unfinished: nothing is
        counted after its last symbol, whatever `ends` is.
    alphabet : iterable of symbols, optional
        The symbols in their order, including any that the data lacks.
    weights : iterable of float, optional
        How often each sequence occurred.
    step : int, default 1
        Count transitions between observations that lie this far apart. Every offset is used.
    both_strands : bool, default False
        Also count the reverse complement of each sequence, which must be DNA.
    distinct : bool, default False
        Count each different sequence once, whatever its weight. A fit that selects or tests warns
        if long sequences repeat far more often than a chain explains.
    scheduler : optional
        A Dask scheduler, such as a `distributed.Client`, on which to count.

    Returns
    -------
    FittedTree
        The kernel, which keeps its counts.

    Examples
    --------
    >>> import skelchain as sc
    >>> sc.fit("abbabac", order=2).law("ab")
    {'a': 0.5, 'b': 0.5}
    >>> sorted(sc.fit("aab" * 50, max_order=6).contexts)
    [('a', 'a'), ('b',), ('b', 'a')]
    >>> sc.skeleton(sc.fit("aab" * 40 + "c", order=2, alpha=0.05)).forbidden_words()
    [('b', 'b'), ('a', 'a', 'a'), ('b', 'a', 'b')]
    """
    method = _chosen_method(order, max_order, select)
    settings = Settings(
        depth=_checked_depth(order, max_order),
        min_count=_optional_float("min_count", min_count),
        penalty=_optional_float("penalty", penalty),
        cutoff=_optional_float("cutoff", cutoff),
        beta=_optional_float("beta", beta),
        num_trees=None if num_trees is None else checked_integer("num_trees", num_trees, 1),
        alpha=None if alpha is None else checked_level(alpha),
        smoothing=checked_smoothing(smoothing),
    )
    settings = replace(settings, widens=settings.smoothing == KNESER_NEY and alpha is None)
    _refuse_foreign_options(method, settings)
    counting = CountOptions.among(locals())
    if method == "auto":
        sequences, counting = counting.for_recounting(sequences)
    may_deepen = max_order is None
    model = _fitted(method, settings, may_deepen, counting, sequences)
    if not distinct and (method != "fixed" or alpha is not None):
        look_for_copies(model.symbol_counts.weights.sum(), sequences, counting)
    symbols = [s for s in model.alphabet.symbols if model.ends == "open" or s not in (START, END)]
    again = replace(counting, alphabet=symbols, weights=None, scheduler=None, distinct=False)
    recipe = Recipe(
        replace(again, distinct=distinct), partial(_fitted, method, settings, may_deepen, again)
    )
    assert isinstance(model, EstimatedModel)
    return face_over(FittedTree, replace(model, recipe=recipe))


def _fitted(
    method: str, settings: Settings, may_deepen: bool, counting: CountOptions, sequences: Any
) -> FittedModel:
    if method == "auto":
        return _automatic(sequences, settings, counting, may_deepen)
    return _estimated(sequences, _estimator(method), settings, counting)


def look_for_copies(num_symbols: float, sequences: Any, counting: CountOptions) -> None:
    """Warn of unexplained copies, if the data is several sequences that can be read again soon."""
    from skelchain.estimators import copies

    is_spent = any(isinstance(given, Iterator) for given in (sequences, counting.weights))
    is_one = isinstance(sequences, str) or getattr(sequences, "ndim", 2) == 1
    size = getattr(sequences, "size", None) if isinstance(sequences, Corpus) else None
    if is_spent or is_one or min(size or np.inf, num_symbols) > copies.MOST_SYMBOLS:
        return
    with warnings.catch_warnings(action="ignore", category=SkelchainWarning):  # the fit has warned
        units = Units.of(counting.corpus_of(sequences))
    plain = CountOptions(ends="open", alphabet=units.alphabet.symbols)
    automatic = Settings(_AUTO_DEPTHS[0], smoothing=KNESER_NEY)
    copies.warn_of_copies(
        units,
        partial(_fitted, "auto", automatic, False, plain),
        partial(_fitted, "fixed", Settings(2), False, plain),
    )


def _chosen_method(order: object, max_order: int | None, select: str | None) -> str:
    """One of `_SELECTORS`, or "auto", or "fixed" for a fixed order."""
    if isinstance(order, str):
        if order != "auto":
            raise SkelchainError(f"order must be an integer or 'auto', not {order!r}")
        if select is not None:
            raise SkelchainError("order='auto' selects its own tree; give select with max_order")
        return "auto"
    if (order is None) == (max_order is None):
        raise SkelchainError(
            "give either order, which may be 'auto', or max_order to select a tree up to that depth"
        )
    if order is not None:
        if select is not None:
            raise SkelchainError("select chooses the order, so it goes with max_order, not order")
        return "fixed"
    names = list(_SELECTORS)
    if select and select not in names:
        raise SkelchainError(f"select must be {' or '.join(map(repr, names))}, not {select!r}")
    return select or "bic"


def _checked_depth(order: object, max_order: int | None) -> int:
    if max_order is not None:
        return checked_integer("max_order", max_order)
    return _AUTO_DEPTHS[0] if isinstance(order, str) else checked_integer("order", order)


def _optional_float(name: str, value: float | None) -> float | None:
    return None if value is None else checked_float(name, value)


def _refuse_foreign_options(method: str, settings: Settings) -> None:
    for select, options in _SELECTORS.items():
        for name in options:
            if select != method and getattr(settings, name) is not None:
                raise SkelchainError(f"{name} goes with max_order and select={select!r}")


def _estimator(method: str) -> Estimator:
    """Each is imported when it is chosen, so that a fixed order does not wait for the others."""
    if method == "fixed":
        return FREQUENCIES
    if method == "bayes":
        from skelchain.estimators.bayes import BAYES

        return BAYES
    from skelchain.estimators.selection import BIC, CONTEXT

    return {"bic": BIC, "context": CONTEXT}[method]


def _automatic(
    corpus: Corpus, settings: Settings, counting: CountOptions, may_deepen: bool
) -> FittedModel:
    """Count again, to a greater depth, while the model comes near the depth that was counted."""
    from skelchain.estimators.auto import AUTO, should_look_at

    if settings.alpha is None and settings.smoothing is None:
        settings = replace(settings, alpha=USUAL_LEVEL)
    model = _estimated(corpus, AUTO, settings, counting)
    for depth in _AUTO_DEPTHS[1:] if may_deepen else ():
        if should_look_at(depth, model):
            model = _estimated(corpus, AUTO, replace(settings, depth=depth), counting)
    return model


def _estimated(
    sequences: Any, estimator: Estimator, settings: Settings, counting: CountOptions
) -> FittedModel:
    shallow = shallow_depth(sequences, settings.depth, counting) if estimator.skips_rare else None
    sample = count_windows(sequences, shallow or settings.depth, counting)
    tests_own_tree = settings.alpha is not None and estimator.grows_every_zero
    zeros = None
    if settings.alpha is not None and not tests_own_tree:
        zeros = _significant_zeros(
            count_tree(sample, _extent_for_zeros(sample, settings)), settings, counting
        )
    extent = estimator.extent(sample, settings)
    if tests_own_tree:
        extent = extent._replace(splits_all_of=most_words(sample.size))
    if shallow:
        counts = deepened(sample, sequences, settings.depth, counting, extent)
    else:
        counts = count_tree(sample, extent)
    del sample  # the estimator may need the room
    if tests_own_tree:
        zeros = _significant_zeros(counts, settings, counting)

    with progress.task("Estimating the laws"):
        model = estimator.estimate(counts, settings)
        model = replace(
            model,
            smoothing=settings.smoothing or model.smoothing,
            times_counted=int(counting.step) * counting.copies,
        )
        if zeros is not None:
            model = forbidding(_ready_for_zeros(model, counts, zeros.zeros.words), zeros)
        elif model.smoothing is not None:
            model = with_estimated_laws(_ready_for_zeros(model, counts, Words.of([])))
    if model.ends == "open" and not counting.absorbing:
        closing = counts.alphabet.decode(counts.boundaries.closing_symbols())
        model = replace(model, closing_symbols=closing)
    return with_absorbing_ends(model, counting.absorbing)


def with_absorbing_ends(model: FittedModel, absorbing: Sequence[Symbol]) -> FittedModel:
    """The model of counts that were taken with `CountOptions.absorbing`."""
    if not absorbing:
        return model
    model = replace(model, may_be_unfinished=model.ends != "open")
    return model.with_absorbing(absorbing_codes(model.alphabet, absorbing))


def _extent_for_zeros(sample: Sample, settings: Settings) -> TreeExtent:
    """A flat table is tested as it stands, and a tree is grown only where a test can succeed.
    Patterns need the short words however rare they are."""
    assert settings.alpha is not None
    split_above = too_rare_to_test(settings.alpha) if sample.table is None else None
    return TreeExtent(settings.min_count or 0.0, split_above, splits_all_of=most_words(sample.size))


def _significant_zeros(counts: CountTree, settings: Settings, counting: CountOptions) -> Tested:
    assert settings.alpha is not None
    return tested_zeros(of_order(counts, settings.depth), settings.alpha, counting.copies)


def _ready_for_zeros(model: FittedModel, counts: CountTree, forbidden: Words) -> FittedModel:
    """`model`, ready to have no zeros but `forbidden`, which its order must reach."""
    order = max(model.order, forbidden.longest - 1)
    return replace(
        model,
        order=order,
        starts=counts.boundaries.starts(order) if model.ends == "open" else None,
        dead_ends=_deciding_dead_ends(counts, model.alphabet, forbidden),
    )


def _deciding_dead_ends(counts: CountTree, alphabet: Alphabet, forbidden: Words) -> Words:
    """The dead ends that bear on the verdict: those whose context in the skeleton of `forbidden`
    was never followed. What the others allow is known from the data, at a shorter context."""
    trie = Trie.build(forbidden.split_last()[0].reversed(), len(alphabet))[0]
    depth = max(trie.height, 1)
    windows, shortest = counts.boundaries.unfollowed
    words = windows.contexts(depth, with_stop=False)
    nodes = trie.nodes_of(words)
    is_deciding = shortest <= np.maximum(trie.depth[nodes] + (trie.num_children[nodes] > 0), 1)
    deciding = Unfollowed(windows.take(is_deciding), shortest[is_deciding])
    return dead_ends_of(
        replace(counts.boundaries, unfollowed=deciding), counts.ends, alphabet, depth
    )
