"""Counting in two passes gives the tree and the model that all the windows give."""

import numpy as np
import pytest

import skelchain as sc
from skelchain.counting import corpus, count_table, deepening, tally
from skelchain.counting.count_tree import count_tree
from skelchain.counting.extent import TreeExtent
from skelchain.counting.sample import CountOptions, count_windows
from skelchain.kernels.fitted import fitted_model_of

LONG_WORD = "ACCACAACCCAACA"


@pytest.fixture(autouse=True)
def small_thresholds(monkeypatch):
    monkeypatch.setattr(deepening, "LEAST_LENGTH", 100)
    monkeypatch.setattr(tally, "LEAST_LENGTH", 100)
    monkeypatch.setattr(corpus, "BLOCK_SYMBOLS", 700)
    monkeypatch.setattr(count_table, "_PARENTS", 50)


def genome(seed, letters="ACGT", skew=1.0):
    """Sequences with tandem repeats and gaps, in which A never follows a common long word."""
    rng = np.random.default_rng(seed)
    law = skew ** np.arange(len(letters))

    def random(length):
        return "".join(rng.choice(list(letters), length, p=law / law.sum()))

    pieces = [random(rng.integers(60)) for _ in range(150)]
    pieces += [random(rng.integers(1, 9)) * rng.integers(5, 40) for _ in range(8)]
    pieces += ["C" + LONG_WORD + "C", "A" + LONG_WORD + "A"] * 40
    pieces += ["?", "??", "|", "|", "||", "?|", "|A|", "|" + LONG_WORD + "|"] * int(rng.integers(3))
    text = "".join(rng.permutation(pieces))
    return [[None if c == "?" else c for c in sequence] for sequence in text.split("|")]


def assert_same_arrays(ours, theirs, *names):
    for name in names:
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name), name)


def assert_same_tree(ours, theirs):
    assert_same_arrays(ours.trie, theirs.trie, "parent", "symbol")
    assert_same_arrays(ours, theirs, "ptr", "symbol", "weight")


@pytest.mark.filterwarnings("ignore:found .* missing")
@pytest.mark.parametrize("seed", range(60))
def test_the_counts_are_those_of_all_the_windows(seed):
    rng = np.random.default_rng(seed)
    letters = ["AC", "ACG", "ACGT", "ACGT", "ACGTWS"][seed % 5]
    options = CountOptions(
        both_strands=seed % 7 == 0, alphabet=letters[::-1] if seed % 7 == 1 else None
    )
    data, options = options.for_recounting(genome(seed, letters, rng.choice([1, 1, 0.3])))
    depth = 20 if letters == "AC" else int(rng.choice([13, 20]))
    extent = TreeExtent(
        min_count=rng.choice([0, 0, 3, 30]),
        split_above=rng.choice([2, 12.5, 40]),
        splits_all_of=rng.choice([0, 20, 70, 3000]),
    )
    shallow = count_windows(data, deepening.shallow_depth(data, depth, options), options)
    ours = deepening.deepened(shallow, data, depth, options, extent)
    theirs = count_tree(count_windows(data, depth, options), extent)
    assert_same_tree(ours.tree, theirs.tree)
    ours, theirs = ours.boundaries, theirs.boundaries
    assert_same_arrays(ours.short, theirs.short, "keys", "counts")
    assert_same_arrays(ours.unfollowed.windows, theirs.unfollowed.windows, "keys", "counts")
    assert_same_arrays(ours.unfollowed, theirs.unfollowed, "shortest")


@pytest.mark.filterwarnings("ignore:found .* missing")
@pytest.mark.parametrize("options", [{}, {"smoothing": True}, {"both_strands": True}])
@pytest.mark.parametrize("seed", range(3))
def test_the_automatic_model_is_the_same(seed, options, monkeypatch):
    grafts = []
    graft = deepening._grafted
    monkeypatch.setattr(deepening, "_grafted", lambda *given: grafts.append(1) or graft(*given))
    monkeypatch.setattr("skelchain.estimators.fit.most_words", lambda size: 100)
    data = genome(seed)
    ours = sc.fit(data, "auto", max_order=20, **options)
    monkeypatch.setattr(deepening, "LEAST_LENGTH", 10**9)
    theirs = sc.fit(data, "auto", max_order=20, **options)
    assert grafts and ours.order == theirs.order > len(LONG_WORD)
    assert_same_tree(fitted_model_of(ours).counts, fitted_model_of(theirs).counts)
    assert all(ours.law(context) == theirs.law(context) for context in theirs.contexts)
    forbidden = sc.skeleton(ours).forbidden_words()
    assert forbidden == sc.skeleton(theirs).forbidden_words()
    assert "smoothing" in options or max(map(len, forbidden)) > len(LONG_WORD)
