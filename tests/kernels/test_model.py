"""A new kind of kernel needs one file: the `Laws` protocol and a face. Every verb then works."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
import random_kernels as rk
from agreement import check
from pytest import approx
from reference import Full, words

import skelchain as sc
from skelchain.automata.automaton import DeBruijnAutomaton
from skelchain.kernels.model import Model
from skelchain.trees.alphabet import Alphabet
from skelchain.trees.arrays import NO_ROW, Row, SparseRows, pointers, to_digits
from skelchain.views.web.report import page


@dataclass(frozen=True)
class TabooLaws:
    """Any symbol that is not among the last `depth`, each as likely as the others."""

    n: int
    depth: int

    def row(self, history):
        if len(history) < self.depth:
            return NO_ROW
        symbols = np.setdiff1d(np.arange(self.n, dtype=np.int32), history[-self.depth :])
        return Row(symbols, np.full(len(symbols), 1 / len(symbols)))

    def probabilities(self, text, starts, positions):
        rows = (self.row(text[start:end]) for start, end in zip(starts, positions, strict=True))
        return np.array(
            [
                row.weights[row.symbols == symbol].sum() if len(row.symbols) else np.nan
                for row, symbol in zip(rows, text[positions], strict=True)
            ]
        )

    def automaton(self):
        histories = to_digits(np.arange(self.n**self.depth), self.n, self.depth)
        symbols, weights = zip(*map(self.row, histories), strict=True)
        ptr = pointers([len(row) for row in symbols])
        rows = SparseRows(ptr, np.concatenate(symbols), np.concatenate(weights))
        return DeBruijnAutomaton(self.n, self.depth, lambda: rows)


class Taboo(sc.Kernel):
    def __init__(self, alphabet, depth, order):
        super().__init__(Model(Alphabet(alphabet), order, TabooLaws(len(alphabet), depth)))


@pytest.fixture(params=["abc", "abcd"])
def kernel(request):
    return Taboo(request.param, 2, 3)


def test_it_is_classified_and_solved(kernel):
    check(kernel)
    full = Full(kernel)
    assert dict(sc.skeleton(kernel).contexts) == full.skeleton
    for law, states in zip(sc.stationary(kernel), full.recurrent, strict=True):
        assert {x: law.probability(x) for x in states} == approx(full.stationary(states))
    assert sc.absorption(kernel, "aaa").probabilities == approx(full.absorption[0][0])


def test_it_is_simulated_scored_cut_and_shown(kernel):
    path = sc.simulate(kernel, 50, start="abc", seed=0)
    assert sc.log_likelihood(kernel, path) == approx(-47 * np.log(len(kernel.alphabet) - 2))
    assert sc.truncate(kernel, top_k=1).law("aab") == {"c": 1}
    assert "recurrent class" in page(kernel, "taboo", "taboo")
    assert "Taboo" in kernel._repr_html_()


@pytest.mark.parametrize("name", ["model.json", "model.npz", "model.csv"])
def test_it_is_saved_as_a_context_tree(kernel, name, tmp_path):
    sc.save(kernel, tmp_path / name)
    loaded = sc.load(tmp_path / name)
    for x in words(kernel.alphabet, kernel.order):
        assert loaded.law(x) == approx(kernel.law(x))


@pytest.mark.parametrize("kind", rk.KINDS)
def test_a_kernel_equals_its_pickle_and_no_other_chain(kind):
    kernels = list(rk.kernels(kind, 6))
    for kernel in kernels:
        copy = pickle.loads(pickle.dumps(kernel))
        sc.stationary(kernel)[0]  # what has been computed must not count
        assert copy == kernel and hash(copy) == hash(kernel)
        for other in kernels:
            if other == kernel:
                assert (sc.reduced_chain(other).matrix != sc.reduced_chain(kernel).matrix).nnz == 0
    assert sc.Table([[0.5, 0.5], [1, 0]]) != sc.Table([[0.5, 0.5], [0, 1]])
    assert sc.Table([[1]], "a") != sc.Table([[1]], "b")


def test_an_explored_kernel_equals_its_pickle():
    kernel = sc.from_function(lambda h: {sum(h) % 2: 1}, [0, 1], 5, start=[[0, 0, 0, 0, 1]])
    copy = pickle.loads(pickle.dumps(kernel))
    sc.classify(kernel)
    assert copy == kernel
