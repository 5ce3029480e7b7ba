"""Batches to any output: picks the format, and keeps all batches to one schema where it must."""

import logging
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from streamtag.core.errors import StreamtagError, UsageError, check_choice
from streamtag.formats.batches.batch import Batch
from streamtag.formats.batches.columns import column_of, flatten
from streamtag.formats.batches.schemas import conform, unified
from streamtag.formats.detection import EXTENSIONS, FORMATS, split_name
from streamtag.formats.parquet import reader as parquet
from streamtag.formats.storage.outputs import open_sink

OUTPUT_FORMATS = tuple(format for format in FORMATS if format != "text")
_TOKENS_ONLY = ("conllu", "conll", "wordtag", "lines")
_TABLE_COLUMNS = ("nbest", "spans", "log_likelihood")  # results that those formats cannot hold


def output_format(output: str | None, format: str | None) -> str | None:
    """None where standard output is free to choose by what it is given."""
    if format is None and output not in (None, "-"):
        format = "conll" if ".txt" in str(output).lower()[-8:] else split_name(str(output))[0]
        if format is None:
            extensions = ", ".join(f".{EXTENSIONS[name][0]}" for name in OUTPUT_FORMATS)
            raise UsageError(
                f"{output}: the extension names no format; use {extensions} or --output-format"
            )
    check_choice("output format", format or OUTPUT_FORMATS[0], OUTPUT_FORMATS)
    return format


class Writer:
    def __init__(
        self,
        sink: Any,
        format: str | None,
        schema: pa.Schema | None,
        metadata: Mapping[str, str],
        csv_escape: bool,
        stack: ExitStack,
    ) -> None:
        self._sink, self._format, self._schema = sink, format, schema
        self._metadata, self._csv_escape, self._stack = metadata, csv_escape, stack
        self._write: Callable[[Batch], object] | None = None
        self.empty_rows = 0  # that the format cannot show
        # `_write` refers back to this object, and the cycle would keep a closed file's buffers.
        stack.callback(setattr, self, "_write", None)

    def write(self, batch: Batch) -> None:
        self._write = self._write or self._start(batch)
        with batch.located():
            self._write(batch)

    def _start(self, first: Batch) -> Callable[[Batch], object]:
        schema = self._schema = unified(
            [first.rows.schema] if self._schema is None else [self._schema, first.rows.schema]
        )
        results = [name for name in _TABLE_COLUMNS if name in schema.names]
        format = self._format or (
            "jsonl" if results else "terminal" if sys.stdout.isatty() else "conll"
        )
        if results and format in _TOKENS_ONLY:
            raise UsageError(
                f"the {format} format cannot hold {results[0]}; "
                "write Parquet, Arrow, JSON Lines or CSV"
            )
        if format in ("parquet", "arrow"):
            from streamtag.formats import arrow_ipc

            metadata = {key.encode(): value for key, value in self._metadata.items()}
            schema = schema.with_metadata((schema.metadata or {}) | metadata)
            kind: Any = parquet.Writer if format == "parquet" else arrow_ipc.Writer
            tables = self._stack.enter_context(closing(kind(self._sink, schema)))
            return lambda batch: tables.write(self._fitting(batch).rows)
        render = self._renderer(format, schema)
        return lambda batch: self._sink.write(render(batch))

    def _renderer(self, format: str, schema: pa.Schema) -> Callable[[Batch], bytes]:
        from streamtag.formats import terminal
        from streamtag.formats.conllu import writer as conllu_output
        from streamtag.formats.text import tagged as token_lines

        if format == "jsonl":
            from streamtag.formats.jsonl import reader as jsonl

            return jsonl.render
        if format in ("csv", "tsv"):
            from streamtag.formats.delimited.writer import Renderer

            cells = Renderer(schema, format == "tsv", self._csv_escape)
            self._sink.write(cells.header)
            return lambda batch: cells(
                replace(batch, rows=conform(self._fitting(batch).rows, schema))
            )
        by_format: dict[str, Callable[[Batch], bytes]] = {
            "conllu": conllu_output.render,
            "conll": token_lines.conll,
            "wordtag": partial(token_lines.sentence_a_line, with_tags=True),
            "lines": partial(token_lines.sentence_a_line, with_tags=False),
            "terminal": terminal.render,
        }

        def render(batch: Batch) -> bytes:
            self.empty_rows += int(
                np.count_nonzero(np.diff(flatten(column_of(batch, batch.token_column))[1]) == 0)
            )
            return by_format[format](batch)

        return render

    def _fitting(self, batch: Batch) -> Batch:
        assert self._schema is not None
        for field in batch.rows.schema:
            if field.name not in self._schema.names or (
                self._schema.field(field.name).type == pa.null() and field.type != pa.null()
            ):
                raise StreamtagError(
                    f"{batch.source}: {field.name!r} has no value in the first rows, so the output "
                    "has no place for it; "
                    "give it one there, or write JSON Lines"
                )
        return batch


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
) -> Iterator[Writer]:
    """`schema` holds the columns of all batches; without it the first batch decides."""
    format = output_format(output, format)
    with (
        open_sink(None if output == "-" else output, overwrite, inputs) as sink,
        ExitStack() as stack,
    ):
        writer = Writer(sink, format, schema, metadata or {}, csv_escape, stack)
        yield writer
    if writer.empty_rows:
        logging.getLogger("streamtag").warning(
            "%d rows have no token, and this format cannot show them; Parquet and JSON Lines can",
            writer.empty_rows,
        )
