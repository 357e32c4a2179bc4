"""How well a model accounts for each sequence, and where a sequence breaks its rules.

Sequences differ in length, so they are ranked by log loss, which is for each symbol, and not by
likelihood. One with a forbidden step has no finite loss, and comes before all others. The JSON
keeps the order of the data, so that it can be joined to the data again.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from itertools import islice, takewhile
from typing import Annotated, Any, TypedDict

import numpy as np

from skelchain.estimators.likelihood import ForbiddenStep, LogLikelihood, SequenceScores, scores_of
from skelchain.estimators.smoothing import SmoothedLaws
from skelchain.kernels.context_tree import TreeLaws, as_tree_laws
from skelchain.kernels.fitted import fitted_model_of
from skelchain.kernels.forbidden import ForbiddenModel
from skelchain.kernels.model import Kernel, Laws, Model, model_of
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import counted
from skelchain.trees.alphabet import Symbol, Word
from skelchain.views.document import (
    MOST_ASKED,
    Caution,
    Column,
    Headline,
    Note,
    Paragraph,
    Style,
    Table,
    escaped,
    integers,
    reals,
    symbols,
    words,
)


class StepRow(TypedDict):
    position: Annotated[int, Column("place", lambda style, position: style.number(position + 1))]
    history: Word
    context: Annotated[Word, words("after")]
    symbol: Annotated[Symbol, symbols("comes")]


class SequenceRow(TypedDict):
    id: Hashable
    last_symbol: Annotated[
        Symbol | None,
        Column("ends in", lambda style, s: "?" if s is None else style.symbol(s), True),
    ]
    weight: Annotated[float, reals("weight")]
    num_symbols: Annotated[int, integers("scored")]
    log_likelihood: Annotated[float | None, reals("log-likelihood", missing="-inf")]
    log_loss: Annotated[float | None, reals("log loss", "{:.3f}".format, missing="-")]
    num_forbidden_steps: Annotated[int, integers("forbidden steps")]
    forbidden_steps: list[StepRow]


class Scores(TypedDict):
    alphabet: Word
    log_likelihood: float | None
    log_loss: float | None
    num_symbols: float
    num_sequences: int
    num_forbidden_sequences: int
    num_forbidden_steps: int
    num_unscored_sequences: int
    unknown_symbols: Word
    sequences: list[SequenceRow]


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def scores_answer(kernel: Kernel, found: LogLikelihood, most: int | None) -> Scores:
    """With `most`, only so many of the most surprising sequences, and of the steps of each."""
    scores = scores_of(found)
    listed = found.by_sequence
    num_forbidden = np.diff(scores.forbidden_ptr)
    chosen: Sequence[int] = range(len(listed))
    if most is None:
        require("items", len(listed) + int(num_forbidden.sum()), "listing every sequence and step")
    else:
        loss = np.where(scores.sizes > 0, -scores.sums / np.maximum(scores.sizes, 1), -1)
        chosen = np.lexsort((-loss, -num_forbidden))[:most].tolist()
    return {
        "alphabet": kernel.alphabet,
        "log_likelihood": _finite(found),
        "log_loss": _finite(found.log_loss),
        "num_symbols": found.num_symbols,
        "num_sequences": len(listed),
        "num_forbidden_sequences": int(np.count_nonzero(num_forbidden)),
        "num_forbidden_steps": int(num_forbidden.sum()),
        "num_unscored_sequences": int(np.count_nonzero(scores.sizes + num_forbidden == 0)),
        "unknown_symbols": tuple(scores.alphabet.symbols[len(kernel.alphabet) :]),
        "sequences": [_sequence_row(model_of(kernel), scores, index, most) for index in chosen],
    }


def _sequence_row(
    model: Model[Laws], scores: SequenceScores, index: int, most: int | None
) -> SequenceRow:
    score = scores.sequence(index)
    last = scores.last[index]
    return {
        "id": score.id,
        "last_symbol": scores.alphabet.symbols[last] if last >= 0 else None,
        "weight": score.weight,
        "num_symbols": score.num_symbols,
        "log_likelihood": _finite(score.log_likelihood),
        "log_loss": _finite(score.log_loss),
        "num_forbidden_steps": len(score.forbidden_steps),
        "forbidden_steps": [_step_row(model, step) for step in score.forbidden_steps[:most]],
    }


def _step_row(model: Model[Laws], step: ForbiddenStep) -> StepRow:
    return {
        "position": step.position,
        "history": step.history,
        "context": _deciding_part(model, step),
        "symbol": step.symbol,
    }


def _deciding_part(model: Model[Laws], step: ForbiddenStep) -> Word:
    """The end of the history that rules the step out, which can be far shorter than the order."""
    if step.symbol not in model.alphabet:
        return step.history[-1:]
    if not isinstance(model.laws, TreeLaws | SmoothedLaws):
        return step.history
    known = list(takewhile(model.alphabet.__contains__, reversed(step.history)))
    trie = as_tree_laws(model.laws).weights.trie
    node = trie.node_of(model.alphabet.codes(known[::-1]))
    # A forbidden word stays so whatever comes before it. In other trees an older symbol may matter.
    length = int(trie.depth[node]) if isinstance(model, ForbiddenModel) else trie.leaf_depth(node)
    return tuple(reversed(known[:length]))


def forbidden(data: Scores) -> str:
    steps = counted(data["num_forbidden_steps"], "step is", "steps are")
    if data["num_sequences"] == 1:
        return f"{steps} forbidden"
    share = f"{data['num_forbidden_sequences']:,} of {data['num_sequences']:,}"
    return f"{steps} forbidden, in {share} sequences"


def cautions(kernel: Kernel, data: Scores, is_own_data: bool) -> list[str]:
    """What could make the scores mean less than they seem to."""
    said = []
    if unknown := data["unknown_symbols"]:
        lacked = Style.of(unknown).either(unknown)
        said.append(f"The model has no symbol {lacked}, so each use is a forbidden step.")
    if is_own_data:
        said.append("The model was fitted to these very sequences, which flatters them.")
    model = fitted_model_of(kernel)
    steps = (step for row in data["sequences"] for step in row["forbidden_steps"])
    if model and not model.smoothing and any(step["symbol"] in model.alphabet for step in steps):
        said.append(
            "This fit forbids whatever its own data lacks. Add --alpha 0.05 to forbid only what "
            "is significant, or --smoothing kneser-ney to forbid nothing."
        )
    return said


def _surprise(row: SequenceRow) -> tuple[int, float]:
    if row["num_forbidden_steps"]:
        return row["num_forbidden_steps"], 0
    return 0, -1 if row["log_loss"] is None else row["log_loss"]


def describe_scores(data: Scores, style: Style, cautions: Sequence[str]) -> Iterator[Paragraph]:
    yield [*_summary(data, style), *map(Caution, cautions)]
    rows = sorted(data["sequences"], key=_surprise, reverse=True)
    are_lines = all(isinstance(row["id"], int) for row in rows)
    name = Column("line" if are_lines else "sequence", _spelled, is_text=not are_lines)
    needless = [] if data["num_forbidden_steps"] else ["num_forbidden_steps"]
    needless += ["weight"] if all(row["weight"] == 1 for row in rows) else []
    # A row of a table that counts several outcomes is a sequence for each.
    needless += ["last_symbol"] if len({row["id"] for row in rows}) == len(rows) else []
    table = Table.of(SequenceRow, rows, data["num_sequences"], without=needless)
    yield [
        *["The most surprising first:"] * (len(rows) > 1),
        table.between([(name, [row["id"] for row in rows])]),
        Note("The log-likelihood is in natural units, and the log loss in bits a symbol."),
    ]
    if data["num_forbidden_steps"]:
        every_step = ((row["id"], step) for row in rows for step in row["forbidden_steps"])
        ids, steps = zip(*islice(every_step, None if style.everything else MOST_ASKED), strict=True)
        table = Table.of(StepRow, steps, data["num_forbidden_steps"])
        yield ["Forbidden steps, with places counted from 1:", table.between([(name, ids)])]


def _spelled(_: Style, name: Any) -> str:
    return escaped(str(name))


def _summary(data: Scores, style: Style) -> Iterator[str]:
    if data["num_forbidden_steps"]:
        yield Headline(f"{forbidden(data)}.")
    else:
        yield Headline(f"No step is forbidden in {counted(data['num_sequences'], 'sequence')}.")
    if data["log_likelihood"] is not None and data["log_loss"] is not None:
        yield (
            f"In all, the log-likelihood is {style.real(data['log_likelihood'])}, and the log loss "
            f"{data['log_loss']:.3f} bits a symbol."
        )
    if data["num_unscored_sequences"]:
        short = counted(data["num_unscored_sequences"], "sequence is", "sequences are")
        yield Caution(
            f"{short} too short to be scored; --condition-on takes fewer symbols as given."
        )
