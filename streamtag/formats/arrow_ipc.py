"""Arrow IPC: files and streams in, files out."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array, offsets_from, split_rows, validity, view
from streamtag.formats.arrow_dictionaries import SharedDictionaries
from streamtag.formats.batches.batch import Batch, Extent, ReadOptions, table_batch
from streamtag.formats.batches.columns import encode, is_text, item_count, plain_schema
from streamtag.formats.batches.schemas import conform, empty_rows, has_dictionary
from streamtag.formats.finishing import finishing
from streamtag.formats.format import Destination, WriteBatch
from streamtag.formats.storage.streams import Input

_READING = pa.ipc.IpcReadOptions(use_threads=False)
_SPELLED_OUT_BYTES = 1 << 25  # at most, in a batch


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
        chosen = range(*(opened.input_file.part or (0, reader.num_record_batches)))
        batches, count = map(reader.get_batch, chosen), len(chosen)
    done = number = 0
    for number, rows in enumerate(batches, 1):
        rows.validate(full=True)  # the file's offsets are used as they are, and kernels trust them
        for first, last in split_rows(_spelled_out_offsets(rows), _SPELLED_OUT_BYTES) or [(0, 0)]:
            before, part = opened.input_file.first_row + done, rows.slice(first, last - first)
            yield table_batch(part, opened.name, before, number / count if count else None)
            done += part.num_rows
    if not number:
        yield table_batch(empty_rows(reader.schema), opened.name, 0, 1.0)


def _spelled_out_offsets(rows: pa.RecordBatch) -> Array:
    """Where each row would start, counting the strings that many rows can share."""
    sizes = np.zeros(rows.num_rows, np.int64)
    for column in rows.columns:
        if pa.types.is_string_view(column.type):
            sizes += _view_lengths(column)
        elif pa.types.is_dictionary(column.type) and is_text(column.type.value_type):
            values, ids = encode(column)
            sizes += np.append(np.diff(values.offsets), 0)[ids]
    return offsets_from(sizes)


def _view_lengths(column: pa.Array) -> Array:
    """A view is 16 bytes, and starts with the length. Under a null it may be anything."""
    lengths = view(column.buffers()[1], np.uint32)[4 * column.offset :: 4][: len(column)]
    valid = validity(column)
    return lengths if valid is None else lengths * valid


def start_writing(destination: Destination) -> WriteBatch:
    writer = Writer(destination.sink, destination.schema)
    destination.stack.enter_context(finishing(writer.close))
    return lambda batch: writer.write(batch.rows)


class Writer:
    def __init__(self, sink: Any, schema: pa.Schema) -> None:
        self._schema = plain_schema(schema)
        self._writer = pa.ipc.new_file(sink, self._schema)
        is_coded = any(map(has_dictionary, self._schema.types))
        self._waiting = SharedDictionaries(self._schema) if is_coded else None

    def write(self, rows: pa.RecordBatch) -> None:
        rows = conform(rows, self._schema)
        if self._waiting:
            self._waiting.add(rows)
        else:
            self._writer.write_batch(rows)

    def close(self) -> None:
        for rows in self._waiting.batches() if self._waiting else ():
            self._writer.write_batch(rows)
        self._writer.close()
