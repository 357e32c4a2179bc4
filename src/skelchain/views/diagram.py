"""As much of the automaton behind a classification as fits in a picture, and its DOT source.

An automaton can have millions of states, and a picture holds a few dozen. So the room is shared
among the first classes, with a way into each, and a note says what is left out. Matplotlib and
Graphviz draw the same choice. Trees, which `outline` cuts down, are written as DOT here too.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from skelchain.automata.automaton import Automaton
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.numbers import counted
from skelchain.structure.class_index import ComponentIndex
from skelchain.structure.classes import decomposition_of
from skelchain.structure.skeleton import skeleton
from skelchain.trees.arrays import AnyArray, Indices
from skelchain.views import outline
from skelchain.views.labels import CLASSES, FAINT, PROHIBITS, SKELETON, Labels, row_after, tint
from skelchain.views.outline import Branch, Role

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


def _steps(kernel: Kernel, automaton: Automaton, state: int) -> tuple[Indices, Indices]:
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


# Graphviz lays out a graph of this size in seconds.
_MOST_LEAVES = 500
_MOST_STATES = 200
_MOST_EDGES = 500
_LONGEST_WORD = 40


def source(kernel: Kernel, what: str) -> str:
    match what:
        case "automaton":
            return _automaton(of_kernel(kernel, _MOST_STATES, _MOST_EDGES, _LONGEST_WORD))
        case "skeleton":
            return _tree(outline.of_skeleton(skeleton(kernel), _MOST_LEAVES))
        case "context_tree":
            return _tree(outline.of_contexts(kernel, _MOST_LEAVES))
    raise SkelchainError(f"what must be automaton, skeleton or context_tree, not {what!r:.40}")


def _quoted(text: str) -> str:
    # Graphviz reads backslash escapes and HTML entities even in a quoted label.
    escapes = {"\\": "\\\\", '"': '\\"', "&": "&amp;", "\n": "\\n"}
    return f'"{text.translate(str.maketrans(escapes))}"'


def _line(subject: str, **attributes: str) -> str:
    listed = ", ".join(f"{name}={_quoted(value)}" for name, value in attributes.items())
    return f"  {subject} [{listed}];"


def _graph(title: str, note: str, direction: str, body: list[str]) -> str:
    label = f"{title}\n{note}".strip()
    font = {"fontname": "Helvetica"}
    lines = [
        _line("graph", label=label, labelloc="t", rankdir=direction, **font),
        _line("node", shape="box", style="rounded,filled", height="0.3", width="0.3", **font),
        _line("edge", **font),
    ]
    return "\n".join(["digraph skelchain {", *lines, *body, "}\n"])


def _automaton(drawn: Diagram) -> str:
    body = []
    for index, state in enumerate(drawn.states):
        dashes = {"style": "rounded,dashed"} if state.group is None else {}
        label = f"{state.word}\n{state.place}"
        body.append(_line(str(index), label=label, fillcolor=state.colour, **dashes))
    body += [_line(f"{tail} -> {head}", label=text) for (tail, head), text in drawn.edges.items()]
    return _graph(drawn.title, drawn.note, "LR", body)


def _tree(drawn: outline.Outline) -> str:
    number = {branch: index for index, branch in enumerate(drawn.root.walk())}
    body = [_line(str(index), **_look(branch)) for branch, index in number.items()]
    for branch, index in number.items():
        for child in branch.children:
            bold = child.role in (Role.ABOVE, Role.CONTEXT)
            look = {"color": SKELETON, "penwidth": "2"} if bold else {"color": FAINT}
            body.append(_line(f"{index} -> {number[child]}", dir="none", **look))
    return _graph(drawn.title, drawn.note, "RL", body)


def _look(branch: Branch) -> dict[str, str]:
    name = f"… {branch.label}" if branch.is_cut else branch.label
    label = f"{name}\n{branch.rule}".strip()
    if branch.rule:
        fill = tint(PROHIBITS, 0.2)
        return {"label": label, "shape": "ellipse", "color": PROHIBITS, "fillcolor": fill}
    if branch.role is Role.CONTEXT:
        return {"label": label, "color": SKELETON, "fillcolor": tint(SKELETON, 0.15)}
    return {"label": label, "shape": "plaintext", "style": ""}
