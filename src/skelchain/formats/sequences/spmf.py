"""SPMF's sequences: items are numbers, -1 ends a set of items, and -2 ends a sequence.

A line that begins with #, % or @ is not data. "@ITEM=7=name" names an item, and "<3>" is a time.
"""

import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

from skelchain.counting.corpus import Block, Corpus
from skelchain.formats.file import File, Reading, Text
from skelchain.formats.sequences.blocks import Sequences, parts
from skelchain.formats.source import LineError

_NAME = re.compile(r"@ITEM=(\d+)=(.+)")
_ITEM_SET = re.compile(r"(?:<\d+> )?(\d+(?: \d+)*)")
_LINES_IN_A_BLOCK = 2**14


def read(file: File) -> Reading:
    names = {}
    for _, line in file.text.content():
        if line[0] not in "#%@":
            break
        if named := _NAME.fullmatch(line):
            names[named[1]] = named[2]
    corpus = Corpus(parts(file.text.split(rb"\n"), partial(_blocks, names)))
    return Reading(corpus, "SPMF sequences, a set of items as one symbol such as 1+2")


def _blocks(names: dict[str, str], text: Text) -> Iterator[Block]:
    lines = (pair for pair in text.content() if pair[1][0] not in "#%@")
    while batch := list(islice(lines, _LINES_IN_A_BLOCK)):
        sequences = Sequences.of([_item_sets(*pair) for pair in batch])
        yield sequences.renamed(partial(_symbol, names)).block()


def _item_sets(number: int, line: str) -> list[str]:
    spaced = " ".join(line.split())
    item_sets = spaced.removesuffix("-2").rstrip().removesuffix(" -1").split(" -1 ")
    if not spaced.endswith("-2") or not all(map(_ITEM_SET.fullmatch, set(item_sets))):
        raise LineError(number, f"expected a sequence such as 1 -1 2 3 -1 -2, not {line!r:.60}")
    return item_sets


def _symbol(names: dict[str, str], item_set: str) -> str:
    items = sorted((item for item in item_set.split() if item.isdigit()), key=int)
    return "+".join(names.get(item, item) for item in items)
