from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from pytest import approx

from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.linalg.rates import Rates, fill_of, independent_set, remove

SIZE = 12


def fractions(numbers):
    pairs = zip(numbers.mantissa.tolist(), numbers.exponent.tolist(), strict=True)
    return [Fraction(m) * Fraction(2) ** e if m else 0 for m, e in pairs]


def listed(rates):
    ends = zip(rates.source.tolist(), rates.target.tolist(), strict=True)
    found = dict(zip(ends, fractions(rates.rate), strict=True))
    assert len(found) == rates.num_edges
    assert ((rates.rate.mantissa >= 0.5) & (rates.rate.mantissa < 1)).all()
    return found


def assert_close(found, exact):
    assert found.keys() == exact.keys()
    assert [float(found[key] / exact[key]) for key in exact] == approx([1] * len(exact), rel=1e-14)


@pytest.mark.parametrize("is_compiled", [False, True])
@pytest.mark.parametrize("span", [3, 3000])
@pytest.mark.parametrize("seed", range(5))
def test_merging_and_removal_against_fractions(request, is_compiled, span, seed):
    if not is_compiled:
        request.getfixturevalue("uncompiled")
    rng = np.random.default_rng(seed)
    source, target = rng.integers(SIZE, size=(2, 50))
    rate = ExtendedFloats.of(rng.random(50) * (rng.random(50) < 0.9), rng.integers(span, size=50))
    exit = ExtendedFloats.of(rng.random(SIZE), -rng.integers(span, size=SIZE))
    rates = Rates.of(SIZE, source, target, rate, exit)
    exact = Counter()
    for i, j, value in zip(source.tolist(), target.tolist(), fractions(rate), strict=True):
        exact[i, j] += value if i != j else 0
    exact = +exact
    assert_close(listed(rates), exact)

    leaving = dict(enumerate(fractions(exit)))
    for (i, _), value in exact.items():
        leaving[i] += value
    assert_close(dict(enumerate(fractions(rates.leaving))), leaving)
    jumps = [float(exact[edge] / leaving[edge[0]]) for edge in listed(rates)]
    assert rates.jump_floats() == approx(jumps, rel=1e-14, abs=1e-320)

    is_removed = independent_set(rates, fill_of(rates), np.inf)
    assert is_removed.any() and not any(is_removed[i] and is_removed[j] for i, j in exact)
    number = (np.cumsum(~is_removed) - 1).tolist()
    smaller = Counter()
    for (i, k), value in exact.items():
        onward = {j: share / leaving[k] for (via, j), share in exact.items() if via == k}
        for j, share in (onward if is_removed[k] else {k: 1}).items():
            if not is_removed[i] and i != j:
                smaller[number[i], number[j]] += value * share
    assert_close(listed(remove(rates, is_removed)[0]), smaller)
