import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skelchain.runtime.numbers import brief
from skelchain.trees.arrays import Words, stable_order
from skelchain.trees.trie import Trie


@given(st.lists(st.lists(st.integers(0, 40), max_size=3), max_size=120))
def test_a_trie_has_each_prefix_once_and_in_order(words):
    trie, ends = Trie.build(Words.of(words), 41)
    prefixes = {(), *(tuple(word[:k]) for word in words for k in range(len(word) + 1))}
    spelled = [tuple(trie.word(node)[::-1].tolist()) for node in range(len(trie))]
    assert spelled == sorted(prefixes, key=lambda word: (len(word), word))
    assert [list(spelled[node]) for node in ends] == words


def test_many_distinct_symbols_are_sorted():
    symbols = [symbol * 37 % 101 for symbol in range(101)]
    trie, _ = Trie.build(Words.of([symbol] for symbol in symbols), 101)
    assert trie.symbol[1:].tolist() == sorted(symbols)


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
