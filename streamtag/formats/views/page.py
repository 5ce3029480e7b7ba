"""Writes the first rows as one HTML page, which has no script and needs no other file."""

import logging

from streamtag.core.messages import Message
from streamtag.formats.batches.batch import Batch
from streamtag.formats.close_on_success import call_on_success
from streamtag.formats.interface import ViewBatch, WriteBatch, WriteTarget
from streamtag.formats.views.html_rows import STYLE, HtmlRenderer, escape_text
from streamtag.formats.views.rows import iterate_shown_rows

# Rows are shown whole until the page has this many tokens, and after that up to a row's limit.
_PAGE_TOKENS, _ROW_TOKENS = 500_000, 1000
_LAZY_TOKENS = 100_000  # in a page of more, the browser lays out only the rows that are in sight
_TITLE = "Tagged text"
_PAGE_STYLE = (
    ":root{color-scheme:light dark}"
    "body{font:16px system-ui,sans-serif;max-width:64em;margin:2em auto;padding:0 1em}"
    "h1{font-size:1.4em;margin:0}h2{font-size:.85em;margin:1.2em 0 .2em}p{margin:.2em 0}"
)
_LAZY_STYLE = ".row{content-visibility:auto;contain-intrinsic-size:auto 20em}"


class _Page:
    """Gathers the rendered rows, since the counts at the top are known only after the last."""

    def __init__(self, target: WriteTarget) -> None:
        self._target, self._renderer = target, HtmlRenderer()
        self._parts: list[str] = []
        self._under_words: list[str] = []
        self._input_name: str | None = None
        self._row_count = self._cut_count = self._token_count = 0

    def add(self, batch: Batch) -> None:
        """Render a batch's rows, with a heading wherever another input starts."""
        if isinstance(batch, ViewBatch):
            self._under_words = batch.columns.under_words
        for row in iterate_shown_rows(batch, _ROW_TOKENS, _PAGE_TOKENS - self._token_count):
            if self._input_name != row.input_name:
                self._input_name = row.input_name
                self._parts.append(f"<h2>{escape_text(row.input_name)}, by {batch.unit}</h2>\n")
            self._parts.append(self._renderer.render_row(row))
            self._row_count += 1
            self._cut_count += row.is_cut
            self._token_count += row.token_count

    def close(self) -> None:
        """Write the page, and say there and in the log what it leaves out."""
        left_out, cut = self._target.count_left_out(), self._cut_count
        contents = _count_rows(self._row_count)
        if left_out:
            contents = f"the first {contents} of {self._row_count + left_out:,}"
            contents += f", and leaves out {left_out:,}"
        if cut:
            contents += f", with {_count_rows(cut)} cut short"
        if left_out or cut:
            logging.getLogger("streamtag").warning(
                Message(f"the page shows {contents}", "to keep all, write Parquet or JSON Lines")
            )
        summary = f"This page shows {contents}."
        if len(self._under_words) > 1:
            summary += f" Under each word: {', '.join(self._under_words)}."

        style = _PAGE_STYLE + STYLE + _LAZY_STYLE * (self._token_count > _LAZY_TOKENS)
        head = (
            '<!doctype html>\n<html><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<title>{_TITLE}</title><style>{style}</style></head>\n<body class="streamtag">'
            f"<h1>{_TITLE}</h1><p>{escape_text(summary)}</p>{self._renderer.render_legend()}\n"
        )
        foot = f"<p>… and {left_out:,} more, left out.</p>" * bool(left_out)
        for part in (head, *self._parts, f"{foot}</body></html>\n"):
            self._target.sink.write(part.encode(errors="replace"))  # a file's name may not be UTF-8


def _count_rows(count: int) -> str:
    return f"{count:,} row{'s' * (count != 1)}"


def start_writing(target: WriteTarget) -> WriteBatch:
    """Return a function that adds each batch to a page, which is written after the last."""
    page = _Page(target)
    target.stack.enter_context(call_on_success(page.close))
    return page.add
