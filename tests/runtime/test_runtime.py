"""Ctrl-C, threads and forks."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import random_kernels as rk
from command import COMMAND

import skelchain as sc

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and fork")


def work(seed):
    """Large enough for the threaded scan."""
    rows = rk.rows(np.random.default_rng(seed), 4**5, 4, 0.7)
    result = sc.classify(sc.Table(np.tile(rows, (4**5, 1))))
    return [(c.size, c.period) for c in result.recurrent_classes]


def test_threads_get_the_same_answers():
    shared = sc.fit(rk.word(np.random.default_rng(0), "ACGT", 9000, 9000), 6)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(8))) == list(map(work, range(8)))
        rates = set(pool.map(lambda _: sc.stationary(shared)[0].entropy_rate, range(4)))
    assert len(rates) == 1


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_workers_can_be_forked_after_compiled_code_has_run():
    expected, context = list(map(work, range(2))), multiprocessing.get_context("fork")
    results = context.Queue()
    for seed in range(2):
        child = context.Process(target=lambda seed=seed: results.put(work(seed)), daemon=True)
        child.start()
        assert results.get(timeout=60) == expected[seed]


# Following a run of zeros through a chain of as many states takes many minutes.
ENDLESS = """
import numpy as np
from skelchain.automata.graph import Graph
from skelchain.automata.subsets_loops import first_reader

size = 10**6
zeros = np.zeros(size - 1, np.int32)
ptr = np.minimum(np.arange(size + 1), size - 1)
path = Graph(1, size, ptr, zeros, np.arange(1, size, dtype="i"))
try:
    print("ready", flush=True)
    first_reader(path, np.arange(size), np.zeros(size, np.int32), 2**62)
except KeyboardInterrupt:
    print("interrupted")
"""


def default_interrupts():
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@posix
def test_ctrl_c_ends_a_compiled_loop_that_would_run_for_minutes():
    command = [sys.executable, "-c", ENDLESS]
    process = subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, preexec_fn=default_interrupts
    )
    try:
        assert process.stdout.readline() == "ready\n"
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=30)[0] == "interrupted\n"
    finally:
        process.kill()


@posix
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM"])
def test_an_interrupted_save_leaves_the_old_file(tmp_path, stop):
    data, model = tmp_path / "data.txt", tmp_path / "model.json"
    data.write_text(rk.word(np.random.default_rng(0), "ACGT", 400_000, 400_000))
    model.write_text("old")
    command = [*COMMAND, "fit", data, "--order", "14", "-o", model]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=default_interrupts)
    while len(os.listdir(tmp_path)) == 2 and process.poll() is None:  # until it starts to write
        time.sleep(0.005)
    time.sleep(0.02)
    process.send_signal(getattr(signal, stop))
    assert (process.communicate(timeout=30)[1], process.returncode) == (b"", 130)
    assert sorted(os.listdir(tmp_path)) == ["data.txt", "model.json"] and model.read_text() == "old"
