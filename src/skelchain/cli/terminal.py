"""What a command prints: its answer on standard output, and all else on standard error.

An answer is JSON or text. Text is printed a paragraph at a time, so that the verdict can be read
while slower figures are being worked out. Progress bars appear only on a terminal.
"""

import json
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from skelchain.runtime import progress
from skelchain.runtime.flags import Flag
from skelchain.views.document import MOST, Paragraph, Style, as_text, escaped, not_given

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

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
        self.start = time.monotonic()

    def advance(self, amount: float) -> None:
        self.done += amount


class _Bars:
    """A bar for each task that has outlasted the delay.

    One thread paints them all, so a quick task costs next to nothing, and if all are quick, Rich is
    not even imported. The display ends with its last bar, before the answer is printed.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._bar_of: dict[_Task, TaskID | None] = {}
        self._display: Progress | None = None

    @contextmanager
    def report(self, description: str, total: float | None) -> Iterator[progress.Advance]:
        task = _Task(description, total)
        with self._lock:
            self._bar_of[task] = None
        try:
            yield task.advance
        finally:
            with self._lock:
                bar = self._bar_of.pop(task)
                if bar is not None and self._display is not None:
                    self._display.remove_task(bar)
                    if not self._display.tasks:
                        self._erase()

    def paint_until(self, finished: threading.Event) -> None:
        while not finished.wait(0.1):
            with self._lock:
                self._paint()
        with self._lock:
            self._erase()

    def _paint(self) -> None:
        for task, bar in list(self._bar_of.items()):
            if time.monotonic() - task.start > _DELAY:
                self._display = self._display or _started_display()
                if bar is None:
                    bar = self._display.add_task(task.description, total=task.total)
                    self._bar_of[task] = bar
                self._display.update(bar, completed=task.done, refresh=True)

    def _erase(self) -> None:
        if self._display is not None:
            self._display.stop()
            self._display = None


def _started_display() -> "Progress":
    from rich.console import Console
    from rich.progress import Progress

    options: dict[str, Any] = {"transient": True, "auto_refresh": False, "redirect_stdout": False}
    display = Progress(console=Console(stderr=True), **options)
    display.start()
    return display


@contextmanager
def progress_bars() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    bars, finished = _Bars(), threading.Event()
    painter = threading.Thread(target=bars.paint_until, args=(finished,), daemon=True)
    painter.start()
    try:
        with progress.reporting(bars.report):
            yield
    finally:
        finished.set()
        painter.join()
