"""Following the advice of a refusal through the command, as a user would.

A message advises in one of three ways: flags with their values, which can be pasted; a flag with
the placeholder of its help, where only the user knows the value; and "leave out" a flag.
"""

import io
import json
import re
import shlex
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import fields
from typing import get_args

from skelchain.cli.app import main
from skelchain.formats.options import ReadOptions
from skelchain.formats.tables.headings import is_usual
from skelchain.formats.tables.times import is_date

SWITCHES = {"--header", "--no-header", "--normalize", "--whole", "--newest-first", "--collapse"}
ONE_FLAG = rf"(?:{'|'.join(SWITCHES)})(?![\w-])|--[a-z-]+[ =](?:'[^']*'|\"'\"|[^\s;'])+"
MOST_STEPS = 4


def flags_of(options):
    """The flags that the keywords of a reader stand for."""
    flags = {}
    given = ReadOptions(**options)
    for field in fields(given):
        if field.name in given.given():
            value = getattr(given, field.name)
            names = get_args(field.type)[1].names.split()
            if isinstance(value, bool):
                flags[names[0] if value else names[-1]] = None
            else:
                flags[names[0]] = value if isinstance(value, str) else ",".join(map(str, value))
    return flags


def parsed(text):
    flags = {}
    for found in re.findall(ONE_FLAG, text):
        name, value = re.fullmatch(r"(--[a-z-]+)[ =]?(.*)", found).groups()
        value = value[:-1] if value.endswith(",") and value != "," else value
        flags[name] = shlex.split(value)[0] if value else None
    return flags


def advised(message, given):
    """Each set of flags that the message leads to from those `given`."""
    advice = message.partition("; ")[2].replace("(--normalize)", "--normalize")
    advice = re.sub(r"compile-lm \S+|pip install .*|see skelchain .*", "", advice)
    found = []
    for name in re.findall(r"leave out (--[a-z-]+)", advice):
        assert name in given, f"{name} was not given: {message}"
        found.append({key: value for key, value in given.items() if key != name})
    advice = re.sub(r"leave out --[a-z-]+", "", advice)
    for offer in re.findall(rf"(?:{ONE_FLAG})(?: (?:{ONE_FLAG}))*", advice):
        flags = parsed(offer)
        assert not flags.items() & given.items(), f"{offer} was given already: {message}"
        found.append(given | flags)
    assert "--" not in re.sub(ONE_FLAG, "", advice), f"this cannot be pasted: {message}"
    return found


def run(path, flags):
    """The symbols that the command reads, or else its error."""
    words = [name if value is None else f"{name}={value}" for name, value in flags.items()]
    out, err = io.TextIOWrapper(io.BytesIO()), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = main(["convert", str(path), *words])
    if status:
        return None, " ".join(err.getvalue().rpartition("error: ")[2].split())
    return set(map(str, json.loads(out.buffer.getvalue())["alphabet"])), ""


def is_junk(symbols):
    """Times, real numbers, mostly headings, or numbers among labels, which are ids or counts."""
    numbers = [symbol for symbol in symbols if re.fullmatch(r"-?[\d.]*\d", symbol)]
    if any(map(is_date, symbols - set(numbers))) or any("." in n or len(n) > 5 for n in numbers):
        return True
    has_labels = any(map(str.isalpha, "".join(symbols - {"<s>", "</s>"})))
    return bool(numbers and has_labels) or 2 * sum(map(is_usual, symbols)) > len(symbols)


def readings(path, given, known=None, steps=0):
    """The symbols at the end of each line of advice. `known` fills in the placeholders, and an
    advice with any other is not followed."""
    symbols, message = run(path, given)
    if symbols is not None:
        assert not steps or not is_junk(symbols), f"{given} reads {symbols}"
        return [symbols]
    offers = advised(message, given)
    assert not steps or offers, f"{given} was advised, and ends in: {message}"
    assert steps < MOST_STEPS, f"the advice goes round: {message}"
    found = []
    for flags in offers:
        blanks = [n for n, v in flags.items() if n not in given or v != given[n]]
        blanks = [name for name in blanks if _is_placeholder(name, flags[name])]
        if set(blanks) <= set(known or ()):
            found += readings(path, flags | {n: known[n] for n in blanks}, known, steps + 1)
    return found


def _is_placeholder(name, value):
    return value in ("SYMBOLS", "NAME", "PERIOD", "M", "D") or (name == "--limit" and "=N" in value)
