"""Periods and closed sets that are tested as a whole."""

import math
from collections import Counter
from itertools import product

import networkx as nx
import numpy as np
import pytest

import skelchain as sc
from skelchain.estimators.patterns import search
from skelchain.estimators.word_graph import word_graphs
from skelchain.kernels.fitted import fitted_model_of

pytestmark = pytest.mark.filterwarnings("ignore::skelchain.SkelchainWarning")
SHARES = np.array([16, 8, 4, 2, 1, 0.5]) / 31.5


def drawn(rng, sets):
    """A symbol from each of `sets`, which have six symbols, common and rare."""
    return (6 * np.asarray(sets) + rng.choice(6, len(sets), p=SHARES)).tolist()


def turns(rng, period=2, size=900):
    return drawn(rng, np.arange(size) % period)


def marked(rng):
    return [symbol for _ in range(300) for symbol in (6, *drawn(rng, [0, 0]))]


def one_way(rng):
    return [drawn(rng, np.arange(50) > rng.integers(40)) for _ in range(20)]


def verdict(kernel):
    result = sc.classify(kernel)
    return result.num_recurrent_classes, result.period


WAYS = [{"order": "auto"}, {"order": 3, "alpha": 0.05}, {"max_order": 3, "alpha": 0.05}]


@pytest.mark.parametrize("way", [*WAYS, {"order": 2, "alpha": 0.05, "smoothing": True}], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_the_verdict_is_the_source_s(way, seed):
    rng = np.random.default_rng(seed)
    assert verdict(sc.fit(turns(rng), **way)) == (1, 2)
    assert verdict(sc.fit(turns(rng, 5), **way)) == (1, 5)
    assert verdict(sc.fit(marked(rng), **way)) == (1, 3)
    assert verdict(sc.fit([drawn(rng, [i % 2] * 90) for i in range(10)], **way)) == (2, 1)
    (law,) = sc.stationary(sc.fit(one_way(rng), **way))
    assert min(symbol for symbol, share in law.symbols.items() if share) == 6


def test_a_flat_table_and_markers_keep_a_rhythm():
    rng = np.random.default_rng(0)
    bases = np.arange(10**5) % 2 * 2 + (rng.random(10**5) < 1e-4)
    assert verdict(sc.fit(bases, 3, alpha=0.05)) == (1, 2)
    songs = [turns(rng, size=20) for _ in range(50)]
    assert verdict(sc.fit(songs, "auto", ends="restart")) == (1, 2)
    assert verdict(sc.fit(songs, "auto", ends="absorb")) == (1, 1)


def test_a_dead_end_does_not_leak():
    kernel = sc.fit([*turns(np.random.default_rng(0)), 99], "auto", alphabet=[*range(12), 99, 100])
    assert verdict(kernel) == (1, 2)
    assert set(kernel.law([6] * 20 + [99])) == set(range(6, 12))


def test_an_end_that_two_sets_share_is_told_and_not_kept():
    rng = np.random.default_rng(0)
    kernel = sc.fit([[*drawn(rng, [i % 2] * 90), 99] for i in range(10)], "auto")
    assert [(found.kind, found.kept) for found in sc.evidence(kernel).findings] == [
        ("closed", False)
    ] * 2


def test_one_crossing_is_no_trap():
    kernel = sc.fit(drawn(np.random.default_rng(0), np.arange(2000) > 999), "auto")
    (found,) = sc.evidence(kernel).findings
    assert (found.groups, found.kept, found.p_value > 0.05) == ((tuple(range(6, 12)),), False, True)
    assert len(sc.stationary(kernel)[0].symbols) == 12 and kernel.law([6] * 20)[0] > 0


def test_sticky_states_get_no_trap_and_few_false_words():
    source = sc.Table(np.where(np.eye(6), 0.99, 0.002))
    fits = [sc.fit(sc.simulate(source, 50, paths=40, seed=seed), "auto") for seed in range(10)]
    assert sum(not sc.classify(kernel).is_irreducible for kernel in fits) <= 1
    assert sc.classify(sc.fit(["a" * 40, "b" * 40, "a" * 20 + "b" * 20], "auto")).is_irreducible


def test_the_p_value_follows_its_definition():
    data = turns(np.random.default_rng(1), size=60)
    (found,) = sc.evidence(sc.fit(data, 1, alpha=0.05)).findings
    chance = 1 / math.comb(59, 30)
    assert found.p_value == pytest.approx(2 * 6 * 2 ** len(set(data)) * chance)
    assert (found.steps, found.upper_bound) == (59, pytest.approx(1 - 0.05 ** (1 / 59)))


def short_samples(seed):
    """From a chain with many zeros, in sequences that often end in words seen nowhere else."""
    rng = np.random.default_rng(seed)
    laws = np.zeros((9, 3))
    for row in laws:
        row[rng.choice(3, rng.choice([1, 1, 2]))] = rng.random() + 0.1
    source = sc.Table(laws, normalize=True)
    starts = rng.integers(3, size=(rng.integers(1, 30), 2)).tolist()
    return [
        sc.simulate(source, int(rng.integers(3, 60)), start=start, seed=seed).tolist()
        for start in starts
    ]


@pytest.mark.parametrize("seed", range(12))
def test_a_word_graph_has_every_step_of_the_data(seed, engine):
    data = short_samples(seed)
    model = fitted_model_of(sc.fit(data, 4, alphabet=range(3)))
    for words in word_graphs(model.counts, model.dead_ends, 1000):
        length = words.states.length + 1
        seen = Counter(tuple(s[i : i + length]) for s in data for i in range(len(s) - length + 1))
        spelled = words.states.spelled(words.graph.source).extended(words.graph.label)
        steps = dict(zip(model.alphabet.decode_all(spelled), words.times, strict=True))
        assert seen.keys() <= steps.keys()
        assert all(steps[word] >= count - 1e-9 for word, count in seen.items())
        assert length > 2 or steps == seen


def test_what_is_kept_holds_on_the_full_chain(tmp_path):
    num_kept = 0
    for seed, ends in product(range(60), ["open", "restart"]):
        data = short_samples(seed)
        kernel = sc.fit(data, 3, alpha=0.05, ends=ends)
        assert sc.log_likelihood(kernel, data, condition_on=0) > -math.inf
        sc.save(kernel, tmp_path / "model.json")
        assert (
            sc.evidence(sc.load(tmp_path / "model.json")).findings == sc.evidence(kernel).findings
        )
        chain = nx.DiGraph(
            (history, (*history[1:], symbol))
            for history in product(kernel.alphabet, repeat=kernel.order)
            for symbol in kernel.law(history)
        )
        classes = [chain.subgraph(group) for group in nx.attracting_components(chain)]
        for found in sc.evidence(kernel).findings:
            if found.kept:
                num_kept += 1
                symbols = set().union(*found.groups)
                inside = [group for group in classes if {h[-1] for h in group} <= symbols]
                assert any(period_of(group) % len(found.groups) == 0 for group in inside)
    assert num_kept > 20


def period_of(graph):
    level = nx.single_source_shortest_path_length(graph, next(iter(graph)))
    return math.gcd(*(level[tail] + 1 - level[head] for tail, head in graph.edges))


def test_a_lower_level_keeps_or_drops_a_pattern_whole():
    kernel = sc.fit(turns(np.random.default_rng(1), size=40), 1, alpha=0.05)
    (found,) = sc.evidence(kernel).findings
    assert verdict(sc.refit(kernel, alpha=2 * found.p_value)) == (1, 2)
    dropped = sc.refit(kernel, alpha=found.p_value / 2)
    assert verdict(dropped) == (1, 1) and not sc.evidence(dropped).findings[0].kept


@pytest.mark.parametrize("period", [2, 3, 5])
def test_a_rhythm_with_slips_is_told_and_leaves_the_verdict(period):
    data = turns(np.random.default_rng(0), period, 2000)
    data[700:700] = [data[699]]
    data[300:300] = [data[299]]
    kernel = sc.fit([data[:2], data], "auto")
    (found,) = sc.evidence(kernel, data=[data[:2], data]).findings
    assert found.groups == tuple(tuple(range(6 * i, 6 * i + 6)) for i in range(period))
    assert (found.exceptions, found.first_exception, found.kept) == (2, (1, 300), False)
    assert verdict(kernel) == (1, 1)


def test_modes_that_are_seldom_left_are_told():
    data = drawn(np.random.default_rng(0), np.arange(2500) // 500 % 2)
    found = sc.evidence(sc.fit(data, "auto"), data=data).findings
    assert sorted((f.groups[0][0], f.exceptions, f.first_exception) for f in found) == [
        (0, 2, (0, 500)),
        (6, 2, (0, 1000)),
    ]


def test_independent_symbols_show_nothing():
    samples = [drawn(np.random.default_rng(seed), [0] * 500) for seed in range(20)]
    assert not any(sc.evidence(sc.fit(data, "auto")).findings for data in samples)


def test_an_automatic_fit_gives_back_the_data_s_rates():
    matrix = [[0.9, 0.1, 0, 0], [0.05, 0.85, 0.1, 0], [0, 0.1, 0.8, 0.1], [0, 0, 0, 1]]
    data = sc.simulate(
        sc.Table(matrix, "ABCD"), 10, start={"A": 1, "B": 3, "C": 3}, paths=99, seed=0
    )
    data = ["".join(path) for path in data]
    kernel = sc.fit(data, "auto", max_order=1)
    visits = Counter(symbol for path in data for symbol in path[:-1])
    risk = {grade: kernel.law(grade).get("D", 0) for grade in "ABC"}
    defaults = sum(path.count("CD") for path in data)
    assert sum(visits[grade] * risk[grade] for grade in risk) == pytest.approx(defaults, rel=0.01)
    assert max(risk["A"], risk["B"]) < 1e-4


def test_a_rhythm_is_found_between_long_runs_of_symbols_that_are_seen_once():
    text = [*range(3, 300), *[0, 1, 2] * 20_000, *range(300, 600)]
    model = fitted_model_of(sc.fit([text], 1))
    (rhythm,) = (
        item.pattern for item in search(model, 0.05).found if item.pattern.kind == "rhythm"
    )
    assert [rhythm.groups[phase].tolist() for phase in range(3)] == [
        [phase, *range(300 + phase, 600, 3)] for phase in range(3)
    ]
