"""PIR (NBRF): ">P1;name", a line of description, and then letters that end in "*"."""

from collections.abc import Iterable, Iterator
from functools import partial

from skelchain.counting.corpus import BLOCK_SYMBOLS, Block, Corpus
from skelchain.formats.file import File, Reading, Text
from skelchain.formats.sequences.blocks import BREAK, parts
from skelchain.formats.sequences.residues import Residues


def read(file: File) -> Reading:
    residues = Residues.of("".join(_letters(file.head)), file.options)
    corpus = Corpus(parts([file.text], partial(_blocks, residues)), size=file.size)
    return Reading(corpus, f"PIR, {residues.name}")


def _letters(lines: Iterable[str]) -> Iterator[str]:
    """The letters on each line. Whatever stands between "*" and the next name is annotation."""
    is_description = False
    in_sequence = False
    for line in lines:
        if line.startswith(">"):
            is_description = True
            in_sequence = False
            yield BREAK
        elif is_description:
            is_description = False
            in_sequence = True
            yield ""
        elif in_sequence:
            letters, star, _ = line.partition("*")
            in_sequence = not star
            yield letters.replace("/", BREAK)  # a break between two chains of a protein
        else:
            yield ""


def _blocks(residues: Residues, text: Text) -> Iterator[Block]:
    batch: list[str] = []
    first_line = 1
    size = 0
    for letters in _letters(line for _, line in text.lines()):
        batch.append(letters)
        size += len(letters) + 1
        if size >= BLOCK_SYMBOLS:
            yield residues.block("\n".join(batch), first_line)
            first_line += len(batch)
            batch = []
            size = 0
    yield residues.block("\n".join(batch), first_line)
