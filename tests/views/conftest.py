from pathlib import Path

import pytest
from command import run
from matplotlib.figure import Figure

import skelchain as sc

# Each symbol, and the text that must be shown for it.
AWKWARD = {
    "<s>": "<s>",
    "<script>": "<script>",
    "$x$": "$x$",
    r"$\bad{$": r"$\bad{$",
    "[red]": "[red]",
    '"': '"',
    "\\": "\\",
    r"\N": r"\N",
    "&lt;": "&lt;",
    "=1+1": "=1+1",
    "\x1b[0m": r"'\x1b[0m'",
    "\0\n": r"'\x00\n'",
    "\ud800": r"'\ud800'",
}


@pytest.fixture(scope="session")
def awkward():
    """A kernel that runs through the awkward symbols in turn, and the text of each."""
    return sc.fit([list(AWKWARD) * 3], 1), set(AWKWARD.values())


@pytest.fixture(scope="session")
def paper_file():
    return str(Path(__file__).parents[2] / "examples" / "paper.json")


@pytest.fixture(scope="session")
def paper(paper_file):
    return sc.load(paper_file)


@pytest.fixture
def ax():
    return Figure((9, 9)).add_subplot()


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    return lambda *arguments, stdin="": run(*arguments, input=stdin, status=None)
