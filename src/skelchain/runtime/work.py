"""Loops that count their steps against the limit `work`, and show their progress.

A loop over a thousand classes could take a thousand times the limit, though each class keeps
within it. So steps are added to one meter, which only rises, and a loop is held to the limit by how
far the meter has moved since it began. That takes in whatever the functions that it calls have
charged. Each thread has its own meter, so a refusal does not depend on what others are doing.
"""

import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import TypeVar

from skelchain.runtime import progress
from skelchain.runtime.limits import limit, require

T = TypeVar("T")

# The least that it takes to solve a class, however small.
COST_OF_A_CLASS = 20_000


class _Meter(threading.local):
    steps = 0


_meter = _Meter()


def charge(steps: float) -> None:
    """Count steps against every loop that this thread is in. They refuse at their next round."""
    _meter.steps += int(steps)


@contextmanager
def bounded(what: str, rounds: int | None = None) -> Iterator[Callable[[int], None]]:
    """A context that gives a function to call in each round of a loop, with the steps it takes.

    `what` names the loop in its refusal and on its progress bar, as in "following the words".
    """
    start = _meter.steps
    most = start + limit("work")
    with progress.task(what[0].upper() + what[1:], rounds) as advance:

        def spend(steps: int) -> None:
            charge(steps)
            if _meter.steps > most:
                require("work", _meter.steps - start, what, at_least=True)
            advance(1)

        yield spend


def each(items: Collection[T], what: str, cost: int) -> Iterator[T]:
    """`items`, for a loop that takes `cost` steps over each, besides what it charges.

    An item is paid for when the next is asked for, so the last one's work is never thrown away.
    """
    with bounded(what, len(items)) as spend:
        for position, item in enumerate(items):
            if position:
                spend(cost)
            yield item
