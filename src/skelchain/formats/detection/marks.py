"""The text formats that have a mark of their own: a banner, a heading or a notation."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from skelchain.formats.file import File
from skelchain.formats.models import forbidden
from skelchain.formats.registry import Claim, Strength
from skelchain.formats.tables.nested import records_in_lines
from skelchain.formats.tables.printed import without_output_prefix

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


def claims(file: File) -> list[Claim]:
    start = _Start.of(file)
    return [Claim(name, evidence) for name, evidence, fits in _MARKS if fits(start)]
