"""How fast an irreducible chain forgets its start: its eigenvalues inside the unit circle.

What is left of the start after t steps shrinks as the t-th power of the largest such modulus. Its
distance from 1 is the *gap*. A library's eigenvalues cannot be taken on trust here, for four
reasons.

*A chain of high order has very many eigenvalues 0.* So states with equal rows are merged first. If
states share a row then P = E C, where E sends each state to its group and C holds a row for each
group. The merged chain C E has the same eigenvalues other than 0. A chain that is written at a
higher order than it needs shrinks, round by round, to the order that it has.

*Rounding turns the remaining zeros into false eigenvalues.* It spreads a nilpotent block of size k
into a ring of radius 1e-16^(1/k), which is 0.16 for k = 20, and their residuals are tiny. What
gives them away is that they move when the operator is disturbed by a little more than rounding, and
a true eigenvalue does not. So each is found twice.

*A strong drift makes the eigenvalues of P sensitive.* So the work is done on S = D P D^-1, where D
holds the square roots of the stationary law. S has the eigenvalues of P and norm 1, and is
symmetric if the chain is reversible.

*A modulus near 1 does not show its gap.* The gaps are then read from the inverse of I - P, whose
largest eigenvalues are their reciprocals, and which `TransientSystem` applies without subtraction.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skelchain.automata.components import graph_components
from skelchain.automata.graph import Graph
from skelchain.linalg import stationary
from skelchain.linalg.absorbing import TransientSystem
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.runtime import progress
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import limit
from skelchain.trees.arrays import Indices, Integers, Weights, owners

_DISTURBANCE = 1e-14
# ARPACK works on this power of the operator, which pulls close moduli apart for little cost.
_POWER = 7
_ARNOLDI_BASIS = 40

# Merging goes on while a round takes this share of the states, or the chain has few edges.
_LEAST_MERGED_SHARE = 0.01
_FEW_EDGES = 20_000

# A gap is given only if a disturbance changes it by less than this share of itself.
TOLERANCE = 1e-6
DENSE_UP_TO = 500
# A gap below this is too near the rounding of its modulus, and is taken from the inverse.
_SMALL_GAP = 1e-7
_DENSE_AT_A_PINCH = 2000
_DENSE_INVERSE_UP_TO = 50
_MOST_PRODUCTS = 10_000
_MOST_SOLVES = 200

# Takes a matrix of columns and the size of a disturbance, and applies the disturbed operator.
_Apply = Callable[[Weights, float], Weights]
# Eigenvalues and eigenvectors. NumPy returns them as real numbers if they all are.
_Complex = NDArray[np.inexact[Any]]


class Spectrum(NamedTuple):
    """The largest moduli below the peripheral eigenvalues, and 1 less each to its own digits."""

    moduli: Weights
    gaps: Weights


def spectrum(
    size: int, source: Indices, target: Indices, probability: Weights, period: int, count: int = 3
) -> Spectrum:
    """The `count` largest moduli of eigenvalues inside the unit circle, or fewer.

    A chain of period d has its eigenvalues in rings of d, and a ring is listed once: the moduli are
    the d-th roots of those of P^d on one cyclic class. Both of a conjugate pair are listed. The
    list ends before the first that cannot be trusted, and at the first 0, so a chain that forgets
    its start in a fixed number of steps has the one modulus 0. If not even the first can be
    trusted, the answer is refused.

    >>> ends = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
    >>> spectrum(2, *ends, np.array([1, 1e-30, 3e-30, 1]), period=1)
    Spectrum(moduli=array([1.]), gaps=array([4.e-30]))
    """
    from scipy.sparse import csr_array

    matrix = csr_array((probability, (source, target)), shape=(size, size))
    matrix.eliminate_zeros()
    matrix = _merge_equal_rows(matrix)
    reset, times = _gap_of_a_reset(matrix) if matrix.shape[0] > DENSE_UP_TO else (0.0, 0)
    gaps = _gaps(_Chain.of(matrix), period, count)[:count] if times < count else np.zeros(0)
    if not len(gaps):
        gaps = np.full(min(times, count), reset)
    if not len(gaps):
        raise SkelchainError(
            "the second eigenvalue cannot be trusted: it is lost in rounding, or lies among too "
            "many others of nearly the same modulus"
        )
    is_zero = gaps > 1 - TOLERANCE
    if is_zero.any():
        gaps = np.append(gaps[: is_zero.argmax()], 1)
    return Spectrum(1 - gaps, gaps)


def _gap_of_a_reset(matrix: Any) -> tuple[float, int]:
    """The chance c that all rows have in common, and how many eigenvalues have the modulus 1 - c.

    P is c times one law, which resets the chain, and 1 - c times a chain Q. Its eigenvalues are 1
    and the others of (1 - c) Q. Each closed class of Q has as many on the unit circle as its
    period, so a long cycle needs no solver, which would be lost among them.
    """
    size = matrix.shape[0]
    common = np.zeros(size)
    is_full = np.bincount(matrix.indices, minlength=size) == size
    if not is_full.any():
        return 0.0, 0
    common[is_full] = matrix[:, is_full].toarray().min(axis=0)
    rest = matrix.copy()
    rest.data[rest.data <= common[rest.indices] * (1 + _DISTURBANCE)] = 0
    rest.eliminate_zeros()
    if common.sum() < _SMALL_GAP or not np.diff(rest.indptr).all():
        return 0.0, 0
    target = rest.indices.astype(np.int32)  # which also serves as the label of its edge
    components = graph_components(Graph(size, size, rest.indptr.astype(np.int64), target, target))
    return float(common.sum()), int(components.period[components.closed].sum()) - 1


def _merge_equal_rows(matrix: Any) -> Any:
    """A smaller stochastic CSR array with the same eigenvalues other than 0."""
    from scipy.sparse import csr_array

    while True:
        matrix.sum_duplicates()
        size = matrix.shape[0]
        distinct, group = np.unique(_first_equal_rows(matrix), return_inverse=True)
        if len(distinct) == size:
            return matrix
        rows = matrix[distinct]
        matrix = csr_array(
            (rows.data, group[rows.indices], rows.indptr), shape=(len(distinct),) * 2
        )
        if size - len(distinct) < _LEAST_MERGED_SHARE * size and matrix.nnz > _FEW_EDGES:
            matrix.sum_duplicates()
            return matrix


def _first_equal_rows(matrix: Any) -> Integers:
    """For each row, the first that equals it. A fingerprint proposes, and a comparison decides."""
    size = matrix.shape[0]
    fingerprint = matrix @ np.random.default_rng(0).random(size)
    _, firsts, which = np.unique(fingerprint, return_index=True, return_inverse=True)
    first = firsts[which]
    differences = matrix != matrix[first]
    different = owners(differences.indptr)
    first[different] = different
    return np.asarray(first)


class _Chain(NamedTuple):
    """A stochastic CSR array, and the square roots of its stationary law."""

    matrix: Any
    root: ExtendedFloats

    @classmethod
    def of(cls, matrix: Any) -> "_Chain":
        size = matrix.shape[0]
        law = stationary.solve(size, owners(matrix.indptr), matrix.indices, matrix.data).law
        half, odd = np.divmod(law.exponent, 2)
        return cls(matrix, ExtendedFloats.of(np.sqrt(law.mantissa * (1 + odd)), half))

    def balanced(self) -> Any:
        """The matrix S."""
        balanced = self.matrix.copy()
        ratio = self.root[owners(balanced.indptr)] / self.root[balanced.indices]
        balanced.data = (ratio * ExtendedFloats.of(balanced.data)).floats()
        return balanced

    def doubled(self) -> "_Chain":
        """The chain with the parity of the time. For each eigenvalue it has both signs."""
        from scipy.sparse import block_array

        matrix = block_array([[None, self.matrix], [self.matrix, None]], format="csr")
        return _Chain(matrix, self.root.then(self.root) * ExtendedFloats.of(np.sqrt([0.5])))


def _gaps(chain: _Chain, period: int, count: int) -> Weights:
    """The leading gaps that can be trusted, in rising order."""
    balanced = chain.balanced()
    cycle = _PeriodOperator(balanced, chain.root, period)
    if cycle.size == 1:
        return np.ones(1)
    is_reversible = abs(balanced - balanced.T).max() < 1e-9
    found = cycle.eigenvalues(count)
    gaps = cycle.gaps(found.first)
    trusted = _agreed(gaps, cycle.gaps(found.second))
    num_small = np.count_nonzero(gaps < _SMALL_GAP)
    if len(trusted) and not num_small:
        return trusted
    if is_reversible and not (len(gaps) and cycle.is_near_one(found.first[:num_small])):
        # With both signs of every real eigenvalue, the nearest to 1 are the largest in modulus.
        wanted = min(count, cycle.size - 1)
        return _gaps_near_one(chain.doubled() if period == 1 else chain, wanted)
    if not num_small or not cycle.is_near_one(found.first[:num_small]):
        return np.zeros(0)
    small = _gaps_near_one(chain, min(int(num_small), count + 2))
    if len(small) < num_small:
        return small
    return np.append(small, _agreed(gaps[num_small:], cycle.gaps(found.second[num_small:])))


def _agreed(first: Weights, second: Weights) -> Weights:
    """The gaps up to the first on which two computations differ."""
    agrees = (first > 0) & (np.abs(first - second) <= TOLERANCE * first)
    return first if agrees.all() else first[: agrees.argmin()]


class _FoundTwice(NamedTuple):
    """Eigenvalues by falling modulus: as computed, and as computed after a disturbance."""

    first: _Complex
    second: _Complex


class _PeriodOperator:
    """S^d on the smallest cyclic class, without its eigenvalue 1, and scaled not to underflow."""

    def __init__(self, balanced: Any, root: ExtendedFloats, period: int) -> None:
        from scipy.sparse.csgraph import dijkstra

        self.period = period
        self.num_edges = balanced.nnz
        phase = np.zeros(len(root), int)
        if period > 1:
            phase = dijkstra(balanced, indices=0, unweighted=True).astype(int) % period
            phase = (phase - np.bincount(phase).argmin()) % period
        classes = np.split(np.argsort(phase, kind="stable"), np.cumsum(np.bincount(phase))[:-1])
        self.size = len(classes[0])
        self.steps = []
        self.gains = np.ones(period)
        if self.size == 1:
            return
        for index in reversed(range(period)):
            rows = classes[index]
            block = balanced[rows][:, classes[(index + 1) % period]]
            self.steps.append((block, root[rows].floats()[:, None] * np.sqrt(period)))
        if period > 1:
            columns = np.random.default_rng(0).standard_normal((self.size, 1))
            for index in range(period):
                columns = self._step(index, columns, _DISTURBANCE)
                self.gains[index] = np.linalg.norm(columns)
                columns /= self.gains[index]

    def _step(self, index: int, columns: Weights, noise: float) -> Weights:
        block, unit = self.steps[index]
        images = block @ columns
        images -= unit @ (unit.T @ images)
        if noise:
            images += noise * _disturbance(columns, len(images))
        return np.asarray(images)

    def apply(self, columns: Weights, noise: float) -> Weights:
        for index in range(self.period):
            columns = self._step(index, columns, noise) / self.gains[index]
        return columns

    def eigenvalues(self, count: int) -> _FoundTwice:
        if self.size > max(DENSE_UP_TO, count + 4):
            most = min(_MOST_PRODUCTS, limit("work") // (4 * self.num_edges))
            # A power makes the eigenvalues of a cycle of that length equal, so then none is taken.
            for power in (_POWER, 1) if self.period == 1 else (1,):
                # One more than asked for keeps a conjugate pair together.
                found = _leading_eigenvalues(self.apply, self.size, count + 1, power, most)
                if not len(found.first) or len(_agreed(*map(self.gaps, found))):
                    break
            can_afford_dense = self.size <= _DENSE_AT_A_PINCH and self.size**3 <= limit("work")
            if len(found.first) or not can_afford_dense:
                return found
        found = _all_eigenvalues(self.apply, self.size)
        return _FoundTwice(
            found.first[:-1], found.second[:-1]
        )  # the last 0 stands for the eigenvalue 1

    def gaps(self, values: _Complex) -> Weights:
        """1 less the modulus, for each step, of eigenvalues of this operator."""
        with np.errstate(divide="ignore"):
            logs = np.log(np.abs(values)) + np.log(self.gains).sum()
        return np.asarray(-np.expm1(logs / self.period))

    def is_near_one(self, values: _Complex) -> bool:
        """Whether eigenvalues that are near the unit circle are all near 1."""
        return bool((np.abs(np.angle(values)) < 100 * _SMALL_GAP * self.period).all())


def _gaps_near_one(chain: _Chain, count: int) -> Weights:
    """The gaps of the eigenvalues nearest to 1, from the group inverse of I - S.

    That inverse is K N K, where N is the inverse with one state made fatal and K projects the
    eigenvector of 1 away (Meyer, 1975). The likeliest state keeps N smallest.
    """
    size = len(chain.root)
    unit = chain.root.floats()[:, None]
    others = np.delete(np.arange(size), unit.argmax())
    root = chain.root[others]
    rows = chain.matrix[others]
    inner = rows[:, others].tocoo()
    exit = rows[:, [unit.argmax()]].toarray().ravel()
    system = TransientSystem(size - 1, inner.row, inner.col, inner.data, exit)
    # Dividing by the longest wait keeps the eigenvalues within the range of floats.
    power = int(system.extended_expected(ExtendedFloats.ones(size - 1)).exponent.max())

    def solve(vector: Weights) -> Weights:
        reward = ExtendedFloats.of(np.maximum(vector, 0)) / root
        return (system.extended_expected(reward) * root).floats(power)

    def apply(columns: Weights, noise: float) -> Weights:
        columns = columns - unit @ (unit.T @ columns)
        images = np.zeros(columns.shape)
        for index, column in enumerate(columns[others].T):
            images[others, index] = solve(column) - solve(-column)
        images -= unit @ (unit.T @ images)
        return np.asarray(images + noise * _disturbance(columns, size))

    if size <= max(_DENSE_INVERSE_UP_TO, count + 4):
        found = _all_eigenvalues(apply, size)
    else:
        found = _leading_eigenvalues(apply, size, count, 1, _MOST_SOLVES)

    def gaps(values: _Complex) -> Weights:
        with np.errstate(all="ignore"):
            distance = 2.0**-power / values[:count]
            return np.asarray(
                (2 * distance.real - np.abs(distance) ** 2) / (1 + np.abs(1 - distance))
            )

    return np.sort(_agreed(gaps(found.first), gaps(found.second)))


def _disturbance(columns: Weights, num_rows: int) -> Weights:
    """The product with a fixed matrix of random signs, which has one entry in each row."""
    rng = np.random.default_rng(num_rows)
    sign = rng.choice([-1.0, 1.0], (num_rows, 1))
    return np.asarray(sign * columns[rng.integers(len(columns), size=num_rows)])


def _all_eigenvalues(apply: _Apply, size: int) -> _FoundTwice:
    """Every eigenvalue, by dense algebra."""
    first = np.linalg.eigvals(apply(np.eye(size), 0))
    second = np.linalg.eigvals(apply(np.eye(size), _DISTURBANCE))
    return _FoundTwice(_by_modulus(first), _by_modulus(second))


def _leading_eigenvalues(
    apply: _Apply, size: int, count: int, power: int, most: int
) -> _FoundTwice:
    """Up to `count` eigenvalues by ARPACK; none if `most` products do not find them."""
    with progress.task("Finding the time scales") as advance:

        def counted(columns: Weights, noise: float) -> Weights:
            advance(1)
            return apply(columns, noise)

        first = _arnoldi(lambda columns: counted(columns, 0), size, count, power, most, seed=0)
        if not len(first):
            return _FoundTwice(first, first)
        second = _arnoldi(
            lambda columns: counted(columns, _DISTURBANCE), size, count, power, most, seed=1
        )
    found = min(len(first), len(second))
    return _FoundTwice(first[:found], second[:found])


def _arnoldi(
    apply: Callable[[Weights], Weights], size: int, count: int, power: int, most: int, seed: int
) -> _Complex:
    from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

    def apply_power(vector: Weights) -> Weights:
        columns = vector.reshape(size, 1)
        for _ in range(power):
            columns = apply(columns)
        return columns

    basis = min(max(_ARNOLDI_BASIS if power > 1 else _ARNOLDI_BASIS // 2, 2 * count + 2), size)
    try:
        values, vectors = eigs(
            LinearOperator((size, size), apply_power, dtype=float),
            count,
            ncv=basis,
            v0=np.random.default_rng(seed).standard_normal(size),
            maxiter=max(most // (power * basis), 1),
            tol=1e-12,
        )
    except ArpackNoConvergence as stopped:
        values = stopped.eigenvalues
        vectors = stopped.eigenvectors
        if not len(values) or _is_outgrown(apply_power, values, vectors):
            return np.zeros(0, complex)
    except ArpackError:
        return np.zeros(0, complex)
    if power == 1:
        return _by_modulus(values)
    images = apply(vectors.real) + 1j * apply(vectors.imag)
    return _by_modulus((vectors.conj() * images).sum(axis=0))


def _is_outgrown(apply: Callable[[Weights], Weights], values: _Complex, vectors: _Complex) -> bool:
    """Whether the rest of the spectrum grows about as fast as the least of `values`.

    When only some eigenvalues have converged, they need not be the largest.
    """
    from scipy.linalg import orth

    known = orth(np.hstack([vectors.real, vectors.imag]))
    vector = np.random.default_rng(2).standard_normal((len(known), 1))
    for _ in range(_ARNOLDI_BASIS):
        vector = apply(vector / np.linalg.norm(vector))
        vector -= known @ (known.T @ vector)
    return bool(np.linalg.norm(vector) > 0.7 * np.abs(values).min())


def _by_modulus(values: _Complex) -> _Complex:
    return np.asarray(values[np.argsort(-np.abs(values), kind="stable")], complex)
