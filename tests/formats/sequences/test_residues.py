"""FASTA and FASTQ read as their definitions say, wherever the chunks of a file begin and end."""

import numpy as np
import pytest
import random_kernels as rk

import skelchain as sc
from skelchain.formats import source

pytestmark = pytest.mark.filterwarnings("ignore:found .* missing")


@pytest.fixture(params=[7, 50, 2**21])
def read(request, monkeypatch, tmp_path):
    monkeypatch.setattr(source, "CHUNK_BYTES", request.param)

    def sequences(text, format):
        (tmp_path / "data").write_bytes(text.encode())
        return list(sc.read_sequences(tmp_path / "data", format=format))

    return sequences


def bases(lines):
    return tuple(None if c == "N" else c for c in "".join(lines).upper() if c not in " -")


def random_records(rng):
    pool = rng.choice(["ACGT", "CTct", "ACGTacgtN", "GGTTT- "])
    return [[f"G{rk.word(rng, pool, 0, 30)}T" for _ in range(rng.integers(1, 4))] for _ in range(5)]


def test_fasta_follows_its_definition(read):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        records = random_records(rng)
        lines = [line for record in records for line in (">n > #1", *record, "; ACGT > x")]
        lines.insert(int(rng.integers(1, len(lines))), "; é")
        text = ("\r\n" if seed % 2 else "\n").join(lines)
        assert read(text, "fasta") == list(map(bases, records))


def test_fastq_follows_its_definition(read):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        records = random_records(rng)
        lines = []
        for record in records:
            qualities = [rk.word(rng, "@+I", len(line), len(line)) for line in record]
            lines += ["@né", *record, "+", *qualities, *[""] * (seed % 2)]
        assert read("\n".join(lines), "fastq") == list(map(bases, records))


@pytest.mark.parametrize(
    ("text", "format", "message"),
    [
        (">a\n" + "ACGT\n" * 40 + "ACéT\n", "fasta", "line 42: 'é' is not a code"),
        ("@a\nACGT\n+\nIIII\n" * 9 + "@b\nA%\n+\nII\n", "fastq", "line 38: '%' is not a code"),
        ("@a\nACGT\n+\nIIII\n" * 9 + "@b\nAC\n+\nI", "fastq", "line 37: the read '@b' is cut"),
        ("@a\nACGT\n+\nIIII\n@b\nAC\n+\nIII\n@c\nA\n+\nI\n", "fastq", "line 5: the read '@b'"),
        ("@a\nACGT\n+\nIIII\n\n@b\nAC\n@c\nA\n+\nI\n", "fastq", "line 6: the read '@b'"),
        ("@a\nACGT\n+\nIIII\nb\nAC\n+\nII\n", "fastq", "line 5: the read 'b'"),
    ],
)
def test_a_fault_is_named_with_its_line(read, text, format, message):
    with pytest.raises(sc.SkelchainError, match=message):
        read(text, format)
