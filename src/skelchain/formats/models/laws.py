"""From the transitions that a file lists to a kernel: what the readers of models share.

A reader finds contexts, symbols and numbers, and leaves their meaning to this module, so that a
model reads the same in every layout. `ListedTransitions.kernel` takes a list and gives a context
tree, and `table_of` takes a matrix and gives a table. Both know percentages by their sums, supply
the rows of absorbing symbols, and refuse any other state without a row, since only the user knows
whether the chain stays there. Counts become the kernel that `fit` gives for data with those counts.

The last part is about text: which word a cell such as "a b", "a>b" or "ab" spells, judged by the
symbols that the file is known to have. A symbol that a spreadsheet would run, or that a reader
would change, is written as a JSON string, quotes included.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, filterfalse
from typing import Any, NamedTuple

import numpy as np

from skelchain.estimators.model import frequency_kernel
from skelchain.formats.file import composed
from skelchain.formats.options import MISSING, ReadOptions, flag
from skelchain.formats.source import LineError
from skelchain.formats.tables.batches import LabelColumn, distinct_rows
from skelchain.formats.tables.headings import HISTORIES, ORIGINS, key
from skelchain.kernels.absorbing import absorbing_codes
from skelchain.kernels.context_tree import ContextTree, checked_tree, tree_kernel
from skelchain.kernels.fitted import FittedTree
from skelchain.kernels.model import Ends
from skelchain.kernels.table import Table
from skelchain.kernels.validation import ROUNDED
from skelchain.runtime.errors import LimitError, SkelchainError, warn
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import counted
from skelchain.trees.alphabet import END, START, Alphabet, Symbol, printable, show
from skelchain.trees.arrays import (
    Codes,
    Entries,
    Indices,
    Integers,
    Mask,
    Weights,
    Words,
    group_sums,
    pointers,
    row_keys,
    stable_order,
)

Context = tuple[str, ...]

_SAFE_SYMBOL = re.compile(r"\w[\w.'%()-]*|</?\w+>")
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"(?!\S)|\S+')
_SEPARATORS = ("->", ">", ",", ";", "|", " ", "-", "_", ":")
_EMPTY_CONTEXTS = ("", "()", "(empty)")
_LONGEST_JOINED = 200

_PERCENT = 100
# So many states without an entry cost nothing to find and to name.
FEW_STATES = 1000
_MOST_NAMED_SYMBOLS = 5

_NO_CODES = np.zeros(0, np.int32)


class Transition(NamedTuple):
    line: int
    context: Context
    symbol: str
    value: float


@dataclass(frozen=True, eq=False)
class ListedTransitions:
    """Transition i, on line[i], gives symbol[i] the value[i] after contexts[row[i]].

    Symbols are places in `names`, which are distinct. So are the contexts, and each has a
    transition.
    """

    names: Sequence[str]
    contexts: Words
    row: Indices
    symbol: Indices
    value: Weights
    line: Integers

    @classmethod
    def spelled(
        cls,
        contexts: Sequence[Context],
        symbols: Sequence[str],
        row: Indices,
        symbol: Indices,
        value: Weights,
        line: Integers,
    ) -> "ListedTransitions":
        """From contexts as text, where transition i leads to symbols[symbol[i]]."""
        ptr = pointers(list(map(len, contexts)))
        named = LabelColumn.of([*chain.from_iterable(contexts), *symbols])
        in_contexts, following = np.split(named.codes, [ptr[-1]])
        return cls(named.texts, Words(ptr, in_contexts), row, following[symbol], value, line)

    @classmethod
    def of(cls, transitions: Iterable[Transition]) -> "ListedTransitions":
        listed = list(transitions)
        contexts: dict[Context, int] = {}
        symbols: dict[str, int] = {}
        row = np.array([contexts.setdefault(t.context, len(contexts)) for t in listed], np.int64)
        symbol = np.array([symbols.setdefault(t.symbol, len(symbols)) for t in listed], np.int64)
        value = np.array([t.value for t in listed], float)
        line = np.array([t.line for t in listed], np.int64)
        return cls.spelled(list(contexts), list(symbols), row, symbol, value, line)

    @property
    def sums(self) -> Weights:
        return group_sums(self.row, self.value, len(self.contexts))

    def kernel(
        self, options: ReadOptions, are_counts: bool = False, first: Sequence[str] = ()
    ) -> ContextTree:
        """Unless the user gives the alphabet, it is the distinct `first` and the rest, sorted.

        Counts whose contexts have one length are treated as `fit` treats data.
        """
        if not self.contexts:
            raise SkelchainError("the file lists no transitions")
        alphabet, code = self._alphabet(options.alphabet, first)
        contexts = Words(self.contexts.ptr, code[self.contexts.codes])
        if options.newest_first:
            contexts = contexts.reversed()
        entries = Entries(self.row, code[self.symbol], self.value)
        self._check_distinct(entries.row.astype(np.int64) * len(alphabet) + entries.symbol)

        absorbing = absorbing_codes(alphabet, options.absorbing)
        # The empty context ends in -1.
        latest = np.where(contexts.lengths > 0, np.append(-1, contexts.codes)[contexts.ptr[1:]], -1)
        is_overridden = np.isin(latest, absorbing)
        sums = np.where(is_overridden, 0, self.sums)
        is_uniform = contexts.lengths.min() == contexts.longest > 0
        backs_off = are_counts and is_uniform and bool(self.value.any())
        if -1 not in latest:
            has_row = np.zeros(len(alphabet), bool)
            has_row[latest[sums > 0]] = True
            has_row[absorbing] = True
            stuck = np.flatnonzero(~has_row)
            _check_letter_case(alphabet, stuck, latest)
            if len(stuck) and (not backs_off or are_percentages(sums)):
                raise _no_row(alphabet.decode(stuck))

        if backs_off:
            entries = entries.take(entries.weight > 0)
            histories = contexts.codes.reshape(len(contexts), -1)
            windows = np.column_stack([histories[entries.row], entries.symbol])
            return counted_tree(alphabet, windows, entries.weight, "open", absorbing)
        if are_percentages(sums) and not are_counts:
            entries = Entries(entries.row, entries.symbol, entries.weight / _PERCENT)
        if len(absorbing):
            contexts, entries = _with_self_loops(contexts, entries, ~is_overridden, absorbing)
        tree = checked_tree(alphabet, contexts, entries, normalize=options.scaling(are_counts))
        return tree_kernel(alphabet, tree, self.contexts.longest or None)

    def _alphabet(
        self, given: Iterable[Symbol] | None, first: Sequence[str]
    ) -> tuple[Alphabet, Codes]:
        """The alphabet, and the code of each of the `names`."""
        names = self.names
        if given:
            alphabet = Alphabet(given)
            return alphabet, alphabet.codes(names)
        order = _numbers_first(names)
        in_order = map(names.__getitem__, order.tolist())
        if first:
            alphabet = Alphabet([*first, *filterfalse(set(first).__contains__, in_order)])
            return alphabet, alphabet.codes(names)
        code = np.empty(len(names), np.int32)
        code[order] = np.arange(len(names))
        return Alphabet.of_distinct(in_order), code

    def _check_distinct(self, keys: Integers) -> None:
        if np.diff(np.sort(keys)).all():
            return
        order = np.argsort(keys, kind="stable")
        place = int(np.argmin(np.diff(keys[order])))
        first, second = order[place : place + 2]
        context = show([self.names[name] for name in self.contexts[self.row[first]]], False)
        raise LineError(
            int(self.line[second]),
            f"{self.names[self.symbol[second]]!r:.40} after {context} was already given on line "
            f"{self.line[first]}; keep one value for it, and one model in each file",
        )


def _numbers_first(names: Sequence[str]) -> Integers:
    """The places that sort `names`, with numbers first, by their size."""
    by_text = np.array(sorted(range(len(names)), key=names.__getitem__))
    lengths = np.fromiter(map(len, names), np.int64, len(names))
    is_number = np.fromiter(map(str.isdigit, names), bool, len(names))
    return by_text[stable_order(np.where(is_number, lengths, lengths.max() + 1)[by_text])]


def _check_letter_case(alphabet: Alphabet, stuck: Integers, latest: Integers) -> None:
    """A symbol may lack a row only because that row's label is spelled differently."""
    if not len(stuck):
        return
    with_row = {str(symbol).casefold(): symbol for symbol in alphabet.decode(np.unique(latest))}
    for symbol in alphabet.decode(stuck):
        label = with_row.get(str(symbol).casefold(), symbol)
        if label != symbol:
            advice = f", or give {_absorbing_flag([symbol])} if it has no row on purpose"
            raise SkelchainError(
                f"{symbol!r:.40} has no row, and the label {label!r:.40} differs from it only in "
                f"letter case; spell them alike{advice * (len(stuck) == 1)}"
            )


def _with_self_loops(
    contexts: Words, entries: Entries, is_kept: Mask, symbols: Codes
) -> tuple[Words, Entries]:
    """The contexts that are kept, and one for each of `symbols` that is followed by itself."""
    kept = entries.take(is_kept[entries.row])
    renumbered = np.cumsum(is_kept) - 1
    added = int(is_kept.sum()) + np.arange(len(symbols))
    renumbered_entries = Entries(renumbered[kept.row], kept.symbol, kept.weight)
    loops = Entries(added, symbols, np.ones(len(symbols)))
    words = contexts.take(np.flatnonzero(is_kept)) + Words.of_rows(symbols[:, None])
    return words, Entries.concatenated([renumbered_entries, loops])


def table_of(
    matrix: Any, symbols: Iterable[Symbol] | None, options: ReadOptions, are_counts: bool = False
) -> Table:
    """The kernel of a dense or sparse table, with the rows of the absorbing symbols supplied."""
    normalize = options.scaling(are_counts)
    is_table = matrix.ndim > 1 and matrix.dtype.kind in "biuf" and 0 not in matrix.shape
    if not options.absorbing or not is_table:
        try:
            return Table(matrix, symbols, normalize=normalize)
        except LimitError:
            raise
        except SkelchainError:
            # A large table is looked at a second time only here.
            if not is_table or not _may_be_mended(matrix):
                raise
    alphabet = Alphabet(range(matrix.shape[-1]) if symbols is None else symbols)
    if len(alphabet) == matrix.shape[-1]:
        matrix = _mended(matrix.reshape(-1, len(alphabet)), alphabet, options)
    return Table(matrix, alphabet.symbols, normalize=normalize)


def _may_be_mended(matrix: Any) -> bool:
    sums = np.ravel(matrix.sum(axis=-1))
    return len(sums) < matrix.shape[-1] or are_percentages(sums) or not sums.all()


def _mended(matrix: Any, alphabet: Alphabet, options: ReadOptions) -> Any:
    """Row i is that of a history whose latest symbol is i modulo the size of the alphabet."""
    from scipy import sparse

    num_symbols = len(alphabet)
    absorbing = absorbing_codes(alphabet, options.absorbing)
    entries = sparse.coo_array(matrix.astype(float))
    row = entries.row
    num_rows = matrix.shape[0]
    if num_rows < num_symbols:
        if num_rows + len(absorbing) != num_symbols:
            last = _absorbing_flag(alphabet.decode(np.arange(num_rows, num_symbols)))
            raise SkelchainError(
                f"the table has {counted(num_rows, 'row')} of {num_symbols:,} numbers; name the "
                f"states that have no row, as with {last} for the last{or_as_data(entries.data)}"
            )
        row = np.delete(np.arange(num_symbols), absorbing)[row]
        num_rows = num_symbols
    is_kept = ~np.isin(row % num_symbols, absorbing)
    sums = group_sums(row[is_kept], entries.data[is_kept], num_rows)
    supplied = np.flatnonzero(np.isin(np.arange(num_rows) % num_symbols, absorbing))
    values = entries.data[is_kept] / (_PERCENT if are_percentages(sums) else 1)
    sums[supplied] = 1
    if num_rows % num_symbols == 0:
        has_row = sums.reshape(-1, num_symbols).any(axis=0)
        if not has_row.all():
            raise _no_row(alphabet.decode(np.flatnonzero(~has_row)))
    places = np.r_[row[is_kept], supplied], np.r_[entries.col[is_kept], supplied % num_symbols]
    mended = sparse.coo_array(
        (np.r_[values, np.ones(len(supplied))], places), (num_rows, num_symbols)
    )
    return mended if sparse.issparse(matrix) else mended.toarray()


def are_percentages(sums: Weights) -> bool:
    """Whether every row that has entries sums to about 100."""
    filled = sums[sums > 0]
    return len(filled) > 0 and bool((np.abs(filled / _PERCENT - 1) <= ROUNDED).all())


def _absorbing_flag(symbols: Sequence[Symbol]) -> str:
    names = list(map(str, symbols[: _MOST_NAMED_SYMBOLS + 1]))
    if len(names) > _MOST_NAMED_SYMBOLS or not all(n.isprintable() and "," not in n for n in names):
        return "--absorbing SYMBOLS"
    return flag("absorbing", *names)


def or_as_data(values: Weights) -> str:
    """Advice for a table of the wrong shape. Only whole numbers could be symbols."""
    return "" if (values % 1).any() else ", or give --order 1 if this is sequence data"


def _no_row(symbols: Sequence[Symbol]) -> SkelchainError:
    return SkelchainError(
        f"no context covers the histories that end in {printable(symbols[0])}, which has no row "
        f"or only zeros; if the chain stays there for good, give {_absorbing_flag(symbols)}, "
        "and else add the row"
    )


def warn_self_loops(symbols: Sequence[Symbol], options: ReadOptions) -> None:
    """For the formats in which a state with no transitions stays where it is."""
    unnamed = [symbol for symbol in symbols if str(symbol) not in options.absorbing]
    if unnamed:
        warn(
            f"added a self-loop to {counted(len(unnamed), 'state')} with no transitions, such as "
            f"{printable(unnamed[0])}; confirm with {_absorbing_flag(unnamed)}"
        )


def counted_tree(
    alphabet: Alphabet, windows: Codes, counts: Weights, ends: Ends, absorbing: Codes = _NO_CODES
) -> FittedTree:
    """A row of `windows` is a history and the symbol after it.

    `ends` is "open" or "restart", and with the latter a history at the start of a sequence is
    padded with <s>. A history that ends in one of the `absorbing` codes is no dead end.
    """
    order = windows.shape[1] - 1
    require("work", len(windows) * order**2, "adding up the counts of shorter contexts")
    start = alphabet.code(START) if ends == "restart" else -1
    fixed = alphabet.encode([END]) if ends == "restart" else _NO_CODES
    levels = list(_levels(windows, counts, start))
    if ends == "restart":
        num_ended = counts[np.isin(windows[:, -1], fixed)].sum()
        levels.append(_Level(np.array([[*fixed, start]]), np.array([num_ended or 1.0])))

    contexts = Words.of([])
    rows = []
    for level in levels:
        histories, row = distinct_rows(level.windows[:, :-1])
        rows.append(row + len(contexts))
        contexts += Words.of_rows(histories)
    symbol = np.concatenate([level.windows[:, -1] for level in levels])
    weight = np.concatenate([level.counts for level in levels])
    entries = Entries(np.concatenate(rows), symbol, weight)
    tree = checked_tree(alphabet, contexts, entries, normalize=None)
    goes_on = ~np.isin(windows[:, -1], [*fixed, *absorbing])
    dead_ends = _dead_ends(alphabet, windows[goes_on, 1:], windows[:, :-1])
    return frequency_kernel(alphabet, tree, order, ends, fixed, None, dead_ends, False)


def drawn_tree(alphabet: Alphabet, contexts: Sequence[Context], counts: Weights) -> FittedTree:
    """The kernel in which context i has the frequencies of counts[i]."""
    row, symbol = np.nonzero(counts)
    entries = Entries(row, symbol, counts[row, symbol])
    tree = checked_tree(alphabet, alphabet.encode_all(contexts), entries, normalize=None)
    return frequency_kernel(alphabet, tree, None, "open", _NO_CODES, None, Words.of([]), False)


class _Level(NamedTuple):
    """Distinct windows of one length, with their counts."""

    windows: Indices
    counts: Weights


def _levels(windows: Indices, counts: Weights, start: int) -> Iterator[_Level]:
    """A level for each length, the longest first. A context has one <s> at most."""
    while windows.shape[1]:
        windows, which = distinct_rows(windows)
        counts = group_sums(which, counts, len(windows))
        is_context = (windows[:, 1:-1] != start).all(axis=1)
        if is_context.any():
            yield _Level(windows[is_context], counts[is_context])
        windows = windows[:, 1:]


def _dead_ends(alphabet: Alphabet, reached: Codes, listed: Codes) -> Words:
    """The histories that the counts lead to and that have none of their own."""
    histories, which = distinct_rows(np.concatenate([listed, reached]))
    unseen = histories[which[: len(listed)].max() + 1 :].astype(np.int32, copy=False)
    words = Words.of_rows(unseen[np.argsort(row_keys(unseen))])
    if len(words):
        stuck = alphabet.decode(np.setdiff1d(unseen[:, -1], listed[:, -1]))
        advice = f", so if the chain stays there give {_absorbing_flag(stuck)}" if stuck else ""
        warn(
            f"the counts lead to {counted(len(words), 'history', 'histories')} with none, such as "
            f"{alphabet.show(words[0])}; each takes the frequencies of a shorter context{advice}"
        )
    return words


def spell(symbol: Symbol) -> str:
    text = str(symbol)
    stable = text.isprintable() and composed(text) == text
    if stable and _SAFE_SYMBOL.fullmatch(text) and text not in MISSING:
        return text
    return json.dumps(text, ensure_ascii=not stable)


def symbol_in(cell: str) -> str:
    if cell[:1] == '"' == cell[-1:]:
        try:
            return str(json.loads(cell))
        except ValueError:
            pass
    return cell


def contexts_in(cells: list[str], known: set[str], name: str) -> dict[str, Context]:
    """The context that each cell of a column with this `name` stands for.

    A cell such as BB beside B, or 10 beside 0 and 1, may be a state that is never entered or a
    longer history. The name settles it if the other cells do not.
    """
    words = words_in(cells, known)
    if key(name) in HISTORIES or () in words.values():
        return words
    states = {word[0] for word in words.values() if len(word) == 1}
    split = [cell for cell, word in words.items() if len(word) > 1 and cell[0] not in '"([']
    # Histories are needed where several of them take the place of their latest symbol's row.
    in_place_of = Counter(words[cell][-1] for cell in split if words[cell][-1] not in states)
    if (not states and len(split) > 1) or max(in_place_of.values(), default=0) > 1:
        return words
    for cell in split:
        if key(name) in ORIGINS and "".join(words[cell]) == cell:
            words[cell] = (cell,)
    doubtful = [cell for cell in split if len(words[cell]) > 1 and ">" not in cell]
    if doubtful:
        warn(
            f"{doubtful[0]!r:.40} was read as a history of {len(words[doubtful[0]])} symbols; "
            "confirm by calling its column context, or list it with --alphabet if it is a state"
        )
    return words


def words_in(cells: Iterable[str], known: set[str]) -> dict[str, Context]:
    """The word that each cell spells. `known` holds the cells that are one symbol."""
    cells = list(cells)
    if known.issuperset(cells):
        return {cell: (symbol_in(cell),) for cell in cells}
    # Among states, ABA beside A and AB is a state too, and so is "new user" beside "user".
    are_states = 2 * sum(cell in known for cell in cells) > len(cells)
    are_letters = not are_states or all(len(text) == 1 or text[0] in '<"' for text in known)
    words = {cell: _word_in(cell, known, are_states, are_letters) for cell in cells}
    # Among characters a strange cell is a word if others are; else it is a state never entered.
    are_spelled = any(w and len(w) > 1 and w == tuple(cell) for cell, w in words.items())
    return {
        cell: word if word is not None else tuple(cell) if are_spelled else (symbol_in(cell),)
        for cell, word in words.items()
    }


def _word_in(cell: str, known: set[str], are_states: bool, are_letters: bool) -> Context | None:
    if cell in known:
        return (symbol_in(cell),)
    if cell in _EMPTY_CONTEXTS:
        return ()
    spaced = cell.split(" ")
    if '"' not in cell and known.issuperset(spaced):
        return tuple(spaced)
    if cell.count('"') > 1 and cell[0] not in "([":
        tokens = _TOKEN.findall(cell) if cell.count('\\"') < 1000 else cell.split()
        return tuple(map(symbol_in, tokens))
    if cell[0] + cell[-1] in ("()", "[]"):  # as Python prints a tuple or a list
        items = [item.strip().strip("'\"") for item in cell[1:-1].rstrip(",").split(",")]
        if known.issuperset(items):
            return tuple(items)
    splits = {}
    for mark in _SEPARATORS:
        if mark in cell:
            parts = tuple(filter(None, map(str.strip, cell.split(mark))))
            splits[mark] = parts
            # A mark at either end, as in a|, belongs to the symbol.
            is_between = mark == " " or not (cell.startswith(mark) or cell.endswith(mark))
            if is_between and parts and known.issuperset(parts):
                return parts
    is_numbered = cell.isdigit() and known.issuperset("123456789")  # 10 is a state
    if are_letters and not is_numbered and known.issuperset(cell):
        return tuple(cell)
    # The older symbols may be states that are never entered.
    for mark, parts in splits.items():
        is_sure = mark in ("->", ">", ",") or (mark == " " and not are_states)
        if is_sure and len(parts) > 1 and parts[-1] in known:
            return parts
    return None if are_states or cell.isdigit() else _joined_word(cell, known)


def _joined_word(cell: str, known: set[str]) -> Context | None:
    """The symbols that are run together in `cell`, as in UPDN, if there is just one way."""
    if len(cell) > _LONGEST_JOINED:
        return None
    ways: dict[int, list[Context]] = {0: [()]}  # up to two for each prefix that has any
    for end in range(1, len(cell) + 1):
        starts = [start for start in ways if cell[start:end] in known]
        if starts:
            ways[end] = [(*way, cell[start:end]) for start in starts for way in ways[start]][:2]
    found = ways.get(len(cell), [])
    return found[0] if len(found) == 1 else None
