"""Texts that are not read, but would pass for something that is. Each is refused by its name.

The text formats that have a mark of their own: a banner, a heading or a notation.

The claims of the formats that have no mark: the kinds of table, and of plain text.

Choosing among the claims of the formats.

Each format says how well the content fits it, and the strongest evidence wins. If two formats
have the same, the user is asked. The winner must then pass the checks in `sense`.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

from skelchain.formats.cells import is_number
from skelchain.formats.file import File
from skelchain.formats.models import forbidden, long_table, matrix
from skelchain.formats.registry import Claim, Strength
from skelchain.formats.sequences import events, paths, wide
from skelchain.formats.sequences.paths import are_hyphenated, are_two_steps, is_path, look_spelled
from skelchain.formats.sequences.plain import preamble
from skelchain.formats.sequences.wide import claims_on, column_claims
from skelchain.formats.tables.delimited import find_delimiter, is_spaced_numbers
from skelchain.formats.tables.nested import records_in_lines, without_output_prefix
from skelchain.formats.tables.opening import file_table, notated_table
from skelchain.formats.tables.preview import (
    HISTORIES,
    PATHS,
    SYMBOLS,
    Preview,
    is_id,
    is_usual,
    key,
)
from skelchain.runtime.errors import SkelchainError

_TO_FASTA = "convert its sequences to FASTA"
_TO_CSV = "export its transitions as CSV"
_FOREIGN_LINES = 40

# What the first lines match, and the message.
_FOREIGN = {
    r"```": "the data is inside a Markdown code block; remove the ``` lines",
    r"(?i)<\?xml|<!doctype|<html|version https://git-lfs": (
        "this is markup or a placeholder, not data; download the raw file, or export it as CSV"
    ),
    r"\[(?:1|\[1\])\](?:\s|$)": "this is what R prints, with its indices; save it with write.csv",
    r"LOCUS {2,}\S+ +\d+ (?:bp|aa)\b": f"this is the GenBank format; {_TO_FASTA}",
    r"ID {3}\S.*\d (?:BP|AA)\.": f"this is the EMBL format; {_TO_FASTA}",
    r"@(?:HD\tVN|SQ\tSN):": f"this is the SAM format; {_TO_FASTA}",
    r"(?:CLUSTAL|MUSCLE)\b.*alignment": f"this is the Clustal format; {_TO_FASTA}",
    r"# STOCKHOLM \d": f"this is the Stockholm format; {_TO_FASTA}",
    r"(?i)#NEXUS\b": f"this is the NEXUS format; {_TO_FASTA}",
    r"\d+[ \t]+\d+\n\S+[ \t]+[A-Za-z?-]{10}": f"this is the PHYLIP format; {_TO_FASTA}",
    r"##fileformat=VCF": f"this is the VCF format; {_TO_FASTA}",
    r"##gff-version": f"this is the GFF format; {_TO_FASTA}",
    r"(?:;.*\n)+\S+\n(?:[A-Za-z]+\n)*[A-Za-z]+[12](?:\n|$)": (
        f"this is the IntelliGenetics format; {_TO_FASTA}"
    ),
    r"(?:.*\n)*?.*\\begin\{(?:\w?matrix|array|tabular\w?|blockarray)\}|.*&.*\\\\.*\n(?:.*\n)?.*&": (
        "this is a matrix in LaTeX; keep its numbers and labels, with commas in place of &"
    ),
    r'(?:strict +)?digraph(?: +\w+| +".*")?\s*\{': f"this is a graph in Graphviz's DOT; {_TO_CSV}",
    r"(?:.*\n)*?module \w+\n.*\]": (
        "this is a model in the PRISM language; write its .tra file with prism -exporttrans"
    ),
    r"(?:.*\n)*?@type: \w+\n": "this is Storm's DRN format; export the model as a .tra file",
}


def refuse_foreign(file: File) -> None:
    lines = [
        line[:500] for line in file.filled_lines[:_FOREIGN_LINES] if not line.startswith("// ")
    ]
    start = "\n".join(lines)
    for pattern, message in _FOREIGN.items():
        if re.match(pattern, start):
            raise SkelchainError(message)


NUMPY = Claim("numpy", Strength.MARK)

_NATIVE_KEYS = {"format", "version", "kind", "alphabet", "contexts"}
_TREE_ROOT = re.compile(r"\[x\]-?\(|[*▪] +\(\d[-\d.e]*(?: *, *\d[-\d.e]*)+\)$")
_MEME_LINE = re.compile(r"[A-Za-z]+\s+(?:[01]?\.\d+|\d[\d.]*[eE][-+]?\d+|[01])(?:\s*#.*)?")
_PRISM_LINE = re.compile(r"\d+\s+\d+\s+([\d.,eE/+-]+)(?:\s+\w+)?")
_PRISM_ROW = re.compile(r"\d+(?:\s+[\d.eE/+-]+:\d+(?::\w+)?)+(?:\s+\w+)?")
_SPMF_LINE = re.compile(r"(?:(?:<\d+>|\d+)\s+)+-1\s+(?:(?:<\d+>|\d+|-1)\s+)*-2")
_FIRST_LINES = 40


@dataclass(frozen=True)
class _Start:
    """The filled lines at the start of `file`: its `comments`, and the `data` after those."""

    file: File
    comments: list[str]
    data: list[str]

    @classmethod
    def of(cls, file: File) -> "_Start":
        lines = file.filled_lines
        first = next((i for i, line in enumerate(lines) if line[0] not in "#;"), len(lines))
        return cls(file, lines[:first], [line for line in lines[first:] if line[0] != "#"] or [""])

    def opens_with(self, pattern: str) -> bool:
        lines = (line for line in self.file.filled_lines if not line.startswith("// "))
        return bool(re.match(pattern, next(lines, ""), re.IGNORECASE))

    @property
    def document(self) -> object:
        is_document = self.file.opens_as_json and not records_in_lines(
            self.file.head[:_FIRST_LINES]
        )
        is_numbers = self.opens_with(r"\[\s*\[[\s\[]*[-+.\d][^\"]*$")
        return self.file.json if is_document and not is_numbers else None


def _is_native(start: _Start) -> bool:
    document = start.document
    if not isinstance(document, dict) or _is_markovify(start):
        return False
    return any(not isinstance(document[key], dict) for key in document.keys() & _NATIVE_KEYS)


def _is_markovify(start: _Start) -> bool:
    match start.document:
        case {"chain": str() | list(), **others}:
            return "format" not in others
        case [[list(), dict() | [list(), list()]], *_]:
            return True
    return False


def _is_drawn_tree(start: _Start) -> bool:
    lines = start.file.filled_lines[:_FIRST_LINES]
    return any(_TREE_ROOT.match(line.strip()) for line in [*lines, *without_output_prefix(lines)])


def _is_pir(start: _Start) -> bool:
    return bool(re.match(r">(?:[PF]1|D[LC1]|R[LC1]|N[13]|XX);", start.data[0]))


def _is_fasta(start: _Start) -> bool:
    """As against a table whose first state is >50, or prose that opens with a quotation."""
    letters = next((line for line in start.data if line[:1] not in (">", ";")), "")
    lengths_of_groups = {len(group) for group in letters.split()[:-1]}
    if len(lengths_of_groups) > 1 or re.search(r"[,;<\t]", letters):
        return False
    if start.data[0].startswith(">"):
        has_only_names = not letters and len(start.data) > 1
        are_bounds = re.match(r">=?\d", start.data[0]) and re.search(r"\d[-+.]| > ", letters)
        return not (_is_pir(start) or has_only_names or are_bounds)
    return start.opens_with(";") and bool(re.fullmatch(r"[A-Za-z*-]{4}[A-Za-z* -]*", letters))


def _is_fastq(start: _Start) -> bool:
    return start.data[0].startswith("@") and any(line.startswith("+") for line in start.data[1:])


def _is_spmf(start: _Start) -> bool:
    """As against a series of signed numbers that happens to end in -2."""
    first, *others = [line for line in start.data[:_FIRST_LINES] if line[:1] not in "%@"] or [""]
    if not first.endswith("-2") or not _SPMF_LINE.fullmatch(first):
        return False
    is_closed = first.split()[-2] == "-1"
    return is_closed or (bool(others) and all(line.endswith(" -2") for line in others))


def _is_forbidden(start: _Start) -> bool:
    return any(re.match(forbidden.HEADING, line) for line in [*start.comments, start.data[0]])


def _is_network(start: _Start) -> bool:
    return bool(re.fullmatch(r"[^=]++=>\s*\S+\s+[-+.\d]\S*", start.data[0]))


def _is_meme(start: _Start) -> bool:
    """Single letters with frequencies, and then longer words."""
    lines = start.data[:4]
    are_letters = len(lines) > 1 and all(line[1:2].isspace() for line in lines[:2])
    return are_letters and "." in "".join(lines) and all(map(_MEME_LINE.fullmatch, lines))


def _is_prism(start: _Start) -> bool:
    """Two counts, and then transitions. Lines of whole numbers could be sequences."""
    if start.opens_with(r"# Transitions \("):
        return True
    heading, *lines = start.data
    if not lines:
        return False
    if heading.lower() in ("dtmc", "ctmc", "mdp"):  # as Storm has it
        return lines[0][0].isdigit()
    if not re.fullmatch(r"\d+\s+\d+", heading):
        return False
    if _PRISM_ROW.fullmatch(lines[0]):
        return True
    values = [match[1] for match in map(_PRISM_LINE.fullmatch, lines[:4]) if match]
    is_labelled_matrix = [line.split()[0] for line in lines] == heading.split()
    if len(values) < len(lines[:4]) or is_labelled_matrix:
        return False
    return start.file.expect == "model" or not all(map(str.isdigit, values))


_MARKS: list[tuple[str, Strength, Callable[[_Start], bool]]] = [
    ("json", Strength.MARK, _is_native),
    ("markovify", Strength.MARK, _is_markovify),
    ("mtx", Strength.MARK, lambda start: start.opens_with("%%?matrixmarket")),
    ("inclusive", Strength.MARK, lambda start: start.opens_with(r"#\s*inclusive background")),
    ("arpa", Strength.MARK, lambda start: "\\data\\" in start.file.filled_lines),
    ("vlmc", Strength.MARK, _is_drawn_tree),
    ("pir", Strength.HEADER, _is_pir),
    ("fasta", Strength.HEADER, _is_fasta),
    ("fastq", Strength.HEADER, _is_fastq),
    ("forbidden", Strength.NAMES, _is_forbidden),
    ("spmf", Strength.NOTATION, _is_spmf),
    ("hon", Strength.NOTATION, _is_network),
    ("meme", Strength.NOTATION, _is_meme),
    ("tra", Strength.NOTATION, _is_prism),
]


def mark_claims(file: File) -> list[Claim]:
    start = _Start.of(file)
    return [Claim(name, evidence) for name, evidence, fits in _MARKS if fits(start)]


_FOR_TABLES = {"columns", "weight", "outcomes", "dates", "every", "header", "delimiter", "sheet"}
# A line that is longer than this, in characters or in words, is no symbol.
_LONGEST_SYMBOL = 40
_MOST_WORDS_OF_A_SYMBOL = 4
# With no more letters than this, lines are as likely to be sequences of them as to be words.
_FEW_LETTERS = 3


def is_table(file: File) -> bool:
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


@dataclass(frozen=True)
class Choice:
    """The claim that won, and the table that it is about, if one was looked at."""

    claim: Claim
    table: Preview | None = None


def detect(file: File) -> Choice:
    if file.container in ("npy", "npz"):
        return Choice(NUMPY)
    if file.container != "text":
        return detect_table(file_table(file))
    refuse_foreign(file)
    example = file.filled_lines[min(1, len(file.filled_lines) - 1)]
    # A mark is stronger than anything that the same lines could show as a table or as plain text.
    if claims := mark_claims(file):
        return Choice(_strongest(claims, example))
    if table := notated_table(file):
        return detect_table(table)
    if file.opens_as_json:
        raise unknown(file.filled_lines[0], "JSON")
    if is_table(file):
        return detect_table(file_table(file))
    return Choice(_strongest(text_claims(file), example))


def detect_table(table: Preview) -> Choice:
    _, example = table.sample[min(1, len(table.sample) - 1)]
    line = (table.sheet.delimiter.strip("\0") or ",").join(example)
    return Choice(_strongest(table_claims(table), line), table)


def _strongest(claims: list[Claim], line: str) -> Claim:
    if not claims:
        raise unknown(line)
    best, *others = sorted(claims, key=lambda claim: -claim.evidence)
    if others and others[0].evidence == best.evidence:
        pair = best, others[0]
        readings = " or ".join(claim.reading or claim.format for claim in pair)
        flags = " or ".join(claim.flags or f"--format {claim.format}" for claim in pair)
        raise SkelchainError(f"a line such as {line!r:.60} may hold {readings}; give {flags}")
    if best.refusal:
        raise SkelchainError(best.refusal)
    return best


def unknown(line: str, notation: str = "file") -> SkelchainError:
    return SkelchainError(
        f"the format of this {notation} is unknown: it has lines such as {line!r:.70}; "
        "export a matrix or a table of from,to,probability as CSV, or name its --format"
    )
