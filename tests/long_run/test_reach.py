import pickle
from collections import Counter

import numpy as np
import pytest
from pytest import approx
from random_kernels import KINDS, PAPER, kernels
from reference import Full

import skelchain as sc
from skelchain.linalg import visiting
from skelchain.long_run import waiting

BOTH_SPELLINGS = pytest.mark.parametrize("engine", ["compiled", "shared edges"], indirect=True)
COIN = sc.Table([[0.5, 0.5], [0.5, 0.5]], "HT")


class PlainWait:
    """The chain on pairs of a history and the last few symbols that count."""

    def __init__(self, full, wanted, avoided, start, count_start, keep=3):
        def counted(text):
            return text[-keep:] if count_start else ()

        def verdict(seen):
            ending = [w for w in [*avoided, *wanted] if seen[-len(w) :] == w]
            return ending[0] if ending else None

        weights = Counter()
        for text, weight in start.items():
            weights[text[-full.m :], counted(text)] += weight / sum(start.values())
        pairs = list(weights)
        index = {pair: i for i, pair in enumerate(pairs)}
        edges = []
        for history, seen in pairs:
            for a, p in () if verdict(seen) else full.law[history].items():
                onward = (*history[1:], a), (*seen, a)[-keep:]
                if onward not in index:
                    index[onward] = len(pairs)
                    pairs.append(onward)
                edges.append((index[history, seen], index[onward], a, p))
        self.steps = {a: np.zeros((len(pairs),) * 2) for a in full.alphabet}
        for source, target, a, p in edges:
            self.steps[a][source, target] = p
        self.start = np.array([weights[pair] for pair in pairs])
        self.goals = {w: np.array([verdict(s) == w for _, s in pairs], float) for w in wanted}
        self.goal = sum(self.goals.values())
        # Steps that cannot lead to a goal are dropped, so that every sum converges.
        is_hopeful = self.goal > 0
        for _ in pairs:
            is_hopeful = is_hopeful | (sum(self.steps.values()) @ is_hopeful > 0)
        self.steps = {a: step * is_hopeful for a, step in self.steps.items()}
        self.Q = sum(self.steps.values())

    def law(self, last, Q=None, goal=None):
        Q = self.Q if Q is None else Q
        goal = self.goal if goal is None else goal
        powers = (np.linalg.matrix_power(Q, t) for t in range(last + 1))
        return np.array([self.start @ power @ goal for power in powers])

    def chance(self, within, Q=None, goal=None):
        if within is not None:
            return self.law(within, Q, goal).sum()
        Q = self.Q if Q is None else Q
        goal = self.goal if goal is None else goal
        return self.start @ np.linalg.solve(np.eye(len(Q)) - Q, goal)

    def moments(self, within):
        if within is not None:
            return [self.law(within) @ np.arange(within + 1) ** k for k in (1, 2)]
        N = np.linalg.inv(np.eye(len(self.Q)) - self.Q)
        first = self.start @ self.Q @ N @ N
        return first @ self.goal, first @ (2 * N - np.eye(len(N))) @ self.goal

    def visits(self, a, within):
        """The derivative of the chance in the weight of `a`, by a complex step."""
        return self.chance(within, self.Q + 1e-30j * self.steps[a]).imag * 1e30


def random_words(rng, alphabet, count):
    drawn = (rng.integers(len(alphabet), size=rng.integers(1, 4)) for _ in range(count))
    return list(dict.fromkeys(tuple(alphabet[i] for i in word) for word in drawn))


def check(found, plain, within):
    chance = plain.chance(within)
    assert found.probability == approx(chance, abs=1e-12)
    assert found.first == approx({w: plain.chance(within, goal=g) for w, g in plain.goals.items()})
    law = plain.law(5) * (np.arange(6) <= (5 if within is None else within))
    assert found.distribution(5) == approx(law)
    if chance < 1e-14:
        assert (found.expected_steps, found.variance, found.visits) == (None, None, {})
        return
    mean, square = np.array(plain.moments(within)) / chance
    assert found.expected_steps == approx(mean)
    assert found.variance == approx(square - mean**2, abs=1e-9)
    for a in plain.steps:
        assert found.visits.get(a, 0) == approx(plain.visits(a, within) / chance, abs=1e-10)
    for a, effect in found.removal.items():
        without = plain.chance(within, plain.Q - plain.steps[a])
        assert effect == approx(1 - without / chance, abs=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@BOTH_SPELLINGS
def test_waits_are_those_of_the_full_chain(kind, engine, monkeypatch):
    rng = np.random.default_rng(list((kind.__name__ + engine).encode()))
    for kernel in kernels(kind, 4, engine):
        full = Full(kernel)
        if len(full.states) > 64:
            continue
        monkeypatch.setattr(visiting, "MOST_SWEEPS", rng.choice([0, 2000]))
        monkeypatch.setattr(waiting, "_MOST_STEPS_STORED", rng.choice([0, 2000]))
        words = random_words(rng, full.alphabet, rng.integers(1, 4))
        num_wanted = rng.integers(1, len(words) + 1)
        wanted, avoided = words[:num_wanted], words[num_wanted:]
        within = rng.choice([None, None, 2, 6])
        count_start = bool(rng.integers(2))
        options = {"avoid": avoided, "within": within, "count_start": count_start}
        start = {full.states[rng.integers(len(full.states))]: 2, words[0] + full.states[0]: 1}
        found = sc.reach(kernel, *wanted, start=start, **options)
        check(found, PlainWait(full, wanted, avoided, start, count_start), within)

        history = full.states[rng.integers(len(full.states))]
        other = found.from_start(history)
        plain = PlainWait(full, wanted, avoided, {history: 1}, count_start)
        assert other.probability == approx(plain.chance(within), abs=1e-12)
        rows = [r for r in found.every_start if history[full.m - len(r.start) :] == r.start]
        row = max(rows, key=lambda r: len(r.start))
        assert row[1:] == approx((other.probability, other.expected_steps))


@pytest.mark.parametrize("count_start", [False, True])
def test_a_stationary_start_is_a_mixture_of_long_histories(count_start):
    kernel = sc.ContextTree(PAPER)
    law = sc.stationary(kernel)[0]
    start = {tuple(f"{i:05b}"): law.probability(f"{i:05b}") for i in range(32)}
    found = sc.reach(kernel, "01100", "111", count_start=count_start)
    mixed = found.from_start(start)
    assert found.first == approx(mixed.first)
    assert (found.expected_steps, found.variance) == approx((mixed.expected_steps, mixed.variance))


def test_known_waits_for_coins():
    assert sc.reach(COIN, "HTH").expected_steps == approx(10)
    assert sc.reach(COIN, "HTH").variance == approx(58)
    assert sc.reach(COIN, "HHT", "THH").first == approx({tuple("HHT"): 0.25, tuple("THH"): 0.75})
    assert sc.reach(COIN, "HT", avoid=["T"]).probability == 0
    assert sc.reach(COIN, "HH", start="H").expected_steps == approx(6)
    assert sc.reach(COIN, "HH", start="H", count_start=True).expected_steps == approx(4)
    assert sc.reach(COIN, "HH", start="THH", count_start=True).distribution(1).tolist() == [1, 0]


@pytest.mark.parametrize("heads", [40, 400])
def test_long_waits_keep_their_digits(heads):
    found = sc.reach(COIN, "H" * heads)
    assert found.probability == 1
    assert found.expected_steps == approx(2 ** (heads + 1) - 2, rel=1e-13)
    variance = 4 ** (heads + 1) - (2 * heads + 1) * 2 ** (heads + 1) - 2
    assert found.variance == approx(variance, rel=1e-12)
    assert found.visits["T"] == approx(2**heads - 1, rel=1e-13)


def test_a_far_deadline_takes_few_steps():
    found = sc.reach(COIN, "H" * 40, within=2**41)
    assert found.probability == approx(-np.expm1(-1), rel=1e-9)
    assert found.expected_steps == approx(2**41 * (np.e - 2) / (np.e - 1), rel=1e-9)
    assert sum(found.visits.values()) == approx(found.expected_steps, rel=1e-12)
    assert found.removal == approx({"H": 1, "T": 1})


def test_figures_past_the_range_of_floats():
    rare = sc.reach(COIN, "H" * 1100, avoid=["T"])
    assert (rare.probability, rare.expected_steps) == (0, approx(1100))
    with pytest.raises(sc.SkelchainError, match="too large for a float"):
        sc.reach(COIN, "H" * 1100).expected_steps  # noqa: B018
    with pytest.raises(sc.SkelchainError, match="too small for a float"):
        sc.reach(COIN, "H" * 1100, within=1100).expected_steps  # noqa: B018


@pytest.mark.parametrize("within", [None, 10**9])
def test_small_variances_and_effects_keep_their_digits(within):
    laws = {"a": {"b": 1, "x": 1e-20}, "x": {"b": 1}, "b": {"c": 1}, "c": {"c": 1}}
    found = sc.reach(sc.ContextTree(laws), "c", start="a", within=within)
    assert found.variance == approx(1e-20, rel=1e-9, abs=0)
    assert found.removal == approx({"a": 0, "b": 1, "x": 1e-20}, rel=1e-9, abs=0)


def test_the_order_does_not_matter():
    low, high = (sc.reach(sc.ContextTree(PAPER, order=m), "0110") for m in (3, 1000))
    assert high.expected_steps == approx(low.expected_steps)
    assert pickle.loads(pickle.dumps(high)).variance == approx(low.variance)
    assert sc.reach(sc.ContextTree(PAPER, order=1000), "101").expected_steps is None


@pytest.mark.parametrize("order", [1, 2, 3, 12])
def test_journeys_have_the_mean_length_of_the_data(order):
    rng = np.random.default_rng(0)
    paths = [
        [*rng.choice(list("abc"), rng.integers(1, 7)), rng.choice(["yes", "no"])] for _ in range(60)
    ]
    kernel = sc.fit(paths, order, ends="absorb")
    assert sc.reach(kernel, "yes", "no").expected_steps == approx(np.mean(list(map(len, paths))))
    won = [path for path in paths if path[-1] == "yes"]
    found = sc.reach(kernel, "yes")
    assert found.probability == approx(len(won) / 60)
    rows = found.attribution(value=10)
    assert {row.symbol for row in rows} == set("abc")
    assert np.sum([row[2:] for row in rows], axis=0) == approx([1, len(won), 10])
    assert found.from_start("a").attribution()[0].conversions is None
    if order == 12:
        assert found.removal == approx({a: np.mean([a in path for path in won]) for a in "abc"})


@pytest.mark.parametrize(
    ("words", "options", "message"),
    [
        ((), {}, "at least one word"),
        (("",), {}, "at least one symbol"),
        (("HX",), {}, "not in the alphabet"),
        (("H",), {"avoid": "TT"}, "list of words"),
        (("H",), {"avoid": ["H"]}, "both wanted and avoided"),
        (("H",), {"within": -1}, "within must be"),
    ],
)
def test_bad_arguments_are_named(words, options, message):
    with pytest.raises(sc.SkelchainError, match=message):
        sc.reach(COIN, *words, **options)


def test_under_a_budget_the_largest_effects_come_with_a_bound_on_the_rest():
    rng = np.random.default_rng(0)
    journeys = [
        [*(rng.zipf(1.3, 5) % 200).tolist(), rng.choice(["won", "lost"])] for _ in range(900)
    ]
    kernel = sc.fit(journeys, 2, ends="absorb")
    whole = sc.reach(kernel, ["won"]).removal
    found = sc.reach(kernel, ["won"])
    assert found.visits
    with sc.limits(work=3 * 10**5):
        effects, bound = found.largest_removal
        with pytest.raises(sc.LimitError, match="removal effects"):
            _ = found.removal
    assert 10 < sum(map(bool, effects.values())) < 150
    assert effects == pytest.approx({symbol: whole[symbol] for symbol in effects})
    assert max(whole[symbol] for symbol in whole.keys() - effects) <= bound * (1 + 1e-9) < 0.05
    assert found.removal == pytest.approx(whole)
