import math

import numpy as np
import pytest
from estimators import plain
from pytest import approx

import skelchain as sc


def log_odds(rows, context):
    row = rows[context]
    shorter = rows[context[1:]]

    def factor(concentration):
        value = math.lgamma(concentration) - math.lgamma(concentration + row.total())
        for symbol, count in row.items():
            share = shorter[symbol] / shorter.total()
            prior = concentration * share
            value += math.lgamma(prior + count) - math.lgamma(prior) - count * math.log(share)
        return value

    return np.logaddexp.reduce([factor(c) for c in (1, 8, 64, 512)]) - math.log(4 * 2)


def best_below(rows, context, rare):
    """The greatest sum of log-odds over the trees below a context, and that tree."""
    score = 0.0
    tree = {context}
    if rows[context].total() > rare and len(rows[context]) > 1:
        for child in (c for c in rows if c and c[1:] == context):
            below, subtree = best_below(rows, child, rare)
            if below + log_odds(rows, child) > 0:
                score += below + log_odds(rows, child)
                tree |= subtree
    return score, tree


@pytest.mark.parametrize("is_compiled", [True, False])
def test_the_tree_has_the_greatest_posterior_odds(is_compiled, request):
    if not is_compiled:
        request.getfixturevalue("uncompiled")
    for seed in range(8):
        sequences = plain.sample(seed)
        rows = plain.counts(sequences, 4)
        tree = best_below(rows, (), math.log2(454))[1]
        kernel = sc.fit(sequences, "auto", max_order=4, smoothing=1)
        assert set(kernel.contexts) == tree
        for_prediction = sc.fit(sequences, "auto", max_order=4, smoothing=True)
        assert set(for_prediction.contexts) >= tree and for_prediction.order == kernel.order


def test_many_weak_contexts_help_to_predict_together():
    rng = np.random.default_rng(0)
    laws = rng.dirichlet(np.full(30, 0.05), 30)
    laws = rng.standard_gamma(np.broadcast_to(10 * laws, (30, 30, 30)))
    path = [0, 1]
    for _ in range(6000):
        law = laws[path[-2], path[-1]]
        path.append(int(rng.choice(30, p=law / law.sum())))

    def loss(order, **options):
        kernel = sc.fit(path[:3000], order, smoothing=True, alphabet=range(30), **options)
        return sc.log_likelihood(kernel, path[3000:], condition_on=2).log_loss

    assert loss("auto") < 1.005 * loss(2)


@pytest.mark.parametrize("n", [2, 4, 20])
def test_independent_symbols_have_no_structure(n):
    kernel = sc.fit(np.random.default_rng(n).integers(n, size=10_000), "auto")
    assert kernel.order == 1 and sc.classify(kernel).is_irreducible
    assert (kernel.alpha, kernel.smoothing, kernel.searched_order) == (0.05, "sparing", 20)


def test_rare_symbols_do_not_hide_deep_structure():
    rng = np.random.default_rng(0)
    text = "".join(rng.choice(["aaaab", "aaaac"], 200)) + "defghijklmnopqrstuvw"
    assert sc.fit(text, max_order=8).order < 4
    assert sc.fit(text, "auto").law("baaaa")["b"] == approx(0.5, abs=0.1)


def test_it_looks_deeper_when_it_must_and_reads_a_generator_once():
    rng = np.random.default_rng(0)
    runs = ("0" * length + "1" for length in rng.integers(2, 31, size=(1, 2000))[0])
    kernel = sc.fit(iter(["".join(runs)]), "auto")
    assert kernel.searched_order == 80
    assert sc.skeleton(kernel).forbidden_words() == [tuple(w) for w in ("11", "101", "0" * 31)]


@pytest.mark.parametrize("ends", plain.ENDS)
def test_short_sequences_count(ends):
    kernel = sc.fit(["acd", "bce"], "auto", weights=[200, 200], ends=ends)
    # With open ends no move leads to a or b, so that c makes none is no surprise.
    traces = dict.fromkeys("ab" if ends == "open" else "", approx(0, abs=1e-6))
    assert kernel.law("ac") == {"d": approx(1), **traces}
    assert kernel.law("bc") == {"e": approx(1), **traces}


def test_bad_arguments_are_named():
    with pytest.raises(sc.SkelchainError, match="an integer or 'auto'"):
        sc.fit("abab", "best")
    with pytest.raises(sc.SkelchainError, match="its own tree"):
        sc.fit("abab", "auto", select="bic")


def test_journeys_keep_the_share_of_a_rare_outcome():
    """The rare outcome follows as many distinct paths as the common one."""
    paths = [[first, second] for first in "abcd" for second in "abcd"]
    journeys = [[*path, outcome] for path in paths for outcome in ("bought", "left")]
    weights = [weight for i in range(16) for weight in (1, 5 + 40 * (i % 3))]
    kernel = sc.fit(journeys, order="auto", ends="absorb", weights=weights)
    assert kernel.smoothing == "sparing"
    assert sc.reach(kernel, ["bought"]).probability == approx(16 / sum(weights), rel=0.05)
