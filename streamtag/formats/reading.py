"""Any input as batches: picks the reader, and adds what all formats share."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import from_arrow, to_arrow
from streamtag.core.errors import StreamtagError, check_choice
from streamtag.core.files import PathLike
from streamtag.core.strings import Strings
from streamtag.formats.batches.batch import DOCUMENT_COLUMN, Batch, Extent, ReadOptions, table_batch
from streamtag.formats.batches.coalescing import coalesced
from streamtag.formats.batches.peeked import Peeked
from streamtag.formats.batches.row_per_token import rows_are_tokens
from streamtag.formats.batches.schemas import empty_rows
from streamtag.formats.batches.table_roles import table_batches
from streamtag.formats.batches.tag_names import with_tag_names
from streamtag.formats.batches.whole_documents import whole_documents
from streamtag.formats.catalogue import BINARY_FORMATS, FORMATS, TEXT_FORMATS
from streamtag.formats.detection import binary_format, split_name, text_format
from streamtag.formats.format import BinaryFormat, TextFormat
from streamtag.formats.parquet.footer import Glance, glance
from streamtag.formats.parquet.spec import MAGIC
from streamtag.formats.storage.inputs import InputFile, expand_inputs, one_line, reading_errors
from streamtag.formats.storage.streams import Input, Text
from streamtag.formats.text.sample import Sample

_DAMAGED = "it may be cut short or damaged; copy or write it again, or check --format"


def read_inputs(inputs: Sequence[PathLike], options: ReadOptions) -> Iterator[Batch]:
    return read_files(expand_inputs(inputs), options)


def read_files(
    input_files: Sequence[InputFile], options: ReadOptions, peeked: Peeked | None = None
) -> Iterator[Batch]:
    """In order, with `fraction` over them all."""
    batches = _one_after_another(input_files, options, peeked or Peeked())
    return coalesced(batches, options.batch_tokens // 4) if len(input_files) > 1 else batches


def _one_after_another(
    input_files: Sequence[InputFile], options: ReadOptions, peeked: Peeked
) -> Iterator[Batch]:
    done, total = 0, sum(input_file.size or 0 for input_file in input_files)
    next_document = 0
    for input_file in input_files:
        first_document = next_document  # so that no document runs on into the next file
        whole = peeked.take(input_file, options)
        for batch in [whole] if whole else read_file(input_file, options):
            if _has_our_documents(batch):
                numbers = from_arrow(batch.rows.column(DOCUMENT_COLUMN)) + first_document
                batch, next_document = (
                    batch.with_column(DOCUMENT_COLUMN, to_arrow(numbers)),
                    numbers[-1] + 1,
                )
            is_known = total and batch.fraction is not None
            yield replace(
                batch,
                fraction=(done + (batch.fraction or 0) * (input_file.size or 0)) / total
                if is_known
                else None,
            )
        done += input_file.size or 0


def _has_our_documents(batch: Batch) -> bool:
    if FORMATS[batch.format or ""].is_table or not batch.rows.num_rows:
        return False
    index = batch.rows.schema.get_field_index(DOCUMENT_COLUMN)
    return (
        index >= 0
        and batch.rows.column(index).type == pa.int64()
        and not batch.rows.column(index).null_count
    )


def read_file(input_file: InputFile, options: ReadOptions) -> Generator[Batch, None, None]:
    check_choice("format", options.format or "text", list(FORMATS))
    with reading_errors(input_file.label, _DAMAGED), Input(input_file) as opened:
        for batch in _cut_as_wanted(_batches(opened, options), options):
            yield _with_partitions(batch, input_file)


def _cut_as_wanted(batches: Iterator[Batch], options: ReadOptions) -> Iterator[Batch]:
    return whole_documents(batches) if options.whole_documents else batches


def _binary_reader(opened: Input, options: ReadOptions) -> BinaryFormat | None:
    format = (
        options.format
        or binary_format(opened.head[:8] * (b"\0" in opened.head))
        or split_name(opened.name)[0]
    )
    return BINARY_FORMATS.get(format or "")


def _batches(opened: Input, options: ReadOptions) -> Iterator[Batch]:
    entry: BinaryFormat | TextFormat
    batches: Iterable[Batch]
    if reader := _binary_reader(opened, options):
        # Some engines write an empty partition as an empty file.
        nothing = table_batch(empty_rows(pa.schema([])), opened.name, 0, 1.0)
        entry, batches = reader, reader.read(opened, options) if opened.head else [nothing]
    else:
        text = Text(opened, options.encoding)
        entry = TEXT_FORMATS[options.format or _text_format(text, options)]
        batches = entry.read(text, options)
    for batch in (table_batches if entry.is_table else with_tag_names)(batches, options):
        yield replace(batch, format=entry.name)


def _text_format(text: Text, options: ReadOptions) -> str:
    if (nul := text.head.find(b"\0")) >= 0:
        line = 1 + text.head.count(b"\n", 0, nul)
        raise StreamtagError(
            f"{text.name}: is neither text, Parquet nor Arrow, since line {line} has a NUL byte; "
            "remove the byte or the file, or to read it as it is, pass --format or --encoding"
        )
    return text_format(Sample(text.sample(), split_name(text.name)[0], options))


def _with_partitions(batch: Batch, input_file: InputFile) -> Batch:
    size = batch.rows.num_rows
    for name, value, is_integer in input_file.partitions:
        if name in batch.rows.schema.names:
            continue
        if value is None:
            column = pa.nulls(size, pa.int64() if is_integer else pa.string())
        elif is_integer:
            column = to_arrow(np.full(size, int(value)))
        else:
            column = Strings.of([value]).take(np.zeros(size, np.int32)).to_arrow()
        batch = batch.with_column(name, column)
    return batch


def read_arrow(data: Any, options: ReadOptions, name: str = "the table") -> Iterator[Batch]:
    """An Arrow or Polars table or stream, or an iterable of record batches."""

    def batches() -> Iterator[Batch]:
        stream, done = data, None
        if isinstance(data, pa.Table | pa.RecordBatch):
            stream = data.to_reader() if isinstance(data, pa.Table) else [data]
        elif hasattr(data, "__arrow_c_stream__") and not isinstance(data, pa.RecordBatchReader):
            try:
                stream = pa.RecordBatchReader.from_stream(data)
            except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError) as error:
                raise StreamtagError(
                    f"{name}: is no table that Arrow can hold ({one_line(error)}); "
                    "pass a table whose columns each have one common type"
                ) from None
        for rows in stream:
            if not isinstance(rows, pa.RecordBatch):
                raise StreamtagError(
                    f"{name}: gives {type(rows).__name__}, not Arrow record batches; "
                    "pass a table or a reader"
                )
            yield table_batch(rows, name, done or 0, None)
            done = (done or 0) + rows.num_rows
        if done is None:
            yield table_batch(empty_rows(getattr(stream, "schema", pa.schema([]))), name, 0, None)

    return _cut_as_wanted(table_batches(batches(), options), options)


def parquet_glance(input_file: InputFile, options: ReadOptions) -> Glance | None:
    """What is known at little cost of a Parquet file that is like the last one read."""
    is_named_so = split_name(input_file.name) == ("parquet", None)
    if input_file.size is None or options.format not in (None, "parquet") or not is_named_so:
        return None
    try:
        with Input(input_file) as opened:
            return glance(opened.random_access()) if opened.head.startswith(MAGIC) else None
    except (OSError, pa.ArrowException):
        return None  # reading it names the cause


def stored_extents(input_file: InputFile, options: ReadOptions) -> list[Extent]:
    """The parts of a file that can be read apart, if each stored row is read as one row."""
    if input_file.size is None or split_name(input_file.name)[1]:
        return []
    no_rows = replace(input_file, part=(0, 0))
    with reading_errors(input_file.label, _DAMAGED), Input(no_rows) as opened:
        reader = _binary_reader(opened, options)
        if not (reader and opened.head and (extents := reader.extents(opened))):
            return []
        schema = next(reader.read(opened, options)).rows.schema
    has_documents = options.whole_documents and DOCUMENT_COLUMN in schema.names
    return [] if has_documents or rows_are_tokens(schema, options) else extents
