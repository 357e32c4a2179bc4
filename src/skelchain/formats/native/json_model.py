"""The model file as JSON: a header that names a kind of model, and then that kind's fields.

The table of kinds holds only names, so that a file loads the code of its own kind and of no other.
A file is written in the oldest version that can hold its fields, so that as many earlier releases
as possible can read it. The .npz form has the same header, and builds on this module.
"""

import json
from collections.abc import Iterator
from importlib import import_module
from typing import Any, BinaryIO, NamedTuple

from skelchain.formats.documents import excerpt, field, only, typed
from skelchain.formats.file import File, Reading
from skelchain.formats.native.fields import (
    VERSION,
    Document,
    Field,
    Header,
    Kind,
    Saved,
    checked_symbols,
)
from skelchain.kernels.model import Kernel, model_of
from skelchain.kernels.validation import Normalize
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.numbers import checked_integer
from skelchain.trees.alphabet import Alphabet


class _Place(NamedTuple):
    """The `Kind` is `constant` in `module`. It writes `kernel_class` and what derives from that."""

    module: str
    constant: str
    kernel_class: str

    def load(self) -> Kind[Any]:
        kind: Kind[Any] = getattr(import_module(f"{__package__}.{self.module}"), self.constant)
        return kind


KINDS = {
    "contexts": _Place("trees", "CONTEXT_TREE", "Kernel"),
    "counts": _Place("fitted", "FITTED_TREE", "FittedTree"),
    "forbidden": _Place("listed", "FORBIDDEN_WORDS", "ForbiddenWords"),
    "explored": _Place("listed", "EXPLORED_HISTORIES", "Explored"),
    "table": _Place("tables", "DENSE_TABLE", "Table"),
    "sparse": _Place("tables", "SPARSE_TABLE", "Table"),
    "mtd": _Place("mtd", "MTD_MODEL", "MTD"),
}
_HEADER_KEYS = {"format", "version", "kind", "alphabet", "order", "normalize", "comment"}


def read(file: File) -> Reading:
    kind, header = read_header(file.json, file.options.scaling())
    keys = {key for part in kind.fields for key in part.form.keys(part.key)}
    only(file.json, _HEADER_KEYS | keys, "the model")
    return Reading(kind.build(Saved(header, file.json)), f"skelchain JSON, {kind.description}")


def read_header(document: Any, normalize: Normalize) -> tuple[Kind[Any], Header]:
    if typed(document, dict, "a model").get("format") != "skelchain":
        raise SkelchainError('this is not a model file: it lacks "format": "skelchain"')
    version = checked_integer('"version"', field(document, "version", int), 1)
    if version > VERSION:
        raise SkelchainError(
            f"the file has version {version}, and this release reads up to version {VERSION}; "
            "upgrade with: pip install --upgrade skelchain"
        )
    name = field(document, "kind", str)
    if name not in KINDS:
        raise SkelchainError(f'"kind" is {excerpt(name)}; it must be one of {", ".join(KINDS)}')
    listed = field(document, "alphabet", object)
    symbols = listed if isinstance(listed, str) else checked_symbols(listed, '"alphabet"')
    order = None
    if "order" in document:
        order = checked_integer('"order"', field(document, "order", int), 1)
    if typed(document.get("normalize", False), bool, '"normalize"'):
        normalize = True
    return KINDS[name].load(), Header(version, Alphabet(symbols), order, normalize)


class Contents(NamedTuple):
    """What is saved of a kernel: the name of its kind, and the fields that have a value."""

    kind: str
    header: Header
    values: list[tuple[Field[Any, Any], Any]]

    def opening(self) -> Document:
        return {
            "format": "skelchain",
            "version": self.header.version,
            "kind": self.kind,
            "alphabet": list(self.header.alphabet.symbols),
            "order": self.header.order,
        }


def contents_of(kernel: Kernel) -> Contents:
    name = _kind_name(kernel)
    fields = KINDS[name].load().fields
    values = [(part, value) for part in fields if (value := part.value_of(kernel)) is not None]
    version = max(max(part.since, part.form.version(value)) for part, value in values)
    return Contents(name, Header(version, model_of(kernel).alphabet, kernel.order), values)


def _kind_name(kernel: Kernel) -> str:
    """The kind of the nearest class that has one. Any kernel is at least a context tree."""
    ancestors = [c.__name__ for c in type(kernel).__mro__ if c.__module__.startswith("skelchain")]
    return next(
        name
        for ancestor in ancestors
        for name, place in KINDS.items()
        if place.kernel_class == ancestor and place.load().holds(kernel)
    )


def write(kernel: Kernel, out: BinaryIO) -> None:
    """One entry a line, so that files compare well. Python prints floats that read back exactly."""
    contents = contents_of(kernel)
    document = contents.opening()
    for part, value in contents.values:
        document |= part.form.to_json(part.key, value, contents.header)
    separator = "{"
    for key, value in document.items():
        out.write(f'{separator}\n  "{key}": '.encode())
        if isinstance(value, Iterator):
            out.write(b"[")
            for i, entry in enumerate(value):
                out.write(f"{',' if i else ''}\n    {json.dumps(entry)}".encode())
            out.write(b"\n  ]")
        else:
            out.write(json.dumps(value, default=list).encode())
        separator = ","
    out.write(b"\n}\n")
