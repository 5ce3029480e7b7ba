"""CoNLL-U rows for sentences that came from another format, with only their ids and forms."""

import logging
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamtag.core.arrays import Array, from_arrow
from streamtag.core.sentences import Coded
from streamtag.core.slicing import slices
from streamtag.core.strings import Strings
from streamtag.formats.batches.batch import Batch
from streamtag.formats.batches.columns import decoded, flatten, is_list, is_text
from streamtag.formats.text.concatenation import either, join, literal, numerals, placed
from streamtag.formats.text.tagged import Tagged

_SPACED, _GLUED = "\t_" * 8 + "\n", "\t_" * 7 + "\tSpaceAfter=No\n"


class _Surface(NamedTuple):
    """The tokens as they were written. One may hold several words."""

    firsts: Array  # each one's first word
    lasts: Array
    forms: Coded
    is_glued: Array  # to the next


def bare_sentences(batch: Batch, tagged: Tagged, sentences_before: int) -> Strings:
    """Each sentence's lines. Words with offsets get comments, spacing and multiword rows too."""
    size, firsts = len(tagged.tokens.ids), tagged.offsets[:-1]
    numbers = np.arange(size) - np.repeat(firsts, np.diff(tagged.offsets)) + 1
    is_glued, above = np.zeros(size, bool), []
    if (surface := _surface(batch, tagged)) is not None:
        is_several = surface.lasts > surface.firsts
        is_glued[surface.firsts] = surface.is_glued & ~is_several
        above = [
            placed(_comments(surface, tagged, sentences_before), firsts, size),
            placed(_ranges(surface, is_several, numbers), surface.firsts[is_several], size),
        ]
    rows = join(
        [
            *above,
            numerals(numbers),
            literal("\t", size),
            tagged.tokens,
            either(is_glued, _GLUED, _SPACED),
        ]
    )
    return Strings(rows.data, rows.offsets[tagged.offsets])


def each(strings: Strings) -> Coded:
    return Coded(strings, np.arange(strings.size, dtype=np.int32))


def _comments(surface: _Surface, tagged: Tagged, sentences_before: int) -> Strings:
    spaced = join(
        [surface.forms, either(surface.is_glued | tagged.is_last[surface.lasts], "", " ")]
    )
    texts = Strings(spaced.data, spaced.offsets[np.searchsorted(surface.firsts, tagged.offsets)])
    count = texts.size
    ids = numerals(np.arange(count) + sentences_before + 1)
    return join(
        [
            literal("# sent_id = ", count),
            ids,
            literal("\n# text = ", count),
            each(texts),
            literal("\n", count),
        ]
    )


def _ranges(surface: _Surface, chosen: Array, numbers: Array) -> Strings:
    count = int(np.count_nonzero(chosen))
    return join(
        [
            numerals(numbers[surface.firsts[chosen]]),
            literal("-", count),
            numerals(numbers[surface.lasts[chosen]]),
            literal("\t", count),
            Coded(surface.forms.values, surface.forms.ids[chosen]),
            either(surface.is_glued[chosen], _GLUED, _SPACED),
        ]
    )


def _surface(batch: Batch, tagged: Tagged) -> _Surface | None:
    starts, ends = (_offsets(batch, name, tagged) for name in ("starts", "ends"))
    if starts is None or ends is None:
        return None
    is_last, forms = tagged.is_last, tagged.tokens
    goes_on = np.zeros(len(starts), bool)  # the next word is of the same token
    goes_on[:-1] = (starts[1:] == starts[:-1]) & (ends[1:] == ends[:-1]) & ~is_last[:-1]
    lasts = np.flatnonzero(~goes_on)
    firsts = np.append(0, lasts + 1)[:-1]
    if goes_on.any():
        rows = np.searchsorted(tagged.row_offsets, firsts, side="right") - 1
        words = Coded(forms.values, np.where(firsts == lasts, forms.ids[firsts], -1))
        written = _written(batch, rows, starts[firsts], ends[firsts], words)
        if written is None:
            logging.getLogger("streamtag").warning(
                "%s: no column holds the text, so multiword tokens are written as plain words",
                batch.input_name,
            )
            firsts = lasts = np.arange(len(starts))
        else:
            forms = each(written)
    is_glued = ~is_last[lasts] & (ends[lasts] == starts.take(lasts + 1, mode="clip"))
    return _Surface(firsts, lasts, forms, is_glued)


def _offsets(batch: Batch, name: str, tagged: Tagged) -> Array | None:
    if name not in batch.rows.schema.names or not is_list(batch.rows.column(name).type):
        return None
    items = flatten(batch.rows.column(name))[0]
    is_usable = pa.types.is_integer(items.type) and len(items) == len(tagged.tokens.ids) > 0
    return from_arrow(items) if is_usable else None


def _written(batch: Batch, rows: Array, starts: Array, ends: Array, words: Coded) -> Strings | None:
    """These slices of the text column, which is the one whose slices are the `words` not null."""
    if (starts >= ends).any():
        return None
    single = np.flatnonzero(words.ids >= 0)
    wanted = words.values.take(words.ids[single])
    for column in batch.rows.columns:
        if is_text(column.type):
            found = slices(Strings.from_arrow(decoded(column)), rows, starts, ends)
            is_whole = np.array_equal(
                np.add.reduceat(np.append(found.data & 0xC0 != 0x80, 0), found.offsets[:-1]),
                ends - starts,
            )
            if is_whole and np.array_equal(found.take(single).data, wanted.data):
                return found
    return None
