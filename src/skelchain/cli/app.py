"""The command as a process: what it is asked, and how it ends."""

import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import skelchain
from skelchain.cli import parser
from skelchain.cli.terminal import NotMet, print_notice, progress_bars
from skelchain.runtime.errors import SkelchainError, SkelchainWarning


def _show_warning(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    """Once each: Python forgets what it has shown whenever a filter changes."""
    if str(message) not in shown:
        shown.add(str(message))
        print_notice("warning", str(message))


def _dispatch(arguments: Sequence[str]) -> int:
    if request := os.environ.get("_SKELCHAIN_COMPLETE"):
        from skelchain.cli import completion

        return completion.answer(request)
    if list(arguments[:1]) == ["--"]:
        arguments = arguments[1:]
    if not arguments:
        print(parser.overview(), file=sys.stderr)
        return 2
    first, *rest = arguments
    if first in parser.VERBS:
        with progress_bars():
            parser.call(first, rest)
    elif first in ("--help", "-h"):
        print(parser.overview())
    elif first == "--version":
        print(f"skelchain {skelchain.__version__}")
    elif first in ("--show-completion", "--install-completion"):
        from skelchain.cli import completion

        shell = rest[0] if rest else None
        if first == "--show-completion":
            print(completion.script(shell))
        else:
            print(f"Wrote {completion.install(shell)}; completion will work in a new terminal.")
    else:
        hint = parser.suggestion(first, parser.VERBS | parser.OWN_FLAGS)
        raise parser.UsageError(f"there is no verb {first!r}{hint}")
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command in this process, by default that of `sys.argv`, and give its exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    with warnings.catch_warnings():
        warnings.showwarning = partial(_show_warning, set())
        warnings.simplefilter("default", SkelchainWarning)
        try:
            return _dispatch(arguments)
        except NotMet as failure:
            print_notice("not met", str(failure))
            return 1
        except parser.UsageError as error:
            verb = f" {arguments[0]}" if arguments[0] in parser.VERBS else ""
            print_notice("error", f"{error}; see skelchain{verb} --help")
        except BrokenPipeError:
            raise
        except (SkelchainError, OSError, MemoryError) as error:
            print_notice("error", "out of memory" if isinstance(error, MemoryError) else str(error))
        except KeyboardInterrupt:
            return 130
    return 2


def run() -> None:
    """`main` as a whole process."""
    sys.set_int_max_str_digits(0)
    if sys.stdout is None:
        print_notice("error", "standard output is closed")
        sys.exit(2)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as after Ctrl-C
    try:
        status = main()
        sys.stdout.flush()
    except BrokenPipeError:
        os._exit(141)
    except OSError as error:  # the last of the output could not be written
        print_notice("error", str(error))
        status = 2
    except KeyboardInterrupt:
        status = 130
    if status == 130:  # native code may still be running on a thread, and must not be waited for
        sys.stderr.flush()
        os._exit(status)
    gc.freeze()  # the last collection would free what the system is about to take back
    sys.exit(status)
