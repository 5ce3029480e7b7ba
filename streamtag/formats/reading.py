"""Reads any input as batches: picks the format's reader, and applies the steps that all share."""

from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import from_arrow, to_arrow
from streamtag.core.errors import StreamtagError, check_choice
from streamtag.core.files import PathLike
from streamtag.core.messages import Message, Option, OptionList, Phrase
from streamtag.core.strings import Strings
from streamtag.formats.annotations.brat import refuse_brat
from streamtag.formats.batches.batch import (
    DOCUMENT_COLUMN,
    Batch,
    ReadOptions,
    RowGroupSize,
    make_table_batch,
)
from streamtag.formats.batches.coalescing import coalesce_batches
from streamtag.formats.batches.option_use import find_unused_option_error, record_option_use
from streamtag.formats.batches.row_per_token import has_row_per_token
from streamtag.formats.batches.schemas import make_empty_rows
from streamtag.formats.batches.small_file_cache import SmallFileCache
from streamtag.formats.batches.tag_names import name_integer_tags
from streamtag.formats.batches.whole_documents import keep_documents_whole
from streamtag.formats.catalogue import BINARY_FORMATS, FORMATS, TEXT_FORMATS
from streamtag.formats.detection import detect_binary_format, detect_text_format, parse_extensions
from streamtag.formats.interface import BinaryFormat, TextFormat
from streamtag.formats.markup import apply_markup
from streamtag.formats.parquet.footer import FooterSummary, peek_footer
from streamtag.formats.parquet.spec import MAGIC
from streamtag.formats.storage.file_systems import summarise_error, translate_read_errors
from streamtag.formats.storage.input_files import InputFile
from streamtag.formats.storage.input_streams import OpenInput, TextInput
from streamtag.formats.storage.inputs import expand_inputs
from streamtag.formats.table_normalisation import normalise_table_batches
from streamtag.formats.text.sample import TextSample

_PEEK_TOKENS = 1 << 12  # the size of a batch that is read only to see which options a file obeys
_DAMAGED_HINT = Message(
    "it may be cut short or damaged", "copy or write it again", Phrase("check ", Option("format"))
)


def read_inputs(inputs: Sequence[PathLike], options: ReadOptions) -> Iterator[Batch]:
    """Read files, folders, globs and URIs as one stream of batches."""
    return read_files(expand_inputs(inputs), options)


def read_files(
    input_files: Sequence[InputFile], options: ReadOptions, cache: SmallFileCache | None = None
) -> Iterator[Batch]:
    """Read the files in order as one stream, joining the batches of small files.

    Each batch's `fraction` is the share read of all the files together. `cache` holds the files
    that schema inference has already parsed.
    """
    batches = _read_in_sequence(input_files, options, cache or SmallFileCache())
    return coalesce_batches(batches, options.batch_tokens // 4) if len(input_files) > 1 else batches


def _read_in_sequence(
    input_files: Sequence[InputFile], options: ReadOptions, cache: SmallFileCache
) -> Iterator[Batch]:
    """Yield each file's batches, with document ids and `fraction` running over all the files."""
    bytes_done, total_bytes = 0, sum(input_file.size or 0 for input_file in input_files)
    next_document = 0
    unread = deque(input_files)
    while unread:
        input_file = unread.popleft()
        first_document = next_document  # so that no document runs on into the next file
        cached = cache.take(input_file, options)
        for batch in [cached] if cached else read_file(input_file, options):
            _check_option_use(unread, options)
            if _has_generated_document_ids(batch):
                numbers = from_arrow(batch.rows.column(DOCUMENT_COLUMN)) + first_document
                batch = batch.with_column(DOCUMENT_COLUMN, to_arrow(numbers))
                next_document = numbers[-1] + 1
            fraction = None
            if total_bytes and batch.fraction is not None:
                fraction = (bytes_done + batch.fraction * (input_file.size or 0)) / total_bytes
            yield replace(batch, fraction=fraction)
        bytes_done += input_file.size or 0


def _check_option_use(unread: Iterable[InputFile], options: ReadOptions) -> None:
    """Raise an error for an option that no input has obeyed, and none of the `unread` ones will."""
    if options.is_dev_set or find_unused_option_error(options) is None:
        return
    # Looking ahead must not choose the columns for the files in between.
    choices = replace(options.choices, by_shape={})
    peeking = replace(options, choices=choices, on_bad=lambda _: None, batch_tokens=_PEEK_TOKENS)
    for input_file in unread:
        if input_file.size is None:
            return  # a pipe cannot be read twice, so it is judged in its turn
        with closing(read_file(replace(input_file, part=(0, 0)), peeking)) as batches:
            next(batches, None)
        if find_unused_option_error(options) is None:
            return
    # These are read in their own way later, which reports their faults. Pipes are not looked at.
    for name in options.other_inputs:
        with suppress(StreamtagError):
            files = [each for each in expand_inputs([name]) if each.size is not None]
            _check_option_use(files, replace(peeking, other_inputs=()))
    if error := find_unused_option_error(options):
        raise error


def _has_generated_document_ids(batch: Batch) -> bool:
    """Return whether a batch has document ids that its reader numbered, and not the user's own."""
    if FORMATS[batch.format or ""].is_table or not batch.rows.num_rows:
        return False
    index = batch.rows.schema.get_field_index(DOCUMENT_COLUMN)
    return (
        index >= 0
        and batch.rows.column(index).type == pa.int64()
        and not batch.rows.column(index).null_count
    )


def read_file(input_file: InputFile, options: ReadOptions) -> Generator[Batch, None, None]:
    """Read one file as batches, with a column added for each Hive partition in its path."""
    check_choice("format", options.format or "text", list(FORMATS))
    with translate_read_errors(input_file.label, _DAMAGED_HINT), OpenInput(input_file) as opened:
        for batch in _align_to_documents(_read_batches(opened, options), options):
            yield _add_partition_columns(batch, input_file)


def _align_to_documents(batches: Iterator[Batch], options: ReadOptions) -> Iterator[Batch]:
    return keep_documents_whole(batches) if options.whole_documents else batches


def _choose_binary_format(opened: OpenInput, options: ReadOptions) -> BinaryFormat | None:
    """Return an input's binary format, by option, magic bytes or extension, or None for text."""
    format = options.format
    if not format and b"\0" in opened.head:  # text may also start with "PAR1", but has no NUL
        format = detect_binary_format(opened.head[:8])
    return BINARY_FORMATS.get(format or parse_extensions(opened.name)[0] or "")


def _read_batches(opened: OpenInput, options: ReadOptions) -> Iterator[Batch]:
    """Run the reader of an input's format, and normalise the batches that it yields."""
    entry: BinaryFormat | TextFormat
    batches: Iterable[Batch]
    rejected: list[int] = []
    if binary := _choose_binary_format(opened, options):
        # Some engines write an empty partition as an empty file.
        empty = make_table_batch(make_empty_rows(pa.schema([])), opened.name, 0, 1.0)
        entry, batches = binary, binary.read(opened, options) if opened.head else [empty]
    else:
        text = TextInput(opened, options.encoding)
        entry = TEXT_FORMATS[options.format or _choose_text_format(text, options)]
        batches, rejected = entry.read(text, options), text.rejected_numbers
    normalise = normalise_table_batches if entry.is_table else name_integer_tags
    batches = _add_positions(normalise(batches, options), opened.input_file.first_row, rejected)
    for number, batch in enumerate(batches):
        batch = replace(batch, format=entry.name)
        if number == 0 and opened.head.strip():
            record_option_use(batch, options)
        yield apply_markup(batch, options)


def _add_positions(batches: Iterable[Batch], first: int, rejected: list[int]) -> Iterator[Batch]:
    """Set the `positions` of one file's raw text, counting from `first`.

    The reader appends the number of each bad record to `rejected` before it yields a later row.
    """
    for batch in batches:
        if batch.text_column is None:
            rejected.clear()
        else:
            rejected.sort()
            passed = np.searchsorted(rejected, batch.numbers)  # the bad records before each row
            batch = replace(batch, positions=first + np.arange(len(passed)) + passed)
            counted = int(passed.max(initial=0))
            first += len(passed) + counted
            del rejected[:counted]
        yield batch


def _choose_text_format(text: TextInput, options: ReadOptions) -> str:
    """Detect the format of a text input, and reject a file that has NUL bytes as not being text."""
    if (nul := text.head.find(b"\0")) >= 0:
        line = 1 + text.head.count(b"\n", 0, nul)
        raise StreamtagError(
            f"{text.name}: is neither text, Parquet nor Arrow, since line {line} has a NUL byte",
            "remove the byte or the file",
            Phrase(
                "to read it as it is, pass ", OptionList("format", "encoding", conjunction="or")
            ),
        )
    refuse_brat(text)
    sample = TextSample(text.sample_lines(), parse_extensions(text.name)[0], options)
    return detect_text_format(sample)


def _add_partition_columns(batch: Batch, input_file: InputFile) -> Batch:
    """Add a constant column for each `name=value` folder, unless the file has such a column."""
    size = batch.rows.num_rows
    for name, value, is_integer in input_file.partitions:
        if name in batch.rows.schema.names:
            continue
        if name in input_file.typed_partitions:
            column = pa.repeat(input_file.typed_partitions[name], size)
        elif value is None:
            column = pa.nulls(size, pa.int64() if is_integer else pa.string())
        elif is_integer:
            column = to_arrow(np.full(size, int(value)))
        else:
            column = Strings.from_texts([value]).take(np.zeros(size, np.int32)).to_arrow()
        batch = batch.with_column(name, column)
    return batch


def read_arrow(data: Any, options: ReadOptions, name: str = "the table") -> Iterator[Batch]:
    """Read an Arrow or Polars table or stream, or an iterable of record batches, as batches."""

    def finish(batch: Batch) -> Batch:
        record_option_use(batch, options)
        _check_option_use((), options)
        return apply_markup(batch, options)

    batches = normalise_table_batches(_read_record_batches(data, name), options)
    return _align_to_documents(map(finish, batches), options)


def _read_record_batches(data: Any, name: str) -> Iterator[Batch]:
    """Yield a batch for each record batch of `data`, or one empty batch if there are none."""
    stream = _open_record_batch_stream(data, name)
    rows_before, is_empty = 0, True
    for rows in stream:
        if not isinstance(rows, pa.RecordBatch):
            raise StreamtagError(
                f"{name}: gives {type(rows).__name__}, not Arrow record batches",
                "pass a table or a reader",
            )
        yield make_table_batch(rows, name, rows_before, None)
        rows_before += rows.num_rows
        is_empty = False
    if is_empty:
        schema = getattr(stream, "schema", pa.schema([]))
        yield make_table_batch(make_empty_rows(schema), name, 0, None)


def _open_record_batch_stream(data: Any, name: str) -> Iterable[Any]:
    """Return an iterable of a table's record batches. Anything but a table is returned as it is."""
    if isinstance(data, pa.Table):
        return data.to_reader()
    if isinstance(data, pa.RecordBatch):
        return [data]
    if isinstance(data, pa.RecordBatchReader) or not hasattr(data, "__arrow_c_stream__"):
        return data
    try:
        return pa.RecordBatchReader.from_stream(data)
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError) as error:
        raise StreamtagError(
            f"{name}: is not a table that Arrow can hold ({summarise_error(error)})",
            "pass a table whose columns each have one common type",
        ) from None


def peek_parquet_footer(input_file: InputFile, options: ReadOptions) -> FooterSummary | None:
    """Return a cheap summary of a Parquet file whose footer has the same schema as the last parsed.

    The result is None for any other file, which must then be read in the usual way.
    """
    has_extension = parse_extensions(input_file.name) == ("parquet", None)
    if input_file.size is None or options.format not in (None, "parquet") or not has_extension:
        return None
    try:
        with OpenInput(input_file) as opened:
            return peek_footer(opened.open_seekable()) if opened.head.startswith(MAGIC) else None
    except (OSError, pa.ArrowException):
        return None  # the full read will report the error


def read_row_group_sizes(input_file: InputFile, options: ReadOptions) -> list[RowGroupSize]:
    """Return the sizes of a file's row groups or record batches, for splitting it into tasks.

    The list is empty if the file cannot be split: it is text, compressed or a pipe, or its rows
    must be grouped into sentences or documents.
    """
    if input_file.size is None or parse_extensions(input_file.name)[1]:
        return []
    no_rows = replace(input_file, part=(0, 0))
    with translate_read_errors(input_file.label, _DAMAGED_HINT), OpenInput(no_rows) as opened:
        binary = _choose_binary_format(opened, options)
        if not (binary and opened.head and (sizes := binary.read_sizes(opened))):
            return []
        schema = next(binary.read(opened, options)).rows.schema
    has_documents = options.whole_documents and DOCUMENT_COLUMN in schema.names
    return [] if has_documents or has_row_per_token(schema, options) else sizes
