"""The letters of biological sequences, in FASTA, FASTQ and PIR files.

The first lines show whether they are nucleotides, amino acids or digits. That gives a table of
what each of the 256 bytes means, and reading is one look-up for each byte. Case is ignored,
alignment gaps are left out, and an ambiguous code such as N is a missing value. So is "." in
FASTQ, where it is a base that was not called.

In FASTA a line that begins with ">" names a record, and one with ";" or "#" is a comment. In the
format's first form ";" names the records, and a file is read that way if its first letters have no
">" above them. A read in FASTQ is "@name", the letters, "+" and a quality for each letter, on lines
that may be wrapped. PIR (NBRF) has ">P1;name", a line of description, and letters that end in "*".
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, compress, islice, takewhile, tee

import numpy as np

from skelchain.counting.corpus import BLOCK_SYMBOLS, GAP, STOP, Block, Corpus, recoded
from skelchain.formats.file import File, Reading, Text
from skelchain.formats.options import ReadOptions
from skelchain.formats.sequences import residues_loops
from skelchain.formats.sequences.parts import BREAK, parts
from skelchain.formats.sequences.residues_loops import Letters
from skelchain.formats.source import LineError
from skelchain.trees.arrays import Indices, Octets

_SKIPPED = " \t\n\v\f-."
_STOPS = BREAK + "*"
_DIGITS = "0123456789"
_LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
_BASES = "ACGTU"
_AMBIGUOUS_BASES = "NRYSWKMBDHVX?"
_AMBIGUOUS_ACIDS = "XBZJ?"
# The meanings of a byte that are not codes, as `residues_loops` reads them.
_SKIP, _LINE_END, _NAME, _COMMENT, _WRONG = range(128, 133)
_EARLY = 4096

_REMARK = re.compile(r"[>;#].*")
# A part starts on a new line, or within a run of letters that is too long to be in a name.
_FASTA_CUT = rb"\n|[A-Za-z]{2000}"
_CHANGED_BY_DECODING = b"\r\0\x1a"

# Qualities may begin with "@" or "+" too, so a part starts only at a read of four lines.
_FASTQ_CUT = rb"\n(?=@.*\n[A-Za-z]+\r?\n\+.*\n.*\n@)"
_SHOWN_BYTES = 200


@dataclass(frozen=True)
class _Residues:
    """`symbols` as they are to be named, and the upper-case `ambiguous` codes, which are gaps."""

    name: str
    symbols: str
    ambiguous: str

    @classmethod
    def of(cls, sample: str, options: ReadOptions) -> "_Residues":
        declared = "".join(s for s in options.declared() if len(s) == 1 and s.isascii())
        letters = re.sub(r"[^A-Z0-9]", "", sample.upper())
        bases = sum(map(letters.count, _BASES + "N"))
        only_codes = set(letters) <= set(_BASES + _AMBIGUOUS_BASES)
        if declared and not set(declared.upper()) <= set(_BASES + _AMBIGUOUS_BASES):
            name, symbols, ambiguous = "letters", declared, _AMBIGUOUS_ACIDS
        elif declared or bases >= len(letters) * (0.5 if only_codes else 0.9):
            name, symbols, ambiguous = "nucleotides", _BASES, _AMBIGUOUS_BASES
        elif sum(map(letters.count, _DIGITS)) > len(letters) / 2:
            name, symbols, ambiguous = "digits", _DIGITS, "?"
        else:
            name, symbols, ambiguous = "amino acids", _LETTERS, _AMBIGUOUS_ACIDS
        markers = {marker.upper() for marker in options.markers(ambiguous)} - {*declared.upper()}
        named = {letter.upper(): letter for letter in symbols + ambiguous + declared}
        kept = "".join(letter for upper, letter in named.items() if upper not in markers)
        return cls(name, kept, "".join(m for m in markers if len(m) == 1 and m.isascii()))

    def meanings(self, names: str = "", comments: str = "") -> Octets:
        """What each byte means, where the characters in `names` open a record's name and those in
        `comments` a comment. Symbols have the codes of their sorted order."""
        table = np.full(256, _WRONG, np.uint8)
        table[_both_cases(_SKIPPED)] = _SKIP
        table[_both_cases(_STOPS)] = STOP % 256
        table[_both_cases(self.ambiguous)] = GAP % 256
        for code, symbol in enumerate(sorted(self.symbols)):
            table[_both_cases(symbol)] = code
        table[_both_cases(comments)] = _COMMENT
        table[_both_cases(names)] = _NAME
        table[ord("\n")] = _LINE_END
        return table

    def block(self, text: str, line: int) -> Block:
        """The block of `text`, which begins at `line` and has BREAK between sequences."""
        data = _as_bytes(text)
        return self.checked(residues_loops.translate(data, self.meanings(), False), data, line)

    def checked(self, letters: Letters, data: Octets, line: int) -> Block:
        """The block of the `letters` found in `data`, which begins at `line`."""
        if letters.end < len(data):
            character = bytes(data[letters.end :][:4]).decode(errors="replace")[0]
            raise LineError(
                line + letters.num_lines,
                f"{character!r} is not a code for {self.name}; "
                "remove it, or list the symbols with --alphabet SYMBOLS",
            )
        codes = letters.codes
        symbols = sorted(self.symbols)[: codes.max(initial=STOP) + 1]
        is_present = np.array([_holds(codes, code) for code in range(len(symbols))], bool)
        if not is_present.all():
            codes = recoded(codes, np.cumsum(is_present, dtype=np.int8) - 1)
        missing = int(np.count_nonzero(codes == GAP)) if codes.min(initial=0) == GAP else 0
        return Block(list(compress(symbols, is_present)), codes, missing=missing)


def _as_bytes(text: str) -> Octets:
    return np.frombuffer(text.encode(errors="replace"), np.uint8)


def _both_cases(characters: str) -> list[int]:
    return list((characters.upper() + characters.lower()).encode())


def _holds(codes: Indices, code: int) -> bool:
    """A symbol that occurs at all nearly always does so early."""
    return code in codes[:_EARLY] or code in codes


def _record_ids(stretches: Iterable[tuple[str | None, str]]) -> Iterator[str]:
    """The id of each sequence, from pairs of a name, or None within a record, and some letters.

    A record goes by the first word of its name. If stops cut it, the later pieces are name/2 and so
    on, since their places are counted afresh.
    """
    name = "record 1"
    num_records = num_pieces = 0
    is_named = False
    for title, letters in stretches:
        if title is not None:
            num_records += 1
            name = next(iter(title.split()), f"record {num_records}")
            num_pieces = 0
            is_named = False
        for index, piece in enumerate(letters.replace("*", BREAK).split(BREAK)):
            is_named = is_named and index == 0
            if not is_named and piece.strip(_SKIPPED):
                num_pieces += 1
                is_named = True
                yield name if num_pieces == 1 else f"{name}/{num_pieces}"


def read_fasta(file: File) -> Reading:
    openers = _record_openers(file.head)
    residues = _Residues.of(_REMARK.sub("", "\n".join(file.head)), file.options)
    blocks = partial(_fasta_blocks, residues, openers)
    corpus = Corpus(parts(file.text.split(_FASTA_CUT), blocks), size=file.size)
    return Reading(corpus, f"FASTA, {residues.name}", partial(_fasta_ids, openers, file.text))


def _record_openers(head: list[str]) -> str:
    """The characters that begin the name of a record."""
    initials = (line.lstrip()[:1] for line in head)
    first = next((initial for initial in initials if initial not in ("", ";", "#")), ">")
    return ">" if first == ">" else ">;"


def _fasta_ids(openers: str, text: Text) -> Iterator[str]:
    def stretches() -> Iterator[tuple[str | None, str]]:
        for piece in text.whole_lines():
            remarks = ["#", *_REMARK.findall(piece)]
            for remark, letters in zip(remarks, _REMARK.split(piece), strict=True):
                yield remark[1:] if remark[0] in openers else None, letters

    return _record_ids(stretches())


def _fasta_blocks(residues: _Residues, openers: str, text: Text) -> Iterator[Block]:
    meanings = residues.meanings(names=openers, comments=";#")
    line = 1
    in_remark = False
    for data in _chunks(text):
        letters = residues_loops.translate(data, meanings, in_remark)
        yield residues.checked(letters, data, line)
        line += letters.num_lines
        in_remark = letters.in_remark


def _chunks(text: Text) -> Iterator[Octets]:
    """`text.chunks` as bytes. They are taken from the file as they are for as long as decoding
    would change nothing, which saves most of the time that reading takes."""
    num_plain = 0
    if text.encoding in ("UTF-8", "Windows-1252"):
        for data in text.source.chunks(text.start, text.end):
            if not data.isascii() or any(byte in data for byte in _CHANGED_BY_DECODING):
                break
            yield np.frombuffer(data, np.uint8)
            num_plain += 1
        else:
            return
    yield from map(_as_bytes, islice(text.chunks(), num_plain, None))


def read_fastq(file: File) -> Reading:
    first_reads = residues_loops.whole_reads(_as_bytes("\n".join(file.head)))
    sample = bytes(first_reads.letters).decode(errors="replace")
    residues = _Residues.of(sample or "".join(file.head[1:2]), file.options)
    residues = replace(residues, ambiguous=residues.ambiguous + ".")
    size = file.size and file.size // 2
    is_wrapped = re.search(r"\w\n\w", sample) is not None
    stretches = [file.text] if is_wrapped else file.text.split(_FASTQ_CUT)
    corpus = Corpus(parts(stretches, partial(_fastq_blocks, residues)), size=size)
    return Reading(corpus, f"FASTQ, {residues.name}", partial(_fastq_ids, file.text))


def _fastq_blocks(residues: _Residues, text: Text) -> Iterator[Block]:
    meanings = residues.meanings()
    line = 1
    waiting: list[Octets] = [_as_bytes("")]  # first, what is left of a read that was unfinished
    for piece in chain(text.whole_lines(), [""]):
        waiting.append(_as_bytes(piece))
        if piece and sum(map(len, waiting)) < 2 * len(waiting[0]):
            continue  # so that a very long read is not scanned again for every piece
        data = np.concatenate(waiting)
        reads = residues_loops.whole_reads(data)
        letters = residues_loops.translate(reads.letters, meanings, False)
        yield residues.checked(letters, reads.letters, line)
        line += letters.num_lines
        waiting = [data[reads.end :]]
        if reads.is_damaged or (not piece and len(waiting[0])):
            raise _damaged(waiting[0], line)


def _fastq_ids(text: Text) -> Iterator[str]:
    def reads() -> Iterator[tuple[str, str]]:
        lines = (line for _, line in text.content())
        for name in lines:
            letters = "".join(takewhile(lambda line: line[0] != "+", lines))
            owed = len(letters)
            while owed > 0:
                owed -= len(next(lines, letters))
            yield name[1:], letters.replace(".", "N")

    return _record_ids(reads())


def _damaged(data: Octets, line: int) -> LineError:
    name = bytes(data[:_SHOWN_BYTES]).decode(errors="replace").partition("\n")[0]
    return LineError(
        line,
        f"the read {name!r:.40} is cut short or damaged; it must have "
        "@name, the letters, + and as many qualities",
    )


def read_pir(file: File) -> Reading:
    residues = _Residues.of("".join(_pir_letters(file.head)), file.options)
    corpus = Corpus(parts([file.text], partial(_pir_blocks, residues)), size=file.size)
    return Reading(corpus, f"PIR, {residues.name}", partial(_pir_ids, file.text))


def _pir_letters(lines: Iterable[str]) -> Iterator[str]:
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
        elif in_sequence and line[1:2] != ";":  # as in "C;", which opens a comment
            letters, star, _ = line.partition("*")
            in_sequence = not star
            yield letters.replace("/", BREAK)  # a break between two chains of a protein
        else:
            yield ""


def _pir_ids(text: Text) -> Iterator[str]:
    lines, again = tee(line for _, line in text.lines())
    names = (line[1:].split(";", 1)[-1] if line.startswith(">") else None for line in lines)
    return _record_ids(zip(names, _pir_letters(again), strict=True))


def _pir_blocks(residues: _Residues, text: Text) -> Iterator[Block]:
    batch: list[str] = []
    first_line = 1
    size = 0
    for letters in _pir_letters(line for _, line in text.lines()):
        batch.append(letters)
        size += len(letters) + 1
        if size >= BLOCK_SYMBOLS:
            yield residues.block("\n".join(batch), first_line)
            first_line += len(batch)
            batch = []
            size = 0
    yield residues.block("\n".join(batch), first_line)
