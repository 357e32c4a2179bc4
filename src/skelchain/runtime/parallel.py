"""Associative reductions over blocks, on this machine's threads or on Dask."""

import contextvars
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, ParamSpec, TypeVar

from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import changed_limits, limits

P = ParamSpec("P")
S = TypeVar("S")
T = TypeVar("T")


def threads() -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(available or 1, 8)


def thread_map(function: Callable[[S], T], items: Iterable[S]) -> Iterator[T]:
    """`map`, a few items ahead on threads. The pool ends with the call, so forks are safe."""
    workers = min(threads(), len(items)) if isinstance(items, Sized) else threads()
    if workers <= 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[T]] = deque()
        for item in items:
            pending.append(pool.submit(contextvars.copy_context().run, function, item))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def spread_map(function: Callable[[S], T], items: Iterable[S], scheduler: Any) -> Iterator[T]:
    """`map` on threads, or on a Dask scheduler if one is given."""
    if scheduler is None:
        return thread_map(function, items)
    dask = import_dask()
    shared = dask.delayed(under_these_limits(function), traverse=False)  # sent once, not each time
    results: tuple[T, ...] = dask.compute(*map(shared, items), scheduler=scheduler)
    return iter(results)


def under_these_limits(function: Callable[P, T]) -> Callable[P, T]:
    """`function` for another process, which does not know what `limits` has changed here."""
    return partial(_limited, changed_limits(), function)


def _limited(changes: dict[str, int], function: Callable[..., T], /, *args: Any, **kw: Any) -> T:
    with limits(**changes):
        return function(*args, **kw)


def overlapped_map(function: Callable[[S], T], items: Iterable[S]) -> Iterator[T]:
    """`map`, where each item is worked on by a thread while this one makes the next."""
    if threads() == 1:
        yield from map(function, items)
        return
    pending = None
    for item in items:
        if pending is not None:
            yield _outcome(pending)
        pending = in_background(function, item)
        del item
    if pending is not None:
        yield _outcome(pending)


def reduce_balanced(combine: Callable[[T, T], T], parts: Iterable[T]) -> T:
    """Combine `parts`, at least one, in order, as a balanced tree that holds log(n) at once."""
    stack: list[T] = []
    for count, part in enumerate(parts, 1):
        stack.append(part)
        del part
        while count % 2 == 0:
            stack[-2:] = [combine(*stack[-2:])]
            count //= 2
    while len(stack) > 1:
        stack[-2:] = [combine(*stack[-2:])]
    return stack.pop()


def interruptible(function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    """Run a library's native code, which never looks at signals, so that Ctrl-C still works."""
    if threading.current_thread() is not threading.main_thread():
        return function(*args, **kwargs)
    return _outcome(in_background(function, *args, **kwargs))


def in_background(function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
    """Start `function` on a thread that neither Ctrl-C nor the end of the process waits for."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(function(*args, **kwargs))
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True).start()
    return outcome


def _outcome(future: Future[T]) -> T:
    while not wait([future], 0.1).done:  # an endless wait cannot be interrupted on Windows
        pass
    return future.result()


def import_dask() -> Any:
    try:
        import dask
    except ImportError:
        raise SkelchainError("this needs Dask; install skelchain with its dask extra") from None
    return dask
