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


def zeros(rows):
    """From each zero's word to its expected count and its adjusted p-value."""
    tests = []
    for context, row in rows.items():
        shorter = rows[context[1:]]
        for symbol, count in shorter.items() if context else ():
            total = shorter.total()
            chance = Fraction(math.comb(total - row.total(), count), math.comb(total, count))
            if chance:
                tests.append((chance, (*context, symbol), row.total() * count / total))
    return {
        word: (expected, float(min(chance * sum(other <= chance for other, *_ in tests), 1)))
        for chance, word, expected in tests
        if word[-1] not in rows[word[:-1]]
    }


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
