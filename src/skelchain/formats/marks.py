"""The text formats that have a mark of their own: a banner, a heading or a notation.

A mark is stronger than anything that the same lines could show as a table or as plain text, so a
file that has one is known from its first lines, and none of the code for tables is loaded. Some
marks are those of formats that are not read. Such a file would pass for a table or for words, and
is refused by its name.

Compiling all the patterns here would take longer than reading a small model. So they are kept as
strings, and most are tried only if a plain test shows that they could match.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from skelchain.formats.documents import records_in_lines
from skelchain.formats.file import File, without_output_prefix
from skelchain.formats.registry import Claim, Strength
from skelchain.runtime.errors import SkelchainError

# A heading, as against a comment on a matrix that says which transitions are forbidden.
FORBIDDEN_HEADING = (
    r"(?i)#(?!.*\b(?:transition|matrix|zero)).*\bforbid|#.*\bforbidden words"
    r'|"?forbidden(?:[ _]\w+)?"?[:,;]*$'
)

_TO_FASTA = "convert its sequences to FASTA"
_TO_CSV = "export its transitions as CSV"

_MARKUP = "this is markup or a placeholder, not data; download the raw file, or export it as CSV"
# Formats that are not read: a text that every match holds, what the first lines match, and the
# message.
_FOREIGN = (
    ("```", r"```", "the data is inside a Markdown code block; remove the ``` lines"),
    ("<", r"(?i)<\?xml|<!doctype|<html", _MARKUP),
    ("://", r"(?i)version https://git-lfs", _MARKUP),
    (
        "[1]",
        r"\[(?:1|\[1\])\](?:\s|$)",
        "this is what R prints, with its indices; save it with write.csv",
    ),
    ("LOCUS", r"LOCUS {2,}\S+ +\d+ (?:bp|aa)\b", f"this is the GenBank format; {_TO_FASTA}"),
    ("ID   ", r"ID {3}\S.*\d (?:BP|AA)\.", f"this is the EMBL format; {_TO_FASTA}"),
    ("@", r"@(?:HD\tVN|SQ\tSN):", f"this is the SAM format; {_TO_FASTA}"),
    ("alignment", r"(?:CLUSTAL|MUSCLE)\b.*alignment", f"this is the Clustal format; {_TO_FASTA}"),
    ("STOCKHOLM", r"# STOCKHOLM \d", f"this is the Stockholm format; {_TO_FASTA}"),
    ("#", r"(?i)#NEXUS\b", f"this is the NEXUS format; {_TO_FASTA}"),
    ("\n", r"\d+[ \t]+\d+\n\S+[ \t]+[A-Za-z?-]{10}", f"this is the PHYLIP format; {_TO_FASTA}"),
    ("##fileformat", r"##fileformat=VCF", f"this is the VCF format; {_TO_FASTA}"),
    ("##gff", r"##gff-version", f"this is the GFF format; {_TO_FASTA}"),
    (
        ";",
        r"(?:;.*\n)+\S+\n(?:[A-Za-z]+\n)*[A-Za-z]+[12](?:\n|$)",
        f"this is the IntelliGenetics format; {_TO_FASTA}",
    ),
    (
        "\\",
        r"(?:.*\n)*?.*\\begin\{(?:\w?matrix|array|tabular\w?|blockarray)\}|.*&.*\\\\.*\n(?:.*\n)?.*&",
        "this is a matrix in LaTeX; keep its numbers and labels, with commas in place of &",
    ),
    (
        "K:",
        r"(?:.*\n)*?X: *\d+.*\n(?:(?:[A-Za-z]:|%).*\n)*K:",
        "this is music in ABC notation; write the notes of each tune on a line, between spaces",
    ),
    (
        "#\n",
        r"(?:.*\n)*?#\n\d+\.\d+\s+(-?\d+)[ \t]+[^-+.\d\s].*(?:$|\n\d+\.\d+\s+\1\s)",
        "these are labels of Festival or xwaves, with end times only; "
        "write a start, an end and a label on each line",
    ),
    (
        "digraph",
        r'(?:strict +)?digraph(?: +\w+| +".*")?\s*\{',
        f"this is a graph in Graphviz's DOT; {_TO_CSV}",
    ),
    (
        "module ",
        r"(?:.*\n)*?module \w+\n.*\]",
        "this is a model in the PRISM language; write its .tra file with prism -exporttrans",
    ),
    (
        "@type",
        r"(?:.*\n)*?@type: \w+\n",
        "this is Storm's DRN format; export the model as a .tra file",
    ),
)

_NATIVE_KEYS = {"format", "version", "kind", "alphabet", "contexts"}
_TREE_ROOT = r"\[x\]-?\(|[*▪] +\(\d[-\d.e]*(?: *, *\d[-\d.e]*)+\)$"
_MEME_LINE = r"[A-Za-z]+\s+(?:[01]?\.\d+|\d[\d.]*[eE][-+]?\d+|[01])(?:\s*#.*)?"
_PRISM_LINE = r"\d+\s+\d+\s+([\d.,eE/+-]+)(?:\s+\w+)?"
_PRISM_ROW = r"\d+(?:\s+[\d.eE/+-]+:\d+(?::\w+)?)+(?:\s+\w+)?"
_SPMF_LINE = r"(?:(?:<\d+>|\d+)\s+)+-1\s+(?:(?:<\d+>|\d+|-1)\s+)*-2"
_XES_OPENING = (
    r"(?s)(?:<\?.*?\?>\s*|<!--.*?-->\s*|<!DOCTYPE log.*?>\s*(?=<log))*+<(?:\w+:)?log[\s>]"
)
# A start, an end and a label, between tabs, semicolons, commas or spaces. HTK adds a score.
_TIME = r'"?(-?\d++(?:[.,]\d++)?(?:[eE][-+]?\d++)?)"?'
_TIMED_LABELS = (
    rf"{_TIME} *\t+ *{_TIME}(?: *\t+([^\t]*))?",
    rf";?{_TIME} *;;? *{_TIME} *;;?([^;]*);*",
    r",?(-?\d++(?:\.\d++)?),,? *(-?\d++(?:\.\d++)?),,?([^,]*),*",
    rf"{_TIME}\s+{_TIME}(?:\s+(\S+)(?:\s+-\d+\.\d+(?: .*)?)?)?",
)
_FIRST_LINES = 40


def refuse_foreign(file: File) -> None:
    if _is_xes(file):
        return
    lines = [line[:500] for line in file.filled_lines[:_FIRST_LINES] if not line.startswith("// ")]
    start = "\n".join(lines)
    for clue, pattern, message in _FOREIGN:
        if clue in start and re.match(pattern, start):
            raise SkelchainError(message)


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

    def opens_with(self, initial: str, rest: str = "") -> bool:
        """Whether the file begins with the character `initial`, and then the pattern `rest`."""
        first = next((line for line in self.file.filled_lines if not line.startswith("// ")), "")
        return first[:1] == initial and bool(re.match(rest, first[1:], re.IGNORECASE))

    @property
    def document(self) -> object:
        is_document = self.file.opens_as_json and not records_in_lines(
            self.file.head[:_FIRST_LINES]
        )
        is_numbers = self.opens_with("[", r"\s*\[[\s\[]*[-+.\d][^\"]*$")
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
    stripped = map(str.strip, [*lines, *without_output_prefix(lines)])
    return any(
        line.startswith(("[x]", "*", "▪")) and re.match(_TREE_ROOT, line) for line in stripped
    )


def _is_pir(start: _Start) -> bool:
    """Comments may stand above the first record."""
    name = next((line for line in start.data if line.startswith(">")), "")
    return bool(re.match(r">(?:[PF]1|D[LC1]|R[LC1]|N[13]|XX);", name))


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
    if not first.endswith("-2") or not re.fullmatch(_SPMF_LINE, first):
        return False
    is_closed = first.split()[-2] == "-1"
    return is_closed or (bool(others) and all(line.endswith(" -2") for line in others))


def _is_forbidden(start: _Start) -> bool:
    return any(re.match(FORBIDDEN_HEADING, line) for line in [*start.comments, start.data[0]])


def _is_network(start: _Start) -> bool:
    return bool(re.fullmatch(r"[^=]++=>\s*\S+\s+[-+.\d]\S*", start.data[0]))


def _is_meme(start: _Start) -> bool:
    """Single letters with frequencies, and then longer words."""
    lines = start.data[:4]
    are_letters = len(lines) > 1 and all(line[1:2].isspace() for line in lines[:2])
    return are_letters and "." in "".join(lines) and all(re.fullmatch(_MEME_LINE, s) for s in lines)


def _is_prism(start: _Start) -> bool:
    """Two counts, and then transitions. Lines of whole numbers could be sequences."""
    if start.opens_with("#", r" Transitions \("):
        return True
    heading, *lines = start.data
    if not lines:
        return False
    if heading.lower() in ("dtmc", "ctmc", "mdp"):  # as Storm has it
        return lines[0][0].isdigit()
    if not re.fullmatch(r"\d+\s+\d+", heading):
        return False
    if re.fullmatch(_PRISM_ROW, lines[0]):
        return True
    values = [match[1] for line in lines[:4] if (match := re.fullmatch(_PRISM_LINE, line))]
    is_labelled_matrix = [line.split()[0] for line in lines] == heading.split()
    if len(values) < len(lines[:4]) or is_labelled_matrix:
        return False
    return start.file.expect == "model" or not all(map(str.isdigit, values))


def _is_xes(file: File) -> bool:
    lines = file.filled_lines[: 5 * _FIRST_LINES]
    return lines[0].startswith("<") and bool(re.match(_XES_OPENING, "\n".join(lines)))


def _is_textgrid(start: _Start) -> bool:
    opening = " ".join(start.data[:2])
    return '"ooTextFile' in opening and '"TextGrid"' in opening


def timed_label(line: str) -> tuple[str, str, str] | None:
    """The start, the end and the label on a line, if that is what it holds."""
    for pattern in _TIMED_LABELS:
        if match := re.fullmatch(pattern, line):
            label = (match[3] or "").strip()
            is_quoted = len(label) > 1 and label[0] == label[-1] == '"'
            return match[1], match[2], label[1:-1] if is_quoted else label
    return None


def _opens_with_digit(line: str) -> bool:
    return line.lstrip('"-,;')[:1].isdigit()


def has_title(lines: list[str]) -> bool:
    """Whether the first line is one cell of text, above labels whose times have fractions."""
    if len(lines) < 2 or timed_label(lines[0]) or not (found := timed_label(lines[1])):
        return False
    separator = next((mark for mark in "\t;," if mark in lines[1]), "")
    is_one_cell = bool(separator) and separator not in lines[0].strip(separator)
    return is_one_cell and not found[0].isdigit()


def _are_labels(start: _Start) -> bool:
    """As against other rows that open with two numbers. Most labels begin after the one before
    has ended, unless they are written just as Audacity does. If they are numbers, it takes more."""
    options = start.file.options
    is_table = options.columns or options.header is not None or options.delimiter
    if is_table or options.counts_rows:
        return False
    data = [line for line in start.file.filled_lines if line[0] != "#"][:_FIRST_LINES] or [""]
    if len(data) > 1 and _opens_with_digit(data[1]) and has_title(data):
        data = data[1:]
    if not _opens_with_digit(data[0]):
        return False
    lines = [line for line in data if not line.lstrip('",;').startswith("\\")]
    rows = list(filter(None, map(timed_label, lines)))
    spans = [[float(time.replace(",", ".")) for time in row[:2]] for row in rows]
    labels = [label for _, _, label in rows if label]
    if not rows or 4 * sum(low <= high for low, high in spans) < 3 * len(lines):
        return False
    in_turn = sum(a[1] <= b[0] and a[0] < b[0] for a, b in pairwise(spans))
    are_in_turn = 2 * in_turn >= len(spans) - 1
    is_audacity = all(re.match(r"(?:-?\d+[.,]\d{6}(?:\t|$)){2}", line) for line in lines)
    if not labels:  # Audacity still writes the tab before each
        has_tabs = all(line.endswith("\t") for line in start.file.head if line.strip() in lines)
        return is_audacity and are_in_turn and has_tabs and start.file.expect == "sequences"
    if not all(re.fullmatch(r"[-+]?[.,]?\d[-+.,/%\deE]*", label) for label in labels):
        return are_in_turn or is_audacity
    has_fractions = not all(time.is_integer() for span in spans for time in span)
    are_many = len(spans) > 3 and are_in_turn and has_fractions
    return all(map(str.isdigit, labels)) and (is_audacity or are_many)


# The tests of the formats, with the strongest marks first.
_MARKS: dict[Strength, dict[str, Callable[[_Start], bool]]] = {
    Strength.MARK: {
        "json": _is_native,
        "markovify": _is_markovify,
        "mtx": lambda start: start.opens_with("%", "%?matrixmarket"),
        "inclusive": lambda start: start.opens_with("#", r"\s*inclusive background"),
        "arpa": lambda start: "\\data\\" in start.file.filled_lines,
        "vlmc": _is_drawn_tree,
        "textgrid": _is_textgrid,
        "xes": lambda start: _is_xes(start.file),
    },
    Strength.HEADER: {"pir": _is_pir, "fasta": _is_fasta, "fastq": _is_fastq},
    Strength.NAMES: {"forbidden": _is_forbidden, "labels": _are_labels},
    Strength.NOTATION: {"spmf": _is_spmf, "hon": _is_network, "meme": _is_meme, "tra": _is_prism},
}


def mark_claims(file: File) -> list[Claim]:
    """The claims of the strongest marks that the file has. Weaker ones could not win."""
    start = _Start.of(file)
    for strength, tests in _MARKS.items():
        if claims := [Claim(name, strength) for name, fits in tests.items() if fits(start)]:
            return claims
    return []
