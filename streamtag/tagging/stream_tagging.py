"""Tags an Arrow stream in memory, for `Tagger`'s methods, Polars expressions and Spark."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import pyarrow as pa

from streamtag.core.boundary import keep_caller
from streamtag.core.threads import ordered_map
from streamtag.formats.batches.batch import DOCUMENT_COLUMN, Batch, ReadOptions
from streamtag.formats.batches.columns import is_text, to_plain_type
from streamtag.formats.batches.library_metadata import sync_metadata
from streamtag.formats.reading import read_arrow
from streamtag.models.base import Model
from streamtag.models.loading import build_output_metadata
from streamtag.tagging import column_selection
from streamtag.tagging.batch_tagger import UNNAMED, BatchTagger
from streamtag.tagging.entity_rows import EntityExpander, count_entities, report_rows_left_out
from streamtag.tagging.foreign_rows import ForeignRows, count_foreign_rows
from streamtag.tagging.options import TagOptions

_BATCH_TOKENS = 1 << 18  # small enough that a table in memory keeps all threads busy
_FOREIGN_ROWS_IN_CHUNK = 10  # fewer say too little about the whole query to warn of it


class TaggedStream(NamedTuple):
    """The tagged rows, and how their columns relate to the input's."""

    reader: pa.RecordBatchReader
    origins: dict[str, str]  # the input's name for each column that comes from it
    read_columns: set[str]  # the input's columns that may decide the tags
    case_collisions: dict[str, str]  # see `find_case_collisions`

    def read_all(self) -> pa.Table:
        return self.reader.read_all()


def tag_stream(
    model: Model,
    data: Any,
    options: TagOptions,
    reading: ReadOptions,
    threads: int | None,
    select: str | Sequence[str] | None = (),
    is_chunk: bool = False,
) -> TaggedStream:
    """Tag the first batch of `data` now, to learn the schema, and the rest as they are read.

    `is_chunk` says that `data` is only a part of a Polars or Spark query, whose caller names the
    columns.
    """
    selected = column_selection.list_selected(select)
    tagger = BatchTagger({UNNAMED: model}, options, selected)

    def tag_batch(batch: Batch) -> tuple[Batch, ForeignRows]:
        """Return a batch's tagged rows, and which of them are foreign."""
        tagged = tagger.tag_batch(batch)
        result = tagged.batch
        # Our columns are dictionary-encoded, but users expect strings. Theirs stay as they are.
        added = list(result.rows.schema)[len(column_selection.list_input_columns(batch, result)) :]
        for field in added:
            kind = to_plain_type(field.type)
            if kind != field.type and (not selected or field.name in selected):
                result = result.with_column(field.name, result.rows.column(field.name).cast(kind))
        return result, count_foreign_rows(model, tagged)

    def iterate_rows() -> Iterator[pa.RecordBatch]:
        """Yield the rows of the result, and then log what holds for them all."""
        all_foreign, row_count, left_out, expander = ForeignRows(), 0, 0, EntityExpander()
        for batch, foreign in chain([first_result], ordered_map(tag_batch, batches, threads)):
            all_foreign, row_count = all_foreign.join(foreign), row_count + batch.rows.num_rows
            left_out += count_entities(batch).get("rows_left_out", 0)
            for part in expander.expand(column_selection.select_columns(batch, selected)):
                yield part.rows.replace_schema_metadata(metadata)
        report_rows_left_out(left_out, row_count)
        if not is_chunk:
            all_foreign.warn_if_many(row_count, reading.choices)
        elif all_foreign.row_count >= _FOREIGN_ROWS_IN_CHUNK:
            place = f"{all_foreign.first_place} of one chunk of the query"
            all_foreign._replace(first_place=place).warn_if_many(row_count, reading.choices)

    batches = read_arrow(data, tagger.adapt_read_options(reading, _BATCH_TOKENS))
    first = next(batches)
    first_result = tag_batch(first)
    tagged = first_result[0]
    schema = column_selection.select_columns(tagged, selected).rows.schema
    collisions = column_selection.find_written_collisions(first, tagged, selected)
    column_selection.warn_of_columns(tagged, {} if is_chunk else collisions, reading.choices)
    metadata = dict(sync_metadata(schema).metadata or {})
    for key, value in build_output_metadata(model, options.list_tags(model)).items():
        metadata[key.encode()] = value.encode()
    reader = pa.RecordBatchReader.from_batches(
        schema.with_metadata(metadata), keep_caller(iterate_rows())
    )
    inputs = column_selection.list_input_columns(first, tagged)
    pairs = zip(tagged.rows.schema.names, inputs, strict=False)
    origins = {new: old for new, old in pairs if new in schema.names}
    return TaggedStream(reader, origins, _find_read_columns(first, tagger, reading), collisions)


def _find_read_columns(batch: Batch, tagger: BatchTagger, reading: ReadOptions) -> set[str]:
    """Return the columns that tagging may read from batches like this one."""
    names = {batch.text_column or batch.token_column, *tagger.extra_columns}
    if batch.text_column and not reading.text_column:  # other rows may show that another has prose
        names |= {field.name for field in batch.rows.schema if is_text(field.type)}
    return names | {"sentence_starts", DOCUMENT_COLUMN}
