"""Symbols and contexts in the cells of a table.

A symbol that a spreadsheet would run or that a reader would change is written as a JSON string,
quotes included. The symbols of a context are separated by spaces.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable

from skelchain.formats.file import composed
from skelchain.formats.options import MISSING
from skelchain.formats.tables.names import HISTORIES, ORIGINS, key
from skelchain.runtime.errors import warn
from skelchain.trees.alphabet import Symbol

Context = tuple[str, ...]

_SAFE = re.compile(r"\w[\w.'%()-]*|</?\w+>")
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"(?!\S)|\S+')
_SEPARATORS = ("->", ">", ",", ";", "|", " ", "-", "_", ":")
_EMPTY = ("", "()", "(empty)")


def spell(symbol: Symbol) -> str:
    text = str(symbol)
    stable = text.isprintable() and composed(text) == text
    if stable and _SAFE.fullmatch(text) and text not in MISSING:
        return text
    return json.dumps(text, ensure_ascii=not stable)


def symbol_in(cell: str) -> str:
    if cell[:1] == '"' == cell[-1:]:
        try:
            return str(json.loads(cell))
        except ValueError:
            pass
    return cell


def contexts_in(cells: list[str], known: set[str], name: str) -> dict[str, Context]:
    """The context that each cell of a column with this `name` stands for.

    A cell such as BB beside B, or 10 beside 0 and 1, may be a state that is never entered or a
    longer history. The name settles it if the other cells do not.
    """
    words = words_in(cells, known)
    if key(name) in HISTORIES or () in words.values():
        return words
    states = {word[0] for word in words.values() if len(word) == 1}
    split = [cell for cell, word in words.items() if len(word) > 1 and cell[0] not in '"([']
    # Histories are needed where several of them take the place of their latest symbol's row.
    in_place_of = Counter(words[cell][-1] for cell in split if words[cell][-1] not in states)
    if (not states and len(split) > 1) or max(in_place_of.values(), default=0) > 1:
        return words
    for cell in split:
        if key(name) in ORIGINS and "".join(words[cell]) == cell:
            words[cell] = (cell,)
    doubtful = [cell for cell in split if len(words[cell]) > 1 and ">" not in cell]
    if doubtful:
        warn(
            f"{doubtful[0]!r:.40} was read as a history of {len(words[doubtful[0]])} symbols; "
            "confirm by calling its column context, or list it with --alphabet if it is a state"
        )
    return words


def words_in(cells: Iterable[str], known: set[str]) -> dict[str, Context]:
    """The word that each cell spells. `known` holds the cells that are one symbol."""
    cells = list(cells)
    if known.issuperset(cells):
        return {cell: (symbol_in(cell),) for cell in cells}
    # Among states, ABA beside A and AB is a state too, and so is "new user" beside "user".
    are_states = 2 * sum(cell in known for cell in cells) > len(cells)
    are_letters = not are_states or all(len(text) == 1 or text[0] in '<"' for text in known)
    words = {cell: _word(cell, known, are_states, are_letters) for cell in cells}
    # Among characters a strange cell is a word if others are; else it is a state never entered.
    are_spelled = any(w and len(w) > 1 and "".join(w) == cell for cell, w in words.items())
    return {
        cell: word if word is not None else tuple(cell) if are_spelled else (symbol_in(cell),)
        for cell, word in words.items()
    }


def _word(cell: str, known: set[str], are_states: bool, are_letters: bool) -> Context | None:
    if cell in known:
        return (symbol_in(cell),)
    if cell in _EMPTY:
        return ()
    spaced = cell.split(" ")
    if '"' not in cell and known.issuperset(spaced):
        return tuple(spaced)
    if cell.count('"') > 1 and cell[0] not in "([":
        tokens = _TOKEN.findall(cell) if cell.count('\\"') < 1000 else cell.split()
        return tuple(map(symbol_in, tokens))
    if cell[0] + cell[-1] in ("()", "[]"):  # as Python prints a tuple or a list
        items = [item.strip().strip("'\"") for item in cell[1:-1].rstrip(",").split(",")]
        if known.issuperset(items):
            return tuple(items)
    splits = {}
    for mark in _SEPARATORS:
        if mark in cell:
            parts = tuple(filter(None, map(str.strip, cell.split(mark))))
            splits[mark] = parts
            # A mark at either end, as in a|, belongs to the symbol.
            is_between = mark == " " or not (cell.startswith(mark) or cell.endswith(mark))
            if is_between and parts and known.issuperset(parts):
                return parts
    is_numbered = cell.isdigit() and known.issuperset("123456789")  # 10 is a state
    if are_letters and not is_numbered and known.issuperset(cell):
        return tuple(cell)
    # The older symbols may be states that are never entered.
    for mark, parts in splits.items():
        is_sure = mark in ("->", ">", ",") or (mark == " " and not are_states)
        if is_sure and len(parts) > 1 and parts[-1] in known:
            return parts
    return None
