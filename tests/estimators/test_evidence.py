import numpy as np
import pytest
import random_kernels as rk
import scipy.stats
from estimators import plain
from estimators.plain import plain_counts
from pytest import approx
from reference import words

import skelchain as sc

pytestmark = pytest.mark.filterwarnings("ignore:.*missing value")


@pytest.mark.parametrize("ends", plain.ENDS)
def test_the_evidence_of_a_pruned_tree_has_exactly_its_zeros(ends):
    for seed in range(8):
        kernel = sc.fit(plain.sample(seed), max_order=3, select="context", cutoff=4, ends=ends)
        found = sc.evidence(kernel)
        listed = {(*zero.context, zero.symbol) for zero in found.zeros}
        assert len(listed) == len(found.zeros) and sorted(found.strongest) == sorted(found.zeros)
        assert found.num_thin == sum(zero.seen < 59 for zero in found.zeros)
        fixed = {"open": (), "absorb": ("z", "</s>"), "restart": ("</s>",)}[ends]
        for history in words(kernel.alphabet, 4):
            law = kernel.law(history)
            for symbol in set(kernel.alphabet) - {"<s>"} if history[-1] not in fixed else ():
                assert plain.is_forbidden((*history, symbol), listed) == (symbol not in law)
        for zero in found.zeros:
            assert found.zero(("a", *zero.context), zero.symbol) == zero
            assert zero.symbol not in kernel.counts(("a", *zero.context))


def test_evidence_lists_each_zero_at_its_shortest_context():
    text = rk.word(np.random.default_rng(1), "abc", 120, 120)
    counts, found = (
        plain_counts([text], [1], 3, "open")[0],
        sc.evidence(sc.fit(text, 3, alphabet="abcd")),
    )
    expected = {
        (c, a, seen.total())
        for c, seen in counts.items()
        for a in "abcd"
        if a not in seen and (not c or a in counts[c[1:]])
    }
    assert {zero[:3] for zero in found.zeros} == expected and len(found.zeros) == len(expected)
    assert [zero.seen for zero in found.zeros] == sorted(seen for *_, seen in expected)
    for zero in found.zeros:
        assert scipy.stats.binom.pmf(0, zero.seen, zero.upper_bound) == approx(0.05)
        assert found.zero(("a", "a", "a", *zero.context), zero.symbol) == zero
    assert found.num_thin == sum(zero.upper_bound > 0.05 for zero in found.zeros)
    assert found.zero(text[:3], text[3]) is None


def test_a_verdict_is_thin_only_if_thin_zeros_decide_it():
    assert sc.evidence(sc.fit("ab" * 10, 1)).verdict_is_thin
    assert not sc.evidence(sc.fit("ab" * 100, 1)).verdict_is_thin
    rare = sc.evidence(sc.fit("aabb" * 100 + "ca", 1))
    assert rare.num_thin == 2 and not rare.verdict_is_thin
    markers = sc.evidence(sc.fit(["ab"] * 5, 1, ends="restart"))
    assert all(zero.symbol != "<s>" and zero.context != ("</s>",) for zero in markers.zeros)


def test_a_common_symbol_may_have_only_rare_neighbours():
    walk = np.random.default_rng(300).choice([-1, 0, 1, 2], 1600).cumsum() % 300
    findings = sc.evidence(sc.fit([walk.tolist()], 1)).findings
    assert not any(finding.kind == "rhythm" for finding in findings)
