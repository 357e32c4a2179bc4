"""What a command prints: its answer on standard output, and all else on standard error.

An answer is JSON or text. Text is printed a paragraph at a time, so that the verdict can be read
while slower figures are being worked out. Progress bars appear only on a terminal.
"""

import json
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from typing import Annotated, Any, TypeVar

from skelchain.runtime import progress
from skelchain.runtime.flags import Flag
from skelchain.views.document import MOST, Paragraph, Style, as_text, escaped, not_given

Answer = TypeVar("Answer", bound=Mapping[str, Any])

_DELAY = 0.5

Json = Annotated[bool, Flag("--json", "", "Print JSON, with exact integers.")]


class NotMet(Exception):
    """What --require asks for does not hold."""


def print_notice(kind: str, message: str) -> None:
    print(f"{kind}: {escaped(message)}", file=sys.stderr)


def print_json(data: Mapping[str, Any], source: str) -> None:
    in_order = dict(sorted(data.items(), key=lambda item: item[0] == "refused"))
    print(json.dumps({**in_order, "input": source}, allow_nan=False))


@dataclass(frozen=True, eq=False, repr=False)
class Output:
    as_json: Json = False
    everything: Annotated[bool, Flag("--all", "", "Shorten no list, word or number.")] = False

    def most(self, rows: int = MOST) -> int | None:
        return None if self.as_json or self.everything else rows

    def show(
        self,
        data: Answer,
        describe: Callable[[Answer, Style], Iterable[Paragraph]],
        source: str,
        cautions: Iterable[str] = (),
    ) -> None:
        """`source` says how the input was read. `cautions` are sentences of the text that must not
        be missed, so beside JSON they are warnings."""
        about_intervals: Paragraph = []
        if "interval" in data:
            from skelchain.views import intervals

            about_intervals = intervals.describe(data)
            cautions = [*cautions, *intervals.cautions(data)]
        if self.as_json:
            for sentence in cautions:
                print_notice("warning", sentence)
            print_json(data, source)
            return
        style = Style.of(data.get("alphabet", ()), self.everything)
        style.has_intervals = bool(about_intervals)
        for paragraph in chain(describe(data, style), [about_intervals]):
            if text := as_text(paragraph, style):
                print(text, end="\n\n", flush=True)
        footer = ["Shortened: add --all to see everything."] if style.shortened else []
        closing = [*not_given(data.get("refused", {})), *footer, f"Read {escaped(source)}."]
        print(as_text(closing, style))


class _Task:
    def __init__(self, description: str, total: float | None) -> None:
        self.description = description
        self.total = total
        self.done = 0.0

    def advance(self, amount: float) -> None:
        self.done += amount


@contextmanager
def progress_bars() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    busy = threading.Lock()

    @contextmanager
    def report(description: str, total: float | None) -> Iterator[progress.Advance]:
        task, finished = _Task(description, total), threading.Event()
        if not busy.acquire(blocking=False):  # only the outermost task gets a bar
            yield task.advance
            return
        painter = threading.Thread(target=_paint, args=(task, finished), daemon=True)
        painter.start()
        try:
            yield task.advance
        finally:
            finished.set()
            painter.join()
            busy.release()

    with progress.reporting(report):
        yield


def _paint(task: _Task, finished: threading.Event) -> None:
    """Quick work ends before the delay, and then Rich is not even imported."""
    if finished.wait(_DELAY):
        return
    from rich.console import Console
    from rich.progress import Progress

    options: dict[str, Any] = {"transient": True, "auto_refresh": False, "redirect_stdout": False}
    with Progress(console=Console(stderr=True), **options) as bars:
        bar = bars.add_task(task.description, total=task.total)
        while not finished.wait(0.1):
            bars.update(bar, completed=task.done, refresh=True)
