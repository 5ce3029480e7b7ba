"""JSON Lines: one object a line. Arrow parses it, and Polars writes it."""

import io
import json
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.json

from streamtag.core.errors import StreamtagError
from streamtag.core.kernel import kernel
from streamtag.core.strings import Strings
from streamtag.formats.batches.batch import Batch, ReadOptions
from streamtag.formats.batches.columns import plain_schema
from streamtag.formats.batches.schemas import conform, empty_rows, unified
from streamtag.formats.storage.streams import Text
from streamtag.formats.text.fields import (
    Lines,
    find_lines,
    undecodable,
    whole_lines,
    without_faults,
)

_OPEN, _CLOSE = b"{}"
_QUOTE, _BACKSLASH = b'"\\'
_DEEPEST = 60  # Arrow recurses over types, and would overflow the stack


def read(text: Text, options: ReadOptions) -> Iterator[Batch]:
    """A field that a block lacks has the type that it had before, and is null."""
    schema = pa.schema([])
    for block in text.blocks(2 * options.batch_tokens, whole_lines):
        lines = find_lines(block, text.name)
        faults = undecodable(text, block, lines.starts, lines.ends)
        rows = None if faults else _parsed(block.data, lines, schema)
        if rows is None:
            lines = lines.take(
                without_faults(text, options, lines, _faults(lines, schema) | faults)
            )
            rows = _parsed(_joined(lines), lines, schema)
        if rows is None:
            raise StreamtagError(
                f"{text.name}, line {block.first_line}: from here a field changes its type; "
                "give it one type"
            )
        schema = unified([schema, rows.schema])
        yield Batch(
            conform(rows, schema), text.name, lines.numbers, "line", fraction=text.input.fraction
        )


def _joined(lines: Lines) -> bytes:
    return Strings.gather(lines.data, lines.starts, lines.ends).data.tobytes()


def _parsed(data: bytes, lines: Lines, known: pa.Schema) -> pa.RecordBatch | None:
    """None unless each line is one object and their types agree."""
    if not len(lines.starts):
        return empty_rows(known)
    is_object = (lines.data[lines.starts] == _OPEN) & (lines.data[lines.ends - 1] == _CLOSE)
    if not is_object.all() or _depth(lines) > _DEEPEST:
        return None
    try:
        # Inference takes "2024-01-01" for a time, and garbles a list that starts with a null. So it
        # only proposes the types, which a second parse applies.
        table = _table(data, None)
        corrected = pa.schema(
            [(field.name, _without_guesses(field.type)) for field in table.schema]
        )
        if not corrected.equals(table.schema) or b"null" in data:
            table = _table(data, corrected)
        unified([known, table.schema])
        table.validate(full=True)
    except (pa.ArrowException, StreamtagError):
        return None
    batches = table.combine_chunks().to_batches()
    return batches[0] if table.num_rows == len(lines.starts) and len(batches) == 1 else None


@kernel
def _depth(lines: Lines) -> int:
    """How deeply brackets and braces nest outside strings, on the deepest line."""
    deepest = 0
    for line in range(len(lines.starts)):
        depth, in_string, is_escaped = 0, False, False
        for byte in lines.data[lines.starts[line] : lines.ends[line]]:
            in_string ^= (byte == _QUOTE) & (not is_escaped)
            is_escaped = (byte == _BACKSLASH) & (not is_escaped)
            if byte | 0x20 == _OPEN and not in_string:  # that bit parts [ from {, and ] from }
                depth += 1
                deepest = max(deepest, depth)
            elif byte | 0x20 == _CLOSE and not in_string:
                depth -= 1
    return deepest


def _table(data: bytes, schema: pa.Schema | None) -> pa.Table:
    reading = pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1)
    return pyarrow.json.read_json(
        pa.BufferReader(data), reading, pyarrow.json.ParseOptions(explicit_schema=schema)
    )


def _without_guesses(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_list(kind):
        return pa.list_(
            pa.string() if kind.value_type == pa.null() else _without_guesses(kind.value_type)
        )
    if pa.types.is_struct(kind):
        return pa.struct([(field.name, _without_guesses(field.type)) for field in kind])
    return pa.string() if pa.types.is_timestamp(kind) else kind


def _faults(lines: Lines, known: pa.Schema) -> dict[int, str]:
    """Finds the lines at fault by halving, so that good lines are still parsed in bulk."""
    faults: dict[int, str] = {}
    pending = [(0, len(lines.starts))]
    while pending:
        first, last = pending.pop()
        part = lines.take(np.arange(first, last))
        rows = _parsed(_joined(part), part, known)
        if rows is not None and _fits(known, rows.schema):
            known = unified([known, rows.schema])
        elif last - first > 1:
            pending += [((first + last) // 2, last), (first, (first + last) // 2)]
        else:
            faults[first] = _reason(lines.text(first))
    return faults


def _fits(known: pa.Schema, schema: pa.Schema) -> bool:
    try:
        pa.unify_schemas([known, schema], promote_options="permissive")
    except pa.ArrowException:
        return False
    return True


def _reason(line: str) -> str:
    try:
        is_object = isinstance(json.loads(line), dict)
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "msg", "too large")
        return f"not valid JSON ({cause}); write one whole object on each line"
    if is_object:
        return (
            "a value's type differs from its field's, or a key repeats or nests too deeply; fix it"
        )
    return 'not a JSON object; write each line like {"tokens": ["The", "dog"]}'


def render(batch: Batch) -> bytes:
    import polars as pl

    buffer, rows = io.BytesIO(), batch.rows
    if any("binary" in str(field.type) for field in rows.schema):
        raise StreamtagError(
            f"{batch.source}: JSON cannot hold a binary column; write Parquet or Arrow"
        )
    pl.DataFrame(conform(rows, plain_schema(rows.schema))).write_ndjson(buffer)
    return buffer.getvalue()
