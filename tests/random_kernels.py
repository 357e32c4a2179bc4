"""Seeded small kernels of every kind, with plenty of zeros."""

import numpy as np
import scipy.sparse
from reference import words

import skelchain as sc
from skelchain.kernels.context_tree import checked_tree, tree_kernel
from skelchain.trees.alphabet import Alphabet
from skelchain.trees.arrays import Entries

PAPER = {"": {"0": 0.5, "1": 0.5}, "10": {"0": 1}, "111": {"0": 1}}
FLIP, COPY = [[0, 1], [1, 0]], [[1, 0], [0, 1]]


def shape(rng):
    n = rng.choice([1, 2, 3, 4, 5], p=[0.02, 0.4, 0.38, 0.1, 0.1])
    return "dbcae"[:n], int(rng.integers(1, {1: 3, 2: 6, 3: 4, 4: 3, 5: 3}[n] + 1))


def rows(rng, count, n, density=None):
    allowed = rng.random((count, n)) < (
        rng.choice([0.1, 0.4, 0.7, 0.9]) if density is None else density
    )
    allowed[np.arange(count), rng.integers(n, size=count)] = True
    weights = allowed * rng.integers(1, 6, (count, n))
    return weights / weights.sum(axis=1, keepdims=True)


def word(rng, alphabet, shortest, longest):
    return "".join(rng.choice(list(alphabet), rng.integers(shortest, longest + 1)))


def contexts(rng, alphabet, m):
    listed = {word(rng, alphabet, 1, m) for _ in range(rng.integers(0, 14))}
    base = int(rng.integers(min(m, 2) + 1)) * (rng.random() < 0.4)
    listed = sorted(listed | {"".join(w) for w in words(alphabet, base)})
    return dict(zip(listed, rows(rng, len(listed), len(alphabet)), strict=True))


def tree(rng):
    alphabet, m = shape(rng)
    return sc.ContextTree(contexts(rng, alphabet, m), alphabet, m)


def backing_off(rng):
    alphabet, m = shape(rng)
    listed, symbols = {"": np.ones(len(alphabet)), **contexts(rng, alphabet, m)}, Alphabet(alphabet)
    table = np.array(list(listed.values()))
    row, symbol = np.nonzero((table > 0) | (rng.random(table.shape) < 0.5))
    backoff = rng.choice([0, 0.3, 2.0], len(table))
    laws = checked_tree(
        symbols,
        symbols.encode_all(listed),
        Entries(row, symbol, table[row, symbol]),
        backoff,
        normalize=True,
    )
    return tree_kernel(symbols, laws, m)


def table(rng, convert=np.asarray):
    alphabet, m = shape(rng)
    n, depth = len(alphabet), rng.integers(0, m + 1) if rng.random() < 0.4 else m
    return sc.Table(convert(np.tile(rows(rng, n**depth, n), (n ** (m - depth), 1))), alphabet)


def sparse_table(rng):
    return table(rng, scipy.sparse.csr_array)


def forbidden(rng):
    while True:
        alphabet, m = shape(rng)
        listed = [
            word(rng, alphabet, rng.choice([1, 2, 2, 2]), m + 1) for _ in range(rng.integers(8))
        ]
        try:
            return sc.ForbiddenWords(listed, alphabet, m)
        except sc.SkelchainError as error:
            assert "no infinite sequence" in str(error)


def fitted(rng):
    alphabet, m = shape(rng)
    ends = rng.choice(["open", "open", "absorb", "restart"])
    if ends != "open":
        alphabet, m = alphabet[:3], min(m, 2)
    return sc.fit([word(rng, alphabet, 1, 25) for _ in range(rng.integers(1, 4))], m, ends=ends)


def mtd(rng):
    alphabet, m = shape(rng)
    step = int(rng.choice([d for d in (1, 2, 3) if m % d == 0]))
    lags = sorted({*(step * rng.integers(1, m // step + 1, 2)).tolist()})
    weights = rows(rng, 1, len(lags) + 1, 0.8)[0] * [*[1] * len(lags), rng.random() < 0.3] + 0.0
    weights[0] += 1 - weights.sum() if weights.sum() < 0.999 else 0
    matrices = [rows(rng, len(alphabet), len(alphabet), rng.choice([0, 0.3])) for _ in lags]
    parts = dict(zip(lags, zip(weights, matrices, strict=False), strict=True))
    return sc.MTD(parts, alphabet, m, independent=(weights[-1], rows(rng, 1, len(alphabet))[0]))


def black_box(rng):
    source = tree(rng)
    return sc.from_function(source.law, source.alphabet, source.order)


def truncated(rng):
    return sc.truncate(
        rng.choice([tree, backing_off, table, mtd])(rng), top_k=int(rng.integers(1, 3))
    )


KINDS = [tree, backing_off, table, sparse_table, forbidden, fitted, mtd, black_box, truncated]


def kernels(kind, count, salt=""):
    for seed in range(count):
        yield kind(np.random.default_rng([seed, *salt.encode()]))
