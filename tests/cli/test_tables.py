"""The verbs laws and score."""

import math
import re

import pytest
from command import answer, run

SONGS = "AABBCA\nACBCCAAB\nBBCAC\n"
STRANDS = ">plain\nACAC\n>odd\nCCCC\n>bad one\nCAACAA\n>new\nCGC\n>short\nA\n"


@pytest.fixture
def rules(tmp_path):
    (path := tmp_path / "rules.txt").write_text("# forbidden words\n# alphabet: AC\nAA\n")
    return path


def lines_of(done):
    return [" ".join(line.split()) for line in done.stdout.splitlines()]


def test_json_has_the_sequences_in_their_own_order(rules):
    found = answer("score", rules, "-", input=STRANDS)
    rows = {row["id"]: row for row in found["sequences"]}
    assert list(rows) == ["plain", "odd", "bad", "new", "short"]
    assert rows["odd"]["log_likelihood"] == pytest.approx(-3 * math.log(2))
    assert [row["log_loss"] for row in rows.values()] == pytest.approx([1 / 3, 1, None, None, None])
    assert [step["position"] for step in rows["bad"]["forbidden_steps"]] == [2, 5]
    assert rows["new"]["forbidden_steps"] == [
        {"position": 1, "history": ["C"], "context": ["C"], "symbol": "G"}
    ]
    assert (found["unknown_symbols"], found["num_unscored_sequences"]) == (["G"], 1)


def test_text_has_the_most_surprising_first_and_every_place(rules):
    lines = lines_of(run("score", rules, "-", input=STRANDS))
    assert lines[0] == "3 steps are forbidden, in 2 of 5 sequences."
    names = [line.split()[0] for line in lines if re.match("plain|odd|bad|new|short", line)]
    assert names[:5] == ["bad", "new", "odd", "plain", "short"]
    assert {"bad 3 A A", "bad 6 A A", "new 2 C G"} <= set(lines)


def test_a_step_is_shown_after_the_context_that_forbids_it(rules):
    rules.write_text("# forbidden words\n# alphabet: AC\n# order: 9\nAA\nCCACC\n")
    lines = lines_of(run("score", rules, "-", input=">x\nACCACCACACACAA\n"))
    assert {"x 6 CCAC C", "x 14 A A"} <= set(lines)


def test_a_long_list_is_cut_after_the_most_surprising(rules):
    data = "ACAC\n" * 99 + "CCCC\n"
    lines = lines_of(run("score", rules, "-", "--format", "chars", input=data))
    assert lines[lines.index("The most surprising first:") + 2].startswith("100 3 ")
    assert "... and 60 more" in lines


def test_require_makes_a_forbidden_step_the_exit_status(rules):
    run("score", rules, "-", "--require", input=">x\nACC\n")
    done = run("score", rules, "-", "--require", input=">x\nACAA\n", status=1)
    assert done.stderr == "not met: 1 step is forbidden\n"


def test_a_log_is_checked_against_a_fit_to_another(tmp_path):
    (usual := tmp_path / "usual.csv").write_text("case,activity\n1,open\n1,pay\n1,ship\n")
    new = "case,activity\nA,open\nB\x1b,open\nA,pay\nB\x1b,ship\nA,ship\n"
    done = run("score", usual, "-", "--order", 1, "--ends", "absorb", input=new)
    assert r"B\x1b 2 open ship" in lines_of(done) and "--alpha" in done.stdout
    assert "these very sequences" in run("score", usual, "--order", 1).stdout


def test_the_outcomes_of_one_row_are_told_apart():
    paths = "path,W,L\na > b,1,3\n"
    lines = lines_of(run("score", "-", "--order", 1, "--outcomes", "W,L", input=paths))
    assert [line[:5] for line in lines if line.startswith("2 ")] == ["2 W 1", "2 L 3"]


def test_misuse_is_one_error(rules):
    for arguments, message in [
        (["score", rules], "needs a model and then sequences"),
        (["score", rules, rules], "only the first file"),
        (["score", "-", "-"], "cannot both"),
        (["score", "-", "--order", 1, "--step", 2], "--step does not apply"),
        (["laws", rules, "--level", 95], "between 0 and 1"),
    ]:
        assert message in run(*arguments, status=2).stderr


def test_laws_shows_the_matrix_the_counts_and_what_is_borrowed():
    lines = lines_of(run("laws", "-", "--format", "chars", "--order", 2, input=SONGS))
    assert {"history visits A B C", "BC 3 0.667 - 0.333", "BC 3 A 2 0.667 0.0943 0.992"} <= set(
        lines
    )
    assert "BA 0 0.333 0.333 0.333 never seen; borrows the law of 'A'" in lines
    assert any("assume one law for all" in line for line in lines)


def test_laws_of_a_model_without_counts(rules):
    assert answer("laws", rules, "--history", "CA")["laws"] == [
        {"context": ["A"], "rest": False, "next": {"C": 1}}
    ]
    assert {"A - 1", "(any other) 0.5 0.5"} <= set(lines_of(run("laws", rules)))
