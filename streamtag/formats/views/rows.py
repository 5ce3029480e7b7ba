"""Turns a batch into the rows that every view shows: texts cut at their entities, and words."""

import re
import sys
from collections.abc import Iterator, Sequence
from html import unescape
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array, get_validity, lengths_to_offsets
from streamtag.core.sentences import DictColumn
from streamtag.core.strings import Strings
from streamtag.formats.batches.batch import Batch
from streamtag.formats.batches.columns import extract_field, flatten_lists
from streamtag.formats.interface import ViewBatch
from streamtag.formats.text.output_columns import TextOutputColumns
from streamtag.formats.text.visible_text import extract_visible_text

_LINE_BREAK = re.compile(r"\r\n?|[\v\f\x85\u2028\u2029]")
# The last two would reverse the letters that follow them.
_CONTROL = re.compile(r"[\0-\x08\x0b-\x1f\x7f-\x9f\u202d\u202e]")
_WHITE_SPACE = re.compile(r"\s+")


class TextPiece(NamedTuple):
    """An entity, or the text between two."""

    text: str
    type: str | None = None  # None outside entities
    confidence: float | None = None

    @property
    def label(self) -> str:
        confidence = "" if self.confidence is None else f"{self.confidence:.2f}"
        return f"{self.type} {confidence}".strip()


class ShownRow(NamedTuple):
    """One row of a batch, ready to be shown."""

    input_name: str
    number: int  # the row's line or row in its input
    texts: dict[str, list[TextPiece]]  # the text as each model of entities cuts it, by its name
    sentences: list[list[tuple[str, ...]]]  # each word, followed by the values under it
    tag_places: list[int]  # where in such a tuple the tags are
    token_count: int  # of those that are shown
    is_cut: bool  # whether the row has more tokens
    note: str  # what is said in place of the words, or of those that are not shown


def spell_controls(text: str) -> str:
    """Spell out the control characters but for tabs and line feeds, as in `\\x1b`."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def iterate_shown_rows(
    batch: Batch, row_tokens: int = sys.maxsize, budget: int = 0
) -> Iterator[ShownRow]:
    """Yield each row of a tokenised batch.

    Once the rows have used a `budget` of tokens, each is cut short after `row_tokens`.
    """
    flat = TextOutputColumns.from_batch(batch)
    if isinstance(batch, ViewBatch):
        entities, names, tags = batch.columns
        lines = [flatten_lists(batch.rows.column(name))[0] for name in names]
        tag_places = [names.index(name) + 1 for name in tags]
    else:
        entities, tag_places = {}, [1] if flat.tags else []
        lines = [_to_array(column) for column in (flat.tags, flat.confidence) if column]
    tokens, valid = _to_array(flat.tokens), get_validity(batch.rows.column(batch.token_column))
    for row, (first, last) in enumerate(pairwise(flat.row_offsets.tolist())):
        count = min(last - first, max(budget, row_tokens))
        budget, cut_count = budget - count, last - first - count
        words = _to_texts(tokens.slice(first, count))
        words = list(map(unescape, words)) if batch.is_html else words
        texts, sentences = {}, []
        note = f"… and {cut_count:,} more tokens" if cut_count else ""
        if not count:
            note = "(empty)" if valid is None or valid[row] else "(null)"
        elif entities:
            assert isinstance(batch, ViewBatch)
            texts = {name: _cut_row(batch, row, words, column) for name, column in entities.items()}
        if count and (lines or not entities):
            values = (_to_texts(line.slice(first, count)) for line in lines)
            cells = list(zip(words, *values, strict=True))
            starts = flat.offsets[slice(*np.searchsorted(flat.offsets, (first, first + count)))]
            sentences = [cells[start:end] for start, end in pairwise([*starts - first, count])]
        name = batch.input_name if batch.row_inputs is None else batch.row_inputs[row]
        number = int(batch.numbers[row])
        yield ShownRow(name, number, texts, sentences, tag_places, count, cut_count > 0, note)


def _to_array(column: DictColumn) -> pa.Array:
    return column.values.take(column.ids).to_arrow()


def _to_texts(values: pa.Array) -> list[str]:
    if pa.types.is_floating(values.type):
        return [f"{value:.4f}" for value in values.to_pylist()]
    return [value or "" for value in values.to_pylist()]


def _cut_row(batch: ViewBatch, row: int, words: Sequence[str], column: str) -> list[TextPiece]:
    """Cut a row's text, as far as `words` go, at the entities in `column`.

    The text of ready tokens is those tokens with spaces between them.
    """
    entities: list[dict[str, Any]] = batch.rows.column(column)[row].as_py()
    bounds = np.array([(each["start"], each["end"]) for each in entities], int).reshape(-1, 2)
    if batch.text_index is None:
        text, starts = " ".join(words), lengths_to_offsets(np.array([len(w) + 1 for w in words]))
        bounds = starts[np.minimum(bounds, len(words))] - (0, 1)
    else:
        texts = extract_field(batch.rows.column(batch.text_index).slice(row, 1), batch.text_field)
        text, ends = texts[0].as_py(), batch.rows.column("ends")[row]
        if len(words) < len(ends):
            text = text[: ends[len(words) - 1].as_py()]
        if batch.is_html:
            text, bounds = _to_visible_text(text, bounds)
    pieces, done = [], 0
    for (start, end), entity in zip(bounds.tolist(), entities, strict=True):
        if start < len(text):
            # The words of a multiword token share their offsets, so two entities may overlap.
            pieces.append(TextPiece(text[done:start]))
            pieces.append(
                TextPiece(text[max(start, done) : end], entity["type"], entity.get("confidence"))
            )
            done = end
    pieces.append(TextPiece(text[done:]))
    pieces[0] = TextPiece(pieces[0].text.lstrip())
    pieces[-1] = TextPiece(pieces[-1].text.rstrip())
    return [piece._replace(text=_tidy_spaces(piece.text, batch.is_html)) for piece in pieces]


def _to_visible_text(source: str, offsets: Array) -> tuple[str, Array]:
    """Return the visible text of HTML, and `offsets` moved from the source to that text."""
    visible = extract_visible_text(Strings.from_texts([source]))
    text = visible.texts.get_text(0)
    origins = np.arange(len(text), dtype=np.int32)  # where each character starts in the source
    visible.to_source_offsets(origins, origins + 1, np.array([0, len(text)]))
    return text, np.searchsorted(origins, offsets)


def _tidy_spaces(text: str, is_html: bool) -> str:
    """Write each line break as a line feed. In HTML, a run of white space also becomes one."""
    if is_html:
        return _WHITE_SPACE.sub(lambda match: "\n" if "\n" in match[0] else " ", text)
    return _LINE_BREAK.sub("\n", text)
