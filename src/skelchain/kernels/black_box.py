"""Kernels made by asking a function for the law after each history.

Without starting histories, all |A|^m are asked about and the answers make a `Table`. That is
hopeless at a high order. But if the laws have many zeros, a few starting histories may lead to few
others, and those are found by breadth-first search, with one question for each. The result is an
`Explored` kernel. No allowed transition leaves its histories, so whatever is computed on them is
exact. If the search passes the limits there is an error, and never a kernel of what was seen so
far.
"""

from collections.abc import Callable, Iterable
from itertools import islice, product
from typing import Any

import numpy as np

from skelchain.automata.automaton import ListedAutomaton
from skelchain.automata.graph import Graph
from skelchain.kernels import validation
from skelchain.kernels.absorbing import absorbed, absorbing_rows
from skelchain.kernels.model import Kernel, Model, Starts, full_history, model_of, resolve_order
from skelchain.kernels.table import Table, table_kernel
from skelchain.kernels.table_laws import ListedLaws, SparseLaws
from skelchain.runtime import progress
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import checked_integer, counted
from skelchain.trees.alphabet import Alphabet, Symbol, Word, WordLike
from skelchain.trees.arrays import TINY, Codes, Entries, SparseRows, pointers, row_keys

_BATCH = 256
_CODE_BYTES = 4
_CELLS_AT_ONCE = 2**22
_FOUND_BETWEEN_CHECKS = 4096


def from_function(
    law: Callable[[Any], Any],
    alphabet: Iterable[Symbol],
    order: int,
    *,
    start: Iterable[WordLike] | None = None,
    batch_size: int | None = None,
    normalize: bool = False,
) -> Kernel:
    """The kernel of a black box, which is asked once about each history.

    The `items` limit is the budget of histories: past it there is an error and no kernel.

    Parameters
    ----------
    law : callable
        Gets a history as a tuple, and returns a mapping from symbol to probability, or one number
        for each symbol.
    alphabet : iterable of symbols
        The symbols, in order.
    order : int
        The length m of a history.
    start : list of words, optional
        Only the histories that these lead to are asked about, and every result covers that part
        alone. By default all |A|^m are.
    batch_size : int, optional
        `law` gets a list of up to this many histories, and returns one law for each.
    normalize : bool, default False
        Scale each law to sum to 1.

    Returns
    -------
    Kernel
        A `Table`, or with `start` a kernel that has laws for the reached histories only.

    Examples
    --------
    >>> parity = from_function(lambda h: {sum(h) % 2: 1}, [0, 1], 40, start=[[0] * 39 + [1]])
    >>> parity
    <Explored: order 40, 2 symbols, 41 reachable histories>
    """
    symbols = Alphabet(alphabet)
    order = resolve_order(checked_integer("order", order, 1), 1, "a history")
    if not callable(law):
        raise SkelchainError(f"law must be a function of a history, not {type(law).__name__}")
    batch = _BATCH if batch_size is None else checked_integer("batch_size", batch_size, 1)

    def ask(histories: list[Word]) -> Entries:
        laws = list(map(law, histories)) if batch_size is None else law(list(histories))
        return _checked_answers(laws, histories, symbols, normalize)

    if start is None:
        return _tabulate(ask, symbols, order, batch)
    given = list(start) if isinstance(start, Iterable) and not isinstance(start, str) else []
    if not given:
        raise SkelchainError("start must be a list of at least one history")
    first = np.array([full_history(symbols, order, history) for history in given])
    starts = Starts.tallied(first, np.ones(len(first)))
    return explore(lambda codes: ask(list(map(symbols.decode, codes))), symbols, starts, batch)


def _checked_answers(
    laws: Any, histories: list[Word], alphabet: Alphabet, normalize: bool
) -> Entries:
    """The positive entries of `laws`, sorted."""
    if not isinstance(laws, list | tuple | np.ndarray) or len(laws) != len(histories):
        raise SkelchainError(f"law must return one law for each of the {len(histories)} histories")

    def describe(i: int) -> str:
        return f"the law after {alphabet.show(alphabet.encode(histories[i]))}"

    entries = validation.flatten_laws(laws, alphabet, describe)
    validation.check_entries(entries, alphabet, describe)
    sums = np.bincount(entries.row, entries.weight, minlength=len(histories))
    entries = entries.take(entries.weight > 0)
    entries = entries.take(np.lexsort((entries.symbol, entries.row)))
    if validation.check_sums(sums, describe, bool(normalize)):
        return entries._replace(weight=np.maximum(entries.weight / sums[entries.row], TINY))
    return entries


def _tabulate(
    ask: Callable[[list[Word]], Entries], alphabet: Alphabet, order: int, batch: int
) -> Table:
    total = len(alphabet) ** order
    require("items", total, "asking about every history", "give start= to explore from")
    histories = product(alphabet.symbols, repeat=order)
    parts = []
    cells = 0
    with progress.task("Asking for laws", total) as advance:
        for done in range(0, total, batch):
            answer = ask(list(islice(histories, batch)))
            parts.append(answer._replace(row=answer.row + done))
            cells += len(answer.row)
            require("cells", cells, "holding the laws", at_least=True)
            advance(min(batch, total - done))
    entries = Entries.concatenated(parts)
    symbols = np.asarray(entries.symbol, np.int32)
    rows = SparseRows(pointers(np.bincount(entries.row)), symbols, entries.weight)
    return table_kernel(alphabet, SparseLaws(len(alphabet), order, rows))


class Explored(Kernel):
    """A kernel with laws for `histories`, which no allowed transition leaves, and for no others."""

    _record: Model[ListedLaws]

    def __init__(self, alphabet: Alphabet, histories: Codes, laws: Entries, starts: Starts) -> None:
        listed = _with_targets(len(alphabet), histories, laws)
        if (listed.listed.graph.target < 0).any() or (listed.locate(starts.histories) < 0).any():
            raise SkelchainError("the explored histories lead to a history that has no law")
        super().__init__(Model(alphabet, listed.depth, listed, starts=starts, is_partial=True))

    def _details(self) -> str:
        count = self._record.laws.num_rows
        return f", {counted(count, 'reachable history', 'reachable histories')}"


def listed_laws_of(kernel: Explored) -> ListedLaws:
    return kernel._record.laws  # noqa: SLF001  (the class is in this module)


def _with_targets(n: int, histories: Codes, laws: Entries) -> ListedLaws:
    """Sort the histories, and find where each transition leads; -1 if to none of them."""
    count, order = histories.shape
    by_word = np.argsort(row_keys(histories))
    laws = laws._replace(row=np.argsort(by_word)[laws.row])
    laws = laws.take(np.lexsort((laws.symbol, laws.row)))
    ptr = pointers(np.bincount(laws.row, minlength=count))
    symbol = laws.symbol.astype(np.int32)
    target = np.empty(len(symbol), np.int32)
    graph = Graph(n, count, ptr, symbol, target).with_weights(laws.weight)
    automaton = ListedAutomaton(histories[by_word], graph)
    edges_at_once = max(_CELLS_AT_ONCE // order, 1)
    for low in range(0, len(symbol), edges_at_once):
        edges = slice(low, low + edges_at_once)
        following = np.column_stack([automaton.histories[laws.row[edges], 1:], symbol[edges]])
        target[edges] = automaton.locate(following)
    return ListedLaws(n, order, SparseRows(ptr, symbol, laws.weight), automaton)


def explore(
    ask: Callable[[Codes], Entries], alphabet: Alphabet, starts: Starts, batch: int = _BATCH
) -> Explored:
    """Search breadth first. `ask` gives the laws of the histories in the rows of an array.

    Invariant: `queue` holds each history found, as bytes; the first `done` have been asked about.
    """
    order = starts.histories.shape[1]
    queue = [history.tobytes() for history in starts.histories.astype(np.int32)]
    seen = set(queue)
    parts = []
    done = 0
    num_edges = 0

    def as_rows(histories: list[bytes]) -> Codes:
        return np.frombuffer(b"".join(histories), np.int32).reshape(-1, order)

    with progress.task("Exploring histories") as advance:
        while done < len(queue):
            asked = queue[done : done + batch]
            answer = ask(as_rows(asked))
            parts.append(answer._replace(row=answer.row + done))
            done += len(asked)
            num_edges += len(answer.row)
            symbols = answer.symbol.tobytes()
            for edge, source in enumerate(answer.row.tolist()):
                newest = symbols[_CODE_BYTES * edge : _CODE_BYTES * (edge + 1)]
                following = asked[source][_CODE_BYTES:] + newest
                if following not in seen:
                    seen.add(following)
                    queue.append(following)
                    if len(queue) % _FOUND_BETWEEN_CHECKS == 0:
                        _check_budget(len(queue), order, num_edges)
            _check_budget(len(queue), order, num_edges)
            advance(len(asked))
    return Explored(alphabet, as_rows(queue), Entries.concatenated(parts), starts)


def _check_budget(histories: int, order: int, edges: int) -> None:
    what = "the budget ran out, so nothing is known yet: exploring the reachable histories"
    require("items", histories, what, "truncate the laws", at_least=True)
    require("cells", histories * order + edges, what, "truncate the laws", at_least=True)


@absorbed.register
def _(kernel: Explored, codes: Codes) -> Kernel:
    """Other histories are reached. Those that were not before all end in an absorbing symbol."""
    model = model_of(kernel)
    laws = listed_laws_of(kernel)

    def ask(histories: Codes) -> Entries:
        rows = laws.stored.take(np.maximum(laws.locate(histories), 0))
        return absorbing_rows(rows, histories[:, -1], codes).entries()

    assert model.starts is not None
    return explore(ask, model.alphabet, model.starts)
