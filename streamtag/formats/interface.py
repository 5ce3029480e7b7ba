"""The interface that each file format implements, so that `catalogue.py` can list it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import pyarrow as pa

from streamtag.formats.batches.batch import Batch, ReadOptions, RowGroupSize
from streamtag.formats.storage.input_streams import OpenInput, TextInput
from streamtag.formats.text.sample import TextSample


class WriteTarget(NamedTuple):
    """The open output and the settings that a format's writer starts with."""

    sink: Any  # a binary file-like object
    schema: pa.Schema  # the unified schema of all batches, with the output's metadata
    csv_escape: bool  # escape the cells that a spreadsheet would run as formulas
    stack: ExitStack  # for the writer's clean-up, which runs before the sink is closed
    compression: str | None = None  # the codec for Parquet pages
    count_left_out: Callable[[], int] = lambda: 0  # the rows so far past the format's limit


class ViewColumns(NamedTuple):
    """The columns of a tagged batch that a view shows."""

    # Each model's column of entities, by the model's name. Its items count characters if the batch
    # has raw text, and tokens otherwise.
    entities: dict[str, str]
    under_words: list[str]  # the columns with a value for each token, from top to bottom
    tags: list[str]  # those of `under_words` that are coloured


@dataclass(frozen=True, kw_only=True)
class ViewBatch(Batch):
    """A tagged batch that says what to show. Of any other batch, a view shows words and tags."""

    columns: ViewColumns
    text_index: int | None  # which column holds the raw text, if the tokens were cut from one

    @classmethod
    def from_batch(cls, batch: Batch, columns: ViewColumns, text_index: int | None) -> "ViewBatch":
        values = {field.name: getattr(batch, field.name) for field in fields(Batch)}
        return cls(**values, columns=columns, text_index=text_index)


WriteBatch = Callable[[Batch], object]
StartWriting = Callable[[WriteTarget], WriteBatch]


@dataclass(frozen=True, kw_only=True)
class FileFormat:
    """A file format's name, extensions and writer. Its subclasses add a reader."""

    name: str
    extensions: tuple[str, ...]
    start_writing: StartWriting | None = None  # None if the format can only be read
    is_table: bool = False  # it has named columns of any type, and not just tokens and tags
    has_one_schema: bool = False  # a file cannot gain a column after its first rows
    also_holds: tuple[str, ...] = ()  # the columns besides tags for which a non-table has a place
    is_view: bool = False  # it is for people to read, and shows the rows without tokens too
    max_rows: int | None = None  # later rows are counted and left out


@dataclass(frozen=True, kw_only=True)
class BinaryFormat(FileFormat):
    """A format that is recognised by its magic bytes, such as Parquet or Arrow IPC."""

    magic: tuple[bytes, ...]
    read: Callable[[OpenInput, ReadOptions], Iterator[Batch]]
    # Returns the sizes of the row groups or record batches, each of which can be read alone.
    read_sizes: Callable[[OpenInput], list[RowGroupSize]]


@dataclass(frozen=True, kw_only=True)
class TextFormat(FileFormat):
    """A format that is read from decoded text, and recognised from a sample of its first lines."""

    recognise: Callable[[TextSample], bool]
    read: Callable[[TextInput, ReadOptions], Iterator[Batch]]
    also_named: tuple[str, ...] = ()  # other formats whose extensions are also used for this one


def make_stateless_writer(render: Callable[[Batch], bytes]) -> StartWriting:
    """Return a `start_writing` function for a format that renders each batch to bytes by itself."""

    def start_writing(target: WriteTarget) -> WriteBatch:
        return lambda batch: target.sink.write(render(batch))

    return start_writing
