"""How often `order="auto"` gives the true verdict, a false word, and a break rate that holds.

    uv run python benchmarks/verdicts.py [--samples N]

It also counts how often the sweep's test rejects. The samples are seeded, so the figures do not
depend on the machine.
"""

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from sources import Data, Rng, Source, chain, ratings, sticky, verdict_sources, zipf

import skelchain as sc

SIZES = 700, 5000
# The true break rate is taken from so many new samples.
NEW_SAMPLES = 5


class Outcome(NamedTuple):
    """Of one sample. `claimed` is the break rate, and `true` the share of new units that break."""

    is_right: bool
    has_false_word: bool
    is_bounded: bool
    claimed: float
    true: float


def classes_of(kernel: sc.Kernel) -> list[tuple[int, list[int]]]:
    groups = zip(sc.classify(kernel).recurrent_classes, sc.stationary(kernel), strict=True)
    return sorted((group.period, [s for s, p in law.symbols.items() if p]) for group, law in groups)


def true_break_rate(source: Source, rng: Rng, size: int, words: set[bytes], length: float) -> float:
    """The share of new sequences, or of their stretches of `length`, that hold one of `words`."""
    units = []
    for _ in range(NEW_SAMPLES):
        for sequence in source.draw(rng, size):
            ends = np.linspace(0, len(sequence), max(round(len(sequence) / length), 1) + 1).astype(
                int
            )
            units += [bytes(sequence[low:high]) for low, high in pairwise(ends)]
    return float(np.mean([any(word in unit for word in words) for unit in units]))


def outcome(source: Source, size: int, seed: int) -> Outcome:
    rng = np.random.default_rng([size, seed])
    data = source.draw(rng, size)
    kernel = sc.fit(data, "auto")
    seen = set(kernel.alphabet)
    truth = sorted((period, sorted(symbols & seen)) for period, symbols in source.classes)
    found = sc.evidence(kernel, data=data)
    words = [(*zero.context, zero.symbol) for zero in found.zeros]
    is_right, is_false = classes_of(kernel) == truth, any(map(source.allows, words))
    if not words:
        return Outcome(is_right, False, True, 0, 0)
    rate = found.break_rate
    true = true_break_rate(source, rng, size, set(map(bytes, words)), rate.length)
    return Outcome(is_right, is_false, true <= rate.upper_bound, rate.share, true)


def verdict_row(num_samples: int, index: int) -> str:
    warnings.simplefilter("ignore")
    source = verdict_sources()[index]
    sums = np.array(
        [
            np.sum([outcome(source, size, seed) for seed in range(num_samples)], axis=0)
            for size in SIZES
        ]
    )
    counts = [" / ".join(f"{count:.0f}" for count in column) for column in sums.T[:3]]
    rates = " / ".join(
        f"{claimed / num_samples:.1%}, {true / num_samples:.1%}" for claimed, true in sums[:, 3:]
    )
    return f"| {source.name} | {' | '.join(counts)} | {rates} |"


def panel(rng: Rng, momentum: float) -> Data:
    """150 firms for 10 years in 7 grades. A fall is `momentum` times as likely after a fall."""
    firms = []
    for first in rng.integers(7, size=150).tolist():
        path = [first]
        for chance in rng.random(9).tolist():
            fall = 0.05 * (momentum if len(path) > 1 and path[-1] > path[-2] else 1)
            path.append(min(max(path[-1] + (chance < fall) - (chance > 0.95), 0), 6))
        firms.append(path)
    return firms


# The data, and the order that is tested against the one below it.
SWEEPS: dict[str, tuple[Callable[[Rng], Data], int]] = {
    "1,000 independent bases, order 4": (lambda rng: [rng.integers(4, size=1000)], 4),
    "1,000 independent bases, order 1": (lambda rng: [rng.integers(4, size=1000)], 1),
    "100,000 independent bases, order 7": (lambda rng: [rng.integers(4, size=10**5)], 7),
    "5,000 of 50 symbols, most of them rare, order 1": (
        lambda rng: [rng.choice(50, 5000, p=zipf(50))],
        1,
    ),
    "Sticky, paths of 50, order 2": (lambda rng: chain(sticky(6, 0.95), 50)(rng, 5000), 2),
    "Ratings with default, order 3": (lambda rng: chain(ratings(), 25)(rng, 5000), 3),
    "A sticky panel, 150 firms by 10 years, order 2": (partial(panel, momentum=1), 2),
    "The same with a fall four times as likely after a fall": (partial(panel, momentum=4), 2),
}


def sweep_row(num_samples: int, name: str) -> str:
    draw, order = SWEEPS[name]
    samples = (draw(np.random.default_rng(seed)) for seed in range(num_samples))
    rejections = sum(sc.sweep(data, [order])[0].p_value <= 0.05 for data in samples)
    return f"| {name} | {100 * rejections / num_samples:.1f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=40, help="for each source and size")
    num_samples = parser.parse_args().samples
    with ProcessPoolExecutor() as pool:
        print(f"Of {num_samples} samples, at {' / '.join(f'{size:,}' for size in SIZES)} symbols\n")
        print("| Source | Right verdict | A false word | Bound held | Break rate: given, true |")
        print("|---" * 5 + "|")
        print(*pool.map(partial(verdict_row, num_samples), range(len(verdict_sources()))), sep="\n")
        print(f"\n| Data | Rejections in 100 at 5%, of {5 * num_samples} samples |\n|---|---|")
        print(*pool.map(partial(sweep_row, 5 * num_samples), SWEEPS), sep="\n")


if __name__ == "__main__":
    main()
