import pytest
from pytest import approx
from random_kernels import KINDS, kernels
from reference import Full, holds, words

import skelchain as sc


def run_length(d, k):
    return sc.ForbiddenWords(["1" + "0" * i + "1" for i in range(d)] + ["0" * (k + 1)], "01")


@pytest.mark.parametrize("kind", KINDS)
def test_capacity_counts_and_the_freest_kernel(kind, engine):
    for kernel in kernels(kind, 10, engine):
        full, result = Full(kernel), sc.classify(kernel)
        expected = [full.capacity(c) for c in full.recurrent + full.transient]
        classes = [*result.recurrent_classes, *result.transient_classes]
        assert [sc.capacity(c) for c in classes] == approx(expected, abs=1e-10)
        assert sc.capacity(kernel) == approx(max(expected), abs=1e-10)
        for n in range(5):
            free = [
                w
                for w in words(full.alphabet, n)
                if not any(holds(w, f) for f in full.forbidden_words)
            ]
            assert sc.count_words(kernel, n) == len(free)
        freest = sc.max_entropy_kernel(kernel)
        assert all(set(freest.law(x)) <= set(full.law[x]) for x in full.states)
        assert max(law.entropy_rate for law in sc.stationary(freest)) == approx(
            max(expected), abs=1e-9
        )
        if max(expected) < max(expected[: len(full.recurrent)]) + 1e-9:
            assert all(set(freest.law(x)) == set(full.law[x]) for x in full.states)


@pytest.mark.parametrize(
    ("kernel", "bits"),
    [
        (run_length(1, 3), 0.551463),
        (run_length(1, 7), 0.679286),
        (run_length(2, 7), 0.517370),
        (sc.ForbiddenWords([base * 4 for base in "ACGT"]), 1.982354),
    ],
)
def test_published_capacities(kernel, bits):
    assert sc.capacity(kernel) == approx(bits, abs=5e-7)


def test_a_transient_class_can_set_the_capacity():
    kernel = sc.ForbiddenWords(["ca", "cb"], "abc")
    assert sc.capacity(kernel) == approx(1)
    assert sc.capacity(sc.classify(kernel).recurrent_classes[0]) == 0


def test_capacity_with_a_forced_path_past_the_range_of_floats():
    tree = {"": {"a": 0.4, "b": 0.4, "c": 0.2}, "c": {"d": 1}, "d": {"d": 1}, "d" * 3000: {"a": 1}}
    assert sc.capacity(sc.ContextTree(tree)) == approx(1, abs=1e-11)


def test_capacity_of_two_long_cycles():
    kernel = sc.ForbiddenWords(["1" + "0" * i + "1" for i in range(400)] + ["0" * 402], "01")
    growth = 2 ** sc.capacity(kernel)
    assert growth**-401 + growth**-402 == approx(1, abs=1e-9)


def test_words_that_cannot_go_on_are_counted_on_request():
    for listed in ["00", "01"], ["010", "011", "111"], ["1", "0011"], ["11"]:
        kernel = sc.ForbiddenWords(listed, "01")
        for n in range(6):
            free = [w for w in map("".join, words("01", n)) if not any(f in w for f in listed)]
            assert sc.count_words(kernel, n, dead_ends=True) == len(free)
    assert sc.count_words(sc.ForbiddenWords(["00", "01"], "01"), 2) == 1
    assert sc.count_words(sc.Table([[0.5, 0.5], [1, 0]]), 3, dead_ends=True) == 5
