"""Writes CoNLL-U. Sentences that came from CoNLL-U change only in the predicted column."""

import re

import numpy as np

from streamtag.core.arrays import from_arrow
from streamtag.core.sentences import Coded
from streamtag.core.strings import Strings
from streamtag.formats.batches.batch import SOURCE_COLUMN, Batch
from streamtag.formats.batches.columns import flatten
from streamtag.formats.conllu import reader as conllu
from streamtag.formats.storage.streams import Block
from streamtag.formats.text.concatenation import either, join, literal, numerals, placed
from streamtag.formats.text.fields import NO_VALUE, find_lines
from streamtag.formats.text.tagged import LINE_BREAKS, Tagged


def render(batch: Batch) -> bytes:
    tagged = Tagged.of(batch)
    tagged.check(tagged.tokens, LINE_BREAKS, "CoNLL-U")
    has_source = SOURCE_COLUMN in batch.rows.schema.names
    sentences = (
        Strings.from_arrow(batch.rows.column(SOURCE_COLUMN)) if has_source else _bare(batch, tagged)
    )
    size = sentences.size
    text = join([_each(sentences), literal("\n", size)]).data.tobytes()
    if tagged.tags is not None:
        text = _filled(text, _field(batch.tag_origin, tagged.tags), tagged.tags, tagged)
    return (
        text
        if tagged.confidence is None
        else _filled(text, "misc.Confidence", tagged.confidence, tagged)
    )


def _each(strings: Strings) -> Coded:
    return Coded(strings, np.arange(strings.size, dtype=np.int32))


def _field(origin: str | None, tags: Coded) -> str:
    """Where the tags came from, if that was CoNLL-U; else MISC for spans and UPOS for the rest."""
    if (
        origin
        and not origin.isdigit()
        and (field := conllu.field_name(origin))
        and field not in ("id", "form")
    ):
        return field
    return (
        "misc.NE" if any(re.match(r"O$|[BIES]-", tag) for tag in tags.values.to_list()) else "upos"
    )


def _bare(batch: Batch, tagged: Tagged) -> Strings:
    """Each sentence's rows with only ids and words, and with its text and spacing where known."""
    size, firsts, names = len(tagged.tokens.ids), tagged.offsets[:-1], batch.rows.schema.names
    is_glued, comments = np.zeros(size, bool), literal("", size)
    if {"starts", "ends"} <= set(names):
        starts, ends = (
            from_arrow(flatten(batch.rows.column(name))[0]) for name in ("starts", "ends")
        )
        if len(starts) == len(ends) == size:
            is_glued[:-1] = ends[:-1] == starts[1:]
            is_glued &= ~tagged.is_last
            words = join([tagged.tokens, either(is_glued | tagged.is_last, "", " ")])
            texts = _each(Strings(words.data, words.offsets[tagged.offsets]))
            comments = placed(
                join([literal("# text = ", len(firsts)), texts, literal("\n", len(firsts))]),
                firsts,
                size,
            )
    ids = numerals(np.arange(size) - np.repeat(firsts, np.diff(tagged.offsets)) + 1)
    rest = either(is_glued, "\t_" * 7 + "\tSpaceAfter=No\n", "\t_" * 8 + "\n")
    rows = join([comments, ids, literal("\t", size), tagged.tokens, rest])
    return Strings(rows.data, rows.offsets[tagged.offsets])


def _filled(text: bytes, field: str, values: Coded, tagged: Tagged) -> bytes:
    """`text` with `values` in that field of its word lines."""
    key = field.partition(".")[2]
    tagged.check(values, LINE_BREAKS + b"|" * bool(key), "CoNLL-U")
    lines = find_lines(Block(text, 1))
    fields, is_word = conllu.parse(lines, [0, conllu.field_index(field)])
    starts, ends = fields.starts[1][is_word], fields.ends[1][is_word]
    if key:
        values = _with_attribute(Strings.gather(lines.data, starts, ends), key, values)
    between = Strings.gather(lines.data, np.append(0, ends), np.append(starts, len(text)))
    return join(
        [_each(between), Coded(values.values, np.append(values.ids, np.int32(-1)))]
    ).data.tobytes()


def _with_attribute(misc: Strings, key: str, values: Coded) -> Coded:
    old = _each(misc).distinct()
    kept = (
        [item for item in field.split("|") if item != NO_VALUE and item.partition("=")[0] != key]
        for field in old.values.to_list()
    )
    return _each(
        join([Coded(Strings.of("|".join([*items, f"{key}="]) for items in kept), old.ids), values])
    )
