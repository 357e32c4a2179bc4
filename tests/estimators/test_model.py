"""A model brings its methods with it, and a plain fit imports only what it uses."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import skelchain as sc
from skelchain.counting import tally
from skelchain.estimators import observed_laws
from skelchain.kernels.model import model_of
from skelchain.trees import law_tree

# The package's own `__init__` is left out, so that only the imports of its modules count.
BARE_PACKAGE = f"""
import importlib.util, pickle, sys
spec = importlib.util.spec_from_file_location("skelchain", {sc.__file__!r})
sys.modules["skelchain"] = importlib.util.module_from_spec(spec)
import skelchain.runtime.native
"""

# Each answer differs if the method of the kernel's kind is not in effect.
QUESTIONS = """
from skelchain.kernels.absorbing import with_absorbing
from skelchain.kernels.context_tree import as_tree_laws
from skelchain.kernels.model import model_of
from skelchain.structure.classes import cyclic_part, decomposition_of

model = model_of(kernel)
found = decomposition_of(model)
answers = repr([
    found.telling_word,
    type(found),
    type(found.supports),
    type(cyclic_part(model.laws, model).laws),
    as_tree_laws.dispatch(type(model.laws)).__module__,
    with_absorbing(kernel, kernel.alphabet[0]),
])
"""


def in_fresh_process(script, given=b""):
    command = [sys.executable, "-c", BARE_PACKAGE + script]
    return subprocess.run(command, input=given, stdout=subprocess.PIPE, check=True).stdout.decode()


def flat(patch):
    patch.setattr(tally, "LEAST_LENGTH", 0)
    patch.setattr(law_tree, "DENSE_ABOVE_NODES", 1)
    kernel = sc.fit(np.random.default_rng(0).integers(2, size=500), 3)
    assert isinstance(model_of(kernel).laws, observed_laws.FlatLaws)
    return kernel


def from_text(patch):
    patch.setattr(observed_laws, "TEXT_ABOVE_NODES", 0)
    kernel = sc.fit("abcab" + "cbbacab" * 40, 4)
    assert isinstance(model_of(kernel).laws, observed_laws.TextLaws)
    return kernel


KINDS = {
    "flat": flat,
    "from text": from_text,
    "frequencies": lambda _: sc.fit("ab" + "cbd" * 40, 2),
    "smoothed": lambda _: sc.fit("ab" + "cbd" * 40, 2, alpha=0.05),
    "table": lambda _: sc.Table([[0.5, 0.5], [1, 0]]),
    "explored": lambda _: sc.from_function(lambda h: {sum(h) % 2: 1}, [0, 1], 2, start=[[0, 1]]),
    "mtd": lambda _: sc.MTD({2: (1, [[0, 1], [1, 0]])}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_an_unpickled_kernel_answers_alike_with_nothing_else_imported(kind, monkeypatch):
    kernel = KINDS[kind](monkeypatch)
    given = pickle.dumps(kernel)
    here = {"kernel": kernel}
    exec(QUESTIONS, here)
    script = f"kernel = pickle.load(sys.stdin.buffer)\n{QUESTIONS}\nprint(answers)"
    assert in_fresh_process(script, given).strip() == here["answers"]


def test_the_reason_for_a_fit_is_its_best_supported_word():
    model = model_of(KINDS["frequencies"](None))
    assert "a" not in model.alphabet.decode(model.best_supported_word())


def test_a_fixed_order_is_classified_without_the_long_run_or_other_estimators():
    script = """
from skelchain.estimators.fit import fit
from skelchain.structure.classification import classify
classify(fit("abbabac", 2)).is_irreducible
print(*sys.modules)
"""
    imported = set(in_fresh_process(script).split())
    unused = "linalg long_run mtd kernels.table kernels.black_box counting.distributed"
    unused += " estimators.auto estimators.bayes estimators.selection"
    assert "skelchain.estimators.frequencies" in imported
    assert not imported & {"scipy", *(f"skelchain.{name}" for name in unused.split())}
