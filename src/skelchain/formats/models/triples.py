"""A sparse transition matrix as lines of row, column and value."""

import re
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any, BinaryIO

import numpy as np

from skelchain.formats.cells import amount, index
from skelchain.formats.models.row_sums import FEW_STATES, table_of
from skelchain.formats.options import ReadOptions
from skelchain.formats.source import LineError
from skelchain.kernels.table import Table
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.arrays import Integers, Weights

_BATCH_LINES = 2**12
_PLAIN = re.compile(r"(?:[0-9]{1,18}+[ \t]++[0-9]{1,18}+[ \t]++[-+.0-9eE]++\n)++")


@dataclass(frozen=True)
class Triples:
    """Rows and columns count from 0. Values in the same place add up."""

    row: Integers
    column: Integers
    value: Weights

    @classmethod
    def read(
        cls, lines: Iterable[tuple[int, str]], shape: tuple[int, int], base: int, fields: range
    ) -> "Triples":
        """Lines that each have a number of `fields`; with two, the value is 1."""
        lines = iter(lines)
        batches = [cls._checked([], shape, base, fields)]
        while batch := list(islice(lines, _BATCH_LINES)):
            plain = cls._plain([text for _, text in batch], shape, base) if 3 in fields else None
            batches.append(plain or cls._checked(batch, shape, base, fields))
        return cls._joined(batches)

    @classmethod
    def _plain(cls, texts: list[str], shape: tuple[int, int], base: int) -> "Triples | None":
        """All lines at once, unless one is unusual. A zero may be a number too small to hold."""
        if not _PLAIN.fullmatch("\n".join(texts) + "\n"):
            return None
        try:
            row, column, value = np.loadtxt(texts, "i8,i8,f8", ndmin=1, unpack=True)
        except ValueError:
            return None
        row -= base
        column -= base
        inside = (row >= 0) & (row < shape[0]) & (column >= 0) & (column < shape[1])
        return cls(row, column, value) if (inside & (value > 0) & (value < np.inf)).all() else None

    @classmethod
    def _checked(
        cls, lines: list[tuple[int, str]], shape: tuple[int, int], base: int, fields: range
    ) -> "Triples":
        places = array("q")
        values = array("d")
        last_row = shape[0] + base - 1
        last_column = shape[1] + base - 1
        for line, text in lines:
            cells = text.split()
            if len(cells) not in fields:
                raise LineError(line, f"expected a row, a column and a value, not {text!r:.60}")
            places.append(index(line, cells[0], base, last_row))
            places.append(index(line, cells[1], base, last_column))
            values.append(amount(line, cells[2]) if len(cells) > 2 else 1)
        row, column = np.array(places).reshape(-1, 2).T - base
        return cls(row, column, np.array(values))

    @classmethod
    def _joined(cls, parts: list["Triples"]) -> "Triples":
        columns = zip(*((part.row, part.column, part.value) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def __add__(self, other: "Triples") -> "Triples":
        return self._joined([self, other])

    def kernel(self, shape: tuple[int, int], options: ReadOptions, counts: bool = False) -> Table:
        from scipy.sparse import coo_array

        if max(shape) > len(self.value) + max(len(options.absorbing), FEW_STATES):
            raise SkelchainError(
                f"the matrix is {shape[0]:,} by {shape[1]:,} but has {len(self.value):,} entries; "
                "every state needs a transition, or must be named with --absorbing"
            )
        matrix = coo_array((self.value, (self.row, self.column)), shape)
        return table_of(matrix, options.alphabet, options, counts)


def check_count(stated: int, found: int) -> None:
    if stated != found:
        raise SkelchainError(
            f"the header states {stated:,} entries, but {found:,} follow; "
            "the file is cut short, or its header needs correcting"
        )


def write_triples(matrix: Any, base: int, out: BinaryIO) -> None:
    entries = matrix.sorted_indices().tocoo()
    for low in range(0, entries.nnz, _BATCH_LINES):
        part = slice(low, low + _BATCH_LINES)
        columns = entries.row[part] + base, entries.col[part] + base, entries.data[part]
        lines = map("{} {} {!r}\n".format, *(column.tolist() for column in columns))
        out.write("".join(lines).encode())
