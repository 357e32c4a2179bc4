"""--interval, and the intervals of the report."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from command import answer, run

import skelchain as sc
from skelchain.cli import questions
from skelchain.views.document import Uncertain

RNG = np.random.default_rng(0)
LINES = ["".join(RNG.choice(list("abc"), 40)) for _ in range(20)]
FIT = "-", "--format", "chars", "--order", 1
QUICKLY = "--interval", "--draws", 39
GIVEN = "\n".join(LINES)


def test_json_keeps_the_answer_and_has_the_bounds_of_the_library():
    found = answer("stationary", *FIT, *QUICKLY, input=GIVEN)
    bounds = found.pop("interval")
    assert found == answer("stationary", *FIT, input=GIVEN)
    data = [list(line) for line in LINES]
    own = sc.interval(sc.fit(data, 1), lambda k: sc.stationary(k)[0].symbols, data=data, draws=39)
    assert (bounds["unit"], bounds["level"], bounds["draws"]) == ("sequence", 0.95, 39)
    assert bounds["low"]["recurrent_classes"][0]["symbols"] == pytest.approx(own.low)
    assert bounds["high"]["recurrent_classes"][0]["symbols"] == pytest.approx(own.high)


@pytest.mark.parametrize(
    "question",
    [
        ("stationary",),
        ("reach", "--word", "ab", "--within", 4, "--distribution", 3),
        ("reach", "--word", "a", "--every-start"),
        ("forecast", "--start", "a", "--steps", 2, "--likeliest", 2),
    ],
    ids=str,
)
def test_text_has_only_the_digits_that_hold(question):
    shown = run(*question, *FIT, *QUICKLY, input=GIVEN).stdout
    assert re.search(r"\d \[\d\.\d+, \d\.\d+\]", shown)
    assert not re.search(r"\.\d{5}", shown)
    assert "each sequence is one observation" in shown


def test_a_saved_fit_says_that_it_has_only_counts(tmp_path):
    run("fit", *FIT, "-o", tmp_path / "fit.json", input=GIVEN)
    assert "assumes one law" in run("stationary", tmp_path / "fit.json", *QUICKLY).stdout


def test_a_chance_of_zero_gets_a_word():
    question = "forecast", *FIT, *QUICKLY, "--start", "a"
    assert "never seen may be possible" in run(*question, input="abcabb\n" * 9).stdout
    assert "never seen may be possible" in run(*question, "--json", input="abcabb\n" * 9).stderr


def test_settings_need_the_flag():
    assert (
        "--level goes with --interval" in run("stationary", *FIT, "--level", 0.9, status=2).stderr
    )


def test_the_report_has_error_bars_and_bands_or_says_why_not(monkeypatch):
    assert "no intervals here" in run("report", *FIT, "-o", "-", input=GIVEN).stdout
    monkeypatch.setattr("skelchain.views.intervals.QUICK_SECONDS", 1e9)
    page = run("report", *FIT, "-o", "-", input=GIVEN).stdout
    assert '<span class="whisker"' in page
    assert 'opacity="0.18"' in page
    assert "no intervals here" not in page


def test_the_question_itself_gets_no_interval():
    found = answer("forecast", *FIT, *QUICKLY, "--start", "a", "--reward", "b=2", input=GIVEN)
    assert found["interval"]["low"].keys() == {"laws", "reward"}
    assert not found["interval"]["fixed_by_zeros"]


def test_a_narrow_interval_keeps_the_digits_that_part_its_bounds():
    assert f"{Uncertain(0.99999995, 0.999999915, 0.999999985)}" == (
        "0.99999995 [0.99999991, 0.99999999]"
    )
    assert f"{Uncertain(1.23456e-9, 1.234515e-9, 1.234605e-9)}" == (
        "1.23456e-09 [1.23451e-09, 1.23461e-09]"
    )


def test_that_an_outcome_absorbs_needs_no_word():
    given = "path,won,lost\nad,10,10\nad > mail,10,10\n"
    found = answer("stationary", "-", "--order", 1, "--outcomes", "won,lost", *QUICKLY, input=given)
    assert not found["interval"]["fixed_by_zeros"]


@pytest.mark.parametrize("question", [("stationary",), ("reach", "--word", "ab"), ("forecast",)])
def test_one_cluster_serves_the_fit_and_the_draws(question, monkeypatch):
    distributed = pytest.importorskip("distributed")
    started = []

    def client(**options):
        started.append(options["n_workers"])
        return ThreadPoolExecutor(1)

    monkeypatch.setattr(distributed, "Client", client)
    found = answer(*question, *FIT, *QUICKLY, "--workers", 2, input=GIVEN)
    assert started == [2]
    assert found == answer(*question, *FIT, *QUICKLY, input=GIVEN)


def test_the_values_of_journeys_are_read_once_for_all_draws(monkeypatch):
    calls = []
    read = questions.revenue_for
    monkeypatch.setattr(questions, "revenue_for", lambda *given: calls.append(1) or read(*given))
    given = "path,won,lost,value\nad,10,10,50\nad > mail,10,10,300\nmail,5,20,40\n"
    flags = "--order", 1, "--outcomes", "won,lost", "--value", "value", "--word", "won", "--removal"
    found = answer("reach", "-", *flags, *QUICKLY, input=given)
    assert len(calls) == 1
    assert sum(row["value"] for row in found["attribution"]) == pytest.approx(390)
