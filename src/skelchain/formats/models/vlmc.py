"""The trees that `draw()` prints in R's packages VLMC and mixvlmc.

A node's children go further into the past. VLMC shows counts, which are cumulative by default: a
node's counts include its children's. Its law is for the histories that no child takes, so it comes
from its own counts, less the children's, and from the cumulative ones only if none are left. In
mixvlmc a node's law is what it shows.
"""

import re
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from skelchain.estimators.smoothing import with_remainders
from skelchain.formats.cells import amount
from skelchain.formats.file import File, Reading, without_output_prefix
from skelchain.formats.models.laws import ListedTransitions, drawn_tree
from skelchain.formats.source import LineError
from skelchain.kernels.fitted import FittedTree, fitted_model_of
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.limits import limit, require
from skelchain.runtime.objects import face_over
from skelchain.trees.alphabet import Alphabet
from skelchain.trees.arrays import Weights

_VLMC_NODE = re.compile(
    r"(?P<indent>[\s|+'`-]*+)\[(?P<symbol>.)\]-?\((?P<values>[0-9\s]++)\|\s*(?P<sum>[0-9]+)\s*\)"
)
_MIXVLMC_NODE = re.compile(
    r"(?P<indent>[\s|│]*+(?:[+'`├└][-─]++ )?)(?P<symbol>\S.*?) +"
    r"\((?P<values>\d[-\d.e]*+(?: *, *\d[-\d.e]*+)++)\)\s*$"
)
_STATES = re.compile(r"VLMC context tree on (.+?)(?: \[C\+\+\])?\s*$", re.MULTILINE)
_ALPHABET = re.compile(r"\balphabet '(.+?)', *\|alphabet\|")
# A float holds every whole number of so many digits.
_EXACT_DIGITS = 15
_CUT_SHORT = "the drawing is damaged or cut short here; paste all that draw() prints"


@dataclass
class _Node:
    line: int
    indent: int
    context: tuple[str, ...]
    values: list[float]
    children: list[int] = field(default_factory=list)


def read(file: File) -> Reading:
    text = file.text.read()
    lines = text.expandtabs().split("\n")
    is_vlmc = "[x]" in text
    pattern = _VLMC_NODE if is_vlmc else _MIXVLMC_NODE
    if not any(map(pattern.match, lines)) or re.search(r"(?m)^(?:#>|##) +[*▪\[]", text):
        lines = without_output_prefix(lines)
    nodes = _nodes(lines, pattern)
    values = np.array([node.values for node in nodes])
    _check_complete(nodes, lines)
    stated = _stated_symbols(text)
    symbols = file.options.declared() or stated or _symbols(nodes)
    if len(symbols) != values.shape[1]:
        raise SkelchainError(
            f"the nodes count {values.shape[1]} symbols, but {len(symbols)} are named; "
            "list them all, in R's order, with --alphabet SYMBOLS"
        )
    if sorted(stated) == sorted(symbols):
        values = values[:, list(map(stated.index, symbols))]
    alphabet = Alphabet(file.options.alphabet or symbols)
    contexts = [node.context for node in nodes]
    if is_vlmc:
        counts = _cumulative_counts(nodes, values, has_deltas=bool(re.search(r"\)\s*<", text)))
        model = fitted_model_of(drawn_tree(alphabet, contexts, counts))
        assert model is not None
        kernel = face_over(FittedTree, with_remainders(model))
        return Reading(kernel, "a tree drawn by R's VLMC, with each node's own counts")
    if (values % 1 == 0).all() and values.max() > 1:
        return Reading(drawn_tree(alphabet, contexts, values), "a tree drawn by mixvlmc, of counts")
    row, column = np.nonzero(values)
    line = np.array([node.line for node in nodes])[row]
    listed = ListedTransitions.spelled(contexts, symbols, row, column, values[row, column], line)
    return Reading(listed.kernel(file.options, first=symbols), "a tree drawn by mixvlmc")


def _nodes(lines: list[str], pattern: re.Pattern[str]) -> list[_Node]:
    nodes: list[_Node] = []
    ancestors: list[_Node] = []
    num_cells = 0
    most_cells = limit("cells")
    for line, text in enumerate(lines, 1):
        match = pattern.match(text)
        if not match:
            if nodes and re.search(r"-\[|\]-|[+'`├└][-─]+ ", text):
                raise LineError(line, f"expected a node such as +--[a]-( 3 1| 4), not {text!r:.60}")
            continue
        values = _values(line, match["values"])
        stated_sum = float(match.groupdict().get("sum", sum(values)))
        if sum(values) != stated_sum or (nodes and len(values) != len(nodes[0].values)):
            raise LineError(line, "the node needs a count for each symbol, and then their sum")
        while ancestors and ancestors[-1].indent >= len(match["indent"]):
            ancestors.pop()
        if nodes and not ancestors:
            raise LineError(line, "a second tree starts here; keep one, with its indentation")
        num_cells += len(ancestors)
        if num_cells > most_cells:
            require("cells", num_cells, "spelling out the contexts", at_least=True)
        context: tuple[str, ...] = ()
        if ancestors:
            context = (match["symbol"], *ancestors[-1].context)
            ancestors[-1].children.append(len(nodes))
        nodes.append(_Node(line, len(match["indent"]), context, values))
        ancestors.append(nodes[-1])
    if not nodes:
        raise SkelchainError("found no tree; paste the output of draw(), from its root on")
    return nodes


def _values(line: int, text: str) -> list[float]:
    """The patterns let only digits and blanks into VLMC's counts, so those need no closer look."""
    cells = text.replace(",", " ").split()
    if "," not in text and max(map(len, cells), default=0) <= _EXACT_DIGITS:
        return list(map(float, cells))
    return [amount(line, cell) for cell in cells]


def _check_complete(nodes: list[_Node], lines: list[str]) -> None:
    """A drawing ends in a whole line, with a leaf, and with no branch that promises another."""
    last = nodes[-1].line
    ending = lines[last - 1].rstrip()
    following = lines[last] if last < len(lines) else ""
    is_stump = re.match(r"\s*[|│+'`├└][\s|│+'`├└─-]*(?:$|\[)", following)
    is_indent = len(following) > 1 and following.isspace() and last + 1 == len(lines)
    if is_stump or (is_indent and not ending.endswith("-T")):
        raise LineError(last + 1, _CUT_SHORT)
    marks_leaves = any(lines[node.line - 1].rstrip().endswith(("-T", "-F")) for node in nodes[1:])
    youngest = [nodes[node.children[-1]] for node in nodes if node.children]
    if (
        re.search(r"<[^>]*$|-F?$", ending)
        or (marks_leaves and not ending.endswith("-T"))
        or any(re.search("[+├]", lines[node.line - 1][: node.indent]) for node in youngest)
    ):
        raise LineError(last, _CUT_SHORT)


def _stated_symbols(text: str) -> list[str]:
    """R's levels, which need not be sorted, from what it prints above the drawing."""
    if stated := _ALPHABET.search(text):
        return list(stated[1])
    stated = _STATES.search(text)
    return stated[1].split(", ") if stated else []


def _symbols(nodes: list[_Node]) -> list[str]:
    """The symbols in the order of the values, which is also the order of a node's children."""
    names = {node.context[0] for node in nodes[1:]}
    is_numbered = all(name.isdigit() for name in names)
    usual = sorted(names, key=lambda name: (len(name) * is_numbered, name))
    siblings = [[nodes[child].context[0] for child in node.children] for node in nodes]
    pairs = {pair for children in siblings for pair in pairwise(children)}
    sorter = TopologicalSorter({name: {a for a, b in pairs if b == name} for name in usual})
    try:
        drawn = list(sorter.static_order())
    except CycleError:
        drawn = usual
    if pairs.issuperset(pairwise(drawn)):
        return drawn
    if not all(usual.index(a) < usual.index(b) for a, b in pairs):
        raise SkelchainError(
            "the drawing does not show the order of the symbols; list them, in R's order, with "
            "--alphabet SYMBOLS"
        )
    if len(usual) == len(nodes[0].values):
        warn(f"the values were taken to be those of {', '.join(usual):.80}; or give --alphabet")
    return usual


def _cumulative_counts(nodes: list[_Node], shown: Weights, has_deltas: bool) -> Weights:
    """Each node's counts with its children's. Only a cumulative drawing has deltas: <1.62>."""
    of_children = np.array([shown[node.children].sum(axis=0) for node in nodes])
    is_complete = np.array([len(node.children) == shown.shape[1] for node in nodes])
    exceeded = np.flatnonzero((of_children > shown).any(axis=1))
    if len(exceeded) and has_deltas:
        raise LineError(
            nodes[nodes[exceeded[0]].children[-1]].line,
            "the counts exceed the parent's, though <...> shows that cumulative = TRUE; draw again",
        )
    cumulative = shown.copy()
    if len(exceeded):
        for i in reversed(range(len(nodes))):
            cumulative[i] += cumulative[nodes[i].children].sum(axis=0)
    elif len(nodes) > 1 and not has_deltas and not is_complete.any():
        warn("the counts were taken to be cumulative; if not, draw with cumulative = TRUE")
    return cumulative
