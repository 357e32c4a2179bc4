"""How often `alpha` recovers the exact skeleton, and how often it invents a forbidden word.

    uv run python benchmarks/recovery.py [--samples N] [--plot docs/recovery.png]

It counts outcomes of seeded samples, so its figures do not depend on the machine. It exits with 1
if a source that meets the test's assumption has invented words significantly more often than alpha.
"""

import argparse
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

import skelchain as sc

ALPHA = 0.05
LENGTHS = 100, 300, 1_000, 3_000, 10_000, 30_000, 100_000
# The rate of a source is too high if so many samples with invented words are this unlikely.
UNLIKELY = 0.001


class Source(NamedTuple):
    """`is_null` says that each allowed transition is either as likely as its shorter context
    predicts, or so common that it is seen: the assumption under which `alpha` is promised."""

    name: str
    kernel: sc.Kernel
    order: int
    is_null: bool


class Outcome(NamedTuple):
    """Of the samples of one length, how many gave the exact words, and how many a false one."""

    exact: int
    invented: int
    invented_by_frequencies: int


def independent(chances: Sequence[float]) -> sc.Kernel:
    return sc.ContextTree({"": np.divide(chances, sum(chances))}, range(len(chances)))


def sticky(n: int, stay: float) -> sc.Kernel:
    return sc.Table(np.where(np.eye(n), stay, (1 - stay) / (n - 1)))


def leaking(chance: float) -> sc.Kernel:
    """Fair coin tosses, except that 1 follows 10 with this small chance."""
    return sc.ContextTree({"": [0.5, 0.5], "10": [1 - chance, chance]}, "01")


def sources() -> list[Source]:
    dna = sc.ForbiddenWords(["AAAA", "CCCC", "GGGG", "TTTT", "GAATTC"], "ACGT")
    return [
        Source("planted: 101, 1111", sc.ForbiddenWords(["101", "1111"], "01"), 12, True),
        Source("planted: 5 words of DNA", dna, 7, True),
        Source("independent: 4 bases", independent([1] * 4), 8, True),
        Source("independent: 20, rare", independent(1 / np.arange(1, 21) ** 2), 4, True),
        Source("sticky: 2 states, 0.9", sticky(2, 0.9), 8, True),
        Source("sticky: 6 states, 0.99", sticky(6, 0.99), 4, True),
        Source("rare: allowed at 0.01", leaking(0.01), 6, False),
        Source("rare: allowed at 0.0001", leaking(0.0001), 6, False),
    ]


def observed(kernel: sc.Kernel) -> set[tuple[object, ...]]:
    return {(*zero.context, zero.symbol) for zero in sc.evidence(kernel).zeros}


def outcome(source: Source, length: int, num_samples: int) -> Outcome:
    """A word is invented if the source can produce it."""
    truth = set(sc.skeleton(source.kernel).forbidden_words())

    def is_invented(word: tuple[object, ...]) -> bool:
        parts = (word[low:high] for high in range(len(word) + 1) for low in range(high))
        return truth.isdisjoint(parts)

    exact = 0
    invented = 0
    invented_by_frequencies = 0
    for sample in sc.simulate(source.kernel, length, paths=num_samples, seed=length):
        plain = sc.fit(sample, source.order, alphabet=source.kernel.alphabet)
        words = observed(sc.refit(plain, alpha=ALPHA))
        exact += words == truth
        invented += any(map(is_invented, words))
        zeros = sc.evidence(plain).zeros
        invented_by_frequencies += any(is_invented((*z.context, z.symbol)) for z in zeros)
    return Outcome(exact, invented, invented_by_frequencies)


def draw(results: dict[Source, list[Outcome]], num_samples: int, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 6.4), layout="constrained")
    axes = figure.subplots(2, 2, sharex=True)
    for index, (source, outcomes) in enumerate(results.items()):
        shares = np.array(outcomes) / num_samples
        above, below = axes[:, int(not source.is_null)]
        look = {"color": f"C{index}", "marker": "os^vD<>P"[index], "markersize": 4}
        above.plot(LENGTHS, shares[:, 0], label=source.name, **look)
        below.plot(LENGTHS, shares[:, 1], **look)
    axes[0, 0].set(title="Where the test applies", ylabel="share with the exact skeleton")
    axes[0, 1].set(title="Where it does not: rare transitions look forbidden")
    axes[1, 0].set(ylabel="share with an invented word", ylim=(-0.005, 2 * ALPHA))
    for above, below in axes.T:
        above.set(ylim=(-0.03, 1.03))
        below.axhline(ALPHA, color="black", linestyle=":")
        below.annotate(f"alpha = {ALPHA}", (LENGTHS[0], ALPHA), (0, 4), textcoords="offset points")
        below.set(xscale="log", xlabel="length of the sample")
    figure.legend(loc="outside lower center", ncols=4, fontsize="small")
    figure.savefig(path, dpi=90)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100, help="for each source and length")
    parser.add_argument("--plot", metavar="FILE")
    arguments = parser.parse_args()
    num_samples = arguments.samples

    print(f"Of {num_samples} samples: exact / with an invented word / the same without alpha\n")
    print("| Source | Order |", " | ".join(f"{length:,}" for length in LENGTHS), "|")
    print("|---" * (len(LENGTHS) + 2) + "|")
    results = {}
    for source in sources():
        results[source] = [outcome(source, length, num_samples) for length in LENGTHS]
        cells = (" / ".join(map(str, found)) for found in results[source])
        print(f"| {source.name} | {source.order} |", " | ".join(cells), "|", flush=True)
    if arguments.plot:
        draw(results, num_samples, arguments.plot)

    worst = max(found.invented for source in results if source.is_null for found in results[source])
    return int(binom.sf(worst - 1, num_samples, ALPHA) < UNLIKELY)


if __name__ == "__main__":
    sys.exit(main())
