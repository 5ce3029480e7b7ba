"""Where an output's bytes go. A file or an object gets its name only when it is complete."""

import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import pyarrow as pa

from streamtag.core.errors import StreamtagError
from streamtag.core.files import check_output, replacing
from streamtag.formats.detection import split_name
from streamtag.formats.storage.inputs import file_system, is_uri, one_line


@contextmanager
def open_sink(output: str | None, overwrite: bool, inputs: Sequence[str]) -> Iterator[Any]:
    if output is None:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    with ExitStack() as stack:
        if is_uri(output):
            path = stack.enter_context(_uploading(output, overwrite, inputs))
        else:
            check_output(output, overwrite, inputs)
            path = str(stack.enter_context(replacing(output)))
        yield stack.enter_context(pa.output_stream(path, compression=split_name(output)[1]))


@contextmanager
def _uploading(uri: str, overwrite: bool, inputs: Sequence[str]) -> Iterator[str]:
    """Through a local file: closing a store's stream after a failure would publish half an
    object."""
    from pyarrow.fs import FileType

    with _remote_errors(uri):
        system, path = file_system(uri)
        exists = system.get_file_info(path).type != FileType.NotFound
    if uri.partition("?")[0] in (name.partition("?")[0] for name in inputs):
        raise StreamtagError(f"{uri}: the output is also an input; choose another name")
    if exists and not overwrite:
        raise StreamtagError(f"{uri}: already exists; pass --overwrite to replace it")
    with tempfile.TemporaryDirectory(prefix="streamtag-") as folder:
        yield f"{folder}/output"
        parent, _, name = path.rpartition("/")
        hidden = f"{parent}/.{name}.partial"
        with _remote_errors(uri), open(f"{folder}/output", "rb") as written:
            with system.open_output_stream(hidden, compression=None) as stream:
                shutil.copyfileobj(written, stream, 1 << 23)
            system.move(hidden, path)


@contextmanager
def _remote_errors(uri: str) -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowException) as error:
        raise StreamtagError(
            f"{uri}: cannot be written ({one_line(error)}); check the address and credentials"
        ) from None
