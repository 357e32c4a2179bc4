from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import random_kernels as rk
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from reference import Full, holds, words

import skelchain as sc
from skelchain.kernels import table as table_module

NAN = float("nan")


def as_law(alphabet, row):
    return {a: p for a, p in zip(alphabet, row, strict=True) if p > 0}


def test_the_longest_listed_suffix_decides(engine):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        alphabet, m = rk.shape(rng)
        listed = rk.contexts(rng, alphabet, m)
        kernel = sc.ContextTree(listed, alphabet, m)
        deciding = set()
        for x in map("".join, words(alphabet, m)):
            deciding.add(context := max((c for c in listed if x.endswith(c)), key=len))
            assert kernel.law(x) == as_law(alphabet, listed[context])
        assert {"".join(c) for c in kernel.contexts} == deciding


@given(st.lists(st.text("abc", min_size=1, max_size=4), max_size=9))
def test_forbidden_words_follow_their_definition(listed):
    def clean(word):
        return not any(holds(word, tuple(bad)) for bad in listed)

    live = set(filter(clean, words("abc", 3)))
    while dead := {
        x for x in live if not any(clean((*x, a)) and (*x[1:], a) in live for a in "abc")
    }:
        live -= dead

    def goes_on(word):
        return any(clean(word + more) and (word + more)[-3:] in live for more in words("abc", 3))

    if not live:
        with pytest.raises(sc.SkelchainError, match="no infinite sequence"):
            sc.ForbiddenWords(listed, "abc", 3)
        return
    kernel = sc.ForbiddenWords(listed, "abc", 3)
    for x in words("abc", 3):
        suffix = next(x[k:] for k in range(4) if goes_on(x[k:]))
        allowed = [a for a in "abc" if goes_on((*suffix, a))]
        assert kernel.law(x) == dict.fromkeys(allowed, 1 / len(allowed))


def memory_mapped(p, tmp_path):
    np.save(tmp_path / "p.npy", p)
    return np.load(tmp_path / "p.npy", mmap_mode="r")


@pytest.mark.parametrize(
    ("n", "m", "depth"), [(2, 7, 3), (4, 4, 4), (3, 4, 1), (9, 2, 2), (70, 2, 1)]
)
@pytest.mark.parametrize(
    "form",
    [
        lambda p, _: p,
        lambda p, _: p.tolist(),
        lambda p, _: p.astype(np.float32),
        lambda p, _: p.astype(">f8"),
        lambda p, _: np.asfortranarray(p),
        lambda p, _: p.reshape((p.shape[1],) * round(np.log(p.size) / np.log(p.shape[1]))),
        lambda p, _: scipy.sparse.coo_matrix(p),
        memory_mapped,
    ],
)
def test_every_form_of_table_gives_one_answer(n, m, depth, form, tmp_path, monkeypatch):
    monkeypatch.setattr(table_module, "BLOCK_CELLS", 200)
    p = np.tile(rk.rows(np.random.default_rng(n), n**depth, n, 1.5 / n), (n ** (m - depth), 1))
    kernel = sc.Table(form(p, tmp_path))
    assert (kernel.order, kernel.alphabet, sc.skeleton(kernel).order) == (m, tuple(range(n)), depth)
    assert kernel.law([1] * m) == approx(as_law(range(n), p[(n**m - 1) // (n - 1)]))
    assert [list(c) for c in sc.classify(kernel).recurrent_classes] == Full(kernel).recurrent


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([NAN, 1], "context 10 gives 0 the value NaN"),
        ([-0.5, 1.5], "context 10 gives 0 the value -0.5"),
        ([np.inf, 0], "context 10 gives 0 the value inf"),
        ([0.5, 0.4], "context 10 sums to 0.9,"),
        ([0.5, 0.500002], "context 10 sums to 1.000002"),
        ([0, 0], "context 10 sums to 0,"),
    ],
)
def test_a_bad_row_is_named(form, row, message, engine, monkeypatch):
    monkeypatch.setattr(table_module, "BLOCK_CELLS", 4)
    with pytest.raises(sc.SkelchainError, match=message):
        sc.Table(form(np.array([[1, 0], [0, 1], row, [1, 0]])))
    with pytest.raises(sc.SkelchainError, match=message):
        sc.ContextTree({"": [1, 0], "10": row}, "01")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sc.Table(np.ones((3, 2)) / 2), r"shape \(3, 2\)"),
        (lambda: sc.Table([1.0]), r"shape \(1,\)"),
        (lambda: sc.Table(np.zeros((0, 0))), r"shape \(0, 0\)"),
        (lambda: sc.Table([[1, 0], [1]]), "differ in length"),
        (lambda: sc.Table([["a", "b"], ["c", "d"]]), "real numbers"),
        (lambda: sc.Table(np.eye(2) * 1j), "real numbers"),
        (lambda: sc.Table(np.eye(2), "abc"), "2 columns, but the alphabet has 3"),
        (lambda: sc.Table(np.eye(2), [1, "1"]), "holds 1 twice"),
        (lambda: sc.Table(np.eye(2), [0.5, 1.5]), "string or an integer"),
        (lambda: sc.Table(np.eye(2), normalize="yes"), "normalize must be"),
        (lambda: sc.Table(np.eye(2), range(10**30)), "alphabet of this size"),
        (lambda: sc.ContextTree({}), "not empty"),
        (lambda: sc.ContextTree({"": {"x": 1}}, "ab"), "'x' is not in the alphabet"),
        (lambda: sc.ContextTree({"": {"a": 1}, "x": {"a": 1}}, "ab"), "'x' is not in the alphabet"),
        (
            lambda: sc.ContextTree({"": [1, 0], "ab": [1, 0], ("a", "b"): [0, 1]}, "ab"),
            "listed twice",
        ),
        (lambda: sc.ContextTree({"": {1: 0.5, "1": 0.5}}, [1]), "lists 1 twice"),
        (lambda: sc.ContextTree({"a": [1, 0], "ab": [1, 0]}, "ab"), "histories that end in bb"),
        (lambda: sc.ContextTree({"": [1, 0], "aaa": [1, 0]}, "ab", 2), "needs at least 3"),
        (lambda: sc.ContextTree({"": [1, 0]}, "ab", 1.5), "whole number"),
        (lambda: sc.ContextTree({"": {"a": "1"}}), "not a number"),
        (
            lambda: sc.ContextTree({"": {"a": 1, "b": Fraction(1, 10**400)}}),
            "too small for a float",
        ),
        (lambda: sc.ForbiddenWords("11"), "list of words"),
        (lambda: sc.ForbiddenWords(["", "1"], "01"), "empty word"),
        (lambda: sc.ForbiddenWords(["12"], "01"), "'2' is not in the alphabet"),
        (lambda: sc.ForbiddenWords(["1111"], "01", 2), "needs at least 3"),
        (lambda: sc.MTD({1: (0.5, rk.FLIP)}), "weights sums to 0.5"),
        (lambda: sc.MTD({0: (1, rk.FLIP)}), "a lag must be"),
        (lambda: sc.MTD({2: (1, [[1, 0], [1, 1]])}), "row of 1 at lag 2 sums to 2"),
        (lambda: sc.MTD({2: (1, rk.FLIP)}, "abc"), "one row for each of the 3"),
        (lambda: sc.from_function(lambda h: {"a": 0.5}, "ab", 2), "after aa sums to 0.5"),
        (lambda: sc.from_function(lambda h: None, "ab", 2), "after aa is None"),
        (lambda: sc.from_function(lambda h: [], "ab", 2, batch_size=3), "one law for each"),
        (lambda: sc.truncate(sc.Table(np.eye(2))), "at least one of"),
        (lambda: sc.truncate(sc.Table(np.eye(2)), top_p=1.5), "from 0 to 1"),
        (lambda: sc.ContextTree({(): {"a": 0.5, "ab": 0.25, "b": 0.25}}).law("ab"), "as a tuple"),
    ],
)
def test_bad_input_gets_a_clear_error(make, message):
    with pytest.raises(sc.SkelchainError, match=message):
        make()


def test_there_is_no_hidden_threshold():
    for form in np.array, scipy.sparse.csr_array:
        assert sc.classify(sc.Table(form(np.array([[1, 5e-324], [1, 0]])))).is_irreducible
    scaled = sc.ContextTree({"": {"a": 1e300, "b": 1e-300}}, normalize=True)
    assert sc.classify(scaled).is_irreducible and scaled.law("a")["b"] > 0
    assert sc.classify(sc.MTD({1: (1, rk.COPY), 2: (1e-200, [[1, 1e-200]] * 2)})).is_irreducible


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
def test_counts_are_scaled_on_request(form):
    counts = form(np.array([[1, 3], [2, 0]]))
    assert sc.Table(counts, normalize=True).law([0]) == {0: 0.25, 1: 0.75}
    assert counts.sum() == 6


def test_a_small_table_does_not_change_with_its_source():
    p = np.eye(2)
    kernel = sc.Table(p)
    p[0] = 0, 1
    assert kernel.law([0]) == {0: 1}


def test_a_frame_keeps_values_with_their_labels():
    frame = pd.DataFrame([[0.1, 0.9], [1, 0]], index=["a", "z"], columns=["z", "a"])
    for kernel in sc.Table(frame), sc.Table(frame, "az"):
        assert (kernel.law("a"), kernel.law("z")) == ({"z": 0.1, "a": 0.9}, {"z": 1})


def test_alphabets_are_inferred_sorted():
    assert sc.ContextTree({(): {10: 0.5, 9: 0.5}}).alphabet == (9, 10)
    weather = sc.ContextTree({"": {"wet": 0.5, "dry": 0.5}, "wet": {"dry": 1}})
    assert (weather.alphabet, weather.law("wet")) == (("dry", "wet"), {"dry": 1})
    assert sc.ForbiddenWords([("the", "the"), ("a", "the")]).alphabet == ("a", "the")


@pytest.mark.parametrize("batch_size", [None, 4])
@pytest.mark.parametrize("start", [None, ["aaa"]])
def test_a_black_box_is_asked_once_about_each_history(batch_size, start):
    source, asked = sc.ForbiddenWords(["bb"], "ab", 3), []

    def law(history):
        asked.append(history)
        return source.law(history)

    def batch(histories):
        assert len(histories) <= batch_size
        return np.array([[law_.get(a, 0) for a in "ab"] for law_ in map(law, histories)])

    kernel = sc.from_function(
        batch if batch_size else law, "ab", 3, start=start, batch_size=batch_size
    )
    expected = [x for x in words("ab", 3) if not (start and holds(x, ("b", "b")))]
    assert sorted(asked) == expected
    assert all(kernel.law(x) == source.law(x) for x in expected)


def test_a_sparse_model_of_order_50_over_50_000_tokens():
    def law(history):
        return (
            {1: 0.5, 100: 0.5}
            if history[-1] == 0
            else {history[-1] // 100 * 100 + history[-1] % 7 + 1: 1}
        )

    kernel = sc.from_function(law, range(50_000), 50, start=[[0] * 50])
    result = sc.classify(kernel)
    assert result.is_partial and [c.period for c in result.recurrent_classes] == [7, 7]
    assert sc.absorption(kernel).probabilities == (0.5, 0.5)
    with pytest.raises(sc.SkelchainError, match="not reached"):
        result.class_of([9] * 50)
    with pytest.raises(sc.SkelchainError, match="covers only"):
        sc.skeleton(kernel)
    with (
        sc.limits(items=30),
        pytest.raises(sc.LimitError, match="budget ran out, so nothing is known"),
    ):
        sc.from_function(law, range(50_000), 50, start=[[0] * 50])
    assert sc.classify(sc.truncate(kernel, top_k=1)).is_essentially_irreducible


def plain_truncation(law, top_k=None, top_p=None, min_p=None, keep_ties=False, min_p_first=False):
    exact = {a: Fraction(p).limit_denominator(10**7) for a, p in law.items()}
    ranked = sorted(exact, key=lambda a: -exact[a])
    if min_p_first:
        ranked = [a for a in ranked if exact[a] >= Fraction(str(min_p)) * exact[ranked[0]]]
    last = exact[ranked[:top_k][-1]]
    ranked = [a for a in ranked if exact[a] >= last] if keep_ties else ranked[:top_k]
    if top_p is not None:
        goal = Fraction(str(top_p)) * sum(exact[a] for a in ranked)
        ranked = [a for i, a in enumerate(ranked) if sum(exact[b] for b in ranked[:i]) < goal]
    if min_p is not None:
        ranked = [a for a in ranked if exact[a] >= Fraction(str(min_p)) * exact[ranked[0]]]
    return {a: law[a] / sum(law[b] for b in ranked) for a in ranked}


@pytest.mark.parametrize("kind", rk.KINDS)
@pytest.mark.parametrize(
    "rule",
    [
        {"top_k": 1},
        {"top_k": 2},
        {"top_p": 0.8},
        {"top_p": 1},
        {"min_p": 0.5},
        {"top_k": 3, "top_p": 0.6, "min_p": 0.4},
        {"top_k": 1, "keep_ties": True},
        {"top_p": 0.7, "min_p": 0.5, "min_p_first": True},
        {"top_k": 2, "top_p": 0.8, "min_p": 0.4, "keep_ties": True, "min_p_first": True},
    ],
    ids=str,
)
def test_truncation_follows_its_definition(kind, rule):
    for kernel in rk.kernels(kind, 10):
        cut = sc.truncate(kernel, **rule)
        assert (cut.order, cut.alphabet) == (kernel.order, kernel.alphabet)
        assert isinstance(cut, sc.ContextTree) or not isinstance(kernel, sc.ContextTree)
        for x in words(kernel.alphabet, kernel.order):
            assert cut.law(x) == approx(plain_truncation(kernel.law(x), **rule))
