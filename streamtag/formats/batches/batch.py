"""`Batch`, which every reader yields, and `ReadOptions`, which every reader takes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, get_args

import numpy as np
import pyarrow as pa

from streamtag.core.api_types import Markup
from streamtag.core.arguments import build_options
from streamtag.core.arrays import Array, to_arrow
from streamtag.core.errors import RowError, StreamtagError, UsageError, check_choice
from streamtag.core.messages import Message, Option, Phrase, Text
from streamtag.core.size_limits import MAX_SENTENCE_TOKENS
from streamtag.formats.batches.column_choices import ColumnChoices

BATCH_TOKENS = 1 << 20  # the default size of a batch
# Raw text really has about 5 bytes a token. It is counted as 2, which gives smaller batches,
# because each of its tokens will also carry its offsets and its text.
TEXT_BYTES_PER_TOKEN = 2
ROW_BYTES_PER_TOKEN = 16  # wide rows count as this many bytes a token, so they too bound a batch
LINES_COLUMN = "conllu_lines"  # each sentence's original lines, when CoNLL-U is written back
DOCUMENT_COLUMN = "document_id"  # int64: each row's document, if the file marks documents
LEXICAL_FIELDS = {"lemmas": "lemma", "morphology": "feats"}  # each column's field in CoNLL-U
SENTENCE_TOO_LONG = Message(
    f"a sentence has over {MAX_SENTENCE_TOKENS:,} tokens",
    "split it",
    Phrase("check ", Option("format")),
)


class BadRecord(NamedTuple):
    """A record that could not be read or tagged, as it is passed to `ReadOptions.on_bad`."""

    place: str  # such as "corpus.conllu, line 12"
    reason: Text
    record: str  # the record as text, so that nothing is lost


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read an input: the user's options, and what the command and the model need from it."""

    format: str | None = None  # None detects it from the file's name and content
    token_column: str | None = None
    tag_column: str | None = None
    text_column: str | None = None
    sentence_column: str | None = None  # the sentence ids of a table with a row for each token
    encoding: str | None = None
    no_header: bool = False  # a CSV or TSV has no header, and its columns are named 1, 2, ...
    markup: str | None = None  # "html" or "none"; None decides by the file's name
    labelled: bool = False  # input without tags is an error
    wants_tags: bool = False  # tags are optional, but an ambiguous tag column is an error
    is_prediction: bool = False  # the tags are predictions, so odd values do not rule out a column
    is_dev_set: bool = False  # the options are meant for the training data, so none is refused here
    # Further inputs of the same run, such as its dev set. An option that they use is not refused.
    other_inputs: tuple[str, ...] = ()
    # The columns that the model was trained on, used if the input has them and the user names none.
    model_tag_column: str | None = None
    model_token_column: str | None = None
    # The model's tag set, to check that a column remembered by its number holds the same tags.
    model_tags: tuple[str, ...] = ()
    tag_names: tuple[str, ...] = ()  # what the integer tags 0, 1, ... stand for
    extra_columns: tuple[str, ...] = ()  # per-token columns that CoNLL readers must also yield
    # Those of "lemmas" and "morphology" that the CoNLL-U reader must also yield.
    lexical_columns: tuple[str, ...] = ()
    keep_source: bool = False  # the output is CoNLL-U, so CoNLL-U input keeps its lines
    # The Parquet reader decodes only these columns, and yields empty structs for the others.
    only_columns: frozenset[str] | None = None
    whole_documents: bool = False  # a batch never ends inside a document
    batch_tokens: int = BATCH_TOKENS
    on_bad: Callable[[BadRecord], None] | None = None  # if None, a bad record raises an error
    # Copies made with `dataclasses.replace` share this object, so it spans the whole run.
    choices: ColumnChoices = field(default_factory=ColumnChoices, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.markup is not None:
            check_choice(Option("markup"), self.markup, get_args(Markup))

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any], **overrides: Any) -> "ReadOptions":
        """Build the options from the arguments of a command or public function, by their names."""
        tag_names = _parse_tag_names(arguments.get("tag_names"))
        return build_options(cls, {**arguments, "tag_names": tag_names}, **overrides)


def _parse_tag_names(names: str | Sequence[str] | None) -> tuple[str, ...]:
    """Return the names of integer tags, which are given as a list or with commas between them."""
    if isinstance(names, str):
        names = [name.strip() for name in names.split(",")]
    listed = () if names is None else tuple(names)
    if not all(isinstance(name, str) and name for name in listed):
        raise UsageError(
            Phrase(
                Option("tag_names"), " takes a name for each number from 0, such as O,B-PER,I-PER"
            )
        )
    return listed


class JsonSource(NamedTuple):
    """The JSON lines that a batch was parsed from, so that JSON output can copy their values."""

    lines: pa.Array  # large_binary [rows]
    fields: dict[str, tuple[str, pa.DataType]]  # column name -> (JSON key, type as it was read)

    def take(self, rows: Array | slice) -> "JsonSource":
        lines = self.lines[rows] if isinstance(rows, slice) else self.lines.take(to_arrow(rows))
        return self._replace(lines=lines)


@dataclass(frozen=True)
class Batch:
    """An Arrow record batch, with the roles of its columns and the origin of each row.

    A reader yields at least one batch, so that even an empty input has a schema.
    """

    rows: pa.RecordBatch
    input_name: str  # the file, as the user named it
    numbers: Array  # int64 [rows]: each row's line or row in the file, from 1
    unit: str = "row"  # what `numbers` count: "row" or "line"
    token_column: str = "tokens"  # lists of strings; absent until raw text is tokenised
    tag_column: str | None = None  # lists of strings, where the input has tags
    text_column: str | None = None  # raw text, where there is some to tokenise
    text_field: tuple[str, ...] = ()  # the path to the text, if that column is a struct
    tag_origin: str | None = None  # the tag column's name in the file, such as "xpos" or "3"
    token_origin: str | None = None  # the token column's name in the file
    # The column of labelled character spans in the text column: list<struct<start, end, type>>.
    span_column: str | None = None
    # Whether an annotation tool has already given the text `tokens`, `starts` and `ends` columns.
    has_token_offsets: bool = False
    format: str | None = None  # the name of the file's format; None for data in memory
    # Whether the rows are paragraphs of a plain text file, with an `offset` column. Tokenising
    # then makes a row of each sentence.
    is_running_text: bool = False
    is_html: bool = False  # whether the tokeniser is to pass over the markup of the raw text
    fraction: float | None = None  # the share of the input read so far, where known
    row_inputs: Array | None = None  # object [rows]: each row's file, if batches were joined
    # int64 [rows]: each row's place among the rows of its file, from 0, with the bad ones counted.
    # Only a file's raw text has this.
    positions: Array | None = None
    has_entity_rows: bool = False  # whether each row is an entity, and not a sentence or document
    json_source: JsonSource | None = None
    # int64 [tokens]: each token's line number, in formats with a token on each line. It covers the
    # batch as it was read, and is not sliced with the rows.
    token_lines: Array | None = None

    def locate_row(self, row: int) -> str:
        """Return where a row is in its file, for a message: "corpus.conllu, line 12"."""
        input_name = self.input_name if self.row_inputs is None else self.row_inputs[row]
        return f"{input_name}, {self.unit} {self.numbers[row]}"

    def locate_token(self, row: int, position: int) -> str:
        """Return where a token is, for a message: its line if known, or its row and position."""
        lines = self.token_lines
        # A joined batch keeps the token lines of at most one of its parts.
        if lines is None or self.row_inputs is not None or self.numbers[row] not in lines:
            return f"{self.locate_row(row)}, token {position + 1}"
        line = lines[np.searchsorted(lines, self.numbers[row]) + position]
        return f"{self.input_name}, line {line}"

    @contextmanager
    def locate_errors(self) -> Iterator[None]:
        """Turn a `RowError` in the block into an error that names the file and line or row."""
        try:
            yield
        except RowError as error:
            raise StreamtagError(error.reason.with_place(self.locate_row(error.rows[0]))) from None

    def with_rows(self, rows: pa.RecordBatch, origins: Array | slice) -> "Batch":
        """Return a copy that holds `rows`, which came from this batch's rows at `origins`."""
        input_names = None if self.row_inputs is None else self.row_inputs[origins]
        return replace(
            self,
            rows=rows,
            numbers=self.numbers[origins],
            row_inputs=input_names,
            positions=None if self.positions is None else self.positions[origins],
            json_source=self.json_source and self.json_source.take(origins),
        )

    def slice(self, first: int, last: int) -> "Batch":
        """Return the rows from `first` up to, but not including, `last`."""
        return self.with_rows(self.rows.slice(first, last - first), slice(first, last))

    def drop_rows(self, rows: list[int]) -> "Batch":
        kept = np.delete(np.arange(self.rows.num_rows), rows)
        return self.with_rows(self.rows.take(to_arrow(kept)), kept)

    def with_column(self, name: str, column: pa.Array) -> "Batch":
        """Return a copy in which `column` replaces the column of that name, or else is appended."""
        index = self.rows.schema.get_field_index(name)
        if index < 0:
            return replace(self, rows=self.rows.append_column(name, column))
        retyped = self.rows.schema.field(index).with_type(column.type)
        return replace(self, rows=self.rows.set_column(index, retyped, column))


def make_table_batch(
    rows: pa.RecordBatch, input_name: str, rows_before: int, fraction: float | None
) -> Batch:
    """Wrap rows of a table in a `Batch`, numbering them from `rows_before + 1`."""
    return Batch(rows, input_name, np.arange(rows.num_rows) + rows_before + 1, fraction=fraction)


class RowGroupSize(NamedTuple):
    """The size of a Parquet row group or an Arrow record batch, in rows and in estimated tokens."""

    rows: int
    tokens: int
