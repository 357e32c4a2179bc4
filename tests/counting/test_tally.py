"""Windows counted as cells, as keys or as text give one kernel, which is that of the definition."""

from collections import Counter
from contextlib import contextmanager

import numpy as np
import pytest
from pytest import approx
from reference import Full, words

import skelchain as sc
from skelchain.counting import corpus, count_tree, distributed, tally, windows
from skelchain.counting.sample import CountOptions, count_windows
from skelchain.estimators.observed_laws import FlatLaws
from skelchain.kernels.model import model_of
from skelchain.trees import law_tree

pytestmark = pytest.mark.filterwarnings("ignore:found .* missing")

FLAT = [(tally, "LEAST_LENGTH", 0), (tally, "CELLS_PER_SYMBOL", 10**6)]
SMALL_BLOCKS = [(corpus, "BLOCK_SYMBOLS", 16), (tally, "BATCH_SYMBOLS", 0)]
FORMS = {
    "table": FLAT,
    "table by ranges": [*FLAT, (tally, "OWN_TABLE_CELLS", 0)],
    "tables and keys": [*SMALL_BLOCKS, (tally, "LEAST_LENGTH", 20)],
    "table that overflows": [*FLAT, *SMALL_BLOCKS, (tally, "GREATEST_COUNT", 90)],
    "sorted keys": [(tally, "CELLS_PER_KEY", 0), (count_tree, "BATCH_WINDOWS", 8)],
    "text": [(tally, "KEY_BITS", 0), (count_tree, "BATCH_WINDOWS", 8)],
    "text loaded twice": [(tally, "KEY_BITS", 0), (windows, "ITEM_BITS", 15)],
}


@contextmanager
def patched(changes):
    with pytest.MonkeyPatch.context() as patch:
        for change in changes:
            patch.setattr(*change)
        yield


def random_data(seed):
    """Sequences with gaps, runs of gaps and short pieces, and a rare symbol that comes late."""
    rng = np.random.default_rng(seed)
    pool = [*"abc"[: 2 + seed % 2] * int(rng.choice([2, 30])), None]
    sequences = [rng.choice(pool, size).tolist() for size in (rng.integers(150), 2, 0, 70)]
    sequences[0] += [None] * int(rng.integers(9)) + ["a", "b"]
    sequences[-1] += ["d"] * (seed % 3 == 0)
    return sequences, int(rng.integers(1, 5 - seed % 2))


def saved(kernel, folder):
    sc.save(kernel, folder / "model.json")
    return (folder / "model.json").read_bytes()


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_model(form, tmp_path):
    for seed in range(12):
        sequences, order = random_data(seed)
        for options in (
            {"order": order},
            {"order": order, "min_count": 4.5},
            {"order": order, "alphabet": "dcbea"},
            {"max_order": order, "penalty": 0.1},
        ):
            expected = saved(sc.fit(sequences, **options), tmp_path)
            with patched(FORMS[form]):
                assert saved(sc.fit(sequences, **options), tmp_path) == expected


def test_a_table_counts_every_word_that_occurs():
    for seed in range(10):
        sequences, order = random_data(seed)
        with patched(FLAT):
            sample = count_windows(sequences, order, CountOptions())
        found = Counter(tuple(s[i : i + order + 1]) for s in sequences for i in range(len(s)))
        assert sample.table.tolist() == [
            found[w] for w in words(sample.alphabet.symbols, order + 1)
        ]


def test_a_table_gives_way_to_many_symbols_and_to_weights(tmp_path):
    sequences = ["abba" * 20, "abcdefghijk", "abab" * 20]
    for options in {"weights": [1, 1, 1]}, {"weights": [1, 0.5, 1], "alphabet": "abcdefghijk"}:
        expected = saved(sc.fit(sequences, 2, **options), tmp_path)
        with patched(FLAT + SMALL_BLOCKS):
            assert saved(sc.fit(sequences, 2, **options), tmp_path) == expected
    expected = saved(sc.fit(["abba" * 20, "aab"], 2, weights=[1, 0.5]), tmp_path)
    with patched(FLAT + SMALL_BLOCKS):
        assert saved(sc.fit(["abba" * 20, "aab"], 2, weights=[1, 0.5]), tmp_path) == expected


@pytest.mark.parametrize("min_count", [0, 3])
def test_flat_laws_agree_with_the_tree_and_the_full_chain(min_count):
    num_flat = 0
    for seed in range(25):
        sequences, order = random_data(seed)
        plain = sc.fit(sequences, order, min_count=min_count)
        with patched([*FLAT, (law_tree, "DENSE_ABOVE_NODES", 1)]):
            flat = sc.fit(sequences, order, min_count=min_count)
        num_flat += isinstance(model_of(flat).laws, FlatLaws)
        for length in range(order + 1):
            for x in words(plain.alphabet, length):
                assert (flat.law(x), flat.counts(x)) == (plain.law(x), plain.counts(x))

        full = Full(plain)
        classes = sc.classify(flat).recurrent_classes
        assert [list(found) for found in classes] == full.recurrent
        dead_ends = [found.num_dead_ends for found in sc.classify(plain).recurrent_classes]
        assert [found.num_dead_ends for found in classes] == dead_ends
        assert (sc.skeleton(flat).order, sc.skeleton(flat).size) == (full.K, len(full.skeleton))
        law = sc.stationary(flat)[0]
        for x, chance in full.stationary(full.recurrent[0]).items():
            assert law.probability(x) == approx(chance, abs=1e-9)
        scores = [sc.log_likelihood(k, sequences, condition_on=0) for k in (flat, plain)]
        assert scores[0] == approx(scores[1])

        ours, theirs = (sc.evidence(kernel, thin_above=0.4) for kernel in (flat, plain))
        assert (ours.num_thin, ours.verdict_is_thin) == (theirs.num_thin, theirs.verdict_is_thin)
        assert list(ours.zeros) == list(theirs.zeros)
    assert num_flat > 15


def test_a_sweep_over_a_table():
    sequences = random_data(1)[0]
    expected = sc.sweep(sequences, range(5))
    with patched([*FLAT, (law_tree, "DENSE_ABOVE_NODES", 1)]):
        assert sc.sweep(sequences, range(5)) == expected


@pytest.mark.parametrize("form", [FLAT, []], ids=["cells", "keys"])
def test_dask_splits_large_counts_by_key(form, tmp_path):
    import dask.local

    largest = []

    def scheduler(graph, wanted, **options):
        def note(key, result, *state):
            table = getattr(result, "table", result)
            is_table = isinstance(table, np.ndarray) and table.dtype == np.uint32
            largest.append(len(table) if is_table else 0)

        return dask.local.get_sync(graph, wanted, callbacks=[(None, None, None, note, None)])

    for seed in range(4):
        sequences = random_data(seed)[0]
        expected = saved(sc.fit(sequences, 4), tmp_path)
        with patched([*form, (corpus, "BLOCK_SYMBOLS", 64), (distributed, "RANGE_SIZE", 25)]):
            assert saved(sc.fit(sequences, 4, scheduler=scheduler), tmp_path) == expected
            split = count_windows(sequences, 4, CountOptions(scheduler=scheduler))
        if not form:
            assert split.text.tolist() == count_windows(sequences, 4, CountOptions()).text.tolist()
    assert 0 < max(largest) <= 25 if form else max(largest) == 0
