"""Which columns of a table hold the tokens and the tags, by their names and their first rows."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from streamtag.formats.batches import column_names
from streamtag.formats.batches.batch import Batch, ReadOptions
from streamtag.formats.batches.choices import Choice
from streamtag.formats.batches.column_names import chosen_column, find_column, no_column, present
from streamtag.formats.batches.columns import column_of, flatten, is_list, is_text
from streamtag.formats.batches.row_per_token import sentence_key, sentence_starts
from streamtag.formats.batches.schemas import is_json_text, is_words
from streamtag.formats.choosing.content import Column
from streamtag.formats.choosing.tags import TagQuestion, chosen_tags, predicted_column, several_fit
from streamtag.formats.choosing.tokens import are_tokens_of
from streamtag.formats.text.sample import mostly

SAMPLE_ROWS = 200
_SAMPLE_TOKENS = 5000
_NEVER_TAGS = ("gold_", "starts", "ends", "sentence_starts", "confidence")  # from our own outputs


def named_tokens(input_name: str, names: Sequence[str], options: ReadOptions) -> str | None:
    if options.text_column:
        return None
    usual = column_names.token_names(options.model_token_column)
    return chosen_column(input_name, names, options.token_column, usual)


def yields_to_text(
    input_name: str,
    names: Sequence[str],
    tokens: str,
    first_cells: Callable[[str], list[str]],
    options: ReadOptions,
) -> bool:
    """Whether a column of single values, named as tokens are, only says something of the text."""
    text = next(iter(present(names, column_names.TEXTS)), None)
    if options.token_column or options.sentence_column or text is None:
        return False
    shape, cells = ("text", *names), first_cells(tokens)
    if not cells:
        return not present(names, column_names.SENTENCES)
    if shape not in options.choices.by_shape:
        chosen = tokens if are_tokens_of(cells, first_cells(text)) else text
        options.choices.by_shape[shape] = Choice(input_name, chosen, None)
    if options.choices.by_shape[shape].tokens == tokens:
        return False
    described = Column(tokens, cells, []).described()
    notice = f"column {described} does not hold tokens, so the raw text of {text!r} is read"
    options.choices.say(input_name, notice, shape)
    return True


def spaced_columns(batch: Batch, options: ReadOptions) -> list[str]:
    """A column of words between spaces, and those with a tag for each word; or nothing."""
    names = batch.rows.schema.names
    usual = *column_names.token_names(options.model_token_column), *column_names.TEXTS, "sentence"
    wanted = options.tag_column, options.model_tag_column, *column_names.TAGS

    def sizes(name: str) -> list[int]:
        column = column_of(batch, name)[:50]
        if is_text(column.type):
            return [len(cell.split()) for cell in _cells(column)]
        is_flat = is_list(column.type) and not pa.types.is_nested(column.type.value_type)
        return np.diff(flatten(column)[1]).tolist() if is_flat else []

    words = present(names, [options.token_column] if options.token_column else usual)[:1]
    if not words or not is_text(column_of(batch, words[0]).type):
        return []
    tags = [
        name
        for name in present(names, wanted[:1] if options.tag_column else wanted)
        if name != words[0]
        and not is_json_text(batch.rows.schema.field(name))
        and mostly([a == b for a, b in zip(sizes(words[0]), sizes(name), strict=False) if a > 1])
    ]
    return words + tags if tags else []


def token_column(batch: Batch, options: ReadOptions) -> str | None:
    """None if there is only raw text, or nothing."""
    schema = batch.rows.schema
    if batch.token_origin:  # the reader of CSV had to decide already
        return find_column(schema.names, batch.token_origin)
    tokens = named_tokens(batch.input_name, schema.names, options)
    texts = present(schema.names, column_names.TEXTS)
    if tokens is None:
        is_listed = texts and not options.text_column and is_words(column_of(batch, texts[0]).type)
        return texts[0] if is_listed else None
    kind = column_of(batch, tokens).type
    if not texts or is_words(kind) or kind == pa.null():
        return tokens
    if pa.types.is_nested(kind) or is_json_text(schema.field(tokens)):  # ids, or token objects
        return tokens if options.token_column else None

    def first_cells(name: str) -> list[str]:
        return _cells(column_of(batch, name)[:SAMPLE_ROWS])

    is_text_read = yields_to_text(batch.input_name, schema.names, tokens, first_cells, options)
    return None if is_text_read else tokens


def tag_column(batch: Batch, tokens: str, options: ReadOptions) -> str | None:
    schema, input_name = batch.rows.schema, batch.input_name
    if options.tag_column:
        return chosen_column(input_name, schema.names, options.tag_column, ())
    is_listed = is_list(column_of(batch, tokens).type)
    # A sentence's own `label` is not its tags.
    alike = [
        field.name
        for field in schema
        if field.name != tokens and (is_list(field.type) == is_listed or field.type == pa.null())
    ]
    if remembered := find_column(alike, options.model_tag_column or ""):
        return remembered
    known = present(alike, column_names.TAGS[:2])[:1] or present(alike, column_names.TAGS)
    is_our_output = b"streamtag.tags" in (schema.metadata or {}) or "gold_tags" in alike
    if options.is_prediction and not is_our_output:
        known = [name] if (name := predicted_column(input_name, alike, options)) else known
    usual = known[0] if len(known) == 1 else None
    if not options.labelled or alike == [usual]:
        return usual
    words, columns = _sampled(batch, tokens, alike, options)
    if len(known) > 1:
        rivals = [columns.get(name) or Column(name, [], []) for name in known]
        raise several_fit(input_name, "there is no column 'tags'", rivals)
    if usual and usual not in columns:
        return usual  # the check of its rows names the fault
    shape = "table", *schema.names
    question = TagQuestion(input_name, shape, words, columns.get(usual or ""), [*columns.values()])
    if chosen := chosen_tags(question, options):
        return chosen.name
    cure = "name the one with the tags with --tag-column"
    if present(schema.names, column_names.TEXTS):
        cure += ", or for spans of characters, the text with --text-column"
    raise no_column(input_name, schema.names, "tags", cure)


def _sampled(
    batch: Batch, tokens: str, others: Sequence[str], options: ReadOptions
) -> tuple[Column, dict[str, Column]]:
    """The first tokens, and those of the other columns that have a value for each."""
    names = [tokens, *(name for name in others if not name.startswith(_NEVER_TAGS))]
    items = {}
    if is_list(column_of(batch, tokens).type):
        offsets = flatten(column_of(batch, tokens))[1]
        offsets = offsets[: np.searchsorted(offsets, _SAMPLE_TOKENS) + 1]
        for name in names:
            values, bounds = flatten(column_of(batch, name)[: len(offsets) - 1])
            if np.array_equal(bounds, offsets):
                items[name] = values
    else:
        key = sentence_key(batch, options)
        items = {
            name: column_of(batch, name)[:_SAMPLE_TOKENS]
            for name in names
            if name != key or name == tokens
        }
        starts = sentence_starts(column_of(batch, key)[:_SAMPLE_TOKENS]) if key else [0]
        offsets = np.append(starts, len(items[tokens]))
    lengths = np.diff(offsets).tolist()
    columns = {
        name: Column(name, _cells(values), lengths)
        for name, values in items.items()
        if name == tokens or is_text(values.type) or pa.types.is_integer(values.type)
    }
    return columns.pop(tokens), columns


def _cells(values: pa.Array) -> list[str]:
    try:
        return ["" if value is None else str(value) for value in values.to_pylist()]
    except (UnicodeError, OverflowError):  # a later check names the row
        return [""] * len(values)
