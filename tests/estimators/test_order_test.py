"""The sweep's p-value, which must hold where chi-squared does not."""

from itertools import permutations

import numpy as np
import pytest
from scipy.stats import chi2

import skelchain as sc
from skelchain.estimators import order_test


def row_of(firsts, seconds):
    return sc.sweep(list(zip(firsts, seconds, strict=True)), [1])[0]


def test_uncompiled_draws_are_the_same(request):
    compiled = row_of("aaabbcc", "xxyyyzz").p_value
    request.getfixturevalue("uncompiled")
    assert row_of("aaabbcc", "xxyyyzz").p_value == compiled


def test_a_small_table_agrees_with_all_its_permutations():
    firsts, seconds = "aaabbcc", "xxyyyzz"
    found = row_of(firsts, seconds)
    others = np.array([row_of(firsts, order).lr_statistic for order in set(permutations(seconds))])
    ties = np.isclose(others, found.lr_statistic)
    exact = np.mean((others > found.lr_statistic) & ~ties) + np.mean(ties) / 2
    assert found.p_value == pytest.approx(exact, abs=0.03)


def test_full_tables_follow_chi_squared():
    row = sc.sweep(np.random.default_rng(0).integers(3, size=30_000), [2])[0]
    assert row.p_value == pytest.approx(
        chi2.sf(row.lr_statistic, row.degrees_of_freedom), abs=0.005
    )


@pytest.mark.parametrize("work", [10**5 * 2, 1])
def test_sparse_tables_reject_as_often_as_they_should(monkeypatch, work):
    monkeypatch.setattr(order_test, "_WORK", work)
    samples = [np.random.default_rng(seed).integers(4, size=1000) for seed in range(100)]
    p_values = np.array([sc.sweep(data, [4])[0].p_value for data in samples])
    assert 1 <= np.count_nonzero(p_values < 0.05) <= 10 and 0.4 < p_values.mean() < 0.6


def test_clear_memory_gets_a_p_value_beyond_the_draws():
    assert sc.sweep("aab" * 30 + "c", [2])[0].p_value < 1e-8
