"""The first few lines of what a kernel was made from, as a small table for any back end."""

from collections.abc import Iterable, Sequence
from functools import singledispatch
from itertools import islice
from typing import NamedTuple

import numpy as np

from skelchain.kernels.black_box import Explored, listed_laws_of
from skelchain.kernels.context_tree import ContextTree
from skelchain.kernels.forbidden import ForbiddenWords, given_words
from skelchain.kernels.model import Kernel, model_of
from skelchain.kernels.table import Table, table_laws_of
from skelchain.kernels.table_laws import TableLaws
from skelchain.trees.arrays import AnyArray
from skelchain.views.labels import Labels


class Code(str):
    """A cell that spells a word."""


class Share(float):
    """A cell that is a share of 1."""


class Synopsis(NamedTuple):
    """The first `rows` of a table that has `total`."""

    header: Sequence[str]
    rows: Sequence[Sequence[str | Share]]
    total: int


@singledispatch
def synopsis_of(kernel: Kernel, most: int) -> Synopsis:
    """At most `most` rows. A kind that registers none shows none."""
    return Synopsis((), [], 0)


@synopsis_of.register
def _(kernel: ForbiddenWords, most: int) -> Synopsis:
    labels = Labels(model_of(kernel).alphabet)
    words = given_words(kernel)
    rows = [[Code(labels.codes(words[i]))] for i in range(min(len(words), most))]
    return Synopsis(("forbidden word",), rows, len(words))


@synopsis_of.register
def _(kernel: ContextTree, most: int) -> Synopsis:
    contexts = map(model_of(kernel).alphabet.encode, islice(kernel.contexts, most))
    return _laws_after(kernel, contexts, len(kernel.contexts))


@synopsis_of.register
def _(kernel: Table, most: int) -> Synopsis:
    return _first_rows(kernel, table_laws_of(kernel), most)


@synopsis_of.register
def _(kernel: Explored, most: int) -> Synopsis:
    return _first_rows(kernel, listed_laws_of(kernel), most)


def _first_rows(kernel: Kernel, laws: TableLaws, most: int) -> Synopsis:
    total = laws.num_rows if laws.is_local else 0
    contexts = laws.contexts(np.arange(min(total, most)))
    return _laws_after(kernel, (contexts[i] for i in range(len(contexts))), total)


def _laws_after(kernel: Kernel, contexts: Iterable[AnyArray], total: int) -> Synopsis:
    model = model_of(kernel)
    labels = Labels(model.alphabet)
    rows = [(Code(labels.codes(codes)), labels.law(*model.laws.row(codes))) for codes in contexts]
    return Synopsis(("context", "law"), rows, total)
