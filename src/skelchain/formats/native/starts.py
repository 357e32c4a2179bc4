"""The starting histories that several kinds of model keep, in both forms of the native file."""

from typing import Any

import numpy as np

from skelchain.formats.documents import field
from skelchain.formats.native import json_fields
from skelchain.formats.native.header import Header
from skelchain.formats.native.stored import Stored, arrays_of_words
from skelchain.kernels.model import Laws, Model, Starts
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.arrays import AnyArray, Codes, Words


def to_json(model: Model[Laws]) -> dict[str, Any]:
    if model.starts is None:
        return {}
    histories = map(model.alphabet.decode, model.starts.histories)
    weighted = zip(histories, model.starts.weights.tolist(), strict=True)
    return {"starts": ({"history": history, "weight": weight} for history, weight in weighted)}


def from_json(header: Header) -> Starts | None:
    if "starts" not in header.fields:
        return None
    entries = json_fields.Objects(field(header.fields, "starts", list), {"history", "weight"})
    histories = json_fields.words(header.alphabet, entries.column("history"))
    weights = json_fields.floats(entries.column("weight"), "the weight of a start")
    return Starts(as_rows(histories, histories.longest), weights)


def to_arrays(model: Model[Laws]) -> dict[str, AnyArray]:
    if model.starts is None:
        return {}
    histories = Words.of_rows(model.starts.histories)
    return {**arrays_of_words("starts", histories), "start_weight": model.starts.weights}


def from_arrays(stored: Stored) -> Starts | None:
    if "starts" not in stored:
        return None
    histories = stored.words("starts")
    rows = as_rows(histories, histories.longest)
    return Starts(rows, stored.floats("start_weight", len(histories)))


def as_rows(histories: Words, order: int) -> Codes:
    if not len(histories) or not order or (histories.lengths != order).any():
        raise SkelchainError(f"a list of histories needs at least one, each of length {order}")
    return histories.codes.reshape(-1, order)


def check(starts: Starts | None, order: int) -> None:
    if starts is None:
        return
    count, length = starts.histories.shape
    with np.errstate(over="ignore", invalid="ignore"):
        is_sound = (starts.weights > 0).all() and np.isfinite(starts.weights.sum())
    if length != order or not count or len(starts.weights) != count or not is_sound:
        raise SkelchainError(f"each start needs {order} symbols and a positive, finite weight")
