"""What the commands print for MTD models."""

import numpy as np
from command import answer

import skelchain as sc
from skelchain.views import explanation_text, summary
from skelchain.views.long_run_summary import LongRun

TURN = [[0, 1, 0, 0], [0, 0, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1]]
KERNEL = sc.MTD({99: (0.5, TURN), 100: (0.5, np.eye(4))}, "abcd")


def test_a_refused_absorption_leaves_the_frequencies():
    data = LongRun(KERNEL, None, [tuple("ad" * 50)]).completed()
    assert "expanding the MTD model" in data["refused"]["absorption"]
    assert [round(entry["symbols"]["a"], 6) for entry in data["recurrent_classes"]] == [0.333333, 0]


def test_a_history_is_explained_as_far_as_it_can_be():
    mixed = summary.why_history(KERNEL, tuple("ad" * 50), None)
    assert (mixed["transient"], mixed["allowed"]) == (True, ("a", "d"))
    assert list(mixed["refused"]) == ["continuation"]
    undecided = summary.why_history(KERNEL, tuple("ab" * 50), None)
    assert undecided["transient"] is None and "transient" in undecided["refused"]
    shown = explanation_text.why_history(undecided, "a model", False)
    assert "not classified" in shown and "No continuation" not in shown


def test_absorbing_goes_with_lags_and_with_a_saved_model(tmp_path):
    data = "abaabD\nbbabaabab\naabbDab\n"
    fitted = answer("classify", "-", "--lags", "1,2", "--absorbing", "D", input=data)
    assert [entry["example"] for entry in fitted["recurrent_classes"]] == [["D", "D"]]
    sc.save(KERNEL, tmp_path / "model.json")
    loaded = sc.load(tmp_path / "model.json", absorbing="b")
    assert [c.example for c in sc.classify(loaded).recurrent_classes] == [
        ("b",) * 100,
        ("d",) * 100,
    ]
