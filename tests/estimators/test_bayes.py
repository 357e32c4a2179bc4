import math
from collections import Counter
from itertools import product

import numpy as np
import pytest
from estimators import plain
from pytest import approx

import skelchain as sc
from skelchain.counting import tally


def all_trees(context, children, depth, beta):
    """Each tree below a context, with the logarithm of its prior."""
    if len(context) == depth or context[:1] == ("<s>",):
        return [([context], 0.0)]
    subtrees = [all_trees((older, *context), children, depth, beta) for older in children]
    return [([context], math.log(beta))] + [
        ([c for leaves, _ in parts for c in leaves], math.log(1 - beta) + sum(p for _, p in parts))
        for parts in product(*subtrees)
    ]


def brute_force(sequences, weights, depth, ends, beta):
    """The log-evidence, the log-posterior of each tree, and the posterior mean at each context."""
    texts = plain.marked(sequences, ends)
    symbols = sorted(set("".join(sequences)))
    outcomes = sorted({symbol for text in texts for symbol in text} - {"<s>"} | set(symbols))
    children = symbols if ends == "open" else sorted({s for text in texts for s in text[:-1]})
    pairs = Counter()
    for text, weight in zip(texts, weights, strict=True):
        for position in range(depth if ends == "open" else 1, len(text)):
            for length in range(min(depth, position) + 1):
                pairs[text[position - length : position], text[position]] += weight

    def log_marginal(context):
        row = [pairs[context, symbol] for symbol in outcomes]
        terms = sum(math.lgamma(count + 0.5) - math.lgamma(0.5) for count in row)
        return terms - math.lgamma(sum(row) + len(row) / 2) + math.lgamma(len(row) / 2)

    def mean(context):
        total = sum(pairs[context, symbol] + 0.5 for symbol in outcomes)
        return {symbol: (pairs[context, symbol] + 0.5) / total for symbol in outcomes}

    trees = all_trees((), children, depth, beta or 1 - 2 ** (1 - max(len(symbols), 2)))
    joint = {frozenset(leaves): p + sum(map(log_marginal, leaves)) for leaves, p in trees}
    top = max(joint.values())
    log_evidence = top + math.log(sum(math.exp(value - top) for value in joint.values()))
    return log_evidence, {tree: value - log_evidence for tree, value in joint.items()}, mean


@pytest.mark.filterwarnings("ignore:only .* were scored")
@pytest.mark.parametrize("way", ["tree", "flat", "uncompiled"])
@pytest.mark.parametrize("ends", plain.ENDS)
def test_it_agrees_with_a_sum_over_all_trees(ends, way, monkeypatch, request):
    if way == "flat":
        monkeypatch.setattr(tally, "LEAST_LENGTH", 0)
    if way == "uncompiled":
        request.getfixturevalue("uncompiled")
    for seed in range(12):
        sequences = plain.sample(seed, "ab", [6, 25, 80][seed % 3], 2)
        if seed % 2:
            sequences[-1] = sequences[-1][:-1]
        depth = [0, 1, 2, 3][seed % 4]
        weights = [0.25, 2] if seed == 7 else [1, 1]
        beta = 0.6 if seed > 8 else None
        log_evidence, trees, mean = brute_force(sequences, weights, depth, ends, beta)
        kernel = sc.fit(
            sequences,
            max_order=depth,
            select="bayes",
            ends=ends,
            weights=weights,
            beta=beta,
            num_trees=30,
        )
        assert kernel.log_evidence == approx(log_evidence, rel=1e-12)
        assert kernel.posterior == approx(math.exp(max(trees.values())))
        listed = kernel.likeliest_trees
        assert [tree.log_posterior for tree in listed] == approx(sorted(trees.values())[::-1][:30])
        assert len({tree.contexts for tree in listed}) == len(listed)
        for tree in listed:
            assert tree.posterior == approx(math.exp(trees[frozenset(tree.contexts)]))
        for context in listed[0].contexts:
            assert kernel.law(context or "a") == approx(mean(context))


def test_a_context_with_one_successor_is_weighed_to_the_full_depth():
    text = "aabab" * 12
    expected = brute_force([text], [1], 4, "open", None)[0]
    assert sc.fit(text, max_order=4, select="bayes").log_evidence == approx(expected, rel=1e-12)


def test_a_large_alphabet_does_not_round_its_prior_away():
    n = 3000
    kernel = sc.fit(np.arange(n), max_order=1, select="bayes", num_trees=2)
    as_leaf = (n - 1) * math.log(0.5) - math.lgamma(n / 2 + n - 1) + math.lgamma(n / 2)
    as_split = (1 - n) * math.log(2) - (n - 1) * math.log(n)
    first, second = (tree.log_posterior for tree in kernel.likeliest_trees)
    assert first - second == approx(abs(as_leaf - as_split))


def test_other_fits_have_no_posterior():
    kernel = sc.fit("abab", 1)
    assert (kernel.posterior, kernel.log_evidence, kernel.likeliest_trees) == (None, None, ())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"select": "bayes", "beta": 0.2}, "at least 0.5"),
        ({"select": "bayes", "min_count": 2}, "no min_count"),
        ({"num_trees": 2}, "num_trees goes with"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(sc.SkelchainError, match=message):
        sc.fit("abab" * 5, max_order=2, **options)
