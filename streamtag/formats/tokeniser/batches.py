"""Tokenises the text column of a batch."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array, from_arrow, list_array, rows_of, to_arrow, validity
from streamtag.core.characters import is_utf8, table_for
from streamtag.core.errors import RowError, StreamtagError
from streamtag.core.limits import MAX_LINE_BYTES
from streamtag.core.sentences import Coded
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.formats.batches.added_columns import adding
from streamtag.formats.batches.batch import Batch
from streamtag.formats.batches.columns import column_of, flatten, is_list, is_text
from streamtag.formats.tokeniser.chunks import find_chunks, split_chunks
from streamtag.formats.tokeniser.sentences import Chunked, lay_out


def tokenise_batch(batch: Batch, characters: bool = False) -> Batch:
    """Add `tokens`, `starts` and `ends`. With `characters`, each character is a token.

    A document stays one row and gains `sentence_starts`; running text becomes a row a sentence.
    """
    texts, valid = _texts(batch)
    table = table_for(texts)
    places = find_chunks(texts, table)
    chunks, words = (Vocabulary(expected=len(places.starts) // share) for share in (4, 8))
    ids = chunks.add_ranges(texts.data, places.starts, places.ends)
    pieces = split_chunks(chunks.strings, table, characters)
    word_ids = words.add(Strings(chunks.strings.data, np.append(0, pieces.byte_ends)))
    tokens, breaks = lay_out(
        Chunked(places, ids, chunks.strings, pieces, word_ids),
        1 if characters else 2,
        batch.is_running_text,
    )
    firsts = np.searchsorted(breaks.tokens, tokens.row_offsets)  # each row's first sentence
    rows = np.repeat(np.arange(texts.size), np.diff(firsts))

    if batch.is_running_text:
        offsets, valid, further = np.append(breaks.tokens, len(tokens.ids)), None, {}
        sentences = Strings.gather(texts.data, breaks.byte_starts, breaks.byte_ends).to_arrow()
        starts = from_arrow(batch.rows.column("offset"))[rows] + breaks.characters
        own = {"text": sentences, "offset": to_arrow(starts)}
        columns = [
            own[name] if name in own else batch.rows.column(name).take(to_arrow(rows))
            for name in batch.rows.schema.names
        ]
        batch = batch.holding(pa.RecordBatch.from_arrays(columns, batch.rows.schema.names), rows)
        batch = replace(batch, numbers=batch.numbers + places.lines[breaks.chunks])
    else:
        offsets, starts = (
            tokens.row_offsets,
            (breaks.tokens - tokens.row_offsets[rows]).astype(np.int32),
        )
        further = {"sentence_starts": list_array(firsts, to_arrow(starts), valid)}
    added = {
        "tokens": Coded(words.strings, tokens.ids).to_arrow(offsets, valid),
        "starts": list_array(offsets, to_arrow(tokens.starts), valid),
        "ends": list_array(offsets, to_arrow(tokens.ends), valid),
    }
    for name, column in (added | further).items():
        batch = adding(batch, name, column)
    return replace(
        batch, token_column="tokens", tag_column=None, text_column=None, is_running_text=False
    )


def _texts(batch: Batch) -> tuple[Strings, Array | None]:
    column = column_of(batch, batch.text_column or "text")
    if not is_text(column.type):
        raise StreamtagError(
            f"{batch.source}: column {batch.text_column!r} holds {column.type}, not text; "
            "name a column of strings"
        )
    if column.type not in (pa.string(), pa.large_string()):
        column = column.cast(pa.large_string())
    texts, valid = Strings.from_arrow(column), validity(column)
    if valid is not None:  # a null can hide bytes
        texts = Strings.gather(
            texts.data, texts.offsets[:-1], np.where(valid, texts.offsets[1:], texts.offsets[:-1])
        )
    if len(too_long := np.flatnonzero(np.diff(texts.offsets) > MAX_LINE_BYTES)):
        raise RowError(too_long, f"the text has over {MAX_LINE_BYTES:,} bytes; split it")
    if not is_utf8(texts):
        rows = [
            row
            for row in range(texts.size)
            if not is_utf8(Strings(texts.data, texts.offsets[row : row + 2]))
        ]
        raise RowError(rows, "the text is not valid UTF-8; write the data again as UTF-8")
    return texts, valid


def sentence_offsets(batch: Batch, row_offsets: Array) -> Array | None:
    """Where the sentences of document rows start in the flat tokens; None if rows are sentences."""
    if "sentence_starts" not in batch.rows.schema.names:
        return None
    column = column_of(batch, "sentence_starts")
    if not (is_list(column.type) and pa.types.is_integer(column.type.value_type)):
        return None
    items, offsets = flatten(column)
    starts, rows = (
        from_arrow(items).astype(np.int64),
        np.repeat(np.arange(len(column)), np.diff(offsets)),
    )
    if len(wrong := np.flatnonzero((starts < 0) | (starts >= np.diff(row_offsets)[rows]))):
        raise RowError(
            rows_of(offsets, wrong),
            "`sentence_starts` points outside the tokens; correct or drop that column",
        )
    is_start = np.zeros(row_offsets[-1] + 1, bool)
    is_start[row_offsets] = is_start[starts + row_offsets[rows]] = True
    return np.flatnonzero(is_start)
