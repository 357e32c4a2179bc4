"""The command line: from what was typed to a call of a verb, and the help that says how to type it.

A verb is a function. Its first parameter takes the files. Each other is annotated with a `Flag`,
or with a dataclass whose fields are: a group of flags that several verbs share. Only the module of
the verb that was typed is imported.

The arguments are split here and not by `argparse`, which takes a value that begins with a dash for
a flag, and so refuses ``--missing --`` and ``--start -ab``. Symbols can be any text.
"""

import dataclasses
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple, get_args

from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.flags import Flag
from skelchain.runtime.limits import UNITS, limits

_WIDEST = 100
_FLAG_COLUMN = 28
# The heading in the help of each shared group of flags.
_HEADINGS = {"ReadOptions": "Reading", "FitFlags": "Fitting", "Decoding": "Decoding"}


class UsageError(SkelchainError):
    """The arguments make no command."""


class Verb(NamedTuple):
    """The module of a verb, the flags that most people need, and the arguments of two examples."""

    module: str
    usual_flags: str
    examples: tuple[str, str]


VERBS = {
    "classify": Verb(
        "verdicts",
        "--order --alpha --ends --require --json",
        ("song.txt --order auto", "model.json --require irreducible"),
    ),
    "skeleton": Verb(
        "verdicts",
        "--order --alpha --all --json",
        ("song.txt --order auto", "genome.fa --order 12 --alpha 0.05"),
    ),
    "stationary": Verb(
        "questions",
        "--order --word --start --ends --json",
        ("matrix.csv", "genome.fa --order 6 --word GAATTC"),
    ),
    "reach": Verb(
        "questions",
        "--word --avoid --start --after --within --removal --order --json",
        (
            "ratings.csv --start BBB --word D --within 5",
            "journeys.csv --order 2 --outcomes bought,left --word bought --removal",
        ),
    ),
    "forecast": Verb(
        "questions",
        "--steps --start --after --reward --order --json",
        ("ratings.csv --start BBB --steps 5", "song.txt --order auto --start ab --steps 3"),
    ),
    "compare": Verb(
        "comparison",
        "--order --by --halves --output --json",
        ("before.txt after.txt --order 2", "journeys.csv --by arm --order 1 -o arms.html"),
    ),
    "fit": Verb(
        "verdicts",
        "--order --max-order --alpha --ends --output",
        ("song.txt --order auto -o song.json", "events.csv --order 2 --ends absorb -o model.json"),
    ),
    "laws": Verb(
        "tables",
        "--order --history --all --json",
        ("song.txt --order 2", "model.json --history ab"),
    ),
    "score": Verb(
        "tables",
        "--require --order --all --json",
        ("rules.txt strands.fa --require", "usual.csv new.csv --order 2 --alpha 0.05"),
    ),
    "simulate": Verb(
        "questions",
        "--length --paths --seed --start --order",
        ("model.json -n 1000 --seed 1", "song.txt --order auto --paths 5"),
    ),
    "explain": Verb(
        "verdicts",
        "--history --to --class --order --json",
        ("model.json", "model.json --history 0110 --to 0000"),
    ),
    "report": Verb(
        "files",
        "--output --order --alpha --ends",
        ("song.txt --order auto -o song.html", "ratings.csv --absorbing D"),
    ),
    "convert": Verb(
        "files",
        "--output --output-format --labels",
        ("model.arpa -o model.json", "model.json -o chain.mtx --labels states.txt"),
    ),
}
# The flags that stand in place of a verb.
OWN_FLAGS = {
    "--version": "Print the version.",
    "--install-completion": "Install completion for the current shell.",
    "--show-completion": "Print the script that does so, to copy it or change it.",
    "--help": "Show this message and exit.",
}


def _limit(setting: str) -> tuple[str, int]:
    name, _, value = setting.partition("=")
    try:
        return name, int(float(value))
    except (ValueError, OverflowError):
        raise SkelchainError(f"--limit takes NAME=N, such as work=1e11, not {setting!r}") from None


_LIMIT = Flag("--limit", "NAME=N", f"Change a limit: {', '.join(UNITS)}.", _limit, repeats=True)
_HELP = Flag("--help -h", "", OWN_FLAGS["--help"])


class _Option(NamedTuple):
    flag: Flag
    default: object = None
    heading: str = "More"


def _function_of(verb: str) -> Callable[..., None]:
    function: Callable[..., None] = getattr(
        import_module(f"skelchain.cli.{VERBS[verb].module}"), verb
    )
    return function


def _parameters(target: Callable[..., object]) -> Iterator[tuple[str, Any, object]]:
    """The name, annotation and default of what a verb or a group takes, but for the files."""
    for name, parameter in inspect.signature(target).parameters.items():
        if name != "files":
            yield name, parameter.annotation, parameter.default


def _options(target: Callable[..., object], heading: str = "More") -> Iterator[_Option]:
    for _, annotation, default in _parameters(target):
        if isinstance(annotation, type) and dataclasses.is_dataclass(annotation):
            yield from _options(annotation, _HEADINGS.get(annotation.__name__, heading))
        else:
            yield _Option(get_args(annotation)[1], default, heading)


def _arguments(target: Callable[..., object], given: Mapping[Flag, Any]) -> dict[str, Any]:
    arguments = {}
    for name, annotation, _ in _parameters(target):
        if isinstance(annotation, type) and dataclasses.is_dataclass(annotation):
            arguments[name] = annotation(**_arguments(annotation, given))
        elif (flag := get_args(annotation)[1]) in given:
            arguments[name] = given[flag]
    return arguments


def options_of(verb: str) -> list[_Option]:
    return [*_options(_function_of(verb)), _Option(_LIMIT), _Option(_HELP)]


def flags_of(verb: str) -> dict[str, Flag]:
    """The flags of a verb, under each of their names."""
    return {name: option.flag for option in options_of(verb) for name in option.flag.names.split()}


def split(verb: str, typed: Sequence[str]) -> tuple[list[str], dict[Flag, Any]]:
    """The files, and the value of each flag that was given. Of two values, the last holds."""
    flags = flags_of(verb)
    files: list[str] = []
    texts: dict[Flag, list[tuple[str, str | None]]] = {}
    words = iter(typed)
    for word in words:
        if word == "--":
            files += words
        elif word == "-" or not word.startswith("-"):
            files.append(word)
        else:
            name, attached = _name_and_value(word)
            if name not in flags:
                raise UsageError(f"{verb} has no flag {name}{suggestion(name, flags)}")
            takes_next = attached is None and flags[name].value
            text = next(words, None) if takes_next else attached
            texts.setdefault(flags[name], []).append((name, text))
    if _HELP in texts:
        return files, {_HELP: True}
    return files, {
        flag: [_value(flag, *use) for use in uses] if flag.repeats else _value(flag, *uses[-1])
        for flag, uses in texts.items()
    }


def _name_and_value(word: str) -> tuple[str, str | None]:
    """A value can be attached to its flag, as in --length=5 and -n5."""
    if word.startswith("--"):
        name, equals, value = word.partition("=")
        return name, value if equals else None
    return word[:2], word[2:] or None


def _value(flag: Flag, name: str, text: str | None) -> object:
    if not flag.value:
        if text is not None:
            raise UsageError(f"{name} takes no value")
        return not name.startswith("--no-")
    if text is None:
        raise UsageError(f"{name} needs a value: {name} {flag.value}")
    try:
        return flag.parse(text)
    except SkelchainError:
        raise
    except ValueError:
        wanted = _KINDS.get(flag.parse, flag.value.replace("|", " or "))
        raise UsageError(f"{name} takes {wanted}, not {text!r}") from None


def whole(text: str) -> int:
    """A whole number, which may be written as 1000.0."""
    digits, _, fraction = text.partition(".")
    return int(text if fraction.strip("0") else digits)


def count(text: str) -> int:
    if whole(text) < 0:
        raise ValueError(text)
    return whole(text)


_KINDS: Mapping[object, str] = {
    whole: "a whole number",
    count: "a whole number from 0 up",
    float: "a number",
}


def suggestion(typed: str, known: Mapping[str, object]) -> str:
    from difflib import get_close_matches

    close = get_close_matches(typed, known, n=1)
    return f" (did you mean {close[0]}?)" if close else ""


def call(verb: str, typed: Sequence[str]) -> None:
    files, given = split(verb, typed)
    if _HELP in given:
        print(verb_help(verb))
        return
    if not files:
        raise UsageError(f"{verb} needs a file, or - for standard input")
    function = _function_of(verb)
    with limits(**dict(given.get(_LIMIT, ()))):
        function(files, **_arguments(function, given))


def overview() -> str:
    verbs = {verb: str(_function_of(verb).__doc__) for verb in VERBS}
    return "\n".join(
        [
            "What a higher-order Markov chain does in the long run.",
            "",
            "Usage: skelchain VERB FILE... [FLAGS]",
            "  FILE is a model or, with --order, sequence data. Words are oldest symbol first.",
            "  Start with: skelchain classify FILE --order auto",
            "",
            "Verbs, each with a --help of its own:",
            *_listing(verbs, max(map(len, verbs)) + 4),
            "",
            "Flags:",
            *_listing(OWN_FLAGS, max(map(len, OWN_FLAGS)) + 4),
        ]
    )


def verb_help(verb: str) -> str:
    """Two examples, the flags that most people need, and then the rest."""
    options = {option.flag.names.split()[0]: option for option in options_of(verb)}
    usual = [options.pop(name) for name in VERBS[verb].usual_flags.split()]
    sections = {"Most people need": usual}
    for option in options.values():
        sections.setdefault(option.heading, []).append(option)
    lines = _wrapped(str(_function_of(verb).__doc__))
    lines += ["", "Examples:", *(f"  skelchain {verb} {text}" for text in VERBS[verb].examples)]
    lines += ["", f"Usage: skelchain {verb} FILE... [FLAGS]"]
    lines += ["  FILE is a model, or sequences to fit one to; - is standard input."]
    for heading, listed in sections.items():
        lines += ["", f"{heading}:", *_listing(dict(map(_entry, listed)), _FLAG_COLUMN)]
    return "\n".join(lines)


def _entry(option: _Option) -> tuple[str, str]:
    flag = option.flag
    has_default = flag.value and isinstance(option.default, str | int | float)
    meaning = f"{flag.help} Default: {option.default}." if has_default else flag.help
    return f"{', '.join(flag.names.split())} {flag.value}".rstrip(), meaning


def _listing(meanings: Mapping[str, str], column: int) -> list[str]:
    lines = []
    for name, meaning in meanings.items():
        rest = _wrapped(meaning, column)
        first = f"  {name}"
        if len(first) < column - 1:
            first = first.ljust(column) + rest.pop(0)
        lines += [first, *(" " * column + line for line in rest)]
    return lines


def _wrapped(text: str, indent: int = 0) -> list[str]:
    import shutil
    import textwrap

    return textwrap.wrap(text, max(min(shutil.get_terminal_size().columns, _WIDEST) - indent, 20))
