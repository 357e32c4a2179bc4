"""The rules of a higher-order network: "a b => c p" gives c probability p after a, then b.

In place of probabilities the rules may have counts. A node where paths end has no rule in this
format, so it gets a self-loop, with a warning.
"""

import re

import numpy as np

from skelchain.formats.file import File, Reading
from skelchain.formats.models.laws import ListedTransitions, warn_self_loops
from skelchain.formats.tables.batches import Strings, TextBatch, Vocabulary, amounts, distinct_words
from skelchain.formats.tables.delimited import Dialect, split_lines
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.arrays import Codes, Words, pointers

_RULES = Dialect("=>", has_quotes=False)
_OTHER_SPACE = re.compile(r"[^\S ]")


def read(file: File) -> Reading:
    rules = _rules(file)
    are_counts = bool((rules.value % 1 == 0).all() and rules.value.max() > 1)
    stuck = _without_rule(rules, file.options.newest_first)
    warn_self_loops(sorted(rules.names[node] for node in stuck.tolist()), file.options)
    kernel = _with_self_loops(rules, stuck).kernel(file.options, are_counts)
    return Reading(kernel, f"the rules of a higher-order network{', with counts' * are_counts}")


def _rules(file: File) -> ListedTransitions:
    """A network may have millions of nodes, so each becomes a Python string only once."""
    nodes = Vocabulary()
    parts = []
    for batch in split_lines(file.text.whole_lines(), _RULES):
        following, values = _right_sides(batch)
        ptr, earlier = _with_plain_spaces(batch.column(0)).split(" ")
        steps = np.diff(ptr), nodes.codes(earlier), nodes.codes(following)
        parts.append((*steps, amounts(values, batch.lines, "."), batch.lines))
    if not parts:
        raise SkelchainError("the file lists no transitions")
    lengths, codes, symbol, value, line = map(np.concatenate, zip(*parts, strict=True))
    contexts, row = distinct_words(Words(pointers(lengths), codes))
    return ListedTransitions(nodes.strings().texts(), contexts, row, symbol, value, line)


def _with_plain_spaces(cells: Strings) -> Strings:
    """Any white space parts the nodes of a context."""
    text, num_changed = _OTHER_SPACE.subn(" ", cells.joined(b"\0").tobytes().decode())
    return Strings.of(text.split("\0")[:-1]).stripped() if num_changed else cells


def _right_sides(batch: TextBatch) -> tuple[Strings, Strings]:
    """The next symbol and the value of each rule."""
    ptr, cells = batch.column(1).split(" ")
    is_rule = (batch.widths == 2) & (np.diff(ptr) == 2) & (batch.column(0).lengths > 0)
    if not is_rule.all():
        faulty = np.flatnonzero(~is_rule)[:1]
        text = " => ".join(batch.take(faulty).cells.texts())
        raise batch.fault(faulty[0], f'expected a rule such as "a b => c 0.5", not {text!r:.60}')
    return cells.take(ptr[:-1]), cells.take(ptr[:-1] + 1)


def _without_rule(rules: ListedTransitions, newest_first: bool) -> Codes:
    """The nodes that are the latest of no context."""
    ptr = rules.contexts.ptr
    has_rule = np.zeros(len(rules.names), bool)
    has_rule[rules.contexts.codes[ptr[:-1] if newest_first else ptr[1:] - 1]] = True
    return np.flatnonzero(~has_rule).astype(np.int32)


def _with_self_loops(rules: ListedTransitions, nodes: Codes) -> ListedTransitions:
    if not len(nodes):
        return rules
    return ListedTransitions(
        rules.names,
        rules.contexts + Words.of_rows(nodes[:, None]),
        np.append(rules.row, len(rules.contexts) + np.arange(len(nodes))),
        np.append(rules.symbol, nodes),
        np.append(rules.value, np.ones(len(nodes))),
        np.append(rules.line, np.zeros(len(nodes), np.int64)),
    )
