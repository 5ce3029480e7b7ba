"""The whole way from texts to their tokens and sentences."""

import numpy as np

from streamtag.core.strings import Strings
from streamtag.tokeniser import signs
from streamtag.tokeniser.chunks import find_chunks
from streamtag.tokeniser.lexicon import sign_lexicon
from streamtag.tokeniser.rules import CUT, english_cuts
from streamtag.tokeniser.sentences import mark_sentences
from streamtag.tokeniser.tokens import Tokens, joined, lay_out
from streamtag.tokeniser.units import units_of


def english_tokens(texts: Strings, abbreviations: tuple[str, ...]) -> tuple[Tokens, Strings]:
    """The tokens, and the words that their ids stand for."""
    chunks = find_chunks(texts)
    units = units_of(chunks.distinct)
    tokens, words = lay_out(chunks, units, english_cuts(units), sign_lexicon(abbreviations))
    mark_sentences(tokens, words.signs)
    return joined(tokens, texts, words.vocabulary)


def character_tokens(texts: Strings) -> tuple[Tokens, Strings]:
    """Each character is a token. Only a line or a sign such as 。 ends a sentence."""
    chunks = find_chunks(texts)
    units = units_of(chunks.distinct)
    cuts = (units.kinds != 0).astype(np.uint8) * np.uint8(CUT)
    tokens, words = lay_out(chunks, units, cuts, sign_lexicon(()))
    tokens.marks[tokens.where(signs.LINE)] |= signs.PARAGRAPH
    is_hard = words.signs & signs.HARD_FINAL != 0
    kept = words.signs & (signs.CLOSING | signs.QUOTE | signs.OPENING)
    mark_sentences(tokens, np.where(is_hard, words.signs, kept | 1 << signs.LENGTH_SHIFT))
    return tokens, words.vocabulary.strings
