"""Arrow IPC: files and streams in, files out."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from streamtag.formats.batches.batch import Batch, ReadOptions, table_batch
from streamtag.formats.batches.columns import item_count, plain_schema
from streamtag.formats.batches.schemas import conform, empty_rows
from streamtag.formats.parquet.reader import Extent
from streamtag.formats.storage.streams import Input

_READING = pa.ipc.IpcReadOptions(use_threads=False)


def _is_stream(opened: Input) -> bool:
    return not opened.head.startswith(b"ARROW1")


def extents(opened: Input) -> list[Extent]:
    if _is_stream(opened):
        return []
    file = pa.ipc.open_file(opened.random_access(), options=_READING)
    batches = map(file.get_batch, range(file.num_record_batches))
    return [
        Extent(rows.num_rows, max(map(item_count, rows.columns), default=0)) for rows in batches
    ]


def read(opened: Input, options: ReadOptions) -> Iterator[Batch]:
    if _is_stream(opened):
        batches = reader = pa.ipc.open_stream(opened.stream, options=_READING)
        count = 0
    else:
        reader = pa.ipc.open_file(opened.random_access(), options=_READING)
        chosen = range(*(opened.source.part or (0, reader.num_record_batches)))
        batches, count = map(reader.get_batch, chosen), len(chosen)
    done = number = 0
    for number, rows in enumerate(batches, 1):
        rows.validate(full=True)  # the file's offsets are used as they are, and kernels trust them
        yield table_batch(
            rows, opened.name, opened.source.first_row + done, number / count if count else None
        )
        done += rows.num_rows
    if not number:
        yield table_batch(empty_rows(reader.schema), opened.name, 0, 1.0)


class Writer:
    def __init__(self, sink: Any, schema: pa.Schema) -> None:
        # A file holds one dictionary for each column, and ours change from batch to batch.
        fields = [
            f.with_type(f.type.value_type) if pa.types.is_dictionary(f.type) else f
            for f in plain_schema(schema)
        ]
        self._schema = pa.schema(fields, schema.metadata)
        self._writer = pa.ipc.new_file(sink, self._schema)

    def write(self, rows: pa.RecordBatch) -> None:
        self._writer.write_batch(conform(rows, self._schema))

    def close(self) -> None:
        self._writer.close()
