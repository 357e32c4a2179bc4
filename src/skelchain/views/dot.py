"""Trees and automata in the DOT language of Graphviz."""

from skelchain.kernels.model import Kernel
from skelchain.runtime.errors import SkelchainError
from skelchain.structure.skeleton import skeleton
from skelchain.views import diagram, outline
from skelchain.views.outline import Branch, Role
from skelchain.views.palette import FAINT, PROHIBITS, SKELETON, tint

# Graphviz lays out a graph of this size in seconds.
_MOST_LEAVES = 500
_MOST_STATES = 200
_MOST_EDGES = 500
_LONGEST_WORD = 40


def source(kernel: Kernel, what: str) -> str:
    match what:
        case "automaton":
            return _automaton(diagram.of_kernel(kernel, _MOST_STATES, _MOST_EDGES, _LONGEST_WORD))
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


def _automaton(drawn: diagram.Diagram) -> str:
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
