"""Writes CSV and TSV with one row for each token. Per-sentence values repeat on each such row.

Rows that are entities are written as they are.
"""

import json
from dataclasses import replace

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import (
    Array,
    concat_ranges,
    find_rows,
    from_arrow,
    get_validity,
    lengths_to_offsets,
)
from streamtag.core.errors import RowError
from streamtag.core.sentences import UNLABELLED, DictColumn
from streamtag.core.strings import Strings
from streamtag.formats.batches.batch import Batch
from streamtag.formats.batches.columns import dictionary_encode, flatten_lists, is_list
from streamtag.formats.batches.json_csv_casts import cast_for_text_output
from streamtag.formats.batches.schemas import cast_to_schema
from streamtag.formats.delimited.quoting import MAY_NEED_QUOTING, quote_cell
from streamtag.formats.interface import WriteBatch, WriteTarget
from streamtag.formats.text.concatenation import format_integers, join_pieces, repeat_text

_SINGULAR = {
    "tokens": "token",
    "tags": "tag",
    "gold_tags": "gold_tag",
    "starts": "start",
    "ends": "end",
}
_LONGEST_REPEATED = 100  # bytes; a longer value is written only beside the first token
_NOT_BY_TOKEN = ("sentence_starts", "spans", "nbest")  # lists whose items are not per token


def start_writing(destination: WriteTarget, is_tsv: bool) -> WriteBatch:
    """Return a function that writes each batch, and the header row before the first."""
    sink, schema = destination.sink, destination.schema
    render = DelimitedRenderer(schema, is_tsv, destination.csv_escape)
    return lambda batch: sink.write(render(replace(batch, rows=cast_to_schema(batch.rows, schema))))


def _count_tokens_per_row(batch: Batch) -> Array:
    """Return each row's number of tokens, or zeros if no per-token column is in the output."""
    for name in (batch.token_column, batch.tag_column, "starts", "ends", "confidence"):
        if name in batch.rows.schema.names and is_list((column := batch.rows.column(name)).type):
            return np.diff(flatten_lists(column)[1])
    return np.zeros(batch.rows.num_rows, np.int64)


class DelimitedRenderer:
    """Turns successive batches into CSV or TSV bytes, numbering their rows as `sentence_id`."""

    def __init__(self, schema: pa.Schema, is_tsv: bool, escape_formulas: bool) -> None:
        self._is_tsv, self._escape_formulas, self._rows_before = is_tsv, escape_formulas, 0
        self._separator = "\t" if is_tsv else ","
        self._names, self._has_header = schema.names, False

    def _render_header(self, batch: Batch) -> bytes:
        """Return the header row if `batch` is the first, and otherwise nothing."""
        if self._has_header:
            return b""
        names, self._has_header = self._names, True
        if not batch.has_entity_rows:
            # The input's own ids are renamed: if they repeated, reading back would merge sentences.
            renamed = _SINGULAR | {"sentence_id": "input_sentence_id"}
            wanted = [renamed.get(name, name) for name in names]
            pairs = zip(names, wanted, strict=True)
            names = ["sentence_id", *(new if wanted.count(new) == 1 else old for old, new in pairs)]
        cells = [quote_cell(name, self._is_tsv, self._escape_formulas) for name in names]
        return f"{self._separator.join(cells)}\n".encode()

    def __call__(self, batch: Batch) -> bytes:
        by_token = not batch.has_entity_rows
        lengths = _count_tokens_per_row(batch) * by_token
        # An empty sentence still gets one row, with no token.
        offsets = lengths_to_offsets(np.maximum(lengths, 1))
        rows = np.repeat(np.arange(len(lengths)), np.diff(offsets))
        pieces = [format_integers(rows + self._rows_before + 1)] if by_token else []
        self._rows_before += len(lengths)
        for name, column in zip(batch.rows.schema.names, batch.rows.columns, strict=True):
            column = cast_for_text_output(name, column, "TSV" if self._is_tsv else "CSV")
            cells = self._spread_over_tokens(name, column, lengths, offsets) if by_token else None
            if cells is None:
                cells = self._repeat_for_tokens(name, column, rows)
            pieces += [repeat_text(self._separator, len(rows))] if pieces else []
            pieces.append(self._quote_cells(cells, offsets))
        lines = join_pieces([*pieces, repeat_text("\n", len(rows))])
        return self._render_header(batch) + lines.data.tobytes()

    def _spread_over_tokens(
        self, name: str, column: pa.Array, lengths: Array, offsets: Array
    ) -> DictColumn | None:
        """Return a list column's items, one for each output row; None unless it is per token.

        `lengths` is each input row's number of tokens, and `offsets` its first output row.
        """
        if (
            name in _NOT_BY_TOKEN
            or not is_list(column.type)
            or pa.types.is_nested(column.type.value_type)
        ):
            return None
        (items, bounds), valid = flatten_lists(column), get_validity(column)
        if not np.array_equal(np.diff(bounds), lengths if valid is None else lengths * valid):
            return None
        values, ids = dictionary_encode(items), np.full(offsets[-1], UNLABELLED, np.int32)
        ids[concat_ranges(offsets[:-1], np.diff(bounds))] = values.ids
        return DictColumn(values.values, ids)

    def _repeat_for_tokens(self, name: str, column: pa.Array, rows: Array) -> DictColumn:
        """Return a per-sentence column repeated for each output row, with nested values as JSON.

        `rows` is the input row of each output row.
        """
        if pa.types.is_nested(column.type):
            texts = [
                None if cell is None else json.dumps(cell, ensure_ascii=False)
                for cell in column.to_pylist()
            ]
            column = pa.array(texts, pa.string())
        values, ids = dictionary_encode(column)
        if self._is_tsv and name in ("text", "entity"):
            # Tabs and line breaks become spaces, which keeps character offsets valid.
            values = Strings(
                np.where(np.isin(values.data, list(b"\t\r\n")), np.uint8(32), values.data),
                values.offsets,
            )
        # Repeating a document for each of its tokens would take space quadratic in its length.
        is_long = np.append(np.diff(values.offsets) > _LONGEST_REPEATED, False)[ids]
        is_left_out = is_long[rows] & (np.diff(rows, prepend=-1) == 0)
        return DictColumn(values, np.where(is_left_out, np.int32(UNLABELLED), ids[rows]))

    def _quote_cells(self, cells: DictColumn, offsets: Array) -> DictColumn:
        """Quote and escape the cells that need it. In TSV, refuse tabs and line breaks."""
        import pyarrow.compute as pc

        values, ids = cells.drop_unused()
        is_special = pc.match_substring_regex(values.to_arrow(), MAY_NEED_QUOTING)
        special = np.flatnonzero(from_arrow(is_special.cast(pa.int8())))
        texts = values.take(special).to_list()
        if self._is_tsv:  # quoting would not help, since TSV readers do not agree on it
            unwritable = [
                number
                for number, text in zip(special, texts, strict=True)
                if "\t" in text or "\n" in text or "\r" in text
            ]
            if unwritable:
                rows = find_rows(offsets, np.flatnonzero(np.isin(ids, unwritable)))
                raise RowError(rows, "TSV cannot hold a tab or a line break", "write CSV")
        quoted = (quote_cell(text, self._is_tsv, self._escape_formulas) for text in texts)
        return DictColumn(values.with_replaced(special, Strings.from_texts(quoted)), ids)
