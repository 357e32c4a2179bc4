"""Limits on work that can grow exponentially, checked before the work starts.

A refusal that names its cause is better than a machine that swaps. The limits on size follow the
memory that this process may use, which a container or `ulimit` can set far below the machine's.
"""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import MappingProxyType

from skelchain.runtime.errors import LimitError, SkelchainError
from skelchain.runtime.numbers import brief, checked_integer

# Where the system does not tell.
_USUAL_MEMORY = 2**33
# A cap on address space also counts room that is set aside and never written to.
_WRITTEN_SHARE = 0.6
_LEAST_MEMORY = 2**26

CGROUP_ROOT = Path("/sys/fs/cgroup")
PROCESS = Path("/proc/self")


def usable_memory() -> int:
    """The least of the physical memory, the cap of any control group, and what `ulimit` leaves.

    It does not depend on what other programs use, so a command is answered or refused alike each
    time that it is run.
    """
    return _usable_under(_resource_caps())


@cache
def _usable_under(resource_caps: tuple[tuple[str, int], ...]) -> int:
    left = (int(_WRITTEN_SHARE * (cap - _in_use(field))) for field, cap in resource_caps)
    return max(min([_physical_memory(), *cgroup_caps(), *left]), _LEAST_MEMORY)


def _physical_memory() -> int:
    with suppress(AttributeError, ValueError, OSError):
        pages = os.sysconf("SC_PHYS_PAGES")
        if pages > 0:
            return pages * os.sysconf("SC_PAGE_SIZE")
    return _USUAL_MEMORY


def _resource_caps() -> tuple[tuple[str, int], ...]:
    """Each cap that is set, with the field of Linux's process status that it bounds."""
    if sys.platform == "win32":
        return ()
    import resource

    kinds = ("VmSize", resource.RLIMIT_AS), ("VmData", resource.RLIMIT_DATA)
    caps = ((field, resource.getrlimit(kind)[0]) for field, kind in kinds)
    return tuple((field, cap) for field, cap in caps if cap != resource.RLIM_INFINITY)


def _in_use(field: str) -> int:
    with suppress(OSError):
        for line in (PROCESS / "status").read_text(errors="replace").splitlines():
            if line.startswith(f"{field}:"):
                return 1024 * int(line.split()[1])
    return 0


def cgroup_caps() -> Iterator[int]:
    """The caps of this process's control group and of those above it, in either version."""
    lines = []
    with suppress(OSError):
        lines = (PROCESS / "cgroup").read_text(errors="replace").splitlines()
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        root = CGROUP_ROOT / "memory" if controllers else CGROUP_ROOT
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # no such file, or the word "max"
                yield int((root / folder / name).read_text())


# What each limit counts.
UNITS: Mapping[str, str] = MappingProxyType(
    {"cells": "array cells", "items": "items", "work": "steps", "bytes": "bytes"}
)
# A cell stands for an entry of an array together with all that is derived from it, and an item
# for a Python object. Past `_MOST_ITEMS`, and `_WORK` steps, it is time that runs out.
_BYTES_PER_CELL = 40
_BYTES_PER_ITEM = 250
_MOST_ITEMS = 2 * 10**6
_WORK = 10**10
# Sequences are streamed, so a file may unpack to this much however little memory there is.
_LEAST_BYTES = 2**32

_changes: ContextVar[Mapping[str, int]] = ContextVar("limits", default=MappingProxyType({}))


@cache
def defaults(memory: int) -> Mapping[str, int]:
    """The limits for a process that may use so many bytes."""
    return {
        "cells": _two_digits(memory // _BYTES_PER_CELL),
        "items": min(_two_digits(memory // _BYTES_PER_ITEM), _MOST_ITEMS),
        "work": _WORK,
        "bytes": max(_two_digits(memory // 4), _LEAST_BYTES),
    }


def _two_digits(number: int) -> int:
    unit: int = 10 ** max(len(str(number)) - 2, 0)
    return number - number % unit


# The defaults as they were at the import. A later `setrlimit` lowers what `limit` gives.
DEFAULTS = defaults(usable_memory())


@contextmanager
def limits(**changes: int) -> Iterator[None]:
    """Raise or lower limits inside a `with` block, for the current thread.

    The defaults follow the memory that the process may use. Results are lazy, so ask for them
    inside the block.

    Parameters
    ----------
    **changes : int
        `cells` bounds the arrays of a fit or an expansion, `items` what is listed or evaluated one
        at a time, `work` the steps of a count or a solver, and `bytes` what a file may unpack to.

    Returns
    -------
    context manager
        The earlier limits hold again when it ends.

    Examples
    --------
    >>> import skelchain as sc
    >>> result = sc.classify(sc.ForbiddenWords(["11"], alphabet="01", order=9))
    >>> with sc.limits(items=10):
    ...     list(result.recurrent_classes[0])
    Traceback (most recent call last):
    skelchain.runtime.errors.LimitError: listing these histories needs 89 items, over the limit...
    """
    for name, value in changes.items():
        if name not in UNITS:
            raise SkelchainError(f"no limit is called {name!r}; choose from {', '.join(UNITS)}")
        checked_integer(f"the limit {name}", value)
    token = _changes.set({**_changes.get(), **changes})
    try:
        yield
    finally:
        _changes.reset(token)


def limit(name: str) -> int:
    changes = _changes.get()
    return changes[name] if name in changes else defaults(usable_memory())[name]


def changed_limits() -> dict[str, int]:
    return dict(_changes.get())


def is_changed(name: str) -> bool:
    """Whether `limits` has set this limit, even to its default."""
    return name in _changes.get()


def require(
    name: str, size: int, what: str, otherwise: str = "", *, at_least: bool = False
) -> None:
    """Refuse `what` if its `size` passes the limit `name`. `otherwise` offers a way round."""
    if size > limit(name):
        raise LimitError(
            f"{what} needs {'at least ' if at_least else ''}{brief(int(size))} {UNITS[name]}, "
            f"over the limit of {brief(limit(name))}; {otherwise + ', or ' if otherwise else ''}"
            f"raise it with sc.limits({name}=N) or --limit {name}=N"
        )
