"""The lag graph's answers, held against the full chain."""

import math
from collections import Counter
from contextlib import suppress

import networkx as nx
import numpy as np
import pytest
import random_kernels as rk
from agreement import check
from pytest import approx
from random_kernels import COPY, FLIP
from random_mtd import model
from reference import Full

import skelchain as sc
from skelchain.kernels.model import model_of
from skelchain.mtd.laws import MTDLaws
from skelchain.mtd.supports import MTDSupports
from skelchain.runtime.objects import record_of


def refuse(_):
    raise sc.LimitError("expanding")


@pytest.fixture
def unexpandable(monkeypatch):
    """Small models answer no more than they would if their lags were long."""
    monkeypatch.setattr(MTDSupports, "automaton", property(refuse))
    monkeypatch.setattr(MTDLaws, "expanded", property(refuse))


@pytest.mark.parametrize("absorbing", [False, True])
def test_every_figure_agrees_with_enumeration(absorbing):
    for seed in range(19):
        check(model(seed, absorbing))


@pytest.mark.parametrize("absorbing", [False, True])
def test_classes_periods_and_examples_need_no_expansion(absorbing, unexpandable):
    kinds = Counter()
    for seed in range(100, 176):
        kernel = model(seed, absorbing)
        full, result = Full(kernel), sc.classify(kernel)
        assert result.num_recurrent_classes == len(full.recurrent)
        for found, states in zip(result.recurrent_classes, full.recurrent, strict=True):
            phases = zip(found.cyclic_classes, full.cyclic_classes(states), strict=True)
            for phase, members in phases:
                assert phase.example in members and phase.example in phase
        kinds["several"] += len(full.recurrent) > 1
        kinds["periodic"] += result.period > 1
    assert kinds["several"] > 10 and kinds["periodic"] > (1 if absorbing else 10)


@pytest.mark.parametrize("absorbing", [False, True])
def test_whatever_else_is_answered_without_expansion_is_exact(absorbing, unexpandable):
    answered = Counter()
    for seed in range(300, 376):
        kernel = model(seed, absorbing)
        full, result = Full(kernel), sc.classify(kernel)
        pairs = list(zip(result.recurrent_classes, full.recurrent, strict=True))
        with suppress(sc.LimitError):
            assert result.is_irreducible == nx.is_strongly_connected(full.graph)
            assert result.is_irreducible or not nx.has_path(
                full.graph, *sc.explain(kernel).unreachable
            )
            answered["irreducible"] += 1
        for found, states in pairs:
            with suppress(sc.LimitError):
                assert found.size == len(states)
                answered["size"] += 1
        for x in full.states[seed % 5 :: 5]:
            with suppress(sc.LimitError):
                assert result.class_of(x) == next((c for c, states in pairs if x in states), None)
                answered["class_of"] += 1
            try:
                assert result.reachable_from(x) == full.reaches(x)
                answered["reachable_from"] += len(pairs) > 1
            except sc.LimitError:
                assert absorbing
    assert len(answered) == 4 and min(answered.values()) > 50


@pytest.mark.parametrize("absorbing", [False, True])
def test_each_class_has_its_frequencies_without_expansion(absorbing, unexpandable):
    for seed in range(400, 438):
        kernel = model(seed, absorbing)
        full = Full(kernel)
        for law, states in zip(sc.stationary(kernel), full.recurrent, strict=True):
            exact = full.stationary(states)
            frequencies = Counter()
            for x, mass in exact.items():
                frequencies[x[-1]] += mass
            assert law.symbols == approx(dict(frequencies))
            if all(len(full.law[x]) == 1 for x in states):
                assert law.probability(states[0]) == approx(exact[states[0]])
                assert tuple(law.sample(seed=0).tolist()) in states
                assert law.entropy_rate == sc.capacity(law.recurrent_class) == 0


def test_the_skeleton_with_absorbing_symbols():
    for seed in range(19):
        kernel = model(seed, absorbing=True)
        skeleton, full = sc.skeleton(kernel), Full(kernel)
        assert (skeleton.order, skeleton.size) == (full.K, len(full.skeleton))
        assert dict(skeleton.contexts) == full.skeleton


@pytest.mark.parametrize("longest", [60, 2000])
def test_long_lags_are_never_refused_and_examples_stay_in_their_class(longest):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        lags = rng.choice(np.arange(longest // 2, longest), 2, replace=False).tolist()
        kernel = sc.MTD({lag: (0.5, rk.rows(rng, 5, 5, 0.05)) for lag in lags})
        result = sc.classify(kernel)
        assert result.num_recurrent_classes >= 1
        if math.gcd(*lags) == 1:
            for position, found in enumerate(result.recurrent_classes):
                assert result.class_of(found.example) == found
                later = sc.simulate(kernel, 2 * longest, start=found.example, seed=0)
                assert result.reachable_from(later) == (position,)


def test_an_order_that_the_divisor_of_the_lags_does_not_divide():
    lags = {300: (0.5, FLIP), 600: (0.5, COPY), 607: (0, FLIP)}
    longer = sc.classify(sc.MTD(lags, "01", order=1001))
    plain = sc.classify(sc.MTD({300: (0.5, FLIP), 600: (0.5, COPY)}, "01"))
    assert (longer.num_recurrent_classes, longer.period) == (plain.num_recurrent_classes, 600)
    assert longer.num_transient_states == 2**1001 - 2**300


def test_the_first_of_many_classes_come_without_listing_the_rest():
    result = sc.classify(sc.MTD({24: (1, COPY)}, "01"))
    assert len(result.recurrent_classes) == 699_252  # the binary necklaces of 24 beads
    assert result.recurrent_classes[2].example == tuple("0" * 22 + "11")
    assert result.reachable_from("1" + "0" * 23) == (1,)


def test_a_size_is_refused_by_name_while_the_rest_stands():
    turn = [[0, 1, 0], [0, 0, 1], [1, 0, 0]]
    result = sc.classify(sc.MTD({999: (0.5, turn), 1000: (0.5, np.eye(3))}))
    (found,) = result.recurrent_classes
    assert (found.period, len(found.example), result.is_irreducible) == (1, 1000, False)
    with pytest.raises(sc.LimitError, match="expanding the skeleton of the MTD model"):
        _ = found.size


def test_a_mixing_longest_lag_gives_the_size_and_the_first_history():
    golden = [[0.5, 0.5], [1, 0]]
    kernel = sc.MTD({7: (0.5, COPY), 1000: (0.5, golden)}, "01")
    result = sc.classify(kernel)
    assert result.is_irreducible and result.recurrent_classes[0].size == 2**1000
    assert record_of(result).recurrent.first((0,), None).tolist() == [0] * model_of(kernel).order
