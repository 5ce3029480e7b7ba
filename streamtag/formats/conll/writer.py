"""Writes the token, the tag and any confidence, with a blank line after each sentence."""

from streamtag.formats.batches.batch import Batch
from streamtag.formats.text.concatenation import either, join, literal
from streamtag.formats.text.tagged import LINE_BREAKS, Tagged


def render(batch: Batch) -> bytes:
    tagged = Tagged.of(batch)
    size, pieces = len(tagged.tokens.ids), []
    for column in filter(None, tagged[:3]):
        tagged.check(column, LINE_BREAKS, "a CoNLL column")
        pieces += [column, literal("\t", size)]
    return join([*pieces[:-1], either(tagged.is_last, "\n\n", "\n")]).data.tobytes()
