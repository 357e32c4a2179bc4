import csv
import os
import stat
import subprocess
import sys

import pytest
import scipy.io
from formats.samples import MODELS, kernels, laws
from hypothesis import example, given, settings
from hypothesis import strategies as st

import skelchain as sc
from skelchain.formats.source import atomic

CODE = sc.ForbiddenWords(["11", "000"], "01", order=9)
AWKWARD = ["<s>", '"', "=1+1", "a b", "a", "b", "ab", " ", "", "\x1b[0m", "\n", "\0", "NA", "-1"]
AWKWARD += ["@x", "01", "1", "# c", ",", ";", "e\u0301", "é", "\ufeff", "\\", "Total", "=>", "()"]


def test_a_long_table_keeps_every_law_and_the_order(tmp_path):
    for name, kernel in kernels(tmp_path).items():
        if name == "explored":
            with pytest.raises(sc.SkelchainError, match="a law for every history"):
                sc.save(kernel, tmp_path / "model.csv")
            continue
        sc.save(kernel, tmp_path / "model.csv")
        again = sc.load(tmp_path / "model.csv")
        assert (again.alphabet, again.order) == (tuple(map(str, kernel.alphabet)), kernel.order)
        for history, law in laws(kernel).items():
            assert again.law(history) == pytest.approx({str(s): p for s, p in law.items()}), name


@settings(max_examples=50, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from(AWKWARD) | st.text(max_size=4), min_size=2, unique=True))
@example(AWKWARD)
def test_any_symbol_survives_a_long_table_and_is_no_formula(tmp_path_factory, symbols):
    contexts = {(): {symbols[0]: 1}, tuple(symbols[-2:]): {symbols[-1]: 1}}
    contexts |= {(symbol,): {symbols[1]: 0.25, symbols[0]: 0.75} for symbol in symbols[1:]}
    kernel = sc.ContextTree(contexts, symbols)
    sc.save(kernel, path := tmp_path_factory.getbasetemp() / "symbols.csv")
    again = sc.load(path)
    assert (again.alphabet, dict(again.contexts)) == (kernel.alphabet, dict(kernel.contexts))
    with path.open(encoding="utf-8", newline="") as file:
        for cell in (cell for row in csv.reader(file) for cell in row):
            assert cell.isprintable() and not cell.startswith(tuple("=+-@"))


@pytest.mark.parametrize("suffix", ["mtx", "tra"])
def test_the_reduced_chain_and_its_labels(tmp_path, suffix):
    path, labels = tmp_path / f"chain.{suffix}", tmp_path / "labels.csv"
    sc.save(CODE, path, labels=labels)
    with labels.open(newline="") as file:
        words = [row["context"] for row in csv.DictReader(file)]
    chain = sc.load(path, alphabet=words)
    assert chain.law(["0"]) == {"1": 0.5, "0 0": 0.5}
    assert chain.law(["0 0"]) == {"1": 1}
    if suffix == "mtx":
        assert (scipy.io.mmread(path).toarray().sum(axis=1) == 1).all()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("model.txt", {}, "end it in .json"),
        ("model", {"format": "xml"}, "choose from json"),
        ("model.json", {"labels": "labels.csv"}, "labels go with mtx and tra"),
        ("nowhere/model.json", {}, "cannot write"),
    ],
)
def test_a_refused_save_leaves_nothing(tmp_path, name, options, message):
    with pytest.raises(sc.SkelchainError, match=message):
        sc.save(CODE, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    (path := tmp_path / "file").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


@pytest.mark.skipif(os.name != "posix", reason="needs modes and links")
def test_a_replaced_file_keeps_its_mode_and_links(tmp_path):
    (path := tmp_path / "file").touch(0o600)
    (link := tmp_path / "link").symlink_to(path)
    with atomic(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("new", 0o600)


def convert(*arguments, stdin=b""):
    command = [sys.executable, "-m", "skelchain", "convert", *map(str, arguments)]
    return subprocess.run(command, input=stdin, capture_output=True)


def test_convert_works_in_a_pipe(model):
    run = convert("-", "--output-format", "npz", stdin=MODELS["matrix"].encode())
    assert b"standard input: a matrix of probabilities" in run.stderr
    assert laws(model(run.stdout)) == laws(model(MODELS["matrix"]))


def test_convert_fits_with_the_reading_flags(saved, tmp_path):
    data, out = saved("x|y\n1|NA\n2|EU\n3|NA\n"), tmp_path / "out.json"
    flags = ["--columns", "y", "--missing", "", "--alphabet", "NA,EU", "--order", 1]
    assert convert(data, *flags, "-o", out).returncode == 0
    assert laws(sc.load(out)) == {("NA",): {"EU": 1}, ("EU",): {"NA": 1}}


posix = pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs /dev/fd")


@posix
@pytest.mark.parametrize("format", ["json", "npz"])
def test_a_descriptor_is_written_where_it_stands(tmp_path, model, format):
    (log := tmp_path / "log").write_bytes(b"before")
    with log.open("ab") as file:
        (link := tmp_path / "link").symlink_to(f"/dev/fd/{file.fileno()}")
        sc.save(CODE, link, format=format)
    assert log.read_bytes()[:6] == b"before"
    assert model(log.read_bytes()[6:]).words == CODE.words


@posix
def test_a_descriptor_is_read_from_where_it_stands(saved):
    path = saved("skipped\nabba\n")
    with path.open("rb", buffering=0) as file:
        file.read(8)
        path.unlink()
        assert list(sc.read_sequences(f"/dev/fd/{file.fileno()}")) == [tuple("abba")]


@posix
def test_pipes_are_written_and_read():
    reading, writing = os.pipe()
    with open(reading, "rb"):
        with open(writing, "wb"):
            sc.save(CODE, f"/dev/fd/{writing}", format="npz")
        assert sc.load(f"/dev/fd/{reading}").words == CODE.words
