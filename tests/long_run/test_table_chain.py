import math

import numpy as np
import pytest
import scipy.sparse
from pytest import approx
from random_kernels import kernels, table
from reference import Full

import skelchain as sc
from skelchain.automata.automaton import DeBruijnAutomaton
from skelchain.linalg import de_bruijn
from skelchain.long_run import table_chain


@pytest.mark.parametrize("small_share", [0, 1])
def test_small_tables_against_the_full_chain(monkeypatch, small_share):
    monkeypatch.setattr(table_chain, "is_small", lambda size: size == 1)
    monkeypatch.setattr(de_bruijn, "SMALL_SHARE", small_share)
    for kernel in kernels(table, 30):
        full = Full(kernel)
        for law, states in zip(sc.stationary(kernel), full.recurrent, strict=True):
            pi = full.stationary(states)
            expected = [pi.get(x, 0) for x in full.states]
            assert [law.probability(x) for x in full.states] == approx(expected, rel=1e-9)
            entropy = -sum(pi[x] * p * math.log2(p) for x in states for p in full.law[x].values())
            assert law.entropy_rate == approx(entropy)
            last = {x[-1] for x in states}
            assert law.symbols == approx({a: sum(pi[x] for x in pi if x[-1] == a) for a in last})
            for length in 1, full.m + 3:
                word = tuple(sc.simulate(kernel, length, start=law, seed=0).tolist())
                chance = sum(pi[x] * full.chance(x, word) for x in states)
                assert law.probability(word) == approx(chance)
            assert sc.capacity(law.recurrent_class) == approx(full.capacity(states), abs=1e-9)


def with_zeros(order, depth, share):
    rng = np.random.default_rng(depth)
    allowed = rng.random((4**depth, 4)) >= share
    allowed[:, 1] |= ~allowed.any(axis=1)
    return rng.uniform(0.1, 1, (4**order, 4)) * np.tile(allowed, (4 ** (order - depth), 1))


def figures(kernel, words):
    found = [sc.capacity(kernel)]
    for law in sc.stationary(kernel):
        found += [law.entropy_rate, *law.symbols.values(), sc.capacity(law.recurrent_class)]
        found += [law.log_probability(word) for word in words]
    return found


@pytest.mark.parametrize(("depth", "share"), [(1, 0), (3, 0.2), (6, 0.3), (6, 0.5)])
@pytest.mark.parametrize("absorbing", [False, True])
def test_a_large_table_needs_no_edges(monkeypatch, depth, share, absorbing):
    weights = with_zeros(6, depth, share)
    if absorbing:
        weights[0] = 1, 0, 0, 0
    sparse = sc.Table(scipy.sparse.csr_array(weights), normalize=True)
    path = sc.simulate(sparse, 3000, start=sc.stationary(sparse)[-1], seed=0)
    words = [path[:2], path[:6], path, [3] * 9]
    expected = figures(sparse, words)
    dense = sc.Table(np.asfortranarray(weights), normalize=True)
    if depth == 6 or absorbing:  # shallow masks have a small graph of their own
        monkeypatch.setattr(DeBruijnAutomaton, "graph", None)
    assert figures(dense, words) == approx(expected, rel=1e-9)


def test_rows_that_are_rounded_and_nearly_certain():
    rows = np.tile([1, 1e-12], (2**11, 1))
    law = sc.stationary(sc.Table(rows * (1 + 5e-7)))[0]
    assert law.entropy_rate == approx(1e-12 * (math.log2(1e12) + 1 / math.log(2)), rel=1e-9, abs=0)
    assert law.log_probability([1] * 100) == approx(100 * math.log(1e-12), rel=1e-11)


def test_too_little_work_is_refused():
    with sc.limits(work=1000), pytest.raises(sc.LimitError, match="did not converge"):
        sc.stationary(sc.Table(with_zeros(6, 1, 0), normalize=True))[0]
