"""Builds the Polars expressions behind `Tagger.expr` and `Tagger.text_expr`."""

from collections.abc import Callable, Iterable
from functools import partial

import polars as pl
import pyarrow as pa

from streamtag.core.boundary import render_errors_for
from streamtag.core.errors import StreamtagError
from streamtag.core.messages import Caller, Phrase
from streamtag.tagging.stream_tagging import TaggedStream

_INPUT = "the expression"  # the column's name, as errors show it
# `tagger.tag_chunk` with its tagger and options bound. It takes a table and names its column.
TagBatches = Callable[..., TaggedStream]


def build_tags_expression(
    tag: TagBatches, tokens: str | pl.Expr, extra_columns: Iterable[str]
) -> pl.Expr:
    """Return an expression for the tags of `tokens`. The model also reads the `extra_columns`."""
    tag_chunk = partial(_tag_tokens, tag)
    return _pack_columns(tokens, extra_columns).map_batches(
        tag_chunk, pl.List(pl.String), is_elementwise=True
    )


def build_struct_expression(tag: TagBatches, text: str | pl.Expr) -> pl.Expr:
    """Return an expression for a struct of the columns that tagging the raw `text` adds."""
    # Tagging no rows finds their types, and any mistake in the options before the query runs.
    empty = pl.DataFrame(schema={_INPUT: pl.String}).to_struct()
    tag_chunk = partial(_tag_text, tag)
    return _pack_columns(text, ()).map_batches(
        tag_chunk, tag_chunk(empty).dtype, is_elementwise=True
    )


def _pack_columns(column: str | pl.Expr, extra_columns: Iterable[str]) -> pl.Expr:
    return pl.struct(
        (pl.col(column) if isinstance(column, str) else column).alias(_INPUT), *extra_columns
    )


def _tag_tokens(tag: TagBatches, fields: pl.Series) -> pl.Series:
    return pl.Series(_tag_chunk(tag, fields, token_column=_INPUT)["tags"])


def _tag_text(tag: TagBatches, fields: pl.Series) -> pl.Series:
    return pl.DataFrame(
        _tag_chunk(tag, fields, text_column=_INPUT).drop_columns(_INPUT)
    ).to_struct()


def _tag_chunk(tag: TagBatches, fields: pl.Series, **column_option: str) -> pa.Table:
    """Tag one chunk of a query. An error in a row explains how a filter can keep the row out."""
    # The query runs after the public function has returned, so this stands in for it as the caller.
    with render_errors_for(Caller(is_command=False, options=("markup",))):
        try:
            return tag(fields.struct.unnest(), **column_option).read_all()
        except StreamtagError as error:
            if error.message.place is None:
                raise
            advice = (
                " (to filter out such rows, tag in `with_columns` after that filter: "
                "inside a second filter, Polars may tag them all the same)"
            )
            raise StreamtagError(Phrase(error.message, advice)) from None
