"""MEME background files: the joint frequency of every word of 1 to m + 1 letters."""

from collections import Counter

from skelchain.formats.cells import amount
from skelchain.formats.file import File, Reading
from skelchain.formats.models.laws import ListedTransitions, Transition
from skelchain.formats.source import LineError
from skelchain.runtime.errors import SkelchainError


def read(file: File) -> Reading:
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
