"""Sequence data that looks like something else is read right, or gets a message."""

import pytest

import skelchain as sc


@pytest.mark.parametrize(
    ("content", "found"),
    [
        ("a>b\nb>c\nc>a\n", ["a b", "b c", "c a"]),
        ("1>2\n2\n2>1\n", ["1 2", "2", "2 1"]),
        ("path,count\nad>shop,2\nshop>ad,1\n", ["ad shop", "shop ad"]),
        ("a>b 3\nb>a 2\n", ["a b", "b a"]),
        ("age>50\nage>60\nage>50\nage>50\n", ["age>50 age>60 age>50 age>50"]),
        ("ad > >50 > shop\n<50 > ad\n", ["ad >50 shop", "<50 ad"]),
        ("a > b × 2 > c\nb ×3\n", ["a b b c", "b b b"]),
        ("a > b (x2)\nBanner 300 × 250 > a\n", ["a b b", "Banner 300 × 250 a"]),
        (
            "ad > null\nad > shop > None\nad > null > shop\n",
            ["ad null", "ad shop None", "ad ? shop"],
        ),
        ("ad,shop,null\nad,null\nad,shop,won\n", ["ad shop null", "ad null", "ad shop won"]),
        ("id,t1,t2,t3\n1,ad,null,\n2,ad,ad,null\n", ["ad null", "ad ad null"]),
        ("id,t1,t2,t3\n1,ad,NULL,NULL\n2,ad,ad,NULL\n", ["ad", "ad ad"]),
        ("case,activity\n1,ad\n1,null\n2,ad\n2,won\n", ["ad null", "ad won"]),
        ("case,activity\n1,ad\n1,null\n1,ad\n", ["ad ? ad"]),
        ("1 -1 2 -1 -2\n2 -1 1 -1 -2\n", ["1 2", "2 1"]),
        ("@CONVERTED\n@ITEM=1=tea\n% note\n<0> 2 1 -1 <4> 1 -1 -2\n", ["tea+2 tea"]),
        ("% page visits\n1 2 1\n2 1 2 2\n", ["1 2 1", "2 1 2 2"]),
        ("% Categories:\n\nnews tech\n\n% Sequences:\n\n1 1\n2\n", ["1 1", "2"]),
        ("% bird one\nabba\n% bird two\nbab\n", ["a b b a", "b a b"]),
        ("% exported, today\npath,count\n% May\na > b,2\n", ["a b"]),
        ("% a b\na % b\n", ["% a b", "a % b"]),
        ("t1,t2,id\na,b,1\nb,,2\n", ["a b", "b"]),
        ("path,count\nshop,3\nmail,2\n", ["shop", "mail"]),
        ("ad\nad\nshop\nad\nad > shop\n", ["ad", "ad", "shop", "ad", "ad shop"]),
        ("Paid Search>Direct Mail\nDirect Mail\n", ["Paid Search Direct Mail", "Direct Mail"]),
        ("path\nb × 2\na\n", ["b b", "a"]),
        ("%visits\n1 2 1\n2 1\n", ["1 2 1", "2 1"]),
        ("%% visits\n1 2 1\n2 1\n", ["1 2 1", "2 1"]),
        ("1 -1 2 -2\n2 -1 1 -2\n", ["1 2", "2 1"]),
        ("1 -1 2 -2\n2 -1 1\n", ["1 -1 2 -2", "2 -1 1"]),
        ("id,start,t1,t2\n1,a,a,b\n2,b,b,a\n", ["a a b", "b b a"]),
        ('{"user": 1, "event": "b", "time": 2}\n{"time": 1, "user": 1, "event": "a"}\n', ["a b"]),
        ('[{"user": 1, "event": "a"}, {"user": 1, "event": "b"}]', ["a b"]),
        ('[["a", "b"],\n["b"]]', ["a b", "b"]),
        ("(()())\n(())\n", ["( ( ) ( ) )", "( ( ) )"]),
    ],
    ids=lambda value: repr(value)[:40],
)
@pytest.mark.filterwarnings("error::skelchain.SkelchainWarning")
def test_it_is_read_as_it_is_meant(sequences, content, found):
    assert sequences(content) == found


@pytest.mark.parametrize("cell", ["NA", "#DIV/0!", "#NUM!", "null", "?", "unknown"])
@pytest.mark.parametrize("start", ["path,count\nb > a,", "sequence,n\nba,", "id,t1,t2,n\n1,b,a,"])
def test_a_first_weight_that_is_missing_is_refused_like_a_later_one(sequences, start, cell):
    rows = {"p": "a > b,90\nb > b,1\n", "s": "ab,90\nbb,1\n", "i": "2,a,b,90\n3,b,b,1\n"}[start[0]]
    with pytest.raises(sc.SkelchainError, match="line 2: the weight"):
        sequences(f"{start}{cell}\n{rows}")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a > b,NA\nb > a,90\n", "line 1: the weight 'NA'"),
        ("a,b,NA\nb,a,90\na,a,3\n", "line 1: the weight 'NA'"),
        ("a > b 3\nb > a > a 2\n", "--weight none"),
        ("id,sex,t1,t2\n1,M,S,M\n2,F,M,S\n", "'sex' .*--columns"),
        ("id,sex,t1,t2\n1,1,2,1\n2,2,1,2\n", "'sex' .*--columns"),
        ("id,gcse5,Jul.93,Aug.93\n1,1,2,1\n2,2,1,2\n", "'gcse5' .*--columns"),
        ("id,gender,t1,t2\n1,1,2,1\n2,2,1,2\n", "'gender' .*--columns"),
        ("id,sex,Mon,Tue\n1,M,S,M\n2,F,M,S\n", "'sex' .*--columns"),
        ("id,y1,y2,group\n1,1,2,1\n2,2,1,2\n", "'group' .*--columns"),
        ("id,t1,t2,t3\n", "a header and no rows"),
        ("path,count\n", "a header and no rows"),
        ("from,to,count\n", "a header and no rows"),
        ("from,dry,wet\n", "a header and no rows"),
        (",dry,wet\n", "a header and no rows"),
        ("state\n", "a header and no rows"),
        ("1 -1 2 -1 -2\n2 -1 1\n", "line 2: expected a sequence"),
        ("f(a, b(c, d))\ng(a, h(b, c))\n", "unknown: it has lines such as"),
    ],
)
def test_it_is_refused(sequences, content, message):
    with pytest.raises(sc.SkelchainError, match=message):
        sequences(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("ABB\nCD\nABB\nABBCD\nCD\nABB\n", "--format chars"),
        ("abe\ncade\nabe\nabe\ncade\n", "--format chars"),
        ("ab\nabcd\nab\nabcd\nxy\nxy\n", "--format chars"),
        ("112\n21\n112\n21\n112\n", "--format chars"),
        ("id,t1,t2\n1,School,work\n2,SCHOOL,work\n", "'SCHOOL' and 'School' .* letter case"),
        ("case,activity\n1,Pay\n1,pay\n", "letter case"),
        ("id,t1,t2\n1,ad,null\n2,ad,won\n", "--missing"),
        ("case,activity\n1,pay.\n1,pay\n", "differ only slightly"),
        ("id,t1,t10,t2\n1,a,b,a\n2,b,b,a\n", "'t2' stands after 't10'"),
        ("p1,F,a,b\np2,M,b,a\n", "--columns"),
    ],
)
def test_it_gets_a_warning(sequences, content, message):
    with pytest.warns(sc.SkelchainWarning, match=message):
        sequences(content)


def outcomes_of(corpus):
    return sc.fit(corpus, order=1).counts(["ad"])


def test_an_outcome_may_be_named_null(saved):
    corpus = sc.read_sequences(saved("path,conv,null\nad,1,3\n"), outcomes=["conv", "null"])
    assert outcomes_of(corpus) == {"conv": 1, "null": 3}


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("path,won,lost\nad,1,3\nad > shop,,\nshop,1,0\n", {"outcomes": ["won", "lost"]}),
        (
            "path,won,lost,n\nad,1,3,9\nad > shop,0,0,1\nshop,1,0,1\n",
            {"outcomes": ["won", "lost"], "weight": "n"},
        ),
        ("path,end,n\nad,won,1\nad,lost,3\nad > shop,,1\nshop,won,1\n", {"outcomes": ["end"]}),
    ],
)
@pytest.mark.filterwarnings("error::skelchain.SkelchainWarning")
def test_a_journey_without_an_outcome_stays_unfinished(saved, content, options):
    corpus = sc.read_sequences(saved(content), **options)
    assert outcomes_of(corpus) == {"won": 1, "lost": 3, "shop": 1}
    assert sc.fit(corpus, order=1).law(["shop"]) == {"won": 1}


def test_a_lone_outcome_is_announced(saved):
    with pytest.warns(sc.SkelchainWarning, match="every path that is counted ends in 'won'"):
        sc.read_sequences(saved("path,won\nad > shop,1\nad,0\n"), outcomes=["won"])


def test_the_value_of_conversions(saved):
    path = saved("path;won;total_conversion_value;lost;cost\na > b;1;0,5;3;7\nb;2;4;0;1\n")
    outcomes = ["won", "lost"]
    assert sc.read_sequences(path, outcomes=outcomes).outcome_value == 4.5
    assert sc.read_sequences([path, path], outcomes=outcomes, value="cost").outcome_value == 16
    assert sc.read_sequences(path, outcomes=outcomes, value="none").outcome_value is None
