import math
from collections import Counter

import pytest
from estimators import plain
from pytest import approx
from reference import words

import skelchain as sc
from skelchain.estimators import smoothing as methods
from skelchain.kernels.fitted import fitted_model_of


def discounts(adjusted, depth):
    sizes = Counter(k for c, row in adjusted.items() if len(c) == depth for k in row.values())
    if not all(sizes[k] for k in range(1, 5)):
        return [0, 0.5, 1, 1.5]
    base = sizes[1] / (sizes[1] + 2 * sizes[2])
    found = [k - (k + 1) * base * sizes[k + 1] / sizes[k] for k in (1, 2, 3)]
    if min(found) <= 0:
        return [0, 0.5, 1, 1.5]
    return [0, *(min(max(d, 0.05), k - 0.05) for k, d in enumerate(found, 1))]


def plain_law(rows, history, outcomes, smoothing, forbidden):
    rows = {c: row for c, row in rows.items() if not c or len(rows[c[1:]]) > 1}
    adjusted = {context: Counter(row) for context, row in rows.items()}
    for context in filter(None, rows):
        adjusted[context[1:]].subtract({a: k - 1 for a, k in rows[context].items()})
    law = dict.fromkeys(outcomes, 1 / len(outcomes))
    for length in range(len(history) + 1):
        context = history[len(history) - length :]
        if context not in rows:
            break
        row = rows[context]
        if smoothing == "back-off":
            law = {a: row[a] or p for a, p in law.items()}
        elif smoothing == "kneser-ney":
            row = adjusted[context]
            taken = {a: discounts(adjusted, length)[min(row[a], 3)] for a in law}
            law = {a: row[a] - taken[a] + sum(taken.values()) * p for a, p in law.items()}
        else:
            law = {a: row[a] + smoothing * p for a, p in law.items()}
        law = {a: p for a, p in law.items() if (*context, a) not in forbidden}
        law = {a: p / sum(law.values()) for a, p in law.items()}
    return law


@pytest.mark.parametrize("smoothing", ["kneser-ney", "back-off", 2.5])
@pytest.mark.parametrize("ends", plain.ENDS)
def test_laws_follow_their_definitions(smoothing, ends, request):
    if ends == "absorb":
        request.getfixturevalue("uncompiled")
    for seed, alpha in enumerate([None, 0.05]):
        sequences = plain.sample(seed, "abcd", 70)
        rows = plain.counts(sequences, 3, ends)
        forbidden = plain.significant(rows, alpha) if alpha else ()
        kernel = sc.fit(
            sequences, 3, ends=ends, smoothing=smoothing, alpha=alpha, alphabet="abcdyz"
        )
        assert kernel.smoothing == smoothing
        outcomes = [symbol for symbol in kernel.alphabet if symbol != "<s>"]
        for history in words("abcd", 3):
            expected = plain_law(rows, history, outcomes, smoothing, forbidden)
            assert kernel.law(history) == approx(expected, rel=1e-12)


def test_frequencies_stay_exact_where_nothing_else_is_allowed():
    assert sc.fit("aab" * 50 + "a", 1, alpha=0.05).law("a") == {"a": 0.5, "b": 0.5}


def test_a_zero_of_nearly_all_the_mass_leaves_a_law():
    sequences = ["a" * 9, "ca", "cb", "cc", "bbc"]
    kernel = sc.fit(sequences, max_order=1, penalty=1e30, weights=[1e17, 50, 1, 1, 40], alpha=0.05)
    assert kernel.law("b") == approx({"b": 81 / 174, "c": 93 / 174}, rel=1e-12)


@pytest.mark.parametrize("smoothing", [0, -1, "laplace", math.inf, [1]])
def test_a_bad_method_is_named(smoothing):
    with pytest.raises(sc.SkelchainError, match="smoothing"):
        sc.fit("abab", 1, smoothing=smoothing)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_left_out_loss_is_that_of_counting_again_without_each_step(order, monkeypatch):
    monkeypatch.setattr(methods, "_discounts", lambda counts: [0.5, 1, 1.5])
    text = "abracadabra_dad_had_a_bad_cab_ride_abroad"
    kernel = sc.fit(text, order, smoothing=True)
    steps = [(tuple(text[max(i - order, 0) : i]), a) for i, a in enumerate(text)]
    followers = {}
    for history, a in steps:
        for start in range(len(history) + 1):
            followers.setdefault(history[start:], set()).add(a)
    tree = {c for c in followers if not c or len(followers[c[1:]]) > 1}

    def count(context, a, rest):
        ending = [h for h, b in rest if b == a and h[len(h) - len(context) :] == context]
        longer = [h[-len(context) - 1 :] for h in ending]
        children = [c for c in longer if c != context and c in tree]
        return len(set(children)) + len(longer) - len(children)

    expected = 0
    for i, (history, a) in enumerate(steps):
        rest, chance = steps[:i] + steps[i + 1 :], 1 / len(set(text))
        for context in (history[start:] for start in range(len(history), -1, -1)):
            row = {b: count(context, b, rest) for b in set(text)}
            if context in tree and (total := sum(row.values())):
                taken = {b: min(k, 3) / 2 for b, k in row.items()}
                chance = (row[a] - taken[a] + sum(taken.values()) * chance) / total
        expected -= math.log(chance)
    assert methods.left_out_loss(fitted_model_of(kernel)) == approx(expected)
