"""The learned tokeniser: the English steps, each followed by the treebank's corrections."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from streamtag.core.key_table import KeyTable
from streamtag.core.strings import Strings
from streamtag.tokeniser import signs as s
from streamtag.tokeniser.chunks import find_chunks
from streamtag.tokeniser.learned.context import Context, pair_keys
from streamtag.tokeniser.learned.cutting import Cutter
from streamtag.tokeniser.learned.expanding import cased_literals, expanded
from streamtag.tokeniser.learned.gaps import Gaps
from streamtag.tokeniser.learned.known import Known, find
from streamtag.tokeniser.learned.splitting import Splitter
from streamtag.tokeniser.lexicon import sign_lexicon
from streamtag.tokeniser.rules import STOP, english_cuts
from streamtag.tokeniser.sentences import mark_sentences
from streamtag.tokeniser.tokens import Tokens, Words, joined, lay_out
from streamtag.tokeniser.units import units_of

_LISTED = s.TITLE | s.ABBREVIATION | s.ENDS_PHRASE


@dataclass(frozen=True, eq=False)
class LearnedTokeniser:
    """Immutable. Two are equal if they cut all text alike."""

    known: Known
    cutter: Cutter
    gaps: Gaps
    splitter: Splitter
    sentences: int  # that it was learned from

    def tokens(self, texts: Strings, abbreviations: tuple[str, ...]) -> tuple[Tokens, Strings]:
        """As `english_tokens`."""
        tokens, words = cut(texts, self.cutter, self.known, abbreviations)
        context = Context.of(tokens, words, self.known)
        self.gaps.remark(context)
        if len(self.splitter.analyses.is_multiword) > 1:  # some form is split
            places, chosen = self.splitter.choose(context)
            tokens = expanded(tokens, words, self.splitter.analyses, self._literals, places, chosen)
        return joined(tokens, texts, words.vocabulary)

    @cached_property
    def _literals(self) -> Strings:
        return cased_literals(self.splitter.analyses)

    def describe(self) -> str:
        split = np.count_nonzero(self.splitter.choices[:, 1] > 0)
        found = {
            f"{split:,} {'form' if split == 1 else 'forms'} that it splits": split,
            "a segmenter for text without spaces": self.cutter.unspaced.any(),
            "words that hold spaces": self.gaps.spaced_types.any(),
        }
        extras = " and ".join(name for name, is_there in found.items() if is_there)
        source = f"{self.sentences:,} sentence" + "s" * (self.sentences != 1)
        return f"learned from {source}" + (extras and f", with {extras}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LearnedTokeniser) and _are_equal(self._parts, other._parts)

    def __hash__(self) -> int:
        return self.known.table.size

    @property
    def _parts(self) -> tuple[Any, ...]:
        return self.known, self.cutter, self.gaps, self.splitter


def _are_equal(left: Any, right: Any) -> bool:
    if isinstance(left, tuple):
        return all(map(_are_equal, left, right))
    if isinstance(left, KeyTable):
        return np.array_equal(left.keys, right.keys)
    return np.array_equal(left, right)


def cut(
    texts: Strings, cutter: Cutter, known: Known, abbreviations: tuple[str, ...]
) -> tuple[Tokens, Words]:
    """The tokens that the cutter gives, with the marks that the English rules give them."""
    chunks = find_chunks(texts)
    units = units_of(chunks.distinct)
    cuts = english_cuts(units)
    cutter.recut(units, cuts, known)
    tokens, words = lay_out(chunks, units, cuts, sign_lexicon(abbreviations))
    _unlist_plain_words(words, known)
    mark_sentences(tokens, words.signs)
    return tokens, words


def _unlist_plain_words(words: Words, known: Known) -> None:
    """An English abbreviation is none where the treebank has it only as a word: French `tel`."""
    is_like_word = words.signs & (s.LOWER | s.NO_VOWEL | s.DOTTED) == s.LOWER
    listed = np.flatnonzero(is_like_word & (words.signs & _LISTED != 0))
    keys = words.keys[listed]
    bare, stopped = (known.counts[find(known.table, one)] for one in (keys, pair_keys(keys, STOP)))
    words.signs[listed[(bare > 0) & (stopped == 0)]] &= ~_LISTED
