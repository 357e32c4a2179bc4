"""Counts for other weights, against counting the data again with those weights."""

import numpy as np
import pytest

import skelchain as sc
from skelchain.counting.corpus import as_corpus
from skelchain.counting.units import Units
from skelchain.estimators.ledger import Ledger
from skelchain.estimators.model import recipe_of
from skelchain.kernels.model import model_of

OPTIONS = [
    {},
    {"ends": "absorb"},
    {"ends": "restart"},
    {"step": 2},
    {"step": 3, "ends": "absorb"},
    {"both_strands": True},
    {"both_strands": True, "ends": "absorb"},
    {"absorbing": "T"},
    {"absorbing": "T", "ends": "absorb"},
    {"absorbing": "T", "step": 2},
    {"smoothing": 2.0},
]


def sequences(rng, has_gaps):
    symbols = ["A", "C", "G", "T", None]
    chances = np.array([5, 3, 3, 1, 0.5 * has_gaps])
    return [
        [symbols[i] for i in rng.choice(5, rng.integers(1, 30), p=chances / chances.sum())]
        for _ in range(12)
    ]


def model_with(ledger, weight):
    return ledger.own.model_with(ledger.own.values * ledger.growth(weight))


def ledger_of(kernel, data, weights=None):
    model = model_of(kernel)
    counting = recipe_of(model).counting
    return Ledger.of(model, Units.of(as_corpus(data, weights)), counting)


@pytest.mark.filterwarnings("ignore::skelchain.SkelchainWarning")
@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_other_weights_give_the_laws_of_counting_again(options, order, has_gaps):
    rng = np.random.default_rng(order)
    data = sequences(rng, has_gaps)
    first, second = rng.integers(1, 4, len(data)), rng.exponential(size=len(data))
    ledger = ledger_of(sc.fit(data, order, weights=first, **options), data, first)
    drawn = model_with(ledger, np.append(1, second))
    again = model_of(sc.fit(data, order, weights=second, **options))
    for history in rng.integers(0, len(again.alphabet), (60, max(order, 1)), dtype=np.int32):
        found, expected = drawn.laws.row(history), again.laws.row(history)
        assert found.symbols.tolist() == expected.symbols.tolist()
        assert found.weights / found.weights.sum() == pytest.approx(
            expected.weights / expected.weights.sum()
        )


@pytest.mark.filterwarnings("ignore::skelchain.SkelchainWarning")
@pytest.mark.parametrize(
    "options",
    [{"order": "auto"}, {"order": "auto", "absorbing": "T"}, {"order": 4, "min_count": 5}]
    + [{"max_order": 4, "select": select} for select in ("bic", "context", "bayes")],
    ids=str,
)
def test_a_selected_tree_has_its_own_laws_at_its_own_weights(options):
    data = [list("ACCAG" * 9), *sequences(np.random.default_rng(5), True)]
    kernel = sc.fit(data, **options)
    ledger = ledger_of(kernel, data)
    counts = model_with(ledger, ledger.units.weight).counts
    assert counts.weight == pytest.approx(model_of(kernel).counts.weight)


def test_both_strands_of_weighted_sequences_are_those_of_their_copies():
    data = [list("AAC"), list("GTTA"), list("C")]
    weighted = sc.fit(data, 1, weights=[2, 1, 3], both_strands=True, ends="absorb")
    copied = sc.fit([data[i] for i in (0, 0, 1, 2, 2, 2)], 1, both_strands=True, ends="absorb")
    for symbol in "A", "C", "G", "T", "<s>":
        assert weighted.counts([symbol]) == copied.counts([symbol])


def test_other_data_is_refused():
    data = [list("abbab"), list("baab")]
    for other in data[:1], [list("abc")]:
        with pytest.raises(sc.SkelchainError, match="not fitted to this data"):
            ledger_of(sc.fit(data, 1), other)
