"""Reads CSV and TSV with a header. Every cell is a string: `NA`, `null` and `007` stay as they are.

Arrow's and Polars' parsers cannot say on which line a row starts, which errors need.
"""

import ast
import contextlib
import csv
import json
import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array, to_arrow, view
from streamtag.core.errors import StreamtagError
from streamtag.core.kernel import kernel
from streamtag.core.sentences import UNLABELLED, Coded
from streamtag.core.strings import Strings
from streamtag.formats.batches import column_names as naming
from streamtag.formats.batches.batch import Batch, ReadOptions
from streamtag.formats.delimited.quoting import from_cell
from streamtag.formats.storage.streams import Block, Text
from streamtag.formats.text.fields import (
    NEWLINE,
    RETURN,
    SPACE,
    TAB,
    Lines,
    coded,
    undecodable,
    without_faults,
)

_QUOTE = ord('"')
_LONGEST_TITLE = 20  # lines above the header


class _Header(NamedTuple):
    line: int
    names: list[str]
    separator: str


class _Cells(NamedTuple):
    starts: Array  # [rows, columns], quotes included
    ends: Array
    counts: Array  # [rows]; -1 where the quotes are wrong


def read(text: Text, options: ReadOptions, is_tsv: bool) -> Iterator[Batch]:
    header = _header(text, options, is_tsv)
    if header is None:
        yield Batch(pa.RecordBatch.from_arrays([], []), text.name, np.zeros(0, np.int64), "line")
        return
    names = header.names
    tokens = (
        None
        if options.text_column
        else naming.chosen_column(text.name, names, options.token_column, naming.TOKENS)
    )
    has_ids = (
        naming.chosen_column(text.name, names, options.sentence_column, naming.SENTENCES)
        is not None
    )
    is_listed = (
        tokens is not None and tokens.lower() in ("tokens", "words") and not options.sentence_column
    )
    last_line = sentence = 0
    is_numbered = bool(tokens) and not (
        is_listed or has_ids
    )  # by us: empty rows part the sentences

    def whole_rows(data: bytes, is_last: bool) -> int:
        return len(data) if is_last else _split(view(data), header, False)[2]

    for block in text.blocks(2 * options.batch_tokens, whole_rows):
        lines, cells = _rows(text, options, block, header)
        columns = {
            name: _column(lines.data, cells, index) for index, name in enumerate(names) if name
        }
        arrays = {name: _as_array(column) for name, column in columns.items()}
        if is_listed:
            arrays |= {
                name: _as_lists(columns[name])
                for name in names
                if _is_list_column(name, tokens, options)
            }
        elif is_numbered:
            numbers = sentence + np.cumsum(
                np.diff(lines.numbers, prepend=last_line or lines.numbers[:1]) > 1
            )
            last_line, sentence = (
                (lines.numbers[-1], numbers[-1]) if len(numbers) else (last_line, sentence)
            )
            arrays[naming.SENTENCES[0]] = to_arrow(numbers + 1)
        rows = pa.RecordBatch.from_arrays(list(arrays.values()), list(arrays))
        yield Batch(rows, text.name, lines.numbers, "line", fraction=text.input.fraction)
    if is_numbered and sentence == 0 and len(names) > 2:
        logging.getLogger("streamtag").warning(
            "%s: read as one sentence; "
            "if a column numbers the sentences, name it with --sentence-column",
            text.name,
        )


def _header(text: Text, options: ReadOptions, is_tsv: bool) -> _Header | None:
    """The first line that names a column we know, under whichever separator; else the first."""
    given = options.token_column, options.text_column
    known = {name.lower() for name in given if name} or {*naming.TOKENS, *naming.TEXTS}
    lines = [(number, line) for number, line in enumerate(text.sample(), 1) if line.strip()][
        :_LONGEST_TITLE
    ]
    candidates = [
        _Header(
            number,
            [
                cell.strip()
                for cell in next(csv.reader([line[:65536].replace("\r", "")], delimiter=separator))
            ],
            separator,
        )
        for number, line in lines
        for separator in ("\t,;|" if is_tsv else ",;\t|")
    ]
    if not candidates:
        return None
    header = next((h for h in candidates if known & {name.lower() for name in h.names}), None)
    header = header or max(candidates[:4], key=lambda candidate: len(candidate.names))
    named = list(filter(None, header.names))
    if len(set(named)) < len(named) or "\ufffd" in "".join(named):
        raise StreamtagError(
            f"{text.name}, line {header.line}: column names repeat or cannot be decoded; "
            "rename them, or check --encoding"
        )
    # A column with no name, such as a data frame's index, is kept under its number.
    return header._replace(
        names=[name or f"column_{number}" for number, name in enumerate(header.names, 1)]
    )


def _rows(text: Text, options: ReadOptions, block: Block, header: _Header) -> tuple[Lines, _Cells]:
    lines, cells, _ = _split(view(block.data), header, True)
    lines = lines._replace(numbers=lines.numbers + block.first_line)
    is_row = (lines.numbers > header.line) & (cells.counts != 0)
    lines, cells = lines.take(is_row), _Cells(*(part[is_row] for part in cells))
    faults = undecodable(text, block, lines.starts, lines.ends)
    for row in np.flatnonzero(cells.counts != len(header.names)).tolist():
        faults[row] = (
            f"the header has {len(header.names)} fields, but this row has {cells.counts[row]}; "
            "correct it, or quote the field"
        )
        if cells.counts[row] < 0:
            faults[row] = (
                "a quote is not closed where its field ends; "
                'write a quote in a field as "", within quotes'
            )
    kept = without_faults(text, options, lines, faults)
    return lines.take(kept), _Cells(*(part[kept] for part in cells))


def _split(data: Array, header: _Header, is_whole: bool) -> tuple[Lines, _Cells, int]:
    """The rows, with lines counted from 0, and where the last one that is surely whole ends."""
    room = int(np.count_nonzero(data == NEWLINE)) + 1
    shape = room, len(header.names)
    lines = Lines(data, *(np.empty(room, np.int64) for _ in range(3)))
    cells = _Cells(np.empty(shape, np.int32), np.empty(shape, np.int32), np.empty(room, np.int64))
    count, end = _split_rows(lines, cells, ord(header.separator), is_whole)
    return lines.take(np.arange(count)), _Cells(*(part[:count] for part in cells)), end


@kernel
def _split_rows(lines: Lines, cells: _Cells, separator: int, is_whole: bool) -> tuple[int, int]:
    """A row of nothing but separators and spaces has 0 fields.

    In TSV a quote is just a character.
    """
    data, size, position, line, row = lines.data, len(lines.data), 0, 0, 0
    while position < size:
        lines.starts[row], lines.numbers[row] = position, line
        count, has_text, is_wrong = 0, False, False
        while True:
            start = position
            if position < size and data[position] == _QUOTE and separator != TAB:
                close, breaks = position + 1, 0
                while close < size and (
                    data[close] != _QUOTE or (close + 1 < size and data[close + 1] == _QUOTE)
                ):
                    breaks += data[close] == NEWLINE
                    close += 1 + (data[close] == _QUOTE)
                if close + 1 >= size and not is_whole:
                    return row, lines.starts[row]
                after = data[close + 1] if close + 1 < size else NEWLINE
                if close < size and (after == separator or after == NEWLINE or after == RETURN):  # noqa: SIM109
                    position, line, has_text = close + 1, line + breaks, True
                else:
                    is_wrong = True
            while position < size and data[position] != separator and data[position] != NEWLINE:
                has_text |= data[position] > SPACE
                position += 1
            is_last = position == size or data[position] == NEWLINE
            end = position - (is_last and position > start and data[position - 1] == RETURN)
            if count < cells.starts.shape[1]:
                cells.starts[row, count], cells.ends[row, count] = start, end
            count += count < cells.starts.shape[1] or end > start  # spare separators are no fields
            position += 1
            if is_last:
                break
        if position > size and not is_whole:
            return row, lines.starts[row]
        lines.ends[row], cells.counts[row] = end, -1 if is_wrong else count * has_text
        row, line = row + 1, line + 1
    return row, size


def _column(data: Array, cells: _Cells, index: int) -> Coded:
    """An empty cell is null.

    Only the distinct cells that are quoted, padded or escaped meet Python.
    """
    starts, ends = (bounds[:, index].astype(np.int64) for bounds in (cells.starts, cells.ends))
    values, ids = coded(data, starts, ends, nulls=[""])
    edges = np.append(values.data, 0)[[values.offsets[:-1], np.maximum(values.offsets[1:] - 1, 0)]]
    odd = np.flatnonzero(np.isin(edges[0], list(b"\"' ")) | (edges[1] == SPACE))
    texts = [from_cell(cell) for cell in values.take(odd).to_list()]
    return Coded(values.replacing(odd, Strings.of(texts)), ids)


def _as_array(column: Coded) -> pa.Array:
    strings = (
        column.values.take(np.maximum(column.ids, 0)).to_arrow()
        if column.values.size
        else pa.nulls(0, pa.string())
    )
    valid = pa.py_buffer(np.packbits(column.ids != UNLABELLED, bitorder="little"))
    return pa.Array.from_buffers(pa.string(), len(strings), [valid, *strings.buffers()[1:]])


def _is_list_column(name: str, tokens: str | None, options: ReadOptions) -> bool:
    wanted = [
        tokens,
        options.tag_column,
        "tags",
        "labels",
        "ner_tags",
        "pos_tags",
        *options.extra_columns,
    ]
    return name.lower() in {item.lower() for item in wanted if item}


def _as_lists(column: Coded) -> pa.Array:
    """Cells that hold a whole sentence: words between spaces, or a list as JSON or Python
    writes it."""
    import pyarrow.compute as pc

    cells = _as_array(column)
    if not pc.any(pc.match_substring_regex(cells, r"""^\[(["'].*)?\]$""")).as_py():
        return pc.utf8_split_whitespace(pc.utf8_trim_whitespace(cells))
    return pa.array([cell and _listed(cell) for cell in cells.to_pylist()], pa.list_(pa.string()))


def _listed(cell: str) -> list[str]:
    for parse in (json.loads, ast.literal_eval):
        with contextlib.suppress(ValueError, SyntaxError, RecursionError):
            if isinstance(items := parse(cell), list) and all(
                isinstance(item, str) for item in items
            ):
                return items
    return cell.split()
