"""The score of each sequence and its forbidden steps, against plain definitions."""

import math
import pickle
from itertools import product

import numpy as np
import pytest

import skelchain as sc


def drawn(rng, symbols, count, longest=9):
    return [
        [symbols[i] for i in rng.integers(len(symbols), size=rng.integers(longest))]
        for _ in range(count)
    ]


@pytest.mark.filterwarnings("ignore:found")
@pytest.mark.parametrize("ends", ["open", "absorb", "restart"])
@pytest.mark.parametrize("seed", range(6))
def test_each_sequence_scores_as_it_does_alone(seed, ends):
    rng = np.random.default_rng(seed)
    kernel = sc.fit([list("abcabb"), *drawn(rng, "abc", 12)], 2, ends=ends)
    data = drawn(rng, [*"aabbcc", None], 25)
    weights = rng.integers(1, 4, len(data))
    score = pickle.loads(pickle.dumps(sc.log_likelihood(kernel, data, weights=weights)))
    every = []
    for number, (sequence, row) in enumerate(zip(data, score.by_sequence, strict=True)):
        opening = [] if ends == "open" else ["<s>"] * 2
        closing = ["</s>"] if opening and sequence else []
        text = [*opening, *sequence, *closing]
        steps = [(i, tuple(text[i - 2 : i]), text[i]) for i in range(2, len(text))]
        steps = [(i - len(opening), h, a) for i, h, a in steps if None not in (*h, a)]
        chances = [kernel.law(history).get(symbol, 0) for _, history, symbol in steps]
        forbidden = [(number, *step) for step, p in zip(steps, chances, strict=True) if not p]
        every += forbidden
        assert (row.id, row.num_symbols, row.forbidden_steps) == (number, len(steps), forbidden)
        assert row.weight == (weights[number] if sequence else 0)
        wanted = -math.inf if forbidden else sum(map(math.log, chances))
        assert row.log_likelihood == pytest.approx(wanted)
        loss = -wanted / math.log(2) / len(steps) if steps else math.nan
        assert row.log_loss == pytest.approx(loss, nan_ok=True)
    assert score.forbidden_steps == every and score.first_forbidden == every[0]


def test_a_code_is_checked_from_the_first_symbol():
    words = ["11", "2", "0000000"]
    code = sc.ForbiddenWords(words, "012")
    data = ["".join(word) for length in (2, 4, 7) for word in product("012", repeat=length)]
    for text, row in zip(
        data, sc.log_likelihood(code, data, check_all=True).by_sequence, strict=True
    ):
        ends = [i for i in range(len(text)) if text[: i + 1].endswith(tuple(words))]
        assert [step.position for step in row.forbidden_steps] == ends
    assert sc.log_likelihood(code, "11000001") > -math.inf


@pytest.mark.parametrize(
    "options", [{"order": 3}, {"max_order": 3, "select": "context", "cutoff": 0.5}]
)
@pytest.mark.parametrize("seed", range(5))
def test_a_given_step_is_forbidden_only_if_every_history_forbids_it(seed, options):
    kernel = sc.fit([list("abc"), *drawn(np.random.default_rng(seed), "abc", 5)], **options)
    data = list(product("abc", repeat=kernel.order))
    with pytest.warns(sc.SkelchainWarning, match="nothing was scored"):
        score = sc.log_likelihood(
            kernel,
            [*data, ("a",) * kernel.order, ()],
            check_all=True,
            weights=[1] * (len(data) + 2),
        )
    for word, row in zip(data, score.by_sequence, strict=False):
        wanted = [
            i
            for i in range(1, len(word))
            if all(word[i] not in kernel.law(older + word[:i]) for older in [(), *data])
        ]
        found = [step.position for step in row.forbidden_steps]
        assert found == wanted if "order" in options else set(found) <= set(wanted)


def test_a_new_symbol_is_a_forbidden_step_of_its_own_sequence():
    kernel = sc.fit("abba", 1)
    known, new = sc.log_likelihood(kernel, ["abb", "xabyaa"], check_all=True).by_sequence
    assert known.log_likelihood == pytest.approx(math.log(0.5))
    assert new.forbidden_steps == [(1, 0, (), "x"), (1, 3, ("b",), "y"), (1, 5, ("a",), "a")]
    with pytest.raises(sc.SkelchainError, match="'x' is not in the alphabet"):
        sc.log_likelihood(kernel, ["abb", "xa"])


def test_a_history_without_a_law_is_refused_unless_a_forbidden_step_led_to_it():
    kernel = sc.from_function(lambda history: {"0": 1}, "01", 2, start=["00"])
    assert sc.log_likelihood(kernel, "00110", check_all=True).forbidden_steps == [
        (0, 2, ("0", "0"), "1")
    ]
    score = sc.log_likelihood(kernel, ["001", "110"])
    assert score == -math.inf
    with pytest.raises(sc.SkelchainError, match="11 was not reached"):
        score.by_sequence  # noqa: B018
