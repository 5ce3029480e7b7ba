"""Turns tagged rows into a row for each entity.

A worker thread calls `gather_entities`, which settles the columns but repeats no row. The thread
that takes the results in order then calls `EntityExpander.expand`. That repeats the rows a slice at
a time, so memory stays bounded however wide a row is and however many entities it has.
"""

import logging
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array, from_arrow, lengths_to_offsets, split_rows, to_arrow
from streamtag.core.errors import StreamtagError
from streamtag.core.messages import Message, Option, Phrase
from streamtag.formats.batches import library_metadata
from streamtag.formats.batches.added_columns import add_column
from streamtag.formats.batches.batch import Batch
from streamtag.formats.batches.columns import flatten_lists, is_list
from streamtag.formats.batches.nested_arrays import as_entry_list, build_nested_array, get_children
from streamtag.formats.batches.schemas import cast_to_schema, replace_view_types

ROW_COLUMN = "row"
_SLICE_BYTES = 1 << 24


@dataclass(frozen=True, kw_only=True)
class GatheredEntities(Batch):
    """A batch that has the output's columns but still the input's rows, with their entities apart.

    The columns that describe an entity hold nulls until the batch is expanded.
    """

    entities: pa.RecordBatch  # `entity`, `type`, `start`, `end` and perhaps `confidence`
    entity_counts: Array  # int64 [rows]
    input_columns: list[str]  # the names that the leading columns had in the input
    # int64 [rows]: where each sentence starts in its file, if the rows were cut from running text.
    text_offsets: Array | None
    notices: list[Message]  # about the input's columns, to be logged once in a run


def gather_entities(
    source: Batch, tagged: Batch, column: str, select: Collection[str]
) -> GatheredEntities:
    """Return the input's columns of `tagged`, followed by `row` and those of the entities.

    `source` is the batch before it was tagged, and `column` names the lists of entities. The text
    is left out unless `select` names it.
    """
    items, offsets = flatten_lists(tagged.rows.column(column))
    names = ["entity" if field.name == "text" else field.name for field in items.type]
    entities = pa.RecordBatch.from_arrays(items.flatten(), names)
    # Tagging keeps the order of the input's columns, but renames those that are in its way.
    schema = source.rows.schema
    rows = pa.RecordBatch.from_arrays(tagged.rows.columns[: len(schema)], schema=schema)
    text_offsets = from_arrow(rows.column("offset")) if source.is_running_text else None
    batch = replace(tagged, rows=rows, tag_column=None, has_entity_rows=True)
    if source.text_column and source.text_column not in select:
        batch = _drop_text(batch, source.text_column)
    batch = _make_repeatable(_shorten_json_source(batch, source))
    input_columns = batch.rows.schema.names
    positions = batch.numbers - 1 if batch.positions is None else batch.positions
    batch = add_column(batch, ROW_COLUMN, to_arrow(positions))
    for field in entities.schema:
        batch = add_column(batch, field.name, pa.nulls(len(positions), field.type))
    notices = [
        Message(f"column {old!r} is kept as {new!r}, since the entities need its name")
        for old, new in zip(input_columns, batch.rows.schema.names, strict=False)
        if new != old and (not select or new in select)
    ]
    index = library_metadata.read_range_index(schema.metadata)
    if index and index.name:
        cause = f"the pandas index {index.name!r} is left out, since it is stored as a range"
        notices.append(Message(cause, "to keep it, make it a column with reset_index()"))
    return GatheredEntities(
        **vars(batch),
        entities=entities,
        entity_counts=np.diff(offsets),
        input_columns=input_columns,
        text_offsets=text_offsets,
        notices=notices,
    )


def _drop_text(batch: Batch, name: str) -> Batch:
    """Remove the text's column, or only the text's field if that column is a struct."""
    rows, index = batch.rows, batch.rows.schema.names.index(name)
    rest = _drop_field(rows.column(index), batch.text_field)
    if rest is None:
        rows = rows.remove_column(index)
    else:
        rows = rows.set_column(index, rows.field(index).with_type(rest.type), rest)
    metadata = library_metadata.drop_column_metadata(rows.schema.metadata, [name])
    return replace(batch, rows=rows.replace_schema_metadata(metadata))


def _drop_field(column: pa.Array, path: Sequence[str]) -> pa.Array | None:
    """Return a struct column without the field at `path`, or None if nothing else is left."""
    if not path:
        return None
    if not pa.types.is_struct(column.type):  # JSON of several types is kept whole
        return column
    fields, parts = [], []
    for field, part in zip(column.type, get_children(column), strict=True):
        if (rest := _drop_field(part, path[1:]) if field.name == path[0] else part) is not None:
            fields.append(field.with_type(rest.type))
            parts.append(rest)
    return build_nested_array(column, parts, pa.struct(fields)) if fields else None


def _shorten_json_source(batch: Batch, source: Batch) -> Batch:
    """Cut the batch's JSON lines down to the columns that remain, since each entity copies them."""
    if not (batch.json_source and source.json_source):
        return batch
    from streamtag.formats.jsonl.writer import render

    read = source.json_source.fields
    fields = {
        field.name: (field.name, field.type)
        for field in batch.rows.schema
        if field.name in read and read[field.name][1] == field.type
    }
    if not fields:
        return replace(batch, json_source=None)
    json_source = batch.json_source._replace(fields=read)
    data = render(replace(batch, rows=batch.rows.select(list(fields)), json_source=json_source))
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    buffers = [None, pa.py_buffer(np.append(0, ends + 1)), pa.py_buffer(data)]
    lines = pa.Array.from_buffers(pa.large_binary(), len(ends), buffers)
    return replace(batch, json_source=json_source._replace(lines=lines, fields=fields))


def _make_repeatable(batch: Batch) -> Batch:
    """Remove what cannot be repeated: views, which Arrow cannot take, and pandas' range index."""
    schema = batch.rows.schema
    extents = library_metadata.read_geo_entries(schema.metadata)
    metadata = library_metadata.store_row_metadata(schema.metadata, None, extents)
    fields = [field.with_type(replace_view_types(field.type)) for field in schema]
    return replace(batch, rows=cast_to_schema(batch.rows, pa.schema(fields, metadata or None)))


class EntityExpander:
    """Expands the batches of one stream, which it must be given in their order."""

    def __init__(self) -> None:
        # The last sentence of running text so far: its file, its offset and its position.
        self._last_sentence = "", 0, 0

    def expand(self, batch: Batch) -> Iterator[Batch]:
        """Yield gathered entities as rows, in batches of bounded size. Any other batch passes."""
        if not isinstance(batch, GatheredEntities):
            yield batch
            return
        names, entities = batch.rows.schema.names, batch.entities
        if batch.text_offsets is not None and len(batch.text_offsets) and ROW_COLUMN in names:
            positions = to_arrow(self._number_sentences(batch, batch.text_offsets))
            batch = replace(batch, rows=batch.with_column(ROW_COLUMN, positions).rows)
        origins = np.repeat(np.arange(len(batch.entity_counts)), batch.entity_counts)
        sizes = sum(map(_measure_rows, batch.rows.columns), np.zeros_like(batch.entity_counts))
        if batch.json_source:
            sizes += _measure_rows(batch.json_source.lines)
        for first, last in split_rows(lengths_to_offsets(sizes[origins]), _SLICE_BYTES) or [(0, 0)]:
            taken = to_arrow(origins[first:last])
            columns = [
                entities.column(name)[first:last]
                if name in entities.schema.names
                else _repeat_values(column, taken, f"{batch.input_name}: column {name!r}")
                for name, column in zip(names, batch.rows.columns, strict=True)
            ]
            rows = pa.RecordBatch.from_arrays(columns, schema=batch.rows.schema)
            yield batch.with_rows(rows, origins[first:last])

    def _number_sentences(self, batch: Batch, offsets: Array) -> Array:
        """Return the position in its file of each sentence, given the characters before it.

        A reader cannot count these rows, since they are cut only when the text is tokenised.
        """
        last_name, last_offset, last_position = self._last_sentence
        names = batch.row_inputs
        if names is None:
            names = np.full(len(offsets), batch.input_name, object)
        # The offsets start again where one file is read twice running.
        is_first = (names != np.append([last_name], names[:-1])) | (
            np.diff(offsets, prepend=last_offset) <= 0
        )
        places = np.arange(len(offsets))
        positions = places - np.maximum.accumulate(np.where(is_first, places, -1 - last_position))
        self._last_sentence = names[-1], offsets[-1], positions[-1]
        return positions


def _repeat_values(column: pa.Array, rows: pa.Array, subject: str) -> pa.Array:
    """Return the column's values at `rows`. `subject` names the column in an error."""
    try:
        return column.take(rows)
    except pa.ArrowNotImplementedError:
        raise StreamtagError(
            f"{subject} holds {column.type}, which Arrow cannot repeat for each entity",
            "cast it",
            Phrase("list the other columns in ", Option("select")),
        ) from None


def _measure_rows(column: pa.Array) -> Array:
    """Return int64 [rows]: about how many bytes each value takes once it is written."""
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        return _measure_rows(column.storage)
    if pa.types.is_dictionary(kind):  # the index of a null may be anything
        sizes = np.append(_measure_rows(column.dictionary), 0)
        return sizes.take(from_arrow(column.indices).astype(np.int64), mode="clip")
    if pa.types.is_struct(kind):
        return sum(map(_measure_rows, get_children(column)), np.zeros(len(column), np.int64))
    if is_list(kind) or pa.types.is_map(kind):
        items, offsets = flatten_lists(as_entry_list(column))
        return np.diff(lengths_to_offsets(_measure_rows(items))[offsets])
    if kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary()):
        import pyarrow.compute as pc

        return from_arrow(pc.binary_length(column)).astype(np.int64).clip(0) + 4
    return np.full(len(column), column.nbytes // max(len(column), 1))


def count_entities(batch: Batch) -> dict[str, int]:
    """Count the gathered `entities` of a batch, and the `rows_left_out` because they have none."""
    if not isinstance(batch, GatheredEntities):
        return {}
    return {"entities": len(batch.entities), "rows_left_out": int(np.sum(batch.entity_counts == 0))}


def report_rows_left_out(count: int, total_rows: int) -> None:
    if count:
        logging.getLogger("streamtag").info(
            Message(f"{count:,} of {total_rows:,} rows have no entity, and so give no row")
        )
