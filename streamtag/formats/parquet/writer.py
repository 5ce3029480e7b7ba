"""Writes Parquet from decoded batches. Kernels encode the lists, and Arrow the other columns."""

from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from streamtag.core.errors import StreamtagError
from streamtag.formats.batches.batch import BATCH_TOKENS, ROW_BYTES_PER_TOKEN
from streamtag.formats.batches.columns import is_list, item_count, plain_schema
from streamtag.formats.batches.nesting import leaf_types
from streamtag.formats.batches.schemas import (
    CODED_WORDS,
    WORDS,
    concat_batches,
    conform,
    without_views,
)
from streamtag.formats.finishing import finishing
from streamtag.formats.format import Destination, WriteBatch
from streamtag.formats.parquet.copying import Source
from streamtag.formats.parquet.footer import Footer
from streamtag.formats.parquet.layout import footer_for, lay_out
from streamtag.formats.parquet.levels import can_shred
from streamtag.formats.parquet.pages import Turn, encode_rows
from streamtag.formats.parquet.splicer import Splicer
from streamtag.formats.parquet.stored import StoredFile

_GROUP_TOKENS = BATCH_TOKENS // 4  # smaller batches are joined into one row group


def start_writing(destination: Destination) -> WriteBatch:
    writer = Writer(destination.sink, destination.schema, destination.compression or "snappy")
    destination.stack.enter_context(finishing(writer.close))
    return lambda batch: writer.write(batch.rows)


class Writer:
    """Every reader sees `list<string>`, though the lists are written straight from their codes."""

    def __init__(self, sink: Any, schema: pa.Schema, codec: str) -> None:
        self._schema = pa.schema(
            f.with_type(CODED_WORDS if f.type == WORDS else without_views(f.type)) for f in schema
        )
        self._by_arrow = pa.schema(f for f in self._schema if not _suits_kernels(f.type))
        footer = _checked_footer(self._by_arrow)
        self._paths = [b".".join(leaf.path).decode() for leaf in footer.leaves]
        places = {name: place for place, name in enumerate(self._by_arrow.names)}
        self._layout = lay_out(footer, plain_schema(schema), places, codec, stores_schema=True)
        self._splicer = Splicer(sink, self._layout)
        self._held: list[pa.RecordBatch] = []
        self._held_tokens = 0

    def write(self, rows: pa.RecordBatch) -> None:
        if rows.num_rows == 0:
            return
        rows = conform(rows, self._schema)
        tokens = max(rows.nbytes // ROW_BYTES_PER_TOKEN, 0, *map(item_count, rows.columns))
        if tokens >= _GROUP_TOKENS:
            self._flush()
        self._held.append(rows)
        self._held_tokens += max(tokens, 64)  # even the smallest batch takes memory
        if self._held_tokens >= _GROUP_TOKENS:
            self._flush()

    def close(self) -> None:
        self._flush()
        self._splicer.finish()

    def _flush(self) -> None:
        held, self._held, self._held_tokens = self._held, [], 0
        if len(held) > 1:
            # Where dictionaries cannot be merged, each batch is a row group.
            with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
                held = [concat_batches(held)]
        for rows in held:
            layout = self._layout
            self._splicer.add(encode_rows(rows, layout.encoded, Turn(None, None), layout.codec))
            self._splicer.end_group(self._written_by_arrow(rows) if self._paths else None, 0)

    def _written_by_arrow(self, rows: pa.RecordBatch) -> Source:
        """A file in memory, with one row group."""
        schema, buffer = self._by_arrow, pa.BufferOutputStream()
        with pq.ParquetWriter(
            buffer,
            schema,
            compression=self._layout.codec,
            write_page_checksum=True,
            store_schema=False,
            # Statistics of lists and of prose take most of the time, and no engine filters by them.
            write_statistics=[
                f.name for f in schema if not pa.types.is_nested(f.type) and f.name != "text"
            ],
            use_dictionary=[path for path in self._paths if path != "text"],
            write_batch_size=1 << 14,
        ) as writer:
            writer.write_batch(rows.select(schema.names), row_group_size=rows.num_rows)
        return Source(StoredFile(pa.BufferReader(buffer.getvalue())), "the output")


def _suits_kernels(kind: pa.DataType) -> bool:
    """Arrow finds a dictionary for 64-bit integers, which the kernels would write in full."""
    return is_list(kind) and can_shred(kind) and pa.int64() not in leaf_types(kind)


def _checked_footer(schema: pa.Schema) -> Footer:
    try:
        return footer_for(schema)
    except pa.ArrowNotImplementedError:
        for field in schema if len(schema) > 1 else ():
            _checked_footer(pa.schema([field]))
        raise StreamtagError(
            f"Parquet cannot hold {schema[0].name!r}, of the type {schema[0].type}; write Arrow"
        ) from None
