"""The stretches of a file as the parts of a corpus.

A part is a function that reads its stretch when it is called. It holds no data, so it can be sent
to another process. A stretch may end anywhere in a sequence, but no sequence goes on into the next
file, so the last part ends with a stop.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from skelchain.counting.corpus import STOP, Block, Part

# The token between two sequences. No text holds it.
BREAK = "\0"


class Stretch(Protocol):
    def located(self) -> AbstractContextManager[None]: ...


S = TypeVar("S", bound=Stretch)


def parts(stretches: Sequence[S], blocks: Callable[[S], Iterable[Block]]) -> list[Part]:
    """A part for each stretch of one file. `blocks` must be picklable."""
    return [partial(_part, blocks, s, s is stretches[-1]) for s in stretches]


def _part(blocks: Callable[[S], Iterable[Block]], stretch: S, last: bool) -> Iterator[Block]:
    with stretch.located():
        yield from blocks(stretch)
    if last:
        yield Block((), np.array([STOP], np.int32))
