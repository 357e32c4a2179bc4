"""Help for an iteration that is too slow, on a chain that is too wide to eliminate.

Iteration takes as many steps as the chain takes to mix. There are three usual reasons why that is
long, and a remedy for each. None decides the answer: it only moves the two laws of an `Iteration`,
which must still pass the same test.

*The chain lingers on nearly forced paths and cycles*, and mixes fast elsewhere. The repeats of a
genome are such: a few states in a hundred, for whose sake every state would be stepped thousands of
times. Removing them would link each way in to each way out. So they stay, and `BlockSolve` solves
them exactly every few steps, which is a block Gauss-Seidel step (Stewart, 1994).

*It seldom moves between a few parts.* The shape of the law inside each part is then soon right, and
only the masses of the parts are wrong. `Aggregation` gets those from the small chain among them.

*It has too many slow modes for that.* `take_krylov_steps` combines many successive laws into one
that is better than the last.
"""

import numpy as np

from skelchain.linalg import costs, edge_loops
from skelchain.linalg.elimination import dense_plan, law_by_elimination
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.linalg.iteration import Iteration, SparseOperator
from skelchain.linalg.rates import Rates, Solve
from skelchain.runtime import progress
from skelchain.runtime.parallel import interruptible
from skelchain.trees.arrays import Integers, Mask, Weights

# A state lingers if the chain follows its likeliest edges for 2**_DOUBLINGS steps with this chance.
_DOUBLINGS = 3
_LEAST_CHANCE = 0.2
_TINY = 1e-300
# A solve costs about this many passes over the block, and one over the edges into it.
_SOLVE_PASSES = 4

# The ratios are cut at this many even steps, and at any gap over this share of their range.
_EVEN_CUTS = 8
_LEAST_GAP = 1e-7
# A round of GCROT takes about this many steps, and passes over as many vectors in each.
_KRYLOV_ROUND = 30


def lingering_states(rates: Rates) -> Mask:
    """Whether each state of a closed, irreducible chain begins a nearly forced path."""
    likeliest = edge_loops.likeliest(rates.ptr, rates.jump_floats())
    onward = rates.target[likeliest.edge]
    chance = 1 - likeliest.rest
    for _ in range(_DOUBLINGS):
        chance = chance * chance[onward]
        onward = onward[onward]
    return np.asarray(chance >= _LEAST_CHANCE)


class BlockSolve:
    """Gives the states of a block their exact law, given what flows in from the others.

    `visits` solves the system on the block. The stationary law is left as it is, and the other
    states are not touched, so the two laws still have to come together by themselves.
    """

    def __init__(
        self, iteration: Iteration, operator: SparseOperator, is_inside: Mask, visits: Solve
    ) -> None:
        rates = operator.rates
        self.iteration = iteration
        self.operator = operator
        self.visits = visits
        self.states = np.flatnonzero(is_inside)
        self.leaving = rates.leaving[self.states]
        entering, source = rates.entering(is_inside)
        entering = entering[~is_inside[source]]
        self.source = source[~is_inside[source]]
        self.target = np.searchsorted(self.states, rates.target[entering])
        self.jumps = rates.rate[entering] / rates.leaving[self.source]
        num_passed = _SOLVE_PASSES * len(self.states) + len(entering)
        self.cost: float = 2 * costs.EDGE_PASS * num_passed

    def __call__(self) -> None:
        for law in self.iteration.laws.T:
            self._correct(law)

    def _correct(self, law: Weights) -> None:
        scale = self.operator.scale
        mass = ExtendedFloats.of(np.maximum(law[self.source], _TINY)) * scale[self.source]
        inflow = (mass * self.jumps).sums(self.target, len(self.states))
        better = self.visits(inflow) * self.leaving / scale[self.states]
        # The block may outweigh the rest by more than a float can hold.
        unit = max(int(better.exponent.max()), 0)
        if unit:
            law[:] = ExtendedFloats.of(law).floats(unit)
        law[self.states] = better.floats(unit)


def slow_parts(laws: Weights, earlier: Integers, most: int) -> Integers:
    """Number the states by parts that the chain is slow to move between.

    Once the chain has mixed inside each such part, two laws differ there by one factor. So the
    parts are the clusters of their ratio, whether a rare step holds them apart or a long run of
    unlikely ones. The `earlier` parts are kept apart too, if that makes at most `most`.
    """
    ratio = np.log(np.maximum(laws[:, 0], _TINY)) - np.log(np.maximum(laws[:, 1], _TINY))
    rising = np.sort(ratio)
    gaps = np.diff(rising)
    widest = np.argsort(-gaps)[: most // 2]
    widest = widest[gaps[widest] > _LEAST_GAP * (rising[-1] - rising[0])]
    even = np.linspace(rising[0], rising[-1], _EVEN_CUTS, endpoint=False)
    cuts = np.sort(np.append(rising[widest + 1], even))
    part = np.unique(np.searchsorted(cuts, ratio, "right"), return_inverse=True)[1]
    refined = np.unique(earlier * (most + 1) + part, return_inverse=True)[1]
    return refined if refined.max() < most else part


class Aggregation:
    """Gives each part its exact mass, given the shape of the law inside the parts.

    This is the aggregation step of Koury, McAllister and Stewart (1984). The chain among the parts
    is solved by elimination, so the weakest link between them keeps its digits.
    """

    def __init__(self, iteration: Iteration, operator: SparseOperator, part: Integers) -> None:
        rates = operator.rates
        self.iteration = iteration
        self.operator = operator
        self.part = part
        self.count = int(part.max()) + 1
        self.plan = dense_plan(self.count)
        crossing = np.flatnonzero(part[rates.source] != part[rates.target])
        self.source = rates.source[crossing]
        self.jumps = rates.rate[crossing] / rates.leaving[self.source]
        keys = part[self.source] * self.count + part[rates.target[crossing]]
        self.links, self.link_of = np.unique(keys, return_inverse=True)
        self.cost = 2 * self.plan.cost + costs.EDGE_PASS * (len(part) + len(self.source))

    def __call__(self) -> None:
        for law in self.iteration.laws.T:
            law[:] = self._corrected(law)

    def _corrected(self, law: Weights) -> Weights:
        scale = self.operator.scale
        mass = ExtendedFloats.of(np.maximum(law, _TINY)) * scale
        shape = mass / mass.sums(self.part, self.count)[self.part]
        flow = (shape[self.source] * self.jumps).sums(self.link_of, len(self.links))
        source, target = np.divmod(self.links, self.count)
        masses = law_by_elimination(Rates.of(self.count, source, target, flow), self.plan)
        better = shape * masses[self.part] / scale
        return better.floats(better.exponent.max())


def take_krylov_steps(iteration: Iteration, operator: SparseOperator, budget: float) -> None:
    """Improve each law by GCROT, for a chain with too many slow modes to aggregate."""
    from scipy.sparse import csr_array, eye_array
    from scipy.sparse.linalg import gcrotmk

    round_cost = _KRYLOV_ROUND * (operator.cost + _KRYLOV_ROUND * operator.size)
    rounds = int(budget / (2 * round_cost))
    if rounds < 1:
        return
    iteration.scatter()
    ptr, source, chance = operator.inward
    inward = csr_array((chance, source, ptr), shape=(operator.size,) * 2)
    balance = (eye_array(operator.size, format="csr") - inward).tocsr()
    with progress.task("Taking Krylov steps") as advance:

        def count_round(_: Weights) -> None:
            iteration.spend(round_cost)
            advance(1)

        for law in iteration.laws.T:
            rounding = 1e-16 * float(np.linalg.norm(law))
            with np.errstate(all="ignore"):
                change, _ = interruptible(
                    gcrotmk,
                    balance,
                    -(balance @ law),
                    rtol=1e-14,
                    atol=rounding,
                    maxiter=rounds,
                    callback=count_round,
                )
            if np.isfinite(change).all():
                law[:] = np.abs(law + change)
