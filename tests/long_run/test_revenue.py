from collections import Counter

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from reference import Remembering

import skelchain as sc

APART = pd.DataFrame({"path": ["ad", "mail"], "won": 10, "lost": 10, "revenue": [10, 990]})


def read(frame, **options):
    return sc.read_sequences(frame, **{"outcomes": ["won", "lost"], **options})


def credited(paths, order=1, **options):
    rows = sc.reach(sc.fit(paths, order, **options), "won").attribution(value=paths)
    return {row.symbol: row.value for row in rows}


def plain_credit(kernel, rows):
    """The expected value of a journey, less that with each channel made a dead end."""
    counts, values = Counter(), Counter()
    for path, won, _, value in rows:
        text = ("<s>",) * kernel.order + tuple(path.split(" > ")) + ("won",)
        for length in range(1, kernel.order + 2):
            counts[text[-length:]] += won
            values[text[-length:]] += value

    def worth(text):
        seen = next(text[i:] for i in range(len(text)) if counts[text[i:]])
        return values[seen] / counts[seen]

    chain = Remembering(kernel, {("<s>",) * (kernel.order + 1): 1}, kernel.order + 1)
    earned = np.array([worth(text) if text[-1] == "won" else 0 for text in chain.texts])

    def expected(*stops):
        goes_on = np.array([text[-1] not in ("won", "lost", *stops) for text in chain.texts])
        return chain.start @ np.linalg.solve(
            np.eye(len(earned)) - chain.P * goes_on[:, None], earned
        )

    lost = {channel: expected() - expected(channel) for channel in "abc"}
    return {channel: lost[channel] / sum(lost.values()) * values["won",] for channel in lost}


@pytest.mark.parametrize("engine", ["compiled", "shared edges"], indirect=True)
@pytest.mark.parametrize("smoothing", [None, "kneser-ney"])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_value_is_shared_by_its_own_removal_effects(order, smoothing, engine):
    rng = np.random.default_rng(order)
    for _ in range(4):
        rows = []
        for _ in range(15):
            won = int(rng.integers(4))
            path = " > ".join(rng.choice(list("abc"), rng.integers(1, 5)))
            rows.append((path, won, int(rng.integers(1, 9)), won * int(rng.choice([0, 5, 80]))))
        paths = read(pd.DataFrame(rows, columns=APART.columns))
        expected = plain_credit(sc.fit(paths, order, smoothing=smoothing), rows)
        assert credited(paths, order, smoothing=smoothing) == approx(expected)


def test_separate_channels_keep_what_they_earned(tmp_path):
    APART.to_csv(tmp_path / "all.csv", index=False)
    assert credited(read(APART)) == approx({"ad": 10, "mail": 990})
    assert credited(read([tmp_path / "all.csv"] * 2)) == approx({"ad": 20, "mail": 1980})
    found = sc.reach(sc.fit(read(APART), 1), "won")
    assert [row.value for row in found.attribution(value=1000)] == approx([500, 500])


@pytest.mark.parametrize(
    ("text", "options", "fitting"),
    [
        ("path,result,revenue\nad,won,10\nad,lost,\nmail,won,990\n", {"outcomes": ["result"]}, {}),
        (
            "path,revenue\nad > won,10\nad > lost,0\nmail > won,990\n",
            {"value": "revenue", "weight": "none"},
            {"ends": "absorb"},
        ),
        (
            "path;won;lost;revenue\nad;1;5;9,5\nad;2;0;0,5\nmail;1;0;990\n",
            {"outcomes": ["won", "lost"]},
            {},
        ),
    ],
)
def test_value_follows_its_path_in_every_layout(tmp_path, text, options, fitting):
    (tmp_path / "paths.csv").write_text(text)
    paths = sc.read_sequences(tmp_path / "paths.csv", **options)
    assert credited(paths, **fitting) == approx({"ad": 10, "mail": 990})


def test_histories_with_one_future_can_differ_in_worth():
    paths = read(APART.assign(path=["ad > pay", "mail > pay"], lost=0))
    assert credited(paths, 2) == approx({"pay": 500, "ad": 5, "mail": 495})
    assert credited(paths, 1) == approx({"pay": 500, "ad": 250, "mail": 250})


def test_value_without_a_conversion_is_warned_of():
    with pytest.warns(sc.SkelchainWarning, match="a value of 10 is on paths that never ended"):
        assert credited(read(APART.assign(won=[0, 10]))) == approx({"ad": 0, "mail": 1000})


def test_values_go_only_with_the_question_that_they_answer():
    paths = read(APART)
    kernel = sc.fit(paths, 1)
    for found in sc.reach(kernel, "won", within=2), sc.reach(kernel, "won", "lost"):
        with pytest.raises(sc.SkelchainError, match="give value as a number"):
            found.attribution(value=paths)
    with pytest.raises(sc.SkelchainError, match="have no values"):
        sc.reach(kernel, "won").attribution(value=read(APART, value="none"))
