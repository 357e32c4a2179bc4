"""How often `compare` finds a difference at 5%, where there is none and where there is one.

    uv run python benchmarks/comparisons.py [--samples N]

The samples are seeded, so the figures do not depend on the machine.
"""

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from sources import Data, Matrix, Rng, ratings, sticky, walk

import skelchain as sc
from skelchain.counting.corpus import as_corpus
from skelchain.estimators.comparison import halves_clearly_differ
from skelchain.estimators.model import with_data

DRAWS = 99
LAW = np.array([[0.5, 0.3, 0.2], [0.2, 0.5, 0.3], [0.3, 0.2, 0.5]])
OTHER = np.array([[0.35, 0.3, 0.35], *LAW[1:]])
RARE = np.array([[0.795, 0.2, 0.005], [0.3, 0.698, 0.002], [0.5, 0.499, 0.001]])
STICKY = sticky(6, 0.97)
JOURNEYS = np.array([[0.5, 0.4, 0.1], [0.3, 0.4, 0.3], [0, 0, 1]])
EAGER = np.array([[0.5, 0.4, 0.1], [0.25, 0.3, 0.45], [0, 0, 1]])


def alike(rng: Rng, law: Matrix, count: int, length: int, first: int | None = None) -> Data:
    return [
        walk(rng, law, length, int(rng.integers(len(law))) if first is None else first)
        for _ in range(count)
    ]


def own_law(rng: Rng, law: Matrix) -> Matrix:
    return np.array([rng.dirichlet(10 * row) for row in law])


def unlike(rng: Rng, law: Matrix, count: int, length: int) -> Data:
    """Each individual has a law of its own, drawn around `law`."""
    return [alike(rng, own_law(rng, law), 1, length)[0] for _ in range(count)]


def until_absorbed(rng: Rng, law: Matrix, count: int, length: int = 40) -> Data:
    last = len(law) - 1
    paths = alike(rng, law, count, length, first=0 if len(law) == 3 else 3)
    return [path[: path.index(last) + 1] if last in path else path for path in paths]


def changing(rng: Rng, count: int, length: int) -> Data:
    firsts = alike(rng, LAW, count, length // 2)
    return [path + walk(rng, OTHER, length // 2 + 1, path[-1])[1:] for path in firsts]


def two(first: Data, second: Data, order: Any = 1, **options: Any) -> dict[str, Any]:
    return {"data": {"a": first, "b": second}, "order": order, **options}


def counted(first: Data, second: Data) -> dict[str, Any]:
    """Each different journey once, with its number as its weight."""
    tables = {"a": first, "b": second}
    distinct = {name: sorted(set(map(tuple, paths))) for name, paths in tables.items()}
    weights = {name: [tables[name].count(list(path)) for path in distinct[name]] for name in tables}
    return {"data": distinct, "order": 1, "ends": "absorb", "weights": weights}


def halves(data: Data, order: Any = 1, **options: Any) -> dict[str, Any]:
    return {"data": data, "order": order, "halves": True, **options}


def against(data: Data, law: Matrix) -> dict[str, Any]:
    return {"data": data, "model": sc.Table(law)}


def population(law: Matrix) -> Matrix:
    """The law of all the steps of very many unlike individuals. It is not quite `law`, since those
    who like a state make more of the steps from it."""
    rng = np.random.default_rng(0)
    laws = np.stack([rng.dirichlet(10 * row, 20_000) for row in law], axis=1)
    where = np.full(laws.shape[:2], 1 / len(law))
    counts = np.zeros_like(law)
    for _ in range(49):
        counts += np.einsum("ia,iab->ab", where, laws)
        where = np.einsum("ia,iab->ib", where, laws)
    return counts / counts.sum(axis=1, keepdims=True)


POOLED = population(LAW)

Case = Callable[[Rng], dict[str, Any]]
NO_DIFFERENCE: dict[str, Case] = {
    "Unlike individuals, 30 and 30": lambda r: two(unlike(r, LAW, 30, 50), unlike(r, LAW, 30, 50)),
    "Unlike, 8 of 200 symbols and 50 of 20": lambda r: two(
        unlike(r, LAW, 8, 200), unlike(r, LAW, 50, 20)
    ),
    "Unlike, 8 of 20 symbols and 40 of 100, order 2": lambda r: two(
        unlike(r, LAW, 8, 20), unlike(r, LAW, 40, 100), 2
    ),
    "Sticky, 10 of 200 symbols and 40 of 30": lambda r: two(
        alike(r, STICKY, 10, 200), alike(r, STICKY, 40, 30)
    ),
    "Journeys with counts, 100 and 300": lambda r: counted(
        until_absorbed(r, JOURNEYS, 100), until_absorbed(r, JOURNEYS, 300)
    ),
    "One sticky sequence in each group": lambda r: two(
        alike(r, STICKY, 1, 2000), alike(r, STICKY, 1, 3000)
    ),
    "Halves of 40 unlike individuals": lambda r: halves(unlike(r, LAW, 40, 50)),
    "Halves of unlike individuals, 8 long and 50 short": lambda r: halves(
        unlike(r, LAW, 8, 200) + unlike(r, LAW, 50, 20)
    ),
    "Halves of one sticky sequence": lambda r: halves(alike(r, STICKY, 1, 4000)),
    "Halves of ratings that all open at the top": lambda r: halves(alike(r, ratings(), 100, 30, 0)),
    "Halves of ratings that end at default": lambda r: halves(until_absorbed(r, ratings(), 100)),
    "Halves of journeys, order 2": lambda r: halves(
        until_absorbed(r, JOURNEYS, 200), 2, ends="absorb"
    ),
    "A model, 40 unlike individuals": lambda r: against(unlike(r, LAW, 40, 50), POOLED),
    "A model with rare steps, 20 sequences": lambda r: against(alike(r, RARE, 20, 30), RARE),
    "A sticky model, one sequence": lambda r: against(alike(r, STICKY, 1, 3000), STICKY),
}
A_DIFFERENCE: dict[str, Case] = {
    "Unlike individuals, 30 and 30": lambda r: two(
        unlike(r, LAW, 30, 50), unlike(r, OTHER, 30, 50)
    ),
    "Like individuals, 30 and 30": lambda r: two(alike(r, LAW, 30, 50), alike(r, OTHER, 30, 50)),
    "The same at order 2": lambda r: two(alike(r, LAW, 30, 50), alike(r, OTHER, 30, 50), 2),
    "Like individuals, 5 and 5 of 300 symbols": lambda r: two(
        alike(r, LAW, 5, 300), alike(r, OTHER, 5, 300)
    ),
    "One sequence of 1,500 in each group": lambda r: two(
        alike(r, LAW, 1, 1500), alike(r, OTHER, 1, 1500)
    ),
    "Journeys with counts, 100 and 300": lambda r: counted(
        until_absorbed(r, JOURNEYS, 100), until_absorbed(r, EAGER, 300)
    ),
    "Halves of 60 sequences": lambda r: halves(changing(r, 60, 50)),
    "Halves of one sequence of 3,000": lambda r: halves(changing(r, 1, 3000)),
    "A model, 30 sequences": lambda r: against(alike(r, OTHER, 30, 50), LAW),
}


def row(num_samples: int, differs: bool, name: str) -> str:
    warnings.simplefilter("ignore")
    case = (A_DIFFERENCE if differs else NO_DIFFERENCE)[name]
    found, named, warned = 0, 0, 0
    for seed in range(num_samples):
        arguments = case(np.random.default_rng(seed))
        result = sc.compare(**arguments, draws=DRAWS, seed=seed)
        found += result.p_value <= 0.05
        named += any(step.p_value <= 0.05 for step in [*result.differences[:1], *result.only_in])
        if arguments.pop("halves", False):
            corpus = as_corpus(arguments.pop("data"))
            warned += halves_clearly_differ(with_data(sc.fit(corpus, **arguments), corpus))
    figures = [f"{100 * count / num_samples:.1f}" for count in (found, named, warned)]
    return f"| {name} | {' | '.join(figures[:2])} | {figures[2] * name.startswith('Halves')} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200, help="where there is no difference")
    num_samples = parser.parse_args().samples
    tables = (False, NO_DIFFERENCE, num_samples), (True, A_DIFFERENCE, num_samples // 4)
    with ProcessPoolExecutor() as pool:
        for differs, cases, count in tables:
            title = f"{'A' if differs else 'No'} difference, {count} samples"
            print(f"\n| {title} | p ≤ 0.05 | A step or a word | Warning |\n|---|---|---|---|")
            print(*pool.map(partial(row, count, differs), cases), sep="\n")


if __name__ == "__main__":
    main()
