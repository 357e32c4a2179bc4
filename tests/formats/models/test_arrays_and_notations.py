"""Arrays, drawings, codes and tables that could pass for another model than their own."""

import io
import random
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from formats.samples import VLMC, laws, outcome

import skelchain as sc
from skelchain.cli.model import Decoding, FitFlags, open_model
from skelchain.formats.options import ReadOptions

FROZEN = Path(__file__).parents[1] / "frozen"
WEATHER = {("dry",): {"dry": 0.75, "wet": 0.25}, ("wet",): {"dry": 1.0}}


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize(
    ("array", "right"),
    [
        ([1.0, 2.0, np.nan, 1.0], [(1, 2, None, 1)]),
        ([[1, 2, 1], [2, 1, np.nan]], [(1, 2, 1), (2, 1)]),
        ([[1], [2], [1]], [(1, 2, 1)]),
        ([[[1], [2]], [[2], [2]]], [(1, 2), (2, 2)]),
        ([b"up", b"down"], [("up", "down")]),
    ],
)
def test_arrays_of_labels(saved, array, right):
    assert list(sc.read_sequences(saved(npy(array)))) == right


def test_a_last_axis_of_one(model):
    assert sc.fit(np.array([[[1], [2]], [[2], [1]]]), order=1).counts([2]) == {1: 1}
    assert model(npy([[[0.5], [0.5]], [[1], [0]]])).law([1]) == {0: 1}


@pytest.mark.parametrize("pad", [-1, 0, 255])
def test_padding_is_warned_of_and_can_be_named(saved, pad):
    path = saved(npy([[1, 2, 1, pad], [2, 1, pad, pad]]))
    with pytest.warns(sc.SkelchainWarning, match=f"--missing={pad}"):
        sc.read_sequences(path)
    assert list(sc.read_sequences(path, missing=[pad])) == [(1, 2, 1), (2, 1)]


def test_times_beside_states(saved, sequences):
    states = [5, 6, 6, 5, 7, 5, 6]
    with pytest.warns(sc.SkelchainWarning, match="--columns 2"):
        sc.read_sequences(saved(npy(np.c_[range(7), states])))
    timed = npy(np.c_[np.arange(7) / 4, states])
    with pytest.raises(sc.SkelchainError, match="--columns 2"):
        sequences(timed)
    assert sequences(timed, columns=["2"]) == ["5 6 6 5 7 5 6"]


@pytest.mark.filterwarnings("ignore:invalid escape")
@pytest.mark.parametrize(
    "array", [["up", "down", "up"], [b"a", b"b"], [[1, 2], [2, 1]], [[0.5, 0.5], [1, 0]], [1.0, 2]]
)
def test_a_damaged_array_gives_a_result_or_a_refusal(tmp_path, array):
    clean = npy(array)
    rng = random.Random(1)
    for at in [*range(70), *range(128, len(clean))]:
        flipped = bytearray(clean)
        flipped[at] ^= 1 << rng.randrange(8)
        for data in (flipped, clean[:at]):
            (path := tmp_path / "array").write_bytes(data)
            try:
                result = outcome(path, rng.choice(["model", "sequences"]))
            except sc.SkelchainError as error:
                assert "\n" not in str(error)
            else:
                assert result[-1]


def test_a_string_with_no_character_is_damage(sequences):
    with pytest.raises(sc.SkelchainError, match="damaged"):
        sequences(npy(["up", "on"])[:-1] + b"\x40")


@pytest.mark.parametrize("path", sorted(FROZEN.glob("*.npz")), ids=lambda path: path.stem)
def test_a_model_with_an_array_lost_or_added_is_refused(tmp_path, path):
    arrays = dict(np.load(path))
    lacking = [
        {k: arrays[k] for k in arrays if k != lost} for lost in arrays.keys() - {"skelchain"}
    ]
    for damaged in [arrays | {"more": np.zeros(1)}, *lacking]:
        np.savez(tmp_path / "model.npz", **damaged)
        with pytest.raises(sc.SkelchainError, match=r'damaged|need "starts"'):
            sc.load(tmp_path / "model.npz")


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("x-x-y-%\ny-*-x-y\ny-y-%-%\n", ["x x y", "y ? x y", "y y"]),
        ("@r\nAC.GT\n+\nII!II\n", ["A C ? G T"]),
        ("C; note\n>P1;a\nfirst\nC; more\nMDKL*\n", ["M D K L"]),
        ("@ITEM=1=up\n1 -1 2 -1 -2\n@ITEM=2=on\n2 -1 -2\n", ["up on", "on"]),
    ],
)
def test_marks_within_sequences(sequences, text, right):
    assert sequences(text) == right


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("%abc\nX:1\nT:A reel\nM:4/4\nK:D\n|:DE FG|AB cd:|\n", "ABC notation"),
        ("@ITEM=1=up\n1 -1 -2\n@ITEM=1=on\n", "named both"),
    ],
)
def test_refused_by_name(sequences, text, message):
    with pytest.raises(sc.SkelchainError, match=message):
        sequences(text)


def test_the_levels_of_vlmc_need_not_be_sorted(model):
    tree = "[x]-( 30 10| 40)\n '--[b]-( 9 3| 12) <0.1>\n     '--[a]-( 1 3| 4) <1.0>-T\n"
    stated = "\t alphabet 'ba', |alphabet| = 2, n = 41.\n" + tree
    for options in ({}, {"alphabet": "ab"}):
        assert model(stated, **options).law("ab") == {"b": 0.25, "a": 0.75}
    with pytest.warns(sc.SkelchainWarning, match="those of a, b"):
        model(tree)


@pytest.mark.parametrize("tree", [VLMC, "* (0.5, 0.5)\n+-- 0 (0.2, 0.8)\n'-- 1 (1, 0)\n"])
def test_a_drawing_that_is_cut_off_is_refused(model, tree):
    for end in range(tree.index("\n") + 2, len(tree) - 1):
        with pytest.raises(sc.SkelchainError, match=r"cut short|expected a node"):
            model(tree[:end])


def test_iupac_codes(model):
    words = {"GAAC", "GACC", "GAGC", "GATC", "AT", "GT"}
    listed = "# forbidden words\nGANC\nRT\n"
    for kernel in (model(listed, alphabet="ACGT"), sc.ForbiddenWords(["GANC", "RT"], "ACGT")):
        assert set(map("".join, kernel.words)) == words
    with pytest.warns(sc.SkelchainWarning, match="IUPAC"):
        model(listed)
    with pytest.warns(sc.SkelchainWarning, match="IUPAC"):
        sc.ForbiddenWords(["GANC"])
    with warnings.catch_warnings(action="error"):
        assert sc.ForbiddenWords(["GANC"], "ACGNT").words == (tuple("GANC"),)
    with pytest.raises(sc.LimitError):
        sc.ForbiddenWords(["N" * 40], "ACGT")


def test_both_strands_are_forbidden(saved):
    path = saved("# forbidden words\n# alphabet: TGCA\nAAR\n")
    flags = FitFlags(both_strands=True, decoding=Decoding())
    for kernel in (
        sc.ForbiddenWords(["AAR"], "TGCA", both_strands=True),
        open_model([path], ReadOptions(), flags).kernel,
    ):
        assert set(map("".join, kernel.words)) == {"AAA", "AAG", "TTT", "CTT"}
    with pytest.raises(sc.SkelchainError, match="only DNA"):
        sc.ForbiddenWords(["11"], "01", both_strands=True)


def test_histories_of_names_run_together(model):
    kernel = model(",hi,low\nhihi,1,0\nlowhi,0.5,0.5\nhilow,0,1\nlowlow,0.25,0.75\n")
    assert (kernel.order, kernel.law(["hi", "low"])) == (2, {"low": 1})


def test_bars_in_labels_under_a_header(model):
    kernel = model("Source,Target,Weight\n4|5,6,3\n4|5,5|4,1\n5|4,6,2\n6,4|5,1\n")
    assert kernel.law(["4|5"]) == {"6": 0.75, "5|4": 0.25}


@pytest.mark.parametrize(
    "text",
    [
        "from,dry,wet,note\ndry,0.75,0.25,seen twice\nwet,1,0,\n",
        ",dry,source,wet\ndry,0.75,a book,0.25\nwet,1,a guess,0\n",
        "dry,wet,today\n1,0,wet\n0.75,0.25,dry\n",
        "id,state,dry,wet\n1,dry,0.75,0.25\n2,wet,1,0\n",
        "note,state,dry,wet\nok,dry,3,1\nok,wet,2,0\n",
    ],
)
def test_a_matrix_among_other_columns(model, text):
    assert laws(model(text)) == WEATHER


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("year,origin,dest,share,note", "2020,{},{},{},fine"),
        ("model,state,next,p", "m,{},{},{}"),
        ("old one,new one,w,note", "{},{},{},fine"),
    ],
)
def test_a_long_table_among_other_columns_gets_advice_that_works(model, header, row):
    rows = [row.format(a, b, p) for (a,), law in WEATHER.items() for b, p in law.items()]
    text = "\n".join([header, *rows])
    with pytest.raises(sc.SkelchainError, match="among other columns") as error:
        model(text)
    columns = re.search(r"--columns (\S+)", str(error.value))[1].split(",")
    assert laws(model(text, columns=columns)) == WEATHER
