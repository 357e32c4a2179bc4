"""What the command says of how sequences end, of thin data and of the order that it chose."""

import numpy as np
import pytest
from command import answer, run


def test_a_dead_end_that_leads_out_of_a_transient_class_is_noticed(tmp_path):
    data = tmp_path / "runs.txt"
    data.write_text(f"{'a' * 60}x\n{'c' * 60}\n")
    text = run("classify", data, "--order", "1").stdout
    assert "is unique" in text and "Dead ends: 1 context" in text
    assert "Dead ends" not in run("classify", data, "--order", "1", "--ends", "absorb").stdout


def test_the_report_names_the_file_and_not_its_folder(tmp_path):
    data = tmp_path / "secret-project" / "song.txt"
    data.parent.mkdir()
    data.write_text("abcabbcab" * 10)
    page = run("report", data, "--order", "1", "-o", "-").stdout
    assert "song.txt" in page and "secret-project" not in page


CHARS = "-", "--format", "chars"
SONGS = "SabbE\nSabE\nSbabbaE\n" * 5


@pytest.mark.parametrize(
    "fit",
    [("--order", 1), ("--order", 3), ("--order", 40), ("--order", "auto"), ("--max-order", 2)],
)
def test_a_symbol_that_only_ends_sequences_suggests_ends(fit):
    text = run("classify", *CHARS, *fit, input=SONGS).stdout
    assert "Every sequence ends in 'E', which occurs nowhere else" in text
    assert "--ends absorb (or --absorbing E)" in text and "Dead ends" not in text


@pytest.mark.parametrize(
    ("songs", "flags"),
    [
        (SONGS + "Sab\n", ()),
        (SONGS + "SaEbE\n", ()),
        ("SabbabE\n", ()),
        (SONGS, ("--ends", "restart")),
        (SONGS, ("--absorbing", "E")),
    ],
)
def test_other_endings_do_not(songs, flags):
    assert "closing_symbols" not in answer("classify", *CHARS, "--order", 2, *flags, input=songs)


def test_several_closing_symbols_are_named():
    assert answer("classify", *CHARS, "--order", 2, input="abW\nbaL\naabW\n")[
        "closing_symbols"
    ] == [
        "L",
        "W",
    ]


def test_memorised_data_gets_one_caution_and_no_huge_sizes():
    genome = "".join(np.random.default_rng(0).choice(list("ACGT"), 500))
    asked = "classify", "-", "--order", 30
    text = run(*asked, input=genome).stdout
    assert text.count("thin evidence") == 1 and "add --alpha 0.05" in text
    assert "--min-count" not in text and "about 1.15e18" not in text
    assert str(4**30) in run(*asked, "--all", input=genome).stdout.replace(",", "")


@pytest.mark.parametrize("verb", ["classify", "stationary", "skeleton", "explain", "simulate"])
@pytest.mark.parametrize("flags", [(), ("--top-k", 2), ("--ends", "absorb")])
def test_the_chosen_order_is_told_once(verb, flags):
    done = run(verb, *CHARS, "--order", "auto", *flags, input=SONGS * 10)
    assert (done.stdout + done.stderr).count(" of at most ") == 1
    assert "thin evidence" not in done.stdout


@pytest.mark.parametrize("verb", ["classify", "stationary", "skeleton", "forecast", "simulate"])
@pytest.mark.parametrize("flags", [(), ("--json",), ("--top-k", 3)])
def test_every_verb_names_a_closing_symbol_once(verb, flags):
    done = run(verb, *CHARS, "--order", 1, *flags, input=SONGS)
    assert (done.stdout + done.stderr).count("Every sequence ends in 'E'") == 1
