"""What the command says of rhythms, traps, break rates and unseen steps."""

import numpy as np
from command import answer, run

from skelchain.views import findings
from skelchain.views.document import Style

RNG = np.random.default_rng(0)
TURNS = "".join(RNG.choice(list("ab")) + RNG.choice(list("xy")) for _ in range(200))
CHARS = "-", "--format", "chars"


def text(verb, *flags, given):
    return run(verb, *CHARS, *flags, input=given).stdout


def test_a_rhythm_leads_the_answer():
    shown = text("classify", "--order", "auto", given=TURNS)
    assert shown.startswith("The symbols take turns between {a, b} and {x, y} in all 399 steps.")
    assert "below 0.0075" in shown
    (found,) = answer("classify", *CHARS, "--order", "auto", input=TURNS)["findings"]
    assert (found["groups"], found["steps"], found["kept"]) == ([["a", "b"], ["x", "y"]], 399, True)


def test_a_slip_is_told_with_its_place():
    shown = text("classify", "--order", "auto", given=TURNS[:99] + "a" + TURNS[99:])
    assert "in all but 1 of 400 steps, the first at sequence 1, place 100." in shown


def test_one_crossing_is_seen_and_figures_that_rest_on_a_way_back_say_so():
    given = "".join(RNG.choice(list("ab"), 300)) + "".join(RNG.choice(list("xy"), 300))
    shown = text("stationary", "--order", "auto", "--max-order", 1, given=given)
    assert "Seen, but not yet supported: the set {x, y} is never left in 299 steps." in shown
    assert "rest on steps that were never seen" in shown and "capacity" not in shown
    flags = "--order", "auto", "--max-order", 1, "--start", "x"
    assert "without them it is 0." in text("reach", *flags, "--word", "a", given=given)
    assert "rest on steps that were never seen" in text("forecast", *flags, given=given)
    assert answer("stationary", *CHARS, *flags[:4], input=given)["capacity"] > 1


def test_a_list_of_tentative_findings_says_that_it_is_cut():
    (found,) = answer("classify", *CHARS, "--order", "auto", input=TURNS)["findings"]
    rows, style = [found | {"supported": False}] * 8, Style("abxy", everything=False)
    assert findings.tentative(rows, "abxy", style)[6:] == ["... and 2 more"]
    assert style.shortened


def test_the_report_colours_the_phases():
    page = text("report", "--order", "auto", "-o", "-", given=TURNS)
    assert "Symbols of one colour come in the same phase." in page
    assert page.count("fill:#9ad2f2") == page.count("fill:#f0c566") == 4


def test_a_list_of_words_has_its_break_rate():
    given = "abab\n" * 19 + "abba\n"
    shown = text("skeleton", "--order", 1, given=given)
    assert "About 5% of new sequences would hold one of these" in shown and "in sequences" in shown
    for verb in "skeleton", "fit":
        found = answer(verb, *CHARS, "--order", 1, "--held-out", 4, input=given)
        assert found["evidence"]["break_rate"]["share"] == 0.05


def test_a_costly_break_rate_waits_to_be_asked_for(monkeypatch):
    monkeypatch.setattr("skelchain.views.zeros._QUICK_STEPS", 10)
    assert "ask for it with --held-out 5" in text("skeleton", "--order", 1, given=TURNS)
    assert "None of 20 held-out" in text("skeleton", "--order", 1, "--held-out", 5, given=TURNS)


def test_the_same_verdict_means_the_same_classes():
    given = "xy" + "".join(RNG.choice(list("abc"), 900)).replace("bb", "bc")
    assert "have other symbols or periods" in text("classify", "--order", 2, given=given)


def test_a_short_fork_is_not_lost_in_silence():
    given = "path,count\na > c > d,10\nb > c > e,10\n"
    assert "were scored" in run("classify", "-", "--max-order", 2, input=given).stderr


def test_a_rhythm_with_a_slip_is_found_inside_a_trap():
    def robot():
        trapped = [RNG.choice(list(group)) for group in ["abc", "xyz"] * 30]
        return [*RNG.choice(list("pqr"), 40), *trapped]

    robots = [robot() for _ in range(20)]
    del robots[3][50]
    shown = text("classify", "--order", "auto", given="\n".join(map("".join, robots)))
    assert "in all but 1 of 1,179 steps among them, the first at sequence 4, place 51" in shown


def test_a_sweep_warns_of_copies():
    lines = ["".join(RNG.choice(list("abcd"), 60)) for _ in range(6)] * 4
    result = run("classify", "-", "--format", "chars", "--order", "1..3", input="\n".join(lines))
    assert "--distinct" in result.stderr


def test_a_closed_set_of_words_is_told_by_what_no_longer_occurs():
    settled = "".join(np.random.default_rng(1).choice(["a", "ab"], 600))
    shown = text("classify", "--order", "auto", given="bbbb" + settled)
    assert shown.startswith(
        "A sequence can settle into a pattern in which 'bb' no longer occurs. That pattern is never"
    )


def test_a_pattern_names_its_symbols_if_it_lacks_some():
    row = {
        "kind": "closed",
        "order": 2,
        "groups": [["a", "b"]],
        "outside": [("b", "b"), ("c", "a")],
    }
    row |= {"steps": 900, "exceptions": 0, "first_exception": None, "upper_bound": 0.003}
    (headline,) = findings.firm([row | {"kept": True, "supported": True}], "abc", Style.of("abc"))
    assert "a pattern of {a, b} in which 'bb' and 'ca' no longer occur. That" in headline
