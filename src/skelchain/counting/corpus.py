"""Sequences as a stream of blocks of integer codes, whatever they were given as.

Data may not fit in memory, and its alphabet is not known before it has all been read. So a `Corpus`
is a list of parts that yield `Block`s when called, and each block numbers its own symbols. Many
short sequences share a block, with a *stop* after each, and a long one spans several. A missing
value is a *gap*. All that reads sequences takes this one form, from files and from Python objects
alike.

`as_corpus` decides what a Python object means. That can be ambiguous: ["sun", "rain"] is two
sequences of characters, though its author may have meant one of two symbols. The rule never depends
on a guess, but there is a warning where the other meaning looks likely.
"""

import io
import os
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, count, islice, repeat, zip_longest
from os import PathLike
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from skelchain.kernels.model import Ends
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.numbers import checked_float, counted
from skelchain.trees.alphabet import Alphabet, Symbol, as_symbol, code_points, in_order
from skelchain.trees.arrays import AnyArray, Codes, Indices, Weights

# How many items of a list or generator are looked at to tell what they are.
_PEEK = 1000
# Strings look like the names of states if none is longer than this, and this share are repeats.
_LONGEST_NAME = 40
_REPEATED_SHARE = 0.25
_ID_OR_TIME = re.compile(
    r"(?i:(^|[\W_])(id|case|user|subject|session|time|timestamp|date|year)([\W_]id)?$|^case:)|I[dD]$"
)
_DATA_FILE = re.compile(
    r"\S+\.(fa|fna|faa|fasta|fq|fastq|txt|csv|tsv|parquet|xlsx)(\.(gz|bz2|xz))?"
)
_LONGEST_PATH = 4096

ONE_SEQUENCE = "to give one sequence, put it in a list, as in [['sun', 'rain', 'sun']]"

# The codes of a text over at most 127 symbols.
ByteCodes = NDArray[np.int8]
_Code = TypeVar("_Code", bound=np.integer[Any])

# The codes between two sequences, and for a missing value.
STOP = -1
GAP = -2
# Sequences in memory are cut or gathered into blocks of about this length.
BLOCK_SYMBOLS = 2**21
_GREATEST_WEIGHT = 1e100
# Integers below this are told apart by a table, and not by sorting.
_TABULATED = 2**21


@dataclass(frozen=True, eq=False)
class Block:
    """A stretch of the data, which may begin and end anywhere.

    Each of `codes`, which are int8 or int32, indexes `symbols`, or is STOP between two sequences,
    or GAP for a missing value, which breaks a sequence without ending it. `weights` has the weight
    of its sequence at every position, the closing STOP included. `missing` counts the values to
    warn about.
    """

    symbols: Sequence[Symbol]
    codes: Indices
    weights: Weights | None = None
    missing: int = 0


Part = Callable[[], Iterable[Block]]
# Reads the id of each sequence that is not empty: see `counting.ids`.
Ids = Callable[[], Iterable[Hashable]]


class Origin(NamedTuple):
    """A file or a frame, with its parts. It has no `ids` if it is all one sequence. Some rows of
    a table are not `is_whole`."""

    name: str
    parts: Sequence[Part]
    ids: Ids | None
    is_whole: bool = True


@dataclass(frozen=True, eq=False)
class Corpus:
    """Sequences that are read when they are needed, as `read_sequences` returns them.

    Give it to `fit`, `sweep`, `fit_mtd` or `log_likelihood`, or iterate over it to see each
    sequence as a tuple.

    Attributes
    ----------
    description : str
        How the data was understood.
    ends : {"open", "absorb", "restart"}
        What its format implies about the end of a sequence.
    size : int or None
        About how many symbols there are, for a progress bar.
    outcome_value : float or None
        What all conversions were worth together, where a table of paths says so.
    parts : sequence of callables
        Calling each in turn gives the blocks of the whole. They are picklable, so that Dask
        workers can read them.
    value_parts : sequence of callables
        With `outcome_value`, the parts of the same sequences, each weighted by its row's value.
    origins : sequence
        The files that the parts come from, which know the ids of their sequences.

    Examples
    --------
    >>> import skelchain as sc
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "reads.fa")
    ...     _ = path.write_text(">first\\nACGT\\n>second\\nGGNA\\n")
    ...     list(sc.read_sequences(path))
    [('A', 'C', 'G', 'T'), ('G', 'G', None, 'A')]
    """

    parts: Sequence[Part] = field(repr=False)
    description: str = ""
    ends: Ends = "open"
    size: int | None = None
    outcome_value: float | None = None
    value_parts: Sequence[Part] = field(default=(), repr=False)
    origins: Sequence[Origin] = field(default=(), repr=False, kw_only=True)

    def __post_init__(self) -> None:
        # A copy with other parts has other sequences, which the ids would not fit.
        if [part for origin in self.origins for part in origin.parts] != list(self.parts):
            object.__setattr__(self, "origins", ())

    def blocks(self) -> Iterator[Block]:
        """The data as integer codes, a stretch at a time."""
        for part in self.parts:
            yield from part()

    def __iter__(self) -> Iterator[tuple[Symbol | None, ...]]:
        """Each sequence, without its weight, and with None for a missing value."""
        sequence: list[Symbol | None] = []
        for block in self.blocks():
            for code in block.codes.tolist():
                if code != STOP:
                    sequence.append(None if code == GAP else block.symbols[code])
                elif sequence:
                    yield tuple(sequence)
                    sequence = []
        if sequence:
            yield tuple(sequence)


def collapsed(corpus: Corpus) -> Corpus:
    """With each run of one symbol once. A run may go on in the next part, so they become one."""
    values = [partial(_without_repeats, corpus.value_parts)] if corpus.value_parts else []
    return replace(corpus, parts=[partial(_without_repeats, corpus.parts)], value_parts=values)


def _without_repeats(parts: Sequence[Part]) -> Iterator[Block]:
    last = None
    for block in (block for part in parts for block in part() if len(block.codes)):
        codes = block.codes
        goes_on = codes[0] >= 0 and block.symbols[codes[0]] == last
        is_kept = np.append(not goes_on, (codes[1:] != codes[:-1]) | (codes[1:] < 0))
        last = block.symbols[codes[-1]] if codes[-1] >= 0 else None
        if is_kept.any():
            weights = None if block.weights is None else block.weights[is_kept]
            yield replace(block, codes=codes[is_kept], weights=weights)


def warn_missing(number: int) -> None:
    if number:
        warn(
            f"found {counted(number, 'missing value')}; each breaks its sequence in two "
            "(in a file, --missing '' keeps NA as a symbol)"
        )


def in_memory(corpus: Corpus, alphabet: Alphabet | None) -> tuple[Alphabet, Codes, Weights]:
    """The whole corpus between two stops: its alphabet, its codes and their weights."""
    blocks = [block for block in corpus.blocks() if len(block.codes)]
    found = {symbol for block in blocks for symbol in block.symbols}
    if not found:
        raise SkelchainError("the sequences hold no symbols")
    alphabet = Alphabet.infer(found) if alphabet is None else alphabet
    warn_missing(sum(block.missing for block in blocks))
    stop = np.array([STOP], np.int32)
    codes = [stop, *(recoded(block.codes, alphabet.codes(block.symbols)) for block in blocks)]
    weights = [np.ones(1), *map(every_weight, blocks)]
    if codes[-1][-1] != STOP:
        codes.append(stop)
        weights.append(weights[-1][-1:])
    return alphabet, np.concatenate(codes), np.concatenate(weights)


def recoded(codes: Indices, new_code: NDArray[_Code]) -> NDArray[_Code]:
    """`codes` with symbol i as new_code[i], and in the type of that. Gaps and stops stay."""
    return np.asarray(np.append(new_code, np.array([GAP, STOP], new_code.dtype))[codes])


def every_weight(block: Block) -> Weights:
    return np.ones(len(block.codes)) if block.weights is None else block.weights


def concatenate_blocks(blocks: Sequence[Block]) -> Block:
    """One block for several, or for none. Its codes are int8 if they fit."""
    symbols = in_order({symbol for block in blocks for symbol in block.symbols})
    code_of = {symbol: code for code, symbol in enumerate(symbols)}
    dtype: type[np.integer[Any]] = np.int8 if len(symbols) <= np.iinfo(np.int8).max else np.int32
    parts = [np.zeros(0, dtype)]
    for block in blocks:
        new_code = np.array([code_of[symbol] for symbol in block.symbols], dtype)
        is_unchanged = (new_code == np.arange(len(new_code))).all()
        parts.append(block.codes if is_unchanged else recoded(block.codes, new_code))
    is_weighted = any(block.weights is not None for block in blocks)
    return Block(
        symbols,
        np.concatenate(parts, dtype=dtype, casting="same_kind"),
        np.concatenate(list(map(every_weight, blocks))) if is_weighted else None,
        sum(block.missing for block in blocks),
    )


def as_corpus(
    sequences: Any, weights: Iterable[float] | None = None, *, has_ends: bool = False
) -> Corpus:
    """One sequence is a string, a 1-d array or Series, or a flat list of numbers or characters.
    Anything else iterable holds sequences; a 2-d array or data frame has one in each row.

    `has_ends` says that starts and ends count, so that one symbol can be a whole sequence.
    """
    if isinstance(sequences, Corpus):
        if weights is not None:
            raise SkelchainError("weights cannot be added to sequences that are read from a file")
        return sequences
    first = sequences[0] if isinstance(sequences, list | tuple) and sequences else sequences
    if isinstance(first, PathLike):
        raise SkelchainError("this takes sequences, not a path; call sc.read_sequences(path) first")
    if isinstance(sequences, Mapping | bytes) or not isinstance(sequences, Iterable):
        raise SkelchainError(
            f"sequences must be a string, an array or a list of sequences, "
            f"not {type(sequences).__name__}"
        )
    return Corpus([partial(_object_blocks, sequences, weights, has_ends)])


def _sequences_in(data: Any, is_listed: bool) -> Iterator[Any]:
    """Each sequence in `data`.

    `is_listed` says that the caller treats the items as sequences, by giving them weights or
    ends. Otherwise single observations, which alone hold no transition, are one sequence.
    """
    if isinstance(data, str):
        _warn_if_file_name(data)
        return iter([data])
    if type(data).__name__.endswith("GroupBy"):
        return (only_column(group, data) for _, group in data)
    if hasattr(data, "columns"):
        return _frame_rows(data, is_listed)
    if getattr(data, "ndim", None) == 1 or hasattr(data, "to_list") or hasattr(data, "to_pylist"):
        values = _plain_values(data)
        first = next((value for value in values if not is_missing(value)), "")
        return iter([values] if isinstance(first, str) or _is_scalar(first) else values)
    if isinstance(data, np.ndarray) and data.shape[1:] == (1,) and not is_listed:
        return iter([data.reshape(-1)])
    if isinstance(data, Set):
        return _items(iter(sorted(data, key=repr)), is_listed=True, is_file=False)
    return _items(iter(data), is_listed, is_file=isinstance(data, io.IOBase))


def _plain_values(sequence: Any) -> Any:
    """A Series or any other library's array as a list, which keeps integers and missing values
    apart. Byte strings in an array are names."""
    if isinstance(sequence, np.ndarray):
        if sequence.dtype.kind not in "SO" or sequence.ndim != 1:
            return sequence
    elif hasattr(sequence, "to_list"):
        sequence = sequence.to_list()
    elif hasattr(sequence, "to_pylist"):
        sequence = sequence.to_pylist()
    elif getattr(sequence, "ndim", None) == 1:
        sequence = np.asarray(sequence, object).tolist()
    else:
        return sequence
    if not isinstance(next((value for value in sequence if not is_missing(value)), ""), bytes):
        return sequence
    try:
        return [value.decode() if isinstance(value, bytes) else value for value in sequence]
    except UnicodeDecodeError as error:
        raise SkelchainError(f"the name {error.object!r:.40} is not UTF-8; decode it") from None


def is_missing(value: Any) -> bool:
    """Whether `value` is None, NaN, NA, NaT or the empty string."""
    pandas = sys.modules.get("pandas")
    if value is None or (pandas and (value is pandas.NA or value is pandas.NaT)):
        return True
    if isinstance(value, str):
        return value == ""
    return isinstance(value, float | np.floating) and bool(value != value)


def _is_scalar(value: Any) -> bool:
    return type(value) is not list and not isinstance(value, Iterable)


def _is_character(value: Any) -> bool:
    return (isinstance(value, str) and len(value) == 1) or is_missing(value)


def only_column(group: Any, grouping: Any) -> Any:
    """The observations of one group of a pandas or Polars frame."""
    if not hasattr(group, "columns"):
        return group
    keys = grouping.by if hasattr(group, "iter_rows") else grouping.keys
    keys = keys if isinstance(keys, list | tuple) else [keys]
    names = {key for key in chain(*map(_as_list, keys)) if isinstance(key, str | int)}
    columns = [column for column in group.columns if column not in names]
    if len(columns) != 1:
        raise SkelchainError(
            f"each group has the columns {', '.join(map(str, columns)) or 'of its key only'}; "
            "keep the one that holds the symbols, as in frame.groupby('user')['page']"
        )
    return group[columns[0]]


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _frame_rows(frame: Any, is_listed: bool) -> Iterator[Any]:
    rows = frame.iter_rows() if hasattr(frame, "iter_rows") else frame.itertuples(False, None)
    if len(frame.columns) == 1 and not is_listed:
        yield [row[0] for row in rows]
        return
    first = list(islice(rows, _PEEK))
    _warn_if_log(list(map(str, frame.columns)), first)
    rows = chain(first, rows)
    for row in rows:
        length = len(row)
        while length and is_missing(row[length - 1]):  # padding, not a gap
            length -= 1
        yield row[:length]


def _warn_if_log(names: list[str], rows: list[Any]) -> None:
    """The steps of a sequence share their symbols, and a column of ids or times shares none."""
    columns = [set(map(str, column)) for column in zip(*rows, strict=True)]
    for index, (name, values) in enumerate(zip(names, columns, strict=False)):
        others = chain(*columns[:index], *columns[index + 1 :])
        if _ID_OR_TIME.search(name) and values.isdisjoint(others):
            warn(
                f"each row of the frame is taken as a sequence, with its {name!r:.40} as a symbol; "
                "to read an event log or a table with ids, use sc.read_sequences(frame)"
            )
            return


def _items(items: Iterator[Any], is_listed: bool, is_file: bool) -> Iterator[Any]:
    first = list(islice(items, 1))
    if first and _is_scalar(first[0]):
        yield [*first, *items]
        return
    if first and isinstance(first[0], str | bytes):
        first += _peek(items)
        if not is_listed and all(map(_is_character, first)):
            first += items
            if all(map(_is_character, first)):
                yield first
                return
        _warn_about_strings(first, is_listed, is_file)
    for number, item in enumerate(chain(first, items), 1):
        if _is_scalar(item):
            raise SkelchainError(
                f"sequence {number} is {item!r:.40}, which is not a sequence; {ONE_SEQUENCE}"
            )
        yield item


def _peek(items: Iterator[Any]) -> Iterator[Any]:
    """The next items, up to the first that is too long to be a name, which may be a genome."""
    for item in islice(items, _PEEK):
        yield item
        if not isinstance(item, str) or len(item) > _LONGEST_PATH:
            return


def _warn_about_strings(strings: list[Any], is_listed: bool, is_file: bool) -> None:
    are_lines = len(strings) > 1 and all(
        isinstance(string, str) and string.endswith("\n") for string in strings[:-1]
    )
    if is_file or are_lines:
        warn(
            "each line is taken as a sequence of characters, with its line end as a symbol; "
            "to read a file of sequences, use sc.read_sequences(path)"
        )
    elif not all(isinstance(string, str) for string in strings) or _warn_if_file_name(strings[0]):
        return
    elif not is_listed and _look_like_names(strings):
        shown = ", ".join(map(repr, strings[:3]))
        warn(
            f"each of {shown}, ... is taken as a sequence of characters; if they are the symbols "
            f"of one sequence, write [[{shown}, ...]], and if not, list each one's characters"
        )


def _look_like_names(strings: list[str]) -> bool:
    num_distinct = len(set(strings))
    repeats_often = len(strings) - num_distinct >= _REPEATED_SHARE * len(strings)
    return num_distinct > 1 and repeats_often and max(map(len, strings)) <= _LONGEST_NAME


def _warn_if_file_name(text: str) -> bool:
    """Returns whether it warned."""
    if len(text) > _LONGEST_PATH:
        return False
    if not (os.path.isfile(text) or _DATA_FILE.fullmatch(text)):
        return False
    warn(
        f"{text!r} is taken as a sequence of characters; "
        f"to read the file of that name, use sc.read_sequences({text!r})"
    )
    return True


def _object_blocks(data: Any, weights: Iterable[float] | None, has_ends: bool) -> Iterator[Block]:
    sequences = _sequences_in(data, is_listed=has_ends or weights is not None)
    if weights is None:
        return _blocks_of(zip(sequences, repeat(1.0)))
    return _blocks_of(_weighted(sequences, weights))


def _weighted(sequences: Iterable[Any], weights: Any) -> Iterator[tuple[Any, float]]:
    absent = object()
    given = weights if isinstance(weights, Iterable) else ()
    for sequence, weight in zip_longest(sequences, given, fillvalue=absent):
        if sequence is absent or weight is absent:
            raise SkelchainError("weights must hold one number for each sequence")
        yield sequence, checked_float("the weight of a sequence", weight, 0, _GREATEST_WEIGHT)


def _blocks_of(sequences: Iterable[tuple[Any, float]]) -> Iterator[Block]:
    """Blocks of whole (sequence, weight) pairs. None, NaN, NA and "" are missing values."""
    batch: list[Any] = []
    weights: list[float] = []
    size = 0
    for given, weight in sequences:
        sequence = given if type(given) in (list, tuple, str) else _sliceable(given)
        if weight == 0:  # it keeps its place in the numbering
            sequence = sequence[:0]
        is_long = len(sequence) > BLOCK_SYMBOLS
        if batch and (is_long or size >= BLOCK_SYMBOLS):
            yield _encode(batch, weights)
            batch = []
            weights = []
            size = 0
        if is_long:
            *cuts, last = range(0, len(sequence), BLOCK_SYMBOLS)
            for low in cuts:
                yield _encode([sequence[low : low + BLOCK_SYMBOLS]], [weight], closed=False)
            sequence = sequence[last:]
        batch.append(sequence)
        weights.append(weight or 1.0)
        size += len(sequence) + 1
    if batch:
        yield _encode(batch, weights)


def _sliceable(sequence: Any) -> Any:
    sequence = _plain_values(sequence)
    if isinstance(sequence, np.ndarray) and sequence.shape[1:] == (1,):
        sequence = sequence[:, 0]
    if isinstance(sequence, np.ndarray) and sequence.ndim != 1:
        raise SkelchainError(f"a sequence must be 1-d, not of shape {sequence.shape}")
    if isinstance(sequence, np.ma.MaskedArray):
        return sequence.tolist()
    return sequence if isinstance(sequence, str | list | tuple | np.ndarray) else list(sequence)


def _encode(batch: list[Any], weights: list[float], closed: bool = True) -> Block:
    """The block of some sequences, with a stop after each if they are `closed`."""
    lengths = np.fromiter(map(len, batch), np.int64, len(batch))
    values, codes = _distinct_values(batch, int(lengths.sum()))
    labels = [value if type(value) is str and value else _label(value) for value in values]
    symbols = in_order({label for label in labels if label is not None})
    if labels != symbols:
        code_of: dict[Symbol | None, int] = {symbol: i for i, symbol in enumerate(symbols)}
        codes = np.array([code_of.get(label, GAP) for label in labels], np.int32)[codes]
    codes = codes.astype(np.int32, copy=False)
    missing = int(np.count_nonzero(codes == GAP)) if None in labels else 0
    if closed:
        codes = np.insert(codes, np.cumsum(lengths), STOP)
        lengths += 1
    if weights.count(1) == len(weights):
        return Block(symbols, codes, None, missing)
    return Block(symbols, codes, np.repeat(np.array(weights, np.float64), lengths), missing)


def _distinct_values(batch: list[Any], size: int) -> tuple[list[Any], Indices]:
    """The distinct values in some sequences, and the index of each value among them."""
    if all(isinstance(sequence, str) for sequence in batch):
        points, codes = distinct(code_points("".join(batch)))
        return list(map(chr, points)), codes
    if all(isinstance(s, np.ndarray) and s.dtype == batch[0].dtype != object for s in batch):
        return distinct(np.concatenate(batch) if len(batch) > 1 else batch[0])
    lists = (s.tolist() if isinstance(s, np.ndarray) else s for s in batch)
    index: dict[Any, int] = defaultdict(count().__next__)
    try:
        codes = np.fromiter(map(index.__getitem__, chain.from_iterable(lists)), np.int32, size)
    except TypeError as error:
        raise SkelchainError(f"a symbol is a string or an integer: {error}") from None
    return list(index), codes


def _label(value: Any) -> Symbol | None:
    """The symbol for a value. A column of integers that has a missing value arrives as floats."""
    if is_missing(value):
        return None
    is_integral = isinstance(value, float | np.floating) and float(value).is_integer()
    return int(value) if is_integral or isinstance(value, bool | np.bool_) else as_symbol(value)


def distinct(values: AnyArray) -> tuple[list[Any], Indices]:
    """The sorted distinct values, and the index of each value among them."""
    are_integers = values.dtype.kind in "iu" and len(values) > 0
    if are_integers and values.min() >= 0 and values.max() < _TABULATED:
        present = np.zeros(int(values.max()) + 1, bool)
        present[values] = True
        if present.all():
            return list(range(len(present))), values.astype(np.int32)
        return np.flatnonzero(present).tolist(), (np.cumsum(present, dtype=np.int32) - 1)[values]
    found, index = np.unique(values, return_inverse=True)
    return found.tolist(), index
