from collections import Counter

import numpy as np
import pytest
from pytest import approx
from random_kernels import KINDS, PAPER, kernels
from reference import Full

import skelchain as sc

BOTH_SPELLINGS = pytest.mark.parametrize("engine", ["compiled", "shared edges"], indirect=True)


def plainly_reversible(full, states):
    pi = full.stationary(states)
    chance = {(*x, a): pi[x] * p for x in states for a, p in full.law[x].items()}
    return all(chance.get(w[::-1], 0) == approx(p, rel=1e-7, abs=0) for w, p in chance.items())


@pytest.mark.parametrize("kind", KINDS)
@BOTH_SPELLINGS
def test_time_scales_and_reversibility_are_those_of_the_full_chain(kind, engine):
    for kernel in kernels(kind, 5, engine):
        full = Full(kernel)
        for law, states in zip(sc.stationary(kernel), full.recurrent, strict=True):
            assert law.is_reversible == plainly_reversible(full, states)
            period = law.recurrent_class.period
            moduli = np.sort(np.abs(np.linalg.eigvals(full.block(states))))[::-1]
            moduli = np.append(moduli[period::period], [0, 0, 0])
            assert law.relaxation_time == law.time_scales[0]
            for time, modulus in zip(law.time_scales, moduli, strict=False):
                # A dense solver blurs a repeated eigenvalue, and most of all 0.
                assert 1 - 1 / time == approx(modulus, abs=1e-4 if modulus > 0.1 else 0.1)


@pytest.mark.parametrize("seed", range(12))
@BOTH_SPELLINGS
def test_a_reversible_process_of_higher_order_is_recognised(seed, engine):
    """Its chain on the histories is never reversible."""
    rng = np.random.default_rng(seed)
    order = int(rng.integers(2, 5))
    text = "".join(rng.choice(list("abc"), 25))
    circle = text + text[:order]
    windows = Counter(circle[i : i + order + 1] for i in range(len(text)))
    windows += Counter({window[::-1]: count for window, count in windows.items()})
    laws = {"": {"a": 1}}
    for window, count in windows.items():
        laws.setdefault(window[:-1], {})[window[-1]] = count
    kernel = sc.ContextTree(laws, "abc", normalize=True)
    full = Full(kernel)
    expected = [plainly_reversible(full, states) for states in full.recurrent]
    assert [law.is_reversible for law in sc.stationary(kernel)] == expected


def test_reversibility_at_any_order():
    runs = sc.ForbiddenWords(["11", "0" * 301], "01", order=1000)
    assert sc.stationary(runs)[0].is_reversible
    lopsided = sc.max_entropy_kernel(sc.ForbiddenWords(["110" + "0" * 60 + "1"], "01"))
    assert not sc.stationary(lopsided)[0].is_reversible
    even = sc.max_entropy_kernel(sc.ForbiddenWords(["0010", "0100"], "01"))
    assert sc.stationary(even)[0].is_reversible


def test_reversibility_over_a_huge_alphabet_is_refused_before_the_work():
    law = sc.stationary(sc.ForbiddenWords([(1, 2)], range(20_000)))[0]
    with pytest.raises(sc.LimitError, match="mirror images"):
        law.is_reversible  # noqa: B018


def test_known_relaxation_times():
    sticky = sc.Table([[1, 1e-30], [3e-30, 1]])
    assert sc.stationary(sticky)[0].relaxation_time == approx(0.25e30)
    assert sc.stationary(sc.Table([[0, 1], [1, 0]]))[0].time_scales == (1,)
    low, high = (sc.stationary(sc.ContextTree(PAPER, order=m))[0] for m in (3, 1000))
    assert high.time_scales == approx(low.time_scales)
