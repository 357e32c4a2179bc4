"""Sources whose truth is known, for the studies of verdicts, zeros and intervals.

A source draws about `size` symbols, as a list of sequences of integers.
"""

from bisect import bisect
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.float64]
Rng = np.random.Generator
Data = list[list[int]]


class Source(NamedTuple):
    """`classes` has the period and the symbols of each recurrent class, and `allows` says whether
    the source can produce a word."""

    name: str
    draw: Callable[[Rng, int], Data]
    classes: list[tuple[int, set[int]]]
    allows: Callable[[Sequence[int]], bool] = lambda word: True


def zipf(size: int, power: float = 1.5) -> Matrix:
    weights = 1 / np.arange(1, size + 1) ** power
    return weights / weights.sum()


def walk(rng: Rng, matrix: Matrix, length: int, first: int) -> list[int]:
    sums = matrix.cumsum(axis=1).tolist()
    path = [first]
    for chance in (rng.random(length - 1) * (1 - 1e-12)).tolist():
        path.append(bisect(sums[path[-1]], chance))
    return path


def chain(
    matrix: Matrix, length: int | None = None, first: Matrix | None = None
) -> Callable[[Rng, int], Data]:
    """One path, or many of `length`, from symbols that are drawn evenly or by the law `first`."""

    def draw(rng: Rng, size: int) -> Data:
        firsts = rng.choice(len(matrix), size // (length or size), p=first).tolist()
        return [walk(rng, matrix, length or size, symbol) for symbol in firsts]

    return draw


def steps_of(matrix: Matrix) -> Callable[[Sequence[int]], bool]:
    return lambda word: bool(matrix[word[:-1], word[1:]].all())


def of_matrix(
    name: str,
    matrix: Matrix,
    classes: list[tuple[int, set[int]]] | None = None,
    length: int | None = None,
    first: Matrix | None = None,
) -> Source:
    everything = [(1, set(range(len(matrix))))]
    return Source(name, chain(matrix, length, first), classes or everything, steps_of(matrix))


def in_sets(between: Matrix | list[list[float]], size: int) -> Matrix:
    """The set of the next symbol is drawn by `between`, and the symbol within it by Zipf's law."""
    return np.kron(between, np.tile(zipf(size), (size, 1)))


def sticky(n: int, stay: float) -> Matrix:
    return np.where(np.eye(n), stay, (1 - stay) / (n - 1))


def ratings(default: float = 0.25, grades: int = 6, fall: float = 0.08) -> Matrix:
    """A grade moves by one or, seldom, by two. The worst goes to default with that chance."""
    distance = abs(np.subtract.outer(range(grades + 1), range(grades + 1)))
    matrix = np.select([distance == 1, distance == 2], [fall, fall / 8])
    matrix[-1] = 0
    matrix[-2, -1] = default
    return matrix + np.diag(1 - matrix.sum(axis=1))


def _marked(letters: int, block: int) -> Source:
    def draw(rng: Rng, size: int) -> Data:
        blocks = rng.choice(letters, (size // (block + 1), block + 1), p=zipf(letters))
        blocks[:, 0] = letters
        return [blocks.ravel().tolist()]

    def allows(word: Sequence[int]) -> bool:
        marks = [symbol == letters for symbol in word]
        period = block + 1
        return any(
            marks == [(i + p) % period == 0 for i in range(len(word))] for p in range(period)
        )

    classes = [(block + 1, set(range(letters + 1)))]
    return Source(f"A mark before every {block} letters", draw, classes, allows)


def _dialects(rng: Rng, size: int) -> Data:
    return [walk(rng, in_sets(np.eye(2), 8), size // 10, 8 * (i % 2)) for i in range(10)]


def _own_laws(rng: Rng, size: int) -> Data:
    return [
        walk(rng, rng.dirichlet(np.ones(5), 5), 50, int(rng.integers(5))) for _ in range(size // 50)
    ]


def _two_modes(rng: Rng, size: int) -> Data:
    modes = np.repeat([0, 1, 0, 1, 0], size // 5)
    return [(6 * modes + rng.choice(6, len(modes), p=zipf(6))).tolist()]


def _drifting(rng: Rng, size: int) -> Data:
    """The common symbols move through an alphabet of 12, and every symbol can always come."""
    centres = np.linspace(0, 11, size)[:, None]
    weights = np.exp(-((np.arange(12) - centres) ** 2) / 2).cumsum(axis=1)
    return [(weights < rng.random((size, 1)) * weights[:, -1:]).sum(axis=1).tolist()]


def verdict_sources() -> list[Source]:
    def everything(n: int, period: int = 1) -> list[tuple[int, set[int]]]:
        return [(period, set(range(n)))]

    one_way = in_sets([[0.96, 0.04], [0, 1]], 6)
    return [
        of_matrix("Two sets of 8 in turn", in_sets([[0, 1], [1, 0]], 8), everything(16, 2)),
        of_matrix(
            "Five sets of 4 in turn", in_sets(np.roll(np.eye(5), 1, 1), 4), everything(20, 5)
        ),
        _marked(6, 2),
        _marked(3, 3),
        Source(
            "Ten sequences in two dialects",
            _dialects,
            [(1, set(range(8))), (1, set(range(8, 16)))],
            steps_of(in_sets(np.eye(2), 8)),
        ),
        of_matrix(
            "From one set to another for good",
            one_way,
            [(1, set(range(6, 12)))],
            50,
            np.append(zipf(6), [0] * 6),
        ),
        of_matrix("Ratings with default", ratings(), [(1, {6})], 25, np.append([1 / 6] * 6, 0)),
        of_matrix(
            "Ratings with few defaults", ratings(0.08), [(1, {6})], 25, np.append([1 / 6] * 6, 0)
        ),
        of_matrix("Sticky, one path", sticky(6, 0.99)),
        of_matrix("Sticky, paths of 50", sticky(6, 0.99), length=50),
        of_matrix("Independent", np.tile(zipf(12), (12, 1))),
        of_matrix("Uneven laws", np.random.default_rng(0).dirichlet(np.full(6, 0.5), 6)),
        Source("A law for each sequence", _own_laws, everything(5)),
        Source("Two modes that exchange four times", _two_modes, everything(12)),
        Source("Drifting", _drifting, everything(12)),
    ]
