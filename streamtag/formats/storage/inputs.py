"""From what the user typed to the files to read."""

import glob
import os
import re
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

import pyarrow as pa

from streamtag.core.errors import StreamtagError, UsageError
from streamtag.core.files import PathLike

STDIN = "-"
_WILDCARD = re.compile(r"[*?\[]")
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")  # "007" stays a string


class Partition(NamedTuple):
    """A `name=value` folder."""

    name: str
    value: str | None
    is_integer: bool = False  # in every file of the input


@dataclass(frozen=True)
class Source:
    name: str
    size: int | None = None  # None for standard input and other pipes
    modified: int | None = None  # in nanoseconds since 1970
    partitions: tuple[Partition, ...] = ()
    part: tuple[int, int] | None = None  # only this range of row groups or record batches
    first_row: int = 0  # rows of the file before the part

    @property
    def label(self) -> str:
        return "standard input" if self.name == STDIN else self.name


def is_uri(name: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+]+://", name) is not None


def file_system(uri: str) -> tuple[Any, str]:
    """The PyArrow file system of `uri`, and the path in it."""
    from pyarrow.fs import FileSystem

    return FileSystem.from_uri(uri)


def one_line(error: BaseException) -> str:
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    return " ".join(str(error).split())[:200].rstrip(".")


@contextmanager
def reading_errors(name: str, cure: str = "check its name and permissions") -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowException, UnicodeError) as error:
        if isinstance(error, OSError) and error.errno:
            cure = "check its name and permissions"
        raise StreamtagError(f"{name}: cannot be read ({one_line(error)}); {cure}") from None


def expand_inputs(inputs: Sequence[PathLike]) -> list[Source]:
    """The files that the names, folders, globs and URIs stand for, in a fixed order."""
    names = [os.fspath(name) for name in inputs]
    if not names or names.count(STDIN) > 1:
        raise UsageError("name at least one input, and standard input (-) at most once")
    sources = []
    for name in names:
        with reading_errors(name):
            found = list(_remote(name) if is_uri(name) else _local(name))
        if not found:
            raise StreamtagError(
                f"{name}: holds or matches no files; check the name "
                "(names that start with . or _ are skipped)"
            )
        sources += found
    partitions = {partition for source in sources for partition in source.partitions}
    textual = {name for name, value, _ in partitions if value and not _INTEGER.fullmatch(value)}
    return [
        replace(
            source,
            partitions=tuple(
                Partition(name, value, name not in textual) for name, value, _ in source.partitions
            ),
        )
        for source in sources
    ]


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "_"))


def _partitions(below_root: str) -> tuple[Partition, ...]:
    pairs = [folder.partition("=") for folder in below_root.replace(os.sep, "/").split("/")[:-1]]
    return tuple(
        Partition(unquote(name), None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value))
        for name, equals, value in pairs
        if name and equals
    )


def _local(name: str) -> Iterator[Source]:
    if name == STDIN:
        yield Source(name)
    elif os.path.lexists(name) or not _WILDCARD.search(name):
        yield from _walk(name, len(name))
    else:
        root = os.path.dirname(_WILDCARD.split(name)[0])
        wants_hidden = any(map(_is_hidden, name[len(root) :].split(os.sep)))
        seen = set()  # `**` matches a folder and also what it holds
        for path in sorted(glob.glob(name, recursive=True)):
            if wants_hidden or not any(map(_is_hidden, path[len(root) :].split(os.sep))):
                for source in _walk(path, len(root)):
                    if source.name not in seen:
                        seen.add(source.name)
                        yield source


def _walk(
    path: str, root_length: int, parents: tuple[tuple[int, int], ...] = ()
) -> Iterator[Source]:
    with reading_errors(path):
        status = os.stat(path)
        children = sorted(os.listdir(path)) if stat.S_ISDIR(status.st_mode) else []
    identity = (status.st_dev, status.st_ino)
    if identity in parents:
        raise StreamtagError(f"{path}: links back to a folder that holds it; remove the link")
    if stat.S_ISREG(status.st_mode):
        yield Source(path, status.st_size, status.st_mtime_ns, _partitions(path[root_length:]))
    elif not stat.S_ISDIR(status.st_mode):
        if parents:
            raise StreamtagError(f"{path}: is a device or a pipe; move it out of the folder")
        yield Source(path)
    for child in children:
        if not _is_hidden(child):
            yield from _walk(os.path.join(path, child), root_length, (*parents, identity))


def _remote(uri: str) -> Iterator[Source]:
    from pyarrow.fs import FileSelector, FileType

    address, mark, query = uri.partition("?")
    root, pattern = address.rstrip("/"), []
    if "*" in address:
        root = address[: address.index("*")].rpartition("/")[0]
        pattern = address[len(root) :].strip("/").split("/")
    system, path = file_system(root + mark + query)
    info = system.get_file_info(path)
    if info.type == FileType.NotFound:
        raise StreamtagError(f"{uri}: does not exist; check the name")
    if info.is_file:
        yield Source(uri, info.size, info.mtime_ns)
        return
    listing = system.get_file_info(FileSelector(path, recursive=True))
    for info in sorted(listing, key=lambda entry: entry.path.split("/")):
        relative = info.path[len(path) :].lstrip("/")
        parts = relative.split("/")
        if info.is_file and not any(map(_is_hidden, parts)) and _matches(parts, pattern):
            name = f"{root}/{quote(relative, safe='/=')}{mark}{query}"
            yield Source(name, info.size, info.mtime_ns, _partitions(relative))


def _matches(parts: list[str], pattern: list[str]) -> bool:
    """Whether the glob matches the path or a folder above it."""
    if not pattern or not parts:
        return not pattern
    if pattern[0] == "**":
        return _matches(parts, pattern[1:]) or _matches(parts[1:], pattern)
    return fnmatchcase(parts[0], pattern[0]) and _matches(parts[1:], pattern[1:])
