"""Reads and writes Parquet, keeping lists of strings dictionary-coded on the way through."""

import base64
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from streamtag.formats.batches.batch import BATCH_TOKENS, Batch, ReadOptions, table_batch
from streamtag.formats.batches.columns import is_list, is_text, item_count, plain_schema
from streamtag.formats.batches.schemas import (
    CODED_WORDS,
    WORDS,
    conform,
    empty_rows,
    has_dictionary,
)
from streamtag.formats.storage.streams import Input

_BYTES_PER_TOKEN = 16  # wide rows count as this many bytes a token, so they too bound a batch
_SMALL_GROUP = 1 << 16  # tokens; smaller row groups are read together
_MAX_DICTIONARY = 1 << 18
_GROUP_TOKENS = BATCH_TOKENS // 4  # smaller batches are joined into one row group


class Extent(NamedTuple):
    """The size of a row group or of a record batch."""

    rows: int
    tokens: int


def _open(file: Any, metadata: Any = None, coded: list[str] | None = None) -> pq.ParquetFile:
    return pq.ParquetFile(
        file,
        metadata=metadata,
        read_dictionary=coded,
        pre_buffer=False,
        buffer_size=1 << 20,  # without it, a column of a row group is read whole
        page_checksum_verification=True,
    )


def _extent(group: Any) -> Extent:
    # Column chunks are not asked for their statistics: damaged ones can abort the process.
    values = [group.column(index).num_values for index in range(group.num_columns)]
    return Extent(group.num_rows, max(1, group.total_byte_size // _BYTES_PER_TOKEN, *values))


def extents(opened: Input) -> list[Extent]:
    metadata = _open(opened.random_access()).metadata
    return [_extent(metadata.row_group(index)) for index in range(metadata.num_row_groups)]


def read(opened: Input, options: ReadOptions) -> Iterator[Batch]:
    handle = opened.random_access()
    file = _open(handle)
    metadata, schema = file.metadata, file.schema_arrow
    groups = range(*(opened.source.part or (0, metadata.num_row_groups)))
    sizes = {index: _extent(metadata.row_group(index)) for index in groups}
    total, done = sum(size.rows for size in sizes.values()), 0
    # Arrow cannot read a nested dictionary across row groups.
    may_join = not any(has_dictionary(field.type) for field in schema)
    for run in _runs(sizes, options.batch_tokens if may_join else 0):
        rows, tokens = (
            sum(values) for values in zip(*(sizes[index] for index in run), strict=True)
        )
        if tokens > options.batch_tokens:  # aim low, so that few batches need cutting again
            rows = rows * max(options.batch_tokens, _SMALL_GROUP) * 3 // 4 // tokens
        coded = _coded_leaves(file, run[0]) if len(run) == 1 else []
        for batch in _read_run(handle, file, run, max(rows, 1), coded):
            first, done = opened.source.first_row + done, done + batch.num_rows
            yield table_batch(batch, opened.name, first, done / max(total, done, 1))
    if not done:
        yield table_batch(empty_rows(schema), opened.name, 0, 1.0)


def _runs(sizes: dict[int, Extent], budget: int) -> Iterator[list[int]]:
    run: list[int] = []
    tokens = 0
    for index, size in sizes.items():
        weight = size.tokens if size.tokens < _SMALL_GROUP else budget + 1
        if run and tokens + weight > budget:
            yield run
            run, tokens = [], 0
        run.append(index)
        tokens += weight
    if run:
        yield run


def _coded_leaves(file: pq.ParquetFile, index: int) -> list[str]:
    """The paths of the lists of strings that this row group stores with a dictionary."""
    lists = {
        field.name
        for field in file.schema_arrow
        if isinstance(field.type, pa.ListType | pa.LargeListType) and is_text(field.type.value_type)
    }
    group = file.metadata.row_group(index)
    chunks = map(group.column, range(group.num_columns))
    return [
        chunk.path_in_schema
        for chunk in chunks
        if chunk.path_in_schema.rsplit(".", 2)[0] in lists
        and any("DICTIONARY" in encoding for encoding in chunk.encodings)
    ]


def _read_run(
    handle: Any, file: pq.ParquetFile, run: list[int], rows: int, coded: list[str]
) -> Iterator[pa.RecordBatch]:
    done = 0
    if coded:
        reader = _open(handle, file.metadata, coded)
        for batch in reader.iter_batches(rows, run, use_threads=False):
            yield batch
            done += 1
            # The reader remembers every word of the row group, so give up where there are many.
            if batch.num_rows == rows < file.metadata.row_group(run[0]).num_rows and any(
                _dictionary_size(column) > _MAX_DICTIONARY for column in batch.columns
            ):
                break
        else:
            return
        del reader
    for index, batch in enumerate(file.iter_batches(rows, run, use_threads=False)):
        if index >= done:
            yield batch


def _dictionary_size(column: pa.Array) -> int:
    is_coded = is_list(column.type) and pa.types.is_dictionary(column.type.value_type)
    return len(column.values.dictionary) if is_coded else 0


def _leaves(schema: pa.Schema) -> list[str]:
    """The paths by which Parquet will know the columns."""
    buffer = pa.BufferOutputStream()
    pq.ParquetWriter(buffer, schema).close()
    return [column.path for column in pq.read_metadata(pa.BufferReader(buffer.getvalue())).schema]


class Writer:
    """Every reader sees `list<string>`, though the lists are written straight from their codes."""

    def __init__(self, sink: Any, schema: pa.Schema) -> None:
        self._schema = pa.schema(
            [f.with_type(CODED_WORDS) if f.type == WORDS else f for f in schema]
        )
        self._held: list[pa.RecordBatch] = []
        self._held_tokens = 0
        leaves = _leaves(self._schema)
        rising = [
            f"{f.name}.list.element"
            for f in schema
            if f.name in ("starts", "ends") and f.type == pa.list_(pa.int32())
        ]
        self._writer = pq.ParquetWriter(
            sink,
            self._schema,
            store_schema=False,
            # Statistics of lists and of prose take most of the time, and no engine filters by them.
            write_statistics=[
                f.name for f in schema if not pa.types.is_nested(f.type) and f.name != "text"
            ],
            use_dictionary=[leaf for leaf in leaves if leaf != "text" and leaf not in rising],
            column_encoding=dict.fromkeys(rising, "DELTA_BINARY_PACKED"),
            write_batch_size=1 << 14,
        )
        plain = plain_schema(schema)
        stored = base64.b64encode(plain.serialize().to_pybytes())
        self._writer.add_key_value_metadata({**(plain.metadata or {}), b"ARROW:schema": stored})

    def write(self, rows: pa.RecordBatch) -> None:
        if rows.num_rows == 0:
            return
        rows = conform(rows, self._schema)
        tokens = max(rows.nbytes // _BYTES_PER_TOKEN, *map(item_count, rows.columns))
        if tokens >= _GROUP_TOKENS:
            self._flush()
        self._held.append(rows)
        self._held_tokens += max(tokens, 64)  # even the smallest batch takes memory
        if self._held_tokens >= _GROUP_TOKENS:
            self._flush()

    def _flush(self) -> None:
        held, self._held, self._held_tokens = self._held, [], 0
        if len(held) > 1:
            # Where dictionaries cannot be merged, each batch is a row group.
            with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
                held = [pa.concat_batches(held)]
        for rows in held:
            self._writer.write_batch(rows, row_group_size=rows.num_rows)

    def close(self) -> None:
        try:
            self._flush()
        finally:
            self._writer.close()
