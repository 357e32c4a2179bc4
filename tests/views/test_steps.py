"""The shares on the report's arrows, against their definitions."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from random_kernels import KINDS, kernels

import skelchain as sc
from skelchain.views.long_run import LongRun
from skelchain.views.web.arrows import chosen_arrows
from skelchain.views.web.steps import Basis, steps_of


def steps(kernel, featured=()):
    return steps_of(kernel, LongRun(kernel).data, featured)


@pytest.mark.parametrize("kind", KINDS)
def test_a_share_is_the_law_or_a_ratio_of_stationary_chances(kind):
    for kernel in kernels(kind, 8, "steps"):
        found = steps(kernel)
        for (i, j), share in np.ndenumerate(found.shares):
            a, b = found.symbols[i], found.symbols[j]
            if found.basis is Basis.LAW:
                assert share == pytest.approx(kernel.law([a] * kernel.order).get(b, 0))
            elif found.basis is Basis.LONG_RUN:
                law = sc.stationary(kernel)[found.position]
                assert share == pytest.approx(law.probability([a, b]) / law.probability([a]))
        assert found.shares.sum(axis=1) + found.elsewhere == pytest.approx(1)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_over_whole_journeys_the_shares_are_those_of_the_data(order):
    rng = np.random.default_rng(order)
    journeys = [
        [*rng.choice(list("abc"), rng.integers(1, 7)).tolist(), str(rng.choice(["buy", "quit"]))]
        for _ in range(60)
    ]
    pairs = Counter(pair for path in journeys for pair in pairwise(["<s>", *path, path[-1]]))
    found = steps(sc.fit(journeys, order, ends="absorb"))
    counts = np.array([[pairs[a, b] for b in found.symbols] for a in found.symbols])
    assert set(found.symbols) == {"<s>", "a", "b", "c", "buy", "quit"}
    assert found.shares == pytest.approx(counts / counts.sum(axis=1, keepdims=True))


def test_a_small_trap_does_not_stand_for_the_data():
    text = np.random.default_rng(0).choice(list("abcd"), 300).tolist()
    found = steps(sc.fit([[*text, *"xyxyxyx"]], 2))
    assert found.basis is Basis.JOURNEY and set("abcd") <= set(found.symbols)


def test_a_rare_symbol_is_shown_only_if_it_is_featured():
    common = np.random.default_rng(0).integers(30, size=600).tolist()
    kernel = sc.fit([[*common, 99, *common]], 2)
    assert 99 not in steps(kernel).symbols
    assert 99 in steps(kernel, [99]).symbols


@pytest.mark.parametrize("order", [1, 3, "auto"])
def test_no_arrow_shows_a_step_that_the_fit_invents(order):
    found = steps(sc.fit([list("abaabE"), list("aabbaE"), list("abbE")] * 20, order))
    assert [found.symbols[index] for index in np.flatnonzero(found.is_dead_end)] == ["E"]
    assert {found.symbols[tail] for tail, _ in chosen_arrows(found)} == {"a", "b"}
