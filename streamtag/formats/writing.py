"""Writes batches to any output: picks the format, and keeps to one schema where it needs that."""

import logging
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import zip_longest
from typing import Any

import numpy as np
import pyarrow as pa

from streamtag.core.errors import StreamtagError, UsageError, check_choice
from streamtag.core.messages import Message, Option, Phrase
from streamtag.formats.batches.batch import Batch
from streamtag.formats.batches.columns import flatten_lists, get_column, is_list, to_plain_schema
from streamtag.formats.batches.library_metadata import sync_metadata
from streamtag.formats.batches.schemas import STRING_LIST, is_json_text, unify_schemas
from streamtag.formats.batches.stored_types import get_stored_type_name
from streamtag.formats.catalogue import FORMATS, OUTPUT_FORMATS, PAGE, TERMINAL
from streamtag.formats.detection import parse_extensions
from streamtag.formats.interface import FileFormat, ViewBatch, WriteBatch, WriteTarget
from streamtag.formats.storage.extensions import split_extensions
from streamtag.formats.storage.file_systems import summarise_error
from streamtag.formats.storage.outputs import open_sink


def choose_output_format(output: str | None, format: str | None) -> str | None:
    """Return the output format's name, from `format` or else from the output's extension.

    The result is None for standard output with no `format`, where the first batch decides.
    """
    extension = split_extensions(output or "")[0]
    if format in (None, PAGE.name) and extension in PAGE.extensions:
        return PAGE.name
    if format is None and output not in (None, "-"):
        format = "conll" if extension == "txt" else parse_extensions(str(output))[0]
        if format not in OUTPUT_FORMATS:
            extensions = ", ".join(f".{FORMATS[name].extensions[0]}" for name in OUTPUT_FORMATS)
            raise UsageError(
                f"{output}: the extension names no format that can be written",
                f"use {extensions}, .html",
                Phrase("pass ", Option("output_format")),
            )
    if format == PAGE.name:
        raise UsageError(
            "an HTML page is chosen by the output's extension",
            Phrase("give ", Option("output", "NAME.html")),
        )
    check_choice("output format", format or OUTPUT_FORMATS[0], OUTPUT_FORMATS)
    return format


def choose_view(output: str | None, format: str | None) -> FileFormat | None:
    """Return `PAGE` or `TERMINAL` if the output is for people to read, and otherwise None."""
    if (name := choose_output_format(output, format)) is None:
        return TERMINAL if sys.stdout.isatty() else None
    return PAGE if name == PAGE.name else None


class SchemaGrew(StreamtagError):
    """A batch has a new column or a wider type, after the output's schema has been written."""


@dataclass(frozen=True, kw_only=True)
class _WriteOptions:
    """The arguments of `open_writer` that its `BatchWriter` needs."""

    format: str | None
    view: FileFormat | None
    metadata: Mapping[str, str]
    csv_escape: bool
    compression: str | None
    table_columns: Sequence[str]


class BatchWriter:
    """Writes batches to one output. The format's own writer is started by the first batch."""

    def __init__(
        self, sink: Any, schema: pa.Schema | None, options: _WriteOptions, stack: ExitStack
    ) -> None:
        self._sink, self._schema, self._options, self._stack = sink, schema, options, stack
        self._write: WriteBatch | None = None
        self.empty_row_count = 0  # rows without tokens, which a format that is not a table omits
        self._max_rows = options.view.max_rows if options.view else None
        self._admitted_count = self._written_count = 0
        # These count the rows past `_max_rows`. Each is written to by one thread only.
        self._unadmitted_count = self._unwritten_count = 0
        # `_write` refers back to this object, and the cycle would keep a closed file's buffers.
        stack.callback(setattr, self, "_write", None)

    def admit(self, batch: Batch) -> Batch:
        """Return an input's batch, but without its rows if the output has no room left for any.

        Those rows are then counted and need not be tagged. Running text is always kept, since its
        rows are sentences that have yet to be found.
        """
        if self._max_rows is None or batch.is_running_text:
            return batch
        if self._admitted_count < self._max_rows:
            self._admitted_count += batch.rows.num_rows
            return batch
        self._unadmitted_count += batch.rows.num_rows
        return batch.slice(0, 0)

    def write(self, batch: Batch) -> None:
        """Write a batch, or raise `SchemaGrew` if the schema already written cannot hold it."""
        self._write = self._write or self._start(batch)
        if self._max_rows is not None:
            count = min(batch.rows.num_rows, self._max_rows - self._written_count)
            self._written_count += count
            self._unwritten_count += batch.rows.num_rows - count
            batch = batch.slice(0, count)
        try:
            with batch.locate_errors():
                self._write(batch)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowCapacityError) as error:
            raise StreamtagError(
                f"{batch.input_name}: the output's format cannot hold these rows "
                f"({summarise_error(error)})",
                "write another",
            ) from None

    def _start(self, first: Batch) -> WriteBatch:
        """Fix the output's format and schema, and return the function that writes each batch."""
        schema = self._schema = unify_schemas(
            [first.rows.schema] if self._schema is None else [self._schema, first.rows.schema]
        )
        options, format = self._options, self._choose_format(first, schema)
        if format.has_one_schema:
            for field in filter(is_json_text, schema):
                _warn_of_json_text(field.name)
        metadata = {key.encode(): value.encode() for key, value in options.metadata.items()}
        schema = resolve_null_lists(schema).with_metadata((schema.metadata or {}) | metadata)
        schema = schema.with_metadata(sync_metadata(to_plain_schema(schema)).metadata)
        if format.is_table and format.name != "parquet":
            _warn_of_lost_types(schema, format)
        assert format.start_writing is not None
        target = WriteTarget(
            self._sink,
            schema,
            options.csv_escape,
            self._stack,
            options.compression,
            lambda: self._unadmitted_count + self._unwritten_count,
        )
        write = format.start_writing(target)

        def write_checked(batch: Batch) -> None:
            if not (format.is_table or format.is_view):
                offsets = flatten_lists(get_column(batch, batch.token_column))[1]
                self.empty_row_count += int(np.count_nonzero(np.diff(offsets) == 0))
            if format.has_one_schema:
                self._check_schema_fits(batch, schema)
            write(batch)

        return write_checked

    def _choose_format(self, first: Batch, schema: pa.Schema) -> FileFormat:
        """Return the format that was asked for, or else the one that suits standard output."""
        name, view = self._options.format, self._options.view
        table_columns = list(self._options.table_columns)
        if not isinstance(first, ViewBatch):
            table_columns += (field.name for field in filter(_needs_table_format, schema))
        if not (name or table_columns):
            return view or FORMATS["conll"]
        format = PAGE if view is PAGE else FORMATS[name or "jsonl"]
        # A named model's columns have its name in front, as `pos_lemmas` has.
        lost = [name for name in table_columns if name.split("_")[-1] not in format.also_holds]
        if lost and not format.is_table:
            raise UsageError(
                f"the {format.name} format cannot hold {lost[0]}",
                "write Parquet, Arrow, JSON Lines or CSV",
            )
        return format

    def _check_schema_fits(self, batch: Batch, written: pa.Schema) -> None:
        """Raise `SchemaGrew` if a batch needs a column or type that the `written` schema lacks."""
        self._schema = unify_schemas([self._schema, batch.rows.schema])
        for field, known in zip_longest(resolve_null_lists(self._schema), written):
            if known is None or field != known or is_json_text(field) != is_json_text(known):
                was_empty = known is None or known.type == pa.null()
                cause = "has no value" if was_empty else "is narrower"
                raise SchemaGrew(
                    f"{batch.input_name}: {field.name!r} {cause} in the first rows, and a pipe "
                    "cannot be started again",
                    "read from and write to files",
                    "write JSON Lines",
                )


@cache  # once, however many shards there are
def _warn_of_json_text(name: str) -> None:
    logging.getLogger("streamtag").warning(
        "no one type holds every value of %r, so they are written as JSON text", name
    )


def _warn_of_lost_types(schema: pa.Schema, format: FileFormat) -> None:
    """Warn of each column whose type only Parquet has, such as TIMETZ."""
    for field in schema:
        if name := get_stored_type_name(field):
            cause = (
                f"the {format.name} format has no {name}, so {field.name!r} becomes {field.type}"
            )
            logging.getLogger("streamtag").warning(Message(cause, "write Parquet to keep its type"))


def _needs_table_format(field: pa.Field) -> bool:
    """Return whether a field is one of our result columns that only a table format can hold."""
    # Other tools write a `spans` column too, so ours is recognised by its fields.
    if field.name == "spans" and is_list(field.type) and pa.types.is_struct(field.type.value_type):
        return [part.name for part in field.type.value_type] == ["start", "end", "type", "text"]
    return field.name in ("nbest", "log_likelihood")


def resolve_null_lists(schema: pa.Schema) -> pa.Schema:
    """Retype `list<null>` columns, which never had an item, as `list<string>` for other engines."""
    is_unknown = pa.list_(pa.null()).equals
    return pa.schema([f.with_type(STRING_LIST) if is_unknown(f.type) else f for f in schema])


@contextmanager
def open_writer(
    output: str | None,
    *,
    format: str | None = None,
    overwrite: bool = False,
    inputs: Sequence[str] = (),
    schema: pa.Schema | None = None,
    metadata: Mapping[str, str] | None = None,
    csv_escape: bool = True,
    compression: str | None = None,
    table_columns: Sequence[str] = (),
) -> Iterator[BatchWriter]:
    """Open an output and yield its `BatchWriter`. A file appears only if the block succeeds.

    Args:
        output: A path or URI. None or "-" means standard output.
        format: The format's name. By default the extension decides.
        overwrite: Whether an existing output may be replaced.
        inputs: The job's inputs, none of which may be the output.
        schema: The columns of all batches. Without it, the first batch decides.
        metadata: Entries to add to the schema's metadata.
        csv_escape: Whether to escape the cells that a spreadsheet would run as formulas.
        compression: The codec for Parquet output.
        table_columns: Columns that the output must keep, which rules out formats that hold only
            words and tags.
    """
    options = _WriteOptions(
        format=choose_output_format(output, format),
        view=choose_view(output, format),
        metadata=metadata or {},
        csv_escape=csv_escape,
        compression=compression,
        table_columns=table_columns,
    )
    with (
        open_sink(None if output == "-" else output, overwrite, inputs) as sink,
        ExitStack() as stack,
    ):
        writer = BatchWriter(sink, schema, options, stack)
        yield writer
    if writer.empty_row_count:
        logging.getLogger("streamtag").warning(
            Message(
                f"{writer.empty_row_count} rows have no token, and this format cannot show them",
                "Parquet and JSON Lines can",
            )
        )
