"""What all tables need after their own reader: named columns, a row a sentence, bounded batches."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import from_arrow, rows_of, split_rows, validity
from streamtag.core.errors import RowError
from streamtag.core.sentences import UNLABELLED, Coded
from streamtag.core.strings import Strings
from streamtag.formats.batches import column_names as naming
from streamtag.formats.batches.batch import TEXT_BYTES_PER_TOKEN, Batch, ReadOptions
from streamtag.formats.batches.column_names import chosen_column, find_column, no_column
from streamtag.formats.batches.columns import flatten, is_list, is_text
from streamtag.formats.batches.row_per_token import sentences_from_rows


def table_batches(batches: Iterable[Batch], options: ReadOptions) -> Iterator[Batch]:
    for batch in sentences_from_rows((_with_roles(batch, options) for batch in batches), options):
        yield from _bounded(_with_label_names(batch), options.batch_tokens)


def _with_usual_case(batch: Batch) -> Batch:
    """`Tokens` and `TAGS` in a text file, which people type, give what `tokens` and `tags` give."""
    names = batch.rows.schema.names
    usual = {find_column(names, name): name for name in ("tokens", "tags", "sentence_id")}
    return (
        replace(batch, rows=batch.rows.rename_columns([usual.get(name, name) for name in names]))
        if names
        else batch
    )


def _with_roles(batch: Batch, options: ReadOptions) -> Batch:
    if batch.unit == "line":
        batch = _with_usual_case(batch)
    schema, source = batch.rows.schema, batch.source
    names = schema.names
    if not names and not batch.rows.num_rows:  # an empty file
        empty = pa.nulls(0, pa.list_(pa.string()))
        return replace(batch, rows=pa.RecordBatch.from_arrays([empty], ["tokens"]))
    tokens = (
        None
        if options.text_column
        else chosen_column(source, names, options.token_column, naming.TOKENS)
    )
    if tokens is None:
        text = chosen_column(source, names, options.text_column, naming.TEXTS)
        if text is None or options.labelled:
            raise no_column(
                source,
                names,
                "tokens",
                "name one with --token-column, or raw text with --text-column",
            )
        return replace(batch, text_column=text)

    is_listed = is_list(schema.field(names.index(tokens)).type)
    # A sentence's own `label` is not its tags.
    alike = [
        f.name
        for f in schema
        if f.name != tokens and (is_list(f.type) == is_listed or f.type == pa.null())
    ]
    tags = chosen_column(source, names, options.tag_column, ())
    tags = tags or chosen_column(
        source, alike, None, [*filter(None, [options.model_tag_column]), *naming.TAGS[:2]]
    )
    if tags is None:
        likely = list(filter(None, (find_column(alike, name) for name in naming.TAGS)))
        tags = likely[0] if len(likely) == 1 else None
    if tags is None and options.labelled:
        raise no_column(source, names, "tags", "name the one with the tags with --tag-column")
    return replace(batch, token_column=tokens, tag_column=tags, tag_origin=tags)


def _with_label_names(batch: Batch) -> Batch:
    """Integer tags become the names that Hugging Face's `ClassLabel` metadata gives them."""
    if batch.tag_column is None:
        return batch
    column = batch.rows.column(batch.rows.schema.names.index(batch.tag_column))
    if not (is_list(column.type) and pa.types.is_integer(column.type.value_type)):
        return batch
    try:
        feature = json.loads(batch.rows.schema.metadata[b"huggingface"])["info"]["features"][
            batch.tag_origin
        ]
        feature = feature[0] if isinstance(feature, list) else feature.get("feature", feature)
        names = Strings.of(feature["names"])
    except (TypeError, LookupError, ValueError, AttributeError):
        return batch
    items, offsets = flatten(column)
    ids, valid = from_arrow(items).astype(np.int64), validity(items)
    is_labelled = (ids >= 0) & (True if valid is None else valid)  # -1 and -100 mark no label
    if len(strange := np.flatnonzero(is_labelled & (ids >= names.size))):
        with batch.located():
            raise RowError(
                rows_of(offsets, strange),
                f"tag {ids[strange[0]]} has no name in the metadata; correct it",
            )
    tags = Coded(names, np.where(is_labelled, ids, UNLABELLED).astype(np.int32))
    batch = batch.with_column(batch.tag_column, tags.to_arrow(offsets, validity(column)))
    metadata = batch.rows.schema.metadata
    del metadata[b"huggingface"]  # it would still promise integers
    return replace(batch, rows=batch.rows.replace_schema_metadata(metadata))


def _bounded(batch: Batch, budget: int) -> Iterator[Batch]:
    column, rows = (
        batch.rows.column(batch.rows.schema.names.index(batch.text_column or batch.token_column)),
        batch.rows.num_rows,
    )
    offsets = np.arange(rows + 1)
    if is_list(column.type):
        offsets += flatten(column)[1]
    elif column.type in (pa.string(), pa.large_string()):
        offsets += Strings.from_arrow(column).offsets // TEXT_BYTES_PER_TOKEN
    elif is_text(column.type):
        offsets *= column.nbytes // TEXT_BYTES_PER_TOKEN // max(rows, 1) + 1
    size = int(offsets[-1] - offsets[0])
    if size <= budget * 3 // 2:  # rather than a full batch and a sliver
        yield batch
        return
    for first, last in split_rows(offsets, budget):
        yield batch.slice(first, last)
