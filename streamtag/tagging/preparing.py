"""From a reader's batch to the sentences that a model takes, and what to do about bad rows."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from streamtag.core.arrays import Array, rows_of, validity
from streamtag.core.errors import RowError, StreamtagError
from streamtag.core.sentences import Sentences
from streamtag.formats.batches.batch import BadRecord, Batch
from streamtag.formats.batches.columns import read_sentences

Result = TypeVar("Result")
NO_COLUMNS: Mapping[str, str] = {}
OnBad = Callable[[BadRecord], None] | None


class Prepared(NamedTuple):
    sentences: Sentences
    row_offsets: Array  # the sentences' own, unless a row is a document of several
    valid: Array | None  # which rows are not null; None if all

    def fault(self, tokens: Array, reason: str) -> RowError:
        """An error for the rows that hold these flat token positions."""
        return RowError(rows_of(self.row_offsets, tokens), reason)


def prepare(
    batch: Batch, *, with_tags: bool = False, columns: Mapping[str, str] = NO_COLUMNS
) -> Prepared:
    """For a batch that has tokens. `columns` maps each further column to what needs it."""
    names = batch.rows.schema.names
    for column, user in columns.items():
        if column not in names:
            raise StreamtagError(
                f"{batch.source}: no column {column!r}, which {user} needs; "
                f"its columns are {', '.join(names)}; add it"
            )
    sentences = read_sentences(batch, with_tags=with_tags, columns=list(columns))
    row_offsets = sentences.offsets
    if "sentence_starts" in names:
        from streamtag.formats.tokeniser import sentence_offsets

        offsets = sentence_offsets(batch, row_offsets)
        sentences = replace(sentences, offsets=row_offsets if offsets is None else offsets)
    return Prepared(sentences, row_offsets, validity(batch.rows.column(batch.token_column)))


def tokenised(batch: Batch, on_bad: OnBad = None, characters: bool = False) -> Batch:
    """The batch with tokens, if it is raw text."""
    if batch.text_column is None:
        return batch
    from streamtag.formats.tokeniser import tokenise_batch

    return on_good_rows(lambda good: tokenise_batch(good, characters), batch, on_bad)


def on_good_rows(work: Callable[[Batch], Result], batch: Batch, on_bad: OnBad) -> Result:
    """`work(batch)`. Rows that it faults go to `on_bad`, or without one give an error."""
    with batch.located():
        while True:
            try:
                return work(batch)
            except RowError as error:
                if on_bad is None:
                    raise
                rows = np.unique(error.rows).tolist()
                for row in rows:
                    on_bad(BadRecord(batch.place(row), error.reason, _as_text(batch, row)))
                batch = batch.without(rows)


def _as_text(batch: Batch, row: int) -> str:
    try:
        return json.dumps(batch.rows.slice(row, 1).to_pylist()[0], ensure_ascii=False, default=str)
    except UnicodeDecodeError:
        return "(not UTF-8, so it cannot be shown; it is still in the input)"
