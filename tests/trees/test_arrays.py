import numpy as np
import pytest

from skelchain.runtime.numbers import brief
from skelchain.trees.arrays import stable_order


def test_rounding_carries_into_the_exponent():
    assert brief(10**30 - 10**20) == "about 1.00e30"


@pytest.mark.parametrize("dtype", [np.int8, np.int32, np.uint32, np.int64, np.uint64])
@pytest.mark.parametrize("size", [0, 1, 2, 1000])
def test_stable_order_is_a_stable_argsort(dtype, size):
    rng = np.random.default_rng(size)
    least, greatest = np.iinfo(dtype).min, np.iinfo(dtype).max
    for low, high in [(0, 9), (least, least + 9), (greatest - 9, greatest), (least, greatest)]:
        keys = rng.integers(low, high, size, dtype, endpoint=True)
        assert stable_order(keys).tolist() == np.argsort(keys, kind="stable").tolist()
