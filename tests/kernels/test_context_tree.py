import numpy as np
import pytest
import random_kernels as rk
import scipy.sparse
from reference import words

import skelchain as sc


def as_law(alphabet, row):
    return {a: p for a, p in zip(alphabet, row, strict=True) if p > 0}


def test_the_longest_listed_suffix_decides(engine):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        alphabet, m = rk.shape(rng)
        listed = rk.contexts(rng, alphabet, m)
        kernel = sc.ContextTree(listed, alphabet, m)
        deciding = set()
        for x in map("".join, words(alphabet, m)):
            deciding.add(context := max((c for c in listed if x.endswith(c)), key=len))
            assert kernel.law(x) == as_law(alphabet, listed[context])
        assert {"".join(c) for c in kernel.contexts} == deciding


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
def test_counts_are_scaled_on_request(form):
    counts = form(np.array([[1, 3], [2, 0]]))
    assert sc.Table(counts, normalize=True).law([0]) == {0: 0.25, 1: 0.75}
    assert counts.sum() == 6


def test_alphabets_are_inferred_sorted():
    assert sc.ContextTree({(): {10: 0.5, 9: 0.5}}).alphabet == (9, 10)
    weather = sc.ContextTree({"": {"wet": 0.5, "dry": 0.5}, "wet": {"dry": 1}})
    assert (weather.alphabet, weather.law("wet")) == (("dry", "wet"), {"dry": 1})
    assert sc.ForbiddenWords([("the", "the"), ("a", "the")]).alphabet == ("a", "the")
