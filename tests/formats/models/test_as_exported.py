"""Models as other programs print or export them, states without a row, and what is unknown."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from formats.samples import ARPA, MODELS, laws
from scipy import sparse

import skelchain as sc

strict = pytest.mark.filterwarnings("error::skelchain.SkelchainWarning")
P = np.array([[0.25, 0.75], [1, 0]])


def approximately(kernel):
    return {history: pytest.approx(law) for history, law in laws(kernel).items()}


@pytest.mark.parametrize(
    ("content", "symbols"),
    [
        (repr(P), [0, 1]),
        (str(P), [0, 1]),
        (repr(P.astype("f4")), [0, 1]),
        (json.dumps(P.tolist()), [0, 1]),
        (json.dumps(P.tolist(), indent=1), [0, 1]),
        ("P = [0.25 0.75; 1 0];", [0, 1]),
        ("     [,1] [,2]\n[1,] 0.25 0.75\n[2,] 1.00 0.00\n", [0, 1]),
        (
            "P\n#>      [,1]\n#> [1,] 0.25\n#> [2,] 1.00\n#>      [,2]\n#> [1,] 0.75\n#> [2,] 0\n",
            [0, 1],
        ),
        ("     a    b\na 0.25 0.75\nb 1.00 0.00\n", "ab"),
        ("##      a    b\n## a 0.25 0.75\n## b 1.00 0.00\n", "ab"),
        ("     a\na 0.25\nb 1.00\n     b\na 0.75\nb 0.00\n", "ab"),
        (
            "Weather\n a, b\n The transition matrix  (by rows)  is:\n  a   b\na .25 .75\nb 1 0\n",
            "ab",
        ),
        ('{"a": {"a": 0.25, "b": 0.75}, "b": {"a": 1}}', "ab"),
        ('{"kind": {"kind": 1, "chain": 3}, "chain": {"kind": 7}}', ["kind", "chain"]),
        ("2 3\n0 0.25:0 0.75:1\n1 1:0\n", [0, 1]),
        ("dtmc\n0 0 0.25\n0 1 0.75\n1 0 1\n", [0, 1]),
        ("a => a 1\na => b 3\nb => a 2\n", "ab"),
        ("%%MatrixMarket matrix array unsigned-integer general\n2 2\n1\n5\n3\n0\n", [0, 1]),
        ("From/To,a,b\na,25.0,75.0\nb,100,0\n", "ab"),
        ("25,75\n100,0\n", [0, 1]),
        ("from,to,percent\na,a,25\na,b,75\nb,a,100\n", "ab"),
        ("a|,a|,1\na|,b|,3\nb|,a|,4\n", ["a|", "b|"]),
        ("from,to,count\na|,a|,1\na|,b|c,3\nb|c,a|,4\n", ["a|", "b|c"]),
        ("* (0.5, 0.5)\n+-- 0 (0.25, 0.75)\n'-- 1 (1, 0)\n", "01"),
        ("draw(m)\n#> ▪ (0.5, 0.5)\n#> ├─ low (0.25, 0.75)\n#> └─ high (1, 0)\n", ["low", "high"]),
        ("* (9, 3)\n+-- (0,1] (1, 3)\n'-- (1,2] (8, 0)\n", ["(0,1]", "(1,2]"]),
        (pd.DataFrame(P[::-1], range(2, 0, -1), ["1", "2"]).to_parquet(), "12"),
        (pd.DataFrame(P[:, ::-1], columns=["1", "0"]).to_parquet(), "01"),
    ],
    ids=lambda value: repr(value)[:30],
)
@strict
def test_it_is_the_same_matrix(model, content, symbols):
    assert laws(model(content)) == approximately(sc.Table(P, symbols))


def test_a_broad_array_is_printed_over_several_lines(model):
    table = np.random.default_rng(0).dirichlet(np.ones(12), 12).round(8)
    assert laws(model(repr(table))) == approximately(sc.Table(table))


def test_markovify_dumped_twice(model):
    assert laws(model(json.dumps(MODELS["markovify"]))) == laws(model(MODELS["markovify"]))


CUMULATIVE = """[x]-( 23 6| 29)
 '--[a]-( 18 6| 24)
     '--[a]-( 12 6| 18)-F
         +--[a]-( 6 6| 12)-F
         |   +--[a]-( 0 6| 6)-T
         |   '--[b]-( 5 0| 5)-T
         '--[b]-( 5 0| 5)-T
"""
OWN = (
    CUMULATIVE.replace("23 6| 29", "5 0| 5")
    .replace("18 6| 24", "6 0| 6")
    .replace("12 6| 18", "1 0| 1")
    .replace("6 6| 12", "1 0| 1")
)


@pytest.mark.parametrize("drawing", [CUMULATIVE, OWN, "## " + CUMULATIVE.replace("\n", "\n## ")])
@strict
def test_a_node_of_vlmc_has_the_law_of_its_own_counts(model, drawing):
    kernel = model(drawing)
    assert (kernel.counts("b"), kernel.counts("ba")) == ({"a": 5}, {"a": 6})
    assert sc.classify(kernel).recurrent_classes[0].period == 5


def test_a_node_with_no_counts_left_keeps_the_cumulative_ones(model):
    kernel = model(
        "[x]-( 3 1 0| 4)\n +--[a]-( 2 0 0| 2) <1>\n '--[b]-( 1 1 0| 2) <1>\n", alphabet="abc"
    )
    assert kernel.counts("c") == {"a": 3, "b": 1}


@pytest.mark.parametrize(
    ("content", "start", "following"),
    [
        ("from,to,count\nBB,B,5\nA,B,9\nB,A,9\n", "BB", "B"),
        ("from,to,p\n10,1,1\n0,1,1\n1,0,1\n", "10", "1"),
        ("From/To,A,B\nBB,0,1\nA,0,1\nB,1,0\n", "BB", "B"),
    ],
)
@strict
def test_a_state_that_only_starts_is_one_symbol(model, content, start, following):
    kernel = model(content)
    assert (kernel.order, kernel.law([start])) == (1, {following: 1})


def test_a_label_that_may_be_a_history_is_announced(model):
    with pytest.warns(sc.SkelchainWarning, match="'BB' was read as a history.*--alphabet"):
        assert model("BB,B,1\nA,B,1\nB,A,1\n").order == 2
    assert model("BB,B,1\nA,B,1\nB,A,1\n", alphabet=["A", "B", "BB"]).order == 1


def saved_by(write, *arguments):
    write(file := io.BytesIO(), *arguments)
    return file.getvalue()


LEAKY = np.array([[0.5, 0.25, 0.25], [0.5, 0.5, 0], [0, 0, 0]])
WITHOUT_ROW = {
    "matrix": ",0,1,2\n0,.5,.25,.25\n1,.5,.5,0\n",
    "zeros": ",0,1,2\n0,.5,.25,.25\n1,.5,.5,0\n2,0,0,0\n",
    "blanks": ",0,1,2\n0,.5,.25,.25\n1,.5,.5,0\n2,,,\n",
    "percent": "From/To,0,1,2\n0,50,25,25\n1,50,50,0\n",
    "unlabelled": ".5,.25,.25\n.5,.5,0\n",
    "long": "from,to,p\n0,0,.5\n0,1,.25\n0,2,.25\n1,0,.5\n1,1,.5\n",
    "JSON": '{"0": {"0": 0.5, "1": 0.25, "2": 0.25}, "1": {"0": 0.5, "1": 0.5}, "2": {}}',
    "mtx": "%%MatrixMarket matrix array real general\n3 3\n" + "\n".join(map(str, LEAKY.T.flat)),
    "npy": saved_by(np.save, LEAKY),
    "sparse": saved_by(sparse.save_npz, sparse.csr_array(LEAKY)),
}
ANNOUNCED = {
    "counts": ",0,1,2\n0,4,2,2\n1,3,3,0\n",
    "long counts": "from,to,n\n0,0,2\n0,1,1\n0,2,1\n1,0,5\n1,1,5\n",
    "tra": "3 5\n0 0 .5\n0 1 .25\n0 2 .25\n1 0 .5\n1 1 .5\n",
    "rules": "0 => 0 2\n0 => 1 1\n0 => 2 1\n1 => 0 1\n1 => 1 1\n",
}


@pytest.mark.parametrize("name", WITHOUT_ROW)
def test_a_state_without_a_row_is_refused(model, name):
    with pytest.raises(sc.SkelchainError, match="--absorbing"):
        model(WITHOUT_ROW[name])


@pytest.mark.parametrize("name", ANNOUNCED)
def test_a_row_that_the_format_supplies_is_announced(model, name):
    with pytest.warns(sc.SkelchainWarning, match="--absorbing 2"):
        model(ANNOUNCED[name])


@pytest.mark.parametrize("name", WITHOUT_ROW | ANNOUNCED)
@strict
def test_an_absorbing_state_needs_no_row(model, name):
    kernel = model((WITHOUT_ROW | ANNOUNCED)[name], absorbing=2)
    found = [
        [{str(s): p for s, p in kernel.law([i]).items()}.get(j, 0) for j in "012"] for i in "012"
    ]
    assert found == [[0.5, 0.25, 0.25], [0.5, 0.5, 0], [0, 0, 1]]


@pytest.mark.parametrize("name", MODELS)
def test_an_absorbing_state_overrides_its_rows(model, name):
    plain = model(MODELS[name])
    symbol = plain.alphabet[-1]
    wanted = {h: {symbol: 1} if h[-1] == symbol else law for h, law in laws(plain).items()}
    assert approximately(model(MODELS[name], absorbing=[symbol])) == wanted
    with pytest.raises(sc.SkelchainError, match="'nowhere'"):
        model(MODELS[name], absorbing="nowhere")


def test_arpa_with_a_count_that_is_off_by_one(model):
    with pytest.warns(sc.SkelchainWarning, match="states 6 1-grams, but 5 follow"):
        assert laws(model(ARPA.replace("1=5", "1=6"))) == laws(model(ARPA))


def test_a_byte_order_mark_may_be_part_of_an_arpa_word(model):
    kernel = model("\ufeff" + ARPA.replace("\tc\n", "\t\ufeffa\n").replace("a c", "a \ufeffa"))
    assert kernel.alphabet == ("<s>", "</s>", "a", "b", "\ufeffa")


STACK = ",a,b\na,0.5,0.5\nb,1,0\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("iARPA\n" + ARPA, "IRSTLM's iARPA"),
        (",SUNNY,RAIN\nSunny,0.9,0.1\nRain,0.5,0.5\n", "letter case"),
        ("from,to,n\nSun,rain,3\nRain,sun,4\n", "letter case"),
        ("\\begin{pmatrix}\n0.5 & 0.5 \\\\\n1 & 0\n\\end{pmatrix}\n", "LaTeX"),
        ("0.5 & 0.5 \\\\\n1 & 0\n", "LaTeX"),
        (STACK + "\nAnother\n,c,d\nc,0.5,0.5\nd,1,0\n", "line 6: a second matrix"),
        (b"RDX3\nX\n\0\0\0\3", r"\.rda"),
        (STACK + "\n" + STACK, "line 5: a second matrix"),
        ("2020\n" + STACK + "2021\n" + STACK, "a second matrix"),
        ("0.5 0.5\n1 0\n\n" * 3, "line 4: a second matrix"),
        (f"{P}\n{P}\n", "line 3: a second matrix"),
        (repr(np.eye(40)), "left out in printing"),
        ("a,a,NA\na,b,0.5\nb,a,1\n", "line 1: expected a number"),
        ("0.5,NA\n0.5,0.5\n", "line 1: expected a number"),
        ("digraph {\n a -> b [label=0.5]\n}\n", "DOT"),
        ("dry:\n  dry: 0.9\n  wet: 0.1\nwet:\n  dry: 1\n", "unknown"),
        ("P(a|a) = 0.5\nP(b|a) = 0.5\nP(a|b) = 1\n", "unknown: .*'P\\("),
        ("a -> b : 0.5\na -> a : 0.5\nb -> a : 1\n", "unknown"),
        ("{'a': {'a': 0.5, 'b': 0.5}, 'b': {'a': 1}}\n", "unknown"),
        ('{"states": ["a", "b"], "p": [[0, 1], [1, 0]]}', "JSON is unknown"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_the_true_cause_is_named(model, content, message):
    with pytest.raises(sc.SkelchainError, match=message) as caught:
        model(content)
    assert "this is sequence data" not in str(caught.value)


def test_square_blocks_that_could_be_one_table_are_announced(model):
    with pytest.warns(sc.SkelchainWarning, match="square blocks.*line 4"):
        assert model("0.5 0.5\n1 0\n\n" * 2).order == 2
