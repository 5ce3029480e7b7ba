"""Joins small batches, such as those of many small files, since each batch has a fixed cost."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from streamtag.formats.batches.batch import (
    LEXICAL_FIELDS,
    ROW_BYTES_PER_TOKEN,
    TEXT_BYTES_PER_TOKEN,
    Batch,
)
from streamtag.formats.batches.columns import count_items
from streamtag.formats.batches.library_metadata import GEO, read_range_index, read_shared_metadata
from streamtag.formats.batches.schemas import (
    ENCODED_STRING_LIST,
    cast_to_schema,
    concat_record_batches,
    has_dictionary,
    unify_schemas,
)

_FIELDS_THAT_MUST_MATCH = (
    "unit",
    "format",
    "token_column",
    "token_origin",
    "tag_column",
    "tag_origin",
    "text_column",
    "span_column",
    "has_token_offsets",
    "is_running_text",
    "is_html",
)


def coalesce_batches(batches: Iterable[Batch], budget: int) -> Iterator[Batch]:
    """Join consecutive compatible batches until each result holds about `budget` tokens."""
    pending: list[Batch] = []
    tokens = 0
    for batch in batches:
        # The bounds of batches affect a trained model, which asking for lemmas must not change.
        optional = (
            LEXICAL_FIELDS.keys() & batch.rows.schema.names if batch.format == "conllu" else ()
        )
        byte_count = batch.rows.nbytes - sum(batch.rows.column(name).nbytes for name in optional)
        size = max(byte_count // ROW_BYTES_PER_TOKEN, 64, *map(count_items, batch.rows.columns))
        if batch.text_column is not None:
            size = max(size, byte_count // TEXT_BYTES_PER_TOKEN)
        if pending and (size >= budget or not _can_join(pending[0], batch)):
            yield _join_batches(pending)
            pending, tokens = [], 0
        pending.append(batch)
        tokens += size
        if tokens >= budget:
            yield _join_batches(pending)
            pending, tokens = [], 0
    if pending:
        yield _join_batches(pending)


def _can_join(first: Batch, second: Batch) -> bool:
    """Return whether two batches agree in their column roles and schemas, and so can be joined."""
    if any(getattr(first, name) != getattr(second, name) for name in _FIELDS_THAT_MUST_MATCH):
        return False
    json_fields = [batch.json_source and batch.json_source.fields for batch in (first, second)]
    if json_fields[0] != json_fields[1]:
        return False
    schemas = first.rows.schema, second.rows.schema
    # Dictionaries other than ours may overflow their index type once they are merged.
    if any(kind != ENCODED_STRING_LIST and has_dictionary(kind) for kind in schemas[0].types):
        return False
    if (index := read_range_index(schemas[0].metadata)) and index.name:
        return False  # the writer finds each row's label from its own file's range
    if schemas[0].equals(schemas[1], check_metadata=True):
        return True
    # Joined rows keep only the first batch's metadata. That of pandas differs from file to file.
    shared = [(read_shared_metadata(s), (s.metadata or {}).get(GEO)) for s in schemas]
    bare = [schema.remove_metadata() for schema in schemas]
    return shared[0] == shared[1] and bare[0].equals(bare[1], check_metadata=True)


def prepend_held_rows(held: Batch, batch: Batch) -> Batch:
    """Return `batch` preceded by the rows that were held back from the same input's last batch.

    The schemas are unified, since the later batch may have more columns.
    """
    schema = unify_schemas([held.rows.schema, batch.rows.schema])
    source = held.json_source and batch.json_source
    if source and held.json_source:
        source = source._replace(lines=pa.concat_arrays([held.json_source.lines, source.lines]))
    return replace(
        batch,
        rows=concat_record_batches([cast_to_schema(part.rows, schema) for part in (held, batch)]),
        numbers=np.concatenate([held.numbers, batch.numbers]),
        json_source=source,
    )


def _join_batches(batches: list[Batch]) -> Batch:
    """Concatenate batches of one schema, and record which input each row came from."""
    if len(batches) == 1:
        return batches[0]
    input_names = np.array([batch.input_name for batch in batches], object)
    sources = [batch.json_source.lines for batch in batches if batch.json_source]
    source = batches[0].json_source
    positions = [batch.positions for batch in batches if batch.positions is not None]
    return replace(
        batches[0],
        rows=concat_record_batches([batch.rows for batch in batches]),
        numbers=np.concatenate([batch.numbers for batch in batches]),
        row_inputs=input_names.repeat([batch.rows.num_rows for batch in batches]),
        positions=np.concatenate(positions) if positions else None,
        fraction=batches[-1].fraction,
        json_source=source and source._replace(lines=pa.concat_arrays(sources)),
    )
