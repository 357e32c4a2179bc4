"""Intervals, against laws that are known exactly and sources whose truth is known."""

import math
import time

import numpy as np
import pytest
from scipy import stats

import skelchain as sc

RNG = np.random.default_rng(0)


def after_a(kernel):
    return kernel.law("a")["b"]


def entropy(kernel):
    return sc.stationary(kernel)[0].entropy_rate


def individuals(rng, count=40, length=60):
    """Each has its own chance of b, and half of all that follows an a is b."""
    chances = rng.uniform(0.2, 0.8, (count, 1))
    return [
        [y for x in row for y in "a" + "cb"[x]]
        for row in (rng.random((count, length)) < chances).astype(int)
    ]


def test_from_the_counts_a_chance_has_its_beta_law():
    kernel = sc.fit(["ab", "ac"], 1, weights=[12, 48])
    found = sc.interval(kernel, after_a, draws=2000)
    assert (found.estimate, found.unit) == (0.2, "count")
    assert [found.low, found.high] == pytest.approx(stats.beta(12, 48).interval(0.95), abs=0.012)


def test_a_whole_weight_is_so_many_copies():
    data, weights = [list("ab"), list("ac")], [100, 300]
    found = sc.interval(
        sc.fit(data, 1, weights=weights), after_a, data=data, weights=weights, draws=999
    )
    assert [found.low, found.high] == pytest.approx(stats.beta(100, 300).interval(0.95), abs=0.006)


def test_sequences_cover_unlike_individuals_and_counts_do_not():
    hits = np.zeros(2)
    for seed in range(40):
        data = individuals(np.random.default_rng(seed))
        kernel = sc.fit(data, 1)
        for index, given in enumerate([data, None]):
            found = sc.interval(kernel, after_a, data=given, draws=79)
            hits[index] += found.low <= 0.5 <= found.high
    assert hits[0] >= 35 > 28 >= hits[1]


def test_the_interval_of_an_entropy_moves_against_its_bias():
    data = RNG.integers(4, size=(40, 50))
    found = sc.interval(sc.fit(data, 3), entropy, data=data, draws=79)
    assert found.estimate < 1.95 < 2 < found.high < 2.2


@pytest.mark.parametrize("options", [{"step": 4}, {"both_strands": True}], ids=str)
def test_counts_that_overlap_are_not_more_evidence(options):
    kernel = sc.fit("".join(RNG.choice(list("ACGT"), 4000)), 1, **options)
    found = sc.interval(kernel, lambda k: k.law("A")["T"], draws=999)
    observations = sum(kernel.counts("A").values()) / options.get("step", 2)
    assert found.high - found.low == pytest.approx(
        3.92 * math.sqrt(3 / 16 / observations), rel=0.15
    )


def test_few_sequences_are_cut_into_stretches():
    text = "".join(RNG.choice(list("ab"), 2000))
    found = sc.interval(sc.fit(text, 1), after_a, data=text, draws=999)
    assert found.unit == "stretch"
    assert found.high - found.low == pytest.approx(3.92 * math.sqrt(0.25 / 1000), rel=0.3)


def test_a_context_of_one_sequence_is_not_certain():
    data = [list("xyxyx")] * 20 + [list("abacabacac")]
    found = sc.interval(sc.fit(data, 1), after_a, data=data)
    assert found.low < 0.15 < found.estimate < 0.7 < found.high


def test_a_zero_from_an_unseen_step_gets_a_word():
    with pytest.warns(sc.SkelchainWarning, match="never seen"):
        found = sc.interval(sc.fit("abcabcabb", 1), lambda k: k.law("a").get("c", 0.0))
    assert found.low == found.high == 0
    with pytest.warns(sc.SkelchainWarning, match="never seen"):
        sc.interval(sc.fit("abcabcabb", 1, smoothing=0.01), lambda k: k.law("a")["c"])


def test_bounds_have_the_shape_of_the_figure_and_rows_keep_their_names():
    data = [["u", "won"], ["v", "won"], ["u", "lost"], ["v", "lost"]] * 10
    kernel = sc.fit(data, 1, ends="absorb", absorbing=["won", "lost"])
    found = sc.interval(kernel, lambda k: sc.reach(k, ["won"]).attribution(), data=data)
    for low, row, high in zip(found.low, found.estimate, found.high, strict=True):
        assert low.symbol == row.symbol == high.symbol
        assert low.share < 0.4 < 0.6 < high.share  # sorted draws would stay on one side of 1/2


def test_the_draws_are_seeded_and_the_same_on_threads_and_dask(monkeypatch):
    data = individuals(RNG, 10)
    kernel = sc.fit(data, 1)
    first = sc.interval(kernel, entropy, data=data, draws=39)
    assert sc.interval(kernel, entropy, data=data, draws=39, seed=1) != first
    monkeypatch.setattr("skelchain.estimators.intervals._WORTH_THREADS", 0)
    assert sc.interval(kernel, entropy, data=data, draws=39) == first
    pytest.importorskip("dask")
    assert sc.interval(kernel, entropy, data=data, draws=39, scheduler="threads") == first


def test_a_saved_fit_takes_its_data(tmp_path):
    data = individuals(RNG, 10)
    kernel = sc.fit(data, 2, ends="absorb")
    sc.save(kernel, tmp_path / "fit.json")
    first, second = (
        sc.interval(fit, lambda k: k.law("ca")["b"], data=data, draws=39)
        for fit in (kernel, sc.load(tmp_path / "fit.json"))
    )
    assert second[:3] == pytest.approx(first[:3])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"level": 1}, "strictly between"),
        ({"level": 0.999}, "at least 1,999 draws"),
        ({"data": [list("abab")] * 9}, "not fitted to this data"),
        ({"figure": lambda kernel: "a"}, "must return a number"),
        ({"kernel": sc.Table([[1]])}, "needs counts"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(sc.SkelchainError, match=message):
        sc.interval(**{"kernel": sc.fit("abbaab", 1), "figure": after_a, **arguments})


@pytest.mark.parametrize("other", ["song.txt", "abab", ["ab", "ba"]])
def test_other_data_is_refused_even_if_too_short_to_cut(other):
    with pytest.raises(sc.SkelchainError, match="not fitted to this data"):
        sc.interval(sc.fit("aabb" * 50, 1), after_a, data=other)


def test_own_data_too_short_to_cut_is_drawn_from_the_counts():
    kernel = sc.fit("aabbab", 1)
    found = sc.interval(kernel, after_a, data="aabbab", draws=39)
    assert found == sc.interval(kernel, after_a, draws=39)


def test_weights_without_data_are_refused():
    with pytest.raises(sc.SkelchainError, match="give data too"):
        sc.interval(sc.fit("aabb" * 50, 1), after_a, weights=[2])


def test_a_result_object_as_a_figure_is_told_what_to_do():
    with pytest.raises(sc.SkelchainError, match="make it a list"):
        sc.interval(sc.fit("aabb" * 50, 1), lambda kernel: sc.forecast(kernel, 1, "a"))


def test_columns_have_a_row_for_each_number():
    found = sc.interval(sc.fit("abbaab" * 9, 1), lambda k: k.law("a"), draws=39)
    columns = sc.to_columns(found)
    assert columns["figure"] == ["a", "b"]
    assert columns["high"] == list(found.high.values())


def test_a_slow_figure_obeys_the_limit_on_work():
    def slow(kernel):
        time.sleep(0.01)
        return after_a(kernel)

    with sc.limits(work=10**6), pytest.raises(sc.LimitError, match="figure of every draw"):
        sc.interval(sc.fit("abbaab", 1), slow)
