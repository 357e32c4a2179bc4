"""As much of the automaton behind a classification as fits in a picture, for any back end."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from skelchain.automata.automaton import Automaton
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.numbers import counted
from skelchain.structure.class_index import ComponentIndex
from skelchain.structure.classes import decomposition_of
from skelchain.trees.arrays import AnyArray, Codes, Indices
from skelchain.views.labels import Labels, row_after
from skelchain.views.palette import CLASSES, tint

# Finding the states that no history is in costs their total length.
_MOST_TO_SIFT = 2000
# A picture that cannot show every class shares its room among so many of them.
_CLASSES_TO_SHARE = 4
# For each state that fits, so many successors and so many transient states are looked at.
_SUCCESSORS_A_PLACE = 4
_TRANSIENTS_A_PLACE = 8
_SYMBOLS_ON_AN_EDGE = 2
# The strength of a class's colour in its first phase, and what it loses over a whole period.
_FIRST_TINT = 0.55
_FADING = 0.4

# The symbols that a state allows, and the states that they lead to.
_Steps = Callable[[int], tuple[AnyArray, AnyArray]]


@dataclass(frozen=True)
class State:
    """`group` is the number of its recurrent class, or None if it is transient."""

    word: str
    group: int | None = None
    phase: int = 0
    period: int = 1

    @property
    def place(self) -> str:
        if self.group is None:
            return "transient"
        return f"class {self.group:,}" + (f", phase {self.phase:,}" if self.period > 1 else "")

    @property
    def colour(self) -> str:
        if self.group is None:
            return "#ffffff"
        strength = _FIRST_TINT - _FADING * self.phase / self.period
        return tint(CLASSES[self.group % len(CLASSES)], strength)


@dataclass(frozen=True)
class Diagram:
    """`edges` maps a pair of positions in `states` to the symbols that lead from one to the other.
    `note` says what is left out."""

    title: str
    states: list[State]
    edges: dict[tuple[int, int], str]
    note: str


def of_kernel(kernel: Kernel, most_states: int, most_edges: int, width: int) -> Diagram:
    """The states nearest to the first classes, with words of at most `width` characters."""
    model = model_of(kernel)
    classes = decomposition_of(model).closed
    labels = Labels(model.alphabet)
    steps = cache(partial(_steps, kernel, classes.automaton))
    pool = _real_states(classes.automaton)
    chosen = list(pool) if len(pool) <= most_states else _nearest(classes, steps, most_states)
    edges = _edges_among(chosen, steps, labels)
    if len(edges) > most_edges and most_states > 2:
        return of_kernel(kernel, len(chosen) * 3 // 4, most_edges, width)

    words = classes.automaton.words(np.array(chosen))
    states = []
    for index, state in enumerate(chosen):
        word = labels.codes(words[index], width) if len(words[index]) else "∅"
        states.append(_placed(classes, state, word))
    title = f"Automaton with {counted(len(pool), 'state')}"
    return Diagram(title, states, edges, _left_out(chosen, steps, len(pool)))


def _edges_among(chosen: list[int], steps: _Steps, labels: Labels) -> dict[tuple[int, int], str]:
    position = {state: index for index, state in enumerate(chosen)}
    edges = {}
    for state in chosen:
        symbols, targets = steps(state)
        for target in np.intersect1d(targets, chosen).tolist():
            label = labels.symbols(symbols[targets == target], _SYMBOLS_ON_AN_EDGE)
            edges[position[state], position[target]] = label
    return edges


def _left_out(chosen: list[int], steps: _Steps, num_states: int) -> str:
    if len(chosen) == num_states:
        return ""
    note = f"Too large to show whole: {counted(num_states - len(chosen), 'state')} left out"
    num_leaving = sum(int(np.isin(steps(state)[1], chosen, invert=True).sum()) for state in chosen)
    if num_leaving:
        note += f", and {counted(num_leaving, 'transition')} from these to them"
    return note + "."


def _real_states(automaton: Automaton) -> range | list[int]:
    if automaton.num_states <= _MOST_TO_SIFT:
        return list(automaton.occupied_states().tolist())
    return range(automaton.num_states)


def _steps(kernel: Kernel, automaton: Automaton, state: int) -> tuple[Codes, Indices]:
    """The symbols that a state allows, and where they lead."""
    if automaton.has_every_word:  # its graph may be far larger than the picture
        symbols = row_after(kernel, automaton.words(np.array([state])).codes)[0]
        return symbols, symbols.astype(np.int64) + state * automaton.n % automaton.num_states
    transitions = automaton.graph.transitions(np.array([state]))
    return transitions.rows.symbol, transitions.target


def _nearest(classes: ComponentIndex, steps: _Steps, most: int) -> list[int]:
    """Breadth first from each of the first classes. Those that are small come out whole."""
    owner = classes.owner[: classes.automaton.num_states]
    chosen: dict[int, None] = {}
    for group in range(classes.count):
        num_sharing = min(classes.count - group, max(_CLASSES_TO_SHARE - group, 1))
        stop = len(chosen) + max((most - len(chosen)) // num_sharing, 1)
        queue = deque([int((owner == group).argmax())])
        while queue and len(chosen) < stop:
            state = queue.popleft()
            if state not in chosen:
                chosen[state] = None
                queue += steps(state)[1][: _SUCCESSORS_A_PLACE * most].tolist()
        if len(chosen) == most:
            return list(chosen)
    # What room is left goes to transient states, those that step into the picture first.
    real = _real_states(classes.automaton)
    transient = np.flatnonzero(owner < 0)[: _TRANSIENTS_A_PLACE * most].tolist()
    others = [state for state in transient if state in real]
    others.sort(key=lambda state: not np.isin(steps(state)[1], list(chosen)).any())
    return [*chosen, *others[: most - len(chosen)]]


def _placed(classes: ComponentIndex, state: int, word: str) -> State:
    group = int(classes.owner[state])
    if group < 0:
        return State(word)
    return State(word, group, classes.phase_of(group, state), classes.period(group))
