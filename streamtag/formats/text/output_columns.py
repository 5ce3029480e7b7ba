"""Extracts a batch's tokens, tags and confidences for the text formats that hold nothing else."""

from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array, find_rows, from_arrow
from streamtag.core.errors import RowError
from streamtag.core.sentences import DictColumn
from streamtag.core.strings import Strings
from streamtag.formats.batches.batch import Batch
from streamtag.formats.batches.columns import (
    dictionary_encode,
    flatten_lists,
    get_column,
    read_per_token_column,
    read_sentence_offsets,
)
from streamtag.formats.text.concatenation import fill_null_text
from streamtag.formats.text.fields import NO_VALUE

LINE_BREAKS, SPACES = b"\t\n\r", b"\t\n\v\f\r "


def mark_unwritable(values: Strings, barred: bytes) -> Array:
    """Return which strings are empty, or have a `barred` byte or white space at an end.

    The mask has a last entry for nulls, whose id is -1, and that is true.
    """
    data, offsets = values
    is_bad = np.append(np.diff(offsets) == 0, True)
    is_barred = np.isin(data[offsets[0] : offsets[-1]], list(barred))
    is_bad[find_rows(offsets, np.flatnonzero(is_barred) + offsets[0])] = True
    padded = np.append(data, 0)
    is_bad[:-1] |= np.isin(padded[offsets[:-1]], list(SPACES))
    is_bad[:-1] |= np.isin(padded[offsets[1:] - 1], list(SPACES))
    return is_bad


def _format_confidence(batch: Batch, row_offsets: Array) -> DictColumn | None:
    """Return each token's confidence to four decimals, or None if the batch has no such column."""
    schema = batch.rows.schema
    if "confidence" not in schema.names:
        return None
    if not str(schema.field("confidence").type).endswith("float>"):
        return None
    values, offsets = flatten_lists(batch.rows.column("confidence"))
    if not np.array_equal(offsets, row_offsets):
        return None
    steps = np.rint(np.clip(np.nan_to_num(from_arrow(values)), 0, 1) * 10_000).astype(np.int32)
    return DictColumn(Strings.from_texts(f"{step / 10_000:.4f}" for step in range(10_001)), steps)


class TextOutputColumns(NamedTuple):
    """A batch's tokens, tags and confidences as flat columns of strings, one item for each
    token.
    """

    tokens: DictColumn
    tags: DictColumn | None
    confidence: DictColumn | None
    row_offsets: Array  # [rows + 1]: the first token of each row of the batch
    offsets: Array  # [sentences + 1]: the first token of each sentence that is not empty

    @staticmethod
    def from_batch(batch: Batch) -> "TextOutputColumns":
        """Flatten the batch's columns. Null tags become `_`, and rows are split into sentences."""
        tokens, row_offsets = flatten_lists(get_column(batch, batch.token_column))
        offsets, tags = None, None
        if "sentence_starts" in batch.rows.schema.names:
            offsets = read_sentence_offsets(batch, row_offsets)
        if batch.tag_column is not None:
            tags = read_per_token_column(batch, batch.tag_column, row_offsets)
            tags = fill_null_text(tags, NO_VALUE)
        confidence = _format_confidence(batch, row_offsets)
        offsets = np.unique(row_offsets if offsets is None else offsets)
        return TextOutputColumns(dictionary_encode(tokens), tags, confidence, row_offsets, offsets)

    @property
    def is_last(self) -> Array:
        """A mask, bool [tokens], of the tokens that end a sentence."""
        flags = np.zeros(len(self.tokens.ids), bool)
        flags[self.offsets[1:] - 1] = True
        return flags

    def check_writable(self, column: DictColumn | None, barred: bytes, format: str) -> None:
        """Raise a `RowError` for values that would not read back unchanged from `format`.

        These are nulls, and the strings that `mark_unwritable` marks.
        """
        if column is None:
            return
        if len(bad_tokens := np.flatnonzero(mark_unwritable(column.values, barred)[column.ids])):
            first_id = column.ids[bad_tokens[0]]
            shown = "a null" if first_id < 0 else f"{column.values.get_text(first_id)!r:.40}"
            raise RowError(
                find_rows(self.row_offsets, bad_tokens),
                f"{format} cannot hold {shown}",
                "write Parquet or JSON Lines",
            )
