import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from command import run as run_command

import skelchain as sc

SNAPSHOT = r"""digraph skelchain {
  graph [label="Automaton with 2 states", labelloc="t", rankdir="LR", fontname="Helvetica"];
  node [shape="box", style="rounded,filled", height="0.3", width="0.3", fontname="Helvetica"];
  edge [fontname="Helvetica"];
  0 [label="a\ntransient", fillcolor="#ffffff", style="rounded,dashed"];
  1 [label="b\nclass 0", fillcolor="#a2d6f3"];
  0 -> 0 [label="a"];
  0 -> 1 [label="b"];
  1 -> 1 [label="b"];
}
"""


def test_a_small_automaton():
    assert sc.plot.dot(sc.Table([[0.5, 0.5], [0, 1]], "ab")) == SNAPSHOT


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
@pytest.mark.parametrize("what", ["automaton", "skeleton", "context_tree"])
def test_graphviz_shows_symbols_as_they_are(what, awkward):
    kernel, texts = awkward
    source = sc.plot.dot(kernel, what).encode()
    done = subprocess.run(["dot", "-Tsvg"], input=source, capture_output=True, check=True)
    assert texts <= {t.text for t in ElementTree.fromstring(done.stdout).iterfind(".//{*}text")}


def test_an_unknown_picture_is_refused(paper):
    with pytest.raises(sc.SkelchainError, match="automaton, skeleton or context_tree"):
        sc.plot.dot(paper, "matrix")


def test_the_flags(paper, paper_file):
    def command(*arguments):
        return run_command(*arguments, status=None)

    assert command("skeleton", paper_file, "--dot").stdout == sc.plot.dot(paper, "skeleton")
    done = command("classify", paper_file, "--dot", "--require", "irreducible")
    assert (done.returncode, done.stdout) == (1, sc.plot.dot(paper))
    done = command("classify", paper_file, "--dot", "--json")
    assert not done.stdout and "--dot does not go with --json" in done.stderr
