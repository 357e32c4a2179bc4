import pickle
from collections import Counter
from itertools import combinations, pairwise

import numpy as np
import pytest

import skelchain as sc
from skelchain.counting.corpus import as_corpus
from skelchain.counting.sample import CountOptions
from skelchain.estimators import comparison_scores
from skelchain.estimators.comparison_deals import in_groups, pooled
from skelchain.estimators.ledger import Ledger
from skelchain.kernels.fitted import fitted_model_of
from skelchain.runtime import parallel

LAW = np.array([[0.5, 0.3, 0.2], [0.2, 0.5, 0.3], [0.3, 0.2, 0.5]])
OTHER = np.array([[0.2, 0.3, 0.5], *LAW[1:]])


def paths(law, count, length, seed, start=None):
    return sc.simulate(sc.Table(law), length, paths=count, seed=seed, start=start).tolist()


def individuals(rng, count, length):
    laws = np.stack([rng.dirichlet(10 * row, count) for row in LAW], axis=1).cumsum(axis=2)
    states = [rng.integers(3, size=count)]
    for _ in range(length - 1):
        states.append((laws[np.arange(count), states[-1], :2] < rng.random((count, 1))).sum(axis=1))
    return np.transpose(states).tolist()


def plain_score(first, second, context, symbol):
    def counts(path):
        pairs = Counter(pairwise(path))
        return pairs[context, symbol], sum(n for pair, n in pairs.items() if pair[0] == context)

    own, rest = (np.array(list(map(counts, group))) for group in (first, second))
    taken, visits = own.sum(axis=0) + rest.sum(axis=0)
    p, f = taken / visits, own[:, 1].sum() / visits
    spread = (1 - f) ** 2 * ((own @ [1, -p]) ** 2).sum() + f**2 * ((rest @ [1, -p]) ** 2).sum()
    return (own @ [1, -p]).sum() ** 2 / max(spread, p * (1 - p) * f * (1 - f) * visits)


def plain_scores(first, second):
    return [plain_score(first, second, a, b) for a in range(3) for b in range(3)]


def trial_of(first, second, draws):
    units, group = pooled([as_corpus(first), as_corpus(second)])
    deal = in_groups(units, group, 2, None)
    ledger = Ledger.of(fitted_model_of(sc.fit(first + second, 1)), units, CountOptions())
    steps = comparison_scores.steps_of(ledger, deal)
    draws = comparison_scores.Draws(draws, np.random.default_rng(0))
    trial = comparison_scores.between_groups(steps, None, deal, draws)
    return trial, trial.scores


@pytest.mark.parametrize("is_sparse", [False, True])
def test_scores_and_their_correction_are_those_of_the_definition(is_sparse, monkeypatch):
    if is_sparse:
        monkeypatch.setattr(comparison_scores, "_DENSE", 0)
        monkeypatch.setattr(comparison_scores, "_BATCH_CELLS", 20)
    first, second = paths(LAW, 3, 60, 1), paths(OTHER, 4, 40, 2)
    trial, scores = trial_of(first, second, 1500)
    assert scores == pytest.approx(plain_scores(first, second))
    everyone = first + second
    greatest = [
        max(plain_scores([everyone[i] for i in own], [everyone[i] for i in {*range(7)} - {*own}]))
        for own in combinations(range(7), 3)
    ]
    exact = [np.mean(np.array(greatest) >= score - 1e-9) for score in scores]
    found = trial.share_reaching(comparison_scores.GREATEST, scores)
    assert found == pytest.approx(exact, abs=0.04)


def test_a_difference_is_found_where_it_is():
    groups = {"a": paths(LAW, 30, 50, 1), "b": paths(OTHER, 30, 50, 2), 3: paths(LAW, 20, 50, 3)}
    found = sc.compare(groups, order=1)
    assert (found.p_value, found.unit, found.only_in) == (0.001, "sequence", ())
    assert {(s.context, s.symbol) for s in found.differences if s.p_value < 0.01} == {
        ((0,), 0),
        ((0,), 2),
    }
    for name, data in groups.items():
        assert found.kernels[name] == sc.fit(data, 1)
        for step in found.differences:
            counts = found.kernels[name].counts(step.context)
            assert step.visits[name] == sum(counts.values())
            assert step.probabilities[name] == counts[step.symbol] / step.visits[name]
    assert list(pickle.loads(pickle.dumps(found)).differences) == list(found.differences)
    assert len(sc.to_columns(found)["group"]) == 27
    assert "The law differs" in found._repr_html_()


@pytest.mark.parametrize("sizes, order", [((8, 200, 50, 20), 1), ((8, 20, 40, 100), 2)])
def test_unlike_individuals_of_unequal_lengths_raise_few_alarms(sizes, order):
    rng = np.random.default_rng(0)
    samples = (
        {"a": individuals(rng, *sizes[:2]), "b": individuals(rng, *sizes[2:])} for _ in range(60)
    )
    assert sum(sc.compare(groups, order, draws=99).p_value <= 0.05 for groups in samples) <= 6


def test_whole_weights_are_copies():
    kinds = [list("aab"), list("abb"), list("bab")]
    weights = {"x": [9, 3, 4], "y": [4, 8, 3]}
    listed = {
        name: [kind for kind, n in zip(kinds, counts, strict=True) for _ in range(n)]
        for name, counts in weights.items()
    }
    one = sc.compare(dict.fromkeys(weights, kinds), 1, weights=weights, draws=9999)
    other = sc.compare(listed, 1, draws=9999)
    assert one.p_value == pytest.approx(other.p_value, abs=0.02)
    assert one.differences[0][:4] == other.differences[0][:4]
    halves = sc.compare([kinds[0], list("aaabb")], 1, halves=True, weights=[1, 30])
    assert (halves.unit, halves.p_value) == ("sequence", 0.001)


def test_the_scale_of_other_weights_changes_nothing():
    groups = {"a": paths(LAW, 12, 20, 1), "b": paths(LAW, 12, 20, 2)}
    found = {
        sc.compare(groups, 1, weights=dict.fromkeys(groups, [w] * 12)).p_value
        for w in (1, 0.001, 1000.5)
    }
    assert len(found) == 1


def test_few_sequences_say_so_or_give_stretches():
    groups = {"a": paths(LAW, 3, 400, 1), "b": paths(OTHER, 3, 400, 2)}
    found = sc.compare(groups, 1)
    assert found.p_value >= found.least_p_value == pytest.approx(0.1)
    assert sc.compare(groups, 1, stretches=True).p_value == 0.001
    single = sc.compare({name: data[0] for name, data in groups.items()}, 1)
    assert (single.unit, single.p_value <= 0.01) == ("stretch", True)


def test_groups_with_no_symbol_in_common_differ():
    found = sc.compare({"x": [list("abbab")] * 12, "y": [list("cddcd")] * 12}, order=2)
    assert found.p_value < 0.01
    lacking = {(word.missing_from, *word.word) for word in found.only_in}
    assert lacking == {("y", "a"), ("y", "b"), ("x", "c"), ("x", "d")}
    assert found.kernels["x"].alphabet == ("a", "b")


def test_a_word_that_opens_sequences_is_not_missing():
    groups = {"x": [list("abbab")] * 12, "y": [list("bbaba")] * 12}
    found = sc.compare(groups, order=3)
    assert all(word.word != ("b", "b") for word in found.only_in)
    assert ("a", "b", "b") in [word.word for word in found.only_in]


def test_halves_find_a_change():
    data = [a + b for a, b in zip(paths(LAW, 40, 30, 1), paths(OTHER, 40, 30, 2), strict=True)]
    found = sc.compare(data, 1, halves=True)
    assert (found.p_value, found.differences[0].context) == (0.001, (0,))
    assert found.kernels["early"] == sc.fit([path[:30] for path in data], 1)
    one = paths(LAW, 1, 900, 1)[0] + paths(OTHER, 1, 900, 2)[0]
    assert sc.compare(one, 1, halves=True).p_value == 0.001


@pytest.mark.parametrize("options", [{}, {"ends": "absorb"}, {"absorbing": 2}, {"step": 2}])
def test_an_end_that_the_chain_chooses_is_no_change(options):
    kernel = sc.Table([[0.6, 0.3, 0.1], [0.3, 0.5, 0.2], [0, 0, 1]])
    data = sc.simulate(kernel, 200, start=[0], paths=1000, seed=0, until_end=True)
    assert sc.compare(data, 1, halves=True, **options).p_value > 0.05


@pytest.mark.parametrize(("given", "plain"), [(np.int64(2), 2), (None, ())])
def test_absorbing_is_given_as_to_fit(given, plain):
    groups = {"x": [[0, 1, 0, 2], [1, 0, 2]] * 9, "y": [[0, 0, 1, 2], [1, 1, 2]] * 9}
    found, expected = (sc.compare(groups, 1, absorbing=value) for value in (given, plain))
    assert (found.p_value, found.differences) == (expected.p_value, expected.differences)


def test_steps_without_a_history_are_left_out():
    """After 1 alone, as after 0 1, comes 0. Every sequence opens with 1 1."""
    kernel = sc.ContextTree({"": [0.1, 0.9], "01": [0.9, 0.1]}, "01")
    data = [["1", "1", *path] for path in sc.simulate(kernel, 8, start="11", paths=300, seed=0)]
    found = sc.compare(data, 2, halves=True)
    assert found.p_value > 0.05
    assert {len(step.context) for step in found.differences} == {2}


def test_data_against_a_model():
    data = paths(LAW, 30, 50, 1)
    assert sc.compare(data, model=sc.Table(LAW)).p_value > 0.05
    found = sc.compare(data, model=sc.Table(OTHER))
    step = found.differences[0]
    assert (found.p_value, step.context) == (0.001, (0,))
    assert step.probabilities == pytest.approx(
        {"data": sc.fit(data, 1).law([0])[step.symbol], "model": OTHER[0, step.symbol]}
    )


def test_a_step_that_is_too_rare_to_be_seen_is_no_departure():
    model = sc.Table([[0.999, 0.001], [0.5, 0.5]])
    assert sc.compare([[0] * 10] * 40, model=model).p_value > 0.5


def test_a_forbidden_step_refutes_a_model():
    found = sc.compare([list("0100"), list("0110")], model=sc.ForbiddenWords(["11"], "01"))
    assert found.p_value == 0
    assert found.differences[0] == (("1",), "1", {"data": 1 / 3, "model": 0}, {"data": 3}, 0, False)


def test_a_model_with_markers_and_one_of_lags():
    model = sc.fit([list("ab"), list("abb"), list("b")], 2, ends="absorb")
    data = sc.simulate(model, 9, paths=200, seed=0, until_end=True)
    assert sc.compare(data, model=model).p_value > 0.05
    assert sc.compare([list("b")] * 30, model=model).p_value == 0.001
    lags = sc.fit_mtd(paths(LAW, 1, 500, 0), [1, 2])
    assert sc.compare(sc.simulate(lags, 40, paths=20, seed=1), model=lags).p_value > 0.05


def test_threads_and_schedulers_change_nothing(monkeypatch):
    monkeypatch.setattr(comparison_scores, "_BATCH_CELLS", 2000)
    groups = {"a": paths(LAW, 12, 20, 1), "b": paths(LAW, 12, 20, 2)}
    found = list(sc.compare(groups, 2).differences)
    assert list(sc.compare(groups, 2, seed=1).differences) != found
    monkeypatch.setattr(parallel, "threads", lambda: 1)
    assert list(sc.compare(groups, 2, scheduler="synchronous").differences) == found


def test_the_limit_on_work_holds():
    groups = {"a": paths(LAW, 12, 20, 1), "b": paths(LAW, 12, 20, 2)}
    with sc.limits(work=10**5), pytest.raises(sc.LimitError, match="fewer draws"):
        sc.compare(groups, 1)


@pytest.mark.parametrize(
    "data, options, message",
    [
        ("abab", {"order": 1}, "give either a mapping"),
        ({"a": "abab"}, {"order": 1}, "at least two groups"),
        ({"a": "abab", "b": []}, {"order": 1}, "'b' holds no symbols"),
        ({"a": "abab", "b": "abba"}, {"order": 1, "weights": [1]}, "weights must map"),
        ({"a": "abab", "b": "abba"}, {"order": 1, "draws": 0}, "draws must be"),
        ("abab", {"order": 1, "model": sc.fit("abab", 1)}, "order does not apply"),
        ("ab", {"model": sc.fit("abab", 2)}, "no step to test"),
        ("abc", {"model": sc.fit("abab", 1)}, "'c' is not in the alphabet"),
        ([["a"], ["b"]], {"order": 0, "halves": True}, "too short"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(sc.SkelchainError, match=message):
        sc.compare(data, **options)
