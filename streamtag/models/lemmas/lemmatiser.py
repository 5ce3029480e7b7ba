"""Lemmatisation of tagged words."""

from collections.abc import Sequence

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.sentences import DictColumn
from streamtag.core.strings import Strings
from streamtag.models.base import ReportSection
from streamtag.models.stored_data import StoredData


class Lemmatiser:
    """Finds the lemma of a word from its spelling and its tag. It is safe for many threads."""

    def __init__(self, tags: Sequence[str], words: Strings, word_tags: Array, lemmas: Strings):
        self._tags, self._words, self._word_tags, self._lemmas = tags, words, word_tags, lemmas
        pairs = zip(words.to_list(), word_tags.tolist(), strict=True)
        self._known = dict(zip(pairs, lemmas.to_list(), strict=True))

    def lemmatise(self, words: DictColumn, tags: Array) -> DictColumn:
        """Return the lemma of each token, given the words as written and the ids of their tags."""
        count, texts = len(self._tags), words.values.to_list()
        keys, ids = np.unique(words.ids.astype(np.int64) * count + tags, return_inverse=True)
        pairs = [(texts[key // count], key % count) for key in keys.tolist()]
        lemmas = Strings.from_texts(self._known.get(pair, pair[0]) for pair in pairs)
        return DictColumn(lemmas, ids.astype(np.int32))

    def describe(self, top: int) -> list[ReportSection]:
        """Return tables of what has been learned, with at most `top` items in each ranking."""
        return [ReportSection("Lemmas", ("known words",), [(self._words.size,)])]

    def to_stored(self) -> StoredData:
        stored = StoredData(arrays={"tags": self._word_tags})
        stored.put_strings("words", self._words)
        stored.put_strings("lemmas", self._lemmas)
        return stored

    @classmethod
    def from_stored(cls, stored: StoredData, tags: Sequence[str]) -> "Lemmatiser":
        """Undo `to_stored`, for a model whose tag set is `tags`."""
        words = stored.get_strings("words")
        word_tags = stored.get_array("tags", np.int32, (words.size,), 0, len(tags) - 1)
        return cls(tags, words, word_tags, stored.get_strings("lemmas"))
