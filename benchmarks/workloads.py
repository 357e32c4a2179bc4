"""Every verb and reader at a chosen size, through calls that any release answers.

A workload takes a scratch folder and whether to be ten times as large. It prepares its input, and
returns the call to time.
"""

import contextlib
import io
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import files
import inputs

import skelchain as sc
from skelchain.cli.app import main

Run = Callable[[], Any]
Workload = Callable[[Path, bool], Run]


def verdict(make: Any, *arguments: Any) -> Any:
    """From the raw input to the classes and their periods."""
    result = sc.classify(make(*arguments))
    _ = result.is_irreducible, result.period, result.recurrent_classes[0].period
    return result


def _quietly(arguments: list[str]) -> None:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert main(arguments) == 0


def _command(verb: str, output: str, folder: Path, large: bool) -> Run:
    """The order rises with the length; otherwise the model would hardly grow."""
    data = inputs.write_fasta(folder / f"bases{large}.fa", 400_000 if large else 40_000)
    saving = ["-o", str(folder / output)] if output else []
    return partial(_quietly, [verb, str(data), "--order", "9" if large else "8", *saving])


def _on_bases(call: Callable[[Any], Any], folder: Path, large: bool) -> Run:
    bases = inputs.dna(400_000 if large else 40_000)
    return lambda: call(sc.fit(bases, 9 if large else 8))


def _on_path(call: Callable[[Any, Any], Any], folder: Path, large: bool) -> Run:
    kernel = sc.fit(inputs.dna(40_000), 8)
    return partial(call, kernel, sc.simulate(kernel, 10**6 if large else 10**5, seed=0))


def _forbidden(count: int, length: int) -> Run:
    return partial(verdict, sc.ForbiddenWords, inputs.dna_words(count, length), "ACGT")


def _consume(path: Path) -> int:
    return sum(len(block.codes) for block in sc.read_sequences(path).blocks())


def _reading(read: Any, write: Any, sizes: tuple[int, int], folder: Path, large: bool) -> Run:
    path = folder / f"input{large}"
    write(path, sizes[large])
    return partial(read, path)


ROWS = 20_000, 200_000
WORKLOADS: dict[str, Workload] = {
    "fit": partial(_on_bases, lambda kernel: kernel),
    "truncate": partial(_on_bases, partial(sc.truncate, top_k=2)),
    "classify": partial(_command, "classify", ""),
    "skeleton": partial(_command, "skeleton", ""),
    "stationary": partial(_command, "stationary", ""),
    "explain": partial(_command, "explain", ""),
    "report": partial(_command, "report", "report.html"),
    "convert": partial(_command, "convert", "model.json"),
    "simulate": partial(_on_path, lambda kernel, path: sc.simulate(kernel, 10 * len(path), seed=0)),
    "log_likelihood": partial(_on_path, sc.log_likelihood),
    "fit_mtd": partial(_on_path, lambda kernel, path: sc.fit_mtd(path, [1, 7])),
    "many forbidden words": lambda folder, large: _forbidden(10**5 if large else 10**4, 30),
    "one long forbidden word": lambda folder, large: _forbidden(1, 10**5 if large else 10**4),
}
for _name, _write in files.SEQUENCES.items():
    WORKLOADS[f"reading {_name}"] = partial(_reading, _consume, _write, ROWS)
for _name, _write in files.MODELS.items():
    WORKLOADS[f"reading {_name}"] = partial(_reading, sc.load, _write, ROWS)
for _name, _write in files.BACKGROUNDS.items():
    WORKLOADS[f"reading {_name}"] = partial(_reading, sc.load, _write, (5, 7))


def _groups(large: bool) -> dict[str, list[str]]:
    """Two groups of sequences of 50 bases."""
    words = inputs.dna_words(10_000 if large else 1_000, 50)
    return {"a": words[::2], "b": words[1::2]}


def _interval(folder: Path, large: bool) -> Run:
    data = _groups(large)["a"]
    kernel = sc.fit(data, 3)
    return lambda: sc.interval(
        kernel, lambda drawn: sc.stationary(drawn)[0].entropy_rate, data=data, draws=39, seed=0
    )


def _comparison(folder: Path, large: bool) -> Run:
    return partial(sc.compare, _groups(large), order=3, draws=99, seed=0)


# With those that earlier releases do not answer.
ALL_WORKLOADS = {**WORKLOADS, "interval": _interval, "compare": _comparison}
for _name, _write in files.ANNOTATIONS.items():
    ALL_WORKLOADS[f"reading {_name}"] = partial(_reading, _consume, _write, ROWS)

# How much the input of each workload grows.
GROWTH = {name: 16 if name.split()[-1] in files.BACKGROUNDS else 10 for name in ALL_WORKLOADS}
