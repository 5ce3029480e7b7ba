"""Encodes a reader's batch as the sentences that a model takes, and sets bad rows aside."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array, find_rows, from_arrow, get_validity
from streamtag.core.characters import to_nfc
from streamtag.core.errors import RowError, StreamtagError
from streamtag.core.messages import Phrase, Text
from streamtag.core.sentences import DictColumn, Sentences
from streamtag.formats.batches.batch import DOCUMENT_COLUMN, BadRecord, Batch
from streamtag.formats.batches.columns import (
    dictionary_encode,
    read_sentence_offsets,
    read_sentences,
)
from streamtag.formats.text.visible_text import decode_references

if TYPE_CHECKING:
    from streamtag.tokeniser.batch_columns import Tokeniser

Result = TypeVar("Result")
NO_COLUMNS: Mapping[str, Text] = {}
BadRecordHandler = Callable[[BadRecord], None] | None  # None makes a bad record an error


class EncodedBatch(NamedTuple):
    """A batch's tokens as dictionary-encoded sentences, with what maps them back to its rows."""

    sentences: Sentences
    row_offsets: Array  # int64 [rows + 1]; `sentences.offsets` itself if each row is one sentence
    valid: Array | None  # bool [rows]: which rows are not null, or None if none is null

    def make_row_error(self, tokens: Array, cause: Text, *hints: Text) -> RowError:
        """Return an error for the rows that hold the tokens at these flat positions."""
        return RowError(find_rows(self.row_offsets, tokens), cause, *hints)


def encode_batch(
    batch: Batch, *, with_tags: bool = False, columns: Mapping[str, Text] = NO_COLUMNS
) -> EncodedBatch:
    """Encode a tokenised batch, and find its sentences and documents.

    `columns` maps each further per-token column to what needs it, which the error for a missing one
    names.
    """
    names = batch.rows.schema.names
    for column, needed_by in columns.items():
        if column not in names:
            raise StreamtagError(
                Phrase(
                    f"{batch.input_name}: no column {column!r}, which ",
                    needed_by,
                    f" needs; its columns are {', '.join(names)}",
                ),
                "add it",
            )
    sentences = read_sentences(batch, with_tags=with_tags, columns=list(columns))
    if batch.is_html:  # The tokens keep their character references, but a model knows `don't`.
        words = to_nfc(decode_references(sentences.tokens.values))
        sentences = replace(sentences, tokens=DictColumn(words, sentences.tokens.ids))
    row_offsets = sentences.offsets
    if "sentence_starts" in names:
        offsets = read_sentence_offsets(batch, row_offsets)
        sentences = replace(sentences, offsets=row_offsets if offsets is None else offsets)
    if sentences.offsets is not row_offsets or DOCUMENT_COLUMN in names:
        sentences = replace(
            sentences, documents=_number_documents(batch, row_offsets, sentences.offsets)
        )
    return EncodedBatch(sentences, row_offsets, get_validity(batch.rows.column(batch.token_column)))


def _number_documents(batch: Batch, row_offsets: Array, offsets: Array) -> Array | None:
    """Return each sentence's document number, or None if the document ids cannot be compared.

    A document is a row of several sentences, or else a run of rows with one `document_id`.
    """
    if offsets is not row_offsets:
        return np.searchsorted(row_offsets, offsets[:-1], side="right") - 1
    column = batch.rows.column(DOCUMENT_COLUMN)
    if pa.types.is_integer(column.type):
        ids = from_arrow(column)
    else:
        try:
            ids = dictionary_encode(column).ids
        except (pa.ArrowException, StreamtagError):  # a user's own column, of lists or the like
            return None
    is_first, valid = np.ones(len(ids), bool), get_validity(column)
    is_first[1:] = ids[1:] != ids[:-1]
    if valid is not None:  # a row without an id stands alone
        is_first[1:] |= ~(valid[1:] & valid[:-1])
    if batch.row_inputs is not None:
        is_first[1:] |= batch.row_inputs[1:] != batch.row_inputs[:-1]
    return np.cumsum(is_first)


def tokenise_if_raw(
    batch: Batch,
    on_bad: BadRecordHandler = None,
    characters: bool = False,
    tokeniser: "Tokeniser | None" = None,
    abbreviations: Sequence[str] = (),
) -> Batch:
    """Return `batch` with tokens: as it is, or cut from its raw text.

    The tokens are single `characters`, or those of `tokeniser`, or else those of the English rules.
    """
    if batch.text_column is None:
        return batch
    from streamtag.tokeniser import tokenise_batch

    return apply_to_good_rows(
        lambda good: tokenise_batch(good, characters, tokeniser, abbreviations), batch, on_bad
    )


def apply_to_good_rows(
    function: Callable[[Batch], Result], batch: Batch, on_bad: BadRecordHandler
) -> Result:
    """Return `function(batch)`, retrying without the rows for which it raises a `RowError`.

    Those rows go to `on_bad`. Without that handler, the error is raised with its file and line.
    """
    with batch.locate_errors():
        while True:
            try:
                return function(batch)
            except RowError as error:
                if on_bad is None:
                    raise
                rows = np.unique(error.rows).tolist()
                for row in rows:
                    on_bad(BadRecord(batch.locate_row(row), error.reason, _format_row(batch, row)))
                batch = batch.drop_rows(rows)


def _format_row(batch: Batch, row: int) -> str:
    """Return a row as JSON, for the file of rejected records."""
    try:
        return json.dumps(batch.rows.slice(row, 1).to_pylist()[0], ensure_ascii=False, default=str)
    except UnicodeDecodeError:
        return "(not UTF-8, so it cannot be shown; it is still in the input)"
