"""Reads CoNLL columns: a line for each token, and a blank line after each sentence."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.errors import StreamtagError
from streamtag.formats.batches.batch import Batch, ReadOptions
from streamtag.formats.storage.streams import Text
from streamtag.formats.text.fields import (
    HASH,
    NO_VALUE,
    Lines,
    coded,
    find_lines,
    no_tags,
    split_fields,
    text_batch,
    undecodable,
    without_faults,
)
from streamtag.formats.text.sentence_breaks import paragraphs, run_offsets, whole_sentences

DOCUMENT_START = "-DOCSTART-"
METADATA = re.compile(r"# ?(newdoc|newpar)\b.*|# [\w.-]+ = .*|# [\w.-]+ =")


class _Layout(NamedTuple):
    width: int
    at_tabs: bool
    names: dict[str, int]  # of the columns to yield, from 0


def read(text: Text, options: ReadOptions) -> Iterator[Batch]:
    layout = _layout(text, options)
    for block in text.blocks(2 * options.batch_tokens, whole_sentences):
        lines = find_lines(block, text.name)
        fields = split_fields(lines, range(layout.width), layout.at_tabs)
        records, faults = paragraphs(lines), undecodable(text, block, lines.starts, lines.ends)
        is_token = _tokens(lines, fields.counts == layout.width, records, layout.at_tabs)
        for line in np.flatnonzero(is_token & (fields.counts != layout.width)).tolist():
            faults[line] = (
                f"the other lines have {layout.width} fields, but this has {fields.counts[line]}; "
                "correct it"
            )
        rows = np.flatnonzero(without_faults(text, options, lines, faults, records) & is_token)
        offsets = run_offsets(records[rows])
        columns = {
            name: coded(
                lines.data,
                fields.starts[index][rows],
                fields.ends[index][rows],
                (NO_VALUE, "") * (name != "tokens"),
            ).to_arrow(offsets)
            for name, index in layout.names.items()
        }
        origin = str(layout.names["tags"] + 1) if "tags" in layout.names else None
        yield text_batch(text, columns, lines.numbers[rows[offsets[:-1]]], origin)


def _tokens(lines: Lines, has_all_fields: Array, records: Array, at_tabs: bool) -> Array:
    """A line that starts with # is a comment if it comes before its sentence and is no whole
    row."""
    is_token, firsts = np.ones(len(records), bool), lines.data[lines.starts]
    for line in np.flatnonzero(
        (firsts == ord("-")) & (lines.ends - lines.starts >= len(DOCUMENT_START))
    ).tolist():
        is_token[line] = not lines.text(line).startswith(DOCUMENT_START)
    for line in np.flatnonzero(firsts == HASH).tolist():
        if line == 0 or records[line - 1] != records[line] or not is_token[line - 1]:
            content = lines.text(line)
            is_row = has_all_fields[line] or (at_tabs and "\t" in content)
            is_token[line] = is_row and not METADATA.fullmatch(content)
    return is_token


def _layout(text: Text, options: ReadOptions) -> _Layout:
    if options.text_column:
        raise StreamtagError(
            f"{text.name}: CoNLL columns hold no raw text; leave out --text-column"
        )
    sample = [line.strip() for line in text.sample() if line.strip() and DOCUMENT_START not in line]
    sample = [line for line in sample if line[0] != "#"] or [
        line for line in sample if not METADATA.fullmatch(line)
    ]
    at_tabs = 2 * sum("\t" in line for line in sample) > len(sample)
    rows = [line.split("\t") if at_tabs else re.split("[ \t]+", line) for line in sample]
    width = Counter(list(map(len, rows)) or [2]).most_common(1)[0][0]
    columns = list(zip(*(row for row in rows if len(row) == width), strict=True)) or [("",)] * width

    # Ids come before the word, and then its tag follows it. Otherwise the tag is last.
    has_ids = width > 2 and all(cell.isdigit() for cell in columns[0]) and columns[0][0] in "01"
    has_confidence = width > 2 and all(re.fullmatch(r"[01]\.\d+", cell) for cell in columns[-1])
    tokens = _number(text, options.token_column, width, int(has_ids))
    usual = tokens + 1 if has_ids else width - 1 - has_confidence
    remembered = options.model_tag_column or ""
    if remembered.isdigit() and tokens + 1 < int(remembered) <= width - has_confidence:
        usual = int(remembered) - 1
    tags = _number(text, options.tag_column, width, usual if tokens != usual < width else -1)
    if tags < 0 and options.labelled:
        raise no_tags(text.name, "there is no column after the tokens")
    names = {"tokens": tokens} | ({"tags": tags} if tags >= 0 else {})
    others = [
        index
        for index in range(has_ids, width)
        if index not in names.values() or str(index + 1) in options.extra_columns
    ]
    return _Layout(width, at_tabs, names | {str(index + 1): index for index in others})


def _number(text: Text, given: str | None, width: int, usual: int) -> int:
    if given is None:
        return usual
    if not (given.isascii() and given.isdigit() and 1 <= int(given) <= width):
        raise StreamtagError(
            f"{text.name}: no column {given!r}; its columns are numbered 1 to {width}; "
            "give a number"
        )
    return int(given) - 1
