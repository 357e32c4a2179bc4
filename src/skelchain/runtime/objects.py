"""What kernels and results have in common: they are immutable, lazy, and thin.

A public object is a *face*, which shows users a few documented attributes of a frozen record. The
rest of the package works on the record, which it gets from `record_of`, so the record can change
without breaking anyone's program. A result computes each attribute or item when it is first asked
for, since most of them are never needed and some are refused. Two records are equal if they were
given the same, whatever each has computed so far.
"""

import functools
import operator
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Generic, NoReturn, TypeVar, cast, overload

import numpy as np

from skelchain.runtime import renderers


class Frozen:
    """Attributes are set once, with `object.__setattr__`. `cached_property` still works."""

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: cannot set {name}")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: cannot delete {name}")


Record = TypeVar("Record", covariant=True)
AnyRecord = TypeVar("AnyRecord")


class Face(Frozen, Generic[Record]):
    _record: Record

    def __init__(self, record: Record) -> None:
        object.__setattr__(self, "_record", record)


AnyFace = TypeVar("AnyFace", bound=Face[object])


def record_of(face: Face[AnyRecord]) -> AnyRecord:
    return face._record  # noqa: SLF001  (the class is in this module)


def face_over(cls: type[AnyFace], record: object) -> AnyFace:
    """A face of `cls` over a sound record, without the constructor that checks users' input."""
    face = cls.__new__(cls)
    Face.__init__(face, record)
    return face


class Displayed:
    def _repr_html_(self) -> str | None:
        return renderers[-1](self) if renderers else None


def same_content(first: Any, second: Any) -> bool:
    if first is second:
        return True
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return bool(np.array_equal(first, second))
    if type(first) is not type(second):
        return False
    if hasattr(first, "to_delayed"):  # a Dask array is named by a digest of its content
        return bool(first.name == second.name)
    if isinstance(first, tuple | list):
        return len(first) == len(second) and all(map(same_content, first, second))
    if isinstance(first, dict):
        return first.keys() == second.keys() and all(
            same_content(value, second[key]) for key, value in first.items()
        )
    if type(first).__module__.startswith("skelchain."):
        return same_content(_given_attributes(first), _given_attributes(second))
    return bool(first == second)


def _given_attributes(record: object) -> dict[str, Any]:
    """What would be pickled, less the cached properties and the fields that are not compared."""
    fields = getattr(record, "__dataclass_fields__", {})
    state: Any = record.__getstate__() or {}
    return {
        name: value
        for name, value in state.items()
        if not isinstance(getattr(type(record), name, None), functools.cached_property)
        and (name not in fields or fields[name].compare)
    }


__all__ = ["LazySequence", "cached_dict", "cached_property"]

T = TypeVar("T")

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property
else:
    import functools

    class cached_property(functools.cached_property):
        """Python 3.11 locks each property across all instances. That makes threads take turns,
        and hangs a process that is forked while the lock is held."""

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            return instance.__dict__.setdefault(self.attrname, self.func(instance))


_CHANGING = (
    "__setitem__", "__delitem__", "__ior__", "clear", "pop", "popitem", "setdefault", "update",
)  # fmt: skip


class _WatchedDict(dict[Any, Any]):
    """A dict that notices when it is changed."""

    is_changed = False


def _watch(method: str) -> None:
    def changing(self: _WatchedDict, *args: Any, **kwargs: Any) -> Any:
        self.is_changed = True
        return getattr(dict, method)(self, *args, **kwargs)

    setattr(_WatchedDict, method, changing)


for _method in _CHANGING:
    _watch(_method)


def cached_dict(make: Callable[[Any], T]) -> T:
    """A property whose value is a dict. It is made once, so `result.name[key]` is quick in a loop,
    and again if a caller has changed it, so the result stays immutable."""
    slot = f"_cached_{make.__name__}"

    def get(owner: Any) -> Any:
        if slot not in vars(owner) or vars(owner)[slot].is_changed:
            vars(owner)[slot] = _WatchedDict(cast(Any, make(owner)))
        return vars(owner)[slot]

    return cast(T, property(get, doc=make.__doc__))


class LazySequence(Sequence[T]):
    """A read-only sequence whose item i is `make(i)`. It equals a list or tuple of its items."""

    def __init__(self, length: int, make: Callable[[int], T], *, keep: bool = False) -> None:
        self._length = length
        self._make = make
        self._made: dict[int, T] | None = {} if keep else None

    def __len__(self) -> int:
        return self._length

    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self, index: slice) -> list[T]: ...
    def __getitem__(self, index: int | slice) -> T | list[T]:
        if isinstance(index, slice):
            return [self[i] for i in range(self._length)[index]]
        if not -self._length <= operator.index(index) < self._length:
            raise IndexError(f"index {index} is out of range: there are {self._length}")
        index = operator.index(index) % self._length
        if self._made is None:
            return self._make(index)
        if index not in self._made:
            self._made[index] = self._make(index)
        return self._made[index]

    def __iter__(self) -> Iterator[T]:
        return (self[i] for i in range(self._length))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, list | tuple | LazySequence):
            return NotImplemented
        return len(self) == len(other) and all(a == b for a, b in zip(self, other, strict=True))

    def __repr__(self) -> str:
        more = [f"... {self._length - 5:,} more"] if self._length > 5 else []
        return f"[{', '.join([*map(repr, self[:5]), *more])}]"
