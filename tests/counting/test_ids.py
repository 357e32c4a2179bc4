"""Each sequence keeps its own id, whatever the reader skips or splits on the way."""

import pickle
from dataclasses import replace

import pandas
import polars
import pytest

import skelchain as sc
from skelchain.formats import file

ANY = sc.ContextTree({"": {"?": 1}})
LOG = "case,activity,time\nx,a,3\ny,b,1\nx,b,2\nlate,a,9\nz,a,1\n"

# The content, the options, and each id with the symbols of its sequence.
FILES = {
    "fasta": (
        ">one first\nAC\n;note\nG\n>empty\n--\n>\nTT\n>cut\nAA*\nC\n>gap\nNN\n",
        {},
        [("one", "ACG"), ("record 3", "TT"), ("cut", "AA"), ("cut/2", "C"), ("gap", "")],
    ),
    "fastq": (
        "@a x\nAC\nG\n+\n@I\n+\n@none\n\n+\n\n@b\nTT\n+b\n+@\n",
        {},
        [("a", "ACG"), ("b", "TT")],
    ),
    "pir": (
        ">P1;p\nthing\nMD/KL*\nC;x\n>P1;q\nmore\nW*\n",
        {},
        [("p", "MD"), ("p/2", "KL"), ("q", "W")],
    ),
    "chars": ("# a note\nab\n\n  \n# another\nba", {"format": "chars"}, [(2, "ab"), (6, "ba")]),
    "words": ("\na b\n\nb\n", {"format": "words"}, [(2, "ab"), (4, "b")]),
    "whole": ("ab\nba\n", {"format": "chars", "whole": True}, [("data", "abba")]),
    "one line": ("abba\n", {"format": "chars"}, [("data", "abba")]),
    "column": ("state\na\nb\na\n", {}, [("data", "aba")]),
    "spmf": ("@x\n1 -1 2 -1 -2\n\n2 -1 -2\n", {"format": "spmf"}, [(2, "12"), (4, "2")]),
    "wide": ("id,t1,t2\n07,a,b\n8,,\n,b,a\n9,b,\n", {}, [("07", "ab"), (4, "ba"), ("9", "b")]),
    "no ids": ("t1,t2\na,b\nb,a\n", {}, [(2, "ab"), (3, "ba")]),
    "weights": ("path,count\na > b,2\nb > b,0\nb > a,1\n", {}, [(2, "ab"), (4, "ba")]),
    "outcomes": (
        "path,W,L,user\na > b,1,2,u\nb,0,0,v\nb > a,0,1,w\n",
        {"outcomes": ["W", "L"]},
        [("u", "abW"), ("u", "abL"), ("w", "baL")],
    ),
    "events": (LOG, {}, [("x", "ba"), ("y", "b"), ("late", "a"), ("z", "a")]),
    "grid": (LOG, {"every": 1, "until": 3}, [("x", "ba"), ("y", "bbb"), ("z", "aaa")]),
}


def named(data):
    """Every symbol is new to the model, so the forbidden steps spell each sequence."""
    rows = sc.log_likelihood(ANY, data, check_all=True).by_sequence
    return [(row.id, "".join(step.symbol for step in row.forbidden_steps)) for row in rows]


@pytest.fixture
def written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(content, name="data"):
        (tmp_path / name).write_text(content)
        return name

    return write


@pytest.mark.filterwarnings("ignore:found")
@pytest.mark.parametrize("part_bytes", [file.PART_BYTES, 7])
@pytest.mark.parametrize("name", FILES)
def test_every_format_names_its_sequences(written, monkeypatch, name, part_bytes):
    monkeypatch.setattr(file, "PART_BYTES", part_bytes)
    content, options, wanted = FILES[name]
    corpus = sc.read_sequences(written(content), **options)
    assert named(corpus) == named(pickle.loads(pickle.dumps(corpus))) == wanted


def test_the_file_is_named_where_the_id_would_not_tell(written):
    def ids(first, second, **options):
        corpus = sc.read_sequences([written(first, "f"), written(second, "g")], **options)
        return [name for name, _ in named(corpus)]

    assert ids("ab\nb\n", "ba\n", format="chars") == ["f:1", "f:2", "g"]
    assert ids(">x\nAC\n", ">y\nAC\n>z\nA\n") == ["x", "y", "z"]
    assert ids(">x\nAC\n", ">y\nAC\n>x\nA\n") == ["f:x", "g:y", "g:x"]


def test_other_parts_do_not_inherit_the_ids(written):
    corpus = sc.read_sequences([written(">x\nAC\n", "f"), written(">y\nG\n", "g")])
    assert named(replace(corpus, parts=corpus.parts[::-1])) == [(0, "G"), (1, "AC")]


def test_frames_and_groups_name_their_sequences():
    wide = pandas.DataFrame({"t1": ["a", "b"], "t2": ["b", None]}, index=[70, 5])
    assert named(wide) == named(sc.read_sequences(wide)) == [(70, "ab"), (5, "b")]
    assert named(pandas.Series([["a"], ["b", "a"]], ["p", "q"])) == [("p", "a"), ("q", "ba")]
    assert named(["ab", "", "ba"]) == [(0, "ab"), (1, ""), (2, "ba")]
    log = {"user": list("uvuw"), "page": list("abcd")}
    for groups in pandas.DataFrame(log).groupby("user"), polars.DataFrame(log).group_by("user"):
        assert sorted(named(groups)) == [("u", "ac"), ("v", "b"), ("w", "d")]
