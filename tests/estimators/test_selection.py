"""BIC and the context algorithm, also on pruned trees and short sequences."""

import math
import warnings
from collections import Counter
from itertools import product

import pytest
import vlmc
from estimators.plain import plain_counts, planted
from pytest import approx
from reference import words

import skelchain as sc

pytestmark = pytest.mark.filterwarnings("ignore:.*missing value")


def test_an_inner_context_speaks_for_what_its_children_leave():
    kernel = sc.fit("aaaab" * 6, max_order=10, select="context")
    assert sc.classify(kernel).period == 5
    assert sc.stationary(kernel)[0].symbols["b"] == approx(0.2)


def test_bic_counts_sequences_that_are_shorter_than_max_order():
    kernel = sc.fit(["acd", "bce", "acda"], max_order=3, weights=[2000, 2000, 1])
    assert (kernel.order, kernel.law("ac"), kernel.law("bc")) == (2, {"d": 1}, {"e": 1})


@pytest.mark.parametrize(("select", "length"), [("bayes", 4), ("bayes", 10**5), ("bic", 10**5)])
def test_structure_is_not_lost_quietly(select, length):
    sequences = ["acd", "bce", "ab" * (length // 2)]
    with pytest.warns(sc.SkelchainWarning, match="only .* transitions were scored"):
        sc.fit(sequences, max_order=3, weights=[200, 200, 1], select=select)


def test_long_sequences_get_no_warning():
    with warnings.catch_warnings(action="error"):
        assert sc.fit([list("aab" * 30)] * 50, max_order=5).order == 2


@pytest.mark.parametrize("penalty", [0.3, 1.0])
def test_bic_agrees_with_the_vlmc_package(penalty, small_blocks):
    for seed in range(25):
        n = 2 + seed % 3
        sequences = planted(seed, n, 150)
        other = vlmc.VLMC(n, max_depth=4, method="bic", penalty=penalty)
        other.fit(sequences)
        kernel = sc.fit(sequences, max_order=4, penalty=penalty, alphabet=range(n))
        assert set(kernel.contexts) == set(map(tuple, other.get_contexts()))
        assert all(kernel.contexts[context] == kernel.law(context) for context in kernel.contexts)


def proper_trees(context, depth):
    yield [context]
    if len(context) < depth:
        for left, right in product(*(list(proper_trees((a, *context), depth)) for a in (0, 1))):
            yield left + right


def test_bic_is_the_optimum_over_all_trees():
    for seed in range(15):
        text = planted(seed, 2, 200)[0]

        def score(tree, text=text):
            pairs = Counter(
                (c, text[i])
                for i in range(3, 200)
                for c in tree
                if tuple(text[i - len(c) : i]) == c
            )
            fit = sum(k * math.log(k / (pairs[c, 0] + pairs[c, 1])) for (c, _), k in pairs.items())
            return fit - len(tree) * math.log(197) / 2

        chosen = list(sc.fit([text], max_order=3, alphabet=[0, 1]).contexts)
        assert score(chosen) == approx(max(map(score, proper_trees((), 3))))


@pytest.mark.parametrize("cutoff", [0.5, 2, 5])
def test_the_context_algorithm_follows_its_definition(cutoff):
    for seed in range(10):
        sequences = planted(seed, 3, 150)
        counts = plain_counts(sequences, [1, 1], 4, "open")[0]
        tree = {c: seen for c, seen in counts.items() if seen.total() >= 2}
        for context in sorted(filter(None, tree), key=len, reverse=True):
            own, parent = tree[context], tree[context[1:]]
            gain = sum(
                k * math.log(k / own.total() / (parent[a] / parent.total())) for a, k in own.items()
            )
            if gain <= cutoff and not any(c[1:] == context for c in tree):
                del tree[context]
        kernel = sc.fit(sequences, max_order=4, select="context", cutoff=cutoff, alphabet=range(3))
        assert kernel.order == max(1, *map(len, tree))
        for x in words(range(3), 4):
            context = next(x[k:] for k in range(5) if x[k:] in tree)
            children = (seen for c, seen in tree.items() if c and c[1:] == context)
            assert kernel.counts(x) == (tree[context] - sum(children, Counter()) or tree[context])


@pytest.mark.parametrize("options", [{"max_order": 2}, {"order": 0}, {"order": 2, "min_count": 50}])
def test_pruning_keeps_the_meaning_of_ends(options):
    kernel = sc.fit([["a", "bought"], ["a", "left"], ["b", "a"]], ends="absorb", **options)
    examples = [c.example[-1] for c in sc.classify(kernel).recurrent_classes]
    assert examples == ["bought", "left", "</s>"]
