import pickle
import warnings
from itertools import pairwise

import numpy as np
import pytest
import random_kernels as rk
from pytest import approx
from reference import words

import skelchain as sc


@pytest.mark.parametrize("independent", [False, True])
def test_em_climbs_and_recovers_a_planted_model(independent):
    first = np.array([[0.7, 0.3, 0], [0, 0.2, 0.8], [0.5, 0, 0.5]])
    fifth = np.array([[0, 1, 0], [0.6, 0, 0.4], [0, 0.1, 0.9]])
    source = sc.MTD({1: (0.6, first), 5: (0.4, fifth)}, "abc")
    data = sc.simulate(source, 60_000, seed=0)
    found = sc.fit_mtd(data, [1, 5], independent=independent)
    assert all(
        after >= before - 1e-13 * abs(before) for before, after in pairwise(found.log_likelihoods)
    )
    assert found.log_likelihoods[-1] == approx(sc.log_likelihood(found, data))
    assert found.log_likelihoods[-1] >= sc.log_likelihood(source, data)
    for x in words("abc", 5):
        assert found.law(x) == approx(source.law(x), abs=0.02)  # the same zeros, too
    assert found.lags[1][0] == approx(0.6, abs=0.02) and found.lags[5][1] == approx(fifth, abs=0.03)


def test_em_says_when_it_has_not_settled():
    with pytest.warns(sc.SkelchainWarning, match="not settled"):
        sc.fit_mtd(rk.word(np.random.default_rng(0), "abc", 500, 500), [1, 2], max_steps=2)
    with pytest.raises(sc.SkelchainError, match="longer than the largest lag"):
        sc.fit_mtd("abab", [9])


@pytest.mark.filterwarnings("ignore:dead ends")
def test_rows_that_a_fit_knows_nothing_about_are_kept_once(tmp_path):
    data = [["start", f"page{i}"] for i in range(3000)]
    fitted = sc.fit_mtd(data, [1])
    assert fitted.law(["page7"]) == approx(fitted.law(["start"]))
    assert len(pickle.dumps(fitted)) < 10**6
    assert sc.classify(fitted).is_essentially_irreducible
    sc.save(fitted, tmp_path / "fit.json")
    assert (tmp_path / "fit.json").stat().st_size < 10**6
    assert sc.load(tmp_path / "fit.json").law(["page7"]) == fitted.law(["page7"])


def test_a_fit_does_not_count_transitions_out_of_an_absorbing_symbol():
    data = ["abaabD", "bbabaabab", "aabbD"]
    padded = [text + "DDDa" * text.endswith("D") for text in data]
    fitted = sc.fit_mtd(data, [1, 2], absorbing="D")
    assert sc.fit_mtd(padded, [1, 2], absorbing="D") == fitted
    assert fitted.log_likelihoods[-1] == approx(sc.log_likelihood(fitted, data))
    assert [c.example for c in sc.classify(fitted).recurrent_classes] == [("D", "D")]
    with pytest.raises(sc.SkelchainError, match="absorbed within the largest lag"):
        sc.fit_mtd(["aDDD"], [2], absorbing="D")


def test_a_dead_end_is_noticed_where_it_bears_on_the_classes():
    with pytest.warns(sc.SkelchainWarning, match=r"dead ends: 1 symbol \(x\)"):
        joined = sc.fit_mtd(["ababababx", "cdcdcdcd"], [1])
    assert sc.classify(joined).is_essentially_irreducible
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sc.fit_mtd(["ababababx", "cdcdcdcd"], [1], absorbing="x")
        sc.fit_mtd(["xababab"], [1, 2], alphabet="abxy")
        # Lag 2 never saw x followed, but the classes are the same without its row.
        sc.fit_mtd(["aaabbaabbbaaabbbbaaxa"], [1, 2])
