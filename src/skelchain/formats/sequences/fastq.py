"""FASTQ: "@name", the letters, "+" and a quality for each letter. Lines may be wrapped."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np

from skelchain.counting.corpus import Block, Corpus
from skelchain.formats.file import File, Reading, Text
from skelchain.formats.sequences import residues_loops
from skelchain.formats.sequences.blocks import parts
from skelchain.formats.sequences.residues import Residues, as_bytes
from skelchain.formats.source import LineError
from skelchain.trees.arrays import Octets

# Qualities may begin with "@" or "+" too, so a part starts only at a read of four lines.
_CUT = rb"\n(?=@.*\n[A-Za-z]+\r?\n\+.*\n.*\n@)"
_SHOWN_BYTES = 200


def read(file: File) -> Reading:
    first_reads = residues_loops.whole_reads(as_bytes("\n".join(file.head)))
    sample = bytes(first_reads.letters).decode(errors="replace")
    residues = Residues.of(sample or "".join(file.head[1:2]), file.options)
    size = file.size and file.size // 2
    is_wrapped = re.search(r"\w\n\w", sample) is not None
    stretches = [file.text] if is_wrapped else file.text.split(_CUT)
    corpus = Corpus(parts(stretches, partial(_blocks, residues)), size=size)
    return Reading(corpus, f"FASTQ, {residues.name}")


def _blocks(residues: Residues, text: Text) -> Iterator[Block]:
    meanings = residues.meanings()
    line = 1
    waiting: list[Octets] = [as_bytes("")]  # first, what is left of a read that was unfinished
    pieces = text.pieces(lambda chunk: chunk.rfind("\n") + 1)
    for piece in chain(pieces, [""]):
        waiting.append(as_bytes(piece))
        if piece and sum(map(len, waiting)) < 2 * len(waiting[0]):
            continue  # so that a very long read is not scanned again for every piece
        data = np.concatenate(waiting)
        reads = residues_loops.whole_reads(data)
        letters = residues_loops.translate(reads.letters, meanings, False)
        yield residues.checked(letters, reads.letters, line)
        line += letters.num_lines
        waiting = [data[reads.end :]]
        if reads.is_damaged or (not piece and len(waiting[0])):
            raise _damaged(waiting[0], line)


def _damaged(data: Octets, line: int) -> LineError:
    name = bytes(data[:_SHOWN_BYTES]).decode(errors="replace").partition("\n")[0]
    return LineError(
        line,
        f"the read {name!r:.40} is cut short or damaged; it must have "
        "@name, the letters, + and as many qualities",
    )
