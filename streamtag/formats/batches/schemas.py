"""One schema for batches whose columns differ, as those of a folder of mixed files do."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import list_array, validity
from streamtag.core.errors import StreamtagError
from streamtag.formats.batches.columns import decoded, encode, flatten, is_list, is_text, plain_type
from streamtag.formats.storage.inputs import one_line

WORDS = pa.list_(pa.string())
CODED_WORDS = pa.list_(pa.dictionary(pa.int32(), pa.string()))


def empty_rows(schema: pa.Schema) -> pa.RecordBatch:
    return pa.RecordBatch.from_arrays([pa.nulls(0, field.type) for field in schema], schema=schema)


def has_dictionary(kind: pa.DataType) -> bool:
    children = (kind.field(index).type for index in range(kind.num_fields))
    return pa.types.is_dictionary(kind) or any(map(has_dictionary, children))


def is_words(kind: pa.DataType) -> bool:
    return is_list(kind) and is_text(kind.value_type)


def unified(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """Every column, in order of arrival, with a type that holds all its values."""
    types: dict[str, pa.DataType] = {}
    fields: dict[str, pa.Field] = {}
    metadata = None
    for schema in schemas:
        metadata = metadata or schema.metadata
        if len(set(schema.names)) < len(schema.names):
            twice = next(name for name in schema.names if schema.names.count(name) > 1)
            raise StreamtagError(f"more than one column is named {twice!r}; rename one")
        for field in schema:
            known = types.get(field.name, field.type)
            fields.setdefault(field.name, field)
            types[field.name] = _common_type(field.name, known, field.type)
    return pa.schema(
        [field.with_type(types[name]).with_nullable(True) for name, field in fields.items()],
        metadata,
    )


def _common_type(name: str, first: pa.DataType, second: pa.DataType) -> pa.DataType:
    if first == second or pa.types.is_null(second):
        return first
    if pa.types.is_null(first):
        return second
    if is_words(first) and is_words(second):
        if pa.types.is_null(first.value_type):
            return second
        return WORDS if isinstance(first, pa.FixedSizeListType) else first
    kinds = [
        kind.value_type if pa.types.is_dictionary(kind) else plain_type(kind)
        for kind in (first, second)
    ]
    try:
        both = [pa.schema([(name, kind)]) for kind in kinds]
        return pa.unify_schemas(both, promote_options="permissive").field(0).type
    except pa.ArrowException:
        pass
    # An id is a number in Parquet and a string in CSV: a string holds both.
    if any(map(is_text, kinds)) and not any(map(pa.types.is_nested, kinds)):
        return pa.string()
    if all(map(is_list, kinds)):
        return pa.list_(_common_type(name, *(kind.value_type for kind in kinds)))
    raise StreamtagError(
        f"column {name!r} holds {kinds[1]}, but {kinds[0]} in earlier input; "
        "give it one type, or write these inputs to separate outputs"
    )


def conform(rows: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    """The rows under a schema that `unified` made from theirs. Columns that they lack are null."""
    names = set(rows.schema.names)
    columns = [
        _converted(field.name, rows.column(field.name), field.type)
        if field.name in names
        else pa.nulls(rows.num_rows, field.type)
        for field in schema
    ]
    return pa.RecordBatch.from_arrays(columns, schema=schema) if columns else rows


def _converted(name: str, column: pa.Array, kind: pa.DataType) -> pa.Array:
    if column.type == kind:
        return column
    if pa.types.is_null(column.type):
        return pa.nulls(len(column), kind)
    try:
        if (
            is_words(column.type)
            and isinstance(kind, pa.ListType | pa.LargeListType)
            and is_words(kind)
        ):
            items, offsets = flatten(column)
            if pa.types.is_dictionary(kind.value_type):
                column = encode(items).to_arrow(offsets, validity(column))
            else:
                column = list_array(offsets, decoded(items), validity(column))
            if pa.types.is_large_list(kind) and column.type.value_type == kind.value_type:
                buffers = [column.buffers()[0], pa.py_buffer(offsets.astype(np.int64))]
                return pa.Array.from_buffers(kind, len(column), buffers, children=[column.values])
        return column if column.type == kind else column.cast(kind)
    except pa.ArrowException as error:
        raise StreamtagError(
            f"column {name!r} does not fit the type {plain_type(kind)} ({one_line(error)}); "
            "give it one type in all inputs"
        ) from None
