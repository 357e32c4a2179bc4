import io
import pickle
import sys
from unittest.mock import Mock

import numpy as np
import pytest
from formats.samples import SEQUENCES

import skelchain as sc
from skelchain.formats import file, source

ONE_HUNDRED = "".join(f"{i},{'ab'[i % 2]},{'ab'[i % 3 % 2]}\n" for i in range(100))


@pytest.mark.parametrize(
    ("content", "options", "found"),
    [
        (SEQUENCES["fasta"], {}, ["A C G T A C G", "T T G A"]),
        (";old\n>a; b\nAC-G.T\n;note\nNRa\n\n>empty\n>b\nU", {}, ["A C G T ? ? A", "U"]),
        (">a\nACGT>b joined\nGG\n", {}, ["A C G T", "G G"]),
        (";one\n; a note\nACGT\n;two\nGG\n>three\nTA\n", {}, ["A C G T", "G G", "T A"]),
        (SEQUENCES["pir"], {}, ["M D K L M D", "W Q E"]),
        (">P1;a\n\nMD-K/LE*\n", {}, ["M D K", "L E"]),
        (">a\nANT\n", {"missing": []}, ["A N T"]),
        (">p\nMKNXLE*\n>q\nWQ\n", {}, ["M K N ? L E", "W Q"]),
        (SEQUENCES["fastq"], {}, ["A C G T", "G G A"]),
        ("@a\n\n+\n\n@b\nAN\n+\nII\n\n", {}, ["A ?"]),
        ("abc \n\n  ba\n", {}, ["a b c", "b a"]),
        ("0110\n1001\n0110\n0110\n", {}, ["0 1 1 0", "1 0 0 1", "0 1 1 0", "0 1 1 0"]),
        ("# from the lab\nabc\nba", {"whole": True}, ["a b c b a"]),
        ("a b\n c", {"format": "chars", "whole": True}, ["a   b   c"]),
        ("e\u0301\xe9a\n", {}, ["é é a"]),
        ("to be\n\nor  not\n", {}, ["to be", "or not"]),
        ("to be\nor not\n", {"whole": True}, ["to be or not"]),
        ("Well, it is so.\nYes, it is.\n", {}, ["Well, it is so.", "Yes, it is."]),
        ("1 2\n1 2 3\n10 NA 2\n", {}, ["1 2", "1 2 3", "10 ? 2"]),
        (SEQUENCES["column"], {}, ["dry wet wet dry dry wet"]),
        ("dry\nwet\nwet\ndry\n", {}, ["dry wet wet dry"]),
        ('"wind"\n2\n10\n2 \n', {}, ["2 10 2"]),
        ("1\n2\nNA\n1\n\n2\n\n\n", {}, ["1 2 ? 1 ? 2"]),
        ("a\r\r\nb\r\r\na\r\r\na\r\r\nb\r\r\n", {}, ["a b a a b"]),
        ("EU\nNA\nEU\nNA\n", {"missing": [], "format": "column"}, ["EU NA EU NA"]),
        ("x\na\nb\n", {"header": True}, ["a b"]),
        (",0\n0,dry\n1,wet\n2,\n3,dry\n", {}, ["dry wet ? dry"]),
        ("temp,sky\n3.5,dry\n4.5,wet\n", {"columns": "sky"}, ["dry wet"]),
        ("a,b,c\nb\nc,,01,1\n", {}, ["a b c", "b", "c ? 01 1"]),
        ("1,2,3\n2,3,1\n3,1,2\n", {}, ["1 2 3", "2 3 1", "3 1 2"]),
        (
            'go home,"rest, then eat"\nrest,go home\n',
            {},
            ["go home rest, then eat", "rest go home"],
        ),
        ("a > b > c\nb\nc > a\n", {}, ["a b c", "b", "c a"]),
        ("path\na,b\nb,c\n", {}, ["a b", "b c"]),
        ("a->b\nb -> c\n", {}, ["a b", "b c"]),
        ("id,sequence\n1,ACG\n2,GT\n", {}, ["A C G", "G T"]),
        ("id,path\n1,a;b\n2,b;c;a\n", {}, ["a b", "b c a"]),
        (SEQUENCES["wide"], {}, ["school work work", "work home", "school school work"]),
        ('"t1","t2"\n"1","a","b"\n"2","b",NA\n', {}, ["a b", "b"]),
        ("t1,t2\na,b\nc,b\n", {}, ["a b", "c b"]),
        ("day,sky\n1,sun\n2,rain\n3,sun\n", {}, ["sun rain sun"]),
        (">50\n<50\n>50\n>50\n", {"format": "column"}, [">50 <50 >50 >50"]),
        ("> she said\nand so on\n", {}, ["> she said", "and so on"]),
        ("\n" * 3000 + "abba", {}, ["a b b a"]),
        ("p1,a,b\np2,b,b\n", {}, ["a b", "b b"]),
        (",0,1,2\n0,1,1,0\n1,0,2,1\n", {}, ["1 1 0", "0 2 1"]),
        ("id,sex,t1,t2\n1,f,a,b\n2,m,b,a\n", {"columns": "t2..t1"}, ["b a", "a b"]),
        (SEQUENCES["events"], {}, ["open check close", "open close"]),
        ("case,activity\n1,a\n2,b\n1,c\n", {}, ["a c", "b"]),
        ("user,page,step\nu,b,10\nu,a,9\nu,c,10\n", {}, ["a b c"]),
        ("who,what,when\nu,b,2\nu,a,1\n", {"columns": ["who", "what", "when"]}, ["a b"]),
        ("u,b,2024-01-02\nu,a,2024-01-01\n", {"columns": [1, 2, 3]}, ["a b"]),
        ("date,sky\n2024-01-02,wet\n2024-01-01,dry\n", {}, ["dry wet"]),
        ("case,activity,date,time\n1,b,2024-01-01,10:00\n1,a,2024-01-01,9:00\n", {}, ["a b"]),
        ("activity,time,case,\nb,2,x,0\na,1,x,1\n", {}, ["a b"]),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_layouts(sequences, content, options, found):
    assert sequences(content, **options) == found


def log(earlier, later):
    return f'case,activity,time\n1,second,"{later}"\n1,first,"{earlier}"\n'


@pytest.mark.parametrize(
    ("earlier", "later", "dates"),
    [
        ("2024-01-01T12:00:00+02:00", "2024-01-01T11:00:00Z", None),
        ("13/01/2024", "01/02/2024", None),
        ("02/01/2024", "02/13/2024", None),
        ("02/01/2024", "01/02/2024", "dmy"),
        ("01/02/2024", "02/01/2024", "mdy"),
        ("02.01.2024 10:00", "01.02.2024 09:00", None),
        ("30-12-2010:11.02", "30-12-2010:15.12", None),
        ("1/1/24 12:30 AM", "1/1/24 1:15 PM", None),
        ("Mar 5, 2024", "Apr 1, 2024", None),
        ("31-Dec-99", "01-Jan-00", None),
        ("2024/1/9 8:00:00.25", "2024/1/9 8:00:00.5", None),
        ("1700000000000000001", "1700000000000000002", None),
        ("9.5", "10", None),
    ],
)
def test_events_are_sorted_by_time(sequences, earlier, later, dates):
    assert sequences(log(earlier, later), dates=dates) == ["first second"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (log("01/02/2024", "02/01/2024"), {}, "line 2: .*'02/01/2024'.*--dates dmy"),
        (log("13/01/2024", "01/13/2024"), {}, "in the same way"),
        (log("2024-01-01 10:00", "2024-01-01 10:00Z"), {}, "time zone"),
        (log("", "2024-01-01"), {}, "line 3: the event has no 'time'"),
        ("a,b,c\nx,y,2024-01-01\nx,z,2024-01-02\n", {}, "--columns a,b,c"),
        ("u,a,1700000000\nu,b,1700000005\n", {}, "--columns 1,2,3"),
        ("id,sex,t1,t2\n1,f,a,b\n2,m,b,a\n", {}, "'sex' shares no value"),
        ("id,t1,t2\n1,a,b\n2,a,b\n3,a,b,b,a\n", {"format": "wide", "header": True}, "line 4"),
        (SEQUENCES["wide"], {"columns": "t9"}, "no column is called 't9'; the columns are 'id'"),
        (">a\nACGT\n>b\nAC%T\n", {}, "line 4: '%' is not a code for nucleotides"),
        ("@a\nAC\n+\nII\n@b\nACGT\n+\nII", {}, "line 5: the read '@b' is cut short"),
        ("@a\nAC\n+\nII\n@b\nACGTACGTAC%\n+\nIIIIIIIIIII", {}, "line 6: '%'"),
        ("ab\nba\nab\nabb\n", {}, "--format column or --format chars"),
        ("0.25\n0.125\n0.625\n", {}, "real numbers"),
        ('a,b\nb,"c\na,b\n', {}, "line 2: a quote"),
        ("path,count\n,-\na > b,2\n", {}, "line 2: the weight '-' is not a number"),
        ("path,count\na > b,-1\n", {}, "line 2: -1 is negative"),
        ("path,count\na > b,2\nTotal,2\n", {}, "line 3: .* row of totals"),
        ('path,count\na > b,"1,200"\n', {}, "--decimal"),
        (SEQUENCES["fasta"], {"dates": "dmy"}, "--dates does not apply to the format fasta"),
        ("0.5,0.5\n1,0\n", {}, "this is a model"),
        ("abc", {"format": "genbank"}, "choose from fasta"),
    ],
)
def test_what_is_unclear_or_wrong_is_refused(sequences, content, options, message):
    with pytest.raises(sc.SkelchainError, match=message):
        sequences(content, **options)


def test_a_doubtful_header_is_announced(sequences):
    content = "weather\n" + "dry\nwet\n" * 2
    with pytest.warns(sc.SkelchainWarning, match="'weather' .*--no-header"):
        assert sequences(content) == ["dry wet dry wet"]
    assert sequences(content, header=False) == ["weather dry wet dry wet"]


def test_steps_without_numbers_in_their_names_are_announced(sequences):
    with pytest.warns(sc.SkelchainWarning, match="'Mon' to 'Wed' .*--format wide"):
        assert sequences("Mon,Tue,Wed\na,b,a\nb,b,a\n") == ["a b a", "b b a"]


def test_a_heap_of_accents_takes_no_time(sequences):
    assert len(sequences("a" + "\u0301\u0316" * 10**5, format="words")[0]) > 10**5


def test_numbered_rows_need_no_header(sequences):
    assert sequences(ONE_HUNDRED)[:3] == ["a a", "b b", "a a"]


@pytest.mark.parametrize(
    ("content", "options", "counts"),
    [
        ("a,b,2\na,c,b,4.5\n", {}, {"b": 2, "c": 4.5}),
        ("a,b,2\na,c,4\n", {"weight": "none"}, {"b": 1, "c": 1}),
        ("a > b;2\na > c;0\n", {}, {"b": 2}),
        ("path;n\na > b;1 200\na > c;0,5\n", {}, {"b": 1200, "c": 0.5}),
        ("path,x,y\na > b,2,3\na > c,4,5\n", {"weight": "y"}, {"b": 3, "c": 5}),
        ("id,t1,t2,t3,weight\n1,a,b,,2\n2,a,c,c,3\n", {}, {"b": 2, "c": 3}),
    ],
)
def test_weights(saved, content, options, counts):
    assert sc.fit(sc.read_sequences(saved(content), **options), order=1).counts("a") == counts


def test_whole_numbers_are_weights_only_if_said(saved):
    corpus = sc.read_sequences(saved("1,2,5\n1,3,2,7\n"), weight="last")
    assert sc.fit(corpus, order=1).counts("1") == {"2": 5, "3": 7}


def test_outcomes_give_the_chance_of_each(saved):
    path = saved("path;won;value;lost\nad > shop;3;9,5;1\nad;0;0;4\n")
    with pytest.warns(sc.SkelchainWarning, match="--outcomes"):
        sc.read_sequences(path)
    kernel = sc.fit(sc.read_sequences(path, outcomes=["won", "lost"]), order=1)
    assert kernel.counts(["ad"]) == {"shop": 4, "lost": 4}
    assert kernel.law(["won"]) == {"won": 1}
    assert sorted(sc.absorption(kernel, ["<s>"]).probabilities) == pytest.approx([3 / 8, 5 / 8])


def test_files_are_never_joined(saved):
    corpus = sc.read_sequences([saved("ab"), saved(">x\nAC"), saved("a\nb\na")])
    assert list(corpus) == [("a", "b"), ("A", "C"), ("a", "b", "a")]
    with pytest.raises(sc.SkelchainError, match="file4 is a model"):
        sc.read_sequences([saved("ab"), saved("0.5,0.5\n1,0\n")])


def test_standard_input_can_be_read_again_and_leaves_nothing(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "stdin", Mock(buffer=io.BytesIO(b"ab\nc\n")))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    corpus = sc.read_sequences("-")
    assert list(corpus) == list(corpus) == [("a", "b"), ("c",)]
    del corpus
    assert not list(tmp_path.iterdir())


def test_an_array_of_integers_is_a_sequence(saved):
    np.save(array := io.BytesIO(), np.array([3, 1, 3]))
    assert list(sc.read_sequences(saved(array.getvalue()))) == [(3, 1, 3)]


LONG = {
    "fasta": (">a name; of ACGT\nACGTNAC\nGT\n;note\n" * 30, {}),
    "unwrapped": (">a\n" + "ACGTT" * 1500 + "\n>b\nAC\n", {}),
    "fastq": (SEQUENCES["fastq"] * 20, {}),
    "chars": (
        "# a note that is long enough\n" + "abé  c \r\n\r\n  e\u0301a\n" * 30,
        {"format": "chars"},
    ),
    "whole": ("ab c \n  ca\n" * 30, {"format": "chars", "whole": True}),
    "words": ("# a note\n" + "the café sat\r\non the mat\r\n" * 30, {"format": "words"}),
    "column": ("A long title\n\nstate\n" + "dry\nwet\n\nwet\nNA\ndry\n" * 30, {"format": "column"}),
    "paths": ("path,count\n" + "a > b,2\nb > c > a,3\n" * 30, {}),
    "wide": ("id,t1,t2\n" + ONE_HUNDRED, {}),
}


@pytest.mark.parametrize("name", LONG)
@pytest.mark.parametrize(("part", "chunk"), [(23, 2**21), (101, 7), (2**25, 1)])
def test_parts_and_chunks_may_end_anywhere(saved, monkeypatch, name, part, chunk):
    content, options = LONG[name]
    whole = list(sc.read_sequences(path := saved(content), **options))
    monkeypatch.setattr(file, "PART_BYTES", part)
    monkeypatch.setattr(source, "CHUNK_BYTES", chunk)
    corpus = pickle.loads(pickle.dumps(sc.read_sequences(path, **options)))
    assert (len(corpus.parts) > 2) == (part < 1000)
    assert list(corpus) == whole


@pytest.mark.parametrize("name", ["paths", "wide"])
def test_batches_on_threads_keep_their_order_and_their_lines(saved, monkeypatch, name):
    content, _ = LONG[name]
    whole = list(sc.read_sequences(saved(content)))
    monkeypatch.setattr(source, "CHUNK_BYTES", 50)
    monkeypatch.setattr(file, "HEAD_LINES", 5)
    assert list(sc.read_sequences(saved(content))) == whole
    with pytest.raises(sc.SkelchainError, match=f"line {len(content.splitlines()) + 1}: the row"):
        list(sc.read_sequences(saved(content + "1,2,3,4\n")))


def test_an_error_in_a_later_part_names_its_line(saved, monkeypatch):
    monkeypatch.setattr(file, "PART_BYTES", 20)
    corpus = sc.read_sequences(saved(">a\n" + "ACGT\n" * 50 + "A!\n"))
    with pytest.raises(sc.SkelchainError, match="file0, line 52: '!'"):
        list(corpus)
