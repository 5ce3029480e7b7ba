"""Carries the types that Parquet has and Arrow lacks, such as INTERVAL and ENUM, past decoding.

Arrow shows such a column as bytes, and would write it as bytes that mean nothing.
"""

import base64

import pyarrow as pa

from streamtag.formats.parquet import thrift
from streamtag.formats.parquet.spec import SchemaElement
from streamtag.formats.parquet.thrift import Struct

_KEY = b"streamtag.parquet_type"
_ANNOTATIONS = (SchemaElement.CONVERTED_TYPE, SchemaElement.LOGICAL_TYPE)


def noting_annotation(field: pa.Field, element: Struct) -> pa.Field:
    if not _is_bytes(field) or not (found := {f: element[f] for f in _ANNOTATIONS if f in element}):
        return field
    noted = base64.b64encode(thrift.serialised(found))
    return field.with_metadata((field.metadata or {}) | {_KEY: noted})


def annotated(element: Struct, field: pa.Field) -> Struct:
    """The element that Arrow made for the field, with what the input said of it."""
    try:
        noted = thrift.parse(base64.b64decode((field.metadata or {})[_KEY]))[0]
    except (KeyError, ValueError, thrift.Damaged):
        return element
    return element.changed({f: noted.get(f) for f in _ANNOTATIONS}) if _is_bytes(field) else element


def _is_bytes(field: pa.Field) -> bool:
    return pa.types.is_binary(field.type) or pa.types.is_fixed_size_binary(field.type)
