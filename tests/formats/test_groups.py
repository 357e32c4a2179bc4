import io
import pickle
import sys
from unittest.mock import Mock

import pandas as pd
import polars as pl
import pytest

import skelchain as sc
from skelchain.formats import file

EXPECTED = {"x": [("a", "b", "a"), ("b", "b")], "y": [("b", "a", "a")]}
TABLES = {
    "paths": "arm,path\nx,a > b > a\ny,b > a > a\nx,b > b\n",
    "wide": "id,arm,t1,t2,t3\n1,x,a,b,a\n2,y,b,a,a\n3,x,b,b,\n",
    "wide, group last": "id,t1,t2,t3,arm\n1,a,b,a,x\n2,b,a,a,y\n3,b,b,,x\n",
    "log": "case,arm,activity,time\n1,x,b,2\n2,y,b,1\n1,x,a,1\n3,x,b,1\n2,y,a,2\n1,x,a,3\n"
    "2,y,a,3\n3,x,b,2\n",
}


def listed(groups):
    return {name: list(corpus) for name, corpus in groups.items()}


def written(folder, text, name="table.csv"):
    path = folder / name
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    return path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", TABLES)
def test_any_table_in_any_store(layout, tmp_path):
    path = written(tmp_path, TABLES[layout])
    pd.read_csv(path).to_parquet(tmp_path / "table.parquet")
    for source in path, pd.read_csv(path), pl.read_csv(path), tmp_path / "table.parquet":
        assert listed(sc.read_groups(source, by="arm")) == EXPECTED
    assert listed(pickle.loads(pickle.dumps(sc.read_groups(path, "arm")))) == EXPECTED


def test_numbers_of_columns_are_those_of_the_file(tmp_path):
    path = written(tmp_path, TABLES["wide"])
    assert listed(sc.read_groups(path, by=2, columns="3..5")) == EXPECTED
    path = written(tmp_path, "x,a > b > a\ny,b > a > a\nx,b > b\n")
    assert listed(sc.read_groups(path, by=1)) == EXPECTED
    path = written(tmp_path, "arm,path,n\nx,a > b,2\ny,b > a,5\n")
    assert sc.fit(sc.read_groups(path, "arm", weight="3")["y"], 1).counts("b") == {"a": 5}


def test_a_file_in_several_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(file, "PART_BYTES", 200)
    header, rows = TABLES["paths"].split("\n", 1)
    groups = sc.read_groups(written(tmp_path, f"{header}\n{rows * 50}"), by="arm")
    assert len(groups["x"].parts) > 1
    assert listed(groups) == {name: paths * 50 for name, paths in EXPECTED.items()}


def test_rows_without_a_group_and_cases_in_several(tmp_path):
    path = written(tmp_path, TABLES["paths"] + ",a > a\nNA,a > a\n")
    with pytest.warns(sc.SkelchainWarning, match="left out 2 rows with no value in 'arm'"):
        assert listed(sc.read_groups(path, by="arm")) == EXPECTED
    path = written(tmp_path, TABLES["log"] + "1,y,a,4\n")
    with pytest.warns(sc.SkelchainWarning, match="1 case had events in several groups"):
        sc.read_groups(path, by="arm")


def test_files_and_folders(tmp_path):
    texts = {"x/1.txt": "a b a\n", "y/1.txt": "b a a\n", "x/2.txt": "b b\n"}
    paths = [written(tmp_path, text, name) for name, text in texts.items()]
    assert listed(sc.read_groups(paths, by="folder")) == EXPECTED
    assert list(sc.read_groups(paths, by="file")) == list(texts)
    assert list(sc.read_groups(paths[1:], by="file")) == ["1", "2"]
    named = written(tmp_path, TABLES["paths"].replace("arm", "file"))
    assert listed(sc.read_groups(named, by="file")) == EXPECTED


@pytest.mark.parametrize("place", [0, 1])
def test_a_pipe_is_a_file_among_others(tmp_path, monkeypatch, place):
    monkeypatch.setattr(sys, "stdin", Mock(buffer=io.BytesIO(b"a b a\nb b\n")))
    sources = [written(tmp_path, "b a a\n", "y.txt")]
    sources.insert(place, "-")
    assert listed(sc.read_groups(sources, by="file")) == {"-": EXPECTED["x"], "y": EXPECTED["y"]}


def test_bad_input(tmp_path):
    path = written(tmp_path, TABLES["paths"])
    with pytest.raises(sc.SkelchainError, match="no column is called 'sex'"):
        sc.read_groups(path, by="sex")
    with pytest.raises(sc.SkelchainError, match="given twice"):
        sc.read_groups([path, path], by="file")
    with pytest.raises(sc.SkelchainError, match="this is no table"):
        sc.read_groups(written(tmp_path, ">a\nACGT\n"), by="arm")
    with pytest.raises(TypeError, match="colums"):
        sc.read_groups(path, by="arm", colums="path")


@pytest.mark.parametrize("layout", TABLES)
def test_sequences_keep_their_ids(layout, tmp_path):
    path = written(tmp_path, TABLES[layout])
    kernel = sc.Table([[0.5, 0.5]] * 2, "ab")

    def ids(source):
        groups = sc.read_groups(source, by="arm").values()
        return [[row.id for row in sc.log_likelihood(kernel, g).by_sequence] for g in groups]

    named = [["1", "3"], ["2"]]
    frame = pd.read_csv(path).rename(index="row {}".format)
    assert ids(path) == ([[2, 4], [3]] if layout == "paths" else named)
    assert ids(frame) == ([["row 0", "row 2"], ["row 1"]] if layout == "paths" else named)


def test_a_group_has_only_its_own_revenue(tmp_path):
    rows = "x,ad,1,1,10\ny,ad,1,1,700\nx,mail > ad,1,1,30\ny,mail,1,1,300\n"
    path = written(tmp_path, "arm,path,won,lost,revenue\n" + rows)
    groups = sc.read_groups(path, by="arm", outcomes=["won", "lost"], value="revenue")
    assert [group.outcome_value for group in groups.values()] == [40, 1000]
    for group, values in zip(groups.values(), [{10, 30}, {700, 300}], strict=True):
        blocks = [block for part in group.value_parts for block in part() if block.symbols]
        assert {weight for block in blocks for weight in block.weights.tolist()} == values


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("last", ["arm", "patient's note"])
def test_a_log_by_its_own_cases(tmp_path, last):
    path = written(tmp_path, f"user,time,event,{last}\nu,2,b,x\nv,1,b,y\nu,1,a,x\nv,2,b,y\n")
    for source in path, pd.read_csv(path):
        assert listed(sc.read_groups(source, by="user")) == {"u": [("a", "b")], "v": [("b", "b")]}


def test_advice_counts_the_column_of_groups(tmp_path):
    path = written(tmp_path, "id,sex,t1,arm,t2,t3\n1,f,a,x,b,a\n2,m,b,y,a,a\n")
    with pytest.raises(sc.SkelchainError, match=r"give --columns t1\.\.t1,t2\.\.t3;"):
        sc.read_groups(path, by="arm")
