"""A list of forbidden words, one a line.

Such a list looks like sequence data, so it is recognised only under a heading that says what it is.
Comments may give the alphabet and the order. Without them the alphabet is the symbols of the words:
their characters, unless some word has spaces or commas between its symbols.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import filterfalse, pairwise

import numpy as np

from skelchain.formats.cells import index
from skelchain.formats.file import File, Reading
from skelchain.formats.marks import FORBIDDEN_HEADING
from skelchain.formats.source import LineError
from skelchain.kernels.forbidden import forbidden_kernel, warn_of_codes, with_codes_expanded
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.alphabet import Alphabet

_SETTING = re.compile(r"#\s*(alphabet|order)\s*[:=](.*)", re.IGNORECASE)


def read(file: File) -> Reading:
    given = file.options.alphabet
    order = None
    # Word i is on lines[i], and has the tokens from ptr[i] to ptr[i + 1].
    lines: list[int] = []
    tokens: list[str] = []
    ptr = [0]
    for line, text in file.text.content():
        if text[0] != "#":
            if lines or not re.match(FORBIDDEN_HEADING, text):
                tokens += [text] if text.isalnum() else _tokens(text.partition(" #")[0])
                lines.append(line)
                ptr.append(len(tokens))
        elif setting := _SETTING.match(text):
            if setting[1].lower() == "order":
                order = index(line, setting[2].strip(), 1)
            elif given is None:
                listed = _tokens(setting[2])
                given = listed[0] if len(listed) == 1 else listed
    lengths = np.diff(ptr)
    alphabet = _inferred(tokens, bool((lengths > 1).any())) if given is None else Alphabet(given)
    words: Sequence[Sequence[str]] = tokens
    if not (alphabet.is_characters and (lengths == 1).all()):
        parts = (tokens[low:high] for low, high in pairwise(ptr))
        words = list(map("".join, parts)) if alphabet.is_characters else list(parts)
    if given is None:
        warn_of_codes(alphabet)
    else:
        _check_symbols(zip(lines, words, strict=True), alphabet)
    codes = alphabet.encode_all(filter(None, with_codes_expanded(words, alphabet)))
    if file.options.newest_first:
        codes = codes.reversed()
    inferred = "" if given else ", over the symbols in them (or give --alphabet)"
    return Reading(forbidden_kernel(alphabet, codes, order), f"a list of forbidden words{inferred}")


def _tokens(text: str) -> list[str]:
    return [token.strip('"') for token in text.replace(",", " ").split()]


def _inferred(tokens: list[str], are_spaced: bool) -> Alphabet:
    found = set(tokens if are_spaced else "".join(tokens))
    if not found:
        raise SkelchainError("the file lists no words; add some, or give --alphabet SYMBOLS")
    return Alphabet.infer(found)


def _check_symbols(words: Iterable[tuple[int, Sequence[str]]], alphabet: Alphabet) -> None:
    known = set(map(str, alphabet.symbols))
    for line, word in words:
        for symbol in filterfalse(known.__contains__, word):
            if with_codes_expanded([symbol], alphabet) == [symbol]:
                raise LineError(line, f"{symbol!r:.40} is not in the alphabet; add it there")
