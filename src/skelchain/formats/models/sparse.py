"""Sparse matrices as lines of row, column and value: Matrix Market, and the .tra file of a DTMC.

Matrix Market counts from 1, so row i of the file is state i - 1. PRISM begins a .tra file with
"states transitions", and Storm with "dtmc". Each line after that is "from to probability [action]"
or, in PRISM's row form, "from probability:to probability:to ...".

NumPy parses a batch of ordinary lines at once. Only a batch with an unusual line is read line by
line, which lets an error name its line.

These formats know only first-order chains. So what is written is the reduced chain of a kernel,
and on request a second file with the word that each state stands for.
"""

import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, BinaryIO

import numpy as np

from skelchain.formats.cells import amount, index
from skelchain.formats.file import File, Reading
from skelchain.formats.models.laws import FEW_STATES, spell, table_of, warn_self_loops
from skelchain.formats.options import ReadOptions
from skelchain.formats.source import LineError, PathLike, atomic
from skelchain.formats.tables.delimited import csv_writer
from skelchain.kernels.model import Kernel
from skelchain.kernels.table import Table
from skelchain.long_run.reduced import reduced_chain
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.trees.arrays import Integers, Weights

_BATCH_LINES = 2**12
_PLAIN_LINES = re.compile(r"(?:[0-9]{1,18}+[ \t]++[0-9]{1,18}+[ \t]++[-+.0-9eE]++\n)++")

_MATRIX_MARKET_BANNER = re.compile(
    r"%%?matrixmarket matrix (coordinate|array) "
    r"(real|double|(?:unsigned-)?integer|pattern) (general|symmetric)"
)

_PRISM_TYPE = re.compile(r"# Transitions \((\w+)\)|(?i:(dtmc|ctmc|mdp))$")
_MOST_STATES = 10**18


@dataclass(frozen=True)
class _Triples:
    """Rows and columns count from 0. Values in the same place add up."""

    row: Integers
    column: Integers
    value: Weights

    @classmethod
    def read(
        cls, lines: Iterable[tuple[int, str]], shape: tuple[int, int], base: int, fields: range
    ) -> "_Triples":
        """Lines that each have a number of `fields`; with two, the value is 1."""
        lines = iter(lines)
        batches = [cls._checked([], shape, base, fields)]
        while batch := list(islice(lines, _BATCH_LINES)):
            plain = cls._plain([text for _, text in batch], shape, base) if 3 in fields else None
            batches.append(plain or cls._checked(batch, shape, base, fields))
        return cls._joined(batches)

    @classmethod
    def _plain(cls, texts: list[str], shape: tuple[int, int], base: int) -> "_Triples | None":
        """All lines at once, unless one is unusual. A zero may be a number too small to hold."""
        if not _PLAIN_LINES.fullmatch("\n".join(texts) + "\n"):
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
    ) -> "_Triples":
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
    def _joined(cls, parts: list["_Triples"]) -> "_Triples":
        columns = zip(*((part.row, part.column, part.value) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def __add__(self, other: "_Triples") -> "_Triples":
        return self._joined([self, other])

    def kernel(self, shape: tuple[int, int], options: ReadOptions, counts: bool = False) -> Table:
        from scipy.sparse import coo_array

        if max(shape) > len(self.value) + max(len(options.absorbing), FEW_STATES):
            raise SkelchainError(
                f"the matrix is {shape[0]:,} by {shape[1]:,} but has {len(self.value):,} entries; "
                "every state needs a transition, unless it is named as absorbing"
            )
        matrix = coo_array((self.value, (self.row, self.column)), shape)
        return table_of(matrix, options.alphabet, options, counts)


def _check_count(stated: int, found: int) -> None:
    if stated != found:
        raise SkelchainError(
            f"the header states {stated:,} entries, but {found:,} follow; "
            "the file is cut short, or its header needs correcting"
        )


def read_matrix_market(file: File) -> Reading:
    line, banner = next(file.text.content(), (1, ""))
    match = _MATRIX_MARKET_BANNER.fullmatch(" ".join(banner.lower().split()))
    if not match:
        raise LineError(
            line, f"expected the banner of a real, general or symmetric matrix, not {banner!r:.80}"
        )
    layout, field, symmetry = match.groups()
    lines = file.text.content("%")
    line, text = next(lines, (line, ""))
    if len(text.split()) != (3 if layout == "coordinate" else 2):
        raise LineError(line, f"expected the size of the matrix, not {text!r:.60}")
    rows, columns, *count = (index(line, size, 1) for size in text.split())
    if symmetry == "symmetric" and rows != columns:
        raise LineError(line, "a symmetric matrix must be square")
    if count:
        fields = range(2, 3) if field == "pattern" else range(3, 4)
        entries = _Triples.read(lines, (rows, columns), 1, fields)
        _check_count(count[0], len(entries.value))
    else:
        entries = _array_triples(lines, rows, columns, symmetry == "symmetric")
    if symmetry == "symmetric":
        off = entries.row != entries.column
        entries += _Triples(entries.column[off], entries.row[off], entries.value[off])
    counts = field not in ("real", "double")
    kernel = entries.kernel((rows, columns), file.options, counts)
    return Reading(kernel, f"Matrix Market, {'counts' if counts else 'probabilities'}")


def _array_triples(
    lines: Iterator[tuple[int, str]], rows: int, columns: int, half: bool
) -> _Triples:
    """Values go down the columns; a symmetric matrix gives those from the diagonal down."""
    values = np.array([amount(line, cell) for line, text in lines for cell in text.split()])
    _check_count(rows * (rows + 1) // 2 if half else rows * columns, len(values))
    column, row = np.triu_indices(rows) if half else np.divmod(np.arange(len(values)), rows)
    return _Triples(row, column, values)


def read_prism(file: File) -> Reading:
    _check_is_dtmc(file)
    lines = file.text.content("#")
    line, heading = next(lines, (1, ""))
    sizes = heading.split()
    if _PRISM_TYPE.match(heading):
        entries = _Triples.read(lines, (_MOST_STATES, _MOST_STATES), 0, range(3, 5))
        num_states = int(max(entries.row.max(initial=0), entries.column.max(initial=0))) + 1
    elif len(sizes) == 2:
        num_states = index(line, sizes[0], 1)
        entries = _Triples.read(_one_a_line(lines), (num_states, num_states), 0, range(3, 5))
        _check_count(index(line, sizes[1]), len(entries.value))
    else:
        raise LineError(
            line, f"expected the numbers of states and transitions of a DTMC, not {heading!r:.60}"
        )
    what = "giving a self-loop to each state without transitions"
    require("items", num_states - len(entries.value), what)
    stuck = np.flatnonzero(np.bincount(entries.row, minlength=num_states) == 0)
    symbols = file.options.declared()
    names = [symbols[i] if i < len(symbols) else i for i in stuck.tolist()]
    warn_self_loops(names, file.options)
    entries += _Triples(stuck, stuck, np.ones(len(stuck)))
    return Reading(entries.kernel((num_states, num_states), file.options), "PRISM transitions")


def _check_is_dtmc(file: File) -> None:
    stated = next(filter(None, map(_PRISM_TYPE.match, file.filled_lines[:5])), None)
    kind = (stated[1] or stated[2]).upper() if stated else "DTMC"
    if kind != "DTMC" and not (kind == "CTMC" and file.options.normalize):
        remedy = "--normalize gives its jump chain" if kind == "CTMC" else "export a DTMC"
        raise SkelchainError(f"the model's type is {kind}, not DTMC; {remedy}")


def _one_a_line(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """The transitions, with those in row form written out."""
    for line, text in lines:
        if ":" not in text and not text.isdigit():
            yield line, text
            continue
        state, *cells = text.split()
        for cell in cells:
            value, _, rest = cell.partition(":")
            if rest:  # else it names an action
                yield line, f"{state} {rest.partition(':')[0]} {value}"


def write(
    kernel: Kernel, writer: Callable[[Any, BinaryIO], None], out: BinaryIO, labels: PathLike | None
) -> None:
    chain = reduced_chain(kernel)
    writer(chain.matrix, out)
    if labels is not None:
        with atomic(labels) as file:
            table = csv_writer(file)
            table.writerow(["state", "context"])
            table.writerows((i, " ".join(map(spell, word))) for i, word in enumerate(chain.states))


def write_matrix_market(matrix: Any, out: BinaryIO) -> None:
    n = matrix.shape[0]
    out.write(f"%%MatrixMarket matrix coordinate real general\n{n} {n} {matrix.nnz}\n".encode())
    _write_triples(matrix, 1, out)


def write_prism(matrix: Any, out: BinaryIO) -> None:
    out.write(f"{matrix.shape[0]} {matrix.nnz}\n".encode())
    _write_triples(matrix, 0, out)


def _write_triples(matrix: Any, base: int, out: BinaryIO) -> None:
    entries = matrix.sorted_indices().tocoo()
    for low in range(0, entries.nnz, _BATCH_LINES):
        part = slice(low, low + _BATCH_LINES)
        columns = entries.row[part] + base, entries.col[part] + base, entries.data[part]
        lines = map("{} {} {!r}\n".format, *(column.tolist() for column in columns))
        out.write("".join(lines).encode())
