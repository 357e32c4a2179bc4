import numpy as np
import pandas
import polars
import pytest

import skelchain as sc

JOURNEYS = sc.fit([["ad", "mail", "buy"], ["mail", "buy"], ["ad", "quit"]], 2, ends="absorb")
MIXED = sc.Table([[0.5, 0.5], [1, 0]], [7, "x"])
TEST = ["lr_statistic", "degrees_of_freedom", "p_value"]
RANDOM = "".join(np.random.default_rng(0).choice(list("ab"), 50))


@pytest.mark.parametrize("library", [pandas, polars])
@pytest.mark.parametrize(
    ("make", "names", "first"),
    [
        (lambda: sc.stationary(MIXED)[0], ["class", "symbol", "frequency"], [0, "7"]),
        (lambda: MIXED, ["context", "symbol", "probability"], ["7", "7", 0.5]),
        (lambda: JOURNEYS, ["context", "symbol", "count", "probability", "low", "high"], []),
        (lambda: sc.log_likelihood(MIXED, [["x", 7]]), sc.SequenceScore._fields, [0, 0, 0, 1]),
        (lambda: sc.stationary(JOURNEYS), ["class", "symbol", "frequency"], [0, "buy", 1]),
        (lambda: sc.evidence(sc.fit("aab" * 9, 2)), sc.Zero._fields, ["b", "b", 8]),
        (lambda: sc.sweep(RANDOM, range(3)), [*sc.SweepRow._fields, *TEST], [0]),
        (lambda: sc.forecast(MIXED, 2, ["x"]), ["step", "symbol", "probability"], [1, "7", 1]),
        (lambda: sc.reach(JOURNEYS, "buy"), sc.Attribution._fields, ["mail", 1]),
        (lambda: sc.reach(JOURNEYS, "buy").removal, ["symbol", "value"], ["ad", 0.5]),
        (lambda: sc.reach(MIXED, "x").every_start, sc.StartRow._fields, ["7", 1, 2]),
        (lambda: sc.continuations(JOURNEYS, 2, "mail"), sc.Continuation._fields, ["buy", 1]),
        (
            lambda: sc.SweepRow(1, 1, 1, 1, 4**99, True, 0.0),
            sc.SweepRow._fields,
            [1] * 4 + [str(4**99)],
        ),
    ],
)
def test_results_go_into_data_frames(library, make, names, first):
    frame = library.DataFrame(sc.to_columns(make()))
    assert list(frame.columns)[: len(names)] == list(names)
    assert [frame[name][0] for name in names[: len(first)]] == first


@pytest.mark.parametrize("library", [pandas, polars])
def test_lists_of_rows_go_in_as_they_are(library):
    assert list(library.DataFrame(sc.sweep(RANDOM, [1, 2]))["order"]) == [1, 2]
    assert list(library.DataFrame(sc.reach(JOURNEYS, "buy").attribution())["removal"]) == [1, 0.5]
    assert list(library.DataFrame(sc.forecast(JOURNEYS, 2, "mail"))["buy"]) == [1, 1]


@pytest.mark.parametrize("value", [sc.classify(MIXED), "text", [1, 2]])
def test_other_values_are_refused(value):
    with pytest.raises(sc.SkelchainError, match="not a tabular result"):
        sc.to_columns(value)
