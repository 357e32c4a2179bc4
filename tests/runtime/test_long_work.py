"""What can run long obeys the limit on work, and shows its progress."""

import threading
from collections import Counter
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import skelchain as sc
from skelchain.cli import terminal
from skelchain.runtime import progress, work
from skelchain.runtime.limits import limit
from skelchain.runtime.parallel import in_background
from skelchain.views.laws import laws_answer
from skelchain.views.long_run import LongRun, at_most

COIN = sc.Table([[0.6, 0.4], [0.3, 0.7]], "HT")
TOSSES = "".join(sc.simulate(COIN, 2000, seed=0))


def long_word_by_a_deadline():
    word = "".join(np.random.default_rng(0).choice(list("HT"), 400))
    return sc.reach(COIN, word, start="H", within=500).probability


@pytest.mark.parametrize(
    "question, description, amount",
    [
        (lambda: sc.continuations(COIN, 9, "H", count=3), "Bounding the likeliest words", 8),
        (lambda: sc.continuations(COIN, 9, "H", count=3), "Finding the likeliest words", 3),
        (lambda: sc.reach(COIN, "HTH").distribution(20), "Listing the law of the wait", 20),
        (lambda: sc.log_likelihood(COIN, TOSSES), "Scoring each step", 1999),
        (long_word_by_a_deadline, "Following the chain", 500),
    ],
)
def test_progress_is_shown(question, description, amount):
    done = Counter()

    def reporter(name, total):
        return nullcontext(lambda amount: done.update({name: amount}))

    with progress.reporting(reporter):
        question()
    assert done[description] == amount


def test_too_many_folds_are_refused():
    def loss(folds):
        return sc.held_out_loss(TOSSES, lambda data: sc.fit(data, 1), folds=folds)

    with sc.limits(work=10**6):
        assert 0 < loss(5) < 1
        with pytest.raises(sc.LimitError, match="fewer folds"):
            loss(1000)


def test_too_long_a_sweep_is_refused():
    with sc.limits(work=10**6):
        assert len(sc.sweep(TOSSES, range(1, 4))) == 3
        with pytest.raises(sc.LimitError, match="fewer orders"):
            sc.sweep(TOSSES, range(1, 101))


def test_an_mtd_fit_stops_at_the_limit():
    with sc.limits(work=50), pytest.warns(sc.SkelchainWarning, match="after 3 steps.*work=N"):
        kernel = sc.fit_mtd(TOSSES, lags=[1, 2])  # 8 windows and 2 lags
    assert len(kernel.log_likelihoods) == 4


def tasks_of(question):
    names = set()

    def reporter(name, total):
        names.add(name)
        return nullcontext(lambda amount: None)

    with progress.reporting(reporter):
        question()
    return names


def test_a_loop_pays_for_the_loops_inside_it():
    done = []
    with sc.limits(work=100), pytest.raises(sc.LimitError, match="the outer loop needs.* 123 "):
        for item in work.each(range(9), "the outer loop", 1):
            with work.bounded("the inner loop") as spend:
                spend(40)
            done.append(item)
    assert done == [0, 1, 2]


def test_a_loop_does_not_pay_for_earlier_work_or_for_other_threads():
    work.charge(1000)
    with sc.limits(work=100), work.bounded("this loop") as spend:
        in_background(work.charge, 1000).result()
        spend(100)
        with pytest.raises(sc.LimitError, match="at least 101 steps"):
            spend(1)


def pairs(count=12):
    """Each pair of symbols is a class, and the last symbol leads to all of them."""
    table = np.zeros((2 * count + 1, 2 * count + 1))
    table[:-1, :-1] = np.kron(np.eye(count), [[0.5, 0.5], [0.25, 0.75]])
    table[-1, :-1] = 1 / (2 * count)
    return sc.Table(table)


def after_any_pair():
    lines = [[f"a{i}", "x", f"a{i}", "x", f"a{i}"] for i in range(12)]
    return sc.forecast(sc.fit(lines, order=2), 1, sc.After(["x"]))[0]


def strands():
    """Six interleaved chains, each of which leaves one symbol and turns through the others."""
    matrix = [[0, 1, 0, 0], [0, 0, 1, 0], [1, 0, 0, 0], [1 / 3, 1 / 3, 1 / 3, 0]]
    return sc.MTD({6: (1, matrix)})


def too_long_to_expand():
    matrix = [[0.6, 0.4], [0.3, 0.7]]
    return sc.MTD({1: (0.4, matrix), 60: (0.4, matrix)}, independent=(0.2, [0.5, 0.5]))


def credited():
    paths = pd.DataFrame({"path": ["ad", "mail"], "won": 1, "lost": 1, "revenue": [1, 9]})
    journeys = sc.read_sequences(paths, outcomes=["won", "lost"])
    return sc.reach(sc.fit(journeys, 1), "won").attribution(value=journeys)


def long_runs():
    return sc.ForbiddenWords(["0" * 60, "1" * 60], "01", order=60)


def leaving_the_ones():
    return sc.ForbiddenWords(["0" + "1" * 8, "1" * 9], "01", order=12)


BOUNDED = {
    "drawing stationary histories": (
        lambda: sc.stationary(too_long_to_expand())[0].sample(20, seed=0),
        10**5,
    ),
    "finding the capacity of each class": (lambda: sc.capacity(pairs()), 10**5),
    "solving each class": (after_any_pair, 10**5),
    "finding what each class earns": (
        lambda: sc.reward(pairs(), dict.fromkeys(range(24), 1), start=[24]),
        2000,
    ),
    "listing the histories that end so": (
        lambda: sc.absorption(leaving_the_ones(), sc.After("0")).expected_steps,
        10**5,
    ),
    "forecasting": (lambda: sc.forecast(COIN, range(2**20, 2**26, 2**20), "H")[0], 2 * 10**5),
    "finding the way to a history": (
        lambda: sc.explain(long_runs(), "10" * 30, to="0" * 60),
        3000,
    ),
    "listing the most probable trees": (
        lambda: sc.fit(TOSSES, max_order=4, select="bayes", num_trees=100),
        10**5,
    ),
    "listing the recurrent classes": (lambda: sc.classify(strands()).recurrent_classes[40], 10**4),
    "listing the classes that a history leads to": (
        lambda: sc.classify(strands()).reachable_from([3] * 6),
        10**5,
    ),
}


@pytest.mark.parametrize("what", BOUNDED)
def test_a_loop_is_shown_and_bounded(what):
    question, too_little = BOUNDED[what]
    assert what.capitalize() in tasks_of(question)
    with sc.limits(work=too_little), pytest.raises(sc.LimitError, match=f"{what} needs at least"):
        question()


def test_the_classes_past_the_limit_are_left_out():
    whole = LongRun(pairs()).completed()
    with sc.limits(work=10**5):
        part = LongRun(pairs()).completed()
    for key in "entropy_rate", "symbols", "capacity":
        first, *_, last = part["recurrent_classes"]
        assert first[key] == whole["recurrent_classes"][0][key]
        assert last[key] is None and whole["recurrent_classes"][-1][key] is not None
        assert "each class needs at least" in part["refused"][key]
    assert list(last) == list(whole["recurrent_classes"][-1])


@pytest.mark.parametrize(
    "question, names",
    [
        (
            lambda: sc.fit(TOSSES, order="auto"),
            {"Testing the zeros", "Searching for rhythms and closed sets", "Estimating the laws"},
        ),
        (
            lambda: sc.stationary(long_runs())[0].is_reversible,
            {
                "Building the automaton",
                "Finding the classes",
                "Comparing words with their mirror images",
            },
        ),
        (
            lambda: sc.explain(leaving_the_ones(), "1" * 12),
            {"Following words through a class", "Finding when the history enters a class"},
        ),
        (lambda: sc.simulate(strands(), 5, start=[0] * 6), {"Simulating"}),
        (credited, {"Valuing the endings"}),
    ],
)
def test_each_stage_is_announced(question, names):
    assert names <= tasks_of(question)


def test_a_quick_task_starts_no_thread(monkeypatch):
    monkeypatch.setattr(terminal.sys.stderr, "isatty", lambda: True)
    with terminal.progress_bars():
        before = set(threading.enumerate())
        with progress.task("Counting"):
            assert set(threading.enumerate()) <= before


def test_a_part_of_a_section_keeps_to_its_own_share_of_work():
    with at_most(500), at_most(200), at_most(300):
        assert limit("work") == 200
    with sc.limits(work=1000), at_most(500), at_most(200):
        assert limit("work") == 1000


def test_the_table_of_laws_obeys_the_limit_on_work():
    kernel = sc.Table(np.full((2**8, 2), 0.5))
    with sc.limits(work=10**5), pytest.raises(sc.LimitError, match="listing the laws"):
        laws_answer(kernel, None)
