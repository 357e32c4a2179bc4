"""The expected total of rewards that are earned by writing words.

The chain is run beside the automaton that finds the words, so that a reward belongs to a state: the
sum of those of all the words that end on entering it. A discount d is the same as a chance 1 - d of
stopping at each step, and so the solvers for chains that stop serve here too.

*Over n steps* the total comes from a power of a block matrix, whose second block carries the sum.
*For ever* it is the mean visits to each state, times what the next step earns from there. Without a
discount that needs the rewards to cease. If instead the chain can enter a recurrent class that
earns, the total there grows in step with time, and the sign of the mean reward under the stationary
law says which way. A total that can go both ways, or that swings about 0, has no expectation.
"""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from skelchain.automata.graph import Graph
from skelchain.automata.product import Product
from skelchain.kernels.model import Kernel, Laws, Model, model_of
from skelchain.linalg.absorbing import TransientSystem
from skelchain.linalg.extended_floats import ExtendedFloats
from skelchain.long_run.chain import Powers, reached
from skelchain.long_run.forecast import Outlook, forecast_symbols
from skelchain.long_run.occurrences import closed_classes, stationary_mass
from skelchain.long_run.start import Origin, StartLike, origin_of
from skelchain.long_run.waiting import Question, Wait
from skelchain.runtime import work
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.numbers import checked_float, checked_integer
from skelchain.trees.arrays import Indices, Weights, Words, group_sums

# Gains and losses that differ by less than this share may differ only by the solver's error.
_BALANCED = 1e-8
# At a class whose rewards have one sign, which need not be solved.
_COST_OF_A_LOOK = 500
# The exponential of this is 0 in floats.
_LOG_OF_NOTHING = -746
_MOST_STEPS_FORECAST = 10**5
_GREATEST_REWARD = 1e100

# The reward of each word, in codes.
Rewards = dict[tuple[int, ...], Fraction]


def reward(
    kernel: Kernel,
    rewards: Mapping[Any, float],
    start: StartLike = None,
    *,
    steps: int | None = None,
    discount: float = 1.0,
) -> float:
    """The expected total of rewards on symbols or words, over some steps or for ever.

    A reward is earned at each step t = 1, 2, ... at which its word ends, times ``discount**t``.
    A word may begin in the start. Words that end together all earn, and an absorbing symbol earns
    at every step. The cost is that of a forecast, or for ever of one linear system, on the product
    of the kernel's automaton with that of the words.

    Parameters
    ----------
    kernel : Kernel
        The chain.
    rewards : mapping
        From each word to what it earns. A cost is a negative reward.
    start : word, mapping, After or StationaryLaw, optional
        As in `reach`.
    steps : int, optional
        The last step that earns. By default there is none.
    discount : float, optional
        From 0 to 1: what a reward is worth for coming one step later.

    Returns
    -------
    float
        It is ``inf`` or ``-inf`` if undiscounted rewards can go on for ever.

    Raises
    ------
    SkelchainError
        If a total for ever has no expectation, since endless gains meet endless losses.

    Examples
    --------
    >>> import skelchain as sc
    >>> laws = [[0.5, 0.5, 0], [0.25, 0.25, 0.5], [0, 0, 1]]
    >>> health = sc.Table(laws, ["well", "sick", "dead"])
    >>> costs = {"sick": 100, ("well", "sick"): 500}
    >>> reward(health, costs, "well", steps=1, discount=0.9), round(reward(health, costs, "well"))
    (270.0, 950)
    >>> reward(health, {"dead": -1}, "well")
    -inf
    """
    model = model_of(kernel)
    earned = _checked_rewards(model, rewards)
    discount = checked_float("discount", discount, 0, 1)
    last = None if steps is None else checked_integer("steps", steps)
    origin = origin_of(model, start)
    if discount == 0 or last == 0:
        return 0.0
    horizon = min(math.inf if last is None else last, _last_step_that_counts(discount))
    if horizon <= _MOST_STEPS_FORECAST and _is_forecast_directly(model, earned):
        return _from_forecast(origin, earned, int(horizon), discount)

    words = Words.of(earned)
    wait = Wait.of(Question(model, words, Words.of([]), None, count_start=True), origin)
    product = wait.solution.chain.product
    on_entering = _on_entering(product, earned)
    if last is not None:
        total = _over_steps(product.graph, wait.start, on_entering, int(horizon), discount)
    elif discount == 1 and (sign := _sign_of_endless(product.graph, wait.start, on_entering)):
        return sign * math.inf
    else:
        total = _for_ever(product.graph, wait.start, on_entering, discount)
    if not math.isfinite(total):
        raise SkelchainError("the total reward is finite, but too large for a float")
    return total + 0.0  # and not -0.0


def _checked_rewards(model: Model[Laws], rewards: Mapping[Any, float]) -> Rewards:
    """They are added as the decimals that were written, so that 0.1 and 0.2 cancel -0.3."""
    if not isinstance(rewards, Mapping) or not rewards:
        raise SkelchainError("rewards must map at least one word to a number, as in {'a': 10}")
    earned: Rewards = {}
    for word, given in rewards.items():
        codes = model.alphabet.encode(word)
        if not len(codes):
            raise SkelchainError("a word with a reward must have at least one symbol")
        name = f"the reward of {model.alphabet.show(codes)}"
        value = checked_float(name, given, -_GREATEST_REWARD, _GREATEST_REWARD)
        key = tuple(codes.tolist())
        earned[key] = earned.get(key, 0) + Fraction(repr(value))
    return earned


def _last_step_that_counts(discount: float) -> float:
    return math.inf if discount == 1 else math.ceil(_LOG_OF_NOTHING / math.log(discount))


def _is_forecast_directly(model: Model[Laws], earned: Rewards) -> bool:
    """Whether only symbols earn, in a kind of kernel that gives their laws with no automaton."""
    has_own_way = forecast_symbols.dispatch(type(model.laws)) is not forecast_symbols.dispatch(
        object
    )
    return has_own_way and all(len(word) == 1 for word in earned)


def _from_forecast(origin: Origin, earned: Rewards, last: int, discount: float) -> float:
    chances = Outlook(origin, range(1, last + 1)).table[:, [symbol for (symbol,) in earned]]
    values = np.array(list(earned.values()), float)
    return float(discount ** np.arange(1, last + 1) @ chances @ values)


def _on_entering(product: Product, earned: Rewards) -> Weights:
    """What is earned on entering each node of the product."""
    pattern = product.pattern
    totals = [Fraction()] * len(pattern)
    for node, value in zip(pattern.locate(Words.of(earned)), earned.values(), strict=True):
        totals[node] = value
    # The shorter words that end at a node are those of its failure node, which comes before it.
    for node, shorter in enumerate(pattern.trie.failure[1:].tolist(), 1):
        totals[node] += totals[shorter]
    graph = product.graph
    at_states = np.array(totals, float)[product.keys[: graph.num_states] % len(pattern)]
    return np.pad(at_states, (0, graph.num_nodes - graph.num_states))


def _discounted(graph: Graph, discount: float) -> tuple[Weights, Weights]:
    """The chance of taking each edge and going on, and that of taking it and being stopped."""
    kept = np.where(graph.writes_symbol, discount, 1.0)
    return graph.probability * kept, graph.probability * (1 - kept)


def _over_steps(
    graph: Graph, start: ExtendedFloats, on_entering: Weights, last: int, discount: float
) -> float:
    from scipy.sparse import block_array, csr_array

    goes_on, stops = _discounted(graph, discount)
    # What the discount stops goes to one more node, so that every row sums to 1.
    stopped = group_sums(graph.source, stops, graph.num_nodes)[:, None]
    matrix = block_array([[graph.matrix(goes_on), csr_array(stopped)], [None, csr_array([[1.0]])]])
    size = graph.num_nodes + 1
    # The first block only ever holds ones, so a node's earnings can stand in any of its columns.
    earns = group_sums(graph.source, goes_on * on_entering[graph.target], size)
    earning = np.flatnonzero(earns)
    earnings = csr_array((earns[earning], (earning, np.full(len(earning), size - 1))), (size, size))
    powers = Powers(block_array([[matrix, None], [earnings, matrix]], format="csr"), 2)
    totals = powers.backward(np.repeat([1.0, 0.0], size), graph.in_edges(last))
    return float(start.floats() @ totals[size:-1])


def _sign_of_endless(graph: Graph, start: ExtendedFloats, on_entering: Weights) -> int:
    """1 or -1 if an undiscounted total is infinite, and 0 if the rewards are sure to cease."""
    is_reached = reached(graph, np.flatnonzero(start.mantissa), np.ones(graph.num_nodes, bool))
    classes = closed_classes(graph, np.flatnonzero(is_reached & (on_entering != 0)))
    positions = work.each(range(len(classes)), "finding what each class earns", _COST_OF_A_LOOK)
    signs = {_drift(graph, classes[position], on_entering) for position in positions}
    if 0 in signs or len(signs) > 1:
        cause = (
            "gains and losses go on for ever, and on average they cancel or all but cancel"
            if 0 in signs
            else "the chain may gain for ever, and it may lose for ever"
        )
        raise SkelchainError(
            f"no expected total can be given: {cause}; give a number of steps (--steps) or a "
            "discount (--discount)"
        )
    return signs.pop() if signs else 0


def _drift(graph: Graph, members: Indices, on_entering: Weights) -> int:
    """The sign of the mean reward of a step in a class that earns, or 0 if it cannot be told."""
    values = on_entering[members]
    if (values >= 0).all() or (values <= 0).all():
        return int(np.sign(values.sum()))
    states, mass = stationary_mass(graph, members)
    sizes = mass * ExtendedFloats.of(np.abs(on_entering[states]))
    balance = float((sizes / sizes.sum()).floats() @ np.sign(on_entering[states]))
    return int(np.sign(balance)) if abs(balance) > _BALANCED else 0


def _for_ever(graph: Graph, start: ExtendedFloats, on_entering: Weights, discount: float) -> float:
    """The chain is followed while it can still earn, which must be sure to end."""
    everywhere = np.ones(graph.num_nodes, bool)
    earning = graph.source[on_entering[graph.target] != 0]
    is_inside = reached(graph, np.flatnonzero(start.mantissa), everywhere)
    is_inside &= reached(graph, earning, everywhere, backwards=True)
    if not is_inside.any():
        return 0.0
    goes_on, stops = _discounted(graph, discount)
    stays = is_inside[graph.source] & is_inside[graph.target]
    exits = group_sums(graph.source, np.where(stays, stops, graph.probability), graph.num_nodes)
    number = np.cumsum(is_inside) - 1
    source, target = number[graph.source[stays]], number[graph.target[stays]]
    system = TransientSystem(int(number[-1]) + 1, source, target, goes_on[stays], exits[is_inside])
    visits = system.extended_visits(start[is_inside])

    edges = np.flatnonzero(is_inside[graph.source])
    values = on_entering[graph.target[edges]]
    flow = visits[number[graph.source[edges]]] * ExtendedFloats.of(goes_on[edges])
    losses, gains = (flow * ExtendedFloats.of(np.abs(values))).sums(1 * (values > 0), 2).floats()
    return float(gains) - float(losses)
