"""Where bytes come from and where they go: files, pipes and open descriptors.

A file is read several times: to detect its format, to count it, and perhaps in stretches by other
processes. So a `Source` is only a path, a pipe is first copied to a temporary file, and packed data
is unpacked anew on each pass, up to a limit. Errors are raised with at most a line number, and
`located` adds the name of the file on their way out.

`atomic` writes a file completely or not at all, by renaming a draft. Devices and pipes are written
in place. So are paths such as /dev/stdout and /dev/fd/3, which name a file that this process has
open: opening one anew would lose its position and its mode of appending.

The libraries for packed data are slow to import, and are imported when a file needs one.
"""

import io
import os
import re
import stat
import sys
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from typing import IO, Any, BinaryIO, cast

from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.limits import limit, limits, require

_STANDARD_STREAMS = {"/dev/stdin": 0, "/dev/stdout": 1, "/dev/stderr": 2}
_MOST_LINKS = 40

PathLike = str | os.PathLike[str]

# Real data rarely packs this well, so such a file is refused long before the full limit.
_SUSPECT_RATIO = 200
CHUNK_BYTES = 2**21


class NoLabelsError(SkelchainError):
    """A file of annotations in which nothing is labelled."""


class LineError(SkelchainError):
    """A fault at a line of a file, or of the stretch of it that is being read."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


@contextmanager
def located(name: str, lines_before: Callable[[], int] = int) -> Iterator[None]:
    """Put the name of the file, and the line if it is known, in front of every error."""
    try:
        yield
    except LineError as error:
        raise SkelchainError(f"{name}, line {error.line + lines_before()}: {error}") from None
    except SkelchainError as error:
        raise type(error)(f"{name}: {error}") from None


@contextmanager
def decoding(what: str) -> Iterator[None]:
    """Around another library's decoder, which may fail on damaged bytes with any exception."""
    try:
        yield
    except SkelchainError:
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0][:120] or type(error).__name__
        raise SkelchainError(f"{what} is damaged or cut short ({cause}); get a new copy") from None


def import_extra(module: str, what: str) -> Any:
    """A library of the `tables` extra, which is needed to read `what`."""
    try:
        return import_module(module)
    except ImportError:
        raise SkelchainError(f"reading {what} needs: pip install 'skelchain[tables]'") from None


def path_text(path: object) -> str:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise SkelchainError(f"expected the path of a file, not {path!r:.60}")
    return os.fsdecode(path)


def frame_library(value: object) -> str | None:
    """Which library's frame or series this is. Neither is imported to find out."""
    for kind in type(value).__mro__:
        library = kind.__module__.partition(".")[0]
        if library in ("pandas", "polars") and kind.__name__ in (
            "DataFrame",
            "LazyFrame",
            "Series",
        ):
            return library
    return None


def is_frame(value: object) -> bool:
    return frame_library(value) is not None


@dataclass(frozen=True, eq=False)
class Source:
    """A file that can be read many times, also by another process.

    `packing` is "gzip", "bzip2", "xz", "zip" or "", and `most` is the limit on bytes that held
    when the file was opened.
    """

    name: str
    path: str
    size: int
    packing: str
    most: int

    @classmethod
    def open(cls, given: PathLike) -> "Source":
        path = path_text(given)
        name = "standard input" if path == "-" else path
        try:
            if path == "-":
                return cls._spooled(name, sys.stdin.buffer)
            descriptor = _descriptor_named(path)
            if descriptor is None:
                stored = os.path.realpath(path) if os.path.isfile(path) else None
            else:
                stored = _whole_file_behind(descriptor)
            if stored is not None:
                return cls._at(name, stored)
            is_own = descriptor is None
            with open(path if descriptor is None else descriptor, "rb", closefd=is_own) as file:
                return cls._spooled(name, file)
        except OSError as error:
            raise SkelchainError(f"cannot read {name}: {error.strerror or error}") from None

    @classmethod
    def _at(cls, name: str, path: str) -> "Source":
        with located(name):
            return cls(name, path, os.path.getsize(path), _packing(path), limit("bytes"))

    @classmethod
    def _spooled(cls, name: str, pipe: IO[bytes]) -> "Source":
        """A pipe can be read only once, so it is copied to a file that lasts as long as this."""
        import tempfile

        handle, path = tempfile.mkstemp(prefix="skelchain-")
        try:
            with open(handle, "wb") as copy:
                while chunk := pipe.read(CHUNK_BYTES):
                    copy.write(chunk)
                    require("bytes", copy.tell(), f"keeping {name}", "give a file", at_least=True)
            source = cls._at(name, path)
        except BaseException:
            os.unlink(path)
            raise
        weakref.finalize(source, _remove, path, os.getpid())
        return source

    def chunks(self, start: int = 0, end: int | None = None, size: int = 0) -> Iterator[bytes]:
        """The unpacked bytes. Only a file that is not packed can be read from `start` to `end`."""
        size = size or CHUNK_BYTES
        position = start
        with ExitStack() as stack:
            try:
                file: Any = stack.enter_context(open(self.path, "rb"))
            except OSError as error:
                raise SkelchainError(f"cannot read it any more: {error.strerror}") from None
            with decoding(f"the {self.packing} data" if self.packing else "the file"):
                file.seek(start)
                file = stack.enter_context(_unpacked(file, self.packing))
                while chunk := file.read(size if end is None else min(size, end - position)):
                    position += len(chunk)
                    if self.packing:
                        self.check_unpacked(position)
                    yield chunk

    def check_unpacked(self, size: int) -> None:
        with limits(bytes=self.most):
            require("bytes", size, "unpacking it", at_least=True)
            if size > _SUSPECT_RATIO * self.size:
                what = f"unpacking over {_SUSPECT_RATIO} times its size, which counts 16-fold,"
                require("bytes", 16 * size, what, at_least=True)

    def measure(self) -> None:
        """Refuse content that unpacks past the limit, before any of it is held or parsed."""
        if self.packing:
            for _ in self.chunks():
                pass

    def seekable(self) -> str | io.BytesIO:
        """The content for a library that takes a path or a file."""
        if not self.packing:
            return self.path
        self.measure()
        return io.BytesIO(b"".join(self.chunks()))


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:  # a forked worker shares the file
        with suppress(OSError):
            os.unlink(path)


def _packing(path: str) -> str:
    with open(path, "rb") as file:
        magic = file.read(10)
    if magic.startswith(b"\x1f\x8b"):
        return "gzip"
    if magic.startswith(b"BZh") and magic[4:] in (b"1AY&SY", b"\x17rE8P\x90"):
        return "bzip2"
    if magic.startswith(b"\xfd7zXZ\0"):
        return "xz"
    if magic.startswith(b"PK\x03\x04"):
        import zipfile

        with decoding("the zip archive"), zipfile.ZipFile(path) as archive:
            names = _members(archive)
        if len(names) == 1 and not names[0].endswith(".npy"):
            return "zip"
    return ""


def _members(archive: Any) -> list[str]:
    return [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX/")]


def _unpacked(file: IO[bytes], packing: str) -> Any:
    if packing == "gzip":
        import gzip

        return gzip.open(file)
    if packing == "bzip2":
        import bz2

        return bz2.open(file)
    if packing == "xz":
        import lzma

        return lzma.open(file)
    if packing == "zip":
        import zipfile

        archive = zipfile.ZipFile(file)
        return archive.open(_members(archive)[0])
    return file


@contextmanager
def open_archive(source: Source) -> Iterator[Any]:
    """A zip archive, such as a workbook, whose members unpack to no more than the limit."""
    import zipfile

    with decoding("the zip archive"):
        archive = zipfile.ZipFile(source.seekable())
    with archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > source.size:
            source.check_unpacked(size)
        yield archive


@contextmanager
def atomic(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` when the block ends well. "-" is standard output."""
    name = path_text(path)
    try:
        with _opened_for_writing(name) as file:
            yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise SkelchainError(f"cannot write {name}: {error.strerror or error}") from None


@contextmanager
def _opened_for_writing(name: str) -> Iterator[BinaryIO]:
    descriptor = _descriptor_named(name)
    if name == "-":
        sys.stdout.flush()
        yield cast(BinaryIO, _Onward(sys.stdout.buffer))
        sys.stdout.buffer.flush()
    elif descriptor is not None:
        sys.stdout.flush()
        with open(descriptor, "wb", closefd=False) as file:
            yield cast(BinaryIO, _Onward(file))
    elif os.path.exists(name) and not os.path.isfile(name):
        with open(name, "wb") as file:
            yield cast(BinaryIO, _Onward(file))
    else:
        with _replacing(os.path.realpath(name)) as replacement:
            yield replacement


class _Onward(io.RawIOBase):
    """A file that cannot seek. A zip writer would go back to mend its headers, and in a file that
    is appended to, it would write those at the end."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        return self._file.write(data)


@contextmanager
def _replacing(target: str) -> Iterator[BinaryIO]:
    draft = os.path.join(os.path.dirname(target), f".skelchain-{os.urandom(6).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            with suppress(FileNotFoundError):
                os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
            yield file
        os.replace(draft, target)
    finally:
        with suppress(OSError):
            os.unlink(draft)


def _descriptor_named(path: str) -> int | None:
    """The descriptor that `path` stands for, also through symbolic links, if any."""
    if os.name != "posix":
        return None
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(path)
        path = os.path.join(os.path.realpath(folder), name)
        if path in _STANDARD_STREAMS:
            return _STANDARD_STREAMS[path]
        pattern = rf"(?:/dev|/proc/{os.getpid()}(?:/task/\d+)?)/fd/(\d{{1,9}})"
        if "/fd/" in path and (numbered := re.fullmatch(pattern, path)):
            return int(numbered[1])
        if not os.path.islink(path):
            break
        path = os.path.join(os.path.dirname(path), os.readlink(path))
    return None


def _whole_file_behind(descriptor: int) -> str | None:
    """The path of the ordinary file that `descriptor` is at the start of, if it still has one."""
    path = os.path.realpath(f"/dev/fd/{descriptor}")
    if path.startswith("/dev/fd/") or not os.path.isfile(path):
        return None
    is_same = os.path.samestat(os.fstat(descriptor), os.stat(path))
    return path if is_same and os.lseek(descriptor, 0, os.SEEK_CUR) == 0 else None
