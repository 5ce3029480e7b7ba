"""Reads JSON Lines."""

import re
from collections.abc import Iterator

import pyarrow as pa

from streamtag.formats.batches.batch import Batch, ReadOptions
from streamtag.formats.jsonl.parsing import parse_lines
from streamtag.formats.storage.streams import Text
from streamtag.formats.text.fields import find_lines, whole_lines
from streamtag.formats.text.sample import Sample


def recognise(sample: Sample) -> bool:
    return bool(re.match(r'\{\s*"', sample.lines[0]))


def read(text: Text, options: ReadOptions) -> Iterator[Batch]:
    schema = pa.schema([])
    for block in text.blocks(2 * options.batch_tokens, whole_lines):
        batch = parse_lines(text, options, find_lines(block, text.name), schema)
        schema = batch.rows.schema
        yield batch
