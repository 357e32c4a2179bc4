"""The public surface: it is listed, it is documented, and all that was released still works."""

import ast
import inspect
import re
from pathlib import Path

import public_api
import pytest
from numpydoc.docscrape import NumpyDocString

import skelchain as sc

HERE = Path(__file__).parent
RELEASED = [
    line for file in HERE.glob("public_api_*.txt") for line in file.read_text().splitlines()
]


def test_the_listing_is_current():
    assert list(public_api.surface()) == public_api.LISTING.read_text().splitlines()


def parameters(text):
    """The positional parameters in order, and the default of every parameter."""
    arguments = ast.parse(f"def f{text}: pass").body[0].args
    positional = [argument.arg for argument in arguments.args]
    defaults = dict.fromkeys(positional)
    defaults.update(zip(positional[::-1], arguments.defaults[::-1], strict=False))
    defaults.update(zip((a.arg for a in arguments.kwonlyargs), arguments.kw_defaults, strict=True))
    return positional, {name: value and ast.unparse(value) for name, value in defaults.items()}


def test_every_released_name_argument_and_flag_remains():
    flags = {line.split()[1]: line.split() for line in public_api.surface() if line[:4] == "skel"}
    for line in RELEASED:
        if line.startswith("skelchain "):
            assert set(line.split()) <= set(flags[line.split()[1]]), line
            continue
        if " unpacks to " in line:
            continue
        path, call = re.fullmatch(r"(?:sc\.)?([\w.]+)(.*)", line).groups()
        *owners, name = path.split(".")
        owner = getattr(sc, owners[0]) if owners else sc
        assert hasattr(owner, name) or name in inspect.get_annotations(owner), line
        if call:
            old_order, old = parameters(call)
            new_order, new = parameters(public_api.signature(getattr(owner, name)))
            assert new_order[: len(old_order)] == old_order, line
            assert all(name in new and old[name] in (None, new[name]) for name in old), line
            assert all(new[name] is not None for name in new.keys() - old.keys()), line


def test_released_named_tuples_unpack_as_they_did():
    assert {line for line in RELEASED if " unpacks to " in line} <= set(public_api.surface())
    first = (HERE / "public_api_0.1.txt").read_text().splitlines()  # it has the fields in order
    for name, thing in public_api.public_objects():
        fields = [line.split(".")[1] for line in first if line.startswith(f"{name}.")]
        if fields and inspect.isclass(thing) and issubclass(thing, tuple):
            assert list(thing._fields) == fields


def documented():
    for name, thing in public_api.public_objects():
        yield name, thing
        for attribute, member in (
            public_api.members(thing).items() if inspect.isclass(thing) else ()
        ):
            if inspect.isfunction(member):
                yield f"{name}.{attribute}", member


@pytest.mark.parametrize("name, thing", list(documented()), ids=[name for name, _ in documented()])
def test_each_has_a_numpydoc_docstring_with_an_example(name, thing):
    sections = NumpyDocString(inspect.cleandoc(thing.__doc__))
    assert any(line.startswith(">>>") for line in sections["Examples"])
    if inspect.isclass(thing) and name not in public_api.CONSTRUCTED:
        return
    described = {part.strip("* ") for p in sections["Parameters"] for part in p.name.split(",")}
    signature = inspect.signature(thing)
    assert described == signature.parameters.keys() - {"self"}
    if not inspect.isclass(thing) and signature.return_annotation is not None:
        assert sections["Returns"] or sections["Yields"]


def test_the_reference_lists_every_name():
    page = (HERE.parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    listed = re.findall(r"^   ([\w.]+)$", page, re.M)
    assert sorted(listed) == sorted(name for name, _ in public_api.public_objects())
