"""Gives JSON values Arrow's types, but only types that change no value."""

import re
from functools import partial

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import from_arrow, validity
from streamtag.core.sentences import Coded
from streamtag.core.strings import Strings
from streamtag.formats.batches.nesting import leaves, with_leaf_types, with_leaves
from streamtag.formats.batches.schemas import WIDE_INTEGER, empty_rows
from streamtag.formats.jsonl.members import CLOSE, OPEN, nests_deeper
from streamtag.formats.text.concatenation import either, join, literal

_DEEPEST = 60  # Arrow recurses over types, and would overflow the stack
_LONG_INTEGER = re.compile(rb"(?<![\d.])\d{16,}(?![\d.eE])")
_EXACT = 2.0**53  # below this, a float holds every integer
_NO_FIELDS = pa.schema({"\0none": pa.string()})  # with none at all, Arrow would count no rows


def looks_like_objects(objects: Strings) -> bool:
    """This comes before any parse."""
    firsts, lasts = objects.data[objects.offsets[:-1]], objects.data[objects.offsets[1:] - 1]
    return bool(np.all((firsts == OPEN) & (lasts == CLOSE))) and not nests_deeper(objects, _DEEPEST)


def are_objects(objects: Strings) -> bool:
    """Whether each is one object in valid JSON, whatever its values."""
    if not objects.size:
        return True
    return looks_like_objects(objects) and _parsed(objects, _NO_FIELDS, "ignore") is not None


def as_objects(values: Coded) -> Strings:
    """Each as the one member of an object."""
    return join([either(values.ids >= 0, '{"value":', "{"), values, literal("}", len(values.ids))])


def typed_rows(objects: Strings, known: pa.Schema) -> pa.RecordBatch | None:
    """None unless all the values have types. Those that are `known` are tried first."""
    rows = _typed(objects, known)
    return None if rows is None or any(map(_may_be_inexact, _all_leaves(rows))) else rows


def _all_leaves(rows: pa.RecordBatch) -> list[pa.Array]:
    return [leaf for column in rows.columns for leaf in leaves(column)]


def typed_column(values: Coded, known: pa.DataType) -> pa.Array | None:
    """Like `typed_rows`, and also types the integers that Arrow takes for floats."""
    objects = as_objects(values)
    rows = _typed(objects, pa.schema({"value": known}))
    if rows is None:
        return None
    column = rows.column(0)
    if not (any(map(_may_be_inexact, leaves(column))) and _LONG_INTEGER.search(objects.data.data)):
        return column
    for wide in (pa.uint64(), WIDE_INTEGER):
        widened = with_leaves(column, partial(_blank_if_inexact, wide))
        if (rows := _parsed_as(objects, pa.schema({"value": widened.type}))) is not None:
            return rows.column(0)
    return None


def _blank_if_inexact(kind: pa.DataType, leaf: pa.Array) -> pa.Array:
    return pa.nulls(len(leaf), kind) if _may_be_inexact(leaf) else leaf


def _typed(objects: Strings, known: pa.Schema) -> pa.RecordBatch | None:
    if not objects.size:
        return empty_rows(known)
    if known.names and (rows := _parsed_as(objects, known)) is not None:
        return rows
    if (table := _parsed(objects, None, "infer")) is None:
        return None
    # Inference takes "2024-01-01" for a time, and garbles a list that starts with a null. So it
    # only proposes the types, which a second parse applies.
    if _parsable(table.schema).equals(table.schema) and b"null" not in objects.data.tobytes():
        return _checked(table)
    return _parsed_as(objects, table.schema)


def _parsable(schema: pa.Schema) -> pa.Schema:
    def parsable(kind: pa.DataType) -> pa.DataType:
        return pa.string() if pa.types.is_timestamp(kind) or kind == pa.null() else kind

    return pa.schema([(field.name, with_leaf_types(field.type, parsable)) for field in schema])


def _parsed_as(objects: Strings, schema: pa.Schema) -> pa.RecordBatch | None:
    table = _parsed(objects, _parsable(schema), "error")
    return None if table is None else _checked(table)


def _parsed(objects: Strings, schema: pa.Schema | None, other_fields: str) -> pa.Table | None:
    import pyarrow.json

    data = objects.data[objects.offsets[0] : objects.offsets[-1]]
    try:
        table = pyarrow.json.read_json(
            pa.BufferReader(pa.py_buffer(data)),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
            pyarrow.json.ParseOptions(schema, unexpected_field_behavior=other_fields),
        )
        table.schema.names  # noqa: B018  (a key may be half of a surrogate pair)
    except MemoryError:
        raise
    except (pa.ArrowException, UnicodeError):
        return None
    return table if table.num_rows == objects.size else None


def _checked(table: pa.Table) -> pa.RecordBatch | None:
    """A string that is never there was only a guess. Parquet has no struct without fields."""

    def unguessed(leaf: pa.Array) -> pa.Array:
        is_guess = leaf.type == pa.string() and leaf.null_count == len(leaf)
        return pa.nulls(len(leaf)) if is_guess else leaf

    try:
        table.validate(full=True)
    except pa.ArrowInvalid:
        return None
    columns = [with_leaves(column.combine_chunks(), unguessed) for column in table.columns]
    rows = pa.RecordBatch.from_arrays(columns, table.schema.names)
    return None if any(leaf.type == pa.struct([]) for leaf in _all_leaves(rows)) else rows


def _may_be_inexact(leaf: pa.Array) -> bool:
    if leaf.type != pa.float64():
        return False
    is_large, valid = np.abs(from_arrow(leaf)) >= _EXACT, validity(leaf)
    return bool(np.any(is_large if valid is None else is_large & valid))
