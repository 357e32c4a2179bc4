import pickle
from itertools import islice, product

import networkx as nx
import numpy as np
import pytest
import quantecon
import scipy.sparse
from agreement import check
from random_kernels import KINDS, PAPER, kernels
from reference import Full

import skelchain as sc
from skelchain.kernels.model import model_of
from skelchain.structure.classes import decomposition_of


@pytest.mark.parametrize("kind", KINDS)
def test_classes_are_those_of_the_full_chain(kind, engine):
    for kernel in kernels(kind, 25, engine):
        check(kernel)


@pytest.mark.parametrize("kind", KINDS)
def test_the_symbols_of_a_class_are_those_of_its_histories(kind, engine):
    for kernel in kernels(kind, 4, engine):
        model = model_of(kernel)
        symbols = decomposition_of(model).closed.symbols
        found = [set(model.alphabet.decode(symbols[key])) for key in range(len(symbols))]
        assert found == [{x[-1] for x in states} for states in Full(kernel).recurrent]


@pytest.mark.parametrize("order", [1, 2, 3])
def test_every_binary_support(order):
    histories = list(product((0, 1), repeat=order))
    for rows in product([(1, 0), (0, 1), (0.5, 0.5)], repeat=2**order):
        if rows > tuple(row[::-1] for row in reversed(rows)):
            continue  # the same chain as another, with 0 and 1 swapped
        table, tree = (
            sc.Table(rows),
            sc.ContextTree(dict(zip(histories, rows, strict=True)), (0, 1)),
        )
        full = Full(table)
        expected = [(c, len(full.cyclic_classes(c))) for c in full.recurrent]
        for kernel in table, tree:
            result, found = sc.classify(kernel), sc.skeleton(kernel)
            assert [(list(c), c.period) for c in result.recurrent_classes] == expected
            assert result.num_transient_states == 2**order - sum(map(len, full.recurrent))
            assert result.is_irreducible == (full.recurrent == [histories])
            assert (found.order, found.size) == (full.K, len(full.skeleton))


@pytest.mark.parametrize("kind", KINDS)
def test_quantecon_agrees(kind):
    for kernel in kernels(kind, 8):
        full, result = Full(kernel), sc.classify(kernel)
        other = quantecon.MarkovChain(full.P)
        ours = [[full.index[x] for x in c] for c in result.recurrent_classes]
        assert ours == sorted(sorted(c.tolist()) for c in other.recurrent_classes)
        assert (result.is_irreducible, result.period) == (other.is_irreducible, other.period)


def test_an_explored_part_is_classified_by_itself(engine):
    for source in kernels(KINDS[0], 25, engine):
        whole = Full(source)
        starts = whole.states[:: max(len(whole.states) // 2, 1)]
        reached = {
            y for x in starts for y in whole.graph if y == x or nx.has_path(whole.graph, x, y)
        }
        kernel = sc.from_function(source.law, source.alphabet, source.order, start=starts)
        assert sc.classify(kernel).is_partial
        check(kernel, sorted(reached, key=whole.index.get))


def test_order_1000_is_counted_exactly():
    a, b = 1, 2
    for _ in range(1000):
        a, b = b, a + b
    result = sc.classify(sc.ForbiddenWords(["11"], "01", order=1000))
    (only,) = result.recurrent_classes
    assert (only.size, result.num_transient_states) == (a, 2**1000 - a)
    assert ["".join(x[-3:]) for x in islice(only, 4)] == ["000", "001", "010", "100"]
    assert "01" * 500 in only and "0" * 998 + "11" not in only and "0" not in only


def test_a_word_of_100_000_symbols_needs_no_recursion():
    word = "".join(np.random.default_rng(0).choice(list("ACGT"), 100_000))
    kernel = sc.ForbiddenWords([word], "ACGT")
    assert sc.skeleton(kernel).order == 99_999
    assert sc.classify(kernel).is_irreducible
    assert sc.classify(kernel).recurrent_classes[0].size == 4**99_999
    assert sc.skeleton(kernel).forbidden_words() == [tuple(word)]


def test_a_large_vocabulary_costs_nothing_per_context():
    n, rng = 100_000, np.random.default_rng(0)
    pairs = {tuple(pair) for pair in rng.integers(n, size=(5000, 2)).tolist()}
    kernel = sc.ForbiddenWords(sorted(pairs), range(n), order=2)
    with sc.limits(cells=10**7):  # an edge for each context and symbol would be 5e8
        result = sc.classify(kernel)
    assert result.num_transient_states == len(pairs)
    assert result.class_of(min(pairs)) is None
    assert sc.stationary(kernel)[0].probability(min(pairs)) == 0


def test_a_million_symbols():
    n = 10**6
    matrix = scipy.sparse.csr_array((np.ones(n), (np.arange(n), np.arange(n) ^ 1)))
    result = sc.classify(sc.Table(matrix))
    assert (result.num_recurrent_classes, result.period) == (n // 2, 2)
    assert list(result.recurrent_classes[-1]) == [(n - 2,), (n - 1,)]


@pytest.mark.parametrize("kind", KINDS)
def test_kernels_and_results_are_immutable_and_picklable(kind):
    for kernel in kernels(kind, 3):
        result, law = sc.classify(kernel), sc.stationary(kernel)[0]
        start = result.recurrent_classes[0].example
        things = [kernel, sc.skeleton(kernel), result, result.recurrent_classes[0], law]
        for thing in [*things, sc.absorption(kernel, start), sc.explain(kernel)]:
            assert repr(pickle.loads(pickle.dumps(thing))) == repr(thing)
            assert " at 0x" not in repr(thing)
            with pytest.raises(AttributeError):
                thing.order = 3
        assert pickle.loads(pickle.dumps(kernel)).law(start) == kernel.law(start)


def test_a_bad_history_is_named():
    result = sc.classify(sc.ContextTree(PAPER, order=4))
    with pytest.raises(sc.SkelchainError, match="'2' is not in the alphabet"):
        result.class_of("0002")
    with pytest.raises(sc.SkelchainError, match="has 3 symbols, but the kernel has order 4"):
        result.class_of("000")
    with pytest.raises(sc.SkelchainError, match="expected a kernel"):
        sc.classify(np.eye(2))


def test_single_questions_about_very_many_classes():
    n = 100_000
    state = np.arange(n)
    edges = np.concatenate([state, state, state + n]), np.concatenate([state, state + n, state + n])
    kernel = sc.Table(scipy.sparse.csr_array((np.repeat([0.5, 0.5, 1], n), edges)))
    result = sc.classify(kernel)
    assert result.reachable_from([7]) == result.transient_classes[7].reaches == (7,)
    assert sc.skeleton(kernel).tau([7], 9) == 0
