import json
import os

import numpy as np
import pytest
from command import run
from pytest import approx

import skelchain as sc
from skelchain.views import long_run

JOURNEYS = """path,total_conversions,total_conversion_value,total_null
ad > mail,1,60,1
mail,1,30,0
ad,0,0,5
"""


def text(*args):
    return run(*args, status=None).stdout


def answer(*args):
    return json.loads(text(*args, "--json"))


@pytest.fixture
def saved(tmp_path):
    def save(kernel):
        sc.save(kernel, tmp_path / "model.json")
        return tmp_path / "model.json"

    return save


@pytest.fixture
def coin(saved):
    return saved(sc.Table([[0.5, 0.5], [0.5, 0.5]], "HT"))


@pytest.fixture
def journeys(tmp_path):
    (tmp_path / "paths.csv").write_text(JOURNEYS)
    return tmp_path / "paths.csv", "--order", 3, "--outcomes", "total_null,total_conversions"


def test_reach_gives_every_figure(coin):
    asked = "reach", coin, "--word", "HHT", "--word", "THH", "--visits", "--distribution", 3
    found = answer(*asked)
    assert [entry["probability"] for entry in found["first"]] == approx([0.25, 0.75])
    assert found["expected_steps"] == approx(sum(found["visits"].values()))
    assert found["distribution"] == approx([0, 0, 0, 0.25])
    assert "'HHT' or 'THH' comes is 1." in text(*asked)
    assert answer("reach", coin, "--word", "HHT", "--avoid", "THH")["probability"] == approx(0.25)
    assert answer("reach", coin, "--word", "H", "--within", 2)["probability"] == approx(0.75)
    overlapping = answer("reach", coin, "--word", "HH", "--start", "H", "--count-start")
    assert overlapping["expected_steps"] == approx(4)


def test_a_refused_mean_leaves_the_chance(coin):
    found = answer("reach", coin, "--word", "H" * 1100)
    assert (found["probability"], found["expected_steps"]) == (1, None)
    assert "too large" in found["refused"]["expected_steps"]


def test_every_start_needs_no_start(saved):
    ruin = saved(sc.Table([[1, 0, 0], [0.25, 0.5, 0.25], [0, 0, 1]], "abc"))
    rows = answer("reach", ruin, "--word", "c", "--every-start")["every_start"]
    assert [list(row.values()) for row in rows] == [
        [["a"], 0, None],
        [["b"], 0.5, 2],
        [["c"], 1, 1],
    ]
    assert "mean wait" in text("reach", ruin, "--word", "c", "--every-start")


def test_a_start_given_twice_is_both(saved):
    both = saved(sc.Table([[1, 0], [0, 1]], "ab")), "--start", "a", "--start", "b"
    assert answer("reach", *both, "--word", "a")["probability"] == 0.5
    assert answer("forecast", *both)["laws"] == [{"a": 0.5, "b": 0.5}]
    assert answer("stationary", *both)["absorption"]["probabilities"] == [0.5, 0.5]
    assert set(text("simulate", *both, "-n", 1, "--paths", 40, "--seed", 0).split()) == {"a", "b"}


def test_forecast_reaches_far_steps(saved):
    flip = saved(sc.Table([[0, 1], [1, 0]], "ab")), "--start", "a"
    found = answer("forecast", *flip, "--at", 10**9, "--at", 1)
    assert found["laws"] == [{"a": 1, "b": 0}, {"a": 0, "b": 1}]
    assert "1,000,000,000  1  0" in text("forecast", *flip, "--steps", 10**9)
    (best,) = answer("forecast", *flip, "--steps", 3, "--likeliest", 2)["likeliest"]
    assert best["word"] == list("bab")


def test_conversions_are_shared_among_channels(journeys):
    found = answer("reach", *journeys, "--word", "total_conversions", "--removal")
    assert found["removal"] == approx({"ad": 0.5, "mail": 1})
    assert [row["conversions"] for row in found["attribution"]] == approx([4 / 3, 2 / 3])
    assert [row["value"] for row in found["attribution"]] == approx([54, 36])  # as 90 is to 60
    for other in ["total_null"], ["total_conversions", "--within", 2]:
        assert (
            answer("reach", *journeys, "--removal", "--word", *other)["attribution"][0]["value"]
            is None
        )


def test_journeys_lead_with_their_outcomes(journeys):
    found = answer("stationary", *journeys)
    assert found["journeys"]["mean_length"] == approx(1.25)
    assert found["journeys"]["outcomes"][1] == {"outcome": "total_conversions", "probability": 0.25}
    assert found["recurrent_classes"][0]["entropy_rate"] == 0
    shown = text("stationary", *journeys)
    assert shown.startswith("From the start, a journey takes 1.25 steps")
    assert "entropy" not in shown and "total_null total_null" not in shown
    page = text("report", *journeys, "-o", "-")
    assert page.index("a journey takes 1.25") < page.index("recurrent classes")
    assert "entropy rate" not in page


def test_named_outcomes_lead_where_journeys_may_be_unfinished(tmp_path):
    (tmp_path / "paths.txt").write_text("ad>mail>buy\nad>quit\nmail>ad\n")
    asked = "stationary", tmp_path / "paths.txt", "--order", 1, "--absorbing", "buy,quit"
    found = answer(*asked)["journeys"]
    assert found["outcomes"][0] == {"outcome": "quit", "probability": approx(5 / 9)}
    assert (found["expected_steps"], found["mean_length"]) == (approx(2), None)
    assert text(*asked).startswith("From the first histories of the data, the outcome comes")


def test_time_scales_are_bounded_unless_the_limit_is_set(saved, monkeypatch):
    path = saved(sc.Table([[0.75, 0.25], [0.25, 0.75]]))
    monkeypatch.setattr(long_run, "_QUICK_WORK", 10**4)
    found = answer("stationary", path)
    assert found["recurrent_classes"][0]["relaxation_time"] is None
    assert "--limit work" in found["refused"]["time_scales"]
    (only,) = answer("stationary", path, "--limit", "work=1e9")["recurrent_classes"]
    assert (only["relaxation_time"], only["reversible"]) == (approx(2), True)


def test_frequencies_do_not_wait_for_the_capacity(coin, monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(long_run, "capacity", interrupted)
    assert "frequency" in text("stationary", coin)


def test_symbols_stay_text(saved):
    path = saved(sc.Table([[0.5, 0.5], [0.5, 0.5]], ["a", "\x1b[2J"]))
    figures = "--removal", "--visits", "--every-start", "--start", "a"
    for shown in (
        text("forecast", path, "--likeliest", 2),
        text("reach", path, "--word", "a", *figures),
    ):
        assert "\\x1b[2J" in shown and "\x1b" not in shown


def test_simulate_stops_at_the_end_and_writes_utf8(saved):
    path = saved(sc.fit(["αβγ"], 1, ends="absorb"))
    environment = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    assert run("simulate", path, "--until-end", env=environment, encoding="utf-8").stdout == "αβγ\n"


def test_with_a_step_value_is_shared_by_conversions_and_says_so():
    given = "path,won,lost,revenue\nad,10,10,10\nmail,10,10,990\n"
    question = "reach", "-", "--order", 1, "--outcomes", "won,lost", "--word", "won", "--removal"
    done = run(*question, "--step", 2, input=given)
    assert "shared as the conversions are" in done.stderr
    assert done.stdout.count("500.00") == 2


def test_value_that_goes_to_another_outcome_is_named():
    given = "path,won,lost,revenue\nad,10,10,10\nmail,10,10,990\n"
    question = "reach", "-", "--order", 1, "--outcomes", "lost,won", "--word", "won", "--removal"
    assert "those of 'lost'" in run(*question, input=given).stderr


def test_past_the_limit_on_work_the_largest_effects_are_given_with_a_bound():
    rng = np.random.default_rng(0)
    rows = [" > ".join(f"c{c}" for c in rng.zipf(1.3, 5) % 200) + ",1,1" for _ in range(900)]
    given = "\n".join(["path,won,lost", *rows])
    flags = "-", "--order", 2, "--outcomes", "won,lost", "--limit", "work=600000"
    done = run("reach", *flags, "--word", "won", "--removal", "--json", input=given)
    found = json.loads(done.stdout)
    assert found["removal"] is None
    assert found["removal_bound"] < 0.1 < found["largest_removal"]["c1"]
    assert "each other is at most" in run("report", *flags, "-o", "-", input=given).stdout
