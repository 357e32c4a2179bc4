"""Whole genomes as whole commands, beside KMC, which only counts the words.

KMC is the Debian package `kmc`. Without it, only the times and the memory are given.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import inputs
import numpy as np
from inputs import Array
from measure import Row, seconds, within

_LAW_ALONE = """
import sys, skelchain as sc
print(sc.stationary(sc.fit(sc.read_sequences(sys.argv[1]), 12))[0].symbols)
"""


class Run(NamedTuple):
    seconds: float
    peak_bytes: int
    output: str


class Goal(NamedTuple):
    """At most so many times KMC's time, and so many GB. Each command is run `rounds` times."""

    order: int
    times_kmc: float
    gigabytes: float
    rounds: int


def run(*command: str | Path) -> Run:
    """The kernel's count of the peak starts from that of the parent, so this keeps small."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        assert child.stdout
        output = child.stdout.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    assert child.returncode == 0, f"{command} failed"
    return Run(time.perf_counter() - start, 1024 * usage.ru_maxrss, output)


def skelchain(verb: str, path: Path, order: int | str) -> Run:
    return run(sys.executable, "-m", "skelchain", verb, path, "--order", str(order), "--json")


def kmc(path: Path, length: int) -> Run:
    threads = f"-t{len(os.sched_getaffinity(0))}"
    options = f"-k{length}", "-b", "-fm", "-ci1", "-cs100000", threads, "-m4"
    return run("kmc", *options, path, path.with_name("counts"), path.parent)


def keep_bytecode(folder: str) -> None:
    """An installed package has its bytecode, whatever this shell's settings are."""
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["PYTHONPYCACHEPREFIX"] = str(Path(folder, "bytecode"))
    skelchain("stationary", inputs.write_fasta(Path(folder, "small.fa"), 10**5), 20)


def answer(done: Run) -> dict[str, Any]:
    found: dict[str, Any] = json.loads(done.output)
    # Time scales and reversibility are given only where they cost little.
    assert set(found["refused"]) <= {"time_scales", "reversible"}, found["refused"]
    return found


def repetitive_genome(length: int) -> list[Array]:
    """16 chromosomes of random bases with the repeats of a real genome: mobile elements, exact or
    diverged; duplicated segments; and tandem repeats with units of 1 to 171 bases."""
    rng = np.random.default_rng(0)
    genome = rng.integers(4, size=length, dtype=np.uint8)
    megabases = length // 10**6

    def insert(bases: Array, divergence: float) -> None:
        is_changed = rng.random(len(bases)) < divergence
        changed = np.where(is_changed, rng.integers(4, size=len(bases)), bases)
        place = rng.integers(length - len(bases))
        genome[place : place + len(bases)] = changed

    for size, copies, divergence in (6000, 5, 0.005), (1300, 10, 0), (300, 100, 0.1):
        element = rng.integers(4, size=size)
        for _ in range(copies * megabases):
            insert(element, divergence)
    for _ in range(3 * megabases):
        place = rng.integers(length - 20_000)
        insert(genome[place : place + rng.integers(500, 20_000)], 0.001)
    for _ in range(10 * megabases):
        unit = rng.integers(4, size=rng.choice([1, 2, 3, 6, 23, 68, 171]))
        insert(np.tile(unit, rng.integers(20, 300)), rng.choice([0, 0.002, 0.02]))
    return np.array_split(genome, 16)


def write_records(path: Path, records: list[Array]) -> Path:
    with path.open("w") as file:
        for number, codes in enumerate(records, 1):
            text = inputs.BASES[codes].tobytes().decode()
            file.write(f">chromosome {number}\n")
            file.writelines(text[i : i + 80] + "\n" for i in range(0, len(text), 80))
    return path


def beside_kmc(case: str, path: Path, goal: Goal) -> Iterator[Row]:
    ours = []
    theirs = []
    for _ in range(goal.rounds):
        ours.append(skelchain("classify", path, goal.order))
        if shutil.which("kmc"):
            theirs.append(kmc(path, goal.order + 1))
    best = min(ours)
    found = answer(best)
    case = f"`classify`, {case}, order {goal.order}"
    if theirs:
        name = f"KMC counting {goal.order + 1}-mers"
        yield within(case, best.seconds, min(theirs).seconds, name, goal.times_kmc)
        # Each state of a class allows a symbol, and so begins a word that KMC has counted; but for
        # those that only follow the end of the data.
        num_words = int(re.findall(r"unique counted k-mers\s*:\s*(\d+)", theirs[0].output)[0])
        num_recurrent = sum(int(group["size"]) for group in found["recurrent_classes"])
        assert 0 < num_recurrent <= num_words + 1000
    peak = max(done.peak_bytes for done in ours)
    yield Row(case, seconds(best.seconds), "GB at peak", peak / 1e9, "<=", goal.gigabytes)


def automatic_order(case: str, path: Path) -> Iterator[Row]:
    pairs = [[skelchain("classify", path, order) for order in (12, "auto")] for _ in range(3)]
    fixed, best = map(min, zip(*pairs, strict=True))
    answer(best)
    case = f"`classify`, {case}, `--order auto`"
    yield within(case, best.seconds, fixed.seconds, "order 12", 2.5)
    yield Row(case, seconds(best.seconds), "GB at peak", best.peak_bytes / 1e9, "<=", 1.5)


def short_words() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        keep_bytecode(folder)
        path = inputs.write_fasta(Path(folder, "genome.fa"), 10**8)
        yield from beside_kmc("10⁸ random bases", path, Goal(8, 1, 0.5, rounds=5))
        yield from beside_kmc("10⁸ random bases", path, Goal(12, 1, 1.5, rounds=2))
        yield from automatic_order("10⁸ random bases", path)


def long_words() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        keep_bytecode(folder)
        path = inputs.write_fasta(Path(folder, "random.fa"), 10**7)
        yield from beside_kmc("10⁷ random bases", path, Goal(30, 3, 1.5, rounds=2))
        path = write_records(Path(folder, "repeats.fa"), repetitive_genome(10**7))
        for verb, order in ("classify", 14), ("classify", 1000), ("stationary", 1000):
            done = skelchain(verb, path, order)
            answer(done)
            case = f"`{verb}`, 10⁷ bases with repeats, order {order:,}"
            yield Row(case, seconds(done.seconds), "GB at peak", done.peak_bytes / 1e9)


def best_of_two(*command: str | Path) -> Run:
    return min(run(*command) for _ in range(2))


def beside_fit(case: str, fit: Run, question: Run) -> Iterator[Row]:
    yield within(case, question.seconds, fit.seconds, "`classify`", 3)
    yield Row(case, seconds(question.seconds), "GB at peak", question.peak_bytes / 1e9, "<=", 2)


def long_run_questions() -> Iterator[Row]:
    """Each beside `classify`, which does little more than fit. The text is Python's own library."""
    command = sys.executable, "-m", "skelchain"
    with tempfile.TemporaryDirectory() as folder:
        keep_bytecode(folder)
        path = write_records(Path(folder, "repeats.fa"), repetitive_genome(10**7))
        fit = best_of_two(*command, "classify", path, "--order", "12")
        case = "10⁷ bases with repeats, order 12"
        done = best_of_two(sys.executable, "-c", _LAW_ALONE, path)
        yield from beside_fit(f"The fit and its stationary law from Python, {case}", fit, done)
        for verb in "stationary", "stationary --json":
            done = best_of_two(*command, *verb.split(), path, "--order", "12")
            yield from beside_fit(f"`{verb}`, with the capacity, {case}", fit, done)

        library = Path(sysconfig.get_path("stdlib"))
        sources = sorted(library.glob("*.py")) + sorted(library.glob("*/*.py"))
        text = b"".join(source.read_bytes() for source in sources).decode("ascii", "ignore")
        path = Path(folder, "text.txt")
        path.write_text(text[: 6 * 10**6])
        model = path, "--format", "chars", "--whole", "--order", "auto"
        fit = best_of_two(*command, "classify", *model)
        done = best_of_two(*command, "reach", *model, "--word", "return")
        yield from beside_fit("`reach`, 6 MB of characters, `--order auto`", fit, done)
