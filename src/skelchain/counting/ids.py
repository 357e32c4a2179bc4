"""What each sequence is called.

Counting needs no names, so blocks carry none. A reader only leaves behind a function that can go
through its file again for them. It gives one id for each sequence that is not empty: the text that
the file calls it by, or else the number of its line.
"""

from collections.abc import Hashable, Sequence
from typing import Any

from skelchain.counting.corpus import Origin, only_column
from skelchain.runtime.errors import SkelchainError


def ids_in(origins: Sequence[Origin], sizes: Sequence[int]) -> list[Hashable]:
    """The ids of the sequences of some files, which hold `sizes` of them.

    A file's only sequence goes by the name of the file, unless it has one of its own. The file
    stands before each id wherever the id alone would not tell which is meant.
    """
    by_file = [_own_ids(origin, size) for origin, size in zip(origins, sizes, strict=True)]
    ids = [name for names in by_file for name in names]
    are_shared = len(set(ids)) < sum(len(set(names)) for names in by_file)
    if len(origins) == 1 or not (are_shared or any(isinstance(name, int) for name in ids)):
        return ids
    return [
        name if name == origin.name else f"{origin.name}:{name}"
        for origin, names in zip(origins, by_file, strict=True)
        for name in names
    ]


def _own_ids(origin: Origin, size: int) -> list[Hashable]:
    ids = list(origin.ids() if origin.ids else [origin.name] * size)
    if len(ids) != size:
        raise SkelchainError(f"{origin.name} changed while it was being read; try again")
    is_only = size == 1 and origin.is_whole
    return [origin.name] if is_only and isinstance(ids[0], int) else ids


def with_labels(data: Any) -> tuple[Any, list[Hashable]]:
    """Sequences in memory, and the keys of their groups or their pandas index, if they have such.

    Groups are listed here once and for all, since Polars gives them in another order each time.
    """
    if type(data).__name__.endswith("GroupBy"):
        groups = list(data)
        keys = [key[0] if isinstance(key, tuple) and len(key) == 1 else key for key, _ in groups]
        return [only_column(group, data) for _, group in groups], keys
    index = getattr(data, "index", None)
    return data, index.to_list() if index is not None and hasattr(index, "to_list") else []
