"""Reads the columns `lemmas` and `morphology`, which stand for CoNLL-U's LEMMA and FEATS."""

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.errors import StreamtagError
from streamtag.core.sentences import UNLABELLED, DictColumn
from streamtag.formats.batches.batch import Batch
from streamtag.formats.batches.column_names import find_columns
from streamtag.formats.batches.columns import (
    get_column,
    is_text,
    read_per_token_column,
    to_plain_strings,
)
from streamtag.formats.batches.schemas import is_string_list
from streamtag.formats.text.concatenation import fill_null_text
from streamtag.formats.text.fields import NO_VALUE
from streamtag.formats.text.output_columns import LINE_BREAKS, mark_unwritable


def read_lexical_column(batch: Batch, name: str, row_offsets: Array) -> DictColumn | None:
    """Return each token's lemma or morphology, or None if the batch has no such column.

    A value that CoNLL-U could not hold, such as an empty one, becomes `_`. A column without a
    string for each token raises an error that names the file.
    """
    if (found := _find_lexical_column(batch, name)) is None:
        return None
    column = get_column(batch, found)
    if column.null_count == len(column):
        return None
    if is_text(column.type):  # a sentence in each cell, as in CSV
        from streamtag.formats.delimited.list_cells import parse_list_column

        column = parse_list_column(to_plain_strings(column), are_tokens=True)[0]
        batch = batch.with_column(found, column)
    if not is_string_list(column.type):
        raise StreamtagError(
            f"{batch.input_name}: column {found!r} holds {column.type}, not lists of strings",
            "give a string for each token",
        )
    with batch.locate_errors():
        values, ids = read_per_token_column(batch, found, row_offsets)
    is_blank = mark_unwritable(values, LINE_BREAKS)[ids]
    filled = fill_null_text(DictColumn(values, np.where(is_blank, UNLABELLED, ids)), NO_VALUE)
    return DictColumn(filled.values, np.where(ids < 0, ids, filled.ids))


def _find_lexical_column(batch: Batch, name: str) -> str | None:
    """Return the column that goes with the batch's tags, unless it is the tokens or tags itself.

    Tagging writes `pos_lemmas` beside the tags `pos`, and `gold_lemmas` beside `gold_tags`.
    """
    tags = batch.tag_column or ""
    wanted = [f"{tags}_{name}", f"gold_{name}" if tags.startswith("gold_") else None, name]
    found = next(iter(find_columns(batch.rows.schema.names, wanted)), None)
    return None if found in (batch.token_column, tags) else found
