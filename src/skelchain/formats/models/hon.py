"""The rules of a higher-order network: "a b => c p" gives c probability p after a, then b.

In place of probabilities the rules may have counts. A node where paths end has no rule in this
format, so it gets a self-loop, with a warning.
"""

from itertools import chain, filterfalse

import numpy as np

from skelchain.formats.file import File, Reading
from skelchain.formats.models.laws import ListedTransitions, warn_self_loops
from skelchain.formats.tables.batches import LabelColumn, Strings, TextBatch, Vocabulary, amounts
from skelchain.formats.tables.delimited import Dialect, split_lines
from skelchain.runtime.errors import SkelchainError

_RULES = Dialect("=>", has_quotes=False)


def read(file: File) -> Reading:
    rules = _rules(file)
    are_counts = bool((rules.value % 1 == 0).all() and rules.value.max() > 1)
    latest = 0 if file.options.newest_first else -1
    with_rule = {context[latest] for context in rules.contexts}
    longer = (context for context in rules.contexts if len(context) > 1)
    stuck = sorted(set(filterfalse(with_rule.__contains__, chain(rules.symbols, *longer))))
    warn_self_loops(stuck, file.options)
    kernel = _with_self_loops(rules, stuck).kernel(file.options, are_counts)
    return Reading(kernel, f"the rules of a higher-order network{', with counts' * are_counts}")


def _rules(file: File) -> ListedTransitions:
    contexts = Vocabulary()
    symbols = Vocabulary()
    parts = []
    for batch in split_lines(file.text.whole_lines(), _RULES):
        following, values = _right_sides(batch)
        row = contexts.codes(batch.column(0))
        parts.append(
            (row, symbols.codes(following), amounts(values, batch.lines, "."), batch.lines)
        )
    if not parts:
        raise SkelchainError("the file lists no transitions")
    row, symbol, value, line = map(np.concatenate, zip(*parts, strict=True))
    texts = contexts.strings().texts()
    spaced = [" ".join(text.split()) for text in texts]
    if spaced != texts:  # two spellings may be one context
        merged = LabelColumn.merged(row, spaced)
        row, spaced = merged.codes, merged.texts
    words = [tuple(text.split(" ")) for text in spaced]
    return ListedTransitions(words, symbols.strings().texts(), row, symbol, value, line)


def _right_sides(batch: TextBatch) -> tuple[Strings, Strings]:
    """The next symbol and the value of each rule."""
    ptr, cells = batch.column(1).split(" ")
    is_rule = (batch.widths == 2) & (np.diff(ptr) == 2) & (batch.column(0).lengths > 0)
    if not is_rule.all():
        faulty = np.flatnonzero(~is_rule)[:1]
        text = " => ".join(batch.take(faulty).cells.texts())
        raise batch.fault(faulty[0], f'expected a rule such as "a b => c 0.5", not {text!r:.60}')
    return cells.take(ptr[:-1]), cells.take(ptr[:-1] + 1)


def _with_self_loops(rules: ListedTransitions, nodes: list[str]) -> ListedTransitions:
    if not nodes:
        return rules
    symbols = LabelColumn.of([*rules.symbols, *nodes])
    return ListedTransitions(
        [*rules.contexts, *((node,) for node in nodes)],
        symbols.texts,
        np.append(rules.row, len(rules.contexts) + np.arange(len(nodes))),
        np.append(rules.symbol, symbols.codes[len(rules.symbols) :]),
        np.append(rules.value, np.ones(len(nodes))),
        np.append(rules.line, np.zeros(len(nodes), np.int64)),
    )
