import math
import pickle

import numpy as np
import pandas as pd
import pytest
from estimators import plain
from pytest import approx
from reference import words

import skelchain as sc
from skelchain.counting import tally
from skelchain.counting.count_table import CountTable
from skelchain.estimators import patterns, smoothing, zero_loops
from skelchain.estimators.significance import significant_zeros
from skelchain.kernels.fitted import fitted_model_of
from skelchain.trees import law_tree


def word_of(zero):
    return (*zero.context, zero.symbol)


def zero_words(kernel):
    return set(map(word_of, sc.evidence(kernel).zeros))


@pytest.fixture(params=["compiled", "uncompiled"])
def either_way(request):
    if request.param == "uncompiled":
        request.getfixturevalue("uncompiled")


@pytest.fixture
def flat(monkeypatch):
    """Count small samples as a genome is counted."""
    monkeypatch.setattr(tally, "LEAST_LENGTH", 0)
    monkeypatch.setattr(law_tree, "DENSE_ABOVE_NODES", 1)


def check_evidence(kernel, rows):
    found = sc.evidence(kernel)
    tested = [zero for zero in found.strongest if zero.context]
    expected = plain.zeros(rows)
    assert set(map(word_of, tested)) == set(expected)
    for zero in tested:
        assert (zero.expected, zero.p_value) == approx(expected[word_of(zero)], rel=1e-9)
    assert sorted(found.strongest) == sorted(found.zeros)
    p_values = [zero.p_value for zero in found.strongest]
    assert p_values == sorted(p_values)
    assert all(found.zero(z.context, z.symbol).p_value == z.p_value for z in tested)


@pytest.mark.parametrize("ends", plain.ENDS)
def test_every_zero_has_its_expected_count_and_adjusted_p_value(ends, either_way):
    for seed in range(6):
        sequences = plain.sample(seed, "abcdefghij"[: 10 if seed == 5 else 3], 60)
        weights = [1, 3, 12] if seed % 2 else None
        order = 1 if seed == 5 else 3
        kernel = sc.fit(sequences, order, ends=ends, weights=weights)
        check_evidence(kernel, plain.counts(sequences, order, ends, weights))


def test_flat_tables_give_the_same_tests(flat, either_way):
    for seed in range(4):
        sequences = plain.sample(seed)
        check_evidence(sc.fit(sequences, 3), plain.counts(sequences, 3))


def test_the_test_builds_a_tree_of_only_the_short_words_of_a_flat_table(flat, monkeypatch):
    rng = np.random.default_rng(0)
    text = "".join(rng.choice(list("ACGT"), 20_000)).replace("GAT", "GAC")
    grow = CountTable.grow
    monkeypatch.setattr(CountTable, "grow", None)
    assert sc.classify(sc.fit(text, 5)).reason == "not irreducible: T never follows GA"
    sizes = []

    def recorded(table, extent):
        sizes.append(table.n**table.order)
        return grow(table, extent)

    monkeypatch.setattr(CountTable, "grow", recorded)
    monkeypatch.setattr(patterns, "_USUAL_WORDS", 0)  # as in a genome, the size of the data decides
    assert sc.skeleton(sc.fit(text, 5, alpha=0.01)).forbidden_words() == [tuple("GAT")]
    assert max(sizes) <= len(text) / 128


@pytest.mark.parametrize("ends", plain.ENDS)
@pytest.mark.parametrize(
    "options",
    [
        {"order": 3},
        {"order": 3, "smoothing": True},
        {"max_order": 3, "penalty": 8},
        {"max_order": 3, "select": "context", "cutoff": 9},
        {"max_order": 3, "select": "bayes"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*are copies of others")
def test_alpha_forbids_the_significant_words_and_no_others(ends, options):
    for seed in range(4):
        sequences = plain.sample(seed)
        weights = [2, 1, 9] if seed % 2 else None
        kernel = sc.fit(sequences, alpha=0.05, ends=ends, weights=weights, **options)
        forbidden = plain.significant(plain.counts(sequences, 3, ends, weights), 0.05)
        assert zero_words(kernel) == forbidden
        outcomes = [symbol for symbol in kernel.alphabet if symbol != "<s>"]
        fixed = {"open": {}, "absorb": {"z": "z", "</s>": "</s>"}, "restart": {"</s>": "<s>"}}[ends]
        laws = {history: kernel.law(history) for history in words(kernel.alphabet, kernel.order)}
        for history, law in laws.items():
            allowed = {a for a in outcomes if not plain.is_forbidden((*history, a), forbidden)}
            assert set(law) == ({fixed[history[-1]]} if history[-1] in fixed else allowed)
            assert sum(law.values()) == approx(1, rel=1e-12)
        written_out = sc.ContextTree(laws, kernel.alphabet)
        assert sc.skeleton(kernel).contexts == sc.skeleton(written_out).contexts


@pytest.mark.parametrize("options", [{"order": 2}, {"max_order": 3}], ids=str)
def test_every_question_agrees_with_the_laws_written_out(options, engine):
    kernel = sc.fit(plain.sample(1), alpha=0.05, **options)
    assert zero_words(kernel)
    histories = list(words(kernel.alphabet, kernel.order))
    other = sc.ContextTree({h: kernel.law(h) for h in histories}, kernel.alphabet)
    assert sc.stationary(kernel)[0].symbols == approx(sc.stationary(other)[0].symbols)
    assert sc.capacity(kernel) == approx(sc.capacity(other))
    path = sc.simulate(kernel, 200, seed=0).tolist()
    assert sc.log_likelihood(kernel, [path]) == approx(sc.log_likelihood(other, [path]))
    for history in histories:
        assert sc.truncate(kernel, min_p=0.3).law(history) == approx(
            sc.truncate(other, min_p=0.3).law(history)
        )


def test_a_long_word_with_a_frequent_context_is_found_below_a_small_tree():
    rng = np.random.default_rng(0)
    motif = "".join(rng.choice(list("ab"), 40))
    text = "".join(rng.choice(["a" + motif + "a", "b" + motif + "a", "b" + motif + "b"], 300))
    kernel = sc.fit(text, max_order=100, penalty=1e4, alpha=0.05)
    assert tuple("a" + motif + "b") in zero_words(kernel)


def test_a_large_vocabulary_costs_what_its_counts_do():
    rng = np.random.default_rng(0)
    tokens = np.where(rng.random(60_000) < 0.5, rng.integers(3, size=60_000), np.arange(60_000) + 3)
    tokens[1:][(tokens[:-1] == 0) & (tokens[1:] == 1)] = 2
    with sc.limits(cells=10**7):
        kernel = sc.fit(tokens, 2, alpha=0.01)
        assert zero_words(kernel) == {(0, 1)}
        assert sum(kernel.law([2, 0]).values()) == approx(1)
        assert sc.evidence(sc.fit(tokens, 2)).strongest[0][:2] == ((0,), 1)


def test_huge_counts_keep_their_precision():
    # A quarter of all steps follow a, and none of the 80 steps to c does.
    kernel = sc.fit(["ad", "bd", "bc"], 1, weights=[10**15, 10**15, 80], ends="absorb")
    zero = sc.evidence(kernel).zero(["a"], "c")
    assert zero.expected == approx(20)
    num_tests = zero.p_value / (3 / 4) ** 80
    assert num_tests == approx(12, rel=1e-9)


def test_weights_that_are_not_counts_are_rounded_against_the_zero():
    def significant(weight):
        with pytest.warns(sc.SkelchainWarning, match="not whole numbers"):
            return zero_words(sc.fit(["ab" * 20], 1, weights=[weight], alpha=0.05))

    assert significant(0.01) == set()
    assert significant(0.99) == {("a", "a"), ("b", "b")}


def test_a_zero_is_still_four_fields():
    zero = sc.evidence(sc.fit("ab" * 10, 1)).strongest[0]
    assert tuple(zero) == (("a",), "a", 10, approx(1 - 0.05**0.1))
    assert zero._fields == ("context", "symbol", "seen", "upper_bound")
    assert pickle.loads(pickle.dumps(zero)).p_value == zero.p_value == approx(2 / math.comb(20, 10))
    frame = pd.DataFrame(sc.to_columns(sc.evidence(sc.fit("ab" * 10, 1))))
    assert list(frame.columns) == [*zero._fields, "expected", "p_value"]


@pytest.mark.parametrize("ends", plain.ENDS)
def test_refit_is_fit(ends):
    sequences = plain.sample(2)
    again = sc.refit(sc.fit(sequences, 3, ends=ends), alpha=0.2)
    for alpha in 0.2, 1e-6:
        kernel = sc.fit(sequences, 3, ends=ends, alpha=alpha)
        assert sc.refit(again, alpha=alpha).contexts == kernel.contexts
    with pytest.raises(sc.SkelchainError, match="cannot rise to 0.5"):
        sc.refit(again, alpha=0.5)
    with pytest.raises(sc.SkelchainError, match="need counts"):
        sc.refit(sc.Table([[1]]), alpha=0.05)


def test_only_dead_ends_that_bear_on_the_verdict_are_noticed():
    rng = np.random.default_rng(0)
    text = "".join(rng.choice(list("ab"), 300))
    assert sc.classify(sc.fit(text, 20)).num_dead_ends == 1
    assert sc.classify(sc.fit(text, 20, alpha=0.05)).num_dead_ends == 0
    assert sc.classify(sc.fit(text + "c", 20, alpha=0.05)).num_dead_ends == 1


def test_classifying_computes_no_law(monkeypatch):
    monkeypatch.setattr(smoothing, "MIXTURES", {})
    assert sc.classify(sc.fit("aab" * 50, 2, alpha=0.05)).period == 3


@pytest.mark.parametrize("alpha", [0, 1, -1, "0.05", math.nan])
def test_a_bad_level_is_named(alpha):
    with pytest.raises(sc.SkelchainError, match="alpha"):
        sc.fit("abab", 1, alpha=alpha)


def test_both_strands_do_not_count_a_palindrome_twice():
    text = "".join(np.random.default_rng(0).choice(list("ACGT"), 2000))
    while "ACGT" in text:
        text = text.replace("ACGT", "AGGT")
    one = sc.evidence(sc.fit(text, 3)).zero("ACG", "T")
    both = sc.evidence(sc.fit(text, 3, both_strands=True, alpha=0.99)).zero("ACG", "T")
    doubled = sc.evidence(sc.fit(text, 3, both_strands=True)).zero("ACG", "T")
    assert doubled.p_value * 100 < min(one.p_value, both.p_value if both else 1)


def test_a_count_that_rounding_hides_in_its_total_is_still_tested(either_way):
    found = sc.evidence(sc.fit(["xaa", "yab"], 2, weights=[1e38, 1e4]))
    assert [found.zero("xa", "b").p_value, found.zero("ya", "a").p_value] == [0, 0]


def test_data_without_any_move_keeps_the_plain_test():
    kernel = sc.fit(["aa", "bb"], 1, weights=[1e38, 1e4])
    assert [zero.p_value for zero in sc.evidence(kernel).zeros] == [0, 0]


def zeros_in_loops(lengths):
    """Each sequence keeps to its own two symbols, so nearly every pair of symbols is a zero."""
    data = [[2 * i, 2 * i, 2 * i + 1, 2 * i + 1] * length for i, length in enumerate(lengths)]
    model = fitted_model_of(sc.fit(data, 1, ends="absorb"))
    return lambda: significant_zeros(model, 0.05)


def test_too_many_tests_or_zeros_are_refused():
    zeros = zeros_in_loops([100] * 20)
    with sc.limits(work=1000), pytest.raises(sc.LimitError, match="testing the zeros"):
        zeros()
    with sc.limits(items=100), pytest.raises(sc.LimitError, match="listing the significant"):
        zeros()


def test_zeros_that_later_tests_rule_out_do_not_count_against_the_limit(monkeypatch):
    zeros = zeros_in_loops([25, *[70] * 20, 400, 400])
    scans = []
    scan_tree = zero_loops.scan_tree
    monkeypatch.setattr(
        zero_loops, "scan_tree", lambda *given: scans.append(scan_tree(*given)) or scans[-1]
    )
    expected = zeros()
    num_left = len(scans[0].surprise)
    assert 0 < len(expected.words) <= num_left < scans[0].num_met
    with sc.limits(items=num_left):
        found = zeros()
    assert found.words.codes.tolist() == expected.words.codes.tolist()
    assert found.p_value.tolist() == expected.p_value.tolist()
