"""For each symbol, the chance that a chain writes it at least once before it ends.

On the chain that is conditioned to succeed, this is the symbol's removal effect. It is the sum of
the flows into the symbol's edges from the paths that have not yet written it. It is never taken as
1 less the chance of missing the symbol, so a small effect keeps its relative accuracy.

Each symbol has a linear system of its own. Where the chain ends or mixes soon, as journeys do, the
sums are added up step by step for many symbols at once, until a bound on the error is negligible
beside each sum. Any other symbol's system is solved.
"""

from typing import Any, NamedTuple

import numpy as np

from skelchain.linalg.absorbing import TransientSystem
from skelchain.runtime import progress
from skelchain.trees.arrays import TINY, Codes, Integers, Ragged, Weights, owners

TOLERANCE = 1e-10
MOST_STEPS = 2000
_SYMBOLS_AT_ONCE = 16
_STEPS_BETWEEN_CHECKS = 6
_ROUNDING = 1e-15


class Flows(NamedTuple):
    """The edges of a chain that is sure to end at a node with none. `symbol` may be -1."""

    source: Codes
    target: Codes
    probability: Weights
    symbol: Codes


class _Marked(NamedTuple):
    """A chain in which to write a symbol is to enter one of nodes[symbol].

    `step` is its matrix, transposed, and `mass` is where it is after its first edge.
    """

    step: Any
    mass: Weights
    nodes: Ragged


def chances_of_writing(flows: Flows, start: Weights, n: int) -> Weights:
    """The chance for each of `n` symbols, where `start` is a law on the nodes."""
    chain = _marked(flows, start, n)
    chances = np.zeros(n)
    symbols = np.flatnonzero(chain.nodes.lengths)
    chances[symbols] = np.nan
    with progress.task("Removing each symbol", len(symbols)) as advance:
        for low in range(0, len(symbols), _SYMBOLS_AT_ONCE):
            block = symbols[low : low + _SYMBOLS_AT_ONCE]
            chances[block] = _summed(chain, block)
            if np.isnan(chances[block]).all():
                break
            advance(len(block))
        unsettled = np.flatnonzero(np.isnan(chances)).tolist()
        if unsettled:
            step = chain.step.tocoo()
            is_end = 1.0 * (np.bincount(step.col, minlength=len(chain.mass)) == 0)
            system = TransientSystem(len(is_end), step.col, step.row, step.data, is_end)
            sets = [chain.nodes[symbol] for symbol in unsettled]
            chances[unsettled] = system.expected_after(chain.mass, is_end, sets)
    return np.minimum(chances, 1)


def _marked(flows: Flows, start: Weights, n: int) -> _Marked:
    """A node that several symbols enter gets a gate before it for each of them."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    size = len(start)
    keys = flows.target.astype(np.int64) * (n + 1) + flows.symbol + 1
    entrances, entrance_of = np.unique(keys, return_inverse=True)
    entered, symbol = np.divmod(entrances, n + 1)
    is_gate = np.bincount(entered)[entered] > 1
    gates = size + np.arange(np.count_nonzero(is_gate))
    node = entered.copy()
    node[is_gate] = gates
    symbol_at = np.full(size + len(gates), -1)
    symbol_at[node] = symbol - 1

    source = np.append(flows.source, gates).astype(np.int32)
    target = np.append(node[entrance_of], entered[is_gate]).astype(np.int32)
    probability = np.append(flows.probability, np.ones(len(gates)))
    matrix = csr_array((probability, (source, target)), shape=(len(symbol_at),) * 2)
    mass = np.pad(start, (0, len(gates))) @ matrix
    distance = dijkstra(matrix, indices=np.flatnonzero(mass), unweighted=True, min_only=True)
    kept = np.flatnonzero(np.isfinite(distance))
    step = matrix[kept][:, kept].T.tocsr()
    return _Marked(step, mass[kept], Ragged.of_groups(symbol_at[kept], n))


def _summed(chain: _Marked, symbols: Integers) -> Weights:
    """The chance for each of `symbols`, or NaN where it does not settle.

    Column j of `mass` holds the paths that have not written symbols[j].
    """
    marked = chain.nodes.take(symbols)
    column = owners(marked.ptr)
    places = marked.items.astype(np.int64) * len(symbols) + column

    def take_writers(mass: Weights) -> Weights:
        written = np.bincount(column, mass.take(places), len(symbols))
        mass.put(places, 0)
        return written

    mass = np.repeat(chain.mass[:, None], len(symbols), axis=1)
    sums = take_writers(mass)
    chances = np.full(len(symbols), np.nan)
    for steps in range(1, MOST_STEPS):
        before = mass
        mass = chain.step @ before
        written = take_writers(mass)
        if steps % _STEPS_BETWEEN_CHECKS == 0:
            tail, error = _geometric_tail(before, mass, written)
            is_settled = error <= TOLERANCE * (sums + tail)
            chances[is_settled] = (sums + tail)[is_settled]
            if not np.isnan(chances).any():
                break
        sums += written
    return chances


def _geometric_tail(before: Weights, after: Weights, written: Weights) -> tuple[Weights, Weights]:
    """What is written from this step on if each step shrinks the mass as this one did, and a bound
    on the error of that.

    The visits to come are taken as before / (1 - ratio). They miss their equation by
    (after - ratio * before) / (1 - ratio), and a unit of mass writes the symbol at most once.
    """
    total = _column_sums(before)
    ratio = _column_sums(after) / np.maximum(total, TINY)
    num_steps = 1 / np.maximum(1 - ratio, _ROUNDING)
    misfit = _column_sums(np.abs(after - ratio * before)) + _ROUNDING * total
    return written * num_steps, np.where(ratio < 1 - _ROUNDING, misfit * num_steps, np.inf)


def _column_sums(matrix: Weights) -> Weights:
    return np.asarray(np.einsum("ij->j", matrix))  # several times quicker than sum(axis=0)
