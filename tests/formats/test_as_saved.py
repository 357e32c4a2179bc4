"""A file as people really save it reads the same as a clean one."""

import bz2
import csv
import gzip
import io
import lzma
import re
import sys
import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import pytest
from formats.samples import MODELS, SEQUENCES, TABLES, expected, outcome
from hypothesis import given, settings
from hypothesis import strategies as st

import skelchain as sc
from skelchain.formats.detection import detect
from skelchain.formats.file import File
from skelchain.formats.options import ReadOptions
from skelchain.formats.registry import READERS
from skelchain.formats.source import Source

CLEAN = MODELS | SEQUENCES


def zipped(text):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.txt", text)
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def cells(text):
    def value(cell):
        if re.fullmatch(r"[\d.]+", cell):
            return float(cell)
        return datetime.fromisoformat(cell) if cell[:4].isdigit() else cell or None

    return [list(map(value, row)) for row in csv.reader(text.splitlines())]


def frame(text):
    return pd.read_csv(io.StringIO(text))


ANY_TEXT = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zip": zipped,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "bare utf16": lambda text: text.encode("utf-16-be"),
    "utf32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "cr": lambda text: text.replace("\n", "\r"),
    "no last newline": str.rstrip,
    "trailing spaces": lambda text: text.replace("\n", "  \n"),
    "blank lines around": lambda text: f"\n{text}\n\n",
}
ANY_TABLE = {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "sep line": lambda text: "sep=|\n" + text.replace(",", "|"),
    "spaces after commas": lambda text: text.replace(",", ", "),
    "all quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "trailing commas": lambda text: text.replace("\n", ",,\n"),
    "blank rows": lambda text: text.replace("\n", "\n,,\n\n", 2),
    "title": lambda text: "Results, as of May\n\n" + text,
    "notes": lambda text: "Survey,,\nExported:,2024-05-01,\n,,\n" + text,
    "comment": lambda text: "# made by a script, today\n" + text,
    "two-row header": lambda text: "Details,,Values\n" + text if text[0] != "p" else "A,B\n" + text,
    "xlsx": lambda text: workbook(data=cells(text)),
    "xlsx with margins": lambda text: workbook(
        notes=[["Read me"]], data=[[], [None, "The title"], [], *([None, *r] for r in cells(text))]
    ),
    "parquet": lambda text: frame(text).to_parquet(),
    "parquet with an index": lambda text: frame(text).set_index(text.split(",")[0]).to_parquet(),
}


@pytest.mark.parametrize("name", CLEAN)
def test_each_format_is_detected(saved, name):
    assert CLEAN.keys() == READERS.keys() - {"numpy"}
    file = File(Source.open(saved(CLEAN[name])), ReadOptions(), expected(name))
    assert detect(file).claim.format == name


@pytest.mark.parametrize("name", CLEAN)
def test_a_file_is_its_own_kind_whatever_is_expected(saved, name):
    assert outcome(saved(CLEAN[name]), "model") == outcome(saved(CLEAN[name]), "sequences")


@pytest.mark.parametrize("name", CLEAN)
def test_any_text_file(saved, name):
    clean = outcome(saved(CLEAN[name]), expected(name))
    for way, change in ANY_TEXT.items():
        assert outcome(saved(change(CLEAN[name])), expected(name)) == clean, way


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("way", ANY_TABLE)
def test_any_table(saved, name, way):
    changed, clean = saved(ANY_TABLE[way](TABLES[name])), saved(TABLES[name])
    assert outcome(changed, expected(name)) == outcome(clean, expected(name))


def test_the_description_says_how_the_file_was_read(saved):
    content = gzip.compress(("Journeys of May\n" + SEQUENCES["paths"]).encode("utf-16"))
    assert sc.read_sequences(saved(content)).description.endswith(
        "file0: paths in 'path', steps between '>', weights in 'count', separated by commas, "
        "from line 2, gzip, UTF-16"
    )


def test_code_pages(sequences):
    with pytest.warns(sc.SkelchainWarning, match="Windows-1252.*--encoding"):
        assert sequences("café,thé\nthé,café\n".encode("cp1252")) == ["café thé", "thé café"]
    russian = "да,нет\nнет,да\n".encode("cp1251")
    assert sequences(russian, encoding="cp1251") == ["да нет", "нет да"]
    for content in (russian, b"\xe9," + "é".encode()):
        with pytest.raises(sc.SkelchainError, match="line 1: the byte 0xe. .*--encoding"):
            sequences(content)
    with pytest.raises(sc.SkelchainError, match="no encoding is called 'hex'"):
        sequences(russian, encoding="hex")


def test_what_looks_the_same_is_the_same(sequences):
    assert sequences("thé vert,a\nthe\u0301\xa0vert,a\n") == ["thé vert a"] * 2


def test_sheets(model):
    content = workbook(one=[[0.5, 0.5], [1, 0]], two=[[0, 1], [1, 0]])
    with pytest.raises(sc.SkelchainError, match="--sheet one or --sheet two"):
        model(content)
    assert model(content, sheet="two").law([0]) == {1: 1}
    with pytest.raises(sc.SkelchainError, match="line 1: the formula =1-A1 has no stored value"):
        model(workbook(one=[[0.99, "=1-A1"], [1, 0]]))


def test_a_missing_extra_is_named(model, monkeypatch):
    content = workbook(one=[[1]])
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(sc.SkelchainError, match=r"skelchain\[tables\]"):
        model(content)


@pytest.mark.parametrize("way", ["gzip", "bzip2", "xz", "zip", "xlsx", "parquet"])
def test_a_packed_file_is_refused_if_it_is_cut_short_or_too_large(sequences, way):
    rows = 500 if way == "xlsx" else 50_000
    content = (ANY_TEXT | ANY_TABLE)[way]("t1,t2\n" + "a,b\n" * rows)
    with pytest.raises(sc.SkelchainError, match="damaged or cut short"):
        sequences(content[:-12])
    with sc.limits(bytes=10_000), pytest.raises(sc.LimitError, match="--limit bytes"):
        sequences(content)


def test_what_is_no_file_is_refused(tmp_path):
    for source, message in ((tmp_path / "x", "No such"), (tmp_path, "cannot read"), (3, "path")):
        with pytest.raises(sc.SkelchainError, match=message):
            sc.load(source)


SEEDS = [text.encode() for text in CLEAN.values()]
PIECES = st.sampled_from(
    [*(bytes([b]) for b in b'\n\r\t ,;"|>#.-/%019a\0\xff'), b"", b"e999", b"NA", b"..", b"\xc2\xb2"]
)


@st.composite
def damaged(draw):
    data = draw(st.sampled_from(SEEDS) | st.binary(max_size=20))
    for _ in range(draw(st.integers(0, 4))):
        at = draw(st.integers(0, len(data)))
        data = data[:at] + draw(PIECES) + data[at + draw(st.sampled_from([0, 1, 5, 30, 999])) :]
    return data


@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(
    damaged(), st.sampled_from(["model", "sequences"]), st.none() | st.sampled_from(list(READERS))
)
def test_any_bytes_give_a_result_or_a_refusal(tmp_path_factory, data, expect, format):
    (path := tmp_path_factory.getbasetemp() / "any").write_bytes(data)
    try:
        result = outcome(path, expect, format=format)
    except sc.SkelchainError as error:
        assert "\n" not in str(error)
    else:
        assert result[-1]
