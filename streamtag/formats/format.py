"""What a format provides, so that `catalogue.py` can list it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa

from streamtag.formats.batches.batch import Batch, Extent, ReadOptions
from streamtag.formats.storage.streams import Input, Text
from streamtag.formats.text.sample import Sample


class Destination(NamedTuple):
    sink: Any  # takes bytes
    schema: pa.Schema  # of all batches, with the output's metadata
    csv_escape: bool
    stack: ExitStack  # closed before the sink is
    compression: str | None = None  # of Parquet's pages


WriteBatch = Callable[[Batch], object]
StartWriting = Callable[[Destination], WriteBatch]


@dataclass(frozen=True, kw_only=True)
class Format:
    name: str
    extensions: tuple[str, ...]
    start_writing: StartWriting | None = None
    is_table: bool = False  # it has named columns of any type, where others have tokens and tags
    has_one_schema: bool = False  # a file cannot gain a column after its first rows


@dataclass(frozen=True, kw_only=True)
class BinaryFormat(Format):
    magic: tuple[bytes, ...]
    read: Callable[[Input, ReadOptions], Iterator[Batch]]
    extents: Callable[[Input], list[Extent]]  # of the parts that can be read apart


@dataclass(frozen=True, kw_only=True)
class TextFormat(Format):
    recognise: Callable[[Sample], bool]
    read: Callable[[Text, ReadOptions], Iterator[Batch]]
    also_named: tuple[str, ...] = ()  # the formats whose extensions people also give this one


def rendered(render: Callable[[Batch], bytes]) -> StartWriting:
    """For a format in which each batch's bytes stand alone."""
    return lambda destination: lambda batch: destination.sink.write(render(batch))
