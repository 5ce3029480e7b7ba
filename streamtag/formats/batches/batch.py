"""What every reader yields, and the options that every reader takes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array, to_arrow
from streamtag.core.errors import RowError, StreamtagError

BATCH_TOKENS = 1 << 20
# Raw text has about 5, but each of its tokens will also carry its offsets and its text.
TEXT_BYTES_PER_TOKEN = 2
SOURCE_COLUMN = "conllu_lines"  # each sentence as it stood, while CoNLL-U goes to CoNLL-U


class BadRecord(NamedTuple):
    place: str  # "corpus.conllu, line 12"
    reason: str
    record: str  # the record as text, so that nothing is lost


@dataclass(frozen=True)
class ReadOptions:
    format: str | None = None  # None: from the name and the content
    token_column: str | None = None
    tag_column: str | None = None
    text_column: str | None = None
    sentence_column: str | None = None  # the table has a row for each token; this groups them
    encoding: str | None = None
    labelled: bool = False  # input without tags is an error
    # The tag column that the model was trained on: used where the input has it and none is named.
    model_tag_column: str | None = None
    extra_columns: tuple[str, ...] = ()  # per-token columns that CoNLL readers must also yield
    keep_source: bool = False  # the output is CoNLL-U, so CoNLL-U input keeps its lines
    batch_tokens: int = BATCH_TOKENS
    on_bad: Callable[[BadRecord], None] | None = None  # None: a bad record is an error


@dataclass(frozen=True)
class Batch:
    """Rows of one input. A reader yields at least one batch, so an empty input has a schema."""

    rows: pa.RecordBatch
    source: str  # the file, as the user named it
    numbers: Array  # int64 [rows]: each row's line or row in the file, from 1
    unit: str = "row"  # what `numbers` count: "row" or "line"
    token_column: str = "tokens"  # lists of strings; absent until raw text is tokenised
    tag_column: str | None = None  # lists of strings, where the input has tags
    text_column: str | None = None  # raw text, where there is some to tokenise
    tag_origin: str | None = None  # the tag column as the file knows it, such as "xpos" or "3"
    # The text is paragraphs of a plain file, with an `offset` column: each sentence becomes a row.
    is_running_text: bool = False
    fraction: float | None = None  # the share of the input read so far, where known
    row_sources: Array | None = None  # each row's file, if they are from several

    def place(self, row: int) -> str:
        source = self.source if self.row_sources is None else self.row_sources[row]
        return f"{source}, {self.unit} {self.numbers[row]}"

    @contextmanager
    def located(self) -> Iterator[None]:
        """Give a `RowError` from the block its file and line or row."""
        try:
            yield
        except RowError as error:
            raise StreamtagError(f"{self.place(error.rows[0])}: {error.reason}") from None

    def holding(self, rows: pa.RecordBatch, origins: Array | slice) -> "Batch":
        """With other rows, which came from these of its own."""
        sources = None if self.row_sources is None else self.row_sources[origins]
        return replace(self, rows=rows, numbers=self.numbers[origins], row_sources=sources)

    def slice(self, first: int, last: int) -> "Batch":
        return self.holding(self.rows.slice(first, last - first), slice(first, last))

    def without(self, rows: list[int]) -> "Batch":
        kept = np.delete(np.arange(self.rows.num_rows), rows)
        return self.holding(self.rows.take(to_arrow(kept)), kept)

    def with_column(self, name: str, column: pa.Array) -> "Batch":
        """With `column` in place of the one of that name, or else added at the end."""
        index = self.rows.schema.get_field_index(name)
        if index < 0:
            return replace(self, rows=self.rows.append_column(name, column))
        field = self.rows.schema.field(index).with_type(column.type)
        return replace(self, rows=self.rows.set_column(index, field, column))


def table_batch(
    rows: pa.RecordBatch, source: str, rows_before: int, fraction: float | None
) -> Batch:
    return Batch(rows, source, np.arange(rows.num_rows) + rows_before + 1, fraction=fraction)
