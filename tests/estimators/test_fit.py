import math
from collections import Counter, defaultdict
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
import random_kernels as rk
import scipy.stats
import vlmc
from pytest import approx
from reference import Full, words

import skelchain as sc
from skelchain.counting import corpus, tally

pytestmark = pytest.mark.filterwarnings("ignore:.*missing value")


@pytest.fixture(params=["keys", "texts", "keys that outgrow their bits"])
def small_blocks(request, monkeypatch):
    monkeypatch.setattr(corpus, "BLOCK_SYMBOLS", 3)
    monkeypatch.setattr(tally, "KEY_BITS", {"keys": 63, "texts": 0}.get(request.param, 8))


def plain_counts(sequences, weights, m, ends):
    """Every context of length 0 to m with what followed it, and the contexts at open ends."""
    counts, last = defaultdict(Counter), set()
    middle = {a for s in sequences for a in s[:-1]}
    for sequence, weight in zip(sequences, weights, strict=True):
        text = tuple(sequence)
        if ends != "open":
            final = ends == "absorb" and text[-1] not in middle
            text = ("<s>", *text, *([] if text[-1] is None else [text[-1] if final else "</s>"]))
        past = ()
        for symbol in (*text, None) if ends == "open" else text:
            if symbol is None:
                last.add(past[-m:])
            elif symbol != "<s>":
                for k in range(min(m, len(past)) + 1):
                    counts[past[len(past) - k :]][symbol] += weight
            past = () if symbol is None else (*past, symbol)
    return counts, {context for context in last if context and context not in counts}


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


def planted(seed, n, length):
    rng = np.random.default_rng(seed)
    source = sc.ContextTree(rk.contexts(rng, "0123"[:n], 3), "0123"[:n], 3)
    return [
        list(map(int, sc.simulate(source, length, start="000", seed=k + seed))) for k in range(2)
    ]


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


@pytest.mark.parametrize("ends", ["open", "absorb", "restart"])
def test_a_sweep_equals_one_fit_for_each_order(ends):
    sequences = planted(3, 3, 60)
    for row in sc.sweep(iter(sequences), range(6), ends=ends):
        kernel = sc.fit(sequences, row.order, ends=ends)
        result = sc.classify(kernel)
        assert row[1:4] == (sc.skeleton(kernel).order, len(result.recurrent_classes), result.period)
        assert row.num_recurrent_states == sum(c.size for c in result.recurrent_classes)
        if ends == "open":
            counts = plain_counts(sequences, [1, 1], max(row.order, 1), ends)[0]
            tree = {c for c in counts if len(c) <= row.order and (not c or len(counts[c[1:]]) > 1)}
            leaves = len(tree - {c[1:] for c in tree if c})
            score = sc.log_likelihood(kernel, sequences, condition_on=0)
            assert row.bic == approx(
                -2 * score + leaves * (len(kernel.alphabet) - 1) * math.log(120)
            )


@pytest.mark.parametrize("kind", [kind for kind in rk.KINDS if kind is not rk.fitted])
def test_log_likelihood_follows_its_definition(kind, engine):
    rng = np.random.default_rng(0)
    for kernel in rk.kernels(kind, 8):
        m, start = kernel.order, (kernel.alphabet[0],) * kernel.order
        good = [
            start + tuple(path)
            for path in sc.simulate(kernel, 9, start=start, paths=3, seed=0).tolist()
        ]
        for skip in m, m + 2:
            terms = [math.log(kernel.law(s[:i])[s[i]]) for s in good for i in range(skip, len(s))]
            score = sc.log_likelihood(kernel, good, condition_on=skip)
            assert (score, score.num_symbols, score.first_forbidden) == (
                approx(sum(terms)),
                len(terms),
                None,
            )
        noise = tuple(rk.word(rng, kernel.alphabet, 12, 12))
        score = sc.log_likelihood(kernel, [*good, noise])
        bad = [
            (3, i, noise[i - m : i], noise[i])
            for i in range(m, 12)
            if noise[i] not in kernel.law(noise[:i])
        ]
        assert (score == -math.inf, score.first_forbidden) == (bool(bad), bad[0] if bad else None)


@pytest.mark.parametrize("ends", ["absorb", "restart"])
def test_marked_sequences_are_scored_from_start_to_end(ends):
    kernel = sc.fit(["ab", "ab", "a", "c"], order=2, ends=ends)
    assert sc.log_likelihood(kernel, ["ab", "a"], weights=[1, 3]) == approx(math.log(1 / 2 / 4**3))
    assert sc.log_likelihood(kernel, ["a", "b"]).first_forbidden == (1, 0, ("<s>", "<s>"), "b")


def test_a_table_cannot_score_with_less_than_a_history():
    with pytest.raises(sc.SkelchainError, match="has order 2"):
        sc.log_likelihood(sc.Table(np.full((4, 2), 0.5)), [0, 1, 1], condition_on=1)


def test_min_count_applies_to_a_symbol_that_restarts_the_chain():
    assert ("c",) not in sc.fit(["abc"], order=1, ends="restart", min_count=2).contexts


def test_a_journey_cannot_end_where_none_did():
    score = sc.log_likelihood(sc.fit(["ab", "ab"], order=1, ends="absorb"), ["ab", "a"])
    assert (score, score.first_forbidden) == (-math.inf, (1, 1, ("a",), "</s>"))


def test_extreme_weights():
    score = sc.log_likelihood(sc.fit("abab", 1), ["aa", "", "abb"], weights=[0, 1, 1])
    assert score.first_forbidden.sequence == 2
    lopsided = sc.fit(["ab", "ac", "aa"], 1, weights=[1e17, 1, 1], ends="absorb")
    assert lopsided.law(["</s>"]) == {"</s>": 1}
    with pytest.raises(sc.SkelchainError, match="from 0 to 1e"):
        sc.fit(["ab", "ac"], 1, weights=[1e308] * 2)


@pytest.mark.parametrize("ends", ["open", "restart"])
@pytest.mark.parametrize("options", [{"order": 6}, {"max_order": 6, "penalty": 0.1}], ids=str)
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
