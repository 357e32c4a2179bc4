"""What a new user waits for: the build, and the first answer."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import inputs
from measure import Row, best_times, once, seconds, within

ROOT = Path(__file__).resolve().parent.parent


def first_run() -> Iterator[Row]:
    run = partial(subprocess.run, check=True, capture_output=True)
    with tempfile.TemporaryDirectory() as folder:
        python = f"{folder}/bin/python"
        run([sys.executable, "-m", "venv", folder])
        empty_store = {**os.environ, "SKELCHAIN_BUILD_CACHE": f"{folder}/store"}
        building = [python, "-m", "pip", "wheel", "--no-deps", "-w", folder, ROOT]
        build, _ = once(partial(run, building, env=empty_store))
        run([python, "-m", "pip", "install", *Path(folder).glob("*.whl")])

        genome = os.environ.get("GENOME") or inputs.write_fasta(Path(folder, "random.fa"), 48_502)
        command = [f"{folder}/bin/skelchain", "classify", genome, "--order", "20"]
        first, done = once(partial(run, command))
        assert b"recurrent class" in done.stdout and not done.stderr
        example = [f"{folder}/bin/skelchain", "classify", ROOT / "examples" / "paper.json"]
        (small, _), (numpy, _) = best_times(
            partial(run, example), partial(run, [python, "-c", "import numpy"]), rounds=20
        )
        ((theirs, _),) = best_times(partial(run, [python, "-c", "import scipy.sparse.csgraph"]))
    yield Row("Building the package with `pip`", seconds(build), "minutes", build / 60, "<=", 2)
    yield within("`classify examples/paper.json`", small, numpy, "importing NumPy", 2.5)
    case = f"`classify {os.path.basename(genome)} --order 20`, the first run after install"
    yield within(case, first, theirs, "importing `scipy.sparse.csgraph`", 2)
