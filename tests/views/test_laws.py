"""The table of laws against counts taken by hand, and the warning of `counts`."""

import warnings
from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy.stats import binomtest

import skelchain as sc
from skelchain.kernels.absorbing import with_absorbing
from skelchain.views import laws
from skelchain.views.laws import laws_answer

SONGS = ["AABBCA", "ACBCCAAB", "BBCAC"]


def sample(seed):
    rng = np.random.default_rng(seed)
    return ["".join(rng.choice(list("abcd"), n, p=[0.5, 0.3, 0.15, 0.05])) for n in (30, 9, 20, 2)]


def followers(data, context):
    size = len(context)
    return Counter(
        s[i] for s in data for i in range(size, len(s)) if tuple(s[i - size : i]) == context
    )


def row_of(table, history):
    rows = [
        row
        for row in table["laws"]
        if history[len(history) - len(row["context"]) :] == row["context"]
    ]
    return max(rows, key=lambda row: len(row["context"]))


@pytest.mark.parametrize("options", [{}, {"smoothing": True}, {"alpha": 0.05}, {"min_count": 3}])
@pytest.mark.parametrize("seed", range(5))
def test_rows_have_their_own_counts_or_say_whose_they_borrow(seed, options):
    data = sample(seed)
    kernel = sc.fit(data, 3, **options)
    for row in laws_answer(kernel, None, 0.9)["laws"]:
        seen = followers(data, row["context"])
        if row["borrowed_from"] is not None:
            assert row["next"] == pytest.approx(kernel.law(row["borrowed_from"]))
            assert row["count"] == seen.total() == 0 or (
                row["count"] is None and seen.total() < options["min_count"]
            )
            assert row["low"] is row["counts"] is None
            continue
        assert (row["counts"], row["count"]) == (seen, seen.total())
        for symbol in row["next"]:
            bounds = binomtest(seen[symbol], seen.total()).proportion_ci(0.9)
            assert (row["low"][symbol], row["high"][symbol]) == pytest.approx(bounds)
        assert row["unseen_high"] == pytest.approx(1 - 0.05 ** (1 / seen.total()))


MODELS = {
    "fixed": lambda data: sc.fit(data, 3),
    "none": lambda data: sc.fit(data, 0),
    "bic": lambda data: sc.fit(data, max_order=3, penalty=0.05),
    "context": lambda data: sc.fit(data, max_order=3, select="context", cutoff=0.5),
    "bayes": lambda data: sc.fit(data, max_order=2, select="bayes", beta=0.5),
    "auto": lambda data: sc.fit([*data, "aab" * 30], "auto", max_order=3),
    "truncated": lambda data: sc.truncate(sc.fit(data, 2), top_k=2),
    "forbidden": lambda data: sc.ForbiddenWords(["aa", "bcd"]),
    "mtd": lambda data: sc.fit_mtd(data, [1, 2]),
    "table": lambda data: sc.Table(np.arange(8).reshape(4, 2), "ab", normalize=True),
}


@pytest.mark.filterwarnings("ignore::skelchain.SkelchainWarning")
@pytest.mark.parametrize("most_borrowers", [1000, 0])
@pytest.mark.parametrize("name", MODELS)
def test_every_history_finds_its_law(name, most_borrowers, monkeypatch):
    monkeypatch.setattr(laws, "_MOST_BORROWERS", most_borrowers)
    for seed in range(3):
        kernel = MODELS[name](sample(seed))
        table = laws_answer(kernel, None)
        assert table["num_laws"] == len(table["laws"])
        for history in product(kernel.alphabet, repeat=kernel.order):
            (asked,) = laws_answer(kernel, None, histories=[history])["laws"]
            row = row_of(table, history)
            assert row["next"] == asked["next"] == pytest.approx(kernel.law(history))
            if row.get("counts"):
                assert row["counts"] == kernel.counts(history)


def test_markers_are_fixed_and_nothing_comes_before_them():
    rows = laws_answer(sc.fit(["abW", "bW"], 2, ends="absorb"), None)["laws"]
    assert [row["context"] for row in rows if row["fixed"]] == [("W",)]
    assert not any("W" in row["context"][:-1] or "<s>" in row["context"][1:] for row in rows)


@pytest.mark.parametrize("most_borrowers", [1000, 0])
@pytest.mark.filterwarnings("ignore:each of .* sequence of characters")
def test_a_shortened_table_has_the_most_visited(monkeypatch, most_borrowers):
    monkeypatch.setattr(laws, "_MOST_BORROWERS", most_borrowers)
    data = [*sample(0), *["da"] * 99]
    visits = sorted((followers(data, h).total() for h in product("abcd", repeat=2)), reverse=True)
    assert [row["count"] for row in laws_answer(sc.fit(data, 2), 3)["laws"]] == visits[:3]


@pytest.mark.parametrize("suffix", ["json", "npz"])
def test_counts_of_the_same_evidence_are_divided_for_bounds(tmp_path, suffix):
    kernel = sc.fit("AC" * 10 + "A", 1, both_strands=True, step=2)
    sc.save(kernel, path := tmp_path / f"model.{suffix}")
    loaded = sc.load(path)
    for same in kernel, loaded, sc.refit(loaded, smoothing=1), with_absorbing(loaded, ["T"]):
        row = laws_answer(same, None)["laws"][0]
        assert row["counts"] == {"A": 10}
        assert row["low"]["A"] == pytest.approx(0.025 ** (4 / 10))


def test_weights_that_are_no_counts_give_no_bounds():
    table = laws_answer(sc.fit(["ab", "aa"], 1, weights=[0.5, 1]), None)
    assert table["level"] is table["laws"][0]["low"] is None


def test_columns_and_the_notebook_mark_a_borrowed_law():
    kernel = sc.fit(SONGS, 2)
    columns = sc.to_columns(kernel)
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    marks = {(row["count"], row["borrowed_from"]) for row in rows if row["context"] == "BA"}
    assert marks == {(0, "A")}
    assert [(r["symbol"], r["count"], r["visits"]) for r in rows if r["context"] == "BC"] == [
        ("A", 2, 3),
        ("C", 1, 3),
    ]
    assert "never seen; borrows the law of 'A'" in kernel._repr_html_()


def warnings_of(kernel, history):
    with warnings.catch_warnings(record=True, action="always") as caught:
        kernel.counts(history)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("ends", ["open", "absorb"])
@pytest.mark.parametrize("seed", range(5))
def test_counts_warns_of_exactly_the_histories_that_nothing_followed(seed, ends):
    data = [f"{text}$" for text in sample(seed)] if ends == "absorb" else sample(seed)
    kernel = sc.fit(data, 3, ends=ends)
    symbols = sorted(set("".join(data)) - {"$"})
    for history in (word for size in range(4) for word in product(symbols, repeat=size)):
        assert bool(warnings_of(kernel, history)) == (not followers(data, history)), history
    assert ends == "open" or not warnings_of(kernel, ["<s>", "<s>", data[0][0]])


def test_counts_names_the_lender_and_is_silent_where_the_tree_was_pruned():
    kernel = sc.fit(SONGS, 2)
    with pytest.warns(sc.SkelchainWarning, match="followed BA .* those after A,"):
        assert kernel.counts("CBA") == kernel.counts("A")
    for options in {"max_order": 3}, {"max_order": 3, "select": "context"}, {"order": "auto"}:
        pruned = sc.fit("aabcaabdc" * 30, **options)
        assert not warnings_of(pruned, "bc") and not warnings_of(pruned, "dd")
