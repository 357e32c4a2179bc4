"""Labels in time: each tool's files, folders of them, gaps and runs."""

import gzip
import random
from datetime import timedelta
from functools import partial
from itertools import groupby

import numpy as np
import pandas as pd
import polars as pl
import pytest

import skelchain as sc
from skelchain.counting.corpus import STOP, Block, collapsed
from skelchain.formats.sequences import events

RAVEN = "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\t"
BORIS = (
    "Observation id,pen 3,,,\n,,,,\nMedia file(s),,,,\nPlayer #1,film.mp4,,,\n"
    + "".join(f"variable {i},{i},,,\n" for i in range(12))
    + "Time,Media file path,Subject,Behavior,Status\n"
    "1.000,f,hen,walk,START\n1.500,f,cock,crow,POINT\n2.000,f,hen,peck,POINT\n"
    "9.000,f,hen,walk,STOP\n9.500,f,hen,rest,START\n20.000,f,cock,walk,START\n"
)
LONG_GRID = """File type = "ooTextFile"
Object class = "TextGrid"

xmin = 0
xmax = 9
tiers? <exists>
size = 2
item []:
    item [1]:
        class = "IntervalTier"
        name = "phones"
        xmin = 0
        xmax = 9
        intervals: size = 3
        intervals [1]:
            xmin = 0
            xmax = 1
            text = "ʃ"
        intervals [2]:
            xmin = 1
            xmax = 8
            text = " "
        intervals [3]:
            xmin = 8
            xmax = 9
            text = "say ""2""!"
    item [2]:
        class = "TextTier"
        name = "tones"
        xmin = 0
        xmax = 9
        points: size = 2
        points [1]:
            number = 5e-05
            mark = "H*"
        points [2]:
            number = 3
            mark = "L%"
"""


def xes(*traces):
    """Each trace is a name and its events, and each of those a name, a stage and a minute."""
    text = (
        '<?xml version="1.0"?>\n<!-- made by hand -->\n<log xmlns="http://www.xes-standard.org/">'
    )
    text += '<global scope="event"><string key="concept:name" value="none"/></global>'
    for name, *steps in traces:
        text += "<trace>"
        for activity, stage, minute in steps:
            time = f'<date key="time:timestamp" value="2024-01-05T10:{minute}:00.000+01:00"/>'
            text += (
                f'<event><string key="concept:name" value="{activity}">'
                '<string key="concept:name" value="nested"/></string>'
                f'<string key="lifecycle:transition" value="{stage}"/>{time if minute else ""}'
                "</event>\n"
            )
        text += f'<string key="concept:name" value="{name}"/></trace>'
    return text + "</log>"


def ids(corpus):
    return [score.id for score in sc.log_likelihood(sc.fit(corpus, order=0), corpus).by_sequence]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("0 100 h#\n100 250 sh\n250 300 iy\n", ["h# sh iy"]),
        ("0 100000 sil -310.25\n100000 300000 a -95.5\n", ["sil a"]),
        ("0,500000\t0,900000\tb\n0,100000\t0,100000\ta\n", ["a b"]),
        ("0.100000\t0.200000\t2\n\\\t-1.000000\t80.000000\n0.300000\t0.400000\t1\n", ["2 1"]),
        ("0.1,0.2,a\n0.3,0.4,b\n", ["a b"]),
        ("0.1\t0.2\ta\n0.3\t0.4\t\n0.5\t0.6\tlong call\n", ["a ? long call"]),
        ("onset_s,offset_s,label\n2,3,b\n0,1,a\n", ["a b"]),
        ("case,activity,start,end\n1,b,2,3\n2,c,0,1\n1,a,0,1\n", ["a b", "c"]),
        (
            "label,onset_s,offset_s,onset_sample,offset_sample,notated_path,annot_path,sequence,"
            "annotation\na,,,1,2,,x.csv,0,0\nb,,,3,4,,x.csv,0,0\nc,,,1,2,,x.csv,0,1\n",
            ["a b", "c"],
        ),
        (
            f"{RAVEN}Annotation\tCall\n1\tWaveform 1\t1\t5\t6\t90\t\tb\n"
            "1\tSpectrogram 1\t1\t5\t6\t90\t\tb\n2\tWaveform 1\t1\t1\t2\t80\t\ta\n",
            ["a b"],
        ),
        ('"0.1"\t"0.2"\t"a"\n"\\"\t"1"\t"2"\n"0.3"\t"0.4"\t"b"\n', ["a b"]),
        (BORIS.lower(), ["walk peck rest", "crow walk"]),
        (BORIS, ["walk peck rest", "crow walk"]),
        (
            "Observation id,Subject,Behavior,Behavior type,Start (s),Stop (s)\n"
            "x,hen,b,STATE,5,6\nx,hen,a,POINT,1,1\ny,hen,c,STATE,2,3\n",
            ["a b", "c"],
        ),
        (
            "Observation id,Subject,Behavior,Behavior type,Time\n"
            "x,,a,START,1\nx,,a,STOP,2\nx,,b,POINT,3\n",
            ["a b"],
        ),
    ],
)
def test_each_tool_is_read_with_no_flag(sequences, content, expected):
    assert sequences(content) == expected


def test_other_rows_that_open_with_numbers_are_no_labels(sequences):
    assert sequences("0 1 2\n1 2 3\n2 3 4\n3 4 5\n")[0] == "0 1 2"
    assert sequences("1 2 x\n1 2 y\n1 3 x\n")[0] == "1 2 x"


def test_only_filled_columns_are_advised(sequences):
    content = f"{RAVEN}Notes\tCall\tBird\n1\tWaveform 1\t1\t5\t6\t90\t\tb\tx\n"
    with pytest.raises(sc.SkelchainError, match="--columns Call or --columns Bird$"):
        sequences(content)
    assert sequences(content, columns=["Call"]) == ["b"]
    with pytest.raises(sc.SkelchainError, match="a header and no labels"):
        sequences(f"{RAVEN}Annotation\n")


def test_an_unknown_column_of_recordings_is_warned_of(sequences):
    content = "bird,start,end,label\nx,0,1,a\nx,2,3,b\nx,4,5,a\ny,0,1,c\ny,2,3,d\n"
    with pytest.warns(sc.SkelchainWarning, match="--columns 'bird','label'"):
        sequences(content)
    assert sequences(content, columns=["bird", "label"]) == ["a b a", "c d"]


def test_boris(sequences, saved):
    assert sequences(BORIS, gap="1s") == ["walk peck rest", "crow", "walk"]
    assert ids(sc.read_sequences(saved(BORIS), gap=1)) == ["hen#1", "cock#1", "cock#2"]
    assert list(sc.read_groups(saved(BORIS), by="Subject")["cock"]) == [("crow", "walk")]
    with pytest.raises(sc.SkelchainError, match="line 21: 'walk' stops here"):
        sequences(BORIS.replace("hen,walk,START", "hen,run,START"))
    with pytest.raises(sc.SkelchainError, match="line 21: expected START, STOP or POINT"):
        sequences(BORIS.replace("STOP", "STO"))


def test_textgrid(sequences):
    with pytest.raises(sc.SkelchainError, match="--tier phones or --tier tones$"):
        sequences(LONG_GRID)
    assert sequences(LONG_GRID.encode("utf-16"), tier="phones") == ['ʃ say "2"!']
    assert sequences(LONG_GRID, tier="phones", gap=5) == ["ʃ", 'say "2"!']
    assert sequences(LONG_GRID, tier=2) == ["H* L%"]
    with pytest.raises(sc.SkelchainError, match="cut short"):
        sequences(LONG_GRID.rpartition("points [2]")[0], tier=1)


def test_xes(sequences, saved):
    stages = [("a", "schedule", 10), ("a", "start", 11), ("b", "complete", 12)]
    log = xes(["x", *stages, ("a", "COMPLETE", 30), ("R&amp;D", "", 31)], ["x", ("b", "", 10)])
    assert sequences(gzip.compress(log.encode()), gap="2min") == ["a b R&D", "b"]
    assert ids(sc.read_sequences(saved(log))) == ["x", "x (2)"]
    untimed = xes(["x", ("b", "", 30), ("a", "", None)])
    assert sequences(untimed) == ["b a"]
    with pytest.raises(sc.SkelchainError, match="line 4: the event has no time:timestamp"):
        sequences(untimed, gap=1)
    with pytest.raises(sc.SkelchainError, match="cut short"):
        sequences(log[:-3])
    with pytest.raises(sc.SkelchainError, match="entities are never expanded"):
        sequences(log.replace("<log ", '<!DOCTYPE log [<!ENTITY e "b">]>\n<log '))


@pytest.mark.parametrize("seed", range(5))
def test_gaps_against_the_definition(sequences, monkeypatch, seed):
    monkeypatch.setattr(events, "RUN_EVENTS", 16)
    rng = random.Random(seed)
    starts = [(rng.choice("xyz"), rng.randrange(200)) for _ in range(80)]
    rows = [(case, t, t + rng.choice([0, 1, 4, 20]), rng.choice("abc")) for case, t in starts]
    bouts = []
    for case in dict.fromkeys(row[0] for row in rows):
        latest = -99
        for _, start, end, label in sorted((r for r in rows if r[0] == case), key=lambda r: r[1]):
            if start - latest > 3:
                bouts.append([])
            bouts[-1].append(label)
            latest = max(latest, end)
    text = "".join(f"{case},{start / 10},{end / 10},{label}\n" for case, start, end, label in rows)
    assert sequences("file,start,end,label\n" + text, gap=0.3) == list(map(" ".join, bouts))


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("gap", ["30min", "0.5 hours", 1800, timedelta(minutes=30)])
def test_visits_in_a_frame(library, gap):
    seconds = 1_700_000_000 + np.array([0, 1800, 1900, 3701])
    for times in (seconds, seconds * 1000, (seconds * 1000).astype("datetime64[ms]")):
        frame = library.DataFrame({"user": [7] * 4, "page": list("abba"), "time": times})
        corpus = sc.read_sequences(frame, gap=gap, collapse=True)
        assert list(corpus) == [("a", "b"), ("a",)]
        assert ids(corpus) == ["7#1", "7#2"]


@pytest.mark.parametrize(
    ("content", "gap", "message"),
    [
        ("0 100 a\n100 200 b\n", "1s", "no known unit"),
        ("0 100 a\n100 200 b\n", "-1", "gap must be"),
        ("start,end,label\n0,1,a\n3,2,b\n", 1, "line 3: this ends before it starts"),
        ("case,activity\n1,a\n1,b\n", 1, "--gap needs times"),
    ],
)
def test_gaps_that_cannot_be_measured(sequences, content, gap, message):
    with pytest.raises(sc.SkelchainError, match=message):
        sequences(content, gap=gap)


def test_runs_are_collapsed_across_blocks_and_parts():
    rng = np.random.default_rng(0)
    blocks = [
        Block(rng.permutation(["a", "b"]).tolist(), rng.choice([0, 0, 0, 1, STOP], size))
        for size in rng.integers(0, 4, 300)
    ]
    corpus = sc.Corpus([partial(list, [block]) for block in blocks])
    assert list(collapsed(corpus)) == [tuple(s for s, _ in groupby(each)) for each in corpus]


def test_collapsed_paths_keep_their_weights(saved):
    corpus = sc.read_sequences(saved("path,count\na > a > b,5\nb > b > a,2\n"), collapse=True)
    assert sc.fit(corpus, order=1).counts("a") == {"b": 5}


def test_folders(tmp_path):
    for name, labels in {"day1/x": "ab", "day1/y": "ba", "day2/z": "aa"}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.phn").write_text("0 5 {}\n5 9 {}\n".format(*labels))
        (tmp_path / f"{name}.WAV").write_bytes(b"RIFF\0")
    corpus = sc.read_sequences(tmp_path)
    assert list(map("".join, corpus)) == ["ab", "ba", "aa"]
    assert [name[-5:] for name in ids(corpus)] == ["x.phn", "y.phn", "z.phn"]
    assert list(sc.read_groups(tmp_path, by="file")) == ["x", "y", "z"]
    assert list(sc.read_groups(tmp_path, by="folder", collapse=True)["day2"]) == [("a",)]
    (tmp_path / "day1/x.wrd").write_text("0 9 word\n")
    with pytest.raises(sc.SkelchainError, match=r"several kinds \(.phn, .wrd\)"):
        sc.read_sequences(tmp_path)


def test_a_log_in_a_folder_of_parquet_files_is_one_table(tmp_path):
    log = pd.DataFrame({"user": [1, 2, 1, 2], "page": list("bcad"), "time": [5, 1, 2, 3]})
    for number, part in enumerate([log[:0], log[:2], log[2:]]):
        part.to_parquet(tmp_path / f"part-{number}.parquet", index=False)
    (tmp_path / "_SUCCESS").touch()
    corpus = sc.read_sequences(tmp_path)
    assert list(corpus) == [("a", "b"), ("c", "d")]
    assert ids(corpus) == ["1", "2"]


TWO_LABELS = "0.100000\t0.200000\ta\n0.300000\t0.400000\tb\n"


@pytest.mark.parametrize("separator", "\t,;")
@pytest.mark.parametrize(
    "content",
    [
        f"Bird 12\n{TWO_LABELS}",
        f"Labels\t\t\n{TWO_LABELS}",
        "\t0.1\t0.2\ta\n\t\\\t100\t900\n\t0.3\t0.4\tb\n",
        "0.1\t\t0.2\ta\n0.3\t\t0.4\tb\n",
        "0.1\t0.2\t\ta\n0.3\t0.4\t\tb\n",
    ],
)
def test_labels_with_a_title_or_an_empty_column(tmp_path, content, separator):
    path = tmp_path / "labels.txt"
    path.write_text(content.replace("\t", separator))
    assert list(sc.read_sequences(path)) == [("a", "b")]


@pytest.mark.parametrize(
    "content",
    [
        "0.100000\t0.200000\t\n0.300000\t0.400000\t\n",
        f"{RAVEN}Annotation\n",
        f"{RAVEN}Annotation\n1\tWaveform 1\t1\t5\t6\t90\t\n",
        f"{RAVEN}Occupancy\n1\tWaveform 1\t1\t5\t6\t90\t0.81\n",
        '"ooTextFile"\n"TextGrid"\n0 9 <exists> 1\n"IntervalTier" "s" 0 9 1\n0 9 ""\n',
    ],
)
def test_a_recording_with_no_labels_is_left_out(tmp_path, content):
    for name, text in {"a": TWO_LABELS, "b": content, "c": TWO_LABELS}.items():
        (tmp_path / f"{name}.txt").write_text(text)
    with pytest.warns(sc.SkelchainWarning, match="left out .*b.txt, in which nothing"):
        assert list(sc.read_sequences(tmp_path)) == [("a", "b")] * 2
    with pytest.warns(sc.SkelchainWarning, match="left out b,"):
        assert list(sc.read_groups(tmp_path, by="file")) == ["a", "c"]
    with pytest.raises(sc.SkelchainError, match="label"):
        sc.read_sequences(tmp_path / "b.txt")


@pytest.mark.parametrize("header", ["", "signal a\nnfields 1\n"])
def test_labels_of_xwaves_are_refused_by_name(sequences, header):
    with pytest.raises(sc.SkelchainError, match="Festival or xwaves"):
        sequences(f"{header}#\n  0.22 100 pau\n  0.31 100 hh\n")


@pytest.mark.parametrize("line", ["{0} 7 108204096{0}\n", "312{0}0\t15{0}\t160\n"])
def test_timed_edges_with_no_header_are_warned_of(sequences, line):
    with pytest.warns(sc.SkelchainWarning, match="timed edge list"):
        sequences("".join(map(line.format, range(5))))


def test_several_channels_are_warned_of_and_can_be_kept_apart(sequences):
    rows = [
        f"{i}\tWaveform 1\t{i % 2 + 1}\t{i}\t{i}.5\t90\t{label}\n" for i, label in enumerate("axby")
    ]
    content = f"{RAVEN}Annotation\n{''.join(rows)}"
    with pytest.warns(sc.SkelchainWarning, match="give --columns Channel,Annotation"):
        assert sequences(content) == ["a x b y"]
    assert sequences(content, columns=["Channel", "Annotation"]) == ["a b", "x y"]
