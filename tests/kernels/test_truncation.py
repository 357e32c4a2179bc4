from fractions import Fraction

import pytest
import random_kernels as rk
from pytest import approx
from reference import words

import skelchain as sc


def plain_truncation(law, top_k=None, top_p=None, min_p=None, keep_ties=False, min_p_first=False):
    exact = {a: Fraction(p).limit_denominator(10**7) for a, p in law.items()}
    ranked = sorted(exact, key=lambda a: -exact[a])
    if min_p_first:
        ranked = [a for a in ranked if exact[a] >= Fraction(str(min_p)) * exact[ranked[0]]]
    last = exact[ranked[:top_k][-1]]
    ranked = [a for a in ranked if exact[a] >= last] if keep_ties else ranked[:top_k]
    if top_p is not None:
        goal = Fraction(str(top_p)) * sum(exact[a] for a in ranked)
        ranked = [a for i, a in enumerate(ranked) if sum(exact[b] for b in ranked[:i]) < goal]
    if min_p is not None:
        ranked = [a for a in ranked if exact[a] >= Fraction(str(min_p)) * exact[ranked[0]]]
    return {a: law[a] / sum(law[b] for b in ranked) for a in ranked}


@pytest.mark.parametrize("kind", rk.KINDS)
@pytest.mark.parametrize(
    "rule",
    [
        {"top_k": 1},
        {"top_k": 2},
        {"top_p": 0.8},
        {"top_p": 1},
        {"min_p": 0.5},
        {"top_k": 3, "top_p": 0.6, "min_p": 0.4},
        {"top_k": 1, "keep_ties": True},
        {"top_p": 0.7, "min_p": 0.5, "min_p_first": True},
        {"top_k": 2, "top_p": 0.8, "min_p": 0.4, "keep_ties": True, "min_p_first": True},
    ],
    ids=str,
)
def test_truncation_follows_its_definition(kind, rule):
    for kernel in rk.kernels(kind, 10):
        cut = sc.truncate(kernel, **rule)
        assert (cut.order, cut.alphabet) == (kernel.order, kernel.alphabet)
        assert isinstance(cut, sc.ContextTree) or not isinstance(kernel, sc.ContextTree)
        for x in words(kernel.alphabet, kernel.order):
            assert cut.law(x) == approx(plain_truncation(kernel.law(x), **rule))
