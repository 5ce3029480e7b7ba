"""Reads raw text in large pieces that end with a paragraph. The tokeniser takes them from there."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamtag.core.arrays import to_arrow, view
from streamtag.core.errors import StreamtagError
from streamtag.core.strings import Strings
from streamtag.formats.batches.batch import TEXT_BYTES_PER_TOKEN, Batch, ReadOptions
from streamtag.formats.storage.streams import Text
from streamtag.formats.text.fields import NEWLINE, no_tags, reject, text_batch, undecodable

_LONGEST_PARAGRAPH = 1 << 20  # a longer one may be cut after a sentence, or else at a space
_PARAGRAPH_END = re.compile(rb"(?s).*(\n[ \t\r]*\n|\r\r)(?=[^\n])")
_OTHER_ENDS = (
    re.compile(rb"""(?s).*[a-z]{4}[.!?]\s(?=[A-Z])"""),
    re.compile(rb"(?s).*\n"),
    re.compile(rb"(?s).* "),
)


def _whole_paragraphs(data: bytes, is_last: bool) -> int:
    if is_last:
        return len(data)
    patterns = _PARAGRAPH_END, *_OTHER_ENDS * (len(data) > _LONGEST_PARAGRAPH)
    return next((match.end() for pattern in patterns if (match := pattern.match(data))), 0)


def read(text: Text, options: ReadOptions) -> Iterator[Batch]:
    if options.labelled and not text.head.strip():
        raise StreamtagError(f"{text.name}: is empty; give labelled data")
    if options.labelled:
        raise no_tags(
            text.name,
            "it is raw text; train learns word boundaries from that with --features segment",
        )
    offset = 0
    budget = options.batch_tokens * TEXT_BYTES_PER_TOKEN // 4  # a block has 4 bytes for each
    for block in text.blocks(budget, _whole_paragraphs, verbatim=True):
        data = view(block.data)
        if undecodable(text, block, np.array([0]), np.array([len(data)])):
            data = data.copy()
            ends = np.append(np.flatnonzero(data == NEWLINE), len(data))
            starts = np.append(0, ends[:-1] + 1)
            for line, reason in undecodable(text, block, starts, ends).items():
                record = block.data[starts[line] : ends[line]].decode(errors="backslashreplace")
                reject(options, f"{text.name}, line {block.first_line + line}", reason, record)
                data[starts[line] : ends[line]] = ord(" ")  # each byte counts as one character
        columns = {
            "text": Strings(data, np.array([0, len(data)])).to_arrow(),
            "offset": to_arrow(np.array([offset])),
        }
        offset += int(np.count_nonzero(data.view(np.int8) >= -0x40))  # all but continuation bytes
        yield replace(
            text_batch(text, columns, np.array([block.first_line])),
            text_column="text",
            is_running_text=True,
        )
