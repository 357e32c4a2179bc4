"""The automaton of a tree is built without spelling its contexts."""

import numpy as np
import pytest
import random_kernels as rk
from pytest import approx
from reference import Full

import skelchain as sc
from skelchain.automata import automaton
from skelchain.trees.arrays import Words
from skelchain.trees.trie import Trie


def test_a_mirrored_trie_is_that_of_the_spelled_words():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(1, 5))
        trie, _ = Trie.build(Words.of(rng.integers(n, size=rng.integers(40)) for _ in range(60)), n)
        nodes = rng.integers(len(trie), size=rng.integers(80))
        (ours, ends), (plain, plain_ends) = (
            trie.mirrored(nodes, n),
            Trie.build(trie.upward(nodes), n),
        )
        assert ours.parent.tolist() == plain.parent.tolist()
        assert ours.symbol.tolist() == plain.symbol.tolist()
        assert ends.tolist() == plain_ends.tolist()


def test_too_many_states_are_refused():
    word = rk.word(np.random.default_rng(0), "ab", 3000, 3000)
    with sc.limits(cells=5000), pytest.raises(sc.LimitError, match="automaton of the contexts"):
        sc.reduced_chain(sc.ContextTree({"": [0.5, 0.5], word: [1, 0]}, "ab"))


def test_contexts_that_repeat_their_parent_change_no_law(monkeypatch):
    monkeypatch.setattr(automaton, "ALWAYS_KEPT_DEPTH", 0)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        repeat = rk.word(rng, "ab", 6, 6)
        kernel = sc.fit(f"{repeat}a{rk.word(rng, 'ab', 0, 9)}{repeat}b", 6)
        full = Full(kernel)
        for law, states in zip(sc.stationary(kernel), full.recurrent, strict=True):
            for x, chance in full.stationary(states).items():
                assert law.probability(x) == approx(chance, abs=1e-9)


def test_a_long_repeat_costs_states_in_proportion_to_its_length():
    repeat = rk.word(np.random.default_rng(0), "ACGT", 900, 900)
    kernel = sc.fit(f"A{repeat}AC{repeat}C", 1000)
    assert sc.reduced_chain(kernel).matrix.shape[0] < 5000
