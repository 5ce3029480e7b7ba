"""A number for each word and tag, stored sparsely."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array, offsets_from
from streamtag.core.kernel import inline, kernel
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import ABSENT, Vocabulary
from streamtag.models.stored import Stored, require


class _Entries(NamedTuple):
    """A table as kernels see it."""

    offsets: Array  # [words + 1]
    tag_ids: Array
    values: Array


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
    def _entries(self) -> _Entries:
        offsets = offsets_from(np.bincount(self.word_ids, minlength=self.words.size))
        return _Entries(offsets, self.tag_ids, self.values)

    def rows(self, words: Strings) -> Array:
        """Dense [words, tags]; zeros for an unknown word."""
        dense = np.zeros((words.size, self.tag_count))
        _fill_rows(self.vocabulary.find(words), self._entries, dense)
        return dense

    def back_off(self, words: Strings, priors: Array, weight: float) -> None:
        """Replace each word's prior by its relative frequencies, with `weight` more from that."""
        _back_off(self.vocabulary.find(words), self._entries, weight, priors)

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


@inline
def _add_row(entries: _Entries, word: int, row: Array) -> float:
    """Returns the total that was added."""
    total = 0.0
    if word != ABSENT:
        for entry in range(entries.offsets[word], entries.offsets[word + 1]):
            row[entries.tag_ids[entry]] += entries.values[entry]
            total += entries.values[entry]
    return total


@kernel
def _fill_rows(ids: Array, entries: _Entries, dense: Array) -> None:
    for index in range(len(ids)):
        _add_row(entries, ids[index], dense[index])


@kernel
def _back_off(ids: Array, entries: _Entries, weight: float, priors: Array) -> None:
    for index in range(len(ids)):
        row = priors[index]
        for tag in range(len(row)):
            row[tag] *= weight
        total = _add_row(entries, ids[index], row) + weight
        for tag in range(len(row)):
            row[tag] /= total
