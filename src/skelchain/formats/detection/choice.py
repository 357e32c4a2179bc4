"""Choosing among the claims of the formats.

Each format says how well the content fits it, and the strongest evidence wins. If two formats
have the same, the user is asked. The winner must then pass the checks in `sense`.
"""

from dataclasses import dataclass

from skelchain.formats.detection import marks, shapes
from skelchain.formats.detection.foreign import refuse_foreign
from skelchain.formats.file import File
from skelchain.formats.registry import Claim
from skelchain.formats.tables.opening import file_table, notated_table
from skelchain.formats.tables.preview import Preview
from skelchain.runtime.errors import SkelchainError


@dataclass(frozen=True)
class Choice:
    """The claim that won, and the table that it is about, if one was looked at."""

    claim: Claim
    table: Preview | None = None


def detect(file: File) -> Choice:
    if file.container in ("npy", "npz"):
        return Choice(marks.NUMPY)
    if file.container != "text":
        return detect_table(file_table(file))
    refuse_foreign(file)
    example = file.filled_lines[min(1, len(file.filled_lines) - 1)]
    # A mark is stronger than anything that the same lines could show as a table or as plain text.
    if claims := marks.claims(file):
        return Choice(_strongest(claims, example))
    if table := notated_table(file):
        return detect_table(table)
    if file.opens_as_json:
        raise unknown(file.filled_lines[0], "JSON")
    if shapes.is_table(file):
        return detect_table(file_table(file))
    return Choice(_strongest(shapes.text_claims(file), example))


def detect_table(table: Preview) -> Choice:
    _, example = table.sample[min(1, len(table.sample) - 1)]
    line = (table.sheet.delimiter.strip("\0") or ",").join(example)
    return Choice(_strongest(shapes.table_claims(table), line), table)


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
