"""The build of the loops: what is rebuilt, and what happens where nothing can be."""

import ast
import os
import pydoc
import subprocess
import sys
from pathlib import Path

import pytest
import skelchain_compiler as compiler
from command import run

import skelchain as sc

PAPER = Path(__file__).parents[2] / "examples" / "paper.json"


@pytest.fixture
def sources(tmp_path, monkeypatch):
    """A package with two loop files, and an empty store."""
    package = tmp_path / "skelchain"
    package.mkdir()
    (package / "a_loops.py").write_text("ANSWER = 1")
    (package / "b_loops.py").write_text("ANSWER = 1")
    (package / "native.pxd").write_text("")
    monkeypatch.setattr(compiler, "SOURCES", tmp_path)
    monkeypatch.setattr(compiler, "DECLARATIONS", package / "native.pxd")
    monkeypatch.setattr(compiler, "system_compiler", lambda: ["cc"])
    monkeypatch.setenv("SKELCHAIN_BUILD_CACHE", str(tmp_path))
    monkeypatch.setenv("SKELCHAIN_LOOPS", "fast")
    return package


def rebuilt(monkeypatch):
    names = []

    def pretend(_, module):
        names.append(module.rpartition(".")[2])
        compiler.binary_of(module).touch()

    monkeypatch.setattr(compiler, "_compile", pretend)
    assert compiler.build()
    return sorted(names)


def test_only_what_changed_is_rebuilt(sources, monkeypatch):
    assert rebuilt(monkeypatch) == ["_cython_utility", "a_loops", "b_loops"]
    assert rebuilt(monkeypatch) == []
    (sources / "a_loops.py").write_text("ANSWER = 2")
    assert rebuilt(monkeypatch) == ["a_loops"]
    (sources / "native.pxd").write_text("# changed")
    assert rebuilt(monkeypatch) == ["a_loops", "b_loops"]
    monkeypatch.setenv("SKELCHAIN_LOOPS", "checked")
    assert rebuilt(monkeypatch) == ["_cython_utility", "a_loops", "b_loops"]


def test_uncompiled_loops_give_the_same_answer_and_one_warning():
    plain = run("classify", PAPER, env={**os.environ, "SKELCHAIN_LOOPS": "plain"})
    assert " 251 " in plain.stdout
    assert plain.stderr.count("\n") == 1 and "install a C compiler" in plain.stderr


@pytest.mark.skipif(compiler.mode() != "checked", reason="other builds check no bounds")
def test_a_checked_build_catches_an_index_out_of_range():
    import numpy as np

    from skelchain.trees.trie import Trie

    with pytest.raises(IndexError):
        Trie(np.array([0, 7], np.int32), np.array([-1, 0], np.int32)).first  # noqa: B018


def imported_by(code):
    code += "; import sys; print(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    return set(done.stderr.split())


def test_a_command_loads_only_what_it_needs():
    loaded = imported_by(f"from skelchain.cli.app import main; main(['classify', {str(PAPER)!r}])")
    folders = (
        "counting.sample",
        "estimators",
        "linalg",
        "long_run",
        "mtd",
        "views.web",
        "formats.tables",
    )
    assert "skelchain.views.verdict" in loaded
    assert not loaded & {"scipy", "cython", "rich", *(f"skelchain.{name}" for name in folders)}


def test_names_are_listed_before_they_are_imported():
    assert "numpy" not in imported_by("import skelchain as sc; assert 'classify' in dir(sc)")
    stub = ast.parse(Path(sc.__file__).with_suffix(".pyi").read_text())
    assert sorted(ast.literal_eval(stub.body[-1].value)) == sc.__all__
    assert "held_out_loss(sequences" in pydoc.plain(pydoc.render_doc(sc))


def test_the_citation_and_the_changelog_have_this_version():
    root = Path(__file__).parents[2]
    assert f"\nversion: {sc.__version__}\n" in (root / "CITATION.cff").read_text()
    assert f"\n## {sc.__version__}\n" in (root / "docs" / "changelog.md").read_text()
