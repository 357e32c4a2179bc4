"""A group of benchmarks can be run again without the others."""

import runpy
from pathlib import Path
from types import SimpleNamespace

run = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "run.py")))


def test_a_group_replaces_only_its_own_rows():
    page = run.PAGE.read_text("utf-8")
    assert run.rewritten(page, {}) == page
    ending = run.ending("fitting.words")
    (old,) = (line for line in page.splitlines(keepends=True) if line.endswith(ending))
    new = "| A case | 1 s | 2 times as fast" + ending
    assert run.rewritten(page, {"fitting.words": [new]}) == page.replace(old, new)
