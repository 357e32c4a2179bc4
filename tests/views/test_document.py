"""A table is declared once, and every medium shows it."""

import json
from typing import Annotated, TypedDict

import skelchain as sc
from skelchain.cli.terminal import Output
from skelchain.trees.alphabet import Alphabet
from skelchain.views.columns import rows_of
from skelchain.views.document import Table, shares, words
from skelchain.views.web.markup import PageStyle


class MotifRow(TypedDict):
    motif: Annotated[tuple, words("motif")]
    share: Annotated[float, shares("of all")]
    rank: int


ROWS = [MotifRow(motif=("<", "b"), share=0.25, rank=1)]
ANSWER = {"alphabet": ["<", "b"], "motifs": ROWS}


def describe(data, style):
    yield ["The motifs:", Table.of(MotifRow, data["motifs"])]


def test_as_text(capsys):
    Output().show(ANSWER, describe, "a file")
    assert capsys.readouterr().out == "The motifs:\nmotif  of all\n<b       0.25\n\nRead a file.\n"


def test_as_json(capsys):
    Output(as_json=True).show(ANSWER, describe, "a file")
    found = json.loads(capsys.readouterr().out)
    assert found["motifs"] == [{"motif": ["<", "b"], "share": 0.25, "rank": 1}]


def test_as_html():
    style = PageStyle(Alphabet("<b"), 10)
    html = style.html(*describe(ANSWER, style))
    assert "<th>of all</th>" in html and "<code>&lt;b</code></td><td>0.25</td>" in html


def test_as_columns():
    class Motifs: ...

    rows_of.register(Motifs, lambda _: ROWS)
    assert sc.to_columns(Motifs()) == {"motif": ["<b"], "share": [0.25], "rank": [1]}
