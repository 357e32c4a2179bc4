"""Telling the format of a file from its content, and checking that the result makes sense.

A name such as .txt or .csv says little. So each format that the content fits makes a `Claim`, with
the strength of its evidence, and the strongest wins. If two are as strong, the user is asked, as a
wrong guess would give a wrong answer in silence. The claims come from `marks`, or else from
`shapes`, which brings in all the code for tables and is imported only for a file without a mark.

Nearly any text can be cut into symbols, so winning proves little. After reading, `check_sense`
refuses symbols that are the scraps of some unknown notation, and warns of doubtful ones.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from skelchain.formats.file import File, Reading
from skelchain.formats.marks import mark_claims, refuse_foreign
from skelchain.formats.options import Expect
from skelchain.formats.registry import Claim, Strength
from skelchain.formats.source import located
from skelchain.kernels.model import Kernel
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.trees.alphabet import Symbol

if TYPE_CHECKING:
    from skelchain.counting.corpus import Corpus
    from skelchain.formats.tables.preview import Preview

_SAMPLED_CODES = 20_000
_EDGES_TRIED = 40
# The formats that any text fits, and those whose symbols are the labels in a table.
_UNMARKED = ("chars", "words", "column", "paths", "wide")
_LABELLED = ("words", "column", "paths", "wide", "events", "matrix", "long", "hon")
_LABELLED_IN_TIME = ("annotations", "labels", "textgrid", "xes")

# What is left in a symbol when a notation has been cut at the wrong places.
_NOTATION = r'\\[A-Za-z]|\\\\|":'
# What a model has and a sequence of symbols seldom does: fractions, assignments and keys.
_MODEL_LIKE = r"\d[.,/]\d|^\.\d|\d%|=|:$|:\s*\d|^[-=]+>$|^[.{}\\&]$"
# Between two words, but not in a number, after a comma of prose, or in a bound such as age>50.
_SEPARATOR = r"(?<=\w)(?:[;|\t]|,(?!\d)|>(?!\d))(?=\w)"
# If more than this share of the symbols are odd, the reading is wrong. Where a model is expected,
# sequence data is refused anyway, so less is enough to withhold that name.
_MOST_ODD = {"sequences": 0.3, "model": 0.1}
# Among more words than this, capitals are those of prose.
_FEW_WORDS = 50
# Normalising a heap of accents takes quadratic time, so longer symbols are not compared.
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Choice:
    """The claim that won, and the table that it is about, if one was looked at."""

    claim: Claim
    table: "Preview | None" = None


def detect(file: File) -> Choice:
    if file.container == "npy" and file.options.columns:
        from skelchain.formats.models.numpy_table import as_table

        return detect_table(as_table(file))
    if file.container in ("npy", "npz"):
        return Choice(Claim("numpy", Strength.MARK))
    if file.container == "text":
        refuse_foreign(file)
        if claims := mark_claims(file):
            return Choice(_strongest(claims, _example_line(file)))

    from skelchain.formats.shapes import table_in, text_claims

    if table := table_in(file):
        return detect_table(table)
    if file.opens_as_json:
        raise _unknown(file.filled_lines[0], "JSON")
    return Choice(_strongest(text_claims(file), _example_line(file)))


def _example_line(file: File) -> str:
    return file.filled_lines[min(1, len(file.filled_lines) - 1)]


def detect_table(table: "Preview") -> Choice:
    from skelchain.formats.shapes import table_claims

    _, example = table.sample[min(1, len(table.sample) - 1)]
    line = (table.sheet.delimiter.strip("\0") or ",").join(example)
    return Choice(_strongest(table_claims(table), line), table)


def _strongest(claims: list[Claim], line: str) -> Claim:
    if not claims:
        raise _unknown(line)
    best, *others = sorted(claims, key=lambda claim: -claim.evidence)
    if others and others[0].evidence == best.evidence:
        pair = best, others[0]
        readings = " or ".join(claim.reading or claim.format for claim in pair)
        flags = " or ".join(claim.flags or f"--format {claim.format}" for claim in pair)
        raise SkelchainError(f"a line such as {line!r:.60} may hold {readings}; give {flags}")
    if best.refusal:
        raise SkelchainError(best.refusal)
    return best


def _unknown(line: str, notation: str = "file", advice: str = "") -> SkelchainError:
    return SkelchainError(
        f"the format of this {notation} is unknown: it has lines such as {line!r:.70}; "
        f"export a matrix or a table of from,to,probability as CSV{advice}"
    )


def check_sense(reading: Reading, claim: Claim, file: File | None) -> None:
    """Refuse a detected reading whose symbols are nonsense, and warn of what is doubtful."""
    is_guess = claim.format in _UNMARKED and claim.evidence < Strength.MARK
    if not is_guess and claim.format not in _LABELLED + _LABELLED_IN_TIME:
        return
    if isinstance(reading.content, Kernel):
        _warn_of_near_twins(reading.content.alphabet, claim.format)
        return
    counts, symbols = _first_symbols(reading.content)
    if is_guess and file is not None and file.container == "text":
        odd = _odd_symbol(counts, file.expect)
        if odd is not None:
            line = next((line for line in file.filled_lines if odd in line), odd)
            advice = f"; if {odd!r:.40} is meant as a symbol, give --format {claim.format}"
            with located(file.source.name):
                raise _unknown(line, advice=advice if file.expect == "sequences" else "")
        _warn_of_separators(counts, claim)
        _warn_of_edges(file, claim)
    if claim.doubt:
        warn(claim.doubt)
    _warn_of_near_twins(symbols, claim.format)


def _first_symbols(corpus: "Corpus") -> tuple[Counter[str], list[Symbol]]:
    """How often each of the very first symbols occurs, and all those of the first block."""
    block = next((block for block in corpus.blocks() if block.symbols), None)
    if block is None:
        return Counter(), []
    codes = block.codes[:_SAMPLED_CODES]
    found, counts = np.unique(codes[codes >= 0], return_counts=True)
    names = (str(block.symbols[code]) for code in found.tolist())
    return Counter(dict(zip(names, counts.tolist(), strict=True))), list(block.symbols)


def _odd_symbol(symbols: Counter[str], expect: Expect) -> str | None:
    """The commonest symbol that is a scrap of some notation, if there are too many such."""

    def is_odd(symbol: str) -> bool:
        opened = sum(map(symbol.count, "([{"))
        closed = sum(map(symbol.count, ")]}"))
        is_cut = opened != closed and (any(map(str.isalnum, symbol)) or expect == "model")
        is_model_like = expect == "model" and re.search(_MODEL_LIKE, symbol)
        return bool(is_cut or is_model_like or re.search(_NOTATION, symbol))

    odd = Counter({symbol: count for symbol, count in symbols.items() if is_odd(symbol)})
    return odd.most_common(1)[0][0] if odd.total() > _MOST_ODD[expect] * symbols.total() else None


def _warn_of_separators(symbols: Counter[str], claim: Claim) -> None:
    """Symbols may still be several, with a separator that the reading passed over. That shows if
    most have one, or if those in a column are made of others."""
    joined = {}
    for symbol in symbols:
        if separator := re.search(_SEPARATOR, symbol):
            joined[symbol] = separator[0]
    if 2 * sum(symbols[symbol] for symbol in joined) <= symbols.total():
        joined = {s: mark for s, mark in joined.items() if symbols.keys() >= set(s.split(mark))}
        joined = joined if claim.format == "column" else {}
    if not joined:
        return
    symbol = max(joined, key=symbols.__getitem__)
    warn(
        f"{symbol!r:.40} was taken for one symbol, though it holds {joined[symbol]!r}; confirm "
        f"with --format {claim.format}, or name the --delimiter or the --columns"
    )


def _warn_of_edges(file: File, claim: Claim) -> None:
    """A timed edge list with no header has three whole numbers on each line. The first or the
    last is far larger than the others, and never falls."""
    lines = [line for line in file.filled_lines[:_EDGES_TRIED] if line[0] not in "#%"]
    rows = [line.replace(",", " ").split(maxsplit=3) for line in lines]
    if len(rows) < 4 or not all(len(row) == 3 and "".join(row).isdecimal() for row in rows):
        return
    first, middle, last = ([float(text) for text in column] for column in zip(*rows, strict=True))
    for times, nodes in (first, middle + last), (last, first + middle):
        if times == sorted(times) and times[-1] > times[0] > 10 * max(nodes):
            warn(
                "the lines look like a timed edge list, whose times are no symbols; extract the "
                f"paths first, or confirm with --format {claim.format}"
            )


def _warn_of_near_twins(symbols: Iterable[Symbol], format: str) -> None:
    """Symbols that differ only in letter case, in the width of letters or by a full stop.

    Single letters are left alone, as a and A are two syllables in many a song.
    """
    names = [s for s in symbols if isinstance(s, str) and 1 < len(s) <= _LONGEST_NAME]
    if format == "words" and len(names) > _FEW_WORDS:
        return
    joined = "\0".join(names)
    folded = unicodedata.normalize("NFKC", f"{joined}\0").casefold().replace(".\0", "\0")
    if folded == f"{joined}\0":  # no name has changed, so they still differ
        return
    keys = folded.split("\0")[:-1]
    if len(keys) != len(names) or len(set(keys)) == len(names):
        return
    spellings: dict[str, str] = {}
    for name, folded_name in zip(names, keys, strict=True):
        other = spellings.setdefault(folded_name, name)
        is_prose = format == "words" and other[1:].rstrip(".") == name[1:].rstrip(".")
        if other != name and not is_prose:
            how = "in letter case" if other.casefold() == name.casefold() else "slightly"
            warn(
                f"{other!r:.40} and {name!r:.40} differ only {how}, and were read as two symbols; "
                "if they are one, spell them alike"
            )
            return
