"""Many strings in one array of bytes, so that a cell costs no Python object."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from skelchain.formats.file import composed
from skelchain.formats.tables import cell_loops
from skelchain.trees.arrays import (
    AnyArray,
    Codes,
    Indices,
    Integers,
    Mask,
    Octets,
    Pointers,
    pointers,
)

# No text holds it, so it can stand between strings.
_NUL = "\0"


@dataclass(frozen=True, eq=False)
class Strings:
    """String i is the UTF-8 in data[starts[i]:ends[i]]. Positions are int64."""

    data: Octets
    starts: Pointers
    ends: Pointers

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Strings":
        """
        >>> Strings.of(["to", "", "bé"]).take([2, 1]).texts()
        ['bé', '']
        """
        joined = _NUL.join([*texts, ""])
        data = np.frombuffer(joined.encode(errors="replace"), np.uint8)
        ends = np.flatnonzero(data == 0)
        return cls(data, np.append(0, ends + 1)[:-1], ends)

    @classmethod
    def of_rows(cls, rows: AnyArray) -> "Strings":
        """The bytes of each row of a 2-d array, so that equal rows can be numbered."""
        data = np.ascontiguousarray(rows).ravel().view(np.uint8)
        ptr = np.arange(len(rows) + 1, dtype=np.int64) * rows.shape[1] * rows.itemsize
        return cls(data, ptr[:-1], ptr[1:])

    @classmethod
    def concatenated(cls, parts: Sequence["Strings"]) -> "Strings":
        offsets = pointers([len(part.data) for part in parts])
        placed = list(zip(parts, offsets[:-1], strict=True))
        return cls(
            np.concatenate([part.data for part in parts]),
            np.concatenate([part.starts + offset for part, offset in placed]),
            np.concatenate([part.ends + offset for part, offset in placed]),
        )

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: int) -> str:
        return self.take([index]).texts()[0]

    @property
    def lengths(self) -> Integers:
        """In bytes."""
        return np.subtract(self.ends, self.starts)

    def take(self, which: AnyArray | Sequence[int] | slice) -> "Strings":
        starts = np.ascontiguousarray(self.starts[which])
        return Strings(self.data, starts, np.ascontiguousarray(self.ends[which]))

    def joined(self, separator: bytes) -> Octets:
        """The bytes of all strings, each followed by `separator`."""
        return cell_loops.join_cells(self, separator)

    def texts(self) -> list[str]:
        """Each string as it is stored."""
        return self.joined(b"\0").tobytes().decode(errors="replace").split(_NUL)[:-1]

    def split(self, separator: str) -> tuple[Integers, "Strings"]:
        """The pointers to the pieces of each string, and the pieces. A space is any white space."""
        pieces = cell_loops.split_cells(self, separator.encode())
        return pieces.ptr, Strings(self.data, pieces.starts, pieces.ends)

    def stripped(self) -> "Strings":
        """Without spaces, tabs and line ends around each string."""
        return self.split(_NUL)[1]

    def labels(self) -> "LabelColumn":
        vocabulary = Vocabulary()
        return vocabulary.labels(vocabulary.codes(self))

    def are_among(self, texts: Iterable[str]) -> Mask:
        """Whether each string is one of a few `texts`."""
        wanted = Strings.of(list(texts))
        found = np.zeros(len(self), bool)
        # Most cells differ from all of the texts in their length or in their first byte.
        candidates = np.flatnonzero(np.isin(self.lengths, wanted.lengths))
        if len(self.data):
            initials = self.data.take(self.starts[candidates], mode="clip")
            is_empty = self.starts[candidates] == self.ends[candidates]
            candidates = candidates[is_empty | np.isin(initials, wanted.data[wanted.starts])]
        vocabulary = Vocabulary()
        vocabulary.codes(wanted)
        num_wanted = len(vocabulary)
        found[candidates] = vocabulary.codes(self.take(candidates)) < num_wanted
        return found


@dataclass(frozen=True, eq=False)
class LabelColumn:
    """Cell i is texts[codes[i]]. The texts are tidy and distinct; some may be in no cell."""

    codes: Indices
    texts: list[str]

    @classmethod
    def of(cls, cells: Sequence[str]) -> "LabelColumn":
        code: dict[str, int] = defaultdict(count().__next__)
        return cls(np.fromiter(map(code.__getitem__, cells), np.int32, len(cells)), list(code))

    @classmethod
    def merged(cls, codes: Codes, texts: Sequence[str]) -> "LabelColumn":
        """From `texts` that may repeat."""
        distinct = cls.of(texts)
        return cls(distinct.codes.take(codes), distinct.texts)

    def including(self, cells: Sequence[str]) -> "LabelColumn":
        """A few other cells, coded by texts that begin with these."""
        texts = [*self.texts, *(text for text in dict.fromkeys(cells) if text not in self.texts)]
        return LabelColumn(np.array([texts.index(text) for text in cells], np.int32), texts)

    def texts_among(self, texts: Iterable[str]) -> Mask:
        """Whether each of the distinct texts is one of `texts`."""
        return np.fromiter(map(frozenset(texts).__contains__, self.texts), bool, len(self.texts))

    def are_among(self, texts: Iterable[str]) -> Mask:
        """Whether each cell is one of `texts`."""
        return self.texts_among(texts).take(self.codes)


class Vocabulary:
    """Numbers strings from 0 in the order in which they are first seen, over many batches."""

    def __init__(self) -> None:
        self._numbering = cell_loops.Numbering()

    def __len__(self) -> int:
        return len(self._numbering)

    def codes(self, cells: Strings) -> Codes:
        return self._numbering.codes(cells)

    def strings(self) -> Strings:
        data, ptr = self._numbering.runs()
        return Strings(data, ptr[:-1], ptr[1:])

    def labels(self, codes: Codes) -> LabelColumn:
        """The cells with these codes. Strings that are the same once tidy become one."""
        stored = self.strings().texts()
        tidy = tidied(stored)
        return LabelColumn(codes, stored) if tidy == stored else LabelColumn.merged(codes, tidy)


def distinct_rows(rows: Indices) -> tuple[Indices, Codes]:
    """The distinct rows of a 2-d array in the order of their first use, and which each row is.

    >>> distinct_rows(np.array([[3, 1], [0, 2], [3, 1]]))[1].tolist()
    [0, 1, 0]
    """
    vocabulary = Vocabulary()
    codes = vocabulary.codes(Strings.of_rows(rows))
    example = np.empty(len(vocabulary), np.int64)
    example[codes] = np.arange(len(rows))
    return rows[example], codes


def tidied(texts: list[str]) -> list[str]:
    """Without white space around them, and with each accent joined to its letter."""
    if not "".join(texts).isascii():
        texts = list(map(composed, texts))
    return list(map(str.strip, texts))
