"""What the `*_loops.py` files take from Cython, for when they run as plain Python.

The build puts Cython itself in the place of this module. So it is imported only where nothing could
be compiled, which it says once, and no install needs Cython to run.
"""

import warnings
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, overload

from skelchain.runtime.errors import SkelchainWarning

T = TypeVar("T")

warnings.warn_explicit(
    "skelchain's loops are not compiled, so large models will be slow; install a C compiler and "
    "Python's headers, then reinstall skelchain with pip's --no-cache-dir",
    SkelchainWarning,
    "skelchain",
    0,
)


class _Directive:
    """It does nothing, as a decorator or around a block."""

    def __call__(self, target: T) -> T:
        return target

    def __enter__(self) -> None: ...
    def __exit__(self, *error: object) -> None: ...


cclass = cfunc = final = inline = gil = nogil = _Directive()
void: TypeAlias = None
uchar: TypeAlias = int


def exceptval(value: object = None, *, check: bool = True) -> Callable[[T], T]:
    return _Directive()


@overload
def declare(kind: list[float]) -> list[float]: ...
@overload
def declare(kind: Any, value: T) -> T: ...
def declare(kind: Any, value: Any = None) -> Any:
    """A variable of a C type. ``declare(double[8])`` is an array of that length."""
    return kind if value is None else value


class _Doubles:
    def __getitem__(self, length: int) -> list[float]:
        return [0.0] * length


double = _Doubles()
