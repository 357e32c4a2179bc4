"""docs/command.md names every verb, flag and JSON key."""

import re
from pathlib import Path

import pytest
from command import answer

from skelchain.cli.parser import OWN_FLAGS, VERBS, flags_of

PAGE = (Path(__file__).parents[2] / "docs" / "command.md").read_text("utf-8")
NAMED = set(re.findall(r"[-\w]+", " ".join(re.findall(r"`([^`\n]+)`", PAGE))))
BY_SYMBOL = {"probabilities", "counts", "symbols", "laws", "visits", "removal"}


def test_the_page_lists_every_verb_and_flag():
    wanted = {*VERBS, *OWN_FLAGS, *(flag for verb in VERBS for flag in flags_of(verb))}
    assert wanted - NAMED == set()


def keys_in(value):
    """The keys of a JSON value, but for those of the mappings that are keyed by symbols."""
    if isinstance(value, list):
        return set().union(*map(keys_in, value))
    if not isinstance(value, dict):
        return set()
    inner = [item for key, item in value.items() if key not in BY_SYMBOL]
    return set(value) | keys_in(inner)


@pytest.mark.parametrize(
    "command",
    [
        "classify --order 2 --transient",
        "classify --order 1..2",
        "classify --order 1 --ends restart --top-k 1",
        "fit --order auto --held-out 2",
        "fit --max-order 2 --select bayes --num-trees 2",
        "skeleton --order 2",
        "stationary --order 1 --ends absorb --start a --word ab",
        "reach --order 1 --ends absorb --word W --removal --visits --distribution 2 --every-start",
        "forecast --order 1 --likeliest 2",
        "forecast --order 2 --ends absorb --after b --reward W=1 --forever",
        "forecast --order 2 --ends absorb --start b",
        "compare --order 1 --halves",
        "simulate --order 1",
        "score --order 1 --top-k 1",
        "explain --order 1 --ends absorb",
        "explain --order 1 --history a",
    ],
)
def test_the_page_lists_every_json_key(command):
    found = answer(*command.split(), "-", "--format", "chars", input="abbW\nabaL\nbabW\n" * 9)
    assert keys_in(found) - NAMED == set()


def test_the_page_lists_every_key_of_a_law():
    found = answer("laws", "-", "--format", "chars", "--order", 1, input="abba\n")
    assert {*found, *found["laws"][0]} - NAMED == set()
