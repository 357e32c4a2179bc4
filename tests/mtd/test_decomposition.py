"""What the commands print for MTD models."""

import numpy as np
import pytest
from command import answer
from random_kernels import COPY, FLIP

import skelchain as sc
from skelchain.views import explanations
from skelchain.views.document import Style, not_given
from skelchain.views.long_run import LongRun

TURN = [[0, 1, 0, 0], [0, 0, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1]]
KERNEL = sc.MTD({99: (0.5, TURN), 100: (0.5, np.eye(4))}, "abcd")


def test_a_refused_absorption_leaves_the_frequencies():
    data = LongRun(KERNEL, None, [tuple("ad" * 50)]).completed()
    assert "expanding the MTD model" in data["refused"]["absorption"]
    assert [round(entry["symbols"]["a"], 6) for entry in data["recurrent_classes"]] == [0.333333, 0]


def test_a_history_is_explained_as_far_as_it_can_be():
    mixed = explanations.why_history(KERNEL, tuple("ad" * 50), None)
    assert (mixed["transient"], mixed["allowed"]) == (True, ("a", "d"))
    assert list(mixed["refused"]) == ["continuation"]
    undecided = explanations.why_history(KERNEL, tuple("ab" * 50), None)
    assert undecided["transient"] is None and "transient" in undecided["refused"]
    shown = " ".join(
        [
            *next(explanations.describe_history(undecided, Style.of("ab"))),
            *not_given(undecided["refused"]),
        ]
    )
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


def test_an_irreducible_aperiodic_average_does_not_give_one_class():
    result = sc.classify(sc.MTD({3: (0.5, FLIP), 6: (0.5, COPY)}, "01"))
    assert sorted(c.period for c in result.recurrent_classes) == [2, 6]


def test_flip_at_300_and_copy_at_600():
    result = sc.classify(sc.MTD({300: (0.5, FLIP), 600: (0.5, COPY)}, "01"))
    assert not result.is_essentially_irreducible and not result.is_irreducible
    # Twisted necklaces: the sum over odd d dividing 300 of phi(d) 2^(300 / d), over 600.
    phi = {1: 1, 3: 2, 5: 4, 15: 8, 25: 20, 75: 40}
    assert result.num_recurrent_classes == sum(k * 2 ** (300 // d) for d, k in phi.items()) // 600
    assert (result.period, result.num_transient_states) == (600, 2**600 - 2**300)
    home = result.class_of("0" * 300 + "1" * 300)
    assert (home.size, home.period) == (600, 600) and result.class_of("0" * 600) is None
    kernel = sc.MTD({300: (0.5, FLIP), 600: (0.5, COPY)}, "01")
    why = sc.explain(kernel)
    assert why.impossible_word[-1] not in kernel.law(why.impossible_word[:-1])
    start, goal = map("".join, why.unreachable)
    assert goal not in start + "".join(sc.simulate(kernel, 1200, start=start, seed=0))
    with pytest.raises(sc.LimitError, match="listing the recurrent classes"):
        _ = result.recurrent_classes
