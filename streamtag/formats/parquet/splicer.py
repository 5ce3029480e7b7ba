"""Writes Parquet from the inputs' column chunks, copied as bytes, and from pages of our own.

Each row group of the inputs gives one of the output, so the copied columns keep their exact types,
encodings, compression, statistics and indexes.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from streamtag.formats.parquet.copying import Chunk, Source
from streamtag.formats.parquet.footer import Leaf
from streamtag.formats.parquet.layout import Layout
from streamtag.formats.parquet.pages import Bounds, EncodedPage, EncodedRows
from streamtag.formats.parquet.spec import (
    CODECS,
    MAGIC,
    ColumnChunk,
    ColumnMetaData,
    Encoding,
    FileMetaData,
    OffsetIndex,
    PageLocation,
    RowGroup,
    SchemaElement,
    SortingColumn,
    Statistics,
    Type,
)
from streamtag.formats.parquet.spooling import Spool
from streamtag.formats.parquet.thrift import BINARY, I32, STRUCT, Items, Struct, serialised


class _WrittenGroup(NamedTuple):
    fields: Struct  # of the RowGroup, but for its chunks
    chunks: list[tuple[bytes, bytes | None, bytes | None]]  # each a Chunk, with its facts as bytes


class Splicer:
    """`add` the rows of a row group, then `end_group`; at last, `finish`."""

    def __init__(self, sink: Any, layout: Layout, scratch_folder: str | None = None) -> None:
        self._sink, self._layout, self._position = sink, layout, 0
        self._spool = Spool(scratch_folder)
        self._waiting: list[EncodedRows] = []  # the parts of their pages are in the spool
        self._groups: list[_WrittenGroup] = []
        self._write([MAGIC])

    def add(self, rows: EncodedRows) -> None:
        if rows.dictionaries is None:
            pages = [page._replace(parts=self._spool.keep(page.parts)) for page in rows.pages]
            rows = rows._replace(pages=pages)
        self._waiting.append(rows)

    def end_group(self, source: Source | None, index: int) -> None:
        """Writes the rows that were added, beside the copied chunks of this row group, if any."""
        group = source.footer.groups[index].parsed() if source else Struct()
        start, stored, chunks = self._position, group.listed(RowGroup.COLUMNS), []
        for is_copied, number, leaf in self._layout.leaves:
            if source and is_copied:
                place = self._write(source.pages(stored[number]))
                chunks.append(source.moved(stored[number], leaf, *place))
            else:
                chunks.append(self._write_chunk(number, leaf))
        fields = {
            RowGroup.TOTAL_BYTE_SIZE: sum(
                chunk.facts[ColumnMetaData.TOTAL_UNCOMPRESSED_SIZE] for chunk in chunks
            ),
            RowGroup.NUM_ROWS: sum(rows.row_count for rows in self._waiting),
            RowGroup.SORTING_COLUMNS: source and self._sorting(source, group),
            RowGroup.FILE_OFFSET: start,
            RowGroup.TOTAL_COMPRESSED_SIZE: self._position - start,
        }
        # Some readers fail on a file in which only some chunks have an offset index.
        is_indexed = source is not None and all(chunk.offset_index for chunk in chunks)
        written = []
        for chunk, (is_copied, number, _) in zip(chunks, self._layout.leaves, strict=True):
            if source and is_copied:
                self._write_bloom_filter(source.bloom_filter(stored[number]), chunk.facts)
            offsets = chunk.offset_index if is_copied or is_indexed else None
            written.append((serialised(chunk.facts), chunk.column_index, offsets))
        self._groups.append(_WrittenGroup(Struct().changed(fields), written))
        self._waiting.clear()
        self._spool.clear()

    def finish(self) -> None:
        """Page indexes go last, each kind together, so that a reader fetches them in one go."""
        column_indexes, offset_indexes = (
            [[self._place(chunk[kind]) for chunk in group.chunks] for group in self._groups]
            for kind in (1, 2)
        )
        groups = Items(STRUCT)
        for group, columns, offsets in zip(
            self._groups, column_indexes, offset_indexes, strict=True
        ):
            chunks = map(_column_chunk, (chunk[0] for chunk in group.chunks), columns, offsets)
            groups.append(serialised({**group.fields, RowGroup.COLUMNS: Items(STRUCT, chunks)}))
        rows = sum(group.fields[RowGroup.NUM_ROWS] for group in self._groups)
        footer = serialised(
            {**self._layout.fields, FileMetaData.NUM_ROWS: rows, FileMetaData.ROW_GROUPS: groups}
        )
        self._write([footer, len(footer).to_bytes(4, "little"), MAGIC])

    def _write(self, parts: Iterable[Any]) -> tuple[int, int]:
        """Gives where they start and end."""
        start = self._position
        for part in parts:
            self._sink.write(part)
            self._position += len(part)
        return start, self._position

    def _place(self, index: bytes | None) -> tuple[int, int] | tuple[None, None]:
        return (self._write([index])[0], len(index)) if index else (None, None)

    def _write_bloom_filter(self, parts: Iterable[Any], facts: Struct) -> None:
        start, end = self._write(parts)
        if end > start:
            facts[ColumnMetaData.BLOOM_FILTER_OFFSET] = start
            facts[ColumnMetaData.BLOOM_FILTER_LENGTH] = end - start

    def _write_chunk(self, number: int, leaf: Leaf) -> Chunk:
        dictionary = (self._waiting[-1].dictionaries or {}).get(number)
        start, first_data = self._write(dictionary.parts if dictionary else ())
        pages: list[EncodedPage] = [dictionary] if dictionary else []
        locations, row = Items(STRUCT), 0
        for rows in self._waiting:
            pages.append(rows.pages[number])
            first, last = self._write(self._spool.fetch(pages[-1].parts))
            locations.append(
                {
                    PageLocation.OFFSET: first,
                    PageLocation.COMPRESSED_PAGE_SIZE: last - first,
                    PageLocation.FIRST_ROW_INDEX: row,
                }
            )
            row += rows.row_count
        kind = leaf.element[SchemaElement.TYPE]
        bounds = [rows.bounds[number] for rows in self._waiting if number in rows.bounds]
        used = sorted({Encoding.RLE, *(page.encoding for page in pages)})
        facts = {
            ColumnMetaData.TYPE: kind,
            ColumnMetaData.ENCODINGS: Items(I32, used),
            ColumnMetaData.PATH_IN_SCHEMA: Items(BINARY, leaf.path),
            ColumnMetaData.CODEC: CODECS[self._layout.codec],
            ColumnMetaData.NUM_VALUES: sum(page.slots for page in pages),
            ColumnMetaData.TOTAL_UNCOMPRESSED_SIZE: sum(page.plain_size for page in pages),
            ColumnMetaData.TOTAL_COMPRESSED_SIZE: self._position - start,
            ColumnMetaData.DATA_PAGE_OFFSET: first_data,
            ColumnMetaData.DICTIONARY_PAGE_OFFSET: start if dictionary else None,
            ColumnMetaData.STATISTICS: _statistics(bounds, kind) if bounds else None,
        }
        index = serialised({OffsetIndex.PAGE_LOCATIONS: locations})
        return Chunk(Struct().changed(facts), None, index)

    def _sorting(self, source: Source, group: Struct) -> Items | None:
        """The keys by which the rows are sorted, up to the first that the output lacks."""
        leaves = enumerate(self._layout.leaves)
        places = {number: place for place, (is_copied, number, _) in leaves if is_copied}
        keys = Items(STRUCT)
        with source.errors():
            for key in group.listed(RowGroup.SORTING_COLUMNS):
                if (place := places.get(key[SortingColumn.COLUMN_IDX])) is None:
                    break
                keys.append(key.changed({SortingColumn.COLUMN_IDX: place}))
        return keys or None


def _column_chunk(
    facts: bytes, column_index: tuple[Any, Any], offset_index: tuple[Any, Any]
) -> Struct:
    fields = {
        ColumnChunk.FILE_OFFSET: 0,  # deprecated: it once pointed at a copy of the facts
        ColumnChunk.META_DATA: facts,
        ColumnChunk.COLUMN_INDEX_OFFSET: column_index[0],
        ColumnChunk.COLUMN_INDEX_LENGTH: column_index[1],
        ColumnChunk.OFFSET_INDEX_OFFSET: offset_index[0],
        ColumnChunk.OFFSET_INDEX_LENGTH: offset_index[1],
    }
    return Struct().changed(fields)


def _statistics(bounds: list[Bounds], kind: int) -> Struct:
    statistics = Struct({Statistics.NULL_COUNT: sum(part.nulls for part in bounds)})
    if ends := [end for part in bounds for end in part.ends]:
        for field, end in ((Statistics.MIN_VALUE, min(ends)), (Statistics.MAX_VALUE, max(ends))):
            if kind != Type.BYTE_ARRAY:
                end = end.to_bytes(4 if kind == Type.INT32 else 8, "little", signed=True)
            statistics[field] = end
    return statistics
