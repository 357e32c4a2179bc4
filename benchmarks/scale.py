"""Work that outgrows memory or one process."""

import tempfile
import threading
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import inputs
import numpy as np
from measure import Row, best_times, seconds, status, within
from workloads import verdict

import skelchain as sc
from skelchain.cli.model import cluster


def memory_map() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = inputs.write_table(Path(folder, "table.npy"), 13)

        def read() -> None:
            buffer = bytearray(2**23)
            with path.open("rb", buffering=0) as file:
                while file.readinto(buffer):
                    pass

        private, done = [0], threading.Event()

        def watch() -> None:
            while not done.wait(0.01):
                private.append(status("RssAnon"))

        threading.Thread(target=watch, daemon=True).start()
        (ours, result), (theirs, _) = best_times(partial(verdict, sc.load, path), read, rounds=3)
        done.set()
    rows = dict(zip(np.ndindex(4, 4, 4), inputs.dense_table(3, 3), strict=True))
    small = sc.ContextTree(rows, range(4), 13)
    assert result.num_transient_states == sc.classify(small).num_transient_states
    case = "Memory-mapped DNA table of 2.1 GB with a skeleton of order 3, in the page cache"
    yield within(case, ours, theirs, "reading the file")
    yield Row(case, seconds(ours), "GB of private memory", max(private) / 1e9, "<=", 1)


def dask() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        corpus = sc.read_sequences(inputs.write_fasta(Path(folder, "genome.fa"), 2 * 10**8))
        ((local, expected),) = best_times(partial(sc.fit, corpus, 8), rounds=2)
        with cluster(None, 2) as client:
            ((time, kernel),) = best_times(partial(sc.fit, corpus, 8, scheduler=client), rounds=2)
    assert kernel.counts("ACGTACGT") == expected.counts("ACGTACGT")
    yield within("Counting 2·10⁸ bases at order 8 on 2 Dask workers", time, local, "without Dask")
