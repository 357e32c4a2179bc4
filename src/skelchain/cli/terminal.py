"""Standard error: messages, and progress bars when it is a terminal."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from skelchain.runtime import progress
from skelchain.views.document import escaped

_DELAY = 0.5


def print_notice(kind: str, message: str) -> None:
    print(f"{kind}: {escaped(message)}", file=sys.stderr)


@dataclass
class _Task:
    description: str
    total: float | None
    done: float = 0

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
