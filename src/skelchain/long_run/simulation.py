"""Seeded simulation of many paths at once.

A path is a walk on the automaton of the kernel's contexts. Its state stands for all of the past
that matters, so no history is looked up, and a step costs the same at any order. A kind of kernel
whose automaton would be too large registers its own way with `continue_histories`.

Paths are drawn to their full length and cut at their ends afterwards, so a seed gives the same
symbols with and without `until_end`.
"""

from functools import singledispatch
from typing import Literal, NamedTuple, overload

import numpy as np

from skelchain.kernels.model import Kernel, Laws, Model, model_of
from skelchain.long_run.chain import (
    Seed,
    afford_paths,
    chain_of,
    choose,
    generator,
    part_with,
)
from skelchain.long_run.start import StartLike, end_symbols, origin_of
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.numbers import checked_integer, counted
from skelchain.trees.alphabet import END
from skelchain.trees.arrays import AnyArray, Codes, Integers


class Request(NamedTuple):
    """Path i is `length` symbols after the history histories[chosen[i]]."""

    histories: Codes
    chosen: Integers
    length: int
    rng: np.random.Generator


@overload
def simulate(
    kernel: Kernel,
    length: int,
    *,
    start: StartLike = None,
    paths: int | None = None,
    seed: Seed = None,
    until_end: Literal[False] = False,
) -> AnyArray: ...
@overload
def simulate(
    kernel: Kernel,
    length: int,
    *,
    start: StartLike = None,
    paths: int | None = None,
    seed: Seed = None,
    until_end: bool,
) -> AnyArray | list[AnyArray]: ...
def simulate(
    kernel: Kernel,
    length: int,
    *,
    start: StartLike = None,
    paths: int | None = None,
    seed: Seed = None,
    until_end: bool = False,
) -> AnyArray | list[AnyArray]:
    """Draw the symbols that follow a start. A step costs the same at any order.

    Parameters
    ----------
    kernel : Kernel
        The chain.
    length : int
        The number of symbols in a path.
    start : word, mapping, After or StationaryLaw, optional
        A history, which is not repeated in the result; histories with their weights; or one of
        ``stationary(kernel)``. By default it is ``<s>`` if the kernel has it; else the stationary
        law if there is only one; else the first histories of the fitted data.
    paths : int, optional
        How many paths. By default one, as a flat array.
    seed : int or numpy.random.Generator, optional
        Makes the run repeatable.
    until_end : bool, optional
        Stops each path where its sequence ends: before ``</s>``, or after a symbol that would
        repeat for ever. `length` is then the most symbols, and a warning counts the paths it cuts.

    Returns
    -------
    numpy.ndarray
        The symbols of a path, or `paths` such rows. With `until_end`, the rows are a list.

    Examples
    --------
    >>> import skelchain as sc
    >>> "".join(simulate(sc.ForbiddenWords(["00", "11"]), 6, start="0", seed=0))
    '101010'
    >>> "".join(simulate(sc.fit(["cat"], order=1, ends="absorb"), 6, until_end=True))
    'cat'
    """
    length = checked_integer("length", length)
    count = 1 if paths is None else checked_integer("paths", paths)
    rng = generator(seed)
    model = model_of(kernel)
    afford_paths(count, length)
    origin = origin_of(model, start, or_data=True)
    if origin.law is not None:
        drawn = origin.law.draw(count, length, rng)
    elif origin.starts is None:
        states, mass = origin.placement()
        chosen = states[choose(mass.floats(), count, rng)].astype(np.int64)
        drawn = chain_of(model).chain.walk(chosen, length, rng, model.alphabet.labels)
    else:
        starts = origin.starts
        request = Request(starts.histories, choose(starts.weights, count, rng), length, rng)
        drawn = continue_histories(model.laws, model, request)
    rows = _ended(model, drawn) if until_end else drawn
    return np.asarray(rows[0]) if paths is None else rows


def _ended(model: Model[Laws], drawn: AnyArray) -> list[AnyArray]:
    """Each path up to its end, without the end marker."""
    ends = model.alphabet.labels[end_symbols(model)]
    if not len(ends):
        raise SkelchainError(
            f"this kernel's sequences never end: it has no {END}, and no symbol that repeats for "
            "ever; fit it with ends='absorb' (--ends absorb)"
        )
    last = set(ends.tolist())
    rows = []
    num_cut = 0
    for path in drawn:
        symbols = path.tolist()
        length = next((i for i, symbol in enumerate(symbols) if symbol in last), None)
        if length is None:
            num_cut += 1
        elif symbols[length] != END:
            length += 1
        rows.append(path[:length])
    if num_cut:
        warn(
            f"{counted(num_cut, 'path')} had not ended after {drawn.shape[1]:,} symbols; "
            "give a greater length (--length)"
        )
    return rows


@singledispatch
def continue_histories(laws: Laws, model: Model[Laws], request: Request) -> AnyArray:
    """The paths as rows of symbols. By default they are walks on the automaton of the laws."""
    model_chain = chain_of(part_with(model, request.histories))
    states = model_chain.automaton.locate(request.histories)[request.chosen]
    return model_chain.chain.walk(states, request.length, request.rng, model.alphabet.labels)
