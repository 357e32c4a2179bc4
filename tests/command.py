"""Running the command as a user does: in this process, unless the test needs a real one."""

import io
import json
import subprocess
import sys
from unittest import mock

from skelchain.cli.app import main

COMMAND = [sys.executable, "-m", "skelchain"]


def run(*args, status=0, input="", **process_options):
    """Any option of `subprocess.run`, such as `env`, asks for a real process. A `status` of None
    allows any."""
    arguments = list(map(str, args))
    if process_options:
        done = subprocess.run(
            [*COMMAND, *arguments], input=input, capture_output=True, text=True, **process_options
        )
    else:
        done = _in_this_process(arguments, input)
    assert status in (None, done.returncode), done.stderr
    return done


def answer(*args, **options):
    return json.loads(run(*args, "--json", **options).stdout)


def _stream(text=""):
    return io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", errors="backslashreplace")


def _written(stream):
    stream.seek(0)
    return stream.read()


def _in_this_process(arguments, text):
    stdout = _stream()
    stderr = _stream()
    most_digits = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(0)
    try:
        with mock.patch.multiple(sys, stdin=_stream(text), stdout=stdout, stderr=stderr):
            status = main(arguments)
    finally:
        sys.set_int_max_str_digits(most_digits)
    return subprocess.CompletedProcess(arguments, status, _written(stdout), _written(stderr))
