"""The `spans` column, in token positions, and the `entities` column, in characters."""

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array, from_arrow, list_array, offsets_from, ranges, to_arrow
from streamtag.core.sentences import Coded
from streamtag.core.slicing import slices
from streamtag.core.strings import Strings
from streamtag.formats.batches.batch import Batch
from streamtag.formats.batches.columns import decoded, encode, flatten
from streamtag.models.spans import Spans
from streamtag.tagging.preparing import Prepared


def character_bounds(batch: Batch) -> tuple[Array, Array]:
    """Where the tokeniser says that each token starts and ends."""
    starts, ends = (from_arrow(flatten(batch.rows.column(name))[0]) for name in ("starts", "ends"))
    return starts, ends


def span_texts(tokens: Coded, starts: Array, ends: Array, spaced: Array) -> Strings:
    """The tokens of each span joined, with a space before those that are `spaced`."""
    members, bounds = ranges(starts, ends - starts), offsets_from(ends - starts)
    words = tokens.values.take(tokens.ids[members])
    spaced = spaced[members]
    spaced[bounds[:-1]] = False
    data = np.insert(words.data, words.offsets[:-1][spaced], ord(" "))
    return Strings(data, (words.offsets + offsets_from(spaced))[bounds])


def span_column(
    batch: Batch, prepared: Prepared, spans: Spans, types: Strings, from_text: bool
) -> pa.Array:
    tokens = encode(flatten(batch.rows.column(batch.token_column))[0])  # as written, not composed
    spaced = np.ones(len(tokens.ids), bool)
    if from_text:
        starts, ends = character_bounds(batch)
        spaced[1:] = starts[1:] != ends[:-1]
    offsets = np.searchsorted(spans.starts, prepared.row_offsets)
    row_starts = np.repeat(prepared.row_offsets[:-1], np.diff(offsets))
    fields = {
        "start": to_arrow((spans.starts - row_starts).astype(np.int32)),
        "end": to_arrow((spans.ends - row_starts).astype(np.int32)),
        "type": types.take(spans.types).to_arrow(),
        "text": span_texts(tokens, spans.starts, spans.ends, spaced).to_arrow(),
    }
    return _list_of_structs(offsets, fields, prepared)


def entity_column(
    batch: Batch,
    prepared: Prepared,
    spans: Spans,
    types: Strings,
    texts: pa.Array,
    confidence: Array | None,
) -> pa.Array:
    """`texts` holds each row's text, which the tokeniser has checked."""
    token_starts, token_ends = character_bounds(batch)
    starts, ends = token_starts[spans.starts], token_ends[spans.ends - 1]
    offsets = np.searchsorted(spans.starts, prepared.row_offsets)
    rows = np.repeat(np.arange(len(texts)), np.diff(offsets))
    fields = {
        "text": slices(Strings.from_arrow(decoded(texts)), rows, starts, ends).to_arrow(),
        "type": types.take(spans.types).to_arrow(),
        "start": to_arrow(starts),
        "end": to_arrow(ends),
    }
    if confidence is not None:
        fields["confidence"] = to_arrow(confidence)
    return _list_of_structs(offsets, fields, prepared)


def _list_of_structs(offsets: Array, fields: dict[str, pa.Array], prepared: Prepared) -> pa.Array:
    items = pa.StructArray.from_arrays(list(fields.values()), list(fields))
    return list_array(offsets, items, prepared.valid)
