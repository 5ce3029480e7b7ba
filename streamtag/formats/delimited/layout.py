"""Finds the header of CSV or TSV, and what a row stands for: a text, a sentence or a token."""

import contextlib
import csv
from collections.abc import Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from streamtag.core.errors import StreamtagError
from streamtag.formats.batches import column_names
from streamtag.formats.batches.batch import ReadOptions
from streamtag.formats.batches.column_names import chosen_column, present
from streamtag.formats.choosing.content import Column
from streamtag.formats.choosing.tables import SAMPLE_ROWS, named_tokens, yields_to_text
from streamtag.formats.delimited.lists import CutShort, is_printed_list, items_of
from streamtag.formats.delimited.quoting import from_cell
from streamtag.formats.text.sample import Sample, mostly

_LONGEST_TITLE = 20  # lines above the header
_TAGS_OF_SUCH_WORDS = ("NN", "NNS", "NOUN", "VB", "VERB")
_TAG_LISTS = ("tags", "labels", "ner_tags", "pos_tags")


class Header(NamedTuple):
    line: int
    names: list[str]
    separator: str


class Layout(NamedTuple):
    tokens: str | None  # None: the rows are raw text
    lists: list[str]  # the columns whose cells hold a whole sentence
    needs_ids: bool  # a row is a token, and only empty rows part the sentences


def recognise_tsv(sample: Sample) -> bool:
    if sample.named == "tsv":
        is_table = _has_header(sample) or (sample.widths("\t")[0] < 2 and sample.grid.width < 2)
    else:
        is_table = _is_headed_table(sample, "\t", known_names=1)
    return is_table and not _is_annotated_column_file(sample)


def recognise_csv(sample: Sample) -> bool:
    if sample.named:  # but for columns between tabs, with no header
        has_tabs = any("\t" in row for row in sample.rows[:20])
        return not has_tabs or _has_header(sample) or not sample.grid.at_tabs
    return any(
        _is_headed_table(sample, separator, known_names=2) or _is_bare_table(sample, separator)
        for separator in ",;"
    )


def _is_annotated_column_file(sample: Sample) -> bool:
    """A header does not make a table of a token a line with comments, markup or short rows."""
    first = next((row for row in sample.rows[:8] if "\t" in row), "").lower().split("\t")
    if present(first, column_names.SENTENCES) or not present(first, ("token", "word", "form")):
        return False
    grid = sample.grid
    return bool(grid.names) and (
        grid.has_comments
        or grid.has_markup
        or grid.is_ragged
        or grid.has_documents
        or bool(grid.declared)
    )


def _is_headed_table(sample: Sample, separator: str, known_names: int) -> bool:
    first = sample.rows[0].replace('"', "").split(separator)
    return _known_names(first, sample) >= known_names and sample.widths(separator) == (
        len(first),
        True,
    )


def _is_bare_table(sample: Sample, separator: str) -> bool:
    rows = sample.rows[:SAMPLE_ROWS]
    lasts = [row.rpartition(separator)[2] for row in rows]
    is_in_columns = mostly([separator in row and len(row.split()) == 1 for row in rows])
    return is_in_columns and Column("", lasts, []).is_surely_tags


def _has_header(sample: Sample) -> bool:
    """In the first line, or in the first with a tab, under a title."""
    first_row = next((line for line in sample.lines[:8] if "\t" in line), "")
    lines = *sample.lines[:1], first_row
    return any(_known_names(line.replace('"', "").split("\t"), sample) for line in lines)


def _known_names(cells: Sequence[str], sample: Sample) -> int:
    """The rows `text O` and `form NOUN` are a word and its tag."""
    count = len(sample.headers.intersection(cell.lower() for cell in cells))
    has_tag = any(_is_span_tag(cell) or cell in _TAGS_OF_SUCH_WORDS for cell in cells[1:])
    return 0 if count == 1 and has_tag else count


def _is_span_tag(cell: str) -> bool:
    return cell == "O" or cell[:2] in ("B-", "I-")


def find_header(
    lines: Sequence[str], input_name: str, options: ReadOptions, is_tsv: bool
) -> Header | None:
    """The first line that names a column we know, under whichever separator; else the first."""
    given = options.token_column, options.text_column
    known = {name.lower() for name in given if name} or {*column_names.TOKENS, *column_names.TEXTS}
    filled = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    candidates = [
        Header(number, _cells(line, separator), separator)
        for number, line in islice(filled, _LONGEST_TITLE)
        for separator in ("\t,;|" if is_tsv else ",;\t|")
    ]
    if not candidates:
        return None
    header = next((h for h in candidates if known & {name.lower() for name in h.names}), None)
    if header is None:
        header = max(candidates[:4], key=lambda candidate: len(candidate.names))
        if tag := next(filter(_is_span_tag, header.names[1:]), None):
            raise StreamtagError(
                f"{input_name}, line {header.line}: holds the tag {tag!r} where the names of the "
                f"columns should be; add a first line such as word{header.separator}tag"
            )
    named = list(filter(None, header.names))
    if len(set(named)) < len(named) or "\ufffd" in "".join(named):
        raise StreamtagError(
            f"{input_name}, line {header.line}: column names repeat or cannot be decoded; "
            "rename them, or check --encoding"
        )
    # A column with no name, such as a data frame's index, is kept under its number.
    return header._replace(
        names=[name or f"column_{number}" for number, name in enumerate(header.names, 1)]
    )


def _cells(line: str, separator: str) -> list[str]:
    row = next(csv.reader([line[:65536].replace("\r", "")], delimiter=separator))
    return [cell.strip() for cell in row]


def find_layout(
    lines: Sequence[str], input_name: str, header: Header, options: ReadOptions
) -> Layout:
    names, first = header.names, _FirstRows(lines, header)
    tokens = named_tokens(input_name, names, options)
    if tokens is None and (pair := _words_and_tags(first, names, options)):
        return Layout(pair[0], pair, False)
    if tokens is None or (
        not first.are_lists(tokens)
        and yields_to_text(input_name, names, tokens, first.cells, options)
    ):
        return Layout(None, [], False)
    key = chosen_column(input_name, names, options.sentence_column, column_names.SENTENCES)
    if options.sentence_column or not _holds_sentences(first, tokens, has_ids=key is not None):
        return Layout(tokens, [], key is None)
    remembered = options.model_tag_column if options.labelled else None
    asked = options.tag_column, remembered, *_TAG_LISTS, *options.extra_columns
    wanted = {name.lower() for name in asked if name}
    lists = [name for name in names if name.lower() in wanted]
    if options.labelled and not lists:
        lists = [name for name in names if first.is_aligned(name, tokens)]
    return Layout(tokens, list(dict.fromkeys([tokens, *lists])), False)


def _words_and_tags(first: "_FirstRows", names: Sequence[str], options: ReadOptions) -> list[str]:
    """A column of text and the columns with a tag for each of its words; or nothing."""
    if options.text_column or not (options.labelled or options.wants_tags):
        return []
    tags = present(names, [options.tag_column] if options.tag_column else column_names.TAGS)
    for text in present(names, [*column_names.TEXTS, "sentence"]):
        if aligned := [name for name in tags if first.is_aligned(name, text)]:
            return [text, *aligned]
    return []


def _holds_sentences(first: "_FirstRows", tokens: str, has_ids: bool) -> bool:
    cells = list(filter(None, first.cells(tokens)))
    if first.are_lists(tokens):
        return True
    if tokens.lower() not in ("tokens", "words"):
        return 2 * sum(len(cell.split()) > 2 for cell in cells) > len(cells)
    # Under these names too, some tables have a token a row.
    are_single = len(cells) > 1 and mostly([len(cell.split()) == 1 for cell in cells])
    return not (are_single and (has_ids or first.has_gaps))


class _FirstRows:
    def __init__(self, lines: Sequence[str], header: Header) -> None:
        self._names = header.names
        rows: list[list[str]] = []
        below = (f"{line}\n" for line in lines[header.line :])
        table = csv.reader(below, delimiter=header.separator)
        if header.separator == "\t":
            table = csv.reader(below, delimiter="\t", quoting=csv.QUOTE_NONE)
        with contextlib.suppress(csv.Error):  # the parser proper will name the fault
            rows.extend(islice(table, SAMPLE_ROWS))
        filled = [number for number, row in enumerate(rows) if "".join(row).strip()]
        self.has_gaps = (
            bool(filled)
            and filled[-1] - filled[0] >= len(filled)
            and any(b - a == 1 for a, b in pairwise(filled))
        )
        self._rows = [rows[number] for number in filled if len(rows[number]) >= len(self._names)]

    def cells(self, name: str) -> list[str]:
        index = self._names.index(name)
        return [from_cell(row[index]) for row in self._rows]

    def are_lists(self, name: str) -> bool:
        """Lists of strings, that is: numbers in brackets are ids."""
        cells = list(filter(None, self.cells(name)))[:20]
        return 2 * sum(
            is_printed_list(cell) and bool(set(cell) & set("'\"")) for cell in cells
        ) > len(cells)

    def is_aligned(self, name: str, tokens: str) -> bool:
        """Whether the column has an item for each token, in sentences of more than one."""
        try:
            sizes = [
                (len(items_of(words, are_tokens=True)), len(items_of(cell)))
                for words, cell in zip(self.cells(tokens)[:50], self.cells(name), strict=False)
            ]
        except CutShort:
            return True
        return mostly([a == b for a, b in sizes if a > 1])
