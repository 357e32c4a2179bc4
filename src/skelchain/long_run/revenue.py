"""What conversions were worth, and which channels that passed through.

A conversion is taken to be worth the mean of those in the data that came after the same m symbols,
for a kernel of order m. A channel's removal effect on value is then the share of the expected value
that is lost if every journey through it fails, and the total is divided in proportion to those
effects. This is the model that the package ChannelAttribution simulates.

Each such *ending* is a word, so the effects come from the wait for those words, with each weighted
by its worth. An ending that the data lacks, which a smoothed fit allows, is worth as much as its
longest suffix that the data has.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skelchain.counting.corpus import GAP, STOP, Block, Corpus, every_weight
from skelchain.long_run.waiting import Wait, removal_by_worth
from skelchain.runtime import progress
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.trees.alphabet import START, Symbol, Word
from skelchain.trees.arrays import Weights

# Two values that differ by less than this share differ by rounding.
_ROUNDING = 1e-12


class Revenue(NamedTuple):
    """The `total` value in some data, and the mean `worth` of a conversion with each ending, the
    longest first. An ending is left out if it is worth the same as its suffix."""

    total: float
    worth: dict[Word, float]


@progress.task("Valuing the endings")
def revenue_of(corpus: Corpus, outcome: Symbol, order: int) -> Revenue:
    """That of the journeys that end in `outcome`, told apart by the `order` symbols before it."""
    if corpus.outcome_value is None or not corpus.value_parts:
        raise SkelchainError(
            "these sequences have no values; name the column that holds them, as in "
            "sc.read_sequences(path, value='revenue')"
        )
    counts = _endings(corpus.blocks(), outcome, order)
    values = _endings(replace(corpus, parts=corpus.value_parts).blocks(), outcome, order)
    unearned = corpus.outcome_value - values[outcome,]
    if unearned > 1e3 * _ROUNDING * corpus.outcome_value:
        warn(
            f"a value of {unearned:,.6g} is on paths that never ended in {outcome!r}; "
            "it is shared out like the rest"
        )
    if not values[outcome,]:
        return Revenue(corpus.outcome_value, {(outcome,): 1.0})
    mean = {ending: values[ending] / count for ending, count in counts.items()}
    worth = {
        ending: mean[ending]
        for ending in sorted(mean, key=len, reverse=True)
        if len(ending) == 1 or abs(mean[ending] - mean[ending[1:]]) > _ROUNDING * mean[ending]
    }
    return Revenue(corpus.outcome_value, worth)


def _endings(blocks: Iterable[Block], outcome: Symbol, order: int) -> dict[Word, float]:
    """The weight of the sequences that first reach `outcome` by each word of up to `order` more
    symbols. A block of a table holds whole sequences."""
    totals: dict[Word, float] = defaultdict(float)
    for block in blocks:
        if outcome not in block.symbols:
            continue
        codes = np.append(STOP, block.codes)
        places = np.flatnonzero(codes == block.symbols.index(outcome))
        places = places[np.diff(np.cumsum(codes == STOP)[places], prepend=0) > 0]
        weights = every_weight(block)[places - 1]
        symbols = [*block.symbols, START]  # so that a stop reads as the start
        # The sequences are grouped by their last symbol, then by their last two, and so on.
        endings: list[Word] = [()]
        group = np.zeros(len(places), np.int64)
        for _ in range(order + 1):
            keys = group * len(symbols) + codes[places] % len(symbols)
            distinct, group = np.unique(keys, return_inverse=True)
            pairs = (divmod(key, len(symbols)) for key in distinct.tolist())
            endings = [(symbols[code], *endings[shorter]) for shorter, code in pairs]
            for ending, weight in zip(endings, np.bincount(group, weights).tolist(), strict=True):
                totals[ending] += weight
            goes_on = (codes[places] != STOP) & (codes[places - 1] != GAP)
            places, weights, group = places[goes_on] - 1, weights[goes_on], group[goes_on]
            if not len(places):
                break
    return totals


def removal_of_value(wait: Wait, revenue: Revenue) -> Weights:
    """For each symbol, the share of the expected value that is lost if it is avoided."""
    question = wait.solution.question
    model = question.model
    # What ends in a worthless ending is worthless, so to reach one is to fail.
    worth = {ending: value for ending, value in revenue.worth.items() if value}
    worthless = [ending for ending in revenue.worth if ending not in worth]
    by_ending = replace(
        question,
        wanted=model.alphabet.encode_all(worth),
        avoided=question.avoided + model.alphabet.encode_all(worthless),
        count_start=True,
    )
    return removal_by_worth(Wait.of(by_ending, wait.origin), np.array(list(worth.values())))
