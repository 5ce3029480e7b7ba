"""Reads a line for each token. Blank lines or markup part the sentences."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamtag.core.arrays import to_arrow
from streamtag.formats.batches.batch import DOCUMENT_COLUMN, Batch, ReadOptions
from streamtag.formats.conll.layout import find_layout
from streamtag.formats.conll.rows import RowFinder
from streamtag.formats.storage.streams import Text
from streamtag.formats.text.fields import (
    NO_VALUE,
    coded,
    find_lines,
    text_batch,
    undecodable,
    without_faults,
)
from streamtag.formats.text.markers import DocumentCounter
from streamtag.formats.text.sentence_breaks import run_offsets


def read(text: Text, options: ReadOptions, is_vertical: bool = False) -> Iterator[Batch]:
    """In a vertical file, markup is no token even where the rows have one column."""
    layout = find_layout(text, options, is_vertical)
    grid, finder, documents = layout.grid, RowFinder(layout), DocumentCounter()
    for block in text.blocks(2 * options.batch_tokens, finder.whole_sentences):
        lines = find_lines(block, text.name)
        fields = finder.fields(lines)
        rows = finder.rows(lines, fields)
        faults = finder.faults(lines, fields, rows)
        faults |= undecodable(text, block, lines.starts, lines.ends)
        is_kept = without_faults(text, options, lines, faults, rows.records) & rows.is_token
        if len(wider := np.flatnonzero(is_kept & (fields.counts > grid.widest))):
            options.choices.say(
                f"{text.name}, line {lines.numbers[wider[0]]}",
                "has more fields than the file's first lines; the further ones are left out",
            )
        kept = np.flatnonzero(is_kept)
        offsets = run_offsets(rows.records[kept])
        firsts = kept[offsets[:-1]]
        columns = {
            name: coded(
                lines.data,
                fields.starts[index][kept],
                fields.ends[index][kept],
                (NO_VALUE, "") * (name != "tokens"),
            ).to_arrow(offsets)
            for name, index in layout.names.items()
        }
        if grid.has_documents:
            columns[DOCUMENT_COLUMN] = to_arrow(documents.numbers(rows.documents, firsts))
        origins = layout.tag_origin, layout.token_origin
        batch = text_batch(text, columns, lines.numbers[firsts], *origins)
        yield replace(batch, token_lines=lines.numbers[kept]) if options.labelled else batch
