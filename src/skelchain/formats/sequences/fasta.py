"""FASTA: a line that begins with ">" names a record, and the lines after it are its letters.

A line that begins with ";" or "#" is a comment. In the format's first form, though, ";" names the
records, and a file is read that way if its first letters have no ">" above them.
"""

import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from skelchain.counting.corpus import Block, Corpus
from skelchain.formats.file import File, Reading, Text
from skelchain.formats.sequences import residues_loops
from skelchain.formats.sequences.blocks import parts
from skelchain.formats.sequences.residues import Residues, as_bytes
from skelchain.trees.arrays import Octets

_REMARK = re.compile(r"[>;#].*")
# A part starts on a new line, or within a run of letters that is too long to be in a name.
_CUT = rb"\n|[A-Za-z]{2000}"
_CHANGED_BY_DECODING = b"\r\0\x1a"


def read(file: File) -> Reading:
    openers = _record_openers(file.head)
    residues = Residues.of(_REMARK.sub("", "\n".join(file.head)), file.options)
    blocks = partial(_blocks, residues, openers)
    corpus = Corpus(parts(file.text.split(_CUT), blocks), size=file.size)
    return Reading(corpus, f"FASTA, {residues.name}")


def _record_openers(head: list[str]) -> str:
    """The characters that begin the name of a record."""
    initials = (line.lstrip()[:1] for line in head)
    first = next((initial for initial in initials if initial not in ("", ";", "#")), ">")
    return ">" if first == ">" else ">;"


def _blocks(residues: Residues, openers: str, text: Text) -> Iterator[Block]:
    meanings = residues.meanings(names=openers, comments=";#")
    line = 1
    in_remark = False
    for data in _chunks(text):
        letters = residues_loops.translate(data, meanings, in_remark)
        yield residues.checked(letters, data, line)
        line += letters.num_lines
        in_remark = letters.in_remark


def _chunks(text: Text) -> Iterator[Octets]:
    """`text.chunks` as bytes. They are taken from the file as they are for as long as decoding
    would change nothing, which saves most of the time that reading takes."""
    num_plain = 0
    if text.encoding in ("UTF-8", "Windows-1252"):
        for data in text.source.chunks(text.start, text.end):
            if not data.isascii() or any(byte in data for byte in _CHANGED_BY_DECODING):
                break
            yield np.frombuffer(data, np.uint8)
            num_plain += 1
        else:
            return
    yield from map(as_bytes, islice(text.chunks(), num_plain, None))
