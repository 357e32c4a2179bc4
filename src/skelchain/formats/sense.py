"""Whether the symbols of a reading make sense. Nearly any text can be cut into symbols."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

import numpy as np

from skelchain.counting.corpus import Corpus
from skelchain.formats.options import Expect
from skelchain.formats.registry import Claim
from skelchain.runtime.errors import warn
from skelchain.trees.alphabet import Symbol

_SAMPLED_CODES = 20_000
# The formats that any text fits, and those whose symbols are the labels in a table.
UNMARKED = ("chars", "words", "column", "paths", "wide")
LABELLED = ("words", "column", "paths", "wide", "events", "matrix", "long", "hon")

# What is left in a symbol when a notation has been cut at the wrong places.
_NOTATION = re.compile(r'\\[A-Za-z]|\\\\|":')
# What a model has and a sequence of symbols seldom does: fractions, assignments and keys.
_MODEL_LIKE = re.compile(r"\d[.,/]\d|^\.\d|\d%|=|:$|:\s*\d|^[-=]+>$|^[.{}\\&]$")
# Between two words, but not in a number, after a comma of prose, or in a bound such as age>50.
_SEPARATOR = re.compile(r"(?<=\w)(?:[;|\t]|,(?!\d)|>(?!\d))(?=\w)")
# If more than this share of the symbols are odd, the reading is wrong. Where a model is expected,
# sequence data is refused anyway, so less is enough to withhold that name.
_MOST_ODD = {"sequences": 0.3, "model": 0.1}
# Among more words than this, capitals are those of prose.
_FEW_WORDS = 50
# Normalising a heap of accents takes quadratic time, so longer symbols are not compared.
_LONGEST_NAME = 200


def first_symbols(corpus: Corpus) -> tuple[Counter[str], list[Symbol]]:
    """How often each of the very first symbols occurs, and all those of the first block."""
    block = next((block for block in corpus.blocks() if block.symbols), None)
    if block is None:
        return Counter(), []
    codes = block.codes[:_SAMPLED_CODES]
    found, counts = np.unique(codes[codes >= 0], return_counts=True)
    names = (str(block.symbols[code]) for code in found.tolist())
    return Counter(dict(zip(names, counts.tolist(), strict=True))), list(block.symbols)


def odd_symbol(symbols: Counter[str], expect: Expect) -> str | None:
    """The commonest symbol that is a scrap of some notation, if there are too many such."""

    def is_odd(symbol: str) -> bool:
        opened = sum(map(symbol.count, "([{"))
        closed = sum(map(symbol.count, ")]}"))
        is_cut = opened != closed and (any(map(str.isalnum, symbol)) or expect == "model")
        is_model_like = expect == "model" and _MODEL_LIKE.search(symbol)
        return bool(is_cut or is_model_like or _NOTATION.search(symbol))

    odd = Counter({symbol: count for symbol, count in symbols.items() if is_odd(symbol)})
    return odd.most_common(1)[0][0] if odd.total() > _MOST_ODD[expect] * symbols.total() else None


def warn_of_separators(symbols: Counter[str], claim: Claim) -> None:
    """Symbols may still be several, with a separator that the reading passed over. That shows if
    most have one, or if those in a column are made of others."""
    joined = {}
    for symbol in symbols:
        if separator := _SEPARATOR.search(symbol):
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


def warn_of_near_twins(symbols: Iterable[Symbol], format: str) -> None:
    """Symbols that differ only in letter case, in the width of letters or by a full stop.

    Single letters are left alone, as a and A are two syllables in many a song.
    """
    names = [s for s in symbols if isinstance(s, str) and 1 < len(s) <= _LONGEST_NAME]
    if format == "words" and len(names) > _FEW_WORDS:
        return
    joined = "\0".join(names)
    folded = unicodedata.normalize("NFKC", f"{joined}\0").casefold().replace(".\0", "\0")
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
