"""Converts the Python lists that `Tagger`'s methods take and give to and from Arrow tables."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import pyarrow as pa

from streamtag.core.errors import StreamtagError, UsageError
from streamtag.tagging.table_conversion import to_string_lists


def build_token_table(
    sentences: Iterable[Sequence[str]], **others: Iterable[Any] | None
) -> pa.Table:
    """Build a table of `tokens`, with a further column for each of `others` that is not None."""
    columns = {"tokens": to_string_lists(list(sentences))}
    for name, rows in others.items():
        if rows is not None:
            columns[name] = to_string_lists(list(rows))
            if len(columns[name]) != len(columns["tokens"]):
                raise UsageError(f"`{name}` needs one item for each sentence")
    return pa.table(columns)


def build_text_table(texts: Iterable[str | None]) -> pa.Table:
    """Build a table with the column `text`, or explain why `texts` is not a list of texts."""
    if isinstance(texts, str):
        raise UsageError("tag_text takes a list of texts", "put this one in a list")
    if isinstance(texts, Mapping) or hasattr(texts, "columns") or hasattr(texts, "column_names"):
        raise UsageError("tag_text takes a list of texts", "pass one column", "use tag_table")
    if isinstance(texts, pa.Array | pa.ChunkedArray):
        return pa.table({"text": texts})
    try:
        # pandas marks a missing text with NaN or NA.
        return pa.table({"text": pa.array(list(texts), pa.large_string(), from_pandas=True)})
    except (pa.ArrowException, TypeError, UnicodeError) as error:
        raise StreamtagError(f"tag_text takes a list of strings, in Unicode ({error})") from None


def split_sentences(
    tokens: list[str] | None, tags: list[str], starts: list[int]
) -> list[list[tuple[str, str]]] | None:
    """Split one row's tokens and tags into sentences of (token, tag) pairs."""
    if tokens is None:
        return None
    pairs = list(zip(tokens, tags, strict=True))
    return [pairs[start:end] for start, end in pairwise([*starts, len(pairs)])]
