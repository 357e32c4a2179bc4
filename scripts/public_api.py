"""Write tests/public_api.txt: every public name, signature and flag, one a line."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import skelchain as sc
from skelchain.cli.parser import VERBS, flags_of

LISTING = Path(__file__).resolve().parent.parent / "tests" / "public_api.txt"
# What the readers and the counting need of a corpus. It has no underscore, since they share it.
INTERNAL = {"Corpus.parts", "Corpus.value_parts", "Corpus.size", "Corpus.blocks", "Corpus.origins"}
# The classes that users call. The others are results.
CONSTRUCTED = {"ContextTree", "ForbiddenWords", "MTD", "Table"}


def signature(function: Any) -> str:
    """The parameters and their defaults, without annotations."""
    given = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in given if p.name != "self"]
    return str(inspect.Signature(bare))


def public_objects() -> Iterator[tuple[str, Any]]:
    """Each function and class, by its name after `sc.`."""
    yield from ((name, getattr(sc, name)) for name in sc.__all__ if name != "plot")
    yield from ((f"plot.{name}", getattr(sc.plot, name)) for name in sc.plot.__all__)


def members(cls: type) -> dict[str, Any]:
    """The public attributes that a class defines or gets from bases that are not public."""
    found: dict[str, Any] = {}
    for base in cls.__mro__:
        is_hidden = base.__module__.startswith("skelchain") and base.__name__ not in sc.__all__
        if base is cls or is_hidden:
            found = dict.fromkeys(inspect.get_annotations(base)) | dict(vars(base)) | found
    return {
        name: member
        for name, member in sorted(found.items())
        if not name.startswith("_") and f"{cls.__name__}.{name}" not in INTERNAL
    }


def surface() -> Iterator[str]:
    for name, thing in public_objects():
        is_called = not inspect.isclass(thing) or name in CONSTRUCTED
        yield f"sc.{name}{signature(thing) if is_called else ''}"
        if inspect.isclass(thing) and issubclass(thing, tuple):
            yield f"{name} unpacks to {', '.join(thing._fields)}"
        for attribute, member in members(thing).items() if inspect.isclass(thing) else ():
            yield f"{name}.{attribute}{signature(member) if inspect.isfunction(member) else ''}"
    for verb in VERBS:
        yield f"skelchain {verb} {' '.join(sorted(flags_of(verb).keys() - {'--help', '-h'}))}"


if __name__ == "__main__":
    LISTING.write_text("".join(line + "\n" for line in surface()))
