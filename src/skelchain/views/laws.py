"""A model as a table: a row for each history, and the law of the next symbol in it.

There are |A|^m histories, so a row is a *context*, which stands for all that end in it. For a fit
the table also says what each law rests on. A leaf of the tree has its own counts. An inner context
speaks for the histories that its children leave over, and that is of two kinds:

- In a tree that was pruned for it, those histories are pooled, and the law is from their counts.
- Otherwise they *borrow* the law of the shorter context, and the data says nothing of their own.
  Each gets a row that says so, unless they are too many. Then those of one context share a row.

Bounds are Clopper and Pearson's, for each step by itself. They take every visit to a context for an
independent draw from one law, so counts that repeat the same evidence are first divided down.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice, product
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np

from skelchain.kernels.context_tree import ContextTree, TreeLaws, as_tree_laws
from skelchain.kernels.fitted import FittedModel, is_nested, nodes_of_symbols, was_never_followed
from skelchain.kernels.model import Kernel, Laws, Model, full_history, model_of
from skelchain.kernels.table_laws import TableLaws
from skelchain.runtime import work
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import counted
from skelchain.trees.alphabet import Symbol, Word
from skelchain.trees.arrays import Codes, Row, Weights
from skelchain.views.document import (
    MOST_ASKED,
    Caution,
    Column,
    Filled,
    Note,
    Paragraph,
    Style,
    Table,
    reals,
    symbols,
    texts,
)

LEVEL = 0.95
# Up to so many histories that borrow a law have a row each.
_MOST_BORROWERS = 1000
# Up to so many next symbols have a column each.
_MOST_COLUMNS = 12
# A list of steps that is shortened has this many after each history.
_STEPS_OF_A_HISTORY = 5
# In the steps of the limit on work. The default limit on items is met first.
_COST_OF_A_ROW = 5000
# Visits that are left over count as rounding below this share of all.
_ROUNDING = 1e-12


class LawRow(TypedDict):
    """`rest` says that the row is only for the histories that no longer context takes. `count` is
    how often they were followed, or None where that is not known or the law is `fixed`."""

    context: Word
    rest: bool
    next: dict[Symbol, float]
    count: NotRequired[float | None]
    borrowed_from: NotRequired[Word | None]
    fixed: NotRequired[bool]
    counts: NotRequired[dict[Symbol, float] | None]
    low: NotRequired[dict[Symbol, float] | None]
    high: NotRequired[dict[Symbol, float] | None]
    unseen_high: NotRequired[float | None]


class LawTable(TypedDict):
    order: int
    alphabet: Word
    num_laws: int
    laws: list[LawRow]
    level: NotRequired[float | None]
    times_counted: NotRequired[int]
    smoothing: NotRequired[str | None]


class _Context(NamedTuple):
    """A row that is yet to be filled in. `node` is the context's longest suffix in the tree."""

    codes: Codes
    is_rest: bool = False
    node: int = 0


def laws_answer(
    kernel: Kernel, most: int | None, level: float = LEVEL, histories: Sequence[Word] = ()
) -> LawTable:
    """At most `most` rows, or those of `histories`. A short table is in the order of the alphabet,
    and a long one of a fit has the most visited first."""
    if not 0 < level < 1:
        raise SkelchainError(f"the level must be between 0 and 1, as 0.95 is, not {level:g}")
    model = model_of(kernel)
    asked = [full_history(model.alphabet, model.order, history) for history in histories]
    fit = _Fit(model, level) if isinstance(model, FittedModel) else None
    contexts: Iterable[_Context]
    if asked:
        total, contexts = len(asked), map(fit.context_of if fit else _Context, asked)
    else:
        total, contexts = fit.contexts() if fit else _contexts(kernel)
        require("items", min(total, most or total), "listing the law after every history")
        contexts = islice(contexts, most)
        if total <= (most or MOST_ASKED):
            contexts = sorted(contexts, key=lambda c: (c.is_rest, c.codes.tolist()))
    fill: Callable[[_Context], LawRow] = fit.row if fit else partial(_plain_row, model)
    rows = []
    size = 0
    with work.bounded("listing the laws", min(total, most or total)) as spend:
        for row in map(fill, contexts):
            spend(_COST_OF_A_ROW)
            rows.append(row)
            size += len(row["next"])
            if most is None:
                require("items", size, "listing every step of the model", at_least=True)
    table: LawTable = {
        "order": model.order,
        "alphabet": kernel.alphabet,
        "num_laws": total,
        "laws": rows,
    }
    if fit is not None:
        table["level"] = fit.level
        table["times_counted"] = fit.model.times_counted
        table["smoothing"] = fit.model.smoothing and fit.model.smoothing.name
    return table


def _contexts(kernel: Kernel) -> tuple[int, Iterator[_Context]]:
    """How many rows a model without counts has, and each in turn."""
    laws = model_of(kernel).laws
    if isinstance(kernel, ContextTree) or isinstance(laws, TreeLaws):
        tree = as_tree_laws(laws).weights
        nodes = tree.deciding()
        is_inner = tree.trie.num_children > 0
        return len(nodes), (_Context(tree.trie.word(v), bool(is_inner[v])) for v in nodes)
    if isinstance(laws, TableLaws):
        indices = range(laws.num_rows)
        return laws.num_rows, (_Context(laws.contexts(np.array([i]))[0]) for i in indices)
    histories = product(range(laws.n), repeat=laws.depth)
    return laws.n**laws.depth, (_Context(np.array(history, np.int32)) for history in histories)


def _by_symbol(model: Model[Laws], codes: Any, values: Weights) -> dict[Symbol, float]:
    return dict(zip(model.alphabet.decode(codes), values.tolist(), strict=True))


def _plain_row(model: Model[Laws], context: _Context) -> LawRow:
    return {
        "context": model.alphabet.decode(context.codes),
        "rest": context.is_rest,
        "next": _by_symbol(model, *model.row(context.codes)),
    }


class _Fit:
    """The rows of a fit. They follow the tree of its laws, which has the nodes of its counts, and
    may have more for the sake of forbidden words. `counted` has the node of the counts for each."""

    def __init__(self, model: FittedModel, level: float) -> None:
        self.model = model
        require("work", len(model.counts.weight), "ranking the histories by their visits")
        self.level = level if model.observed.are_whole() else None
        self.trie = as_tree_laws(model.laws).weights.trie
        counts = model.counts
        self.counted = np.arange(len(self.trie), dtype=np.int32)
        if len(self.trie) != len(counts.trie):
            words = self.trie.upward(self.counted)
            self.counted = counts.trie.nodes_of(words)
        self.is_counted = counts.trie.depth[self.counted] == self.trie.depth
        self.is_counted &= counts.is_listed[self.counted]

        totals = counts.totals
        passed_on = totals.copy()
        passed_on[[0, *nodes_of_symbols(counts, model.fixed)]] = 0
        left = totals - np.bincount(counts.trie.parent, passed_on, len(totals))
        # In a table of counts that was written by hand, each row may speak for itself alone.
        self.are_nested = bool((left >= -_ROUNDING * totals).all()) and is_nested(
            counts, model.fixed
        )
        own = np.where(left > _ROUNDING * totals, left, 0) if self.are_nested else totals
        self.visits = np.where(self.is_counted, own[self.counted], 0)

    def contexts(self) -> tuple[int, Iterator[_Context]]:
        """How many rows there are, and each in turn, the most visited first."""
        trie = self.trie
        # Nothing comes after a fixed symbol but its one successor, so no child is missed for it.
        is_free = ~np.isin(trie.symbol[1:], self.model.fixed)
        num_free = len(self.model.alphabet) - len(self.model.fixed)
        num_missing = num_free - np.bincount(trie.parent[1:][is_free], minlength=len(trie))
        is_inner = trie.num_children > 0
        has_row = ~is_inner | (num_missing > 0)
        lends = has_row & is_inner & ~self._pools(np.arange(len(trie)))
        borrowers: list[_Context] = []
        if self._names_borrowers and num_missing[lends].sum() <= _MOST_BORROWERS:
            has_row &= ~lends
            borrowers = [c for node in np.flatnonzero(lends) for c in self._borrowers(int(node))]
        nodes = np.flatnonzero(has_row)
        nodes = nodes[np.argsort(-(self.visits * ~lends)[nodes], kind="stable")]

        def each() -> Iterator[_Context]:
            yield from (_Context(trie.word(v), bool(is_inner[v]), v) for v in map(int, nodes))
            yield from borrowers

        return len(nodes) + len(borrowers), each()

    @property
    def _names_borrowers(self) -> bool:
        """Whether the model has a context for every older symbol, wherever it looks further."""
        return self.model.is_proper or not self.model.is_pruned

    def _pools(self, nodes: Any) -> Any:
        """Whether the law of each inner node is from the counts of just the histories it takes."""
        is_own = self.model.uses_remainders or not self.are_nested
        return (self.visits[nodes] > 0) & is_own

    def _borrowers(self, node: int) -> Iterator[_Context]:
        trie = self.trie
        taken = np.append(trie.symbol[trie.first[node] : trie.first[node + 1]], self.model.fixed)
        for older in np.setdiff1d(np.arange(len(self.model.alphabet)), taken):
            yield _Context(np.insert(trie.word(node), 0, older), node=node)

    def context_of(self, history: Codes) -> _Context:
        """The row that a whole history takes."""
        node = self.trie.node_of(history)
        depth = int(self.trie.depth[node])
        is_inner = bool(self.trie.num_children[node])
        if self._names_borrowers and is_inner and not self._pools(node):
            return _Context(history[-depth - 1 :], node=node)
        if not self.model.is_pruned and was_never_followed(self.model, history):
            return _Context(history, node=node)
        return _Context(self.trie.word(node), is_inner, node)

    def row(self, context: _Context) -> LawRow:
        model = self.model
        codes, is_rest, node = context
        row = _plain_row(model, context)
        row |= {"count": None, "borrowed_from": None, "fixed": False, "counts": None}
        row |= {"low": None, "high": None, "unseen_high": None}
        if len(codes) and codes[-1] in model.fixed:
            return row | {"fixed": True}
        lender = model.counts.trie.word(model.counts.owner[self.counted[node]])
        if len(codes) > self.trie.depth[node]:  # if it was seen, then less than min_count times
            count = 0.0 if was_never_followed(model, codes) else None
            return row | {"count": count, "borrowed_from": model.alphabet.decode(lender)}
        if not self.is_counted[node] or (is_rest and not self._pools(node)):
            count = None if self.visits[node] else 0.0  # those may be the openings of sequences
            return row | {"count": count, "borrowed_from": model.alphabet.decode(lender)}
        return self._with_counts(row, model.deciding_counts.row(codes))

    def _with_counts(self, row: LawRow, seen: Row) -> LawRow:
        counts = _by_symbol(self.model, *seen)
        row["counts"] = counts
        row["count"] = float(seen.weights.sum())
        if self.level is not None:
            # The last is for any symbol that was never seen here.
            hits = np.array([*(counts.get(symbol, 0) for symbol in row["next"]), 0])
            times = self.model.times_counted
            low, high = binomial_bounds(hits / times, seen.weights.sum() / times, self.level)
            row["low"] = dict(zip(row["next"], low[:-1].tolist(), strict=True))
            row["high"] = dict(zip(row["next"], high[:-1].tolist(), strict=True))
            row["unseen_high"] = float(high[-1])
        return row


def binomial_bounds(hits: Weights, trials: float, level: float) -> tuple[Weights, Weights]:
    """The chances at which so many hits, or more extreme ones, are (1 - level) / 2 likely.

    >>> [bound.round(3).tolist() for bound in binomial_bounds(np.array([0, 2, 3]), 3, 0.95)]
    [[0.0, 0.094, 0.292], [0.708, 0.992, 1.0]]
    """
    from scipy.special import betaincinv

    tail = (1 - level) / 2
    misses = trials - hits
    low = np.where(hits > 0, betaincinv(hits, misses + 1, tail), 0)
    return low, np.where(misses > 0, betaincinv(hits + 1, misses, 1 - tail), 1)


def step_records(table: LawTable) -> Iterator[dict[str, Any]]:
    """A record for each step that is allowed, as `to_columns` lists them."""
    for row in table["laws"]:
        counts = row.get("counts")
        for symbol, chance in row["next"].items():
            record = {"context": row["context"], "symbol": symbol}
            if "count" not in row:
                yield record | {"probability": chance, "rest": row["rest"]}
                continue
            never = 0.0 if row["count"] == 0 else None
            yield record | {
                "count": never if counts is None else counts.get(symbol, 0.0),
                "probability": chance,
                "low": (row["low"] or {}).get(symbol),
                "high": (row["high"] or {}).get(symbol),
                "visits": row["count"],
                "rest": row["rest"],
                "borrowed_from": row["borrowed_from"],
            }


def _chance(value: float) -> str:
    """Three digits, unless they would make a chance look sure."""
    return f"{value:.3g}" if value < 0.9995 else f"{value:.6g}" if value < 0.9999995 else str(value)


def _spelled_chance(style: Style, value: float | None) -> str:
    if value is None:
        return "-"
    return "1" if value == 1 else f"{value:.6g}" if style.everything else _chance(value)


def _count(value: float) -> str:
    return f"{value:,.0f}" if value == round(value) else f"{value:,.6g}"


def _spelled_history(style: Style, row: LawRow | None) -> str:
    return "" if row is None else style.context(row["context"], row["rest"])


def _remark(row: LawRow, table: LawTable, style: Style) -> str:
    lender = row.get("borrowed_from")
    if lender is None:
        return "fixed, not counted" if row.get("fixed") else ""
    law = f"the law of {style.quoted(lender)}" if lender else "the law of all symbols"
    if table["smoothing"] == "posterior-mean":
        law = "the prior"
    return f"{'never seen; ' if row['count'] == 0 else ''}borrows {law}"


def _framed(
    middle: Sequence[Filled], rows: Sequence[LawRow | None], table: LawTable, style: Style
) -> list[Filled]:
    """`middle` between the columns that describe a history. They are blank for a row of None."""
    columns: list[Filled] = [(Column("history", _spelled_history, is_text=True), rows)]
    if "level" in table:
        columns.append((reals("visits", _count, missing=""), [r and r["count"] for r in rows]))
    remarks = [_remark(row, table, style) if row else "" for row in rows]
    return [*columns, *middle, *[(texts(""), remarks)] * any(remarks)]


def _matrix(table: LawTable, following: Sequence[Symbol], style: Style) -> Table:
    rows = table["laws"]
    chances = [
        (Column(style.symbol(symbol), _spelled_chance), [row["next"].get(symbol) for row in rows])
        for symbol in following
    ]
    return Table(_framed(chances, rows, table, style), table["num_laws"])


def _steps(table: LawTable, rows: Sequence[LawRow], style: Style, most: int) -> list[str | Table]:
    """A line for each step, the likeliest first. The history stands on the first of its own."""
    lines: list[tuple[LawRow, Symbol]] = []
    heads: list[LawRow | None] = []
    num_shown = 0
    for row in rows:
        if len(lines) >= most and not style.everything:
            break
        likeliest = sorted(row["next"], key=row["next"].__getitem__, reverse=True)
        shown = likeliest if len(rows) == 1 else likeliest[:_STEPS_OF_A_HISTORY]
        shown = likeliest if style.everything else shown[:most]
        lines += [(row, symbol) for symbol in shown]
        heads += [row, *[None] * (len(shown) - 1)]
        num_shown += 1
    columns: list[Filled] = [
        (symbols("next"), [symbol for _, symbol in lines]),
        (Column("chance", _spelled_chance), [row["next"][symbol] for row, symbol in lines]),
    ]
    if "level" in table:
        counts = [(row["counts"] or {}).get(s, 0) if row["counts"] else None for row, s in lines]
        columns.insert(1, (reals("count", _count, missing=""), counts))
    if table.get("level") is not None:
        lows = [(row["low"] or {}).get(symbol) for row, symbol in lines]
        highs = [(row["high"] or {}).get(symbol) for row, symbol in lines]
        columns += [
            (Column("low", _spelled_chance), lows),
            (Column("high", _spelled_chance), highs),
        ]
    rarer = sum(len(row["next"]) for row in rows[:num_shown]) - len(lines)
    others = len(rows) - num_shown + table["num_laws"] - len(table["laws"])
    left_out = [counted(rarer, "rarer step")] * (rarer > 0)
    left_out += [counted(others, "more history", "more histories")] * (others > 0)
    style.shortened |= bool(left_out)
    closing = [Note(f"Not shown: {' and '.join(left_out)}.")] if left_out else []
    return [Table(_framed(columns, heads, table, style)), *closing]


def describe_laws(table: LawTable, style: Style, most: int = MOST_ASKED) -> Iterator[Paragraph]:
    """A matrix if it is narrow enough, and a list of about `most` steps if that has more to say."""
    rows = table["laws"]
    used = {symbol for row in rows for symbol in row["next"]}
    is_narrow = len(used) <= _MOST_COLUMNS
    is_ranked = "level" in table and table["num_laws"] > min(len(rows), MOST_ASKED)
    title = "The chance of each next symbol" + ", the most visited history first" * is_ranked
    if is_narrow:
        following = [symbol for symbol in table["alphabet"] if symbol in used]
        yield [f"{title}:", _matrix(table, following, style), *_on_reading(table, is_matrix=True)]
    else:
        yield [f"{title}:", *_steps(table, rows, style, most), *_on_reading(table, is_matrix=False)]
    counted_rows = [row for row in rows if row.get("counts")]
    if is_narrow and counted_rows:
        yield ["The counts behind them:", *_steps(table, counted_rows, style, most)]
    if counted_rows:
        yield list(_on_bounds(table, counted_rows, style))


def _on_reading(table: LawTable, is_matrix: bool) -> Iterator[Note]:
    rows = table["laws"]
    if is_matrix and len({frozenset(row["next"]) for row in rows}) > 1:
        yield Note("A dash is a step that the model forbids.")
    if any(0 < len(row["context"]) < table["order"] and not row["rest"] for row in rows):
        yield Note("A short history stands for all that end in it.")
    if any(row["rest"] and row["context"] for row in rows):
        yield Note("Dots stand for any older symbols that have no row of their own.")


def _on_bounds(table: LawTable, rows: Sequence[LawRow], style: Style) -> Iterator[str]:
    if table["smoothing"] is not None:
        yield Note("The chances are smoothed, and so are not quite the shares of the counts.")
    if table["level"] is None:
        yield Caution("There are no bounds, since the weights are not whole counts.")
        return
    yield Note(
        f"Low and high are exact binomial {100 * table['level']:g}% bounds, for each step by "
        "itself. They assume one law for all sequences and all times, and are too narrow if "
        "individuals differ."
    )
    if table["times_counted"] > 1:
        yield Note(
            f"For the bounds the counts were divided by {table['times_counted']}, since the same "
            "evidence is counted up to that often."
        )
    seen = {symbol for row in rows for symbol in row["counts"] or ()}
    if with_zeros := [r for r in rows if len(r["counts"] or ()) < len(seen) and not r["rest"]]:
        row = max(with_zeros, key=lambda row: row["unseen_high"] or 0)
        yield Note(
            "A step that was never seen may still have a chance. After "
            f"{style.quoted(row['context'])}, for one, its bound is {row['unseen_high']:.2g}."
        )
