"""Local outputs that appear under their final name only when complete."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from streamtag.core.errors import StreamtagError

PathLike = str | os.PathLike[str]


def check_output(path: PathLike, overwrite: bool, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work is done, an output that would destroy or could not be written."""
    target = Path(path)
    if not target.exists():
        if not target.parent.is_dir():
            raise StreamtagError(f"{path}: the folder {target.parent} does not exist; create it")
        return
    if any(os.path.exists(source) and target.samefile(source) for source in inputs):
        raise StreamtagError(f"{path}: the output is also an input; choose another name")
    if target.is_dir():
        raise StreamtagError(f"{path}: is a folder; name a file")
    if not target.is_file():
        raise StreamtagError(f"{path}: is a device or a pipe; name a file, or leave out -o")
    if not overwrite:
        raise StreamtagError(f"{path}: already exists; pass --overwrite to replace it")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A hidden path beside `path`, renamed to it if the block succeeds and removed if not."""
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:200]}.{os.urandom(4).hex()}.partial")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())  # or a power cut could leave the name without the data
        partial.replace(target)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise StreamtagError(
            f"{path}: cannot be written ({cause}); check the folder's free space and permissions"
        ) from error
    finally:
        partial.unlink(missing_ok=True)
