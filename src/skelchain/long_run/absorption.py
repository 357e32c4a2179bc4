"""Which recurrent class the chain ends in, and how soon.

The chain is followed on its automaton until it enters a closed component. One linear system gives
the mean visits to each state before that, and the flow from those into each class is the chance of
ending there.

The time is defined on histories, and a history stays transient for as long as it holds old symbols
that its class cannot spell. So it is not just the sum of those visits. It is the sum, over all
times, of the chance that a transient history begins then, which `structure.witnesses` finds for
every state at once.
"""

import math
from dataclasses import dataclass

import numpy as np

from skelchain.kernels.model import Kernel, Laws, Model, Starts, model_of
from skelchain.long_run.chain import Visits, chain_of
from skelchain.long_run.start import Origin, StartLike, origin_of, own_origin
from skelchain.runtime.errors import LimitError, SkelchainError
from skelchain.runtime.objects import Displayed, Face, cached_property
from skelchain.structure.class_index import ComponentIndex
from skelchain.structure.classes import decomposition_of
from skelchain.structure.witnesses import (
    Runners,
    class_states,
    follow_until_decided,
    longest_spelled,
    suffixes,
)
from skelchain.trees.arrays import owners, pointers

_SHOWN = 6


def absorption(
    kernel: Kernel, history: StartLike = None, *, start: StartLike = None
) -> "Absorption":
    """The chance of ending in each recurrent class, and the time that it takes.

    The cost is that of one stationary law on the transient states that are reached.

    Parameters
    ----------
    kernel : Kernel
        The chain.
    history : word, mapping, After or StationaryLaw, optional
        Where it starts: a history, histories with their weights, or a stationary law. By default
        that is ``<s>`` if the kernel has it; else the first histories of the data that it was
        fitted to, of which a sequence shorter than the order has none; else the stationary law,
        if there is only one.
    start : word, mapping, After or StationaryLaw, optional
        The same as `history`, under the name that the other questions use.

    Returns
    -------
    Absorption
        The probabilities, and the mean number of steps.

    Examples
    --------
    >>> import skelchain as sc
    >>> journeys = [["ad", "bought"], ["ad", "left"], ["ad", "left"], ["mail", "left"]]
    >>> absorption(sc.fit(journeys, order=1, ends="absorb")).probabilities
    (0.25, 0.75)
    """
    model = model_of(kernel)
    if history is not None and start is not None:
        raise SkelchainError("history and start mean the same; give only one of them")
    given = start if history is None else history
    own = own_origin(model) if given is None else None
    origin = (own or origin_of(model, given)).narrowed()
    run = Run(origin.model, origin)
    result = Absorption(run)
    result.probabilities  # noqa: B018  (an answer that does not converge is never handed out)
    return result


@dataclass(frozen=True, eq=False)
class Run:
    """A model's chain from `origin` until it is in a recurrent class."""

    model: Model[Laws]
    origin: Origin

    @cached_property
    def starts(self) -> Starts:
        return self.origin.histories()

    @cached_property
    def is_certain(self) -> bool:
        """Whether there is one class, for a kernel that is too large to solve."""
        try:
            chain_of(self.model)
        except LimitError:
            if decomposition_of(self.model).recurrent.count == 1:
                return True
            raise
        return False

    @cached_property
    def visits(self) -> Visits:
        model_chain = chain_of(self.model)
        states, mass = self.origin.placement()
        return model_chain.chain.visits_before(model_chain.recurrent.owner, states, mass.floats())

    def expected_steps(self) -> float:
        """The sum, over all times, of the chance that the history is transient."""
        if self.origin.law is not None or decomposition_of(self.model).is_one_aperiodic_class:
            return 0.0
        with np.errstate(over="ignore"):
            steps = float(self.visits.counts.sum())
        if steps == math.inf:
            raise SkelchainError("the expected number of steps is too large for a float")
        classes = chain_of(self.model).recurrent
        if classes.is_explicit:
            return steps
        # The histories that the chain writes whole go by the state before them.
        states = self.visits.states
        runners = Runners(class_states(classes), np.zeros_like(states), states, self.visits.counts)
        return _lost_mass(classes, runners) + self._transient_overlaps(classes)

    def _transient_overlaps(self, classes: ComponentIndex) -> float:
        """The mean number of transient histories that hold some symbols of the start."""
        histories = self.starts.histories
        spelled = longest_spelled(classes, histories)
        certain = float(self.starts.weights @ (classes.order - spelled))
        # A suffix as long as the automaton is deep fixes the state, so it stays spelled.
        ptr = pointers(np.where(spelled < classes.automaton.depth, spelled, 0))
        rows = owners(ptr).astype(np.int64)
        lengths = np.arange(len(rows)) - ptr[rows] + 1
        sets, which = classes.endings(suffixes(histories, rows, lengths))
        states = classes.automaton.locate(histories)[rows]
        return certain + _lost_mass(
            classes, Runners(sets, which, states, self.starts.weights[rows])
        )


def _lost_mass(classes: ComponentIndex, runners: Runners) -> float:
    levels = follow_until_decided(classes.automaton.graph, runners, weighted=True)
    return float(sum(level.lost.sum() for level in levels))


class Absorption(Face[Run], Displayed):
    """What `absorption` returns.

    Examples
    --------
    >>> import skelchain as sc
    >>> ruin = sc.Table([[1, 0, 0], [0.25, 0.5, 0.25], [0, 0, 1]])
    >>> found = sc.absorption(ruin, [1])
    >>> found.probabilities, found.expected_steps
    ((0.5, 0.5), 2.0)
    """

    @cached_property
    def probabilities(self) -> tuple[float, ...]:
        """The chance of ending in each class, in the order of `classify`."""
        run = self._record
        return (1.0,) if run.is_certain else tuple(run.visits.probabilities.tolist())

    @property
    def residual(self) -> float:
        """The residual of the linear system, as for a stationary law. At most 1e-10."""
        return 0.0 if self._record.is_certain else self._record.visits.residual

    @cached_property
    def expected_steps(self) -> float:
        """The mean number of steps until the last m symbols are a recurrent history."""
        return self._record.expected_steps()

    def __repr__(self) -> str:
        shown = ", ".join(f"{chance:.6g}" for chance in self.probabilities[:_SHOWN])
        more = ", ..." if len(self.probabilities) > _SHOWN else ""
        return f"<Absorption: probabilities {shown}{more}>"
