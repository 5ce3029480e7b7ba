"""Finds the tabs and the spaced dashes of raw text, which no span of some models may cross.

A dash is a token, and is kept outside spans. A tab is none, so the model is shown a comma in its
place, which is kept outside spans too, and is left out of the results.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array, concat_ranges, find_rows
from streamtag.core.sentences import UNLABELLED, DictColumn
from streamtag.core.strings import Strings
from streamtag.core.substrings import to_byte_positions
from streamtag.core.vocabulary import Vocabulary
from streamtag.formats.batches.batch import Batch
from streamtag.formats.batches.columns import to_plain_strings
from streamtag.tagging.encoding import EncodedBatch
from streamtag.tagging.span_columns import get_token_offsets

# A model's spans stop at separators if this key of its training record is true. Others' do not,
# since the spans that they learned, such as titles and ranges, may hold spaced dashes.
STOPS_AT_SEPARATORS = "stops_at_separators"
_DASHES = ("-", "--", "---", "&ndash;", "&mdash;", *"\u2010\u2011\u2012\u2013\u2014\u2015\u2212")
_TAB, _NEWLINE, _RETURN = b"\t\n\r"


class Separators(NamedTuple):
    """The positions of the tokens that no span may hold, each as sorted int64."""

    commas: Array  # those that were inserted for tabs
    dashes: Array


NO_SEPARATORS = Separators(np.zeros(0, np.int64), np.zeros(0, np.int64))


def mark_separators(
    batch: Batch, texts: pa.Array, encoded: EncodedBatch
) -> tuple[EncodedBatch, Separators]:
    """Return `encoded` with a comma for each tab within a sentence, and its separators."""
    starts, ends = get_token_offsets(batch)
    words, ids = encoded.sentences.tokens
    is_dash = Vocabulary(Strings.from_texts(_DASHES)).find(words) >= 0
    dashes = np.flatnonzero(is_dash.take(ids[1:-1])) + 1
    dashes = dashes[(ends[dashes - 1] < starts[dashes]) & (ends[dashes] < starts[dashes + 1])]
    if batch.is_html:  # A browser shows a tab as a space.
        return encoded, NO_SEPARATORS._replace(dashes=dashes)
    tabbed = _find_tabbed_tokens(Strings.from_arrow(to_plain_strings(texts)), encoded, starts, ends)
    dashes += np.searchsorted(tabbed, dashes, side="right")
    return _insert_commas(encoded, tabbed), Separators(tabbed + np.arange(len(tabbed)), dashes)


def _find_tabbed_tokens(texts: Strings, encoded: EncodedBatch, starts: Array, ends: Array) -> Array:
    """Return the tokens that a tab parts from the one before, in the same line and sentence."""
    first, row_offsets = texts.offsets[0], encoded.row_offsets
    data = texts.data[first : texts.offsets[-1]]
    if not len(tabs := first + np.flatnonzero(data == _TAB)):
        return tabs
    rows = find_rows(texts.offsets, tabs)
    counts = np.maximum(row_offsets[rows + 1] - row_offsets[rows] - 1, 0)
    tokens, rows = concat_ranges(row_offsets[rows] + 1, counts), np.repeat(rows, counts)
    gaps = np.stack(
        [to_byte_positions(texts, rows, at) for at in (ends[tokens - 1], starts[tokens])]
    )
    has_tab = np.less(*np.searchsorted(tabs, gaps))
    line_breaks = first + np.flatnonzero((data == _NEWLINE) | (data == _RETURN))
    is_in_line = np.equal(*np.searchsorted(line_breaks, gaps[:, has_tab]))
    return np.setdiff1d(tokens[has_tab][is_in_line], encoded.sentences.offsets)


def _insert_commas(encoded: EncodedBatch, positions: Array) -> EncodedBatch:
    """Return `encoded` with a comma before each of these tokens, and nulls in its other columns."""
    if not len(positions):
        return encoded
    sentences, (words, ids) = encoded.sentences, encoded.sentences.tokens
    data = np.append(words.data[: words.offsets[-1]], np.uint8(ord(",")))
    with_comma = Strings(data, np.append(words.offsets, len(data)))
    sentences = replace(
        sentences,
        tokens=DictColumn(with_comma, np.insert(ids, positions, words.size)),
        offsets=sentences.offsets + np.searchsorted(positions, sentences.offsets),
        columns={
            name: DictColumn(column.values, np.insert(column.ids, positions, UNLABELLED))
            for name, column in sentences.columns.items()
        },
    )
    row_offsets = encoded.row_offsets + np.searchsorted(positions, encoded.row_offsets)
    return EncodedBatch(sentences, row_offsets, encoded.valid)
