"""The background models of two motif finders, MEME and INCLUSive's MotifSampler.

MEME lists the joint frequency of every word of 1 to m + 1 letters. The words that share all but
their last letter are scaled by their own sum, and not by the listed frequency of that context,
which is rounded. INCLUSive has a row of probabilities for each DNA word, in lexicographic order.
"""

import re
from collections import Counter

import numpy as np

from skelchain.formats.cells import amount
from skelchain.formats.file import File, Reading
from skelchain.formats.models.laws import ListedTransitions, Transition, table_of
from skelchain.formats.source import LineError
from skelchain.kernels.context_tree import ContextTree
from skelchain.runtime.errors import SkelchainError

_INCLUSIVE_HEADING = re.compile(r"#\s*(snf|oligo|transition matrix)|#\s*order\s*=\s*([0-9]{1,2})$")


def read_meme(file: File) -> Reading:
    entries = []
    for line, text in file.text.content("#"):
        cells = text.partition("#")[0].split()
        if len(cells) != 2:
            raise LineError(line, f"expected a word and its frequency, not {text!r:.60}")
        entries.append((line, cells[0].upper(), amount(line, cells[1])))
    lengths = Counter(len(word) for _, word, _ in entries)
    for length in range(1, max(lengths, default=0) + 1):
        wanted = lengths[1] ** length or 1
        if lengths[length] != wanted:
            raise SkelchainError(
                f"the file has {lengths[length]:,} words of length {length} and needs {wanted:,}; "
                "list every word, also those of frequency 0"
            )
    # A context that never occurs has no law of its own, and takes that of a shorter one.
    seen = {word[:-1] for _, word, frequency in entries if frequency}
    transitions = ListedTransitions.of(
        Transition(line, tuple(word[:-1]), word[-1], frequency)
        for line, word, frequency in entries
        if word[:-1] in seen
    )
    kernel = transitions.kernel(file.options, are_counts=True)
    return Reading(kernel, "a MEME background model, each row scaled by its own sum")


def read_inclusive(file: File) -> Reading:
    order = None
    section = ""
    rows: dict[str, list[list[float]]] = {"snf": [], "transition matrix": []}
    for line, text in file.text.content():
        if heading := _INCLUSIVE_HEADING.match(text.lower()):
            section = heading[1] or section
            order = int(heading[2]) if heading[2] else order
        elif text[0] != "#" and section in rows:
            cells = text.split()
            if len(cells) != 4:
                raise LineError(line, f"expected numbers for A, C, G and T, not {text!r:.60}")
            rows[section].append([amount(line, cell) for cell in cells])
    if order is None:
        raise SkelchainError('the file does not state its order; add a line such as "#Order = 2"')
    section = "transition matrix" if order else "snf"
    laws = rows[section]
    if len(laws) != 4**order:
        raise SkelchainError(
            f"order {order} needs {4**order:,} rows under #{section}, but there are {len(laws):,}; "
            "the file is cut short, or its order needs correcting"
        )
    what = "an INCLUSive background model"
    if order == 0:
        return Reading(ContextTree({"": laws[0]}, "ACGT", normalize=file.options.scaling()), what)
    return Reading(table_of(np.array(laws), "ACGT", file.options), what)
