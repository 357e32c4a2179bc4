"""How the sequences of a chain end, as the plain data of `summary`."""

from typing import Any

import numpy as np

from skelchain.kernels.model import Kernel, full_history, model_of
from skelchain.structure.classes import RecurrentClass, decomposition_of
from skelchain.structure.classification import classify
from skelchain.structure.explain import explain
from skelchain.trees.alphabet import END, START, Symbol
from skelchain.trees.arrays import Words

Data = dict[str, Any]


def absorbing_symbol(kernel: Kernel, group: RecurrentClass) -> Symbol | None:
    """The symbol of a class that is one symbol repeated for ever. No histories are counted."""
    if group.period != 1:
        return None
    model = model_of(kernel)
    history = group.example
    codes = model.alphabet.encode(history)
    allowed = model.laws.row(codes).symbols
    return history[-1] if len(allowed) == 1 and (codes == allowed[0]).all() else None


def restarts(kernel: Kernel) -> bool:
    """Whether the end marker is followed by the start marker alone."""
    model = model_of(kernel)
    if model.is_partial or START not in model.alphabet or END not in model.alphabet:
        return False
    after_end = model.laws.row(full_history(model.alphabet, model.order, (END,)))
    return model.alphabet.decode(after_end.symbols) == (START,)


def restart(kernel: Kernel) -> Data:
    """The recurrent classes that never write the end marker, and a loop in one of them.

    The chain enters some recurrent class and then visits all of it, so a sequence can go on for
    ever, with a chance above 0, exactly if it can reach one of these.
    """
    result = classify(kernel)
    model = model_of(kernel)
    closed = decomposition_of(model).closed
    ending = closed.holders(Words.of([model.alphabet.encode((END,))])).key
    endless = np.setdiff1d(np.arange(closed.count), ending).tolist()
    reached = sorted(set(endless) & set(result.reachable_from((START,)))) if endless else []
    loop = None
    if endless:
        loop = explain(kernel, result.recurrent_classes[(reached or endless)[0]]).loop
    return {"endless_classes": endless, "endless_from_start": reached, "loop": loop}
