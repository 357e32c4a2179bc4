import pickle

import numpy as np
import pytest
from pytest import approx
from random_kernels import KINDS, PAPER, kernels
from reference import Full

import skelchain as sc
from skelchain.kernels.model import model_of
from skelchain.long_run.chain import chain_of

BOTH_SPELLINGS = pytest.mark.parametrize("engine", ["compiled", "shared edges"], indirect=True)


def symbol_law(full, mass):
    return [
        sum(m for x, m in zip(full.states, mass, strict=True) if x[-1] == a) for a in full.alphabet
    ]


def dense(law, alphabet):
    return [law.get(a, 0) for a in alphabet]


@pytest.mark.parametrize("kind", KINDS)
@BOTH_SPELLINGS
def test_forecasts_are_those_of_the_full_chain(kind, engine):
    for kernel in kernels(kind, 4, engine):
        full = Full(kernel)
        start = {full.states[-1]: 3, full.states[len(full.states) // 3]: 1}
        mass = np.array([start.get(x, 0) for x in full.states]) / sum(start.values())
        steps = [3, 1, 2, 1000, 3]
        for step, law in zip(steps, sc.forecast(kernel, steps, start), strict=True):
            expected = symbol_law(full, mass @ np.linalg.matrix_power(full.P, step))
            assert dense(law, full.alphabet) == approx(expected, abs=1e-12)
        assert sc.absorption(kernel, start).probabilities == approx(mass @ full.absorption[0])
        steps_taken = sc.absorption(kernel, start=start).expected_steps
        assert steps_taken == approx(mass @ full.absorption[1])

        law = sc.stationary(kernel)[-1]
        assert sc.forecast(kernel, 2, law)[1] == approx(law.symbols)
        ending = sc.absorption(kernel, law)
        assert (ending.probabilities[-1], ending.expected_steps) == (1, 0)


@BOTH_SPELLINGS
def test_the_chain_is_an_operator(engine):
    kernel = sc.ContextTree({"": [0.2, 0.3, 0.5], "ab": [1, 0, 0], "cc": [0, 0.5, 0.5]}, "abc")
    chain = chain_of(model_of(kernel)).chain
    matrix = sc.reduced_chain(kernel).matrix.toarray()
    assert chain.operator() @ np.eye(len(matrix)) == approx(matrix)
    assert chain.operator().T @ np.eye(len(matrix)) == approx(matrix.T)


def test_a_far_step_keeps_its_digits():
    slow = sc.Table([[1 - 1e-10, 1e-10], [3e-10, 1 - 3e-10]], "ab")
    exact = -0.25 * np.expm1(10**9 * np.log1p(-4e-10))
    assert sc.forecast(slow, 10**9, "a")[-1]["b"] == approx(exact, rel=1e-13)
    paper = sc.ContextTree(PAPER, order=1000)
    assert sc.forecast(paper, [10**18], "0" * 1000)[0]["1"] == approx(7 / 19, rel=1e-13)
    with pytest.raises(sc.LimitError, match="single steps"):
        list(sc.forecast(slow, 10**9, "a"))


def test_a_large_chain_is_followed_until_it_settles():
    rng = np.random.default_rng(0)
    paths = [[*rng.choice(list("abcdefgh"), 4), rng.choice(["yes", "no"])] for _ in range(900)]
    kernel = sc.fit(paths, 3, ends="absorb")
    cycle = sc.Table(np.roll(np.eye(500), 1, axis=1))
    with sc.limits(work=10**7):
        far = sc.forecast(kernel, [10**12])[0]
        with pytest.raises(sc.LimitError, match="so many steps"):
            sc.forecast(cycle, [10**12], [0])
    won = np.mean([path[-1] == "yes" for path in paths])
    assert far == approx({"yes": won, "no": 1 - won})


def test_a_forecast_is_a_sequence():
    found = sc.forecast(sc.Table([[0, 1], [1, 0]], "ab"), 3, "a")
    assert list(pickle.loads(pickle.dumps(found))) == [{"b": 1}, {"a": 1}, {"b": 1}]
    assert found[1:] == [{"a": 1}, {"b": 1}]
    assert list(found.steps) == [1, 2, 3]
    with pytest.raises(IndexError):
        found[3]


def test_simulation_draws_its_starts_by_weight():
    paths = sc.simulate(sc.Table(np.eye(3)), 1, start={0: 1, 1: 0, 2: 3}, paths=4000, seed=0)
    assert np.bincount(paths.ravel()) / 4000 == approx([0.25, 0, 0.75], abs=0.03)


@pytest.mark.parametrize(
    ("steps", "start", "message"),
    [
        (1, None, "2 stationary laws"),
        (1, {}, "weight above 0"),
        (1, {0: -1}, "weight of the start 0"),
        (1, {0: float("nan")}, "weight of the start 0"),
        (1, {7: 1}, "not in the alphabet"),
        ([0], 0, "a step must be"),
        (1.5, 0, "steps must be"),
        (1, sc.stationary(sc.Table(np.eye(2)))[0], "another kernel"),
    ],
)
def test_bad_arguments_are_named(steps, start, message):
    with pytest.raises(sc.SkelchainError, match=message):
        sc.forecast(sc.Table(np.eye(2)), steps, start)
