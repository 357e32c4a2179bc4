import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skelchain.trees.arrays import Words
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


@pytest.mark.parametrize("n", [1, 2, 3, 4, 255, 256, 70_000])
def test_words_that_end_around_each_fetch_of_symbols(n):
    rng = np.random.default_rng(n)
    stem = rng.choice([0, n - 1], 70).tolist()
    words = [[*stem[:length], code] for length in range(70) for code in (0, n - 1)] + [[]]
    trie, ends = Trie.build(Words.of(words), n)
    assert [trie.word(end)[::-1].tolist() for end in ends] == words
    assert len(trie) == len({tuple(word[:k]) for word in words for k in range(len(word) + 1)})
