"""A real cluster of worker processes on loopback gives what this process gives."""

import os

import dask.array as da
import numpy as np
import psutil
import pytest
import random_kernels as rk
import zarr
from command import answer, run

import skelchain as sc
from skelchain.cli.model import cluster
from skelchain.counting.corpus import Corpus
from skelchain.formats import file

pytestmark = pytest.mark.filterwarnings("ignore:found .* missing")


@pytest.fixture(scope="module")
def client():
    with cluster(None, 2) as started:
        yield started


@pytest.fixture
def saved(tmp_path):
    def as_bytes(kernel):
        sc.save(kernel, tmp_path / "model.json")
        return (tmp_path / "model.json").read_bytes()

    return as_bytes


@pytest.fixture
def fasta(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "genome.fa"
    records = [
        "\n".join(rk.word(rng, "ACGT" * 20 + "N", 60, 60) for _ in range(40)) for _ in range(3)
    ]
    path.write_text("".join(f">record {i}\n{record}\n" for i, record in enumerate(records)))
    return path


def test_the_local_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    hosts = {c.laddr.ip for p in processes for c in p.net_connections() if c.status == "LISTEN"}
    assert hosts == {"127.0.0.1"}


@pytest.mark.parametrize(
    "options",
    [{"order": 5}, {"order": 30}, {"max_order": 4}, {"order": 2, "ends": "restart"}],
    ids=str,
)
def test_chunks_of_one_file(client, fasta, saved, monkeypatch, options):
    whole = saved(sc.fit(sc.read_sequences(fasta), **options))
    monkeypatch.setattr(file, "PART_BYTES", 500)
    chunks = sc.read_sequences(fasta)
    assert len(chunks.parts) > 10
    assert saved(sc.fit(chunks, scheduler=client, **options)) == whole


def test_many_files_with_different_alphabets(client, tmp_path, saved):
    rng, paths, lines = np.random.default_rng(1), [], []
    for alphabet in "xy", "abc", "cxz", "a":
        lines += [rk.word(rng, alphabet, 30, 60) for _ in range(3)]
        paths.append(tmp_path / f"{alphabet}.txt")
        paths[-1].write_text("\n".join(lines[-3:]))
    expected = saved(sc.fit(lines, 3))
    assert saved(sc.fit(sc.read_sequences(paths), 3, scheduler=client)) == expected
    assert saved(sc.fit(iter(lines), 3, scheduler=client)) == expected


def dying_once(function, marker):
    def wrapped(*args):
        if not marker.exists():
            marker.touch()
            os._exit(1)
        return function(*args)

    return wrapped


def test_a_worker_stopped_while_counting(client, fasta, saved, monkeypatch, tmp_path):
    monkeypatch.setattr(file, "PART_BYTES", 500)
    parts = list(sc.read_sequences(fasta).parts)
    parts[7] = dying_once(parts[7], tmp_path / "died")
    assert saved(sc.fit(Corpus(parts), 6, scheduler=client)) == saved(
        sc.fit(sc.read_sequences(fasta), 6)
    )
    assert (tmp_path / "died").exists()


def verdict(kernel):
    classes = [(c.size, c.period, c.example) for c in sc.classify(kernel).recurrent_classes]
    return (
        sc.skeleton(kernel).order,
        sc.skeleton(kernel).size,
        classes,
        kernel.law([1] * kernel.order),
    )


@pytest.mark.parametrize(("depth", "chunk"), [(2, 256), (2, 32), (2, 777), (6, 1000), (0, 96)])
def test_tables_over_dask_and_zarr(client, tmp_path, depth, chunk):
    p = np.tile(rk.rows(np.random.default_rng(depth), 4**depth, 4, 0.5), (4 ** (6 - depth), 1))
    expected = verdict(sc.Table(p))
    assert verdict(sc.Table(da.from_array(p, chunks=(chunk, 2)))) == expected
    assert (
        verdict(sc.Table(da.from_array(p.reshape((4,) * 7), chunks=(1, 2, 4, 4, 4, 4, 4))))
        == expected
    )
    stored = zarr.open(
        str(tmp_path / "p.zarr"), mode="w", shape=p.shape, chunks=(chunk, 4), dtype="f8"
    )
    stored[:] = p
    kernel = sc.Table(stored)
    assert verdict(kernel) == expected
    assert sc.stationary(kernel)[0].symbols == sc.stationary(sc.Table(p))[0].symbols
    path = sc.simulate(kernel, 30, seed=0, start=[0] * 6)
    assert sc.log_likelihood(kernel, path) == sc.log_likelihood(sc.Table(p), path)


def test_a_worker_stopped_while_scanning(client, tmp_path):
    p = rk.rows(np.random.default_rng(0), 4**5, 4, 0.6)
    table = da.from_array(p, chunks=(64, 4)).map_blocks(
        dying_once(np.copy, tmp_path / "died"), meta=p[:0]
    )
    assert verdict(sc.Table(table)) == verdict(sc.Table(p)) and (tmp_path / "died").exists()


def test_errors_come_back_from_the_workers(client, tmp_path):
    p = np.full((4**4, 4), 0.25)
    p[[201, 250], 1] = np.nan
    with pytest.raises(sc.SkelchainError, match="context 3021 gives 1 the value NaN"):
        sc.Table(da.from_array(p, chunks=(50, 4)))


def test_the_command_joins_or_starts_a_cluster(client, fasta):
    local = answer("classify", fasta, "--order", 6)
    assert answer("classify", fasta, "--order", 6, "--scheduler", client.scheduler.address) == local
    assert answer("classify", fasta, "--order", 6, "--workers", 2) == local
    assert (
        "not both"
        in run("classify", fasta, "--order", 6, "--workers", 2, "--scheduler", "x", status=2).stderr
    )


def test_estimates_and_their_random_draws_are_the_same_on_a_cluster(client, tmp_path):
    rng, paths = np.random.default_rng(0), [tmp_path / "calm.txt", tmp_path / "wild.txt"]
    for path, pieces in zip(paths, (["aab", "ac", "b"], ["aab", "ca", "b"]), strict=True):
        path.write_text("".join("".join(rng.choice(pieces, 20)) + "\n" for _ in range(30)))
    draws = "--draws", 39, "--seed", 1
    for command in (
        ("stationary", paths[0], "--order", "auto"),
        ("stationary", paths[0], "--order", "auto", "--smoothing", "kneser-ney"),
        ("stationary", paths[0], "--order", 2, "--interval", *draws),
        ("compare", *paths, "--order", 2, *draws),
    ):
        assert answer(*command, "--scheduler", client.scheduler.address) == answer(*command)
