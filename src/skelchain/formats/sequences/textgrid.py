"""Praat's TextGrid: tiers of labelled intervals or points, of which one is read.

The long form and the short one hold the same strings and numbers in the same order. The long one
only has words between them, such as `xmin =` and `item [1]:`, which Praat itself passes over. So
both are read as one list of values. An interval without a label is silence, and no event.
"""

import re
from collections.abc import Iterator
from functools import partial

from skelchain.formats.cells import index
from skelchain.formats.file import File, Reading
from skelchain.formats.options import flag
from skelchain.formats.sequences.annotations import read_rows
from skelchain.formats.source import LineError, NoLabelsError
from skelchain.formats.tables.batches import Row
from skelchain.runtime.errors import SkelchainError

# A string, in which a quote is doubled; a number; a comment; or any other word.
_TOKEN = r'"(?P<string>(?:[^"]++|"")*+)"|(?P<number>[-+]?\d[-+.\deE]*+)(?!\S)|!.*|\[.*?\]|[^\s=]+'


class _Values:
    """The strings and numbers of a text, one at a time."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.rest: Iterator[re.Match[str]] = (m for m in re.finditer(_TOKEN, text) if m.lastgroup)
        self.line = 1
        self.place = 0

    def take(self, kind: str) -> str:
        match = next(self.rest, None)
        if match is None:
            raise SkelchainError("the TextGrid is cut short; save it again in Praat")
        self.line += self.text.count("\n", self.place, match.start())
        self.place = match.start()
        if match.lastgroup != kind:
            raise LineError(self.line, f"expected a {kind} in this TextGrid, not {match[0]!r:.40}")
        return match[kind].replace('""', '"')

    def count(self) -> int:
        """How many items follow. It stands after the span of time that they cover."""
        *_, size = (self.take("number") for _ in range(3))
        return index(self.line, size)


def _tiers(text: str) -> list[tuple[str, list[Row]]]:
    values = _Values(text)
    values.take("string")
    if values.take("string") != "TextGrid":
        raise SkelchainError("this is no TextGrid; save one in Praat as a text file")
    tiers = []
    for _ in range(values.count()):
        has_intervals = values.take("string") == "IntervalTier"
        name = values.take("string")
        rows = []
        for _ in range(values.count()):
            start = values.take("number")
            line = values.line
            end = values.take("number") if has_intervals else start
            if label := " ".join(values.take("string").split()):
                rows.append((line, ["", label, start, end]))
        tiers.append((name, rows))
    if next(values.rest, None):
        raise LineError(values.line, "more follows than the TextGrid declares; save it again")
    return tiers


def read(file: File) -> Reading:
    tiers = dict(enumerate(_tiers(file.text.read()), 1))
    given = file.options.tier
    labelled = [number for number, (_, rows) in tiers.items() if rows]
    if not labelled:
        raise NoLabelsError("this is a TextGrid, but nothing is labelled")
    chosen = labelled
    if given is not None:
        chosen = [number for number, (name, _) in tiers.items() if name == given]
        chosen = chosen or [number for number in tiers if str(number) == given]
    if len(chosen) != 1:
        cause = "there are several tiers" if chosen else f"no tier is called {given!r:.40}"
        names = [name for name, _ in tiers.values()]
        plain = {n for n in names if names.count(n) == 1 and n.isprintable() and 0 < len(n) <= 40}
        called = (tiers[i][0] if tiers[i][0] in plain else str(i) for i in labelled)
        raise SkelchainError(f"{cause}; give {' or '.join(flag('tier', name) for name in called)}")
    name, rows = tiers[chosen[0]]
    what = f"the tier {name!r:.40} of a TextGrid"
    return read_rows(file.source.name, partial(iter, rows), file.options, what)
