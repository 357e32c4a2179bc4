"""For each symbol, the chance that a chain writes it at least once before it ends.

On the chain that is conditioned to succeed, this is the symbol's removal effect. Symbols are
written by edges, while `linalg.visiting` asks about states. So the chain is first changed so that
all the edges into a node write the same symbol. To write a symbol is then to visit one of its
nodes. Most nodes are so already, since a state is a word that ends in the last symbol written.
"""

from typing import Any, NamedTuple

import numpy as np

from skelchain.linalg.visiting import chances_of_visiting
from skelchain.runtime import progress
from skelchain.trees.arrays import Codes, Integers, Ragged, Weights


class Flows(NamedTuple):
    """The edges of a chain that is sure to end at a node with none. `symbol` may be -1."""

    source: Codes
    target: Codes
    probability: Weights
    symbol: Codes


def chances_of_writing(flows: Flows, start: Weights, priority: Weights) -> Weights:
    """The chance for each symbol, where `start` is a law on the nodes. Those of the least
    `priority` have NaN if the limit on work leaves no room for them."""
    n = len(priority)
    steps, symbol_at = _with_gates(flows, len(start), n)
    is_end = 1.0 * (np.diff(steps.indptr) == 0)
    # To start at a node is not to write its symbol, so the visits count from the first edge on.
    after_first_edge = np.pad(start, (0, len(symbol_at) - len(start))) @ steps

    nodes = Ragged.of_groups(symbol_at, n)
    symbols = np.flatnonzero(nodes.lengths)
    symbols = symbols[np.argsort(-priority[symbols], kind="stable")]
    chances = np.zeros(n)
    with progress.task("Removing each symbol", len(symbols)) as advance:
        sets = [nodes[symbol] for symbol in symbols.tolist()]
        chances[symbols] = chances_of_visiting(steps, is_end, after_first_edge, sets, advance)
    return np.minimum(chances, 1)


def _with_gates(flows: Flows, size: int, n: int) -> tuple[Any, Integers]:
    """The chain as a CSR array, and the one symbol that the edges into each node write, or -1.

    A node that several symbols enter gets a gate before it for each of them.
    """
    from scipy.sparse import csr_array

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
    return csr_array((probability, (source, target)), shape=(len(symbol_at),) * 2), symbol_at
