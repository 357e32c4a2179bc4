"""Plain definitions of the counts and of the test of zeros, and small seeded samples."""

import math
from collections import Counter, defaultdict
from fractions import Fraction

import numpy as np
import random_kernels as rk

import skelchain as sc

ENDS = "open", "absorb", "restart"


def sample(seed, symbols="abc", length=150, count=3):
    """Sequences from a random tree with zeros. The last ends in a symbol of its own."""
    rng = np.random.default_rng(seed)
    source = sc.ContextTree(rk.contexts(rng, symbols, 3), symbols, 3)
    paths = sc.simulate(source, length, start=symbols[0] * 3, paths=count, seed=seed).tolist()
    paths[0][: len(symbols)] = symbols
    paths[-1].append("z")
    return ["".join(path) for path in paths]


def marked(sequences, ends):
    """Each sequence with its markers. A final symbol, whose successor is fixed, ends one."""
    if ends == "open":
        return list(map(tuple, sequences))
    inner = {symbol for sequence in sequences for symbol in sequence[:-1]}
    return [
        ("<s>", *sequence, *["</s>"] * (ends == "restart" or sequence[-1] in inner))
        for sequence in sequences
    ]


def counts(sequences, depth, ends="open", weights=None):
    found = defaultdict(Counter)
    for text, weight in zip(marked(sequences, ends), weights or [1] * len(sequences), strict=True):
        for position in range(ends != "open", len(text)):
            for length in range(min(depth, position) + 1):
                found[text[position - length : position]][text[position]] += weight
    return dict(found)


def chance_of_none(seen, count, total):
    """That `seen` of `total` draws miss all of `count`."""
    return Fraction(math.comb(total - seen, count), math.comb(total, count))


def among_moves(rows, context, symbol):
    """The moves of the context, the moves to the symbol, and all that could have been either.
    None where the null of moves says nothing."""
    last = context[-1]
    seen = rows[context].total() - rows[context][last]
    any_move = any(set(row) - {source[-1]} for source, row in rows.items() if source)
    if symbol == last or (len(context) > 1 and not seen) or not any_move:
        return None
    if len(context) > 1:
        shorter = rows[context[1:]]
        return seen, shorter[symbol], shorter.total() - shorter[last]
    targets = Counter()
    for source, row in rows.items():
        if len(source) == 1 and source != (symbol,):
            targets.update({a: count for a, count in row.items() if a not in (*source, last)})
    return seen, targets[symbol], targets.total()


def zeros(rows):
    """From each zero's word to its expected count and its adjusted p-value."""
    tests = {}
    for context, row in rows.items():
        shorter = rows[context[1:]]
        for symbol, count in shorter.items() if context else ():
            if row.total() + count <= shorter.total():
                tests[context, symbol] = row.total(), count, shorter.total()
    chances = [chance_of_none(*null) for null in tests.values()]
    found = {}
    for (context, symbol), null in tests.items():
        if symbol in rows[context]:
            continue
        nulls = [null, among_moves(rows, context, symbol) or null]
        chance = max(chance_of_none(*null) for null in nulls)
        p_value = float(min(chance * sum(other <= chance for other in chances), 1))
        expected = [seen * count / max(total, 1) for seen, count, total in nulls]
        found[*context, symbol] = (min(expected) if p_value < 1 else expected[0]), p_value
    return found


def significant(rows, alpha):
    return {word for word, (_, p_value) in zeros(rows).items() if p_value <= alpha}


def is_forbidden(word, words):
    return any(word[-length:] in words for length in range(1, len(word) + 1))


def plain_counts(sequences, weights, m, ends):
    """Every context of length 0 to m with what followed it, and the contexts at open ends."""
    counts, last = defaultdict(Counter), set()
    middle = {a for s in sequences for a in s[:-1]}
    for sequence, weight in zip(sequences, weights, strict=True):
        text = tuple(sequence)
        if ends != "open":
            final = ends == "absorb" and text[-1] not in middle
            text = ("<s>", *text, *([] if text[-1] is None else [text[-1] if final else "</s>"]))
        past = ()
        for symbol in (*text, None) if ends == "open" else text:
            if symbol is None:
                last.add(past[-m:])
            elif symbol != "<s>":
                for k in range(min(m, len(past)) + 1):
                    counts[past[len(past) - k :]][symbol] += weight
            past = () if symbol is None else (*past, symbol)
    return counts, {context for context in last if context and context not in counts}


def planted(seed, n, length):
    rng = np.random.default_rng(seed)
    source = sc.ContextTree(rk.contexts(rng, "0123"[:n], 3), "0123"[:n], 3)
    return [
        list(map(int, sc.simulate(source, length, start="000", seed=k + seed))) for k in range(2)
    ]
