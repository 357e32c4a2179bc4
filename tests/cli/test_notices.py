"""Readings that are right as far as they go, and would mislead without a word."""

import pytest
from command import answer, run

import skelchain as sc
from skelchain.cli.model import cluster
from skelchain.counting.distributed import delayed
from skelchain.runtime.limits import limit

CHARS = "-", "--format", "chars"


@pytest.mark.parametrize("order", [1, 3])
def test_a_recording_that_ends_in_a_run(order):
    given = "abababbabaabab" * 3 + "cccccc"
    assert "--ends restart" in run("classify", *CHARS, "--order", order, input=given).stdout
    assert answer("classify", *CHARS, "--order", order, input=given)["final_runs"] == ["c"]
    for flags in ("--ends", "restart"), ("--absorbing", "c"):
        assert "final_runs" not in answer("classify", *CHARS, "--order", order, *flags, input=given)


def test_a_state_that_many_never_leave_needs_no_word():
    assert "final_runs" not in answer("classify", *CHARS, "--order", 1, input="abaccc\n" * 9)


@pytest.mark.parametrize(("time", "period"), [("{}-03-01", "year"), ("{}", "1")])
def test_a_log_of_changes_at_uneven_gaps(time, period):
    def notices(years, *flags):
        rows = [
            f"f{f},{'AB'[i % 2]},{time.format(y)}" for f in range(9) for i, y in enumerate(years)
        ]
        given = "\n".join(["id,state,time", *rows])
        return run("classify", "-", "--order", 1, *flags, input=given).stderr

    assert f"--every {period}" in notices([2001, 2002, 2009, 2011])
    assert "--every" not in notices([2001, 2002, 2009, 2011], "--every", period)
    assert "--every" not in notices([2001, 2002, 2003, 2004])


def test_an_outcome_that_merely_holds_null_gets_its_channels():
    given = "path,annulled,total_null\nad,10,30\nad > mail,10,30\n"
    flags = "--order", 1, "--outcomes", "annulled,total_null", "-o", "-"
    assert run("report", "-", *flags, input=given).stdout.count("Shares of") == 1


def test_a_group_without_a_step_is_left_out():
    rows = [f"{arm},a > b > a" for arm in "xy" for _ in range(9)]
    given = "\n".join(["arm,path", *rows, "z,a"])
    done = run("compare", "-", "--order", 1, "--by", "arm", input=given)
    assert "two symbols in a row: 'z'" in done.stderr


def test_raised_limits_reach_the_workers():
    pytest.importorskip("distributed")
    with cluster(None, 1) as client, sc.limits(cells=12345):
        assert delayed(limit)("cells").compute(scheduler=client) == 12345


EDGES = "a,b,3\nb,a,2\nb,c,1\nc,a,4\na,a,1\n"


@pytest.mark.parametrize(
    ("given", "flags"),
    [
        (EDGES, ("--order", "auto")),
        (EDGES, ("--order", 2)),
        (EDGES, ("--order", 1, "--ends", "absorb")),
        (EDGES.replace("c,a,4\n", ""), ("--order", 1)),
        (EDGES + "d,e,2\ne,d,2\n", ("--order", 1)),
    ],
)
def test_an_edge_list_that_answers_otherwise_as_paths(given, flags):
    assert "give --format long" in run("stationary", "-", *flags, input=given).stderr
    as_paths = run("stationary", "-", *flags, "--format", "paths", input=given)
    assert "--format long" not in as_paths.stderr
    assert as_paths.stdout == run("stationary", "-", *flags, input=given).stdout
    as_edges = run("stationary", "-", "--format", "long", input=given)
    assert "a long table of counts" in as_edges.stdout


def test_an_edge_list_that_answers_alike_as_paths_needs_no_word():
    assert not run("stationary", "-", "--order", 1, input=EDGES).stderr
    as_paths = answer("stationary", "-", "--order", 1, input=EDGES)
    as_edges = answer("stationary", "-", "--format", "long", input=EDGES)
    assert as_paths["recurrent_classes"] == as_edges["recurrent_classes"]


@pytest.mark.parametrize("more", ["a,b,1\n", "a,b,c,1\n"])
def test_paths_that_are_no_edge_list_need_no_word(more):
    assert "--format long" not in run("classify", "-", "--order", 2, input=EDGES + more).stderr


def test_a_range_of_orders_on_an_edge_list():
    assert "give --format long" in run("classify", "-", "--order", "1..2", input=EDGES).stderr
