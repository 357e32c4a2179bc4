"""Long work announces its progress here; the command shows it, and the library stays silent."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[float], None]
Reporter = Callable[[str, float | None], AbstractContextManager[Advance]]

_reporter: ContextVar[Reporter | None] = ContextVar("reporter", default=None)


@contextmanager
def task(description: str, total: float | None = None) -> Iterator[Advance]:
    """A context that gives a function to call with each amount of `total` that gets done.

    As a decorator, it announces each call of a function that cannot tell how far it has come.
    """
    reporter = _reporter.get()
    with reporter(description, total) if reporter else nullcontext(lambda amount: None) as advance:
        yield advance


@contextmanager
def reporting(reporter: Reporter) -> Iterator[None]:
    token = _reporter.set(reporter)
    try:
        yield
    finally:
        _reporter.reset(token)
