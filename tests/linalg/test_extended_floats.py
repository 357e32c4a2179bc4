"""Sums of extended floats, inside the range of plain floats and past it."""

import numpy as np
import pytest

from skelchain.linalg.extended_floats import ExtendedFloats


@pytest.mark.parametrize("unit", [0, 390, -390, 400, -400, 1020, -1070, 10**6, -(10**6)])
def test_sums_have_the_same_digits_in_any_unit(unit):
    rng = np.random.default_rng(0)
    values = rng.random(200) * (rng.random(200) < 0.5)
    group = rng.integers(50, size=200)
    found = ExtendedFloats.of(values, unit).sums(group, 60)
    assert np.array_equal(found.floats(unit), np.bincount(group, values, 60))
