"""The words that a lemmatiser knows, each with a tag and a lemma."""

from typing import NamedTuple

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.characters import is_utf8
from streamtag.core.strings import Strings
from streamtag.core.vocabulary import ABSENT, Vocabulary
from streamtag.models.base import MAX_TAGS
from streamtag.models.stored_data import StoredData, require


class Lexicon(NamedTuple):
    """Entries of a word, a tag and a lemma. Where several entries fit, the first one counts."""

    words: Strings
    tags: Array  # int64 [entries]
    lemmas: Strings

    def take(self, entries: Array) -> "Lexicon":
        return Lexicon(self.words.take(entries), self.tags[entries], self.lemmas.take(entries))

    def to_stored(self) -> StoredData:
        """Store each lemma as the number of bytes that it shares with its word, and the rest."""
        pairs = zip(self.words.to_list(), self.lemmas.to_list(), strict=True)
        shared = np.array([len(find_common_start(*pair).encode()) for pair in pairs], np.int64)
        cuts = np.diff(self.words.offsets) - shared
        stored = StoredData(arrays={"tags": self.tags.astype(np.int16), "cuts": cuts.astype("i4")})
        stored.put_strings("words", self.words)
        data, offsets = self.lemmas
        stored.put_strings("endings", Strings.gather(data, offsets[:-1] + shared, offsets[1:]))
        return stored

    @staticmethod
    def from_stored(stored: StoredData, tag_count: int) -> "Lexicon":
        """Undo `to_stored`, checking that every lemma is valid UTF-8 and is not empty."""
        words, endings = stored.get_strings("words"), stored.get_strings("endings")
        tags = stored.get_array("tags", np.int16, (words.size,), 0, tag_count - 1)
        starts = words.offsets[:-1]
        ends = words.offsets[1:] - stored.get_array("cuts", np.int32, (words.size,), 0)
        require(endings.size == words.size and (starts <= ends).all(), "lemmas")
        lemmas = join_ranges(
            (words.data, starts, ends), (endings.data, endings.offsets[:-1], endings.offsets[1:])
        )
        require(is_utf8(lemmas) and np.diff(lemmas.offsets).all(), "lemmas")
        return Lexicon(words, tags.astype(np.int64), lemmas)


class EntryIndex:
    """Finds entries by a string that each has, such as its word or its lemma, and by their tag."""

    def __init__(self, strings: Strings, tags: Array) -> None:
        self._strings = Vocabulary(expected=strings.size)
        ids = self._strings.add(strings).astype(np.int64)
        # Ids are given in order, so an id's first entry is where the highest id so far rises.
        firsts = np.flatnonzero(np.diff(np.maximum.accumulate(ids), prepend=-1))
        self._first_by_id = np.append(firsts, ABSENT)
        self.firsts = firsts[ids]  # for each entry, the first one that has its string
        self._keys, self._entries = np.unique(ids * MAX_TAGS + tags, return_index=True)

    def find(self, strings: Strings, tags: Array) -> tuple[Array, Array]:
        """Return each string's first entry with its tag, and its first with any tag, or ABSENT."""
        ids = self._strings.find(strings)
        known, with_tag = np.flatnonzero(ids >= 0), np.full(len(ids), ABSENT)
        keys = ids[known].astype(np.int64) * MAX_TAGS + tags[known]
        places = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        with_tag[known] = np.where(self._keys[places] == keys, self._entries[places], ABSENT)
        return with_tag, self._first_by_id[ids]


def find_common_start(first: str, second: str) -> str:
    while not second.startswith(first):
        first = first[:-1]
    return first


def get_ranges(strings: Strings, chosen: Array) -> tuple[Array, Array, Array]:
    """Return the `chosen` strings as a part for `join_ranges`."""
    return strings.data, strings.offsets[chosen], strings.offsets[chosen + 1]


def join_ranges(*parts: tuple[Array, Array, Array]) -> Strings:
    """Return strings that each join one range from every part, which is (bytes, starts, ends)."""
    starts, ends = np.empty((2, len(parts[0][1]), len(parts)), np.int64)
    shift = 0
    for column, (data, part_starts, part_ends) in enumerate(parts):
        starts[:, column], ends[:, column] = part_starts + shift, part_ends + shift
        shift += len(data)
    joined = Strings.gather(
        np.concatenate([part[0] for part in parts]), starts.ravel(), ends.ravel()
    )
    return Strings(joined.data, joined.offsets[:: len(parts)].copy())
