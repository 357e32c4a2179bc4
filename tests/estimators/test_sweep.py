import math
import pickle
from collections import Counter, defaultdict

import numpy as np
import pytest
from estimators.plain import plain_counts, planted
from pytest import approx
from random_kernels import PAPER
from scipy.stats import chi2_contingency

import skelchain as sc

pytestmark = pytest.mark.filterwarnings("ignore:.*missing value")


def plain_test(sequences, order, ends):
    """SciPy's G test on each context's table of the symbol before against the symbol after."""
    tables = defaultdict(Counter)
    for sequence in sequences:
        text = sequence if ends == "open" else "^" * order + sequence + "$"
        for i in range(order, len(text)):
            tables[text[i - order + 1 : i]][text[i - order], text[i]] += 1
    statistic = freedom = 0
    for cells in tables.values():
        before, after = map(set, zip(*cells, strict=True))
        table = np.array([[cells[b, a] for a in after] for b in before]) + 1e-300
        found = chi2_contingency(table, correction=False, lambda_="log-likelihood")
        statistic += found.statistic
        freedom += found.dof
    return statistic, freedom


@pytest.mark.parametrize("ends", ["open", "absorb"])
@pytest.mark.parametrize("seed", range(4))
def test_the_test_is_that_of_the_contingency_tables(seed, ends):
    rng = np.random.default_rng(seed)
    sequences = ["".join(rng.choice(list("aab" + "c" * seed), size)) for size in (1, 3, 40, 90)]
    for row in sc.sweep(sequences, [4, 1, 2], ends=ends):
        expected = plain_test(sequences, row.order, ends)
        assert (row.lr_statistic, row.degrees_of_freedom) == approx(expected)


def test_p_values_are_uniform_above_the_true_order():
    kernel = sc.ContextTree(PAPER)
    rows = [sc.sweep(sc.simulate(kernel, 3000, seed=seed), [3, 4]) for seed in range(40)]
    assert max(true.p_value for true, _ in rows) < 1e-6
    assert np.mean([above.p_value for _, above in rows]) == approx(0.5, abs=0.13)


def test_a_row_is_still_seven_fields():
    lowest, _, row, beyond = sc.sweep("aab" * 30, [0, 1, 2, 9])
    assert len(row) == 7 and row == sc.SweepRow(*row)
    assert pickle.loads(pickle.dumps(row)).p_value == row.p_value < 1e-9
    assert (lowest.p_value, beyond.degrees_of_freedom, beyond.p_value) == (None, 0, 1)
    assert sc.sweep("ACGGT" * 9, [1], both_strands=True)[0].p_value is None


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
