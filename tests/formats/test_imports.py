"""A file loads the code for its own format, and not that for others."""

import subprocess
import sys

import pytest

import skelchain as sc

READ = """
import sys
from skelchain.formats.api import ReadOptions, read
read([sys.argv[1]], ReadOptions(), "sequences")
print(*sys.modules)
"""


def loaded(path):
    """The modules and folders of `formats` that reading the file imports."""
    names = subprocess.check_output([sys.executable, "-c", READ, path], text=True).split()
    prefix = "skelchain.formats."
    return {name.removeprefix(prefix) for name in names if name.startswith(prefix)}


def test_a_native_model(tmp_path):
    path = tmp_path / "model.json"
    sc.save(sc.fit("abbabac", order=2), path)
    found = loaded(path)
    assert "native" in found
    assert not found & {"tables", "sequences", "models", "shapes", "cells"}


@pytest.mark.parametrize(
    ("content", "needed", "needless"),
    [
        (">one\nACGT\n", "sequences.residues", {"tables", "models", "shapes"}),
        ("path\na > b\nb > a\n", "sequences.paths", {"tables.workbook", "tables.frames"}),
    ],
)
def test_sequences(saved, content, needed, needless):
    found = loaded(saved(content))
    assert needed in found
    assert not found & needless
