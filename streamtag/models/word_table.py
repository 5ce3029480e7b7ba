"""A number for each word and tag, stored sparsely."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamtag.core.arrays import Array, offsets_from
from streamtag.core.kernel import kernel
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import ABSENT, Vocabulary
from streamtag.models.stored import Stored, require


@dataclass(frozen=True)
class WordTable:
    """A sparse [words, tags] table of counts or probabilities."""

    words: Strings
    tag_count: int
    word_ids: Array  # int32, ascending
    tag_ids: Array  # int32
    values: Array  # float64

    @staticmethod
    def from_dense(words: Strings, table: Array) -> "WordTable":
        word_ids, tag_ids = (ids.astype(np.int32) for ids in np.nonzero(table))
        return WordTable(
            words, table.shape[1], word_ids, tag_ids, table[word_ids, tag_ids].astype(float)
        )

    @cached_property
    def vocabulary(self) -> Vocabulary:
        return Vocabulary(self.words)

    @cached_property
    def word_totals(self) -> Array:
        return np.bincount(self.word_ids, self.values, self.words.size)

    @cached_property
    def tag_totals(self) -> Array:
        return np.bincount(self.tag_ids, self.values, self.tag_count)

    @cached_property
    def _offsets(self) -> Array:
        return offsets_from(np.bincount(self.word_ids, minlength=self.words.size))

    def rows(self, words: Strings) -> Array:
        """Dense [words, tags]; zeros for an unknown word."""
        dense = np.zeros((words.size, self.tag_count))
        self.add_rows(words, dense)
        return dense

    def add_rows(self, words: Strings, dense: Array) -> Array:
        """Add each word's row to `dense`, and return each row's total."""
        ids, totals = self.vocabulary.find(words), np.zeros(words.size)
        _add_rows(ids, self._offsets, self.tag_ids, self.values, dense, totals)
        return totals

    def grouped(self, keys: Strings, weights: Array) -> "WordTable":
        """Rows summed by the key of each word, with each entry weighted; 0 leaves one out."""
        distinct, kept = Vocabulary(), np.flatnonzero(weights)
        groups = distinct.add(keys.take(self.word_ids[kept])).astype(np.int64)
        cells, entries = np.unique(
            groups * self.tag_count + self.tag_ids[kept], return_inverse=True
        )
        word_ids, tag_ids = (ids.astype(np.int32) for ids in divmod(cells, self.tag_count))
        sums = np.bincount(entries, (self.values * weights)[kept], len(cells))
        return WordTable(distinct.strings, self.tag_count, word_ids, tag_ids, sums)

    def typical_words(self, tag: int, top: int) -> list[str]:
        entries = np.flatnonzero(self.tag_ids == tag)
        best = entries[np.argsort(-self.values[entries], kind="stable")[:top]]
        return self.words.take(self.word_ids[best]).to_list()

    def to_stored(self) -> Stored:
        stored = Stored(
            {}, {"word_ids": self.word_ids, "tag_ids": self.tag_ids, "values": self.values}
        )
        stored.put_strings("words", self.words)
        return stored

    @staticmethod
    def from_stored(stored: Stored, tag_count: int) -> "WordTable":
        words = stored.strings("words")
        word_ids = stored.array("word_ids", np.int32, (None,), 0, words.size - 1)
        tag_ids = stored.array("tag_ids", np.int32, word_ids.shape, 0, tag_count - 1)
        values = stored.array("values", np.float64, word_ids.shape, 1e-300, 1e18)
        table = WordTable(words, tag_count, word_ids, tag_ids, values)
        require((np.diff(word_ids) >= 0).all() and table.vocabulary.size == words.size, "words")
        return table


@kernel
def _add_rows(
    ids: Array, offsets: Array, tag_ids: Array, values: Array, dense: Array, totals: Array
) -> None:
    for row in range(len(ids)):
        if ids[row] != ABSENT:
            for entry in range(offsets[ids[row]], offsets[ids[row] + 1]):
                dense[row, tag_ids[entry]] += values[entry]
                totals[row] += values[entry]
