"""The bytes of a Parquet input: its column chunks, their pages and their indexes."""

import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyarrow as pa

from streamtag.formats.parquet import thrift
from streamtag.formats.parquet.footer import read_footer
from streamtag.formats.parquet.spec import (
    CODECS,
    MAGIC,
    ColumnMetaData,
    DataPageHeader,
    DataPageHeaderV2,
    PageHeader,
)
from streamtag.formats.parquet.thrift import CutShort, Damaged, Struct
from streamtag.formats.storage.inputs import is_uri
from streamtag.formats.storage.streams import Input

_BLOCK = 1 << 22
_FIRST_LOOK = 256  # bytes; most page headers fit
_LONGEST_STRUCT = 1 << 26
_CODEC_NAMES = {number: name for name, number in CODECS.items()}


class Page(NamedTuple):
    header: Struct
    start: int  # of the header
    body: int
    end: int

    @property
    def value_count(self) -> int:
        """Nulls and empty lists count too; the entries of a dictionary do not."""
        for version in (PageHeader.DATA_PAGE_HEADER, PageHeader.DATA_PAGE_HEADER_V2):
            if version in self.header:
                return self.header[version].count(DataPageHeader.NUM_VALUES)
        return 0

    @property
    def size(self) -> int:
        return self.header.count(PageHeader.UNCOMPRESSED_PAGE_SIZE)


def chunk_start(facts: Struct) -> int:
    """Writers mark a missing dictionary by no offset, by 0, or by that of the data."""
    data = facts.count(ColumnMetaData.DATA_PAGE_OFFSET)
    dictionary = facts.get(ColumnMetaData.DICTIONARY_PAGE_OFFSET, 0)
    return dictionary if 0 < dictionary < data else data


class StoredFile:
    """Every position that the file gives is checked before it is used. For one thread."""

    def __init__(self, file: Any, is_remote: bool = False) -> None:
        self.file = file
        self.footer, self.is_remote = read_footer(self.file), is_remote
        self._read_ahead = 2 * _BLOCK if is_remote else 1 << 14  # there, each read is a request
        self._window, self._window_start = b"", 0

    @staticmethod
    def of(opened: Input) -> "StoredFile":
        return StoredFile(opened.random_access(), is_uri(opened.input_file.name))

    def read(self, start: int, end: int, wanted_to: int = 0) -> memoryview:
        """What follows may be read too, as far as `wanted_to`."""
        if not len(MAGIC) <= start <= end <= self.footer.start:
            raise Damaged("its footer points outside the file")
        if not self._window_start <= start <= end <= self._window_start + len(self._window):
            size = max(end, min(start + self._read_ahead, wanted_to, self.footer.start)) - start
            self._window, self._window_start = self.file.read_at(size, start), start
            if len(self._window) != size:
                raise Damaged("it became shorter while it was read")
        return memoryview(self._window)[start - self._window_start : end - self._window_start]

    def blocks(self, start: int, end: int) -> Iterator[memoryview]:
        for first in range(start, end, _BLOCK):
            yield self.read(first, min(first + _BLOCK, end))

    def struct_at(self, start: int, wanted_to: int = 0) -> tuple[Struct, int]:
        """The struct, and where it ends."""
        size = _FIRST_LOOK
        while True:
            end = min(start + size, self.footer.start)
            try:
                struct, length = thrift.parse(bytes(self.read(start, end, wanted_to)))
                return struct, start + length
            except CutShort:
                if end == self.footer.start or size >= _LONGEST_STRUCT:
                    raise
                size *= 16

    def pages(self, facts: Struct) -> Iterator[Page]:
        """Of the chunk with this ColumnMetaData, whose number of values they must add up to."""
        position, missing = chunk_start(facts), facts.count(ColumnMetaData.NUM_VALUES)
        promised = position + facts.count(ColumnMetaData.TOTAL_COMPRESSED_SIZE)
        limit = promised + 100  # early versions of parquet-mr did not count a dictionary's header
        while missing or position < promised:
            header, body = self.struct_at(position, promised + _FIRST_LOOK)
            end = body + header.count(PageHeader.COMPRESSED_PAGE_SIZE)
            page = Page(header, position, body, end)
            position, missing = end, missing - page.value_count
            if missing < 0 or end > limit:
                raise Damaged("a column's pages do not fit its footer")
            yield page

    def unpacked(self, facts: Struct, page: Page) -> tuple[pa.Buffer, pa.Buffer]:
        """The levels that version 2 never compresses, and the rest. The codec is one of CODECS."""
        codec, body = _CODEC_NAMES[facts[ColumnMetaData.CODEC]], self.read(page.body, page.end)
        if (crc := page.header.get(PageHeader.CRC)) is not None and crc % 2**32 != zlib.crc32(body):
            raise Damaged("a page fails its checksum")
        levels = 0
        if details := page.header.get(PageHeader.DATA_PAGE_HEADER_V2):
            levels = details.count(DataPageHeaderV2.REPETITION_LEVELS_BYTE_LENGTH)
            levels += details.count(DataPageHeaderV2.DEFINITION_LEVELS_BYTE_LENGTH)
            codec = codec if details.get(DataPageHeaderV2.IS_COMPRESSED, True) else "none"
        rest = pa.py_buffer(body[levels:])
        if codec != "none" and page.size > levels:
            rest = pa.decompress(rest, page.size - levels, codec)
        return pa.py_buffer(body[:levels]), rest
