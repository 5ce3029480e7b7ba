"""Reads Parquet, keeping lists of strings dictionary-coded on the way through."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from streamtag.formats.batches.batch import (
    ROW_BYTES_PER_TOKEN,
    Batch,
    Extent,
    ReadOptions,
    table_batch,
)
from streamtag.formats.batches.schemas import concat_batches, empty_rows, has_dictionary
from streamtag.formats.parquet.annotations import noting_annotation
from streamtag.formats.parquet.footer import ARROW_SCHEMA
from streamtag.formats.parquet.int96 import exact_unit
from streamtag.formats.parquet.sizing import READ_BYTES, row_bytes
from streamtag.formats.parquet.spec import ColumnMetaData, RowGroup
from streamtag.formats.parquet.stored import StoredFile
from streamtag.formats.parquet.thrift import Damaged, Struct
from streamtag.formats.parquet.word_lists import MISCOUNTED, WordLists, is_coded, is_word_list
from streamtag.formats.storage.streams import Input

UNREAD = pa.struct([])  # the type of a column that `only_columns` leaves out
_SMALL_GROUP = 1 << 16  # tokens; smaller row groups are read together
_SCANNED_ROWS = 1 << 16


def extents(opened: Input) -> list[Extent]:
    return [group.extent for group in StoredFile.of(opened).footer.groups]


def read(opened: Input, options: ReadOptions) -> Iterator[Batch]:
    stored = StoredFile.of(opened)
    groups = stored.footer.groups
    chosen = [
        i for i in range(*(opened.input_file.part or (0, len(groups)))) if groups[i].extent.rows
    ]
    decoder = _Decoder(stored, options, chosen, opened.name)
    total, done = sum(groups[index].extent.rows for index in chosen), 0
    for run in decoder.runs():
        end = done + sum(groups[index].extent.rows for index in run)
        for rows in decoder.batches(run):
            first, done = opened.input_file.first_row + done, done + rows.num_rows
            yield table_batch(decoder.completed(rows), opened.name, first, min(done / total, 1))
        if done != end:
            raise Damaged(MISCOUNTED)
    if not done:
        yield table_batch(empty_rows(decoder.schema), opened.name, 0, 1.0)


def open_file(file: Any, **options: Any) -> pq.ParquetFile:
    return pq.ParquetFile(
        file,
        pre_buffer=False,
        buffer_size=1 << 20,  # without it, a column of a row group is read whole
        page_checksum_verification=True,
        **options,
    )


class _Shape(NamedTuple):
    """What follows from a file's schema."""

    schema: pa.Schema
    wanted: list[int]  # columns
    leaves: list[int]  # of those
    word_lists: dict[int, int]  # the number of each such column, by that of its leaf
    may_join: bool


_last_shape: dict[object, _Shape] = {}  # by the frame and the wanted columns; threads share it


class _Decoder:
    """The wanted columns of some row groups, in batches of bounded size."""

    def __init__(
        self, stored: StoredFile, options: ReadOptions, groups: list[int], input_name: str
    ) -> None:
        self._stored, self._groups, self._budget = stored, groups, options.batch_tokens
        footer, key = stored.footer, (stored.footer.frame, options.only_columns)
        shape = _last_shape.get(key)
        if shape is None:
            shape = self._shape(options.only_columns, input_name)
            # The unit of INT96 depends on the values.
            if footer.frame and not any(column.has_int96 for column in footer.columns):
                _last_shape.clear()
                _last_shape[key] = shape
        self.schema, self._wanted, self._leaves, self._word_lists, self._may_join = shape

    @cached_property
    def _file(self) -> pq.ParquetFile:
        return open_file(self._stored.file)

    def _shape(self, only: frozenset[str] | None, input_name: str) -> _Shape:
        footer, schema = self._stored.footer, self._file.schema_arrow
        if len(schema) != len(footer.columns):
            raise Damaged("its schema cannot be understood")
        wanted = [i for i, name in enumerate(schema.names) if only is None or name in only]
        columns = {index: footer.columns[index] for index in wanted}
        if times := [leaf for c in columns.values() if c.has_int96 for leaf in c.leaves]:
            self._file = self._open(self._int96_unit(times, input_name))
            schema = self._file.schema_arrow
        # Where a file stores an Arrow schema, Arrow shows only the metadata that is inside it.
        metadata = footer.key_values | (schema.metadata or {})
        metadata.pop(ARROW_SCHEMA, None)
        schema = pa.schema(
            [
                noting_annotation(f, columns[i].elements[0])
                if i in columns
                else pa.field(f.name, UNREAD)
                for i, f in enumerate(schema)
            ],
            metadata or None,
        )
        kinds = schema.types
        return _Shape(
            schema,
            wanted,
            [leaf for column in columns.values() for leaf in column.leaves],
            {column.leaves[0]: i for i, column in columns.items() if is_word_list(kinds[i])},
            # Arrow cannot read a nested dictionary across row groups, nor always merge two.
            may_join=not any(map(has_dictionary, kinds)),
        )

    def runs(self) -> Iterator[dict[int, dict[int, Struct]]]:
        """Row groups to read together: for each, the ColumnMetaData of the wanted leaves."""
        run: dict[int, dict[int, Struct]] = {}
        tokens, leaves = 0, self._stored.footer.leaves
        for index in self._groups:
            stored = self._stored.footer.groups[index].parsed()[RowGroup.COLUMNS]
            chunks = {leaf: leaves[leaf].checked(stored[leaf]) for leaf in self._leaves}
            size = _tokens(chunks)
            weight = size if size < _SMALL_GROUP and self._may_join else self._budget + 1
            if run and tokens + weight > self._budget:
                yield run
                run, tokens = {}, 0
            run[index] = chunks
            tokens += weight
        if run:
            yield run

    def batches(self, run: dict[int, dict[int, Struct]]) -> Iterator[pa.RecordBatch]:
        footer = self._stored.footer
        counts = {index: footer.groups[index].extent.rows for index in run}
        rows, tokens = sum(counts.values()), sum(map(_tokens, run.values()))
        if tokens > self._budget:  # aim low, so that few batches need cutting again
            rows = max(rows * max(self._budget, _SMALL_GROUP) * 3 // 4 // tokens, 1)
        widths = {
            leaf: max(
                row_bytes(self._stored, footer.leaves[leaf], chunks[leaf], counts[index])
                for index, chunks in run.items()
            )
            for leaf in self._leaves
        }
        (index, chunks), *others = run.items()
        lists = () if others or tokens < _SMALL_GROUP else self._word_lists
        coded = {leaf: chunks[leaf] for leaf in lists if is_coded(chunks[leaf])}
        # Codes are small whatever they stand for, but most outputs spell them out in the end.
        width = sum(size / 16 if leaf in coded else size for leaf, size in widths.items())
        if width * rows > READ_BYTES:
            steps = self._plain(list(run), max(int(READ_BYTES / sum(widths.values())), 1))
            return (
                _joined(steps, rows, self._budget * ROW_BYTES_PER_TOKEN)
                if self._may_join
                else steps
            )
        return self._coded(index, rows, coded) if coded else self._plain(list(run), rows)

    def completed(self, rows: pa.RecordBatch) -> pa.RecordBatch:
        """With the columns that were not read, and all the file's metadata."""
        if rows.schema.equals(self.schema):
            return pa.RecordBatch.from_arrays(rows.columns, schema=self.schema)
        fields, columns = list(self.schema), [pa.nulls(rows.num_rows, UNREAD)] * len(self.schema)
        for index, column in zip(self._wanted, rows.columns, strict=True):
            fields[index], columns[index] = fields[index].with_type(column.type), column
        return pa.RecordBatch.from_arrays(columns, schema=pa.schema(fields, self.schema.metadata))

    def _open(self, unit: str) -> pq.ParquetFile:
        return open_file(
            self._stored.file,
            metadata=self._file.metadata,
            coerce_int96_timestamp_unit=unit,
        )

    def _int96_unit(self, leaves: list[int], input_name: str) -> str:
        footer = self._stored.footer
        if b"org.apache.spark.version" in footer.key_values:
            return "us"  # Spark's own type stops there, which spares a pass over the column

        def scan(unit: str) -> Iterator[pa.RecordBatch]:
            reader = self._open(unit).reader
            for index in self._groups or range(len(footer.groups)):
                yield from reader.iter_batches(_SCANNED_ROWS, [index], leaves, use_threads=False)

        return exact_unit(scan, input_name)

    def _plain(self, groups: list[int], rows: int) -> Iterator[pa.RecordBatch]:
        return self._file.reader.iter_batches(rows, groups, self._leaves, use_threads=False)

    def _coded(self, group: int, rows: int, coded: dict[int, Struct]) -> Iterator[pa.RecordBatch]:
        """Kernels read these chunks, and Arrow reads the same rows of the others."""
        footer, lists = self._stored.footer, {}
        for leaf, facts in coded.items():
            index = self._word_lists[leaf]
            kind = self.schema.field(index).type
            lists[index] = WordLists(self._stored, footer.leaves[leaf], facts, kind)
        total = footer.groups[group].extent.rows
        names = [self.schema.field(index).name for index in self._wanted]
        steps: Iterator[tuple[int, list[pa.Array]]]
        steps = ((min(rows, total - first), []) for first in range(0, total, rows))
        if others := [leaf for leaf in self._leaves if leaf not in coded]:
            batches = self._file.reader.iter_batches(rows, [group], others, use_threads=False)
            steps = ((batch.num_rows, batch.columns) for batch in batches)
        for count, decoded in steps:
            remaining = iter(decoded)
            columns = [
                lists[i].take(count) if i in lists else next(remaining) for i in self._wanted
            ]
            yield pa.RecordBatch.from_arrays(columns, names)
        if not all(column.has_ended for column in lists.values()):
            raise Damaged(MISCOUNTED)


def _tokens(chunks: dict[int, Struct]) -> int:
    size = sum(facts.count(ColumnMetaData.TOTAL_UNCOMPRESSED_SIZE) for facts in chunks.values())
    values = (facts.count(ColumnMetaData.NUM_VALUES) for facts in chunks.values())
    return max(1, size // ROW_BYTES_PER_TOKEN, *values)


def _joined(steps: Iterator[pa.RecordBatch], rows: int, size: int) -> Iterator[pa.RecordBatch]:
    """Cautious reads, joined again until they have this many rows or bytes."""
    held: list[pa.RecordBatch] = []
    held_rows = held_size = 0
    for step in steps:
        held.append(step)
        held_rows, held_size = held_rows + step.num_rows, held_size + step.get_total_buffer_size()
        if held_rows >= rows or held_size >= size:
            yield concat_batches(held)
            held, held_rows, held_size = [], 0, 0
    if held:
        yield concat_batches(held)
