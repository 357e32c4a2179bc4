"""Files as R, pandas and the programs of each field write them."""

import io
import random
from collections import Counter

import pandas as pd
import pytest
from formats.samples import laws

import skelchain as sc
from skelchain.formats import file as text

WRAPPED = "@a\nACGT\nAC\n+\n@III\n+I\n@b\nGG\n+\nII\n"


@pytest.mark.parametrize(
    ("content", "options", "found"),
    [
        (WRAPPED, {}, ["A C G T A C", "G G"]),
        ("@a\n" + "A\n" * 50 + "+\n" + "I\n" * 50, {}, [" ".join("A" * 50)]),
        ('"x"\n"1" "a"\n"2" "b"\n"3" "a"\n', {}, ["a b a"]),
        ('"t1" "t2"\n"1" "a" "b"\n"2" "b" "b"\n', {}, ["a b", "b b"]),
        ("id time state\n1 2 a\n1 1 b\n2 1 a\n", {}, ["b a", "a"]),
        ("id,t1,t2\n1,1,1.0\n2,2,\n3,1,2.0\n", {}, ["1 1", "2", "1 2"]),
        ("id,t1,t2\n1,1,1.0\n2,1.0,1\n", {}, ["1 1.0", "1.0 1"]),
        ("0,1,2\na,b,a\nb,b,a\n", {}, ["a b a", "b b a"]),
        ("user,pages\n1,\"['a', 'b']\"\n2,[]\n3,\"['b', None, 'a']\"\n", {}, ["a b", "?", "b ? a"]),
        ('["a","b"]\n["b","a"]\n', {}, ["a b", "b a"]),
        ("[1, 2, 1]\n", {}, ["1 2 1"]),
        ("A-A-B\nA-B-B-A\n", {}, ["A A B", "A B B A"]),
        ("id,sequence\n1,ACG-T\n2,GTTA\n", {}, ["A C G - T", "G T T A"]),
        (
            'id,text\n1,"so, it is"\n2,it is not so\n3,it is\n',
            {},
            ["so, it is", "it is not so", "it is"],
        ),
        ("s1\tACG\ns2\tGCA\n", {"format": "paths", "columns": 2}, ["A C G", "G C A"]),
        ("bird,song\nb1,aba\nb2,ab\n", {"format": "paths", "columns": 2}, ["a b a", "a b"]),
        ("Session1,P1,P2,Buy\nSession2,P2,P1\n", {}, ["P1 P2 Buy", "P2 P1"]),
        ("from,to\na,b\nb,a\n", {}, ["a b", "b a"]),
        ("id,month,rating\n1,2020-02,b\n1,2020-01,a\n", {}, ["a b"]),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_sequences(sequences, content, options, found):
    assert sequences(content, **options) == found


def test_a_log_without_events_is_not_a_path(sequences):
    for header in "case,activity,time", ",concept:name,time:timestamp,case:concept:name":
        with pytest.raises(sc.SkelchainError, match="a header and no rows"):
            sequences(header + "\n")


def test_wrapped_reads_are_never_cut_apart(sequences, monkeypatch):
    monkeypatch.setattr(text, "PART_BYTES", 11)
    assert sequences(WRAPPED * 20) == ["A C G T A C", "G G"] * 20


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (WRAPPED + "@c\nAC\nA%\n+\nIIII\n", "line 13: '%'"),
        ("@a\nAC\n+\nIII\n", "cut short or damaged"),
        ("LOCUS       X 4 bp DNA\nORIGIN\n  1 acgt\n//\n", "GenBank.*FASTA"),
        ("@HD\tVN:1.6\nr1\t0\tACGT\n", "SAM"),
        (" 2 10\na ACGTACGTAC\nb ACGTTCGTAC\n", "PHYLIP"),
        (' [1] "a" "b"\n [3] "a"\n', "write.csv"),
        ('"","Sequence"\n"1","(A,2)-(B,3)"\n', "spells"),
        ("s1\tACGTAC\ns2\tGGTACA\ns3\tTTGACA\n", "--format column or --format paths"),
        ("1,a\n1,b\n2,a\n2,c\n", "--columns 1,2"),
    ],
)
def test_refusals(sequences, content, message):
    with pytest.raises(sc.SkelchainError, match=message):
        sequences(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1,2\n1,2,1\n2,1,0\n", "--header"),
        ("0\n1\n2\n1\n2\n2\n", "--header"),
        ("id,t1,t2\n1,a,%\n2,a,b\n", "--missing"),
        ("id,year,month,state\n1,2020,2,b\n1,2020,1,a\n", "'month' goes back on line 3"),
    ],
)
def test_doubts_are_announced(sequences, content, message):
    with pytest.warns(sc.SkelchainWarning, match=message):
        sequences(content)


@pytest.mark.parametrize(
    "content",
    [
        '"","Var1","Var2","Freq"\n"1","1","1",1\n"2","2","1",2\n"3","1","2",3\n"4","2","2",0\n',
        "t0,t1,prob\n1,1,0.25\n1,2,0.75\n2,1,1\n",
        "state,prev,count\n1,1,1\n2,1,3\n1,2,1\n",
        "next,current,n\n1,1,1\n2,1,3\n1,2,1\n",
        "id,current,next,n\n7,1,1,1\n8,1,2,3\n9,2,1,1\n",
        '"","[-> 1]","[-> 2]"\n"[1 ->]",0.25,0.75\n"[2 ->]",1,0\n',
        "# zeros are forbidden transitions\n,1,2\n1,0.25,0.75\n2,1,0\n",
    ],
)
def test_first_order_models(model, content):
    assert laws(model(content)) == {("1",): {"1": 0.25, "2": 0.75}, ("2",): {"1": 1}}


@pytest.mark.parametrize("names", ["from,prev,to", "state,prev,next", "t-1,t-2,t", "t,t-1,next"])
def test_the_names_of_columns_order_a_context(model, names):
    kernel = model(f"{names},count\na,a,b,1\nb,a,a,2\na,b,a,3\n")
    assert (kernel.counts("ab"), kernel.counts("ba")) == ({"a": 2}, {"a": 3})


@pytest.mark.parametrize("start", ["AAA", "new A"])
def test_a_state_that_is_never_entered_is_not_split(model, start):
    kernel = model(f"from,to,p\n{start},AA,1\nAA,A,1\nA,AA,1\n")
    assert (kernel.order, kernel.law([start])) == (1, {"AA": 1})


def test_all_is_a_state_unless_it_holds_the_sums(model):
    assert "All" in model(",a,All\na,0,1\nAll,0,1\n").alphabet


@pytest.mark.parametrize("export", ["to_csv", "to_excel"])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("symbols", [["a", "b", "c"], [0, 1]])
def test_what_pandas_counts(model, export, order, symbols):
    data = pd.Series(random.Random(0).choices(symbols, k=300), name="next")
    lags = [data.shift(lag).rename(f"lag{lag}") for lag in range(1, order + 1)]
    steps = pd.concat([*lags, data], axis=1).dropna()
    words = Counter(tuple(map(str, data[i : i + order + 1])) for i in range(len(data) - order))
    for table in (
        pd.crosstab(lags, data),
        pd.crosstab(lags, data, margins=True),
        pd.crosstab(lags, data, normalize="index", margins=True),
        steps.value_counts(),
        steps.groupby(list(steps)).size(),
    ):
        getattr(table, export)(file := io.BytesIO())
        kernel = model(file.getvalue())
        assert (kernel.order, len(kernel.alphabet)) == (order, len(symbols))
        for word, count in words.items():
            total = sum(n for other, n in words.items() if other[:-1] == word[:-1])
            assert kernel.law(word[:-1])[word[-1]] == pytest.approx(count / total)


def test_symbols_may_be_named_like_the_columns(tmp_path):
    kernel = sc.fit([["probability", "next", "context", "probability"]], order=1)
    sc.save(kernel, tmp_path / "model.csv")
    assert laws(sc.load(tmp_path / "model.csv")) == laws(kernel)


@pytest.mark.parametrize("entry", ["1 1 1e-400", "1 1 -1", "1 1 1e999", "1 2 1", "1 1 1-1"])
def test_a_wrong_entry_among_many_names_its_line(model, entry):
    head = "%%MatrixMarket matrix coordinate real general\n1 1 5001\n"
    with pytest.raises(sc.SkelchainError, match="line 5003"):
        model(head + "1 1 0.0002\n" * 5000 + entry)


def test_numbered_columns_out_of_order_are_refused(model):
    with pytest.raises(sc.SkelchainError, match="do not rise; .*--columns Var1,Var2,Freq"):
        model("Var2,Var1,Freq\na,b,1\nb,a,2\n")


def test_a_crosstab_with_totals_or_a_wrong_cell(model):
    content = "prev,state,a,b\na,a,1,1\na,b,2,0\nb,a,1,3\nb,b,1,1\n"
    assert model(content + "Total,,5,5\n").counts("ba") == {"a": 1, "b": 3}
    with pytest.raises(sc.SkelchainError, match="line 4: expected a number"):
        model(content.replace("3", "NaN"))
