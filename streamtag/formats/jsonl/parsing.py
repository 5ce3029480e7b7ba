"""From JSON objects to a batch.

A field that no one type can hold becomes a column of each row's JSON text (see `is_json_text`). In
a field that tagging needs, a value of another type is a bad record instead.
"""

import json
import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import to_arrow, view
from streamtag.core.sentences import Coded
from streamtag.core.strings import Strings
from streamtag.formats.batches import column_names
from streamtag.formats.batches.batch import Batch, JsonSource, ReadOptions
from streamtag.formats.batches.column_names import present
from streamtag.formats.batches.schemas import conform, is_json_text, json_text_field, unified
from streamtag.formats.jsonl.members import Members
from streamtag.formats.jsonl.types import are_objects, looks_like_objects, typed_column, typed_rows
from streamtag.formats.storage.streams import Block, Text
from streamtag.formats.text.fields import Lines, reject, undecodable

Faults = dict[int, str]  # the reason, by the number of the object
_ANNOTATIONS = re.compile(rb"\[\s*[\[{]")  # lists of spans or of token objects
_SURROGATE = re.compile("[\ud800-\udfff]")


def parse_lines(text: Text, options: ReadOptions, lines: Lines, known: pa.Schema) -> Batch:
    """`known` is the last batch's schema. A field of it that these lines lack is null."""
    unit = getattr(text, "unit", "line")
    while True:
        objects = Strings.gather(lines.data, lines.starts, lines.ends)
        # Arrow would cut an object at a line break.
        data = objects.data.tobytes().replace(b"\n", b" ")
        objects = Strings(view(data), objects.offsets)
        faults = undecodable(text, Block(data, 0), objects.offsets[:-1], objects.offsets[1:])
        rows = None if faults else _at_once(objects, known)
        if rows is None:
            rows, faults = _field_by_field(objects, known, options, faults)
        if rows is not None:
            break
        for number in sorted(faults):
            place = f"{text.name}, {unit} {lines.numbers[number]}"
            reject(options, place, faults[number], lines.text(number))
        lines = lines.take(np.delete(np.arange(objects.size), list(faults)))
    if rows.num_rows != objects.size:  # there are only empty objects
        rows = pa.RecordBatch.from_struct_array(pa.array([{}] * objects.size, pa.struct([])))
    rows = conform(rows, unified([known, rows.schema]))
    buffers = [None, pa.py_buffer(objects.offsets), pa.py_buffer(data)]
    source = JsonSource(
        pa.Array.from_buffers(pa.large_binary(), objects.size, buffers),
        {field.name: (field.name, field.type) for field in rows.schema},
    )
    fraction = text.input.fraction
    return Batch(rows, text.name, lines.numbers, unit, fraction=fraction, json_source=source)


def _at_once(objects: Strings, known: pa.Schema) -> pa.RecordBatch | None:
    if any(map(is_json_text, known)) or not looks_like_objects(objects):
        return None
    rows = typed_rows(objects, known)
    return rows if rows is not None and _fits(known, rows.schema) else None


def _field_by_field(
    objects: Strings, known: pa.Schema, options: ReadOptions, faults: Faults
) -> tuple[pa.RecordBatch | None, Faults]:
    """The rows, or else some faults."""
    for number in _failing(objects.size, lambda a, b: are_objects(_part(objects, a, b))):
        faults.setdefault(number, _reason(_part(objects, number, number + 1)))
    if faults:
        return None, faults
    members = Members(objects)
    if repeats := members.repeats():
        return None, {row: f"the key {key!r} repeats; remove one" for row, key in repeats.items()}
    needed = _needed(list(dict.fromkeys([*known.names, *members.keys])), options)
    fields, columns = [], []
    for name in members.keys:
        values = members.values(name)
        field = known.field(name) if name in known.names else pa.field(name, pa.null())
        column = None if is_json_text(field) else _fitting(values, field.type)
        if column is not None:
            field = field.with_type(column.type)
        elif name in needed and not (is_json_text(field) or _holds_annotations(values)):
            faults |= _misfits(values, field)
        if column is None:
            field, column = json_text_field(name), _as_text(values)
        fields.append(field)
        columns.append(column)
    return None if faults else pa.RecordBatch.from_arrays(columns, schema=pa.schema(fields)), faults


def _needed(names: list[str], options: ReadOptions) -> set[str]:
    """The fields that will probably be given a role."""
    usual = [options.model_token_column, *column_names.TOKENS]
    tokens = present(names, [options.token_column] if options.token_column else usual)[:1]
    if options.text_column or not tokens:
        return set(present(names, [options.text_column or column_names.TEXTS[0]]))
    usual_tags = column_names.TAGS if options.labelled else column_names.TAGS[:2]
    tags = present(names, [options.tag_column, options.model_tag_column, *usual_tags])[:1]
    return {*tokens, *tags, *present(names, [options.sentence_column, *options.extra_columns])}


def _holds_annotations(values: Coded) -> bool:
    data = values.values.data.tobytes()
    return any(_ANNOTATIONS.match(data, start) for start in values.values.offsets[:-1].tolist())


def _fitting(values: Coded, known: pa.DataType) -> pa.Array | None:
    column = typed_column(values, known)
    if column is None or not _fits(*(pa.schema({"value": kind}) for kind in (known, column.type))):
        return None
    return column


def _misfits(values: Coded, field: pa.Field) -> Faults:
    """The values that do not fit the type of those before them."""
    known = pa.schema({"value": field.type})

    def fits(first: int, last: int) -> bool:
        nonlocal known
        column = _fitting(Coded(values.values, values.ids[first:last]), known.types[0])
        if column is not None:
            known = unified([known, pa.schema({"value": column.type})])
        return column is not None

    return {
        row: _half_pair(values.values.text(values.ids[row]))
        or f"a value's type differs from that of the others in {field.name!r}; give them one type"
        for row in _failing(len(values.ids), fits)
    }


def _as_text(values: Coded) -> pa.Array:
    texts, starts = values.values, values.values.offsets[:-1]
    ids = values.translated(np.where(texts.data[starts] == ord("n"), -1, np.arange(texts.size)))
    return texts.to_arrow().take(to_arrow(ids, ids >= 0))


def _fits(known: pa.Schema, schema: pa.Schema) -> bool:
    try:
        pa.unify_schemas([known, schema], promote_options="permissive")
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError):
        return False
    return True


def _part(objects: Strings, first: int, last: int) -> Strings:
    return Strings(objects.data, objects.offsets[first : last + 1])


def _failing(count: int, passes: Callable[[int, int], bool]) -> list[int]:
    """Finds them in order, by halving, so that the good ones are still parsed in bulk."""
    found, pending = [], [(0, count)]
    while pending:
        first, last = pending.pop()
        if passes(first, last):
            continue
        if last - first > 1:
            pending += [((first + last) // 2, last), (first, (first + last) // 2)]
        else:
            found.append(first)
    return found


def _reason(one: Strings) -> str:
    line = one.data[one.offsets[0] : one.offsets[1]].tobytes().decode(errors="replace")
    try:
        is_object = isinstance(json.loads(line), dict)
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "msg", "too large").removesuffix(" at")
        return f"not valid JSON ({cause}); write one whole object on each line"
    if is_object:
        return _half_pair(line) or "a value nests too deeply or a number is too large; simplify it"
    return 'not a JSON object; write each line like {"tokens": ["The", "dog"]}'


def _half_pair(text: str) -> str | None:
    """The reason, if this valid JSON has an escape that stands for no character."""
    if found := _SURROGATE.search(json.dumps(json.loads(text), ensure_ascii=False)):
        return (
            f"\\u{ord(found[0]):x} is a lone surrogate: half of a character, as when text is cut "
            "inside an emoji; remove it, or replace it with \\ufffd"
        )
    return None
