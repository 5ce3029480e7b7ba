"""The table of all file formats, with the extensions, reader and writer of each.

Format detection tries the entries in this order, so the more specific formats come first.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from streamtag.formats import raw_text
from streamtag.formats.interface import BinaryFormat, FileFormat, TextFormat, make_stateless_writer
from streamtag.formats.parquet import reader as parquet_reader
from streamtag.formats.parquet import writer as parquet_writer
from streamtag.formats.raw_text import HTML_EXTENSIONS
from streamtag.formats.storage.file_kinds import OLE_MAGIC, ZIP_MAGIC


def _defer(path: str, **keywords: Any) -> Callable[..., Any]:
    """Return the function at `path` in this package, whose module is imported at its first call.

    A job uses one or two formats, and importing all the others would slow its start.
    """
    module, _, name = f"streamtag.formats.{path}".rpartition(".")
    return lambda *arguments: getattr(import_module(module), name)(*arguments, **keywords)


_ENTRIES = (
    BinaryFormat(
        name="parquet",
        extensions=("parquet", "parq", "pq"),
        magic=(b"PAR1",),
        read=parquet_reader.read,
        read_sizes=parquet_reader.read_sizes,
        start_writing=parquet_writer.start_writing,
        is_table=True,
        has_one_schema=True,
    ),
    BinaryFormat(
        name="arrow",
        extensions=("arrow", "arrows", "feather", "ipc"),
        magic=(b"ARROW1", b"\xff\xff\xff\xff"),
        read=_defer("arrow_ipc.read"),
        read_sizes=_defer("arrow_ipc.read_sizes"),
        start_writing=_defer("arrow_ipc.start_writing"),
        is_table=True,
        has_one_schema=True,
    ),
    BinaryFormat(
        name="excel",
        extensions=(),  # content alone decides, since many a file named .xls is text
        magic=(ZIP_MAGIC, OLE_MAGIC),  # other files that start so are refused when they are opened
        read=_defer("excel.read"),
        read_sizes=lambda _: [],
        is_table=True,
    ),
    BinaryFormat(
        name="delta",
        extensions=(),
        magic=(),
        read=_defer("delta.read"),
        read_sizes=parquet_reader.read_sizes,
        is_table=True,
    ),
    TextFormat(
        name="conllu",
        extensions=("conllu",),
        also_named=("conll", "tsv"),
        recognise=_defer("conllu.reader.recognise"),
        read=_defer("conllu.reader.read"),
        start_writing=_defer("conllu.writer.start_writing"),
        also_holds=("lemmas", "morphology"),
    ),
    TextFormat(
        name="json",
        extensions=(),
        also_named=("jsonl",),
        recognise=_defer("json_array.recognise"),
        read=_defer("json_array.read"),
        is_table=True,
    ),
    TextFormat(
        name="jsonl",
        extensions=("jsonl", "ndjson", "json"),
        recognise=_defer("jsonl.recognise"),
        read=_defer("jsonl.read"),
        start_writing=make_stateless_writer(_defer("jsonl.render")),
        is_table=True,
    ),
    TextFormat(
        name="tsv",
        extensions=("tsv", "tab"),
        recognise=_defer("delimited.table_layout.recognise_tsv"),
        read=_defer("delimited.reader.read", is_tsv=True),
        start_writing=_defer("delimited.writer.start_writing", is_tsv=True),
        is_table=True,
        has_one_schema=True,
    ),
    TextFormat(
        name="csv",
        extensions=("csv",),
        recognise=_defer("delimited.table_layout.recognise_csv"),
        read=_defer("delimited.reader.read", is_tsv=False),
        start_writing=_defer("delimited.writer.start_writing", is_tsv=False),
        is_table=True,
        has_one_schema=True,
    ),
    TextFormat(
        name="wordtag",
        extensions=("wordtag", "pos"),
        also_named=("conll",),
        recognise=_defer("sentence_per_line.recognise_tagged"),
        read=_defer("sentence_per_line.read_tagged"),
        start_writing=make_stateless_writer(_defer("sentence_per_line.render", with_tags=True)),
    ),
    TextFormat(
        name="vertical",
        extensions=("vrt", "vert"),
        recognise=_defer("conll.recognition.recognise_vertical"),
        read=_defer("conll.reader.read", is_vertical=True),
    ),
    TextFormat(
        name="conll",
        extensions=("conll", "iob", "iob2", "bio"),
        also_named=("tsv", "csv", "conllu", "wordtag"),
        recognise=_defer("conll.recognition.recognise_columns"),
        read=_defer("conll.reader.read"),
        start_writing=make_stateless_writer(_defer("conll.writer.render")),
    ),
    TextFormat(
        name="lines",
        extensions=("lines", "tok"),
        recognise=_defer("sentence_per_line.recognise_tokens"),
        read=_defer("sentence_per_line.read_tokens"),
        start_writing=make_stateless_writer(_defer("sentence_per_line.render", with_tags=False)),
    ),
    TextFormat(
        name="text-lines", extensions=(), recognise=lambda _: False, read=raw_text.read_lines
    ),
    TextFormat(
        name="text", extensions=HTML_EXTENSIONS, recognise=lambda _: True, read=raw_text.read
    ),
)

FORMATS: dict[str, FileFormat] = {entry.name: entry for entry in _ENTRIES}
BINARY_FORMATS = {entry.name: entry for entry in _ENTRIES if isinstance(entry, BinaryFormat)}
TEXT_FORMATS = {entry.name: entry for entry in _ENTRIES if isinstance(entry, TextFormat)}
OUTPUT_FORMATS = tuple(entry.name for entry in _ENTRIES if entry.start_writing)
# The default format when standard output is a terminal. No option selects it.
TERMINAL = FileFormat(
    name="terminal",
    extensions=(),
    start_writing=_defer("views.terminal.start_writing"),
    is_view=True,
)
# Only an output's extension selects this. An input with that extension is raw text.
PAGE = FileFormat(
    name="html",
    extensions=HTML_EXTENSIONS,
    start_writing=_defer("views.page.start_writing"),
    is_view=True,
    max_rows=1000,
)
