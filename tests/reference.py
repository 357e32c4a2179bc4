"""Plain definitions on the first-order chain over all of A^m, built from `kernel.law` alone."""

import math
from fractions import Fraction
from functools import cached_property
from itertools import product

import networkx as nx
import numpy as np


def words(alphabet, length):
    return list(product(alphabet, repeat=length))


def holds(word, part):
    return any(word[i : i + len(part)] == part for i in range(len(word) - len(part) + 1))


class Full:
    def __init__(self, kernel, states=None):
        self.alphabet, self.m = kernel.alphabet, kernel.order
        self.states = words(self.alphabet, self.m) if states is None else states
        self.index = {x: i for i, x in enumerate(self.states)}
        self.law = {x: kernel.law(x) for x in self.states}
        self.graph = nx.DiGraph((x, (*x[1:], a)) for x in self.states for a in self.law[x])

    @cached_property
    def P(self):
        matrix = np.zeros((len(self.states), len(self.states)))
        for x, y in self.graph.edges:
            matrix[self.index[x], self.index[y]] = self.law[x][y[-1]]
        return matrix

    def _sorted(self, classes):
        classes = [sorted(c, key=self.index.get) for c in classes]
        return sorted(classes, key=lambda c: self.index[c[0]])

    @cached_property
    def recurrent(self):
        return self._sorted(nx.attracting_components(self.graph))

    @cached_property
    def transient(self):
        found = self._sorted(nx.strongly_connected_components(self.graph))
        return [c for c in found if c not in self.recurrent and self.graph.subgraph(c).size()]

    def cyclic_classes(self, states):
        inside = self.graph.subgraph(states)
        level = nx.single_source_shortest_path_length(inside, states[0])
        period = math.gcd(*(level[x] + 1 - level[y] for x, y in inside.edges))
        return [[x for x in states if level[x] % period == k] for k in range(period)]

    def reaches(self, x):
        later = nx.descendants(self.graph, x) | {x}
        return tuple(i for i, c in enumerate(self.recurrent) if c[0] in later)

    def after(self, suffix):
        return [self.law[y + suffix] for y in words(self.alphabet, self.m - len(suffix))]

    def tau(self, x, a):
        """Definition 1 of the paper."""
        return next(i for i in range(self.m) if len({a in p for p in self.after(x[-i - 1 :])}) == 1)

    @cached_property
    def skeleton(self):
        depth = {x: 1 + max(self.tau(x, a) for a in self.alphabet) for x in self.states}
        return {x[-depth[x] :]: tuple(self.law[x]) for x in self.states}

    @property
    def K(self):
        return max(map(len, self.skeleton))

    @cached_property
    def M(self):
        """Definition 2 of the paper."""
        index = {u: i for i, u in enumerate(words(self.alphabet, self.K))}
        matrix = np.zeros((len(index), len(index)), bool)
        for u, a in product(index, self.alphabet):
            matrix[index[u], index[(*u[1:], a)]] = all(a in p for p in self.after(u))
        return matrix

    @cached_property
    def forbidden_words(self):
        every = [w for k in range(1, self.m + 2) for w in words(self.alphabet, k)]
        never = [w for w in every if all(w[-1] not in p for p in self.after(w[:-1]))]
        return [w for w in never if not any(v != w and holds(w, v) for v in never)]

    def block(self, states):
        rows = [self.index[x] for x in states]
        return self.P[np.ix_(rows, rows)]

    def stationary(self, states):
        system = np.vstack([self.block(states).T - np.eye(len(states)), np.ones(len(states))])
        law = np.linalg.lstsq(system, np.eye(len(states) + 1)[-1])[0]
        return dict(zip(states, law, strict=True))

    def chance(self, x, word):
        """The probability that `word` follows the history x."""
        total = 1.0
        for a in word:
            total *= self.law[x].get(a, 0) if total else 0
            x = (*x[1:], a)
        return total

    def capacity(self, states):
        return math.log2(np.abs(np.linalg.eigvals(self.block(states) > 0)).max())

    @cached_property
    def absorption(self):
        """For each state, the chance of each class and the expected steps until it is in one."""
        member = np.array([[x in c for c in self.recurrent] for x in self.states], float)
        outside = 1 - member.sum(axis=1)
        system = np.eye(len(self.states)) - outside[:, None] * self.P
        return np.linalg.solve(system, member), np.linalg.solve(system, outside)


def has_positive_column(matrix):
    """Propositions 1 and 4 of the paper: the sum of the powers has a positive column."""
    step = (matrix > 0).astype(float)
    power, total = np.eye(len(step)), np.zeros_like(step)
    for _ in step:
        power = np.minimum(power @ step, 1)
        total += power
    return bool((total > 0).all(axis=0).any())


def exact_stationary(rows):
    """Gaussian elimination in fractions. The diagonal is whatever makes a row sum to 1."""
    n = len(rows)
    rate = [[Fraction(p) * (i != j) for j, p in enumerate(row)] for i, row in enumerate(rows)]
    system = [[rate[i][j] - (i == j) * sum(rate[i]) for i in range(n)] + [0] for j in range(n)]
    system[-1] = [Fraction(1)] * (n + 1)
    for k in range(n):
        pivot = next(i for i in range(k, n) if system[i][k])
        system[k], system[pivot] = system[pivot], system[k]
        system[k] = [value / system[k][k] for value in system[k]]
        for i in range(n):
            if i != k and (factor := system[i][k]):
                system[i] = [v - factor * w for v, w in zip(system[i], system[k], strict=True)]
    return [row[-1] for row in system]


class Remembering:
    """The chain on the last `keep` symbols, or on as many as have been written since `start`."""

    def __init__(self, kernel, start, keep):
        self.texts = list(start)
        index = {text: i for i, text in enumerate(self.texts)}
        edges = []
        for text in self.texts:
            for a, p in kernel.law(text[-kernel.order :]).items():
                onward = (*text, a)[-max(keep, kernel.order) :]
                if onward not in index:
                    index[onward] = len(self.texts)
                    self.texts.append(onward)
                edges.append((index[text], index[onward], p))
        self.P = np.zeros((len(index), len(index)))
        for source, target, p in edges:
            self.P[source, target] += p
        self.start = np.array([start.get(text, 0) for text in self.texts]) / sum(start.values())

    def ends_in(self, word):
        return np.array([text[-len(word) :] == word for text in self.texts])

    @cached_property
    def classes(self):
        return [sorted(c) for c in nx.attracting_components(nx.DiGraph(self.P))]

    @cached_property
    def is_recurrent(self):
        return np.isin(np.arange(len(self.P)), np.concatenate(self.classes))

    @cached_property
    def visits(self):
        """The mean visits to each transient text, and the chance of entering by each other."""
        stopped = self.P * ~self.is_recurrent[:, None]
        return np.linalg.solve(np.eye(len(self.P)) - stopped.T, self.start)

    @cached_property
    def long_run(self):
        shares = np.zeros(len(self.P))
        for c in self.classes:
            system = np.vstack([self.P[np.ix_(c, c)].T - np.eye(len(c)), np.ones(len(c))])
            shares[c] = np.linalg.lstsq(system, np.eye(len(c) + 1)[-1])[0] * self.visits[c].sum()
        return shares
