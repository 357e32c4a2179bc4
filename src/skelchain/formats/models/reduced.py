"""The reduced first-order chain for other programs, and the word that each state stands for."""

from collections.abc import Callable
from typing import Any, BinaryIO

from skelchain.formats.models.words import spell
from skelchain.formats.source import PathLike, atomic
from skelchain.formats.tables.delimited import csv_writer
from skelchain.kernels.model import Kernel
from skelchain.long_run.reduced import reduced_chain


def write(
    kernel: Kernel, writer: Callable[[Any, BinaryIO], None], out: BinaryIO, labels: PathLike | None
) -> None:
    chain = reduced_chain(kernel)
    writer(chain.matrix, out)
    if labels is not None:
        with atomic(labels) as file:
            table = csv_writer(file)
            table.writerow(["state", "context"])
            table.writerows((i, " ".join(map(spell, word))) for i, word in enumerate(chain.states))
