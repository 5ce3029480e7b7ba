"""A Parquet file's footer, read without Arrow, whose accessors can abort on a damaged one."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

from streamtag.formats.batches.batch import ROW_BYTES_PER_TOKEN, Extent
from streamtag.formats.parquet import thrift
from streamtag.formats.parquet.spec import (
    CODECS,
    COMMON_CONVERTED_TYPES,
    COMMON_LOGICAL_TYPES,
    MAGIC,
    ColumnChunk,
    ColumnMetaData,
    FieldRepetitionType,
    FileMetaData,
    KeyValue,
    RowGroup,
    SchemaElement,
    SizeStatistics,
    Type,
)
from streamtag.formats.parquet.thrift import I64, Damaged, Digests, Field, Struct

ARROW_SCHEMA = b"ARROW:schema"
_TAIL = 8  # the footer's length, and the magic
_LARGE = 1 << 18  # bytes
_DEEPEST = 200  # Arrow recurses over a schema, and would overflow the stack
_OWN = (FileMetaData.NUM_ROWS, FileMetaData.ROW_GROUPS)  # what lies within a frame
_ROW_COUNT = re.compile(rb"\x16[\x80-\xff]{0,9}[\x00-\x7f]")  # the next field, a 64-bit varint
_NO_SCHEMA = thrift.serialised({FileMetaData.SCHEMA: thrift.Items(thrift.STRUCT)})[:-1]


class Leaf(NamedTuple):
    """What has a chunk in each row group."""

    path: tuple[bytes, ...]
    element: Struct
    # The FieldRepetitionType of each step of the path that may be missing, and so adds a level.
    steps: tuple[int, ...]

    def checked(self, chunk: Struct) -> Struct:
        """The ColumnMetaData of one of its chunks, unless other readers would refuse it."""
        facts, kind = chunk[ColumnChunk.META_DATA], self.element[SchemaElement.TYPE]
        if chunk.get(ColumnChunk.FILE_PATH):
            raise Damaged("its columns lie in other files")
        sizes = facts.get(ColumnMetaData.SIZE_STATISTICS, Struct())
        highest_levels = {
            SizeStatistics.REPETITION_LEVEL_HISTOGRAM: self.steps.count(
                FieldRepetitionType.REPEATED
            ),
            SizeStatistics.DEFINITION_LEVEL_HISTOGRAM: len(self.steps),
        }
        if (
            facts[ColumnMetaData.TYPE] != kind
            or facts[ColumnMetaData.CODEC] not in range(max(CODECS.values()) + 1)
            or any(len(sizes.listed(f, I64)) not in (0, n + 1) for f, n in highest_levels.items())
            or (SizeStatistics.UNENCODED_BYTE_ARRAY_DATA_BYTES in sizes and kind != Type.BYTE_ARRAY)
        ):
            raise Damaged("a column does not fit its schema")
        facts.count(ColumnMetaData.TOTAL_UNCOMPRESSED_SIZE)
        return facts


class Column(NamedTuple):
    """A column as users know it."""

    elements: list[Struct]  # its part of the schema, depth first
    leaves: range  # their numbers in the file

    @property
    def has_int96(self) -> bool:
        return any(element.get(SchemaElement.TYPE) == Type.INT96 for element in self.elements)


class Group(NamedTuple):
    """In a large footer it stays as bytes until needed: objects take thirty times the room."""

    extent: Extent
    chunk_count: int
    data: bytes | Struct

    def parsed(self) -> Struct:
        return thrift.parse(self.data)[0] if isinstance(self.data, bytes) else self.data


class Frame(NamedTuple):
    """The bytes of a footer before its number of rows, and after its row groups.

    Files that one program wrote from one schema mostly share these, and so all that they say.
    """

    start: bytes
    end: bytes


class Footer(NamedTuple):
    fields: Struct  # the FileMetaData; shared, so never change it
    columns: list[Column]
    leaves: list[Leaf]
    groups: list[Group]
    start: int  # in the file; all that it points at lies before
    frame: Frame | None

    @property
    def key_values(self) -> dict[bytes, bytes]:
        pairs = self.fields.listed(FileMetaData.KEY_VALUE_METADATA)
        return {pair[KeyValue.KEY]: pair.get(KeyValue.VALUE, b"") for pair in pairs}

    @property
    def has_common_types(self) -> bool:
        """Whether Arrow writes every column as the type that it has here."""
        return all(
            not column.has_int96
            and element.get(SchemaElement.CONVERTED_TYPE, 0) in COMMON_CONVERTED_TYPES
            and all(
                n in COMMON_LOGICAL_TYPES for n, _ in element.get(SchemaElement.LOGICAL_TYPE, ())
            )
            for column in self.columns
            for element in column.elements
        )


def read_footer(file: Any) -> Footer:
    """From one of Arrow's files."""
    return parse_footer(*footer_bytes(file))


def footer_bytes(file: Any) -> tuple[bytes, int]:
    """And where they start."""
    size = file.size()
    tail = file.read_at(_TAIL, size - _TAIL) if size >= len(MAGIC) + _TAIL else b""
    if tail[4:] != MAGIC:
        raise Damaged("it is encrypted" if tail[4:] == b"PARE" else "it has no Parquet footer")
    length = int.from_bytes(tail[:4], "little")
    start = size - _TAIL - length
    if start < len(MAGIC):
        raise Damaged("its footer is longer than the file")
    return file.read_at(length, start), start


@lru_cache(maxsize=2)  # a job opens each input several times
def parse_footer(data: bytes, start: int) -> Footer:
    def digest(group: Struct, own_bytes: bytes) -> Group:
        return _group(group, own_bytes if len(data) > _LARGE else group)

    digests = {FileMetaData.ROW_GROUPS: digest}
    if (like := _framed_alike(data)) and (own := _within(like.frame, data, digests)):
        fields, columns, leaves = Struct(like.fields | own), like.columns, like.leaves
        frame = like.frame
    else:
        fields, frame = _with_frame(data, digests)
        columns, leaves = _columns(fields.listed(FileMetaData.SCHEMA))
        _last[:] = [Footer(fields.changed(dict.fromkeys(_OWN)), columns, leaves, [], 0, frame)]
    groups = fields.listed(FileMetaData.ROW_GROUPS)
    if any(group.chunk_count != len(leaves) for group in groups):
        raise Damaged("its row groups do not fit its schema")
    # Some writers leave the total at 0.
    if fields.count(FileMetaData.NUM_ROWS) not in (0, sum(group.extent.rows for group in groups)):
        raise Damaged("its row groups do not add up to its number of rows")
    return Footer(fields, columns, leaves, groups, start, frame)


_last: list[Footer] = []  # that was parsed whole, without its row groups; threads share it


class Glance(NamedTuple):
    frame: Frame  # files with the same one have the same types
    rows: int  # as stated; some writers leave it at 0


def glance(file: Any) -> Glance | None:
    """Without parsing the footer, if its frame is that of the last one.

    None with INT96, whose unit depends on the values.
    """
    data = footer_bytes(file)[0]
    like = _framed_alike(data)
    if not (like and like.frame) or any(column.has_int96 for column in like.columns):
        return None
    found = _ROW_COUNT.match(data, len(like.frame.start))
    stated = thrift.parse(_NO_SCHEMA + found[0] + b"\0")[0] if found else None
    return Glance(like.frame, stated.count(FileMetaData.NUM_ROWS)) if stated else None


def _framed_alike(data: bytes) -> Footer | None:
    for footer in _last[:]:
        if footer.frame and data.startswith(footer.frame.start) and data.endswith(footer.frame.end):
            return footer
    return None


def _with_frame(data: bytes, digests: Digests) -> tuple[Struct, Frame | None]:
    ends: dict[Field, int] = {}
    fields = thrift.parse(data, digests=digests, ends=ends)[0]
    # An end that holds nothing would fit any footer.
    if list(ends)[1:4] != [FileMetaData.SCHEMA, *_OWN] or FileMetaData.CREATED_BY not in fields:
        return fields, None
    return fields, Frame(data[: ends[FileMetaData.SCHEMA]], data[ends[FileMetaData.ROW_GROUPS] :])


def _within(frame: Frame | None, data: bytes, digests: Digests) -> Struct | None:
    """The number of rows and the row groups; None if anything else lies within the frame."""
    assert frame is not None
    # A field's header counts from the field before it.
    inner = _NO_SCHEMA + data[len(frame.start) : len(data) - len(frame.end)] + b"\0"
    try:
        fields, end = thrift.parse(inner, digests=digests)
    except Damaged:
        return None
    is_exact = end == len(inner) and list(fields) == [FileMetaData.SCHEMA, *_OWN]
    return Struct({field: fields[field] for field in _OWN}) if is_exact else None


def _group(group: Struct, data: bytes | Struct) -> Group:
    rows, chunks = group.count(RowGroup.NUM_ROWS), group.listed(RowGroup.COLUMNS)
    described = (chunk.get(ColumnChunk.META_DATA) for chunk in chunks)  # unless it is encrypted
    values = [facts.count(ColumnMetaData.NUM_VALUES) for facts in described if facts is not None]
    size = group.count(RowGroup.TOTAL_BYTE_SIZE)
    return Group(Extent(rows, max(1, size // ROW_BYTES_PER_TOKEN, *values)), len(chunks), data)


def _columns(elements: list[Struct]) -> tuple[list[Column], list[Leaf]]:
    """The schema is a tree, listed depth first, in which each node counts its children."""
    remaining = iter(elements)
    leaves: list[Leaf] = []

    def following() -> Struct:
        if (element := next(remaining, None)) is None:
            raise Damaged("its schema is cut short")
        return element

    def subtree(parents: tuple[bytes, ...], steps: tuple[int, ...]) -> list[Struct]:
        if len(parents) > _DEEPEST:
            raise Damaged("its schema nests too deeply")
        found = [element := following()]
        path = (*parents, element[SchemaElement.NAME])
        step = element.get(SchemaElement.REPETITION_TYPE, FieldRepetitionType.REQUIRED)
        if step in (FieldRepetitionType.OPTIONAL, FieldRepetitionType.REPEATED):
            steps += (step,)
        elif step != FieldRepetitionType.REQUIRED:
            raise Damaged("its schema cannot be understood")
        children = element.count(SchemaElement.NUM_CHILDREN, 0)
        if not children and SchemaElement.TYPE in element:
            leaves.append(Leaf(path, element, steps))
        for _ in range(children):
            found += subtree(path, steps)
        return found

    columns = []
    for _ in range(following().count(SchemaElement.NUM_CHILDREN, 0)):
        first = len(leaves)
        columns.append(Column(subtree((), ()), range(first, len(leaves))))
    return columns, leaves
