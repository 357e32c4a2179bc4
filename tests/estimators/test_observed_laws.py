"""Classes and stationary laws found on a text's own histories are those of the full chain."""

import pickle

import numpy as np
import pytest
import random_kernels as rk
from pytest import approx
from reference import Full

import skelchain as sc
from skelchain.automata import observed
from skelchain.estimators import observed_laws
from skelchain.estimators.evidence import have_the_same_verdict
from skelchain.estimators.observed_laws import TextDecomposition
from skelchain.kernels.model import model_of
from skelchain.structure.classes import decomposition_of

pytestmark = pytest.mark.filterwarnings("ignore:.*missing value")


def random_text(rng):
    """Random pieces and tandem repeats, some shorter than the order, with gaps between."""
    alphabet, order = [("ab", 3), ("ab", 6), ("bca", 4), ("abcd", 3)][rng.integers(4)]
    sequences = []
    for _ in range(rng.integers(1, 5)):
        repeat = rk.word(rng, alphabet, 1, 4) * int(rng.choice([0, 5]))
        piece = rk.word(rng, alphabet, 2, int(rng.choice([3, 12, 60]))) + repeat
        sequences.append([None if rng.random() < 0.03 else symbol for symbol in piece])
    return sequences, order, alphabet


def from_text_and_from_tree(seed):
    sequences, order, alphabet = random_text(np.random.default_rng(seed))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(observed_laws, "TEXT_ABOVE_NODES", 0)
        from_text = sc.fit(sequences, order, alphabet=alphabet)
    return from_text, sc.fit(sequences, order, alphabet=alphabet)


def uses_its_text(kernel):
    return isinstance(decomposition_of(model_of(kernel)), TextDecomposition)


def check_classes(kernel, plain):
    full = Full(plain)
    result = sc.classify(kernel)
    assert [list(found) for found in result.recurrent_classes] == full.recurrent
    assert [list(found) for found in result.transient_classes] == full.transient
    assert result.reason == sc.classify(plain).reason
    assert sc.capacity(kernel) == approx(sc.capacity(plain))
    classes = zip(result.recurrent_classes, sc.classify(plain).recurrent_classes, strict=True)
    for (found, expected), states, law in zip(
        classes, full.recurrent, sc.stationary(kernel), strict=True
    ):
        assert (found.size, found.example) == (len(states), states[0])
        assert found.num_dead_ends == expected.num_dead_ends
        phases = full.cyclic_classes(states)
        assert [list(phase) for phase in found.cyclic_classes] == phases
        assert [(p.size, p.example) for p in found.cyclic_classes] == [
            (len(p), p[0]) for p in phases
        ]
        assert [x for x in full.states if x in found] == states
        assert law.recurrent_class.example == states[0]
        for x, chance in full.stationary(states).items():
            assert law.probability(x) == approx(chance, abs=1e-9)


def test_classes_agree_with_the_full_chain():
    for seed in range(50):
        kernel, plain = from_text_and_from_tree(seed)
        assert uses_its_text(kernel) and not uses_its_text(plain)
        check_classes(kernel, plain)


def test_uncompiled_loops_agree(uncompiled):
    for seed in range(6):
        check_classes(*from_text_and_from_tree(seed))


def test_too_many_unseen_histories_fall_back_on_the_tree(monkeypatch):
    monkeypatch.setattr(observed, "LEAST_SPARE", 0)
    monkeypatch.setattr(observed, "SPARE_SHARES", (0.0, 0.2))
    used = set()
    for seed in range(30):
        kernel, plain = from_text_and_from_tree(seed)
        used.add(uses_its_text(kernel))
        check_classes(kernel, plain)
    assert used == {False, True}


def test_other_questions_take_any_history():
    for seed in range(15):
        kernel, plain = from_text_and_from_tree(seed)
        kernel = pickle.loads(pickle.dumps(kernel))
        if model_of(plain).starts is not None:
            assert sc.absorption(kernel).probabilities == approx(sc.absorption(plain).probabilities)
        word = plain.alphabet[:2]
        for laws in zip(sc.stationary(kernel), sc.stationary(plain), strict=True):
            ours, theirs = map(lambda k, law: sc.reach(k, word, start=law), (kernel, plain), laws)
            assert ours.distribution(5) == approx(theirs.distribution(5))
            assert sc.absorption(kernel, laws[0]).probabilities == approx(
                sc.absorption(plain, laws[1]).probabilities
            )
        for x in Full(plain).states[::29]:
            paths = (sc.simulate(k, 20, start=x, seed=seed).tolist() for k in (kernel, plain))
            assert next(paths) == next(paths)
            ours, theirs = (sc.absorption(k, x) for k in (kernel, plain))
            assert ours.probabilities == approx(theirs.probabilities)
            assert ours.expected_steps == approx(theirs.expected_steps)
            assert sc.explain(kernel, x).continuation == sc.explain(plain, x).continuation
            assert sc.classify(kernel).reachable_from(x) == sc.classify(plain).reachable_from(x)


def test_the_verdict_of_a_long_text_needs_no_automaton_of_its_contexts(monkeypatch):
    monkeypatch.setattr(observed_laws, "TEXT_ABOVE_NODES", 0)
    monkeypatch.setattr(observed_laws.TextSupports, "automaton", None, raising=False)
    text = "".join(np.random.default_rng(0).choice(list("ACGT"), 3000))
    kernel = sc.fit(text, 30)
    assert uses_its_text(kernel)
    assert have_the_same_verdict(model_of(kernel), model_of(kernel))
