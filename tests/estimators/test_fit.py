from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pytest
import random_kernels as rk
from estimators import plain
from estimators.plain import plain_counts
from pytest import approx
from reference import Full, words

import skelchain as sc
from skelchain.counting import corpus, tally
from skelchain.kernels.absorbing import with_absorbing

pytestmark = pytest.mark.filterwarnings("ignore:.*missing value")


@pytest.mark.parametrize("ends", ["open", "absorb", "restart"])
def test_fit_follows_its_definition(ends, small_blocks):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        m, pool = int(rng.integers(1, 4)), ["a", "b", "c", "a", "b", None][: rng.integers(2, 7)]
        sequences = [
            ["a", *rng.choice(pool, rng.integers(12)).tolist(), *"z" * (rng.random() < 0.3)]
            for _ in range(rng.integers(1, 5))
        ]
        weights = rng.integers(1, 4, len(sequences)) if seed % 2 else np.ones(len(sequences))
        kernel = sc.fit(sequences, m, ends=ends, weights=weights)
        counts, dead = plain_counts(sequences, weights, m, ends)
        for x in words(kernel.alphabet, m):
            if x[-1] == "</s>":
                assert kernel.law(x) == {"<s>" if ends == "restart" else "</s>": 1}
                continue
            context = next(x[k:] for k in range(m + 1) if x[k:] in counts)
            if context or ends != "absorb":
                seen = counts[context]
                assert kernel.law(x) == approx({a: k / seen.total() for a, k in seen.items()})
        for found, states in zip(
            sc.classify(kernel).recurrent_classes, Full(kernel).recurrent, strict=True
        ):
            assert found.num_dead_ends == sum(any(x[-len(d) :] == d for x in states) for d in dead)


def test_dead_ends_and_verdicts_do_not_depend_on_the_engine(engine):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        sequences = [rk.word(rng, "abc", 1, 40) for _ in range(4)]
        kernel, dead = sc.fit(sequences, 3), plain_counts(sequences, [1] * 4, 3, "open")[1]
        for found, states in zip(
            sc.classify(kernel).recurrent_classes, Full(kernel).recurrent, strict=True
        ):
            assert found.num_dead_ends == sum(any(x[-len(d) :] == d for x in states) for d in dead)


def test_rare_contexts_back_off():
    text = rk.word(np.random.default_rng(0), "abc", 200, 200)
    counts, kernel = plain_counts([text], [1], 4, "open")[0], sc.fit(text, 4, min_count=9)
    for x in words("abc", 4):
        seen = next(counts[x[k:]] for k in range(5) if counts[x[k:]].total() >= 9)
        assert kernel.law(x) == approx({a: k / seen.total() for a, k in seen.items()})


ROWS = [[1, 2, 2, 1], [2, 1, 1]]


@pytest.mark.parametrize(
    "data",
    [
        lambda: ROWS,
        lambda: (iter(row) for row in ROWS),
        lambda: [np.array(row, np.uint8) for row in ROWS],
        lambda: [pd.Series(row) for row in ROWS],
        lambda: pd.Series(ROWS),
        lambda: pl.Series(ROWS),
        lambda: pd.DataFrame([ROWS[0], [*ROWS[1], None]]),
        lambda: pl.DataFrame([ROWS[0], [*ROWS[1], None]], orient="row"),
        lambda: [1, 2, 2, 1, None, 2, 1, 1],
        lambda: np.array([1, 2, 2, 1, np.nan, 2, 1, 1]),
        lambda: np.ma.masked_equal([1, 2, 2, 1, 0, 2, 1, 1], 0),
        lambda: pd.Series([1, 2, 2, 1, pd.NA, 2, 1, 1], dtype="Int64"),
        lambda: pd.Series([1, 2, 2, 1, None, 2, 1, 1], dtype="category"),
        lambda: pl.Series([1, 2, 2, 1, None, 2, 1, 1]),
    ],
)
def test_every_container_gives_the_same_counts(data):
    kernel = sc.fit(data(), order=1)
    assert (kernel.counts([1]), kernel.counts([2])) == ({1: 1, 2: 1}, {1: 2, 2: 1})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sequences": [], "order": 1}, "no symbols"),
        ({"sequences": "", "order": 1}, "no symbols"),
        ({"sequences": 5, "order": 1}, "not int"),
        ({"sequences": [[0.5, 1]], "order": 1}, "string or an integer"),
        ({"sequences": [[1, "1"]], "order": 1}, "twice"),
        ({"sequences": [[[1]]], "order": 1}, "string or an integer"),
        ({}, "either order"),
        ({"order": -1}, "at least 0"),
        ({"order": 1, "select": "bic"}, "goes with max_order"),
        ({"max_order": 2, "select": "aic"}, "'bic' or 'context'"),
        ({"max_order": 2, "cutoff": 3}, "cutoff goes with"),
        ({"max_order": 9}, "no sequence is longer"),
        ({"order": 1, "ends": "stop"}, "'open', 'absorb' or 'restart'"),
        ({"order": 1, "alphabet": "a"}, "'b' is not in the alphabet"),
        ({"order": 1, "weights": [1, 2]}, "one number for each"),
        ({"order": 1, "weights": [-1]}, "from 0 to"),
        ({"sequences": [["<s>", "a"]], "order": 1, "ends": "absorb"}, "uses as a marker"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(sc.SkelchainError, match=message):
        sc.fit(**{"sequences": "abab", **options})


def test_a_high_order_stays_near_the_size_of_the_data():
    text = rk.word(np.random.default_rng(0), "ACGT", 5000, 5000)
    kernel = sc.fit(text + text[:1000], order=1000)
    assert len(kernel.contexts) < 10_000
    assert [(c.size, c.period) for c in sc.classify(kernel).recurrent_classes] == [(5000, 5000)]


def test_min_count_applies_to_a_symbol_that_restarts_the_chain():
    assert ("c",) not in sc.fit(["abc"], order=1, ends="restart", min_count=2).contexts


def test_extreme_weights():
    score = sc.log_likelihood(sc.fit("abab", 1), ["aa", "", "abb"], weights=[0, 1, 1])
    assert score.first_forbidden.sequence == 2
    lopsided = sc.fit(["ab", "ac", "aa"], 1, weights=[1e17, 1, 1], ends="absorb")
    assert lopsided.law(["</s>"]) == {"</s>": 1}
    with pytest.raises(sc.SkelchainError, match="from 0 to 1e"):
        sc.fit(["ab", "ac"], 1, weights=[1e308] * 2)


@pytest.mark.parametrize("ends", ["open", "restart"])
@pytest.mark.parametrize("options", [{"order": 6}, {"max_order": 6, "penalty": 0.1}], ids=str)
@pytest.mark.filterwarnings("ignore:.*are copies of others")
@pytest.mark.filterwarnings("ignore:only .* transitions were scored")
def test_keys_and_texts_agree_on_thousands_of_windows(ends, options, engine, monkeypatch):
    rng = np.random.default_rng(0)
    sequences = [rng.choice(["a", "b", "c", None], 40, p=[0.5, 0.3, 0.19, 0.01]) for _ in range(60)]

    def fitted():
        kernel = sc.fit(sequences, ends=ends, weights=range(1, 61), **options)
        dead_ends = [c.num_dead_ends for c in sc.classify(kernel).recurrent_classes]
        return {context: kernel.counts(context) for context in kernel.contexts}, dead_ends

    from_keys = fitted()
    monkeypatch.setattr(tally, "KEY_BITS", 0)
    assert from_keys == fitted() and len(from_keys[0]) > 100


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
