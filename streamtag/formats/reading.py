"""Any input as batches: picks the reader, and adds what all formats share."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import to_arrow
from streamtag.core.errors import StreamtagError, check_choice
from streamtag.core.files import PathLike
from streamtag.core.strings import Strings
from streamtag.formats.batches.batch import Batch, ReadOptions, table_batch
from streamtag.formats.batches.coalescing import coalesced
from streamtag.formats.batches.schemas import empty_rows
from streamtag.formats.batches.table_roles import table_batches
from streamtag.formats.detection import FORMATS, binary_format, split_name, text_format
from streamtag.formats.parquet import reader as parquet
from streamtag.formats.storage.inputs import Source, expand_inputs, reading_errors
from streamtag.formats.storage.streams import Input, Text

_DAMAGED = "it may be cut short or damaged; copy or write it again, or check --format"


def read_inputs(inputs: Sequence[PathLike], options: ReadOptions) -> Iterator[Batch]:
    return read_sources(expand_inputs(inputs), options)


def read_sources(sources: Sequence[Source], options: ReadOptions) -> Iterator[Batch]:
    """In order, with `fraction` over them all."""
    batches = _one_after_another(sources, options)
    return coalesced(batches, options.batch_tokens // 4) if len(sources) > 1 else batches


def _one_after_another(sources: Sequence[Source], options: ReadOptions) -> Iterator[Batch]:
    done, total = 0, sum(source.size or 0 for source in sources)
    for source in sources:
        for batch in read_source(source, options):
            is_known = total and batch.fraction is not None
            yield replace(
                batch,
                fraction=(done + (batch.fraction or 0) * (source.size or 0)) / total
                if is_known
                else None,
            )
        done += source.size or 0


def read_source(source: Source, options: ReadOptions) -> Generator[Batch, None, None]:
    check_choice("format", options.format or FORMATS[0], FORMATS)
    with reading_errors(source.label, _DAMAGED), Input(source) as opened:
        for batch in _batches(opened, options):
            yield _with_partitions(batch, source)


def _binary_reader(opened: Input, options: ReadOptions) -> Any:
    format = (
        options.format
        or binary_format(opened.head[:8] * (b"\0" in opened.head))
        or split_name(opened.name)[0]
    )
    if format == "arrow":
        from streamtag.formats import arrow_ipc

        return arrow_ipc
    return parquet if format == "parquet" else None


def _batches(opened: Input, options: ReadOptions) -> Iterator[Batch]:
    if reader := _binary_reader(opened, options):
        if not opened.head:  # some engines write an empty partition as an empty file
            return table_batches(
                [table_batch(empty_rows(pa.schema([])), opened.name, 0, 1.0)], options
            )
        return table_batches(reader.read(opened, options), options)
    text = Text(opened, options.encoding)
    if b"\0" in text.head and not options.format:
        raise StreamtagError(
            f"{text.name}: is neither text, Parquet nor Arrow; "
            "remove it, or check --encoding and --format"
        )
    named = options.token_column, options.tag_column, options.text_column, options.sentence_column
    return _text_batches(
        text,
        options.format or text_format(text.sample(), split_name(opened.name)[0], named),
        options,
    )


def _text_batches(text: Text, format: str, options: ReadOptions) -> Iterator[Batch]:
    from streamtag.formats import raw_text as running_text
    from streamtag.formats import sentence_per_line as sentence_a_line
    from streamtag.formats.conll import reader as conll
    from streamtag.formats.conllu import reader as conllu
    from streamtag.formats.delimited import reader as delimited

    if format == "jsonl":
        from streamtag.formats.jsonl import reader as jsonl

        return table_batches(jsonl.read(text, options), options)
    if format in ("csv", "tsv"):
        return table_batches(delimited.read(text, options, format == "tsv"), options)
    if format in ("wordtag", "lines"):
        return sentence_a_line.read(text, options, has_tags=format == "wordtag")
    return {"conllu": conllu.read, "conll": conll.read, "text": running_text.read}[format](
        text, options
    )


def _with_partitions(batch: Batch, source: Source) -> Batch:
    size = batch.rows.num_rows
    for name, value, is_integer in source.partitions:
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
            stream = pa.RecordBatchReader.from_stream(data)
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

    return table_batches(batches(), options)


def split_source(source: Source, options: ReadOptions, tokens: int) -> list[Source]:
    """Parts of about `tokens` that can be read apart; the source itself if it cannot be cut."""
    if source.size is None or split_name(source.name)[1]:
        return [source]
    with reading_errors(source.label, _DAMAGED), Input(source) as opened:
        reader = _binary_reader(opened, options)
        extents = reader.extents(opened) if reader and opened.head else []
    # With one token a row, a sentence could lie across a cut.
    if (
        len(extents) < 2
        or options.sentence_column
        or all(extent.tokens <= extent.rows for extent in extents)
    ):
        return [source]
    parts, first, first_row, size, rows = [], 0, 0, 0, 0
    for end, extent in enumerate(extents, 1):
        size, rows = size + extent.tokens, rows + extent.rows
        if size >= tokens or end == len(extents):
            parts.append(replace(source, part=(first, end), first_row=first_row))
            first, first_row, size = end, rows, 0
    return parts
