"""The letters of FASTA and FASTQ files. Case is ignored, and alignment gaps are left out."""

import re
import string
from dataclasses import dataclass
from itertools import compress

import numpy as np

from skelchain.counting.corpus import GAP, STOP, Block, recoded
from skelchain.formats.options import ReadOptions
from skelchain.formats.sequences import residues_loops
from skelchain.formats.sequences.blocks import BREAK
from skelchain.formats.sequences.residues_loops import Letters
from skelchain.formats.source import LineError
from skelchain.trees.arrays import Indices, Octets

_SKIPPED = " \t\n\v\f-."
_STOPS = BREAK + "*"
_BASES = "ACGTU"
_AMBIGUOUS_BASES = "NRYSWKMBDHVX?"
_AMBIGUOUS_ACIDS = "XBZJ?"
# The meanings of a byte that are not codes, as `residues_loops` reads them.
_SKIP, _LINE_END, _NAME, _COMMENT, _WRONG = range(128, 133)
_EARLY = 4096


@dataclass(frozen=True)
class Residues:
    """`symbols` as they are to be named, and the upper-case `ambiguous` codes, which are gaps."""

    name: str
    symbols: str
    ambiguous: str

    @classmethod
    def of(cls, sample: str, options: ReadOptions) -> "Residues":
        declared = "".join(s for s in options.declared() if len(s) == 1 and s.isascii())
        letters = re.sub(r"[^A-Z0-9]", "", sample.upper())
        bases = sum(map(letters.count, _BASES + "N"))
        only_codes = set(letters) <= set(_BASES + _AMBIGUOUS_BASES)
        if declared and not set(declared.upper()) <= set(_BASES + _AMBIGUOUS_BASES):
            name, symbols, ambiguous = "letters", declared, _AMBIGUOUS_ACIDS
        elif declared or bases >= len(letters) * (0.5 if only_codes else 0.9):
            name, symbols, ambiguous = "nucleotides", _BASES, _AMBIGUOUS_BASES
        elif sum(map(letters.count, string.digits)) > len(letters) / 2:
            name, symbols, ambiguous = "digits", string.digits, "?"
        else:
            name, symbols, ambiguous = "amino acids", string.ascii_uppercase, _AMBIGUOUS_ACIDS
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
        data = as_bytes(text)
        return self.checked(residues_loops.translate(data, self.meanings(), False), data, line)

    def checked(self, letters: Letters, data: Octets, line: int) -> Block:
        """The block of the `letters` found in `data`, which begins at `line`."""
        if letters.end < len(data):
            character = bytes(data[letters.end :][:4]).decode(errors="replace")[0]
            raise LineError(
                line + letters.num_lines,
                f"{character!r} is not a code for {self.name}; "
                "remove it, or list the symbols with --alphabet",
            )
        codes = letters.codes
        symbols = sorted(self.symbols)[: codes.max(initial=STOP) + 1]
        is_present = np.array([_holds(codes, code) for code in range(len(symbols))], bool)
        if not is_present.all():
            codes = recoded(codes, np.cumsum(is_present, dtype=np.int8) - 1)
        missing = int(np.count_nonzero(codes == GAP)) if codes.min(initial=0) == GAP else 0
        return Block(list(compress(symbols, is_present)), codes, missing=missing)


def as_bytes(text: str) -> Octets:
    return np.frombuffer(text.encode(errors="replace"), np.uint8)


def _both_cases(characters: str) -> list[int]:
    return list((characters.upper() + characters.lower()).encode())


def _holds(codes: Indices, code: int) -> bool:
    """A symbol that occurs at all nearly always does so early."""
    return code in codes[:_EARLY] or code in codes
