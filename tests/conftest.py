import importlib.util
import inspect
import os
import sys
import warnings
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings

import skelchain as sc
from skelchain.automata import automaton, components
from skelchain.trees import law_tree

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure():
    """The workers of `-n` fill the cores already, and BLAS threads would only hold them up."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@cache
def plain_loops():
    """Each function of each loop module, by its module and name, as plain Python."""
    package = Path(sc.__file__).parent
    found = {}
    for source in sorted(package.rglob("*_loops.py")):
        name = ".".join(source.relative_to(package.parent).with_suffix("").parts)
        compiled = importlib.import_module(name)
        spec = importlib.util.spec_from_file_location(f"plain_{source.stem}", source)
        plain = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        with warnings.catch_warnings(action="ignore", category=sc.SkelchainWarning):
            spec.loader.exec_module(plain)
        for key, function in inspect.getmembers(plain, inspect.isfunction):
            if function.__module__ == spec.name and hasattr(compiled, key):
                found[compiled, key] = function
    return found


@pytest.fixture
def uncompiled(monkeypatch):
    """Run the loops as they run where nothing can be compiled."""
    for (module, name), function in plain_loops().items():
        monkeypatch.setattr(module, name, function)


@pytest.fixture(params=["uncompiled", "compiled", "shared edges", "dense"])
def engine(request, monkeypatch):
    """Send small models down each of the paths that only large ones take."""
    if request.param == "uncompiled":
        request.getfixturevalue("uncompiled")
    if request.param != "compiled":
        monkeypatch.setattr(components, "TRY_ABOVE_NODES", 0)
    if request.param == "shared edges":
        monkeypatch.setattr(automaton, "SHARE_ABOVE_EDGES", 0)
        monkeypatch.setattr(automaton, "SHARE_ABOVE_RATIO", 0)
        monkeypatch.setattr(automaton, "SHARED_BITS", 1)
        monkeypatch.setattr(automaton, "ALWAYS_KEPT_DEPTH", 0)
    if request.param == "dense":
        monkeypatch.setattr(law_tree, "DENSE_ABOVE_NODES", 1)
    return request.param


@pytest.fixture(autouse=True)
def report_without_intervals(monkeypatch):
    """They take seconds on every page, so a test of them must give the time back."""
    monkeypatch.setattr("skelchain.views.intervals.QUICK_SECONDS", 0)
