import io
import json
from itertools import product

import markovify
import numpy as np
import pytest
import scipy.io
from formats.samples import ARPA, MODELS, VLMC, laws
from scipy import sparse

import skelchain as sc
from skelchain.kernels.model import model_of

P = np.array([[0.25, 0.75], [1, 0]])
WEATHER = {("dry",): {"dry": 0.75, "wet": 0.25}, ("wet",): {"dry": 0.5, "wet": 0.5}}


def numbered(first, second):
    return {(first,): {first: 0.25, second: 0.75}, (second,): {first: 1}}


@pytest.mark.parametrize(
    ("content", "options", "found"),
    [
        (MODELS["matrix"], {}, WEATHER),
        (",dry,wet\nwet,1/2,1/2\ndry,75%,25 %\n", {}, WEATHER),
        ("dry;wet\n0,75;0,25\n0,5;0,5\n", {}, WEATHER),
        ("wet,dry\n0.5,0.5\n0.25,0.75\n", {"alphabet": ["dry", "wet"]}, WEATHER),
        ("dry,0.75,0.25\nwet,0.5,0.5\n", {}, WEATHER),
        ('"dry" "wet"\n"dry" 0.75 0.25\n"wet" 0.5 0.5\n', {}, WEATHER),
        ("from,dry,wet,Total\ndry,30,10,40\nwet,2,2,4\nTotal,32,12,44\n", {}, WEATHER),
        (",To,\nFrom,dry,wet\ndry,0.75,0.25\nwet,0.5,0.5\n", {}, WEATHER),
        ('"","dry","wet"\n"1",0.75,0.25\n"2",0.5,0.5\n', {}, WEATHER),
        ("| | dry | wet |\n|-|---|---|\n| dry | .75 | .25 |\n| wet | .5 | .5 |\n", {}, WEATHER),
        ("0.75 0.25\n0.5 0.5\n", {"alphabet": ["dry", "wet"]}, WEATHER),
        ("2.5e-01 7.5e-01\n1.0e+00 0.0e+00\n", {}, numbered(0, 1)),
        ("1,3\n2,0\n", {"normalize": True}, numbered(0, 1)),
        ("0,1\n0.25,0.75\n1,\n", {}, numbered("0", "1")),
        ("0.0,1.0\n0.25,0.75\n1,0\n", {}, numbered("0.0", "1.0")),
        (",2,1\n1,0.75,0.25\n2,0,1\n", {}, numbered("1", "2")),
        ("state,01,1\n01,0.25,0.75\n1,1,0\n", {}, numbered("01", "1")),
        ("from,to,p\n01,01,0.25\n01,1,0.75\n1,01,1\n", {}, numbered("01", "1")),
        ("count,to,from\n1,NA,NA\n3,b,NA\n9,NA,b\n", {}, numbered("NA", "b")),
        ("from;to;n\na;a;1.000\na;b;3.000\nb;a;9\n", {"decimal": ","}, numbered("a", "b")),
        ("a,a,0.25\na,b,0.75\nb,a,1\n", {}, numbered("a", "b")),
        ("x,y,z\na,a,0.25\nb,a,0.75\na,b,1\n", {"columns": ["y", "x", "z"]}, numbered("a", "b")),
        (MODELS["mtx"], {}, numbered(0, 1)),
        (MODELS["tra"], {"alphabet": "ab"}, numbered("a", "b")),
        ("2 4\n0 0 1/4\n0 1 0.5 x\n0 1 0.25 y\n1 0 1\n", {}, numbered(0, 1)),
        (MODELS["meme"], {}, {("A",): {"A": 0.25, "C": 0.75}, ("C",): {"A": 1}}),
    ],
)
def test_first_order_layouts(model, content, options, found):
    read = laws(model(content, **options))
    assert read.keys() == found.keys()
    assert all(read[history] == pytest.approx(law) for history, law in found.items())


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("context,0,1\n00,.5,.5\n01,1,0\n10,.5,.5\n11,.5,.5\n", {}),
        ("context,0,1\n0,.5,.5\n10,1,0\n11,.5,.5\n", {"newest_first": True}),
        ("context,0,1\n,.5,.5\n0 > 1,1,0\n", {}),
        ("0,1\n.5,.5\n1,0\n.5,.5\n.5,.5\n", {}),
        ("0,1\n.5,.5\n.5,.5\n1,0\n.5,.5\n", {"newest_first": True}),
        ("context,next,p\n,0,.5\n,1,.5\n01,0,1\n", {}),
        ("context,next,p\n,0,.5\n,1,.5\n\"('0', '1')\",0,1\n", {}),
        ("context,next,p\n,0,.5\n,1,.5\n1 0,0,1\n", {"newest_first": True}),
        ("lag1,lag2,next,p\n,,0,.5\n,,1,.5\n1,0,0,1\n", {}),
        ("0 => 0 .5\n0 => 1 .5\n1 => 0 .5\n1 => 1 .5\n0 1 => 0 1\n", {}),
    ],
)
def test_contexts_come_out_oldest_first(model, content, options):
    assert laws(model(content, **options)) == laws(
        sc.ContextTree({"": [0.5] * 2, "01": [1, 0]}, "01")
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0.5,1\n0.5,0\n", "looks transposed"),
        (",a,b\na,0.5,0.2\nb,1,0\n", "context a sums to 0.7.*--normalize"),
        (",a,b\na,0.5,NaN\nb,1,0\n", "line 2: expected a number.*'NaN'"),
        (",a,b\na,1.5,-0.5\nb,1,0\n", "line 2: -0.5 is negative"),
        (",a,b\na,1,1e-400\nb,0.5,0.5\n", "line 2: 1e-400 is outside the range"),
        (",a,b\na,0.5,0.5\na,1,0\n", "line 3: 'a' has a row on line 2"),
        (",a,b\na,0.5,0.5\n", "no context covers the histories that end in b"),
        ("0.5,0.5\n0.5,0.5\n0.5,0.5\n", "3 rows of 2 numbers"),
        ("b,a,from\n0.5,0.5,c\n0.25,0.75,d\n", "line 2: expected a number"),
        ("from,to,p\na,a,0.5\na,a,0.5\n", "line 3: .*already given on line 2"),
        (MODELS["mtx"][:-6], "states 3 entries, but 2 follow"),
        (MODELS["mtx"].replace("2 1 1", "3 1 1"), "line 6: .* from 1 to 2, not '3'"),
        (MODELS["mtx"].replace("2 2 3", f"{10**15} {10**15} 3"), "every state needs"),
        (MODELS["mtx"].replace("real", "complex"), "line 1: expected the banner"),
        (f"{10**15} 1\n0 0 1\n", "over the limit"),
        ("# Transitions (MDP)\n1 1 1\n0 0 0 1\n", "MDP, not DTMC"),
        (MODELS["meme"][:-5], "3 words of length 2 and needs 4"),
        (MODELS["inclusive"].replace("= 1", "= 30"), "rows under #transition matrix"),
        (ARPA.replace("\\end\\", ""), "cut short"),
        (ARPA.replace("3=2", f"3={10**15}"), "3-grams, but 2 follow"),
        (ARPA.replace("a b a", "a b z"), "line 24: the word 'z'"),
        (VLMC.replace("( 5 0| 5)", "( 9 0| 9)"), "line 3: .*cumulative = TRUE"),
        (VLMC.replace("[b]", "[a]"), "--alphabet"),
        ("# forbidden\n# alphabet: 01\n12\n", "line 3: '2' is not in the alphabet"),
        ("a => b 1\nb a\n", "line 2: expected a rule"),
        ("0110\n1001\n", "this is sequence data"),
        ("```csv\n0.5,0.5\n1,0\n```\n", "Markdown"),
        ("<!DOCTYPE html>\n<html>\n", "download the raw file"),
        (b"\x80\x04K\x01.", "a pickle"),
    ],
)
def test_wrong_models_are_refused(model, content, message):
    with pytest.raises(sc.SkelchainError, match=f"file0.*{message}"):
        model(content)


@pytest.mark.parametrize("third", ["0.333", "33.3%"])
def test_rounded_rows_get_one_warning(model, third):
    with pytest.warns(sc.SkelchainWarning, match="rounded") as caught:
        kernel = model(f"{third},{third},{third}\n" * 3)
    assert len(caught) == 1
    assert kernel.law([0]) == pytest.approx(dict.fromkeys(range(3), 1 / 3))


def test_counts_give_what_fitting_their_data_gives(model):
    with pytest.warns(sc.SkelchainWarning, match="1 history with none, such as ac"):
        kernel = model("context,next,count\nab,a,2\nba,b,1\nba,c,1\nbb,a,4\n")
    assert (kernel.counts("ab"), kernel.counts("cb")) == ({"a": 2}, {"a": 6})


@pytest.mark.parametrize(("content", "state"), [("3 1\n0 1 1\n", 2), ("a => b 1\n", "b")])
def test_a_state_without_transitions_gets_a_loop(model, content, state):
    with pytest.warns(sc.SkelchainWarning, match="self-loop"):
        assert model(content).law([state]) == {state: 1}


def written(write, *arguments, **keywords):
    write(file := io.BytesIO(), *arguments, **keywords)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        written(np.save, P),
        written(np.save, np.asfortranarray(P).astype(">f4")),
        written(np.savez_compressed, p=P),
        *(written(sparse.save_npz, sparse.csr_array(P).asformat(f)) for f in ("csr", "csc", "coo")),
        written(scipy.io.mmwrite, P),
        written(scipy.io.mmwrite, sparse.coo_array(P)),
        written(scipy.io.mmwrite, sparse.coo_array([[1, 3], [3, 0]])),
        written(scipy.io.mmwrite, np.array([[1, 3], [3, 0]])),
    ],
    ids=range(10),
)
def test_what_numpy_and_scipy_write(model, content):
    assert laws(model(content)) == numbered(0, 1)


def test_an_archive_may_name_its_symbols(model):
    assert laws(model(written(np.savez, p=P, alphabet=["a", "b"]))) == numbered("a", "b")


def test_a_large_array_is_mapped_and_not_read(model):
    table = model_of(model(written(np.save, np.full((2**19, 2), 0.5)))).laws.table
    while not isinstance(table, np.memmap) and table.base is not None:
        table = table.base
    assert isinstance(table, np.memmap)


def test_a_false_shape_is_refused(model):
    with pytest.raises(sc.SkelchainError, match="claims the shape"):
        model(written(np.save, P).replace(b"(2, 2), }" + b" " * 12, b"(2000000000000, 2), }"))


def test_forbidden_words(model):
    kernel = model(MODELS["forbidden"])
    assert (kernel.order, kernel.words) == (5, (("1", "1"), ("0", "0", "0")))
    assert model("forbidden\nup up\ndown\tup down\n").words == (("up",) * 2, ("down", "up", "down"))
    assert model("AC\n", format="forbidden", alphabet="ACGT").law("A").keys() == set("AGT")


def test_inclusive_rows_are_in_the_order_of_their_words(model):
    assert model(MODELS["inclusive"]).law("G") == {"C": 0.5, "G": 0.5}


def test_vlmc_children_lie_further_back(model):
    kernel = model(VLMC)
    assert (kernel.counts("ba"), kernel.counts("aa")) == ({"a": 5}, {"a": 1, "b": 6})


def test_arpa_backs_off_as_its_definition_says(model):
    rows = [line.split("\t") for line in ARPA.splitlines() if "\t" in line]
    logs = {tuple(row[1].split()): [*map(float, row[::2]), 0] for row in rows}

    def weight(gram):
        log = logs[gram][0] if gram in logs else logs.get(gram[:-1], [0, 0])[1]
        return 0 if log <= -99 else 10**log * (1 if gram in logs else weight(gram[1:]))

    kernel = model(ARPA)
    for history in product(["<s>", "a", "b", "c"], repeat=2):
        row = {w: p for w in ("</s>", "a", "b", "c") if (p := weight((*history, w)))}
        assert kernel.law(history) == pytest.approx(
            {w: p / sum(row.values()) for w, p in row.items()}
        )
    assert kernel.law(["a", "</s>"]) == {"<s>": 1}


def test_arpa_costs_no_more_than_its_lines(model):
    n = 3000
    unigrams = "".join(f"-3.5 w{i} -0.3\n" for i in range(n))
    bigrams = "".join(f"-0.3 w{i} w{(i + 1) % n}\n" for i in range(n))
    text = f"\\data\\\nngram 1={n}\nngram 2={n}\n\\1-grams:\n{unigrams}\\2-grams:\n{bigrams}\\end\\"
    with sc.limits(cells=10 * n):
        assert len(model(text).law(["w7"])) == n


@pytest.mark.parametrize("order", [1, 2, 3])
def test_markovify_files_give_what_fitting_their_text_gives(model, order):
    lines = ["The cat sat.", "The dog sat on the cat.", "Go.", "The cat sat."]
    text = markovify.NewlineText("\n".join(lines), state_size=order)
    fitted = sc.fit([line.split() for line in lines], order=order, ends="restart")
    for content in (text.to_json(), text.chain.to_json(), text.compile().to_json()):
        kernel = model(content)
        assert kernel.alphabet == fitted.alphabet
        assert laws(kernel) == laws(fitted)
        assert kernel.counts(["<s>"]) == {"The": 3, "Go.": 1}


def test_words_that_only_follow_each_other_never_end(model):
    chain = [[["___BEGIN__"], {"___END__": 1}], [["foo"], {"bar": 1}], [["bar"], {"foo": 1}]]
    result = sc.classify(model(json.dumps(chain)))
    assert result.class_of(["foo"]).period == 2
    assert ["</s>"] not in result.class_of(["foo"])


@pytest.mark.parametrize("space", [" ", "  ", "\t", "\N{NO-BREAK SPACE}"])
def test_network_rules_with_any_spacing_and_nodes_in_order(tmp_path, space):
    rules = f"b => 10 1\n10 => 9 1\n9 => b 1\nb 10 => a 0.25\nb{space}10 => 9 0.75\n"
    (tmp_path / "rules").write_text(rules, encoding="utf-8")
    kernel = sc.load(tmp_path / "rules", absorbing="a")
    assert list(kernel.alphabet) == ["9", "10", "a", "b"]
    assert kernel.law(["b", "10"]) == {"9": 0.75, "a": 0.25}
    assert kernel.law(["9", "10"]) == {"9": 1.0}
