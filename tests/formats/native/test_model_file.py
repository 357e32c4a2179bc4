import io
import json
import subprocess
import sys
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from formats.samples import MODELS, kernels, laws
from hypothesis import given, settings
from hypothesis import strategies as st

import skelchain as sc
from skelchain.formats.native import fields as forms
from skelchain.formats.native import json_model, trees
from skelchain.kernels.model import model_of

FROZEN = Path(__file__).parents[1] / "frozen"
KINDS = sorted(path.stem for path in FROZEN.glob("*.json"))
BASE = json.loads(MODELS["json"])


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    return kernels(tmp_path_factory.mktemp("kernels"))


def plain(value):
    if is_dataclass(value):
        return [plain(getattr(value, field.name)) for field in fields(value)]
    return value.tolist() if isinstance(value, np.ndarray) else value


def everything(kernel):
    hidden = ("_starts", "_dead_ends", "_counts", "_ends", "_fixed", "_proper", "_words", "_tree")
    parts = [plain(getattr(kernel, name, None)) for name in hidden]
    return repr(kernel), list(map(repr, kernel.alphabet)), laws(kernel), parts


@pytest.mark.parametrize("suffix", ["json", "npz"])
def test_every_kind_of_kernel_is_kept_exactly(originals, tmp_path, suffix):
    assert sorted(originals) == KINDS
    for name, kernel in originals.items():
        sc.save(kernel, path := tmp_path / f"{name}.{suffix}")
        assert everything(sc.load(path)) == everything(kernel), name


@pytest.mark.parametrize("suffix", ["json", "npz"])
@pytest.mark.parametrize("name", KINDS)
def test_files_of_every_version_still_read_the_same(originals, name, suffix):
    frozen, kernel = sc.load(FROZEN / f"{name}.{suffix}"), originals[name]
    assert (repr(frozen), frozen.alphabet) == (repr(kernel), kernel.alphabet)
    for history, law in laws(kernel).items():
        assert law is None or frozen.law(history) == pytest.approx(law, rel=1e-12, abs=0)


@pytest.mark.parametrize("suffix", ["json", "npz"])
@pytest.mark.parametrize("name", ["rhythm", "closed"])
def test_findings_and_the_zeros_that_they_need_are_kept(originals, tmp_path, name, suffix):
    kernel = originals[name]
    sc.save(kernel, path := tmp_path / f"model.{suffix}")
    (finding, *_) = findings = list(sc.evidence(kernel).findings)
    assert (finding.kind, finding.kept) == (name, True)
    joint = model_of(kernel).significant.joint_p_value
    assert min(joint) == finding.p_value
    for loaded in sc.load(path), sc.load(FROZEN / f"{name}.{suffix}"):
        for found, wanted in zip(sc.evidence(loaded).findings, findings, strict=True):
            assert (found.kind, found.groups, found.kept) == (name, wanted.groups, wanted.kept)
            assert (found.order, found.steps, found.exceptions) == (1, wanted.steps, 0)
            assert found.p_value == pytest.approx(wanted.p_value, rel=1e-9, abs=0)
        assert model_of(loaded).significant.joint_p_value == pytest.approx(joint, rel=1e-9, abs=0)


@pytest.mark.parametrize("suffix", ["json", "npz"])
def test_sparing_smoothing_keeps_its_meaning(suffix):
    """Of 68 symbols the root has only the first left over, and a followed c all 16 times."""
    borrowed = 1 / 68 / 5
    unseen = 16 / 68 * borrowed / (1 + 4 * borrowed)
    wanted = {"a": 16 / (16 + unseen), "b": unseen / (16 + unseen)}
    assert sc.load(FROZEN / f"rhythm.{suffix}").law("ac") == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize("name", ["significant", "sparing", "rhythm", "closed", "spaced"])
def test_only_the_fields_of_version_3_raise_a_fit_to_it(originals, tmp_path, name):
    sc.save(originals[name], path := tmp_path / "model.json")
    assert json.loads(path.read_text())["version"] == (2 if name == "significant" else 3)


@pytest.mark.parametrize("suffix", ["json", "npz"])
def test_how_often_the_evidence_was_counted_is_kept(suffix):
    assert model_of(sc.load(FROZEN / f"spaced.{suffix}")).times_counted == 2


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    data=st.lists(st.lists(st.sampled_from(["a", "b", 3, None]), min_size=1), min_size=1),
    size=st.sampled_from([{"order": 0}, {"order": 3}, {"max_order": 3}]),
    ends=st.sampled_from(["open", "absorb", "restart"]),
)
@pytest.mark.filterwarnings("ignore:found")
def test_any_fit_is_kept(tmp_path_factory, data, size, ends):
    kernel = sc.fit([["a"] * 4, *data], ends=ends, **size)
    for suffix in ("json", "npz"):
        sc.save(kernel, path := tmp_path_factory.getbasetemp() / f"fit.{suffix}")
        assert everything(sc.load(path)) == everything(kernel)


def test_saving_twice_gives_the_same_bytes(originals, tmp_path):
    for name in ("one.npz", "two.npz"):
        sc.save(originals["open"], tmp_path / name)
    assert (tmp_path / "one.npz").read_bytes() == (tmp_path / "two.npz").read_bytes()


def entry(law, context=()):
    return {"context": list(context), "next": law}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4}, "version 4.*pip install --upgrade"),
        ({"format": "other"}, "not a model file"),
        ({"kind": "tree"}, "one of contexts"),
        ({"ordr": 5}, "unknown key 'ordr'"),
        ({"order": 1}, "needs at least 2"),
        ({"order": True}, "whole number"),
        ({"alphabet": ["a", "a"]}, "twice"),
        ({"alphabet": ["a", 1.5]}, "string or an integer"),
        ({"contexts": []}, "empty"),
        ({"contexts": [entry({"a": float("nan")})]}, "NaN"),
        ({"contexts": [entry({"a": -1, "b": 2})]}, "not negative"),
        ({"contexts": [entry({"a": True})]}, "not a number"),
        ({"contexts": [entry({"a": 10**400})]}, "too large"),
        ({"contexts": [entry({"c": 1})]}, "'c' is not in the alphabet"),
        ({"contexts": [entry({"a": 0.5})]}, "sums to 0.5"),
        ({"contexts": [entry({"a": 1})] * 2}, "listed twice"),
        ({"contexts": [entry({"a": 1}, "a")]}, "no context covers"),
        ({"contexts": [{"context": []}]}, 'entry 1 has no "next"'),
        ({"starts": [{"history": ["a"], "weight": 1}]}, "needs 2 symbols"),
    ],
)
def test_a_wrong_field_is_named(model, change, message):
    with pytest.raises(sc.SkelchainError, match=f"file0: .*{message}"):
        model(json.dumps(BASE | change))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (" \n\n", "empty"),
        (MODELS["json"][:-20], "line 3: the JSON is cut short"),
        (MODELS["json"].replace('"b": 0.5', '"a": 0.5'), "the key 'a' twice"),
        (MODELS["json"].replace('"a": 1', '"a": 1, "b": 1e-400'), "too small"),
        (MODELS["json"].replace('"a": 1', '"a": 1' + "0" * 10**6), "digits"),
        ("// exported today\n" + MODELS["json"], "line 1: the JSON is not valid"),
        ("[" * 10**6, "nested too deeply"),
    ],
    ids=range(8),
)
def test_broken_json_is_refused(model, text, message):
    with pytest.raises(sc.SkelchainError, match=message):
        model(text)


def replacements(value):
    """`value` with each of its parts in turn replaced by something else."""
    yield from (None, -1, 0, 1e308, "a", [], {}, [[]])
    parts = value.items() if isinstance(value, dict) else []
    for key, part in enumerate(value[:2]) if isinstance(value, list) else parts:
        for other in replacements(part):
            copy = value.copy()
            copy[key] = other
            yield copy


def refused_or_sound(path):
    try:
        kernel = sc.load(path)
    except sc.SkelchainError:
        return True
    return all(law is None or abs(sum(law.values()) - 1) < 1e-5 for law in laws(kernel).values())


@pytest.mark.filterwarnings("ignore:rounded")
@pytest.mark.parametrize("name", KINDS)
def test_any_json_field_replaced_gives_a_kernel_or_a_refusal(tmp_path, name):
    for document in replacements(json.loads((FROZEN / f"{name}.json").read_text())):
        (path := tmp_path / "model").write_text(json.dumps(document))
        assert refused_or_sound(path), document


@pytest.mark.filterwarnings("ignore:rounded")
@pytest.mark.parametrize(
    "name",
    ["backoff", "absorb", "open", "sparse", "forbidden", "explored", "significant", "rhythm"],
)
def test_any_array_damaged_gives_a_kernel_or_a_refusal(tmp_path, name):
    arrays = dict(np.load(FROZEN / f"{name}.npz"))
    for key, array in arrays.items():
        variants = [array[:-1], array[::-1], array[None], array[:0], array * 0, array.astype(str)]
        if key != "skelchain":
            variants += [array + 1, array - 1, array * 2**20, array.astype(float)]
        for damaged in [arrays | {key: v} for v in variants] + [
            {k: v for k, v in arrays.items() if k != key}
        ]:
            np.savez(path := tmp_path / "model.npz", **damaged)
            assert refused_or_sound(path), key


def test_objects_in_an_array_are_not_unpickled(model):
    np.save(file := io.BytesIO(), np.array([{}], object))
    with pytest.raises(sc.SkelchainError, match="nothing is unpickled"):
        model(file.getvalue())


def test_reading_a_small_model_imports_nothing_heavy():
    code = (
        f"import sys, skelchain; skelchain.load({str(FROZEN / 'contexts.json')!r}); "
        "print(*{'scipy', 'pyarrow', 'openpyxl', 'gzip'} & sys.modules.keys(), end='')"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout == ""


def test_a_file_loads_the_code_of_its_own_kind_only():
    code = (
        f"import sys, skelchain; skelchain.load({str(FROZEN / 'contexts.json')!r}); "
        "print(*sorted(name for name in sys.modules if '.formats.native.' in name))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = [name.rpartition(".")[2] for name in run.stdout.split()]
    assert loaded == ["fields", "json_model", "trees"]


@pytest.mark.parametrize("kind", json_model.KINDS)
def test_every_field_is_documented_and_can_be_read_by_this_release(kind):
    page = (Path(__file__).parents[3] / "docs" / "model-file.md").read_text(encoding="utf-8")
    for field in json_model.KINDS[kind].load().fields:
        assert field.since <= forms.VERSION
        assert all(f"`{key}`" in page for key in field.form.keys(field.key))


class Note(NamedTuple):
    size: float
    is_sure: bool
    words: object


@pytest.mark.parametrize("suffix", ["json", "npz"])
def test_a_new_field_is_kept_and_raises_the_version_only_where_it_is_used(
    monkeypatch, tmp_path, suffix
):
    def note_of(kernel):
        words = model_of(kernel).alphabet.encode_all(["ab", ""])
        return Note(0.5, True, words) if kernel.order == 2 else None

    def build(saved):
        note = saved.get(field)
        shown = note and (*note[:2], list(saved.header.alphabet.decode_all(note.words)))
        found.append((saved.header.version, shown))
        return kind.build(saved)

    parts = {"size": forms.NUMBER, "sure": forms.FLAG, "words": forms.WordList()}
    field = forms.Field("size", forms.Group(Note, parts), note_of, since=2)
    kind = trees.CONTEXT_TREE
    extended = replace(kind, fields=[*kind.fields, field], build=build)
    monkeypatch.setattr(trees, "CONTEXT_TREE", extended)
    found = []
    for order in (1, 2):
        kernel = sc.ContextTree({"": [0.5, 0.5]}, "ab", order)
        sc.save(kernel, path := tmp_path / f"model.{suffix}")
        assert sc.load(path) == kernel
    assert found == [(1, None), (2, (0.5, True, [("a", "b"), ()]))]


def test_arrays_that_a_damaged_directory_hides_are_missed(tmp_path):
    """A member whose comment is said to be long swallows the entries that follow it."""
    path = tmp_path / "model.npz"
    sc.save(sc.fit("abbabac", 2), path)
    data = bytearray(path.read_bytes())
    entry = data.rindex(b"PK\1\2", 0, data.rindex(b"start_weight.npy"))
    data[entry + 33] = 0x10
    path.write_bytes(data)
    with np.load(path) as arrays:
        assert "starts" in arrays and not any(name.startswith("dead_ends") for name in arrays)
    with pytest.raises(sc.SkelchainError, match="lists only 10 of its 12 arrays"):
        sc.load(path)


def test_a_model_that_lost_its_zeros_is_refused(tmp_path):
    with np.load(FROZEN / "significant.npz") as arrays:
        lost = {"zeros", "zeros_ptr", "seen", "expected", "p_value"}
        np.savez(tmp_path / "model.npz", **{k: arrays[k] for k in arrays if k not in lost})
    with pytest.raises(sc.SkelchainError, match="'zeros' is missing"):
        sc.load(tmp_path / "model.npz")
