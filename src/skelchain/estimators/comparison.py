"""Whether groups of sequences follow one law, and where they do not.

All the groups are fitted together, which chooses the contexts without a look at who is in which.
The ledger of that fit says what each sequence did at each context. `comparison_deals` deals the
sequences out again, and `comparison_scores` says how far apart each deal puts the groups. The two
halves of the sequences are compared in the same way. Data that is tested against a model takes the
model's own contexts, and the model's law in place of the pooled one.
"""

import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, Literal

import numpy as np

from skelchain.counting.corpus import ONE_SEQUENCE, Corpus, as_corpus, recoded
from skelchain.counting.rewriting import without_copies
from skelchain.counting.units import Units
from skelchain.estimators.comparison_deals import Deal, in_groups, in_halves, pooled
from skelchain.estimators.comparison_result import (
    LEVEL,
    Compared,
    Comparison,
    GroupSize,
    Kind,
    MissingWord,
    StepTable,
)
from skelchain.estimators.comparison_scores import (
    GREATEST,
    LACK,
    SUM,
    Cells,
    Draws,
    StepScores,
    WordScores,
    against_a_law,
    between_groups,
    steps_of,
    whole_steps,
    within_groups,
)
from skelchain.estimators.fit import fit
from skelchain.estimators.ledger import Ledger
from skelchain.estimators.likelihood import steps_in
from skelchain.estimators.model import recipe_of
from skelchain.kernels.absorbing import absorbing_symbols
from skelchain.kernels.context_tree import as_tree_laws
from skelchain.kernels.fitted import fitted_model_of
from skelchain.kernels.model import Ends, Kernel, Laws, Model, model_of
from skelchain.long_run.chain import Seed, generator
from skelchain.runtime.errors import SkelchainError, SkelchainWarning, warn
from skelchain.runtime.limits import limit, limits, require
from skelchain.runtime.numbers import checked_integer
from skelchain.trees.alphabet import START, Alphabet, Symbol
from skelchain.trees.arrays import (
    Codes,
    Indices,
    Integers,
    Mask,
    Weights,
    group_sums,
    owners,
    pointers,
)
from skelchain.trees.trie import Trie

DRAWS = 999
HALVES = "early", "late"

# A look that nobody asked for takes data of at most so many symbols, and so many draws and steps.
_QUICK_SYMBOLS = 10**5
_QUICK_DRAWS = 99
_QUICK_WORK = 3 * 10**7
_COST_OF_AN_ENTRY = 40
# The halves differ clearly if they are so many standard deviations beyond the draws.
_CLEARLY = 6

Estimate = Callable[[Corpus], Kernel]


def compare(
    data: Any,
    order: int | Literal["auto"] | None = None,
    *,
    halves: bool = False,
    model: Kernel | None = None,
    max_order: int | None = None,
    alpha: float | None = None,
    ends: Ends | None = None,
    absorbing: Symbol | Iterable[Symbol] = (),
    alphabet: Iterable[Symbol] | None = None,
    weights: Any = None,
    step: int = 1,
    both_strands: bool = False,
    distinct: bool = False,
    stretches: bool | None = None,
    draws: int = DRAWS,
    seed: Seed = 0,
    scheduler: Any = None,
) -> Comparison:
    """Test whether groups of sequences follow one law, and find the steps at which they differ.

    Whole sequences are dealt out to the groups again, so individuals may each have their own law.
    The data is held in memory. A draw costs about the number of distinct steps in each sequence,
    summed over the sequences.

    Parameters
    ----------
    data : mapping, or sequences
        From the name of each group to its sequences, as `read_groups` returns. With `halves` or
        `model`, just the sequences. They are as for `fit`.
    order : int or "auto", optional
        As for `fit`, which chooses the contexts from all the groups together.
    halves : bool, default False
        Compare the first half of each sequence with its second: does the law change with time?
        Sequences that end of their own accord are all cut after the same number of symbols.
    model : Kernel, optional
        Test the sequences against this, at its own contexts. It must not have been fitted to them.
    max_order, alpha, ends, absorbing, alphabet, step, both_strands, distinct : optional
        As for `fit`.
    weights : mapping or iterable of float, optional
        How often each sequence occurred; for groups, a mapping from their names to such lists.
        Whole numbers are copies, each of which is dealt out by itself.
    stretches : bool, optional
        Deal out stretches of the sequences. That tells whether these very sequences differ, and
        nothing of others like them. By default it is done if each group is one sequence, and for
        the halves of fewer than 8.
    draws : int, default 999
        How many deals. No p-value is below 1 / (draws + 1).
    seed : int or numpy.random.Generator, default 0
        Decides the deals.
    scheduler : optional
        A Dask scheduler on which to count. It changes no answer.

    Returns
    -------
    Comparison
        The p-value, the steps that differ, the words that a group lacks, and each group's kernel.

    Examples
    --------
    >>> import skelchain as sc
    >>> calm, wild = sc.Table([[0.9, 0.1], [0.5, 0.5]], "ab"), sc.Table([[0.5] * 2] * 2, "ab")
    >>> x, y = (sc.simulate(kernel, 50, paths=20, seed=1) for kernel in (calm, wild))
    >>> found = sc.compare({"calm": x, "wild": y}, order=1)
    >>> found.p_value, found.differences[0].context
    (0.001, ('a',))
    >>> sc.compare(x, order=1, halves=True).p_value > 0.05, sc.compare(x, model=wild).p_value
    (True, 0.001)
    """
    fitting: dict[str, Any] = {
        "order": order,
        "max_order": max_order,
        "alpha": alpha,
        "ends": ends,
        "absorbing": absorbing_symbols(absorbing),
        "alphabet": None if alphabet is None else Alphabet(alphabet).symbols,
        "step": step,
        "both_strands": both_strands,
    }
    plan = Plan(stretches, draws, seed)
    has_ends = START in model_of(model).alphabet if model else ends not in (None, "open")

    def corpus_of(sequences: Any, weights: Any) -> Corpus:
        corpus = as_corpus(sequences, weights, has_ends=has_ends)
        return without_copies(corpus) if distinct else corpus

    if isinstance(data, Mapping) == (halves or model is not None):
        raise SkelchainError(
            "give either a mapping from names to groups of sequences, or sequences with "
            "halves=True or with model=kernel"
        )
    if model is not None:
        defaults = {"absorbing": (), "step": 1, "both_strands": False, "halves": False}
        for name, value in (fitting | {"halves": halves, "scheduler": scheduler}).items():
            if value != defaults.get(name):
                raise SkelchainError(f"{name} does not apply to a test of a given model")
        return with_model(corpus_of(data, weights), model, plan)
    alone = partial(fit, **fitting)
    together = partial(alone, scheduler=scheduler)
    if halves:
        return of_halves(corpus_of(data, weights), together, alone, plan)
    weights = {} if weights is None else weights
    if not isinstance(weights, Mapping) or not weights.keys() <= data.keys():
        raise SkelchainError("weights must map the names of groups to a number for each sequence")
    groups = {name: corpus_of(sequences, weights.get(name)) for name, sequences in data.items()}
    return of_groups(groups, together, alone, plan, has_given_ends=ends is not None)


class Plan:
    """The arguments of `compare` that say how to deal, checked before any long fit."""

    def __init__(self, stretches: bool | None, draws: int, seed: Seed) -> None:
        self.stretches = stretches
        self.draws = Draws(checked_integer("draws", draws, 1), generator(seed))
        require("items", draws, "so many draws")


def of_groups(
    groups: Mapping[Any, Corpus],
    together: Estimate,
    alone: Estimate,
    plan: Plan,
    *,
    has_given_ends: bool,
) -> Comparison:
    """`together` fits all the groups, and `alone` is the same fit for one."""
    if len(groups) < 2:
        raise SkelchainError(f"a comparison needs at least two groups, not {len(groups)}")
    if len({corpus.ends for corpus in groups.values()}) > 1 and not has_given_ends:
        raise SkelchainError("only some groups have outcomes; say with ends what an end means")
    units, group = pooled(list(groups.values()))
    for name, size in zip(groups, group_sums(group, units.copies, len(groups)), strict=True):
        if not size:
            raise SkelchainError(f"the group {name!r:.60} holds no symbols")
    has_step = np.isin(np.arange(len(groups)), group[units.lengths > 1])
    if units.corpus.ends == "open" and not has_given_ends and 1 < has_step.sum() < len(groups):
        kept = {name: groups[name] for name in compress(groups, has_step)}
        left_out = ", ".join(f"{name!r:.60}" for name in groups if name not in kept)
        warn(f"left out for want of two symbols in a row: {left_out:.300}")
        return of_groups(kept, together, alone, plan, has_given_ends=False)
    deal = in_groups(units, group, len(groups), plan.stretches)
    kernel = together(units.weighted(units.weight))
    return Comparison(_compared("groups", tuple(groups), kernel, deal, alone, plan.draws))


def of_halves(corpus: Corpus, together: Estimate, alone: Estimate, plan: Plan) -> Comparison:
    units = Units.of(corpus)
    kernel = together(units.weighted(units.weight))
    model = fitted_model_of(kernel)
    assert model is not None
    deal = in_halves(units, model, plan.stretches)
    if not deal.units.lengths[deal.group == 1].any():
        raise SkelchainError("the sequences are too short to have a second half")
    found = _compared("halves", HALVES, kernel, deal, alone, plan.draws)
    return Comparison(replace(found, cut=deal.cut))


def _compared(
    kind: Kind,
    names: tuple[Hashable, ...],
    kernel: Kernel,
    deal: Deal,
    alone: Estimate,
    draws: Draws,
) -> Compared:
    model = fitted_model_of(kernel)
    recipe = None if model is None else recipe_of(model)
    assert model is not None and recipe is not None
    ledger = Ledger.of(model, deal.units, recipe.counting)
    steps, words = steps_of(ledger, deal), WordScores(ledger, deal)
    trials = [between_groups(steps, words, deal, draws)]
    scores = trials[0].scores
    if kind == "groups" and deal.needs_signs:
        trials.append(within_groups(steps, words, deal, draws, trials[0]))
    # A chain that leaves its first states behind lacks their words later, under the same law.
    columns = (SUM, GREATEST) if kind == "halves" else (SUM, GREATEST, LACK)
    least = max(deal.least_p_value, 1 / (draws.number + 1))
    p_value = max(least, *(trial.p_value(columns) for trial in trials))

    def adjusted(column: int, values: Weights) -> Weights:
        shares = [trial.share_reaching(column, values) for trial in trials]
        return np.asarray(np.max(shares, axis=0, initial=p_value))

    node = owners(model.counts.ptr)
    counts, visits = _by_group(whole_steps(ledger), node, deal)
    ranks = _ranked(scores)
    ranks = ranks[np.count_nonzero(visits[steps.entries[ranks]], axis=1) > 1]
    entries = steps.entries[ranks]
    table = StepTable(
        model.alphabet,
        names,
        model.counts.trie,
        node[entries],
        model.counts.symbol[entries],
        counts[entries],
        visits[entries],
        adjusted(GREATEST, scores[ranks]),
    )
    kernels = {
        name: _fit_of(name, deal.units, deal.weights_of(group), recipe.counting.step, alone)
        for group, name in enumerate(names)
    }
    missing = _missing_words(ledger, words, deal, names, partial(adjusted, LACK))
    order = model.order if model.counts.trie.height else 0
    return Compared(
        kind, order, p_value, least, deal.kind, draws.number, table, _sizes(deal), kernels, missing
    )


def _ranked(scores: Weights) -> Integers:
    """The greatest first. Rounding must not decide between a step and its only alternative."""
    return np.argsort(-scores.astype(np.float32), kind="stable")


def _by_group(cells: Cells, context: Indices, deal: Deal) -> tuple[Weights, Weights]:
    """For each entry and group, its count and the visits to its context."""
    counts = [cells.totals(deal.weights_of(g), len(context)) for g in range(deal.num_groups)]
    visits = [group_sums(context, column)[context] for column in counts]
    return np.column_stack(counts), np.column_stack(visits)


def _sizes(deal: Deal) -> tuple[GroupSize, ...]:
    lengths = deal.units.lengths
    return tuple(
        GroupSize(size, float(lengths @ deal.weights_of(group)))
        for group, size in enumerate(deal.sizes.tolist())
    )


def _fit_of(name: Hashable, units: Units, weight: Weights, step: int, alone: Estimate) -> Kernel:
    """The fit to one group, over the symbols that it has."""
    corpus = units.weighted(weight, step)
    (block,) = corpus.blocks()
    is_used = np.bincount(block.codes[block.codes >= 0], minlength=len(block.symbols)) > 0
    block = replace(
        block,
        symbols=units.alphabet.decode(np.flatnonzero(is_used)),
        codes=recoded(block.codes, np.cumsum(is_used, dtype=np.int32) - 1),
    )
    try:
        with warnings.catch_warnings(action="ignore", category=SkelchainWarning):  # said of all
            return alone(replace(corpus, parts=[partial(list, [block])]))
    except SkelchainError as error:
        cause = str(error).removesuffix(f"; {ONE_SEQUENCE}")  # the whole was read as it should be
        raise type(error)(f"in the group {name!r:.60}, {cause}") from None


def _missing_words(
    ledger: Ledger,
    words: WordScores,
    deal: Deal,
    names: tuple[Hashable, ...],
    p_values_of: Callable[[Weights], Weights],
) -> tuple[MissingWord, ...]:
    model = ledger.own.model
    tree = model.counts
    counts, visits = _by_group(words.counts, words.node, deal)
    found: list[tuple[float, MissingWord]] = []
    for group, copies in enumerate(deal.observed()):
        surprise = words.surprise(copies)[:, 0]
        p_values = p_values_of(surprise)
        is_missing = p_values <= LEVEL
        is_missing &= ~_ends_in_one_of(words.entries[is_missing], words.above)[words.entries]
        require("items", len(found) + int(is_missing.sum()), "listing the words that groups lack")
        for index in np.flatnonzero(is_missing).tolist():
            entry = words.entries[index]
            word = np.append(tree.trie.word(words.node[entry]), tree.symbol[entry])
            own = visits[entry, group]
            missing = MissingWord(
                model.alphabet.decode(word),
                dict(zip(names, counts[entry].tolist(), strict=True)),
                names[group],
                float(counts[entry].sum() * own / (visits[entry].sum() - own)),
                float(p_values[index]),
            )
            found.append((float(np.float32(surprise[index])), missing))
    return tuple(missing for _, missing in sorted(found, key=lambda pair: -pair[0]))


def _ends_in_one_of(entries: Integers, above: Integers) -> Mask:
    """For each entry, whether a shorter word among `entries` ends its word."""
    is_given = np.zeros(len(above) + 1, bool)
    is_given[entries] = True
    found = np.zeros(len(above), bool)
    shorter, onward = above, np.append(above, len(above))
    while (shorter < len(above)).any():
        found |= is_given[shorter]
        shorter = onward[shorter]
    return found


def with_model(corpus: Corpus, kernel: Kernel, plan: Plan) -> Comparison:
    model = model_of(kernel)
    units = Units.of(corpus)
    deal = in_groups(units, np.zeros(len(units), np.int64), 1, plan.stretches)
    trie, node, symbol, law, cells = _under(model, deal.units)
    counts, visits = _by_group(cells, node, deal)
    is_forbidden = law == 0
    allowed = cells.where(~is_forbidden[cells.row])
    is_visited = group_sums(node, allowed.totals(deal.copies, len(node)))[node] > 0
    steps = StepScores(allowed, node, deal, law * is_visited)
    trials = against_a_law(steps, deal, plan.draws)

    least = max(0.5 ** (int(deal.sizes[0]) - 1), 1 / (plan.draws.number + 1))
    p_value = max(least, *(trial.p_value((SUM, GREATEST)) for trial in trials))
    p_value = 0.0 if is_forbidden.any() else p_value
    own = np.max([trial.share_reaching(GREATEST, trial.scores) for trial in trials], axis=0)
    ranks = _ranked(trials[0].scores)
    ranks = ranks[np.argsort(own[ranks], kind="stable")]
    forbidden = np.flatnonzero(is_forbidden)[_ranked(counts[is_forbidden, 0])]
    entries = np.append(forbidden, steps.entries[ranks])
    table = StepTable(
        model.alphabet,
        ("data",),
        trie,
        node[entries],
        symbol[entries],
        counts[entries],
        visits[entries],
        np.append(np.zeros(len(forbidden)), np.maximum(own[ranks], max(p_value, least))),
        law[entries],
    )
    found = Compared(
        "model",
        model.order,
        p_value,
        least,
        deal.kind,
        plan.draws.number,
        table,
        _sizes(deal),
        {"model": kernel},
        num_forbidden=float(counts[is_forbidden].sum()),
    )
    return Comparison(found)


def _under(model: Model[Laws], units: Units) -> tuple[Trie, Integers, Integers, Weights, Cells]:
    """The model's contexts; the node, the symbol and the chance of each step that it allows at
    those that the data visits, or that the data takes; and how often each unit takes each."""
    alphabet, n = model.alphabet, len(model.alphabet)
    text: Codes = recoded(units.text, alphabet.codes(units.alphabet.symbols))
    has_markers = START in alphabet and START not in units.alphabet
    steps = steps_in(model, text, 0 if has_markers else model.order)
    if not len(steps.positions):
        raise SkelchainError(
            f"no sequence is longer than the model's order, {model.order:,}, so there is no step "
            "to test"
        )
    tree = as_tree_laws(model.laws).tree
    node = tree.owner[tree.trie.longest_suffix(steps.text, steps.starts, steps.positions)]
    visited, example = np.unique(node, return_index=True)
    require("items", len(visited), "looking up the model's laws")
    rows = []
    size = 0
    for position in steps.positions[example].tolist():
        rows.append(model.row(steps.text[position - model.order : position]))
        size += len(rows[-1].symbols)
        require("cells", size, "the model's laws at the contexts of the data", at_least=True)
    context = visited[owners(pointers([len(row.symbols) for row in rows]))].astype(np.int64)
    allowed = context * n + np.concatenate([row.symbols for row in rows])
    taken = node.astype(np.int64) * n + steps.text[steps.positions]
    keys = np.union1d(allowed, taken)
    law = np.zeros(len(keys))
    law[np.searchsorted(keys, allowed)] = np.concatenate([row.weights for row in rows])
    cells = Cells(np.searchsorted(keys, taken), owners(units.ptr)[steps.places], np.ones(len(node)))
    return tree.trie, keys // n, keys % n, law, cells.merged(len(units))[0]


def halves_clearly_differ(kernel: Kernel) -> bool:
    """Whether the kernel has its data at hand, and a quick look finds that the law changes."""
    model = fitted_model_of(kernel)
    recipe = None if model is None else recipe_of(model)
    if model is None or recipe is None or recipe.data is None:
        return False
    data = recipe.data
    if (data.size or model.symbol_counts.weights.sum()) > _QUICK_SYMBOLS:
        return False
    with (
        warnings.catch_warnings(action="ignore", category=SkelchainWarning),  # the fit has warned
        limits(work=min(limit("work"), _QUICK_WORK)),
        suppress(SkelchainError),
    ):
        require("work", _QUICK_DRAWS * _COST_OF_AN_ENTRY * len(model.counts.symbol), "a quick look")
        units = Units.of(recipe.counting.corpus_of(data))
        deal = in_halves(units, model, None)
        steps = steps_of(Ledger.of(model, deal.units, recipe.counting), deal)
        trial = between_groups(steps, None, deal, Draws(_QUICK_DRAWS, generator(0)))
        return trial.deviations > _CLEARLY
    return False
