"""The files of data in a folder.

Annotations lie beside their recordings, and exports beside notes and markers, so those are passed
over. What is left must be of one kind: a speech corpus has the phones and the words of each
recording side by side, and to read both would mix two alphabets in silence.
"""

import os
import re
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from skelchain.formats.source import NoLabelsError, path_text
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.numbers import counted

_Read = TypeVar("_Read")

_NO_DATA = (
    r"(?i)\..*|~\$.*|_(?:success|(?:common_)?metadata)|(?:readme|licen[cs]e)(?:\.\w+)?|thumbs\.db|"
    r".*\.(?:wav|flac|mp3|ogg|aiff?|m4a|sph|cbin|aup3?|mp4|avi|mov|mkv|png|jpe?g|pdf|md|ini)"
)


def with_folders_opened(sources: Iterable[Any]) -> list[Any]:
    """`sources`, with the files in each folder and in those below it, in order of their names."""
    opened: list[Any] = []
    for source in sources:
        is_path = isinstance(source, str | os.PathLike) and source != "-"
        is_folder = is_path and os.path.isdir(path_text(source))
        opened += _files_in(path_text(source)) if is_folder else [source]
    return opened


def read_labelled(
    read: Callable[[Any], _Read], names: Iterable[str], sources: Iterable[Any]
) -> list[tuple[str, _Read]]:
    """Each name with what was read. Recordings with no labels are left out, unless all are such."""
    found = []
    unlabelled = []
    for name, source in zip(names, sources, strict=True):
        try:
            found.append((name, read(source)))
        except NoLabelsError as error:
            unlabelled.append((name, error))
    if unlabelled:
        name, first_error = unlabelled[0]
        if not found:
            raise first_error
        others = f" and {len(unlabelled) - 1:,} more" if unlabelled[1:] else ""
        warn(f"left out {name}{others}, in which nothing is labelled")
    return found


def _files_in(folder: str) -> list[str]:
    def refuse(error: OSError) -> None:
        raise SkelchainError(f"cannot read {error.filename}: {error.strerror}")

    paths = []
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        paths += [os.path.join(parent, n) for n in sorted(names) if not re.fullmatch(_NO_DATA, n)]
    paths = list(filter(os.path.isfile, paths))
    filled = list(filter(os.path.getsize, paths))
    if not filled:
        raise SkelchainError(f"cannot read {folder}: the folder holds no file of data")
    kinds = {_suffix(path).lower(): _suffix(path) for path in filled}
    if len(kinds) > 1:
        listed = ", ".join(kind or "no suffix" for kind in sorted(kinds))
        example = next(path for path in filled if _suffix(path))
        pattern = os.path.join(os.path.dirname(example), f"*{_suffix(example)}*")
        raise SkelchainError(
            f"{folder} holds files of several kinds ({listed}); give those of one, as in {pattern}"
        )
    if len(filled) < len(paths):
        warn(f"left out {counted(len(paths) - len(filled), 'empty file')} in {folder}")
    return filled


def _suffix(path: str) -> str:
    return os.path.splitext(re.sub(r"\.(?:gz|bz2|xz)$", "", path))[1]
