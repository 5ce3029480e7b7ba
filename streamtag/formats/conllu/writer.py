"""Writes CoNLL-U. Sentences that were read from CoNLL-U change only in the predicted fields."""

import re
from collections.abc import Callable

import numpy as np

from streamtag.core.errors import StreamtagError
from streamtag.core.messages import Phrase
from streamtag.core.sentences import DictColumn
from streamtag.core.strings import Strings
from streamtag.formats.batches.batch import LEXICAL_FIELDS, LINES_COLUMN, Batch
from streamtag.formats.batches.column_choices import ColumnChoices
from streamtag.formats.conllu import reader as conllu
from streamtag.formats.conllu.generated_rows import as_piece, generate_sentences
from streamtag.formats.conllu.lexical_columns import read_lexical_column
from streamtag.formats.interface import WriteTarget
from streamtag.formats.storage.input_streams import TextBlock
from streamtag.formats.text.concatenation import fill_null_text, join_pieces, repeat_text
from streamtag.formats.text.fields import NO_VALUE, find_lines
from streamtag.formats.text.output_columns import LINE_BREAKS, TextOutputColumns


def start_writing(destination: WriteTarget) -> Callable[[Batch], None]:
    """Return a function that writes each batch, numbering the sentences through the whole file."""
    sentences_written, notices = 0, ColumnChoices()

    def write(batch: Batch) -> None:
        nonlocal sentences_written
        tagged = TextOutputColumns.from_batch(batch)
        destination.sink.write(_render(batch, tagged, sentences_written, notices))
        sentences_written += len(tagged.offsets) - 1

    return write


def _render(
    batch: Batch, tagged: TextOutputColumns, sentences_before: int, notices: ColumnChoices
) -> bytes:
    """Return the batch's original or generated lines, with the fields that it has filled in."""
    tagged.check_writable(tagged.tokens, LINE_BREAKS, "CoNLL-U")
    if LINES_COLUMN in batch.rows.schema.names:
        sentences = Strings.from_arrow(batch.rows.column(LINES_COLUMN))
    else:
        sentences = generate_sentences(batch, tagged, sentences_before)
    text = join_pieces([as_piece(sentences), repeat_text("\n", sentences.size)]).data.tobytes()
    for name, field in LEXICAL_FIELDS.items():
        try:
            values = read_lexical_column(batch, name, tagged.row_offsets)
        except StreamtagError as error:  # an input's own column, which need not be about tokens
            warning = Phrase(f"{field.upper()} is left blank in some rows or all: ", error.message)
            notices.log_once("CoNLL-U output", warning, topic=name)
            continue
        if values is not None:
            text = _fill_field(text, field, fill_null_text(values, NO_VALUE), tagged)
    if tagged.tags is not None:
        field = _choose_tag_field(batch.tag_origin, tagged.tags)
        text = _fill_field(text, field, tagged.tags, tagged)
    if tagged.confidence is not None:
        text = _fill_field(text, "misc.Confidence", tagged.confidence, tagged)
    return text


def _choose_tag_field(origin: str | None, tags: DictColumn) -> str:
    """Return the CoNLL-U field to write the tags to.

    That is `origin` if it names such a field. Otherwise span tags go to `misc.NE`, others to UPOS.
    """
    if (
        origin
        and not origin.isdigit()
        and (field := conllu.normalise_field_name(origin))
        and field not in ("id", "form")
    ):
        return field
    has_span_tags = any(re.match(r"O$|[BIES]-", tag) for tag in tags.values.to_list())
    return "misc.NE" if has_span_tags else "upos"


def _fill_field(text: bytes, field: str, values: DictColumn, tagged: TextOutputColumns) -> bytes:
    """Return the CoNLL-U `text` with `values` in that field, or MISC attribute, of its words."""
    key = field.partition(".")[2]
    tagged.check_writable(values, LINE_BREAKS + b"|" if key else LINE_BREAKS, "CoNLL-U")
    lines = find_lines(TextBlock(text, 1))
    fields, is_word = conllu.split_word_lines(lines, [0, conllu.get_field_index(field)])
    starts, ends = fields.starts[1][is_word], fields.ends[1][is_word]
    if key:
        values = _with_attribute(Strings.gather(lines.data, starts, ends), key, values)
    # Interleave the text around the old fields with the new ones. Nothing follows the last part.
    between = Strings.gather(lines.data, np.append(0, ends), np.append(starts, len(text)))
    new_fields = DictColumn(values.values, np.append(values.ids, np.int32(-1)))
    return join_pieces([as_piece(between), new_fields]).data.tobytes()


def _with_attribute(misc: Strings, key: str, values: DictColumn) -> DictColumn:
    """Return each MISC field with `key=value` at its end, in place of any old value of `key`."""
    old = as_piece(misc).deduplicate()
    kept = (
        [item for item in field.split("|") if item != NO_VALUE and item.partition("=")[0] != key]
        for field in old.values.to_list()
    )
    prefixes = Strings.from_texts("|".join([*items, f"{key}="]) for items in kept)
    return as_piece(join_pieces([DictColumn(prefixes, old.ids), values]))
