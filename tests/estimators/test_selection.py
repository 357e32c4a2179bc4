"""Pruned trees, short sequences and absorbing symbols."""

import warnings
from collections import Counter

import pytest
from estimators import plain
from pytest import approx
from reference import words

import skelchain as sc
from skelchain.counting import corpus
from skelchain.kernels.absorbing import with_absorbing


def test_an_inner_context_speaks_for_what_its_children_leave():
    kernel = sc.fit("aaaab" * 6, max_order=10, select="context")
    assert sc.classify(kernel).period == 5
    assert sc.stationary(kernel)[0].symbols["b"] == approx(0.2)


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


JOURNEYS = ["abD", "abDDD", "ba", "aDba", "D", "abbaD", "b"]


@pytest.mark.parametrize("step", [1, 2])
@pytest.mark.parametrize("ends", ["open", "absorb"])
def test_absorbing_symbols_repeat_and_other_journeys_stay_unfinished(ends, step, monkeypatch):
    monkeypatch.setattr(corpus, "BLOCK_SYMBOLS", 2)
    kernel = sc.fit(JOURNEYS, 1, ends=ends, absorbing="D", step=step)
    assert "</s>" not in kernel.alphabet and kernel.law("D") == {"D": 1}
    pairs = Counter()
    for journey in JOURNEYS:
        for i, symbol in enumerate(journey):
            ahead = journey[i + 1 : i + 1 + step]
            if symbol != "D" and ("D" in ahead or len(ahead) == step):
                pairs[symbol, "D" if "D" in ahead else ahead[-1]] += 1
    assert {(a, b): k for a in "ab" for b, k in kernel.counts(a).items()} == pairs
    assert [c.example for c in sc.classify(kernel).recurrent_classes] == [("D",)]
    assert sc.classify(kernel).num_dead_ends == 0
    if step == 1:
        assert sc.log_likelihood(kernel, JOURNEYS[:3]) > -20
    if (ends, step) == ("absorb", 1):
        assert kernel.counts(["<s>"]) == {"a": 4, "b": 2, "D": 1}


@pytest.mark.parametrize("ends", ["open", "absorb"])
@pytest.mark.parametrize(
    "options",
    [
        {"order": "auto"},
        {"order": 2, "alpha": 0.05},
        {"order": 2, "smoothing": True},
        {"max_order": 1, "select": "bayes"},
        {"max_order": 2, "select": "context"},
    ],
    ids=str,
)
def test_every_estimator_takes_absorbing_symbols(options, ends):
    kernel = sc.fit(list(map(list, JOURNEYS)) * 3, absorbing=["D"], ends=ends, **options)
    assert all(kernel.law(["a", symbol, "D"]) == {"D": 1} for symbol in "abD")
    assert [c.size for c in sc.classify(kernel).recurrent_classes] == [1]


def test_a_sweep_takes_absorbing_symbols():
    assert [row.num_recurrent_states for row in sc.sweep(JOURNEYS, [1, 2], absorbing="D")] == [1, 1]


def test_an_unfinished_journey_with_no_way_on_is_a_dead_end():
    assert sc.classify(sc.fit(["aD", "ac"], 1, ends="absorb", absorbing="D")).num_dead_ends == 1


@pytest.mark.parametrize(
    "options", [{"order": 2}, {"order": 2, "alpha": 0.05}, {"max_order": 2, "select": "context"}]
)
def test_a_fit_that_is_made_absorbing_keeps_its_counts_and_evidence(options):
    for seed in range(4):
        kernel = sc.fit(plain.sample(seed), **options)
        changed = with_absorbing(kernel, "b")
        for history in words(kernel.alphabet, 2):
            if history[-1] == "b":
                assert changed.law(history) == {"b": 1}
            else:
                assert changed.law(history) == approx(kernel.law(history))
        assert changed.counts("aa") == kernel.counts("aa")
        deep = {z[:3] for z in sc.evidence(kernel).zeros if z.context[1:] and z.context[-1] != "b"}
        assert deep == {z[:3] for z in sc.evidence(changed).zeros if z.context[1:]}


def test_bad_absorbing_symbols_are_named():
    with pytest.raises(sc.SkelchainError, match="absorbing: .*'x'"):
        sc.fit("abab", 1, absorbing="x")
    with pytest.raises(sc.SkelchainError, match="nothing restarts"):
        sc.fit("abab", 1, absorbing="a", ends="restart")
