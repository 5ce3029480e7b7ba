"""Tokenises the text column of a batch, and adds the tokens and their offsets as columns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array, build_list_array, from_arrow, get_validity, to_arrow
from streamtag.core.characters import is_utf8
from streamtag.core.errors import RowError, StreamtagError
from streamtag.core.sentences import DictColumn
from streamtag.core.size_limits import MAX_LINE_BYTES
from streamtag.core.strings import Strings
from streamtag.core.substrings import to_byte_positions
from streamtag.formats.batches.added_columns import add_column
from streamtag.formats.batches.batch import Batch
from streamtag.formats.batches.columns import get_column, is_text, to_plain_strings
from streamtag.tokeniser.english import tokenise_characters, tokenise_english
from streamtag.tokeniser.html_tokens import tokenise_html
from streamtag.tokeniser.token_arrays import TokenArrays
from streamtag.tokeniser.token_flags import STARTS_SENTENCE

_NEWLINE, _RETURN = b"\n\r"


class Tokeniser(Protocol):
    """What can stand in for the English rules, such as a learned tokeniser."""

    def tokenise(
        self, texts: Strings, abbreviations: tuple[str, ...]
    ) -> tuple[TokenArrays, Strings]: ...


def tokenise_batch(
    batch: Batch,
    characters: bool = False,
    tokeniser: Tokeniser | None = None,
    abbreviations: Sequence[str] = (),
) -> Batch:
    """Tokenise the batch's text, and add the columns `tokens`, `starts` and `ends`.

    A document stays one row and also gains `sentence_starts`. Running text becomes one row for each
    sentence. With `characters`, each character is a token. Without a `tokeniser`, the English rules
    are used.
    """
    texts, valid = _read_text_column(batch)
    cut_words = tokenise_english if tokeniser is None else tokeniser.tokenise

    def tokenise(plain: Strings) -> tuple[TokenArrays, Strings]:
        return tokenise_characters(plain) if characters else cut_words(plain, tuple(abbreviations))

    try:
        tokens, words = tokenise_html(texts, tokenise) if batch.is_html else tokenise(texts)
    except StreamtagError:  # Tokenising has met invalid UTF-8; only now find the rows that have it.
        _check_encoding(texts)
        raise
    sentence_firsts = tokens.find_flagged(STARTS_SENTENCE)
    row_firsts = np.searchsorted(sentence_firsts, tokens.row_offsets)  # each row's first sentence
    rows = np.repeat(np.arange(texts.size), np.diff(row_firsts))

    starts, ends = tokens.starts, tokens.ends
    if batch.is_running_text:
        offsets, valid, sentence_columns = np.append(sentence_firsts, len(tokens.ids)), None, {}
        batch = _split_into_sentence_rows(
            batch, texts, rows, starts[sentence_firsts], ends[offsets[1:] - 1]
        )
        origins = np.repeat(starts[sentence_firsts], np.diff(offsets))
        starts, ends = starts - origins, ends - origins
    else:
        offsets = tokens.row_offsets
        within_rows = to_arrow((sentence_firsts - offsets[rows]).astype(np.int32))
        sentence_columns = {"sentence_starts": build_list_array(row_firsts, within_rows, valid)}
    added = {
        "tokens": DictColumn(words, tokens.ids).to_arrow(offsets, valid),
        "starts": build_list_array(offsets, to_arrow(starts), valid),
        "ends": build_list_array(offsets, to_arrow(ends), valid),
    }
    for name, column in (added | sentence_columns).items():
        batch = add_column(batch, name, column)
    return replace(
        batch, token_column="tokens", tag_column=None, text_column=None, is_running_text=False
    )


def _split_into_sentence_rows(
    batch: Batch, texts: Strings, rows: Array, starts: Array, ends: Array
) -> Batch:
    """Return a batch with one row for each sentence, holding its text, offset and line number.

    Sentence i is the characters `starts[i]:ends[i]` of the text in row `rows[i]`.
    """
    byte_starts, byte_ends = (to_byte_positions(texts, rows, bounds) for bounds in (starts, ends))
    replaced = {
        "text": Strings.gather(texts.data, byte_starts, byte_ends).to_arrow(),
        "offset": to_arrow(from_arrow(batch.rows.column("offset"))[rows] + starts),
    }
    columns = [
        replaced[name] if name in replaced else batch.rows.column(name).take(to_arrow(rows))
        for name in batch.rows.schema.names
    ]
    batch = batch.with_rows(pa.RecordBatch.from_arrays(columns, batch.rows.schema.names), rows)
    is_break = texts.data == _NEWLINE
    is_break[:-1] |= (texts.data[:-1] == _RETURN) & ~is_break[1:]
    breaks = np.flatnonzero(is_break)
    lines = np.searchsorted(breaks, byte_starts) - np.searchsorted(breaks, texts.offsets[rows])
    return replace(batch, numbers=batch.numbers + lines)


def _read_text_column(batch: Batch) -> tuple[Strings, Array | None]:
    """Return the batch's texts, with nulls made empty, and its validity mask if it has nulls."""
    column = get_column(batch, batch.text_column or "text")
    if not is_text(column.type):
        raise StreamtagError(
            f"{batch.input_name}: column {batch.text_column!r} holds {column.type}, not text",
            "name a column of strings",
        )
    if column.type not in (pa.string(), pa.large_string()):
        column = to_plain_strings(column)
    texts, valid = Strings.from_arrow(column), get_validity(column)
    if valid is not None:  # Arrow allows a null value to cover bytes, which must not be tokenised.
        texts = Strings.gather(
            texts.data, texts.offsets[:-1], np.where(valid, texts.offsets[1:], texts.offsets[:-1])
        )
    if len(too_long := np.flatnonzero(np.diff(texts.offsets) > MAX_LINE_BYTES)):
        raise RowError(too_long, f"the text has over {MAX_LINE_BYTES:,} bytes", "split it")
    if (texts.data[texts.offsets[texts.offsets < texts.offsets[-1]]] & 0xC0 == 0x80).any():
        _check_encoding(texts)  # Some row starts in the middle of a character.
    return texts, valid


def _check_encoding(texts: Strings) -> None:
    """Raise a `RowError` for the texts that are not valid UTF-8, if there are any."""
    rows = [
        row
        for row in range(texts.size)
        if not is_utf8(Strings(texts.data, texts.offsets[row : row + 2]))
    ]
    if rows:
        raise RowError(rows, "the text is not valid UTF-8", "write the data again as UTF-8")
