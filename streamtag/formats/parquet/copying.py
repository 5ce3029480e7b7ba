"""Copies a column chunk from one Parquet file to another, with all that points into it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import NamedTuple

from streamtag.formats.parquet import thrift
from streamtag.formats.parquet.footer import Leaf
from streamtag.formats.parquet.spec import (
    BloomFilterHeader,
    ColumnChunk,
    ColumnMetaData,
    OffsetIndex,
    PageHeader,
    PageLocation,
)
from streamtag.formats.parquet.stored import StoredFile, chunk_start
from streamtag.formats.parquet.thrift import BINARY, STRUCT, Damaged, Items, Struct
from streamtag.formats.storage.inputs import InputFile, reading_errors
from streamtag.formats.storage.streams import Input

DAMAGED = "it may be cut short or damaged; copy or write it again"


class Chunk(NamedTuple):
    """A column chunk in the output."""

    facts: Struct  # its ColumnMetaData
    column_index: bytes | None
    offset_index: bytes | None


class Source:
    """A file whose chunks are copied.

    Its bytes come from generators, so that a failure to write them is not taken for the input's.
    """

    def __init__(self, stored: StoredFile, name: str) -> None:
        self._stored, self._name, self.footer = stored, name, stored.footer

    def errors(self) -> AbstractContextManager[None]:
        return reading_errors(self._name, DAMAGED)

    def pages(self, chunk: Struct) -> Iterator[memoryview]:
        """Their headers are followed, so that a false offset cannot pass into the output."""
        with self.errors():
            for page in self._stored.pages(chunk[ColumnChunk.META_DATA]):
                yield from self._stored.blocks(page.start, page.end)

    def bloom_filter(self, chunk: Struct) -> Iterator[memoryview]:
        with self.errors():
            if start := chunk[ColumnChunk.META_DATA].get(ColumnMetaData.BLOOM_FILTER_OFFSET):
                header, body = self._stored.struct_at(start)
                yield from self._stored.blocks(
                    start, body + header.count(BloomFilterHeader.NUM_BYTES)
                )

    def moved(self, chunk: Struct, leaf: Leaf, start: int, end: int) -> Chunk:
        """The chunk's description, now that its pages lie from `start` to `end` of the output."""
        with self.errors():
            facts = leaf.checked(chunk)
            if start == end:
                raise Damaged("a column has no values")
            shift, (header, body) = (
                start - chunk_start(facts),
                self._stored.struct_at(chunk_start(facts)),
            )
            has_dictionary = PageHeader.DICTIONARY_PAGE_HEADER in header
            second_page = body + header[PageHeader.COMPRESSED_PAGE_SIZE] + shift
            changes = {
                ColumnMetaData.PATH_IN_SCHEMA: Items(BINARY, leaf.path),
                ColumnMetaData.TOTAL_COMPRESSED_SIZE: end - start,
                ColumnMetaData.DICTIONARY_PAGE_OFFSET: start if has_dictionary else None,
                ColumnMetaData.DATA_PAGE_OFFSET: second_page if has_dictionary else start,
                ColumnMetaData.INDEX_PAGE_OFFSET: None,
                ColumnMetaData.BLOOM_FILTER_OFFSET: None,
                ColumnMetaData.BLOOM_FILTER_LENGTH: None,
            }
            return Chunk(
                facts.changed(changes),
                self._column_index(chunk),
                self._offset_index(chunk, shift, range(start, end)),
            )

    def _column_index(self, chunk: Struct) -> bytes | None:
        if not (start := chunk.get(ColumnChunk.COLUMN_INDEX_OFFSET)):
            return None
        return bytes(self._stored.read(start, start + chunk.count(ColumnChunk.COLUMN_INDEX_LENGTH)))

    def _offset_index(self, chunk: Struct, shift: int, place: range) -> bytes | None:
        if not (start := chunk.get(ColumnChunk.OFFSET_INDEX_OFFSET)):
            return None
        end = start + chunk.count(ColumnChunk.OFFSET_INDEX_LENGTH)
        index = thrift.parse(bytes(self._stored.read(start, end)))[0]
        for location in index.listed(OffsetIndex.PAGE_LOCATIONS, STRUCT):
            location[PageLocation.OFFSET] += shift
            if location[PageLocation.OFFSET] not in place:
                raise Damaged("its page index points outside its column")
        return thrift.serialised(index)


@contextmanager
def open_source(input_file: InputFile) -> Iterator[Source]:
    with ExitStack() as stack:
        with reading_errors(input_file.label, DAMAGED):
            stored = StoredFile.of(stack.enter_context(Input(input_file)))
        yield Source(stored, input_file.label)
