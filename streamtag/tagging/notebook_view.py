"""The lists that `Tagger.tag` and `Tagger.tag_text` return, which a notebook shows as HTML."""

from typing import Any

import numpy as np
import pyarrow as pa

from streamtag.formats.batches.batch import Batch
from streamtag.formats.interface import ViewBatch, ViewColumns
from streamtag.models.base import Model
from streamtag.models.spans import SpanTags, find_spans
from streamtag.tagging.list_conversion import split_sentences

_SHOWN_ROWS, _SHOWN_TOKENS = 25, 500


class NotebookList(list):
    """A plain list of each row's results, which keeps its first tagged rows for a notebook.

    It has the constructor of `list`, since libraries copy a list by calling its type.
    """

    _head: pa.Table | None = None
    _row_count: int
    _tags: tuple[str, ...]
    _span_tags: SpanTags | None
    _is_html: bool

    @classmethod
    def from_table(cls, tagged: pa.Table, model: Model, is_html: bool = False) -> "NotebookList":
        """Return the results in a table that `model` has tagged."""
        results = cls(_to_lists(tagged))
        results._head, results._row_count = tagged.slice(0, _SHOWN_ROWS), len(results)
        results._tags, results._span_tags = model.metadata.tags, model.metadata.span_tags
        results._is_html = is_html
        return results

    def __reduce__(self) -> tuple:
        return list, (list(self),)

    def _repr_html_(self) -> str | None:
        """Return the first rows as HTML, unless they have been changed. Notebooks call this."""
        from streamtag.formats.views.html_rows import STYLE, HtmlRenderer
        from streamtag.formats.views.rows import iterate_shown_rows

        head = self._head
        if not head or len(self) != self._row_count or self[:_SHOWN_ROWS] != _to_lists(head):
            return None
        [rows], columns = head.combine_chunks().to_batches(), ViewColumns({}, ["tags"], ["tags"])
        if self._span_tags:
            entities = pa.array(list(map(self._find_entities, head.to_pylist())))
            rows = rows.append_column("entities", entities)
            columns = ViewColumns({"": "entities"}, [], [])
        batch = Batch(rows, "", np.arange(len(rows)), is_html=self._is_html)
        batch = ViewBatch.from_batch(batch, columns, 0 if "text" in rows.schema.names else None)
        renderer = HtmlRenderer(self._tags)
        body = "".join(map(renderer.render_row, iterate_shown_rows(batch, _SHOWN_TOKENS)))
        if left_out := len(self) - len(rows):
            body += f'<div class="note">… and {left_out:,} more, left out</div>'
        # The last two keep a notebook from setting the text between dollar signs as a formula.
        classes = "streamtag tex2jax_ignore mathjax_ignore"
        return (
            f'<style>{STYLE}</style><div class="{classes}">{renderer.render_legend()}{body}</div>'
        )

    def _find_entities(self, row: dict[str, Any]) -> list[dict[str, Any]]:
        """Return a row's entities, which count characters in raw text and tokens otherwise."""
        assert self._span_tags is not None
        if not row["tags"]:
            return []
        tags = np.array(list(map(self._tags.index, row["tags"])))
        offsets = np.array([*row.get("sentence_starts", [0]), len(tags)])
        starts, ends, types = find_spans(self._span_tags, tags, offsets)
        if "text" in row:
            starts, ends = np.take(row["starts"], starts), np.take(row["ends"], ends - 1)
        return [
            {"start": start, "end": end, "type": self._span_tags.type_names[number]}
            for start, end, number in zip(starts.tolist(), ends.tolist(), types, strict=True)
        ]


def _to_lists(tagged: pa.Table) -> list[Any]:
    """Return each row's tags or, for raw text, its sentences of (token, tag) pairs."""
    if "text" not in tagged.column_names:
        return tagged["tags"].to_pylist()
    columns = (tagged[name].to_pylist() for name in ("tokens", "tags", "sentence_starts"))
    return [split_sentences(*row) for row in zip(*columns, strict=True)]
