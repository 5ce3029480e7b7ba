"""The candidates for the lemma of an unknown word: first its letters, then their case.

Stored models depend on the features that are listed here.
"""

from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array, concat_ranges, lengths_to_offsets
from streamtag.core.characters import to_nfc
from streamtag.core.strings import Strings
from streamtag.features.word_normalisation import normalise_words
from streamtag.models.lemmas.alphabet import LOWER_CASE, UPPER_CASE, Alphabet
from streamtag.models.lemmas.edits import MAX_AFFIX, EditTable
from streamtag.models.lemmas.lexicon import EntryIndex, Lexicon, get_ranges, join_ranges
from streamtag.models.lemmas.ranking import Candidates, hash_affixes, number_candidates

_AS_KNOWN = UPPER_CASE + 1  # the case in which the lexicon has the lemma
_MAX_LENGTH = 12  # Longer words count as this many bytes.
_START_LETTERS, _LEMMA_LETTERS = 4, 8
_SLOTS_PER_ENTRY = 32

# The rows of contexts. Row `_END + n` holds a word's last n letters, and `_START + n` its first.
_TAG, _SHAPE, _LENGTH, _END = range(4)
_NONE, _START = _END, _END + MAX_AFFIX + 1
# The rows of labels. `_KNOWN` tells whether the lexicon has the candidate as a lemma, and `_SHARED`
# how many of its last letters some lemma has. Row `_LEMMA_END + n` holds its last n letters.
_SUFFIX_EDIT, _PREFIX_EDIT, _BOTH_EDITS, _KNOWN, _KNOWN_EDIT, _SHARED, _LEMMA_END = range(7)
_LETTER_TEMPLATES = np.array(
    [
        *((_TAG, _END + length, _SUFFIX_EDIT) for length in range(7)),
        *((_NONE, _END + length, _SUFFIX_EDIT) for length in range(1, 6)),
        *((_TAG, _START + length, _PREFIX_EDIT) for length in range(_START_LETTERS + 1)),
        *((_TAG, _START + length, _BOTH_EDITS) for length in (0, 2)),
        *((_TAG, _NONE, _LEMMA_END + length) for length in range(1, 6)),
        *((_TAG, context, _SUFFIX_EDIT) for context in (_SHAPE, _LENGTH)),
        *((_NONE, context, _KNOWN) for context in (_NONE, _TAG, _LENGTH)),
        *((_NONE, context, _SHARED) for context in (_NONE, _TAG)),
        (_NONE, _TAG, _KNOWN_EDIT),
    ]
)
# The case of a lemma has the same contexts, but the length and the ending are the lemma's. Others
# tell the case in which the lexicon has it, and whether it is as long as its word.
_KNOWN_CASE, _SAME_LENGTH, _TAG_AND_SHAPE = range(_END + 5, _END + 8)
_CASE_TEMPLATES = np.array(
    [
        *((_NONE, context, 0) for context in (_NONE, _TAG, _SHAPE, _KNOWN_CASE)),
        *((_SHAPE, context, 0) for context in (_KNOWN_CASE, _END + 3)),
        *((_TAG_AND_SHAPE, context, 0) for context in range(_LENGTH, _TAG_AND_SHAPE)),
    ]
)


class FoldedWords(NamedTuple):
    """Tagged words in the forms from which their lemmas are guessed."""

    plain: Strings  # normalised
    lower: Strings  # normalised, and in lower case
    shapes: Array  # int64 [words]
    tags: Array  # int64 [words]

    @staticmethod
    def from_words(words: Strings, tags: Array, alphabet: Alphabet) -> "FoldedWords":
        plain = normalise_words(to_nfc(words))
        return FoldedWords(plain, *alphabet.fold(plain), tags)

    def classify(self, chosen: Array) -> Array:
        """Return the class of the `chosen` words: a number for the tag, shape and last byte."""
        last_bytes = self.lower.data[self.lower.offsets[chosen + 1] - 1]
        return self.tags[chosen] << 16 | self.shapes[chosen] << 8 | last_bytes

    def take(self, chosen: Array) -> "FoldedWords":
        return FoldedWords(
            self.plain.take(chosen), self.lower.take(chosen), self.shapes[chosen], self.tags[chosen]
        )


class CandidateLister:
    """Lists the possible lemmas of words, with what a lexicon says about each."""

    def __init__(
        self, lexicon: Lexicon, alphabet: Alphabet, prefixes: EditTable, suffixes: EditTable
    ) -> None:
        self._alphabet, self._prefixes, self._suffixes = alphabet, prefixes, suffixes
        self._lemmas = FoldedWords.from_words(lexicon.lemmas, lexicon.tags, alphabet)
        words = FoldedWords.from_words(lexicon.words, lexicon.tags, alphabet)
        self._by_word = EntryIndex(words.lower, lexicon.tags)
        self._by_lemma = EntryIndex(self._lemmas.lower, lexicon.tags)
        # For each entry, the first one with its lemma, and its shape. The last item is for ABSENT.
        self._first_with_lemma = np.append(self._by_lemma.firsts, -2)
        self._lemma_shapes = np.append(self._lemmas.shapes, -1)
        # A Bloom filter of the lemmas' endings, with one hash.
        self._has_ending = np.zeros(1 << (_SLOTS_PER_ENTRY * len(lexicon.tags)).bit_length(), bool)
        endings = hash_affixes(self._lemmas.lower, _LEMMA_LETTERS, at_end=True)
        self._has_ending[endings & len(self._has_ending) - 1] = True

    def list_letters(self, words: FoldedWords) -> tuple[Strings, Candidates]:
        """Return the words' possible lemmas in lower case, and their features.

        A word that the lexicon has with this tag, in any letter case, has only that lemma.
        """
        same_tag, any_tag = self._by_word.find(words.lower, words.tags)
        endings = hash_affixes(words.lower, MAX_AFFIX, at_end=True)
        starts = hash_affixes(words.lower, max(self._prefixes.longest, _START_LETTERS), False)
        owners, prefixes, suffixes = self._pair_edits(starts, endings)
        data, offsets = words.lower
        stem_starts = offsets[owners] + self._prefixes.removed_bytes[prefixes]
        stem_ends = offsets[owners + 1] - self._suffixes.removed_bytes[suffixes]
        is_open = (stem_starts < stem_ends) & (same_tag < 0)[owners]
        kept = np.flatnonzero(is_open | (prefixes + suffixes == 0))
        owners, prefixes, suffixes = owners[kept], prefixes[kept], suffixes[kept]
        lemmas = join_ranges(
            get_ranges(self._prefixes.added, prefixes),
            (data, stem_starts[kept], stem_ends[kept]),
            get_ranges(self._suffixes.added, suffixes),
        )
        bounds = lengths_to_offsets(np.bincount(owners, minlength=len(words.tags)))
        known = np.flatnonzero(same_tag >= 0)
        lemmas = lemmas.with_replaced(bounds[known], self._lemmas.lower.take(same_tag[known]))
        contexts = np.vstack([words.tags, words.shapes, _measure(words.lower), endings, starts])
        labels = self._label(lemmas, words.tags[owners], any_tag[owners], prefixes, suffixes)
        return lemmas, Candidates(bounds, contexts, labels, _LETTER_TEMPLATES)

    def _pair_edits(self, starts: Array, endings: Array) -> tuple[Array, Array, Array]:
        """Return the word, the prefix edit and the suffix edit of each pair that a word has."""
        owners, prefixes = self._prefixes.find(starts)
        suffix_owners, suffixes = self._suffixes.find(endings)
        counts = np.bincount(suffix_owners)
        firsts, counts = lengths_to_offsets(counts)[owners], counts[owners]
        suffixes = suffixes[concat_ranges(firsts, counts)]
        return np.repeat(owners, counts), np.repeat(prefixes, counts), suffixes

    def _label(
        self, lemmas: Strings, tags: Array, entries: Array, prefixes: Array, suffixes: Array
    ) -> Array:
        """Return the candidates' labels. `entries` are those of their words, with another tag."""
        with_tag, with_any = self._by_lemma.find(lemmas, tags)
        is_words_own = with_any == self._first_with_lemma[entries]
        known = (with_tag >= 0) + 2 * (with_any >= 0) + 4 * is_words_own
        endings = hash_affixes(lemmas, _LEMMA_LETTERS, at_end=True)
        shared = self._has_ending.take(endings[1:] & len(self._has_ending) - 1).sum(0, np.uint8)
        prefix, suffix = self._prefixes.labels[prefixes], self._suffixes.labels[suffixes]
        return np.vstack(
            [suffix, prefix, suffix + 3 * prefix, known, suffix + known, shared, endings[:6]]
        )

    def list_cases(self, words: FoldedWords, lemmas: Strings) -> tuple[Array, Candidates]:
        """Return the entry that has each word's lower-case lemma, if any, and its possible cases.

        The candidates are the shapes, and then the case that the entry has. A lower-case word
        stays so, unless the entry has capitals.
        """
        with_tag, with_any = self._by_lemma.find(lemmas, words.tags)
        entries = np.where(with_tag >= 0, with_tag, with_any)
        contexts = [
            words.tags,
            words.shapes,
            _measure(lemmas),
            hash_affixes(lemmas, 4, at_end=True),
            2 * self._lemma_shapes[entries] + (with_tag >= 0),
            np.diff(lemmas.offsets) == np.diff(words.lower.offsets),
            words.tags * _AS_KNOWN + words.shapes,
        ]
        has_capitals = np.maximum(words.shapes, self._lemma_shapes[entries]) > LOWER_CASE
        counts = np.where(has_capitals, _AS_KNOWN + (entries >= 0), 1)
        return entries, number_candidates(counts, contexts, _CASE_TEMPLATES)

    def set_case(self, words: Strings, lemmas: Strings, entries: Array, cases: Array) -> Strings:
        """Return the lower-case `lemmas` of `words` in the `cases` that `list_cases` offered."""
        known = np.flatnonzero(cases == _AS_KNOWN)
        lemmas = self._alphabet.set_case(lemmas, words, cases)
        return lemmas.with_replaced(known, self._lemmas.plain.take(entries[known]))


def _measure(words: Strings) -> Array:
    return np.minimum(np.diff(words.offsets), _MAX_LENGTH)
