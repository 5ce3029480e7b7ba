"""Shared steps of the text parsers: finding lines, splitting fields and rejecting bad records.

Lines and fields are byte ranges in a block of text, so no Python string is made for each.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array, allocate_lazily, view_buffer
from streamtag.core.errors import StreamtagError
from streamtag.core.kernel import inline, kernel
from streamtag.core.messages import Option, Phrase, Text, as_message
from streamtag.core.sentences import UNLABELLED, DictColumn
from streamtag.core.size_limits import MAX_SENTENCE_TOKENS
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import Vocabulary
from streamtag.formats.batches.batch import SENTENCE_TOO_LONG, BadRecord, Batch, ReadOptions
from streamtag.formats.storage.input_streams import TextBlock, TextInput

TAB, NEWLINE, RETURN, SPACE, HASH = b"\t\n\r #"
NO_VALUE = "_"


class LineRanges(NamedTuple):
    """The byte ranges of a block's non-blank lines, without the white space around them."""

    data: Array  # uint8 [bytes]: the whole block
    starts: Array  # int64 [lines]
    ends: Array  # int64 [lines]
    numbers: Array  # int64 [lines]: the line numbers in the file

    def take(self, chosen: Array) -> "LineRanges":
        return LineRanges(self.data, self.starts[chosen], self.ends[chosen], self.numbers[chosen])

    def decode(self, first: int, last: int | None = None) -> str:
        """Return the text of line `first`, or of the lines from `first` to `last` inclusive."""
        end = self.ends[first if last is None else last]
        return self.data[self.starts[first] : end].tobytes().decode(errors="backslashreplace")


class FieldRanges(NamedTuple):
    """The byte ranges of selected fields in each line of a block."""

    counts: Array  # int64 [lines]: how many fields each line has in all
    starts: Array  # int64 [wanted columns, lines]; a field that a line lacks is empty
    ends: Array  # int64 [wanted columns, lines]


def find_last_line_end(data: bytes, is_last: bool) -> int:
    """Return how many bytes of `data` are whole lines. At the end of the input, all are."""
    return len(data) if is_last else data.rfind(b"\n") + 1


def find_lines(block: TextBlock, name: str = "") -> LineRanges:
    """Find the non-blank lines of a block. `name` is the input's name, for errors."""
    data = view_buffer(block.data)
    # A block is large only if one record is, so more lines than this mean an overlong sentence.
    capacity = min(len(data) // 2 + 1, 2 * MAX_SENTENCE_TOKENS)
    lines = LineRanges(data, *(allocate_lazily(capacity, np.int64) for _ in range(3)))
    count = _find_lines(lines, block.first_line)
    if count < 0:
        raise StreamtagError(SENTENCE_TOO_LONG.with_place(f"{name}, line {block.first_line}"))
    return LineRanges(data, lines.starts[:count], lines.ends[:count], lines.numbers[:count])


def split_fields(lines: LineRanges, columns: Sequence[int], at_tabs: bool) -> FieldRanges:
    """Split lines at each tab, or else at runs of spaces and tabs, and return the wanted fields.

    `columns` are distinct field numbers, counted from 0.
    """
    slots = np.full(max(columns) + 1, -1, np.int64)
    slots[list(columns)] = np.arange(len(columns))
    shape = (len(columns), len(lines.starts))
    fields = FieldRanges(
        np.empty(shape[1], np.int64), np.zeros(shape, np.int64), np.zeros(shape, np.int64)
    )
    _split_fields(lines, slots, at_tabs, fields)
    return fields


def encode_ranges(data: Array, starts: Array, ends: Array, nulls: Sequence[str] = ()) -> DictColumn:
    """Dictionary-encode byte ranges of `data` as strings. Any string in `nulls` becomes null."""
    vocabulary = Vocabulary()
    ids = vocabulary.add_ranges(data, starts, ends)
    if nulls:
        for null in vocabulary.find(Strings.from_texts(nulls)):
            if null >= 0:
                ids[ids == null] = UNLABELLED
    return DictColumn(vocabulary.strings, ids)


def find_undecodable(
    text: TextInput, block: TextBlock, starts: Array, ends: Array
) -> dict[int, Text]:
    """Return an error message for each byte range that is not valid UTF-8, by the range's index."""
    if _is_valid_utf8(block.data):
        return {}
    bounds = enumerate(zip(starts.tolist(), ends.tolist(), strict=True))
    return {
        index: text.decoding_problem
        for index, (start, end) in bounds
        if not _is_valid_utf8(block.data[start:end])
    }


def _is_valid_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def reject_record(options: ReadOptions, place: str, reason: Text, record: str) -> None:
    """Pass a bad record to `options.on_bad`, or raise an error if there is no such handler."""
    if options.on_bad is None:
        raise StreamtagError(as_message(reason).with_place(place))
    options.on_bad(BadRecord(place, reason, record))


def reject_faulty_records(
    text: TextInput,
    options: ReadOptions,
    lines: LineRanges,
    faults: Mapping[int, Text],
    records: Array | None = None,
) -> Array:
    """Reject each record that has a faulty line, and return a mask of the lines that remain.

    `faults` maps a line's index to the reason. `records` gives each line's record number, in rising
    order; by default each line is a record.
    """
    kept = np.ones(len(lines.starts), bool)
    for line in sorted(faults):
        if kept[line]:
            first, end = line, line + 1
            if records is not None:
                first, end = np.searchsorted(records, [records[line], records[line] + 1])
            place = f"{text.name}, {text.unit} {lines.numbers[line]}"
            reject_record(options, place, faults[line], lines.decode(first, end - 1))
            text.rejected_numbers.append(lines.numbers[line])
            kept[first:end] = False
    return kept


def make_text_batch(
    text: TextInput,
    columns: Mapping[str, pa.Array],
    numbers: Array,
    tag_origin: str | None = None,
    token_origin: str | None = None,
) -> Batch:
    """Build a `Batch` from the columns parsed from a text input, and each row's line number."""
    return Batch(
        pa.RecordBatch.from_arrays(list(columns.values()), list(columns)),
        text.name,
        numbers,
        "line",
        tag_column="tags" if tag_origin else None,
        tag_origin=tag_origin,
        token_origin=token_origin,
        fraction=text.input.fraction_read,
    )


def no_tags_error(name: str, finding: Text) -> StreamtagError:
    """Return the error for an input that must have tags and has none. `finding` explains why."""
    return StreamtagError(
        Phrase(f"{name}: has no tags (", finding, ")"),
        "give labelled data",
        Phrase("check ", Option("format")),
    )


@inline
def is_blank(byte: int) -> bool:
    return byte == SPACE or TAB <= byte <= RETURN


@kernel
def _find_lines(lines: LineRanges, number: int) -> int:
    """Find the non-blank lines of a block, and return their count, or -1 if they do not fit.

    Args:
        lines: Its `data`, uint8 [bytes], is read. Its `starts`, `ends` and `numbers`, each int64
            [capacity], are written.
        number: The line number of the block's first line.
    """
    data, count, position = lines.data, 0, 0
    while position < len(data):
        if is_blank(data[position]):
            number += data[position] == NEWLINE
            position += 1
            continue
        if count == len(lines.starts):
            return -1
        lines.starts[count] = position
        while position < len(data) and data[np.uint64(position)] != NEWLINE:
            position += 1
        end = position
        while is_blank(data[end - 1]):
            end -= 1
        lines.ends[count] = end
        lines.numbers[count] = number
        count += 1
    return count


@kernel
def _split_fields(lines: LineRanges, slots: Array, at_tabs: bool, fields: FieldRanges) -> None:
    """Split each line into fields, and record the wanted ones without the spaces around them.

    Args:
        lines: The lines to split.
        slots: int64 [last wanted column + 1]. Each column's row in `fields`, or -1 to skip it.
        at_tabs: Whether each tab ends a field. Otherwise each run of spaces and tabs does.
        fields: Written. `counts` is int64 [lines]; `starts` and `ends` are int64 [wanted columns,
            lines], and must be zero on entry.
    """
    data, separator = lines.data, TAB if at_tabs else SPACE
    for line in range(len(lines.starts)):
        position, stop, column = lines.starts[line], lines.ends[line], 0
        while position < stop:
            start = position
            while position < stop:
                byte = data[np.uint64(position)]
                if byte == TAB or byte == separator:  # noqa: SIM109
                    break
                position += 1
            end = position
            position += 1
            if start == end and not at_tabs:
                continue
            if column < len(slots) and slots[column] >= 0:
                while start < end and data[start] == SPACE:
                    start += 1
                while start < end and data[end - 1] == SPACE:
                    end -= 1
                fields.starts[slots[column], line] = start
                fields.ends[slots[column], line] = end
            column += 1
        fields.counts[line] = column
