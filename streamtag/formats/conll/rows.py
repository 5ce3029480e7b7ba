"""Tells the token rows of a block from its other lines, and finds the rows at fault."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array
from streamtag.formats.choosing.content import BLANKS, SPAN_TAG, TAG
from streamtag.formats.conll.layout import Layout
from streamtag.formats.storage.streams import Block
from streamtag.formats.text.fields import (
    HASH,
    SPACE,
    TAB,
    Fields,
    Lines,
    coded,
    find_lines,
    split_fields,
    whole_lines,
)
from streamtag.formats.text.grid import FURTHER_FIELDS, WORD_RANGE
from streamtag.formats.text.markers import (
    BLOCK_MARKUP,
    DOCUMENT_START,
    MARKUP,
    METADATA,
    NEW_DOCUMENT,
    starting_with,
)
from streamtag.formats.text.sentence_breaks import paragraphs, run_offsets, whole_sentences

_NO_TOKEN = "has no token; fill it in or remove the line"


class Rows(NamedTuple):
    is_token: Array  # bool [lines]
    records: Array  # [lines]: rises from sentence to sentence
    documents: Array  # the lines that start one


class RowFinder:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._grid = layout, layout.grid

    def whole_sentences(self, data: bytes, is_last: bool) -> int:
        """Where there are no blank lines, a block can end before whatever parts sentences."""
        grid, end = self._grid, whole_sentences(data, is_last)
        if end or is_last:
            return end
        if numbering := self._layout.numbering:
            lines = find_lines(Block(data[: whole_lines(data, False)], 1))
            if numbering.column == 0:  # comments and markup have no number
                lines = lines.take(~np.isin(lines.data[lines.starts], list(b"#<")))
            _, starts, ends = split_fields(lines, [numbering.column], grid.at_tabs)
            firsts = numbering.firsts(lines, starts[0], ends[0])
            return data.rfind(b"\n", 0, lines.starts[firsts[-1]]) + 1 if len(firsts) > 1 else 0
        if not (grid.separator or grid.has_markup):
            return 0
        mark = re.escape(grid.separator) if grid.separator else BLOCK_MARKUP.pattern
        last = re.match(rf"(?s).*\n(?=[ \t]*{mark}[ \t\r]*\n)".encode(), data)
        return last.end() if last else 0

    def fields(self, lines: Lines) -> Fields:
        grid = self._grid
        fields = split_fields(lines, range(grid.widest), grid.at_tabs)
        if grid.has_wide_names:
            wide = np.flatnonzero(fields.counts >= grid.width + FURTHER_FIELDS)
            gaps = np.flatnonzero((lines.data == TAB) | (lines.data == SPACE))
            starts = gaps[np.searchsorted(gaps, lines.ends[wide]) - 1] + 1
            is_name = lines.ends[wide] - starts > 1  # a wide row that ends in O is at fault
            wide, tags = wide[is_name], grid.width - 1
            fields.starts[tags, wide], fields.ends[tags, wide] = starts[is_name], lines.ends[wide]
            fields.counts[wide] = grid.width
        return fields

    def rows(self, lines: Lines, fields: Fields) -> Rows:
        grid, records = self._grid, paragraphs(lines)
        is_token = np.ones(len(records), bool)
        firsts = lines.data[lines.starts]
        marked = np.flatnonzero((firsts == HASH) | (firsts == ord(DOCUMENT_START[0])))
        documents, breaks = starting_with(lines, DOCUMENT_START, marked).tolist(), []
        is_token[documents] = False
        if grid.header:  # also where files were joined
            for line in starting_with(lines, grid.header).tolist():
                is_token[line] = lines.text(line) != grid.header
        if grid.separator:
            found = starting_with(lines, grid.separator)
            found = found[lines.ends[found] - lines.starts[found] == len(grid.separator)]
            is_token[found] = False
            breaks += found.tolist()
        if grid.has_markup:
            for line in starting_with(lines, "<").tolist():
                if MARKUP.fullmatch(content := lines.text(line)):
                    is_token[line] = False
                    breaks += [line] * bool(BLOCK_MARKUP.fullmatch(content))
                    documents += [line] * bool(NEW_DOCUMENT.match(content))
        hashes = starting_with(lines, "#", marked)
        for line in [] if grid.has_ids else hashes.tolist():
            content = lines.text(line)
            is_first = line == 0 or records[line - 1] != records[line] or not is_token[line - 1]
            if METADATA.fullmatch(content) or (
                is_first and self._is_comment(content, lines, fields, line)
            ):
                is_token[line] = False
        if grid.has_ids:
            is_token[hashes] = False
            long = np.flatnonzero(is_token & (fields.ends[0] - fields.starts[0] > 2))
            is_token[long] = ~_satisfying(lines, fields, 0, long, WORD_RANGE.fullmatch)
        for start in grid.document_comments:
            documents += starting_with(lines, start, hashes[~is_token[hashes]]).tolist()
        if numbering := self._layout.numbering:
            words, column = np.flatnonzero(is_token), numbering.column
            cells = fields.starts[column, words], fields.ends[column, words]
            breaks += words[numbering.firsts(lines, *cells)].tolist()
        if breaks or documents:
            is_break = np.zeros(len(records), bool)
            is_break[breaks + documents] = True
            records = records + np.cumsum(is_break)
        return Rows(is_token, records, np.array(documents, np.int64))

    def _is_comment(self, content: str, lines: Lines, fields: Fields, line: int) -> bool:
        """For a line that starts with # and comes before its sentence."""
        grid, tags = self._grid, self._layout.tags
        is_whole = fields.counts[line] == grid.width
        if not (is_whole or (grid.at_tabs and "\t" in content)):
            return not self._is_short_row(lines, fields, line)
        if tags is None:
            return False
        # `# id 7 domain=en` is as wide as the row `# _ _ O`, but has no tag in the tag's place.
        cell, column = _cell(lines, fields, tags, line), grid.columns[tags]
        is_spaced = content.lstrip("#").startswith(" ")
        if not is_whole:
            return is_spaced and not self._is_tag(cell)
        if self._is_tag(cell) or TAG.fullmatch(cell) or cell in BLANKS:
            return False
        if cell.isdigit() and not any(map(str.isdigit, self._known_tags)):  # as in `#id 7`
            return True
        return (column.has_spans and len(cell) > 1) or (
            is_spaced and (column.is_shaped_like_tags or "=" in cell)
        )

    def _is_short_row(self, lines: Lines, fields: Fields, line: int) -> bool:
        tags = self._layout.tags
        return (
            self._grid.is_ragged
            and tags is not None
            and _cell(lines, fields, tags, line) in self._known_tags
        )

    @cached_property
    def _known_tags(self) -> set[str]:
        tags = self._layout.tags
        return set() if tags is None else self._grid.regular_values(tags) - {""}

    def _is_tag(self, cell: str) -> bool:
        return (
            cell in self._known_tags
            or (cell[1:2] == "-" and cell[0].isupper() and bool(SPAN_TAG.fullmatch(cell)))
            or cell == "O"
        )

    def faults(self, lines: Lines, fields: Fields, rows: Rows) -> dict[int, str]:
        grid, tokens = self._grid, self._layout.tokens
        is_empty = rows.is_token & (fields.starts[tokens] == fields.ends[tokens])
        faults = dict.fromkeys(np.flatnonzero(is_empty).tolist(), _NO_TOKEN)
        odd = np.flatnonzero(rows.is_token & (fields.counts != grid.width))
        if not len(odd):
            return faults
        # Lines were trimmed, and an empty cell at either end with them.
        is_short, padded = fields.counts[odd] < grid.width, np.append(lines.data, 0)
        lacks_first = is_short & (padded[lines.starts[odd] - 1] == (TAB if grid.at_tabs else SPACE))
        lacks_last = is_short & grid.at_tabs & (padded[lines.ends[odd]] == TAB)
        lacks_first &= grid.at_tabs or not grid.is_ragged  # there, spaces align the columns
        is_fine = ~lacks_first & (lacks_last | self._is_in_place(lines, fields, rows, odd))
        for line, is_bare in zip(odd[~is_fine].tolist(), lacks_first[~is_fine], strict=True):
            faults[line] = (
                f"the other lines have {grid.width} fields, but this has {fields.counts[line]}; "
                "correct it"
            )
            if is_bare:
                faults[line] = _NO_TOKEN if tokens == 0 else "its first field is empty; fill it in"
        return faults

    def _is_in_place(self, lines: Lines, fields: Fields, rows: Rows, odd: Array) -> Array:
        """Which rows of another width show that their token and tag have not been shifted."""
        grid, tokens, tags = self._grid, self._layout.tokens, self._layout.tags
        last_needed = max(tokens, tags or 0)
        is_in_place = np.zeros(len(odd), bool)
        if last_needed < grid.width - 1:  # a sentence may have more or fewer further columns
            lines_of_tokens = np.flatnonzero(rows.is_token)
            offsets, counts = (
                run_offsets(rows.records[lines_of_tokens]),
                fields.counts[lines_of_tokens],
            )
            is_even = np.minimum.reduceat(counts, offsets[:-1]) == np.maximum.reduceat(
                counts, offsets[:-1]
            )
            is_even &= (np.diff(offsets) > 1) | (grid.width > 7)
            is_in_place = np.repeat(is_even, np.diff(offsets))[
                np.searchsorted(lines_of_tokens, odd)
            ]
        if tags is not None and (grid.at_tabs or grid.is_ragged):
            is_in_place |= _satisfying(lines, fields, tags, odd, self._is_tag)
        return is_in_place & (fields.counts[odd] > last_needed)


def _cell(lines: Lines, fields: Fields, column: int, line: int) -> str:
    cell = lines.data[fields.starts[column, line] : fields.ends[column, line]]
    return cell.tobytes().decode(errors="replace")


def _satisfying(
    lines: Lines, fields: Fields, column: int, chosen: Array, test: Callable[[str], object]
) -> Array:
    """Whether each chosen line's cell passes the test, which sees each distinct cell once."""
    cells = coded(lines.data, fields.starts[column][chosen], fields.ends[column][chosen])
    distinct = cells.values.to_arrow().view(pa.binary()).to_pylist()
    return np.array([bool(test(cell.decode(errors="replace"))) for cell in distinct], bool)[
        cells.ids
    ]
