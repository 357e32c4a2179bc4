import pickle
import warnings
from collections import Counter

import numpy as np
import pytest
from pytest import approx
from random_kernels import KINDS, PAPER, kernels
from reference import Remembering, words

import skelchain as sc
from skelchain.kernels.model import model_of
from skelchain.long_run.start import own_origin

PATHS = [["home", "cart", "buy"], ["cart", "quit"]]
SHOP = sc.fit(PATHS, 2, weights=[9, 1], ends="absorb")


def plain_after(kernel, ends):
    """The last few symbols at each occurrence, with their weights; empty if there is no answer."""
    own = own_origin(model_of(kernel))
    if own is None:
        first = dict.fromkeys(words(kernel.alphabet, kernel.order), 1)
    else:
        histories = own.model.alphabet.decode_all(own.words)
        first = dict(zip(histories, own.starts.weights, strict=True))
    chain = Remembering(kernel, first, 3)
    is_marked = np.any([chain.ends_in(word) for word in ends], axis=0)
    num_classes = sum(is_marked[c].any() for c in chain.classes)
    if own is None and num_classes != 1:
        return {}
    weights = is_marked * (chain.long_run if num_classes else chain.visits)
    return {text: weight for text, weight in zip(chain.texts, weights, strict=True) if weight > 0}


def figures(kernel, start, word):
    ending = sc.absorption(kernel, start)
    return [
        *(law.get(a, 0) for law in sc.forecast(kernel, 3, start) for a in kernel.alphabet),
        *(sc.reach(kernel, word, start=start, within=2, count_start=c).probability for c in (0, 1)),
        sc.reward(kernel, {word: 1}, start, steps=2),
        sc.continuations(kernel, 2, start)[0].probability,
        *ending.probabilities,
        ending.expected_steps,
    ]


def journeys(rng):
    paths = ["".join(rng.choice(list("abc"), rng.integers(1, 6))) for _ in range(8)]
    ended = [path + rng.choice(list("WL")) for path in paths]
    return sc.fit(ended, int(rng.integers(1, 4)), ends="absorb")


@pytest.mark.filterwarnings("ignore::skelchain.SkelchainWarning")
@pytest.mark.parametrize("engine", ["compiled", "shared edges"], indirect=True)
@pytest.mark.parametrize("kind", [*KINDS, journeys])
def test_after_is_every_history_that_ends_so_by_its_visits(kind, engine):
    rng = np.random.default_rng(1)
    num_answered = 0
    for kernel in kernels(kind, 12, "after"):
        first, second, word = (
            tuple(kernel.alphabet[i] for i in rng.integers(len(kernel.alphabet), size=length))
            for length in (1, 2, 3)
        )
        for ends in [first], [second, first]:
            if len(ends) == kernel.order == 1 and "<s>" not in kernel.alphabet:
                continue  # a whole history
            if expected := plain_after(kernel, ends):
                found = figures(kernel, sc.After(*ends), word)
                assert found == approx(figures(kernel, expected, word), abs=1e-9)
                num_answered += 1
            else:
                with pytest.raises(sc.SkelchainError, match="never writes|how to weigh"):
                    sc.forecast(kernel, 1, sc.After(*ends))
    assert num_answered >= 5


def test_after_gives_the_rate_in_the_data():
    start = pickle.loads(pickle.dumps(sc.After("cart")))
    assert sc.reach(SHOP, "buy", start=start).probability == approx(0.9)
    assert sc.reach(SHOP, "buy").from_start(start).probability == approx(0.9)
    drawn = Counter(sc.simulate(SHOP, 1, start=start, paths=4000, seed=0).ravel())
    assert drawn["buy"] / 4000 == approx(0.9, abs=0.02)


def test_after_a_whole_history_is_from_it():
    ruin = sc.Table([[1, 0, 0], [0.25, 0.5, 0.25], [0, 0, 1]], "LxW")
    assert sc.reach(ruin, "W", start=sc.After("x")).probability == approx(0.5)


def test_after_lists_no_histories():
    kernel = sc.ContextTree(PAPER, order=1000)
    law = sc.stationary(kernel)[0]
    expected = law.probability("11") / law.probability("1")
    assert sc.forecast(kernel, 1, sc.After("1"))[0]["1"] == approx(expected)


@pytest.mark.parametrize("start", [sc.After(), sc.After(()), sc.After(["quit", "cart"])])
def test_after_needs_a_word_that_occurs(start):
    with pytest.raises(sc.SkelchainError, match="at least one symbol|never writes"):
        sc.reach(SHOP, "buy", start=start)


@pytest.mark.parametrize("smoothing", [None, "kneser-ney"])
def test_a_start_that_no_journey_opens_with_is_warned_of(smoothing):
    paths = [["home", "cart", "buy"], ["home", "quit"]]
    kernel = sc.fit(paths, 3, ends="absorb", smoothing=smoothing)
    for start in ["cart"], ["home", "home"]:
        with pytest.warns(sc.SkelchainWarning, match="no sequence opens with"):
            sc.reach(kernel, "buy", start=start)
    with warnings.catch_warnings(action="error"):
        for start in None, ["home"], ["home", "cart"], sc.After("cart"):
            sc.reach(kernel, "buy", start=start)


def test_nothing_comes_after_a_forbidden_word_longer_than_the_order():
    kernel = sc.Table([[0, 1], [0.5, 0.5]], "ab")
    with pytest.raises(sc.SkelchainError, match="never writes"):
        sc.forecast(kernel, 1, sc.After("baa"))
    assert sc.forecast(kernel, 1, sc.After("aba"))[0] == {"b": 1}
