"""How often 95% intervals cover the truth, on sources whose truth is known.

Where each sequence has its own law, the truth is the figure of the law that all such sequences
pool to, which a very large sample gives.
"""

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import skelchain as sc

SONG = np.array([[5, 3, 1, 1], [1, 2, 6, 1], [3, 1, 1, 5], [6, 1, 2, 1]]) / 10
STICKY = np.array([[94, 4, 2], [3, 94, 3], [2, 6, 92]]) / 100
RATINGS = np.array([[88, 9, 2, 1], [8, 80, 9, 3], [2, 13, 75, 10], [0, 0, 0, 100]]) / 100
# Three channels, and then the outcomes won and lost.
JOURNEYS = (
    np.array(
        [[2, 3, 2, 1, 2], [2, 1, 3, 2, 2], [1, 2, 1, 3, 3], [0, 0, 0, 10, 0], [0, 0, 0, 0, 10]]
    )
    / 10
)
# An individual's rows are Dirichlet draws with this much weight around the common ones.
ALIKE = 10
LARGE_SAMPLE = 10**5


def sample(rng: np.random.Generator, laws: Any, count: int, length: int, is_unlike: bool) -> Any:
    """Rows of symbols, each from one of the first three."""
    own = np.broadcast_to(laws, (count, *laws.shape))
    if is_unlike:
        own = rng.standard_gamma(ALIKE * own) + 1e-12 * (own > 0)
    cumulative = np.cumsum(own / own.sum(axis=2, keepdims=True), axis=2)[:, :, :-1]
    paths = np.empty((count, length), np.int64)
    paths[:, 0] = rng.integers(3, size=count)
    for step in range(1, length):
        rows = cumulative[np.arange(count), paths[:, step - 1]]
        paths[:, step] = (rows <= rng.random((count, 1))).sum(axis=1)
    return paths


def long_run(kernel: sc.Kernel) -> dict[str, float]:
    law = sc.stationary(kernel)[0]
    return {"frequency": law.symbols[0], "entropy rate": law.entropy_rate}


def default(kernel: sc.Kernel) -> dict[str, float]:
    return {"default in 5 steps": sc.forecast(kernel, [5], [1])[0].get(3, 0.0)}


def removal(kernel: sc.Kernel) -> dict[str, float]:
    return {"removal effect": sc.reach(kernel, [3]).removal.get(1, 0.0)}


class Study(NamedTuple):
    name: str
    laws: Any
    figure: Callable[[sc.Kernel], dict[str, float]]
    count: int = 40
    length: int = 50
    is_unlike: bool = False
    has_data: bool = True
    options: tuple[tuple[str, Any], ...] = (("order", 1),)

    def fitted(self, seed: int, count: int, length: int) -> tuple[sc.Kernel, Any]:
        data = sample(np.random.default_rng(seed), self.laws, count, length, self.is_unlike)
        return sc.fit(data, **dict(self.options)), data

    def truth(self) -> dict[str, float]:
        return self.figure(self.fitted(2**32, LARGE_SAMPLE, min(self.length, 100))[0])


def covered(study: Study, truth: dict[str, float], draws: int, seed: int) -> list[bool]:
    warnings.simplefilter("ignore", sc.SkelchainWarning)
    kernel, data = study.fitted(seed, study.count, study.length)
    given = data if study.has_data else None
    found = sc.interval(kernel, study.figure, data=given, draws=draws, seed=seed)
    return [found.low[name] <= value <= found.high[name] for name, value in truth.items()]


def studies() -> list[Study]:
    ends = ("order", 1), ("ends", "absorb"), ("absorbing", (3, 4))
    alike = [
        Study("Song", SONG, long_run),
        Study("Song at order 3", SONG, long_run, options=(("order", 3),)),
        Study("Sticky", STICKY, long_run),
        Study("Ratings", RATINGS, default, length=12, options=(("order", 1), ("absorbing", 3))),
        Study("Journeys", JOURNEYS, removal, options=ends),
    ]
    unlike = [s._replace(name=f"{s.name}, each its own law", is_unlike=True) for s in alike]
    third = ("order", 1), ("step", 3)
    return [
        *alike,
        *unlike,
        unlike[0]._replace(name="Song, 6 sequences, each its own law", count=6),
        Study("Sticky, one sequence of 5,000", STICKY, long_run, 1, 5000),
        Study("Sticky, every third step", STICKY, long_run, options=third),
        Study("Song, from the counts", SONG, long_run, has_data=False),
        Study(
            "Sticky, every third step, from the counts",
            STICKY,
            long_run,
            has_data=False,
            options=third,
        ),
        unlike[0]._replace(name="Song, each its own law, from the counts", has_data=False),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--draws", type=int, default=200)
    given = parser.parse_args()
    warnings.simplefilter("ignore", sc.SkelchainWarning)
    print(f"| Source | Covered in 100, of {given.samples} samples |\n|---|---|")
    with ProcessPoolExecutor() as pool:
        for study in studies():
            truth = study.truth()
            hits = list(pool.map(partial(covered, study, truth, given.draws), range(given.samples)))
            shares = zip(truth, 100 * np.mean(hits, axis=0), strict=True)
            cell = ", ".join(f"{name} {share:.0f}" for name, share in shares)
            print(f"| {study.name} | {cell} |", flush=True)


if __name__ == "__main__":
    main()
