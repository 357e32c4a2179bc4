"""The claims of the formats that have no mark: the kinds of table, and of plain text.

Only their shape tells them apart. The first question is whether the lines are a table at all. If
so, each format of table says how well the first rows fit it, unless the columns that the user
names settle it. If not, each line is a sequence of words or of characters, or else one symbol,
which shows in that the lines are short and repeat.
"""

from skelchain.formats.cells import is_number
from skelchain.formats.file import File
from skelchain.formats.models import long_table, matrix
from skelchain.formats.registry import Claim, Strength
from skelchain.formats.sequences import annotations, events, paths, wide
from skelchain.formats.sequences.paths import are_hyphenated, are_two_steps, is_path, look_spelled
from skelchain.formats.sequences.plain import preamble
from skelchain.formats.sequences.wide import claims_on, column_claims
from skelchain.formats.tables.delimited import find_delimiter, is_spaced_numbers
from skelchain.formats.tables.headings import HISTORIES, PATHS, SYMBOLS, is_id, is_usual, key
from skelchain.formats.tables.opening import file_table, notated_table
from skelchain.formats.tables.preview import Preview

_FOR_TABLES = {"columns", "weight", "outcomes", "dates", "every", "header", "delimiter", "sheet"}
# A line that is longer than this, in characters or in words, is no symbol.
_LONGEST_SYMBOL = 40
_MOST_WORDS_OF_A_SYMBOL = 4
# With no more letters than this, lines are as likely to be sequences of them as to be words.
_FEW_LETTERS = 3


def table_in(file: File) -> Preview | None:
    """The table in the file, if it holds one."""
    if file.container != "text":
        return file_table(file)
    if table := notated_table(file):
        return table
    return file_table(file) if not file.opens_as_json and _is_table(file) else None


def _is_table(file: File) -> bool:
    if file.options.given() & _FOR_TABLES:
        return True
    if file.options.whole:
        return False
    lines = preamble(file.head).data(file.head)
    num_paths = sum(map(is_path, lines))
    spaced = [line for line in lines if " " in line]
    return bool(
        find_delimiter(file.head)
        or 4 * num_paths > len(lines)
        or (num_paths and all(is_path(line) or _is_name(line) for line in spaced))
        or are_two_steps(lines)
        or are_hyphenated(lines)
        or all(line[0] == '"' == line[-1] and line.count('"') == 2 for line in lines)
        or (len(lines) == 1 and key(lines[0]) in PATHS | SYMBOLS - {"x"})
        or is_spaced_numbers(file.head, fractional=file.expect == "sequences")
    )


def _is_name(line: str) -> bool:
    """Whether the line could be a path of one step."""
    return len(line.split()) <= _MOST_WORDS_OF_A_SYMBOL and line[-1] not in ".!?,"


def table_claims(table: Preview) -> list[Claim]:
    if _is_only_header(table):
        raise table.only_header()
    if claim := annotations.claim(table):
        return [claim]
    if table.options.columns:
        return _claims_by_columns(table)
    claimants = (long_table.claim, matrix.claim, events.claim, wide.claim_wide)
    claims = [*column_claims(table), *(claimant(table) for claimant in claimants)]
    return [claim for claim in (*claims, paths.claim(table)) if claim]


def _is_only_header(table: Preview) -> bool:
    top = table.top
    if len(table.sample) > 1 or table.options.header is False or len(set(top)) < len(top):
        return False
    are_steps = len(top) > 2 and is_id(top[0]) and all(any(map(str.isdigit, t)) for t in top[1:])
    is_led_by_name = key(top[0]) in PATHS | HISTORIES | {"from", "fromto"}
    return are_steps or is_led_by_name or 3 * sum(map(is_usual, top)) >= 2 * len(top)


def _claims_by_columns(table: Preview) -> list[Claim]:
    """How many columns the user names, and how, says what the table is."""
    given = table.options.columns
    counts_rows = table.options.counts_rows
    if any(".." in name for name in given):
        return [Claim("wide", Strength.MARK)]
    body = table.body(table.mentions_names())
    last = body.column(given[-1])
    if len(given) == 1:
        if counts_rows or last in paths.path_columns(table):
            return [Claim("paths", Strength.MARK)]
        return claims_on(table, last)
    is_dated = table.options.every is not None
    if table.expect == "model" and not is_dated and is_number(body.values(last)[-1]):
        return [Claim("long", Strength.MARK)]
    is_log = is_dated or (len(given) <= 3 and not counts_rows)
    return [Claim("events" if is_log else "wide", Strength.MARK)]


def text_claims(file: File) -> list[Claim]:
    """Any text can be a sequence on each line: of words if it has spaces, else of characters."""
    lines = preamble(file.head).data(file.head)
    unit = "words" if any(len(line.split(None, 1)) > 1 for line in lines) else "chars"
    if file.options.whole or len(lines) < 2:
        return [Claim(unit, Strength.POSSIBLE)]
    kinds = set(lines[1:]) - file.options.markers()
    if declared := set(file.options.declared()):
        if kinds <= declared:
            return [Claim("column", Strength.AGREEMENT)]
        return [Claim("chars" if declared.issuperset("".join(kinds)) else unit, Strength.POSSIBLE)]
    sequences = Claim(unit, Strength.POSSIBLE, "a whole sequence")
    evidence = _evidence_of_symbols(lines, kinds, unit)
    if evidence is None:
        return [sequences]
    doubt = ""
    if unit == "chars" and key(lines[0]) not in SYMBOLS and look_spelled(kinds):
        doubt = (
            f"each line, such as {max(sorted(kinds), key=len)!r}, was taken for one symbol; "
            "confirm with --format column, or give --format chars if it is a sequence"
        )
    return [Claim("column", evidence, "one symbol", doubt=doubt), sequences]


def _evidence_of_symbols(lines: list[str], kinds: set[str], unit: str) -> Strength | None:
    """That each line is one symbol. `kinds` are the distinct lines below the first."""
    longest = max(map(len, kinds), default=0)
    if longest <= 1 or (unit == "chars" and _are_numbers(kinds)):
        is_led_by_sequence = len(lines) < 4 and len(lines[0]) > 1 and not is_number(lines[0])
        return None if is_led_by_sequence else Strength.SHAPE
    num_words = [len(line.split()) for line in lines]
    is_long = longest > _LONGEST_SYMBOL or max(num_words) > _MOST_WORDS_OF_A_SYMBOL
    if is_long or len(set(lines)) == len(lines):
        return None
    letters = set("".join(kinds).upper())
    if unit == "chars" and (letters <= set("ACGTUN") or letters <= set("01")) and longest > 2:
        return None
    words = {word for kind in kinds for word in kind.split()}
    if unit == "words" and all(len(word) == 1 or word.isdigit() for word in words):
        return None
    if 2 * len(kinds) <= len(lines) and min(num_words[1:]) == 1 and len(letters) > _FEW_LETTERS:
        return Strength.SHAPE
    hardly_repeat = len(kinds) > 0.9 * (len(lines) - 1)
    return None if hardly_repeat and longest > _LONGEST_SYMBOL // 3 else Strength.POSSIBLE


def _are_numbers(lines: set[str]) -> bool:
    """As against strings of digits, which are longer or have zeros in front."""
    if all(line.isdigit() for line in lines):
        return all(len(line) < 4 and (line[0] != "0" or len(line) == 1) for line in lines)
    return all(map(is_number, lines))
