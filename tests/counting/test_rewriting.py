"""`step` and `both_strands` equal a fit of the sequences that they stand for."""

import numpy as np
import pytest
import random_kernels as rk
from command import answer
from reference import words

import skelchain as sc
from skelchain.counting import corpus
from skelchain.formats import file

pytestmark = pytest.mark.filterwarnings("ignore:found .* missing")


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(corpus, "BLOCK_SYMBOLS", 7)


def counts(kernel):
    return {x: kernel.counts(x) for x in words(kernel.alphabet, kernel.order)}


def other_strand(sequence):
    return sequence[::-1].translate(str.maketrans("ACGT", "TGCA"))


@pytest.mark.parametrize("ends", ["open", "restart"])
def test_a_step_takes_every_offset(ends):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        step = int(rng.integers(2, 6))
        sequences = [rng.choice(["a", "b", "c", None], size).tolist() for size in (30, 0, 2, 9)]
        weights = rng.integers(1, 4, 4).tolist() if seed % 2 else [1] * 4
        apart = [sequence[k::step] for sequence in sequences for k in range(step)]
        expected = sc.fit(apart, 2, ends=ends, weights=np.repeat(weights, step))
        assert counts(sc.fit(sequences, 2, ends=ends, weights=weights, step=step)) == counts(
            expected
        )


def test_an_absorbed_chain_stays_absorbed_between_steps():
    kernel = sc.fit(["abcD", "ab"], 1, ends="absorb", step=2)
    assert kernel.counts("a") == {"c": 1, "</s>": 1}
    assert kernel.counts("c") == {"D": 1}
    assert kernel.law("D") == {"D": 1}
    # With this step c is only ever last, but the chain is known to leave it.
    assert sc.fit(["abca"], 1, ends="absorb", step=2).law("c") == {"</s>": 1}


def test_a_sweep_takes_a_step():
    assert [row.period for row in sc.sweep("abcdef" * 20, [1, 2], step=2)] == [3, 3]


@pytest.mark.parametrize(
    ("step", "message"), [(0, "at least 1"), (1.5, "step"), (4, "4 apart"), (10**30, "longer")]
)
def test_a_bad_step_is_named(step, message):
    with pytest.raises(sc.SkelchainError, match=message):
        sc.fit("abab", 1, step=step)


@pytest.mark.parametrize(
    "options", [{}, {"ends": "restart"}, {"step": 2}, {"scheduler": "synchronous"}], ids=str
)
def test_both_strands_add_the_reverse_complement(options):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        reads = [rk.word(rng, "AACGT"[: 2 + seed % 4], 5, 30) for _ in range(3)]
        expected = sc.fit(reads + list(map(other_strand, reads)), 2, **options)
        assert counts(sc.fit(iter(reads), 2, both_strands=True, **options)) == counts(expected)


def test_both_strands_keep_weights():
    expected = sc.fit(["AAC", "GGGA", "GTT", "TCCC"], 2, weights=[2, 5, 2, 5])
    assert counts(sc.fit(["AAC", "GGGA"], 2, weights=[2, 5], both_strands=True)) == counts(expected)


def test_both_strands_of_a_file_in_parts(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    records = [[rk.word(rng, "ACGT" * 9 + "N", 60, 60) for _ in range(9)] for _ in range(2)]
    path = tmp_path / "genome.fa"
    path.write_text("".join(">name\n" + "\n".join(lines) + "\n" for lines in records))
    monkeypatch.setattr(file, "PART_BYTES", 200)
    pieces = [piece for lines in records for piece in "".join(lines).split("N")]
    expected = sc.fit([list(piece) for piece in pieces + list(map(other_strand, pieces))], 3)
    assert counts(sc.fit(sc.read_sequences(path), 3, both_strands=True)) == counts(expected)


@pytest.mark.parametrize("data", ["ACGU", "MEL", [0, 1, 2, 3]])
def test_only_dna_has_two_strands(data):
    with pytest.raises(sc.SkelchainError, match="only DNA"):
        sc.fit(data, 1, both_strands=True)


def test_the_command_passes_both_options_on(tmp_path):
    (tmp_path / "genome.fa").write_text(">name\n" + "AAC" * 20 + "\n")
    found = answer("classify", tmp_path / "genome.fa", "--order", 1, "--step", 3, "--both-strands")
    assert [group["example"] for group in found["recurrent_classes"]] == [[b] for b in "ACGT"]
