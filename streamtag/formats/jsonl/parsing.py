"""Parses JSON objects into a batch, and rejects those that are malformed.

A field whose values fit no single Arrow type becomes a column of each row's JSON text (see
`is_json_text`). But in a field that tagging needs, a value of another type is a bad record.
"""

import json
import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import to_arrow, view_buffer
from streamtag.core.messages import Message, Text
from streamtag.core.sentences import DictColumn
from streamtag.core.strings import Strings
from streamtag.formats.batches import column_names
from streamtag.formats.batches.batch import Batch, JsonSource, ReadOptions
from streamtag.formats.batches.column_names import find_columns
from streamtag.formats.batches.schemas import (
    cast_to_schema,
    is_json_text,
    make_json_text_field,
    unify_schemas,
)
from streamtag.formats.jsonl.object_members import JsonMembers
from streamtag.formats.jsonl.type_inference import (
    are_valid_objects,
    looks_like_objects,
    parse_typed_column,
    parse_typed_rows,
)
from streamtag.formats.storage.input_streams import TextBlock, TextInput
from streamtag.formats.text.fields import LineRanges, find_undecodable, reject_record

Faults = dict[int, Text]  # why each bad object is rejected, by its index
_ANNOTATIONS = re.compile(rb"\[\s*[\[{]")  # lists of spans or of token objects
_SURROGATE = re.compile("[\ud800-\udfff]")


def parse_lines(
    text: TextInput, options: ReadOptions, lines: LineRanges, known: pa.Schema
) -> Batch:
    """Parse the JSON object in each of `lines` into a row, and reject the bad records.

    `known` is the previous batch's schema. Its fields are kept, as nulls where these lines lack
    them.
    """
    unit = getattr(text, "unit", "line")
    while True:
        objects = Strings.gather(lines.data, lines.starts, lines.ends)
        # Arrow would cut an object at a line break.
        data = objects.data.tobytes().replace(b"\n", b" ")
        objects = Strings(view_buffer(data), objects.offsets)
        starts, ends = objects.offsets[:-1], objects.offsets[1:]
        faults: Faults = dict(find_undecodable(text, TextBlock(data, 0), starts, ends))
        rows = None if faults else _parse_all_fields(objects, known)
        if rows is None:
            rows, faults = _parse_field_by_field(objects, known, options, faults)
        if rows is not None:
            break
        for number in sorted(faults):
            place = f"{text.name}, {unit} {lines.numbers[number]}"
            reject_record(options, place, faults[number], lines.decode(number))
            text.rejected_numbers.append(lines.numbers[number])
        lines = lines.take(np.delete(np.arange(objects.size), list(faults)))
    if rows.num_rows != objects.size:  # all the objects are `{}`, so no column has the length
        rows = pa.RecordBatch.from_struct_array(pa.array([{}] * objects.size, pa.struct([])))
    rows = cast_to_schema(rows, unify_schemas([known, rows.schema]))
    buffers = [None, pa.py_buffer(objects.offsets), pa.py_buffer(data)]
    source = JsonSource(
        pa.Array.from_buffers(pa.large_binary(), objects.size, buffers),
        {field.name: (field.name, field.type) for field in rows.schema},
    )
    fraction = text.input.fraction_read
    return Batch(rows, text.name, lines.numbers, unit, fraction=fraction, json_source=source)


def _parse_all_fields(objects: Strings, known: pa.Schema) -> pa.RecordBatch | None:
    """Parse all the objects together with Arrow, which is the fast path. Return None if it
    fails.
    """
    if any(map(is_json_text, known)) or not looks_like_objects(objects):
        return None
    rows = parse_typed_rows(objects, known)
    return rows if rows is not None and _can_unify(known, rows.schema) else None


def _parse_field_by_field(
    objects: Strings, known: pa.Schema, options: ReadOptions, faults: Faults
) -> tuple[pa.RecordBatch | None, Faults]:
    """Parse each field separately, which is the slow path. Return the rows, or None and faults.

    `faults` are those already known. The caller drops the bad objects and tries again, so one
    call need not find them all.
    """

    def are_valid(first: int, end: int) -> bool:
        return are_valid_objects(_slice_objects(objects, first, end))

    for number in _bisect_failures(objects.size, are_valid):
        faults.setdefault(
            number, _explain_invalid_object(_slice_objects(objects, number, number + 1))
        )
    if faults:
        return None, faults
    members = JsonMembers(objects)
    if repeats := members.find_repeated_keys():
        return None, {
            row: Message(f"the key {key!r} repeats", "remove one") for row, key in repeats.items()
        }
    needed = _guess_needed_fields(list(dict.fromkeys([*known.names, *members.keys])), options)
    fields, columns = [], []
    for name in members.keys:
        values = members.extract_values(name)
        field = known.field(name) if name in known.names else pa.field(name, pa.null())
        column = None if is_json_text(field) else _parse_compatible_column(values, field.type)
        if column is not None:
            field = field.with_type(column.type)
        elif name in needed and not (is_json_text(field) or _holds_annotations(values)):
            faults |= _find_type_conflicts(values, field)
        if column is None:
            field, column = make_json_text_field(name), _to_json_text_column(values)
        fields.append(field)
        columns.append(column)
    if faults:
        return None, faults
    return pa.RecordBatch.from_arrays(columns, schema=pa.schema(fields)), faults


def _guess_needed_fields(names: list[str], options: ReadOptions) -> set[str]:
    """Return the fields that will probably be read as tokens, text, tags, ids or features."""
    usual = [options.model_token_column, *column_names.TOKEN_NAMES]
    tokens = find_columns(names, [options.token_column] if options.token_column else usual)[:1]
    if options.text_column or not tokens:
        return set(find_columns(names, [options.text_column or column_names.TEXT_NAMES[0]]))
    usual_tags = (
        column_names.TAG_COLUMN_NAMES if options.labelled else column_names.TAG_COLUMN_NAMES[:2]
    )
    tags = find_columns(names, [options.tag_column, options.model_tag_column, *usual_tags])[:1]
    return {*tokens, *tags, *find_columns(names, [options.sentence_column, *options.extra_columns])}


def _holds_annotations(values: DictColumn) -> bool:
    """Return whether any JSON value is a list of lists or objects, as annotation tools write."""
    data = values.values.data.tobytes()
    return any(_ANNOTATIONS.match(data, start) for start in values.values.offsets[:-1].tolist())


def _parse_compatible_column(values: DictColumn, known: pa.DataType) -> pa.Array | None:
    """Parse JSON values into an array whose type unifies with `known`, or else return None."""
    column = parse_typed_column(values, known)
    if column is None:
        return None
    is_compatible = _can_unify(pa.schema({"value": known}), pa.schema({"value": column.type}))
    return column if is_compatible else None


def _find_type_conflicts(values: DictColumn, field: pa.Field) -> Faults:
    """Return a fault for each value that does not fit the type of the values before it."""
    known = pa.schema({"value": field.type})

    def fits(first: int, last: int) -> bool:
        nonlocal known
        column = _parse_compatible_column(
            DictColumn(values.values, values.ids[first:last]), known.types[0]
        )
        if column is not None:
            known = unify_schemas([known, pa.schema({"value": column.type})])
        return column is not None

    wrong_type = Message(
        f"a value's type differs from that of the others in {field.name!r}", "give them one type"
    )
    return {
        row: _explain_lone_surrogate(values.values.get_text(values.ids[row])) or wrong_type
        for row in _bisect_failures(len(values.ids), fits)
    }


def _to_json_text_column(values: DictColumn) -> pa.Array:
    """Return the values as an Arrow array of JSON text, in which `null` becomes a real null."""
    texts, starts = values.values, values.values.offsets[:-1]
    ids = values.map_ids(np.where(texts.data[starts] == ord("n"), -1, np.arange(texts.size)))
    return texts.to_arrow().take(to_arrow(ids, ids >= 0))


def _can_unify(known: pa.Schema, schema: pa.Schema) -> bool:
    try:
        pa.unify_schemas([known, schema], promote_options="permissive")
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError):
        return False
    return True


def _slice_objects(objects: Strings, first: int, last: int) -> Strings:
    return Strings(objects.data, objects.offsets[first : last + 1])


def _bisect_failures(count: int, passes: Callable[[int, int], bool]) -> list[int]:
    """Return, in order, the indices below `count` that fail the test `passes(first, end)`.

    Failing ranges are halved, so that good items are still tested in bulk.
    """
    failures, pending = [], [(0, count)]
    while pending:
        first, last = pending.pop()
        if passes(first, last):
            continue
        if last - first > 1:
            pending += [((first + last) // 2, last), (first, (first + last) // 2)]
        else:
            failures.append(first)
    return failures


def _explain_invalid_object(objects: Strings) -> Message:
    """Return why Arrow could not parse `objects`, which holds just one string."""
    line = objects.data[objects.offsets[0] : objects.offsets[1]].tobytes().decode(errors="replace")
    try:
        value = json.loads(line)
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "msg", "too large").removesuffix(" at")
        return Message(f"not valid JSON ({cause})", "write one whole object on each line")
    if isinstance(value, str):
        recipe = "`jq -c '{text: (arrays[], strings)}' FILE > rows.jsonl`"
        return Message("not a JSON object", f"make a row of each string with {recipe}")
    if not isinstance(value, dict):
        return Message("not a JSON object", 'write each line like {"tokens": ["The", "dog"]}')
    if reason := _explain_lone_surrogate(line):
        return reason
    return Message("a value nests too deeply or a number is too large", "simplify it")


def _explain_lone_surrogate(text: str) -> Message | None:
    """Return a reason if this valid JSON has an escape for half of a surrogate pair, else None."""
    if found := _SURROGATE.search(json.dumps(json.loads(text), ensure_ascii=False)):
        return Message(
            f"\\u{ord(found[0]):x} is a lone surrogate: half of a character, as when text is cut "
            "inside an emoji",
            "remove it",
            "replace it with \\ufffd",
        )
    return None
