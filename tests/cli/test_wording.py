"""The text says what was found, in the terms of the file's owner."""

import itertools

import numpy as np
import pytest
from command import answer, run

import skelchain as sc
from skelchain.views import long_run

RATINGS = "from,to,probability\nA,A,0.5\nA,B,0.5\nB,A,0.5\nB,D,0.5\nD,D,1\n"
SENTENCES = {
    "<s>": {"it": 0.6, "no": 0.4},
    "it": {"is": 0.4, "</s>": 0.6},
    "is": {"very": 0.7, "</s>": 0.3},
    "very": {"very": 0.7, "</s>": 0.3},
    "no": {"</s>": 1},
    "</s>": {"<s>": 1},
}


@pytest.fixture
def saved(tmp_path):
    def save(kernel):
        sc.save(kernel, tmp_path / "model.json")
        return tmp_path / "model.json"

    return save


def text(verb, *flags, given):
    return run(verb, "-", *flags, input=given).stdout


def test_symbols_are_set_off_in_sentences(saved):
    path = saved(sc.ForbiddenWords(["--"], "-a", order=2))
    for verb in "classify", "explain":
        assert "'-' never follows '-'." in run(verb, path).stdout
    found = answer("classify", path)
    assert found["reason"] == "not irreducible: '-' never follows '-'"
    assert found["impossible_word"] == ["-", "-"]
    assert "'-': only a" in run("skeleton", path).stdout
    assert "The history 'a-' is" in run("explain", path, "--history", "a-").stdout


def test_the_reason_keeps_its_form_for_plain_symbols(saved):
    path = saved(sc.ForbiddenWords([("the", "the")], ["the", "end"], order=2))
    assert answer("classify", path)["reason"] == "not irreducible: the never follows the"
    assert "'the' never follows 'the'." in run("classify", path).stdout


def test_an_absorbing_class_is_called_by_its_symbol():
    for verb in "classify", "stationary":
        shown = text(verb, given=RATINGS)
        assert "the absorbing state 'D'" in shown and "example" not in shown
    assert "'D' is absorbing" in text("explain", given=RATINGS)
    assert "to absorption in 'D' is 'BD'" in text("explain", "--history", "A", given=RATINGS)
    assert "From the absorbing 'D'" in text("forecast", given=RATINGS)
    shown = text("stationary", "--start", "A", given=RATINGS)
    assert "From 'A' the chain is absorbed after 6 steps" in shown and "entropy" not in shown


def test_a_symbol_that_can_repeat_is_not_called_absorbing(saved):
    path = saved(sc.ForbiddenWords(["11"], "01"))
    assert "absorb" not in run("classify", path).stdout + run("explain", path).stdout


def test_the_wait_for_absorption_is_given_from_every_start():
    rows = [line.split() for line in text("reach", "--word", "D", given=RATINGS).splitlines()]
    assert rows[2:4] == [["A", "1", "6"], ["B", "1", "4"]]


def test_a_chain_that_restarts_is_told_of_loops_that_never_end(saved):
    path = saved(sc.ContextTree(SENTENCES))
    assert "Every sequence ends" in run("classify", path).stdout
    greedy = run("classify", path, "--top-k", 1).stdout
    assert "One loop never reaches '</s>': it can repeat 'very' for ever" in greedy
    assert "A sequence from '<s>' always ends" in greedy
    songs = "abbbbc\n"
    caught = text("stationary", "--order", 1, "--ends", "restart", "--top-k", 1, given=songs)
    assert "repeat 'b' for ever. A sequence from '<s>' can get caught in it." in caught
    assert "restart" not in answer("classify", "-", "--order", 1, "--ends", "absorb", input=songs)


@pytest.mark.parametrize("seed", range(8))
def test_endless_classes_are_those_without_the_end_marker(seed, saved, engine):
    rng = np.random.default_rng(seed)
    symbols = ["a", "b", "c", "</s>", "<s>"]
    laws = {("</s>",): {"<s>": 1}}
    for context in itertools.product(symbols, ["a", "b", "c", "<s>"]):
        allowed = rng.choice(symbols[:4], rng.choice([1, 1, 1, 2]), replace=False).tolist()
        laws[context] = dict.fromkeys(allowed, 1 / len(allowed))
    kernel = sc.ContextTree(laws, symbols, order=3)
    classes = sc.classify(kernel).recurrent_classes
    endless = [i for i, group in enumerate(classes) if not any("</s>" in word for word in group)]
    chances = sc.absorption(kernel, ["<s>"] * 3).probabilities
    found = answer("classify", saved(kernel))["restart"]
    assert found["endless_classes"] == endless
    assert found["endless_from_start"] == [index for index in endless if chances[index] > 0]


def test_the_best_zeros_stand_in_for_too_many_forbidden_words():
    shown = text("skeleton", "--order", 1, "--limit", "items=50", given="ab" * 99 + "cdefghij")
    assert shown.startswith("The best supported zeros:") and "Not given (forbidden words)" in shown


def test_a_slow_figure_is_refused_in_a_few_words(monkeypatch):
    monkeypatch.setattr(long_run, "_QUICK_WORK", 10**4)
    coin = "from,to,probability\nH,H,0.75\nH,T,0.25\nT,H,0.25\nT,T,0.75\n"
    shown = text("stationary", given=coin)
    assert (
        "(time scales): too slow to give unasked; raise the limit with --limit work=1e10" in shown
    )
    assert "Not given" not in text("stationary", "--limit", "work=1e10", given=coin)
