"""Reads one sentence a line: tokens between spaces, or `word/TAG` items."""

from collections.abc import Iterator

import numpy as np

from streamtag.core.arrays import Array, rows_of
from streamtag.core.kernel import kernel
from streamtag.formats.batches.batch import Batch, ReadOptions
from streamtag.formats.storage.streams import Text
from streamtag.formats.text.fields import (
    NO_VALUE,
    Lines,
    coded,
    find_lines,
    is_blank,
    no_tags,
    text_batch,
    undecodable,
    whole_lines,
    without_faults,
)


def read(text: Text, options: ReadOptions, has_tags: bool) -> Iterator[Batch]:
    if options.labelled and not has_tags:
        raise no_tags(
            text.name, "it is tokens alone; to learn word boundaries, pass --features segment"
        )
    for block in text.blocks(options.batch_tokens, whole_lines):
        lines = find_lines(block, text.name)
        starts, ends, offsets = _items(lines)
        faults = undecodable(text, block, lines.starts, lines.ends)
        if has_tags:
            slashes = _last_slashes(lines.data, ends)
            for line in rows_of(
                offsets, np.flatnonzero((slashes <= starts) | (slashes + 1 == ends))
            ).tolist():
                faults[line] = "an item is not word/TAG; give each word its tag, or check --format"
        if faults:
            lines = lines.take(without_faults(text, options, lines, faults))
            starts, ends, offsets = _items(lines)
        cuts = _last_slashes(lines.data, ends) if has_tags else ends
        columns = {"tokens": coded(lines.data, starts, cuts).to_arrow(offsets)}
        if has_tags:
            columns["tags"] = coded(lines.data, cuts + 1, ends, [NO_VALUE]).to_arrow(offsets)
        yield text_batch(text, columns, lines.numbers, "tags" if has_tags else None)


def _last_slashes(data: Array, ends: Array) -> Array:
    """The last one before each end, so that the word of `1/2/CD` is `1/2`."""
    slashes = np.append(-1, np.flatnonzero(data == ord("/")))
    return slashes[np.searchsorted(slashes, ends) - 1]


def _items(lines: Lines) -> tuple[Array, Array, Array]:
    room = int(np.count_nonzero(lines.data <= ord(" "))) + len(lines.starts)
    starts, ends = (np.empty(room, np.int64) for _ in range(2))
    offsets = np.zeros(len(lines.starts) + 1, np.int64)
    _find_items(lines, starts, ends, offsets)
    return starts[: offsets[-1]], ends[: offsets[-1]], offsets


@kernel
def _find_items(lines: Lines, starts: Array, ends: Array, offsets: Array) -> None:
    count = 0
    for line in range(len(lines.starts)):
        position, stop = lines.starts[line], lines.ends[line]
        while position < stop:
            starts[count] = position
            while position < stop and not is_blank(lines.data[np.uint64(position)]):
                position += 1
            ends[count] = position
            count += 1
            while position < stop and is_blank(lines.data[np.uint64(position)]):
                position += 1
        offsets[line + 1] = count
