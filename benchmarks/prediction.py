"""The held-out loss of the automatic fit, beside Kneser-Ney and a mixture of context trees.

    uv run python benchmarks/prediction.py [FILE[:FORMAT] ...]

Each method learns from the first four fifths of one sequence, or from four in five of many, and is
scored on the rest: every symbol but the first of a sequence, in nats. Kneser-Ney gets the order
that does best on that rest, which favours it. A simulated panel of ratings is always included.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln
from sources import Data, ratings, walk

import skelchain as sc

DEPTH = 12


class Level(NamedTuple):
    """The contexts of one length. For each symbol of the data, the number of its context and of
    its step (the context with the symbol). A history is padded with a mark of its start."""

    context: Any
    step: Any
    context_of_step: Any


class Split:
    """The sequences laid end to end, those to learn from first."""

    def __init__(self, train: Data, test: Data) -> None:
        self.symbols = np.concatenate(train + test)
        self.size = int(self.symbols.max()) + 1
        place = np.concatenate([np.arange(len(sequence)) for sequence in train + test])
        self.learnt = np.arange(len(place)) < sum(map(len, train))
        self.scored = ~self.learnt & (place > 0)
        self.levels = []
        context = np.zeros(len(place), np.int64)
        for depth in range(1, DEPTH + 2):
            steps, step = np.unique(context * self.size + self.symbols, return_inverse=True)
            self.levels.append(Level(context, step, steps // self.size))
            older = np.where(place >= depth, np.roll(self.symbols, depth), self.size)
            context = np.unique(context * (self.size + 1) + older, return_inverse=True)[1]
        self.place = place

    def counts(self, level: Level) -> Any:
        return np.bincount(level.step, self.learnt)


def discounts(counts: Any) -> Any:
    """What Chen and Goodman take from each count; half of it, up to 1.5, where that fails."""
    n = np.array([np.count_nonzero(counts == k) for k in (1, 2, 3, 4)])
    taken = np.array([0.5, 1, 1.5])
    if n.all():
        estimated = np.arange(1, 4) - np.arange(2, 5) * n[0] / (n[0] + 2 * n[1]) * n[1:] / n[:-1]
        taken = estimated if (estimated > 0).all() else taken
    return np.append(0, taken)[np.minimum(counts, 3).astype(int)]


def kneser_ney(split: Split, order: int) -> float:
    """Interpolated, with three discounts. Below the order, a step counts once for each symbol that
    came before it, or in full if its context begins with the mark of a start."""
    chances = np.full(np.count_nonzero(split.scored), 1 / split.size)
    for depth, level in enumerate(split.levels[: order + 1]):
        is_counted = split.learnt & (split.place >= depth - 1)
        if depth < order:
            longer = np.where(is_counted, split.levels[depth + 1].step, -1)
            is_first = np.zeros(len(longer), bool)
            is_first[np.unique(longer, return_index=True)[1]] = True
            is_counted &= is_first | (split.place < depth)
        counts = np.bincount(level.step, is_counted)
        taken = discounts(counts)
        context = level.context[split.scored]
        total = np.bincount(level.context_of_step, counts)[context]
        lent = np.bincount(level.context_of_step, taken)[context]
        mixed = (counts - taken)[level.step[split.scored]] + lent * chances
        chances = np.where(total > 0, mixed / np.maximum(total, 1), chances)
    return float(-np.log(chances).mean())


def tree_mixture(split: Split) -> float:
    """Context-tree weighting (Willems, Shtarkov and Tjalkens, 1995): the posterior mean over all
    trees, where a context is a leaf with chance 1/2 and adds 1/2 to each count."""
    half = split.size / 2
    below: Any = None
    for level in reversed(split.levels):
        counts = split.counts(level)
        total = np.bincount(level.context_of_step, counts)
        as_leaf = np.bincount(level.context_of_step, gammaln(counts + 0.5) - gammaln(0.5))
        as_leaf += gammaln(half) - gammaln(total + half)
        context = level.context[split.scored]
        own = (counts[level.step[split.scored]] + 0.5) / (total[context] + half)
        if below is None:
            evidence, chances = as_leaf, own
        else:
            parent = np.zeros(len(evidence), np.int64)
            parent[below.context] = level.context
            evidence = np.logaddexp(as_leaf, np.bincount(parent, evidence)) - np.log(2)
            is_leaf = np.exp(as_leaf - np.log(2) - evidence)[context]
            chances = is_leaf * own + (1 - is_leaf) * chances
        below = level
    return float(-np.log(chances).mean())


def automatic(train: Data, test: Data, split: Split) -> float:
    kernel = sc.fit(train, "auto", smoothing=True, ends="open", alphabet=range(split.size))
    found = sc.log_likelihood(kernel, test, condition_on=1)
    assert found.num_symbols == np.count_nonzero(split.scored)
    return -found / found.num_symbols


def divided(data: Data) -> tuple[Data, Data]:
    if len(data) == 1:
        cut = len(data[0]) * 4 // 5
        return [data[0][:cut]], [data[0][cut:]]
    return [sequence for i, sequence in enumerate(data) if i % 5 < 4], data[4::5]


def panel(seed: int = 0) -> Data:
    """200 firms for up to 12 years, or until they default."""
    rng, law = np.random.default_rng(seed), ratings(fall=0.04)
    paths = [walk(rng, law, 12, int(rng.integers(6))) for _ in range(200)]
    return [path[: path.index(6) + 1] if 6 in path else path for path in paths]


def read(argument: str) -> Data:
    path, _, name = argument.partition(":")
    codes: dict[Any, int] = {}
    sequences = sc.read_sequences(path, format=name or None)
    return [[codes.setdefault(s, len(codes)) for s in sequence] for sequence in sequences]


def rows(arguments: list[str]) -> Iterator[str]:
    named = {Path(argument).name: read(argument) for argument in arguments}
    for name, data in {**named, "A sticky panel of ratings": panel()}.items():
        train, test = divided(data)
        split = Split(train, test)
        best, order = min((kneser_ney(split, order), order) for order in range(DEPTH + 1))
        ours, mixture = automatic(train, test, split), tree_mixture(split)
        behind = ours / min(best, mixture) - 1
        yield f"| {name} | {ours:.4f} | {best:.4f} ({order}) | {mixture:.4f} | {behind:+.1%} |"


if __name__ == "__main__":
    warnings.simplefilter("ignore", sc.SkelchainWarning)
    print("| Data | Automatic | Kneser-Ney (order) | Mixture of trees | Against the better |")
    print("|---|---|---|---|---|")
    for row in rows(sys.argv[1:]):
        print(row, flush=True)
