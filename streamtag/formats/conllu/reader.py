"""Reads CoNLL-U files into batches with one row for each sentence.

The tokens are the syntactic words. Multiword rows (4-5) and empty nodes (8.1) are left out.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array, to_arrow
from streamtag.core.errors import StreamtagError
from streamtag.core.messages import Message, Option, Phrase, Text
from streamtag.core.sentences import UNLABELLED, DictColumn
from streamtag.core.strings import Strings
from streamtag.formats.batches.batch import (
    DOCUMENT_COLUMN,
    LEXICAL_FIELDS,
    LINES_COLUMN,
    Batch,
    ReadOptions,
)
from streamtag.formats.batches.column_choices import ColumnChoice
from streamtag.formats.column_inference.column_sample import ColumnSample, are_mostly_true
from streamtag.formats.column_inference.tag_column import describe_ambiguous_tags
from streamtag.formats.storage.input_streams import TextBlock, TextInput
from streamtag.formats.text.comments_and_markup import (
    COLUMNS_DECLARATION,
    DocumentCounter,
    find_lines_starting_with,
)
from streamtag.formats.text.concatenation import join_pieces, repeat_text
from streamtag.formats.text.fields import (
    HASH,
    NO_VALUE,
    FieldRanges,
    LineRanges,
    encode_ranges,
    find_lines,
    find_undecodable,
    make_text_batch,
    no_tags_error,
    reject_faulty_records,
    split_fields,
)
from streamtag.formats.text.sample import TextSample
from streamtag.formats.text.sentence_breaks import (
    find_last_sentence_end,
    find_run_offsets,
    number_paragraphs,
)

FIELDS = ("id", "form", "lemma", "upos", "xpos", "feats", "head", "deprel", "deps", "misc")
# The kinds of line. An "other row" is a multiword row or an empty node.
_WORD, _OTHER_ROW, _COMMENT, _BAD = range(4)
_ROW = re.compile(r"\d+([-.]\d+)?(\t[^\t]*){9}\t*")
_NEW_DOCUMENT = ("# newdoc", "#newdoc")
_TEXT = re.compile(r"#\s*text\s*=\s?(.*)", re.DOTALL)


def normalise_field_name(name: str | None) -> str | None:
    """Return the standard name of a CoNLL-U field, or None if `name` is not one.

    `name` may be a field's name in any case, its number from 1, or a MISC attribute as `misc.Key`.
    """
    field, dot, key = (name or "").partition(".")
    if dot:
        return f"misc.{key}" if field.lower() == "misc" and re.fullmatch(r"[^\s|=]+", key) else None
    numbered = {str(number): field for number, field in enumerate(FIELDS, 1)}
    return field.lower() if field.lower() in FIELDS else numbered.get(field)


def get_field_index(name: str) -> int:
    return FIELDS.index(name.partition(".")[0])


def split_word_lines(lines: LineRanges, columns: list[int]) -> tuple[FieldRanges, Array]:
    """Return the byte ranges of the fields in `columns`, and a mask of the lines that are words.

    `columns` must start with 0, the id field.
    """
    fields, kinds = _split_and_classify(lines, columns)
    return fields, kinds == _WORD


def _split_and_classify(lines: LineRanges, columns: list[int]) -> tuple[FieldRanges, Array]:
    """Return the byte ranges of the fields in `columns`, and each line's kind, such as `_WORD`."""
    fields = split_fields(lines, columns, at_tabs=True)
    is_comment = lines.data[lines.starts] == HASH
    ids = encode_ranges(
        lines.data, fields.starts[0], np.where(is_comment, fields.starts[0], fields.ends[0])
    )
    names = ids.values.to_arrow().view(pa.binary()).to_pylist()
    kinds = np.array([_classify_id(name) for name in names], np.int8)[ids.ids]
    kinds[fields.counts != len(FIELDS)] = _BAD
    kinds[is_comment] = _COMMENT
    return fields, kinds


def _classify_id(identifier: bytes) -> int:
    if identifier.isdigit():
        return _WORD
    return _OTHER_ROW if re.fullmatch(rb"\d+[-.]\d+", identifier) else _BAD


def recognise(sample: TextSample) -> bool:
    """Return whether the file is CoNLL-U with the ten standard fields.

    A file with other, more or fewer fields is left to the reader of CoNLL columns.
    """
    declared = next(filter(None, map(COLUMNS_DECLARATION.match, sample.lines[:5])), None)
    if declared and tuple(declared[1].lower().split()) != FIELDS:
        return False
    if sample.extension_format == "conllu":
        widths = [row.count("\t") + 1 for row in sample.rows[:100]]
        if widths and len(FIELDS) not in widths:
            grid = sample.grid
            return grid.width < 2 or not (grid.is_tab_separated or grid.is_even)
        return not are_mostly_true([width > len(FIELDS) for width in widths])
    is_possible = any(map(_ROW.fullmatch, sample.rows[:100]))
    return is_possible and are_mostly_true([bool(_ROW.fullmatch(row)) for row in sample.rows])


def read(text: TextInput, options: ReadOptions) -> Iterator[Batch]:
    """Yield a batch for each block of the file.

    By default the tokens are FORM and the tags are UPOS. With `options.text_column`, the batches
    hold the raw text of the `# text` comments instead.
    """
    # Ignore a column number that the model stored: it refers to a file of another format.
    tokens, tags = (
        normalise_field_name((remembered or "").lstrip("0123456789"))
        for remembered in (options.model_token_column, options.model_tag_column)
    )
    if options.is_prediction and (gold := options.choices.by_shape.get(FIELDS)):
        tags = gold.tags
    wanted = {
        "tokens": options.token_column or tokens or "form",
        "tags": options.tag_column or tags or "upos",
    }
    names = {column: _require_field(text, name) for column, name in wanted.items()}
    names |= {
        name: field
        for name in options.extra_columns
        if (field := normalise_field_name(name)) is not None
    }
    for column in options.lexical_columns:
        if LEXICAL_FIELDS[column] not in (names["tokens"], names["tags"]):
            names[column] = LEXICAL_FIELDS[column]
    options.choices.by_shape.setdefault(
        FIELDS, ColumnChoice(text.name, names["tokens"], names["tags"])
    )
    if options.labelled and not (options.tag_column or tags):
        _warn_if_upos_is_blank(text, options)
    if options.text_column is not None:
        if options.text_column.lower() != "text":
            raise StreamtagError(
                Phrase(f"{text.name}: CoNLL-U has raw text only as ", Option("text_column", "text"))
            )
        if options.labelled and not options.keep_source:
            raise no_tags_error(
                text.name, Phrase(Option("text_column"), " reads the raw text alone")
            )
        if options.labelled:  # the raw text is still available in `LINES_COLUMN`
            options = replace(options, text_column=None)
    documents = (
        DocumentCounter() if any(mark.encode() in text.head for mark in _NEW_DOCUMENT) else None
    )
    for block in text.read_blocks(options.batch_tokens, find_last_sentence_end):
        yield _parse_block(text, options, block, names, documents)


def _warn_if_upos_is_blank(text: TextInput, options: ReadOptions) -> None:
    """Warn, naming other fields that may hold tags, if the first sentences have no UPOS.

    No other field is chosen automatically, since the next input may have UPOS.
    """
    cells = defaultdict(list)
    for row in (line.split("\t") for line in text.sample_lines() if _ROW.fullmatch(line)):
        if row[FIELDS.index("upos")] != NO_VALUE:
            return
        cells["xpos"].append(row[FIELDS.index("xpos")])
        for item in row[FIELDS.index("misc")].split("|"):
            key, is_pair, value = item.partition("=")
            cells[f"misc.{key}" if is_pair else "misc"].append(value if is_pair else item)
    columns = [ColumnSample(name, values, []) for name, values in cells.items()]
    if fitting := [c for c in columns if c.has_spans or (c.name == "xpos" and c.counts)]:
        notice = describe_ambiguous_tags("UPOS is blank in the first sentences", fitting)
        options.choices.log_once(text.name, notice)


def _require_field(text: TextInput, name: str) -> str:
    if (field := normalise_field_name(name)) is None:
        raise StreamtagError(
            f"{text.name}: no column {name!r}; CoNLL-U has {', '.join(FIELDS)}", "name one of those"
        )
    return field


def _parse_block(
    text: TextInput,
    options: ReadOptions,
    block: TextBlock,
    names: dict[str, str],
    documents: DocumentCounter | None,
) -> Batch:
    """Parse one block of whole sentences into a batch, and reject its malformed sentences.

    `names` maps each column of the batch to the CoNLL-U field that it is read from.
    """
    lines = find_lines(block, text.name)
    columns = sorted({0, 1, *map(get_field_index, names.values())})
    fields, kinds = _split_and_classify(lines, columns)
    records = _assign_lines_to_sentences(lines, kinds)
    faults = _find_faults(lines, fields, kinds, records)
    faults |= find_undecodable(text, block, lines.starts, lines.ends)
    kept = reject_faulty_records(text, options, lines, faults, records)
    words = np.flatnonzero(kept & (kinds == _WORD))
    offsets = find_run_offsets(records[words])
    firsts = words[offsets[:-1]]  # the line of each sentence's first word
    if options.text_column is not None:
        is_comment = kept & (kinds == _COMMENT)
        return _build_raw_text_batch(text, options, lines, records, is_comment, firsts)
    arrays = {}
    for column, name in names.items():
        slot = columns.index(get_field_index(name))
        nulls = () if column in ("tokens", *LEXICAL_FIELDS) else (NO_VALUE, "")
        values = encode_ranges(
            lines.data, fields.starts[slot][words], fields.ends[slot][words], nulls
        )
        arrays[column] = _extract_attribute(values, name.partition(".")[2]).to_arrow(offsets)
    if documents:
        comments = np.flatnonzero(kinds == _COMMENT)
        markers = np.concatenate(
            [find_lines_starting_with(lines, mark, comments) for mark in _NEW_DOCUMENT]
        )
        arrays[DOCUMENT_COLUMN] = to_arrow(documents.assign_numbers(markers, firsts))
    if options.keep_source:
        rows = np.flatnonzero(kept) if len(words) else words
        arrays[LINES_COLUMN] = _join_original_lines(
            lines.take(rows), find_run_offsets(records[rows])
        )
    # Training refuses a feature column that is named like the tag column. So if a feature is the
    # tag field under another name (`4` for `upos`), give the tags that name, to expose the clash.
    features = [name for name in options.extra_columns if names.get(name) == names["tags"]]
    origin = features[0] if features and options.labelled else names["tags"]
    batch = make_text_batch(text, arrays, lines.numbers[firsts], origin, names["tokens"])
    return replace(batch, token_lines=lines.numbers[words]) if options.labelled else batch


def _assign_lines_to_sentences(lines: LineRanges, kinds: Array) -> Array:
    """Return the index of each line's sentence within the block.

    Comments that stand between blank lines join the next sentence, or the last if none follows.
    """
    blocks = number_paragraphs(lines)
    with_rows = blocks[kinds != _COMMENT]
    sentences = with_rows[find_run_offsets(with_rows)[:-1]]
    return np.minimum(np.searchsorted(sentences, blocks), max(len(sentences) - 1, 0))


def _find_faults(
    lines: LineRanges, fields: FieldRanges, kinds: Array, records: Array
) -> dict[int, Text]:
    """Return the reason why each malformed line is rejected, by line index."""
    faults: dict[int, Text] = {}
    words = np.flatnonzero(kinds == _WORD)
    has_words = np.zeros(len(records) + 1, bool)
    has_words[records[words]] = True
    for line in np.flatnonzero((kinds == _OTHER_ROW) & ~has_words[records]).tolist():
        faults[line] = Message("a sentence has no words", "add them", "remove it")
    starts, ends = fields.starts[0][words], fields.ends[0][words]
    is_one = (ends - starts == 1) & (lines.data[starts] == ord("1"))
    for line in words[1:][is_one[1:] & (np.diff(records[words]) == 0)].tolist():
        faults[line] = Message(
            "word 1 comes inside a sentence", "put a blank line between sentences"
        )
    for line in words[fields.starts[1][words] == fields.ends[1][words]].tolist():
        faults[line] = Message("the word is empty", "fill in its form")
    for line in np.flatnonzero(kinds == _BAD).tolist():
        if fields.counts[line] == len(FIELDS):
            faults[line] = Message(
                "the line does not start with an id such as 3, 4-5 or 8.1", "correct it"
            )
        else:
            faults[line] = Message(
                f"CoNLL-U has 10 tab-separated fields, but the line has {fields.counts[line]}",
                "correct it",
                Phrase("check ", Option("format")),
            )
    return faults


def _extract_attribute(misc: DictColumn, key: str) -> DictColumn:
    """Return the value of `key` in each field such as `A=1|B=2`, or null where it is absent.

    With an empty `key`, the fields are returned whole.
    """
    if not key:
        return misc
    pairs = (
        dict(item.partition("=")[::2] for item in field.split("|"))
        for field in misc.values.to_list()
    )
    values = [attributes.get(key, "") for attributes in pairs]
    ids = np.array([index if value else UNLABELLED for index, value in enumerate(values)], np.int32)
    return DictColumn(Strings.from_texts(values), misc.map_ids(ids))


def _join_original_lines(lines: LineRanges, offsets: Array) -> pa.Array:
    """Return one string for each sentence, which holds its lines as they were in the file."""
    count = len(lines.starts)
    line_texts = DictColumn(
        Strings.gather(lines.data, lines.starts, lines.ends), np.arange(count, dtype=np.int32)
    )
    joined = join_pieces([line_texts, repeat_text("\n", count)])
    return Strings(joined.data, joined.offsets[offsets]).to_arrow()


def _build_raw_text_batch(
    text: TextInput,
    options: ReadOptions,
    lines: LineRanges,
    records: Array,
    is_comment: Array,
    firsts: Array,
) -> Batch:
    """Return a batch of the sentences' `# text` comments, and reject sentences without one.

    `firsts` holds the index of each sentence's first word line.
    """
    texts = {
        records[line]: match[1]
        for line in np.flatnonzero(is_comment).tolist()
        if (match := _TEXT.match(lines.decode(line)))
    }
    reason = Message(
        "the sentence has no `# text =` line",
        "add one",
        Phrase("leave out ", Option("text_column")),
    )
    faults = {line: reason for line in firsts.tolist() if records[line] not in texts}
    firsts = firsts[reject_faulty_records(text, options, lines, faults, records)[firsts]]
    column = Strings.from_texts(texts[record] for record in records[firsts]).to_arrow()
    return replace(
        make_text_batch(text, {"text": column}, lines.numbers[firsts]), text_column="text"
    )
