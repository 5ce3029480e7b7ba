"""Lemmatisation of tagged words: known ones are looked up, and the others are guessed."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamtag.core.arrays import Array, allocate_lazily, find_rows, lengths_to_offsets
from streamtag.core.kernel import kernel
from streamtag.core.sentences import DictColumn
from streamtag.core.strings import Strings
from streamtag.models.base import ReportSection
from streamtag.models.lemmas.alphabet import FOREIGN, Alphabet
from streamtag.models.lemmas.edits import EditTable
from streamtag.models.lemmas.guessing import CandidateLister, FoldedWords
from streamtag.models.lemmas.lexicon import (
    EntryIndex,
    Lexicon,
    find_common_start,
    get_ranges,
    join_ranges,
)
from streamtag.models.lemmas.marks import MarkRestorer, remove_marks
from streamtag.models.lemmas.ranking import get_weights
from streamtag.models.stored_data import StoredData, require
from streamtag.models.word_cache import WordCache

_CACHED_BYTES = 32  # A longer lemma is found again for each batch.
_PAIRS_AT_ONCE = 50_000  # This is within half of the cache's capacity.
_WEIGHTS = ("letter_weights", "case_weights", "mark_weights")


@dataclass(frozen=True, eq=False)
class Lemmatiser:
    """Finds the lemma of a word from its spelling and its tag. It is safe for many threads.

    Its look-up tables are built on first use, so that a job without lemmas does not pay for them.
    """

    tags: Sequence[str]
    lexicon: Lexicon
    alphabet: Alphabet
    marks: Sequence[str]
    apostrophe: str  # the one that lemmas are written with
    uninflected: Array  # int64: the classes of words that are their own lemmas, to spare a guess
    prefixes: EditTable
    suffixes: EditTable
    letter_weights: Array
    case_weights: Array
    mark_weights: Array

    def lemmatise(self, words: DictColumn, tags: Array) -> DictColumn:
        """Return the lemma of each token, given the words as written and the ids of their tags."""
        firsts, ids = np.full(words.values.size, -1, np.int32), np.empty(len(tags), np.int32)
        pairs = allocate_lazily(3 * len(tags), np.int32).reshape(-1, 3)
        pairs = pairs[: _number_pairs(words.ids, tags, firsts, pairs, ids), :2]
        parts = [
            self._look_up(words.values, *part.T.astype(np.int64, order="C"))
            for part in np.array_split(pairs, len(pairs) // _PAIRS_AT_ONCE + 1)
        ]
        offsets = lengths_to_offsets(np.concatenate([np.diff(part.offsets) for part in parts]))
        return DictColumn(Strings(np.concatenate([part.data for part in parts]), offsets), ids)

    def _look_up(self, words: Strings, ids: Array, tags: Array) -> Strings:
        """Return the lemmas of the words `ids` from the cache, whose key is a tag and a word."""
        places = np.arange(0, 2 * len(tags), 2)
        keys = join_ranges(
            (tags.astype(np.int16).view(np.uint8), places, places + 2),
            get_ranges(words, ids),
        )
        rows, (cached, cached_lengths) = self._cache.look_up(keys)
        starts, lengths = rows * np.int64(_CACHED_BYTES), cached_lengths[rows]
        lemmas = Strings.gather(cached.ravel(), starts, starts + lengths)
        long = np.flatnonzero(lengths == 0)
        if not len(long):
            return lemmas
        return lemmas.with_replaced(long, self.find_lemmas(words.take(ids[long]), tags[long]))

    def _compute_rows(self, keys: Strings) -> tuple[Array, Array]:
        """Return the cache's rows: each lemma's bytes, and its length or else 0 if it is long."""
        starts = keys.offsets[:-1]
        tags = Strings.gather(keys.data, starts, starts + 2).data.view(np.int16).astype(np.int64)
        lemmas = self.find_lemmas(Strings.gather(keys.data, starts + 2, keys.offsets[1:]), tags)
        starts, lengths = lemmas.offsets[:-1], np.diff(lemmas.offsets)
        rows = Strings.gather(
            np.pad(lemmas.data, (0, _CACHED_BYTES)), starts, starts + _CACHED_BYTES
        )
        lengths[lengths > _CACHED_BYTES] = 0
        return rows.data.reshape(-1, _CACHED_BYTES), lengths.astype(np.uint8)

    def find_lemmas(self, written: Strings, tags: Array) -> Strings:
        """Return the lemma of each word with its tag (int64), without using the cache."""
        words = FoldedWords.from_words(written, tags, self.alphabet)
        entries = self._by_word.find(written, tags)[0]
        # A word that normalisation has shortened may be known in its plain form.
        is_plain = np.diff(written.offsets) == np.diff(words.plain.offsets)
        others = np.flatnonzero((entries < 0) & (~is_plain | (words.shapes == FOREIGN)))
        entries[others] = self._by_word.find(words.plain.take(others), tags[others])[0]
        known = np.flatnonzero(entries >= 0)
        lemmas = written.with_replaced(known, self.lexicon.lemmas.take(entries[known]))
        unknown = np.flatnonzero((entries < 0) & (words.shapes < FOREIGN))
        unknown = unknown[~(np.isin(words.classify(unknown), self.uninflected) & is_plain[unknown])]
        if not len(unknown):
            return lemmas
        return lemmas.with_replaced(unknown, self._guess(words.take(unknown)))

    def _guess(self, words: FoldedWords) -> Strings:
        """Choose the letters of each lemma, then their case, and then its marks."""
        lemmas, candidates = self._lister.list_letters(words)
        lemmas = lemmas.take(candidates.choose(self.letter_weights))
        entries, candidates = self._lister.list_cases(words, lemmas)
        cases = candidates.choose(self.case_weights) - candidates.offsets[:-1]
        lemmas = self._lister.set_case(words.plain, lemmas, entries, cases)
        if self.apostrophe != "'":
            changed = find_rows(lemmas.offsets, np.flatnonzero(lemmas.data == ord("'")))
            texts = (text.replace("'", self.apostrophe) for text in lemmas.take(changed).to_list())
            lemmas = lemmas.with_replaced(changed, Strings.from_texts(texts))
        if self.marks:
            lemmas = self._mark_restorer.restore(lemmas, words.tags, self.mark_weights)
        return lemmas

    @cached_property
    def _cache(self) -> WordCache:
        return WordCache(self._compute_rows, scale=4)

    @cached_property
    def _by_word(self) -> EntryIndex:
        return EntryIndex(self.lexicon.words, self.lexicon.tags)

    @cached_property
    def _lister(self) -> CandidateLister:
        lexicon = remove_marks(self.lexicon, self.marks)
        return CandidateLister(lexicon, self.alphabet, self.prefixes, self.suffixes)

    @cached_property
    def _mark_restorer(self) -> MarkRestorer:
        return MarkRestorer(self.lexicon, self.marks)

    def describe(self, top: int) -> list[ReportSection]:
        """List the `top` changes that most often turn a known word into its lemma."""
        words, tags, lemmas = remove_marks(self.lexicon, self.marks)
        counts: Counter[tuple[str, str]] = Counter()
        examples: dict[tuple[str, str], str] = {}
        for word, tag, lemma in zip(words.to_list(), tags.tolist(), lemmas.to_list(), strict=True):
            if word.lower() != lemma.lower():
                shared = len(find_common_start(word.lower(), lemma.lower()))
                change = self.tags[tag], f"-{word[shared:]} > -{lemma[shared:]}".lower()
                counts[change] += 1
                examples.setdefault(change, f"{word} > {lemma}")
        rows = [(*change, count, examples[change]) for change, count in counts.most_common(top)]
        title = f"Commonest changes in the lemmas of {words.size:,} known words"
        return [ReportSection(title, ("tag", "ending", "words", "example"), rows)]

    def to_stored(self) -> StoredData:
        """Return the lemmatiser as plain data, without the tag set."""
        header = {
            "scripts": list(self.alphabet.scripts),
            "dotless_i": self.alphabet.has_dotless_i,
            "apostrophe": self.apostrophe,
        }
        stored = StoredData(header, {name: getattr(self, name) for name in _WEIGHTS})
        stored.arrays["uninflected"] = self.uninflected
        stored.put_strings("marks", Strings.from_texts(self.marks))
        for name in ("lexicon", "prefixes", "suffixes"):
            stored.put_part(name, getattr(self, name).to_stored())
        return stored

    @classmethod
    def from_stored(cls, stored: StoredData, tags: Sequence[str]) -> "Lemmatiser":
        """Undo `to_stored`, for a model whose tag set is `tags`."""
        scripts, apostrophe = stored.get_value("scripts", list), stored.get_value("apostrophe", str)
        marks = stored.get_strings("marks").to_list()
        require(all(isinstance(script, str) for script in scripts), "scripts")
        require(all(marks) and apostrophe in ("'", "\u2019"), "marks")
        return cls(
            tags,
            Lexicon.from_stored(stored.get_part("lexicon"), len(tags)),
            Alphabet(tuple(scripts), stored.get_value("dotless_i", bool)),
            marks,
            apostrophe,
            stored.get_array("uninflected", np.int64, (None,), 0, len(tags) << 16),
            EditTable.from_stored(stored.get_part("prefixes"), at_end=False),
            EditTable.from_stored(stored.get_part("suffixes"), at_end=True),
            *(get_weights(stored, name) for name in _WEIGHTS),
        )


@kernel
def _number_pairs(words: Array, tags: Array, firsts: Array, pairs: Array, ids: Array) -> int:
    """Number the distinct pairs of a word and a tag, and return how many there are.

    A word's pairs form a list. It starts with the first one seen, which is usually the commonest.

    Args:
        words, tags: int32 [tokens].
        firsts: int32 [distinct words], each word's first pair, or -1; updated.
        pairs: int32 [tokens, 3], a word, a tag and the word's next pair; written.
        ids: int32 [tokens]; written.
    """
    count = 0
    for token in range(len(ids)):
        word, tag = np.uint32(words[token]), tags[token]
        previous, pair = -1, firsts[word]
        while pair >= 0 and pairs[pair, 1] != tag:
            previous, pair = pair, pairs[pair, 2]
        if pair < 0:
            pair, count = count, count + 1
            pairs[pair, 0], pairs[pair, 1], pairs[pair, 2] = word, tag, -1
            if previous < 0:
                firsts[word] = pair
            else:
                pairs[previous, 2] = pair
        ids[token] = pair
    return count
