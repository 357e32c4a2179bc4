"""The stationary law of an irreducible sparse chain, by whichever method is cheaper.

Forced paths go first, exactly (`rates`), and a large chain then gets a quick try by `sweeps`.
Otherwise the states whose removal adds no edges go too, and what is left goes to one of two
methods. `elimination` is exact however slowly the chain mixes, but fills in a graph that has no
small cuts. `iteration` needs no more memory than the edges, but takes as long as the chain takes to
mix.

The size of a chain does not tell which is better, so the choice is by expected cost. Elimination's
is known from its plan, and iteration's is forecast from how fast its starts are coming together.
Iteration goes on, with the help of `acceleration`, only while it is forecast to finish for less. So
a wrong guess wastes a part of the cost of the other method, and no size of chain is a cliff.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from skelchain.linalg import costs
from skelchain.linalg.acceleration import (
    Aggregation,
    BlockSolve,
    lingering_states,
    slow_parts,
    take_krylov_steps,
)
from skelchain.linalg.elimination import (
    Factors,
    Plan,
    dense_plan,
    dissection_plan,
    law_by_elimination,
)
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.linalg.iteration import Iteration, SparseOperator
from skelchain.linalg.rates import (
    Rates,
    Removal,
    contracted,
    fill_of,
    follow_paths,
    independent_set,
    law_along,
    remove,
    remove_free_states,
    solve_through,
    transposed,
)
from skelchain.linalg.sweeps import is_worth_sweeping, law_by_sweeps
from skelchain.runtime.errors import LimitError, SkelchainError
from skelchain.runtime.objects import cached_property
from skelchain.trees.arrays import Indices, Weights

# Finding a plan and following it costs at least as much as this many steps of iteration.
_PLANNING_STEPS = 400
# Lingering states are solved as a block if they are at most this share of all, and while the
# iteration is then forecast to cost no more than this many steps.
_BLOCK_SHARE = 1 / 4
_BLOCK_STEPS = 2000
# Aggregation is tried with at most this many parts, in turn.
_MOST_PARTS = (32, 256, 2000, 2000)
# An edge takes about this many floats while states are being removed.
_FLOATS_PER_EDGE = 32

# The greatest residual of a law that is handed out.
TOLERANCE = 1e-10
# With fewer edges than this to a state, over half of the states have only one.
_MOSTLY_FORCED = 1.5


class Stationary(NamedTuple):
    """A law that sums to 1, and its residual: the sum over states of |law P - law|."""

    law: ExtendedFloats
    residual: float


def solve(size: int, source: Indices, target: Indices, probability: Weights) -> Stationary:
    """The stationary law of the irreducible chain with the given edges, or a refusal.

    Every state has relative accuracy, however rare it is. Loops and parallel edges are allowed.

    >>> ends = np.array([0, 0, 1]), np.array([0, 1, 0])
    >>> solve(2, *ends, np.array([0.75, 0.25, 1])).law.floats()
    array([0.8, 0.2])
    """
    with costs.within_memory(size):
        law = _balance(Rates.of(size, source, target, ExtendedFloats.of(probability)))
        law = law / law.sum()
        before = law.floats()
        after = np.bincount(target, before[source] * probability, size)
    residual = float(np.abs(after - before).sum())
    if not residual <= TOLERANCE:
        raise SkelchainError(f"the solver did not converge: its residual is {residual:.3g}")
    return Stationary(law, residual)


def _balance(rates: Rates) -> ExtendedFloats:
    """The law up to a factor."""
    if rates.num_edges < _MOSTLY_FORCED * rates.size and rates.size > 1:
        paths = follow_paths(rates.ptr, rates.target)
        return law_along(rates, paths, _balance(contracted(rates, paths)))
    law = law_by_sweeps(rates) if is_worth_sweeping(rates) else None
    if law is not None:
        return law
    rates, removals = remove_free_states(rates)
    planner = Planner(rates)
    law = None if planner.is_negligible else law_by_iteration(rates, planner)
    if law is None:
        route = planner.route()
        removals += route.removals
        law = law_by_elimination(route.rates, route.plan)
    for removal in reversed(removals):
        no_start = ExtendedFloats.zeros(len(removal.is_removed))
        law = removal.transposed().restore(law, no_start)
    return law


class Route(NamedTuple):
    """A way to an exact answer: remove states, and eliminate the remaining `rates` by `plan`."""

    removals: list[Removal]
    rates: Rates
    plan: Plan


class Planner:
    """Finds, when first asked, the cheapest elimination of a system that the limits allow."""

    def __init__(self, rates: Rates) -> None:
        self.rates = rates
        self.dense = dense_plan(rates.size)

    @property
    def is_negligible(self) -> bool:
        """Whether elimination is so cheap that nothing else is worth trying."""
        return self.dense.cost <= costs.NEGLIGIBLE and _is_allowed(self.dense)

    @cached_property
    def plan(self) -> Plan | None:
        if self.is_negligible:
            return self.dense
        plans = [self.dense, dissection_plan(self.rates)]
        allowed = [plan for plan in plans if plan is not None and _is_allowed(plan)]
        return min(allowed, key=lambda plan: plan.cost, default=None)

    def route(self) -> Route:
        """The plan; failing that, remove the states of least fill until there is one, or refuse.

        Removal heeds the direction of edges, as dissection does not, so it can shrink a sparse
        graph that has no small cut.
        """
        planner = self
        removals = []
        cost = 0.0
        while planner.plan is None:
            rates = planner.rates
            fill = fill_of(rates)
            is_removed = independent_set(rates, fill, max(np.median(fill), 0))
            num_edges = rates.num_edges + int(np.maximum(fill[is_removed], 0).sum())
            cost += 10 * costs.EDGE_PASS * num_edges
            if _FLOATS_PER_EDGE * num_edges > costs.allowed_floats() or rates.size == 1:
                raise costs.refusal("cells")
            if cost > costs.allowed():
                raise costs.refusal("work")
            rates, removal = remove(rates, is_removed)
            removals.append(removal)
            planner = Planner(rates)
        return Route(removals, planner.rates, planner.plan)


def _is_allowed(plan: Plan) -> bool:
    return plan.cost <= costs.allowed() and plan.num_floats <= costs.allowed_floats()


def law_by_iteration(rates: Rates, rival: Planner) -> ExtendedFloats | None:
    """The law of a closed, irreducible chain up to a factor; None if `rival` should take over."""
    operator = SparseOperator(rates)
    iteration = Iteration(operator)
    block = _lingering_block(iteration, operator, rival)
    steps = _PLANNING_STEPS if block is None else _BLOCK_STEPS
    if not iteration.run(min(steps * operator.cost, rival.dense.cost, costs.allowed()), block):
        budget = costs.allowed() if rival.plan is None else rival.plan.cost / 2
        if not _persevere(iteration, operator, budget):
            return None
    return ExtendedFloats.of(iteration.laws[:, 0]) * operator.scale / rates.leaving


def _lingering_block(
    iteration: Iteration, operator: SparseOperator, rival: Planner
) -> BlockSolve | None:
    """The exact solve of the lingering states, if they are few and it is worth its factors."""
    budget = min(_BLOCK_STEPS * operator.cost, rival.dense.cost, costs.allowed())
    if budget <= _PLANNING_STEPS * operator.cost:
        return None
    is_lingering = lingering_states(operator.rates)
    if not 0 < np.count_nonzero(is_lingering) <= _BLOCK_SHARE * operator.size:
        return None
    rates, removals = remove_free_states(operator.rates.among(is_lingering))
    plan = Planner(rates).plan
    if plan is None or plan.cost > budget:
        return None
    iteration.spent += plan.cost
    try:
        factors = Factors(rates, plan)
    except LimitError:  # extended floats cost more than was planned; other methods may still do
        return None
    visits = partial(solve_through, transposed(removals), factors.visits)
    return BlockSolve(iteration, operator, is_lingering, visits)


def _persevere(iteration: Iteration, operator: SparseOperator, budget: float) -> bool:
    """Go on plainly, then with aggregation, then with Krylov steps. Each has part of the budget."""

    def share(fraction: float) -> float:
        return iteration.spent + fraction * (budget - iteration.spent)

    if iteration.run(share(1 / 4)):
        return True
    part = np.zeros(operator.size, np.int64)
    for most in _MOST_PARTS:
        if share(1 / 4) - iteration.spent < _PLANNING_STEPS * operator.cost:
            break
        part = slow_parts(iteration.laws, part, most)
        # The parts fit the difference between the laws, so only a fresh one is a fair test.
        iteration.scatter()
        if iteration.run(share(1 / 4), Aggregation(iteration, operator, part)):
            return True
    take_krylov_steps(iteration, operator, share(1 / 2) - iteration.spent)
    return iteration.run(budget)
